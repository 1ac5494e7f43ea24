"""A `dfe:` value that `stratify` or stages split. Expected values are closed forms, or NumPy's."""

import numpy as np
import pytest

import epispec
from epispec.analysis.r0.batch import r0_many

MODEL = """
index age = child, adult
population N:
  S = 490
  V = 0
  I = 10
parameters:
  beta = 0.0005
  mu = 0.01
  a = 0.03
  v = 0
flows:
  -> S at {births}
  S -> I at beta * I
  S -> V at v
  I -> at 0.25
  N -> at mu
dfe: S = {total}
stratify N by age shares [0.5, 0.5] {born}
flows:
  S[child] -> S[adult] at a
  V[child] -> V[adult] at a
  I[child] -> I[adult] at a
set beta[age] = [0.001, 0.0002]
"""


def aged(total="1000", births="10", born="born child", more=""):
    return epispec.parse(MODEL.format(total=total, births=births, born=born) + more)


def by_numpy(total=1000, a=0.03, mu=0.01, v=0.0, born=(1, 0)):
    ageing = np.array([[a, 0], [-a, 0]])
    susceptible = np.linalg.solve(ageing + (mu + v) * np.eye(2), born)
    new = np.outer([0.001, 0.0002] * susceptible * total / susceptible.sum(), [1, 1])
    return max(abs(np.linalg.eigvals(new @ np.linalg.inv(ageing + (mu + 0.25) * np.eye(2)))))


def test_ageing_shares_out_the_total():
    result = aged().r0()
    assert result.value == pytest.approx((0.001 * 250 + 0.0002 * 750) / 0.26)
    assert [result.dfe["S[child]"], result.dfe["S[adult]"]] == pytest.approx([250, 750])
    assert all(condition.verdict == "holds" for condition in result.conditions)
    assert aged(born="").r0().value == pytest.approx(by_numpy(born=(0.5, 0.5)))


def test_the_total_is_the_users_where_any_would_be_an_equilibrium():
    model = aged("800", "mu * N", more="variant vaccine:\n  set v = 0.02\n")
    assert model.r0().value == pytest.approx(by_numpy(800))
    assert model.variant("vaccine").r0().value == pytest.approx(by_numpy(800, v=0.02))


@pytest.mark.parametrize(("births", "v"), [("10", 0), ("mu * N", 0), ("mu * N", 0.02)])
def test_sensitivity_follows_the_split(births, v):
    slope = np.log(by_numpy(a=0.03003, v=v) / by_numpy(a=0.03 / 1.001, v=v)) / (2 * np.log(1.001))
    assert aged(births=births).set(v=v).sensitivity().elasticities["a"] == pytest.approx(slope, rel=1e-5)


def test_each_row_of_a_batch_is_an_equilibrium_or_has_no_r0():
    rows = {"a": [0.03, 0.1, 0.03], "mu": [0.01, 0.01, 0.02]}
    fixed, following = (r0_many(aged(total)._version.system, rows) for total in ("1000", "10 / mu"))
    np.testing.assert_allclose(fixed, [by_numpy(), by_numpy(a=0.1), np.nan])
    np.testing.assert_allclose(following, [by_numpy(), by_numpy(a=0.1), by_numpy(500, mu=0.02)])
    with pytest.raises(epispec.SpecError, match="mu can't be varied"):
        aged().threshold("mu")


def test_a_total_that_is_no_equilibrium_has_no_r0_but_runs():
    model = aged("700")
    with pytest.raises(epispec.SpecError, match=r"(?s)E306.*below 'stratify'.*S\[child\] = "):
        model.r0()
    assert model.simulate(until=1)["S"][0] == pytest.approx([245, 245])
    with pytest.warns(UserWarning, match="W143"):
        assert "dfe" not in model.expand()


def test_values_for_each_level_are_the_users_own():
    with pytest.warns(UserWarning, match="W300"):
        value = aged(more="dfe: S[age] = [600, 100]\n").r0().value
    assert value == pytest.approx((0.001 * 600 + 0.0002 * 100) / 0.26)


def test_a_plain_spec_has_the_equilibrium():
    assert epispec.parse(aged().expand()).r0().value == pytest.approx(by_numpy())


def test_seasons_in_transmission_keep_the_split():
    text = MODEL.format(total="800", births="mu * N", born="born child")
    model = epispec.parse(text.replace("beta * I", "beta * (1 + 0.5 * cos(2 * pi * t / 20)) * I"))
    assert model.r0().value == pytest.approx(by_numpy(800), rel=1e-5)  # of the mean, as all recover alike


def test_each_element_of_a_list_is_a_total_of_its_own():
    model = epispec.parse("""
index p = north, south
index age = child, adult
population N[p]:
  S[p] = 100
  I[p] = 1
flows:
  -> S[p] at 0.01 * N[p]
  S[p] -> I[p] at 0.001 * I[p]
  I[p] -> at 0.25
  N[p] -> at 0.01
dfe: S[p] = [400, 800]
stratify N by age born child
flows: S[p, child] -> S[p, adult] at 0.03
""")
    found = [value for name, value in model.r0().dfe.items() if name.startswith("S")]
    assert found == pytest.approx([100, 300, 200, 600])


STAGED = """
index age = child, adult
population N:
  S = 990
  V = 0
  I = 10
flows:
  -> V at 0.1 * N
  V -> S at 0.05 in 2 stages
  S -> I at 0.001 * I
  I -> at 0.4
  N -> at 0.1
dfe: V = 300
"""


@pytest.mark.parametrize("more", ["", "stratify N by age\n"])
def test_stages_share_out_a_total(more):
    """Half of those in a stage die there, so the stages hold 200 and 100, and S holds 100."""
    assert epispec.parse(STAGED + more).r0().value == pytest.approx(0.001 * 100 / 0.5)


RISKS = """
index risk = low, high
population N:
  S = 990
  I = 10
parameters:
  mu = 0.01
  beta = 0.0005
flows:
  -> S at 10
  S -> I at beta * I
  I -> at 0.25
  N -> at mu
dfe: S = {}
stratify N by risk shares [0.8, 0.2]
set beta[risk] = [0.0002, 0.001]
"""
MEAN_BETA = 0.8 * 0.0002 + 0.2 * 0.001


@pytest.mark.parametrize("moves", ["", "flows:\n  S[low] -> S[high] at 0.1\n  S[high] -> S[low] at 0.4\n"])
def test_a_split_that_the_flows_keep_takes_any_total_as_the_plain_model_does(moves):
    with pytest.warns(UserWarning, match="W300"):
        value = epispec.parse(RISKS.format(700) + moves).r0().value
    assert value == pytest.approx(700 * MEAN_BETA / 0.26)


def test_where_nobody_changes_level_a_number_stays_as_it_is_given():
    model = epispec.parse(RISKS.format(1000))
    found = r0_many(model._version.system, {"mu": [0.01, 0.02]})
    np.testing.assert_allclose(found, 1000 * MEAN_BETA / np.array([0.26, 0.27]))
    assert model.sensitivity().elasticities["mu"] == pytest.approx(-0.01 / 0.26)


def test_unequal_deaths_overrule_the_shares():
    """Births of 8 and 2 a day, with lives of 100 and 20 days."""
    model = epispec.parse(RISKS.format(840) + "flows: S[high] -> at 0.04\n")
    assert model.r0().value == pytest.approx((800 * 0.0002 + 40 * 0.001) / 0.26)


ALIKE = MODEL.replace("set beta[age] = [0.001, 0.0002]\n", "")


@pytest.mark.filterwarnings("ignore:.*W300")
@pytest.mark.parametrize(("total", "births"), [(700, "10"), (1000, "10"), (500, "0.02 * N")])
def test_any_total_will_do_where_r0_is_the_same_with_any_split(total, births):
    model = epispec.parse(ALIKE.format(total=total, births=births, born="born child"))
    assert model.r0().value == pytest.approx(0.0005 * total / 0.26)
    found = r0_many(model._version.system, {"mu": [0.01, 0.015]})
    np.testing.assert_allclose(found, 0.0005 * total / np.array([0.26, 0.265]))


def test_levels_that_are_alike_only_at_present_values_need_the_split():
    text = ALIKE.format(total=700, births="10", born="born child")
    with pytest.raises(epispec.SpecError, match="E306"):
        epispec.parse(text + "set beta[age] = [0.001, 0.001]").r0()
    found = r0_many(epispec.parse(text + "flows: I[child] -> at v")._version.system, {"v": [0, 0.1]})
    np.testing.assert_allclose(found, [0.0005 * 700 / 0.26, np.nan])


@pytest.mark.parametrize(("level", "beta"), [("low", 0.0002), ("high", 0.001)])
def test_where_nobody_leaves_the_level_of_birth_it_has_the_whole_total(level, beta):
    with pytest.warns(UserWarning, match="W300"):
        value = epispec.parse(RISKS.format(700).replace("0.2]", f"0.2] born {level}")).r0().value
    assert value == pytest.approx(700 * beta / 0.26)


@pytest.mark.filterwarnings("ignore:.*W300")
@pytest.mark.parametrize(("births", "born"), [("10", "born child"), ("mu * N", "born child"), ("10", "")])
def test_a_claim_knows_that_the_parts_add_up_to_the_total(births, born):
    text = ALIKE.format(total="N0", births=births, born=born).replace("S -> V at v", "V -> S at v")
    claims = "claims:\n  R0 = beta * N0 / (0.25 + mu)\n  R0 = beta * N0 / (0.25 + a) wrong\n"
    result = epispec.parse(text + "parameters: N0 = 700\n" + claims).verify()
    assert [claim.holds for claim in result.claims] == [True, False]
