"""Making a chart fit its size: the legend's columns, text broken into lines, and ticks kept apart."""

import itertools
import math
import re
import statistics
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.cbook import is_math_text
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator, ScalarFormatter

from epispec.diagnostics import SpecError, fault
from epispec.views.render.figure_letters import font_for, letters_of, line_by_line, set_font
from epispec.views.render.figure_options import MM
from epispec.views.render.figures import Chart
from epispec_runtime.threads import ignoring

_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ ])+")  # a formula is never broken
_ROUNDS = 5
# In multiples of the font size:
_LOW_PANEL, _LEAST_PANEL = 7.0, 1.5
_KEY, _GAP = 3.2, 1.4  # a legend's sample with its space, and between its columns


def lay_out(chart: Chart) -> None:
    """Unless its height was asked for, a chart grows to make room for its legend and its titles."""
    ruler = _Ruler(chart)
    _add_legend(chart, ruler)
    if chart.note:
        room, width = chart.bbox.width - ruler.em, ruler.width(chart.note.get_text())
        ruler.wrap(chart.note, min(room, width / math.ceil(width / room) + 4 * ruler.em))  # in even lines
    if not chart.options.height:
        _grow(chart, sum(ruler.extent(one).height for one in (*chart.legends, chart.note) if one))
    for panel in chart.panels:
        if panel.get_title() and isinstance(panel.yaxis.get_major_formatter(), ScalarFormatter):
            panel.yaxis.set_major_formatter(_WholeNumbers())
    is_placed = False
    for _ in range(_ROUNDS):
        is_placed = _place_panels(chart) or is_placed
        if not (_make_room(chart, ruler, is_placed) or _fit_text(chart, ruler)):
            break
    else:
        is_placed = _place_panels(chart) or is_placed
    if chart.options.width and not (is_placed and _is_readable(chart, ruler)):
        raise _too_small(chart)
    while chart.after_layout:
        chart.after_layout.pop(0)(ruler.renderer)


class _Ruler:
    """Measures text, in the figure's dots."""

    def __init__(self, chart: Chart) -> None:
        self.renderer: Any = RendererAgg(1, 1, chart.dpi)  # type: ignore[no-untyped-call]
        self.em = chart.options.font_size * chart.dpi / 72
        self._sample = Text(figure=chart)
        self._usual = self._sample.get_fontproperties()
        self._whole: dict[Text, str] = {}

    def extent(self, artist: Any) -> Any:
        return artist.get_window_extent(self.renderer)

    def width(self, words: str) -> float:
        self._sample.set(text=words, fontproperties=self._usual if words.isascii() else font_for(words))
        return float(self.extent(self._sample).width)

    def wrapped(self, words: str, room: float) -> str:
        if self.width(words) <= room:
            return words
        lines: list[str] = []
        for given in words.split("\n"):
            lines.append("")
            for word in _WORD.findall(given):
                if self.width(longer := f"{lines[-1]} {word}".lstrip()) <= room:
                    lines[-1] = longer
                else:
                    lines[-1:] = [*filter(None, lines[-1:]), *self._pieces(word, room)]
        return line_by_line("\n".join(lines))

    def _pieces(self, word: str, room: float) -> list[str]:
        """A word that is only a little too long stays whole."""
        width = self.width(word)
        if width <= room + 3 * self.em or is_math_text(word):
            return [word]
        letters = letters_of(word)
        step = math.ceil(len(letters) / math.ceil(width / max(room, self.em)))
        return ["".join(letters[at : at + step]) for at in range(0, len(letters), step)]

    def wrap(self, text: Text, room: float) -> bool:
        """Whether that changed its number of lines."""
        before = text.get_text()
        if before and text.get_visible():
            text.set_text(self.wrapped(self._whole.setdefault(text, before), room))
        return text.get_text().count("\n") != before.count("\n")


def _add_legend(chart: Chart, ruler: _Ruler) -> None:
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


class _WholeNumbers(ScalarFormatter):
    """Each tick has its own power of ten. One for them all would stand where the title does."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().get_offset():
            return super().__call__(x, pos)
        digits, power = f"{x:.9e}".split("e")
        is_zero = abs(x) < 1e-9 * np.abs(self.axis.get_view_interval()).max()  # type: ignore[union-attr]
        return "0" if is_zero else rf"${float(digits):.9g}{{\times}}10^{{{int(power)}}}$"

    def get_offset(self) -> str:
        return ""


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


def _make_room(chart: Chart, ruler: _Ruler, is_placed: bool) -> bool:
    if chart.options.height or chart.lists_of_names:
        return False
    heights = [panel.bbox.height if is_placed else 0 for panel in chart.panels]
    lacking = _LOW_PANEL * ruler.em - statistics.median_high(heights)
    if lacking < 0.3 * ruler.em:
        return False
    _grow(chart, lacking * len({round(panel.bbox.y0) for panel in chart.panels}))
    _fit_text(chart, ruler)
    return True


def _fit_text(chart: Chart, ruler: _Ruler) -> bool:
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
            changed.append(ruler.wrap(axes.title, min(box.width + 0.8 * ruler.em, to_edge)))
            changed.append(ruler.wrap(axes.xaxis.label, min(box.width + 2 * ruler.em, to_edge)))
        changed.append(ruler.wrap(axes.yaxis.label, box.height + 0.8 * ruler.em))
    for panel in chart.panels:
        while _is_crowded(panel.xaxis, ruler) and _thin(panel.xaxis):
            changed.append(True)
        while (
            panel.yaxis not in chart.lists_of_names and _is_packed(panel.yaxis, ruler) and _thin(panel.yaxis)
        ):
            changed.append(True)
        changed.append(_clear_offset(panel.xaxis, ruler))
    return any(changed)


def _clear_offset(axis: Any, ruler: _Ruler) -> bool:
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


def _is_crowded(axis: Any, ruler: _Ruler) -> bool:
    ticks = _ticks_in_view(axis)
    places = axis.axes.get_xaxis_transform().transform([(tick, 0) for tick in ticks])[:, 0] if ticks else []
    halves = [ruler.width(label) / 2 for label in axis.get_major_formatter().format_ticks(ticks)]
    spans = [(place - half, place + half) for place, half in zip(places, halves, strict=True)]
    return any(after[0] - one[1] < 0.6 * ruler.em for one, after in itertools.pairwise(spans))


def _is_packed(upright: Any, ruler: _Ruler) -> bool:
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


def _is_readable(chart: Chart, ruler: _Ruler) -> bool:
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
