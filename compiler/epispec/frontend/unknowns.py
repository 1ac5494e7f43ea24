"""What `calibrate` and `start at` give to names: numbers if they are solved, or else unknowns."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from epispec.diagnostics import fault
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr, Index, Num, Ref
from epispec.expression.walk import free_variables
from epispec.frontend.assignments import rescaled
from epispec.frontend.scope import Scope
from epispec.frontend.segments import Request
from epispec.syntax import tree
from epispec.system.parts import Piece, Quantity, overlap

Solution = Mapping[str, Array]  # by the name of each unknown


class Unknown(NamedTuple):
    ref: Ref  # what it gives a value
    before: Quantity  # as that was
    is_factor: bool = False  # of elements that differ, and keep their ratios


def calibrated(scope: Scope, request: Request, solution: Solution) -> dict[str, Unknown]:
    unknowns: dict[str, Unknown] = {}
    for line in request.lines:
        quantity, ref = _parameter(scope, line, [unknown.ref for unknown in unknowns.values()])
        name = request.unknown(line)
        value: Expr = Num(float(solution[name])) if name in solution else _declared(scope, name, line, ())
        is_uniform = not quantity.pieces or (quantity.value and not free_variables(quantity.value))
        is_factor = not is_uniform and any(s.variable for s in ref.subscripts)
        pieces = rescaled(quantity, ref, value, line.name) if is_factor else (Piece(ref.subscripts, value),)
        kept = () if all(s.variable for s in ref.subscripts) else quantity.pieces
        scope.quantities[ref.name] = replace(quantity, pieces=kept + pieces, cite="")
        unknowns[name] = Unknown(ref, quantity, is_factor)
    return unknowns


def started(scope: Scope, request: Request, names: Iterable[str], solution: Solution) -> dict[str, Unknown]:
    assert request.start
    unknowns = {}
    for quantity in (scope.quantities[name] for name in names):
        name, own = request.unknown(quantity.name), quantity.ref.subscripts
        value: Expr | Array
        if name in solution:
            value = solution[name] if own else Num(float(solution[name]))
        else:
            value = _declared(scope, name, request.start, quantity.indices)
        scope.quantities[quantity.name] = replace(quantity, pieces=(Piece(own, value),))
        unknowns[name] = Unknown(quantity.ref, quantity)
    return unknowns


def _declared(
    scope: Scope, name: str, line: tree.Calibrate | tree.StartAt, indices: tuple[Index, ...]
) -> Ref:
    scope.quantities[name] = Quantity(name, "parameter", indices, place=line.place)
    return scope.quantities[name].ref


def _parameter(scope: Scope, line: tree.Calibrate, others: list[Ref]) -> tuple[Quantity, Ref]:
    quantity = scope.quantity(line.name)
    if quantity.kind != "parameter":
        message = f"{quantity.name} is a {quantity.kind}, and only a parameter can be calibrated"
        raise fault("E023", message, line.name.place, "put a parameter in its formula, and calibrate that")
    ref = scope.ref(line.name, {}) if line.name.children else quantity.ref
    if all(s.variable for s in ref.subscripts):
        ref = quantity.ref
    if any(overlap(ref, other) for other in others):
        hint = "each target needs a parameter of its own; to try another value, put the line in a variant"
        raise fault("E020", f"{line.name.place.text} is calibrated twice", line.name.place, hint)
    return quantity, ref
