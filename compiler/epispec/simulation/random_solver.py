"""The one place where a System's kind of equation chooses how `--stochastic` draws it."""

import os
from collections.abc import Callable
from typing import Any

from epispec.diagnostics import fault, suggestion
from epispec.expression.evaluate import Array
from epispec.simulation.options import whole_number
from epispec.simulation.solver import Solver
from epispec.simulation.stochastic import JumpProcess
from epispec.simulation.stochastic.cohort import METHODS
from epispec.system.core import System
from epispec.system.features import RANDOM_RUNS
from epispec.system.kinds import EquationKind, kind_of


def random_solvers(
    runs: int, seed: int | None, method: str, noise_step: float | None, rtol: float | None
) -> Callable[[System, Array], Solver[Any]]:
    """A run's path depends only on the seed and on its number, not on how the work is shared out."""
    key = int.from_bytes(os.urandom(4)) if seed is None else whole_number("--seed", seed, 0)
    if method not in METHODS:
        raise fault("E005", f"there is no method '{method}'", hint=suggestion(str(method), METHODS))

    def solver_of(system: System, times: Array) -> Solver[Any]:
        system.features.gate(RANDOM_RUNS)
        match kind := kind_of(system):
            case EquationKind.ORDINARY:
                return JumpProcess(system, times, runs, key, method)
            case EquationKind.NOISE:
                from epispec.simulation.noise.paths import NoisyPaths

                return NoisyPaths(system, times, runs, key, noise_step, rtol)
        raise NotImplementedError(f"the gate let in {kind.value}, which has no random runs")

    return solver_of
