"""Formulas for the least and the greatest value of a formula, while its leaves stay between bounds."""

import math
from collections.abc import Callable

from epispec.expression import nodes as n
from epispec.expression.functions import Profile, built_in
from epispec.expression.nodes import ONE, ZERO, Call, Compare, Expr, If, Logic, Num
from epispec.expression.walk import fold

Interval = tuple[Expr, Expr]

_HUGE = Num(1e300)  # a formula has no infinity
_MIRRORED = {">": "<", ">=": "<="}


def interval(formula: Expr, leaf: Callable[[Expr], Interval], memo: dict[Expr, Interval]) -> Interval:
    """Bounds that hold for sure, and close in as those of the leaves do.

    `leaf(node)` gives the bounds of a leaf: the node twice if it doesn't vary. For a condition the result
    is whether it must hold, and whether it may.
    """

    def visit(node: Expr, inner: list[Interval]) -> Interval:
        if isinstance(node, Num | n.Pi | n.Symbol):
            return leaf(node)
        if inner and all(low is high for low, high in inner):
            return (node.rebuilt([low for low, _ in inner]),) * 2
        return _bounds(node, inner)

    return fold(formula, visit, memo)


def _bounds(node: Expr, inner: list[Interval]) -> Interval:
    lows, highs = [low for low, _ in inner], [high for _, high in inner]
    match node:
        case n.Neg() | Logic("not"):
            return node.rebuilt(highs), node.rebuilt(lows)
        case n.Product():
            product, *others = sorted(inner, key=lambda factor: factor[0] is not factor[1])
            for factor in others:
                product = _hull(*(a * b for a in product for b in factor))
            return product
        case n.Div():
            return _quotient(inner[0], inner[1], node.guarded)
        case n.Power():
            return _power(*inner)
        case Compare("!=", left, right) if left is right:  # a test for NaN, which has no bounds to keep
            return (Compare("<", ZERO, ZERO),) * 2
        case Compare(operator):
            return _comparison(operator, *inner)
        case If():
            must, may = inner[0]
            either = _min(*lows[1:]), _max(*highs[1:])
            low, high = (
                If(must, ends[1], If(may, end, ends[2]))
                for ends, end in zip((lows, highs), either, strict=True)
            )
            return low, high
        case Call():
            return _called(node, inner)
        case n.Sum() | n.SumOver() | Logic():
            return node.rebuilt(lows), node.rebuilt(highs)
    raise n.UnknownNode(node)


def _called(node: Call, inner: list[Interval]) -> Interval:
    function, (low, high) = built_in(node), inner[0]
    match function.profile:
        case Profile.RISING | Profile.STEPS:
            return node.rebuilt([_max(low, ZERO) if function.needs_nonnegative else low]), node.rebuilt(
                [high]
            )
        case Profile.LEAST | Profile.GREATEST:
            return node.rebuilt([low for low, _ in inner]), node.rebuilt([high for _, high in inner])
        case Profile.VALLEY:
            return node.rebuilt([_max(low, -high, ZERO)]), node.rebuilt([_max(-low, high)])
        case Profile.WAVE:
            least, most = _hull(node.rebuilt([low]), node.rebuilt([high]))
            trough, crest = (_passes(function.crest + turn, math.tau, low, high) for turn in (math.pi, 0))
            return If(trough, -ONE, least), If(crest, ONE, most)
        case Profile.POLES:
            ends = node.rebuilt([low]), node.rebuilt([high])
            return _unless(_passes(math.pi / 2, math.pi, low, high), ends)
        case Profile.SAWTOOTH:
            return _remainder(*inner)


def _min(*values: Expr) -> Expr:
    return n.extreme("min", values)


def _max(*values: Expr) -> Expr:
    return n.extreme("max", values)


def _hull(*values: Expr) -> Interval:
    return _min(*values), _max(*values)


def _unless(condition: Expr, bounds: Interval) -> Interval:
    return If(condition, -_HUGE, bounds[0]), If(condition, _HUGE, bounds[1])


def _crosses_zero(bounds: Interval) -> Expr:
    low, high = bounds
    return Logic("and", (Compare("<=", low, ZERO), Compare(">=", high, ZERO), Compare("<", low, high)))


def _quotient(top: Interval, bottom: Interval, guarded: bool = False) -> Interval:
    corners = _hull(*(n.Div(a, b, guarded) for a in top for b in bottom))
    return corners if bottom[0] is bottom[1] else _unless(_crosses_zero(bottom), corners)


def _power(base: Interval, exponent: Interval) -> Interval:
    if base[0] is base[1]:
        return _hull(*(n.Power(base[0], power) for power in exponent))
    nearest_zero = _min(_max(base[0], ZERO), base[1])
    corners = _hull(*(n.Power(x, power) for x in (*base, nearest_zero) for power in exponent))
    return _unless(Logic("and", (Compare("<", exponent[0], ZERO), _crosses_zero(base))), corners)


def _comparison(operator: str, left: Interval, right: Interval) -> Interval:
    if operator in _MIRRORED:
        return _comparison(_MIRRORED[operator], right, left)
    if operator in ("<", "<="):
        return Compare(operator, left[1], right[0]), Compare(operator, left[0], right[1])
    both = zip(_comparison("<=", left, right), _comparison("<=", right, left), strict=True)
    must, may = (Logic("and", pair) for pair in both)
    return (must, may) if operator == "==" else (Logic("not", (may,)), Logic("not", (must,)))


def _passes(phase: float, period: float, low: Expr, high: Expr) -> Expr:
    first, last = (Call("floor", ((end - phase) / period,)) for end in (low, high))
    return Compare("<", first, last)


def _remainder(value: Interval, divisor: Interval) -> Interval:
    fewest, most = (Call("floor", (end,)) for end in _quotient(value, divisor))
    taken = _hull(*(count * end for count in (fewest, most) for end in divisor))
    return _max(value[0] - taken[1], _min(divisor[0], ZERO)), _min(
        value[1] - taken[0], _max(divisor[1], ZERO)
    )
