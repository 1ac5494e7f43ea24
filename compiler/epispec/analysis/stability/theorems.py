"""Proving the stability theorems of a model, in order."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

from epispec.analysis.equilibria.find import equilibria
from epispec.analysis.equilibria.local import Equilibrium
from epispec.analysis.equilibria.search import Progress
from epispec.analysis.r0.other_totals import other_totals
from epispec.analysis.stability.attraction import global_stability, refuted_by, rival
from epispec.analysis.stability.castillo import conditions
from epispec.analysis.stability.disease_free import Confined, DiseaseFree
from epispec.analysis.stability.dulac import without_cycles
from epispec.analysis.stability.endemic import endemic_stability, likeliest_attractor
from epispec.analysis.stability.existence import existence
from epispec.analysis.stability.feasibility import excused, feasibility
from epispec.analysis.stability.initial_values import for_every_start, with_start_held
from epispec.analysis.stability.local import has_corner, local_stability, why_m_matrix
from epispec.analysis.stability.lyapunov.certificate import Certificate
from epispec.analysis.stability.lyapunov.perron import Lyapunov, linear_function
from epispec.analysis.stability.lyapunov.theorem import about_disease_free, about_endemic
from epispec.analysis.stability.lyapunov.user_function import Candidate, checked_function
from epispec.analysis.stability.periodic import cycle_stability, no_threshold
from epispec.analysis.stability.persistence import AS_ATTRACTED, persistence, persisting
from epispec.analysis.stability.polynomials import polynomials
from epispec.analysis.stability.result import MOST_FOR_GLOBAL, Stability, Working
from epispec.analysis.stability.second_route import SecondRoute, Theorem
from epispec.analysis.stability.setting import Setting
from epispec.diagnostics import SpecError, fault
from epispec.dynamics.field import field_of
from epispec.proving.verdict import ALL_POSITIVE, Verdict, is_general, unknown
from epispec.system.core import System
from epispec.system.features import STABILITY, depends_on_time
from epispec.system.values import require_values

MOST_COMPARTMENTS = 2000
_AT_CORNER = "None was sought, since a rate has a corner or a jump at the equilibrium."


def stability(system: System, candidate: Candidate | None = None, progress: Progress = None) -> Stability:
    report = progress or (lambda task, done: None)
    if system.size > (most := MOST_FOR_GLOBAL if candidate else MOST_COMPARTMENTS):
        message = f"the model has {system.size:,} compartments, and this analysis stops at {most:,}"
        raise fault("E450", message, hint="give the indices fewer levels")
    if system.order:
        if candidate:
            system.features.gate(STABILITY._replace(name="the check of a Lyapunov function"))
        from epispec.analysis.stability import fractional

        return fractional.stability(system, progress)
    setting = Setting(system)
    if candidate:
        _require_checkable(setting, candidate)
    report("positivity and the invariant region", 0.0)
    positive, bounded, region = feasibility(setting, within=True)
    positive, bounded = (excused(each, setting.budget.timed_out) for each in (positive, bounded))
    setting.budget.renew()
    free, has_imports = None, False
    try:
        free = DiseaseFree(setting, region)
        local = local_stability(free)
    except SpecError as refusal:
        if candidate:
            raise
        local, has_imports = no_threshold(refusal), refusal.diagnostics[0].code == "E301"
    names = frozenset(setting.system.quantities)
    result = Stability(
        positive, bounded, local, local, local, working=Working(names, region, has_imports=has_imports)
    )
    if system.size > MOST_FOR_GLOBAL and not setting.timed:
        large = unknown(f"No proof is tried for more than {MOST_FOR_GLOBAL} compartments.")
        result = replace(result, dfe_global=local if local.refuted else large, endemic_global=large)
    elif not setting.timed and free is None:
        result = _without_threshold(result, setting)
    elif not setting.timed and free:
        result = _with_global(result, free, candidate, report)
    report("the second check", 0.95)
    result = _confirmed(result, setting, free)
    if setting.timed and (cycle := cycle_stability(setting.system)):
        otherwise = unknown("The model repeats, and no proof is tried for such a model.")
        attracts = cycle if cycle.refuted else otherwise
        return replace(result, dfe_local=cycle, dfe_global=attracts, endemic_global=otherwise)
    return _at_one_total(result, setting.system) if system.dfe and result.working.conditions else result


def _at_one_total(result: Stability, system: System) -> Stability:
    """Without what would join R0 at one conserved total to the equilibria at another."""
    refusal = other_totals(field_of(system))
    if refusal is None:
        return result
    mixed = unknown(f"The total {refusal.diagnostics[0].message}. To decide, {refusal.diagnostics[0].hint}.")
    if not result.dfe_local.refuted:
        result = replace(result, dfe_global=mixed)
    if not result.endemic_global.refuted:
        working = result.working._replace(volterra=Lyapunov(mixed), existence=None)
        result = replace(result, endemic_global=mixed, working=working)
    return replace(result, persistent=mixed)


def _confirmed(result: Stability, setting: Setting, free: DiseaseFree | None) -> Stability:
    """Every verdict leaves by this one way, whichever proof gave it."""
    working = result.working
    route = SecondRoute(setting, working.limits, free, working.equilibria)

    def anywhere(theorem: Theorem, verdict: Verdict, function: Lyapunov | None = None) -> Verdict:
        return with_start_held(route.checked(theorem, verdict, function), setting)

    def globally(theorem: Theorem, verdict: Verdict) -> Verdict:
        return for_every_start(route.checked(theorem, verdict), setting, working.limits)

    local, attracts = anywhere("dfe_local", result.dfe_local), globally("dfe_global", result.dfe_global)
    if attracts.proved and not local.proved:
        attracts = unknown("Its local stability is not settled.")
    endemic = globally("endemic_global", result.endemic_global)
    if result.dfe_global.proved and not attracts.proved and not (setting.starts_read or working.equilibria):
        endemic = unknown("None was sought, since the infection seemed to die out from every start.")
    linear, own = (
        found and replace(found, verdict=anywhere("lyapunov", found.verdict, found))
        for found in (working.linear, working.own)
    )
    volterra = working.volterra and replace(working.volterra, verdict=endemic)
    persistent = result.persistent
    if free and working.conditions:
        persistent = persistence(free, working.persisting, local, endemic)
    elif endemic.proved:
        persistent = AS_ATTRACTED
    return Stability(
        anywhere("positive", result.positive),
        anywhere("bounded", result.bounded),
        local,
        attracts,
        endemic,
        own.verdict if own else None,
        working._replace(linear=linear, volterra=volterra, own=own, system=setting.system),
        for_every_start(persistent, setting, working.limits),
    )


def certificate_of(result: Stability, system: System) -> Certificate:
    """Of the user's function if one was given, and otherwise of the equilibrium that is globally stable."""
    working = result.working
    found = working.own or (working.linear if result.dfe_global.proved else working.volterra)
    if found and not found.certificate and result.dfe_global.proved and not working.own:
        found = about_disease_free(DiseaseFree(Setting(system), working.limits))
    if found and found.certificate and found.verdict.proved:
        return found.certificate
    what = "your function" if working.own else "the global stability of either equilibrium"
    hint = "run it without --certificate, to see each verdict and its reason"
    if len(system.diseases) > 1 and not working.own:
        hint = f"for one disease alone, add: --disease {system.diseases[0]}"
    raise fault("E454", f"no certificate was found for {what}, so no program was written", hint=hint)


def _require_checkable(setting: Setting, candidate: Candidate) -> None:
    require_values(setting.system)
    if setting.timed or depends_on_time(setting.system.inline(candidate.function)):
        message = "a Lyapunov function can only be checked where nothing depends on time"
        hint = "use a variant without events, and leave t out of the rates and the function"
        raise fault("E451", message, hint=hint)


def _without_threshold(result: Stability, setting: Setting) -> Stability:
    """As when infected people immigrate. An equilibrium with infection needs no R0 to refute or attract."""
    states: Sequence[Equilibrium] = ()
    with contextlib.suppress(SpecError):
        states = equilibria(setting.system).equilibria
    best = likeliest_attractor(states)
    if best is None:
        return result
    result = replace(result, dfe_global=refuted_by(best, "There is"))
    if not (best.stable and result.positive.proved):
        return result
    found = about_endemic(Confined(setting, result.working.limits), best.state, ())
    working = result.working._replace(volterra=found, equilibria=states)
    return replace(result, endemic_global=found.verdict, working=working)


def _with_global(
    result: Stability, free: DiseaseFree, candidate: Candidate | None, report: Callable[[str, float], None]
) -> Stability:
    budget, everywhere = free.setting.budget, result.positive.proved

    def begin(task: str, done: float) -> None:
        budget.renew()
        report(task, done)

    begin("the conditions for global stability", 0.15)
    castillo = conditions(free)
    corner = has_corner(free)  # if so, F and V are those of one branch, and R0 may be that of another
    general = castillo.general and ALL_POSITIVE in result.positive.assumed
    castillo = replace(castillo, general=general and not corner and not free.setting.starts_read)
    hurried = budget.timed_out
    begin("a Lyapunov function", 0.3)
    linear = Lyapunov(unknown(_AT_CORNER)) if corner else linear_function(free, castillo)
    verdict = global_stability(free, result.dfe_local, castillo, linear, everywhere)
    verdict = excused(verdict, hurried or budget.timed_out)
    found = planar = None
    covered = verdict.proved and not free.growing  # a proof leaves out the starts with an empty population
    if free.setting.has_values and not covered:
        found = equilibria(free.setting.system, lambda task, done: report(task, 0.4 + 0.45 * done))
    states = found.equilibria if found else ()
    if not verdict.refuted:
        verdict = rival(free, states) or verdict
    if verdict.verdict == "unknown" and result.dfe_local.proved and everywhere and not corner:
        begin("a Lyapunov function", 0.85)
        if (searched := about_disease_free(free)).verdict.proved:
            linear, verdict = searched, searched.verdict
        elif found and not found.working.searched:  # so none has infection, or it would be a rival
            planar = without_cycles(free)
            verdict = planar or verdict
    begin("the endemic equilibrium", 0.85)
    invades = result.dfe_local.refuted and everywhere and not corner
    core = persisting(free, castillo) if invades else ()
    volterra = endemic_stability(free, states, found is None or not found.working.searched, core, invades)
    budget.renew()
    exists = existence(free) if is_general(volterra.verdict) else None
    if exists and exists.verdict.proved:
        endemic = replace(volterra.verdict, words=(volterra.verdict.words, " ", exists.verdict.words))
        volterra = replace(volterra, verdict=endemic)
    begin("your function", 0.87)
    own = checked_function(free, candidate, states) if candidate else None
    begin("the characteristic polynomials", 0.9)
    always = is_general(castillo.settles) and is_general(result.positive)
    working = result.working._replace(
        conditions=castillo,
        linear=linear,
        volterra=volterra,
        own=own,
        m_matrix=why_m_matrix(free) if always else "",
        polynomials=polynomials(free, states),
        equilibria=states,
        persisting=core,
        planar=planar,
        existence=exists,
    )
    return replace(
        result,
        dfe_global=verdict,
        endemic_global=volterra.verdict,
        lyapunov=own.verdict if own else None,
        working=working,
    )
