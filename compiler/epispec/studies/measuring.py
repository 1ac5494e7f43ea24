"""Working out measures for many sets of values, here or on a cluster."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from epispec.diagnostics import Diagnostic, SpecError, fault, listed, notify
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.frontend.version import Version
from epispec.simulation.batch import Batch, run_batch
from epispec.simulation.options import Progress, Workers
from epispec.simulation.solving_again import solved_again
from epispec.simulation.times import output_times
from epispec.studies.chance.means import Paths
from epispec.studies.measures import Measure, off_path
from epispec.system.core import Solved, System
from epispec.system.features import EQUILIBRIA, R0
from epispec.system.values import require_values, row_count

Values: TypeAlias = Mapping[str, Array]

_RT_INTERVALS = 1_000
_CLUSTER_SHARES = 32
_RUNS_AT_ONCE = 100_000
_CELLS_AT_ONCE = 2_000_000
_R0_AT_ONCE, _EQUILIBRIA_AT_ONCE = 8_192, 64


@dataclass(frozen=True)
class Horizon:
    """`--until` and `--step`, in the model's time, and the paths that a run stands for."""

    until: float | None = None
    step: float | None = None
    paths: Paths | None = None

    @classmethod
    def of(
        cls, version: Version, until: float | str | None, step: float | str | None, paths: Paths | None = None
    ) -> "Horizon":
        times = []
        for option, given in (("--until", until), ("--step", step)):
            times.append(time := None if given is None else version.duration(given, option))
            if time is not None and time <= 0:
                raise fault("E005", f"{option} must be above 0, not {given}", hint=f"write {option} 10")
        return cls(times[0], times[1], paths)

    def averaged(self, measure: Measure) -> Measure:
        """The Q as a result names it."""
        return replace(measure, paths=self.paths.runs) if self.paths and measure.needs_run else measure

    def end(self, needer: str) -> float:
        if self.until is None:
            hint = 'add --until 365, or --until "10 years"'
            raise fault("E512", f"{needer} needs a run, and so a time at which that ends", hint=hint)
        return self.until


@dataclass
class Measured:
    """A row for each set of values. NaN stands for no number, and `reason` explains the first."""

    numbers: Array
    reason: Diagnostic | None = None


Work: TypeAlias = Callable[..., Measured]
Runs: TypeAlias = Callable[..., Batch]
"""`run_batch` for some rows of values. It is still to be given the times, and what to keep."""
Reading: TypeAlias = Callable[[System, Runs], tuple[Batch, Array]]
"""It does the runs, and gives them with the numbers that it has read off each."""


def measure(
    system: System, measures: Sequence[Measure], values: Values, horizon: Horizon, workers: Workers
) -> list[Measured]:
    """`values` are columns in the model's time; with none there is one row."""
    if solved := solved_again(system, values):
        return _where_solved(solved, lambda held, rows: measure(held, measures, rows, horizon, workers))
    found: dict[Measure, Measured] = {}
    running = [one for one in measures if one.needs_run]
    until = horizon.end(running[0].text) if running else 0.0
    if running and horizon.paths and system.noise:
        noisy, rows = horizon.paths.for_each(system, values, until, workers.jobs)
        for one, each in zip(running, measure(noisy, running, rows, horizon, workers), strict=True):
            found[one] = Measured(horizon.paths.mean(each.numbers, one.text), each.reason)
        running = []
    on_grid = [one for one in running if _needs_grid(system, one)]
    if running:
        require_values(system)
        require_values(system, [one.formula for one in running])
    if smooth := [one for one in running if one not in on_grid]:
        read = partial(_reduced, measures=smooth, until=until)
        found |= _columns(smooth, _from_runs(read, system, values, workers))
    for one in on_grid:
        times = _grid(system, one, until, horizon.step)
        read = partial(_reduced_on_grid, measure=one, times=times)
        found[one] = _from_runs(read, system, values, workers, len(times))
    if settled := [one for one in measures if one.kind == "endemic"]:
        work = partial(_endemic, measures=settled)
        found |= _columns(
            settled, _in_parts(work, system, values, workers, _EQUILIBRIA_AT_ONCE, "equilibria")
        )
    for one in measures:
        if one.kind == "R0":
            work = partial(_r0, disease=one.disease)
            found[one] = _in_parts(work, system, values, workers, _R0_AT_ONCE, one.text)
    return [_explained(one, found[one]) for one in measures]


def _where_solved(solved: Solved, work: Callable[[System, Values], list[Measured]]) -> list[Measured]:
    """`work` on the rows for which `calibrate` and `start at` can be solved. The others have no numbers."""
    system, values, lost, reason = solved
    if lost.all():
        raise SpecError(reason())
    why = reason() if lost.any() else None
    filled = []
    for part in work(system, {name: column[~lost] for name, column in values.items()}):
        numbers = np.full((len(lost), *part.numbers.shape[1:]), np.nan)
        numbers[~lost] = part.numbers
        gaps = np.isnan(numbers).reshape(len(lost), -1).any(axis=1)
        filled.append(Measured(numbers, why if lost[gaps.argmax()] else part.reason))
    return filled


def warn_of_frozen_time(systems: Iterable[System], measures: Sequence[Measure]) -> None:
    systems = list(systems)
    if any(one.kind == "R0" for one in measures):
        from epispec.analysis.r0.remarks import warn_of_assumptions

        warn_of_assumptions(systems)
        if noise := next((system.noise[0] for system in systems if system.noise), None):
            message = "R0 is that of the model without its noise, so 1 may not be the threshold"
            notify("W335", message, noise.place, "'epispec r0' gives the growth rate with the noise")
    still = [one.text for one in measures if not one.needs_run and any(_is_frozen(x, one) for x in systems)]
    if still:
        message = f"for {listed(still)}, events are left out and rates are read at t = 0"
        notify("W511", message, hint="final(x), integral(x) and peak(x) follow a run, with its events")


def _is_frozen(system: System, measure: Measure) -> bool:
    try:
        caveats = system.features.gate(R0 if measure.kind == "R0" else EQUILIBRIA)
    except SpecError:  # it has no number, and measuring it says why
        return False
    if measure.kind != "R0":
        return bool(caveats)
    from epispec.analysis.r0.periodic.generation import is_periodic

    return bool(caveats) and not is_periodic(system)


def warn_of_idle_step(systems: Iterable[System], measures: Sequence[Measure], horizon: Horizon) -> None:
    running = [one for one in measures if one.needs_run]
    if (
        horizon.step
        and running
        and not any(_needs_grid(system, one) for system in systems for one in running)
    ):
        message = "--step has no effect: only new() and Rt() are read step by step"
        notify("W152", message, hint="leave it out")


def report_gaps(text: str, measured: Measured, rows: str, where: Callable[[int], str], effect: str) -> None:
    """Warn of the `rows` that have no number, or refuse if none has. `where` describes one of them."""
    gaps = np.isnan(measured.numbers)
    if measured.reason is None or not gaps.any():
        return
    if gaps.all() and measured.reason.code != "E515":
        raise SpecError(measured.reason)
    count = f"{text} has no value for {gaps.sum():,} of {len(gaps):,} {rows}, {effect}"
    message = f"{count}; for {where(int(gaps.argmax()))}, {measured.reason.message}"
    notify("W510", message, measured.reason.place, measured.reason.hint)


def trajectories(
    system: System,
    formula: n.Expr,
    values: Values,
    times: Array,
    workers: Workers,
    paths: Paths | None = None,
) -> Measured:
    """A formula at each time, for each set of values."""
    if solved := solved_again(system, values):
        return _where_solved(
            solved, lambda held, rows: [trajectories(held, formula, rows, times, workers, paths)]
        )[0]
    if paths and system.noise:
        noisy, rows = paths.for_each(system, values, times.item(-1), workers.jobs, len(times))
        each = trajectories(noisy, formula, rows, times, workers)
        return Measured(paths.mean(each.numbers), each.reason)
    return _from_runs(partial(_observed, formula=formula, times=times), system, values, workers, len(times))


def _from_runs(read: Reading, system: System, values: Values, workers: Workers, times: int = 1) -> Measured:
    """The results of runs don't depend on how they are grouped."""
    size, jobs = max(1, min(_RUNS_AT_ONCE, _CELLS_AT_ONCE // times)), workers.jobs
    if workers.cluster is not None:  # Dask has threads of its own
        size, jobs = min(size, -(-row_count(values) // _CLUSTER_SHARES)), 1
    return _in_parts(partial(_run_and_read, read, jobs), system, values, workers, size, "running")


def _run_and_read(
    read: Reading, jobs: int | None, system: System, values: Values, progress: Progress | None = None
) -> Measured:
    runs = partial(run_batch, system, values, jobs=jobs, keep=False, progress=progress)
    batch, numbers = read(system, runs)
    numbers[batch.failed] = np.nan
    return Measured(numbers, batch.first_fault())


def _in_parts(
    work: Work, system: System, values: Values, workers: Workers, size: int, doing: str
) -> Measured:
    starts = range(0, row_count(values), size)
    chunks = [{name: column[start : start + size] for name, column in values.items()} for start in starts]
    if workers.cluster is not None:
        from epispec.simulation.cluster import on_cluster

        parts = on_cluster(workers.cluster, work, system, chunks, workers.progress)
    else:
        parts = []

        def report(_: str, share: float) -> None:
            if workers.progress:
                workers.progress(doing, (len(parts) + share) / len(chunks))

        for chunk in chunks:
            report(doing, 0)
            parts.append(work(system, chunk, progress=report))
    reason = next((part.reason for part in parts if part.reason), None)
    return Measured(np.concatenate([part.numbers for part in parts]), reason)


def _columns(measures: Sequence[Measure], together: Measured) -> dict[Measure, Measured]:
    return {one: Measured(together.numbers[:, at], together.reason) for at, one in enumerate(measures)}


def _explained(one: Measure, measured: Measured) -> Measured:
    numbers = np.where(np.isfinite(measured.numbers), measured.numbers, np.nan)
    if not np.isnan(numbers).any():
        return Measured(numbers)
    hint = "look for a division by zero, or a root or logarithm of a negative number"
    return Measured(numbers, measured.reason or Diagnostic("E513", f"{one.text} is not a number", hint=hint))


def _r0(system: System, values: Values, disease: str | None, progress: Progress | None = None) -> Measured:
    from epispec.analysis.r0.batch import r0_many

    try:
        numbers = r0_many(system, values, disease)
    except SpecError as refusal:
        return Measured(np.full(row_count(values), np.nan), refusal.diagnostics[0])
    if not np.isnan(numbers).any():
        return Measured(numbers)
    require_values(system)
    hint = "run 'epispec r0' with --set at one of these values to see why"
    return Measured(numbers, Diagnostic("E514", "the model has no R0", hint=hint))


def _endemic(
    system: System, values: Values, measures: Sequence[Measure], progress: Progress | None = None
) -> Measured:
    from epispec.analysis.equilibria.growth import endemic_levels

    numbers, found = endemic_levels(system, values, [one.formula for one in measures])
    missing = found.missing
    why = found.why(int(missing.argmax()))
    hint = "final(x) with a long --until gives the level that a run reaches, in every case"
    return Measured(numbers, Diagnostic("E515", why, hint=hint) if missing.any() else None)


def _reduced(system: System, runs: Runs, measures: Sequence[Measure], until: float) -> tuple[Batch, Array]:
    """The solver integrates, and finds peaks between its steps, so these need no outputs on the way."""

    def formulas(*kinds: str) -> list[n.Expr]:
        return list(dict.fromkeys(one.formula for one in measures if one.kind in kinds))

    finals, integrals, peaks = formulas("final"), formulas("integral"), formulas("peak", "peak_time")
    batch = runs([until], observe=finals, integrals=integrals, peaks=peaks)
    tables = {
        "final": (finals, batch.observed[:, -1]),
        "integral": (integrals, batch.integrals),
        "peak": (peaks, batch.peaks),
        "peak_time": (peaks, batch.peak_times),
    }
    numbers = np.column_stack(
        [tables[one.kind][1][:, tables[one.kind][0].index(one.formula)] for one in measures]
    )
    return batch, numbers


def _needs_grid(system: System, one: Measure) -> bool:
    return system.uses(one.formula, n.Rise) or (
        one.kind != "final" and system.uses(one.formula, n.Reproduction)
    )


def _grid(system: System, one: Measure, until: float, step: float | None) -> Array:
    if not system.uses(one.formula, n.Rise):
        return output_times(until, step or until / _RT_INTERVALS, 1)
    if one.kind == "final":
        return np.array([max(0.0, until - (step or 1)), until])
    return output_times(until, step or 1, 1)


def _observed(system: System, runs: Runs, formula: n.Expr, times: Array) -> tuple[Batch, Array]:
    batch = runs(times, observe=[formula])
    return batch, batch.observed[:, :, 0]


def _reduced_on_grid(system: System, runs: Runs, measure: Measure, times: Array) -> tuple[Batch, Array]:
    """new() and Rt() have values only at outputs."""
    if measure.kind == "integral":
        return _integral_on_grid(system, runs, measure.formula, times)
    batch, paths = _observed(system, runs, measure.formula, times)
    return batch, off_path(measure.kind, times, paths, system.uses(measure.formula, n.Rise))


def _integral_on_grid(system: System, runs: Runs, formula: n.Expr, times: Array) -> tuple[Batch, Array]:
    """Term by term: a new() stands for the whole step before it, and the solver takes all that it can."""
    terms = formula.terms if isinstance(formula, n.Sum) else (formula,)
    rising = [term for term in terms if system.uses(term, n.Rise)]
    with_rt = [term for term in terms if term not in rising and system.uses(term, n.Reproduction)]
    smooth = [term for term in terms if term not in rising and term not in with_rt]
    batch = runs(times, observe=[n.add(*rising), n.add(*with_rt)], integrals=[n.add(*smooth)])
    # Each rise counts in full, even that of a last step which is cut short.
    total = batch.observed[:, 1:, 0].sum(axis=1) * (times[1] - times[0]) + batch.integrals[:, 0]
    total += np.trapezoid(batch.observed[:, :, 1], times, axis=1)
    return batch, total
