"""A System on the runtime: its compiled code, and the choice between that and SciPy."""

import threading
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.files import cache_folder
from epispec.lowering.lower import lower
from epispec.lowering.program import Cells
from epispec.lowering.schedule import changed_by_events
from epispec.lowering.sliding import TooManyThresholds
from epispec.lowering.taps import tapped
from epispec.system.core import System, remembered
from epispec.targets.llvm.model import CompiledModel
from epispec_runtime import jit
from epispec_runtime.kernel import (
    FAINT,
    FAINTEST,
    NEGATIVE,
    REPORTED,
    REVIVED,
    ROWS,
    SLACK,
    STATUS,
    STIFFNESS,
    WHEN,
    Outcome,
    Problem,
    Status,
)
from epispec_runtime.native import NativeSolver

_VERY_STIFF = 1e8  # explicit steps
_SLIDING_RTOL = 1e-11  # the place on a ramp is a small difference in the state


class Detours(NamedTuple):
    """What it took to solve some runs, which the user should hear of."""

    by_scipy: str = ""  # why
    sliding: bool = False
    loosened: bool = False
    # For each suspicion, the last run that raised it, or -1.
    negative: int = -1
    revived: int = -1
    faint: int = -1
    fast: int = -1
    overdrawn: int = -1  # a state that a delayed flow has taken below 0
    fallen: int = -1  # a counter that a fractional order has let fall
    error: float = 0.0  # an estimate that is above the tolerance

    def among(self, runs: Sequence[int]) -> "Detours":
        """Of runs that were picked from others."""
        own = (self.negative, self.revived, self.faint, self.fast)
        negative, revived, faint, fast = (runs[run] if run >= 0 else run for run in own)
        return self._replace(negative=negative, revived=revived, faint=faint, fast=fast)

    @staticmethod
    def joined(some: Iterable["Detours"]) -> "Detours":
        return Detours._make(map(max, zip(*some, strict=True)))


NO_DETOURS = Detours()


class Engine:
    """Solves runs of one structure, whatever its numbers."""

    usual_rtol: float | None = None  # where it isn't that of ordinary runs

    def __init__(
        self, system: System, integrals: tuple[Expr, ...], peaks: tuple[Expr, ...], soft: bool = False
    ) -> None:
        self._system, self._integrals, self._peaks, self._is_soft = system, integrals, peaks, soft
        self.program = lower(system, integrals, peaks, soft)
        self.model = CompiledModel(self.program)
        self._native = NativeSolver(self.model, cache_folder()) if jit.available() else None
        self.state_count = sum(
            each.size for each in (*system.compartments.values(), *system.counters.values())
        )
        self.layout = row_layout(system, self.program.shape.states - self.state_count)

    @classmethod
    def of(cls, system: System, integrals: tuple[Expr, ...], peaks: tuple[Expr, ...]) -> "Engine":
        """A copy of a System may share its cache and yet have other flows, so the key says what they are."""
        formulas = [
            each for each in system.quantities.values() if each.kind not in ("parameter", "compartment")
        ]
        derived = [each for each in system.parameters.values() if each.derived]
        parts = (*system.flows, *system.events, *formulas, *derived, *system.quantities)
        key = cls, parts, system.order, system.settled, integrals, peaks, jit.available()
        return remembered(system.shared, key, lambda: cls(system, integrals, peaks))

    def solve(self, problem: Problem, cancelled: threading.Event | None = None) -> tuple[Outcome, Detours]:
        """Rows that a run didn't reach are NaN."""
        if self._native is None:
            outcome = self._by_scipy(problem, cancelled)
            detours = Detours(f"native code can't run here ({jit.obstacle()})")
        else:
            outcome, detours = self._native.solve(problem, cancelled), NO_DETOURS
        reports = outcome.reports
        report = (
            reports[0].tolist()
            if len(reports) == 1
            else reports[:, : len(REPORTED)].T.copy().max(axis=1).tolist()
        )
        if report[STATUS] or report[SLACK]:
            outcome, detours = self._second_tries(problem, outcome, detours, cancelled)
        elif not (report[NEGATIVE] or report[FAINT] or report[STIFFNESS] > _VERY_STIFF):
            return outcome, detours
        return outcome, _with_suspicions(detours, outcome.reports)

    def _by_scipy(self, problem: Problem, cancelled: threading.Event | None) -> Outcome:
        from epispec_runtime.fallback import solve

        return solve(self.model, problem, self._native is not None, cancelled)

    @cached_property
    def _soft(self) -> "Engine | None":
        try:
            return type(self)(self._system, self._integrals, self._peaks, soft=True)
        except TooManyThresholds:
            return None

    def _second_tries(
        self, problem: Problem, outcome: Outcome, detours: Detours, cancelled: threading.Event | None
    ) -> tuple[Outcome, Detours]:
        rows, reports, remains = outcome
        if (stiff := reports[:, STATUS] == Status.HANDED_OVER).any():
            part = problem._replace(values=problem.values[stiff])
            rows[stiff], reports[stiff], remains = self._by_scipy(part, cancelled)
            detours = detours._replace(
                by_scipy="this model is stiff, and too large for the native stiff method"
            )
        stalled = np.isin(reports[:, STATUS], (Status.STALLED, Status.SINGULAR))
        if stalled.any() and self.program.shape.jumps and not self._is_soft and self._soft:
            inputs = np.zeros(self._soft.program.shape.cells)  # the two differ only after their inputs
            shared = min(len(inputs), len(problem.inputs))
            inputs[:shared] = problem.inputs[:shared]
            part = Problem(
                inputs,
                problem.offsets,
                problem.values[stalled],
                problem.times,
                problem.series,
                _SLIDING_RTOL,
                FAINTEST,  # a state that rests on a ramp at 0 would chatter in the last numbers there are
            )
            slid, again = self._soft.solve(part, cancelled)
            # Where ramps are no help, the first fault stands.
            better = ~np.isin(slid.reports[:, STATUS], (Status.STALLED, Status.SINGULAR))
            better |= slid.reports[:, WHEN] > reports[stalled, WHEN] * (1 + 1e-3)
            if better.any():
                stalled[stalled] = better
                rows[stalled] = slid.rows[better]
                reports[stalled] = slid.reports[better]
                remains = slid.remains
                detours = detours._replace(sliding=True, by_scipy=detours.by_scipy or again.by_scipy)
        rows[np.arange(rows.shape[1]) >= reports[:, ROWS, None]] = np.nan
        loosened = bool(reports[reports[:, STATUS] == Status.DONE, SLACK].any())
        return Outcome(rows, reports, remains), detours._replace(loosened=loosened)


def _with_suspicions(detours: Detours, reports: Array) -> Detours:
    def last(suspect: NDArray[np.bool_]) -> int:
        return int(np.flatnonzero(suspect & (reports[:, STATUS] == Status.DONE)).max(initial=-1))

    return detours._replace(
        negative=last(reports[:, NEGATIVE] > 0),
        revived=last(reports[:, REVIVED] > 0),
        # An explicit method keeps a faint state alive as noise, but an implicit one makes it 0.
        faint=last((reports[:, FAINT] > 0) & (reports[:, STIFFNESS] > 0) & (not detours.sliding)),
        fast=last(reports[:, STIFFNESS] > _VERY_STIFF),
    )


def row_layout(system: System, integrals: int = 0) -> dict[str, Cells]:
    """A row has the compartments, the counters, any integrals, and the parameters that events change."""
    layout, offset, system = {}, 0, tapped(system).system
    for names in ([*system.compartments, *system.counters], changed_by_events(system)):
        for name in names:
            layout[name] = Cells("state", offset, system.quantities[name].shape)
            offset += layout[name].size
        offset += integrals
    return layout
