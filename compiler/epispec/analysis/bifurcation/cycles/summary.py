"""Families of cycles as a result gives them: in the parameter's declared unit, and by name."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.analysis.bifurcation.cycles.atlas import Atlas
from epispec.analysis.bifurcation.cycles.family import Change, Ending, Family
from epispec.analysis.bifurcation.cycles.floquet import Probe
from epispec.analysis.bifurcation.cycles.orbit import basis
from epispec.analysis.bifurcation.parameter import Varied
from epispec.analysis.bifurcation.points import (
    Branch,
    Cycle,
    Point,
    branch_through,
    named,
    point_at,
    r0_along,
)
from epispec.diagnostics import notify
from epispec.expression.evaluate import Array

_DRAWN = basis(np.linspace(0, 1, 8))


class End(NamedTuple):
    ending: Ending
    value: float
    period: float


@dataclass(frozen=True, eq=False)
class Outline:
    """One family, with its special points among its cycles: what the tables and the diagram show."""

    means: Branch
    periods: Array
    turns: int
    paths: list[Array]  # the states round each cycle
    points: dict[int, Point]  # by their places
    ends: tuple[End, End]
    clear: bool  # whether any of its cycles has a known stability

    @property
    def stretches(self) -> list[tuple[bool, int, int]]:
        """The parts between its special points: whether each is stable, and its ends."""
        cuts = sorted({0, *self.points, len(self.periods) - 1})
        return [(bool(self.means.stable[start]), start, stop) for start, stop in itertools.pairwise(cuts)]


class Summary(NamedTuple):
    cycles: tuple[Cycle, ...] = ()
    outlines: tuple[Outline, ...] = ()

    @property
    def points(self) -> tuple[Point, ...]:
        found = (point for outline in self.outlines for point in outline.points.values())
        return tuple(sorted(found, key=lambda point: point.value))


def summary(atlas: Atlas, moving: Varied, disease: str | None) -> Summary:
    _warn(atlas, moving)
    families = [family for family in atlas.families if len(family.probes) > 1]
    families.sort(
        key=lambda family: (len(family.probes[0].motion.face.occupied), family.probes[0].orbit.turns)
    )
    cycles = [_cycle(x, k, moving) for k, family in enumerate(families, 1) for x in family.probes]
    return Summary(tuple(cycles), tuple(_outline(family, moving, disease) for family in families))


def _value(probe: Probe, moving: Varied) -> float:
    """Without the rounding of its coordinate, so that a value which was asked for comes back as it was."""
    return float(f"{probe.value / moving.factor:.13g}")


def _cycle(probe: Probe, family: int, moving: Varied) -> Cycle:
    field, (low, high) = probe.motion.timetable.numeric.field, probe.extremes
    values = np.append(probe.multipliers, np.exp(np.minimum(list(probe.growth.values()), 700)))
    return Cycle(
        _value(probe, moving),
        probe.motion.period(probe.orbit),
        probe.stable,
        named(field, low),
        named(field, high),
        values[np.argsort(-abs(values), kind="stable")],
        family,
        field.present(high),
    )


def mean_of(probe: Probe) -> Array:
    weights = (
        probe.orbit.weights[:, 1:, 0] * (probe.solution.along.durations / np.diff(probe.orbit.mesh))[:, None]
    )
    mean: Array = np.einsum("is,isv->v", weights, probe.motion.states(probe.orbit.logs[:, 1:], probe.value))
    return mean / float(weights.sum())


def point_of(change: Change, moving: Varied, r0: float) -> Point:
    probe = change.probe
    field = probe.motion.timetable.numeric.field
    point = point_at(field, change.kind, _value(probe, moving), r0, mean_of(probe), change.invader)
    return replace(point, period=probe.motion.period(probe.orbit))


def _outline(family: Family, moving: Varied, disease: str | None) -> Outline:
    probes = [item.probe if isinstance(item, Change) else item for item in family.items]
    field, values = probes[0].motion.timetable.numeric.field, np.array([probe.value for probe in probes])
    means = np.array(list(map(mean_of, probes)))
    r0 = r0_along(moving, values, disease, probes[0].motion.timetable.is_forced)
    declared = np.array([_value(probe, moving) for probe in probes])
    branch = branch_through(field, declared, r0, means, _stable_from(family))
    periods = np.array([probe.motion.period(probe.orbit) for probe in probes])
    first, last = (
        End(why, float(branch.values[k]), float(periods[k]))
        for why, k in zip(family.ends, (0, -1), strict=True)
    )
    return Outline(
        branch,
        periods,
        probes[0].orbit.turns,
        [np.concatenate(list(x.motion.states(_DRAWN @ x.orbit.logs, x.value))) for x in probes],
        {k: point_of(x, moving, float(r0[k])) for k, x in enumerate(family.items) if isinstance(x, Change)},
        (first, last),
        any(probe.stable is not None for probe in family.probes),
    )


def _stable_from(family: Family) -> NDArray[np.bool_]:
    """Of the stretch that starts at each item. Stability changes only at special points."""
    stretches = np.cumsum([isinstance(item, Change) for item in family.items])
    votes = [0 if isinstance(x, Change) or x.stable is None else 2 * x.stable - 1 for x in family.items]
    return np.asarray(np.bincount(stretches, votes)[stretches] > 0)


def _warn(atlas: Atlas, moving: Varied) -> None:
    for family in atlas.families:
        for ending, probes in family.tails:
            value = (probes[0].value if probes else family.origin or math.nan) / moving.factor
            if ending in ("stuck", "jump"):
                message = f"a cycle could not be followed beyond {moving.name} = {value:.6g}"
                message += ", where it meets a jump in a rate" if ending == "jump" else ""
                notify("W410", message, hint="'epispec simulate' shows whether a stable one goes on")
    if atlas.too_many:
        notify("W411", "there are too many families of cycles to follow them all", hint="narrow the range")
