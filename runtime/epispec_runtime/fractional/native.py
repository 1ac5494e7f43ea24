"""Solving fractional equations with native code: one lane, whose vectors hold the modes."""

import ctypes
import threading
from collections.abc import Callable
from pathlib import Path

import numpy as np

from epispec_runtime import driver, jit
from epispec_runtime.fractional.modes import modes
from epispec_runtime.fractional.stepping import CELLS_PER_MODE, STARTING, WITH_MEMORY, MemoryJob
from epispec_runtime.kernel import Array, Model, Outcome, Problem
from epispec_runtime.native import Workspace

_MOST_STATE_STEPS = 200_000  # between two pauses


class WithModes(Workspace):
    """The model's first states are `remembering`."""

    method = STARTING

    def __init__(
        self,
        remembering: int,
        orders: Callable[[Problem], Array],
        model: Model,
        lanes: int,
        folder: Path | None,
    ) -> None:
        super().__init__(model, lanes, folder)
        self._orders = orders
        job = MemoryJob(remembering=remembering)
        ctypes.memmove(ctypes.addressof(job), self._job, ctypes.sizeof(self.job))
        self.job, self._job = job, ctypes.addressof(job)

    def add_implicit(self) -> None:
        super().add_implicit()
        self._point_to(driver.compiled(1, WITH_MEMORY, self._folder), ("attempt", "interpolant"))
        self._budget = min(self._budget, 1 + _MOST_STATE_STEPS // self._shape.states)

    def solve(self, problem: Problem, cancelled: threading.Event | None) -> Outcome:
        job, shape, orders = self.job, self._shape, self._orders(problem)
        if orders.shape != (len(problem.values),):
            raise ValueError("the orders don't fit the runs")
        has_stops = bool(shape.events or shape.switches or shape.margins or shape.series)
        rates, weights, masses = modes(orders, problem.times, problem.rtol, has_stops, jit.native_width())
        job.modes = count = rates.shape[1]
        self._own = {
            "mode_rates": rates,
            "mode_weights": weights,
            "masses": masses,
            "dampings": np.zeros(count),
            "memory": np.zeros(job.remembering * count * CELLS_PER_MODE),
        }
        for name, array in self._own.items():
            setattr(job, name, array.ctypes.data)
        return super().solve(problem, cancelled)
