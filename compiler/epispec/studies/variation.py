"""Reading `--vary`: which parameters or initial values change, and over what. All in declared units."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from epispec.diagnostics import Source, SpecError, fault, listed, notify
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ONE, Neg, Ref, Sum
from epispec.expression.walk import nodes
from epispec.frontend.version import Version
from epispec.literals.numbers import DASHES, read_number
from epispec.simulation.options import split
from epispec.syntax.pasted import pasted_numbers
from epispec.system.core import System
from epispec.system.expand import operations
from epispec.system.kinds import require_sound_batch
from epispec.system.parts import Quantity
from epispec.system.values import (
    find_element,
    find_given,
    row_count,
    start_values,
    with_numbers,
    without_value,
)

Vary: TypeAlias = str | Sequence[str] | Mapping[str, Any]

_UNIT = re.compile(r"(?<=[\d.)\s])(per\s+)?(hour|day|week|month|year)s?$")
_CHECKED_NUMBERS = 2_000_000
_LARGEST = 1e100  # a value beyond it goes through the checks of --set


@dataclass(frozen=True)
class Variation:
    """Either `span`, with perhaps a `count` of points, or listed `values`."""

    name: str  # of a whole quantity, or of one element
    quantity: Quantity
    span: tuple[float, float] | None = None
    count: int | None = None
    values: tuple[float, ...] = ()

    @property
    def elements(self) -> list[str]:
        return self.quantity.element_names() if self.name == self.quantity.name else [self.name]


def variations(version: Version, vary: Vary) -> list[Variation]:
    entries = (
        vary.items() if isinstance(vary, Mapping) else _entries([vary] if isinstance(vary, str) else vary)
    )
    found = [_variation(version, name, given) for name, given in entries]
    for position, one in enumerate(found):
        if any(one.name == earlier.name for earlier in found[:position]):
            raise fault("E520", f"{one.name} is varied twice", hint="keep one --vary for it")
    # An element's own values win over those of its whole quantity only if they come later.
    for position, one in enumerate(found):
        if any(one.name == earlier.quantity.name for earlier in found[:position]):
            message = f"varying all of {one.name} hides the element that is varied before it"
            raise fault("E520", message, hint=f"put --vary {one.name} first")
    return found


def _entries(texts: Iterable[str]) -> list[tuple[str, str | None]]:
    """Commas separate the values of `a=1,2`, but also the entries of `a,b` and of `a=0..1,b=0..1`."""
    entries: list[tuple[str, str | None]] = []
    for text in texts:
        values: str | None = None
        for part in split(str(text), ","):
            name, *given = split(part, "=")
            if not given and values is not None and ".." not in values:
                values = f"{values},{part}"
                entries[-1] = entries[-1][0], values
            elif not given and values is not None and re.match(r"[-+.\d]", part):
                why = "write decimals with a point, and nothing between thousands"
                raise _unreadable(entries[-1][0], f"{values},{part}", why)
            else:
                values = "=".join(given) if given else None
                entries.append((name, values))
    return entries


def _variation(version: Version, written: str, given: Any) -> Variation:
    if given is None and len(parts := split(written, ":")) == 2:
        written, given = parts[0], f":{parts[1]}"
    if re.match(r"[-+.\d]|$", written):
        raise fault("E520", f"--vary needs a name, not '{written}'", hint="write --vary beta=0.1..0.5")
    quantity, positions = find_given(version.system, written)
    if quantity.kind not in ("parameter", "compartment"):
        hint = "vary one of the parameters in its formula"
        raise fault(
            "E520", f"{quantity.name} is a {quantity.kind}, not a parameter or an initial value", hint=hint
        )
    name = quantity.element_at(positions)
    if given is None or isinstance(given, str):
        found = _from_text(version, name, quantity, given)
    else:
        found = Variation(name, quantity, values=_numbers(name, given))
    if quantity.kind == "compartment" and min(found.span or found.values) < 0:
        raise fault("E520", f"{name} can't start below 0", hint=f"write --vary {name}=0..100")
    return found


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    try:
        numbers = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise fault("E520", f"{name} needs a list of finite numbers", hint=f'write {{"{name}": [0.1, 0.2]}}')
    return tuple(numbers.tolist())


def _from_text(version: Version, name: str, quantity: Quantity, text: str | None) -> Variation:
    body, *counts = split(text or "", ":")
    if errors := [one for one in pasted_numbers(Source("--vary", body)) if one.severity == "error"]:
        raise SpecError(*errors)
    if len(counts) > 1 or (counts and not re.fullmatch(r"[0-9]{1,12}", counts[0])):
        raise _unreadable(name, text, "the number of points follows the range")
    count = int(counts[0]) if counts else None
    if count is not None and count < 2:
        raise _unreadable(name, text, "a range takes at least 2 points")
    if not body and (text is None or counts):
        if quantity.range is None:
            hint = f"write --vary {name}=0.1..0.5 with your own limits, or put 'in 0.1..0.5' after its value"
            raise fault("E521", f"{name} has no declared range", quantity.place, hint)
        return Variation(name, quantity, quantity.range, count)
    is_span = ".." in body
    parts = [part.strip() for part in body.split("..")] if is_span else split(body, ",")
    if "..." in body or not all(parts) or (len(parts) != 2 if is_span else counts):
        raise _unreadable(name, text)
    if unit := _UNIT.search(parts[-1]):  # 1..3 weeks
        parts = [part if _UNIT.search(part) else f"{part} {unit[0]}" for part in parts]
    numbers = tuple(_number(version, name, quantity, part) for part in parts)
    if not is_span:
        return Variation(name, quantity, values=numbers)
    if not 0 < numbers[1] - numbers[0] < math.inf:
        raise _unreadable(name, text, "a range goes from a lower value to a higher one")
    return Variation(name, quantity, (numbers[0], numbers[1]), count)


def _number(version: Version, name: str, quantity: Quantity, text: str) -> float:
    """A value as `--set` would take it."""
    if (number := read_number(text)) is not None and abs(number) < _LARGEST:
        return number
    if re.fullmatch(rf"[\d.]+\s*[-{DASHES}]\s*[\d.]+", text):
        raise _unreadable(name, text, "a range has two dots")
    changed = version.set_text([f"{name} = {text}"], "--vary")
    at = find_element(changed.draft.system, name)[1]
    values = start_values(changed.draft.system)[quantity.name][at]
    if np.isnan(values).any():  # it may read a calibrated value
        values = start_values(changed.system)[quantity.name][at]
    if not np.isfinite(values).all() or np.ptp(values) > 0:
        raise _unreadable(name, text, "each value must come to one number")
    return float(np.ravel(values)[0]) / quantity.factor


def _unreadable(name: str, text: str | None, why: str = "") -> SpecError:
    hint = f"write {name}=0.1..0.5 for a range, {name}=0.1..0.5:21 for 21 points, or {name}=0.1,0.2,0.4"
    return fault("E520", f"can't read --vary {name}={text}" + (f": {why}" if why else ""), hint=hint)


def in_model_time(system: System, declared: Mapping[str, Array]) -> dict[str, Array]:
    factors = {name: find_element(system, name)[0].factor for name in declared}
    return {
        name: values if factors[name] == 1 else values * factors[name] for name, values in declared.items()
    }


def with_values_for(system: System, values: Mapping[str, Array]) -> System:
    """A parameter that is varied needs no value of its own: lend it one."""
    lacking = {
        parameter.name for parameter in without_value(system, [q.ref for q in system.parameters.values()])
    }
    lent = {
        name: float(np.median(given))
        for name, given in values.items()
        if find_element(system, name)[0].name in lacking
    }
    return with_numbers(system, lent) if lent else system


def share_names(system: System) -> set[str]:
    """The parameters that `1 - p` in a flow or a value shows to be at most 1."""
    formulas = [one for quantity in system.quantities.values() for one in quantity.formulas]
    shares: set[str] = set()
    for node in nodes([*formulas, *(flow.rate for flow in system.flows)]):
        if isinstance(node, Sum) and [term for term in node.terms if not isinstance(term, Neg)] == [ONE]:
            taken = [term.operand for term in node.terms if isinstance(term, Neg)]
            shares.update(one.name for one in taken if isinstance(one, Ref))
    return shares


def described(declared: Mapping[str, Array], row: int) -> str:
    """`beta = 0.5 and gamma = 0.1`."""
    return listed([f"{name} = {values[row]:.6g}" for name, values in declared.items()], most=4)


def check_varied(system: System, values: Mapping[str, Array]) -> None:
    """Refuse impossible values, and warn of a negative rate.

    A range can take a rate below 0, as `1 - p` goes, and the numbers would still look sensible.
    """
    require_sound_batch(system, values)
    rows = row_count(values)
    cost = operations(system) + sum(quantity.size for quantity in system.quantities.values())
    picked = np.linspace(0, rows - 1, min(rows, 2 + _CHECKED_NUMBERS // cost)).astype(int)
    some = {name: column[picked] for name, column in values.items()}
    evaluate = Evaluator(start_values(system, some))
    for flow in (flow for flow in system.flows if flow.source):
        rate = evaluate(flow.rate, [loop.variable for loop in flow.loops])
        if (
            rate.ndim > len(flow.loops)
            and (negative := (rate < -1e-12).reshape(len(rate), -1).any(axis=1)).any()
        ):
            declared = {name: x / find_element(system, name)[0].factor for name, x in some.items()}
            message = (
                f"the flow {flow.label} has a negative rate for {described(declared, int(negative.argmax()))}"
            )
            notify(
                "W522",
                message,
                flow.place,
                "narrow the ranges with --vary, or cut a prior off with a range: results there mean nothing",
            )
            return
