"""What a program's variables can hold, when it is read and not run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

from epispec.diagnostics import Place
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import TIME, Expr, Num, Ref
from epispec.expression.walk import names, nodes
from epispec.importers.programs import tree as t


@dataclass(frozen=True)
class Text:
    text: str | None


@dataclass(frozen=True)
class Items:
    """An array, a list or a record. `rest` stands for entries that it may have beside these.

    A view is a part of a NumPy array, which a change to it would change too.
    """

    values: tuple[Value, ...]
    keys: tuple[str | None, ...] = ()
    kind: Literal["array", "list", "view"] = "array"
    rest: Ref | None = None
    lie: Literal["row", "column"] = "row"  # which matters in MATLAB only
    owner: Cell | None = field(default=None, compare=False)  # of a view's memory
    is_whole: bool = field(default=False, compare=False)  # whether NumPy may hold it as integers
    is_tuple: bool = field(default=False, compare=False)

    @property
    def is_matrix(self) -> bool:
        return self.kind != "list" and any(isinstance(each, Items) for each in self.values)

    @property
    def pairs(self) -> list[tuple[str | None, Value]]:
        return list(zip(self.keys or [None] * len(self.values), self.values, strict=True))


@dataclass(eq=False)
class Frame:
    """A set of variables: those of a call, a module or an object. Their values are in the store."""

    parent: Frame | None = None
    shared: dict[str, Frame] = field(default_factory=dict)  # the names that live in another
    kind: Literal["call", "nested", "class", "object", "open"] = "call"
    is_in_use: bool = True  # false once its call has returned


@dataclass(frozen=True, eq=False)
class Cell:
    """A Python list, array or dict, which several names may share. Its items are in the store."""


@dataclass(frozen=True)
class Closure:
    function: t.Function
    frame: Frame
    defaults: tuple[tuple[str, Value], ...] = ()
    given: tuple[Value, ...] = ()  # a method's `self`


@dataclass(frozen=True)
class Refused:
    """What has no formula and may change during a run. The import stops if the equations need it."""

    what: str
    place: Place
    name: str = ""


Value = Expr | Text | Items | Frame | Cell | Closure | Refused
Arguments = list[tuple[str | None, Value]]


def refused_among(values: Iterable[Value | None]) -> Refused | None:
    return next((each for each in values if isinstance(each, Refused)), None)


def matched(arguments: Arguments, signature: Sequence[str]) -> tuple[dict[str, Value], list[Value]]:
    """The arguments by name, where those with none take the free names in order; and any left over."""
    keyed = {key: value for key, value in arguments if key}
    plain = [value for key, value in arguments if not key]
    free = [name for name in signature if name not in keyed]
    return keyed | dict(zip(free, plain, strict=False)), plain[len(free) :]


class Rank(IntEnum):
    """Which of a value's names the spec takes: the lowest."""

    ASSIGNED_IN_EQUATIONS = 0
    PASSED_TO_EQUATIONS = 1
    OUTSIDE = 2


@dataclass
class Binding:
    """A value that has had a name. One with no `value` is constant in a run, but isn't known."""

    value: Expr | None
    place: Place
    names: list[tuple[Rank, str]] = field(default_factory=list)
    why: str = ""  # what gives an unknown one
    library: str = ""  # its full name, if the program doesn't define it
    first: Expr | None = None  # of a range of times
    whole: Ref | None = None  # what it is an element of
    meaning: str = ""
    is_number: bool = False  # though it isn't known which, as in a loop over numbers
    places: list[tuple[int, str]] = field(default_factory=list)  # in arrays: their lengths, and `beta_2`

    @property
    def name(self) -> str:
        return min(self.names, key=lambda pair: pair[0])[1] if self.names else ""

    def name_by_place(self, longest: int) -> str:
        """After the shortest array that holds it, and of those the last."""
        fitting = [pair for pair in reversed(self.places) if pair[0] <= longest]
        return min(fitting, key=lambda pair: pair[0])[1] if fitting else ""


class Bindings:
    """A formula refers to each by its serial number, since a program uses one name for many values."""

    def __init__(self) -> None:
        self._table: dict[str, Binding] = {}
        self._parts: dict[tuple[Ref, str | int], Ref] = {}
        self._numbers: dict[str, float] = {}
        self._varying: set[Expr] = {TIME}
        self._unknown: set[Expr] = set()
        self._arrays: set[Expr] = set()  # for all that is known
        self._blurred: set[Value] = set()
        self.counts: set[str] = set()  # those that say how often a loop runs

    def __getitem__(self, ref: Ref) -> Binding:
        return self._table[ref.name]

    def add(self, binding: Binding, is_state: bool = False) -> Ref:
        ref = Ref(str(len(self._table)))
        self._table[ref.name] = binding
        if is_state or (binding.value and self.varies(binding.value)):
            self._varying.add(ref)
        if not is_state and binding.value is None:
            self._unknown.add(ref)
        if self.may_be_array(binding.value) if binding.value else not (is_state or binding.is_number):
            self._arrays.add(ref)
        if binding.value and (number := self.number(binding.value)) is not None:
            self._numbers[ref.name] = number
        return ref

    def unknown(self, value: Value) -> Binding | None:
        """The binding of a value of which nothing is known."""
        return self[value] if isinstance(value, Ref) and value in self._unknown else None

    def blur(self, value: Value) -> None:
        """Note that it stands for whatever a loop leaves."""
        self._blurred.add(value)

    def is_blurred(self, value: Value) -> bool:
        return isinstance(value, Ref) and value in self._blurred

    def part(self, whole: Ref, key: str | int) -> Ref:
        if (whole, key) not in self._parts:
            known = self[whole]
            library = f"{known.library}.{key}" if known.library and isinstance(key, str) else ""
            name = key if isinstance(key, str) else f"{known.name or 'p'}_{key + 1}"
            why = "an array that isn't known" if known.value else known.why
            part = Binding(None, known.place, [(Rank.OUTSIDE, name)], why, library, whole=whole)
            self._parts[whole, key] = self.add(part)
        return self._parts[whole, key]

    def varies(self, formula: Expr) -> bool:
        return not self._varying.isdisjoint(nodes([formula]))

    def opened(self, value: Value) -> Value:
        """What a name stands for, through any other names."""
        while isinstance(value, Ref) and (meaning := self[value].value):
            value = meaning
        return value

    def may_be_array(self, formula: Expr) -> bool:
        return not self._arrays.isdisjoint(nodes([formula]))

    def holds_numbers(self, value: Value) -> bool:
        """Whether each of its entries is one number."""
        if isinstance(value, Items):
            is_each = all(isinstance(x, Expr) and not self.may_be_array(x) for x in value.values)
            return is_each and not value.rest
        unknown = self.unknown(value)
        return bool(unknown and unknown.first)

    def number(self, value: Value) -> float | None:
        if isinstance(value, Num):
            return value.value
        if not isinstance(value, Expr) or self.varies(value):
            return None
        if not all(name in self._numbers for name in names(value)):
            return None
        number = float(Evaluator(self._numbers)(value))
        return number if math.isfinite(number) else None

    def whole_number(self, value: Value) -> int | None:
        number = self.number(value)
        return int(number) if number is not None and number.is_integer() else None


class NameDoubt(str):
    """A doubt about a name, which is said once. One about a line is said at each."""


class Failed(Exception):
    """The program raises an error on this path, so the path doesn't count."""


class GivenUp(Exception):
    """A loop outside the equations isn't worth writing out."""


LONGEST_ARRAY = 500
