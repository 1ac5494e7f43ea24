"""`stratify`, with the lines around it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import epispec
from tests.support import SIR, codes, diagnostics

AGE = "index age = child, adult\n"
AGED = SIR + AGE + "stratify N by age shares [0.25, 0.75]\n"
MIXED = (
    SIR
    + AGE
    + "stratify N by age shares [0.25, 0.75] mixing C\nparameters: C[age, age] = [[2, 1], [0.5, 1]]\n"
)
SEIR = (
    'extends "seir"\n'
    + AGE
    + "stratify N by age shares [0.3, 0.7] born child\nflows: N[age] -> N[age + 1] at 1 / 6570\n"
)


def radius(matrix):
    return max(abs(np.linalg.eigvals(matrix)))


def test_mixing_reads_the_prevalence_of_each_level():
    model = epispec.parse(MIXED)
    assert "lambda[age] = beta*sum(C[age,b]*I[b]/N[b] for b in age)" in model.expand()
    shares = np.array([0.25, 0.75])
    assert model.r0().value == pytest.approx(
        radius(2 * np.array([[2, 1], [0.5, 1]]) * np.outer(shares, 1 / shares))
    )
    assert not model.check().diagnostics


@pytest.mark.parametrize("values", [{"gamma[child]": 0.5}, {"gamma[age]": [0.5, 0.25]}])
def test_a_parameter_gains_the_index_when_it_is_set_by_level(values):
    assert epispec.parse(AGED).set(values).r0().value == pytest.approx(0.25 * 1 + 0.75 * 2)


def test_what_follows_such_a_parameter_gains_the_index_too():
    text = AGED.replace("gamma = 0.25", "gamma = 1 / D\n  D = 4 days") + "set D[age] = [2, 4]\n"
    assert epispec.parse(text).r0().value == pytest.approx(0.25 * 1 + 0.75 * 2)


def test_an_event_can_give_a_parameter_the_index():
    run = epispec.parse(AGED + "events: at 0: set beta[child] = 0\n").simulate(until=20)
    assert_allclose(run["S[child]"], 247.5)
    assert run["S[adult]"][-1] < 700


def test_products_in_entries_and_outputs_are_summed_level_by_level():
    extra = "parameters: b = 0.1\nflows: -> S at b * N as births\n"
    extra += "outputs:\n  ending = gamma * I / N\n  stay = 1 / gamma\n"
    text = (
        SIR + extra + AGE + "stratify N by age born child\nset b[age] = [0, 0.1], gamma[age] = [0.5, 0.25]\n"
    )
    run = epispec.parse(text).simulate(until=2, step=1)
    assert_allclose(run["births"], [0, 50, 100], rtol=1e-7)
    assert run["ending"][0] == pytest.approx((0.5 * 5 + 0.25 * 5) / 1000)
    assert list(run["stay"][0]) == [2, 4]


def test_events_act_level_by_level_with_constants_split():
    text = (
        SIR
        + "events: at 0: set S = S - 100, R = R + 0.5 * I + 100\n"
        + AGE
        + "stratify N by age shares [0.25, 0.75]\n"
    )
    run = epispec.parse(text + "set I[age] = [10, 0]\n").simulate(until=1)
    assert_allclose(run["R"][0], [30, 75])


def test_initial_values_follow_the_shares():
    text = SIR + AGE + "parameters: size[age] = [1, 3]\nstratify N by age shares size / sum(size)\n"
    assert_allclose(epispec.parse(text).set(size=[1, 1]).simulate(until=1)["S"][0], [495, 495])


def test_a_group_goes_with_its_members():
    text = (
        SIR
        + "group ever = I, R\n"
        + AGE
        + "stratify N by age\nflows: ever[adult] -> at 1000\noutputs: ever\n"
    )
    ever = epispec.parse(text).simulate(until=1)["ever"]
    assert_allclose(ever[0], [5, 5])
    assert ever[-1, 1] < 0.01 < 5 < ever[-1, 0]


@pytest.mark.parametrize("variant", ["vaccination", "mass_action", "below_threshold"])
def test_a_variant_of_the_base_keeps_its_meaning(variant):
    expected = epispec.load("seir").variant(variant).r0().value
    assert epispec.parse(SEIR).variant(variant).r0().value == pytest.approx(expected)


def test_variants_compose_in_either_order():
    text = (
        SIR
        + AGE
        + "variant aged:\n  stratify N by age\n  set beta[age] = [1, 0.5]\n"
        + "variant more:\n  flows: -> R at 10\n  set beta = beta / 2\n"
    )
    run = epispec.parse(text).variant("aged+more").simulate(until=1)
    assert run["N"][-1].sum() == pytest.approx(1010)
    assert list(run["beta"][0]) == [0.5, 0.25]


def test_a_variant_may_drop_a_stratified_population():
    text = 'extends "okongo_ombaka"\n' + AGE + "stratify N_V by age\n"
    expected = epispec.load("okongo_ombaka").variant("hiv_only").r0().value
    assert epispec.parse(text).variant("hiv_only").r0().value == pytest.approx(expected)


def test_one_level_is_swept_once_it_has_the_index():
    with pytest.raises(epispec.SpecError, match=r'--set "gamma\[age\]=gamma"'):
        epispec.parse(AGED).sweep({"gamma[child]": [0.5]}, of="R0")
    assert epispec.parse(AGED).set({"gamma[age]": "gamma"}).r0().value == pytest.approx(2)


def test_later_lines_remove_and_claim():
    text = AGED + "remove S[child] -> I[child]\nclaims: R0 = 1.5\n"
    assert epispec.parse(text).verify()
    assert epispec.parse(SEIR + "remove N -> at mu\nremove -> S\n").r0().value == pytest.approx(3)


def test_a_slip_in_the_base_is_shown_there_once():
    [warning] = diagnostics(AGED.replace("at gamma", "at gamma * I"))
    assert (warning.code, warning.hint) == ("W101", "write: I -> R total gamma * I")


def test_an_entry_set_by_level_draws_a_warning():
    assert codes(SEIR.replace(" born child", "") + "set Lambda[age] = [0.3, 0.1]\n") == ["W130"]


@pytest.mark.parametrize(
    ("text", "code", "shown", "advice"),
    [
        (AGED.replace("0.75]", "0.8]"), "E070", "stratify", "size / sum(size)"),
        (AGED.replace("[0.25, 0.75]", "[-0.25, 1.25]"), "E070", "stratify", "from 0 to 1"),
        (AGED.replace("0.75]", "0.5, 0.25]"), "E034", "[0.25", "each level"),
        (AGED.replace("0.75]", "0.75] born baby"), "E032", "baby", "child"),
        (AGED.replace("0.75]", "0.75] mixing beta"), "E031", "beta", "beta[age, age]"),
        (AGED.replace("stratify N", "stratify S"), "E072", "S", "stratify N by age"),
        (AGED.replace("by age", "by sex"), "E030", "sex", "index sex"),
        (AGED + "stratify N by age\n", "E072", "stratify", "another index"),
        (AGE + "stratify N by age\n" + SIR, "E072", "stratify", "below the flows"),
        (MIXED.replace("beta * I / N", "beta"), "W131", "stratify", "delete 'mixing"),
        (SIR + AGE + "set beta[child] = 1\nstratify N by age\n", "E072", "beta[child]", "below 'stratify'"),
        (MIXED.replace("force:", "define:") + "set lambda = 0.1\n", "E075", "lambda", "a parameter"),
        (
            AGED.replace("flows:", "events: at 1 / gamma: set beta = 0\nflows:") + "set gamma[child] = 1\n",
            "E072",
            "at 1",
            "gamma[child]",
        ),
        (AGED + "index k = 1..200000\nstratify N by k\n", "E003", "stratify N by k", "fewer"),
        (AGED + "set beta = [1, 2]\n", "E034", "[1, 2]", "set beta[age] = [1, 2]"),
        (AGED + "flows: child -> adult at 1\n", "E014", "child", "N[child]"),
        (AGED + 'index k = 1..2\nstratify N by k mixing "c.csv"\n', "E010", '"c.csv"', 'table("c.csv")'),
        (AGED + "population N: V\n", "E031", "V", "V[age]"),
    ],
)
def test_a_misuse_is_placed(text, code, shown, advice):
    error = diagnostics(text)[0]
    assert (error.code, error.place.text[: len(shown)]) == (code, shown)
    assert advice in error.hint


@pytest.mark.parametrize("line", ["stratify N by beta", "flows: R -> S at 1 for q in beta"])
def test_a_parameter_is_no_index(line):
    assert codes(SIR + line) == ["E030"]


@pytest.mark.parametrize(
    ("below", "setting", "wanted"),
    [
        ("set I[young] = 0", "I = 100", [30, 70]),
        ("start at dfe", "I = 100", [30, 70]),
        ("set I = [1, 2]", "I = 2 * (I + 10)", [8, 18]),
        ("set I = [1, 2]", "I = 0.1 * S", [29.7, 69.3]),
    ],
)
def test_a_variant_of_the_base_sets_a_total_whatever_stands_below(tmp_path, below, setting, wanted):
    (tmp_path / "base.epi").write_text(f'extends "sir"\nvariant seed: set {setting}\n')
    lines = ['extends "base.epi"', "index age = young, old", "stratify N by age shares [0.3, 0.7]", below]
    (tmp_path / "aged.epi").write_text("\n".join(lines))
    run = epispec.load(tmp_path / "aged.epi").variant("seed").simulate(until=1)
    assert run["I"][0] == pytest.approx(wanted)


def test_a_variant_of_the_base_that_sets_a_force_is_still_mixed():
    aged = 'extends "seir"\nindex age = young, old\nstratify N by age mixing [[1, 2], [2, 1]]\n'
    halved = epispec.parse(aged + "set lambda = lambda / 2").variant("mass_action")
    assert halved.r0().value == pytest.approx(3 / 2 * 6e-5 * 1e4 * 0.2 / (0.2 + 4e-5) ** 2)
    replaced = epispec.parse(aged + "set lambda = beta * sum(I) / sum(N)").variant("mass_action")
    assert "W121" in [warning.code for warning in replaced.check().diagnostics]


@pytest.mark.parametrize("level", ["0-4", '"0-4"'])
def test_births_go_to_a_band_with_or_without_quotes(level):
    text = f'extends "seir"\nindex age = "5+", "0-4"\nstratify N by age born {level} shares [1, 0]'
    run = epispec.parse(text).set(mu=0, beta=0).simulate(until=10)
    assert run["S[0-4]"][-1] == pytest.approx(4)


PLACES = """index p = a, b
population N:
  S[p] = [600, 390]
  I[p] = [10, 0]
  R[p]
parameters: gamma[p] = [0.25, 0.5]
flows:
  S[p] -> I[p] at 0.5 * sum(I) / N
  I[p] -> R[p] at gamma[p]
"""
BY_AGE = AGE + "parameters: q = 0.25\nstratify N by age shares [q, 1 - q]"


def test_a_list_of_initial_values_follows_the_shares():
    run = epispec.parse(PLACES + BY_AGE + "\nset gamma[a, child] = 1\n").set(q=0.1).simulate(until=1)
    assert_allclose(run["S"][0], np.outer([600, 390], [0.1, 0.9]))
    assert_allclose(run["gamma"][0], [[1, 0.25], [0.5, 0.5]])


def test_disease_free_values_are_split_by_the_shares_or_go_to_the_born():
    by_age = "\nset beta[age] = [1, 0.5]\n"
    immune = epispec.parse(SIR + "dfe:\n  S = 600\n  R = 400\n" + BY_AGE + by_age)
    assert immune.r0().value == pytest.approx(0.6 * (0.25 * 4 + 0.75 * 2))
    births = "flows:\n  -> S at 10\n  N -> at 0.01\ndfe: S = 1000\n"
    assert epispec.parse(SIR + births + BY_AGE + " born child" + by_age).r0().value == pytest.approx(1 / 0.26)
    listed = epispec.parse(PLACES + "dfe:\n  S[p] = [300, 200]\n  R[p] = [100, 400]\n" + BY_AGE)
    assert listed.r0().value == pytest.approx(0.3 * 2 + 0.2 * 1)
    assert 'S_dfe[p] = [300, 200] "disease-free S, in every age together"' in listed.expand()


def test_infected_and_dfe_can_name_a_compartment_with_stages():
    text = PLACES.replace(
        "I[p] -> R[p] at gamma[p]", "I[a] -> R[a] at 0.25 in 2 stages\n  I[b] -> R[b] at 0.5"
    )
    text += "infected: I[a], I[b]\ndfe:\n  S[p] = [300, 200]\n  I[p] = 0\n  R[p] = [100, 400]\n"
    assert epispec.parse(text).r0().value == pytest.approx(0.3 * 2 + 0.2 * 1)
