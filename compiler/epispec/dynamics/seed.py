"""What a tiny seed of infection does in the model's own equations. No derivative is taken as a formula.

Rates are frozen at t = 0, events are left out, and the uninfected stay as they are given.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.algebra.stacks import chunks, solve
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.functions import ties
from epispec.expression.inline import Inliner
from epispec.expression.tape import Tape
from epispec.expression.walk import fold, nodes
from epispec.graphs import components, entries_of, is_irreducible
from epispec.system.condensed import moves_of
from epispec.system.core import DEFINED, System, remembered

_TINY = 2.0**-200  # of a host's size: nothing saturates, and no square counts
_SIZES = 2.0 ** np.array([-200, *range(-80, -19, 4)])  # for formulas such as 1 - exp(-I), which lose that
_LARGER = 16.0  # a second seed, which shows how far from proportional the rates are
_UNDERFLOW = 1e-200  # a seed or a flow this small may have been lost in one of its factors
_MOST_STEPS = 60
_MOST_SHAPES = 6


class Response(NamedTuple):
    """The rate of change of each compartment for each seed, and the most that it may be out."""

    change: Array
    doubt: Array


class Course(NamedTuple):
    """How a seed ends up among compartments that all lead to one another."""

    names: list[str]
    shape: Array
    growth: float  # for each unit of time
    sign: int  # 1 if all of them grow, -1 if all shrink, and 0 if that can't be told


class Equations:
    """The flows into and out of the `infected`, as written. A switch turns each named disease's force off."""

    def __init__(self, system: System, infected: Sequence[str]) -> None:
        self.infected = infected
        switches = {disease: n.Auxiliary("disease", k) for k, disease in enumerate(system.diseases)}
        self._switches = switches
        diseases = {n.Ref(name): force.disease for name, force in system.forces.items()}

        def switched(leaf: n.Expr, formula: n.Expr) -> n.Expr:
            disease = diseases.get(leaf) if isinstance(leaf, n.Ref) else None
            return n.If(switches[disease], formula, n.ZERO) if disease in switches else formula

        self.inline = Inliner(system.formulas(*DEFINED), finish=switched)
        position = {name: row for row, name in enumerate(infected)}
        ends = [
            (position[end.name], sign, self.inline(flow.total))
            for flow in system.flows
            for end, sign in ((flow.target, 1.0), (flow.source, -1.0))
            if end and end.name in position
        ]
        ends += [
            (position[name], sign, amount)
            for travel in moves_of(system)
            for name, pair in travel.amounts.items()
            if name in position
            for amount, sign in zip(pair, (1.0, -1.0), strict=True)
        ]
        amounts = [amount for *_, amount in ends]
        self._weights: Mapping[str, Array] = {}
        self._rows = np.array([row for row, *_ in ends], dtype=int)
        self._signs = np.array([sign for _, sign, _ in ends])[:, None]
        every = list(nodes(amounts))
        read = (node for node in every if isinstance(node, n.Ref | n.Initial))
        self.leaves: list[n.Expr] = list(dict.fromkeys([*map(n.Ref, infected), *read, *switches.values()]))
        moving: dict[n.Expr, bool] = {n.Ref(name): True for name in infected}

        def moves(node: n.Expr) -> bool:
            return fold(node, lambda _, inner: any(inner), moving)

        differences = {node: found for node in every if (found := _difference(node)) and moves(node)}
        self._amounts = Tape(self.leaves, amounts)
        self._differences = Tape(self.leaves, [x for pair in differences.values() for x in pair])
        # For each amount that has any, its differences, and whether a larger seed might take another branch.
        self._cancelling: list[tuple[int, list[int], bool]] = []
        number = {node: k for k, node in enumerate(differences)}
        for end, amount in enumerate(amounts) if differences else ():
            inside = list(nodes([amount]))
            if own := [number[node] for node in inside if node in number]:
                self._cancelling.append((end, own, any(ties(node) and moves(node) for node in inside)))

    def with_weights(self, weights: Mapping[str, Array]) -> Equations:
        """For a Condensed model, with the arrays of one row of values."""
        other = copy.copy(self)
        other._weights = weights
        return other

    def inputs(
        self, values: Mapping[str, Array], initial: Mapping[str, Array], rows: NDArray[np.int_]
    ) -> Array:
        """A column of `leaves` for each of these rows of values, with every disease on."""
        found = np.ones((len(self.leaves), len(rows)))
        for place, leaf in enumerate(self.leaves):
            if isinstance(leaf, n.Ref | n.Initial):
                value = values[leaf.name] if isinstance(leaf, n.Ref) else initial[leaf.ref.name]
                found[place] = value if value.size == 1 else value[rows]
        return found

    def alone(self, inputs: Array, disease: str | None) -> Array:
        """The same, with the forces of the other named diseases at 0."""
        found = inputs.copy()
        for row, name in enumerate(self._switches, len(self.leaves) - len(self._switches)):
            found[row] = disease in (None, name)
        return found

    @np.errstate(all="ignore")
    def respond(self, rest: Array, seeds: Array, rough: bool = False) -> Response:
        """To each column of `seeds`, made tiny and added to `rest`. The result is scaled back up.

        If `rough`, no larger seed is tried, so the doubt is that of rounding alone.
        """
        rest = np.broadcast_to(rest, seeds.shape)
        change, doubt = np.zeros((2, len(self.infected), seeds.shape[1]))
        for part in chunks(seeds.shape[1], int((16 * self._amounts.size) ** 0.5)):
            amounts, errors = self._flows(rest[:, part], seeds[:, part], rough)
            np.add.at(change[:, part], self._rows, amounts * self._signs)
            np.add.at(doubt[:, part], self._rows, errors)
        doubt[:, ((seeds > 0) & (seeds * _TINY < _UNDERFLOW)).any(axis=0)] = np.inf
        return Response(change, doubt)

    def _flows(self, rest: Array, seeds: Array, rough: bool) -> tuple[Array, Array]:
        """Each at the least seed that it can be told at, with the most that it may be out."""
        sizes = np.full((len(self._rows), seeds.shape[1]), _TINY)
        least = self._least_sizes(rest, seeds) if self._cancelling else sizes
        for end, differences, branches in self._cancelling:
            size = least[differences].max(axis=0)
            sizes[end] = np.where(branches & (size != _TINY), np.nan, size)
        amounts, errors = np.full((2, *sizes.shape), np.nan)
        for size in np.intersect1d(_SIZES, sizes) if self._cancelling else [_TINY]:
            tried = [size] if rough else [size, size * _LARGER]
            found = self._amounts(np.concatenate([rest + x * seeds for x in tried], axis=1), self._weights)
            small, larger = found[:, : seeds.shape[1]] / size, found[:, -seeds.shape[1] :] / tried[-1]
            rounding = (1e-11 if size == _TINY else 1e-3) * abs(small) + _UNDERFLOW / size
            np.copyto(amounts, small, where=sizes == size)
            np.copyto(errors, 1000 * abs(larger - small) + rounding, where=sizes == size)
        return amounts, errors

    def _least_sizes(self, rest: Array, seeds: Array) -> Array:
        """For each difference and seed, the least size that rounding doesn't drown. NaN if none is small."""
        differences = partial(self._differences, weights=self._weights)
        at_rest = differences(rest)
        value, scale = at_rest[::2], at_rest[1::2]
        cancels = (abs(value) <= 1e-12 * scale) & (scale > 0)
        cancels &= differences(rest + 1e6 * seeds)[::2] != value
        least = np.where(cancels, np.nan, _TINY)
        for size in _SIZES[::-1] if cancels.any() else ():
            least[cancels & (abs(differences(rest + size * seeds)[::2]) > 1e-11 * scale)] = size
        return least

    @np.errstate(all="ignore")
    def courses(self, rest: Array, seed: Array, kinked: bool = False) -> list[Course]:
        """Where one seed leads, in each group of compartments that infect one another.

        If `kinked`, some may do so only together, as in `min(I, J)`.
        """
        seeded = np.flatnonzero(seed[: len(self.infected)])
        shape = seed[seeded]
        alone = self.seeds(seeded, np.diag(shape))
        spread = self.respond(rest, alone, rough=True).change[seeded] / shape[:, None]
        links = (spread != 0) | (kinked and self._spread(rest, seeded, shape) != 0)  # NaN may be a link
        rows = range(len(seeded))
        groups = [list(rows)] if is_irreducible(links) else components(rows, entries_of(links.T))
        spread = np.nan_to_num(spread)
        shapes = [_lasting_shape(shape[group], spread[group][:, group]) for group in groups]
        seeds = np.zeros((len(self.leaves), len(groups)))
        for column, group in enumerate(groups):
            seeds[seeded[group], column] = shapes[column]
        change, doubt = self.respond(rest, seeds)
        return [
            self._course(rest, seeded[group], shapes[at], Response(change[:, at, None], doubt[:, at, None]))
            for at, group in enumerate(groups)
        ]

    def seeds(self, rows: NDArray[np.int_], shapes: Array) -> Array:
        seeds = np.zeros((len(self.leaves), shapes.shape[1]))
        seeds[rows] = shapes
        return seeds

    def _spread(self, rest: Array, rows: NDArray[np.int_], shape: Array) -> Array:
        """What a little more in each compartment does to each, as shares of what they hold."""
        more = 2.0**-4
        shapes = shape[:, None] * (1 + more * np.eye(len(rows), len(rows) + 1))
        change, doubt = (x[rows] / shape[:, None] for x in self.respond(rest, self.seeds(rows, shapes)))
        spread = change[:, :-1] - change[:, -1:]
        return np.where(abs(spread) > 1e-3 * doubt[:, -1:], spread / more, 0.0)

    def _course(self, rest: Array, rows: NDArray[np.int_], shape: Array, response: Response) -> Course:
        """The spread only suggests a shape. The verdict is that of the equations, on a seed of that shape."""
        for tried in range(1, _MOST_SHAPES + 1):
            change, doubt = (x[rows, 0] for x in response)
            growth = change / shape
            if tried == _MOST_SHAPES or not np.ptp(growth) > 1e-3 * abs(growth).max() + (doubt / shape).max():
                break
            # A kink: the new shape may be on another branch.
            shape = _lasting_shape(shape, self._spread(rest, rows, shape))
            response = self.respond(rest, self.seeds(rows, shape[:, None]))
        sign = int((change > doubt).all()) - int((change < -doubt).all())
        return Course([self.infected[row] for row in rows], shape, float(np.median(growth)), sign)


def _difference(node: n.Expr) -> tuple[n.Expr, n.Expr] | None:
    """What may be near 0 though its parts aren't, with the size of those parts."""
    if isinstance(node, n.Sum):
        if not any(isinstance(x, n.Neg) or (isinstance(x, n.Num) and x.value < 0) for x in node.terms):
            return None
    elif not isinstance(node, n.Call | n.Compare) or (isinstance(node, n.Call) and node.children[1:]):
        return None
    value = node.left - node.right if isinstance(node, n.Compare) else node
    return value, n.add(*(n.Call("abs", (child,)) for child in node.children))


def _lasting_shape(seed: Array, spread: Array) -> Array:
    """The shape that a seed tends to, by implicit Euler steps that are as long as keeps it positive.

    This is Noda's iteration. Neither a fast rate nor a slow one adds to the steps that it takes.
    """
    shape, identity = np.ones(len(spread)), np.eye(len(spread))
    for _ in range(_MOST_STEPS):
        scaled = spread * shape / shape[:, None]
        growth = scaled.sum(axis=1)
        if not np.ptp(growth) > 1e-6 * abs(growth).max():
            break
        step = solve((growth.max() * identity - scaled)[None], np.ones((1, len(shape), 1)))[0, :, 0]
        if not (step > 0).all():
            break
        shape = shape * step / (shape * step).max()
    return np.asarray(seed * shape)


def equations_of(system: System, infected: tuple[str, ...]) -> Equations:
    """Versions of a model that differ only in their numbers share them."""
    formulas = (*((x.source, x.target, x.total) for x in system.flows), *system.formulas(*DEFINED))
    key = ("seed", infected, system.diseases, formulas, moves_of(system))
    return remembered(system.shared, key, lambda: Equations(system, infected))
