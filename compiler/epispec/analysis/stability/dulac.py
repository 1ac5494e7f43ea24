"""Global stability in the plane, by Poincaré and Bendixson's theorem and Dulac's criterion.

Solutions are bounded. If a limit set has a point that is no equilibrium, the solution crosses a short segment
there twice, and with it encloses a region, which has an equilibrium. Where div(B f) ≤ 0 the flow enters that
region, so the limit set is clear of the boundary, and B needn't be smooth there. It is no cycle and no loop,
so it is the equilibrium. What is left is a solution that tends to an equilibrium on the boundary.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

from epispec.algebra.enclosure import rounded
from epispec.analysis.equilibria.local import Equilibrium
from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.lyapunov.perron import Dulac, Lyapunov
from epispec.analysis.stability.lyapunov.theorem import MARKUS, full_starts, starting_at
from epispec.analysis.stability.plane import Plane, planes
from epispec.analysis.stability.region import conserved, levels, settling
from epispec.analysis.stability.setting import starred, stars_for
from epispec.analysis.stability.smoothness import is_smooth
from epispec.diagnostics import series
from epispec.expression.derivative import derivative
from epispec.expression.nodes import ONE, ZERO, Expr, Ref, add, multiply
from epispec.expression.sentence import Sentence
from epispec.expression.walk import substitute
from epispec.proving.identity import simplified
from epispec.proving.verdict import Verdict, proved

_NEARLY_EMPTY = 1e-6  # of the equilibrium's size


def dulac(free: DiseaseFree, stable: Equilibrium, is_alone: bool, core: Sequence[str]) -> Lyapunov | None:
    """R0 > 1, and positivity holds everywhere. `is_alone` if no other equilibrium has infection.

    The sum of the compartments in `core`, if it has any, is known to persist.
    """
    for plane in planes(free) if free.is_bounded() and stable.stable else ():
        free.setting.budget.renew()
        x, y = plane.x, plane.y
        persists = bool(core) and set(core) <= {x.name, y.name}
        if (
            stable.state[x.name] > 0 < stable.state[y.name]
            and plane.is_smooth_where(x)
            and plane.is_smooth_where(y)
            and (is_alone or _nullclines_meet_once(plane))
            and (persists or _edge_repels(plane, stable.state))
            and (found := _multiplier(plane))
        ):
            carries = persists and list(core) == [y.name] and _fills(plane)
            verdict = starting_at(() if carries else plane.totals, proved(_argument(plane, found, carries)))
            starts, carried = full_starts(plane.totals), carries and bool(settling(plane.totals))
            return Lyapunov(verdict, starts=starts, carried=carried, method="dulac", dulac=found)
    return None


def without_cycles(free: DiseaseFree) -> Verdict | None:
    """The disease-free equilibrium is stable, no other has infection, and positivity holds everywhere."""
    for plane in planes(free) if free.is_bounded() else ():
        free.setting.budget.renew()
        x, y = plane.x, plane.y
        refills = free.setting.specific.positive(substitute(plane.changes[x], {x: ZERO, y: ZERO}))
        if plane.is_smooth_where() and refills and _edge_has_one_equilibrium(plane):
            anywhere = f" A total that tends to its limit may start anywhere, by {MARKUS}."
            return proved(
                _reduction(plane),
                " It is their only equilibrium, and lies on the boundary, so no cycle can surround one. By"
                " the Poincaré-Bendixson theorem it attracts every start",
                " with the spec's totals." if conserved(plane.totals) else ".",
                anywhere if settling(plane.totals) else "",
            )
    return None


def _edge_has_one_equilibrium(plane: Plane) -> bool:
    """Among the states with no infection and x > 0, where the growth of x per head, or in all, only falls."""
    x, y, free = plane.x, plane.y, plane.free
    stars, prover = plane.positive(x)
    healthy = substitute(plane.changes[x], {y: ZERO})
    return (
        x.name in free.others
        and free.generation.dfe[x.name] > 0
        and prover.zero(substitute(plane.changes[y], {y: ZERO}))
        and any(prover.positive(substitute(-derivative(each, x), stars)) for each in (healthy, healthy / x))
    )


def _edge_repels(plane: Plane, state: Mapping[str, float]) -> bool:
    """Infection grows beside the disease-free equilibrium, and something doesn't fall beside the origin."""
    x, y = plane.x, plane.y
    small = rounded(_NEARLY_EMPTY * (state[x.name] + state[y.name]), 1)
    near = plane.positive()[1].given(small - x - y)
    changes = plane.changes[x], plane.changes[y]
    return _edge_has_one_equilibrium(plane) and any(map(near.nonnegative, (sum(changes, ZERO), *changes)))


def _nullclines_meet_once(plane: Plane) -> bool:
    """Along any line, some formula that is 0 at every equilibrium only rises or only falls."""
    x, y = plane.x, plane.y
    f, g = plane.changes[x], plane.changes[y]
    stars, prover = plane.positive(x, y)
    edge, beside = plane.positive(y)
    moves = (beside.positive(substitute(each, {**edge, x: ZERO})) for each in (f, -g))
    if x.name not in plane.free.others or not any(moves):
        return False

    found = [
        [prover.signs(substitute(derivative(each, by), stars)) for by in (x, y)]
        for each in (f + g, g / y, g / (x * y), f, f / x)
    ]
    steady = [(a, b) for a, b in found if not any({-1, 1} <= each for each in (a, b))]

    def changes_along(across: int, up: int) -> bool:
        terms = (
            [{way * s for s in each} for way, each in zip((across, up), pair, strict=True)] for pair in steady
        )
        return any(0 not in a & b and not {-1, 1} <= a | b for a, b in terms)

    return all(itertools.starmap(changes_along, ((1, 0), (0, 1), (1, 1), (1, -1))))


def _candidates(plane: Plane) -> Iterator[Expr]:
    """One over a product of compartments, and then with an incidence among them."""
    x, y, setting = plane.x, plane.y, plane.free.setting
    refs = [y, x, *plane.remainders]
    products = [multiply(*chosen) for k in (1, 2, 3, 0) for chosen in itertools.combinations(refs, k)]
    yield from (ONE / product for product in products)
    for flow in setting.system.flows:
        if flow.target == y and flow.source:
            incidence = setting.in_totals(flow.total)
            yield from (simplified(top / incidence, setting.general) for top in (flow.source, ONE))


def _multiplier(plane: Plane) -> Dulac | None:
    """The divergence is analytic, and negative at the stable equilibrium. So it is enough that it is ≤ 0."""
    x, y, setting = plane.x, plane.y, plane.free.setting
    stars, prover = plane.positive(x, y)
    f, g = plane.changes[x], plane.changes[y]
    for shown in dict.fromkeys(_candidates(plane)):
        factor = plane.written(shown)
        if not set(setting.states_in(factor)) <= {x.name, y.name}:
            continue
        # A remainder is positive inside, which the prover knows only of a symbol of its own.
        inside = stars_for(ref.name for ref in (x, y, *plane.remainders))
        apart = substitute(setting.specific.premises.opened(substitute(shown, plane.settled)), inside)
        if not (setting.specific.positive(apart) and is_smooth(setting, [shown], inside, setting.specific)):
            continue
        divergence = derivative(factor * f, x) + derivative(factor * g, y)
        if prover.nonnegative(substitute(-divergence, stars)):
            return Dulac(x, y, shown, _in_symbols(plane, shown))
    return None


def _in_symbols(plane: Plane, factor: Expr) -> Expr:
    """The divergence, with the parameters' names."""
    setting = plane.free.setting
    remainders: dict[Expr, Expr] = {
        ref: substitute(limit.room, {ref: ZERO})
        for ref, limit in zip(plane.remainders, plane.totals, strict=True)
    }

    def written(formula: Expr) -> Expr:
        return substitute(setting.system.inline(substitute(formula, plane.settled)), remainders)

    parts = (derivative(written(factor * setting.derivatives[by.name]), by) for by in (plane.x, plane.y))
    return add(*(simplified(part, setting.general, always=True) for part in parts))


def _fills(plane: Plane) -> bool:
    """Whether a solution of the limit system that has infection leaves the boundary."""
    setting = plane.free.setting
    filled: dict[Expr, Expr] = {plane.y: starred(plane.y.name)}
    others = [plane.x, *plane.remainders]
    for ref in others * len(others):
        change = setting.specific.premises.opened(substitute(setting.derivatives[ref.name], plane.settled))
        if setting.specific.positive(substitute(change, {**filled, ref: ZERO})):
            filled[ref] = starred(ref.name)
    return len(filled) > len(others)


def _reduction(plane: Plane) -> Sentence:
    followers = [Ref(name) for name in plane.followers]
    return (
        ("With ", levels(plane.totals), ", the") if plane.totals else "The",
        (" equations of ", plane.x, " and ", plane.y, " stand alone, and their solutions are bounded."),
        (" Once they settle, so ", "does " if len(followers) == 1 else "do ", series(followers), ".")
        if followers
        else (),
    )


def _argument(plane: Plane, found: Dulac, carries: bool) -> Sentence:
    anywhere = " A total that tends to its limit may start anywhere: the infection persists, so"
    ending = f"{anywhere} {MARKUS} applies." if carries and settling(plane.totals) else ""
    return (
        _reduction(plane),
        (" Multiplied by ", found.multiplier, " they have the divergence ", found.divergence, ","),
        " which is never positive, so by Dulac's criterion there is no cycle and no loop. The endemic"
        " equilibrium is locally stable, no other has infection, and no solution with infection tends to one"
        " without. So, by the Poincaré-Bendixson theorem, it attracts every start",
        (full_starts(plane.totals), ".", ending),
    )
