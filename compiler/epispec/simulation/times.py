"""The times of a run's rows."""

import math
from decimal import Decimal
from functools import lru_cache

import numpy as np

from epispec import limits
from epispec.diagnostics import fault
from epispec.expression.evaluate import Array

_SHORT_RUN = 20  # units of time; a shorter run gets rows closer than 1
_ROWS_OF_SHORT_RUN = 100
_MOST_DEFAULT_ROWS = 100_000
_TIMES = (1e-20, 1e100)
_CACHED_ROWS = 10_000


def output_times(until: float, step: float | None, columns: int, runs: int = 1) -> Array:
    """0, `step`, and so on, with `until` last. The array may be shared, so don't change it."""
    for name, value in (("--until", until), ("--step", step)):
        if value is not None and not _TIMES[0] <= value <= _TIMES[1]:
            wanted = "above 0" if value <= 0 else f"between {_TIMES[0]:g} and {_TIMES[1]:g}"
            raise fault("E005", f"{name} must be {wanted}, not {value:g}", hint=f"write, say, {name} 100")
    step = step or _default_step(until)
    rows = until / step + 1
    if rows * (columns + 1) * runs > limits.OUTPUT_CELLS:
        _refuse(until, rows, columns + 1, runs)
    return (_cached_grid if rows < _CACHED_ROWS else _grid)(until, step)


def _default_step(until: float) -> float:
    if until < _SHORT_RUN:
        return max(
            step for step in _round_steps(until / _ROWS_OF_SHORT_RUN) if step * _ROWS_OF_SHORT_RUN <= until
        )
    return 1.0 if until <= _MOST_DEFAULT_ROWS else round_step(until / _MOST_DEFAULT_ROWS)


def _round_steps(near: float) -> list[float]:
    power = math.floor(math.log10(near))
    return [float(f"{digit}e{exponent}") for exponent in (power - 1, power, power + 1) for digit in (1, 2, 5)]


def round_step(step: float) -> float:
    return min(rounder for rounder in _round_steps(step) if rounder >= step)


def _refuse(until: float, rows: float, columns: int, runs: int) -> None:
    each = f" in each of {runs:,} runs" if runs > 1 else ""
    message = (
        f"this asks for {rows:,.0f} rows of {columns:,} columns{each};"
        f" the limit is {limits.OUTPUT_CELLS:,} numbers"
    )
    most = min(limits.OUTPUT_CELLS // (columns * runs) - 2, 1000)
    hint = (
        f"ask for fewer rows, as with --step {round_step(until / most):g}"
        if most > 0
        else "ask for fewer runs"
    )
    raise fault("E003", message, hint=hint)


def _grid(until: float, step: float) -> Array:
    count = math.ceil(until / step * (1 - 1e-12))
    # Three steps of 0.1 should be 0.3, and not 0.30000000000000004.
    top, bottom = Decimal(repr(step)).as_integer_ratio()
    times = np.arange(count + 1.0)
    if max(top * count, bottom) < 2**53:
        times *= top
        times /= bottom
    else:
        times *= step
    times[-1] = until
    return times


_cached_grid = lru_cache(maxsize=16)(_grid)
