"""The elasticities of R0 as numbers, from the eigenvectors. The equilibrium moves with each parameter."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from epispec.algebra.stacks import reduced, solve
from epispec.analysis.r0.array_slopes import by_entry, through_arrays
from epispec.analysis.r0.batch import r0_many
from epispec.analysis.r0.matrices import Block
from epispec.analysis.r0.next_generation import NextGeneration
from epispec.diagnostics import fault
from epispec.dynamics.field import weighted
from epispec.dynamics.totals import Conserved
from epispec.expression.adjoint import slopes_at
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.functions import ties
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import mentions, nodes
from epispec.structure.channels import Channel, change, step
from epispec.system.condensed import Condensed, weights_of
from epispec.system.core import System

Weights = dict[Expr, float]

_STEP = 2e-4
_STENCILS = np.array([[6, -24, 18, 0, 0], [0, 0, -18, 24, -6], [1, -8, 0, 8, -1]])  # in twelfths
_MOST_WORK = 1e10


def block_elasticities(generation: NextGeneration, block: Block) -> dict[str, float] | None:
    """At the sample's values. None if the leading eigenvalue or the equilibrium isn't a simple one."""
    system, field, evaluate = generation.system, generation.disease_free.field, generation.sample.evaluate
    if (form := _linear_form(block, evaluate)) is None:
        return None
    logarithm, vector = form
    if weights_of(system):
        steps = {step(name): vector.get(name, 0.0) for name in generation.infected}
        evaluate = Evaluator(generation.sample.values | steps, initial=generation.sample.initial)
    if _at_a_corner(logarithm, evaluate):
        return None
    by_array: dict[str, Array] = {}
    slopes = _through(slopes_at(logarithm, evaluate, by_array), field.inline, evaluate)
    by_state = np.array([slopes.get(Ref(name), 0.0) for name in field.names])
    shift = _equilibrium_shift(generation, by_state) if by_state.any() else {}
    if shift is None:
        return None
    slopes = _gathered([*slopes.items(), *slopes_at(shift, evaluate, by_array).items()])
    if isinstance(system, Condensed):
        slopes = _gathered(
            [*slopes.items(), *through_arrays(system, by_array, generation.sample.initial).items()]
        )
    starts = system.at_start()
    slopes = _through(slopes, lambda leaf: starts.get(leaf, leaf), evaluate)
    values = {name: generation.sample.number(name) for name in system.basic_parameters}
    found = {name: value and value * slopes.get(Ref(name), 0.0) for name, value in values.items()}
    if isinstance(system, Condensed):
        found = by_entry(system, found, by_array, generation.sample.initial)
    return found if np.isfinite(list(found.values())).all() else None


def _through(slopes: Weights, written: Callable[[Expr], Expr], evaluate: Evaluator) -> Weights:
    """The chain rule, where each leaf is written as a formula in others."""
    return slopes_at(_gathered((written(leaf), slope) for leaf, slope in slopes.items()), evaluate)


def _gathered(terms: Iterable[tuple[Expr, float]]) -> Weights:
    weights: Weights = {}
    for formula, weight in terms:
        weights[formula] = weights.get(formula, 0.0) + float(weight)
    return weights


def _at_a_corner(formulas: Iterable[Expr], evaluate: Evaluator) -> bool:
    """Whether the least change of a parameter could switch an `if`, or cross a corner or a jump."""
    for node in nodes(formulas):
        pairs = [[evaluate(side).item() for side in pair] for pair in ties(node)]
        moves = any(one == other for one, other in pairs) and mentions(node)
        if moves and any(evaluate(side).item() for side in node.children):
            return True
    return False


def _linear_form(block: Block, evaluate: Evaluator) -> tuple[Weights, dict[str, float]] | None:
    """A sum that changes as ln R0 does, to first order: w (F / R0 - V) v / (w V v). And v.

    The entry for a Channel is times a formula in each `step`, which has its value in v.
    """
    new, transfers = block.matrices(evaluate)
    entered = np.flatnonzero(new[0].any(axis=1))
    matrix = reduced(new, transfers)[0]
    (roots, right), (_, left) = (_leading(side) for side in (matrix, matrix.T))
    r0 = roots[0].real
    if r0 <= 0 or (np.abs(roots[1:] - r0) < 1e-7 * r0).any():
        return None
    v = np.linalg.solve(transfers[0], np.eye(len(block.names))[:, entered] @ right)
    w = np.linalg.solve(transfers[0].T, new[0, entered].T @ left)
    w /= w @ transfers[0] @ v
    position = {name: number for number, name in enumerate(block.names)}
    logarithm = _gathered(
        (entry * change(column), factor * w[position[row]])
        if isinstance(column, Channel)
        else (entry, factor * w[position[row]] * v[position[column]])
        for entries, factor in ((block.new, 1 / r0), (block.transfers, -1.0))
        for (row, column), entry in entries.items()
    )
    return logarithm, dict(zip(block.names, v.tolist(), strict=True))


def _leading(matrix: Array) -> tuple[np.ndarray, Array]:
    """The eigenvalues, rightmost first, and the eigenvector of that one."""
    roots, vectors = np.linalg.eig(matrix)
    order = np.argsort(-roots.real)
    return roots[order], vectors[:, order[0]].real


def _equilibrium_shift(generation: NextGeneration, by_state: Array) -> Weights | None:
    """A sum whose slope in a parameter is `by_state` times the move of the equilibrium (an adjoint)."""
    field, sample = generation.disease_free.field, generation.sample
    matrix = sample.change(field).jacobian[0]
    forcing, used = [-derivative for derivative in field.derivatives], ~field.idle
    for moves in field.moves:
        for name, (arriving, leaving) in moves.amounts.items():
            forcing[field.position[name]] += leaving - arriving
    balances = list(forcing)
    for total in sample.totals:
        row, used[list(total.weights)] = field.anchor(total.own), True
        matrix[row] = total.as_row(len(matrix))
        forcing[row] = weighted(total.weights, generation.disease_free.starts)
    square = matrix[np.ix_(used, used)]
    sizes = np.abs(square).max(axis=1, keepdims=True)
    if not sizes.all() or np.linalg.cond(square / sizes) > 1e13:
        return None
    adjoint = np.zeros(len(matrix))
    adjoint[used] = solve(square.T[None], by_state[None, used, None])[0, :, 0]
    terms = [(forcing[row], adjoint[row]) for row in np.flatnonzero(used)]
    adjoint[[field.anchor(total.own) for total in sample.totals]] = 0.0
    for total in sample.totals:
        level = _mean_over_births(generation, total, adjoint)
        terms += [(balances[row], -level * float(weight)) for row, weight in total.weights.items() if level]
    return _gathered(terms)


def _mean_over_births(generation: NextGeneration, total: Conserved, adjoint: Array) -> float:
    """A change that would upset a total, as that of one level's share would, is made up by the births.

    If those go to several populations, each makes up its part. Otherwise the anchor makes up all of it.
    """
    field, births = generation.disease_free.field, np.zeros(len(adjoint))
    for term in field.flows:
        if term.source is None and term.target in total.weights:
            births[term.target] += generation.sample.evaluate(term.amount).item()
    born = {generation.system.compartments[field.names[row]].population for row in np.flatnonzero(births)}
    whole = float(total.as_row(len(births)) @ births)
    return float(adjoint @ births) / whole if len(born) > 1 and whole > 0 else 0.0


def by_differences(generation: NextGeneration, disease: str | None, names: Sequence[str]) -> dict[str, float]:
    """From nearby values, where eigenvectors won't do. NaN where the slopes on the two sides differ."""
    if len(names) * len(generation.system.compartments) ** 3 > _MOST_WORK:
        message = "R0 has a corner at these values, and the model is too large to find the indices around it"
        raise fault("E003", message, hint="change a value slightly, so that no two groups are exactly alike")
    values = {name: generation.sample.number(name) for name in names}
    return differences(generation.system, disease, values, _STEP, 8)


def differences(
    system: System, disease: str | None, values: Mapping[str, float], step: float, decimals: int
) -> dict[str, float]:
    """The index of each of these parameters, at these values of them."""
    names = list(values)
    steps = step * np.array([-2.0, -1.0, 0.0, 1.0, 2.0])
    batch: Mapping[str, Array] = {
        name: values[name] * np.exp(np.outer(np.arange(len(names)) == place, steps).ravel())
        for place, name in enumerate(names)
    }
    with np.errstate(all="ignore"):
        logarithms = np.log(r0_many(system, batch, disease)).reshape(len(names), len(steps))
        below, above, centred = _STENCILS @ logarithms.T
    smooth = np.isclose(below, above, rtol=1e-3, atol=1e-4 * 12 * step)
    return dict(
        zip(names, np.where(smooth, np.round(centred / (12 * step), decimals), np.nan).tolist(), strict=True)
    )
