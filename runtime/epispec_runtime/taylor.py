"""Taylor's method, for smooth models. The last terms of the series give the size of the step.

It is the quick way, and takes only the easy runs. One that is stiff, fails, or comes back from below
FAINTEST is handed over, to be solved from its start by the methods that have a rule for each of those.
"""

import math
from functools import lru_cache

from epispec_runtime.context import Context, Largest, Method, Place
from epispec_runtime.control import shortest_step
from epispec_runtime.ir import INT, REAL, VOID, Value, Variable
from epispec_runtime.kernel import FAINTEST, HIGHEST_ORDER, SMALLEST_ATOL, ExpansionWork, Slot, Status

_LOWEST_ORDER = 7
_STEP_WORK = 300  # operations, whatever the model and the order
_ACCURACY_BOUND = 0.65  # roughly, the share of steps whose size accuracy sets, and not stability
_LARGEST_GROWTH = 30
_SHRINKAGE = 0.3
_DECAY = 0.15  # from one term to the next, in a step of the right size
_STIFF_DECAY = 0.33  # the same is above 1/e in a step that only stability holds back
_DAMPED = 0.62
_STIFF_VOTES = 32  # more steps than a steep threshold takes
_STIFF_SHARE = 0.6  # of the pair's steps, that go as far
_LOWEST, _NOISE = SMALLEST_ATOL / 10, SMALLEST_ATOL * 1000
_SIGN_READINGS = 16
_TWO_52 = 2.0**52
_TWO_52_BITS = 0x4330000000000000


@lru_cache(maxsize=64)
def order_for(rtol: float, states: int, work: ExpansionWork) -> int:
    """The one that covers a run with the least work. It is odd, since terms are added in pairs."""

    def cost(order: int) -> float:
        step = _STEP_WORK + states * 40 + order * (work.linear + 4 * states) + order**2 * work.products * 0.7
        return float(step * rtol ** (-_ACCURACY_BOUND / order))

    return min(range(_LOWEST_ORDER, HIGHEST_ORDER + 1, 2), key=cost)


def _attempt(c: Context) -> None:
    """Write the terms of the series, for a step of the size that is PROPOSED."""
    c.set(Slot.TIME, c[Slot.NOW])
    c.f.call(c.field("expand"), VOID, c.frame, *map(c.field, ("y", "terms", "f", "order")))


def _polynomial(c: Context, offset: Value, width: int, x: Value, slope: bool = False) -> tuple[Value, Value]:
    """The value at x, and the slope if it is wanted. Even and odd terms are summed side by side."""
    f, row, type = c.f, c.field("row"), REAL.times(width)
    first = c.field("terms") + offset
    x = f.typed(x, type)
    square, place = x * x, f.variable(INT, (c.field("order") - 1) * row)
    halves = [f.variable(type, f.load(start + place.get(), type)) for start in (first, first + row)]
    slopes = [f.variable(type, 0) for _ in halves]
    with f.repeat() as terms:
        place.set(place.get() - row * 2)
        for start, half, its_slope in zip((first, first + row), halves, slopes, strict=True):
            if slope:
                its_slope.set(f.fused(its_slope.get(), square, half.get()))
            half.set(f.fused(half.get(), square, f.load(start + place.get(), type)))
        terms.leave_if(place.get() <= 0)
    even, odd = (half.get() for half in halves)
    return f.fused(odd, x, even), f.fused(f.fused(slopes[1].get(), x, slopes[0].get()), x + x, odd)


def _value_at(c: Context, at: Place, theta: Value) -> Value:
    return _polynomial(c, at.offset, at.width, theta * c[Slot.STRETCH])[0]


def _step(c: Context, active: Value) -> tuple[Value, Value]:
    f, now, stop, guess = c.f, c[Slot.NOW], c[Slot.STOP], c[Slot.PROPOSED]
    _attempt(c)
    last, before = _last_terms(c)
    growth = _inverse_root(c, f.greatest(before * _DECAY, last))
    growth = f.least(growth, f.select(c.flag(Slot.REJECTED), 1, _LARGEST_GROWTH))
    natural = guess * growth
    end = f.select(f.fused(natural, 1.01, now) >= stop, stop, now + natural)
    step = end - now
    c.set(Slot.END, end)
    c.set(Slot.STEP, step)
    c.set(Slot.STRETCH, step * (1 / guess))
    held_back = last * growth > before * _STIFF_DECAY
    with f.when(held_back):
        _damp(c, held_back)
    with c.states("y1", "error") as at:
        value, slope = _polynomial(c, at.offset, at.width, c[Slot.STRETCH], slope=True)
        at.set("y1", value)
        at.set("error", slope)
    with f.when(c.flag(Slot.FADING)):
        _keep_alive(c, active & c.flag(Slot.FADING))
    sound, negative, faint = _check_end(c, 1 / guess)
    c.set(Slot.FADING, 1, active & faint)
    accepted, rejected = active & sound, active & ~sound
    c.set(Slot.PROPOSED, f.least(natural, c.field("horizon")), active)
    c.set(Slot.REJECTED, rejected, active)
    votes = f.least(f.greatest(c[Slot.STIFF_VOTES] + f.select(held_back, 1, -2), 0), _STIFF_VOTES)
    c.set(Slot.STIFF_VOTES, votes, active)
    steps_to_bear = f.greatest(c.field("stiff_steps") * _STIFF_SHARE, c[Slot.ATTEMPTS])
    stiff = (votes >= _STIFF_VOTES) & (c.field("horizon") - now > natural * steps_to_bear)
    hard = active & (stiff | ~c.running() | ~(natural > shortest_step(c) * 100))
    with f.when(rejected | hard):
        c.set(Slot.PROPOSED, step * _SHRINKAGE, rejected)
        c.count(Slot.REJECTIONS, rejected)
        rough = (c[Slot.REJECTIONS] > f.fused(c[Slot.ATTEMPTS], 0.1, 20)) | ~(last < math.inf)
        c.end(Status.HANDED_OVER, hard | (rejected & rough))
    accepted &= ~hard
    _read_signs(c, accepted)
    return accepted, accepted & negative


def _last_terms(c: Context) -> tuple[Value, Value]:
    """The largest of the last terms, and of those before, over their tolerances. Those go to `stage`."""
    f, last, before = c.f, Largest(c), Largest(c)
    rtol, atol, unborn, row = c.field("rtol"), c.field("atol"), c[Slot.BIRTH], c.field("row")
    terms = c.field("terms") + c.field("order") * row
    with c.states("y", "peak", "stage") as at:
        size = f.greatest(abs(at("y")), f.select(at("peak") < unborn, unborn, 0))
        tolerance = f.fused(size, rtol, atol)
        at.set("stage", tolerance)
        weight = 1 / tolerance
        last.add(f.load(terms + at.offset, c.each_state) * weight)
        before.add(f.load(terms + (at.offset - row), c.each_state) * weight)
    return last.get(), before.get()


def _damp(c: Context, where: Value) -> None:
    """Where stability holds a step back, a part of the last term is stable a quarter further than all of it.

    What is left out is within the tolerance.
    """
    weight = c.f.select(where, _DAMPED, 1)
    last = c.field("terms") + c.field("order") * c.field("row")
    with c.states() as at:
        term = Variable(last + at.offset, c.each_state)
        term.set(term.get() * weight)


def _inverse_root(c: Context, value: Value) -> Value:
    """`value^(-1 / order)`, to about a hundredth. A double's bits are nearly its logarithm."""
    f, per_order = c.f, 1 / c.field("order").cast("sitofp", REAL)
    bits = ((value.cast("bitcast", INT) >> 12) | _TWO_52_BITS).cast("bitcast", REAL)
    power = (bits - (_TWO_52 + 1023 * 2.0**40)) * (per_order * -(2.0**-40))
    part = power - f.intrinsic("floor", power)
    power = f.fused(part * 0.34, part - 1, power)
    return (f.fused(power, 2.0**40, _TWO_52 + 1023 * 2.0**40).cast("bitcast", INT) << 12).cast(
        "bitcast", REAL
    )


def _keep_alive(c: Context, where: Value) -> None:
    """Hold faint states above 0. They are shown as 0, and matter only if they grow again even from there."""
    f, revived = c.f, Largest(c)
    with c.states("y", "y1", "peak") as at:
        y, y1 = at("y"), at("y1")
        faint = (y > 0) & (y < FAINTEST) & (at("peak") > 1e-200)
        revived.add(f.select(faint & (y1 > y) & (y1 > _NOISE * 100), 1, 0))
        at.set("y1", f.select(where, f.select(faint & (abs(y1) < _NOISE), f.greatest(y1, _LOWEST), y1), y1))
    c.end(Status.HANDED_OVER, where & (revived.get() > 0))


def _check_end(c: Context, per_guess: Value) -> tuple[Value, Value, Value]:
    """Find `f1`. Gives the lanes where the series' slope in `error` agrees, that dip, and that are faint.

    The terms know only the start of the step, and so nothing of a pulse or a steep threshold further on.
    """
    f, rtol, atol = c.f, c.field("rtol"), c.field("atol")
    c.move_to(1)
    c.routine("derivative", "y1", "f1")
    share = c[Slot.STEP] * (1 / c.field("order").cast("sitofp", REAL))
    flags = [f.variable(INT.times(c.each_state.width), 0) for _ in range(3)]
    with c.states("y1", "f1", "error", "stage", "bounded") as at:
        y, error = at("y1"), f.fused(at("error"), per_guess, -at("f1")) * share
        # An infinite state gives NaN.
        wrong = ~(abs(error) - f.fused(abs(y), rtol, at("stage")) <= f.fused(y, 0, _NOISE))
        faint = (y < FAINTEST) & (y > 0)
        for flag, test in zip(flags, (wrong, y * at("bounded") < -atol, faint), strict=True):
            flag.set(flag.get() | test.cast("sext", INT))
    wrong, negative, faint = ((flag.get() < 0).any() if c.lanes == 1 else flag.get() < 0 for flag in flags)
    return ~wrong, negative, faint


def _read_signs(c: Context, accepted: Value) -> None:
    """Note a factor of a rate that goes below zero inside the step, whose ends say too little."""
    f, stretch, row, terms = c.f, c[Slot.STRETCH], c.field("row"), c.field("terms")
    first = c.field("stride")
    with f.loop(first + c.field("signed") * c.lanes, first, c.lanes) as offset:
        reach = f.variable(c.each_lane, 0)
        with f.loop(c.field("order"), 1) as back:
            term = f.load(terms + (offset + (c.field("order") - back) * row), c.each_lane)
            reach.set(f.fused(reach.get(), stretch, abs(term)))
        doubtful = accepted & (reach.get() * stretch > f.load(terms + offset, c.each_lane))
        with f.when(doubtful), f.loop(_SIGN_READINGS, 1) as reading:
            x = stretch * (reading.cast("sitofp", REAL) / _SIGN_READINGS)
            c.count(Slot.NEGATIVE, doubtful & (_polynomial(c, offset, c.lanes, x)[0] < -1e-14))


TAYLOR = Method("taylor", HIGHEST_ORDER, _attempt, lambda c: None, step=_step, value_at=_value_at, readings=8)
