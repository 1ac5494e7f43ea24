"""The equations and their slopes as numbers, for a batch of states at once.

States run from 1e-10 to 1e9, so each equation is solved as log(gains) = log(losses), for the
logarithms of the occupied compartments. That has no scale, and no root with an empty compartment.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.algebra.stacks import Flags
from epispec.dynamics.field import Field
from epispec.dynamics.totals import Conserved
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Ref
from epispec.expression.tape import Tape
from epispec.system.core import remembered

_BALANCED = 1e-9


class Linearised(NamedTuple):
    """`magnitudes` is the Jacobian with no cancellation between flows: the scale of its rounding errors."""

    derivatives: Array
    jacobian: Array
    magnitudes: Array


class Change(NamedTuple):
    """`gross` is the size of what cancels in each derivative: the scale of its rounding errors."""

    derivatives: Array
    jacobian: Array
    gross: Array


class Numeric:
    """Slopes are by each compartment, then by the field's free parameters taken as one.

    `constants` are the values of the field's `leaves`: one row for all states, or one for each. If the field
    has `moves`, their rates follow. Each is a term for each one in its source.
    """

    def __init__(self, field: Field) -> None:
        self.field = field
        self.count = len(field.names)
        self.free = [field.leaves.index(Ref(name)) for name in field.free]
        outputs = [*field.slopes, *(slope for row in field.slopes.values() for slope in row.values())]
        self._tape = Tape([*field.refs, *field.leaves], outputs)
        output = {formula: number for number, formula in enumerate(outputs)}
        trips = _trips(field)
        self._rate = np.array([output[term.rate] for term in field.terms], int)
        self._rate = np.append(self._rate, len(outputs) + np.arange(len(trips)))
        self._per_head = np.flatnonzero([term.head is not None for term in field.terms])
        self._per_head = np.append(self._per_head, len(field.terms) + np.arange(len(trips)))
        # A row for each end of each term: its equation, whether it gains or loses, and the term.
        ends = np.array(
            [-1 if end is None else end for x in field.terms for end in (x.target, x.source)], int
        )
        ends = np.append(ends, trips)
        self._head = ends[1::2][self._per_head]
        places = np.flatnonzero(ends >= 0)
        self._end_row, self._end_sign, self._end_term = ends[places], 1 - 2 * (places % 2), places // 2
        # And for each slope of each end: the end, the column, and the slope's place among the outputs.
        is_headed = np.bincount(self._per_head, minlength=len(self._rate))[self._end_term]
        headed = np.flatnonzero(is_headed)
        terms = self._end_term[headed]
        links = [
            (end, column, output[slope])
            for end in np.flatnonzero(is_headed == 0).tolist()
            for column, slope in field.slopes[field.terms[self._end_term[end]].rate].items()
        ]
        by_head = np.column_stack([headed, ends[1::2][terms], self._rate[terms]])
        end, self._column, self._slope = np.vstack([np.array(links, int).reshape(-1, 3), by_head]).T
        self._row, self._sign, self._term = self._end_row[end], self._end_sign[end], self._end_term[end]
        self.cost = self._tape.size + 4 * len(self._row) + 4 * field.height * self.count

    def constants_at(self, value: float) -> Array:
        """The field's constants, with this value for its free parameters."""
        constants = self.field.constants.copy()
        constants[self.free] = value
        return constants

    def _evaluate(self, states: Array, constants: Array | None) -> tuple[Array, Array]:
        given = np.atleast_2d(self.field.constants if constants is None else constants).T
        inputs = np.empty((self.count + len(given), len(states)))
        inputs[: self.count], inputs[self.count :] = states.T, given
        taped = self.count + len(self.field.leaves)
        outputs = self._tape(inputs[:taped])
        if len(inputs) > taped:
            outputs = np.vstack([outputs, inputs[taped:]])
        amounts = outputs[self._rate]
        amounts[self._per_head] *= inputs[self._head]
        return amounts, outputs[self._slope] * self._sign[:, None]

    def _signed(self, amounts: Array) -> Array:
        signed: Array = amounts[self._end_term] * self._end_sign[:, None]
        return signed

    def _sums(self, ends: Array) -> Array:
        return _added(ends, self._end_row, self.field.height)

    def _matrices(self, links: Array) -> Array:
        height, width = self.field.height, self.count + 1
        entries = _added(links, self._row * width + self._column, height * width)
        return entries.reshape(len(entries), height, width)

    def linearised(self, states: Array, constants: Array | None = None) -> Linearised:
        """At each row of `states`."""
        amounts, slopes = self._evaluate(states, constants)
        jacobian, magnitudes = (
            self._matrices(s)[:, : self.count, : self.count] for s in (slopes, abs(slopes))
        )
        return Linearised(self._sums(self._signed(amounts))[:, : self.count], jacobian, magnitudes)

    @np.errstate(all="ignore")
    def change(self, states: Array, constants: Array | None = None) -> Change:
        """For following a solution. An infinite slope, as of `sqrt(S)` at 0, counts as 0."""
        count = self.count
        amounts, slopes = self._evaluate(states, constants)
        signed = self._signed(amounts)
        slopes[~np.isfinite(slopes)] = 0.0
        jacobian = self._matrices(slopes)[:, :count, :count]
        gross = self._sums(abs(signed))[:, :count] + np.einsum("rij,rj->ri", abs(jacobian), abs(states))
        return Change(self._sums(signed)[:, :count], jacobian, gross)

    @np.errstate(all="ignore")
    def conserves(self, totals: Sequence[Conserved], sizes: Array, constants: Array) -> Flags:
        """For each row and total, whether its gains equal its losses at states of about that size."""
        shares: dict[int | None, dict[int, float]] = {}
        for number, total in enumerate(totals):
            for row, share in total.weights.items():
                shares.setdefault(row, {})[number] = float(share)
        crossings = []
        for term, (_, source, target, *_) in enumerate(self.field.terms):
            lost, gained = shares.get(source, {}), shares.get(target, {})
            for number in {*lost, *gained} if lost != gained else ():
                if weight := gained.get(number, 0.0) - lost.get(number, 0.0):
                    crossings.append((number, term, weight))
        kept = np.ones((len(sizes), len(totals)), dtype=bool)
        if crossings:
            numbers, terms, weights = map(np.array, zip(*crossings, strict=True))
            for state in np.random.default_rng(0).uniform(0.2, 1, (2, self.count)):
                changes = self._evaluate(sizes[:, None] * state, constants)[0][terms] * weights[:, None]
                net, gross = (_added(x, numbers, len(totals)) for x in (changes, abs(changes)))
                kept &= abs(net) <= 1e-13 * gross
        return kept

    def imbalance(self, states: Array, constants: Array | None = None) -> tuple[Array, Array]:
        """log(gains / losses) of each equation, and its slopes by log(state) and by the parameter."""
        amounts, slopes = self._evaluate(states, constants)
        signed = self._signed(amounts)
        gains, losses = self._sums(np.maximum(signed, 0)).T, self._sums(np.maximum(-signed, 0)).T
        idle = (gains == 0) & (losses == 0)
        gains[idle] = losses[idle] = 1
        gaining = amounts[self._term] * self._sign[:, None] > 0
        with np.errstate(all="ignore"):
            matrices = self._matrices(slopes / np.where(gaining, gains[self._row], losses[self._row]))
            matrices[:, :, : self.count] *= states[:, None, :]
            return np.log(gains / losses).T, matrices

    def balances(self, state: Array, constants: Array | None = None) -> bool:
        return bool((abs(self.imbalance(state[None], constants)[0]) < _BALANCED).all())


def numeric_of(field: Field) -> Numeric:
    """Versions of a model that differ only in their numbers share the compiled formulas."""

    def own() -> Numeric:
        terms = tuple(part for x in field.terms for part in (x.rate, x.head, x.source, x.target))
        key = ("numeric", field.names, field.free, field.leaves, terms, *field.moves)
        numeric = copy.copy(remembered(field.system.shared, key, lambda: Numeric(field)))
        numeric.field = field
        return numeric

    return remembered(field.system.cache, ("numeric", field), own)


def _trips(field: Field) -> NDArray[np.int_]:
    """The target and the source for each rate of the field's `moves`."""
    pairs = [np.empty((0, 2), int)]
    for moves in field.moves:
        rows = [field.position[name] for name in moves.names]
        pairs.append(np.column_stack([np.tile(rows, len(rows)), np.repeat(rows, len(rows))]))
    return np.vstack(pairs)


def _added(numbers: Array, places: NDArray[np.int_], size: int) -> Array:
    """For each column of `numbers`, a row of this size in which each number is added at its place."""
    rows = numbers.shape[1]
    cells = places[:, None] + size * np.arange(rows)
    return (
        np.bincount(cells.ravel(), numbers.ravel(), rows * size).reshape(rows, size).astype(float, copy=False)
    )
