"""PNG, TIFF, PDF and EPS, through matplotlib. The last two hold their fonts, and their text is text."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, Transform

from epispec.views.diagram.fitting import Page
from epispec.views.diagram.fonts import font_file
from epispec.views.diagram.paint import Outline, Text
from epispec.views.diagram.typeset import Run
from epispec.views.render.figure_formats import encoded
from epispec.views.render.figure_options import FigureOptions
from epispec.views.render.figure_settings import own_settings
from epispec.views.render.typefaces import families

_CODES = {"M": Path.MOVETO, "L": Path.LINETO, "C": Path.CURVE4, "Z": Path.CLOSEPOLY}
_SETTINGS: dict[Any, Any] = {
    "lines.scale_dashes": False,
    "path.snap": False,
}


def printed(page: Page, kind: str, options: FigureOptions) -> bytes:
    """The picture as a file of this kind. Neither the user's matplotlib style nor the date affects it."""
    width, height = (points / 72 for points in page.points)
    dpi = options.check_dots(kind, (width, height))
    with own_settings(_SETTINGS):
        figure = Figure(figsize=(width, height))
        corner = Affine2D().translate(-page.extent.left, -page.extent.bottom)
        to_page = corner.scale(page.scale / 72, -page.scale / 72) + figure.dpi_scale_trans
        for mark in (mark for part in page.parts for mark in part.marks):
            if isinstance(mark, Outline):
                figure.add_artist(_patch(mark, to_page, page.scale))
            else:
                _write(figure, mark, to_page, page.scale)
        return encoded(figure, kind, dpi, options.greyscale, page.description)


def _patch(shape: Outline, to_page: Transform, scale: float) -> PathPatch:
    steps = [(_CODES[step], point) for step, points in shape.steps for point in points or (0j,)]
    path = Path([(point.real, point.imag) for _, point in steps], [code for code, _ in steps])
    patch = PathPatch(path, transform=to_page, facecolor=shape.fill or "none", linewidth=0, joinstyle="round")
    if pen := shape.pen:
        dashes = (0, tuple(scale * length for length in pen.dashes)) if pen.dashes else "-"
        patch.set(edgecolor=pen.colour, linewidth=scale * pen.width, linestyle=dashes)
    return patch


def _write(figure: Figure, text: Text, to_page: Transform, scale: float) -> None:
    rect = text.label.rect
    for run in text.label.block.runs:
        x, y = rect.left + run.x, rect.top + run.y
        if run.font is None:
            shape = _outlines(run).transformed(Affine2D().translate(x, y))
            figure.add_artist(PathPatch(shape, transform=to_page, facecolor=text.colour, linewidth=0))
        elif run.text.strip():
            font = FontProperties(fname=font_file(run.font), size=scale * run.size)
            figure.text(x, y, run.text, transform=to_page, font=font, color=text.colour, parse_math=False)


def _outlines(run: Run) -> Path:
    """A phrase within the room that it was given. A PDF can't hold every kind of installed font."""
    font = FontProperties(family=families(run.text, ["STIXGeneral"]), size=run.size)
    shape = TextPath((0, 0), run.text.replace("$", r"\$"), prop=font)
    across = shape.vertices[shape.codes != Path.CLOSEPOLY, 0]
    if not across.size:
        return shape
    scale = min(1.0, run.width / max(across.max() - across.min(), 1e-9))
    centred = Affine2D().translate(-(across.min() + across.max()) / 2, 0).scale(scale, -scale)
    return shape.transformed(centred.translate(run.width / 2, 0))
