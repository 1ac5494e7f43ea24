"""Finding the matrices in an indexed model: the weights of its sums, and the rates of its travel."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr, Index, Ref, Subscript
from epispec.expression.renaming import renamed
from epispec.expression.walk import fold, free_variables
from epispec.system.core import System
from epispec.system.parts import Piece, Quantity
from epispec.system.values import quantity_value

_FEWEST_LEVELS = 3
_MOST_FACTORS = 32  # products that share their factors would multiply out without end


class Weighted(Expr):
    """What becomes a Mixed. `row` lacks the array's last subscript, which is the variable of `terms`."""

    row: Expr
    terms: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.row, self.terms)

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Weighted(children[0], children[1])


class Listed(n.SumOver):
    """The terms of a Weighted: its variable runs through them, and they are not added."""

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Listed(self.variable, self.index, children[0])


class _Factor(NamedTuple):
    formula: Expr
    divides: bool = False
    guarded: bool = False


class Weights:
    """Rewrites the sums of one System, and keeps an array for each matrix that it finds."""

    def __init__(self, system: System) -> None:
        self._system = system
        self._arrays: dict[tuple[Expr, tuple[Subscript, ...]], Quantity] = {}
        self._free: dict[Expr, dict[str, Index]] = {}
        self._constant: dict[Expr, bool] = {}
        self._rewritten: dict[Expr, Expr] = {}
        # The square matrices that change, as `home + open * work` does in a lockdown. Their parts may not.
        self.opened: dict[str, tuple[tuple[str, ...], Expr]] = {}
        self.constants = set(system.parameters)
        for name, quantity in system.definitions.items():
            if quantity.kind == "definition" and all(map(self.is_constant, quantity.formulas)):
                self.constants.add(name)
            elif (
                quantity.kind == "definition"
                and quantity.value
                and len({*quantity.indices}) < len(quantity.indices)
            ):
                self.opened[name] = quantity.pieces[0].variables, quantity.value

    @property
    def arrays(self) -> dict[str, Quantity]:
        return {array.name: array for array in self._arrays.values()}

    def is_constant(self, formula: Expr) -> bool:
        def visit(node: Expr, inner: list[bool]) -> bool:
            if isinstance(node, Ref):
                return node.name in self.constants
            if not inner:
                return isinstance(node, n.Num | n.Pi | n.Level | n.Initial)
            return all(inner) and not isinstance(node, n.Delayed)

        return fold(formula, visit, self._constant)

    def positive(self, formula: Expr, variables: Sequence[str]) -> Array:
        """Where a constant is above 0 for arbitrary positive parameters, as in the rules of structure."""
        values = self._arbitrary(formula, variables)
        return np.asarray(np.isfinite(values) & (values > 0))

    @cached_property
    def _arbitrary(self) -> Evaluator:
        initial = {name: arbitrary(name, each.shape) for name, each in self._system.quantities.items()}
        values = dict(initial)
        evaluate = Evaluator(values, initial=initial)
        for name, quantity in self._system.definitions.items():
            if name in self.constants:
                values[name] = quantity_value(quantity, evaluate)
        return evaluate

    def array(self, formula: Expr, variables: dict[str, Index]) -> str:
        """The name of an array of this formula, with an axis for each of the variables."""
        subscripts = tuple(Subscript(index, variable) for variable, index in variables.items())
        if (formula, subscripts) not in self._arrays:
            name, pieces = f"weights {len(self._arrays) + 1}", (Piece(subscripts, formula),)
            self._arrays[formula, subscripts] = Quantity(name, "array", tuple(variables.values()), pieces)
        return self._arrays[formula, subscripts].name

    def variables(self, formula: Expr) -> dict[str, Index]:
        return free_variables(formula, self._free)

    def rewritten(self, formula: Expr) -> Expr:
        """With a Weighted for each sum that is a constant matrix times a vector."""
        return fold(formula, self._visit, self._rewritten)

    def _visit(self, node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, Ref) and node.name in self.opened and not any(s.offset for s in node.subscripts):
            variables, formula = self.opened[node.name]
            return self.rewritten(renamed(formula, dict(zip(variables, node.subscripts, strict=True))))
        if not isinstance(node, n.SumOver) or node.index.size < _FEWEST_LEVELS:
            return node.rebuilt(children) if tuple(children) != node.children else node
        parts = [self._contracted(node, factors) for factors in self._products(children[0], node.variable)]
        return n.add(*filter(None, parts)) if all(parts) else node.rebuilt(children)

    def _products(self, body: Expr, variable: str) -> list[list[_Factor]]:
        """The body as one product; or as several, if it has a bracket with a matrix in each of its terms."""
        factors = _factors(body)
        for place, (formula, divides, _) in enumerate(factors):
            if isinstance(formula, n.Sum) and not divides and not self.is_constant(formula):
                terms = [_factors(term) for term in formula.terms]
                if all(any(self._is_matrix(x.formula, variable) for x in term) for term in terms):
                    return [[*factors[:place], *term, *factors[place + 1 :]] for term in terms]
        return [factors]

    def _is_matrix(self, formula: Expr, variable: str) -> bool:
        variables = self.variables(formula)
        return variable in variables and len(variables) > 1 and self.is_constant(formula)

    def _contracted(self, whole: n.SumOver, factors: list[_Factor]) -> Expr | None:
        variable = whole.variable
        outside = [x for x in factors if variable not in self.variables(x.formula)]
        inside = [x for x in factors if x not in outside]
        varying = {v for x in inside if not self.is_constant(x.formula) for v in self.variables(x.formula)}
        matrix = [x for x in inside if not self.variables(x.formula).keys() <= {variable, *varying}]
        if not matrix:
            return None
        weight, term = _product(matrix), _product([x for x in inside if x not in matrix])
        rows = {name: index for name, index in self.variables(weight).items() if name != variable}
        if not self.positive(weight, [*rows, variable]).all():  # the zeros are part of the structure
            return None
        name = self.array(weight, rows | {variable: whole.index})
        row = Ref(name, tuple(Subscript(index, own) for own, index in rows.items()))
        return _product([*outside, _Factor(Weighted(row, Listed(variable, whole.index, term)))])


def arbitrary(name: str, shape: tuple[int, ...], draw: int = 0) -> Array:
    """Positive values that stand in no relation to one another, and are the same on every run."""
    return np.asarray(np.random.default_rng([zlib.crc32(name.encode()), draw]).uniform(0.1, 0.4, shape))


def _factors(product: Expr) -> list[_Factor]:
    factors: list[_Factor] = []
    waiting = [_Factor(product)]
    while waiting:
        factor = waiting.pop()
        match None if factor.divides or len(factors) + len(waiting) > _MOST_FACTORS else factor.formula:
            case n.Product(parts):
                waiting += map(_Factor, reversed(parts))
            case n.Div(top, bottom, guarded):
                waiting += [_Factor(bottom, True, guarded), _Factor(top)]
            case n.Neg(operand):
                waiting += [_Factor(operand), _Factor(n.Num(-1))]
            case _:
                factors.append(factor)
    return factors


def _product(factors: Sequence[_Factor]) -> Expr:
    below = [(formula, guarded) for formula, divides, guarded in factors if divides]
    return n.quotient((factor.formula for factor in factors if not factor.divides), below)
