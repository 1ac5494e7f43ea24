"""Drawing fits: a panel for each observed column, with its data, the fitted curve and its bands."""

from collections.abc import Mapping, Sequence
from typing import Any

from epispec.studies.fit.bands import Curve
from epispec.studies.fit.problem import FitProblem
from epispec.studies.fit.result import Fit
from epispec.system.calendar import Calendar
from epispec.views.charts.time_axis import mark_dates, mark_time
from epispec.views.render.figure_bands import tint
from epispec.views.render.figures import (
    Chart,
    add_band,
    line_style,
    new_panels,
    plain_label,
    shortened,
)

_TARGETS = 3
_FEW = 60  # points that can be drawn large


def fit_chart(fits: Mapping[str, Fit]) -> Chart:
    """With several fits, each has its curve and that curve's band alone."""
    problem = next(iter(fits.values())).working.optimum.problem
    series = problem.observations.series
    across = 1 if len(series) == 1 else 2 if len(series) in (2, 4) else 3
    size = (6.4, 3.8) if across == 1 else (min(4.0, 10.0 / across), 2.9)
    chart, panels = new_panels(len(series), across, size, narrowest=2.4)
    draw_fits(chart, panels, problem, {name: fit.working.curves for name, fit in fits.items()})
    if len(fits) > 1:
        chart.add_note("With the 95% band of each curve")
    return chart


def draw_fits(
    chart: Chart, panels: Sequence[Any], problem: FitProblem, fits: Mapping[str, list[Curve]]
) -> None:
    for axes, one in zip(panels, problem.observations.series, strict=True):
        times = problem.observations.times[one.steps]
        dot = 4 if len(one.steps) < _FEW else 2.2
        axes.plot(
            times, one.values, "o", color="0.1", markersize=dot, markeredgewidth=0, label="data", zorder=3
        )
        axes.set_ylabel(plain_label(shortened(one.column)))
        is_sparse = len(set(times)) <= _TARGETS
        if (is_sparse or len(panels) > 1) and (last := problem.observations.times[-1]):
            axes.set_xlim(-0.05 * last, 1.05 * last)
        _time_axis(axes, problem)
    for number, (name, curves) in enumerate(fits.items()):
        for axes, curve in zip(panels, curves, strict=True):
            _draw(axes, curve.time, curve, number, plain_label(name), len(fits) == 1)
    chart.add_key(panels[0].get_legend_handles_labels()[0])


def _draw(axes: Any, time: Any, curve: Curve, number: int, name: str, alone: bool) -> None:
    style = line_style(number)
    of_mean, of_data = ("95% band of the curve", "95% band of new data") if alone else ("_", "_")
    if len(set(time)) <= _TARGETS:  # a line between so few would say what the model doesn't
        width = 14 * 0.65**number  # so that no fit's bar hides another's
        axes.plot(time, curve.mean, "_", markersize=width, color=style["color"], label=name)
        bars = [(curve.of_mean, 0.4, of_mean), (curve.of_data, 0.13, of_data)]
        for ends, strength, label in bars[: 1 + alone]:
            shade = tint(style["color"], strength)
            axes.vlines(time, *ends, [shade], linewidth=width, label=label, zorder=1 + strength)
        return
    axes.plot(time, curve.mean, linewidth=1.5, label=name, **style)
    low, high = curve.of_mean
    add_band(axes, time, low, high, style, 0.33 if alone else 0.2, of_mean, among_others=not alone)
    if alone:
        low, high = curve.of_data
        add_band(axes, time, low, high, style, 0.13, of_data)


def _time_axis(axes: Any, problem: FitProblem) -> None:
    system, data = problem.system, problem.observations
    if data.zero:
        axes.set_xlabel(mark_dates(axes, Calendar(data.zero, system.time_unit)))
    else:
        axes.set_xlabel(mark_time(axes, system, data.times[-1]))
