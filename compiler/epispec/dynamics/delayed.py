"""A model with delays, linearised at an equilibrium of its Field, which is that of the model at rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import fault
from epispec.dynamics.field import Field
from epispec.dynamics.roots import Quasipolynomial, TooManyRoots
from epispec.dynamics.spectrum import Spectrum
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array
from epispec.expression.inline import Inliner
from epispec.expression.nodes import ZERO, Auxiliary, Delayed, Expr, Ref
from epispec.expression.tape import Tape
from epispec.expression.walk import fold, substitute, tidied
from epispec.system.at_rest import stays_written_out, undelayed
from epispec.system.core import DEFINED, remembered
from epispec.system.delays import Distributor
from epispec.system.features import Feature, at_time_zero
from epispec.system.stays import stays_of, with_stays_as_delays


class Slope(NamedTuple):
    """Of one row's derivative, by one column's value a lag ago."""

    lag: int
    row: int
    column: int
    formula: Expr


class DelayField:
    """Its rows are the Field's, and then the accumulated hazard of each stay whose hazard changes.

    The equation of a fixed stay is the derivative of an integral, so it has a root that the model lacks:
    minus its hazard. Each accumulated hazard and each conserved total has the root 0. All are `set_aside`.
    """

    def __init__(self, field: Field) -> None:
        model = field.system.stands_for
        assert model
        self.field, self.model = field, model
        written = replace(with_stays_as_delays(model), events=())
        self._opened = Inliner(written.formulas(*DEFINED), at_time_zero)
        self._distribute = Distributor(written)
        self.stays = {name: stay for name, stay in stays_of(model).items() if name in field.position}
        exposures = [stay.exposure.name for stay in self.stays.values() if stay.exposure]
        self.names = (*field.names, *exposures)
        self.lags: list[Expr] = [ZERO]
        self.variables: dict[Expr, tuple[int, int]] = {Ref(x): (0, at) for at, x in enumerate(self.names)}
        self._memo: dict[Expr, Expr] = {}
        self.changes = [self._formula(written.derivatives[name]) for name in self.names]
        self.slopes = [
            Slope(self.variables[leaf][0], row, self.variables[leaf][1], slope)
            for row, change in enumerate(self.changes)
            for leaf, slope in gradient(change).items()
            if leaf in self.variables
        ]
        hazards = {
            name: field.inline(undelayed(self._opened(stay.hazard))) for name, stay in self.stays.items()
        }
        self.set_aside: list[tuple[int | None, Expr]] = [(field.position[x], -h) for x, h in hazards.items()]
        self.set_aside += [(row, ZERO) for row in range(len(field.names), len(self.names))]
        self.set_aside += [(None, ZERO)] * len(field.totals)
        paces = [hazards[name] for name, stay in self.stays.items() if stay.exposure]
        # At rest a compartment is as it was, and a hazard has been adding up steadily, to 0 now.
        self.at_rest: dict[Expr, Expr] = {
            leaf: field.refs[at] if at < len(field.refs) else -(paces[at - len(field.refs)] * self.lags[lag])
            for leaf, (lag, at) in self.variables.items()
        }
        self._places = tuple(np.array([slope[:3] for slope in self.slopes], int).reshape(-1, 3).T)

    @cached_property
    def _resting(self) -> Tape:
        outputs = [*self.at_rest.values(), *self.lags, *(value for _, value in self.set_aside)]
        return Tape([*self.field.refs, *self.field.leaves], outputs)

    @cached_property
    def _slopes(self) -> Tape:
        return Tape([*self.variables, *self.field.leaves], [slope.formula for slope in self.slopes])

    def _formula(self, formula: Expr) -> Expr:
        return fold(self._distribute(self._opened(formula)), self._visit, self._memo)

    def _visit(self, node: Expr, children: list[Expr]) -> Expr:
        if not isinstance(node, Delayed):
            return tidied(node, children) if children else self.field.inline(node)
        value, lag = children
        if value not in self.variables or lag is ZERO:
            return value
        self.lags += [lag] if lag not in self.lags else []
        place = self.lags.index(lag), self.variables[value][1]
        past = Auxiliary("past", place[0] * len(self.names) + place[1])
        self.variables[past] = place
        return past

    def resting(self, state: Array, constants: Array) -> list[Array]:
        """The values of `variables`, `lags` and `set_aside`."""
        values = self._resting(np.concatenate([state, constants])[:, None])[:, 0]
        return np.split(values, np.cumsum([len(self.variables), len(self.lags)]))

    def matrices(self, variables: Array, constants: Array) -> Array:
        """One for each of `lags`."""
        matrices = np.zeros((len(self.lags), len(self.names), len(self.names)))
        matrices[self._places] = self._slopes(np.concatenate([variables, constants])[:, None])[:, 0]
        return matrices

    def linearised(self, state: Array, constants: Array | None = None) -> Quasipolynomial:
        constants = self.field.constants if constants is None else constants
        variables, lags, _ = self.resting(state, constants)
        return Quasipolynomial(lags, self.matrices(variables, constants))

    def spectrum(
        self,
        state: Array,
        constants: Array | None = None,
        rows: Sequence[int] | None = None,
        few: bool = False,
    ) -> Spectrum:
        """The rightmost roots. With `rows`, those of these alone, among which no total is conserved."""
        constants = self.field.constants if constants is None else constants
        own = list(range(len(self.names)) if rows is None else rows)
        values = self.resting(state, constants)[2].tolist()
        aside = [
            (None if row is None else own.index(row), value)
            for (row, _), value in zip(self.set_aside, values, strict=True)
            if row in own or (row is None and rows is None)
        ]
        equation = self.linearised(state, constants).part(own)
        try:
            return equation.spectrum(aside, beyond=0) if few else equation.spectrum(aside)
        except TooManyRoots:
            message = "too many characteristic roots lie near the axis: the delay is long, or the model large"
            place = self.model.features[Feature.DELAY][0].place
            raise fault("E426", message, place, "'epispec simulate' shows whether it settles") from None

    def require_same_totals(self) -> None:
        """Where a total is conserved only at rest, the equilibrium depends on the history as well."""
        field = self.field
        state = np.random.default_rng(0).uniform(0.3, 1, len(field.names))
        matrices = self.linearised(state).matrices
        place = self.model.features[Feature.DELAY][0].place
        loose = [
            field.names[row]
            for row, weights in field.totals.items()
            if (
                abs(sum(float(weight) * matrices[:, at] for at, weight in weights.items()))
                > 1e-9 * abs(matrices[:, list(weights)]).sum(axis=1)
            ).any()
        ]
        for flow, stay in stays_written_out(self.model):
            if not field.value(field.inline(self._opened(stay.hazard))):
                loose, place = [stay.ref.name], flow.place
        if loose:
            message = f"at rest, {loose[0]} could hold any amount, and the history decides which"
            raise fault(
                "E425", message, place, "if this is a stay of fixed length, write its flow with 'after'"
            )

    def formula_at(self, formula: Expr, known: dict[Expr, Expr]) -> Expr:
        """At rest, with some compartments `known`."""
        return substitute(substitute(formula, self.at_rest), known)


def delay_field(field: Field) -> DelayField | None:
    """None if no rate has a delay."""
    if not field.system.features[Feature.DELAY]:
        return None
    key = "delay field", field.absent, field.free
    return remembered(field.system.cache, key, lambda: DelayField(field))
