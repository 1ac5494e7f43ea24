"""What the scripts that come with papers do: solve in a loop, round their starts, and read other files."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

R = """rates <- function(t, y, p) with(p, {
  S <- y[1:2]; I <- y[3:4]
  contacts <- outer(a, a)/sum(a)
  new <- b*(contacts %*% I)*S
  list(c(-new, new - g*I))
})
p <- list(a = c(1, 3), b = 7, g = 0.25)
start <- c(S1 = 0.5, S2 = 0.4, I1 = 0.1, I2 = 0)
"""
R_RUN = "{ p$b <- x; ode(start, 0:9, rates, p) }"
MATLAB = """rates = @(y, b) [-b*([1 3; 3 9]/4*y(3:4)).*y(1:2); b*([1 3; 3 9]/4*y(3:4)).*y(1:2) - 0.25*y(3:4)];
bs = 0.1:0.1:0.5;
"""
MATLAB_RUN = "ode45(@(t, y) rates(y, b), [0 9], [0.5; 0.4; 0.1; 0]);"
PYTHON = """import numpy as np
from scipy.integrate import odeint
def rates(y, t, b):
    new = b*(np.array([[1, 3], [3, 9]])/4 @ y[2:])*y[:2]
    return np.concatenate([-new, new - 0.25*y[2:]])
"""
PYTHON_RUN = "odeint(rates, [0.5, 0.4, 0.1, 0], [0, 9], (b,))"
SWEEPS = {
    "lapply.R": f"{R}run <- function(x) {R_RUN}\nlapply(X = c(0.1, 0.5), run)",
    "sapply.R": f"{R}sapply(seq(0, 1, by = 0.1), function(x) {R_RUN})",
    "for.R": f"{R}for (x in c(0.1, 0.5)) {R_RUN}",
    "index.R": f"{R}xs <- c(0.1, 0.5)\nfor (i in seq_along(xs)) {{ x <- xs[i]\n{R_RUN} }}",
    "for.m": f"{MATLAB}for b = bs\n{MATLAB_RUN}\nend",
    "index.m": f"{MATLAB}for i = 1:numel(bs)\nb = bs(i);\n{MATLAB_RUN}\nend",
    "for.py": f"{PYTHON}for b in np.linspace(0, 1, 5):\n    {PYTHON_RUN}",
    "map.py": f"{PYTHON}runs = map(lambda b: {PYTHON_RUN}, [0.1, 0.5])",
    "each.py": f"{PYTHON}runs = [{PYTHON_RUN} for b in [0.1, 0.5]]",
}


def in_two_groups(b):
    def rates(t, y):
        new = b * (np.array([[1, 3], [3, 9]]) / 4 @ y[2:]) * y[:2]
        return np.concatenate([-new, new - 0.25 * y[2:]])

    return solve_ivp(rates, (0, 9), [0.5, 0.4, 0.1, 0], rtol=1e-9, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("name", SWEEPS)
def test_a_swept_number_may_multiply_a_vector(imported, name):
    result = imported(SWEEPS[name], name)
    (warning,) = result.warnings
    assert warning.message == "the spec has no value for b: it depends on a loop"
    run = result.model.set(b=0.5).simulate(9)
    ends = sorted(run[state][-1] for state in result.model.equations())
    np.testing.assert_allclose(ends, sorted(in_two_groups(0.5)), rtol=1e-5)


@pytest.mark.parametrize("many", ["list(c(1, 2), c(3, 4))", "readRDS('rates.rds')"])
def test_what_may_be_a_swept_vector_is_refused(refusal, many):
    (error,) = refusal(f"{R}for (x in {many}) {R_RUN}", "a.R")
    assert error.message == "can't import vector code without knowing the size of 'b'"


def test_a_matrix_that_the_equations_make_keeps_its_name(imported):
    assert "contacts_1_2 = a_1*a_2/(a_1 + a_2)" in imported(f"{R}ode(start, 0:9, rates, p)", "a.R").lines


def test_a_swept_start_is_named_after_its_compartment(imported):
    text = "a = [1 2];\nfor i = 1:2\node45(@(t, y) [-y(1); y(1)], [0 1], [a(i) 0]);\nend"
    assert [warning.hint for warning in imported(text, "a.m").warnings] == ["write y1_0 = ... in the spec"]


@pytest.mark.parametrize(
    ("call", "value"),
    [
        ("round(2.7, 0)", 3),
        ("round(1/3, digits = 2)", 0.33),
        ("round(1260, -2)", 1300),
        ("round(c(0.2, 1.6))[2]", 2),
        ("plogis(log(3)) + qlogis(0.5)", 0.75),
        ("round(2.5)", None),
        ("round(0.125, 2)", None),
    ],
)
def test_functions_of_values_but_no_rounding_of_a_half(imported, call, value):
    result = imported(f"k <- {call}\node(c(I = 1), 0:1, function(t, y, p) list(k))", "a.R")
    assert [warning.code for warning in result.warnings] == ["W640"] * (value is None)
    assert value is None or result.model.simulate(1)["I"][-1] == pytest.approx(1 + value)


@pytest.mark.parametrize("path", ["'~/My work/model.R'", r"'C:\\work\\model.R'", "paste0(home, 'a/model.R')"])
def test_a_file_on_the_authors_computer_is_looked_for_beside_the_program(imported, tmp_path, path):
    (tmp_path / "model.R").write_text(R)
    (warning,) = imported(f"source({path})\node(start, 0:9, rates, p)", "a.R").warnings
    assert warning.message == "this is taken for the 'model.R' beside the program"


def test_strains_in_groups_are_not_named_after_the_group(imported):
    text = "S1' = 1 - S1 - a*S1*Ia1 - b*S1*Ib1\nIa1' = a*S1*Ia1 - Ia1\nIb1' = b*S1*Ib1 - Ib1\na = 2, b = 3"
    said = str(imported(text).model.r0())
    assert "R0(Ia) = 2" in said and "R0(Ib) = 3" in said


@pytest.mark.parametrize(("gain", "codes"), [("c*S*I", ["W630"]), ("b*S*I", []), ("c*b*S*I", [])])
def test_an_infection_whose_two_ends_have_different_parameters_is_a_likely_slip(imported, gain, codes):
    text = "b = 2; c = 0.5; g = 1;\node45(@(t, y) f(y(1), y(2), b, c, g), [0 1], [1 0.1]);\n"
    text += f"function d = f(S, I, b, c, g)\nd = [g*I - b*S*I; {gain} - g*I];\nend\n"
    assert [warning.code for warning in imported(text, "a.m").warnings] == codes
