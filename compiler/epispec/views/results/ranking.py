"""A ranking by cost-effectiveness: its table, and the cost-effectiveness plane."""

from typing import Any

from epispec.diagnostics import listed
from epispec.expression.sentence import Code, Sentence, Strong
from epispec.result import View
from epispec.studies.ranking import Ranking, Strategy
from epispec.views.render.document import Document, Paragraph, Picture, Table


def to_json(ranking: Ranking) -> dict[str, Any]:
    keys = ("name", "cost", "harm", "averted", "icer", "dominated", "dominance", "against")
    return {"strategies": [{key: getattr(one, key) for key in keys} for one in ranking.strategies]}


def document(ranking: Ranking) -> Document:
    rows = [[one.name, one.cost, one.harm, one.averted, one.icer, verdict(one)] for one in ranking.by_cost]
    key: Sentence = [
        *("The cost is ", Code(ranking.cost_label), " and the harm is ", Code(ranking.harm_label), ". "),
        f"Harm is averted relative to {ranking.strategies[0].name}. ",
        "An incremental cost-effectiveness ratio (ICER) is the extra cost of each extra unit averted.",
    ]
    return [
        Paragraph(finding(ranking)),
        Table(["strategy", "cost", "harm", "averted", "ICER", ""], rows),
        Paragraph(key),
        Picture(
            "cost-effectiveness", lambda: figure(ranking), "The cost-effectiveness plane and its frontier."
        ),
    ]


def finding(ranking: Ranking) -> Sentence:
    cheapest, *others = ranking.frontier
    steps = [one for one in others if one.icer is not None]
    if not steps:
        return [Strong(cheapest.name), " is best: no strategy costs less or does less harm."]
    words: list[Sentence] = ["The best strategy depends on what averting one unit of harm is worth: "]
    words += [Strong(cheapest.name), " below ", steps[0].icer]
    for one in steps:
        words += ["; ", Strong(one.name), " from ", one.icer]
    return [*words, "."]


def verdict(strategy: Strategy) -> str:
    against = listed(strategy.against)
    if strategy.dominance == "extended":
        return f"extendedly dominated by {against}"
    if strategy.dominated:
        return f"strongly dominated by {against}"
    return f"against {against}" if against else "cheapest"


def figure(ranking: Ranking) -> Any:
    from epispec.views.charts.point_names import name_points
    from epispec.views.render.figures import colour, new_figure, plain_label, shortened

    chart, axes = new_figure((6.4, 4.4))
    base = ranking.strategies[0]

    def points(strategies: list[Strategy]) -> tuple[list[float], list[float]]:
        return [one.averted for one in strategies], [one.cost - base.cost for one in strategies]

    for line in (axes.axhline, axes.axvline):
        line(0, color="0.8", linewidth=0.8, zorder=0)
    axes.plot(*points(ranking.frontier), "o-", color=colour(0), label="efficient frontier")
    styles = (
        ("extended", "extendedly dominated", "s", colour(2)),
        ("strong", "strongly dominated", "X", colour(1)),
    )
    for dominance, label, marker, shade in styles:
        if some := [one for one in ranking.strategies if one.dominance == dominance]:
            axes.plot(*points(some), marker, color=shade, label=label)
    axes.margins(0.1, 0.12)
    strategies = ranking.by_cost
    labels = [plain_label(shortened(one.name, 26)) + _ratio(one.icer) for one in strategies]
    named = list(zip(*points(strategies), labels, (one.dominated for one in strategies), strict=True))
    chart.after_layout.append(lambda renderer: name_points(axes, named, renderer))
    axes.set_xlabel(f"Harm averted, {plain_label(shortened(ranking.harm_label))}")
    axes.set_ylabel(f"Extra cost, {plain_label(shortened(ranking.cost_label))}")
    chart.add_key(axes.lines)
    return chart


def _ratio(icer: float | None) -> str:
    from epispec.views.render.figures import number_label

    if icer is None:
        return ""
    return f" (ICER {number_label(icer, ',.0f' if 100 <= icer < 1e9 else '.3g')})"


VIEW = View(Ranking, document, to_json, figure)
