"""What every kind of equation offers, and the one way in which its runs are shared out and gathered."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import Diagnostic, notify
from epispec.engines.engine import row_layout
from epispec.expression.evaluate import Array
from epispec.lowering.program import Views
from epispec.simulation.options import Workers
from epispec.simulation.run import Run, make_run
from epispec.system.core import System
from epispec_runtime.threads import core_count, over_chunks

Note = TypeVar("Note")

_CLUSTER_THREADS = 32  # a guess, which only sets the size of chunks


class Part(NamedTuple, Generic[Note]):
    """Some consecutive runs. `rows` is (runs, times, `row_layout`), and NaN from where a run failed."""

    rows: Array
    failed: NDArray[np.bool_]
    note: Note  # what the solver will have to tell the user


class Solver(Protocol[Note]):
    """Runs of one kind of equation. It is plain data, which a cluster's workers are sent.

    A run's result depends on its number alone, and not on the chunk that it is in.
    """

    activity: ClassVar[str]

    @property
    def system(self) -> System: ...

    @property
    def times(self) -> Array: ...

    def chunks(self, threads: int) -> list[range]:
        """The numbers of all the runs. It refuses here what it can't solve."""

    def solve(self, runs: range, cancelled: threading.Event, reached: Callable[[float], None]) -> Part[Note]:
        """Long work tells `reached` the share that is done, and ends soon after `cancelled` is set."""

    def starts(self) -> Mapping[str, Array]:
        """Each quantity at time 0."""

    def conclude(self, run: Run, notes: Sequence[Note]) -> None:
        """Warn of the runs that failed, and of what was approximate."""


def solve_all(solver: Solver[Note], workers: Workers) -> Run:
    jobs, cluster, progress = workers.jobs, workers.cluster, workers.progress
    chunks = solver.chunks(_CLUSTER_THREADS if cluster is not None else jobs or core_count())
    count, layout = chunks[-1].stop, row_layout(solver.system)
    rows = np.empty((count, len(solver.times), sum(cells.size for cells in layout.values())))
    failed, shares, lock = np.empty(count, dtype=bool), dict.fromkeys(chunks, 0.0), threading.Lock()

    def keep(runs: range, part: Part[Note]) -> Note:
        nonlocal rows
        if part.rows.shape == rows.shape:  # copying all the rows of small models takes longer than solving
            rows = np.asarray(part.rows, dtype=float)
        else:
            rows[runs.start : runs.stop] = part.rows
        failed[runs.start : runs.stop] = part.failed
        return part.note

    def work(runs: range, cancelled: threading.Event) -> Note:
        def reached(share: float) -> None:
            if progress:
                with lock:
                    shares[runs] = share * len(runs)
                    progress(solver.activity, sum(shares.values()) / count)

        note = keep(runs, solver.solve(runs, cancelled, reached))
        reached(1)
        return note

    if cluster is None:
        notes = over_chunks(work, chunks, jobs)
    else:
        from epispec.simulation.cluster import on_cluster

        notes = list(map(keep, chunks, on_cluster(cluster, _on_worker, solver, chunks, progress)))
    run = make_run(solver.system, solver.times, Views(layout, state=rows), failed, solver.starts())
    solver.conclude(run, notes)
    return run


def warn_of_failures(code: str, failed: NDArray[np.bool_], first: Diagnostic) -> None:
    message = f"{failed.sum():,} of {len(failed):,} runs stopped early, and are empty from there;"
    notify(code, f"{message} in run {failed.argmax() + 1}, {first.message}", first.place, first.hint)


def _on_worker(solver: Solver[Note], runs: range) -> Part[Note]:
    return solver.solve(runs, threading.Event(), lambda share: None)
