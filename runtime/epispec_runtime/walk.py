"""Taking one run from stop to stop in Python, as `stops.py` does in native code."""

import ctypes
import itertools

import numpy as np

from epispec_runtime.kernel import (
    EPSILON,
    FINEST_PROOF,
    HEADER,
    INSTANT,
    PROOF_ROUNDS,
    ROUTINES,
    SERIES_CELLS,
    Array,
    Model,
    Problem,
    Routine,
    Sizes,
    Slot,
    Status,
    horizon,
)

_NATIVE_ROUTINE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


def routines_of(model: Model, native: bool) -> dict[str, Routine]:
    return {name: _native(model, name) if native else model.interpreted(name) for name in ROUTINES}


def _native(model: Model, name: str) -> Routine:
    function = _NATIVE_ROUTINE(model.native(1).address(name))
    return lambda frame, state, other: function(frame.ctypes.data, state.ctypes.data, other.ctypes.data)


class Ended(Exception):
    def __init__(self, status: Status) -> None:
        self.status = status


class Walk:
    """Whoever moves `y` and `now` on, as far as `stop`, calls `settle` there. If `last` is before `stop`, a
    switch changes between the two.
    """

    def __init__(self, shape: Sizes, routines: dict[str, Routine], problem: Problem, number: int) -> None:
        self._shape, self._routines, self._problem = shape, routines, problem
        self.frame = np.concatenate([np.zeros(HEADER), problem.inputs])
        self.frame[HEADER + problem.offsets] = problem.values[number]
        self.frame[[Slot.ACTIVE, Slot.CULPRIT]] = 1, -1
        self.y = self.frame[HEADER + shape.start_at :][: shape.states].copy()
        self.now = self.stop = self.last = self._last_firing = 0.0
        self._margins, self._crowded = np.zeros(shape.margins), 0
        self._horizon = horizon(problem.times[-1])
        self._call("prepare", 0.0, self.y, 0)
        self._bounded = self.frame[HEADER + shape.bounded_at :][: shape.states] > 0
        self._peak = abs(self.y)

    def settle(self, crossed: bool = False) -> list[int]:
        """Fire what is due, and find the next stop. Gives the positions of the events that fired."""
        stops = [self._horizon, *self._advance_series()]
        self.frame[[Slot.TIME, Slot.CROSSED]] = self.now, crossed
        fired = self._fire_events()
        self.stop = self.last = min(*stops, self.frame[Slot.NEXT])
        if self._shape.switches:
            self._find_switch()
        return fired

    def _call(self, name: str, time: float, state: Array, size: int) -> Array:
        self.frame[Slot.TIME] = min(time, max(self.last, self.now))
        result = np.zeros(size)
        self._routines[name](self.frame, np.ascontiguousarray(state), result)
        return result

    def _advance_series(self) -> list[float]:
        """Gives the time of the next point of each that has one."""
        ends = []
        for position, (times, values) in enumerate(self._problem.series):
            passed = int(np.searchsorted(times, self.now, "right"))
            left, right = max(passed - 1, 0), min(passed, len(times) - 1)
            slope = (values[right] - values[left]) / (times[right] - times[left]) if left < right else 0.0
            first = HEADER + self._shape.recorded + position * SERIES_CELLS
            self.frame[first : first + SERIES_CELLS] = times[left], values[left], slope
            ends.append(times[right])
        return [end for end in ends if end > self.now]

    def _fire_events(self) -> list[int]:
        frame, events = self.frame, self._shape.events
        fired: list[int] = []
        while True:
            self._routines["settle"](frame, self.y, self._margins)
            frame[Slot.CROSSED] = 0
            if not frame[Slot.FIRED]:
                break
            fired.append(int(frame[Slot.FIRED]) - 1)
            frame[Slot.CULPRIT] = fired[-1]
            if len(fired) > events * 10 + 1000:
                raise Ended(Status.ENDLESS)
        if fired:
            self._crowded = self._crowded + 1 if self.now - self._last_firing < self.now * 1e-10 else 0
            self._last_firing = self.now
            if self._crowded > events + 5:
                raise Ended(Status.ENDLESS)
        return fired

    def _find_switch(self) -> None:
        def steady(start: float, end: float) -> bool:
            self.frame[Slot.UNTIL] = end
            self._call("steady", start, self.y, 0)
            return bool(self.frame[Slot.STEADY])

        low = min(self.now * (1 + 8 * EPSILON) + INSTANT, self.stop)
        if not steady(low, low):
            self.stop, self.last = low, self.now
            return
        high = self.stop
        for rounds in itertools.count():
            too_fine = rounds > PROOF_ROUNDS and high - low < self._horizon * FINEST_PROOF
            if steady(high if too_fine else low, high):
                if high >= self.stop:
                    return
                low, high = high, min(high + 1.5 * (high - low), self.stop)
            elif low < (middle := (low + high) / 2) < high:
                high = middle
            else:
                break
        self.stop, self.last = high, low
