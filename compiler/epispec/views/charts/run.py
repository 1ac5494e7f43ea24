"""Charts of simulations: over time or in a phase plane, for one run, many runs or several variants."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from epispec.diagnostics import fault, suggestion
from epispec.expression.evaluate import Array
from epispec.names import canonical, split_element
from epispec.simulation.extinction import share_died_out
from epispec.simulation.run import LEVELS, Run, quantiles
from epispec.system.core import System
from epispec.system.parts import Quantity
from epispec.system.values import start_values
from epispec.views.charts import noise
from epispec.views.charts.counts import is_count, of_whole_steps, step_note
from epispec.views.charts.time_axis import mark_time, start_times
from epispec.views.render.figures import (
    COLOURS,
    Chart,
    add_band,
    blank_chart,
    colour,
    height_for,
    is_word,
    label_time,
    line_style,
    make_logarithmic,
    meaning_label,
    name_label,
    new_figure,
    new_panels,
    number_label,
    plain_label,
    quantity_label,
)
from epispec.views.render.lettering import if_legible

_MOST_PANELS = 24
_MOST_LINES = 8  # on one pair of axes; the elements of a larger compartment are added up
_WIDEST_RATIO = 30  # between the largest values of lines that share linear axes
_LOG_DECADES = 12


class Outbreaks(NamedTuple):
    """What a summary knows of its random runs."""

    branching: float | None = None  # the chance of early extinction
    took_off: NDArray[np.bool_] | None = None  # if given, only these runs make the bands
    title: str = ""


@dataclass(frozen=True)
class _Line:
    """One column, or the sum over an indexed one."""

    column: str
    quantity: Quantity
    is_total: bool = False

    def values(self, run: Run) -> Array | None:
        if self.column not in (run.system.quantities if self.is_total else run.columns):
            return None
        values = np.asarray(run[self.column])
        if self.is_total:
            values = values.sum(axis=tuple(range(-len(self.quantity.indices), 0)))
        return of_whole_steps(run.time, values) if is_count(run.system, self.quantity.name) else values


def chart(
    run: Run,
    columns: Sequence[str] | str | None = None,
    log: bool = False,
    panels: bool | None = None,
    phase: Sequence[str] | None = None,
    others: Sequence[Run] = (),
    *,
    outbreaks: Outbreaks | None = None,
    fan: bool = False,
) -> Chart:
    """A `fan` is of draws, and has a 50% band too. Without `columns`, random runs get a panel more."""
    runs = [run, *others]
    if phase is not None:
        return _phase_plane(runs, phase, log)
    groups = _groups(runs, [columns] if isinstance(columns, str) else columns)
    lines = [line for group in groups for line in group]
    if run.is_random and run.system.noise and not others and panels is not False:
        return _noisy(run, groups, log)
    if others or (panels and len(lines) <= _MOST_PANELS and columns):
        groups = (
            [[line] for line in lines]
            if len(lines) <= _MOST_PANELS
            else [_totalled(group) for group in groups]
        )
    elif not (_needs_panels(run, lines, log) if panels is None else panels):
        groups = [lines]
    return _over_time(runs, groups, log, outbreaks or (None if columns else Outbreaks()), fan)


def _noisy(run: Run, groups: list[list[_Line]], log: bool) -> Chart:
    if sum(map(len, groups)) > noise.MOST_COLUMNS:
        groups = [_totalled(group) for group in groups]
    lines = [line for group in groups for line in group][: noise.MOST_COLUMNS]
    titled = {_title([line]) + _counted_over([run], [line]): line.values(run) for line in lines}
    return noise.chart(run, {title: values for title, values in titled.items() if values is not None}, log)


def _totalled(group: list[_Line]) -> list[_Line]:
    quantity = group[0].quantity
    return [_Line(quantity.name, quantity, True)] if len(group) > 1 else group


def _groups(runs: list[Run], wanted: Sequence[str] | None) -> list[list[_Line]]:
    """The lines for each name: one, or one for each element."""
    known = {name: quantity for run in reversed(runs) for name, quantity in run.system.quantities.items()}
    every = dict.fromkeys(column for run in runs for column in run.columns)
    stems = dict.fromkeys(split_element(column)[0] for column in every)
    groups = []
    for given in wanted or dict.fromkeys(name for run in runs for name in run.system.declared):
        stem, levels = split_element(given)
        name = canonical(stem) + (
            f"[{','.join(level.strip(' ' + chr(34)) for level in levels)}]" if levels else ""
        )
        if name not in every and (name not in stems or name not in known):
            hint = suggestion(name, [*stems, *every], "name a compartment, a counter or an output")
            if name in known:
                hint = f"list {name} under 'outputs:' in the spec"
            raise fault("E730", f"'{given}' is not a column of this run", hint=hint)
        quantity = known.get(name) or known[canonical(stem)]
        group = [
            _Line(element, quantity) for element in ([name] if name in every else quantity.element_names())
        ]
        groups.append(_totalled(group) if len(group) > _MOST_LINES else group)
    return groups


def _needs_panels(run: Run, lines: list[_Line], log: bool) -> bool:
    if len(lines) > len(COLOURS):
        return True
    tops = [
        float(np.nan_to_num(np.abs(values)).max())
        for line in lines
        if (values := line.values(run)) is not None
    ]
    tops = [top for top in tops if top > 0]
    return not log and bool(tops) and max(tops) > _WIDEST_RATIO * min(tops)


def _over_time(
    runs: list[Run], groups: list[list[_Line]], log: bool, outbreaks: Outbreaks | None, fan: bool
) -> Chart:
    groups, left_out = groups[:_MOST_PANELS], max(0, len(groups) - _MOST_PANELS)
    died_out = [
        share_died_out(run)
        if outbreaks and run.is_random and not run.system.noise and len(run[run.columns[0]]) > 1
        else None
        for run in runs
    ]
    outbreaks = outbreaks or Outbreaks()
    count = len(groups) + any(share is not None for share in died_out)
    across = 1 if len(groups) == 1 else {2: 2, 3: 3, 4: 2}.get(count, 3 if count <= 12 else 4)
    if len(groups) == 1:
        figure = blank_chart(6.4, height_for((6.4, 2.5 + 1.3 * count)))
        panels = list(figure.subplots(count, squeeze=False, height_ratios=[3, 1][:count]).flat)
    else:
        figure, panels = new_panels(count, across, (max(7.2 / across, 2.3), 2.5 if across < 3 else 1.9))
    styles: dict[str, int] = {}  # a label has one style in every panel
    labels = _run_labels(runs)
    shifts = start_times([run.system for run in runs])
    end = max(run.time[-1] + shift for run, shift in zip(runs, shifts, strict=True))
    for axes, group in zip(panels, groups, strict=False):
        is_keyed = len(runs) > 1 or len(group) > 1
        for number, run in enumerate(runs):
            for line in group:
                label = labels[number] if len(runs) > 1 else _legend(line, len(groups) == 1)
                label += "" if _counted_over(runs, group) else _counted_over([run], [line])
                if (values := line.values(run)) is not None and outbreaks.took_off is not None:
                    values = values[outbreaks.took_off]
                style = styles.setdefault(label, len(styles)) if is_keyed else 0
                _draw(axes, run.time + shifts[number], values, style, label, fan, among_others=is_keyed)
        if is_keyed:
            figure.add_key(axes.lines)
        _scale(axes, log)
        axes.set_xlim(min(shifts), end or 1)
        time = mark_time(axes, runs[0].system, end, narrow=len(groups) > 1)
        if len(groups) > 1:
            axes.set_title(_title(group) + _counted_over(runs, group))
        else:
            axes.set_ylabel(_size_label(runs[0], group) + _counted_over(runs, group))
    if count > len(groups):
        _draw_died_out(panels[-1], runs, shifts, died_out, outbreaks.branching, narrow=len(groups) > 1)
    label_time(panels, time)
    if len(groups) > 1:
        figure.share_y_label(_size_label(runs[0], [line for group in groups for line in group]))
    if note := outbreaks.title or _note(runs, len(groups), left_out, fan):
        figure.add_note(note)
    return figure


def _draw_died_out(
    axes: Any,
    runs: list[Run],
    shifts: Sequence[float],
    shares: list[Array | None],
    branching: float | None,
    narrow: bool,
) -> None:
    for number, (run, shift, share) in enumerate(zip(runs, shifts, shares, strict=True)):
        if share is not None:
            style = line_style(number) if len(runs) > 1 else {"color": colour(-1)}
            axes.plot(run.time + shift, share, linewidth=1.5, clip_on=False, **style)
    end = max(run.time[-1] + shift for run, shift in zip(runs, shifts, strict=True))
    if branching is not None and branching > 0.005:
        label = f"died out early, by the branching process: {branching:.0%}"
        axes.figure.add_key(
            [axes.axhline(branching, color="0.5", linewidth=0.8, linestyle="--", label=label)]
        )
    axes.set(xlim=(min(shifts), end or 1), ylim=(0, 1), yticks=(0, 0.5, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    mark_time(axes, runs[0].system, end, narrow)
    axes.set_ylabel("Died out", visible=not narrow)
    if narrow:
        axes.set_title("Runs with nobody infected")


def _draw(
    axes: Any, time: Array, values: Array | None, number: int, label: str, fan: bool, among_others: bool
) -> None:
    if values is None:
        return
    style = line_style(number)
    if values.ndim > 1:
        low, lower, values, upper, high = quantiles(values, list(LEVELS))
        add_band(axes, time, low, high, style, 0.18, among_others=among_others)
        if fan:
            add_band(
                axes,
                time,
                lower,
                upper,
                style,
                0.1 if among_others and axes.figure.options.greyscale else 0.18,
            )
    axes.plot(time, values, linewidth=1.5, label=label, **style)


def _scale(axes: Any, log: bool) -> None:
    data = np.concatenate([np.ravel(line.get_ydata()) for line in axes.lines] or [np.zeros(1)])
    data = data[np.isfinite(data)]
    if log and (data > 0).any():
        make_logarithmic(axes)
        floor = (
            np.median([np.nanmax(line.get_ydata(), initial=0) for line in axes.lines]) * 10.0**-_LOG_DECADES
        )
        # A dying class would squeeze the others into a sliver; a lone line keeps its whole trough.
        if len(axes.lines) > 1 and data[data > 0].min() < floor:
            axes.set_ylim(floor, data.max() * 3)
    elif data.size and data.min() >= 0:
        axes.set_ylim(0, 1.05 * max(data.max(), axes.dataLim.y1) or 1)


def _run_labels(runs: list[Run]) -> list[str]:
    """The first kind of label that tells the runs apart."""
    systems = [run.system for run in runs]
    names = [re.sub(r"(?<=\d)_(?=\d)", ".", system.variant).replace("_", " ") or "base" for system in systems]
    meanings = [
        if_legible(_gist(system.variant_meaning)) or name for system, name in zip(systems, names, strict=True)
    ]
    for labels in (meanings, names):
        if len(set(labels)) == len(runs):
            return list(map(plain_label, labels))
    values = _differing_values(systems)
    return values if len(set(values)) == len(runs) else [f"run {n + 1}" for n in range(len(runs))]


def _gist(meaning: str) -> str:
    """All of a short meaning, or else its first clause if that is short."""
    return next((part for part in (meaning, re.split("[:,;] ", meaning)[0]) if len(part) <= 48), "")


def _differing_values(systems: list[System]) -> list[str]:
    values = [start_values(system) for system in systems]
    shared = [
        quantity
        for name, quantity in (systems[0].parameters | systems[0].compartments).items()
        if not (quantity.indices or quantity.derived) and all(name in each for each in values)
    ]
    differing = [q for q in shared if len({str(each[q.name]) for each in values}) > 1][:3]
    return [
        ", ".join(
            f"{name_label(q.name)} = {number_label(np.ravel(each[q.name])[0] / q.factor)}" for q in differing
        )
        for each in values
    ]


def _legend(line: _Line, in_full: bool) -> str:
    name, levels = split_element(line.column)
    if in_full:
        meaning = meaning_label(line.quantity.meaning, 60)
        return (
            name_label(line.column)
            + (", in all" if line.is_total else "")
            + (f": {meaning}" if meaning else "")
        )
    return plain_label(", ".join(levels)) if levels else name_label(name)


def _title(group: list[_Line]) -> str:
    line = group[0]
    meaning = meaning_label(line.quantity.meaning)
    if meaning and is_word(line.quantity.name) and not line.quantity.indices:
        return meaning
    name = name_label(line.column if len(group) == 1 else line.quantity.name) + (
        ", in all" if line.is_total else ""
    )
    return f"{name}: {meaning}" if meaning else name


def _counted_over(runs: list[Run], group: list[_Line]) -> str:
    counting = (run for run in runs if all(is_count(run.system, line.quantity.name) for line in group))
    return next((step_note(run.system, run.time) for run in counting), "")


def _size_label(run: Run, lines: list[_Line]) -> str:
    if len(lines) == 1:
        return quantity_label(lines[0].quantity, lines[0].column)
    if any(line.quantity.kind not in ("compartment", "counter", "population") for line in lines):
        return "Value"
    if any(line.quantity.kind == "compartment" and not line.quantity.population for line in lines):
        return "Amount"
    tops = [np.nanmax(values, initial=0) for line in lines if (values := line.values(run)) is not None]
    return "Individuals" if max(tops, default=0) > 1 else "Share of the population"


def _note(runs: list[Run], shown: int, left_out: int, fan: bool) -> str:
    notes = [f"The first {shown} of {shown + left_out}."] if left_out else []
    if any(run[run.columns[0]].ndim > 1 for run in runs):
        count = len(runs[0][runs[0].columns[0]])
        notes.append(
            f"Median, and 50% and 95% bands, of {count:,} draws"
            if fan
            else f"Median and 95% band of {count:,} runs"
        )
        if (
            len(runs) == 1
            and runs[0].is_random
            and count > 1
            and not runs[0].system.noise
            and (share := share_died_out(runs[0])) is not None
        ):
            notes[-1] += f"; {round(share[-1] * count):,} had died out by the end"
    return " ".join(notes)


def _phase_plane(runs: list[Run], phase: Sequence[str], log: bool) -> Chart:
    if isinstance(phase, str) or len(phase) != 2:
        raise fault(
            "E730", "a phase plane needs two columns", hint="name the horizontal one first: --phase S,I"
        )
    across, up = (_totalled(group)[0] for group in _groups(runs, phase))
    from epispec.views.charts.phase import add_arrows, mark_equilibria  # it loads the analyses

    figure, axes = new_figure((5.4, 4.2))
    portraits = []
    for number, run in enumerate(runs):
        xs, ys = across.values(run), up.values(run)
        if xs is None or ys is None:
            continue
        style = line_style(number)
        paths = list(zip(np.atleast_2d(xs)[:50], np.atleast_2d(ys)[:50], strict=True))
        if any(
            (x[0], y[0]) != (paths[0][0][0], paths[0][1][0]) for x, y in paths[1:] if np.isfinite(x[0] + y[0])
        ):
            portraits.append((paths, style["color"]))
        for x, y in paths:
            (drawn,) = axes.plot(x, y, linewidth=1.5 if len(paths) == 1 else 0.6, **style)
            axes.plot(
                x[:1], y[:1], "o", color=style["color"], markerfacecolor="white", zorder=3, clip_on=False
            )
            axes.plot(x[-1:], y[-1:], "o", color=style["color"], markersize=4, zorder=3, clip_on=False)
        drawn.set_label(_run_labels(runs)[number] if len(runs) > 1 else "_")
    ends = f"{runs[0].time[-1]:g} {runs[0].system.time_unit}s"
    axes.plot([], [], "o", color="#333333", markerfacecolor="white", label="start")
    axes.plot([], [], "o", color="#333333", markersize=4, label=f"after {ends}")
    axes.set_xlabel(quantity_label(across.quantity, across.column))
    axes.set_ylabel(quantity_label(up.quantity, up.column))
    if log:
        axes.set_yscale("log", nonpositive="mask")
    names = [line.quantity.element_names() if line.is_total else [line.column] for line in (across, up)]
    mark_equilibria(axes, runs, names, widen=bool(portraits))
    for paths, shade in portraits:
        add_arrows(axes, paths, shade)
    figure.add_key(axes.lines)
    return figure
