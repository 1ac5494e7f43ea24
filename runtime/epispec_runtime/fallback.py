"""Solving with SciPy: where native code can't run, and for stiff models too large to factor natively.

It keeps the native driver's rules for crossings, rows and faults, one run at a time.
"""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, optimize, sparse

from epispec_runtime.kernel import (
    EPSILON,
    FAINTEST,
    HEADER,
    INSTANT,
    REPORTED,
    TINY_SEED,
    UNBORN,
    Array,
    Model,
    Outcome,
    Problem,
    Routine,
    Slot,
    Status,
)
from epispec_runtime.threads import ignoring
from epispec_runtime.walk import Ended, Walk, routines_of

_LARGEST_DENSE = 400  # states
_TIGHTER = 0.03  # multistep methods lose more for the same tolerance
_SMALLEST_ATOL = 1e-200
_READINGS = 8  # of margins and heights, in each step
_WINDOW = 2048
_MOST_STEPS_LEFT = 1e7
_CHATTER = 3  # crossings in a row at which the state is caught

Path = Callable[[float], Array]


def solve(model: Model, problem: Problem, native: bool, cancelled: threading.Event | None = None) -> Outcome:
    """`native` says whether the model's own routines may be native."""
    shape, runs = model.shape, len(problem.values)
    routines = routines_of(model, native)
    rows = np.empty((runs, len(problem.times), shape.states + shape.recorded))
    reports = np.empty((runs, len(REPORTED) + 2 * shape.heights))
    for number in range(runs):
        run = _Run(model, routines, problem, number, rows[number], cancelled)
        with np.errstate(all="ignore"):
            run.go()
        reports[number] = [*run.frame[list(REPORTED)], *run.best, *run.best_time]
    return Outcome(rows, reports, (run.frame, run.y))


class _NotFinite(Exception):
    def __init__(self, time: float) -> None:
        self.time = time


class _Overshot(Exception):
    """A step went past a jump or a bend in a rate, and may have missed a pulse."""

    def __init__(self, time: float) -> None:
        self.time = time


class _Run(Walk):
    def __init__(
        self,
        model: Model,
        routines: dict[str, Routine],
        problem: Problem,
        number: int,
        rows: Array,
        cancelled: threading.Event | None,
    ) -> None:
        super().__init__(model.shape, routines, problem, number)
        self._model, self._rows, self._cancelled, shape = model, rows, cancelled, model.shape
        self.best, self.best_time = np.full(shape.heights, -np.inf), np.full(shape.heights, np.nan)
        self._window_start = 0.0
        self._written = self._steps = self._firings = self._caught = 0

    def go(self) -> None:
        frame = self.frame
        frame[Slot.STIFFNESS] = np.inf  # for all that SciPy tells
        frame[Slot.SMALLEST] = self._peak[self._peak > 0].min(initial=max(self._peak.max(initial=0), 1e-6))
        try:
            crossed = drained = False
            while self._written < len(self._rows):
                if crossed or drained or self.now >= self.stop:
                    self._restart(crossed, drained)
                crossed, drained = self._advance()
        except Ended as ended:
            frame[Slot.STATUS] = ended.status
            if ended.status in (Status.EMPTIED, Status.NOT_FINITE):
                self._write_rows(lambda _: self.y, self.now * (1 + 1e-12) + INSTANT)
        frame[[Slot.NOW, Slot.ROWS, Slot.ATTEMPTS]] = self.now, self._written, self._steps

    def _derivative(self, time: float, state: Array) -> Array:
        slopes = self._call("derivative", time, state, len(state))
        if not np.isfinite(slopes).all():
            raise _NotFinite(time)
        return slopes

    def _clamped(self, state: Array) -> Array:
        return np.where(self._bounded & (state < 0), 0.0, state)

    def _restart(self, crossed: bool, drained: bool) -> None:
        fired = self.settle(crossed)
        self._firings += bool(fired)
        if drained and not fired:
            raise Ended(Status.EMPTIED)
        if not np.isfinite(self.y).all() or (self.y < -1e-9 * self._peak)[self._bounded].any():
            raise Ended(Status.BAD_STATE)
        self.y = self._clamped(self.y)
        seed = abs(self.y[(self._peak == 0) & (abs(self.y) > FAINTEST)]).min(initial=np.inf)
        if fired and seed < self.frame[Slot.SMALLEST] * TINY_SEED:
            self.frame[Slot.SMALLEST] = seed
        self._margins = self._call("watch", self.now, self.y, self._shape.margins)
        if crossed and not fired and self._shape.jumps:
            # Each crossing starts a solver afresh, so `_review` would take minutes to notice.
            self._caught = self._caught + 1 if self._is_caught() else 0
            if self._caught >= _CHATTER:
                raise Ended(Status.STALLED)

    def _is_caught(self) -> bool:
        """Whether both sides of a threshold that was just crossed push the state back to it."""
        moment, state, readings = 1e-10 * self._horizon, self.y, [self._margins]
        for count in (1, 2):
            state = state + moment * self._call("derivative", self.now, state, len(state))
            readings.append(self._call("watch", self.now + count * moment, state, self._shape.margins))
        here, back, again = readings
        return bool((((here > 0) != (back > 0)) & ((again - back) * (here - back) > 0)).any())

    def _advance(self) -> tuple[bool, bool]:
        """Go some way towards the stop. Says whether a margin was crossed, and whether a state ran dry."""
        bound, gap = self.stop, 0.0
        while True:
            try:
                ended = self._leg(bound, self._shape.jumps and not gap)
                if any(ended) or not gap or self.now < bound:
                    return ended
                return self._straight(min(bound + 100 * gap, self.stop))
            except _Overshot as crossing:  # go again to just before it, and cross it with the slopes there
                gap = 1e-9 * (crossing.time - self.now)
                bound = crossing.time - gap
            except _NotFinite as fault:
                if min(fault.time, bound) - self.now <= self._shortest():
                    raise Ended(Status.NOT_FINITE) from None
                bound = (self.now + min(fault.time, bound)) / 2

    def _shortest(self) -> float:
        return 16 * EPSILON * self.now + 32 * INSTANT

    def _tolerances(self) -> Array:
        smallest, slack = self.frame[Slot.SMALLEST], self.frame[Slot.SLACK]
        floor = np.where(self._peak < smallest * UNBORN, smallest * UNBORN, 0) + slack * (
            self._peak + smallest
        )
        return np.asarray((max(self._problem.atol, _SMALLEST_ATOL) + self._problem.rtol * floor) * _TIGHTER)

    def _straight(self, bound: float) -> tuple[bool, bool]:
        start, state, slopes = self.now, self.y, self._derivative(self.now, self.y)
        return self._keep(lambda time: state + (time - start) * slopes, bound)

    def _leg(self, bound: float, careful: bool) -> tuple[bool, bool]:
        """As far as one of SciPy's solvers can go without being started again."""
        if bound - self.now <= 8 * self._shortest():
            return self._straight(bound)
        slopes = self._derivative(self.now, self.y)
        atol, tiny_steps = self._tolerances(), 0
        solver = self._solver(bound, atol, slopes)
        while solver.status == "running":
            with ignoring(module="scipy"):
                solver.step()
            tiny_steps = tiny_steps + 1 if solver.t - self.now <= self._shortest() else 0
            if solver.status == "failed" or tiny_steps > 50:
                self._loosen(Status.SINGULAR)
                break
            if solver.t > self.now:
                crossed, drained = self._keep(solver.dense_output(), solver.t, careful)
                fallen = (abs(self.y) * self._problem.rtol < atol) & (self._tolerances() < atol / 1e3)
                changed = (fallen & (abs(self.y) < self._peak)).any() or (
                    self._tolerances() > atol * 1e3
                ).any()
                if crossed or drained or changed or (solver.y < -10 * atol)[self._bounded].any():
                    return crossed, drained
        return False, False

    def _solver(self, bound: float, atol: Array, slopes: Array) -> Any:
        moving = (self.y != 0) & (slopes != 0)
        first = max(
            1e-5 * abs(self.y[moving] / slopes[moving]).min(initial=bound - self.now), self._shortest()
        )
        options = {"rtol": max(self._problem.rtol * _TIGHTER, 3e-14), "atol": atol, "first_step": first}
        if len(self.y) <= _LARGEST_DENSE:
            # LSODA can carry a Jacobian past a switch, and then report convergence to the wrong state.
            method = integrate.Radau if self._shape.margins else integrate.LSODA
            return method(self._derivative, self.now, self.y.copy(), bound, **options)

        def jacobian(time: float, state: Array) -> Any:
            self._derivative(time, state)
            return sparse.csc_matrix(self._model.rough_jacobian(self.frame, state), shape=(len(state),) * 2)

        options["rtol"] = max(self._problem.rtol, 1e-12)  # each step is dear, so there is no margin to spare
        solver = integrate.BDF(self._derivative, self.now, self.y.copy(), bound, jac=jacobian, **options)
        solver.newton_tol = 0.03  # its own choice is near rounding, which only an exact Jacobian reaches
        return solver

    def _loosen(self, otherwise: Status) -> None:
        if self.frame[Slot.SLACK] > 100:
            raise Ended(otherwise)
        self.frame[Slot.SLACK] = max(self.frame[Slot.SLACK] * 1e3, 1e-6)

    def _keep(self, path: Path, end: float, careful: bool = False) -> tuple[bool, bool]:
        """Take a step, or the part of it up to a crossing."""
        crossing = self._find_crossing(path, end) if self._shape.margins else None
        if careful and crossing and crossing - self.now > 1e-6 * self.now:
            raise _Overshot(crossing)
        drain = self._find_drain(path, crossing or end)
        end = drain or crossing or end
        for position in range(self._shape.heights):
            self._follow_peak(path, end, position)
        self._write_rows(path, end * (1 - 24 * EPSILON) - 4 * INSTANT)
        self.now, before, self.y = end, self.y, self._clamped(path(end))
        self._note_faint_states(before)
        self._peak = np.maximum(self._peak, abs(self.y))
        self._review()
        return crossing is not None, drain is not None

    def _note_faint_states(self, before: Array) -> None:
        faint = (self.y > 0) & (self.y < _SMALLEST_ATOL * 1e10) & (self._peak > 1e-150)
        if faint.any():
            self.frame[Slot.FAINT] = faint.argmax() + 1
            if (rising := faint & (self.y > _SMALLEST_ATOL * 1e4) & (self.y > before) & (before > 0)).any():
                self.frame[Slot.REVIVED] = rising.argmax() + 1

    def _review(self) -> None:
        self._steps += 1
        if self._cancelled and self._cancelled.is_set():
            raise InterruptedError
        if self._steps % _WINDOW == 0:
            progress = self.now - self._window_start
            if (
                self._horizon - self.now
            ) * _WINDOW > progress * _MOST_STEPS_LEFT and progress * 20 < self.now:
                if self._firings > _WINDOW / 10:
                    raise Ended(Status.ENDLESS)
                self._loosen(Status.STALLED)
            self._window_start, self._firings = self.now, 0

    def _find_crossing(self, path: Path, end: float) -> float | None:
        def room(time: float) -> Array:
            margins = self._call("watch", time, path(time), self._shape.margins)
            return np.where(self._margins > 0, margins, np.nextafter(-margins, math.inf))

        times = np.linspace(self.now, end, _READINGS + 1)
        readings = np.array([room(time) for time in times])
        sag = readings[:-2] + readings[2:] - 2 * readings[1:-1]
        offsets = (readings[:-2] - readings[2:]) / (2 * sag)
        near = (sag > 0) & (abs(offsets) < 1) & (readings[1:-1] < sag)
        dips = (times[1:-1, None] + offsets * (times[1] - times[0]))[near]
        suspects = [*times[1:][(readings[1:] <= 0).any(axis=1)], *dips]
        first = next((time for time in sorted(suspects) if (room(time) <= 0).any()), None)
        return first and self._bisect(first, lambda time: bool((room(time) <= 0).any()))

    def _find_drain(self, path: Path, end: float) -> float | None:
        draining = self._bounded & (path(end) < 0)
        if draining.any():
            slopes = self._call("derivative", end, self._clamped(path(end)), len(self.y))
            draining &= slopes * self._horizon < -1e-10 * self._peak
        if not draining.any():
            return None
        time = self._bisect(end, lambda time: bool((path(time)[draining] < 0).any()))
        self.frame[Slot.CULPRIT] = (draining & (path(time) < 0)).argmax()
        return time

    def _bisect(self, high: float, past: Callable[[float], bool]) -> float:
        low = self.now
        while high - low > 2 * EPSILON * high + INSTANT:
            middle = (low + high) / 2
            low, high = (low, middle) if past(middle) else (middle, high)
        return high

    def _follow_peak(self, path: Path, end: float, position: int) -> None:
        def depth(share: float) -> float:
            time = self.now + share * (end - self.now)
            height = self._call("measure", time, path(time), self._shape.heights)[position]
            if height > self.best[position]:
                self.best[position], self.best_time[position] = height, time
            return float(-height)

        first, middle, last = depth(0), depth(0.5), depth(1)
        arch = first + last - 2 * middle
        if arch > abs(middle) * 1e-13 and abs(last - first) < 3 * arch:
            optimize.minimize_scalar(depth, bounds=(0, 1), method="bounded", options={"xatol": 1e-7})

    def _write_rows(self, path: Path, before: float) -> None:
        times, recorded = self._problem.times, self.frame[HEADER:][: self._shape.recorded]
        while self._written < len(times) and (time := times[self._written]) < before:
            state = self._clamped(path(time)) if time > self.now else self.y
            self._rows[self._written] = np.concatenate([state, recorded])
            self._written += 1
