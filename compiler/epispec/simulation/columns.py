"""Outputs, and any other formulas, along the rows of runs."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr, Initial, Reproduction, Rise
from epispec.expression.walk import free_variables, names, nodes
from epispec.lowering.taps import tapped
from epispec.system.core import System, per_system
from epispec.system.expand import formula_operations
from epispec.system.values import quantity_value

_NUMBERS_AT_ONCE = 4_000_000
_COMPUTED = ("population", "definition", "force", "output")


class Columns:
    """Formulas that may use all that an output may. One with index variables has an axis for each."""

    def __init__(self, system: System, formulas: Sequence[Expr]) -> None:
        self._model, system = system, tapped(system).system
        self._system, self._formulas = system, formulas
        reached = set(system.reach(formulas))
        self._computed = [each for each in system.ordered if each.name in reached and each.kind in _COMPUTED]
        everything = [*formulas, *(formula for each in self._computed for formula in each.formulas)]
        self.leaves = [node for node in nodes(everything) if not node.children]
        self._rises = {leaf.ref.name for leaf in self.leaves if isinstance(leaf, Rise)}
        self._initials = {leaf.ref.name for leaf in self.leaves if isinstance(leaf, Initial)}
        self._numbers = [leaf for leaf in self.leaves if isinstance(leaf, Reproduction)]
        given = [*system.compartments, *system.parameters] if self._numbers else []
        computed = {each.name for each in self._computed}
        self._given = {*given, *names(*everything)} - computed
        self._indices = [free_variables(formula) for formula in formulas]
        self.work = 1 + formula_operations(everything) + sum(each.size for each in self._computed)

    def along(
        self, times: Array, recorded: Mapping[str, Array], starts: Mapping[str, Array], batch: tuple[int, ...]
    ) -> list[Array]:
        """Each formula as (*batch, times, *indices), with NaN where it has no finite value.

        `recorded` has what changes in a run, shaped alike, and `starts` has everything at time 0.
        """
        columns = [
            np.empty((*batch, len(times), *(index.size for index in indices.values())))
            for indices in self._indices
        ]
        count = max(1, _NUMBERS_AT_ONCE // (self.work * math.prod(batch)))
        for first in range(0, len(times), count):
            rows = (*[slice(None)] * len(batch), slice(first, first + count))
            evaluate = self._evaluator(times, recorded, starts, rows)
            for column, formula, indices in zip(columns, self._formulas, self._indices, strict=True):
                value = evaluate(formula, tuple(indices))
                column[rows] = np.where(np.isfinite(value), value, np.nan)
        return columns

    def _evaluator(
        self,
        times: Array,
        recorded: Mapping[str, Array],
        starts: Mapping[str, Array],
        rows: tuple[slice, ...],
    ) -> Evaluator:
        def constant(name: str) -> Array:
            value = starts[name]
            return value[:, None] if value.ndim > len(self._system.quantities[name].indices) else value

        values = {name: recorded[name][rows] if name in recorded else constant(name) for name in self._given}
        initial = {name: constant(name) for name in (starts if self._numbers else self._initials)}
        rises, numbers, now = {}, {}, times[rows[-1]]
        for name in self._rises:
            before = np.maximum(np.arange(len(now)) + (rows[-1].start - 1), 0)
            rises[name] = recorded[name][rows] - recorded[name][(*rows[:-1], before)]
        for number in self._numbers:
            from epispec.analysis.r0.batch import rt

            numbers[number] = rt(self._model, values, now, number.disease, initial)
        evaluate = Evaluator(values, now, initial, rises, numbers)  # type: ignore[arg-type]
        for quantity in self._computed:
            values[quantity.name] = quantity_value(quantity, evaluate)
        return evaluate


@per_system
def columns_of(system: System, formulas: tuple[Expr, ...]) -> Columns:
    return Columns(system, formulas)
