"""Positivity and the invariant region, which every other theorem rests on."""

from __future__ import annotations

from dataclasses import replace

from epispec.analysis.stability.bounded import boundedness
from epispec.analysis.stability.positivity import holds_within, positivity
from epispec.analysis.stability.region import Limit, limits
from epispec.analysis.stability.setting import Setting
from epispec.proving.verdict import Verdict, unknown


def feasibility(setting: Setting, within: bool = False) -> tuple[Verdict, Verdict, list[Limit]]:
    """Positivity, boundedness and the limits. With `within`, boundedness may be of starts in the region."""
    positive, found = positivity(setting), limits(setting)
    if positive.proved:
        return positive, boundedness(setting, found, everywhere=True), found
    bounded = unknown("It rests on positivity, which is not proved.")
    if not holds_within(setting, [limit.room for limit in found]):
        return positive, bounded, []
    if within and found:
        bounded = boundedness(setting, found, everywhere=False)
    note = " But no compartment turns negative from a start inside the invariant region."
    return replace(positive, words=(positive.words, note)), bounded, found


def excused(verdict: Verdict, ran_out: bool) -> Verdict:
    if ran_out and verdict.verdict == "unknown":
        return unknown(verdict.words, " The algebra ran out of time.")
    return verdict
