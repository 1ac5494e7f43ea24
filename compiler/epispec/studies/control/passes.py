"""Native code for a control problem.

`forward` takes classical Runge-Kutta steps, with the cost as one more state. `backward` is the exact adjoint
of those steps, so its gradient is that of the very number that the optimiser sees. That needs steps that
don't change with the controls, so `survey` chooses them beforehand.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from epispec.expression.derivative import gradient
from epispec.expression.nodes import ZERO, Expr, Ref, add
from epispec.studies.control.mesh import FLOW
from epispec.targets.llvm.expressions import Emitter
from epispec_runtime.ir import BOOL, INT, PTR, REAL, VOID, Function, Module, Type, Value

_STAGES = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))
"""For each stage: how far into the step it is, and its weight."""
_FLOOR = 1e-4  # below this share of its own peak, a state's error is no longer measured against itself


class Symbols(NamedTuple):
    states: Sequence[Ref]
    controls: Sequence[Ref]
    clocks: Sequence[Expr]
    constants: Sequence[Expr]


class Arrays(NamedTuple):
    """The arguments of every pass, after the number of moves. `survey` reads its limits from `adjoints`."""

    kinds: Value
    cells: Value
    counts: Value
    moves: Value
    constants: Value
    controls: Value
    states: Value
    adjoints: Value
    gradient: Value
    work: Value


def work_size(states: int, controls: int, clocks: int) -> int:
    return 6 * states + 2 * controls + clocks + 1


def write_passes(symbols: Symbols, rates: Sequence[Expr], jumps: Sequence[dict[Ref, Expr]]) -> str:
    """The IR of the three passes. `jumps` has what each kind of event sets."""
    model = _Model(Module(), symbols, rates, jumps)
    advance = _write_advance(model)
    _write_forward(model, advance)
    _write_survey(model, advance)
    _write_backward(model)
    return str(model.module)


class _Model:
    """The rates and the jumps. Each is a function, and one for the derivatives of its weighted sum."""

    def __init__(
        self, module: Module, symbols: Symbols, rates: Sequence[Expr], jumps: Sequence[dict[Ref, Expr]]
    ) -> None:
        self.module, self._symbols = module, symbols
        self.size, self.count, self.clocks = len(symbols.states), len(symbols.controls), len(symbols.clocks)
        self._weights = [Ref(f"the weight of {state.name}") for state in symbols.states]
        self.combine, self.interpolate = _write_combine(module), _write_interpolate(module)
        self.rates = self._pair("rates", rates)
        after = ([jump.get(state, state) for state in symbols.states] for jump in jumps)
        self.jumps = [self._pair(f"jump{number}", values) for number, values in enumerate(after)]

    def _pair(self, name: str, formulas: Sequence[Expr]) -> tuple[Function, Function]:
        slopes = gradient(
            add(*(weight * formula for weight, formula in zip(self._weights, formulas, strict=True)))
        )
        pulled = [slopes.get(variable, ZERO) for variable in (*self._symbols.states, *self._symbols.controls)]
        return self._function(name, formulas), self._function(f"{name}_adjoint", pulled)

    def _function(self, name: str, formulas: Sequence[Expr]) -> Function:
        groups = (*self._symbols, self._weights)
        f = self.module.function(name, [PTR] * (len(groups) + 1))
        *inputs, out = f.arguments
        places = {
            leaf: (array, position)
            for array, leaves in zip(inputs, groups, strict=True)
            for position, leaf in enumerate(leaves)
        }
        emitter = Emitter(f, 1, lambda leaf: f.load(places[leaf][0] + places[leaf][1]))
        for position, formula in enumerate(formulas):
            f.store(emitter.number(formula), out + position)
        return f

    def new_pass(self, name: str, *more: Type) -> tuple[Function, Arrays]:
        f = self.module.function(name, [INT, *[PTR] * len(Arrays._fields), *more], INT)
        return f, Arrays(*f.arguments[1 : 1 + len(Arrays._fields)])


def _write_combine(module: Module) -> Function:
    """`out = keep * base + scale * change`. One function for all such loops keeps compiling quick."""
    f = module.function("combine", [PTR, REAL, PTR, REAL, PTR, INT])
    out, keep, base, scale, change, size = f.arguments
    with f.loop(size) as i:
        f.store(f.fused(scale, f.load(change + i), keep * f.load(base + i)), out + i)
    return f


def _write_interpolate(module: Module) -> Function:
    """Between a row of `size` numbers and the row that follows it."""
    f = module.function("interpolate", [PTR, PTR, REAL, INT])
    out, first, share, size = f.arguments
    with f.loop(size) as i:
        start = f.load(first + i)
        f.store(start + share * (f.load(first + size + i) - start), out + i)
    return f


class _MoveWriter:
    """One stretch or event, in a function that is being written."""

    def __init__(self, model: _Model, f: Function, arrays: Arrays, position: Value, count: Value) -> None:
        self._model, self._f, self._arrays = model, f, arrays
        size = model.size
        self.kind = f.load(arrays.kinds + position, INT)
        self.node = f.load(arrays.cells + position, INT) * model.count
        self._row = arrays.moves + position * (3 + 2 * model.clocks)
        self._part = 1 / count.cast("sitofp", REAL)
        self.length = f.load(self._row) * self._part  # of one step
        self._stages = [arrays.work + number * size for number in range(3)]
        self.weights, self.total, self.found = (arrays.work + number * size for number in (3, 4, 5))
        self._controls = self.found + (size + model.count)
        self._clocks = self._controls + model.count

    def copy(self, out: Value, source: Value) -> None:
        self._f.copy(out, source, self._f.constant(self._model.size, INT))

    def add(
        self, out: Value, base: Value, scale: Value | float, change: Value, keep: float = 1, size: int = 0
    ) -> None:
        f, length = self._f, self._f.constant(size or self._model.size, INT)
        f.call(self._model.combine, VOID, out, f.constant(keep), base, f.typed(scale, REAL), change, length)

    def call(self, function: Function, state: Value, steps: Value, weights: Value) -> Value:
        """Call it `steps` into the move, with its results in `found`. Gives how far into the cell that is."""
        f, model, arrays = self._f, self._model, self._arrays
        width, count = f.constant(1 + model.clocks, INT), f.constant(model.count, INT)
        f.call(model.interpolate, VOID, self._clocks, self._row + 1, steps * self._part, width)
        share = f.load(self._clocks)
        f.call(model.interpolate, VOID, self._controls, arrays.controls + self.node, share, count)
        f.call(function, VOID, state, self._controls, self._clocks + 1, arrays.constants, weights, self.found)
        return share

    def stage(self, number: int, state: Value) -> Value:
        return self._stages[number - 1] if number else state

    def slope(self, number: int, state: Value, step: Value) -> None:
        """Put one stage's rates in `found`, and from them make the next stage's state."""
        self.call(self._model.rates[0], self.stage(number, state), step + _STAGES[number][0], state)
        if number + 1 < len(_STAGES):
            self.add(self._stages[number], state, self.length * _STAGES[number + 1][0], self.found)

    def jump(self, which: int, state: Value, weights: Value, out: Value) -> None:
        """If the move is an event, call its function (0) or that function's adjoint (1)."""
        for number, functions in enumerate(self._model.jumps):
            with self._f.when(self.kind.equals(number)):
                self.call(functions[which], state, self._f.constant(0), weights)
                self.copy(out, self.found)


def _write_advance(model: _Model) -> Function:
    """One move in `count` steps. Each step's result goes `stride` numbers after its start."""
    f, arrays = model.new_pass("advance", INT, PTR, INT)
    position, *_, count, first, stride = f.arguments
    move = _MoveWriter(model, f, arrays, position, count)
    move.jump(0, first, first, first + stride)
    with f.when(move.kind.equals(FLOW)), f.loop(count) as step:
        state = first + step * stride
        move.copy(move.total, state)
        for number, (_, weight) in enumerate(_STAGES):
            move.slope(number, state, step.cast("sitofp", REAL))
            move.add(move.total, move.total, move.length * weight, move.found)
        move.copy(state + stride, move.total)
    f.leave(0)
    return f


def _write_forward(model: _Model, advance: Function) -> None:
    f, arrays = model.new_pass("forward")
    row = f.variable(INT, 0)
    with f.loop(f.arguments[0]) as position:
        count, state = f.load(arrays.counts + position, INT), arrays.states + row.get() * model.size
        f.call(advance, INT, position, *arrays, count, state, f.constant(model.size, INT))
        row.set(row.get() + count)
    f.leave(0)


def _write_survey(model: _Model, advance: Function) -> None:
    """Doubles each move's steps until twice as many change nothing. Returns how many moves it did."""
    f, arrays = model.new_pass("survey")
    state, coarse, fine, peaks = (arrays.states + number * model.size for number in range(4))
    tolerance = f.load(arrays.adjoints)
    left = f.variable(INT, f.load(arrays.adjoints + 1).cast("fptosi", INT))
    count, size = f.variable(INT, 1), f.constant(model.size, INT)

    def run(position: Value, steps: Value, result: Value) -> None:
        f.copy(result, state, size)
        f.call(advance, INT, position, *arrays, steps, result, f.constant(0, INT))

    with f.loop(f.arguments[0]) as position:
        count.set((count.get() + 1) >> 1)
        # A state at rest hides steps that are unstable. Unsettle it, by about as much as an error may be.
        with f.loop(model.size) as i:
            scattered = (((i + position * model.size) * 0x9E3779B1) & 0xFFFFFFFF).cast("sitofp", REAL)
            f.store(f.load(state + i) * (1 + 8 * tolerance * (scattered / 2**31 - 1)), state + i)
        run(position, count.get(), coarse)
        with f.repeat() as tries:
            run(position, count.get() * 2, fine)
            agrees = f.variable(BOOL, 1)
            with f.loop(model.size) as i:
                scale = abs(f.load(fine + i)) + abs(f.load(state + i)) + _FLOOR * f.load(peaks + i)
                agrees.set(agrees.get() & (abs(f.load(fine + i) - f.load(coarse + i)) / scale <= tolerance))
            tries.leave_if(agrees.get())
            with f.when(count.get() > left.get()):
                f.leave(position)
            f.copy(coarse, fine, size)
            count.set(count.get() * 2)
        f.store(count.get(), arrays.counts + position)
        left.set(left.get() - count.get())
        f.copy(state, fine, size)
        with f.loop(model.size) as i:
            f.store(f.greatest(abs(f.load(state + i)), f.load(peaks + i)), peaks + i)
        with f.when(left.get() < 0):
            f.leave(position)
    f.leave(f.arguments[0])


def _write_backward(model: _Model) -> None:
    f, arrays = model.new_pass("backward")
    row = f.variable(INT, 0)
    with f.loop(f.arguments[0]) as position:
        row.set(row.get() + f.load(arrays.counts + position, INT))
    with _counting_down(f, f.arguments[0]) as position:
        count = f.load(arrays.counts + position, INT)
        row.set(row.get() - count)
        move, first = _MoveWriter(model, f, arrays, position, count), arrays.states + row.get() * model.size
        adjoint = arrays.adjoints + position * model.size
        move.copy(adjoint, adjoint + model.size)
        move.jump(1, first, adjoint, adjoint)
        with f.when(move.kind.equals(FLOW)), _counting_down(f, count) as step:
            _step_back(model, move, arrays, first + step * model.size, step.cast("sitofp", REAL), adjoint)
    f.leave(0)


def _step_back(
    model: _Model, move: _MoveWriter, arrays: Arrays, state: Value, step: Value, adjoint: Value
) -> None:
    for number in range(len(_STAGES) - 1):
        move.slope(number, state, step)
    move.copy(move.total, adjoint)
    for number, (ahead, weight) in reversed(list(enumerate(_STAGES))):
        move.add(move.weights, move.total, move.length * weight, move.total, keep=0)
        if number + 1 < len(_STAGES):
            move.add(move.weights, move.weights, move.length * _STAGES[number + 1][0], move.found)
        share = move.call(model.rates[1], move.stage(number, state), step + ahead, move.weights)
        move.add(adjoint, adjoint, 1, move.found)
        left = arrays.gradient + move.node
        for node, part in ((left, 1 - share), (left + model.count, share)):
            move.add(node, node, part, move.found + model.size, size=model.count)


@contextmanager
def _counting_down(f: Function, count: Value) -> Iterator[Value]:
    with f.loop(count) as turn:
        yield count - 1 - turn
