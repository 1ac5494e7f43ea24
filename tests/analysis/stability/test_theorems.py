import json
import re

import numpy as np
import pytest

import epispec
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Ref, Starred
from epispec.system.values import start_values
from tests.support import CASES, SIR, run_cli

REFERENCE = json.loads((CASES / "reference.json").read_text(encoding="utf-8"))["models"]
VITAL = SIR + "  -> S at Lambda\n  N -> at mu\nparameters:\n  Lambda = 10\n  mu = 0.01\n"
SEIR = epispec.load("seir")


def case(name):
    return epispec.load(CASES / "r0" / f"{name}.epi")


def verdicts(result):
    names = ("positive", "bounded", "dfe_local", "dfe_global")
    return " ".join(getattr(result, name).verdict for name in names)


def number(model, written, **state):
    """A formula of the JSON, at the model's values."""
    lines = "".join(f"  {name} = {value!r}\n" for name, value in (model.check().parameters | state).items())
    spec = f"parameters:\n{lines}  answer = {written}\ncompartments: X_\nflows: -> X_ at answer\n"
    return epispec.parse(spec).check().parameters["answer"]


@pytest.mark.parametrize("key", REFERENCE)
def test_the_papers_models_are_positive_and_bounded(key):
    name, _, variant = key.partition(":")
    model = epispec.load(name).variant(variant) if variant else epispec.load(name)
    result, expected = model.stability(), REFERENCE[key]["cases"]["default"]
    stable = expected["r0"]["overall"] < 1
    assert verdicts(result) == "proved proved " + ("proved proved" if stable else "refuted refuted")
    assert result.positive.assumptions[0] == "every parameter is positive"
    data = result.to_json()
    bounds = [number(model, limit["bound"]) for limit in data["region"]]
    assert sum(bounds) == pytest.approx(sum(expected["dfe"].values()))
    roots = [np.roots(factor["coefficients"]) for factor in data["characteristic"][0]["factors"]]
    assert np.concatenate(roots).real.max() == pytest.approx(expected["dfe_max_real_eigenvalue"], rel=1e-6)


def test_a_proof_lists_the_shares_that_it_takes_as_positive():
    result = epispec.load("nthiiri2016_hiv_tb").variant("hiv_only").stability()
    assert "1 - varpi - chi > 0" in result.positive.assumptions


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        (SIR, {}, "proved proved refuted refuted"),
        (SIR, {"beta": 0.25}, "proved proved unknown unknown"),
        (SIR, {"beta": 0.1}, "proved proved proved unknown"),  # a continuum of disease-free states
        (SIR + "  R -> S at 0.05\n", {"beta": 0.1}, "proved proved proved proved"),
        (SIR.replace("at gamma", "total gamma"), {}, "refuted unknown unknown unknown"),
        (SIR + "  S -> R at 3 / S\n", {}, "refuted unknown unknown unknown"),
        (VITAL, {"beta": 0.1}, "proved proved proved proved"),
        (VITAL, {"mu": 0}, "proved refuted unknown unknown"),
        (VITAL + "  p = 1.2\nflows: -> R at (1 - p) * Lambda\n", {}, "refuted unknown unknown refuted"),
        (VITAL + "  p = 1\nflows: -> R at (1 - p) * Lambda\n", {"beta": 0.1}, "proved proved proved proved"),
        (VITAL.replace("at Lambda", "at 2 * mu * N + 0 * Lambda"), {}, "proved refuted refuted refuted"),
        (VITAL.replace("at Lambda", "at mu * N / 2"), {}, "proved proved refuted refuted"),  # in shares
        (VITAL.replace("I / N", "(1 - exp(-I / N))"), {"beta": 0.1}, "proved proved proved proved"),
        (VITAL.replace("I / N", "I^2 / 1000"), {}, "proved proved proved refuted"),
        (VITAL.replace("at Lambda", "at Lambda * (1 + sin(t) / 2)"), {}, "proved proved refuted refuted"),
        (VITAL.replace("at Lambda", "at Lambda * (1 + 2 * sin(t))"), {}, "refuted unknown refuted refuted"),
        (VITAL + "events: at 30: set beta = beta / 2\n", {}, "proved proved unknown unknown"),
        (VITAL + "events: at 30: set mu = 0\n", {}, "proved unknown unknown unknown"),
        (VITAL + "events: at 30: set S = S - 100\n", {}, "unknown unknown unknown unknown"),
        (VITAL + "compartments: D\nflows: I -> D at 0.05\n", {"beta": 0.1}, "proved unknown proved proved"),
    ],
)
def test_verdicts(text, values, expected):
    assert verdicts(epispec.parse(text).set(values).stability()) == expected


def test_a_counterexample_to_positivity_is_one():
    model = case("vertical_transmission")
    found = model.stability().positive
    at = {"E": 0.0, "I": 0.0} | dict(found.counterexample)
    assert at["S"] == 0
    assert 1 - 0.2 * at["E"] - 0.6 * at["I"] < 0
    assert "inside the invariant region" in found.reason


def test_the_headline_says_where_a_model_in_shares_can_turn_negative():
    text = "compartments:\n I = 0.1\n R\nflows:\n I -> R at 1\n R -> at 1\n"
    text += " -> I at (3*I + R)*(1 - I - R) new"
    said = " ".join(str(epispec.parse(text).stability()).split())
    assert "can turn negative, but only from outside the invariant region" in said


@pytest.mark.parametrize(
    ("name", "region"),
    [
        ("virus_with_absorption", {"T + I": 1000, "V": 40 * 0.5 * 1000 / 3}),
        ("awareness_campaigns", {"N": 10000, "M": 0.005 * 10000 / 0.06}),
        ("dengue_aquatic_stage", {"A": 1440000, "N_m": 0.08 * 1440000 * 11}),
    ],
)
def test_a_bound_passes_on_to_what_the_group_feeds(name, region):
    model = case(name)
    limits = [limit for limit in model.stability().to_json()["region"] if not limit["conserved"]]
    assert {limit["total"]: number(model, limit["bound"]) for limit in limits} == pytest.approx(region)


def test_an_endemic_state_below_the_threshold_refutes_global_stability():
    result = case("leaky_vaccine").stability()
    assert verdicts(result) == "proved proved proved refuted"
    s, v, i = (result.dfe_global.counterexample[name] for name in "SVI")
    assert i > 1
    assert 24 * (s + 0.1 * v) / 1000 == pytest.approx(3.02)
    assert result.endemic_global.verdict == "refuted"


@pytest.mark.parametrize(("beta_m", "expected"), [(0.1, "unknown proved"), (0.25, "refuted")])
def test_global_stability_stops_at_the_fold(beta_m, expected):
    """The fold is at R0 = 0.174735, and R0 is 1 at beta_m = 670382."""
    model = epispec.load("okongo_ombaka").set(beta_m=670382 * beta_m**2)
    assert model.stability("malaria").dfe_global.verdict in expected


def test_seir_below_the_threshold():
    model = SEIR.variant("below_threshold")
    data = model.stability().to_json()
    assert data["dfe_global"]["verdict"] == "proved"
    assert "whenever R0 < 1" in data["dfe_global"]["reason"]
    assert number(model, data["castillo_chavez"]["g_hat"]["E"], S=3, I=2, N=10) == pytest.approx(
        0.15 * 2 * 0.7
    )
    weights = [number(model, data["dfe_lyapunov"]["function"], E=e, I=1 - e) for e in (1, 0)]
    assert weights[0] / weights[1] == pytest.approx(0.2 / 0.20004)


def test_seir_under_mass_action_above_the_threshold():
    found = SEIR.variant("mass_action").stability().endemic_global
    assert found.verdict == "proved"
    assert found.assumptions == ["every parameter is positive"]


FATAL = VITAL.replace("I / N", "I / 1000") + "flows: I -> at 0.03\n"


@pytest.mark.parametrize(
    "text",
    [
        VITAL + "flows: R -> S at 0.05\n",
        SIR + "  R -> S at 0.05\n",
        FATAL + "flows: R -> S at 0.05\n",
        FATAL.replace("I -> R", "I -> S").replace("  R\n", ""),
    ],
    ids=["SIRS", "closed SIRS", "fatal SIRS", "fatal SIS"],
)
def test_the_derivative_shown_where_immunity_wanes_is_the_functions_own(text):
    model = epispec.parse(text)
    result, system, rest = model.stability(), model._system, model.equilibria().endemic[0].state
    assert result.endemic_global.verdict == "proved"
    state = dict(zip(rest, np.random.default_rng(0).dirichlet([1] * len(rest), 50).T * 1000, strict=True))
    stars = {Starred(Ref(name)): value for name, value in (rest | {"N": sum(rest.values())}).items()}
    evaluate = Evaluator(start_values(system) | state, given=stars)
    slopes = gradient(system.inline(result.working.volterra.function))
    slope = sum(evaluate(slopes.get(Ref(x), ZERO) * system.inline(system.derivatives[x])) for x in rest)
    assert slope == pytest.approx(evaluate(system.inline(result.working.volterra.slope)))
    assert (slope < 0).all()


def test_no_function_is_claimed_for_a_state_that_only_some_values_make_stable():
    model = epispec.parse(VITAL.replace("I / N", "I * (1 + I / 100) / N") + "flows: R -> S at 0.05\n")
    assert model.stability().endemic_global.verdict == "unknown"


LOW_SIR = SIR.replace("beta = 0.5", "beta = 0.1")
CROWDED = LOW_SIR + "  -> S at 0.1 * N\n  N -> at 0.02 + 0.08 * N / 1000\n"
ALLEE = LOW_SIR + "  -> S at N^2 / 1000\n  N -> at 0.09 + N^2 / 1e6\n"
HUNTED = VITAL + "compartments: P = 1\nflows:\n  -> P at P\n  P -> at P\n  I -> R at P\n"


@pytest.mark.parametrize(
    ("text", "expected", "scope"),
    [
        (CROWDED, "proved", "with N > 0"),
        (CROWDED + "  I -> at 0.05\n", "proved", "with N > 0"),
        (LOW_SIR + "  -> S at 0.1 * N * (1 - N / 1000)\n  N -> at 0.02\n", "proved", "invariant region"),
        (ALLEE, "unknown refuted", ""),
        (HUNTED, "refuted", "equilibrium with infection"),  # where there are no predators
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_logistic_growth(text, expected, scope):
    found = epispec.parse(text).stability().dfe_global
    assert found.verdict in expected
    assert scope in found.reason


def test_an_endemic_state_refutes_global_stability_where_there_is_no_r0():
    assert case("infective_immigrants").stability().dfe_global.verdict == "refuted"


def test_the_term_that_breaks_the_second_condition_is_named():
    found = epispec.load("amwata_hiv_malaria").stability().to_json()["castillo_chavez"]["h2"]
    assert found["verdict"] == "refuted"
    assert re.search(r"I_HM can be negative, through the term -lambda_[34]\*I_[HM] ", found["reason"])


def test_the_polynomial_sets_a_conserved_total_aside():
    result = epispec.parse(SIR + "  R -> S at 0.05\n").stability()
    (factor,) = result.to_json()["characteristic"][1]["factors"]
    assert np.roots(factor["coefficients"])[0] == pytest.approx(-0.045833 + 0.101977j, abs=1e-6)
    assert factor["stable"] is True


def test_without_values_the_theorems_are_conditional():
    text = re.sub(r"(?m)^(  (beta|gamma|mu|Lambda)) =.*", r"\1", VITAL)
    result = epispec.parse(text).stability()
    assert verdicts(result) == "proved proved unknown unknown"
    assert "globally stable whenever R0 < 1" in result.dfe_global.reason
    assert "positive whenever R0 > 1" in str(result)


def volterra(name, at="endemic"):
    return f"({name} - {at}({name}) - {at}({name}) * log({name} / {at}({name})))"


LOW, MASS = SEIR.variant("below_threshold"), SEIR.variant("mass_action")
WANING = epispec.parse(FATAL + "flows: R -> S at 0.05\n")
GOH = f"{volterra('S')} + {volterra('E')} + (sigma + mu) / sigma * {volterra('I')}"


@pytest.mark.parametrize(
    ("model", "function", "expected"),
    [
        (LOW, "sigma * E + (sigma + mu) * I", "proved"),
        (SEIR, "sigma * E + (sigma + mu) * I", "refuted"),
        (LOW, "I", "refuted"),
        (LOW, "-E - I", "refuted"),
        (LOW, "1", "refuted"),
        (LOW, "N", "unknown"),
        (MASS.set(beta=1e-5), volterra("S", "dfe") + " + E + (sigma + mu) / sigma * I", "proved"),
        (case("vdw_superinfection").set(beta_1=0.01), "I_1", "refuted"),  # the other strain spreads
        (epispec.parse(SIR.replace("I -> R", "I -> S").replace("  R\n", "")), "(I - endemic(I))^2", "proved"),
        (WANING, f"{volterra('I')} + (R - endemic(R))^2 / 1000 + (N - endemic(N))^2 / 120", "proved"),
        (WANING, f"{volterra('I')} + (R - endemic(R))^2 / 10 + (N - endemic(N))^2 / 120", "refuted"),
        (MASS, GOH, "proved"),
        (MASS, GOH.replace("(sigma + mu) / sigma", "2"), "refuted"),
    ],
)
def test_an_authors_function(model, function, expected):
    assert model.stability(lyapunov=function).lyapunov.verdict == expected


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["seir", "--lyapunov", "gama * I"], "E014"),
        (["seir", "--lyapunov", "t * I"], "E451"),
        (["seir", "--variant", "below_threshold", "--lyapunov", "I - endemic(I)"], "E452"),
        (["seir", "--lyapunov", "dfe(S) + endemic(I)"], "E453"),
        (["ombaka2016", "--disease", "flu"], "E305"),
    ],
)
def test_refusals(arguments, code):
    outcome = run_cli("stability", *arguments)
    assert outcome.status == 1
    assert code in outcome.err


def test_a_fault_is_shown_in_the_function_as_it_was_typed():
    lines = run_cli("stability", "seir", "--lyapunov", "dfe(S) + gama * I").err.splitlines()
    assert lines[1].strip() == "dfe(S) + gama * I"
    assert lines[2].index("^^^^") == lines[1].index("gama")


def test_a_large_model_is_refused():
    model = epispec.parse("index k = 1..3000\ncompartments: X[k]\nflows: X -> at 1\n")
    with pytest.raises(epispec.SpecError, match="E450"):
        model.stability()


def test_the_command():
    data = run_cli("stability", "ombaka2016", "--disease", "tb", "--json").json
    for key in ("positive", "bounded", "dfe_local", "dfe_global"):
        assert data[key]["verdict"] == "proved"
    assert "0.641403" in data["dfe_local"]["reason"]
    assert run_cli("stability", "seir", "--variant", "mass_action").out.startswith(
        "The disease-free equilibrium is unstable, and the endemic one is globally stable."
    )


def test_a_weighted_total_bounds_singles_and_pairs():
    result = epispec.parse(
        "compartments:\n  S = 990\n  I = 10\n  P = 0\n"
        "parameters:\n  beta = 0.0002\n  gamma = 0.1\n  a = 0.02\n  b = 0.01\n"
        "flows:\n  S -> I at beta * I\n  I -> S at gamma\n  S -> total 2 * a * S\n"
        "  -> P total a * S\n  P -> at b\n  -> S total 2 * b * P\n"
    ).stability()
    assert verdicts(result).startswith("proved proved proved")
    assert "S + I + 2*P is constant" in str(result)


@pytest.mark.parametrize("start", ["800", "1000 - A - B"])
def test_a_disease_alone_keeps_the_total_of_a_closed_population(start):
    text = f"population N:\n  S = {start}\n  A = 100\n  B = 100\nforce a: la = 0.00105*A\nforce b: lb = B\n"
    result = epispec.parse(text + "flows:\n  S -> A at la\n  S -> B at lb\n  A, B -> S at 1").stability("a")
    assert result.dfe_local.counterexample["R0"] == pytest.approx(1.05)
