"""Equations that were derived from a model, run over one period on the engine, many rows at a time."""

from __future__ import annotations

import threading
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.expression.evaluate import Array
from epispec.expression.nodes import ONE, Expr, Ref
from epispec.expression.walk import names
from epispec.system.core import System, remembered
from epispec.system.parts import Assignment, Event, Flow, Piece, Quantity

Values = Mapping[str, Array]  # each is one number, or has one for each row
Rows = NDArray[np.intp]

RTOL = 1e-10

# Periods have a common multiple to within rounding, and an event that ends it must not be missed.
_END = np.array([1 + 2e-11])
_CHUNK = 512  # runs


class Move(NamedTuple):
    source: str | None
    target: str | None
    rate: Expr
    per_head: bool = False


class Pulse(NamedTuple):
    first: Expr
    period: Expr
    values: tuple[tuple[str, Expr], ...]


class Sketch(NamedTuple):
    """A System in brief. It has no definitions, and any name but a compartment's is a parameter."""

    compartments: tuple[str, ...]
    moves: tuple[Move, ...]
    pulses: tuple[Pulse, ...]
    integrals: tuple[Expr, ...] = ()

    @property
    def changing(self) -> tuple[str, ...]:
        """The compartments, and then the parameters that pulses set."""
        assigned = (name for pulse in self.pulses for name, _ in pulse.values)
        return tuple(dict.fromkeys([*self.compartments, *assigned]))


class Ends(NamedTuple):
    """The first axis of each is the row. A run that failed is NaN."""

    state: Array  # (rows, times, changing)
    integrals: Array


class Runner:
    def __init__(self, sketch: Sketch, rtol: float) -> None:
        from epispec.engines.plan import Plan

        formulas = [*(move.rate for move in sketch.moves), *sketch.integrals]
        for first, period, values in sketch.pulses:
            formulas += [first, period, *(value for _, value in values)]
        self.changing, self._rtol = sketch.changing, rtol
        self.inputs = tuple(dict.fromkeys([*self.changing, *names(*formulas)]))
        self._plan = Plan(_as_system(sketch, self.inputs), self.inputs, (), sketch.integrals, ())
        engine = self._plan.engine
        self._columns = [engine.layout[name].offset for name in self.changing]
        self._integrals = slice(engine.state_count, engine.state_count + len(sketch.integrals))

    @staticmethod
    def of(model: System, sketch: Sketch, rtol: float = RTOL) -> Runner:
        """Versions of a model that differ only in their numbers share it."""
        return remembered(model.shared, ("over a period", sketch, rtol), lambda: Runner(sketch, rtol))

    def __call__(self, values: Values, lengths: Array, rows: Rows, own: Values, phases: Array = _END) -> Ends:
        """A run for each of `rows`, which may repeat. `own` has values for the runs, and not for the rows."""
        from epispec_runtime.threads import over_chunks

        given = {
            x: own[x] if x in own else values[x][rows] if values[x].ndim else values[x] for x in self.inputs
        }
        state = np.full((len(rows), len(phases), len(self.changing)), np.nan)
        integrals = np.full((len(rows), self._integrals.stop - self._integrals.start), np.nan)
        spans = lengths[rows]

        def solve(runs: Rows, cancelled: threading.Event) -> None:
            is_all = len(runs) == len(rows)
            starts = given if is_all else {name: x[runs] if x.ndim else x for name, x in given.items()}
            problem = self._plan.problem(starts, len(runs), phases * spans[runs[0]], self._rtol, None)
            found = self._plan.engine.solve(problem, cancelled)[0].rows
            state[runs], integrals[runs] = found[:, :, self._columns], found[:, -1, self._integrals]

        alike = (np.flatnonzero(spans == length) for length in set(spans[np.isfinite(spans)].tolist()))
        chunks = [runs[at : at + _CHUNK] for runs in alike for at in range(0, len(runs), _CHUNK)]
        over_chunks(solve, chunks, None if len(rows) > max(_CHUNK, 8 * len(chunks)) else 1)
        return Ends(state, integrals)


def _as_system(sketch: Sketch, inputs: tuple[str, ...]) -> System:
    compartments = set(sketch.compartments)
    quantities = {
        name: Quantity(name, "compartment" if name in compartments else "parameter", (), (Piece((), ONE),))
        for name in inputs
    }
    flows = tuple(
        Flow(Ref(source) if source else None, Ref(target) if target else None, rate, per_head)
        for source, target, rate, per_head in sketch.moves
    )
    events = tuple(
        Event(tuple(Assignment(Ref(name), value) for name, value in values), first, period)
        for first, period, values in sketch.pulses
    )
    return System("one period", quantities, flows, events=events)
