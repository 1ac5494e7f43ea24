"""Impulsive equations, such as `S(nT^+) = (1 - p) S(nT)`, or `ΔS = -p S` at `t = nT`."""

import re

from epispec.diagnostics import fault
from epispec.importers.printed.markup import Plain
from epispec.importers.printed.words import WORD, spelled

_MULTIPLE = rf"[nkm] ?\*? ?(?P<period>{WORD}|[0-9.]+)"
_SIDE = r"(?: ?\^ ?⟮? ?(?P<side>[-+]) ?⟯?)"
_ARGUMENT = re.compile(rf"\( ?(?:t|{_MULTIPLE}){_SIDE}? ?\)(?P<left>[ &]*=(?!=))?")
_WHEN = re.compile(rf"(?:⟨?(?:if|for|at|when)⟩? +)?(?<![\w{{])t *(?:=|!=) *{_MULTIPLE}(?= *(?:[\n;,.&]|\Z))")
_COUNT = re.compile(r"(?<![\w{])[nkm] *(?:= *(?P<first>[01]) *,[\d, ]*(?:…|\.\.\.)|∈[^\n;,]*)")
_JUMP = re.compile(rf"Δ ?(?P<name>{WORD})(?: ?\( ?(?:t|{_MULTIPLE}) ?\))?(?=[ &]*=)")
_HINT = "write S(nT^+) = (1 - p) S(nT), with one period; or leave it out, and add an event to the spec"

AFTER, JUMP = "(↑)", "↟"
"""What the plain text has for the two kinds of left side: `S(↑)`, and `↟S`."""


def take_period(plain: Plain) -> tuple[str, bool] | None:
    """The time between pulses, and whether they are counted from 0. This marks their left sides."""
    arguments = list(_ARGUMENT.finditer(plain.text))
    times = list(_WHEN.finditer(plain.text))
    sided = [each for each in arguments if each["side"]]
    jumps = list(_JUMP.finditer(plain.text)) if times else []
    if not sided and not jumps:
        return None
    place = plain.place(*(sided or jumps)[0].span())
    periods = {spelled(each["period"]) for each in (*arguments, *times) if each["period"]}
    if len(periods) != 1:
        raise fault("E635", "can't tell the period of this pulse", place, _HINT)
    counts = list(_COUNT.finditer(plain.text))
    changes = [(*each.span(), "") for each in (*times, *counts)]
    for each in arguments:
        if each["side"] == ("-" if each["left"] else "+"):
            message = "a pulse gives the values after it from those before it"
            raise fault("E635", message, plain.place(*each.span()), _HINT)
        if each["side"] or each["period"]:
            changes.append((each.start(), each.start("left"), AFTER) if each["left"] else (*each.span(), ""))
    plain.overwrite([*changes, *((*each.span(), JUMP + each["name"]) for each in jumps)])
    return periods.pop(), any(each["first"] == "0" for each in counts)
