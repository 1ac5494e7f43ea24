"""Programs with loops and matrices. Each stands for one SIR model of two ages, worked out here by NumPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

CONTACTS = np.array([[4e-4, 1e-4], [3e-4, 2e-4]])
RECOVERY = np.array([0.25, 0.5])
START = [990, 500, 10, 0]

PYTHON = """import numpy as np
from scipy.integrate import odeint
n = 2
C = np.array([[4e-4, 1e-4], [3e-4, 2e-4]])
g = np.array([0.25, 0.5])
{setup}
def f(y, t):
    S, I = y[:n], y[n:]
    {body}
odeint(f, [990, 500, 10, 0], range(9))
"""
MATLAB = """n = 2; C = [4e-4 1e-4; 3e-4 2e-4]; g = [0.25; 0.5];
{setup}
ode45(@(t, y) f(y, C, g, n), [0 9], [990 500 10 0]);
function d = f(y, C, g, n)
S = y(1:n); I = y(n+1:end);
{body}
end
"""
R = """n <- 2
C <- matrix(c(4e-4, 3e-4, 1e-4, 2e-4), nrow = n)
{setup}
f <- function(t, y, p) with(as.list(c(y, p)), {{
  S <- y[1:n]; I <- y[(n + 1):(2*n)]
  {body}
}})
ode(c(S = c(990, 500), I = c(10, 0)), 0:9, f, list(C = C, g = c(0.25, 0.5)))
"""
WITH_NEW = {
    "py": "; return np.concatenate([-new, new - g*I])",
    "m": "; d = [-new; new - g.*I];",
    "R": "; list(c(-new, new - g*I))",
}
WAYS = {
    "product.py": ("", "new = S*(C @ I)"),
    "dot.py": ("", "new = S*np.dot(I, C.T)"),
    "axis.py": ("", "new = S*np.sum(C*I, axis=1)"),
    "rows.py": ("", "S, I = y.reshape(2, -1); new = S*np.array([sum(C[i]*I) for i in range(n)])"),
    "columns.py": ("", "new = S*(C[:, 0]*I[0] + C.flatten()[1]*I[1]*np.array([1, 2]))"),
    "filled.py": (
        "K = np.zeros((n, n))\nfor i, row in enumerate([[4, 1], [3, 2]]):\n"
        "    for j in range(n): K[i, j] = row[j]/1e4",
        "new = S*K.dot(I)",
    ),
    "loops.py": (
        "",
        "new = np.zeros(n)\n    for i in range(n):\n        force = 0\n"
        "        for j in range(n): force += C[i][j]*I[j]\n        new[i] = force*S[i]\n    pass",
    ),
    "product.m": ("", "new = S.*(C*I)"),
    "transposed.m": ("", "new = S.*(I'*C')'"),
    "diagonal.m": ("C = reshape([4 3 1 2], 2, [])/1e4;", "new = diag(S)*C*I"),
    "spread.m": ("", "new = sum(S.*C.*I', 2)"),
    "columns.m": ("C = [[4; 3], [1; 2]]/1e4;", "new = S.*(C(:, 1)*I(1) + [C(3); C(2, 2)]*I(end))"),
    "loops.m": (
        "",
        "new = zeros(n, 1);\nfor i = 1:n\n if i < n, new(i) = S(i)*C(1, :)*I;\n"
        " else, new(i) = S(i)*C(i, :)*I; end\nend",
    ),
    "product.R": ("", "new <- S*(C %*% I)"),
    "column.R": ("", "new <- S*(C %*% as.matrix(I))"),
    "by_row.R": ("C <- matrix(c(4, 1, 3, 2), 2, 2, byrow = T)/1e4", "new <- S*as.vector(I %*% t(C))"),
    "spread.R": ("C <- rbind(c(4, 1), c(3, 2))/1e4", "new <- S*colSums(t(C)*I)"),
    "columns.R": ("", "new <- c(S1, S2)*(C[, 1]*I1 + C[3:4]*unlist(list(a = S, b = I))[4])"),
    "loops.R": ("", "new <- numeric(n); for (i in seq_along(S)) new[i] <- S[i]*sum(C[i, ]*I)"),
}


def program(name, setup, body):
    suffix = name.partition(".")[2]
    return {"py": PYTHON, "m": MATLAB, "R": R}[suffix].format(setup=setup, body=body + WITH_NEW[suffix])


def rates(t, y):
    new = y[:2] * (CONTACTS @ y[2:])
    return [*-new, *(new - RECOVERY * y[2:])]


@pytest.mark.parametrize("name", WAYS)
def test_ways_to_write_two_ages(imported, name):
    result = imported(program(name, *WAYS[name]), name)
    assert not result.warnings
    model = result.model
    run = model.simulate(9)
    states = ["S1", "S2", "I1", "I2"] if name.endswith("R") else ["S_1", "S_2", "I_1", "I_2"]
    expected = solve_ivp(rates, (0, 9), START, rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose([run[state][-1] for state in states], expected, rtol=1e-5)
    generation = np.diag([1000, 500]) @ CONTACTS / RECOVERY
    assert model.r0().value == pytest.approx(max(np.linalg.eigvals(generation)))


def test_entries_become_parameters(imported):
    lines = imported(program("a.m", *WAYS["loops.m"]), "a.m").lines
    assert {"C_1_2 = 0.0001", "C_2_1 = 0.0003", "g_2 = 0.5", "S_1 = 990"} <= set(lines)
    assert not any(" if " in line for line in lines)


@pytest.mark.parametrize(
    ("name", "body", "words"),
    [
        ("a.py", "for i in range(n): S = S*2; break\n    new = S*I", "a loop"),
        ("a.py", "for i in range(m): S = S*2\n    new = S*I", "a loop"),
        ("a.py", "new = S*I*C[[0, 1], [1, 0]]", "vector code"),
        ("a.py", "new = S*I*np.linalg.solve(C, g)", "solve"),
        ("a.py", "new = S*I*np.concatenate([fitted, g])[1]", "vector code"),
        ("a.py", "row = C[0]; row[0] = 1; new = S*(C @ I)", "a part of an array"),
        ("a.m", "for i = 1:n, if i > 1, continue; end, S = 2*S; end, new = S.*I", "a loop"),
        ("a.m", "for x = g, S = S.*x; end, new = S.*I", "a loop"),
        ("a.m", "new = S.*(C\\I)", "vector code"),
        ("a.m", "new = S.*(C^2*I)", "vector code"),
        ("a.m", "new = S*I", "vector code"),
        ("a.R", "for (i in 1:n) {if (i > 1) next; S <- 2*S}; new <- S*I", "a loop"),
        ("a.R", "new <- S*ifelse(t > 1, I, 2*I)", "vector code"),
        ("a.R", "new <- S*I*g[g > 0]", "index"),
    ],
)
def test_what_cannot_be_written_out_is_refused_at_its_line(refusal, name, body, words):
    (error,) = refusal(program(name, "", body), name)
    assert (error.line, words in error.message) == ({"a.py": 9, "a.m": 6, "a.R": 6}[name], True)


def test_a_sweep_of_an_anonymous_function(imported):
    text = "g = 0.25;\nfor b = 1:3\n  ode45(@(t, y) [-b*y(1)*y(2); b*y(1)*y(2) - g*y(2)], [0 9], [1 1]);\nend"
    result = imported(text, "a.m")
    assert [(warning.code, warning.line) for warning in result.warnings] == [("W640", 2)]
    assert {"b", "g = 0.25"} <= set(result.lines)


def test_a_sweep_through_an_array(imported):
    text = "bs = [1 2];\nfor i = 1:2\n  ode45(@(t, y) f(y, bs(i)), [0 9], [1 1]);\nend\n"
    result = imported(text + "function d = f(y, b)\nd = [-b*y(1)*y(2); b*y(1)*y(2)];\nend", "a.m")
    assert ([warning.code for warning in result.warnings], "b" in result.lines) == (["W640"], True)


def test_a_long_loop_is_not_written_out(imported):
    setup = "for i in range(400):\n    for j in range(400): g[0] *= 0.5"
    (warning,) = imported(program("a.py", setup, "new = S*(C @ I)"), "a.py").warnings
    assert (warning.code, warning.line) == ("W640", 6)
