"""Random numbers in native code, for one run or for a vector of them. Each run has a stream of its own."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from epispec_runtime.ir import INT, REAL, Function, Value, Variable

WORDS = 4
LEAST_POISSON_MEAN = 10

_ONE_BITS, _ROOT_HALF_BITS, _TWO_TO_52_BITS = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52
_LOG_TERMS = 10


def first_words(seed: int, first_run: int, runs: int) -> NDArray[np.uint64]:
    """The start of each run's stream, which depends on nothing but the seed and the run's number."""
    blocks = np.random.Philox(seed).advance(first_run)
    return np.asarray(blocks.random_raw(WORDS * runs), dtype=np.uint64).reshape(runs, WORDS)


class Stream:
    """Blackman and Vigna's xoshiro256+, with its state in `words`. Only lanes `where` a mask is set move."""

    def __init__(self, words: Sequence[Variable], where: Value | None = None) -> None:
        self._words, self._where = words, where

    def bits(self) -> Value:
        a, b, c, d = (word.get() for word in self._words)
        mixed_c, mixed_d = c ^ a, d ^ b
        following = (a ^ mixed_d, b ^ mixed_c, mixed_c ^ (b << 17), (mixed_d << 45) | (mixed_d >> 19))
        for word, value in zip(self._words, following, strict=True):
            word.set(value, self._where)
        return a + d

    def uniform(self) -> Value:
        return as_uniform(self.bits())

    def exponential(self) -> Value:
        return -logarithm(self.uniform())


def as_uniform(bits: Value) -> Value:
    """Strictly between 0 and 1."""
    return ((bits >> 12) | _ONE_BITS).cast("bitcast", REAL) - (1 - 2.0**-53)


def logarithm(x: Value) -> Value:
    """Of a positive, normal number. LLVM's own would call the C library once for each lane."""
    bits = x.cast("bitcast", INT)
    biased = (bits + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52
    exponent = (biased | _TWO_TO_52_BITS).cast("bitcast", REAL) - (2.0**52 + 1023)
    mantissa = (bits - ((biased - 1023) << 52)).cast("bitcast", REAL)  # between 1/sqrt(2) and sqrt(2)
    s = (mantissa - 1) / (mantissa + 1)
    square, f = s * s, x.function
    series = f.constant(2 / (2 * _LOG_TERMS - 1))
    for power in range(2 * _LOG_TERMS - 3, 0, -2):
        series = f.fused(series, square, 2 / power)
    return f.fused(s, series, exponent * math.log(2))


def poisson(f: Function, stream: Stream, mean: Value) -> Value:
    """Hörmann's transformed rejection with squeeze, for one mean of at least LEAST_POISSON_MEAN."""
    b = 0.931 + 2.53 * f.intrinsic("sqrt", mean)
    a = 0.02483 * b - 0.059
    count = f.variable(REAL)
    with f.repeat() as tries:
        u, v = stream.uniform() - 0.5, stream.uniform()
        edge = 0.5 - abs(u)
        k = f.intrinsic("floor", (2 * a / edge + b) * u + mean + 0.43)
        count.set(k)
        tries.leave_if((edge >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2)))
        with f.when((k >= 0) & ((edge >= 0.013) | (v <= edge))):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            tries.leave_if(logarithm(height) <= _log_probability(f, k, mean))
    return count.get()


def _log_probability(f: Function, k: Value, mean: Value) -> Value:
    """By Stirling's series, arranged so that nothing large cancels."""
    inverse = 1 / (k * k)
    correction = (1 / 12 - inverse * (1 / 360 - inverse / 1260)) / k
    positive = (k - mean) - k * logarithm(k / mean) - 0.5 * logarithm(math.tau * k) - correction
    return f.select(k > 0, positive, -mean)
