"""`table("file.csv")`: numbers for each level of some indices."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epispec.diagnostics import Diagnostic, SpecError, fault, suggestion
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Index
from epispec.frontend.levels import is_level, is_total, label_key
from epispec.frontend.scope import Scope
from epispec.frontend.table_files import (
    LEAST_CODE,
    Request,
    doubt_codes,
    is_header,
    named_column,
    opened,
    with_commented_header,
)
from epispec.syntax.tree import Node
from epispec.tables import Row, Rows, read_rows


def read_table(scope: Scope, request: Request, indices: Sequence[Index]) -> Array:
    """The first index is the row. Rows and columns that have labels are matched to levels by name."""
    name = request.name
    with opened(scope, request) as table:
        if request.column:
            numbers = _column(*named_column(table, request.column), indices, name)
        else:
            table = with_commented_header(table, lambda row: _labels_columns(row, table, indices))
            numbers = _numbers(scope, _as_headed(table, indices), indices, name)
            _doubt_comments(scope, table, indices[-1], name)
    if numbers.min() < -LEAST_CODE or len(indices) == 1:
        doubt_codes(scope, numbers.ravel().tolist(), name)
    return numbers


def _column(table: Rows, values: int, indices: Sequence[Index], name: Node) -> Array:
    """One of several columns of values. An index's labels are under its name, or in a column of levels."""
    header, *body = table.rows
    free, chosen = [at for at in range(len(header.cells)) if at != values], []
    for index in indices:
        cells = {
            at: [row.cells[at] for row in body if at < len(row.cells) and not is_total(row.cells[at])]
            for at in free
        }
        named = [at for at in free if label_key(header.cells[at]) == label_key(index.name)]
        fitting = [at for at in free if set(map(label_key, cells[at])) == set(map(label_key, index.levels))]
        worded = [at for at in free if not all(map(table.is_number, filter(None, cells[at])))]
        if found := named or fitting or worded:
            chosen.append(free.pop(free.index(found[0])))
        elif len(indices) > 1:
            message = f"'{table.source.name}' has no column with the levels of {index.name}"
            raise fault("E050", message, name.place, f"add one, headed {index.name}")
    table = table.picked([*chosen, values], first_row=1)
    if chosen:
        return _long(table, indices)
    if len(body) != indices[0].size:
        raise _wrong_count(table, table.rows[-1], 0, len(body), "rows", indices[0])
    return np.array([table.number(row, 0) for row in table.rows])


def _labels_columns(row: Row, table: Rows, indices: Sequence[Index]) -> bool:
    """Whether it has each level of the last index, or the name of each index, above as many cells."""
    across, keys, width = indices[-1], [label_key(cell) for cell in row.cells], len(table.rows[-1].cells)
    if len(keys) == width == len(indices) + 1 and all(label_key(index.name) in keys for index in indices):
        return True
    is_across = len(table.rows) == (indices[0].size if len(indices) == 2 else 1) and across.size > 1
    return (
        is_across
        and len(keys) <= width
        and sorted(keys[-across.size :]) == sorted(map(label_key, across.levels))
    )


def _doubt_comments(scope: Scope, table: Rows, across: Index, name: Node) -> None:
    """A comment that lists levels out of their order, but is not quite a header."""
    positions = {label_key(level): at for at, level in enumerate(across.levels)}
    is_labelled = not all(map(table.is_number, table.rows[0].cells))
    for row in () if is_labelled else table.comments:
        found = [
            positions[key]
            for cell in row.cells
            if (key := label_key(cell.rpartition(":")[2].strip())) in positions
        ]
        if 2 * len(set(found)) == 2 * len(found) > across.size and found != sorted(found):
            message = (
                f"line {row.line} of this file lists levels in another order, but it is read as a comment"
            )
            hint = f"label the rows or the columns with the levels of {across.name}, with no #"
            scope.warnings.append(Diagnostic("W117", message, name.place, hint))


def _numbers(scope: Scope, table: Rows, indices: Sequence[Index], name: Node) -> Array:
    if len(indices) == 1:
        return _vector(scope, table, indices[0], name)
    cells = math.prod(index.size for index in indices)
    is_long = len(table.rows[-1].cells) == len(indices) + 1 and is_level(table.rows[-1].cells[1], indices[1])
    if len(indices) > 2 or (is_long and not table.is_number(table.rows[-1].cells[1])):
        return _long(table, indices)
    if is_long and len(table.rows) >= cells > indices[0].size + 1:
        return _long(table, indices)
    return _matrix(scope, _unnumbered(table, indices[0], indices[1]), indices[0], indices[1], name)


def _as_headed(table: Rows, indices: Sequence[Index]) -> Rows:
    """A table whose header names each index and one more column, with the columns in that order."""
    header = [label_key(cell) for cell in table.rows[0].cells]
    order = [header.index(key) for index in indices if (key := label_key(index.name)) in header]
    if not len(set(order)) == len(indices) == len(header) - 1 or order == list(range(len(order))):
        return table
    if any(len(row.cells) != len(header) for row in table.rows):
        return table
    order += set(range(len(header))) - set(order)
    return table.picked(order)


def _unnumbered(table: Rows, down: Index, across: Index) -> Rows:
    """A matrix without the labels that R and pandas make up, such as V1, V2 on top and 1, 2 at the side."""

    def counts(labels: list[str], index: Index, prefixes: Sequence[str]) -> bool:
        made_up = ([f"{p}{first + at}" for at in range(index.size)] for p in prefixes for first in (0, 1))
        return labels in made_up and set(labels) != set(index.levels)

    top, *body = table.rows
    has_corner = not top.cells[0] and len(top.cells) == across.size + 1
    if has_corner and counts([row.cells[0] for row in body], down, [""]):
        top, *body = (Row(row.line, row.cells[1:] or [""], row.first + 1) for row in table.rows)
    labels = top.cells[-across.size :]
    if body and counts(labels, across, ["V", "X", ""] if has_corner else ["V", "X"]):
        return replace(table, rows=body)
    return replace(table, rows=[top, *body])


class _Labels:
    """Finds the level that a label names, whatever its letter case."""

    def __init__(self, table: Rows, index: Index) -> None:
        self._table, self._index = table, index
        self._loose: dict[str, int | None] = {}
        for position, level in enumerate(index.levels):
            self._loose[label_key(level)] = None if label_key(level) in self._loose else position

    def position(self, row: Row, column: int) -> int:
        label = row.cell(column)
        found = self._index.positions.get(label, self._loose.get(label_key(label)))
        if found is None:
            problem = f"has '{label[:40]}', which is not a level of {self._index.name}"
            hint = (
                suggestion(label, self._index.levels)
                + " (a table with no labels is read in the levels' order)"
            )
            raise self._table.fault("E052", problem, row, column, hint)
        return found

    def order(self, cells: Sequence[tuple[Row, int]], last: tuple[Row, int]) -> list[int]:
        """The position of each label, where every level has exactly one."""
        found: dict[int, None] = {}
        for row, column in cells:
            position = self.position(row, column)
            if position in found:
                raise self._table.fault(
                    "E052", f"repeats '{row.cells[column]}'", row, column, "keep one of them"
                )
            found[position] = None
        for position, level in enumerate(self._index.levels):
            if position not in found:
                raise self._table.fault("E050", f"ends the table, which lacks '{level}'", *last, "add it")
        return list(found)


def _wrong_count(table: Rows, row: Row, column: int, count: int, what: str, index: Index) -> SpecError:
    problem = f"shows the table to have {count} {what}, and {index.name} has {index.size} levels"
    return table.fault(
        "E050", problem, row, column, f"give it one for each of {', '.join(index.levels[:12])}"
    )


def _matrix(scope: Scope, table: Rows, down: Index, across: Index, name: Node) -> Array:
    if len(table.rows) > 1 and is_total(last := table.rows[-1].cells[0]) and not is_level(last, down):
        table = replace(table, rows=table.rows[:-1])
    top, rows = table.rows[0], table.rows
    is_title = len(top.cells) < across.size and not any(is_level(cell, across) for cell in top.cells)
    if is_title and len(rows) > down.size and is_header(table, top):
        return _matrix(scope, replace(table, rows=rows[1:]), down, across, name)
    labels_on_top = len(rows) == down.size + 1 and all(
        is_level(cell, across) for cell in top.cells[-across.size :]
    )
    if labels_on_top or is_header(table, top):
        rows = rows[1:]
    if not rows:
        raise table.fault("E050", "starts a table with no numbers", top, 0, "fill it in")
    worded = 2 * sum(bool(row.cells[0]) and not table.is_number(row.cells[0]) for row in rows) > len(rows)
    numbered = all(len(row.cells) == across.size + 1 and is_level(row.cells[0], down) for row in rows)
    first = int(worded or numbered)
    columns: Sequence[int] = range(across.size)
    if rows is not table.rows:
        corner = int(first and (len(top.cells) > across.size or not is_level(top.cells[0], across)))
        cells = [(top, column) for column in range(corner, len(top.cells))]
        columns = _Labels(table, across).order(cells, cells[-1] if cells else (top, 0))
    order: Sequence[int] = range(down.size)
    if first:
        order = _Labels(table, down).order([(row, 0) for row in rows], (rows[-1], 0))
    elif len(rows) != down.size:
        raise _wrong_count(table, rows[min(down.size, len(rows) - 1)], 0, len(rows), "rows", down)
    widest = max(rows, key=lambda row: len(row.cells))
    if (count := len(widest.cells) - first) != across.size:
        raise _wrong_count(table, widest, first + min(across.size, count), count, "columns", across)
    if down is across and not first and table.source.line(top.line).lstrip().startswith("#"):
        order = columns  # NumPy has no way to label the rows, so its header is for both sides
    if down is across and bool(first) == (rows is table.rows) and list(order) != list(columns):
        side, other = ("rows", "columns") if first else ("columns", "rows")
        message = f"the {side} are labelled in another order, but the {other} are read in the levels' order"
        scope.warnings.append(Diagnostic("W117", message, name.place, f"label the {other} too"))
    numbers = np.empty((down.size, across.size))
    for position, row in zip(order, rows, strict=True):
        numbers[position, list(columns)] = [
            table.number(row, first + column) for column in range(across.size)
        ]
    return numbers


def _vector(scope: Scope, table: Rows, index: Index, name: Node) -> Array:
    if table.separator == "," and _has_decimal_commas(table, index):
        _doubt_commas(scope, table, table.rows[-index.size :], name)
        table = read_rows(scope.path(name), name.place, separator=";")
    rows = table.rows
    body = rows[len(rows) > 1 and is_header(table, rows[0]) :]
    labelled_pairs = all(len(row.cells) == 2 and is_level(row.cells[0], index) for row in body[:3])
    headed = len(rows) == 2 and all(is_level(cell, index) for cell in rows[0].cells[-index.size :])
    is_row = len(body) == 1 < max(index.size, len(body[0].cells)) or (headed and index.size > 1)
    # Alone, 1.0 and 2.0 are two values, though they could name levels.
    labelled_pairs &= len(body) > 1 or index.size == 1 or not table.is_number(body[0].cells[0])
    if is_row and not labelled_pairs:
        return _matrix(scope, table, Index("the table", (rows[-1].cells[0],)), index, name).ravel()
    if max(len(row.cells) for row in body) > 1:
        return _long(table, [index])
    if len(body) != index.size:
        raise _wrong_count(table, body[min(index.size, len(body) - 1)], 0, len(body), "rows", index)
    return np.array([table.number(row, 0) for row in body])


def _has_decimal_commas(table: Rows, index: Index) -> bool:
    """Whether a single column such as 0,25 was taken for two."""
    body = table.rows[-index.size :]
    split = all(
        len(row.cells) <= 2 and all(re.fullmatch(r"-?\d+", cell) for cell in row.cells) for row in body
    )
    labelled = sorted(row.cells[0] for row in body) == sorted(index.levels)
    headed = len(table.rows) > index.size and len(table.rows[0].cells) > 1
    counted = [row.cells[0] for row in body] in (
        [str(i + first) for i in range(index.size)] for first in (0, 1)
    )
    return split and len(body) == index.size and not (labelled or headed or counted)


def _doubt_commas(scope: Scope, table: Rows, body: list[Row], name: Node) -> None:
    """The commas of a single column could also mark thousands, or part two columns."""
    pairs = [row for row in body if len(row.cells) == 2]
    if not pairs or any(row.cells[0].lstrip("-") == "0" for row in pairs):
        return
    whole, part = pairs[0].cells
    if all(len(row.cells[0]) <= 3 == len(row.cells[1]) for row in pairs):
        hint = f"write {whole}{part} or {whole}.{part}"
        raise table.fault("E051", f"has '{whole},{part}', which could be read in two ways", pairs[0], 0, hint)
    if len(pairs) == len(body):
        message = f"this table is read as one column with decimal commas, so {whole},{part} is {whole}.{part}"
        hint = "write decimal points; or, if these are two columns, keep only the values"
        scope.warnings.append(Diagnostic("W117", message, name.place, hint))


def _long(table: Rows, indices: Sequence[Index]) -> Array:
    """One row for each element: a column of labels for each index, and then the value."""
    rank = len(indices)
    labels = [_Labels(table, index) for index in indices]
    rows = table.rows[is_header(table, table.rows[0]) and not is_level(table.rows[0].cells[0], indices[0]) :]
    numbers = np.full([index.size for index in indices], np.nan)
    for row in rows:
        if is_total(row.cells[0]) and not is_level(row.cells[0], indices[0]):
            continue
        if len(row.cells) > rank + 1:
            hint = f"keep the columns {', '.join(index.name for index in indices)} and the value"
            if rows[0] is not table.rows[0]:
                hint += f'; or choose one, as in table("...", column = "{table.rows[0].cells[-1][:40]}")'
            raise table.fault("E050", "is one too many", row, rank + 1, hint)
        at = tuple(label.position(row, column) for column, label in enumerate(labels))
        if not np.isnan(numbers[at]):
            raise table.fault("E052", f"repeats '{', '.join(row.cells[:rank])}'", row, 0, "keep one of them")
        numbers[at] = table.number(row, rank)
    for levels, number in zip(itertools.product(*(i.levels for i in indices)), numbers.flat, strict=True):
        if np.isnan(number):
            raise table.fault(
                "E050", f"ends the table, which lacks '{', '.join(levels)}'", table.rows[-1], 0, "add it"
            )
    return numbers
