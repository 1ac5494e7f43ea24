"""Derivatives of formulas that have no sums over indices."""

from collections.abc import Container

from epispec.expression.functions import Profile, built_in
from epispec.expression.nodes import (
    ONE,
    ZERO,
    Auxiliary,
    Call,
    Compare,
    Div,
    Expr,
    If,
    Logic,
    Neg,
    Num,
    Pi,
    Power,
    Product,
    Ref,
    Sum,
    Symbol,
    Time,
    UnknownNode,
    add,
    divide,
    multiply,
)
from epispec.expression.walk import nodes


def gradient(root: Expr, constant: Container[Expr] = ()) -> dict[Expr, Expr]:
    """The derivative by each Ref or Auxiliary in `root`, and by `t`, where it isn't plainly 0.

    Definitions are not looked into: inline them first, or apply the chain rule to their gradients.
    A Series counts as constant, and so do the nodes in `constant`.
    """
    shares: dict[Expr, list[Expr]] = {root: [ONE]}
    found: dict[Expr, Expr] = {}
    for node in reversed(list(nodes([root], constant))):
        weight = add(*shares.pop(node, []))
        if weight is ZERO:
            continue
        if isinstance(node, Ref | Auxiliary | Time):
            found[node] = weight
        for child, share in zip(node.children, pulled_back(node, weight), strict=True):
            shares.setdefault(child, []).append(share)
    return dict(reversed(found.items()))


def derivative(formula: Expr, by: Expr) -> Expr:
    return gradient(formula).get(by, ZERO)


def pulled_back(node: Expr, weight: Expr) -> list[Expr]:
    """`weight` times the derivative of `node` by each of its children. At a kink it takes one side."""
    match node:
        case Sum(terms):
            return [weight] * len(terms)
        case Neg():
            return [-weight]
        case Product(factors):
            return [multiply(weight, *factors[:i], *factors[i + 1 :]) for i in range(len(factors))]
        case Div(_, denominator, guarded):
            return [divide(weight, denominator, guarded), -divide(weight * node, denominator, guarded)]
        case Power(base, Num(power) as exponent):
            return [multiply(weight, exponent, base ** (power - 1)), ZERO]
        case Power(base, exponent):
            by_exponent = If(Compare("==", base, ZERO), ZERO, node * Call("log", (base,)))
            return [multiply(weight, exponent, base ** (exponent - 1)), weight * by_exponent]
        case If(condition):
            return [ZERO, If(condition, weight, ZERO), If(condition, ZERO, weight)]
        case Call(_, arguments) if built_in(node).chooses:
            shares, left = [], weight
            for argument in arguments[:-1]:
                chosen = Compare("==", argument, node)
                shares.append(If(chosen, left, ZERO))
                left = If(chosen, ZERO, left)
            return [*shares, left]
        case Call(_, (dividend, divisor)) if built_in(node).profile is Profile.SAWTOOTH:
            return [weight, -(weight * Call("floor", (dividend / divisor,)))]
        case Call(_, (argument,)) if slope := built_in(node).slope:
            return [weight * slope(argument, node)]
        case Compare() | Logic() | Num() | Pi() | Symbol():
            return [ZERO] * len(node.children)
    raise UnknownNode(node)
