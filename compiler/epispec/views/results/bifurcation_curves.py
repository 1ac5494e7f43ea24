"""The curves of bifurcations in the plane of two parameters, and where they meet."""

from typing import Any

import numpy as np

from epispec.analysis.bifurcation.plane import BifurcationCurves
from epispec.diagnostics import counted, listed
from epispec.expression.nodes import Ref, Reproduction
from epispec.expression.sentence import Sentence, Strong
from epispec.result import View
from epispec.views.render.document import Document, Paragraph, Picture, Table

_MEETINGS = {
    "turns-backward": ("turns backward", "the direction changes, and a curve of folds starts"),
    "bogdanov-takens": ("Bogdanov-Takens", "a curve of Hopf points ends on one of folds"),
    "cusp": ("cusp", "two folds merge"),
    "generalised-hopf": ("generalised Hopf", "the criticality changes"),
    "zero-hopf": ("zero-Hopf", "a Hopf point has a zero eigenvalue too"),
}


def document(result: BifurcationCurves) -> Document:
    first, second = map(Ref, result.parameters)
    found = f"The plane has {counted(len(result.curves), 'curve')} of bifurcations"
    met = f", with {counted(len(result.points), 'special point')}." if result.curves else "."
    blocks: Document = [Paragraph([Strong(found), met])]
    if result.points:
        rows: list[list[Sentence]] = [
            [_MEETINGS[x.kind][0], *x.values, _MEETINGS[x.kind][1]] for x in result.points
        ]
        blocks.append(Table(["Point", first, second, "There"], rows))
    if result.curves:
        rows = []
        for curve in result.curves:
            name: Sentence = "Hopf" if curve.kind == "hopf" else curve.kind
            name = [Reproduction(None, False), " = 1"] if curve.threshold else name
            ends = sorted(_rounded(result, point) for point in curve.points[[0, -1]])
            character = listed(list(dict.fromkeys(filter(None, curve.character))))
            rows.append(
                [[name, result.working.remark(curve)], *(["(", p, ", ", q, ")"] for p, q in ends), character]
            )
        blocks.append(Table(["Curve", ["From (", first, ", ", second, ")"], "To", "Kind"], rows))
        caption = "The curves of bifurcations: dashed where backward or subcritical."
        blocks.append(Picture("bifurcation", lambda: figure(result), caption))
    return blocks


def _rounded(result: BifurcationCurves, point: Any) -> list[float]:
    """A curve stops just short of an end of a range that is 0."""
    pairs = zip(point, result.ranges, strict=True)
    return [0.0 if 0 in span and abs(x) <= 1.01e-7 * (span[1] - span[0]) else float(x) for x, span in pairs]


def to_json(result: BifurcationCurves) -> dict[str, Any]:
    return {
        "parameters": result.parameters,
        "ranges": result.ranges,
        "curves": list(map(vars, result.curves)),
        "points": list(map(vars, result.points)),
    }


def table(result: BifurcationCurves) -> tuple[list[str], list[Any]]:
    """The curves, one after another, as the header and the columns of a CSV file."""
    sizes = [len(curve.points) for curve in result.curves]
    points = np.vstack([np.zeros((0, 2)), *(curve.points for curve in result.curves)])
    kinds = np.repeat([curve.kind for curve in result.curves], sizes)
    return ["curve", "kind", *result.parameters], [
        np.repeat(np.arange(len(sizes)) + 1, sizes),
        kinds,
        *points.T,
    ]


def figure(result: BifurcationCurves) -> Any:
    from epispec.views.charts.bifurcation_curves import draw

    return draw(result, {kind: name for kind, (name, _) in _MEETINGS.items()})


VIEW = View(BifurcationCurves, document, to_json, figure)
