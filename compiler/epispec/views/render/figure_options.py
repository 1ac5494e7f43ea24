"""What a journal may ask of any chart, read from what the user typed. It loads no matplotlib."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from epispec.diagnostics import SpecError, fault
from epispec.literals.dates import iso_date
from epispec.literals.numbers import read_number

Given: TypeAlias = Any  # whatever was passed to `plot`, until it has been checked

FORMATS = {"svg": "svg", "png": "png", "pdf": "pdf", "eps": "eps", "tif": "tiff", "tiff": "tiff"}
KEYWORDS = ("size", "font_size", "xlabel", "ylabel", "xlim", "ylim", "greyscale", "letters", "dpi")
USUAL_FONT = 9.0  # points
MM = 1 / 25.4  # inches

_INCHES = {"mm": MM, "cm": 10 * MM, "in": 1.0, "inch": 1.0, "inches": 1.0, "pt": 1 / 72}
_LENGTH = re.compile(r"(.*?)\s*(mm|cm|inches|inch|in|pt)?")
_LEAST_SIDE, _MOST_SIDE, _ONE_COLUMN = 20 * MM, 1200 * MM, 120 * MM
_MOST_PIXELS, _MOST_PIXELS_ACROSS = 80e6, 30_000
_LONGEST_LABEL = 200
_KEEP = "auto"


class Limits(NamedTuple):
    """An end that is None stays as it is."""

    low: float | datetime | None
    high: float | datetime | None


@dataclass(frozen=True)
class FigureOptions:
    """Lengths are in inches. Labels and limits have one entry, or one for each panel; None keeps ours."""

    width: float | None = None
    height: float | None = None
    font_size: float = USUAL_FONT
    xlabel: tuple[str | None, ...] = ()
    ylabel: tuple[str | None, ...] = ()
    xlim: tuple[Limits | None, ...] = ()
    ylim: tuple[Limits | None, ...] = ()
    greyscale: bool = False
    letters: str = ""  # the first panel's, such as "A" or "(c)"
    dpi: int | None = None
    widest: float = math.inf  # for a page, which has a width but asks for no size

    def dpi_for(self, kind: str) -> int:
        return self.dpi or (600 if FORMATS.get(kind) == "tiff" else 300)

    def check_dots(self, kind: str, inches: Sequence[float] | None = None) -> int:
        """The dots to the inch of a file. Until it is drawn, a picture may be as low as any."""
        dpi = self.dpi_for(kind)
        if kind not in ("png", "tiff"):
            return dpi
        width, height = inches or (self.width or _LEAST_SIDE, self.height or _LEAST_SIDE)
        most = int(min((_MOST_PIXELS / (width * height)) ** 0.5, _MOST_PIXELS_ACROSS / max(width, height)))
        if self.dpi and dpi > most:
            message = f"at {dpi} dots to the inch, a picture of this size would have too many"
            raise fault("E005", message, hint=f"write --dpi {most}, or a smaller --size, or use .pdf or .eps")
        return min(dpi, most)


ON_PAPER = FigureOptions(font_size=8, widest=160 * MM)  # the text's width in our LaTeX documents
ON_A_PHONE = FigureOptions(font_size=8, widest=92 * MM)  # 348 px


def read_options(
    size: Given = None,
    font_size: Given = None,
    xlabel: Given = None,
    ylabel: Given = None,
    xlim: Given = None,
    ylim: Given = None,
    greyscale: Given = False,
    letters: Given = None,
    dpi: Given = None,
) -> FigureOptions:
    width, height = (None, None) if size is None else _size(size)
    usual = 8.0 if width and width < _ONE_COLUMN else USUAL_FONT
    return FigureOptions(
        width,
        height,
        usual if font_size is None else _between("--font-size", font_size, "pt", 4, 40, 8),
        _labels("--xlabel", xlabel),
        _labels("--ylabel", ylabel),
        _every_limit("--xlim", xlim),
        _every_limit("--ylim", ylim),
        bool(greyscale),
        _letters(letters),
        None if dpi is None else round(_between("--dpi", dpi, "dpi", 50, 2400, 600)),
    )


def image_format(path: str | os.PathLike[str]) -> str:
    """Call this before long work, so that a wrong suffix doesn't waste it."""
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        hint = f"end its name in .svg, .png, .pdf, .eps or .tiff, as in {Path(path).stem}.svg"
        raise fault("E005", f"can't tell what kind of picture '{path}' should be", hint=hint)
    return FORMATS[suffix]


def _refusal(option: str, given: Given, reason: str, hint: str) -> SpecError:
    return fault("E005", f"{option} can't be '{given}': {reason}", hint=hint)


def _number(given: Given) -> float | None:
    number: Given = read_number(given.strip()) if isinstance(given, str) else given
    is_number = isinstance(number, Real) and not isinstance(number, bool)
    return float(number) if is_number and abs(float(number)) < 1e300 else None


def _between(option: str, given: Given, unit: str, low: int, high: int, example: int) -> float:
    number = _number(given.strip().lower().removesuffix(unit) if isinstance(given, str) else given)
    if number is None or not low <= number <= high:
        raise _refusal(option, given, f"it is a number from {low} to {high}", f"write {option} {example}")
    return number


def _size(given: Given) -> tuple[float, float | None]:
    hint = "write a width, as in --size 85mm, or a width and a height, as in --size 17x10cm"
    parts = (
        given
        if isinstance(given, list | tuple)
        else re.split("[x\N{MULTIPLICATION SIGN}*]", str(given), flags=re.I)
    )
    sides = [_LENGTH.fullmatch(" ".join(str(part).lower().split())) for part in parts]
    numbers = [(_number(side[1]), side[2]) for side in sides if side]
    if len(numbers) not in (1, 2) or any(number is None for number, _ in numbers):
        raise _refusal("--size", given, "it is one or two lengths, in mm, cm, in or pt", hint)
    if not (last := numbers[-1][1]):
        raise _refusal("--size", given, "it needs a unit: mm, cm, in or pt", hint)
    inches = [round((number or 0) * _INCHES[unit or last], 10) for number, unit in numbers]
    if not all(_LEAST_SIDE - 1e-9 <= side <= _MOST_SIDE + 1e-9 for side in inches):
        raise _refusal("--size", given, "each side is from 20 mm to 1200 mm", hint)
    return inches[0], inches[1] if inches[1:] else None


def _labels(option: str, given: Given) -> tuple[str | None, ...]:
    labels = given if isinstance(given, list | tuple) else [] if given is None else [given]
    for label in labels:
        if label is not None and (not isinstance(label, str) or len(label) > _LONGEST_LABEL):
            reason = f"it is text of up to {_LONGEST_LABEL} characters"
            raise _refusal(option, str(label)[:40], reason, f'write {option} "Time (weeks)"')
    return tuple(None if label == _KEEP else label for label in labels)


def _every_limit(option: str, given: Given) -> tuple[Limits | None, ...]:
    if given is None:
        return ()
    given = given.tolist() if hasattr(given, "tolist") else given
    is_many = isinstance(given, list | tuple) and (not given or any(map(_is_range, given)))
    every = given if is_many else [given]
    return tuple(None if one is None or one == _KEEP else _limits(option, one) for one in every)


def _is_range(given: Given) -> bool:
    """Rather than one end of a range."""
    return isinstance(given, list | tuple) or (isinstance(given, str) and (".." in given or given == _KEEP))


def _limits(option: str, given: Given) -> Limits:
    hint = f"write {option} 0..100, or 0.. for one end, or 2020-03-01..2020-06-01 for dates"
    if isinstance(given, list | tuple) and len(given) == 1:
        given = given[0]
    ends: Sequence[Given] = given if isinstance(given, list | tuple) else str(given).split("..")
    if len(ends) != 2 or "..." in str(given):
        raise _refusal(option, given, "it has two ends, with two dots between them", hint)
    ends = [end.strip() or None if isinstance(end, str) else end for end in ends]
    low, high = read = [_end(end) for end in ends]
    if any(end is not None and value is None for end, value in zip(ends, read, strict=True)):
        raise _refusal(option, given, "each end is a number or a date", hint)
    if low is not None and type(low) is type(high) and low >= high:  # type: ignore[operator]
        raise _refusal(option, given, "the first end must be below the second", hint)
    return Limits(low, high)


def _end(given: Given) -> float | datetime | None:
    if isinstance(given, str) and given.endswith("%"):
        return None if (number := _number(given[:-1])) is None else number / 100
    day = iso_date(given) if isinstance(given, str) else given
    if isinstance(day, date):
        return datetime(*day.timetuple()[:6])
    return _number(given)


def _letters(given: Given) -> str:
    if given is None or isinstance(given, bool):
        return "A" if given else ""
    if not isinstance(given, str) or not re.fullmatch(r"[A-Za-z][.)]?|\([A-Za-z]\)", given):
        hint = 'write --letters A, or --letters "(a)"'
        raise _refusal("--letters", given, "it is the first panel's letter, as it should be printed", hint)
    return given
