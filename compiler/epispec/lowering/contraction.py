"""Ordering the work in indexed statements, so that nothing is computed in more loops than it needs.

`sum(beta * C[a, b] * I[b] / N[b] for b in age)` becomes one pass for `I / N`, one product of a matrix and
a vector, and a multiplication by `beta`. What is constant between stops moves out of the routine altogether.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce

from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Index, Ref
from epispec.expression.walk import flattened, fold, free_variables, nodes
from epispec.lowering.program import Memory, Statement, assign
from epispec.system.parts import loops_over

_MOST_FACTORS = 16  # products that share their factors would multiply out without end
_MOST_TERMS = 64  # in one statement, so that a long routine can be compiled in pieces
_LARGEST_CONSTANT = 4_000_000


class Contractor:
    """Rewrites the statements of one routine. Afterwards a sum over an index is always a whole value, and
    no subscript leaves its index.

    `fixed` tells what can be computed in `constants` instead. Without it no formula is regrouped, so that
    tests round alike in every routine.
    """

    def __init__(self, memory: Memory, fixed: Callable[[Expr], bool] | None = None) -> None:
        self._memory, self._fixed_leaf = memory, fixed
        self.constants: list[Statement] = []
        self._statements: list[Statement] = []
        self._variables: dict[Expr, dict[str, Index]] = {}
        self._fixedness: dict[Expr, bool] = {}
        self._regrouped: dict[Expr, Expr] = {}
        self._hoisted: dict[tuple[str, ...], dict[Expr, Expr]] = {}
        self._stored: dict[tuple[Expr, tuple[str, ...]], Ref] = {}

    def routine(self, statements: Iterable[Statement]) -> list[Statement]:
        for statement in statements:
            value = fold(statement.value, self._regroup, self._regrouped)
            own = [loop.variable for loop in statement.loops]
            summed = [node.variable for node in nodes([value]) if isinstance(node, n.SumOver)]
            order = (*dict.fromkeys(name for name in reversed(summed) if name not in own), *own)
            value = self._hoist(value, order)
            if value.children and (self._fixed(value) or len(self._free(value)) < len(own)):
                value = self._store(value, order)
            self._statements.append(statement._replace(value=value))
        return self._statements

    def _free(self, node: Expr) -> dict[str, Index]:
        return self._variables[node] if node in self._variables else free_variables(node, self._variables)

    def _fixed(self, node: Expr) -> bool:
        leaf = self._fixed_leaf
        if leaf is None:
            return False
        return fold(node, lambda part, inner: all(inner) if inner else leaf(part), self._fixedness)

    def _regroup(self, node: Expr, children: list[Expr]) -> Expr:
        node = node.rebuilt(children) if tuple(children) != node.children else node
        match node:
            case n.SumOver(variable, index, body):
                inside, outside = _split(_factors(body), lambda factor: variable in self._free(factor))
                total = n.SumOver(variable, index, self._product(inside)) if inside else n.Num(index.size)
                return self._product([*outside, total])
            case n.Div(numerator, denominator, guarded) if self._free(numerator).keys() - self._free(
                denominator
            ):
                below = self._free(denominator).keys()
                inside, outside = _split(
                    _factors(numerator), lambda factor: self._free(factor).keys() == below
                )
                if inside:
                    return self._product([*outside, n.Div(self._product(inside), denominator, guarded)])
            case n.Product() if self._fixed_leaf:
                return self._product(_factors(node))
            case n.Sum(terms) if self._fixed_leaf:
                return n.add(*(n.add(*group) for group in self._groups(terms)))
        return node

    def _product(self, factors: Sequence[Expr]) -> Expr:
        groups = self._groups(factors)
        groups.sort(key=lambda group: (not self._fixed(group[0]), len(self._free(group[0]))))
        return reduce(n.multiply, (n.multiply(*group) for group in groups))

    def _groups(self, parts: Sequence[Expr]) -> list[list[Expr]]:
        """Parts that vary alike. Those that vary with everything stay apart, as there is nothing to gain."""
        every = {variable for part in parts for variable in self._free(part)}
        groups: dict[object, list[Expr]] = {}
        for position, part in enumerate(parts):
            fixed, variables = self._fixed(part), frozenset(self._free(part))
            groups.setdefault((fixed, variables) if fixed or variables != every else position, []).append(
                part
            )
        return list(groups.values())

    def _hoist(self, value: Expr, order: tuple[str, ...]) -> Expr:
        def visit(node: Expr, children: list[Expr]) -> Expr:
            if isinstance(node, Ref) and node.subscripts:
                return self._readable(node, order)
            if not children:
                return node
            fixed, count = self._fixed(node), len(self._free(node))
            stored = [
                self._store(child, order)
                if child.children and (len(self._free(child)) < count or (not fixed and self._worth(child)))
                else child
                for child in children
            ]
            while isinstance(node, n.Sum) and len(stored) > _MOST_TERMS:
                parts = (stored[first : first + _MOST_TERMS] for first in range(0, len(stored), _MOST_TERMS))
                stored = [self._store(n.add(*part), order) for part in parts]
            node = node.rebuilt(stored) if tuple(stored) != node.children else node
            return self._store(node, order) if isinstance(node, n.SumOver) else node

        return fold(value, visit, self._hoisted.setdefault(order, {}))

    def _worth(self, node: Expr) -> bool:
        size = math.prod(index.size for index in self._free(node).values())
        return self._fixed(node) and size <= _LARGEST_CONSTANT

    def _readable(self, ref: Ref, order: tuple[str, ...]) -> Ref:
        """A copy with zeros past the ends of its indices, or one that the inner loop can read straight on."""
        shifted = any(subscript.variable and subscript.offset for subscript in ref.subscripts)
        across = bool(order) and any(subscript.variable == order[-1] for subscript in ref.subscripts[:-1])
        return self._store(ref, order) if shifted or (across and self._fixed(ref)) else ref

    def _store(self, value: Expr, order: tuple[str, ...]) -> Ref:
        free = self._free(value)
        variables = tuple(variable for variable in order if variable in free)
        if (value, variables) not in self._stored:
            array = self._memory.temporary({variable: free[variable] for variable in variables})
            self._stored[value, variables] = array
            self._fixedness[array] = self._fixed(value)
            statement = assign(array, value)
            if isinstance(value, Ref):
                statement = statement._replace(loops=loops_over(array, value))
            (self.constants if self._fixed(value) else self._statements).append(statement)
        return self._stored[value, variables]


def _factors(product: Expr) -> list[Expr]:
    return flattened(product, n.Product, _MOST_FACTORS)


def _split(parts: Sequence[Expr], test: Callable[[Expr], bool]) -> tuple[list[Expr], list[Expr]]:
    return [part for part in parts if test(part)], [part for part in parts if not test(part)]
