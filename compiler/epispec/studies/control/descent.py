"""Making the objective least on one mesh, with SciPy's L-BFGS-B."""

import contextlib
import math

import numpy as np
from scipy.optimize import Bounds, minimize

from epispec.expression.evaluate import Array
from epispec.studies.control.kernel import Passes, Point
from epispec.studies.control.optimality import Hamiltonian, Optimality

_ROUNDS = (15, 60, 250, 500)  # iterations; the variables are scaled afresh for each round
_MOST_LEAPS = 30
_MOST_CONJUGATE_STEPS = 40
_PATIENCE = 25  # evaluations in which the objective has to fall


class _Enough(Exception):
    pass


class Descent:
    """Holds the best point so far. Its objective is infinite if not even the first had numbers."""

    def __init__(
        self, passes: Passes, hamiltonian: Hamiltonian, controls: Array, low: Array, high: Array
    ) -> None:
        self.passes, self._hamiltonian, self.low, self.high = passes, hamiltonian, low, high
        self._free, self._weights = low < high, passes.mesh.weights[:, None]
        self._optimality: Optimality | None = None
        self.best = self._point(np.clip(controls, low, high))
        self.checked: Point | None = None  # the last point that the steps were shown to suit

    @property
    def objective(self) -> float:
        return self.best.objective

    @property
    def controls(self) -> Array:
        return self.best.controls

    def _point(self, controls: Array) -> Point:
        point = self.passes.point(controls)
        sound = math.isfinite(point.objective) and not np.isnan(point.gradient[:, self._free]).any()
        gradient = np.nan_to_num(point.gradient, posinf=1e100, neginf=-1e100)  # sqrt(u) at 0
        return point._replace(objective=point.objective if sound else math.inf, gradient=gradient)

    def _keep(self, point: Point, slack: float = 0) -> bool:
        if better := point.objective < self.objective + slack:
            self.best, self._optimality = point, None
        return better

    def _try(self, controls: Array, slack: float = 0) -> bool:
        """Keep the controls if they are better."""
        if (
            np.array_equal(controls, self.controls)
            or not self.passes.objective(controls) < self.objective + slack
        ):
            return False
        return self._keep(self._point(controls), slack)

    def optimality(self) -> Optimality:
        if self._optimality is None:
            self._optimality = self._hamiltonian.along(self.passes.mesh, self.best, self.low, self.high)
        return self._optimality

    def run(self, enough: float, rounds: int | None = None) -> None:
        """Descend until no more than `enough` seems left to gain."""
        for iterations in _ROUNDS[:rounds]:
            before, found = self.objective, self.optimality()
            if found.gap > enough and not self._leap(found, 0) and found.curvature.min() < 0:
                found = self._leaps(found)
            curvature = np.maximum(found.curvature, 0) * self._weights
            if self._newton(curvature)[1] > enough:
                with contextlib.suppress(_Enough):
                    self._minimise(curvature, enough, iterations)
            if self._newton(curvature)[1] <= enough or before - self.objective <= enough:
                break

    def _leap(self, found: Optimality, share: float) -> bool:
        """If it pays, go to the Hamiltonian's least value where its excess is that share of the largest."""
        worst = found.excess >= share * found.excess.max()
        return self._try(np.where(worst[:, None], found.best, self.controls))

    def _leaps(self, found: Optimality) -> Optimality:
        """With a concave cost the least value lies beyond a hill, which no gradient crosses."""
        for _ in range(_MOST_LEAPS):
            if not any(self._leap(found, share) for share in (0.3, 0.7, 0.9, 1)):
                break
            found = self.optimality()
        return found

    def polish(self) -> None:
        """Where the objective hardly feels a control, let the Hamiltonian set it."""
        curvature = self.optimality().curvature * self._weights
        step = np.where(curvature > 0, self._newton(curvature)[0], 0)
        self._try(np.clip(self.controls + step, self.low, self.high), slack=1e-13 * abs(self.objective))

    def close_gap(self, enough: float, slack: float) -> None:
        """On a singular arc the gap goes as the gradient, and what is left to gain as its square.

        So the gap can stay wide when the objective has nothing more to show. Conjugate gradients on the
        values between their bounds need no differences in the objective.
        """
        point, direction, size = self.best, np.zeros_like(self.controls), math.inf
        inside, highest = (self.low < self.controls) & (self.controls < self.high), self.objective + slack
        for _ in range(_MOST_CONJUGATE_STEPS):
            downhill = np.where(inside, -point.gradient / self._weights, 0)
            before, size = size, float(-(downhill * point.gradient).sum())
            if self.optimality().gap <= enough or not size > 0:
                return
            direction = downhill + direction * (size / before)
            probe = 1e-5 * (self.high - self.low).max() / abs(direction).max()
            near = self._point(np.clip(point.controls + probe * direction, self.low, self.high))
            bend = ((near.gradient - point.gradient) * direction).sum() / probe
            if not bend > 0:
                return
            step = -(point.gradient * direction).sum() / bend * direction
            point = self._point(np.clip(point.controls + step, self.low, self.high))
            found = self._hamiltonian.along(self.passes.mesh, point, self.low, self.high)
            if point.objective <= highest and found.gap < self.optimality().gap:
                self.best, self._optimality = point, found

    def _newton(self, curvature: Array) -> tuple[Array, float]:
        """The step, and its gain, if each value of each control were moved alone."""
        wanted = np.nan_to_num(-self.best.gradient / curvature)
        step = np.clip(wanted, self.low - self.controls, self.high - self.controls)
        return step, float(-(step * (self.best.gradient + curvature * step / 2)).sum())

    def _minimise(self, curvature: Array, enough: float, iterations: int) -> None:
        free, origin, start = self._free, self.controls, self.objective
        low, high = self.low[free], self.high[free]
        # Scaled so, a step of 1 is about Newton's; or it crosses the range, if the cost is linear.
        pull = np.minimum(np.abs(self.best.gradient[:, free]), 1e3 * abs(start) + 1e-100) / (high - low)
        typical = self._weights * pull.sum(axis=0) / self._weights.sum()
        stiffness = np.maximum(curvature[:, free], np.maximum(pull, 0.03 * typical))
        size = min(self._newton(curvature)[1], float((pull * (high - low) ** 2).sum()))
        unit = np.sqrt(size / np.maximum(stiffness, 1e-30 * size / (high - low) ** 2))
        bounds = Bounds(((low - origin[:, free]) / unit).ravel(), ((high - origin[:, free]) / unit).ravel())
        history = [start]

        def scaled(steps: Array) -> tuple[float, Array]:
            controls = origin.copy()
            moved = origin[:, free] + steps.reshape(unit.shape) * unit
            on_low = (steps <= bounds.lb).reshape(unit.shape)
            on_high = (steps >= bounds.ub).reshape(unit.shape)
            controls[:, free] = np.where(on_low, low, np.where(on_high, high, np.clip(moved, low, high)))
            found = self.best
            if not np.array_equal(controls, found.controls):
                self._keep(found := self._point(controls))
            history.append(self.objective)
            stuck = len(history) > _PATIENCE and history[-_PATIENCE] - self.objective <= enough
            if stuck or self._newton(curvature)[1] <= enough:
                raise _Enough
            if math.isinf(found.objective):  # any value above the start sends the line search back
                return 1.0, np.zeros_like(steps)
            slopes = np.clip(found.gradient[:, free] * unit / size, -1e8, 1e8)
            return (found.objective - start) / size, slopes.ravel()

        options = {"maxiter": iterations, "maxcor": 20, "ftol": 0, "gtol": 0}
        minimize(scaled, np.zeros(unit.size), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
