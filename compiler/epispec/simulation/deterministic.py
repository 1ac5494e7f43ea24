"""Deterministic runs as users ask for them: one, or one for each of some values."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from epispec.diagnostics import fault
from epispec.engines.engine import NO_DETOURS
from epispec.engines.plan import Plan
from epispec.expression.evaluate import Array
from epispec.lowering.program import Views
from epispec.simulation.batch import Ordinary
from epispec.simulation.options import Workers
from epispec.simulation.run import Run, RunStopped, make_run
from epispec.simulation.solver import solve_all
from epispec.system.core import System
from epispec.system.values import find_element
from epispec_runtime.kernel import ROWS, STATUS


def simulate(system: System, times: Array, rtol: float | None = None, atol: float | None = None) -> Run:
    """Raises RunStopped, with the rows so far, where the model leads to a NaN or a negative head count."""
    plan = Plan.of(system)
    starts = plan.starts({})
    outcome, detours = plan.engine.solve(plan.alone(times, rtol, atol))
    if detours is NO_DETOURS:
        plan.give_notices(times.item(-1), detours)
    else:
        Ordinary(system, {}, times, rtol, atol).give_notices(detours, outcome)
    rows, layout = outcome.rows[0], plan.engine.layout
    if not outcome.reports.item(STATUS):
        return make_run(system, times, Views(layout, state=rows), None, starts)

    from epispec.simulation.faults import explain

    reached = int(outcome.reports.item(ROWS))
    run = make_run(system, times[:reached], Views(layout, state=rows[:reached]), starts=starts)
    raise RunStopped(explain(plan, starts, outcome), run=run)


def ensemble(
    system: System,
    values: Mapping[str, Array],
    times: Array,
    rtol: float | None,
    atol: float | None,
    workers: Workers,
) -> Run:
    """The values are in the model's time. A run that fails is marked and counted, and the others go on."""
    return solve_all(Ordinary(system, values, times, rtol, atol).calibrated(explain=True), workers)


def ensemble_values(system: System, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Checked, and in the model's time. A name with indices may have them as further axes."""
    hint = 'write, say, {"beta": [0.2, 0.3, 0.4]}'
    if not hasattr(values, "items") or not len(values):
        raise fault("E005", "an ensemble needs names, each with a value for every run", hint=hint)
    converted: dict[str, Array] = {}
    for name, given in values.items():
        quantity, positions = find_element(system, str(name))
        try:
            numbers = np.array(given, dtype=float, ndmin=1) * quantity.factor
        except (TypeError, ValueError, OverflowError):
            raise fault("E005", f"the values of {name} must be numbers", hint=hint) from None
        if numbers.ndim > 1 and not positions and numbers.shape[1:] == quantity.shape:
            converted |= zip(
                quantity.element_names(), numbers.reshape(len(numbers), quantity.size).T, strict=True
            )
        else:
            converted[str(name)] = numbers
    return converted
