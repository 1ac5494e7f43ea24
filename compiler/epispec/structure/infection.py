"""What belongs to each named disease, in an expanded System."""

from dataclasses import replace

from epispec.graphs import directed, joined, numbered, reachable
from epispec.structure.partition import (
    NO_ZEROS,
    Partition,
    among,
    cores_in,
    diseases_of,
    infection_graph,
    led_to,
    partition,
)
from epispec.structure.presence import Presence, union
from epispec.system.core import ENTRY, EXIT, System
from epispec.system.values import start_values


def disease_sets(system: System, found: Partition) -> dict[str, tuple[str, ...]]:
    """The infected set of each disease, with its co-infected classes."""
    sets = {}
    for disease in system.diseases:
        if disease in system.infected:
            members = {ref.name for ref in system.infected[disease]}
        else:
            members = _carrying(system, found, disease) | _own_blocks(system, found, disease)
        sets[disease] = tuple(name for name in found.infected if name in members)
    return sets


def _carrying(system: System, found: Partition, disease: str) -> set[str]:
    """The infected carriers, but for those who have had the disease, recovered, and caught another."""
    inside = carriers(system, found, disease).intersection(found.infected)
    onward = infection_graph(system, found.agents)
    entered = {target for _, target, flow in system.edges if disease in diseases_of(system, flow)}
    entered |= {c.flow.target.name for c in found.contacts if c.flow.target and not c.diseases}
    return led_to(entered & inside, among(onward, inside))


def carriers(system: System, found: Partition, disease: str) -> set[str]:
    """What stays empty while this disease is absent and every other is present."""
    own = {ref.name for ref in system.infected.get(disease, ())}
    others = {
        ref.name for name, refs in system.infected.items() if name not in (None, disease) for ref in refs
    }
    named = {c.flow.target.name for c in found.contacts if c.diseases and c.flow.target}
    unnamed = {
        name for core in found.cores if named.isdisjoint(core) and own.isdisjoint(core) for name in core
    }
    start = {*found.uninfected, *unnamed}
    # What another disease's own force fills is left to that force, since it may need this disease too.
    forced = {name for contact in found.contacts for name in contact.diseases}
    vacant: set[str] = set()
    if listed := {ref.name for name in forced for ref in system.infected.get(name, ())} & others:
        forces = {name: True for name, force in system.forces.items() if force.disease}
        others -= listed & found.filled(start, (), replace(found.presence, forces=forces))
        values = start_values(system)
        vacant = {name for name in listed & others if values[name] == 0}
    filled = found.filled(start | (others - vacant), own, _without(system, found, disease))
    return set(system.compartments) - filled - (vacant - own)


def empty_beside(found: Partition, disease: str) -> set[str]:
    """What stays empty while this is the only disease that is brought in. Its mutants come with it."""
    system = found.system
    others, sets = [other for other in system.diseases if other != disease], disease_sets(system, found)
    empty = {name for other in others for name in carriers(system, found, other)}
    empty |= {name for other in others for name in sets[other]}.difference(sets[disease])
    declared = {ref.name for other in others for ref in system.infected.get(other, ())}
    return empty - found.filled(system.compartments.keys() - empty, declared & empty)


def _without(system: System, found: Partition, disease: str) -> Presence:
    forces = {name: force.disease != disease for name, force in system.forces.items() if force.disease}
    return replace(found.presence, forces=forces)


def _own_blocks(system: System, found: Partition, disease: str) -> set[str]:
    """The cycles of this disease's transmission, which another may also fill by mutation."""
    inside = set(found.infected)
    skipped = {c.flow for c in found.contacts if c.flow.leaves(inside)}
    skipped |= {c.flow for c in found.contacts if c.diseases and disease not in c.diseases}
    own = [c.flow for c in found.contacts if c.diseases and c.flow not in skipped]
    graph = infection_graph(system, found.agents, [contact.flow for contact in found.contacts], skipped)
    return set().union(*cores_in(among(graph, inside), found.agents, own))


def absent_without(system: System, disease: str) -> frozenset[str]:
    """What `without disease` removes: all that only it can fill, and a population that then plays no part."""
    found = partition(system, NO_ZEROS)
    caught = [(source, target) for source, target, f in system.edges if disease in diseases_of(system, f)]
    sources, targets = {a for a, _ in caught} - {ENTRY}, {b for _, b in caught} - {EXIT}
    if targets.isdisjoint(found.infected) and disease not in system.infected:
        # It has no cycle of transmission (a spillover, or a given force), so start from where it enters.
        found = replace(found, infected=found.in_order({*found.infected, *(targets - sources)}))
        kept = sources - reachable(found.infected, system.graph)
        kept = kept or set(found.in_order(sources - set(found.infected))[:1])
        start = {*found.uninfected, *kept}
        gone = set(system.compartments) - found.filled(start, (), _without(system, found, disease))
    else:
        gone = carriers(system, found, disease)
    return frozenset(gone | _idle(system, found, disease, gone))


def _idle(system: System, found: Partition, disease: str, gone: set[str]) -> set[str]:
    """The populations that lost their infection, such as mosquitoes, if nothing that stays reads them."""
    groups = joined(system.nodes, system.kinship)
    group_of = numbered(groups)
    rates = found.presence.rates
    present = _without(system, found, disease).holding(~rates.mask(gone))
    reads = directed(range(len(groups)), ())
    for flow, rate in rates.of.items():
        ends = [end.name for end in (flow.source, flow.target) if end]
        if gone.isdisjoint(ends) and rates.states(rate) and not present.stops(rate):
            read = {group_of[name] for name in rates.members(rates.states(rate)) if name not in gone}
            reads.add_edges_from((group_of[ends[0]], group) for group in read)
    needed = reachable({group_of[name] for name in found.infected if name not in gone}, reads)
    if not needed:  # no infection is left, so keep the hosts: those whose heads its rates counted
        counted = union([rates.states(rates.of[c.flow]) for c in found.contacts]) & ~rates.mask(gone)
        needed = reachable({group_of[name] for name in rates.members(counted)} or reads, reads)
    idle = reachable({group_of[name] for name in gone} - needed, reads) - needed
    return {name for number in idle for name in groups[number]}
