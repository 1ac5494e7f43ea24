"""The two thresholds of a growing population: for the infected share, and for their number."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epispec.analysis.r0.matrices import Split
from epispec.analysis.r0.next_generation import NextGeneration
from epispec.analysis.r0.refusals import endless
from epispec.analysis.r0.second_route import CLOSE_TO_ONE, MOST_FOLLOWED, Seeding, confirm
from epispec.analysis.r0.working import Working
from epispec.diagnostics import fault
from epispec.expression.nodes import Expr, Ref, Sum
from epispec.expression.walk import mentions, spliced, substitute
from epispec.result import known
from epispec.structure.partition import partition
from epispec.system.proportions import InShares

_HINT = "'epispec simulate' shows what the model does. Please report this, with the spec"


@dataclass(frozen=True, eq=False)
class GrowingWorking(Working):
    @property
    def shares(self) -> InShares:
        assert isinstance(self.generation.system, InShares)
        return self.generation.system

    @cached_property
    def growth(self) -> dict[str, float | None]:
        """Of each population without infection. The first is that of the first infected compartment."""
        wholes = sorted(self.shares.wholes, key=lambda whole: self.infected[0] not in whole.scaled)
        evaluate = self.generation.evaluate
        return {x.name: known(evaluate(self.shares.inline(x.growth)).item() + 0.0) for x in wholes}

    def growth_formula(self, name: str) -> Expr | None:
        from epispec.algebra.tidy import derive_if_short

        growth = next(whole.growth for whole in self.shares.wholes if whole.name == name)
        dfe, at_dfe = self.formulas.dfe, self.formulas.at_dfe
        growth = at_dfe(self.shares.inline(growth, ("definition", "force")))
        if not dfe.unsolved.isdisjoint(mentions(growth)):
            return None
        growth = substitute(growth, {Ref(x): value for x, value in dfe.values.items()})
        return derive_if_short([growth], 2000, _tidied, growth, at_dfe.numbers)

    @cached_property
    def _own(self) -> NextGeneration:
        """The model's own flows, at the disease-free shares."""
        generation = self.generation
        split = Split(partition(self.shares.in_numbers, generation.zeros), generation.split.moved)
        return replace(generation, split=split, first_split=split)

    @cached_property
    def _rates(self) -> list[float]:
        """The growth rate of each population that has infected, and 0 if some are in none that scales."""
        evaluate, infected = self.generation.sample.evaluate, set(self.infected)
        holding = [whole for whole in self.shares.wholes if infected.intersection(whole.scaled)]
        rates = [evaluate(self.shares.inline(whole.growth)).item() for whole in holding]
        return [*rates, 0.0] if infected.difference(*(whole.scaled for whole in holding)) else rates

    @property
    def has_one_rate(self) -> bool:
        return all(math.isclose(rate, self._rates[0], rel_tol=1e-9) for rate in self._rates)

    @cached_property
    def numbers(self) -> Working | None:
        """None if the infected are in populations that grow apart, or if they never leave."""
        own = self._own
        if not self.has_one_rate or endless(own.split, own.sample.evaluate):
            return None
        return Working(own, self.disease)

    def confirm(self) -> None:
        """Both thresholds, on a tiny seed in the model's own flows, in which nothing is diluted."""
        generation, own = self.generation, self._own
        self._require_steady_growth()
        if generation.missing or generation.has_negative_rate or len(own.infected) > MOST_FOLLOWED:
            return
        if self.numbers:
            confirm(own.split, own.sample, {self.disease: own.r0(self.disease)})
        r0 = generation.r0(self.disease)
        if not self.has_one_rate or abs(r0 - 1) < CLOSE_TO_ONE:
            return
        courses = Seeding(own.split, own.sample, np.arange(1)).courses(self.disease)
        fastest = max((course.growth for course in courses), default=math.nan)
        # A seed's growth is known to a thousandth.
        if (fastest - self._rates[0]) * math.copysign(1, r0 - 1) < -2e-3 * abs(fastest):
            message = (
                f"R0 is withheld: it came out as {r0:.6g}, but in the model's own equations a tiny seed"
                f" grows at the rate {fastest:.3g}, and the population at {self._rates[0]:.3g}"
            )
            raise fault("E310", message, hint=_HINT)

    def _require_steady_growth(self) -> None:
        """At the disease-free shares, every compartment must grow as fast as its population."""
        system, sample = self.shares.in_numbers, self.generation.sample
        for whole in self.shares.wholes:
            rate = sample.evaluate(system.inline(whole.growth)).item()
            for name in whole.scaled:
                terms = [
                    sample.evaluate(system.inline(x)).item() for x in spliced(Sum, system.derivatives[name])
                ]
                if abs(sum(terms) - rate * sample.number(name)) > 1e-6 * sum(map(abs, terms)) + 1e-14:
                    message = f"R0 is withheld: without infection {name} doesn't keep its share"
                    raise fault("E310", message, system.compartments[name].place, _HINT)


def _tidied(formula: Expr, values: dict[str, float]) -> Expr:
    from epispec.algebra.symbolic import from_sympy, to_sympy
    from epispec.algebra.tidy import among, polished

    return from_sympy(polished(to_sympy(formula), among(values)))
