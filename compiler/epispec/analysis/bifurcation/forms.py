"""The second and third derivatives of the equations along given directions, and where they have none."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from epispec.dynamics.field import Field
from epispec.expression import nodes as n
from epispec.expression.derivative import pulled_back
from epispec.expression.evaluate import Array
from epispec.expression.functions import ties
from epispec.expression.tape import Tape
from epispec.expression.walk import fold, nodes
from epispec.lowering.switches import cuts
from epispec.system.core import remembered

Vector = NDArray[np.complex128]


class Forms:
    """B(u, v) and C(u, v, w) of the Taylor series f(x + u) = f + J u + B(u, u)/2 + C(u, u, u)/6 + ..."""

    def __init__(self, field: Field) -> None:
        inputs, formulas = [*field.refs, *field.leaves], field.derivatives
        self._tapes: dict[int, Tape] = {}
        for order in (1, 2, 3):
            direction: dict[n.Expr, n.Expr] = {
                ref: n.Ref(f"direction {order} {row}") for row, ref in enumerate(field.refs)
            }
            inputs, formulas = [*inputs, *direction.values()], _along(formulas, direction)
            self._tapes[order] = Tape(inputs, formulas)

    def __call__(self, state: Array, constants: Array, *directions: Vector | Array) -> Vector:
        """It is linear in each direction, so complex ones are taken apart."""
        choices = list(itertools.product((False, True), repeat=len(directions)))
        columns = [
            np.concatenate(
                [state, constants, *(x.imag if i else x.real for x, i in zip(directions, each, strict=True))]
            )
            for each in choices
        ]
        values = self._tapes[len(directions)](np.array(columns).T)
        with np.errstate(invalid="ignore"):
            total: Vector = values @ np.array([1j ** sum(each) for each in choices])
        return total


def forms_of(field: Field) -> Forms:
    return remembered(field.system.cache, ("forms", field), lambda: Forms(field))


def _along(formulas: Sequence[n.Expr], direction: Mapping[n.Expr, n.Expr]) -> list[n.Expr]:
    def visit(node: n.Expr, inner: list[n.Expr]) -> n.Expr:
        if all(slope is n.ZERO for slope in inner):
            return direction.get(node, n.ZERO)
        pairs = zip(pulled_back(node, n.ONE), inner, strict=True)
        return n.add(*(share * slope for share, slope in pairs if slope is not n.ZERO))

    memo: dict[n.Expr, n.Expr] = {}
    return [fold(formula, visit, memo) for formula in formulas]


def switches(field: Field, wanted: Callable[[n.Expr], bool]) -> list[n.Expr]:
    """Formulas that are constant in pieces, and change where a `wanted` node has a corner or a jump."""
    rough = (node for node in nodes(term.amount for term in field.flows) if ties(node) and wanted(node))
    return list(dict.fromkeys(switch for node in rough for switch, _ in cuts(node)))


def narrowed(sides: Callable[[Array], Array], low: Array, high: Array, halvings: int) -> tuple[Array, Array]:
    """Pairs of points with a switch between them, along the last axis, brought together by bisection."""
    before = sides(low)
    for _ in range(halvings):
        middle = (low + high) / 2
        same = (sides(middle) == before).all(axis=0)
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return low, high
