"""From the options and the spec to a FitProblem: what is observed, what is estimated, and at what cost."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import counted, fault, listed, notify
from epispec.frontend.requests import solved_elements
from epispec.frontend.segments import builds_on_itself
from epispec.frontend.stand_ins import set_below_prior
from epispec.frontend.version import Version
from epispec.simulation.options import job_count
from epispec.studies.fit.clock import Timing
from epispec.studies.fit.likelihood import Likelihood
from epispec.studies.fit.losses import SIZES, loss_named
from epispec.studies.fit.observations import Observations, observations_of
from epispec.studies.fit.problem import FitProblem
from epispec.studies.fit.table import Data, Layout
from epispec.studies.fit.ties import NUISANCE, Observe, law_of_loss, only_in_spreads, only_observed, ties_of
from epispec.studies.fit.unknowns import Estimate, Unknown, Unknowns, unknowns_of
from epispec.studies.variation import with_values_for
from epispec.system.distributions import Prior
from epispec.system.evidence import Observation
from epispec.system.features import FIT
from epispec.system.parts import Quantity
from epispec.system.priors import declared_priors, drawn_elements

_LIKELY_SIZES = (0.1, 1e4)  # of the negative binomial, where the spec gives it no prior


class Request(NamedTuple):
    """What to fit. `observe` and `estimate` default to what the spec says."""

    data: Data
    observe: Observe | None
    estimate: Estimate | None
    loss: str
    timing: Timing
    layout: Layout


def problem_of(version: Version, request: Request, jobs: int | None, for_posterior: bool) -> FitProblem:
    version.system.features.gate(FIT)
    kind, ties = loss_named(request.loss), ties_of(version.system, request.observe)
    laws = [tie.law for tie in ties if tie.law]
    if laws and kind.name != "squares":
        message = "--loss has no effect: the spec's 'observe:' block gives each column its distribution"
        notify("W152", message, hint="leave it out")
    estimate = estimated_by_default(version, laws) if request.estimate is None else request.estimate
    unknowns = unknowns_of(version, estimate)
    _warn_of_draws(version, unknowns)
    _warn_of_scaled_priors(version, unknowns)
    observations = observations_of(
        version, request.data, request.observe, request.timing, kind.of_counts, request.layout
    )
    if for_posterior:
        unknowns = _all_with_priors(unknowns)
    _require_enough(observations, unknowns, for_posterior, needs_spread=not laws and not kind.of_counts)
    system, threads = with_values_for(version.system, unknowns.batch(unknowns.first[None])), job_count(jobs)
    if not (laws or unknowns.has_priors or for_posterior):
        return FitProblem(system, observations, unknowns, kind(observations.values), threads)
    if not laws:
        series = (replace(x, law=law_of_loss(x.column, x.formula, kind.name)) for x in observations.series)
        observations = replace(observations, series=tuple(series))
        unknowns = Unknowns([*unknowns.each, *_nuisance(kind.name, observations, unknowns, for_posterior)])
    spreads = only_in_spreads(system, laws)
    of_spreads = sum(one.is_nuisance or one.quantity.name in spreads for one in unknowns.each)
    return FitProblem(system, observations, unknowns, Likelihood(observations, unknowns, of_spreads), threads)


def estimated_by_default(version: Version, laws: Sequence[Observation]) -> list[str]:
    """What has a prior, and what only the observations use. A calibrated value is worked out instead."""
    system, solved = version.system, solved_elements(version.draft)
    priors, observed = declared_priors(system), only_observed(system, laws)
    names = [
        element
        for name, parameter in system.parameters.items()
        for element in parameter.element_names()
        if element not in solved
        if element in priors or (name in observed and _is_free(parameter))
    ]
    if not names:
        hint = "add --estimate beta,gamma; or give parameters priors, as in: beta = 0.4 ~ lognormal(-1, 0.5)"
        raise fault("E860", "there is nothing to estimate", hint=hint)
    return names


def _is_free(parameter: Quantity) -> bool:
    return not parameter.derived and not (parameter.range and parameter.range[0] == parameter.range[1])


def _warn_of_draws(version: Version, unknowns: Unknowns) -> None:
    if drawn := sorted(drawn_elements(version.system)):
        held = [name for name in drawn if name not in unknowns.names]
        message = "a fit doesn't use the table of draws: it starts again from the priors that are declared"
        message += f", and holds {listed(held)} at one value" if held else ""
        hint = "to build on an earlier fit, fit its data and the new together"
        notify("W810", message, version.system.draws[-1].place, hint)


def _warn_of_scaled_priors(version: Version, unknowns: Unknowns) -> None:
    """An estimate is set last of all, whereas a draw is set where its prior stands."""
    for name in dict.fromkeys(one.quantity.name for one in unknowns.each if one.prior):
        for line in filter(builds_on_itself, set_below_prior(version, name)):
            message = f"this has no effect on the fit: the estimate of {name}, and its prior, take its place"
            hint = "to keep a factor, make it a parameter of its own, and multiply the rate by it"
            notify("W835", message, line.name.place, hint)


def _all_with_priors(unknowns: Unknowns) -> Unknowns:
    """A range is a uniform prior. With neither, the posterior may not exist, and no default is harmless."""
    if lacking := [one for one in unknowns.each if not one.prior and math.isinf(one.high)]:
        first = lacking[0]
        span = f"{first.typical / 10:.2g}..{first.typical * 10:.2g}"
        hint = (
            f'give it a range that holds every value that you believe, as in --estimate "{first.name}={span}"'
        )
        if first.quantity.kind == "parameter":
            hint += f"; or in the spec, put '~ lognormal(log({first.typical:.2g}), 1)' after its value"
        message = f"--posterior needs a prior or a range for {listed([one.name for one in lacking])}"
        raise fault("E810", message, first.quantity.place, hint)
    return Unknowns([replace(x, prior=x.prior or Prior("uniform", (x.low, x.high))) for x in unknowns.each])


def _require_enough(
    observations: Observations, unknowns: Unknowns, has_all: bool, needs_spread: bool
) -> None:
    count = len(observations.values)
    if count < (free := sum(one.prior is None for one in unknowns.each)):
        message = f"{free} unknowns can't be estimated from {counted(count, 'value')}"
        raise fault("E863", message, hint="estimate fewer, observe more, or give them priors")
    if not (has_all or unknowns.has_priors):
        if not observations.values.any():
            hint = "check that --observe names the right column"
            raise fault("E863", "every value of the data is 0", hint=hint)
    elif needs_spread and (count <= len(unknowns) or not observations.values.any()):
        message = f"{counted(count, 'value')} can't give both the unknowns and the size of their own errors"
        hint = "state the errors under 'observe:' in the spec, as in: prevalence ~ normal(I / N, 0.01)"
        raise fault("E863", message, hint=hint)


def _nuisance(loss: str, observations: Observations, unknowns: Unknowns, has_prior: bool) -> list[Unknown]:
    """The k or the standard deviation that `--loss` gives all columns."""
    if loss == "poisson":
        return []
    if loss == "negbin":
        name, first, span = "dispersion", 10.0, _LIKELY_SIZES if has_prior else SIZES
        meaning = "k, where the variance is m + m^2/k"
    else:
        size = float(np.sqrt(np.mean(observations.values**2)))
        scale = 10.0 ** math.ceil(math.log10(size))
        name, first, span, meaning = "sd", size / 3, (scale / 1e7, scale * 10), "of the errors"
    name += "_" * (name in unknowns.names)
    prior = Prior("loguniform", span) if has_prior else None
    return [Unknown(name, Quantity(NUISANCE, "parameter", meaning=meaning), first, *span, prior)]
