"""A whole program: the model's own functions, set into the template of a language."""

import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import jinja2
import numpy as np

from epispec.diagnostics import listed
from epispec.expression import nodes as n
from epispec.expression.functions import FUNCTIONS
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import nodes
from epispec.lowering.schedule import clock_of
from epispec.lowering.sliding import Ramps, TooManyThresholds
from epispec.lowering.stops import Stops, stops
from epispec.lowering.undefined import strict
from epispec.system.core import System
from epispec.system.features import depends_on_time
from epispec.system.parts import Event, Quantity, loops_over
from epispec.system.units import Unit
from epispec.system.values import lacking_elements, needed_by, needing, start_values, without_value
from epispec.targets.naming import Names, identifier
from epispec.targets.programs.body import Body, Program
from epispec.targets.programs.formulas import whole
from epispec.targets.programs.language import Code, Language, call
from epispec.targets.programs.rates import right_side
from epispec.targets.reproduction import Generations, as_matrix

_OWN = (
    "t y p rise changes before given divide where shifted pick spread flatten unflatten elements interpolate "
    "spectral_radius rates values names remembered first_times periods "
    "STATES OUTPUTS PARAMETERS SETTABLE REQUIRED UNITS SIGNED EVENTS SERIES TIME_UNIT DAYS "
    "PERIODIC_SERIES this_period "
    "NEVER_NEGATIVE LSODA Radau"
)
_RAMP = 1e-7  # wide enough for a Jacobian by differences
_MOST_SLIDING_FLOWS = 500
# Jinja's own marks all mean something in R or MATLAB.
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("epispec.targets.programs"),
    block_start_string="<%",
    block_end_string="%>",
    variable_start_string="«",
    variable_end_string="»",
    comment_start_string="<#",
    comment_end_string="#>",
    trim_blocks=True,
    keep_trailing_newline=True,
    undefined=jinja2.StrictUndefined,
)


def write_program(system: System, language: Language, stem: str, generations: Generations) -> str:
    """The text of a simulator, for a file whose name without its suffix is `stem`."""
    system = strict(system)
    reserved = {*language.reserved, *_OWN.split(), *(["pi"] if n.Pi() in nodes(system.every_formula) else [])}
    program = Program(system, language, Names(reserved, system.quantities))
    plan = stops(system)
    functions = [
        _start(program),
        _rhs(program),
        *_outputs(program, generations),
        *_events(program, plan),
        *_switches(program, plan),
        *(sliding := _sliding(program, plan)),
    ]
    constants = _constants(program, plan)
    name = identifier(stem)
    return _TEMPLATES.get_template(language.template).render(
        stem=name,
        main=f"{name}_model" if name in _functions_of(language.template) or name in program.names else name,
        heading=[language.comment(line) for line in _heading(system)],
        example=_example(system),
        constants=constants,
        functions=functions,
        helpers=language.helpers,
        time_unit=system.time_unit,
        event_functions=[f"event_{number + 1}" for number in range(len(plan.events))],
        indexed=any(quantity.indices for quantity in system.quantities.values()),
        outputs=bool(system.outputs),
        required=bool(without_value(system)),
        events=bool(plan.events),
        triggers=any(event.condition for event in plan.events),
        time_switches=bool(plan.in_time),
        scan=not plan.certain,
        state_switches=bool(plan.in_state or plan.guards),
        sliding=bool(sliding),
        series=bool(plan.series),
        periodic_series=any(series.period for series in plan.series),
    )


@cache
def _functions_of(template: str) -> frozenset[str]:
    """Every name that a template calls. A MATLAB file that took one would call itself."""
    assert _TEMPLATES.loader
    return frozenset(re.findall(r"(\w+)\(", _TEMPLATES.loader.get_source(_TEMPLATES, template)[0]))


def _heading(system: System) -> list[str]:
    variant = f", variant {system.variant}" if system.variant else ""
    lines = [
        system.title,
        system.cite,
        f"From the spec '{system.name}'{variant}. Time is in {system.time_unit}s.",
    ]
    return [line for line in lines if line]


def _example(system: System) -> str:
    """An option for the program's own help."""
    for name, parameter in system.parameters.items():
        if identifier(name) == name and not parameter.indices and parameter.value and not parameter.derived:
            return f" --set {name}={start_values(system)[name] / parameter.factor:g}"
    return ""


def _start(program: Program) -> str:
    system, language, body = program.system, program.language, Body(program)
    remembered = {node.ref.name for node in nodes(system.every_formula) if isinstance(node, n.Initial)}
    wanted = needed_by(system, [*system.parameters, *program.states, *remembered])
    quantities = [quantity for quantity in _parameters_first(system) if quantity.name in wanted]
    if any(depends_on_time(formula) for quantity in quantities for formula in quantity.formulas):
        body.assign("t", language.as_float(Code("0")))
    kept = [(name, program.variable(Ref(name))) for name in system.parameters]
    for quantity in quantities:
        variable = program.variable(quantity.ref)
        if quantity.kind in ("parameter", "compartment"):
            name, levels = language.string(quantity.name), map(program.levels, quantity.indices)
            body.assign(
                variable, call("given", "changes", name, body.value(quantity), *levels), _about(quantity)
            )
        else:
            body.define(quantity)
        if quantity.name in remembered:
            kept.append(
                (f"initial({quantity.name})", initial := program.variable(n.Initial(Ref(quantity.name))))
            )
            body.assign(initial, language.remembered(*kept[-1], variable))
    body.gap()
    state = body.flat([(state.ref, whole(state.ref.subscripts)) for state in program.states.values()])
    purpose = "The parameters and the state at time 0, with `changes` in place of the spec's values."
    arguments = "changes, before" if remembered else "changes"
    return language.definition(
        "start", arguments, purpose, body.lines, {"p": language.record(kept), "y": state}
    )


def _parameters_first(system: System) -> list[Quantity]:
    """Every quantity after those that it mentions, with the parameters at the top where they can be."""
    late = needing(system, system.quantities.keys() - system.parameters.keys())
    return sorted(system.ordered, key=lambda quantity: quantity.name in late)


def _about(quantity: Quantity) -> str:
    unit = (
        f"set it {'in ' * (quantity.unit.power > 0)}{quantity.unit}"
        if quantity.unit and quantity.factor != 1
        else ""
    )
    return "; ".join(part for part in (quantity.meaning, quantity.cite, unit) if part)


def _rhs(program: Program) -> str:
    body, rates = right_side(program, program.system.flows)
    purpose = "How fast each of STATES changes at time t."
    return program.language.definition("rhs", "t, y, p", purpose, body.lines, {"rates": rates})


def _outputs(program: Program, generations: Generations) -> list[str]:
    system, body = program.system, Body(program)
    if not system.outputs:
        return []
    columns = [system.quantities[name].ref for name in system.outputs]
    matrices = {
        node: [
            (as_matrix(system, program.local("F"), x, f), as_matrix(system, program.local("V"), x, v))
            for x, f, v in blocks
        ]
        for node, blocks in generations.items()
    }
    every = (matrix for pairs in matrices.values() for pair in pairs for matrix in pair)
    body.prepare([*columns, *(formula for matrix in every for formula in matrix.formulas)])
    for node, pairs in matrices.items():
        _reproduction(program, body, node, pairs)
    for quantity in system.ordered:
        if quantity.kind == "output":
            body.define(quantity)
    values = body.flat([(column, whole(column.subscripts)) for column in columns])
    purpose = "The value of each of OUTPUTS. `rise` is the change in y since the previous row."
    return [program.language.definition("outputs", "t, y, p, rise", purpose, body.lines, {"values": values})]


def _reproduction(program: Program, body: Body, node: Expr, blocks: list[tuple[Quantity, Quantity]]) -> None:
    language, radii = program.language, []
    for new, transfers in blocks:
        body.remark(f"New infections and transfers among {listed(new.indices[0].levels)}")
        body.define(new)
        body.define(transfers)
        radii.append(
            language.helper("spectral_radius", program.variable(new.ref), program.variable(transfers.ref))
        )
    largest = (
        language.function(FUNCTIONS["max"], radii, False)
        if len(radii) > 1
        else [*radii, language.as_float(Code("0"))][0]
    )
    body.assign(program.variable(node), largest)
    body.gap()


def _vector(program: Program, name: str, arguments: str, purpose: str, formulas: Iterable[Expr]) -> str:
    body, wanted = Body(program), list(formulas)
    body.prepare(wanted)
    values = body.flat([(formula, body.frame(formula)) for formula in wanted])
    return program.language.definition(name, arguments, purpose, body.lines, {"values": values})


def _events(program: Program, plan: Stops) -> list[str]:
    if not plan.events:
        return []
    functions = [_event(program, number, event) for number, event in enumerate(plan.events, 1)]
    language, body = program.language, Body(program)
    firsts, periods = zip(*map(clock_of, plan.events), strict=True)
    body.prepare([*firsts, *periods])
    results = {
        key: language.vector([body.code(formula) for formula in formulas])
        for key, formulas in (("first_times", firsts), ("periods", periods))
    }
    purpose = "When each event first fires by the clock, and how long until it fires again. 1e308 is never."
    functions.append(language.definition("schedule", "p", purpose, body.lines, results))
    if any(event.condition for event in plan.events):
        conditions = (event.condition or ZERO for event in plan.events)
        purpose = "Whether the condition of each event holds."
        functions.append(_vector(program, "conditions", "t, y, p", purpose, conditions))
    return functions


def _event(program: Program, number: int, event: Event) -> str:
    body = Body(program)
    if event.place:
        body.remark(" ".join(event.place.text.split()))
    body.prepare(assignment.value for assignment in event.assignments)
    results = {
        "names": program.elements(assignment.target for assignment in event.assignments),
        "values": body.flat([(each.value, loops_over(each.target)) for each in event.assignments]),
    }
    purpose = "What the event sets, and to what."
    return program.language.definition(f"event_{number}", "t, y, p", purpose, body.lines, results)


def _switches(program: Program, plan: Stops) -> list[str]:
    purpose = "The solver stops whenever one of these changes, so that it steps over nothing."
    kinds = (
        ("time_switches", "t, p", plan.in_time),
        ("state_switches", "t, y, p", (*plan.in_state, *plan.guards)),
    )
    return [_vector(program, name, arguments, purpose, found) for name, arguments, found in kinds if found]


def _sliding(program: Program, plan: Stops) -> list[str]:
    """The right side with ramps in place of jumps, and its switches. None if no rate tests the state."""
    system = program.system
    if not (program.language.slides and plan.in_state):
        return []
    starts = start_values(system)
    amounts = np.concatenate([abs(starts[name]).ravel() for name in system.compartments])
    smallest = amounts[amounts > 0].min() if (amounts > 0).any() else 1e-3
    try:
        flows = tuple(Ramps(system, _RAMP, n.Num(smallest)).flows())
    except TooManyThresholds:
        return []
    if flows == system.flows or len(flows) > _MOST_SLIDING_FLOWS:
        return []
    body, rates = right_side(program, flows)
    purpose = "rhs() with a steep ramp at each threshold, for a state that slides along one."
    ramped = stops(replace(system, flows=flows))
    return [
        program.language.definition("sliding_rhs", "t, y, p", purpose, body.lines, {"rates": rates}),
        _vector(
            program, "sliding_switches", "t, y, p", "The ends of those ramps.", ramped.in_state + plan.guards
        ),
    ]


def _constants(program: Program, plan: Stops) -> list[str]:
    system, language = program.system, program.language
    scaled = [parameter for parameter in system.parameters.values() if parameter.factor != 1]
    drained = set(system.bounded)
    missing = [name for parameter in without_value(system) for name in lacking_elements(parameter)]

    def listing(quantities: Iterable[Quantity]) -> Code:
        return program.elements(quantity.ref for quantity in quantities)

    values = [
        *(
            (program.levels(i), language.strings(i.levels), f"the levels of {i.name}")
            for i in system.indices.values()
        ),
        ("STATES", listing(program.states.values()), ""),
        ("OUTPUTS", listing(system.quantities[name] for name in system.outputs), ""),
        ("SETTABLE", listing([*system.parameters.values(), *system.compartments.values()]), ""),
        (
            "SIGNED",
            listing(s for name, s in program.states.items() if name not in drained),
            "states that may be negative",
        ),
        (
            "UNITS",
            language.mapping({p.name: _ratio(p.unit) for p in scaled if p.unit}),
            "from a declared unit to the model's time",
        ),
        *([("REQUIRED", language.strings(missing), "parameters that have no value")] if missing else []),
        *(
            (name, language.table(np.c_[series.times, series.values]), f"time and value, from {series.file}")
            for series, name in program.series.items()
        ),
    ]
    if plan.series:
        held = [program.series[series] for series in plan.series if not series.period]
        values.append(("SERIES", language.collection(held), ""))
    if periodic := [program.series[series] for series in plan.series if series.period]:
        values.append(("PERIODIC_SERIES", language.collection(periodic), ""))
    return [language.constant(*value) for value in values]


def _ratio(unit: Unit) -> str:
    return str(unit.ratio).replace("/", " / ")
