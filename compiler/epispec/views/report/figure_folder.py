"""The figures of a LaTeX document: a PDF of each for LaTeX, and a copy in the format that a journal wants."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epispec.diagnostics import SpecError, fault, notify
from epispec.views.render.document import Picture
from epispec.views.render.figure_options import (
    FORMATS,
    ON_PAPER,
    FigureOptions,
    Given,
    read_options,
)

if TYPE_CHECKING:
    from epispec.views.diagram.diagram import Diagram


@dataclass(frozen=True)
class Printing:
    options: FigureOptions = ON_PAPER
    kind: str = "pdf"


def read_printing(path: str | os.PathLike[str], figures: Given = None, **given: Any) -> Printing:
    """Call this before the work, so that a wrong option doesn't waste it."""
    given = {key: value for key, value in given.items() if value is not None and value is not False}
    if not given and figures is None:
        return Printing()
    if Path(path).suffix.lower() != ".tex":
        option = "--" + next(iter(given), "figures").replace("_", "-")
        hint = "add --paper, or name a .tex file with -o"
        raise fault("E005", f"{option} is for the figures of a LaTeX document, not of a page", hint=hint)
    kind = FORMATS.get("pdf" if figures is None else str(figures).lower().removeprefix("."))
    if not kind:
        raise fault("E005", f"--figures can't be '{figures}'", hint="write eps, tiff, png, svg or pdf")
    options = read_options(**{"font_size": ON_PAPER.font_size, **given})
    if options.height:
        hint = "give a width alone, as in --size 85mm"
        raise fault("E005", "a report's figures each need a height of their own", hint=hint)
    options.check_dots(kind)
    return Printing(replace(options, widest=ON_PAPER.widest), kind)


class FigureFolder:
    """Each method adds a figure, and gives the path that the document includes."""

    def __init__(self, name: str, printing: Printing) -> None:
        self._name, self._options = name, printing.options
        self._kinds, self._count = dict.fromkeys(["pdf", printing.kind]), 0
        self.files: dict[str, bytes] = {}

    def chart(self, picture: Picture) -> str:
        from epispec.views.render.figure_files import image_bytes

        try:
            chart = picture.finished(self._options)
        except SpecError as refusal:  # it doesn't fit, which mustn't cost the whole analysis
            message = f"figure {self._count + 1} is drawn wider than --size: {refusal.diagnostics[0].message}"
            notify("W733", message, hint="give a smaller --font-size, or draw it with its own command")
            chart = picture.finished(replace(self._options, width=None))
        return self._add(picture.name, lambda kind: image_bytes(chart, kind))

    def diagram(self, diagram: Diagram) -> str:
        """It may be narrower than was asked: enlarged, its text would be larger than the charts'."""
        options = replace(self._options, width=None, widest=self._options.width or float("inf"))
        image = diagram._image  # noqa: SLF001 - it takes our own options, so it isn't public
        return self._add("diagram", lambda kind: image(kind, options, warns=kind == "pdf"))

    def _add(self, name: str, image: Callable[[str], bytes]) -> str:
        self._count += 1
        self.files |= {f"{self._count}-{name}.{kind}": image(kind) for kind in self._kinds}
        return f"{self._name}/{self._count}-{name}.pdf"
