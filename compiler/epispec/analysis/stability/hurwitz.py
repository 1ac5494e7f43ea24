"""The conditions under which all the roots of a polynomial have negative real parts."""

from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from epispec.algebra.enclosure import atoms
from epispec.algebra.linear import characteristic
from epispec.algebra.rational import Ring
from epispec.expression.nodes import Expr
from epispec.proving.prover import FAILURES, Prover

LARGEST_SYMBOLIC = 5
_LARGEST_EXACT = 60


def minors_needed(degree: int) -> range:
    """With positive coefficients, every second Hurwitz determinant is enough (Liénard and Chipart)."""
    return range(3 - degree % 2, degree, 2)


def minor(coefficients: Sequence[fmpq], order: int) -> fmpq:
    """The Hurwitz determinant of this order, from a_1 to a_n."""
    a = dict(enumerate([fmpq(1), *coefficients]))
    return fmpq_mat([[a.get(2 * j - i + 1, 0) for j in range(order)] for i in range(order)]).det()


def small_minor(a: Sequence[Expr]) -> Expr:
    """The one determinant that a cubic or a quartic needs."""
    if len(a) == 3:
        return a[0] * a[1] - a[2]
    return a[0] * a[1] * a[2] - a[2] ** 2 - a[0] ** 2 * a[3]


def is_stable(matrix: Sequence[Sequence[Expr]], prover: Prover) -> bool:
    """True only if every eigenvalue is proved to have a negative real part."""
    opened = [[prover.premises.opened(entry) for entry in row] for row in matrix]
    if len(matrix) == 1:
        return prover.positive(-opened[0][0])
    try:
        ring = Ring(atoms(*(entry for row in opened for entry in row)))
        ratios = [[ring.ratio(entry) for entry in row] for row in opened]
        if not ring.leaves and len(matrix) <= _LARGEST_EXACT:
            return _numbers_are_stable(fmpq_mat([[ratio.number or 0 for ratio in row] for row in ratios]))
        if len(matrix) > 4:
            return False
        a = [ring.expr(coefficient) for coefficient in characteristic(ratios, ring)]
    except FAILURES:
        return False
    return all(map(prover.positive, [*a, *([small_minor(a)] if len(a) > 2 else [])]))


def _numbers_are_stable(matrix: fmpq_mat) -> bool:
    a = matrix.charpoly().coeffs()[::-1][1:]
    span = range(len(a))
    if not all(coefficient > 0 for coefficient in a):
        return False
    # With no negative entry off its diagonal, the rightmost eigenvalue is real, and that is enough.
    cooperative = all(matrix[i, j] >= 0 for i in span for j in span if i != j)
    return cooperative or all(minor(a, order) > 0 for order in minors_needed(len(a)))
