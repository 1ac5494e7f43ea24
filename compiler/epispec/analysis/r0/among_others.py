"""F and V along a run, where one disease spreads among people who may have another."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain

from epispec.analysis.r0.matrices import Block, Reason, Split
from epispec.structure.linearisation import Linearisation
from epispec.structure.partition import Partition, among, diseases_of, infection_graph, led_to
from epispec.system.core import remembered
from epispec.system.parts import Flow


class SplitInRun(Split):
    """Each disease that meets another has blocks of its own, in which only its own infected are at 0."""

    @cached_property
    def _meeting(self) -> dict[str, Split]:
        found = self.partition
        sets = {disease: _transmitting(found, disease) for disease in found.system.diseases}
        return {
            disease: _AmongOthers(replace(found, infected=found.in_order(own)), self.moved, disease=disease)
            for disease, own in sets.items()
            if own and _meets_another(found, disease, own)
        }

    def _find_blocks(self, disease: str | None, empty: frozenset[str]) -> list[Block]:
        alone = super()._find_blocks
        if len(self.partition.system.diseases) < 2:
            return alone(disease, empty)
        if disease:
            split = self._meeting.get(disease)
            return split.blocks(disease, empty) if split else alone(disease, empty)
        replaced = {block.names for name in self._meeting for block in alone(name, empty)}
        kept = [block for block in alone(None, empty) if block.names not in replaced]
        return kept + [block for name in self._meeting for block in self.blocks(name, empty)]


@dataclass(frozen=True, eq=False)
class _AmongOthers(Split):
    """The other diseases' forces keep the values that they have, and move this one's cases about."""

    disease: str = ""

    @cached_property
    def reasons(self) -> dict[Flow, Reason]:
        found = Split(self.partition, self.moved).reasons
        for flow in found:
            diseases = diseases_of(self.partition.system, flow)
            if diseases and self.disease not in diseases:
                found[flow] = "transfer"
        return found

    def linearisation(self, disease: str | None = None) -> Linearisation:
        others, found = self._silenced(self.disease), self.partition
        holding = partial(Linearisation, found.presence.rates, found.infected, others, held=True)
        return remembered(self._linearisations, others, holding)


def _transmitting(found: Partition, disease: str) -> set[str]:
    """The infected on the way from catching this disease to passing it on."""
    own = [contact for contact in found.contacts if disease in contact.diseases]
    unnamed = [contact for contact in found.contacts if not contact.diseases]
    graph = infection_graph(found.system, found.agents, [contact.flow for contact in (*own, *unnamed)])
    graph = among(graph, found.infected)
    caught = [c.flow.target.name for c in own if c.flow.target and c.flow.target.name in graph]
    passing = set(found.infected).intersection(chain(*{contact.agents for contact in own}))
    return led_to(caught, graph) & led_to(passing, graph.reverse(copy=False))


def _meets_another(found: Partition, disease: str, own: set[str]) -> bool:
    """Whether those with another disease can catch it, or those who have it can catch another."""
    others = set(found.infected) - own
    return any(
        contact.flow.leaves(others if name == disease else own)
        for contact in found.contacts
        for name in contact.diseases
    )
