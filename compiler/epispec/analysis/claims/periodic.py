"""Claims about the R0 of a model that repeats, about its indices, and about its disease-free cycle."""

from __future__ import annotations

import math
from dataclasses import replace

from epispec.analysis.bifurcation.result import bifurcation
from epispec.analysis.claims.context import Context, with_formulas_of_r0
from epispec.analysis.claims.finding import Finding, agrees, by_verdict, decided, number_outcome, undecided
from epispec.analysis.claims.formulas import Mismatch, refutation
from epispec.analysis.r0.periodic.generation import PeriodicGeneration, repeating, repeating_generation
from epispec.analysis.r0.periodic.working import PeriodicWorking
from epispec.analysis.r0.sensitivity import sensitivity
from epispec.analysis.stability.periodic import cycle_stability
from epispec.diagnostics import SpecError, held_notices
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import names, nodes, substitute
from epispec.proving.identity import identical
from epispec.proving.verdict import assumptions
from epispec.system.features import Feature, depends_on_time
from epispec.system.parts import Claim
from epispec.system.period import Period
from epispec.system.values import require_values

_APART = 1e-6
_ERRORS = {"r0": 1e-8, "elasticity": 2e-6}  # of a number that no formula gives
_PERIODIC = " That is for the periodic R0."


def periodic_claim(context: Context, claim: Claim) -> Finding | None:
    """None if the model doesn't repeat, or if the claim is not one that its periodic R0 decides."""
    system = context.system
    if not system.features[Feature.TIME] and not system.events:
        return None  # a `period` line alone changes nothing, and the ordinary checks prove more
    if claim.kind == "stable" and claim.subject == "dfe" and (verdict := cycle_stability(system)):
        return by_verdict(verdict, claim.value == "true")
    if claim.kind == "bifurcation":
        return _direction(context, claim)
    if claim.kind not in _ERRORS or not (generation := _generation(context)):
        return None
    return _in_the_end(_outcome(context, generation, claim), generation.period)


def _direction(context: Context, claim: Claim) -> Finding | None:
    """The side on which the endemic cycle starts. None if the cycles can't be followed."""
    period = repeating(context.system)
    if not isinstance(period, Period):
        return None
    with held_notices():
        found = bifurcation(context.system, str(claim.parameter), simulate=context.simulate)
    if not found.working.is_periodic:
        return None
    if found.direction is None:
        return undecided(f"The direction isn't decided: {found.reason}.")
    where = f" = {found.critical:.6g}, where the endemic cycle starts {found.direction}."
    words = ("R0 is 1 at ", Ref(str(claim.parameter)), where)
    return _in_the_end(decided(found.direction, found.direction == claim.value, words), period)


def _in_the_end(found: Finding, period: Period) -> Finding:
    if found.refuted and (period.left_out or period.settled):
        other = (
            " But the model is otherwise before or after some change, and the claim may be about that time."
        )
        return replace(undecided(found.words, _PERIODIC, other), formula=found.formula, value=found.value)
    return replace(found, words=(found.words, _PERIODIC))


def _generation(context: Context) -> PeriodicGeneration | None:
    period = repeating(context.system)
    return repeating_generation(context.system, period) if isinstance(period, Period) else None


def _left(generation: PeriodicGeneration, claim: Claim) -> tuple[Expr | None, float]:
    """Its formula, and its value."""
    if claim.kind == "r0":
        working = PeriodicWorking(generation, claim.subject)
        return working.formula, working.number
    name = str(claim.parameter)
    if name not in generation.model.parameters:
        return n.ZERO, 0.0
    found = sensitivity(generation.model, claim.subject)
    value = found.elasticities.get(name)
    return found.expressions.get(name), math.nan if value is None else value


def _outcome(context: Context, generation: PeriodicGeneration, claim: Claim) -> Finding:
    true, value = _left(generation, claim)
    if claim.digits:
        if true is not None and not generation.missing:
            value = generation.evaluate(true).item()
        if math.isnan(value):
            require_values(context.system)
        error = 0.0 if true else _ERRORS[claim.kind] * (abs(value) if claim.kind == "r0" else 1)
        if math.isfinite(value) and not agrees(value, claim.digits):
            nearest = min(max(float(claim.digits), value - error), value + error)
            if agrees(nearest, claim.digits):
                return replace(
                    undecided("It is ", value, ", to fewer digits than the claim needs."), value=value
                )
        return number_outcome(value, claim.digits, true)
    assert isinstance(claim.value, Expr)
    claimed = context.system.inline(claim.value, ("definition", "force"))
    if depends_on_time(claimed) or not all(_is_constant(generation, name) for name in names(claimed)):
        return replace(
            undecided("The claim reads something that changes over the period."), formula=true, value=value
        )
    written = with_formulas_of_r0(claimed, lambda r0: PeriodicWorking(generation, r0.disease).formula)
    sides = [context.closed(_in_parameters(generation, x)) for x in (true, written) if x]
    if len(sides) == 2 and identical(sides[0], sides[1], context.prover):
        provided = PeriodicWorking(generation, claim.subject).form.provided
        assumed = (*assumptions(context.prover.premises), *provided)
        return Finding("proved", ("Both sides are the same formula.",), assumed, formula=true, value=value)
    return replace(_by_numbers(context, claim, claimed), formula=true, value=value)


def _is_constant(generation: PeriodicGeneration, name: str) -> bool:
    values = generation.along.sampled_value(name) if name in generation.sample.values else None
    return values is None or bool(abs(values - values.flat[0]).max() <= 1e-8 * abs(values).max())


def _in_parameters(generation: PeriodicGeneration, formula: Expr) -> Expr:
    """With the formulas of a disease-free equilibrium, where the uninfected rest at one."""
    if not generation.equations.is_steady:
        return formula
    found = PeriodicWorking(generation, None).formulas.dfe
    return substitute(substitute(formula, {Ref(name): x for name, x in found.values.items()}), found.totals)


def _by_numbers(context: Context, claim: Claim, claimed: Expr) -> Finding:
    """The model is solved afresh at each point, since its formula may hold only near the spec's values."""
    agreed = 0
    for values in context.trials():
        try:
            generation = _generation(context.at(values))
            if generation is None:
                continue
            true = _left(generation, claim)[1]
        except SpecError:
            continue
        given: dict[Expr, float] = {
            x: generation.r0(x.disease) for x in nodes([claimed]) if isinstance(x, n.Reproduction)
        }
        found = generation.found
        other = Evaluator(values | found.values, 0.0, found.initial, None, given)(claimed).item()
        if true == 0 and not other > 0:  # a formula is for values at which the population lasts
            continue
        room = _APART * max(abs(true), abs(other)) + (10 * _ERRORS["elasticity"] if claim.kind != "r0" else 0)
        if abs(true - other) > room:
            return refutation(context, Mismatch(true, other, values))
        agreed += math.isfinite(true - other)
    if not agreed:
        return undecided("There is no formula to prove it with, and no values were found to try it at.")
    return undecided("The sides agree at the values tried, but they could not be proved equal.")
