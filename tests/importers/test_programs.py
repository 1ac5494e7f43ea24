"""Programs in Python, MATLAB and R. Each stands for one SIR model, whose derivatives are worked out here."""

import json
import math
import shutil
import subprocess

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epispec
from epispec.importers.programs import variables
from tests.support import CASES, run_cli

PYTHON = """import numpy as np
from scipy.integrate import odeint, solve_ivp
def sir(y, t, b, g):
    S, I, R = y
    return [-b*S*I, b*S*I - g*I, g*I]
"""
PYTHON_CALL = "odeint(sir, [990, 10, 0], np.linspace(0, 9, 10), args=(0.0005, 0.25))\n"
MATLAB = """function dy = sir(t, y, b, g)
dy = [-b*y(1)*y(2); b*y(1)*y(2) - g*y(2); g*y(2)];
end
"""
MATLAB_CALL = "[t, y] = ode45(@(t, y) sir(t, y, 0.0005, 0.25), [0 9], [990 10 0]);\n"
R = """sir <- function(t, y, p) with(as.list(c(y, p)), {
  list(c(-b*S*I, b*S*I - g*I, g*I))
})
"""
R_CALL = "ode(c(S = 990, I = 10, R = 0), 0:9, sir, c(b = 0.0005, g = 0.25))\n"

SAME = {
    "odeint.py": PYTHON + PYTHON_CALL,
    "lambda.py": PYTHON + "solve_ivp(lambda t, y: sir(y, t, 5e-4, 1/4), (0, 9), y0=np.array([990, 10, 0]))",
    "tfirst.py": PYTHON + "odeint(lambda t, y: sir(y, t, g=.25, b=5e-4), [990, 10, 0], [0, 9], tfirst=True)",
    "later.py": PYTHON + "b = 1\nb /= 2000\nodeint(sir, [990, 10] + [0], range(9), (b, .25))\nb = 7",
    "alias.py": PYTHON + "p = [1, 0.25]\nq = p\nq[0] = 0.0005\nodeint(sir, (990, 10, 0), [0, 9], (*p,))",
    "dict.py": PYTHON
    + "p = dict(b=1, g=0.25)\nq = p.copy()\np.update({'b': 5e-4})\nq['b'] = 3\n"
    + "odeint(lambda y, t: sir(y, t, **p), [990, 10, 0], [0, 9])",
    "main.py": PYTHON
    + f"%matplotlib inline\ndef main():\n    {PYTHON_CALL}if __name__ == '__main__':\n    main()",
    "inherited.py": PYTHON
    + "class A:\n def __init__(self, g): self.g = g\n def f(self, y, t): return y\n"
    + " def run(self): odeint(self.f, [990, 10, 0], [0, 9])\n"
    + "class B(A):\n def __init__(self, b): super().__init__(0.25); self.b = b\n"
    + " def f(self, y, t): return sir(y, t, self.b, self.g)\nB(5e-4).run()",
    "options.m": "o = odeset;\n" + MATLAB_CALL.replace("0]);", "0], o);") + MATLAB,
    "dates.R": R
    + "p <- list(b = 0.0005, g = 1/as.numeric(as.Date('2020-03-02') - as.Date('2020-02-27')))\n"
    + "class(p) <- 'model'\n"
    + R_CALL.replace("c(b = 0.0005, g = 0.25)", "p"),
    "assigned.R": R + R_CALL.replace("b = ", "b <- ").replace("g = ", "g <- "),
    "shiny.R": f"server <- function(input, output) {{\nmodel <- reactive({{{R}}})\n"
    + f"output$plot <- renderPlot({{{R_CALL.replace('sir', 'model()')}}})}}",
    "inner.py": PYTHON
    + "runs = [{'b': 1, 'g': 0.25}]\nfor run in runs: run['b'] /= 2000\n"
    + "odeint(lambda y, t: sir(y, t, **runs[0]), [990, 10, 0], [0, 9])",
    "extended.py": PYTHON
    + "start = [990]\nstart.extend((10, 0))\n"
    + PYTHON_CALL.replace("[990, 10, 0]", "start"),
    "filled.py": """import numpy, scipy.integrate as si
        b, g, N = 0.5, 0.25, 1000
        def f(t, u):
            du = numpy.zeros_like(u)
            new = b*u[0]*u[1]/u.sum()
            du[0] = -new
            du[-1] = g*u[1]
            du[1] -= du[0] + du[2]
            return du
        si.solve_ivp(f, [0, 9], [N - 10, 10, 0])""",
    "class.py": """from scipy.integrate import solve_ivp
        class Model:
            def __init__(self, b, days=4):
                self.b, self.days = b, days
            @property
            def g(self):
                return 1/self.days
            def rates(self, t, y):
                if self.b < 0:
                    raise ValueError
                return -self.b*y[0]*y[1], (self.b*y[0] - self.g)*y[1], self.g*y[1]
            def run(self):
                return solve_ivp(self.rates, (0, 9), [990, 10, 0])
        Model(0.0005).run()""",
    "ode45.m": MATLAB_CALL + MATLAB,
    "extra.m": "ode15s(@sir, 0:9, [990; 10; 0], odeset('RelTol', 1e-6), 5e-4, .25)\n" + MATLAB,
    "captured.m": "b = 5e-4;\nf = @(t, y) sir(t, y, b, 0.25);\nb = 7;\node45(f, [0 9], [990 10 0]')\n"
    + MATLAB,
    "spaces.m": "p = [5e-4 -1 +0.25];\node45(@(t, y) sir(t, y, p(1), p(3)), [0 9], [1000 - 10 10 0])\n"
    + MATLAB,
    "matrix.m": "a = [1 0.25]; b = [5e-4 2]; C = [a; b];\n"
    + MATLAB_CALL.replace("0.0005, 0.25", "C(2,1), C(1,2)")
    + MATLAB,
    "power.m": MATLAB_CALL.replace("0.0005, 0.25", "-2^2/-8000, 2^-1^2") + MATLAB,
    "global.m": """function main
        global b
        b = 5e-4; p.g = 0.25; hold on  % it's a comment
        %{
        b = 1;
        %}
        title('50% of it'); [t, y] = ode45(@f, [0 9], [990 10 0], [], p); plot(t, y(:, 1)', 'r--')
        function d = f(~, y, p)
        global b
        d(1,1) = -b.*y(1) ... the first
                 .*y(2);
        d(3,1) = p.g*y(2,:);
        d(2,1) = -sum(d([1 3]));""",
    "nested.m": """function main()
          function d = f(t, y)
            d = [-b*y(1)*y(2)
                 b*y(1)*y(2) - g*y(2)
                 g*y(2)];
          end
          [b, g] = deal(5e-4, 0.25);
          switch 2, case 1, g = 1; otherwise, tmax = 9; end
          ode23(@f, [0 tmax], [990 10 0]);
        end""",
    "ode.R": R + R_CALL,
    "named.R": R
    + "c <- 3\np = list(g = 1)\np$g <- 0.25; 5e-4 -> p[['b']]\nb <- 9\n"
    + "deSolve::lsoda(func = sir, parm = p, y = c(S = 990, I = 10, R = 0), seq(0, 9)) |> plot()",
    "first.R": R + R_CALL.replace("g = 0.25", "g = 0.25, b = 1"),
    "places.R": """f <- function(t, x, p) {
          rate.out <- if (p[2] > 0) p[2]
            else 0
          d <- numeric(3)
          d[1] <- -p[1] * x[1] *
            x[2]
          d[3] <- rate.out * x["I"]  # recovery
          d[2] <- -d[1] - d[3]
          return(list(d, total = sum(x)))
        }
        start <- c(990, 10, 0); names(start) <- c("S", "I", "R")
        out <- as.data.frame(ode(start, 0:9, f, c(-2^2/-8000, 2^-1*0.5))) %>% filter(time > 1)
        for (i in 1:3) plot(y ~ x, data = out[out$I > i, ])""",
}


def inside(body):
    return PYTHON.replace("    return", f"    {body}\n    return") + PYTHON_CALL


REFUSED = {
    "loop.py": (inside("while b < 1: b = b*2"), 5, "a loop"),
    "comprehension.py": (inside("b = sum([x for x in y if x])"), 5, "a loop"),
    "matrix.py": (inside("b = (contacts @ y)[0]"), 5, "vector code"),
    "noise.py": (inside("b = b + np.random.normal()"), 5, "random"),
    "table.py": (inside("b = np.interp(t, days, rates)"), 5, "interp"),
    "by_day.py": (inside("b = [1, 2][int(t)]"), 5, "index"),
    "xor.py": (inside("b = b^2"), 5, "no power"),
    "clamp.py": (inside("y[y < 0] = 0; S = y[0]"), 5, "index"),
    "memory.py": ("on = 0\n" + inside("global on; b = b*on; on = I > 50"), 4, "kept"),
    "short.py": (
        PYTHON.replace("S, I, R = y", "S, I = y[:2]") + PYTHON_CALL.replace(", 0]", "]"),
        6,
        "3 deriv",
    ),
    "syntax.py": ("x = 1\ndef f(:", 2, "valid Python"),
    "vector.m": ("function d = f(t, y, C)\nd = inv([1 2; 3 4]*y)*y;", 2, "vector code"),
    "ragged.m": (MATLAB_CALL + MATLAB.replace("- g", "-g"), 3, "space before"),
    "noise.m": (MATLAB_CALL + MATLAB.replace("dy = [", "b = b*rand;\ndy = ["), 3, "random"),
    "kept.m": (MATLAB_CALL + MATLAB.replace("dy = [", "persistent b\ndy = ["), 3, "kept"),
    "mass.m": ("o = odeset('Mass', 2);\n" + MATLAB_CALL.replace("0]);", "0], o);") + MATLAB, 2, "mass"),
    "delay.m": ("\ndde23(@f, 1, [1 0], [0 9])", 2, "delays"),
    "fractional.m": ("fde12(0.9, @f, 0, 9, [1; 0], 0.1)", 1, "fractional"),
    "called.m": ("\node45(@(t, y) nowhere(t, y, [1 2]), [0 9], [1 0])", 2, "nowhere"),
    "elsewhere.m": ("ode45(@nowhere, [0 9], [1 0])", 1, "nowhere"),
    "unended.m": ("if 1\nx = 2;", 1, "end"),
    "lag.R": (R.replace("  list", "  I <- lagvalue(t - 1, 2)\n  list") + R_CALL, 2, "lagvalue"),
    "steps.R": (R + R_CALL.replace("))", "), method = 'iteration')"), 4, "difference"),
    "events.R": (R + R_CALL.replace("))", "), events = list(data = doses))"), 4, "events"),
    "contacts.R": (R.replace("-b*S*I", "-S*(C %*% I)") + R_CALL, 2, "vector code"),
    "guessed.R": (
        "f <- function(t, y, p) with(as.list(c(y, p)), {dS <- -s*i; dI <- s*i; list(c(dS, dI))})",
        1,
        "which",
    ),
    "merged.R": ("<<<<<<< HEAD\n" + R, 1, "as R"),
    "syntax.R": ("x <- 1\ny <- (2 3)", 2, "as R"),
}


def last_row(model, until=9):
    run = model.simulate(until)
    return [run[name][-1] for name in model.equations()]


def by_hand(rate=lambda t: 0.0005, start=0):
    def rates(t, y):
        return [-rate(t) * y[0] * y[1], rate(t) * y[0] * y[1] - y[1] / 4, y[1] / 4]

    return solve_ivp(rates, (start, start + 9), [990, 10, 0], rtol=1e-10, atol=1e-10).y[:, -1]


@pytest.mark.parametrize("name", SAME)
def test_ways_to_write_one_model(imported, name):
    text = SAME[name]
    result = imported(text.replace("\n        ", "\n") if name in ("filled.py", "class.py") else text, name)
    assert not result.warnings
    np.testing.assert_allclose(last_row(result.model), by_hand(), rtol=1e-5)
    assert result.model.r0().value == pytest.approx(2)


@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_formula_is_refused_at_its_line(imported, name):
    text, line, words = REFUSED[name]
    with pytest.raises(epispec.SpecError) as caught:
        imported(text, name)
    (error,) = caught.value.diagnostics
    assert (error.line, words in error.message, bool(error.hint)) == (line, True, True), error.message


@pytest.mark.parametrize(
    ("name", "x", "y"), [("odeint.py", *"XY"), ("desolve.R", *"XY"), ("ode45.m", "y1", "y2")]
)
def test_a_right_side_alone(name, x, y):
    lines = [" ".join(line.split()) for line in epispec.import_spec(CASES / "imports" / name).splitlines()]
    assert {f"lambda = b*{y}", f"{x} -> {y} at lambda", f"{y} -> at g"} <= set(lines)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.py", inside("if t >= 5: b = b/2")),
        (
            "b.py",
            "def half(t, x):\n    if t < 5:\n        return x\n    return x/2\n" + inside("b = half(t, b)"),
        ),
        (
            "a.m",
            MATLAB_CALL + MATLAB.replace("dy = [", "if t < 5, k = 1; else k = 0.5; end\nb = k*b;\ndy = ["),
        ),
        ("c.py", inside("if t >= 5: new = b*S*I/2; return -new, new - g*I, g*I")),
        ("a.R", R.replace("  list", "  b <- ifelse(t < 5, b, b/2)\n  list") + R_CALL),
    ],
)
def test_a_switch(imported, name, text):
    expected = by_hand(lambda t: 0.0005 if t < 5 else 0.00025)
    model = imported(text, name).model
    np.testing.assert_allclose(last_row(model), expected, rtol=1e-5)
    assert model.r0().value == pytest.approx(2)


def test_a_run_that_starts_later(imported):
    text = inside("b = b*(1 + np.cos(np.pi*t/7))").replace("(0, 9, 10)", "(3, 12, 10)")
    expected = by_hand(lambda t: 0.0005 * (1 + math.cos(math.pi * t / 7)), start=3)
    np.testing.assert_allclose(last_row(imported(text, "a.py").model), expected, rtol=1e-5)


def test_names_meanings_and_starts(imported):
    text = (
        PYTHON
        + "N = 1000\nI0 = 10\ndays = 4  # time in bed\nodeint(sir, [N - I0, I0, 0], [0, 9], (5e-4, 1/days))"
    )
    assert {"S = N - I", "I = 10", 'days = 4 "time in bed"', "g = 1/days"} <= set(
        imported(text, "a.py").lines
    )


@pytest.mark.parametrize(
    "setting",
    ["b = fit(data).x[0]", "b = 1\nfor i in data: b = b/2", "b = 1\nif input(): b = 2", "for b in [1, 2]:"],
)
def test_a_value_that_is_not_plain_is_left_open_aloud(imported, setting):
    call = " " * setting.endswith(":") + PYTHON_CALL.replace("0.0005", "b")
    result = imported(f"{PYTHON}{setting}\n{call}", "a.py")
    assert [warning.code for warning in result.warnings] == ["W640"]
    assert {"b", "g = 0.25"} <= set(result.lines)


@pytest.mark.parametrize(
    ("name", "text", "code"),
    [
        ("a.m", "b = 1;\nload values.mat\n" + MATLAB_CALL + MATLAB, "W641"),
        ("a.R", R.replace("  list", "  x <- 1\n    - b\n  list") + R_CALL, "W641"),
        ("a.py", PYTHON + "p = [5e-4, 1]\ntune(p)\nodeint(sir, [990, 10, 0], [0, 9], tuple(p))", "W641"),
        ("c.py", PYTHON + "solve_ivp(lambda t, y: sir(y, t, 1, 1), (0, 9), [9, 1, 0], events=peak)", "W641"),
        ("b.R", R.replace("  list", "  I <- y[3]; R <- y[2]\n  list") + R_CALL, "W642"),
        ("b.py", inside("dS, dI = -b*S*I, b*S*I; return dI, dS, 0"), "W642"),
    ],
)
def test_doubts_are_said(imported, name, text, code):
    assert imported(text, name).warnings[0].code == code


def test_values_from_a_fit_and_a_start_from_the_keyboard(imported):
    result = imported("p = abs(fit(data));\node45(@(t, x) p(1)*x - p(2)*x^2, [0 9], input('?'));", "a.m")
    assert {"p_1", "p_2"} <= set(result.lines)
    assert str(result.model.equations()["y1"].expand()) == "p_1*y1 - p_2*y1**2"


def test_every_function_of_a_script_is_searched(refusal):
    text = f"x = 1;\nfunction a\n{MATLAB_CALL}end\nfunction b\node45(@(t, y) -y, [0 1], 1);\nend\n{MATLAB}"
    assert "has 2 systems" in refusal(text, "a.m")[0].message


def test_files_beside_the_program(tmp_path, imported):
    (tmp_path / "sir.m").write_text(MATLAB)
    (tmp_path / "values.m").write_text("b = 5e-4;")
    (tmp_path / "rates.py").write_text(PYTHON)
    (tmp_path / "rates.R").write_text(R)
    for name, text in {
        "run.m": "values\n" + MATLAB_CALL.replace("0.0005", "b"),
        "run.py": "from rates import *\n" + PYTHON_CALL,
        "run.R": "source('rates.R')\n" + R_CALL,
    }.items():
        assert imported(text, name).model.r0().value == pytest.approx(2)


def test_files_in_a_folder_below(tmp_path, imported):
    (tmp_path / "lib").mkdir()
    for name, text in {"sir.m": MATLAB, "rates.py": PYTHON, "rates.R": R}.items():
        (tmp_path / "lib" / name).write_text(text)
    for name, text in {
        "run.m": "addpath('./lib/')\n" + MATLAB_CALL,
        "run.py": "from lib.rates import sir, odeint, np\n" + PYTHON_CALL,
        "run.R": "source('lib/rates.R')\n" + R_CALL,
    }.items():
        assert imported(text, name).model.r0().value == pytest.approx(2)


def notebook(language, *code):
    cells = [{"cell_type": "code", "source": each.splitlines(keepends=True)} for each in code]
    cells.insert(1, {"cell_type": "markdown", "source": "b = 7"})
    return json.dumps({"metadata": {"kernelspec": {"language": language}}, "cells": cells})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ipynb", notebook("python", "!pip install scipy", PYTHON, PYTHON_CALL)),
        ("b.ipynb", notebook("R", R, R_CALL)),
        ("a.Rmd", f"```{{r}}\n{R}```\nSo:\n```{{r, eval=FALSE}}\nsir <- 1\n```\n```{{r run}}\n{R_CALL}```"),
        ("a.qmd", f"# Flu\n```{{python}}\n{PYTHON}{PYTHON_CALL}```\n"),
    ],
)
def test_notebooks(imported, name, text):
    np.testing.assert_allclose(last_row(imported(text, name).model), by_hand(), rtol=1e-5)


@pytest.mark.parametrize("text", ["[]", "{", '{"cells": [3]}', notebook("julia", "x = 1")])
def test_a_notebook_that_cannot_be_read(refusal, text):
    assert "notebook" in refusal(text, "a.ipynb")[0].message


def test_no_other_folder_is_opened(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "rates.R").write_text(R)
    (tmp_path / "inner" / "run.R").write_text("source('../rates.R')\n" + R_CALL)
    with pytest.raises(epispec.SpecError, match="can't find the function 'sir'"):
        epispec.import_spec(tmp_path / "inner" / "run.R")


@pytest.mark.parametrize("name", ["a.m", "a.py", "a.R"])
def test_printed_equations_under_a_programs_name(imported, name):
    assert "X -> Y at k" in imported("dX/dt = -k*X\ndY/dt = k*X\nk = 2", name).lines


def test_nothing_is_run(tmp_path, imported):
    imported(f"open({str(tmp_path / 'ran')!r}, 'w')\n{PYTHON}{PYTHON_CALL}", "a.py")
    assert not (tmp_path / "ran").exists()


def test_several_systems(tmp_path):
    path = tmp_path / "two.py"
    path.write_text(PYTHON + PYTHON_CALL + PYTHON_CALL.replace("0.25", "0.5"))
    first, second = (
        run_cli("import", path, "--json").json,
        run_cli("import", path, "--json", "--system", "2").json,
    )
    assert [each["code"] for each in first["diagnostics"]] == ["W639"]
    assert [epispec.parse(each["spec"]).r0().value for each in (first, second)] == pytest.approx([2, 1])
    path.write_text(PYTHON + PYTHON_CALL + "odeint(lambda x, t: -x, 1, [0, 1])")
    with pytest.raises(epispec.SpecError, match=r"1 at line 6 \(S, I and R\); 2 at line 7"):
        epispec.import_spec(path)


@pytest.mark.parametrize(
    "text",
    [
        "def f(y, t):\n    x = y\n" + "    x = x*x + x\n" * 200 + "    return x",
        "def g0(x): return x\n"
        + "".join(f"def g{i + 1}(x): return g{i}(x) + g{i}(x)\n" for i in range(18))
        + "g18(1)",
        "x = " + "-" * 5000 + "1",
        "def f(y, t):\n    x = y[:1]\n    for i in range(30): x = x*x + x\n    return x",
    ],
    ids=["formula", "calls", "depth", "turns"],
)
def test_limits(imported, text, monkeypatch):
    monkeypatch.setattr(variables, "MOST_STEPS", 10_000)
    with pytest.raises(epispec.SpecError, match="E003"):
        imported(text, "a.py")


def test_a_limit_that_is_reached_after_the_solver(imported, monkeypatch):
    monkeypatch.setattr(variables, "MOST_STEPS", 1000)
    result = imported(PYTHON + PYTHON_CALL + "x = 1 + 2\n" * 500, "a.py")
    assert ([warning.code for warning in result.warnings], result.model.r0().value) == (["W641"], 2)


PEERS = {
    ".m": ("octave", "--no-gui", "--quiet", "--norc"),
    ".R": ("Rscript", "--vanilla"),
}
FORMULAS = {
    ".m": [
        "-2^2",
        "2^3^2",
        "2^-1*4",
        "-7/2*3",
        "mod(-7, 3)",
        "~0 + 1",
        "1 < 2 == 1",
        "fix(-2.5)",
        "sum([1 -2 + 3])",
    ],
    ".R": [
        "-2^2",
        "2^3^2",
        "2^-1*4",
        "-7 %% 3 * 2",
        "-7 %/% 2",
        "!0 + 1",
        "log(8, 2)",
        "sum(1:3*2)",
        "if (0) 1 else 2 + 3",
    ],
}


@pytest.mark.parametrize("suffix", PEERS)
def test_signs_bind_as_in_the_language_itself(tmp_path, imported, suffix):
    if not shutil.which(PEERS[suffix][0]):
        pytest.skip(f"needs {PEERS[suffix][0]}")
    cells = ", ".join(f"({formula})" for formula in FORMULAS[suffix])
    count = len(FORMULAS[suffix])
    shown, solved = {
        ".m": (f"disp(jsonencode([{cells}]))", f"ode45(@(t, y) [{cells}]', [0 1], zeros({count}, 1))"),
        ".R": (
            f"cat('[', toString(c({cells})), ']')",
            f"ode(numeric({count}), 0:1, function(t, y, p) list(c({cells})))",
        ),
    }[suffix]
    (tmp_path / f"peer{suffix}").write_text(shown)
    peer = subprocess.run(
        [*PEERS[suffix], tmp_path / f"peer{suffix}"], capture_output=True, text=True, timeout=60
    )
    run = imported(solved, f"a{suffix}").model.simulate(1)
    assert [run[f"y{i + 1}"][-1] for i in range(count)] == pytest.approx(json.loads(peer.stdout))


def commented(*comments):
    lines = ("dy(1) = -b*y(1)*y(2);", "dy(2) = b*y(1)*y(2) - g*y(2);", "dy(3) = g*y(2);")
    body = "".join(f"{line} % {comment}\n" for line, comment in zip(lines, comments, strict=True))
    return f"{MATLAB_CALL}function dy = sir(t, y, b, g)\ndy = zeros(3, 1);\n{body}end\n"


@pytest.mark.parametrize(
    ("comments", "names"),
    [
        (("dS/dt", "dI/dt", "dR/dt"), "S I R"),
        (("S_h", "I_h - infectious", "R_h(t)"), "S_h I_h R_h"),
        (("S", "I", "the rest"), "y1 y2 y3"),
        (("S", "S", "R"), "y1 y2 y3"),
        (("Eq 1", "Eq 2", "Eq 3"), "y1 y2 y3"),
    ],
)
def test_comments_name_the_states_if_each_has_its_own(imported, comments, names):
    model = imported(commented(*comments), "sir.m").model
    assert list(model.equations()) == names.split()
    np.testing.assert_allclose(last_row(model), by_hand(), rtol=1e-5)


def test_a_value_from_a_fit_is_asked_for_by_its_own_name(imported):
    call = MATLAB_CALL.replace("0.0005", "b")
    result = imported(f"best = sort(fmincon(@f, [1 2]));\nb = 10^best(k);\nnexttile\n{call}{MATLAB}", "fit.m")
    assert [warning.hint for warning in result.warnings] == ["write b = ... in the spec"]
    np.testing.assert_allclose(last_row(result.model.set(b=0.0005)), by_hand(), rtol=1e-5)
