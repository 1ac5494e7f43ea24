"""The search for a certificate: the smallest family first, since a short proof is worth more."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq

from epispec.algebra.budget import Budget, Inexact, OverBudget
from epispec.algebra.number_field import Algebraic
from epispec.algebra.rational import Ratio
from epispec.analysis.stability.disease_free import Confined
from epispec.analysis.stability.exact_equilibrium import algebraic_state
from epispec.analysis.stability.lyapunov.all_values import Removed, in_symbols
from epispec.analysis.stability.lyapunov.candidates import FAMILIES, Candidate, Family, optional, required
from epispec.analysis.stability.lyapunov.certificate import Certificate, certificate_of
from epispec.analysis.stability.lyapunov.identity import Part, holds, solved
from epispec.analysis.stability.lyapunov.lasalle import steps_to_rest
from epispec.analysis.stability.lyapunov.linear_program import COSTS, approximate
from epispec.analysis.stability.lyapunov.products import variables_in
from epispec.analysis.stability.lyapunov.rational_model import RationalModel
from epispec.analysis.stability.lyapunov.scaled import Scaled
from epispec.analysis.stability.region import conserved, settling
from epispec.expression.nodes import Expr
from epispec.proving.prover import FAILURES

MOST_COMPARTMENTS = 16
_SECONDS = 10.0
_SECONDS_IN_SYMBOLS = 1.5
_LOOSE_WEIGHT = 1e-3
_MOST_IN_SYMBOLS = 40  # parts
_NOISE = 1e-11  # of the largest coefficient


class Attempt(NamedTuple):
    """L is sought in `variables`. The `followers` are left out of it."""

    scaled: Scaled[Algebraic]
    variables: tuple[int, ...]
    followers: tuple[int, ...]
    family: Family
    wide: bool = False  # whether more multiples of the relations are tried


class Search:
    """About the equilibrium at `state`. Raises one of FAILURES if the equations can't be written about it."""

    def __init__(self, free: Confined, state: Mapping[str, float], extra: Sequence[Expr] = ()) -> None:
        if len(state) > MOST_COMPARTMENTS:
            raise Inexact(f"it stops at {MOST_COMPARTMENTS} compartments")
        self.budget = Budget(seconds=_SECONDS)
        self.model = model = RationalModel(free, extra)
        rest = algebraic_state(free.setting, free.limits, state)
        if not rest or any(value.sign != 1 for value in rest.values()):
            raise Inexact("the equilibrium was not found exactly")
        number = next(iter(rest.values())).field.number
        constants = [number(model.value(constant)) for constant in model.constants]
        hosts = {name: host for host in free.setting.hosts for name in host}
        sizes = {
            name: name if name in rest else max(rest, key=lambda x: (x in hosts[name], state[x]))
            for name in model.names
        }
        reached = [x for x in model.limits if x.reached and not rest.keys().isdisjoint(x.members)]
        for limit in reached:
            total = (
                number(fmpq(*limit.weight(x).as_integer_ratio())) * rest[x]
                for x in limit.members
                if x in rest
            )
            if sum(total, -number(model.value(limit.bound))):
                raise Inexact("the equilibrium was not found exactly")
        self.whole = self.limiting = Scaled(model, rest, constants, number, sizes, conserved(reached))
        if settling(reached):
            self.limiting = Scaled(model, rest, constants, number, sizes, reached)
        if any(self.whole.gains(row) is None for row in self.whole.empty):
            raise Inexact("an empty compartment may turn negative")

    def certificate(self, scaled: Scaled[Algebraic]) -> Certificate | None:
        """For all values, if any attempt at the first stage that works gives that."""
        for attempts in self._stages(scaled):
            best = None
            for attempt in attempts:
                with contextlib.suppress(OverBudget):
                    self.budget.spend()
                    found = self._tried(attempt)
                    if found and found.general:
                        return found
                    best = best or found
            if best:
                return best
        return None

    def _stages(self, scaled: Scaled[Algebraic]) -> Iterator[Iterator[Attempt]]:
        yield self._attempts(scaled, "plain")
        if lumped := self._lumped(scaled):
            yield self._attempts(lumped, "plain")
        scaled = lumped or scaled
        yield self._attempts(scaled, "ratios")
        yield self._attempts(scaled, "squares")
        for family in FAMILIES[:2]:
            attempts = (each._replace(wide=True) for each in self._attempts(scaled, family))
            yield (each for each in attempts if scaled.relations_among(each.variables))

    def _lumped(self, scaled: Scaled[Algebraic]) -> Scaled[Algebraic] | None:
        names, rest = self.model.names, dict(scaled.rest)
        with contextlib.suppress(*FAILURES):
            self.budget.spend()
            if model := self.model.lumped(
                self.model.field.rows(x for x in self.model.free.others if x in rest)
            ):
                for row, head in model.heads.items():
                    rest[names[head]] += rest[names[row]]
                return Scaled(model, rest, scaled.constants, scaled.number, scaled.sizes, scaled.fixed)
        return None

    def _attempts(self, scaled: Scaled[Algebraic], family: Family) -> Iterator[Attempt]:
        """A total can only be used if its members are in L, though some may only follow."""
        totals = [*scaled.fixed, *(self.model.limits if family == "squares" else ())]
        members = self.model.field.rows({name for limit in totals for name in limit.members})
        for followers in dict.fromkeys(tuple(scaled.followers(kept)) for kept in ((), members)):
            attempt = attempt_in(scaled, followers, family)
            plain = optional(scaled, attempt.variables, "plain")
            if attempt.variables and (
                family == "plain" or optional(scaled, attempt.variables, family) != plain
            ):
                yield attempt

    def _tried(self, attempt: Attempt) -> Certificate | None:
        scaled, variables, followers, family, wide = attempt
        needed = required(scaled, variables)
        least = dict.fromkeys(needed, 1.0) | dict.fromkeys(optional(scaled, variables, family), 0.0)
        rough = approximate(scaled, variables, {each: (low, None) for each, low in least.items()}, wide=wide)

        if rough is None:
            return None
        found = self.exact(scaled, rough, {each: scaled.one for each in needed if rough.get(each) == 1})
        steps = holds(scaled, found, needed) and steps_to_rest(scaled, variables, list(found))
        if not steps:
            return None
        if len(found) <= _MOST_IN_SYMBOLS:
            with contextlib.suppress(*FAILURES):
                return self._for_all_values(attempt, list(found))
        return certificate_of(scaled, variables, found, steps, followers)

    def _for_all_values(self, attempt: Attempt, parts: list[Part]) -> Certificate:
        """The shortest that any of a few vertices gives. Raises Inexact."""
        scaled, variables, family = attempt.scaled, attempt.variables, attempt.family
        symbolic, removed = in_symbols(scaled)
        first, *others = required(scaled, variables)
        # A weight that rests on its lower bound is an accident of the values, so leave the others room.
        least = {first: 1.0} | dict.fromkeys(others, _LOOSE_WEIGHT)
        least |= dict.fromkeys(optional(scaled, variables, family), 0.0)
        budget, vertices = Budget(seconds=_SECONDS_IN_SYMBOLS), [parts]
        for cost in COSTS if family == "plain" else ():
            rough = approximate(scaled, variables, {each: (low, None) for each, low in least.items()}, cost)
            if rough and len(rough) <= _MOST_IN_SYMBOLS:
                vertices.append(list(rough))
        for vertex in sorted(vertices, key=len):
            if found := _solved_in_symbols(attempt, symbolic, removed, vertex, budget):
                return found
        raise Inexact

    def exact(
        self, scaled: Scaled[Algebraic], rough: Mapping[Part, float], given: Mapping[Candidate, Algebraic]
    ) -> dict[Part, Algebraic]:
        """Solved again on the parts that were used. The result is for `holds` to judge."""
        largest = max(map(abs, rough.values()))
        guesses: dict[Part, Algebraic] = {
            part: scaled.number(fmpq(*Fraction(f"{value:.12g}").as_integer_ratio()))
            for part, value in rough.items()
            if abs(value) > _NOISE * largest
        }
        guesses.update(given.items())
        parts = sorted(
            rough, key=lambda part: (part in given, part not in guesses, isinstance(part, Candidate))
        )
        return solved(scaled, parts, guesses, self.budget)


def attempt_in(scaled: Scaled[Algebraic], followers: Sequence[int], family: Family) -> Attempt:
    rows = {row for row in range(scaled.count) if row not in followers}
    variables = rows | scaled.reads(powers for row in rows for powers in scaled.slopes[row])
    if family == "squares":
        variables |= {k for k in scaled.totals if variables_in(scaled.definitions[k]) <= rows}
    return Attempt(scaled, tuple(sorted(variables)), tuple(followers), family)


def _solved_in_symbols(
    attempt: Attempt, scaled: Scaled[Ratio], removed: Removed, parts: Sequence[Part], budget: Budget
) -> Certificate | None:
    """The same parts, with formulas for their coefficients. Every step of the proof is made again."""
    variables = attempt.variables
    needed, rows = required(scaled, variables), [row for row in variables if row < scaled.count]
    followers = scaled.followers(rows)
    if not removed or set(followers) != set(attempt.followers):
        return None
    guesses: dict[Part, Ratio] = {
        each: scaled.rest[scaled.model.names[row]] for each, row in zip(needed, rows, strict=True)
    }
    found = solved(scaled, [*(part for part in parts if part not in needed), *needed[::-1]], guesses, budget)
    steps = holds(scaled, found, needed) and steps_to_rest(scaled, variables, list(found))
    return certificate_of(scaled, variables, found, steps, followers, removed) if steps else None
