"""The weighted sums of compartments that no flow changes.

A sum is conserved if its derivative is 0 as a formula. That is tested on the integers modulo a large
prime, at arbitrary points, where nothing is rounded and a chance zero has odds of about 1e-9 a point.
"""

import zlib
from collections import Counter
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np
from flint import nmod_mat
from numpy.typing import NDArray

from epispec.algebra.linear import simple_fraction, solved_for
from epispec.expression import nodes as n
from epispec.expression.walk import fold

_PRIME = 2**31 - 1
_LARGEST_WEIGHT = 1000

Residues = NDArray[np.int64]
Weights = dict[int, Fraction]


class Conserved(NamedTuple):
    """A weighted sum of rows. No other total has those in `own`, so it can stand in for any one of them."""

    weights: Weights
    own: list[int]

    def as_row(self, size: int) -> NDArray[np.float64]:
        row = np.zeros(size)
        row[list(self.weights)] = list(self.weights.values())
        return row


def with_groups(sums: Sequence[Weights], groups: Sequence[Sequence[int]]) -> list[Conserved]:
    """The sums, combined so that each has a row of its own, and the plain sum of each group they leave."""
    rows = sorted({row for weights in sums for row in weights})
    # Couples P conserve M - F and M + P. Solved for M and F, those are the head counts M + P and F + P.
    signed = {
        row for weights in solved_for(sums, rows).values() if min(weights.values()) < 0 for row in weights
    }
    sums = list(solved_for(sums, sorted(rows, key=lambda row: row not in signed)).values())
    shares = Counter(row for weights in sums for row in weights)
    found = [Conserved(weights, sorted(row for row in weights if shares[row] == 1)) for weights in sums]
    left = (group for group in groups if shares.keys().isdisjoint(group))
    found += [Conserved(dict.fromkeys(group, Fraction(1)), list(group)) for group in left]
    return sorted(found, key=lambda total: total.own)


def conserved_sums(
    derivatives: Sequence[n.Expr], groups: Sequence[Sequence[int]], numbers: Mapping[n.Expr, n.Expr]
) -> list[Weights]:
    """Those conserved while parameters with equal `numbers` stay equal, as births and deaths may be.

    And the `groups` that are conserved at these `numbers`.
    """
    count, here = len(derivatives), _Sampler(numbers, 4)
    firsts: dict[bytes, n.Expr] = {}
    alike = {x: firsts.setdefault(here(x).tobytes(), x) for x in numbers if isinstance(x, n.Ref)}
    anywhere = _Sampler({leaf: first for leaf, first in alike.items() if leaf is not first}, count + 4)
    basis, nullity = _sampled(derivatives, anywhere).nullspace()
    found = []
    for column in range(nullity):
        rows = [row for row in range(count) if basis[row, column]]
        read = [simple_fraction(int(basis[row, column]), _PRIME, _LARGEST_WEIGHT) for row in rows]
        if all(read):
            found.append(dict(zip(rows, filter(None, read), strict=True)))
    for group in groups:
        if not (sum(here(derivatives[row]) for row in group) % _PRIME).any():  # type: ignore[union-attr]
            found.append(dict.fromkeys(group, Fraction(1)))
    return found


def count_conserved(derivatives: Sequence[n.Expr], numbers: Mapping[n.Expr, n.Expr]) -> int:
    """How many independent sums are conserved at these `numbers`, whatever their weights."""
    count = len(derivatives)
    return count - int(_sampled(derivatives, _Sampler(numbers, count + 4)).rank())


def _sampled(derivatives: Sequence[n.Expr], sampler: "_Sampler") -> nmod_mat:
    return nmod_mat(np.array([sampler(derivative) for derivative in derivatives]).T.tolist(), _PRIME)


class _Sampler:
    def __init__(self, numbers: Mapping[n.Expr, n.Expr], points: int) -> None:
        self._numbers = numbers
        self._points = points
        self._random = np.random.default_rng(0)
        self._memo: dict[n.Expr, Residues] = {}

    def __call__(self, formula: n.Expr) -> Residues:
        return fold(formula, self._visit, self._memo)

    def _visit(self, node: n.Expr, parts: list[Residues]) -> Residues:
        match node:
            case n.Num(value):
                exact = Fraction(repr(value))
                return np.full(self._points, exact.numerator * pow(exact.denominator, -1, _PRIME) % _PRIME)
            case n.Sum():
                return reduce(np.add, parts) % _PRIME
            case n.Neg():
                return -parts[0] % _PRIME
            case n.Product():
                return reduce(lambda left, right: left * right % _PRIME, parts)
            case n.Div():
                return parts[0] * self(n.Power(node.denominator, -n.ONE)) % _PRIME  # many share a divisor
            case n.Power(_, n.Num(power)) if power.is_integer():
                return _power(parts[0], int(power))
            case _ if node in self._numbers:
                return self(self._numbers[node])
            case n.Power() | n.Call() | n.Compare() | n.Logic() | n.If():  # equal for equal arguments
                kind = repr(node.rebuilt([n.ZERO] * len(parts))).encode()
                random = np.random.default_rng(zlib.crc32(kind + b"".join(part.tobytes() for part in parts)))
                return random.integers(1, _PRIME, self._points)
            case n.Symbol() | n.Pi():
                return self._random.integers(1, _PRIME, self._points)
        raise n.UnknownNode(node)


def _power(base: Residues, power: int) -> Residues:
    return np.array([pow(x, power, _PRIME) if x or power >= 0 else 0 for x in base.tolist()], dtype=np.int64)
