"""What is said of a population that grows or shrinks: its equations, its thresholds and its growth."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from epispec.analysis.r0.working import Working
from epispec.expression.latex import latex
from epispec.expression.nodes import ONE, Expr, Ref, Reproduction, add
from epispec.expression.sentence import Code, Math, Sentence, Strong, are, say, several
from epispec.expression.text import text
from epispec.expression.walk import mentions
from epispec.result import known
from epispec.system.core import System
from epispec.system.proportions import InShares
from epispec.system.share_equations import share_equations
from epispec.system.values import needed_by
from epispec.views.render.document import Document, Equation, Equations, Heading, Paragraph
from epispec.views.render.layout import introduced
from epispec.views.results.odes import definition_rows, derivative

if TYPE_CHECKING:
    from epispec.analysis.r0.growing_working import GrowingWorking

_NUMBERS = Math("R0_numbers", r"\mathcal{R}_0^{\mathrm{numbers}}")
_MOST_ADDED = 12


def equations_json(model: System) -> dict[str, Any]:
    found = share_equations(model)
    wholes = {name: whole.name for whole in found.system.wholes for name in whole.scaled}
    return {
        "equations": {name: text(change) for name, change in found.written_out(found.changes).items()},
        "totals": {name: text(change) for name, change in found.written_out(found.totals).items()},
        "shares": {share.name: f"{name}/{wholes[name]}" for name, share in found.shares.items()},
    }


def equations_document(model: System) -> Document:
    found = share_equations(model)
    system, where = found.system, list[Equation]()
    for whole in system.wholes:
        where += [Equation(found.shares[name], Ref(name) / Ref(whole.name)) for name in whole.scaled]
        members = system.populations[whole.name].members
        if len(members) <= _MOST_ADDED:
            where.append(Equation(add(*(found.shares[name] for name in members)), ONE))
        if whole.name not in model.populations:
            where += definition_rows(system.populations[whole.name])
    where += [Equation(force, formula) for force, formula in found.forces.items()]
    needed = needed_by(system, mentions(*(flow.rate for flow in system.undiluted)))
    derived = (q for q in system.original.values() if q.kind == "parameter" and q.derived)
    where += [row for q in derived if q.name in needed for row in definition_rows(q)]
    blocks: Document = [_rows(found.changes), Paragraph("where"), Equations(where)]
    blocks += [Paragraph("and the population follows"), _rows(found.totals)]
    if system.left_out:
        blocks.append(Paragraph(_left_out(system)))
    if system.events:
        blocks.append(Paragraph(["The events set parameters as ", Code("epispec equations"), " shows."]))
    return blocks


def _rows(changes: dict[Ref, Expr]) -> Equations:
    return Equations([Equation(derivative(state), change) for state, change in changes.items()])


def _left_out(system: InShares) -> Sentence:
    return say("{} left out, since no flow depends on that.", are(list(system.left_out)))


def in_shares(system: System | None) -> Sentence:
    """The remark that a result is about shares, to follow its finding. Empty if it isn't."""
    if not isinstance(system, InShares):
        return ""
    totals = several([whole.name for whole in system.wholes], most=4)
    words: list[Sentence] = [" ", Strong("This is the system in proportions")]
    words.append(say(": each compartment stands for its share of {}, which may grow or shrink.", totals))
    return [*words, " ", _left_out(system)] if system.left_out else words


def change_of_variables(system: InShares) -> Sentence:
    """For a manuscript, between the model's equations and those of its shares."""
    totals = several([whole.name for whole in system.wholes])
    words = say(
        "The population grows or shrinks, and the equations scale with it. So we divide by {}. In the"
        " analysis that follows, each compartment stands for its share, and the total is 1.",
        totals,
    )
    return [words, [" ", _left_out(system)] if system.left_out else "", " The shares satisfy"]


def threshold_json(working: GrowingWorking) -> dict[str, Any]:
    numbers, (first, *_) = working.numbers, working.growth
    formula = working.growth_formula(first)
    return {
        "r0_numbers": numbers and known(numbers.number),
        "r0_numbers_formula": numbers and numbers.formula and text(numbers.formula),
        "population_growth": working.growth[first],
        "population_growth_formula": formula and text(formula),
        "growth_by_population": working.growth,
    }


def conclusion(working: Working, value: float, number: float | None) -> Sentence:
    outcome = "above 1, so the infected share can rise" if value > 1 else "below 1, so a small share falls"
    ending = " while the rates are as at the start." if working.is_frozen else "."
    words: list[Sentence] = [Reproduction(working.disease, False), " = ", value, f": {outcome}{ending}"]
    words.append(" That is the threshold for the infected share of a population that grows or shrinks.")
    if number is not None:
        fate = "rises" if number > 1 else "falls" if number < 1 else "holds"
        words.append(
            say(" That for their number is {}, so while they are rare their number {}.", number, fate)
        )
    return words


def thresholds(working: GrowingWorking) -> Document:
    rows = []
    for name, rate in working.growth.items():
        left = Math(f"(d{name}/dt)/{name}", rf"\frac{{1}}{{{latex(Ref(name))}}}{derivative(Ref(name)).latex}")
        if (formula := working.growth_formula(name)) or rate is not None:
            rows.append(Equation(left, formula, rate, f"per {working.shares.time_unit}"))
    blocks: Document = [Heading("The share and the number")]
    blocks += introduced("Without infection the population's growth rate settles at", rows)
    blocks.append(
        Paragraph(
            "R0 says whether the infected gain on the population. Births dilute their share, which counts"
            " in V as a way out."
        )
    )
    if numbers := working.numbers:
        if numbers.formula or known(numbers.number) is not None:
            blocks.append(Paragraph("While they are rare, their number rises exactly if this is above 1:"))
            blocks.append(Equations([Equation(_NUMBERS, numbers.formula, known(numbers.number))]))
    elif working.has_one_rate:
        blocks.append(Paragraph("Their number has no threshold: some of the infected never leave."))
    else:
        blocks.append(Paragraph("No threshold is given for their number: their populations grow apart."))
    return blocks
