"""Whether the infection persists, at the spec's values: the acyclicity theorem of uniform persistence.

Solutions end in a compact set. The states without infection are invariant, and there the disease-free
equilibrium is globally stable, so it is the only candidate for a cycle. Near it, the infected compartments
weighted by a Perron vector grow, so no solution with infection tends to it.
"""

from collections.abc import Sequence

import numpy as np

from epispec.analysis.stability.castillo import Conditions
from epispec.analysis.stability.disease_free import DiseaseFree, Zone, settles_linearly
from epispec.analysis.stability.lyapunov.rational_model import RationalModel
from epispec.analysis.stability.region import conserved
from epispec.analysis.stability.setting import emptied
from epispec.analysis.stability.smoothness import is_smooth
from epispec.expression.nodes import Ref, add
from epispec.expression.walk import substitute
from epispec.graphs import components, entries_of
from epispec.proving.prover import FAILURES
from epispec.proving.verdict import Verdict, proved, refuted, unknown

_NOISE = 1e-9  # of the fastest rate
AS_ATTRACTED = proved("It does from each start that the endemic equilibrium attracts.")


def ends_in_compact_set(free: DiseaseFree) -> bool:
    """One that serves every start with the spec's totals, and on which the rates are smooth."""
    try:
        RationalModel(free)
    except FAILURES:
        if not any(_is_smooth_in(zone) for zone in free.zones[-1:]):
            return False
    return (
        free.is_bounded()
        and all(limit.attracts and limit.kind != "falling" for limit in free.limits)
        and free.exact is not None
        and free.is_regular(free.zones[-1])
    )


def _is_smooth_in(zone: Zone) -> bool:
    return is_smooth(zone.setting, map(zone.written, zone.setting.derivatives.values()), {}, zone.prover)


def persisting(free: DiseaseFree, conditions: Conditions) -> Sequence[str]:
    """Infected compartments whose sum is proved to persist, if any are. Positivity must hold everywhere."""
    if not (free.setting.has_values and conditions.settles.proved):
        return ()
    new, transfers = free.generation.matrices()
    jacobian = new - transfers
    if not np.isfinite(jacobian).all() or (jacobian - np.diag(jacobian.diagonal()) < 0).any():
        return ()
    for block in components(range(len(jacobian)), entries_of(jacobian)):
        if np.linalg.eigvals(jacobian[np.ix_(block, block)]).real.max() > _NOISE * abs(jacobian).max():
            names = [free.infected[row] for row in sorted(block)]
            return names if _rest_dies_without(free, names) and ends_in_compact_set(free) else ()
    return ()


def _rest_dies_without(free: DiseaseFree, core: Sequence[str]) -> bool:
    """Once empty it stays so, and the other infected compartments, such as a last stage, then drain."""
    prover, changes = free.setting.specific, free.setting.derivatives
    empty = emptied(core)
    without = {name: substitute(prover.premises.opened(changes[name]), empty) for name in free.infected}
    if not all(prover.zero(without[name]) for name in core):
        return False
    others = [name for name in free.infected if name not in core]
    if not all(prover.zero(substitute(without[name], free.healthy)) for name in others):
        return False
    return not others or settles_linearly([without[name] for name in others], others, prover)


def persistence(free: DiseaseFree, core: Sequence[str], local: Verdict, endemic: Verdict) -> Verdict:
    """`core` is from `persisting`. The other two verdicts have had their second check."""
    if local.proved:
        return refuted("The disease-free equilibrium is locally stable, so a small outbreak ends.")
    if core and local.refuted:
        return proved(
            "Solutions are bounded. Without infection they tend to the disease-free equilibrium, which repels"
            " infection since R0 > 1. So, by the acyclicity theorem, there is one positive level above"
            " which ",
            add(*map(Ref, core)),
            " ends from every start with no empty compartment",
            " and the spec's totals." if conserved(free.limits) else ".",
        )
    if endemic.proved:
        return AS_ATTRACTED
    if not local.refuted:
        return unknown("The stability of the disease-free equilibrium is not settled.")
    return unknown(
        "R0 > 1, but the proof needs one infection, bounded solutions, smooth rates,"
        " and condition H1 without logistic growth."
    )
