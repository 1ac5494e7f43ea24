"""The Jacobian of a model too large to write out, as the slopes of the derivative's own statements.

What the derivative computes on its way, such as a population's size or a force of infection, stays an unknown
of its own. So the matrix has as many entries as the derivative has operations, where the Jacobian is dense.
"""

from typing import NamedTuple

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.nodes import Expr, Ref, Subscript
from epispec.expression.walk import free_variables, names, nodes
from epispec.lowering.holding import NOW
from epispec.lowering.program import Cells, Mark, Program, Statement, marked, needed
from epispec.system.parts import Loop
from epispec.targets.llvm.routines import write_routine
from epispec_runtime.ir import Module
from epispec_runtime.kernel import HEADER, SERIES_CELLS, Entries, Places


class _Slopes(NamedTuple):
    """A statement, its loops with that of its sum first, and its slope by each thing that it reads."""

    statement: Statement
    loops: tuple[Loop, ...]
    by: dict[Ref, Ref]


class LoopedFactors:
    """The cells of `other` are as `kernel.Slopes` says. The slopes and the changes on the way follow."""

    def __init__(self, program: Program, width: int) -> None:
        self._program, self._width = program, width
        row = -(-program.shape.states // width) * width
        self.cells = 3 * row + 1
        self._arrays = {**program.arrays, _moved(NOW).name: Cells("other", 3 * row)}
        self._varying = {NOW.name}
        derivative = program.routines["derivative"]
        rates = [each.target for each in derivative if program.arrays[each.target.name].area == "other"]
        for name, cells in program.arrays.items():
            if cells.area == "state":
                self._varying.add(name)
                self._arrays[_moved(Ref(name)).name] = Cells("other", row + cells.offset, cells.shape)
        for rate in rates:
            cells = program.arrays[rate.name]
            self._arrays[_moved(rate).name] = cells._replace(offset=2 * row + cells.offset)
        statements = needed(derivative, rates)
        for target in (each.target for each in statements):
            self._varying.add(target.name)
            if _moved(target).name not in self._arrays:
                self._place(_moved(target).name, program.arrays[target.name].shape)
        self._storing: dict[tuple[Expr, tuple[Loop, ...]], Statement] = {}
        self._slopes = [self._differentiated(statement) for statement in statements]

    def _place(self, name: str, shape: tuple[int, ...]) -> None:
        cells = self._arrays[name] = Cells("other", self.cells, shape)
        self.cells += cells.size

    def _differentiated(self, statement: Statement) -> _Slopes:
        value, loops = statement.value, statement.loops
        if isinstance(value, n.SumOver):
            loops = (Loop(value.variable, value.index, 0, value.index.size), *loops)
            value = value.body
        by = {
            leaf: self._stored(slope, loops)
            for leaf, slope in gradient(value).items()
            if isinstance(leaf, Ref) and leaf.name in self._varying and leaf is not statement.target
        }
        return _Slopes(statement, loops, by)

    def _stored(self, slope: Expr, loops: tuple[Loop, ...]) -> Ref:
        """Where a slope stays for the whole step, while the stages overwrite what it was computed from."""
        if isinstance(slope, Ref) and slope.name not in self._varying:
            return slope
        if any(isinstance(node, n.Power | n.Call) for node in nodes([slope])):  # sqrt(I) at I = 0
            slope = n.If(n.Compare("<", n.Call("abs", (slope,)), n.Num(1e300)), slope, n.ZERO)
        free = free_variables(slope)
        own = tuple(loop for loop in loops if loop.variable in free)
        if (slope, own) not in self._storing:
            subscripts = tuple(Subscript(loop.index, loop.variable) for loop in own)
            target = Ref(f"#slope {len(self._storing)}", subscripts)
            self._place(target.name, tuple(loop.index.size for loop in own))
            self._storing[slope, own] = Statement(target, slope, own)
        return self._storing[slope, own].target

    def ir(self) -> str:
        module = Module()
        for name, statements in (
            ("linearise", [*self._program.routines["derivative"], *self._storing.values()]),
            ("tangent", [_tangent(each) for each in self._slopes]),
        ):
            write_routine(module, name, statements, self._arrays, 1, self._width)
        return str(module)

    def entries(self) -> Entries:
        first, size = self._unknowns()
        parts: list[tuple[Places, ...]] = [(np.zeros(0, np.int64),) * 6]
        written = np.full(size, -1)  # the last statement that overwrites each unknown
        changing = _following(self._varying, list(self._storing.values()))
        reset = _following(self._unsettled(), [*self._program.routines["settle"], *self._storing.values()])
        for number, (statement, loops, by) in enumerate(self._slopes):
            if (name := statement.target.name) not in first:
                continue
            rows = first[name] + self._elements(statement.target, loops)
            if not statement.accumulate:
                written[rows] = number
            for leaf, slope in by.items():
                if leaf.name in first:
                    cells = self._arrays[slope.name]
                    places = cells.offset + self._elements(slope, loops)
                    columns = first[leaf.name] + self._elements(leaf, loops)
                    sources = places if cells.area == "other" else ~places
                    notes = slope.name not in changing, slope.name not in reset, number
                    parts.append((rows, columns, sources, *(np.full(len(rows), note) for note in notes)))
        rows, columns, sources, constant, lasting, numbers = map(np.concatenate, zip(*parts, strict=True))
        kept = np.flatnonzero(numbers >= written[rows])
        kept = kept[np.argsort(rows[kept], kind="stable")]
        starts = np.searchsorted(rows[kept], np.arange(size + 1))
        return Entries(starts, columns[kept], sources[kept], constant[kept] > 0, lasting[kept] > 0)

    def _unsettled(self) -> set[str]:
        """What may change in a run: with the state, or in the header, by an event or along a series."""
        shape = self._program.shape
        end = HEADER + shape.recorded + shape.series * SERIES_CELLS
        return self._varying | {name for name, cells in self._program.arrays.items() if cells.offset < end}

    def _unknowns(self) -> tuple[dict[str, int], int]:
        """The first unknown of each array that moves with the state, and how many there are."""
        arrays = self._program.arrays
        shared = {name: arrays[name] for name in self._varying if arrays[name].area != "frame"}
        between: dict[str, Cells] = {}
        for statement, _, by in self._slopes:
            name = statement.target.name
            moves = name in between or any(leaf.name in shared or leaf.name in between for leaf in by)
            if moves and name not in shared:
                between.pop(name, None)  # it counts from its last piece, which may read later arrays
                between[name] = arrays[name]
        first, count = {}, 0
        for name, cells in between.items():
            first[name], count = count, count + cells.size
        first |= {name: count + cells.offset for name, cells in shared.items()}
        return first, count + self._program.shape.states

    def _elements(self, ref: Ref, loops: tuple[Loop, ...]) -> Places:
        """Its place in its array, at each turn of the loops."""
        places = np.zeros([loop.stop - loop.start for loop in loops], np.int64)
        grids = np.ix_(*(np.arange(loop.start, loop.stop) for loop in loops))
        turns = dict(zip((loop.variable for loop in loops), grids, strict=True))
        for subscript, stride in zip(ref.subscripts, self._arrays[ref.name].strides, strict=True):
            places += (subscript.offset + (turns[subscript.variable] if subscript.variable else 0)) * stride
        return places.ravel()


def _following(sources: set[str], statements: list[Statement]) -> set[str]:
    """The sources, and the arrays that the statements compute from them."""
    found, count = set(sources), 0
    while count < len(found):
        count = len(found)
        found.update(each.target.name for each in statements if not found.isdisjoint(names(each.value)))
    return found


def _tangent(slopes: _Slopes) -> Statement:
    statement = slopes.statement
    change = n.add(*(slope * _moved(leaf) for leaf, slope in slopes.by.items()))
    if isinstance(statement.value, n.SumOver) and slopes.by:
        change = statement.value.rebuilt([change])
    return statement._replace(target=_moved(statement.target), value=change)


def _moved(ref: Ref) -> Ref:
    return marked(Mark.CHANGE, ref)
