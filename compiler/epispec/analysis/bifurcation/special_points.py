"""Where a branch folds, meets another, or changes its stability by a pair of eigenvalues."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from epispec.analysis.bifurcation.curve import Curve, Node
from epispec.analysis.equilibria.local import spectrum_at
from epispec.dynamics.numeric import Linearised
from epispec.dynamics.spectrum import Spectrum, blocks
from epispec.expression.evaluate import Array

Kind = Literal["transcritical", "fold", "hopf", "cycle-fold", "period-doubling", "torus"]

_CLOSE = 1e-11
_MOST_HALVINGS = 400  # in one step, should rounding make a sign flicker


@dataclass(frozen=True, eq=False)
class Probe:
    """A node, with what its stability hangs on."""

    curve: Curve
    node: Node

    @property
    def state(self) -> Array:
        return self.curve.state(self.node.place)

    @property
    def value(self) -> float:
        return self.curve.axis.value(self.node.place[-1])

    @cached_property
    def constants(self) -> Array:
        return self.curve.constants(self.node.place)

    @cached_property
    def linear(self) -> Linearised:
        return self.curve.numeric.linearised(self.state[None], self.constants)

    @property
    def jacobian(self) -> Array:
        return np.asarray(self.linear.jacobian[0])

    @cached_property
    def inside(self) -> Spectrum:
        """While the empty compartments stay empty."""
        curve = self.curve
        return spectrum_at(curve.numeric.field, self.state, self.linear, curve.occupied, self.constants)

    @cached_property
    def invaders(self) -> frozenset[tuple[int, ...]]:
        """The groups of empty compartments that would grow."""
        empty = np.setdiff1d(range(self.curve.numeric.count), self.curve.occupied)
        matrix = np.nan_to_num(self.jacobian[np.ix_(empty, empty)], posinf=1e100, neginf=-1e100)
        return frozenset(
            tuple(empty[block].tolist())
            for block in blocks(matrix)
            if np.linalg.eigvals(matrix[np.ix_(block, block)]).real.max()
            > 1e-14 * np.nan_to_num(self.linear.magnitudes[0, empty[block], empty[block]], posinf=0).max()
        )

    @property
    def stable(self) -> bool:
        return not self.inside.unstable and not self.invaders


class Event(NamedTuple):
    kind: Kind
    probe: Probe
    invaders: frozenset[tuple[int, ...]] = frozenset()  # that start or cease to grow here
    frequency: float | None = None


def events(one: Probe, two: Probe) -> list[Event]:
    """Those between neighbouring nodes, in order."""
    found = [
        Event("transcritical", a, a.invaders ^ b.invaders) for a, b in changes(one, two, lambda p: p.invaders)
    ]
    turns = one.node.tangent[-1] * two.node.tangent[-1] < 0 and (one.inside.is_clear and two.inside.is_clear)
    if turns:
        found += [Event("fold", a) for a, _ in changes(one, two, lambda probe: probe.node.tangent[-1] > 0)][
            :1
        ]
    if one.inside.is_clear and two.inside.is_clear:
        for before, after in changes(one, two, lambda probe: int((probe.inside.margins > 0).sum())):
            margins = abs(before.inside.margins)
            crossing = before.inside.values[margins.argmin()]
            counts = [int((probe.inside.margins > 0).sum()) for probe in (before, after)]
            if abs(crossing.imag) > 1e4 * margins.min() and (counts[0] - counts[1]) % 2 == 0:
                order = before.inside.order  # a solution goes as exp(t * eigenvalue^(1 / order))
                found.append(Event("hopf", before, frequency=float(abs((crossing ** (1 / order)).imag))))
            elif not turns and abs(crossing) < 1e-6 * abs(before.linear.magnitudes).max():
                found.append(Event("transcritical", before))
    return sorted(found, key=lambda event: float(np.linalg.norm(event.probe.node.place - one.node.place)))


def changes(one: Probe, two: Probe, feature: Callable[[Probe], Hashable]) -> Iterator[tuple[Probe, Probe]]:
    """Pairs of probes as close as can be, between which `feature` changes."""
    waiting = [(one, two)]
    for _ in range(_MOST_HALVINGS):
        if not waiting:
            return
        left, right = waiting.pop()
        if feature(left) != feature(right):
            close = abs(left.node.place - right.node.place).max() < _CLOSE
            node = None if close else left.curve.between(left.node, right.node)
            if node is None:
                yield left, right
            else:
                middle = Probe(left.curve, node)
                waiting += [(middle, right), (left, middle)]


def along(probes: Sequence[Probe]) -> Iterator[Probe | Event]:
    """The probes, with the events between them."""
    yield probes[0]
    for one, two in itertools.pairwise(probes):
        yield from events(one, two)
        yield two
