"""The steps that lead to R0: the partition, the disease-free equilibrium, F and V, and the conditions."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from epispec.analysis.r0.conditions import Condition
from epispec.analysis.r0.result import Threshold
from epispec.diagnostics import series
from epispec.expression.nodes import ZERO, Ref
from epispec.expression.sentence import Math, Sentence, Strong, say, several
from epispec.names import split_element
from epispec.result import known
from epispec.structure.partition import Partition, moves, next_to
from epispec.system.parts import Flow, arrows
from epispec.views.render.document import (
    Block,
    Bullets,
    Equation,
    Equations,
    Heading,
    Matrix,
    Paragraph,
    Table,
)
from epispec.views.results.matrix_letters import MatrixLetters

_MOST_ROWS = 40
_MOST_ENTRIES = 150
_WHY = {
    "outside": "In F, because the uninfected become infected",
    "force": "In F, because a force of infection drives it",
    "births": "In F, because those who arrive are new infected hosts",
    "moved": "In F, because there is no R0 otherwise",
    "new": "In F, as marked 'new'",
    "inside": "In V, because those who move are already infected",
    "made": "In V, because what is made is not a new infected host",
    "transfer": "In V, as marked 'transfer'",
    "flat": "In neither, being too small to matter while infection is rare",
    "off": "In neither, being switched off by a value of 0",
}


def paragraph(template: str, *parts: Sentence) -> Paragraph:
    return Paragraph(say(template, *parts))


def steps(result: Threshold, reduced: Iterable[Block]) -> list[Block]:
    """`reduced` shows the next-generation matrices."""
    reduction = " with one row for each way in which a new case can start. It has the same spectral radius."
    return [
        Heading("Compartments"),
        partition(result),
        Heading("Disease-free equilibrium"),
        *equilibrium(result),
        Heading("F and V"),
        *matrices(result),
        Heading("Next-generation matrix"),
        Paragraph(["K is ", Math("F V^-1", "F V^{-1}"), reduction]),
        *reduced,
        Heading("Conditions of van den Driessche and Watmough"),
        Bullets(list(map(condition, result.conditions))),
        paragraph(
            "Where they hold, the disease-free equilibrium is locally stable if R0 is below 1, and unstable"
            " if it is above. An endemic state may still exist below 1."
        ),
    ]


def condition(stated: Condition) -> Sentence:
    reason: Sentence = [" (", stated.found.words, ")"] if stated.reason else ""
    return [Strong(stated.verdict.capitalize() + ":"), f" {stated.name}", reason, "."]


def partition(result: Threshold) -> Table:
    found = result.working.generation.partition
    roles = dict.fromkeys(found.infected, "infected")
    roles |= dict.fromkeys(found.only_infection, "only infection fills it")
    roles |= dict.fromkeys(found.uninfected, "occupied without infection")
    rows: dict[tuple[str, str], list[str]] = {}
    for name, role in roles.items():
        rows.setdefault((split_element(name)[0] if len(roles) > _MOST_ROWS else name, role), []).append(name)
    reasons, diseases = _Reasons(found), result.working.generation.diseases
    table: list[list[Sentence]] = []
    for (label, role), members in rows.items():
        carried = [name for name, own in diseases.items() if members[0] in own and len(diseases) > 1]
        shown: Sentence = [Ref(label), f" ({len(members)} elements)"] if members[1:] else Ref(members[0])
        why = (
            say("{}: {}", Ref(members[0]), reasons.of(members[0])) if members[1:] else reasons.of(members[0])
        )
        table.append([shown, role + (f" ({', '.join(carried)})" if carried else ""), why])
    return Table(["Compartment", "Part", "Why"], table)


class _Reasons:
    """Why each compartment has its part."""

    def __init__(self, found: Partition) -> None:
        self._found = found
        self._infected = set(found.infected)
        self._causes: dict[str, Flow] = {}
        self._sources: dict[str, list[str]] = {}
        for contact in reversed(found.contacts):
            source, target = (
                end and end.name in self._infected for end in (contact.flow.source, contact.flow.target)
            )
            if target and not source:
                self._causes |= dict.fromkeys(contact.agents, contact.flow)
        for start, end in moves(found.system.flows):
            self._sources.setdefault(end, []).append(start)

    def of(self, name: str) -> Sentence:
        if name in self._infected:
            return self._infected_because(name)
        if name in self._found.uninfected:
            return self._occupied_because(name)
        ending = "can be infected again" if name in self._found.susceptibles else "infects nobody"
        causes = self._some(next_to(name, self._found.graph.reverse(copy=False)) - {name})
        return say("comes of {}, and {}", causes, ending) if causes else ending

    def _infected_because(self, name: str) -> Sentence:
        if any(Ref(name) in refs for refs in self._found.system.infected.values()):
            return "listed under 'infected:'"
        if name in self._causes:
            return say("infectious: it drives {}", self._causes[name].arrow)
        return say("leads to {}", self._some(self._infected & next_to(name, self._found.graph) - {name}))

    def _occupied_because(self, name: str) -> Sentence:
        found = self._found
        if name in found.system.dfe:
            return "given by 'dfe:'"
        if name in found.susceptibles:
            return "susceptible"
        if name not in found.downstream:
            return "infection never reaches it"
        sources = self._some(set(self._sources.get(name, ())) & set(found.uninfected))
        return say("filled from {}", sources) if sources else "is there without infection"

    def _some(self, names: set[str]) -> Sentence:
        return several(self._found.in_order(names), most=3)


def equilibrium(result: Threshold) -> Iterator[Block]:
    generation, formulas = result.working.generation, result.working.formulas
    values = formulas.dfe.values
    occupied = [name for name in generation.system.compartments if values[name] is not ZERO]
    totals = [name for name in generation.system.populations if values[name] is not ZERO]
    rows = []
    for name in (*occupied, *totals)[:_MOST_ROWS]:
        value = known(generation.found.number(name))
        value = known(formulas.number(values[name])) if value is None else value
        formula = None if values[name] is Ref(name) else values[name]
        note = "no short formula" if name in formulas.dfe.unsolved else "" if formula else "as at the start"
        rows.append(Equation(Ref(name), formula, value, note))
    if rows:
        yield Equations(rows)
    more = len(occupied) - _MOST_ROWS
    rest = f"{more} more are occupied; --json gives them all. " if more > 0 else ""
    empty = "Every other compartment is 0." if rows else "Every compartment is 0."
    yield Paragraph([rest, empty, *([" ", choice] for choice in result.working.choices)])


def matrices(result: Threshold) -> Iterator[Block]:
    entering = result.working.entering
    groups = {why: [flow for flow in entering if entering[flow] == why] for why in _WHY}
    unlisted = {"inside": result.working.unlisted_moves}
    items = [
        say(_WHY[why] + ": {}.", _arrows(flows, unlisted.get(why, 0)))
        for why, flows in groups.items()
        if flows
    ]
    yield Bullets([*items, "In V: whatever leaves an infected compartment."])
    shown: list[Block] = [*f_and_v(result)]
    yield from shown or [
        Paragraph(f"F and V have {len(result.infected)} rows, which is too many to show; --json gives them.")
    ]


def _arrows(flows: list[Flow], unlisted: int) -> Sentence:
    if not unlisted:
        return arrows(flows, most=24 if len(flows) <= 24 else 4)
    distinct = list(dict.fromkeys(flow.arrow for flow in flows))
    return series([*distinct[:4], f"{len(distinct) - 4 + unlisted} more"])


def f_and_v(result: Threshold) -> Iterator[Matrix]:
    """Neither, if they are too large."""
    working = result.working
    if np.count_nonzero(result.F) + np.count_nonzero(result.V) <= _MOST_ENTRIES:
        for which, (letter, numbers) in enumerate((("F", result.F), ("V", result.V))):
            entries = working.grid(working.matrices[which][0]) if working.matrices else numbers.tolist()
            yield Matrix(
                MatrixLetters(working.generation.system.quantities)(letter),
                entries,
                result.infected,
                result.infected,
            )
