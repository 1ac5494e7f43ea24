"""Text that is one number and nothing else: a cell, or the value of an option."""

import re
import unicodedata

DASHES = "−–—‐‑‒﹣－"  # each stands for a minus sign
TIMES_SIGNS = "×·⋅∙•∗⨯"
RAISED_DIGITS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
INVISIBLE = "\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff"

_ASCII = str.maketrans(
    {**dict.fromkeys(DASHES, "-"), **dict.fromkeys(INVISIBLE), "＋": "+", "．": ".", "，": ","}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_SPACED = re.compile(r"[-+]?[0-9]{1,3}([ \xa0\u202f\u2009'’][0-9]{3})+([.,][0-9]+)?")
_GROUPED = {
    # In India the groups before the last have two digits: 12,34,567.
    ".": re.compile(r"[-+]?([1-9][0-9]{0,2}(,[0-9]{3})+|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3})(\.[0-9]*)?"),
    ",": re.compile(r"[-+]?[1-9][0-9]{0,2}(\.[0-9]{3})+(,[0-9]*)?"),
}
_POWER_OF_TEN = re.compile(
    rf"(?:([-+]?[0-9.,]+)\s*[{TIMES_SIGNS}*xX]\s*|([-+]?))10"
    rf"(?:(?:\^|\*\*)(?:([-+]?[0-9]+)|[({{]([-+]?[0-9]+)[)}}])|([⁻⁺]?[{RAISED_DIGITS}]+))"
)
_LONGEST = 400  # characters; the largest float has 309 digits


def read_number(text: str, mark: str = ".") -> float | None:
    """The number that all of `text` spells, with this decimal mark; the other mark may part thousands.

    It is infinite if it overflows. What a formula would misread, such as `0·35`, is no number here either.
    """
    if mark == "." and _PLAIN.fullmatch(text):
        return float(text)
    text, group = in_ascii(text), "," if mark == "." else "."
    if group in text:
        if not _GROUPED[mark].fullmatch(text):
            return None
        text = text.replace(group, "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def in_ascii(text: str) -> str:
    """A number with plain signs, no spaces between thousands, and `e` for its power of ten."""
    if text.isascii() and text.replace(".", "").isalnum():
        return text
    text = text.translate(_ASCII).strip()
    if len(text) > _LONGEST:
        return text
    if _SPACED.fullmatch(text):
        return re.sub(r"[^-+0-9.,]", "", text)
    if power := _POWER_OF_TEN.fullmatch(text):
        return f"{power[1] or power[2] + '1'}e{lowered(power[3] or power[4] or power[5])}"
    return text


def lowered(text: str) -> str:
    """Raised digits and signs as ordinary ones."""
    return unicodedata.normalize("NFKC", text).translate(_ASCII)


def decimal_marks(text: str) -> list[str]:
    """The decimal marks with which `text` is a number: both for `12` and `1,234`, none for a word."""
    return [mark for mark in ".," if read_number(text, mark) is not None]


def has_two_readings(text: str) -> bool:
    """Whether the one mark in it may be a decimal mark or may part thousands, as in `1,234` and `1.234`."""
    return bool(_EITHER.fullmatch(in_ascii(text)))


def is_plain(text: str) -> bool:
    """Whether every program reads this as a number."""
    return bool(_PLAIN.fullmatch(text))


def has_spaced_thousands(text: str) -> bool:
    return bool(_SPACED.fullmatch(text))
