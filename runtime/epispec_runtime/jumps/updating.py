"""Gillespie's direct method for a large process that doesn't depend on time.

A jump works out again only the terms and the flows that read what it has changed. The flows are the leaves of
a tree of sums, which picks the next one. Each sum is added afresh from its parts, so no rounding builds up.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from pathlib import Path

import numpy as np

from epispec_runtime import jit
from epispec_runtime.ir import INT, PTR, REAL, Function, Value
from epispec_runtime.jumps.dependencies import BRANCHES, Dependencies
from epispec_runtime.jumps.process import (
    LARGEST_RATE,
    ROUNDING,
    WORK_PER_CALL,
    Cell,
    Formulas,
    Process,
    Status,
)
from epispec_runtime.jumps.stepper import OneByOne, RunWriter

_STEP_WORK = 40
_Cells = Callable[[int], Value]  # where a task's result is, and then each of its operands
_Shape = Callable[[Function, _Cells], None]


class Updating(OneByOne):
    """Native code gets a task as its routine and its cells, and a list as pointers to tasks, ending in 0."""

    def __init__(self, process: Process, folder: Path | None) -> None:
        found = Dependencies(process)
        library = jit.load(_Writer(process, found).text(), folder)
        routines = [library.address(f"shape{shape}") for shape in range(len(found.shapes) + 2)]
        self._kept: list[np.ndarray] = []
        *tasks, end = self._rows([*([routines[shape], *cells] for shape, *cells in found.tasks), [0]])
        *lists, everything = self._rows([[*(tasks[task] for task in some), end] for some in found.lists])
        after = self._rows([[*(lists[number] for number in some), 0] for some in found.after])
        steps = max(1, WORK_PER_CALL // (_STEP_WORK + found.usual_work))
        super().__init__(process, library, steps, [everything, *self._rows([after])], [found.cells])

    def _rows(self, rows: Sequence[Sequence[int]]) -> list[int]:
        """Lay them end to end, and give their addresses."""
        self._kept.append(np.array([item for row in rows for item in row], dtype=np.uint64))
        return list(accumulate((8 * len(row) for row in rows[:-1]), initial=jit.address(self._kept[-1])))


class _Writer(RunWriter):
    given = ("everything", "after")
    work = ("sheet",)  # a copy of the run's cells, and then those of the tasks

    def __init__(self, process: Process, found: Dependencies) -> None:
        super().__init__()
        self._process, self._found = process, found
        shapes: list[_Shape] = [*(partial(_term, formula) for formula in found.shapes), _flow, self._node]
        for number, write in enumerate(shapes):
            _routine(self._module.function(f"shape{number}", [PTR, PTR], PTR), write)

    def _node(self, f: Function, cell: _Cells) -> None:
        """Its sum, and beside each branch the sum of those before it."""
        total, first = f.constant(0), cell(1)
        for branch in range(BRANCHES):
            f.store(total, first + (branch + self._found.tree_size))
            total = total + f.load(first + branch) if branch else f.load(first)
        f.store(total, cell(0))

    def _run(self) -> None:
        f, sheet, stop = self.f, self._plan["sheet"], self._cell(Cell.STOP).get()
        f.copy(sheet, self._cells, self._plan["cells"])
        self._work_out(self._plan["everything"])
        with f.loop(self._plan["steps"]):
            now, total = self._time.get(), abs(self._get("sheet", self._found.root))
            turned = self._conditions_turned(sheet + (self._found.root - self._process.conditions))
            self._halt(turned | (now >= stop), Status.PAUSED)
            self._halt(~(total < LARGEST_RATE), Status.BAD_RATE)
            then = now + self._stream.exponential() / total
            self._write_outputs(reached := f.least(then, stop))
            self._time.set(reached)
            with f.when(then < stop):
                self._jump(self._pick(self._stream.uniform() * total))

    def _pick(self, choice: Value) -> Value:
        """Down the tree. However `choice` is rounded, it takes no branch whose rate is 0."""
        f, found = self.f, self._found
        sums, node = self._plan["sheet"] + found.root, f.constant(0, INT)
        for _ in range(found.depth):
            before = f.load(sums + (node * BRANCHES + (1 + found.tree_size)), REAL.times(BRANCHES))
            node = node * BRANCHES + ((before <= choice) & (before < f.load(sums + node))).count()
            choice -= f.load(sums + (node + found.tree_size))
        return node - (found.tree_size - found.leaves)

    def _jump(self, flow: Value) -> None:
        f = self.f
        self._halt(self._available(flow) < 1, Status.EMPTY_SOURCE)
        self._move(flow, 1)
        for end in ("source", "target", "counter"):
            cell = self._get(end, flow)
            self._item("sheet", cell).set(self._cell(cell).get())
        place = f.variable(PTR, f.load(self._plan["after"] + flow, PTR))
        with f.repeat() as lists:
            lists.leave_if((tasks := f.load(place.get(), PTR)).equals(0))
            self._work_out(tasks)
            place.set(place.get() + 1)

    def _work_out(self, tasks: Value) -> None:
        f = self.f
        place = f.variable(PTR, tasks)
        with f.repeat() as routines:
            routines.leave_if((routine := f.load(f.load(place.get(), PTR), PTR)).equals(0))
            place.set(f.call(routine, PTR, self._plan["sheet"], place.get()))


def _routine(f: Function, write: _Shape) -> None:
    """It does the tasks of a list for as long as they are its own, and gives the place it has reached."""
    sheet, first = f.arguments
    place, own = f.variable(PTR, first), f.load(f.load(first, PTR), PTR)
    with f.repeat() as tasks:
        task = f.load(place.get(), PTR)
        write(f, lambda position: sheet + f.load(task + (position + 1), INT))
        place.set(place.get() + 1)
        tasks.leave_if(f.load(f.load(place.get(), PTR), PTR).differs(own))
    f.leave(place.get())


def _term(formula: Formulas, f: Function, cell: _Cells) -> None:
    f.store(formula(f, 1, lambda operand: f.load(cell(operand + 1)), [f.constant(0)])[0], cell(0))


def _flow(f: Function, cell: _Cells) -> None:
    """A rate that makes no sense becomes NaN, which reaches the root."""
    rate = f.load(cell(1)) * f.load(cell(2))
    f.store(f.greatest(0, rate), cell(0))
    with f.when(rate < -ROUNDING):
        f.store(f.constant(math.nan), cell(0))
