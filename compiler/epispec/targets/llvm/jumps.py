"""A System as a jump process: where each element is kept, its flows as tables, and its rates as code."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.intervals import Interval, interval
from epispec.expression.nodes import TIME, ZERO, Expr, Ref
from epispec.expression.walk import fold, names, nodes, substitute
from epispec.lowering.schedule import changed_by_events
from epispec.lowering.switches import is_equality, widened
from epispec.lowering.undefined import strict
from epispec.system.core import System
from epispec.system.expand import expanded
from epispec.targets.llvm.expressions import Emitter
from epispec.targets.llvm.jump_terms import terms_of
from epispec_runtime.ir import Function, Value
from epispec_runtime.jumps.process import Cell, Formulas, Piece, Positions, Process, series_pieces

# No name of a spec has a space outside its brackets.
_START, _END = Ref("window start"), Ref("window end")


@dataclass(frozen=True)
class Jumps:
    """Depends on no number of the System, so all that differ only in numbers share one."""

    process: Process
    flat: System  # expanded; its formulas hold, but not its numbers
    blocks: Mapping[str, slice]  # the cells of each compartment, counter and parameter of the indexed System
    cells: Mapping[Expr, int]  # of each element, and of each initial() that is read
    series: tuple[n.Series, ...]
    series_starts: tuple[int, ...]  # the first row of each in the process's table
    may_leap: bool  # false if a leap could miss a condition such as `I == 50`


def jumps_of(system: System) -> Jumps:
    flat = strict(expanded(system))
    changing = [system.parameters[name] for name in changed_by_events(system)]
    recorded = [*system.compartments.values(), *system.counters.values(), *changing]
    kept = [*recorded, *(parameter for parameter in system.parameters.values() if parameter not in changing)]
    free = itertools.count(Cell.FIRST)
    cells: dict[Expr, int] = {Ref(name): next(free) for one in kept for name in one.element_names()}
    ends = list(itertools.accumulate((one.size for one in kept), initial=int(Cell.FIRST)))

    written = [flat.inline(flow.rate) for flow in flat.flows]
    rates = {rate: position for position, rate in enumerate(dict.fromkeys(written))}
    conditions = [flat.inline(event.condition) for event in flat.events if event.condition]
    every = list(nodes([*rates, *conditions]))
    leaves = [node for node in every if not node.children]
    cells |= {leaf: next(free) for leaf in leaves if isinstance(leaf, n.Initial)}
    series = tuple(leaf for leaf in leaves if isinstance(leaf, n.Series))
    flags = Cell.FIRST + len(cells)
    first_series = flags + 2 * len(conditions)
    lines, series_cells = _as_lines(series, first_series)
    starts = tuple(itertools.accumulate((len(one.times) + 1 for one in series), initial=0))
    tables = [
        series_pieces(one.times, one.values, row, one.period)
        for one, row in zip(series, starts, strict=False)
    ]
    values, bounds = _formulas(list(rates), conditions, lines, cells | series_cells)
    size = first_series + len(series_cells)
    compartments = range(Cell.FIRST, Cell.FIRST + len(flat.compartments))

    def positions(refs: Iterable[Ref | None], otherwise: Cell = Cell.NOWHERE) -> Positions:
        return np.array([cells[ref] if ref else otherwise for ref in refs], dtype=np.int64)

    process = Process(
        cells=size,
        compartments=len(compartments),
        states=len(flat.compartments) + len(flat.counters),
        recorded=sum(one.size for one in recorded),
        flags=flags,
        conditions=len(conditions),
        series=first_series,
        series_count=len(series),
        pieces=np.concatenate([np.empty((0, len(Piece))), *tables]),
        rates=len(rates),
        operations=len(every),
        rate=np.array([rates[rate] for rate in written], dtype=np.int64),
        heads=positions((flow.source if flow.per_head else None for flow in flat.flows), Cell.ONE),
        source=positions(flow.source for flow in flat.flows),
        target=positions(flow.target for flow in flat.flows),
        counter=positions(flow.counter for flow in flat.flows),
        values=values,
        bounds=bounds,
        terms=lambda: terms_of(list(rates), conditions, cells, compartments, size, _writer),
    )
    blocks = {one.name: slice(*span) for one, span in zip(kept, itertools.pairwise(ends), strict=True)}
    may_leap = not any(_is_narrow(node, flat) for node in nodes(conditions))
    return Jumps(process, flat, blocks, cells, series, starts[:-1], may_leap)


def _is_narrow(node: Expr, flat: System) -> bool:
    if not is_equality(node) or ZERO in node.children:
        return False
    return any(name not in flat.parameters for name in names(node))


def _as_lines(series: Sequence[n.Series], first: int) -> tuple[dict[Expr, Expr], dict[Expr, int]]:
    """Each series as the straight line of its current piece, and the cells that hold that."""
    lines: dict[Expr, Expr] = {}
    cells: dict[Expr, int] = {}
    for number, one in enumerate(series):
        refs = [Ref(f"series {number} {part.name}") for part in Piece]
        cells |= {ref: cell for cell, ref in enumerate(refs, first + len(cells))}
        lines[one] = refs[Piece.BASE] + refs[Piece.SLOPE] * (TIME - refs[Piece.ORIGIN])
    return lines, cells


def _formulas(
    rates: list[Expr], conditions: list[Expr], lines: Mapping[Expr, Expr], cells: Mapping[Expr, int]
) -> tuple[Formulas, Formulas | None]:
    straightened: dict[Expr, Expr] = {}
    rates, conditions = (
        [substitute(one, lines, straightened) for one in some] for some in (rates, conditions)
    )
    if TIME not in nodes([*rates, *conditions]):
        return _writer([*rates, *conditions], cells), None
    memo: dict[Expr, Interval] = {}

    def over_window(formula: Expr) -> Interval:
        return interval(formula, lambda leaf: (_START, _END) if leaf is TIME else (leaf, leaf), memo)

    def widen(node: Expr, children: list[Expr]) -> Expr:
        low, high = over_window(node)
        rebuilt = node if low is high else node.rebuilt(children)
        return widened(rebuilt) if low is not high and is_equality(rebuilt) else rebuilt

    lows, highs = zip(*map(over_window, [*rates, *(fold(one, widen) for one in conditions)]), strict=True)
    # A condition is read as its own bound over no time at all, so the two never disagree by rounding.
    return _writer([*rates, *highs[len(rates) :]], cells), _writer([*lows, *highs], cells)


def _writer(formulas: Sequence[Expr], cells: Mapping[Expr, int]) -> Formulas:
    def write(f: Function, width: int, read: Callable[[int], Value], times: Sequence[Value]) -> list[Value]:
        clock = {TIME: times[0], _START: times[0], _END: times[-1]}
        emitter = Emitter(f, width, lambda leaf: clock[leaf] if leaf in clock else read(cells[leaf]))
        return [emitter.number(formula) for formula in formulas]

    return write
