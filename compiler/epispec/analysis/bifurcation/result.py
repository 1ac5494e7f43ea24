"""A bifurcation analysis as a result: the direction at R0 = 1, and the branches over a range."""

from __future__ import annotations

import contextlib
import itertools
import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from epispec.algebra.budget import Inexact
from epispec.analysis.bifurcation.branches import Diagram, Traced, trace
from epispec.analysis.bifurcation.condition import Formulas, formulas
from epispec.analysis.bifurcation.curve import Axis
from epispec.analysis.bifurcation.cycles.atlas import MOST_COMPARTMENTS, Atlas
from epispec.analysis.bifurcation.cycles.seasonal import Simulate, seasons_of
from epispec.analysis.bifurcation.cycles.summary import Outline, Summary, summary
from epispec.analysis.bifurcation.delays import Hopf, with_delays
from epispec.analysis.bifurcation.direction import Direction, direction
from epispec.analysis.bifurcation.hopf import Verdict, criticality
from epispec.analysis.bifurcation.parameter import Varied, varied
from epispec.analysis.bifurcation.periodic import periodic
from epispec.analysis.bifurcation.points import (
    Branch,
    Cycle,
    Point,
    branch_through,
    named,
    point_at,
    r0_along,
)
from epispec.analysis.bifurcation.special_points import Event
from epispec.analysis.equilibria.search import Progress, disease_free
from epispec.analysis.r0.growth import shares_of
from epispec.analysis.r0.next_generation import named_disease
from epispec.analysis.r0.other_totals import other_totals
from epispec.analysis.r0.periodic.generation import leading_generation
from epispec.diagnostics import LACKS, SpecError, fault, listed, notify
from epispec.dynamics.delayed import delay_field
from epispec.dynamics.field import Field, field_of
from epispec.result import Plottable
from epispec.structure.partition import Partition, partition
from epispec.system.at_rest import without_cancellation
from epispec.system.core import System
from epispec.system.expand import expanded
from epispec.system.features import BIFURCATION, BRANCHES
from epispec.system.kinds import EquationKind, kind_of, require_possible_values

_MOST_FOLLOWED = 150  # compartments


@dataclass(frozen=True, eq=False)
class Working:
    threshold: Direction
    varied: Varied
    alone: str | None  # the disease that was asked for
    simulate: Simulate | None = None
    outlines: tuple[Outline, ...] = ()
    is_periodic: bool = False  # if so, the branches are the means of cycles

    @property
    def partition(self) -> Partition:
        return partition(expanded(self.varied.system))

    def branch_name(self, branch: Branch) -> str:
        """What infection it has; or if the model has none, what is empty."""
        if not self.infected:
            empty = [name for name, values in branch.states.items() if not values.any()]
            return f"no {listed(empty, 'or', most=3)}" if empty else "all present"
        if not any(branch.states[name].any() for name in self.infected):
            return "disease-free"
        several = len(self.varied.system.diseases) > 1 and not self.alone
        return " + ".join(branch.diseases) if several and branch.diseases else "endemic"

    @cached_property
    def infected(self) -> list[str]:
        field = self.varied.field(self.varied.sample, self.alone)
        return [field.names[row] for row in field.infected]

    @cached_property
    def formulas(self) -> Formulas | str:
        """Or why there are none."""
        moving, found = self.varied, self.threshold
        if self.is_periodic:
            return "the model is periodic"
        value = moving.sample if found.critical is None else found.critical * moving.factor
        if found.a is None and not moving.field(value, found.disease).missing:
            return found.reason
        diseases = moving.system.diseases
        open_ = found.critical is None and found.disease is None and len(diseases) > 1
        outcomes: list[Formulas | str] = []
        for disease in diseases if open_ else [found.disease]:
            try:
                outcomes.append(formulas(moving.field(value, disease), moving.name, found))
            except Inexact as reason:
                outcomes.append(str(reason))
        derived = [outcome for outcome in outcomes if not isinstance(outcome, str)]
        if len(derived) > 1:
            return "the parameter acts on several diseases: choose one with --disease"
        return (derived or outcomes)[0]

    def stretches(self, branch: Branch) -> list[tuple[bool, int, int]]:
        """The parts that neither turn back nor change stability: whether each is stable, and its ends."""
        steps = np.diff(branch.values)
        moving = np.flatnonzero(abs(steps) > 1e-7 * abs(branch.values[1:]))
        turns = moving[1:][np.diff(steps[moving] > 0)]
        changes = np.flatnonzero(np.diff(branch.stable[:-1])) + 1
        apart = [
            turn
            for turn in turns
            if not np.isclose(branch.values[turn], branch.values[changes], atol=0).any()
        ]
        cuts = sorted({0, *changes.tolist(), *map(int, apart), len(steps)})
        return [(bool(branch.stable[start]), start, stop) for start, stop in itertools.pairwise(cuts)]


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation(Plottable):
    """What happens to the equilibria and the cycles as one parameter varies."""

    parameter: str
    range: tuple[float, float] | None
    points: tuple[Point, ...]
    """By rising value. With no range, only the one at R0 = 1."""
    branches: tuple[Branch, ...]
    working: Working
    cycles: tuple[Cycle, ...] = ()
    cycle_points: tuple[Point, ...] = ()
    """Where cycles fold or change their stability. In a periodic model these are the `points`."""

    @property
    def disease(self) -> str | None:
        """The disease whose R0 is meant, if the model names it."""
        return self.working.threshold.disease

    @property
    def critical(self) -> float | None:
        """The parameter's value at R0 = 1, in its declared unit."""
        return self.working.threshold.critical

    @property
    def a(self) -> float | None:
        return self.working.threshold.a

    @property
    def b(self) -> float | None:
        return self.working.threshold.b

    @property
    def direction(self) -> Literal["forward", "backward"] | None:
        return self.working.threshold.direction

    @property
    def reason(self) -> str:
        """Why `direction` is None."""
        return self.working.threshold.reason

    @property
    def w(self) -> dict[str, float]:
        """The right null vector. Its infected entries add up to 1."""
        return dict(self.working.threshold.w)

    @property
    def v(self) -> dict[str, float]:
        """The left null vector, with v.w = 1."""
        return dict(self.working.threshold.v)

    @property
    def condition(self) -> Any:
        """When the bifurcation is backward: a SymPy inequality, True, False, or None if it isn't known."""
        from epispec.algebra.symbolic import to_sympy

        if isinstance(self.working.formulas, str):
            return None
        backward = self.working.formulas.backward
        return backward if isinstance(backward, bool) else to_sympy(backward.left) > to_sympy(backward.right)

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw the branches, as a matplotlib Figure. With no range, they are those round the threshold."""
        return Plottable.plot(self._with_branches(), path, **options)

    def _with_branches(self, progress: Progress = None) -> Bifurcation:
        """Itself if it has a range, and otherwise the same over a range round the critical value."""
        if self.range:
            return self
        declared = self.working.varied.quantity.range
        if declared and (self.critical is None or declared[0] < self.critical < declared[1]):
            span = declared
        elif self.critical:
            span = min(0, 2 * self.critical), max(0, 2 * self.critical)
        else:
            message = f"the branches need a range, because {self.reason or 'R0 is 1 at 0'}"
            raise fault("E403", message, hint=f"give one, as in --vary {self.parameter}=0..1")
        working = self.working
        return bifurcation(
            working.varied.system, self.parameter, span, working.alone, progress, working.simulate
        )

    def __repr__(self) -> str:
        return f"<bifurcation in {self.parameter}: {self.direction or 'no direction'}>"


def bifurcation(
    system: System,
    parameter: str,
    span: tuple[float, float] | None = None,
    disease: str | None = None,
    progress: Progress = None,
    simulate: Simulate | None = None,
) -> Bifurcation:
    """`span` is in the parameter's declared unit. Without `simulate`, a periodic model is held at t = 0."""
    moving, disease = varied(system, parameter), named_disease(system, disease)
    if kind_of(system) in (EquationKind.DELAY, EquationKind.FRACTIONAL):
        field_of(system).warn_of_frozen_time(BRANCHES)
    elif simulate:
        value = (span[0] + 0.5137 * (span[1] - span[0])) * moving.factor if span else moving.sample
        seasons = seasons_of(moving, value, disease) if system.features.gate(BIFURCATION) else None
        if seasons:
            _require_lasting(moving.system_at(value))
        with threadpool_limits(1, "blas") if seasons else contextlib.nullcontext():
            repeating = seasons and periodic(seasons, moving, span, disease, simulate, progress)
        if repeating:
            threshold, points, (cycles, outlines) = repeating
            working = Working(threshold, moving, disease, simulate, outlines, is_periodic=True)
            means = tuple(outline.means for outline in outlines)
            return Bifurcation(moving.name, span, points, means, working, cycles, points)
        field_of(system).warn_of_frozen_time(BIFURCATION)
    try:
        found = direction(system, moving.name, disease)
    except SpecError as refusal:
        if span is None or refusal.diagnostics[0].code == "E003":
            raise
        code, message = refusal.diagnostics[0].code, refusal.diagnostics[0].message
        found = Direction(disease, reason=f"the model has {message}" if code in LACKS else message)
    working = Working(found, moving, disease, simulate)
    if span is not None:
        return _over(working, span, progress)
    result = Bifurcation(moving.name, None, _threshold_point(moving, found), (), working)
    field = moving.field(moving.sample, disease)
    if field.missing and isinstance(working.formulas, str):
        field.require_values()
    return result


def _require_lasting(system: System) -> None:
    """A population that dies out has one cycle, the empty one, which says nothing of a threshold."""
    try:
        if shares_of(system):
            leading_generation(system)
    except SpecError as refusal:
        if refusal.diagnostics[0].code == "E337":
            raise


def _threshold_point(moving: Varied, found: Direction) -> tuple[Point, ...]:
    if found.critical is None or found.a is None:
        return ()
    field = moving.field(found.critical * moving.factor, None)
    state, joining = disease_free(field), (found.disease,) if found.disease else field.system.diseases
    if state is None:
        return ()
    return (Point("transcritical", found.critical, 1.0, named(field, state), (), joining),)


def _over(working: Working, span: tuple[float, float], progress: Progress) -> Bifurcation:
    moving, disease, found = working.varied, working.alone, working.threshold
    require_possible_values(moving.system, {moving.name: np.array(span) * moving.factor})
    axis = Axis.over(span[0] * moving.factor, span[1] * moving.factor, (found.critical or 0) * moving.factor)
    field = moving.field(axis.low + 0.5137 * (axis.high - axis.low), disease)
    if field.system.stands_for:
        field = field_of(without_cancellation(field.system), field.absent, field.free)
    field.require_values()
    if refusal := other_totals(field, found.disease):
        raise refusal
    if len(field.names) > _MOST_FOLLOWED:
        message = (
            f"this model has {len(field.names)} compartments; the limit for branches is {_MOST_FOLLOWED}"
        )
        raise fault("E003", message, hint=f"leave the range out: --vary {moving.name}")
    with threadpool_limits(1, "blas"):
        diagram, births = trace(field, axis, progress), list[Hopf]()
        if delays := delay_field(field):
            diagram, births = with_delays(delays, axis, diagram, progress)
        cycles = _cycles(moving, diagram.events, found.disease, progress)
    _warn(diagram, moving)
    ordered = sorted(diagram.branches, key=lambda branch: np.count_nonzero(np.max(branch.states, axis=0)))
    branches = tuple(_branch(moving, field, branch, found.disease) for branch in ordered)
    points = _points(moving, field, diagram.events, found, births)
    working = replace(working, outlines=cycles.outlines)
    return Bifurcation(moving.name, span, points, branches, working, cycles.cycles, cycles.points)


def _cycles(moving: Varied, events: list[Event], disease: str | None, progress: Progress) -> Summary:
    atlas = Atlas([moving.current], progress)
    for event in (event for event in events if event.kind == "hopf" and not moving.system.order):
        if event.probe.curve.numeric.count > MOST_COMPARTMENTS:
            message = (
                f"the cycles are left out: they are followed in at most {MOST_COMPARTMENTS} compartments"
            )
            notify("W413", message, hint="'epispec simulate' shows those that are stable")
            break
        atlas.from_hopf(event)
    return summary(atlas, moving, disease)


def _branch(moving: Varied, field: Field, traced: Traced, disease: str | None) -> Branch:
    values = np.array(traced.values)
    r0 = r0_along(moving, values, disease)
    return branch_through(field, values / moving.factor, r0, np.array(traced.states), np.array(traced.stable))


def _points(
    moving: Varied, field: Field, events: list[Event], found: Direction, births: list[Hopf]
) -> tuple[Point, ...]:
    """`births` are the Hopf points that delays give."""
    r0s = r0_along(moving, np.array([hopf.value for hopf in births]), found.disease).tolist()
    points = [
        _as_hopf(point_at(field, "hopf", value / moving.factor, r0, state), frequency, verdict)
        for (value, state, frequency, verdict), r0 in zip(births, r0s, strict=True)
    ]
    values = np.array([event.probe.value for event in events])
    for event, r0 in zip(events, r0_along(moving, values, found.disease), strict=True):
        probe, value = event.probe, event.probe.value / moving.factor
        if event.kind == "transcritical" and found.critical and math.isclose(value, found.critical):
            value = found.critical
        point = point_at(field, event.kind, value, r0, probe.state, [*itertools.chain(*event.invaders)])
        if event.frequency and field.system.order:
            why = "with a fractional order no solution is exactly periodic, so there is no normal form"
            point = _as_hopf(point, event.frequency, Verdict(reason=why))
        elif event.frequency:
            verdict = criticality(probe.curve.numeric, probe.state, probe.constants, event.frequency)
            point = _as_hopf(point, event.frequency, verdict)
        points += [] if any(_is_same(point, other) for other in points) else [point]
    return tuple(sorted(points, key=lambda point: point.value))


def _as_hopf(point: Point, frequency: float, verdict: Verdict) -> Point:
    lyapunov, kind, reason = verdict
    return replace(point, period=2 * math.pi / frequency, lyapunov=lyapunov, criticality=kind, reason=reason)


def _is_same(one: Point, two: Point) -> bool:
    first, second = ([point.value, *point.state.values()] for point in (one, two))
    return (one.kind, one.entering) == (two.kind, two.entering) and np.allclose(
        first, second, rtol=1e-6, atol=0
    )


def _warn(diagram: Diagram, moving: Varied) -> None:
    for value in dict.fromkeys(f"{value / moving.factor:.6g}" for value in diagram.stuck):
        message = f"a branch could not be followed beyond {moving.name} = {value}"
        notify("W401", message, hint="a rate may have a corner or a jump there, or the branch may end")
    if diagram.rough:
        message = "a branch lies on a corner or a jump of a rate, so its stability may be drawn wrongly"
        notify("W404", message, hint="'epispec simulate' from nearby shows whether it attracts")
    if diagram.too_many:
        notify(
            "W402", "there are too many branches to follow them all", hint="choose one disease with --disease"
        )
    if diagram.continuum:
        hint = "without births or loss of immunity, an epidemic ends and leaves no endemic state"
        notify("W403", "the equilibria form a continuum, and only one branch of it is shown", hint=hint)
