"""Drawing what `new(...)` counts, whose size depends on the step between rows."""

import numpy as np

from epispec.expression.evaluate import Array
from epispec.expression.nodes import Rise
from epispec.system.core import System


def is_count(system: System, name: str) -> bool:
    quantity = system.quantities.get(name)
    return quantity is not None and any(system.uses(formula, Rise) for formula in quantity.formulas)


def of_whole_steps(time: Array, values: Array) -> Array:
    """The first row and a short last one count less, which would look like a fall in incidence."""
    steps = np.diff(time, prepend=time[0])
    return np.where(steps > 0.999 * steps.max(), values, np.nan)


def step_note(system: System, time: Array) -> str:
    """To end a label."""
    if len(time) < 2:
        return ""
    step, unit = time[1] - time[0], system.time_unit
    return f" (counted each {unit})" if step == 1 else f" (counted every {step:g} {unit}s)"
