"""Each Q of each random run, worked out chunk by chunk, whatever the kind of equation."""

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from epispec.engines.engine import row_layout
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr
from epispec.lowering.program import Views
from epispec.simulation.columns import columns_of
from epispec.simulation.run import Run, column_count
from epispec.simulation.solver import Part, Solver
from epispec.studies.measures import Measure, off_path
from epispec.system.core import System
from epispec.system.parts import Assignment, Event, Piece, Quantity

_FINE_INTERVALS = 4_000
_FINE_CELLS = 40_000  # of one run
_NOT_YET = -1.0


def with_stopwatches(system: System, conditions: Sequence[Expr]) -> tuple[System, list[str]]:
    """For each condition, a parameter that an event sets to the first time at which it holds.

    So the time is that of the very jump, and not of the next output.
    """
    names = [f"first time {number}" for number in range(len(conditions))]  # no name of a spec has a space
    watches = {name: Quantity(name, "parameter", pieces=(Piece((), n.Num(_NOT_YET)),)) for name in names}
    events = (
        Event(
            (Assignment(n.Ref(name), n.TIME),),
            condition=n.Logic("and", (condition, n.Compare("<", n.Ref(name), n.ZERO))),
        )
        for name, condition in zip(names, conditions, strict=True)
    )
    quantities = {**system.quantities, **watches}
    return replace(system, quantities=quantities, events=(*system.events, *events), shared={}), names


def first_times(run: Run, stopwatch: str) -> Array:
    """NaN for a run in which the condition never held."""
    times = run[stopwatch][:, -1]
    return np.where(times >= 0, times, np.nan)


def parts_of_a_step(system: System, measures: Sequence[Measure], times: Array) -> int:
    """A peak or an integral needs the path between the outputs."""
    if not any(one.kind in ("peak", "peak_time", "integral") for one in measures):
        return 1
    return max(1, min(_FINE_INTERVALS, _FINE_CELLS // column_count(system)) // (len(times) - 1))


def divided(times: Array, parts: int) -> Array:
    return np.append(times[:-1, None] + np.diff(times)[:, None] * (np.arange(parts) / parts), times[-1])


@dataclass(frozen=True, eq=False)
class Reducing:
    """A Solver that keeps one in `parts` of the rows of another, and fills `numbers` from all of them."""

    inner: Solver[Any]  # its notes are only handed back to it
    parts: int
    measures: tuple[Measure, ...]
    numbers: dict[str, Array] = field(default_factory=dict)

    activity: ClassVar[str] = "random runs"

    @property
    def system(self) -> System:
        return self.inner.system

    @property
    def times(self) -> Array:
        return self.inner.times[:: self.parts]

    def chunks(self, threads: int) -> list[range]:
        return self.inner.chunks(threads)

    def starts(self) -> Mapping[str, Array]:
        return self.inner.starts()

    def solve(
        self, runs: range, cancelled: threading.Event, reached: Callable[[float], None]
    ) -> Part[tuple[Any, list[Array]]]:
        rows, failed, note = self.inner.solve(runs, cancelled, reached)
        numbers = [np.where(failed, np.nan, self._reduced(one, rows)) for one in self.measures]
        return Part(rows[:, :: self.parts], failed, (note, numbers))

    def conclude(self, run: Run, notes: Sequence[tuple[Any, list[Array]]]) -> None:
        self.inner.conclude(run, [note for note, _ in notes])
        for at, one in enumerate(self.measures):
            self.numbers[one.text] = np.concatenate([numbers[at] for _, numbers in notes])

    def _along(self, formula: Expr, rows: Array, every: int) -> tuple[Array, Array]:
        times, recorded = self.inner.times[::every], Views(row_layout(self.system), state=rows[:, ::every])
        return times, columns_of(self.system, (formula,)).along(times, recorded, self.starts(), (len(rows),))[
            0
        ]

    def _reduced(self, measure: Measure, rows: Array) -> Array:
        """As for an ordinary run, new() counts over a whole step, and has nothing at time 0."""
        formula = measure.formula
        if measure.kind == "integral":
            terms = formula.terms if isinstance(formula, n.Sum) else (formula,)
            rising = [term for term in terms if self.system.uses(term, n.Rise)]
            times, rises = self._along(n.add(*rising), rows, self.parts)
            fine, others = self._along(n.add(*(term for term in terms if term not in rising)), rows, 1)
            return np.asarray(rises[:, 1:].sum(axis=1) * times[1] + np.trapezoid(others, fine, axis=1))
        is_rise = self.system.uses(formula, n.Rise)
        times, path = self._along(formula, rows, self.parts if is_rise or measure.kind == "final" else 1)
        return off_path(measure.kind, times, path, is_rise)
