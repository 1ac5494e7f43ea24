"""What a phase plane shows besides its paths: the equilibria, and the way that each path goes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from epispec.expression.evaluate import Array
from epispec.simulation.run import Run

_LOOKS = {
    True: ("stable equilibrium", "#222222"),
    False: ("unstable equilibrium", "white"),
    None: ("equilibrium of unknown stability", "#AAAAAA"),
}
_ARROW_AT = 0.12  # of the picture's width along a path


def mark_equilibria(axes: Any, runs: Sequence[Run], columns: Sequence[list[str]], widen: bool) -> None:
    """Each of the two `columns` is a sum of names. Unless it may `widen`, only those in view are drawn."""
    limits, named = (axes.get_xlim(), axes.get_ylim()), set()
    for run in runs:
        for place, stable in run.working.equilibria(columns):
            seen = all(low <= x <= high for x, (low, high) in zip(place, limits, strict=True))
            if np.isfinite(place).all() and (seen or widen) and (place[1] > 0 or axes.get_yscale() != "log"):
                name, fill = _LOOKS[stable]
                look = {"color": "#222222", "markerfacecolor": fill, "markersize": 7, "linestyle": ""}
                axes.plot(*place, marker="D", label="_" if name in named else name, zorder=4, **look)
                named.add(name)


def add_arrows(axes: Any, paths: Sequence[tuple[Array, Array]], colour: str) -> None:
    """One on each path, a little way from its start."""
    axes.autoscale_view()
    to_share = axes.transData + axes.transAxes.inverted()
    for x, y in paths:
        with np.errstate(all="ignore"):
            steps = np.nan_to_num(np.hypot(*np.diff(to_share.transform(np.column_stack([x, y])), axis=0).T))
        if (k := int(np.searchsorted(np.cumsum(steps), _ARROW_AT))) < len(steps):
            look = {"arrowstyle": "-|>", "color": colour, "linewidth": 0, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (x[k + 1], y[k + 1]), (x[k], y[k]), arrowprops=look | {"mutation_scale": 11})
