"""The report as HTML. The page may load nothing, and may run only its own scripts."""

import base64
import hashlib
from collections.abc import Sequence
from html import escape

import jinja2

from epispec.views.render import html, latex, layout
from epispec.views.render.document import Appendix, Block, Equations, Matrix, Picture, Table, Theorem
from epispec.views.render.figure_options import ON_A_PHONE
from epispec.views.report.copying import copied
from epispec.views.report.section import Section

_MOST_OPEN_ROWS = 60
_FILES = jinja2.PackageLoader("epispec.views.report", "templates")
_MOST_REDRAWN = 6  # panels
_PRINTED_WIDTH = 680  # px
_TEMPLATES = jinja2.Environment(loader=_FILES, autoescape=True, trim_blocks=True, lstrip_blocks=True)


def page(title: str, subtitle: str, sections: Sequence[Section], live: bool = False) -> str:
    """With `live`, the sections are placeholders that `watch` fills in."""
    script = "\n".join(
        _source(name)
        for name in ["copy.js", "fit.js", *(["charts.js", "sliders.js", "live.js"] if live else [])]
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return _TEMPLATES.get_template("page.html").render(
        title=title,
        subtitle=subtitle,
        policy=policy + ("; connect-src 'self'" if live else ""),
        style=_source("page.css"),
        script=script,
        live=live,
        sections=[{"key": section.key, "title": section.title, **parts(section)} for section in sections],
    )


def _source(name: str) -> str:
    return _FILES.get_source(_TEMPLATES, name)[0]


def parts(section: Section) -> dict[str, str]:
    """The HTML of a section's body, and of its findings."""
    picture = (
        f'<figure class="diagram scrolls">{section.diagram.to_svg()}</figure>' if section.diagram else ""
    )
    body = picture + "\n".join(map(_block, section.blocks))
    link = f'<a href="#{section.key}">{escape(section.title)}.</a> '
    return {
        "body": body if section.applies else f'<div class="absent">{body}</div>',
        "findings": "".join(f"<li>{link}{html.inline(finding)}</li>" for finding in section.findings),
    }


def _block(block: Block) -> str:
    if isinstance(block, Theorem | Appendix):
        return html.nested(block, _block)
    if isinstance(block, Matrix) and latex.matrix_code(block, html.MATRIX_WIDTH) is None:
        block = layout.entry_table(block)
    if isinstance(block, Picture):
        return _chart(block)
    markup = html.block(block)
    if not isinstance(block, Equations | Matrix | Table):
        return markup
    button = f'<button type="button" data-latex="{escape(copied(block))}">Copy LaTeX</button>'
    shown = f'<div class="display">{button}<div class="scrolls">{markup}</div></div>'
    if isinstance(block, Table) and len(block.rows) > _MOST_OPEN_ROWS:
        return f"<details><summary>A table of {len(block.rows)} rows</summary>{shown}</details>"
    return shown


def _chart(picture: Picture) -> str:
    """Shrunk to a phone's width its text would be too small. So it is drawn for that width too.

    One of many panels would take too long to draw twice, and scrolls.
    """
    if len(picture.usual.panels) <= _MOST_REDRAWN:
        narrow = html.svg_address(picture.image("svg", ON_A_PHONE))
        source = f'<source media="screen and (max-width: 32rem)" srcset="{narrow}">'
        return html.figure(picture, f"<picture>{source}{html.image(picture)}</picture>")
    least = min(_PRINTED_WIDTH, round(0.85 * 96 * picture.usual.get_figwidth()))
    return html.figure(
        picture, f'<div class="scrolls"><div style="min-width:{least}px">{html.image(picture)}</div></div>'
    )


def framed(whole: str) -> str:
    """For a notebook, whose own styles must stay as they are."""
    return f'<iframe srcdoc="{escape(whole)}" style="width:100%;height:80vh;border:0"></iframe>'
