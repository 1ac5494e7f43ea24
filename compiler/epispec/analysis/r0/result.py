"""What `Model.r0` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from epispec.analysis.r0.conditions import Condition
from epispec.analysis.r0.growing_working import GrowingWorking
from epispec.analysis.r0.matrices import as_array
from epispec.analysis.r0.next_generation import NextGeneration, named_disease
from epispec.analysis.r0.noise import RareGrowth
from epispec.analysis.r0.on_arrays import with_working
from epispec.analysis.r0.periodic.again import keep, r0_again
from epispec.analysis.r0.periodic.generation import PeriodicGeneration, leading_generation
from epispec.analysis.r0.periodic.working import PeriodicWorking, working_of
from epispec.analysis.r0.working import Working
from epispec.diagnostics import notify
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Call, Expr
from epispec.expression.sentence import plain
from epispec.result import Result, known
from epispec.system.core import System


@dataclass(frozen=True, eq=False, repr=False)
class Threshold(Result):
    """The basic reproduction number, with its working. Formulas are derived when first asked for."""

    _working: Working | Callable[[], Working]
    invasion: Result | None = None
    _growth_of: Callable[[Working], RareGrowth] | None = None  # if the model has noise
    _number: float | None = None  # if it was found ahead of the working

    @cached_property
    def working(self) -> Working:
        return self._working if isinstance(self._working, Working) else self._working()

    @property
    def disease(self) -> str | None:
        return self.working.disease

    @cached_property
    def value(self) -> float | None:
        """R0, or None if a parameter that it needs has no value."""
        return known(self.working.number) if self._number is None else self._number

    @property
    def period(self) -> float | None:
        """That with which the model repeats, if `value` is the periodic R0. Otherwise None."""
        return self.working.period

    @property
    def r0_at_start(self) -> float | None:
        """R0 with the rates held at t = 0 and no events, or None if there is none."""
        return self.working.r0_at_start

    @property
    def r0_of_means(self) -> float | None:
        """Beside a periodic R0, that of the means of F and V. None if events act on the infected."""
        return self.working.r0_of_means

    @property
    def r0_numbers(self) -> float | None:
        """If `value` is for the infected share of a growing population, the threshold for their number."""
        if isinstance(self.working, PeriodicWorking):
            return self.working.r0_numbers
        numbers = self.working.numbers if isinstance(self.working, GrowingWorking) else None
        return known(numbers.number) if numbers else None

    @property
    def population_growth(self) -> float | None:
        """The growth rate of that population without infection. None if it neither grows nor shrinks."""
        if isinstance(self.working, PeriodicWorking):
            return self.working.population_growth
        return next(iter(self.working.growth.values())) if isinstance(self.working, GrowingWorking) else None

    @cached_property
    def formula(self) -> Any:
        """R0 as a SymPy expression, or None. A compartment or a total in it has its disease-free value."""
        return as_sympy(self.working.formula)

    @property
    def infected(self) -> list[str]:
        """The infected compartments, in the order of the rows and columns of F and V."""
        return self.working.infected

    @cached_property
    def F(self) -> Array:
        """The rates of new infection, as numbers. NaN stands for no value."""
        return self._numbers(0)

    @cached_property
    def V(self) -> Array:
        """The rates of all other movement, as numbers."""
        return self._numbers(1)

    @cached_property
    def F_formula(self) -> Any:
        """F as a SymPy matrix, or None if it is very large."""
        return self._symbolic(0)

    @cached_property
    def V_formula(self) -> Any:
        """V as a SymPy matrix, or None if it is very large."""
        return self._symbolic(1)

    @cached_property
    def dfe(self) -> dict[str, float | None]:
        """The disease-free equilibrium."""
        return {name: self.working.at_dfe(name, value) for name, value in self.working.generation.dfe.items()}

    @cached_property
    def dfe_formulas(self) -> dict[str, Any]:
        """The disease-free equilibrium as SymPy expressions, with None where there is no formula."""
        return {name: as_sympy(formula) for name, formula in self.working.dfe_formulas.items()}

    @cached_property
    def diseases(self) -> dict[str, Threshold]:
        """The same for each named disease."""
        if self.disease:
            return {self.disease: self}
        generation = self.working.generation
        return {
            name: Threshold(working_of(generation, name), None, self._growth_of)
            for name in generation.diseases
        }

    @cached_property
    def host_to_host(self) -> float | None:
        """For infection by way of a vector, the hosts that one host infects. Otherwise None."""
        generation = self.working.generation
        if isinstance(generation, PeriodicGeneration):
            return None
        blocks, radii = generation.blocks(self.disease), generation.radii(self.disease)
        trip = self.working.round_trip(blocks[int(np.argmax(radii))]) if blocks else None
        return known(trip.value) if trip and self.value is not None else None

    @cached_property
    def noise(self) -> RareGrowth | None:
        """What the model's noise does to a rare infection, which `value` leaves out. None without noise."""
        return self._growth_of(self.working) if self._growth_of else None

    @property
    def growth_rate(self) -> float | None:
        """With noise, the rate at which a rare infection grows, almost surely. Otherwise None."""
        return self.noise.rate if self.noise else None

    @property
    def r0_noise(self) -> float | None:
        """With noise and one infected compartment, a number that is above 1 exactly if infection grows."""
        return self.noise.r0 if self.noise else None

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """The conditions under which R0 = 1 is the threshold."""
        return self.working.generation.conditions

    @property
    def notes(self) -> list[str]:
        """What the answer depends on, such as rates that were frozen."""
        return list(map(plain, self.working.notes))

    def __repr__(self) -> str:
        return f"<epispec.Threshold R0{f'({self.disease})' if self.disease else ''} = {self.value}>"

    def _numbers(self, which: int) -> Array:
        entries = self.working.generation.split.entries(self.disease)[which]
        return np.asarray(as_array(entries, self.infected, self.working.generation.evaluate)[0] + 0.0)

    def _symbolic(self, which: int) -> Any:
        import sympy

        if self.working.matrices is None:
            return None
        return sympy.ImmutableMatrix(
            [list(map(as_sympy, row)) for row in self.working.grid(self.working.matrices[which][1])]
        )


def threshold(system: System, disease: str | None = None) -> Threshold:
    disease = named_disease(system, disease)
    if (number := r0_again(system, disease)) is not None:
        return Threshold(partial(_working, system, disease), _number=number)
    return Threshold(_working(system, disease))


def _working(system: System, disease: str | None) -> Working:
    generation = with_working(system) or leading_generation(system)
    keep(system, generation)
    warn_of_failures(generation)
    working = working_of(generation, disease)
    if isinstance(working, GrowingWorking):
        working.confirm()
    return working


def warn_of_failures(generation: NextGeneration) -> None:
    if near := generation.near_balance:
        notify(near.code, near.message, near.place, near.hint)
    for condition in generation.conditions:
        if condition.verdict == "fails":
            hint = f"the next-generation method needs this: {condition.name}"
            notify("W300", f"R0 = 1 may not be the threshold: {condition.reason}", condition._place, hint)


def as_sympy(formula: Expr | None) -> Any:
    import sympy

    from epispec.algebra.symbolic import to_sympy

    if isinstance(formula, Call) and formula.function == "max":  # SymPy would try to compare every pair
        return sympy.Max(*map(to_sympy, formula.arguments), evaluate=False)
    return None if formula is None else to_sympy(formula)
