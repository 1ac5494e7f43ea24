import json

import pytest
import sympy

import epispec
from tests.support import CASES, SIR

MODELS = json.loads((CASES / "reference.json").read_text(encoding="utf-8"))["models"]
SIRS = SIR + "  R -> S at w\nparameters: w = 0.05\n"


def case(name):
    return epispec.load(CASES / "r0" / f"{name}.epi")


def symbols(names):
    return [sympy.Symbol(name) for name in names.split()]


def margin(condition):
    return condition.gts - condition.lts


@pytest.mark.parametrize(("key", "disease"), [(key, d) for key in MODELS for d in MODELS[key]["bifurcation"]])
def test_the_papers_bifurcations(key, disease):
    name, _, variant = key.partition(":")
    model, expected = epispec.load(name), MODELS[key]["bifurcation"][disease]
    result = (model.variant(variant) if variant else model).bifurcation(
        expected["parameter"], disease=disease
    )
    data = result.to_json()
    assert data["direction"] == expected["direction"]
    for number in ("critical", "a", "b"):
        assert data[number] == pytest.approx(expected[number], rel=1e-5, abs=0)
    assert [(point["kind"], point["value"]) for point in data["points"]] == [
        ("transcritical", result.critical)
    ]
    assert data["formulas"]["a"] and data["formulas"]["b"]
    assert (data["condition"] is False) == (expected["direction"] == "forward")


def test_malaria_turns_backward_with_its_death_rate():
    model = epispec.load("okongo_ombaka")
    assert model.set(d_m=7e-5).bifurcation("beta_m", disease="malaria").direction == "backward"
    assert model.set(d_m=6e-5).bifurcation("beta_m", disease="malaria").direction == "forward"


@pytest.mark.parametrize("parameter", ["beta_m", "Lambda_V"])
def test_the_condition_for_malaria(parameter):
    condition = epispec.load("okongo_ombaka").bifurcation(parameter, disease="malaria").condition
    d_m, d_n, d_v, bites, to_fly = symbols("d_m d_n d_v alpha_1 beta_v")
    assert sympy.cancel(margin(condition) / (d_m / d_n - 1 - bites * to_fly / d_v)) == d_n * d_v


def test_the_condition_for_a_leaky_vaccine():
    condition = case("leaky_vaccine").bifurcation("beta").condition
    c, mu, phi, theta, sigma = symbols("c mu phi theta sigma")
    # At R0 = 1 the quadratic's middle coefficient must be negative.
    beta = (c + mu) * (mu + theta + phi) / (mu + theta + sigma * phi)
    middle = mu + theta + sigma * (c + mu + phi - beta)
    assert sympy.cancel(margin(condition) / middle + mu + theta + sigma * phi) == 0


def test_exactly_between_the_directions_it_is_unknown():
    model = epispec.load("okongo_ombaka").set(d_n=1e-4, d_m=2e-4, alpha_1=0.5, beta_v=0.2, d_v=0.1)
    result = model.bifurcation("beta_m", disease="malaria")
    assert (result.direction, result.a) == (None, 0) and "a is 0" in result.reason


def test_the_disease_is_that_which_the_parameter_acts_on():
    result = epispec.load("amwata_hiv_malaria").bifurcation("beta_2")
    assert (result.disease, result.direction) == ("malaria", "forward")
    assert result.critical == pytest.approx(0.13915)


def test_null_vectors_and_second_derivatives():
    result = epispec.parse(SIRS).bifurcation("beta")
    assert result.w == pytest.approx({"S": -6, "I": 1, "R": 5})
    assert result.v == pytest.approx({"S": 0, "I": 1, "R": 0})
    assert (result.a, result.b) == pytest.approx((-2 * 0.25 * 6 / 1000, 1))
    seconds = {(s["equation"], *s["by"]): s["value"] for s in result.to_json()["second_derivatives"]}
    assert seconds == pytest.approx(
        {("I", "I", "I"): -0.0005, ("I", "I", "R"): -0.00025, ("I", "I", "beta"): 1}
    )
    assert result.condition is False


def test_b_follows_a_disease_free_state_that_moves():
    result = case("leaky_vaccine").bifurcation("phi")
    phi = 0.07 * (24 - 3.02) / (3.02 - 2.4)
    assert result.critical == pytest.approx(phi)
    assert result.b == pytest.approx(-24 * 0.9 * 0.07 / (0.07 + phi) ** 2)
    assert result.direction == "backward"


def test_a_unit_a_derived_parameter_and_a_total():
    model = epispec.parse(SIRS.replace("gamma = 0.25", "D = 1 weeks\n  gamma = 1 / D"))
    assert model.bifurcation("D").critical == pytest.approx(2 / 7)
    assert model.bifurcation("D").b == pytest.approx(1 / 4)
    assert model.bifurcation("gamma").critical == pytest.approx(0.5)
    sized = epispec.parse(
        SIRS.replace("990", "size - 10").replace("I / N", "I / 1000") + "parameters: size = 900"
    )
    assert (sized.bifurcation("size").critical, sized.bifurcation("size").b) == pytest.approx((500, 0.0005))


def test_an_element_of_an_indexed_parameter():
    model = case("two_patch_travel")
    result = model.bifurcation("beta[town]")
    assert result.direction == "forward"
    assert model.set({"beta[town]": result.critical}).r0().value == pytest.approx(1)


def test_without_values_there_is_the_condition():
    result = epispec.parse(SIRS.replace("gamma = 0.25", "gamma")).bifurcation("beta")
    assert (result.critical, result.direction, result.condition) == (None, None, False)
    assert "gamma has no value" in str(result)


def test_where_the_theorem_does_not_apply():
    closed = epispec.parse(SIR).bifurcation("beta")
    assert (
        closed.critical == pytest.approx(0.25) and closed.direction is None and "continuum" in closed.reason
    )
    never = epispec.parse(SIRS).bifurcation("w")
    assert never.critical is None and "no value of w" in str(never)


MUTATING = """
population N:
  S = 1
  I = 0.01
  E
  J
parameters:
  a = 3
  b = 1
force wild: lambda_w = a*I
force mutant: lambda_m = b*J
flows:
  -> S at 1
  N -> at 1
  S -> I at lambda_w
  S -> E at lambda_m
  E -> J at 3
  I -> J at 1
"""


def test_a_strain_brings_its_mutant_with_it():
    """At a = 2 the null vector has 4 E = J = 3 E + I. At a = 3, S = 2/3 and J = 2 I."""
    model = epispec.parse(MUTATING)
    assert model.bifurcation("a").w == pytest.approx({"S": -1, "I": 1 / 6, "E": 1 / 6, "J": 2 / 3})
    said = str(model.equilibria())
    assert "The endemic state of wild, with what it turns into" in said
    assert "it has 1 positive root: 0.3." in said  # a*I, as 1 = S + I + E + J = 2/3 + 10 I/3
    assert "The endemic state of mutant alone" in said


def test_the_classes_of_a_strain_that_two_others_turn_into_are_absent_with_them():
    text = "population N:\n  S = 1\n  A\n  B\n  E\n  C\nparameters: c = 3\n"
    text += "force a: l_a = A/9\nforce b: l_b = B/9\nforce other: l_c = c*C\nflows:\n"
    text += "  S -> A at l_a\n  S -> E at l_b\n  S -> C at l_c\n  E, A -> B at 1\n  B, C -> S at 1\n"
    found = epispec.parse(text).bifurcation("c", disease="other")
    assert (found.direction, found.w) == ("forward", pytest.approx({"S": -1, "C": 1}))
