"""Many formulas evaluated again and again: all the nodes of one depth and kind take one NumPy call."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator, apply
from epispec.expression.mixing import Mixed, Terms
from epispec.expression.walk import nodes


class Tape:
    """`inputs` are the leaves that vary. Any other leaf is a number."""

    def __init__(self, inputs: Sequence[n.Expr], outputs: Sequence[n.Expr]) -> None:
        slots = {leaf: slot for slot, leaf in enumerate(inputs)}
        depths = dict.fromkeys(inputs, 0)
        groups: dict[tuple[int, Hashable], list[n.Expr]] = {}
        for node in nodes(dict.fromkeys(outputs), slots):
            depths[node] = 1 + max((depths[child] for child in node.children), default=-1)
            groups.setdefault((depths[node], _kind(node)), []).append(node)
        self._steps: list[tuple[slice, Callable[[Array], Any] | _Products]] = []
        for key in sorted(groups, key=lambda key: key[0]):
            start = len(slots)
            slots.update({node: start + offset for offset, node in enumerate(groups[key])})
            self._steps.append((slice(start, len(slots)), _step(groups[key], slots)))
        self._outputs = np.array([slots[output] for output in outputs], dtype=int)
        self.size = len(slots)

    def __call__(self, inputs: Array, weights: Mapping[str, Array] | None = None) -> Array:
        """One row for each input or output, and one column for each of a batch, which all share `weights`."""
        values = np.empty((self.size, inputs.shape[1]))
        values[: len(inputs)] = inputs
        with np.errstate(all="ignore"):
            for place, step in self._steps:
                values[place] = step(values, weights or {}) if isinstance(step, _Products) else step(values)
        return values.take(self._outputs, axis=0)


class _Products:
    """Rows of one array, times the same terms."""

    def __init__(self, group: list[Mixed], slots: dict[n.Expr, int]) -> None:
        self._weights = group[0].weights
        self._entries = (*np.array([node.row for node in group]).T, group[0].span)
        self._terms = np.array([slots[term] for term in group[0].terms.children])

    def __call__(self, values: Array, weights: Mapping[str, Array]) -> Array:
        return np.asarray(weights[self._weights][self._entries] @ values[self._terms])


def _is_long(node: n.Expr) -> bool:
    """Long sums and products of any length share a call. For short ones, that call is slow on a batch."""
    return isinstance(node, n.Sum | n.Product) and len(node.children) > (2 if isinstance(node, n.Sum) else 3)


def _kind(node: n.Expr) -> Hashable:
    if isinstance(node, Mixed):
        return node.weights, node.terms, node.columns
    if _is_long(node) or not node.children or isinstance(node, Terms):
        return type(node)
    return node.rebuilt([n.ZERO] * len(node.children))


def _step(group: list[n.Expr], slots: dict[n.Expr, int]) -> Callable[[Array], Any] | _Products:
    first = group[0]
    if isinstance(first, Mixed):
        return _Products([node for node in group if isinstance(node, Mixed)], slots)
    if isinstance(first, Terms):  # what reads them goes straight to their items
        return lambda _: 0.0
    if not first.children:
        numbers = np.array([[float(Evaluator({})(node))] for node in group])
        return lambda _: numbers
    if _is_long(first):
        operands = np.array([slots[child] for node in group for child in node.children])
        starts = np.cumsum([0, *(len(node.children) for node in group[:-1])])
        reduction = np.add.reduceat if isinstance(first, n.Sum) else np.multiply.reduceat
        return lambda values: reduction(values.take(operands, axis=0), starts)
    columns = list(np.array([[slots[child] for child in node.children] for node in group]).T.copy())
    return lambda values: apply(first, [values.take(rows, axis=0) for rows in columns])
