"""Between our formulas and SymPy's."""

import re
from collections.abc import Callable
from fractions import Fraction
from operator import attrgetter
from typing import Any, TypeAlias

import sympy

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.functions import FUNCTIONS, built_in
from epispec.expression.text import text
from epispec.expression.walk import fold

Symbolic: TypeAlias = Any  # SymPy has no usable type annotations

_FUNCTIONS = {name: getattr(sympy, f.sympy) for name, f in FUNCTIONS.items() if "sympy" not in f.lacking}
_RELATIONS = {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge, "==": sympy.Eq, "!=": sympy.Ne}
_LOGIC: dict[Any, Any] = {"and": sympy.And, "or": sympy.Or, "not": sympy.Not}
_MOST_EXACT_BITS = 10_000
# SymPy orders factors by name. An Auxiliary sorts as its role does, but for these, which come first.
_LEADING = ("number", "total", "lump", "target", "power")
_AUXILIARY = re.compile(r"#?(\w+)#(\d+)")


def to_sympy(
    formula: n.Expr,
    symbol: Callable[[str], Symbolic] = sympy.Symbol,
    memo: dict[n.Expr, Symbolic] | None = None,
) -> Symbolic:
    """A formula with no indices, with its decimals as exact fractions.

    `symbol` is given each name; also `t`, and the text of `initial(x)`, `new(x)`, a series, `R0` or `Rt()`.
    """
    return _number(fold(formula, lambda node, parts: _converted(node, parts, symbol), memo))


def _number(part: Symbolic) -> Symbolic:
    return part if isinstance(part, sympy.Expr) else sympy.Piecewise((1, part), (0, True))


def _converted(node: n.Expr, parts: list[Symbolic], symbol: Callable[[str], Symbolic]) -> Symbolic:
    if isinstance(node, n.Logic):
        return _LOGIC[node.operator](*parts)
    if isinstance(node, n.If):
        return sympy.Piecewise((_number(parts[1]), parts[0]), (_number(parts[2]), True))
    parts = [_number(part) for part in parts]
    match node:
        case n.Num(value):
            return sympy.Rational(*Fraction(repr(value)).as_integer_ratio())
        case n.Ref(name):
            return symbol(name)
        case n.Auxiliary(role, count):
            return symbol(f"{'#' if role in _LEADING else ''}{role}#{count:05}")
        case n.Pi():
            return sympy.pi
        case n.Sum():
            return sympy.Add(*parts)
        case n.Neg():
            return -parts[0]
        case n.Product():
            return sympy.Mul(*parts)
        case n.Div(_, _, guarded):
            return sympy.S.Zero if guarded and parts[1] == 0 else parts[0] / parts[1]
        case n.Power():
            return _power(*parts)
        case n.Call(_, arguments) if "sympy" in built_in(node).lacking:
            return to_sympy(
                built_in(node).defined(arguments), symbol, dict(zip(arguments, parts, strict=True))
            )
        case n.Call() | n.Compare():
            function = _FUNCTIONS[node.function] if isinstance(node, n.Call) else _RELATIONS[node.operator]
            try:
                return function(*parts)
            except (TypeError, ValueError, ZeroDivisionError):
                hint = "look for a division by zero, or the root or log of a negative number"
                raise fault("E041", f"{text(node)[:200]} is not a finite number", hint=hint) from None
        case n.Delayed():
            return sympy.Function("delay")(*parts)
        case n.Symbol():
            return symbol(text(node))
    raise n.UnknownNode(node)


def _power(base: Symbolic, exponent: Symbolic) -> Symbolic:
    """SymPy would work out 0.5^(9^9) digit by digit."""
    coefficient, rest = base.as_coeff_Mul()
    if exponent.is_Rational and coefficient.is_Rational and abs(coefficient) != 1:
        bits = max(abs(coefficient.p), coefficient.q).bit_length()
        if bits * abs(exponent) > _MOST_EXACT_BITS:
            return (sympy.Float(coefficient, 17) * rest) ** exponent
    return base**exponent


def from_sympy(expression: Symbolic, memo: dict[Symbolic, n.Expr] | None = None) -> n.Expr:
    """The formula as a paper would set it: gains before losses, and one fraction bar in each term."""
    reader = _Reader({} if memo is None else memo)
    return reader.read(sympy.S(expression) if isinstance(expression, int | float) else expression)


class _Reader:
    def __init__(self, done: dict[Symbolic, n.Expr]) -> None:
        self._done = done

    def read(self, expression: Symbolic) -> n.Expr:
        if expression not in self._done:
            self._done[expression] = self._convert(expression)
        return self._done[expression]

    def _convert(self, expression: Symbolic) -> n.Expr:
        arguments = expression.args
        if expression.is_Symbol:
            return _named(expression.name)
        if expression is sympy.pi:
            return n.Pi()
        if expression is sympy.E:
            return n.Call("exp", (n.ONE,))
        if expression.is_Float or expression.is_Integer:
            return n.Num(float(expression))
        if expression.is_Add:
            return n.Sum(tuple(map(self.read, _in_order(expression))))
        if (
            expression.is_Mul
            or expression.is_Rational
            or (expression.is_Pow and _is_negative(expression.exp))
        ):
            return self._quotient(expression)
        if expression.is_Pow:
            base = self.read(expression.base)
            return (
                n.Call("sqrt", (base,))
                if expression.exp is sympy.S.Half
                else base ** self.read(expression.exp)
            )
        if isinstance(expression, sympy.Piecewise):
            result = self.read(arguments[-1].expr)
            for value, condition in reversed(arguments[:-1]):
                result = n.If(self.read(condition), self.read(value), result)
            return result
        if isinstance(expression, sympy.Heaviside | sympy.sign):
            return self.read(expression.rewrite(sympy.Piecewise))
        if isinstance(expression, sympy.ITE):
            return self.read(expression.to_nnf())
        if expression.is_Relational:
            return n.Compare(expression.rel_op, self.read(arguments[0]), self.read(arguments[1]))
        kinds: tuple[tuple[Any, Callable[..., n.Expr]], ...] = ((_FUNCTIONS, n.Call), (_LOGIC, n.Logic))
        for table, node in kinds:
            for name, function in table.items():
                if expression.func is function:
                    return node(name, tuple(self.read(argument) for argument in arguments))
        raise ValueError(f"the language has no way to write {expression.func.__name__}")

    def _quotient(self, expression: Symbolic) -> n.Expr:
        coefficient, rest = expression.as_coeff_Mul()
        above, below = _split(abs(coefficient))
        factors = sorted(sympy.Mul.make_args(rest), key=_factor_order)
        for factor in factors:
            base, exponent = factor.as_base_exp() if factor.is_Pow else (factor, sympy.S.One)
            # -(p - 1) reads better as 1 - p.
            if coefficient < 0 and base.is_Add and exponent in (1, -1) and _reads_better_negated(base):
                coefficient, base = -coefficient, -base
            if _is_negative(exponent):
                below.append(self.read(base**-exponent))
            else:
                above.append(self.read(base**exponent))
        quotient = n.multiply(*above) / n.multiply(*below)
        return -quotient if coefficient < 0 else quotient


def _in_order(total: Symbolic) -> list[Symbolic]:
    """Gains before losses, and a number first in each. SymPy's own order, which is slow, breaks ties."""
    terms = total.args
    ranks = {term: (_is_negative(term), not term.is_Number) for term in terms}
    if all(term.is_Symbol for term in terms):
        return sorted(terms, key=attrgetter("name"))
    has_ties = len(set(ranks.values())) < len(terms)
    return sorted(total.as_ordered_terms() if has_ties else terms, key=ranks.__getitem__)


def _is_negative(term: Symbolic) -> bool:
    coefficient = term.as_coeff_Mul()[0]
    return bool(coefficient.is_Number and coefficient.is_negative)


def _reads_better_negated(total: Symbolic) -> bool:
    mostly_negative = 2 * sum(map(_is_negative, total.args)) >= len(total.args)
    return mostly_negative and not total.as_coeff_Add()[0].is_positive


def _factor_order(factor: Symbolic) -> tuple[Any, ...]:
    """Single names before brackets, and parameters (small letters) before compartments."""
    base = factor.base if factor.is_Pow else factor
    name = base.name if base.is_Symbol else ""
    return (
        not name,
        name[:1].isupper() and not name.startswith("Lambda"),
        name,
        () if factor.is_Symbol else sympy.default_sort_key(factor),
    )


def _split(coefficient: Symbolic) -> tuple[list[n.Expr], list[n.Expr]]:
    """A positive number as factors above and below the bar. A long fraction becomes a decimal."""
    if coefficient.is_Rational and coefficient.q < 10_000 and (10**4 % coefficient.q or coefficient.q < 5):
        return [n.Num(coefficient.p)], [n.Num(coefficient.q)]
    return [n.Num(float(coefficient))], []


def _named(name: str) -> n.Expr:
    if own := _AUXILIARY.fullmatch(name):
        return n.Auxiliary(own[1], int(own[2]))
    function, bracket, inside = name.partition("(")
    if bracket and function in ("initial", "new"):
        return (n.Initial if function == "initial" else n.Rise)(n.Ref(inside[:-1].replace('"', "")))
    if bracket and function in ("R0", "Rt"):
        return n.Reproduction(inside[:-1] or None, function == "Rt")
    if bracket and function == "series":
        # It is only printed, so it needs no data.
        _, file, *rest = inside.split('"')
        column, shape = rest[1] if len(rest) > 1 else "", rest[-1]
        return n.Series(file, (0.0,), (float("nan"),), float("repeat" in shape), column, "step" in shape)
    return n.TIME if name == "t" else n.Ref(name)
