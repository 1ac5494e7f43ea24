"""What is estimated, within what bounds, and the coordinates in which it is searched for."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from epispec.diagnostics import SpecError, fault, notify
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Ref
from epispec.frontend.version import Version
from epispec.simulation.options import entries
from epispec.studies.fit.ties import NUISANCE
from epispec.studies.variation import share_names, variations
from epispec.system.distributions import Prior
from epispec.system.parts import Quantity
from epispec.system.priors import declared_priors
from epispec.system.values import find_given, start_values

Span: TypeAlias = tuple[float, float]
Estimate: TypeAlias = str | Sequence[str] | Mapping[str, Span | None]

_MOST_UNKNOWNS = 50
_REACH = 1e14  # how far from its first value, as a factor, one with no bound may go
_STEPS = 1e6  # the same, in widths, for one that may be negative
_INITIAL = re.compile(r"initial\((.*)\)|(.*)\(0\)")


@dataclass(frozen=True)
class Unknown:
    """Numbers here are in the declared unit."""

    name: str
    quantity: Quantity
    given: float  # NaN if the spec has no value that a search could start from
    low: float
    high: float
    prior: Prior | None = None

    @property
    def is_nuisance(self) -> bool:
        """Whether it belongs to `--loss`, and not to the model."""
        return self.quantity.name == NUISANCE

    @property
    def width(self) -> float:
        """What a step of 1 changes it by, if it may be negative."""
        if math.isfinite(self.high - self.low) or not self.prior:
            return self.high - self.low
        spread = float(np.ptp(self.prior.quantile([0.025, 0.975])))
        return min(spread, 2 * abs(self.typical) or spread)

    @property
    def typical(self) -> float:
        if not math.isnan(self.given):
            return self.given
        if self.prior:
            return float(self.prior.quantile(0.5))
        return (self.low + self.high) / 2 if math.isfinite(self.high) else 1.0


class Unknowns:
    """A point has the logarithm of each value. One whose range goes below 0 has its share of that range."""

    def __init__(self, each: Sequence[Unknown]) -> None:
        self.each, self.names = tuple(each), tuple(one.name for one in each)
        self.lows, self.highs, typical = np.array([(one.low, one.high, one.typical) for one in each]).T
        self.logged = self.lows >= 0
        self.widths = np.where(self.logged, 1.0, [one.width for one in each])
        self.has_priors = any(one.prior for one in each)
        self._factors = np.array([one.quantity.factor for one in each])
        self.first = self.point(typical)
        lowest = np.maximum(
            self.lows, typical - _STEPS * self.widths, where=~self.logged, out=self.lows.copy()
        )
        highest = np.where(self.logged, typical * _REACH, typical + _STEPS * self.widths)
        self.lower = self.point(np.where(self.lows == 0, typical / _REACH, lowest))
        self.upper = self.point(np.where(np.isinf(self.highs), highest, self.highs))

    def __len__(self) -> int:
        return len(self.each)

    def point(self, values: Array) -> Array:
        return np.where(self.logged, np.log(np.where(self.logged, values, 1.0)), values / self.widths)

    def values(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            values = np.where(self.logged, np.exp(points), points * self.widths)
        return np.minimum(np.maximum(values, self.lows), self.highs)

    def batch(self, points: Array) -> dict[str, Array]:
        """The values at each of the points, in the model's time."""
        columns = zip(self.each, (self.values(points) * self._factors).T, strict=True)
        return {one.name: values for one, values in columns if not one.is_nuisance}

    def nuisances(self, points: Array) -> dict[str, Array]:
        """That of `--loss`, which is the last if there is one, as a column."""
        return {NUISANCE: self.values(points)[:, -1:]} if self.each[-1].is_nuisance else {}

    def log_stretch(self, points: Array) -> Array:
        """The logarithm of each value's slope in its coordinate, but for a constant."""
        return np.where(self.logged, points, 0.0)

    def penalties(self, points: Array) -> Array:
        """For each value, twice the negative logarithm of its prior's density."""
        values, found = self.values(points), np.zeros(points.shape)
        for at, one in enumerate(self.each):
            if one.prior and one.prior.family != "uniform":
                found[..., at] = -2 * one.prior.log_density(values[..., at])
        return found


def requests(estimate: Estimate) -> list[tuple[str, str]]:
    """Each name, with the range that was written after it, if any."""
    if isinstance(estimate, Mapping):
        estimate = [
            name if span is None else f"{name}={'..'.join(map(str, span))}" for name, span in estimate.items()
        ]
    parts = [part.partition("=") for part in entries(estimate)]
    if not parts:
        raise fault(
            "E860", "there is nothing to estimate", hint="name parameters, as in --estimate beta,gamma"
        )
    return [(_bare(name.strip()), span.strip()) for name, _, span in parts]


def _bare(name: str) -> str:
    """`I(0)` and `initial(I)` are other ways to name an initial value."""
    found = _INITIAL.fullmatch(name)
    return found[1] or found[2] or name if found else name


def unknowns_of(version: Version, estimate: Estimate) -> Unknowns:
    system = version.system
    found: dict[str, Unknown] = {}
    ranged: set[str] = set()
    shares, values, priors = share_names(system), start_values(system), declared_priors(system)
    for name, written in requests(estimate):
        quantity, positions = find_given(system, name)
        if quantity.kind not in ("parameter", "compartment"):
            message = f"only parameters and initial values can be estimated, and {name} is neither"
            raise fault("E860", message, quantity.place, "put a parameter in its formula, and estimate that")
        span = _span(version, name, written) if written else quantity.range
        elements = quantity.elements_at(positions)
        if len({*found, *elements}) > _MOST_UNKNOWNS:
            hint = "estimate a few parameters that the others are derived from"
            raise fault("E003", f"a fit can estimate at most {_MOST_UNKNOWNS} values", hint=hint)
        for element, value in zip(elements, np.ravel(values[quantity.name][positions]).tolist(), strict=True):
            is_share = quantity.name in shares and not quantity.unit and not value > 1
            is_order = system.order is not None and system.order.value is Ref(element)
            bounds = span or (0.0, 1.0 if is_share or is_order else math.inf)
            prior = replace(priors[element], range=span) if element in priors else None
            bounds = prior.support if prior else bounds
            if element in ranged and (found[element].low, found[element].high) != bounds and not positions:
                message = f"the first range of {element} in --estimate has no effect: it is named again"
                notify("W152", message, hint="name it once")
            found[element] = _unknown(element, quantity, value / quantity.factor, bounds, prior)
        ranged.update(elements if written else ())
    return Unknowns(list(found.values()))


def _span(version: Version, name: str, written: str) -> Span:
    if ".." not in written or ":" in written:
        hint = f'write --estimate "{name}=0.1..2" to bound it, or --set "{name}=0.5" to give it a first value'
        raise fault("E861", f"in --estimate, what follows '{name}=' must be a range", hint=hint)
    try:
        (one,) = variations(version, f"{name}={written}")
    except SpecError as error:
        if error.diagnostics[0].code == "E055":
            raise
        hint = f'write the lower bound, two dots and the upper bound, as in "{name}=0.1..2"'
        raise fault("E861", f"can't read the range in --estimate {name}={written}", hint=hint) from None
    return one.span or (one.values[0], one.values[-1])


def _unknown(name: str, quantity: Quantity, value: float, bounds: Span, prior: Prior | None) -> Unknown:
    low, high = bounds
    if not low < high:
        hint = f'give it room, as in --estimate "{name}=0.1..2", or leave it out'
        raise fault("E861", f"{name} can't be estimated between {low:g} and {high:g}", quantity.place, hint)
    if value < 0 and math.isinf(high) and not prior:
        hint = f'give it a range that goes below 0, as in --estimate "{name}={4 * value:g}..{-4 * value:g}"'
        raise fault("E861", f"{name} is negative, but estimates stay positive", quantity.place, hint)
    usable = low <= value <= high and (value > 0 or low < 0)
    usable &= not prior or (low < value < high and bool(np.isfinite(prior.log_density(value))))
    return Unknown(name, quantity, value if usable else math.nan, low, high, prior)
