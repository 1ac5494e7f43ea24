"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import Diagnostic, Error, fault
from epispec.expression.evaluate import Array
from epispec.simulation.columns import columns_of
from epispec.simulation.tabular import Tabular
from epispec.system.core import System, per_system
from epispec.system.values import element_of, find_element, start_values

if TYPE_CHECKING:
    from epispec.simulation.resting import Working

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)  # the quantiles that sum many runs up


@dataclass(frozen=True, eq=False, repr=False)
class Run(Tabular):
    """One run, or many.

    `run["I"]` has a value for each of `time`. With many runs it has a row for each, and `failed` marks
    those that stopped early, which are NaN from there. An indexed name has its indices as last axes, and
    `run["S[child]"]` is one element. Definitions, forces, populations and parameters can be read too.
    If the spec has a `start` date, `run["date"]` has the date of each time, as YYYY-MM-DD.
    """

    time: Array
    failed: NDArray[np.bool_] | None
    system: System
    _recorded: Mapping[str, Array]
    _starts: Mapping[str, Array]
    _computed: dict[str, Array] = field(default_factory=dict)
    is_random: bool = False

    @cached_property
    def columns(self) -> list[str]:
        """The compartments, counters and outputs, element by element."""
        quantities = self.system.quantities
        return [element for name in column_names(self.system) for element in quantities[name].element_names()]

    @property
    def working(self) -> Working:
        from epispec.simulation.resting import Working  # it loads the analyses

        return Working(self.system, None if self.failed is None else lambda name: self[name][:, 0])

    def __getitem__(self, name: str) -> Array:
        if not isinstance(name, str):
            raise fault("E005", "a run is read by name", hint=f'write run["{self.columns[0]}"][{name!r}]')
        if name == "time" and name not in self.system.quantities:
            return self.time
        if name == "date" and name not in self.system.quantities and (calendar := self.system.calendar):
            return calendar.dates(self.time)  # type: ignore[return-value]
        quantity, positions = find_element(self.system, name)
        if quantity.name in self._recorded:
            array = self._recorded[quantity.name]
        else:
            if quantity.name not in self._computed:
                self._compute((quantity.name,))
            array = self._computed[quantity.name]
        return element_of(array, positions)

    def __contains__(self, name: object) -> bool:
        return name in self.system.quantities or name in self.columns

    def __repr__(self) -> str:
        runs = "" if self.failed is None else f"{len(self.failed):,} runs of "
        return f"<Run of {self.system.name}: {runs}{len(self.time):,} rows, {len(self.columns):,} columns>"

    def _compute(self, names: tuple[str, ...]) -> None:
        system = self.system
        batch = () if self.failed is None else self.failed.shape
        columns = columns_of(system, tuple(system.quantities[name].ref for name in names))
        arrays = columns.along(self.time, self._recorded, self._starts, batch)
        if self.failed is not None and self.failed.any():
            state = self._recorded[next(iter(system.compartments))]
            missing = np.isnan(state.reshape(*state.shape[:2], -1)[..., 0])
            for array in arrays:
                array[missing] = np.nan
        self._computed.update(zip(names, arrays, strict=True))

    def _table(self) -> tuple[list[str], list[Any]]:
        """The header and the columns. Many runs follow one another, numbered from 1."""
        runs = 1 if self.failed is None else len(self.failed)
        header, calendar = ["time"], self.system.calendar
        columns: list[Any] = [np.tile(self.time, runs)]
        if calendar:
            header.append("date")
            columns.append(np.tile(calendar.dates(self.time), runs))
        for name in column_names(self.system):
            columns.extend(self[name].reshape(runs * len(self.time), self.system.quantities[name].size).T)
        if self.failed is None:
            return [*header, *self.columns], columns
        return ["run", *header, *self.columns], [np.repeat(np.arange(1, runs + 1), len(self.time)), *columns]


class RunStopped(Error):
    """A run could not go on. `run` has its rows up to there."""

    def __init__(self, *diagnostics: Diagnostic, run: Run) -> None:
        super().__init__(*diagnostics)
        self.run = run

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(RunStopped, run=self.run), self.diagnostics


def column_names(system: System) -> list[str]:
    return list(dict.fromkeys([*system.declared, *system.counters, *system.outputs]))


@per_system
def column_count(system: System) -> int:
    return sum(system.quantities[name].size for name in column_names(system))


def make_run(
    system: System,
    times: Array,
    recorded: Mapping[str, Array],
    failed: NDArray[np.bool_] | None = None,
    starts: Mapping[str, Array] | None = None,
) -> Run:
    """A Run, with its outputs.

    `recorded` has every compartment and counter, and each parameter that events changed, as
    (times, *indices); or as (runs, times, *indices) if `failed` is given. `starts` has each quantity at time
    0, if that isn't as the System has it.
    """
    run = Run(times.copy(), failed, system, recorded, starts or start_values(system))
    if system.outputs and (outputs := tuple(name for name in system.outputs if name not in recorded)):
        run._compute(outputs)
    return run


def quantiles(runs: Array, shares: list[float]) -> Array:
    """Over the runs that have a value at each time."""
    found = np.full((len(shares), runs.shape[1]), np.nan)
    given = np.isfinite(runs).any(axis=0)
    found[:, given] = (np.quantile if np.isfinite(runs).all() else np.nanquantile)(
        runs[:, given], shares, axis=0
    )
    return found
