"""How far predictions are from the data. Arrays of predictions have the observations as their last axis."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from epispec.diagnostics import fault, suggestion
from epispec.expression.evaluate import Array

LEVEL = 0.95
SIZES = (1e-3, 1e7)  # of the negative binomial, which at the upper end is the Poisson

_LEAST_MEAN = 1e-30  # keeps a search going where the model predicts nothing
_RESOLUTION = 1e-7
_NEWTON_STEPS = 25


class Loss(ABC):
    """The cost is a sum of squares, or else twice the negative log-likelihood.

    Either way it is the sum of the squared residuals and a term that the predictions don't affect.
    """

    name: ClassVar[str]
    of_counts: ClassVar[bool] = True
    extra_unknowns: ClassVar[int] = 1  # the spread of the errors, where it is estimated too

    def __init__(self, data: Array) -> None:
        self.data = data

    def size(self, means: Array) -> Array:
        """The negative binomial's best size for each row of means, with a last axis of length 1."""
        return np.full((*means.shape[:-1], 1), np.inf)

    @abstractmethod
    def residuals(self, means: Array, size: Array) -> Array: ...

    @abstractmethod
    def cost(self, means: Array, size: Array) -> Array: ...

    @abstractmethod
    def allowance(self, cost: float, freedom: int) -> float:
        """How far above the least cost the ends of an interval are."""

    def local(self, means: Array, steps: Array) -> tuple[Array, Array, Array]:
        """The cost, half its gradient and half its curvature, from each point and a step along each axis."""
        size = self.size(means[:, 0])
        residuals = self.residuals(means, size[:, None])
        slopes = (residuals[:, 1:] - residuals[:, :1]) / steps[:, :, None]
        slopes[~np.isfinite(slopes)] = 0
        gradient = (slopes @ residuals[:, 0, :, None])[..., 0]
        return self.cost(means[:, 0], size), gradient, slopes @ slopes.swapaxes(1, 2)

    def variance(self, means: Array, size: Array) -> Array:
        """Of an observation. For squares it is in units of the errors' variance."""
        means = np.maximum(means, _LEAST_MEAN)
        return means * (1 + means / size)

    def objective(self, cost: float) -> float:
        return cost / 2

    def aic(self, cost: float, unknowns: int) -> float:
        return cost + 2 * (unknowns + self.extra_unknowns)


class Squares(Loss):
    name = "squares"
    of_counts = False

    def residuals(self, means: Array, size: Array) -> Array:
        return means - self.data

    def cost(self, means: Array, size: Array) -> Array:
        return np.asarray(((means - self.data) ** 2).sum(-1))

    def allowance(self, cost: float, freedom: int) -> float:
        """Exact data leaves nothing but the solver's error, and no interval is finer than that."""
        return float(np.maximum(cost * f_ratio(freedom), _RESOLUTION**2 * (self.data**2).sum()))

    def variance(self, means: Array, size: Array) -> Array:
        return np.ones_like(means)

    def objective(self, cost: float) -> float:
        return cost

    def aic(self, cost: float, unknowns: int) -> float:
        count = len(self.data)
        return super().aic(count * (math.log(2 * math.pi * cost / count) + 1), unknowns) if cost else math.nan


class Poisson(Loss):
    name = "poisson"
    extra_unknowns = 0

    def __init__(self, data: Array) -> None:
        super().__init__(data)
        self._perfect = 2 * (data - special.xlogy(data, data) + special.gammaln(data + 1)).sum()

    def residuals(self, means: Array, size: Array) -> Array:
        return np.copysign(np.sqrt(2 * _divergence(self.data, means)), means - self.data)

    def cost(self, means: Array, size: Array) -> Array:
        return np.asarray(2 * _divergence(self.data, means).sum(-1) + self._perfect)

    def allowance(self, cost: float, freedom: int) -> float:
        return float(special.chdtri(1, 1 - LEVEL))


class NegativeBinomial(Loss):
    name = "negbin"

    def size(self, means: Array) -> Array:
        """Newton's method on the logarithm, from the estimate by moments."""
        means, bounds = np.maximum(means, _LEAST_MEAN), np.log(SIZES)
        excess = ((self.data - means) ** 2 - means).sum(-1, keepdims=True) / (means**2).sum(-1, keepdims=True)
        logs = -np.log(np.clip(excess, 1e-4, 10))
        for _ in range(_NEWTON_STEPS):
            slope = self._score(means, np.exp(logs))
            bend = (slope - self._score(means, np.exp(logs + 0.01))) / 0.01
            before = logs
            logs = np.clip(logs + slope / np.maximum(bend, abs(slope) / 2 + 1e-300), *bounds)
            if not (abs((logs - before) * slope) > 1e-7).any():
                break
        return np.asarray(np.exp(logs))

    def _score(self, means: Array, size: Array) -> Array:
        """The slope of the log-likelihood in the logarithm of the size."""
        gammas = special.digamma(self.data + size) - special.digamma(size)
        terms = gammas - np.log1p(means / size) + (means - self.data) / (means + size)
        return np.asarray(size * terms.sum(-1, keepdims=True))

    def _halved(self, means: Array, size: Array) -> Array:
        """Half of each observation's deviance."""
        return np.maximum(_divergence(self.data, means) - _divergence(self.data + size, means + size), 0)

    def residuals(self, means: Array, size: Array) -> Array:
        return np.copysign(np.sqrt(2 * self._halved(means, size)), means - self.data)

    def cost(self, means: Array, size: Array) -> Array:
        data = self.data
        ways = np.log(data + size) + special.betaln(size, data + 1)
        perfect = ways + size * np.log1p(data / size) - special.xlogy(data, data / (data + size))
        return np.asarray(2 * (self._halved(means, size) + perfect).sum(-1))

    def allowance(self, cost: float, freedom: int) -> float:
        """The chi-squared value is too small for few data when the spread is estimated too."""
        return len(self.data) * math.log1p(f_ratio(freedom))


def _divergence(data: Array, means: Array) -> Array:
    """y log(y / m) - y + m, without the cancellation where m is near y."""
    means, safe = np.maximum(means, _LEAST_MEAN), np.where(data > 0, data, 1.0)
    rise = (means - safe) / safe
    logs = np.where(rise > -0.5, np.log1p(np.maximum(rise, -0.5)), np.log(means / safe))
    return np.where(data > 0, safe * np.maximum(rise - logs, 0), means)


def f_ratio(freedom: int) -> float:
    return float(special.fdtri(1, freedom, LEVEL)) / freedom if freedom > 0 else math.nan


def loss_named(name: str) -> type[Loss]:
    losses: dict[str, type[Loss]] = {"squares": Squares, "poisson": Poisson, "negbin": NegativeBinomial}
    if name.lower() not in losses:
        raise fault(
            "E005", f"--loss takes squares, poisson or negbin, not '{name}'", hint=suggestion(name, losses)
        )
    return losses[name.lower()]
