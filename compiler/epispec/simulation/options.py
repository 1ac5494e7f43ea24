"""Reading the options that the many-run studies share."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeAlias

from epispec.diagnostics import fault

Progress: TypeAlias = Callable[[str, float], None]
"""Hears what is being done, and the share that is done."""


def whole_number(option: str, value: object, least: int, most: int | None = None, example: int = 100) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if not isinstance(value, Integral) or int(value) < least:
        message = f"{option} must be a whole number of at least {least}, not {value!r}"
        raise fault("E005", message, hint=f"write {option} {max(least, example)}, for example")
    if most is not None and int(value) > most:
        raise fault("E003", f"{option} is {int(value):,}; the limit here is {most:,}", hint="ask for fewer")
    return int(value)


def job_count(jobs: object) -> int | None:
    return None if jobs is None else whole_number("--jobs", jobs, 1, example=2)


@dataclass
class Workers:
    """Who does the work, and who hears how far it is. No result depends on any of this."""

    jobs: int | None = None
    cluster: str | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        self.jobs = job_count(self.jobs)


def outside_brackets(text: str) -> Iterator[tuple[int, str]]:
    """The position and the character of everything that no bracket or quote encloses, or is one."""
    depth, quoted = 0, False
    for position, character in enumerate(text):
        if character == '"':
            quoted = not quoted
        elif not quoted and character in "([)]":
            depth += 1 if character in "([" else -1
        elif not quoted and depth <= 0:
            yield position, character


def split(text: str, separator: str) -> list[str]:
    """The parts between separators that stand outside brackets, stripped."""
    cuts = [position for position, character in outside_brackets(text) if character == separator]
    return [text[start + 1 : end].strip() for start, end in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def entries(given: str | Sequence[str]) -> list[str]:
    """Of an option that may be repeated, or have commas, or both. `E[adult,2]` is one entry."""
    texts = [given] if isinstance(given, str) else given
    return [part for text in texts for part in split(str(text), ",") if part]
