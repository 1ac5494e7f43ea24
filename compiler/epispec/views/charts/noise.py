"""Noisy runs: for each column some paths, the bands of all, and a histogram of the run's second half."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epispec.diagnostics import counted
from epispec.expression.evaluate import Array
from epispec.simulation.run import LEVELS, Run, quantiles
from epispec.views.charts.time_axis import mark_time
from epispec.views.render.figure_settings import asked
from epispec.views.render.figures import (
    Chart,
    add_band,
    bar_colour,
    blank_chart,
    colour,
    fitting,
    height_for,
    line_style,
    make_logarithmic,
    room,
)

MOST_COLUMNS = 12

_PATHS, _LONGEST_LABEL = 3, 28
_BINS_IN_DATA, _FEWEST_BINS, _MOST_BINS = 24, 48, 200
_FEWEST_FOR_BANDS = 20
_DRIFT = 0.25  # of a standard deviation, between the last two quarters, beyond what chance explains


def chart(run: Run, columns: Mapping[str, Array], log: bool) -> Chart:
    """`columns` has each title, with its (runs, times)."""
    wanted = 1 if len(columns) <= 3 else 2
    width = 6.4 if wanted == 1 else 4.5
    across = fitting(wanted, width, 3.2)
    down = math.ceil(len(columns) / across)
    height = height_for((width, 1.8 * down + (1.7 if down == 1 else 0.5)), across)
    figure = blank_chart(wanted * width, height)
    grid = figure.add_gridspec(
        down, 2 * across, width_ratios=[min(5, 1.1 * room(wanted * width) / across), 1] * across
    )
    has_titles = max(map(len, columns)) > _LONGEST_LABEL
    for position, (title, values) in enumerate(columns.items()):
        row, column = divmod(position, across)
        axes = figure.add_subplot(grid[row, 2 * column])
        side = figure.add_subplot(grid[row, 2 * column + 1], sharey=axes)
        figure.insets.append(side)
        _draw_paths(axes, run.time, values, log)
        _draw_histogram(side, run.time, values, axes.get_ylim(), axes.get_yscale() == "log")
        axes.set_ylabel(title, visible=not has_titles)
        if has_titles:
            axes.set_title(title)
        time = mark_time(axes, run.system, run.time[-1], narrow=across > 1)
        is_lowest = position + across >= len(columns)
        axes.set_xlabel(time, visible=is_lowest)
        side.set_xlabel("Density", visible=is_lowest)
        figure.add_key([*axes.collections, *axes.lines])
    lost = int(run.failed.sum()) if run.failed is not None else 0
    note = f"{counted(len(values), 'path')}{f', of which {lost:,} stopped early' if lost else ''}."
    figure.align_ylabels()
    figure.add_note(f"{note} The histograms are of the second half of the run.")
    return figure


def _draw_paths(axes: Any, time: Array, values: Array, log: bool) -> None:
    has_bands = len(values) >= _FEWEST_FOR_BANDS
    if has_bands:
        low, lower, median, upper, high = quantiles(values, list(LEVELS))
        for label, edges, alpha in (("95% band", (low, high), 0.15), ("50% band", (lower, upper), 0.3)):
            add_band(axes, time, edges[0], edges[1], line_style(0), alpha, label)
        axes.plot(time, median, color=colour(0), linewidth=1.6, label="median", zorder=3)
    shown = values[:_PATHS] if has_bands else values
    for number, path in enumerate(shown):
        shade = colour(2 if asked().greyscale else 1) if not number else "0.5"
        label = ("one path", "others")[number] if number < 2 and len(shown) > 1 else "_"
        axes.plot(
            time,
            path,
            color=shade,
            linewidth=0.5 if number else 0.8,
            label=label,
            zorder=2 + 0.5 * (not number),
        )
    axes.set_xlim(0, time[-1])
    if log and (values > 0).any():
        make_logarithmic(axes)
    elif not (values < 0).any() and axes.dataLim.y0 < axes.dataLim.y1 / 2:
        axes.set_ylim(bottom=0)


def _draw_histogram(axes: Any, time: Array, values: Array, limits: tuple[float, float], log: bool) -> None:
    late = values[:, time >= time[-1] / 2]
    shown = late[(late >= limits[0]) & (late <= limits[1])]
    bins = _FEWEST_BINS
    if shown.size > 10 * _MOST_BINS:  # a narrow distribution still gets enough bins to show its shape
        scale = np.log if log else np.asarray
        share = np.ptp(scale(np.quantile(shown, [0.005, 0.995]))) / np.ptp(scale(limits))
        bins = max(bins, int(_BINS_IN_DATA / max(share, _BINS_IN_DATA / _MOST_BINS)))
    edges = (np.geomspace if log else np.linspace)(*limits, bins + 1)
    counts, _ = np.histogram(shown, edges)
    axes.stairs(counts, edges, orientation="horizontal", fill=True, color=bar_colour(0), alpha=0.6)
    axes.set(xticks=[], ylim=limits)
    axes.tick_params(labelleft=False, which="both", left=False)
    axes.grid(False)
    axes.spines[["bottom", "top", "right"]].set_visible(False)
    if _is_drifting(np.log(np.where(late > 0, late, np.nan)) if log else late):
        axes.set_title("not settled", color="0.35")


def _is_drifting(late: Array) -> bool:
    """If so, the histogram is no stationary distribution. One path can't show it."""
    whole = late[np.isfinite(late).all(axis=1)]
    if len(whole) < 2 or whole.shape[1] < 2:
        return False
    first, second = (half.mean(axis=1) for half in np.array_split(whole, 2, axis=1))
    change = second - first
    return bool(abs(change.mean()) > _DRIFT * whole.std() + 2 * change.std() / math.sqrt(len(whole)))
