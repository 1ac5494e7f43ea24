"""Tables: reading them as people save them, and writing them so that no cell becomes a formula."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, repeat, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from epispec import limits
from epispec.diagnostics import Place, Source, SpecError, fault
from epispec.files import decoded, read_bytes, text_source
from epispec.literals.dates import iso_date, readings
from epispec.literals.misreadings import number_meant
from epispec.literals.numbers import (
    INVISIBLE,
    decimal_marks,
    has_spaced_thousands,
    has_two_readings,
    in_ascii,
    is_plain,
    read_number,
)
from epispec.workbooks import is_workbook, sheet_as_csv

_NUMERIC = re.compile(r"[-+]?[0-9.,]*[0-9][.,]?([eE][-+]?[0-9]+)?")
_DATE = re.compile(r"[0-9]{1,4}[-/.]W?[0-9]{1,4}([-/.].*)?|.{,14}[A-Za-z]{3}[-., ]+[0-9][-0-9., ]+")
_COMMENT = re.compile(r"(?m)^[ \t]*#(?!N/A\b|[A-Z][A-Z/0]+[!?]).*$")  # but not a spreadsheet's #DIV/0!
_INVISIBLE = str.maketrans({"−": "-", **dict.fromkeys(INVISIBLE)})
_MOST_COMMENTS = 200  # lines in which a commented header is looked for
_NEGATIVE_CODE = re.compile(r"-(9+(\.9+)?|88+|77+|1)")
_NINES = frozenset([*(10**digits - 1 for digits in range(3, 10)), 999.9, 999.99, 9999.9])
_FENCE = re.compile(r"(?m)^```\w*[ \t]*$")  # around a table that was pasted from a chat or a page
_UNIT = re.compile(r"[-–]?|\([^()]*\)|\[[^][]*\]")
_CELL = re.compile(r'"[^"]*"|[^ ]+')


class Row(NamedTuple):
    """The cells of one line of a file, stripped. `first` is the file's column of `cells[0]`, from 1."""

    line: int
    cells: list[str]
    first: int = 1

    def cell(self, column: int) -> str:
        """Empty past the end of a short row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Rows:
    """A table without its empty rows and edge columns, its title and its footnotes. Rows may be short."""

    source: Source
    rows: list[Row]
    separator: str
    comments: tuple[Row, ...] = ()  # those above the rows, nearest first: NumPy writes its header as one

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The decimal mark that some number of the table proves."""
        for row in self.rows:
            for cell in row.cells:
                if ("," in cell or "." in cell) and len(marks := decimal_marks(cell)) == 1:
                    return marks[0]
        return None

    def is_number(self, text: str) -> bool:
        """Whether it is meant as one, though `number` may still ask for another spelling."""
        return bool(decimal_marks(text) or number_meant(text))

    def picked(self, columns: Sequence[int], first_row: int = 0) -> "Rows":
        """Only these columns, in this order. Faults still point to their cells in the file."""
        rows = [row._replace(cells=[row.cell(at) for at in columns]) for row in self.rows[first_row:]]
        return self.rearranged(rows, columns)

    def rearranged(self, rows: list[Row], columns: Sequence[int]) -> "Rows":
        """Rows whose cells came from these columns."""
        return _Picked(self.source, rows, self.separator, whole=self, columns=tuple(columns))

    def with_header(self, header: Row) -> "Rows":
        return replace(self, rows=[header, *self.rows], comments=())

    def number(self, row: Row, column: int) -> float:
        """The number in a cell, or a SpecError that names its row and column."""
        written = row.cell(column)
        text = in_ascii(written)
        if not text:
            raise self.fault("E051", "is empty", row, column, "fill it in; write 0 if there is nothing")
        mark = self._decimal_mark or ("," if self.separator == ";" else ".")
        if has_two_readings(text) and not self._decimal_mark and mark not in text:
            hint = (
                f"write {text[:-4]}{text[-3:]} or {text[:-4]}{mark}{text[-3:]},"
                " with nothing between thousands"
            )
            raise self.fault("E051", f"has '{written}', which could be read in two ways", row, column, hint)
        value = read_number(text, mark)
        if value is None and (meant := number_meant(written)):
            hint = f"write {meant.replace('.', mark)}"
            raise self.fault("E055", f"has '{written}', which could be arithmetic", row, column, hint)
        if value is None and readings(written):
            hint = "write a number; for a time, the time since the start of the run"
            raise self.fault("E051", f"has the date '{written}', which is not a number", row, column, hint)
        if value is None or not math.isfinite(value):
            hint = (
                f"write a plain number such as 0{mark}25, with no unit or percent sign,"
                " and one kind of decimal mark"
            )
            raise self.fault("E051", f"has '{written[:40]}', which is not a number", row, column, hint)
        return value

    def require_named(self, code: str, header: Row, body: Iterable[Row]) -> None:
        """Refuse a number beyond the header's last column."""
        for row in body:
            if self.is_number(row.cell(len(header.cells))):
                hint = "name every column in the first line, and write numbers such as 1200 with no comma"
                raise self.fault(code, "is beyond the last named column", row, len(header.cells), hint)

    def place(self, row: Row, column: int = 0) -> Place:
        line, start = self.source.line(row.line), 0
        for cell in row.cells[:column]:
            start = max(start, line.find(cell, start)) + len(cell) + 1
        text = row.cell(column)
        start = self.source.line_starts[row.line - 1] + min(len(line), max(start, line.find(text, start)))
        return Place(self.source, start, start + len(text))

    def cell_name(self, row: Row, column: int) -> str:
        return f"row {row.line}, column {row.first + column}"

    def fault(self, code: str, problem: str, row: Row, column: int, hint: str) -> SpecError:
        return fault(code, f"{self.cell_name(row, column)} {problem}", self.place(row, column), hint)


@dataclass(frozen=True, kw_only=True)
class _Picked(Rows):
    whole: Rows
    columns: tuple[int, ...]

    @cached_property
    def _decimal_mark(self) -> str | None:
        return self.whole._decimal_mark

    def _in_whole(self, row: Row, column: int) -> tuple[Row, int]:
        own = next(one for one in self.whole.rows if one.line == row.line)
        return own, self.columns[min(column, len(self.columns) - 1)]

    def place(self, row: Row, column: int = 0) -> Place:
        return self.whole.place(*self._in_whole(row, column))

    def cell_name(self, row: Row, column: int) -> str:
        return self.whole.cell_name(*self._in_whole(row, column))


def read_rows(
    path: Path, place: Place | None = None, separator: str | None = None, sheet: str | None = None
) -> Rows:
    """Read a CSV file, or a sheet of a workbook. `place` is where the user named it."""
    data = read_bytes(path, limits.TABLE_BYTES, place)
    if is_workbook(data):
        source, separator = text_source(str(path), sheet_as_csv(data, path, sheet, place)), ","
    elif sheet is not None:
        message = f"'{path}' is not an .xlsx workbook, so it has no sheet '{sheet}'"
        raise fault("E825", message, place, "name no sheet")
    else:
        source = decoded(data, path, place)
    text = source.text.translate(_INVISIBLE)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = declared[1], "\n" + text[declared.end() :]
    comments = [
        (number, line.lstrip(" \t#"))
        for number, line in enumerate(text.split("\n", _MOST_COMMENTS)[:-1], 1)
        if _COMMENT.match(line)
    ]
    text = _COMMENT.sub("", _FENCE.sub("", text))
    separator = separator or _separator(text)
    if text.count(separator) + text.count("\n") > limits.TABLE_CELLS * (4 if separator == " " else 1.1):
        raise fault(
            "E003", f"'{path}' has more than {limits.TABLE_CELLS:,} cells", place, "use a smaller table"
        )
    try:
        rows = _trimmed(_without_units([row for row in _split(text, separator) if row.cells]))
    except csv.Error as error:
        hint = "look for a quote that is never closed, and save it again as CSV"
        raise fault("E050", f"'{path}' is not a table: {error}", place, hint) from None
    if not rows:
        raise fault("E050", f"'{path}' has no rows", place, "put the numbers in it, and save it as CSV")
    above = (_as_header(line, words, separator) for line, words in comments[::-1] if line < rows[0].line)
    table = Rows(source, rows, separator, tuple(row for row in above if row.cells))
    return _with_holes(table, text.split("\n")) if separator == " " else table


def _as_header(line: int, words: str, separator: str) -> Row:
    """NumPy's header is whatever the user typed, and often has another separator than the rows."""
    separator = next((one for one in (separator.strip(" "), *";\t,") if one and one in words), " ")
    return Row(line, next(_split(words[:100_000], separator), Row(line, [])).cells)


def _with_holes(table: Rows, lines: list[str]) -> Rows:
    """Where only spaces part the columns, an empty cell shows in nothing but the position of the others."""

    def spans(row: Row) -> list[tuple[int, int]]:
        return [match.span() for match in _CELL.finditer(lines[row.line - 1].expandtabs())]

    def is_data(row: Row) -> bool:
        return 2 * sum(table.is_number(cell) or bool(_DATE.fullmatch(cell)) for cell in row.cells) >= len(
            row.cells
        )

    top, *rest = table.rows
    if len({len(row.cells) for row in table.rows}) == 1 or not (body := list(filter(is_data, rest))):
        return table
    width = max(len(row.cells) for row in (top, *body))
    full = [row for row in body if len(row.cells) == width]
    drawn = [found for row in full or [top] if len(found := spans(row)) == width]
    columns = [
        (min(start for start, _ in one), max(end for _, end in one)) for one in zip(*drawn, strict=True)
    ]
    is_aligned = all(left[1] < right[0] for left, right in pairwise(columns))
    moved: dict[int, Row] = {}
    for row in (row for row in body if len(row.cells) < width):
        under = [
            [at for at, (left, right) in enumerate(columns) if start < right and left < end]
            for start, end in spans(row)
        ]
        positions = [found[0] for found in under if len(found) == 1]
        if is_aligned and len(set(positions)) == len(row.cells):
            cells = dict(zip(positions, row.cells, strict=False))
            moved[row.line] = row._replace(cells=[cells.get(at, "") for at in range(max(positions) + 1)])
        elif any(table.is_number(other.cells[-1]) for other in full):
            problem = (
                f"starts a row of {len(row.cells)} cells, not {width}, and it isn't clear which is empty"
            )
            raise table.fault(
                "E050", problem, row, 0, "write NA for a missing value, or part the columns by commas"
            )
    return replace(table, rows=[moved.get(row.line, row) for row in table.rows])


def missing_code(values: Sequence[float]) -> int | None:
    """The position of a number that seems to stand for "no value", as -999 does. `values` are in order."""
    negatives = {value for value in values if value < 0}
    if 0 < len(negatives) < 3 and any(value > 0 for value in values):
        codes = [value for value in negatives if _NEGATIVE_CODE.fullmatch(f"{value:.10g}")]
        if len(codes) == len(negatives):
            return min(map(values.index, codes))
    others = [abs(value) for value in values if abs(value) not in _NINES]
    for at, value in enumerate(values):
        if abs(value) in _NINES and len(others) > 2:
            near = [abs(one) for one in values[max(0, at - 2) : at + 3] if one != value] or [max(others)]
            if abs(value) > 3 * max(near):
                return at
    return None


def _split(text: str, separator: str) -> Iterator[Row]:
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    for cells in reader:
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        yield Row(line, cells)
        line = reader.line_num + 1


def _separator(text: str) -> str:
    """The first of these that splits most lines alike. A comma comes late, as it may be a decimal mark."""
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in text[:1_000_000].split("\n")[:200]]
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    for separator in ";\t|,":
        if 2 * sum(separator in line for line in lines) > len(lines) or (
            separator in lines[-1] and len(lines) < 3
        ):
            return separator
    spaced = [
        line for line in lines if not has_spaced_thousands(line) and re.search(r" +[-+.\d][-+.\deE]*$", line)
    ]
    return " " if 2 * len(spaced) > len(lines) else ";" if ";" in text else "\t"


def _without_units(rows: list[Row]) -> list[Row]:
    """Drop a row such as `(days),(mm)` under the header. A heading `time` takes its unit along."""
    for at, (header, row) in enumerate(pairwise(rows[:20])):
        if any(map(decimal_marks, header.cells)):
            break
        is_units = all(_UNIT.fullmatch(cell) and not re.match(r".\d", cell) for cell in row.cells)
        if is_units and 1 < len(header.cells) >= len(row.cells):
            units = zip_longest(header.cells, row.cells, fillvalue="")
            cells = [
                f"{name} {unit}" if name.lower() in ("t", "time") and len(unit) > 2 else name
                for name, unit in units
            ]
            return [*rows[:at], header._replace(cells=cells), *rows[at + 2 :]]
    return rows


def _trimmed(rows: list[Row]) -> list[Row]:
    def has_number(row: Row) -> bool:
        return any(_NUMERIC.fullmatch(in_ascii(cell)) or number_meant(cell) for cell in row.cells)

    def filled(row: Row) -> int:
        return sum(map(bool, row.cells))

    widths = Counter(len(row.cells) for row in rows[:1000] if has_number(row))
    if not widths:
        return rows
    while not has_number(rows[-1]) and filled(rows[-1]) == 1 and " " in max(rows[-1].cells):
        rows.pop()
    body = max(filled(row) for row in rows[-20:])
    start = 0
    while start + 1 < len(rows):
        row, below = rows[start], rows[start + 1]
        is_title = not has_number(row) and (filled(row) < body - 1 or (filled(row) == 1 < body))
        above_header = not has_number(row) and not has_number(below) and filled(below) >= body - 1
        above_dates = filled(row) >= body and any(
            _DATE.fullmatch(cell) if at == 0 else iso_date(cell) for at, cell in enumerate(below.cells)
        )
        if not is_title and (above_dates or not above_header):
            break
        start += 1
    rows = rows[start:]
    margin = min(next(i for i, cell in enumerate(row.cells) if cell) for row in rows)
    return [Row(row.line, row.cells[margin:], margin + 1) for row in rows] if margin else rows


def csv_chunks(header: Sequence[str], columns: Sequence[Any]) -> Iterable[str]:
    """Numbers in full, with an empty cell for one that isn't finite. In pieces, to spare memory."""
    yield ",".join(map(_cell, header)) + "\n"
    step = max(1, 100_000 // max(1, len(columns)))
    for start in range(0, len(columns[0]) if len(columns) else 0, step):
        cells = [_cells(column[start : start + step]) for column in columns]
        yield "".join([",".join(row) + "\n" for row in zip(*cells, strict=True)])


def _cells(column: Any) -> Iterable[str]:
    """The column is an array or a list."""
    if isinstance(column, np.ndarray) and column.dtype == float and np.isfinite(column).all():
        return map(
            str.removesuffix, map(repr, (column + 0.0).tolist()), repeat(".0")
        )  # as _cell, but quicker
    return map(_cell, column.tolist() if hasattr(column, "tolist") else column)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return float.__repr__(value + 0.0).removesuffix(".0") if math.isfinite(value) else ""
    if not isinstance(value, str):
        return "" if value is None else str(value).lower()
    if value.lstrip().startswith(("=", "+", "-", "@")) and not is_plain(value):
        value = "'" + value
    # A spreadsheet may split at semicolons or tabs instead, and what follows one must not start a cell.
    value = re.sub(r"(?<=[;\t])(?=\s*[=+@-])", "'", value)
    return '"{}"'.format(value.replace('"', '""')) if re.search(r'[",;\t\r\n]', value) else str(value)
