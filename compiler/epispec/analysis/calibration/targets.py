"""The values of parameters at which R0, or a level at the endemic equilibrium, meets its target."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from epispec.algebra.stacks import stacked
from epispec.analysis.r0.batch import by_element, dfe_many, r0_many
from epispec.analysis.r0.crossings import Scan, admissible, scan_of
from epispec.analysis.r0.next_generation import NextGeneration, next_generation
from epispec.analysis.r0.on_arrays import on_arrays
from epispec.diagnostics import SpecError, fault, listed
from epispec.dynamics.newton import distinct, least_squares
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.walk import mentions
from epispec.frontend.requests import Problem, Target
from epispec.system.condensed import weights_of
from epispec.system.core import System
from epispec.system.expand import expanded_to_partition
from epispec.system.parts import Quantity
from epispec.system.values import quantity_value, row_count, start_values, with_numbers

Columns = Mapping[str, Array]
Rows = NDArray[np.intp]

_EFFORT_FOR_R0, _EFFORT_FOR_ENDEMIC = 1e-2, 1e-5  # as shares of what `threshold` spends
_ROWS_KEPT = 256
_ITERATIONS = 40
_NUDGE, _LONGEST_STEP = 1e-6, 2.5  # in logarithms
_SINGULAR = 1e-7
_LADDER = 10.0 ** np.array([-4, -2, -1, -0.5, -0.2, -0.05, 0.05, 0.2, 0.5, 1, 2, 4])
_STARTS = 16


def first_guesses(problem: Problem, system: System) -> dict[str, float]:
    """The declared values. `system` is the problem's, with values for the earlier unknowns."""
    evaluate, guesses = Evaluator(start_values(system)), {}
    for name in map(problem.request.unknown, problem.request.lines):
        ref, before, is_factor = problem.built.unknowns[name]
        value = math.nan
        with contextlib.suppress(KeyError):  # it may read a name that is dropped
            value = float(quantity_value(before, evaluate)[tuple(s.offset for s in ref.subscripts)])
        guesses[name] = 1.0 if is_factor else value if value and math.isfinite(value) else before.factor
    return guesses


def _flat(system: System, targets: tuple[Target, ...]) -> System:
    """Condensed if that will do, and otherwise written out."""
    found = on_arrays(system) if all(target.formula is None for target in targets) else None
    if found and found.system.quantities.keys() >= {*mentions(*(target.value for target in targets))}:
        return found.system
    return expanded_to_partition(system)


class Calibration:
    """The lines of one file or variant. `system` has a value for every unknown, to search from."""

    def __init__(self, problem: Problem, system: System) -> None:
        self._problem, self._targets, self._indexed = problem, problem.targets, system
        self._system = _flat(system, self._targets)
        # R0 is asked of the model itself, which may have to be written out for some values.
        self._analysed = system if weights_of(self._system) else self._system
        self._names = [target.unknown for target in self._targets]
        self._first = np.array([start_values(system)[name] for name in self._names], dtype=float)
        self.is_monotonic = True  # until a scan shows otherwise
        self._last: dict[tuple[tuple[str, ...], bytes], Array] = {}

    def solve(self) -> dict[str, float]:
        """The one solution. A SpecError says why there is none, or that there are several."""
        for target in self._targets:
            self._require_sense(target)
        found = self._alone() if len(self._targets) == 1 else self._together()
        # The last digits are rounding, and would show in every table.
        return {name: float(f"{value:.14g}") for name, value in zip(self._names, found, strict=True)}

    def solve_many(self, batch: Columns, rows: int) -> Array:
        """(rows, unknowns), by following the solution that `system` has. NaN where there is none.

        The last small batch is kept, since a fit asks for its rows again, for R0 and for its final run.
        """
        if rows > _ROWS_KEPT:
            return self._followed(batch, rows)
        table = np.column_stack([np.zeros(rows), *batch.values()])
        keys, last = [(tuple(batch), row.tobytes()) for row in table], self._last
        if not all(key in last for key in keys):
            self._last = last = dict(zip(keys, self._followed(batch, rows), strict=True))
        return np.array([last[key] for key in keys])

    def _followed(self, batch: Columns, rows: int) -> Array:
        columns, every = by_element(self._indexed, batch, self._system), np.arange(rows)
        if not self.is_monotonic:
            return np.array([self._in_full(columns, row) for row in range(rows)])
        first = np.where(self._first == 0, 1e-3, self._first)
        found = self._newton(np.tile(first, (rows, 1)), columns, every)
        if len(lost := np.flatnonzero(np.isnan(found[:, 0]))):
            rungs = first * _LADDER[:, None]
            misses = self._misses(np.tile(rungs, (len(lost), 1)), columns, np.repeat(lost, len(rungs)))
            distances = np.nan_to_num(abs(misses).max(axis=1), nan=np.inf).reshape(len(lost), -1)
            found[lost] = self._newton(rungs[distances.argmin(axis=1)], columns, lost)
        return found

    def _in_full(self, columns: Columns, row: int) -> list[float]:
        system = with_numbers(self._analysed, {name: float(column[row]) for name, column in columns.items()})
        try:
            return list(Calibration(self._problem, system).solve().values())
        except SpecError:
            return [math.nan] * len(self._names)

    def _require_sense(self, target: Target) -> None:
        value = self._aim(target)
        if not math.isfinite(value) or (target.formula is None and value <= 0):
            message = f"{target.line.measure.place.text} can't be {value:g}"
            raise fault("E080", message, target.line.value.place, "give it a positive number")

    def _aim(self, target: Target) -> float:
        return float(Evaluator(start_values(self._system))(target.value))

    @cached_property
    def _grows(self) -> bool:
        """Whether `start at dfe` adds the infected to a closed population, whose size R0 may depend on."""
        with contextlib.suppress(SpecError):
            return self._problem.then_dfe and bool(self._generation().found.totals)
        return False

    def _generation(self) -> NextGeneration:
        return on_arrays(self._analysed) or next_generation(self._analysed)

    def _measured(self, targets: tuple[Target, ...], columns: Columns) -> tuple[Array, Array]:
        """Both sides of each line, as (rows, targets)."""
        system, rows = self._analysed, row_count(columns)
        evaluate = Evaluator(start_values(self._system, columns))
        aims = stacked([evaluate(target.value) for target in targets], rows)
        found = np.full_like(aims, np.nan)
        with contextlib.suppress(SpecError):
            columns = {**columns, **dfe_many(system, columns)} if self._grows else columns
            for at, target in enumerate(targets):
                if target.formula is None:
                    found[:, at] = r0_many(system, columns, target.disease)
            if levels := {at: target.formula for at, target in enumerate(targets) if target.formula}:
                from epispec.analysis.equilibria.growth import endemic_levels

                found[:, list(levels)] = endemic_levels(system, columns, list(levels.values()))[0]
        return found, aims

    def _at(self, points: Array, columns: Columns, rows: Rows) -> dict[str, Array]:
        return {name: column[rows] for name, column in columns.items()} | dict(
            zip(self._names, points.T, strict=True)
        )

    def _misses(self, points: Array, columns: Columns, rows: Rows) -> Array:
        """Relative. For R0 it is a logarithm, which is linear in that of a rate of transmission."""
        found, aims = self._measured(self._targets, self._at(points, columns, rows))
        is_r0 = np.array([target.formula is None for target in self._targets])
        with np.errstate(all="ignore"):
            return np.where(is_r0, np.log(found / aims), (found - aims) / np.where(aims == 0, 1, abs(aims)))

    def _newton(self, starts: Array, columns: Columns, rows: Rows) -> Array:
        """In logarithms, for every row at once. A step to where a side has no value is taken back by half."""
        count = starts.shape[1]
        points, found, steps = starts.copy(), np.full_like(starts, np.nan), np.zeros_like(starts)
        nudges, active = np.exp(_NUDGE * np.eye(count + 1, count, -1)), np.arange(len(starts))
        for _ in range(_ITERATIONS):
            around = (points[active, None] * nudges).reshape(-1, count)
            misses = self._misses(around, columns, np.repeat(rows[active], count + 1)).reshape(
                -1, count + 1, count
            )
            known = np.asarray(np.isfinite(misses).all(axis=(1, 2)))
            misses[~known] = 0
            step, margins = least_squares(
                (misses[:, 1:] - misses[:, :1]).swapaxes(1, 2) / _NUDGE, -misses[:, 0]
            )
            lengths, regular = abs(step).max(axis=1), margins > _SINGULAR
            step /= np.maximum(1, lengths / _LONGEST_STEP)[:, None]
            steps[active] = np.where(known[:, None], step, steps[active] / 2)
            points[active] *= np.exp(np.where(known[:, None], step, -steps[active]))
            done = regular & (lengths < 1e-7)
            found[active[done]] = points[active[done]]
            active = active[~done & np.where(known, regular, abs(steps[active]).max(axis=1) > 1e-5)]
            if not len(active):
                break
        allowed = admissible(self._system)(self._at(found, columns, rows))
        for values, name in zip(found.T, self._names, strict=True):
            quantity = self._parameter(name)
            if quantity.range == (0, 1) and not quantity.unit:
                allowed &= ~(values > 1)
        return np.where(allowed[:, None], found, np.nan)

    def _parameter(self, name: str) -> Quantity:
        """Whose unit and range the unknown has."""
        _, before, is_factor = self._problem.built.unknowns[name]
        return replace(before, unit=None, range=None) if is_factor else before

    def _scan(self, target: Target, point: Array) -> Scan:
        aim, others = self._aim(target), dict(zip(self._names, point[:, None], strict=True))

        def measured(values: Array) -> Array:
            if not len(values):
                return values
            found, aims = self._measured((target,), {**others, target.unknown: values})
            return found[:, 0] + (aim - aims[:, 0])

        effort = _EFFORT_FOR_R0 if target.formula is None else _EFFORT_FOR_ENDEMIC
        name, present = target.unknown, float(others[target.unknown][0])
        scan = partial(scan_of, measured, self._system, [name], self._parameter(name), present, aim, effort)
        with np.errstate(all="ignore"):
            if target.formula is None and present > 0:
                # A value of 0 needs an analysis of its own, with every element written out if it has no R0.
                above = scan(tries_zero=False)
                if above.crossings and above.crossings[0].value > above.values[0]:
                    return above
            return scan()

    def _alone(self) -> Array:
        (target,), scan = self._targets, self._scan(self._targets[0], self._first)
        rises = np.diff(scan.r0)
        rises = rises[abs(rises) > 1e-7 * abs(scan.r0[1:])]
        self.is_monotonic = bool((rises > 0).all() or (rises < 0).all())
        found = [np.array([crossing.value]) for crossing in scan.crossings if not crossing.jumps]
        if not found and len(scan.values):  # as between the threshold and the nearest value that was tried
            nearest = scan.values[abs(scan.r0 - self._aim(target)).argmin()]
            found = self._from(np.array([[nearest]]))
        if not found:
            raise self._unreachable(target, scan)
        return self._only(found)

    def _together(self) -> Array:
        """Each line in turn gives a start for Newton's method, and more starts look for other solutions."""
        point, missed = self._first.copy(), []
        for target in sorted(self._targets, key=lambda target: target.formula is not None):
            scan, at = self._scan(target, point), self._targets.index(target)
            if crossing := scan.nearest(point[at]):
                point[at] = crossing.value or point[at]
            else:
                missed.append((target, scan))
        spread = np.linspace(0, 2, _STARTS)[:, None] * np.random.default_rng(0).normal(
            size=(_STARTS, len(point))
        )
        if found := self._from(np.vstack([point * 10**spread, self._first])):
            return self._only(found)
        if missed:
            raise self._unreachable(*missed[0])
        names = listed([target.line.name.place.text for target in self._targets])
        message = f"no one set of values of {names} was found that meets all these targets"
        hint = "give each line a parameter that acts on its own target, and a value near the answer"
        raise fault("E080", message, self._targets[-1].line.place, hint)

    def _from(self, starts: Array) -> list[Array]:
        ends = self._newton(starts, {}, np.zeros(len(starts), np.intp))
        ends = ends[~np.isnan(ends[:, 0])]
        signs = np.sign(ends[0]) if len(ends) else 1
        return [end * signs for end in distinct(list(ends * signs), 1e-6)]

    def _only(self, found: list[Array]) -> Array:
        """Among several solutions, only declared ranges may choose."""
        if len(found) == 1:
            return found[0]
        quantities = [self._parameter(name) for name in self._names]
        ranges = np.array([np.multiply(q.range or (-np.inf, np.inf), q.factor) for q in quantities])
        inside = [point for point in found if ((ranges[:, 0] <= point) & (point <= ranges[:, 1])).all()]
        self.is_monotonic = False
        if len(inside) == 1:
            return inside[0]
        at = int(np.argmax(np.ptp(found, axis=0) / np.abs(found).max(axis=0)))
        target, values = self._targets[at], sorted(point[at] for point in found)
        low, high = (value / quantities[at].factor for value in values[:2])
        shown = listed([self._amount(target, value) for value in values], most=6)
        name = target.line.name.place.text
        span = f"in {min(0, 2 * low):.3g}..{(low + high) / 2:.3g}"
        hint = f"say which, with a range after the value of {name}: {span}"
        if self._problem.built.unknowns[target.unknown].is_factor:
            hint = f"multiply {name} by a new parameter with a range, 'k = 1 {span}', and calibrate that"
        raise fault("E082", f"several values of {name} meet this target: {shown}", target.line.place, hint)

    def _amount(self, target: Target, value: float) -> str:
        quantity = self._parameter(target.unknown)
        is_factor = self._problem.built.unknowns[target.unknown].is_factor
        unit = " times its values" if is_factor else f" {quantity.unit}" if quantity.unit else ""
        return f"{value / quantity.factor:.6g}{unit}"

    def _unreachable(self, target: Target, scan: Scan) -> SpecError:
        line, aim = target.line, self._aim(target)
        name, measure = line.name.place.text, line.measure.place.text
        start = f"no value of {name} gives {measure} = {aim:.6g}"
        if not len(scan.r0):
            return fault(
                "E080",
                f"{start}: {self._why_none(target)}",
                line.place,
                "calibrate another parameter, or delete this line",
            )
        low, high = float(scan.r0.min()), float(scan.r0.max())
        if high - low <= 1e-9 * abs(high):
            message = f"{measure} doesn't depend on {name}: it is always {high:.6g}"
            return fault("E080", message, line.name.place, "calibrate a parameter that it depends on")
        low = 0.0 if abs(low) < min(1e-4 * abs(high), 1e-9 + abs(aim)) and abs(low) < 1e-3 else low
        reach = f"above {low:.6g}" if high > 1e9 * max(1, abs(aim)) else f"between {low:.6g} and {high:.6g}"
        why = f"it stays {reach}"
        if scan.crossings:
            why = f"it jumps over that at {name} = {self._amount(target, scan.crossings[0].value)}"
        elif low < aim < high:
            why = f"it takes values {reach}, but none was found there"
        others = " (with the other calibrated values as they stand)" if len(self._targets) > 1 else ""
        hint = "choose a target that it can reach, or calibrate another parameter"
        return fault("E080", f"{start}: {why}{others}", line.place, hint)

    def _why_none(self, target: Target) -> str:
        try:
            if target.formula is None:
                r0_many(self._analysed, {}, target.disease)
                return "the model has no R0"
            from epispec.analysis.equilibria.batch import endemic_batch

            return endemic_batch(self._system, {}).why(0)
        except SpecError as refusal:
            return refusal.diagnostics[0].message
