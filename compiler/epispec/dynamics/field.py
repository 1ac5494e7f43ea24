"""A model as an autonomous system dx/dt = f(x), with its conserved totals.

Definitions are written out, time is held at 0, and events are left out.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from epispec.algebra.linear import solved_for
from epispec.algebra.stacks import Flags, stacked
from epispec.diagnostics import fault, notify
from epispec.dynamics.factors import Factoring
from epispec.dynamics.totals import Conserved, Weights, conserved_sums, count_conserved, with_groups
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.inline import Inliner
from epispec.expression.mixing import Mixed, NeedsElements
from epispec.expression.nodes import ONE, ZERO, Expr, Initial, Ref, add
from epispec.expression.walk import nodes, substitute, tidied
from epispec.graphs import grouped, joined
from epispec.names import split_element
from epispec.structure.empty_hosts import taken_as_one, warn_of_ones
from epispec.structure.infection import disease_sets
from epispec.structure.linearisation import Linearisation
from epispec.structure.partition import Partition, partition
from epispec.system.at_rest import at_rest
from epispec.system.condensed import Moves, moves_of, weights_of
from epispec.system.core import DEFINED, System, remembered
from epispec.system.expand import expanded
from epispec.system.features import Feature, Use, at_time_zero
from epispec.system.parts import Flow
from epispec.system.values import require_values, start_values, with_numbers

MOST_COMPARTMENTS = 600
_MOST_WEIGHTED = 100  # compartments, among which weighted totals are sought without infection
_HELD_STILL = {
    Feature.TIME: "the rates are held as they are at t = 0",
    Feature.EVENT: "the events are left out",
}


class Term(NamedTuple):
    """An amount that one equation loses and another gains.

    With a `head`, which is its source, `rate` is a constant for each one there. Nearly every flow of a large
    model is so, and needs no formula of its own. Otherwise `rate` is the whole amount.
    """

    rate: Expr
    source: int | None
    target: int | None
    flow: Flow | None = None
    head: Expr | None = None

    @property
    def amount(self) -> Expr:
        return self.rate * self.head if self.head else self.rate

    def with_amount(self, amount: Expr) -> Term:
        return Term(amount, self.source, self.target, self.flow)


@dataclass(frozen=True, eq=False)
class Field:
    """`absent` compartments are held empty. `free` parameters stay variables, whatever their values.

    The equations are one for each of `names`, then one for each total, which fixes it at its start.
    """

    system: System
    absent: frozenset[str] = frozenset()
    free: tuple[str, ...] = ()
    zeros: frozenset[str] | None = None  # as `partition` takes them

    holds_time: ClassVar[bool] = True

    @cached_property
    def partition(self) -> Partition:
        return partition(self.system, self.zeros)

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """Compartments that only count, such as the dead, where arrivals could fill them for ever."""
        hosts, flows = self.partition.hosts, self.system.flows
        read = {*self.system.reach(flow.total for flow in flows), *(f.source.name for f in flows if f.source)}
        fed = {hosts[flow.target.name] for flow in flows if flow.target and not flow.source}
        idle = tuple(name for name in self.system.compartments if name not in read and hosts[name] in fed)
        return idle if len(idle) < len(self.system.compartments) else ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        left_out = {*self.absent, *self.tallies}
        return tuple(name for name in self.system.compartments if name not in left_out)

    @cached_property
    def refs(self) -> tuple[Expr, ...]:
        return tuple(map(Ref, self.names))

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.names)}

    def rows(self, names: Iterable[str]) -> list[int]:
        return sorted(self.position[name] for name in names if name in self.position)

    @cached_property
    def infected(self) -> list[int]:
        return self.rows(self.partition.infected)

    @cached_property
    def diseases(self) -> dict[str, list[int]]:
        """The rows that carry each named disease."""
        return {name: self.rows(held) for name, held in disease_sets(self.system, self.partition).items()}

    @cached_property
    def factoring(self) -> Factoring:
        return Factoring(self.refs)

    @cached_property
    def inline(self) -> Inliner:
        """Writes a formula in `names` and the leaves of `numbers` alone."""
        system = self.system
        stated = [name for name, compartment in system.compartments.items() if not compartment.derived]
        starts = system.at_start([*system.basic_parameters, *stated])
        empty = [(Ref(name), ZERO) for name in self.absent]
        rebuild = at_time_zero if self.holds_time else tidied
        return Inliner([*starts.items(), *empty, *system.formulas(*DEFINED)], rebuild)

    @cached_property
    def taken_as_one(self) -> tuple[str, ...]:
        """The susceptibles whose initial value counts as 1, because their host is given nobody."""
        return tuple(taken_as_one(self.partition, start_values(self.system)))

    @cached_property
    def numbers(self) -> dict[Expr, Expr]:
        """The formula in numbers of each parameter and initial value that has one, and isn't derived."""
        found: dict[Expr, Expr] = {}
        for name, quantity in self.system.quantities.items():
            if quantity.kind == "compartment" and not quantity.derived:
                found[Initial(Ref(name))] = ONE if name in self.taken_as_one else quantity.value or ZERO
            elif quantity.kind == "parameter" and not quantity.derived and quantity.value:
                found[Ref(name)] = quantity.value
        return found

    @cached_property
    def leaves(self) -> tuple[Expr, ...]:
        """The parameters and initial values that the equations may read."""
        return tuple(self.numbers)

    @cached_property
    def constants(self) -> Array:
        evaluate = Evaluator({})
        return np.array([float(evaluate(formula)) for formula in self.numbers.values()])

    def evaluator(self, states: Array, constants: Array | None = None) -> Evaluator:
        """For formulas that are written out, at one state or at rows of them, with values for `leaves`."""
        values, initial = dict(zip(self.names, states.T, strict=True)), {}
        for leaf, value in zip(
            self.leaves, (self.constants if constants is None else constants).T, strict=True
        ):
            if isinstance(leaf, Initial):
                initial[leaf.ref.name] = value
            elif isinstance(leaf, Ref):
                values[leaf.name] = value
        return Evaluator(values, initial=initial)

    def value(self, formula: Expr) -> float:
        """Of a formula that is written out, and has no compartment. NaN if a parameter has no value."""
        return float(Evaluator(defaultdict(lambda: np.nan))(substitute(formula, self.numbers)))

    @cached_property
    def moves(self) -> list[Moves]:
        """The travel of a Condensed model that is not among `flows`."""
        held = {moves: len(self.rows(moves.names)) for moves in moves_of(self.system)}
        if any(0 < count < len(moves.names) for moves, count in held.items()):
            raise NeedsElements
        return [moves for moves, count in held.items() if count]

    def constants_in(self, evaluate: Evaluator, rows: int) -> Array:
        """Rows of values of `leaves`, and then of the rates of `moves`."""
        rates = (moves.numbers(evaluate).reshape(-1, len(moves.names) ** 2) for moves in self.moves)
        leaves = stacked([evaluate(leaf) for leaf in self.leaves], rows)
        return np.hstack([leaves, *(np.broadcast_to(x, (rows, x.shape[1])) for x in rates)])

    @cached_property
    def flows(self) -> list[Term]:
        terms = []
        for flow in self.system.flows:
            source = self.position.get(flow.source.name) if flow.source else None
            target = self.position.get(flow.target.name) if flow.target else None
            if source != target:
                terms += self._terms_of(flow, source, target)
        return [term for term in terms if term.rate is not ZERO]

    def _terms_of(self, flow: Flow, source: int | None, target: int | None) -> list[Term]:
        amount = self.inline(flow.total)
        pieces = [amount] if flow.source else self.factoring.gains_and_losses(amount)
        return [Term(piece, source, target, flow) for piece in pieces]

    @cached_property
    def slopes(self) -> dict[Expr, dict[int, Expr]]:
        """The derivatives of each term's `rate`, by row. One more column is for the free parameters."""
        columns = {ref: column for column, ref in enumerate(self.refs)}
        free = set(map(Ref, self.free))
        found = {}
        for rate in dict.fromkeys(term.rate for term in self.terms):
            slopes = gradient(rate)
            found[rate] = {columns[leaf]: slope for leaf, slope in slopes.items() if leaf in columns}
            if by_free := [slope for leaf, slope in slopes.items() if leaf in free]:
                found[rate][len(columns)] = add(*by_free)
        return found

    @cached_property
    def derivatives(self) -> list[Expr]:
        parts: list[list[Expr]] = [[] for _ in self.names]
        for term in self.flows:
            if term.target is not None:
                parts[term.target].append(term.amount)
            if term.source is not None:
                parts[term.source].append(-term.amount)
        return [add(*row) for row in parts]

    @cached_property
    def totals(self) -> dict[int, Weights]:
        """Each conserved total, by the compartment that it stands in for: if possible, an uninfected one."""
        hosts = grouped(self.position.values(), lambda row: self.partition.hosts[self.names[row]])
        free = set(map(Ref, self.free))
        fixed = {leaf: value for leaf, value in self.numbers.items() if leaf not in free}
        sums = conserved_sums(self.derivatives, [*hosts.values(), list(self.position.values())], fixed)
        infected, later = set(self.infected), set(self.rows(self.partition.only_infection))
        rows = reversed(range(len(self.names)))
        return solved_for(sums, sorted(rows, key=lambda row: (row in infected, row not in later)))

    @cached_property
    def hides_a_total(self) -> bool:
        """Whether the values conserve one that isn't among `totals`, since its weights are parameters."""
        return count_conserved(self.derivatives, self.numbers) > len(self.totals)

    @cached_property
    def starts(self) -> list[Expr]:
        """The initial values. Those of absent compartments go to the first of their kind that is left."""
        hosts = self.partition.hosts
        heirs = {hosts[name]: row for name, row in reversed(self.position.items())}
        starts = [self.inline(Initial(Ref(name))) for name in self.names]
        for row in self.rows(name for name in self.taken_as_one if self.system.compartments[name].derived):
            starts[row] += ONE  # it is no leaf, so `numbers` can't say so
        for name in self.partition.in_order(self.absent):
            if hosts[name] in heirs:
                starts[heirs[hosts[name]]] += self.inline(Initial(Ref(name)))
        return starts

    @cached_property
    def terms(self) -> list[Term]:
        terms = list(self.flows)
        for row, weights in enumerate(self.totals.values(), len(self.names)):
            terms += [Term(weighted({i: weight}, self.refs), None, row) for i, weight in weights.items()]
            terms.append(Term(weighted(weights, self.starts), row, None))
        return terms

    @property
    def height(self) -> int:
        """The number of equations."""
        return len(self.names) + len(self.totals)

    def warn_of_frozen_time(self, use: Use) -> None:
        if reasons := [_HELD_STILL[feature] for feature in self.system.features.gate(use)]:
            hint = "'epispec simulate' shows where the model itself settles, which may be a cycle"
            notify("W400", f"this model changes with time; here {' and '.join(reasons)}", hint=hint)

    def warn_of_assumed_totals(self) -> None:
        if not self.taken_as_one:
            return
        held = {self.names[row] for weights in self.totals.values() for row in weights}
        held |= {x.ref.name for x in nodes(term.amount for term in self.flows) if isinstance(x, Initial)}
        if taken := [name for name in self.taken_as_one if name in held]:
            warn_of_ones(self.system, taken)

    @cached_property
    def missing(self) -> list[str]:
        """The parameters with no value that the equations need."""
        leaves = (node for node in nodes(term.amount for term in self.terms) if isinstance(node, Ref))
        return [
            leaf.name for leaf in leaves if leaf.name in self.system.parameters and leaf not in self.numbers
        ]

    def require_values(self) -> None:
        require_values(self.system, map(Ref, self.missing))
        broken = [term for term in self.terms if not self._has_finite_constants(term.amount)]
        if broken:
            flow = broken[0].flow
            what = f"the rate of '{flow.label}'" if flow else "an initial value"
            hint = "look for a division by 0, or the root or logarithm of a negative number"
            raise fault("E400", f"{what} has no finite value", flow.place if flow else None, hint)

    def _has_finite_constants(self, amount: Expr) -> bool:
        return math.isfinite(self.value(self.factoring(amount).scale))

    def present(self, state: Array) -> tuple[str, ...]:
        return tuple(disease for disease, rows in self.diseases.items() if state[rows].any())

    def is_endemic(self, state: Array) -> bool:
        """Whether every infection is present, named or not."""
        groups = [*self.diseases.values(), *map(self.rows, self.partition.cores)]
        return all(state[rows].any() for rows in groups if rows) if any(groups) else bool(state.all())


@dataclass(frozen=True, eq=False, kw_only=True)
class DiseaseFreeField(Field):
    """The field in the limit as infection vanishes, for any values of the parameters.

    The infected are among the `absent`. So is each compartment in `given`, which follows that formula.
    Derived parameters keep their names, and the totals add no equations, since values decide which hold.
    """

    linearisation: Linearisation
    given: Mapping[str, Expr]

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """None is left out, so that each gets a value: see `idle`."""
        return ()

    @cached_property
    def inline(self) -> Inliner:
        """Writes a formula of the linearisation in `names` and `leaves` alone. `t` stays, and counts as 0."""
        held = [(Ref(name), self.given.get(name, ZERO)) for name in self.absent]
        return Inliner([*held, *self.system.formulas("population")])

    def _terms_of(self, flow: Flow, source: int | None, target: int | None) -> list[Term]:
        if flow.source and flow.source.name in self._infected:
            return []
        rate, varies = self._limits[flow.rate]
        if not flow.per_head or not flow.source:
            return [Term(rate, source, target, flow)]
        if source is None or varies:
            return [Term(rate * self.inline(flow.source), source, target, flow)]
        return [Term(rate, source, target, flow, flow.source)]

    @cached_property
    def _limits(self) -> dict[Expr, tuple[Expr, bool]]:
        """Each rate as infection vanishes, and whether the state moves it. Many flows share a few rates."""
        alike = {flow.rate: flow for flow in self.system.flows}
        limits = {rate: self.inline(self.linearisation.rate(flow)) for rate, flow in alike.items()}
        if weights_of(self.system) and any(isinstance(node, Mixed) for node in nodes(limits.values())):
            raise NeedsElements
        return {rate: (limit, self.factoring.varies(limit)) for rate, limit in limits.items()}

    @cached_property
    def _infected(self) -> frozenset[str]:
        return frozenset(self.partition.infected)

    @cached_property
    def terms(self) -> list[Term]:
        return self.flows

    @property
    def height(self) -> int:
        return len(self.names)

    @cached_property
    def leaves(self) -> tuple[Expr, ...]:
        read = nodes(self.slopes, set(self.refs))
        return tuple(node for node in read if isinstance(node, Ref | Initial))

    @cached_property
    def affine(self) -> bool:
        return not any(self.factoring.varies(slope) for row in self.slopes.values() for slope in row.values())

    @cached_property
    def idle(self) -> Flags:
        """The rows that no flow leaves or reads, such as a count of natural deaths. They may grow."""
        rates = self.partition.presence.rates
        read = rates.mask(flow.source.name for flow in rates.of if flow.source)
        for rate in {*rates.of.values(), *self.given.values()}:
            read |= rates.states(rate)
        return np.array([not rates.bits[name] & read for name in self.names], dtype=bool)

    @cached_property
    def groups(self) -> list[list[int]]:
        """The rows that flows join, or whose deaths come back as births, at any level of their population."""
        populations = (self.system.compartments[name].population for name in self.names)
        kin = [population and split_element(population)[0] for population in populations]
        links = []
        for rate, source, target, _, _ in self.flows:
            if source is not None and target is not None:
                links.append((source, target))
            elif target is not None and kin[target]:
                links += [(parent, target) for parent in self.slopes[rate] if kin[parent] == kin[target]]
        return joined(range(len(self.names)), links)

    @cached_property
    def possible_totals(self) -> list[Conserved]:
        """The weighted sums that the spec conserves, and the other groups, which values may conserve."""
        outside = [term for term in self.flows if term.source is None or term.target is None]
        fed = {term.target for term in outside if not self.slopes[term.rate]}
        rows = [row for group in self.groups if fed.isdisjoint(group) for row in group]
        # Where people only move, or arrive at a fixed rate, the groups say all.
        exchanging = {end for term in outside for end in (term.source, term.target)}
        sums: list[Weights] = []
        if exchanging.intersection(rows) and len(rows) <= _MOST_WEIGHTED:
            changes = [self.system.inline(self.derivatives[row], ("parameter",)) for row in rows]
            found = conserved_sums(changes, [], self.numbers)
            sums = [{rows[x]: weight for x, weight in weights.items()} for weights in found]
        if any(len({x.get(row) for row in self.rows(moves.names)}) > 1 for x in sums for moves in self.moves):
            raise NeedsElements  # the rest of the travel may not keep it
        return with_groups(sums, self.groups)

    def anchor(self, rows: Sequence[int]) -> int:
        """Whose equation gives way to a conserved total: where the births arrive, as in a paper."""
        return next((row for row in rows if row in self.born), rows[0])

    @cached_property
    def born(self) -> set[int | None]:
        return {term.target for term in self.flows if term.source is None}


def field_of(system: System, absent: Iterable[str] = (), free: Iterable[str] = ()) -> Field:
    count = system.size
    if count > MOST_COMPARTMENTS:
        raise fault(
            "E003",
            f"this model has {count:,} compartments; the limit for finding equilibria is {MOST_COMPARTMENTS}",
            hint="use fewer levels in its indices, or follow a long run with 'epispec simulate'",
        )
    key = ("field", frozenset(absent), tuple(free))
    return remembered(system.cache, key, lambda: Field(at_rest(expanded(system)), *key[1:]))


def with_assumed_totals(system: System) -> System:
    """Written out, with 1 as the initial value of what is taken as 1: for whoever reads initial values."""
    taken = Field(expanded(system)).taken_as_one
    return with_numbers(expanded(system), dict.fromkeys(taken, 1.0)) if taken else expanded(system)


def weighted(weights: Mapping[int, Fraction], values: tuple[Expr, ...] | list[Expr]) -> Expr:
    terms = ((abs(w.numerator) * values[row] / w.denominator, w > 0) for row, w in weights.items())
    return add(*(term if positive else -term for term, positive in terms))
