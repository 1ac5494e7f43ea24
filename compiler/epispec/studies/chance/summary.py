"""The summary of random runs."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import fault, held_notices, notify
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.frontend.version import Version
from epispec.simulation.batch import run_batch
from epispec.simulation.extinction import infected_elements, weighted
from epispec.simulation.options import Workers
from epispec.simulation.run import LEVELS, Run
from epispec.simulation.solver import Solver, solve_all
from epispec.simulation.stochastic.start import element_values
from epispec.simulation.tabular import Tabular
from epispec.studies.chance.branching import Branching, NoBranching, branching
from epispec.studies.chance.reducing import Reducing, divided, first_times, parts_of_a_step, with_stopwatches
from epispec.studies.measures import EXTINCTION, Measure, measure_of, measure_texts
from epispec.system.core import System

_SAFE = math.log(1000)  # a run has taken off when its chance of dying out has fallen a thousandfold
_BLURRED = math.log(20)
_Z = 1.959964


class Spread(NamedTuple):
    """Over the runs that have a value. The others are `missing`."""

    mean: float
    quantiles: Mapping[float, float]
    missing: int

    @classmethod
    def of(cls, values: Array) -> "Spread":
        known = values[np.isfinite(values)]
        some = known if len(known) else np.full(1, np.nan)
        quantiles = dict(zip(LEVELS, np.quantile(some, LEVELS).tolist(), strict=True))
        return cls(float(some.mean()), quantiles, len(values) - len(known))


@dataclass(frozen=True, eq=False)
class Extinction:
    """`times` has the first time with nobody infected in each run, or NaN.

    `chance` is the share of runs that died out early, before they took off, and `branching` is what the
    branching process gives for it. Where either is None, `reason` says why.
    """

    times: Array = field(repr=False)
    early: NDArray[np.bool_] | None = field(default=None, repr=False)
    took_off: NDArray[np.bool_] | None = field(default=None, repr=False)
    chance: float | None = None
    interval: tuple[float, float] | None = None
    undecided: int = 0  # runs that had done neither by the end
    branching: float | None = None
    from_one: Mapping[str, float] = field(default_factory=dict)  # individual in each infected compartment
    reason: str = ""


class Working(NamedTuple):
    measures: Sequence[Measure]
    spacing: float  # of the times at which peaks and integrals are read


@dataclass(frozen=True, eq=False)
class RunSummary(Tabular):
    """`values` has each Q for each of the runs in `run`, and `spreads` its mean and quantiles.

    `extinction` is None if the model starts with nobody infected, or has noise.
    """

    values: Mapping[str, Array] = field(repr=False)
    spreads: Mapping[str, Spread]
    extinction: Extinction | None
    run: Run = field(repr=False)
    working: Working = field(repr=False)

    def _table(self) -> tuple[list[str], list[Any]]:
        columns = list(self.values.values())
        return ["run", *self.values], [np.arange(1, len(columns[0]) + 1), *columns]


def summarise(
    version: Version,
    of: str | Sequence[str],
    times: Array,
    solver_of: Callable[[System, Array], Solver[Any]],
    workers: Workers,
) -> RunSummary:
    """`solver_of` gives the Solver of any kind of random run that can take `when` events."""
    system, measures = version.system, [_measure(version, text) for text in measure_texts(of) or [""]]
    starts = solver_of(system, times).starts()
    initial, evaluate = element_values(system, dict(starts)), Evaluator(starts)
    infected = dict.fromkeys(infected_elements(system), 1.0)
    watched = {one.text: one.formula for one in measures if one.kind == EXTINCTION}
    for text in [text for text, formula in watched.items() if evaluate(formula) <= 0]:
        hint = f'for the end of an outbreak, add up all who are infected, as in "{EXTINCTION}(E + I)"'
        notify("W524", f"{text} is 0 in every run, as that is where it starts", hint=hint)
    conditions: dict[str, n.Expr] = {text: n.Compare("<=", x, n.ZERO) for text, x in watched.items()}
    theory = None
    if any(initial[name] for name in infected) and not system.noise:
        conditions["died out"] = n.Compare("<=", weighted(system, infected), n.ZERO)
        theory = _theory(system, initial, float(times[-1]))
        conditions |= {"took off": theory.taking_off} if theory.taking_off else {}
    timed, stopwatches = with_stopwatches(system, list(conditions.values()))
    parts = parts_of_a_step(system, measures, times)
    others = tuple(one for one in measures if one.kind != EXTINCTION)
    solver = Reducing(solver_of(timed, divided(times, parts)), parts, others)
    run = replace(solve_all(solver, workers), is_random=True)
    first = {text: first_times(run, name) for text, name in zip(conditions, stopwatches, strict=True)}
    first |= {text: np.zeros(len(first[text])) for text, x in watched.items() if evaluate(x) <= 0}
    values = {one.text: (first if one.kind == EXTINCTION else solver.numbers)[one.text] for one in measures}
    spreads = {text: Spread.of(column) for text, column in values.items()}
    extinction = _extinction(first["died out"], first.get("took off"), theory) if theory else None
    return RunSummary(values, spreads, extinction, run, Working(measures, float(times[1]) / parts))


def _measure(version: Version, text: str) -> Measure:
    one, system = measure_of(version, text, is_random=True), version.system
    if not (one.needs_run or one.kind == EXTINCTION):
        hint = f'leave it out, or write --of "final(x)", "peak(x)" or "{EXTINCTION}(x)"'
        raise fault("E532", f"{text} belongs to the model, and not to a random run", hint=hint)
    reached = [system.quantities[name] for name in system.reach([one.formula])]
    is_stepwise = system.uses(one.formula, n.Rise, n.Reproduction)
    if one.kind == EXTINCTION and (is_stepwise or any(each.kind == "output" for each in reached)):
        message = f"{text} is followed from jump to jump, so it can't use an output, new() or Rt()"
        raise fault("E532", message, hint=f'name the compartments, as in "{EXTINCTION}(E + I)"')
    return one


class _Theory(NamedTuple):
    process: Branching | None
    taking_off: n.Expr | None = None
    reason: str = ""


def _theory(system: System, initial: dict[str, float], until: float) -> _Theory:
    """A run has taken off when the branching process would give it next to no chance of dying out."""
    try:
        process = branching(system, initial, until)
    except NoBranching as why:
        return _Theory(None, reason=f"the branching process doesn't apply: {why}")
    if process.chance == 1:
        return _Theory(process)
    weights = {name: -math.log(max(chance, 1e-9)) for name, chance in process.each.items() if chance < 1}
    safety, start = weighted(system, weights), sum(initial[name] * x for name, x in weights.items())
    # In a small population even a large outbreak may not get so far: then half its peak has to do.
    with held_notices():
        peak = run_batch(system, {}, [until], peaks=[safety], keep=False).peaks[0, 0]
    margin = min(_SAFE, (peak - start) / 2)
    if not margin >= min(_BLURRED, _SAFE - start):
        reason = "outbreaks stay too small, by the end of the runs, to be told from early extinction"
        return _Theory(process, reason=reason)
    level = start if start >= _SAFE and margin < _BLURRED else start + margin
    return _Theory(process, n.Compare(">=", safety, n.Num(level * (1 - 1e-9))))


def _extinction(ends: Array, take_offs: Array | None, theory: _Theory) -> Extinction:
    chance, each = (theory.process.chance, theory.process.each) if theory.process else (None, {})
    if theory.reason:
        return Extinction(ends, branching=chance, from_one=each, reason=theory.reason)
    took_off = np.zeros(len(ends), bool) if take_offs is None else np.isfinite(take_offs)
    early = np.isfinite(ends) & ~took_off
    undecided, share = int((~early & ~took_off).sum()), float(early.mean())
    interval = _wilson(share, len(ends))[0], _wilson(share + undecided / len(ends), len(ends))[1]
    return Extinction(ends, early, took_off, share, interval, undecided, chance, each)


def _wilson(share: float, count: int) -> tuple[float, float]:
    """The 95% interval of a proportion, which stays between 0 and 1."""
    extra = _Z**2 / count
    reach = math.sqrt(extra * max(0, share * (1 - share)) + extra**2 / 4)
    low, high = ((share + extra / 2 + sign * reach) / (1 + extra) for sign in (-1, 1))
    return 0.0 if share == 0 else low, 1.0 if share >= 1 else high
