"""Every family of cycles that the Hopf points, the runs and the period doublings lead to."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from epispec.analysis.bifurcation.cycles.collocation import Solution
from epispec.analysis.bifurcation.cycles.family import Ending, Family, Follower, is_same
from epispec.analysis.bifurcation.cycles.floquet import Probe
from epispec.analysis.bifurcation.cycles.motion import Motion, Timetable
from epispec.analysis.bifurcation.cycles.orbit import Orbit, even_mesh, places_of
from epispec.analysis.bifurcation.face import Face
from epispec.analysis.bifurcation.hopf import normal_form
from epispec.analysis.bifurcation.special_points import Event
from epispec.analysis.equilibria.search import Progress
from epispec.dynamics.newton import typical_sizes

MOST_TURNS = 4  # of a doubled cycle that is followed
MOST_COMPARTMENTS = 40
_MOST_FAMILIES = 16


class Atlas:
    """Each family has a cycle at every one of the `marks` that it passes."""

    def __init__(self, marks: Sequence[float], progress: Progress = None) -> None:
        self.families: list[Family] = []
        self.too_many = False
        self._marks, self._progress = marks, progress

    def from_hopf(self, event: Event) -> None:
        assert event.frequency
        curve, state = event.probe.curve, event.probe.state
        axis = curve.axis.evened
        motion = Motion(Timetable(curve.numeric), Face(curve.numeric.field, state), axis)
        mesh = even_mesh(1, 16)
        mode = normal_form(curve.numeric, state, event.probe.constants, event.frequency).mode
        wave = Orbit(mesh, (np.exp(2j * math.pi * places_of(mesh))[..., None] * mode).real, 0.0, 0.0)
        logs = np.broadcast_to(np.log(state[motion.face.kept]), wave.logs.shape)
        origin = Orbit(
            mesh, logs, math.log(2 * math.pi / event.frequency), axis.coordinate(event.probe.value)
        )
        self._born(motion, origin, wave.scaled(1 / wave.norm), "hopf")

    def through(self, motion: Motion, solution: Solution) -> None:
        """`solution` is at one of the marks, or next to the cycle that it branches from."""
        if not self.holds(Probe(motion, solution)) and self._has_room():
            self._add(Follower(motion, self._marks).through(solution))

    def holds(self, probe: Probe) -> bool:
        for ending, (end, *others) in (x for family in self.families for x in family.tails if x[1]):
            if any(is_same(probe, other) for other in (end, *others)):
                return True
            beside = ending == "transcritical" and abs(end.orbit.coordinate - probe.orbit.coordinate) < 1e-3
            if beside and end.motion.face.occupied == probe.motion.face.occupied:
                room = 0.01 * typical_sizes(end.motion.timetable.numeric.field, [])
                if np.allclose(end.extremes, probe.extremes, rtol=0, atol=room):
                    return True
        return False

    def _born(self, motion: Motion, origin: Orbit, mode: Orbit, birth: Ending) -> None:
        if not self._is_reached(motion, origin, birth) and self._has_room():
            family = Follower(motion, self._marks).born(origin, mode, birth)
            family.origin = motion.value(origin)
            self._add(family)

    def _add(self, family: Family) -> None:
        self.families.append(family)
        for kind, probe, _ in family.changes:
            if kind == "period-doubling" and 2 * probe.orbit.turns <= MOST_TURNS:
                self._born(probe.motion, probe.orbit.doubled(), probe.doubling_mode(), kind)

    def _has_room(self) -> bool:
        if self._progress:
            self._progress("Following the cycles", len(self.families) / (len(self.families) + 2))
        self.too_many |= len(self.families) >= _MOST_FAMILIES
        return not self.too_many

    def _is_reached(self, motion: Motion, origin: Orbit, birth: Ending) -> bool:
        """Whether a family has already shrunk to this point."""
        states = motion.states(origin.logs, motion.value(origin))
        top = states.max(axis=(0, 1))
        for ending, probes in (tail for family in self.families for tail in family.tails):
            if ending == birth and len(probes) > 1 and probes[0].orbit.turns == origin.turns:
                end, inner = (probe.orbit.coordinate for probe in probes[:2])
                near = abs(end - origin.coordinate) < 3 * abs(end - inner) + 1e-7
                if near and np.allclose(probes[0].extremes[1], top, rtol=0.2, atol=0):
                    return True
        return False
