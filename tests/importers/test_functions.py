"""Library functions in programs. Each value is what Python, R or Octave gives for `k`."""

import pytest

PROGRAMS = {
    "py": "import numpy as np\nfrom scipy.integrate import odeint\ndef f(y, t):\n    {}\n"
    "    return [k - y[0], y[0]]\nodeint(f, [3, 1], range(9))\n",
    "R": "f <- function(t, y, p) {{\n{}\nlist(c(k - y[1], y[1]))\n}}\node(c(A = 3, B = 1), 0:9, f, NULL)\n",
    "m": "ode45(@f, [0 9], [3 1]);\nfunction d = f(t, y)\n{};\nd = [k - y(1); y(1)];\nend\n",
}
# With the mean of k from t = 0 to 4.
READ = [
    ("py", "k = np.heaviside(t - 1, 0.3) + np.heaviside(0, 0.5)", 1.25),
    ("py", "on = True; k = 5 if on and t > 1 else 1", 4),
    ("py", "k = sum([a*b for a, b in zip(np.full(3, 0.5), [4, 6])]) + np.shape([1, 2, 3])[0] + len(y)", 10),
    ("py", "d = {'a': 1, 'b': 2}; k = sum(d.values()) + sum([d[x] for x in d.keys()])", 6),
    ("py", "M = np.zeros((2, 2)); M[1] = [3, 4]; k = M[1, 0] + 10*M[1, 1] + 100*M[0, 1]", 43),
    ("R", "k <- rep(c(1, 2), times = 2)[2] + 10*rep(c(1, 2), each = 2)[2] + sum(rep(100, 3))", 312),
    ("R", "v <- vector('numeric', 3); v[2:3] <- c(3, 4); k <- v[3] + 10*sum(seq_len(3), length(y))", 84),
    ("R", "k <- setNames(c(1, 2), c('a', 'b'))[['b']] + 10*is.null(NULL) + 100*is.null(3)", 12),
    ("R", "k <- 2*is.numeric(c(1, 3)) + 10*is.numeric(list(2, 3))", 2),
    ("m", "k = heaviside(t - 1) + heaviside(0)", 1.25),
    ("m", "s = size([1; 2; 3]); k = s(1) + 10*s(2) + 100*sum(1:2:6)", 913),
    ("m", "s.a = 3; k = 2*strcmp('a', 'a') + 10*isnumeric(s) + 100*isnumeric({2, 3}) + isnumeric(3)", 3),
]
REFUSED = [
    ("py", "a = 0.5; k = a or 3"),
    ("R", "k <- rep(c(1, 2), c(2, 1))[2]"),
    ("R", "k <- if (is.null(c())) 1 else 2"),
    ("R", "off <- FALSE; k <- if (is.numeric(off)) 1 else 2"),
    ("R", "k <- if (is.numeric(c('a', 'b'))) 1 else 2"),
    ("m", "s.a = 1; s.b = 2; k = numel(s)"),
    ("m", "s = size([]); k = s(2)"),
]


@pytest.mark.parametrize(("suffix", "code", "mean"), READ)
def test_a_function_gives_what_it_gives_there(imported, suffix, code, mean):
    run = imported(PROGRAMS[suffix].format(code), f"a.{suffix}").model.simulate(4)
    assert sum(run[name][-1] for name in run.system.compartments) == pytest.approx(4 + 4 * mean)


@pytest.mark.parametrize(("suffix", "code"), REFUSED)
def test_what_could_be_either_is_refused(refusal, suffix, code):
    (error,) = refusal(PROGRAMS[suffix].format(code), f"a.{suffix}")
    assert "can't import" in error.message


@pytest.mark.parametrize(
    ("code", "advice"),
    [
        ("k = mine(y[0])", "a spec has no such function"),
        ("k = np.interp(t, days, rates)", 'series("table.csv")'),
        ("k = sum([x for x in y if x > 1])", "the equation of each compartment"),
        ("k = (rates * np.array(y))[0]", "the number or numbers of 'rates'"),
        ("k = y[0] ^ 2", "plain arithmetic"),
    ],
)
def test_each_obstacle_has_its_own_hint(refusal, code, advice):
    (error,) = refusal(PROGRAMS["py"].format(code), "a.py")
    assert advice in error.hint


@pytest.mark.parametrize(("right", "mean"), [(r"\sqrt[3]{8}", 2), ("3 if not t > 1 else 1", 1.5)])
def test_a_printed_root_or_test_gives_its_value(imported, right, mean):
    run = imported(f"dA/dt = {right}\nA(0) = 0").model.simulate(4)
    assert run["A"][-1] == pytest.approx(4 * mean)


def test_setting_what_a_decorator_guards_is_doubted(imported):
    guarded = "class P:\n    @k.setter\n    def k(self, x): pass\np = P()\np.k = 2\n"
    result = imported(guarded + PROGRAMS["py"].format("k = p.k"), "a.py")
    assert [(warning.code, warning.line) for warning in result.warnings] == [("W641", 5)]
