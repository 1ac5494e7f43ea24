"""An equilibrium in exact numbers, recovered from its floating-point values."""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq

from epispec.algebra.budget import OverBudget
from epispec.algebra.number_field import RATIONALS, Algebraic, algebraic_solution
from epispec.algebra.rational import Ratio, Ring, as_float, exactly
from epispec.analysis.stability.region import Limit, conserved
from epispec.analysis.stability.setting import Setting, emptied
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import substitute
from epispec.proving.prover import FAILURES

_STEPS = 60
_GUESSES = (1, 2, 3, 4, 8, 16, 32, _STEPS - 1)  # a later step finds what an earlier one would
_DIGITS_PER_STEP = 4  # of a denominator: safely under half of what a step gains
_MOST_COMPARTMENTS = 100


def exact_state(
    setting: Setting, limits: Sequence[Limit], state: Mapping[str, float]
) -> dict[Expr, Expr] | None:
    """The equilibrium at `state`, if it is rational. Every derivative is then checked to be exactly 0."""
    try:
        occupied, equations = _equations(setting, limits, state)
        found = _refined(equations, [state[name] for name in occupied])
    except FAILURES:
        return None
    if found is None:
        return None
    empty = emptied(name for name in state if name not in occupied)
    return empty | {Ref(name): exactly(value) for name, value in zip(occupied, found, strict=True)}


def algebraic_state(
    setting: Setting, limits: Sequence[Limit], state: Mapping[str, float]
) -> dict[str, Algebraic]:
    """The occupied compartments, rational or not, for the caller to check. Raises one of FAILURES."""
    occupied, equations = _equations(setting, limits, state)
    start = [state[name] for name in occupied]
    if (rational := _refined(equations, start)) is not None:
        return dict(zip(occupied, map(RATIONALS.number, rational), strict=True))
    return dict(zip(occupied, algebraic_solution([each.top for each in equations], start), strict=True))


def _equations(
    setting: Setting, limits: Sequence[Limit], state: Mapping[str, float]
) -> tuple[list[str], list[Ratio]]:
    names = [name for name in state if name not in setting.tallies]
    occupied = [name for name in names if state[name]]
    empty = emptied(name for name in state if name not in occupied)
    if len(occupied) > _MOST_COMPARTMENTS or not np.isfinite([state[name] for name in occupied]).all():
        raise OverBudget
    formulas = [*(setting.derivatives[name] for name in names), *(x.room for x in conserved(limits))]
    ring = Ring(map(Ref, occupied))
    equations = [ring.ratio(substitute(setting.specific.premises.opened(f), empty)) for f in formulas]
    return occupied, [equation for equation in equations if equation]


def _refined(equations: list[Ratio], start: list[float]) -> list[fmpq] | None:
    """Newton's method on exact residuals, until the nearest simple fractions solve the equations."""
    if not equations or not start:
        return None if equations else [fmpq(*Fraction(repr(value)).as_integer_ratio()) for value in start]
    point = [fmpq(*value.as_integer_ratio()) for value in start]
    slopes = [[as_float(e.top.derivative(k)(*point) * x) for k, x in enumerate(point)] for e in equations]
    scales = np.abs(slopes).max(axis=1)
    if not scales.all():
        return None
    inverse = np.linalg.pinv(np.array(slopes) / scales[:, None]) / scales
    for step in range(1, _STEPS):
        guess = [_simple(value, _DIGITS_PER_STEP * step) for value in point] if step in _GUESSES else None
        if guess and not any(equation.top(*guess) for equation in equations):
            near = np.allclose([as_float(value) for value in guess], start, rtol=1e-6, atol=0)
            return guess if near and all(equation.bottom(*guess) for equation in equations) else None
        residuals = [equation.top(*point) for equation in equations]
        largest = max(map(abs, residuals))
        if not largest:
            return point
        unit = fmpq(2) ** (largest.p.bit_length() - largest.q.bit_length())
        moves = inverse @ [as_float(residual / unit) for residual in residuals]
        point = [
            x - unit * fmpq(*float(move * x0).as_integer_ratio())
            for x, x0, move in zip(point, start, moves, strict=True)
        ]
    return None


def _simple(value: fmpq, digits: int) -> fmpq:
    return fmpq(*Fraction(int(value.p), int(value.q)).limit_denominator(10**digits).as_integer_ratio())
