"""One run of Gillespie's direct method, with its next jumps side by side in the SIMD lanes.

A jump must wait for the rates that the one before it leaves. But those seldom change which flow a random
number picks. So the next jumps are guessed from recent rates, and each lane takes the state that the guesses
before it would leave. They are kept up to the first that its lane's own rates don't bear out, and so are,
bit for bit, what one jump after another would give.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path

from epispec_runtime import jit
from epispec_runtime.ir import BOOL, INT, REAL, Value, Variable
from epispec_runtime.jumps.draws import Stream, as_uniform, logarithm
from epispec_runtime.jumps.process import Array, Cell, Process, Status
from epispec_runtime.jumps.stepper import OneByOne, RunWriter, Stepper

_BLOCK = 256  # jumps whose random numbers are drawn at once
_LANES = 8
_FEWEST_INDIVIDUALS = 10  # with fewer, each jump changes the rates too much for guessing to pay
_MOST_IN_REGISTERS = 8  # states; with more it is quicker to look up each jump's cells


def suits(process: Process, memory: Array) -> bool:
    """Several jumps are added to a state at once, which rounds alike only in whole numbers."""
    states = memory[:, Cell.FIRST : Cell.FIRST + process.states]
    whole = (states.clip(-(2.0**52), 2.0**52).round() == states).all()
    return bool(whole and states[:, : process.compartments].sum() >= _FEWEST_INDIVIDUALS * len(memory))


def stepper(process: Process, steps: int, folder: Path | None) -> Stepper:
    work = [_BLOCK + _LANES, _BLOCK + _LANES, process.conditions, (Cell.FIRST + process.states) * _LANES]
    return OneByOne(process, jit.load(_Writer(process).text(), folder), steps, (), work)


class _Writer(RunWriter):
    work = ("waits", "choices", "holding", "ahead")

    def __init__(self, process: Process) -> None:
        super().__init__()
        f = self.f
        self._process, self._real = process, REAL.times(_LANES)
        self._lanes = f.vector([f.constant(lane, INT) for lane in range(_LANES)])
        self._states = range(Cell.FIRST, Cell.FIRST + process.states)
        self._sums = [f.variable(REAL, 0) for _ in range(process.flows)]
        self._next_output = f.variable(REAL, -math.inf)
        # The run's own stream stays at the start of the block, and `_used` jumps have been drawn from there.
        self._following = [f.variable(INT, word.get()) for word in self._words]
        self._used = f.variable(INT, _BLOCK)

    def _run(self) -> None:
        f, status = self.f, self._cell(Cell.STATUS)
        left = f.variable(INT, self._plan["steps"])
        with f.repeat() as rounds:
            with f.when(self._used.get() >= _BLOCK):
                self._draw_block()
            self._round(left)
            rounds.leave_if(left.get().equals(0) | (status.get() > Status.GOING))
        with f.loop(self._used.get() * 2):
            self._stream.bits()

    def _draw_block(self) -> None:
        """With one vector more, which the next block draws again."""
        f, arrays = self.f, (self._plan["waits"], self._plan["choices"])
        words = [f.variable(INT, word.get()) for word in self._following]
        for start, stop, kept in ((0, _BLOCK, self._words), (_BLOCK, _BLOCK + _LANES, self._following)):
            for copy, word in zip(kept, words, strict=True):
                copy.set(word.get())
            with f.loop(stop, start) as jump:
                for array in arrays:
                    f.store(Stream(words).bits(), array + jump)
        with f.loop(_BLOCK + _LANES, step=_LANES) as jump:
            wait, choice = (as_uniform(f.load(array + jump, INT.times(_LANES))) for array in arrays)
            f.store(-logarithm(wait), arrays[0] + jump)
            f.store(choice, arrays[1] + jump)
        self._used.set(self._used.get() - _BLOCK)

    def _round(self, left: Variable) -> None:
        """Move on to the first lane that was guessed wrongly, or in which something rare happens."""
        f, process = self.f, self._process
        wait, choice = (f.load(self._plan[name] + self._used.get(), self._real) for name in self.work[:2])
        guess = self._pick(choice, [each.get() for each in self._sums])
        states = self._ahead(guess) if process.states <= _MOST_IN_REGISTERS else self._ahead_in_memory(guess)

        def read(cell: int) -> Value:
            return states(int(cell)) if cell in self._states else f.typed(self._cell(cell).get(), self._real)

        values = process.values(f, _LANES, read, [self._time.get()])
        sums, sound = process.running_sums(values, read)
        (now, then), conditions = self._times(wait / sums[-1]), values[process.rates :]
        starved = self._any(
            [
                guess.equals(flow) & (read(process.source[flow]) < 1)
                for flow in range(process.flows)
                if process.may_starve(flow)
            ]
        )
        changed = [value.differs(read(cell)) for cell, value in enumerate(conditions, process.flags)]
        late = ~(then < self._cell(Cell.STOP).get()) | (then > self._next_output.get())
        rare, wrong = self._any([~sound, late, starved, *changed]), guess.differs(self._pick(choice, sums))
        ends = rare | wrong | (self._lanes >= left.get())

        def keep(jumps: Value) -> None:
            self._keep(jumps, read)
            self._time.set(now.lane(jumps))
            self._used.set(self._used.get() + jumps)
            left.set(left.get() - jumps)

        # While guesses hold they are made from the same rates, so the next round needn't wait for this one.
        with f.when(~ends.any()):
            keep(f.constant(_LANES - 1, INT))
        with f.when(ends):
            keep(kept := ends.first())
            for variable, value in zip(self._sums, sums, strict=True):
                variable.set(value.lane(kept))
            here = self._lanes.equals(kept)
            with f.when((rare & here).any() & (left.get() > 0)):
                for position, value in enumerate(conditions):
                    self._item("holding", position).set(value.lane(kept))
                self._attend(then.lane(kept), (sound & here).any(), (starved & ~wrong & here).any())

    def _times(self, spans: Value) -> tuple[Value, Value]:
        """When each lane's wait starts and ends. They are added one by one, as they would be rounded so."""
        now = self.f.typed(self._time.get(), self._real)
        for lane in range(_LANES - 1):
            now = self.f.select(self._lanes > lane, now + spans.lane(lane), now)
        return now, now + spans

    def _any(self, masks: Sequence[Value]) -> Value:
        return reduce(Value.__or__, masks, self.f.constant(0, BOOL.times(_LANES)))

    def _pick(self, choice: Value, sums: Sequence[Value]) -> Value:
        """The flow that each lane's random number picks."""
        point, flow = choice * sums[-1], self.f.constant(0, self._lanes.type)
        for number, partial in enumerate(sums[:-1], 1):
            flow = self.f.select(point >= partial, number, flow)
        return flow

    def _ahead(self, guess: Value) -> Callable[[int], Value]:
        """A reader of the states as they would be in each lane."""
        f, process = self.f, self._process
        earlier = (guess + 1).shifted(1)
        moves = {cell: f.constant(0, self._real) for cell in self._states}
        for flow in range(process.flows):
            for cell, change in process.changes(flow):
                moves[cell] = f.select(earlier.equals(flow + 1), moves[cell] + change, moves[cell])
        for doubling in range(_LANES.bit_length() - 1):
            moves = {cell: move + move.shifted(2**doubling) for cell, move in moves.items()}
        return {cell: move + self._cell(cell).get() for cell, move in moves.items()}.__getitem__

    def _ahead_in_memory(self, guess: Value) -> Callable[[int], Value]:
        f = self.f
        with f.loop(self._states.stop, self._states.start) as cell:
            self._row(cell).set(self._cell(cell).get())
        ends = [("source", -1), ("target", 1), ("counter", 1)]
        for lane in range(_LANES - 1):
            for end, change in ends[: 2 + bool((self._process.counter != Cell.NOWHERE).any())]:
                row = self._row(self._get(end, guess.lane(lane)))
                row.set(row.get() + f.select(self._lanes > lane, change, 0))
        return lambda cell: self._row(cell).get()

    def _row(self, cell: Value | int) -> Variable:
        return Variable(self._plan["ahead"] + cell * _LANES, self._real)

    def _keep(self, lane: Value, read: Callable[[int], Value]) -> None:
        f = self.f
        if self._process.states > _MOST_IN_REGISTERS:
            with f.loop(self._states.stop, self._states.start) as cell:
                self._cell(cell).set(f.load(self._row(cell).address + lane))
        else:
            for number in self._states:
                self._cell(number).set(read(number).lane(lane))

    def _attend(self, then: Value, sound: Value, starved: Value) -> None:
        """See to the next jump, so that it is rare no longer or the run halts."""
        f, status, stop = self.f, self._cell(Cell.STATUS), self._cell(Cell.STOP).get()
        turned = self._conditions_turned(self._plan["holding"])
        status.set(Status.PAUSED, turned)
        with f.when(~turned):
            status.set(Status.BAD_RATE, ~sound)
            with f.when(sound):
                self._write_outputs(reached := f.least(then, stop))
                self._next_output.set(self._get("times", self._cell(Cell.ROW).get().cast("fptosi", INT)))
                status.set(Status.EMPTY_SOURCE, starved)
                status.set(Status.PAUSED, then >= stop)
                self._time.set(reached, status.get() > Status.GOING)
            self._used.set(self._used.get() + 1, status.get() > Status.GOING)
