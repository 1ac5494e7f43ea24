"""Every row of the table of functions, through every back end. Python's `math` has the right answers."""

import math
import random

import numpy as np
import pytest
from latex2mathml.converter import convert

import epispec
from epispec.algebra.enclosure import enclosure
from epispec.algebra.symbolic import from_sympy, to_sympy
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import FUNCTIONS
from epispec.expression.intervals import interval
from epispec.expression.latex import latex
from tests.targets.exports import runners

X = n.Ref("x")
SECOND = 0.7  # the second argument, of those that take two
OF_TWO = {"min": min, "max": max, "mod": lambda x, y: x % y}
every_function = pytest.mark.parametrize("name", FUNCTIONS)


def truth(name, x):
    if name in OF_TWO:
        return OF_TWO[name](x, SECOND)
    return abs(x) if name == "abs" else getattr(math, name)(x)


def applied(name, argument=X):
    return n.Call(name, (argument, n.Num(SECOND)) if name in OF_TWO else (argument,))


def written(name, argument):
    return f"{name}({argument}{f', {SECOND}' if name in OF_TWO else ''})"


def arguments(name, count=30):
    draw = random.Random(name)
    return [draw.uniform(0 if FUNCTIONS[name].needs_nonnegative else -5, 5) for _ in range(count)]


def at(x, formula):
    return float(Evaluator({"x": x})(formula))


@every_function
def test_value_slope_and_definition(name):
    function, node = FUNCTIONS[name], applied(name)
    symbolic = to_sympy(node)
    for x in arguments(name, 8):
        value = pytest.approx(truth(name, x), rel=1e-10)
        assert at(x, node) == value
        assert float(symbolic.subs("x", x)) == value
        assert at(x, from_sympy(symbolic)) == value
        assert float(enclosure(node, {X: n.Num(x)})) == value
        assert not function.definition or at(x, function.defined(node.arguments)) == value
        slope = (truth(name, x + 1e-6) - truth(name, x - 1e-6)) / 2e-6
        assert at(x, gradient(node).get(X, n.ZERO)) == pytest.approx(slope, rel=1e-5, abs=1e-8)
    assert not function.exact or truth(name, function.exact[0]) == function.exact[1]


@every_function
def test_signs_and_facts_hold(name):
    function, node = FUNCTIONS[name], applied(name)
    for x in [*arguments(name), *([] if function.pole else [0.0])]:
        signs = [frozenset({int(np.sign(at(x, argument)))}) for argument in node.arguments]
        assert np.sign(truth(name, x)) in function.signs_from(signs)
        facts = function.facts(X, node, lambda formula, x=x: at(x, formula) >= 0)
        assert all(at(x, fact) >= 0 for fact in facts)


@every_function
def test_bounds_hold_and_close_in(name):
    ends = n.Ref("low"), n.Ref("high")
    bounds = interval(applied(name), lambda leaf: ends if leaf is X else (leaf, leaf), {})
    for start, width in zip(arguments(name), [1e-7, 0.3, 2.5] * 10, strict=True):
        low, high = map(Evaluator({"low": start, "high": start + width}), bounds)
        values = [truth(name, x) for x in np.linspace(start, start + width, 50)]
        assert low - 1e-12 <= min(values) <= max(values) <= high + 1e-12
        assert width > 1e-6 or high - low < 1e-3


@every_function
def test_latex_has_no_unknown_command(name):
    assert "\\" not in convert(latex(applied(name)))


@every_function
def test_r0_and_its_formula(name):
    """The slope of f(c + I) - f(c) at I = 0 is f'(c)."""
    rise = f"{written(name, 'c + I')} - {written(name, 'c')}"
    model = epispec.parse(
        "compartments:\n  S = 1\n  I\nparameters:\n  c = 0.4\n  g = 0.5\ninfected: I\n"
        f"flows:\n  S -> I at 2 * I + {rise}\n  I -> at g"
    )
    expected = (2 + (truth(name, 0.4 + 1e-6) - truth(name, 0.4 - 1e-6)) / 2e-6) / 0.5
    found = model.r0()
    assert found.value == pytest.approx(expected)
    assert float(found.formula.subs({"c": 0.4, "g": 0.5, "S": 1})) == pytest.approx(expected)


@pytest.mark.parametrize("name", [name for name, row in FUNCTIONS.items() if row.slope and not row.jumps])
def test_identifiability(name):
    """The rate and the function's argument can be told apart, unless the function is a power."""
    model = epispec.parse(
        f"compartments: X = 0.5\nparameters:\n  a = 1\n  b = 2\nflows: -> X at a * {name}(b * X)"
    )
    if FUNCTIONS[name].pieces:
        with pytest.raises(epispec.SpecError):
            model.identify("X", "a,b")
    else:
        assert bool(model.identify("X", "a,b").to_json()["combinations"]) == (name == "sqrt")


OPEN_SIR = """\
compartments:
  S = 10
  I = 1
parameters:
  A = 1
  mu = 0.1
  beta = 0.01
  g = 0.5
  c = 0.4
flows:
  -> S at A
  S, I -> at mu
  S -> I at {force}
  I -> at g
"""


@pytest.mark.parametrize(
    ("used", "claimed"),
    [
        ("cosh(c)", "(exp(c) + exp(-c)) / 2"),
        ("sinh(c)", "cosh(c) * tanh(c)"),
        ("tan(c)", "sin(c) / cos(c)"),
        ("log10(1 + c)", "log(1 + c) / log(10)"),
        ("ceil(c)", "-floor(-c)"),
        ("atan(c)", "atan(c)"),
    ],
)
def test_claims_are_proved_through_definitions(used, claimed):
    spec = OPEN_SIR.format(force=f"beta * {used} * I")
    claims = [f"  R0 = {factor} * beta * ({claimed}) * A / (mu * (mu + g))" for factor in (1, 2)]
    right, wrong = epispec.parse("\n".join([spec, "claims:", *claims])).verify().to_json()["claims"]
    assert (right["holds"], wrong["holds"]) == (True, False)


def test_a_rows_inequality_proves_global_stability():
    """atan(I) <= I, so the incidence never exceeds its linear part."""
    found = epispec.parse(OPEN_SIR.format(force="beta * atan(I)")).stability().to_json()
    assert found["dfe_global"]["verdict"] == "proved"


def test_a_rate_that_leaps_at_no_infection_has_no_r0():
    with pytest.raises(epispec.SpecError):
        epispec.parse(OPEN_SIR.format(force="beta * ceil(I)")).r0()


def _integrals():
    """A model with a compartment for each function, which integrates it along a state and along time."""
    names = [f"{kind}_{name}" for name in FUNCTIONS for kind in ("state", "time")]
    lines = ["compartments: C = 0.1", f"compartments: {', '.join(names)}", "flows:", "  -> C at 1"]
    for name in FUNCTIONS:
        lines += [
            f"  -> state_{name} at {written(name, 'C')}",
            f"  -> time_{name} at {written(name, 't + 0.1')}",
        ]
    return epispec.parse("\n".join(lines))


def _assert_integrals(columns):
    from scipy.integrate import quad

    for name in FUNCTIONS:
        expected = quad(lambda x, name=name: truth(name, x), 0.1, 1.3, points=[SECOND, 1])[0]
        for kind in ("state", "time"):
            assert columns[f"{kind}_{name}"][-1] == pytest.approx(expected, abs=2e-5), name


@pytest.mark.filterwarnings("ignore::epispec.Notice")
@pytest.mark.parametrize("native", ["1", "0"])
def test_runs(native, monkeypatch):
    monkeypatch.setenv("EPISPEC_NATIVE", native)
    _assert_integrals(_integrals().simulate(until=1.2, step=1.2))


@pytest.mark.parametrize("target", runners.SUFFIXES)
def test_exports(target, tmp_path):
    runners.require(target)
    program = str(_integrals().compile(target))
    if target == "sbml":
        _assert_integrals(runners.run_sbml(program, [0, 1.2], 1e-12))
        (tmp_path / "back.xml").write_text(program, "utf-8")
        _assert_integrals(epispec.parse(epispec.import_spec(tmp_path / "back.xml")).simulate(until=1.2))
        return
    (tmp_path / f"model{runners.SUFFIXES[target]}").write_text(program, "utf-8")
    table, error = runners.run_all(target, tmp_path, {"model": ["--until", "1.2", "--step", "1.2"]})["model"]
    assert not error
    _assert_integrals(runners.columns(table))
