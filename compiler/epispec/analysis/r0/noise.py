"""How fast a rare infection grows under noise, on almost every path: the model at its disease-free state."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epispec.analysis.r0.working import Working
from epispec.diagnostics import listed
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array
from epispec.expression.nodes import ZERO, Expr, Num, Ref, add
from epispec.expression.terms import unsigned
from epispec.result import known
from epispec.system.balance import net_gains
from epispec.system.core import System
from epispec.system.expand import expanded
from epispec.system.features import Feature
from epispec.system.values import without_value

_MOST_COMPARTMENTS = 300
_ROUNDING = 1e-7


@dataclass(frozen=True)
class RareGrowth:
    """`rate` is the limit of log(infected) / t. It has a 95% `interval` if it is an estimate.

    `r0` is R0 with the noise's loss taken off, which is above 1 exactly if the rate is above 0.
    """

    rate: float | None = None
    interval: tuple[float, float] | None = None
    formula: Expr | None = None
    r0: float | None = None
    r0_formula: Expr | None = None
    reason: str = ""  # why there is no rate
    paths: int = 0  # behind an estimate
    length: float = 0  # of each


class Linearised:
    """The drift, and then each noise: their `values` and `slopes` where nobody is infected."""

    def __init__(self, system: System, working: Working) -> None:
        self.system, self.working = expanded(system), working
        self.names = list(self.system.compartments)
        self.own = [self.names.index(name) for name in working.infected]
        self.healthy = [at for at, name in enumerate(self.names) if name not in working.generation.infected]

    @cached_property
    def _fields(self) -> list[list[Expr]]:
        flat = self.system
        kinds = [flat.flows, *(noise.flows for noise in flat.noise)]
        return [list(map(flat.inline, net_gains(flat, flows, self.names).values())) for flows in kinds]

    @cached_property
    def _gradients(self) -> list[list[Mapping[Expr, Expr]]]:
        return [list(map(gradient, field)) for field in self._fields]

    def _number(self, formula: Expr) -> float:
        return float(self.working.generation.sample.evaluate(formula).item()) if formula is not ZERO else 0.0

    @cached_property
    def slopes(self) -> Array:
        columns: dict[Expr, int] = {Ref(name): at for at, name in enumerate(self.names)}
        slopes = np.zeros((len(self._fields), len(columns), len(columns)))
        for field, rows in zip(slopes, self._gradients, strict=True):
            for row, entries in zip(field, rows, strict=True):
                for name in entries.keys() & columns.keys():
                    row[columns[name]] = self._number(entries[name])
        return slopes

    @cached_property
    def values(self) -> Array:
        """What is only rounding is 0."""
        values = np.array([list(map(self._number, field)) for field in self._fields])
        sizes = np.nan_to_num(abs(self.slopes), posinf=0) @ [abs(self._number(Ref(x))) for x in self.names]
        return np.where(abs(values) <= _ROUNDING * sizes, 0, values)

    @property
    def among_infected(self) -> Array:
        return self.slopes[:, self.own][:, :, self.own]

    @property
    def is_shaken(self) -> bool:
        return bool(self.values[1:].any())

    def obstacle(self) -> str:
        features, is_periodic = self.system.features, self.working.period is not None
        if features[Feature.EVENT] or (features[Feature.TIME] and not is_periodic):
            return "the model has events, or changes with time without repeating"
        if len(self.names) > _MOST_COMPARTMENTS:
            return f"the model has over {_MOST_COMPARTMENTS} compartments"
        infected = np.delete(np.arange(len(self.names)), self.healthy)
        if fed := [self.names[at] for at in infected if self.values[1:, at].any()]:
            return f"the noise moves {listed(fed)} even when nobody is infected"
        if self.values[0, infected].any() or (self.values[0].any() and not is_periodic):
            return "the model doesn't rest at its disease-free state"
        if not np.isfinite(self.among_infected).all():
            return "the noise doesn't shrink in proportion to the infected"
        return ""

    def exact(self) -> RareGrowth | None:
        """None if it has to be estimated."""
        if reason := self.obstacle():
            return RareGrowth(reason=reason)
        is_steady = not self.is_shaken and self.working.period is None
        if is_steady and len(self.own) == 1 and self.working.matrices:
            return self._of_one()
        rates = [flow.rate for noise in self.system.noise for flow in noise.terms]
        missing = self.working.generation.missing or [each.name for each in without_value(self.system, rates)]
        if missing:
            return RareGrowth(reason=f"there is no value for {listed(missing)}")
        if is_steady and not self.among_infected[1:].any():
            return RareGrowth(float(np.linalg.eigvals(self.among_infected[0]).real.max()))
        return None

    def _of_one(self) -> RareGrowth:
        """By Itô's formula, log(I) loses half the square of each noise's slope."""
        working, at = self.working, self.own[0]
        assert working.matrices
        formulas, infected = working.formulas, Ref(self.names[at])
        new, leaving = (working.grid(full)[0][0] for _, full in working.matrices)
        slopes = (formulas.at_dfe(rows[at].get(infected, ZERO)) for rows in self._gradients[1:])
        tidy = formulas.tidied({(str(motion), ""): slope for motion, slope in enumerate(slopes)})
        squares = add(*(unsigned(x) ** 2 for x in tidy.values()))
        rate, r0 = new - leaving, working.formula or new / leaving
        if squares is not ZERO:
            rate, r0 = rate - squares / Num(2), r0 - squares / (Num(2) * leaving)
        numbers = [known(formulas.number(formula)) for formula in (rate, r0)]
        return RareGrowth(numbers[0], None, rate, numbers[1], r0)
