"""A drawing at the size that was asked for. All of it is scaled, its text too."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from epispec.diagnostics import notify
from epispec.views.diagram import style
from epispec.views.diagram.drawing import Drawing
from epispec.views.diagram.geometry import Rect
from epispec.views.diagram.paint import Outline, Part, Text, paint
from epispec.views.render.figure_options import MM, FigureOptions

_SMALLEST_TEXT = 5.0  # points
_LUMA = (0.299, 0.587, 0.114)


class Page(NamedTuple):
    extent: Rect  # in the drawing's points
    scale: float
    parts: list[Part]
    description: str

    @property
    def points(self) -> tuple[float, float]:
        return self.extent.width * self.scale, self.extent.height * self.scale


def page_of(drawing: Drawing, options: FigureOptions) -> Page:
    """With a height too, the drawing keeps its shape and stands in the middle."""
    extent, parts = drawing.extent, list(paint(drawing))
    scale = 72 * options.width / extent.width if options.width else min(1, 72 * options.widest / extent.width)
    if options.width and options.height:
        scale = min(scale, 72 * options.height / extent.height)
        extent = Rect.about(extent.centre, 72 * options.width / scale, 72 * options.height / scale)
    return Page(extent, scale, list(_grey(parts)) if options.greyscale else parts, drawing.chart.description)


def warn_of_small_text(page: Page) -> None:
    sizes = [mark.label.block.size for part in page.parts for mark in part.marks if isinstance(mark, Text)]
    if page.scale < 1 and (least := page.scale * min(sizes, default=style.SYMBOL_SIZE)) < _SMALLEST_TEXT:
        message = f"at {page.points[0] / 72 / MM:.0f} mm wide, the diagram's smallest text is {least:.1f} pt"
        hint = "give a larger --size, or draw it with: epispec diagram --direction down --no-meanings"
        notify("W733", message, hint=hint)


def _grey(parts: list[Part]) -> Iterator[Part]:
    for part in parts:
        yield replace(part, marks=tuple(map(_grey_mark, part.marks)))


def _grey_mark(mark: Outline | Text) -> Outline | Text:
    if isinstance(mark, Text):
        return replace(mark, colour=_lightness(mark.colour))
    pen = mark.pen and replace(mark.pen, colour=_lightness(mark.pen.colour))
    return replace(mark, fill=mark.fill and _lightness(mark.fill), pen=pen)


def _lightness(colour: str) -> str:
    level = round(sum(weight * part for weight, part in zip(_LUMA, bytes.fromhex(colour[1:]), strict=True)))
    return "#" + f"{level:02X}" * 3
