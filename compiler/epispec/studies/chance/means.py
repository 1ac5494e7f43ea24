"""A Q as a mean over noisy paths. Every row of a study has the same Brownian motions."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from epispec.diagnostics import fault, notify
from epispec.engines.driven import KEY, STEP, driven
from epispec.expression.evaluate import Array
from epispec.frontend.version import Version
from epispec.simulation.noise.step import chosen_steps, given_step, keys
from epispec.simulation.options import whole_number
from epispec.system.core import System
from epispec.system.values import require_values, row_count

_USUAL_RUNS, _MOST_PATHS = 100, 10_000_000
_UNCERTAIN = 0.05  # of the largest mean


@dataclass(frozen=True)
class Paths:
    """`--runs`, `--seed` and `--noise-step`."""

    runs: int
    seed: int
    step: float | None

    @classmethod
    def of(
        cls,
        versions: Iterable[Version],
        stochastic: bool,
        runs: int | None,
        seed: int | None,
        step: float | str | None,
    ) -> "Paths | None":
        if not stochastic:
            if (runs, step) != (None, None):
                message = "--runs and --noise-step have no use here: no noise is drawn"
                raise fault("E005", message, hint="add --stochastic")
            return None
        if not (noisy := next((version for version in versions if version.system.noise), None)):
            hint = (
                "add a 'noise:' block; for random runs of whole individuals, use 'simulate --stochastic --of'"
            )
            raise fault("E229", "--stochastic draws a model's noise here, and this has none", hint=hint)
        return cls(
            _USUAL_RUNS if runs is None else whole_number("--runs", runs, 1, _MOST_PATHS),
            0 if seed is None else whole_number("--seed", seed, 0),
            None if step is None else noisy.duration(step, "--noise-step"),
        )

    def for_each(
        self, system: System, values: Mapping[str, Array], until: float, jobs: int | None, times: int = 1
    ) -> tuple[System, dict[str, Array]]:
        """A System, and values that have a row for each path of each row."""
        rows = row_count(values)
        if rows * self.runs * times > _MOST_PATHS * 5 or rows * self.runs > _MOST_PATHS:
            message = f"{rows:,} rows of {self.runs:,} paths each are too many"
            raise fault("E003", message, hint="ask for fewer --runs, or fewer points or samples")
        require_values(system)
        if self.step is None:
            steps = chosen_steps(system, values, until, jobs)
        else:
            steps = np.array([given_step(system, values, self.step, until)])
        columns = {**values, STEP: steps}
        columns = {name: np.broadcast_to(x, rows).repeat(self.runs) for name, x in columns.items()}
        return driven(system), columns | {KEY: np.tile(keys(self.seed, self.runs), rows)}

    def mean(self, numbers: Array, text: str = "") -> Array:
        """NaN if any path of the row has no number, as the others are no fair sample."""
        each = numbers.reshape(-1, self.runs, *numbers.shape[1:])
        means = np.asarray(each.mean(axis=1))
        if text and self.runs > 1 and (known := np.isfinite(means)).any():
            error = each[known].std(axis=1, ddof=1).max() / np.sqrt(self.runs)
            if error > _UNCERTAIN * abs(means[known]).max():
                message = (
                    f"the mean of {text} over {self.runs:,} paths has a standard error of up to {error:.2g}"
                )
                notify("W221", message, hint=f"add --runs {10 * self.runs}")
        return means
