"""The direction of the bifurcation at R0 = 1, by the theorem of Castillo-Chavez and Song (2004).

With w and v the right and left null vectors of the Jacobian at the disease-free equilibrium,
a = sum of v_k w_i w_j d2f_k/dx_i dx_j, and b = sum of v_k w_i d2f_k/dx_i dp. The theorem puts that
equilibrium at the origin, so where it moves with p, the derivative by p follows it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from epispec.analysis.bifurcation.parameter import Varied, varied
from epispec.analysis.equilibria.local import Roughness, spectrum_at
from epispec.analysis.equilibria.search import disease_free
from epispec.analysis.r0.next_generation import named_disease, next_generation
from epispec.diagnostics import listed
from epispec.dynamics.delayed import delay_field
from epispec.dynamics.field import Field
from epispec.dynamics.newton import least_squares
from epispec.dynamics.numeric import numeric_of
from epispec.dynamics.spectrum import blocks, reduced
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array
from epispec.expression.walk import fold
from epispec.system.core import System

_ZERO = 1e-8  # an eigenvalue this small beside its block's rates is the one that R0 = 1 gives
_CANCELLED = 1e-11
_MOST_LISTED = 30  # compartments, for the second derivatives to be listed one by one


class Second(NamedTuple):
    """The derivative of one compartment's equation by two compartments, or by one and the parameter."""

    equation: str
    first: str
    second: str


@dataclass(frozen=True)
class Direction:
    """`critical` is in the declared unit; the rest is in the model's time."""

    disease: str | None
    critical: float | None = None
    direction: Literal["forward", "backward"] | None = None
    reason: str = ""  # why there is no direction
    a: float | None = None
    b: float | None = None
    w: dict[str, float] = field(default_factory=dict)  # its infected entries add up to 1
    v: dict[str, float] = field(default_factory=dict)  # v.w = 1
    seconds: dict[Second, float] = field(default_factory=dict)  # those in a and b that aren't 0
    unstable: bool = False  # whether another eigenvalue is positive there
    moves: bool = False  # whether the disease-free equilibrium moves with the parameter


def direction(system: System, parameter: str, disease: str | None = None) -> Direction:
    """With no `disease`, it is that whose R0 the parameter brings to 1. The other diseases are absent."""
    moving = varied(system, parameter)
    disease = named_disease(system, disease)
    next_generation(moving.system_at(moving.sample))
    missing = moving.field(moving.sample, disease).missing
    if missing:
        verb = "has" if len(missing) == 1 else "have"
        return Direction(disease, reason=f"{listed(missing, most=200)} {verb} no value")
    critical = moving.critical(disease)
    if disease is None and len(system.diseases) > 1:
        own = {name: moving.critical(name) for name in system.diseases}
        fitting = [
            name
            for name, value in own.items()
            if value is not None and (critical is None or math.isclose(value, critical, rel_tol=1e-9))
        ]
        if len(fitting) == 1:
            disease, critical = fitting[0], own[fitting[0]]
        elif fitting and critical is None:
            return Direction(None, reason=f"it acts on {listed(fitting)}: choose one with --disease")
    if critical is None:
        return Direction(disease, reason=f"no value of {moving.name} makes R0 equal to 1")
    return _at_threshold(
        moving, Direction(disease, critical), moving.field(critical * moving.factor, disease)
    )


def _at_threshold(moving: Varied, result: Direction, system: Field) -> Direction:
    state = disease_free(system)
    if state is None:
        return replace(result, reason="there is no disease-free equilibrium at that value")
    linear = numeric_of(system).linearised(state[None])
    vectors = _null_vectors(system, linear.jacobian[0], linear.magnitudes[0])
    if isinstance(vectors, str):
        return replace(result, reason=vectors)
    w, v = vectors
    at = _Point(system, state, moving.name)
    slopes = gradient(_along(system, gradient(_combined(system.derivatives, v)), w))
    a = at.value(_along(system, slopes, w))
    drift = _drift(system, state)
    b = at.value(n.add(_along(system, slopes, drift), *(slopes.get(n.Ref(p), n.ZERO) for p in system.free)))
    if not (math.isfinite(a) and math.isfinite(b)) or at.is_rough:
        return replace(result, reason="the rates have no second derivative at the disease-free equilibrium")
    delays = delay_field(system)
    roots = (
        delays.spectrum(state, few=True) if delays else spectrum_at(system, state, linear, range(len(state)))
    )
    result = replace(
        result,
        a=a,
        b=b,
        w=dict(zip(system.names, (w + 0.0).tolist(), strict=True)),
        v=dict(zip(system.names, (v + 0.0).tolist(), strict=True)),
        seconds=_seconds(at, w, v, drift) if len(state) <= _MOST_LISTED else {},
        unstable=bool((np.delete(roots.margins, abs(roots.values).argmin()) > 0).any()),
        moves=bool(drift.any()),
    )
    if not a or not b:
        return replace(result, reason=f"{'b' if a else 'a'} is 0, so the theorem doesn't decide")
    return replace(result, direction="backward" if a > 0 else "forward")


def _null_vectors(system: Field, jacobian: Array, magnitudes: Array) -> tuple[Array, Array] | str:
    """w and v, or why there are none."""
    rows = range(len(system.names))
    kept = [row for row in rows if row not in system.totals]
    matrix, sizes = reduced(jacobian, system.totals, rows), reduced(magnitudes, system.totals, rows, 1)
    if not np.isfinite(matrix).all():
        return "a rate has no finite slope at the disease-free equilibrium"
    groups, infected = blocks(matrix), set(system.infected)
    singular = [group for group in groups if _is_singular(matrix, sizes, group, kept[group[0]] in infected)]
    critical = [group for group in singular if kept[group[0]] in infected]
    if len(critical) != 1:
        return "two eigenvalues pass through 0 together" if critical else "no eigenvalue is 0 there"
    if len(singular) > 1:
        return (
            "the disease-free states form a continuum, as they do when nothing renews the susceptibles,"
            " and the theorem needs a single zero eigenvalue"
        )
    w, v = np.zeros(len(rows)), np.zeros(len(rows))
    w[kept] = _null_vector(matrix, groups, critical[0])
    v[kept] = _null_vector(matrix.T, groups[::-1], critical[0])
    for dropped, weights in system.totals.items():
        w[dropped] = -sum(float(weight) * w[row] for row, weight in weights.items() if row != dropped)
    w /= w[system.infected].sum()
    return w, v / (v @ w)


def _is_singular(matrix: Array, sizes: Array, group: list[int], infected: bool) -> bool:
    """Beside the rates of the slowest compartment, since others may be faster by many powers of ten."""
    rates = np.diag(sizes)[group]
    smallest = abs(np.linalg.eigvals(matrix[np.ix_(group, group)])).min()
    return bool(smallest <= max(_ZERO * rates.min() * infected, 1e-13 * rates.max()))


def _null_vector(matrix: Array, groups: list[list[int]], critical: list[int]) -> Array:
    """Block by block, upstream first, so that an entry which is 0 is exactly 0."""
    vector = np.zeros(len(matrix))
    vector[critical[0]] = 1
    for group in [critical[1:], *groups[groups.index(critical) + 1 :]]:
        vector[group] = np.linalg.solve(matrix[np.ix_(group, group)], -matrix[group] @ vector)
    return vector


def _drift(system: Field, state: Array) -> Array:
    """The derivative of the disease-free equilibrium by the parameter."""
    occupied = np.flatnonzero(state)
    _, (slopes,) = numeric_of(system).imbalance(state[None])
    drift = np.zeros(len(state))
    drift[occupied] = least_squares(slopes[:, occupied], -np.nan_to_num(slopes[:, -1]))[0]
    size = abs(system.value(n.Ref(system.free[0]))) or 1.0
    return np.where(abs(drift) * size > _CANCELLED, drift * state, 0.0)


def _combined(formulas: list[n.Expr], weights: Array) -> n.Expr:
    return n.add(*(float(weight) * formula for formula, weight in zip(formulas, weights, strict=True)))


def _along(system: Field, slopes: dict[n.Expr, n.Expr], vector: Array) -> n.Expr:
    return _combined([slopes.get(ref, n.ZERO) for ref in system.refs], vector)


class _Point:
    """Formulas at one state. A value that is all rounding, beside the terms that make it, is 0."""

    def __init__(self, system: Field, state: Array, parameter: str) -> None:
        self.system, self.parameter = system, parameter
        self._evaluate = system.evaluator(state)
        self._sizes: dict[n.Expr, float] = {}
        self.is_rough = bool(Roughness(system).caution(state, stable=False))

    def value(self, formula: n.Expr) -> float:
        value = float(self._evaluate(formula))
        return 0.0 if abs(value) < _CANCELLED * fold(formula, self._size, self._sizes) < math.inf else value

    def _size(self, node: n.Expr, parts: list[float]) -> float:
        match node:
            case n.Sum() | n.Neg():
                return sum(parts)
            case n.Product():
                return math.prod(parts)
            case n.Div(_, denominator) if below := abs(float(self._evaluate(denominator))):
                return parts[0] / below
        return abs(float(self._evaluate(node)))


def _seconds(at: _Point, w: Array, v: Array, drift: Array) -> dict[Second, float]:
    system, found, by_parameter = at.system, {}, {}
    for row in np.flatnonzero(v):
        slopes = gradient(system.derivatives[row])
        for first in np.flatnonzero(w):
            again = gradient(slopes.get(system.refs[first], n.ZERO))
            pair = system.names[row], system.names[first]
            for second in np.flatnonzero(w)[np.flatnonzero(w) >= first]:
                found[Second(*pair, system.names[second])] = at.value(again.get(system.refs[second], n.ZERO))
            direct = (again.get(n.Ref(name), n.ZERO) for name in system.free)
            by_parameter[Second(*pair, at.parameter)] = at.value(n.add(_along(system, again, drift), *direct))
    return {key: value for key, value in (found | by_parameter).items() if value}
