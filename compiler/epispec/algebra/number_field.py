"""Exact arithmetic with the coordinates of an irrational solution, as polynomials in one real root."""

from __future__ import annotations

import copyreg
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, arb_mat, arb_poly, ctx, fmpq, fmpq_poly, fmpz_mat

from epispec.algebra.budget import Inexact, OverBudget
from epispec.algebra.positive_roots import positive_roots, value_at
from epispec.algebra.rational import Poly

_HIGHEST_DEGREE = 6
_BITS = 8192  # of a solution, from which its polynomials are guessed
_NEWTON_STEPS = 12
_PRECISIONS = (256, 4096, 65536)

# FLINT's polynomials can't be pickled, but their coefficients can.
copyreg.pickle(fmpq_poly, lambda poly: (fmpq_poly, (poly.coeffs(),)))


class NumberField:
    """The rationals, and the positive root of the irreducible `modulus` that has this rank from below."""

    def __init__(self, modulus: fmpq_poly, rank: int = 0) -> None:
        self.modulus, self.rank = modulus, rank
        self._roots: dict[int, arb] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Without the roots, since balls can't be pickled."""
        return NumberField, (self.modulus, self.rank)

    def root(self, bits: int) -> arb:
        if bits not in self._roots:
            with ctx.workprec(bits):
                self._roots[bits] = positive_roots(self.modulus)[self.rank]
        return self._roots[bits]

    def number(self, value: fmpq | int) -> Algebraic:
        return Algebraic(fmpq_poly([value]), self)


RATIONALS = NumberField(fmpq_poly([-1, 1]))


@dataclass(frozen=True, slots=True)
class Algebraic:
    """`poly` at the field's root. Its degree is below the modulus's, so only the polynomial 0 gives 0."""

    poly: fmpq_poly
    field: NumberField

    def __bool__(self) -> bool:
        return not self.poly.is_zero()

    def __neg__(self) -> Algebraic:
        return Algebraic(-self.poly, self.field)

    def __add__(self, other: Algebraic) -> Algebraic:
        return Algebraic(self.poly + other.poly, self.field)

    def __sub__(self, other: Algebraic) -> Algebraic:
        return Algebraic(self.poly - other.poly, self.field)

    def __mul__(self, other: Algebraic) -> Algebraic:
        return Algebraic(self.poly * other.poly % self.field.modulus, self.field)

    def __truediv__(self, other: Algebraic) -> Algebraic:
        if not other:
            raise ZeroDivisionError
        if other.poly.degree() == 0:
            return Algebraic(self.poly / other.poly[0], self.field)
        return self * Algebraic(other.poly.xgcd(self.field.modulus)[1], self.field)

    def __pow__(self, power: int) -> Algebraic:
        raised = Algebraic(self.poly ** abs(power) % self.field.modulus, self.field)
        return raised if power >= 0 else self.field.number(1) / raised

    def __float__(self) -> float:
        return float(self._enclosure())

    @property
    def sign(self) -> int:
        return 0 if not self else 1 if self._enclosure() > 0 else -1

    def _enclosure(self) -> arb:
        for bits in _PRECISIONS:
            with ctx.workprec(bits):
                ball: arb = arb_poly([arb(value) for value in self.poly.coeffs()])(self.field.root(bits))
            if not self or ball.rel_accuracy_bits() > 64:
                return ball
        raise OverBudget


def algebraic_solution(equations: Sequence[Poly], start: Sequence[float]) -> list[Algebraic]:
    """A guess at the simple positive solution near `start`, for the caller to check. Raises Inexact."""
    with ctx.workprec(_BITS + 64):
        point = _refined(equations, start)
        for root in point:
            field = _field_of(root)
            powers = [root**power for power in range(field.modulus.degree())]
            found = []
            for value in point:
                if (relation := _integer_relation([*powers, value])) is None or not relation[-1]:
                    break
                found.append(Algebraic(fmpq_poly(relation[:-1]) / -relation[-1], field))
            else:
                return found
    raise Inexact("no one coordinate of the equilibrium gives all the others")


def _refined(equations: Sequence[Poly], start: Sequence[float]) -> list[arb]:
    """Newton's method, on as many independent equations as there are unknowns."""
    from scipy.linalg import qr

    point = dict(enumerate(map(arb, start)))
    slopes = [[equation.derivative(k) for k in point] for equation in equations]
    scaled = np.array([[float(value_at(row[k], point) * point[k]) for k in point] for row in slopes])
    if len(equations) < len(start) or not np.isfinite(scaled).all() or not scaled.any(axis=1).all():
        raise Inexact("the equilibrium is not isolated")
    rows = qr(scaled.T / abs(scaled).max(axis=1), pivoting=True)[-1][: len(start)]
    for _ in range(_NEWTON_STEPS):
        jacobian = arb_mat([[value_at(slope, point).mid() for slope in slopes[row]] for row in rows])
        step: Any = jacobian.solve(arb_mat([[value_at(equations[row], point).mid()] for row in rows]))
        point = {k: (value - step[k, 0]).mid() for k, value in point.items()}
    if not np.allclose([float(value) for value in point.values()], start, rtol=1e-6, atol=0):
        raise Inexact("the equilibrium is not isolated")
    return list(point.values())


def _field_of(root: arb) -> NumberField:
    for degree in range(1, _HIGHEST_DEGREE + 1):
        if relation := _integer_relation([root**power for power in range(degree + 1)]):
            modulus = fmpq_poly(relation)
            gaps = [float(abs(other - root)) for other in positive_roots(modulus)]
            if gaps and [(f.degree(), power) for f, power in modulus.factor()[1]] == [(degree, 1)]:
                return NumberField(modulus, gaps.index(min(gaps)))
    raise Inexact("the equilibrium is a root of too large a polynomial")


def _integer_relation(values: Sequence[arb]) -> list[int] | None:
    """Whole weights that add the values to 0, if they are far shorter than chance would give."""
    count, scale = len(values), arb(2) ** _BITS / max(abs(value).mid() for value in values)
    lattice = [
        [*(int(i == j) for j in range(count)), (value * scale).mid().floor().unique_fmpz() or 0]
        for i, value in enumerate(values)
    ]
    shortest = [int(entry) for entry in fmpz_mat(lattice).lll().tolist()[0]]
    return shortest[:-1] if count * max(map(int.bit_length, shortest)) < 0.9 * _BITS else None
