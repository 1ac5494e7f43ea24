"""Which compartments are infected, read from the flow graph of an expanded System. Names play no part."""

from __future__ import annotations

from collections.abc import Callable, Collection, Container, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TypeVar

import networkx as nx

from epispec.expression.nodes import Div, Expr, Neg, Product, Sum
from epispec.graphs import components, directed, joined, numbered, reachable
from epispec.structure.presence import Presence, union
from epispec.structure.rates import Named, rates_of
from epispec.system.condensed import Condensed
from epispec.system.core import ENTRY, EXIT, System, per_system
from epispec.system.parts import Flow
from epispec.system.values import start_values, zero_parameters

T = TypeVar("T")
NO_ZEROS = frozenset[str]()
MOST_ZEROS_TRIED = 20


class Hub(str):
    """A node of a graph that is no compartment. It joins each of many starts to their targets."""


@dataclass(frozen=True)
class Contact:
    """A flow that stops without its `agents`. `diseases` are those whose forces it uses."""

    flow: Flow
    agents: tuple[str, ...]
    diseases: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Partition:
    """The compartments by their part in infection, each in the order of the file."""

    system: System
    presence: Presence  # with nothing occupied
    infected: tuple[str, ...]
    contacts: tuple[Contact, ...]  # those whose source is itself infected too
    agents: Mapping[Flow, tuple[str, ...]]  # of every flow that has any
    graph: nx.DiGraph
    cores: tuple[tuple[str, ...], ...]

    @cached_property
    def hosts(self) -> dict[str, int]:
        """A number for each compartment, which those joined by flows with two ends share."""
        return numbered(joined(self.system.nodes, self.system.graph.edges()))

    @cached_property
    def susceptibles(self) -> tuple[str, ...]:
        infected = set(self.infected)
        found = {contact.flow.source.name for contact in self.contacts if contact.flow.source}
        for flow, agents in self.agents.items():
            # Infection that is written as two flows, each with one end: `-> I total beta * S * I`.
            if not flow.source and flow.enters(infected):
                found.update(agents)
        return self.in_order(found - infected)

    @cached_property
    def downstream(self) -> set[str]:
        return led_to(self.infected, self.graph)

    @cached_property
    def occupied(self) -> tuple[str, ...]:
        """What may hold anything while the infection-free system settles."""
        start = self._unaffected | {name for name in self.susceptibles if self._starts_occupied(name)}
        return self.in_order(self._filled_with_every_host(start))

    @cached_property
    def uninfected(self) -> tuple[str, ...]:
        """What is occupied without infection: `occupied`, less those that only start so and then drain."""
        start = self._filled_with_every_host(self._unaffected)
        if start.issuperset(self.occupied):
            return self.in_order(start)
        active = self.presence.holding(self.presence.rates.mask(self.occupied))
        running = [(a, b) for a, b, flow in self.system.edges if not self._stops(active, flow)]
        onward = directed([*self.system.nodes, EXIT], running)
        for group in components(onward, onward.edges):
            if {end for name in group for end in onward[name]} <= set(group):
                start |= {n for n in group if n in self.susceptibles and self._starts_occupied(n)}
        return self.in_order(self.filled(start, self.infected) & set(self.occupied))

    @cached_property
    def only_infection(self) -> tuple[str, ...]:
        """What is not infected, but is empty without infection: the recovered, the dead, the traced."""
        return self.in_order(set(self.system.compartments) - {*self.infected, *self.uninfected})

    def in_order(self, names: Iterable[str]) -> tuple[str, ...]:
        wanted = set(names)
        return tuple(name for name in self.system.compartments if name in wanted)

    def filled(self, start: Iterable[str], barred: Iterable[str], at: Presence | None = None) -> set[str]:
        """`start`, and whatever flows can fill from it without entering `barred`."""
        presence, closed = at or self.presence, set(barred)
        found = set(start) - closed
        waiting = [(a, b, flow) for a, b, flow in self.system.edges if b != EXIT and b not in closed]
        while True:
            state = presence.holding(presence.rates.mask(found))
            waiting = [(a, b, flow) for a, b, flow in waiting if b not in found]
            running = [(a, b) for a, b, flow in waiting if not self._stops(state, flow)]
            if not any(a in found or a == ENTRY for a, _ in running):
                return found
            found = reachable([*found, ENTRY], nx.from_edgelist(running, nx.DiGraph)) - {ENTRY}

    def _stops(self, state: Presence, flow: Flow) -> bool:
        return state.stops(state.rates.of[flow])

    @cached_property
    def _unaffected(self) -> set[str]:
        """What isn't downstream of infection, is given a value by `dfe:`, or breeds (a predator)."""
        given = {name for name, q in self.system.dfe.items() if q.pieces and name not in self.infected}
        found = given | (set(self.system.compartments) - self.downstream)
        in_play = {self.hosts[name] for name in (*self.infected, *self.susceptibles)}
        others = [name for name in self.downstream if self.hosts[name] not in in_play]
        living = {*found, *self.susceptibles, *filter(self._starts_occupied, others)}
        state = self.presence.holding(self.presence.rates.mask(living))
        for flow, agents in self.agents.items():
            born = flow.target.name if flow.target and not flow.source else None
            breeds = born in others and any(self.hosts[agent] == self.hosts[born] for agent in agents)
            if born and breeds and not self._stops(state, flow):
                found |= {name for name in living if self.hosts[name] == self.hosts[born]}
        return found | self._stocks(others)

    def _stocks(self, candidates: list[str]) -> set[str]:
        """Those that only infection uses up, such as free beds. Without it they keep what they have."""
        stocks = set()
        for name in filter(self._starts_occupied, candidates):
            users = [self.agents.get(flow, ()) for *_, flow in self.system.graph.out_edges(name, data="flow")]
            if users and not any(set(agents).isdisjoint(self.infected) for agents in users):
                stocks.add(name)
        return stocks

    def _filled_with_every_host(self, start: set[str]) -> set[str]:
        found = self.filled(start, self.infected)
        served = {self.hosts[name] for name in self.susceptibles if name in found}
        firsts: dict[int, str] = {}
        for name in sorted(self.susceptibles, key=lambda name: not self._starts_occupied(name)):
            if self.hosts[name] not in served:
                firsts.setdefault(self.hosts[name], name)
        return self.filled({*found, *firsts.values()}, self.infected) if firsts else found

    def _starts_occupied(self, name: str) -> bool:
        return not self._start[name] <= 0  # a value that isn't known counts as positive

    @cached_property
    def _start(self) -> dict[str, float]:
        values = start_values(self.system)
        return {name: float(values[name]) for name in self.system.compartments}


def moves(flows: Iterable[Flow]) -> list[tuple[str, str]]:
    """The source and target of each flow that has both."""
    return [(flow.source.name, flow.target.name) for flow in flows if flow.source and flow.target]


def partition(system: System, zeros: frozenset[str] | None = None) -> Partition:
    """The partition, with the parameters in `zeros` taken as 0 and all others as positive.

    By default they are those whose value of 0 switches off infection from outside.
    """
    return _without_imports(system) if zeros is None else _partition(system, zeros)


@per_system
def _partition(system: System, zeros: frozenset[str]) -> Partition:
    presence = Presence(rates_of(system), zeros=zeros)
    presence = replace(presence, never_empty=_holding_sources(system, presence))
    return _search(system, presence, _agents(presence))


@per_system
def _without_imports(system: System) -> Partition:
    """Taken as positive, the rates of imports would hide which compartments are infected."""
    found = partition(system, NO_ZEROS)
    if not zero_parameters(system) or not spontaneous(found):
        return found
    return with_fewest_zeros(system, lambda tried: None if spontaneous(tried) else tried) or found


def with_fewest_zeros(system: System, attempt: Callable[[Partition], T | None]) -> T | None:
    """What `attempt` gives with as few parameters taken as 0 as will do. It gives None if those won't."""
    zeros = frozenset(candidates := zero_parameters(system))
    result = attempt(partition(system, zeros)) if zeros else None
    for name in candidates if result and len(candidates) <= MOST_ZEROS_TRIED else ():
        if with_fewer := attempt(partition(system, zeros - {name})):
            result, zeros = with_fewer, zeros - {name}
    return result


def _holding_sources(system: System, presence: Presence) -> frozenset[str]:
    """The populations that hold the source of a contact flow."""
    rates, found = presence.rates, set[str]()
    for flow, rate in rates.of.items():
        if flow.source and flow.target and rates.states(rate):
            population = system.compartments[flow.source.name].population
            state = presence.holding(rates.bits[flow.source.name])
            if population and population not in found and state.stops(rate):
                found.add(population)
    return frozenset(found)


def _agents(presence: Presence) -> dict[Flow, tuple[str, ...]]:
    rates = presence.rates
    known: dict[tuple[Expr, int], tuple[str, ...]] = {}
    members = cache(lambda mask: tuple(rates.members(mask)))
    agents = {}
    for flow, rate in rates.of.items():
        if states := rates.states(rate):
            held = rates.bits[flow.source.name] & states if flow.source else 0
            if (rate, held) not in known:
                state = presence.holding(held) if held else presence
                known[rate, held] = members(union(state.restarts(rate) if state.stops(rate) else []))
            if known[rate, held]:
                agents[flow] = known[rate, held]
    return agents


def _contact_flows(system: System, agents: Mapping[Flow, tuple[str, ...]]) -> list[Flow]:
    rates = rates_of(system)
    return [f for f in agents if f.target and (f.source or f.mark == "new" or rates.forces(rates.of[f]))]


def _search(system: System, presence: Presence, agents: Mapping[Flow, tuple[str, ...]]) -> Partition:
    rates = presence.rates
    idle = {flow for flow in rates.of if flow not in agents and _never_runs(flow, presence)}
    candidates = _contact_flows(system, agents)
    graph = infection_graph(system, agents, candidates, idle)
    below = reachable((flow.target.name for flow in candidates if flow.target), graph)
    contacts = active = [flow for flow in candidates if not below.isdisjoint(agents[flow])]
    forced = {flow for flow in contacts if rates.forces(rates.of[flow])}
    drivers = _without_susceptibles(agents)
    while True:
        if active != candidates or drivers != agents:
            graph = infection_graph(system, drivers, active, idle)
        cores = cores_in(graph, drivers, [flow for flow in active if flow in forced or not forced])
        infected = _declared(system, _between(cores, graph), cores, contacts, graph)
        outside = [flow for flow in active if not flow.leaves(infected)]
        if len(outside) == len(active):
            break
        active = outside
    described = tuple(Contact(flow, agents[flow], diseases_of(system, flow)) for flow in contacts)
    ordered = tuple(name for name in system.compartments if name in infected)
    return Partition(system, presence, ordered, described, agents, graph, tuple(map(tuple, cores)))


def _without_susceptibles(agents: Mapping[Flow, tuple[str, ...]]) -> dict[Flow, tuple[str, ...]]:
    """`-> I at beta * S * I new`, beside `S -> at beta * I`, is driven by I alone, even if I leads to S."""
    losses = [(f.source.name, set(own)) for f, own in agents.items() if f.source and not f.target]
    drivers = dict(agents)
    for flow, own in agents.items():
        if not flow.source and flow.mark == "new":
            losing = {name for name, others in losses if others <= set(own)}
            drivers[flow] = tuple(name for name in own if name not in losing) or own
    return drivers


def _never_runs(flow: Flow, presence: Presence) -> bool:
    rate = presence.rates.of[flow]
    everything = presence.full if presence.rates.states(rate) else presence
    return everything.stops(rate)


def diseases_of(system: System, flow: Flow) -> tuple[str, ...]:
    rates = rates_of(system)
    used = {system.forces[name].disease for name in rates.forces(rates.of[flow])}
    return tuple(disease for disease in system.diseases if disease in used)


def infection_graph(
    system: System,
    agents: Mapping[Flow, tuple[str, ...]],
    contacts: Iterable[Flow] = (),
    without: Container[Flow] = (),
) -> nx.DiGraph:
    """The flow graph, with each contact flow, and each that has no source, starting from its agents.

    In a Condensed model, many agents lead to their targets by way of a Hub.
    """
    by_contact = set(contacts)
    fans = (
        (agents.get(flow, ()) if source == ENTRY or flow in by_contact else (source,), target)
        for source, target, flow in system.edges
        if flow not in without
    )
    return directed(*fanning_in(system.nodes, fans, by_hubs=isinstance(system, Condensed)))


def fanning_in(
    names: Iterable[str], fans: Iterable[tuple[Collection[str], str]], by_hubs: bool = True
) -> tuple[list[str], list[tuple[str, str]]]:
    """The nodes and edges by which each start of a fan leads to its target. Like fans share a Hub."""
    hubs: dict[Collection[str], Hub] = {}
    edges: list[tuple[str, str]] = []
    for starts, target in fans:
        if by_hubs and len(starts) > 2:
            starts = (hubs.setdefault(starts, Hub(f"hub {len(hubs)}")),)
        edges += [(start, target) for start in starts]
    edges += [(start, hub) for starts, hub in hubs.items() for start in starts]
    return [*names, *hubs.values()], edges


def among(graph: nx.DiGraph, names: Iterable[str]) -> nx.DiGraph:
    """The part of an infection graph that has only these compartments."""
    return graph.subgraph([*names, *(node for node in graph if isinstance(node, Hub))])


def led_to(starts: Iterable[str], graph: nx.DiGraph) -> set[str]:
    """The starts, and the compartments that they lead to in an infection graph."""
    return {name for name in reachable(starts, graph) if not isinstance(name, Hub)}


def next_to(name: str, graph: nx.DiGraph) -> set[str]:
    """The compartments that it leads straight to."""
    return {end for node in graph[name] for end in (graph[node] if isinstance(node, Hub) else (node,))}


def loops_of(nodes: Iterable[str], edges: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The groups of compartments that all lead to one another, upstream first."""
    groups = ([name for name in group if not isinstance(name, Hub)] for group in components(nodes, edges))
    return list(filter(None, groups))


def cores_in(
    graph: nx.DiGraph, agents: Mapping[Flow, tuple[str, ...]], contacts: Iterable[Flow]
) -> list[list[str]]:
    """The loops that hold the target of one of these contact flows, and one of its agents too."""
    groups = loops_of(graph, graph.edges)
    group_of = numbered(groups)
    entered = {flow: group_of[flow.target.name] for flow in contacts if flow.target and flow.enters(group_of)}
    numbers = {number for flow, number in entered.items() if number in map(group_of.get, agents[flow])}
    return [groups[number] for number in sorted(numbers)]


def cores_among(found: Partition, names: Iterable[str]) -> list[list[str]]:
    """The cycles of transmission that need no compartment but these."""
    return cores_in(among(found.graph, names), found.agents, (contact.flow for contact in found.contacts))


def unforced_infections(found: Partition) -> list[tuple[Flow, list[str]]]:
    """What would be infection if it used a force: the flow, and the compartments of its cycle."""
    if not found.infected or None in found.system.infected:
        return []
    rates, infected = found.presence.rates, set(found.infected)
    unforced = [contact.flow for contact in found.contacts if not rates.forces(rates.of[contact.flow])]
    return [
        (flow, list(found.in_order(core)))
        for core in (cores_among(found, found.system.compartments.keys() - infected) if unforced else ())
        for flow in unforced
        if flow.enters(core) and flow.source and not flow.leaves(core)
    ]


def _between(cores: list[list[str]], graph: nx.DiGraph) -> set[str]:
    members = [name for core in cores for name in core]
    return set.intersection(*(led_to(members, edges) for edges in (graph, graph.reverse(copy=False))))


def _declared(
    system: System, found: set[str], cores: list[list[str]], contacts: list[Flow], graph: nx.DiGraph
) -> set[str]:
    """What `infected:` gives, with what was found for any disease that it says nothing of."""
    if not system.infected:
        return found
    declared = {ref.name for refs in system.infected.values() for ref in refs}
    if None in system.infected:
        return declared
    unlisted = [f for f in contacts if any(d not in system.infected for d in diseases_of(system, f))]
    targets = {flow.target.name for flow in unlisted if flow.target}
    return declared | _between([core for core in cores if targets.intersection(core)], graph)


def spontaneous(found: Partition) -> Flow | None:
    """A flow that infects without contact, if that is why there is no core, or why a disease has none."""
    system, rates = found.system, found.presence.rates
    partly = {}
    for flow, rate in rates.of.items():
        if flow.target and flow not in found.agents and rates.states(rate):
            state = found.presence.holding(rates.bits[flow.source.name] if flow.source else 0)
            if boosters := tuple(rates.members(_boosters(rate, state))):
                partly[flow] = boosters
    agents = {**found.agents, **partly}
    contacts = [f for f in _contact_flows(system, agents) if not f.leaves(found.infected)]
    sources = {flow.source.name for flow in contacts if flow.source}
    ordinary = [flow for source, _, flow in system.edges if source in sources and flow not in agents]
    if not partly and not any(flow.target for flow in ordinary):
        return None
    graph = infection_graph(system, agents, contacts, set(ordinary))
    if found.infected:
        contacts = [flow for flow in contacts if rates.forces(rates.of[flow])]
    missed: set[str] = set()
    for core in map(set, cores_in(graph, agents, contacts)):
        # Beside another disease, those who have this one can be a source too: of the other's infection.
        own = {f.source.name for f in contacts if f.source and f.enters(core)}
        missed |= core - {*found.infected, *(own if found.infected else sources)}
    entering = [f for f in (*partly, *ordinary) if not f.leaves(missed)]
    leading = reachable(missed, graph.reverse(copy=False)).difference(sources)
    return next((flow for wanted in (missed, leading) for flow in entering if flow.enters(wanted)), None)


def _boosters(rate: Expr, state: Presence) -> int:
    """The agents of those terms of a rate that stop while the others go on: `I` in `a + beta * I`."""
    found, stack, seen = 0, [rate], {rate}
    while stack:
        node = stack.pop()
        if state.stops(node):
            found |= 0 if isinstance(node, Neg) else union(state.restarts(node))
        elif isinstance(node, Sum | Product | Div) or (isinstance(node, Named) and state.rates.forces(node)):
            inner = node.children[:1] if isinstance(node, Div) else node.children
            stack += [child for child in inner if child not in seen]
            seen.update(inner)
    return found
