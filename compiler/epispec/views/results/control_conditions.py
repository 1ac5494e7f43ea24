"""The derivation of a control problem's conditions, ready for a paper."""

from collections.abc import Iterator

from epispec.analysis.pontryagin import Characterisation, Conditions
from epispec.expression import nodes as n
from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO, Expr, Num, Ref
from epispec.expression.sentence import Math, Sentence, say
from epispec.expression.text import text
from epispec.expression.walk import names, size
from epispec.studies.control.problem import Control, ControlProblem
from epispec.studies.control.result import Working
from epispec.views.render.document import Block, Equation, Equations, Heading, Paragraph
from epispec.views.render.layout import introduced
from epispec.views.results.odes import derivative

_MOST_TERMS, _SHORT = 20_000, 22


def derivation(working: Working) -> list[Block]:
    too_long: list[Block] = [Paragraph("The adjoint equations are too long to show.")]
    if not working.is_printable:
        return too_long
    problem, derived = working.problem, working.conditions
    sizes: dict[Expr, int] = {}
    formulas = [
        derived.hamiltonian,
        *derived.adjoints.values(),
        *(c.slope for c in derived.controls.values()),
    ]
    formulas += [formula for _, formula in derived.brackets.values()]
    if sum(size(formula, sizes) for formula in formulas) > _MOST_TERMS:
        return too_long
    symbols = _Symbols(problem)
    blocks: list[Block] = [Heading("The Hamiltonian"), *_hamiltonian(problem, derived, symbols, formulas)]
    blocks += [Heading("The adjoint equations"), *_adjoints(working, symbols), Heading("The controls")]
    for control, curvature in zip(problem.controls, working.solution.curvature, strict=True):
        blocks += _control(control, derived.controls[control.name], symbols, convex=curvature > 0)
    return blocks


class _Symbols:
    """Our own letters, in a form that no name of the model has."""

    def __init__(self, problem: ControlProblem) -> None:
        taken = problem.system.quantities
        self.end = Math("T", "T") if "T" not in taken else Math("t_end", r"t_{\mathrm{end}}")
        self.hamiltonian = Math("H", "H") if "H" not in taken else Math("Hamiltonian", r"\mathcal{H}")
        self.objective = Math("J", "J") if "J" not in taken else Math("objective", r"\mathcal{J}")

    def slope(self, variable: Expr) -> Math:
        h = self.hamiltonian
        return Math(
            f"∂{h.text}/∂{text(variable)}", rf"\frac{{\partial {h.latex}}}{{\partial {latex(variable)}}}"
        )

    def at_end(self, variable: Expr) -> Math:
        return Math(f"{text(variable)}({self.end.text})", f"{latex(variable)}({self.end.latex})")


def _hamiltonian(
    problem: ControlProblem, derived: Conditions, symbols: _Symbols, formulas: list[Expr]
) -> Iterator[Block]:
    end, running = symbols.end, problem.running
    words = f"the integral of {text(running)} from 0 to {end.text}"
    code = rf"\int_0^{{{end.latex}}} \left({latex(running)}\right) dt"
    if problem.terminal is not ZERO:
        words += f", plus {text(problem.terminal)} at {end.text}"
        code += rf" + \left.\left({latex(problem.terminal)}\right)\right|_{{t = {end.latex}}}"
    yield Equations([Equation(symbols.objective, Math(words, code)), Equation(end, Num(problem.until))])
    state, costate = next(iter(derived.costates.items()))
    yield Paragraph(
        [costate, " is the adjoint variable of ", Ref(state), ", and so on. Each flow adds one term:"]
    )
    yield Equations([Equation(symbols.hamiltonian, derived.hamiltonian)])
    used = set(names(*formulas, problem.terminal))
    for name, formula in reversed(problem.definitions.items()):
        used |= set(names(formula)) if name in used else set()
    shown = sorted(
        (name for name in problem.definitions if name in used), key=problem.system.populations.__contains__
    )
    yield from introduced("where", [Equation(Ref(name), problem.definitions[name]) for name in shown])


def _adjoints(working: Working, symbols: _Symbols) -> Iterator[Block]:
    problem, derived = working.problem, working.conditions
    state, costate = next(iter(derived.costates.items()))
    rule = say("By Pontryagin's principle {} is minus {}", derivative(costate), symbols.slope(Ref(state)))
    live = (
        " Totals and forces are differentiated too, since they move with the state."
        if problem.definitions
        else ""
    )
    yield Paragraph([rule, ", and so on.", live])
    yield Equations(
        [Equation(derivative(derived.costates[name]), rate) for name, rate in derived.adjoints.items()]
    )
    yield from introduced("where", [Equation(*pair) for pair in derived.brackets.values()])
    ends = {derived.costates[name]: value for name, value in derived.ends.items() if value is not ZERO}
    if ends:
        rest = ", and the others are 0:" if len(ends) < len(derived.ends) else ":"
        yield Paragraph(["At ", symbols.end, f" they are the derivatives of the terminal cost{rest}"])
        yield Equations([Equation(symbols.at_end(costate), value) for costate, value in ends.items()])
    else:
        yield Paragraph(
            ["There is no terminal cost, so ", symbols.at_end(costate), " = 0, and so for each of them."]
        )
    words = "They jump at events. On the right, they are taken after the event and the state before it."
    yield from introduced(words, list(_jumps(working)))


def _jumps(working: Working) -> Iterator[Equation]:
    for event, jumps in working.jumps:
        note = f"the event on line {event.place.line}" if event.place else ""
        for costate, before in jumps.items():
            yield Equation(Math(f"{text(costate)} before", f"{{{latex(costate)}}}^{{-}}"), before, note=note)
            note = ""


def _control(control: Control, found: Characterisation, symbols: _Symbols, convex: bool) -> Iterator[Block]:
    u, low, high = Ref(control.name), Num(control.low), Num(control.high)
    best, slope = Math(f"{text(u)}*", f"{{{latex(u)}}}^{{*}}"), symbols.slope(u)
    unit: Sentence = (
        ""
        if control.quantity.factor == 1
        else [" Here ", u, " is in the model's time, not its declared unit."]
    )
    if found.kind == "quadratic" and convex:
        template = "{} is quadratic in {}, and least where its slope is 0, or at the nearer bound."
        yield Paragraph([say(template, symbols.hamiltonian, u), unit])
        yield Equations([Equation(slope, found.slope), *_clipped(u, best, low, high, found)])
        return
    if found.kind == "linear":
        template = "{} is linear in {}, so the control is bang-bang, with the switching function"
        yield Paragraph(say(template, symbols.hamiltonian, u))
        rule: Sentence = [
            say("{} = {} where that is negative, and {} = {} where it is positive. ", best, high, best, low),
            "Only where it stays at 0, on a singular arc, does the control lie between its bounds.",
        ]
    else:
        yield Paragraph(
            [best, " makes ", symbols.hamiltonian, " least between ", low, " and ", high, ". The slope is"]
        )
        rule = "That is 0 between the bounds, at least 0 at the lower bound, and at most 0 at the upper one."
    yield from (Equations([Equation(slope, found.slope)]), Paragraph([rule, unit]))


def _clipped(u: Ref, best: Math, low: Num, high: Num, found: Characterisation) -> list[Equation]:
    if size(found.stationary) <= _SHORT:
        return [Equation(best, n.Call("min", (high, n.Call("max", (low, found.stationary)))))]
    # A long fraction can't be broken across lines, so its numerator gets an equation of its own.
    free = Math(f"{text(u)}~", rf"\widetilde{{{latex(u)}}}")
    clipped = Math(
        f"min({text(high)}, max({text(low)}, {free.text}))",
        rf"\min\left({latex(high)}, \max\left({latex(low)}, {free.latex}\right)\right)",
    )
    factor = found.curvature
    words, code = (
        (f"({text(factor)})", rf"\left({latex(factor)}\right)")
        if isinstance(factor, n.Sum)
        else (text(factor), latex(factor))
    )
    return [
        Equation(best, clipped),
        Equation(Math(f"{words}*{free.text}", rf"{code}\,{free.latex}"), found.pull),
    ]
