"""What checking one claim finds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal

from epispec.expression.nodes import Expr
from epispec.expression.sentence import Sentence
from epispec.proving.verdict import AT_VALUES, Verdict

_WHOLE_TOLERANCE = 1e-9
_ROUNDING = 1e-13  # of our own arithmetic, so that a tie may go either way


@dataclass(frozen=True, kw_only=True)
class Finding(Verdict):
    """The verdict on a claim, with the `formula` of its left side and its `value` at the spec's values."""

    formula: Expr | None = None
    value: float | str | bool | None = None
    given: tuple[Sentence, ...] = ()  # those of its assumptions that chose a root or a branch
    valueless: bool = False  # the claimed formula has no value at the counterexample
    only_one_found: bool = False  # it is about an endemic equilibrium, and others are not ruled out
    at_start: bool = False  # it is about the model before any of its events

    @property
    def holds(self) -> bool | None:
        return self.proved if self.proved or self.refuted else None


def undecided(*words: Sentence, formula: Expr | None = None) -> Finding:
    return Finding("unknown", words, formula=formula)


def decided(
    value: str | bool, holds: bool, words: Sentence, assumed: tuple[Sentence, ...] = (AT_VALUES,)
) -> Finding:
    return Finding("proved" if holds else "refuted", words, assumed, value=value)


def by_verdict(verdict: Verdict, claimed: bool) -> Finding:
    """For a claim that a theorem's statement is true, or that it is false."""
    if verdict.verdict == "unknown":
        return undecided(verdict.words)
    return decided(verdict.proved, verdict.proved == claimed, verdict.words)


def agrees(value: float, digits: str) -> bool:
    """A whole number must be met to 1e-9, and any other when rounded to the digits that it has."""
    claimed = Decimal(digits)
    if digits.lstrip("+-").isdigit():
        return abs(value - float(claimed)) <= _WHOLE_TOLERANCE * max(1.0, abs(float(claimed)))
    half = Decimal(5).scaleb(int(claimed.as_tuple().exponent) - 1)
    return abs(Decimal(value) - claimed) <= half + Decimal(_ROUNDING * abs(value))


def number_outcome(value: float, digits: str, formula: Expr | None) -> Finding:
    if not math.isfinite(value):
        return undecided("It has no finite value at the spec's values.", formula=formula)
    written = len(Decimal(digits).as_tuple().digits)
    shown = f"{value:.{min(15, max(6, written + 1))}g}"
    if agrees(value, digits):
        return Finding("proved", (f"At the spec's values it is {shown}.",), formula=formula, value=value)
    if float(shown) == float(digits):
        shown = repr(value)
    is_close = digits.lstrip("+-").isdigit() and abs(value - float(digits)) < 0.5 and float(digits)
    advice = (
        " A whole number is taken as exact: write a decimal point to round."
        if is_close and abs(value / float(digits) - 1) < 0.01
        else ""
    )
    return Finding(
        "refuted",
        (f"At the spec's values it is {shown}, not {digits}.{advice}",),
        formula=formula,
        value=value,
    )
