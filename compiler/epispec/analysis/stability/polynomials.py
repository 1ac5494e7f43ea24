"""The characteristic polynomials of a model: at its disease-free equilibrium, and at those with infection."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

from epispec.algebra.enclosure import variables
from epispec.analysis.equilibria.local import CORNER, Equilibrium
from epispec.analysis.equilibria.reduction import reduction
from epispec.analysis.r0.formulas import r0_formula
from epispec.analysis.r0.in_terms_of_r0 import by_threshold
from epispec.analysis.stability.characteristic import Characteristic, Expander, Reading
from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.local import has_corner
from epispec.analysis.stability.region import conserved
from epispec.analysis.stability.setting import starred
from epispec.diagnostics import listed
from epispec.dynamics.jacobian import jacobian
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import names, size, substitute
from epispec.proving.identity import simplified
from epispec.proving.prover import Prover

_MOST_ENDEMIC = 4
_WELL_ABOVE = 3.0
_LONGEST_CLOSED = 400  # nodes in the endemic state's formulas, each
_EXCESS = n.Auxiliary("excess")


def polynomials(free: DiseaseFree, states: Sequence[Equilibrium]) -> list[Characteristic]:
    at = _Sites(free)
    thresholds = _thresholds(free)
    prover = free.setting.general

    def below(formula: Expr) -> Reading:
        if prover.positive(formula):
            return Reading(formula, "always")
        return Reading(by_threshold(formula, thresholds, prover, above=False))

    label, dfe = "the disease-free equilibrium", free.generation.dfe
    found = [
        Characteristic(label, dfe, corner=True) if has_corner(free) else at(label, dfe, below, free.formulas)
    ]
    above = _AboveThreshold(free, thresholds)
    infected = sorted((x for x in states if x.infected and x.isolated), key=lambda x: not x._endemic)
    for each in infected[:_MOST_ENDEMIC]:
        present = listed(each.diseases) if each.diseases else "some of the infection"
        label = "an endemic equilibrium" if each._endemic else f"an equilibrium with only {present}"
        read = above.reading if each._endemic and above.describes(each.state) else above.plain
        found.append(
            Characteristic(label, each.state, corner=True)
            if each.caution == CORNER
            else at(label, each.state, read)
        )
    system = free.setting.system
    if not free.setting.has_values and above.applies:
        found.append(
            at("an endemic equilibrium", dict.fromkeys(system.compartments, math.nan), above.reading)
        )
    return found


def value_above_threshold(free: DiseaseFree) -> dict[str, float]:
    """A value of one rate of transmission that puts R0 well above 1, if there is such a rate."""
    thresholds, prover = _thresholds(free), free.setting.general
    trade = _trade(*thresholds[0], prover) if thresholds else None
    if trade is None:
        return {}
    parameter, scale, _ = trade
    factor = float(Evaluator(prover.premises.values)(scale))
    return {parameter.name: float(f"{_WELL_ABOVE / factor:.2g}")} if 0 < factor < math.inf else {}


def _thresholds(free: DiseaseFree) -> list[tuple[Expr, Expr]]:
    system = free.setting.system
    diseases: list[str | None] = list(system.diseases) if len(system.diseases) > 1 else [None]
    formulas = ((disease, r0_formula(system, disease)) for disease in diseases)
    return [
        (n.Reproduction(disease, False), substitute(formula, free.formulas))
        for disease, formula in formulas
        if formula is not None
    ]


class _Sites:
    def __init__(self, free: DiseaseFree) -> None:
        self._setting = free.setting
        self._jacobian = jacobian(free.setting.system)

    def __call__(
        self,
        label: str,
        state: Mapping[str, float],
        read: Callable[[Expr], Reading],
        known: Mapping[Expr, Expr] | None = None,
    ) -> Characteristic:
        """A value that isn't `known` as a formula is written with a star."""
        numbers = self._setting.with_totals(state)
        stars: dict[Expr, Expr] = {Ref(name): starred(name) if x else ZERO for name, x in numbers.items()}
        expander = Expander(self._setting.general, self._setting.at_stars(state), read)
        factors = expander.factors(self._jacobian, {**stars, **(known or {})})
        return Characteristic(label, state, factors, len(self._jacobian.totals))


class _AboveThreshold:
    """Reads a formula at the endemic equilibrium in terms of R0, by trading a transmission rate for it."""

    def __init__(self, free: DiseaseFree, thresholds: Sequence[tuple[Expr, Expr]]) -> None:
        self._prover, system = free.setting.general, free.setting.system
        found = reduction(system) if len(system.diseases) <= 1 else None
        self.applies = found is not None
        self._closed: dict[Expr, Expr] = {}
        self._trade = _trade(*thresholds[0], self._prover) if found and thresholds else None
        if found and found.closed_form and max(map(size, found.closed_form.values())) <= _LONGEST_CLOSED:
            totals = {x.total: x.bound for x in conserved(free.limits)}
            closed: dict[Expr, Expr] = {Ref(k): substitute(v, totals) for k, v in found.closed_form.items()}
            for name in (*system.compartments, *system.populations):
                self._closed[starred(name)] = substitute(system.inline(Ref(name)), closed)

    def describes(self, state: Mapping[str, float]) -> bool:
        """The closed form is not that of a state that lacks a predator, or an immune response."""
        return all(value or self._closed.get(starred(name), ZERO) is ZERO for name, value in state.items())

    def is_positive(self, formula: Expr) -> bool:
        """In the closed form, whenever R0 > 1."""
        if not self._closed or self._trade is None:
            return False
        parameter, scale, _ = self._trade
        closed = substitute(formula, self._closed)
        return self._prover.positive(substitute(closed, {parameter: (1 + _EXCESS) / scale}))

    def plain(self, formula: Expr) -> Reading:
        return Reading(formula, "always" if self._prover.positive(formula) else "")

    def reading(self, formula: Expr) -> Reading:
        plain = self.plain(formula)
        if plain.when or not self._closed or self._trade is None:
            return plain
        parameter, scale, power = self._trade
        closed = substitute(formula, self._closed)
        in_r0 = simplified(substitute(closed, {parameter: power / scale}), self._prover, always=True)
        return Reading(min(in_r0, formula, key=size), "above" if self.is_positive(formula) else "")


def _trade(name: Expr, r0: Expr, prover: Prover) -> tuple[Ref, Expr, Expr] | None:
    """A parameter, and what it is multiplied by to give R0 or its square, which comes third."""
    parameters = prover.premises.system.parameters
    bound = names(*prover.premises.factors, *(formula for p in parameters.values() for formula in p.formulas))
    candidates = [Ref(each) for each in names(r0) if each in parameters and each not in bound]
    transmits = prover.premises.system.reach(
        flow.rate for flow in prover.premises.system.flows if flow.source and flow.target
    )
    is_root = isinstance(r0, n.Call) and r0.function == "sqrt"
    for power in (2, 1) if is_root else (1, 2):
        for parameter in (each for each in candidates if each.name in transmits):
            scale = simplified(r0**power / parameter, prover, always=True)
            if parameter not in variables(scale) and not parameters[parameter.name].derived:
                return (parameter, scale, name**power) if prover.positive(scale) else None
    return None
