"""What runs of a System have in common, worked out once so that each call costs little."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from epispec.diagnostics import fault, notify
from epispec.engines.choice import engine_for, warn_of_noise_left_out
from epispec.engines.engine import Detours
from epispec.engines.series import warn_of_held_series
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr, Initial
from epispec.expression.series import points_until
from epispec.expression.walk import nodes
from epispec.lowering.schedule import require_clocks
from epispec.lowering.taps import tapped
from epispec.system.core import System, remembered
from epispec.system.features import SIMULATION
from epispec.system.parts import Quantity
from epispec.system.values import (
    element_of,
    find_given,
    needed_by,
    needing,
    quantity_value,
    receivers,
    require_values,
    start_values,
    with_numbers,
    without_value,
)
from epispec_runtime.kernel import Problem

DEFAULT_RTOL = 1e-9

_RTOLS = (1e-14, 0.1)
_NO_VALUES = np.zeros((1, 0))


class Plan:
    """Runs that differ in the parameters and initial values named by `varied`."""

    def __init__(
        self,
        system: System,
        varied: tuple[str, ...],
        observe: tuple[Expr, ...],
        integrals: tuple[Expr, ...],
        peaks: tuple[Expr, ...],
    ) -> None:
        system.features.gate(SIMULATION)
        self.system = system
        self._changes: dict[str, list[tuple[tuple[int, ...], str]]] = {}
        for element in varied:
            if (kind := find_given(system, element)[0].kind) not in ("parameter", "compartment"):
                message = f"runs can differ in parameters and initial values; {element} is a {kind}"
                raise fault("E005", message, hint="put a parameter in its formula, and vary that")
            for quantity, positions in receivers(system, element):
                self._changes.setdefault(quantity.name, []).append((positions, element))
        formulas = [*observe, *integrals, *peaks]
        if without_value(system) or without_value(system, formulas):
            filled = with_numbers(system, dict.fromkeys(varied, 1.0))
            require_values(filled)
            require_values(filled, formulas)
        self.engine = engine_for(system, integrals, peaks)
        self.system = system = tapped(system).system
        self._starts = start_values(system)
        self._affected = self._following(formulas) if varied else []
        program = self.engine.program
        self._columns = [(each, at) for each in self._affected for at in program.inputs.get(each.name, ())]
        spans = [np.arange(at, at + quantity.size, dtype=np.int64) for quantity, at in self._columns]
        self.offsets = np.concatenate([np.zeros(0, np.int64), *spans])
        self._inputs = self._template()
        self._last: tuple[object, object, object, Problem | None] = None, None, None, None
        self._repeats = any(each.period for each in program.series)
        self._series = [
            (np.array(each.times, float), np.array(each.values, float)) for each in program.series
        ]

    @staticmethod
    def of(
        system: System,
        varied: tuple[str, ...] = (),
        observe: tuple[Expr, ...] = (),
        integrals: tuple[Expr, ...] = (),
        peaks: tuple[Expr, ...] = (),
    ) -> "Plan":
        key = "plan", varied, observe, integrals, peaks
        return remembered(system.cache, key, lambda: Plan(system, varied, observe, integrals, peaks))

    def _following(self, formulas: list[Expr]) -> list[Quantity]:
        """What changes with the varied names and matters at time 0, in order."""
        system, affected = self.system, needing(self.system, self._changes)
        formulas = [*formulas, *(part for each in system.quantities.values() for part in each.formulas)]
        initials = [leaf.ref.name for leaf in nodes(formulas) if isinstance(leaf, Initial)]
        wanted = needed_by(
            system, [*system.parameters, *system.compartments, *self.engine.program.inputs, *initials]
        )
        return [each for each in system.ordered if each.name in affected and each.name in wanted]

    def _template(self) -> Array:
        program = self.engine.program
        inputs = np.zeros(program.shape.cells)
        for name, offsets in program.inputs.items():
            value = self._starts[name].ravel()
            for offset in offsets:
                inputs[offset : offset + len(value)] = value
        for name in program.bounded:
            inputs[program.shape.bounded_at :][program.arrays[name].span] = 1
        for name, offset in program.pins.items():
            quantity = self.system.quantities[name]
            for positions, _ in self._changes.get(name, ()):
                element_of(inputs[offset : offset + quantity.size].reshape(quantity.shape), positions).fill(1)
        return inputs

    def starts(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Quantities at time 0. Those that differ between the runs have the runs as their first axis."""
        if not self._affected:
            return self._starts
        starts = dict(self._starts)
        evaluate = Evaluator(starts)
        for quantity in self._affected:
            changes = [
                (positions, values[element]) for positions, element in self._changes.get(quantity.name, ())
            ]
            if changes and not quantity.indices:
                starts[quantity.name] = np.asarray(changes[-1][1], dtype=float)
            else:
                starts[quantity.name] = quantity_value(quantity, evaluate, changes)
        return starts

    def problem(
        self, starts: Mapping[str, Array], runs: int, times: Array, rtol: float | None, atol: float | None
    ) -> Problem:
        values = np.empty((runs, len(self.offsets))) if self._columns or runs > 1 else _NO_VALUES
        column = 0
        for quantity, _ in self._columns:
            value = starts[quantity.name]
            if quantity.indices:
                values[:, column : column + quantity.size] = value.reshape(-1, quantity.size)
            else:
                values[:, column] = value
            column += quantity.size
        data = self._series
        if self._repeats:
            data = [points_until(each, times.item(-1)) for each in self.engine.program.series]
        rtol = self.engine.usual_rtol if rtol is None else rtol
        return Problem(self._inputs, self.offsets, values, times, data, *tolerances(rtol, atol))

    def alone(self, times: Array, rtol: float | None, atol: float | None) -> Problem:
        """The one run of a plan in which nothing varies. It is kept, as checks take as long as a run."""
        last_times, last_rtol, last_atol, problem = self._last
        if problem is None or times is not last_times or rtol is not last_rtol or atol is not last_atol:
            require_clocks(self.system, self._starts)
            problem = self.problem(self._starts, 1, times, rtol, atol)
            self._last = times, rtol, atol, problem
        return problem

    def element_at(self, position: int) -> str:
        """The name of a state."""
        for name, quantity in {**self.system.compartments, **self.system.counters}.items():
            if 0 <= (offset := position - self.engine.layout[name].offset) < quantity.size:
                return quantity.element_names()[offset]
        return "an integral"

    def give_notices(self, until: float, detours: Detours) -> None:
        warn_of_held_series(self.system, until)
        warn_of_noise_left_out(self.system)
        if detours.by_scipy:
            notify("W201", f"{detours.by_scipy}, so SciPy solved it, which is slower")
        if detours.sliding:
            message = "a condition in a rate switches without end, so the state slides along its threshold"
            notify(
                "W203",
                message,
                hint="if you meant a switch that stays, write it as an event: when ...: set ...",
            )
        if detours.overdrawn >= 0:
            from epispec.engines.delays import warn_of_overdraft

            warn_of_overdraft(self.system, self.element_at(detours.overdrawn))
        if detours.error:
            from epispec.engines.fractional import warn_of_error

            warn_of_error(self.system, detours.error)
        if detours.fallen >= 0:
            from epispec.engines.fractional import warn_of_falling_counter

            warn_of_falling_counter(self.system, self.element_at(detours.fallen))
        if detours.loosened:
            message = (
                "a value was lost in rounding, so values below a billionth of their peak may not be accurate"
            )
            notify(
                "W204", message, hint="look for a rate that subtracts nearly equal numbers, or give --atol"
            )


def tolerances(rtol: float | None, atol: float | None) -> tuple[float, float]:
    rtol, atol = DEFAULT_RTOL if rtol is None else rtol, 0.0 if atol is None else atol
    if not (isinstance(rtol, float | Real) and _RTOLS[0] <= rtol <= _RTOLS[1]):
        message = f"--rtol must be a number from {_RTOLS[0]:g} to {_RTOLS[1]:g}, not {rtol!r}"
        raise fault("E005", message, hint="write --rtol 1e-9, or leave it out")
    if not (isinstance(atol, float | Real) and 0 <= atol < math.inf):
        raise fault(
            "E005",
            f"--atol must be a number from 0 up, not {atol!r}",
            hint="write --atol 1e-9, or leave it out",
        )
    return float(rtol), float(atol)
