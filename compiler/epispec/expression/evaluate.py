"""Formulas to numbers, with NumPy.

A quantity's array has its indices as its last axes. Any axes before those are a batch (runs, times),
and broadcast. A fault gives NaN or infinity, never an exception.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import chain
from operator import eq, ge, gt, le, lt, ne
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.mixing import Mixed, Terms
from epispec.expression.series import value_at
from epispec.expression.walk import fold

Array = NDArray[np.float64]
Past = Callable[[Any, Any], Any]

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {"<": lt, "<=": le, ">": gt, ">=": ge, "==": eq, "!=": ne}


class _Field(NamedTuple):
    """An array whose last axes belong to `variables`."""

    array: Any
    variables: tuple[str, ...] = ()

    def over(self, variables: tuple[str, ...]) -> Any:
        if variables == self.variables:
            return self.array
        array = np.asarray(self.array)
        batch = array.ndim - len(self.variables)
        order = [batch + self.variables.index(name) for name in variables if name in self.variables]
        spread = (slice(None) if name in self.variables else None for name in variables)
        return array.transpose([*range(batch), *order])[(..., *spread)]


class Evaluator:
    """Evaluates formulas at one state, and remembers the subexpressions that they share.

    `values` maps a name to its array, and may gain names between calls. `initial` gives `initial(x)`
    and defaults to `values`; `rises` gives `new(x)`; `given` has each node for Rt(), R0() or S*.
    At time 0 a delay reads the present; at another, `past` must make something of its value and its length.
    """

    def __init__(
        self,
        values: Mapping[str, ArrayLike],
        time: ArrayLike = 0.0,
        initial: Mapping[str, ArrayLike] | None = None,
        rises: Mapping[str, ArrayLike] | None = None,
        given: Mapping[n.Expr, ArrayLike] | None = None,
        past: Past | None = None,
    ) -> None:
        self._values = values
        self._time = np.asarray(time, dtype=float)
        self._initial = values if initial is None else initial
        self._rises = rises or {}
        self._given, self._past = given or {}, past
        self._memo: dict[n.Expr, _Field] = {}

    def __call__(self, expr: n.Expr, variables: Sequence[str] = ()) -> Array:
        """Its value, with one last axis for each of `variables`, of length 1 where it doesn't vary."""
        field = self._memo.get(expr)
        if field is None:
            with np.errstate(all="ignore"):
                field = fold(expr, self._visit, self._memo)
        return np.asarray(field.over(tuple(variables)), dtype=float)

    def _visit(self, node: n.Expr, fields: list[_Field]) -> _Field:
        if not fields:
            return self._leaf(node)
        arrays, named = zip(*fields, strict=True)
        if variables := tuple(dict.fromkeys(chain(*named))) if any(named) else ():
            arrays = tuple(field.over(variables) for field in fields)
        if isinstance(node, n.Delayed) and (self._past or not self._time.any()):
            value, lag = np.broadcast_arrays(*arrays)
            return _Field(self._past(value, lag) if self._past else value, variables)
        if isinstance(node, Mixed):
            weights = np.asarray(self._values[node.weights])[node.entries]
            return _Field((weights * arrays[0]).sum(axis=-1))
        if not isinstance(node, n.SumOver):
            return _Field(apply(node, arrays), variables)
        if node.variable not in variables:
            return _Field(arrays[0] * node.index.size, variables)
        total = arrays[0].sum(axis=variables.index(node.variable) - len(variables))
        return _Field(total, tuple(name for name in variables if name != node.variable))

    def _leaf(self, node: n.Expr) -> _Field:
        match node:
            case n.Num(value):
                return _Field(np.float64(value))
            case n.Ref():
                return _read(self._values, node)
            case n.Initial(ref):
                return _read(self._initial, ref)
            case n.Rise(ref):
                return _read(self._rises, ref)
            case n.Time():
                return _Field(self._time)
            case n.Pi():
                return _Field(np.float64(np.pi))
            case n.Series():
                return _Field(value_at(node, self._time))
            case n.Level(n.Subscript(index, None, offset)):
                return _Field(np.float64(index.first + offset))
            case n.Level(n.Subscript(index, str(variable), offset)):
                return _Field(np.arange(index.size, dtype=float) + index.first + offset, (variable,))
            case n.Reproduction() | n.Starred():
                return _Field(np.asarray(self._given[node], dtype=float))
        raise n.UnknownNode(node)


def _read(values: Mapping[str, ArrayLike], ref: n.Ref) -> _Field:
    array = np.asarray(values[ref.name], dtype=float)
    if not ref.subscripts:
        return _Field(array)
    variables = tuple(dict.fromkeys(s.variable for s in ref.subscripts if s.variable is not None))
    if len(variables) == len(ref.subscripts) and not any(s.offset for s in ref.subscripts):
        return _Field(array, variables)
    picks, inside = [], np.True_
    for s in ref.subscripts:
        along = 0 if s.variable is None else _Field(np.arange(s.index.size), (s.variable,)).over(variables)
        positions = along + s.offset
        picks.append(np.clip(positions, 0, s.index.size - 1))
        inside = inside & (picks[-1] == positions)
    return _Field(np.where(inside, array[(..., *picks)], 0.0), variables)


def apply(node: n.Expr, arrays: Sequence[Any]) -> Any:
    match node:
        case n.Sum():
            return reduce(np.add, arrays)
        case n.Product() | n.Logic("and"):
            return reduce(np.multiply, arrays)
        case n.Neg():
            return -arrays[0]
        case n.Div(_, _, guarded):
            quotient = np.divide(*arrays)
            return np.where(arrays[1] == 0, 0.0, quotient) if guarded else quotient
        case n.Power():
            return np.power(*arrays)
        case n.Call():
            function = getattr(np, built_in(node).numpy)
            return reduce(function, arrays) if built_in(node).chooses else function(*arrays)
        case n.Compare(operator):
            return COMPARISONS[operator](*arrays) * 1.0
        case n.Logic("or"):
            return reduce(np.maximum, arrays)
        case n.Logic("not"):
            return 1.0 - arrays[0]
        case n.If():
            return np.where(arrays[0] != 0, arrays[1], arrays[2])
        case Terms():
            return np.stack(np.broadcast_arrays(*arrays), axis=-1)
    raise n.UnknownNode(node)
