"""Sentence with names, formulas and numbers in them, which a view can typeset."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from epispec.diagnostics import series
from epispec.expression.nodes import Expr, Ref
from epispec.expression.text import text


@dataclass(frozen=True)
class Math:
    """Mathematics that is no formula of the language, such as dS/dt or Ĝ. Never put users' text in it."""

    text: str
    latex: str


@dataclass(frozen=True)
class Strong:
    text: str


@dataclass(frozen=True)
class Code:
    """Something to type."""

    text: str


@dataclass(frozen=True)
class Pointer:
    """To a numbered part of the document, or to a source. Only a manuscript makes it `live`, as `command`."""

    text: str
    command: str
    live: bool = False


Sentence: TypeAlias = str | float | Expr | Math | Strong | Code | Pointer | Sequence["Sentence"] | None
"""A `str` is always plain text, and each renderer escapes it. An `Expr` is typeset as mathematics: use
`Ref("beta")` for a name. A number is shown to six digits, `None` as a dash, and a sequence part by part."""

_PLACES = re.compile(r"(\{\}|\bR0\b|\bRt\b)")
_SYMBOLS = {"R0": Math("R0", r"\mathcal{R}_{0}"), "Rt": Math("Rt", r"\mathcal{R}_{t}")}


def leaves(sentence: Sentence) -> Iterator[Sentence]:
    if isinstance(sentence, list | tuple):
        for part in sentence:
            yield from leaves(part)
    else:
        yield sentence


def plain(sentence: Sentence) -> str:
    """The sentence as a program gets it, from a public member or in JSON."""
    match sentence:
        case str():
            return sentence
        case None:
            return "-"
        case Expr():
            return text(sentence)
        case Math("Rt"):
            return "Rt()"  # as a spec asks for it
        case Math() | Strong() | Code() | Pointer():
            return sentence.text
        case Sequence():
            return "".join(map(plain, sentence))
    return f"{sentence:.6g}"


def say(template: str, *parts: Sentence) -> Sentence:
    """Each `{}` takes the next part, and R0 and Rt become symbols. Users' text belongs in the parts."""
    waiting = iter(parts)
    return tuple(next(waiting) if x == "{}" else _SYMBOLS.get(x, x) for x in _PLACES.split(template))


def several(names: Iterable[str], joint: str = "and", most: int = 12) -> Sentence:
    """The distinct names, as mathematics."""
    return series([Ref(name) for name in dict.fromkeys(names)], joint, most)


def are(names: Sequence[str], one: str = "is", many: str = "are") -> Sentence:
    return (several(names), " ", one if len(names) == 1 else many)
