"""The objective and its gradient, from the native code that `passes` writes."""

import ctypes
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import TIME, Ref
from epispec.files import cache_folder
from epispec.studies.control.mesh import FLOW, Mesh, Whole
from epispec.studies.control.passes import Arrays, Symbols, work_size, write_passes
from epispec.studies.control.problem import ControlProblem
from epispec_runtime import jit

_COST = Ref("the cost")


class Kernel:
    def __init__(self, problem: ControlProblem) -> None:
        if reason := jit.obstacle():
            raise fault(
                "E806",
                f"control needs native code, which can't run here: {reason}",
                hint="unset EPISPEC_NATIVE, or use another computer",
            )
        controls = [Ref(control.name) for control in problem.controls]
        states = [*map(Ref, problem.states), _COST]
        variables = {*states, *controls}
        self.clocks = [TIME, *(leaf for leaf in problem.leaves if isinstance(leaf, n.Series))]
        constants = [
            leaf for leaf in problem.leaves if isinstance(leaf, Ref | n.Initial) and leaf not in variables
        ]
        self.constants = np.array([*map(Evaluator(problem.start), constants), 0.0])
        self.start = np.array([*(problem.start[name] for name in problem.states), 0.0])
        jumps = [{each.target: problem.inline(each.value) for each in e.assignments} for e in problem.events]
        jumps.append({_COST: _COST + problem.inline(problem.terminal)})
        self.last = len(jumps) - 1
        rates = [*problem.rates, problem.inline(problem.running)]
        text = write_passes(Symbols(states, controls, self.clocks, constants), rates, jumps)
        self._library = jit.load(text, cache_folder())
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, *[ctypes.c_void_p] * len(Arrays._fields))
        self.survey, self.forward, self.backward = (
            signature(self._library.address(name)) for name in ("survey", "forward", "backward")
        )
        self.work_size, self.count = work_size(len(states), len(controls), len(self.clocks)), len(controls)

    def steps_for(self, mesh: Mesh, controls: Array, tolerance: float, most: int) -> tuple[Whole, int, bool]:
        """The steps that each move needs, how many moves `most` steps last for, and if all is finite."""
        counts, size = np.ones(len(mesh.kinds), dtype=np.int64), len(self.start)
        states = np.zeros((4, size))  # the state, two results to compare, and each state's peak
        states[0], states[3] = self.start, 1e-8 * np.abs(self.start).max() + 1e-290
        limits = np.array([tolerance, most])
        reached = _Call(self, mesh, counts, np.array(controls, dtype=float), states, limits, limits)(
            self.survey
        )
        return counts, reached, bool(np.isfinite(states).all())


class _Call:
    """The arguments of a pass, kept alive for as long as their addresses are used."""

    def __init__(self, kernel: Kernel, mesh: Mesh, counts: Whole, *arrays: Array) -> None:
        whole = (np.ascontiguousarray(array, dtype=np.int64) for array in (mesh.kinds, mesh.cells, counts))
        real = map(np.ascontiguousarray, (mesh.moves, kernel.constants, *arrays, np.zeros(kernel.work_size)))
        self._arrays = [*whole, *real]
        self._arguments = [len(mesh.kinds), *(array.ctypes.data for array in self._arrays)]

    def __call__(self, function: Callable[..., int]) -> int:
        return function(*self._arguments)


class Point(NamedTuple):
    """Controls at the nodes, and what they lead to. States and adjoints are at the mesh's samples."""

    controls: Array
    objective: float
    gradient: Array
    states: Array
    adjoints: Array


class Passes:
    """A kernel on one mesh, with `counts` equal steps in each move.

    The cost is the last state. `states` has a row after each step.
    """

    def __init__(self, kernel: Kernel, mesh: Mesh, counts: Whole) -> None:
        self.mesh, self.counts, self._kernel = mesh, np.where(mesh.kinds == FLOW, counts, 1), kernel
        self.rows = np.concatenate([[0], np.cumsum(self.counts)])  # of `states`, at each of the mesh's times
        size = len(kernel.start)
        self.states, self._adjoints = np.empty((self.rows[-1] + 1, size)), np.empty((len(mesh.times), size))
        self.states[0], self._adjoints[-1] = kernel.start, np.arange(size) == size - 1
        self._controls, self._gradient = np.full((2, len(mesh.nodes), kernel.count), np.nan)
        self._call = _Call(
            kernel, mesh, self.counts, self._controls, self.states, self._adjoints, self._gradient
        )

    def objective(self, controls: Array) -> float:
        """`controls` has a row for each node of the mesh."""
        self._controls[:] = controls
        self._call(self._kernel.forward)
        return float(self.states[-1, -1])

    def point(self, controls: Array) -> Point:
        """It spares the forward pass if these are the controls of the last `objective`."""
        if not np.array_equal(controls, self._controls):
            self.objective(controls)
        self._gradient[:] = 0
        self._call(self._kernel.backward)
        samples, objective = self.mesh.samples, float(self.states[-1, -1])
        along = self.states[self.rows[samples]], self._adjoints[samples]
        return Point(self._controls.copy(), objective, self._gradient.copy(), *along)
