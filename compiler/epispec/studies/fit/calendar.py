"""Times as agencies publish them: weeks of a year, and dates that are spread over several columns."""

import re
from calendar import monthrange
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import notify
from epispec.expression.evaluate import Array
from epispec.literals.dates import Reading, week_end, week_ends, weeks_named, year_and_week
from epispec.literals.numbers import read_number
from epispec.studies.fit.table import Table, cell
from epispec.tables import Row

_IN_A_YEAR = {"month": 12, "week": 52, "day": 365}
_PARTS_OF_A_DATE = (["week", "year"], ["month", "year"], ["day", "year"], ["day", "month", "year"])
_WEEK_START = re.compile(r"week[ _-]*(start|begin|commenc)|^w/c$", re.IGNORECASE)
_YEARS = (1000, 2999)


class Dated(NamedTuple):
    days: list[Reading]
    start: str | None  # time 0, as a date
    note: str = ""
    order: str | None = None  # of the day and the month in `start`
    weeks: str | None = None  # their kind, if the times were weeks


def finest_part(table: Table, columns: list[int]) -> int | None:
    """Of columns such as `year` and `week`, which make a date together, the one with the shortest unit."""
    units = [table.unit(at) or "" for at in columns]
    return columns[units.index(min(units))] if sorted(units) in _PARTS_OF_A_DATE else None


def holds_weeks(table: Table, column: int) -> bool:
    """`2023-05` is a month, unless the column's name or another of its cells shows it to be a week."""
    texts = [text for row in table.body if (text := cell(row, column))]
    is_named = table.unit(column) == "week"
    if not texts or not year_and_week(texts[0], is_week=is_named or not texts[0].isdigit()):
        return False
    weeks = [week for text in texts if (week := year_and_week(text, is_week=True))]
    is_marked = year_and_week(texts[0], is_week=False) is not None
    later = {week for _, week in weeks if week > 12}
    # One cell of 2023-13 among months is a slip, and 2023-24 above 2024-25 is a season.
    is_season = all(week == (year + 1) % 100 for year, week in weeks)
    return 2 * len(weeks) > len(texts) and (is_named or is_marked or (len(later) > 1 and not is_season))


def calendar_dates(
    table: Table,
    rows: list[Row],
    column: int,
    start: str | None,
    kind: str | None = None,
    needs_dates: bool = False,
) -> Dated | None:
    """The dates of a column of weeks of this `kind`, or of one that needs the column of years beside it."""
    if holds_weeks(table, column):
        weeks = [year_and_week(cell(row, column), is_week=True) or (0, 0) for row in rows]
        return _of_weeks(table, rows, column, weeks, start, kind)
    unit, years = table.unit(column), _whole_numbers(rows, _column_of(table, "year"))
    parts = _whole_numbers(rows, column)
    if (
        unit not in _IN_A_YEAR
        or not years
        or not parts
        or not _YEARS[0] < min(years) <= max(years) < _YEARS[1]
    ):
        return None
    months = _whole_numbers(rows, _column_of(table, "month")) if unit == "day" else None
    months = months if months and max(parts) <= 31 else None
    in_order = sorted(set(zip(years, months or years, parts, strict=True)))
    starts_again = any(later[2] <= earlier[2] for earlier, later in pairwise(in_order))
    if not (starts_again or needs_dates) and (start is None or table.file.is_number(start)):
        return None  # the numbers themselves count on
    if unit == "week":
        return _of_weeks(table, rows, column, list(zip(years, parts, strict=True)), start, kind)
    days = [_last_day(unit, year, months[at] if months else None, parts[at]) for at, year in enumerate(years)]
    if start is not None and start.isdecimal() and len(start) < 4:
        zero = _last_day(unit, in_order[0][0], in_order[0][1] if months else None, int(start))
        start = str(zero.date()) if zero else start
    note = f"The column '{cell(table.header, column)}' is read together with the year."
    return Dated(_all_real(table, rows, column, days, unit), start, note)


def _column_of(table: Table, unit: str) -> int | None:
    return next((at for at in range(len(table.header.cells)) if table.unit(at) == unit), None)


def _whole_numbers(rows: list[Row], column: int | None) -> list[int] | None:
    """An empty cell repeats the one above, as a year that is written only where it changes."""
    numbers: list[int] = []
    for row in rows if column is not None else ():
        text = cell(row, column or 0)
        number = read_number(text) if text or not numbers else numbers[-1]
        if number is None or not 0 <= number <= _YEARS[1] or number % 1:
            return None
        numbers.append(int(number))
    return numbers or None


def _last_day(unit: str, year: int, month: int | None, part: int) -> datetime | None:
    try:
        if unit == "month":
            return datetime(year, part, monthrange(year, part)[1])
        day = datetime(year, 1, 1) + timedelta(part - 1) if month is None else datetime(year, month, part)
    except ValueError:
        return None
    return day if day.year == year else None


def _of_weeks(
    table: Table,
    rows: list[Row],
    column: int,
    weeks: list[tuple[int, int]],
    start: str | None,
    kind: str | None,
) -> Dated:
    """Time 0 may be a week too: `2023-39`, or `39` for that of the first year."""
    kind = kind or weeks_named(cell(table.header, column))
    ends, are_us = week_ends(weeks, kind)
    days = _all_real(table, rows, column, ends, "week")
    zero = year_and_week(start, is_week=True) if start else None
    if start is not None and start.isdecimal() and len(start) < 3:
        zero = min(weeks)[0], int(start)
    if zero and (end := week_end(*zero, are_us)):
        start = str(end.date())
    name, day = ("US", "Saturday") if are_us else ("ISO", "Sunday")
    note = f"The times are read as {name} weeks, and each stands for its {day}."
    if not (kind or are_us):
        note += " For those of the CDC, add --weeks us."
    return Dated(days, start, note, weeks=name.lower())


def to_ends_of_weeks(table: Table, column: int, dated: Dated) -> Dated:
    """A column such as `week_start` dates each week by its first day, but its count ends on the last."""
    if not _WEEK_START.search(cell(table.header, column)):
        return dated
    days = [day._replace(moment=day.moment + timedelta(6)) for day in dated.days]
    return dated._replace(days=days, note="The dates begin weeks, so each stands for the day 6 days later.")


def _all_real(
    table: Table, rows: list[Row], column: int, days: list[datetime | None], unit: str
) -> list[Reading]:
    for row, day in zip(rows, days, strict=True):
        if day is None:
            problem = f"has '{cell(row, column)[:40]}', which is not a {unit} of that year"
            raise table.file.fault("E853", problem, row, column, "correct it, or give dates, as 2014-03-22")
    return [Reading(day) for day in days if day]


def counted_on(table: Table, rows: list[Row], column: int, times: Array) -> Array:
    """Weeks that run 51, 52, 1, 2 with no year beside them, as 51, 52, 53, 54. So for months and days."""
    unit = table.unit(column) or ""
    length = _IN_A_YEAR.get(unit, 0)
    if times.min() < 1 or times.max() > length + (unit != "month") or (times % 1).any():
        return times
    for way in (1, -1):  # the newest row may come first
        ordered = times[::way]
        changes = np.diff(ordered)
        falls, rises = np.flatnonzero(changes < 0), changes[changes > 0]
        # Two runs of repeated measurements fall too, but back to where the first began.
        repeats = len(falls) and ordered[falls[0] + 1] == ordered[0]
        wraps = (
            len(falls)
            and len(rises)
            and changes[falls].max() + length <= min(3 * np.median(rises), length / 2)
        )
        if wraps and not repeats:
            added = np.zeros(len(times))
            added[falls + 1] = np.maximum(length, ordered[falls])
            row = rows[::way][falls[0] + 1]
            message = f"the {unit}s start again here, so they are counted on, from {added.max():g} in a year"
            notify("W857", message, table.file.place(row, column), "add a column called year, or give dates")
            return np.asarray((ordered + added.cumsum())[::way])
    return times
