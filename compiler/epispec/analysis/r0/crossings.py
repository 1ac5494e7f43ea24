"""Where R0 crosses a target as one parameter runs through every admissible value. All in the model's time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epispec.algebra.stacks import Flags, stacked
from epispec.analysis.r0.batch import r0_many
from epispec.analysis.r0.periodic.generation import repeating
from epispec.analysis.r0.sample_values import factors_within, never_negative
from epispec.diagnostics import SpecError
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr
from epispec.expression.walk import free_variables
from epispec.system.condensed import weights_of
from epispec.system.core import System
from epispec.system.parts import Quantity
from epispec.system.period import Period
from epispec.system.values import row_count, start_values

_DECADES = 14
_SCAN_CELLS = 30_000_000


class Crossing(NamedTuple):
    value: float
    rising: bool
    jumps: bool  # R0 leaps over the target


class Scan(NamedTuple):
    values: Array  # admissible, and with an R0
    r0: Array
    crossings: list[Crossing]
    beyond: list[Crossing]  # those that would need a proportion above 1
    r0_at: Callable[[Array], Array]

    def nearest(self, present: float | None) -> Crossing | None:
        def distance(crossing: Crossing) -> float:
            in_proportion = present and crossing.value * present > 0
            return (
                abs(math.log(crossing.value / present))
                if present and in_proportion
                else 1e3 + abs(crossing.value)
            )

        return min(self.crossings, key=distance, default=None)

    def at(self, value: float) -> float | None:
        r0 = float(self.r0_at(np.array([value]))[0])
        return r0 if math.isfinite(r0) else None


def scan(
    system: System,
    elements: list[str],
    quantity: Quantity,
    present: float | None,
    disease: str | None,
    target: float,
    flat: System | None = None,
) -> Scan:
    """If the system still has its indices, `flat` is the form of it that has the `elements`."""
    r0_at = partial(_r0_at, system, elements, disease)  # a result that holds a closure can't be pickled
    return scan_of(r0_at, flat or system, elements, quantity, present, target)


def _r0_at(system: System, elements: list[str], disease: str | None, values: Array) -> Array:
    try:
        return r0_many(system, dict.fromkeys(elements, values), disease)
    except SpecError:
        return np.full(len(values), np.nan)


def scan_of(
    r0_at: Callable[[Array], Array],
    system: System,
    elements: list[str],
    quantity: Quantity,
    present: float | None,
    target: float,
    effort: float = 1.0,
    tries_zero: bool = True,
) -> Scan:
    """The same for any function of the parameter, which is NaN where it has no value."""
    allowed = admissible(system)

    def admits(values: Array) -> Flags:
        return allowed(dict.fromkeys(elements, values))

    values = _grid(system, quantity, present, effort)
    edges = [_edge(admits, a, b, rounds=14) for a, b in _changes(values, admits(values))]
    values = np.union1d(values, edges)
    values = values[(values != 0) | tries_zero]
    r0 = np.full(len(values), np.nan)
    r0[admits(values)] = r0_at(values[admits(values)])
    # R0 is often steep just before it ceases to exist.
    ends = [(a, b) for a, b in _changes(values, np.isfinite(r0)) if a and b and admits(np.array([b]))[0]]
    if edges := [_edge(lambda x: np.isfinite(r0_at(x)), a, b, rounds=3) for a, b in ends[:4]]:
        values, first = np.unique(np.append(values, edges), return_index=True)
        r0 = np.append(r0, r0_at(np.array(edges)))[first]
    crossings = _crossings(values, r0, target, r0_at, is_quick=effort < 1)
    highest = 1.0 if quantity.range == (0, 1) and not quantity.unit and (present or 0) <= 1 else math.inf
    kept = np.isfinite(r0) & (values <= highest)
    inside = [crossing for crossing in crossings if crossing.value <= highest]
    return Scan(values[kept], r0[kept], inside, [c for c in crossings if c.value > highest], r0_at)


def _grid(system: System, quantity: Quantity, present: float | None, effort: float) -> Array:
    count = int(np.clip(effort * _SCAN_CELLS // len(system.compartments) ** 2, 8 if effort == 1 else 24, 300))
    if isinstance(repeating(system), Period):  # each value takes runs, which rates far apart make slow
        count = min(count, 100)
    scale, spread = abs(present or quantity.factor), np.linspace(-1, 1, count | 1)
    low, high = np.multiply(quantity.range or (0, 1), quantity.factor)
    parts = [
        scale * 10 ** (_DECADES * spread * np.abs(spread)),
        np.linspace(low, high, count // 4 | 1),
        np.array([0.0, 1.0]),
    ]
    values = np.concatenate(parts)
    return np.union1d(values, -values) if (present or 0) < 0 else np.unique(values)


def admissible(system: System) -> Callable[[Mapping[str, Array]], Flags]:
    """A row of values is admissible if it turns no rate, factor of a rate or initial value negative."""
    own = Evaluator(start_values(system))
    factors = [factor for factor in never_negative(system) if not own(factor) < 0]

    arrays = [(x, tuple(free_variables(x))) for x in _array_factors(system)]

    def admits(columns: Mapping[str, Array]) -> Flags:
        evaluate, rows = Evaluator(start_values(system, columns)), row_count(columns)
        lowest = [evaluate(factor) for factor in factors]
        lowest += [
            np.where(own(x, axes) < 0, 0.0, evaluate(x, axes)).min(axis=tuple(range(-len(axes), 0)))
            for x, axes in arrays
        ]
        return np.asarray(~(stacked(lowest, rows) < 0).any(axis=1))

    return admits


def _array_factors(system: System) -> list[Expr]:
    """The same as `never_negative`, within the weights of a Condensed model."""
    arrays = [system.quantities[name] for name in weights_of(system)]
    return [*(array.ref for array in arrays), *factors_within(x for array in arrays for x in array.formulas)]


def _changes(values: Array, good: Flags) -> list[tuple[float, float]]:
    """Each pair of neighbours of which one is good, that one first."""
    return [
        (values[i], values[i + 1]) if good[i] else (values[i + 1], values[i])
        for i in np.flatnonzero(np.diff(good))
    ]


def _edge(test: Callable[[Array], Flags], good: float, bad: float, rounds: int) -> float:
    for _ in range(rounds):
        between = np.linspace(good, bad, 17)
        first_bad = 1 + int(np.argmin(np.append(test(between[1:-1]), False)))
        if first_bad == 1 and math.isclose(good, between[1], rel_tol=1e-15):
            break
        good, bad = between[first_bad - 1], between[first_bad]
    return good


def _crossings(
    values: Array, r0: Array, target: float, r0_at: Callable[[Array], Array], is_quick: bool
) -> list[Crossing]:
    size = abs(target) or 1.0

    @cache
    def excess(value: float) -> float:
        return float(np.nan_to_num(r0_at(np.array([value]))[0] - target, nan=size))

    def between(a: int, b: int) -> float:
        if is_quick:  # R0 is most often proportional to what is calibrated
            chord = float(values[a] + (target - r0[a]) * (values[b] - values[a]) / (r0[b] - r0[a]))
            if abs(excess(chord)) <= 1e-14 * size:
                return chord
        from scipy.optimize import brentq

        return float(brentq(excess, values[a], values[b], xtol=1e-300, rtol=1e-14, disp=False))

    side = np.where(np.abs(r0 - target) <= 1e-11 * size, 0.0, np.sign(r0 - target))
    found = []
    for a, b in pairwise(np.flatnonzero(side != 0).tolist()):
        if side[a] * side[b] < 0:
            root = values[a + 1] if b == a + 2 else between(a, b)
            found.append(Crossing(float(root), bool(side[b] > 0), abs(excess(root)) > 1e-6 * size))
    # It may also just reach the target where the admissible values end, as at full coverage.
    padded = np.concatenate([[np.nan], side, [np.nan]])
    for at in np.flatnonzero(side == 0):
        before, after = padded[at], padded[at + 2]
        if np.isnan(before) != np.isnan(after) and before != 0 != after:
            found.append(Crossing(float(values[at]), bool(after > 0 or before < 0), False))
    return sorted(found)
