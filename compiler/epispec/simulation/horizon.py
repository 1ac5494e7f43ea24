"""How long a run must be to show what a model does, and how fine, for when the user hasn't said."""

import math
from collections.abc import Callable

import numpy as np

from epispec.expression.evaluate import Array, Evaluator
from epispec.names import split_element
from epispec.simulation.batch import run_batch
from epispec.simulation.run import Run, column_count
from epispec.simulation.times import round_step
from epispec.structure.partition import partition
from epispec.system.core import System
from epispec.system.expand import expanded
from epispec.system.units import Unit
from epispec.system.values import start_values

_LONGEST_YEARS = 40
_LONGEST_DRIFT = 200  # years, for a model that counts in years and doesn't oscillate
_SETTLED = 0.97  # of all that a compartment rises and falls
_MINOR = 0.05  # of the largest compartment in its population
_BRIEF = 0.02  # of a run
_ROUND = (1, 1.5, 2, 3, 4, 5, 6, 8, 10)
_MOST_TRIED = 5000  # compartments; a larger model simply gets a year
_ROWS = 2000
_MOST_NUMBERS = 5_000_000


def telling_horizon(system: System) -> float:
    """A round time by which the main infected compartments have settled, and the events have shown."""
    year = Unit("year", 1, system.time_unit).factor
    if system.size > _MOST_TRIED:
        return year
    longest = _LONGEST_YEARS * year
    time, turns = _settling(system, longest)
    if system.time_unit == "year" and time > longest / 2 and turns < 10:
        longest = _LONGEST_DRIFT
        time, _ = _settling(system, longest)
    evaluate = Evaluator(start_values(system))
    shown = [float(evaluate(e.time + 3 * (e.period or 0.15 * e.time))) for e in system.events if e.time]
    time = min(max([1.2 * time or year, *shown]), longest)
    return _rounded_up(time / year) * year if time > 2 * year else _rounded_up(time)


def brief_courses(run: Run) -> tuple[list[str], float]:
    """The compartments that settle too soon to be seen in a chart of this run, and a time that shows them."""
    times = {name: _settled(run.time, _total(run[name])) for name in run.system.compartments}
    brief = {name: time for name, time in times.items() if 0 < time < _BRIEF * run.time[-1]}
    return list(brief), _rounded_up(1.2 * max(brief.values(), default=1))


def telling_step(system: System, until: float) -> float:
    """One unit of time where that draws smooth lines, since `new(...)` counts over it. Else a round one."""
    most = max(10, min(10 * _ROWS, _MOST_NUMBERS // column_count(system)))
    if (500 if system.time_unit == "year" else 100) <= until <= most:
        return 1.0
    return round_step(until / min(most, _ROWS))


def infected_names(system: System) -> list[str]:
    """The compartments with an infected element. Empty if the model is too large to tell quickly."""
    if system.size > _MOST_TRIED:
        return []
    return list(dict.fromkeys(split_element(name)[0] for name in partition(expanded(system)).infected))


def main_courses(system: System, course_of: Callable[[str], Array]) -> dict[str, Array]:
    """The infected compartments, or else all, each added up over its indices.

    One that stays small beside another of its population is left out.
    """
    courses = {name: _total(course_of(name)) for name in infected_names(system) or system.compartments}
    peaks = {name: float(np.nanmax(course, initial=0)) for name, course in courses.items()}
    largest: dict[str | None, float] = {}
    for name, peak in peaks.items():
        population = system.compartments[name].population
        largest[population] = max(peak, largest.get(population, 0.0))
    return {
        name: course
        for name, course in courses.items()
        if peaks[name] >= _MINOR * largest[system.compartments[name].population]
    }


def _settling(system: System, longest: float) -> tuple[float, int]:
    """When the slowest main compartment has settled (0 if none moves), and the most turns that one makes."""
    times = np.append(0, np.geomspace(1e-6, 1, 700) * longest)
    batch = run_batch(system, {}, times, rtol=1e-6, jobs=1)
    courses = main_courses(system, lambda name: batch[name][0]).values()
    return max(_settled(times, course) for course in courses), max(map(_turns, courses))


def _settled(times: Array, course: Array) -> float:
    moved = np.cumsum(np.abs(np.nan_to_num(np.diff(course))))
    # A model that starts at its equilibrium still moves by the solver's error.
    if not moved.size or moved[-1] <= 1e-4 * np.nanmax(np.abs(course), initial=0):
        return 0.0
    return float(times[1 + np.searchsorted(moved, _SETTLED * moved[-1])])


def _turns(course: Array) -> int:
    steps = np.nan_to_num(np.diff(course))
    return int(np.count_nonzero(np.diff(steps[np.abs(steps) > 1e-4 * np.abs(steps).sum()] > 0)))


def _total(course: Array) -> Array:
    return np.asarray(course.reshape(len(course), -1).sum(axis=1))


def _rounded_up(time: float) -> float:
    power = 10 ** math.floor(math.log10(time))
    return float(next(step * power for step in _ROUND if step * power >= time * (1 - 1e-9)))
