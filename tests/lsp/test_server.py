import pytest
from lsprotocol import types
from pygls.exceptions import JsonRpcException

import epispec
from tests.lsp.editor import Editor

SIR = """\
population N:
  S = 990 "susceptible, where S stays S"  # S
  I = 10
  R = 0
parameters:
  β = 0.5 in 0.1..1 "contacts 🦠 a day" cite "a survey"
  gamma = 0.7 per week
  nets = 0.3
flows:
  S -> I at beta * (1 - nets) * I / N as cases
  I -> R at gamma
claims:
  dS/dt = -β * (1 - nets) * S * I / N
variant nets:
  set nets = 0.6
"""


@pytest.fixture(scope="module")
def editor():
    editor = Editor()
    yield editor
    editor.quit()


def test_errors_come_and_go_as_one_types(editor):
    assert editor.open(SIR) == []
    editor.replace("at gamma", "at gamm")
    (error,) = [one for one in editor.diagnostics() if one.severity == types.DiagnosticSeverity.Error]
    assert (error.code, editor.covered(error.range)) == ("E014", "gamm")
    assert "did you mean 'gamma'?" in error.message
    editor.replace("at gamm", "at gamma")
    assert editor.diagnostics() == []


def test_an_edit_of_the_base_is_followed_into_the_variants(editor):
    editor.open(SIR + "  set gamma = 2 * rho\n")
    editor.replace("  nets = 0.3\n", "  nets = 0.3\n  rho = 1\n")
    assert "E014" not in [one.code for one in editor.diagnostics()]
    editor.replace("  rho = 1\n", "")
    assert editor.covered(editor.diagnostics(until=bool)[0].range) == "rho"


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("at gamma", "at gamm"),
        ("flows:", "flosw:"),
        ("I -> R at gamma", "I -> R gamma"),
        ("I -> R at gamma", "I -> R: gamma"),
        ("nets = 0.3", "nets: 0.3"),
        ("nets = 0.3", "nets = 0·3"),
        ("* I / N as", "I / N as"),
    ],
)
def test_a_hint_is_one_click(editor, right, wrong):
    found = editor.open(SIR.replace(right, wrong, 1))
    editor.apply(editor.fixes(found[0])[0].edit)
    assert editor.text == SIR


def test_a_warning_has_its_fix_too(editor):
    found = editor.open(SIR.replace("at gamma", "at gamma * I"))
    editor.apply(editor.fixes(found[0])[0].edit)
    assert "I -> R total gamma * I\n" in editor.text
    assert editor.diagnostics() == []


def test_an_example_in_a_hint_is_no_fix(editor):
    (error,) = editor.open(SIR + "scale\n")
    assert "write: scale" in error.message
    assert not editor.fixes(error)


def test_a_product_stays_one_factor(editor):
    found = editor.open(SIR.replace("at gamma", "at gamma / netsnets"))
    editor.apply(editor.fixes(found[0])[0].edit)
    assert "at gamma / (nets * nets)" in editor.text


@pytest.mark.parametrize("saved", [SIR, "\ufeff" + SIR.replace("\n", "\r\n")], ids=["clean", "windows"])
def test_hover(editor, saved):
    editor.open(saved)
    lines = ["parameter beta", "contacts 🦠 a day", "value: 0.5", "range: 0.1 to 1", "source: a survey"]
    assert editor.hover("at be|ta").splitlines() == lines
    assert "value: 0.7 per week" in editor.hover("at gamma|")
    assert "at time 0: 1000" in editor.hover("I / |N as")
    assert "value: 0.3" in editor.hover("(1 - |nets) * I")
    assert "value: 0.6" in editor.hover("set |nets")
    assert editor.hover("I |at beta") is None


def test_a_broken_file_still_gets_help(editor):
    editor.open(SIR)
    editor.replace("I -> R at gamma", "I -> R at (ga")
    assert editor.diagnostics()[0].code == "E011"
    assert {"gamma", "beta", "exp"} <= set(editor.complete("at (ga|"))
    assert "contacts" in editor.hover("at |beta")
    editor.open(editor.text)  # so it has never been whole
    assert "gamma" in editor.complete("at (ga|")
    assert "contacts" in editor.hover("at |beta")


@pytest.mark.parametrize("text", ["", "\n\n", "(" * 500, '"', 'extends "none.epi"', "\x00\x01", "variant"])
def test_anything_can_be_open(editor, text):
    assert all(one.code != "E900" for one in editor.open(text))
    assert editor.hover("|" + text) is None
    assert editor.complete("|" + text)
    assert editor.diagram().error


def test_completion_follows_the_place(editor):
    editor.open(epispec.examples()["age_structured"] + "outputs:\n  x = I[child]  # here\n")
    assert {"child", "adult", "age"} <= set(editor.complete("x = I[|child"))
    assert "gamma" not in editor.complete("x = I[|child")
    assert "flows" in editor.complete("\n|outputs:\n  x")
    assert editor.complete("# he|re") == []


def test_a_level_that_is_a_reserved_word_is_offered_in_quotes(editor):
    editor.open('index g = "total", part\ncompartments:\n  S[g] = 1\nflows:\n  S[part] -> at 1\n')
    assert {'"total"', "part"} <= set(editor.complete("S[|part"))


def test_definitions_are_found_in_unsaved_text_and_in_other_files(editor, tmp_path):
    (tmp_path / "base.epi").write_text(SIR, encoding="utf-8")
    child = tmp_path / "child.epi"
    child.write_text("not yet saved")
    assert (
        editor.open('extends "base.epi"\nparameters:\n  w = gamma\nflows:\n  R -> S at w\n', child.as_uri())
        == []
    )
    own, other = editor.definition("at |w"), editor.definition("= |gamma")
    assert (own.uri, own.range.start) == (child.as_uri(), types.Position(2, 2))
    assert other.uri.lower() == (tmp_path / "base.epi").as_uri().lower()  # a drive's letter has no case
    assert other.range.start == types.Position(6, 2)
    with pytest.raises(JsonRpcException, match="rename it there"):
        editor.rename("= |gamma", "g")


def test_a_name_of_a_combination_leads_to_its_part(editor):
    editor.open('combine X:\n  hiv = "hiv"\n  tb = "tb"\nset beta_tb = 0.1\n')
    assert editor.definition("set |beta_tb").uri.endswith("/tb.epi")


def test_an_error_in_another_file_shows_at_its_name(editor, tmp_path):
    (tmp_path / "base.epi").write_text(SIR.replace("at gamma", "at x"), encoding="utf-8")
    (error,) = editor.open('# one\nextends "base.epi"\n', (tmp_path / "child.epi").as_uri())
    assert editor.covered(error.range) == 'extends "base.epi"'
    assert "base.epi:11:" in error.message


def test_renaming_changes_the_name_and_nothing_else(editor):
    editor.open(SIR)
    editor.rename("|S -> I", "U")
    editor.rename("at |beta", "b")
    editor.rename("set |nets", "cover")
    expected = SIR.replace("  S ", "  U ").replace("dS/", "dU/").replace("* S *", "* U *")
    expected = expected.replace("β", "b").replace("beta", "b").replace("nets", "cover")
    assert editor.text == expected.replace("variant cover", "variant nets")


@pytest.mark.parametrize(
    ("new", "reason"), [("gamma", "in use"), ("γ", "in use"), ("2x", "can't"), ("t", "can't")]
)
def test_a_rename_that_would_change_the_model_is_refused(editor, new, reason):
    editor.open(SIR)
    with pytest.raises(JsonRpcException, match=reason):
        editor.rename("at |beta", new)


def test_the_diagram_is_of_the_variant_at_the_cursor(editor):
    editor.open(SIR + "  flows:\n    R -> S at 0.125\n")
    assert editor.diagram(0).svg.count("<path") < editor.diagram(16).svg.count("<path")
