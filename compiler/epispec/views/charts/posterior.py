"""Drawing a posterior: its bands over the data, each unknown beside its prior, and the pairs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator, NullFormatter

from epispec.diagnostics import fault
from epispec.expression.evaluate import Array
from epispec.studies.fit.posterior.result import Posterior
from epispec.studies.fit.unknowns import Unknown
from epispec.views.charts.fit import draw_fits
from epispec.views.render.figure_settings import asked
from epispec.views.render.figures import (
    Chart,
    bar_colour,
    blank_chart,
    colour,
    fitting,
    height_for,
    name_label,
    r0_label,
)

_WIDTH = 7.2  # inches
_MOST_PAIRED = 6
_MOST_DOTS = 1500
_BINS = 32
_TALLEST_PRIOR = 2  # in heights of the posterior, which a prior's spike would flatten
_LOGGED = 30  # the ratio of an interval's ends, past which its axis is logarithmic


class _Part(NamedTuple):
    height: float
    draw: Callable[[Any, Posterior], None]


class _Axis(NamedTuple):
    label: str
    draws: Array
    unknown: Unknown | None = None

    @property
    def is_logged(self) -> bool:
        low, high = np.quantile(self.draws, [0.025, 0.975])
        prior = self.unknown and self.unknown.prior
        most = _LOGGED / 6 if prior and prior.family == "loguniform" else _LOGGED
        return bool(self.draws.min() > 0 and high > most * low)

    @property
    def edges(self) -> Array:
        ends = np.quantile(self.draws, [0.001, 0.999])
        return np.asarray((np.geomspace if self.is_logged else np.linspace)(ends[0], ends[1], _BINS + 1))


def posterior_chart(result: Posterior, part: str | None = None) -> Chart:
    """All three parts, one above another, or the one that is named."""
    columns, names = len(result.working.optimum.problem.observations.series), len(_axes(result))
    paired = min(len(result.working.found.unknowns), _most_paired()) - 1
    rows = _grid(columns, 2)[0]
    parts = {
        "predictive": _Part(max(1.6 * rows, height_for((_WIDTH, 0.4 + 2.2 * rows))), _predictive),
        "priors": _Part(0.1 + 1.45 * _grid(names, 4)[0], _priors),
        "pairs": _Part(max(1 + 0.8 * paired, height_for((_WIDTH, min(6.2, 1.2 + 1.25 * paired)))), _pairs),
    }
    if not paired:
        del parts["pairs"]
    if part is not None and part not in parts:
        raise fault("E005", f"this posterior has no picture '{part}'", hint=f"choose from {', '.join(parts)}")
    heights, drawers = zip(*([parts[part]] if part else parts.values()), strict=True)
    chart = blank_chart(_WIDTH, sum(heights))
    for area, draw in zip(
        chart.subfigures(len(heights), squeeze=False, height_ratios=heights).flat, drawers, strict=True
    ):
        draw(area, result)
    return chart


def _most_paired() -> int:
    return 1 + fitting(_MOST_PAIRED - 1, _WIDTH / (_MOST_PAIRED - 1), 1.15)


def _grid(count: int, most: int) -> tuple[int, int]:
    down = math.ceil(count / fitting(most, _WIDTH / most, 6.0 / most))
    return down, math.ceil(count / down)


def _panels(area: Any, count: int, most: int) -> list[Any]:
    cells = area.add_gridspec(*_grid(count, most))
    return [area.add_subplot(cells[at]) for at in range(count)]


def _axes(result: Posterior) -> list[_Axis]:
    """The unknowns, and then each R0 that they change."""
    found = []
    for one in result.working.optimum.problem.unknowns.each:
        label = name_label(one.name) + ("(0)" if one.quantity.kind == "compartment" else "")
        label += f" ({one.quantity.unit})" if one.quantity.unit else ""
        found.append(_Axis(label, result.draws[one.name], one))
    numbers = zip(result.working.found.r0, list(result.draws.values())[len(found) :], strict=True)
    return found + [_Axis(r0_label(disease), x) for disease, x in numbers if np.ptp(x) > 1e-6 * x.max()]


def _predictive(area: Any, result: Posterior) -> None:
    problem = result.working.optimum.problem
    count = len(problem.observations.series)
    panels = _panels(area, count, 2)
    draw_fits(area.figure, panels, problem, {"median": result.working.predictive_curves(result.points)})


def _scale(axes: Any, side: str, axis: _Axis, limits: tuple[float, float]) -> None:
    ruler = getattr(axes, f"{side}axis")
    if axis.is_logged:
        axes.set(**{f"{side}scale": "log"})
        ruler.set_minor_formatter(NullFormatter())
    else:
        ruler.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    if limits[0] < limits[1]:
        axes.set(**{f"{side}lim": limits})


def _priors(area: Any, result: Posterior) -> None:
    """The axis has room for the posterior and as much again, so a far wider prior shows as a low line."""
    every = _axes(result)
    panels = _panels(area, len(every), 4)
    for axes, axis in zip(panels, every, strict=True):
        forth, back = (np.log, np.exp) if axis.is_logged else (np.asarray, np.asarray)
        edges = forth(axis.edges)
        if edges[-1] > edges[0]:
            heights = np.histogram(forth(axis.draws), edges)[0] / len(axis.draws) / np.diff(edges)
            axes.stairs(heights, back(edges), fill=True, color=bar_colour(0), alpha=0.55, label="posterior")
        low, high, top = edges[0], edges[-1], None
        if axis.unknown and (prior := axis.unknown.prior):
            with np.errstate(divide="ignore", invalid="ignore"):
                ends = np.nan_to_num(forth(prior.quantile([0.002, 0.998])), nan=-np.inf)
            low, high = np.clip(ends, [1.6 * low - 0.6 * high, high], [low, 1.6 * high - 0.6 * low])
            x = back(np.linspace(low, high, 200))
            density = np.exp(prior.log_density(x)) * (x if axis.is_logged else 1)
            if axes.patches and density.max() > _TALLEST_PRIOR * heights.max():
                top = _TALLEST_PRIOR * heights.max()
            axes.plot(
                x,
                density,
                color=colour(2 if asked().greyscale else 1),
                linestyle=(0, (4, 1.5)),
                label="prior",
                zorder=3,
            )
        _scale(axes, "x", axis, (float(back(low)), float(back(high))))
        axes.set(xlabel=axis.label, yticks=[], ylim=(0, top))
        axes.spines["left"].set_visible(False)
        area.figure.add_key([*axes.patches, *axes.lines])


def _pairs(area: Any, result: Posterior) -> None:
    """Of many unknowns, those that are most tied to another."""
    ties = abs(np.nan_to_num(np.corrcoef(result.points.T)) - np.eye(result.points.shape[1])).max(1)
    every = _axes(result)
    chosen = [every[at] for at in sorted(np.argsort(-ties, kind="stable")[: _most_paired()])]
    size, shown = len(chosen) - 1, slice(None, None, math.ceil(len(result.points) / _MOST_DOTS))
    cells = area.add_gridspec(size, size)
    for row, up in enumerate(chosen[1:]):
        for column, across in enumerate(chosen[: row + 1]):
            axes = area.add_subplot(cells[row, column])
            dots = across.draws[shown], up.draws[shown]
            axes.plot(
                *dots, ".", color=colour(0), markersize=3, markeredgewidth=0, alpha=0.35, rasterized=True
            )
            for side, axis, is_outer in (("x", across, row == size - 1), ("y", up, column == 0)):
                _scale(axes, side, axis, (axis.edges[0], axis.edges[-1]))
                getattr(axes, f"set_{side}label")(axis.label, visible=is_outer)
                getattr(axes, f"{side}axis").get_offset_text().set_visible(is_outer)
            axes.tick_params(labelbottom=row == size - 1, labelleft=column == 0)
            axes.set_box_aspect(0.8 if size == 1 else None)
    if len(chosen) < len(ties):
        area.figure.add_note(f"The pairs are of the {len(chosen)} most correlated of {len(ties)} unknowns")
