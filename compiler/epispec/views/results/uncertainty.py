"""An uncertainty analysis in words and tables."""

import math
from typing import Any

import numpy as np

from epispec.expression.nodes import TIME, Ref
from epispec.expression.sentence import Code, Sentence, say
from epispec.result import View
from epispec.studies.uncertainty import QUANTILES, OverTime, Uncertainty
from epispec.system.values import find_element
from epispec.views.charts.measures import means_note, measure_name
from epispec.views.render.document import Document, Heading, Paragraph, Picture, Table
from epispec.views.render.layout import amount, rounded

_MONOTONE = 0.75  # the share of the ranks' variance below which PRCCs may mislead
_SMALLEST_P = 1e-6
_TIMES_SHOWN = 5


def to_json(result: Uncertainty) -> dict[str, Any]:
    data = {
        "of": result.of,
        "samples": len(result.values),
        "failed": result.failed,
        "seed": result.seed,
        "ranges": dict(result.ranges),
        "mean": result.mean,
        "quantiles": dict(result.quantiles),
    }
    if (uncertain := result.working.uncertain).names:
        data["priors"] = {name: str(prior) for name, prior in uncertain.priors.items()}
        data["draws"] = [name for table in uncertain.tables for name in table.names]
    if result.sobol:
        indices = {
            name: {
                "first": first.value,
                "total": total.value,
                "first_interval": first[1:],
                "total_interval": total[1:],
            }
            for name, (first, total) in result.sobol.items()
        }
        return data | {"sobol": indices}
    data |= {
        "prcc": dict(result.prcc),
        "intervals": dict(result.intervals),
        "p_values": dict(result.p_values),
    }
    return data | ({"over_time": vars(result.over_time)} if result.over_time else {})


def ranked(result: Uncertainty) -> list[str]:
    """The parameters, the most influential first."""
    sizes = {name: found.total.value for name, found in result.sobol.items()} or result.prcc
    return sorted(sizes, key=lambda name: -abs(np.nan_to_num(sizes[name])))


def document(result: Uncertainty) -> Document:
    # Sampling leaves no more digits than these worth showing.
    low, median, high = (rounded(result.quantiles[level], 4) for level in QUANTILES)
    name, first = measure_name(result.working.measure), ranked(result)[0]
    name = ["The ", name] if result.working.measure.paths else name
    if math.isnan(result.sobol[first].total.value if result.sobol else result.prcc[first]):
        blocks: Document = [
            Paragraph([name, " is ", median, " in every sample, so no parameter matters to it."])
        ]
    else:
        spread = say("{} has a median of {}, and lies between {} and {}", name, median, low, high)
        words = "{} in 95% of the samples.{} It depends most on {}."
        finding = say(words, spread, _above_one(result), Ref(first))
        blocks = [Paragraph(finding), _sobol_table(result) if result.sobol else _prcc_table(result)]
    if result.over_time:
        blocks += [Heading("PRCC over time", 2), _time_table(result, result.over_time)]
    caption = "The samples, and each parameter's index with its 95% confidence interval."
    notes = [*_notes(result), *means_note([result.working.measure])]
    return [*blocks, *map(Paragraph, notes), Picture("uncertainty", lambda: figure(result), caption)]


def _above_one(result: Uncertainty) -> str:
    known = result.values[~np.isnan(result.values)]
    return (
        f" It is above 1 in {np.mean(known > 1):.1%} of them." if result.working.measure.kind == "R0" else ""
    )


def _range(result: Uncertainty, name: str) -> Sentence:
    if prior := result.working.uncertain.priors.get(name):
        return prior.brief
    low, high = (
        result.ranges[name]
        if name not in result.working.uncertain.names
        else (rounded(end, 3) for end in result.ranges[name])
    )
    return [low, " to ", amount(high, find_element(result.working.system, name)[0].unit)]


def _interval(low: float, high: float) -> Sentence:
    return [_index(low), " to ", _index(high)]


def _index(value: float) -> float:
    return round(float(value), 3) + 0.0


def _prcc_table(result: Uncertainty) -> Table:
    def p_value(number: float) -> Sentence:
        return ["below ", _SMALLEST_P] if number < _SMALLEST_P else [rounded(number, 2)]

    rows = [
        [
            Ref(name),
            _range(result, name),
            _index(result.prcc[name]),
            _interval(*result.intervals[name]),
            p_value(p),
        ]
        for name in ranked(result)
        for p in [result.p_values[name]]
    ]
    return Table(["parameter", "range", "PRCC", "95% interval", "p-value"], rows)


def _sobol_table(result: Uncertainty) -> Table:
    rows: list[list[Sentence]] = []
    for name in ranked(result):
        cells = [
            cell for value, low, high in result.sobol[name] for cell in (_index(value), _interval(low, high))
        ]
        rows.append([Ref(name), _range(result, name), *cells])
    return Table(["parameter", "range", "first order", "95% interval", "total", "95% interval"], rows)


def _time_table(result: Uncertainty, course: OverTime) -> Table:
    shown = np.unique(np.linspace(0, len(course.time) - 1, _TIMES_SHOWN + 1).round().astype(int)[1:])
    header: list[Sentence] = ["parameter"]
    header += [(TIME, " = ", float(course.time[at])) for at in shown]
    return Table(header, [[Ref(name), *map(_index, course.prcc[name][shown])] for name in ranked(result)])


def _notes(result: Uncertainty) -> list[Sentence]:
    count, seed, uncertain = len(result.values), result.seed, result.working.uncertain
    drawn = "Parameters are drawn uniformly and independently."
    if uncertain.names:
        others = "; the others uniformly" if result.samples.keys() - set(uncertain.names) else ""
        drawn = f"Drawn are {uncertain.described()}{others}."
    if result.sobol:
        base = count // (len(result.sobol) + 2)
        method = f"Sobol indices from {base:,} base samples ({count:,} evaluations) with seed {seed}. "
        method += "A first-order index is the share of the variance due to a parameter alone, and a total"
        return [method + f" index adds its interactions. {drawn}"]
    design = "" if uncertain.tables else "a Latin hypercube of "
    notes: list[Sentence] = [
        f"Partial rank correlation coefficients (PRCC) from {design}"
        f"{count:,} samples with seed {seed}. {drawn}"
    ]
    if uncertain.tables:
        notes.append(
            "The PRCCs' intervals take the draws as independent, so for a chain's they are too narrow."
        )
    if result.failed:
        notes.append(f"{result.failed:,} samples have no value, and every figure here leaves them out.")
    if (explained := result.working.explained) < _MONOTONE:
        caution = f"Steady rises and falls explain only {explained:.0%} of the variance of the ranks, so"
        caution += " a small PRCC need not mean a small effect. "
        notes.append(
            caution.strip() if uncertain.tables else [caution, Code("--sobol"), " has no such limit."]
        )
    return notes


def figure(result: Uncertainty) -> Any:
    from epispec.views.charts.uncertainty import uncertainty_chart

    return uncertainty_chart(result, ranked(result))


VIEW = View(Uncertainty, document, to_json, figure)
