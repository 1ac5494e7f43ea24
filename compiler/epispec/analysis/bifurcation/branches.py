"""Every branch of equilibria over a range of one parameter.

Branches start from the equilibria at several values, which catches those that meet no other, and from
each point where one meets another.
"""

from __future__ import annotations

import contextlib
import itertools
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from epispec.analysis.bifurcation.curve import Axis, Curve, Ending, Node
from epispec.analysis.bifurcation.special_points import Event, Probe, along
from epispec.analysis.equilibria.local import Roughness
from epispec.analysis.equilibria.search import Progress, all_states
from epispec.dynamics.field import Field, field_of
from epispec.dynamics.newton import typical_sizes
from epispec.dynamics.numeric import numeric_of
from epispec.expression.evaluate import Array
from epispec.system.values import with_numbers

_SHARES = (0.5137, 0.0, 1.0, 0.1291, 0.2713, 0.3919, 0.6389, 0.7603, 0.8837)  # of the range: none is round
_MOST_BRANCHES = 64
_RAY = 40.0


@dataclass
class Traced:
    """A branch in the model's time. `stable` is of the stretch that starts at each point."""

    values: list[float] = field(default_factory=list)
    states: list[Array] = field(default_factory=list)
    stable: list[bool] = field(default_factory=list)


@dataclass
class Diagram:
    branches: list[Traced] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    stuck: list[float] = field(default_factory=list)  # where a branch couldn't be followed further
    continuum: bool = False
    rough: bool = False  # whether a branch has no Jacobian
    too_many: bool = False


def trace(system: Field, axis: Axis, progress: Progress = None, seeds: int | None = None) -> Diagram:
    """With `seeds`, it starts from only so many values."""
    tracer = _Tracer(system, axis)
    values = _seed_values(axis)[:seeds]
    hard: set[int] = set()
    for done, value in enumerate(values):
        if progress:
            progress("Following the branches", done / len(values))
        here = field_of(
            with_numbers(system.system, dict.fromkeys(system.free, value)), system.absent, system.free
        )
        found = all_states(here, hard=hard)
        tracer.diagram.continuum |= bool(found.samples) and not done
        tracer.follow_all((state, value) for state in (*found.isolated, *found.samples))
    return tracer.diagram


def _seed_values(axis: Axis) -> list[float]:
    values = list(map(axis.within, _SHARES))
    low, high = axis.coordinate(axis.low), axis.coordinate(axis.high)
    if high - low > 5:
        values += [axis.short(axis.value(high - share * min(high - low, 12))) for share in (0.3, 0.55, 0.8)]
    return values


class _Tracer:
    def __init__(self, system: Field, axis: Axis) -> None:
        self._numeric, self._axis = numeric_of(system), axis
        self._roughness = Roughness(system)
        self._paths: dict[tuple[int, ...], list[list[Node]]] = {}
        self._waiting: deque[tuple[Curve, Node]] = deque()
        self.diagram = Diagram()

    def follow_all(self, seeds: Iterable[tuple[Array, float]]) -> None:
        for state, value in seeds:
            self._seed(state, value)
        while self._waiting:
            curve, node = self._waiting.popleft()
            paths = self._paths.setdefault(tuple(curve.occupied), [])
            if any(curve.passes(*pair, node.place) for path in paths for pair in itertools.pairwise(path)):
                continue
            if len(self.diagram.branches) < _MOST_BRANCHES:
                self._follow(curve, node)
            else:
                self.diagram.too_many = True

    def _curve(self, state: Array) -> Curve:
        return Curve(self._numeric, np.flatnonzero(state > 0).tolist(), self._axis)

    def _seed(self, state: Array, value: float, held: int | None = None) -> bool:
        """Queue the branch near a state, keeping the parameter fixed, or else the compartment `held`."""
        curve = self._curve(state)
        normal = curve.across if held is None else np.eye(len(curve.across))[curve.occupied.index(held)]
        node = curve.corrected(curve.place(state, value), normal, iterations=25)
        if (
            node
            and curve.is_in_range(node.place)
            and abs(node.place[-1] - self._axis.coordinate(value)) < 0.01
        ):
            self._waiting.append((curve, node))
            return True
        return False

    def _follow(self, curve: Curve, start: Node) -> None:
        path, first, last = curve.both_ways(start)
        if len(path) < 2:
            return
        branch = self._record(curve, path)
        self._end(curve, path[-1], last, branch, len(branch.values))
        self._end(curve, Node(path[0].place, -path[0].tangent), first, branch, 0)
        self._paths[tuple(curve.occupied)].append(path)
        self.diagram.branches.append(branch)

    def _record(self, curve: Curve, path: list[Node]) -> Traced:
        probes = [Probe(curve, node) for node in path]
        middle = probes[len(path) // 2]
        rough = bool(self._roughness.caution(middle.state, False, middle.constants))
        self.diagram.rough |= rough
        items = probes if rough else list(along(probes))
        branch = Traced()
        for item, following in zip(items, [*items[1:], items[-1]], strict=True):
            probe = item.probe if isinstance(item, Event) else item
            branch.values.append(probe.value)
            branch.states.append(probe.state)
            if isinstance(item, Event):
                after = following.probe if isinstance(following, Event) else following
                halfway = curve.between(probe.node, after.node)
                probe = Probe(curve, halfway) if halfway else after
                self.diagram.events.append(item)
                for group in item.invaders:
                    self._switch(item.probe, list(group))
            branch.stable.append(probe.stable)
        return branch

    def _end(self, curve: Curve, node: Node, ending: Ending, branch: Traced, position: int) -> None:
        """A branch that runs off with compartments emptying ends on the branch of a smaller face."""
        value = self._axis.value(node.place[-1])
        if ending == "stuck":
            self.diagram.stuck.append(value)
        if ending != "limit":
            return
        ray = [Node(node.place + distance * node.tangent, node.tangent) for distance in (0, _RAY)]
        self._paths[tuple(curve.occupied)].append(ray)
        if node.tangent.max() < 1e-3:
            state = curve.state(node.place)
            state[np.array(curve.occupied)[node.tangent[:-1] < -1e-3]] = 0
            branch.stable.insert(position, branch.stable[min(position, len(branch.stable) - 1)])
            branch.values.insert(position, value)
            branch.states.insert(position, state)
            self._seed(state, value)

    def _switch(self, probe: Probe, group: list[int]) -> None:
        """Queue the branch on which a group of empty compartments starts to fill."""
        state, value = probe.state, probe.value
        growth = np.zeros(len(state))
        with contextlib.suppress(np.linalg.LinAlgError):
            values, vectors = np.linalg.eig(probe.jacobian[np.ix_(group, group)])
            growth[group] = abs(vectors[:, values.real.argmax()]) + 1e-30
            share = growth / typical_sizes(self._numeric.field, [state])
            for size in (1e-5, 1e-7, 1e-9, 1e-12):
                guess = self._filled(state + growth * size / share.max(), probe.constants)
                if self._seed(guess, value, held=int(share.argmax())):
                    return

    def _filled(self, state: Array, constants: Array) -> Array:
        """With each compartment that a flow now enters near its own balance."""
        while True:
            (inflow,), (jacobian,), _ = self._numeric.linearised(state[None], constants)
            fresh = (state == 0) & (inflow > 0)
            if not fresh.any():
                return state
            exits = abs(np.diag(jacobian))
            state = np.where(fresh, np.maximum(inflow / np.where(exits > 0, exits, 1), 1e-250), state)
