"""Giving each compartment a cell of a grid.

A beam search: compartments are placed one at a time, and the cheapest arrangements so far are kept. The
cost counts long, slanted and backward arrows, crossings, arrows through boxes, and mixed-up populations.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epispec.graphs import grouped
from epispec.views.diagram.chart import Cell, Chart
from epispec.views.diagram.lattice import combinations, lattice
from epispec.views.diagram.preferences import Preference, preferences
from epispec.views.diagram.strata import pattern, strata

Cells = NDArray[np.int32]  # the last axis is (column, row)
Costs = NDArray[np.float64]

_WORK = 600_000  # each step tries about this many arrangements, over compartments times preferences
_NEVER = 1e6
_MIXED_POPULATIONS, _OUT_OF_BLOCK = 300.0, 200.0
_HOPELESS = 12.0  # an arrangement that costs this much more than the best is dropped
_CROSSING = {"forward": 2.0, "beside": 2.0, "back": 0.8, "near": 0.0}
_THROUGH_BOX = {"forward": 2.5, "beside": 2.5, "back": 0.5, "near": 0.0}


@dataclass(frozen=True)
class Grid:
    cells: dict[str, Cell]  # from (0, 0)
    even: bool  # whether diagonals must stay parallel


def place(chart: Chart) -> Grid:
    """Where each compartment stands. The search runs left to right, and is turned over for `down`."""
    pins = {name: _turned(chart, cell) for name, cell in chart.pins.items() if name in chart.boxes}
    wishes, progression = preferences(chart)
    blocks = _blocks(chart)
    order = _order(chart, wishes, progression, [*pins, *(blocks[0].cells if blocks else ())])
    search = _Search(chart, order, wishes)
    for name in order:
        search.add(name, pins.get(name), next((block.cells for block in blocks if name in block.cells), {}))
    best = search.beam[0]
    columns, rows = (_packed(axis.tolist(), 3 if pins or blocks else 1) for axis in best.T)
    cells = dict(zip(order, zip(columns, rows, strict=True), strict=True))
    return Grid(
        {name: _turned(chart, cells[name]) for name in chart.boxes}, any(block.even for block in blocks)
    )


def _turned(chart: Chart, cell: Cell) -> Cell:
    return (cell[1], cell[0]) if chart.down else cell


def _blocks(chart: Chart) -> list[Grid]:
    """Parts whose shape is known, to be placed whole: stacks of strata, and grids of diseases."""
    blocks = [Grid(*found) for stem in sorted(chart.grids) if (found := combinations(chart, stem))]
    placed = {name for block in blocks for name in block.cells}
    blocks += [_stacked(chart, layers) for layers in strata(chart) if placed.isdisjoint(layers[0])]
    loose = [name for name in chart.boxes if not any(name in block.cells for block in blocks)]
    for names in grouped(loose, lambda name: chart.boxes[name].group).values():
        if cells := lattice(chart, names):
            blocks.append(Grid(cells, even=any(len(chart.boxes[name].diseases) > 2 for name in cells)))
    return blocks


def _stacked(chart: Chart, layers: list[list[str]]) -> Grid:
    first = place(pattern(chart, layers[0]))
    shape = [_turned(chart, first.cells[name]) for name in layers[0]]
    height = 1 + max(row for _, row in shape)
    cells = {
        name: (column, row + number * height)
        for number, layer in enumerate(layers)
        for name, (column, row) in zip(layer, shape, strict=True)
    }
    return Grid(cells, first.even)


def _packed(positions: list[int], widest: int) -> list[int]:
    """The positions from 0, with no step between neighbours wider than `widest`."""
    used = sorted(set(positions))
    moved = np.minimum(np.diff(used, prepend=used[0]), widest).cumsum().tolist()
    return [moved[used.index(position)] for position in positions]


def _order(chart: Chart, wishes: list[Preference], progression: list[str], first: list[str]) -> list[str]:
    """Population by population, always taking a compartment that is joined to those before it."""
    neighbours: dict[str, list[tuple[str, float]]] = {name: [] for name in progression}
    for preference in wishes:
        strength = {"near": 0.0, "back": 0.1}.get(preference.role, 1.0)
        neighbours[preference.source].append((preference.target, strength))
        neighbours[preference.target].append((preference.source, strength))
    groups = list(dict.fromkeys([*(box.group for box in chart.boxes.values() if box.group), None]))
    ties = dict.fromkeys(progression, 0.0)
    given = list(dict.fromkeys(first))
    order: list[str] = []
    while ties:
        last = chart.boxes[order[-1]].group if order else groups[0]
        own = [name for name in ties if chart.boxes[name].group == last]
        if not own:
            group = next(g for g in groups if any(chart.boxes[name].group == g for name in ties))
            own = [name for name in ties if chart.boxes[name].group == group]
        name = given.pop(0) if given else max(own, key=lambda name: min(ties[name], 1.0))
        order.append(name)
        del ties[name]
        for other, strength in neighbours[name]:
            if other in ties:
                ties[other] += strength
    return order


class _Search:
    def __init__(self, chart: Chart, order: list[str], wishes: list[Preference]) -> None:
        self.position = {name: position for position, name in enumerate(order)}
        self.groups = [
            chart.boxes[name].group if chart.boxes[name].group in chart.groups else None for name in order
        ]
        self.wishes = wishes
        self.tried = int(np.clip(_WORK / (len(order) * (len(wishes) + len(order))), 24, 900))
        self.beam: Cells = np.zeros((1, 0, 2), dtype=np.int32)
        self.costs: Costs = np.zeros(1)

    def add(self, name: str, pin: Cell | None, block: dict[str, Cell]) -> None:
        """Try the compartment in every nearby cell of every arrangement, and keep the best."""
        count = self.beam.shape[1]
        known = [p for p in self.wishes if max(self.position[p.source], self.position[p.target]) <= count]
        own = [preference for preference in known if name in (preference.source, preference.target)]
        anchor = next((other for other in block if self.position[other] < count), None)
        wanted = (
            self.beam[:, self.position[anchor]] + np.subtract(block[name], block[anchor]) if anchor else None
        )
        cells = np.array([pin or (0, 0)], dtype=np.int32) if pin or not count else self._window(wanted)
        costs = self.costs[:, None] + self._quick_costs(name, cells, own, block)
        if wanted is not None:
            costs += _OUT_OF_BLOCK * (wanted[:, None] != cells).any(axis=2)
        cheap = np.flatnonzero(costs <= np.sort(costs, axis=None)[: self.tried][-1])  # a stable sort is slow
        chosen = cheap[np.argsort(costs.ravel()[cheap], kind="stable")[: self.tried]]
        parents, picks = np.divmod(chosen, len(cells))
        beam = np.concatenate([self.beam[parents], cells[picks][:, None]], axis=1)
        totals = costs.ravel()[chosen] + self._tangles(beam, own, [p for p in known if p not in own])
        kept = np.argsort(totals, kind="stable")[: max(4, self.tried // 5)]
        kept = kept[totals[kept] <= totals[kept[0]] + _HOPELESS]
        self.beam, self.costs = beam[kept], totals[kept]

    def _window(self, wanted: Cells | None) -> Cells:
        """The cells in and around the arrangements so far, or around those that a block asks for."""
        near, margin = (self.beam.reshape(-1, 2), 3) if wanted is None else (wanted, 4)
        low, high = near.min(axis=0) - margin, near.max(axis=0) + margin + 1
        around = np.mgrid[low[0] : high[0], low[1] : high[1]].reshape(2, -1).T
        spare = np.maximum(high, self.beam.max(axis=(0, 1)) + 1)  # always empty
        return np.vstack([around, spare]).astype(np.int32)

    def _quick_costs(self, name: str, cells: Cells, own: list[Preference], block: dict[str, Cell]) -> Costs:
        """What doesn't depend on other arrows, for each arrangement (rows) and cell (columns)."""
        costs = np.zeros((len(self.beam), len(cells)))
        if not self.beam.shape[1]:
            return costs
        x, y = cells.T
        costs += _NEVER * ((self.beam[:, :, :1] == x) & (self.beam[:, :, 1:] == y)).any(axis=1)
        for preference in own:
            other, sign = (preference.source, 1) if preference.target == name else (preference.target, -1)
            there = self.beam[:, self.position[other]]
            weight = preference.weight * (0.1 if other in block else 1)
            costs += weight * _stretch(preference, sign * (x - there[:, :1]), sign * (y - there[:, 1:]))
        low, high = self.beam.min(axis=1), self.beam.max(axis=1)
        if all(
            preference.role == "near" for preference in own
        ):  # a new part starts above or below the rest, on the left
            below, above = abs(y - high[:, 1:] - 1), abs(y - low[:, 1:] + 1)
            costs += 0.6 * (abs(x - low[:, :1]) + np.minimum(below, above + 0.2))
        costs += 0.12 * np.maximum(0, np.maximum(low[:, :1] - x, x - high[:, :1]))
        costs += 0.16 * np.maximum(0, np.maximum(1.3 * (low[:, 1:] - y), y - high[:, 1:]))
        return costs + _MIXED_POPULATIONS * self._mixed(cells)

    def _mixed(self, cells: Cells) -> NDArray[np.bool_]:
        """Whether the new compartment would bring one population's frame over something else."""
        count = self.beam.shape[1]
        parts = grouped(range(count + 1), lambda position: self.groups[position] or position)
        low = high = cells[None]
        if own := parts.pop(self.groups[count] or count)[:-1]:
            low = np.minimum(low, self.beam[:, own].min(axis=1)[:, None])
            high = np.maximum(high, self.beam[:, own].max(axis=1)[:, None])
        mixed = np.zeros((len(self.beam), len(cells)), dtype=bool)
        for key, positions in parts.items():
            if self.groups[count] or isinstance(key, str):
                others = self.beam[:, positions]
                meets = (low <= others.max(axis=1)[:, None]) & (high >= others.min(axis=1)[:, None])
                mixed |= meets[..., 0] & meets[..., 1]
        return mixed

    def _tangles(self, beam: Cells, own: list[Preference], others: list[Preference]) -> Costs:
        """The crossings and the arrows through boxes that the newest compartment brings."""
        costs = np.zeros(len(beam))
        others = [preference for preference in others if preference.role != "near"]
        starts = beam[:, [self.position[preference.source] for preference in others]]
        ends = beam[:, [self.position[preference.target] for preference in others]]
        costs += _passes(starts, ends, beam[:, -1:]) @ np.array([_THROUGH_BOX[p.role] for p in others])
        for preference in own:
            if preference.role != "near":
                start, end = (
                    beam[:, [self.position[preference.source]]],
                    beam[:, [self.position[preference.target]]],
                )
                costs += _THROUGH_BOX[preference.role] * np.sqrt(_passes(start, end, beam).sum(axis=1))
                crosses = (_side(start, end, starts) * _side(start, end, ends) < 0) & (
                    _side(starts, ends, start) * _side(starts, ends, end) < 0
                )
                costs += crosses @ np.array(
                    [min(_CROSSING[p.role], _CROSSING[preference.role]) for p in others]
                )
        return costs


def _stretch(preference: Preference, across: Cells, down: Cells) -> Costs:
    """The cost of a preference whose target is this far from its source."""
    length = np.hypot(across, down)
    slant = ((across != 0) & (down != 0)) * np.where(abs(across) == abs(down), 1, 4)
    costs: Costs
    match preference.role:
        case "forward":
            costs = length + 0.2 * slant + 1.7 * (across == 0) + 4.0 * (across < 0) + 0.02 * (down < 0)
        case "beside":
            costs = length + 0.2 * slant + 0.8 * (across != 0) + 0.3 * (across < 0) + 0.02 * (down < 0)
        case "back":
            costs = 0.15 * length + 0.1 * slant
        case "near":
            costs = 0.15 * length
    return costs


def _side(start: Cells, end: Cells, point: Cells) -> Cells:
    along, out = end - start, point - start
    return along[..., 0] * out[..., 1] - along[..., 1] * out[..., 0]


def _passes(start: Cells, end: Cells, point: Cells) -> NDArray[np.bool_]:
    """Whether a straight arrow would hit a box at the point, which fills about half of its cell."""
    along, out = end - start, point - start
    reach = out[..., 0] * along[..., 0] + out[..., 1] * along[..., 1]
    between = (reach > 0) & (reach < along[..., 0] ** 2 + along[..., 1] ** 2)
    near: NDArray[np.bool_] = abs(_side(start, end, point)) < 0.3 * (abs(along[..., 0]) + abs(along[..., 1]))
    return between & near
