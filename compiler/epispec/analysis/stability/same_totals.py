"""A sub-model of a closed population has as many hosts as the whole model, and so the same R0."""

import math

from epispec.analysis.r0.next_generation import next_generation
from epispec.diagnostics import SpecError, held_notices
from epispec.system.core import System
from epispec.system.values import with_numbers


def with_totals_of(whole: System, part: System) -> System:
    """Those who start with a disease that `part` lacks start uninfected, if their number lasts."""
    try:
        with held_notices():
            full, own = next_generation(whole), next_generation(part)
    except SpecError:
        return part
    if not own.found.totals or own.found.taken_as_one:
        return part
    names = own.disease_free.field.names
    wanted = dict(zip(full.disease_free.field.names, full.found.start[0], strict=True))
    lasting = {names[row] for total in own.found.totals for row in total.weights}
    starts = {}
    for name, start in zip(names, own.found.start[0], strict=True):
        if name in lasting and (goal := wanted.get(name, 0.0)) > start and not math.isclose(goal, start):
            starts[name] = own.found.initial[name].item() + float(goal - start)
    if not starts:
        return part
    # Another start may be worked out from one of these, and must not follow it.
    others = (name for name, compartment in own.system.compartments.items() if compartment.derived)
    return with_numbers(part, {name: own.found.initial[name].item() for name in others} | starts)
