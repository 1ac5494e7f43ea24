"""A Lyapunov function for an endemic equilibrium where people return to the susceptible class.

With the total in place of the susceptibles, each derivative of an SIS or SIRS model is linear, or is its
own compartment times a linear formula. The first kind gets the term (X - X*)^2/2, and the second Goh and
Volterra's. The derivative of their sum is then a quadratic form in the X - X*, and if the weights cancel
all its mixed terms, it is negative everywhere but at the equilibrium.
"""

import itertools
from collections.abc import Sequence

from epispec.analysis.stability.disease_free import DiseaseFree, linear_part
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.lyapunov.theorem import attractor, starting_at
from epispec.analysis.stability.lyapunov.volterra import volterra
from epispec.analysis.stability.region import Group, Limit, levels
from epispec.analysis.stability.setting import starred
from epispec.expression.nodes import ONE, Expr, Ref, add
from epispec.expression.sentence import Sentence
from epispec.expression.walk import substitute
from epispec.proving.identity import simplified
from epispec.proving.prover import Prover
from epispec.proving.verdict import assumptions, proved

_MOST_COMPARTMENTS = 8


def quadratic_function(free: DiseaseFree) -> Lyapunov | None:
    """For one population with one infected compartment."""
    members = {*free.infected, *free.others}
    whole = [limit for limit in free.limits if set(limit.members) == members and not limit.weights]
    if not whole or len(free.infected) != 1 or not 1 < len(members) <= _MOST_COMPARTMENTS:
        return None
    provers = (prover for prover in free.setting.provers if whole[0].general or prover.premises.at_values)
    attempts = (_attempt(free, whole[0], name, prover) for prover in provers for name in free.others)
    return next(filter(None, attempts), None)


def _attempt(free: DiseaseFree, limit: Limit, replaced: str, prover: Prover) -> Lyapunov | None:
    """Unless the total is fixed, the name `replaced` stands for it."""
    setting, (infected,) = free.setting, free.infected
    kept = [infected, *(name for name in free.others if name != replaced)]
    changes = [setting.derivatives[infected] / Ref(infected), *map(setting.derivatives.__getitem__, kept[1:])]
    changes += [] if limit.reached else [Group(setting, limit.members).change]
    rest = (limit.bound if limit.reached else Ref(replaced)) - add(*map(Ref, kept))
    written = [substitute(setting.system.inline(change), {Ref(replaced): rest}) for change in changes]
    names = [*kept, replaced][: len(written)]
    matrix = linear_part([simplified(change, prover, always=True) for change in written], names, prover)
    weights = matrix and _cancelling(matrix, prover)
    if not matrix or not weights:
        return None
    gaps = [Ref(name) - starred(name) for name in kept]
    if not limit.reached:
        whole = [limit.total.name] if isinstance(limit.total, Ref) else limit.members
        gaps.append(limit.total - add(*map(starred, whole)))
    squares = [simplified(weight / 2, prover) * gap**2 for weight, gap in zip(weights, gaps, strict=True)]
    falls = [simplified(-weights[i] * matrix[i][i], prover) * gap**2 for i, gap in enumerate(gaps)]
    verdict = proved(_argument(infected, limit, prover), assumed=assumptions(prover.premises))
    return Lyapunov(
        starting_at([limit] if limit.reached else [], verdict),
        add(volterra(Ref(infected), starred(infected)), *squares[1:]),
        add(*(-fall for fall in falls)),
        starts=_starts(infected, limit),
        method="squares",
    )


def _cancelling(matrix: Sequence[Sequence[Expr]], prover: Prover) -> list[Expr] | None:
    """Positive weights, the first of them 1, that leave only negative squares."""
    if any(prover.zero(row[0]) for row in matrix[1:]):
        return None
    weights = [ONE, *(simplified(-matrix[0][i] / row[0], prover) for i, row in enumerate(matrix) if i)]
    pairs = itertools.combinations(range(len(matrix)), 2)
    cancel = all(prover.zero(weights[i] * matrix[i][j] + weights[j] * matrix[j][i]) for i, j in pairs)
    needed = [*weights, *(-row[i] for i, row in enumerate(matrix))]
    return weights if cancel and all(map(prover.positive, needed)) else None


def _starts(infected: str, limit: Limit) -> Sentence:
    return (" with ", Ref(infected), " > 0", levels([limit] if limit.reached else [], " and "))


def _argument(infected: str, limit: Limit, prover: Prover) -> Sentence:
    return (
        "The derivative of this function is negative everywhere but at the equilibrium.",
        f" So {attractor(not prover.premises.at_values)} attracts every start",
        _starts(infected, limit),
        ".",
    )
