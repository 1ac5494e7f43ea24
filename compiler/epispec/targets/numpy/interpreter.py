"""Running statements with NumPy, for one lane, where native code can't run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr, Ref, SumOver
from epispec.expression.walk import nodes
from epispec.lowering.program import Program, Views, with_staleness
from epispec.system.parts import Loop
from epispec_runtime.kernel import Routine


def interpreted(program: Program, name: str) -> Routine:
    steps = [
        (statement, stale, _elements(statement.target, statement.loops))
        for statement, stale in with_staleness(program.routines[name])
    ]

    def routine(frame: Array, state: Array, other: Array) -> None:
        views = Views(program.arrays, frame=frame, state=state, other=other)
        evaluate = Evaluator(views)
        for (target, formula, loops, accumulate), stale, elements in steps:
            array, value = views[target.name], over_loops(evaluate, formula, loops)
            array[elements] = array[elements] + value if accumulate else value
            if stale:
                evaluate = Evaluator(views)

    return routine


def over_loops(evaluate: Evaluator, formula: Expr, loops: Sequence[Loop]) -> Array:
    value = evaluate(formula, [loop.variable for loop in loops])
    if not loops:
        return value
    whole = np.broadcast_to(value, [loop.index.size for loop in loops])
    return whole[tuple(slice(loop.start, loop.stop) for loop in loops)]


def _elements(ref: Ref, loops: Sequence[Loop]) -> tuple[Any, ...]:
    """The position along each axis of the element, at every turn of the loops."""
    grids = np.ix_(*(range(loop.start, loop.stop) for loop in loops))
    along = {loop.variable: grid for loop, grid in zip(loops, grids, strict=True)}
    return tuple(s.offset + (along[s.variable] if s.variable else 0) for s in ref.subscripts)


def positions_of(program: Program, ref: Ref, loops: Sequence[Loop]) -> Any:
    """Where an element lies in its area, at every turn of the loops."""
    cells = program.arrays[ref.name]
    axes = zip(_elements(ref, loops), cells.strides, cells.shape, strict=True)
    return cells.offset + sum(np.clip(along, 0, size - 1) * stride for along, stride, size in axes)


def rough_jacobian(program: Program, frame: Array, state: Array) -> tuple[Array, tuple[Any, Any]]:
    """The slope of each flow by the compartments that it names itself. Sums and definitions are frozen.

    That is as sparse as the flow graph, and Newton's method needs no more to converge. The frame must have
    the definitions at this state.
    """
    evaluate = Evaluator(Views(program.arrays, frame=frame, state=state))
    parts = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]

    for flow in program.flows:
        sums = {node for node in nodes([flow.total]) if isinstance(node, SumOver)}
        for leaf, slope in gradient(flow.total, sums).items():
            if not isinstance(leaf, Ref) or program.arrays[leaf.name].area != "state":
                continue
            value = np.nan_to_num(over_loops(evaluate, slope, flow.loops), posinf=0, neginf=0)
            for end, sign in ((flow.source, -1), (flow.target, 1), (flow.counter, 1)):
                if end:
                    entries = sign * value, *(positions_of(program, ref, flow.loops) for ref in (end, leaf))
                    values, rows, columns = (part.ravel() for part in np.broadcast_arrays(*entries))
                    parts.append((values, rows, columns))
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return values, (rows, columns)
