"""What the theorems about one model share."""

from collections.abc import Iterable, Mapping
from functools import cached_property, partial

from epispec.dynamics.field import Field, with_assumed_totals
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Expr, Initial, Ref, Starred
from epispec.expression.walk import names, nodes
from epispec.graphs import joined
from epispec.proving.premises import Premises
from epispec.proving.prover import Prover
from epispec.system.core import DEFINED, System
from epispec.system.features import STABILITY, Feature
from epispec.system.parts import Flow


class Setting:
    """A model written out, with a Prover for all values of its parameters and one for the spec's own."""

    def __init__(self, system: System) -> None:
        self.system = with_assumed_totals(system)
        caveats = self.system.features.gate(STABILITY)
        self.timed = bool(caveats.keys() - {Feature.INITIAL})  # if so, no equilibrium describes it
        self.general = Prover(Premises(self.system))
        self.budget = self.general.premises.budget

    @cached_property
    def specific(self) -> Prover:
        return Prover(Premises(self.system, at_values=True, budget=self.budget))

    @property
    def provers(self) -> Iterable[Prover]:
        """Those whose proofs hold for the spec's values, the more general first."""
        if self.general.premises.admits_spec:
            yield self.general
        yield self.specific

    @cached_property
    def has_values(self) -> bool:
        return self.general.premises.complete

    @cached_property
    def starts_read(self) -> list[Expr]:
        """Each `initial()` of the state in a rate, or in a parameter that a rate reads."""
        written = partial(self.system.inline, kinds=(*DEFINED, "parameter"))
        read = nodes(map(written, dict.fromkeys(flow.rate for flow in self.system.flows)))
        return [node for node in read if isinstance(node, Initial) and self.states_in(written(node.ref))]

    @cached_property
    def derivatives(self) -> dict[str, Expr]:
        """dX/dt in compartments, totals and parameters."""
        return {name: self.in_totals(self.system.derivatives[name]) for name in self.system.compartments}

    @cached_property
    def ends(self) -> dict[str, list[tuple[Flow, int]]]:
        """The flows of each compartment, in the spec's order: with 1 if they enter, and -1 if they leave."""
        found: dict[str, list[tuple[Flow, int]]] = {name: [] for name in self.system.compartments}
        for flow in self.system.flows:
            for end, sign in ((flow.target, 1), (flow.source, -1)):
                if end:
                    found[end.name].append((flow, sign))
        return found

    def in_totals(self, formula: Expr) -> Expr:
        return self.system.inline(formula, ("definition", "force"))

    def states_in(self, formula: Expr) -> list[str]:
        return [name for name in names(self.system.inline(formula)) if name in self.system.compartments]

    def with_totals(self, state: Mapping[str, float]) -> dict[str, float]:
        populations = self.system.populations.items()
        return {**state, **{name: sum(state[member] for member in q.members) for name, q in populations}}

    def at_stars(self, state: Mapping[str, float]) -> Evaluator:
        """For formulas in which a star marks a value at this equilibrium."""
        values = self.general.premises.values
        stars: dict[Expr, float] = {starred(name): value for name, value in self.with_totals(state).items()}
        return Evaluator(values, given=stars)

    @cached_property
    def hosts(self) -> list[tuple[str, ...]]:
        """The groups of compartments that flows with two ends join."""
        flows = self.system.flows
        links = ((flow.source.name, flow.target.name) for flow in flows if flow.source and flow.target)
        return [tuple(host) for host in joined(self.system.compartments, links)]

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """The compartments that only count, such as the dead in a population with births."""
        return Field(self.system).tallies


def starred(name: str) -> Starred:
    return Starred(Ref(name))


def stars_for(names: Iterable[str]) -> dict[Expr, Expr]:
    return {Ref(name): starred(name) for name in names}


def emptied(names: Iterable[str]) -> dict[Expr, Expr]:
    return dict.fromkeys(map(Ref, names), ZERO)


def crossing(system: System, members: Iterable[str]) -> tuple[list[Flow], list[Flow]]:
    """The flows that enter a group of compartments, and those that leave it. `system` is written out."""
    inside = set(map(Ref, members))
    border = [flow for flow in system.flows if (flow.source in inside) != (flow.target in inside)]
    return [x for x in border if x.target in inside], [x for x in border if x.source in inside]
