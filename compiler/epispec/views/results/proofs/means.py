"""A bracket with unequal weights, as several with whole ones: `x + 1/x - 2` needs no pencil."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from flint import fmpz_mat
from scipy.optimize import linprog

from epispec.algebra.budget import Inexact
from epispec.algebra.enclosure import atoms
from epispec.algebra.number_field import Algebraic
from epispec.algebra.rational import Ring
from epispec.analysis.stability.lyapunov.certificate import Coefficient, Products
from epispec.analysis.stability.lyapunov.products import Powers, Scalar, over, sign
from epispec.expression.nodes import Expr

Counts: TypeAlias = dict[Powers, int]
"""How often each product is taken. Their geometric mean is the head of the bracket."""


def plain_means(head: Powers, products: Products) -> Sequence[tuple[Coefficient, Counts]] | None:
    """Positive multiples of them add up to the bracket exactly. None if no such sum is found."""
    numbers = {powers: x for powers, x in products.items() if isinstance(x, Algebraic)}
    if numbers:
        return _peeled(head, numbers)
    formulas = {powers: x for powers, x in products.items() if isinstance(x, Expr)}
    try:
        ring = Ring(atoms(*formulas.values()))
        found = _peeled(head, {powers: ring.ratio(x) for powers, x in formulas.items()})
    except (Inexact, ZeroDivisionError):
        return None
    return [(ring.expr(weight), counts) for weight, counts in found] if found else None


def _peeled(head: Powers, weights: Mapping[Powers, Scalar]) -> list[tuple[Scalar, Counts]] | None:
    """Each turn takes as much of one mean as there is, which uses up one of its products."""
    left, found = dict(weights), []
    while left:
        counts = _mean_among(head, list(left))
        if counts is None:
            return None
        shares = [
            left[powers] / _times(count, left[powers] / left[powers]) for powers, count in counts.items()
        ]
        least = next((x for x in shares if all(not y - x or sign(y - x) == 1 for y in shares)), None)
        if least is None or sign(least) != 1:
            return None
        found.append((least, counts))
        left |= {powers: left[powers] - _times(count, least) for powers, count in counts.items()}
        left = {powers: weight for powers, weight in left.items() if weight}
    return found


def _times(count: int, value: Scalar) -> Scalar:
    return sum([value] * (count - 1), value)


def _mean_among(head: Powers, products: Sequence[Powers]) -> Counts | None:
    """A linear program picks the products, and their counts are then found exactly."""
    steps = np.array([over(powers, head) for powers in products]).T
    equal, sides = np.vstack([steps, np.ones(len(products))]), [*[0] * len(steps), 1]
    # The dearer a product's powers, the later it is taken, so that the simplest means come first.
    solved = linprog((steps**2).sum(axis=0), A_eq=equal, b_eq=sides, method="highs-ds")
    if solved.status:
        return None
    chosen = np.flatnonzero(solved.x > 1e-9)
    basis, nullity = fmpz_mat(steps[:, chosen].tolist()).nullspace()
    whole = [int(basis[row, 0]) for row in range(len(chosen))]
    if nullity != 1 or min(whole) * max(whole) <= 0:
        return None
    return {products[int(k)]: abs(x) // math.gcd(*whole) for k, x in zip(chosen, whole, strict=True)}
