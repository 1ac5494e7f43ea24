"""A model as two equations, at the spec's values: totals are held at their limits, and followers dropped."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.region import Limit, conserved, settling
from epispec.analysis.stability.setting import stars_for
from epispec.analysis.stability.smoothness import is_smooth
from epispec.expression.derivative import derivative
from epispec.expression.nodes import ONE, ZERO, Call, Expr, Ref
from epispec.expression.walk import nodes, substitute
from epispec.proving.prover import Prover


@dataclass(frozen=True, eq=False)
class Plane:
    """Its states are those with no negative compartment, which are a convex set. `y` is infected."""

    free: DiseaseFree
    x: Ref
    y: Ref
    changes: Mapping[Expr, Expr]  # of every compartment
    totals: Sequence[Limit]
    remainders: Mapping[Ref, Expr]  # one member of each total, as what the others leave
    followers: Sequence[str]
    settled: Mapping[Expr, Expr]  # the totals that have names

    def written(self, formula: Expr) -> Expr:
        return _written(self.free, formula, self.settled, self.remainders)

    def positive(self, *refs: Ref) -> tuple[Mapping[Expr, Expr], Prover]:
        """Symbols for these that the prover takes as positive, and a prover for the plane's states."""
        stars = stars_for(ref.name for ref in refs)
        facts = list(self.remainders.values())
        for node in nodes(self.changes.values()):
            if isinstance(node, Call) and node.function == "exp":  # it is above its tangent, and so is 1/exp
                (power,) = node.arguments
                facts += [node - 1 - power, 1 - (1 - power) * node]
        return stars, self.free.setting.specific.given(*(substitute(fact, stars) for fact in facts))

    def is_smooth_where(self, *positive: Ref) -> bool:
        stars, prover = self.positive(*positive)
        return is_smooth(self.free.setting, self.changes.values(), stars, prover)


def planes(free: DiseaseFree) -> Iterator[Plane]:
    """First with the conserved totals alone, since that covers more starts."""
    live = {*free.infected, *free.others}
    reached = [x for x in free.limits if x.reached and not x.weights and live.issuperset(x.members)]
    for totals in (conserved(reached), reached) if settling(reached) else (reached,):
        if plane := _plane(free, totals):
            yield plane


def _written(
    free: DiseaseFree, formula: Expr, settled: Mapping[Expr, Expr], remainders: Mapping[Ref, Expr]
) -> Expr:
    opened = free.setting.specific.premises.opened
    return substitute(opened(substitute(free.setting.in_totals(formula), settled)), dict(remainders.items()))


def _plane(free: DiseaseFree, totals: Sequence[Limit]) -> Plane | None:
    setting, dfe = free.setting, free.generation.dfe
    members = [name for limit in totals for name in limit.members]
    if len(set(members)) < len(members):
        return None
    remainders: dict[Ref, Expr] = {}
    for limit in totals:
        healthy = [name for name in limit.members if name in free.others]
        if not healthy:
            return None
        last = Ref(min(healthy, key=dfe.__getitem__))
        remainders[last] = substitute(setting.specific.premises.opened(limit.room), {last: ZERO})
    settled: dict[Expr, Expr] = {
        x.total: x.bound for x in totals if isinstance(x.total, Ref) and len(x.members) > 1
    }
    changes: dict[Expr, Expr] = {
        Ref(name): _written(free, setting.derivatives[name], settled, remainders)
        for name in (*free.others, *free.infected)
    }
    left, followers = [name for name in (*free.others, *free.infected) if Ref(name) not in remainders], []
    while len(left) > 2:
        read = _read(free, remainders.values()).union(*(_read(free, [changes[Ref(x)]]) - {x} for x in left))
        follower = next((x for x in left if x not in read and _relaxes(free, changes[Ref(x)], Ref(x))), None)
        if follower is None:
            return None
        left.remove(follower)
        followers.append(follower)
    if (
        len(left) < 2
        or left[1] not in free.infected
        or not _read(free, changes.values()) <= {*left, *followers}
    ):
        return None
    return Plane(free, Ref(left[0]), Ref(left[1]), changes, totals, remainders, followers[::-1], settled)


def _read(free: DiseaseFree, formulas: Iterable[Expr]) -> set[str]:
    return {name for formula in formulas for name in free.setting.states_in(formula)}


def _relaxes(free: DiseaseFree, change: Expr, own: Ref) -> bool:
    """Whether it is a - b * own with b > 0 everywhere, so that it has one value at each equilibrium."""
    prover, start = free.setting.specific, substitute(change, {own: ZERO})
    slope = substitute(derivative(change, own), {own: ONE})
    return prover.zero(change - start - slope * own) and prover.positive(-slope)
