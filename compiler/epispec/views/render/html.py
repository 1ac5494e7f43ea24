"""Documents as HTML with MathML, which needs no script and no network."""

import base64
import html
import math
import re
from collections.abc import Callable, Sequence
from functools import lru_cache

from latex2mathml.converter import convert

from epispec.expression.latex import unescape
from epispec.expression.nodes import Expr
from epispec.expression.sentence import Code, Math, Pointer, Sentence, Strong
from epispec.views.render import latex, layout, text
from epispec.views.render.breaking import width
from epispec.views.render.document import (
    Appendix,
    Block,
    Bullets,
    Document,
    Equation,
    Equations,
    Heading,
    Matrix,
    Paragraph,
    Picture,
    Remark,
    Table,
    Theorem,
)
from epispec.views.render.lettering import isolated

MATRIX_WIDTH = 85  # letters
# \text{...}, whose escapes may nest their braces three deep.
_TEXT = re.compile(r"\\text\{((?:\\.|[^{}\\]|\{(?:\\.|[^{}\\]|\{(?:\\.|[^{}\\]|\{[^{}]*\})*\})*\})*)\}")
_ONLY_FOR_TEX = re.compile(
    r"\\[bB]ig[lr]?\b|(?<=\\\\)\[[\d.]+ex\]"
)  # sizes of brackets, and gaps between rows
_PUNCTUATED = re.compile(r"<math(?:(?!<math).)*</math>[,.;:)](?!</span>)")
# As TeX sets them: capital Greek letters are upright, and a minus after a relation is a sign.
_GREEK_CAPITAL = re.compile(r"<mi>(&#x003(?:9[1-9A-F]|A[0-9]);)</mi>")
_OPERATOR = re.compile(r"(?:[-+=<>]|\\cdot|\\big/|\\le|\\ge|\\in) ")
_WHOLE = "text-align:right;vertical-align:baseline;white-space:nowrap"
_HANGING = "text-align:left;vertical-align:baseline;padding-left:1.4em;text-indent:-1.3em"
_WIDEST_WHOLE = 16  # letters of a formula that is never broken
_SIGN = re.compile(r"(?<=<mo>&#x0003D;</mo>)<mo>(&#x02212;)</mo>")


def render(document: Document) -> str:
    """For a notebook, whose MathJax would otherwise take users' dollar signs for formulas."""
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *map(block, document), "</div>"])


@lru_cache(maxsize=4096)
def mathml(code: str, display: bool = False) -> str:
    """Users' words are held back from the converter, which would pass their markup through."""
    words: list[str] = []

    def held_back(match: re.Match[str]) -> str:
        words.append(html.escape(unescape(match[1])).replace(" ", "&nbsp;"))
        return rf"\text{{WORD{len(words) - 1}}}"

    code = _ONLY_FOR_TEX.sub("", _TEXT.sub(held_back, code))
    markup = re.sub(r"(?<=<mtext>)WORD(\d+)", lambda match: words[int(match[1])], convert(code))
    markup = markup.replace(' xmlns="http://www.w3.org/1998/Math/MathML" display="inline"', "")
    markup = _GREEK_CAPITAL.sub(r'<mi mathvariant="normal">\1</mi>', markup)
    markup = _SIGN.sub(r'<mo form="prefix" lspace="0" rspace="0">\1</mo>', markup)
    return markup.replace("<math", '<math displaystyle="true"', 1) if display else markup


def _joined(pieces: list[str], display: bool = False) -> str:
    """Browsers break no line inside MathML, so each piece is an element of its own.

    A line breaks only after an operator, so that no part of a formula looks like the whole of one.
    """
    if width(whole := " ".join(pieces)) <= _WIDEST_WHOLE:
        return mathml(whole, display) if whole else ""
    codes: list[str] = []
    for piece in filter(None, pieces):
        if codes and (operator := _OPERATOR.match(piece)):
            codes[-1] += f" {operator[0]}{{}}"
            piece = piece[operator.end() :]
        codes.append(piece)
    return "<wbr>".join(mathml(code, display) for code in codes)


def _unbroken(markup: str) -> str:
    return f'<span style="white-space:nowrap">{markup}</span>'


def _words(said: str) -> str:
    marked = isolated(said.replace("\0", " ").replace("\1", " "), "\0", "\1")
    return html.escape(marked).replace("\0", "<bdi>").replace("\1", "</bdi>")


def inline(content: Sentence, display: bool = False) -> str:
    """With `display`, fractions keep their full size."""
    match content:
        case str():
            return _words(content)
        case None:
            return "–"
        case Strong(said):
            return f"<strong>{_words(said)}</strong>"
        case Pointer(said):
            return html.escape(said)
        case Code(said):
            return f"<code>{html.escape(said)}</code>"
        case Expr() | Math():
            return _joined(latex.broken(content, 40), display)
        case list() | tuple():
            joined = "".join(inline(part, display) for part in content)
            return _PUNCTUATED.sub(lambda match: _unbroken(match[0]), joined)
    number = float(content)  # type: ignore[arg-type]
    if not math.isfinite(number):
        return "–" if math.isnan(number) else "∞" if number > 0 else "−∞"
    mantissa, _, exponent = layout.digits(number).replace("-", "−").partition("e")
    return f"{mantissa}&nbsp;×&nbsp;10<sup>{exponent}</sup>" if exponent else mantissa


def block(item: Block) -> str:
    match item:
        case Heading(title, level):
            return f"<h{level + 2}>{html.escape(title)}</h{level + 2}>"
        case Paragraph(content):
            return f"<p>{inline(content)}</p>"
        case Bullets(items):
            return f"<ul>{''.join(f'<li>{inline(entry)}</li>' for entry in items)}</ul>"
        case Equations(rows, anchor):
            numbers = [*[""] * (len(rows) - 1), f"({anchor.number})" if anchor else ""]
            return f'<table class="equations">{"".join(map(_equation, rows, numbers))}</table>'
        case Theorem() | Remark() | Appendix():
            return nested(item, block)
        case Matrix():
            code = latex.matrix_code(item, MATRIX_WIDTH)
            if code is None:
                return _table(layout.entry_table(item))
            return f"<p>{mathml(code, display=True)}</p><p>{inline(latex.matrix_key(item))}</p>"
        case Table():
            return _table(item)
    return figure(item, image(item))


def nested(item: Theorem | Remark | Appendix, inner: Callable[[Block], str]) -> str:
    """`inner` renders the blocks inside it."""
    if isinstance(item, Appendix):
        title = html.escape(f"{item.anchor.pointer_text}. {item.title}")
        return f"<details><summary>{title}</summary>{''.join(map(inner, item.blocks))}</details>"
    parts = list(map(inner, layout.spelled_out(item)))
    stated = len(item.statement) if isinstance(item, Theorem) else 0
    statement = f'<div class="theorem">{"".join(parts[:stated])}</div>' if stated else ""
    return statement + "".join(parts[stated:])


def _equation(row: Equation, number: str) -> str:
    relation = latex.RELATIONS.get(row.relation, row.relation)
    first, *rest = latex.right_side(row)
    note = f" <small>({inline(row.note)})</small>" if row.note else ""
    left = latex.broken(row.left)
    if width(" ".join(left)) > _WIDEST_WHOLE:
        # In a cell of its own it could wrap, and its first line alone would stand beside the relation.
        whole = _joined([*left, f"{relation} {first}", *rest], display=True)
        cells = f'<td colspan="2" style="{_HANGING}">{whole}{note}</td>'
    else:
        right = _joined([f"{{}}{relation} {first}", *rest], display=True)
        cells = f'<td style="{_WHOLE}">{_joined(left, True)}</td>'
        cells += f'<td style="{_HANGING}">{right}{note}</td>'
    cells += f'<td style="padding-left:2em;vertical-align:bottom">{number}</td>' if number else ""
    return f'<tr style="background:none">{cells}</tr>'  # a notebook would stripe them


def _table(table: Table) -> str:
    sides = ["right" if layout.is_numeric(table, column) else "left" for column in range(len(table.header))]

    # A column of short words, such as units, must not be squeezed by its neighbours.
    for column in range(len(sides)):
        if all(
            isinstance(cell, str) and len(cell) < 12
            for cells in table.rows
            for cell in cells[column : column + 1]
        ):
            sides[column] += ";white-space:nowrap"

    def row(tag: str, cells: Sequence[Sentence]) -> str:
        pairs = zip(cells, sides, strict=False)
        return "".join(
            f'<{tag} style="text-align:{side}">{inline(cell, True)}</{tag}>' for cell, side in pairs
        )

    body = "".join(f"<tr>{row('td', cells)}</tr>" for cells in table.rows)
    return f"<table><thead><tr>{row('th', table.header)}</tr></thead><tbody>{body}</tbody></table>"


def figure(picture: Picture, shown: str) -> str:
    return f"<figure>{shown}<figcaption>{inline(picture.caption)}</figcaption></figure>"


def image(picture: Picture) -> str:
    words = html.escape(text.inline(picture.caption) or picture.name)
    return f'<img alt="{words}" style="max-width:100%" src="{svg_address(picture.image("svg"))}">'


def svg_address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
