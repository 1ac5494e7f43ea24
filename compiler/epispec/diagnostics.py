"""The one way to report a fault: a code, a place, a message and a hint."""

from __future__ import annotations

import difflib
import importlib
import re
import warnings
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, Literal, TypeVar

Item = TypeVar("Item")

LACKS = ("E300", "E301", "E302", "E303", "E304")
"""The refusals that say what a model lacks. Each message reads on from "the model has"."""

_SHOWN_WIDTH = 160
_MOST_SHOWN = 50
_HELD: ContextVar[list[Diagnostic] | None] = ContextVar("held notices", default=None)
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True, eq=False)
class Source:
    """A named text whose lines end in a line feed: a file, or the value of an option."""

    name: str
    text: str

    @cached_property
    def line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer("\n", self.text))]

    def line(self, number: int) -> str:
        start = self.line_starts[number - 1]
        end = self.text.find("\n", start)
        return self.text[start : end if end >= 0 else None]


@dataclass(unsafe_hash=True, slots=True)  # never changed, but a frozen one is thrice as slow to make
class Place:
    """The characters `start` to `end` of a source."""

    source: Source
    start: int
    end: int

    @property
    def line(self) -> int:
        return bisect_right(self.source.line_starts, self.start)

    @property
    def column(self) -> int:
        return self.start - self.source.line_starts[self.line - 1] + 1

    @property
    def text(self) -> str:
        return self.source.text[self.start : self.end]

    def to(self, last: Place) -> Place:
        return Place(self.source, self.start, last.end)

    def rewritten(self, part: Place, text: str) -> Fix:
        """This place's text on one line, with `part` of it replaced: a corrected line for a hint."""
        whole = self.source.text
        line = whole[self.start : part.start] + text + whole[part.end : self.end]
        return fix(" ".join(line.split()), part, text)

    def __repr__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"


class Fix(str):
    """A hint that an editor can carry out, by putting `new` for `old`. Words may be added to it with `+`.

    `old` is a place, or else a word within the place of the diagnostic.
    """

    old: Place | str
    new: str

    def __add__(self, words: str) -> Fix:
        return fix(f"{self}{words}", self.old, self.new)

    def __radd__(self, words: str) -> Fix:
        return fix(f"{words}{self}", self.old, self.new)


def fix(hint: str, old: Place | str, new: str) -> Fix:
    made = Fix(hint)
    made.old, made.new = old, new
    return made


def did_you_mean(match: str, word: str) -> Fix:
    return fix(f"did you mean '{match}'?", word, match)


@dataclass(frozen=True)
class Diagnostic:
    """An error or a warning. Its code starts with E or W, and is listed in docs/reference/errors.md."""

    code: str
    message: str
    place: Place | None = None
    hint: str = ""

    @property
    def severity(self) -> Literal["error", "warning"]:
        return "warning" if self.code.startswith("W") else "error"

    @property
    def file(self) -> str | None:
        return self.place.source.name if self.place else None

    @property
    def line(self) -> int | None:
        return self.place.line if self.place else None

    @property
    def column(self) -> int | None:
        return self.place.column if self.place else None

    def to_json(self) -> dict[str, Any]:
        keys = ("severity", "code", "file", "line", "column", "message", "hint")
        return {key: getattr(self, key) for key in keys}

    def __str__(self) -> str:
        where = f"{self.place!r}: " if self.place else ""
        lines = [f"{where}{self.severity}[{self.code}]: {self.message}"]
        if self.place:
            lines += _caret(self.place)
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return printable("\n".join(lines))


def printable(text: str) -> str:
    """Users' text without the characters that would steer a terminal."""
    return _CONTROL.sub(" ", text)


def _caret(place: Place) -> list[str]:
    line, column = place.source.line(place.line), place.column - 1
    skipped = max(0, column - _SHOWN_WIDTH // 2) if len(line) > _SHOWN_WIDTH else 0
    shown = line[skipped : skipped + _SHOWN_WIDTH]
    column -= skipped
    width = max(1, min(place.end - place.start, len(shown) - column))
    return [f"    {shown}", "    " + " " * column + "^" * width]


class Error(Exception):
    """The root of every fault that epispec reports. `diagnostics` says what and where."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        self.diagnostics: tuple[Diagnostic, ...] = diagnostics

    def __str__(self) -> str:
        return listing(self.diagnostics)


class SpecError(Error):
    """The spec, a file that it reads, or a request made of it is at fault."""


def fault(code: str, message: str, place: Place | None = None, hint: str = "") -> SpecError:
    """A SpecError with one diagnostic, ready to raise."""
    return SpecError(Diagnostic(code, message, place, hint))


def unexpected(error: Exception) -> Diagnostic:
    """What to tell a user of an exception that isn't ours."""
    if isinstance(error, MemoryError | RecursionError):
        hint = "use a smaller model or fewer rows, or give deep parts of formulas names under 'define:'"
        return Diagnostic("E003", "this is too large, or too deeply nested, for this command", hint=hint)
    if isinstance(error, OSError):
        return Diagnostic(
            "E004", f"the system refused: {error}", hint="check the disk space and the permissions"
        )
    hint = "please report it with your spec; with EPISPEC_TRACEBACK=1 in the environment it shows where"
    return Diagnostic("E900", f"epispec has a bug ({type(error).__name__}: {str(error)[:300]})", hint=hint)


def diagnostics_of(error: Exception) -> tuple[Diagnostic, ...]:
    return error.diagnostics if isinstance(error, Error) else (unexpected(error),)


def from_extra(extra: str, module: str, message: str) -> ModuleType:
    """A library that only an extra of ours installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise fault("E006", message, hint=f'install it: pip install "epispec[{extra}]"') from None


class Notice(UserWarning):
    """A warning that comes up while working, such as a series held past its end."""

    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__(diagnostic)
        self.diagnostic = diagnostic


def notify(code: str, message: str, place: Place | None = None, hint: str = "") -> None:
    diagnostic = Diagnostic(code, message, place, hint)
    if (held := _HELD.get()) is None:
        warnings.warn(Notice(diagnostic), stacklevel=2)
    else:
        held.append(diagnostic)


@contextmanager
def held_notices() -> Iterator[list[Diagnostic]]:
    """Gather this thread's notices, and show none. Unlike `catch_warnings`, it touches no other thread."""
    held: list[Diagnostic] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def listing(diagnostics: Sequence[Diagnostic]) -> str:
    shown = [str(diagnostic) for diagnostic in diagnostics[:_MOST_SHOWN]]
    if len(diagnostics) > _MOST_SHOWN:
        shown.append(f"... and {len(diagnostics) - _MOST_SHOWN} more")
    return "\n".join(shown)


def closest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a slip for."""
    known = [choice for choice in choices if abs(len(choice) - len(word)) <= 6]
    for plain in (str.lower, lambda text: text.lower().replace("_", ""), sorted):
        for choice in known:
            if plain(choice) == plain(word):
                return choice
    matches = difflib.get_close_matches(word[:100], known[:5000], n=1, cutoff=0.6)
    return matches[0] if matches else None


def suggestion(word: str, choices: Iterable[str], otherwise: str = "") -> str:
    """A hint for a mistyped word: the closest choice, or `otherwise`, or the choices themselves."""
    known = list(choices)
    if match := closest(word, known):
        return did_you_mean(match, word)
    return otherwise or (f"choose from {listed(known, 'or')}" if known else "")


def series(items: Sequence[Item], joint: str = "and", most: int = 16) -> tuple[Item | str, ...]:
    """`a, b and c` in parts, cut short if there are many. With no `joint`, it is commas throughout."""
    shown: Sequence[Item | str] = [*items[:most], f"{len(items) - most} more"] if len(items) > most else items
    parts: list[Item | str] = [part for item in shown for part in (", ", item)]
    if joint and len(shown) > 1:
        parts[-2] = f" {joint} "
    return tuple(parts[1:])


def listed(words: Sequence[str], joint: str = "and", most: int = 12) -> str:
    return "".join(series(words, joint, most))


def counted(count: int, noun: str) -> str:
    """`no flows`, `1 flow` or `1,200 flows`."""
    return f"{f'{count:,}' if count else 'no'} {noun}{'' if count == 1 else 's'}"
