"""The slope of a Mixed as one column, which stands for all the infected that its terms read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from epispec.expression.mixing import Mixed, Terms
from epispec.expression.nodes import Expr, Ref, add


@dataclass(frozen=True, eq=False)
class Spread:
    """The slopes of each of some Terms. Two with the same slopes have the same `name`."""

    name: str
    slopes: Sequence[Mapping[str, Expr]]

    @cached_property
    def columns(self) -> frozenset[str]:
        return frozenset(compartments_of(column for slopes in self.slopes for column in slopes))

    @cached_property
    def changes(self) -> Expr:
        return Terms(tuple(add(*(x * change(column) for column, x in row.items())) for row in self.slopes))


class Channel(str):
    """A column of slopes that is no compartment. The slope is by the value of `mixed`."""

    mixed: Mixed
    spread: Spread

    @classmethod
    def of(cls, mixed: Mixed, spread: Spread) -> Channel:
        channel = cls(f"{mixed.weights} {mixed.row} {mixed.columns} of {spread.name}")
        channel.mixed, channel.spread = mixed, spread
        return channel


def stands_for(column: str) -> frozenset[str]:
    """The compartment that it is, or those of its Channel."""
    return column.spread.columns if isinstance(column, Channel) else frozenset([column])


def compartments_of(columns: Iterable[str]) -> set[str]:
    return set().union(*set(map(stands_for, columns)))


def step(compartment: str) -> str:
    """The name of a small change in it. No model can have that name."""
    return f"({compartment})"


def change(column: str) -> Expr:
    """What the column changes by, to first order, as a formula in each `step`."""
    return column.mixed.rebuilt([column.spread.changes]) if isinstance(column, Channel) else Ref(step(column))
