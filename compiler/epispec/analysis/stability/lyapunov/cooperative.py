"""Cooperative and concave systems, such as SIS in groups, with any number of groups.

With each host's total fixed, dz/dt = f(z) for the infected z. If no z_j lowers another's derivative, and
f_i(c z) > c f_i(z) for 0 < c < 1, then the largest of the ratios z_i/z_i* and z_i*/z_i falls until it is 1:
the compartment that has it can be compared with a multiple of the equilibrium. No number of it is needed.
"""

from collections.abc import Mapping, Sequence

from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.lyapunov.theorem import MARKUS, attractor, full_starts, starting_at
from epispec.analysis.stability.region import Limit, settling
from epispec.analysis.stability.setting import starred, stars_for
from epispec.analysis.stability.smoothness import is_smooth
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import substitute
from epispec.proving.prover import Prover
from epispec.proving.verdict import assumptions, proved


def cooperative(free: DiseaseFree, state: Mapping[str, float], core: Sequence[str]) -> Lyapunov | None:
    """`state` is an equilibrium. The sum of the compartments in `core`, if any, is known to persist."""
    pairs = [
        limit
        for limit in free.limits
        if limit.reached and not limit.weights and sorted(x in free.infected for x in limit.members) == [0, 1]
    ]
    members = [name for limit in pairs for name in limit.members]
    if len(set(members)) < len(members) or not set(free.others) <= set(members):
        return None
    if not all(state[name] > 0 for name in (*free.infected, *free.others)):
        return None
    for prover in free.setting.provers:
        free.setting.budget.renew()
        if (prover.premises.at_values or all(x.general for x in pairs)) and _holds(free, pairs, prover):
            persists = set(core) == set(free.infected)
            words = _argument(pairs, not prover.premises.at_values, persists)
            verdict = starting_at(
                () if persists else pairs, proved(words, assumed=assumptions(prover.premises))
            )
            starts, carried = full_starts(pairs), persists and bool(settling(pairs))
            return Lyapunov(verdict, starts=starts, carried=carried, method="cooperative")
    return None


def _holds(free: DiseaseFree, pairs: Sequence[Limit], prover: Prover) -> bool:
    opened = prover.premises.opened
    z = {name: starred(name) for name in free.infected}  # a star is positive to the Prover
    stars = stars_for(z)
    remainders: dict[Expr, Expr] = {}
    ceilings: dict[str, Expr] = {}
    for limit in pairs:
        healthy, sick = sorted(limit.members, key=z.__contains__)
        ceilings[sick] = opened(limit.bound)
        remainders[Ref(healthy)] = ceilings[sick] - Ref(sick)
    within = prover.given(*(ceiling - z[name] for name, ceiling in ceilings.items()))
    changes = {name: substitute(opened(free.setting.derivatives[name]), remainders) for name in z}
    if not is_smooth(free.setting, changes.values(), stars, within):
        return False
    concave: set[str] = set()
    feeders: dict[str, set[str]] = {}  # of each compartment that isn't strictly concave
    for name, written in changes.items():
        change, by_leaf = substitute(written, stars), gradient(written)
        slopes = {other: substitute(by_leaf.get(Ref(other), ZERO), stars) for other in z}
        excess = change - n.add(*(slope * z[other] for other, slope in slopes.items()))
        if not all(within.nonnegative(slope) for other, slope in slopes.items() if other != name):
            return False
        if name in ceilings and not within.nonnegative(-substitute(change, {z[name]: ceilings[name]})):
            return False
        if within.positive(excess):
            concave.add(name)
        elif within.nonnegative(excess):
            feeders[name] = {other for other, x in slopes.items() if other != name and within.positive(x)}
        else:
            return False
    # Such a compartment can only keep the extreme ratio while those that feed it have that ratio too.
    while fed := {name for name, sources in feeders.items() if name not in concave and sources & concave}:
        concave |= fed
    return len(concave) == len(z)


def _argument(pairs: Sequence[Limit], general: bool, persists: bool) -> Sentence:
    ending: Sentence = ()
    if persists and settling(pairs):
        ending = (
            " At the spec's values a total that tends to its limit may start anywhere: the infection",
            f" persists, so {MARKUS} applies.",
        )
    return (
        "With the totals fixed, the infected compartments form a cooperative system: none lowers another's"
        " derivative. It is concave too: multiplying them all by a number below 1 leaves each derivative at"
        " least that multiple of what it was, and more for some that feed the rest. So the largest factor"
        " by which one of them differs from the equilibrium falls to 1, and ",
        (attractor(general), " attracts every start", full_starts(pairs), ".", ending),
    )
