"""The disease-free equilibrium as numbers: what may be occupied, where it starts, and where it settles."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import networkx as nx
import numpy as np

from epispec.algebra.stacks import stacked
from epispec.diagnostics import fault
from epispec.dynamics.field import DiseaseFreeField
from epispec.dynamics.numeric import Change, numeric_of
from epispec.dynamics.settling import Fate, Settled, settle
from epispec.dynamics.totals import Conserved
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ONE, ZERO, Compare, Expr, If, Initial, Ref, add
from epispec.expression.walk import names, substitute
from epispec.graphs import directed, in_dependency_order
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

    @cached_property
    def given(self) -> dict[str, Expr]:
        """What `dfe:` says, in the other compartments. One that would need itself reads the initial value."""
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
        return [add(*parts[name]) for name in self.field.names]

    def find(self, initial: Mapping[str, Array], rows: int = 1) -> Found:
        """`initial` is what `start_values` gives, for one row of values or several."""
        taken = taken_as_one(self.partition, initial)
        initial = with_ones(self.partition, initial, taken)
        evaluate = Evaluator(initial)
        start = stacked([evaluate(formula) for formula in self.starts], rows)
        field, system = self.field, self.partition.system
        settled = settle(field, start.copy(), field.constants_in(evaluate, rows))
        state = np.where((settled.outcome == Fate.SETTLED)[:, None], settled.state, np.nan)
        values = {name: initial[name] for name in (*system.parameters, *weights_of(system))}
        values |= dict.fromkeys(system.compartments, np.zeros(()))
        values |= dict(zip(field.names, state.T, strict=True))
        evaluate = Evaluator(values, initial=initial)
        values |= {name: evaluate(formula) for name, formula in self.given.items()}
        for name, population in system.populations.items():
            values[name] = sum((values[member] for member in population.members), np.zeros(()))
        totals = [total for total, kept in zip(field.possible_totals, settled.kept[0], strict=True) if kept]
        return Found(values, initial, start, settled, totals, tuple(taken))
