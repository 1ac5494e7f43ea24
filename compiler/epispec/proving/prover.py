"""Proves the sign of a formula for all the values that the premises and some facts allow.

It never guesses: what it can't prove, it reports as a sign that may occur. In turn it reads the formula's
shape, splits it at its switches, factors it, and looks for a certificate for each doubtful factor.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from typing import TypeVar

from epispec.algebra.budget import Inexact, OverBudget
from epispec.algebra.enclosure import atoms, number_of, variables
from epispec.algebra.rational import (
    Poly,
    Ratio,
    Ring,
    coefficients,
    exactly,
    is_arithmetic,
    plain_sign,
    substituted,
    times,
    variables_of,
)
from epispec.expression import nodes as n
from epispec.expression.functions import (
    ANY,
    NEGATIVE,
    NONNEGATIVE,
    NONPOSITIVE,
    NOUGHT,
    POSITIVE,
    Profile,
    Signs,
    branches,
    built_in,
    profile_of,
)
from epispec.expression.nodes import ONE, ZERO, Expr, Ref
from epispec.expression.walk import nodes, substitute
from epispec.proving.certificates import certify
from epispec.proving.premises import Premises
from epispec.proving.signs import by_shape, combined, negated, product, raised

T = TypeVar("T")
_MOST_SWITCHES = 5
_MOST_FUNCTIONS = 60
_MOST_FACTORED = 3000  # terms
_MOST_CHANGED = 1500  # terms
FAILURES = (Inexact, ZeroDivisionError, RecursionError)
"""The ways in which exact algebra gives up."""


class Prover:
    """`facts` are formulas that are known not to be negative. Compartments aren't negative either.

    A sign is that of the formula wherever it has a value.
    """

    def __init__(self, premises: Premises, facts: Iterable[Expr] = (), parent: Prover | None = None) -> None:
        self.premises = premises
        self.facts: tuple[Expr, ...] = (*(parent.facts if parent else ()), *map(premises.opened, facts))
        self._shape: dict[Expr, Signs] = dict.fromkeys(map(premises.opened, premises.factors), POSITIVE)
        self._proved: dict[Expr, Signs] = {}
        self.change: dict[Expr, Expr] = parent.change if parent else {}
        self._steps: list[tuple[Expr, Expr]] = parent._steps if parent else []  # that make up `change`
        self.unabsorbed: list[Expr] = parent.unabsorbed if parent else []
        if parent is None:
            for factor in list(self._shape):
                self._absorb(factor)

    def given(self, *facts: Expr) -> Prover:
        return Prover(self.premises, facts, self)

    def nonnegative(self, formula: Expr) -> bool:
        opened = self.premises.opened(formula)
        return self.by_shape(opened) <= NONNEGATIVE or self.signs(opened) <= NONNEGATIVE

    def positive(self, formula: Expr) -> bool:
        return self.signs(formula) == POSITIVE

    def zero(self, formula: Expr) -> bool:
        """Whether it is 0 as a formula, whatever the facts."""
        if (opened := self.premises.opened(formula)) is ZERO:
            return True
        try:
            self.premises.budget.spend()
            return not Ring(atoms(opened)).ratio(opened)
        except FAILURES:
            return False

    def signs(self, formula: Expr) -> Signs:
        opened = self.premises.opened(formula)
        if opened not in self._proved:
            signs = self.by_shape(opened)
            self._proved[opened] = signs  # what a fact that leads back here may use meanwhile
            if len(signs) > 1:
                self._proved[opened] = signs & self._by_cases(opened, _MOST_SWITCHES) or signs
        return self._proved[opened]

    def weights(self, target: Expr, parts: Sequence[Expr]) -> list[n.Num] | None:
        """Numbers ≥ 0 for which `target + sum(number * part)` is surely not negative."""
        try:
            algebra = _Algebra(self, [self.premises.opened(formula) for formula in (target, *parts)])
            return algebra.weights()
        except FAILURES:
            return None

    def by_shape(self, opened: Expr) -> Signs:
        return by_shape(opened, self.premises.sign_of, self._shape)

    def sign_in(self, ring: Ring, poly: Poly) -> int:
        """1 or -1 if that is surely its sign while the ring's leaves are positive, and otherwise 0.

        It reads coefficients alone, so that an elimination can ask at every step.
        """
        if (sign := plain_sign(poly)) or len(poly) > _MOST_CHANGED:
            return sign
        try:
            for leaf, value in self._steps:
                if leaf in ring.position:
                    poly = substituted(poly, ring.position[leaf], ring.ratio(value))
        except FAILURES:
            return 0
        return plain_sign(poly)

    def _by_cases(self, opened: Expr, switches: int) -> Signs:
        try:
            cases = next(filter(None, map(_cases, atoms(opened))), None)
            if cases is None or not switches:
                return _Algebra(self, [opened]).signs()
            switch, sides = cases
            signs: Signs = frozenset()
            for branch, facts in sides:
                prover = self.given(*facts)
                simpler = substitute(opened, {switch: branch})
                signs |= prover.by_shape(simpler) & prover._by_cases(simpler, switches - 1) or ANY
                if signs == ANY:
                    break
            return signs
        except FAILURES:
            return ANY

    def _absorb(self, factor: Expr) -> None:
        """Change a variable so that a premise holds by itself: with p/(1 + p) for p, 1 - p is positive."""
        pending = [substitute(factor, self.change)]
        try:
            if not all(isinstance(atom, n.Symbol) for atom in atoms(factor)):
                raise Inexact
            while pending:
                pending += self._absorb_one(pending.pop())
        except FAILURES:
            self.unabsorbed.append(factor)

    def _absorb_one(self, positive: Expr) -> list[Expr]:
        ring = Ring(variables(positive))
        strict = [self.premises.sign_of(leaf) for leaf in ring.leaves]
        if ANY in strict:
            raise Inexact
        ratio = ring.ratio(positive)
        scale, factors = times(ratio.top, ratio.bottom).factor()
        doubtful = [poly for poly, power in factors if power % 2 and not plain_sign(poly)]
        if not doubtful:
            return []
        turns = (scale < 0) + sum(int(power) for poly, power in factors if plain_sign(poly) < 0)
        gap = -doubtful[0] if turns % 2 else doubtful[0]
        linear = {k: coefficients(gap, k) for k, degree in enumerate(gap.degrees()) if degree == 1}
        # An upper edge is best, and then the simplest.
        for variable in sorted(linear, key=lambda k: (plain_sign(linear[k][1]), len(linear[k][0]))):
            (rest, slope), leaf = linear[variable], ring.leaves[variable]
            rise = _coefficient_signs(slope, strict)
            if len(doubtful) == 1 and rise == NEGATIVE:
                edge = _formula(ring, rest) / _formula(ring, -slope)
                self._substitute(leaf, edge * leaf / (1 + leaf))
                return [edge]
            if len(doubtful) == 1 and rise == POSITIVE and plain_sign(rest) < 0:
                self._substitute(leaf, _formula(ring, -rest) / _formula(ring, slope) + leaf)
                return []
        raise Inexact

    def _substitute(self, leaf: Expr, value: Expr) -> None:
        self._steps.append((leaf, value))
        step = {leaf: value}
        self.change = step | {old: substitute(new, step) for old, new in self.change.items()}


class _Algebra:
    """Some formulas, and the facts that bear on them, as polynomials in variables that aren't negative."""

    def __init__(self, prover: Prover, formulas: list[Expr]) -> None:
        prover.premises.budget.spend()
        self._prover = prover
        facts = _bearing_on(formulas, [*prover.facts, *prover.unabsorbed])
        if sum(bool(node.children) and not is_arithmetic(node) for node in nodes(formulas)) > _MOST_FUNCTIONS:
            raise OverBudget
        functions = [atom for atom in atoms(*formulas, *facts) if not isinstance(atom, Ref)]
        facts += [fact for atom in functions for fact in _known_of(atom, prover)]
        self._signs: dict[Expr, Signs] = {}
        change = {atom: self._as_nonnegative(atom) for atom in atoms(*formulas, *facts)}
        written = [substitute(formula, change, dict(change)) for formula in (*formulas, *facts)]
        self._ring = Ring(atoms(*written))
        self._strict = [self._signs.get(leaf) or prover.premises.sign_of(leaf) for leaf in self._ring.leaves]
        self._ratios = [self._ring.ratio(formula) for formula in written[: len(formulas)]]
        self._written_facts = written[len(formulas) :]

    def _as_nonnegative(self, atom: Expr) -> Expr:
        if atom in self._prover.change:
            return self._prover.change[atom]
        inner = [self._prover.signs(child) for child in atom.children]
        signs = (combined(atom, inner) if inner else ANY) & self._prover.by_shape(atom) or ANY
        if isinstance(atom, Ref | n.Starred | n.Auxiliary) and signs <= NONNEGATIVE:
            return atom
        size, other = (n.Auxiliary("size", len(self._signs) + k) for k in range(2))
        self._signs |= {size: NONNEGATIVE if 0 in signs or signs >= {-1, 1} else POSITIVE, other: NONNEGATIVE}
        if profile_of(atom) is Profile.WAVE:
            return size - 1
        if isinstance(atom, n.Series):
            self._signs[size] = NONNEGATIVE
            return size + min(atom.values)
        return size if signs <= NONNEGATIVE else -size if signs <= NONPOSITIVE else size - other

    @cached_property
    def facts(self) -> list[Poly]:
        found = []
        for fact in self._written_facts:
            try:
                ratio = self._ring.ratio(fact)
            except FAILURES:
                continue
            poly = ratio.top * sign if (sign := plain_sign(ratio.bottom)) else ratio.top * ratio.bottom
            if poly and plain_sign(poly) <= 0:
                found.append(self._without_positive_factors(poly))
        return found

    def _without_positive_factors(self, poly: Poly) -> Poly:
        for factor, power in poly.factor()[1] if len(poly) < _MOST_FACTORED else ():
            if _coefficient_signs(factor, self._strict) == POSITIVE:
                poly = poly / factor**power
        return poly

    def signs(self) -> Signs:
        ratio = self._ratios[0]
        return product(self._of(ratio.top), self._of(ratio.bottom) - NOUGHT) or ANY

    def _of(self, poly: Poly) -> Signs:
        signs = _coefficient_signs(poly, self._strict)
        if signs != ANY or len(poly) > _MOST_FACTORED:
            return signs
        scale, factors = poly.factor()
        each = (raised(self._certified(f) if k % 2 else ANY, int(k)) for f, k in factors)
        return product(POSITIVE if scale > 0 else NEGATIVE, *each)

    def _certified(self, poly: Poly) -> Signs:
        signs = _coefficient_signs(poly, self._strict)
        if signs != ANY or not self.facts:
            return signs
        self._prover.premises.budget.spend()
        if certify(poly, self.facts) is not None:
            return NONNEGATIVE
        return NONPOSITIVE if certify(-poly, self.facts) is not None else ANY

    def weights(self) -> list[n.Num] | None:
        bottom = reduce(lambda a, b: times(a, b / a.gcd(b)), (ratio.bottom for ratio in self._ratios))
        signs = self._of(bottom) - NOUGHT
        if len(signs) != 1:
            return None
        target, *parts = ((ratio * Ratio.of(bottom * min(signs))).top for ratio in self._ratios)
        found = certify(target, self.facts, parts)
        return None if found is None else [exactly(weight) for weight in found]


def unbeaten(items: Iterable[T], beats: Callable[[T, T], bool]) -> list[T]:
    """The arguments of a `min` or a `max`, without those that are proved not to be needed."""
    rivals: list[T] = []
    for item in items:
        if not any(beats(rival, item) for rival in rivals):
            rivals = [*(rival for rival in rivals if not beats(item, rival)), item]
    return rivals


def _coefficient_signs(poly: Poly, variable_signs: Sequence[Signs]) -> Signs:
    """The signs of a polynomial in variables that aren't negative, if its coefficients settle them."""
    if not poly:
        return NOUGHT
    if not (sign := plain_sign(poly)):
        return ANY
    may_vanish: dict[str | int, int] = {k: 0 for k in variables_of(poly) if 0 in variable_signs[k]}
    signs = POSITIVE if not may_vanish or poly.subs(may_vanish) else NONNEGATIVE
    return signs if sign > 0 else negated(signs)


def _formula(ring: Ring, poly: Poly) -> Expr:
    """The polynomial with no digit lost, which `Ring.expr` doesn't promise."""
    return n.add(*(n.multiply(exactly(value), *ring.powers(powers)) for powers, value in poly.terms()))


def _bearing_on(formulas: list[Expr], facts: list[Expr]) -> list[Expr]:
    """The facts that share a variable with the formulas, or with such a fact."""
    reads = {fact: set(variables(fact)) for fact in facts}
    read = set(variables(*formulas))
    for _ in range(2):
        read = read.union(*(found for found in reads.values() if found & read))
    return [fact for fact, found in reads.items() if found & read]


def _known_of(atom: Expr, prover: Prover) -> list[Expr]:
    """Formulas in a function's value that are never negative."""
    match atom:
        case n.Compare() | n.Logic():
            return [1 - atom]
        case n.Call(_, arguments) if built_in(atom).chooses:
            is_least = built_in(atom).profile is Profile.LEAST
            return [argument - atom if is_least else atom - argument for argument in arguments]
        case n.Call(_, arguments):
            return built_in(atom).facts(arguments[0], atom, prover.nonnegative)
        case n.Series(_, _, values):
            return [max(values) - atom]
    return []


def _cases(node: Expr) -> tuple[Expr, list[tuple[Expr, list[Expr]]]] | None:
    """A switch, and each of its branches with what is known to be not negative there."""
    match node:
        case n.If(condition, then, otherwise):
            if not variables(condition):
                return node, [(otherwise if number_of(condition) is ZERO else then, [])]
            return node, [(then, _implied(condition, True)), (otherwise, _implied(condition, False))]
        case n.Call() if sides := branches(node):
            sign = -ONE if built_in(node).profile is Profile.LEAST else ONE
            return node, [(a, [sign * (a - b) for b in sides if b is not a]) for a in sides]
    return None


def _implied(condition: Expr, holds: bool) -> list[Expr]:
    match condition:
        case n.Compare("<" | "<=" | ">" | ">=" as sign, left, right):
            return [left - right if sign.startswith(">") == holds else right - left]
        case n.Compare(sign, left, right) if (sign == "==") == holds:
            return [left - right, right - left]
        case n.Logic("not", (operand,)):
            return _implied(operand, not holds)
        case n.Logic(joint, operands) if (joint == "and") == holds:
            return [fact for operand in operands for fact in _implied(operand, holds)]
    return []
