"""The System of what was gathered: removed names read as 0, idle ones go, and the whole is checked."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import replace

from epispec.diagnostics import Diagnostic, Place
from epispec.expression.nodes import ZERO, Expr
from epispec.expression.walk import mentions
from epispec.frontend import checks
from epispec.frontend.finish import Finisher
from epispec.frontend.gathered import Gathered
from epispec.frontend.segments import (
    Absent,
    Combined,
    Step,
)
from epispec.graphs import in_dependency_order
from epispec.names import split_element
from epispec.syntax import tree
from epispec.system.core import System
from epispec.system.evidence import Observation
from epispec.system.expand import expand_formula
from epispec.system.parts import Claim, Event, Flow, Quantity, Shares
from epispec.system.values import needed_by, needing, used_names


def assembled(gathered: Gathered, steps: Sequence[Step], is_last: bool) -> tuple[System, Finisher]:
    """The System of these steps. What `without` leaves idle stays until the last, for later lines."""
    scope = gathered.scope
    quantities = scope.quantities
    order, cycles = in_dependency_order({name: mentions(*q.formulas) for name, q in quantities.items()})
    scope.errors += [checks.cycle_error(cycle, quantities, gathered.places) for cycle in cycles]
    promoted, errors = checks.promote_constants([quantities[name] for name in order], gathered.places)
    read_at_start, more = checks.promote_outputs([quantities[name] for name in order])
    quantities |= promoted | read_at_start
    gathered.raise_errors(errors + more)
    finisher = Finisher([name for name in gathered.removed_at if gathered.is_removed(name)])
    spare = {name for step in steps if isinstance(step, Absent) for name in step.spare}
    finished = _finish_quantities(gathered, order, finisher, spare)
    absent = {step.disease for step in steps if isinstance(step, Absent)}
    system = _system(gathered, finished, finisher, spare if is_last else set(), absent)
    gathered.raise_errors(
        [*_emptiness(gathered, system), *checks.hole_errors(system), *checks.size_errors(system)]
    )
    if any(written.plain or written.inherited for written in gathered.flows):
        own = (written.plain or written.flow for written in gathered.flows if not written.inherited)
        gathered.drafts.append(replace(system, flows=_flows(own, finisher, system.quantities), shared={}))
    else:
        gathered.drafts.append(system)
    return system, finisher


def _finish_quantities(
    gathered: Gathered, order: list[str], finisher: Finisher, spare: set[str]
) -> dict[str, Quantity]:
    finished = {}
    for name in order:
        quantity = gathered.scope.quantities[name]
        if name in finisher.removed:
            continue
        members = tuple(member for member in quantity.members if member not in finisher.removed)
        done = finisher.quantity(replace(quantity, members=members) if quantity.members else quantity)
        vanished = done.value is ZERO and quantity.value is not ZERO
        if vanished and (quantity.kind == "population" or (name in spare and quantity.kind != "compartment")):
            finisher.removed.add(name)
        else:
            finished[name] = done
    return {name: finished[name] for name in gathered.scope.quantities if name in finished}


def _system(
    gathered: Gathered, quantities: dict[str, Quantity], finish: Finisher, spare: set[str], absent: set[str]
) -> System:
    flows = _flows((written.flow for written in gathered.flows), finish, quantities)
    whole = replace(
        gathered.system,
        quantities=quantities,
        flows=flows,
        indices=gathered.scope.indices,
        outputs=tuple(name for name in gathered.outputs if name in quantities),
        events=_events(gathered.events, finish, quantities),
        noise=tuple(
            replace(noise, terms=terms)
            for noise in gathered.noise
            if (terms := _flows(noise.terms, finish, quantities))
        ),
        order=gathered.order and replace(gathered.order, value=finish(gathered.order.value)),
        dfe={name: given.rewritten(finish) for name, given in gathered.dfe.items() if name in quantities},
        observations=_observations(gathered.observations.values(), finish),
    )
    claims = [
        replace(claim, value=expand_formula(finish(claim.value))) if isinstance(claim.value, Expr) else claim
        for claim in gathered.claims
    ]
    unused = _left_idle(whole, claims, spare) if spare else set()
    kept = {name: quantity for name, quantity in quantities.items() if name not in unused}
    tables = (draws.only(lambda name: split_element(name)[0] in kept) for draws in gathered.draws)
    finish.removed |= {name for name in unused & quantities.keys() if quantities[name].kind == "counter"}
    return replace(
        whole,
        quantities=kept,
        events=_events(gathered.events, finish, kept),
        infected={
            disease: tuple(ref for ref in refs if ref.name in kept)
            for disease, refs in gathered.infected.items()
            if disease not in absent
        },
        claims=tuple(claims),
        observations=tuple(one for one in whole.observations if unused.isdisjoint(mentions(*one.parts))),
        draws=tuple(draws for draws in tables if draws.names),
        shares=_shares(
            gathered.shares, finish, kept, {flow.place for flow in flows}, bool(gathered.system.parts)
        ),
        absent=frozenset(disease for disease in absent if split_element(disease)[1]),
        dropped={name: q for name, q in quantities.items() if name in unused and q.kind == "parameter"},
        layout={name: cell for name, cell in whole.layout.items() if name in kept},
        warnings=(*gathered.scope.warnings, *_idle_settings(gathered, kept)),
    )


def _idle_settings(gathered: Gathered, kept: dict[str, Quantity]) -> tuple[Diagnostic, ...]:
    removals = [at for at, step in enumerate(gathered.steps) if isinstance(step, Absent | tree.RemoveName)]
    return tuple(
        idle_setting(name, place)
        for name, settings in gathered.set_at.items()
        for position, place in settings
        if name not in kept and position > gathered.removed_at.get(name, min(removals, default=0))
    )


def _emptiness(gathered: Gathered, system: System) -> list[Diagnostic]:
    start = next((Place(source, 0, 0) for source in gathered.scope.folders), None)
    if not system.compartments:
        hint = "start with 'population N:', and list them under it; 'epispec examples sir' shows a whole spec"
        return [Diagnostic("E029", "this spec has no compartments", start, hint)]
    if not any(isinstance(step, tree.FlowLine | Combined) for step in gathered.steps):
        hint = "add 'flows:', and under it lines such as: S -> I at beta * I / N"
        return [Diagnostic("E029", "this spec has no flows", start, hint)]
    return []


def idle_setting(name: str, place: Place | None) -> Diagnostic:
    return Diagnostic(
        "W110", f"this variant has dropped {name}, so setting it changes nothing", place, "leave it out"
    )


def _left_idle(system: System, claims: list[Claim], spare: set[str]) -> set[str]:
    """Those of `spare` that nothing needs any more, and whatever else would be left reading them."""
    claimed = mentions(*(claim.value for claim in claims if isinstance(claim.value, Expr)))
    shorthand = {name.partition("[")[0] for name in claimed} & system.definitions.keys()
    idle = needing(system, spare - used_names(system) - needed_by(system, shorthand))
    for one in system.observations:  # one that still has something to observe keeps its parameters
        read = needed_by(system, mentions(*one.parts))
        if read & idle <= system.parameters.keys():
            idle -= read
    return idle


def _observations(every: Iterable[Observation], finish: Finisher) -> tuple[Observation, ...]:
    """Without those of what has been removed."""
    pairs = ((one, one.rewritten(finish)) for one in every)
    return tuple(new for old, new in pairs if new.formulas.count(ZERO) <= old.formulas.count(ZERO))


def _flows(flows: Iterable[Flow], finish: Finisher, kept: Container[str]) -> tuple[Flow, ...]:
    finished = []
    for flow in flows:
        done = flow.rewritten(finish)
        ends_stay = all(end.name in kept for end in (flow.source, flow.target) if end)
        if ends_stay and (done.rate is not ZERO or flow.rate is ZERO):
            finished.append(done)
    return tuple(finished)


def _shares(
    every: list[Shares],
    finish: Finisher,
    kept: Container[str],
    lines: Container[Place | None],
    is_combined: bool,
) -> tuple[Shares, ...]:
    """Those still in use. A combination's entries stand on several lines at once, so it keeps them all."""
    in_use = (shares for shares in every if shares.index or is_combined or shares.place in lines)
    finished = (replace(shares, values=tuple(map(finish, shares.values))) for shares in in_use)
    return tuple(shares for shares in finished if all(name in kept for name in mentions(*shares.values)))


def _events(events: list[Event], finish: Finisher, kept: dict[str, Quantity]) -> tuple[Event, ...]:
    own = (replace(e, assignments=tuple(a for a in e.assignments if a.target.name in kept)) for e in events)
    return tuple(event.rewritten(finish) for event in own if event.assignments)
