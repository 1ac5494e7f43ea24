"""The best fit: rough descents from many starts, then SciPy's optimiser from the best of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from epispec.analysis.r0.batch import r0_many
from epispec.diagnostics import Diagnostic, SpecError, fault
from epispec.expression.evaluate import Array
from epispec.simulation.options import Progress
from epispec.studies.fit.descent import Descent, descend
from epispec.studies.fit.likelihood import Likelihood
from epispec.studies.fit.problem import FitProblem, Local
from epispec.studies.fit.unknowns import Unknowns
from epispec.system.distributions import OBSERVED

_DRAWS_PER_START = 8
_ROUNDS = 3
_MOST_STEPS = 80
_SHORT_STEP = 0.03
_TETHER = 1e-4  # too weak to move an estimate, but it stops a drift along values that fit alike
_NEAR, _FAR = 0.7, 2.5  # powers of ten either side of a value
_OUTBREAK_R0 = (1.1, 10.0)
_HIGHEST_R0 = 30  # past it, the spec's own values are no guide
_R0_STEP, _R0_ROUNDS = 0.01, 3
_NO_IDEA = {"parameter": (-8.0, 2.0), "compartment": (-5.0, 6.0)}  # powers of ten


class Search(NamedTuple):
    starts: Array
    ends: Descent
    agreeing: int  # how many ended at the least cost
    costs: Array  # of the ends, at full accuracy. That of an only end isn't needed, and is infinite


def search(problem: FitProblem, count: int, seed: int, report: Progress) -> Search:
    """More starts are tried while only one of them has led to the best fit."""
    random, box = np.random.default_rng(seed), (problem.unknowns.lower, problem.unknowns.upper)
    starts, descents = [], []
    local = _fine_at_last(problem) if count == 1 and problem.is_large else partial(problem.local, rough=True)
    for attempt in range(_ROUNDS if count > 1 else 1):
        report("searching", attempt / (_ROUNDS + 1))
        starts.append(_starts(problem, count, random, with_own=not attempt))
        descents.append(descend(lambda points, _: local(points), starts[-1], box, _negligible, _MOST_STEPS))
        ends = Descent._make(map(np.concatenate, zip(*descents, strict=True)))
        agreeing = int((ends.costs - ends.costs.min() <= _alike(problem, float(ends.costs.min()))).sum())
        if agreeing > 1:
            break
    if not agreeing:
        raise _nothing_runs(problem)
    costs = problem.costs(ends.points) if len(ends.points) > 1 else np.full(1, np.inf)
    return Search(np.concatenate(starts), ends, agreeing, costs)


def _fine_at_last(problem: FitProblem) -> Callable[[Array], Local]:
    """For one descent: rough while its steps are long. The polish then carries on from its last batch."""
    last = np.full(len(problem.unknowns), np.inf)

    def local(points: Array) -> Local:
        rough = bool(abs(points[0] - last).max() > _SHORT_STEP)
        last[:] = points[0]
        return problem.local(points, rough)

    return local


def _alike(problem: FitProblem, cost: float) -> float:
    """The difference in cost that two rough descents to one place may show."""
    return 0.1 if problem.loss.of_counts else 2e-3 * cost + 1e-9 * float((problem.loss.data**2).sum())


def _negligible(costs: Array) -> Array:
    """A descent that is far behind is given up sooner."""
    return np.asarray(1e-6 * abs(costs) + 1e-4 * (costs - costs.min()))


def _starts(problem: FitProblem, count: int, random: np.random.Generator, with_own: bool) -> Array:
    """The spec's own values, draws near them, and the best of many draws from far and wide."""
    unknowns, sifted = problem.unknowns, count // 2
    starts = [unknowns.first[None]] if with_own else []
    near = count - sifted - with_own
    if count == 1:
        return starts[0]
    starts.append(_best_of(problem, _scaled_by_r0(problem, near * _DRAWS_PER_START, random), (near + 1) // 2))
    starts.append(_draws(unknowns, near - len(starts[-1]), _NEAR, random))
    if sifted:
        starts.append(_best_of(problem, _draws(unknowns, count * _DRAWS_PER_START, _FAR, random), sifted))
    return np.concatenate(starts)


def _best_of(problem: FitProblem, points: Array, count: int) -> Array:
    if not len(points):
        return points
    return points[np.argsort(problem.costs(points, rough=True), kind="stable")[:count]]


def _scaled_by_r0(problem: FitProblem, count: int, random: np.random.Generator) -> Array:
    """Draws with the R0 of an outbreak, unless the spec's values have one. Each moves one unknown to get it.

    A transmission rate may be 0.5 or 1e-9, by the form of the force, and only R0 tells which.
    """
    unknowns, none = problem.unknowns, np.empty((0, len(problem.unknowns)))

    def log_r0(points: Array) -> Array:
        return np.log(r0_many(problem.system, unknowns.batch(points)))

    try:
        around, steps = problem.neighbours(unknowns.first[None], _R0_STEP)
        own, *moved = log_r0(around[0])
        slopes = (np.array(moved) - own) / steps[0]
        movable = unknowns.logged & (abs(slopes) > 0.1) & np.isfinite(slopes)
        unset = movable & np.isnan([one.given for one in unknowns.each])
        if not count or not movable.any() or (0 < own < np.log(_HIGHEST_R0) and not unset.any()):
            return none
        points = _draws(unknowns, count, _NEAR, random)
        axes = random.choice(np.flatnonzero(unset if unset.any() else movable), count)
        low, high = np.log(np.log(_OUTBREAK_R0))
        wanted = np.exp(random.uniform(low, high, count))
        for _ in range(_R0_ROUNDS):
            points[np.arange(count), axes] += np.nan_to_num((wanted - log_r0(points)) / slopes[axes])
            points = np.clip(points, unknowns.lower, unknowns.upper)
    except SpecError:  # the model has no R0
        return none
    return points


def _draws(unknowns: Unknowns, count: int, decades: float, random: np.random.Generator) -> Array:
    """A Latin hypercube over each range or prior, or around each value."""
    spans = []
    for one, first, lower, upper in zip(
        unknowns.each, unknowns.first, unknowns.lower, unknowns.upper, strict=True
    ):
        if one.low == -np.inf:
            spans.append((first - decades / 3, first + decades / 3))
        elif np.isfinite(one.high):
            spans.append((lower if one.low else min(first, upper) - 2 * decades * np.log(10), upper))
        elif np.isnan(one.given) and decades == _FAR:
            spans.append(tuple(np.log(10) * np.array(_NO_IDEA[one.quantity.kind])))
        else:
            spans.append((first - decades * np.log(10), first + decades * np.log(10)))
    low, high = np.array(spans).T
    shape = count, len(unknowns)
    shares = (random.random(shape).argsort(axis=0) + random.random(shape)) / max(count, 1)
    points = low + shares * (high - low)
    for at, one in enumerate(unknowns.each):
        if one.prior and one.prior.family != "uniform" and (decades == _FAR or np.isfinite(one.high)):
            values = np.tile(unknowns.values(unknowns.first), (count, 1))
            values[:, at] = one.prior.quantile(shares[:, at])
            points[:, at] = unknowns.point(values)[:, at]
    return np.asarray(np.clip(points, unknowns.lower, unknowns.upper))


def _nothing_runs(problem: FitProblem) -> SpecError:
    first, observations = problem.unknowns.first[None], problem.observations
    if (batch := problem.run(first)).failed[0]:
        hint = "give the unknowns values or ranges at which 'epispec simulate' works"
        return SpecError(
            Diagnostic("E862", "the model can't be run from any start", hint=hint), batch.fault(0)
        )
    for one, means in zip(observations.series, observations.parted(problem.means(first)[0]), strict=True):
        if np.isnan(means).any():
            time = observations.times[one.steps[np.isnan(means).argmax()]]
            hint = f"look in it for 0/0 or the logarithm of 0, or empty that cell of '{one.column}'"
            return fault("E862", f"{one.text} has no value at time {time:g}", hint=hint)
    if isinstance(problem.loss, Likelihood):
        for one, at, centre, spread in problem.loss.impossible(problem.means(first)[0]):
            assert one.law
            is_binomial = one.law.family == "binomial"
            found = (spread, centre / (spread or 1)) if is_binomial else (centre, spread)
            named = zip(OBSERVED[one.law.family], found, strict=False)
            message = (
                f"'{one.column}' is {one.values[at]:g} at time {observations.times[one.steps[at]]:g}, which"
                f" can't come of {one.law.family}({', '.join(f'{name} = {x:.6g}' for name, x in named)})"
            )
            hint = "a count's mean is 0 or more, a spread above 0, p at most 1, and n at least the count"
            return fault("E813", message.replace("= nan", "< 0"), one.law.place, hint)
    return fault(
        "E862", "the model's values are too large to compare with the data", hint="check their units"
    )


def polished(problem: FitProblem, point: Array) -> Array:
    """The optimum near a point, to full accuracy."""
    if problem.is_large or isinstance(problem.loss, Likelihood):
        # SciPy's finish takes four times the runs for each step, and needs a sum of squares.
        box, share = (problem.unknowns.lower, problem.unknowns.upper), 1e-5 if problem.is_large else 1e-8
        found = descend(
            lambda points, _: problem.local(points),
            point[None],
            box,
            lambda costs: share * _alike(problem, float(costs[0])),
            _MOST_STEPS,
        )
        return np.asarray(found.points[0])
    size = problem.loss.size(problem.means(point[None]))
    for _ in range(10):
        point, before = _least_squares(problem, point, size), size
        size = problem.loss.size(problem.means(point[None])) if np.isfinite(size).all() else size
        if np.allclose(size, before, rtol=1e-6):
            break
    return point


def _least_squares(problem: FitProblem, start: Array, size: Array) -> Array:
    known: dict[bytes, tuple[Array, Array]] = {}
    tether = _TETHER * np.linalg.norm(problem.loss.residuals(problem.means(start[None]), size))

    def residuals(points: Array) -> Array:
        return np.hstack([problem.loss.residuals(problem.means(points), size), tether * (points - start)])

    def at(move: Array) -> tuple[Array, Array]:
        """The slopes come from the same batch, as they are nearly always wanted next."""
        if move.tobytes() not in known:
            known.clear()
            known[move.tobytes()] = problem.slopes(residuals, start + move - 1)
        return known[move.tobytes()]

    # SciPy sizes its first step and its tolerance by the length of the point, so that is made about 1.
    origin, unknowns = np.ones(len(start)), problem.unknowns
    if not np.isfinite(at(origin)[0]).all() or not at(origin)[1].any():
        return start
    bounds = unknowns.lower - start + 1, unknowns.upper - start + 1
    found = least_squares(
        lambda move: at(move)[0],
        origin,
        lambda move: at(move)[1],
        bounds,
        ftol=1e-11,
        xtol=1e-9,
        gtol=None,
        max_nfev=300,
    )
    return np.asarray(np.clip(start + found.x - 1, unknowns.lower, unknowns.upper))
