"""The bifurcation diagram: solid where stable, and dashed where unstable."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from epispec.analysis.bifurcation.cycles.summary import Outline
from epispec.analysis.bifurcation.result import Bifurcation
from epispec.diagnostics import fault
from epispec.expression.evaluate import Array
from epispec.names import canonical, split_element
from epispec.system.expand import expanded
from epispec.system.values import find_element
from epispec.views.render.figures import (
    Chart,
    add_band,
    line_identity,
    name_label,
    new_figure,
    plain_label,
    quantity_label,
    r0_label,
)

_MARKS = {
    "transcritical": ("s", "transcritical"),
    "fold": ("o", "fold"),
    "hopf": ("D", "Hopf"),
    "cycle-fold": ("v", "fold of cycles"),
    "period-doubling": ("^", "period doubling"),
    "torus": ("h", "torus"),
    "infinite-period": ("X", "infinite period"),
}
DASHED = (0, (4, 2.2))
INK, _FREE = "#222222", "#8C8C8C"
_MOST_NAMED = 3
_TIMES = "\N{MULTIPLICATION SIGN}"
WIDE = 1e3  # a range with this ratio gets a logarithmic axis
_LEAST_SHOWN = 1e-7

_Look = dict[str, Any]  # matplotlib's keywords


def draw(result: Bifurcation, against: str | None, show: str | None, log: bool) -> Chart:
    by_r0 = _is_by_r0(result, against)
    names, label = _measure(result, show)
    figure, axes = new_figure()
    looks = _looks(result)
    for branch in () if result.working.is_periodic else result.branches:
        y = _total(branch.states, names) + 0 * branch.values
        _line(
            axes,
            result.working.stretches(branch),
            branch.r0 if by_r0 else branch.values,
            y,
            looks[result.working.branch_name(branch)],
        )
    for point in () if result.working.is_periodic else result.points:
        axes.plot(
            point.r0 if by_r0 else point.value, _total(point.state, names), **mark(point.kind), zorder=6
        )
    for outline in result.working.outlines:
        _cycles(axes, outline, by_r0, names, looks[_cycle_name(result, outline)])
    _scale(axes, result, by_r0, log)
    quantity = result.working.varied.quantity
    axes.set_xlabel(_r0_label(result) if by_r0 else quantity_label(quantity, result.parameter))
    axes.set_ylabel(label)
    _legend(figure, result, looks)
    return figure


def _line(
    axes: Any, stretches: list[tuple[bool, int, int]], x: Array, y: Array, look: _Look, width: float = 2
) -> None:
    for stable, start, stop in stretches:
        style = (
            {"linestyle": "-", "linewidth": width}
            if stable
            else {"linestyle": DASHED, "linewidth": 0.65 * width}
        )
        axes.plot(x[start : stop + 1], y[start : stop + 1], **look, **style)


def _cycles(axes: Any, outline: Outline, by_r0: bool, names: list[str], look: _Look) -> None:
    """The least and the greatest value of each, with a tint between those that are stable."""
    branch = outline.means
    x, shown = branch.r0 if by_r0 else branch.values, np.isin(list(branch.states), names)
    low, high = np.array([(np.min(path @ shown), np.max(path @ shown)) for path in outline.paths]).T
    for y in (low, high) if (high > low).any() else (low,):
        # A trough near 0 mustn't hide the dashes of the disease-free branch.
        _line(axes, outline.stretches, x, y, look | {"zorder": 1.9}, 1.5)
        for place, kind in _marks_of(outline):
            axes.plot(x[place], y[place], **mark(kind), zorder=5)
    for stable, start, stop in outline.stretches:
        if stable:
            part = slice(start, stop + 1)
            add_band(axes, x[part], low[part], high[part], look, 0.1)


def _marks_of(outline: Outline) -> list[tuple[int, str]]:
    ends = [
        (k, end.ending)
        for k, end in zip((0, -1), outline.ends, strict=True)
        if end.ending == "infinite-period"
    ]
    return [*((place, point.kind) for place, point in outline.points.items()), *ends]


def _cycle_name(result: Bifurcation, outline: Outline) -> str:
    if not result.working.is_periodic:
        return "cycles" if outline.turns == 1 else f"cycles, period {_TIMES}{outline.turns}"
    name = result.working.branch_name(outline.means)
    return name if outline.turns == 1 else f"{name}, period {_TIMES}{outline.turns}"


def _is_by_r0(result: Bifurcation, against: str | None) -> bool:
    if against is None or canonical(against) == result.parameter:
        return False
    if against.upper() not in ("R0", "R_0"):
        hint = "write --against R0, or leave it out to draw against the parameter"
        raise fault("E005", f"can't draw against '{against}'", hint=hint)
    numbers = np.concatenate([[np.nan], *(branch.r0 for branch in result.branches)])
    if len(np.unique(numbers[np.isfinite(numbers)].astype(np.float32))) < 2:
        hint = "leave out --against, or choose the disease with --disease"
        raise fault("E404", f"there is no R0 that changes with {result.parameter} to draw against", hint=hint)
    return True


def _measure(result: Bifurcation, show: str | None) -> tuple[list[str], str]:
    """The compartments to add up, and the axis's label."""
    whole = result.working.varied.system
    system, found = expanded(whole), result.working.partition
    present = [
        name for name in system.compartments if not result.branches or name in result.branches[0].states
    ]
    if show is None:
        infected = [name for name in found.infected if name in present]
        # People and mosquitoes don't add up, so it is the first host's infected.
        names = [name for name in infected if found.hosts[name] == found.hosts[infected[0]]] or present[:1]
        stems = list(dict.fromkeys(split_element(name)[0] for name in names))
        names = [name for name in infected if split_element(name)[0] in stems] or names
        if len(names) == 1:
            return names, quantity_label(system.quantities[names[0]])
        return names, f"infected, {' + '.join(map(name_label, stems))}" if len(
            stems
        ) <= _MOST_NAMED else "infected"
    quantity, positions = find_element(whole, show)
    elements = [find_element(system, show)[0].name] if positions else quantity.element_names()
    if quantity.kind == "population":
        names = [member for name in elements for member in system.quantities[name].members]
    elif quantity.kind == "compartment" and set(elements) & set(present):
        names = elements
    else:
        hint = f"choose a population, or a compartment such as {present[0]}"
        raise fault("E404", f"'{show}' is no compartment or population of these branches", hint=hint)
    return names, quantity_label(quantity, elements[0] if positions else None)


def _total(state: Mapping[str, Any], names: list[str]) -> Any:
    return sum(state.get(name, 0.0) for name in names)


def _looks(result: Bifurcation) -> dict[str, _Look]:
    working = result.working
    still = () if working.is_periodic else map(working.branch_name, result.branches)
    groups = dict.fromkeys([*still, *(_cycle_name(result, outline) for outline in working.outlines)])
    others = map(line_identity, itertools.count())
    return {group: {"color": _FREE} if group == "disease-free" else next(others) for group in groups}


def mark(kind: str, marks: Mapping[str, tuple[str, str]] = _MARKS) -> dict[str, Any]:
    return {
        "marker": marks[kind][0],
        "markersize": 5.5,
        "color": INK,
        "markerfacecolor": "white",
        "linestyle": "",
    }


def _scale(axes: Any, result: Bifurcation, by_r0: bool, log: bool) -> None:
    assert result.range
    low, high = result.range
    if low > 0 and high / low >= WIDE:
        axes.set_xscale("log")
    if by_r0:
        axes.margins(x=0)
        if low == 0 and axes.get_xscale() == "linear" and axes.get_xlim()[0] < 0.01 * axes.get_xlim()[1]:
            axes.set_xlim(left=0)
    else:
        axes.set_xlim(low, high)
    heights = np.concatenate([[0.0], *(np.ravel(line.get_ydata()) for line in axes.lines)])
    if (top := heights.max()) > 0 and np.ptp(heights[1:]) < 1e-9 * top:
        axes.set_ylim(0, 2 * top)  # a flat branch, as along an order, differs only by rounding
    if log and top > 0:
        # Linear near 0, so that the disease-free branch stays in the picture.
        marks = [line.get_ydata()[0] for line in axes.lines if len(line.get_ydata()) == 1]
        lowest = min([top * 1e-4, *(mark / 10 for mark in marks if mark > top * _LEAST_SHOWN)])
        powers = 10.0 ** np.arange(np.floor(np.log10(lowest)), np.log10(2 * top))
        axes.set_yscale("symlog", linthresh=powers[0], linscale=0.6)
        axes.set_yticks([0, *powers])
        axes.set_ylim(-0.25 * powers[0], 2 * top)


def _r0_label(result: Bifurcation) -> str:
    several = result.disease and len(result.working.varied.system.diseases) > 1
    return r0_label(result.disease if several else None)


def _legend(figure: Chart, result: Bifurcation, looks: Mapping[str, _Look]) -> None:
    handles = [Line2D([], [], linewidth=2, label=plain_label(g), **look) for g, look in looks.items()]
    handles.append(Line2D([], [], color=INK, linewidth=2, label="solid: stable"))
    handles.append(Line2D([], [], color=INK, linewidth=1.3, linestyle=DASHED, label="dashed: unstable"))
    kinds = {kind for outline in result.working.outlines for _, kind in _marks_of(outline)}
    kinds |= {point.kind for point in result.points}
    handles += [
        Line2D([], [], label=name, **mark(kind)) for kind, (_, name) in _MARKS.items() if kind in kinds
    ]
    figure.add_key(handles)
