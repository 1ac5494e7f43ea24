"""The step of the noise: halved until a few trial paths no longer change, on the same Brownian motions."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epispec import limits
from epispec.diagnostics import fault, held_notices, notify
from epispec.engines.driven import KEY, STEP, driven
from epispec.engines.engine import row_layout
from epispec.expression.evaluate import Array
from epispec.simulation.batch import run_batch
from epispec.simulation.noise.fast import Slopes
from epispec.system.core import System
from epispec.system.values import row_count, start_values
from epispec_runtime.jumps.draws import first_words
from epispec_runtime.noise.brownian import LONGEST_STEP

_TRIALS, _TRIAL_SEED = 8, 2**64
_FEWEST_STEPS, _MOST_STEPS, _CHAOTIC_STEPS = 128, 2**20, 2**14
# Of the spread between paths. Inside a step the path lacks its finest detail, which hardly moves a quantile.
_AT_STOPS, _BETWEEN_STOPS = 0.01, 0.05
_SOLVER_ERROR = 3e-5
_PROBES, _LARGEST_PROBED, _MOST_FORCED_STEPS = 16, 400_000, 2**22
_CELLS_AT_ONCE, _ROWS_CHECKED = 4_000_000, 32


def keys(seed: int, runs: int) -> Array:
    """Whole numbers, each of which depends on nothing but the seed and the run's number."""
    return (first_words(seed, 0, runs)[:, 0] >> np.uint64(11)).astype(float)


def checked_step(step: float, until: float) -> float:
    if not 0 < step <= min(until, LONGEST_STEP):
        message = f"--noise-step must be above 0 and within the run, not {step:g}"
        raise fault("E005", message, hint="leave it out, and it is chosen from the model")
    if until / step > limits.NOISE_STEPS:
        message = f"a path would take {until / step:.3g} steps of noise; the limit is {limits.NOISE_STEPS:,}"
        raise fault("E003", message, hint="give a longer --noise-step, or a shorter --until")
    return step


def given_step(system: System, values: Mapping[str, Array], step: float, until: float) -> float:
    """`--noise-step`, with a warning if it is too long for a fast rate, in some rows spread over `values`."""
    checked_step(step, until)
    if (cells := _jacobian_cells(system)) <= _LARGEST_PROBED:
        rows = row_count(values)
        count = min(rows, _ROWS_CHECKED, max(1, _CELLS_AT_ONCE // (_PROBES * cells)))
        some = np.linspace(0, rows - 1, count).astype(int)
        part = {name: np.broadcast_to(x, rows)[some] for name, x in values.items()}
        if (allowed := _Trials(system, part, until, _longest_step(until), 1).allowed(step)) < step:
            message = f"--noise-step {step:g} is too long for the flows that the noise acts on,"
            message += " so the paths are biased, and halving it may not show that"
            hint = f"leave out --noise-step, or write --noise-step {allowed / 2:.2g}"
            notify("W223", message, system.noise[0].place, hint)
    return step


def _longest_step(until: float) -> float:
    """Whole units of time, at which most rows are, end steps unless the run is very long."""
    longest = min(until / _FEWEST_STEPS, max(1, until / _CHAOTIC_STEPS), LONGEST_STEP)
    return checked_step(2.0 ** math.floor(math.log2(longest)), until)


def chosen_steps(system: System, values: Mapping[str, Array], until: float, jobs: int | None = 1) -> Array:
    """A power of two for each row of `values`, which depends on no other row, nor on the seed."""
    longest = _longest_step(until)
    rows, count = row_count(values), system.size
    cells = max(count * _TRIALS * 2 * _FEWEST_STEPS, _PROBES * _jacobian_cells(system))
    size, found = max(1, _CELLS_AT_ONCE // cells), []
    for first in range(0, rows, size):
        part = {name: np.broadcast_to(x, rows)[first : first + size] for name, x in values.items()}
        found.append(_Trials(system, part, until, longest, jobs).halved())
    steps, errors = map(np.concatenate, zip(*found, strict=True))
    if errors.max() > 1:
        worst = steps[errors.argmax()]
        message = f"the paths still change when the step of the noise, {worst:.3g}, is halved"
        hint = f"the model is chaotic, or very fast for so long a run: see if --noise-step {worst / 8:.2g}"
        notify("W220", message, system.noise[0].place, f"{hint} changes what you report")
    return np.asarray(steps)


def _jacobian_cells(system: System) -> int:
    return system.size**2 * (1 + len(system.noise))


class _Trials:
    def __init__(
        self, system: System, values: Mapping[str, Array], until: float, longest: float, jobs: int | None
    ) -> None:
        self._system = system
        self._values = values
        self._until = until
        self._longest = longest
        self._jobs = jobs
        self._times, self._is_stop = _trial_times(until, longest)
        self._rows, self._count = row_count(values), system.size

    def halved(self) -> tuple[Array, Array]:
        """Each row's step, and its error over what is allowed."""
        part, step, until = np.arange(self._rows), self._longest, self._until
        coarse = self._paths(part, step)
        unbiased, steps, errors = self._unbiased(coarse, step), np.empty(self._rows), np.empty(self._rows)
        if until / (shortest := unbiased.min()) > _MOST_FORCED_STEPS:
            message = f"the noise acts on flows so fast that a path needs {until / shortest:.2g} steps"
            hint = "join the compartments that mix so fast, or shorten --until;"
            hint += f" or insist, with --noise-step {shortest:.2g}"
            raise fault("E228", message, self._system.noise[0].place, hint)
        while len(part):
            fine = self._paths(part, step / 2)
            error, is_alike = _error(coarse[..., : self._count], fine[..., : self._count], self._is_stop)
            steps[part], errors[part] = step, error
            # Chaotic paths part at any step, though their spread has settled.
            is_chaotic = (until / step >= _CHAOTIC_STEPS) & (error > 0.3 / _AT_STOPS) & is_alike
            going = (error > 1) & ~is_chaotic & (until / step < _MOST_STEPS / 2)
            part, coarse, step = part[going], fine[going], step / 2
        return np.minimum(steps, unbiased), errors

    def allowed(self, step: float) -> float:
        """`step`, halved until no row is biased."""
        return float(self._unbiased(self._paths(np.arange(self._rows), self._longest), step).min())

    def _paths(self, part: NDArray[np.int_], step: float) -> Array:
        """(rows, trials, times, numbers)."""
        columns = {name: np.repeat(column[part], _TRIALS) for name, column in self._values.items()}
        columns |= {KEY: np.tile(keys(_TRIAL_SEED, _TRIALS), len(part)), STEP: np.array([step])}
        with held_notices():
            batch = run_batch(driven(self._system), columns, self._times, jobs=self._jobs)
        layout = row_layout(self._system)
        rows = np.concatenate(
            [batch.recorded[name].reshape(*batch.rows.shape[:2], -1) for name in layout], -1
        )
        return rows.reshape(len(part), _TRIALS, *rows.shape[1:])

    def _unbiased(self, paths: Array, step: float) -> Array:
        """For each row, the longest step up to `step` that its fast rates allow."""
        system, until, steps = self._system, self._until, np.full(self._rows, step)
        if _jacobian_cells(system) > _LARGEST_PROBED:
            return steps
        some = np.linspace(0, len(self._times) - 1, _PROBES).astype(int)
        slopes = Slopes(system, self._times[some], paths[:, 0, some], start_values(system, self._values))
        states = np.nan_to_num(paths[..., : self._count])
        with np.errstate(all="ignore"):
            spread, size = np.sqrt(states.var(axis=1).mean(axis=1)), abs(states).mean(axis=(1, 2))
        going = np.ones(self._rows, dtype=bool)
        while (going := going & (slopes.bias(step, until, spread, size) > 1)).any():
            steps[going] = step = step / 2
        return steps


def _trial_times(until: float, step: float) -> tuple[Array, NDArray[np.bool_]]:
    """Stops of every step from this one down, and times between them, many of which are early."""
    stops = np.linspace(1, until // step, _FEWEST_STEPS).round() * step
    early = np.geomspace(step / 64, until / 16, 32)
    between = np.append(early, (np.arange(64) + np.arange(1, 65) * 0.6180339887 % 1) * (until / 64))
    times = np.append(stops, between)
    order = times.argsort()
    return times[order], order < len(stops)


def _error(coarse: Array, fine: Array, is_stop: NDArray[np.bool_]) -> tuple[Array, NDArray[np.bool_]]:
    """For each row: the change over what is allowed, and whether the two spread alike."""
    known = np.isfinite(coarse) & np.isfinite(fine)
    coarse, fine = np.where(known, coarse, 0), np.where(known, fine, 0)
    unit = abs(fine).max(axis=(1, 2), keepdims=True) + 1e-300
    with np.errstate(over="ignore", invalid="ignore"):
        coarse, fine = coarse / unit, fine / unit
        counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
        before, spread = (
            (known * (x - x.sum(axis=1, keepdims=True) / counts) ** 2 + (_SOLVER_ERROR / _AT_STOPS * x) ** 2)
            .mean(axis=(1, 2))
            .clip(1e-300)
            for x in (coarse, fine)
        )
        change = (coarse - fine) ** 2
        at_stops, between = (
            np.sqrt(change[:, :, which].mean(axis=(1, 2)) / spread).max(axis=1)
            for which in (is_stop, ~is_stop)
        )
        is_alike = (abs(np.log(before / spread)) < 0.4).all(axis=1)
    return np.maximum(at_stops / _AT_STOPS, between / _BETWEEN_STOPS), is_alike
