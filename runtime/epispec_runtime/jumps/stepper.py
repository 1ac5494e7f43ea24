"""What the steppers that take one run at a time share. Such a run stays in its own row of memory."""

import ctypes
import math
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import ClassVar, Protocol

import numpy as np

from epispec_runtime import jit
from epispec_runtime.ir import BOOL, INT, PTR, REAL, VOID, Module, Operand, Type, Value, Variable
from epispec_runtime.jumps.draws import WORDS, Stream
from epispec_runtime.jumps.process import Array, Cell, Positions, Process, Status

_SIZES = ("cells", "compartments", "states", "recorded", "rates", "flows", "conditions", "series_count")
_COUNTS = (*_SIZES, "flags", "series")
_TABLES = ("rate", "heads", "source", "target", "counter")
_NUMBERS = (*_COUNTS, "steps", "rows")
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


class Stepper(Protocol):
    steps: int  # in one turn

    def advance(self, memory: Array, runs: Positions, times: Array, outputs: Array, turns: int) -> int:
        """Take these rows of `memory` towards their stops. After the output `times` comes infinity.

        It may take up to so many `turns` while every run is still going, and says how many it took.
        """


class OneByOne:
    """The Stepper of a RunWriter's code, with the addresses it is `given` and the sizes of its `work`."""

    def __init__(
        self, process: Process, library: jit.Library, steps: int, given: Sequence[int], work: Sequence[int]
    ) -> None:
        self._library, self.steps = library, steps
        self._advance = _SIGNATURE(library.address("advance"))
        self._fixed = [getattr(process, name) for name in _COUNTS]
        self._tables = [*(jit.address(getattr(process, name)) for name in _TABLES), *given]
        # In whole cache lines.
        self._work = list(accumulate((-(-size // 8) * 64 for size in work), initial=0))

    def advance(self, memory: Array, runs: Positions, times: Array, outputs: Array, turns: int) -> int:
        work = np.zeros(self._work[-1] // 8 + 8)
        start = -(-jit.address(work) // 64) * 64
        arrays = [jit.address(times), jit.address(outputs), *(start + offset for offset in self._work)]
        plan = np.array([*self._fixed, self.steps, len(times) - 1, *self._tables, *arrays], dtype=np.uint64)
        addresses, rows = [jit.address(each) for each in (plan, memory, runs)], runs.tolist()
        for turn in range(1, turns + 1):
            self._advance(*addresses, len(rows))
            if turn < turns and any(memory.item(row, Cell.STATUS) for row in rows):
                return turn
        return turns


class RunWriter:
    """Writes `advance(plan, memory, runs, count)` around the `_run` of a subclass."""

    given: ClassVar[Sequence[str]] = ()
    work: ClassVar[Sequence[str]] = ()

    def __init__(self) -> None:
        self._module = Module()
        f = self.f = self._module.function("run", [PTR, PTR])
        plan, self._cells = f.arguments
        fields = (*_NUMBERS, *_TABLES, *self.given, "times", "outputs", *self.work)
        self._plan: Mapping[str, Value] = {
            name: f.load(plan + position, INT if name in _NUMBERS else PTR)
            for position, name in enumerate(fields)
        }
        self._time = self._cell(Cell.TIME)
        self._words = [self._cell(Cell.RANDOM + word, INT) for word in range(WORDS)]
        self._stream = Stream(self._words)

    def text(self) -> str:
        self._cell(Cell.STATUS).set(Status.GOING)
        self._run()
        f = self._module.function("advance", [PTR, PTR, PTR, INT])
        plan, memory, runs, count = f.arguments
        cells = f.load(plan + _NUMBERS.index("cells"), INT)
        with f.loop(count) as position:
            f.call(self.f, VOID, plan, memory + f.load(runs + position, INT) * cells)
        return str(self._module)

    def _run(self) -> None:
        raise NotImplementedError

    def _cell(self, cell: Value | int, type: Type = REAL) -> Variable:
        return Variable(self._cells + (cell if isinstance(cell, Value) else int(cell)), type)

    def _item(self, array: str, position: Value | int) -> Variable:
        return Variable(self._plan[array] + position, INT if array in _TABLES else REAL)

    def _get(self, array: str, position: Value | int) -> Value:
        return self._item(array, position).get()

    def _halt(self, condition: Value, status: Status) -> None:
        with self.f.when(condition):
            self._cell(Cell.STATUS).set(status)
            self.f.leave()

    def _conditions_turned(self, values: Value) -> Value:
        """Note which conditions hold, as `values` says. Gives whether any has just come to."""
        f, count = self.f, self._plan["conditions"]
        turned = f.variable(BOOL, 0)
        with f.loop(count) as condition:
            holds = f.load(values + condition)
            held = self._cell(self._plan["flags"] + condition)
            with f.when(holds > held.get()):
                self._cell(self._plan["flags"] + count + condition).set(1)
                turned.set(1)
            held.set(holds)
        return turned.get()

    def _write_outputs(self, before: Value) -> None:
        f, row, recorded = self.f, self._cell(Cell.ROW), self._plan["recorded"]
        with f.repeat() as rows:
            position = row.get().cast("fptosi", INT)
            rows.leave_if(self._get("times", position) >= before)
            place = self._cell(Cell.RUN).get().cast("fptosi", INT) * self._plan["rows"] + position
            f.copy(self._plan["outputs"] + place * recorded, self._cells + int(Cell.FIRST), recorded)
            row.set(row.get() + 1)

    def _move(self, flow: Value, count: Operand) -> None:
        source, target, counter = (
            self._cell(self._get(end, flow)) for end in ("source", "target", "counter")
        )
        source.set(source.get() - count)
        target.set(target.get() + count)
        counter.set(counter.get() + count)

    def _available(self, flow: Value) -> Value:
        source = self._get("source", flow)
        return self.f.select(source.equals(int(Cell.NOWHERE)), math.inf, self._cell(source).get())
