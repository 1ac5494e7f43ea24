"""Branches as forks: one stem with the rate, a junction, and from there a prong for each share."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from epispec.graphs import grouped
from epispec.views.diagram.chart import Arrow, Box, Chart, Fork
from epispec.views.diagram.geometry import Point, Rect, Route, unit
from epispec.views.diagram.sheet import stem_length
from epispec.views.diagram.style import JUNCTION, LABEL_SIZE
from epispec.views.diagram.typeset import block

_CLEAR = 13.0  # of a junction from any box, and from another junction
_ALONG = (0.0, -0.55, 0.55)  # where on a side a stem may leave, best first


def _forks(chart: Chart) -> dict[str, list[Arrow]]:
    """The branches of each fork, by a name for its junction that no compartment can have."""
    found = grouped((arrow for arrow in chart.arrows if arrow.fork), lambda arrow: arrow.fork)
    return {f"(fork {number})": branches for number, branches in enumerate(found.values(), 1)}


def with_junctions(chart: Chart, wanted: Collection[str] | None = None) -> Chart:
    """The chart with a box for each junction, or for those `wanted`. The stems are its last arrows."""
    boxes = dict(chart.boxes)
    stems: list[Arrow] = []
    junctions: dict[Fork | None, tuple[str, int]] = {}
    for name, branches in _forks(chart).items():
        main = min(branches, key=lambda arrow: arrow.kind != "infection")
        if main.fork and (wanted is None or name in wanted):
            junctions[main.fork] = name, len(chart.arrows) + len(stems)
            home = boxes[main.source or next(arrow.target for arrow in branches if arrow.target)]
            symbol = home.symbol if main.source else ()
            boxes[name] = Box(name, symbol, group=home.group, diseases=home.diseases, is_junction=True)
            change = main.change if all(arrow.change == main.change for arrow in branches) else ""
            ends = f"{main.source or ''} → {' or '.join(arrow.target or 'out' for arrow in branches)}".strip()
            stem = replace(main, target=name, label=main.fork.label, change=change, fork=None)
            stems.append(replace(stem, is_stem=True, shown_ends=ends))
    if not junctions:
        return chart
    arrows = (
        replace(a, source=junctions[a.fork][0], label=a.share, fork=None, shown_ends=a.ends)
        if a.fork in junctions
        else a
        for a in chart.arrows
    )
    contacts = (
        replace(c, arrow=junctions[fork][1]) if (fork := chart.arrows[c.arrow].fork) in junctions else c
        for c in chart.contacts
    )
    return replace(chart, boxes=boxes, arrows=(*arrows, *stems), contacts=tuple(dict.fromkeys(contacts)))


def with_placed_junctions(chart: Chart, boxes: Mapping[str, Rect]) -> tuple[Chart, dict[str, Rect]]:
    """A fork whose junction finds no room is left as separate arrows, each with its whole rate."""
    placed = dict(boxes)
    for name, branches in _forks(chart).items():
        free = [
            (cost, point)
            for cost, point in _places(chart, boxes, branches)
            if not any(Rect.about(point, 0, 0).meets(other.grown(_CLEAR)) for other in placed.values())
        ]
        if free:
            placed[name] = Rect.about(min(free, key=lambda pair: pair[0])[1], JUNCTION, JUNCTION)
    return with_junctions(chart, placed), placed


def _places(chart: Chart, boxes: Mapping[str, Rect], branches: list[Arrow]) -> Iterator[tuple[float, Point]]:
    """Points that a stem can reach, with what each costs: long prongs, and other arrows in the way."""
    source, fork = branches[0].source, branches[0].fork
    targets = [boxes[arrow.target] for arrow in branches if arrow.target]
    assert fork
    onward = 1j if chart.down else 1
    if source is None:
        around = Rect.around(corner for box in targets for corner in box.corners)
        room = max(block(arrow.share, LABEL_SIZE).width for arrow in branches) * (not chart.down)
        yield 0.0, around.port(-onward) - (45 + 1.3 * room) * onward
        return
    box = boxes[source]
    lines = [
        Route((boxes[a].centre, boxes[b].centre)).samples(2)
        for a, b, arrow in chart.links
        if arrow.fork is not fork and source in (a, b) and _are_neighbours(boxes, a, b)
    ]
    for side in (1, 1j, -1j, -1):
        for along in _ALONG:
            point = box.port(side, along) + side * stem_length(fork, across=not side.imag)
            backward = sum((unit(target.centre - point) / side).real < -0.1 for target in targets)
            crowded = sum(bool(abs(line - point).min() < 8) for line in lines)
            length = sum(abs(target.centre - point) for target in targets) + abs(point - box.centre)
            yield length + 40 * backward + 80 * crowded + 40 * abs(along) + 10 * (side != onward), point


def _are_neighbours(boxes: Mapping[str, Rect], first: str, second: str) -> bool:
    """Whether a straight arrow between them would miss every other box."""
    line = Route((boxes[first].centre, boxes[second].centre)).samples(8)
    return not any(box.holds(line).any() for name, box in boxes.items() if name not in (first, second))
