"""Random runs of a System: exact, or tau-leaped where counts are large."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

from epispec.diagnostics import notify
from epispec.engines.series import warn_of_held_series
from epispec.expression.evaluate import Array
from epispec.simulation.run import Run, RunStopped
from epispec.simulation.solver import Part, warn_of_failures
from epispec.simulation.stochastic.cohort import LARGE, Cohort, Remarks
from epispec.simulation.stochastic.start import whole_start
from epispec.system.core import System
from epispec.system.features import RANDOM_RUNS

_COHORT = 256  # runs at most; one call for them all takes a fraction of a second
_COHORT_CELLS = 4_000_000


@dataclass(frozen=True, eq=False)
class JumpProcess:
    """The Solver of random runs."""

    system: System
    times: Array
    runs: int
    seed: int
    method: str

    activity: ClassVar[str] = "random runs"

    def chunks(self, threads: int) -> list[range]:
        self.system.features.gate(RANDOM_RUNS)
        if warning := whole_start(self.system).warning:
            notify(warning.code, warning.message, warning.place, warning.hint)
        warn_of_held_series(self.system, self.times[-1])
        cells = sum(quantity.size for quantity in self.system.quantities.values())
        size = max(1, min(_COHORT, _COHORT_CELLS // cells, -(-self.runs // threads)))
        return [range(first, min(first + size, self.runs)) for first in range(0, self.runs, size)]

    def solve(
        self, runs: range, cancelled: threading.Event, reached: Callable[[float], None]
    ) -> Part[Remarks]:
        cohort = Cohort(self.system, runs, self.times, self.seed, self.method)
        while cohort.going.any() and not cancelled.is_set():
            cohort.advance()
            reached(cohort.share_done())
        return cohort.outcome()

    def starts(self) -> dict[str, Array]:
        return whole_start(self.system).values

    def conclude(self, run: Run, notes: Sequence[Remarks]) -> None:
        if self.method == "auto" and (leaped := sum(note.leaped for note in notes)):
            which = "the run was" if self.runs == 1 else f"{leaped:,} of {self.runs:,} runs were"
            message = f"{which} tau-leaped, which is approximate, as there are over {LARGE:,} individuals"
            notify("W501", message, hint="add --method exact for exact runs, or --method leap to accept this")
        if run.failed is not None and (first := next((note.fault for note in notes if note.fault), None)):
            if run.failed.all():
                raise RunStopped(first, run=run)
            warn_of_failures("W502", run.failed, first)
