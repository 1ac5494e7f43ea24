"""All the positive solutions of polynomial equations with rational coefficients.

What elimination leaves is projected on each variable by resultants. The real roots of those are
isolated exactly, and each combination of them is tried in ball arithmetic.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from flint import arb, ctx, fmpq, fmpq_poly

from epispec.algebra.budget import Inexact, OverBudget
from epispec.algebra.elimination import Case, Eliminator
from epispec.algebra.rational import Poly, variables_of

_BITS = 1536
# A ball this sharp that holds 0 is taken for 0. Anything else in it would be 1e-200 of its terms.
_SHARP_BITS = 700
_BUDGET = 300_000
_HIGHEST_DEGREE = 160
_LARGEST_RESULTANT = 40_000
_MOST_COMBINATIONS = 2_000
_SAMPLES = [fmpq(3, 7) * fmpq(10) ** power for power in (0, -2, 2, -4, 4, -7, 7, -11)]

Point = dict[int, arb]


class _NotFinite(Inexact):
    def __init__(self) -> None:
        super().__init__("the equations may leave a continuum of solutions")


@dataclass
class Solutions:
    isolated: list[dict[int, float]] = field(default_factory=list)
    samples: list[dict[int, float]] = field(default_factory=list)  # one point of each continuum
    doubt: str = ""  # why there may be others
    work: int = 0  # in terms


def positive_solutions(
    equations: Sequence[Poly], nonzero: Sequence[Poly], ranks: Mapping[int, int]
) -> Solutions:
    """The solutions in which every variable of `ranks` is positive and none of `nonzero` vanishes."""
    found, eliminator = Solutions(), Eliminator(ranks, _BUDGET)
    with ctx.workprec(_BITS):
        try:
            for case in eliminator.cases(equations, eliminator.start(nonzero)):
                try:
                    found.isolated += _points(case, set(ranks), eliminator)
                except _NotFinite as doubt:
                    samples = list(itertools.islice(_samples(case, set(ranks), eliminator), 1))
                    found.samples += samples
                    found.doubt = found.doubt if samples else str(doubt)
        except Inexact as doubt:
            found.doubt = str(doubt)
    found.work = eliminator.budget.spent
    return found


def positive_roots(poly: fmpq_poly) -> list[arb]:
    """In rising order, each once."""
    if poly.degree() > _HIGHEST_DEGREE:
        raise OverBudget
    roots = []
    for factor, _ in poly.numer().factor()[1]:
        if len({coefficient > 0 for coefficient in factor.coeffs() if coefficient}) > 1:
            # Real roots come with an imaginary part of exactly 0.
            pairs: Any = factor.complex_roots()
            roots += [root.real for root, _ in pairs if root.imag.is_zero() and root.real > 0]
    return sorted(roots, key=lambda root: root.mid())


def _points(case: Case, variables: set[int], eliminator: Eliminator) -> list[dict[int, float]]:
    left, used = case.unsolved(variables)
    candidates = []
    for variable in sorted(used):
        candidates.append(_coordinates(case.equations, variable, eliminator))
        if not candidates[-1]:
            return []
    if math.prod(map(len, candidates)) > _MOST_COMBINATIONS:
        raise OverBudget
    points = [dict(zip(sorted(used), values, strict=True)) for values in itertools.product(*candidates)]
    points = [point for point in points if all(value_at(poly, point).contains(0) for poly in case.equations)]
    if points and len(used) < len(left):
        raise _NotFinite
    return [state for point in points if (state := _completed(case, point)) is not None]


def _coordinates(equations: Sequence[Poly], variable: int, eliminator: Eliminator) -> list[arb]:
    """Numbers that include this coordinate of every positive solution."""
    roots: list[arb] = []
    for poly in _projections(list(equations), variable, eliminator):
        powers = {int(monomial[variable]): value for monomial, value in poly.terms()}
        dense = fmpq_poly([powers.get(power, 0) for power in range(max(powers) + 1)])
        roots += [root for root in positive_roots(dense) if not any(root.overlaps(old) for old in roots)]
    return roots


def _projections(equations: list[Poly], kept: int, eliminator: Eliminator) -> Iterator[Poly]:
    """Polynomials in one variable, one of which vanishes at each solution of irreducible `equations`."""
    if alone := [equation for equation in equations if variables_of(equation) == {kept}]:
        yield alone[0]
        return
    others = {variable for equation in equations for variable in variables_of(equation)} - {kept}
    if not others:
        raise _NotFinite
    variable = min(sorted(others), key=lambda v: sum(equation.degrees()[v] for equation in equations))
    pivot, *partners = sorted(
        (equation for equation in equations if equation.degrees()[variable]),
        key=lambda equation: (equation.degrees()[variable], len(equation)),
    )
    choices = [[equation] for equation in equations if not equation.degrees()[variable]]
    for partner in partners:
        choices.append(eliminator.factors(_resultant(pivot, partner, variable, eliminator)))
    for chosen in itertools.product(*choices):
        eliminator.budget.spend(500)
        distinct = [poly for position, poly in enumerate(chosen) if poly not in chosen[:position]]
        yield from _projections(distinct, kept, eliminator)


def _resultant(one: Poly, two: Poly, variable: int, eliminator: Eliminator) -> Poly:
    """A resultant can't be interrupted, so its size is bounded beforehand."""
    first, second = (int(poly.degrees()[variable]) for poly in (one, two))
    degrees = [int(first * b + second * a) for a, b in zip(one.degrees(), two.degrees(), strict=True)]
    del degrees[variable]
    work = math.prod(degree + 1 for degree in degrees) * first * second
    if work > _LARGEST_RESULTANT or max(degrees) > 2 * _HIGHEST_DEGREE:
        raise OverBudget
    eliminator.budget.spend(2 * work)
    return one.resultant(two, variable)


def value_at(poly: Poly, point: Point) -> arb:
    total = arb(0)
    for powers, coefficient in poly.terms():
        term = arb(coefficient)
        for variable, power in enumerate(powers):
            if power:
                term *= point[variable] ** int(power)
        total += term
    return total


def _completed(case: Case, point: Point) -> dict[int, float] | None:
    """Every variable, if all are positive. A solution with a zero belongs to another case."""
    if any(value_at(poly, point).contains(0) for poly in case.nonzero):
        return None
    for variable, value in reversed(case.solved):
        point[variable] = value_at(value.top, point) / value_at(value.bottom, point)
        if point[variable] <= 0:
            return None
        if point[variable].rel_accuracy_bits() < _SHARP_BITS:
            raise Inexact("a solution is too close to 0 to be told from it")
    return {variable: float(value) for variable, value in point.items()}


def _samples(case: Case, variables: set[int], eliminator: Eliminator) -> Iterator[dict[int, float]]:
    """Solutions at which the variables that the equations leave free have arbitrary values."""
    left, used = case.unsolved(variables)
    free = sorted(left, key=lambda variable: variable in used)[: max(1, len(left) - len(case.equations))]
    if not case.solved and not case.equations:
        yield dict.fromkeys(left, 1.0)
        return
    context = (case.equations[0] if case.equations else case.solved[0][1].top).context()
    for sample in _SAMPLES:
        fixed = [context.gen(variable) - sample * fmpq(7 + k, 7) for k, variable in enumerate(free)]
        for inner in eliminator.cases(fixed, case):
            try:
                yield from _points(inner, variables, eliminator)
            except _NotFinite:
                continue
