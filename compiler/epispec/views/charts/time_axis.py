"""The axis of time: in the model's unit, or as dates."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import matplotlib.dates
from matplotlib.ticker import Formatter, Locator

from epispec.system.calendar import Calendar
from epispec.system.core import System
from epispec.system.units import DAYS

# What every tick shows, what those at which it changes show below, and what both leave out.
_DATE_LABELS: tuple[tuple[str, str, dict[str, int]], ...] = (
    ("%Y", "", {"month": 1, "day": 1, "hour": 0, "minute": 0, "second": 0}),
    ("%b", "%Y", {"day": 1, "hour": 0, "minute": 0, "second": 0}),
    ("%d %b", "%Y", {"hour": 0, "minute": 0, "second": 0}),
    ("%H:%M", "%d %b %Y", {"second": 0}),
    ("%H:%M:%S", "%d %b %Y", {}),
)
_dates: Any = matplotlib.dates  # which has no annotations
_LAST_YEAR = 9000  # matplotlib's dates end with 9999


def mark_time(axes: Any, system: System, end: float, narrow: bool = False) -> str:
    """Give the horizontal axis, whose numbers are times up to `end`, its ticks. Returns its label."""
    calendar = system.calendar
    years = end * float(DAYS[system.time_unit] / DAYS["year"])
    if calendar and calendar.start.year + years < _LAST_YEAR:
        return mark_dates(axes, calendar, narrow)
    if narrow:
        axes.locator_params(axis="x", nbins=4)
    return f"Time ({system.time_unit}s)"


def start_times(systems: Sequence[System]) -> list[float]:
    """On the first one's axis: a variant may start on another date."""
    calendar = systems[0].calendar
    return [calendar.time(system.start) if calendar and system.start else 0 for system in systems]


def mark_dates(axes: Any, calendar: Calendar, narrow: bool = False) -> str:
    ticks = _DateTicks(calendar, 5 if narrow else 8)
    axes.figure.figure.calendars[axes.xaxis] = calendar
    axes.xaxis.set_major_locator(ticks)
    axes.xaxis.set_major_formatter(_DateLabels(ticks))
    return "Date"


class _DateTicks(Locator):
    """matplotlib's own choice of dates, on an axis whose numbers stay the model's times."""

    def __init__(self, calendar: Calendar, most: int) -> None:
        self.zero, self.days = float(_dates.date2num(calendar.start)), float(DAYS[calendar.unit])
        self.dates = _dates.AutoDateLocator(minticks=2 if most < 6 else 3, maxticks=most)

    def __call__(self) -> list[float]:
        assert self.axis
        low, high = sorted(self.axis.get_view_interval())
        ends = _dates.num2date([self.zero + time * self.days for time in (low, high)])
        times = ((day - self.zero) / self.days for day in self.dates.tick_values(*ends))
        slack = 1e-9 * (high - low)
        return [time for time in times if low - slack <= time <= high + slack]


class _DateLabels(Formatter):
    """matplotlib's own would call 15 January "2022" beside 15 December, and give only the last year."""

    def __init__(self, ticks: _DateTicks) -> None:
        self._ticks = ticks

    def _moment(self, time: float) -> datetime:
        moment: datetime = _dates.num2date(self._ticks.zero + time * self._ticks.days, UTC)
        return (moment + timedelta(seconds=0.5)).replace(microsecond=0)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return str(self._moment(x).date())

    def format_ticks(self, values: Any) -> list[str]:
        moments = [self._moment(time) for time in values]
        own, shared = next(
            (own, shared)
            for own, shared, left_out in _DATE_LABELS
            if all(getattr(one, field) == usual for one in moments for field, usual in left_out.items())
        )
        below = [one.strftime(shared) for one in moments]
        return [
            one.strftime(own) + "\n" * bool(shared) + line * (line != before)  # equally high, they line up
            for one, line, before in zip(moments, below, ["", *below], strict=False)
        ]
