"""Each row is a slip in the SIR spec, its code, where the caret stands, and part of the hint."""

import pytest

import epispec
from tests.support import SIR, diagnostics

SLIPS = [
    ("R at gamma", "R in 3 stages at gamma", "E010", "in", "at gamma in 3 stages"),
    ("R at gamma", "R at gamma with 3 stages", "E010", "with", "at gamma in 3 stages"),
    ("R at gamma", "R at gamma in 3", "E010", "", "at gamma in 3 stages"),
    ("R at gamma", "R at gamma share 0.5", "E010", "share", "E -> I share p, A at"),
    ("R at gamma", "R 0.5, S at gamma", "E010", "0.5", "E -> I share p, A at"),
    ("at gamma", "at gamma\nscale X[*, S] -> X[*, I] by 2", "E010", "*", "X[I, tb]"),
    ("at gamma", "at gamma\nstratify N by age, risk", "E010", ",", "a line for each"),
    ("at gamma", "at gamma\ncombine hiv, tb", "E010", ",", "list the parts under it"),
    ("at gamma", "at gamma\nset R0 = 2.5", "E014", "R0", "calibrate beta so R0 = 2.5"),
    ("at gamma", "at gama", "E014", "gama", "did you mean 'gamma'?"),
    ("at gamma", "at Gamma", "E014", "Gamma", "did you mean 'gamma'?"),
    ("beta * I", "betaI", "E014", "betaI", "beta * I"),
    ("I -> R", "I -> r", "E014", "r", "did you mean 'R'?"),
    ("at gamma", "at gamma * time", "E014", "time", "written t"),
    ("beta * I", "beta * І", "E014", "І", "another alphabet"),
    ("beta * I", "beta I", "E015", "I", "beta * I / N"),
    ("beta * I", "2beta * I", "E015", "beta", "2 * beta"),
    ("beta * I", "beta (1 - gamma) * I", "E015", "beta", "beta * (1 - gamma)"),
    ("beta * I", "(beta)(I)", "E015", "(", "(beta) * (I)"),
    ("beta * I", "beta * I(t)", "E015", "I", "write I alone"),
    ("parameters:", "parameters", "E012", "", "write: parameters:"),
    ("population N:", "population N", "E012", "", "write: population N:"),
    ("population N:", "population:", "E010", ":", "population N:"),
    ("parameters:", "paramters:", "E013", "paramters", "did you mean 'parameters'?"),
    (
        "flows:",
        "at 3: set beta = 0\nflows:",
        "E013",
        "at",
        "an event stands under its header; write the line 'events:' above it, and indent it",
    ),
    ("flows:", "flow:", "E013", "flow", "did you mean 'flows'?"),
    ("parameters:", "  parameters:", "E013", "parameters", "no more than 'population N:'"),
    ("  gamma =", "gamma =", "E013", "gamma", "under 'parameters:'"),
    ("beta * I / N", "beta * (I / N", "E011", "(", "add a ')'"),
    ("beta * I / N", "beta * I) / N", "E011", ")", "delete it"),
    ("beta * I / N", "beta * (I] / N", "E011", "]", "')'"),
    ("beta = 0.5", 'beta = 0.5 "contact', "E011", '"', 'add a "'),
    ("beta = 0.5", "beta = 0,5", "E010", "0", "write 0.5"),
    ("S = 990", "S = 1,990", "E010", "1", "1.990 or 1990"),
    ("S = 990", "S = 1 990", "E010", "1", "write 1990"),
    ("beta = 0.5", "beta = 50%", "E010", "%", "0.05 for 5%"),
    ("beta = 0.5", "beta: 0.5", "E010", ":", "beta = 0.5"),
    ("beta = 0.5", "beta 0.5", "E010", "0.5", "beta = 0.5"),
    ("beta = 0.5", "beta = 0.5 +", "E010", "", "finish it"),
    ("R at gamma", "R", "E010", "", "I -> R at RATE"),
    ("R at gamma", "R gamma", "E010", "gamma", "I -> R at gamma"),
    ("R at gamma", "R: gamma", "E010", ":", "I -> R at gamma"),
    ("R at gamma", "R, S at gamma", "E010", ",", "one line for each"),
    ("at gamma", "at 1 per week", "E017", "per", "under 'parameters:'"),
    ("at gamma", "at gamma if t > 1", "E010", "", "else 0"),
    ("at gamma", "at ln(gamma)", "E019", "ln", "log(x)"),
    ("at gamma", "at min(gamma)", "E019", "min(gamma)", "two or more"),
    ("at gamma", "at gamma * 9^9^9^9", "E041", "9^9^9", "1e308"),
    ("at gamma", "at gamma * cases", "E021", "cases", "compartment of its own"),
    ("gamma = 0.25", "gamma = 1/60 years", "E018", "1/60 years", "1/60 per year"),
    ("gamma = 0.25", "gamma = 0.25 per yeer", "E017", "yeer", "did you mean 'year'?"),
    ("gamma = 0.25", "gamma = 4 weaks", "E017", "weaks", "did you mean 'weeks'?"),
    ("gamma = 0.25", "gamma = 0.25 in 1..0", "E022", "1..0", "0.1..0.5"),
    ("gamma = 0.25", "gamma = 1 / N", "E021", "gamma = 1 / N", "initial(N)"),
    ("gamma = 0.25", "gamma = t", "E021", "gamma = t", "define:"),
    ("gamma = 0.25", "gamma = 1 / (beta - 0.5)", "E041", "gamma = 1 / (beta - 0.5)", "division by zero"),
    ("gamma = 0.25", "gamma = 0.25\n  beta = 1", "E020", "beta", "set beta"),
    ("gamma = 0.25", "gamma = 0.25\n  β = 1", "E020", "β", "set beta"),
    ("gamma = 0.25", "gamma = 0.25\n  t = 1", "E016", "t", "another name"),
    ("gamma = 0.25", "gamma = 0.25\n  total = 1", "E016", "total", "total_1"),
    ("gamma = 0.25", "gamma = a\n  a = 2 * gamma", "E028", "gamma = a", "doesn't mention"),
    ("S = 990", "S = N - I", "E028", "S = N - I", "N_0"),
    ("S = 990", "S = 5 - I", "E042", "S = 5 - I", "0 or more"),
    ("S = 990", "S = 990 per day", "E017", "per day", "parameter"),
    ("as cases", "as time", "E016", "time", "time_1"),
    ("I -> R", "I -> N", "E023", "N", "S, I or R"),
    ("flows:", "outputs: x = new(I)\nflows:", "E019", "I", "as cases"),
    ("flows:", "time week\ntime day\nflows:", "E017", "day", "own units"),
    ("flows:", "events: at 3 set beta = 1\nflows:", "E012", "set", "at 3: set"),
    ("flows:", "events: at 3: beta = 1\nflows:", "E010", "beta", "at 3: set beta = 1"),
    ("flows:", "events: at 3: move 50% of S to R\nflows:", "E010", "move", "set S = 0.6 * S"),
    ("flows:", "events: when I = 3: set beta = 1\nflows:", "E010", "=", "I == 3"),
    ("flows:", "events: at I: set beta = 1\nflows:", "E025", "I", "when"),
    ("flows:", "events: every 0: set beta = 1\nflows:", "E025", "0", "positive"),
    ("flows:", "events: at 1: set lambda = 1\nflows:", "E023", "lambda = 1", "parameter"),
    ("flows:", "claims: S = 1\nflows:", "E027", "S", "dfe(S)"),
    ("flows:", "claims: R0(flu) = 1\nflows:", "E026", "flu", "force flu:"),
]


@pytest.mark.parametrize(("old", "new", "code", "marked", "hint"), SLIPS, ids=[row[1] for row in SLIPS])
def test_a_slip_draws_one_error_that_says_what_to_type(old, new, code, marked, hint):
    (error,) = diagnostics(SIR.replace(old, new))
    assert (error.code, error.place.text) == (code, marked)
    assert hint in error.hint


def test_the_printed_error_has_a_place_a_caret_and_a_hint(tmp_path):
    path = tmp_path / "sir.epi"
    path.write_text(SIR.replace("at gamma", "at gama"))
    with pytest.raises(epispec.SpecError) as raised:
        epispec.load(path)
    assert str(raised.value).splitlines() == [
        f"{path}:11:13: error[E014]: unknown name 'gama'",
        "      I -> R at gama",
        "                ^^^^",
        "  hint: did you mean 'gamma'?",
    ]


def test_one_run_reports_errors_of_every_kind():
    text = (
        SIR.replace("I = 10", "I = 1 0").replace("beta * I", "bta * I * q").replace("at gamma", "at (gamma")
    )
    assert [(error.line, error.code) for error in diagnostics(text)] == [
        (3, "E015"),
        (8, "E014"),
        (8, "E014"),
        (11, "E011"),
    ]


@pytest.mark.parametrize("text", ["", "# nothing\n", "population N: S"])
def test_compartments_and_flows_are_required(text):
    assert [error.code for error in diagnostics(text)] == ["E029"]


def test_equations_in_a_spec_point_to_import():
    assert "epispec import" in diagnostics("dS/dt = -beta * S * I")[0].hint
