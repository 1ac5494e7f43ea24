"""Random formulas: printing, SymPy and derivatives all agree with plain evaluation."""

import random

import numpy as np
import pytest
import sympy

import epispec
from epispec.algebra.symbolic import from_sympy, to_sympy
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Evaluator
from epispec.expression.latex import escape, latex
from epispec.expression.nodes import Auxiliary, Ref, Starred
from epispec.expression.text import text

POINT = {"a": 0.73, "b": 1.31, "c": 2.17}
VERSION = epispec.parse(
    "compartments: X\nparameters: a, b, c, beta_1, I1, I_1, N_h\nflows: X -> at 1"
)._version


def formula(draw, depth=4):
    if depth == 0 or draw.random() < 0.1:
        return draw.choice([*map(n.Ref, POINT), n.Num(draw.choice([2, -3, 0.25, 1e-7]))])
    x, y, z = (formula(draw, depth - 1) for _ in range(3))
    positive = n.Sum((n.Power(y, n.Num(2)), n.ONE))
    return draw.choice(
        [
            n.Sum((x, n.Neg(y), z)),
            n.Product((x, y)),
            n.Div(x, positive),
            n.Div(n.Div(x, positive), n.Ref("a")),
            n.Neg(x),
            n.Power(positive, n.Call("sin", (x,))),
            n.Call(draw.choice(["tanh", "cos"]), (x,)),
            n.Call(draw.choice(["log", "sqrt"]), (positive,)),
            n.Call(draw.choice(["min", "max"]), (n.Ref("a"), n.Ref("b") * 0.5)),
            n.If(n.Compare("<", n.Ref("a"), n.Ref(draw.choice("bc")) - 1), x, y),
        ]
    )


@pytest.mark.parametrize("seed", range(40))
def test_every_form_of_a_formula_has_its_value(seed):
    original = formula(random.Random(seed))
    value = pytest.approx(float(Evaluator(POINT)(original)), rel=1e-9, abs=1e-12)
    symbolic = to_sympy(original)
    assert float(symbolic.subs(POINT)) == value
    assert float(Evaluator(POINT)(VERSION.expression(text(original)))) == value
    assert float(Evaluator(POINT)(VERSION.expression(text(from_sympy(symbolic))))) == value
    for name in POINT:
        up, down = (Evaluator(POINT | {name: POINT[name] + step})(original) for step in (1e-6, -1e-6))
        slope = Evaluator(POINT)(gradient(original).get(n.Ref(name), n.ZERO))
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("written", "typeset"),
    [
        ("beta_1 * a / N_h", r"\frac{\beta_{1} a}{N_{h}}"),
        ("a - (b - c)", "a - (b - c)"),
        ("(a / b)^2", r"\left(\frac{a}{b}\right)^{2}"),
        ("a * 2 * -b", r"a \cdot 2 (-b)"),
        ("1.5e-7 * sqrt(a)", r"1.5 \times 10^{-7} \sqrt{a}"),
        ("a * I1 * b", r"a\, {I1}\, b"),
        ("I1 + I_1", "{I1} + I_{1}"),
    ],
)
def test_latex(written, typeset):
    assert latex(VERSION.expression(written)) == typeset


def test_text_stays_text_in_latex():
    assert escape(r"\input{x} 5% é") == r"\textbackslash{}input\{x\} 5\% \'{e}"


def test_sympy_results_read_as_a_paper_would_have_them():
    p, beta, gamma = sympy.symbols("p beta gamma")
    assert text(from_sympy(-(p - 1) * beta / gamma)) == "beta*(1 - p)/gamma"


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("I / N", 0),
        ("1 / N", 0),
        ("I / (S + I)", 0),
        ("I / (N - S)", 0),
        ("I / (2 * N)", 0),
        ("I / S", np.nan),
        ("I / (z * N)", np.nan),
    ],
)
def test_only_a_head_count_may_be_divided_by_when_it_is_zero(rate, expected):
    version = epispec.parse("population N: S, I\nparameters: z = 0\nflows: S -> at z")._version
    np.testing.assert_equal(Evaluator({"S": 0, "I": 0, "N": 0, "z": 0})(version.expression(rate)), expected)


def test_the_symbols_of_a_derivation_are_printed():
    star = Starred(Ref("S_h[child]"))
    assert text(Ref("beta") * star) == "beta*(S_h*[child])"
    assert latex(Starred(Ref("I1")) ** 2) == "({I1}^{*})^{2}"
    assert text(2 * Auxiliary("bound", 3)) == "2*(bound 3)"
    assert latex(Auxiliary("bound", 3)) == r"\text{bound}_{3}"
