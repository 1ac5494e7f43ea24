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
_CLAUSE_ENDS = (".", ";", ",")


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

    def wrapped(self, words: str, room: float, spare: float = math.inf) -> str:
        if self.width(words) <= room:
            return words
        lines: list[str] = []
        for given in words.split("\n"):
            if clauses := self._two_clauses(given, room):
                lines += clauses
                continue
            lines.append("")
            for word in _WORD.findall(given):
                if self.width(longer := f"{lines[-1]} {word}".lstrip()) <= room:
                    lines[-1] = longer
                else:
                    lines[-1:] = [*filter(None, lines[-1:]), *self._pieces(word, room, spare)]
        return line_by_line("\n".join(lines))

    def _two_clauses(self, line: str, room: float) -> list[str]:
        """Two lines are best parted after a stop, or before a bracket."""
        words = _WORD.findall(line)
        for at in range(len(words) - 1, 0, -1) if self.width(line) > room else ():
            if words[at - 1].endswith(_CLAUSE_ENDS) or words[at].startswith("("):
                parts = [" ".join(words[:at]), " ".join(words[at:])]
                if len(parts[0]) > len(parts[1]) / 3 and max(map(self.width, parts)) <= room:
                    return parts
        return []

    def _pieces(self, word: str, room: float, spare: float) -> list[str]:
        """A word that is only a little too long stays whole."""
        width = self.width(word)
        if width <= room + min(3 * self.em, spare) or is_math_text(word):
            return [word]
        if len(parts := re.findall("[^_]*_+|[^_]+", word)) > 1:
            return [piece for part in parts for piece in self._pieces(part, room, spare)]
        letters = letters_of(word)
        step = math.ceil(len(letters) / math.ceil(width / max(room, self.em)))
        return ["".join(letters[at : at + step]) for at in range(0, len(letters), step)]

    def wrap(self, text: Text, room: float, to_edge: float = math.inf) -> bool:
        """Whether that changed its number of lines. A word may pass its room, but not the page's edge."""
        room = min(room, to_edge)
        before = text.get_text()
        if before and text.get_visible():
            text.set_text(self.wrapped(self._whole.setdefault(text, before), room, to_edge - room))
        return text.get_text().count("\n") != before.count("\n")
