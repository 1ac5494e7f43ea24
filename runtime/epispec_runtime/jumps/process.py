"""What a compiler must say about a jump process, and how one run of it is held in memory."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from epispec_runtime.ir import Function, Value

Array: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.int64]

ROUNDING = 1e-9  # a rate no further below 0 than this is 0
LARGEST_RATE = 1e290
WORK_PER_CALL = 400_000  # operations


class Cell(IntEnum):
    """A run is a row of numbers. These come first, and the model's own start at `FIRST`."""

    TIME = 0
    STOP = 1  # it pauses at this time
    STATUS = 2
    ROW = 3  # the next output to write
    RUN = 4  # its place in the outputs
    ONE = 5  # the head count of a flow whose rate isn't per head
    NOWHERE = 6  # the source, target or counter of a flow that has none
    WINDOW = 7  # how far ahead rates that depend on time are bounded
    EXACT_STEPS = 8  # to take before it next tries to leap; infinite if it mustn't
    LEAPS = 9  # taken so far
    RANDOM = 10  # four cells of bits
    FIRST = 14


class Status(IntEnum):
    GOING = 0  # it has used the steps that one call allows
    PAUSED = 1  # at its stop, or because a condition has turned true
    BAD_RATE = 2
    EMPTY_SOURCE = 3


class Piece(IntEnum):
    """The cells of a series: `BASE + SLOPE * (t - ORIGIN)` up to `END`. Its table has the same columns."""

    ORIGIN = 0
    BASE = 1
    SLOPE = 2
    END = 3
    NEXT = 4  # the row of the table that follows
    TURNS = 5  # in the table, 1 where a period begins; in the cells, how many periods have passed
    PERIOD = 6


Formulas: TypeAlias = Callable[[Function, int, Callable[[int], Value], Sequence[Value]], list[Value]]
"""Writes numbers for vectors of some width, given a reader of cells and the times that they depend on."""


class Terms(NamedTuple):
    """The rates and conditions in small parts, each a number in `shapes` and the cells of its operands.

    A term has the cell after the one before it, from the end of the run's own, and reads only earlier cells.
    The conditions come last. `totals` are the cells of sums of compartments, with how often each is in them.
    """

    shapes: Sequence[Formulas]
    terms: Sequence[tuple[int, ...]]
    rates: Sequence[int]  # their cells
    totals: Mapping[int, Counter[int]]


@dataclass(frozen=True)
class Process:
    """Flow `j` happens at `values[rate[j]] * cells[heads[j]]`, and moves one from `source[j]` to `target[j]`.

    `values` takes a time, and gives the distinct rates and then the conditions as 1 or 0. `bounds` takes
    two times, and gives all their lower bounds between these and then all their upper bounds; a process
    that doesn't depend on time has none.

    From `Cell.FIRST` come the compartments and then the rest of the `states`, which with some more
    are `recorded`. From `flags` there is a cell for whether each condition held when last read, and then
    one for whether each has turned true. From `series` there are the cells of each `Piece`.
    """

    cells: int
    compartments: int
    states: int
    recorded: int
    flags: int
    conditions: int
    series: int
    series_count: int
    pieces: Array
    rates: int
    operations: int  # in all the rates and conditions
    rate: Positions
    heads: Positions
    source: Positions
    target: Positions
    counter: Positions
    values: Formulas
    bounds: Formulas | None
    terms: Callable[[], Terms]  # of one that doesn't depend on time

    @property
    def flows(self) -> int:
        return len(self.rate)

    def running_sums(
        self, values: Sequence[Value], read: Callable[[int], Value]
    ) -> tuple[list[Value], Value]:
        """The rates added up to each flow in turn, and whether they all make sense."""
        f = values[0].function
        rates = [
            values[rate] if heads == Cell.ONE else values[rate] * read(heads)
            for rate, heads in zip(self.rate.tolist(), self.heads.tolist(), strict=True)
        ]
        sums = list(accumulate(f.greatest(0, rate) for rate in rates))
        sums[-1] = abs(sums[-1])
        return sums, (reduce(f.least, rates) >= -ROUNDING) & (sums[-1] < LARGEST_RATE)

    def changes(self, flow: int) -> list[tuple[int, int]]:
        """The cells that one jump changes, and by how much."""
        ends = zip((self.source, self.target, self.counter), (-1, 1, 1), strict=True)
        return [(int(cells[flow]), change) for cells, change in ends if cells[flow] != Cell.NOWHERE]

    def may_starve(self, flow: int) -> bool:
        """Whether its rate may stay above 0 when its source is empty."""
        return self.source[flow] not in (self.heads[flow], Cell.NOWHERE)

    def steps_per_call(self, step_work: int) -> int:
        """Native code doesn't see Ctrl-C, so it comes back after about a millisecond for each run.

        `step_work` is what a stepper's own part of a step costs, in operations.
        """
        return max(1, WORK_PER_CALL // (step_work + self.flows + self.operations))


def series_pieces(
    times: Sequence[float], values: Sequence[float], first_row: int, period: float = 0
) -> Array:
    """The table of a series that is linear between its points and held beyond its ends, or repeated."""
    x, y = np.array(times), np.array(values)
    with np.errstate(all="ignore"):
        slopes = np.where(np.diff(x) > 0, np.diff(y) / np.diff(x), 0.0)
    following = first_row + 1 + np.arange(len(x) + 1)
    turns = np.zeros(len(x) + 1)
    if period:
        following[-2], turns[:2] = first_row + 1, (-1, 1)
    ends, periods = [*x, np.inf], np.full(len(x) + 1, period)
    return np.column_stack([[x[0], *x], [y[0], *y], [0, *slopes, 0], ends, following, turns, periods])
