"""Whether there is a globally stable endemic equilibrium, at the spec's values.

That is one with infection, which attracts every start with no empty compartment.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epispec.analysis.equilibria.local import Equilibrium, row_of
from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.dulac import dulac
from epispec.analysis.stability.lyapunov.cooperative import cooperative
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.lyapunov.quadratic import quadratic_function
from epispec.analysis.stability.lyapunov.theorem import about_endemic
from epispec.analysis.stability.lyapunov.volterra import volterra_function
from epispec.dynamics.field import field_of
from epispec.dynamics.numeric import numeric_of
from epispec.expression.sentence import Sentence
from epispec.proving.verdict import ALL_POSITIVE, refuted, unknown, values_of


def endemic_stability(
    free: DiseaseFree,
    states: Sequence[Equilibrium],
    complete: bool,
    core: Sequence[str] = (),
    invades: bool = False,
) -> Lyapunov:
    """`states` has the equilibria that were found: all there are with infection, if `complete`.

    The sum of the compartments in `core`, if it has any, is known to persist. `invades` if R0 > 1, the
    rates have no corner at the disease-free equilibrium, and no compartment ever turns negative.
    """
    best = likeliest_attractor(states)
    if best is None:
        return _without_state(free, complete)
    drawing = [each for each in states if _draws_in_positive_starts(free, each)]
    if best.stable is False and (complete or best in drawing):
        several = sum(each.infected for each in states) > 1
        opening = "None is even locally stable. One is" if several else "It is not even locally stable,"
        return Lyapunov(refuted(opening, " at ", values_of(best.state), ".", at=best.state))
    for other in drawing:
        if other is not best and (best in drawing or other.stable is False or not other.infected):
            words: Sentence = (f"There is another {'endemic' if other._endemic else 'stable'} equilibrium",)
            if not (other._endemic or other.stable):
                words = ("Some starts with no empty compartment tend to another equilibrium",)
            return Lyapunov(refuted(words, ", where ", values_of(other.state), ".", at=other.state))
    if best.stable is False:
        return Lyapunov(unknown("Those that were found are unstable, but there may be others."))
    found = _better(_function(free, best.state), about_endemic(free, best.state, core))
    if not found.verdict.proved:
        found = cooperative(free, best.state, core) or found
    if invades and not found.verdict.proved:
        is_alone = complete and best.isolated and sum(each.infected for each in states) == 1
        found = dulac(free, best, is_alone, core) or found
    return found


def _better(classic: Lyapunov, searched: Lyapunov) -> Lyapunov:
    """The proof that is written out, unless only the classic function's holds for all values."""
    if not searched.verdict.proved:
        both = unknown(classic.verdict.words, " ", searched.verdict.words)
        return classic if classic.verdict.proved else replace(classic, verdict=both)
    if ALL_POSITIVE in classic.verdict.assumed and ALL_POSITIVE not in searched.verdict.assumed:
        verdict = classic.verdict
        if verdict.held and not searched.verdict.held:
            wider = " At the spec's values a certificate covers the other totals too."
            assumed = tuple(words for words in verdict.assumed if words not in verdict.held)
            verdict = replace(verdict, words=(verdict.words, wider), assumed=assumed, held=())
        return replace(classic, verdict=verdict, certificate=searched.certificate)
    return searched


def likeliest_attractor(states: Sequence[Equilibrium]) -> Equilibrium | None:
    """Of those with infection. It may lack some of it, as when one strain excludes another."""

    def rank(each: Equilibrium) -> tuple[bool, bool, bool]:
        return each.stable is True, each.stable is None, each._endemic

    return max((each for each in states if each.infected), key=rank, default=None)


def _draws_in_positive_starts(free: DiseaseFree, equilibrium: Equilibrium) -> bool:
    """It is such a start itself, or what is empty there dies away when a little of it is added."""
    field = field_of(free.setting.system)
    state = row_of(field, equilibrium.state)
    if equilibrium.stable or state.all():
        return True
    if equilibrium.stable is None:
        return False
    (jacobian,) = numeric_of(field).linearised(state[None]).jacobian
    across = jacobian[np.ix_(state == 0, state == 0)]
    noise = 1e-12 * abs(across).max()
    return bool(np.isfinite(noise) and np.linalg.eigvals(across).real.max() < -noise)


def _function(free: DiseaseFree, state: Mapping[str, float] | None) -> Lyapunov:
    found = volterra_function(free, state)
    return found if found.verdict.proved else quadratic_function(free) or found


def _without_state(free: DiseaseFree, complete: bool) -> Lyapunov:
    general = _function(free, None)
    verdict, opening = unknown, "None was found at the spec's values."
    if not free.setting.has_values:
        opening = "It depends on parameters that have no value."
    elif complete:
        verdict, opening = refuted, "There is no endemic equilibrium at the spec's values."
    if not general.verdict.proved or ALL_POSITIVE not in general.verdict.assumed:
        return Lyapunov(verdict(opening))
    words = (opening, " But the function below works for any values. ", general.verdict.words)
    return Lyapunov(verdict(words), general.function)
