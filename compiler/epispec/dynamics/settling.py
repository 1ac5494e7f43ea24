"""Where the model settles without infection, for many rows of values at once.

Implicit Euler with growing steps follows the solution while it matters which equilibrium it is heading for,
keeps every linear total, and ends as Newton's method.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.algebra.stacks import Flags, eigenvalues, solve
from epispec.dynamics.field import DiseaseFreeField
from epispec.dynamics.numeric import Change, Numeric, numeric_of
from epispec.expression.evaluate import Array

_MOST_STEPS = 2500
_MOST_PUSHES = 8
_PATIENCE = 20  # stalled steps, after which what is negligible needn't balance
_STEP_ERROR = 0.01
_LONGEST_STEP = 1e14  # in units of the fastest time scale
_GOING, _GIVEN_UP = -1, -2


class Fate(IntEnum):
    SETTLED = 0
    GROWS = 1
    CYCLES = 2
    UNDEFINED = 3
    NEGATIVE = 4


class Settled(NamedTuple):
    state: Array  # (rows, variables); a tally that never stops is infinite
    outcome: NDArray[np.int_]
    kept: Flags  # for each row and each of the field's `possible_totals`, whether it is conserved
    pushed: Flags  # the rows that left an unstable equilibrium


class _Course(NamedTuple):
    """How far each row has come."""

    state: Array
    step: Array
    outcome: NDArray[np.int_]
    calm: NDArray[np.int_]  # steps in a row at which it was in balance
    stalled: NDArray[np.int_]  # steps that could be no longer, or that failed
    first_scale: Array


class _Rows(NamedTuple):
    """The field, with a row of values for each state that is followed."""

    field: DiseaseFreeField
    numeric: Numeric
    constants: Array
    kept: Flags

    def at(self, state: Array) -> Change:
        return self.numeric.change(state, self.constants)

    def only(self, chosen: Flags) -> "_Rows":
        return self._replace(constants=self.constants[chosen], kept=self.kept[chosen])


def settle(field: DiseaseFreeField, start: Array, constants: Array) -> Settled:
    numeric = numeric_of(field)
    kept = numeric.conserves(field.possible_totals, 1 + abs(start).max(axis=1, initial=0.0), constants)
    rows = _Rows(field, numeric, constants, kept)
    state, pushed = start, np.zeros(len(start), dtype=bool)
    given_up = np.full(len(start), _GOING)  # a row that has failed isn't tried again when others are pushed
    if not start.size:
        return Settled(start, np.zeros(len(start), dtype=int), kept, pushed)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_PUSHES):
            state, outcome, change = _march(rows, state, given_up)
            given_up = np.where(outcome == Fate.SETTLED, _GOING, outcome)
            leading = departure(change, state)
            unsettled = (outcome == Fate.SETTLED) & (leading != 0)
            outcome[unsettled] = np.where(leading.imag[unsettled], Fate.CYCLES, Fate.GROWS)
            unstable = np.flatnonzero(unsettled & (leading.imag == 0) & (not rows.field.affine))
            if not unstable.size:
                break
            pushed[unstable] = True
            scale = _scale(rows, state)[unstable]
            state[unstable] += _pushes(change.jacobian[unstable], state[unstable], scale)
        else:  # it goes round from one unstable equilibrium to the next
            outcome[unstable] = Fate.CYCLES
    state = np.where(unsettled[:, None], start, state)  # not the unstable root, which may be negative
    drawn_on = sorted({term.source for term in field.flows if term.source is not None})
    overdrawn = (state < -1e-9 * _scale(rows, start))[:, drawn_on].any(axis=1)
    outcome[overdrawn] = Fate.NEGATIVE
    endless = rows.field.idle & (np.abs(change.derivatives) > 1e-12 * change.gross)
    return Settled(np.where(endless, np.inf, state), outcome, kept, pushed)


def departure(change: Change, state: Array) -> NDArray[np.complex128]:
    """`rightmost`, but 0 where the flows cancel and leave a Jacobian that is all rounding."""
    leading, size = rightmost(change.jacobian), np.abs(state).sum(axis=1)
    return np.where(np.abs(leading) * size < 1e-14 * change.gross.max(axis=1, initial=0.0), 0, leading)


def rightmost(jacobians: Array) -> NDArray[np.complex128]:
    """For each Jacobian an eigenvalue that keeps it from settling, or 0. Conserved totals don't count."""
    noise = 1e-12 * np.abs(jacobians).max(axis=(1, 2), initial=0.0)[:, None]
    diagonal = np.diagonal(jacobians, axis1=1, axis2=2)
    # Gershgorin's discs decide for every model in which people only move and die.
    doubtful = (np.abs(jacobians).sum(axis=1) - np.abs(diagonal) + diagonal > noise).any(axis=1)
    found = np.zeros(len(jacobians), dtype=complex)
    if doubtful.any():
        roots, noise = eigenvalues(jacobians[doubtful]), noise[doubtful]
        turning = np.abs(roots.imag) > 1e5 * noise
        restless = (roots.real > noise) | (turning & (roots.real > -noise))
        worst = np.where(restless, roots.real, -np.inf).argmax(axis=1)
        roots = np.where(restless, np.where(turning, roots, roots.real), 0)
        found[doubtful] = roots[np.arange(len(roots)), worst]
    return found


def _scale(rows: _Rows, state: Array) -> Array:
    """For each variable, the largest in its group, or 1 if that is empty."""
    sizes = np.where(rows.field.idle, 0.0, np.abs(state))
    for group in rows.field.groups:
        sizes[:, group] = sizes[:, group].max(axis=1, keepdims=True)
    return np.where(sizes > 0, sizes, 1.0)


def _march(rows: _Rows, start: Array, known: NDArray[np.int_]) -> tuple[Array, NDArray[np.int_], Change]:
    first_scale, change = _scale(rows, start), rows.at(start)
    outcome = np.where(np.isfinite(change.derivatives + start).all(axis=1), _GOING, Fate.UNDEFINED)
    outcome = np.where(known == _GOING, outcome, known)
    counts = np.zeros(len(start), dtype=int)
    course = _Course(start.copy(), 0.1 / _fastest(change), outcome, counts, counts.copy(), first_scale)
    state, _, outcome, *_ = _follow(rows, course, change, _MOST_STEPS)
    grown = ((np.abs(state) > 1e6 * first_scale) & ~rows.field.idle).any(axis=1)
    return state, np.where(outcome < 0, np.where(grown, Fate.GROWS, Fate.CYCLES), outcome), change


def _follow(rows: _Rows, course: _Course, change: Change, steps: int) -> _Course:
    """Takes steps, changing `course` and `change` in place. The few rows that need many go on alone."""
    state, step, outcome, calm, stalled, first_scale = course
    for taken in range(steps):
        balanced = (np.abs(change.derivatives) <= 1e-14 * change.gross) | rows.field.idle
        if (stalled > _PATIENCE).any():
            balanced |= (stalled > _PATIENCE)[:, None] & _negligible(change, state, _scale(rows, state))
        calm[:] = np.where(balanced.all(axis=1), calm + 1, 0)
        still = ~change.derivatives.any(axis=1)  # no step would move it
        outcome[(outcome == _GOING) & ((calm > 1) | still)] = Fate.SETTLED
        hopeless = (stalled > 100) | (np.abs(state) > 1e40 * first_scale).any(axis=1)
        outcome[(outcome == _GOING) & hopeless] = _GIVEN_UP
        live = outcome == _GOING
        if not live.any():
            break
        if live.sum() < len(live) // 4:
            own = Change(*(part[live] for part in change))
            rest = _follow(rows.only(live), _Course(*(part[live] for part in course)), own, steps - taken)
            for whole, part in zip((state, outcome, *change), (rest.state, rest.outcome, *own), strict=True):
                whole[live] = part
            break
        longest = _LONGEST_STEP / _fastest(change)
        step[:] = np.minimum(step, longest)
        moved, error = _step(rows, state, change, step, np.maximum(first_scale, _scale(rows, state)))
        state[live & (error <= 1)] = moved[live & (error <= 1)]
        stalled += (step == longest) | (error == np.inf)
        step *= np.clip(0.8 / np.sqrt(error), 0.2, 8)
        change.derivatives[:], change.jacobian[:], change.gross[:] = rows.at(state)
    return course


def _negligible(change: Change, state: Array, scale: Array) -> Flags:
    """What is, and tends to, next to nothing, as the last of many ages may. Steps empty and refill those."""
    leaving = -np.diagonal(change.jacobian, axis1=1, axis2=2)
    return (np.abs(state) < 1e-16 * scale) & (np.abs(change.derivatives) <= 1e-16 * scale * leaving)


def _fastest(change: Change) -> Array:
    fastest = np.abs(change.jacobian).max(axis=(1, 2))
    return np.where(fastest > 0, fastest, 1.0)


def _step(rows: _Rows, state: Array, change: Change, step: Array, scale: Array) -> tuple[Array, Array]:
    """The next state, and its error as a share of what is allowed."""
    matrix = np.eye(state.shape[1]) / step[:, None, None] - change.jacobian
    free_rows = np.ones(state.shape)
    for number, total in enumerate(rows.field.possible_totals):
        # A long step would let rounding errors drift a conserved total, so it is imposed.
        keeping = np.flatnonzero(rows.kept[:, number])
        if keeping.size:
            largest = np.array(total.own)[np.abs(state[keeping][:, total.own]).argmax(axis=1)]
            matrix[keeping, largest], free_rows[keeping, largest] = total.as_row(state.shape[1]), 0.0
    shift = solve(matrix, (change.derivatives * free_rows)[:, :, None])[:, :, 0]
    moved = state + shift
    moved[(np.abs(moved) < 1e-18 * scale) & (np.abs(moved) < np.abs(state))] = 0.0
    # Rounding alone must not fill what is empty: it would be emptied and filled again at every step.
    moved[(state == 0) & (change.derivatives == 0) & (np.abs(moved) < 1e-13 * scale)] = 0.0
    if rows.field.affine:  # there is only one place to go
        return moved, np.where(np.isfinite(moved).all(axis=1), 0.0, np.inf)
    # The gap to the trapezoidal rule, damped where the model is stiff.
    gap = (rows.at(moved).derivatives - change.derivatives) / 2 * free_rows
    error = np.abs(solve(matrix, gap[:, :, None])[:, :, 0])
    allowed = _STEP_ERROR * (np.minimum(np.abs(state), np.abs(moved)) + 1e-4 * scale)
    worst = np.where(rows.field.idle, 0.0, error / allowed).max(axis=1)
    # A step longer than the doubling time of something rare turns its growth into a change of sign.
    outrun = np.diagonal(change.jacobian, axis1=1, axis2=2) * step[:, None] > 1
    worst = np.maximum(worst, 10.0 * (outrun & (state > 0) & (moved < 0)).any(axis=1))
    return moved, np.nan_to_num(worst, nan=np.inf, posinf=np.inf)


def _pushes(jacobians: Array, state: Array, scale: Array) -> Array:
    """A small step along the unstable direction, which keeps totals and fills what is empty."""
    roots, vectors = np.linalg.eig(jacobians)
    direction = vectors.real[np.arange(len(roots)), :, roots.real.argmax(axis=1)] / scale
    upward = np.where(state == 0, 1e6 * direction, direction).sum(axis=1, keepdims=True)
    direction *= np.where(upward < 0, -1e-3, 1e-3) / np.abs(direction).max(axis=1, keepdims=True)
    return np.asarray(np.maximum(direction * scale, -np.abs(state)))
