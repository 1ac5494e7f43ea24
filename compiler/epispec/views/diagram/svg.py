"""SVG that needs no font and has no ids, so that it looks the same anywhere and can stand inside a page.

Letters are outlines. Invisible text lies over them, for searching, copying and screen readers.
"""

from html import escape

from epispec.views.diagram.fitting import Page
from epispec.views.diagram.fonts import outline
from epispec.views.diagram.paint import Outline, Part, Text
from epispec.views.diagram.typeset import Run, plain
from epispec.views.render.lettering import starts_right_to_left


def svg(page: Page) -> str:
    extent, (width, height) = page.extent, page.points
    box = " ".join(_number(value) for value in (extent.left, extent.top, extent.width, extent.height))
    name = escape(page.description)
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}"'
        ' class="epispec-diagram tex2jax_ignore mathjax_ignore"'
        f' width="{_number(width)}pt" height="{_number(height)}pt" role="img" aria-label="{name}"'
        ' font-family="STIXGeneral, Times New Roman, serif" stroke-linejoin="round">',
        f"<title>{name}</title>",
        *(_part(part) for part in page.parts if part.marks),
        "</svg>\n",
    ]
    return "\n".join(lines)


def _number(value: float) -> str:
    return f"{round(value, 2) + 0.0:.10g}"


def _part(part: Part) -> str:
    tip = f"<title>{escape(part.tip)}</title>" if part.tip else ""
    marks = "".join(_shape(mark) if isinstance(mark, Outline) else _text(mark) for mark in part.marks)
    return f'<g class="epispec-{part.role}">{tip}{marks}</g>'


def _shape(shape: Outline) -> str:
    path = "".join(
        step + " ".join(f"{_number(point.real)} {_number(point.imag)}" for point in points)
        for step, points in shape.steps
    )
    stroke = ""
    if pen := shape.pen:
        stroke = f' stroke="{pen.colour}" stroke-width="{pen.width}"'
        if pen.dashes:
            stroke += f' stroke-dasharray="{" ".join(map(_number, pen.dashes))}"'
    return f'<path d="{path}" fill="{shape.fill or "none"}"{stroke}/>'


def _text(text: Text) -> str:
    block, rect = text.label.block, text.label.rect
    runs = "".join(_run(run) for run in block.runs if run.text.strip())
    hidden = "".join(
        f'<text x="{_number((block.width - width) / 2)}" y="{_number(baseline)}" font-size="{block.size}"'
        f' textLength="{_number(width)}" lengthAdjust="spacingAndGlyphs" fill-opacity="0">'
        f"{escape(plain(line))}</text>"
        for line, baseline, width in zip(block.lines, block.baselines, block.widths, strict=True)
    )
    place = f"translate({_number(rect.left)} {_number(rect.top)})"
    return f'<g class="epispec-label" transform="{place}" fill="{text.colour}">{runs}{hidden}</g>'


def _direction(text: str) -> str:
    return ' direction="rtl" unicode-bidi="embed"' if starts_right_to_left(text) else ""


def _run(run: Run) -> str:
    x, y = _number(run.x), _number(run.y)
    if run.font is None:  # left to the reader's own fonts
        return (
            f'<text x="{_number(run.x + run.width / 2)}" y="{y}" font-size="{_number(run.size)}"'
            f' text-anchor="middle"{_direction(run.text)}>{escape(run.text)}</text>'
        )
    path, units = outline(run.text, run.font)
    scale = f"{run.size / units:.4g}"
    return f'<path transform="matrix({scale} 0 0 -{scale} {x} {y})" d="{path}"/>'
