"""Solving delay equations with native code: one lane, and a ring that is as long as the delay needs."""

import ctypes
import math
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec_runtime import driver
from epispec_runtime.delays import stepping
from epispec_runtime.delays.history import COEFFICIENTS, TERMS, Record
from epispec_runtime.kernel import Array, Model, Outcome, Problem, horizon
from epispec_runtime.native import Workspace
from epispec_runtime.rodas5p import RODAS5P

_FIRST_RING = 4096  # segments, at most
_FIRST_BYTES = 2**22
_GROWTH = 8
_MOST_ECHOES = 100  # of one jump; the error control finds those of later generations by itself


class Taps(NamedTuple):
    """The tables of `history.Record`. `span` is where the taps are among the states.

    `quiet` has the positions of the events that change the state by no more than the solver's error.
    """

    channels: NDArray[np.int64]
    lags: NDArray[np.int64]
    taps: NDArray[np.int64]
    differences: NDArray[np.int64]
    span: slice
    quiet: range

    @property
    def segment_bytes(self) -> int:
        return 8 * (COEFFICIENTS + TERMS * len(self.channels))


class HistoryTooLong(Exception):
    """`size` is about how many bytes it would take."""

    def __init__(self, size: float) -> None:
        super().__init__(size)
        self.size = size


class Remembering(Workspace):
    """It has one lane."""

    method, suits_scipy = stepping.with_history(Workspace.method), False

    def __init__(self, taps: Taps, most_bytes: int, model: Model, lanes: int, folder: Path | None) -> None:
        super().__init__(model, lanes, folder)
        self._taps, self._most_bytes, self._wrappers = taps, most_bytes, stepping.routines(folder)
        lags, channels, states = len(taps.lags), len(taps.channels), model.shape.states
        self.record = Record(
            channel_count=channels,
            lag_count=lags,
            difference_count=len(taps.differences),
            first_tap=taps.span.start,
            tap_count=taps.span.stop - taps.span.start,
            state_count=states,
            first_quiet=taps.quiet.start + 1,
            last_quiet=taps.quiet.stop,
        )
        self.record.generations = max(
            depth
            for depth in range(1, self.method.order + 1)
            if depth == 1 or math.comb(lags + depth, depth) <= _MOST_ECHOES
        )
        sizes = {"initial": channels, "cursors": lags, "marks": lags, "spare": 2 * states}
        self._own = {name: np.zeros(size) for name, size in sizes.items()}
        for name, array in (*self._own.items(), *zip(Taps._fields[:4], taps[:4], strict=True)):
            setattr(self.record, name, array.ctypes.data)
        self._attach(ctypes.addressof(self.record))
        for name in stepping.WRAPPED:
            self._wrap(name)
        self._make_ring(min(_FIRST_RING * taps.segment_bytes, max(_FIRST_BYTES, 16 * taps.segment_bytes)))

    def _wrap(self, name: str) -> None:
        setattr(self.record, name, getattr(self.job, name))
        setattr(self.job, name, self._wrappers.address(name))

    def _make_ring(self, most_bytes: int) -> None:
        segments = 2 ** ((most_bytes // self._taps.segment_bytes).bit_length() - 1)
        self.ring: Array = np.zeros(segments * self._taps.segment_bytes // 8)
        self.record.ring, self.record.mask = self.ring.ctypes.data, segments - 1

    def add_implicit(self) -> None:
        super().add_implicit()
        self._wrap("factor")
        self._wrap("solve")
        method = driver.compiled(1, stepping.with_history(RODAS5P), self._folder)
        self._point_to(method, ("attempt", "interpolant"))

    def solve(self, problem: Problem, cancelled: threading.Event | None) -> Outcome:
        """If the ring turns out too short, the runs start again with a longer one."""
        taps, record, most = self._taps, self.record, self._most_bytes
        shown = np.zeros((len(problem.values), len(problem.times), record.tap_count))
        record.shown, record.horizon, record.covered = shown.ctypes.data, horizon(problem.times.item(-1)), 0
        outcome = super().solve(problem, cancelled)
        if record.covered:
            size, needed = self.ring.nbytes, self.ring.nbytes / record.covered
            if 2 * size > most or (size * _GROWTH**2 > most and needed > 4 * most):
                raise HistoryTooLong(max(needed, 2 * size))
            self._make_ring(min(size * _GROWTH, most))
            return self.solve(problem, cancelled)
        outcome.rows[..., taps.span] = shown
        if outcome.remains:  # a fault is explained with the taps of the step that failed
            outcome.remains[1][taps.span] = self.arrays["y1"][taps.span]
        return outcome
