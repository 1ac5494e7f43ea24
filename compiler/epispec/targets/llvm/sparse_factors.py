"""The routines of the implicit method for a small model: its Jacobian and a sparse LU, written out in full.

There is no pivoting. `I / (gamma h) - J` has a dominant diagonal once `h` is small enough, and a step that a
poor pivot spoils fails its error test and is retried smaller.
"""

import math
from typing import NamedTuple

from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import nodes
from epispec.lowering.holding import NOW
from epispec.lowering.program import Program, slot
from epispec.targets.llvm.routines import RoutineWriter
from epispec.targets.llvm.written_out import WrittenOut
from epispec_runtime.ir import PTR, REAL, Function, Module, Value
from epispec_runtime.kernel import Slot

# Past these, compiling takes longer than it saves.
_MOST_WORK = 3_000
_MOST_NODES = 4_000
_MOST_ELIMINATIONS = 2_500


class Pivot(NamedTuple):
    state: int
    rows: list[int]  # those below it that have an entry in its column
    columns: list[int]


class Linearisation(NamedTuple):
    entries: dict[tuple[int, int], Expr]
    by_time: list[Expr]
    pivots: list[Pivot]

    @property
    def cells(self) -> dict[tuple[int, int], int]:
        """Where each factor is kept, after the derivatives by time."""
        places = [
            place
            for state, rows, columns in self.pivots
            for place in (
                (state, state),
                *((row, state) for row in rows),
                *((state, each) for each in columns),
            )
        ]
        return {place: cell for cell, place in enumerate(places, len(self.by_time))}


def linearise(program: Program) -> Linearisation | None:
    """None if the model is too large."""
    if program.shape.work > _MOST_WORK:
        return None
    entries, by_time, visited = {}, [], 0
    written = WrittenOut(program)
    for row, rate in enumerate(written.rates):
        visited += sum(1 for _ in nodes([rate]))
        if visited > _MOST_NODES:
            return None
        slopes = gradient(rate)
        by_time.append(slopes.get(NOW, ZERO))
        for leaf, slope in slopes.items():
            if isinstance(leaf, Ref) and written.is_state(leaf):
                entries[row, program.position(leaf)] = slope
    pivots = _eliminate(program.shape.states, list(entries))
    return None if pivots is None else Linearisation(entries, by_time, pivots)


def _eliminate(size: int, entries: list[tuple[int, int]]) -> list[Pivot] | None:
    """Markowitz's order: next is the state whose elimination takes the least work."""
    in_row: dict[int, set[int]] = {state: set() for state in range(size)}
    in_column: dict[int, set[int]] = {state: set() for state in range(size)}
    for row, column in entries:
        if row != column:
            in_row[row].add(column)
            in_column[column].add(row)
    pivots, work = [], 0
    while in_row:
        state = min(in_row, key=lambda each: len(in_row[each]) * len(in_column[each]))
        rows, columns = in_column.pop(state), in_row.pop(state)
        work += (len(rows) + 1) * (len(columns) + 1)
        if work > _MOST_ELIMINATIONS:
            return None
        for row in rows:
            in_row[row] = (in_row[row] | columns) - {row, state}
        for column in columns:
            in_column[column] = (in_column[column] | rows) - {column, state}
        pivots.append(Pivot(state, sorted(rows), sorted(columns)))
    return pivots


def factoring_ir(program: Program, linear: Linearisation, lanes: int) -> str:
    module = Module()
    _factor(module.function("factor", [PTR] * 3), program, linear, lanes)
    _solve(module.function("solve", [PTR] * 3), linear, lanes)
    return str(module)


def _factor(f: Function, program: Program, linear: Linearisation, lanes: int) -> None:
    """Row by row, so that few values are live at once. A pivot is kept as its reciprocal."""
    factors, cells = f.arguments[2], linear.cells
    emitter = RoutineWriter(f, program.arrays, lanes).emitter()
    everything = nodes([*linear.entries.values(), *linear.by_time])
    has_roots = any(isinstance(node, n.Power | n.Call) for node in everything)

    def slope(formula: Expr) -> Value:
        value = emitter.number(formula)
        return f.select(abs(value) < math.inf, value, 0) if has_roots else value  # sqrt(I) at I = 0

    def kept(row: int, column: int) -> Value:
        return f.load(factors + cells[row, column] * lanes, REAL.times(lanes))

    for state, formula in enumerate(linear.by_time):
        f.store(slope(formula), factors + state * lanes)
    earlier = _earlier(linear)
    for state, _, columns in linear.pivots:
        present = [*(pivot.state for pivot in earlier[state]), state, *columns]
        row = {column: -slope(linear.entries.get((state, column), ZERO)) for column in present}
        row[state] += emitter.number(slot(Slot.SHIFT))
        for pivot in earlier[state]:
            multiple = row[pivot.state] = -row[pivot.state] * kept(pivot.state, pivot.state)
            for column in pivot.columns:
                row[column] = f.fused(multiple, kept(pivot.state, column), row[column])
        row[state] = 1 / row[state]
        for column, value in row.items():
            f.store(value, factors + cells[state, column] * lanes)


def _earlier(linear: Linearisation) -> list[list[Pivot]]:
    """For each row, the pivots that are subtracted from it, in order."""
    earlier: list[list[Pivot]] = [[] for _ in linear.pivots]
    for pivot in linear.pivots:
        for row in pivot.rows:
            earlier[row].append(pivot)
    return earlier


def _solve(f: Function, linear: Linearisation, lanes: int) -> None:
    _, vector, factors = f.arguments
    cells, earlier, each_lane = linear.cells, _earlier(linear), REAL.times(lanes)
    rank = {pivot.state: position for position, pivot in enumerate(linear.pivots)}

    def kept(row: int, column: int) -> Value:
        return f.load(factors + cells[row, column] * lanes, each_lane)

    x: dict[int, Value] = {}
    for state, _, _ in linear.pivots:
        x[state] = f.load(vector + state * lanes, each_lane)
        for pivot in earlier[state]:
            x[state] = f.fused(kept(state, pivot.state), x[pivot.state], x[state])
    for state, _, columns in reversed(linear.pivots):
        for column in sorted(columns, key=rank.__getitem__, reverse=True):
            x[state] = f.fused(-kept(state, column), x[column], x[state])
        x[state] *= kept(state, state)
        f.store(x[state], vector + state * lanes)
