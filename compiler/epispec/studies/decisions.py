"""What a comparison comes to over the draws: intervals, and the chance that each strategy is the best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epispec.expression.evaluate import Array
from epispec.simulation.run import quantiles
from epispec.studies.ranking import SAME, Ranking

_TAIL = 0.025
_WORTHS = 201


class Interval(NamedTuple):
    """For each row: the ends of the 95% interval, and the median. NaN where there is none."""

    low: Array
    median: Array
    high: Array

    @classmethod
    def of(cls, draws: Array) -> "Interval":
        return cls(*quantiles(draws.T, [_TAIL, 0.5, 1 - _TAIL]))


class Ratio(NamedTuple):
    """The 95% interval of an ICER. An end that it doesn't have is NaN, and `note` says why."""

    low: float = np.nan
    high: float = np.nan
    note: str = ""


@dataclass(frozen=True, eq=False)
class OverDraws:
    """`values` has each Q as (rows, draws), and `averted` the same for the harm averted.

    `acceptability` is (rows, `worth`): the share of draws in which a row has the greatest net benefit, if
    averting one unit of harm is worth so much.
    """

    source: str
    values: Mapping[str, Array] = field(repr=False)
    averted: Array | None = field(default=None, repr=False)
    ratios: Sequence[Ratio] = ()
    worth: Array | None = field(default=None, repr=False)
    acceptability: Array | None = field(default=None, repr=False)


def over_draws(
    source: str, values: Mapping[str, Array], harm: str | None, ranking: Ranking | None
) -> OverDraws:
    if harm is None:
        return OverDraws(source, values)
    averted = difference(values[harm][:1], values[harm])
    if ranking is None:
        return OverDraws(source, values, averted)
    is_whole = np.isfinite(values[ranking.cost_label] + values[harm]).all(axis=0)
    costs, harms = values[ranking.cost_label][:, is_whole], values[harm][:, is_whole]
    rows = {one.name: at for at, one in enumerate(ranking.strategies)}
    ratios = []
    for at, one in enumerate(ranking.strategies):
        other = None if one.icer is None else rows[one.against[0]]
        ratios.append(
            Ratio()
            if other is None
            else _ratio(difference(costs[at], costs[other]), difference(harms[other], harms[at]))
        )
    worth = np.linspace(0, _largest_worth(ranking, ratios, costs, harms), _WORTHS)
    best = np.array(
        [np.bincount((costs + each * harms).argmin(axis=0), minlength=len(costs)) for each in worth]
    )
    return OverDraws(source, values, averted, ratios, worth, best.T / costs.shape[1])


def difference(first: Array, second: Array) -> Array:
    """0 where it is within the solver's error."""
    return np.where(np.isclose(first, second, rtol=SAME, atol=0), 0.0, first - second)


def _ratio(extra: Array, averted: Array) -> Ratio:
    """A ratio is negative both where a strategy wins on both counts and where it loses on both.

    So only draws that avert harm give one. One that averts none ranks above every ratio if it saves nothing,
    and against either end if it does save.
    """
    helps = averted > 0
    ratios = extra / np.where(helps, averted, 1)
    lowest = np.where(helps, ratios, np.where(extra < 0, -np.inf, np.inf))
    highest = np.where(helps, ratios, np.inf)
    with np.errstate(invalid="ignore"):
        ends = np.quantile(lowest, _TAIL), np.quantile(highest, 1 - _TAIL)
    low, high = (float(end) if np.isfinite(end) else np.nan for end in ends)
    notes = []
    if (saves := helps & (extra < 0)).any():
        notes.append(
            f"costs less and averts more in {_share(saves.mean())} of the draws, whose ICER is negative"
        )
    if not helps.all():
        lacking = " or ".join(word for word, end in (("lower", low), ("upper", high)) if np.isnan(end))
        notes.append(f"averts no more in {_share(1 - helps.mean())} of the draws")
        notes[-1] += f", so its ICER has no {lacking} limit" if lacking else ""
    return Ratio(low, high, "; ".join(notes))


def _share(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{share:.1%}"


def _largest_worth(ranking: Ranking, ratios: Sequence[Ratio], costs: Array, harms: Array) -> float:
    """Far enough for the curves to level off, though an ICER's interval may run on without end."""
    pairs = zip(ranking.strategies, ratios, strict=True)
    ends = [1.3 * np.fmin(max(own.high, one.icer), 4 * one.icer) for one, own in pairs if one.icer]
    spreads = [float(np.ptp(each, axis=0).mean()) for each in (costs, harms)]
    return float(max(ends)) if ends else 2 * spreads[0] / spreads[1] if all(spreads) else 1.0
