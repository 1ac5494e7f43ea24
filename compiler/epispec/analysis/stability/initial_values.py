"""What a verdict is worth where a rate reads `initial()`, so that each start has equations of its own."""

from collections.abc import Sequence
from dataclasses import replace

from epispec.analysis.stability.region import Limit, conserved
from epispec.analysis.stability.setting import Setting
from epispec.diagnostics import series
from epispec.expression.sentence import Sentence
from epispec.proving.verdict import ALL_POSITIVE, Verdict, unknown


def with_start_held(verdict: Verdict, setting: Setting) -> Verdict:
    """A proof at the spec's values took each `initial()` for one more number."""
    if not verdict.proved or not setting.starts_read or ALL_POSITIVE in verdict.assumed:
        return verdict
    held = tuple((start, " keeps the spec's value") for start in setting.starts_read)
    return replace(verdict, assumed=(*verdict.assumed, *held))


def for_every_start(verdict: Verdict, setting: Setting, limits: Sequence[Limit]) -> Verdict:
    """A theorem fixes the conserved totals anyway. Any other `initial()` differs from start to start."""
    fixed = {limit.bound for limit in conserved(limits)}
    loose: list[Sentence] = [start for start in setting.starts_read if start not in fixed]
    if not loose or not verdict.proved:
        return with_start_held(verdict, setting)
    return unknown(
        ("A rate reads ", series(loose), ", so another start has other rates, and may end elsewhere."),
        " If you mean a fixed number, write a parameter in its place. Then this holds: ",
        verdict.words,
    )
