"""Event lines to events."""

from collections.abc import Iterable
from dataclasses import replace

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.nodes import TIME, Expr
from epispec.expression.text import text
from epispec.expression.walk import names, summed
from epispec.frontend.assignments import elementwise, target_and_value, value_unit
from epispec.frontend.dates import refuse_unit
from epispec.frontend.formulas import Setting, as_time, closed, constant
from epispec.frontend.scope import Scope
from epispec.syntax.tree import Declaration, EventLine, Node, PeriodLine, Timed
from epispec.system import parts
from epispec.system.features import depends_on_time
from epispec.system.parts import Assignment, Event, Flow


def event_of(scope: Scope, line: EventLine, flows: Iterable[Flow]) -> Event:
    assignments: list[Assignment] = []
    for entry in line.settings:
        with scope.collecting():
            assignments += _assignments(scope, entry)
    targets = [assignment.target for assignment in assignments]
    if len(set(targets)) < len(targets):
        raise fault("E020", "this event sets one name twice", line.place, "keep one of the two values")
    event = Event(tuple(assignments), place=line.place)
    if line.kind == "when":
        _refuse_incidence(scope, line.trigger.value, flows)
        return _on_condition(scope, event, line.trigger)
    time = _time(scope, line.trigger, positive=line.kind == "every")
    if line.kind == "at":
        return replace(event, time=time)
    return replace(event, time=_time(scope, line.first) if line.first else time, period=time)


def period_line(scope: Scope, line: PeriodLine) -> parts.PeriodLine:
    length, hint = duration(scope, line.length, "event"), "write a length of time, as in: period 1 year"
    value, is_test = constant(length), isinstance(length, n.Compare | n.Logic)
    if not _is_fixed(scope, length) or is_test or line.length.value.kind == "date":
        raise fault("E320", "a period can only mention numbers and parameters", line.place, hint)
    if value is not None and not 0 < value < float("inf"):
        raise fault("E320", "a period must be above 0", line.place, hint)
    return parts.PeriodLine(length, line.place)


def duration(scope: Scope, timed: Timed, role: str = "model") -> Expr:
    """A time, in the model's unit."""
    formula = closed(scope, timed.value, Setting(role))
    if timed.unit:
        refuse_unit(scope, timed.value, timed.unit)
    return as_time(scope, formula, timed.unit)


def _is_fixed(scope: Scope, formula: Expr) -> bool:
    kinds = {scope.quantities[name].kind for name in names(formula)}
    return kinds <= {"parameter"} and not depends_on_time(formula)


def _time(scope: Scope, timed: Timed, positive: bool = False) -> Expr:
    formula = duration(scope, timed, "event")
    place = timed.value.place
    if not _is_fixed(scope, formula) or isinstance(formula, n.Compare | n.Logic):
        hint = "write 'at 30:' for a time, or 'when I > 100:' for a condition"
        raise fault("E025", "an event's time can only mention numbers and parameters", place, hint)
    if positive and timed.value.kind == "date":
        hint = f"write the time between events first: every 365 from {timed.value.text}"
        raise fault("E025", "'every' takes a length of time, not a date", place, hint)
    value = constant(formula)
    if scope.calendar and timed.value.first_date and value is not None and value < 0:
        message = f"this is before the run starts, on {scope.calendar.start.date()}"
        raise fault("E025", message, place, "give a later date, or an earlier one after 'start'")
    if value is not None and not (0 <= value < float("inf") and (value or not positive)):
        message = "the time between events must be above 0" if positive else "a run starts at time 0"
        raise fault("E025", message, place, "give a positive time")
    return formula


def _refuse_incidence(scope: Scope, condition: Node, flows: Iterable[Flow]) -> None:
    """new() counts from one row to the next, which no solver knows of. Offer the flow that it counts."""
    waiting = [condition]
    while waiting:
        node = waiting.pop()
        waiting += node.children
        output = scope.quantities.get(node.text) if node.kind == "name" else None
        if output and output.kind == "output" and isinstance(output.value, n.Rise):
            counter = output.value.ref.name
        elif (node.kind, node.text, len(node.children)) == ("call", "new", 1):
            counter = node.children[0].text
        else:
            continue
        terms = [summed(flow.total) for flow in flows if flow.counter and flow.counter.name == counter]
        if terms:
            rate = text(total := n.add(*terms))
            rate = f"({rate})" if isinstance(total, n.Sum | n.If) else rate
            message = f"an event can't use {node.place.text}, which depends on the rows that are asked for"
            hint = f"use the flow that it counts, per {scope.time_unit}: when "
            raise fault("E021", message, node.place, hint + condition.place.rewritten(node.place, rate))


def _on_condition(scope: Scope, event: Event, trigger: Timed) -> Event:
    condition = closed(scope, trigger.value, Setting("event"))
    if not isinstance(condition, n.Compare | n.Logic):
        hint = f"compare it with something: when {trigger.value.place.text} > 100"
        raise fault("E025", "'when' needs a condition", trigger.value.place, hint)
    if trigger.unit:
        if not (isinstance(condition, n.Compare) and condition.left is TIME):
            hint = "give the time a name and its unit under 'parameters:', and use the name here"
            raise fault("E017", "it isn't clear what this unit applies to", trigger.unit.place, hint)
        limit = duration(scope, Timed(trigger.value.children[1], trigger.unit), "event")
        condition = n.Compare(condition.operator, TIME, limit)
    if isinstance(condition, n.Compare) and condition.operator == "==" and TIME in condition.children:
        time = condition.right if condition.left is TIME else condition.left
        if (constant(time) or -1) >= 0 or time is n.ZERO:
            return replace(event, time=time)
    return replace(event, condition=condition)


def _assignments(scope: Scope, entry: Declaration) -> list[Assignment]:
    quantity = scope.quantity(entry.name)
    if entry.prior:
        hint = "declare a parameter that has it, and set this one to that"
        raise fault("E084", "an event sets a value, and can't give a prior", entry.prior.place, hint)
    if quantity.kind not in ("compartment", "parameter") or entry.bounds or entry.value is None:
        message = (
            f"an event sets the values of parameters and compartments; {quantity.name} is a {quantity.kind}"
        )
        raise fault("E023", message, entry.place, "put a parameter in its formula, and set that")
    if quantity.kind == "compartment" and entry.unit:
        raise fault("E017", "a compartment has no unit", entry.unit.place, "delete it")
    target, formula, lists = target_and_value(scope, quantity, entry, "event")
    if unit := value_unit(scope, quantity, entry):
        formula = unit.converted(formula)
    return [Assignment(*pair) for pair in elementwise(target, formula, lists, entry.value)]
