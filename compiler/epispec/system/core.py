"""The checked model that every analysis, target and view reads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property, wraps
from operator import itemgetter
from typing import Any, Generic, NamedTuple, TypeVar, TypeVarTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import Diagnostic
from epispec.expression.evaluate import Array
from epispec.expression.inline import Definition, Inliner
from epispec.expression.nodes import ZERO, Expr, Index, Initial, Ref, add
from epispec.expression.walk import fold, mentions, names, nodes
from epispec.graphs import reachable
from epispec.system.calendar import Calendar
from epispec.system.evidence import Draws, Observation
from epispec.system.features import Features, at_time_zero
from epispec.system.parts import Claim, Event, Flow, Kind, Noise, Order, PeriodLine, Quantity, Shares

ENTRY, EXIT = "(in)", "(out)"
"""The graph's nodes for the world outside. No compartment can have these names."""

DEFINED: tuple[Kind, ...] = ("population", "definition", "force")


Answer = TypeVar("Answer")
Arguments = TypeVarTuple("Arguments")


def remembered(store: dict[Any, Any], key: object, work: Callable[[], Answer]) -> Answer:
    """The answer under `key` in a System's `cache` or `shared`, worked out if it isn't there yet."""
    if key not in store:
        store[key] = work()
    answer: Answer = store[key]
    return answer


def per_system(work: Callable[[System, *Arguments], Answer]) -> Callable[[System, *Arguments], Answer]:
    """Keeps each answer in the System's own cache. Pass the arguments by position."""

    @wraps(work)
    def kept(system: System, *arguments: *Arguments) -> Answer:
        return remembered(system.cache, (work, arguments), lambda: work(system, *arguments))

    return kept


class Solved(NamedTuple):
    """A batch, with more columns for what was solved for. Those are NaN in the rows that are `lost`."""

    system: System  # to take it: the same model, with a parameter for each such column
    values: Mapping[str, Array]
    lost: NDArray[np.bool_]
    reason: Callable[[], Diagnostic]  # for the first of those


@dataclass(frozen=True, eq=False)
class System:
    """A model with its variants applied. Its compartments and `flows` make its `graph`.

    Indices stay indices; `epispec.system.expand.expanded` writes them out, as another System.
    """

    name: str  # of the file, without its folder and suffix
    quantities: Mapping[str, Quantity]  # in the order of the file
    flows: tuple[Flow, ...]
    title: str = ""
    cite: str = ""
    time_unit: str = "day"
    start: datetime | None = None  # of time 0
    variant: str = ""  # `nets+vaccine`, or empty for the base
    variant_meaning: str = ""
    indices: Mapping[str, Index] = field(default_factory=dict)
    # The extra columns: outputs, definitions, forces, populations or parameters.
    outputs: tuple[str, ...] = ()
    events: tuple[Event, ...] = ()
    period: PeriodLine | None = None
    infected: Mapping[str | None, tuple[Ref, ...]] = field(default_factory=dict)  # by disease
    dfe: Mapping[str, Quantity] = field(default_factory=dict)  # only the elements that its pieces cover
    claims: tuple[Claim, ...] = ()
    dropped: Mapping[str, Quantity] = field(default_factory=dict)  # parameters that `without` took away
    layout: Mapping[str, tuple[int, int]] = field(default_factory=dict)  # (row, column) of a compartment
    warnings: tuple[Diagnostic, ...] = ()  # met while it was built
    shares: tuple[Shares, ...] = ()
    observations: tuple[Observation, ...] = ()
    draws: tuple[Draws, ...] = ()  # independent tables, in order. The values above are not changed by them
    absent: frozenset[str] = frozenset()  # the diseases that `without` took away
    strata: tuple[str, ...] = ()  # the indices that `stratify` gave, in order
    parts: tuple[str, ...] = ()  # the indices that `combine` made, each named for its disease
    noise: tuple[Noise, ...] = ()
    order: Order | None = None
    # If it is a model with delays at rest, that model. Its numbers aren't kept up.
    stands_for: System | None = None
    settled: frozenset[str] = frozenset()  # the compartments that `start at` has given a constant history
    # For each compartment that holds stages, the definition that adds them up under the user's name.
    staged: Mapping[str, str] = field(default_factory=dict)
    outline: System | None = None  # if any are staged, the model before that. Its numbers aren't kept up
    # If values were solved for by `calibrate` or `start at`: how to solve them again for a batch of others.
    solve_again: Callable[[Mapping[str, Array]], Solved] | None = field(default=None, repr=False)
    # For work that no number affects, such as compiled code. Copies made by `with_numbers` share it.
    shared: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(self.start, self.time_unit) if self.start else None

    def __getstate__(self) -> dict[str, Any]:
        """A copy starts with empty caches: compiled code can't be pickled, nor run on another machine."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"shared": {}}

    def _of_kind(self, *kinds: Kind) -> dict[str, Quantity]:
        return {name: quantity for name, quantity in self.quantities.items() if quantity.kind in kinds}

    @cached_property
    def compartments(self) -> dict[str, Quantity]:
        return self._of_kind("compartment")

    @cached_property
    def size(self) -> int:
        """How many compartments it has, with each element counted."""
        return sum(compartment.size for compartment in self.compartments.values())

    @cached_property
    def bounded(self) -> list[str]:
        """The compartments that can't be negative: all but those that only sourceless flows change."""
        ends = {end.name for flow in self.flows if flow.source for end in (flow.source, flow.target) if end}
        return [name for name in self.compartments if name in ends]

    @cached_property
    def declared(self) -> dict[str, Quantity]:
        """The compartments as the spec names them: one that has stages is their sum."""
        names = (self.staged.get(name, name) for name in self.compartments)
        return {name: self.quantities[name] for name in names}

    @cached_property
    def parameters(self) -> dict[str, Quantity]:
        return self._of_kind("parameter")

    @cached_property
    def basic_parameters(self) -> list[str]:
        return [name for name, parameter in self.parameters.items() if not parameter.derived]

    @cached_property
    def populations(self) -> dict[str, Quantity]:
        return self._of_kind("population")

    @cached_property
    def forces(self) -> dict[str, Quantity]:
        return self._of_kind("force")

    @cached_property
    def counters(self) -> dict[str, Quantity]:
        return self._of_kind("counter")

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The compartments and parameters that events set."""
        return frozenset(each.target.name for event in self.events for each in event.assignments)

    @cached_property
    def diseases(self) -> tuple[str, ...]:
        named: list[str | None] = []
        for force in self.forces.values():
            named += force.element_diseases() if force.strains else [force.disease]
        present = (disease for disease in (*named, *self.infected) if disease not in self.absent)
        return tuple(dict.fromkeys(disease for disease in present if disease is not None))

    @cached_property
    def definitions(self) -> dict[str, Quantity]:
        """Populations, definitions and forces, each after those that it reads."""
        return {quantity.name: quantity for quantity in self.ordered if quantity.kind in DEFINED}

    @cached_property
    def ordered(self) -> tuple[Quantity, ...]:
        """Every quantity, each after those that its value (at time 0) mentions."""
        order = nx.dfs_postorder_nodes(self.needs)
        return tuple(self.quantities[name] for name in order if name in self.quantities)

    @cached_property
    def needs(self) -> nx.DiGraph:
        """An edge from each quantity to those that its value (at time 0) mentions."""
        needs = {name: mentions(*quantity.formulas) for name, quantity in self.quantities.items()}
        return nx.from_dict_of_lists(needs, nx.DiGraph)

    @cached_property
    def reads(self) -> nx.DiGraph:
        """An edge from each definition and output to the quantities that it reads during a run."""
        computed = self._of_kind("population", "definition", "force", "output")
        return nx.from_dict_of_lists({name: names(*q.formulas) for name, q in computed.items()}, nx.DiGraph)

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """For results that hold for this System alone."""
        return {}

    @cached_property
    def features(self) -> Features:
        """What it has that not every analysis or target can take, such as time in a rate, or events."""
        if self.stands_for:
            return self.stands_for.features
        inline = None if self.indices else self.inline
        return Features(
            self.flows,
            self.events,
            self.compartments,
            self.definitions,
            inline,
            self.period,
            self.quantities,
            self.noise,
            self.order,
            self.variant,
        )

    @cached_property
    def graph(self) -> nx.MultiDiGraph:
        """Compartments as nodes and flows as edges, each keyed by its position in the file.

        Births come from ENTRY, and deaths go to EXIT.
        """
        graph = nx.MultiDiGraph()
        graph.add_nodes_from((name, {"quantity": quantity}) for name, quantity in self.compartments.items())
        for position, flow in enumerate(self.flows):
            source, target = flow.source, flow.target
            graph.add_edge(
                source.name if source else ENTRY, target.name if target else EXIT, position, flow=flow
            )
        return nx.freeze(graph)

    @cached_property
    def nodes(self) -> dict[str, Quantity]:
        """The graph's nodes, without the world outside."""
        return {name: quantity for name, quantity in self.graph.nodes(data="quantity") if quantity}

    @cached_property
    def edges(self) -> list[tuple[str, str, Flow]]:
        """The graph's edges in the order of the file, which is that of the terms of an equation."""
        keyed = sorted(self.graph.edges(keys=True, data="flow"), key=itemgetter(2))
        return [(source, target, flow) for source, target, _, flow in keyed]

    @cached_property
    def kinship(self) -> list[tuple[str, str]]:
        """Pairs of compartments that individuals move between, or that share a population."""
        pairs = [(flow.source.name, flow.target.name) for flow in self.flows if flow.source and flow.target]
        return pairs + [(q.members[0], member) for q in self.populations.values() for member in q.members]

    def reach(self, formulas: Iterable[Expr]) -> list[str]:
        """The quantities that the formulas read; then, by name, those behind definitions and outputs."""
        direct = names(*formulas)
        return [*direct, *sorted(reachable(direct, self.reads).difference(direct))]

    def behind(self, *formulas: Expr) -> list[Expr]:
        """Every node of the formulas, and of the definitions and outputs that they reach."""
        read = (self.quantities[name] for name in self.reach(formulas))
        inner = (x for each in read if each.kind not in ("parameter", "compartment") for x in each.formulas)
        return list(nodes([*formulas, *inner]))

    def uses(self, formula: Expr, *kinds: type[Expr]) -> bool:
        """Whether such a node is `behind` it."""
        return any(isinstance(node, kinds) for node in self.behind(formula))

    @property
    def every_formula(self) -> list[Expr]:
        """Those of the quantities, the flows and the events."""
        formulas = [formula for quantity in self.quantities.values() for formula in quantity.formulas]
        formulas += [flow.rate for flow in self.flows]
        return formulas + [formula for event in self.events for formula in event.formulas]

    def formulas(self, *kinds: Kind) -> list[Definition]:
        """What each quantity of these kinds stands for, in order; "parameter" means the derived ones."""
        chosen = (q for q in self.ordered if q.kind in kinds and (q.derived or q.kind != "parameter"))
        return [(Ref(quantity.name), value) for quantity in chosen if (value := quantity.value) is not None]

    def inline(self, formula: Expr, kinds: tuple[Kind, ...] = DEFINED) -> Expr:
        """With the `formulas` of these kinds written out. Needs no indices."""
        return self._inliner(kinds)(formula)

    @per_system
    def _inliner(self, kinds: tuple[Kind, ...]) -> Inliner:
        return Inliner(self.formulas(*kinds))

    def at_start(self, kept: Iterable[str] | None = None) -> dict[Expr, Expr]:
        """Each parameter and each `initial(x)` as a formula at time 0. Needs no indices.

        The parameters in `kept` stay symbols, and so do the initial values of its compartments. By default
        it has the parameters that aren't derived.
        """
        return self._at_start(frozenset(self.basic_parameters if kept is None else kept))

    @per_system
    def _at_start(self, names: frozenset[str]) -> dict[Expr, Expr]:
        starts: list[Definition] = []
        for quantity in (quantity for quantity in self.ordered if quantity.kind != "output"):
            ref, value = Ref(quantity.name), quantity.value
            if quantity.kind == "parameter":
                value = ref if quantity.name in names else value or ref
            elif quantity.name in names:
                value = Initial(ref)
            starts += [(ref, value or ZERO), (Initial(ref), ref)]
        inline = Inliner(starts, at_time_zero)
        leaves = (leaf for leaf, _ in starts if not isinstance(leaf, Ref) or leaf.name in self.parameters)
        return {leaf: inline(leaf) for leaf in leaves}

    @cached_property
    def derivatives(self) -> dict[str, Expr]:
        """dX/dt for each compartment, then each counter: gains, then losses. Needs no indices."""
        gains: defaultdict[str, list[Expr]] = defaultdict(list)
        losses: defaultdict[str, list[Expr]] = defaultdict(list)
        for source, target, flow in self.edges:
            total = flow.total
            gains[target].append(total)
            losses[source].append(-total)
            if flow.counter:
                gains[flow.counter.name].append(total)
        return {name: add(*gains[name], *losses[name]) for name in (*self.nodes, *self.counters)}


class Folding(ABC, Generic[Answer]):
    """Called on a formula, it works something out from the leaves up, and sees through definitions."""

    def __init__(self, system: System) -> None:
        self._system, self._memo = system, dict[Expr, Answer]()
        self._defined: dict[str, list[Answer]] = {}  # the answer for each formula of a definition
        self._is_ready = False

    def __call__(self, formula: Expr) -> Answer:
        if not self._is_ready:
            self._is_ready = True
            for name, quantity in self._system.definitions.items():
                self._defined[name] = list(map(self, quantity.formulas))
        return fold(formula, self._visit, self._memo)

    @abstractmethod
    def _visit(self, node: Expr, inner: list[Answer]) -> Answer: ...
