"""Numbers with no rounding: the value of a formula, or an interval that surely holds it."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from functools import reduce

from flint import arb, ctx, fmpq

from epispec.algebra.rational import Ring, exactly, fraction_of, is_arithmetic
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import built_in
from epispec.expression.walk import fold, found_in, nodes, substitute

_BITS = 256
_UNDEFINED = arb("nan")
_COMPARISONS = {
    "<": (operator.lt, operator.ge),
    "<=": (operator.le, operator.gt),
    ">": (operator.gt, operator.le),
    ">=": (operator.ge, operator.lt),
    "==": (operator.eq, operator.ne),
    "!=": (operator.ne, operator.eq),
}


def rounded(value: float, digits: int) -> n.Num:
    return n.Num(float(f"{value:.{digits}g}"))


def variables(*formulas: n.Expr) -> list[n.Expr]:
    return found_in(formulas, n.Symbol)


def atoms(*formulas: n.Expr) -> list[n.Expr]:
    """The variables, and the outermost functions of them: what the formulas are rational in."""

    def visit(node: n.Expr, varying: list[bool]) -> bool:
        return any(varying) or isinstance(node, n.Symbol)

    varies: dict[n.Expr, bool] = {}
    for formula in formulas:
        fold(formula, visit, varies)
    whole = {node for node, varying in varies.items() if varying and not is_arithmetic(node)}
    reached = (child for node in nodes(formulas, whole) for child in node.children)
    return [node for node in dict.fromkeys((*reached, *formulas)) if node in whole]


def number_of(formula: n.Expr, ring: Ring | None = None) -> n.Num:
    """A formula in numbers alone, worked out. Raises Inexact or ZeroDivisionError if it has no value."""
    return exactly((ring or Ring([])).ratio(formula).top.leading_coefficient())


def enclosure(formula: n.Expr, point: Mapping[n.Expr, n.Expr]) -> arb:
    """A narrow interval that surely holds the formula's value at a point. NaN if it has none."""
    with ctx.workprec(_BITS):
        return fold(substitute(formula, point), _enclose)


def _enclose(node: n.Expr, parts: list[arb]) -> arb:
    match node:
        case n.Num():
            return arb(fmpq(*fraction_of(node).as_integer_ratio()))
        case n.Pi():
            return arb.pi()
        case n.Sum() | n.Product():
            return reduce(operator.add if isinstance(node, n.Sum) else operator.mul, parts)
        case n.Neg():
            return -parts[0]
        case n.Div(_, _, guarded):
            return arb(0) if guarded and parts[1].is_zero() else parts[0] / parts[1]
        case n.Power():
            return parts[0] ** parts[1]
        case n.Call(_, arguments) if "arb" in built_in(node).lacking:
            return fold(built_in(node).defined(arguments), _enclose, dict(zip(arguments, parts, strict=True)))
        case n.Call(name) if built_in(node).chooses:
            return reduce(getattr(arb, name), parts)
        case n.Call(name):
            return abs(parts[0]) if name == "abs" else arb(getattr(parts[0], name)())
        case n.Compare(sign):
            holds, fails = _COMPARISONS[sign]
            return arb(1) if holds(*parts) else arb(0) if fails(*parts) else _UNDEFINED
        case n.Logic() if all(part.is_finite() for part in parts):
            return arb(float(Evaluator({})(node.rebuilt([n.Num(float(part)) for part in parts]))))
        case n.If() if parts[0].is_finite():
            return parts[2] if parts[0].is_zero() else parts[1]
        case n.Logic() | n.If() | n.Symbol():
            return _UNDEFINED
    raise n.UnknownNode(node)
