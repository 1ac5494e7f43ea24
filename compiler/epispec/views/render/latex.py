"""Documents as LaTeX, for a document that loads amsmath, amssymb and booktabs."""

import math
import re
import textwrap
from collections.abc import Sequence

from epispec.expression.latex import escape, latex, latex_number
from epispec.expression.nodes import Expr
from epispec.expression.sentence import Code, Math, Pointer, Sentence, Strong, several
from epispec.views.render import breaking, layout
from epispec.views.render.breaking import LINE, width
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
    Remark,
    Table,
    Theorem,
)
from epispec.views.render.lettering import legible_latex

RELATIONS = {"<=": r"\le", ">=": r"\ge", "in": r"\in"}
_INLINE = 30  # letters of mathematics, past which a formula in a sentence or a cell may be broken
_LONG_WORD = re.compile(r"[!-~]{30,}")
_CUT = "\0"
_WIDEST_LEFT = 36
_BREAK = r" \allowbreak "


def render(document: Document) -> str:
    last = sorted(document, key=lambda item: isinstance(item, Appendix))
    return legible_latex("\n\n".join(filter(None, map(block, last))))


def mathematics(content: Expr | Math | float) -> str:
    if isinstance(content, Expr | Math):
        return latex(content) if isinstance(content, Expr) else content.latex
    if not math.isfinite(content):
        return r"\text{--}" if math.isnan(content) else r"\infty" if content > 0 else r"-\infty"
    return latex_number(layout.digits(content))


def words(text: str) -> str:
    """Users' text. Two hyphens stay two, and a line may end inside a very long word, such as an address."""
    broken = _LONG_WORD.sub(lambda word: _CUT.join(textwrap.wrap(word[0], 8)), text.replace(_CUT, " "))
    return r"\allowbreak{}".join(
        "{}".join(map(escape, re.split("(?<=-)(?=-)", part))) for part in broken.split(_CUT)
    )


def inline(content: Sentence) -> str:
    match content:
        case str():
            return words(content)
        case None:
            return "--"
        case Strong(text):
            return rf"\textbf{{{words(text)}}}"
        case Code(text):
            return rf"\texttt{{{words(text)}}}"
        case Pointer(text, command, live):
            return command if live else words(text)
        case list() | tuple():
            return "".join(map(inline, content))
        case Expr() if width(latex(content)) > _INLINE:
            return rf"\({_BREAK.join(broken(content, _INLINE))}\)"
    return rf"\({mathematics(content)}\)"  # type: ignore[arg-type]


def block(item: Block, line: float = LINE) -> str:
    """`line` is how many letters of mathematics fit across the page."""
    match item:
        case Heading(title, level):
            return rf"\{'subsection' if level == 1 else 'subsubsection'}*{{{escape(title)}}}"
        case Paragraph(content):
            return inline(content)
        case Theorem() | Remark():
            return "\n\n".join(block(part, line) for part in layout.spelled_out(item))
        case Appendix(anchor, title, blocks):
            heading = Heading(f"{anchor.pointer_text}. {title}")
            return "\n\n".join(block(part, line) for part in (heading, *blocks))
        case Bullets(items) if items:
            return environment("itemize", [rf"\item {inline(entry)}" for entry in items])
        case Equations(rows, anchor) if rows:
            tag = rf" \tag{{{anchor.number}}}" if anchor else ""
            return environment("align*", [" \\\\\n".join(equation_rows(rows, line)) + tag])
        case Matrix():
            return _matrix(item, line)
        case Table():
            return _table(item)
    return ""


def environment(name: str, lines: list[str], argument: str = "") -> str:
    return "\n".join([rf"\begin{{{name}}}{argument}", *lines, rf"\end{{{name}}}"])


def broken(content: Expr | Math, most: float = LINE) -> list[str]:
    return breaking.pieces(content, most) if isinstance(content, Expr) else [content.latex]


def right_side(row: Equation, most: float = LINE) -> list[str]:
    """The pieces after an equation's relation, between any two of which a line may break."""
    pieces = [] if row.right is None else broken(row.right, most)
    if row.value is not None and pieces != [mathematics(row.value)]:
        pieces.append(f"{'= ' if pieces else ''}{mathematics(row.value)}")
    return pieces or [r"\text{unknown}"]


def equation_rows(rows: Sequence[Equation], line: float) -> list[str]:
    margins = [width(mathematics(row.left)) for row in rows]
    most = max(30, line + 8 - max((margin for margin in margins if margin <= _WIDEST_LEFT), default=0))
    return [_equation(row, most) for row in rows]


def _equation(row: Equation, most: float) -> str:
    """A long left side is broken too, and the relation then follows it on its last line."""
    left, (first, *rest) = mathematics(row.left), right_side(row, most)
    pieces = [f"{RELATIONS.get(row.relation, row.relation)} {first}", *rest]
    if width(left) > _WIDEST_LEFT:
        left, pieces = "", [*broken(row.left, most), *pieces]
    pieces += [rf"\qquad \text{{({inline(row.note)})}}"] if row.note else []
    lines = " \\\\\n    &\\quad ".join(layout.filled(pieces, most + 1, width))
    return f"  {left} &{lines}"


def matrix_code(matrix: Matrix, most_width: float = LINE) -> str | None:
    """`name = (...)`, unless it would be too large."""
    if not matrix.entries or len(matrix.entries) > layout.MOST_MATRIX_ROWS:
        return None
    rows = [[mathematics(entry) for entry in row] for row in matrix.entries]
    if sum(2 + max(map(width, column)) for column in zip(*rows, strict=True)) > most_width:
        return None
    gap = r" \\[0.6ex] " if any(r"\frac" in entry for row in rows for entry in row) else r" \\ "
    body = gap.join(" & ".join(row) for row in rows)
    return (
        rf"{mathematics(matrix.name)} = \left(\begin{{array}}{{{'c' * len(rows[0])}}} {body}"
        rf" \end{{array}}\right)"
    )


def matrix_key(matrix: Matrix) -> Sentence:
    """Says which compartment each row and column stands for."""

    def listed(names: Sequence[str]) -> Sentence:
        return several(names, "", len(names))

    if not matrix.rows:
        return ["with columns in the order ", listed(matrix.columns), "."] if matrix.columns else ""
    if not matrix.columns or list(matrix.columns) == list(matrix.rows):
        return ["with rows and columns in the order ", listed(matrix.rows), "."]
    return ["with rows ", listed(matrix.rows), " and columns ", listed(matrix.columns), "."]


def _matrix(matrix: Matrix, line: float) -> str:
    code = matrix_code(matrix, line)
    return f"\\[ {code} \\]\n{inline(matrix_key(matrix))}" if code else _table(layout.entry_table(matrix))


def table_rows(table: Table, most: float = _INLINE) -> list[str]:
    """A formula that is wider than `most` may be broken."""

    def cell(content: Sentence) -> str:
        if isinstance(content, Expr) and width(latex(content)) > most:
            return rf"\({_BREAK.join(broken(content, most))}\)"
        return inline(content)

    rows = [" & ".join(map(cell, row)) + r" \\" for row in (table.header, *table.rows)]
    return [row + r" \addlinespace[0.6ex]" if r"\frac" in row else row for row in rows]


def _table(table: Table) -> str:
    columns = "".join("r" if layout.is_numeric(table, column) else "l" for column in range(len(table.header)))
    header, *rows = table_rows(table)
    tabular = environment(
        "tabular", [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"], f"{{{columns}}}"
    )
    return environment("center", [tabular])
