"""Names beside the points of a cost-effectiveness plane, each where it covers nothing."""

import itertools
from typing import Any

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from epispec.views.render.figure_letters import line_by_line, set_font, showable

_DISTANCES = (0.5, 1.6, 2.8, 4.0, 5.5, 7.0, 9.0)  # in multiples of the font size
_SIDES = ((1, -1), (-1, 1), (1, 0), (-1, 0), (1, 1), (-1, -1), (0, -1), (0, 1))


def name_points(axes: Any, points: list[tuple[float, float, str, bool]], renderer: Any) -> None:
    """The frontier is convex, so its names go below and right if they can, and the others above and left."""
    em = axes.figure.options.font_size * axes.figure.dpi / 72
    places = axes.transData.transform([point[:2] for point in points])
    lines = [Path(places[[not point[3] for point in points]])]
    taken = [Bbox([place - 0.35 * em, place + 0.35 * em]) for place in places]
    for place, (x, y, words, is_dominated) in zip(places, points, strict=True):
        if not axes.bbox.padded(1).contains(*place):
            continue
        words = showable(words)
        text = axes.text(0, 0, words, transform=axes.transAxes, ha="center", va="center", in_layout=False)
        set_font(text)
        if text.get_window_extent(renderer).width > 0.45 * axes.bbox.width:
            text.set_text(line_by_line(words.replace(" (ICER", "\n(ICER")))
        half = text.get_window_extent(renderer).size / 2
        sides = [np.array(side) * (-1 if is_dominated else 1) for side in _SIDES]
        middles = (place + side * (half + far * em) for far, side in itertools.product(_DISTANCES, sides))
        inside = (np.clip(middle, axes.bbox.min + half + 2, axes.bbox.max - half) for middle in middles)
        others = [
            Bbox([one - 1.8 * em, one + 1.8 * em]) for one in places if np.hypot(*(one - place)) > 3 * em
        ]
        box = min(
            (Bbox([middle - half, middle + half]) for middle in inside),
            key=lambda box: (
                3 * box.count_overlaps(taken)
                + box.count_overlaps(others)
                + sum(line.intersects_bbox(box, filled=False) for line in lines)
            ),
        )
        taken.append(box.padded(0.15 * em))
        to_panel, nearest = axes.transAxes.inverted(), np.clip(place, box.min, box.max)
        text.set_position(to_panel.transform(box.min + half))
        if np.hypot(*(nearest - place)) > em:
            lines.append(Path([place, nearest]))
            leader = {"arrowstyle": "-", "color": "0.55", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
            axes.annotate(
                "", (x, y), to_panel.transform(nearest), textcoords="axes fraction", arrowprops=leader
            )
