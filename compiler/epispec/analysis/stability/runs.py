"""A few runs of a model's own equations, from starts that every theorem covers.

The analyses lie below the simulator, so SciPy follows the Field: at t = 0, and without events.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from epispec.algebra.stacks import Flags
from epispec.analysis.equilibria.local import row_of
from epispec.analysis.stability.region import Limit
from epispec.analysis.stability.setting import Setting
from epispec.dynamics.field import field_of
from epispec.dynamics.numeric import Change, numeric_of
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr
from epispec.expression.tape import Tape
from epispec.system.values import start_values, with_numbers

_STARTS = 6
_MOST_STEPS = 1500
_HORIZON = 1e3  # in units of the longest stay
_SCALINGS = 40
_OVERFLOW = 1e30  # times a compartment's size


class Paths(NamedTuple):
    times: Array
    states: Array  # by time, run and compartment

    def between(self, first: float, last: float) -> Array:
        """The states in this share of the time, with the one before."""
        start, stop = np.searchsorted(self.times, [first * self.times[-1], last * self.times[-1]])
        return self.states[max(start - 1, 0) : stop + 1]

    def only(self, runs: Flags) -> Paths:
        return Paths(self.times, self.states[:, runs])


class _Total(NamedTuple):
    weights: Array
    bound: float
    fixed: bool  # at its bound, and not merely below it


class _NoValue(Exception):
    """The equations are not finite at a state that the solver tried."""


class Runs:
    """A parameter that has no value gets one that the proofs' assumptions allow."""

    def __init__(self, setting: Setting, limits: Sequence[Limit]) -> None:
        system = setting.system
        if not setting.has_values:
            points = setting.specific.premises.points()
            system = with_numbers(system, {name: float(x[0]) for name, x in points.items() if len(x)})
        self.field, self.limits = field_of(system), limits
        self.values = {name: float(value) for name, value in start_values(system).items()}

    def row(self, state: Mapping[str, float]) -> Array:
        return row_of(self.field, state)

    def named(self, state: Array) -> dict[str, float]:
        """For a reader, so without the solver's noise."""
        plain = np.where(abs(state) < 1e-10 * self.sizes, 0.0, state)
        return dict(zip(self.field.names, plain.tolist(), strict=True))

    def evaluate(self, formula: Expr, states: Array) -> Array:
        values = self.values | dict(zip(self.field.names, states.T, strict=True))
        found = Evaluator(values, initial=self.values)(self.field.system.inline(formula))
        return np.broadcast_to(found, states.shape[:-1])

    def change(self, states: Array) -> Change:
        return numeric_of(self.field).change(states)

    @cached_property
    def totals(self) -> list[_Total]:
        """One for each limit, and then the conserved ones."""
        names, start = self.field.names, self.row(self.values)
        found = [
            _Total(
                np.array([float(limit.weight(name)) if name in limit.members else 0.0 for name in names]),
                float(self.evaluate(limit.bound, start)),
                limit.reached,
            )
            for limit in self.limits
        ]
        for conserved in self.field.totals.values():
            weights = np.array([float(conserved.get(row, 0)) for row in range(len(names))])
            found.append(_Total(weights, float(weights @ start), True))
        return found

    @cached_property
    def sizes(self) -> Array:
        """What each compartment could hold: by its limit, or else by the initial values of its host."""
        start, hosts = abs(self.row(self.values)), self.field.partition.hosts
        kin = np.array([hosts[name] for name in self.field.names])
        sizes = np.array([start[kin == host].max() or start.max() or 1.0 for host in kin])
        for weights, bound, _ in reversed(self.totals[: len(self.limits)]):
            if 0 < bound < np.inf:
                sizes[weights > 0] = bound
        return sizes

    @np.errstate(all="ignore")
    def scatter(self, number: int) -> Array:
        """Up to so many states of the invariant region. A total that is conserved or settles is at its limit.

        The first has hardly any infection, and the last two have empty compartments.
        """
        random, count = np.random.default_rng(3), len(self.sizes)
        starts = self.sizes * 10 ** random.uniform(-3, 0, (number, count))
        starts[0, self.field.infected] *= 1e-5
        empty = random.random(count) < 0.5
        starts[-2, empty] = starts[-1, ~empty] = 0.0
        for _ in range(_SCALINGS):
            for weights, bound, fixed in self.totals:
                gains, losses = starts @ np.maximum(weights, 0), starts @ np.maximum(-weights, 0)
                factor = (bound + np.sqrt(bound**2 + 4 * gains * losses)) / (2 * gains)
                starts *= (factor if fixed else np.minimum(factor, 1))[:, None] ** np.sign(weights)
        kept = np.isfinite(starts).all(axis=1) & (starts >= 0).all(axis=1)
        for weights, bound, fixed in self.totals:
            excess = starts @ weights - bound
            kept &= (abs(excess) if fixed else excess) <= 1e-9 * (starts @ abs(weights))
        return np.asarray(starts[kept & np.isfinite(self._slopes(starts)).all(axis=1)])

    @cached_property
    def scattered(self) -> Paths:
        return self.follow(self.scatter(_STARTS))

    @cached_property
    def inside(self) -> Paths:
        """Those that start with no empty compartment."""
        return self.scattered.only(np.asarray(self.scattered.states[0].all(axis=1)))

    @cached_property
    def _tape(self) -> Tape:
        return Tape([*self.field.refs, *self.field.leaves], self.field.derivatives)

    def _slopes(self, states: Array) -> Array:
        constants = np.repeat(self.field.constants[:, None], len(states), axis=1)
        return self._tape(np.vstack([states.T, constants])).T

    def follow(
        self, starts: Array, moving: Flags | None = None, until: Callable[[Array], bool] | None = None
    ) -> Paths:
        """All as one system, for as long as the steps last. Compartments that aren't `moving` are held.

        The rates read a negative compartment as 0, so that one falls further only if it would from 0.
        """
        from scipy.integrate import LSODA

        free = np.ones(starts.shape[1]) if moving is None else moving * 1.0

        def slopes(_: float, flat: Array) -> Array:
            found = self._slopes(np.maximum(flat, 0).reshape(starts.shape)) * free
            if not np.isfinite(found).all():
                raise _NoValue
            return found.ravel()

        def jacobian(_: float, flat: Array) -> Array:
            blocks = self.change(np.maximum(flat, 0).reshape(starts.shape)).jacobian * free[:, None]
            return np.asarray(block_diag(*blocks) * (flat >= 0))

        times, states = [0.0], [starts]
        if not starts.size:
            return Paths(np.array(times), np.array(states))
        stays = abs(np.diagonal(self.change(np.vstack([starts, self.sizes])).jacobian, axis1=1, axis2=2))
        slowest = stays[stays > 1e-9 * stays.max()].min(initial=stays.max() or 1.0)
        floor = np.tile(1e-14 * self.sizes, len(starts))
        solver = LSODA(slopes, 0.0, starts.ravel(), _HORIZON / slowest, rtol=1e-6, atol=floor, jac=jacobian)
        while solver.status == "running" and len(times) <= _MOST_STEPS:
            try:
                # A run that fails just ends, and decides nothing.
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    solver.step()
            except _NoValue:
                break
            times.append(solver.t)
            states.append(solver.y.reshape(starts.shape).copy())
            if (abs(states[-1]) > _OVERFLOW * self.sizes).any() or (until and until(states[-1])):
                break
        return Paths(np.array(times), np.array(states))
