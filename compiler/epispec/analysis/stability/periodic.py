"""Whether the disease-free cycle of a model that repeats is locally stable, at the spec's values."""

import math

from epispec.analysis.r0.periodic.generation import repeating, repeating_generation
from epispec.diagnostics import SpecError
from epispec.expression.sentence import Sentence
from epispec.proving.verdict import Verdict, proved, refuted, unknown
from epispec.system.core import System
from epispec.system.period import Period
from epispec.system.proportions import InShares

_MARGIN = 1e-6  # far more than the error of the runs behind R0
_THEOREM = "the theorem of Wang and Zhao (2008)"


def no_threshold(refusal: SpecError) -> Verdict:
    return unknown(f"There is no threshold to go by ({refusal.diagnostics[0].message}).")


def cycle_stability(system: System) -> Verdict | None:
    """None unless its rates or events repeat. R0 has been through its own second route."""
    period = repeating(system)
    if not isinstance(period, Period):
        return None
    try:
        generation = repeating_generation(system, period)
    except SpecError as refusal:
        return no_threshold(refusal)
    r0, parameters = generation.r0(), generation.system.parameters
    if isinstance(generation.model, InShares) and not isinstance(system, InShares):
        return unknown("The population grows or shrinks, so no state comes back. See 'epispec r0'.")
    for condition in generation.conditions:
        if condition.verdict == "fails":
            return unknown(f"A condition of {_THEOREM} fails: {condition.reason}.")
    if math.isnan(r0):
        rule = f" By {_THEOREM} it is stable if the periodic R0 is below 1, and unstable if that is above 1."
        return unknown("It depends on parameters that have no value.", rule)
    stated: Sentence = ("The periodic R0 is ", r0)
    if any(e.period or any(a.target.name in parameters for a in e.assignments) for e in period.left_out):
        return unknown(
            stated, ", but it leaves out events that change a rate for good or keep bringing in cases."
        )
    if abs(r0 - 1) <= _MARGIN:
        return unknown("The periodic R0 is 1, where the linearisation doesn't decide.")
    late = (
        " That is once the rates repeat, without the one-off events."
        if period.left_out or period.settled
        else ""
    )
    if r0 > 1:
        growth = f" > 1, so by {_THEOREM} a small outbreak grows from period to period."
        return refuted(stated, growth, late, at={"R0": r0})
    keeps = generation.along.cycle.totals.item() or generation.sample.totals
    return proved(
        stated,
        f" < 1, so by {_THEOREM} a small outbreak dies out, and the disease-free solution is locally",
        " stable. A solution may end at a nearby one, with other totals."
        if keeps
        else " asymptotically stable.",
        late,
    )
