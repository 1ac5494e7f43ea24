"""The terms of a sum as a paper sets them: each with its sign in front, and the gains first."""

from collections.abc import Iterable, Sequence

from epispec.expression.nodes import Expr, Neg, Num, Product, add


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


def gains_first(terms: Iterable[Expr]) -> Expr:
    return add(*sorted(terms, key=lambda term: isinstance(term, Neg)))


def turned(total: Expr) -> Expr:
    """`b - a` for the sum `a - b`."""
    return gains_first(-term for term in total.children)
