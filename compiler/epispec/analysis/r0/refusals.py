"""Why a model has no R0, said so that its author knows what to change."""

from dataclasses import replace

import numpy as np

from epispec.algebra.stacks import Flags, lingering
from epispec.analysis.r0.dfe import DiseaseFree, Found
from epispec.analysis.r0.matrices import Split, as_array, cycles, within
from epispec.analysis.r0.second_route import branch_followed
from epispec.diagnostics import Diagnostic, Place, SpecError, fault, listed
from epispec.dynamics.settling import Fate
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Expr, Sum
from epispec.expression.text import text
from epispec.expression.walk import nodes, substitute
from epispec.names import split_element
from epispec.structure.partition import MOST_ZEROS_TRIED, Partition, partition, spontaneous
from epispec.system.parts import Flow
from epispec.system.values import zero_parameters

MOST_COMPARTMENTS = 5000
"""Infected or uninfected. The matrices are dense, and their work grows as the cube."""
_MOST_SWITCHED = 100  # compartments, beyond which a hint is not worth the wait


class Unbounded(SpecError):
    """Without infection `compartment` grows for ever. The model's shares may still have an R0."""

    compartment: str


class NearlyBalanced(SpecError):
    """Nothing settles, but only because births and deaths differ a little."""


def unbounded(code: str, start: str, name: str, place: Place | None, hint: str) -> Unbounded:
    refusal = Unbounded(Diagnostic(code, f"{start}{name} grows without bound", place, hint))
    refusal.compartment = name
    return refusal


def require_infection(found: Partition) -> None:
    largest = max(len(found.infected), len(found.system.compartments) - len(found.infected))
    if largest > MOST_COMPARTMENTS:
        message = f"R0 needs a matrix with {largest:,} rows; the limit is {MOST_COMPARTMENTS:,}"
        raise fault("E003", message, hint="use fewer levels in an index")
    if not found.system.infected and (flow := spontaneous(found)):
        raise continues(found, flow)
    if found.infected:
        return
    if found.contacts:
        flow = found.contacts[0].flow
        message = (
            f"no infection: those who go through {flow.label} never become its cause, so nothing spreads"
        )
        hint = "check that the force of infection counts the infectious, and that a flow leads to them"
        raise fault("E300", message, flow.place, hint)
    message = "no infection: no flow moves anyone between compartments through contact"
    raise fault("E300", message, *(as_one_flow(found) or _how_to_write(found)))


def as_one_flow(found: Partition) -> tuple[Place | None, str] | None:
    """Infection that is written as two flows looks like predation, so suggest joining them."""
    losses = [(flow.source, flow) for flow in found.agents if flow.source and not flow.target]
    for gain, agents in found.agents.items():
        for source, loss in losses if not gain.source else ():
            if gain.target and source is not gain.target and source.name in agents:
                return gain.place, (
                    f"if '{loss.label}' and '{gain.label}' are one infection, join them as"
                    f" '{source.label} {gain.label}'"
                )
    return None


def _how_to_write(found: Partition) -> tuple[Place | None, str]:
    hint = "write infection as 'S -> I at beta * I / N', or list the infected: 'infected: I'"
    made = [flow for flow in found.agents if not flow.source]
    if len(made) == 1:  # of several, any might be the host's own births
        return made[0].place, f"{hint}. If '{made[0].label}' is infection, end its line with 'new'"
    return None, hint


def continues(found: Partition, flow: Flow) -> SpecError:
    message = f"no disease-free equilibrium: the flow {flow.label} goes on when nobody is infected"
    hint = (
        "for the R0 of local spread, switch it off: set its rate to 0 with --set, or 'remove' it in a variant"
    )
    target = flow.target.name if flow.target else ""
    if switch := _switch(found, flow):
        hint = f'for the R0 of local spread, switch it off: add --set "{switch}=0"'
    elif (
        any(target in agents and len(agents) > 1 for agents in found.agents.values())
        and not found.system.infected
    ):
        hint += f". If {target} is not infected at all, list those that are under 'infected:'"
    return fault("E301", message, flow.place, hint)


def _switch(found: Partition, flow: Flow) -> str | None:
    """The one parameter whose being 0 stops this flow while nobody is infected, and spares all else."""
    system, rates = found.system, found.presence.rates
    read, off = set(system.reach([flow.rate])), frozenset(zero_parameters(system))
    names = [name for name in system.parameters if name in read - off]
    if len(names) > MOST_ZEROS_TRIED or system.size > _MOST_SWITCHED:
        return None
    before, switches = replace(found.presence, zeros=off).full, []
    for name in names:
        tried = partition(system, off | {name})
        healthy, anyone = tried.presence.holding(~rates.mask(tried.infected)), tried.presence.full
        lost = [f for f, rate in rates.of.items() if anyone.stops(rate) and not before.stops(rate)]
        spares = all(f.enters(tried.infected) and f not in found.agents for f in lost)
        if spares and tried.infected and healthy.stops(rates.of[flow]) and not spontaneous(tried):
            switches.append(name)
    return switches[0] if len(switches) == 1 else None


def require_no_entry(split: Split, disease_free: DiseaseFree, found: Found) -> None:
    """Nothing may enter an infected compartment while all of them are empty."""
    partition, linear, field = split.partition, split.linearisation(), disease_free.field
    state = partition.presence.holding(partition.presence.rates.mask(partition.uninfected))
    at_zero = replace(state, zeros=frozenset(zero_parameters(partition.system)))
    # The start counts too, since such a flow may have emptied its own source by the end.
    start = {**found.initial, **dict(zip(field.names, 1 + found.start[0], strict=True))}
    at_start, at_end = Evaluator(start, initial=found.initial), found.evaluate
    for flow in split.entering:
        rate, total = state.rates.of[flow], linear.total(flow)
        could = not state.stops(rate) and (not flow.source or flow.leaves(partition.uninfected))
        # If a parameter's being 0 is all that stops it, refuse, so that the second try says so.
        did = could and (at_zero.stops(rate) or runs(field.inline(total), at_start).any())
        if did or runs(total, at_end).any():
            raise continues(partition, flow)


def runs(total: Expr, evaluate: Evaluator) -> Flags:
    """Whether a flow isn't 0, allowing for rounding in a difference such as `1 - S / N`."""
    noise: dict[Expr, Expr] = {}
    for node in nodes([total]) if evaluate(total).any() else ():
        if isinstance(node, Sum):
            gross = sum(np.abs(evaluate(term)) for term in node.terms)
            if not (np.abs(evaluate(node)) > 1e-12 * gross).any():
                noise[node] = ZERO
    return np.asarray(np.abs(evaluate(substitute(total, noise))) > 0)


def _no_split(disease_free: DiseaseFree) -> SpecError:
    system, parts = disease_free.partition.system, list(disease_free.guesses)
    message = (
        f"no R0: 'dfe:' gives {listed(parts, most=4)} only in total,"
        " and no split was found that is an equilibrium without infection"
    )
    hint = "delete the 'dfe:' block, and the equilibrium is worked out"
    total = system.dfe[parts[0]].pieces[0].part_of
    if total and split_element(total.name)[0] == split_element(parts[0])[0]:  # stages have another name
        hint += f"; or move it below 'stratify', and give each level its value: {parts[0]} = ..."
    return fault("E306", message, system.dfe[parts[0]].place, hint)


def unsettled(disease_free: DiseaseFree, found: Found) -> SpecError:
    if disease_free.shared:
        return _no_split(disease_free)
    field, system = disease_free.field, disease_free.partition.system
    state, outcome = np.where(field.idle, 0.0, found.settled.state[0]), found.settled.outcome[0]
    start = "no disease-free equilibrium: without infection, "
    if outcome == Fate.NEGATIVE:
        empty = int(state.argmin())
        moves = [x for x in field.flows if not x.head and empty in (x.source, x.target)]
        flow = max(moves, key=lambda move: move.source == empty).flow if moves else None
        name = field.names[empty]
        hint = "write a rate for each individual with 'at', and check that no rate is negative"
        cause = f"the flow {flow.label} takes {name}" if flow else f"{name} goes"
        return fault("E302", f"{start}{cause} below zero", flow.place if flow else None, hint)
    if outcome == Fate.UNDEFINED:
        evaluate = Evaluator({**found.initial, **dict(zip(field.names, found.start[0], strict=True))})
        flow = next((x.flow for x in field.flows if not np.isfinite(evaluate(x.rate)).all()), None)
        what = f"the rate of {flow.label}" if flow else "an initial value"
        hint = "look for a division by zero, or the root or log of a negative number"
        return fault("E302", f"{start}{what} is not a finite number", flow.place if flow else None, hint)
    name = field.names[int(np.abs(state).argmax())]
    give = f"give the state to start from, as in 'dfe: {name} = 1000'"
    if outcome == Fate.GROWS:
        hint = f"balance births with deaths, as in '-> {name} at mu * N', or {give}"
        return unbounded("E302", start, name, system.compartments[name].place, hint)
    return fault("E302", f"{start}the model cycles and never settles", system.compartments[name].place, give)


def require_slopes(split: Split, evaluate: Evaluator) -> None:
    entries = {entry for matrix in split.entries() for entry in matrix.values()}
    if all(np.isfinite(evaluate(entry)).all() for entry in entries):
        return
    for flow in split.touching:
        for name, slope in split.linearisation().flow_slopes(flow).items():
            if not np.isfinite(evaluate(slope)).all():
                message = f"no R0: the flow {flow.label} has no finite slope in {name} as infection vanishes"
                hint = (
                    f"look for a power of {name} below 1, or a division by zero when nobody is infected."
                    " In place of a share of the infected, such as I / (I + J), give each its own force"
                )
                raise fault("E303", message, flow.place, hint)


def require_no_kink(split: Split, evaluate: Evaluator, found: Found | None = None) -> None:
    for flow, _ in split.kinks(evaluate):
        message = (
            f"no R0: the flow {flow.label} depends on which of the infected are the more numerous,"
            " however few they are, so it has no one slope as infection vanishes"
        )
        hint = "write one branch in place of its min, max, abs or test: the one that a small outbreak follows"
        if found and (followed := branch_followed(split, found, flow.rate)):
            choice, branch = map(text, followed)
            hint = f"at these values a small outbreak follows {branch}. For its R0, write that for {choice}"
        raise fault("E303", message, flow.place, hint)


def endless(split: Split, evaluate: Evaluator) -> list[str]:
    """The first loop of V, or single compartment, in which infection would not end without F."""
    transfers = split.entries()[1]
    groups = cycles(split.partition.infected, transfers)
    for group, entries in zip(groups, within(groups, transfers), strict=True):
        if lingering(as_array(entries, group, evaluate)).any():
            return group
    return []


def no_end(split: Split, stuck: list[str]) -> SpecError:
    system, linear, first = split.partition.system, split.linearisation(), stuck[0]
    message = f"no finite R0: infection in {listed(stuck)} would never end, even with no new cases"
    place = system.compartments[first].place
    hint = f"give {first} a way out at a positive rate, such as '{first} -> at mu'"
    for flow in system.flows:
        if flow.source and flow.leaves(stuck) and not flow.per_head and not linear.flow_slopes(flow):
            message += f": the flow {flow.label} doesn't grow with {flow.source.name}"
            return fault(
                "E304", message, flow.place, "for a rate for each individual, write 'at' in place of 'total'"
            )
        if flow.enters(stuck) and flow.mark == "transfer":
            place, hint = flow.place, f"{hint}, or take 'transfer' off the flow {flow.label}"
    return fault("E304", message, place, hint)
