"""How a measure varies over the parameters' ranges, and which parameters it owes that to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from epispec import limits
from epispec.diagnostics import SpecError, fault
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Rise
from epispec.frontend.version import Version
from epispec.simulation.options import Workers, whole_number
from epispec.simulation.tabular import Tabular
from epispec.simulation.times import output_times
from epispec.studies import indices
from epispec.studies.draws import Uncertain, applied
from epispec.studies.measures import Measure, looks_like_measure, measure_of, measure_texts
from epispec.studies.measuring import (
    Horizon,
    Measured,
    Values,
    measure,
    report_gaps,
    trajectories,
    warn_of_frozen_time,
    warn_of_idle_step,
)
from epispec.studies.ranges import Ranges, Span
from epispec.studies.variation import check_varied, described
from epispec.system.core import System

QUANTILES = (0.025, 0.5, 0.975)
_SAMPLES, _SOBOL_SAMPLES, _SOBOL_EQUILIBRIA = 1_000, 4_096, 512
_SPARE_SAMPLES = 4  # beyond one for each parameter, for a correlation to have an interval
_MOST_PARAMETERS = 2_000
_INTERVALS_OF_TIME = 100


class Index(NamedTuple):
    """A sensitivity index, and the ends of its 95% confidence interval."""

    value: float
    low: float
    high: float


class SobolIndices(NamedTuple):
    first: Index
    total: Index


@dataclass(frozen=True, eq=False)
class OverTime:
    """The quantiles of an expression at each time, and its PRCCs: NaN while it is the same in every run."""

    time: Array
    quantiles: Mapping[float, Array]
    prcc: Mapping[str, Array]
    low: Mapping[str, Array]
    high: Mapping[str, Array]


class Working(NamedTuple):
    system: System
    uncertain: Uncertain
    measure: Measure
    is_constant: bool  # whether the Q is the same in every sample, but for rounding
    explained: float = np.nan  # the share of the ranks' variance that the PRCCs account for


@dataclass(frozen=True, eq=False)
class Uncertainty(Tabular):
    """`values` has the Q called `of` for each of the `samples`, and NaN for those where it has none.

    There is either `prcc`, with `intervals` and `p_values`, or `sobol`. The other is empty.
    """

    of: str
    seed: int
    ranges: Mapping[str, Span]
    samples: Mapping[str, Array] = field(repr=False)
    values: Array = field(repr=False)
    quantiles: Mapping[float, float]
    mean: float
    working: Working = field(repr=False)
    prcc: Mapping[str, float] = field(default_factory=dict)
    intervals: Mapping[str, Span] = field(default_factory=dict)
    p_values: Mapping[str, float] = field(default_factory=dict)
    sobol: Mapping[str, SobolIndices] = field(default_factory=dict)
    over_time: OverTime | None = field(default=None, repr=False)

    @property
    def failed(self) -> int:
        """How many samples have no value."""
        return int(np.isnan(self.values).sum())

    def _table(self) -> tuple[list[str], list[Any]]:
        name = f"{self.of}()" if self.of in self.samples else self.of
        return [*self.samples, name], [*self.samples.values(), self.values]


@dataclass(frozen=True)
class Sampling:
    samples: int | None = None
    seed: int = 0
    sobol: bool = False
    over_time: bool = False


def uncertainty(
    version: Version, of: str, ranges: Ranges, sampling: Sampling, horizon: Horizon, workers: Workers
) -> Uncertainty:
    of, *others = measure_texts(of) or [""]
    if others:
        raise fault(
            "E510",
            "an uncertainty analysis is of one Q",
            hint=f'write --of "{of}", and run it again for each',
        )
    wanted = measure_of(version, f"final({of})" if sampling.over_time and not looks_like_measure(of) else of)
    wanted = horizon.averaged(wanted)
    if sampling.over_time and (sampling.sobol or not wanted.needs_run):
        hint = 'leave out --sobol, and write --of "final(I)" --until 100 --over-time to follow I'
        raise fault("E523", "--over-time gives the PRCCs of an expression along a run", hint=hint)
    uncertain, varied = _what_varies(version, ranges, sampling)
    if uncertain.tables and sampling.samples is None:
        usual = uncertain.count(bool(ranges.drawn))
        sampling = replace(sampling, samples=max(usual, len(varied) + _SPARE_SAMPLES))
    count, seed = _count(sampling, len(varied), wanted), whole_number("--seed", sampling.seed, 0)
    rng = np.random.default_rng(seed)
    design = (indices.sobol_design if sampling.sobol else indices.latin_hypercube)(count, len(varied), rng)
    rows = uncertain.rows(count, seed)
    samples = dict(zip(varied, design.T, strict=True))
    for name, column in samples.items():  # in place, as there may be a million rows
        if name in ranges.drawn:
            low, high = ranges.drawn[name]
            column[:] = column * (high - low) + low
        else:
            column[:] = rows[name] if name in rows else uncertain.priors[name].quantile(column)
    held = {name: np.broadcast_to(value, len(design)) for name, value in ranges.held.items()}
    system, values, _ = applied(version, uncertain, rows | samples | held)
    spans = {
        name: ranges.drawn.get(name) or _span(uncertain, name, column) for name, column in samples.items()
    }
    times = _times(system, wanted, horizon, count) if sampling.over_time else None

    warn_of_frozen_time([system], [wanted])
    check_varied(system, values)
    if times is None:
        warn_of_idle_step([system], [wanted], horizon)
    [found] = measure(system, [wanted], values, horizon, workers)
    known = ~np.isnan(found.numbers)
    _require_enough(wanted, found, samples, len(design) if sampling.sobol else len(samples) + _SPARE_SAMPLES)
    report_gaps(wanted.text, found, "samples", partial(described, samples), "which are left out")
    # Of Sobol's design only the first two blocks are independent samples.
    fair = found.numbers[: 2 * count] if sampling.sobol else found.numbers[known]
    quantiles = dict(zip(QUANTILES, np.quantile(fair, QUANTILES).tolist(), strict=True))
    mean, working = float(fair.mean()), Working(system, uncertain, wanted, bool(indices.is_constant(fair)))
    result = Uncertainty(wanted.text, seed, spans, samples, found.numbers, quantiles, mean, working)
    if sampling.sobol:
        first, total = (
            map(Index, *np.array(one).tolist()) for one in indices.sobol_indices(found.numbers, count, rng)
        )
        return replace(result, sobol=dict(zip(samples, map(SobolIndices, first, total), strict=True)))
    result = _with_correlations(result, design if known.all() else design[known], fair)
    if times is None:
        return result
    return replace(result, over_time=_over_time(result, design, values, times, workers, horizon))


def _what_varies(version: Version, ranges: Ranges, sampling: Sampling) -> tuple[Uncertain, list[str]]:
    """Not what a later line has given a plain value, nor a column that is the same in every draw."""
    uncertain = ranges.uncertain
    uncertain = uncertain.without(applied(version, uncertain, uncertain.sample(_SAMPLES, 0)).replaced)
    columns = (
        (name, x) for table in uncertain.tables for name, x in zip(table.names, table.values.T, strict=True)
    )
    joint = [name for name, column in columns if np.ptp(column) > 0]
    if joint and sampling.sobol:
        message = "Sobol indices need independent parameters, and those of a table of draws are not"
        raise fault("E535", message, uncertain.tables[0].place, "leave out --sobol, for partial correlations")
    if not (varied := [*ranges.drawn, *uncertain.priors, *joint]):
        hint = "add --spread 20%, or leave out the --set or the variant that gives them plain values"
        raise fault(
            "E533", "nothing is uncertain: all that has draws or a prior is held at one value", hint=hint
        )
    return uncertain, varied


def _span(uncertain: Uncertain, name: str, column: Array) -> Span:
    return (
        uncertain.priors[name].support
        if name in uncertain.priors
        else (float(column.min()), float(column.max()))
    )


def _count(sampling: Sampling, parameters: int, wanted: Measure) -> int:
    if parameters > _MOST_PARAMETERS:
        message = f"{parameters:,} values have a range; the limit is {_MOST_PARAMETERS:,}"
        raise fault("E003", message, hint="leave out --spread, and name those that matter with --vary")
    rows = limits.OUTPUT_CELLS // (parameters + 1)
    if not sampling.sobol:
        count = max(_SAMPLES, 4 * parameters) if sampling.samples is None else sampling.samples
        return whole_number("--samples", count, parameters + _SPARE_SAMPLES, rows)
    most = 2 ** ((rows // (parameters + 2)).bit_length() - 1)
    usual = min(most, _SOBOL_EQUILIBRIA if wanted.kind == "endemic" else _SOBOL_SAMPLES)
    count = whole_number("--samples", usual if sampling.samples is None else sampling.samples, 8, most)
    return int(2 ** (count - 1).bit_length())


def _times(system: System, wanted: Measure, horizon: Horizon, samples: int) -> Array:
    until = horizon.end(wanted.text)
    usual = 1 if system.uses(wanted.formula, Rise) else until / _INTERVALS_OF_TIME
    return output_times(until, horizon.step or usual, 1, samples)


def _require_enough(wanted: Measure, found: Measured, samples: Values, needed: int) -> None:
    gaps = np.isnan(found.numbers)
    if found.reason is None or len(gaps) - gaps.sum() >= needed:
        return
    if gaps.all():
        raise SpecError(found.reason)
    count = (
        f"{wanted.text} has no value for {gaps.sum():,} of {len(gaps):,} samples, and this needs {needed:,}"
    )
    message = f"{count}; for {described(samples, int(gaps.argmax()))}, {found.reason.message}"
    raise fault("E524", message, found.reason.place, f"narrow the ranges with --vary; {found.reason.hint}")


def _with_correlations(result: Uncertainty, design: Array, numbers: Array) -> Uncertainty:
    found = indices.rank_correlations(design, numbers[:, None])
    value, low, high, p_value = (column[:, 0].tolist() for column in (*found.prcc, found.p_value))
    return replace(
        result,
        prcc=dict(zip(result.samples, value, strict=True)),
        intervals=dict(zip(result.samples, zip(low, high, strict=True), strict=True)),
        p_values=dict(zip(result.samples, p_value, strict=True)),
        working=result.working._replace(explained=float(found.explained[0])),
    )


def _over_time(
    result: Uncertainty, design: Array, values: Values, times: Array, workers: Workers, horizon: Horizon
) -> OverTime:
    known = ~np.isnan(result.values)
    system, formula = result.working.system, result.working.measure.formula
    paths = trajectories(system, formula, values, times, workers, horizon.paths).numbers[known]
    paths[:, ~np.isfinite(paths).all(axis=0)] = np.nan
    quantiles = dict(zip(QUANTILES, np.quantile(paths, QUANTILES, axis=0), strict=True))
    found = indices.rank_correlations(design[known], paths).prcc
    return OverTime(times, quantiles, *(dict(zip(result.samples, part, strict=True)) for part in found))
