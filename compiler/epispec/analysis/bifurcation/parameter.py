"""The parameter that a bifurcation varies."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from epispec.analysis.r0.crossings import scan
from epispec.diagnostics import fault, listed
from epispec.dynamics.field import Field, field_of
from epispec.structure.infection import empty_beside
from epispec.system.core import System, per_system
from epispec.system.expand import expanded
from epispec.system.parts import Quantity
from epispec.system.values import find_element, start_values, with_numbers


@dataclass(frozen=True, eq=False)
class Varied:
    """One element, or all those of an indexed parameter at one value. Values are in the model's time."""

    system: System
    quantity: Quantity
    name: str
    elements: tuple[str, ...]
    _systems: dict[float, System] = field(default_factory=dict)

    @property
    def factor(self) -> float:
        return self.quantity.factor

    @property
    def current(self) -> float:
        """Its value in the spec. NaN if it has none, or its elements differ."""
        values = start_values(self.system)[self.quantity.name][find_element(self.system, self.name)[1]]
        return float(np.min(values)) if np.ptp(values) == 0 else math.nan

    @property
    def sample(self) -> float:
        """A value for work that any will do for."""
        return self.current if self.current > 0 else 0.5

    def critical(self, disease: str | None) -> float | None:
        """The value nearest to the present one at which R0 is 1, in the declared unit."""
        present = None if math.isnan(self.current) else self.current
        found = scan(
            expanded(self.system_at(self.sample)), list(self.elements), self.quantity, present, disease, 1.0
        )
        crossing = found.nearest(present)
        return float(f"{crossing.value / self.factor:.15g}") if crossing else None

    def system_at(self, value: float) -> System:
        if value not in self._systems:
            self._systems[value] = with_numbers(self.system, {self.name: value})
        return self._systems[value]

    def field(self, value: float, disease: str | None) -> Field:
        """With every disease but this one absent."""
        system = self.system_at(value)
        return field_of(
            system, empty_beside(field_of(system).partition, disease) if disease else (), self.elements
        )


@per_system
def varied(system: System, name: str) -> Varied:
    quantity, positions = find_element(system, name)
    if quantity.kind != "parameter":
        hint = f"choose from {listed(list(system.parameters), 'or')}" if system.parameters else ""
        message = f"'{quantity.name}' is a {quantity.kind}, and only a parameter can be varied"
        raise fault("E401", message, quantity.place, hint)
    return Varied(system, quantity, quantity.element_at(positions), tuple(quantity.elements_at(positions)))
