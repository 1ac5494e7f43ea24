"""The fonts that come with matplotlib, read without importing it: widths, and outlines for SVG."""

import importlib.util
import threading
import unicodedata
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

from fontTools.pens.basePen import BasePen
from fontTools.ttLib import TTFont

from epispec.views.render.lettering import is_right_to_left, needs_layout

Face = Literal["upright", "italic", "bold"]
_Point = tuple[float, float]

_FACES = {"upright": "STIXGeneral", "italic": "STIXGeneralItalic", "bold": "STIXGeneralBol"}
_FALLBACK = "DejaVuSans"
_lock = threading.Lock()  # a font reads its tables when they are first needed


@dataclass(frozen=True)
class Glyph:
    font: str | None  # None if no font here has it, or it joins its neighbours as Arabic letters do
    width: float  # as a fraction of the type size


@cache
def font_file(font: str) -> Path:
    package = importlib.util.find_spec("matplotlib")
    assert package and package.origin
    return Path(package.origin).parent / "mpl-data" / "fonts" / "ttf" / f"{font}.ttf"


@cache
def _opened(font: str) -> tuple[dict[int, str], Any, int]:
    file = TTFont(font_file(font))
    return file.getBestCmap(), file.getGlyphSet(), file["head"].unitsPerEm


@cache
def glyph(character: str, face: Face) -> Glyph:
    if needs_layout(character):
        return Glyph(None, _likely_width(character))
    with _lock:
        for font in (_FACES[face], _FACES["upright"], _FALLBACK):
            names, glyphs, units = _opened(font)
            if ord(character) in names:
                return Glyph(font, glyphs[names[ord(character)]].width / units)
    return Glyph(None, _likely_width(character))


def is_wide(character: str) -> bool:
    """As Chinese letters are, between any two of which a line may break."""
    return unicodedata.east_asian_width(character) in ("W", "F")


def _likely_width(character: str) -> float:
    """In a font that we don't know, so that a diagram has one layout on every computer."""
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0.0
    return 1.0 if is_wide(character) else 0.5 if is_right_to_left(character) else 0.7


@cache
def _contours(character: str, font: str) -> tuple[tuple[tuple[int, int, str], ...], int]:
    """Where each contour of a character starts, and its path from there; and the character's width."""
    with _lock:
        names, glyphs, _ = _opened(font)
        shape = glyphs[names[ord(character)]]
        pen = _RelativePen(glyphs)
        shape.draw(pen)
    return tuple((x, y, "".join(steps) + "z") for x, y, steps in pen.contours), shape.width


def outline(text: str, font: str) -> tuple[str, int]:
    """The text as an SVG path with y upwards, and the type size in the path's units."""
    path, left = "", 0
    for character in text:
        contours, width = _contours(character, font)
        path += "".join(f"M{left + x} {y}{steps}" for x, y, steps in contours)
        left += width
    return path, _opened(font)[2]


class _RelativePen(BasePen):  # type: ignore[misc]
    """Records whole-number steps, which are short and hold wherever the character stands."""

    def __init__(self, glyphs: Any) -> None:
        super().__init__(glyphs)
        self.contours: list[tuple[int, int, list[str]]] = []

    def _moveTo(self, point: _Point) -> None:
        self.contours.append((round(point[0]), round(point[1]), []))

    def _lineTo(self, point: _Point) -> None:
        self._step("l", point)

    def _qCurveToOne(self, control: _Point, point: _Point) -> None:
        self._step("q", control, point)

    def _step(self, letter: str, *points: _Point) -> None:
        here = self._getCurrentPoint()
        moves = " ".join(str(round(point[axis]) - round(here[axis])) for point in points for axis in (0, 1))
        self.contours[-1][2].append(letter + moves.replace(" -", "-"))
