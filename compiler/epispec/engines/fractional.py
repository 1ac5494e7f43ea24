"""The engine of equations with a fractional order: the ordinary one's code for the model, with a memory."""

import threading
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from epispec import limits
from epispec.diagnostics import fault, notify
from epispec.engines.engine import Detours, Engine
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr
from epispec.expression.walk import mentions
from epispec.files import cache_folder
from epispec.lowering.switches import with_definitions
from epispec.system.core import System
from epispec.system.features import Feature, Use
from epispec.system.parts import Order
from epispec.system.values import quantity_value
from epispec_runtime import jit
from epispec_runtime.fractional.native import WithModes
from epispec_runtime.kernel import Outcome, Problem
from epispec_runtime.native import LARGEST_FACTORED, NativeSolver

_MOST_ADAPTIVE = 700  # states
_ON_EQUAL_STEPS = {Feature.TIME, Feature.INITIAL, Feature.PERIOD, Feature.ORDER}
_NOTICEABLE = 1e-6  # of a counter's peak, for a fall


class FractionalEngine(Engine):
    """Compartments and counters have the order. Integrals over time are ordinary ones."""

    def __init__(
        self, system: System, integrals: tuple[Expr, ...], peaks: tuple[Expr, ...], soft: bool = False
    ) -> None:
        assert system.order
        self._order: Order = system.order
        _require_no_jumps(system)
        super().__init__(system, integrals, peaks, soft)
        self._counters = slice(system.size, self.state_count)
        kind = partial(WithModes, self.state_count, self._orders)
        self._native = NativeSolver(self.model, cache_folder(), kind, lanes=False)

    @cached_property
    def _ordinary(self) -> Engine:
        return Engine(self._system, self._integrals, self._peaks, self._is_soft)

    def _orders(self, problem: Problem) -> Array:
        """That of each run, from its inputs."""
        system, runs, values = self._system, len(problem.values), {}
        for name in mentions(*with_definitions(system, [self._order.value])):
            if offsets := self.program.inputs.get(name):
                quantity = system.quantities[name]
                cells = np.tile(problem.inputs[offsets[0] :][: quantity.size], (runs, 1))
                at = problem.offsets - offsets[0]
                varied = (at >= 0) & (at < quantity.size)
                cells[:, at[varied]] = problem.values[:, varied]
                values[name] = cells.reshape(runs, *quantity.shape)
        evaluate, reached = Evaluator(values), system.reach([self._order.value])
        for name in (name for name in system.definitions if name in reached and name not in values):
            values[name] = quantity_value(system.definitions[name], evaluate)
        return np.broadcast_to(evaluate(self._order.value), runs)

    def solve(self, problem: Problem, cancelled: threading.Event | None = None) -> tuple[Outcome, Detours]:
        """An order of 1 is the ordinary run. So is an impossible one, which the caller marks as failed."""
        orders = self._orders(problem)
        fractional = (orders > 0) & (orders < 1)
        if not fractional.any():
            return self._ordinary.solve(problem, cancelled)
        if not fractional.all():
            return self._in_parts(problem, [fractional, ~fractional], cancelled)
        shape = self.program.shape
        if jit.available() and shape.states <= _MOST_ADAPTIVE and shape.work <= LARGEST_FACTORED:
            outcome, detours = super().solve(problem, cancelled)
        else:
            outcome, detours = self._on_equal_steps(problem, orders, cancelled)
        counts = outcome.rows[..., self._counters]
        highest = np.fmax.accumulate(counts, axis=1)
        falls = highest - counts > max(_NOTICEABLE, 10 * problem.rtol, detours.error) * abs(highest[:, -1:])
        if falls.any():
            detours = detours._replace(fallen=self._counters.start + int(falls.any(axis=(0, 1)).argmax()))
        return outcome, detours

    def _in_parts(
        self, problem: Problem, parts: list[NDArray[np.bool_]], cancelled: threading.Event | None
    ) -> tuple[Outcome, Detours]:
        runs = [np.flatnonzero(part) for part in parts]
        solved = [self.solve(problem._replace(values=problem.values[own]), cancelled) for own in runs]
        back = np.argsort(np.concatenate(runs))
        rows = np.concatenate([outcome.rows for outcome, _ in solved])[back]
        reports = np.concatenate([outcome.reports for outcome, _ in solved])[back]
        detours = (each.among(own.tolist()) for (_, each), own in zip(solved, runs, strict=True))
        return Outcome(rows, reports), Detours.joined(detours)

    def _on_equal_steps(
        self, problem: Problem, orders: Array, cancelled: threading.Event | None
    ) -> tuple[Outcome, Detours]:
        from epispec_runtime.fractional import product

        native, states = jit.available(), self.program.shape.states
        which = "of so large a model" if native else "without native code"
        self._system.features.gate(Use(f"a fractional run {which}", _ON_EQUAL_STEPS))
        most_steps = limits.HISTORY_BYTES // (product.BYTES_PER_STEP * states)
        if most_steps < product.FEWEST_STEPS:
            size = product.FEWEST_STEPS * product.BYTES_PER_STEP * states
            message = (
                f"the history of {states:,} states would take {size / 2**30:,.2f} GB or more;"
                f" the limit is {limits.HISTORY_BYTES / 2**30:g} GB"
            )
            raise fault("E236", message, self._order.place, "give the indices fewer levels")
        outcome, error = product.solve(
            self.model, problem, orders, self.state_count, native, most_steps, cancelled
        )
        return outcome, Detours(error=error if error > problem.rtol else 0.0)


def _require_no_jumps(system: System) -> None:
    """Some papers keep the memory through a jump in the state, and others start it afresh."""
    for event in system.events:
        for name in (each.target.name for each in event.assignments):
            if name not in system.parameters:
                message = (
                    f"an event can't set the {system.quantities[name].kind} {name} in a model with a"
                    " fractional order, since a jump leaves open what is remembered"
                )
                hint = "set a parameter instead: switch a fast flow on, and off again soon after"
                raise fault("E235", message, event.place, hint)


def warn_of_error(system: System, error: float) -> None:
    message = f"the error is estimated at {error:.0e} of each compartment's peak, which is more than --rtol"
    hint = "this run has equal steps, and as many as are allowed: shorten --until, or give a larger --rtol"
    notify("W227", message, system.features[Feature.ORDER][0].place, hint)


def warn_of_falling_counter(system: System, element: str) -> None:
    message = (
        f"the counter {element} falls, so new({element}) is negative there: a fractional order slowly"
        " forgets what it has counted, as it does in a compartment"
    )
    hint = "for the flow itself, which is never negative, put its formula under 'outputs:'"
    notify("W228", message, system.features[Feature.ORDER][0].place, hint)
