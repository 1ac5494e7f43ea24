"""SIS with 1,000 people has R0 = 2 and an endemic state. With the 100 of `dfe:` it has R0 = 0.2."""

import pytest

import epispec

SIS = """
population N:
  S = {start}
  I = {start} / 99
parameters:
  beta = 0.0005
  gamma = 0.25
flows:
  S -> I at {force}
  I -> S at gamma
dfe: S = {dfe}
"""
STANDARD = "1000 * beta * I / N"


def sis(dfe, start=990, force="beta * I"):
    return epispec.parse(SIS.format(dfe=dfe, start=start, force=force))


def test_another_total_is_no_backward_bifurcation():
    result = sis(100).stability()
    for verdict in (result.dfe_global, result.endemic_global, result.persistent):
        assert verdict.verdict == "unknown"
        assert "delete the 'dfe:' block" in verdict.reason


@pytest.mark.parametrize("model", [sis(100), sis(5000), sis(1000, start=0), sis(1000, 0, STANDARD)])
def test_two_totals_are_never_mixed(model):
    assert model.stability().persistent.verdict == "unknown"
    for vary in ("beta=0..0.01", ["beta=0..0.01", "gamma=0.1..1"]):
        with pytest.raises(epispec.SpecError, match="E405"):
            model.bifurcation(vary)


def test_what_is_about_the_given_state_alone_stays():
    model = sis(100)
    assert model.stability().dfe_local.proved
    assert sis(5000).stability().dfe_global.refuted
    assert model.bifurcation("beta").critical == pytest.approx(0.25 / 100)


@pytest.mark.parametrize("model", [sis(1000), sis("N"), sis(1, force=STANDARD)])
def test_the_same_r0_leaves_the_theorems(model):
    assert model.stability().endemic_global.proved
    assert model.bifurcation("beta=0..0.001").points[0].value == pytest.approx(0.00025)


def test_leaving_out_the_first_cases_is_only_a_warning():
    with pytest.warns(UserWarning, match="W405"):
        assert sis(990).stability().endemic_global.proved
    with pytest.warns(UserWarning, match="W405"):
        assert sis(990).bifurcation("beta=0..0.001").points[0].value == pytest.approx(0.25 / 1000)


def test_near_totals_on_either_side_of_the_threshold_are_not_mixed():
    """R0 is 0.994 with 990 people, and 1.004 with 1,000."""
    assert sis(990).set(beta=0.000251).stability().persistent.verdict == "unknown"


def test_the_r0_of_the_disease_in_question_decides():
    second = "force one: a = beta * I\nforce two: b = 3 * J / N\nflows:\n  S -> J at b\n  J -> S at 1\n"
    text = SIS.format(dfe=100, start=990, force="a").replace("parameters:", "  J\nparameters:")
    with pytest.raises(epispec.SpecError, match="E405"):
        epispec.parse(text + second).bifurcation("beta=0..0.001")
