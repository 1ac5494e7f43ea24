"""The engine of a driven System."""

import threading
from functools import partial

from epispec.diagnostics import fault
from epispec.engines.driven import NOISE, drawn_names
from epispec.engines.engine import Engine
from epispec.expression.nodes import Expr
from epispec.files import cache_folder
from epispec.system.core import System
from epispec_runtime import jit
from epispec_runtime.kernel import Outcome, Problem
from epispec_runtime.native import NativeSolver
from epispec_runtime.noise.native import Driven, NoiseCells


class NoiseEngine(Engine):
    usual_rtol = 1e-6

    def __init__(
        self, system: System, integrals: tuple[Expr, ...], peaks: tuple[Expr, ...], soft: bool = False
    ) -> None:
        if not jit.available():
            place = next(flow.place for flow in system.flows if flow.meaning == NOISE)
            message = f"noise needs native code, which can't run here ({jit.obstacle()})"
            raise fault("E227", message, place, "leave out --stochastic, for the model without its noise")
        super().__init__(system, integrals, peaks, soft)
        key, step, number, *rest = (self.program.arrays[name].offset for name in drawn_names(system))
        kind = partial(Driven, NoiseCells(key, step, number, rest))
        self._native = NativeSolver(self.model, cache_folder(), kind)

    def _by_scipy(self, problem: Problem, cancelled: threading.Event | None) -> Outcome:
        """SciPy would leave the noise out."""
        hint = "slow down the fastest rate, or use fewer compartments"
        raise fault("E003", "this model is too stiff and too large for its noise to be drawn", hint=hint)
