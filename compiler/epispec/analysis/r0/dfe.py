"""The disease-free equilibrium as numbers: what may be occupied, where it starts, and where it settles."""

from __future__ import annotations

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import networkx as nx
import numpy as np

from epispec.algebra.stacks import Flags, stacked
from epispec.diagnostics import fault
from epispec.dynamics.field import DiseaseFreeField
from epispec.dynamics.numeric import Change, numeric_of
from epispec.dynamics.settling import Fate, Settled, settle
from epispec.dynamics.totals import Conserved
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ONE, ZERO, Compare, Expr, If, Initial, Ref, add
from epispec.expression.walk import names, substitute
from epispec.graphs import directed, grouped, in_dependency_order
from epispec.names import split_element
from epispec.structure.empty_hosts import taken_as_one, with_ones
from epispec.structure.linearisation import Linearisation
from epispec.structure.partition import Partition
from epispec.system.condensed import weights_of


@dataclass(frozen=True, eq=False)
class Found:
    """The equilibrium for each row of values."""

    values: dict[str, Array]  # every compartment and total, with the parameters; NaN where there is none
    initial: Mapping[str, Array]
    start: Array
    settled: Settled
    totals: list[Conserved]  # those that the first row keeps
    taken_as_one: tuple[str, ...]  # the susceptibles that `initial` gives a host that has nobody

    @cached_property
    def evaluate(self) -> Evaluator:
        """At the equilibrium and time 0. A result has one element for each row, or no axis."""
        return Evaluator(self.values, initial=self.initial)

    def number(self, name: str) -> float:
        """A value, where there is only one row."""
        return float(self.values[name].item())

    def change(self, field: DiseaseFreeField) -> Change:
        """That of a field at this state, where there is only one row."""
        state = stacked([self.values[name] for name in field.names], 1)
        constants = field.constants_in(self.evaluate, 1)
        return numeric_of(field).change(np.nan_to_num(state, nan=np.nan, posinf=0.0), constants)


@dataclass(frozen=True, eq=False)
class DiseaseFree:
    partition: Partition
    linearisation: Linearisation
    # The parts of a `shared` total all settle; or the first is what the rest leave; or they stay as guessed,
    # because the flows keep that split or because R0 is the same with any.
    sharing: Literal["free", "anchored", "kept", "any"] = "free"

    @cached_property
    def shared(self) -> list[list[str]]:
        """The parts of each total whose split is a guess, unless no flow could change it."""
        dfe = self.partition.system.dfe
        totals = {
            x: total for x in dfe if x in self.partition.occupied if (total := dfe[x].pieces[0].part_of)
        }
        if not totals:
            return []
        whole = self.whole
        rows = {row for term in whole.flows for row in (term.source, term.target) if row is not None}
        moving = {whole.names[row] for row in rows}
        born_first = sorted(totals, key=lambda name: whole.position[name] not in whole.born)
        groups = grouped(born_first, lambda name: (split_element(name)[0], totals[name]))
        return [parts for parts in groups.values() if not moving.isdisjoint(parts)]

    @cached_property
    def guesses(self) -> dict[str, Expr]:
        """Where each of those parts starts, unless it is to stay there."""
        stays = self.sharing in ("kept", "any")
        return {x: self.written[x] for parts in self.shared for x in parts if not stays}

    @cached_property
    def given(self) -> dict[str, Expr]:
        """The compartments that follow a formula in the others, and aren't left to settle."""
        if not self.guesses:
            return self.written
        anchors = {
            first: self._total([first, *others]) - add(*map(Ref, others))
            for first, *others in (self.shared if self.sharing == "anchored" else ())
        }
        held = self._formulas(self.written.keys() - self.guesses.keys())
        follow: dict[Expr, Expr] = {Ref(name): formula for name, formula in anchors.items()}
        return {name: substitute(formula, follow) for name, formula in held.items()} | anchors

    def _total(self, parts: Iterable[str]) -> Expr:
        return add(*(self.written[name] for name in parts))

    @cached_property
    def written(self) -> dict[str, Expr]:
        """What `dfe:` says, in the other compartments. One that would need itself reads the initial value."""
        given = self.partition.system.dfe
        return self._formulas(given) if given else {}

    def _formulas(self, wanted: Container[str]) -> dict[str, Expr]:
        system, rates = self.partition.system, self.partition.presence.rates
        formulas: dict[str, Expr] = {}
        for name, quantity in system.dfe.items():
            formula = self.linearisation.rest(rates.opened(quantity.value)) if quantity.value else None
            if name in self.partition.infected and formula not in (None, ZERO):
                message = f"{name} is infected, so it is 0 at the disease-free equilibrium"
                raise fault("E306", message, quantity.place, f"take {name} out of 'dfe:'")
            if formula and name not in self.partition.infected:
                formulas[name] = formula
        written: dict[Expr, Expr] = {Ref(name): Initial(Ref(name)) for name in formulas}
        written |= {Ref(name): ZERO for name in set(system.compartments) - set(self.partition.occupied)}
        for name, population in system.populations.items() if formulas else ():
            members = [written.get(Ref(member), Ref(member)) for member in population.members]
            written[Ref(name)] = (
                add(*members) if formulas.keys().isdisjoint(population.members) else Initial(Ref(name))
            )
        written |= {Ref(name): Ref(name) for name in formulas if name not in wanted}
        formulas = {name: formula for name, formula in formulas.items() if name in wanted}
        for name in in_dependency_order({name: names(formula) for name, formula in formulas.items()})[0]:
            written[Ref(name)] = substitute(formulas[name], written)
        return {name: written[Ref(name)] for name in formulas}

    @cached_property
    def field(self) -> DiseaseFreeField:
        """What may be occupied and isn't given."""
        empty = self.partition.system.compartments.keys() - self.partition.occupied
        return self._field_without({*empty, *self.given}, self.given)

    @cached_property
    def whole(self) -> DiseaseFreeField:
        """Every uninfected compartment as a variable, to check the state that was found."""
        return self._field_without(self.partition.infected, {})

    def _field_without(self, absent: Iterable[str], given: Mapping[str, Expr]) -> DiseaseFreeField:
        system, zeros = self.partition.system, self.partition.presence.zeros
        return DiseaseFreeField(
            system, frozenset(absent), zeros=zeros, linearisation=self.linearisation, given=given
        )

    @cached_property
    def homes(self) -> dict[str, list[str]]:
        """For each emptied compartment, the occupied ones that take back its initial content."""
        found, system = self.partition, self.partition.system
        occupied = set(found.occupied)
        moves = directed(system.nodes, system.graph.edges())
        kin_of = {name: compartment.population for name, compartment in system.compartments.items()}
        upstream = directed(moves, ((b, a) for a, b in moves.edges if kin_of[a] == kin_of[b]))
        homes = {}
        for name, compartment in system.compartments.items():
            if name in occupied or not compartment.pieces:
                continue
            kin = compartment.population
            levels = ([x for x in level if x in occupied] for level in nx.bfs_layers(upstream, name))
            nearest = next(filter(None, levels), [])
            if not nearest:  # those who are left out of a total for a while come back to it; the dead don't
                ahead = {kin_of[x] for x in nx.descendants(moves, name)}
                wider = nx.bfs_layers(moves.reverse(copy=False), name)
                levels = ([x for x in level if x in occupied and kin_of[x] in ahead] for level in wider)
                nearest = next(filter(None, levels), [])
            # Infection that is written with one-ended flows has nothing upstream.
            members = system.populations[kin].members if kin and not nearest else ()
            homes[name] = nearest or [x for x in members if x in occupied and x in found.susceptibles]
        return homes

    @cached_property
    def starts(self) -> list[Expr]:
        """Where each variable starts: its initial value, and its share of the seeds."""
        parts: dict[str, list[Expr]] = {name: [Initial(Ref(name))] for name in self.partition.occupied}
        for name, homes in self.homes.items():
            whole = add(*(Initial(Ref(home)) for home in homes))
            for home in homes:
                by_size = If(Compare("==", whole, ZERO), ONE / len(homes), Initial(Ref(home)) / whole)
                parts[home].append(Initial(Ref(name)) * (by_size if len(homes) > 1 else ONE))
        starts = {name: add(*parts[name]) for name in self.field.names}
        if self.guesses:
            others: dict[Expr, Expr] = {Ref(name): start for name, start in starts.items()}
            starts |= {name: substitute(guess, others) for name, guess in self.guesses.items()}
        return [starts[name] for name in self.field.names]

    def find(self, initial: Mapping[str, Array], rows: int = 1) -> Found:
        """`initial` is what `start_values` gives, for one row of values or several."""
        taken = taken_as_one(self.partition, initial)
        initial = with_ones(self.partition, initial, taken)
        evaluate = Evaluator(initial)
        start = stacked([evaluate(formula) for formula in self.starts], rows)
        field = self.field
        settled = settle(field, start.copy(), field.constants_in(evaluate, rows))
        values = self._values(settled, initial)
        if self.shared and self.sharing != "any":
            astray = (settled.outcome == Fate.SETTLED) & self._astray(values, initial, rows)
            settled = settled._replace(outcome=np.where(astray, Fate.UNDEFINED, settled.outcome))
            values = self._values(settled, initial)
        totals = [total for total, kept in zip(field.possible_totals, settled.kept[0], strict=True) if kept]
        return Found(values, initial, start, settled, totals, tuple(taken))

    def _values(self, settled: Settled, initial: Mapping[str, Array]) -> dict[str, Array]:
        field, system = self.field, self.partition.system
        state = np.where((settled.outcome == Fate.SETTLED)[:, None], settled.state, np.nan)
        values = {name: initial[name] for name in (*system.parameters, *weights_of(system))}
        values |= dict.fromkeys(system.compartments, np.zeros(()))
        values |= dict(zip(field.names, state.T, strict=True))
        evaluate = Evaluator(values, initial=initial)
        values |= {name: evaluate(formula) for name, formula in self.given.items()}
        for name, population in system.populations.items():
            values[name] = sum((values[member] for member in population.members), np.zeros(()))
        return values

    def _astray(self, values: Mapping[str, Array], initial: Mapping[str, Array], rows: int) -> Flags:
        """The rows in which the parts of a shared total don't add up to it, or would not keep their split."""
        evaluate, whole = Evaluator(values, initial=initial), self.whole
        if self.sharing == "free":
            wanted = stacked([evaluate(self._total(parts)) for parts in self.shared], rows)
            reached = stacked([evaluate(add(*map(Ref, parts))) for parts in self.shared], rows)
            allowed = 1e-6 * np.abs(wanted) + 1e-12 * np.abs(wanted).max(axis=1, keepdims=True)
            return np.asarray((np.abs(reached - wanted) > allowed).any(axis=1))
        state = np.nan_to_num(stacked([values[name] for name in whole.names], rows), nan=np.nan, posinf=0.0)
        change, _, gross = numeric_of(whole).change(state, whole.constants_in(evaluate, rows))
        astray = state < -1e-9 * np.abs(state).max(axis=1, keepdims=True)
        for parts in map(whole.rows, self.shared):  # they may all grow or shrink alike
            total = state[:, parts].sum(axis=1, keepdims=True)
            shares = state[:, parts] / np.where(total == 0, 1.0, total)
            change[:, parts] -= shares * change[:, parts].sum(axis=1, keepdims=True)
        astray |= np.abs(change) > 1e-6 * gross
        held = whole.rows(name for parts in self.shared for name in parts if name in self.given)
        return np.asarray(astray[:, held].any(axis=1))
