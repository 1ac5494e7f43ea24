"""Giving a draft the shape of a paper's model: totals, flows, populations and forces of infection."""

import re
from dataclasses import replace

from epispec.expression import nodes as n
from epispec.expression.nodes import Ref
from epispec.expression.walk import size
from epispec.graphs import grouped
from epispec.importers import misprints
from epispec.importers.draft import Arrow, Draft
from epispec.importers.fingerprint import Fingerprints
from epispec.importers.infections import Agents, find_infections, late_contacts, name_diseases, name_forces
from epispec.importers.pairing import FlowTerm, pair
from epispec.importers.terms import Algebra, collected, single, written
from epispec.importers.totals import Totals, choose_populations, name_totals, use_totals


def shape(draft: Draft) -> None:
    """Rearrange the draft, without changing its equations."""
    totals = name_totals(draft)
    algebra = Algebra(draft.compartments, draft.shorthand())
    if not draft.arranged:
        draft.flows = _joined(draft.flows, algebra)
        _release_halves(draft, algebra, totals)
    _add_flows(draft, algebra, totals)
    if not draft.printed and not draft.arranged:  # what would be a paper's misprint, a program means
        _remove_floors(draft, algebra)
    for flow in draft.flows:
        _tidy_rate(flow, algebra)
    agents = Agents(draft, totals)
    late = late_contacts(draft, algebra) if draft.printed else []
    infections = find_infections(draft, algebra, agents, [gain for _, gain in late])
    choose_populations(
        draft, totals, [*infections, *(replace(gain, source=s) for s, gain in late if gain.mark)]
    )
    if not draft.arranged:
        name_forces(draft, algebra, agents, infections)
        name_diseases(draft, Agents(draft, totals), infections)
    use_totals(draft, totals)


def _add_flows(draft: Draft, algebra: Algebra, totals: Totals) -> None:
    apart = {state: rate for state, rate in draft.unpaired.items() if _stands_apart(draft, state, algebra)}
    moves = pair({s: rate for s, rate in draft.unpaired.items() if s not in apart}, algebra, totals)
    suspects = misprints.report(draft, moves, algebra, totals)
    draft.flows += [Arrow(None, state, rate) for state, rate in apart.items()]
    order = {state: position for position, state in enumerate(draft.compartments)}

    def line(move: FlowTerm) -> tuple[object, ...]:
        """Terms share a line if they have the same ends and are of one kind. Each death rate has its own."""
        contact = bool(move.source) and algebra.live(move.term).key != single(Ref(move.source or "")).key
        apart = move.term.key if not move.target and not contact else None
        return move.source, move.target, contact, apart, (move.source, move.target, move.term.key) in suspects

    moves.sort(key=lambda m: (bool(m.source), not m.target, order[m.source or m.target or ""]))
    for kind, group in grouped(moves, line).items():
        rate = written(algebra.gathered(collected(move.term for move in group)))
        remark = "likely misprint" if kind[-1] else ""
        draft.flows.append(Arrow(group[0].source, group[0].target, rate, remark=remark))
    draft.unpaired = {}


def _starts_negative(draft: Draft, state: str) -> bool:
    start = draft.compartments[state].value
    return isinstance(start, n.Num) and start.value < 0


def _stands_apart(draft: Draft, state: str, algebra: Algebra) -> bool:
    """Whether nobody moves into or out of it: it starts below zero, or is a total of the others."""
    if _starts_negative(draft, state):
        return True
    if not re.fullmatch(r"N[a-z]?(_\w+)?", state):
        return False
    others = (
        term for other, rate in draft.unpaired.items() if other != state for term in algebra.terms(rate)
    )
    lost = {
        term.key
        for term in algebra.terms(draft.unpaired[state])
        if term.number < 0 and not algebra.vanishes(term, state)
    }
    return any(term.power(Ref(state)) < 0 or (term.number < 0 and term.key in lost) for term in others)


def _remove_floors(draft: Draft, algebra: Algebra) -> None:
    """SBML's species may go below 0. A compartment can only if no flow has it as a source or a target."""
    exits = [(flow.source, flow) for flow in draft.flows if flow.source]
    endless = {id(f): state for state, f in exits if not algebra.vanishes(algebra.factored(f.rate), state)}
    moving = [flow for _, flow in exits if flow.target and id(flow) not in endless]
    tied = {state for flow in moving for state in (flow.source, flow.target)}
    free = (set(endless.values()) - tied) | {s for s in draft.compartments if _starts_negative(draft, s)}
    for state in dict.fromkeys(state for state in endless.values() if state not in free):
        message = f"'{state}' has a loss that goes on when it is empty, and a spec's run stops there"
        hint = f"if it can run out, end that flow with 'if {state} > 0 else 0'"
        draft.warn("W663", message, draft.compartments[state].place, hint)
    flows = []
    for flow in draft.flows:
        if flow.source and free.intersection((flow.source, flow.target)):
            loss = Arrow(None, flow.source, -flow.rate) if flow.source in free else replace(flow, target=None)
            flows += [loss, replace(flow, source=None)] if flow.target else [loss]
        else:
            flows.append(flow)
    draft.flows = flows


def _joined(flows: list[Arrow], algebra: Algebra) -> list[Arrow]:
    """A reaction that only takes and one that only gives, at the same rate, are one flow."""
    prints = Fingerprints()
    entries = grouped((flow for flow in flows if not flow.source), lambda flow: prints(flow.rate))
    absorbed = set()
    for flow in flows:
        if flow.source and not flow.target and algebra.vanishes(algebra.factored(flow.rate), flow.source):
            waiting = entries[prints(flow.rate)]
            if entry := next((entry for entry in waiting if entry.target != flow.source), None):
                flow.target, flow.meaning = entry.target, flow.meaning or entry.meaning
                waiting.remove(entry)
                absorbed.add(id(entry))
    return [flow for flow in flows if id(flow) not in absorbed]


def _release_halves(draft: Draft, algebra: Algebra, totals: Totals) -> None:
    """One-ended reactions are often just the terms of an equation. Where some pair, read them as that."""
    halves = grouped(
        (f for f in draft.flows if not (f.source and f.target)), lambda f: f.source or f.target or ""
    )
    changes = {s: n.add(*(-f.rate if f.source else f.rate for f in flows)) for s, flows in halves.items()}
    moves = pair(changes, algebra, totals)
    paired = {end for move in moves if move.source and move.target for end in (move.source, move.target)}
    draft.unpaired |= {state: change for state, change in changes.items() if state in paired}
    draft.flows = [f for f in draft.flows if (f.source and f.target) or (f.source or f.target) not in paired]


def _tidy_rate(flow: Arrow, algebra: Algebra) -> None:
    """Cancel what can be, and give the rate for each individual where the source is a factor of it."""
    whole = algebra.factored(flow.rate)
    flow.rate = min(flow.rate, written(whole), key=size)
    if flow.source:
        source = Ref(flow.source)
        if not whole.power(source):
            whole = algebra.gathered(algebra.terms(flow.rate))
        if whole.power(source) == 1:
            flow.rate, flow.per_head = written(whole / single(source)), True
