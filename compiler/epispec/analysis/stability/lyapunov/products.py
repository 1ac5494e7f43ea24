"""Sums of products of whole powers. A sum maps the powers of each product to its coefficient, never 0."""

from collections.abc import Iterable, Mapping
from typing import TypeVar

from epispec.algebra.number_field import Algebraic
from epispec.algebra.rational import Ratio, plain_sign
from epispec.expression.terms import collected

Powers = tuple[int, ...]
Scalar = TypeVar("Scalar", Algebraic, Ratio)
"""A number at the spec's values, or a formula in positive symbols for all values."""


def sign(value: Algebraic | Ratio) -> int:
    """1 or -1 if that is surely its sign. Else 0."""
    return value.sign if isinstance(value, Algebraic) else plain_sign(value.top) * plain_sign(value.bottom)


def times(one: Powers, other: Powers) -> Powers:
    return tuple(a + b for a, b in zip(one, other, strict=True))


def over(one: Powers, other: Powers) -> Powers:
    return tuple(a - b for a, b in zip(one, other, strict=True))


def multiplied(one: Mapping[Powers, Scalar], other: Mapping[Powers, Scalar]) -> dict[Powers, Scalar]:
    return collected((times(p, q), a * b) for p, a in one.items() for q, b in other.items())


def variables_in(products: Iterable[Powers]) -> set[int]:
    return {variable for powers in products for variable, power in enumerate(powers) if power}
