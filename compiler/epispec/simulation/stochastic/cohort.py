"""Some consecutive random runs, taken from their start to their end."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import Diagnostic
from epispec.expression.evaluate import Array
from epispec.simulation.solver import Part
from epispec.simulation.stochastic.events import Events
from epispec.simulation.stochastic.start import element_values, first_row, steppers_of, whole_start
from epispec.system.core import System
from epispec.system.parts import Flow
from epispec_runtime.jumps.draws import WORDS, first_words
from epispec_runtime.jumps.process import LARGEST_RATE, ROUNDING, Cell, Positions, Status
from epispec_runtime.jumps.stepper import Stepper

LARGE = 100_000  # individuals in all compartments; past this the method "auto" may leap
_LEAPS_PAST = {"auto": LARGE, "exact": np.inf, "leap": -1}
METHODS = tuple(_LEAPS_PAST)
_MOST_STEPS = 1_000_000_000  # in one run
_TURNS = 50  # of all runs together, before Python looks at them again


class Remarks(NamedTuple):
    fault: Diagnostic | None  # of the first run that failed
    leaped: int  # how many of the runs


class Cohort:
    def __init__(self, system: System, numbers: range, times: Array, seed: int, method: str) -> None:
        self._steppers = steppers_of(system)
        self._jumps = jumps = self._steppers.jumps
        self._leaps_past = _LEAPS_PAST[method] if jumps.may_leap else np.inf
        self._times = np.append(times, np.inf)
        self._outputs = np.empty((len(numbers), len(times), jumps.process.recorded))
        self._steps = np.zeros(len(numbers))
        self._faults: dict[int, Diagnostic] = {}
        self.going = np.ones(len(numbers), dtype=bool)

        values = whole_start(system).values
        initial = element_values(system, values)
        self._memory = memory = np.tile(first_row(jumps, values, initial), (len(numbers), 1))
        memory[:, Cell.RUN] = range(len(numbers))
        words = first_words(seed, numbers.start, len(numbers))
        memory.view(np.uint64)[:, Cell.RANDOM : Cell.RANDOM + WORDS] = words
        rounder = cache(lambda run: np.random.default_rng([numbers[run], seed]))
        self._events = Events(jumps, initial, memory, times, lambda run: rounder(run).random(), self._fail)

    def advance(self) -> None:
        """A turn of native code for each run, or several. Where a turn ends depends on that run alone."""
        memory, runs = self._memory, np.flatnonzero(self.going)
        counts = memory[runs, Cell.FIRST : Cell.FIRST + self._jumps.process.compartments]
        was_exact = np.isinf(memory[runs, Cell.EXACT_STEPS])
        room = self._leaps_past - np.abs(counts).sum(axis=1)
        leaps = ~was_exact | (room < 0)
        memory[runs[leaps & was_exact], Cell.EXACT_STEPS] = 0
        if leaps.any():
            self._step(self._steppers.leaping, runs[leaps], math.inf)
        if not leaps.all():
            self._step(self._steppers.exact, runs[~leaps], room[~leaps].min())
        status = memory[runs, Cell.STATUS]
        self._explain(runs[status > Status.PAUSED])
        for run in runs[self._steps[runs] > _MOST_STEPS]:
            message = f"a run takes too many steps, and has only reached t = {memory[run, Cell.TIME]:.6g}"
            hint = "use --method leap or an earlier --until, and look for a huge or exploding rate"
            self._fail(run, Diagnostic("E507", message, hint=hint))
        if len(paused := runs[status == Status.PAUSED]):
            self.going[self._events.resume(paused)] = False

    def _step(self, stepper: Stepper, runs: Positions, room: float) -> None:
        """Turns follow at once as long as no run could reach a limit, with `room` for so many newcomers."""
        room = min(room, _MOST_STEPS - self._steps[runs].max())
        turns = 1 + int(min(room / stepper.steps, _TURNS // len(runs)))
        turns = stepper.advance(self._memory, runs, self._times, self._outputs, turns)
        self._steps[runs] += stepper.steps * (turns - (self._memory[runs, Cell.STATUS] != Status.GOING))

    def share_done(self) -> float:
        return float(np.where(self.going, self._memory[:, Cell.TIME] / self._events.end, 1).mean())

    def _fail(self, run: int, diagnostic: Diagnostic) -> None:
        self.going[run] = False
        self._faults.setdefault(int(run), diagnostic)

    def _explain(self, runs: Positions) -> None:
        """Native code says only that a run can't go on, so look for the flow that stopped it."""
        if not len(runs):
            return
        flat, memory = self._jumps.flat, self._memory
        totals = [flat.inline(flow.total) for flow in flat.flows]
        evaluate = self._events.evaluator(runs, totals)
        rates = np.stack([np.broadcast_to(evaluate(total), len(runs)) for total in totals], axis=1)
        sources = self._jumps.process.source
        for run, rate in zip(runs, rates, strict=True):
            starved = memory[run, Cell.STATUS] == Status.EMPTY_SOURCE
            empty = (sources != Cell.NOWHERE) & (memory[run, sources] < 1)
            unsound = ~(rate >= -ROUNDING) | (rate >= LARGEST_RATE / len(rate))
            culprit = np.argmax(rate * empty if starved else unsound)
            self._fail(run, _about(flat.flows[culprit], rate[culprit], memory[run, Cell.TIME], starved))

    def outcome(self) -> Part[Remarks]:
        failed = np.zeros(len(self.going), dtype=bool)
        for run in self._faults:
            self._outputs[run, int(self._memory[run, Cell.ROW]) :], failed[run] = np.nan, True
        leaped = int(np.count_nonzero(self._memory[:, Cell.LEAPS]))
        return Part(self._outputs, failed, Remarks(self._faults.get(int(failed.argmax())), leaped))


def _about(flow: Flow, rate: float, time: float, starved: bool) -> Diagnostic:
    start = f"at t = {time:.6g} the flow {flow.label}"
    if starved and flow.source:
        hint = f"make it stop when nobody is left: put 'if {flow.source.label} > 0 else 0' after its rate"
        return Diagnostic("E502", f"{start} goes on though {flow.source.label} is empty", flow.place, hint)
    if -np.inf < rate < 0:
        hint = "a random run needs the chance of each jump: write the gains and the losses as two flows"
        return Diagnostic("E503", f"{start} has a negative rate, {rate:.6g}", flow.place, hint)
    problem = "is not a number" if np.isnan(rate) else "has overflowed"
    hint = "look for a division by zero, a root or logarithm of a negative number, or growth without end"
    return Diagnostic("E504", f"{start} has a rate that {problem}", flow.place, hint)
