"""An optimal control: the finding, the course, how well the conditions hold, and their derivation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epispec import limits
from epispec.diagnostics import series
from epispec.expression.nodes import TIME, Expr, Ref
from epispec.expression.sentence import Sentence, Strong, say
from epispec.expression.text import text
from epispec.expression.walk import size
from epispec.result import View
from epispec.studies.control.problem import Control
from epispec.studies.control.result import OptimalControl
from epispec.studies.control.solver import LOOSEST_GAP
from epispec.views.render.document import Block, Bullets, Document, Heading, Paragraph, Picture, Table
from epispec.views.render.layout import amount, rounded
from epispec.views.results import ranking
from epispec.views.results.control_conditions import derivation

_SHOWN_TIMES, _SHOWN_CONTROLS, _MOST_PHASES = 11, 6, 6


def to_json(result: OptimalControl) -> dict[str, Any]:
    solution, costates = result.working.solution, result.working.problem.costates
    data: dict[str, Any] = {
        "objective": result.objective,
        "converged": result.converged,
        "baseline": result.baseline,
        "gap": solution.gap,
        "change": solution.change,
        "time": result.time,
        "controls": dict(result.controls),
        "states": result.states,
        "hamiltonian": None,
        "adjoint_names": {name: text(costate) for name, costate in costates.items()},
        "adjoints": dict.fromkeys(costates),
        "end_conditions": dict.fromkeys(costates),
        "characterisations": dict.fromkeys(result.controls),
    }
    if result.working.is_printable:
        data |= _formulas(result)
    if result.ranking:
        data |= ranking.to_json(result.ranking)
        for row in data["strategies"]:
            solved = result.working.strategies.get(row["name"])
            row["objective"] = solved.course.objective if solved else result.baseline
            row["converged"] = solved.converged if solved else True
    return data


def _formulas(result: OptimalControl) -> dict[str, Any]:
    """With no shorthand, unless that makes them too long."""
    derived = result.working.conditions
    formulas = [derived.hamiltonian, *derived.adjoints.values(), *derived.ends.values()]
    formulas += [found.slope for found in derived.controls.values()]
    sizes: dict[Expr, int] = {}
    if sum(size(result.working.written_out(formula), sizes) for formula in formulas) > limits.FORMULA_SIZE:
        return {}

    def written(formula: Expr) -> str:
        return text(result.working.written_out(formula))

    return {
        "hamiltonian": written(derived.hamiltonian),
        "adjoints": {name: written(formula) for name, formula in derived.adjoints.items()},
        "end_conditions": {name: written(formula) for name, formula in derived.ends.items()},
        "characterisations": {
            name: {
                "kind": found.kind,
                "slope": written(found.slope),
                "stationary": written(found.stationary) if found.kind == "quadratic" else None,
            }
            for name, found in derived.controls.items()
        },
    }


def document(result: OptimalControl) -> Document:
    blocks: Document = [
        Paragraph(_finding(result)),
        Bullets([_phases(result, control) for control in result.working.problem.controls[:_SHOWN_CONTROLS]]),
        _course(result),
        Picture("control", lambda: figure(result), "The controls, and the states with and without them."),
        Heading("How well the conditions are met"),
        Bullets(list(_evidence(result))),
    ]
    return [*blocks, *_strategies(result), *derivation(result.working)]


def figure(result: OptimalControl, **options: Any) -> Any:
    from epispec.views.charts.control import control_chart

    return control_chart(result, **options)


def _finding(result: OptimalControl) -> Sentence:
    objective = result.objective
    words: list[Sentence] = ["The least objective is ", objective]
    if not result.converged:
        doubt = ", so this is not shown to be optimal. Its best objective is "
        words = [Strong("The search did not converge"), doubt, objective]
    if result.baseline is not None:
        shown = result.working.problem.controls[:_SHOWN_CONTROLS]
        idle = series([(Ref(one.name), " = ", one.idle / one.quantity.factor) for one in shown], "")
        more = ", ..." if len(result.controls) > _SHOWN_CONTROLS else ""
        words += [", against ", result.baseline, " without control (", idle, more, ")"]
    return [
        *words,
        ". The optimum is local: a quite different course could do better." if result.converged else ".",
    ]


def _phases(result: OptimalControl, control: Control) -> Sentence:
    """When a control is at each of its bounds, and when it is between them."""
    factor, values = control.quantity.factor, result.controls[control.name] * control.quantity.factor
    near = 1e-6 * min(control.high - control.low, np.abs(values).max())
    levels = (values >= control.high - near).astype(int) - (values <= control.low + near)
    cells = np.where(levels[:-1] == levels[1:], levels[1:], 0)
    starts = np.flatnonzero(np.diff(cells, prepend=2))
    phases: list[tuple[int, float]] = []
    for level, start, end in zip(
        cells[starts], result.time[starts], [*result.time[starts[1:]], result.time[-1]], strict=True
    ):
        if end - start > result.time[-1] / 150 or (level and end - start > result.time[-1] / 1e4):
            phases = [*(phases[:-1] if phases and phases[-1][0] == level else phases), (level, end)]
    unit = control.quantity.unit
    if len(phases) > _MOST_PHASES or not phases:
        least, most = values.min() / factor, values.max() / factor
        return say("{} moves between {} and {}.", Ref(control.name), least, amount(most, unit))
    words: list[Sentence] = [Ref(control.name), " is "]
    for number, (level, end) in enumerate(phases, 1):
        bound = {1: ("at its upper bound, ", control.high), -1: ("at its lower bound, ", control.low)}.get(
            level
        )
        words += [bound[0], amount(bound[1] / factor, unit), ","] if bound else ["between its bounds"]
        last = " throughout." if len(phases) == 1 else " to the end."
        words += [last] if number == len(phases) else [" until ", TIME, " = ", rounded(end, 4), "; then "]
    return words


def _course(result: OptimalControl) -> Table:
    times = np.linspace(0, result.time[-1], _SHOWN_TIMES)
    shown = list(result.controls.items())[:_SHOWN_CONTROLS]
    columns = []
    for _, values in shown:
        digits = 3 - int(np.floor(np.log10(np.abs(values).max() or 1)))
        columns.append(np.round(np.interp(times, result.time, values), digits) + 0.0)
    unit = result.working.problem.system.time_unit
    header: list[Sentence] = [f"time ({unit}s)", *(Ref(name) for name, _ in shown)]
    return Table(header, np.column_stack([times, *columns]).tolist())


def _evidence(result: OptimalControl) -> Iterator[Sentence]:
    solution = result.working.solution
    gap, share = rounded(solution.gap, 2), rounded(solution.gap / solution.scale, 2)
    yield [
        *("The Hamiltonian should be least at every time. Its excess over its least value adds up to ", gap),
        *(", which is ", share, " of the objective's scale; convergence needs ", LOOSEST_GAP, " or less."),
    ]
    if np.isfinite(solution.change):
        words = "The last refinement of the grid, to {} intervals, changed the objective by {}."
        yield say(words, f"{len(result.time) - 1:,}", rounded(solution.change, 2))
    else:
        yield "The objective did not settle as the grid was refined."
    if solution.rivals:
        words = "Of {} starts, another came to rest at about {}: there may be more local optima."
        yield say(words, str(solution.starts), rounded(solution.rivals[0], 3))
    else:
        yield f"This is the best of {solution.starts} starts, and no other found a clearly different optimum."


def _strategies(result: OptimalControl) -> list[Block]:
    if not result.ranking:
        return []
    rows: list[list[Sentence]] = [[result.ranking.strategies[0].name, result.baseline, ""]]
    for name, solution in result.working.strategies.items():
        rows.append(
            [name, solution.course.objective, "local optimum" if solution.converged else "NOT CONVERGED"]
        )
    note = "Each strategy makes the best use of its controls, and leaves the others at the spec's values."
    return [
        Heading("Strategies"),
        *ranking.document(result.ranking),
        Paragraph(note),
        Table(["strategy", "objective", ""], rows),
    ]


VIEW = View(OptimalControl, document, to_json, figure)
