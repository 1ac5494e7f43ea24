"""Measures, or whole runs, on a grid of values."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from epispec.diagnostics import SpecError, fault, held_notices
from epispec.expression.evaluate import Array
from epispec.frontend.version import Version
from epispec.simulation.deterministic import ensemble
from epispec.simulation.options import Workers
from epispec.simulation.run import Run, column_count
from epispec.simulation.tabular import Tabular
from epispec.simulation.times import output_times
from epispec.studies.measures import Measure, measure_of, measure_texts
from epispec.studies.measuring import (
    Horizon,
    measure,
    report_gaps,
    warn_of_frozen_time,
    warn_of_idle_step,
)
from epispec.studies.ranges import warn_of_undone_variant
from epispec.studies.variation import (
    Variation,
    Vary,
    check_varied,
    described,
    in_model_time,
    variations,
    with_values_for,
)
from epispec.system.core import System

MOST_POINTS = 4_000_000
_POINTS = {1: 101, 2: 41, 3: 11}  # along each range, by how many are varied
_FEW_POINTS = 5


@dataclass(frozen=True, eq=False)
class Working:
    system: System
    measures: Sequence[Measure]
    varied: Mapping[str, Array]

    @cached_property
    def r0(self) -> Array | None:
        """R0 on the grid, if the model has one, so that a picture of anything can mark where it is 1."""
        if self.system.noise and not any(one.kind == "R0" for one in self.measures):
            return None  # noise moves the threshold
        values = in_model_time(self.system, _points(self.varied))
        try:
            with held_notices():
                [found] = measure(self.system, [Measure("R0", "R0")], values, Horizon(), Workers())
        except SpecError:
            return None
        return found.numbers.reshape([len(axis) for axis in self.varied.values()])


@dataclass(frozen=True, eq=False)
class Sweep(Tabular):
    """`varied` has the values of each parameter, and `values` has each Q with one axis for each of those.

    Without any Q, `runs` has a run for each point of the grid, the last parameter changing fastest.
    """

    varied: Mapping[str, Array]
    values: Mapping[str, Array]
    runs: Run | None
    working: Working = field(repr=False)

    def _table(self) -> tuple[list[str], list[Any]]:
        points = _points(self.varied)
        if self.runs is None:
            return [*points, *self.values], [*points.values(), *map(np.ravel, self.values.values())]
        (_, *header), (_, *columns) = self.runs._table()
        repeats = len(self.runs.time)
        repeated = {}
        for name, values in points.items():
            is_column = name in header or name in self.working.system.compartments
            repeated[f"initial({name})" if is_column else name] = np.repeat(values, repeats)
        return [*repeated, *header], [*repeated.values(), *columns]


def sweep(version: Version, vary: Vary, of: str | Sequence[str], horizon: Horizon, workers: Workers) -> Sweep:
    measures = [horizon.averaged(measure_of(version, text)) for text in measure_texts(of)]
    wanted = variations(version, vary)
    varied = _axes(wanted, whole_runs=not measures)
    warn_of_undone_variant(version, [one.name for one in wanted], "sweep")
    points = _points(varied)
    values = in_model_time(version.system, points)
    system = with_values_for(version.system, values)
    check_varied(system, values)
    if not measures:
        if horizon.paths:
            hint = 'add --of "final(I)", for example; for whole paths, use simulate --stochastic'
            raise fault("E229", "a sweep with --stochastic needs a Q to take the mean of", hint=hint)
        if horizon.until is None:
            hint = "add --of R0 for a number at each value, or --until 100 for a whole run"
            raise fault("E512", "a sweep needs something to work out", hint=hint)
        times = output_times(
            horizon.until, horizon.step, column_count(system), math.prod(map(len, varied.values()))
        )
        runs = ensemble(system, values, times, None, None, workers)
        return Sweep(varied, {}, runs, Working(system, (), varied))
    warn_of_frozen_time([system], measures)
    grids = {}
    warn_of_idle_step([system], measures, horizon)
    for one, found in zip(measures, measure(system, measures, values, horizon, workers), strict=True):
        report_gaps(one.text, found, "points", partial(described, points), "which are left empty")
        # A parameter may be called R0 too.
        name = f"{one.text}()" if one.text in varied else one.text
        grids[name] = found.numbers.reshape([len(axis) for axis in varied.values()])
    return Sweep(varied, grids, None, Working(system, measures, varied))


def _axes(wanted: list[Variation], whole_runs: bool) -> dict[str, Array]:
    if not wanted:
        raise fault("E520", "a sweep needs something to vary", hint="add --vary beta=0.1..0.5")
    usual = _FEW_POINTS if whole_runs else _POINTS.get(len(wanted), _FEW_POINTS)
    counts = [len(one.values) or one.count or usual for one in wanted]
    if (total := math.prod(counts)) > MOST_POINTS:
        hint = (
            f"take fewer points, as in --vary {wanted[0].name}=0.1..0.5:11; 'uncertainty' varies many at once"
        )
        raise fault("E003", f"this grid has {total:,} points; the limit is {MOST_POINTS:,}", hint=hint)
    return {
        one.name: _evenly(*one.span, count) if one.span else np.array(one.values)
        for one, count in zip(wanted, counts, strict=True)
    }


def _evenly(low: float, high: float, count: int) -> Array:
    """With 0.3 for 0.30000000000000004."""
    points = np.linspace(low, high, count)
    largest = max(abs(low), abs(high))
    digits = 11 - math.floor(math.log10(largest))
    if 0 <= digits <= 22:  # a power of ten is exact up to there
        inner, rounded = points[1:-1], points[1:-1].round(digits)
        np.copyto(inner, rounded, where=np.abs(rounded - inner) < 1e-15 * largest)
    return points


def _points(varied: Mapping[str, Array]) -> dict[str, Array]:
    repeats = math.prod(map(len, varied.values()))
    points, total = {}, repeats
    for name, axis in varied.items():
        repeats //= len(axis)
        points[name] = np.tile(np.repeat(axis, repeats), total // (repeats * len(axis)))
    return points
