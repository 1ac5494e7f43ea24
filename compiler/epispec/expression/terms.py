"""The factors of a product; and the terms of a sum as a paper sets them, signs in front and gains first."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from epispec.expression.nodes import ONE, Div, Expr, Neg, Num, Product, add, multiply

Like = TypeVar("Like")
Weight = TypeVar("Weight")


def is_negative(term: Expr) -> bool:
    """As it is written, whatever its value."""
    return isinstance(term, Neg) or (isinstance(term, Num) and term.value < 0)


def unsigned(term: Expr) -> Expr:
    return term.operand if isinstance(term, Neg) else term


def scaled(weight: float, formula: Expr) -> Expr:
    return weight * formula if weight >= 0 else -(-weight * formula)


def product_of(factors: Sequence[Expr]) -> Expr:
    """Of one or more, as they were typed: unlike `multiply`, it keeps each 0 and 1."""
    return Product(tuple(factors)) if len(factors) > 1 else factors[0]


def factors_of(
    formula: Expr, signs: bool = False, most: float = math.inf
) -> tuple[list[Expr], list[tuple[Expr, bool]]]:
    """Those above the fraction bar, and those below it with whether each is guarded. `quotient` joins them.

    With `signs`, a minus is the factor -1. Past the `most` factors, what is left stays whole.
    """
    above: list[Expr] = []
    below: list[tuple[Expr, bool]] = []
    waiting: list[Expr | tuple[Expr, bool]] = [formula]
    while waiting:
        match waiting.pop():
            case tuple() as divisor:
                below.append(divisor)
            case Expr() as whole if len(above) + len(below) + len(waiting) > most:
                above.append(whole)
            case Product(factors):
                waiting += reversed(factors)
            case Div(top, bottom, guarded):
                waiting += [(bottom, guarded), top]
            case Neg(operand) if signs:
                waiting += [operand, Num(-1)]
            case Expr() as factor if factor is not ONE:
                above.append(factor)
    return above, below


def collected(terms: Iterable[tuple[Like, Weight]]) -> dict[Like, Weight]:
    """The weights of like terms added up, without those that cancel."""
    total: dict[Like, Any] = {}  # a weight is any kind of number, or a quotient of polynomials
    for like, weight in terms:
        total[like] = total[like] + weight if like in total else weight
    return {like: weight for like, weight in total.items() if weight}


def monomial(symbols: Mapping[int, Expr] | Sequence[Expr], powers: Sequence[int]) -> Expr:
    """The product of whole powers, with one fraction bar."""
    above, below = (
        multiply(*(symbols[k] ** (way * power) for k, power in enumerate(powers) if way * power > 0))
        for way in (1, -1)
    )
    return above / below


def gains_first(terms: Iterable[Expr]) -> Expr:
    return add(*sorted(terms, key=lambda term: isinstance(term, Neg)))


def turned(total: Expr) -> Expr:
    """`b - a` for the sum `a - b`."""
    return gains_first(-term for term in total.children)
