"""The disease-free equilibrium, and what is known of the states that solutions approach."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from epispec.algebra.enclosure import number_of, rounded
from epispec.analysis.r0.formulas import formulas_of
from epispec.analysis.r0.matrices import Entries
from epispec.analysis.r0.next_generation import next_generation
from epispec.analysis.stability.exact_equilibrium import exact_state
from epispec.analysis.stability.hurwitz import is_stable
from epispec.analysis.stability.logistic import Logistic, logistic
from epispec.analysis.stability.region import Group, Limit, extreme
from epispec.analysis.stability.setting import Setting, emptied, starred
from epispec.diagnostics import series
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.functions import built_in
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import names, nodes, size, substitute
from epispec.graphs import components, edges_of
from epispec.proving.prover import FAILURES, Prover
from epispec.proving.verdict import assumptions
from epispec.system.core import System
from epispec.system.features import depends_on_time

_LONGEST_SHOWN = 25
_NEVER_BELOW = 1e-6  # of its disease-free value, for a divisor


class Floor(NamedTuple):
    """The derivative of the total is at least `inflow - rate * total`, so it ends above `level`."""

    limit: Limit
    level: Expr
    inflow: Expr
    rate: Expr


@dataclass(frozen=True, eq=False)
class Zone:
    """States that no solution leaves, or that all approach, with an equilibrium `state`.

    `settled` gives the totals that are fixed there. Otherwise it is where no fact of `prover` is negative.
    """

    setting: Setting
    prover: Prover
    state: Mapping[Expr, Expr]
    settled: Mapping[Expr, Expr]
    described: tuple[Sentence, ...]
    floors: Sequence[Floor] = ()
    held: Sequence[str] = ()  # which end at or below their values in `state`: the last that are `described`

    def __reduce__(self) -> tuple[Any, ...]:
        """A Prover can't be pickled, so a copy makes its own from the facts."""
        rest = (self.state, self.settled, self.described, self.floors, self.held)
        return _zone, (self.setting.system, self.prover.premises.at_values, self.prover.facts, *rest)

    def written(self, formula: Expr) -> Expr:
        """In compartments and free parameters."""
        return self.prover.premises.opened(substitute(self.setting.in_totals(formula), self.settled))

    def at_rest(self, formula: Expr) -> Expr:
        return substitute(self.written(formula), self._opened_state)

    @cached_property
    def _opened_state(self) -> dict[Expr, Expr]:
        return {leaf: self.prover.premises.opened(value) for leaf, value in self.state.items()}

    def stars(self) -> dict[Expr, Expr]:
        """What each star in a user's function stands for."""
        named = (*self.setting.system.compartments, *self.setting.system.definitions)
        return {starred(name): self.at_rest(Ref(name)) for name in named}

    def fixed(self, limits: Sequence[Limit]) -> list[Limit]:
        """Those whose totals are at their bounds all over the zone."""
        return [limit for limit in limits if self.prover.premises.opened(-limit.room) in self.prover.facts]

    def remainders(self, fixed: Sequence[Limit]) -> dict[Expr, Expr]:
        """The first occupied member of each total, as what the others leave."""
        found: dict[Expr, Expr] = {}
        for limit in fixed:
            occupied = (ref for ref in map(Ref, limit.members) if self.state.get(ref, ZERO) is not ZERO)
            if member := next(occupied, None):
                rest = substitute(self.prover.premises.opened(limit.room), {member: ZERO})
                weight = limit.weight(member.name)
                found[member] = weight.denominator * rest / weight.numerator
        return found

    @property
    def where(self) -> Sentence:
        return (" where ", series(self.described)) if self.described else ()

    @property
    def assumed(self) -> tuple[Sentence, ...]:
        return assumptions(self.prover.premises)


def _zone(system: System, at_values: bool, facts: Sequence[Expr], *rest: Any) -> Zone:
    setting = Setting(system)
    return Zone(setting, (setting.specific if at_values else setting.general).given(*facts), *rest)


class Confined:
    """A model with its region. That is all that a certificate needs, so there may be no R0."""

    def __init__(self, setting: Setting, limits: Sequence[Limit]) -> None:
        self.setting, self.limits = setting, limits
        self.others: tuple[str, ...] = ()  # the compartments that are known to be uninfected


class DiseaseFree(Confined):
    """Raises SpecError if the model has no R0."""

    def __init__(self, setting: Setting, limits: Sequence[Limit]) -> None:
        super().__init__(setting, limits)
        self.generation = next_generation(setting.system)
        self.infected = self.generation.infected
        skipped = {*self.infected, *setting.tallies}
        self.others = tuple(name for name in setting.system.compartments if name not in skipped)
        self.healthy = emptied(self.infected)

    def is_bounded(self, general: bool = False) -> bool:
        """Whether every compartment that does more than count has a limit: if `general`, for all values."""
        covered = {name for limit in self.limits if limit.general or not general for name in limit.members}
        return covered.issuperset((*self.infected, *self.others))

    @cached_property
    def formulas(self) -> dict[Expr, Expr]:
        """Each compartment and population that has a formula there. A conserved total is `initial(N)`."""
        values, totals, _ = formulas_of(self.generation).dfe
        starts = totals | {x.total: x.bound for x in self.limits if x.kind in ("constant", "falling")}
        found: dict[Expr, Expr] = {Ref(name): substitute(value, starts) for name, value in values.items()}
        return {leaf: value for leaf, value in found.items() if not self.setting.states_in(value)}

    def matrices(self) -> list[Entries]:
        """F and V, with those formulas."""
        every = self.generation.split.entries()
        return [{at: substitute(entry, self.formulas) for at, entry in entries.items()} for entries in every]

    @cached_property
    def exact(self) -> dict[Expr, Expr] | None:
        return (
            exact_state(self.setting, self.limits, self.generation.dfe) if self.setting.has_values else None
        )

    @cached_property
    def growing(self) -> list[Logistic]:
        """The logistic populations that are proved to tend to their disease-free totals."""
        state, capped = self.exact, [limit for limit in self.limits if limit.kind == "capped"]
        found = (logistic(self.setting, limit, state, self.healthy) for limit in capped if state)
        return list(filter(None, found))

    @cached_property
    def zones(self) -> list[Zone]:
        """The widest first: for all values of the parameters if it can be, and then for the spec's."""
        prover = next(iter(self.setting.provers))
        known = all(Ref(name) in self.formulas for name in (*self.infected, *self.others))
        rests = (substitute(self.setting.derivatives[name], self.formulas) for name in self.others)
        zones: list[Zone] = []
        if known and not (prover.premises.at_values and self.exact) and all(map(prover.zero, rests)):
            zones += self.zones_at(prover, self.formulas)
        return zones + ([] if self.exact is None else list(self.zones_at(self.setting.specific, self.exact)))

    def zones_at(self, prover: Prover, state: Mapping[Expr, Expr], endemic: bool = False) -> Iterator[Zone]:
        """Every state with no negative compartment; the invariant region; and where solutions end up."""
        yield Zone(self.setting, prover, state, {}, ())
        limits = [x for x in self.limits if x.attracts and (x.general or prover.premises.at_values)]
        within = prover.given(*(limit.room for limit in limits))
        yield Zone(self.setting, within, state, {}, tuple((x.total, " ≤ ", x.bound) for x in limits))
        growing = self.growing if prover.premises.at_values else []
        reached = [*(x for x in limits if x.reached), *(x.limit for x in growing if x.reached)]
        limits = [*limits, *(x.limit for x in growing)]
        within = prover.given(*(limit.room for limit in limits))
        settled: dict[Expr, Expr] = {
            x.total: x.bound for x in reached if x.total.children == () and len(x.members) > 1
        }
        zone = Zone(self.setting, within.given(*(-limit.room for limit in reached)), state, settled, ())
        described: list[Sentence] = [(x.total, " = " if x in reached else " ≤ ", x.bound) for x in limits]
        derived = [found for x in limits if x.kind == "drawn" and (found := self._floor(x, within))]
        floors = [(x.limit, x.level) for x in derived]
        floors += [(x.limit, x.floor) for x in growing if x.floor and not x.reached]
        described += [(limit.total, " ≥ ", floor) for limit, floor in floors]
        facts = [n.add(*map(Ref, limit.members)) - floor for limit, floor in floors]
        held = [] if endemic else self._held_down(zone)
        for name in held:
            facts.append(state[Ref(name)] - Ref(name))
            described.append((Ref(name), " ≤ ", self._shown(name)))
        yield Zone(self.setting, zone.prover.given(*facts), state, settled, tuple(described), derived, held)

    def _shown(self, name: str) -> Expr | float:
        formula = self.formulas.get(Ref(name))
        if formula is None or (size(formula) > _LONGEST_SHOWN and self.setting.has_values):
            return self.generation.dfe[name]
        return formula

    def _floor(self, limit: Limit, prover: Prover) -> Floor | None:
        """A level that the total comes up to, since its losses per head are bounded."""
        group = Group(self.setting, limit.members)
        rates, inflow = group.loss_rates(), group.when_empty(group.change)
        spare = group.change - inflow + n.add(*(rate * Ref(name) for name, rate in rates.items()))
        if limit.weights or not prover.premises.at_values:
            return None
        if not (prover.positive(inflow) and prover.nonnegative(spare)):
            return None
        try:
            rate = extreme("max", list(rates.values()), prover)
            level = number_of(prover.premises.opened(inflow / rate))
        except FAILURES:
            return None
        return Floor(limit, rounded(0.9999 * level.value, 5), inflow, rate)

    def _held_down(self, zone: Zone) -> list[str]:
        """Compartments that infection only drains, and that so end at or below their disease-free values."""
        occupied = [name for name in self.others if zone.state[Ref(name)] is not ZERO]
        empty: dict[Expr, Expr] = {leaf: ZERO for leaf, value in zone.state.items() if value is ZERO}
        changes = {name: zone.written(self.setting.derivatives[name]) for name in occupied}
        calm = {name: substitute(change, empty) for name, change in changes.items()}
        reads = {name: [read for read in names(calm[name]) if read in calm] for name in occupied}
        held: list[str] = []
        for block in reversed(components(reads, edges_of(reads))):
            inputs = list(dict.fromkeys([*block, *(read for name in block for read in reads[name])]))
            matrix = linear_part([calm[name] for name in block], inputs, zone.prover)
            if (
                matrix is not None
                and set(inputs) <= {*block, *held}
                and all(zone.prover.nonnegative(calm[name] - changes[name]) for name in block)
                and is_cooperative(matrix, zone.prover)
                and is_stable([row[: len(block)] for row in matrix], zone.prover)
            ):
                held += block
        return held

    def is_regular(self, zone: Zone) -> bool:
        """Whether the rates are continuous all over the zone, so that a solution's limit set is invariant."""
        for node in nodes(map(zone.written, self.setting.derivatives.values())):
            jumps = isinstance(node, n.If | n.Compare) or (isinstance(node, n.Call) and built_in(node).jumps)
            if jumps and self.setting.states_in(node):
                return False
            for divisor in _divisors(node, zone.prover):
                if self.setting.states_in(divisor) and not zone.prover.positive(divisor):
                    floor = _NEVER_BELOW * zone.at_rest(divisor)
                    if not (zone.prover.positive(floor) and zone.prover.nonnegative(divisor - floor)):
                        return False
        return True


def _divisors(node: Expr, prover: Prover) -> list[Expr]:
    if isinstance(node, n.Div):
        return [node.denominator]
    if isinstance(node, n.Power) and not prover.nonnegative(node.exponent):
        return [node.base]
    return [pole(*node.arguments)] if isinstance(node, n.Call) and (pole := built_in(node).pole) else []


def linear_part(formulas: Sequence[Expr], inputs: Sequence[str], prover: Prover) -> list[list[Expr]] | None:
    """The slopes of opened formulas by `inputs`, if that is all they have but for a constant."""
    compartments = prover.premises.system.compartments
    unit: dict[Expr, Expr] = dict.fromkeys(map(Ref, compartments), n.ONE)
    matrix = []
    for formula in formulas:
        slopes = gradient(formula)
        row = [substitute(slopes.get(Ref(name), ZERO), unit) for name in inputs]
        rest = formula - n.add(*(slope * Ref(name) for slope, name in zip(row, inputs, strict=True)))
        if not prover.zero(rest - substitute(rest, unit)) or depends_on_time(formula):
            return None
        matrix.append(row)
    return matrix


def settles_linearly(changes: Sequence[Expr], names: Sequence[str], prover: Prover) -> bool:
    """Whether these opened derivatives are proved to be linear in their compartments, and stable."""
    matrix = linear_part(changes, names, prover)
    return matrix is not None and is_stable(matrix, prover)


def is_cooperative(matrix: Sequence[list[Expr]], prover: Prover) -> bool:
    """Whether it is proved to have no negative entry off its diagonal."""
    return all(prover.nonnegative(a) for i, row in enumerate(matrix) for a in row[:i] + row[i + 1 :])
