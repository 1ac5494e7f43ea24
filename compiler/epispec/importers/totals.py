"""Sums of compartments: finding them, naming them, and choosing which are populations."""

from collections.abc import Iterator, Sequence

from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import names, nodes, spliced, substitute
from epispec.graphs import grouped, linked
from epispec.importers.draft import Arrow, Draft, Entry, flattened, free_name
from epispec.names import split_element

Totals = dict[str, list[str]]


def _members(formula: Expr, draft: Draft, totals: Totals) -> list[str] | None:
    """The compartments that a formula adds up, if that is all it does."""
    members: list[str] = []
    waiting = [formula]
    while waiting and len(members) <= len(draft.compartments):
        match waiting.pop():
            case n.Sum(terms):
                waiting += reversed(terms)
            case Ref(name) if name in draft.compartments or name in totals:
                members += totals.get(name, [name])
            case _:
                return None
    return members if len(set(members)) == len(members) > 1 else None


def name_totals(draft: Draft) -> Totals:
    """Find the named sums of compartments, and name those that divide a rate or set the births."""
    totals: Totals = {}
    for name, formula in draft.shorthand().items():
        if members := _members(formula, draft, totals):
            totals[name] = members
    known = {frozenset(members) for members in totals.values()}
    taken = draft.taken()
    for formula, member in _possible_totals(draft):
        members = _members(formula, draft, totals)
        if members and frozenset(members) not in known and member in (None, *members):
            name = _total_name(draft, members, taken)
            draft.definitions[name] = Entry(formula)
            totals[name] = members
            known.add(frozenset(members))
    use_totals(draft, totals)
    return totals


def _possible_totals(draft: Draft) -> Iterator[tuple[Expr, str | None]]:
    """Sums that may be totals, each with a compartment that it must then hold."""
    rates = [*draft.unpaired.values(), *(flow.rate for flow in draft.flows), *draft.shorthand().values()]
    for node in nodes(rates):
        if isinstance(node, n.Div) and isinstance(node.denominator, n.Sum):
            yield node.denominator, None
    inflows = [(flow.target, flow.rate) for flow in draft.flows if not flow.source]
    for state, rate in [*draft.unpaired.items(), *inflows]:
        for term in spliced(n.Sum, rate):
            if isinstance(term, n.Product):
                live = [f for f in term.factors if any(name in draft.compartments for name in names(f))]
                if len(live) == 1:
                    yield live[0], state


def _total_name(draft: Draft, members: Sequence[str], taken: set[str]) -> str:
    """`N_h` for S_h and I_h, `N_child` for S[child] and I[child], and otherwise `N`."""
    below = {(split_element(name)[1] or name.split("_")[1:] or [""])[0] for name in members}
    suffix = flattened(below.pop()) if len(below) == 1 else ""
    wishes = (f"N_{suffix}",) if suffix else ("N",) if "N" in draft.populations else ("N", "N_all")
    taken.add(name := free_name(wishes, taken))
    return name


def use_totals(draft: Draft, totals: Totals) -> None:
    """Put a total's name wherever a rate spells it out."""
    by_members = {frozenset(members): Ref(name) for name, members in reversed(totals.items())}
    shorthand = [entry for name, entry in draft.definitions.items() if name not in totals]
    rates = [*draft.unpaired.values(), *(flow.rate for flow in draft.flows)]
    named: dict[Expr, Expr] = {}
    for node in nodes([*rates, *(entry.value for entry in shorthand if entry.value)]):
        if isinstance(node, n.Sum):
            whole, taken = ([t for t in node.terms if isinstance(t, n.Neg) is sign] for sign in (False, True))
            members = frozenset(_members(n.add(*whole), draft, totals) or ())
            if members in by_members and all(isinstance(term.children[0], Ref) for term in taken):
                named[node] = n.add(by_members[members], *taken)
    memo: dict[Expr, Expr] = {}
    draft.unpaired = {state: substitute(rate, named, memo) for state, rate in draft.unpaired.items()}
    for flow in draft.flows:
        flow.rate = substitute(flow.rate, named, memo)
    for entry in shorthand:
        entry.value = entry.value and substitute(entry.value, named, memo)


def choose_populations(draft: Draft, totals: Totals, infections: Sequence[Arrow]) -> None:
    """Make populations of the totals that hold a susceptible, then of the hosts that are left."""
    links = [[state] for state in draft.compartments]
    links += [
        [flow.source, flow.target] for flow in (*draft.flows, *infections) if flow.source and flow.target
    ]
    hosts = [list(dict.fromkeys(state for link in group for state in link)) for group in linked(links, list)]
    host_of = {state: position for position, host in enumerate(hosts) for state in host}
    susceptible = {flow.source for flow in infections} - {flow.target for flow in infections}
    rates = [*(flow.rate for flow in draft.flows), *draft.shorthand().values()]
    divisors = set(names(*(node.denominator for node in nodes(rates) if isinstance(node, n.Div))))
    families = grouped(draft.compartments, lambda name: split_element(name)[0])
    placed: set[str] = set()

    def fits(members: Sequence[str]) -> bool:
        """A population holds all the elements of a name or none."""
        whole = sum(len(families[family]) for family in {split_element(name)[0] for name in members})
        return whole == len(members) > 1 and placed.isdisjoint(members)

    def rank(name: str) -> tuple[bool, int, int]:
        return name not in divisors, len({host_of[state] for state in totals[name]}), -len(totals[name])

    for name in sorted(totals, key=rank):
        members = totals[name]
        named_so = name.startswith("N") and (name in divisors or not infections)
        if fits(members) and (named_so or susceptible.intersection(members)):
            draft.populations[name] = members
            placed.update(members)
    taken = draft.taken()
    for host in _living(draft, hosts, host_of, susceptible):
        if fits(host):
            name = _total_name(draft, host, taken)
            draft.definitions[name] = Entry(n.add(*map(Ref, host)))
            draft.populations[name] = totals[name] = host


def _living(
    draft: Draft, hosts: list[list[str]], host_of: dict[str, int], susceptible: set[str | None]
) -> Iterator[list[str]]:
    """Of each host, those who die at the susceptibles' rate, if they do: not the dead, nor the larvae."""
    exits = [
        (flow.source, flow.rate) for flow in draft.flows if flow.source and flow.per_head and not flow.target
    ]
    largest: dict[int, list[str]] = {}
    for (position, _), group in grouped(exits, lambda each: (host_of[each[0]], each[1])).items():
        states = list(dict.fromkeys(state for state, _ in group))
        if susceptible.intersection(states):
            largest[position] = max(largest.get(position, []), states, key=len)
    for position, host in enumerate(hosts):
        members = largest.get(position, host)
        if 2 * len(members) > len(host):
            yield members
