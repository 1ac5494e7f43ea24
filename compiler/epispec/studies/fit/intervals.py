"""The intervals of a fit: of each unknown, of the products that stand in for tangled ones, and of R0."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from epispec.analysis.r0.batch import r0_many
from epispec.analysis.r0.remarks import warn_of_assumptions
from epispec.diagnostics import SpecError
from epispec.expression.evaluate import Array
from epispec.simulation.options import Progress
from epispec.simulation.solving_again import solved_again
from epispec.studies.fit.optimum import FAR, Optimum
from epispec.studies.fit.problem import STEP, FitProblem
from epispec.studies.fit.profiles import End, Gauge, linear, profiles
from epispec.studies.fit.unknowns import Span
from epispec.studies.fit.wald import wald_ends

METHODS = ("profile", "wald", "none")

_STEP = 1e-5
_NO_SLOPE = 1e-6


class Estimated(NamedTuple):
    value: float
    interval: Span | None = None  # None if the data sets no limit on either side
    by_data: tuple[bool, bool] = (False, False)  # whether it is the data that sets each end


@dataclass(frozen=True)
class Intervals:
    unknowns: list[Estimated]
    products: dict[int, Estimated]  # by the position of their tangle
    r0: dict[str | None, Estimated]  # by disease
    no_r0: str  # why there is none
    method: str = "profile"  # one of METHODS, or "posterior"


class _Wanted(NamedTuple):
    value: float
    gauge: Gauge | None  # None if it can have no interval
    value_at: Callable[[End], float]


def intervals_of(optimum: Optimum, rivals: Array, report: Progress, method: str) -> Intervals | Array:
    """The intervals, or else a point that fits better than `optimum` does."""
    unknowns = [_unknown(optimum, at) for at in range(len(optimum.point))]
    tangles = enumerate(optimum.tangles)
    products = {at: _product(optimum, one.powers) for at, one in tangles if one.powers is not None}
    numbers, no_r0 = _reproduction_numbers(optimum, is_linear=method != "profile")
    wanted = [*unknowns, *products.values(), *numbers.values()]
    gauges = {at: one.gauge for at, one in enumerate(wanted) if one.gauge and optimum.allowance > 0}
    ends = {}
    if method == "wald":
        ends = dict(zip(gauges, wald_ends(optimum, list(gauges.values())), strict=True))
    elif method == "profile":
        found = profiles(optimum, list(gauges.values()), rivals, report)
        if found.better is not None:
            return found.better
        ends = dict(zip(gauges, found.ends, strict=True))
    done = (_estimated(one, ends.get(at)) for at, one in enumerate(wanted))
    return Intervals(
        [next(done) for _ in unknowns],
        {at: next(done) for at in products},
        _with_unknown_diseases({disease: next(done) for disease in numbers}),
        no_r0,
        method,
    )


def _with_unknown_diseases(numbers: dict[str | None, Estimated]) -> dict[str | None, Estimated]:
    """R0 is at least that of each disease, so it has no upper limit unless they all have one."""
    whole = numbers.get(None)
    if whole and whole.interval and any(one.value and not one.interval for one in numbers.values()):
        numbers[None] = Estimated(whole.value, (whole.interval[0], math.inf), (whole.by_data[0], False))
    return numbers


def _estimated(wanted: _Wanted, ends: tuple[End, End] | None) -> Estimated:
    if ends is None or not (ends[0].by_data or ends[1].by_data):
        return Estimated(wanted.value)
    low, high = map(wanted.value_at, ends)
    span = min(low, wanted.value), max(high, wanted.value)
    return Estimated(wanted.value, span, (ends[0].by_data, ends[1].by_data))


def _unknown(optimum: Optimum, at: int) -> _Wanted:
    unknowns, axis = optimum.problem.unknowns, np.eye(len(optimum.point))[at]
    one, (least, most) = unknowns.each[at], sorted((optimum.point[at], unknowns.first[at]))

    def value_at(end: End) -> float:
        if end.level <= unknowns.lower[at] + 1e-9:
            return one.low
        return (
            one.high
            if end.level >= unknowns.upper[at] - 1e-9
            else float(unknowns.values(axis * end.level)[at])
        )

    horizon = (
        -math.inf if one.low else least - FAR,
        most + FAR if math.isinf(one.high) and one.low >= 0 else math.inf,
    )
    tangled = any(at in tangle.members for tangle in optimum.tangles)
    value = float(unknowns.values(optimum.point)[at])
    return _Wanted(value, None if tangled else linear(axis, horizon), value_at)


def _exponential(end: End) -> float:
    return float(np.exp(end.level))


def _product(optimum: Optimum, powers: Array) -> _Wanted:
    return _Wanted(float(np.exp(powers @ optimum.point)), linear(powers), _exponential)


def give_notices(problem: FitProblem, point: Array) -> None:
    """Those of the run at the estimates, and of R0. A calibration has given the latter already."""
    problem.run(point[None], quiet=False)
    if problem.system.solve_again is None:
        warn_of_assumptions([problem.system])


def _reproduction_numbers(optimum: Optimum, is_linear: bool) -> tuple[dict[str | None, _Wanted], str]:
    """That of the model, and of each disease if there are several."""
    diseases = optimum.problem.system.diseases
    numbers: dict[str | None, _Wanted] = {}
    for disease in (None, *diseases) if len(diseases) > 1 else (None,):
        gauge = Gauge(partial(_log_r0, optimum.problem, disease, {}))
        is_faded = bool((optimum.point != optimum.vantage).any())
        levels, normals = gauge.read(np.array([optimum.point, optimum.vantage][: 1 + is_faded]))
        level, normal = levels[0], normals[-1]
        gauge = linear(normal, offset=level - normal @ optimum.point) if is_linear else gauge
        if math.isnan(level):
            return numbers, _why_no_r0(optimum, disease)
        known = math.isfinite(level) and optimum.determines(normal)
        numbers[disease] = _Wanted(math.exp(level), gauge if known else None, _exponential)
    return numbers, ""


def r0_at(problem: FitProblem, disease: str | None, points: Array) -> Array:
    system, values = problem.system, problem.unknowns.batch(points)
    if solved := solved_again(system, values):
        return np.where(solved.lost, np.nan, r0_many(solved.system, solved.values, disease))
    return r0_many(system, values, disease)


def _why_no_r0(optimum: Optimum, disease: str | None) -> str:
    try:
        r0_at(optimum.problem, disease, optimum.point[None])
    except SpecError as refusal:
        return refusal.diagnostics[0].message
    return "the model has no disease-free equilibrium at these estimates"


def _log_r0(
    problem: FitProblem, disease: str | None, known: dict[bytes, Array], points: Array
) -> tuple[Array, Array]:
    """With its slopes. `known` spares a batch where a descent has ended, or a walk begins."""
    # The descent's last batch has solved `calibrate` for these very points.
    around, steps = problem.neighbours(points, STEP if problem.is_large else _STEP)
    keys = [point.tobytes() for point in points]
    if not known.keys() >= set(keys):
        try:
            levels = np.log(r0_at(problem, disease, around.reshape(-1, points.shape[1])))
        except SpecError:
            levels = np.full(around.shape[:2], np.nan)
        known.update(zip(keys, levels.reshape(around.shape[:2]), strict=True))
    levels = np.array([known[key] for key in keys])
    slopes = (levels[:, 1:] - levels[:, :1]) / steps
    return levels[:, 0], np.where(np.isfinite(slopes) & (abs(slopes) > _NO_SLOPE), slopes, 0.0)
