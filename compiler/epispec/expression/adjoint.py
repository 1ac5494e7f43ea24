"""Derivatives as numbers, in one pass from the roots down. For many terms, formulas would take far longer."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epispec.expression.derivative import pulled_back
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.mixing import Mixed
from epispec.expression.nodes import ONE, Div, Expr, Initial, Neg, Product, Ref, Sum
from epispec.expression.walk import nodes


def slopes_at(
    weights: Mapping[Expr, float], evaluate: Evaluator, by_array: dict[str, Array] | None = None
) -> dict[Expr, float]:
    """Of a weighted sum of formulas, by each name and each `initial()`. There must be one row of values.

    As in a formula, a share that is 0 stays 0, even under an infinite slope.
    The slopes by the entries of each array that a Mixed reads are added to `by_array`.
    """
    shares, found = dict(weights), dict[Expr, float]()
    by_term: dict[Expr, Array] = {}
    for node in reversed(list(nodes(weights))):
        if node in by_term:
            for term, share in zip(node.children, by_term.pop(node).tolist(), strict=True):
                shares[term] = shares.get(term, 0.0) + share
        if not (weight := shares.pop(node, 0.0)):
            continue
        if isinstance(node, Mixed):
            array = evaluate(Ref(node.weights))
            by_term[node.terms] = by_term.get(node.terms, 0.0) + weight * array[node.entries]
            if by_array is not None:
                if node.weights not in by_array:
                    by_array[node.weights] = np.zeros(array.shape)
                by_array[node.weights][node.entries] += weight * evaluate(node.terms).ravel()
        elif children := node.children:
            for child, slope in zip(children, _by_children(node, evaluate), strict=True):
                if slope:
                    shares[child] = shares.get(child, 0.0) + weight * slope
        elif isinstance(node, Ref | Initial):
            found[node] = weight
    return found


def _by_children(node: Expr, evaluate: Evaluator) -> Sequence[float]:
    if isinstance(node, Product):
        values = [evaluate(factor).item() for factor in node.factors]
        return [math.prod(values[:place] + values[place + 1 :]) for place in range(len(values))]
    if isinstance(node, Sum):
        return [1.0] * len(node.terms)
    if isinstance(node, Neg):
        return [-1.0]
    if isinstance(node, Div) and (below := evaluate(node.denominator).item()):
        return [1 / below, -evaluate(node).item() / below]
    return [evaluate(slope).item() for slope in pulled_back(node, ONE)]
