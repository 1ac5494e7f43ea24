"""The curves of bifurcations in the plane of two parameters, and where they meet.

They start from the special points along a few lines across the plane, and from each point where they meet.
"""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from epispec.analysis.bifurcation.branches import trace
from epispec.analysis.bifurcation.curve import Axis, Node
from epispec.analysis.bifurcation.cycles.seasonal import seasons_of
from epispec.analysis.bifurcation.locus import Locus
from epispec.analysis.bifurcation.meetings import MeetingKind, Reading, invasion, meetings, reading
from epispec.analysis.bifurcation.parameter import Varied, varied
from epispec.analysis.bifurcation.points import entering, named
from epispec.analysis.bifurcation.special_points import Kind, Probe
from epispec.analysis.equilibria.search import Progress
from epispec.analysis.r0.next_generation import named_disease
from epispec.analysis.r0.other_totals import other_totals
from epispec.diagnostics import fault, notify
from epispec.dynamics.field import Field, field_of
from epispec.dynamics.newton import typical_sizes
from epispec.dynamics.numeric import numeric_of
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Ref
from epispec.result import Plottable
from epispec.structure.infection import empty_beside
from epispec.system.core import System
from epispec.system.features import BIFURCATION
from epispec.system.values import with_numbers

Span = tuple[float, float]

_LINES = (0.5137, 0.0213, 0.9871)  # shares of each range: none is round
_SEEDS = 3  # values along each line
_MOST_COMPARTMENTS = 40
_MOST_CURVES = 32
_MET = 0.02  # how near to a meeting a curve that runs into it ends, in the parameters' logarithms


@dataclass(frozen=True, eq=False)
class PlaneCurve:
    kind: Kind
    """"transcritical", "fold" or "hopf"."""
    points: Array
    """A row for each: the two parameters, in their declared units."""
    character: tuple[str | None, ...]
    """From each point to the next: "forward" or "backward", or "supercritical" or "subcritical"."""
    threshold: bool
    """Whether it is where R0 is 1."""
    diseases: tuple[str, ...]
    entering: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Meeting:
    kind: MeetingKind
    values: tuple[float, float]
    state: dict[str, float]


@dataclass(frozen=True, eq=False)
class Working:
    varied: tuple[Varied, Varied]

    def remark(self, curve: PlaneCurve) -> str:
        """Which diseases a curve is about, if there are several."""
        if len(self.varied[0].system.diseases) < 2 or not (curve.entering or curve.diseases):
            return ""
        both = (" + ".join(names) for names in (curve.entering, curve.diseases) if names)
        return f" ({' into '.join(both)})"


@dataclass(frozen=True, eq=False, repr=False)
class BifurcationCurves(Plottable):
    """Where the equilibria bifurcate as two parameters vary."""

    parameters: tuple[str, str]
    ranges: tuple[Span, Span]
    curves: tuple[PlaneCurve, ...]
    points: tuple[Meeting, ...]
    working: Working

    def __repr__(self) -> str:
        return f"<bifurcation curves in {' and '.join(self.parameters)}: {len(self.curves)}>"


def curves(
    system: System, given: dict[str, Span | None], disease: str | None = None, progress: Progress = None
) -> BifurcationCurves:
    """`given` has two parameters, with ranges in their declared units, or None for the declared ranges."""
    first, second = both = [varied(system, name) for name in given]
    spans = [span or _declared_range(x) for x, span in zip(both, given.values(), strict=True)]
    if set(first.elements) & set(second.elements):
        hint = "vary two elements, or two different parameters"
        raise fault("E410", f"{first.name} and {second.name} share an element", hint=hint)
    axes = [
        Axis.over(low * x.factor, high * x.factor).evened for x, (low, high) in zip(both, spans, strict=True)
    ]
    middle = with_numbers(system, {x.name: axis.within(0.5137) for x, axis in zip(both, axes, strict=True)})
    disease = named_disease(system, disease)
    absent = empty_beside(field_of(middle).partition, disease) if disease else ()
    field = field_of(middle, absent, first.elements + second.elements)
    field.require_values()
    if refusal := other_totals(field, disease):
        raise refusal
    if middle.features.gate(BIFURCATION._replace(name="a bifurcation in two parameters")) and seasons_of(
        varied(middle, first.name), axes[0].within(0.5137), disease
    ):
        hint = "keep one --vary; or draw R0 = 1 with 'epispec sweep', two --vary and --of R0"
        raise fault(
            "E411", "a periodic model has no equilibria, so it has no curves of their bifurcations", hint=hint
        )
    field.warn_of_frozen_time(BIFURCATION)
    if len(field.names) > _MOST_COMPARTMENTS:
        message = (
            f"this model has {len(field.names)} compartments; the limit for curves is {_MOST_COMPARTMENTS}"
        )
        raise fault("E003", message, hint="keep one --vary")
    tracer = _Tracer(field, both, axes)
    with threadpool_limits(1, "blas"):
        for done, (share, along) in enumerate(itertools.product(_LINES, (0, 1))):
            if progress:
                progress("Following the curves", done / (2 * len(_LINES)))
            tracer.cross(along, axes[1 - along].within(share))
    one, two = spans
    return BifurcationCurves(
        (first.name, second.name), (one, two), *tracer.finished(), Working((first, second))
    )


def _declared_range(moving: Varied) -> Span:
    if not moving.quantity.range:
        hint = f"write --vary {moving.name}=0..2, with your own limits"
        raise fault("E410", f"with two parameters each needs a range, and {moving.name} has none", hint=hint)
    return moving.quantity.range


@dataclass
class _Path:
    locus: Locus
    readings: list[Reading]
    open_ends: dict[int, bool]  # those inside the plane, as 0 or -1, and whether it was stuck there


class _Tracer:
    def __init__(self, field: Field, both: Sequence[Varied], axes: Sequence[Axis]) -> None:
        self._field, self._both, self._axes = field, both, axes
        self._slots = [[field.leaves.index(Ref(name)) for name in x.elements] for x in both]
        self._waiting: deque[tuple[Locus, Node]] = deque()
        self._paths: list[_Path] = []
        self._meetings: list[tuple[MeetingKind, Locus, Node]] = []
        self._unstarted: list[tuple[Locus, Array]] = []

    def cross(self, along: int, other: float) -> None:
        """Follow every curve that crosses the line on which one parameter has the value `other`."""
        system = with_numbers(self._field.system, dict.fromkeys(self._both[1 - along].elements, other))
        line = field_of(system, self._field.absent, self._both[along].elements)
        for kind, probe, invaders, _ in trace(line, self._axes[along], seeds=_SEEDS).events:
            state, value = probe.state, probe.value
            for group in invaders if kind == "transcritical" else [()]:
                locus = self._locus(state, kind, group)
                place = locus.place(state, *((other, value) if along else (value, other)))
                if not self._seed(locus, place, len(locus.occupied) + 1 - along):
                    self._unstarted.append((locus, place))
        while self._waiting and len(self._paths) < _MOST_CURVES:
            locus, node = self._waiting.popleft()
            if not any(self._holds(path, locus, node.place) for path in self._paths):
                self._follow(locus, node)

    def _locus(self, state: Array, kind: Kind, group: Sequence[int] = ()) -> Locus:
        return Locus(numeric_of(self._field), state, self._axes, self._slots, kind, group)

    def _seed(self, locus: Locus, place: Array, held: int) -> bool:
        node = locus.corrected(place, np.eye(len(place))[held], iterations=25)
        if node is None or not locus.is_in_range(node.place) or abs(node.place - place)[-2:].max() > 0.5:
            return False
        self._waiting.append((locus, node))
        return True

    def _holds(self, path: _Path, locus: Locus, place: Array) -> bool:
        own = path.locus
        if (own.kind, own.occupied, own.group) != (locus.kind, locus.occupied, locus.group):
            return False
        nodes = [each.node for each in path.readings]
        if any(abs(nodes[end].place - place).max() < 1e-5 for end in (0, -1)):
            return True
        return any(own.passes(one, two, place) for one, two in itertools.pairwise(nodes))

    def _follow(self, locus: Locus, start: Node) -> None:
        nodes, first, last = locus.both_ways(start)
        readings = [reading(locus, node) for node in nodes]
        marked, met = readings[:1], {}
        for one, two in itertools.pairwise(readings):
            found = sorted(
                meetings(locus, one, two), key=lambda x: float(np.linalg.norm(x[1].place - one.node.place))
            )
            for kind, node in found:
                met[len(marked)] = kind
                marked.append(Reading(node, {}, two.character))
            marked.append(two)
        # Past a Bogdanov-Takens point the two eigenvalues are real, and their cancelling means nothing.
        real = [locus.kind == "hopf" and x.tests.get("bogdanov-takens", 1) <= 0 for x in marked]
        for is_real, run in itertools.groupby(range(len(marked)), real.__getitem__):
            places = list(run)
            if not is_real and len(places) > 1:
                ends = {0: first, len(marked) - 1: last}
                inside = {
                    k: ends[places[k]] == "stuck"
                    for k in (0, -1)
                    if ends.get(places[k]) in ("stuck", "limit")
                }
                self._paths.append(_Path(locus, [marked[k] for k in places], inside))
        for place, kind in met.items():
            self._meet(kind, locus, marked[place].node)

    def _meet(self, kind: MeetingKind, locus: Locus, node: Node) -> None:
        """Note a meeting, and queue the other curve that passes there."""
        for known, other, place in self._meetings:
            if (known, other.occupied) == (kind, locus.occupied) and abs(
                place.place - node.place
            ).max() < 1e-4:
                return
        self._meetings.append((kind, locus, node))
        state, values = locus.state(node.place), locus.values(node.place)
        if kind in ("bogdanov-takens", "zero-hopf"):
            other = self._locus(state, "hopf" if locus.kind == "fold" else "fold")
            self._seed(other, node.place, int(abs(node.tangent).argmax()))
        if kind == "turns-backward":
            w = invasion(locus, Probe(locus, node))[1]
            w = np.where((state > 0) | (w > 1e-12 * w.max()), w, 0.0)
            reach = abs(w) / np.where(state > 0, state, typical_sizes(self._field, [state]))
            guess = state + w * 3e-3 / reach.max()
            fold = self._locus(guess, "fold")
            self._seed(fold, fold.place(guess, *values), fold.occupied.index(locus.group[0]))

    def _declared(self, locus: Locus, place: Array) -> tuple[float, float]:
        one, two = (value / x.factor for value, x in zip(locus.values(place), self._both, strict=True))
        return one, two

    def finished(self) -> tuple[tuple[PlaneCurve, ...], tuple[Meeting, ...]]:
        for locus, place in self._unstarted:
            if not any(self._holds(path, locus, place) for path in self._paths):
                self._warn(locus, place)
        if self._waiting:
            notify("W411", "there are too many curves to follow them all", hint="narrow the ranges")
        order = ["transcritical", "fold", "hopf"]
        paths = sorted(self._paths, key=lambda path: (order.index(path.locus.kind), len(path.locus.occupied)))
        points = [
            Meeting(kind, self._declared(locus, node.place), named(self._field, locus.state(node.place)))
            for kind, locus, node in self._meetings
        ]
        return tuple(map(self._curve, paths)), tuple(sorted(points, key=lambda point: point.values))

    def _curve(self, path: _Path) -> PlaneCurve:
        locus, field = path.locus, self._field
        points = [self._declared(locus, each.node.place) for each in path.readings]
        character = [each.character for each in path.readings]
        for end, is_stuck in path.open_ends.items():
            place = path.readings[end].node.place
            turns = (x for x in self._meetings if x[0] == "turns-backward" and locus.kind == "fold")
            near = [
                self._declared(x, node.place)
                for _, x, node in turns
                if abs(node.place[-2:] - place[-2:]).max() < _MET
            ]
            if near:
                points.insert(len(points) * -end, near[0])
                character.append(None)
            elif is_stuck:
                self._warn(locus, place)
        state = locus.state(path.readings[0].node.place)
        threshold = bool(set(locus.group) & set(field.infected)) and not state[field.infected].any()
        joining = entering(field, state, locus.group)
        return PlaneCurve(
            locus.kind, np.array(points), tuple(character), threshold, field.present(state), joining
        )

    def _warn(self, locus: Locus, place: Array) -> None:
        pairs = zip(self._both, self._declared(locus, place), strict=True)
        where = ", ".join(f"{x.name} = {value:.6g}" for x, value in pairs)
        hint = "a rate may have a corner or a jump there; one --vary through that point shows more"
        notify("W412", f"a curve of {locus.kind} points could not be followed beyond {where}", hint=hint)
