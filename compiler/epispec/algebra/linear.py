"""Exact linear equations, in numbers or quotients of polynomials. A row holds the entries that aren't 0."""

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import TypeVar

from epispec.algebra.budget import Budget, OverBudget
from epispec.algebra.number_field import Algebraic
from epispec.algebra.rational import Poly, Ratio, Ring
from epispec.expression.nodes import Expr

_LONGEST = 4_000  # terms in any one step

Row = dict[int, Ratio]
Entry = TypeVar("Entry", Fraction, Ratio, Algebraic)


def short(entry: Entry) -> Entry:
    if isinstance(entry, Ratio) and len(entry.top) + len(entry.bottom) > _LONGEST:
        raise OverBudget
    return entry


def _without(column: int, row: dict[int, Entry], pivot: dict[int, Entry]) -> dict[int, Entry]:
    """The row, less the multiple of `pivot` that clears a column."""
    if column not in row:
        return row
    share = row[column] / pivot[column]
    changed = {
        j: short(row[j] - share * entry if j in row else -(share * entry)) for j, entry in pivot.items()
    }
    return {j: entry for j, entry in sorted((row | changed).items()) if entry}


def solved_for(
    rows: Sequence[dict[int, Entry]], preference: Sequence[int], budget: Budget | None = None
) -> dict[int, dict[int, Entry]]:
    """The reduced echelon form: each row has a column of its own, with entry 1, and the first that can be."""
    rank = {column: position for position, column in enumerate(preference)}
    solved: dict[int, dict[int, Entry]] = {}
    for row in rows:
        if budget:
            budget.spend()
        for column, other in solved.items():
            row = _without(column, row, other)
        if row:
            column = min(row, key=rank.__getitem__)
            row = {j: entry / row[column] for j, entry in row.items()}
            solved = {old: _without(column, other, row) for old, other in solved.items()} | {column: row}
    return dict(sorted(solved.items()))


def simple_fraction(residue: int, prime: int, largest: int) -> Fraction | None:
    """The fraction with this residue, if there is one with no part above `largest`."""
    bottom = Fraction(residue, prime).limit_denominator(largest).denominator
    top = (residue * bottom + prime // 2) % prime - prime // 2
    return Fraction(top, bottom) if abs(top) <= largest else None


def triangular(rows: Sequence[Row], unknowns: Sequence[int]) -> list[tuple[int, Row]]:
    """Gaussian elimination, sparsest first: each unknown, with a row that has no earlier one."""
    waiting, left, done = [{j: e for j, e in row.items() if e} for row in rows], set(unknowns), []
    while left:
        choices = [
            (len(row) * sum(column in other for other in waiting), position, column)
            for position, row in enumerate(waiting)
            for column in left.intersection(row)
        ]
        if not choices:
            raise ZeroDivisionError
        _, position, column = min(choices)
        pivot = waiting.pop(position)
        waiting = [_without(column, row, pivot) for row in waiting]
        left.remove(column)
        done.append((column, pivot))
    return done


def null_vector(rows: Sequence[Row], unknowns: Sequence[int], pivot: int, one: Ratio) -> Row:
    """The entries that aren't 0 of the solution that is 1 at `pivot`."""
    vector = {pivot: one}
    for column, row in reversed(triangular(rows, [unknown for unknown in unknowns if unknown != pivot])):
        total = sum((entry * vector[j] for j, entry in row.items() if j in vector), one - one)
        if total:
            vector[column] = short(-total / row[column])
    return vector


def characteristic(matrix: Sequence[Sequence[Ratio]], ring: Ring) -> list[Ratio]:
    """a_1 to a_n of det(x*I - matrix) = x^n + a_1*x^(n-1) + ... + a_n, by Faddeev and LeVerrier."""
    span, zero = range(len(matrix)), ring.constant(0)
    power = [list(row) for row in matrix]
    found: list[Ratio] = []
    for k in range(1, len(matrix) + 1):
        found.append(-sum((power[i][i] for i in span), zero) / ring.constant(k))
        if k < len(matrix):
            shifted = [[power[i][j] + found[-1] if i == j else power[i][j] for j in span] for i in span]
            power = [
                [
                    sum((row[m] * shifted[m][j] for m in span if row[m]), zero)
                    if i == j or k < len(matrix) - 1
                    else zero
                    for j in span
                ]
                for i, row in enumerate(matrix)
            ]
    return found


def characteristic_polynomial(matrix: Sequence[Sequence[Expr]], ring: Ring, x: Expr) -> Poly:
    """det(x*I - matrix), with its denominator cleared."""
    found = characteristic([list(map(ring.ratio, row)) for row in matrix], ring)
    return reduce(lambda so_far, a: so_far * ring.ratio(x) + a, found, ring.constant(1)).top
