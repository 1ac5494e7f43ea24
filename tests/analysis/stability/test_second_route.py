"""Provers are broken on purpose: each wrong verdict must be withheld, with what was seen."""

from dataclasses import replace

import pytest

import epispec
from epispec.analysis.stability import endemic, feasibility, theorems
from epispec.analysis.stability.lyapunov import user_function
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.proving.verdict import proved, refuted
from tests.support import CASES, SIR

VITAL = "parameters:\n  Lambda = 10\n  mu = 0.01\n" + SIR + "  -> S at Lambda\n  N -> at mu\n"
BELOW = VITAL.replace("beta = 0.5", "beta = 0.1")
# R0 = 0.5 / 0.56, but treatment saturates, so a large outbreak stays.
BACKWARD = VITAL + "  I -> R total 0.3 * I / (1 + I)\n  R -> S at 0.5\n"
FREE = {"S": 1000.0, "I": 0.0, "R": 0.0}


def fault(name):
    return epispec.load(CASES / "faults" / f"{name}.epi")


def always(verdict):
    return lambda *_, **__: verdict


@pytest.mark.parametrize(
    ("spec", "prover", "wrong", "key", "seen"),
    [
        (VITAL + "  S -> R total 50\n", "positivity", proved(), "positive", "reaches S = -"),
        (VITAL, "positivity", refuted(at={"S": 0.0, "I": 5.0}), "positive", "no empty compartment falls"),
        (VITAL + "  -> S at 0.1 * N\n", "boundedness", proved(), "bounded", "grows without bound"),
        (VITAL, "boundedness", refuted(at=FREE), "bounded", "no total keeps growing"),
        (VITAL, "local_stability", proved(), "dfe_local", "moves away"),
        (BELOW, "local_stability", refuted(at={"R0": 2.0}), "dfe_local", "dies out"),
        (BACKWARD, "global_stability", proved(), "dfe_global", "settles elsewhere"),
        (BELOW, "global_stability", refuted(at=FREE | {"I": 5.0}), "dfe_global", "no equilibrium where"),
        (BACKWARD, "endemic_stability", Lyapunov(proved()), "endemic_global", "settles elsewhere"),
        (BELOW, "endemic_stability", Lyapunov(proved()), "endemic_global", "no equilibrium with infection"),
        (VITAL, "endemic_stability", Lyapunov(refuted()), "endemic_global", "all settle at"),
        (VITAL, "endemic_stability", Lyapunov(refuted(at=FREE)), "endemic_global", "move away from"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_wrong_verdict_is_withheld(monkeypatch, spec, prover, wrong, key, seen):
    monkeypatch.setattr(
        feasibility if prover in ("positivity", "boundedness") else theorems, prover, always(wrong)
    )
    result = epispec.parse(spec).stability()
    verdict = getattr(result, key)
    assert verdict.verdict == "unknown"
    assert seen in verdict.reason
    assert result.to_json()[key]["verdict"] == "unknown"


def test_a_limit_that_is_too_low_is_seen(monkeypatch):
    right = feasibility.limits
    monkeypatch.setattr(feasibility, "limits", lambda x: [replace(y, bound=y.bound / 2) for y in right(x)])
    assert "above its limit of 500" in epispec.parse(VITAL).stability().bounded.reason


def test_a_new_family_of_functions_is_checked_too(monkeypatch):
    monkeypatch.setattr(endemic, "_draws_in_positive_starts", always(False))
    monkeypatch.setattr(endemic, "_function", always(Lyapunov(proved("By a new function."))))
    assert epispec.parse(BACKWARD).stability().endemic_global.verdict == "unknown"
    assert epispec.parse(VITAL).stability().endemic_global.verdict == "proved"


def test_an_authors_function_is_followed_along_runs(monkeypatch):
    model = epispec.load("seir").variant("below_threshold")
    monkeypatch.setattr(user_function._Check, "verdict", always(proved()))
    assert "it rises where" in model.stability(lyapunov="I").lyapunov.reason
    assert model.stability(lyapunov="sigma*E + (sigma + mu)*I").lyapunov.verdict == "proved"
    monkeypatch.setattr(
        user_function._Check, "verdict", always(refuted(at={"S": 990.0, "I": 10.0, "R": 0.0}))
    )
    assert "it falls" in epispec.parse(BELOW).stability(lyapunov="I").lyapunov.reason


def test_a_state_that_positive_starts_leave_is_no_rival():
    result = fault("immune_response").stability()
    assert result.endemic_global.verdict != "refuted"
    # Without a response y = 17, and z grows at the rate c*y - b.
    (without,) = (x for x in result.to_json()["characteristic"] if x["state"]["y"] and not x["state"]["z"])
    assert without["factors"][0]["coefficients"] == pytest.approx([1, 0.2 - 0.05 * 17])
    assert without["factors"][0]["formulas"][1] != "0"


def test_the_winning_strain_is_endemic():
    assert fault("two_strains_unnamed").stability().endemic_global.verdict != "refuted"


def test_strains_that_each_keep_the_other_out_are_rivals():
    text = (CASES / "faults" / "two_strains_unnamed.epi").read_text(encoding="utf-8")
    verdict = (
        epispec.parse(text + "  I1 -> R at 0.5 * I2\n  I2 -> R at 0.5 * I1\n").stability().endemic_global
    )
    assert verdict.verdict == "refuted"


def test_nothing_is_proved_across_a_corner():
    result = fault("larger_of_two").stability()
    assert "proved" not in (result.dfe_local.verdict, result.dfe_global.verdict)
    assert "so it is locally asymptotically stable" not in " ".join(str(result).split()).split("endemic")[0]
    assert all(x["stable"] is None for x in result.to_json()["characteristic"] if not x["state"]["I"])
    uncrossed = epispec.parse(BELOW.replace("beta * I", "beta * max(I, 0)"))
    assert uncrossed.stability().dfe_local.verdict == "proved"


def test_a_rate_that_reads_the_start_has_no_theorem_for_every_start():
    model = fault("initial_in_rate")
    result = model.stability()
    assert result.dfe_global.verdict == "unknown"
    assert "initial(N)" in result.dfe_global.reason
    assert "initial(N) keeps the spec's value" in result.dfe_local.assumptions
    conserved = epispec.parse(SIR.replace("/ N", "/ initial(N)") + "  R -> S at 0.1\n").stability()
    assert conserved.endemic_global.verdict == "proved"


@pytest.mark.filterwarnings("ignore:.*W301")
def test_a_spec_with_no_initial_values_has_one_total_throughout():
    free, endemic = fault("no_initial_values").stability().to_json()["characteristic"]
    assert (free["stable"], endemic["stable"]) == (False, True)
    assert free["factors"][1]["coefficients"] == pytest.approx([1, 0.2 - 0.6])


def test_a_parameter_that_reads_the_start_is_as_a_rate_that_does():
    text = (CASES / "faults" / "initial_in_rate.epi").read_text(encoding="utf-8")
    model = epispec.parse(text.replace("mu * initial(N)", "A") + "parameters: A = mu * initial(S)\n")
    assert model.set(S=990).simulate(until=3000, step=3000)["S"][-1] == pytest.approx(0.22 / 0.001)
    verdict = model.stability().dfe_global
    assert verdict.verdict == "unknown" and "initial(S)" in verdict.reason


def test_a_function_whose_weights_hold_r0_is_checked():
    model = epispec.parse("""
index age = town, camp
population N[age]:
  S[age] = 0.2
  I[age] = 0.02
parameters:
  C[age, age] = [[1, 2], [1, 1]]
  A[age] = 0.01
  beta = 0.22
  g = 0.29
  mu = 0.044
flows:
  -> S at A
  S -> I at beta * sum(C[age, h] * I[h] for h in age)
  I -> S at g
  N -> at mu
""")
    found = model.stability().to_json()["dfe_lyapunov"]
    assert found["verdict"] == "proved" and "R0" in found["function"]
