"""Every subset of the controls, each at its own optimum, ranked by cost-effectiveness."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from epispec.analysis.pontryagin import tidy
from epispec.diagnostics import SpecError, fault
from epispec.expression.nodes import ZERO, Div, Expr, Neg, Num, Product, Ref, Series, Sum, add
from epispec.expression.text import text
from epispec.expression.walk import fold, names, tidied
from epispec.simulation.options import Progress, Workers
from epispec.studies.control.problem import ControlProblem
from epispec.studies.control.solver import TOLERANCE, Course, Solution, Solver
from epispec.studies.measures import Measure
from epispec.studies.measuring import Horizon, measure
from epispec.studies.ranking import Ranking, rank
from epispec.system.core import System
from epispec.system.expand import expand_formula
from epispec.system.parts import Piece, Quantity

NONE = "no control"
_MOST_GROUPS = 6


def solve_subsets(problem: ControlProblem, solver: Solver, progress: Progress) -> dict[str, Solution]:
    """By name, such as `u_1 + u_2`, with the whole set last. Each also starts from its best part."""
    groups = list(dict.fromkeys(control.group for control in problem.controls))
    if len(groups) > _MOST_GROUPS:
        message = (
            f"--strategies takes at most {_MOST_GROUPS} controls, which make {2**_MOST_GROUPS} strategies"
        )
        raise fault("E003", message, hint="vary fewer of them")
    subsets = [subset for size in range(1, len(groups) + 1) for subset in combinations(groups, size)]
    solved: dict[tuple[str, ...], Solution] = {}
    for subset in subsets:
        progress(" + ".join(subset), len(solved) / len(subsets))
        parts = {inner: solution for inner, solution in solved.items() if set(inner) < set(subset)}
        guesses = sorted(
            (solution.course for solution in parts.values()), key=lambda course: course.objective
        )
        solved[subset] = found = solver.solve(*problem.bounds(subset), guesses[:1])
        # If the best use of a control is none, this is the same strategy as without it, to the last digit.
        same = parts.get(_used(problem, found.course, subset))
        if (
            same
            and same.converged
            and same.course.objective <= found.course.objective + TOLERANCE * found.scale
        ):
            solved[subset] = replace(found, course=same.course)
    return {" + ".join(subset): solution for subset, solution in solved.items()}


def _used(problem: ControlProblem, course: Course, groups: tuple[str, ...]) -> tuple[str, ...]:
    pairs = zip(problem.controls, course.controls.T, strict=True)
    moved = {control.group for control, values in pairs if (values != control.idle).any()}
    return tuple(group for group in groups if group in moved)


def ranked(problem: ControlProblem, courses: dict[str, Course], measures: Sequence[Measure]) -> Ranking:
    """`measures` are the cost and the harm. With none, the objective is cut into the two."""
    wanted = [replace(one, formula=expand_formula(one.formula)) for one in measures] or _objective_in_two(
        problem
    )
    rows = []
    for name, course in courses.items():
        found = measure(_following(problem, course), wanted, {}, Horizon(problem.until), Workers())
        if reason := next((each.reason for each in found if each.reason), None):
            raise SpecError(replace(reason, message=f"with {name}, {reason.message}"))
        rows.append([float(each.numbers[0]) for each in found])
    costs, *harms = np.transpose(rows)
    labels = wanted[0].text, " + ".join(one.text for one in wanted[1:])
    return rank(list(courses), costs.tolist(), np.sum(harms, axis=0).tolist(), *labels)


def _objective_in_two(problem: ControlProblem) -> list[Measure]:
    """The cost, and then the parts of the harm."""
    harm, cost = map(tidy, _Parts(problem).of(problem.running))
    parts = [("integral", cost), ("integral", harm), ("final", problem.terminal)]
    if problem.terminal is ZERO or harm is ZERO:
        del parts[2 if problem.terminal is ZERO else 1]
    return [Measure(f"{kind}({text(formula)})", kind, problem.inline(formula)) for kind, formula in parts]


class _Parts:
    """Cuts a formula into its terms with no control and those with one. Infection is always harm."""

    def __init__(self, problem: ControlProblem) -> None:
        self._states, self._inline = set(problem.states), problem.inline
        self._known: dict[Expr, tuple[Expr, Expr]] = {
            Ref(c.name): (ZERO, Ref(c.name)) for c in problem.controls
        }
        for name, formula in problem.definitions.items():
            if name not in problem.incidences and (parts := self.of(formula))[1] is not ZERO:
                self._known[Ref(name)] = parts if parts[0] is not ZERO else (ZERO, Ref(name))

    def of(self, formula: Expr) -> tuple[Expr, Expr]:
        return fold(formula, self._visit, self._known)

    def _visit(self, node: Expr, inner: list[tuple[Expr, Expr]]) -> tuple[Expr, Expr]:
        costly = [position for position, (_, cost) in enumerate(inner) if cost is not ZERO]
        if not costly:
            return node, ZERO
        if isinstance(node, Sum):
            harm, cost = (add(*terms) for terms in zip(*inner, strict=True))
            return (harm, cost) if self._states.intersection(names(self._inline(harm))) else (ZERO, node)
        if (isinstance(node, Product | Neg) and len(costly) == 1) or (
            isinstance(node, Div) and costly == [0]
        ):
            at, children = costly[0], node.children  # a weight or a discount goes to both parts
            harm, cost = (tidied(node, [*children[:at], part, *children[at + 1 :]]) for part in inner[at])
            return harm, cost
        return ZERO, node


def _following(problem: ControlProblem, course: Course) -> System:
    """The model with each control as a series, and what is derived from one as a definition."""
    quantities = dict(problem.system.quantities)
    for name in problem.start.keys() - quantities.keys():
        quantities[name] = Quantity(name, "parameter", pieces=(Piece((), Num(problem.start[name])),))
    for name, formula in problem.definitions.items():
        if name in problem.system.parameters:
            quantities[name] = Quantity(name, "definition", pieces=(Piece((), formula),))
    for control, values in zip(problem.controls, course.controls.T, strict=True):
        series = Series(control.name, tuple(course.nodes.tolist()), tuple(values.tolist()))
        quantities[control.name] = Quantity(control.name, "definition", pieces=(Piece((), series),))
    for name in problem.system.compartments:  # they start as they do with idle controls
        quantities[name] = replace(quantities[name], pieces=(Piece((), Num(problem.start[name])),))
    return replace(problem.system, quantities=quantities, events=problem.events, shared={})
