"""When events fire by the clock, and what they change. Every engine and target takes these rules from here.

Events that are due together fire in the file's order, and conditions are read again after each.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import Diagnostic, SpecError
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ZERO, Call, Compare, Expr, If, Num
from epispec.expression.text import text
from epispec.expression.walk import mentions
from epispec.system.core import System
from epispec.system.parts import Event
from epispec.system.values import followers

NEVER = Num(1e308)  # a formula has no infinity, and 0 times an infinite period would be NaN


class Clock(NamedTuple):
    """An event fires at `first + k * period`, for k from 0. Both are read at the start of a run."""

    first: Expr = NEVER
    period: Expr = NEVER


def clock_of(event: Event) -> Clock:
    """Firings before time 0 are dropped. An event with a condition never fires by the clock."""
    time, period = event.time, event.period
    if time is None:
        return Clock()
    if period and mentions(period):
        period = Call("min", (period, NEVER))
    if mentions(time):  # a time in numbers alone has been checked
        time = If(Compare("<", time, ZERO), Call("mod", (time, period)) if period else NEVER, time)
    return Clock(time, period or NEVER)


def broken_clocks(
    system: System, starts: Mapping[str, Array] | Mapping[str, float]
) -> Iterator[tuple[NDArray[np.bool_], Diagnostic]]:
    """For each time or period that has no value: in which runs, and what to say."""
    for event in system.events:
        for part in (event.time, event.period):
            if part is not None and not isinstance(part, Num):
                value = Evaluator(starts)(part)
                if (broken := np.isnan(value) | (np.isneginf(value) & (event.period is not None))).any():
                    message = f"this event has no time, because '{text(part)}' has no value"
                    hint = "look for 0/0, or a root or logarithm of a number that is 0 or less"
                    yield broken, Diagnostic("E206", message, event.place, hint)


def require_clocks(system: System, starts: Mapping[str, Array] | Mapping[str, float]) -> None:
    """A solver would take an event whose time is not a number for one that never comes."""
    for _, reason in broken_clocks(system, starts):
        raise SpecError(reason)


def changed_by_events(system: System) -> list[str]:
    """The parameters that events set, and those that follow them."""
    changed = followers(system, system.assigned.difference(system.compartments), "parameter", "definition")
    return [name for name in system.parameters if name in changed]
