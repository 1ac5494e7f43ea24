"""R0 is taken at the state that `dfe:` gives, and other equilibria at the totals of the initial values."""

import math
from dataclasses import replace

from epispec.analysis.r0.next_generation import next_generation
from epispec.diagnostics import SpecError, fault, notify
from epispec.dynamics.field import Field
from epispec.dynamics.symbols import named_totals
from epispec.expression.text import text

_NEAR = 0.06  # of the total: room for 'dfe:' to leave out the first cases, as with 95 of 100


def other_totals(field: Field, disease: str | None = None) -> SpecError | None:
    """The refusal, if a conserved total differs between the two so that R0 says nothing of the others."""
    system = field.system
    try:
        given = next_generation(system) if system.dfe else None
        own = given and next_generation(replace(system, dfe={}, shared={}))
    except SpecError:
        return None
    if not (given and own):
        return None
    r0, own_r0 = given.r0(disease), own.r0(disease)
    for total in named_totals(field):
        there = sum(float(weight) * given.dfe[name] for name, weight in total.weights.items())
        start = field.value(total.start)
        differs = abs(there - start) > 1e-6 * abs(there)
        if differs and not (start and math.isclose(r0, own_r0, rel_tol=1e-6)):
            message = f"{text(total.formula)} stays at {start:g}, but 'dfe:' takes R0 where it is {there:g}"
            hint = "delete the 'dfe:' block, or give initial values with the same total"
            place = next(iter(system.dfe.values())).place
            if abs(there - start) > _NEAR * start or (r0 > 1) != (own_r0 > 1):
                return fault("E405", message, place, hint)
            notify("W405", f"{message}, so the threshold is not quite at R0 = 1", place, hint)
    return None
