"""The axis of time: in the model's unit, or as dates."""

from typing import Any

import matplotlib.dates
from matplotlib.ticker import Formatter, Locator

from epispec.system.calendar import Calendar
from epispec.system.core import System
from epispec.system.units import DAYS

_DATE_LABELS = {  # for ticks that are years, months, days, hours, minutes or seconds apart
    "formats": ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
    "zero_formats": ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"],
    "offset_formats": ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y"],
}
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
    def __init__(self, ticks: _DateTicks) -> None:
        self._ticks, self._labels = ticks, _dates.ConciseDateFormatter(ticks.dates, **_DATE_LABELS)

    def _day(self, time: float) -> float:
        return round(self._ticks.zero + time * self._ticks.days, 7)

    def __call__(self, x: float, pos: int | None = None) -> str:
        return str(_dates.num2date(self._day(x)).date())

    def format_ticks(self, values: Any) -> list[str]:
        return list(self._labels.format_ticks([self._day(time) for time in values])) if len(values) else []

    def get_offset(self) -> str:
        return str(self._labels.get_offset())
