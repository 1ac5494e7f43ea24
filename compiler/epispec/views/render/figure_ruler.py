"""Measuring a chart's text, and breaking it into lines."""

import math
import re
from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cbook import is_math_text
from matplotlib.text import Text

from epispec.views.render.figure_letters import font_for, letters_of, line_by_line
from epispec.views.render.figures import Chart

_WORD = re.compile(r"(?:\\\$|\$[^$]*\$|[^ ])+")  # a formula is never broken


class Ruler:
    """It measures in the figure's dots."""

    def __init__(self, chart: Chart) -> None:
        # With a canvas, every round of layout has the one renderer, which remembers the sizes of texts.
        self._canvas: Any = FigureCanvasAgg(chart)
        self.em = chart.options.font_size * chart.dpi / 72
        self._sample = Text(figure=chart)
        self._usual = self._sample.get_fontproperties()
        self._whole: dict[Text, str] = {}

    @property
    def renderer(self) -> Any:
        return self._canvas.get_renderer()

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
