"""The characteristic polynomial at an equilibrium, factored, with its Routh-Hurwitz conditions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from flint import arb, fmpq, fmpq_mat

from epispec.algebra.budget import OverBudget
from epispec.algebra.enclosure import atoms
from epispec.algebra.linear import characteristic_polynomial
from epispec.algebra.rational import Ratio, Ring, coefficients
from epispec.analysis.stability.hurwitz import LARGEST_SYMBOLIC, minor, minors_needed, small_minor
from epispec.dynamics.jacobian import Jacobian
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Auxiliary, Expr
from epispec.expression.walk import size, substitute
from epispec.graphs import components, edges_of
from epispec.proving.prover import FAILURES, Prover

_LARGEST_BLOCK = 30
_LONGEST = 160
_MOST_TERMS = 3000
_NOISE = 1e-10
_X = Auxiliary("eigenvalue")


When = Literal["always", "above", ""]
"""When a number is proved positive: for all values, or for all at which R0 > 1."""


class Reading(NamedTuple):
    """The best form of a coefficient for a reader."""

    formula: Expr
    when: When = ""


@dataclass(frozen=True)
class Condition:
    """A number that must be positive: the coefficient a_`order`, or the Hurwitz determinant of that order."""

    order: int
    formula: Expr | None
    value: float  # NaN if a parameter has no value
    holds: bool | None  # None if the value is unknown, or too near 0 to tell
    when: When = ""


@dataclass(frozen=True)
class Factor:
    """x^n + a_1*x^(n-1) + ... + a_n, to a power. It comes from the block of these compartments."""

    compartments: tuple[str, ...]
    coefficients: tuple[Condition, ...]
    minors: tuple[Condition, ...]
    power: int = 1

    @property
    def stable(self) -> bool | None:
        answers = {condition.holds for condition in (*self.coefficients, *self.minors)}
        return False if False in answers else None if None in answers else True


@dataclass(frozen=True)
class Characteristic:
    """`factors` is None if a block of the Jacobian is too large, or at a `corner`, where there is none."""

    label: str
    state: Mapping[str, float]
    factors: tuple[Factor, ...] | None = None
    conserved: int = 0  # totals, each of which has had its zero eigenvalue set aside
    corner: bool = False

    @property
    def stable(self) -> bool | None:
        answers = {None} if self.factors is None else {factor.stable for factor in self.factors}
        return False if False in answers else None if None in answers else True


class Expander:
    """Factors the characteristic polynomial where the compartments and totals are as `written`.

    `numbers` evaluates what is left, and `read` gives a coefficient its form.
    """

    def __init__(self, prover: Prover, numbers: Evaluator, read: Callable[[Expr], Reading]) -> None:
        self._prover, self._numbers, self._read = prover, numbers, read

    def factors(self, jacobian: Jacobian, written: Mapping[Expr, Expr]) -> tuple[Factor, ...] | None:
        memo: dict[Expr, Expr] = {}
        entries = [[substitute(entry, written, memo) for entry in row] for row in jacobian.entries]
        links = {
            i: [j for j, entry in enumerate(row) if entry is not ZERO and not self._prover.zero(entry)]
            for i, row in enumerate(entries)
        }
        found: list[Factor] = []
        for block in sorted(components(links, edges_of(links))):
            if len(block) > _LARGEST_BLOCK:
                return None
            matrix = [[entries[i][j] for j in block] for i in block]
            names = tuple(jacobian.variables[i] for i in block)
            found += self._symbolic(names, matrix) or [self._numeric(names, matrix)]
        return _merged(found)

    def _symbolic(self, names: tuple[str, ...], matrix: list[list[Expr]]) -> list[Factor] | None:
        if len(matrix) > LARGEST_SYMBOLIC + 1:
            return None
        try:
            ring = Ring([_X, *atoms(*(entry for row in matrix for entry in row))])
            polynomial = characteristic_polynomial(matrix, ring, _X)
            if len(polynomial) > _MOST_TERMS:
                raise OverBudget
            parts = [(coefficients(poly, 0)[::-1], int(power)) for poly, power in polynomial.factor()[1]]
            return [
                self._factor(names, [ring.expr(Ratio.of(part, lead)) for part in rest], power)
                for (lead, *rest), power in sorted(parts, key=lambda part: len(part[0]))
                if rest
            ]
        except FAILURES:
            return None

    def _factor(self, names: tuple[str, ...], a: list[Expr], power: int) -> Factor:
        values = [float(self._numbers(coefficient)) for coefficient in a]
        plain = _from_numbers(names, values)
        conditions = tuple(map(self._condition, plain.coefficients, a))
        minors = plain.minors
        if len(a) in (3, 4) and all(size(formula) <= _LONGEST for formula in a):
            minors = (replace(self._condition(minors[0], small_minor(a)), formula=None),)
        return Factor(names, conditions, minors, power)

    def _condition(self, numeric: Condition, formula: Expr) -> Condition:
        if size(formula) > 5 * _LONGEST:
            return numeric
        shown, when = self._read(formula)
        holds = True if when and self._prover.premises.admits_spec else numeric.holds
        return replace(numeric, formula=shown if size(shown) <= _LONGEST else None, holds=holds, when=when)

    def _numeric(self, names: tuple[str, ...], matrix: list[list[Expr]]) -> Factor:
        numbers = np.array([[self._numbers(entry) for entry in row] for row in matrix], dtype=float)
        if not np.isfinite(numbers).all():
            return _from_numbers(names, [np.nan] * len(matrix))
        exact = fmpq_mat([[fmpq(*entry.as_integer_ratio()) for entry in row] for row in numbers.tolist()])
        return _from_exact(names, exact.charpoly().coeffs()[::-1][1:], np.linalg.eigvals(numbers))


def _from_numbers(names: tuple[str, ...], values: list[float]) -> Factor:
    if np.isfinite(values).all():
        return _from_exact(
            names, [fmpq(*value.as_integer_ratio()) for value in values], np.roots([1, *values])
        )
    blank = [Condition(order, None, np.nan, None) for order in range(1, len(values) + 1)]
    return Factor(names, tuple(blank), tuple(blank[order - 1] for order in minors_needed(len(values))))


def _from_exact(names: tuple[str, ...], a: list[fmpq], roots: np.typing.NDArray[np.inexact]) -> Factor:
    """The conditions aren't called either way while a root is within rounding of the imaginary axis."""
    marginal = abs(roots.real.max()) <= _NOISE * np.abs(roots).max()

    def condition(order: int, value: fmpq) -> Condition:
        return Condition(order, None, float(arb(value)), None if marginal else bool(value > 0))

    minors = tuple(condition(order, minor(a, order)) for order in minors_needed(len(a)))
    return Factor(names, tuple(condition(order, value) for order, value in enumerate(a, 1)), minors)


def _merged(factors: list[Factor]) -> tuple[Factor, ...]:
    merged: dict[object, Factor] = {}
    for number, factor in enumerate(sorted(factors, key=lambda factor: len(factor.coefficients))):
        formulas = tuple(condition.formula for condition in factor.coefficients)
        key = number if None in formulas else formulas
        if twin := merged.get(key):
            names = tuple(dict.fromkeys(twin.compartments + factor.compartments))
            factor = Factor(names, twin.coefficients, twin.minors, twin.power + factor.power)
        merged[key] = factor
    return tuple(merged.values())
