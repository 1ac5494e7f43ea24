"""Any jump process, one run at a time: exact steps by thinning, and leaps where counts are large.

The stepper is the same for every model and reads its flows from tables, so only the distinct rates
are compiled for each.
"""

import math
from functools import cache
from pathlib import Path

from epispec_runtime import jit
from epispec_runtime.ir import BOOL, INT, PTR, REAL, VOID, Module, Value, Variable
from epispec_runtime.jumps.draws import LEAST_POISSON_MEAN, poisson
from epispec_runtime.jumps.process import LARGEST_RATE, ROUNDING, Cell, Formulas, Piece, Process, Status
from epispec_runtime.jumps.stepper import OneByOne, RunWriter

TURNOVER = 0.05  # the share of a compartment that may enter it, or leave it, in one leap
_RATE_CHANGE = 3 * TURNOVER  # by this share a rate may change in one leap,
_FEW_JUMPS = 0.01  # unless the change comes to fewer jumps than this
_WORTHWHILE = 10  # jumps in a leap; with fewer it takes exact steps,
_EXACT_STEPS = 20  # this many, before it tries again
_STEP_WORK = 200


class Leaping(OneByOne):
    def __init__(self, process: Process, folder: Path | None) -> None:
        module = Module()
        _write_formulas(module, "values", process.values, 1)
        if process.bounds:
            _write_formulas(module, "bounds", process.bounds, 2)
        self._formulas = jit.load(str(module), folder)
        given = [jit.address(process.pieces), *map(self._formulas.address, ("values", "bounds"))]
        longest = max(process.cells, process.flows, 2 * (process.rates + process.conditions))
        library, steps = jit.load(_stepper(), folder, optimise=True), process.steps_per_call(_STEP_WORK)
        super().__init__(process, library, steps, given, [longest] * len(_Writer.work))


def _write_formulas(module: Module, name: str, formulas: Formulas, times: int) -> None:
    f = module.function(name, [PTR, PTR, *[REAL] * times])
    cells, results, *when = f.arguments
    for position, value in enumerate(formulas(f, 1, lambda cell: f.load(cells + cell), when)):
        f.store(value, results + position)


@cache
def _stepper() -> str:
    return _Writer().text()


class _Writer(RunWriter):
    given = ("pieces", "values", "bounds")
    work = ("now", "later", "limits", "flowing", "flowing_later", "gains", "losses", "ahead")

    def _run(self) -> None:
        f, exact_steps = self.f, self._cell(Cell.EXACT_STEPS)
        with f.loop(self._plan["steps"]):
            now, stop = self._time.get(), self._cell(Cell.STOP).get()
            limit = f.least(self._follow_series(now), stop)
            total, sound = self._rates(self._cells, now, "now", "flowing")
            turned = self._conditions_turned(self._plan["now"] + self._plan["rates"])
            self._halt(turned | (now >= stop), Status.PAUSED)
            self._halt(~sound, Status.BAD_RATE)
            with f.when(exact_steps.get() <= 0):
                span = self._leap_span(now, limit, total)
                exact_steps.set(_EXACT_STEPS, span.equals(0))
                with f.when(span > 0):
                    self._leap(now, span, limit)
            with f.when(exact_steps.get() > 0):
                exact_steps.set(exact_steps.get() - 1)
                self._exact_step(now, limit, total)

    def _follow_series(self, now: Value) -> Value:
        """Move each series on to its piece at this time, and give the first end of those."""
        f = self.f
        first_end = f.variable(REAL, math.inf)
        with f.loop(self._plan["series_count"]) as series:
            start = self._plan["series"] + series * len(Piece)
            end = self._cell(start + int(Piece.END))
            with f.repeat() as pieces:
                pieces.leave_if(end.get() > now)
                origin, turns = (self._cell(start + int(part)) for part in (Piece.ORIGIN, Piece.TURNS))
                passed = turns.get()
                row = self._cell(start + int(Piece.NEXT)).get().cast("fptosi", INT)
                f.copy(
                    self._cells + start, self._plan["pieces"] + row * len(Piece), f.constant(len(Piece), INT)
                )
                turns.set(passed + turns.get())
                shift = turns.get() * self._cell(start + int(Piece.PERIOD)).get()
                origin.set(origin.get() + shift)
                end.set(end.get() + shift)
            first_end.set(f.least(first_end.get(), end.get()))
        return first_end.get()

    def _rates(self, cells: Value, time: Value, values: str, flowing: str) -> tuple[Value, Value]:
        """Fill two work arrays. Gives the total of all flows, and whether every rate makes sense."""
        f = self.f
        f.call(self._plan["values"], VOID, cells, self._plan[values], time)
        total, lowest = f.variable(REAL, 0), f.variable(REAL, 0)
        with f.loop(self._plan["flows"]) as flow:
            rate = self._get(values, self._get("rate", flow)) * f.load(cells + self._get("heads", flow))
            lowest.set(f.least(rate, lowest.get()))
            self._item(flowing, flow).set(clipped := f.greatest(0, rate))
            total.set(total.get() + clipped)
        return total.get(), (lowest.get() >= -ROUNDING) & (total.get() < LARGEST_RATE)

    # Bounds over a window of time, while the states stay as they are.

    def _bound(self, now: Value, end: Value) -> Value:
        """Fill the limits, and say whether every condition surely stays as it is."""
        f = self.f
        f.call(self._plan["bounds"], VOID, self._cells, self._plan["limits"], now, end)
        steady = f.variable(BOOL, 1)
        with f.loop(self._plan["rates"] + self._plan["conditions"], self._plan["rates"]) as condition:
            low, high = self._limits(condition)
            steady.set(steady.get() & low.equals(high) & low.equals(self._get("now", condition)))
        return steady.get()

    def _limits(self, position: Value) -> tuple[Value, Value]:
        upper = position + self._plan["rates"] + self._plan["conditions"]
        return self._get("limits", position), self._get("limits", upper)

    def _flow_limits(self, flow: Value) -> tuple[Value, Value]:
        heads = self._cell(self._get("heads", flow)).get()
        low, high = (self.f.greatest(0, rate * heads) for rate in self._limits(self._get("rate", flow)))
        return low, high

    # Exact steps.

    def _exact_step(self, now: Value, limit: Value, total: Value) -> None:
        """A candidate comes at a rate that the flows can't exceed, and is kept as often as they reach it."""
        f, window = self.f, self._cell(Cell.WINDOW)
        end, ceiling, varies = f.variable(REAL, limit), f.variable(REAL, total), f.variable(BOOL, 0)
        with f.when(self._plan["bounds"].differs(0)):
            self._find_window(now, limit, end, ceiling, varies)
        then = now + self._stream.exponential() / ceiling.get()
        self._write_outputs(reached := f.least(then, end.get()))
        self._time.set(reached)
        window.set(2 * window.get(), (then >= end.get()) & (end.get() < limit))
        with f.when(then < end.get()):
            with f.when(varies.get()):
                self._halt(~self._rates(self._cells, then, "now", "flowing")[1], Status.BAD_RATE)
            choice, passed = self._stream.uniform() * ceiling.get(), f.variable(REAL, 0)
            flow = f.variable(INT, 0)
            with f.repeat() as flows:
                flows.leave_if(flow.get() >= self._plan["flows"])
                passed.set(passed.get() + self._get("flowing", flow.get()))
                flows.leave_if(choice < passed.get())
                flow.set(flow.get() + 1)
            with f.when(flow.get() < self._plan["flows"]):
                self._halt(self._available(flow.get()) < 1, Status.EMPTY_SOURCE)
                self._move(flow.get(), 1)

    def _find_window(
        self, now: Value, limit: Value, end: Variable, ceiling: Variable, varies: Variable
    ) -> None:
        """Halve it until few candidates would be wasted and no condition can change, or it holds no time."""
        f, window = self.f, self._cell(Cell.WINDOW)
        next_number = now + (now * 1.2e-16 + 1e-30)
        with f.repeat() as halvings:
            end.set(f.least(f.greatest(now + window.get(), next_number), limit))
            halvings.leave_if(end.get() <= next_number)
            steady, span = self._bound(now, end.get()), end.get() - now
            most, slack = f.variable(REAL, 0), f.variable(REAL, 0)
            with f.loop(self._plan["flows"]) as flow:
                low, high = self._flow_limits(flow)
                most.set(most.get() + high)
                slack.set(slack.get() + (high - low))
            tight = (slack.get() * span <= 1) | (slack.get() <= 0.2 * most.get())
            varies.set(steady & tight & (most.get() < LARGEST_RATE))
            ceiling.set(most.get(), varies.get())
            halvings.leave_if(varies.get())
            window.set(f.least(span, window.get()) / 2)

    # Leaps.

    def _next_landing(self, now: Value, limit: Value) -> Value:
        """No leap passes an output."""
        position = self._cell(Cell.ROW).get().cast("fptosi", INT)
        position = position + (self._get("times", position) <= now).cast("zext", INT)
        return self.f.least(self._get("times", position), limit)

    def _leap_span(self, now: Value, limit: Value, total: Value) -> Value:
        """The longest safe leap, or 0 if that isn't worth taking. No random number has a say in it."""
        f = self.f
        span = f.variable(REAL, f.least(self._turnover_span(), self._next_landing(now, limit) - now))
        with f.repeat() as halvings:
            span.set(0, span.get() * total < _WORTHWHILE)
            halvings.leave_if(now + span.get() / 2 <= now)  # time has no finer steps
            halvings.leave_if(self._looks_steady(now, span.get()))
            span.set(span.get() / 2)
        return span.get()

    def _turnover_span(self) -> Value:
        f = self.f
        with f.loop(self._plan["states"] + int(Cell.FIRST)) as cell:
            self._item("gains", cell).set(0)
            self._item("losses", cell).set(0)
        with f.loop(self._plan["flows"]) as flow:
            for array, end in (("gains", "target"), ("gains", "counter"), ("losses", "source")):
                item = self._item(array, self._get(end, flow))
                item.set(item.get() + self._get("flowing", flow))
        fastest = f.variable(REAL, 0)
        with f.loop(self._plan["compartments"] + int(Cell.FIRST), int(Cell.FIRST)) as cell:
            count = abs(self._cell(cell).get())
            turnover = f.greatest(
                self._get("losses", cell) / count, self._get("gains", cell) / f.greatest(count, 1)
            )
            fastest.set(f.greatest(turnover, fastest.get()))
        return TURNOVER / fastest.get()

    def _looks_steady(self, now: Value, span: Value) -> Value:
        """Whether the rates change little, and the conditions not at all, with time or on the mean path."""
        f, ahead, timed = self.f, self._plan["ahead"], self._plan["bounds"].differs(0)
        f.copy(ahead, self._cells, self._plan["cells"])
        with f.loop(self._plan["states"] + int(Cell.FIRST), int(Cell.FIRST)) as cell:
            count, drift = self._item("ahead", cell), self._get("gains", cell) - self._get("losses", cell)
            expected = count.get() + span * drift
            # Any newcomer is a whole individual, who may have fast rates of its own.
            count.set(f.select(count.get().equals(0) & (drift > 0), 1, expected))
        steady = f.variable(BOOL, self._rates(ahead, now, "later", "flowing_later")[1])
        with f.loop(self._plan["rates"] + self._plan["conditions"], self._plan["rates"]) as condition:
            steady.set(steady.get() & self._get("later", condition).equals(self._get("now", condition)))
        with f.when(timed):
            steady.set(steady.get() & self._bound(now, now + span))
        with f.loop(self._plan["flows"]) as flow:
            rate = self._get("flowing", flow)
            change = abs(self._get("flowing_later", flow) - rate)
            steady.set(steady.get() & ((change <= _RATE_CHANGE * rate) | (change * span <= TURNOVER)))
            with f.when(timed):
                low, high = self._flow_limits(flow)
                change = high - low
                steady.set(steady.get() & ((change <= TURNOVER * rate) | (change * span <= _FEW_JUMPS)))
        return steady.get()

    def _leap(self, now: Value, span: Value, limit: Value) -> None:
        """The weak trapezoidal method: half a leap at the first rates, and half at extrapolated ones."""
        f, half = self.f, span / 2
        landing = self._next_landing(now, limit)
        end = f.select(span >= landing - now, landing, f.least(now + span, landing))
        self._write_outputs(end)
        with f.loop(2) as stage:
            self._fire_all(half)
            with f.when(stage.equals(0)):
                self._time.set(now + half)
                self._halt(
                    ~self._rates(self._cells, now + half, "later", "flowing_later")[1], Status.BAD_RATE
                )
                with f.loop(self._plan["flows"]) as flow:
                    rate = self._item("flowing", flow)
                    rate.set(f.greatest(0, 2 * self._get("flowing_later", flow) - rate.get()))
        self._time.set(end)
        self._cell(Cell.LEAPS).set(self._cell(Cell.LEAPS).get() + 1)

    def _fire_all(self, span: Value) -> None:
        """A Poisson number of each jump, but never more than its source holds.

        The small means are laid end to end along one Poisson process, so most need no random number.
        """
        f = self.f
        to_next = f.variable(REAL, self._stream.exponential())
        with f.loop(self._plan["flows"]) as flow:
            mean, count = self._get("flowing", flow) * span, f.variable(REAL, 0)
            with f.when(mean >= LEAST_POISSON_MEAN):
                count.set(poisson(f, self._stream, mean))
            to_next.set(to_next.get() - mean, mean < LEAST_POISSON_MEAN)
            with f.repeat() as arrivals:
                arrivals.leave_if(to_next.get() > 0)
                count.set(count.get() + 1)
                to_next.set(to_next.get() + self._stream.exponential())
            with f.when(count.get() > 0):
                self._move(flow, f.least(count.get(), self._available(flow)))
