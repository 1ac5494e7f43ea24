"""The chain rule through the arrays of a Condensed model, back to the entries of its matrices."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from epispec.expression.derivative import pulled_back
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.functions import ties
from epispec.expression.mixing import NeedsElements
from epispec.expression.nodes import ONE, ZERO, Call, Compare, Expr, Index, Initial, Logic, Ref, SumOver
from epispec.expression.walk import fold, free_variables, mentions, nodes, ref_of
from epispec.system.condensed import Condensed
from epispec.system.core import System
from epispec.system.expand import Binding, element_value
from epispec.system.parts import Quantity
from epispec.system.values import quantity_value
from epispec.system.weights import arbitrary


def through_arrays(
    model: Condensed, slopes: dict[str, Array], initial: Mapping[str, Array]
) -> dict[Expr, float]:
    """Passes the `slopes` by some arrays on to all that those are made of.

    The arrays among that are added to `slopes`. The result has the rest, each as an `initial()`.
    """
    evaluate, found = Evaluator(initial), dict[Expr, float]()
    for array in reversed(model.ordered):
        if array.kind != "array" or array.name not in slopes:
            continue
        left = slopes[array.name].copy()
        for piece in reversed(array.pieces):
            where = tuple(slice(None) if s.variable else s.offset for s in piece.subscripts)
            weight, left[where] = np.array(left[where]), 0.0
            if not isinstance(piece.value, Expr):
                continue
            for ref, variables, share in _leaves(piece.value, piece.variables, weight, evaluate):
                if ref.subscripts:
                    _add_at(
                        slopes.setdefault(ref.name, np.zeros(initial[ref.name].shape)), ref, variables, share
                    )
                else:
                    found[Initial(ref)] = found.get(Initial(ref), 0.0) + float(share)
    return found


def _leaves(
    root: Expr, variables: Sequence[str], weight: Array, evaluate: Evaluator
) -> Iterator[tuple[Ref, list[str], Array]]:
    """Each name that is read, with the slope of `weight` times `root` by it, for each of its variables."""
    free: dict[Expr, dict[str, Index]] = {}
    free_variables(root, free)
    shares = {root: _summed(weight, list(variables), list(free[root]))}
    for node in reversed(list(nodes([root]))):
        if node not in shares or not mentions(node):
            continue
        share, own = shares.pop(node), list(free[node])
        if ref := ref_of(node):
            yield ref, own, share
            continue
        if any((evaluate(a, own) == evaluate(b, own)).any() for a, b in ties(node)):
            raise NeedsElements  # it may be at a corner
        if isinstance(node, SumOver):
            own = [*own, node.variable]
            passed = [np.broadcast_to(share[..., None], (*share.shape, node.index.size))]
        else:
            slopes = (evaluate(slope, own) for slope in pulled_back(node, ONE))
            with np.errstate(all="ignore"):  # a share that is 0 stays 0, even under an infinite slope
                passed = [np.where((share == 0) | (slope == 0), 0.0, share * slope) for slope in slopes]
        for child, part in zip(node.children, passed, strict=True):
            shares[child] = shares.get(child, 0.0) + _summed(part, own, list(free[child]))


def _summed(share: Array, variables: list[str], kept: list[str]) -> Array:
    in_order = share.transpose([variables.index(name) for name in dict.fromkeys([*kept, *variables])])
    return np.asarray(in_order.sum(axis=tuple(range(len(kept), len(variables)))))


def _add_at(total: Array, ref: Ref, variables: list[str], share: Array) -> None:
    """What is read past the end of an index is no element."""
    grid = dict(zip(variables, np.indices(share.shape), strict=True))
    picks = np.array(
        [s.offset + (grid[s.variable] if s.variable else 0 * share).astype(int) for s in ref.subscripts]
    )
    picks = picks.reshape(total.ndim, -1)
    inside = ((picks >= 0) & (picks < np.array(total.shape)[:, None])).all(axis=0)
    np.add.at(total, tuple(picks[:, inside]), share.ravel()[inside])


def by_entry(
    model: Condensed, written: Mapping[str, float], slopes: Mapping[str, Array], initial: Mapping[str, Array]
) -> dict[str, float]:
    """The indices of the `written` parameters, and of every other entry that isn't derived, in order."""
    assert model.indexed
    found: dict[str, float] = {}
    for name, parameter in model.indexed.parameters.items():
        elements = parameter.element_names()
        if len(parameter.indices) < 2:
            found |= {element: written[element] for element in elements if element in written}
            continue
        indices = np.where(initial[name] == 0, 0.0, initial[name] * slopes.get(name, 0.0)).ravel().tolist()
        for element, index, is_basic in zip(
            elements, indices, _basic(model.indexed, parameter).flat, strict=True
        ):
            if is_basic:
                found[element] = written.get(element, index)
    return found


def _basic(system: System, parameter: Quantity) -> NDArray[np.bool_]:
    """The elements whose own formulas mention nothing, as those off the diagonal of `k if i == j else 1`."""
    if not parameter.derived:
        return np.ones(parameter.shape, dtype=bool)
    read = [system.quantities[name] for name in mentions(*parameter.formulas)]
    widened = parameter.rewritten(lambda formula: fold(formula, _without_band))
    one, other = (
        quantity_value(widened, Evaluator({x.name: arbitrary(x.name, x.shape, draw) for x in read}))
        for draw in (0, 1)
    )
    basic, binding = ~(abs(one - other) > 0), Binding()
    for at in np.argwhere(basic).tolist():
        basic[tuple(at)] = not mentions(element_value(parameter, tuple(at), binding) or ZERO)
    return basic


def _without_band(node: Expr, inner: list[Expr]) -> Expr:
    """An element's formula keeps a test such as `abs(1 - 5) <= 1`, and so mentions what is in the band."""
    match node := node.rebuilt(inner):
        case Compare(_, Call(_, (distance,))):
            return Logic("or", (Compare("!=", distance, ZERO), node))
    return node
