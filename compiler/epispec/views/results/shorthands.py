"""One set of shorthands for all that is said about a model: k_1, k_2, ... for the total rates of exit.

They follow from the model alone, so every command and every section of a report has the same ones.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

from epispec.algebra.abbreviation import abbreviated
from epispec.algebra.budget import Inexact
from epispec.algebra.enclosure import atoms
from epispec.algebra.rational import Ring
from epispec.dynamics.exit_rates import LONGEST_RATE
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.terms import gains_first, scaled
from epispec.expression.text import text
from epispec.expression.walk import flattened, fold, nodes, size, substitute
from epispec.system.core import System
from epispec.views.render.document import Block, Equation, Equations, Paragraph

_LONGEST_REPEATED = 9  # nodes in a factor that is written out each time
_LONGEST_DIVIDED = 3000


def free_letters(choices: str, taken: Iterable[str]) -> Iterator[str]:
    """Those that no name has before a subscript: beside a spec's k_1 or k[1], a k_3 would seem its own."""
    used = {re.split(r"[_\[\d]", name)[0] for name in taken if re.search(r"[_\[\d]", name)}
    return (letter * times for times in count(1) for letter in choices if letter * times not in used)


def numbered(choices: str, taken: Iterable[str]) -> Iterator[Ref]:
    """x_1, x_2, ... with the first letter that is free."""
    letter = next(free_letters(choices, taken))
    return (Ref(f"{letter}_{number}") for number in count(1))


class Shorthands:
    def __init__(self, system: System, exit_rates: Iterable[Expr]) -> None:
        """`system` is written out."""
        self.taken = frozenset(system.quantities)
        self.letter = next(free_letters("kqoe", self.taken))
        self.meanings: dict[Ref, Expr] = {}
        self._by_value: dict[Hashable, Ref] = {}
        for total in exit_rates:
            if (key := _value_key(total)) not in self._by_value:
                self._by_value[key] = Ref(f"{self.letter}_{len(self.meanings) + 1}")
                self.meanings[self._by_value[key]] = total
        longest_first = sorted(self.meanings.items(), key=lambda item: -len(item[1].children))
        self._terms = {name: _collected(total)[0] for name, total in longest_first}

    def name_of(self, total: Expr) -> Ref | None:
        return self._by_value.get(_value_key(total)) if size(total) <= LONGEST_RATE else None

    def put_in(self, formula: Expr) -> Expr:
        """Wherever a sum has all the terms of one. So a formula that is plainly positive stays so."""

        def visit(node: Expr, children: list[Expr]) -> Expr:
            rebuilt = node.rebuilt(children)
            return (self.name_of(node) or self._in_sum(rebuilt)) if isinstance(node, n.Sum) else rebuilt

        return self._in_order(fold(formula, visit)) if self.meanings else formula

    def _in_sum(self, total: Expr) -> Expr:
        terms, written = _collected(total)
        found: list[Expr] = []
        for name, own in self._terms.items():
            shares = [terms.get(key, 0) / weight for key, weight in own.items()]
            times = int(min(shares, key=abs)) if min(shares) * max(shares) > 0 else 0
            if times:
                terms |= {key: terms[key] - times * weight for key, weight in own.items()}
                found.append(scaled(times, name))
        if not found or not all(weight.is_integer() for weight in terms.values()):
            return total
        rest = [scaled(weight, written[key]) for key, weight in terms.items() if weight]
        return min(gains_first(rest + found), total, key=size)

    def definitions(self, *formulas: object) -> list[Equation]:
        """Of those that the formulas use."""
        used = set(nodes(each for each in formulas if isinstance(each, Expr)))
        return [Equation(name, total) for name, total in self.meanings.items() if name in used]

    def without_repeats(self, blocks: Sequence[Block], given: set[Ref]) -> list[Block]:
        """Without the definitions of those that are `given`, to which it adds the rest."""
        kept: list[Block] = []
        for block in blocks:
            if isinstance(block, Equations):
                block = replace(block, rows=[row for row in block.rows if row.left not in given])
                given.update(name for name in self.meanings for row in block.rows if row.left is name)
            if not isinstance(block, Equations) or block.rows:
                kept.append(block)
            elif kept and kept[-1] in (Paragraph("where"), Paragraph("Here")):
                kept.pop()
        return kept

    def shortest(self, formulas: Sequence[Expr], fresh: Iterator[Ref]) -> tuple[list[Expr], dict[Ref, Expr]]:
        """With long brackets divided by the shorthands, and a `fresh` name for each that comes twice."""
        brackets = Counter(each for formula in formulas for each in _brackets(formula))
        meanings = dict(self.meanings)
        shown: dict[Expr, Expr] = {}
        named: dict[Ref, Expr] = {}
        for bracket in sorted(brackets, key=size):
            shown[bracket] = self.put_in(bracket)
            if size(bracket) <= _LONGEST_DIVIDED:
                shown[bracket] = min(shown[bracket], self.put_in(abbreviated(bracket, meanings)), key=_effort)
            if brackets[bracket] > 1 and size(shown[bracket]) > _LONGEST_REPEATED:
                name = next(fresh)
                named[name] = self._in_order(shown[bracket])
                shown[bracket], meanings[name] = name, bracket
        return [self._in_order(substitute(formula, shown)) for formula in formulas], named

    def _in_order(self, formula: Expr) -> Expr:
        """In a product the shorthands stand together, by number, before the brackets."""
        places: dict[Expr, int] = {name: place for place, name in enumerate(self.meanings, 1)}

        def rank(factor: Expr) -> int:
            base = factor.base if isinstance(factor, n.Power) else factor
            return len(places) + 1 if base.children else places.get(base, 0)

        def visit(node: Expr, children: list[Expr]) -> Expr:
            rebuilt = node.rebuilt(children)
            if isinstance(node, n.Product) and any(0 < rank(x) <= len(places) for x in children):
                return n.multiply(*sorted(flattened(rebuilt, n.Product), key=rank))
            return rebuilt

        return fold(formula, visit)


def _effort(formula: Expr) -> float:
    """To read it. A minus hides that a sum is positive, so it must earn its place."""
    return size(formula) * (1.5 if any(isinstance(node, n.Neg) for node in nodes([formula])) else 1)


def _brackets(formula: Expr) -> list[Expr]:
    """The outermost sums."""
    return [formula] if isinstance(formula, n.Sum) else [x for y in formula.children for x in _brackets(y)]


def _value_key(total: Expr) -> Hashable:
    """The same for sums that are equal as quotients of polynomials."""
    try:
        ring = Ring(sorted(atoms(total), key=text))
        ratio = ring.ratio(total)
    except (Inexact, ZeroDivisionError):
        return total
    return tuple(
        frozenset(
            (frozenset(pair for pair in zip(ring.leaves, powers, strict=False) if pair[1]), str(number))
            for powers, number in part.terms()
        )
        for part in (ratio.top, ratio.bottom)
    )


def _collected(total: Expr) -> tuple[dict[Hashable, float], dict[Hashable, Expr]]:
    """The whole number before each different product in a sum, and that product."""
    weights: dict[Hashable, float] = {}
    written: dict[Hashable, Expr] = {}
    for term in flattened(total, n.Sum):
        weight, product = (-1.0, term.operand) if isinstance(term, n.Neg) else (1.0, term)
        first, *factors = flattened(product, n.Product)
        if isinstance(first, n.Num) and first.value.is_integer() and first.value:
            weight *= first.value
        else:
            factors.insert(0, first)
        key = frozenset(Counter(factors).items())
        weights[key], written[key] = weights.get(key, 0.0) + weight, n.multiply(*factors)
    return {key: weight for key, weight in weights.items() if weight}, written
