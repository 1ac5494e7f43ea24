"""Compartments that nothing fills, or that nobody dies from."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from epispec.diagnostics import Diagnostic, Place, listed
from epispec.expression import nodes as n
from epispec.expression.keys import Keys
from epispec.expression.nodes import Expr
from epispec.expression.walk import names, substitute
from epispec.frontend.lints.lines import spaced
from epispec.system.balance import spans
from epispec.system.core import System
from epispec.system.parts import Flow, Quantity
from epispec.system.values import needed_by, start_values

# The dead and the recovered have the same arrows, so only their names tell them apart.
_DEAD_MEANING = re.compile(
    r"dead|death|died|deceas|buri|fatal|corpse|carcass|funeral|cumulat|killed", re.IGNORECASE
)
_DEAD_NAME = re.compile(r"D(\d|_\w*)?|(?i:dead|death|died|deceas|buri|cum)\w*")


def never_filled(system: System) -> Iterator[Diagnostic]:
    if not any(compartment.pieces for compartment in system.compartments.values()):
        return  # a spec for formulas alone
    start = start_values(system)
    empty = {name: np.array(start[name] == 0) for name, q in system.compartments.items() if not q.derived}
    for flow in system.flows:
        if flow.target and flow.target.name in empty:
            empty[flow.target.name][tuple(slice(s.start, s.stop) for s in spans(flow, flow.target))] = False
    targets = {flow.target.name for flow in system.flows if flow.target}

    for name, elements in empty.items():
        if elements.any() and name not in system.assigned:
            compartment = system.compartments[name]
            if not elements.all() and name not in targets:
                continue  # initial values that are 0 in some groups
            element = name if elements.all() else compartment.element_names()[int(np.argmax(elements))]
            first = next((other for other in system.compartments if other != name), "S")
            hint = (
                f"add a flow into it, such as '{first} -> {element} at RATE', or give it a start:"
                f" {element} = 1"
            )
            yield Diagnostic("W107", f"{element} starts empty, and nothing fills it", compartment.place, hint)


def missing_deaths(system: System, explained: Collection[Place | None]) -> Iterator[Diagnostic]:
    leaving: dict[str, list[Flow]] = {name: [] for name in system.compartments}
    for flow in system.flows:
        if flow.source:
            leaving[flow.source.name].append(flow)
    born = {flow.target.name for flow in system.flows if flow.target and not flow.source}
    for population in system.populations.values():
        living = [name for name in population.members if not _is_dead(system, name, leaving)]
        alive = set(living)
        exits = {name: [flow for flow in leaving[name] if not flow.enters(alive)] for name in living}
        if not any(flow.place in explained for flows in exits.values() for flow in flows):
            yield from _missing_in(system, population, living, exits, born)


def _is_dead(system: System, name: str, leaving: dict[str, list[Flow]]) -> bool:
    def says_so(name: str) -> bool:
        meaning = system.compartments[name].meaning
        return bool(_DEAD_MEANING.search(meaning) or _DEAD_NAME.fullmatch(name))

    return says_so(name) and all(flow.target is None or says_so(flow.target.name) for flow in leaving[name])


def _death_terms(flow: Flow) -> list[Expr]:
    """The terms of an exit's rate for each individual."""
    assert flow.source is not None
    rate = flow.rate if flow.per_head else substitute(flow.rate, {flow.source: n.ONE})
    return list(rate.terms) if isinstance(rate, n.Sum) else [rate]


def _missing_in(
    system: System, population: Quantity, living: list[str], leaving: dict[str, list[Flow]], born: set[str]
) -> Iterator[Diagnostic]:
    keys = Keys()
    holders: dict[int, tuple[Expr, dict[str, None]]] = {}
    general = set()  # the rates of exits that name no level, as a disease's own in a combination do
    for name in living:
        for flow in leaving[name]:
            for term in _death_terms(flow) if flow.target is None else ():
                holders.setdefault(keys(term), (term, {}))[1][name] = None
                if flow.source and all(s.variable for s in flow.source.subscripts):
                    general.add(term)
    if not holders:
        return
    newborn = [name for name in living if name in born]
    first = (newborn or living)[0]
    rate, dying = max(holders.values(), key=lambda held: (len(held[1]), first in held[1], held[0] in general))
    missing = [
        name for name in living if name not in dying and not _accounts_for(system, rate, leaving[name])
    ]
    has_exit = any(flow.target is None for name in missing for flow in leaving[name])
    # Deaths from the disease spare the susceptible, and are nobody else's to have.
    is_natural = first in dying or (bool(newborn) and not has_exit and len(dying) > 1)
    is_usual = len(living) > 2 * len(missing) or (len(living) == 2 * len(missing) and bool(newborn))
    others = listed(list(dying), most=6)
    for name in missing if is_natural and is_usual else ():
        message = f"nobody dies from {name} at the rate {spaced(rate)[:100]}, as they do from {others}"
        hint = (
            f"add the flow '{name} -> at {spaced(rate)[:100]}', or write it once for all:"
            f" {population.name} -> at ..."
        )
        yield Diagnostic("W109", message, system.compartments[name].place, hint)


def _accounts_for(system: System, rate: Expr, flows: list[Flow]) -> bool:
    """Whether a compartment has the death rate within another, or has one of its own such as mu_A for mu."""
    wanted = {name for name in names(rate) if name in system.quantities and name not in system.compartments}
    exits = [flow.rate for flow in flows if flow.target is None]
    if not wanted or not all(names(rate) for rate in exits):
        return bool(exits)
    if wanted <= needed_by(system, names(*(flow.rate for flow in flows))):
        return True
    stems = {_stem(name) for name in wanted}
    return any(_stem(name) in stems for name in names(*exits) if name in system.parameters)


def _stem(name: str) -> str:
    return re.split(r"[_\d]", name)[0]
