"""Whole LaTeX and Markdown documents."""

import pytest

from tests.support import CASES

SIR = r"""\begin{align}
\frac{dS}{dt} &= -\beta S I / N \label{s} \\
\frac{dI}{dt} &= \beta S I / N - \gamma I \\
\frac{dR}{dt} &= \gamma I
\end{align}
"""
SIS = r"\[ \dot S = -b S I + g I, \qquad \dot I = b S I - g I \]" + "\n"
FLOWS = {"lambda = beta*I/N", "S -> I at lambda", "I -> R at gamma"}
PROSE = "We now turn to what all of this means for the spread of the disease in a town of a fixed size.\n"


def paper(body, preamble=""):
    return f"\\documentclass{{article}}\n{preamble}\\begin{{document}}\n{body}\\end{{document}}\n"


def plain(result):
    return {line.partition(" #")[0] for line in result.lines}


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize(("name", "force"), [("whole_paper.tex", "b*Y"), ("macro.tex", "(1 - eff)*b*Y")])
def test_cases(imported, name, force):
    result = imported((CASES / "imports" / name).read_bytes(), name)
    assert {f"lambda = {force}", "X -> Y at lambda", "Y -> at g"} <= plain(result)


@pytest.mark.parametrize(
    ("preamble", "left"),
    [
        (r"\newcommand{\ddt}[1]{\frac{\mathrm{d}#1}{\mathrm{d}t}}", r"\ddt{S}"),
        (r"\newcommand*\D[2][t]{\frac{d#2}{d#1}}", r"\D S"),
        (r"\def\of#1#2{{d#1 \over d#2}}\def\ds{\of St}", r"\ds"),
        (
            "\\newcommand{\\x}{I}\n\\renewcommand{\\x}{%\nS}\\providecommand{\\x}{R}\n% \\def\\x{R}\n",
            r"\dot{\x(t)}",
        ),
        (r"\def\loop{\loop}", r"\underbrace{\dot S}_{\text{change}}"),
    ],
)
def test_macros(imported, preamble, left):
    assert plain(imported(paper(SIR.replace(r"\frac{dS}{dt}", left), preamble), "a.tex")) >= FLOWS


def test_an_error_keeps_its_line(refusal):
    text = paper(SIR.replace(r"&= \gamma I", r"&= \odd I"), "\\newcommand{\\x}{a\nb}\n")
    assert refusal(text, "a.tex")[0].line == text[: text.index(r"\odd")].count("\n") + 1


def test_macros_that_double_are_past_the_limit(refusal):
    assert refusal(paper(r"$\x$", r"\def\x{\x\x\x}"), "a.tex")[0].code == "E003"


def test_what_the_text_gives(imported):
    body = rf"""{PROSE}{SIR}where $N = S + I + R$. % $\beta = 9$
    {PROSE * 8}\[ \beta = 0.5, \quad \gamma = 1/4, \quad S(0) = 990, \quad I_0 = 10 \\
    R_0 = \beta/\gamma \]
    At the peak $dI/dt = 0$ and $S = N/R_0$. When $\gamma = 0$, nobody recovers.
    \begin{{verbatim}} $\beta = 7$ \end{{verbatim}}"""
    result = imported(paper(body), "a.tex")
    assert FLOWS | {"population N:", "S = 990", "I = 10", "R", "beta = 0.5"} <= plain(result)
    assert (result.model.r0().value, codes(result)) == (pytest.approx(2), [])


@pytest.mark.parametrize(
    ("sentence", "line", "code"),
    [
        (r"We take $\beta = 0.5$ here.", "beta = 0.5", "W641"),
        (r"We take $\beta = 0.5$ and then $\beta = 0.2$ too.", "beta", "W640"),
        (r"We take $\beta = \SI{0.5}{\per\day}$ here.", "beta", "W640"),
        (r"The total is $N = S + E + I + R$ as ever.", "N", "W640"),
    ],
)
def test_doubtful_values_are_said(imported, sentence, line, code):
    result = imported(paper(SIR + sentence), "a.tex")
    assert (line in plain(result), codes(result)) == (True, [code])


def test_several_systems(imported, refusal):
    text = paper(rf"{SIR}\[\beta = 2\]\section{{Another}}{SIS}\[b = 3\]{PROSE}{SIR}")
    (error,) = refusal(text, "a.tex")
    assert (error.code, "1 at line 3 (S, I and R); 2 at line 8 (S and I)" in error.message) == ("E639", True)
    assert FLOWS | {"beta = 2"} <= plain(imported(text, "a.tex", 1))
    assert {"I -> S at g", "b = 3"} <= plain(imported(text, "a.tex", 2))
    assert refusal(text, "a.tex", 3)[0].code == "E639"


def test_one_system_in_several_displays(imported):
    rows = SIR.replace("&", "").replace(r"\\", "").splitlines()[1:4]
    assert plain(imported(paper("".join(f"{PROSE}$${row}$$\n" for row in rows)), "a.tex")) >= FLOWS
    hosts = r"\[\dot S_h = -\lambda_h S_h \\ \dot I_h = \lambda_h S_h - g I_h\] with $\lambda_h = a I_v$."
    vectors = r"\subsection{Mosquitoes} \[\dot S_v = -c I_h S_v \\ \dot I_v = c I_h S_v - m I_v\]"
    result = imported(paper(hosts + PROSE + vectors), "a.tex")
    assert {"S_h -> I_h at lambda_h", "lambda_h = a*I_v", "I_v -> at m"} <= plain(result)


def test_the_analysis_is_not_the_model(imported):
    result = imported(paper(rf"{SIR}{PROSE}\[\dot V = (\beta - \gamma) I\]{PROSE}\[\dot I = 0\]"), "a.tex")
    assert (list(result.model.equations()), codes(result)) == (["S", "I", "R"], ["W634"])


def test_a_system_that_prints_only_what_changes(refusal):
    later = r"\section{Vaccine}\[\dot S = -\beta S I - v S \\ \dot V = v S\]"
    assert "'I' has no equation" in refusal(paper(SIR + later), "a.tex", 2)[0].message


@pytest.mark.parametrize(
    "system",
    [
        SIR.replace(r"\beta S I", r"\beta S I(t + \tau)"),
        SIR.replace(r"\frac{dR}{dt}", r"D^\alpha R"),
        SIR + r"\[ \epsilon \dot W = I - W \]",
        r"\[ dS = -b S I dt + s S \circ dB_1 \\ dI = b S I dt + s I dB_2 \]",
    ],
)
def test_what_is_not_an_ordinary_equation_stops_its_system(refusal, system):
    first = refusal(paper(system), "a.tex")[0]
    assert (first.code in ("E631", "E642", "E643", "E645"), first.line > 2) == (True, True)


def test_a_conserved_sum_is_passed_over(imported):
    result = imported(paper(SIR.replace(r"\end", r"\\ S(t) + I(t) + R(t) &= 1 \end")), "a.tex")
    assert (plain(result) >= FLOWS, codes(result)) == (True, ["W634"])


def test_a_pulse_in_a_display_of_its_own(imported):
    result = imported(paper(rf"{SIR}{PROSE}\[S(nT^+) = (1 - p) S(nT)\]"), "a.tex")
    assert "every T: set S = (1 - p)*S" in plain(result)


@pytest.mark.parametrize(
    "body",
    [
        f"$$\n{SIR}$$",
        f"```math\n{SIR}```",
        "> $S' = -\\beta S I/N$\n>\n> $`I' = \\beta S I/N - \\gamma I`$\n>\n> $R' = \\gamma I$",
        "```\ndS/dt = -beta*S*I/N\ndI/dt = beta*S*I/N\n   - gamma*I\ndR/dt = gamma*I\n```",
    ],
)
def test_markdown(imported, body):
    text = f"<h1>Flu</h1>\n\n# Model\n\nIt costs \\$5, or 10%.\n\n{body}\n\n```python\nbeta = 3\n```\n"
    result = imported(text, "README.md")
    assert FLOWS | {"beta"} <= plain(result)
    assert not result.warnings


def test_a_document_with_no_system(refusal):
    (error,) = refusal(paper(r"\input{model} $x = 1$"), "a.tex")
    assert (error.code, r"\input" in error.hint) == ("E633", True)


def test_code_in_a_fence_with_no_language_defines_nothing(imported):
    code = "```\nf <- function(t, x, p) {\n  dS = -new + M %*% S\n}\n```\n"
    result = imported("# Model\n$$S' = b - dS - k S I \\\\ I' = k S I - d I$$\n" + code, "a.md")
    assert ("N -> at d" in plain(result), codes(result)) == (True, [])


def test_an_integral_over_time_is_no_system(imported):
    text = paper(r"\[ \tau = \int_0^\omega dt = \omega \]" + "\n\\section{Model}\n" + r"\[ I' = a I - g I \]")
    assert list(imported(text, "a.tex").model.equations()) == ["I"]


def test_a_label_under_a_brace(imported):
    text = paper(SIR.replace(r"- \gamma I", r"- \underbrace{\gamma I}_\textrm{recovery}"))
    assert plain(imported(text, "a.tex")) >= FLOWS


def test_a_step_with_derivatives_is_passed_over(imported):
    text = SIR.replace(r"\frac{dI}{dt} &=", r"\frac{dI}{dt} &= -\frac{dS}{dt} - \frac{dR}{dt} =")
    result = imported(paper(text), "a.tex")
    assert (plain(result) >= FLOWS, codes(result)) == (True, [])


def test_an_arrow_in_a_subscript(imported):
    assert "lambda = beta_vh*I/N" in plain(imported(paper(SIR.replace("beta", r"beta_{v \to h}")), "a.tex"))


def test_two_derivatives_that_share_a_right_side(refusal):
    assert refusal(paper(r"\[ \frac{dS}{dt} = -\frac{dI}{dt} = -b S I \]"), "a.tex")[0].code == "E635"


@pytest.mark.parametrize(
    "left", [r"\dot{{{}}}(\tau)", r"\frac{{d{}}}{{d\tau}}", r"\frac{{d}}{{d\tau}} {}(\tau)"]
)
def test_a_rescaled_time(imported, left):
    u, w = left.format("u"), left.format("w")
    rescaled = rf"\[ {u} = -\tau_1 u(\tau)w(\tau) \\ {w} = \tau_1 u(\tau)w(\tau) - g\tau w(\tau) \]"
    text = paper(SIR + r"With $\tau = \gamma t$ and $u = S/N$:" + rescaled)
    assert plain(imported(text, "a.tex", 1)) >= FLOWS
    rates = imported(text, "a.tex", 2).model.equations()
    assert {name: str(rate.expand()) for name, rate in rates.items()} == {
        "u": "-tau_1*u*w",
        "w": "-g*t*w + tau_1*u*w",
    }


@pytest.mark.parametrize(
    "text", ["S'(x) = -b*S(x)*I(x)\nI'(x) = b*S(x)*I(x)", "dS/dtau = -b*S*I\ndI/dt = b*S*I"]
)
def test_another_variable_is_not_a_factor(refusal, text):
    assert refusal(text)[0].code == "E635"


def test_a_compartment_of_a_name_is_in_doubt(refusal):
    (error,) = refusal(r"\dot u = -b u(\tau) w \\ \dot w = b u w")
    assert (error.code, "may be the time" in error.message) == ("E632", True)
