"""Where the spec is probably not what was meant, what is said leads to the right R0."""

import re

import pytest

import epispec
from tests.support import CASES, codes, run_cli

FAULTS = CASES / "faults"
ROUNDED, STRAIN, APART = (
    (FAULTS / f"{name}.epi").read_text()
    for name in ("rounded_births", "strain_outside_force", "isolated_groups")
)


def refusal(text):
    with pytest.raises(epispec.SpecError) as raised:
        epispec.parse(text).r0()
    return raised.value.diagnostics[0]


@pytest.mark.filterwarnings("ignore::epispec.diagnostics.Notice")
@pytest.mark.parametrize(
    ("name", "r0"), [("macroparasite", 1.860696), ("plague_fleas", 3.026548), ("wolbachia", 0.732857)]
)
def test_following_the_hint_gives_the_right_number(name, r0):
    text = (FAULTS / f"{name}.epi").read_text()
    hint = refusal(text).hint
    (line,) = re.findall(r"'(infected: [^']*)'", hint)
    assert "'new'" not in hint
    assert epispec.parse(f"{text}{line}\n").r0().value == pytest.approx(r0, rel=1e-6)


def test_of_two_rivals_the_rarer_is_offered_first():
    text = (FAULTS / "wolbachia.epi").read_text().replace(" + (1 - v) * b_w * W", "")
    assert re.findall(r"'infected: ([^']*)'", refusal(text).hint) == ["W", "U"]


BALANCED = (0.3**2 * 5 * 14 / 0.1) ** 0.5


@pytest.mark.parametrize(
    "command",
    [
        ["r0"],
        ["sensitivity"],
        ["threshold", "--vary", "a"],
        ["sweep", "--vary", "a=0.1,0.2", "--of", "R0"],
    ],
)
def test_births_just_below_deaths_are_pointed_out(command):
    said = run_cli(*command, FAULTS / "rounded_births.epi").err
    assert re.search(rf"\(0.0714\).*1/14.*nearly agree.*R0 is {BALANCED:.6g}", said)


def test_so_are_births_just_above_them_and_the_hint_mends_both():
    said = refusal(ROUNDED.replace("0.0714", "0.0715"))
    assert said.code == "E302" and f"R0 is {BALANCED:.6g}" in said.message
    mended = ROUNDED.replace("-> U at bv * M", re.search("'(.*)'", said.hint)[1])
    assert epispec.parse(mended).r0().value == pytest.approx(BALANCED)


def test_a_population_that_plainly_declines_gets_no_such_remark():
    assert not any("nearly" in note for note in epispec.parse(ROUNDED.replace("0.0714", "0.05")).r0().notes)


def test_a_strain_outside_the_forces_is_pointed_out():
    assert codes(STRAIN) == ["W119"]
    assert any("S -> J doesn't count" in note for note in epispec.parse(STRAIN).r0().notes)
    forced = STRAIN.replace("J at b2 * J", "J at lambda_2") + "force: lambda_2 = b2 * J\n"
    assert not codes(forced) and epispec.parse(forced).r0().value == pytest.approx(2.857143)
    assert not codes(STRAIN + "infected: I\n")


@pytest.mark.parametrize(
    ("force", "more", "warned"),
    [
        ("beta * I / N", "", True),
        ("beta * I / sum(N)", "", True),
        ("beta * sum(I) / sum(N)", "", False),
        ("beta * sum(I[b] / N[b] for b in age)", "", False),
        ("beta * (I + I[age + 1]) / N", "", False),
        ("beta * I[child] / N", "", False),
        ("beta * I / N", "flows: I[age] -> I[age + 1] at mu\n", False),
        ("(beta * I + W) / N", "compartments: W\nflows:\n  -> W at sum(I)\n  W -> at 1\n", False),
    ],
)
def test_groups_that_never_meet_are_pointed_out(force, more, warned):
    found = codes(APART.replace("beta * I / N", force) + more)
    assert ("W120" in found) == warned and not any(code.startswith("E") for code in found)


def test_a_seasonal_model_gets_the_tried_hint_too():
    text = "population N:\n  S = 1\n  I = 0.01\nflows:\n  -> S at 1\n  N -> at 1\n  S -> I at 4*I\n"
    text += "  -> I at S*I\n  I -> S at 1 + sin(t)/2\n"
    assert "'infected: I'" in refusal(text).hint
