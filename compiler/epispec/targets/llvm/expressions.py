"""Formulas to LLVM instructions, for one number or for a vector of them."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from epispec.expression import nodes as n
from epispec.expression.functions import BuiltIn, Profile, built_in
from epispec_runtime import elementary
from epispec_runtime.ir import BOOL, REAL, Function, Value

_COMPARISONS: dict[str, Callable[[Value, Value], Value]] = {
    "<": Value.__lt__,
    "<=": Value.__le__,
    ">": Value.__gt__,
    ">=": Value.__ge__,
    "==": Value.equals,
    "!=": Value.differs,
}
_CHAIN = 4  # products in one chain of multiply-adds, each of which waits for the one before
_LARGEST_MULTIPLIED_POWER = 16


class Emitter:
    """Writes each distinct subexpression once, at the end of a function.

    `leaf` gives the value of a name, of `t` and of any other node without children; a scalar is spread
    to `width`. What it has written is reused, so make a new Emitter when the code branches or a name
    is assigned. Both branches of an `if` are computed, and a fault gives NaN or infinity. Without
    `fuse`, each product is rounded before it is added.
    """

    def __init__(
        self, function: Function, width: int, leaf: Callable[[n.Expr], Value], fuse: bool = True
    ) -> None:
        self._f, self._type, self._leaf = function, REAL.times(width), leaf
        self._fused = function.fused if fuse else lambda a, b, c: a * b + c
        self.known: dict[n.Expr, Value] = {}

    def number(self, expr: n.Expr) -> Value:
        value = self._value(expr)
        return value.cast("uitofp", REAL) if value.type.scalar == BOOL.scalar else value

    def truth(self, expr: n.Expr) -> Value:
        value = self._value(expr)
        return value if value.type.scalar == BOOL.scalar else value.differs(0)

    def _value(self, root: n.Expr) -> Value:
        if root in self.known:
            return self.known[root]
        waiting = [root]
        while waiting:
            node = waiting[-1]
            if node in self.known:
                waiting.pop()
            elif missing := [operand for operand in _operands(node) if operand not in self.known]:
                waiting += reversed(missing)
            else:
                self.known[node] = self._f.typed(self._instructions(node), self._type)
        return self.known[root]

    def _instructions(self, node: n.Expr) -> Value | float:
        f = self._f
        match node:
            case n.Num(value):
                return value
            case n.Pi():
                return math.pi
            case n.Sum() if (exponent := _one_less_exp(node)) is not None:
                return -elementary.call("expm1", self.number(exponent))
            case n.Sum(terms):
                return self._sum(terms)
            case n.Neg(operand):
                return -self.number(operand)
            case n.Product(factors):
                return reduce(Value.__mul__, map(self.number, factors))
            case n.Div(numerator, denominator, guarded):
                below = self.number(denominator)
                quotient = self.number(numerator) / below
                return f.select(below.equals(0), 0, quotient) if guarded else quotient
            case n.Power(base, exponent):
                return self._power(self.number(base), exponent)
            case n.Call(_, arguments):
                return self._call(built_in(node), [self.number(argument) for argument in arguments])
            case n.Compare(operator, left, right):
                return _COMPARISONS[operator](self.number(left), self.number(right))
            case n.Logic("not", (operand,)):
                return ~self.truth(operand)
            case n.Logic(operator, operands):
                return reduce(Value.__and__ if operator == "and" else Value.__or__, map(self.truth, operands))
            case n.If(condition, then, otherwise):
                return f.select(self.truth(condition), self.number(then), self.number(otherwise))
            case n.Symbol():
                return self._leaf(node)
        raise n.UnknownNode(node)

    def _sum(self, terms: Sequence[n.Expr]) -> Value:
        """Short chains of multiply-adds, and then a balanced tree, so that little has to wait."""
        read = [_as_product(term) for term in terms]
        plain = [self.number(term) for term, product in zip(terms, read, strict=True) if not product]
        products = [product for product in read if product]
        chains = []
        for start in range(0, len(products), _CHAIN):
            total = _balanced(plain) if plain and not start else None
            for negative, first, last in products[start : start + _CHAIN]:
                a, b = self.number(first), self.number(last)
                a = -a if negative else a
                total = a * b if total is None else self._fused(a, b, total)
            assert total is not None
            chains.append(total)
        return _balanced(chains or plain)

    def _power(self, base: Value, exponent: n.Expr) -> Value:
        if exponent is n.Num(0.5):
            return self._f.intrinsic("sqrt", base)
        if not (power := whole_power(exponent)):
            return elementary.call("pow", base, self.number(exponent))
        result = base
        for digit in bin(abs(power))[3:]:
            result = result * result * base if digit == "1" else result * result
        return result if power > 0 else 1 / result

    def _call(self, function: BuiltIn, arguments: list[Value]) -> Value:
        f, first = self._f, arguments[0]
        match function.profile:
            case Profile.LEAST:  # a NaN on either side must come through
                return reduce(lambda a, b: f.select((a < b) | a.differs(a), a, b), arguments)
            case Profile.GREATEST:
                return reduce(lambda a, b: f.select((a > b) | a.differs(a), a, b), arguments)
            case Profile.SAWTOOTH:
                divisor = arguments[1]
                rest = f.emit(first.type, f"frem {first}, {divisor.name}")
                return f.select(rest.differs(0) & ((rest < 0) ^ (divisor < 0)), rest + divisor, rest)
        intrinsic = function.intrinsic
        if intrinsic and not elementary.has(intrinsic):
            return f.intrinsic(intrinsic, first)
        return elementary.call(function.name, first)


def whole_power(exponent: n.Expr) -> int:
    """The exponent, if it is one that is done by multiplying, or else 0."""
    power = exponent.value if isinstance(exponent, n.Num) else math.nan
    return int(power) if power.is_integer() and abs(power) <= _LARGEST_MULTIPLIED_POWER else 0


def _as_product(term: n.Expr) -> tuple[bool, n.Expr, n.Expr] | None:
    """Whether a term is subtracted, and the two factors that it can be read as."""
    negative = isinstance(term, n.Neg)
    inner = term.children[0] if negative else term
    if not isinstance(inner, n.Product) or len(inner.factors) < 2:
        return None
    *rest, last = inner.factors
    return negative, rest[0] if len(rest) == 1 else n.Product(tuple(rest)), last


def _one_less_exp(node: n.Sum) -> n.Expr | None:
    """The x of `1 - exp(x)`: a common force of infection, which as written is all rounding in a trough."""
    match node.terms:
        case (n.Num(1.0), n.Neg(n.Call("exp", (exponent,)))):
            return exponent
    return None


def _operands(node: n.Expr) -> Sequence[n.Expr]:
    if not isinstance(node, n.Sum):
        return node.children
    if (exponent := _one_less_exp(node)) is not None:
        return [exponent]
    products = [_as_product(term) or (False, term) for term in node.terms]
    return [factor for product in products for factor in product[1:]]


def _balanced(values: list[Value]) -> Value:
    while len(values) > 1:
        values = [a + b for a, b in zip(values[::2], values[1::2], strict=False)] + values[len(values) & ~1 :]
    return values[0]
