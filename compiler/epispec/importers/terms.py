"""Formulas as sums of terms, and back again. A term is an exact number times whole powers of factors."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import fold
from epispec.importers.fingerprint import Fingerprints, exact

_MOST_TERMS = 400  # past this, a product keeps its brackets
_MOST_BITS = 4000
_MOST_WORK = 3_000_000  # factors handled while multiplying out

Key = frozenset[tuple[Expr, int]]


@dataclass(frozen=True)
class Monomial:
    number: Fraction = Fraction(1)
    powers: tuple[tuple[Expr, int], ...] = ()  # in the order in which they were written

    @cached_property
    def key(self) -> Key:
        """What like terms have in common."""
        return frozenset(self.powers)

    def power(self, factor: Expr) -> int:
        return next((power for known, power in self.powers if known is factor), 0)

    def only(self, wanted: Callable[[Expr], bool]) -> Monomial:
        """The wanted factors, with no number."""
        return Monomial(powers=tuple(pair for pair in self.powers if wanted(pair[0])))

    def sized(self, number: Fraction) -> Monomial:
        return Monomial(number, self.powers)

    def __neg__(self) -> Monomial:
        return self.sized(-self.number)

    def __mul__(self, other: Monomial) -> Monomial:
        return product((self, other))

    def __truediv__(self, other: Monomial) -> Monomial:
        return self * other**-1

    def __pow__(self, exponent: int) -> Monomial:
        return Monomial(
            self.number**exponent, tuple((factor, power * exponent) for factor, power in self.powers)
        )


def single(factor: Expr) -> Monomial:
    return Monomial(powers=((factor, 1),))


def product(terms: Iterable[Monomial]) -> Monomial:
    number = Fraction(1)
    powers: dict[Expr, int] = {}
    for term in terms:
        number *= term.number
        if number.numerator.bit_length() + number.denominator.bit_length() > _MOST_BITS:
            raise OverflowError
        for factor, power in term.powers:
            powers[factor] = powers.get(factor, 0) + power
    return Monomial(number, tuple(pair for pair in powers.items() if pair[1]))


def collected(terms: Iterable[Monomial]) -> list[Monomial]:
    """Like terms added, and zeros dropped."""
    found: dict[Key, Monomial] = {}
    for term in terms:
        earlier = found.get(term.key)
        found[term.key] = earlier.sized(earlier.number + term.number) if earlier else term
    return [term for term in found.values() if term.number]


def common(terms: Sequence[Monomial]) -> Monomial:
    """The factors that all the terms have."""
    shared = dict(terms[0].powers)
    for term in terms[1:]:
        powers = dict(term.powers)
        shared = {f: min(p, powers[f], key=abs) for f, p in shared.items() if p * powers.get(f, 0) > 0}
    sizes = {abs(term.number) for term in terms}
    return Monomial(sizes.pop() if len(sizes) == 1 else Fraction(1), tuple(shared.items()))


class Algebra:
    """Terms over one model's names. A factor that is written in two ways is one factor."""

    def __init__(self, states: Iterable[str], shorthand: Mapping[str, Expr]) -> None:
        self.states = frozenset(states)
        self.shorthand = dict(shorthand)
        self._prints = Fingerprints()
        self._first_written: dict[int, Expr] = {}
        self._factored: dict[Expr, Monomial] = {}
        self._expanded: dict[bool, dict[Expr, list[Monomial]]] = {True: {}, False: {}}
        self._emptied: dict[str, Fingerprints] = {}
        self.work = 0
        self._delayed: dict[Expr, bool] = {}
        self._reads: dict[Expr, frozenset[str]] = {Ref(name): frozenset([name]) for name in self.states}
        for name, formula in self.shorthand.items():
            self._reads[Ref(name)] = self.reads(formula)
            self._delayed[Ref(name)] = self._is_delayed(formula)

    def reads(self, formula: Expr) -> frozenset[str]:
        """The compartments that a formula depends on."""
        return fold(formula, lambda _, parts: frozenset().union(*parts), self._reads)

    def is_delayed(self, term: Monomial) -> bool:
        return any(self._is_delayed(factor) for factor, _ in term.powers)

    def _is_delayed(self, formula: Expr) -> bool:
        return fold(formula, lambda node, parts: isinstance(node, n.Delayed) or any(parts), self._delayed)

    def live(self, term: Monomial) -> Monomial:
        """The factors that depend on compartments."""
        return term.only(lambda factor: bool(self.reads(factor)))

    def fixed(self, term: Monomial) -> Monomial:
        return term.only(lambda factor: not self.reads(factor))

    def vanishes(self, term: Monomial, state: str) -> bool:
        """Whether the term is 0 when that compartment is empty."""
        if term.power(Ref(state)) > 0:
            return True
        factors = [factor for factor, power in term.powers if power > 0 and state in self.reads(factor)]
        if factors and state not in self._emptied:
            self._emptied = {state: Fingerprints(self.shorthand, empty=state)}
        return any(self._emptied[state](factor) == 0 for factor in factors)

    def factor(self, formula: Expr) -> Monomial:
        return single(self._first_written.setdefault(self._prints(formula), formula))

    def factored(self, formula: Expr) -> Monomial:
        """A formula as one term, with nothing multiplied out."""
        return fold(formula, self._visit_factors, self._factored)

    def _visit_factors(self, node: Expr, parts: list[Monomial]) -> Monomial:
        match node:
            case n.Num():
                return Monomial(exact(node))
            case n.Neg():
                return -parts[0]
            case n.Product():
                return product(parts)
            case n.Div() if parts[1].number:
                return parts[0] / parts[1]
            case n.Power() if (
                parts[0].number == 1 and not parts[1].powers and parts[1].number in range(-9, 10)
            ):
                return product([parts[0] ** int(parts[1].number)])
        return self.factor(node)

    def terms(self, formula: Expr, shares: bool = True) -> list[Monomial]:
        """A formula multiplied out. With `shares`, a factor such as `1 - p` stays whole."""
        return fold(
            formula, lambda node, parts: self._visit_terms(node, parts, shares), self._expanded[shares]
        )

    def _visit_terms(self, node: Expr, parts: list[list[Monomial]], shares: bool) -> list[Monomial]:
        if isinstance(node, n.Sum):
            self._spend(sum(map(len, parts)))
            return collected(term for part in parts for term in part)
        if isinstance(node, n.Neg):
            return [-term for term in parts[0]]
        if shares:
            parts = [
                [self.factored(child)] if self.is_share(child) or self._is_season(child) else part
                for child, part in zip(node.children, parts, strict=True)
            ]
        if isinstance(node, n.Div) and (below := self.factored(node.denominator)).number:
            return self._multiplied(node, [parts[0], [below**-1]])
        return (
            self._multiplied(node, parts) if isinstance(node, n.Product) else collected([self.factored(node)])
        )

    def _multiplied(self, node: Expr, parts: list[list[Monomial]]) -> list[Monomial]:
        result = [product(part[0] for part in parts if len(part) == 1)]
        if sum(len(part) != 1 for part in parts):
            result = [Monomial()]
            for part in parts:
                if len(result) > 1 < len(part) and len(result) * len(part) > _MOST_TERMS:
                    return [self.factored(node)]
                self._spend(sum(1 + len(term.powers) for term in result) * len(part))
                result = [left * right for left in result for right in part]
        return collected(result)

    def _spend(self, work: int) -> None:
        self.work += work
        if self.work > _MOST_WORK:
            message = "the equations have too many terms when their brackets are multiplied out"
            raise fault("E003", message, hint="give the long brackets names, on lines of their own")

    def _is_season(self, formula: Expr) -> bool:
        """Whether it is a factor such as `1 + a*cos(t)`, whose parts would be no rates."""
        if not isinstance(formula, n.Sum) or self.reads(formula):
            return False
        factors = (factor for term in formula.terms for factor, _ in self.factored(term).powers)
        return any(isinstance(factor, n.Call) and built_in(factor).repeats for factor in factors)

    def is_share(self, formula: Expr) -> bool:
        """Whether it is what is left of a whole: `1 - p`, `1 - I / K`, `N - I - R`."""
        while isinstance(formula, n.Neg):
            formula = formula.operand
        if not isinstance(formula, n.Sum):
            return False
        whole, *taken = [self.factored(term) for term in formula.terms]
        if whole.number <= 0 or any(term.number >= 0 for term in taken):
            return False
        is_state = any(isinstance(f, Ref) and f.name in self.states for f, _ in whole.powers)
        return not whole.powers or (not is_state and all(self.live(term).powers for term in taken))

    def gathered(self, terms: Sequence[Monomial]) -> Monomial:
        """Several terms as one, with their common factors outside a bracket."""
        if len(terms) == 1:
            return terms[0]
        if not terms:
            return Monomial(Fraction(0))
        outside = common(terms)
        if all(term.number < 0 for term in terms):
            outside = -outside
        inside = sorted((term / outside for term in terms), key=lambda term: term.number < 0)
        bracket = self.factor(n.Sum(tuple(map(written, inside))))
        before = self.fixed(outside).sized(outside.number)
        return product((before, bracket, outside / before))


def written(term: Monomial) -> Expr:
    """A term as a formula."""
    top, bottom = _number(abs(term.number))
    above = [factor**power for factor, power in term.powers if power > 0]
    below = [factor**-power for factor, power in term.powers if power < 0]
    formula = n.divide(n.multiply(top, *above), n.multiply(bottom, *below))
    return -formula if term.number < 0 else formula


def _number(number: Fraction) -> tuple[Expr, Expr]:
    """A numerator and a denominator that give the number exactly."""
    if exact(n.Num(float(number))) == number:
        return n.Num(float(number)), n.ONE
    return _whole(number.numerator), _whole(number.denominator)


def _whole(number: int) -> Expr:
    parts: list[Expr] = []
    while number:  # more than once only for more digits than a float holds
        part = n.Num(float(number))
        parts.append(part)
        number -= int(exact(part))
    return n.add(*parts)
