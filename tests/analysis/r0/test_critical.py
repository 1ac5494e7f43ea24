import math
import pickle

import pytest

import epispec
from tests.analysis.r0.models import INFECT, PEOPLE, RECOVER, model, same
from tests.support import CASES, run_cli

SIR_FLOWS = f"{INFECT}; {RECOVER}"
AT_BIRTH = f"{SIR_FLOWS}; -> S at (1 - e * p) * 0.01 * N; -> R at e * p * 0.01 * N; N -> at 0.01"


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize("present", ["p = 0", "p = 0.9", "p"])
def test_critical_coverage_from_any_present_value(present):
    found = model(AT_BIRTH, f"{present}; e = 1", rates="beta = 1.04; gamma = 0.25").threshold("p")
    assert found.critical == pytest.approx(0.75, rel=1e-12)
    assert same(found.formula, "(1 - (gamma + 1/100)/beta)/e")


def test_the_result_can_be_sent_to_another_process():
    found = model(AT_BIRTH, "p = 0; e = 1", rates="beta = 1.04; gamma = 0.25").threshold("p")
    assert pickle.loads(pickle.dumps(found)).critical == pytest.approx(0.75, rel=1e-12)


def test_a_proportion_may_not_pass_one():
    found = model(AT_BIRTH, "p = 0.5 in 0..1; e = 0.6", rates="beta = 1.04; gamma = 0.25").threshold("p")
    assert found.critical is None
    assert "No admissible value" in words(found)
    assert "It would take p = 1.25" in words(found)


def test_no_value_that_makes_a_rate_negative_is_admissible():
    flows = f"S -> I at (1 - p) * beta * I / N + I / N; {RECOVER}"
    found = model(flows, "p = 0.5").threshold("p")
    assert found.critical is None
    assert "The nearest it comes is 4, at p = 1" in words(found)


def test_a_root_close_to_the_last_admissible_value_is_found():
    found = model(f"S -> I at (1 - p - q) * 1e6 * I / N; {RECOVER}", "p = 0.1; q = 0.37").threshold("p")
    assert found.critical == pytest.approx(0.63 - 0.25e-6, rel=1e-12)


def test_a_leaky_vaccine_may_never_be_enough():
    leaky = epispec.load(CASES / "r0" / "leaky_vaccine.epi")
    assert leaky.threshold("phi").critical == pytest.approx(0.07 * (24 - 3.02) / (3.02 - 2.4))
    assert "as phi grows without bound" in words(leaky.set(sigma=0.2).threshold("phi"))


def test_another_target_and_the_declared_unit():
    found = model(f"{INFECT}; I -> R at 1 / D", "D = 2 weeks").threshold("D", target=3.5)
    assert found.critical == pytest.approx(1)
    assert same(found.formula, "7/(2*beta)")
    assert "D = 1 week" in words(found)


def test_every_crossing_is_listed_and_the_nearest_is_critical():
    found = model("S -> I at a * I / N; I -> R at 0.06 + a^2", "a = 0.5").threshold("a")
    roots = [(1 - math.sqrt(0.76)) / 2, (1 + math.sqrt(0.76)) / 2]
    assert found.values == pytest.approx(roots)
    assert found.critical == pytest.approx(roots[1])
    assert float(found.formula) == pytest.approx(roots[1])


def test_derived_parameters_follow_and_may_themselves_vary():
    chain = model(SIR_FLOWS, rates="c = 5; q = 0.1; beta = c * q; gamma = 0.25")
    assert same(chain.threshold("c").formula, "gamma/q")
    assert chain.threshold("beta").critical == pytest.approx(0.25)


def test_a_square_root_is_squared_away():
    found = epispec.load(CASES / "r0" / "vdw_vector_host.epi").threshold("beta_s")
    assert same(found.formula, "c*(b + gamma)/beta_m")


def test_the_other_disease_can_keep_r0_up():
    strains = model(f"{SIR_FLOWS}; S -> J at J / N; J -> R at gamma", people=f"{PEOPLE}; J")
    assert "The nearest it comes is 4" in words(strains.threshold("beta"))


def test_with_no_values_there_is_only_the_formula():
    found = model(f"{SIR_FLOWS}; I -> R at r", rates="beta; gamma; r").threshold("r")
    assert found.critical is None
    assert same(found.formula, "beta - gamma")


def test_elements_whole_indices_and_initial_values():
    ages = epispec.load(CASES / "r0" / "age_contact_matrix.epi")
    for name in ("u", "gamma[adult]", "C[adult, adult]"):
        found = ages.threshold(name, target=2)
        assert ages.set({name: found.critical}).r0().value == pytest.approx(2)
    assert epispec.load(CASES / "r0" / "sir_closed.epi").threshold("S").critical == pytest.approx(
        0.44 / 0.00218 - 1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--vary", "bta"], "did you mean 'beta'"),
        (["--vary", "N"], "can't be varied"),
        (["--vary", "beta", "--target", "-1"], "positive number"),
        (["--vary", "beta", "--target", "nan"], "positive number"),
        (["--vary", "beta", "--disease", "flu"], "unknown disease"),
    ],
)
def test_a_bad_request_is_explained(options, message):
    outcome = run_cli("threshold", "sir", *options)
    assert outcome.status == 1
    assert message in outcome.err


def test_the_plot_passes_through_the_critical_point():
    curve, _, point, _ = model(SIR_FLOWS).threshold("beta").plot().axes[0].lines
    assert curve.get_ydata() == pytest.approx(4 * curve.get_xdata())
    assert point.get_xydata().ravel() == pytest.approx([0.25, 1])


def test_coverage_at_the_start_of_a_closed_population():
    leaky = model(
        f"{SIR_FLOWS}; V -> I at e * beta * I / N",
        "v = 0.3; e = 0.1",
        "S = 1000 * (1 - v); V = 1000 * v; I = 0; R",
    )
    assert same(leaky.threshold("v").formula, "(1 - gamma/beta)/(1 - e)")
    immune = model(SIR_FLOWS, "v = 0", "S = 990 * (1 - v); I = 10; R = 990 * v")
    assert "a population with nobody in R" in words(immune.threshold("v"))
    assert "a population with nobody in R" in words(immune.sensitivity())


def test_of_two_roots_the_formula_is_the_positive_one():
    text = "population N:\n S = 9\n I = 1\nparameters:\n c = 2\n b = 0.5\n g = 0.25\n"
    text += "flows:\n S -> I at b * (c^2 + c - 1) * I / N\n I -> S at g\n"
    found = epispec.parse(text).threshold("c")
    assert found.critical == pytest.approx((7**0.5 - 1) / 2)
    run = epispec.parse(f"{text}outputs: root = {found.to_json()['formula']}\n").set(g=2.5).simulate(1)
    assert run["root"][0] == pytest.approx(2)
