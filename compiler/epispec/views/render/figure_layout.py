"""Making a chart fit its size: the legend's columns, text broken into lines, and ticks kept apart."""

import itertools
import math
import statistics
from typing import Any

import numpy as np

from epispec.diagnostics import SpecError, fault
from epispec.views.render.figure_letters import set_font
from epispec.views.render.figure_options import MM
from epispec.views.render.figure_ruler import Ruler
from epispec.views.render.figure_ticks import keep_apart, tick_spans, write_numbers
from epispec.views.render.figures import Chart
from epispec_runtime.threads import ignoring

_ROUNDS = 7
# In multiples of the font size:
_LOW_PANEL, _LEAST_PANEL = 7.0, 1.5
_KEY, _GAP = 3.2, 1.4  # a legend's sample with its space, and between its columns


def lay_out(chart: Chart) -> None:
    """Unless its height was asked for, a chart grows to make room for its legend and its titles."""
    ruler = Ruler(chart)
    _add_legend(chart, ruler)
    if chart.note:
        room, width = chart.bbox.width - ruler.em, ruler.width(chart.note.get_text())
        ruler.wrap(chart.note, min(room, width / math.ceil(width / room) + 4 * ruler.em))  # in even lines
    if not chart.options.height:
        _grow(chart, sum(ruler.extent(one).height for one in (*chart.legends, chart.note) if one))
    write_numbers(chart)
    is_placed = False
    for _ in range(_ROUNDS):
        is_placed = _place_panels(chart) or is_placed
        if not (
            _make_room(chart, ruler, is_placed) or _fit_text(chart, ruler) or _keep_on_page(chart, ruler)
        ):
            break
    else:
        is_placed = _place_panels(chart) or is_placed
    if chart.options.width and not (is_placed and _is_readable(chart, ruler)):
        raise _too_small(chart)
    while chart.after_layout:
        chart.after_layout.pop(0)(ruler.renderer)


def _add_legend(chart: Chart, ruler: Ruler) -> None:
    """Every legend stands below its chart, in as few rows as fit."""
    if not chart.key:
        return
    room = chart.bbox.width - ruler.em
    labels = [ruler.wrapped(label, room - _KEY * ruler.em) for label in chart.key]
    widths = [ruler.width(label) + (_KEY + _GAP) * ruler.em for label in labels]

    def needed(columns: int) -> float:
        rows, longer = divmod(len(widths), columns)  # matplotlib's first columns are the longer ones
        starts = [column * rows + min(column, longer) for column in range(columns + 1)]
        return sum(max(widths[start:stop]) for start, stop in itertools.pairwise(starts)) - _GAP * ruler.em

    counts = (math.ceil(len(labels) / rows) for rows in range(1, len(labels) + 1))
    columns = next((count for count in counts if needed(count) <= room), 1)
    legend = chart.legend(list(chart.key.values()), labels, loc="outside lower center", ncols=columns)
    for text in legend.get_texts():
        set_font(text)


def _grow(chart: Chart, dots: float) -> None:
    chart.set_figheight(chart.get_figheight() + dots / chart.dpi)


def _place_panels(chart: Chart) -> bool:
    """matplotlib leaves them where they were if there is no room."""
    engine, before = chart.get_layout_engine(), chart.panels[0].get_position(original=True).bounds
    assert engine
    with ignoring("constrained_layout not applied"):
        engine.execute(chart)
    for panel in chart.panels:
        panel.apply_aspect()
    return bool(chart.panels[0].get_position(original=True).bounds != before)


def _make_room(chart: Chart, ruler: Ruler, is_placed: bool) -> bool:
    if chart.options.height or chart.lists_of_names:
        return False
    heights = [panel.bbox.height if is_placed else 0 for panel in chart.panels]
    lacking = _LOW_PANEL * ruler.em - statistics.median_high(heights)
    if lacking < 0.3 * ruler.em:
        return False
    _grow(chart, lacking * len({round(panel.bbox.y0) for panel in chart.panels}))
    _fit_text(chart, ruler)
    return True


def _fit_text(chart: Chart, ruler: Ruler) -> bool:
    """Whether the panels must be placed again."""
    changed = [
        ruler.wrap(label, chart.bbox.size["xy".index(side)] - ruler.em)
        for side, label in chart.shared_labels.items()
    ]
    for axes in chart.axes:
        box = axes.bbox
        to_edge = 2 * min(box.x0 + box.width / 2, chart.bbox.width - box.x0 - box.width / 2) - 0.4 * ruler.em
        if axes in chart.insets:
            changed.append(ruler.wrap(axes.title, to_edge))
        else:
            beyond = -1 if chart.insets else 0.8  # an inset's title may be beside it
            changed.append(ruler.wrap(axes.title, min(box.width + beyond * ruler.em, to_edge)))
            changed.append(ruler.wrap(axes.xaxis.label, min(box.width + 2 * ruler.em, to_edge)))
        to_top = box.height + 2 * (chart.bbox.height - box.y1) - 2
        changed.append(ruler.wrap(axes.yaxis.label, box.height + 0.8 * ruler.em, to_top))
    changed += [keep_apart(panel, ruler, panel.yaxis in chart.lists_of_names) for panel in chart.panels]
    return any(changed)


def _keep_on_page(chart: Chart, ruler: Ruler) -> bool:
    """matplotlib leaves no room for the width of a label below or above its axes, nor for a late tick."""
    left, right = 0.0, chart.bbox.width
    for axes in chart.axes:
        middle = axes.bbox.x0 + axes.bbox.width / 2
        texts = [text.get_text() for text in (axes.title, axes.xaxis.label) if text.get_visible()]
        halves = [ruler.width(words) / 2 for words in texts if words]
        for start, stop in [
            *((middle - half, middle + half) for half in halves),
            *tick_spans(axes.xaxis, ruler),
        ]:
            left, right = min(left, start - 1), max(right, stop + 1)
    more = np.array([-left, right - chart.bbox.width]) / chart.bbox.width
    engine: Any = chart.get_layout_engine()
    start, _, width, _ = engine.get()["rect"]
    if not more.any() or width - 1.5 * more.sum() < 0.7:
        return False
    more = 1.5 * more + (more > 0) * 0.2 * ruler.em / chart.bbox.width  # the panels shrink, so one moves less
    engine.set(rect=(start + more[0], 0, width - more.sum(), 1))
    return True


def _is_readable(chart: Chart, ruler: Ruler) -> bool:
    least = min(min(panel.bbox.size) for panel in chart.panels)
    rows = (
        axis.axes.bbox.height / np.abs(np.diff(axis.get_view_interval()))[0] for axis in chart.lists_of_names
    )
    return bool(least >= _LEAST_PANEL * ruler.em and min(rows, default=math.inf) >= 0.9 * ruler.em)


def _too_small(chart: Chart) -> SpecError:
    width, height = chart.get_size_inches() / MM
    message = (
        f"this chart doesn't fit in {width:.0f} by {height:.0f} mm with {chart.options.font_size:g} pt text"
    )
    remedy = (
        "give --size a width alone, so that the height follows"
        if chart.options.height
        else "give a larger --size"
    )
    return fault("E005", message, hint=f"{remedy}; or give a smaller --font-size, or draw fewer panels")
