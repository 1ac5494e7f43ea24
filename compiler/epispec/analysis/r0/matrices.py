"""F and V: which flow goes in which, their entries as formulas, and the blocks that they fall into."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from epispec.algebra.stacks import Flags, lingering, radius, reduced, stacked
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ZERO, Expr, Ref, add
from epispec.graphs import is_irreducible, numbered
from epispec.structure.channels import Channel, Spread, stands_for
from epispec.structure.linearisation import Linearisation
from epispec.structure.partition import Partition, diseases_of, fanning_in, loops_of
from epispec.system.condensed import moves_of
from epispec.system.core import remembered
from epispec.system.parts import Flow

Entries = dict[tuple[str, str], Expr]
"""By row and column. In a Condensed model a column may be a Channel, which stands for many."""
Reason = Literal["outside", "force", "births", "moved", "new", "inside", "made", "transfer"]
NEW: tuple[Reason, ...] = ("outside", "force", "births", "moved", "new")
"""The reasons that put an arrival in F. `moved` is `made`, in a model that has no R0 otherwise."""

MOST_INFECTED = 100
"""In one block, for a closed form; and in all, for F and V as formulas."""

LARGEST_K = 12


class Block(NamedTuple):
    """Compartments that all lead to one another, with their entries of F and V."""

    names: tuple[str, ...]
    new: Entries
    transfers: Entries

    @property
    def key(self) -> Hashable:
        return self.names, frozenset(self.new.items()), frozenset(self.transfers.items())

    def matrices(self, evaluate: Evaluator, rows: int = 1) -> tuple[Array, Array]:
        new, transfers = (as_array(x, self.names, evaluate, rows) for x in (self.new, self.transfers))
        return new, transfers

    def reduced(self, evaluate: Evaluator) -> tuple[list[str], Array]:
        """The compartments that new cases enter, and the next-generation matrix over those."""
        new, transfers = self.matrices(evaluate)
        entered = [name for name, row in zip(self.names, new[0], strict=True) if row.any()]
        return entered, reduced(new, transfers)[0]


@dataclass(frozen=True, eq=False)
class Split:
    """The linearised flows of the infected compartments. If `moved`, what they make counts as new."""

    partition: Partition
    moved: bool = False
    _linearisations: dict[frozenset[str], Linearisation] = field(default_factory=dict)
    _entries: dict[frozenset[str], tuple[Entries, Entries]] = field(default_factory=dict, init=False)
    _blocks: dict[tuple[str | None, frozenset[str]], list[Block]] = field(default_factory=dict, init=False)

    @cached_property
    def reasons(self) -> dict[Flow, Reason]:
        """Why each flow that arrives in an infected compartment goes where it does."""
        found = self.partition
        infected, rates = set(found.infected), found.presence.rates
        hosts = {found.hosts[name] for name in found.susceptibles}
        reasons: dict[Flow, Reason] = {}
        for flow in found.system.flows:
            if not flow.target or flow.target.name not in infected:
                continue
            if flow.mark:
                reasons[flow] = flow.mark
            elif flow.source:
                reasons[flow] = "inside" if flow.source.name in infected else "outside"
            elif self._is_loss(flow):
                reasons[flow] = "made"
            elif rates.forces(rates.of[flow]):
                reasons[flow] = "force"
            elif found.hosts[flow.target.name] in hosts:
                reasons[flow] = "births"
            else:
                reasons[flow] = "moved" if self.moved else "made"
        return reasons

    def _is_loss(self, flow: Flow) -> bool:
        """`-> B at -d * B` takes away, whichever way its arrow points."""
        everything = self.partition.presence.full
        return everything.read(everything.rates.of[flow]).sign < 0

    @cached_property
    def entering(self) -> list[Flow]:
        """The flows into the infected compartments from anywhere else."""
        infected = set(self.partition.infected)
        return [flow for flow in self.reasons if not flow.leaves(infected)]

    @cached_property
    def touching(self) -> list[Flow]:
        """The flows with an end in an infected compartment."""
        infected = set(self.partition.infected)
        return [flow for flow in self.partition.system.flows if flow in self.reasons or flow.leaves(infected)]

    def is_new(self, flow: Flow) -> bool:
        return self.reasons.get(flow) in NEW

    @cached_property
    def fallback(self) -> Split | None:
        """The split to try if this one gives no R0."""
        other = type(self)(self.partition, True, self._linearisations)
        return (
            other
            if not self.moved and "made" in self.reasons.values() and "moved" in other.reasons.values()
            else None
        )

    def linearisation(self, disease: str | None = None) -> Linearisation:
        silenced = self._silenced(disease)
        rates, infected = self.partition.presence.rates, self.partition.infected
        return remembered(self._linearisations, silenced, lambda: Linearisation(rates, infected, silenced))

    @cached_property
    def _leanings(self) -> list[tuple[Flow, Expr, Expr]]:
        self.entries()
        if not self.linearisation().may_lean:
            return []
        rates, infected = self.partition.presence.rates, self.partition.infected
        one, other = (Linearisation(rates, infected, lean=lean) for lean in (1, -1))
        pairs = []
        for flow in self.touching:
            left, right = one.flow_slopes(flow), other.flow_slopes(flow)
            pairs += [(flow, left.get(name, ZERO), right.get(name, ZERO)) for name in left | right]
        return [(flow, left, right) for flow, left, right in pairs if left is not right]

    def kinks(self, evaluate: Evaluator) -> Iterator[tuple[Flow, Flags]]:
        """The flows whose slopes depend on how the first few cases are mixed, and in which rows."""
        for flow, *slopes in self._leanings:
            left, right = map(evaluate, slopes)
            with np.errstate(invalid="ignore"):
                rows = np.asarray(abs(left - right) > 1e-9 * (abs(left) + abs(right)))
            if rows.any():
                yield flow, rows

    def _silenced(self, disease: str | None) -> frozenset[str]:
        forces = self.partition.system.forces if disease else {}
        return frozenset(name for name, force in forces.items() if force.disease not in (None, disease))

    def entries(self, disease: str | None = None) -> tuple[Entries, Entries]:
        """F and V by (row, column), with the forces of the other named diseases at 0."""
        return remembered(self._entries, self._silenced(disease), lambda: self._collect(disease, frozenset()))

    def _collect(self, disease: str | None, empty: Collection[str]) -> tuple[Entries, Entries]:
        infected, linear = set(self.partition.infected), self.linearisation(disease)
        new: dict[tuple[str, str], list[Expr]] = {}
        transfers: dict[tuple[str, str], list[Expr]] = {}
        for flow in (flow for flow in self.touching if not flow.leaves(empty)):
            for column, slope in linear.flow_slopes(flow).items():
                if flow.source and flow.leaves(infected):
                    transfers.setdefault((flow.source.name, column), []).append(slope)
                if flow.target and self.is_new(flow):
                    new.setdefault((flow.target.name, column), []).append(slope)
                elif flow.target and flow in self.reasons:
                    transfers.setdefault((flow.target.name, column), []).append(-slope)
        for moves in moves_of(self.partition.system):
            for name in filter(infected.__contains__, moves.amounts):
                arriving, leaving = moves.amounts[name]
                for column, slope in linear.slopes(leaving - arriving).items():
                    transfers.setdefault((name, column), []).append(slope)
        return {at: add(*terms) for at, terms in new.items()}, {
            at: add(*terms) for at, terms in transfers.items()
        }

    def blocks(self, disease: str | None = None, empty: frozenset[str] = frozenset()) -> list[Block]:
        """The blocks whose largest radius is R0. Nobody is infected out of the `empty` compartments.

        For a disease they are those that hold one of its flows. Overall they are all, even those with no F.
        """
        empty = empty.intersection(self.partition.susceptibles)
        return remembered(self._blocks, (disease, empty), lambda: self._find_blocks(disease, empty))

    def _find_blocks(self, disease: str | None, empty: frozenset[str]) -> list[Block]:
        system = self.partition.system
        new, transfers = self._collect(disease, empty) if empty else self.entries(disease)
        names: Sequence[str] = self.partition.infected
        own = self._own_edges(disease, empty) if disease else []
        if disease and not any(force.disease == disease for force in system.forces.values()):
            names = self.partition.in_order(ref.name for ref in system.infected[disease])
            own = list(new)
        groups = cycles(names, (*new, *transfers))
        group_of = numbered(groups)
        blocks = [
            Block(*parts)
            for parts in zip(map(tuple, groups), within(groups, new), within(groups, transfers), strict=True)
        ]
        wanted = {group_of[row] for row, _ in _inside(group_of, own)}
        position = {name: number for number, name in enumerate(names)}
        kept = [block for number, block in enumerate(blocks) if not disease or number in wanted]
        return sorted(kept, key=lambda block: position[block.names[0]])

    def _own_edges(self, disease: str, empty: Collection[str]) -> list[tuple[str, str]]:
        system, linear = self.partition.system, self.linearisation(disease)
        return [
            (flow.target.name, column)
            for flow in self.entering
            if flow.target and disease in diseases_of(system, flow) and not flow.leaves(empty)
            for column in linear.flow_slopes(flow)
        ]


def too_large_for_formula(block: Block, evaluate: Evaluator) -> str:
    """Why it has no closed form, if that is clear without algebra. Otherwise nothing."""
    if len(block.names) > MOST_INFECTED:
        return f"{len(block.names)} infected compartments take part"
    if (count := len({row for row, _ in block.new})) <= LARGEST_K:
        return ""
    new, transfers = (matrix[0] for matrix in block.matrices(evaluate))
    rows = new[new.any(axis=1)]
    if len(rows) < count or not is_irreducible((new != 0) | (transfers != 0)):
        return ""
    with np.errstate(all="ignore"):  # algebra would join rows that are in proportion
        shapes = rows / rows[np.arange(count), abs(rows).argmax(axis=1), None]
        apart = abs(shapes[:, None] - shapes).max(axis=2) > 1e-6
    return too_many_rows(count) if apart.sum() == count * (count - 1) else ""


def too_many_rows(count: int) -> str:
    return f"the next-generation matrix has {count} rows"


def default_split(found: Partition) -> Split:
    split = Split(found)
    return split if any(map(split.is_new, split.reasons)) else split.fallback or split


def within(groups: Sequence[Sequence[str]], entries: Entries) -> list[Entries]:
    """For each group, the entries whose row and column are both in it."""
    group_of = numbered(groups)
    found: list[Entries] = [{} for _ in groups]
    for place in _inside(group_of, entries):
        found[group_of[place[0]]][place] = entries[place]
    return found


def _inside(group_of: Mapping[str, int], places: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """The places whose row is in one group with their column, or with some that it stands for."""
    reached: dict[Spread, set[int | None]] = {}
    for row, column in places:
        if isinstance(column, Channel):
            if column.spread not in reached:
                reached[column.spread] = set(map(group_of.get, column.spread.columns))
            if group_of.get(row, -1) in reached[column.spread]:
                yield row, column
        elif group_of.get(row, -1) == group_of.get(column):
            yield row, column


def cycles(names: Sequence[str], places: Iterable[tuple[str, str]]) -> list[list[str]]:
    """The groups of `names` that these entries make lead to one another, upstream first."""
    fans = ((stands_for(column), row) for row, column in places)
    return loops_of(*fanning_in(names, fans))


def as_array(entries: Entries, names: Sequence[str], evaluate: Evaluator, rows: int = 1) -> Array:
    """The entries among `names` as numbers, with the shape (rows, n, n)."""
    position = {name: number for number, name in enumerate(names)}
    placed = ((position[row], column, entry) for (row, column), entry in entries.items() if row in position)
    return _filled(np.zeros((rows, len(names), len(names))), placed, position, evaluate)


def _filled(
    array: Array, entries: Iterable[tuple[int, str, Expr]], position: Mapping[str, int], evaluate: Evaluator
) -> Array:
    """An entry for a Channel adds its multiple of a row of the weights, times the slopes of the terms."""
    numbers: dict[Expr, Array] = {}
    mixing: dict[tuple[Spread, str, range], list[tuple[int, tuple[int, ...], Array]]] = {}
    for row, column, entry in entries:
        if isinstance(column, Channel):
            mixed = column.mixed
            uses = mixing.setdefault((column.spread, mixed.weights, mixed.columns), [])
            uses.append((row, mixed.row, evaluate(entry)))
        elif column in position:
            if entry not in numbers:
                numbers[entry] = evaluate(entry)
            array[:, row, position[column]] = numbers[entry]
    for (spread, name, run), uses in mixing.items():
        read = sorted(position.keys() & spread.columns, key=position.__getitem__)
        slopes = ((term, x, slope) for term, row in enumerate(spread.slopes) for x, slope in row.items())
        empty = np.zeros((len(array), len(spread.slopes), len(read)))
        terms = _filled(empty, slopes, {x: place for place, x in enumerate(read)}, evaluate)
        targets, picked, factors = zip(*uses, strict=True)
        weights = evaluate(Ref(name))[(..., *np.array(picked).T, slice(run.start, run.stop))]
        columns = np.array([position[x] for x in read], int)
        with np.errstate(all="ignore"):
            added = stacked(factors, len(array))[:, :, None] * (weights @ terms)
            for place, target in enumerate(targets):
                array[:, target, columns] += added[:, place]
    return array


def largest_radius(
    blocks: Sequence[Block], evaluate: Evaluator, rows: int, measure: Callable[[Array], Array] = radius
) -> tuple[Array, Flags]:
    """R0 for each row, and the rows that have none because infection would not end without F."""
    largest, endless = np.zeros(rows), np.zeros(rows, dtype=bool)
    for block in blocks:
        new, transfers = block.matrices(evaluate, rows)
        endless |= lingering(transfers).any(axis=1)
        if block.new:
            largest = np.maximum(largest, measure(reduced(new, transfers)))
    return np.where(endless, np.nan, largest), endless
