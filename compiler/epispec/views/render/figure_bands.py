"""Translucent bands, and the same picture in opaque colours for EPS, which has no transparency."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import Collection
from matplotlib.colors import to_rgb, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from epispec.expression.evaluate import Array

Colour = tuple[float, float, float]
_PLACES = 500  # across a panel, at which edges may cross
_WHITE = (1.0, 1.0, 1.0)


class Band(NamedTuple):
    fill: Any  # what `fill_between` made
    x: Array
    low: Array
    high: Array


def tint(colour: Any, alpha: float, under: Colour = _WHITE) -> Colour:
    """How a translucent colour looks."""
    red, green, blue = (
        alpha * own + (1 - alpha) * other for own, other in zip(to_rgb(colour), under, strict=True)
    )
    return red, green, blue


@contextmanager
def opaque(figure: Figure, bands: Sequence[Band]) -> Iterator[None]:
    """Each overlap of bands gets a shape of its own, in the colour that it would have had."""
    with ExitStack() as undo:
        for axes in figure.axes:
            own = [band for band in bands if band.fill.axes is axes and _has_one_height(band)]
            for patch in list(_overlaps(axes, own)) if len(own) > 1 else ():
                undo.callback(axes.add_artist(patch).remove)
        for artist in figure.findobj(lambda one: isinstance(one, Line2D | Patch | Collection)):
            _make_opaque(artist, undo)
        yield


def _make_opaque(artist: Any, undo: ExitStack) -> None:
    """A legend's sample has its transparency in its colour, and the others have it apart."""
    alpha = artist.get_alpha()
    parts = ("color", "markerfacecolor") if isinstance(artist, Line2D) else ("facecolor", "edgecolor")
    before = {part: getattr(artist, f"get_{part}")() for part in parts}
    seen = {
        part: to_rgba_array(colours, alpha if isinstance(artist, Line2D) else None)
        for part, colours in before.items()
    }
    sheer = {part: rgba[0] for part, rgba in seen.items() if len(rgba) == 1 and 0 < rgba[0, 3] < 1}
    if sheer:
        undo.callback(
            artist.set,
            **{part: before[part] for part in sheer},
            alpha=alpha,
            rasterized=artist.get_rasterized(),
        )
        artist.set(
            alpha=None, rasterized=False, **{part: tint(rgba[:3], rgba[3]) for part, rgba in sheer.items()}
        )


def _has_one_height(band: Band) -> bool:
    steps = np.diff(band.x)
    return bool(len(steps) and ((steps >= 0).all() or (steps <= 0).all()))


def _overlaps(axes: Any, bands: list[Band]) -> Iterator[PathPatch]:
    """Those of fewer bands come first, so the shape on top at any point is that of all the bands there."""
    to_panel = axes.transData + axes.transAxes.inverted()
    with np.errstate(all="ignore"):
        edges = [
            to_panel.transform(np.column_stack([band.x, edge]))[np.argsort(band.x, kind="stable")]
            for band in bands
            for edge in (band.low, band.high)
        ]
    edges = [np.clip(edge, -1e6, 1e6) for edge in edges]
    x = np.unique(np.concatenate([np.linspace(0, 1, _PLACES), *(edge[:, 0] for edge in edges)]))
    x = x[(x >= 0) & (x <= 1)]
    heights = np.array([np.interp(x, edge[:, 0], edge[:, 1], np.nan, np.nan) for edge in edges])
    lows, highs = np.minimum(heights[::2], heights[1::2]), np.maximum(heights[::2], heights[1::2])
    levels = np.sort(heights, axis=0)
    covering: set[tuple[int, ...]] = set()
    for middle in (levels[1:] + levels[:-1]) / 2:
        inside = np.unique((lows < middle) & (middle < highs), axis=1)
        covering |= {tuple(np.flatnonzero(column)) for column in inside.T if column.sum() > 1}
    for members in sorted(covering, key=lambda members: (len(members), members)):
        colour = _WHITE
        for fill in (bands[member].fill for member in members):
            colour = tint(fill.get_facecolor()[0, :3], fill.get_alpha(), colour)
        shape = _between(x, lows[list(members)].max(axis=0), highs[list(members)].min(axis=0))
        patch = PathPatch(shape, transform=axes.transAxes, facecolor=colour, linewidth=0)
        patch.set(zorder=bands[0].fill.get_zorder() + 0.01, in_layout=False)
        yield patch


def _between(x: Array, low: Array, high: Array) -> Path:
    ends = np.flatnonzero(np.diff(low <= high, prepend=False, append=False)).reshape(-1, 2)
    outlines = (
        np.column_stack([np.r_[x[a:b], x[a:b][::-1], x[a]], np.r_[low[a:b], high[a:b][::-1], low[a]]])
        for a, b in ends
    )
    return Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))
