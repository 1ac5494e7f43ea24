"""Rectangles and lines on the page. Lengths are in points, and y grows downwards."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Point = complex  # x + iy, so that points add, scale and turn by arithmetic
Points = NDArray[np.complex128]

CORNER = 7.0  # the radius of a bend in an arrow


@dataclass(unsafe_hash=True, slots=True)  # never changed, but a frozen one is thrice as slow to make
class Rect:
    left: float
    top: float
    right: float
    bottom: float

    @staticmethod
    def about(centre: Point, width: float, height: float) -> Rect:
        x, y = centre.real, centre.imag
        return Rect(x - width / 2, y - height / 2, x + width / 2, y + height / 2)

    @staticmethod
    def around(points: Iterable[Point]) -> Rect:
        every = np.fromiter(points, dtype=complex)
        x, y = every.real, every.imag
        return Rect(float(x.min()), float(y.min()), float(x.max()), float(y.max()))

    @property
    def width(self) -> float:
        return self.right - self.left

    @property
    def height(self) -> float:
        return self.bottom - self.top

    @property
    def centre(self) -> Point:
        return complex(self.left + self.right, self.top + self.bottom) / 2

    @property
    def corners(self) -> tuple[Point, ...]:
        """Clockwise from the top left."""
        left, top, right, bottom = self.left, self.top, self.right, self.bottom
        return complex(left, top), complex(right, top), complex(right, bottom), complex(left, bottom)

    def grown(self, by: float) -> Rect:
        return Rect(self.left - by, self.top - by, self.right + by, self.bottom + by)

    def meets(self, other: Rect) -> bool:
        across = self.left < other.right and other.left < self.right
        return across and self.top < other.bottom and other.top < self.bottom

    def holds(self, points: Points, margin: float = 0.0) -> NDArray[np.bool_]:
        gap = points - self.centre
        return (abs(gap.real) < self.width / 2 + margin) & (abs(gap.imag) < self.height / 2 + margin)

    def port(self, side: Point, along: float = 0.0) -> Point:
        """A point on the side that faces `side` (1, -1, 1j or -1j), from -1 at one end of it to 1."""
        offset = side + along * complex(abs(side.imag), abs(side.real))
        return self.centre + complex(offset.real * self.width, offset.imag * self.height) / 2

    def exit(self, start: Point, heading: Point) -> Point:
        """Where a line from a point inside leaves the rectangle."""
        spans = (
            (start.real, heading.real, self.left, self.right),
            (start.imag, heading.imag, self.top, self.bottom),
        )
        return start + heading * min(((high if d > 0 else low) - at) / d for at, d, low, high in spans if d)


@dataclass(frozen=True)
class Route:
    """A line through `points`, or the cubic Bézier curve that four of them control."""

    points: tuple[Point, ...]
    curved: bool = False

    @property
    def segments(self) -> Iterator[tuple[Point, Point]]:
        return itertools.pairwise(self.points)

    @property
    def bends(self) -> Iterator[tuple[Point, Point, Point]]:
        """Each corner, between the points before and after it."""
        return zip(self.points, self.points[1:], self.points[2:], strict=False)

    @cached_property
    def length(self) -> float:
        """Of the straight segments, which a curve never exceeds."""
        return sum(abs(end - start) for start, end in self.segments)

    @cached_property
    def outline(self) -> list[Point]:
        """Enough of its points to bound it."""
        return bezier(np.array([self.points]), 24)[0].tolist() if self.curved else list(self.points)

    def samples(self, step: float) -> Points:
        """Points along it, no more than about `step` apart."""
        if self.curved:
            return bezier(np.array([self.points]), int(2 * self.length / step) + 2)[0]  # type: ignore[no-any-return]
        return np.concatenate([straight(start, end, step) for start, end in self.segments])


@dataclass(frozen=True)
class Spot:
    """A place on a route of straight segments: `fraction` of the way along one of them."""

    segment: int
    fraction: float

    def on(self, route: Route) -> tuple[Point, Point]:
        """The point, and the direction of travel there."""
        start, end = route.points[self.segment : self.segment + 2]
        return start + self.fraction * (end - start), unit(end - start)


def unit(vector: Point) -> Point:
    return vector / abs(vector) if vector else 1


def straight(start: Point, end: Point, step: float) -> Points:
    count = int(abs(end - start) / step) + 1
    return np.arange(count + 1) * ((end - start) / count) + start


def bezier(controls: Points, count: int) -> Points:
    """`count` points of each cubic curve, whose control points are a row of `controls`."""
    t = np.linspace(0, 1, count)
    weights = ((1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t**2 * (1 - t), t**3)
    return sum(controls[:, [k]] * weight for k, weight in enumerate(weights))  # type: ignore[return-value]
