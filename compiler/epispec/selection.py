"""Choosing rows of a table by their labels, and turning a table whose dates run across the top."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from epispec.diagnostics import Place, fault, suggestion
from epispec.literals.dates import readings, year_and_week
from epispec.literals.numbers import read_number
from epispec.names import canonical
from epispec.tables import Row, Rows

Where: TypeAlias = str | Sequence[str] | Mapping[str, object]


def plain_name(name: str) -> str:
    return "_".join(canonical(name).casefold().replace("_", " ").split())


def rows_with(file: Rows, header: Row, body: list[Row], column: int, values: Sequence[str]) -> list[Row]:
    """Those that have one of the values in this column. Each value must be in some row."""
    texts = [row.cell(column) for row in body]
    spellings = {text: _loosely(text) for text in dict.fromkeys((*texts, *values))}
    kept: set[str] = set()
    for value in values:
        alike = {text for text in texts if spellings[text] == spellings[value]}
        if not alike:
            message = f"no row of '{file.source.name}' has '{value}' under '{header.cells[column]}'"
            hint = (
                suggestion(value, dict.fromkeys(filter(None, texts)))
                if any(texts)
                else "that column is empty"
            )
            raise fault("E851", message, file.place(header, column), hint)
        kept |= alike
    return [row for row, text in zip(body, texts, strict=True) if text in kept]


def _loosely(text: str) -> float | str:
    """The same for `North`, `NORTH` and `north.`, as hands type one value; and for `1` and `1.0`."""
    number = read_number(text)
    return plain_name(unicodedata.normalize("NFKC", text)).rstrip(".") if number is None else number


def conditions(where: Where, place: Place | None = None) -> list[tuple[str, str]]:
    """Each column with a value. `place` is where a spec has them."""
    if isinstance(where, Mapping):
        return [(str(name), str(value)) for name, value in where.items()]
    parts = [str(text).partition("=") for text in ([where] if isinstance(where, str) else where)]
    if not all(name.strip() and sign for name, sign, _ in parts):
        option = "where =" if place else "--where"
        raise fault(
            "E005", f"{option} needs a column and a value", place, f'write, say, {option} "area=North"'
        )
    return [(name.strip().strip('"'), value.removeprefix("=").strip().strip('"')) for name, _, value in parts]


def dated_columns(file: Rows) -> list[int]:
    """Those of a table whose dates run across the top."""
    cells = file.rows[0].cells
    dated = [
        at
        for at, text in enumerate(cells)
        if not file.is_number(text) and (readings(text) or year_and_week(text, is_week=True))
    ]
    return dated if len(dated) > 2 and dated[0] > 0 and 2 * len(dated) > len(cells) else []


@dataclass(frozen=True)
class Turned(Rows):
    """Each row was a column of the file, and `line` is its position there. Faults point into the file."""

    lines: tuple[Row, ...] = ()  # the row of the file that each column was
    labels: int = 0  # cells of those rows that come before the dates

    def labelled(self, name: str) -> int | None:
        """The column that was the only row with this among its labels."""
        found = [
            at
            for at, line in enumerate(self.lines)
            if at and plain_name(name) in map(plain_name, line.cells[: self.labels])
        ]
        if len(found) > 1:
            message = f"{len(found)} rows have the label '{name}'"
            hint = "choose one with --where, or observe it by a label of its own"
            raise fault("E851", message, super().place(self.lines[found[1]]), hint)
        return found[0] if found else None

    def place(self, row: Row, column: int = 0) -> Place:
        return super().place(self.lines[column], row.line)

    def cell_name(self, row: Row, column: int) -> str:
        return super().cell_name(self.lines[column], row.line)


def turned(file: Rows, header: Row, body: list[Row]) -> Turned:
    """Each row becomes a column, named by its first label."""
    dated, lines = dated_columns(file), (header, *body)
    labels = [[text for text in row.cells[: dated[0]] if text] or [""] for row in body]
    names = [next((text for text in own if not file.is_number(text)), own[0]) for own in labels]
    rows = [Row(at, [row.cell(at) for row in lines]) for at in dated]
    return Turned(
        file.source, [Row(0, ["date", *names]), *rows], file.separator, lines=lines, labels=dated[0]
    )
