"""The growth rate of a rare infection, from a seed that is kept too small to be felt."""

import math
from dataclasses import replace

import numpy as np

from epispec.analysis.r0.noise import Linearised, RareGrowth
from epispec.analysis.r0.working import Working
from epispec.diagnostics import held_notices
from epispec.engines.driven import KEY, STEP, driven
from epispec.expression import nodes as n
from epispec.simulation.batch import run_batch
from epispec.simulation.noise.step import keys
from epispec.system.core import System
from epispec.system.features import Feature
from epispec.system.parts import Assignment, Event, Quantity
from epispec.system.values import start_values, with_number

_PATHS, _STUDENT = 16, 2.131  # and the 97.5% point of t for them
_SEED, _ROOM = 1e-70, 1e30  # the infected are scaled back when they have changed by this factor
_FEWEST_STEPS, _MOST_STEPS = 2**17, 2**19
_MEMORIES = 30  # of the slowest rate, in a path; the first fifth of it is thrown away
_SCALED = "log of all scalings"


def rare_growth(system: System, working: Working) -> RareGrowth:
    model = Linearised(system, working)
    with np.errstate(all="ignore"):
        return model.exact() or _estimate(model)


def _estimate(model: Linearised) -> RareGrowth:
    if model.system.features[Feature.INITIAL]:
        return RareGrowth(reason="a rate reads initial()")
    memory = _memory(model) if model.is_shaken else 0
    if math.isinf(memory):
        return RareGrowth(reason="the noise moves a total that nothing draws back, so the hosts never settle")
    shaken = [*model.own, *(model.healthy if model.is_shaken else ())]
    strength = sum(abs(np.linalg.eigvals(x[shaken][:, shaken])).max() ** 2 for x in model.slopes[1:])
    fastest = abs(np.linalg.eigvals(model.slopes[0][shaken][:, shaken])).max()
    period = model.working.period
    step = 2.0 ** math.floor(-math.log2(max(64 * strength, 2 * fastest, 16 / (period or math.inf), 1e-8)))
    length = max(_FEWEST_STEPS * step, _MEMORIES * memory, _MEMORIES * (period or 0))
    if length > 3 * _MOST_STEPS * step:
        return RareGrowth(reason="its fastest and slowest rates are too far apart for an estimate")
    length = min(length, _MOST_STEPS * step)
    length = 5 * period * math.ceil(length / period / 5) if period else length
    seeded = _seeded(model)
    values = {KEY: np.tile(keys(0, _PATHS), 2), STEP: np.repeat([step, 2 * step], _PATHS)}
    size = n.Call("log", (_infected(model),)) + n.Ref(_SCALED)
    with held_notices():
        batch = run_batch(driven(seeded), values, [length / 5, length], observe=[size], keep=False)
        if failure := batch.first_fault():
            return RareGrowth(reason=f"while infection is rare, {failure.message}")
    fine, coarse = np.diff(batch.observed[..., 0]).reshape(2, _PATHS) / (0.8 * length)
    # What halving the step still changes is added to the interval.
    rate, reach = fine.mean(), _STUDENT * fine.std(ddof=1) / math.sqrt(_PATHS) + abs((fine - coarse).mean())
    reach += 1e-6 * fastest + 1e-12 / step  # the solver's own error
    return RareGrowth(float(rate), (float(rate - reach), float(rate + reach)), paths=_PATHS, length=length)


def _memory(model: Linearised) -> float:
    """The longest time in which the uninfected forget a shock."""
    rates, modes = np.linalg.eig(model.slopes[0][model.healthy][:, model.healthy].T)
    shocks = model.values[1:, model.healthy]
    is_moved = abs(shocks @ modes).max(axis=0) > 1e-9 * abs(shocks).max()
    slowest = -rates.real[is_moved].max(initial=-math.inf)
    return float(1 / slowest) if slowest > 1e-12 * abs(rates).max() else math.inf


def _infected(model: Linearised) -> n.Expr:
    return n.add(*map(n.Ref, model.working.infected))


def _seeded(model: Linearised) -> System:
    flat, infected, total = model.system, model.working.infected, _infected(model)
    starts = start_values(flat)
    numbers = {name: float(starts[name]) for name in flat.parameters} | model.working.generation.dfe
    numbers |= dict.fromkeys(infected, _SEED) | {_SCALED: 0.0}
    quantities = {**flat.quantities, _SCALED: Quantity(_SCALED, "parameter")}
    quantities |= {name: with_number(quantities[name], (), value) for name, value in numbers.items()}
    scaling = [Assignment(ref, ref / total * _SEED) for ref in map(n.Ref, infected)]
    scaling.append(Assignment(n.Ref(_SCALED), n.Ref(_SCALED) + n.Call("log", (total / _SEED,))))
    limits = (n.Compare(">", total, n.Num(_SEED * _ROOM)), n.Compare("<", total, n.Num(_SEED / _ROOM)))
    event = Event(tuple(scaling), condition=n.Logic("or", limits))
    return replace(flat, quantities=quantities, events=(event,), shares=(), solve_again=None, shared={})
