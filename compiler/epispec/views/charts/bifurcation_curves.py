"""The plane of two parameters, with its curves of bifurcations: dashed where backward or subcritical."""

import itertools
from collections.abc import Mapping
from typing import Any

from epispec.analysis.bifurcation.plane import BifurcationCurves
from epispec.views.charts.bifurcation import DASHED, WIDE, mark
from epispec.views.render.figure_settings import asked
from epispec.views.render.figures import (
    Chart,
    line_identity,
    new_figure,
    plain_label,
    quantity_label,
    r0_label,
)

_MARKERS = {
    "turns-backward": "s",
    "bogdanov-takens": "o",
    "cusp": "^",
    "generalised-hopf": "D",
    "zero-hopf": "v",
}


def draw(result: BifurcationCurves, names: Mapping[str, str]) -> Chart:
    figure, axes = new_figure((6.0, 4.0))
    looks: dict[str, dict[str, Any]] = {r0_label(None) + " = 1": {"color": "#333333"}}
    spare = map(line_identity, itertools.count(1 if asked().greyscale else 0))
    for curve in result.curves:
        name = f"{r0_label(None)} = 1" if curve.threshold else "Hopf" if curve.kind == "hopf" else curve.kind
        name += plain_label(result.working.remark(curve))
        looks[name] = looks.get(name) or next(spare)
        for character, run in itertools.groupby(range(len(curve.points) - 1), curve.character.__getitem__):
            places = list(run)
            style = DASHED if character in ("backward", "subcritical") else "-"
            part = curve.points[places[0] : places[-1] + 2]
            (line,) = axes.plot(*part.T, linestyle=style, linewidth=1.6, **looks[name])
            if character or len(places) > 2 or not any(curve.character):
                figure.key.setdefault(f"{name}, {character}" if character else name, line)
    marks = {kind: (marker, names[kind]) for kind, marker in _MARKERS.items()}
    for point in result.points:
        (figure.key[names[point.kind]],) = axes.plot(
            *point.values, **mark(point.kind, marks), zorder=5, clip_on=False
        )
    for axis, moving, (low, high) in zip("xy", result.working.varied, result.ranges, strict=True):
        if low > 0 and high / low >= WIDE:
            axes.set(**{f"{axis}scale": "log"})
        axes.set(**{f"{axis}lim": (low, high), f"{axis}label": quantity_label(moving.quantity, moving.name)})
    return figure
