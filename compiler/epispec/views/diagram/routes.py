"""Finding a way for each arrow: the cheapest of many candidates, by length, bends and what it crosses."""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from epispec.views.diagram.canvas import BLOCKED, Canvas
from epispec.views.diagram.geometry import Point, Points, Rect, Route, Spot, bezier, unit

SIDES = (-1j, 1j, 1, -1)
_STEP = 2.0
_BEND = 14.0
_CROSSING = 50.0  # about what a line pays to cross another
_LANES = (23.0, 31.0, 15.0, 39.0, 47.0, 55.0)  # how far from a box an arrow runs past it, best first
_PORTS = (0.5, 0.0, -0.5, 0.78)  # where it leaves a side, towards the other box, best first
_SHORTEST_LEG = 12.0
_AT_ONCE, _MOST_TRIED = 64, 640

Candidate = tuple[float, tuple[Point, ...]]  # a handicap, and the points


def direct(canvas: Canvas, start: Rect, end: Rect, own: tuple[int, int], offset: float) -> Route | None:
    """The straight arrow, `offset` to the left of the line between the centres, unless it meets a box."""
    heading = unit(end.centre - start.centre)
    shift = -1j * heading * offset
    route = Route((start.exit(start.centre + shift, heading), end.exit(end.centre + shift, -heading)))
    return None if canvas.prices(route.samples(_STEP), own).max() >= BLOCKED else route


def detour(canvas: Canvas, start: Rect, end: Rect, own: tuple[int, int], busy: Point) -> Route:
    """An arrow with right-angled bends, along the gaps between boxes. It avoids their `busy` side."""
    price, route = _cheapest(canvas, list(_short_ways(start, end, busy)), own)
    if price >= BLOCKED:
        route = _cheapest(canvas, list(_long_ways(start, end)), own)[1]
    return route


def round_about(
    canvas: Canvas, straight: Route, start: Rect, end: Rect, own: tuple[int, int], busy: Point
) -> Route:
    """The straight arrow, unless it cuts through others and there is a clearer way round."""
    (toll,) = _tolls(canvas, [straight.points], own)
    if toll < 1.3 * _CROSSING:
        return straight
    other = detour(canvas, start, end, own, busy)
    return other if _tolls(canvas, [other.points], own)[0] < toll - _CROSSING else straight


def loop(canvas: Canvas, box: Rect, own: int, busy: Point) -> Route:
    """An arrow from a box to itself."""
    candidates: list[Candidate] = []
    for rank, side in enumerate(sorted(SIDES, key=lambda side: side == busy)):
        reach = 13 / (box.width if side.imag else box.height)
        for middle, height in itertools.product((0.0, 0.4, -0.4), (15, 23)):
            start, end = box.port(side, middle - 1.5 * reach), box.port(side, middle + 1.5 * reach)
            points = (start, start + height * side, end + height * side, end)
            candidates.append((6 * rank + 10 * abs(middle), points))
    return _cheapest(canvas, candidates, (own,))[1]


def _onward(start: Rect, end: Rect, side: Point) -> float:
    """Which way along this side of `start` leads towards `end`."""
    gap = end.centre - start.centre
    return -1.0 if (gap.real if side.imag else gap.imag) < 0 else 1.0


def _ports(box: Rect, other: Rect, side: Point) -> list[tuple[float, Point]]:
    return [
        (12.0 * rank, box.port(side, along * _onward(box, other, side))) for rank, along in enumerate(_PORTS)
    ]


def _level(point: Point, side: Point, other: Point) -> Point:
    """`point`, moved along the axis of `side` until it is level with `other`."""
    return point + side * ((other - point) / side).real


def _short_ways(start: Rect, end: Rect, busy: Point) -> Iterator[Candidate]:
    """Shapes like L, U and Z."""
    for out, into in itertools.product(SIDES, SIDES):
        handicap = 20.0 * ((out == busy) + (into == busy)) + 2 * ((out == -1j) + (into == -1j))
        for (first, a), (second, b) in itertools.product(_ports(start, end, out), _ports(end, start, into)):
            shapes: list[Candidate]
            if (out / into).real == 0:
                shapes = [(0.0, (_level(a, out, b),))]
            else:
                lanes = [(5.0 * k, p) for k, d in enumerate(_LANES) for p in (a + d * out, b + d * into)]
                shapes = [(rank, (_level(a, out, lane), _level(b, into, lane))) for rank, lane in lanes]
            for rank, bends in shapes:
                legs = ((bends[0] - a) / out).real, ((bends[-1] - b) / into).real
                if min(legs) >= _SHORTEST_LEG and (len(bends) == 1 or abs(bends[1] - bends[0]) > 8):
                    yield (
                        handicap + first + second + rank + 2 * (_LANES[0] - min(*legs, _LANES[0])),
                        (a, *bends, b),
                    )


def _long_ways(start: Rect, end: Rect) -> Iterator[Candidate]:
    """Along a gap between rows, one between columns, and another between rows. That is always open."""
    for out, into, across, box in itertools.product((-1j, 1j), (-1j, 1j), (1, -1), (start, end)):
        for (rank, lane), along in itertools.product(enumerate(_LANES[:3]), _PORTS[::2]):
            a, b = start.port(out, along), end.port(into, along)
            gap = box.port(across) + lane * across
            near, far = a + lane * out, b + lane * into
            if abs((far - near).imag) > 8:
                yield 5.0 * rank, (a, near, _level(near, across, gap), _level(far, across, gap), far, b)


def _cheapest(canvas: Canvas, candidates: list[Candidate], own: tuple[int, ...]) -> tuple[float, Route]:
    """Looks at the map only for candidates that are short enough to win."""
    floors = np.array(
        [
            handicap + _BEND * len(points) + sum(abs(b - a) for a, b in itertools.pairwise(points))
            for handicap, points in candidates
        ]
    )
    order = np.argsort(floors, kind="stable")[:_MOST_TRIED]
    best, winner = np.inf, 0
    for chunk in np.split(order, range(_AT_ONCE, len(order), _AT_ONCE)):
        if floors[chunk[0]] >= best:
            break
        prices = floors[chunk] + _tolls(canvas, [candidates[k][1] for k in chunk], own)
        if prices.min() < best:
            best, winner = prices.min(), chunk[prices.argmin()]
    return best - floors[winner], Route(candidates[winner][1])


def _tolls(canvas: Canvas, ways: list[tuple[Point, ...]], own: tuple[int, ...]) -> NDArray[np.float64]:
    """What each way pays. Only its first and last segments may come close to its own boxes."""
    segments: dict[tuple[Point, Point, bool], int] = {}
    uses = [
        [
            segments.setdefault((a, b, 0 < k < len(way) - 2), len(segments))
            for k, (a, b) in enumerate(itertools.pairwise(way))
        ]
        for way in ways
    ]
    starts, ends, inner = (np.array(column) for column in zip(*segments, strict=True))
    counts = (abs(ends - starts) / _STEP).astype(int) + 1
    firsts = counts.cumsum() - counts
    steps = np.arange(counts.sum()) - firsts.repeat(counts)
    points = starts.repeat(counts) + steps * ((ends - starts) / counts).repeat(counts)
    prices = np.where(inner.repeat(counts), canvas.prices(points), canvas.prices(points, own))
    tolls = (_STEP * np.add.reduceat(prices, firsts)).tolist()
    return np.array([sum(tolls[k] for k in used) for used in uses])


def contact(canvas: Canvas, box: Rect, own: int, arrow: Route) -> tuple[Route, Spot] | None:
    """A curve from a box to the side of an arrow, if one misses every box and label."""
    longest = max(range(len(arrow.points) - 1), key=lambda k: abs(arrow.points[k + 1] - arrow.points[k]))
    spots = [Spot(longest, fraction) for fraction in (0.5, 0.36, 0.64, 0.24)]
    controls, handicaps, which = _curves(box, [spot.on(arrow) for spot in spots])
    coarse = bezier(controls, 14)
    moves = np.diff(coarse)
    lengths = abs(moves).sum(axis=1)
    turns = np.angle(moves[:, 1:] / np.where(moves[:, :-1] == 0, 1, moves[:, :-1]))
    floors = (
        handicaps
        + lengths
        + 40 * (turns**2).sum(axis=1)
        + 12 * (abs(turns).sum(axis=1) - abs(turns.sum(axis=1)))
    )
    turns_back = box.holds(coarse[:, 1:], 1).any(axis=1)
    floors += BLOCKED * (turns_back | (canvas.prices(coarse, (own,)).max(axis=1) >= BLOCKED))
    kept = np.argsort(floors, kind="stable")[:160]
    count = int(lengths[kept].max() / 1.5)
    fine = bezier(controls[kept], count)
    prices = canvas.prices(fine, (own,))[:, 1:]
    totals = floors[kept] + (prices * np.where(prices < BLOCKED, 0.7 * abs(np.diff(fine)), 1)).sum(axis=1)
    if totals.min() >= BLOCKED:
        return None
    winner = kept[totals.argmin()]
    return Route(tuple(controls[winner].tolist()), curved=True), spots[which[winner]]


def _curves(
    box: Rect, targets: list[tuple[Point, Point]]
) -> tuple[Points, NDArray[np.float64], NDArray[np.intp]]:
    """Control points for every mix of port, target, side of the arrow and handles; handicaps; the targets."""
    ports = [(box.port(side, along), side) for side in SIDES for along in (0.0, 0.55, -0.55)]
    sizes = (len(ports), len(targets), 2, 5, 3)
    port, target, side, shape, lean = np.indices(sizes).reshape(len(sizes), -1)
    start, outward = np.array(ports)[port].T
    point, heading = np.array(targets)[target].T
    normal = heading * np.array([1j, -1j])[side]
    end = point + 1.5 * normal
    reach = abs(end - start) * np.array([[0.2, 0.3, 0.4, 0.55, 0.9], [0.42, 0.3, 0.65, 0.9, 0.9]])[:, shape]
    reach = np.minimum(reach, np.array([45, 60, 85, 130, 220])[shape])  # a long curve stays flat
    arrival = normal * np.exp(0.6j * np.array([0, 1, -1]))[lean]
    controls = np.stack(
        [start, start + outward * reach[0], end + arrival * np.maximum(reach[1], 20), end], axis=1
    )
    return (
        controls,
        9.0 * (target > 0) + 9.0 * (target > 2) + 8.0 * (lean > 0) + 1.0 * (normal.imag > 0),
        target,
    )
