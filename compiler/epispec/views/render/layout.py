"""Choices that the views, and the text, LaTeX and HTML renderers, share."""

from collections.abc import Callable, Iterator, Sequence

from epispec.expression import nodes as n
from epispec.expression.sentence import Math, Sentence, Strong
from epispec.views.render.document import (
    Block,
    Equation,
    Equations,
    Matrix,
    Paragraph,
    Remark,
    Table,
    Theorem,
)

MOST_MATRIX_ROWS = 14


def digits(value: float) -> str:
    """Six digits; whole numbers in full up to a billion."""
    if value == round(value, 0) and abs(value) < 1e9:
        return str(int(value))
    mantissa, _, exponent = f"{value:.6g}".partition("e")
    return mantissa + (f"e{int(exponent)}" if exponent else "")


def rounded(value: float, figures: int) -> float:
    return float(f"{value:.{figures}g}")


def amount(value: Sentence, unit: object) -> Sentence:
    return [value, f" {unit}"] if unit else value


def is_zero(entry: n.Expr | float) -> bool:
    return entry is n.ZERO or (not isinstance(entry, n.Expr) and entry == 0)


def entry_table(matrix: Matrix) -> Table:
    """A matrix that is too large to lay out, as a list of its entries."""

    def name(names: Sequence[str], position: int) -> Sentence:
        return n.Ref(names[position]) if names else position + 1

    rows = [
        [name(matrix.rows, i), name(matrix.columns or matrix.rows, j), entry]
        for i, row in enumerate(matrix.entries)
        for j, entry in enumerate(row)
        if not is_zero(entry)
    ]
    header: list[Sentence] = ["Row", "Column", ["Entry of ", matrix.name, " (the rest are 0)"]]
    return Table(header, rows, ["The entries of ", matrix.name, "."])


def spelled_out(block: Theorem | Remark) -> list[Block]:
    """As plain blocks, for a format that has no theorems of its own."""

    def opened(words: str, blocks: Sequence[Block]) -> list[Block]:
        first, *rest = blocks
        if isinstance(first, Paragraph):
            return [Paragraph([Strong(words), " ", first.content]), *rest]
        return [Paragraph(Strong(words)), *blocks]

    if isinstance(block, Remark):
        return opened("Remark.", [Paragraph(block.content)])
    proof, end = opened("Proof.", block.proof), Math("QED", r"\square")
    last = proof[-1]
    proof[-1:] = (
        [Paragraph([last.content, " ", end])] if isinstance(last, Paragraph) else [last, Paragraph(end)]
    )
    return [*opened(f"{block.anchor.pointer_text} ({block.title}).", block.statement), *proof]


def filled_columns(header: Sequence[str], rows: Sequence[Sequence[Sentence]]) -> Table:
    """A table without the columns in which every cell is an empty string."""
    kept = [column for column in range(len(header)) if any(row[column] != "" for row in rows)]
    return Table([header[column] for column in kept], [[row[column] for column in kept] for row in rows])


def is_numeric(table: Table, column: int) -> bool:
    cells = [row[column] for row in table.rows if column < len(row) and row[column] not in ("", None)]
    return bool(cells) and all(isinstance(cell, int | float) for cell in cells)


def introduced(words: Sentence, rows: Sequence[Equation]) -> list[Block]:
    """The equations after these words, or nothing if there are none."""
    return [Paragraph(words), Equations(rows)] if rows else []


def filled(pieces: Sequence[str], width: float, measure: Callable[[str], float] = len) -> Iterator[str]:
    """The pieces joined by spaces, in lines that keep within `width` where they can."""
    line: list[str] = []
    used = 0.0
    for piece in pieces:
        length = measure(piece)
        if line and used + length > width:
            yield " ".join(line)
            line, used = [], 0.0
        line.append(piece)
        used += length + 1
    yield " ".join(line)
