"""A sum over an index that stays a row of an array times a vector, in a model that is otherwise written out.

All the rows of a contact matrix share one `Terms`, so formulas grow with the groups, not with their pairs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from epispec.expression.nodes import Expr, parts


class Terms(Expr):
    """A formula for each level of an index, or of a run of them. It stands only under a Mixed."""

    items: tuple[Expr, ...]
    children = parts("items")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Terms(tuple(children))


class Mixed(Expr):
    """The sum of `terms`, each times its entry in one `row` of the array `weights`, which no run changes.

    Where the row has zeros by structure, each run of its other entries is a Mixed of its own.
    """

    weights: str
    row: tuple[int, ...]
    terms: Expr
    columns: range

    @property
    def entries(self) -> tuple[Any, ...]:
        """Picks them from the array, or from a stack of arrays."""
        return (..., *self.row, self.span)

    @property
    def span(self) -> slice:
        return slice(self.columns.start, self.columns.stop)

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.terms,)

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Mixed(self.weights, self.row, children[0], self.columns)


class NeedsElements(Exception):
    """A rule might answer otherwise if it saw each term of a Mixed. The model must be written out for it."""
