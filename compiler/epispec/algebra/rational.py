"""Formulas as exact quotients of polynomials, within a budget of size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from epispec.algebra.budget import Inexact, OverBudget
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import Profile, built_in
from epispec.expression.walk import fold, size, spliced

Poly: TypeAlias = fmpq_mpoly

MOST_TERMS = 20_000
_MOST_LEAVES = 700
_MOST_PRODUCTS = 2_000_000
_HIGHEST_POWER = 60
_MOST_BITS = 50_000
_MOST_GROUPED = 150  # terms in a sum that is worth regrouping for a reader


class NotRational(Inexact):
    """A formula is no quotient of polynomials."""


class Exact(n.Num):
    """A number that no decimal gives. Floating-point work reads `value`, and exact work `fraction`."""

    fraction: Fraction

    def __neg__(self) -> n.Expr:
        return exactly(-self.fraction)


def exactly(number: Fraction | fmpq) -> n.Num:
    fraction = number if isinstance(number, Fraction) else Fraction(int(number.p), int(number.q))
    value = as_float(fmpq(fraction.numerator, fraction.denominator))
    return n.Num(value) if Fraction(repr(value)) == fraction else Exact(value, fraction)


def fraction_of(number: n.Num) -> Fraction:
    return number.fraction if isinstance(number, Exact) else Fraction(repr(number.value))


def is_arithmetic(node: n.Expr) -> bool:
    """Whether it makes a quotient of polynomials out of others."""
    if isinstance(node, n.Power):
        power = node.exponent
        return isinstance(power, n.Num) and power.value.is_integer() and abs(power.value) <= _HIGHEST_POWER
    return isinstance(node, n.Sum | n.Neg | n.Product | n.Div)


def times(left: Poly, right: Poly) -> Poly:
    """The product, unless it would be too long to work with."""
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise OverBudget
    product = left * right
    if len(product) > MOST_TERMS or (product and product.coefficient(0).height_bits() > _MOST_BITS):
        raise OverBudget
    return product


def plain_sign(poly: Poly) -> int:
    """1 or -1 if every coefficient has that sign, and so the polynomial where all is positive. Else 0."""
    signs = {coefficient > 0 for coefficient in poly.coeffs()}
    return 0 if len(signs) != 1 else 1 if True in signs else -1


def coefficients(poly: Poly, variable: int) -> list[Poly]:
    """Those of each power of a variable, from power 0 up."""
    generator, found = poly.context().gen(variable), []
    while poly:
        poly, rest = divmod(poly, generator)
        found.append(rest)
    return found


def variables_of(poly: Poly) -> set[int]:
    return {variable for variable, degree in enumerate(poly.degrees()) if degree > 0}


def substituted(poly: Poly, variable: int, value: Ratio) -> Poly:
    """`poly` with `value` for a variable, times the power of its denominator that clears it."""
    if poly.degrees()[variable] < 1:
        return poly
    *lower, result = coefficients(poly, variable)
    scale = poly.context().constant(1)
    for coefficient in reversed(lower):
        scale = times(scale, value.bottom)
        result = times(result, value.top) + times(coefficient, scale)
    return result


@dataclass(unsafe_hash=True, slots=True)  # never changed, but a frozen one is thrice as slow to make
class Ratio:
    """A quotient in its lowest terms. `bottom` has 1 as its leading coefficient."""

    top: Poly
    bottom: Poly

    @staticmethod
    def of(top: Poly, bottom: Poly | None = None) -> Ratio:
        if bottom is None or bottom.is_one():
            return Ratio(top, top.context().constant(1))
        if not bottom:
            raise ZeroDivisionError
        common = top.gcd(bottom) * bottom.leading_coefficient()
        return Ratio(top / common, bottom / common)

    @property
    def number(self) -> fmpq | None:
        """Its value, if it has no variable."""
        return self.top.leading_coefficient() if self.top.is_constant() and self.bottom.is_one() else None

    @property
    def variables(self) -> set[int]:
        return variables_of(self.top) | variables_of(self.bottom)

    def __bool__(self) -> bool:
        return bool(self.top)

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: Ratio) -> Ratio:
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        top = times(self.top, theirs) + times(other.top, mine)
        cancels = top.gcd(common)  # nothing else can, as each is in its lowest terms
        return Ratio(top / cancels, times(self.bottom, theirs) / cancels)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        one, two = Ratio.of(self.top, other.bottom), Ratio.of(other.top, self.bottom)
        return Ratio(times(one.top, two.top), times(one.bottom, two.bottom))

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * Ratio.of(other.bottom, other.top)

    def __pow__(self, power: int) -> Ratio:
        one = Ratio.of(self.top.context().constant(1))
        result = reduce(Ratio.__mul__, [self] * abs(power), one)
        return result if power >= 0 else one / result

    def where(self, variable: int, value: Ratio) -> Ratio:
        """With `value` in place of a variable."""
        above, below = (int(max(part.degrees()[variable], 0)) for part in (self.top, self.bottom))
        if not above and not below:
            return self
        cleared = Ratio.of(*(substituted(part, variable, value) for part in (self.top, self.bottom)))
        return cleared * Ratio.of(value.bottom) ** (below - above)


class Ring:
    """Polynomials in `leaves`: names, or any formulas that are to be taken whole.

    `numbers` gives other leaves a formula in numbers alone. Numbers are read as the decimals that they
    print as. A function of numbers, such as log(2), is rounded to such a decimal.
    """

    def __init__(
        self, leaves: Iterable[str | n.Expr], numbers: Mapping[n.Expr, n.Expr] | None = None
    ) -> None:
        self.leaves = tuple(dict.fromkeys(n.Ref(leaf) if isinstance(leaf, str) else leaf for leaf in leaves))
        if len(self.leaves) > _MOST_LEAVES:
            raise OverBudget
        self.position = {leaf: position for position, leaf in enumerate(self.leaves)}
        self.context = fmpq_mpoly_ctx.get(("x", max(1, len(self.leaves))), "lex")
        self._numbers = numbers or {}
        self._memo: dict[n.Expr, Ratio | Exception] = {
            leaf: Ratio.of(self.context.gen(position)) for leaf, position in self.position.items()
        }

    def constant(self, value: float | Fraction) -> Ratio:
        exact = Fraction(repr(float(value))) if isinstance(value, float) else Fraction(value)
        return Ratio.of(self.context.constant(fmpq(exact.numerator, exact.denominator)))

    def ratio(self, expr: n.Expr) -> Ratio:
        """Raises NotRational, OverBudget or, for a formula that has no value, ZeroDivisionError."""
        result = fold(expr, self._visit, self._memo)
        if isinstance(result, Exception):
            raise result
        return result

    def _visit(self, node: n.Expr, parts: list[Ratio | Exception]) -> Ratio | Exception:
        # A fault is a value, because it doesn't count in the branch that isn't taken.
        if isinstance(node, n.If) and isinstance(parts[0], Ratio):
            return parts[1] if parts[0] else parts[2]
        if faults := [part for part in parts if isinstance(part, Exception)]:
            return faults[0]
        try:
            return self._apply(node, [part for part in parts if isinstance(part, Ratio)])
        except (Inexact, ZeroDivisionError) as error:
            return error

    def _apply(self, node: n.Expr, parts: list[Ratio]) -> Ratio:
        match node:
            case n.Num():
                return self.constant(fraction_of(node))
            case n.Sum():
                return reduce(Ratio.__add__, parts)
            case n.Neg():
                return -parts[0]
            case n.Product():
                return reduce(Ratio.__mul__, parts)
            case n.Div(_, _, guarded):
                return parts[1] if guarded and not parts[1] else parts[0] / parts[1]
            case n.Power() if (k := parts[1].number) is not None and k.q == 1 and abs(k) <= _HIGHEST_POWER:
                return parts[0] ** int(k.p)
            case _ if node in self._numbers:
                return self.ratio(self._numbers[node])
        if not isinstance(node, n.Symbol | n.Pi | n.Power | n.Call | n.Compare | n.Logic):
            raise n.UnknownNode(node)
        numbers = [number for part in parts if (number := part.number) is not None]
        if len(numbers) < len(parts) or not (parts or isinstance(node, n.Pi)):
            raise NotRational(f"{_kind(node)} is no quotient of polynomials")
        if isinstance(node, n.Call) and built_in(node).chooses:
            return parts[
                numbers.index(min(numbers) if built_in(node).profile is Profile.LEAST else max(numbers))
            ]
        value = float(Evaluator({})(node.rebuilt([n.Num(as_float(number)) for number in numbers])))
        if not math.isfinite(value):
            raise ZeroDivisionError
        return self.constant(value)

    def expr(self, ratio: Ratio | Poly) -> n.Expr:
        """A formula for a reader: factored, and with the terms of each sum grouped."""
        ratio = ratio if isinstance(ratio, Ratio) else Ratio.of(ratio)
        if not ratio:
            return n.ZERO
        (first, above), (second, below) = _factored(ratio.top), _factored(ratio.bottom)
        scale = first / second
        if scale < 0:  # a difference can be turned round instead
            for factors in (above, below):
                odd = [i for i, (poly, power) in enumerate(factors) if power % 2 and not plain_sign(poly)]
                if odd and scale < 0:
                    factors[odd[0]] = (-factors[odd[0]][0], factors[odd[0]][1])
                    scale = -scale
        top, bottom = _whole_numbers(abs(scale))
        quotient = n.divide(self._product(top, above), self._product(bottom, below))
        return quotient if scale > 0 else -quotient

    def _product(self, scale: n.Expr, factors: Sequence[tuple[Poly, int]]) -> n.Expr:
        return n.multiply(scale, *(self._sum(poly) ** power for poly, power in factors))

    def _sum(self, poly: Poly) -> n.Expr:
        terms = sorted(poly.terms(), key=lambda term: term[1] < 0)
        plain = n.add(*(self._term(powers, coefficient) for powers, coefficient in terms))
        if not 2 < len(terms) <= _MOST_GROUPED:
            return plain
        gains = self.context.from_dict({powers: value for powers, value in terms if value > 0})
        if gains and gains != poly:
            return min(plain, _joined(self.expr(gains), -self.expr(gains - poly)), key=size)
        commonest = max(range(len(self.leaves)), key=lambda i: sum(powers[i] > 0 for powers, _ in terms))
        rest = poly.subs({commonest: 0})
        if not rest or len(rest) >= len(terms) - 1:
            return plain
        return min(plain, _joined(self.expr(poly - rest), self.expr(rest)), key=size)

    def powers(self, exponents: Sequence[int]) -> list[n.Expr]:
        return [leaf ** int(power) for leaf, power in zip(self.leaves, exponents, strict=False) if power]

    def _term(self, powers: Sequence[int], coefficient: fmpq) -> n.Expr:
        top, bottom = _whole_numbers(abs(coefficient))
        term = n.multiply(top, *self.powers(powers)) / bottom
        return term if coefficient > 0 else -term


def as_float(number: fmpq) -> float:
    try:
        return int(number.p) / int(number.q)
    except OverflowError:
        raise OverBudget from None


def _kind(node: n.Expr) -> str:
    if isinstance(node, n.Call):
        return f"a rate with {built_in(node).name}()"
    return "a rate with such a power" if isinstance(node, n.Power) else "a rate with a condition"


def readable(poly: Poly) -> Poly:
    """A multiple of it as a paper would write it: `mu + 0.05`, not `20*mu + 1`; `1 - p`, not `p - 1`."""
    numbers = poly.coeffs()
    whole = poly * fmpq(math.lcm(*(int(c.q) for c in numbers)), math.gcd(*(int(c.p) for c in numbers)))
    terms = sorted(whole.terms(), key=lambda term: sum(term[0]))
    sizes = [int(abs(coefficient)) for _, coefficient in reversed(terms)]
    commonest = max(sizes, key=sizes.count) if len(sizes) <= _MOST_GROUPED else 1
    if commonest > 2 and _is_decimal(fmpq(1, commonest)):
        return whole / (commonest if terms[-1][1] > 0 else -commonest)
    return whole if terms[0][1] > 0 else -whole


def _factored(poly: Poly) -> tuple[fmpq, list[tuple[Poly, int]]]:
    """Short factors first."""
    factors = [(readable(factor), int(power)) for factor, power in poly.factor()[1]]
    scale = poly.leading_coefficient()
    for factor, power in factors:
        scale /= factor.leading_coefficient() ** power
    return scale, sorted(factors, key=lambda pair: (len(pair[0]), [-k for k in pair[0].monomial(0)]))


def _is_decimal(number: fmpq) -> bool:
    return 10**9 % int(number.q) == 0 and abs(number) < 10**6


def _whole_numbers(number: fmpq) -> tuple[n.Expr, n.Expr]:
    """Above and below the line. A decimal, but for a half, stays above it."""
    if max(number.p, number.q) >= 10**15 or (number.q > 2 and _is_decimal(number)):
        return n.Num(as_float(number)), n.ONE
    return n.Num(int(number.p)), n.Num(int(number.q))


def _joined(*parts: n.Expr) -> n.Expr:
    return n.add(*spliced(n.Sum, *parts))
