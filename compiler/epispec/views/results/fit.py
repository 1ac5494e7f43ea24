"""A fit in words and tables."""

import math
from pathlib import PurePath
from typing import Any

from epispec.diagnostics import counted, listed
from epispec.expression.nodes import Initial, Ref, Reproduction
from epispec.expression.sentence import Sentence
from epispec.expression.text import text
from epispec.result import View
from epispec.studies.fit.intervals import Estimated
from epispec.studies.fit.result import Fit
from epispec.studies.fit.unknowns import Unknown
from epispec.system.features import R0
from epispec.views.render.document import Bullets, Document, Heading, Paragraph, Picture
from epispec.views.render.layout import filled_columns, rounded

LOSSES = {
    "squares": "least squares",
    "poisson": "Poisson likelihood",
    "negbin": "negative binomial likelihood",
    "observe": "the spec's observation model",
}
_UNKNOWN = "not determined"
_METHODS = {
    "profile": "Intervals are by profile likelihood, and take every other value in the spec as exact.",
    "wald": "Intervals are Wald's, and take every other value in the spec as exact.",
    "none": "No intervals were asked for.",
}


def to_json(result: Fit) -> dict[str, Any]:
    diseases = {name: one for name, one in result.working.found.r0.items() if name}
    return {
        "estimates": dict(result.estimates),
        "intervals": dict(result.intervals),
        "objective": result.objective,
        "r0": result.r0,
        "r0_interval": result.r0_interval,
        "diseases": {name: {"r0": one.value, "r0_interval": one.interval} for name, one in diseases.items()},
        "loss": result.loss,
        "interval_method": result.working.found.method,
        "aic": result.aic,
        "dispersion": result.dispersion,
        "observations": len(result.working.optimum.means),
        "unidentifiable": result.unidentifiable,
        "products": {
            text(name): {"estimate": one.value, "interval": one.interval}
            for name, one in result.working.products
        },
        "cautions": result.cautions,
        "notes": result.working.optimum.problem.observations.notes,
    }


def document(result: Fit) -> Document:
    unknowns, found = result.working.optimum.problem.unknowns.each, result.working.found
    rows = [unknown_row(one, estimated) for one, estimated in zip(unknowns, found.unknowns, strict=True)]
    rows += [[name, one.value, interval(one), ""] for name, one in result.working.products]
    rows += [[Reproduction(name, False), one.value, interval(one), ""] for name, one in found.r0.items()]
    for row in rows if found.method != "profile" else ():
        row[2] = "" if found.method == "none" else "none" if row[2] == _UNKNOWN else row[2]
    blocks: Document = [
        Paragraph(finding(result)),
        filled_columns(["", "estimate", "95% interval", ""], rows),
        Paragraph(_quality(result)),
        Paragraph(_method(result)),
    ]
    if result.cautions:
        blocks += [Heading("Cautions", 2), Bullets(result.cautions)]
    caption = "The data and the fit, with 95% bands for the fitted curve and for new observations."
    return [*blocks, Picture("fit", lambda: figure(result), caption)]


def unknown_row(one: Unknown, estimated: Estimated) -> list[Sentence]:
    name = Initial(Ref(one.name)) if one.quantity.kind == "compartment" else Ref(one.name)
    words = [str(one.quantity.unit or ""), one.quantity.meaning]
    return [name, estimated.value, interval(estimated), "; ".join(filter(None, words))]


def interval(estimated: Estimated) -> Sentence:
    if estimated.interval is None:
        return _UNKNOWN
    low, high = estimated.interval
    if math.isinf(high):
        return [rounded(low, 4), " or more"]
    digits = next((digits for digits in (4, 5) if high - low > 10.0 ** (2 - digits) * abs(high)), 6)
    return [rounded(low, digits), " to ", rounded(high, digits)]


def finding(result: Fit) -> Sentence:
    observations, r0 = result.working.optimum.problem.observations, result.working.found.r0.get(None)
    columns = listed([f"'{one.column}'" for one in observations.series])
    fitted = f"Fitted to {counted(len(observations.values), 'value')} of {columns}"
    fitted += f" in {PurePath(observations.source).name}, by {LOSSES[result.loss]}."
    if tangled := [listed(group) for group in result.unidentifiable]:
        fitted += f" The data can't tell {', or '.join(tangled)} apart."
    if r0 is None or r0.interval is None:
        return fitted
    name = Reproduction(None, False)
    if r0.interval[0] == r0.interval[1]:
        return [name, " is ", r0.value, ", whatever the estimates. ", fitted]
    return [name, " is ", rounded(r0.value, 4), " (95% interval ", interval(r0), "). ", fitted]


def _quality(result: Fit) -> Sentence:
    name = (
        "sum of squares"
        if result.working.optimum.problem.loss.name == "squares"
        else "negative log-likelihood"
    )
    words: list[Sentence] = [f"The {name} is ", result.objective]
    if result.aic is not None:
        words += [", and the AIC is ", round(result.aic, 2)]
    if result.dispersion is not None:
        words += [". The dispersion k is ", rounded(result.dispersion, 4), " (the variance is m + m^2/k)"]
    return [*words, "."]


def _method(result: Fit) -> str:
    problem, search = result.working.optimum.problem, result.working.search
    words = [*problem.observations.notes]
    words.append(
        f"The best fit was reached from {search.agreeing} of {counted(len(search.starts), 'start')}."
    )
    if priors := [f"{one.name} ~ {one.prior.brief}" for one in problem.unknowns.each if one.prior]:
        words.append(
            f"The priors count in the estimates and the intervals: {listed(priors)}."
            " This is the posterior's mode; --posterior gives all of it."
        )
    return " ".join([*words, _METHODS[result.working.found.method], *about_r0(result)])


def about_r0(result: Fit) -> list[str]:
    if result.working.found.no_r0:
        return [f"There is no R0: {result.working.found.no_r0}."]
    system = result.working.optimum.problem.system
    if result.working.is_periodic:
        return ["R0 is the periodic R0, which leaves out any one-off event."]
    return ["R0 is that of the rates at time 0, before any event."] if system.features.gate(R0) else []


def figure(result: Fit) -> Any:
    from epispec.views.charts.fit import fit_chart

    return fit_chart({"fit": result})


VIEW = View(Fit, document, to_json, figure)
