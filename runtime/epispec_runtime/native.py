"""Solving with native code: the memory that it works in, and the calls to it."""

import ctypes
import math
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epispec_runtime import driver, jit
from epispec_runtime.context import HEIGHT_ARRAYS, MARGIN_ARRAYS, STATE_ARRAYS, Job
from epispec_runtime.dopri5 import DOPRI5
from epispec_runtime.driver import Pause
from epispec_runtime.jit import address, first_byte
from epispec_runtime.kernel import (
    ATTACHED,
    FAINT,
    HEADER,
    HIGHEST_ORDER,
    REPORTED,
    ROUTINES,
    SMALLEST_ATOL,
    STATUS,
    Array,
    Model,
    Outcome,
    Problem,
    Slot,
    Status,
    horizon,
)
from epispec_runtime.rodas5p import RODAS5P
from epispec_runtime.taylor import TAYLOR, order_for

if TYPE_CHECKING:
    from epispec_runtime.sparse.memory import Memory

LARGEST_FACTORED = 30_000_000  # operations; a larger model that turns stiff is handed over to SciPy

_EXPLICIT, _IMPLICIT = DOPRI5, RODAS5P
_DRIVE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)
_WORK_BETWEEN_PAUSES = 2_000_000  # well under a second, even if every step has to search for an event
_FEWEST_FOR_LANES = 3
_MOST_CELLS_IN_LANES = 8_000  # beyond this the lanes fall out of the cache, and loops fill vectors anyway
_STIFF_STEPS = 4_000  # still to come, at which the implicit method pays in a small model
_MOST_EXPLICIT_STEPS = 20_000
_Kind = Callable[[Model, int, Path | None], "Workspace"]


class NativeSolver:
    """Runs of one model. Threads may share it. Some equations need their own `kind` of workspace."""

    def __init__(
        self, model: Model, folder: Path | None, kind: _Kind | None = None, lanes: bool = True
    ) -> None:
        self._model, self._folder, self._kind = model, folder, kind
        shape = model.shape
        fits = shape.cells + shape.states * len(STATE_ARRAYS) <= _MOST_CELLS_IN_LANES
        self._lanes = jit.native_width() if lanes and fits else 1
        self._idle: defaultdict[tuple[_Kind, int], list[Workspace]] = defaultdict(list)

    def solve(self, problem: Problem, cancelled: threading.Event | None = None) -> Outcome:
        if self._kind or not self._model.expansion_work:
            return self._in(self._kind or Workspace, problem, cancelled)
        rows, reports, _ = outcome = self._in(TaylorWorkspace, problem, cancelled)
        if len(reports) == 1:
            return self._in(Workspace, problem, cancelled) if reports.item(STATUS) else outcome
        if len(hard := reports[:, STATUS].nonzero()[0]):
            part = problem._replace(values=problem.values[hard])
            rows[hard], reports[hard], _ = self._in(Workspace, part, cancelled)
        return outcome

    def _in(
        self, kind: _Kind, problem: Problem, cancelled: threading.Event | None, alone: bool = False
    ) -> Outcome:
        lanes = self._lanes if len(problem.values) >= _FEWEST_FOR_LANES and not alone else 1
        idle = self._idle[kind, lanes]
        try:
            workspace = idle.pop()
        except IndexError:
            workspace = kind(self._model, lanes, self._folder)
        outcome = workspace.solve(problem, cancelled)
        idle.append(workspace)
        if lanes > 1 and kind is not TaylorWorkspace:  # the sparse implicit method has no lanes
            rows, reports, _ = outcome
            if (stiff := reports[:, STATUS] == Status.HANDED_OVER).any():
                part = problem._replace(values=problem.values[stiff])
                rows[stiff], reports[stiff], _ = self._in(kind, part, cancelled, alone=True)
        return outcome


class Workspace:
    """A frame, the driver's arrays, and a job that points to them."""

    method = _EXPLICIT
    suits_scipy = True  # if not, a run that is too large for the implicit method stays explicit
    _sparse: "Memory | None" = None

    def __init__(self, model: Model, lanes: int, folder: Path | None) -> None:
        self._model, self._lanes, self._folder = model, lanes, folder
        shape = self._shape = model.shape
        assert self.method.last_stage or self.method.step, "without either, a method gets no driver"
        self._libraries = [driver.compiled(lanes, self.method, folder)]
        self._drive = _DRIVE(self._libraries[0].address("drive"))
        self.job = job = Job(**shape._asdict())
        job.stride = _whole_vectors(shape.states * lanes)
        job.stiff_steps = min(_STIFF_STEPS * (1 + (shape.states / 40) ** 2), _MOST_EXPLICIT_STEPS)
        if shape.work > LARGEST_FACTORED and not self.suits_scipy:
            job.stiff_steps = math.inf
        self._budget = 1 + _WORK_BETWEEN_PAUSES // (shape.work + 10 * shape.states + 100)
        sizes = {"before": 8, "frame": (HEADER + shape.cells) * lanes} | dict.fromkeys(
            STATE_ARRAYS, job.stride
        )
        sizes |= dict.fromkeys(MARGIN_ARRAYS, shape.margins * lanes)
        sizes |= dict.fromkeys(HEIGHT_ARRAYS, shape.heights * lanes)
        self.arrays = _allocate(sizes)
        for name in (*STATE_ARRAYS, *MARGIN_ARRAYS, *HEIGHT_ARRAYS):
            setattr(job, name, address(self.arrays[name]))
        self._frame = address(self.arrays["frame"])
        self._job = ctypes.addressof(job)
        self._status = self.arrays["frame"][Slot.STATUS * lanes : (Slot.STATUS + 1) * lanes]
        self._given: dict[str, object] = {}
        self._problem: Problem | None = None
        self._load()

    def solve(self, problem: Problem, cancelled: threading.Event | None) -> Outcome:
        """A small model's run takes a few microseconds, and so does each line that isn't needed here."""
        job = self.job
        if problem is not self._problem:
            self._take(problem)
        rows, reports = np.empty(self._rows_shape), np.empty(self._reports_shape)
        job.rows, job.reports = ctypes.addressof(first_byte(rows)), ctypes.addressof(first_byte(reports))
        job.started, job.budget = 0, self._budget
        while pause := self._drive(self._frame, self._job):
            if cancelled and cancelled.is_set():
                raise InterruptedError
            if pause == Pause.NEEDS_IMPLICIT:
                self.add_implicit()
            job.budget = self._budget
        if len(rows) == 1 and (reports.item(STATUS) or reports.item(FAINT)):
            state = self.arrays["y"][: self._shape.states]
            return Outcome(rows, reports, (self.arrays["frame"].copy(), state.copy()))
        return Outcome(rows, reports, None)

    def _take(self, problem: Problem) -> None:
        job, shape, runs = self.job, self._shape, len(problem.values)
        self._check(problem)
        self._rows_shape = runs, len(problem.times), shape.states + shape.recorded
        self._reports_shape = runs, len(REPORTED) + 2 * shape.heights
        self._point("template", problem.inputs)
        self._point("offsets", problem.offsets)
        self._point("values", problem.values)
        self._point("times", problem.times)
        if shape.series:
            table = [(address(times), address(values), len(times)) for times, values in problem.series]
            self._point("series_table", np.array(table, dtype=np.uint64))
        job.varying, job.time_count, job.runs = len(problem.offsets), len(problem.times), runs
        job.rtol, job.atol = problem.rtol, max(problem.atol, SMALLEST_ATOL)
        job.horizon = horizon(problem.times.item(-1))
        self._problem = problem

    def _load(self) -> None:
        self._point_to(self._model.native(self._lanes), ROUTINES)

    def _attach(self, place: int) -> None:
        self.arrays["before"].view(np.uint64)[ATTACHED] = place

    def _point_to(self, library: jit.Library, names: Sequence[str]) -> None:
        if library not in self._libraries:
            self._libraries.append(library)
        for name in names:
            setattr(self.job, name, library.address(name))

    def add_implicit(self) -> None:
        states, work = self._shape.states, self._shape.work
        if factoring := self._model.factoring(self._lanes):
            self.arrays |= _allocate({"factors": factoring.cells * self._lanes})
            self._budget = 1 + _WORK_BETWEEN_PAUSES * 20 // (states**3 // 3 + states * work + 20_000)
            library = factoring.library
        elif self._lanes == 1 and work <= LARGEST_FACTORED:
            library = self._begin_sparse()
        else:
            self._status[self._status == Status.STIFF] = Status.HANDED_OVER
            return
        self.job.factors = address(self.arrays["factors"])
        self._point_to(library, ("factor", "solve"))
        self._point_to(driver.compiled(self._lanes, _IMPLICIT, self._folder), ("attempt", "interpolant"))

    def _begin_sparse(self) -> jit.Library:
        from epispec_runtime.sparse import memory, routines

        if self._sparse is None:
            frame, state, peak = (self.arrays[name] for name in ("frame", "y", "peak"))
            self._sparse = memory.Memory(self._model.slopes, frame, state, peak, self._shape.states)
            self.arrays["factors"], self.job.reorders = self._sparse.factors, 1
            self._budget = 1 + self._budget // 10
        self._sparse.begin_run(self.job.rtol, self.job.atol)
        return routines.compiled(self._folder)

    def _check(self, problem: Problem) -> None:
        """A wrong size would have native code read memory that isn't its own."""
        shape, offsets = self._shape, problem.offsets
        sound = problem.inputs.shape == (shape.cells,) and problem.values.shape[1:] == offsets.shape
        sound &= (
            len(problem.values) > 0
            and problem.times.ndim == 1
            and len(problem.times) > 0
            and len(problem.series) == shape.series
        )
        if offsets is not self._given.get("offsets") and len(offsets):
            sound &= bool(offsets.min() >= 0 and offsets.max() < shape.cells)
        for times, values in problem.series:
            sound &= times.shape == values.shape == (len(times),) and len(times) > 0
        if not sound:
            raise ValueError("the problem doesn't fit the model")

    def _point(self, field: str, array: np.ndarray) -> None:
        if self._given.get(field) is not array:
            setattr(self.job, field, address(array))
            self._given[field] = array


class TaylorWorkspace(Workspace):
    method = TAYLOR

    def _take(self, problem: Problem) -> None:
        super()._take(problem)
        self.job.order = order_for(problem.rtol, self._shape.states, self._model.expansion_work)

    def _load(self) -> None:
        job = self.job
        library, job.row, job.signed = self._model.expansion(self._lanes)
        self._point_to(library, (*ROUTINES, "expand"))
        self.arrays |= _allocate({"terms": (HIGHEST_ORDER + 2) * job.row})
        job.terms = address(self.arrays["terms"])


def _whole_vectors(count: int) -> int:
    width = jit.native_width()
    return -(-count // width) * width


def _allocate(sizes: dict[str, int]) -> dict[str, Array]:
    """Zeroed arrays, each of which starts on a cache line."""
    lengths = [-(-size // 8) * 8 for size in sizes.values()]
    memory = np.zeros(sum(lengths) + 16)
    starts = np.cumsum([-address(memory) % 64 // 8, *lengths]).tolist()
    return {
        name: memory[start : start + size] for (name, size), start in zip(sizes.items(), starts, strict=False)
    }
