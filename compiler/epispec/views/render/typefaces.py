"""Finding fonts for the letters that matplotlib's usual one lacks. `lettering` decides what to do without."""

import re
import threading
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib import font_manager, ft2font

LAYS_OUT = hasattr(ft2font, "__libraqm_version__")  # it joins and orders letters, from matplotlib 3.11
USUAL = "DejaVu Sans"
_BUNDLED = [
    str(Path(matplotlib.get_data_path(), "fonts", "ttf", f"{name}.ttf"))
    for name in ("DejaVuSans", "STIXGeneral")
]
_UNSEEN = re.compile("[\\s\u200c-\u200f\u2066-\u2069\ufe00-\ufe0f]")
# Flags, skin tones and joined emoji. A font may have their parts, and would then draw those side by side.
COMPOSED_EMOJI = re.compile(
    "[\U0001f1e6-\U0001f1ff]|[\u2600-\u27bf\U0001f300-\U0001faff]"
    "(?:\ufe0f?(?:[\U0001f3fb-\U0001f3ff]|\u200d[\u2600-\u27bf\U0001f300-\U0001faff]))+\ufe0f?"
)
_PLACEHOLDERS = re.compile("last ?resort|unifont|blank", re.IGNORECASE)  # they claim every letter
_lock = threading.Lock()


class Choice(NamedTuple):
    files: tuple[str, ...]  # of the fonts that are needed besides the usual one
    missing: str  # the letters that no font has


@lru_cache(maxsize=4096)
def choice(text: str) -> Choice:
    """The letters of one script all come from one font, since letters from two would not join."""
    missing = ""
    scripts: dict[str, set[str]] = {}
    for letter in _UNSEEN.sub("", COMPOSED_EMOJI.sub("", text)):
        if not letter.isascii():
            scripts.setdefault(re.split("[ -]", unicodedata.name(letter, ""))[0], set()).add(letter)
    files: list[str] = []
    with _lock:
        for script, letters in scripts.items():
            absent = {letter for letter in letters if ord(letter) not in _letters_of(_BUNDLED[0])}
            if not absent:
                continue
            wanted = letters if script == "ARABIC" else absent
            # A private-use letter has no name, and is another picture in each font.
            fonts = _candidates(files) if script else ()
            if found := next((file for file in fonts if _has(file, wanted)), None):
                files += [found] * (found not in files)
            else:
                missing += "".join(sorted(wanted))
    return Choice(tuple(files), missing)


def families(text: str, usual: Sequence[str] = (USUAL,)) -> list[str]:
    """The font families in which matplotlib is to look for each letter of the text, in order."""
    chosen = [_family(file) for file in choice(text).files]
    # The usual font has most Arabic letters, and would take those out of an Urdu word.
    is_arabic = any(unicodedata.bidirectional(letter) == "AL" for letter in text)
    return list(dict.fromkeys([*chosen, *usual, USUAL] if is_arabic else [*usual, USUAL, *chosen]))


def family_of_all(text: str) -> str | None:
    """The one font that the text needs besides the usual, if that has all of its other letters too."""
    files = choice(text).files
    is_enough = len(files) == 1 and _letters_of(files[0]) >= set(map(ord, text.replace("\n", "")))
    return _family(files[0]) if is_enough else None


def _candidates(chosen: Sequence[str]) -> Iterator[str]:
    yield from (*chosen, *_BUNDLED[1:])
    yield from installed()


@cache
def installed() -> list[str]:
    """The computer's fonts, the plainest and fullest first. matplotlib's own list lacks new ones."""
    ranked = []
    for file in font_manager.findSystemFonts():
        try:
            font = ft2font.FT2Font(file)
        except (OSError, RuntimeError, ValueError):
            continue
        if font.scalable and not _PLACEHOLDERS.search(font.family_name):
            is_plain = font.style_name in ("Regular", "Book", "Normal", "Roman")
            ranked.append((not is_plain, "Serif" in font.family_name, -font.num_glyphs, file))
    return [file for *_, file in sorted(ranked)]


@cache
def _letters_of(file: str) -> frozenset[int]:
    return frozenset(ft2font.FT2Font(file).get_charmap())


def _has(file: str, letters: set[str]) -> bool:
    """A font of coloured emoji lists its letters, but has no outlines for them."""
    try:
        font = ft2font.FT2Font(file)
        if not all(font.get_char_index(ord(letter)) for letter in letters):
            return False
        font.set_size(12, 72)
        font.load_char(ord(max(letters)))
        return len(font.get_path()[0]) > 0
    except (OSError, RuntimeError, ValueError):
        return False


def _family(file: str) -> str:
    """A name that matplotlib resolves to this very file, where the family's own could give another."""
    name = f"epispec {Path(file).stem}"
    known = font_manager.fontManager.ttflist
    if all(entry.name != name for entry in reversed(known)):
        known.append(font_manager.FontEntry(fname=file, name=name, weight=400, size="scalable"))
    return name
