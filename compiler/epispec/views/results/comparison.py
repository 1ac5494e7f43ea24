"""Variants beside their base: the table, and bars or the cost-effectiveness plane."""

import math
from typing import Any

import numpy as np

from epispec.expression.evaluate import Array
from epispec.expression.sentence import Code, Sentence, Strong
from epispec.result import View
from epispec.simulation.tabular import table_of
from epispec.studies.compare import Comparison
from epispec.studies.decisions import Interval, OverDraws
from epispec.views.charts.measures import THRESHOLD_LABEL, means_note, measure_label, measure_name
from epispec.views.render.document import Document, Paragraph, Picture, Table
from epispec.views.render.layout import rounded
from epispec.views.results import ranking


def document(comparison: Comparison) -> Document:
    return [*_blocks(comparison), *map(Paragraph, means_note(comparison.working.measures))]


def _blocks(comparison: Comparison) -> Document:
    if comparison.draws:
        return _over_draws(comparison, comparison.draws)
    header: list[Sentence] = ["variant", *map(measure_name, comparison.working.measures)]
    columns = [comparison.variants, *(values.tolist() for values in comparison.values.values())]
    if comparison.ranking:
        more = [Table(header, list(zip(*columns, strict=True)))] if len(comparison.values) > 2 else []
        return [*ranking.document(comparison.ranking), *more]
    if comparison.working.harm:
        header, columns = [*header, "averted"], [*columns, comparison["averted"].tolist()]
    return [
        Paragraph(_finding(comparison)),
        Table(header, list(zip(*columns, strict=True))),
        Picture("comparison", lambda: figure(comparison), "Each variant beside its base."),
    ]


def _over_draws(comparison: Comparison, draws: OverDraws) -> Document:
    names, harm = comparison.variants, comparison.working.harm
    intervals = {text: Interval.of(values) for text, values in draws.values.items()}
    header: list[Sentence] = ["variant", *map(measure_name, comparison.working.measures)]
    columns = [
        _with_ends(comparison.values[text], found.low, found.high) for text, found in intervals.items()
    ]
    blocks: Document = [Table(header, list(zip(names, *columns, strict=True)))]
    points, finding = dict(comparison.values), _finding(comparison)
    if harm and draws.averted is not None:
        averted, found = comparison["averted"], Interval.of(draws.averted)
        points["averted"], intervals["averted"] = averted, found
        cells, most = _with_ends(averted, found.low, found.high), 1 + int(averted[1:].argmax())
        finding = [Strong(names[most]), " averts ", cells[most], " of ", Code(harm), f", against {names[0]}."]
        header, columns = ["variant", "averted"], [["", *cells[1:]]]
        if comparison.ranking:
            low, high, notes = zip(*draws.ratios, strict=True)
            verdicts = map(ranking.verdict, comparison.ranking.strategies)
            header += ["ICER", ""]
            columns += [_with_ends(comparison["icer"], np.array(low), np.array(high)), list(verdicts)]
            finding = [finding, " ", ranking.finding(comparison.ranking)]
            said = (
                f"Against {one.against[0]}, {one.name} {note}."
                for one, note in zip(comparison.ranking.strategies, notes, strict=True)
                if note
            )
            blocks += map(Paragraph, said)
        blocks.insert(1, Table(header, list(zip(names, *columns, strict=True))))
    method = "Numbers and the ranking are at the spec's own values. In brackets are 95% intervals,"
    method += f" with every row on the same {draws.source}."
    if any(
        ((x < one.low - 1e-6 * abs(x)) | (x > one.high + 1e-6 * abs(x))).any()
        for x, one in zip(points.values(), intervals.values(), strict=True)
    ):
        method += (
            " Some numbers lie outside their intervals, so the spec's values are not typical of the draws."
        )
    picture = Picture(
        "comparison", lambda: figure(comparison), "Each variant beside its base, over the draws."
    )
    return [Paragraph(finding), *blocks, Paragraph(method), picture]


def _with_ends(values: Array, lows: Array, highs: Array) -> list[Sentence]:
    def number(value: float) -> Sentence:
        return "no limit" if math.isnan(value) else rounded(float(value), 3)

    def cell(value: float, low: float, high: float) -> Sentence:
        if math.isclose(low, value, rel_tol=1e-6) and math.isclose(high, value, rel_tol=1e-6):
            return [number(value)]
        return "" if math.isnan(value) else [number(value), " (", number(low), " to ", number(high), ")"]

    return list(map(cell, values, lows, highs))


def _finding(comparison: Comparison) -> Sentence:
    text = comparison.working.harm or next(iter(comparison.values))
    values, base = comparison.values[text], comparison.variants[0]
    lowest = int(np.where(np.isnan(values), np.inf, values).argmin())
    if math.isnan(values[lowest]):
        return [Code(text), " has no value for any of these."]
    if lowest == 0:
        return ["No variant has a lower ", Code(text), f" than {base}, where it is ", float(values[0]), "."]
    words: list[Sentence] = [Code(text), " is lowest for ", Strong(comparison.variants[lowest]), ": "]
    against: Sentence = [] if math.isnan(values[0]) else [", against ", float(values[0]), f" for {base}"]
    return [*words, float(values[lowest]), against, "."]


def figure(comparison: Comparison) -> Any:
    from epispec.views.render.figures import (
        bar_colour,
        list_names,
        new_panels,
        number_label,
        plain_label,
        shortened,
    )

    draws, unit = comparison.draws, comparison.working.time_unit
    if comparison.ranking and draws:
        from epispec.views.charts.decisions import decision_chart

        return decision_chart(comparison.ranking, draws)
    if comparison.ranking:
        return ranking.figure(comparison.ranking)
    shown = [
        (measure_label(one, unit), one.kind == "R0", values, draws.values[text] if draws else None)
        for one, (text, values) in zip(comparison.working.measures, comparison.values.items(), strict=True)
    ]
    if draws and draws.averted is not None:
        label = f"Averted, {plain_label(shortened(comparison.working.harm or '', 30))}"
        shown.append((label, False, comparison["averted"], draws.averted))
    count, places = len(shown), range(len(comparison.variants))
    across = min(count, 3)
    size = (max(5.0, 1.4 + 2.6 * across) / across, 0.8 + 0.3 * len(places))
    chart, panels = new_panels(count, across, size, narrowest=2.4, keeps_height=True, sharey=True)
    for axes, (label, is_r0, values, spread) in zip(panels, shown, strict=False):
        bars = axes.barh(
            places, np.nan_to_num(values), 0.65, color=["#C4C4C4", *[bar_colour(0)] * (len(places) - 1)]
        )
        numbers = [
            "none" if math.isnan(x) else number_label(x, ",.0f" if 1e3 <= abs(x) < 1e9 else ".3g")
            for x in values
        ]
        if spread is None:
            axes.bar_label(bars, numbers, padding=3, bbox={"color": "white", "pad": 0.5})
        else:
            low, _, high = Interval.of(spread)
            axes.errorbar(
                (low + high) / 2, places, xerr=(high - low) / 2, fmt="none", color="0.1", capsize=3, lw=1
            )
        list_names(axes, [plain_label(shortened(name, 28)) for name in comparison.variants])
        axes.set_xlabel(label)
        axes.margins(x=0.3 if spread is None else 0.05)
        if is_r0:
            look = {"color": "0.1", "linewidth": 0.8, "linestyle": "--"}
            chart.add_key([axes.axvline(1, label=THRESHOLD_LABEL, **look)])
    panels[0].invert_yaxis()
    if draws:
        chart.add_note("With 95% intervals over the draws")
    return chart


VIEW = View(Comparison, document, table_of, figure)
