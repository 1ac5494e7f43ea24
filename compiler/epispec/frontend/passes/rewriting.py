"""What the passes share for rewriting formulas that keep their indices."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from epispec.diagnostics import Place, fault
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr
from epispec.expression.terms import factors_of
from epispec.system.parts import Flow


@contextmanager
def too_deep_at(place: Place) -> Iterator[None]:
    """The passes open definitions one inside another, by recursion, since each level decides how to go on."""
    try:
        yield
    except RecursionError:
        message = "the model's formulas are nested too deeply to be rewritten for this line"
        raise fault("E003", message, place, "use shorter chains of definitions") from None


def multiple(count: int, rate: Expr) -> Expr:
    """Of `1 / d` it is `2 / d`, and not `2 * 1 / d`."""
    factors = rate.factors if isinstance(rate, n.Product) else (rate,)
    if not any(isinstance(factor, n.Div) and factor.children[0] is n.ONE for factor in factors):
        return n.Num(count) * rate
    return n.quotient(*factors_of(n.Num(count) * rate))


def common_rate(flow: Flow) -> Expr | None:
    """The rate of a branch's line, if the branch is still its share of that."""
    if flow.share is None:
        return flow.rate
    return without_factors(flow.rate, flow.share)


def without_factors(formula: Expr, part: Expr) -> Expr | None:
    """`formula / part`, if it has every factor of that."""
    (above, below), (own, own_below) = factors_of(formula), factors_of(part)
    if Counter(own) - Counter(above) or Counter(own_below) - Counter(below):
        return None
    return n.quotient(
        (Counter(above) - Counter(own)).elements(), (Counter(below) - Counter(own_below)).elements()
    )
