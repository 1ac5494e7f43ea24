"""The points on a curve of bifurcations at which its kind changes, or another curve meets it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import eig

from epispec.analysis.bifurcation.curve import Node
from epispec.analysis.bifurcation.forms import Vector, forms_of
from epispec.analysis.bifurcation.hopf import by_sign, normal_form
from epispec.analysis.bifurcation.locus import Locus, opposite_pair
from epispec.analysis.bifurcation.special_points import Probe
from epispec.expression.evaluate import Array

MeetingKind = Literal["bogdanov-takens", "cusp", "turns-backward", "generalised-hopf", "zero-hopf"]

_HALVINGS = 34
_CANCELLED = 1e-8


class Reading(NamedTuple):
    """`tests` change sign at meetings. `character` is the direction at R0 = 1, or the criticality."""

    node: Node
    tests: dict[MeetingKind, float]
    character: str | None = None


def reading(locus: Locus, node: Node) -> Reading:
    probe = Probe(locus, node)
    if locus.group:
        a = invasion(locus, probe)[0]
        return Reading(node, {"turns-backward": a}, "backward" if a > 0 else "forward" if a < 0 else None)
    values = np.linalg.eigvals(locus.matrix(probe.jacobian, probe.state)).astype(complex)
    if locus.kind == "fold":
        return Reading(node, {"bogdanov-takens": _signed_least(np.delete(values, abs(values).argmin()))})
    pair = opposite_pair(values)
    square = float(values[pair].prod().real)
    tests: dict[MeetingKind, float] = {"bogdanov-takens": square}
    if square <= 0:
        return Reading(node, tests)
    form = normal_form(locus.numeric, probe.state, probe.constants, math.sqrt(square))
    first = form.coefficient if abs(form.coefficient) > _CANCELLED * form.size else 0.0
    tests |= {"generalised-hopf": first, "zero-hopf": _signed_least(np.delete(values, pair))}
    return Reading(node, tests, by_sign(first).criticality)


def _signed_least(values: Vector) -> float:
    """It changes sign where a real one passes 0."""
    return float((-1) ** int((values.real > 0).sum()) * abs(values).min()) if len(values) else 1.0


@np.errstate(all="ignore")
def invasion(locus: Locus, probe: Probe) -> tuple[float, Array]:
    """Castillo-Chavez and Song's `a`, or 0 if it is all rounding, and the right null vector."""
    state, jacobian, face, group = probe.state, probe.jacobian, locus.face, locus.group
    others = [row for row in face.empty if row not in group]
    w, v = np.zeros(len(state)), np.zeros(len(state))
    try:
        values, left, right = eig(jacobian[np.ix_(group, group)], left=True)
        w[group], v[group] = (abs(x[:, values.real.argmax()]) for x in (right, left))
        rest = jacobian[np.ix_(others, others)]
        w[others] = np.linalg.lstsq(rest, -jacobian[others] @ w, rcond=1e-14)[0]
        v[others] = np.linalg.lstsq(rest.T, -v @ jacobian[:, others], rcond=1e-14)[0]
        w = face.with_totals_kept(w)
        w += face.embedding @ np.linalg.solve(face.reduced(jacobian), -jacobian[face.kept] @ w)
    except (np.linalg.LinAlgError, ValueError):
        return 0.0, w
    forms = forms_of(locus.numeric.field)
    parts = [v * forms(state, probe.constants, w, part).real for part in (np.maximum(w, 0), np.minimum(w, 0))]
    a = float(np.sum(parts))
    return a if abs(a) > _CANCELLED * np.abs(parts).sum() else 0.0, w


def meetings(locus: Locus, one: Reading, two: Reading) -> Iterator[tuple[MeetingKind, Node]]:
    """Those between two neighbouring nodes."""
    for kind in one.tests.keys() & two.tests.keys():

        def test(node: Node, kind: MeetingKind = kind) -> float:
            return reading(locus, node).tests.get(kind, 0.0)

        if one.tests[kind] * two.tests[kind] < 0:
            node = _bisected(locus, one.node, two.node, test)
            # A sign can also change at a jump, or by way of infinity.
            if abs(test(node)) < 1e-3 * max(abs(one.tests[kind]), abs(two.tests[kind])):
                yield kind, node
    heading = one.node.tangent[-2:]
    if locus.kind == "fold" and heading @ two.node.tangent[-2:] < 0:
        node = _bisected(locus, one.node, two.node, lambda node: float(heading @ node.tangent[-2:]))
        if np.linalg.norm(node.tangent[-2:]) < 1e-3 * max(
            np.linalg.norm(x.node.tangent[-2:]) for x in (one, two)
        ):
            yield "cusp", node


def _bisected(locus: Locus, one: Node, two: Node, test: Callable[[Node], float]) -> Node:
    sign = test(one) > 0
    for _ in range(_HALVINGS):
        if (middle := locus.between(one, two)) is None:
            break
        if not (found := test(middle)):
            return middle
        one, two = (middle, two) if (found > 0) == sign else (one, middle)
    return min(one, two, key=lambda node: abs(test(node)))
