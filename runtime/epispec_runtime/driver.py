"""The native loop over runs and steps. All its state is in the frame and the job, so it can pause."""

import math
from enum import IntEnum
from functools import cache
from pathlib import Path

from epispec_runtime import control, dense, jit
from epispec_runtime.context import Context, Driver, Method
from epispec_runtime.crossings import find_crossing, find_drain
from epispec_runtime.ir import BOOL, INT, PTR, REAL, VOID, Value, Variable
from epispec_runtime.kernel import HEADER, REPORTED, Slot, Status
from epispec_runtime.stops import refresh_derivative, restart

_PATIENCE = 2


class Pause(IntEnum):
    """Why `drive(frame, job)` returned."""

    FINISHED = 0
    OUT_OF_BUDGET = 1
    NEEDS_IMPLICIT = 2


@cache
def compiled(lanes: int, method: Method, folder: Path | None) -> jit.Library:
    """`drive` around an explicit method, or the two parts of an implicit one, which the job points to.

    Each is compiled once on a machine.
    """

    def write() -> str:
        driver = Driver(lanes, jit.native_width(), method)
        if method.last_stage or method.step:
            _drive(Context(driver, driver.module.function("drive", [PTR, PTR], INT)))
        else:
            method.attempt(Context(driver, driver.module.function("attempt", [PTR, PTR])))
            method.interpolant(Context(driver, driver.module.function("interpolant", [PTR, PTR])))
        return str(driver.module)

    return jit.load_fixed(f"{lanes} {jit.native_width()} {method.name}", write, folder)


def _drive(c: Context) -> None:
    """A stiff run waits in its lane until no explicit one is left, so that lanes take one kind of step."""
    f = c.f
    with f.repeat():
        explicit, stiff = (c[Slot.STATUS].equals(status) for status in (Status.EXPLICIT, Status.STIFF))
        implicit, running = ~explicit.any(), explicit | stiff
        room = (~running).any() & (c.field("started") < c.field("runs")) & _refill_due(c, explicit)
        with f.when(room | ~running.any()):
            c.call(report)
            with f.when(c.field("started") >= c.field("runs")):
                f.leave(Pause.FINISHED)
            c.call(begin)
        with f.when(~room & running.any()):
            with f.when(implicit & c.field("attempt").equals(0)):
                f.leave(Pause.NEEDS_IMPLICIT)
            with f.when(c.field("budget") <= 0):
                f.leave(Pause.OUT_OF_BUDGET)
            c.set_field("budget", c.field("budget") - 1)
            if c.method.step:
                _own_step(c, explicit)
            else:
                _step(c, f.select(implicit, stiff, explicit), implicit)


def _refill_due(c: Context, explicit: Value) -> Value:
    if c.method.step:
        # Filling lanes costs as much as a step, however many they are. Wait until idling has cost as much.
        c.set_field("idle", c.field("idle") + (~explicit).count())
        return c.field("idle") > c.lanes * _PATIENCE
    # Lanes are refilled in step with the looks at stiffness, so that those too serve all lanes at once.
    return (explicit & _every(c, control.STIFFNESS_INTERVAL)).any()


def _every(c: Context, attempts: int) -> Value:
    """Of a power of two. Adding 2^52 puts a whole number in a double's last bits."""
    return ((c[Slot.ATTEMPTS] + 2.0**52).cast("bitcast", INT) & attempts - 1).equals(0)


def _own_step(c: Context, active: Value) -> None:
    assert c.method.step
    c.count(Slot.ATTEMPTS, active)
    accepted, negative = c.method.step(c, active)
    with c.f.when(accepted):
        c.set(Slot.ACCEPTED, accepted)
        _look_inside(c, accepted, negative, c.f.constant(0, BOOL))
        _keep(c, accepted, negative)
    with c.f.when(active & _every(c, control.WINDOW)):
        _review(c, active)
        c.end(Status.HANDED_OVER, c.flag(Slot.SLACK))


def _review(c: Context, active: Value) -> None:
    due = active & _every(c, control.WINDOW)
    with c.f.when(due):
        c.set(Slot.ACTIVE, due)
        c.call(control.review)


def _step(c: Context, active: Value, implicit: Value) -> None:
    f, now, stop = c.f, c[Slot.NOW], c[Slot.STOP]
    reaches = f.fused(c[Slot.PROPOSED], 1.01, now) >= stop
    end = f.select(reaches, stop, now + c[Slot.PROPOSED])
    c.set(Slot.END, end)
    c.set(Slot.STEP, end - now)
    c.count(Slot.ATTEMPTS, active)
    with f.when(implicit):
        f.call(c.field("attempt"), VOID, c.frame, c.job)
    with f.when(~implicit):
        c.method.attempt(c)
    accepted, negative = control.judge(c, active, reaches)
    with f.when(accepted):
        c.set(Slot.ACCEPTED, accepted)
        looked_at = accepted & _every(c, control.STIFFNESS_INTERVAL)
        with f.when(looked_at):
            c.set(Slot.ACTIVE, looked_at)
            c.call(control.look_around)
        _look_inside(c, accepted, negative, implicit)
        kept = c.flag(Slot.ACCEPTED)
        _keep(c, kept, negative & kept)
    _review(c, active)


def _look_inside(c: Context, accepted: Value, negative: Value, implicit: Value) -> None:
    f = c.f
    watching, climbing = c.field("margins") > 0, c.field("heights") > 0
    c.set(Slot.DRAINED, 0)
    with f.when(dense.rows_due(c, accepted) | negative | watching | climbing):
        with f.when(implicit):
            f.call(c.field("interpolant"), VOID, c.frame, c.job)
        with f.when(~implicit):
            c.method.interpolant(c)
        c.set(Slot.REACHED, 1)
        with f.when(watching):
            c.call(find_crossing)
            c.set(Slot.ACCEPTED, control.retry_jumps(c))
        accepted = c.flag(Slot.ACCEPTED)
        doubtful = (negative & accepted) | c.flag(Slot.CROSSED)
        with f.when(doubtful):
            c.set(Slot.ACTIVE, doubtful)
            c.call(find_drain)
        with f.when(climbing):
            c.call(dense.follow_peaks)
        dense.write_rows(c, accepted)


def _keep(c: Context, accepted: Value, negative: Value) -> None:
    f, end = c.f, c[Slot.END]
    stopped = accepted & ((end >= c[Slot.STOP]) | c.flag(Slot.CROSSED) | c.flag(Slot.DRAINED))
    # Lifting every dip that is within the tolerance would add up to more than the tolerance.
    lowest = f.select(stopped | negative, 0, -math.inf)
    with c.states("y", "y1", "f", "f1", "peak", "bounded") as at:
        y = f.select(accepted, dense.clamped(c, at, at("y1"), lowest), at("y"))
        at.set("y", y)
        at.set("f", at("f1"), accepted)
        at.set("peak", f.greatest(abs(y), at("peak")))
    c.set(Slot.NOW, end, accepted)
    with f.when(stopped | negative):
        c.end(Status.DONE, accepted & c[Slot.NEXT_ROW].equals(math.inf))
        for where, resume in ((stopped, restart), (negative & ~stopped, refresh_derivative)):
            with f.when(where & c.running()):
                c.set(Slot.ACTIVE, where & c.running())
                c.call(resume)
        c.set(Slot.CROSSED, 0)


def begin(c: Context) -> None:
    """Start the next runs in the lanes that are free."""
    f, inputs, free = c.f, c.frame + HEADER * c.lanes, ~c.running()
    with f.loop(HEADER) as slot:
        Variable(c.frame + slot * c.lanes, c.each_lane).set(0, free)
    with f.loop(c.field("cells")) as position:
        Variable(inputs + position * c.lanes, c.each_lane).set(f.load(c.field("template") + position), free)
    with f.loop(c.lanes) as lane, f.when(free.lane(lane) & (c.field("started") < c.field("runs"))):
        values = c.field("values") + c.field("started") * c.field("varying")
        with f.loop(c.field("varying")) as position:
            offset = f.load(c.field("offsets") + position, INT)
            f.store(f.load(values + position), inputs + (offset * c.lanes + lane))
        c.set_field("started", c.field("started") + 1)
        c.in_lane(Slot.RUN, lane).set(c.field("started").cast("sitofp", REAL))
        c.in_lane(Slot.STATUS, lane).set(Status.EXPLICIT)
    fresh = free & c.running()
    start, bounded = (inputs + c.field(name) * c.lanes for name in ("start_at", "bounded_at"))
    with c.cells("states", "y", "peak", "bounded") as at:
        at.set("y", f.load(start + at.offset, c.each_lane), free)
        at.set("peak", abs(at("y")), free)
        at.set("bounded", f.load(bounded + at.offset, c.each_lane))
    with c.cells("heights", "best", "best_time") as at:
        at.set("best", -math.inf, fresh)
        at.set("best_time", math.nan, fresh)
    c.set(Slot.NEXT_ROW, f.load(c.field("times")), fresh)
    c.set(Slot.CULPRIT, -1, fresh)
    c.set(Slot.ACTIVE, fresh)
    c.routine("prepare", "y", "g")
    c.call(restart)
    control.first_step(c)
    c.set_field("budget", c.field("budget") - 1)
    c.set_field("idle", 0)
    with f.when(c.field("reorders") > 0):
        c.set_field("attempt", 0)


def report(c: Context) -> None:
    """Write out the runs that have ended."""
    f, status, heights = c.f, c[Slot.STATUS], c.field("heights")
    ended = c.flag(Slot.RUN) & ~c.running()
    sound = status.equals(Status.EMPTIED) | status.equals(Status.NOT_FINITE)
    last_row = ended & sound & (c[Slot.NEXT_ROW] <= c[Slot.NOW] * (1 + 1e-12))
    with f.when(last_row):
        with c.states("y", "sample", "bounded") as at:
            at.set("sample", dense.clamped(c, at, at("y")))
        dense.write_row(c, last_row)
    with f.loop(c.lanes) as lane, f.when(ended.lane(lane)):
        row = c.field("reports") + c.run_in(lane) * (heights * 2 + len(REPORTED))
        for position, slot in enumerate(REPORTED):
            f.store(c.in_lane(slot, lane).get(), row + position)
        dense.copy_lane(c, row + len(REPORTED), c.field("best"), lane, heights)
        dense.copy_lane(c, row + (heights + len(REPORTED)), c.field("best_time"), lane, heights)
    c.set(Slot.RUN, 0, ended)
