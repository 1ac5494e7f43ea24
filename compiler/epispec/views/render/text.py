"""Documents as plain text. Formulas are in the language's own syntax, so they can be pasted into a spec."""

import math
import re
import textwrap

from epispec.diagnostics import printable
from epispec.expression.nodes import Compare, Expr, If, Logic, Sum
from epispec.expression.sentence import Code, Math, Pointer, Sentence, Strong, plain
from epispec.expression.text import signed, text
from epispec.expression.walk import flattened
from epispec.views.render import layout
from epispec.views.render.document import (
    Block,
    Bullets,
    Document,
    Equations,
    Heading,
    Matrix,
    Paragraph,
    Remark,
    Table,
    Theorem,
)

WIDTH = 100
_UNBROKEN = "\ue000"  # stands for a space inside a short formula while a paragraph is wrapped


def render(document: Document) -> str:
    return printable("\n\n".join(filter(None, map(_block, document))))


def inline(content: Sentence, space: str = " ") -> str:
    match content:
        case str() | None | Strong() | Pointer():
            return plain(content)
        case Expr() | Code() | Math():
            shown = text(content) if isinstance(content, Expr) else content.text
            return shown.replace(" ", space) if len(shown) < WIDTH - 10 else shown
        case list() | tuple():
            return "".join(inline(part, space) for part in content)
    number = float(content)  # type: ignore[arg-type]
    return "-" if math.isnan(number) else layout.digits(number)


def _wrapped(content: Sentence, first: str = "", rest: str = "") -> str:
    words = inline(content, _UNBROKEN)
    filled = textwrap.fill(
        words,
        WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return filled.replace(_UNBROKEN, " ")


def _block(block: Block) -> str:
    match block:
        case Heading(title, level):
            return f"{title}\n{'-' * len(title)}" if level == 1 else f"{title}:"
        case Paragraph(content, in_text):
            return _wrapped(in_text or content)
        case Theorem() | Remark():
            return "\n\n".join(filter(None, map(_block, layout.spelled_out(block))))
        case Bullets(items):
            return "\n".join(_wrapped(item, "  - ", "    ") for item in items)
        case Equations():
            return _equations(block)
        case Matrix():
            return _matrix(block)
        case Table():
            return _table(block)
    return ""


def _equations(block: Equations) -> str:
    lefts = [inline(row.left) for row in block.rows]
    margin = max((len(left) for left in lefts if len(left) <= 30), default=0)
    lines = []
    for left, row in zip(lefts, block.rows, strict=True):
        pieces = [] if row.right is None else _pieces(row.right)
        if row.value is not None and pieces != [inline(row.value)]:
            pieces.append(f"{'= ' if pieces else ''}{inline(row.value)}")
        start = f"  {left:<{margin}} {row.relation} "
        shown = ("\n" + " " * min(len(start), 36)).join(layout.filled(pieces, WIDTH - min(len(start), 36)))
        lines.append(start + (shown or "unknown") + (f"    ({inline(row.note)})" if row.note else ""))
    if block.anchor:
        last = lines[-1].rpartition("\n")[2]
        number = f"({block.anchor.number})"
        lines[-1] += number.rjust(max(WIDTH - len(last), len(number) + 2))
    return "\n".join(lines)


def _pieces(right: Expr | Math) -> list[str]:
    if isinstance(right, Math):
        return [right.text]
    terms = list(flattened(right, Sum))
    needs_brackets = (If, Logic, Compare) if len(terms) > 1 else ()
    pieces = signed([f"({text(term)})" if isinstance(term, needs_brackets) else text(term) for term in terms])
    return [
        part
        for piece in pieces
        for part in (re.split(r" (?=[-+] )", piece) if len(piece) > WIDTH - 20 else [piece])
    ]


def _matrix(matrix: Matrix) -> str:
    if len(matrix.entries) <= layout.MOST_MATRIX_ROWS:
        rows = [[inline(entry) for entry in row] for row in matrix.entries]
        if matrix.rows:
            rows = [[name, *row] for name, row in zip(matrix.rows, rows, strict=True)]
        if matrix.columns:
            rows.insert(0, ["", *matrix.columns] if matrix.rows else list(matrix.columns))
        lines = _aligned(rows, [False] * max(map(len, rows), default=0))
        if max(map(len, lines), default=0) <= WIDTH + 20:
            return "\n".join([f"  {inline(matrix.name)} =", *(f"  {line}" for line in lines)])
    return _table(layout.entry_table(matrix))


def _table(table: Table) -> str:
    rows = [[" ".join(inline(cell).split()) for cell in row] for row in (table.header, *table.rows)]
    return "\n".join(
        _aligned(rows, [layout.is_numeric(table, column) for column in range(len(table.header))])
    )


def _aligned(rows: list[list[str]], to_right: list[bool]) -> list[str]:
    widths = [
        min(60, max((len(row[i]) for row in rows if i < len(row)), default=0)) for i in range(len(to_right))
    ]
    return [
        (
            "  "
            + "  ".join(
                c.rjust(w) if r else c.ljust(w) for c, w, r in zip(row, widths, to_right, strict=False)
            )
        ).rstrip()
        for row in rows
    ]
