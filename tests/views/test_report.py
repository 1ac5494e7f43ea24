import math
import re
import shutil
import subprocess

import pytest

import epispec
from epispec.expression.nodes import Num, Ref, add
from epispec.model.choices import threshold_branches
from epispec.model.sections import Plan, standard_plans
from epispec.simulation.horizon import telling_horizon
from epispec.views.render import breaking, html, latex
from epispec.views.render import text as plain
from epispec.views.render.document import Equation, Equations, Matrix, Picture
from tests.browser import HOSTILE, needs_chromium, opened
from tests.support import CASES, SIR, run_cli

SPEC = f"""
model "{HOSTILE}"
cite "{HOSTILE} https://example.org/{"a" * 150}"
index group = "<b>x&amp;", "é 5%"
population N:
  S = 990 "{HOSTILE}"
  I[group] = 5 "{HOSTILE}"
parameters:
  beta = 0.5 "{HOSTILE}" cite "{HOSTILE}"
  gamma = 0.25
force: lambda = beta * sum(I) / N
flows:
  S -> I at lambda / 2 as cases for group in group
  I -> S at gamma
claims: R0 = beta / gamma "{HOSTILE}" cite "{HOSTILE}"
"""


@pytest.fixture(scope="module")
def report():
    return epispec.parse(SPEC).report()


def test_the_findings_come_first_in_plain_words(report):
    findings = {section["title"]: section["findings"] for section in report.to_json()["sections"]}
    assert findings["Reproduction number"][0].startswith("R0 = 2")
    assert "forward" in findings["Bifurcation"][0]


@needs_chromium
def test_the_page_shows_users_text_as_text_and_fits_a_phone(report, tmp_path):
    report.save(tmp_path / "r.html")
    with opened((tmp_path / "r.html").as_uri(), width=380) as page:
        assert page.title() == page.inner_text("h1") == HOSTILE
        assert HOSTILE in page.inner_text("#tables")
        assert "<b>x&amp;" in page.inner_text("#r0")
        assert (page.locator("script").count(), page.locator("b").count()) == (1, 0)
        assert page.evaluate("document.documentElement.scrollWidth") == 380
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 4
        page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        page.locator("#equations button").first.click()
        assert r"\frac{dS}{dt}" in page.evaluate("navigator.clipboard.readText()")


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="TeX Live is not installed"
)
@pytest.mark.parametrize("name", ["hostile", "okongo_ombaka"])
def test_the_latex_document_compiles_as_it_is(report, tmp_path, name):
    (report if name == "hostile" else epispec.load(name).report()).save(tmp_path / "my paper.tex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "my paper.tex"]
    done = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace", check=False
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Overfull" not in done.stdout
    assert "widths have changed" not in done.stdout  # tables line up after one pass
    printed = subprocess.run(
        ["pdftotext", "my paper.pdf", "-"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert (r"\input{x} 5% $a$" if name == "hostile" else "backward") in printed.stdout


def test_a_section_that_does_not_apply_says_why(tmp_path):
    outcome = run_cli("report", CASES / "r0" / "predator_prey.epi", "-o", tmp_path / "r.html", "--json")
    applies = {section["title"]: section["applies"] for section in outcome.json["sections"]}
    assert (applies["Reproduction number"], applies["Equilibria"]) == (False, True)
    assert "no infection" in (tmp_path / "r.html").read_text("utf-8")


def findings_of(report):
    return {section["title"]: " ".join(section["findings"]) for section in report.to_json()["sections"]}


def section(key, text, until=None):
    (plan,) = (plan for plan in standard_plans(until) if plan.key == key)
    return plan.carried_out(epispec.parse(text))


SIS = "compartments:\n  S = 99\n  I = 1\nflows:\n  S -> I at {} * I / 100\n  I -> S at {}\n"


@pytest.mark.parametrize(
    "text",
    [SIS.format(0.5, 0.1), SIS.format("k", "g") + "parameters:\n  g\n  k\n"],
    ids=["no names", "no values"],
)
def test_a_report_needs_neither_parameters_nor_their_values(text):
    report = epispec.parse(text).report()
    assert "has a bug" not in report.to_html()
    assert findings_of(report)["Sensitivity"]


def test_a_bug_in_one_analysis_costs_only_its_section():
    with pytest.warns(epispec.Notice, match="W732"):
        failed = Plan("x", "X", lambda model: 1 / 0).carried_out(epispec.load("sir"))
    assert not failed.applies


def test_slow_analyses_of_a_large_model_are_left_to_their_commands():
    text = "index i = 1..2000\ncompartments:\n  S[i] = 9\n  I[i] = 1\nflows:\n  S -> I at I\n  I -> S at 1"
    for key in ("r0", "sensitivity", "equilibria", "stability", "bifurcation"):
        assert f"epispec {key}" in plain.render(section(key, text).blocks)
    # Each is logistic, and settles at 10 - 1.
    assert "from 2000 to 18000" in plain.inline(section("run", text, 9).findings)


def test_the_branches_run_from_zero_to_past_the_threshold_and_the_specs_value():
    model = epispec.parse(SIS.format("k", "g") + "parameters:\n  g = 0.1\n  k = 0.8")
    result, remark = threshold_branches(model, None)
    assert (result.parameter, result.critical, result.range) == ("k", pytest.approx(0.1), (0, 1))
    assert plain.inline(remark) == " The spec has k = 0.8."
    assert "far from" in plain.inline(threshold_branches(model.set(k=1e-4), None)[1])


def test_a_finding_says_when_it_holds_only_for_frozen_rates():
    found = section("equilibria", SIS.format("(1 + sin(t))", 0.1))
    assert "held as they are at t = 0" in plain.inline(found.findings)


def test_the_run_waits_for_the_slowest_main_compartment():
    text = "compartments:\n  A = 1\n  B = 1\n  C = 1\nflows:\n  A -> at 1\n  B -> at 1\n  C -> at 0.01"
    assert 1e-3 < math.exp(-0.01 * telling_horizon(epispec.parse(text)._system)) < 0.03
    pictures = [block for block in section("run", text).blocks if isinstance(block, Picture)]
    whole, start = (picture.usual.axes[0] for picture in pictures)
    assert (len(whole.lines), len(start.lines)) == (3, 2)
    assert start.get_xlim()[1] < 10


def test_the_run_is_put_in_words():
    # The peak of a closed SIR epidemic is N - (N / R0) (1 + log(R0 S(0) / N)).
    peak = 1000 - 500 * (1 + math.log(2 * 990 / 1000))
    assert f"I is highest, at about {peak:.0f}, " in plain.inline(section("run", SIR).findings)
    unseeded = SIS.format(0.5, 0.1).replace("I = 1", "I")
    assert "Nobody is infected" in plain.inline(section("run", unseeded).findings)


def test_a_wrong_file_name_is_refused_before_the_work():
    assert ".html" in run_cli("report", "ombaka2016", "-o", "r.docx").err


def test_results_show_in_a_notebook():
    model = epispec.load("sir")
    assert "<svg" in model._repr_html_()
    assert "<mfrac>" in model.r0()._repr_html_()
    assert "<mfrac>" in model.equations()._repr_html_()
    assert "mathjax_ignore" in model.r0()._repr_html_()
    assert "<img" in model.simulate(until=50)._repr_html_()


def test_the_options_of_control_and_compare_add_their_sections(tmp_path):
    control = ["--vary", "gamma=0.25..1", "--minimise", "I + 500 * (gamma - 0.25)^2", "--until", 50]
    outcome = run_cli("report", "sir", *control, "--of", "R0", "-o", tmp_path / "r.html", "--json")
    assert [section["title"] for section in outcome.json["sections"][-2:]] == [
        "Optimal control",
        "Comparison",
    ]
    assert run_cli("report", "sir", "--vary", "gamma").status == 2


def test_no_latex_shows_through_in_a_matrix_of_fractions():
    shown = html.block(Matrix(Ref("F"), [[Ref("a") / Ref("b")], [0.0]]))
    assert re.sub("<[^>]*>|&#x\\w+;", "", shown) == "Fab0"


def test_a_deeply_nested_formula_is_broken_into_lines():
    formula = Ref("x")
    for depth in range(40):
        formula = Ref("a") * (formula + depth + 1)
    assert max(map(breaking.width, breaking.pieces(formula))) < 2 * breaking.LINE


def test_a_number_in_a_broken_formula_has_no_brackets():
    formula = Num(2) * add(*(Ref(f"x_{i}") for i in range(60))) / 3
    broken = " ".join(breaking.pieces(formula))
    assert broken.startswith(r"\bigl[ 2 \cdot") and broken.endswith(r"\bigr] \big/ 3")


def test_a_long_left_side_is_broken_too():
    left = add(*(Ref(f"x_{n}") for n in range(60)))
    lines = latex.block(Equations([Equation(left, Ref("y"), relation=">")])).splitlines()
    assert max(map(breaking.width, lines)) < 1.3 * breaking.LINE
    assert lines[-2].endswith("> y")


def test_the_finding_warns_of_an_outbreak_before_vaccination_builds_up():
    flows = "population N: V\nflows:\n  -> S at 0.01 * N\n  N -> at 0.01\n  S -> V at 0.03\n"
    finding = " ".join(str(epispec.parse(SIR + flows).r0()).split())
    # R0 is 0.5 / 0.26 times the quarter who stay susceptible; at the start, 99% are.
    assert "R0 = 0.480769: below 1" in finding
    assert "Rt() = 1.90385, so an outbreak can come first" in finding
