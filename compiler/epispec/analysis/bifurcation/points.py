"""The parts of a result: special points, branches of equilibria, and cycles."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epispec.analysis.bifurcation.hopf import Criticality
from epispec.analysis.bifurcation.parameter import Varied
from epispec.analysis.bifurcation.special_points import Kind
from epispec.analysis.r0.batch import r0_at_start_many, r0_many
from epispec.diagnostics import SpecError
from epispec.dynamics.field import Field
from epispec.expression.evaluate import Array


@dataclass(frozen=True, eq=False)
class Point:
    """Where branches meet, where one turns back, or where one starts or ceases to oscillate."""

    kind: Kind
    """"transcritical", "fold" or "hopf"; and of cycles, "cycle-fold", "period-doubling" or "torus"."""
    value: float
    """Of the parameter, in its declared unit."""
    r0: float
    state: dict[str, float]
    """On a cycle, its mean over time."""
    diseases: tuple[str, ...]
    """The named diseases that are present there."""
    entering: tuple[str, ...]
    """Those that the other branch adds, at a transcritical point."""
    period: float | None = None
    """Of the cycle, or of the small ones near a Hopf point, in the model's time."""
    lyapunov: float | None = None
    """The first Lyapunov coefficient of a Hopf point."""
    criticality: Criticality | None = None
    reason: str | None = None
    """Why a Hopf point has no `criticality`."""


@dataclass(frozen=True, eq=False)
class Branch:
    """Equilibria along a curve, in its order, or a periodic model's cycles by their means over time."""

    values: Array
    r0: Array
    states: dict[str, Array]
    stable: NDArray[np.bool_]
    diseases: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Cycle:
    """A periodic solution at one value of the parameter."""

    value: float
    period: float
    """In the model's time."""
    stable: bool | None
    """None if a multiplier can't be told from the unit circle."""
    low: dict[str, float]
    high: dict[str, float]
    multipliers: NDArray[np.complex128]
    """The largest first, without the 1 that a total or the motion along it gives."""
    family: int
    """Cycles with one number lie on one curve, and come in its order. The first is 1."""
    diseases: tuple[str, ...]


def named(field: Field, state: Array) -> dict[str, float]:
    return dict(zip(field.names, state.tolist(), strict=True))


def entering(field: Field, state: Array, rows: Sequence[int]) -> tuple[str, ...]:
    """The diseases that a state would gain if these compartments filled."""
    joined = state + np.isin(range(len(state)), rows)
    return tuple(disease for disease in field.present(joined) if disease not in field.present(state))


def point_at(
    field: Field, kind: Kind, value: float, r0: float, state: Array, invaders: Sequence[int] = ()
) -> Point:
    joining = entering(field, state, invaders)
    return Point(kind, float(value), float(r0), named(field, state), field.present(state), joining)


def branch_through(
    field: Field, values: Array, r0: Array, states: Array, stable: NDArray[np.bool_]
) -> Branch:
    """`states` has a row for each of `values`."""
    by_name = dict(zip(field.names, states.T, strict=True))
    return Branch(values, r0, by_name, stable, field.present(states.max(axis=0)))


def r0_along(moving: Varied, values: Array, disease: str | None, periodic: bool = False) -> Array:
    """NaN if there is no R0. Equilibria are those of the rates at t = 0, and so is their R0."""
    many = r0_many if periodic else r0_at_start_many
    with contextlib.suppress(SpecError):
        if len(values):
            return np.broadcast_to(many(moving.system, {moving.name: values}, disease), len(values)).copy()
    return np.full(len(values), np.nan)
