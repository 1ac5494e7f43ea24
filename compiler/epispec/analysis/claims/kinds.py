"""Claims about the equations, the disease-free equilibrium, R0, and stability."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

from epispec.algebra.enclosure import variables
from epispec.analysis.bifurcation.condition import Formulas
from epispec.analysis.bifurcation.result import bifurcation
from epispec.analysis.claims.attraction import global_claim
from epispec.analysis.claims.branch import branch_of
from epispec.analysis.claims.changing import names_r0, qualified
from epispec.analysis.claims.context import Context
from epispec.analysis.claims.endemic import endemic_claim, only_endemic
from epispec.analysis.claims.finding import Finding, by_verdict, decided, number_outcome, undecided
from epispec.analysis.claims.formulas import Mismatch, compare, refutation, repair
from epispec.analysis.claims.invasion import invasion_claim
from epispec.analysis.claims.periodic import periodic_claim
from epispec.analysis.r0.formulas import dfe_formulas
from epispec.analysis.r0.next_generation import next_generation
from epispec.analysis.r0.sensitivity import sensitivity
from epispec.analysis.stability import fractional
from epispec.analysis.stability.local import TIMED
from epispec.analysis.stability.region import change_of
from epispec.analysis.stability.second_route import checked_local_stability
from epispec.analysis.stability.setting import Setting
from epispec.diagnostics import SpecError
from epispec.dynamics.matignon import by_matignon
from epispec.expression import nodes as n
from epispec.expression.derivative import derivative
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import names
from epispec.proving.identity import simplified
from epispec.proving.premises import Premises
from epispec.proving.prover import Prover
from epispec.proving.verdict import ALL_POSITIVE, assumptions
from epispec.system.features import VERIFY
from epispec.system.parts import Claim
from epispec.system.values import require_values

_APART = 1e-6  # for numbers that come from a solver
_NOT_CONFIRMED = (
    "It seemed false, but the sides agree when the model is solved afresh at the counterexample, so the"
    " verdict is withheld. The formulas gave this: "
)


def outcome_of(context: Context, claim: Claim) -> Finding:
    try:
        context.system.features.gate(VERIFY)
        if claim.kind != "derivative" and context.long_run is not context:
            found = outcome_of(context.long_run, claim)
            return replace(found, words=(found.words, " That is for the system in proportions."))
        return periodic_claim(context, claim) or qualified(context, claim, _KINDS[claim.kind](context, claim))
    except SpecError as refusal:
        first = refusal.diagnostics[0]
        hint = f" Hint: {first.hint}." if first.hint else ""
        return undecided(f"{first.message[0].upper()}{first.message[1:]}.", hint)


def _right(claim: Claim) -> Expr:
    assert isinstance(claim.value, Expr)
    return claim.value


def _derivative(context: Context, claim: Claim) -> Finding:
    system, name = context.system, str(claim.subject)
    true = system.derivatives[name] if name in system.compartments else _of_population(context, name)
    claimed = context.with_r0(_right(claim))
    if claimed is None:
        return undecided("R0 has no formula.", formula=true)
    outcome = replace(compare(context, context.closed(true), context.closed(claimed)), formula=true)
    if outcome.proved and names_r0(_right(claim)):
        return branch_of(context).qualified(outcome)
    if outcome.proved and claim.digits:
        return replace(outcome, value=float(claim.digits))
    if outcome.refuted and claim.digits:
        return _constant_derivative(context, true, claim.digits) or outcome
    if outcome.refuted:
        kinds = [(), ("population",), ("population", "definition"), ("definition", "force")]
        forms = [(system.inline(true, kind), system.inline(claimed, kind)) for kind in kinds]  # type: ignore[arg-type]
        return replace(outcome, words=(repair(context, forms, by_factor=False), outcome.words))
    return outcome


def _of_population(context: Context, name: str) -> Expr:
    total = context.system.quantities[name]  # a population, or the sum of a compartment's stages
    whole = change_of(Ref(name), total.members or names(*total.formulas), context.system, context.prover)
    return ZERO if context.prover.zero(whole) else whole


def _constant_derivative(context: Context, true: Expr, digits: str) -> Finding | None:
    """A number is checked at the spec's values, but must hold whatever the state."""
    prover = Prover(Premises(context.whole, at_values=True))
    here = simplified(prover.premises.opened(true), prover, always=True)
    if not variables(here):
        return number_outcome(context.number(here, {}), digits, true)
    require_values(context.system, [true])
    return None


def _at_dfe(context: Context, claim: Claim) -> Finding:
    left = Ref(str(claim.subject)) if claim.kind == "dfe" else n.Reproduction(claim.subject, False)

    def number(at: Context) -> float:
        return at.number(left, next_generation(at.system).dfe)

    true = context.at_dfe(left)
    if true is None and claim.kind == "r0" and _has_same_blocks(context, left, _right(claim)):
        words = ("Both sides are the largest reproduction number of the same blocks of F and V.",)
        return Finding("proved", words, assumptions(context.prover.premises), value=number(context))
    return _disease_free_outcome(context, claim, true, None, number)


def _has_same_blocks(context: Context, left: Expr, right: Expr) -> bool:
    """`R0 = max(R0(hiv), R0(tb))` needs no formula for either."""
    generation = next_generation(context.system)
    sides = [[left], right.children if isinstance(right, n.Call) and right.function == "max" else [right]]
    if not all(isinstance(node, n.Reproduction) for node in sides[1]):
        return False
    one, other = (
        [
            block
            for node in side
            if isinstance(node, n.Reproduction)
            for block in generation.blocks(node.disease)
        ]
        for side in sides
    )
    return all(block in other for block in one) and all(block in one for block in other)


def _elasticity(context: Context, claim: Claim) -> Finding:
    name = str(claim.parameter)
    if name not in context.system.parameters:
        return _disease_free_outcome(context, claim, ZERO, ZERO, lambda _: 0.0)

    def number(at: Context) -> float:
        found = sensitivity(_freed(at, name).system, claim.subject).elasticities.get(name, 0.0)
        return math.nan if found is None else found

    freed = _freed(context, name)
    r0 = freed.at_dfe(n.Reproduction(claim.subject, False))
    if r0 is None:
        return _disease_free_outcome(context, claim, None, None, number)
    r0 = freed.in_parameters(r0)
    *others, last = r0.children if isinstance(r0, n.Call) and r0.function == "max" else [r0]
    true = _slope(last, Ref(name))
    for rival in others:
        rest = n.Call("max", (*(other for other in others if other is not rival), last, ZERO))
        true = n.If(n.Compare(">=", rival, rest), _slope(rival, Ref(name)), true)
    shown = None if others else simplified(true, freed.prover)
    return _disease_free_outcome(context, claim, shown, context.closed(true), number)


def _freed(context: Context, name: str) -> Context:
    """A derived parameter is varied by setting it, so it stops following the others."""
    if not context.system.parameters[name].derived:
        return context
    value = context.prover.premises.values[name]
    return context.with_formula(name, n.Num(value) if math.isfinite(value) else None)


def _slope(r0: Expr, parameter: Ref) -> Expr:
    return parameter * derivative(r0, parameter) / r0


def _disease_free_outcome(
    context: Context, claim: Claim, shown: Expr | None, true: Expr | None, number: Callable[[Context], float]
) -> Finding:
    """`shown` is the left side for a reader. `true` is the same in parameters, by default `shown`'s."""
    true = true or (shown and context.in_parameters(shown))
    if claim.digits:
        constant = true and simplified(true, context.prover, always=True)
        if constant is not None and not variables(constant):
            return number_outcome(context.number(constant, {}), claim.digits, shown)
        value = (
            number(context) if context.prover.premises.complete or true is None else context.number(true, {})
        )
        if math.isnan(value):
            require_values(context.system)
        return number_outcome(value, claim.digits, shown)
    value = number(context) if true is None else context.number(true, {})
    claimed = context.at_dfe(_right(claim))
    if true is None or claimed is None:
        return replace(_by_numbers(context, _right(claim), number), formula=shown, value=value)
    known = (context.at_dfe(Ref(name)) for name in dfe_formulas(context.system))
    facts = [context.in_parameters(formula) for formula in known if formula is not None]
    closed, branch = context.in_parameters(claimed), branch_of(context)
    there = branch.context
    there.prover.premises.budget.renew()
    sides, facts = [there.closed(true), there.closed(closed)], list(map(there.closed, facts))
    outcome = compare(there, sides[0], sides[1], facts)
    if outcome.refuted and (whole := list(map(there.with_whole_shares, sides))) != sides:
        again = compare(there, whole[0], whole[1], list(map(there.with_whole_shares, facts)))
        outcome = outcome if again.refuted else again
    outcome = replace(branch.qualified(outcome), formula=shown, value=value)
    if outcome.refuted and not outcome.valueless:
        if _sides_agree(there, outcome.counterexample or {}, _right(claim), number):
            return replace(undecided(_NOT_CONFIRMED, outcome.words), formula=shown, value=value)
        forms = [(true, closed), *([(shown, claimed)] if shown else [])]
        return replace(outcome, words=(repair(context, forms[::-1], by_factor=True), outcome.words))
    return outcome


def _sides_agree(
    context: Context, values: Mapping[str, float], claimed: Expr, number: Callable[[Context], float]
) -> bool:
    """The second route for a counterexample: the model is solved afresh at its values, with no formula."""
    at = context.at({name: value for name, value in values.items() if name in context.whole.parameters})
    try:
        return math.isclose(number(at), at.number(claimed, next_generation(at.system).dfe), rel_tol=1e-12)
    except SpecError:
        return False


def _by_numbers(context: Context, claimed: Expr, number: Callable[[Context], float]) -> Finding:
    """With no formula to compare, numbers can still refute."""
    for values in context.trials():
        at = context.at(values)
        try:
            true, other = number(at), at.number(claimed, next_generation(at.system).dfe)
        except SpecError:
            continue
        # Where the hosts die out, say, there is another disease-free state, of which the claim says nothing.
        if (
            _occupied(at) == _occupied(context)
            and abs(true - other) > _APART * max(abs(true), abs(other)) + 1e-300
        ):
            return refutation(context, Mismatch(true, other, values))
    return undecided("The sides agree at the values tried, but there is no formula to prove the claim with.")


def _occupied(context: Context) -> set[str]:
    generation = next_generation(context.system)
    return {name for name in generation.disease_free.field.names if generation.sample.number(name)}


def _bifurcation(context: Context, claim: Claim) -> Finding:
    found = bifurcation(context.system, str(claim.parameter))
    if found.direction is None:
        formulas = None if context.prover.premises.complete else found.working.formulas
        if isinstance(formulas, Formulas) and isinstance(formulas.backward, bool):
            always = "backward" if formulas.backward else "forward"
            assumed = (ALL_POSITIVE, *((factor, " > 0") for factor in formulas.assumed))
            return decided(always, always == claim.value, f"It is {always} for all values.", assumed)
        return undecided(f"The direction isn't decided: {found.reason}.")
    numbers = f"{found.critical:.6g}, where a = {found.a:.6g} and b = {found.b:.6g}"
    if not context.system.quantities.keys().isdisjoint("ab"):
        numbers = f"{found.critical:.6g}, where the two coefficients are {found.a:.6g} and {found.b:.6g}"
    words = ("R0 is 1 at ", Ref(str(claim.parameter)), f" = {numbers}, so it is {found.direction}.")
    return decided(found.direction, found.direction == claim.value, words)


def _stable(context: Context, claim: Claim) -> Finding:
    require_values(context.system)
    if context.system.features.gate(VERIFY):
        return undecided(TIMED)
    system, claimed = context.system, claim.value == "true"
    if claim.subject == "dfe" and system.order:
        return by_verdict(fractional.dfe_stability(system), claimed)
    if claim.subject == "dfe":
        return by_verdict(checked_local_stability(Setting(system))[0], claimed)
    equilibrium, doubt = only_endemic(context)
    if equilibrium is None:
        return undecided(doubt)
    if (stable := equilibrium.stable) is None:
        return undecided(f"The eigenvalues don't decide: {equilibrium.caution}.")
    rightmost = float(equilibrium.eigenvalues.real.max(initial=-math.inf))
    why: Sentence = ("The rightmost eigenvalue has the real part ", rightmost)
    if system.order:
        why = ("By Matignon's condition, at these rates it is ", by_matignon(equilibrium.eigenvalues, stable))
    return replace(decided(stable, stable == claimed, (why, ".", doubt)), only_one_found=bool(doubt))


_KINDS: dict[str, Callable[[Context, Claim], Finding]] = {
    "derivative": _derivative,
    "dfe": _at_dfe,
    "r0": _at_dfe,
    "elasticity": _elasticity,
    "endemic": endemic_claim,
    "bifurcation": _bifurcation,
    "stable": _stable,
    "global": global_claim,
    "invasion": invasion_claim,
}
