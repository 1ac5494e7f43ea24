"""Flows to the statements of the derivative.

What a compartment gains and loses is gathered into one statement where that can be, and the rates out of it
are added up before they are multiplied by it. A variable that an end doesn't have becomes a sum.
"""

from collections.abc import Callable, Iterable, Mapping

from epispec.expression import nodes as n
from epispec.expression.nodes import ZERO, Compare, Expr, If, Level, Logic, Num, Ref, Subscript
from epispec.expression.walk import free_variables
from epispec.lowering.program import Mark, Statement, assign, marked
from epispec.system.parts import Flow, Loop, Quantity

_Elements = tuple[Ref, tuple[Loop, ...]]


def balance(flows: Iterable[Flow], states: Mapping[str, Quantity]) -> list[Statement]:
    terms: dict[_Elements, list[Expr]] = {}
    exits: dict[_Elements, list[Expr]] = {}
    for flow in flows:
        for end in (flow.target, flow.counter):
            if end:
                _gather(terms, end, flow.total, flow.loops)
        if flow.source and flow.per_head:
            _gather(exits, flow.source, flow.rate, flow.loops)
        elif flow.source:
            _gather(terms, flow.source, -flow.rate, flow.loops)
    for elements, rates in exits.items():
        terms.setdefault(elements, []).append(-(n.add(*rates) * elements[0]))
    whole = [assign(state.ref, ZERO) for state in states.values()]
    return [
        *(
            Statement(marked(Mark.RATE, ref), n.add(*terms.pop((ref, loops), [])), loops)
            for ref, _, loops, _ in whole
        ),
        *(
            Statement(marked(Mark.RATE, ref), n.add(*parts), loops, True)
            for (ref, loops), parts in terms.items()
        ),
    ]


def _gather(terms: dict[_Elements, list[Expr]], end: Ref, value: Expr, loops: tuple[Loop, ...]) -> None:
    remaining = {loop.variable: loop for loop in loops}
    kept = tuple(remaining.pop(variable) for variable in free_variables(end))
    for loop in reversed(remaining.values()):
        if loop.stop - loop.start < loop.index.size:
            level, first = Level(Subscript(loop.index, loop.variable)), loop.index.first
            ends = Compare(">=", level, Num(first + loop.start)), Compare("<", level, Num(first + loop.stop))
            value = If(Logic("and", ends), value, ZERO)
        value = n.SumOver(loop.variable, loop.index, value)
    terms.setdefault((end, kept), []).append(value)


def off_diagonal(flow: Flow, rate: Expr, varies: Callable[[Expr], object] = lambda factor: False) -> Expr:
    """The rate, with 0 wherever the flow would lead to its own source."""
    source, target = flow.source, flow.target
    if not source or not target or source.name != target.name:
        return rate
    pairs = [
        pair for pair in zip(source.subscripts, target.subscripts, strict=True) if pair[0] is not pair[1]
    ]
    if not pairs:
        return ZERO
    if any(start.variable == end.variable for start, end in pairs):
        return rate
    same = n.all_of(*(Compare("==", Level(start), Level(end)) for start, end in pairs))
    # A factor that can't tell the diagonal is left outside, so that what is masked is constant if it can be.
    telling = free_variables(same).keys()
    factors = rate.factors if isinstance(rate, n.Product) else (rate,)
    outside = [
        factor for factor in factors if varies(factor) and not telling <= free_variables(factor).keys()
    ]
    inside = [factor for factor in factors if factor not in outside]
    return n.multiply(If(same, ZERO, n.multiply(*inside)), *outside)
