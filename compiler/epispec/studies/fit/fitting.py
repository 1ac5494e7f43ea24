"""A fit from start to finish: read the data, search, polish, and find the intervals."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import fault, held_notices, suggestion
from epispec.expression.evaluate import Array
from epispec.frontend.version import Version
from epispec.simulation.options import Progress, whole_number
from epispec.studies.fit.cautions import cautions
from epispec.studies.fit.intervals import METHODS, Estimated, Intervals, give_notices, intervals_of
from epispec.studies.fit.likelihood import Likelihood
from epispec.studies.fit.optimum import Optimum
from epispec.studies.fit.problem import FitProblem
from epispec.studies.fit.result import Fit, Working
from epispec.studies.fit.search import Search, polished, search
from epispec.studies.fit.setting_up import Request, problem_of

_MOST_STARTS = 10_000
_MOST_RESTARTS = 20


class Effort(NamedTuple):
    starts: int | None
    seed: int
    jobs: int | None
    progress: Progress | None
    on_estimates: Callable[[Mapping[str, float]], None] | None = None

    @property
    def report(self) -> Progress:
        return self.progress or (lambda *_: None)


def fit(version: Version, request: Request, effort: Effort, method: str) -> Fit:
    if (method := str(method).lower()) not in METHODS:
        message = f"--intervals takes profile, wald or none, not '{method}'"
        raise fault("E005", message, hint=suggestion(method, METHODS))
    problem = problem_of(version, request, effort.jobs, for_posterior=False)
    with np.errstate(all="ignore"):
        with held_notices():  # those of wild trial values are no concern of the user's
            searched = searched_from_starts(problem, effort)
            optimum, found, rivals = _with_intervals(best_fit(problem, searched), searched, effort, method)
        give_notices(problem, optimum.point)
        said = tuple(cautions(optimum, found, searched, rivals))
        return result_of(version, request, optimum, found, searched, said)


def searched_from_starts(problem: FitProblem, effort: Effort) -> Search:
    usual = min(64, 12 + 4 * len(problem.unknowns))
    starts = whole_number("--starts", usual if effort.starts is None else effort.starts, 1, _MOST_STARTS)
    return search(problem, starts, whole_number("--seed", effort.seed, 0), effort.report)


def best_fit(problem: FitProblem, searched: Search) -> Optimum:
    points, costs = searched.ends.points, searched.costs
    # Of equal fits the first is kept, which is the one from the spec's own values if that is among them.
    return _optimum_near(problem, points[np.argmax(costs <= costs.min() + 1e-5 * abs(costs.min()))])


def _optimum_near(problem: FitProblem, point: Array) -> Optimum:
    optimum = Optimum.at(problem, polished(problem, point))
    _require_possible(optimum)
    return optimum


def _with_intervals(
    optimum: Optimum, searched: Search, effort: Effort, method: str
) -> tuple[Optimum, Intervals, Array]:
    """The profiles look further than the search did. If they come on a better fit, all is redone from it."""
    problem, ends = optimum.problem, searched.ends
    for _ in range(_MOST_RESTARTS):
        if effort.on_estimates:
            values = zip(problem.unknowns.each, problem.unknowns.values(optimum.point).tolist(), strict=True)
            effort.on_estimates({one.name: value for one, value in values if not one.is_nuisance})
        share = (searched.costs - optimum.cost) / optimum.allowance
        distances = ((optimum.slopes @ (ends.points - optimum.point).T) ** 2).sum(0) / optimum.allowance
        rivals = ends.points[ends.settled & (share < 1) & (distances > 1)]
        found = intervals_of(optimum, rivals, effort.report, method)
        if isinstance(found, Intervals):
            return optimum, found, rivals
        optimum = _optimum_near(problem, found)
    hint = "give the unknowns ranges, as in --estimate beta=0.1..2, or estimate fewer"
    raise fault("E865", "the search keeps finding better fits, and doesn't settle on one", hint=hint)


def _require_possible(optimum: Optimum) -> None:
    problem, observations = optimum.problem, optimum.problem.observations
    if not math.isfinite(optimum.cost):
        batch = problem.run(optimum.point[None])
        why = batch.fault(0).message if batch.failed[0] else "an observed expression has no value"
        raise fault("E862", f"the model can't be run at the best fit: {why}", hint="give the unknowns ranges")
    for one, means in zip(observations.series, observations.parted(optimum.means), strict=True):
        is_positive = one.law.family != "normal" if one.law else problem.loss.of_counts
        if is_positive and (impossible := (means <= 0) & (one.values > 0)).any():
            at = impossible.argmax()
            message = (
                f"'{one.column}' is {one.values[at]:g} at time {observations.times[one.steps[at]]:g},"
                f" where {one.centre} is {means[at]:g} at best, so this loss finds the data impossible"
            )
            hint = "start the model with some infection, or earlier; or empty that cell; or use "
            raise fault("E866", message, hint=hint + ("normal()" if one.is_declared else "--loss squares"))


def result_of(
    version: Version,
    request: Request,
    optimum: Optimum,
    found: Intervals,
    searched: Search,
    said: tuple[str, ...],
) -> Fit:
    problem, loss = optimum.problem, optimum.problem.loss
    cost = float(loss.of_data(optimum.predictions)) if isinstance(loss, Likelihood) else optimum.cost
    r0, aic = found.r0.get(None, Estimated(math.nan)), loss.aic(cost, optimum.rank)
    pairs = list(zip(problem.unknowns.each, found.unknowns, strict=True))
    own = {one.name: estimated for one, estimated in pairs if not one.is_nuisance}
    name = "observe" if problem.observations.series[0].is_declared else request.loss.lower()
    sizes = [estimated.value for one, estimated in pairs if one.is_nuisance and name == "negbin"]
    names, size = problem.unknowns.names, next(iter(sizes), float(optimum.size[0]))
    return Fit(
        estimates={name: one.value for name, one in own.items()},
        intervals={name: one.interval for name, one in own.items()},
        r0=r0.value if math.isfinite(r0.value) else None,
        r0_interval=r0.interval,
        loss=name,
        objective=loss.objective(cost),
        aic=aic if math.isfinite(aic) else None,
        dispersion=size if math.isfinite(size) else None,
        unidentifiable=tuple(tuple(names[at] for at in tangle.members) for tangle in optimum.tangles),
        cautions=said,
        _version=version,
        working=Working(optimum, found, searched),
    )
