"""A chart with only such text as a picture, or pdfLaTeX, can show."""

import itertools
from dataclasses import replace

from epispec.views.diagram.chart import Arrow, Box, Chart, Entry, Fork, Group
from epispec.views.diagram.typeset import Line, Span, words
from epispec.views.render.lettering import Medium, if_legible, lacking, legible, legible_latex


def legible_chart(chart: Chart, medium: Medium) -> Chart:
    """The chart itself, if all of it can be shown. Else meanings are left out, and names get marks."""
    changes = _Changes(medium)
    shown = replace(
        chart,
        title=changes.optional(chart.title),
        boxes={name: changes.box(box) for name, box in chart.boxes.items()},
        arrows=tuple(map(changes.arrow, chart.arrows)),
        groups={
            name: Group(changes.line(group.caption), changes.entry(group.entry))
            for name, group in chart.groups.items()
        },
        key=tuple(changes.entry(entry) for entry in chart.key if changes.keeps(entry)),
        routes=tuple(map(changes.entry, chart.routes)),
    )
    return shown if changes.made else chart


class _Changes:
    def __init__(self, medium: Medium) -> None:
        self._medium: Medium = medium
        self._forks: dict[Fork, Fork] = {}
        self.made = False

    def optional(self, text: str) -> str:
        shown = if_legible(text, self._medium)
        self.made |= shown != text
        return shown

    def keeps(self, entry: Entry) -> bool:
        meaning = "".join(span.text for span in entry.text if span.is_words).removeprefix(": ")
        return entry.topic != "meanings" or bool(self.optional(meaning))

    def box(self, box: Box) -> Box:
        """It has all of its meanings or none: a box that named only some of its states would mislead."""
        others = tuple(line for line in box.caption if line not in box.meaning)
        is_whole = others == box.caption or self.optional(box.meaning)
        return replace(box, symbol=self.line(box.symbol), caption=box.caption if is_whole else others)

    def arrow(self, arrow: Arrow) -> Arrow:
        fork = arrow.fork and self._forks.setdefault(arrow.fork, Fork(self._lines(arrow.fork.label)))
        return replace(arrow, label=self._lines(arrow.label), share=self._lines(arrow.share), fork=fork)

    def entry(self, entry: Entry) -> Entry:
        return replace(entry, text=self.line(entry.text))

    def _lines(self, lines: tuple[Line, ...]) -> tuple[Line, ...]:
        return tuple(map(self.line, lines))

    def line(self, line: Line) -> Line:
        shown: list[Span] = []
        for (is_words, face), group in itertools.groupby(line, lambda span: (span.is_words, span.face)):
            spans = tuple(group)
            if not is_words:
                shown += map(self._mathematics, spans)
            elif lacking(text := "".join(span.text for span in spans), self._medium):
                shown += words(legible(text, self._medium), face)
                self.made = True
            else:
                shown += spans
        return tuple(shown)

    def _mathematics(self, span: Span) -> Span:
        span = replace(span, below=self.line(span.below), above=self.line(span.above))
        if self._medium == "latex" and span.latex is not None:
            code = legible_latex(span.latex, with_key=False)
            if code == span.latex:  # LaTeX has a command for this sign
                return span
            span = replace(span, latex=code)
        text = legible(span.text, self._medium)
        self.made |= text != span.text
        return replace(span, text=text)
