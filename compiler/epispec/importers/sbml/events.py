"""SBML's events as the language's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from epispec.diagnostics import Place, fault
from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, TIME, ZERO, Expr, Num, Ref
from epispec.expression.walk import nodes, substitute
from epispec.frontend.formulas import as_condition
from epispec.graphs import grouped
from epispec.importers.draft import Draft, Entry, Trigger
from epispec.importers.sbml.coincidence import Moments
from epispec.importers.sbml.document import Document
from epispec.importers.sbml.mathml import unexpressed

_MOST_EVENTS = 2000  # they are compared two by two


@dataclass
class Event:
    trigger: Trigger
    place: Place | None
    delay: Expr
    priority: Expr
    fires_at_start: bool
    persistent: bool  # whether it acts even if an earlier event at that moment makes its condition false
    reads_early: bool  # whether its values are read before other events at that moment have acted


def read(
    event: Any,
    document: Document,
    formula: Callable[[Any], Expr],
    assignment: Callable[[Any], tuple[Ref, Expr]],
) -> Event:
    def optional(part: Any) -> Expr:
        return formula(part) if part is not None and part.isSetMath() else ZERO

    assignments = [assignment(each) for each in event.getListOfEventAssignments() if each.isSetMath()]
    trigger = event.getTrigger()
    return Event(
        Trigger(
            "when", as_condition(optional(trigger)), assignments, "" if document.hints else event.getName()
        ),
        document.place(event),
        optional(event.getDelay()),
        optional(event.getPriority()),
        fires_at_start=trigger is not None and event.getLevel() > 2 and not trigger.getInitialValue(),
        persistent=trigger is None or event.getLevel() < 3 or trigger.getPersistent(),
        reads_early=event.getUseValuesFromTriggerTime(),
    )


def settle(draft: Draft, events: Sequence[Event]) -> None:
    """Give the draft the events, in order of priority, so that they act when and as SBML's do."""
    if not events:
        return
    _require_expressible(events)
    events = sorted(events, key=lambda event: -event.priority.value if isinstance(event.priority, Num) else 0)
    moments = Moments(draft, [event.trigger for event in events])
    _warn_of_ties(draft, events, moments)
    shows = not draft.arranged and any(_is_visible(draft, moments, event.trigger) for event in events)
    draft.events, first = [], []
    for position, event in enumerate(events):
        trigger = event.trigger
        noted = _noted_values(draft, moments, trigger, position) if event.reads_early else []
        waits = not event.fires_at_start and moments.start(trigger.formula)
        if shows:
            trigger.formula = _after_the_row(trigger.formula, moments)
        if not event.persistent and moments.is_overtaken(position, trigger.formula):
            trigger.assignments = [(x, n.If(trigger.formula, value, x)) for x, value in trigger.assignments]
        if waits:
            _hold_back(draft, trigger)
        elif (time := _moment(trigger.formula)) and not moments.reads(time) and moments.start(time) >= 0:
            trigger.word, trigger.formula = "at", time
        if _repeats(event, moments, position):
            first += _queue(draft, trigger)
        draft.events.append(trigger)
        if noted:
            first.append(Trigger(trigger.word, trigger.formula, noted, "read before any event acts"))
    draft.events[:0] = first


def _require_expressible(events: Sequence[Event]) -> None:
    if len(events) > _MOST_EVENTS:
        message = f"this model is past the limit of {_MOST_EVENTS} events"
        raise fault("E003", message, events[-1].place, "write a spec with 'every', or with a series")
    for event in events:
        if event.delay is not ZERO:
            hint = "put the delay into its trigger, as a later time"
            raise unexpressed("an event with a delay", event.place, hint)
        if not isinstance(event.priority, Num):
            hint = "give the priority as a number"
            raise unexpressed("an event whose priority is a formula", event.place, hint)


def _warn_of_ties(draft: Draft, events: Sequence[Event], moments: Moments) -> None:
    """SBML leaves the order of events with one priority to chance, and a spec takes the file's."""
    for group in grouped(range(len(events)), lambda position: events[position].priority).values():
        for count, later in enumerate(group):
            for earlier in group[:count]:
                one, other = events[earlier], events[later]
                at_start = one.fires_at_start and other.fires_at_start
                if moments.are_due_together(earlier, later, at_start) and (
                    clash := _clash(one, other, moments) or _clash(other, one, moments)
                ):
                    message = f"two events act at one moment, in no stated order, and {clash}"
                    draft.warn("W662", message, other.place, "the later in the file acts last; check that")
                    break


def _clash(one: Event, other: Event, moments: Moments) -> str:
    """Why it matters to `other` whether `one` has acted, if it does."""
    given = dict(other.trigger.assignments)
    for target, value in one.trigger.assignments:
        if given.get(target, value) is not value:
            return f"both set '{target.name}'"
        if not other.persistent and target in moments.reads(other.trigger.formula):
            return f"one may call the other off by setting '{target.name}'"
        reads_late = not other.reads_early and any(target in moments.reads(v) for v in given.values())
        if reads_late and not (given == dict(one.trigger.assignments) and not one.reads_early):
            return f"one reads '{target.name}', which the other sets"
    return ""


def _repeats(event: Event, moments: Moments, position: int) -> bool:
    """Whether it may be set off again while it waits for its turn, and acting twice isn't acting once."""
    changes = event.trigger.assignments
    builds_up = any(target in moments.reads(value) for target, _ in changes for _, value in changes)
    waits = event.persistent and moments.is_overtaken(position, event.trigger.formula)
    return builds_up and waits and not event.reads_early


def _queue(draft: Draft, trigger: Trigger) -> list[Trigger]:
    """A spec's event is due or it isn't. Have it act once for each time that the events given here count."""
    owed = Ref(draft.fresh("owed"))
    draft.parameters[owed.name] = Entry(ZERO, "how many times an event has yet to act")
    busy = Ref(draft.fresh("acting"))
    draft.parameters[busy.name] = Entry(ZERO, "1 between two of those times")
    counting = Trigger(trigger.word, trigger.formula, [(owed, owed + 1)], "count each time it is set off")
    trigger.word = "when"
    trigger.formula = n.Logic("and", (n.Compare(">", owed, ZERO), n.Compare("==", busy, ZERO)))
    trigger.assignments = [*trigger.assignments, (owed, owed - 1), (busy, ONE)]
    return [counting, Trigger("when", n.Compare("==", busy, ONE), [(busy, ZERO)])]


def _noted_values(draft: Draft, moments: Moments, trigger: Trigger, position: int) -> list[tuple[Ref, Expr]]:
    """A spec's event sees what earlier ones at that moment did. Put aside the values that must not."""
    noted = []
    for place, (target, value) in enumerate(trigger.assignments):
        if moments.is_overtaken(position, value):
            aside = Ref(draft.fresh(f"next_{target.name}"))
            draft.parameters[aside.name] = Entry(ZERO, f"what an event is about to make {target.name}")
            noted.append((aside, value))
            trigger.assignments[place] = (target, aside)
    return noted


def _is_visible(draft: Draft, moments: Moments, trigger: Trigger) -> bool:
    """Whether the event makes a species jump."""
    shown = frozenset().union(*(moments.reads(Ref(name)) for name in draft.outputs))
    return any(target.name in draft.compartments or target in shown for target, _ in trigger.assignments)


def _after_the_row(condition: Expr, moments: Moments) -> Expr:
    """`time > 10` isn't true in the row for time 10, which in a spec comes after the events of that time."""
    later: dict[Expr, Expr] = {}
    for node in nodes([condition]):
        match node:
            case n.Compare(">", n.Time(), time) | n.Compare("<", time, n.Time()):
                size = abs(float(moments.start(time)))
                if math.isfinite(size):
                    instant = float(f"1e{math.floor(math.log10(max(size, 1))) - 8}")
                    later[node] = n.Compare(">=", TIME, time + instant)
    return substitute(condition, later)


def _moment(condition: Expr) -> Expr | None:
    match condition:
        case n.Compare(">=" | "==", n.Time(), time) | n.Compare("<=" | "==", time, n.Time()):
            return time
    return None


def _hold_back(draft: Draft, trigger: Trigger) -> None:
    """`when` fires at the start if its condition holds then. This event must wait until it has been false."""
    ready = Ref(draft.fresh("armed"))
    draft.parameters[ready.name] = Entry(ZERO, "1 once an event's condition has been false")
    draft.events.append(Trigger("when", n.Logic("not", (trigger.formula,)), [(ready, ONE)]))
    trigger.formula = n.Logic("and", (trigger.formula, n.Compare("==", ready, ONE)))
