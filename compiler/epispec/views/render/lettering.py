"""Whether users' text can be shown properly, what stands in its place if not, and the one notice of that.

A page or an SVG diagram leaves text to its viewer, and shows any. A picture that matplotlib draws needs a
font with the letters, and for some scripts a layout engine. pdfLaTeX has Latin and Greek letters alone.
"""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Literal

from epispec.diagnostics import listed, notify, printable
from epispec.expression.latex import escape

Medium = Literal["picture", "latex"]

JOINERS = "\N{ZERO WIDTH NON-JOINER}\N{ZERO WIDTH JOINER}"  # Persian and Indic spelling needs them
# The scripts of South and South-East Asia, Mongolian, and Korean that is typed in parts.
_SHAPED = re.compile(
    "[\u0900-\u11ff\u1700-\u1cff\ua800-\uabff\U00011000-\U00011fff\ufe00-\ufe0f" + JOINERS + "]"
)
_CODE_POINT = r"\{\[U\+([0-9A-F]+)\]\}"
_CODE_POINTS = re.compile(rf"{_CODE_POINT}(?:(?: |\\allowbreak\{{\}})*{_CODE_POINT})*")
_MOST_LISTED, _LONGEST_LISTED = 24, 30
_ADVICE = {
    "font": "install a font with these letters, such as one of Google's Noto fonts",
    "layout": "run 'pip install --upgrade matplotlib', which lays out this script from version 3.11",
    "emoji": "leave out flags, and emoji that are made of several",
    "latex": "pdfLaTeX has no such letters, so ask for an .html report or an .svg diagram",
}


def is_right_to_left(letter: str) -> bool:
    return unicodedata.bidirectional(letter) in ("R", "AL", "AN")


def starts_right_to_left(text: str) -> bool:
    """A phrase runs the way of its first letter."""
    return is_right_to_left(next(filter(str.isalpha, text), " "))


def isolated(text: str, before: str, after: str) -> str:
    """With what runs from right to left enclosed, so that it draws no number or symbol beside it along."""
    if text.isascii() or not (letters := re.escape("".join(set(filter(is_right_to_left, text))))):
        return text
    phrase = f"[{letters}](?:[\\s{JOINERS}\u0591-\u05c7\u060c-\u061a\u064b-\u065f\u0670]|[{letters}])*"
    pattern = r"(?s)\S.*" if starts_right_to_left(text) else phrase

    def enclosed(found: re.Match[str]) -> str:
        inside = found[0].rstrip()
        return before + inside + after + found[0][len(inside) :]

    return re.sub(pattern, enclosed, text)


def needs_layout(letter: str) -> bool:
    """Whether its shape or its place depends on its neighbours."""
    return is_right_to_left(letter) or bool(_SHAPED.match(letter))


def lacking(text: str, medium: Medium) -> dict[str, str]:
    """The letters that can't be shown properly, each with the key of its advice."""
    if text.isascii():
        return {}
    if medium == "latex":
        return {letter: "latex" for letter in text if re.search(_CODE_POINT, escape(letter))}
    from epispec.views.render import typefaces

    missing = dict.fromkeys(typefaces.choice(text).missing, "font")
    if not typefaces.LAYS_OUT:
        missing |= dict.fromkeys(filter(needs_layout, text), "layout")
    missing |= dict.fromkeys("".join(typefaces.COMPOSED_EMOJI.findall(text)), "emoji")
    return missing


@dataclass
class _Losses:
    left_out: dict[str, None] = field(default_factory=dict)
    marks: dict[str, str] = field(default_factory=dict)  # for each text, what stands in its place
    advice: set[str] = field(default_factory=set)

    def mark(self, text: str) -> str:
        return self.marks.setdefault(text, f"?{len(self.marks) + 1}")


_LOSSES: ContextVar[_Losses | None] = ContextVar("losses", default=None)


@contextmanager
def one_notice(marks: Mapping[str, str] | None = None) -> Iterator[_Losses]:
    """All that can't be shown inside this is told once, at the end of the outermost.

    A mark stands for one text throughout. `marks` are those that were given earlier, in the same document.
    """
    if losses := _LOSSES.get():
        yield losses
        return
    losses = _Losses(marks=dict(marks or {}))
    token = _LOSSES.set(losses)
    try:
        yield losses
    finally:
        _LOSSES.reset(token)
    if losses.advice:
        _tell(losses)


def _tell(losses: _Losses) -> None:
    def quoted(text: str) -> str:
        return f"'{printable(text[:_LONGEST_LISTED])}{'…' * (len(text) > _LONGEST_LISTED)}'"

    parts = []
    if left_out := [quoted(text) for text in losses.left_out]:
        parts.append(f"{listed(left_out, most=3)} {'is' if len(left_out) == 1 else 'are'} left out")
    if marks := [f"{mark} stands for {quoted(text)}" for text, mark in losses.marks.items()]:
        parts.append(listed(marks, most=_MOST_LISTED))
    advice = [words for key, words in _ADVICE.items() if key in losses.advice]
    hint = "; or ".join([*advice, "write that text in Latin letters"])
    notify("W700", f"some letters can't be printed properly, so {'; '.join(parts)}", hint=hint)


def if_legible(text: str, medium: Medium = "picture") -> str:
    """Text that a reader can do without, such as the meaning beside a symbol: all of it, or nothing."""
    if not (missing := lacking(unicodedata.normalize("NFC", text), medium)):
        return text
    with one_notice() as losses:
        losses.left_out[text] = None
        losses.advice.update(missing.values())
    return ""


def legible(text: str, medium: Medium = "picture") -> str:
    """Text that has no symbol to stand for it, with a mark such as `?1` for words that can't be shown."""
    text = unicodedata.normalize("NFC", text)
    return _marked(text, lacking(text, medium))


def _marked(text: str, missing: dict[str, str]) -> str:
    """With a mark for each stretch of the `missing` letters."""
    if not missing:
        return text
    letters = re.escape("".join(missing))
    with one_notice() as losses:
        losses.advice.update(missing.values())
        stretch = f"[{letters}](?:[ {JOINERS}]*[{letters}])*"
        return re.sub(f"({stretch})(?=(.?))", lambda found: _apart(losses.mark(found[1]), found[2]), text)


def _apart(mark: str, following: str) -> str:
    return mark + " " * following.isdigit()  # or ?1 before 5 would read as ?15


def legible_latex(code: str, with_key: bool = True) -> str:
    """LaTeX with a mark for each stretch of letters that pdfLaTeX lacks. Comments at its top list them."""
    used: set[str] = set()
    with one_notice() as losses:

        def mark(found: re.Match[str]) -> str:
            spelled = found[0].replace(r"\allowbreak{}", "")
            text = re.sub(_CODE_POINT, lambda point: chr(int(point[1], 16)), spelled)
            used.add(text)
            losses.advice.add("latex")
            return f"{{[{losses.mark(text)}]}}"  # in a formula, a bare ?3 could read as a factor of 3

        shown = _CODE_POINTS.sub(mark, code)
    key = [
        f"% {mark} stands for {text}\n" for text, mark in losses.marks.items() if with_key and text in used
    ]
    return "".join(key) + shown
