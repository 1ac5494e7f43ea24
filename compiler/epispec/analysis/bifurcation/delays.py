"""Branches of a model with delays. They are those of the model at rest, but stable by other roots.

The first Lyapunov coefficient is the real part of p [B(u*, h20) + 2 B(u, h11) + C(u, u, u*)] / (2 w).
There u is the critical mode q over the past, D is the characteristic matrix, |q| = 1, p D'(iw) q = 1,
D(2iw) h20 = B(u, u), and D(0) h11 = B(u, u*).
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.analysis.bifurcation.branches import Diagram, Traced
from epispec.analysis.bifurcation.curve import Axis
from epispec.analysis.bifurcation.hopf import NOT_SMOOTH, Verdict, by_sign
from epispec.analysis.equilibria.local import Roughness
from epispec.analysis.equilibria.search import Progress
from epispec.dynamics.delayed import DelayField
from epispec.dynamics.newton import settle
from epispec.dynamics.numeric import numeric_of
from epispec.dynamics.roots import Complex
from epispec.dynamics.spectrum import Spectrum
from epispec.expression.evaluate import Array

_SAMPLES = 100  # over the range; a pair of roots that crosses and returns between two is missed
_DIFFERENCE = 2e-4  # of the state
_NEAR_ZERO = 1e-3  # of the frequency


class Hopf(NamedTuple):
    value: float  # in the model's time
    state: Array
    frequency: float
    verdict: Verdict


class _Sample(NamedTuple):
    value: float
    state: Array
    roots: Spectrum


def with_delays(
    delays: DelayField, axis: Axis, diagram: Diagram, progress: Progress
) -> tuple[Diagram, list[Hopf]]:
    """The Hopf points of the model at rest mean nothing, and give way to the model's own."""
    delays.require_same_totals()
    walker, branches = _Walker(delays, axis), []
    for done, branch in enumerate(diagram.branches):
        if progress:
            progress("Finding the characteristic roots", done / len(diagram.branches))
        branches.append(walker.along(branch))
    events = [event for event in diagram.events if event.kind != "hopf"]
    return replace(diagram, branches=branches, events=events), walker.found


class _Walker:
    def __init__(self, delays: DelayField, axis: Axis) -> None:
        self._delays, self._gap = delays, (axis.high - axis.low) / _SAMPLES
        self._constants = numeric_of(delays.field).constants_at
        self.found: list[Hopf] = []

    def _sample(self, value: float, state: Array) -> _Sample:
        return _Sample(value, state, self._delays.spectrum(state, self._constants(value), few=True))

    def _between(self, low: _Sample, high: _Sample, share: float) -> _Sample:
        value = low.value + share * (high.value - low.value)
        guess = low.state + share * (high.state - low.state)
        numeric, occupied = numeric_of(self._delays.field), np.flatnonzero(guess > 0).tolist()
        state = settle(numeric, occupied, guess[None], self._constants(value))[0] if occupied else guess
        return self._sample(value, state if np.allclose(state, guess, rtol=0.5, atol=0) else guess)

    def along(self, branch: Traced) -> Traced:
        traced = [self._sample(*point) for point in zip(branch.values, branch.states, strict=True)]
        samples = traced[:1]
        for low, high in itertools.pairwise(traced):
            count = max(1, math.ceil(abs(high.value - low.value) / self._gap))
            for sample in (*(self._between(low, high, step / count) for step in range(1, count)), high):
                samples += [*self._crossings(samples[-1], sample), sample]
        settled = [not sample.roots.unstable for sample in samples]
        for end, inner in ((0, 1), (-1, -2)) if len(samples) > 2 else ():
            if np.count_nonzero(samples[end].state) < np.count_nonzero(samples[inner].state):
                settled[end] = settled[inner]  # it is the other branch's point, with a root at 0
        stable = [*(a and b for a, b in itertools.pairwise(settled))]
        return Traced(
            [x.value for x in samples], [x.state for x in samples], [*stable, *(stable[-1:] or settled)]
        )

    def _is_among_occupied(self, sample: _Sample, root: complex) -> bool:
        """What is empty can't swing both ways, so its roots give no cycle."""
        rows = [
            row for row in range(len(self._delays.names)) if row >= len(sample.state) or sample.state[row]
        ]
        equation = self._delays.linearised(sample.state, self._constants(sample.value)).part(rows)
        return bool(rows) and abs(equation.newton_step(root)) < 1e-6 * abs(root)

    def _crossings(self, low: _Sample, high: _Sample) -> list[_Sample]:
        """The Hopf points between two samples, in order."""
        from scipy.optimize import brentq  # slow to load, and most models have no delay

        found: dict[float, _Sample] = {}
        fewer, more = sorted(sample.roots.unstable for sample in (low, high))
        ranks = iter(range(fewer, more))
        for rank in ranks:

            def real(sample: _Sample, rank: int = rank) -> float:
                values = sample.roots.values
                return float(values[rank].real) if rank < len(values) else -1.0

            if not real(low) * real(high) < 0:
                continue
            share = brentq(lambda share: real(self._between(low, high, share)), 0, 1, xtol=1e-12)
            at = self._between(low, high, share)
            root = at.roots.values[min(rank, len(at.roots.values) - 1)]
            if abs(root.real) < 1e-6 * abs(root.imag) and self._is_among_occupied(at, root):
                next(ranks, None)  # its conjugate
                verdict = _criticality(self._delays, at.state, self._constants(at.value), abs(root.imag))
                self.found.append(Hopf(at.value, at.state, float(abs(root.imag)), verdict))
                errors = np.maximum(at.roots.errors, 2 * abs(root.real))
                found[share] = at._replace(roots=replace(at.roots, errors=errors))
        return [found[share] for share in sorted(found)]


def _criticality(delays: DelayField, state: Array, constants: Array, frequency: float) -> Verdict:
    if Roughness(delays.field).caution(state, False, constants):
        return Verdict(reason=NOT_SMOOTH)
    try:
        first, second = (_lyapunov(delays, state, constants, frequency, step) for step in (1, 2))
    except np.linalg.LinAlgError:
        first = second = math.nan
    return by_sign(first, 20 * abs(first - second))


@np.errstate(all="ignore")
def _lyapunov(delays: DelayField, state: Array, constants: Array, frequency: float, coarseness: int) -> float:
    """The second and third derivatives are differences of the exact first ones."""
    variables, lags, _ = delays.resting(state, constants)
    scale = np.append(state, np.ones(len(delays.names) - len(state)))
    kept = np.flatnonzero(scale)
    equation = delays.linearised(state, constants).part(kept.tolist())
    places = tuple(np.array([*delays.variables.values()]).T)

    def over_past(vector: NDArray[np.complexfloating], exponent: complex) -> Complex:
        whole = np.zeros((len(lags), len(scale)), complex)
        whole[:, kept] = np.outer(np.exp(-exponent * lags), vector)
        return whole

    def bends(direction: Array) -> tuple[Array, Array]:
        """The first and second derivatives of the matrices along it."""
        step = coarseness * _DIFFERENCE / (abs(direction[:, kept] / scale[kept]).max() or 1)
        behind, here, ahead = (
            delays.matrices(variables + k * step * direction[places], constants) for k in (-1, 0, 1)
        )
        return (ahead - behind) / (2 * step), (ahead - 2 * here + behind) / step**2

    def applied(matrices: Array | Complex, direction: Complex) -> Complex:
        return np.asarray(np.einsum("lij,lj->i", matrices[:, kept][:, :, kept], direction[:, kept]))

    turn = 1j * frequency
    value, slope = equation.at(turn)
    left, _, right = np.linalg.svd(value * scale[kept] / scale[kept, None])
    q, p = right[-1].conj() * scale[kept], left[:, -1].conj() / scale[kept]
    q /= np.linalg.norm(q[kept < len(state)])
    p /= p @ slope @ q
    mode = over_past(q, turn)
    (real, real_twice), (imaginary, imaginary_twice) = bends(mode.real), bends(mode.imag)
    second = real + 1j * imaginary
    double = over_past(np.linalg.solve(equation.at(2 * turn)[0], applied(second, mode)), 2 * turn)
    # A total or a fixed stay makes D(0) singular, and the limit from both sides respects them.
    above, below = (
        over_past(
            np.linalg.solve(equation.at(near)[0], applied(second, over_past(q.conj(), near - turn))), near
        )
        for near in np.array([1, -1]) * coarseness * _NEAR_ZERO * frequency
    )
    terms = (
        applied(second.conj(), double)
        + applied(second, above + below)
        + applied(real_twice + imaginary_twice, mode)
    )
    return float((p @ terms).real / (2 * frequency))
