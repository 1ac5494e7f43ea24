"""The Diagram that `Model.diagram` returns."""

from __future__ import annotations

import math
import operator
import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import graphviz

from epispec.diagnostics import fault, listed
from epispec.files import write_whole
from epispec.system.core import System
from epispec.views.diagram.changes import changes_between
from epispec.views.diagram.chart import Chart
from epispec.views.diagram.content import chart
from epispec.views.diagram.dot import digraph
from epispec.views.diagram.drawing import Drawing, on_grid
from epispec.views.diagram.fitting import page_of, warn_of_small_text
from epispec.views.diagram.graphviz_layout import INSTALL, by_graphviz, engine
from epispec.views.diagram.legible import legible_chart
from epispec.views.diagram.levels import Levels, levels_to_draw
from epispec.views.diagram.options import DOT_LIMITS, GRAPHVIZ_LIMITS, GRID_LIMITS, Options, require_size
from epispec.views.diagram.svg import svg
from epispec.views.diagram.tikz import tikz
from epispec.views.diagram.typeset import plain
from epispec.views.diagram.written import without_stages, written_out
from epispec.views.render.figure_options import FORMATS, FigureOptions, read_options
from epispec.views.render.lettering import Medium, one_notice

_AS_DOT = "write DOT (-o flows.dot)"


class Diagram:
    """A model's flow diagram. It shows itself in a notebook, and `save` writes it to a file."""

    def __init__(self, system: System, options: Options, base: System | None = None) -> None:
        self._layout = options.layout
        system, base = without_stages(system), base and without_stages(base)
        levels = levels_to_draw([system, base] if base else [system])
        kept = {name for one in (system, base) if one for name in one.indices} - levels.opened
        self._expanded = expand = options.expand and bool(kept)
        levels = Levels() if expand else levels
        system, base = _prepared(system, expand, levels), base and _prepared(base, expand, levels)
        self._chart = chart(system, options, levels, changes_between(base, system) if base else None)

    @cached_property
    def _drawing(self) -> Drawing:
        return self._laid_out(self._chart)

    def _drawing_for(self, medium: Medium) -> Drawing:
        shown = legible_chart(self._chart, medium)
        return self._drawing if shown is self._chart else self._laid_out(shown)

    def _laid_out(self, shown: Chart) -> Drawing:
        size = len(shown.boxes), len(shown.arrows)
        if self._layout == "grid":
            require_size(*size, GRID_LIMITS, self._expanded, "use --layout graphviz", _AS_DOT)
        elif self._layout == "graphviz" or any(map(operator.gt, size, GRID_LIMITS)):
            require_size(*size, GRAPHVIZ_LIMITS, self._expanded, _AS_DOT)
            if self._layout == "auto" and not engine():
                message = "a diagram this large needs Graphviz, which the extra [graphviz] installs"
                raise fault("E701", message, hint=f"{INSTALL}, or {_AS_DOT}")
            return by_graphviz(shown)
        return on_grid(shown)

    @cached_property
    def _svg(self) -> str:
        return svg(page_of(self._drawing, FigureOptions()))

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        size: str | Sequence[str] | None = None,
        greyscale: bool = False,
        dpi: int | str | None = None,
    ) -> None:
        """Write SVG, PNG, PDF, EPS, TIFF, DOT (`.dot` or `.gv`) or TikZ (`.tex`), by the file's suffix.

        A picture is scaled to `size`, such as "85mm" or "17x10cm".
        """
        options, suffix = read_options(size, greyscale=greyscale, dpi=dpi), Path(path).suffix.lower()
        sources = {".tex": self.to_tikz, ".dot": self.to_dot, ".gv": self.to_dot}
        if kind := FORMATS.get(suffix[1:]):
            write_whole(path, self._image(kind, options))
        elif suffix not in sources:
            hint = f"end the name in {listed([*(f'.{one}' for one in FORMATS), *sources], 'or')}"
            raise fault(
                "E700", f"can't tell from its name what kind of diagram '{path}' should be", hint=hint
            )
        elif options != FigureOptions():
            message = f"--size, --greyscale and --dpi are for pictures, and '{path}' is source code"
            raise fault("E005", message, hint=f"leave them out, or write {Path(path).stem}.pdf")
        else:
            write_whole(path, sources[suffix]())

    def to_svg(self) -> str:
        """One `<svg>` element. It has no ids and needs no other file, so it can stand inside a page."""
        return self._svg

    def to_png(self) -> bytes:
        """A PNG file, at 300 dots to the inch unless it is very large."""
        return self._image("png", FigureOptions())

    def to_pdf(self) -> bytes:
        """A PDF file, with its fonts inside."""
        return self._image("pdf", FigureOptions())

    def to_tikz(self, standalone: bool = True) -> str:
        """A LaTeX file that compiles as it is, or only the picture, for one that loads amsmath and tikz."""
        with one_notice():
            return tikz(self._drawing_for("latex"), standalone)

    def to_dot(self) -> str:
        """The graph in Graphviz's language, with no layout."""
        return str(self.to_graphviz().source)

    def to_graphviz(self) -> graphviz.Digraph:
        """The same graph as a new `graphviz.Digraph`, to restyle or to add to."""
        return digraph(self._chart)

    def to_json(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        colours = self._chart.colours
        boxes = [
            {
                "name": box.name,
                "population": box.group,
                "infected": bool(box.diseases),
                "diseases": [colours[disease] for disease in box.diseases if colours[disease]],
                "change": box.change or None,
            }
            for box in self._chart.boxes.values()
        ]
        arrows = [
            {
                "source": arrow.source,
                "target": arrow.target,
                "kind": arrow.kind,
                "label": " ".join(map(plain, arrow.label)),
                "change": arrow.change or None,
            }
            for arrow in self._chart.arrows
        ]
        return {"compartments": boxes, "arrows": arrows, "dot": self.to_dot()}

    def _image(self, kind: str, options: FigureOptions, warns: bool = True) -> bytes:
        with one_notice():
            page = page_of(self._drawing if kind == "svg" else self._drawing_for("picture"), options)
            if warns:
                warn_of_small_text(page)
            if kind == "svg":
                return svg(page).encode()
            from epispec.views.diagram.printed import printed

            return printed(page, kind, options)

    def __repr__(self) -> str:
        return f"<{self._chart.description}>"

    def _repr_svg_(self) -> str:
        return self.to_svg()


def _prepared(system: System, expand: bool, levels: Levels) -> System:
    """The system as it is to be drawn. One that is too large is refused before any work is done on it."""
    boxes, arrows = len(system.compartments), len(system.flows)
    if expand:
        boxes = sum(quantity.size for quantity in system.compartments.values())
        arrows = sum(math.prod(loop.stop - loop.start for loop in flow.loops) for flow in system.flows)
    require_size(boxes, arrows, DOT_LIMITS, expand and bool(system.indices))
    return written_out(system) if expand else levels.unfolded(system)
