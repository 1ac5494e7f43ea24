"""Several starts on a coarse mesh, then finer meshes until the objective settles."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from epispec.diagnostics import SpecError, fault
from epispec.expression.evaluate import Array
from epispec.studies.control.descent import Descent
from epispec.studies.control.kernel import Kernel, Passes, Point
from epispec.studies.control.mesh import SLIVER, Mesh, Whole, first_nodes, mesh_of, resampled, split
from epispec.studies.control.optimality import Hamiltonian
from epispec.studies.control.problem import ControlProblem
from epispec.studies.control.timeline import timeline

TOLERANCE = 1e-6
"""Of the change at the last refinement, and of the gap, as shares of `Solution.scale`."""
LOOSEST_GAP = 1e-4
"""The gap that will do, once refining gains nothing: on a singular arc it closes very slowly."""
_FIRST_CELLS, _MOST_VALUES, _MOST_REFINEMENTS = 50, 40_000, 10
_ROUGH, _FINE = 1e-4, 3e-6  # how closely the states must agree with those from steps of half the length
_MOST_STEPS, _MOST_NUMBERS = 500_000, 10_000_000
_MOST_RESTARTS = 6
_DRAWN = 2_000


@dataclass(frozen=True)
class Course:
    """The controls at the nodes, and what they lead to."""

    nodes: Array
    controls: Array
    objective: float
    times: Array  # of `states`; an event's time is there before it and after it
    states: Array


@dataclass(frozen=True)
class Solution:
    course: Course
    converged: bool
    scale: float  # the objective's size, or what the controls gain if that is less
    change: float  # in the objective, at the last refinement
    gap: float  # the integral of the Hamiltonian's excess over its least value
    curvature: Array  # the Hamiltonian's least second derivative by each control
    starts: int
    rivals: tuple[float, ...]  # the objectives at which other starts came to rest, if clearly higher


class Solver:
    def __init__(self, problem: ControlProblem) -> None:
        self._problem, self._timeline = problem, timeline(problem)
        self._kernel, self._hamiltonian = Kernel(problem), Hamiltonian(problem)
        self.first_mesh = self.mesh(first_nodes(self._timeline, _FIRST_CELLS))
        self._most_steps = min(_MOST_STEPS, _MOST_NUMBERS // len(self._kernel.start))

    def mesh(self, nodes: Array) -> Mesh:
        return mesh_of(self._timeline, nodes, self._kernel.clocks, self._kernel.last)

    def constant(self, values: Array) -> Course:
        """The run with each control held at a value."""
        controls = np.tile(values, (len(self.first_mesh.nodes), 1))
        with np.errstate(all="ignore"):
            return self._course(self.resolved(self.first_mesh, controls), controls)

    def solve(
        self,
        low: Array,
        high: Array,
        guesses: Sequence[Course] = (),
        progress: Callable[[float], None] | None = None,
    ) -> Solution:
        """Controls whose bounds are equal stay there. It is no worse than any of `guesses`."""
        # L-BFGS-B's matrices are tiny, and waking BLAS's threads for each costs far more than the work.
        with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
            best, scale, starts, rivals = self._best_start(low, high, guesses)
            best, change, settled = self._refined(best, low, high, scale, progress or (lambda _: None))
            best.polish()
            found, course = best.optimality(), self._course(best.passes, best.controls)
        size = scale(course.objective)
        converged = settled and found.gap <= LOOSEST_GAP * size
        return Solution(
            course, converged, size, change, found.gap, found.curvature.min(axis=0), starts, rivals
        )

    def _best_start(
        self, low: Array, high: Array, guesses: Sequence[Course]
    ) -> tuple[Descent, Callable[[float], float], int, tuple[float, ...]]:
        descents = self._starts(low, high, guesses)
        objectives = [descent.objective for descent in descents]
        # An objective that goes to 0 needs some other measure. A start that blows up must not be it.
        least = 1e-5 * min(self._problem.cost_at_rest(low, high), *map(abs, objectives))

        def scale(objective: float) -> float:
            gain = max(objectives[0] - objective, 1e-4 * (max(objectives) - objective))
            return max(min(gain, abs(objective)), 1e-7 * abs(objective), least, 1e-300)

        for rounds in (1, 2):  # the first finds the objective's size
            for number, descent in enumerate(descents):
                enough = _ROUGH * scale(min(each.objective for each in descents))
                descents[number] = self._descended(descent, enough, 100 * _ROUGH, rounds)[0]
        best = min(descents, key=lambda descent: descent.objective)
        clearly = best.objective + 1e-2 * scale(best.objective)
        resting = (
            d for d in descents if d.objective > clearly and d.optimality().gap < 1e-3 * scale(d.objective)
        )
        return best, scale, len(descents), tuple(sorted(descent.objective for descent in resting))

    def _starts(self, low: Array, high: Array, guesses: Sequence[Course]) -> list[Descent]:
        """From each end of the ranges, from their middle, and from the guesses: those that give numbers."""
        mesh = self.first_mesh
        held, counts, refusals = [], np.ones_like(mesh.kinds), []
        for values in (low, (low + high) / 2, high):
            controls = np.tile(values, (len(mesh.nodes), 1))
            try:  # the steps have to do for the whole range
                counts = np.maximum(counts, self._surveyed(mesh, controls, _ROUGH).counts)
                held.append(controls)
            except SpecError as refusal:
                refusals.append(refusal)
        usable = [(Passes(self._kernel, mesh, counts), controls) for controls in held]
        usable += [(self._surveyed(self.mesh(g.nodes), g.controls, _FINE), g.controls) for g in guesses]
        descents = []
        for passes, controls in usable:
            try:
                descents.append(self._descent(passes, controls, low, high))
            except SpecError as refusal:
                refusals.append(refusal)
        if not descents:
            raise refusals[0]
        return descents

    def _descent(self, passes: Passes, controls: Array, low: Array, high: Array) -> Descent:
        """Steps that suit the states may not suit their adjoints, where a compartment is empty."""
        while math.isinf((descent := Descent(passes, self._hamiltonian, controls, low, high)).objective):
            if 4 * passes.counts.sum() > self._most_steps:
                hint = "look for a root or a fractional power of something that is 0, such as sqrt(I)"
                raise fault("E808", "the adjoint equations have no finite solution", hint=hint)
            passes = Passes(self._kernel, passes.mesh, 4 * passes.counts)
        return descent

    def _refined(
        self,
        best: Descent,
        low: Array,
        high: Array,
        scale: Callable[[float], float],
        progress: Callable[[float], None],
    ) -> tuple[Descent, float, bool]:
        """The descent on the last mesh, how much that changed the objective, and whether it has settled."""
        change, calm = math.inf, 0
        gaps = best.optimality().gaps
        for refinement in range(_MOST_REFINEMENTS):
            progress(refinement / _MOST_REFINEMENTS)
            mesh, aim = best.passes.mesh, TOLERANCE * scale(best.objective)
            nodes = split(
                mesh.nodes, _cuts(mesh.widths / self._problem.until, gaps, aim, everywhere=not refinement)
            )
            if refinement and len(nodes) * (low < high).sum() > _MOST_VALUES:
                break
            controls = resampled(best.controls, mesh.nodes, nodes)
            start = self._descent(self._surveyed(self.mesh(nodes), controls, _FINE), controls, low, high)
            best, change = self._descended(start, aim / 1000, _FINE)
            size = scale(best.objective)
            calm = calm + 1 if change <= TOLERANCE * size else 0
            if calm:
                best.close_gap(LOOSEST_GAP * size, aim / 1000)
            wider, gaps = gaps.sum(), best.optimality().gaps
            stays = gaps.sum() <= LOOSEST_GAP * size or gaps.sum() > wider / 2
            if math.isinf(change) or (calm and (gaps.sum() <= TOLERANCE * size or (calm > 1 and stays))):
                break
        return best, change, calm > 0

    def _descended(
        self, descent: Descent, enough: float, tolerance: float, rounds: int | None = None
    ) -> tuple[Descent, float]:
        """The descent when it has run, and its gain.

        Other controls may need shorter steps, and the optimiser makes the most of any error. So it starts
        again until the steps suit its end too.
        """
        start, bounds = descent.controls, (descent.low, descent.high)
        for _ in range(_MOST_RESTARTS):
            before, passes = descent.best, descent.passes
            descent.run(enough, rounds)
            if descent.best is descent.checked or self._error(passes, descent.best) <= tolerance:
                descent.checked = descent.best
                return descent, before.objective - descent.objective
            try:
                shorter = self.resolved(passes.mesh, descent.controls, passes.counts)
            except SpecError:  # no steps will do where it went
                return self._descent(passes, start, *bounds), math.inf
            descent = self._descent(shorter, start, *bounds)
        return descent, math.inf

    def _surveyed(self, mesh: Mesh, controls: Array, tolerance: float) -> Passes:
        """With steps that keep the error of each move small."""
        counts, reached, finite = self._kernel.steps_for(mesh, controls, tolerance / 30, self._most_steps)
        if not finite:
            message = f"near t = {mesh.times[reached]:.4g} a rate or a cost is not a number, or runs away"
            hint = (
                "look for a division by 0, or a logarithm or root of one, at the ends of the controls' ranges"
            )
            raise fault("E808", message, hint=hint)
        if reached < len(counts):
            raise self._too_stiff()
        return Passes(self._kernel, mesh, counts)

    def resolved(self, mesh: Mesh, controls: Array, least: Whole | int = 1) -> Passes:
        """With steps that keep the error of the whole run small."""
        counts = np.maximum(self._surveyed(mesh, controls, _FINE).counts, least)
        while counts.sum() <= self._most_steps:
            passes = Passes(self._kernel, mesh, counts)
            if self._error(passes, passes.point(controls)) <= _FINE / 2:
                return passes
            counts = 2 * passes.counts
        raise self._too_stiff()

    def _too_stiff(self) -> SpecError:
        message = f"the model is too stiff for control, which takes at most {self._most_steps:,} steps"
        return fault("E808", message, hint="shorten --until, narrow the ranges, or slow the fastest rate")

    def _error(self, passes: Passes, point: Point) -> float:
        """How far the states and their adjoints move when every step is halved."""
        other = Passes(self._kernel, passes.mesh, 2 * passes.counts).point(point.controls)
        in_adjoints = float(np.nan_to_num(_disagreement(point.adjoints, other.adjoints)))
        return _disagreement(point.states, other.states) + in_adjoints / 100

    def _course(self, coarse: Passes, controls: Array) -> Course:
        mesh = coarse.mesh
        passes = Passes(self._kernel, mesh, 2 * coarse.counts)
        objective = passes.objective(controls)
        times = split(mesh.times, passes.counts)
        self._require_not_drained(times, passes.states)
        kept = np.union1d(passes.rows, np.searchsorted(times, np.linspace(0, times[-1], _DRAWN)))
        return Course(mesh.nodes, controls, objective, times[kept], passes.states[kept, :-1])

    def _require_not_drained(self, times: Array, states: Array) -> None:
        flows = self._problem.system.flows
        counted = set(self._problem.system.bounded)
        for name, column in zip(self._problem.states, states.T, strict=False):
            negative = column < -1e-6 * np.abs(column).max()
            if name in counted and negative.any():
                flow = next((f for f in flows if f.source and f.source.name == name and not f.per_head), None)
                message = f"the controls take {name} below 0 at t = {times[negative.argmax()]:.4g}"
                hint = f"write what leaves {name} with 'at', so that the flow ends as {name} empties"
                raise fault("E807", message, flow.place if flow else None, hint)


def _disagreement(coarse: Array, fine: Array) -> float:
    """The largest difference in any state, as a share of that state's own largest value."""
    sizes = np.abs(fine).max(axis=(0, 1))
    sizes[:-1] = np.maximum(sizes[:-1], 1e-9 * sizes[:-1].max())
    return float((np.abs(coarse - fine).max(axis=(0, 1)) / (sizes + 1e-300)).max())


def _cuts(shares: Array, gaps: Array, aim: float, everywhere: bool) -> Whole:
    """Into how many parts each cell goes. On a smooth stretch, the gap falls as the fourth power of that."""
    wanted = np.ceil((2 * len(gaps) * np.maximum(gaps, 0) / aim) ** 0.25)
    wanted[np.isnan(wanted)] = 1
    least = np.ceil(shares * 4 * _FIRST_CELLS - 1e-6) if everywhere else 1
    return np.where(shares > SLIVER, np.clip(np.maximum(wanted, least), 1, 4), 1).astype(np.int64)
