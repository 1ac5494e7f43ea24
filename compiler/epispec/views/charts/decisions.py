"""A comparison over draws: their cloud on the cost-effectiveness plane, and the acceptability curves."""

from matplotlib.ticker import PercentFormatter

from epispec.studies.decisions import OverDraws
from epispec.studies.ranking import Ranking
from epispec.views.render.figure_settings import asked
from epispec.views.render.figures import (
    Chart,
    line_style,
    new_panels,
    plain_label,
    shortened,
)

_MOST_POINTS = 500
_MARKERS = "osD^vP"
_HOLLOW = {"s": 14, "facecolor": "none", "linewidths": 0.35}  # in grey, only shape tells clouds apart


def decision_chart(ranking: Ranking, draws: OverDraws) -> Chart:
    assert draws.averted is not None and draws.acceptability is not None
    chart, (plane, curves) = new_panels(2, 2, (4.0, 3.6), narrowest=2.6)
    costs, base = draws.values[ranking.cost_label], ranking.strategies[0]
    for line in (plane.axhline, plane.axvline):
        line(0, color="0.8", linewidth=0.8, zorder=0)
    frontier = [(one.averted, one.cost - base.cost) for one in ranking.frontier]
    edge = plane.plot(*zip(*frontier, strict=True), color="0.3", linewidth=0.9, label="efficient frontier")
    for at, one in enumerate(ranking.strategies):
        style = line_style(at)
        mark = {"marker": _MARKERS[at % len(_MARKERS)], "markeredgecolor": "black", "markeredgewidth": 0.6}
        cloud = draws.averted[at, :_MOST_POINTS], (costs[at] - costs[0])[:_MOST_POINTS]
        dots = _HOLLOW if asked().greyscale else {"s": 7, "alpha": 0.3, "linewidths": 0}
        plane.scatter(*cloud, color=style["color"], marker=mark["marker"], **dots)
        plane.plot(one.averted, one.cost - base.cost, color=style["color"], zorder=3, **mark)
        label = plain_label(shortened(one.name))
        spacing = (0.03 + 0.25 * at / len(ranking.strategies), 0.25)  # staggered, as curves share the floor
        curves.plot(
            draws.worth,
            draws.acceptability[at],
            label=label,
            markersize=4.5,
            markevery=spacing,
            clip_on=False,
            **style,
            **mark,
        )
    plane.set_xlabel(f"Harm averted, {plain_label(shortened(ranking.harm_label))}")
    plane.set_ylabel(f"Extra cost, {plain_label(shortened(ranking.cost_label))}")
    curves.set(xlabel="Worth of one unit of harm averted", ylabel="Chance of being the best", ylim=(0, 1))
    curves.margins(x=0)
    curves.yaxis.set_major_formatter(PercentFormatter(1))
    chart.add_key([*curves.lines, *edge])
    return chart
