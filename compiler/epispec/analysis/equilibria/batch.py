"""The endemic state for many sets of values at once, by Newton's method from several starts for each."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epispec.algebra.budget import OverBudget
from epispec.algebra.stacks import Flags, stacked
from epispec.analysis.equilibria.faces import endemic_faces, faces, mask, members
from epispec.analysis.equilibria.local import spectrum_at
from epispec.analysis.equilibria.search import all_states
from epispec.analysis.r0.batch import by_element, r0_at_start_many
from epispec.diagnostics import SpecError
from epispec.dynamics.delayed import delay_field
from epispec.dynamics.field import Field, field_of
from epispec.dynamics.newton import distinct, scattered, settle, typical_sizes
from epispec.dynamics.numeric import numeric_of
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr
from epispec.expression.walk import ref_of
from epispec.system.core import System
from epispec.system.expand import expand_formula, expanded
from epispec.system.features import EQUILIBRIA, Feature
from epispec.system.parts import Kind
from epispec.system.values import find_element, start_values, with_numbers

_STARTS, _MORE_STARTS = 6, 40
_MOST_FACES = 4
_SOLVED_IN_FULL = 4  # rows, whose equilibria are then starts for the others


class Endemic(NamedTuple):
    """`state` is NaN in the rows that have `none`, or `several` and not exactly one that is stable."""

    state: dict[str, Array]
    none: Flags
    several: Flags

    @property
    def missing(self) -> Flags:
        return np.asarray(np.isnan(list(self.state.values())).any(axis=0))

    def why(self, row: int) -> str:
        """That a row has no state."""
        if self.several[row]:
            return "there are several endemic equilibria"
        return (
            "there is no endemic equilibrium"
            if self.none[row]
            else "the endemic equilibrium could not be found"
        )


def endemic_batch(system: System, batch: Mapping[str, ArrayLike]) -> Endemic:
    """`batch` has one array for each parameter or initial value that varies, in the model's time."""
    system.features.gate(EQUILIBRIA)
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(values, float)) for values in batch.values()))
    columns = dict(zip(batch, arrays, strict=True))
    count = len(arrays[0]) if arrays else 1
    field = _field_at(system, columns, 0)
    field.require_values()
    if delays := delay_field(field):
        delays.require_same_totals()
    constants = _constants(system, field, columns, count)
    states = np.full((count, len(field.names)), np.nan)
    found = np.zeros(count, int)
    # A value of 0 stops a flow, which can leave a compartment empty or a total conserved.
    evaluate = field.evaluator(1 + np.random.default_rng(0).random(len(field.names)), constants)
    amounts = stacked([evaluate(term.amount) for term in field.flows], count)
    _, kinds = np.unique(amounts == 0, axis=0, return_inverse=True)
    for kind in np.unique(kinds):
        rows = np.flatnonzero(kinds.ravel() == kind)
        group = _Group(system, {name: column[rows] for name, column in columns.items()}, constants[rows])
        for row, values, solutions in zip(rows, constants[rows], group.solutions(), strict=True):
            found[row] = len(solutions)
            chosen = [state for state in solutions if len(solutions) == 1 or group.is_stable(state, values)]
            states[row] = chosen[0] if len(chosen) == 1 else np.nan
    named = dict(zip(field.names, states.T, strict=True))
    named = {name: named.get(name, np.full(count, np.nan)) for name in field.system.compartments}
    may_slide = bool(field.system.features[Feature.JUMP])  # a state that rests on a switch isn't sought
    return Endemic(named, (found == 0) & (not may_slide), (found > 1) & np.isnan(states[:, 0]))


def at_endemic(
    system: System, batch: Mapping[str, ArrayLike], found: Endemic, formulas: Sequence[Expr]
) -> Array:
    """A column for each formula, which is NaN where `found` has no state."""
    flat = expanded(system)
    initial = start_values(flat, by_element(system, batch))
    evaluate = Evaluator(initial | found.state, initial=initial)
    kinds: tuple[Kind, ...] = ("population", "definition", "force", "output")
    written = (flat.inline(expand_formula(formula), kinds) for formula in formulas)
    return np.column_stack([np.where(found.missing, np.nan, evaluate(formula)) for formula in written])


def _field_at(system: System, columns: Mapping[str, Array], row: int, free: bool = False) -> Field:
    changed = with_numbers(system, {name: float(column[row]) for name, column in columns.items()})
    varied = [find_element(system, name)[0] for name, column in columns.items() if free and np.ptp(column)]
    names = [name for quantity in varied if quantity.kind == "parameter" for name in quantity.element_names()]
    plain = field_of(changed)
    return field_of(changed, free=[name for name in names if not plain.system.quantities[name].derived])


def _constants(system: System, field: Field, columns: Mapping[str, Array], count: int) -> Array:
    values = start_values(system, columns)
    elements: list[Any] = [find_element(system, ref.name) for leaf in field.numbers if (ref := ref_of(leaf))]
    return np.array([np.broadcast_to(values[q.name][(..., *at)], count) for q, at in elements]).T


class _Group:
    """Rows in which the same flows run."""

    def __init__(self, system: System, columns: Mapping[str, Array], constants: Array) -> None:
        self._system, self._columns, self._constants = system, columns, constants
        self._field = _field_at(system, columns, 0, free=True)
        self._numeric = numeric_of(self._field)
        self._hard: set[int] = set()

    def is_stable(self, state: Array, constants: Array) -> bool:
        if delays := delay_field(self._field):
            return bool(delays.spectrum(state, constants, few=True).stable)
        linear = self._numeric.linearised(state[None], constants)
        return bool(spectrum_at(self._field, state, linear, range(len(state)), constants).stable)

    def solutions(self) -> list[list[Array]]:
        count, field = len(self._constants), self._field
        known = [
            self._in_full(row) for row in np.unique(np.linspace(0, count - 1, _SOLVED_IN_FULL).astype(int))
        ]
        if count <= _SOLVED_IN_FULL:
            return list(map(self._endemic, known))
        states = [state for row in known for state in row]
        sizes = typical_sizes(field, states)
        guesses = [np.where(state > 0, state, sizes) for state in self._endemic(states)]
        found: list[list[Array]] = [[] for _ in range(count)]
        self._add(found, np.arange(count), np.vstack([*guesses[::2], scattered(sizes, _STARTS)]))
        # Below the threshold endemic states come in pairs, and above it there is at least one.
        doubtful = [len(states) % 2 != above for states, above in zip(found, self._spreads(), strict=True)]
        self._add(found, np.flatnonzero(doubtful), scattered(sizes, _MORE_STARTS, seed=1))
        return list(map(self._endemic, found)) if self._has_unnamed_strains else found

    @cached_property
    def _has_unnamed_strains(self) -> bool:
        return len(self._field.system.diseases) <= 1 < len(self._field.partition.cores)

    def _endemic(self, states: list[Array]) -> list[Array]:
        """As in `Equilibria.endemic`."""
        whole = list(filter(self._field.is_endemic, states))
        if whole or not self._has_unnamed_strains:
            return whole
        return [state for state in states if state[self._field.infected].any()]

    def _in_full(self, row: int) -> list[Array]:
        return all_states(_field_at(self._system, self._columns, row), hard=self._hard).isolated

    def _spreads(self) -> Flags:
        with contextlib.suppress(SpecError):
            return np.broadcast_to(
                ~(r0_at_start_many(self._system, self._columns) <= 1), len(self._constants)
            )
        return np.ones(len(self._constants), bool)

    def _add(self, found: list[list[Array]], rows: NDArray[np.intp], starts: Array) -> None:
        for occupied in self._faces if len(rows) else ():
            constants = np.repeat(self._constants[rows], len(starts), axis=0)
            ends = settle(self._numeric, occupied, np.tile(starts, (len(rows), 1)), constants)
            for row, states in zip(rows, ends.reshape(len(rows), len(starts), -1), strict=True):
                found[row] = distinct([*found[row], *states[~np.isnan(states[:, 0])]], 1e-6)

    @cached_property
    def _faces(self) -> list[list[int]]:
        try:
            if self._has_unnamed_strains:
                infected = mask(self._field.infected)
                some = (members(face) for face in faces(self._field) if face & infected)
                return list(itertools.islice(some, _MOST_FACES))
            return list(itertools.islice(endemic_faces(self._field), _MOST_FACES))
        except OverBudget:
            return [list(range(len(self._field.names)))]
