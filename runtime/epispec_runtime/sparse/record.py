"""What `factor` and `solve` keep between calls. It lies just before the cells that they are given."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager

from epispec_runtime import jit
from epispec_runtime.context import C_TYPES
from epispec_runtime.ir import INT, PTR, REAL, VOID, Function, Type, Value, Variable

MOST_DIRECTIONS = 100  # of the Krylov method, after which it starts afresh

_POINTERS = (
    *("linearise", "tangent", "peak"),  # the model's routines, and the driver's array
    # The entries, row by row: their ranks, and the addresses of their values.
    *("starts", "columns", "sources"),
    "copies",  # of the values that last for the whole run
    *("order", "ranks"),  # the unknowns in the order of elimination, and the rank of each
    *("firsts", "middles", "places", "values", "pivots"),  # the factors: a row's lower part, then its upper
    *("row", "bits", "words", "scales"),  # by rank: the row in hand, marks on its entries, marks on those
    *("sizes", "gross", "turnover", "allowed", "weights"),  # by state
    *("side", "residual", "directions", "images"),  # by state
)
_INTEGERS = (
    *("unknowns", "states", "stride", "capacity", "direction_count"),
    # How rough the factors are, the steps since that was chosen, and how it went.
    *("level", "age", "failed"),
    *("budget", "least_budget", "product_work", "factor_work", "solve_work"),  # in multiplications, roughly
)
_REALS = ("rtol", "atol", "shift", "factored_shift")
_TYPES = {**dict.fromkeys(_POINTERS, PTR), **dict.fromkeys(_INTEGERS, INT), **dict.fromkeys(_REALS, REAL)}
CELLS = -(-len(_TYPES) // 8) * 8


class Record(ctypes.Structure):
    _fields_ = [(name, C_TYPES[type]) for name, type in _TYPES.items()]


class Fields:
    """The record, in a function `(frame, state, other)` that is being written."""

    def __init__(self, f: Function) -> None:
        self.f = f
        self.frame, self.state, self.other = f.arguments[:3]
        self.vector = REAL.times(jit.native_width())
        # Read once, since LLVM can't know that a store leaves them alone.
        self._fixed = {name: self.field(name).get() for name in (*_POINTERS, "unknowns", "states", "stride")}
        self.direction, self.change = (self.other + self["stride"] * row for row in (1, 2))

    def field(self, name: str) -> Variable:
        return Variable(self.other + (list(_TYPES).index(name) - CELLS), _TYPES[name])

    def __getitem__(self, name: str) -> Value:
        return self._fixed[name] if name in self._fixed else self.field(name).get()

    def at(self, array: str, position: Value, type: Type = REAL) -> Variable:
        return Variable(self[array] + position, type)

    def whole(self, array: str, position: Value) -> Value:
        return self.at(array, position, INT).get()

    def rank_of_state(self, state: Value) -> Value:
        return self.whole("ranks", self["unknowns"] - self["states"] + state)

    def routine(self, name: str) -> None:
        self.f.call(self[name], VOID, self.frame, self.state, self.other)

    @contextmanager
    def vectors(self, *arrays: Value) -> Iterator[list[Variable]]:
        """A loop over arrays of states."""
        with self.f.loop(self["stride"], step=self.vector.width) as offset:
            yield [Variable(array + offset, self.vector) for array in arrays]


def add(variable: Variable, amount: Value | int) -> None:
    variable.set(variable.get() + amount)
