"""A certificate for an author's own function, if it is a sum of the terms that the search knows."""

from collections.abc import Mapping, Sequence

from epispec.algebra.linear import solved_for
from epispec.algebra.number_field import Algebraic
from epispec.algebra.rational import is_arithmetic
from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.lyapunov.candidates import (
    FAMILIES,
    Candidate,
    derivative_of,
    optional,
    required,
)
from epispec.analysis.stability.lyapunov.certificate import Certificate, certificate_of
from epispec.analysis.stability.lyapunov.identity import holds
from epispec.analysis.stability.lyapunov.lasalle import steps_to_rest
from epispec.analysis.stability.lyapunov.linear_program import approximate
from epispec.analysis.stability.lyapunov.products import Powers, multiplied, variables_in
from epispec.analysis.stability.lyapunov.scaled import Scaled
from epispec.analysis.stability.lyapunov.search import Search, attempt_in
from epispec.analysis.stability.setting import stars_for
from epispec.dynamics.field import Field
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.terms import collected
from epispec.expression.walk import nodes, substitute
from epispec.proving.prover import FAILURES
from epispec.structure.partition import partition


def certificate_for(free: DiseaseFree, function: Expr, state: Mapping[str, float]) -> Certificate | None:
    """Its L is the function, less its value at the equilibrium at `state`."""
    setting = free.setting
    field = Field(setting.system)
    at_rest = stars_for(field.names)
    stars: dict[Expr, Expr] = {
        node: substitute(field.inline(node.ref), at_rest)
        for node in nodes([function])
        if isinstance(node, n.Starred)
    }
    written = field.inline(substitute(function, stars))
    # A gradient says nothing of a jump, or of a compartment that only counts.
    if set(setting.states_in(written)) - set(field.names) or any(
        node.children and setting.states_in(node) and not (is_arithmetic(node) or is_log(node))
        for node in nodes([written])
    ):
        return None
    nearby: dict[Expr, Expr] = {Ref(name): n.Num(value + 1) for name, value in state.items()}
    if not abs(setting.at_stars(state)(substitute(written, nearby | field.numbers))) < float("inf"):
        return None
    slopes = gradient(written)
    try:
        search = Search(free, state, [slopes.get(ref, ZERO) for ref in field.refs])
        tries = (
            _certified(search, scaled, free.infected)
            for scaled in dict.fromkeys((search.whole, search.limiting))
        )
        return next(filter(None, tries), None)
    except FAILURES:
        return None


def is_log(node: Expr) -> bool:
    return isinstance(node, n.Call) and node.function == "log"


def _certified(search: Search, scaled: Scaled[Algebraic], infected: Sequence[str]) -> Certificate | None:
    weights = _weights(search, scaled)
    if not weights or any(weight.sign != 1 for weight in weights.values()):
        return None
    field = scaled.model.field
    alone = {each.product.index(1) for each in weights if min(each.product) >= 0}
    if any(alone.isdisjoint(field.rows(x)) for x in (infected, *partition(field.system).cores)):
        return None
    read = scaled.reads(powers for each in weights for powers in (each.product, each.factor))
    members = field.rows(name for limit in scaled.fixed for name in limit.members)
    largest = max(map(float, weights.values()))
    for followers in dict.fromkeys(tuple(scaled.followers(kept)) for kept in (read, [*read, *members])):
        variables = sorted({*attempt_in(scaled, followers, "plain").variables, *read})
        shares = {each: float(weight) / largest for each, weight in weights.items()}
        if rough := approximate(scaled, variables, {each: (share, share) for each, share in shares.items()}):
            found = search.exact(scaled, {part: x * largest for part, x in rough.items()}, weights)
            if all(found.get(each) == w for each, w in weights.items()) and holds(scaled, found, ()):
                proper = all(each in weights for each in required(scaled, variables))
                steps = steps_to_rest(scaled, variables, list(found)) if proper else None
                return certificate_of(scaled, variables, found, steps or (), followers)
    return None


def _weights(search: Search, scaled: Scaled[Algebraic]) -> dict[Candidate, Algebraic] | None:
    """Those that give the function's gradient, which the model has as its extra formulas."""
    every = range(scaled.width)
    families = (each for family in FAMILIES for each in optional(scaled, every, family))
    candidates = list(dict.fromkeys([*required(scaled, every), *families]))
    rows: dict[tuple[int, Powers], dict[int, Algebraic]] = {}
    for row, slope in enumerate(scaled.model.extra):
        unit = scaled.unit(row)
        stretch = scaled.growths([{unit: scaled.one} if k == row else {} for k in range(scaled.count)])
        size = scaled.rest[scaled.sizes[scaled.model.names[row]]]
        columns = [derivative_of(each, scaled, stretch) for each in candidates]
        columns.append(multiplied(scaled.products(slope), {unit: size}))
        for column, products in enumerate(_in_compartments(scaled, columns)):
            search.budget.spend()
            for powers, value in products.items():
                rows.setdefault((row, powers), {})[column] = value
    last = len(candidates)
    echelon = solved_for(sorted(rows.values(), key=len), range(last + 1), search.budget)
    return None if last in echelon else {candidates[j]: x[last] for j, x in echelon.items() if last in x}


def _in_compartments(
    scaled: Scaled[Algebraic], sums: Sequence[dict[Powers, Algebraic]]
) -> list[dict[Powers, Algebraic]]:
    """All times one product that clears their divisors, and with those written out."""
    named = sorted(variables_in(powers for each in sums for powers in each) & scaled.definitions.keys())
    least = {k: min(0, *(powers[k] for each in sums for powers in each)) for k in named}

    def written(powers: Powers, value: Algebraic) -> dict[Powers, Algebraic]:
        found = {(*powers[: scaled.count], *scaled.origin[scaled.count :]): value}
        for k in named:
            for _ in range(powers[k] - least[k]):
                found = multiplied(found, scaled.definitions[k])
        return found

    return [collected(term for item in each.items() for term in written(*item).items()) for each in sums]
