"""Newton's method for a periodic orbit.

Each interval's stages are solved for first, which leaves the equations of multiple shooting. Their matrices
are what the Floquet multipliers come from, and an unstable orbit is as easy as a stable one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from epispec.analysis.bifurcation.cycles.motion import Along, Lost, Motion
from epispec.analysis.bifurcation.cycles.orbit import BUTCHER, STAGES, Orbit
from epispec.expression.evaluate import Array

_NUDGE = 1e-7
_CONVERGED = 2e-8  # the multipliers are those from before the last step
_ROUNDING = 1e-6  # a step that is this short, and no longer shrinks fast
_AT_A_CORNER = 5e-3
_LONGEST_STEP = 3.0
_MOST_INTERVALS = 1500
_MOST_CELLS = 12_000_000


@dataclass(frozen=True, eq=False)
class Solution:
    orbit: Orbit
    tangent: Orbit  # of its family, of length 1
    along: Along
    responses: Array  # of each interval's stages to its start
    transfers: Array  # of the next interval's start to it
    iterations: int


def stage_solutions(durations: Array, jacobians: Array, sides: Array | None = None) -> Array:
    """How the stages of y' = J y follow from each entry of an interval's start, and from further `sides`."""
    count, _, size, _ = jacobians.shape
    blocks = BUTCHER[:, None, :, None] * (durations[:, None, None, None] * jacobians).swapaxes(1, 2)[:, None]
    matrices = np.eye(STAGES * size) - blocks.reshape(count, STAGES * size, STAGES * size)
    columns = np.broadcast_to(np.eye(size), jacobians.shape)
    columns = columns if sides is None else np.concatenate([columns, sides], axis=-1)
    try:
        solved = np.linalg.solve(matrices, columns.reshape(count, STAGES * size, columns.shape[-1]))
    except np.linalg.LinAlgError:
        raise Lost from None
    return solved.reshape(columns.shape)


def across(orbit: Orbit, sign: float = 1.0) -> Orbit:
    """The direction in which only the parameter changes."""
    return replace(orbit.scaled(0), coordinate=sign)


def solved(motion: Motion, guess: Orbit, normal: Orbit, iterations: int = 8) -> Solution:
    """The orbit in the plane through `guess`, on a mesh that is fine enough for it."""
    first = found = corrected(motion, guess, normal, iterations)
    for _ in range(8):
        if (needs := needs_of(motion, found)).max() < 1.6:
            return replace(found, iterations=first.iterations)
        mesh = found.orbit.fitted_mesh(np.minimum(needs, 8))
        found = corrected(motion, found.orbit.on(mesh), normal.on(mesh), iterations)
    raise Lost


def needs_of(motion: Motion, found: Solution) -> Array:
    """Fast growth needs short intervals too, or the method would damp it and hide an instability."""
    slopes, durations = motion.slopes(found.orbit, found.along), found.along.durations
    growth = np.linalg.eigvals(slopes[:, STAGES // 2]).real.max(axis=1, initial=0.0)
    # The slopes jump at a corner, and the multipliers are only as good as the time of that.
    jumps = abs(slopes[:, -1] - np.roll(slopes[:, -1], 1, axis=0)).max(axis=(1, 2), initial=0.0)
    corners = np.minimum(motion.corners(found.along) * jumps * durations / _AT_A_CORNER, 8)
    needs: Array = np.max([found.orbit.coarseness, growth * durations / 1.5, corners], axis=0)
    return needs


@np.errstate(all="ignore")
def corrected(motion: Motion, guess: Orbit, normal: Orbit, iterations: int = 8) -> Solution:
    """On the mesh of `guess`. The tangent points the way of `normal`."""
    count, _, size = guess.logs.shape
    if count > _MOST_INTERVALS or count * (STAGES * size) ** 2 > _MOST_CELLS:
        raise Lost
    orbit, before = guess, np.inf
    phase = replace(guess.scaled(0), stretch=1.0) if motion.timetable.is_forced else _phase(guess)
    for done in range(1, iterations + 1):
        step, found = _newton(motion, orbit, phase, normal)
        length = max(abs(step.logs).max(initial=0.0), abs(step.stretch), abs(step.coordinate))
        if not length < (np.inf if iterations > 8 else max(2 * before, 0.01)):
            break
        orbit = orbit.plus(step, 1 / max(1, length / _LONGEST_STEP))
        if length < _CONVERGED or 0.1 * before < length < _ROUNDING:
            return replace(found, orbit=orbit, iterations=done)
        before = length
    raise Lost


def _phase(orbit: Orbit) -> Orbit:
    """The change that only moves an orbit along itself. Steps are at right angles to it."""
    slopes = np.zeros_like(orbit.logs)
    slopes[:, 1:] = np.linalg.solve(BUTCHER, orbit.logs[:, 1:] - orbit.logs[:, :1])
    phase = Orbit(orbit.mesh, slopes / np.diff(orbit.mesh)[:, None, None], 0.0, 0.0, orbit.turns)
    if not phase.norm > 0:
        raise Lost
    return phase.scaled(1 / phase.norm)


def _residuals(motion: Motion, orbit: Orbit) -> tuple[Along, Array, Array, dict[int, Array]]:
    """The rise to each stage, the gap after each interval, and the Jacobians of the events."""
    along, ends, jumps = motion.along(orbit), orbit.logs[:, -1].copy(), {}
    for last, state, jacobian in motion.events(orbit):
        after = state[motion.face.kept] + motion.shift
        jumps[last] = motion.face.reduced(jacobian) * np.exp(ends[last]) / after[:, None]
        ends[last] = np.log(after)
    rises = along.durations[:, None, None] * (BUTCHER @ along.rates)
    return along, rises, ends - np.roll(orbit.logs[:, 0], -1, axis=0), jumps


def _newton(motion: Motion, orbit: Orbit, phase: Orbit, normal: Orbit) -> tuple[Orbit, Solution]:
    along, rises, gaps, jumps = _residuals(motion, orbit)
    # The parameter may move the totals and the times of events too, so its slopes are differences.
    _, other_rises, other_gaps, _ = _residuals(motion, replace(orbit, coordinate=orbit.coordinate + _NUDGE))
    misses = rises - orbit.logs[:, 1:] + orbit.logs[:, :1]
    sides = np.stack([rises, (other_rises - rises) / _NUDGE, misses], axis=-1)
    slopes = motion.slopes(orbit, along)
    if not all(np.isfinite(part).all() for part in (slopes, sides, gaps, other_gaps)):
        raise Lost
    # The last axis has the interval's start, the stretch, the coordinate, and 1.
    stages = stage_solutions(along.durations, slopes, sides)
    ends, size = stages[:, -1].copy(), gaps.shape[1]
    for last, jump in jumps.items():
        ends[last] = jump @ ends[last]
    ends[..., -2] += (other_gaps - gaps) / _NUDGE
    ends[..., -1] += gaps
    rows = [np.einsum("isv,isvc->ic", (x.weights * x.logs)[:, 1:], stages) for x in (phase, normal)]
    borders = np.array(
        [
            [*row[:, :size].ravel(), *(row[:, size:].sum(axis=0) + np.array([x.stretch, x.coordinate, 0]))]
            for row, x in zip(rows, (phase, normal), strict=True)
        ]
    )
    changes = []
    for unknowns, constant in zip(_shooting(ends, borders).T, (1.0, 0.0), strict=True):
        starts, tail = unknowns[:-2].reshape(gaps.shape), np.append(unknowns[-2:], constant)
        inner = np.einsum("isvc,ic->isv", stages[..., :size], starts) + stages[..., size:] @ tail
        logs = np.concatenate([starts[:, None], inner], axis=1)
        changes.append(Orbit(orbit.mesh, logs, float(tail[0]), float(tail[1]), orbit.turns))
    step, tangent = changes
    return step, Solution(
        orbit, tangent.scaled(1 / tangent.norm), along, stages[..., :size], ends[..., :size], 0
    )


def _shooting(ends: Array, borders: Array) -> Array:
    """Newton's step and the tangent, in each interval's start, the stretch and the coordinate."""
    from scipy.sparse import csc_matrix  # slow to load, and most models have no cycle
    from scipy.sparse.linalg import splu

    count, size, _ = ends.shape
    total = count * size
    index = np.arange(total).reshape(count, size)
    columns = np.hstack([index, np.tile([total, total + 1], (count, 1))])
    parts = [
        (ends[..., :-1], index[:, :, None], columns[:, None, :]),
        (np.array(-1.0), index, np.roll(index, -1, axis=0)),
        (borders[:, :-1], np.array([[total], [total + 1]]), np.arange(total + 2)),
    ]
    flat = [[x.ravel() for x in np.broadcast_arrays(*part)] for part in parts]
    entries, rows, places = (np.concatenate(each) for each in zip(*flat, strict=True))
    sides = np.zeros((total + 2, 2))
    sides[:, 0], sides[-1, 1] = -np.append(ends[..., -1], borders[:, -1]), 1
    try:
        factors = splu(csc_matrix((entries, (rows, places))), "NATURAL", diag_pivot_thresh=0.1)
    except RuntimeError:  # singular
        raise Lost from None
    unknowns: Array = factors.solve(sides)
    return unknowns
