"""A chart's text in other scripts: each label gets a font that has its letters, or else marks for them."""

import re
import unicodedata

from matplotlib.cbook import is_math_text
from matplotlib.font_manager import FontProperties
from matplotlib.patheffects import Normal
from matplotlib.text import Text

from epispec.names import GREEK
from epispec.views.render import typefaces
from epispec.views.render.lettering import is_right_to_left, isolated, legible, needs_layout

_RIGHTWARDS, _OPEN, _CLOSE = "\u200e", "\u2067", "\u2069"  # Unicode's signs of direction, which don't show
_OTHER_SPACE = re.compile("[\u0085\u1680\u2028\u2029\u3000]")  # which the usual font lacks
_FORMULA = re.compile(r"(?<!\\)\$(.*?)\$")
_SIGNS = GREEK | {"times": "×", "mathrm": "", "mathcal": "", "text": ""}
_DIGITS = {"_": str.maketrans("0123456789-", "₀₁₂₃₄₅₆₇₈₉₋"), "^": str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")}


def enclosed(text: str) -> str:
    """Users' text, such that a label that is made of it keeps its parts in their order."""
    return isolated(text, _OPEN, _CLOSE)


def showable(label: str) -> str:
    """A whole label as it is to be drawn."""
    if label.isascii():
        return label
    label = re.sub(
        f"{_OPEN}(.*?){_CLOSE}",
        lambda found: found[0] if any(map(is_right_to_left, found[1])) else found[1],
        legible(_OTHER_SPACE.sub(" ", label)),
    )
    if is_math_text(label) and _is_foreign(label) and not _one_family(label):
        label = _FORMULA.sub(lambda found: _plain(found[1]), label)
    return line_by_line(label)


def line_by_line(label: str) -> str:
    """Each line is laid out alone, so each must say which way its parts run."""
    if not any(map(is_right_to_left, label)):
        return label
    lines, is_open = [], False
    for line in label.replace(_RIGHTWARDS, "").split("\n"):
        line = _OPEN * is_open + line
        is_open = line.rfind(_OPEN) > line.rfind(_CLOSE)
        lines.append(_RIGHTWARDS + line + _CLOSE * is_open)
    return "\n".join(lines)


def letters_of(word: str) -> list[str]:
    """Each with its accents and vowel signs, from which no line break may part it."""
    letters: list[str] = []
    for letter in re.findall(r"\\\$|.", word):
        if letters and unicodedata.category(letter[0]) in ("Mn", "Mc", "Me", "Cf"):
            letters[-1] += letter
        else:
            letters.append(letter)
    return letters


def set_font(text: Text) -> None:
    """Other scripts are drawn as outlines: a PDF or an EPS can't hold every kind of installed font."""
    if _is_foreign(label := text.get_text()):
        text.set_fontfamily((is_math_text(label) and _one_family(label)) or typefaces.families(label))
        text.set_path_effects(text.get_path_effects() or [Normal()])


def font_for(label: str) -> FontProperties:
    """For measuring it."""
    set_font(sample := Text(text=label))
    return sample.get_fontproperties()


def _is_foreign(label: str) -> bool:
    return not label.isascii() and (any(map(needs_layout, label)) or bool(typefaces.choice(label).files))


def _one_family(label: str) -> str | None:
    """Beside a formula, matplotlib takes all letters from one font, and lays none of them out."""
    return None if any(map(needs_layout, label)) else typefaces.family_of_all(_FORMULA.sub("", label))


def _plain(code: str) -> str:
    r"""One of our own formulas as text: `\beta_{1}` as `β₁`."""
    text = re.sub(r"\\([A-Za-z]+)", lambda found: _SIGNS.get(found[1], found[1]), code)
    text = re.sub(
        r"([_^])(\{-?\d+\}|\d)", lambda found: found[2].translate(_DIGITS[found[1]]), text, flags=re.ASCII
    )
    return re.sub(r"[{}\\]", "", text)
