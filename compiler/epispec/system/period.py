"""The period with which a model's rates and events repeat, from some time on.

Whoever needs it calls `period_of`, and gets a `Period`, or the reason why there is none.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import Place, SpecError, fault, listed
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import TIME, Expr
from epispec.expression.walk import substitute
from epispec.system.core import System, per_system
from epispec.system.expand import expanded
from epispec.system.features import Feature
from epispec.system.long_run import LongRun, Sign, rewritten
from epispec.system.parts import Event, Flow
from epispec.system.values import start_values

MOST_TURNS = 100
"""Of the longest of several periods, in their least common multiple."""

_MOST_SHORT = 100_000  # of the shortest

_EXACT = 1e-11  # the ratio of two periods is a fraction, but for rounding
_AS_TYPED = 1e-4  # `period 6.2832` means 2 pi
_PHASES = (np.arange(97) * (math.sqrt(5) - 1) / 2 + 0.123) % 1  # in step with no calendar
_WAITS = (0, *(2**power for power in range(13)))  # periods, after which a declared one may hold


class NoPeriod(NamedTuple):
    """Why a model doesn't repeat. The reason is empty if nothing in it changes at all."""

    reason: str = ""
    place: Place | None = None


@dataclass(frozen=True, eq=False)
class Period:
    """`system` is the model as it runs in the end, with no indices. It repeats from time 0, in phase.

    Tests such as `t > 100` are decided in it, each repeating event first fires within its own first period,
    and the others are gone. Take initial values from the model itself.
    """

    system: System
    parts: tuple[Expr, ...]  # formulas in the parameters. The period is their least common multiple,
    multiple: Fraction  # times this
    left_out: tuple[Event, ...]  # those that fire once
    settled: tuple[Flow, ...]  # the model's flows whose rates are otherwise at first
    signs: tuple[Sign, ...]  # what `system` assumes of the parameters
    unread: tuple[Expr, ...] = ()  # formulas in time, which only a `period` line says to repeat

    @cached_property
    def length(self) -> float:
        """NaN if it depends on a parameter with no value."""
        return float(self.lengths(start_values(self.system)).item())

    def lengths(self, starts: Mapping[str, Array]) -> Array:
        """For each row of `start_values`. NaN where the model doesn't repeat as `system` does."""
        evaluate = Evaluator(starts)
        parts = np.column_stack(np.broadcast_arrays(*(np.ravel(evaluate(part)) for part in self.parts)))
        multiple_of = cache(common_multiple)
        found = np.array([multiple_of(tuple(row)) for row in abs(parts).tolist()]) * float(self.multiple)
        for sign in self.signs:
            found = np.where(sign.holds(evaluate), found, np.nan)
        for formula in self.unread:
            found = np.where(_repeats(formula, starts, found), found, np.nan)
        return np.asarray(found)


def period_of(system: System) -> Period | NoPeriod:
    """A `period` line that the rates or events contradict is a SpecError."""
    has = system.features
    if not (has[Feature.TIME] or has[Feature.EVENT] or has[Feature.PERIOD]):
        return NoPeriod()
    return _period(expanded(system))


@per_system
def _period(system: System) -> Period | NoPeriod:
    found = _find(system, LongRun(system))
    if isinstance(found, NoPeriod):  # the term that spoils it may be switched off
        simpler = _find(system, LongRun(system, drop_zeros=True))
        found = simpler if isinstance(simpler, Period) else found
    if isinstance(found, NoPeriod) and system.period and not _conditional(system):
        raise _contradicted(system, found.reason)
    return found


def common_multiple(periods: Sequence[float]) -> float:
    """The least one, or NaN if there is none within `MOST_TURNS` of the longest."""
    if not all(0 < period < math.inf for period in periods):
        return math.nan
    longest, turns = max(periods), 1
    for period in periods:
        if (ratio := _fraction(longest / period, _EXACT)) is None:
            return math.nan
        turns = math.lcm(turns, ratio.denominator)
    return (
        longest * turns if turns <= MOST_TURNS and longest * turns <= _MOST_SHORT * min(periods) else math.nan
    )


def _fraction(number: float, room: float) -> Fraction | None:
    if not 0 < number < math.inf:
        return None
    fraction = Fraction(number).limit_denominator(MOST_TURNS)
    return fraction if abs(fraction - number) <= room * number else None


def _conditional(system: System) -> list[Event]:
    return [event for event in system.events if event.condition]


def _find(system: System, run: LongRun) -> Period | NoPeriod:
    if conditional := _conditional(system):
        return NoPeriod("a 'when' event keeps to no period", conditional[0].place)
    late = run.system
    clocks = [event.period for event in late.events if event.period]
    parts = tuple(dict.fromkeys([*run.periods, *clocks]))
    left_out = tuple(event for event in system.events if not event.period)
    period = Period(late, parts, Fraction(1), left_out, run.settled, run.signs)
    if system.period:
        return _as_declared(period, system.period.length, run)
    if run.unrepeating:
        return NoPeriod("its rates change, but don't repeat", run.unrepeating[0].place)
    if run.compounding:
        return NoPeriod("an event sets a parameter from its own last value", run.compounding[0].place)
    if not parts:
        what = "its rates change, but don't repeat" if run.settled else "its events don't repeat"
        return NoPeriod(what, (run.settled or system.events or system.flows)[0].place)
    lengths = [abs(float(Evaluator(start_values(system))(part))) for part in parts]
    if math.isnan(period.length) and not any(map(math.isnan, lengths)):
        shown = listed(list(dict.fromkeys(f"{length:.8g}" for length in sorted(lengths))))
        if not all(0 < length < math.inf for length in lengths):
            return NoPeriod(f"a period must be above 0 and finite, and it has {shown}")
        return NoPeriod(f"its periods, {shown}, have no common multiple that is short enough to follow")
    return period


def _as_declared(read: Period, declared: Expr, run: LongRun) -> Period | NoPeriod:
    """What can be read goes first, so that the period follows the parameters in the rates."""
    late, starts = read.system, start_values(read.system)
    length = Evaluator(starts)(declared).reshape(1)
    if not read.parts and run.ended:
        return NoPeriod("its series doesn't start again; add 'repeat', as in series(\"rain.csv\", repeat)")
    if np.isnan(length) or not (read.parts or run.unrepeating):
        return read if read.parts else replace(read, parts=(declared,))
    if read.parts and not run.unrepeating:
        ratio = length.item() / read.length
        if math.isnan(ratio) and run.lacks_values:
            return read
        if ratio > 0.5 and abs(ratio - round(ratio)) <= _AS_TYPED * ratio:
            return replace(read, multiple=Fraction(round(ratio)))
    for event in late.events:
        between = float(Evaluator(starts)(event.period or declared))
        if (turns := _fraction(length.item() / between, _EXACT)) is None or turns.denominator > 1:
            return NoPeriod(f"an event comes every {between:.8g}")
    formulas = run.in_time_alone()
    for wait in _WAITS:
        shift: dict[Expr, Expr] = {TIME: TIME + wait * declared if wait else TIME}
        unread = tuple(substitute(formula, shift) for formula in formulas)
        if all(_repeats(formula, starts, length).all() for formula in unread):
            clocks = (event.period for event in late.events if event.period)
            shifted = rewritten(late, partial(substitute, replacements=shift))
            return replace(read, system=shifted, parts=(declared, *clocks), unread=unread)
    if read.parts and not run.unrepeating and not math.isnan(read.length):
        return NoPeriod(f"its rates repeat every {read.length:.8g}")
    return NoPeriod("its rates don't come back to the same values after that time")


def _repeats(formula: Expr, starts: Mapping[str, Array], lengths: Array) -> Array:
    times = _PHASES[:, None] * lengths
    first, *later = (Evaluator(starts, times + turn * lengths)(formula) for turn in (0, 1, 7))
    with np.errstate(invalid="ignore"):
        room = 1e-9 * abs(first).max(axis=0)
        return np.asarray(np.all([abs(values - first) <= room for values in later], axis=(0, 1)))


def _contradicted(system: System, reason: str) -> SpecError:
    assert system.period
    length = float(Evaluator(start_values(system))(system.period.length))
    message = f"the model doesn't repeat every {length:.8g} {system.time_unit}s: {reason}"
    hint = "correct this line, or delete it: the period is read from sin, cos, mod, 'every' and 'repeat'"
    return fault("E321", message, system.period.place, hint)
