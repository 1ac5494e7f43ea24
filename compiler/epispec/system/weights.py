"""Finding the matrices in an indexed model: the weights of its sums, and the rates of its travel."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ONE, ZERO, Expr, Index, Ref, Subscript
from epispec.expression.renaming import renamed
from epispec.expression.terms import factors_of
from epispec.expression.walk import fold, free_variables, mentions, nodes
from epispec.system.core import System
from epispec.system.expand import in_levels_alone
from epispec.system.parts import Piece, Quantity
from epispec.system.values import quantity_value

_FEWEST_LEVELS, _LONG_SUM = 3, 32
_ONLY_ROW = Index("only row", ("1",))
_MOST_FACTORS, _MOST_PRODUCTS = 32, 16  # products that share their factors would multiply out without end


class Weighted(Expr):
    """What becomes a Mixed. `row` lacks the array's last subscript, which is the variable of `terms`."""

    row: Expr
    terms: Expr
    children = n.parts("row", "terms")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Weighted(children[0], children[1])


class Listed(n.SumOver):
    """The terms of a Weighted: its variable runs through them, and they are not added."""

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Listed(self.variable, self.index, children[0])


class _Product(NamedTuple):
    """It is 0 unless all its `tests` hold."""

    above: list[Expr]
    below: list[tuple[Expr, bool]]
    tests: list[Expr]

    @staticmethod
    def of(formula: Expr, *tests: Expr) -> _Product:
        return _Product(*factors_of(formula, signs=True, most=_MOST_FACTORS), list(tests))

    @property
    def formulas(self) -> list[Expr]:
        return [*self.above, *(divisor for divisor, _ in self.below), *self.tests]

    @property
    def formula(self) -> Expr:
        return self.times(ONE)

    def times(self, last: Expr) -> Expr:
        result = n.quotient([*self.above, last], self.below)
        return n.If(n.all_of(*self.tests), result, ZERO) if self.tests else result

    def split(self, chosen: Callable[[Expr], bool]) -> tuple[_Product, _Product]:
        """The chosen factors and tests, and the others."""
        one, other = (
            _Product(
                [x for x in self.above if chosen(x) == own],
                [(x, guarded) for x, guarded in self.below if chosen(x) == own],
                [x for x in self.tests if chosen(x) == own],
            )
            for own in (True, False)
        )
        return one, other


class Weights:
    """Rewrites the sums of one System, and keeps an array for each matrix that it finds.

    With `even`, a long sum of compartments that has no matrix, as in proportionate mixing, has a row of ones.
    """

    def __init__(self, system: System, even: bool = False) -> None:
        self._system, self._even = system, even
        self._arrays: dict[tuple[Expr, tuple[Subscript, ...]], Quantity] = {}
        self._free: dict[Expr, dict[str, Index]] = {}
        self._constant: dict[Expr, bool] = {}
        self._rewritten: dict[Expr, Expr] = {}
        self.supports: dict[str, NDArray[np.bool_]] = {}  # of a sum's array: where it isn't 0 by structure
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

    def changes_as_one(self, rate: Expr) -> bool:
        """Whether it is constant, but for factors in `t` that are the same at every level, as a ban is."""
        system = self._system
        changing = [x for x in _Product.of(rate).formulas if not self.is_constant(x)]
        is_level = not any(map(self.variables, changing))
        return is_level and all(
            x in self.constants or x in system.definitions for x in system.reach(changing)
        )

    def positive(self, formula: Expr, variables: Sequence[str]) -> Array:
        """Where a constant is above 0 for arbitrary positive parameters, as in the rules of structure."""
        values = self._arbitrary(formula, variables)
        return np.asarray(np.isfinite(values) & (values > 0))

    @cached_property
    def _arbitrary(self) -> Evaluator:
        return self._evaluator(lambda each: arbitrary(each.name, each.shape), quantity_value)

    @cached_property
    def _where_not_zero(self) -> Evaluator:
        """For a `_support`. A parameter counts everywhere, whatever its value."""
        return self._evaluator(
            lambda each: np.ones(each.shape),
            lambda each, evaluate: 1.0 * (quantity_value(each.rewritten(_support), evaluate) != 0),
        )

    def _evaluator(
        self, given: Callable[[Quantity], Array], derived: Callable[[Quantity, Evaluator], Array]
    ) -> Evaluator:
        """Each name has a `given` value, but for the constant definitions, which are `derived` in order."""
        initial = {name: given(each) for name, each in self._system.quantities.items()}
        values = dict(initial)
        evaluate = Evaluator(values, initial=initial)
        for name, quantity in self._system.definitions.items():
            if name in self.constants:
                values[name] = derived(quantity, evaluate)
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
        products = self._products(children[0], node.variable)
        if self._is_even(node) or any(self._has_matrix(product, node.variable) for product in products):
            parts = [self._contracted(node, product) for product in products]
            if all(parts):
                return n.add(*filter(None, parts))
        return node.rebuilt(children)

    def _is_even(self, total: n.SumOver) -> bool:
        if not self._even or total.index.size < _LONG_SUM or self.variables(total):
            return False
        if not any(isinstance(node, n.Product | n.Div) for node in nodes([total])):
            return False  # a plain sum is quick as it is, and Rt must see it as a total
        return not all(x in self.constants or x in self._system.populations for x in mentions(total))

    def _products(self, body: Expr, variable: str) -> list[_Product]:
        """The body as a sum of products. A bracket or an `if` that holds a matrix is multiplied out."""
        found: list[_Product] = []
        waiting = [_Product.of(body)]
        while waiting:
            above, below, tests = product = waiting.pop()
            for place, formula in enumerate(above):
                if self.is_constant(formula) or len(found) + len(waiting) > _MOST_PRODUCTS:
                    continue
                cases = _cases(formula)
                if any(self._has_matrix(case, variable) for case in cases):
                    before, after = above[:place], above[place + 1 :]
                    waiting += [
                        _Product(before + x.above + after, x.below + below, tests + x.tests)
                        for x in reversed(cases)
                    ]
                    break
            else:
                found.append(product)
        return found

    def _has_matrix(self, product: _Product, variable: str) -> bool:
        return any(self._is_matrix(node, variable) for node in nodes(product.formulas))

    def _is_matrix(self, formula: Expr, variable: str) -> bool:
        variables = self.variables(formula)
        return variable in variables and len(variables) > 1 and self.is_constant(formula)

    def _contracted(self, whole: n.SumOver, product: _Product) -> Expr | None:
        """None if no constant matrix holds all that the row has to do with each term."""
        variable = whole.variable
        outside, inside = product.split(lambda x: variable not in self.variables(x))
        varying = {v for x in inside.formulas if not self.is_constant(x) for v in self.variables(x)}
        vector, matrix = inside.split(lambda x: self.variables(x).keys() <= {variable, *varying})
        if not matrix.formulas and self._has_matrix(vector, variable):
            return None
        weight = matrix.formula
        rows = {name: index for name, index in self.variables(weight).items() if name != variable}
        axes = (rows or {_ONLY_ROW.name: _ONLY_ROW}) | {variable: whole.index}
        values = self._arbitrary(weight, list(axes))
        if not (np.isfinite(values) & (values >= 0)).all():
            return None
        name = self.array(weight, axes)
        support = self._where_not_zero(_support(weight), list(axes))
        self.supports[name] = np.broadcast_to(support != 0, [index.size for index in axes.values()])
        row = Ref(
            name, tuple(Subscript(index, own) for own, index in rows.items()) or (Subscript(_ONLY_ROW, None),)
        )
        return outside.times(Weighted(row, Listed(variable, whole.index, vector.formula)))


def _support(constant: Expr) -> Expr:
    """A formula that is 0 only where this one is for all values of the parameters, and otherwise positive."""

    def visit(node: Expr, inner: list[Expr]) -> Expr:
        match node:
            case _ if in_levels_alone(node):
                return n.Compare("!=", node, ZERO)
            case Ref() | n.Initial() | n.Sum() | n.Product() | n.SumOver():
                return node.rebuilt(inner)
            case n.Div() | n.Neg():
                return inner[0]
            case n.If(condition):
                return n.If(condition, *inner[1:]) if in_levels_alone(condition) else n.add(*inner[1:])
        return ONE

    return fold(constant, visit)


def _cases(formula: Expr) -> list[_Product]:
    """The terms of a sum, or the branches of an `if` that aren't 0. Anything else has none."""
    if isinstance(formula, n.If):
        tests = (formula.condition, n.Logic("not", (formula.condition,)))
        branches = zip(formula.children[1:], tests, strict=True)
        return [_Product.of(branch, test) for branch, test in branches if branch is not ZERO]
    return list(map(_Product.of, formula.terms)) if isinstance(formula, n.Sum) else []


def arbitrary(name: str, shape: tuple[int, ...], draw: int = 0) -> Array:
    """Positive values that stand in no relation to one another, and are the same on every run."""
    return np.asarray(np.random.default_rng([zlib.crc32(name.encode()), draw]).uniform(0.1, 0.4, shape))
