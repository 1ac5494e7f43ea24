"""The lowered form of a model: routines made of assignments to arrays, in loops.

Its formulas have no leaves but numbers, levels and the elements of arrays. The names that lowering adds
start with `#`, so they can't meet a user's.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple

from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr, Index, Ref, Series, Subscript, SumOver
from epispec.expression.walk import names, nodes
from epispec.system.parts import Flow, Loop, loops_over
from epispec_runtime.kernel import HEADER, Sizes, Slot

Area = Literal["frame", "state", "other"]
"""A routine's three arguments."""


class Mark(Enum):
    """What an array is to the quantity that it goes with."""

    RATE = auto()  # its derivative
    CHANGE = auto()  # its derivative along a direction in the state
    START = auto()  # its value at time 0
    PIN = auto()  # 1 where an event has set it, so that it no longer follows its formula
    LOW = auto()  # its bounds over a stretch of time
    HIGH = auto()


class Cells(NamedTuple):
    """Where an array lies."""

    area: Area
    offset: int
    shape: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    @property
    def strides(self) -> list[int]:
        return [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]


class Views(Mapping[str, Array]):
    """Arrays by name, in the areas where they lie. An area's cells are its last axis, after runs or times."""

    def __init__(self, layout: Mapping[str, Cells], **areas: Array) -> None:
        self._layout, self._areas = layout, areas

    def __getitem__(self, name: str) -> Array:
        cells = self._layout[name]
        area = self._areas[cells.area]
        if not cells.shape:
            return area[..., cells.offset]
        return area[..., cells.span].reshape(*area.shape[:-1], *cells.shape)

    def __contains__(self, name: object) -> bool:
        return name in self._layout

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout)

    def __len__(self) -> int:
        return len(self._layout)


class Statement(NamedTuple):
    """`target = value`, or `target += value`, for each turn of the loops."""

    target: Ref
    value: Expr
    loops: tuple[Loop, ...] = ()
    accumulate: bool = False


@dataclass(frozen=True)
class Program:
    """Offsets in `inputs` and `pins` count from the end of the frame's header."""

    shape: Sizes
    arrays: Mapping[str, Cells]
    routines: Mapping[str, Sequence[Statement]]
    inputs: Mapping[str, Sequence[int]]  # where each quantity's value at time 0 goes
    pins: Mapping[str, int]  # 1 for each element of a derived parameter that no longer follows its formula
    bounded: Sequence[str]  # the compartments that can't be negative
    recorded: Sequence[str]  # the parameters that events change
    series: Sequence[Series]
    flows: Sequence[Flow]  # with their rates lowered
    signed: Sequence[Expr] = ()  # the factors of rates that may go below zero, lowered

    def position(self, element: Ref) -> int:
        """Its cell, in its array's area."""
        cells = self.arrays[element.name]
        pairs = zip(element.subscripts, cells.strides, strict=True)
        return cells.offset + sum(subscript.offset * stride for subscript, stride in pairs)


class Memory:
    """Hands out cells."""

    def __init__(self) -> None:
        self.arrays = {slot(each).name: Cells("frame", each) for each in Slot}
        self.used: dict[tuple[Area, str], int] = {("frame", ""): HEADER}

    def place(self, name: str, shape: tuple[int, ...] = (), area: Area = "frame", use: str = "") -> Cells:
        """Routines give `other` different uses, and each use starts at its first cell."""
        cells = self.arrays[name] = Cells(area, self.used.get((area, use), 0), shape)
        self.used[area, use] = cells.offset + cells.size
        return cells

    def temporary(self, variables: Mapping[str, Index], area: Area = "frame", use: str = "") -> Ref:
        """A new array with an axis for each variable."""
        name = f"#{len(self.arrays)}"
        self.place(name, tuple(index.size for index in variables.values()), area, use)
        return Ref(name, tuple(Subscript(index, variable) for variable, index in variables.items()))


def slot(which: Slot) -> Ref:
    return Ref(f"#{which.name}")


def marked(mark: Mark, ref: Ref) -> Ref:
    """The same element of an array that goes with another."""
    return Ref(f"#{mark.name} {ref.name}", ref.subscripts)


def assign(target: Ref, value: Expr) -> Statement:
    return Statement(target, value, loops_over(target) if target.subscripts else ())


def needed(statements: Sequence[Statement], formulas: Iterable[Expr]) -> list[Statement]:
    """Those of the statements, which are in order, that the formulas depend on."""
    wanted, kept = set(names(*formulas)), []
    for statement in reversed(statements):
        if statement.target.name in wanted:
            wanted.update(names(statement.value))
            kept.append(statement)
    return kept[::-1]


def with_staleness(statements: Iterable[Statement]) -> Iterator[tuple[Statement, bool]]:
    """Each statement, and whether it overwrites an array that has been read since the last that did."""
    read: set[str] = set()
    for statement in statements:
        read.update(names(statement.value))
        stale = statement.target.name in read
        yield statement, stale
        if stale:
            read.clear()


def operations(statements: Iterable[Statement]) -> int:
    """Roughly how much work the statements are."""
    total = 0
    for _, value, loops, _ in statements:
        turns = math.prod(loop.stop - loop.start for loop in loops)
        turns *= value.index.size if isinstance(value, SumOver) else 1
        total += turns * (1 + sum(len(node.children) for node in nodes([value])))
    return total
