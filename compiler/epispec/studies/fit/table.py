"""A table of data: its named columns, from a file or from Python."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from epispec.diagnostics import Source, fault, listed, notify, suggestion
from epispec.expression.evaluate import Array
from epispec.literals.dates import readings
from epispec.selection import Turned, conditions, dated_columns, plain_name, rows_with, turned
from epispec.selection import Where as Where
from epispec.system.units import DAYS
from epispec.tables import Row, Rows, read_rows

Data: TypeAlias = str | os.PathLike[str] | Mapping[str, Iterable[Any]]

_MISSING = frozenset(
    ["", "na", "n/a", "#n/a", "nan", "nat", "<na>", "null", "none", "-", "–", "—", ".", "?"]
) | {"..", "...", "…", ":", "[x]", "[z]"}  # as statistical offices write it
_UNIT_NAMES = {
    **dict.fromkeys(("wk", "epiweek", "isoweek", "mmwrweek", "yearweek", "weeknum", "weekno"), "week"),
    **dict.fromkeys(("yr", "epiyear", "isoyear", "mmwryear"), "year"),
}
_SUMMARY = re.compile(r"(grand )?(totals?|sum)\b.*", re.IGNORECASE)


class Layout(NamedTuple):
    """What the user said about where in a file the numbers are, and what they are."""

    where: Where = ()
    sheet: str | None = None
    values: str | None = None  # the column that holds them, in a long table
    cumulative: str | Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    file: Rows
    header: Row
    body: list[Row]
    notes: tuple[str, ...] = ()  # on how it was read

    @property
    def name(self) -> str:
        return self.file.source.name

    def find(self, name: str) -> int | None:
        """The column with this name, or else with one that differs only in case and spacing."""
        for spelling in (str, plain_name):
            found = [at for at, cell in enumerate(self.header.cells) if spelling(cell) == spelling(name)]
            if len(found) > 1:
                problem = f"has the same name as {self.file.cell_name(self.header, found[0])}"
                hint = "choose one with --where" if isinstance(self.file, Turned) else "rename one of them"
                raise self.file.fault("E851", problem, self.header, found[1], hint)
            if found:
                return found[0]
        return self.file.labelled(name) if isinstance(self.file, Turned) else None

    def column(self, name: str) -> int:
        if (found := self.find(name)) is not None:
            return found
        names = [cell for cell in self.header.cells if cell]
        hint = suggestion(
            name, names, f"line {self.file.place(self.header).line} is read as its header: {listed(names)}"
        )
        raise fault("E851", f"'{self.name}' has no column '{name}'", self.file.place(self.header), hint)

    def words(self, column: int) -> list[str]:
        """Those of a column's name."""
        return re.findall(r"[a-z]+", plain_name(cell(self.header, column)))

    def unit(self, column: int) -> str | None:
        """The unit of time that a column is named for. A week of a year is a week."""
        named = [_UNIT_NAMES.get(word, word.removesuffix("s")) for word in self.words(column)]
        units = [word for word in named if word in DAYS]
        return "week" if sorted(units) == ["week", "year"] else next(iter(units), None)

    def numbers(self, rows: list[Row], column: int) -> Array:
        """NaN where a cell is empty."""
        return np.array([self.file.number(row, column) if cell(row, column) else np.nan for row in rows])


def cell(row: Row, column: int) -> str:
    """A cell's text, or nothing if it is one of the ways of saying that there is no value."""
    text = row.cell(column)
    return "" if text.lower() in _MISSING or text == "X" else text


def open_table(data: Data, where: Where = (), sheet: str | None = None) -> Table:
    file = read_rows(Path(data), sheet=sheet) if isinstance(data, str | os.PathLike) else _from_columns(data)
    if file.comments and any(map(file.is_number, file.rows[0].cells)) and not dated_columns(file):
        width = max(len(row.cells) for row in file.rows)
        file = next((file.with_header(row) for row in file.comments if len(row.cells) == width), file)
    header, *body = file.rows
    if all(file.is_number(text) or readings(text) for text in header.cells if text) and not dated_columns(
        file
    ):
        hint = "add a first line that names them, such as: time,cases"
        raise fault("E850", f"the columns of '{file.source.name}' have no names", file.place(header), hint)
    body = [row for row in body if row.cells != header.cells and not _SUMMARY.fullmatch(cell(row, 0))]
    if not body:
        hint = "put a row for each time under the names of the columns"
        raise fault("E850", f"'{file.source.name}' has no data", file.place(header), hint)
    file.require_named("E850", header, body)
    table = _selected(Table(file, header, body, (f"The sheet is '{sheet}'.",) if sheet else ()), where)
    if not dated_columns(file):
        return table
    across = turned(file, table.header, table.body)
    return Table(across, across.rows[0], across.rows[1:], (*table.notes, "The dates run across the top."))


def _selected(table: Table, where: Where) -> Table:
    """The rows that have one of the values that are asked for, in each column that is named."""
    wanted: dict[int, list[str]] = {}
    for name, value in conditions(where):
        wanted.setdefault(table.column(name), []).append(value)
    for column, values in wanted.items():
        body = rows_with(table.file, table.header, table.body, column, values)
        _doubt_merged_cells(table, column, body)
        chosen = listed([f"'{value}'" for value in values], "or")
        note = (
            f"Of {len(table.body):,} rows, those with {chosen} under '{table.header.cells[column]}' are kept."
        )
        table = replace(table, body=body, notes=(*table.notes, note))
    return table


def _doubt_merged_cells(table: Table, column: int, kept: list[Row]) -> None:
    """A spreadsheet has a label that spans several rows in the first of them alone."""
    labels = [text for row in table.body if (text := cell(row, column))]
    if (
        cell(kept[0], column)
        and 2 * len(labels) < len(table.body)
        and len(set(labels)) == len(labels)
        and not dated_columns(table.file)
    ):
        message = f"most rows are empty under '{table.header.cells[column]}', and --where leaves them out"
        hint = "if a label stands for the rows below it too, as in merged cells, write it in each of them"
        notify("W828", message, table.file.place(kept[0], column), hint)


def _from_columns(data: Any) -> Rows:
    """A dict of columns or a DataFrame, as the file that would hold it."""
    try:
        columns = [[str(name), *map(str, values)] for name, values in data.items()]
        lines = [[" ".join(text.split()) for text in line] for line in zip(*columns, strict=True)]
    except (AttributeError, TypeError, ValueError):
        lines = []
    if not lines:
        hint = 'give the name of a CSV file, a DataFrame, or {"time": [1, 2, 3], "cases": [4, 9, 20]}'
        raise fault("E850", "the data must be columns of one length", hint=hint)
    source = Source("data", "".join(",".join(line) + "\n" for line in lines))
    return Rows(source, [Row(number, line) for number, line in enumerate(lines, 1)], ",")
