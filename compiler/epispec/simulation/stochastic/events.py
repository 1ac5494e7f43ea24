"""The events of random runs. Native code pauses a run where one is due, and here it is applied to many."""

from collections.abc import Callable, Mapping

import numpy as np

from epispec.diagnostics import Diagnostic, fault
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import names
from epispec.lowering.schedule import clock_of, require_clocks
from epispec.simulation.stochastic.start import WHOLE
from epispec.system.parts import Event
from epispec.targets.llvm.jumps import Jumps
from epispec_runtime.jumps.process import Cell, Positions

SAME_TIME = 1e-13  # relatively
_MOST_FIRINGS = 1_000_000
_MOST_AT_ONCE = 1_000


class Events:
    """Keeps each run's stop at its next event. `fail(run, diagnostic)` hears of one that can't go on."""

    def __init__(
        self,
        jumps: Jumps,
        initial: Mapping[str, float],
        memory: Array,
        times: Array,
        chance: Callable[[int], float],
        fail: Callable[[int, Diagnostic], None],
    ) -> None:
        self._jumps, self._initial, self._memory, self._times = jumps, initial, memory, times
        self._chance, self._fail = chance, fail
        flat, runs = jumps.flat, len(memory)
        require_clocks(flat, initial)
        self._events = flat.events
        self.end = times[-1] * (1 + SAME_TIME) + 1e-25  # so that what is due at the last time still happens
        self._conditional = [number for number, event in enumerate(self._events) if event.condition]
        self._first, self._period = np.array([self._timing(e) for e in self._events]).reshape(-1, 2).T
        self._count = np.zeros((runs, len(self._events)))
        self._due = np.zeros((runs, len(self._events)), dtype=bool)
        self._firings, self._at_once, self._last = np.zeros((3, runs))
        kept = Cell.FIRST + jumps.process.recorded
        self._derived = [
            (jumps.cells[Ref(quantity.name)], flat.inline(quantity.formulas[0]))
            for quantity in (flat.ordered if self._events else ())
            if quantity.kind == "parameter" and quantity.derived and jumps.cells[Ref(quantity.name)] < kept
        ]
        self._set_by_event = np.zeros((runs, kept), dtype=bool)
        self._counts = set(flat.bounded)
        memory[:, Cell.STOP] = (
            self._next_times(np.arange(1)).min(initial=self.end) if self._events else self.end
        )

    def _timing(self, event: Event) -> tuple[float, float]:
        first, period = (float(Evaluator(self._initial)(part)) for part in clock_of(event))
        if not period > 0 or self.end - first > _MOST_FIRINGS * period:
            message = (
                f"this event comes every {period:g}, which is more than {_MOST_FIRINGS:,} times in a run"
            )
            raise fault("E003", message, event.place, "give it a longer period, or write it as a flow")
        return first, period

    def _next_times(self, runs: Positions) -> Array:
        with np.errstate(over="ignore"):
            exact = self._first + self._count[runs] * self._period
        # 3 * 0.1 isn't quite 0.3, and yet the output at 0.3 has to show that event.
        near = self._times[
            np.searchsorted(self._times, exact * (1 - SAME_TIME)).clip(max=len(self._times) - 1)
        ]
        return np.asarray(np.where(np.abs(near - exact) <= SAME_TIME * near, near, exact))

    def resume(self, runs: Positions) -> Positions:
        """Fire the first event that is due in each of these paused runs. Gives those that have ended."""
        memory, process = self._memory, self._jumps.process
        if not self._events:
            return runs
        now = memory[runs, Cell.TIME]
        turned = slice(process.flags + process.conditions, process.series)
        due = self._next_times(runs) <= now[:, None]
        self._count[runs] += due
        due[:, self._conditional] = memory[runs, turned] > 0
        memory[runs, turned] = 0
        due |= self._due[runs]
        busy = due.any(axis=1)
        first = due & (due.cumsum(axis=1) == 1)
        for number in np.flatnonzero(first.any(axis=0)):
            self._fire(self._events[number], runs[first[:, number]])
        self._due[runs] = due & ~first
        following = self._next_times(runs).min(axis=1, initial=self.end)
        memory[runs, Cell.STOP] = np.where(self._due[runs].any(axis=1), now, following)
        return np.compress(~busy & (now >= self.end), runs)

    def evaluator(self, runs: Positions, formulas: list[Expr]) -> Evaluator:
        """For these formulas, whose definitions are written out, at the state of each run."""
        values = {name: self._memory[runs, self._jumps.cells[Ref(name)]] for name in names(*formulas)}
        return Evaluator(values, self._memory[runs, Cell.TIME], self._initial)

    def _fire(self, event: Event, runs: Positions) -> None:
        flat, memory = self._jumps.flat, self._memory
        assignments = sorted(event.assignments, key=lambda assignment: self._stratum(assignment.target.name))
        targets = [assignment.target.name for assignment in assignments]
        formulas = [flat.inline(assignment.value) for assignment in assignments]
        evaluate = self.evaluator(runs, formulas)
        values = np.empty((len(runs), len(targets)))
        for column, formula in enumerate(formulas):
            values[:, column] = evaluate(formula)
        self._check(event, runs, targets, values)
        counts = [target in flat.compartments for target in targets]
        values[:, counts] = self._whole(runs, np.nan_to_num(values[:, counts], posinf=0, neginf=0))
        where = runs[:, None], [self._jumps.cells[Ref(target)] for target in targets]
        memory[where], self._set_by_event[where] = values, True
        for cell, formula in () if all(counts) else self._derived:
            following = runs[~self._set_by_event[runs, cell]]
            memory[following, cell] = self.evaluator(following, [formula])(formula)
        # An output at this very time shows the state after the event, so it is written again.
        again = np.searchsorted(self._times, memory[runs, Cell.TIME] * (1 - SAME_TIME) - 1e-25)
        memory[runs, Cell.ROW] = np.minimum(memory[runs, Cell.ROW], again)

    def _stratum(self, name: str) -> tuple[str, str]:
        return self._jumps.flat.quantities[name].population or "", name.partition("[")[2]

    def _whole(self, runs: Positions, counts: Array) -> Array:
        """Round up as often as the fraction says. One draw serves all, so a whole total stays as it is."""
        whole = np.floor(counts + WHOLE)
        fractions = np.where(counts - whole > WHOLE, counts - whole, 0)
        draws = np.zeros((len(runs), 1))
        for row in np.flatnonzero(fractions.any(axis=1)):
            draws[row] = self._chance(runs[row])
        return np.asarray(whole + np.diff(np.floor(fractions.cumsum(axis=1) + draws), prepend=0))

    def _check(self, event: Event, runs: Positions, targets: list[str], values: Array) -> None:
        now = self._memory[runs, Cell.TIME]
        lowest = [-WHOLE if target in self._counts else -np.inf for target in targets]
        for row, column in np.argwhere(~np.isfinite(values) | (values < lowest)):
            message = f"at t = {now[row]:.6g} this event sets {targets[column]} to {values[row, column]:.6g}"
            hint = "a count can't be negative, and every value must be a number: use max(0, ...) or 'if'"
            self._fail(runs[row], Diagnostic("E505", message, event.place, hint))
        self._firings[runs] += 1
        self._at_once[runs] = np.where(
            now - self._last[runs] <= 10 * SAME_TIME * now, self._at_once[runs] + 1, 1
        )
        self._last[runs] = now
        most_at_once = _MOST_AT_ONCE + len(self._events)
        for row in np.flatnonzero(
            (self._at_once[runs] > most_at_once) | (self._firings[runs] > 2 * _MOST_FIRINGS)
        ):
            message = f"at t = {now[row]:.6g} this event keeps firing"
            hint = "events may be setting each other off: leave a gap between the levels that they watch"
            self._fail(runs[row], Diagnostic("E506", message, event.place, hint))
