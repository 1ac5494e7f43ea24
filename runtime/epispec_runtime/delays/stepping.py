"""A method that keeps its history, and the routines that read it before the model's own.

Every stop of the solver may be a jump in the state or in a derivative. It comes back a delay later, one
derivative higher, so the solver stops there too, for as many generations as the method has orders.
"""

import math
from functools import cache, partial
from pathlib import Path

from epispec_runtime import ir, jit
from epispec_runtime.context import DENSE, Context, Largest, Method
from epispec_runtime.control import Tolerance
from epispec_runtime.delays.history import GENERATION, SMOOTH, History
from epispec_runtime.ir import INT, PTR, REAL, VOID, Function, Module, Value
from epispec_runtime.kernel import Slot, Status

WRAPPED = ("prepare", "settle", "derivative", "watch", "measure")

_WORTH_ITERATING = 2.5  # steps that would be shorter than this many delays are cut to one delay
_MOST_PASSES = 6
_CONVERGED = 0.3  # of the tolerance
_DIFFERENCE = 1e-6  # of a step, for the taps' share of the derivative by time


@cache
def with_history(method: Method) -> Method:
    """For one lane, and a dense output of degree 4."""
    return method._replace(
        name=f"{method.name} with history", attempt=partial(_attempt, method), interpolant=_show_taps
    )


def _attempt(method: Method, c: Context) -> None:
    """A step that is longer than a delay reads its own dense output, so it is repeated until that settles."""
    f, past, now = c.f, History(c.f, c.frame), c[Slot.NOW]
    past.open(now)
    c.end(Status.STALLED, past["covered"] > 0)
    shortest = past["shortest"]
    with f.when((c[Slot.STEP] > shortest) & (c[Slot.STEP] < shortest * _WORTH_ITERATING)):
        c.set(Slot.END, f.greatest(now + shortest, now + c[Slot.STEP] / _WORTH_ITERATING))
        c.set(Slot.STEP, c[Slot.END] - now)
    step = c[Slot.STEP]
    overlaps = step > shortest * (1 + 1e-9)
    # The first guess is the last step's polynomial, carried on; or after a stop, a straight line.
    past.write(step, c.field("y"), [c.field("f")], step)
    is_smooth = f.load(past.segment(past["head"]) + GENERATION) >= SMOOTH
    past.field("readable").set(past["head"] - 1, is_smooth & (past["head"] > past["tail"]))
    passes = f.variable(INT, 0)
    with f.repeat() as repeating:
        method.attempt(c)
        method.interpolant(c)
        past.write(step, c.field("y"), [c.field(name) for name in DENSE])
        _excuse_differences(c, past, "error")
        repeating.leave_if(~overlaps)
        tolerance, change = Tolerance(c, overlaps & ~overlaps), Largest(c)
        with c.states("y1", "sample", "limit") as at:
            at.set("limit", at("y1") - at("sample"))
            at.set("sample", at("y1"))
        _excuse_differences(c, past, "limit")
        with c.states("y", "y1", "peak", "limit") as at:
            change.add(at("limit") / tolerance.of(at))
        repeating.leave_if((passes.get() > 0) & (change.get() < _CONVERGED))
        passes.set(passes.get() + 1)
        with f.when(passes.get() >= _MOST_PASSES), c.states("error", "limit") as at:
            at.set("error", abs(at("error")) + abs(at("limit")))
        repeating.leave_if(passes.get() >= _MOST_PASSES)


def _excuse_differences(c: Context, past: History, errors: str) -> None:
    """What is in a short stay is a small difference of arrivals, and is only as exact as those are."""
    f = c.f
    with f.loop(past["difference_count"]) as number:
        own, terms = (past.entry("differences", number, 2, column) for column in (0, 1))
        size = f.greatest(*(abs(f.load(c.field(state) + own)) for state in ("y", "y1")))
        share = size / (size + abs(f.load(c.field("y1") + terms)))
        f.store(f.load(c.field(errors) + own) * f.least(share, 1), c.field(errors) + own)


def _show_taps(c: Context) -> None:
    """The dense output is there already. It is wrong for the taps, whose rows are kept apart."""
    f, past, count = c.f, History(c.f, c.frame), c.field("time_count")
    row = f.variable(INT, c[Slot.ROWS].cast("fptosi", INT))
    with f.repeat() as rows:
        rows.leave_if(row.get() >= count)
        time = f.load(c.field("times") + row.get())
        rows.leave_if(time > c[Slot.END])
        place = (c.run_in(f.constant(0, INT)) * count + row.get()) * past["tap_count"] - past["first_tap"]
        past.read(time, time, past["shown"] + place)
        row.set(row.get() + 1)


def routines(folder: Path | None) -> jit.Library:
    """Each of WRAPPED, and an implicit method's `factor` and `solve`. They are the same for every model."""

    def write() -> str:
        module = Module()
        special = {"prepare": _prepare, "settle": _settle, "factor": _factor, "solve": _solve}
        for name in (*WRAPPED, "factor", "solve"):
            special.get(name, _reading)(module.function(name, [PTR, PTR, PTR]))
        return str(module)

    return jit.load_fixed("delays", write, folder)


def _slot(f: Function, slot: Slot) -> Value:
    return f.load(f.arguments[0] + slot)


def _own(f: Function, past: History) -> None:
    """Call the model's routine of this name."""
    f.call(past[f.name], VOID, *f.arguments)


def _reading(f: Function) -> None:
    frame, state, _ = f.arguments
    past = History(f, frame)
    past.read(_slot(f, Slot.TIME), _slot(f, Slot.NOW), state)
    _own(f, past)


def _prepare(f: Function) -> None:
    frame, state, _ = f.arguments
    past = History(f, frame)
    past.begin(state)
    _own(f, past)


def _settle(f: Function) -> None:
    """It is called again after each event, so it last sees the state that the next step starts from."""
    frame, state, _ = f.arguments
    past, now, is_crossing = History(f, frame), _slot(f, Slot.NOW), _slot(f, Slot.CROSSED) > 0
    past.open(now)
    past.write(f.constant(1), state, [])
    _reading(f)
    echo = past.pass_echoes(now)
    generation = ir.Variable(past.segment(past["head"]) + GENERATION, REAL)
    fired = _slot(f, Slot.FIRED)
    is_quiet = (fired >= past["first_quiet"]) & (fired <= past["last_quiet"])
    own = f.select(is_quiet, past["generations"], 0)
    generation.set(f.select(echo < SMOOTH, echo, own), generation.get() >= SMOOTH)
    generation.set(0, is_crossing | (~is_quiet & ((fired > 0) | (now >= past["other_stop"]))))
    past.field("other_stop").set(f.least(_slot(f, Slot.NEXT), _slot(f, Slot.STOP)))
    f.store(f.least(past.next_echo(now), _slot(f, Slot.NEXT)), frame + Slot.NEXT)


def _factor(f: Function) -> None:
    """To an implicit method the taps are given functions of time, whose slopes it must know."""
    frame, state, factors = f.arguments
    past, now, count = History(f, frame), _slot(f, Slot.NOW), History(f, frame)["state_count"]
    gap = f.greatest(_slot(f, Slot.STEP) * _DIFFERENCE, now * 1e-13 + math.ulp(0))
    before, after = past["spare"], past["spare"] + count
    for time, slopes in ((now + gap, after), (now, before)):
        past.read(time, now, state)
        f.call(past["derivative"], VOID, frame, state, slopes)
    _own(f, past)
    with f.loop(count) as at:
        slope = (f.load(after + at) - f.load(before + at)) / (now + gap - now)
        f.store(f.load(factors + at) + slope, factors + at)


def _solve(f: Function) -> None:
    """The taps are no unknowns."""
    frame, sides, _ = f.arguments
    past = History(f, frame)
    with f.loop(past["tap_count"]) as tap:
        f.store(f.constant(0), sides + (past["first_tap"] + tap))
    _own(f, past)
