"""Dates in a spec and in its series, as times."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta

from epispec.diagnostics import Diagnostic, Place, SpecError, fault
from epispec.frontend.scope import Scope
from epispec.literals.dates import ORDERS, Reading, readings, week_ends, weeks_named, year_and_week
from epispec.syntax.tree import Node, UnitWords
from epispec.system.core import System
from epispec.tables import Row, Rows

_WHOLE_DATE = re.compile(r"[^\W_]+[-/., ]+[^\W_]+[-/., ]+[^\W_]")  # not a week or a month
_DATE_SHAPE = re.compile(r"\d+(\D)\d+\1\d+")


def time_of(scope: Scope, date: Node) -> float:
    if scope.calendar is None:
        raise _no_start(scope, f"'{date.place.text}' is a date", date.text, date.place)
    return scope.calendar.time(datetime.fromisoformat(date.text))


def _no_start(scope: Scope, what: str, date: object, place: Place) -> SpecError:
    if "start" in scope.unsure:  # that line has its own error
        return SpecError()
    hint = f"add a line at the top of the spec with the date of time 0, such as: start {date}"
    return fault("E055", f"{what}, but the spec doesn't say on which date a run starts", place, hint)


def misread_dates(doubts: Iterable[Diagnostic]) -> list[Diagnostic]:
    """In a model with a calendar, what looks like a date is never arithmetic: those warnings are errors."""
    hint = "write a date that exists, as YYYY-MM-DD; for arithmetic, put spaces round the signs"
    return [
        Diagnostic(
            "E055", f"'{doubt.place.text}' looks like a date, but can't be read as one", doubt.place, hint
        )
        for doubt in doubts
        if doubt.code == "W150" and doubt.place and _DATE_SHAPE.fullmatch(doubt.place.text)
    ]


def refuse_unit(scope: Scope, value: Node | None, unit: UnitWords) -> None:
    """A unit covers the whole value, so `2020-11-05 + 2 weeks` would multiply the date by 7."""
    if value and (date := value.first_date):
        hint = (
            f"leave out '{unit.place.text}'; what is added to a date is in {scope.time_unit}s,"
            " or is a parameter with a unit of its own"
        )
        raise fault("E017", f"this unit would apply to the date {date.text} too", unit.place, hint)


def column_errors(system: System) -> Iterator[Diagnostic]:
    if system.start and "date" in (*system.declared, *system.counters, *system.outputs):
        message = "with a 'start' date, a run has a column called date already"
        yield Diagnostic("E020", message, system.quantities["date"].place, "choose another name")


def is_date(table: Rows, cell: str) -> bool:
    return not table.is_number(cell) and bool(readings(cell))


def week_under(heading: str, cell: str) -> tuple[int, int] | None:
    """Its year and its number. `2023-05` is a week only if the heading says so."""
    return year_and_week(cell, is_week="week" in heading.lower() and not cell.isdigit())


def with_weeks_dated(columns: Rows, whole: Rows, from_first_day: bool) -> Rows:
    """Weeks in the first column as their last days, as in a fit. A value that is held starts on the first."""
    if not columns.rows:
        return columns
    first = next(row for row in whole.rows if row.line == columns.rows[0].line)
    headings = dict(zip(first.cells, whole.rows[0].cells, strict=False))
    header = headings.get(columns.rows[0].cells[0], "")
    weeks = [week_under(header, row.cells[0]) for row in columns.rows]
    if not all(weeks):
        return columns
    ends, _ = week_ends([week for week in weeks if week], weeks_named(header))
    rows = []
    for row, end in zip(columns.rows, ends, strict=True):
        if end is None:
            raise _unclear(columns, row, "which is not a week of that year")
        rows.append(row._replace(cells=[str(end.date() - timedelta(6 * from_first_day)), *row.cells[1:]]))
    return replace(columns, rows=rows)


def times_of(scope: Scope, table: Rows, name: Node) -> list[float]:
    """The first column's dates. Day and month are told apart by the whole column, or not at all."""
    orders, read = set(ORDERS), []
    for row in table.rows:
        read.append(readings(row.cells[0]))
        if not read[-1] or not _WHOLE_DATE.search(row.cells[0]):
            raise _unclear(table, row, "which is not the date of one day")
        if not (orders := orders & read[-1].keys()):
            raise _unclear(table, row, "whose order of day and month isn't that of the rows above")
    for row, ways in zip(table.rows, read, strict=True):
        if len({ways[order] for order in orders}) > 1:
            raise _unclear(table, row, "in which day and month could be either way round")
    days = [ways[min(orders)] for ways in read]
    if scope.calendar is None:
        raise _no_start(scope, f"'{name.text}' has dates", min(days).moment.date(), name.place)
    middle = Reading(days[len(days) // 2].near(Reading(scope.calendar.start)))
    return [scope.calendar.time(day.near(middle)) for day in days]


def _unclear(table: Rows, row: Row, why: str) -> SpecError:
    return table.fault("E051", f"has '{row.cells[0][:40]}', {why}", row, 0, "write each date as 2020-09-01")
