"""Runs of one model from many initial states, for a phase portrait."""

from __future__ import annotations

import numpy as np
from scipy.linalg import null_space

from epispec.diagnostics import fault, held_notices
from epispec.dynamics.field import Field, field_of
from epispec.dynamics.totals import Conserved
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Initial
from epispec.expression.walk import found_in, nodes
from epispec.simulation.batch import Ordinary
from epispec.simulation.deterministic import simulate
from epispec.simulation.options import Workers
from epispec.simulation.resting import resting_states
from epispec.simulation.run import Run
from epispec.simulation.solver import solve_all
from epispec.system.core import System
from epispec.system.features import Feature, Use
from epispec.system.values import start_values

MOST_STARTS = 50
_ROOM = 1.3
_USE = Use(
    "a run from many starts",
    {Feature.TIME, Feature.EVENT, Feature.JUMP, Feature.INITIAL, Feature.PERIOD, Feature.ORDER},
)


def runs_from_many_starts(
    system: System, count: int, times: Array, rtol: float | None, atol: float | None
) -> Run:
    """The first is the spec's own. All have its parameters and conserved totals, and so its equilibria."""
    if count > MOST_STARTS:
        raise fault("E003", f"the limit for --starts is {MOST_STARTS}", hint="a dozen fill a phase plane")
    system.features.gate(_USE)
    field = field_of(system)
    with held_notices():
        own = simulate(system, times, rtol, atol)
    course = np.array([own[name] for name in field.names])
    still = [[state[name] for name in field.names] for state, _ in resting_states(system)]
    states = _scattered(
        course[:, 0], _ROOM * np.max([course.max(axis=1), *still], axis=0), _totals(field), count
    )
    values = dict(zip(field.names, states.T, strict=True))
    starts = start_values(field.system)
    for name, parameter in field.system.parameters.items():
        if parameter.derived and found_in([field.inline(parameter.ref)], Initial):
            values[name] = np.full(count, float(starts[name]))
    return solve_all(Ordinary(system, values, times, rtol, atol), Workers())


def _totals(field: Field) -> Array:
    """A row of weights for each sum that is conserved, or whose initial value a rate reads."""
    system, size = field.system, len(field.names)
    rows = [Conserved(weights, []).as_row(size) for weights in field.totals.values()]
    for node in system.behind(*(flow.rate for flow in system.flows)):
        if isinstance(node, Initial):
            held = [x.ref.name for x in nodes([field.inline(node)]) if isinstance(x, Initial)]
            rows.append(np.isin(field.names, held).astype(np.float64))
    return np.reshape(rows, (len(rows), size))


def _scattered(start: Array, tops: Array, totals: Array, count: int) -> Array:
    """States spread evenly below `tops`, and moved as little as keeps the totals and leaves none negative."""
    from scipy.stats import qmc  # slow to load, and a plain phase plane has no need of it

    tops = np.where(tops > 0, tops, 1e-3 * tops.max())
    free = null_space(totals * tops) if len(totals) else np.eye(len(tops))
    points = qmc.Halton(len(tops), seed=0).random(4 * count)
    moves = (points - start / tops) @ free @ free.T * tops
    with np.errstate(all="ignore"):
        shares = np.where(moves < -1e-12 * tops, -0.98 * start / moves, 1.0).min(axis=1).clip(max=1)
    chosen = np.argsort(-shares, kind="stable")[: count - 1]
    return np.vstack([start, np.maximum(start + shares[chosen, None] * moves[chosen], 0)])
