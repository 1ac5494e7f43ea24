"""Claims about the endemic equilibrium. A formula must hold wherever that equilibrium exists."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from epispec.analysis.claims.balance import follows_from_balance
from epispec.analysis.claims.branch import branch_of
from epispec.analysis.claims.changing import names_r0
from epispec.analysis.claims.context import Context, with_formulas_of_r0
from epispec.analysis.claims.existence import endemic_values
from epispec.analysis.claims.finding import Finding, number_outcome, undecided
from epispec.analysis.claims.formulas import Mismatch, refutation, repair
from epispec.analysis.equilibria.find import equilibria
from epispec.analysis.equilibria.local import Equilibrium
from epispec.analysis.equilibria.reduction import reduction
from epispec.analysis.r0.in_terms_of_r0 import by_threshold
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import size, substitute
from epispec.proving.identity import simplified
from epispec.proving.verdict import assumptions
from epispec.system.parts import Claim
from epispec.system.values import require_values

_ONLY_ONE_FOUND = " It is the only endemic equilibrium found, but others are not ruled out."
_APART = 1e-7
_SETTINGS_TRIED = 3
_LONGEST_SHOWN = 200


def only_endemic(context: Context) -> tuple[Equilibrium | None, Sentence]:
    """The endemic equilibrium at the spec's values, or why no one state is it."""
    found = equilibria(context.system)
    endemic = found.endemic
    if len(endemic) == 1 and endemic[0].isolated:
        return endemic[0], _ONLY_ONE_FOUND if found.working.searched else ""
    if endemic:
        count = str(len(endemic)) if all(each.isolated for each in endemic) else "infinitely many"
        return None, (
            f"There are {count} endemic equilibria at the spec's values; 'epispec equilibria' lists them.",
        )
    if any(each.infected for each in found.equilibria):
        return None, (
            "No equilibrium was found with every disease present at the spec's values. For one disease alone,"
            " put the claim in a variant 'without' the others.",
        )
    advice = "Put the claim in a variant whose values give one."
    if not found.working.searched:
        return None, (f"There is no endemic equilibrium at the spec's values. {advice}",)
    return None, (f"No endemic equilibrium was found at the spec's values, but {found.reason}. {advice}",)


def endemic_claim(context: Context, claim: Claim) -> Finding:
    assert isinstance(claim.value, Expr)
    left = Ref(str(claim.subject))
    formula = _closed_form(context, left)
    if claim.digits:
        require_values(context.system)
        equilibrium, words = only_endemic(context)
        if equilibrium is None:
            return undecided(words, formula=formula)
        outcome = number_outcome(context.number(left, equilibrium.state), claim.digits, formula)
        return replace(outcome, words=(outcome.words, words), only_one_found=bool(words))
    outcome = _formula_outcome(context, left, claim.value)
    claimed = with_disease_free_r0(context, claim.value)
    if outcome.refuted and formula is not None and claimed is not None:
        written = context.closed(with_disease_free_r0(context, formula) or formula), context.closed(claimed)
        alike = names_r0(formula) == names_r0(claim.value)
        lack = repair(context, [*([(formula, claim.value)] if alike else []), written], by_factor=True)
        outcome = replace(outcome, words=(lack, outcome.words))
    here = only_endemic(context)[0] if context.prover.premises.complete else None
    return replace(outcome, formula=formula, value=context.number(left, here.state) if here else None)


def _closed_form(context: Context, left: Ref) -> Expr | None:
    found = reduction(context.system)
    if found is None or found.closed_form is None:
        return None
    states: dict[Expr, Expr] = {Ref(name): value for name, value in found.closed_form.items()}
    formula = states.get(left) or substitute(context.system.inline(left), states)
    if size(formula) > 5 * _LONGEST_SHOWN:
        return None
    formula, r0 = simplified(formula, context.prover), n.Reproduction(None, False)
    if (threshold := context.at_dfe(r0)) is not None:
        formula = by_threshold(formula, [(r0, threshold)], context.prover, above=True)
    return formula if size(formula) <= _LONGEST_SHOWN else None


def with_disease_free_r0(context: Context, claimed: Expr) -> Expr | None:
    """R0 reads the disease-free values, though the rest of the claim reads the endemic ones."""
    return with_formulas_of_r0(claimed, lambda r0: (x := context.at_dfe(r0)) and context.in_parameters(x))


def _formula_outcome(context: Context, left: Ref, right: Expr) -> Finding:
    settings = _settings(context)
    first = next(settings, None)
    if first is None:
        return undecided("No values of the parameters were found at which there is an endemic equilibrium.")
    claimed = with_disease_free_r0(context, right)
    if claimed is not None and follows_from_balance(context, left - claimed):
        words = ("It follows from the equations of the equilibrium, wherever that exists.",)
        found = Finding("proved", words, assumptions(context.prover.premises))
        return branch_of(context).qualified(found) if names_r0(right) else found
    for values, at in itertools.islice(itertools.chain([first], settings), _SETTINGS_TRIED):
        pairs = [
            (at.number(left, each.state), at.number(right, each.state)) for each in _with_every_infection(at)
        ]
        if not any(math.isclose(true, other, rel_tol=_APART) for true, other in pairs):
            return refutation(context, Mismatch(*pairs[0], values))
    return undecided("It is right at the values tried, but it could not be proved for all.")


def _with_every_infection(context: Context) -> list[Equilibrium]:
    """A formula is about these, so a state that lacks a strain is no counterexample."""
    return [each for each in equilibria(context.system).equilibria if each._endemic]


def _settings(context: Context) -> Iterator[tuple[dict[str, float], Context]]:
    """Values at which there is an endemic equilibrium: the spec's own first."""
    premises = context.prover.premises
    own = {name: float(values[0]) for name, values in premises.points().items() if len(values)}
    if all(premises.values[name] == value for name, value in own.items()) and _with_every_infection(context):
        yield own, context
    for values in endemic_values(context):
        at = context.at(values)
        if _with_every_infection(at):
            yield values, at
