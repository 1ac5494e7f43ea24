"""What is known of a model with a fractional order: only the theorems whose proofs carry over.

Caputo's derivative is linear, and is not negative where a function is at its highest so far. So a limit on a
weighted total holds as in the ordinary model, and so does positivity. It has no chain rule and the state is
not the whole past, so the ordinary proofs of global stability and of persistence don't apply.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from epispec.analysis.equilibria.find import equilibria
from epispec.analysis.equilibria.local import Equilibrium
from epispec.analysis.equilibria.search import Progress
from epispec.analysis.stability.attraction import refuted_by
from epispec.analysis.stability.feasibility import feasibility
from epispec.analysis.stability.local import TIMED, uninfected_response
from epispec.analysis.stability.periodic import no_threshold
from epispec.analysis.stability.result import MOST_FOR_GLOBAL, Stability, Working
from epispec.analysis.stability.second_route import SecondRoute, checked_local_stability
from epispec.analysis.stability.setting import Setting
from epispec.diagnostics import SpecError
from epispec.proving.verdict import Verdict, refuted, unknown
from epispec.system.core import System

_NO_CHAIN_RULE = (
    "The proofs for ordinary equations rest on the chain rule and on LaSalle's principle, which a fractional"
    " order lacks, so none was tried."
)
_NOT_CARRIED_OVER = "That is not known to carry over to a fractional order."
_AT_EXTREMES = (
    " With d/dt read as Caputo's derivative this carries over, since that has the ordinary one's sign where"
    " a function reaches a new extreme."
)


def stability(system: System, progress: Progress = None) -> Stability:
    setting = _ordinary(system)
    positive, bounded, region = feasibility(setting)
    route = SecondRoute(setting, region)
    positive, bounded = route.checked("positive", positive), route.checked("bounded", bounded)
    has_jumps = not system.assigned <= system.parameters.keys()
    # A derivative that is negative at the start takes an empty compartment below 0, whatever the order.
    if has_jumps or not positive.refuted or setting.timed:
        positive = _carried_over(positive, not has_jumps)
    bounded = _carried_over(bounded, positive.proved)
    local = dfe_stability(system, setting)
    found = None
    if setting.has_values and not setting.timed and len(setting.system.compartments) <= MOST_FOR_GLOBAL:
        with suppress(SpecError):
            found = equilibria(system, progress)
    states = found.equilibria if found else ()
    infected = [each for each in states if each.infected]
    open_ = unknown(TIMED if setting.timed else _NO_CHAIN_RULE)
    attracts = open_
    if local.refuted:
        attracts = refuted("It is not even locally stable.", at=local.counterexample)
    elif infected:
        attracts = refuted_by(max(infected, key=lambda each: each.stable is True), "There is")
    endemic = _endemic(infected, not found.working.searched) if found else open_
    persistent = refuted("A small outbreak dies out.") if local.proved else open_
    shown = replace(setting.system, order=system.order, shared={})
    working = Working(frozenset(shown.quantities), region if bounded.proved else (), equilibria=states)
    return Stability(
        positive, bounded, local, attracts, endemic, None, working._replace(system=shown), persistent
    )


def _ordinary(system: System) -> Setting:
    return Setting(replace(system, order=None, shared={}))


def _carried_over(verdict: Verdict, applies: bool) -> Verdict:
    if verdict.proved and applies:
        return replace(verdict, words=(verdict.words, _AT_EXTREMES))
    if verdict.verdict == "unknown":
        return verdict
    return unknown(f"In the ordinary model it is {verdict.verdict}. {_NOT_CARRIED_OVER}")


def dfe_stability(system: System, setting: Setting | None = None) -> Verdict:
    """The leading eigenvalue of F - V is real, so R0 = 1 is the threshold for every order."""
    setting = setting or _ordinary(system)
    try:
        verdict, free = checked_local_stability(setting)
    except SpecError as refusal:
        return no_threshold(refusal)
    if verdict.refuted:
        return replace(verdict, words=(verdict.words, " It breaks Matignon's condition for every order."))
    if not verdict.proved:
        return verdict
    if uninfected_response(free) != "returns":
        return unknown(
            "R0 < 1, but it is one of a continuum of equilibria, where Matignon's condition is silent."
        )
    return replace(
        verdict, words=(verdict.words, " Its eigenvalues meet Matignon's condition for every order.")
    )


def _endemic(infected: Sequence[Equilibrium], complete: bool) -> Verdict:
    if complete and not infected:
        return refuted("There is no endemic equilibrium at the spec's values.")
    if complete and all(each.stable is False for each in infected):
        return refuted("None is even locally stable, by Matignon's condition.", at=infected[0].state)
    is_stable = any(each.stable for each in infected)
    return unknown("One is locally stable, by Matignon's condition. " if is_stable else "", _NO_CHAIN_RULE)
