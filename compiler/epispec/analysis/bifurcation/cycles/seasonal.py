"""The cycles of a periodic model: the disease-free one, its branches, and those that runs find."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispec.analysis.bifurcation.curve import Axis
from epispec.analysis.bifurcation.cycles.atlas import MOST_COMPARTMENTS, Atlas
from epispec.analysis.bifurcation.cycles.collocation import Solution, across, solved
from epispec.analysis.bifurcation.cycles.family import Change
from epispec.analysis.bifurcation.cycles.floquet import Probe
from epispec.analysis.bifurcation.cycles.motion import Lost, Motion
from epispec.analysis.bifurcation.cycles.orbit import Orbit, even_mesh, places_of
from epispec.analysis.bifurcation.cycles.seasons import Seasons, TimedField
from epispec.analysis.bifurcation.face import Face
from epispec.analysis.bifurcation.parameter import Varied
from epispec.diagnostics import Error, held_notices
from epispec.dynamics.field import Field, field_of
from epispec.dynamics.newton import typical_sizes
from epispec.expression.evaluate import Array
from epispec.expression.tape import Tape
from epispec.structure.infection import empty_beside
from epispec.system.core import System
from epispec.system.period import Period, period_of
from epispec.system.values import start_values, with_numbers

Simulate = Callable[[System, Array], dict[str, Array]]
"""Each compartment at these times. An analysis can't import the engine, so its caller brings it."""

_WINDOW = 12  # periods of a run that are looked at
_MOST_TURNS = 6  # in a cycle that a run settles on
_RARE = 1e-7


class Branching(NamedTuple):
    """Where a cycle is invaded. `backward` is None if the invader's own cycle wasn't found."""

    change: Change
    backward: bool | None


def seasons_of(moving: Varied, value: float, disease: str | None) -> Seasons | None:
    """None unless the model repeats, time matters to it, and its cycles can be computed."""
    period = period_of(moving.system_at(value))
    if not isinstance(period, Period) or not np.isfinite(period.length):
        return None
    system, starts = period.system, start_values(period.system)
    changed = (name for name, each in system.parameters.items() if each.derived and name in system.assigned)
    if derived := {name: float(starts[name]) for name in changed}:
        system = with_numbers(system, derived)
    absent = empty_beside(field_of(system).partition, disease) if disease else ()
    field = TimedField(system, frozenset(absent), moving.elements)
    if field.missing or len(field.names) > MOST_COMPARTMENTS or not field.is_closed:
        return None
    with contextlib.suppress(Lost):
        seasons = Seasons(field, period)
        return seasons if seasons.matters(value, _somewhere(field)) else None
    return None


def _somewhere(field: Field) -> Array:
    return typical_sizes(field, []) * np.random.default_rng(0).uniform(0.05, 0.3, len(field.names))


class Explorer:
    """Runs give only first guesses. What is reported has been solved for."""

    def __init__(self, seasons: Seasons, axis: Axis, atlas: Atlas, simulate: Simulate) -> None:
        self._seasons, self._field, self._axis = seasons, seasons.field, axis
        self._atlas, self._simulate = atlas, simulate
        self._sizes = typical_sizes(self._field, [])
        self._totals = seasons.totals(axis.within(0.5137), _somewhere(self._field))
        # With plain numbers for all initial values, the runs share their compiled code.
        self._system = with_numbers(self._field.system, dict.fromkeys(self._field.system.compartments, 0.0))
        self.branchings: list[Branching] = []

    def without_infection(self, values: Sequence[float]) -> None:
        partition = self._field.partition
        for value in values:
            if not any(probe.value == value for family in self._atlas.families for probe in family.probes):
                self._settle(value, self._start(value, {*partition.infected, *partition.only_infection}))

    def with_infection(self, values: Sequence[float]) -> None:
        rows = self._field.infected
        for value in values if rows else ():
            start = self._start(value, set())
            start[rows] = np.maximum(start[rows], 1e-4 * self._sizes[rows])
            self._settle(value, start)

    def branch_off(self, follow: bool = True) -> None:
        """Find the cycle of each invader, next to where it starts to grow."""
        for family in self._atlas.families:  # which grows meanwhile
            for before, change in zip(family.items, family.items[1:], strict=False):
                if not isinstance(change, Change) or not change.invader:
                    continue
                if any(change is known.change for known in self.branchings):
                    continue
                found, backward = next(self._invaded(change), None), None
                if found and abs(lean := found[1].tangent.coordinate) > 1e-12:
                    other = before.probe if isinstance(before, Change) else before
                    side = other.orbit.coordinate - change.probe.orbit.coordinate
                    backward = lean * side * other.growth[change.invader] < 0
                self.branchings.append(Branching(change, backward))
                if found and follow:
                    self._atlas.through(*found)

    def _start(self, value: float, empty: set[str]) -> Array:
        """The spec's, with those who are in `empty` moved to the first compartment of their kind."""
        field = Field(self._field.system, self._field.absent | empty, self._field.free)
        constants = self._seasons.numeric.constants_at(value)
        given = dict(
            zip(field.names, Tape(self._field.leaves, field.starts)(constants[:, None])[:, 0], strict=True)
        )
        return np.array([given.get(name, 0.0) for name in self._field.names])

    def _run(self, value: float, start: Array) -> tuple[Array, Array]:
        """A mesh for one period, and the states on it: by window of three, period, interval and node."""
        edges = self._seasons.edges(value)
        mesh, length = even_mesh(len(edges) - 1, 40), float(np.ptp(edges))
        places = places_of(mesh)
        times = np.interp(
            places + 1e-4 * (places.mean(axis=1, keepdims=True) - places), range(len(edges)), edges
        )
        constants = self._seasons.constants(value, edges[:1], np.zeros(1, int))
        rates = np.diag(
            self._seasons.numeric.linearised(_RARE * self._sizes[None] + start, constants).magnitudes[0]
        )
        slowest = rates[rates > 1e-6 / length].min(initial=np.inf) * length
        third = int(np.clip(3 / slowest, 100, 1000))
        turns = third * np.arange(1, 4)[:, None] + np.arange(_WINDOW)
        times = turns[..., None, None] * length + times
        numbers = dict(zip(self._field.names, start.tolist(), strict=True)) | dict.fromkeys(
            self._field.free, value
        )
        try:
            with held_notices():
                run = self._simulate(with_numbers(self._system, numbers), np.append(0.0, times))
        except Error:
            raise Lost from None
        return mesh, np.stack([run[name][1:].reshape(times.shape) for name in self._field.names], axis=-1)

    def _settle(self, value: float, start: Array) -> None:
        with contextlib.suppress(Lost):
            mesh, windows = self._run(value, start)
            peaks = np.log(np.maximum(windows.max(axis=(1, 2, 3)), 1e-300))
            early, late = -np.diff(peaks, axis=0)
            there = peaks[-1] > np.log(1e-14 * self._sizes)
            lasting = there & ~((late > 0.02) & (late > 0.7 * early) & (late < 1.4 * early))
            for occupied in [lasting] if (lasting == there).all() else [lasting, there]:
                if self._from_run(value, mesh, windows[-1] * occupied):
                    return

    def _from_run(self, value: float, mesh: Array, states: Array) -> bool:
        """The cycle that a run has settled on, and one of a single period, which may be unstable."""
        motion, found = self._motion(value, states), False
        logs = self._logs(motion, states)
        lags = [abs(logs[turns:] - logs[:-turns]).max(initial=0.0) for turns in range(1, _MOST_TURNS + 1)]
        turns = next((k for k, lag in enumerate(lags, 1) if lag < max(1e-3, 0.01 * lags[0])), 1)
        level = self._logs(motion, np.broadcast_to(states.mean(axis=(0, 1, 2)), states[:1].shape))
        for guess in (logs[-turns:], level):
            count, pieces = len(guess), int(mesh[-1])
            whole = np.append((mesh[:-1] + pieces * np.arange(count)[:, None]).ravel(), pieces * count)
            orbit = Orbit(whole, np.concatenate(list(guess)), 0.0, self._axis.coordinate(value), count)
            with contextlib.suppress(Lost):
                solution = solved(motion, orbit, across(orbit), iterations=25)
                repeats = any(count % k == 0 and solution.orbit.lag(k) < 1e-5 for k in range(2, count + 1))
                if not repeats and _keeps_to_its_face(motion, solution):
                    self._atlas.through(motion, solution)
                    found = True
                    if count == 1:
                        break
        return found

    def _invaded(self, change: Change) -> Iterator[tuple[Motion, Solution]]:
        """Its tangent points towards more of the invader."""
        probe, rows = change.probe, list(change.invader)
        with contextlib.suppress(Lost):
            start = self._at_time_zero(probe)
            start[rows] = _RARE * self._sizes[rows]
            mesh, windows = self._run(probe.value, start)
            states = windows[0, -1]
            fresh = probe.extremes[1] == 0
            states[..., fresh] *= _RARE / max((states / self._sizes)[..., rows].max(), 1e-300)
            motion = self._motion(probe.value, states[None])
            orbit = Orbit(mesh, self._logs(motion, states), 0.0, probe.orbit.coordinate)
            more = replace(orbit.scaled(0), logs=np.isin(motion.face.kept, rows) + 0 * orbit.logs)
            solution = solved(motion, orbit, more.scaled(1 / more.norm), iterations=25)
            if abs(solution.orbit.coordinate - orbit.coordinate) < 0.02 and _keeps_to_its_face(
                motion, solution
            ):
                yield motion, solution

    def _at_time_zero(self, probe: Probe) -> Array:
        edges = self._seasons.edges(probe.value)
        place = np.interp(edges[0] + -edges[0] % np.ptp(edges), edges, range(len(edges)))
        return np.maximum(probe.motion.states(probe.orbit.at(np.array([[place]]))[0, 0], probe.value), 0.0)

    def _motion(self, value: float, states: Array) -> Motion:
        low, high = states.min(axis=(0, 1, 2)), states.max(axis=(0, 1, 2))
        face = Face(self._field, np.where(high > 0, np.maximum(low, 1e-300), 0.0), self._totals)
        emptied = (low <= 0) & ~np.isin(range(len(low)), self._field.infected)
        for piece in self._seasons.firing(value):
            emptied |= self._seasons.fire(value, piece, high)[0] <= 0
        return Motion(self._seasons, face, self._axis, (0.1 * high * emptied)[face.kept])

    def _logs(self, motion: Motion, states: Array) -> Array:
        return np.log(np.maximum(states[..., motion.face.kept] + motion.shift, 1e-200))


def _keeps_to_its_face(motion: Motion, solution: Solution) -> bool:
    """Whether nothing enters what is taken as empty, and nothing that a total determines is negative."""
    along, face = solution.along, motion.face
    states = along.states.reshape(-1, along.states.shape[-1])
    inflows = motion.timetable.numeric.linearised(states, along.constants).derivatives[:, face.empty]
    pulses = [state[face.empty] for _, state, _ in motion.events(solution.orbit)]
    return not (inflows.any() or np.any(pulses) or (states < -1e-9 * states.max(axis=0)).any())
