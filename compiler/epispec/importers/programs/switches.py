"""Equations that a program writes out once for each side of an `if`, as terms that can be paired."""

from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import size
from epispec.graphs import grouped
from epispec.importers.terms import Algebra, Monomial, written

_LARGEST = 2000


def split_switches(rate: Expr, algebra: Algebra) -> Expr:
    """`a*S*I - g*I if t < 9 else b*S*I - g*I` as `(a if t < 9 else b)*S*I - g*I`."""
    if isinstance(rate, n.Sum):
        return n.Sum(tuple(split_switches(term, algebra) for term in rate.terms))
    if isinstance(rate, n.Neg):
        return -split_switches(rate.operand, algebra)
    if not isinstance(rate, n.If) or size(rate) > _LARGEST:
        return rate
    one, other = (algebra.terms(split_switches(side, algebra)) for side in (rate.then, rate.otherwise))
    shared = {(term.key, term.number) for term in one} & {(term.key, term.number) for term in other}
    result = [written(term) for term in one if (term.key, term.number) in shared]
    rest = [
        (side, t) for side, terms in enumerate((one, other)) for t in terms if (t.key, t.number) not in shared
    ]
    for (_, is_gain), group in grouped(
        rest, lambda each: (algebra.live(each[1]).key, each[1].number > 0)
    ).items():
        outside = algebra.live(group[0][1])
        is_safe = all(isinstance(factor, Ref) and power > 0 for factor, power in outside.powers)
        if not is_safe and len({side for side, _ in group}) == 1:  # the test may guard a division
            outside = Monomial()
        sizes = [(side, written(term.sized(abs(term.number)) / outside)) for side, term in group]
        sides = (n.add(*(formula for side, formula in sizes if side == wanted)) for wanted in (0, 1))
        term = n.If(rate.condition, *sides) * written(outside)
        result.append(term if is_gain else -term)
    return n.add(*result)
