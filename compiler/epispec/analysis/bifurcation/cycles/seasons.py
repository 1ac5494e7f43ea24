"""What time does to a periodic model: its rates through one period, their jumps, and the events."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.analysis.bifurcation.cycles.motion import Lost, Timetable
from epispec.analysis.bifurcation.forms import narrowed, switches
from epispec.dynamics.field import Field
from epispec.dynamics.numeric import Numeric
from epispec.dynamics.totals import Conserved, Weights
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array
from epispec.expression.series import value_at
from epispec.expression.tape import Tape
from epispec.expression.walk import nodes
from epispec.system.features import depends_on_time, is_time
from epispec.system.parts import Event
from epispec.system.period import Period
from epispec.system.values import start_values

_GRID = (np.arange(2049) + 0.371) / 2048  # of a period, in step with no calendar
_TOGETHER = 1e-9  # of a period
_MOST_PIECES = 800


@dataclass(frozen=True, eq=False)
class TimedField(Field):
    """Time isn't held: `t` and each series are leaves, after the others."""

    holds_time = False

    @cached_property
    def tallies(self) -> tuple[str, ...]:
        """Not those that an event passes on to others."""
        idle = Field(self.system, self.absent).tallies
        changes = (one for event in self.system.events for one in event.assignments)
        read = set(self.system.reach(one.value for one in changes if one.target.name not in idle))
        return tuple(name for name in idle if name not in read)

    def assigned(self, event: Event) -> dict[n.Expr, n.Expr]:
        """The new value of each of its compartments and parameters that the event sets."""
        own = {*self.refs, *self.numbers}
        return {one.target: self.inline(one.value) for one in event.assignments if one.target in own}

    @cached_property
    def formulas(self) -> list[n.Expr]:
        values = (value for event in self.system.events for value in self.assigned(event).values())
        return [*(term.amount for term in self.flows), *values]

    @cached_property
    def series(self) -> list[n.Series]:
        return [node for node in nodes(self.formulas) if isinstance(node, n.Series)]

    @cached_property
    def leaves(self) -> tuple[n.Expr, ...]:
        return (*self.numbers, n.TIME, *self.series)

    @cached_property
    def constants(self) -> Array:
        return np.array([self.value(leaf) for leaf in self.leaves])

    @cached_property
    def is_closed(self) -> bool:
        """Whether the events read only what has a value here, and set no parameter from the state."""
        known = {*self.refs, *self.leaves}
        if any(isinstance(node, n.Ref) and node not in known for node in nodes(self.formulas, known)):
            return False
        changes = (pair for event in self.system.events for pair in self.assigned(event).items())
        return not any(target in self.numbers and self.factoring.varies(value) for target, value in changes)


class _Action:
    """One event, as numbers."""

    def __init__(self, field: TimedField, event: Event) -> None:
        inputs, assigned = [*field.refs, *field.leaves], field.assigned(event)
        self.targets = [inputs.index(target) for target in assigned]
        slopes = [gradient(value) for value in assigned.values()]
        outputs = [*assigned.values(), *(row.get(ref, n.ZERO) for row in slopes for ref in field.refs)]
        self._tape, self._size = Tape(inputs, outputs), len(field.refs)

    def __call__(self, inputs: Array) -> tuple[Array, Array]:
        """The state and the constants after it, and the Jacobian of the state."""
        outputs, count = self._tape(inputs[:, None])[:, 0], len(self.targets)
        after, jacobian = inputs.copy(), np.eye(len(inputs), self._size)
        after[self.targets] = outputs[:count]
        jacobian[self.targets] = outputs[count:].reshape(count, self._size)
        return after, jacobian[: self._size]


class _Calendar(NamedTuple):
    edges: Array
    actions: dict[int, list[_Action]]  # at the end of each piece that has any
    constants: Array  # during each piece


class Seasons(Timetable):
    """A turn starts with the first event's firing, so that the parameter can't move that past its start."""

    is_forced = True

    def __init__(self, field: TimedField, period: Period) -> None:
        super().__init__(Numeric(field))
        self.field, self._period = field, period
        self._actions = [_Action(field, event) for event in field.system.events]
        clocks = [part or n.ZERO for event in field.system.events for part in (event.time, event.period)]
        self._clocks = Tape(field.leaves, list(map(field.inline, clocks)))
        timed = switches(field, lambda node: depends_on_time(node) and not field.factoring.varies(node))
        self._switches = Tape(field.leaves, timed)
        moved = set(map(n.Ref, field.free)) | {
            x for event in field.system.events for x in field.assigned(event)
        }
        self._keeps_its_jumps = moved.isdisjoint(nodes(timed))
        self._keeps_its_length = moved.isdisjoint(nodes(map(field.inline, period.parts)))
        self._jumps: dict[float, list[float]] = {}
        self._calendar = lru_cache(maxsize=8)(self._new_calendar)

    def edges(self, value: float) -> Array:
        return self._calendar(value).edges

    def constants(self, value: float, times: Array, pieces: NDArray[np.int_]) -> Array:
        return self._at(self._calendar(value).constants[pieces], times)

    def firing(self, value: float) -> Sequence[int]:
        return list(self._calendar(value).actions)

    def fire(self, value: float, piece: int, state: Array) -> tuple[Array, Array]:
        calendar = self._calendar(value)
        constants = self.constants(value, calendar.edges[piece + 1 : piece + 2], np.array([piece]))[0]
        inputs, jacobian = np.append(state, constants), np.eye(len(state))
        for action in calendar.actions[piece]:
            inputs, own = action(inputs)
            jacobian = own @ jacobian
        return inputs[: len(state)], jacobian

    def _at(self, constants: Array, times: Array) -> Array:
        first = len(self.field.numbers)
        timed = [times, *(value_at(series, times) for series in self.field.series)]
        return np.column_stack(
            [np.broadcast_to(constants, (len(times), len(self.field.leaves)))[:, :first], *timed]
        )

    def _new_calendar(self, value: float) -> _Calendar:
        constants, length = self.numeric.constants_at(value), self._period.length
        if not self._keeps_its_length:
            starts = start_values(self._period.system, dict.fromkeys(self.field.free, value))
            length = float(self._period.lengths(starts).item())
        clocks = self._clocks(constants[:, None]).reshape(-1, 2)
        if not (0 < length < np.inf and (clocks[:, 1] * _MOST_PIECES > length).all()):
            raise Lost
        start = float(clocks[0, 0] % clocks[0, 1]) if len(clocks) else 0.0
        firings = [
            (first + turn * between, action)
            for (first, between), action in zip(clocks, self._actions, strict=True)
            for turn in range(round(length / between))
        ]
        times = np.array([*(time for time, _ in firings), *self._jumps_of(constants, length)])
        shares = 1 - (1 - (times - start) / length + _TOGETHER) % 1 + _TOGETHER  # above 0, and up to 1
        cuts = np.sort([0.0, *shares[shares < 1 - _TOGETHER], 1.0])
        cuts = cuts[np.diff(cuts, prepend=-1) > _TOGETHER]
        if len(cuts) > _MOST_PIECES:
            raise Lost
        actions: dict[int, list[_Action]] = {}
        for share, (_, action) in zip(shares, firings, strict=False):
            actions.setdefault(int(abs(cuts[1:] - share).argmin()), []).append(action)
        edges = start + length * cuts
        return _Calendar(edges, actions, self._by_piece(constants, edges, actions))

    def _by_piece(self, constants: Array, edges: Array, actions: dict[int, list[_Action]]) -> Array:
        """Events may set parameters, from others that events set. They repeat once each has had its turn."""
        size, rows = self.numeric.count, np.tile(constants, (len(edges) - 1, 1))
        changed = {target for action in self._actions for target in action.targets if target >= size}
        for _, piece in itertools.product(range(len(changed) + 1 if changed else 0), range(len(rows))):
            rows[piece] = constants
            for action in actions.get(piece, ()):
                inputs = np.append(np.ones(size), self._at(constants, edges[piece + 1 : piece + 2]))
                constants = action(inputs)[0][size:]
        return rows

    def _jumps_of(self, constants: Array, length: float) -> list[float]:
        """The times in one period at which a rate jumps or has a corner."""
        if self._keeps_its_jumps and length in self._jumps:
            return self._jumps[length]

        def sides(times: Array) -> Array:
            return self._switches(self._at(constants, times).T)

        found = np.zeros(0)
        for _ in range(3):  # a short pulse shows once the jump next to it is known
            grid = np.sort([*_GRID * length, *found * (1 - 1e-10), *found * (1 + 1e-10)])
            changes = np.flatnonzero((np.diff(sides(grid), axis=1) != 0).any(axis=0))
            if len(changes) <= len(found):
                break
            _, found = narrowed(sides, grid[changes], grid[changes + 1], 44)
        self._jumps = {length: found.tolist()}
        for series in self.field.series:
            turns = range(round(length / series.period))
            self._jumps[length] += [time + turn * series.period for turn in turns for time in series.times]
        return self._jumps[length]

    def _samples(self, value: float, state: Array) -> tuple[Array, Array, list[Array]]:
        """At one state: the changes at many times, the size of their terms, and the change at each event."""
        edges = self.edges(value)
        times = np.concatenate([edges[0] + np.ptp(edges) * _GRID[:-1:8], (edges[1:] + edges[:-1]) / 2])
        constants = self.constants(value, times, np.searchsorted(edges, times) - 1)
        changes, _, gross = self.numeric.change(np.tile(state, (len(times), 1)), constants)
        return changes, gross, [self.fire(value, piece, state)[0] - state for piece in self.firing(value)]

    def matters(self, value: float, state: Array) -> bool:
        """Whether time changes anything, as it doesn't if a season's strength is 0."""
        changes, _, jumps = self._samples(value, state)
        chosen = any(
            is_time(x) for node in switches(self.field, self.field.factoring.varies) for x in nodes([node])
        )
        return bool(np.ptp(changes, axis=0).any() or np.any(jumps) or chosen)

    def totals(self, value: float, state: Array) -> list[Weights]:
        """Those of the flows that the events conserve too."""
        changes, gross, jumps = self._samples(value, state)

        def holds(total: Weights) -> bool:
            row = Conserved(total, []).as_row(len(state))
            kept = all(abs(jump @ row) <= 1e-12 * state @ abs(row) for jump in jumps)
            return kept and bool((abs(changes @ row) <= 1e-12 * gross @ abs(row)).all())

        return list(filter(holds, self.field.totals.values()))
