"""`factor` chooses how rough the factors are. `solve` makes up for that by generalised conjugate residuals.

It judges the true residual, so poor factors cost time but not accuracy. Its directions serve all the stages
of a step. If it fails the solution is NaN, and the driver tries a shorter step.
"""

import math
from functools import cache
from pathlib import Path

from epispec_runtime import jit
from epispec_runtime.ir import INT, PTR, REAL, VOID, Function, Module, Value
from epispec_runtime.kernel import EPSILON, Slot
from epispec_runtime.sparse.elimination import ROUGHEST, eliminate, entries, substitute
from epispec_runtime.sparse.record import MOST_DIRECTIONS, Fields, add

_LINEAR_ERROR = 1e-3  # of the step's tolerance
_ROUNDING = 16 * EPSILON  # of the flows in and out of a state
_MOST_ITERATIONS = 60
_REVIEW = 16  # steps between two tries of another level
_REUSES, _NEAR_SHIFT = 4, 0.3  # rough factors serve so many steps, if their size changes no more than this
_LARGEST_BUDGET = 2**50


@cache
def compiled(folder: Path | None) -> jit.Library:
    """The same for every model."""

    def write() -> str:
        module = Module()
        eliminating = module.function("eliminate", [PTR] * 3, INT)
        substituting = module.function("substitute", [PTR] * 3)
        eliminate(eliminating)
        substitute(substituting)
        _factor(Fields(module.function("factor", [PTR] * 3)), eliminating, substituting)
        _solve(Fields(module.function("solve", [PTR] * 3)), substituting)
        return str(module)

    return jit.load_fixed(f"sparse {jit.native_width()}", write, folder, optimise=True)


def _factor(r: Fields, eliminating: Function, substituting: Function) -> None:
    f = r.f
    r.field("shift").set(f.load(r.frame + Slot.SHIFT))
    r.routine("linearise")
    f.copy(r["side"], r.other, r["states"])
    with r.vectors(r.direction) as (direction,):
        direction.set(0)
    time = r.other + r["stride"] * 3
    f.store(f.constant(1), time)
    r.routine("tangent")
    f.store(f.constant(0), time)
    f.copy(r.other, r.change, r["states"])
    _review(r)
    _measure_states(r)
    near = abs(r["shift"] - r["factored_shift"]) < r["shift"] * _NEAR_SHIFT
    with f.when(~((r["level"] > 0) & near & (r["age"] & _REUSES - 1).differs(0))):
        _refactor(r, eliminating)
    for name in ("direction_count", "solve_work", "failed"):
        r.field(name).set(0)
    with f.when(r["level"] > 0):
        f.call(substituting, VOID, r.frame, r["side"], r.other)  # about how far each state will move
        arrays = (r[name] for name in ("side", "sizes", "gross", "turnover", "allowed", "weights"))
        with r.vectors(*arrays) as (move, size, gross, turnover, allowed, weight):
            tolerance = f.fused(f.greatest(abs(move.get()), size.get()), r["rtol"], r["atol"])
            rounding = f.greatest(f.least(turnover.get() * size.get(), gross.get()) * _ROUNDING, 1e-300)
            allowed.set(f.fused(tolerance, r["shift"] * _LINEAR_ERROR, rounding))
            weight.set(1 / allowed.get())


def _refactor(r: Fields, eliminating: Function) -> None:
    f, measured = r.f, r.f.variable(INT, 0)
    with f.repeat() as levels:
        with f.when((r["level"] > 0) & measured.get().equals(0)):
            _measure_unknowns(r)
            measured.set(1)
        levels.leave_if(f.call(eliminating, INT, *f.arguments) > 0)
        add(r.field("level"), 1)
    r.field("budget").set(f.greatest(r["budget"], r["factor_work"] * 2))
    r.field("factored_shift").set(r["shift"])


def _review(r: Fields) -> None:
    """Now and then try rougher factors if they are most of the work, or else finer ones if they cost less."""
    f, factoring, solving, failed = r.f, r["factor_work"], r["solve_work"], r["failed"] > 0
    add(r.field("age"), 1)
    with f.when(failed | (r["age"] >= _REVIEW)):
        rougher = ~failed & (factoring > r["least_budget"]) & (factoring > solving * 2)
        level = f.select(rougher, r["level"] + 1, r["level"] - 1)
        r.field("level").set(f.greatest(f.least(level, ROUGHEST), 0))
        budget = f.greatest(factoring + solving, r["least_budget"])
        r.field("budget").set(
            f.least(f.select(failed, f.greatest(budget, r["budget"]) * 4, budget), _LARGEST_BUDGET)
        )
        r.field("age").set(0)


def _measure_states(r: Fields) -> None:
    f, birth = r.f, r.f.load(r.frame + Slot.BIRTH)
    with r.vectors(r.state, r["peak"], r["sizes"]) as (state, peak, size):
        size.set(f.greatest(abs(state.get()), f.select(peak.get() < birth, birth, 0)))


def _measure_unknowns(r: Fields) -> None:
    """The size of each, and the flows through each state: in all, and over its size."""
    f = r.f
    with f.loop(r["states"]) as state:
        r.at("scales", r.rank_of_state(state)).set(r.at("sizes", state).get() + r["atol"] / r["rtol"])
    between = r["unknowns"] - r["states"]
    with f.loop(r["unknowns"]) as unknown:
        gross, scale = f.variable(REAL, 0), r.at("scales", r.whole("ranks", unknown))
        with entries(r, unknown) as (column, slope):
            add(gross, abs(slope) * r.at("scales", column).get())
        with f.when(unknown < between):
            scale.set(gross.get())
        with f.when(unknown >= between):
            r.at("gross", unknown - between).set(gross.get())
            r.at("turnover", unknown - between).set(gross.get() / scale.get())


def _solve(r: Fields, substituting: Function) -> None:
    """`residual` and `images` are weighted, and the images are orthonormal."""
    f, solution, residual = r.f, r.state, r["residual"]
    with f.when(r["level"].equals(0)):
        f.call(substituting, VOID, *f.arguments)
        f.leave()
    with r.vectors(solution, r["side"], residual, r["weights"]) as (given, side, left, weight):
        side.set(given.get() * weight.get())
        left.set(side.get())
        given.set(0)
    target, iterations = r["states"].cast("sitofp", REAL), f.variable(INT, 0)
    with f.repeat() as rounds:
        rounds.leave_if(r["failed"] > 0)
        with f.loop(r["direction_count"]) as number:
            _advance(r, number)
        with f.repeat() as iterating:
            squares = _dot(r, residual, residual)
            iterating.leave_if(squares <= target)
            rounds.leave_if((iterations.get() >= _MOST_ITERATIONS) | ~(squares < math.inf))
            add(iterations, 1)
            _add_direction(r, substituting)
        _image(r, solution, residual)  # rounding may have led the residual astray
        with r.vectors(residual, r["side"]) as (left, side):
            left.set(side.get() - left.get())
        with f.when(_dot(r, residual, residual) <= target * 4):
            f.leave()
        add(iterations, 1)
        r.field("direction_count").set(0)
    r.field("failed").set(1)
    with r.vectors(solution) as (each,):  # what fills up the last vector must stay 0
        each.set(0)
    with f.loop(r["states"]) as state:
        f.store(f.constant(math.nan), solution + state)


def _add_direction(r: Fields, substituting: Function) -> None:
    f = r.f
    count = f.select(r["direction_count"] < MOST_DIRECTIONS, r["direction_count"], 0)
    direction, image = _pair(r, count)
    with r.vectors(direction, r["residual"], r["allowed"]) as (new, left, allowed):
        new.set(left.get() * allowed.get())
    f.call(substituting, VOID, r.frame, direction, r.other)
    _image(r, direction, image)
    with f.loop(count) as number:
        earlier, its_image = _pair(r, number)
        overlap = _dot(r, image, its_image)
        _add_multiple(r, image, its_image, -overlap)
        _add_multiple(r, direction, earlier, -overlap)
    scale = 1 / f.intrinsic("sqrt", _dot(r, image, image))
    with r.vectors(direction, image) as both:
        for each in both:
            each.set(each.get() * scale)
    _advance(r, count)
    r.field("direction_count").set(count + 1)
    add(r.field("solve_work"), r["product_work"] + count * r["states"] / 2)


def _pair(r: Fields, number: Value) -> tuple[Value, Value]:
    return r["directions"] + number * r["stride"], r["images"] + number * r["stride"]


def _advance(r: Fields, number: Value) -> None:
    direction, image = _pair(r, number)
    length = _dot(r, r["residual"], image)
    _add_multiple(r, r.state, direction, length)
    _add_multiple(r, r["residual"], image, -length)


def _image(r: Fields, vector: Value, image: Value) -> None:
    """`(shift * I - J) * vector`, weighted."""
    r.f.copy(r.direction, vector, r["states"])
    r.routine("tangent")
    with r.vectors(image, r.direction, r.change, r["weights"]) as (result, direction, change, weight):
        result.set(r.f.fused(direction.get(), r["shift"], -change.get()) * weight.get())


def _dot(r: Fields, first: Value, second: Value) -> Value:
    total = r.f.variable(r.vector, 0)
    with r.vectors(first, second) as (a, b):
        total.set(r.f.fused(a.get(), b.get(), total.get()))
    lanes = total.get()
    return sum((lanes.lane(lane) for lane in range(1, r.vector.width)), lanes.lane(0))


def _add_multiple(r: Fields, target: Value, source: Value, times: Value) -> None:
    with r.vectors(target, source) as (total, term):
        total.set(r.f.fused(term.get(), times, total.get()))
