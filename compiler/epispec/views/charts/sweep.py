"""Drawing a sweep: curves, contour maps with R0 = 1 marked, or a family of runs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import patheffects
from matplotlib.lines import Line2D

from epispec.diagnostics import fault
from epispec.expression.evaluate import Array
from epispec.studies.sweep import Sweep
from epispec.system.values import find_element
from epispec.views.charts.counts import is_count, of_whole_steps, step_note
from epispec.views.charts.measures import THRESHOLD_LABEL, measure_label
from epispec.views.charts.time_axis import mark_time, start_times
from epispec.views.render.figure_settings import asked
from epispec.views.render.figures import (
    NARROWEST,
    Chart,
    label_time,
    line_style,
    name_label,
    new_panels,
    number_label,
    plain_label,
    quantity_label,
    shades,
    start_at_0,
)

_FEWEST_FOR_A_MAP = 7  # values along each side; with fewer, each gets a curve
_MOST_CURVES, _MOST_IN_LEGEND, _MOST_PANELS = 200, 12, 12
_MOST_DOTS, _MOST_DASHED = 15, 5
_NEAR_ONE = 5  # as a factor


class _Slice(NamedTuple):
    """One curve or one map."""

    label: str
    sweep: Sweep
    where: tuple[Any, ...]  # in its grid


def sweep_chart(sweeps: Sequence[Sweep]) -> Chart:
    """Several sweeps are those of variants, and differ in nothing else."""
    first = sweeps[0]
    if len({(tuple(one.varied), tuple(one.values)) for one in sweeps}) > 1:
        hint = "give each the same `vary` and `of`"
        raise fault("E005", "sweeps on one chart must vary and measure the same things", hint=hint)
    sizes = [len(np.unique(axis)) for axis in first.varied.values()]
    if first.runs:
        return _runs(sweeps)
    if len(wide := [at for at, size in enumerate(sizes) if size >= _FEWEST_FOR_A_MAP]) >= 2:
        return _maps(sweeps, wide[0], wide[1])
    return _curves(sweeps, int(np.argmax(sizes)))


def _panels(count: int, size: tuple[float, float], narrowest: float = NARROWEST) -> tuple[Chart, list[Any]]:
    across = count if count <= 3 else 2 if count == 4 else 3
    return new_panels(count, across, (6.4, 4.2) if count == 1 else size, narrowest)


def _axis_label(sweep: Sweep, name: str) -> str:
    quantity = find_element(sweep.working.system, name)[0]
    label = quantity_label(quantity, name)
    return f"{label} at the start" if quantity.kind == "compartment" else label


def _slices(sweeps: Sequence[Sweep], free: Sequence[int], most: int) -> Iterator[_Slice]:
    """One for each variant, and each value of the parameters that have no axis."""
    for sweep in sweeps:
        others = [(at, name, axis) for at, (name, axis) in enumerate(sweep.varied.items()) if at not in free]
        if (count := len(sweeps) * math.prod(len(axis) for _, _, axis in others)) > most:
            fewer = f"values, as in --vary {others[-1][1]}=0.1,0.2,0.3" if others else "variants"
            message = f"this picture would have {count:,} parts, and there is room for {most}"
            raise fault("E525", message, hint=f"list fewer {fewer}, or leave out --plot")
        for positions in itertools.product(*(range(len(axis)) for _, _, axis in others)):
            where: list[Any] = [slice(None)] * len(sweep.varied)
            words = [plain_label(sweep.working.system.variant or "base")] if len(sweeps) > 1 else []
            for (at, name, axis), position in zip(others, positions, strict=True):
                where[at] = position
                unit = find_element(sweep.working.system, name)[0].unit
                words.append(
                    f"{name_label(name)} = {number_label(axis[position])}" + (f" {unit}" if unit else "")
                )
            yield _Slice(", ".join(words), sweep, tuple(where))


def _sorted_axis(sweep: Sweep, at: int) -> tuple[Array, Any]:
    """The values of one parameter from low to high, and where each is in the grid."""
    values, order = np.unique(list(sweep.varied.values())[at], return_index=True)
    return values, order


def _style(number: int, count: int) -> dict[str, Any]:
    if count <= _MOST_DASHED:
        return line_style(number)
    # Neighbouring greys look alike, so dashes help while the legend can name every line.
    dashes = line_style(number) if asked().greyscale and count <= _MOST_IN_LEGEND else {}
    return dashes | {"color": shades()(0.9 * number / (count - 1)), "linewidth": 1.2}


def _legend(chart: Chart, lines: list[Any]) -> None:
    if len(lines) > 1:
        picked = np.unique(np.linspace(0, len(lines) - 1, _MOST_IN_LEGEND).round().astype(int))
        chart.add_key(lines[at] for at in picked)


def _curves(sweeps: Sequence[Sweep], along: int) -> Chart:
    first, slices = sweeps[0], list(_slices(sweeps, [along], _MOST_CURVES))
    chart, panels = _panels(len(first.values), (3.7, 3.0), 2.4)
    for axes, measure, column in zip(panels, first.working.measures, first.values, strict=True):
        lines = []
        for number, (label, sweep, where) in enumerate(slices):
            x, order = _sorted_axis(sweep, along)
            style = {"marker": "o" if len(x) <= _MOST_DOTS else None, **_style(number, len(slices))}
            lines += axes.plot(x, sweep.values[column][where][order], label=label, markersize=4, **style)
        axes.set_xlabel(_axis_label(first, list(first.varied)[along]))
        axes.set_ylabel(measure_label(measure, first.working.system.time_unit))
        axes.margins(x=0.03 if len(x) <= _MOST_DOTS else 0)
        axes.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)  # also where the Q has no value
        if measure.kind == "R0":
            _mark_one(axes, np.concatenate([one.values[column].ravel() for one in sweeps]))
        elif len(slices) == 1 and first.working.r0 is not None:
            _mark_crossings(axes, x, first.working.r0[where][order] - 1)
    _legend(chart, lines)
    return chart


def _mark_one(axes: Any, r0: Array) -> None:
    """Not if it is so far off that the curves would lie flat."""
    if (r0 > 1 / _NEAR_ONE).any() and (r0 < _NEAR_ONE).any():
        axes.axhline(1, color="0.4", linewidth=0.8, linestyle=":")
        axes.text(1.01, 1, THRESHOLD_LABEL, transform=axes.get_yaxis_transform(), va="center")


def _mark_crossings(axes: Any, x: Array, excess: Array) -> None:
    for at in np.flatnonzero((excess[:-1] * excess[1:] <= 0) & (excess[:-1] != 0))[:3]:
        place = x[at] + (x[at + 1] - x[at]) * excess[at] / (excess[at] - excess[at + 1])
        axes.axvline(place, color="0.4", linewidth=0.8, linestyle=":")
        axes.text(place, 1.01, THRESHOLD_LABEL, transform=axes.get_xaxis_transform(), ha="center")


def _maps(sweeps: Sequence[Sweep], across: int, up: int) -> Chart:
    first, names = sweeps[0], list(sweeps[0].varied)
    slices = list(_slices(sweeps, [across, up], max(1, _MOST_PANELS // len(first.values))))
    chart, panels = _panels(len(first.values) * len(slices), (4.3, 3.4), 3.0)
    parts = itertools.product(zip(first.working.measures, first.values, strict=True), slices)
    marked = False
    for axes, ((measure, column), (title, sweep, where)) in zip(panels, parts, strict=True):
        (x, columns), (y, rows) = _sorted_axis(sweep, across), _sorted_axis(sweep, up)
        grid = sweep.values[column]
        axes.spines[["top", "right"]].set_visible(True)
        axes.set(xlabel=_axis_label(sweep, names[across]), ylabel=_axis_label(sweep, names[up]))
        axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        axes.set_title(title)
        if not np.isnan(grid).all():
            levels = _levels(np.concatenate([one.values[column].ravel() for one in sweeps]))
            filled = axes.contourf(x, y, grid[where][np.ix_(columns, rows)].T, levels, cmap=shades())
            filled.set_edgecolor("face")  # or PDF viewers show seams
            chart.colorbar(filled, ax=axes, label=measure_label(measure, sweep.working.system.time_unit))
        if (r0 := grid if measure.kind == "R0" else sweep.working.r0) is not None:
            marked |= _mark_threshold(axes, x, y, r0[where][np.ix_(columns, rows)].T)
    if marked:
        key = Line2D([], [], color="white", linewidth=1.6, path_effects=_outlined(), label=THRESHOLD_LABEL)
        chart.add_key([key])
    return chart


def _levels(grid: Array) -> Array:
    """Round ones, the same for every slice of a grid."""
    from matplotlib.ticker import MaxNLocator

    low, high = np.nanmin(grid), np.nanmax(grid)
    room = 0.01 * (abs(high) or 1) if high - low <= 1e-9 * abs(high) else 0
    return np.asarray(MaxNLocator(14, steps=[1, 2, 2.5, 5, 10]).tick_values(low - room, high + room))


def _outlined() -> list[Any]:
    return [patheffects.withStroke(linewidth=3.2, foreground="black")]


def _mark_threshold(axes: Any, x: Array, y: Array, r0: Array) -> bool:
    if not ((r0 < 1).any() and (r0 > 1).any()):
        return False
    axes.contour(x, y, r0, [1], colors="white", linewidths=1.6).set_path_effects(_outlined())
    return True


def _runs(sweeps: Sequence[Sweep]) -> Chart:
    """A panel for each compartment and output, with an indexed compartment's elements added up."""
    system, first = sweeps[0].working.system, sweeps[0].runs
    assert first is not None
    names = list(system.declared)
    names += [name for name in system.outputs if not system.quantities[name].indices and name not in names]
    if len(names) > _MOST_PANELS:  # outputs are what the author chose to look at
        names = (names[len(system.compartments) :] + names)[:_MOST_PANELS]
    slices = list(_slices(sweeps, [], _MOST_CURVES))
    keys: dict[int, Any] = {}
    starts = dict(zip(sweeps, start_times([sweep.working.system for sweep in sweeps]), strict=True))
    end = max(sweep.runs.time[-1] + start for sweep, start in starts.items() if sweep.runs)
    chart, panels = _panels(len(names), (3.3, 2.7))
    for axes, name in zip(panels, names, strict=True):
        paths = {sweep: _paths(sweep, name) for sweep in sweeps if name in sweep.working.system.quantities}
        for number, (label, sweep, where) in enumerate(slices):
            if sweep.runs and sweep in paths:
                style = _style(number, len(slices))
                time = sweep.runs.time + starts[sweep]
                [keys[number]] = axes.plot(time, paths[sweep][where], label=label, **style)
        label = ("All of " if system.quantities[name].indices else "") + name_label(name)
        axes.set_ylabel(label + (step_note(system, first.time) if is_count(system, name) else ""))
        axes.set_xlim(min(starts.values()), end or 1)
        start_at_0(axes)
        when = mark_time(axes, system, end, narrow=bool(system.start))
    label_time(panels, when)
    _legend(chart, [keys[number] for number in sorted(keys)])
    return chart


def _paths(sweep: Sweep, name: str) -> Array:
    """With an axis for each parameter, and then the time."""
    assert sweep.runs is not None
    shape = (*map(len, sweep.varied.values()), len(sweep.runs.time), -1)
    paths = np.asarray(sweep.runs[name].reshape(shape).sum(axis=-1))
    return of_whole_steps(sweep.runs.time, paths) if is_count(sweep.working.system, name) else paths
