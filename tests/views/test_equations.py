"""How a model's equations and its table of parameters read."""

import epispec
from epispec.views.results.summary import parameter_table
from tests.support import SIR


def test_a_differential_has_an_upright_d_and_is_no_parameter():
    model = epispec.parse(SIR + "parameters: dt = 0.1\nnoise: S -> I at dt * I\n")
    code = model.equations().to_latex()
    assert r"\, \mathrm{d}t" in code and r"\mathrm{dt}\, I\, S\, \mathrm{d}W_{1}" in code
    assert "*dt - dt*I*S*dW_1" in str(model.equations())


def test_a_sum_runs_over_a_letter_that_the_model_does_not_use():
    spec = """
index age = young, old
population N:
  S[age] = 500
  I[age] = 1
parameters: k = 0.5
flows:
  S -> I at k * sum(I[j] for j in age) / N
  I -> S at 0.2 in 8 stages
"""
    shown = " ".join(str(epispec.parse(spec).equations()).split())
    assert "sum(S[m] for m in age)" in shown and "I_stage[m,l] for l in stage_I" in shown
    assert "for age in" not in shown and "for stage_I in" not in shown


def test_the_rate_of_a_stage_is_one_fraction():
    spec = "compartments:\n  E = 1\n  I\n  A\nparameters:\n  d = 4\n  p = 0.3\n"
    shown = str(epispec.parse(spec + "flows: E -> I share p, A at 1 / d in 2 stages").equations())
    assert "-2/d*E_stage[1]" in shown and "2*p/d*E_stage[2]" in shown and "*1/" not in shown


def test_the_table_of_parameters_has_the_priors():
    spec = """
index age = young, old
compartments: X[age] = 1
parameters:
  a = 0.5 per week in 0.3..0.8 ~ gamma(2, 4)
  b[age] = 1 ~ uniform(0, 2)
  c[age] = 1
  c[old] ~ normal(1, 0.1)
  d = 1
flows: X -> at a * b * c * d
"""
    table = parameter_table(epispec.parse("time day" + spec)._system)
    assert [row[table.header.index("Prior")] for row in table.rows] == [
        "gamma(shape = 2, rate = 4), cut to the range",
        "uniform(lo = 0, hi = 2)",
        "c[old]: normal(mean = 1, sd = 0.1)",
        "",
    ]
    assert "Prior" not in parameter_table(epispec.parse(SIR)._system).header
