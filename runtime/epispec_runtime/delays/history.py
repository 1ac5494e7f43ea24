"""The past of a run: a ring of the steps that a delay can still reach, and reading the taps from it.

A *segment* is one step: its start, its inverse length, its generation, and the five coefficients of the
dense output for each *channel*, which is a state, a parameter or a series that some tap reads. It holds until
the next one starts, so a step that was cut short needs no mending.
"""

import ctypes
import math
from enum import IntEnum

from epispec_runtime.context import C_TYPES
from epispec_runtime.ir import INT, PTR, REAL, Function, Value, Variable
from epispec_runtime.kernel import ATTACHED, EPSILON, ROUTINES

START, INVERSE, GENERATION, COEFFICIENTS = range(4)
TERMS = 5
SMOOTH = 1000.0  # the generation of a segment that starts at no jump
PASSED = 8 * EPSILON  # of the time: a stop that is so near is taken as reached
_NUDGE = 2 * PASSED


class Source(IntEnum):
    """What a channel records. Its place counts among the states, or else in the frame."""

    STATE = 0
    HEAD_COUNT = 1  # a state that can't be negative
    CELL = 2
    SERIES = 3


_POINTERS = (
    *ROUTINES,
    *("factor", "solve"),
    "channels",  # for each: its Source, its place, and one of its taps
    "lags",  # for each: its cell in the frame, and the end of its taps in `taps`
    "taps",  # for each: its channel, and its position among the states
    "differences",  # for each state that is one: its position, and that of a state as large as its terms
    *("ring", "initial", "cursors", "marks", "shown", "spare"),
)
_INTEGERS = (
    *("channel_count", "lag_count", "difference_count", "first_tap", "tap_count", "state_count", "mask"),
    *("head", "tail", "readable"),  # the newest segment, the oldest, and the newest that taps may read
)
_REALS = (
    *("horizon", "generations", "shortest", "longest", "other_stop", "covered"),
    *("first_quiet", "last_quiet"),  # the numbers of the events that make no jump worth a stop
)
_TYPES = {**dict.fromkeys(_POINTERS, PTR), **dict.fromkeys(_INTEGERS, INT), **dict.fromkeys(_REALS, REAL)}
_POSITIONS = {name: position for position, name in enumerate(_TYPES)}


class Record(ctypes.Structure):
    """It is ATTACHED to the frame. `covered` is the stretch that a full ring held, or else 0."""

    _fields_ = [(name, C_TYPES[type]) for name, type in _TYPES.items()]


class History:
    """The record, in a function that is being written."""

    def __init__(self, f: Function, frame: Value) -> None:
        self.f, self.frame = f, frame
        self._record = f.load(frame + ATTACHED, PTR)

    def __getitem__(self, name: str) -> Value:
        return self.field(name).get()

    def field(self, name: str) -> Variable:
        return Variable(self._record + _POSITIONS[name], _TYPES[name])

    def entry(self, table: str, row: Value, width: int, column: int) -> Value:
        return self.f.load(self[table] + (row * width + column), INT)

    def lag(self, number: Value) -> Value:
        return self.f.load(self.frame + self.entry("lags", number, 2, 0))

    def segment(self, number: Value) -> Value:
        return self["ring"] + (number & self["mask"]) * (self["channel_count"] * TERMS + COEFFICIENTS)

    def start(self, number: Value) -> Value:
        return self.f.load(self.segment(number) + START)

    def begin(self, state: Value) -> None:
        """Of a run. Each tap starts at its source's initial value, which is all that the past has."""
        f = self.f
        with f.loop(self["channel_count"]) as channel:
            f.store(f.load(state + self.entry("channels", channel, 3, 2)), self["initial"] + channel)
        shortest, longest = self.field("shortest"), self.field("longest")
        shortest.set(math.inf)
        longest.set(0)
        with f.loop(self["lag_count"]) as number:
            lag = self.lag(number)
            shortest.set(f.least(lag, shortest.get()))
            longest.set(f.greatest(lag, longest.get()), lag <= self["horizon"])
            for table in ("cursors", "marks"):
                f.store(f.constant(0, INT), self[table] + number)
        for name in ("head", "tail", "readable", "other_stop"):
            self.field(name).set(0)
        first = self.segment(self["head"])
        for cell, value in ((START, 0.0), (GENERATION, 0.0)):
            f.store(f.constant(value), first + cell)

    def open(self, now: Value) -> None:
        """Start a segment, unless the newest starts now. A full ring sets `covered`, and loses its past."""
        f, head, tail = self.f, self.field("head"), self.field("tail")
        with f.when(now > self.start(head.get())):
            reach = now * (1 - 4 * _NUDGE) - self["longest"]
            with f.repeat() as dropping:
                dropping.leave_if(tail.get() >= head.get())
                dropping.leave_if(self.start(tail.get() + 1) > reach)
                tail.set(tail.get() + 1)
            with f.when(head.get() - tail.get() >= self["mask"]):
                self.field("covered").set((now - self.start(tail.get())) / self["longest"])
                tail.set(tail.get() + 1)
            head.set(head.get() + 1)
            segment = self.segment(head.get())
            f.store(now, segment + START)
            f.store(f.constant(SMOOTH), segment + GENERATION)

    def write(self, step: Value, state: Value, terms: list[Value], scale: Value | float = 1) -> None:
        """The newest segment, from the state at its start and the arrays of its first further terms."""
        f, segment = self.f, self.segment(self["head"])
        now = f.load(segment + START)
        f.store(1 / step, segment + INVERSE)
        with f.loop(self["channel_count"]) as channel:
            source, place = (self.entry("channels", channel, 3, column) for column in (0, 1))
            own = segment + (channel * TERMS + COEFFICIENTS)
            for term in range(1, TERMS):
                f.store(f.constant(0), own + term)
            with f.when(source <= Source.HEAD_COUNT):
                f.store(f.load(state + place), own)
                for term, array in enumerate(terms, 1):
                    f.store(f.load(array + place) * scale, own + term)
            with f.when(source.equals(Source.CELL)):
                f.store(f.load(self.frame + place), own)
            with f.when(source.equals(Source.SERIES)):
                since, value, slope = (f.load(self.frame + (place + cell)) for cell in range(3))
                f.store(f.fused(slope, now - since, value), own)
                f.store(slope * step, own + 1)
        self.field("readable").set(self["head"])

    def read(self, time: Value, now: Value, target: Value) -> None:
        """Write the taps at `time` into an array that is laid out as the states are.

        Where the history jumps, they have the side that the step from `now` is on.
        """
        f, first = self.f, self.f.variable(INT, 0)
        aside = f.greatest(time * (1 - _NUDGE), now * (1 + _NUDGE))
        with f.loop(self["lag_count"]) as number:
            lag, end = self.lag(number), self.entry("lags", number, 2, 1)
            is_past = aside < lag
            segment = self.segment(self._find(number, aside - lag))
            theta = (time - lag - f.load(segment + START)) * f.load(segment + INVERSE)
            rest = 1 - theta
            with f.loop(end, first.get()) as tap:
                channel, position = (self.entry("taps", tap, 2, column) for column in (0, 1))
                source = self.entry("channels", channel, 3, 0)
                own = segment + (channel * TERMS + COEFFICIENTS)
                y, d1, d2, d3, d4 = (f.load(own + term) for term in range(TERMS))
                value = f.fused(theta, f.fused(rest, f.fused(theta, f.fused(rest, d4, d3), d2), d1), y)
                value = f.select(source.equals(Source.HEAD_COUNT) & (value < 0), 0, value)
                f.store(f.select(is_past, f.load(self["initial"] + channel), value), target + position)
            first.set(end)

    def _find(self, lag: Value, time: Value) -> Value:
        """The segment that holds a time. Each delay looks on from where it last read."""
        f, cursor = self.f, Variable(self["cursors"] + lag, INT)
        tail, newest = self["tail"], self["readable"]
        at = f.variable(INT, f.least(f.greatest(cursor.get(), tail), newest))
        with f.repeat() as back:
            back.leave_if((at.get() <= tail) | ~(self.start(at.get()) > time))
            at.set(at.get() - 1)
        with f.repeat() as onward:
            onward.leave_if((at.get() >= newest) | ~(self.start(at.get() + 1) <= time))
            at.set(at.get() + 1)
        cursor.set(at.get())
        return at.get()

    def pass_echoes(self, now: Value) -> Value:
        """The lowest generation of the jumps that come back now, a delay after they were met, or SMOOTH."""
        f, lowest = self.f, self.f.variable(REAL, SMOOTH)
        with f.loop(self["lag_count"]) as number:
            lag, mark = self.lag(number), Variable(self["marks"] + number, INT)
            mark.set(f.greatest(mark.get(), self["tail"]))
            with f.repeat() as passing:
                passing.leave_if(mark.get() >= self["head"])
                segment = self.segment(mark.get())
                generation, echo = f.load(segment + GENERATION), f.load(segment + START) + lag
                is_jump = generation < self["generations"]
                passing.leave_if(is_jump & (echo > now * (1 + PASSED)))
                lowest.set(f.least(generation + 1, lowest.get()), is_jump & (echo >= now * (1 - 4 * PASSED)))
                mark.set(mark.get() + 1)
        return lowest.get()

    def next_echo(self, now: Value) -> Value:
        """After `pass_echoes`: when the next jump comes back."""
        f, soonest = self.f, self.f.variable(REAL, math.inf)
        with f.loop(self["lag_count"]) as number:
            segment = self.segment(f.load(self["marks"] + number, INT))
            echo = f.load(segment + START) + self.lag(number)
            is_coming = (f.load(segment + GENERATION) < self["generations"]) & (echo > now * (1 + PASSED))
            soonest.set(f.least(echo, soonest.get()), is_coming)
        return soonest.get()
