import shutil

import numpy as np
import pytest

import epispec
from epispec.diagnostics import SpecError
from epispec.expression.sentence import plain
from epispec.model.manuscript import Manuscript
from epispec.views.render import text
from epispec.views.render.document import Matrix, Paragraph
from epispec.views.report import saving
from epispec.views.report.editing import edited
from epispec.views.report.section import Section
from tests.manuscripts import faults

SPEC = r"""
model "50% of R&D \input{secret} $x$"
population N:
  S = 990 "the #1 class_{"
  I = 10
  R
parameters:
  Lambda = 10
  mu = 0.02 "\end{document}"
  beta = 0.001
  k_1 = 0.1
flows:
  -> S at Lambda
  S -> I at beta*I
  I -> R at k_1
  N -> at mu
"""


@pytest.fixture(scope="module")
def report():
    return epispec.parse(SPEC).report(paper=True, until=50)


@pytest.fixture(scope="module")
def written(report, tmp_path_factory):
    path = tmp_path_factory.mktemp("manuscript") / "sir.tex"
    report.save(path)
    return path


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("bibtex")), reason="TeX Live is not installed"
)
def test_it_compiles_with_no_undefined_reference_and_no_overfull_box(written):
    assert faults(written) == []


def test_it_has_theorems_captions_and_sources(written):
    code = written.read_text()
    for label in ("positive", "region", "local", "dfe", "exists", "endemic", "persists"):
        assert rf"\label{{thm:{label}}}" in code
    assert code.count(r"\begin{theorem}") == code.count(r"\begin{proof}") == 7
    assert code.count(r"\caption") == code.count(r"\begin{table}") + code.count(r"\begin{figure}")
    assert r"\cite{vandendriessche2002}" in code
    assert "@article{vandendriessche2002" in written.with_suffix(".bib").read_text()
    assert "@book{smith2011" in written.with_suffix(".bib").read_text()
    assert "spec" not in code.replace("aspect", "").replace("spectral", "").replace("special", "")


def test_users_text_stays_text_and_their_names_stay_theirs(written):
    code = written.read_text()
    assert r"\input" not in code
    assert code.count(r"\end{document}") == 1
    assert code.count("q_{1} &= k_{1} + \\mu") == 1


def test_events_are_among_the_equations_and_leave_no_theorem_of_stability(tmp_path):
    model = epispec.parse(SPEC + "events:\n  at 10: set S = S/2\n")
    model.report(paper=True, until=50).save(tmp_path / "pulse.tex")
    code = (tmp_path / "pulse.tex").read_text()
    assert "S(t^+)" in code
    assert "thm:positive" in code
    assert "thm:local" not in code
    assert "thm:endemic" not in code


def test_below_the_threshold_there_is_still_the_theorem_for_all_values_above_it():
    model = epispec.parse(SPEC.replace("beta = 0.001", "beta = 0.0001"))  # R0 = 0.0001*500/0.12
    said = " ".join(text.render(Manuscript(model)._endemic(model).blocks).split())
    assert "If R0 > 1, then the endemic equilibrium of Theorem 1 is globally asymptotically stable" in said
    assert "There is no endemic equilibrium at the spec's values" in said
    assert "the equilibrium has" not in said


def test_a_bibliography_of_the_users_is_not_replaced(report, tmp_path):
    own = tmp_path / "paper.bib"
    own.write_text("@book{mine, title = {Mine}}")
    with pytest.raises(SpecError, match="entries of your own"):
        report.save(tmp_path / "paper.tex")
    assert list(tmp_path.iterdir()) == [own]
    with pytest.raises(SpecError, match="a manuscript is LaTeX"):
        report.save(tmp_path / "paper.html")


def test_its_own_bibliography_may_be_replaced(written):
    saving.check_companions(written, with_sources=True)
    assert written.with_suffix(".bib").read_text()


def test_a_failure_leaves_the_old_files_as_they_were(tmp_path, monkeypatch):
    path, write = tmp_path / "a.tex", saving.write_whole
    path.write_text("old")

    def full(target, content):
        if content == "new":
            raise OSError(28, "No space left on device")
        write(target, content)

    monkeypatch.setattr(saving, "write_whole", full)
    with pytest.raises(SpecError, match="No space"):
        saving.write_together(
            path, {tmp_path / "a-figures" / "1.pdf": b"x", tmp_path / "a.bib": "", path: "new"}
        )
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_an_empty_disease_free_state_is_told_in_whole_sentences():
    model = epispec.parse("compartments: I = 0.1\nflows:\n  -> I at 3*I*(1 - I) new\n  I -> at 1")
    said = " ".join(text.render(Manuscript(model)._reproduction(model).blocks).split())
    assert "Consider the disease-free equilibrium. Every compartment is 0." in said


def test_a_sub_model_does_not_define_a_parameter_again():
    model = epispec.parse(
        "population N:\n  S = 1\n  A\n  B\nparameters:\n  g = 2*a\n  a = 1\nforce fa: la = A\n"
        "force fb: lb = B\nflows:\n  S -> A at la\n  S -> B at lb\n  A, B -> S at g"
    )
    said = text.render(Manuscript(model)._sub_model("fa", model).blocks[:4])
    assert "g*A" in said and "2*a" not in said


def test_a_sentence_that_ran_into_a_large_matrix_ends_with_its_table():
    names = [f"I_{k}" for k in range(40)]
    matrix = Matrix("F", np.eye(40).tolist(), names, names)
    opening = Paragraph("Its first block is F, with", to_entries=" the entries in ")
    section = Section([opening, matrix], key="dfe", title="Stability")
    (done,) = edited([section], Manuscript(epispec.parse(SPEC)).notation)
    assert plain(done.blocks[0].content) == "Its first block is F, with the entries in Table."
    assert done.blocks[1].header[:2] == ["Row", "Column"]
