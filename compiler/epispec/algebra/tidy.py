"""Keeping SymPy's expressions short, by steps whose cost is known before they are taken."""

import math
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import sympy

from epispec.algebra.budget import TOO_LONG, Budget, OverBudget, written_length
from epispec.algebra.symbolic import Symbolic
from epispec.diagnostics import SpecError
from epispec.expression.nodes import Expr

T = TypeVar("T")
Numbers = Callable[[str], float]

_SECONDS = 10.0
_MOST_TERMS = 250
_MOST_GROUPED = 24
_MOST_TRIED = 4
_MOST_FOR_SYMPY = 12  # names. Its dense polynomials take minutes to factor a sum over 16 age groups


def derive(function: Callable[..., T], *arguments: Any) -> T:
    """Algebra within the budget. What SymPy can't do, or the language can't write, is over budget too."""
    try:
        return Budget(seconds=_SECONDS).run(function, *arguments)
    except (ValueError, NotImplementedError, sympy.PolynomialError, SpecError):
        raise OverBudget("it can't be written in the language") from None


def derive_if_short(
    formulas: Iterable[Expr], most: int, function: Callable[..., T], *arguments: Any
) -> T | None:
    """The same, unless these formulas have over the `most` nodes. None if it is over either budget."""
    try:
        Budget(most).admit(formulas, written_length)
        return derive(function, *arguments)
    except OverBudget:
        return None


@lru_cache(maxsize=20_000)
def weight(expression: Symbolic) -> int:
    """How many names and numbers it takes to write."""
    if expression.is_Pow and expression.exp.is_Number:
        return weight(expression.base)
    written = [x for x in expression.args if not (expression.is_Mul and x == -1)]
    return sum(map(weight, written)) if written else 1


def common_factor(products: Sequence[Symbolic]) -> Symbolic:
    """What they all have above the bar, and all have below it."""
    coefficients, rests = zip(*(product.as_coeff_Mul() for product in products), strict=True)
    first, *others = (rest.as_powers_dict() for rest in rests)
    shared = [math.gcd(*map(int, coefficients))] if all(x.is_Integer for x in coefficients) else []
    for base, exponent in first.items():
        exponents = [exponent, *(powers.get(base, sympy.S.Zero) for powers in others)]
        if all(sympy.S(other).is_Number and other * exponent > 0 for other in exponents):
            shared.append(base ** min(exponents, key=abs))
    return sympy.Mul(*shared)


def gathered(*terms: Symbolic) -> Symbolic:
    """The sum, with what its terms share taken outside a bracket. Nothing is multiplied out."""
    total = sympy.Add(*terms)
    if not total.is_Add:
        return total
    shared = common_factor(total.args)
    return shared * sympy.Add(*(term / shared for term in total.args))


@lru_cache(maxsize=20_000)
def _terms(expression: Symbolic) -> tuple[float, float]:
    """At most how many terms stand above and below the bar, once it is one fraction multiplied out."""
    inner = [_terms(argument) for argument in expression.args]
    if expression.is_Add:
        below = math.prod(bottom for _, bottom in inner)
        return min(1e9, sum(top * below / bottom for top, bottom in inner)), min(1e9, below)
    if expression.is_Mul:
        return min(1e9, math.prod(top for top, _ in inner)), min(
            1e9, math.prod(bottom for _, bottom in inner)
        )
    if expression.is_Pow and expression.exp.is_Integer:
        top, bottom = inner[0] if expression.exp > 0 else inner[0][::-1]
        power = abs(int(expression.exp))
        return (min(1e9, top**power), min(1e9, bottom**power)) if power <= 12 else (1e9, 1e9)
    return (1e9, 1.0) if isinstance(expression, sympy.Piecewise) else max(inner, default=(1.0, 1.0))


def factored(expression: Symbolic, numbers: Numbers) -> Symbolic:
    """In factors that are each positive at these numbers, so `1 - p` and never `-(p - 1)`."""
    if max(_terms(expression)) > _MOST_TERMS:
        raise OverBudget(TOO_LONG)
    factors, sign = [], 1
    for factor in sympy.Mul.make_args(_product(expression)):
        base, exponent = factor.as_base_exp()
        if base.is_Add and exponent.is_Integer and number(base, numbers) < 0:
            factor, sign = (-base) ** exponent, sign * (-1) ** abs(int(exponent))
        factors.append(factor)
    return sympy.Mul(sign, *factors)


def _product(expression: Symbolic) -> Symbolic:
    if len(expression.free_symbols) <= _MOST_FOR_SYMPY:
        return sympy.factor(expression)
    from epispec.algebra.factoring import factor  # most models' R0 needs no FLINT

    return factor(expression)


def shortened(expression: Symbolic, numbers: Numbers) -> Symbolic:
    """The shorter of the expression and its factors. A fraction inside a sum counts against it."""
    expression = gathered(expression)
    sums = expression.atoms(sympy.Add)
    if not sums or max(_terms(expression)) > _MOST_TERMS:
        return expression
    nested = any(power.exp.is_negative for total in sums for power in total.atoms(sympy.Pow))
    factors = factored(expression, numbers)
    return factors if weight(factors) < weight(expression) * (1.6 if nested else 1) else expression


def polished(expression: Symbolic, numbers: Numbers) -> Symbolic:
    """For a finished formula: each bracket shortened, then the whole, and long sums put in groups."""
    inside = _each_bracket(gathered(expression), lambda total: shortened(total, numbers))
    return _each_bracket(shortened(inside, numbers), lambda total: _grouped(total, numbers))


def regathered(expression: Symbolic) -> Symbolic:
    """After a substitution, the terms of a bracket may share more than they did."""
    return _each_bracket(expression, gathered)


def _each_bracket(expression: Symbolic, change: Callable[[Symbolic], Symbolic]) -> Symbolic:
    if expression.is_Mul:
        return sympy.Mul(*(_each_bracket(factor, change) for factor in expression.args))
    if expression.is_Pow and expression.exp.is_Integer:
        return _each_bracket(expression.base, change) ** expression.exp
    return change(expression) if expression.is_Add else expression


def _grouped(total: Symbolic, numbers: Numbers) -> Symbolic:
    """A sum that was multiplied out, as two products if that is shorter: `f*h - d*(h + m)*(k + n)`."""
    terms = total.args
    if not 4 <= len(terms) <= _MOST_GROUPED or any(term.has(sympy.Add) for term in terms):
        return total
    counts = Counter(symbol for term in terms for symbol in sorted(term.free_symbols, key=str))
    choices = [total]
    for symbol in [symbol for symbol, count in counts.most_common() if 1 < count < len(terms)][:_MOST_TRIED]:
        halves = sympy.sift(terms, lambda term, symbol=symbol: term.has(symbol), binary=True)
        choices.append(sympy.Add(*(shortened(sympy.Add(*half), numbers) for half in halves)))
    shortest = min(choices, key=weight)
    if shortest is total:
        return total
    return sympy.Add(*(_each_bracket(term, lambda x: _grouped(x, numbers)) for term in shortest.args))


def collapsed(total: Symbolic) -> Symbolic:
    """A sum of rates without the shares that add up to 1: `p * r + (1 - p) * r + mu` is `mu + r`."""
    if not total.is_Add or _terms(total)[0] > _MOST_TERMS or _terms(total)[1] > 1:
        return total
    return min(total, sympy.expand(total), key=weight)


def arbitrary(name: str) -> float:
    """Numbers with nothing special about them, to tell an identity from a coincidence."""
    return 0.1 + 0.35 * zlib.crc32(name[::-1].encode() * 3) / 2**32


def among(values: Mapping[str, float]) -> Numbers:
    return lambda name: values.get(name, math.nan)


def number(expression: Symbolic, numbers: Numbers) -> float:
    """Its value, or NaN."""
    try:
        if expression.is_Symbol:
            return numbers(expression.name)
        if expression.is_Add or expression.is_Mul:
            inner = [number(argument, numbers) for argument in expression.args]
            return sum(inner) if expression.is_Add else math.prod(inner)
        if expression.is_Pow:
            return math.pow(number(expression.base, numbers), number(expression.exp, numbers))
        return float(expression.xreplace({x: sympy.Float(numbers(x.name)) for x in expression.free_symbols}))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan


def vanishes(expression: Symbolic, numbers: Numbers) -> bool:
    """Whether a sum is 0 at these numbers, but for rounding."""
    terms = [number(term, numbers) for term in sympy.Add.make_args(expression)]
    return abs(sum(terms)) <= 1e-9 * sum(map(abs, terms))
