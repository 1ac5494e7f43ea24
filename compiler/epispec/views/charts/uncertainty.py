"""Drawing an uncertainty analysis: the samples beside the ranked indices, or both over time."""

from typing import Any

import numpy as np

from epispec.expression.nodes import Rise
from epispec.studies.uncertainty import QUANTILES, Index, OverTime, Uncertainty
from epispec.views.charts.counts import of_whole_steps, step_note
from epispec.views.charts.measures import THRESHOLD_LABEL, formula_label, measure_label
from epispec.views.charts.time_axis import mark_time
from epispec.views.render.figure_settings import asked
from epispec.views.render.figures import (
    COLOURS,
    DASHES,
    Chart,
    add_band,
    bar_colour,
    blank_chart,
    colour,
    fitting,
    height_for,
    line_style,
    list_names,
    name_label,
    start_at_0,
)

_MOST_BARS = 25
_BINS = 40
_MOST_EDGED = 3  # bands in grey; the edges of more would hide the lines


def uncertainty_chart(result: Uncertainty, ranked: list[str]) -> Chart:
    if result.over_time:
        return _over_time(result, result.over_time)
    names = ranked[:_MOST_BARS]
    bars = 0.8 + max(4, len(names)) * (0.3 if result.sobol else 0.22)
    height = max(3.2, bars)
    if fitting(2, 4.0, 2.6) == 2:
        chart = blank_chart(8.0, height)
        left, right = chart.subplots(1, 2)
        left.set(box_aspect=1 if height > 4.5 else None, anchor="N")
    else:
        chart = blank_chart(8.0, 2.2 + bars)
        left, right = chart.subplots(2, height_ratios=(1.6, bars - 0.6))
    _histogram(left, result)
    if result.sobol:
        for part, (label, shift) in enumerate((("first order", -0.19), ("total", 0.19))):
            _bars(
                right, [result.sobol[name][part] for name in names], shift, 0.38, bar_colour(part * 4), label
            )
        chart.add_key(right.containers)
    else:
        found = [Index(result.prcc[name], *result.intervals[name]) for name in names]
        _bars(right, found, 0, 0.65, [bar_colour(int(index.value > 0)) for index in found])
        right.set(xlim=(-1.03, 1.03), xticks=np.linspace(-1, 1, 5))
    right.axvline(0, color="0.2", linewidth=0.8)
    list_names(right, list(map(name_label, names)))
    spare = max(0.6, (6 - len(names)) / 2)  # a few bars shouldn't be fat
    right.set_ylim(len(names) - 1 + spare, -spare)
    cut = f" (largest {len(names)} of {len(ranked)})" if len(names) < len(ranked) else ""
    right.set_xlabel(f"{'Sobol index' if result.sobol else 'PRCC'} and 95% interval{cut}")
    return chart


def _histogram(axes: Any, result: Uncertainty) -> None:
    values = result.values[~np.isnan(result.values)]
    if result.sobol:  # only the first two blocks of the design are independent samples
        values = values[: 2 * len(values) // (len(result.sobol) + 2)]
    low, median, high = (result.quantiles[level] for level in QUANTILES)
    spare = 0.01 * (abs(median) or 1) if result.working.is_constant else 0
    axes.hist(values, _BINS, range=(values.min() - spare, values.max() + spare), color="0.72")
    axes.axvline(median, color=colour(0), label="median")
    for end, label in ((low, "central 95%"), (high, None)):
        axes.axvline(end, color=colour(0), linewidth=1, linestyle=DASHES[1], label=label)
    if result.working.measure.kind == "R0" and values.min() < 1 < values.max():
        axes.axvline(1, color="0.2", linewidth=1, linestyle=":", label=THRESHOLD_LABEL)
    axes.set(xlabel=measure_label(result.working.measure, result.working.system.time_unit), ylabel="Samples")
    axes.locator_params(axis="y", integer=True)
    axes.figure.add_key(axes.lines)


def _bars(
    axes: Any, found: list[Index], shift: float, height: float, fill: Any, label: str | None = None
) -> None:
    places, (value, low, high) = np.arange(len(found)) + shift, np.array(found).T
    axes.barh(places, np.nan_to_num(value), height, color=fill, label=label)
    axes.errorbar(
        (low + high) / 2, places, xerr=(high - low) / 2, fmt="none", color="0.1", linewidth=0.8, capsize=2
    )


def _over_time(result: Uncertainty, course: OverTime) -> Chart:
    chart = blank_chart(6.4, max(4.2, height_for((6.4, 5.2))))
    top, bottom = chart.subplots(2, sharex=True, height_ratios=(2, 3))
    system, measure = result.working.system, result.working.measure
    label = ("Mean " if measure.paths else "") + formula_label(measure)
    levels = np.array([course.quantiles[level] for level in QUANTILES])
    if system.uses(measure.formula, Rise):
        levels, label = of_whole_steps(course.time, levels), label + step_note(system, course.time)
    low, median, high = levels
    top.plot(course.time, median, color="0.15")
    top.fill_between(course.time, low, high, color="0.85", linewidth=0)
    top.set(title="Median and central 95%", ylabel=label)
    start_at_0(top)
    names = sorted(course.prcc, key=lambda name: -np.abs(np.nan_to_num(course.prcc[name])).max())
    has_edges = len(names) <= _MOST_EDGED
    alpha = 0.08 if asked().greyscale and not has_edges else 0.18
    for number, name in enumerate(names[: len(COLOURS)]):
        bottom.plot(course.time, course.prcc[name], label=name_label(name), **line_style(number))
        low, high = course.low[name], course.high[name]
        add_band(bottom, course.time, low, high, line_style(number), alpha, among_others=has_edges)
    for number, name in enumerate(rest := names[len(COLOURS) :]):
        label = "_" if number else f"{len(rest)} more"
        bottom.plot(course.time, course.prcc[name], color="0.75", linewidth=0.7, zorder=0, label=label)
    bottom.axhline(0, color="0.2", linewidth=0.8)
    bottom.set(
        xlabel=mark_time(bottom, system, course.time[-1]),
        ylabel="PRCC and 95% interval",
        ylim=(-1.03, 1.03),
    )
    bottom.set_xlim(course.time[0], course.time[-1])
    top.set_xlabel(bottom.get_xlabel(), visible=False)
    if calendar := chart.calendars.get(bottom.xaxis):
        chart.calendars[top.xaxis] = calendar
    chart.add_key(bottom.lines)
    return chart
