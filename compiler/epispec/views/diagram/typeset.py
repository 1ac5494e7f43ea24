"""Lines of words and mathematics, measured and set. Lengths are in points, and y grows downwards."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from epispec.views.diagram.fonts import Face, glyph, is_wide
from epispec.views.render.lettering import JOINERS, starts_right_to_left

_ASCENT, _DESCENT = 0.74, 0.24
_SCRIPT, _DROP, _RAISE = 0.72, 0.2, 0.38
_LEADING = 1.0
_LONGEST_WORD = 40
_CLINGING = ("Mn", "Mc", "Me", "Cf", "Sk", "Po", "Pe")  # accents and punctuation, which start no line
# The shapes that typeset equations give these letters: a model may have both phi and varphi.
_AS_IN_LATEX = str.maketrans("εϵφϕ", "ϵεϕφ")


@dataclass(frozen=True)
class Span:
    """Text in one face, with its scripts. `latex` is how mathematics writes the text; words have none."""

    text: str
    face: Face = "upright"
    latex: str | None = None
    below: Line = ()
    above: Line = ()

    @property
    def is_words(self) -> bool:
        return self.latex is None and not (self.below or self.above)


Line = tuple[Span, ...]


@dataclass(frozen=True)
class Run:
    """Characters of one font, starting at (x, y) on their baseline."""

    x: float
    y: float
    size: float
    font: str | None  # None for a phrase that another font and a layout engine must set
    text: str
    width: float


@dataclass(frozen=True)
class Block:
    """Lines centred one above another. The runs are measured from the top left corner."""

    lines: tuple[Line, ...]
    size: float
    height: float
    widths: tuple[float, ...]
    baselines: tuple[float, ...]
    runs: tuple[Run, ...]

    @cached_property
    def width(self) -> float:
        return max(self.widths, default=0.0)


def tidy(text: str, most: int = 300) -> str:
    """A user's text on one line, without control characters, and cut short if it is very long."""
    kept = "".join(
        " " if unicodedata.category(letter)[0] == "C" and letter not in JOINERS else letter
        for letter in text[: 2 * most]
    )
    kept = unicodedata.normalize("NFC", " ".join(kept.split()))
    return kept if len(kept) <= most else kept[: most - 1] + "…"


def words(text: str, face: Face = "upright") -> Line:
    """Text as spans between which a line may break."""
    pieces: list[str] = []
    for letter in text:
        last = pieces[-1] if pieces else " "
        clings = unicodedata.category(letter) in _CLINGING or last[-1] in JOINERS
        may_break = len(last) >= _LONGEST_WORD or (is_wide(letter) and is_wide(last[-1]))
        if " " in (last, letter) or (may_break and not clings):
            pieces.append(letter)
        else:
            pieces[-1] += letter
    return tuple(Span(piece, face) for piece in pieces)


def joined(separator: Line, lines: Iterable[Line]) -> Line:
    return tuple(span for number, line in enumerate(lines) for span in (separator if number else ()) + line)


def plain(line: Line) -> str:
    """The line as a reader would search for it: `β_1`."""
    return "".join(
        span.text
        + "".join(sign + plain(part) for sign, part in (("_", span.below), ("^", span.above)) if part)
        for span in line
    )


def width(line: Line, size: float) -> float:
    return _set(line, 0, 0, size)[1]


def wrapped(line: Line, size: float, room: float) -> tuple[Line, ...]:
    """The line broken after spaces (or anywhere, if it must be), so that each part fits the room."""
    lines: list[Line] = []
    current: Line = ()
    used = 0.0
    for piece in _unbreakable(line, size, room):
        if current and used + width(_trimmed(piece), size) > room:
            lines.append(_trimmed(current))
            current, used = (), 0.0
        current += piece
        used += width(piece, size)
    return (*lines, _trimmed(current))


def _unbreakable(line: Line, size: float, room: float) -> Iterator[Line]:
    piece: Line = ()
    for span in line:
        if piece and width((*piece, span), size) > 2 * room:
            yield piece
            piece = ()
        piece += (span,)
        if span.text.endswith(" ") or (span.is_words and any(map(is_wide, span.text[-1:]))):
            yield piece
            piece = ()
    yield piece


def _trimmed(line: Line) -> Line:
    return line[:-1] if line and line[-1].text == " " else line


@lru_cache(maxsize=4096)
def block(lines: tuple[Line, ...], size: float) -> Block:
    widths = [width(line, size) for line in lines]
    widest = max(widths, default=0.0)
    runs: list[Run] = []
    baselines = []
    top = 0.0
    for line, own in zip(lines, widths, strict=True):
        fresh = _set(line, (widest - own) / 2, 0, size)[0]
        baseline = top + max((_ASCENT * run.size - run.y for run in fresh), default=0)
        baselines.append(baseline)
        runs += [replace(run, y=run.y + baseline) for run in fresh]
        top = baseline + max((run.y + _DESCENT * run.size for run in fresh), default=0) + _LEADING
    return Block(lines, size, max(0.0, top - _LEADING), tuple(widths), tuple(baselines), tuple(runs))


def _is_foreign(text: str) -> bool:
    return not text.isascii() and any(glyph(letter, "upright").font is None for letter in text)


def _with_whole_phrases(line: Line) -> Iterator[Span]:
    """Words in another script as one span. Set one by one, Arabic words would stand in the wrong order."""
    if all(span.text.isascii() for span in line):
        yield from line
        return
    for (is_words, face), group in itertools.groupby(line, lambda span: (span.is_words, span.face)):
        spans = tuple(group)
        if is_words and _is_foreign(text := "".join(span.text for span in spans)):
            cuts = itertools.pairwise([0, *_phrase_ends(text), len(text)])
            yield from (Span(text[start:end], face) for start, end in cuts if start < end)
        else:
            yield from (part for span in spans for part in _level_by_level(span))


def _phrase_ends(text: str) -> list[int]:
    if starts_right_to_left(text):  # all of it runs that way, but for what joins it to a symbol
        return [len(text) - len(text.lstrip(" :,;")), len(text.rstrip())]
    kinds = "".join(
        "f"
        if _is_foreign(letter)
        else "m"
        if unicodedata.combining(letter)
        else " "
        if letter in " ،"
        else "."
        for letter in text
    )
    return [end for phrase in re.finditer("f(?:[m ]*f)*m*", kinds) for end in phrase.span()]


def _level_by_level(span: Span) -> Iterator[Span]:
    """The levels in `C[a, b]` stand in the order of the indices, whichever way their letters run."""
    if span.below or span.above or not _is_foreign(span.text):
        yield span
    else:
        yield from (replace(span, text=part) for part in re.split(r"([][]|, )", span.text) if part)


def _set(line: Line, x: float, y: float, size: float) -> tuple[list[Run], float]:
    runs: list[Run] = []
    for span in _with_whole_phrases(line):
        text = span.text if span.latex is None else span.text.translate(_AS_IN_LATEX)
        glyphs = [(letter, glyph(letter, span.face)) for letter in text]
        is_foreign = _is_foreign(text)
        for font, group in itertools.groupby(glyphs, key=lambda pair: None if is_foreign else pair[1].font):
            letters = list(group)
            across = size * sum(shape.width for _, shape in letters)
            runs.append(Run(x, y, size, font, "".join(letter for letter, _ in letters), across))
            x += across
        ends = [x]
        for script, shift, gap in ((span.below, _DROP, 0.02), (span.above, -_RAISE, 0.08)):
            if script:
                inner, end = _set(script, x + gap * size, y + shift * size, max(5.0, size * _SCRIPT))
                runs += inner
                ends.append(end + 0.05 * size)
        x = max(ends)
    return runs, x
