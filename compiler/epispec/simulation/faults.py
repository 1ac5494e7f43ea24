"""Why a run stopped, in the spec's own terms."""

from collections.abc import Iterator, Mapping

import numpy as np

from epispec.diagnostics import Diagnostic
from epispec.engines.driven import NOISE, drawn_names
from epispec.engines.plan import Plan
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.functions import built_in
from epispec.expression.nodes import Expr, Ref
from epispec.expression.text import text
from epispec.expression.walk import free_variables, size
from epispec.lowering.balance import off_diagonal
from epispec.lowering.program import Views
from epispec.lowering.undefined import strict
from epispec.system.expand import Binding
from epispec.system.features import Feature
from epispec.system.parts import Flow
from epispec.system.values import evaluator_at
from epispec.targets.numpy.interpreter import interpreted, over_loops, positions_of
from epispec_runtime.kernel import CULPRIT, EPSILON, STATUS, WHEN, Outcome, Slot, Status

_LONGEST_SHOWN = 200  # nodes of a formula


def explain(plan: Plan, starts: Mapping[str, Array], outcome: Outcome) -> Diagnostic:
    """The fault of a single run that failed."""
    scene = _Scene(plan, starts, outcome)
    culprit = int(outcome.reports.item(CULPRIT))
    with np.errstate(all="ignore"):
        match Status(int(outcome.reports.item(STATUS))):
            case Status.EMPTIED:
                return scene.emptied(culprit)
            case Status.NOT_FINITE | Status.SINGULAR:
                return scene.not_finite() or scene.unbounded()
            case Status.BAD_STATE:
                return scene.bad_state(culprit)
            case Status.ENDLESS:
                return scene.endless(culprit)
        return scene.stalled()


class _Scene:
    """The state in which a run stopped."""

    def __init__(self, plan: Plan, starts: Mapping[str, Array], outcome: Outcome) -> None:
        assert outcome.remains is not None
        self._system, self._program = strict(plan.system), plan.engine.program
        self._element = plan.element_at
        quantities = self._system.quantities
        self._starts = {
            name: value[0] if value.ndim > len(quantities[name].indices) else value
            for name, value in starts.items()
        }
        self._frame, self._state = outcome.remains
        for name in drawn_names(self._system):
            self._starts[name] = self._frame[self._program.arrays[name].offset]
        self._time = outcome.reports.item(WHEN)
        self._when = f"at t = {round(self._time, 14):.6g}"
        self._evaluate = self._evaluator(self._time, self._state)

    def _evaluator(self, time: float, state: Array) -> Evaluator:
        system, views = self._system, Views(self._program.arrays, state=state, frame=self._frame)
        changing = [*system.compartments, *system.counters, *self._program.recorded]
        values = self._starts | {name: views[name] for name in changing}
        return evaluator_at(system, values, time, self._starts)

    def _totals(self, evaluate: Evaluator) -> Iterator[tuple[Flow, Array]]:
        """Each flow at every turn of its loops, with 0 where it would lead to its own source."""
        for flow in self._system.flows:
            total = over_loops(evaluate, off_diagonal(flow, flow.total), flow.loops)
            if total.size:
                yield flow, total

    def _largest(self, position: int, outward: int) -> tuple[Flow, str, float]:
        """The flow that takes most from a state (1) or brings most to it (-1), its label and its total."""
        found = []
        for flow, total in self._totals(self._evaluate):
            for end, sign in ((flow.source, outward), (flow.target, -outward), (flow.counter, -outward)):
                if end:
                    here = positions_of(self._program, end, flow.loops) == position
                    amounts = np.where(here, np.nan_to_num(sign * total), -np.inf)
                    turn = int(amounts.argmax())
                    found.append((amounts.flat[turn], flow, turn, total))
        _, flow, turn, total = max(found, key=lambda each: each[0])
        return flow, _label(flow, turn, total.shape), float(total.flat[turn])

    def emptied(self, position: int) -> Diagnostic:
        name = self._element(position)
        flow, label, total = self._largest(position, 1)
        if flow.meaning == NOISE:
            own = f"{name.partition('[')[0]} at sigma"
            hint = f"give noise that shrinks with {name}, as '{own}' does, or weaker noise"
            return Diagnostic("E225", f"the noise takes {name} below 0 {self._when}", flow.place, hint)
        if total < 0:
            message = f"the flow {label} is negative ({total:.3g}) and has emptied {name}, {self._when}"
            return Diagnostic(
                "E200", message, flow.place, "keep its rate from going below 0, as with max(0, ...)"
            )
        assert flow.source is not None
        message = f"the flow {label} goes on after {name} is empty, {self._when}"
        hint = f"give a rate for each individual with 'at', or add 'if {text(flow.source)} > 0 else 0'"
        return Diagnostic("E200", message, flow.place, hint)

    def _slopes(self) -> Array:
        slopes, frame = np.zeros_like(self._state), self._frame.copy()
        frame[Slot.TIME] = self._time
        interpreted(self._program, "derivative")(frame, self._state, slopes)
        return slopes

    def not_finite(self) -> Diagnostic | None:
        """The fault may lie just ahead, where every step that was tried has met it."""
        slopes = np.nan_to_num(self._slopes(), posinf=0, neginf=0)
        for roundings in (0, 1, 16, 1e4, 1e7, 1e10):
            ahead = (self._time * EPSILON + 1e-30) * roundings
            evaluate = self._evaluator(self._time + ahead, self._state + ahead * slopes)
            for flow, total in self._totals(evaluate):
                if not (finite := np.isfinite(total)).all():
                    label = _label(flow, int(finite.argmin()), total.shape)
                    part = self._origin(flow.total, evaluate)
                    shown = f"'{text(part)}'" if size(part) < _LONGEST_SHOWN else "the rate"
                    problem, hint = _problem(part, evaluate)
                    of_event = any(flow.place is event.place for event in self._system.events)
                    where = "this event's condition" if of_event and flow.place else f"the flow {label}"
                    return Diagnostic("E201", f"{shown} {problem} {self._when}, in {where}", flow.place, hint)
        return None

    def _origin(self, formula: Expr, evaluate: Evaluator) -> Expr:
        """The innermost part that has no finite value."""
        while True:
            parts = list(formula.children)
            if isinstance(formula, Ref) and formula.name in self._system.definitions:
                parts = self._system.definitions[formula.name].formulas
            elif isinstance(formula, n.If):
                taken = n.If(formula.condition, formula.then, n.ZERO)
                parts = [formula.otherwise if np.isfinite(_value(taken, evaluate)).all() else formula.then]
            faulty = [part for part in parts if not np.isfinite(_value(part, evaluate)).all()]
            if not faulty:
                return formula
            formula = faulty[0]

    def unbounded(self) -> Diagnostic:
        slopes = self._slopes()
        position = int(np.nan_to_num(np.abs(slopes)).argmax())
        flow, label, _ = self._largest(position, 1 if slopes[position] < 0 else -1)
        message = f"the flow {label} grows without bound {self._when}"
        hint = f"{self._element(position)} is {self._state[position]:.3g} there;"
        hint += " look for a divisor that nears 0, or growth that nothing limits"
        return Diagnostic("E202", message, flow.place, hint)

    def stalled(self) -> Diagnostic:
        message = f"the run gets no further {self._when}: at this pace it would take millions of steps more"
        hint = "shorten --until, or look for a rate that jumps or oscillates far faster than the rest"
        if self._system.features[Feature.JUMP]:
            hint += (
                ". A test on a compartment that responds with a lag may switch ever faster:"
                " for '1 if I < c else 0', write the smooth step '1 / (1 + (I / c)^50)'"
            )
        return Diagnostic("E203", message, hint=hint)

    def bad_state(self, event: int) -> Diagnostic:
        negative = np.zeros(len(self._state), dtype=bool)
        for name in self._program.bounded:
            span = self._program.arrays[name].span
            negative[span] = self._state[span] < 0
        position = int((negative | ~np.isfinite(self._state)).argmax())
        name, value = self._element(position), self._state[position]
        shown = f"{value:.6g}" if np.isfinite(value) else "something that is not a number"
        if event < 0:
            place = self._system.quantities.get(name, self._system.quantities.get(name.partition("[")[0]))
            hint = "give it an initial value of 0 or more"
            return Diagnostic("E204", f"{name} starts at {shown}", place.place if place else None, hint)
        hint = "take no more than is there, as with max(0, ...) or a share of it"
        message = f"an event sets {name} to {shown} {self._when}"
        return Diagnostic("E204", message, self._system.events[event].place, hint)

    def endless(self, position: int) -> Diagnostic:
        event = self._system.events[position]
        if event.condition is None:
            hint = "give it a longer time between firings, above 0"
        else:
            hint = "leave a gap between the level that sets something off and the level that undoes it"
        return Diagnostic("E205", f"this event fires without end {self._when}", event.place, hint)


def _value(formula: Expr, evaluate: Evaluator) -> Array:
    return evaluate(formula, list(free_variables(formula)))


def _problem(part: Expr, evaluate: Evaluator) -> tuple[str, str]:
    if isinstance(part, n.Div) and not _value(part.denominator, evaluate).all():
        problem = "is 0/0" if np.isnan(_value(part, evaluate)).any() else "divides by 0"
        return problem, "say what it should be there, as in 'x / y if y > 0 else 0'"
    if isinstance(part, Ref):
        return "is not a finite number", "check its value, and any event that sets it"
    if np.isnan(_value(part, evaluate)).any() or (isinstance(part, n.Call) and built_in(part).pole):
        return (
            "has no value",
            "a root needs 0 or more, and a logarithm more than 0; max(..., 1e-9) keeps it so",
        )
    return "overflows", "check its units and its signs, or limit it with min(...)"


def _label(flow: Flow, turn: int, shape: tuple[int, ...]) -> str:
    """The flow with its elements at one turn of its loops."""
    offsets = np.unravel_index(turn, shape) if flow.loops else ()
    where = {
        loop.variable: loop.start + int(offset) for loop, offset in zip(flow.loops, offsets, strict=True)
    }
    source, target = (Binding().ref(end, where) if end else None for end in (flow.source, flow.target))
    return Flow(source, target, flow.rate, flow.per_head).label
