"""The equilibria that a picture of a run shows."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epispec.analysis.equilibria.find import equilibria
from epispec.analysis.equilibria.local import row_of
from epispec.diagnostics import SpecError, held_notices
from epispec.dynamics.field import Field, field_of
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.walk import nodes
from epispec.system.core import System
from epispec.system.features import EQUILIBRIA
from epispec.system.values import start_values

_MOST_SEARCHED = 30  # compartments


@dataclass(frozen=True)
class Working:
    system: System
    starts: Callable[[str], Array] | None  # with many runs, the value of a name at the start of each

    def equilibria(self, columns: Sequence[list[str]]) -> list[tuple[list[float], bool | None]]:
        """The place of each, where each of `columns` is a sum of names, and its stability."""
        states = resting_states(self.system) if self._shares_parameters() else []
        if not states or not self._shares_totals(field := field_of(self.system)):
            return []
        return [([_value(field, state, names) for names in columns], stable) for state, stable in states]

    def _shares_parameters(self) -> bool:
        """An ensemble over a parameter has many sets of equilibria."""
        if self.starts is None:
            return True
        own = start_values(self.system)
        pairs = ((self.starts(name), own[name]) for name in self.system.parameters)
        return all(np.allclose(*pair, rtol=1e-12, atol=0, equal_nan=True) for pair in pairs)

    def _shares_totals(self, field: Field) -> bool:
        """So has one over the size of a closed population."""
        if self.starts is None:
            return True
        totals = field.totals.values()
        sums = [sum(float(w) * self.starts(field.names[row]) for row, w in total.items()) for total in totals]
        return all(np.ptp(total) <= 1e-9 * np.max(np.abs(total)) for total in sums)


def resting_states(system: System) -> list[tuple[dict[str, float], bool | None]]:
    """The isolated equilibria with their stability. None if the model is large, or changes with time."""
    if system.size <= _MOST_SEARCHED:
        with contextlib.suppress(SpecError), held_notices():
            if not system.features.gate(EQUILIBRIA):
                return [(x.state, x.stable) for x in equilibria(system).equilibria if x.isolated]
    return []


def _value(field: Field, state: dict[str, float], names: list[str]) -> float:
    """NaN for what has no one value at rest, such as a counter."""
    quantities = [field.system.quantities.get(name) for name in names]
    formulas = [(q.value if q.kind == "output" else q.ref) for q in quantities if q]
    total = field.inline(n.add(*filter(None, formulas)))
    known = {*field.refs, *field.leaves}
    if len(formulas) < len(names) or any(
        isinstance(x, n.Symbol) and x not in known for x in nodes([total], known)
    ):
        return np.nan
    return float(field.evaluator(row_of(field, state))(total))
