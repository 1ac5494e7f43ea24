"""Numbers, power series and matrices with no rounding: modulo a prime, or in balls."""

import math
import operator
import random
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import reduce
from typing import Any, TypeAlias

from flint import arb, arb_mat, arb_series, ctx, fmpq, nmod, nmod_mat, nmod_poly

from epispec.algebra.budget import Inexact
from epispec.algebra.linear import simple_fraction
from epispec.algebra.rational import fraction_of, is_arithmetic
from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.walk import fold

# FLINT's types for the two arithmetics have the same operators, but no common base.
Number: TypeAlias = Any
PowerSeries: TypeAlias = Any
Matrix: TypeAlias = Any

PRIME = 2**62 - 57
_BITS = 2000
_NEGLIGIBLE = 1e-200
_LARGEST_WHOLE = 10**5  # in a fraction that is recognised


class Arithmetic(ABC):
    """Power series in t have `length` terms. One with no value at t = 0 raises ZeroDivisionError."""

    length = 1

    @abstractmethod
    def number(self, value: Fraction | int) -> Number: ...

    @abstractmethod
    def draw(self, source: random.Random, typical: float) -> Number: ...

    @abstractmethod
    def size(self, number: Number) -> float:
        """0 for zero. The largest makes the best pivot."""

    @abstractmethod
    def fraction(self, number: Number) -> Fraction | None:
        """If it is a simple one."""

    @abstractmethod
    def matrix(self, rows: int, columns: int) -> Matrix: ...

    @abstractmethod
    def series(self, coefficients: Sequence[Number]) -> PowerSeries: ...

    @abstractmethod
    def _inverse(self, series: PowerSeries) -> PowerSeries: ...

    def _times(self, left: PowerSeries, right: PowerSeries) -> PowerSeries:
        return left * right

    @contextmanager
    def precision(self) -> Iterator[None]:
        yield

    def evaluate(
        self, formulas: Iterable[n.Expr], leaves: Mapping[n.Expr, Sequence[Number]], length: int
    ) -> list[list[Number]]:
        """The first coefficients of each formula, from those of its leaves."""
        self.length = length
        memo = {leaf: self.series(coefficients) for leaf, coefficients in leaves.items()}
        found = (list(fold(formula, self._visit, memo).coeffs()) for formula in formulas)
        return [(each + [self.number(0)] * length)[:length] for each in found]

    def values(self, formulas: Iterable[n.Expr], point: Mapping[n.Expr, Number]) -> list[Number]:
        return [first for (first,) in self.evaluate(formulas, {x: [value] for x, value in point.items()}, 1)]

    def _visit(self, node: n.Expr, parts: list[PowerSeries]) -> PowerSeries:
        match node:
            case n.Num():
                return self.series([self.number(fraction_of(node))])
            case n.Sum():
                return reduce(operator.add, parts)
            case n.Neg():
                return -parts[0]
            case n.Product():
                return reduce(self._times, parts)
            case n.Div():
                return self._times(parts[0], self._inverse(parts[1]))
            case n.Power(_, n.Num(power)) if is_arithmetic(node):
                base = self._inverse(parts[0]) if power < 0 else parts[0]
                return reduce(self._times, [base] * abs(int(power)), self.series([1]))
        raise n.UnknownNode(node)

    def echelon(self, rows: Iterable[Sequence[Number]], width: int) -> dict[int, list[Number]]:
        """The reduced echelon form, by the column of each row's leading 1."""
        waiting, solved = [list(row) for row in rows], {}
        for column in range(width):
            sizes = [self.size(row[column]) for row in waiting]
            if any(sizes):
                pivot = waiting.pop(sizes.index(max(sizes)))
                solved[column] = pivot = [entry / pivot[column] for entry in pivot]
                for row in (*waiting, *solved.values()):
                    if row is not pivot and (share := row[column]) != 0:
                        row[column:] = [
                            a - share * b for a, b in zip(row[column:], pivot[column:], strict=True)
                        ]
        return solved

    def null_space(self, rows: Iterable[Sequence[Number]], width: int) -> list[list[Number]]:
        """A basis, in which each vector ends at a column of its own, with 1."""
        solved = self.echelon(rows, width)
        return [
            [
                -solved[at][free] if at in solved and at < free else self.number(int(at == free))
                for at in range(width)
            ]
            for free in range(width)
            if free not in solved
        ]


class Modular(Arithmetic):
    """For quotients of polynomials. A number that isn't 0 reads as 0 by a chance of its degree over PRIME."""

    def number(self, value: Fraction | int) -> Number:
        return nmod(value.numerator, PRIME) / nmod(value.denominator, PRIME)

    def draw(self, source: random.Random, typical: float) -> Number:
        return nmod(source.randrange(PRIME), PRIME)

    def size(self, number: Number) -> float:
        return float(number != 0)

    def fraction(self, number: Number) -> Fraction | None:
        return simple_fraction(int(number), PRIME, _LARGEST_WHOLE)

    def matrix(self, rows: int, columns: int) -> Matrix:
        return nmod_mat(rows, columns, PRIME)

    def series(self, coefficients: Sequence[Number]) -> PowerSeries:
        return nmod_poly(list(coefficients), PRIME)

    def _times(self, left: PowerSeries, right: PowerSeries) -> PowerSeries:
        return (left * right).truncate(self.length)

    def _inverse(self, series: PowerSeries) -> PowerSeries:
        if series[0] == 0:
            raise ZeroDivisionError
        return series.inverse_series_trunc(self.length)


class Balls(Arithmetic):
    """For any smooth formula. What isn't 0 is proved so, and what reads as 0 is below 1e-200."""

    def number(self, value: Fraction | int) -> Number:
        return arb(fmpq(value.numerator, value.denominator))

    def draw(self, source: random.Random, typical: float) -> Number:
        return arb((typical or 1.0) * source.uniform(0.7, 1))

    def size(self, number: Number) -> float:
        if not number.contains(0):
            return max(float(abs(number)), math.ulp(0))
        if not number.rad() < _NEGLIGIBLE:
            raise Inexact("the arithmetic lost too many digits")
        return 0.0

    def fraction(self, number: Number) -> Fraction | None:
        simple = Fraction(float(number)).limit_denominator(_LARGEST_WHOLE)
        return None if self.size(number - self.number(simple)) else simple

    def matrix(self, rows: int, columns: int) -> Matrix:
        return arb_mat(rows, columns)

    def series(self, coefficients: Sequence[Number]) -> PowerSeries:
        ctx.cap = self.length
        return arb_series(list(coefficients), prec=self.length)

    @contextmanager
    def precision(self) -> Iterator[None]:
        cap = ctx.cap
        try:
            with ctx.workprec(_BITS):
                yield
        finally:
            ctx.cap = cap

    def _visit(self, node: n.Expr, parts: list[PowerSeries]) -> PowerSeries:
        match node:
            case n.Call(_, arguments) if built_in(node).definition:
                memo = dict(zip(arguments, parts, strict=True))
                return fold(built_in(node).defined(arguments), self._visit, memo)
            case n.Call(name):
                return getattr(
                    self._positive(parts[0]) if built_in(node).needs_nonnegative else parts[0], name
                )()
        return super()._visit(node, parts)

    def _inverse(self, series: PowerSeries) -> PowerSeries:
        if series[0].contains(0):
            raise ZeroDivisionError
        return series.inv()

    def _positive(self, series: PowerSeries) -> PowerSeries:
        if not series[0] > 0:
            raise ZeroDivisionError
        return series
