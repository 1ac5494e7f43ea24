"""Every verdict is checked by a route that shares no algebra with its proof, and withheld if they disagree.

A "proved" must survive a few runs. A counterexample must be one in the terms of the theorem that it refutes.
Each check gives what it saw against the verdict, or None. What decides nothing leaves it standing.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from epispec.analysis.equilibria.local import Equilibrium
from epispec.analysis.stability.disease_free import DiseaseFree, Zone
from epispec.analysis.stability.endemic import likeliest_attractor
from epispec.analysis.stability.local import local_stability
from epispec.analysis.stability.lyapunov.perron import R0, Lyapunov
from epispec.analysis.stability.region import Limit, limits
from epispec.analysis.stability.runs import Runs
from epispec.analysis.stability.setting import Setting
from epispec.dynamics.numeric import numeric_of
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ZERO, Expr, Num, Ref, add
from epispec.expression.sentence import Sentence
from epispec.expression.walk import nodes, substitute
from epispec.proving.verdict import Verdict, unknown, values_of

Theorem = Literal["positive", "bounded", "dfe_local", "dfe_global", "endemic_global", "lyapunov"]
Point = Mapping[str, float]
Seen = Sentence | None

_MOST_RUN = 120  # compartments
_SAMPLES = 200  # states, at which a Lyapunov function is tried besides those of the runs
# Each of these is a share of a compartment's size.
_SEED = 1e-8
_NOISE = 1e-5
_APART = 1e-3
_NEAR_THRESHOLD = 0.01  # of R0, where a seed decides nothing
_LONG = 50  # times as long as the slowest return to the equilibrium


class SecondRoute:
    """`states` has the equilibria that were found."""

    def __init__(
        self,
        setting: Setting,
        limits: Sequence[Limit],
        free: DiseaseFree | None = None,
        states: Sequence[Equilibrium] = (),
    ) -> None:
        self._setting, self._limits, self._free, self._states = setting, limits, free, states

    def checked(self, theorem: Theorem, verdict: Verdict, function: Lyapunov | None = None) -> Verdict:
        """The verdict itself, or "unknown" with what was seen. The theorem "lyapunov" is about `function`."""
        if verdict.verdict == "unknown" or len(self._setting.system.compartments) > _MOST_RUN:
            return verdict
        at = verdict.counterexample or {}
        checks: dict[Theorem, tuple[Callable[[], Seen], Callable[[], Seen]]] = {
            "positive": (self._turns_negative, lambda: self._does_not_fall(at)),
            "bounded": (self._passes_limit, lambda: self._does_not_grow(at)),
            "dfe_local": (self._seed_leaves, self._seed_dies),
            "dfe_global": (self._misses_dfe, lambda: self._is_no_rival_of_dfe(at)),
            "endemic_global": (self._misses_endemic, lambda: self._is_no_rival_of_endemic(at)),
            "lyapunov": (lambda: self._rises(function), lambda: self._does_not_rise(function, at)),
        }
        if not self._runs.field.names or self._runs.field.missing:
            return verdict
        against_proof, against_counterexample = checks[theorem]
        with np.errstate(all="ignore"):
            seen = against_proof() if verdict.proved else against_counterexample()
        if seen is None:
            return verdict
        opening = f"It seemed {verdict.verdict}, but a second check disagrees, so the verdict is withheld: "
        return unknown(opening, seen, ".")

    @cached_property
    def _runs(self) -> Runs:
        return Runs(self._setting, self._limits)

    def _told(self, state: Array) -> Sentence:
        return values_of(self._runs.named(state))

    def _run(self, start: Array, *what: Sentence) -> Sentence:
        return ("a run from ", self._told(start), " ", what)

    def _turns_negative(self) -> Seen:
        runs = self._runs
        states = runs.scattered.states
        largest = np.maximum(runs.sizes, np.maximum.accumulate(abs(states)))
        for step, run, row in np.argwhere(states < -_NOISE * largest)[:1]:
            name = Ref(runs.field.names[row])
            return self._run(states[0, run], "reaches ", name, " = ", float(states[step, run, row]))
        return None

    def _passes_limit(self) -> Seen:
        states = self._runs.scattered.states
        for limit, (weights, bound, _) in zip(self._limits, self._runs.totals, strict=False):
            highest = (states @ weights).max(axis=0)
            for run in np.flatnonzero(highest > bound + _APART * (bound or self._runs.sizes @ weights))[:1]:
                words = ("reaches ", limit.total, " = ", float(highest[run]), ", above its limit of ", bound)
                return self._run(states[0, run], words)
        for run in np.flatnonzero((states[-1] > 1e20 * self._runs.sizes).any(axis=1))[:1]:
            return self._run(states[0, run], "grows without bound")
        return None

    def _derivative(self, names: Sequence[str], at: Point) -> float:
        """Of their sum, in the model's own equations. A compartment that `at` leaves open is 1."""
        system, values = self._setting.system, self._runs.values
        state = values | dict.fromkeys(system.compartments, 1.0) | dict(at)
        change = system.inline(add(*(system.derivatives[name] for name in names)))
        return float(Evaluator(state, at.get("t", 0.0), values)(change))

    def _does_not_fall(self, at: Point) -> Seen:
        state = {name: value for name, value in at.items() if name in self._setting.system.compartments}
        # A flow per head whose rate divides by its source has a value only as the source empties.
        nearly = {**at, **{name: value or 1e-30 for name, value in state.items()}}
        empty = (name for name, value in state.items() if not value)
        slopes = (self._derivative([name], point) for name in empty for point in (at, nearly))
        if min(state.values(), default=0.0) >= 0 and any(slope < -1e-25 for slope in slopes):
            return None
        return ("no empty compartment falls where ", values_of(at))

    def _does_not_grow(self, at: Point) -> Seen:
        larger = [{name: factor * value for name, value in at.items()} for factor in (1, 1e3, 1e6)]
        if any(all(not self._derivative(host, x) <= 0 for x in larger) for host in self._setting.hosts):
            return None
        return ("no total keeps growing from ", values_of(at))

    @cached_property
    def _dfe(self) -> Array | None:
        """None if it doesn't stay put, as in a population that grows."""
        if self._free is None or not self._setting.has_values:
            return None
        state = self._runs.row(self._free.generation.dfe)
        change = self._runs.change(state[None])
        return state if (abs(change.derivatives) <= 1e-9 * change.gross).all() else None

    def _seeded(self) -> tuple[Array, Array] | None:
        """The disease-free state, and two starts beside it. None where a seed would decide nothing."""
        if self._free is None or self._dfe is None or abs(self._free.generation.r0() - 1) < _NEAR_THRESHOLD:
            return None
        nudges = np.random.default_rng(4).uniform(0.2, 1, (2, len(self._dfe)))
        return self._dfe, self._dfe + _SEED * self._runs.sizes * nudges

    def _seed_leaves(self) -> Seen:
        if not (seeded := self._seeded()):
            return None
        (dfe, starts), runs = seeded, self._runs
        watched = [*runs.field.infected, *np.flatnonzero(dfe)]
        late = runs.follow(starts).between(0.75, 1)
        gaps = (abs(late - dfe) / np.maximum(runs.sizes, dfe))[:, :, watched].max(axis=2, initial=0.0)
        step, run = np.unravel_index(gaps.argmax(), gaps.shape)
        if not gaps[step, run] > _APART:
            return None
        return ("a run from just beside the equilibrium moves away, to ", self._told(late[step, run]))

    @cached_property
    def _dead_seed(self) -> bool:
        seeded = self._seeded()
        return bool(seeded and self._seed_ends(seeded[1][0], self._runs.field.infected) < 1e-3)

    def _seed_dies(self) -> Seen:
        return "a tiny outbreak dies out in the model's own equations" if self._dead_seed else None

    def _seed_ends(self, start: Array, rows: Sequence[int], alone: bool = False) -> float:
        """As how many seeds those rows end: they are followed until they are many, or hardly any."""
        sizes = self._runs.sizes

        def seeds(states: Array) -> float:
            return float((states[0] / sizes)[list(rows)].max(initial=0.0) / _SEED)

        moving = np.isin(range(len(start)), rows) if alone else None
        paths = self._runs.follow(start[None], moving, until=lambda now: not 1e-3 <= seeds(now) <= 1e4)
        return seeds(paths.states[-1])

    def _misses_dfe(self) -> Seen:
        return None if self._dfe is None else self._misses(self._dfe)

    def _misses_endemic(self) -> Seen:
        target = likeliest_attractor(self._states)
        if target is None:
            return "no equilibrium with infection was found"
        return self._misses(self._runs.row(target.state))

    def _misses(self, target: Array) -> Seen:
        """A run counts if it has had time to arrive, and rests at another attractor or comes no nearer."""
        runs, paths = self._runs, self._runs.inside
        sizes = np.maximum(runs.sizes, target)
        rates = self._growth_rates(target)
        if rates.max(initial=0.0) > 0:
            return ("a small departure from the equilibrium grows, at the rate ", float(rates.max()))
        if paths.times[-1] * abs(rates).min(initial=np.inf) < _LONG or len(paths.times) < 2:
            return None
        for run, (start, end) in enumerate(zip(paths.states[0], paths.states[-1], strict=True)):
            earlier, later = (paths.between(*span)[:, run] for span in ((0.5, 0.75), (0.75, 1)))
            before, after = ((abs(part - target) / sizes).max() for part in (earlier, later))
            if after < _APART or after < 0.99 * before:
                continue
            if (abs(earlier[0] - end) / sizes).max() < _APART * after:
                # Rounding can empty a compartment in a deep trough, and so leave a run at a saddle.
                if self._growth_rates(np.maximum(end, 0)).max(initial=0.0) <= 0:
                    return self._run(start, "settles elsewhere, at ", self._told(end))
            elif (later[:, target > 0] > 1e-10 * sizes[target > 0]).all():
                return self._run(start, "comes no nearer to it by t = ", float(paths.times[-1]))
        return None

    def _growth_rates(self, state: Array) -> Array:
        """The real parts of the eigenvalues, but for those within rounding of 0."""
        (jacobian,) = self._runs.change(state[None]).jacobian
        if not np.isfinite(jacobian).all():
            return np.zeros(0)
        rates: Array = np.linalg.eigvals(jacobian).real
        return np.extract(abs(rates) > 1e-9 * abs(np.diagonal(jacobian)).max(), rates)

    def _is_no_equilibrium(self, at: Point) -> Seen:
        state = self._runs.row(at)
        imbalance = numeric_of(self._runs.field).imbalance(state[None])[0]
        if (state >= 0).all() and not (abs(imbalance) > _NOISE).any():
            return None
        return ("there is no equilibrium where ", self._told(state))

    def _is_no_rival_of_dfe(self, at: Point) -> Seen:
        if not at.keys() >= set(self._runs.field.names):  # it rests on R0
            return self._seed_dies()
        if self._dfe is not None and np.allclose(self._runs.row(at), self._dfe, rtol=1e-9, atol=0):
            return "the counterexample is the disease-free equilibrium itself"
        return self._is_no_equilibrium(at)

    def _is_no_rival_of_endemic(self, at: Point) -> Seen:
        if not at:
            return self._all_stay_infected()
        runs, target, state = self._runs, likeliest_attractor(self._states), self._runs.row(at)
        if seen := self._is_no_equilibrium(at):
            return seen
        if target and np.array_equal(state, runs.row(target.state)):
            rates = self._growth_rates(state)
            is_stable = len(rates) >= len(state) - len(runs.field.totals) and (rates < 0).all()
            return ("the equilibrium where ", self._told(state), " is stable") if is_stable else None
        empty = np.flatnonzero(state == 0).tolist()
        if empty and self._seed_ends(np.where(state, state, _SEED * runs.sizes), empty, alone=True) > 1e4:
            return ("runs with no empty compartment move away from the state where ", self._told(state))
        return None

    def _all_stay_infected(self) -> Seen:
        """Against the verdict that there is no endemic equilibrium."""
        runs = self._runs
        late = runs.inside.between(0.5, 1) / runs.sizes
        if len(late) < 2 or late.shape[1] < 2 or abs(late - late[-1, 0]).max() > _NOISE:
            return None
        if late[-1, 0, runs.field.infected].max(initial=0.0) < _APART:
            return None
        return ("runs from scattered starts all settle at ", self._told(runs.inside.states[-1, 0]))

    def _rises(self, found: Lyapunov | None) -> Seen:
        if not (found and found.function and found.zone):
            return None
        states = np.vstack([*self._runs.inside.states, self._runs.scatter(_SAMPLES)])
        states = states[(states > 0).all(axis=1) & self._are_within(found.zone, states)]
        height, rise = self._height_and_rise(found.function, found.zone, states)
        for flaw, what in ((rise > _NOISE, "rises"), (height < -_NOISE, "is too low")):
            for state in states[flaw][:1]:
                return (f"it {what} where ", self._told(state))
        return None

    def _does_not_rise(self, found: Lyapunov | None, at: Point) -> Seen:
        if not (found and found.function and found.zone and at):
            return None
        state = self._runs.row(at)[None]
        if not self._are_within(found.zone, state).all():
            return ("solutions don't approach the state where ", self._told(state[0]))
        height, rise = self._height_and_rise(found.function, found.zone, state)
        if rise[0] < -1e-12 and height[0] > 1e-12:
            return ("it falls, and is higher than at the equilibrium, where ", self._told(state[0]))
        return None

    def _are_within(self, zone: Zone, states: Array) -> np.typing.NDArray[np.bool_]:
        within = np.ones(len(states), dtype=bool)
        for fact in zone.prover.facts:
            value, nudged = (self._runs.evaluate(fact, states * factor) for factor in (1, 1 + 1e-9))
            within &= ~(value < -abs(nudged - value))
        return within

    def _height_and_rise(self, function: Expr, zone: Zone, states: Array) -> tuple[Array, Array]:
        """Its excess over its value at the equilibrium, and its derivative: each over what cancels in it."""
        runs, system = self._runs, self._setting.system
        stars = zone.stars()
        if self._free and R0 in nodes([function]):  # a weight may be given in terms of it
            stars[R0] = Num(self._free.generation.r0())
        function = system.inline(substitute(function, stars))
        if not len(states) or set(self._setting.states_in(function)) - set(runs.field.names):
            return np.zeros(len(states)), np.zeros(len(states))
        by_state, change = gradient(function), runs.change(states)
        slopes = np.column_stack([runs.evaluate(by_state.get(ref, ZERO), states) for ref in runs.field.refs])
        value, least = (runs.evaluate(each, states) for each in (function, zone.at_rest(function)))
        spread = abs(least) + abs(slopes) @ runs.sizes + 1e-6 * abs(runs.evaluate(function, runs.sizes))
        rise = (slopes * change.derivatives).sum(axis=1)
        gross = (abs(slopes) * change.gross).sum(axis=1) + spread * 1e-6 * abs(change.jacobian).max()
        return (value - least) / spread, rise / gross


def checked_local_stability(setting: Setting) -> tuple[Verdict, DiseaseFree]:
    """For whoever needs no other theorem. Raises SpecError if the model has no R0."""
    free = DiseaseFree(setting, limits(setting))
    return SecondRoute(setting, free.limits, free).checked("dfe_local", local_stability(free)), free
