"""Many runs of a System, in chunks on threads, each kept whole or reduced to a few numbers."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epispec import limits
from epispec.diagnostics import Diagnostic, fault
from epispec.engines.engine import NO_DETOURS, Detours
from epispec.engines.plan import Plan
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.lowering.program import Views
from epispec.lowering.schedule import broken_clocks
from epispec.simulation.columns import Columns, columns_of
from epispec.simulation.options import Progress
from epispec.simulation.run import Run
from epispec.simulation.shares import ShareWatch
from epispec.simulation.solver import Part, warn_of_failures
from epispec.simulation.solving_again import solved_again
from epispec.system.core import System
from epispec.system.kinds import impossible_values
from epispec.system.values import element_of, find_element
from epispec_runtime.kernel import REPORTED, ROWS, STATUS, Outcome, Status
from epispec_runtime.threads import core_count, over_chunks

_CHUNK_NUMBERS = 2_000_000
_CHUNK_RUNS = 4096
_CHUNK_WORK = 12_000  # runs times the operations in a derivative; less is done sooner than a thread starts
_CHUNKS_PER_THREAD = 4
_WIDEST = 8  # lanes


@dataclass(frozen=True, eq=False)
class Ordinary:
    """The Solver of equations that draw nothing: a run for each of the values, in the model's time."""

    system: System
    values: Mapping[str, Array]
    times: Array
    rtol: float | None = None
    atol: float | None = None
    observe: tuple[Expr, ...] = ()
    integrals: tuple[Expr, ...] = ()
    peaks: tuple[Expr, ...] = ()
    lost: NDArray[np.bool_] | None = None  # runs for which `calibrate` or `start at` has no solution
    why_lost: Diagnostic | None = None

    activity: ClassVar[str] = "runs"

    @property
    def plan(self) -> Plan:
        return Plan.of(self.system, tuple(self.values), self.observe, self.integrals, self.peaks)

    def calibrated(self, explain: bool = False) -> "Ordinary":
        """With `calibrate` and `start at` solved for each run. To `explain` a failure takes a full search."""
        if self.system.solve_again:
            _run_count(self.values)  # which refuses columns that don't match
        if (solved := solved_again(self.system, self.values)) is None:
            return self
        why = Diagnostic("E080", "'calibrate' or 'start at' has no solution at these values")
        why = solved.reason() if explain and solved.lost.any() else why
        return replace(self, system=solved.system, values=solved.values, lost=solved.lost, why_lost=why)

    def chunks(self, threads: int) -> list[range]:
        plan, shape = self.plan, self.plan.engine.program.shape
        work = columns_of(self.system, self.observe).work if self.observe else 0
        numbers = len(self.times) * (shape.states + shape.recorded + work) + len(plan.offsets)
        return _chunks(_run_count(self.values), numbers, shape.work, threads)

    def starts(self, runs: range | None = None) -> dict[str, Array]:
        return self.plan.starts(self._values(runs) if runs else self.values)

    def _values(self, runs: range) -> dict[str, Array]:
        return {name: x[runs.start : runs.stop] if x.size > 1 else x for name, x in self.values.items()}

    def outcome(
        self, runs: range, starts: Mapping[str, Array], cancelled: threading.Event | None = None
    ) -> tuple[Outcome, Detours]:
        plan = self.plan
        problem = plan.problem(starts, len(runs), self.times, self.rtol, self.atol)
        outcome, detours = plan.engine.solve(problem, cancelled)
        rows, reports, _ = outcome
        faults = [broken for broken, _ in self._impossible(starts)]
        for broken in faults if self.lost is None else [*faults, self.lost[runs.start : runs.stop]]:
            lost = np.broadcast_to(broken, len(runs))
            rows[lost], reports[lost, STATUS], reports[lost, ROWS] = np.nan, Status.BAD_STATE, 0
        return outcome, detours if detours is NO_DETOURS else detours.among(runs)

    def _impossible(self, starts: Mapping[str, Array]) -> list[tuple[NDArray[np.bool_], Diagnostic]]:
        return [*impossible_values(self.system, starts), *broken_clocks(self.system, starts)]

    def solve(self, runs: range, cancelled: threading.Event, reached: object) -> Part[Detours]:
        (rows, reports, _), detours = self.outcome(runs, self.starts(runs), cancelled)
        return Part(rows, reports[:, STATUS] != 0, detours)

    def fault(self, run: int) -> Diagnostic:
        """Why a run failed. It is run again alone, which gives the same result."""
        from epispec.simulation.faults import explain

        if self.lost is not None and self.lost[run] and self.why_lost:
            return self.why_lost
        starts = self.starts(alone := range(run, run + 1))
        for _, reason in self._impossible(starts):
            return reason
        return explain(self.plan, starts, self.outcome(alone, starts)[0])

    def give_notices(self, detours: Detours, only: Outcome | None = None) -> None:
        """`only` is the outcome of a single run. Of many, one that is suspect is run again alone."""
        until = self.times.item(-1)
        self.plan.give_notices(until, detours)
        if max(detours.negative, detours.revived, detours.faint, detours.fast) < 0:
            return
        from epispec.simulation import cautions

        def alone(run: int) -> tuple[dict[str, Array], Outcome]:
            starts = self.starts(range(run, run + 1))
            return starts, only or self.outcome(range(run, run + 1), starts)[0]

        if (run := detours.negative) >= 0:
            cautions.warn_of_backward_flow(self.system, self._values(range(run, run + 1)), until)
        if (run := detours.revived if detours.revived >= 0 else detours.faint) >= 0:
            cautions.warn_of_lost_trough(self.plan, alone(run)[1])
        if detours.fast >= 0:
            cautions.warn_of_fast_exchange(self.plan, self.times, *alone(detours.fast))

    def conclude(self, run: Run, notes: Sequence[Detours]) -> None:
        self.give_notices(Detours.joined(notes))
        if run.failed is not None and run.failed.any():
            warn_of_failures("W202", run.failed, self.fault(int(run.failed.argmax())))


@dataclass(frozen=True, eq=False)
class Batch:
    """The first axis of each array is the run. A run that failed is NaN from there."""

    time: Array
    rows: Array  # (runs, times, numbers), or with no times if they weren't kept
    observed: Array  # (runs, times, formulas)
    integrals: Array
    peaks: Array
    peak_times: Array
    failed: NDArray[np.bool_]
    _solver: Ordinary
    _wrong_shares: NDArray[np.intp]  # as `ShareWatch.broken` gives

    @property
    def recorded(self) -> Views:
        return Views(self._solver.plan.engine.layout, state=self.rows)

    def __getitem__(self, name: str) -> Array:
        quantity, positions = find_element(self._solver.plan.system, name)
        return element_of(self.recorded[quantity.name], positions)

    def fault(self, run: int) -> Diagnostic:
        if (line := int(self._wrong_shares[run])) >= 0:
            return ShareWatch.of(self._solver.system).fault(line)
        return self._solver.fault(run)

    def first_fault(self) -> Diagnostic | None:
        return self.fault(int(self.failed.argmax())) if self.failed.any() else None


def run_batch(
    system: System,
    values: Mapping[str, ArrayLike],
    times: ArrayLike,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    jobs: int | None = None,
    observe: Sequence[Expr] = (),
    integrals: Sequence[Expr] = (),
    peaks: Sequence[Expr] = (),
    keep: bool = True,
    progress: Progress | None = None,
    quiet: bool = False,
) -> Batch:
    """One run from time 0 for each of the values, which are in the model's time.

    `observe` is read at `times`. `integrals` and `peaks` cover the whole run, and can't use new() or Rt().
    Without `keep` the states are dropped. `quiet` is for trial values: no run is done again to word a notice.
    """
    arrays = {name: np.asarray(each, dtype=float) for name, each in values.items()}
    runs, times = _run_count(arrays), _checked_times(times)
    wanted = times if keep or observe else times[-1:]
    solver = Ordinary(
        system, arrays, wanted, rtol, atol, tuple(observe), tuple(integrals), tuple(peaks)
    ).calibrated()
    system = solver.system
    if watched := ShareWatch.of(system).peaks:
        solver = replace(solver, peaks=(*peaks, *watched))
    shape = solver.plan.engine.program.shape
    width = shape.states + shape.recorded
    if runs * len(times) * (len(observe) + keep * width) > limits.OUTPUT_CELLS * 2:
        message = f"{runs:,} runs of {len(times):,} rows are more than {limits.OUTPUT_CELLS:,} numbers"
        raise fault("E003", message, hint="ask for fewer runs, or a longer --step")
    batch = Batch(
        time=times,
        rows=np.empty((runs, len(times) * keep, width)),
        observed=np.empty((runs, len(times), len(observe))),
        integrals=np.empty((runs, len(integrals))),
        peaks=np.empty((runs, len(peaks))),
        peak_times=np.empty((runs, len(peaks))),
        failed=np.empty(runs, dtype=bool),
        _solver=solver,
        _wrong_shares=np.full(runs, -1),
    )
    columns = columns_of(system, tuple(observe)) if observe else None
    chunks = solver.chunks(jobs or core_count()) if runs > 1 else [range(1)]
    done = partial(progress, "runs") if progress else None
    parts = over_chunks(partial(_fill, batch, columns), chunks, jobs, done)
    if not quiet:
        solver.give_notices(Detours.joined(parts))
    return batch


def _run_count(values: Mapping[str, Array]) -> int:
    counts = {each.shape for each in values.values()} - {(), (1,)} or {(1,)}
    shape = counts.pop()
    if counts or len(shape) > 1 or not shape[0]:
        found = ", ".join(
            f"{name} has {' by '.join(map(str, each.shape)) or 1}" for name, each in values.items()
        )
        message = f"each name needs one value for each run, but {found}"
        raise fault(
            "E005", message, hint="give lists of one length, and name elements one by one, as S[child]"
        )
    return int(shape[0])


def _checked_times(times: ArrayLike) -> Array:
    array = np.ascontiguousarray(times, dtype=float)
    ordered = array.ndim == 1 and len(array) and (len(array) == 1 or (array[1:] >= array[:-1]).all())
    if not (ordered and array.item(0) >= 0 and array.item(-1) < 1e300):
        raise fault("E005", "the times of a run must go up from 0 or later", hint="sort them")
    return array


def _chunks(runs: int, numbers: int, work: int, threads: int) -> list[range]:
    """`numbers` is the memory of one run, and `work` the cost of one derivative."""
    share = (
        runs if threads == 1 else max(-(-runs // (threads * _CHUNKS_PER_THREAD)), _CHUNK_WORK // (work + 1))
    )
    size = max(1, min(share, _CHUNK_RUNS, _CHUNK_NUMBERS // numbers, 1 + _CHUNK_NUMBERS // (work + 1)))
    size += -size % _WIDEST if size > _WIDEST else 0
    return [range(first, min(first + size, runs)) for first in range(0, runs, size)]


def _fill(batch: Batch, columns: Columns | None, runs: range, cancelled: threading.Event) -> Detours:
    engine, part = batch._solver.plan.engine, slice(runs.start, runs.stop)
    starts = batch._solver.starts(runs)
    (rows, reports, _), detours = batch._solver.outcome(runs, starts, cancelled)
    tops, asked = reports[:, len(REPORTED) :], batch.peaks.shape[1]
    heights, moments = tops[:, : len(batch._solver.peaks)], tops[:, len(batch._solver.peaks) :]
    if batch._solver.system.shares:
        lines = ShareWatch.of(batch._solver.system).broken(starts, heights[:, asked:])
        batch._wrong_shares[part], wrong = lines, lines >= 0
        rows[wrong], reports[wrong, STATUS], reports[wrong, ROWS] = np.nan, Status.BAD_STATE, 0
    failed = batch.failed[part] = reports[:, STATUS] != 0
    if batch.rows.size:
        batch.rows[part] = rows
    if columns:
        for position, column in enumerate(
            columns.along(batch.time, Views(engine.layout, state=rows), starts, (len(runs),))
        ):
            batch.observed[part, :, position] = column
        if failed.any():
            batch.observed[part][np.arange(len(batch.time)) >= reports[:, ROWS, None]] = np.nan
    if count := batch.integrals.shape[1]:
        batch.integrals[part] = rows[:, -1, engine.state_count : engine.state_count + count]
    if asked:
        heights, moments = heights[:, :asked], moments[:, :asked]
        known = np.isfinite(heights) & ~failed[:, None]
        batch.peaks[part] = np.where(known, heights, np.nan)
        batch.peak_times[part] = np.where(known, np.minimum(moments, batch.time[-1]), np.nan)
    return detours
