"""Infection that is cut off from the rest: a strain outside the forces, and groups that never meet."""

from collections.abc import Iterator

from epispec.diagnostics import Diagnostic, listed
from epispec.expression import nodes as n
from epispec.expression.walk import subscripts_of
from epispec.frontend.lints.lines import spaced
from epispec.names import split_element
from epispec.structure.partition import NO_ZEROS, partition, unforced_infections
from epispec.system.core import Folding, System
from epispec.system.expand import expanded, operations
from epispec.system.parts import Flow

_MOST_OPERATIONS = 20_000  # every command runs the lints, and this one writes the indices out


def outside_forces(system: System) -> Iterator[Diagnostic]:
    if not system.forces or None in system.infected or not any(_unforced(system, x) for x in system.flows):
        return
    if operations(system) > _MOST_OPERATIONS:
        return
    found = partition(expanded(system), NO_ZEROS)
    infected = ", ".join(dict.fromkeys(split_element(name)[0] for name in found.infected))
    for flow, names in unforced_infections(found):
        message = (
            f"{listed(names, most=6)} can spread by contact, but this flow uses no force,"
            " so R0 counts it as no infection"
        )
        hint = (
            f"if it is one, move its rate under 'force:', as in 'lambda_2 = {spaced(flow.rate)[:100]}'."
            f" If not, say what is: 'infected: {infected}'"
        )
        yield Diagnostic("W119", message, flow.place, hint)


def _unforced(system: System, flow: Flow) -> bool:
    if not flow.source or not flow.target:
        return False
    read = set(system.reach([flow.rate])) - {flow.source.name}
    return read.isdisjoint(system.forces) and not read.isdisjoint(system.compartments)


def isolated_groups(system: System) -> Iterator[Diagnostic]:
    for index in system.indices.values():
        if index.size < 2 or index.name in system.parts:
            continue
        reading = _Reading(system, index)
        contacts = [flow for flow in system.flows if reading.is_contact(flow)]
        susceptible = {flow.source.name for flow in contacts if flow.source}
        carrying = [x for x in system.flows if x.target and (x.source or x.target.name not in susceptible)]
        if contacts and not any(map(reading.crosses, carrying)):
            name, agent = index.name, reading.agent(contacts[0])
            message = f"no level of {name} infects another: each reads only its own {agent}"
            hint = (
                f"for mixing, add up the levels, as in 'sum({agent})' or, with a contact matrix,"
                f" 'sum(C[{name}, b] * {agent}[b] for b in {name})'. If they are meant to be apart,"
                " end this line with '# allow W120'"
            )
            yield Diagnostic("W120", message, contacts[0].place, hint)


_Reads = frozenset[tuple[str, bool]]


class _Reading(Folding[_Reads]):
    """The compartments that a formula reads, each with whether that may be at another level of an index.

    Divisors don't count: `I / sum(N)` mixes nobody.
    """

    def __init__(self, system: System, index: n.Index) -> None:
        super().__init__(system)
        self._index = index

    def _visit(self, node: n.Expr, inner: list[_Reads]) -> _Reads:
        found = frozenset().union(*inner[: 1 if isinstance(node, n.Div) else None])
        crosses = isinstance(node, n.SumOver) and node.index is self._index
        if isinstance(node, n.Ref):
            found, own = found.union(*self._defined.get(node.name, ())), self._levels(node)
            if compartment := self._system.compartments.get(node.name):
                found = frozenset({(node.name, self._index not in compartment.indices)})
            crosses = len(own) != 1 or not own[0].variable or bool(own[0].offset)
        return frozenset((name, True) for name, _ in found) if crosses else found

    def _levels(self, ref: n.Ref | None) -> list[n.Subscript]:
        return [s for s in subscripts_of(ref) if s.index is self._index] if ref else []

    def agent(self, flow: Flow) -> str:
        source = flow.source and flow.source.name
        return min((name for name, _ in self(flow.rate) if name != source), default="")

    def is_contact(self, flow: Flow) -> bool:
        return bool(flow.target and self._levels(flow.source) and self.agent(flow))

    def crosses(self, flow: Flow) -> bool:
        """Whether it may carry infection from one level to another, or to what they share."""
        source, target, reads = self._levels(flow.source), self._levels(flow.target), self(flow.rate)
        if flow.source and source != target:
            return True
        if not target:
            return any(self._index in self._system.compartments[name].indices for name, _ in reads)
        loops = sum(loop.index is self._index for loop in flow.loops)
        return bool(reads) and (loops != 1 or any(crosses for _, crosses in reads))
