"""What is read from inside a step: rows of output, and peaks."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from epispec_runtime.context import DENSE, Context, Place
from epispec_runtime.ir import INT, REAL, Operand, Value
from epispec_runtime.kernel import EPSILON, FAINTEST, HEADER, INSTANT, Slot

_GOLDEN = (math.sqrt(5) - 1) / 2
_GOLDEN_ROUNDS = 28


def sample(c: Context) -> None:
    """The state at THETA. Bounded states may still be below zero."""
    theta = c[Slot.THETA]
    c.move_to(theta)
    with c.states("y", "sample", *DENSE) as at:
        at.set("sample", _interpolated(c, at, theta))


def sample_at(c: Context, theta: Operand) -> None:
    c.set(Slot.THETA, theta)
    c.call(sample)


def _interpolated(c: Context, at: Place, theta: Value) -> Value:
    if c.method.value_at:
        return c.method.value_at(c, at, theta)
    f, rest = c.f, 1 - theta
    inner = f.fused(theta, f.fused(rest, at("d4"), at("d3")), at("d2"))
    return f.fused(theta, f.fused(rest, inner, at("d1")), at("y"))


def clamped(c: Context, at: Place, value: Value, lowest: Operand = 0) -> Value:
    """A state without the solver's dips below zero, and with no number so small that it is slow."""
    return c.f.select((value * at("bounded") < lowest) | (abs(value) < 1e-290), 0, value)


def rows_due(c: Context, accepted: Value) -> Value:
    """A row at the very end of a step waits for the next, since events may come between."""
    return accepted & (c[Slot.NEXT_ROW] < c.f.fused(c[Slot.END], 1 - 24 * EPSILON, -4 * INSTANT))


def write_rows(c: Context, accepted: Value) -> None:
    f = c.f
    with f.repeat() as rows:
        due = rows_due(c, accepted)
        rows.leave_if(~due.any())
        theta = f.greatest((c[Slot.NEXT_ROW] - c[Slot.NOW]) / c[Slot.STEP], 0)
        with c.states("y", "sample", "bounded", *DENSE) as at:
            value = clamped(c, at, _interpolated(c, at, theta))
            at.set("sample", f.select(abs(value) < FAINTEST, 0, value))
        write_row(c, due)


def write_row(c: Context, due: Value) -> None:
    f = c.f
    states, recorded, count = (c.field(name) for name in ("states", "recorded", "time_count"))
    with f.loop(c.lanes) as lane, f.when(due.lane(lane)):
        written = c.in_lane(Slot.ROWS, lane)
        position = written.get().cast("fptosi", INT)
        row = c.field("rows") + (c.run_in(lane) * count + position) * (states + recorded)
        copy_lane(c, row, c.field("sample"), lane, states)
        with f.when(recorded > 0):
            copy_lane(c, row + states, c.frame + HEADER * c.lanes, lane, recorded)
        written.set(written.get() + 1)
        following = f.load(c.field("times") + f.least(position + 1, count - 1))
        c.in_lane(Slot.NEXT_ROW, lane).set(f.select(position + 1 < count, following, math.inf))


def copy_lane(c: Context, target: Value, cells: Value, lane: Value, count: Value) -> None:
    if c.lanes == 1:
        c.f.copy(target, cells, count)
        return
    with c.f.loop(count) as position:
        c.f.store(c.f.load(cells + (position * c.lanes + lane)), target + position)


def note_height(c: Context, at: Place, height: Value, time: Value, where: Value) -> None:
    higher = where & (height > at("best"))
    at.set("best", height, higher)
    at.set("best_time", time, higher)


@contextmanager
def pieces(c: Context, readings: int) -> Iterator[tuple[Value, Value]]:
    """A loop over equal parts of the step, each of which gets so many readings. Gives their ends."""
    count = max(c.method.readings // readings, 1)
    with c.f.loop(count) if count > 1 else nullcontext(c.f.constant(0, INT)) as piece:
        yield piece.cast("sitofp", REAL) / count, (piece + 1).cast("sitofp", REAL) / count


def follow_peaks(c: Context) -> None:
    with pieces(c, 2) as (start, end):
        _follow_piece(c, start * c[Slot.REACHED], end * c[Slot.REACHED], end.equals(1))


def _follow_piece(c: Context, start: Value, end: Value, is_last: Value) -> None:
    """Look at the middle and the end, and search between if a parabola puts a summit near."""
    f, accepted = c.f, c.flag(Slot.ACCEPTED)
    sample_at(c, (start + end) / 2)
    middle_time = c[Slot.TIME]
    c.routine("measure", "sample", "q1")
    with f.when(is_last):
        c.move_to(end)
        c.routine("measure", "y1", "q2")
    with f.when(~is_last):
        sample_at(c, end)
        c.routine("measure", "sample", "q2")
    end_time = f.select(is_last, c[Slot.END], c[Slot.TIME])
    with c.cells("heights", "q0", "q1", "q2", "q", "best", "best_time") as at:
        first, middle, last = at("q0"), at("q1"), at("q2")
        note_height(c, at, middle, middle_time, accepted)
        note_height(c, at, last, end_time, accepted)
        at.set("q0", last, accepted)
        arch = 2 * middle - first - last
        near = (arch > abs(middle) * 1e-13) & (abs(last - first) < arch * 3)
        promising = accepted & near & (f.greatest(f.greatest(first, middle), last) + arch >= at("best"))

        def height_at(theta: Value) -> Value:
            sample_at(c, theta)
            c.routine("measure", "sample", "q")
            note_height(c, at, at("q"), c[Slot.TIME], promising)
            return at("q")

        with f.when(promising):
            golden_search(c, start, end, height_at)


def golden_search(c: Context, first: Value, last: Value, height_at: Callable[[Value], Value]) -> None:
    """Ask for heights ever closer to the summit between two points of the step."""
    f = c.f
    # The best point so far lies between `near` and `far`, and is closer to `near`.
    near, far = f.variable(c.each_lane, first), f.variable(c.each_lane, last)
    point = f.variable(c.each_lane, near.get() + (far.get() - near.get()) * (1 - _GOLDEN))
    height = f.variable(c.each_lane, height_at(point.get()))
    with f.loop(_GOLDEN_ROUNDS):
        start, end = near.get(), far.get()
        trial = start + (end - start) * _GOLDEN
        found = height_at(trial)
        better = found > height.get()
        near.set(f.select(better, point.get(), trial))
        far.set(f.select(better, end, start))
        point.set(trial, better)
        height.set(found, better)
