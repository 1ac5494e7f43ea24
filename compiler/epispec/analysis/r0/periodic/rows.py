"""The periodic R0 for rows of values: each one's disease-free cycle, F and V along it, and R0."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable
from functools import cached_property, partial

import numpy as np

from epispec.algebra.stacks import Flags, lingering, radius, reduced, stacked
from epispec.analysis.r0 import refusals
from epispec.analysis.r0.dfe import Found
from epispec.analysis.r0.matrices import Entries
from epispec.analysis.r0.periodic.cycle import Cycle, find_cycle
from epispec.analysis.r0.periodic.equations import WEIGHT, Equations, Loop, initial_name
from epispec.analysis.r0.periodic.floquet import Growth, divisor
from epispec.analysis.r0.periodic.runs import Rows, Runner, Sketch, Values
from epispec.dynamics.settling import Fate, Settled
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr, Ref
from epispec.structure.empty_hosts import taken_as_one, with_ones
from epispec.system.core import remembered
from epispec.system.parts import Event

SAMPLES = 64
"""Times in a period, at which the signs of F and V are checked."""

# Spread evenly, but in step with no shorter period.
_PHASES = (np.arange(SAMPLES) + (np.arange(1, SAMPLES + 1) * (5**0.5 - 1) / 2) % 1) / SAMPLES


class Along:
    """`initial` is what `start_values` gives for the model itself."""

    def __init__(self, equations: Equations, initial: Values, rows: int = 1) -> None:
        self.equations, self.rows = equations, np.arange(rows)
        self.start = (
            equations.disease_free.find(initial, rows) if equations.is_steady else self._begin(initial)
        )
        lengths = np.broadcast_to(equations.period.lengths(initial), rows)
        evaluate = Evaluator(initial)
        for leaf, formula in equations.followers:  # a row that gives it a value has other equations
            lengths = np.where(np.isclose(evaluate(leaf), evaluate(formula), 1e-12, 0), lengths, np.nan)
        self.lengths = lengths
        self._solved: dict[Hashable, tuple[Array, Growth]] = {}

    def _begin(self, initial: Values) -> Found:
        """Where the uninfected start. Here `dfe:` gives only a start, since they can't stay there."""
        found, rows = self.equations.whole.partition, len(self.rows)
        disease_free, taken = self.equations.beginning, taken_as_one(found, initial)
        initial = with_ones(found, initial, taken)
        values = {**initial, **dict.fromkeys(found.system.compartments, np.zeros(()))}
        start = stacked(list(map(Evaluator(initial), disease_free.starts)), rows)
        values |= dict(zip(disease_free.field.names, start.T, strict=True))
        evaluate = Evaluator(dict(values), initial=initial)
        values |= {name: evaluate(formula) for name, formula in disease_free.given.items()}
        values |= dict.fromkeys(self.equations.tallies.intersection(found.occupied), np.array(np.nan))
        settled = Settled(start, np.full(rows, Fate.SETTLED), np.zeros((rows, 0), bool), np.zeros(rows, bool))
        return Found(values, initial, start, settled, [], tuple(taken))

    def under(self, equations: Equations) -> Along | None:
        """The same runs, for equations that were derived afresh at these values. None if they differ."""
        mine = self.equations
        if (mine.cycle, mine.is_steady) != (equations.cycle, equations.is_steady):
            return None
        if [loop.key for loop in mine.loops()] != [loop.key for loop in equations.loops()]:
            return None
        same = copy.copy(self)
        same.equations = equations
        return same

    def runner(self, sketch: Sketch) -> Runner:
        return Runner.of(self.equations.system, sketch)

    def _growing(self, loop: Loop) -> Runner:
        return self.runner(remembered(self.equations.cache, loop.key, partial(self.equations.growth, loop)))

    @cached_property
    def _inputs(self) -> dict[str, Array]:
        initial = {initial_name(name): value for name, value in self.start.initial.items()}
        return {**self.start.values, **initial, WEIGHT.name: np.zeros(())}

    @cached_property
    def _is_still(self) -> bool:
        return self.equations.cycle.changing == (WEIGHT.name,)

    @cached_property
    def cycle(self) -> Cycle:
        sketch, rows = self.equations.cycle, len(self.rows)
        start = stacked([self._inputs[name] for name in sketch.changing], rows)
        if self._is_still:
            return Cycle(start, np.ones(rows, bool), np.zeros(rows), np.zeros(rows, np.intp))
        runner = self.runner(sketch)

        def step(at: Rows, states: Array) -> Array:
            own = dict(zip(sketch.changing, states.T, strict=True))
            return runner(self._inputs, self.lengths, at, own).state[:, 0]

        counts = np.arange(len(sketch.changing)) < len(sketch.compartments)
        return find_cycle(step, start, self.equations.is_affine, counts)

    @cached_property
    def settled(self) -> Flags:
        rests = self.start.settled.outcome == Fate.SETTLED
        return np.asarray(self.cycle.settled & rests & np.isfinite(self.lengths))

    @cached_property
    def values(self) -> dict[str, Array]:
        """At the start of a period: every compartment, total and parameter, and what a Sketch may read."""
        return self._with(np.where(self.settled[:, None], self.cycle.state, np.nan).T)

    def _with(self, state: Iterable[Array]) -> dict[str, Array]:
        values = self._inputs | dict(zip(self.equations.cycle.changing, state, strict=True))
        evaluate = Evaluator(values, initial=self.start.initial)
        for leaf, formula in (*self.equations.followers, *self.equations.system.formulas("population")):
            assert isinstance(leaf, Ref)
            values[leaf.name] = evaluate(formula)
        return values

    @cached_property
    def times(self) -> Array:
        return np.asarray(_PHASES[:, None] * self.lengths)

    @cached_property
    def sampled(self) -> Evaluator:
        """Along the cycle. What varies has an axis for the `times`, and then one for the rows."""
        values = self.values
        if not self._is_still:
            at = np.flatnonzero(self.settled)
            state = np.full((len(self.rows), SAMPLES, len(self.equations.cycle.changing)), np.nan)
            state[at] = self.runner(self.equations.cycle)(values, self.lengths, at, {}, _PHASES).state
            values = self._with(state.T)
        return Evaluator(values, self.times, self.start.initial)

    def sampled_value(self, name: str) -> Array:
        return self.sampled(Ref(name))

    def _over_time(self, formula: Expr) -> Array:
        return np.broadcast_to(self.sampled(formula), self.times.shape)

    def _ever(self, flags: Flags) -> Flags:
        return np.asarray(np.broadcast_to(flags, self.times.shape).any(axis=0))

    def negative(self, loop: Loop) -> dict[tuple[str, str], Flags]:
        """The entries that have the wrong sign, with the times and rows at which they do."""
        found: dict[tuple[str, str], Flags] = {}
        for entries, sign in ((loop.block.new, 1), (loop.block.transfers, -1)):
            for at, entry in entries.items():
                if (sign > 0 or at[0] != at[1]) and (sign * self.sampled(entry) < 0).any():
                    values = sign * self._over_time(entry)
                    found[at] = found.get(at, False) | (values < -1e-12 * abs(values).max(axis=0))
        return {at: wrong for at, wrong in found.items() if wrong.any()}

    def _mean(self, names: tuple[str, ...], entries: Entries) -> Array:
        position = {name: number for number, name in enumerate(names)}
        matrices = np.zeros((len(self.rows), len(names), len(names)))
        for (row, column), entry in entries.items():
            values = self.sampled(entry)
            matrices[:, position[row], position[column]] = values.mean(axis=0) if values.ndim > 1 else values
        return matrices

    @cached_property
    def _usable(self) -> Flags:
        split, lost = self.equations.split, ~self.settled
        for flow in split.entering:
            runs = refusals.runs(split.linearisation().total(flow), self.sampled)
            lost = lost | self._ever(runs)
        for _, kinked in split.kinks(self.sampled):
            lost = lost | self._ever(kinked)
        for seeded in self.seeded().values():
            lost = lost | seeded
        return ~lost

    def seeded(self) -> dict[Event, Flags]:
        """The rows in which each event leaves somebody infected, though nobody was."""
        found: dict[Event, Flags] = {}
        for event in self.equations.system.events:
            for one in event.assignments:
                if one.target.name in self.equations.infected:
                    runs = refusals.runs(self.equations.at_rest(one.value), self.sampled)
                    found[event] = self._ever(runs | found.get(event, False))
        return found

    def solved(self, loop: Loop) -> tuple[Array, Growth]:
        """The loop's number for each row: infinite if infection would never end, and NaN if there is none."""
        return remembered(self._solved, loop.key, lambda: self._solve(loop))

    def _solve(self, loop: Loop) -> tuple[Array, Growth]:
        names, new, transfers = loop.block
        usable = self._usable.copy()
        for wrong in self.negative(loop).values():
            usable &= ~wrong.any(axis=0)
        gains, losses = self._mean(names, new), self._mean(names, transfers)
        doubtful = np.flatnonzero(usable & (lingering(losses).any(axis=1) | bool(loop.jumps)))
        numbers = np.where(usable, 0.0, np.nan)
        growth = Growth(partial(self._growing, loop), names, self.values, self.lengths)
        if len(doubtful):
            numbers[doubtful[growth.is_endless(doubtful)]] = np.inf
        if loop.infects:
            rows, guesses = np.flatnonzero(numbers == 0), radius(reduced(gains, losses))
            guesses = np.where(np.isfinite(guesses) & (guesses > 0), guesses, 1.0)
            numbers[rows] = divisor(growth, rows, guesses[rows], any(jump.new for jump in loop.jumps))
        return numbers, growth

    def r0(self, disease: str | None = None) -> Array:
        numbers = [self.solved(loop)[0] for loop in self.equations.loops(disease)]
        return np.asarray(np.max([np.where(self._usable, 0.0, np.nan), *numbers], axis=0))
