"""One branch of equilibria, followed by pseudo-arclength continuation.

A branch keeps to one face. Its coordinates are the logarithms of the occupied compartments, then
nearly that of the parameter. So a branch that leaves its face runs off to infinity, straight and at a
fixed parameter, and no step can jump from it to the branch that it meets there.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from epispec.dynamics.newton import least_squares
from epispec.dynamics.numeric import Numeric
from epispec.expression.evaluate import Array

_TURN = 0.06  # radians between tangents that a step aims for
_SHORTEST, _LONGEST = 1e-7, 2.0
_LONGEST_IN_PARAMETER = 0.25
_STEPS_ACROSS = 100
_MOST_STEPS = 2500
_SINGULAR = 1e-12

Ending = Literal["range", "limit", "loop", "stuck"]


class Node(NamedTuple):
    place: Array
    tangent: Array


@dataclass(frozen=True)
class Axis:
    """The parameter's range, in the model's time. Its coordinate is a logarithm above `unit`."""

    low: float
    high: float
    unit: float

    @staticmethod
    def over(low: float, high: float, critical: float = 0.0) -> Axis:
        """An end at 0 is approached, but not reached: a rate of 0 makes another model."""
        sizes = [1e-7 * (high - low), 1e-3 * abs(critical), abs(low), abs(high)]
        unit = min(size for size in sizes if size)
        return Axis(low or unit, high or -unit, unit)

    @property
    def evened(self) -> Axis:
        """A range with both signs is taken evenly, since its 0 is nothing special."""
        return Axis(self.low, self.high, self.high - self.low) if self.low < 0 < self.high else self

    def short(self, value: float) -> float:
        """As a short decimal in the range, which keeps the exact algebra quick."""
        return min(max(float(f"{value:.11g}"), self.low), self.high)

    def within(self, share: float) -> float:
        return self.short(self.low + share * (self.high - self.low))

    def coordinate(self, value: float) -> float:
        return math.asinh(value / self.unit)

    def value(self, coordinate: float) -> float:
        return self.unit * math.sinh(min(max(coordinate, -700), 700))

    def slope(self, coordinate: float) -> float:
        return math.hypot(self.unit, self.value(coordinate))


class Curve:
    """With more `axes` than one, a subclass adds an equation for each further one."""

    upright = 1e-8  # the parameters' share of the tangent, once a branch has run off

    def __init__(self, numeric: Numeric, occupied: list[int], *axes: Axis) -> None:
        self.numeric, self.occupied, self.axes, self.axis = numeric, occupied, axes, axes[-1]
        self.across = np.eye(len(occupied) + len(axes))[-1]
        self.parameters = slice(len(occupied), None)  # of a place
        self._bounds = np.array([[axis.coordinate(axis.low), axis.coordinate(axis.high)] for axis in axes]).T

    def place(self, state: Array, *values: float) -> Array:
        return np.append(np.log(state[self.occupied]), list(map(Axis.coordinate, self.axes, values)))

    def state(self, place: Array) -> Array:
        state = np.zeros(self.numeric.count)
        state[self.occupied] = np.exp(np.minimum(place[: len(self.occupied)], 700))
        return state

    def constants(self, place: Array) -> Array:
        return self.numeric.constants_at(self.axis.value(place[-1]))

    def is_in_range(self, place: Array) -> bool:
        (low, high), here = self._bounds, place[self.parameters]
        return bool(((low - 1e-12 <= here) & (here <= high + 1e-12)).all())

    def equations(self, place: Array) -> tuple[Array, Array]:
        """What is 0 on the branch, and its slopes by each coordinate."""
        (imbalance,), (slopes,) = self.numeric.imbalance(self.state(place)[None], self.constants(place))
        slopes = slopes[:, [*self.occupied, -1]]
        slopes[:, -1] *= self.axis.slope(place[-1])
        return imbalance, slopes

    def corrected(self, guess: Array, normal: Array, iterations: int = 8) -> Node | None:
        """Where the branch meets the plane through `guess`. The tangent points the way of `normal`."""
        place = guess
        for _ in range(iterations):
            imbalance, slopes = self.equations(place)
            matrix = np.vstack([slopes, normal])
            if not (np.isfinite(matrix).all() and np.isfinite(imbalance).all()):
                return None
            sides = np.zeros((2, len(matrix)))
            sides[0, :-1], sides[1, -1] = -imbalance, 1
            (step, tangent), margin = least_squares(matrix, sides)
            length = abs(step).max()
            if margin < _SINGULAR:
                return None
            place = place + step / max(1, length / _LONGEST)
            if length < 1e-9 or (length < 1e-5 and abs(imbalance).max() < 1e-14):
                return Node(place, tangent / np.linalg.norm(tangent)) if abs(imbalance).max() < 1e-8 else None
        return None

    def between(self, one: Node, two: Node, share: float = 0.5) -> Node | None:
        chord = two.place - one.place
        return self.corrected(one.place + share * chord, one.tangent + two.tangent)

    def follow(self, start: Node) -> tuple[list[Node], Ending]:
        """From `start` along its tangent."""
        path, length = [start], 0.05
        while len(path) < _MOST_STEPS and length > _SHORTEST:
            last = path[-1]
            length = min(length, self._longest(last))
            node = self.corrected(last.place + length * last.tangent, last.tangent)
            turn = math.acos(min(1.0, float(node.tangent @ last.tangent))) if node else math.pi
            if node is None or self._is_too_bold(last, node, length, turn):
                length /= 3
                continue
            if not self.is_in_range(node.place):
                return path + self._at_bound(last, node), "range"
            if len(path) > 3 and node.tangent @ start.tangent > 0.9 and self.passes(last, node, start.place):
                return [*path, start], "loop"
            path.append(node)
            if length > 0.5 and all(
                abs(x.tangent[self.parameters]).max() < self.upright for x in (node, last)
            ):
                return path, "limit"
            length *= min(2.0, max(0.5, _TURN / (turn + 1e-9)))
        return path, "stuck"

    def _is_too_bold(self, last: Node, node: Node, length: float, turn: float) -> bool:
        distance = np.linalg.norm(node.place - last.place)
        if length < 1e-4:  # taken however it turns, to get round the corner of a min or a max
            return bool(distance > 20 * length)
        too_wide = abs(node.place - last.place)[self.parameters] > 1.5 * self._widest(last)
        return bool(distance > 1.1 * length or turn > 3 * _TURN or too_wide.any())

    def _widest(self, node: Node) -> Array:
        """How far a step may move each parameter's coordinate."""
        pairs = zip(self.axes, node.place[self.parameters], strict=True)
        spans = [(axis.high - axis.low) / axis.slope(coordinate) for axis, coordinate in pairs]
        return np.array([min(_LONGEST_IN_PARAMETER, span / _STEPS_ACROSS) for span in spans])

    def _longest(self, node: Node) -> float:
        lengths = self._widest(node) / (abs(node.tangent[self.parameters]) + 1e-12)
        return min(_LONGEST, max(float(lengths.min()), 2 * _SHORTEST))

    def _at_bound(self, last: Node, beyond: Node) -> list[Node]:
        chord, end = beyond.place - last.place, beyond.place[self.parameters]
        over = abs(end - np.clip(end, *self._bounds)) / (abs(chord[self.parameters]) + 1e-300)
        share, first = 1 - over.max(), len(self.occupied) + over.argmax()
        node = self.corrected(last.place + share * chord, np.eye(len(chord))[first] * np.sign(chord[first]))
        return [node] if node and share > 1e-9 else []

    def both_ways(self, start: Node) -> tuple[list[Node], Ending, Ending]:
        """The whole branch through `start`, and how it ends behind and ahead."""
        ahead, last = self.follow(start)
        behind, first = ([start], last) if last == "loop" else self.follow(Node(start.place, -start.tangent))
        return [Node(node.place, -node.tangent) for node in behind[:0:-1]] + ahead, first, last

    def passes(self, one: Node, two: Node, place: Array) -> bool:
        """Whether the branch goes through `place` between two of its nodes."""
        chord = two.place - one.place
        length = float(np.linalg.norm(chord))
        share = float((place - one.place) @ chord) / length**2 if length else 0.0
        guess = one.place + share * chord
        if not -0.1 <= share <= 1.1 or np.linalg.norm(guess - place) > 0.1 * length + 1e-6:
            return False
        node = self.corrected(guess, chord / length if length else one.tangent)
        return node is not None and bool(abs(node.place - place).max() < 1e-5)
