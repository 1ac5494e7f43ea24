"""A control problem with its indices written out: states, controls, constants and costs."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epispec.analysis.pontryagin import Transfer, costates_for
from epispec.diagnostics import Place, fault
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.inline import Inliner
from epispec.expression.nodes import ONE, ZERO, Expr, Ref
from epispec.expression.walk import names, nodes, substitute
from epispec.graphs import directed, in_dependency_order, reachable
from epispec.studies.variation import Variation
from epispec.system.core import System
from epispec.system.expand import expand_formula, expanded
from epispec.system.parts import Assignment, Event, Quantity
from epispec.system.values import covered, followers, require_values, start_values, with_numbers
from epispec.targets.naming import Names

_MOST_CONTROLS = 200
_MOST_TERMS = 60_000


@dataclass(frozen=True)
class Control:
    """One number that may change in time. Its values are in the model's time."""

    name: str
    group: str  # as --vary named it: `u`, for each of `u[child]` and `u[adult]`
    low: float
    high: float
    idle: float  # its value without control
    lent: bool  # whether the spec gives it none, so that `idle` is ours
    quantity: Quantity


class ControlProblem:
    """Least integral of `running` plus `terminal`.

    A parameter that an event sets is a state that stands still between events. A derived parameter that
    follows a control or such a state is a definition.
    """

    def __init__(
        self, system: System, varied: Sequence[Variation], running: Expr, terminal: Expr, until: float
    ) -> None:
        self.system, self.controls = _controls(expanded(system), varied)
        self.until = until
        running, terminal = expand_formula(running), expand_formula(terminal)
        require_values(self.system)
        require_values(self.system, [running, terminal])
        self.start = {name: float(value) for name, value in start_values(self.system).items()}
        self._names = Names(system.quantities)
        self.definitions: dict[str, Expr] = {}
        self.incidences = set(self.system.forces)  # the definitions that measure infection
        self.events = self._define()
        self.running, self.terminal = self._with_rates(running), terminal
        order = in_dependency_order({name: names(f) for name, f in self.definitions.items()})[0]
        self.definitions = {name: self.definitions[name] for name in order}
        # To states, controls, constants and `t` alone.
        self.inline = Inliner((Ref(name), formula) for name, formula in self.definitions.items())
        self.transfers = [
            Transfer(
                flow.total, flow.source.name if flow.source else None, _names_of(flow.target, flow.counter)
            )
            for flow in self.system.flows
        ]
        self.states = self._states()
        self.costates = costates_for(self._steered(), self.system.quantities)
        self._check()

    def _named(self, pattern: str, element: str) -> Ref:
        """A name of our own for something that goes with a quantity or with one of its elements."""
        base, bracket, levels = element.partition("[")
        return Ref(self._names.of(pattern.format(base)) + bracket + levels)

    def _define(self) -> tuple[Event, ...]:
        """Collect the definitions, and return the events in terms of them."""
        system, controls = self.system, {control.name for control in self.controls}
        changing, pins = followers(system, controls | system.assigned, "parameter"), {}
        for quantity in system.ordered:
            name, value = quantity.name, quantity.value
            if quantity.kind in ("compartment", "counter") or name in controls or value is None:
                continue
            if quantity.kind != "parameter":
                self.definitions[name] = value
            elif changing.intersection(names(value)):
                if name in system.assigned:  # it follows its formula only until an event sets it
                    pins[name] = is_set, held = self._named("{}_is_set", name), self._named("{}_as_set", name)
                    self.start |= {is_set.name: 0.0, held.name: 0.0}
                    value = (1 - is_set) * value + is_set * held
                self.definitions[name] = value

        def redirected(each: Assignment) -> Iterable[Assignment]:
            found = pins.get(each.target.name)
            return map(Assignment, found, (ONE, each.value)) if found else [each]

        return tuple(
            replace(event, assignments=tuple(new for each in event.assignments for new in redirected(each)))
            for event in system.events
        )

    def _with_rates(self, running: Expr) -> Expr:
        """In a running cost, `new(cases)` is the rise in one unit of time: the flow that it counts."""
        read = self.system.reach([running])
        outputs = {name: formula for name, formula in self.definitions.items() if name in read}
        rates: dict[Expr, Expr] = {}
        for rise in nodes([running, *outputs.values()]):
            if isinstance(rise, n.Rise):
                rates[rise] = rate = self._named("new_{}", rise.ref.name)
                self.definitions[rate.name] = self.system.derivatives[rise.ref.name]
                self.incidences.add(rate.name)
        self.definitions |= {name: substitute(formula, rates) for name, formula in outputs.items()}
        return substitute(running, rates)

    def _states(self) -> list[str]:
        """The compartments; the counters that anything reads; and the parameters that events set."""
        formulas = [self.running, self.terminal, *(each.total for each in self.transfers)]
        read = set(
            names(*map(self.inline, [*formulas, *(f for event in self.events for f in event.formulas)]))
        )
        assigned = (each.target.name for event in self.events for each in event.assignments)
        counters = (name for name in self.system.counters if name in read)
        return list(dict.fromkeys([*self.system.compartments, *counters, *assigned]))

    def _steered(self) -> list[str]:
        """The states that the controls can reach: a parameter only if an event sets it from one."""
        reads = [
            (x, a.target.name)
            for e in self.events
            for a in e.assignments
            for x in names(self.inline(a.value))
        ]
        found = reachable([*self.system.compartments, *self.system.counters], directed(self.states, reads))
        return [name for name in self.states if name in found]

    @cached_property
    def rates(self) -> list[Expr]:
        """How fast each state changes, written out."""
        return [self.inline(self.system.derivatives.get(name, ZERO)) for name in self.states]

    @cached_property
    def leaves(self) -> list[Expr]:
        events = (self.inline(each.value) for event in self.events for each in event.assignments)
        everything = list(
            nodes([*self.rates, self.inline(self.running), self.inline(self.terminal), *events])
        )
        if len(everything) > _MOST_TERMS:
            message = f"written out, this has {len(everything):,} terms; control takes {_MOST_TERMS:,}"
            raise fault("E003", message, hint="use fewer levels")
        return [node for node in everything if not node.children]

    def bounds(self, groups: Iterable[str]) -> tuple[Array, Array]:
        """Each control's range, which is its idle value alone unless it is in one of `groups`."""
        free = set(groups)
        pairs = [(c.low, c.high) if c.group in free else (c.idle, c.idle) for c in self.controls]
        low, high = np.array(pairs).T
        return low, high

    def cost_at_rest(self, low: Array, high: Array) -> float:
        """How large the objective would be at either end of the ranges, if the states stood still."""
        ends = dict(zip((control.name for control in self.controls), np.transpose([low, high]), strict=True))
        evaluate = Evaluator({**self.start, **ends})
        sizes = abs(evaluate(self.inline(self.running))) * self.until + abs(
            evaluate(self.inline(self.terminal))
        )
        return float(np.nan_to_num(sizes, posinf=0).max())

    def _check(self) -> None:
        controls = {control.name for control in self.controls}
        for event in self.system.events:
            for each in event.assignments:
                if each.target.name in controls:
                    message = f"an event sets the control {each.target.name}"
                    raise fault(
                        "E802", message, event.place, "take it out of the event: control chooses its course"
                    )
        for event in self.events:
            self._refuse_controls(event.formulas, "an event", event.place, "write the intervention as a flow")
        hint = "a cost of the controls belongs in --minimise"
        self._refuse_controls([self.terminal], "--terminal", None, hint)
        for leaf in self.leaves:
            if isinstance(leaf, n.Reproduction | n.Rise):
                word = "Rt()" if isinstance(leaf, n.Reproduction) else "new() at the last time"
                hint = 'use compartments or counters, as in --minimise "I + u^2" --terminal cases'
                raise fault("E803", f"a cost can't use {word}", hint=hint)
        used = set(self.leaves)
        for group in dict.fromkeys(control.group for control in self.controls):
            members = [control for control in self.controls if control.group == group]
            if not any(Ref(control.name) in used for control in members):
                hint = f"use it in a flow, as in 'S -> R at {group}'"
                raise fault("E801", f"{group} changes no flow and no cost", members[0].quantity.place, hint)

    def _refuse_controls(self, formulas: Iterable[Expr], reader: str, place: Place | None, hint: str) -> None:
        read = names(*map(self.inline, formulas))
        for control in self.controls:
            if control.name in read:
                message = f"{reader} reads the control {control.name} at one instant, which has no optimum"
                raise fault("E802", message, place, hint)


def _names_of(*refs: Ref | None) -> tuple[str, ...]:
    return tuple(ref.name for ref in refs if ref)


def _controls(flat: System, varied: Sequence[Variation]) -> tuple[System, tuple[Control, ...]]:
    """The controls, and the System in which each has a value: with none of its own, the nearest to 0."""
    spans: dict[str, tuple[str, float, float]] = {}
    for one in varied:
        if one.quantity.kind != "parameter" or one.span is None or one.count or one.span[0] >= one.span[1]:
            hint = f"declare one as 'u = 0 in 0..1' under 'parameters:', or write --vary {one.name}=0..1"
            raise fault("E800", f"a control is a parameter with a range, and {one.name} is not", hint=hint)
        low, high = (bound * one.quantity.factor for bound in one.span)
        spans |= dict.fromkeys(one.elements, (one.name, low, high))
    if not 0 < len(spans) <= _MOST_CONTROLS:
        message = f"control takes 1 to {_MOST_CONTROLS} controls, not {len(spans):,}"
        raise fault("E800", message, hint="write --vary u_1,u_2")
    lent = {
        name: min(max(0.0, low), high)
        for name, (_, low, high) in spans.items()
        if not covered(flat.quantities[name]).all()
    }
    flat = with_numbers(flat, lent) if lent else flat
    values = start_values(flat)
    return flat, tuple(
        Control(name, *span, float(values[name]), name in lent, flat.quantities[name])
        for name, span in spans.items()
    )
