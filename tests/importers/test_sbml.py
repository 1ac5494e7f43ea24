"""Small SBML models, run beside libRoadRunner or a closed form."""

import math
import re

import libsbml
import numpy as np
import pytest

SPECIES = {"S": 990, "I": 10, "R": 0}


def mathml(formula):
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).split("?>", 1)[1]


def listed(name, items):
    return f"<listOf{name}>{''.join(items)}</listOf{name}>" if items else ""


def reaction(number, scheme, law, local=None):
    sides = [
        [
            f'<speciesReference species="{name}" stoichiometry="{count or 1}" constant="true"/>'
            for count, name in re.findall(r"([\d.]*) ?([A-Za-z]\w*)", side)
        ]
        for side in scheme.split("->")
    ]
    own = [f'<localParameter id="{name}" value="{value}"/>' for name, value in (local or {}).items()]
    return (
        f'<reaction id="r{number}" reversible="false">{listed("Reactants", sides[0])}'
        f"{listed('Products', sides[1])}<kineticLaw>{mathml(law)}{listed('LocalParameters', own)}"
        "</kineticLaw></reaction>"
    )


def event(trigger, changes, initial="true", more="", priority=None, persistent="true"):
    more += f"<priority>{mathml(str(priority))}</priority>" if priority else ""
    sets = [
        f'<eventAssignment variable="{x}">{mathml(value)}</eventAssignment>' for x, value in changes.items()
    ]
    return (
        f'<event useValuesFromTriggerTime="true"><trigger initialValue="{initial}" persistent="{persistent}">'
        f"{mathml(trigger)}</trigger>{more}{listed('EventAssignments', sets)}</event>"
    )


def sbml(reactions=(), *, size=1, boundary=(), functions=None, starts=None, rules=None, events=(), **values):
    """`rules` maps x to its value, x' to its rate, and 0 to an algebraic rule."""
    tags = {
        name: "algebraicRule" if name == 0 else "rateRule" if "'" in name else "assignmentRule"
        for name in rules or {}
    }
    variables = {name: f' variable="{name.strip(chr(39))}"' if name else "" for name in tags}
    parts = {
        "FunctionDefinitions": [
            f'<functionDefinition id="{name}">{mathml(body)}</functionDefinition>'
            for name, body in (functions or {}).items()
        ],
        "Compartments": [f'<compartment id="town" size="{size}" spatialDimensions="3" constant="false"/>'],
        "Species": [
            f'<species id="{name}" compartment="town" initialConcentration="{start}" constant="false" '
            f'hasOnlySubstanceUnits="false" boundaryCondition="{str(name in boundary).lower()}"/>'
            for name, start in SPECIES.items()
        ],
        "Parameters": [
            f'<parameter id="{name}" value="{value}" constant="false"/>'
            for name, value in ({"b": 0.0005, "g": 0.25} | values).items()
        ],
        "InitialAssignments": [
            f'<initialAssignment symbol="{name}">{mathml(value)}</initialAssignment>'
            for name, value in (starts or {}).items()
        ],
        "Rules": [f"<{tag}{variables[name]}>{mathml(rules[name])}</{tag}>" for name, tag in tags.items()],
        "Reactions": [reaction(number, *each) for number, each in enumerate(reactions)],
        "Events": events,
    }
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">\n<model id="m">\n'
        + "\n".join(listed(name, items) for name, items in parts.items())
        + "</model></sbml>"
    )


def together(first, second):
    """The second event reads what the first changes."""
    return [event(first, {"S": "S/2"}, priority=3), event(second, {"R": "R + S/2"}, priority=1)]


SIR = [("S + I -> 2 I", "town*b*S*I"), ("I -> R", "town*g*I")]
MODELS = {
    "stoichiometry": sbml(
        [SIR[0], ("I -> 0.3 S + 0.5 R", "g*I"), ("2 R -> S", "0.1*R"), ("I -> 4 R", "0.1*I")]
    ),
    "size": sbml(SIR, size=2.5, starts={"R": "S/10"}, events=[event("time > 7", {"I": "I + 50"})]),
    "growing": sbml(SIR[:1], size=2, rules={"town'": "0.1", "R'": "0.5 - 0.1*R"}),
    "functions": sbml(
        [("S -> I", "f(b, S, I)"), SIR[1]],
        functions={"h": "lambda(S, S/(1 + S/500))", "f": "lambda(k, x, y, k*x*h(y))"},
    ),
    "locals": sbml([("S -> I", "g*S*I", {"g": 0.0004}), ("I -> R", "g*I", {"g": 0.1}), ("R -> S", "g*R")]),
    "boundary": sbml([SIR[0], ("I -> R", "g*I + 0.01*I^2")], boundary=["S"]),
    "reversible": sbml([("S -> I", "g*S - 0.1*I")]),
    "rate rules": sbml(rules={"S'": "-b*S*I", "I'": "b*S*I - g*I", "R'": "g*I", "g'": "-0.01*g"}),
    "rule species": sbml(SIR[:1], size=3, rules={"R": "S + I", "b": "0.001*exp(-time/5)"}),
    "reaction as a name": sbml([*SIR, (" -> R", "0.5*r0")]),
    "start is not a rule": sbml(
        SIR, k=1, starts={"b": "k/2000"}, rules={"g": "k/4"}, events=[event("time >= 5", {"k": "k/2"})]
    ),
    "true at the start": sbml(SIR, events=[event("I < 50", {"b": "b*2", "S": "S + 100"})]),
    "fires at the start": sbml(SIR, events=[event("I < 50", {"g": "g/2"}, initial="false")]),
    "mathematics": sbml(
        [(" -> R", "piecewise(log(10, 5), time < 3, root(3, 8) + cosh(0.1), time < 9, ceil(2.5) + tan(0.3))")]
    ),
    "inverse functions": sbml(
        [
            (" -> R", "arcsin(1) + 2*arccos(-1) + 3*arcsin(-time/50) + 5*arccos(time/50) + arccot(1 + time)"),
            (" -> S", "arcsec(-2 - time) + 3*arccsc(2) + 5*arcsech(0.3) + 7*arccsch(-2) + arccoth(2 + time)"),
        ]
    ),
    "division and logic": sbml(
        [
            (" -> R", "7 + quotient(time - 5.3, 2) + rem(time - 5.3, -2)"),
            (" -> S", "piecewise(5, xor(time > 1, time > 3, time > 6), 0)"),
            (" -> I", "piecewise(1, !(time > 3), 0) + piecewise(2, implies(time > 3, time > 7), 0)"),
        ]
    ),
    "still": sbml(),
    "only events": sbml(events=[event("time >= 5", {"S": "S/2"})]),
    "no limit": sbml([("S -> I", "min(g*S, k) + S/k")], k="INF", events=[event("time > k", {"S": "0"})]),
    "below zero": sbml([("R -> ", "2 + g*R"), (" -> R", "0.1*I")]),
    "reserved names": sbml([("S -> I", "t*pi*at*S")], t=0.01, at=2),
    "starts below zero": sbml([("I -> R", "g*I")], starts={"I": "-5"}),
    "moves on past zero": sbml([("I -> R", "2")]),
    "just after a row": sbml(SIR, events=[event("time > 8", {"S": "S/2"}), event("0 < time", {"R": "5"})]),
    "one moment": sbml(SIR, events=together("time >= 10", "time >= 10")),
    "one moment by name": sbml(SIR, T=10, events=together("time >= 10", "time >= T")),
    "one level": sbml(SIR, events=together("I > 50", "100 < 2*I")),
    "one sets off another": sbml(
        SIR,
        f=0,
        events=[event("time >= 10", {"f": "1"}, priority=2), *together("f > 0", "time >= 10")],
    ),
    "lapses": sbml(
        SIR,
        events=[
            event("I > 50", {"I": "I/2"}, priority=2),
            event("I > 50", {"R": "R + 100"}, priority=1, persistent="false"),
        ],
    ),
}

REFUSALS = {
    "delay": (sbml([("S -> I", "g*delay(S, I)")]), "E637", "constant of the run"),
    "event delay": (
        sbml(SIR, events=[event("time > 1", {"b": "0"}, more=f"<delay>{mathml('2')}</delay>")]),
        "E663",
        "delay",
    ),
    "algebraic": (sbml(SIR, rules={0: "g - 1"}), "E663", "algebraic rule"),
    "function": (sbml([("S -> I", "factorial(g)")]), "E663", "factorial"),
    "package": (
        sbml(SIR).replace(
            " level=",
            ' xmlns:c="http://www.sbml.org/sbml/level3/version1/comp/version1" c:required="true" level=',
        ),
        "E663",
        "comp",
    ),
    "unknown": (sbml([("S -> I", "gg*S")]), "E662", "gg"),
    "recursive": (sbml([("S -> I", "f(S)")], functions={"f": "lambda(x, f(x))"}), "E662", "itself"),
    "misspelt": (sbml(SIR).replace("listOfReactants", "listOfReactant"), "E662", "SBML"),
    "circle": (sbml(SIR, rules={"b": "g", "g": "b"}), "E630", "itself"),
    "empty": (sbml().split("<listOf")[0] + "</model></sbml>", "E633", "empty"),
    "infinite result": (sbml(SIR, k="INF"), "E663", "INF"),
    "infinite factor": (sbml([("S -> I", "S*k/(1 + k)")], k="INF"), "E663", "INF"),
    "infinite rate": (sbml([("S -> I", "max(k, 1)")], k="INF"), "E663", "INF"),
    "cut short": (sbml(SIR)[:900], "E660", "XML"),
    "web page": ("<!DOCTYPE html><html></html>", "E662", "not SBML"),
    "entity": (sbml(SIR).replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "aa">]><sbml'), "E661", "entities"),
    "outside entity": (
        sbml(SIR).replace("<sbml", '<!DOCTYPE sbml SYSTEM "other.dtd"><sbml'),
        "E661",
        "entities",
    ),
    "deep": (sbml(SIR).replace("</model>", "<a>" * 5000), "E003", "levels"),
    "wide": (sbml(SIR).replace("<times/>", "<times/>" + "<cn>1</cn>" * 6000), "E003", "terms"),
    "doubling": (
        sbml(
            [("S -> I", "f60(S)")],
            functions={"f0": "lambda(x, x + 1)"}
            | {f"f{i + 1}": f"lambda(x, f{i}(x)*f{i}(x))" for i in range(60)},
        ),
        "E003",
        "limit",
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_runs_match_roadrunner(imported, name):
    roadrunner = pytest.importorskip("roadrunner")
    peer = roadrunner.RoadRunner(MODELS[name])
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-10, 1e-10
    expected = peer.simulate(0, 40, 11, list(SPECIES))
    run = imported(MODELS[name]).model.simulate(until=40, step=4)
    for column, species in enumerate(SPECIES):
        np.testing.assert_allclose(run[species], expected[:, column], rtol=1e-5, atol=1e-5)


def test_an_infection_is_one_flow(imported):
    result = imported(sbml(SIR))
    assert {"lambda = b*I", "S -> I at lambda", "I -> R at g"} <= set(result.lines)
    assert result.model.r0().value == pytest.approx(2)


def test_one_ended_reactions_are_joined(imported):
    assert "S -> I at lambda" in imported(sbml([("S -> ", "b*S*I"), (" -> I", "I*S*b")])).lines


def test_reactions_that_are_whole_sides_of_equations_are_paired(imported):
    result = imported(sbml([("S -> ", "(b*I + g)*S"), (" -> I", "I*S*b"), (" -> S", "g*990"), SIR[1]]))
    assert result.model.r0().value == pytest.approx(0.0005 * 990 / 0.25)


def test_rate_of_finds_the_peak(imported):
    text = sbml(SIR, size=2, peak=0, events=[event("rateOf(I) < 0", {"peak": "S"})])
    assert imported(text).model.simulate(until=100)["peak"][-1] == pytest.approx(0.25 / 0.0005)


def test_a_state_with_a_rate_rule_may_go_below_zero(imported):
    run = imported(sbml(x=1, y=0, rules={"x'": "-y", "y'": "x"})).model.simulate(until=4, step=4)
    assert (run["x"][-1], run["y"][-1]) == pytest.approx((math.cos(4), math.sin(4)), rel=1e-5)


def test_events_that_never_meet_stay_as_they_are(imported):
    events = [event("I > 100", {"b": "b/2"}), event("I < 5", {"b": "b*2"}), event("time >= 9", {"g": "2*g"})]
    wanted = {"when I > 100: set b = b/2", "when I < 5: set b = b*2", "at 9: set g = 2*g"}
    assert wanted <= set(imported(sbml(SIR, events=events)).lines)


def test_what_sbml_leaves_open_or_a_spec_stops_at_is_said(imported):
    ties = [event("time >= 1", {"g": "1"}), event("time >= 1", {"g": "2"})]
    result = imported(sbml([*SIR, ("S -> R", "50")], events=ties))
    assert sorted(warning.code for warning in result.warnings) == ["W662", "W663"]


def test_a_concentration_with_a_rate_rule_in_a_volume_with_a_formula(imported):
    run = imported(sbml(size=2, rules={"town": "2 + time/10", "R'": "0.5"})).model.simulate(until=40, step=40)
    assert run["R"][-1] == pytest.approx(0.5 * 40 * 6)


def test_a_name_stays_text(imported):
    text = sbml(SIR).replace('<parameter id="g"', '<parameter name="a&quot;&#10;flows: # x" id="g"')
    assert 'g = 0.25 "a\' flows: # x"' in imported(text).lines


def test_level_2_in_latin_1(imported):
    document = libsbml.readSBMLFromString(sbml(SIR).replace('id="m"', 'id="m" name="Zürich"'))
    assert document.setLevelAndVersion(2, 4, False)
    text = libsbml.writeSBMLToString(document).replace("UTF-8", "ISO-8859-1")
    assert {'model "Zürich"', "I -> R at g"} <= set(imported(text.encode("latin-1")).lines)


@pytest.mark.parametrize("name", REFUSALS)
def test_refusals(refusal, name):
    text, code, words = REFUSALS[name]
    first = refusal(text)[0]
    assert (first.code, words in first.message, bool(first.hint)) == (code, True, True)
