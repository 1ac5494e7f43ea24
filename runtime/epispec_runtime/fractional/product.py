"""Product integration on equal steps: the implicit trapezoidal rule, with the whole memory summed by FFT.

The rates are taken as straight between steps, and integrated exactly against the kernel. Whenever a block of
steps is complete, one convolution adds its share to as many steps ahead, so n steps cost about n log² n.
The error falls as h^(1 + order), and not as h², because a run starts like t^order.
"""

import math
import threading
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import splu

from epispec_runtime.kernel import (
    REPORTED,
    Array,
    Model,
    Outcome,
    Problem,
    Routine,
    Slot,
    Status,
)
from epispec_runtime.walk import Ended, Walk, routines_of

# For each state: its value, its rate and its sum, two meshes of them, and the FFT's copies.
BYTES_PER_STEP = 64
FEWEST_STEPS = 512  # of the second mesh, without which there is no estimate

_MOST_STEPS = 2**14
_DIRECT = 64  # steps, within which a plain sum is quicker
_MOST_ROUNDS = 12


def solve(
    model: Model,
    problem: Problem,
    orders: Array,
    remembering: int,
    native: bool,
    most_steps: int,
    cancelled: threading.Event | None = None,
) -> tuple[Outcome, float]:
    """For a model with no events or jumps. The step is halved until the estimated error meets the tolerance,
    or there are too many steps. Also gives the largest estimate, as a share of each state's peak.
    """
    routines, outcomes, worst = routines_of(model, native), [], 0.0
    for number, order in enumerate(orders.tolist()):
        steps, coarse, error, moved = FEWEST_STEPS // 2, None, math.inf, 0.0
        while steps <= min(most_steps, _MOST_STEPS) and not error <= problem.rtol:
            run = Mesh(model, routines, problem, number, order, remembering, steps)
            fine = run.outcome(cancelled)
            if coarse is not None:
                change = abs(fine.rows - coarse.rows)[0]
                shares = np.maximum(change - problem.atol, 0) / np.maximum(
                    abs(run.values).max(axis=0), 1e-300
                )
                before, moved = moved, float(shares.max())  # NaN if either failed
                # The changes still to come are a geometric series, which in a stiff run falls slowly.
                ratio = before / moved if before > 0 and moved > 0 else 2**order
                error = moved / (min(max(ratio, 1.1), 2) - 1)
            steps, coarse = 2 * steps, fine
        outcomes.append(fine)
        if not run.frame[Slot.STATUS]:
            worst = max(worst, 1.0 if math.isnan(error) else error)
    rows, reports = (np.concatenate([each[part] for each in outcomes]) for part in (0, 1))
    return Outcome(rows, reports, fine.remains), worst


def weights(order: float, steps: int) -> tuple[Array, Array]:
    """Those of a rate so many steps ago, and of the first rate at each step, over that of the present one."""
    k, power = np.arange(1.0, steps + 1), order + 1
    with np.errstate(divide="ignore"):
        above, below = (np.expm1(power * np.log1p(side / k)) for side in (1, -1))
    return np.append(1, k**power * (above + below)), np.append(0, k**power * (below + power / k))


class Mesh(Walk):
    """One run in so many steps. The first states are `remembering`, and the rest are ordinary integrals."""

    def __init__(
        self,
        model: Model,
        routines: dict[str, Routine],
        problem: Problem,
        number: int,
        order: float,
        remembering: int,
        steps: int,
    ) -> None:
        super().__init__(model.shape, routines, problem, number)
        self._model, self._order, self._remembering = model, order, remembering
        self._mesh = np.linspace(0, problem.times[-1], steps + 1)
        self._step = self._mesh[1]
        self._share = np.full(len(self.y), self._step / 2)  # of the present rate in the present value
        self._share[:remembering] = self._step**order / math.gamma(order + 2)
        self._factors: Any = None  # SciPy's, which has no types
        self.values = np.full((steps + 1, len(self.y)), np.nan)
        self._heights = np.full((steps + 1, model.shape.heights), -np.inf)

    def outcome(self, cancelled: threading.Event | None = None) -> Outcome:
        frame, times = self.frame, self._problem.times
        try:
            with np.errstate(all="ignore"):
                self._march(cancelled)
        except Ended as ended:
            frame[Slot.STATUS] = ended.status
        rows = self._at(times)
        frame[[Slot.NOW, Slot.ROWS]] = self.now, np.isfinite(rows).all(axis=1).sum()
        tops = self._heights.max(axis=0), self._mesh[self._heights.argmax(axis=0)]
        return Outcome(rows[None], np.concatenate([frame[list(REPORTED)], *tops])[None], (frame, self.y))

    def _at(self, times: Array) -> Array:
        """Straight in t^order, as the start is."""
        places, wanted = self._mesh**self._order, times**self._order
        right = np.searchsorted(places, wanted).clip(max=len(places) - 1)
        left = np.maximum(right - 1, 0)
        back = (places[right] - wanted) / np.maximum(places[right] - places[left], 1e-300)
        return np.asarray(self.values[right] + back[:, None] * (self.values[left] - self.values[right]))

    def _march(self, cancelled: threading.Event | None) -> None:
        steps, own, start = len(self._mesh) - 1, self._remembering, self.y.copy()
        if not np.isfinite(start).all() or (start < 0)[self._bounded].any():
            raise Ended(Status.BAD_STATE)
        past, first = weights(self._order, 2 * steps)
        self.settle()
        rate = earlier = self._rate(start)
        self._keep(0, start)
        rates, sums = np.zeros((steps, own)), np.outer(first[1 : steps + 1], rate[:own])
        for done in range(steps):
            if cancelled and cancelled.is_set():
                raise InterruptedError
            if done and not done % _DIRECT:
                block = done & -done
                spectra = fft.rfft(rates[done - block : done], 2 * block, axis=0)
                spectra *= fft.rfft(past[: 2 * block])[:, None]
                sums[done : done + block] += fft.irfft(spectra, axis=0)[block : block + steps - done]
            near = done % _DIRECT
            known = self.y + self._share * rate
            known[:own] = start[:own] + self._share[0] * (
                sums[done] + past[near:0:-1] @ rates[done - near : done]
            )
            self.now = float(self._mesh[done + 1])
            while self.now >= self.stop:
                self.settle()
            earlier, (state, rate) = rate, self._solved(known, 2 * rate - earlier)
            rates[done] = rate[:own]
            self._keep(done + 1, state)

    def _rate(self, state: Array) -> Array:
        rate = self._call("derivative", self.now, state, len(state))
        if not np.isfinite(rate).all():
            raise Ended(Status.NOT_FINITE)
        return rate

    def _solved(self, known: Array, likely_rate: Array) -> tuple[Array, Array]:
        """The state that is `known` plus its own rate's share. Newton's method joins in once it is stiff."""
        tolerance = max(self._problem.rtol / 100, 1e-13)
        for attempt in range(3):
            is_easy, before = not attempt and self._factors is None, math.inf
            state = known + self._share * likely_rate if is_easy else self.y.copy()
            for _ in range(_MOST_ROUNDS * (1 + attempt)):
                rate = self._call("derivative", self.now, state, len(state)) if is_easy else self._rate(state)
                change = known + self._share * rate - state
                if attempt == 2 or (attempt and before == math.inf):
                    self._factor(state)
                change = change if self._factors is None else self._factors.solve(change)
                state += change
                size = (abs(change) / np.maximum(np.maximum(self._peak, abs(state)), 1e-300)).max()
                if size <= tolerance:
                    return state, rate
                if attempt < 2 and not abs(change).max() < before:
                    break
                before = abs(change).max()
        raise Ended(Status.SINGULAR)

    def _factor(self, state: Array) -> None:
        size = len(state)
        jacobian = sparse.csc_matrix(self._model.rough_jacobian(self.frame, state), shape=(size, size))
        try:
            self._factors = splu(
                sparse.csc_matrix(sparse.identity(size) - sparse.diags(self._share) @ jacobian)
            )
        except RuntimeError:
            raise Ended(Status.SINGULAR) from None

    def _keep(self, step: int, state: Array) -> None:
        """In a stiff state the rule swings about the solution, so only a rate that drains it ends a run."""
        self.y, self._peak = state, np.maximum(self._peak, abs(state))
        if (below := self._bounded & (state < 0)).any():
            state = np.where(below, 0.0, state)
            if (drained := below & (self._rate(state) * self._share < -1e-10 * self._peak)).any():
                self.y, self.frame[Slot.CULPRIT] = state, drained.argmax()
                raise Ended(Status.EMPTIED)
        self.values[step] = state
        if self._shape.heights:
            self._heights[step] = self._call("measure", self.now, state, self._shape.heights)
