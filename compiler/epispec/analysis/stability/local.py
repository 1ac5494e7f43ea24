"""Whether the disease-free equilibrium is locally stable, at the spec's values."""

import math
from collections.abc import Iterable
from typing import Literal

import numpy as np

from epispec.analysis.stability.disease_free import DiseaseFree, linear_part
from epispec.analysis.stability.region import conserved
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.functions import branches, ties
from epispec.expression.nodes import ZERO, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import nodes, substitute
from epispec.graphs import components, edges_of, entries_of
from epispec.proving.verdict import Verdict, proved, refuted, unknown

MARGIN = 1e-9
"""How far from 1 R0 must be for its rounding not to matter."""

_THEOREM = "the theorem of van den Driessche and Watmough (2002)"
_CORNER = (
    "A rate switches or has a corner at the equilibrium, so it has no linearisation there, and R0 < 1 would"
    " prove nothing."
)
TIMED = (
    "The rates change with time, or there are events, so no equilibrium describes this model, and R0 is not"
    " its threshold. A variant without them can be analysed."
)


def local_stability(free: DiseaseFree) -> Verdict:
    if free.setting.timed:
        return unknown(TIMED)
    r0, conditions = free.generation.r0(), free.generation.conditions
    for condition in conditions:
        if condition.verdict == "fails":
            return unknown(f"A condition of {_THEOREM} fails: {condition.reason}.")
    if not r0 > 1 + MARGIN and has_corner(free):
        return unknown(_CORNER)
    if np.isnan(r0) or not free.setting.has_values:
        sure = all(condition.verdict == "holds" for condition in conditions)
        caveat = "" if sure else ", provided that it is stable without infection"
        return unknown(
            "It depends on parameters that have no value.",
            f" By {_THEOREM} it is stable if R0 < 1{caveat}, and unstable if R0 > 1.",
        )
    if r0 > 1 + MARGIN:
        growth = f" > 1, so the Jacobian has a positive eigenvalue, and by {_THEOREM} a small outbreak grows."
        return refuted("R0 = ", r0, growth, at={"R0": r0})
    if r0 > 1 - MARGIN:
        return unknown("R0 is 1, where the linearisation doesn't decide. See 'epispec bifurcation'.")
    return _below_threshold(free, ("R0 = ", r0, " < 1"))


def _below_threshold(free: DiseaseFree, stated: Sentence) -> Verdict:
    if _divides_by_zero(free):
        return unknown(stated, ", but a rate divides by 0 there, so it has no linearisation.")
    answer = uninfected_response(free)
    if answer == "returns":
        among = ", among states with the same totals" if conserved(free.limits) else ""
        return proved(
            stated,
            f" and the equilibrium is stable without infection, so by {_THEOREM} it is locally",
            f" asymptotically stable{among}.",
        )
    if answer == "stays":
        return proved(
            stated,
            ", so a small outbreak dies out and the state stays near. It is stable but not asymptotically:",
            " it is one of a continuum of disease-free equilibria, and a solution ends at a nearby one.",
        )
    return unknown(stated, ", but without infection an eigenvalue has a real part that isn't negative.")


def _at_dfe(free: DiseaseFree) -> Evaluator:
    state = {name: np.array(value) for name, value in free.generation.dfe.items()}
    unvalued = dict.fromkeys(free.setting.system.parameters, np.array(np.nan))
    return free.setting.specific.premises.evaluator(unvalued | state)


def _parts(free: DiseaseFree) -> Iterable[n.Expr]:
    return nodes(map(free.setting.specific.premises.opened, free.setting.derivatives.values()))


def _divides_by_zero(free: DiseaseFree) -> bool:
    evaluate = _at_dfe(free)
    return any(isinstance(node, n.Div) and not evaluate(node.denominator) for node in _parts(free))


def has_corner(free: DiseaseFree) -> bool:
    """Or a jump. One that no state crosses, as in max(I, 0), is none."""
    setting, evaluate = free.setting, _at_dfe(free)
    for node in _parts(free):
        for one, other in ties(node) if ties(node) and setting.states_in(node) else ():
            gap = substitute(one - other, free.healthy)
            if gap is n.ZERO or math.isclose(evaluate(one), evaluate(other)):
                among_infected = branches(node) and not setting.states_in(gap)
                sides = (one - other, other - one)
                if not (among_infected and any(map(setting.specific.nonnegative, sides))):
                    return True
    return False


def uninfected_response(free: DiseaseFree) -> Literal["returns", "stays", "undecided"]:
    """What a small push to the uninfected compartments does, while there is no infection."""
    setting, others = free.setting, free.others
    premises = setting.specific.premises
    changes = [substitute(premises.opened(setting.derivatives[name]), free.healthy) for name in others]
    evaluate = _at_dfe(free)
    position = {Ref(name): column for column, name in enumerate(others)}
    jacobian = np.zeros((len(others), len(others)))
    for row, change in enumerate(changes):
        for leaf, slope in gradient(change).items():
            if leaf in position:
                jacobian[row, position[leaf]] = evaluate(slope)
    neutral = _neutral_count(jacobian)
    if neutral is None:
        return "undecided"
    if neutral == len(conserved(free.limits)):
        return "returns"
    flat = len(others) - np.linalg.matrix_rank(jacobian) == neutral
    return "stays" if flat and linear_part(changes, others, setting.specific) is not None else "undecided"


def _neutral_count(jacobian: Array) -> int | None:
    """How many eigenvalues are 0, if all the others have negative real parts."""
    if not np.isfinite(jacobian).all():
        return None
    count = 0
    for block in components(range(len(jacobian)), entries_of(jacobian)):
        roots = np.linalg.eigvals(jacobian[np.ix_(block, block)])
        noise = 1e-12 * np.abs(jacobian[block]).max(initial=0.0)
        neutral = np.abs(roots) <= noise
        if (roots.real[~neutral] >= -noise).any():
            return None
        count += int(neutral.sum())
    return count


def why_m_matrix(free: DiseaseFree) -> str:
    """Why V is a non-singular M-matrix, if that and the signs of F and V hold for all values."""
    setting, prover = free.setting, free.setting.general
    if (
        setting.starts_read
        or has_corner(free)
        or any(x.verdict == "fails" for x in free.generation.conditions)
    ):
        return ""
    new, moves = free.matrices()
    signed = [*new.values(), *(-entry for (row, column), entry in moves.items() if row != column)]
    if any(map(setting.states_in, [*signed, *moves.values()])) or not all(map(prover.nonnegative, signed)):
        return ""
    links = {x: [column for row, column in moves if row == x != column] for x in free.infected}
    if len(components(links, edges_of(links))) == len(links):
        diagonal = (moves.get((x, x), ZERO) for x in free.infected)
        why = "it is triangular in a suitable order, with a positive diagonal"
        return why if all(map(prover.positive, diagonal)) else ""
    sums = (n.add(*(entry for (_, column), entry in moves.items() if column == x)) for x in free.infected)
    return "each of its columns has a positive sum" if all(map(prover.positive, sums)) else ""
