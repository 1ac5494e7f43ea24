"""Text to lines of words. An open bracket continues a line."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, Source
from epispec.literals.dates import ISO_DATE, iso_date
from epispec.literals.numbers import DASHES, RAISED_DIGITS, TIMES_SIGNS, lowered
from epispec.names import canonical
from epispec.syntax.pasted import STRING, pasted_numbers

_WORD = re.compile(
    rf"""(?:[^\S\n]++|[\u200b-\u200f\u2060-\u2064\ufeff\xad]++|\#[^\n]*+)*+
    (?:(?P<newline>\n)
    |(?P<STRING>{STRING})
    |(?P<open_ended>[0-9]+\+(?=\s*[\],]))
    |(?P<NUMBER>(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eE][-+{DASHES}]?[0-9]+)?)
    |(?P<raised>[⁻⁺]?[{RAISED_DIGITS}]+)
    |(?P<NAME>[^\W\d{RAISED_DIGITS}](?:[^\W{RAISED_DIGITS}]|[\u0300-\u036f])*)
    |(?P<sign>[-−–—]{{1,2}}>|\*\*|[<>=!]=|\.\.|.))""",
    re.VERBOSE,
)
_DATE = re.compile(rf"{ISO_DATE}(?![0-9]|\.[0-9]|[eE][-+0-9])")
_SIGNS = {
    **dict.fromkeys("→⟶➔➝", "->"),
    **dict.fromkeys(DASHES, "-"),
    **dict.fromkeys(TIMES_SIGNS, "*"),
    "**": "^",
    "÷": "/",
    "∼": "~",
    "∕": "/",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
}
_CLOSING = {"(": ")", "[": "]"}


class Word(NamedTuple):
    """`type` is NAME, NUMBER, DATE, STRING or "sign", until the parser gives it the grammar's terminal."""

    type: str
    text: str
    place: Place

    @property
    def sign(self) -> str:
        return self.text if self.type == "sign" else ""


@dataclass
class Line:
    indent: int
    words: list[Word] = field(default_factory=list)
    error: Diagnostic | None = None

    @property
    def place(self) -> Place:
        return self.words[0].place.to(self.words[-1].place)


def words_of(source: Source) -> Iterator[Word]:
    position, before, in_subscript = 0, "", False
    while match := _WORD.match(source.text, position):
        kind = match.lastgroup or ""
        text, (start, position) = match[kind], match.span(kind)
        if kind == "NUMBER" and (dated := _DATE.match(source.text, start)) and (day := iso_date(dated[0])):
            # In a subscript it names a level, which may go without its quotes.
            position, kind, text = dated.end(), "level" if in_subscript else "DATE", day.isoformat()
        place = Place(source, start, position)
        if text in ("[", "]"):
            in_subscript = text == "[" and before == "NAME"
        before = kind
        if kind == "NAME":
            text = canonical(text)
        elif kind == "STRING":
            text = text[1:-1]
        elif kind in ("open_ended", "level"):  # such as 65+, as its column is written
            kind = "STRING"
        elif kind in ("NUMBER", "raised"):
            if kind == "raised":
                yield Word("sign", "^", place)
            kind, text = "NUMBER", text if text.isascii() else lowered(text)
        elif kind == "sign":
            text = "->" if len(text) > 1 and text.endswith(">") else _SIGNS.get(text, text)
        yield Word(kind, text, place)


def lines_of(source: Source) -> list[Line]:
    lines: list[Line] = []
    opened: list[Word] = []
    for words in _rows(source):
        # No expression holds these signs, so the bracket before them was left open by mistake.
        signs = (word.sign for before, word in pairwise([words[0], *words]) if before.text != "column")
        if opened and any(sign in ("=", ":", "->") for sign in signs):
            _left_open(lines[-1], opened)
        if not opened:
            start = words[0].place.start
            lines.append(Line(len(source.text[source.text.rfind("\n", 0, start) + 1 : start].expandtabs(4))))
        lines[-1].words += words
        for word in words:
            if word.type == "sign" and word.text in "()[]":
                _track_bracket(lines[-1], opened, word)
    if opened:
        _left_open(lines[-1], opened)
    _refuse_pasted_numbers(source, lines)
    return lines


def _refuse_pasted_numbers(source: Source, lines: list[Line]) -> None:
    for error in pasted_numbers(source):
        if error.severity == "error" and error.place:
            line = lines[bisect_left(lines, error.place.start, key=lambda line: line.place.end)]
            # Outside brackets 1,000 doesn't parse, and the parser knows best what else is wrong.
            if "," not in error.place.text or any(word.sign in _CLOSING for word in line.words):
                line.error = line.error or error


def _rows(source: Source) -> Iterator[list[Word]]:
    row: list[Word] = []
    for word in words_of(source):
        if word.type != "newline":
            row.append(word)
        elif row:
            yield row
            row = []
    if row:
        yield row


def _track_bracket(line: Line, opened: list[Word], word: Word) -> None:
    error = None
    if word.text in _CLOSING:
        opened.append(word)
        if len(opened) > limits.BRACKET_DEPTH:
            message = f"brackets are nested deeper than the limit of {limits.BRACKET_DEPTH}"
            error = Diagnostic("E003", message, word.place, "give the inner parts names under 'define:'")
    elif not opened:
        hint = "delete it, or add the opening bracket that it belongs to"
        error = Diagnostic("E011", f"this '{word.text}' closes nothing", word.place, hint)
    elif (opening := opened.pop()).text + word.text not in ("()", "[]"):
        message = f"this '{word.text}' doesn't match the '{opening.text}' before it"
        error = Diagnostic("E011", message, word.place, f"close that one with '{_CLOSING[opening.text]}'")
    line.error = line.error or error


def _left_open(line: Line, opened: list[Word]) -> None:
    bracket = opened[-1]
    hint = f"add a '{_CLOSING[bracket.text]}' where it should end"
    line.error = line.error or Diagnostic(
        "E011", f"this '{bracket.text}' is never closed", bracket.place, hint
    )
    opened.clear()
