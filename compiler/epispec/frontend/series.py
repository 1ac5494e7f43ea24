"""`series("file.csv")`: a function of time, from a column of times and one of values."""

import re
from bisect import bisect_left, bisect_right
from itertools import groupby, pairwise

from epispec.diagnostics import Diagnostic, fault
from epispec.expression.nodes import Series
from epispec.frontend.dates import is_date, times_of, week_under, with_weeks_dated
from epispec.frontend.scope import Scope
from epispec.frontend.table_files import (
    Request,
    doubt_codes,
    is_header,
    named_column,
    opened,
    with_commented_header,
)
from epispec.literals.dates import readings
from epispec.syntax.builder import UNITS
from epispec.syntax.tree import Node
from epispec.tables import Row, Rows

_UNIT = f"({'|'.join(UNITS)})s?"
_TIME_NAME = re.compile(rf"(t|times?|{_UNIT})([ _]*[(\[]?(in )?{_UNIT}[)\]]?)?", re.IGNORECASE)

Point = tuple[float, float]


def read_series(scope: Scope, request: Request) -> Series:
    name, is_stepped, period = request.name, "step" in request.shape, 0.0
    with opened(scope, request, may_turn=True) as table:
        columns = _two_columns(scope, table, request)
        points = _points(scope, with_weeks_dated(columns, table, is_stepped), name)
    doubt_codes(scope, [value for _, value in points], name)
    if "repeat" in request.shape:
        period = _period(scope, points, name)
    if is_stepped:
        points = _stepped(points)
    if period:
        points = _from_zero(points, period)
    times, values = zip(*points, strict=True)
    column, where = request.column.text if request.column else "", tuple(node.text for node in request.where)
    return Series(name.text, times, values, period, column, is_stepped, request.sheet or "", where)


def _two_columns(scope: Scope, table: Rows, request: Request) -> Rows:
    """The times and the values, without a header."""
    if request.column:
        table, values = named_column(table, request.column)
        header = table.rows[0].cells
        others = [at for at in range(len(header)) if at != values and (header[at] or len(header) == 2)]
        if not others:
            raise fault(
                "E050", f"'{table.source.name}' has no times", request.name.place, "add a column of them"
            )
        dated = [at for at in others if at in _dated_columns(scope, table)]
        named = [at for at in others if _TIME_NAME.fullmatch(header[at])]
        when = next(iter([*dated, *named] if scope.calendar else [*named, *dated]), None)
        when = next((at for at in others if _is_timed(header[at])), others[0]) if when is None else when
        if when not in dated:
            _doubt_unit(scope, header[when], request.name)
        return table.picked([when, values], first_row=1)
    table = with_commented_header(table, _names_a_time)
    header = table.rows[0].cells if is_header(table, table.rows[0]) else []
    for row in table.rows[bool(header) :]:
        if len(row.cells) > 2:
            hint = "keep two columns, time and value; with decimal commas, separate them by semicolons"
            if len(header) > 2:
                hint = f'choose one: series("{request.name.text}", column = "{header[-1][:40]}")'
            raise table.fault("E050", "is one too many for a series", row, 2, hint)
    when = int([_is_timed(cell) for cell in header[:2]] == [False, True])
    if dated := _dated_columns(scope, table):
        when = dated[0]
    elif header:
        _doubt_unit(scope, header[when], request.name)
    return table.picked([when, 1 - when], first_row=bool(header))


def _dated_columns(scope: Scope, table: Rows) -> list[int]:
    """By a row in the middle, which is no header and no total."""
    cells = table.rows[len(table.rows) // 2].cells
    for at, (heading, cell) in enumerate(zip(table.rows[0].cells, cells, strict=False)):
        if scope.calendar and "date" in _words(heading) and table.is_number(cell) and readings(cell):
            row = table.rows[len(table.rows) // 2]
            hint = "write each date as 2020-09-01; or head the column 'time'"
            raise table.fault("E051", f"has '{cell}', which could be a date or a time", row, at, hint)
    headings = zip(table.rows[0].cells, cells, strict=False)
    weeks = [at for at, (heading, cell) in enumerate(headings) if week_under(heading, cell)]
    return [at for at, cell in enumerate(cells) if is_date(table, cell)] or weeks


def _names_a_time(row: Row) -> bool:
    return len(row.cells) == 2 and any(map(_TIME_NAME.fullmatch, row.cells))


def _words(heading: str) -> list[str]:
    return [word.removesuffix("s") for word in re.findall("[a-z]+", heading.lower())]


def _is_timed(heading: str) -> bool:
    return any(word in ("t", "time", *UNITS) for word in _words(heading)[:1])


def _doubt_unit(scope: Scope, heading: str, name: Node) -> None:
    unit = next((word for word in _words(heading) if word in UNITS), scope.time_unit)
    if unit != scope.time_unit:
        message = f"this file's times are headed '{heading[:40]}', but they are read as {scope.time_unit}s"
        hint = f"convert that column to {scope.time_unit}s, or count the whole model so: time {unit}"
        scope.warnings.append(Diagnostic("W117", message, name.place, hint))


def _points(scope: Scope, table: Rows, name: Node) -> list[Point]:
    if not table.rows:
        hint = "give it two columns: time and value"
        raise fault("E050", f"'{table.source.name}' has no numbers", name.place, hint)
    points: list[Point] = []
    rows, is_dated = list(table.rows), is_date(table, table.rows[0].cells[0])
    times = times_of(scope, table, name) if is_dated else [table.number(row, 0) for row in rows]
    if is_dated and times[0] > times[-1]:  # agencies often publish the latest day first
        rows, times = rows[::-1], times[::-1]
    for row, time in zip(rows, times, strict=True):
        if points and time < points[-1][0]:
            raise table.fault("E050", "is earlier than the time above it", row, 0, "sort the rows by time")
        if len(points) > 1 and time == points[-2][0]:
            hint = "write a time once, or twice for a jump: the value before it, and the value after"
            hint += '; to choose the rows of one group, add where = "area=North"'
            raise table.fault("E050", "has this time for a third time", row, 0, hint)
        points.append((time, table.number(row, 1)))
    return points


def _period(scope: Scope, points: list[Point], name: Node) -> float:
    (start, first), (end, last) = points[0], points[-1]
    period = float(f"{end - start:.15g}")
    if not 0 < period < 1e100:
        hint = "add a last row at the time when it starts again, with the first row's value"
        raise fault("E050", f"'{name.text}' has no period to repeat", name.place, hint)
    if first != last and end != points[-2][0]:
        message = (
            f"this series repeats every {period:g}, so at {end:g} it jumps from its last value to its first"
        )
        hint = f"if that row is part of the period, add one where the period ends, with the value {first:g}"
        scope.warnings.append(Diagnostic("W117", message, name.place, hint))
    return period


def _stepped(points: list[Point]) -> list[Point]:
    stepped = points[:1]
    for (before, held), (time, value) in pairwise(points):
        if time > before and value != held:
            stepped.append((time, held))
        stepped.append((time, value))
    return stepped


def _from_zero(points: list[Point], period: float) -> list[Point]:
    """One period, turned so that it starts at time 0. It ends with the value with which the next begins."""
    start, end = points[0][0], points[-1][0]
    times = [period if time == end else time - start for time, _ in points]
    values = [value for _, value in points]
    cut = -start % period % period
    left, right = bisect_left(times, cut), bisect_right(times, cut)
    if left == right:
        share = (cut - times[left - 1]) / (times[left] - times[left - 1])
        times.insert(left, cut)
        values.insert(left, values[left - 1] + share * (values[left] - values[left - 1]))
        right += 1
    moved = [time - cut for time in times[right - 1 :]] + [time + (period - cut) for time in times[:right]]
    ended = [period if at >= len(moved) - (right - left) else time for at, time in enumerate(moved)]
    turned = zip(ended, values[right - 1 :] + values[:right], strict=True)
    return [point for point, _ in groupby(turned)]
