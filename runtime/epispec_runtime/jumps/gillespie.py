"""Gillespie's direct method with one run in each SIMD lane, for small processes that don't depend on time."""

import ctypes
import math
from functools import cached_property, reduce
from itertools import pairwise
from pathlib import Path

import numpy as np

from epispec_runtime import jit
from epispec_runtime.ir import BOOL, INT, PTR, REAL, Module, Value, Variable
from epispec_runtime.jumps import lone
from epispec_runtime.jumps.draws import WORDS, Stream
from epispec_runtime.jumps.process import Array, Cell, Positions, Process, Status
from epispec_runtime.jumps.stepper import Stepper

MOST_FLOWS = 300  # every flow is written out, and more take too long to compile
_LANES = 8  # even in narrower registers: a jump waits for the last, so two vectors overlap well
_FEWEST_LANES = 2  # one would choose its flow by branches
_FEWEST_RUNS = 5
_STEP_WORK = 2
_SIGNATURE = ctypes.CFUNCTYPE(
    None, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p
)


class Gillespie:
    """A Stepper. It hands a few runs to `lone`, which gives the same bits."""

    def __init__(self, process: Process, folder: Path | None, width: int = _LANES) -> None:
        self._process, self._folder, self._width = process, folder, width
        self.steps = process.steps_per_call(_STEP_WORK)
        self._compiled: dict[int, jit.Library] = {}

    def _lanes(self, width: int) -> jit.Library:
        if width not in self._compiled:
            self._compiled.setdefault(width, jit.load(_Writer(self._process, width).text(), self._folder))
        return self._compiled[width]

    @cached_property
    def _lone(self) -> Stepper:
        return lone.stepper(self._process, self.steps, self._folder)

    def advance(self, memory: Array, runs: Positions, times: Array, outputs: Array, turns: int) -> int:
        if len(memory) < _FEWEST_RUNS and lone.suits(self._process, memory):
            return self._lone.advance(memory, runs, times, outputs, turns)
        width = self._width if len(memory) > _FEWEST_LANES else _FEWEST_LANES
        lanes = memory[np.concatenate([runs, np.repeat(runs[:1], -len(runs) % width)])]
        lanes[len(runs) :, Cell.STOP] = -math.inf
        groups = lanes.reshape(-1, width, memory.shape[1]).transpose(0, 2, 1).copy()
        _SIGNATURE(self._lanes(width).address("advance"))(
            groups.ctypes.data, len(groups), times.ctypes.data, len(times) - 1, outputs.ctypes.data
        )
        memory[runs] = groups.transpose(0, 2, 1).reshape(lanes.shape)[: len(runs)]
        return 1


class _Writer:
    """The states stay in registers, and all that is rare waits behind one branch."""

    def __init__(self, process: Process, width: int) -> None:
        self._process, self._width, self._real = process, width, REAL.times(width)
        self._module = Module()
        self._f = self._module.function("group", [PTR, PTR, INT, PTR])
        self._memory, self._times, self._rows, self._outputs = self._f.arguments
        states = range(Cell.FIRST, Cell.FIRST + process.states)
        flags = range(process.flags, process.flags + 2 * process.conditions)
        kept = dict.fromkeys((Cell.TIME, Cell.STATUS, *states, *flags), self._real)
        kept |= {Cell.RANDOM + word: INT.times(width) for word in range(WORDS)}
        f = self._f
        self._kept = {cell: f.variable(type, f.load(self._at(cell), type)) for cell, type in kept.items()}
        self._states = {cell: self._kept[cell] for cell in states}
        self._going = f.variable(BOOL.times(width), self._read(Cell.TIME) <= self._read(Cell.STOP))
        self._next_output = f.variable(self._real, -math.inf)

    def text(self) -> str:
        f = self._f
        self._kept[Cell.STATUS].set(Status.GOING)
        with f.loop(self._process.steps_per_call(_STEP_WORK)):
            self._step()
        self._save(self._kept)
        every = self._module.function("advance", [PTR, INT, PTR, INT, PTR])
        memory, groups, *rest = every.arguments
        with every.loop(groups) as group:
            every.call(f, f.returns, memory + group * (self._process.cells * self._width), *rest)
        return str(self._module)

    def _at(self, cell: int) -> Value:
        return self._memory + int(cell) * self._width

    def _read(self, cell: int) -> Value:
        return self._kept[cell].get() if cell in self._kept else self._f.load(self._at(cell), self._real)

    def _save(self, variables: dict[int, Variable]) -> None:
        for cell, variable in variables.items():
            self._f.store(variable.get(), self._at(cell))

    def _step(self) -> None:
        f, process = self._f, self._process
        now, stop = self._read(Cell.TIME), self._read(Cell.STOP)
        values = process.values(f, self._width, self._read, [now])
        self._watch(values[process.rates :])
        sums, sound = process.running_sums(values, self._read)
        total = sums[-1]
        stream = Stream([self._kept[Cell.RANDOM + word] for word in range(WORDS)], self._going.get())
        then, choice = now + stream.exponential() / total, stream.uniform() * total
        with f.when(self._going.get() & ~(sound & (then < f.least(self._next_output.get(), stop)))):
            self._halt(~sound, Status.BAD_RATE)
            self._write_outputs(f.least(then, stop))
            self._kept[Cell.TIME].set(stop, self._going.get() & (then >= stop))
            self._halt(then >= stop, Status.PAUSED)
        self._kept[Cell.TIME].set(then, self._going.get())
        passed = [choice < partial for partial in sums]
        self._jump([passed[0], *(this & ~last for last, this in pairwise(passed))])

    def _watch(self, conditions: list[Value]) -> None:
        """Pause the lanes in which a condition has turned true."""
        turned = []
        for cell, value in enumerate(conditions, self._process.flags):
            going = self._going.get()
            turned.append(going & (value > self._read(cell)))
            self._kept[cell].set(value, going)
            self._kept[cell + len(conditions)].set(1, turned[-1])
        if turned:
            with self._f.when(some := reduce(Value.__or__, turned)):
                self._halt(some, Status.PAUSED)

    def _halt(self, lanes: Value, status: Status) -> None:
        going = self._going.get()
        self._kept[Cell.STATUS].set(status, going & lanes)
        self._going.set(going & ~lanes)
        with self._f.when(~self._going.get().any()):
            self._save(self._kept)
            self._f.leave()

    def _write_outputs(self, before: Value) -> None:
        f, width, recorded = self._f, self._width, self._process.recorded
        self._save(self._states)
        with f.repeat() as lanes:
            late = self._going.get() & (self._next_output.get() < before)
            lanes.leave_if(~late.any())
            numbers = f.vector([f.constant(lane, INT) for lane in range(width)])
            lane = f.reduce("smax", f.select(late, numbers, 0))
            run = f.load(self._at(Cell.RUN) + lane).cast("fptosi", INT)
            row = f.variable(INT, f.load(self._at(Cell.ROW) + lane).cast("fptosi", INT))
            limit = before.lane(lane)
            with f.repeat() as rows:
                rows.leave_if(f.load(self._times + row.get()) >= limit)
                place = self._outputs + (run * self._rows + row.get()) * recorded
                with f.loop(recorded) as column:
                    f.store(f.load(self._at(Cell.FIRST) + (column * width + lane)), place + column)
                row.set(row.get() + 1)
            f.store(row.get().cast("sitofp", REAL), self._at(Cell.ROW) + lane)
            self._next_output.set(f.load(self._times + row.get()), numbers.equals(lane))

    def _jump(self, chosen: list[Value]) -> None:
        process = self._process
        starved = [
            lanes & (self._read(process.source[flow]) < 1)
            for flow, lanes in enumerate(chosen)
            if process.may_starve(flow)
        ]
        if starved:
            with self._f.when(empty := self._going.get() & reduce(Value.__or__, starved)):
                self._halt(empty, Status.EMPTY_SOURCE)
        going = self._going.get()
        for flow, lanes in enumerate(chosen):
            for cell, change in process.changes(flow):
                self._kept[cell].set(self._read(cell) + change, lanes & going)
