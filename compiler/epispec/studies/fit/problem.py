"""A model, its data and its unknowns together: predictions and their slopes, at many points at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.simulation.batch import Batch, run_batch
from epispec.studies.fit.likelihood import Likelihood
from epispec.studies.fit.losses import Loss
from epispec.studies.fit.observations import Observations, Observed
from epispec.studies.fit.unknowns import Unknowns
from epispec.system.core import System
from epispec.system.expand import operations
from epispec.system.values import start_values

RTOL = 1e-10
STEP = 1e-6
"""Of the forward differences that a descent takes at that tolerance."""

_LARGE = 20_000  # unknowns times the operations in a derivative
_ROUGH_RTOL = 1e-6
_NUMBERS_AT_ONCE = 4_000_000
# Differences of fourth order, for the points -2, -1, 1, 2 and for the points 1, 2, 3, 4.
_CENTRAL = np.array([[-2, -1, 1, 2], [1 / 12, -2 / 3, 2 / 3, -1 / 12]])
_ONE_SIDED = np.array([[1, 2, 3, 4], [4, -3, 4 / 3, -1 / 4]])
_FINE_STEP = 5e-4


class Local(NamedTuple):
    """Near each point, the cost after a step d is about `cost + 2 gradient d + d curvature d`."""

    cost: Array  # infinite where the model can't be run
    gradient: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class FitProblem:
    system: System
    observations: Observations
    unknowns: Unknowns
    loss: Loss
    jobs: int | None = None
    _recent: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def is_large(self) -> bool:
        """Whether runs are so slow that it pays to spare a batch."""
        return operations(self.system) * len(self.unknowns) > _LARGE

    @cached_property
    def _rough_atol(self) -> float:
        """A search need not follow an infection that has died out."""
        values = start_values(self.system, self.unknowns.batch(self.unknowns.first[None]))
        sizes = np.concatenate([values[name].ravel() for name in self.system.compartments])
        return 1e-9 * float(sizes.min(where=sizes > 0, initial=1.0))

    @cached_property
    def _formulas(self) -> list[Expr]:
        return list(dict.fromkeys(part for one in self.observations.series for part in one.parts))

    def parts(self, batch: Batch, one: Observed, steps: NDArray[np.intp]) -> Array:
        """A series' formulas, as (points, steps, parts)."""
        return batch.observed[:, steps[:, None], [self._formulas.index(part) for part in one.parts]]

    def run(
        self, points: Array, times: Array | None = None, rough: bool = False, quiet: bool = True
    ) -> Batch:
        return run_batch(
            self.system,
            self.unknowns.batch(points),
            self.observations.times if times is None else times,
            rtol=_ROUGH_RTOL if rough else RTOL,
            atol=self._rough_atol if rough else None,
            jobs=self.jobs,
            observe=self._formulas,
            keep=False,
            quiet=quiet,
        )

    def means(self, points: Array, rough: bool = False) -> Array:
        """The model's value for each observation, as (points, observations). A Likelihood adds more."""
        batch = self.run(points, rough=rough)
        parts = [self.parts(batch, one, one.steps) for one in self.observations.series]
        if not isinstance(self.loss, Likelihood):
            return np.concatenate(parts, axis=1)[..., 0]
        return self.loss.predictions(parts, points)

    def in_parts(self, points: Array, runs_each: int) -> list[Array]:
        numbers = runs_each * len(self.observations.times) * len(self._formulas)
        size = max(1, _NUMBERS_AT_ONCE // numbers)
        return [points[first : first + size] for first in range(0, len(points), size)]

    def costs(self, points: Array, rough: bool = False) -> Array:
        parts = (self.means(part, rough) for part in self.in_parts(points, 1))
        costs = np.concatenate([self.loss.cost(means, self.loss.size(means)) for means in parts])
        return np.where(np.isfinite(costs), costs, np.inf)

    def local(self, points: Array, rough: bool = False) -> Local:
        parts = [self._local(part, rough) for part in self.in_parts(points, len(self.unknowns) + 1)]
        return parts[0] if len(parts) == 1 else Local._make(map(np.concatenate, zip(*parts, strict=True)))

    def _local(self, points: Array, rough: bool) -> Local:
        around, steps = self.neighbours(points, 1e-5 if rough else STEP)
        if len(points) == 1 and not rough:
            means = self._means_around(around[0])[None]
        else:
            means = self.means(around.reshape(-1, points.shape[1]), rough).reshape(*around.shape[:2], -1)
        cost, gradient, curvature = self.loss.local(means, steps)
        lost = ~np.isfinite(cost + gradient.sum(1) + curvature.sum((1, 2)))
        cost[lost], gradient[lost], curvature[lost] = np.inf, 0, 0
        return Local(cost, gradient, curvature)

    def _means_around(self, around: Array) -> Array:
        """A descent ends at one of its last two points, and the next stage begins there."""
        if (key := around.tobytes()) not in self._recent:
            for old in list(self._recent)[:-1]:
                del self._recent[old]
            self._recent[key] = self.means(around)
        return self._recent[key]

    def forward_slopes(self, point: Array) -> tuple[Array, Array]:
        """As `slopes` of `means`, but good only to RTOL / STEP. They are free where a descent has ended."""
        (around,), steps = self.neighbours(point[None], STEP)
        means = self._means_around(around)
        return means[0], (means[1:] - means[0]).T / steps

    def neighbours(self, points: Array, step: float) -> tuple[Array, Array]:
        """Each point and then a step from it along each axis, as (points, 1 + axes, axes); and the steps."""
        steps = np.where(points + step > self.unknowns.upper, -step, step)
        return points[:, None] + np.eye(points.shape[1] + 1, points.shape[1], -1) * steps[:, None], steps

    def slopes(self, function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
        """The values of a function of points at one, and accurate slopes as (values, axes)."""
        below, above = point - self.unknowns.lower, self.unknowns.upper - point
        steps = np.minimum(_FINE_STEP, (below + above) / 8) * np.where(above < below, -1, 1)
        inside = np.minimum(below, above) > 2 * abs(steps)
        offsets, weights = np.where(inside[:, None], _CENTRAL[:, None], _ONE_SIDED[:, None])
        moves = np.eye(len(point))[:, None] * (offsets * steps[:, None])[..., None]
        values = function(np.vstack([point, point + moves.reshape(-1, len(point))]))
        rises = (values[1:] - values[0]).reshape(len(point), 4, -1)
        slopes = (rises * weights[..., None]).sum(1).T / steps
        return values[0], np.where(np.isfinite(slopes), slopes, 0.0)
