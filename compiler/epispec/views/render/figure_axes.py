"""The user's labels, limits and letters, put on a chart's panels."""

import re
import string
from collections.abc import Sequence
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
from matplotlib.container import BarContainer
from matplotlib.ticker import AutoLocator, FixedLocator, PercentFormatter
from matplotlib.transforms import Bbox, TransformedBbox

from epispec.diagnostics import counted, fault, notify
from epispec.views.render.figure_options import Limits
from epispec.views.render.figures import Chart, plain_label

T = TypeVar("T")
_YEARS = datetime(100, 1, 1), datetime(9000, 1, 1)  # matplotlib's dates go from 1 to 9999
_LATEX = re.compile(r"\\[A-Za-z]{2}|\$[^$ ]*[_^][^$ ]*\$")


def apply_options(chart: Chart) -> None:
    options = chart.options
    for side, labels, limits in (("x", options.xlabel, options.xlim), ("y", options.ylabel, options.ylim)):
        for axis, ends in _shared_out(chart, side, f"--{side}lim", limits):
            _limit(chart, axis, f"--{side}lim", ends)
        _label(chart, side, labels)
    if options.xlim or options.ylim:
        for panel in chart.panels:
            _clip_lines(panel)
            for change in ("xlim_changed", "ylim_changed"):  # in Python, they may be set again
                panel.callbacks.connect(change, _clip_lines)
    if options.letters:
        _letter(chart, options.letters)


def _shared_out(chart: Chart, side: str, option: str, values: Sequence[T | None]) -> list[tuple[Any, T]]:
    """One value is for the first panel and all that show the same on that axis. More are one to a panel."""
    axes = [getattr(panel, f"{side}axis") for panel in chart.panels]
    if len(values) > len(axes):
        message = f"{option} is given {len(values)} times, and this chart has {counted(len(axes), 'panel')}"
        raise fault("E005", message, hint="give it once, or once for each panel")
    if len(values) == 1 and values[0] is not None:
        alike = [axis for axis in axes if axis.get_label_text() == axes[0].get_label_text()]
        if len(alike) < len(axes):
            message = (
                f"{option} is used for {len(alike)} of the {len(axes)} panels: the rest show something else"
            )
            hint = f"give {option} once for each panel, in reading order; '{option} auto' leaves one as it is"
            notify("W733", message, hint=hint)
        return [(axis, values[0]) for axis in alike]
    return [(axis, value) for axis, value in zip(axes, values, strict=False) if value is not None]


def _label(chart: Chart, side: str, labels: Sequence[str | None]) -> None:
    if any(_LATEX.search(label or "") for label in labels):
        message = f"--{side}label is printed as it is typed, and not as LaTeX"
        notify("W733", message, hint="type the signs themselves, such as β, R₀ or 10⁵")
    shared, chosen = chart.shared_labels.get(side), _shared_out(chart, side, f"--{side}label", labels)
    if shared and chosen and len(labels) == 1:
        shared.set_text(plain_label(chosen[0][1]))
        return
    shows_all = len(labels) > 1 or not any(axis.label.get_visible() for axis, _ in chosen)
    for axis, label in chosen:
        axis.label.set(text=plain_label(label), visible=shows_all or axis.label.get_visible())
    if shared and len(chosen) == len(chart.panels):
        shared.set_text("")


def _limit(chart: Chart, axis: Any, option: str, limits: Limits) -> None:
    if axis in chart.lists_of_names:
        notify("W152", f"{option} has no effect: that axis is a list of names", hint="leave it out")
        return
    before = axis.get_view_interval().copy()
    low, high = (
        own if end is None else _place(chart, axis, option, end)
        for end, own in zip(limits, before, strict=True)
    )
    if high - low <= 1e-12 * abs(high):
        message = f"{option} leaves nothing between {low:g} and {high:g}"
        raise fault("E005", message, hint=f"give both ends, the lower first, as in {option} 0..100")
    if high <= before[0] or low >= before[1]:
        message = (
            f"{option} leaves a panel empty: what it shows is between {before[0]:.3g} and {before[1]:.3g}"
        )
        notify("W733", message, hint="choose limits that reach into that range")
    panel = axis.axes
    panel.set(**{f"{axis.axis_name}lim": (low, high)})
    if (
        isinstance(axis.get_major_locator(), FixedLocator)
        and axis.get_scale() == "linear"
        and len(axis.get_majorticklocs())
    ):
        axis.set_major_locator(AutoLocator())
    if panel.yaxis in chart.lists_of_names and (cut := _bars_cut(panel, low, high)):
        message = f"{option} cuts {counted(cut, 'bar')} short, so the lengths can't be compared"
        notify("W733", message, hint="choose limits that hold 0 and the end of every bar")
    for text in panel.texts:  # such as the name of a line that is now out of view
        along = "xy".index(axis.axis_name)
        if (
            text.get_transform() is getattr(panel, f"get_{axis.axis_name}axis_transform")()
            and not low <= text.get_position()[along] <= high
        ):
            text.set_visible(False)


def _bars_cut(panel: Any, low: float, high: float) -> int:
    groups = [one for one in panel.containers if isinstance(one, BarContainer)]
    lengths = [bar.get_width() for group in groups for bar in group]
    return sum(min(0, length) < low or max(0, length) > high for length in lengths)


def _clip_lines(panel: Any) -> None:
    """Only at edges that they cross: a mark or a branch at 0 stays whole when 0 is the limit."""
    for line in panel.lines:
        line.set_clip_on(True)
        if line.get_transform() is panel.transData:
            points, view = line.get_xydata(), panel.viewLim
            slack = 0 if "log" in (panel.get_xscale(), panel.get_yscale()) else 1e-9 * abs(view.size)
            is_beyond = np.array([(points < view.min - slack).any(0), (points > view.max + slack).any(0)])
            corners = np.where(is_beyond, [[0], [1]], [[-1], [2]])
            line.set(clip_box=TransformedBbox(Bbox(corners), panel.transAxes), in_layout=False)


def _place(chart: Chart, axis: Any, option: str, end: float | datetime) -> float:
    calendar = chart.calendars.get(axis)
    if isinstance(end, datetime):
        if not calendar:
            message = f"{option} has a date, but that axis has none"
            raise fault("E005", message, hint=f"write numbers, as in {option} 0..100")
        end = calendar.time(end)
    if calendar and not calendar.time(_YEARS[0]) <= end <= calendar.time(_YEARS[1]):
        message = f"{option} reaches past the years that a chart can show"
        raise fault("E005", message, hint=f"write dates, as in {option} 2020-03-01..2020-06-01")
    if axis.get_scale() == "log" and end <= 0:
        message = f"{option} can't reach {end:g}, because that axis is logarithmic"
        raise fault("E005", message, hint=f"keep both ends above 0, as in {option} 0.1..1000")
    if isinstance(axis.get_major_formatter(), PercentFormatter) and end > 2:
        message = f"{option} reaches {end:g}, on an axis of percentages"
        raise fault("E005", message, hint=f"write the sign, as in {option} 0..50%")
    return end


def _letter(chart: Chart, first: str) -> None:
    """Above each panel's tick labels, which leaves its title the whole width. After Z comes AA."""
    letter, em = first.strip("()."), chart.options.font_size
    alphabet = string.ascii_uppercase if letter.isupper() else string.ascii_lowercase
    for number, panel in enumerate(chart.panels, alphabet.index(letter)):
        panel.annotate(
            first.replace(letter, alphabet[number % 26] * (1 + number // 26)),
            (0, 1),
            (-0.6 * em, 0.6 * em),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right",
            va="bottom",
            fontweight="bold",
        )
