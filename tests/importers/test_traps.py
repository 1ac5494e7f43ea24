"""Each language's traps. A case works out the rate `r` of one decay, as the real interpreter has it."""

import math

import pytest

FRAMES = {
    "py": "import numpy as np, copy\nC = np.array([[4., 1], [3, 2]]); g = np.array([5., 7])\n"
    "{}\nodeint(lambda y, t: [-r*y[0]/10], [1], [0, 1])",
    "m": "C = [4 1; 3 2]; g = [5; 7];\n{}\node45(@(t, y) -r*y(1)/10, [0 1], 1)",
    "R": "C <- matrix(c(4, 3, 1, 2), 2); g <- c(k = 5, j = 7)\n{}\n"
    "ode(1, 0:1, function(t, y, p) list(-r*y[1]/10), NULL)",
}
OBJECT = "class A:\n    b = 1\na = A()\n"
READ = [
    ("py", "K = [[0]*2]*2; K[0][1] = 3; r = K[1][1]", 3),
    ("py", "K = [[1]*2 for _ in range(2)]; K[0][1] = 3; r = K[1][1]", 1),
    ("py", "K = [[1, 2]]; L = K.copy(); L[0][0] = 9; r = K[0][0]", 9),
    ("py", "K = [[1, 2]]; L = copy.deepcopy(K); L[0][0] = 9; r = K[0][0]", 1),
    ("py", "K = [[1, 2]]\nfor i, row in enumerate(K): row[0] = 9\nr = K[0][0]", 9),
    ("py", "p = {'b': 1}; r = {**p, 'b': 3}['b']", 3),
    ("py", "p = {'b': g}; dict(p)['b'][0] = 9; r = g[0]", 9),
    ("py", "p = {'b': g}\nfor k, v in p.items(): v *= 2\nr = g[0]", 10),
    ("py", "a = np.asarray(g); a[0] = 2; r = g[0]", 2),
    ("py", "a = (1, 2); b = a; b += (3,); r = a[-1]", 2),
    ("py", "r = (np.copy([1, 2])*2)[1] + (C.tolist()[0]*2)[1]", 5),
    ("py", OBJECT + "c = copy.copy(a); c.b = 4; r = a.b", 1),
    ("py", "np.fill_diagonal(C, 6); r = C[1, 1] + C[1, 0]", 9),
    ("py", "%time r = 3", 3),
    ("py", "r = np.interp(2, [0, 1, 3], [1, 2, 5]) + np.interp(9, [0, 1], [1, 2])", 5.5),
    ("m", "r = 1 + (1 > 0 | 0 > 1 && 0 > 1);", 1),
    ("m", "x = []; x(1) = 1; x(2) = 2; K = C.*x; r = K(1, 2);", 2),
    ("m", "r = 1;\n%{\n%{\n%}\nr = 4;\n%}", 1),
    ("m", "r = interp1([0 1], [1 2], 3, 'linear', 'extrap');", 4),
    ("R", "r <- t(pmax(0, C))[2]", 3),
    ("R", "k <- 1; r <- with(as.list(pmax(0, g)), k)", 1),
    ("R", "k <- 1; r <- with(as.list(c(1, 1)*g), k)", 5),
    ("R", 'k <- 1; r <- with(as.list(c(g["k"], g[2])), k)', 5),
    ("R", "e <- new.env(); e$a <- 1; w <- e; w$a <- 2; r <- e$a", 2),
    ("R", 'r <- approxfun(c(0, 1, 3), c(1, 2, 5), method = "constant", rule = 2)(1)', 2),
]
NOT_READ = [
    ("py", "np.fill_diagonal(C, g); r = C[0, 0]", "W640"),
    ("py", "np.clip(g, 0, 1, out=g); r = g[0]", "W640"),
    ("py", "np.maximum(g, 6, g); r = g[0]", "W640"),
    ("py", "for row in C: row /= row.sum()\nr = C[0, 0]", "W640"),
    ("py", "row = C[0]; C[0, 0] = 9; r = row[0]", "W640"),
    ("py", "a, b = C; a[0] = 9; r = C[0, 0]", "W640"),
    ("py", "C.ravel().fill(9); r = C[0, 0]", "W640"),
    ("py", "a = [1, 2, 3]; del a[0]; r = a[1]", "W640"),
    ("py", "r = g[[True, False]][0]", "W640"),
    ("py", "r = sum(C, 1)[0]", "W640"),
    ("py", "r = np.array([1.5], dtype=int)[0]", "W640"),
    ("py", "a = np.array([1, 2]); a[0] = 1.5; r = a[0]", "W641"),
    ("py", "a = [1, 2]; r = 0\nfor x in a: a[1] = 9; r += x", "W641"),
    ("py", OBJECT + "a.__dict__.update(b=3); r = a.b", "W641"),
    ("py", "r = 1\n%run values.py", "W641"),
    ("m", "x = g([true true]); r = x(2);", "W640"),
    ("m", "r = interp1([0 1], [1 2], 3);", "W641"),
    ("R", "r <- 1; sapply(1:2, function(i) r <<- 2*r)", "W640"),
    ("R", "a <- 1; h <- function(b = a) {a <- 5; b}; r <- h()", "W640"),
]


@pytest.mark.parametrize(("suffix", "lines", "rate"), READ)
def test_it_is_read_as_the_interpreter_has_it(imported, suffix, lines, rate):
    result = imported(FRAMES[suffix].format(lines), f"a.{suffix}")
    assert not result.warnings
    assert result.model.simulate(1)["y1"][-1] == pytest.approx(math.exp(-rate / 10), rel=1e-5)


@pytest.mark.parametrize(("suffix", "lines", "code"), NOT_READ)
def test_what_is_not_followed_is_said(imported, suffix, lines, code):
    assert code in {
        warning.code for warning in imported(FRAMES[suffix].format(lines), f"a.{suffix}").warnings
    }


def equations(body):
    return f"import numpy as np\ndef f(y, t):\n    {body}\n    return [-r*y[0], 0]\nodeint(f, [1, 1], [0, 4])"


@pytest.mark.parametrize(
    "body",
    [
        "S = y[:1]; y[0] = 5; r = S[0]",
        "np.clip(y, 0, 1, out=y); r = y[1]",
        "r = (y[0] > 0) + (y[1] > 0)",
        "r = np.interp(t, [1, 0], [1, 2])",
        "a = np.zeros(1); b = np.zeros(1); c = a if t > 1 else b; c[0] = 1; r = a[0]",
    ],
)
def test_in_the_equations_it_is_refused_at_its_line(refusal, body):
    (error,) = refusal(equations(body), "a.py")
    assert (error.code, error.line) == ("E641", 3)


def test_a_rate_between_points(imported):
    run = imported(equations("r = np.interp(t, [1, 2, 3], [0.1, 0.5, 0.2])"), "a.py").model.simulate(4)
    assert run["y1"][-1] == pytest.approx(math.exp(-(0.1 + 0.3 + 0.35 + 0.2)), rel=1e-5)


def test_a_formula_that_doubles_at_each_turn_is_refused(refusal):
    (error,) = refusal(equations("r = y[0]\n    for i in range(400): r = r*r + r"), "a.py")
    assert (error.code, error.line) == ("E003", 4)


def test_r0_where_the_force_of_infection_is_used_as_a_share(imported):
    text = """b = 0.5; a = 0.3; g = 0.1; mu = 0.01; nu = 0.02
def f(y, t):
    S, V, I, R = y
    N = S + V + I + R
    lam = b*I/N
    return [mu*N - lam*S - (nu + mu)*S, nu*S - a*V - mu*V, lam*S + a*lam*V - (g + mu)*I,
            g*I - mu*R + a*(1 - lam)*V]
odeint(f, [990, 0, 10, 0], range(9))"""
    with pytest.warns(match="may not be the threshold"):
        r0 = imported(text, "a.py").model.r0().value
    susceptible = 0.01 / 0.03
    assert r0 == pytest.approx(0.5 * (susceptible + 0.3 * 0.02 * susceptible / 0.31) / 0.11)
