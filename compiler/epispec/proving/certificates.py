"""Certificates that a polynomial is not negative where its variables and some others aren't.

The certificate (Handelman's) subtracts multiples of the others until no coefficient is negative. A linear
program finds it in floating point. It counts only once it has been checked in exact arithmetic.
"""

import math
from collections.abc import Sequence
from operator import add

import numpy as np
from flint import fmpq, fmpq_mat

from epispec.algebra.rational import Poly
from epispec.expression.evaluate import Array

Monomial = tuple[int, ...]
Column = dict[Monomial, fmpq]

_MOST_COLUMNS = 800
_MOST_ROWS = 2500
_MOST_TIGHT_ENTRIES = 40_000
_ROUNDS = 4
_SLACK = 1e-3


def certify(target: Poly, facts: Sequence[Poly], parts: Sequence[Poly] = ()) -> list[fmpq] | None:
    """Weights ≥ 0 for which `target + sum(weight * part)` is surely ≥ 0 where all `facts` are, if found."""
    if len(target) > _MOST_ROWS:
        return None
    given = [_column(poly) for poly in (target, *parts)]
    for columns in _growing(given, [_column(fact) for fact in facts]):
        if (weights := _weights(given[0], [*given[1:], *columns])) is not None:
            return weights[: len(parts)]
    return None


def _column(poly: Poly) -> Column:
    return {tuple(map(int, monomial)): value for monomial, value in poly.terms()}


def _growing(given: list[Column], facts: list[Column]) -> list[list[Column]]:
    """The multiples of the facts that could lift a negative coefficient: a few first, then more."""
    degree = max((sum(monomial) for column in given for monomial in column), default=0)
    wanted = {monomial for column in given for monomial, value in column.items() if value < 0}
    seen = set(wanted)
    columns: dict[tuple[int, Monomial], Column] = {}
    stages: list[list[Column]] = []
    for _ in range(_ROUNDS):
        monomials = np.array(sorted(wanted), dtype=int)
        for number, fact in enumerate(facts):
            room = degree - max(map(sum, fact))
            for term in (term for term, value in fact.items() if value < 0):
                shifts = monomials.reshape(-1, len(term)) - term
                fits = (shifts >= 0).all(axis=1) & (shifts.sum(axis=1) <= room)
                for shift in map(tuple, shifts[fits].tolist()):
                    if (number, shift) not in columns:
                        columns[number, shift] = _shifted(fact, shift)
                if len(columns) > _MOST_COLUMNS:
                    return stages[:1] + stages[1:][-1:]
        if stages and len(stages[-1]) == len(columns):
            break
        stages.append(list(columns.values()))
        wanted = {m for column in columns.values() for m, value in column.items() if value < 0} - seen
        seen |= wanted
    return stages[:1] + stages[1:][-1:]


def _shifted(fact: Column, shift: Monomial) -> Column:
    return {tuple(map(add, term, shift)): -value for term, value in fact.items()}


def _weights(target: Column, columns: list[Column]) -> list[fmpq] | None:
    """Weights ≥ 0 that leave no negative entry in `target + sum(weight * column)`."""
    lifted = {monomial for column in columns for monomial, value in column.items() if value > 0}
    if any(value < 0 and monomial not in lifted for monomial, value in target.items()):
        return None
    every = [*columns, target]
    rows = sorted({monomial for column in every for monomial, value in column.items() if value < 0})
    if not rows or not columns:
        return [fmpq(0)] * len(columns)
    if len(rows) > _MOST_ROWS:
        return None
    matrix, exponents = _balanced(every, rows)
    found = _solved(matrix)
    if found is None:
        return None
    scaled, slack = found
    weights = [
        fmpq(*float(weight).as_integer_ratio()) * fmpq(2) ** int(exponent - exponents[-1])
        for weight, exponent in zip(scaled, exponents, strict=False)
    ]
    if not _holds(target, columns, weights):
        tight = [row for row, room in zip(rows, slack, strict=True) if room < 1e-8]
        weights = _onto(tight, target, columns, weights)
    return weights if _holds(target, columns, weights) else None


def _balanced(columns: list[Column], rows: list[Monomial]) -> tuple[Array, Array]:
    """The matrix with rows and columns scaled to about 1, and the power of 2 that each column got."""
    position = {monomial: row for row, monomial in enumerate(rows)}
    sizes, signs = np.zeros((2, len(rows), len(columns)))
    for j, column in enumerate(columns):
        for monomial, value in column.items():
            if (i := position.get(monomial)) is not None:
                sizes[i, j] = math.log2(abs(int(value.p))) - math.log2(int(value.q))
                signs[i, j] = 1 if value > 0 else -1
    present = signs != 0
    by_column = np.zeros(len(columns))
    for _ in range(30):
        by_row = -((sizes + by_column) * present).sum(1) / present.sum(1)
        by_column = -((sizes + by_row[:, None]) * present).sum(0) / np.maximum(present.sum(0), 1)
    by_column = by_column.round()
    sizes = np.where(present, sizes + by_column, -np.inf)
    return signs * np.exp2(sizes - sizes.max(1, keepdims=True)), by_column


def _solved(matrix: Array) -> tuple[Array, Array] | None:
    """Weights for all columns but the last, and what each row has to spare: some, wherever it can."""
    from scipy import sparse
    from scipy.optimize import linprog

    rows, count = matrix.shape[0], matrix.shape[1] - 1
    result = linprog(
        np.r_[np.zeros(count), -np.ones(rows)],
        A_ub=sparse.hstack([sparse.csr_array(-matrix[:, :-1]), sparse.eye_array(rows)]),
        b_ub=matrix[:, -1],
        bounds=[(0, None)] * count + [(0, _SLACK)] * rows,
        options={"maxiter": 20_000},
    )
    if not result.success:
        return None
    weights = np.maximum(result.x[:count], 0)
    return weights, matrix[:, :-1] @ weights + matrix[:, -1]


def _onto(tight: list[Monomial], target: Column, columns: list[Column], weights: list[fmpq]) -> list[fmpq]:
    """The weights, moved so that the rows with nothing to spare are exactly 0."""
    used = [j for j, weight in enumerate(weights) if weight]
    if not tight or len(tight) * len(used) > _MOST_TIGHT_ENTRIES:
        return weights
    table = [[*(columns[j].get(row, 0) for j in used), target.get(row, 0)] for row in tight]
    reduced, rank = fmpq_mat(table).rref()
    values = [*(weights[j] for j in used), fmpq(1)]
    moved = list(weights)
    for row in reduced.tolist()[:rank]:
        pivot = next(k for k, entry in enumerate(row) if entry)
        if pivot < len(used):
            moved[used[pivot]] = values[pivot] - sum(a * b for a, b in zip(row, values, strict=True))
    return moved


def _holds(target: Column, columns: list[Column], weights: list[fmpq]) -> bool:
    total = dict(target)
    for column, weight in zip(columns, weights, strict=True):
        for monomial, value in column.items() if weight else ():
            total[monomial] = total.get(monomial, 0) + weight * value
    return all(value >= 0 for value in (*weights, *total.values()))
