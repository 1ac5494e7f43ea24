"""A model written out by compartment, with its matrices left as arrays.

`expanded` has a formula for each entry of a contact matrix, and a flow for each pair of patches. Here a sum
is one Mixed, and only the travel to and from the first patch is flows: those join the same compartments as
all of it does, which is all that the rules of structure ask. The rest of the travel is `Moves`.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from epispec import limits
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.mixing import Mixed, Terms
from epispec.expression.nodes import ONE, ZERO, Expr, Index, Ref, Subscript
from epispec.expression.walk import mentions, nodes, subscripts_of
from epispec.system.core import DEFINED, System
from epispec.system.expand import Binding, each_element, element_value, operations, written_out
from epispec.system.parts import Event, Flow, Piece, Quantity, bindings, levels_at, overlap, positions_of
from epispec.system.weights import Listed, Weighted, Weights

FEWEST_PATCHES = 9
"""Among fewer, the disease-free equilibrium may have a formula, which needs every flow."""


@dataclass(frozen=True)
class Moves:
    """Travel among `names`, but for that of the first. `rates[*row, p, q]` is for each one in p, to q."""

    names: tuple[str, ...]
    rates: str
    transposed: str
    row: tuple[int, ...]

    @property
    def count(self) -> int:
        """Of the flows that it stands for."""
        return (len(self.names) - 1) * (len(self.names) - 2)

    def numbers(self, evaluate: Evaluator) -> Array:
        square: tuple[Any, ...] = (..., *self.row, slice(None), slice(None))
        return np.asarray(evaluate(Ref(self.rates))[square])

    @cached_property
    def amounts(self) -> dict[str, tuple[Expr, Expr]]:
        """What arrives in each compartment, and what leaves it."""
        people, ones = Terms(tuple(map(Ref, self.names))), Terms((ONE,) * len(self.names))
        every = range(len(self.names))
        return {
            name: (
                Mixed(self.transposed, (*self.row, place), people, every),
                Mixed(self.rates, (*self.row, place), ones, every) * Ref(name),
            )
            for place, name in enumerate(self.names)
            if place
        }


@dataclass(frozen=True, eq=False)
class Condensed(System):
    """Quantities of the kind "array" keep their indices. One may also have some elements written out."""

    moves: tuple[Moves, ...] = ()
    weights: tuple[str, ...] = ()  # the arrays that a Mixed may name
    indexed: System | None = None  # the model itself. Its numbers aren't kept up

    @cached_property
    def needs(self) -> nx.DiGraph:
        needs = super().needs
        for name, quantity in self.quantities.items():
            read = nodes(quantity.formulas)
            needs.add_edges_from((name, node.weights) for node in read if isinstance(node, Mixed))
        return needs


def moves_of(system: System) -> tuple[Moves, ...]:
    return system.moves if isinstance(system, Condensed) else ()


def set_by_events(system: System) -> list[str]:
    """The elements that events set. A Condensed model leaves that to the model itself."""
    events = (system.indexed or system).events if isinstance(system, Condensed) else system.events
    targets = (each.target for event in events for each in event.assignments)
    return [element.name for target in targets for element, _ in each_element(target, Binding())]


def weights_of(system: System) -> tuple[str, ...]:
    return system.weights if isinstance(system, Condensed) else ()


class _Binding(Binding):
    """Makes each Weighted a sum of Mixed, and notes which elements of `kept` are read one by one."""

    def __init__(self, kept: Mapping[str, Quantity], weights: Weights) -> None:
        super().__init__()
        self._kept, self._supports = kept, weights.supports
        self.terms: dict[Expr, Ref] = {}  # each is a definition, so that no pass reads it once for each row
        self.read: list[tuple[str, tuple[int, ...], str]] = []

    def leaf(self, node: Expr, positions: Mapping[str, int]) -> Expr:
        if isinstance(node, Ref) and node.name in self._supports:
            return Mixed(node.name, positions_of(node.subscripts, positions), ZERO, range(0))
        return super().leaf(node, positions)

    def ref(self, ref: Ref, positions: Mapping[str, int]) -> Ref | None:
        element = super().ref(ref, positions)
        if element and ref.name in self._kept:
            self.read.append((ref.name, positions_of(ref.subscripts, positions), element.name))
        return element

    def combined(self, node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, Listed):
            return Terms(tuple(children))
        if not isinstance(node, Weighted):
            return super().combined(node, children)
        row, items, parts = children[0], children[1].children, []
        assert isinstance(row, Mixed)
        for run in _runs(self._supports[row.weights][row.row].tolist(), range(len(items))):
            if any(item is not ZERO for item in items[run.start : run.stop]):
                name = Ref(f"terms {len(self.terms) + 1}")
                terms = self.terms.setdefault(Terms(items[run.start : run.stop]), name)
                parts.append(Mixed(row.weights, row.row, terms, run))
        return n.add(*parts)


def _runs(wanted: list[bool], within: range) -> list[range]:
    """The wanted places, as halves, quarters and so on of the whole, so that many rows share each run."""
    part, half = wanted[within.start : within.stop], len(within) // 2
    if all(part) or not any(part):
        return [within] if part[0] else []
    return [*_runs(wanted, within[:half]), *_runs(wanted, within[half:])]


def condensed(system: System) -> Condensed | None:
    """None if it has no matrix to keep, or is too large even so. It is for R0 alone."""
    # A sum with no matrix may be births, which must be written out. So it is kept only if nothing else is.
    return _condensed(system, Weights(system)) or _condensed(system, Weights(system, even=True))


def _condensed(system: System, weights: Weights) -> Condensed | None:
    events = tuple(replace(event, assignments=()) for event in system.events)  # R0 ignores them
    quantities = {name: _rewritten(quantity, weights) for name, quantity in system.quantities.items()}
    flows, moves = _with_travel_apart(system, weights)
    # A constant rate acts without infection too, where every sum must be written out.
    flows = [x if weights.is_constant(x.rate) else replace(x, rate=weights.rewritten(x.rate)) for x in flows]
    flows = [replace(flow, share=None) for flow in flows]
    if not weights.arrays:
        return None
    quantities = _without_opened(quantities, flows, [*system.dfe.values(), *events], weights)
    kept = {name: q for name, q in quantities.items() if name in weights.constants and len(q.indices) > 1}
    rest = replace(
        system,
        quantities={name: quantity for name, quantity in quantities.items() if name not in kept},
        flows=tuple(flows),
        events=events,
        outputs=(),
        shares=(),
        observations=(),
        draws=(),
        dropped={},
        shared=system.shared.setdefault("condensed", {}),
    )
    if operations(rest) + sum(q.size for q in rest.quantities.values()) > limits.EXPANDED_OPERATIONS:
        return None
    binding = _Binding(kept, weights)
    flat = written_out(rest, binding)
    elements, arrays = _arrays(system, kept, binding, weights.arrays)
    own = {each.name: getattr(flat, each.name) for each in fields(System)}
    terms = {
        x.name: Quantity(x.name, "definition", (), (Piece((), items),)) for items, x in binding.terms.items()
    }
    own["quantities"] = {**flat.quantities, **elements, **terms, **arrays, **weights.arrays}
    return Condensed(**own, moves=tuple(moves), weights=tuple(weights.arrays), indexed=system)


def _without_opened(
    quantities: dict[str, Quantity], flows: list[Flow], lines: list[Quantity | Event], weights: Weights
) -> dict[str, Quantity]:
    """Without the matrices that were put into the formulas, if nothing still reads them by name."""
    others = {name: quantity for name, quantity in quantities.items() if name not in weights.opened}
    lines = [*others.values(), *weights.arrays.values(), *lines]
    read = mentions(*(flow.rate for flow in flows), *(formula for line in lines for formula in line.formulas))
    return others if weights.opened.keys().isdisjoint(read) else quantities


def _rewritten(quantity: Quantity, weights: Weights) -> Quantity:
    if quantity.kind not in (*DEFINED, "output") or quantity.name in weights.constants:
        return quantity
    return quantity.rewritten(weights.rewritten)


def _arrays(
    system: System, kept: Mapping[str, Quantity], binding: _Binding, weights: Mapping[str, Quantity]
) -> tuple[dict[str, Quantity], dict[str, Quantity]]:
    """The elements of `kept` that formulas read; and the arrays, which follow all that is written out."""
    elements: dict[str, Quantity] = {}
    follows: dict[str, list[Piece]] = {name: [] for name in kept}
    for name, at, element in binding.read:  # it grows as their own formulas are bound
        if element not in elements:
            value = element_value(kept[name], at, binding)
            pieces = (Piece((), value),) if value else ()
            elements[element] = replace(kept[name], name=element, indices=(), pieces=pieces, priors=())
            follows[name].append(_following(kept[name], at, element))
    arrays = {
        name: replace(q, kind="array", pieces=(*q.pieces, *follows[name]), priors=())
        for name, q in kept.items()
    }
    for name in mentions(*(x for array in (*kept.values(), *weights.values()) for x in array.formulas)):
        if name not in kept and (quantity := system.quantities[name]).indices:
            every = zip(np.ndindex(quantity.shape), quantity.element_names(), strict=True)
            each = tuple(_following(quantity, at, element) for at, element in every)
            arrays[name] = Quantity(name, "array", quantity.indices, each)
    return elements, arrays


def _following(quantity: Quantity, at: Sequence[int], element: str) -> Piece:
    return Piece(levels_at(quantity.indices, at), Ref(element))


def _with_travel_apart(system: System, weights: Weights) -> tuple[list[Flow], list[Moves]]:
    axes = {flow: axis for flow in system.flows if (axis := _axis_of_travel(flow, weights)) is not None}
    flows: list[Flow] = []
    moves: list[Moves] = []
    alike: dict[Index, bool] = {}
    for flow in system.flows:
        if flow in axes and flow.source and flow.target and _is_alone(flow, axes):
            start, end = (ref.subscripts[axes[flow]] for ref in (flow.source, flow.target))
            if start.index not in alike:
                others = (x for x in system.flows if x.source and x.target and x not in axes)
                alike[start.index] = all(_treats_alike(x, start.index, weights) for x in others)
            if alike[start.index]:
                flows += _of_the_first(flow, start, end)
                moves += _moves(flow, start, end, weights)
                continue
        flows.append(flow)
    return flows, moves


def _is_alone(flow: Flow, axes: Mapping[Flow, int]) -> bool:
    """Whether no other line makes any of the same trips. Each stage of a compartment has its own."""

    sources = (x.source for x, axis in axes.items() if axis == axes[flow])
    return sum(overlap(flow.source, other) for other in sources if flow.source and other) == 1


def _axis_of_travel(flow: Flow, weights: Weights) -> int | None:
    """For `X[age, p] -> X[age, q] at M[p, q]`, with a rate between every two levels that no state moves."""
    source, target = flow.source, flow.target
    if not (source and target and source.name == target.name and flow.per_head) or flow.mark or flow.after:
        return None
    pairs = list(zip(source.subscripts, target.subscripts, strict=True))
    differing = [axis for axis, (a, b) in enumerate(pairs) if a is not b]
    variables = {s.variable for pair in pairs for s in pair if s.variable and not s.offset}
    running = sum(bool(a.variable or b.variable) for a, b in pairs)
    if len(differing) != 1 or len(variables) != running + 1 or len(flow.loops) != len(variables):
        return None
    start, end = pairs[differing[0]]
    if not (start.variable and end.variable and start.index is end.index) or start.offset or end.offset:
        return None
    if start.index.size < FEWEST_PATCHES or not weights.changes_as_one(flow.rate):
        return None
    if any(loop.stop - loop.start != loop.index.size for loop in flow.loops):
        return None
    stays = n.Compare("==", n.Level(start), n.Level(end))
    runs = weights.positive(n.If(stays, ONE, flow.rate), [loop.variable for loop in flow.loops])
    return differing[0] if runs.all() else None


def _treats_alike(flow: Flow, index: Index, weights: Weights) -> bool:
    """Whether a line is the same for each level. If all are, no shortest path of flows takes a trip."""
    along = {s for end in (flow.source, flow.target) if end for s in end.subscripts if s.index is index}
    if len(along) > 1 or any(s.offset or not s.variable for s in along):
        return False
    if any(loop.index is index and loop.stop - loop.start != index.size for loop in flow.loops):
        return False
    # A rate that reads the level, or a neighbour, may be plainly 0 at some levels, which then have no flow.
    read = ((node, s) for node in nodes([flow.rate]) for s in subscripts_of(node) if s.index is index)
    if not any(s.variable and (s.offset or isinstance(node, n.Level)) for node, s in read):
        return True
    rate = weights.rewritten(flow.rate)
    binding = _Binding({}, weights)
    return all(binding.at(rate, where) is not ZERO for where in bindings(flow.loops))


def _of_the_first(flow: Flow, start: Subscript, end: Subscript) -> Iterator[Flow]:
    for first in (start, end):
        loops = (replace(x, stop=1) if x.variable == first.variable else x for x in flow.loops)
        yield replace(flow, loops=tuple(loops))


def _moves(flow: Flow, start: Subscript, end: Subscript, weights: Weights) -> Iterator[Moves]:
    assert flow.source and start.variable and end.variable
    index, first = start.index, n.Level(Subscript(start.index, None))
    pairs = ((n.Level(start), n.Level(end)), (n.Level(start), first), (n.Level(end), first))
    rate = n.If(n.Logic("and", tuple(n.Compare("!=", a, b) for a, b in pairs)), flow.rate, ZERO)
    ends = dict.fromkeys((start.variable, end.variable), index)
    others = {name: own for name, own in weights.variables(flow.rate).items() if name not in ends}
    rates, transposed = (weights.array(rate, others | x) for x in (ends, dict(reversed(ends.items()))))
    binding = Binding()
    for where in bindings(tuple(loop for loop in flow.loops if loop.variable not in ends)):
        places = (binding.ref(flow.source, {**where, start.variable: place}) for place in range(index.size))
        names = tuple(place.name for place in places if place)
        yield Moves(names, rates, transposed, tuple(where[name] for name in others))
