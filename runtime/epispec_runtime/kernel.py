"""What a compiler must emit for a model, and what a solver gives back.

A model's numbers live in a *frame* of cells. A cell has one double for each lane, and each lane is a run.
The frame starts with the cells of `Slot`; the rest are the model's own, and are filled with its inputs at
the start of each run. Every routine is
`void routine(ptr frame, ptr state, ptr other)`, where `state` and `other` are arrays of cells too.

| Routine | What it does at `Slot.TIME` |
|---|---|
| prepare | In ACTIVE lanes, starts a run: sets the clocks of its events |
| settle | In ACTIVE lanes: reads the switches in t and holds them, fires the first event that is due, and |
| | sets FIRED and NEXT. `other` has the margins as they were before a crossing, if CROSSED |
| derivative | Writes the derivative of the state to `other` |
| steady | Sets STEADY if no held switch changes between TIME and UNTIL |
| watch | Writes the margins to `other`: values whose turning positive, or ceasing to be, ends a step |
| measure | Writes the heights to `other`: values whose peaks are wanted |
| factor | Writes to `other` the derivative's own derivative by t, then the LU factors of SHIFT * I - J |
| solve | Overwrites `state` with the solution of that system, for the factors in `other` |

A smooth model may also have `expand(frame, state, terms, slopes, order)`. From the state and its derivative,
it writes to row k of `terms` the term of order k in each state's Taylor series, for a step of PROPOSED.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from epispec_runtime.jit import Library

Array = NDArray[np.float64]
Places = NDArray[np.int64]
Routine = Callable[[Array, Array, Array], None]

ROUTINES = ("prepare", "settle", "derivative", "steady", "watch", "measure")
SERIES_CELLS = 3  # the time and the value at the start of the current segment, and its slope
EPSILON = 2.0**-52
INSTANT = 1e-30  # times closer than this, or than a few roundings, are one time
SMALLEST_ATOL = 1e-285
FAINTEST = 1e-275  # below this the error control is no longer relative
HIGHEST_ORDER = 21  # of a Taylor series
PROOF_ROUNDS = 400  # of the search for a switch, after which the shortest intervals are judged by their ends
FINEST_PROOF = 1e-6  # of a run: the length of those intervals
TINY_SEED = 1e-6  # of the smallest initial value: below this, what an event starts counts as one
UNBORN = 1e-12  # of the smallest initial value: a state that starts at 0 is followed once it has passed this


class Slot(IntEnum):
    """The cells that routines share with the driver, and then the driver's own."""

    TIME = 0
    UNTIL = auto()
    ACTIVE = auto()
    CROSSED = auto()
    FIRED = auto()  # 1 + the position of the event, or 0
    NEXT = auto()  # the time of the next timed event
    STEADY = auto()
    SHIFT = auto()

    STATUS = auto()
    NOW = auto()
    CULPRIT = auto()  # the state or the event that a status is about
    ROWS = auto()
    ATTEMPTS = auto()
    SLACK = auto()  # the share of each state's peak that is added to it when errors are weighed
    STIFFNESS = auto()  # how many explicit steps were still to come when it changed to the implicit method
    NEGATIVE = auto()  # the derivative makes this positive where a flow's rate may be negative
    FAINT = auto()  # 1 + the position of a state that has fallen below FAINTEST, or 0
    REVIVED = auto()  # the same, for one that has risen from there

    RUN = auto()  # 1 + the number of the run that the lane has yet to report, or 0
    PROPOSED = auto()  # the size of the next step
    STEP = auto()
    END = auto()  # of this step
    STOP = auto()  # the next time that no step may pass
    LAST = auto()  # the last time at which the held switches are right
    THETA = auto()  # where in the step to sample, from 0 to 1
    STRETCH = auto()  # the step, over the one that the Taylor series was written for
    REACHED = auto()  # how much of the step is kept
    ACCEPTED = auto()
    REJECTED = auto()
    REJECTIONS = auto()
    FADING = auto()  # a state has been below FAINTEST
    DRAINED = auto()
    AIMING = auto()  # the attempt up to which steps are taken to have been aimed at a crossing
    LAST_ERROR = auto()
    NEXT_ROW = auto()
    SMALLEST = auto()
    LARGEST = auto()
    BIRTH = auto()  # the size from which a state that started at 0 is followed
    STIFF_VOTES = auto()
    LAST_FIRING = auto()
    CROWDED_FIRINGS = auto()
    HOPELESS_WINDOWS = auto()
    WINDOW_START = auto()
    WINDOW_REJECTIONS = auto()
    WINDOW_FIRINGS = auto()


HEADER = len(Slot)
ATTACHED = -1  # the cell before the frame points to whatever more the routines of a kind of equation need
REPORTED = (
    Slot.STATUS,
    Slot.NOW,
    Slot.CULPRIT,
    Slot.ROWS,
    Slot.ATTEMPTS,
    Slot.SLACK,
    Slot.STIFFNESS,
    Slot.NEGATIVE,
    Slot.FAINT,
    Slot.REVIVED,
)
"""A run's report has these, then its peaks, and then their times."""
STATUS, WHEN, CULPRIT, ROWS, ATTEMPTS, SLACK, STIFFNESS, NEGATIVE, FAINT, REVIVED = range(len(REPORTED))


class Status(IntEnum):
    DONE = 0
    EXPLICIT = auto()  # under way
    STIFF = auto()  # under way, or waiting for the implicit method
    HANDED_OVER = auto()  # too hard for Taylor's method; or stiff, and too large for the implicit one
    EMPTIED = auto()  # a bounded state is at 0 and is still being drained
    NOT_FINITE = auto()  # a derivative is NaN or infinite, at this time or just after
    SINGULAR = auto()  # no step is small enough
    STALLED = auto()  # steps are so small that the run would never end
    BAD_STATE = auto()  # an event or the start made a bounded state negative, or any not finite
    ENDLESS = auto()  # an event fires without end


class Sizes(NamedTuple):
    """The sizes of a model, and where its inputs lie, counted in cells from the end of the header."""

    states: int
    cells: int
    recorded: int  # the first cells: events change them, so each row of output has them after the state
    series: int  # their cells come next
    start_at: int  # the initial state
    bounded_at: int  # 1 for each state that can't be negative
    margins: int
    heights: int
    events: int
    switches: int
    jumps: bool  # whether the derivative jumps or bends where a margin changes side
    work: int  # roughly, the operations in one derivative


class Factoring(NamedTuple):
    """`factor` and `solve`, and the cells that they need."""

    library: Library
    cells: int


class Entries(NamedTuple):
    """A sparse matrix of slopes, row by row. Its unknowns are what the derivative computes on its way, each
    after those that it reads, and then the states. Repeats add up.
    """

    starts: Places
    columns: Places
    sources: Places  # the cell of `other` that has the slope, or ~ that of the frame
    constant: NDArray[np.bool_]  # between stops
    lasting: NDArray[np.bool_]  # for the whole run


class Slopes(NamedTuple):
    """What a large model has in place of a `Factoring`, for one lane: `sparse/` makes the rest.

    `other` starts with three rows of whole vectors, and a change in t. `linearise` writes the derivative to
    the first row, and the slopes. `tangent` writes to the third the derivative's change along the second.
    """

    library: Library
    cells: int
    entries: Entries


class Expansion(NamedTuple):
    """`expand` and the ROUTINES. In a row of terms, the `signed` factors of rates follow the states."""

    library: Library
    row: int  # in doubles
    signed: int


class ExpansionWork(NamedTuple):
    """For each order of a Taylor series: the operations, and the sums over all lower orders."""

    linear: int
    products: int


class Model(Protocol):
    """A model as solvers see it. Each part is asked for only when a run needs it."""

    @property
    def shape(self) -> Sizes: ...

    def native(self, lanes: int) -> Library: ...

    @property
    def expansion_work(self) -> ExpansionWork | None:
        """None if it has no `expand`."""

    def expansion(self, lanes: int) -> Expansion: ...

    def factoring(self, lanes: int) -> Factoring | None:
        """None if it is too large, and has `slopes`."""

    @property
    def slopes(self) -> Slopes: ...

    def interpreted(self, name: str) -> Routine:
        """A routine for one lane that needs no native code."""

    def rough_jacobian(self, frame: Array, state: Array) -> tuple[Array, tuple[Any, Any]]:
        """The largest entries of the Jacobian, as values with their rows and columns. Repeats add up."""


class Problem(NamedTuple):
    """Runs of a model: each has `inputs`, with its own row of `values` at `offsets` among them."""

    inputs: Array
    offsets: NDArray[np.int64]
    values: Array
    times: Array
    series: Sequence[tuple[Array, Array]]
    rtol: float
    atol: float


class Outcome(NamedTuple):
    """`rows` is (runs, times, states + recorded). A single run that fails or grows faint leaves its
    frame and state.
    """

    rows: Array
    reports: Array
    remains: tuple[Array, Array] | None = None


def horizon(last_output: float) -> float:
    """Where a run ends: just after its last output, which so shows the events at that time."""
    return last_output * (1 + 64 * EPSILON) + 16 * INSTANT
