"""R0 is taken at the state that `dfe:` gives, and other equilibria at the totals of the initial values."""

import math
from collections.abc import Iterator, Mapping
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
    if not system.dfe or not field.totals:
        return None
    try:
        given = next_generation(system)
        gaps = list(_gaps(field, given.dfe))
        if not gaps:
            return None
        r0, own_r0 = given.r0(disease), next_generation(replace(system, dfe={}, shared={})).r0(disease)
    except SpecError:
        return None
    for total, start, there in gaps:
        if start and math.isclose(r0, own_r0, rel_tol=1e-6):
            continue
        message = f"{total} stays at {start:g}, but 'dfe:' takes R0 where it is {there:g}"
        hint = "delete the 'dfe:' block, or give initial values with the same total"
        place = next(iter(system.dfe.values())).place
        if abs(there - start) > _NEAR * start or (r0 > 1) != (own_r0 > 1):
            return fault("E405", message, place, hint)
        notify("W405", f"{message}, so the threshold is not quite at R0 = 1", place, hint)
    return None


def _gaps(field: Field, state: Mapping[str, float]) -> Iterator[tuple[str, float, float]]:
    """Each conserved total that has another value at this state, with its start and that value."""
    for total in named_totals(field):
        there = sum(float(weight) * state[name] for name, weight in total.weights.items())
        start = field.value(total.start)
        if abs(there - start) > 1e-6 * abs(there):
            yield text(total.formula), start, there
