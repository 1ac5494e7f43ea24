"""A Version's requests, solved in order: once for its own values, and again for each batch of others."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispec.analysis.calibration.start import Spread, over_stages, start_many, why_no_start
from epispec.analysis.calibration.targets import Calibration, first_guesses
from epispec.diagnostics import Diagnostic, SpecError, fault, listed, notify
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.expression.walk import mentions
from epispec.frontend.build import Built
from epispec.frontend.requests import Agenda, Problem, agenda
from epispec.frontend.segments import Number, Request, name_set, read_names
from epispec.frontend.version import Version
from epispec.names import split_element
from epispec.system.core import Solved, System
from epispec.system.expand import expanded_to_partition
from epispec.system.values import (
    element_columns,
    equilibrium_formulas,
    find_element,
    needed_by,
    receivers,
    start_values,
    with_numbers,
    without_value,
)

_ROWS_AT_ONCE = 4096


class _Answer(NamedTuple):
    values: dict[str, Array]
    spreads: dict[str, Spread]
    is_monotonic: bool = True


def solved(version: Version) -> Built:
    """The ordinary model that a Version comes to."""
    _warn_of_parts(version, (name for step in version.given if (name := name_set(step))))
    asked = _agenda(version)
    solution = {name: np.ones(asked.built.scope.quantities[name].shape) for name in asked.built.unknowns}
    spreads: dict[str, Spread] = {}
    monotonic: dict[Request, bool] = {}
    for problem in asked.problems:
        answer = _answer(problem, solution)
        solution |= answer.values
        spreads |= answer.spreads
        monotonic[problem.request] = answer.is_monotonic
    built = version.build(asked.steps, solution)
    system = built.system
    if staged := over_stages(asked.built.system, spreads, start_values(system)):
        system = with_numbers(system, {element: float(value[0]) for element, value in staged.items()})
    system = replace(system, solve_again=_Again(version, solution, monotonic))
    return replace(built, system=system)


def _answer(problem: Problem, solution: Mapping[str, Array]) -> _Answer:
    """Most variants leave their base's problem as it is, so the last answer is kept."""
    earlier = tuple(solution[name].tobytes() for name in problem.built.unknowns if name in solution)
    key, kept = (problem.steps, problem.then_dfe, earlier), problem.request.answer
    if isinstance(answer := kept.get(key), _Answer):
        return answer
    system = _to_solve(problem, solution)
    if problem.request.start:
        _require_values(problem, system)
        answer = _Answer(*_start(problem, system))
    else:
        system = with_numbers(system, first_guesses(problem, system))
        _require_values(problem, system)
        calibration = Calibration(problem, system)
        values = {name: np.array(value) for name, value in calibration.solve().items()}
        answer = _Answer(values, {}, calibration.is_monotonic)
    kept.clear()
    kept[key] = answer
    return answer


def _agenda(version: Version) -> Agenda:
    return agenda(version.steps, version.given, version.draft, version.build)


def _with_solution(built: Built, solution: Mapping[str, Array]) -> System:
    system = built.system
    return with_numbers(
        system, {name: float(value) for name, value in element_columns(system, solution).items()}
    )


def _to_solve(problem: Problem, solution: Mapping[str, Array]) -> System:
    """Targets and starts are those of the model without its noise."""
    system = _with_solution(problem.built, solution)
    return (
        replace(system, noise=(), shared=system.shared.setdefault("no noise", {})) if system.noise else system
    )


def _formulas(problem: Problem) -> list[Expr]:
    """All that the answer can depend on."""
    system = problem.built.system
    sides = (side for target in problem.targets for side in (target.formula, target.value) if side)
    return equilibrium_formulas(system) + [
        system.quantities[split_element(name)[0]].ref for name in mentions(*sides)
    ]


def _require_values(problem: Problem, system: System) -> None:
    if missing := [parameter.name for parameter in without_value(system, _formulas(problem))]:
        message = f"this line needs a value for {listed(missing)}"
        hint = f'give {missing[0]} one under "parameters:", or add --set "{missing[0]}=..."'
        raise fault("E040", message, problem.request.place, hint)


def _start(problem: Problem, system: System) -> tuple[dict[str, Array], dict[str, Spread]]:
    expanded_to_partition(system)  # which refuses too large a model
    try:
        start = start_many(problem, system, {}, 1)
    except SpecError:
        raise why_no_start(problem, system) from None
    if any(np.isnan(value).any() for value in start.values.values()):
        raise why_no_start(problem, system)
    declared = start_values(system)
    for name in dict.fromkeys(name_set(step) for step in problem.settings):
        if name in system.declared and not np.allclose(
            start.values[problem.request.unknown(name)], declared[name]
        ):
            message = f"{name} is set, but this line replaces its value; only a conserved total is kept"
            notify(
                "W140",
                message,
                problem.request.place,
                f'to move from that start, write --set "{name}={name} + 10"',
            )
    return {name: value[0] for name, value in start.values.items()}, start.spreads


def _warn_of_parts(version: Version, changed: Iterable[str]) -> None:
    """A part of a combination is solved alone, before it is combined."""
    quantities, changed = version.draft.system.quantities, set(changed)
    later = {name for step in version.steps if (name := name_set(step))}
    own = {name for step in version.steps if isinstance(step, Request) for name in step.names}
    for part in version.parts:
        theirs = part.draft.outline.quantities
        called = {q.place: name for name, q in quantities.items()}
        for request in (step for step in part.steps if isinstance(step, Request)):
            aimed = {
                called.get(theirs[name].place)
                for name in read_names(line.value for line in request.lines)
                if name in theirs
            }
            solved = {called.get(theirs[name].place) for name in request.names if name in theirs}
            touched = {called.get(q.place) for q in part.draft.outline.parameters.values()} & (
                changed | (later & aimed)
            )
            if (lost := sorted(filter(None, touched - solved))) and not solved & own:
                message = f"this line is solved for its part alone, not again for the new {listed(lost)}"
                hint = "write it in the file that has 'combine', in the names that it has there"
                notify("W140", message, request.place, hint)


class _Again:
    """What `System.solve_again` is. The values of a batch count as `--set` would."""

    def __init__(
        self, version: Version, solution: Mapping[str, Array], monotonic: Mapping[Request, bool]
    ) -> None:
        self._version, self._solution, self._monotonic = version, solution, monotonic
        self._batches: dict[tuple[str, ...], _Batches] = {}

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_batches": {}}

    def __call__(self, values: Mapping[str, Array]) -> Solved:
        columns = dict(zip(values, np.broadcast_arrays(*map(np.atleast_1d, values.values())), strict=True))
        if (names := tuple(columns)) not in self._batches:
            _warn_of_parts(self._version, (split_element(name)[0] for name in names))
            self._batches[names] = _Batches(self._with(dict.fromkeys(names)), self._solution, self._monotonic)
        rows = len(columns[names[0]])
        parts = [
            self._batches[names].solve(
                {name: x[first : first + _ROWS_AT_ONCE] for name, x in columns.items()}
            )
            for first in range(0, rows, _ROWS_AT_ONCE)
        ]
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        solved_for = (x for name, x in found.items() if split_element(name)[0] in self._solution)
        lost = np.asarray(np.isnan([np.zeros(rows), *solved_for]).any(axis=0))
        row = {name: float(column[lost.argmax()]) for name, column in columns.items()}
        return Solved(self._batches[names].system, found, lost, lambda: self._reason(row))

    def _with(self, numbers: Mapping[str, float | None]) -> Version:
        """None stands for about the present value."""
        system, steps = self._version.built.system, []
        for name, number in numbers.items():
            quantity, positions = find_element(system, name)
            if quantity.name in self._version.draft.outline.quantities:
                present = float(np.nan_to_num(start_values(system)[quantity.name][positions], nan=1.0).mean())
                steps.append(Number(name, present if number is None else number))
        return self._version.with_given(steps)

    def _reason(self, row: Mapping[str, float]) -> Diagnostic:
        try:
            solved(self._with(row))
        except SpecError as error:
            return error.diagnostics[0]
        place = next(step.place for step in self._version.steps if isinstance(step, Request))
        hint = "these values are far from the spec's own; add --set with values among them"
        return Diagnostic("E080", "the solution of this line was lost", place, hint)


class _Batches:
    """For one choice of the names that vary."""

    def __init__(
        self, version: Version, solution: Mapping[str, Array], monotonic: Mapping[Request, bool]
    ) -> None:
        self._asked, self._solution = _agenda(version), solution
        self.system = _with_solution(self._asked.built, solution)
        self._replaced = {s.element for s in {*version.steps} - {*self._asked.steps} if isinstance(s, Number)}
        self._systems = {problem: _to_solve(problem, solution) for problem in self._asked.problems}
        self._calibrations = {
            problem: Calibration(problem, system)
            for problem, system in self._systems.items()
            if problem.targets
        }
        for problem, calibration in self._calibrations.items():
            calibration.is_monotonic = monotonic[problem.request]
        self._needs = {
            problem: needed_by(system, mentions(*_formulas(problem)))
            for problem, system in self._systems.items()
        }

    def solve(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """The columns for `system`."""
        rows = len(next(iter(columns.values())))
        solution = {
            name: np.broadcast_to(value, (rows, *value.shape)) for name, value in self._solution.items()
        }
        spreads: dict[str, Spread] = {}
        for problem in self._asked.problems:
            solution |= self._one(problem, columns, solution, spreads)
        draft = self._asked.built.system
        batch = {name: column for name, column in columns.items() if name not in self._replaced}
        batch |= element_columns(draft, solution)
        return batch | (over_stages(draft, spreads, start_values(draft, batch)) if spreads else {})

    def _one(
        self,
        problem: Problem,
        columns: Mapping[str, Array],
        solution: Mapping[str, Array],
        spreads: dict[str, Spread],
    ) -> dict[str, Array]:
        """Rows that are alike in all that matters are solved once, and those already lost not at all."""
        system, rows = self._systems[problem], len(next(iter(columns.values())))
        taken = {step.element for step in problem.settings if isinstance(step, Number)}
        own = {target.unknown for target in problem.targets}
        batch = {name: column for name, column in columns.items() if name in taken}
        batch |= element_columns(system, {name: value for name, value in solution.items() if name not in own})
        batch = {
            name: x for name, x in batch.items() if receivers(system, name)[0][0].name in self._needs[problem]
        }
        table = np.column_stack([np.zeros(rows), *batch.values()])
        usable = np.isfinite(table).all(axis=1)
        kinds, kind = np.unique(table[usable], axis=0, return_inverse=True)
        batch = dict(zip(batch, kinds.T[1:], strict=True))

        def each_row(found: Array) -> Array:
            every = np.full((rows, *found.shape[1:]), np.nan)
            every[usable] = found[kind.ravel()]
            return every

        names = own or {problem.request.unknown(name) for name in system.declared}
        nothing = {
            name: np.full((rows, *self._solution[name].shape), np.nan)
            for name in names
            if name in self._solution
        }
        if not len(kinds):
            return nothing
        if problem.targets:
            found = each_row(self._calibrations[problem].solve_many(batch, len(kinds)))
            return {target.unknown: found[:, at] for at, target in enumerate(problem.targets)}
        try:
            start = start_many(problem, system, batch, len(kinds))
        except SpecError:
            return nothing
        for name, (quantity, shares) in start.spreads.items():
            spreads[name] = Spread(quantity, {at: each_row(each) for at, each in shares.items()})
        return {name: each_row(value) for name, value in start.values.items()}
