import re
from dataclasses import replace

import pytest

import epispec
from epispec.analysis.claims.context import Context
from epispec.analysis.claims.finding import agrees
from epispec.analysis.claims.kinds import outcome_of
from epispec.analysis.claims.verification import CheckedClaim, Working, claimants
from epispec.expression.nodes import Num
from tests.support import CASES, SIR, run_cli

SIRS = SIR + "  R -> S at omega\nparameters: omega = 0.05\n"
UNSET = re.sub(r"(?m)^(  (beta|gamma)) =.*", r"\1", SIR)
ROSS = epispec.examples()["ross_macdonald"].partition("\nclaims:")[0] + "\n"
SIS = SIR.replace("I -> R", "I -> S").replace("I / N", "I").replace("beta = 0.5", "beta = 1e-5")
SIS = SIS.replace("  R\n", "")
BALANCED = SIR + "  -> S at b * N\n  N -> at d\nparameters:\n  b = 0.1\n  d = 0.1\n"
UNBORN = SIRS + "parameters:\n  Lambda = 0\n  mu = 0\nflows:\n  -> S at Lambda\n  N -> at mu\n"
LOGISTIC = SIS.replace("I -> S", "I ->") + "  -> S at 0.1 * S * (1 - N / K)\nparameters: K = 1000\n"
HUNTED = LOGISTIC + "compartments: P\nflows:\n  I -> at 0.01 * P\n  -> P at 0.002 * I * P\n  P -> at 0.2\n"
DERIVED = BALANCED.replace("gamma = 0.25", "D = 4\n  gamma = 1 / D")
ERRATA = {
    "amwata_hiv_malaria": 9,
    "nthiiri2016_hiv_pneumonia": 9,
    "nthiiri2016_hiv_tb": 11,
    "okongo_ombaka": 9,
    "ombaka2016": 4,
}
OPPOSITE = {"true": "false", "false": "true", "forward": "backward", "backward": "forward"}


def case(name):
    return (CASES / "r0" / f"{name}.epi").read_text(encoding="utf-8")


def checked(text, claim):
    return epispec.parse(f"{text}claims: {claim}\n").verify().claims[0]


@pytest.mark.parametrize(
    ("text", "claim", "holds"),
    [
        (SIR, "R0 = beta / gamma", True),
        (SIR, "R0 = beta * S / (gamma * N)", True),
        (SIR, "R0 = 0.5 / gamma", False),  # right only at the spec's values
        (SIR, "R0 = sqrt(-beta)", False),
        (SIR, "R0 = beta / gamma * (1 + 1e-15)", None),
        (SIR, "R0 = 2", True),
        (SIR, "R0 = 2.1", False),
        (SIR, "dfe(S) = N", True),
        (SIR, "dfe(S) = 990", False),
        (SIR, "dN/dt = 0", True),
        (SIR, "dS/dt = 0", False),
        (SIR, "dI/dt = (R0 * S / N - 1) * gamma * I", True),
        (SIR, "stable(dfe) = true", False),
        (SIR, "endemic(I) = 0", None),
        (SIR, "endemic(I) = 0 * beta + S", None),  # true of no equilibrium, so not vacuously true
        (SIR, "stable(endemic) = true", None),
        (BALANCED, "dN/dt = 0", True),
        (BALANCED, "endemic(S) = 1000 / R0", True),
        (UNBORN, "endemic(S) = 1000 / R0", False),  # the total is conserved only at the spec's values
        (SIS, "endemic(I) = N - gamma / beta", True),  # none at the spec's values
        (SIS, "endemic(I) = N + gamma / beta", False),
        (LOGISTIC, "endemic(S) = gamma / beta", True),
        (HUNTED, "endemic(S) = (gamma + 0.01 * P) / beta", True),
        (HUNTED, "endemic(I) = 100 + P - P", None),  # true only while there are predators
        (SIR, "R0 = 4 / 2", True),
        (SIR.replace("beta = 0.5", "beta = 1 / 3"), "R0 = 4 / 3", True),
        (SIR, "R0 = 7 / 3", False),
        (DERIVED, "elasticity(R0, gamma) = -1 / (1 + d * D)", True),
        (UNSET + "  R -> S at 0.05\n", "bifurcation(beta) = forward", True),
        (UNSET + "  R -> S at 0.05\n", "bifurcation(beta) = backward", False),
        (SIR.replace("beta = 0.5", "R0 = 2\n  beta = R0 * gamma"), "elasticity(R0, gamma) = 0", True),
        (SIR.replace("beta = 0.5", "R0 = 2\n  beta = R0 * gamma"), "elasticity(R0, beta) = 1", True),
        (SIR.replace("S = 990", "S = K - I") + "parameters: K = 1000\n", "dfe(S) = K", True),
        (SIRS, "endemic(I) = 83.333", True),
        (SIRS, "endemic(I) = 83", False),
        (SIRS, "endemic(I) = N * (1 - 1 / R0) * omega / (omega + gamma)", True),
        (SIRS, "endemic(R) = gamma * I / omega", True),
        (SIRS.replace("beta = 0.5", "beta = 1e-9"), "endemic(S) = N / R0", True),
        (SIRS.replace("beta = 0.5", "beta = 1e-9"), "endemic(S) = N / R0^2", False),
        (SIRS, "stable(endemic) = true", True),
        (SIRS, "bifurcation(beta) = backward", False),
        (UNSET, "R0 = beta / gamma", True),
        (UNSET, "R0 = gamma / beta", False),
        (UNSET, "R0 = 2", None),
        (UNSET, "elasticity(R0, gamma) = -1", True),
        (ROSS, "endemic(I) = N_h * (R0^2 - 1) / (R0^2 + a * c / mu_v)", True),
        (ROSS, "elasticity(R0, D) = 1 / (2 * (1 + mu * D))", True),
        (case("leaky_vaccine"), "endemic(I) = 710.4", None),  # one of two
        (case("leaky_vaccine"), "bifurcation(beta) = backward", True),
        (case("vdw_superinfection"), "R0 = max(beta_2 / (b + gamma_2), beta_1 / (b + gamma_1))", True),
        (case("vdw_superinfection"), "R0 = beta_2 / (b + gamma_2)", False),
        (case("vdw_superinfection"), "elasticity(R0, beta_2) = 1", True),
        (case("vdw_superinfection"), "elasticity(R0, beta_1) = 0", True),
        (case("vdw_superinfection"), "elasticity(R0, b) = -b / (b + gamma_2)", False),
        (case("age_contact_matrix"), "R0 = R0(flu)", True),
        (case("age_contact_matrix"), "R0 = u[child] * C[child, child] / gamma[child]", False),
        (case("age_contact_matrix"), "dI[adult]/dt = sigma * E[adult] - gamma[adult] * I[adult]", True),
        (case("infective_immigrants"), "R0 = 1", None),
        (case("infective_immigrants"), "endemic(N) = (A - alpha * I) / d", True),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_verdicts(text, claim, holds):
    found = checked(text, claim)
    assert found.holds is holds, found.reason
    assert found.passed is (holds is True)


@pytest.mark.parametrize(
    ("value", "digits", "expected"),
    [
        (0.41332749, "0.41333", True),
        (0.41332749, "0.413328", False),
        (0.41332749, "0.4", True),
        (0.41332749, "0.40", False),
        (9.59981e8, "9.6e8", True),
        (1.44022e-10, "1.45e-10", False),
        (-8.9999999999, "-9", True),
        (-8.9999, "-9", False),
        (0.125, "0.12", True),
        (0.125, "0.13", True),
    ],
)
def test_a_number_is_read_to_its_digits(value, digits, expected):
    assert agrees(value, digits) is expected


@pytest.mark.parametrize(
    ("text", "claim", "words"),
    [
        (SIR, "R0 = 1 / gamma", "It lacks the factor beta."),
        (SIR, "R0 = beta / gamma^2", "It lacks the factor gamma."),
        (SIR, "dI/dt = lambda * S", "It should also subtract gamma*I."),
        (SIR, "dI/dt = -gamma * I", "It lacks the term lambda*S."),
        (SIR, "R0 = 2.5", "it is 2, not 2.5"),
        (ROSS, "R0 = a^2 * b * c * N_v / (N_h * mu_v * (1 / D + mu))", "It lacks a square root"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_false_claim_is_told_what_it_lacks(text, claim, words):
    assert words in checked(text, claim).reason


def test_wrong_passes_only_while_the_claim_is_false():
    assert checked(SIR, "R0 = 3 wrong").passed
    assert not checked(SIR, "R0 = 2 wrong").passed
    assert not checked(SIR, "endemic(I) = 3 wrong").passed


def altered(claim):
    """Without its `wrong`, or else with another right side."""
    if claim.wrong:
        return replace(claim, wrong=False)
    if isinstance(claim.value, str):
        return replace(claim, value=OPPOSITE[claim.value])
    if claim.digits:
        other = float(claim.digits) * 1.01 or 0.01
        return replace(claim, value=Num(other), digits=f"{other:.6e}")
    return replace(claim, value=1.001 * claim.value)


@pytest.mark.parametrize("name", epispec.examples())
def test_every_bundled_claim_passes_and_fails_when_altered(name):
    errata = 0
    for version in claimants(epispec.load(name)._version):
        context = Context(version.system, version)
        for claim in context.system.claims:
            context.prover.premises.budget.renew()
            outcome = outcome_of(context, claim)
            assert CheckedClaim(Working(claim, outcome), None).passed, claim.place.text
            changed = altered(claim)
            outcome = outcome if claim.wrong else outcome_of(context, changed)
            assert outcome.holds is False, claim.place.text
            assert not CheckedClaim(Working(changed, outcome), None).passed
            errata += claim.wrong
    assert errata == ERRATA.get(name, 0)


def test_the_command_covers_every_variant(tmp_path):
    path = tmp_path / "sir.epi"
    variant = "variant slow:\n  set beta = 0.1\n  claims: R0 = 2\n"
    path.write_text(f"{SIR}claims: R0 = beta / gamma\n{variant}", encoding="utf-8")
    outcome = run_cli("verify", path, "--json")
    assert outcome.status == 1
    keys = ("line", "variant", "holds", "wrong", "computed")
    assert [[claim[key] for key in keys] for claim in outcome.json["claims"]] == [
        [12, None, True, False, "beta/gamma"],
        [15, "slow", False, False, pytest.approx(0.4)],
    ]
    assert run_cli("verify", path).out.startswith("1 of 2 claims fails")
    assert run_cli("verify", path, "--set", "gamma=0.05").status == 0
    assert len(run_cli("verify", path, "--variant", "slow", "--json").json["claims"]) == 1


def test_claims_are_not_inherited():
    result = epispec.parse('extends "seir"\nset beta = 0.01\n').verify()
    assert result.passed
    assert str(result).startswith("There are no claims")


@pytest.mark.parametrize(
    ("base", "opening"),
    [
        ("", "The claim can't be decided."),
        ("claims: R0 = beta / gamma\n", "No claim fails, but not all 2 are decided"),
        ("claims: R0 = beta\n", "1 of 2 claims fails: 1 is false, 1 can't be decided."),
    ],
)
def test_an_undecided_claim_is_not_said_to_fail(base, opening):
    late = "variant late:\n  flows: R -> S at 0.001 * delay(I, 3)\n  claims: global(dfe) = true\n"
    result = epispec.parse(SIR + base + late).verify()
    assert str(result).startswith(opening) and not result.passed
    assert ("Claims that fail" in str(result)) == ("is false" in opening)
