"""Checking that shares are 0 or more, and add up as they must."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epispec.diagnostics import Diagnostic, SpecError, listed
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ONE, Expr, SumOver, add
from epispec.expression.text import text
from epispec.expression.walk import free_variables, names, size
from epispec.system.core import DEFINED, System
from epispec.system.expand import Binding
from epispec.system.features import depends_on_time
from epispec.system.parts import Event, Piece, Shares
from epispec.system.values import followers, needed_by, quantity_value, starts_behind

ROUNDING = 1e-12
_TYPED = 1e-6  # shares of levels are often typed to six places


def require_shares(system: System, batch: Mapping[str, ArrayLike]) -> None:
    """Refuse runs if any of them has a wrong share. `batch` is as for `start_values`."""
    if not system.shares:
        return
    formulas = [value for shares in system.shares for value in shares.values]
    formulas += [formula for event in system.events for formula in event.formulas]
    if (found := starts_behind(system, formulas, batch)) and (error := next(share_errors(*found), None)):
        raise SpecError(error)


def share_errors(system: System, start: Mapping[str, Array]) -> Iterator[Diagnostic]:
    """At the start, and after each event whose outcome is known before a run."""
    for shares in system.shares:
        if error := fault_in(shares, Evaluator(start)) or _after_events(system, shares, start):
            yield error


def fault_in(shares: Shares, evaluate: Evaluator, when: str = "") -> Diagnostic | None:
    """What is wrong with them at these values. One that has no value passes."""
    total = _total(shares)
    for value in shares.values:
        if found := _worst(value, evaluate, -1, -ROUNDING):
            hint = f"give {culprits(value)} a value that keeps it from 0 to 1"
            return Diagnostic("E070", f"a share can't be negative, but {found}{when}", shares.place, hint)
    if shares.index:
        if found := _worst(total, evaluate, 1, 1 + _TYPED) or _worst(total, evaluate, -1, 1 - _TYPED):
            name = shares.index.name
            hint = (
                f"correct them; or declare sizes, as size[{name}] = [...], and write: shares size / sum(size)"
            )
            message = f"the shares of {name} must add up to 1, not {found.rpartition(' ')[2]}{when}"
            return Diagnostic("E070", message, shares.place, hint)
    elif found := _worst(total, evaluate, 1, 1 + ROUNDING):
        hint = f"lower {culprits(total)}; a share is written 0.3, not 30, and the last target takes the rest"
        return Diagnostic(
            "E070", f"shares can't add up to more than 1, but {found}{when}", shares.place, hint
        )
    return None


def _total(shares: Shares) -> Expr:
    total = add(*shares.values)
    if shares.index and shares.index.name in free_variables(total):
        return SumOver(shares.index.name, shares.index, total)
    return total


def are_wrong(shares: Shares, evaluate: Evaluator) -> NDArray[np.bool_]:
    """Whether `fault_in` would find a fault, for each run of a batch."""
    total, slack = _total(shares), _TYPED if shares.index else ROUNDING
    excesses = [*((-value, ROUNDING) for value in shares.values), (total - ONE, slack)]
    wrong = np.zeros((), dtype=bool)
    for excess, limit in [*excesses, (ONE - total, slack)] if shares.index else excesses:
        variables = list(free_variables(excess))
        wrong = wrong | (evaluate(excess, variables) > limit).any(axis=tuple(range(-len(variables), 0)))
    return wrong


def _worst(formula: Expr, evaluate: Evaluator, sign: int, limit: float) -> str | None:
    """`p[child] is 1.2`, if any value is above (1) or below (-1) the limit."""
    variables = list(free_variables(formula))
    values = evaluate(formula, variables)
    if not (sign * values > sign * limit).any():
        return None
    at = np.unravel_index(np.nanargmax(sign * values), values.shape)
    where = {name: int(p) for name, p in zip(variables, at[len(at) - len(variables) :], strict=True)}
    element = Binding().at(formula, where) if size(formula) < 30 else None
    shown = text(element) if element and names(element) and size(element) < 30 else "this"
    return f"{shown} is {values[at]:.9g}"


def culprits(formula: Expr) -> str:
    return listed(names(formula), "or", most=5) or "it"


def _after_events(system: System, shares: Shares, start: Mapping[str, Array]) -> Diagnostic | None:
    """Those at one fixed time build on one another. Any other is tried once, from the start."""
    if shares.index or not system.events:
        return None
    needed = needed_by(system, names(*shares.values))
    events = [e for e in system.events if any(a.target.name in needed for a in e.assignments)]
    read = [assignment.value for event in events for assignment in event.assignments]
    if not events or any(map(depends_on_time, read)) or not set(names(*read)) <= system.parameters.keys():
        return None
    timed = sorted(
        (event for event in events if event.time and not event.period),
        key=lambda event: float(np.min(Evaluator(start)(event.time or add()))),
    )
    for sequence in [timed] if len(timed) == len(events) else ([event] for event in events):
        values, pinned = dict(start), set[str]()
        for event, following in zip(sequence, [*sequence[1:], None], strict=True):
            _fire(system, event, values, start, pinned, needed)
            if following and following.time is event.time:
                continue
            when = f" after the event on line {event.place.line}" if event.place else " after an event"
            if error := fault_in(shares, Evaluator(values, initial=start), when):
                return error
    return None


def _fire(
    system: System,
    event: Event,
    values: dict[str, Array],
    start: Mapping[str, Array],
    pinned: set[str],
    needed: set[str],
) -> None:
    before = Evaluator(dict(values), initial=start)
    for assignment in event.assignments:
        quantity = system.quantities[assignment.target.name]
        so_far = Piece(quantity.ref.subscripts, values[quantity.name])
        pieces = (so_far, Piece(assignment.target.subscripts, assignment.value))
        values[quantity.name] = quantity_value(replace(quantity, pieces=pieces), before)
        pinned.add(quantity.name)
    after = Evaluator(values, initial=start)
    following = followers(system, pinned, "parameter", *DEFINED) & needed - pinned
    for quantity in (quantity for quantity in system.ordered if quantity.name in following):
        values[quantity.name] = quantity_value(quantity, after)
