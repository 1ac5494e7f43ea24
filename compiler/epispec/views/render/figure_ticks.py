"""The numbers along a chart's axes: how they are written, and kept apart."""

import itertools
from typing import Any

import numpy as np
from matplotlib.ticker import (
    FixedLocator,
    LogFormatterSciNotation,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
)

from epispec.views.render.figure_ruler import Ruler
from epispec.views.render.figures import Chart


def write_numbers(chart: Chart) -> None:
    for axes in chart.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if isinstance(axis.get_major_formatter(), ScalarFormatter):
                is_titled = axis is axes.yaxis and axes.get_title() and axes not in chart.insets
                if is_titled or not isinstance(axis.get_major_formatter(), _Numbers):  # it may be shared
                    axis.set_major_formatter(_WholeNumbers() if is_titled else _Numbers())


class _Numbers(ScalarFormatter):
    """Only the power of ten is a formula. Setting every tick as one would double a chart's time."""

    def get_offset(self) -> str:
        power = super().get_offset().replace("\N{MINUS SIGN}", "-").removeprefix("1e")
        return power and rf"${{\times}}10^{{{power}}}$"


class _WholeNumbers(_Numbers):
    """Each tick has its own power of ten. One for them all would stand where the title does."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().get_offset():
            return super().__call__(x, pos)
        digits, power = f"{x:.9e}".split("e")
        is_zero = abs(x) < 1e-9 * np.abs(self.axis.get_view_interval()).max()  # type: ignore[union-attr]
        return "0" if is_zero else rf"${float(digits):.9g}{{\times}}10^{{{int(power)}}}$"

    def get_offset(self) -> str:
        return ""


class _TwosAndFives(LogFormatterSciNotation):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) if f"{x:.0e}"[0] in "25" else ""


def keep_apart(panel: Any, ruler: Ruler, has_names: bool) -> bool:
    """Whether any label has gone or moved."""
    changed = False
    while _is_crowded(panel.xaxis, ruler) and _thin(panel.xaxis):
        changed = True
    while not has_names and _is_packed(panel.yaxis, ruler) and _thin(panel.yaxis):
        changed = True
    minor = [_thin_minor(axis, ruler) for axis in (panel.xaxis, panel.yaxis) if axis.get_scale() == "log"]
    return _clear_offset(panel.xaxis, ruler) or changed or any(minor)


def _thin_minor(axis: Any, ruler: Ruler) -> bool:
    """A short logarithmic axis has numbers between its powers of ten too."""
    before = axis.get_minor_formatter()
    for fewer in (_TwosAndFives(labelOnlyBase=False, minor_thresholds=(2, 2)), NullFormatter()):
        low, high = sorted(axis.get_view_interval())
        minor = [tick for tick in axis.get_minorticklocs() if low <= tick <= high]
        labels = dict(zip(minor, axis.get_minor_formatter().format_ticks(minor), strict=True))
        named = sorted([*filter(labels.get, minor), *_ticks_in_view(axis)])
        if len(named) <= 2 or not any(labels.values()):
            break
        is_upright = axis.axis_name == "y"
        least = np.diff(np.log(named)).min() / np.log(high / low) * axis.axes.bbox.size[int(is_upright)]
        if least >= (
            1.4 * ruler.em if is_upright else max(map(ruler.width, labels.values())) + 0.6 * ruler.em
        ):
            break
        if isinstance(fewer, NullFormatter) and len(_ticks_in_view(axis)) < 2:
            break  # one number alone would give no scale
        if type(before) is not type(fewer):
            axis.set_minor_formatter(fewer)
    return axis.get_minor_formatter() is not before


def _clear_offset(axis: Any, ruler: Ruler) -> bool:
    """The label moves down if it would run into the power of ten at the axis's end."""
    offset, lowered = axis.get_major_formatter().get_offset(), 1.7 * axis.label.get_fontsize()
    if not offset or not axis.label.get_visible() or axis.labelpad == lowered:
        return False
    if ruler.width(axis.get_label_text()) / 2 + ruler.width(offset) + ruler.em < axis.axes.bbox.width / 2:
        return False
    axis.labelpad = lowered
    return True


def _ticks_in_view(axis: Any) -> list[float]:
    low, high = sorted(axis.get_view_interval())
    slack = 1e-9 * (high - low) * (axis.get_scale() == "linear")
    return [tick for tick in axis.get_majorticklocs() if low - slack <= tick <= high + slack]


def tick_spans(axis: Any, ruler: Ruler) -> list[tuple[float, float]]:
    """From left to right, of each label along a horizontal axis."""
    ticks = _ticks_in_view(axis)
    places = axis.axes.get_xaxis_transform().transform([(tick, 0) for tick in ticks])[:, 0] if ticks else []
    halves = [ruler.width(label) / 2 for label in axis.get_major_formatter().format_ticks(ticks)]
    return [(place - half, place + half) for place, half in zip(places, halves, strict=True)]


def _is_crowded(axis: Any, ruler: Ruler) -> bool:
    spans = tick_spans(axis, ruler)
    return any(after[0] - one[1] < 0.6 * ruler.em for one, after in itertools.pairwise(spans))


def _is_packed(upright: Any, ruler: Ruler) -> bool:
    ticks = _ticks_in_view(upright)
    heights = [upright.axes.get_yaxis_transform().transform((0, tick))[1] for tick in ticks]
    return any(abs(above - one) < 1.1 * ruler.em for one, above in itertools.pairwise(heights))


def _thin(axis: Any) -> bool:
    """Whether there are now fewer ticks."""
    locator, ticks = axis.get_major_locator(), _ticks_in_view(axis)
    if len(ticks) <= 2:
        return False
    for bins in range(len(ticks) - 1, 0, -1) if isinstance(locator, MaxNLocator) else ():
        locator.set_params(nbins=bins)
        if len(_ticks_in_view(axis)) < len(ticks):
            return True
    axis.set_major_locator(FixedLocator(ticks[::2]))
    return True
