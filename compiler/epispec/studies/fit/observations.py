"""The numbers to be fitted, each tied to a formula of the model at a time."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import counted, fault, listed, notify, suggestion
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr, Rise, add
from epispec.frontend.version import Version
from epispec.studies.fit.clock import Clock, Timing, clock_of
from epispec.studies.fit.counts import doubt_running_total, rises_of, running_totals, values_of
from epispec.studies.fit.laws import LAWS
from epispec.studies.fit.long_table import spread
from epispec.studies.fit.periods import absent_rows, doubt_sparse, periods
from epispec.studies.fit.table import Data, Layout, Table, cell, open_table
from epispec.studies.fit.ties import Observe, Tie, parts_of, ties_of
from epispec.system.evidence import Observation
from epispec.tables import missing_code

_AS_IT_IS = Layout()
_MOST_VALUES = 100_000
_LONG_WAIT = 2.0  # times the longest gap between rows


@dataclass(frozen=True)
class Observed:
    """One column, without its empty cells and in the order of time."""

    column: str
    text: str
    parts: tuple[Expr, ...]  # what a run must give: with no `law` of the spec's, the one formula
    is_rise: bool  # whether it uses new()
    steps: NDArray[np.intp]  # the position of each value in the run's times
    values: Array
    law: Observation | None = None
    inputs: Mapping[str, Array] = field(default_factory=dict)  # the other columns that it reads

    @property
    def formula(self) -> Expr:
        """It reads all that the parts do."""
        return add(*self.parts)

    @property
    def is_declared(self) -> bool:
        """Whether its distribution is the spec's, and not that of `--loss`."""
        return bool(self.law and self.law.place)

    @property
    def centre(self) -> str:
        return f"the centre of {self.text}" if self.is_declared else self.text


@dataclass(frozen=True)
class Observations:
    source: str
    times: Array  # 0, then the time of every row, each once
    series: tuple[Observed, ...]
    zero: datetime | None
    notes: tuple[str, ...]
    file: Path | None
    gap: str  # what to say if rows seem to be absent

    @cached_property
    def values(self) -> Array:
        return np.concatenate([one.values for one in self.series])

    def parted(self, values: Array) -> list[Array]:
        """Numbers laid out as `values` is, cut into one part for each series."""
        return np.split(values, np.cumsum([len(one.values) for one in self.series]))[:-1]


def observations_of(
    version: Version,
    data: Data,
    observe: Observe | None,
    timing: Timing,
    counts: bool,
    layout: Layout = _AS_IT_IS,
) -> Observations:
    """`counts` says that the loss is a distribution of counts."""
    ties = ties_of(version.system, observe)
    read = [(tie.law, name) for tie in ties if tie.law for name in tie.law.inputs]
    table = open_table(data, layout.where, layout.sheet)
    table = spread(table, [tie.column for tie in ties], layout.values, [name for _, name in read])
    columns = [_column(table, tie, ties) for tie in ties]
    others = {name: _input_column(version, table, law, name) for law, name in read}
    if len(set(columns)) < len(columns):
        hint = 'give each column once; to add compartments up, write --observe "sick=I + H"'
        raise fault("E857", "--observe names a column twice", hint=hint)
    clock = clock_of(table, columns, timing, version.system.time_unit, version.system.start)
    if len(clock.rows) * len(columns) > _MOST_VALUES:
        message = f"'{table.name}' has more than {_MOST_VALUES:,} values to fit"
        raise fault("E003", message, hint="choose rows with --where, or add them up by day or by week")
    formulas = [parts_of(version, tie) for tie in ties]
    rising = [any(version.system.uses(part, Rise) for part in parts) for parts in formulas]
    totals = running_totals(table, layout.cumulative, dict(zip(columns, rising, strict=True)))
    step = None if timing.step is None else version.duration(timing.step, "--step")
    if step is not None and not any(rising):
        notify("W152", "--step has no effect: nothing that is observed uses new()", hint="leave it out")
        step = None
    counted_rows = [any(cell(row, column) for column in compress(columns, rising)) for row in clock.rows]
    openings, is_cut = periods(table, clock, np.array(counted_rows), step, version.system.time_unit)
    times = np.unique(np.concatenate([clock.times, openings, [0.0]]))
    steps, in_order = np.searchsorted(times, clock.times), np.argsort(clock.times, kind="stable")
    series, notes = [], [*table.notes, *filter(None, [clock.note])]
    for column, (_, text, law), parts, is_rise in zip(columns, ties, formulas, rising, strict=True):
        name = cell(table.header, column)
        values, said = (
            rises_of(table, clock, column, step) if column in totals else values_of(table, clock.rows, column)
        )
        notes += said
        if is_rise and np.isfinite(values[is_cut]).any():
            values[is_cut] = np.nan
            at = "at time 0" if step is None and clock.opening >= 0 else "whose step begins before time 0"
            notes.append(f"The value of '{name}' {at} is left out, as new() has none there.")
        _check_values(table, clock, column, values, LAWS[law.family].of_counts if law else counts, bool(law))
        inputs = {name: table.numbers(clock.rows, others[name]) for name in (law.inputs if law else ())}
        if law:
            _check_law(table, clock, column, values, inputs, law)
        _check_codes(table, clock, column, values, in_order)
        kept = in_order[np.isfinite(values[in_order])]
        inputs = {name: given[kept] for name, given in inputs.items()}
        series.append(Observed(name, text, parts, is_rise, steps[kept], values[kept], law, inputs))
        if is_rise and column not in totals:
            doubt_running_total(table, column, values[kept])
        if is_rise and step is None:
            doubt_sparse(table, clock, column, values, version.system.time_unit)
    _warn_of_times(table, clock, times, series, [*columns, *others.values()])
    may_lack = step is None and len(totals) < sum(rising)
    gap = absent_rows(table, clock, np.array(counted_rows), version.system.time_unit) if may_lack else ""
    last = max(one.steps[-1] for one in series)
    file = Path(data).absolute() if isinstance(data, str | os.PathLike) else None
    return Observations(table.name, times[: last + 1], tuple(series), clock.zero, tuple(notes), file, gap)


def _column(table: Table, tie: Tie, ties: Sequence[Tie]) -> int:
    if tie.law and table.find(tie.column) is None:
        present = [one.column for one in ties if table.find(one.column) is not None]
        hint = suggestion(tie.column, filter(None, table.header.cells))
        hint += f'; to fit only some columns, add --observe "{",".join(present)}"' if present else ""
        raise fault("E851", f"'{table.name}' has no column '{tie.column}'", tie.law.place, hint)
    return table.column(tie.column)


def _input_column(version: Version, table: Table, law: Observation, name: str) -> int:
    if (found := table.find(name)) is None:
        message = f"'{name}' is neither a name in the spec nor a column of '{table.name}'"
        choices = [*version.system.quantities, *filter(None, table.header.cells)]
        raise fault("E812", message, law.place, suggestion(name, choices, "declare it, or add the column"))
    return found


def _check_law(
    table: Table, clock: Clock, column: int, values: Array, inputs: Mapping[str, Array], law: Observation
) -> None:
    for name, given in inputs.items():
        if (lacking := np.isfinite(values) & np.isnan(given)).any():
            problem = f"has a value, but its row has no '{name}'"
            hint = f"fill in '{name}', or empty this cell"
            raise table.file.fault("E813", problem, clock.rows[int(lacking.argmax())], column, hint)
    if law.family == "lognormal" and (values <= 0).any():
        hint = "empty the cell to leave it out; for counts, observe with negbin()"
        row = clock.rows[int(np.argmax(values <= 0))]
        raise table.file.fault("E813", "is not above 0, as a lognormal value must be", row, column, hint)


def _check_codes(table: Table, clock: Clock, column: int, values: Array, in_order: NDArray[np.intp]) -> None:
    present = in_order[np.isfinite(values[in_order])]
    if (at := missing_code(values[present].tolist())) is None:
        return
    row, value = clock.rows[present[at]], values[present[at]]
    if "e" in cell(row, column).lower():
        return
    problem = f"has {cell(row, column)}, which looks like a code for 'missing'"
    if value <= -99 and values[present][values[present] != value].min() >= 0:
        hint = f"empty every cell that has it; if it is a real value, write it as {value:g}e0"
        raise table.file.fault("E859", problem, row, column, hint)
    message = f"{table.file.cell_name(row, column)} {problem}, but is fitted as a number"
    notify(
        "W854", message, table.file.place(row, column), "if it is such a code, empty every cell that has it"
    )


def _check_values(
    table: Table, clock: Clock, column: int, values: Array, counts: bool, is_declared: bool
) -> None:
    name, instead = cell(table.header, column), "normal()" if is_declared else "--loss squares"
    if np.isnan(values).all():
        hint = "fill the column in, or leave it out of --observe"
        raise fault("E850", f"'{name}' has no values to fit", table.file.place(table.header, column), hint)
    if counts and (values < 0).any():
        row = clock.rows[int(np.argmax(values < 0))]
        hint = (
            "if it corrects earlier counts, write NA in its place, and take it off the rows that it corrects"
            f" or write NA there too; if the column is not of counts, use {instead}"
        )
        raise table.file.fault("E858", "is negative, which a count can't be", row, column, hint)
    if counts and (broken := values % 1 > 0).any():
        message = f"'{name}' has {counted(int(broken.sum()), 'fraction')}, but this loss is for counts"
        hint = f"for rates or shares the intervals mean nothing: fit the counts, or use {instead}"
        notify("W851", message, table.file.place(clock.rows[int(broken.argmax())], column), hint)


def _warn_of_times(
    table: Table, clock: Clock, times: Array, series: list[Observed], observed: list[int]
) -> None:
    if twice := [one for one in series if (np.diff(one.steps) == 0).any()]:
        repeated = times[twice[0].steps[np.argmin(np.diff(twice[0].steps))]]
        row = clock.rows[np.flatnonzero(clock.times == repeated)[1]]
        hint = "they are fitted as repeated measurements; if they are parts of a total, add them up"
        message = "several rows have the same time"
        if groups := _grouping_columns(table, clock, observed):
            names = [cell(table.header, at) for at in groups]
            message += f", and differ in {listed([repr(name) for name in names])}"
            options = (
                f'--where "{name}={cell(clock.rows[0], at)}"' for name, at in zip(names, groups, strict=True)
            )
            hint = f"to fit one group, add {' '.join(options)}; as it is, {hint}"
        notify("W852", message, table.file.place(row), hint)
    gaps = np.diff(times)
    counts_from_zero = any(one.is_rise and one.steps[0] == 1 for one in series)
    if counts_from_zero and len(gaps) > 1 and gaps[0] > _LONG_WAIT * gaps[1:].max():
        message = (
            f"new() in the first row covers the time from 0 to {times[1]:g}, far more than in the others"
        )
        hint = f"if the row counts no more time than the others, add --step {np.median(gaps[1:]):g}"
        notify("W853", message, table.file.place(clock.rows[int(np.argmax(clock.times == times[1]))]), hint)


def _grouping_columns(table: Table, clock: Clock, observed: list[int]) -> list[int]:
    """The columns, such as an area, that tell the rows of one time apart. Those with fewest values first."""
    others = [at for at in range(len(table.header.cells)) if at not in (clock.column, *observed)]
    cells = {at: [cell(row, at) for row in clock.rows] for at in others if cell(table.header, at)}
    keys: list[object] = clock.times.tolist()
    found = []
    for at in sorted(cells, key=lambda at: len(set(cells[at]))):
        finer: list[object] = list(zip(keys, cells[at], strict=True))
        if len(set(finer)) > len(set(keys)) and 2 * len(set(cells[at])) <= len(keys):
            keys = finer
            found.append(at)
    return found
