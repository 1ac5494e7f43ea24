"""Equations in a rescaled time, such as `du/dτ = ...` or `u'(τ) = ...`."""

import re

from epispec.diagnostics import fault
from epispec.importers.printed.markup import Plain

_LEFT_SIDE = re.compile(
    r"(?:/ ?[⟮(]?[d∂] ?(?:τ|tau)(?![\w'])[^\n;=,+-]{0,40}|'(?:_\{\w+\})? ?\( ?(?:τ|tau) ?\)[ &]*)="
)
_TAU = re.compile(r"(?<![_{])τ(?![_\d'])|(?:(?<![\w{])|(?<=\bd))tau(?![\w'])")
_T = re.compile(r"(?:(?<![\w{])|(?<=\bd))t(?![\w}])")


def rename(plain: Plain) -> bool:
    """Call the time t, if the left sides call it τ. True if they do."""
    if not _LEFT_SIDE.search(plain.text):
        return False
    if other := _T.search(plain.text):
        hint = "keep one system, with one name for its time"
        raise fault(
            "E635", "this has t, and other equations have τ as the time", plain.place(*other.span()), hint
        )
    changes = []
    for found in _TAU.finditer(plain.text):
        start, end = found.span()
        before, after = plain.text[max(start - 1, 0) : start], plain.text[end : end + 1]
        changes.append((start, end, " " * (before.isalpha() and before != "d") + "t" + " " * after.isalpha()))
    plain.replace(changes)
    return True
