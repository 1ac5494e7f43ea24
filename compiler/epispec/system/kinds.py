"""The kind of a System's equations, and the values that its delays or its order may have."""

from collections.abc import Iterator, Mapping
from enum import Enum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epispec.diagnostics import Diagnostic, Place, SpecError
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr
from epispec.expression.text import text
from epispec.expression.walk import free_variables, names, size
from epispec.system.core import System
from epispec.system.delays import lags
from epispec.system.shares import culprits, require_shares
from epispec.system.values import starts_behind


class EquationKind(Enum):
    """Each value is what a message calls it."""

    ORDINARY = "ordinary equations"
    DELAY = "a delay"
    NOISE = "noise"
    FRACTIONAL = "a fractional order"


def kinds_in(system: System) -> dict[EquationKind, Place | None]:
    """Those other than the ordinary one, each with its first line. A checked System has at most one."""
    places: dict[EquationKind, list[Place | None]] = {
        EquationKind.DELAY: [place for _, place in lags(system)],
        EquationKind.NOISE: [noise.place for noise in system.noise],
        EquationKind.FRACTIONAL: [system.order.place] if system.order else [],
    }
    return {kind: found[0] for kind, found in places.items() if found}


def kind_of(system: System) -> EquationKind:
    return next(iter(kinds_in(system)), EquationKind.ORDINARY)


def impossible_values(
    system: System, starts: Mapping[str, Array]
) -> Iterator[tuple[NDArray[np.bool_], Diagnostic]]:
    """For each negative delay, and an order outside (0, 1]: in which runs, and what to say.

    One that has no value passes.
    """
    evaluate = Evaluator(starts)
    for lag, place in lags(system):
        variables = list(free_variables(lag))
        values = evaluate(lag, variables)
        if (wrong := (values < 0) | np.isinf(values)).any():
            message = f"a delay is a length of time from 0 up, but {_is(lag, values[wrong].flat[0])}"
            hint = f"give {culprits(lag)} a value of 0 or more: a model can't read its future"
            runs = np.asarray(wrong.any(axis=tuple(range(-len(variables), 0))))
            yield runs, Diagnostic("E057", message, place, hint)
    if order := system.order:
        values = evaluate(order.value)
        if (wrong := (values <= 0) | (values > 1)).any():
            message = (
                f"the order must be above 0 and at most 1, but {_is(order.value, values[wrong].flat[0])}"
            )
            hint = f"give {culprits(order.value)} a value such as 0.9; 1 is the ordinary derivative"
            yield wrong, Diagnostic("E058", message, order.place, hint)


def require_possible_values(system: System, batch: Mapping[str, ArrayLike]) -> None:
    """Refuse runs if any of them has an impossible delay or order. `batch` is as for `start_values`."""
    formulas = [lag for lag, _ in lags(system)] + ([system.order.value] if system.order else [])
    if formulas and (found := starts_behind(system, formulas, batch)):
        for _, reason in impossible_values(*found):
            raise SpecError(reason)


def require_sound_batch(system: System, batch: Mapping[str, ArrayLike]) -> None:
    require_shares(system, batch)
    require_possible_values(system, batch)


def _is(formula: Expr, value: float) -> str:
    return f"{text(formula) if names(formula) and size(formula) < 30 else 'this'} is {value:.9g}"
