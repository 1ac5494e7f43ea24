"""Rodas5P for the states and their modes together, with the modes eliminated from each linear system.

With s = 1 / (gamma h), each mode has the damping d = 1 / (s + rate), and A = mass + sum(weight * d). A stage
K of the states then solves (A s - J) K = f + A C - sum(weight * q), where C is the stage's coupling to the
earlier ones, and q = d (s p + c) for a mode with the value p and the coupling c. That matrix is the one which
the model factors anyway. The driver sees only the states, so events, switches and peaks work as ever.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from epispec_runtime.context import C_TYPES, STAGES, Context, Job, Method
from epispec_runtime.ir import INT, PTR, REAL, Operand, Value, Variable
from epispec_runtime.kernel import Slot, Status
from epispec_runtime.rodas5p import DENSE_WEIGHTS, GAMMA, RODAS5P, WHOLE, add_sag, stages

CELLS_PER_MODE = 1 + len(STAGES)  # its value at the step's start, and its stages

_TYPES = {
    **dict.fromkeys(("mode_rates", "mode_weights", "masses", "dampings", "memory"), PTR),
    **dict.fromkeys(("modes", "remembering"), INT),
    **dict.fromkeys(("last_start", "last_step"), REAL),
}
_END_SLOPE = [whole - sum(terms) for whole, *terms in zip(WHOLE, *DENSE_WEIGHTS, strict=True)]


class MemoryJob(Job):
    """The first states are `remembering`. The rest are ordinary integrals, which no rate reads."""

    _fields_ = [(name, C_TYPES[type]) for name, type in _TYPES.items()]  # noqa: RUF012


class _Mode:
    """A vector of one state's modes."""

    def __init__(self, memory: "_Memory", state: Value, offset: Value) -> None:
        self._f, self._type = memory.f, memory.vector
        self._first = memory["memory"] + (state * memory["modes"] + offset) * CELLS_PER_MODE
        self.weight = memory.f.load(memory.weights + offset, self._type)
        self.damping = memory.f.load(memory["dampings"] + offset, self._type)
        self.value, *self.stages = (
            Variable(self._first + cell * self._type.width, self._type) for cell in range(CELLS_PER_MODE)
        )

    def combined(self, shares: Sequence[Operand], start: Operand = 0) -> Value:
        total = self._f.typed(start, self._type)
        for share, stage in zip(shares, self.stages, strict=False):
            total = self._f.fused(stage.get(), share, total)
        return total


class _Memory:
    """The modes of the run in the one lane, in a function that is being written."""

    def __init__(self, c: Context) -> None:
        self.c, self.f, self.vector = c, c.f, c.each_state
        self._fixed = {name: self.field(name).get() for name in _TYPES}
        run = c.run_in(c.f.constant(0, INT))
        self.rates, self.weights = (
            self[name] + run * self["modes"] for name in ("mode_rates", "mode_weights")
        )
        self.mass = c.f.load(self["masses"] + run)

    def __getitem__(self, name: str) -> Value:
        """As it was when the function began."""
        return self._fixed[name]

    def field(self, name: str) -> Variable:
        return Variable(self.c.job + getattr(MemoryJob, name).offset // 8, _TYPES[name])

    def cell(self, array: str, state: Value) -> Variable:
        return Variable(self.c.field(array) + state, REAL)

    @contextmanager
    def modes(self, state: Value) -> Iterator[_Mode]:
        with self.f.loop(self["modes"], step=self.vector.width) as offset:
            yield _Mode(self, state, offset)

    def total(self, vector: Variable) -> Value:
        first, *rest = (vector.get().lane(lane) for lane in range(self.vector.width))
        return sum(rest, first)

    def catch_up(self) -> None:
        """Bring the modes to where the last step was kept, which is short of its end if a crossing cut it."""
        c, f = self.c, self.f
        with f.when(c[Slot.NOW] > self["last_start"]):
            theta = (c[Slot.NOW] - self["last_start"]) / self["last_step"]
            shares = [
                theta * (whole + (1 - theta) * (first + theta * (second + theta * third)))
                for whole, first, second, third in zip(WHOLE, *DENSE_WEIGHTS, strict=True)
            ]
            with f.loop(self["remembering"]) as state, self.modes(state) as mode:
                value = mode.combined(shares, mode.value.get())
                mode.value.set(f.select(abs(value) < 1e-290, 0, value))  # smaller numbers are slow
        self.field("last_start").set(c[Slot.NOW])
        self.field("last_step").set(c[Slot.STEP])

    def inertia(self, shift: Value) -> Value:
        """Sets the dampings, and gives A."""
        f = self.f
        total = f.variable(self.vector, 0)
        with f.loop(self["modes"], step=self.vector.width) as offset:
            damping = 1 / (f.load(self.rates + offset, self.vector) + shift)
            f.store(damping, self["dampings"] + offset)
            total.set(f.fused(f.load(self.weights + offset, self.vector), damping, total.get()))
        return self.mass + self.total(total)

    def solve(self, side: str, coupling: str, inertia: Value) -> None:
        """Add each state's share of `coupling`, and solve. An integral has no modes, and a mass of 1."""
        c, f = self.c, self.f
        with f.loop(c.field("states")) as state:
            share, cell = f.select(state < self["remembering"], inertia, 1), self.cell(side, state)
            cell.set(f.fused(self.cell(coupling, state).get(), share, cell.get()))
        c.routine("solve", side, "factors")
        with f.loop(c.field("states"), self["remembering"]) as state:
            self.cell(side, state).set(self.cell(side, state).get() * inertia)


def _attempt(c: Context) -> None:
    f, h, memory = c.f, c[Slot.STEP], _Memory(c)
    per_step, shift = 1 / h, 1 / (h * GAMMA)
    memory.catch_up()
    inertia = memory.inertia(shift)
    for number, (k, by_time, weights, couplings) in enumerate(stages(c, inertia * shift)):
        with c.states("f", "d1", "d2", *STAGES) as at:
            side = at(k) if weights else at("f")
            at.set(k, f.fused(at("d1"), h * by_time, side) if by_time else side)
            at.set("d2", at.combined(couplings, STAGES) * per_step if weights else 0)
        with f.loop(memory["remembering"]) as state:
            pull = f.variable(memory.vector, 0)
            with memory.modes(state) as mode:
                value = mode.combined(weights, mode.value.get())
                q = mode.damping * f.fused(value, shift, mode.combined(couplings) * per_step)
                pull.set(f.fused(mode.weight, q, pull.get()))
                mode.stages[number].set(q - value)
            memory.cell(k, state).set(memory.cell(k, state).get() - memory.total(pull))
        memory.solve(k, "d2", inertia)
        with f.loop(memory["remembering"]) as state:
            push = memory.cell(k, state).get() * shift - memory.cell("d2", state).get()
            with memory.modes(state) as mode:
                mode.stages[number].set(f.fused(mode.damping, push, mode.stages[number].get()))
    _check_interpolant(memory, inertia, per_step)


def _check_interpolant(memory: _Memory, inertia: Value, per_step: Value) -> None:
    """Add the dense output's own error, from how far it is from meeting the equation at the step's end."""
    c, f = memory.c, memory.f
    with c.states("f1", "stage", "d2", *STAGES) as at:
        at.set("stage", -at("f1"))
        at.set("d2", at.combined(_END_SLOPE, STAGES) * per_step)
    shares = [whole / GAMMA - slope for whole, slope in zip(WHOLE, _END_SLOPE, strict=True)]
    with f.loop(memory["remembering"]) as state:
        pull = f.variable(memory.vector, 0)
        with memory.modes(state) as mode:
            ahead = mode.combined(shares, mode.value.get() * (1 / GAMMA))
            pull.set(f.fused(mode.weight * mode.damping, ahead, pull.get()))
        cell = memory.cell("stage", state)
        cell.set(f.fused(memory.total(pull), per_step, cell.get()))
    memory.solve("stage", "d2", inertia)
    add_sag(c)


def _start(c: Context) -> None:
    """Empty the memory and refuse the step, so that the driver sets up the implicit method for this run."""
    memory = _Memory(c)
    with c.f.loop(memory["remembering"]) as state, memory.modes(state) as mode:
        mode.value.set(0)
    memory.field("last_start").set(0)
    with c.states("y", "y1", "error") as at:
        at.set("y1", at("y"))
        at.set("error", math.inf)
    c.set(Slot.STATUS, Status.STIFF)


STARTING = Method("the start of a memory", 5, _start, lambda c: None, ("y1", "f1"))
WITH_MEMORY = Method("rodas5p with memory", 5, _attempt, RODAS5P.interpolant)
