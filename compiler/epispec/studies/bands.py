"""The quantiles of a run over a spec's draws."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epispec import limits
from epispec.expression.evaluate import Array
from epispec.frontend.version import Version
from epispec.simulation.deterministic import ensemble
from epispec.simulation.options import Workers
from epispec.simulation.run import LEVELS, Run, column_count, quantiles
from epispec.simulation.shares import with_sound_shares
from epispec.simulation.tabular import Tabular
from epispec.studies.draws import draws_for


@dataclass(frozen=True, eq=False)
class Bands(Tabular):
    """`run` has a run for each draw, and `source` says where those come from.

    The table has a row for each time and quantile. A quantile's curve is no run of the model.
    """

    run: Run = field(repr=False)
    source: str

    def quantiles(self, name: str) -> dict[float, Array]:
        """Of one column, at each of `run.time`."""
        return dict(zip(LEVELS, quantiles(self.run[name], list(LEVELS)), strict=True))

    @cached_property
    def _columns(self) -> dict[str, Any]:
        run = self.run
        table = {"time": np.repeat(run.time, len(LEVELS)), "quantile": np.tile(LEVELS, len(run.time))}
        if calendar := run.system.calendar:
            table["date"] = np.repeat(calendar.dates(run.time), len(LEVELS))
        found = {name: quantiles(run[name], list(LEVELS)).T.ravel() for name in run.columns}
        return table | {f"{name}()" if name in table else name: column for name, column in found.items()}

    def _table(self) -> tuple[list[str], list[Any]]:
        return list(self._columns), list(self._columns.values())


def bands_of(
    version: Version,
    times: Array,
    samples: int | None,
    seed: int,
    tolerances: tuple[float | None, float | None],
    workers: Workers,
) -> Bands:
    most = limits.OUTPUT_CELLS // (len(times) * (column_count(version.draft.system) + 1))
    [(system, values, _)], source = draws_for([version], samples, seed, most)
    run = ensemble(system, values, times, *tolerances, workers)
    return Bands(with_sound_shares(run) if system.shares else run, source)
