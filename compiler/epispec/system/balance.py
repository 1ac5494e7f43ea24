"""Each compartment's gains and losses, with the indices kept, as a paper would print them."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from epispec.expression import nodes as n
from epispec.expression import renaming
from epispec.expression.nodes import ZERO, Expr, Ref, Subscript
from epispec.expression.text import require_printable
from epispec.expression.walk import fold, nodes, subscripts_of
from epispec.system.core import System
from epispec.system.expand import expanded
from epispec.system.parts import Flow, Loop, Quantity

_SPARE_LETTERS = "jklmnuvw"


@dataclass(frozen=True)
class Balance:
    """`d(state)/dt = change`, where each variable of `state` keeps to its loop."""

    state: Ref
    change: Expr
    loops: tuple[Loop, ...]


def balances(system: System) -> list[Balance]:
    """One for each compartment and counter; or several, where the ends of an index have other flows."""
    states = system.nodes | system.counters
    touching: dict[str, list[tuple[Flow, Ref, bool]]] = {name: [] for name in states}
    for _, _, flow in system.edges:
        for end, gains in ((flow.target, True), (flow.counter, True), (flow.source, False)):
            if end:
                touching[end.name].append((flow, end, gains))
    return [balance for name, state in states.items() for balance in _balances(state, touching[name], system)]


def written_out(system: System) -> dict[str, Expr]:
    """dX/dt for each element of each compartment, in compartments, parameters and t alone."""
    flat = expanded(system)
    changes = {
        b.state.name: flat.inline(b.change) for b in balances(flat) if b.state.name in flat.compartments
    }
    require_printable(*changes.values())
    return changes


def spans(flow: Flow, end: Ref) -> list[range]:
    """The positions along each index that this end of the flow reaches."""
    loops = {loop.variable: loop for loop in flow.loops}
    return [
        range(loops[s.variable].start + s.offset, loops[s.variable].stop + s.offset)
        if s.variable
        else range(s.offset, s.offset + 1)
        for s in end.subscripts
    ]


def added_up(system: System, state: Ref, terms: Iterable[tuple[Flow, Ref, Expr]]) -> Expr:
    """What some flows bring to `state`, in its variables. Each comes with its end there, and its term."""
    parts = []
    for flow, end, term in terms:
        pairs = list(zip(state.subscripts, spans(flow, end), strict=True))
        if any(own.variable is None and own.offset not in span for own, span in pairs):
            continue
        term = _seen_from(state, flow, end, term, system)
        for own, span in (pair for pair in pairs if pair[0].variable):
            for sign, edge, cuts in (
                (">=", span[0], span.start),
                ("<=", span[-1], span.stop < own.index.size),
            ):
                test = n.Compare(sign, n.Level(own), n.Level(Subscript(own.index, None, edge)))
                term = n.If(test, term, ZERO) if cuts else term
        parts.append(term)
    return n.add(*parts)


def gains_at_ends(flow: Flow, amount: Expr) -> Iterator[tuple[Ref, Expr]]:
    if flow.source:
        yield flow.source, -amount
    if flow.target:
        yield flow.target, amount


def net_gains(system: System, flows: Iterable[Flow], names: Iterable[str]) -> dict[str, Expr]:
    """What the flows bring to each of these compartments, in the variables of its own indices."""
    terms: dict[str, list[tuple[Flow, Ref, Expr]]] = {name: [] for name in names}
    for flow in (flow for flow in flows if all(loop.stop > loop.start for loop in flow.loops)):
        for end, gain in gains_at_ends(flow, flow.total):
            terms.get(end.name, []).append((flow, end, gain))
    return {name: added_up(system, system.quantities[name].ref, own) for name, own in terms.items()}


def _balances(state: Quantity, touching: list[tuple[Flow, Ref, bool]], system: System) -> Iterator[Balance]:
    reaches = [spans(flow, end) for flow, end, _ in touching]
    cuts = [
        sorted({0, index.size, *(edge for span in reaches for edge in (span[axis].start, span[axis].stop))})
        for axis, index in enumerate(state.indices)
    ]
    for cell in itertools.product(*(itertools.pairwise(edges) for edges in cuts)):
        own = list(zip(state.ref.subscripts, cell, strict=True))
        ref = Ref(
            state.name,
            tuple(s if high - low > 1 else Subscript(s.index, None, low) for s, (low, high) in own),
        )
        gains: list[Expr] = []
        leaving: list[Expr] = []
        losses: list[Expr] = []
        for (flow, end, is_gain), span in zip(touching, reaches, strict=True):
            if all(low in reach for (low, _), reach in zip(cell, span, strict=True)):
                if is_gain:
                    gains.append(_seen_from(ref, flow, end, flow.total, system))
                else:
                    (leaving if flow.per_head else losses).append(
                        _seen_from(ref, flow, end, flow.rate, system)
                    )
        change = n.add(*gains, *(-loss for loss in losses), -(n.add(*leaving) * ref))
        loops = tuple(Loop(s.variable or "", s.index, *edges) for s, edges in own if edges[1] - edges[0] > 1)
        yield Balance(ref, change, loops)


def _seen_from(state: Ref, flow: Flow, end: Ref, term: Expr, system: System) -> Expr:
    """`term` in the variables of `state`, added up over the flow's other variables."""
    if not flow.loops:
        return term
    renamed: dict[str, Subscript] = {}
    tests: list[Expr] = []
    for written, own in zip(end.subscripts, state.subscripts, strict=True):
        wanted = Subscript(own.index, own.variable, own.offset - written.offset)
        if written.variable and renamed.setdefault(written.variable, wanted) is not wanted:
            tests.append(n.Compare("==", n.Level(wanted), n.Level(renamed[written.variable])))
    own_names = {s.variable for s in state.subscripts}
    used = {s.variable for node in nodes([term]) for s in subscripts_of(node)} | {
        loop.variable for loop in flow.loops
    }
    spare = _unused_names({*own_names, *used, *system.quantities})
    freed = [variable for variable in renamed if variable not in own_names and variable not in system.indices]
    summed = [loop for loop in flow.loops if loop.variable not in renamed]
    for loop in summed:
        name = loop.variable if loop.variable not in own_names else freed.pop() if freed else next(spare)
        level = n.Level(renamed.setdefault(loop.variable, Subscript(loop.index, name)))
        if loop.start:
            tests.append(n.Compare(">=", level, n.Level(Subscript(loop.index, None, loop.start))))
        if loop.stop < loop.index.size:
            tests.append(n.Compare("<", level, n.Level(Subscript(loop.index, None, loop.stop))))
    if flow.counter is end and (moves := flow.ends_differ):
        # A flow to its own source cancels in the compartment's balance, but would still be counted.
        term = n.If(moves, term, ZERO)
    term = renaming.renamed(_unshadowed(term, renamed, spare), renamed)
    if tests:
        term = n.If(n.all_of(*tests), term, ZERO)
    for loop in reversed(summed):
        term = n.SumOver(renamed[loop.variable].variable or "", loop.index, term)
    return term


def _unused_names(taken: set[str | None]) -> Iterator[str]:
    every = itertools.chain(_SPARE_LETTERS, (f"j_{count}" for count in itertools.count(1)))
    return (name for name in every if name not in taken)


def _unshadowed(term: Expr, renamed: Mapping[str, Subscript], spare: Iterator[str]) -> Expr:
    """Give a new name to the variable of each inner sum that renaming would disturb."""
    touched = {*renamed, *(s.variable for s in renamed.values())}

    def visit(node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, n.SumOver) and node.variable in touched:
            name = next(spare)
            return n.SumOver(
                name, node.index, renaming.renamed(children[0], {node.variable: Subscript(node.index, name)})
            )
        return node.rebuilt(children)

    return fold(term, visit)
