"""What a language has to spell. Positions count from 0 here, whatever the language does."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import ClassVar, NamedTuple, TypeAlias

from epispec.expression.evaluate import Array
from epispec.expression.functions import BuiltIn
from epispec.expression.text import number
from epispec.system.parts import Loop
from epispec.targets.naming import one_line

GAP = "\x1f"
"""A space at which a long line may be broken. Users' text never holds one."""
_WIDTH = 100

Frame: TypeAlias = tuple[Loop, ...]
"""The axes of an array: which variable runs along each, and over which positions."""
Pick: TypeAlias = int | range | None
"""One position along an axis, several, or all."""


class Binding(IntEnum):
    CHOICE = 0
    LOGIC = 1
    COMPARISON = 2
    SUM = 3
    PRODUCT = 4
    SIGN = 5
    POWER = 6
    ATOM = 7


class Code(NamedTuple):
    text: str
    binding: Binding = Binding.ATOM

    def within(self, binding: int) -> str:
        """The text, in brackets if it binds less tightly than that."""
        return self.text if self.binding >= binding else f"({self.text})"

    def __str__(self) -> str:
        return self.text


def shape_of(frame: Frame) -> tuple[int, ...]:
    return tuple(loop.stop - loop.start for loop in frame)


def variables_of(frame: Frame) -> list[str]:
    return [loop.variable for loop in frame]


def commas(items: Iterable[object]) -> str:
    return f",{GAP}".join(map(str, items))


def call(function: str, *arguments: object) -> Code:
    return Code(f"{function}({commas(arguments)})")


def in_pairs(function: str, arguments: Sequence[Code]) -> Code:
    """A call of a function that takes at most two arguments, nested if there are more."""
    if len(arguments) <= 2:
        return call(function, *arguments)
    halves = arguments[: len(arguments) // 2], arguments[len(arguments) // 2 :]
    return call(function, *(in_pairs(function, half) if len(half) > 1 else half[0] for half in halves))


def infix(operator: str, operands: Iterable[str], binding: Binding) -> Code:
    return Code(f" {operator}{GAP}".join(operands), binding)


class Language(ABC):
    template: ClassVar[str]
    reserved: ClassVar[frozenset[str]]  # keywords, and the names that the printed functions use themselves
    comment_mark: ClassVar[str] = "#"
    indent: ClassVar[str] = "  "
    continuation: ClassVar[str] = ""
    pi: ClassVar[str] = "pi"
    nan: ClassVar[str] = "NaN"
    infinity: ClassVar[str] = "Inf"
    first: ClassVar[int] = 1  # what it counts from
    slides: ClassVar[bool] = False  # whether its template follows a state along a threshold

    def __init__(self) -> None:
        self.helpers: set[str] = set()

    def helper(self, name: str, *arguments: object) -> Code:
        """A call of one of the template's functions, which is left out unless something calls it."""
        self.helpers.add(name)
        return call(name, *arguments)

    def number(self, value: float) -> Code:
        if not math.isfinite(value):
            text = self.nan if math.isnan(value) else "-" * (value < 0) + self.infinity
        else:
            text = number(float(value))
        return Code(text, Binding.SIGN if value < 0 else Binding.ATOM)

    def numbers(self, values: Array) -> str:
        return commas(self.number(value) for value in values.ravel().tolist())

    def comment(self, text: str) -> str:
        return f"{self.comment_mark} {one_line(text)}".rstrip()

    def lines(self, statement: str, comment: str = "") -> list[str]:
        """A statement, broken to fit. Its comment goes beside it, or above if there is no room."""
        found: list[str] = []
        for row in statement.split("\n"):
            line, *words = row.split(GAP)
            line = self.indent * bool(found) + line
            for word in words:
                if len(line) + len(word) < _WIDTH - 8:
                    line += " " + word
                else:
                    found.append(line + self.continuation)
                    line = self.indent * 2 + word
            found.append(line)
        if not comment:
            return found
        beside = f"{found[0]}  {self.comment(comment)}"
        return [beside] if len(found) == 1 and len(beside) <= _WIDTH else [self.comment(comment), *found]

    def operator(self, symbol: str, arrays: bool) -> str:
        """`*`, `/`, `^` or a comparison, element by element if `arrays`."""
        return symbol

    def as_number(self, truth: Code) -> Code:
        return truth

    def as_float(self, literal: Code) -> Code:
        """Arithmetic on written numbers alone, made to overflow and divide by 0 as the rest does."""
        return literal

    def has_no_value(self, number: str) -> Code:
        return infix("!=", [number, number], Binding.COMPARISON)

    def placed(self, value: Code, axes: Sequence[str | None], frame: Frame) -> Code:
        """An array over `frame`, laid out to be added to a selection. `axes` is None at a single position."""
        return value

    @abstractmethod
    def string(self, text: str) -> str: ...

    @abstractmethod
    def strings(self, items: Sequence[str | Code]) -> Code:
        """One list of these texts, and of all that is in the lists that the Codes give."""

    @abstractmethod
    def vector(self, scalars: Sequence[Code]) -> Code: ...

    @abstractmethod
    def table(self, values: Array) -> Code: ...

    @abstractmethod
    def function(self, function: BuiltIn, arguments: Sequence[Code], arrays: bool) -> Code:
        """One of the spec's built-in functions."""

    @abstractmethod
    def logic(self, operator: str, operands: Sequence[Code], arrays: bool) -> Code: ...

    @abstractmethod
    def choice(self, condition: Code, then: Code, otherwise: Code, arrays: bool) -> Code: ...

    @abstractmethod
    def counting(self, first: int, last: int) -> Code: ...

    @abstractmethod
    def select(self, array: Code, picks: Sequence[Pick]) -> Code: ...

    def shifted(self, array: Code, axis: int, by: int) -> Code:
        """The array read `by` positions further along an axis, with 0 past its end."""
        return self.helper("shifted", array, axis + self.first, by)

    @abstractmethod
    def aligned(self, array: Code, axes: Sequence[str | None], frame: Frame) -> Code:
        """A selection along `axes`, made fit for arithmetic with arrays over `frame`."""

    @abstractmethod
    def filled(self, value: Code, frame: Frame) -> Code:
        """A new array over `frame`, from a scalar or from an array that is aligned to it."""

    @abstractmethod
    def total(self, array: Code, kept: Frame, summed: Frame) -> Code:
        """The sum over the last axes of an array that spans `kept` and then `summed`."""

    @abstractmethod
    def matrix_product(self, matrix: Code, other: Code, rank: int) -> Code: ...

    @abstractmethod
    def reshaped(self, flat: Code, shape: tuple[int, ...]) -> Code:
        """From a vector in which the last index changes fastest."""

    def part_of(self, vector: str, start: int, shape: tuple[int, ...]) -> Code:
        """A scalar or an array out of a flat vector."""
        part = self.select(Code(vector), [range(start, start + math.prod(shape)) if shape else start])
        return self.reshaped(part, shape) if len(shape) > 1 else part

    @abstractmethod
    def field(self, name: str, identifier: str) -> Code:
        """The entry of `p` for something of this name in the spec."""

    @abstractmethod
    def record(self, entries: Sequence[tuple[str, str]]) -> Code:
        """`p` itself, from each name in the spec and the variable that holds its value."""

    def remembered(self, name: str, identifier: str, otherwise: str) -> Code:
        """The entry of `before`, an earlier `p`, if it has one."""
        return self.helper("remembered", "before", self.string(identifier), otherwise)

    @abstractmethod
    def mapping(self, numbers: dict[str, str]) -> Code:
        """Numbers by name, as the template looks them up."""

    @abstractmethod
    def collection(self, variables: Sequence[str]) -> Code: ...

    @abstractmethod
    def assignment(self, target: object, value: Code) -> str: ...

    def increment(self, target: Code, sign: str, value: Code) -> str:
        return self.assignment(target, infix(sign, [target.text, value.within(Binding.PRODUCT)], Binding.SUM))

    def constant(self, name: str, value: Code, comment: str = "") -> str:
        return "\n".join(self.lines(self.assignment(name, value), comment))

    @abstractmethod
    def definition(
        self, name: str, arguments: str, purpose: str, body: list[str], results: dict[str, Code]
    ) -> str:
        """A whole function. `purpose` is our own text. `results` are named for languages that need that."""

    def block(self, body: Iterable[str]) -> list[str]:
        return [self.indent + line if line else "" for line in body]


def from_one(pick: Pick, everything: str) -> str:
    """A pick as R and MATLAB write it."""
    if isinstance(pick, range):
        return f"{pick.start + 1}:{pick.stop}"
    return everything if pick is None else str(pick + 1)
