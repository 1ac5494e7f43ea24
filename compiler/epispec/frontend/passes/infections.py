"""Which lines of a model are infections, for the passes that treat those differently."""

from collections.abc import Collection
from dataclasses import replace

from epispec.diagnostics import Place
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr
from epispec.expression.walk import fold, free_variables, over, tidied
from epispec.frontend.passes.collapse import Collapsed
from epispec.frontend.passes.names import Names
from epispec.names import split_element
from epispec.structure.partition import NO_ZEROS, partition, spontaneous
from epispec.system.core import System
from epispec.system.expand import Binding, expanded_to_partition
from epispec.system.parts import Flow


class Infections:
    """As R0 finds them, but imports don't hide them."""

    def __init__(self, system: System) -> None:
        self._collapsed = Collapsed(system)
        flat = expanded_to_partition(self._collapsed.system)
        self._whole = found = partition(flat, NO_ZEROS)
        while not system.infected and (flow := spontaneous(found)):
            found = partition(_without_imports(found.system, flow), NO_ZEROS)
        self.infected = set(found.infected)
        self.healthy = set(found.uninfected)  # those that are occupied without infection
        self._lines: set[tuple[Place | None, str | None]] = {
            (c.flow.place, split_element(c.flow.source.name)[0] if c.flow.source else None)
            for c in found.contacts
            if c.flow.target
            and c.flow.target.name in self.infected
            and not self.infected.isdisjoint(c.agents)
        }
        self._binding = Binding()

    def __contains__(self, flow: Flow) -> bool:
        """All the branches of a line count, if one does."""
        return (flow.place, flow.source.name if flow.source else None) in self._lines

    def needs_infected(self, formula: Expr, compartments: Collection[str]) -> bool:
        """Whether it is 0 while the infected among these compartments are."""
        presence, formula = self._whole.presence, self._collapsed(formula)
        empty = presence.rates.mask(x for x in self.infected if split_element(x)[0] in compartments)
        variables = (n.Subscript(index, name) for name, index in free_variables(formula).items())
        opened = presence.rates.opened(self._binding.at(over(formula, *variables), {}))
        return bool(presence.rates.states(opened) & empty) and presence.holding(~empty).stops(opened)


def _without_imports(flat: System, culprit: Flow) -> System:
    """Without the terms of this line's rates that read no compartment."""
    moves = Names(flat).reading(flat.compartments)

    def visit(node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, n.Sum) and moves(node) and not any(isinstance(t, n.Neg) for t in node.terms):
            return n.add(*(new for old, new in zip(node.terms, children, strict=True) if moves(old)))
        if isinstance(node, n.Div):
            return tidied(node, [children[0], node.denominator])
        return tidied(node, children) if isinstance(node, n.Product | n.If) else node

    def stripped(formula: Expr) -> Expr:
        return fold(formula, visit)

    line = [flow for flow in flat.flows if flow.place == culprit.place]
    reached = set(flat.reach(flow.rate for flow in line)) & flat.definitions.keys()
    quantities = {name: flat.quantities[name].rewritten(stripped) for name in reached}
    kept = {flow: flow.rewritten(stripped) for flow in line if moves(flow.rate)}
    is_changed = any(new.rate is not old.rate for old, new in kept.items()) or any(
        new.value is not flat.quantities[name].value for name, new in quantities.items()
    )
    if not is_changed:
        kept.pop(culprit, None)
    flows = (kept.get(flow, flow) for flow in flat.flows if flow in kept or flow.place != culprit.place)
    return replace(flat, quantities={**flat.quantities, **quantities}, flows=tuple(flows), shared={})
