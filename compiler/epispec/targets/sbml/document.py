"""A model with its indices written out, as an SBML document.

Flows are reactions between amounts in one compartment of size 1. What SBML has no word for (meanings,
forces, counters) is kept in annotations, which other programs ignore and `epispec import` reads.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import PurePath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from epispec.diagnostics import listed, notify
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import TIME, ZERO, Compare, Expr, Ref
from epispec.expression.walk import names, nodes, substitute
from epispec.lowering.cohorts import with_stays_running
from epispec.lowering.schedule import changed_by_events, clock_of
from epispec.lowering.stops import Stops, stops
from epispec.system.core import System
from epispec.system.delays import lags, with_delays_on_names
from epispec.system.expand import expanded
from epispec.system.parts import Assignment, Event, Flow, Quantity
from epispec.system.units import DAYS
from epispec.system.values import followers, start_values
from epispec.targets.naming import Names, flow_name, one_line
from epispec.targets.pieces import Splitter
from epispec.targets.reproduction import Generations, as_formula
from epispec.targets.sbml import mathml
from epispec.targets.sbml.mathml import apply, element, piecewise

_LISTS = (
    "FunctionDefinitions UnitDefinitions Compartments Species Parameters "
    "InitialAssignments Rules Reactions Events"
)
# Legal as ids, but simulators read them as something else.
_RESERVED = "time Time avogadro true false pi exponentiale infinity inf INF nan NaN notanumber delay rateOf"


def write_sbml(system: System, generations: Generations) -> str:
    formulas = {node: as_formula(blocks) for node, blocks in generations.items()}
    flat = expanded(system)
    if lags(flat):
        flat = with_delays_on_names(_with_species(with_stays_running(flat, recounted=False)))
    root = _Document(flat, {node: formula for node, formula in formulas.items() if formula}).root()
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, encoding="unicode") + "\n"


def _with_species(system: System) -> System:
    """A counter that a fixed stay reads or sets is no mere count, and becomes a species."""
    used = system.counters.keys() & {*system.assigned, *system.reach(flow.rate for flow in system.flows)}
    flows = []
    for flow in system.flows:
        counter = flow.counter if flow.counter and flow.counter.name in used else None
        flows += [replace(flow, counter=None) if counter else flow] if flow.source or flow.target else []
        flows += [Flow(None, counter, flow.total, False)] if counter else []
    quantities = {
        name: replace(q, kind="compartment") if name in used else q for name, q in system.quantities.items()
    }
    return replace(system, quantities=quantities, flows=tuple(flows), shared={})


class _Document:
    def __init__(self, system: System, reproduction: Mapping[Expr, Expr]) -> None:
        self._system = system
        self._reproduction = reproduction
        self._names = Names(_RESERVED.split(), system.quantities)
        self._lists = {name: element(f"listOf{name}") for name in _LISTS.split()}
        self._world = self._names.fresh("world")
        self._writer = mathml.Writer(self._leaf, self._names.of(n.Div, "divide"))
        self._split = Splitter(
            lambda part: self._helper("part", rule=self._writer.number(part)), largest=40_000
        )
        self._made: dict[Expr, str] = {}

        self._changing = set(changed_by_events(system))
        self._pins: dict[str, tuple[Ref, Ref]] = {}

    def root(self) -> Element:
        system, plan, left_out = self._system, stops(self._system), self._left_out()
        self._add(
            "Compartments", "compartment", id=self._world, size="1", spatialDimensions="3", constant="true"
        )
        for quantity in system.quantities.values():
            if quantity.kind == "compartment":
                self._species(quantity)
            elif quantity.kind == "parameter":
                self._parameter(quantity)
            elif quantity.name not in left_out:
                self._defined(quantity)
        for flow in system.flows:
            self._reaction(flow)
        for position, event in enumerate(plan.events):
            self._event(event, position, priority=len(plan.events) - position)
        self._stops(plan)
        if self._writer.divides:
            self._divide()
        title = one_line(system.title or system.name)
        units = {"timeUnits": self._time_unit(), "substanceUnits": "item", "extentUnits": "item"}
        model = element("model", id=self._names.fresh(system.name), name=title, **units)
        model.extend([*_about(cite=system.cite), *(items for items in self._lists.values() if len(items))])
        return element(
            "sbml", model, xmlns="http://www.sbml.org/sbml/level3/version2/core", level="3", version="2"
        )

    def _add(self, kind: str, tag: str, *children: Element, **attributes: str) -> None:
        self._lists[kind].append(element(tag, *children, text=None, **attributes))

    def _time_unit(self) -> str:
        name, seconds = self._system.time_unit, str(DAYS[self._system.time_unit] * 86400)
        unit = element("unit", kind="second", exponent="1", scale="0", multiplier=seconds)
        self._add("UnitDefinitions", "unitDefinition", element("listOfUnits", unit), id=name, name=name)
        return name

    def _left_out(self) -> set[str]:
        """The outputs that SBML has no way to write, with a warning."""
        unwritable = (
            name
            for name, quantity in self._system.quantities.items()
            for node in nodes(quantity.formulas)
            if isinstance(node, n.Rise | n.Reproduction) and node not in self._reproduction
        )
        found = followers(self._system, unwritable, "output")
        if ordered := [name for name in self._system.outputs if name in found]:
            message = (
                f"left out of the SBML: {listed(ordered)}. It can't express new(), or an Rt() with no formula"
            )
            hint = (
                "subtract one row of the counter from the next for new(), or compile to python, r or matlab"
            )
            notify("W601", message, self._system.quantities[ordered[0]].place, hint)
        return found

    def _math(self, formula: Expr, truth: bool = False) -> Element:
        formula = self._split(substitute(formula, self._reproduction))
        return mathml.math(self._writer.truth(formula) if truth else self._writer.number(formula))

    def _leaf(self, node: Expr) -> Element:
        if isinstance(node, Ref):
            return mathml.name(self._names.of(node.name))
        if isinstance(node, n.Series):
            if node not in self._made:
                self._made[node] = self._series(node)
            return element("apply", mathml.name(self._made[node]), _phase(node))
        assert isinstance(node, n.Initial)
        if node not in self._made:
            self._made[node] = self._helper(f"initial_{node.ref.name}", start=node.ref, constant=True).name
        return self._leaf(Ref(self._made[node]))

    def _helper(
        self,
        wish: str,
        start: Expr | None = None,
        rule: Element | None = None,
        constant: bool = False,
        kind: str = "",
    ) -> Ref:
        """A parameter that the spec doesn't have."""
        key = f"#{len(self._lists['Parameters'])}"
        id = self._names.of(key, wish)
        self._add("Parameters", "parameter", *_about(kind=kind), id=id, constant=str(constant).lower())
        if start:
            self._lists["Parameters"][-1].attrib.update(self._start(id, "value", start))
        if rule is not None:
            self._add("Rules", "assignmentRule", mathml.math(rule), variable=id)
        return Ref(key)

    def _start(self, id: str, attribute: str, value: Expr | None) -> dict[str, str]:
        """A number goes in an attribute, and a formula in an initial assignment."""
        if value is None:
            return {}
        if all(isinstance(node, n.Num | n.Neg | n.Product | n.Div) for node in nodes([value])):
            return {attribute: repr(float(Evaluator({})(value))).removesuffix(".0").replace("inf", "INF")}
        self._add("InitialAssignments", "initialAssignment", self._math(value), symbol=id)
        return {}

    def _named(self, quantity: Quantity) -> dict[str, str]:
        return {"id": self._names.of(quantity.name), "name": one_line(quantity.name)}

    def _species(self, quantity: Quantity) -> None:
        named = self._named(quantity)
        about = _about(
            meaning=quantity.meaning, population=quantity.population and self._names.of(quantity.population)
        )
        amount = self._start(named["id"], "initialAmount", quantity.value or ZERO)
        flags = {"hasOnlySubstanceUnits": "true", "boundaryCondition": "false", "constant": "false"}
        self._add("Species", "species", *about, **named, compartment=self._world, **amount, **flags)

    def _parameter(self, quantity: Quantity) -> None:
        named, value = self._named(quantity), quantity.value
        about = _about(kind="parameter", meaning=quantity.meaning, cite=quantity.cite)
        start = {}
        if value and self._changing.intersection(self._system.reach([value])):
            if quantity.name in self._system.assigned:  # it follows its formula only until an event sets it
                pinned, held = (
                    self._helper(f"{quantity.name}_{word}", ZERO) for word in ("is_set", "set_to")
                )
                self._pins[quantity.name] = pinned, held
                value = n.If(Compare(">", pinned, ZERO), held, value)
            self._add("Rules", "assignmentRule", self._math(value), variable=named["id"])
        else:
            start = self._start(named["id"], "value", value)
        constant = str(quantity.name not in self._changing).lower()
        self._add("Parameters", "parameter", *about, **named, **start, constant=constant)

    def _defined(self, quantity: Quantity) -> None:
        named, counts = self._named(quantity), quantity.kind == "counter"
        column = "true" if quantity.name in self._system.outputs else ""
        about = _about(kind=quantity.kind, meaning=quantity.meaning, disease=quantity.disease, column=column)
        self._add(
            "Parameters", "parameter", *about, **named, **({"value": "0"} if counts else {}), constant="false"
        )
        formula = self._system.derivatives[quantity.name] if counts else quantity.value or ZERO
        self._add(
            "Rules", "rateRule" if counts else "assignmentRule", self._math(formula), variable=named["id"]
        )

    def _reaction(self, flow: Flow) -> None:
        system, ends = self._system, {"Reactants": flow.source, "Products": flow.target}
        counter = self._names.of(flow.counter.name) if flow.counter else None
        parts = _about(meaning=flow.meaning, mark=flow.mark, counter=counter)
        for role, end in ends.items():
            if end:
                species = {"species": self._names.of(end.name), "stoichiometry": "1", "constant": "true"}
                parts.append(element(f"listOf{role}", element("speciesReference", text=None, **species)))
        others = [
            name
            for name in names(flow.total)
            if name in system.compartments and Ref(name) not in ends.values()
        ]
        if others:
            modifiers = (element("modifierSpeciesReference", species=self._names.of(name)) for name in others)
            parts.append(element("listOfModifiers", *modifiers))
        parts.append(element("kineticLaw", self._math(flow.total)))
        id = self._names.fresh(flow_name(flow))
        self._add("Reactions", "reaction", *parts, id=id, name=one_line(flow.label), reversible="false")

    def _event(self, event: Event, position: int, priority: int) -> None:
        id, assignments = self._names.fresh(f"event_{position + 1}"), []
        for each in event.assignments:
            if pins := self._pins.get(each.target.name):
                assignments += [Assignment(pins[0], n.ONE), Assignment(pins[1], each.value)]
            else:
                assignments.append(each)
        trigger = (
            _on_the_dot(event.condition) if event.condition else self._by_the_clock(event, id, assignments)
        )
        self._write_event(id, trigger, assignments, priority)

    def _by_the_clock(self, event: Event, id: str, assignments: list[Assignment]) -> Expr:
        """The trigger of `at` or `every`. The latter counts its turns, by one more of `assignments`."""
        time, period = self._as_at_start(event.time or ZERO), self._as_at_start(event.period or ZERO)
        first, every = map(Evaluator(start_values(self._system)), (time, period))
        if first < 0:  # otherwise the time stays as it is written, for whoever reads the file
            time = self._as_at_start(clock_of(event).first)
        if event.period:
            count = self._helper(f"{id}_count", ZERO)
            assignments.append(Assignment(count, count + 1))
            time += count * period
        # 0.1 + 2 * 0.1 is a little more than 0.3, and a row at 0.3 has to come after the event.
        rounds = event.period and (first * 1024 % 1 or every * 1024 % 1)
        return Compare(">=", TIME, time * (1 - 1e-12) if rounds else time)

    def _as_at_start(self, formula: Expr) -> Expr:
        return substitute(
            formula, {Ref(name): n.Initial(Ref(name)) for name in names(formula) if name in self._changing}
        )

    def _write_event(
        self, id: str, trigger: Expr, assignments: list[Assignment], priority: int, kind: str = ""
    ) -> None:
        latest = {self._names.of(each.target.name): each.value for each in assignments}
        changes = (
            element("eventAssignment", self._math(value), variable=name) for name, value in latest.items()
        )
        parts = [
            element("trigger", self._math(trigger, truth=True), initialValue="false", persistent="true"),
            element("priority", self._math(n.Num(priority))),
            element("listOfEventAssignments", *changes),
        ]
        self._add("Events", "event", *_about(kind=kind), *parts, id=id, useValuesFromTriggerTime="false")

    def _stops(self, plan: Stops) -> None:
        """An event that only notes each switch. A solver stops for it, and so steps over no pulse."""
        switches = [*plan.in_time, *plan.in_conditions, *plan.guards, *map(self._segment, plan.series)]
        if not switches:
            return
        noted = [Assignment(self._helper("last_switch", switch, kind="stop"), switch) for switch in switches]
        moved = tuple(Compare("!=", each.value, each.target) for each in noted)
        trigger = n.Logic("or", moved) if len(moved) > 1 else moved[0]
        self._write_event(self._names.fresh("stop_at_switches"), trigger, noted, priority=0, kind="stop")

    def _segment(self, series: n.Series) -> Expr:
        """How many of a series' points have passed."""
        pieces = [
            (mathml.number(passed), apply("lt", _phase(series), mathml.number(time)))
            for passed, time in enumerate(series.times)
        ]
        rule = piecewise(pieces, mathml.number(len(pieces)))
        if series.period:
            rule = apply("plus", rule, apply("times", mathml.number(len(pieces)), _turns(series)))
        return self._helper("segment", rule=rule, kind="stop")

    def _series(self, series: n.Series) -> str:
        at, number = partial(mathml.name, "t"), mathml.number
        points = list(zip(series.times, series.values, strict=True))
        pieces = [(number(points[0][1]), apply("lt", at(), number(points[0][0])))]
        for (start, low), (end, high) in pairwise(points):
            if end > start:
                rise = apply(
                    "times", number((high - low) / (end - start)), apply("minus", at(), number(start))
                )
                pieces.append((apply("plus", number(low), rise), apply("lt", at(), number(end))))
        id = self._names.fresh(PurePath(series.title).stem)
        body = piecewise(pieces, mathml.number(points[-1][1]))
        self._add("FunctionDefinitions", "functionDefinition", mathml.function(["t"], body), id=id)
        return id

    def _divide(self) -> None:
        a, b = (partial(mathml.name, name) for name in "ab")
        nobody = mathml.number(0), apply("eq", b(), mathml.number(0))
        body = mathml.function(["a", "b"], piecewise([nobody], apply("divide", a(), b())))
        title = "a / b, or 0 if nobody is counted"
        self._add("FunctionDefinitions", "functionDefinition", body, id=self._names.of(n.Div), name=title)


def _about(**facts: str | None) -> list[Element]:
    """Notes for a person to read, and an annotation for `import`."""
    given = {key: one_line(value) for key, value in facts.items() if value}
    parts = []
    if words := "; ".join(given[key] for key in ("meaning", "cite") if key in given):
        parts.append(element("notes", element("p", text=words, xmlns="http://www.w3.org/1999/xhtml")))
    if given:
        parts.append(
            element("annotation", Element("epispec:about", {"xmlns:epispec": "urn:epispec:sbml:1", **given}))
        )
    return parts


def _on_the_dot(condition: Expr) -> Expr:
    """With `when t > 10`, a spec's row for time 10 comes after the event. In SBML that takes `t >= 10`."""
    closed: dict[Expr, Expr] = {}
    for node in nodes([condition]):
        match node:
            case Compare(">", n.Time(), time) | Compare("<", time, n.Time()):
                closed[node] = Compare(">=", TIME, time)
    return substitute(condition, closed)


def _turns(series: n.Series) -> Element:
    return apply("floor", apply("divide", mathml.time(), mathml.number(series.period)))


def _phase(series: n.Series) -> Element:
    """The time at which to read its points."""
    if not series.period:
        return mathml.time()
    return apply("minus", mathml.time(), apply("times", mathml.number(series.period), _turns(series)))
