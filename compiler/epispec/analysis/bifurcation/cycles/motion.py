"""The equations along an orbit, in the logarithms of a face's variables. So any trough is smooth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.analysis.bifurcation.curve import Axis
from epispec.analysis.bifurcation.cycles.orbit import Orbit, places_of
from epispec.analysis.bifurcation.face import Face
from epispec.analysis.bifurcation.forms import narrowed, switches
from epispec.dynamics.numeric import Numeric
from epispec.expression.evaluate import Array
from epispec.expression.tape import Tape

DEEPEST = -600.0  # a logarithm, near that of the least double


class Lost(Exception):
    """An orbit can't be computed from this guess."""


class Timetable:
    """What time does to the equations. Here it does nothing; `Seasons` has the other case."""

    is_forced = False

    def __init__(self, numeric: Numeric) -> None:
        self.numeric = numeric

    def edges(self, value: float) -> Array:
        """The times at which the pieces of one turn start and end, at this value of the parameter."""
        return np.array([0.0, 1.0])

    def constants(self, value: float, times: Array, pieces: NDArray[np.int_]) -> Array:
        """For all these times, or a row for each."""
        return self.numeric.constants_at(value)

    def firing(self, value: float) -> Sequence[int]:
        """The pieces that end with an event."""
        return ()

    def fire(self, value: float, piece: int, state: Array) -> tuple[Array, Array]:
        """The state after the events that end a piece, and its Jacobian."""
        raise NotImplementedError


class Along(NamedTuple):
    """By interval and stage."""

    durations: Array  # by interval alone
    states: Array
    constants: Array
    rates: Array  # of the logarithms
    jacobians: Array  # of the compartments themselves


class Motion:
    """A variable that events may empty has a `shift`, which is added before its logarithm is taken."""

    def __init__(self, timetable: Timetable, face: Face, axis: Axis, shift: Array | None = None) -> None:
        self.timetable, self.face, self.axis = timetable, face, axis
        self.shift = np.zeros(len(face.kept)) if shift is None else shift
        field = timetable.numeric.field
        found = switches(field, field.factoring.varies)
        self._switches = Tape([*field.refs, *field.leaves], found) if found else None

    def value(self, orbit: Orbit) -> float:
        return self.axis.value(orbit.coordinate)

    def period(self, orbit: Orbit) -> float:
        return float(np.ptp(self.timetable.edges(self.value(orbit))) * np.exp(orbit.stretch) * orbit.turns)

    def states(self, logs: Array, value: float) -> Array:
        return self.face.states(np.exp(logs) - self.shift, self.timetable.numeric.constants_at(value))

    def along(self, orbit: Orbit) -> Along:
        value, (count, nodes, _) = self.value(orbit), orbit.logs.shape
        edges = self.timetable.edges(value)
        if (len(edges) - 1) * orbit.turns != orbit.mesh[-1]:
            raise Lost  # two jumps in time have met
        pieces = orbit.pieces % (len(edges) - 1)
        lengths = np.diff(edges)[pieces]
        # Just inside its piece, so that a rate which jumps at the end still has this piece's value.
        shares = np.minimum(places_of(orbit.mesh)[:, 1:] - orbit.pieces[:, None], 1 - 1e-9)
        times = edges[pieces, None] + lengths[:, None] * shares
        constants = self.timetable.constants(value, times.ravel(), np.repeat(pieces, nodes - 1))
        states = self.states(orbit.logs[:, 1:], value)
        size = states.shape[-1]
        changes, jacobians, _ = self.timetable.numeric.linearised(states.reshape(-1, size), constants)
        return Along(
            lengths * np.diff(orbit.mesh) * np.exp(orbit.stretch),
            states,
            constants,
            changes.reshape(states.shape)[..., self.face.kept] * np.exp(-orbit.logs[:, 1:]),
            jacobians.reshape(count, nodes - 1, size, size),
        )

    def slopes(self, orbit: Orbit, along: Along) -> Array:
        """The Jacobians of the `rates`."""
        sizes = np.exp(orbit.logs[:, 1:])
        slopes: Array = self.face.reduced(along.jacobians) * sizes[..., None, :] / sizes[..., None]
        np.einsum("...ii->...i", slopes)[...] -= along.rates
        return slopes

    def events(self, orbit: Orbit) -> list[tuple[int, Array, Array]]:
        """Each interval that ends with events, the state after them, and its Jacobian."""
        value, count = self.value(orbit), round(orbit.mesh[-1]) // orbit.turns
        found = []
        for piece in self.timetable.firing(value):
            for turn in range(orbit.turns):
                last = int(np.searchsorted(orbit.mesh, turn * count + piece + 1)) - 1
                before = self.states(orbit.logs[last, -1], value)
                found.append((last, *self.timetable.fire(value, piece, before)))
        return found

    def for_lows(self, lows: Array) -> Motion:
        """Itself, or another if a compartment that a total determines has become small beside the rest."""
        face, field = self.face, self.timetable.numeric.field
        if not face.dropped:
            return self
        other = Face(field, np.where(np.isin(range(len(lows)), face.occupied), lows + 1e-300, 0), face.totals)
        if lows[face.dropped].prod() > 0.3 * lows[other.dropped].prod():
            return self
        shifts = dict(zip(face.kept, self.shift, strict=True))
        return Motion(
            self.timetable, other, self.axis, np.array([shifts.get(row, 0.0) for row in other.kept])
        )

    def adopted(self, orbit: Orbit, other: Motion) -> Orbit:
        """An orbit of another motion, in this one's variables."""
        states = other.states(orbit.logs, other.value(orbit))[..., self.face.kept]
        return replace(orbit, logs=np.log(np.maximum(states + self.shift, 1e-300)))

    def _inputs(self, along: Along) -> Array:
        states = along.states.reshape(-1, along.states.shape[-1])
        return np.hstack([states, np.broadcast_to(along.constants, (len(states), along.constants.shape[-1]))])

    def corners(self, along: Along) -> NDArray[np.bool_]:
        """For each interval, whether a rate has a corner in it."""
        if self._switches is None:
            return np.zeros(len(along.states), bool)
        sides = self._switches(self._inputs(along).T)
        changes = (sides != np.roll(sides, 1, axis=1)).any(axis=0)
        return np.asarray(changes.reshape(along.states.shape[:2]).any(axis=1))

    def crosses_a_jump(self, along: Along) -> bool:
        """Whether a rate jumps with the state on the way. The Jacobians know nothing of that."""
        if self._switches is None:
            return False
        size, inputs = along.states.shape[-1], self._inputs(along)
        sides = self._switches(inputs.T)
        crossings = np.flatnonzero((sides != np.roll(sides, -1, axis=1)).any(axis=0))
        if not len(crossings):
            return False
        one, two = inputs[crossings], inputs[(crossings + 1) % len(inputs)]
        two[:, size:] = one[:, size:]
        one, two = (x.T for x in narrowed(self._switches, one.T, two.T, 40))
        before, after = (self.timetable.numeric.change(x[:, :size], x[:, size:]) for x in (one, two))
        return bool((abs(before.derivatives - after.derivatives) > 1e-8 * before.gross).any())
