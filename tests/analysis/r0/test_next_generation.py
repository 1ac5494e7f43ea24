"""R0 and the disease-free equilibrium of small models, each with one trap and an answer found by hand."""

import math
import subprocess
import sys

import numpy as np
import pytest
import sympy

import epispec
from tests.analysis.r0.models import INFECT, PEOPLE, RECOVER, at_dfe, model, same, spec
from tests.support import SIR

SIR_FLOWS = f"{INFECT}; {RECOVER}"
MASS_ACTION = f"S -> I at beta * I / 1000; {RECOVER}"


@pytest.mark.parametrize(
    ("incidence", "formula"),
    [
        ("1 - exp(-beta * I / N)", "beta/gamma"),
        ("beta * (N - S - R) / N", "beta/gamma"),
        ("beta * (1 - (S + R) / N)", "beta/gamma"),
        ("beta * I / (S + I + R)", "beta/gamma"),
        ("1 - (1 - p)^I", "-N*log(1 - p)/gamma"),
        ("p * log(1 + beta * I / (p * N))", "beta/gamma"),
        ("1 - (1 + beta * I / (p * N))^(-p)", "beta/gamma"),
        ("beta * exp(-p * I) * I / N", "beta/gamma"),
        ("(beta - p * I / (1 + I)) * I / N", "beta/gamma"),
        ("min(beta * I / N, p)", "beta/gamma"),
        ("max(0, beta * I / N - p)", "0"),
        ("beta * (1 - (1 if t > 30 else 0)) * I / N", "beta/gamma"),
        ("beta * (1 - min(1, 90 * p * t)) * I / N", "beta/gamma"),
        ("beta * (1 - tanh(90 * t * 90)) * I / N", "beta/gamma"),
        ("beta * abs(I) / N", "beta/gamma"),
        ("beta * I / N if I > 0 else 0", "beta/gamma"),
        ("(beta if I < 50 else p) * I / N", "beta/gamma"),
        ("(beta if t < 30 else p) * I / N", "beta/gamma"),
        ("beta * (1 + p * exp(-t)) * I / N", "beta*(1 + p)/gamma"),
        ("beta * I / initial(N)", "beta/gamma"),
        ("beta * I^one / N", "beta/gamma"),
        ("beta * I^2", "0"),
    ],
)
def test_any_incidence_is_read_and_differentiated(incidence, formula):
    found = model(f"S -> I at {incidence}; {RECOVER}", "p = 0.001; one = 1").r0()
    assert found.infected == ["I"]
    assert same(found.formula, formula)
    values = {"beta": 0.5, "gamma": 0.25, "p": 0.001, "N": 1000}
    assert found.value == pytest.approx(
        float(found.formula.subs({sympy.Symbol(k): v for k, v in values.items()}))
    )


@pytest.mark.parametrize(
    "treatment",
    [
        "total min(c * I, 5)",
        "total c * I if I < 5 else 5 * c",
        "at c if I > 0 else 0",
        "total c * I / (1 + I)",
    ],
)
def test_the_branch_just_above_zero_counts(treatment):
    found = model(f"{SIR_FLOWS}; I -> R {treatment}", "c = 0.75").r0()
    assert found.value == pytest.approx(0.5)
    assert same(found.formula, "beta/(gamma + c)")


def test_the_pitfalls():
    reserved = epispec.parse(SIR.replace("beta", "def").replace("gamma", "double")).r0()
    assert reserved.to_json()["formula"] == "def/double"
    hidden = epispec.parse(SIR.replace("beta * I / N", "beta * p") + "define: p = I / N").r0()
    assert hidden.infected == ["I"]
    assert same(hidden.formula, "beta/gamma")
    flows = "-> S at 10; N -> at 0.01; S -> V at 0.03; V -> I at 0.2 * beta * I / N"
    vaccinated = model(f"{SIR_FLOWS}; {flows}", people=f"{PEOPLE}; V").r0()
    assert vaccinated.dfe == pytest.approx({"S": 250, "V": 750, "I": 0, "R": 0})
    assert vaccinated.value == pytest.approx(10 / 13)
    flows = f"S -> I at (1 - p) * beta * I / N; S -> A at p * beta * I / N; A -> R at gamma; {RECOVER}"
    split = model(flows, "p = 0.4", f"{PEOPLE}; A").r0()
    assert split.value == pytest.approx(1.2)
    assert same(split.formula, "(1 - p)*beta/gamma")


@pytest.mark.parametrize(
    ("demography", "susceptible"),
    [
        ("-> S at r * N * (1 - N / K); N -> at mu", "K*(r - mu)/r"),
        ("-> S at r * N; N -> at mu + N / K", "K*(r - mu)"),
        ("-> S at r * N * exp(-N / K); N -> at mu", "K*log(r/mu)"),
        ("-> S at 3 + r * N; N -> at mu + N / K", "(K*(r - mu) + sqrt(K**2*(r - mu)**2 + 12*K))/2"),
        ("-> S at r * S * (1 - S / K) * (S / 500 - 1)", "K"),
        ("-> S at r * S * (1 - S / K) * (S / 1100 - 1)", "0"),
        ("-> S at mu * N; N -> at mu", "N"),
        ("-> S at 0.01 * N; N -> at mu", "N"),
    ],
)
def test_the_equilibrium_is_the_root_that_the_start_leads_to(demography, susceptible):
    found = model(f"{MASS_ACTION}; {demography}", "r = 0.1; K = 5000; mu = 0.01").r0()
    values = {
        sympy.Symbol(name): value for name, value in {"r": 0.1, "K": 5000, "mu": 0.01, "N": 1000}.items()
    }
    expected = sympy.parse_expr(susceptible, {symbol.name: symbol for symbol in values})
    assert found.dfe["S"] == pytest.approx(float(expected.subs(values)), rel=1e-11)
    values |= {sympy.Symbol("r"): 0.2, sympy.Symbol("K"): 7000}
    assert float(found.dfe_formulas["S"].subs(values)) == pytest.approx(float(expected.subs(values)))


def test_an_empty_host_starts_from_one_and_an_unstable_root_is_left():
    assert model(SIR_FLOWS, people="S; I; R").r0().dfe["S"] == 1
    flows = f"{SIR_FLOWS}; S -> I at P * I / 1000; -> P at P * (1 - P / 40)"
    assert model(flows, more="compartments: P").r0().dfe["P"] == pytest.approx(40)


def test_totals_are_kept_when_rates_differ_by_nine_orders():
    flows = f"{SIR_FLOWS}; S -> V at 1e4; V -> S at 3e4; -> S at 1e-5 * N; N -> at 1e-5"
    found = model(flows, people=f"{PEOPLE}; V").r0()
    assert found.dfe["S"] + found.dfe["V"] == pytest.approx(1000, rel=1e-13)
    assert found.dfe["V"] == pytest.approx(1000 * 1e4 / (4e4 + 1e-5), rel=1e-12)


def test_deaths_that_come_back_as_births_keep_the_total():
    found = model(f"{MASS_ACTION}; -> S at 0.01 * N; N -> at 0.01", people=f"{PEOPLE}; V = 500").r0()
    assert found.dfe["S"] == pytest.approx(1500, rel=1e-12)
    assert found.dfe_formulas["S"] == sympy.Symbol("N")


def test_a_count_that_nothing_reads_may_grow():
    found = model(f"{SIR_FLOWS}; -> S at 10; N -> D at 0.01", more="compartments: D").r0()
    assert found.value == pytest.approx(0.5 / 0.26)
    assert found.dfe["D"] is None


def test_a_predator_stays_though_it_also_eats_the_infected():
    flows = "-> S at S * (1 - N / 100); S -> I at 0.02 * I; I -> at gamma; N -> at 0.05 * P"
    flows += "; -> P at 0.02 * (S + I) * P; P -> at 0.5"
    found = model(flows, people="S = 50; I = 1", more="compartments: P = 5").r0()
    assert found.dfe == pytest.approx({"S": 25, "I": 0, "P": 15})
    assert found.value == pytest.approx(0.5)


def test_beds_that_only_the_infected_use_stay_free():
    flows = f"{SIR_FLOWS}; I -> H at 0.01 * B; H -> R at 0.1; B -> total 0.01 * B * I; -> B at 0.1 * H"
    assert model(flows, people=f"{PEOPLE}; H", more="compartments: B = 25").r0().value == pytest.approx(1)


@pytest.mark.parametrize(
    ("flows", "more", "code", "words"),
    [
        (f"S -> I at 0.1 + beta * I / N; {RECOVER}", "", "E301", "S -> I goes on"),
        (f"{SIR_FLOWS}; S -> I at 0.1", "", "E301", "S -> I goes on"),
        (f"{INFECT}; S -> I at 0.1; I -> S at gamma", "", "E301", "S -> I goes on"),
        (f"{SIR_FLOWS}; -> I at 2", "", "E301", "-> I goes on"),
        (f"S -> total beta * S * I; -> I total beta * S * I; {RECOVER}", "", "E300", "join them as 'S -> I'"),
        (f"S -> I at beta; {RECOVER}", "", "E300", "no infection"),
        (f"S -> R at beta * I; {RECOVER}", "", "E300", "no infection"),
        (f"{SIR_FLOWS}; -> S at 3", "", "E302", "S grows without bound"),
        (f"{SIR_FLOWS}; -> S at 1 + 0.02 * N; N -> at 0.01", "", "E302", "S grows without bound"),
        (f"{SIR_FLOWS}; S -> total 50", "", "E302", "takes S below zero"),
        (f"{SIR_FLOWS}; -> S at log(-beta); S -> at 1", "", "E302", "not a finite number"),
        (
            f"{SIR_FLOWS}; -> S at S; S -> at P; -> P at S * P / 900; P -> at 1",
            "compartments: P = 1",
            "E302",
            "cycles",
        ),
        (f"S -> I at beta * I^0.5; {RECOVER}", "", "E303", "no finite slope in I"),
        (f"S -> I at beta * sqrt(I * I); {RECOVER}", "", "E303", "no finite slope in I"),
        (INFECT, "", "E304", "never end"),
        (f"{INFECT}; I -> R total gamma", "", "E304", "write 'at'"),
        (f"{INFECT}; I -> R at 0.3; R -> I at 0.7", "", "E304", "I and R"),
        (SIR_FLOWS, "dfe: I = 5", "E306", "I is infected"),
    ],
)
def test_a_model_with_no_r0_is_refused_with_the_reason(flows, more, code, words):
    with pytest.raises(epispec.SpecError) as refusal:
        model(flows, more=more).r0()
    assert refusal.value.diagnostics[0].code == code
    assert words in str(refusal.value)


@pytest.mark.parametrize(
    "flows",
    [f"S -> I at a + beta * I / N; {RECOVER}", f"{SIR_FLOWS}; -> I at a", f"{SIR_FLOWS}; R -> I at a"],
)
def test_a_parameter_of_zero_is_used_only_to_avoid_a_refusal(flows):
    found = model(f"{flows}; I -> at z", "a = 0; z = 0").r0()
    assert found.value == 2
    assert same(found.formula, "beta/(gamma + z)")
    assert "depends on a being 0" in found.notes[0]


def test_growth_in_water_that_outruns_its_losses_moves_to_f():
    flows = f"S -> I at 1e-4 * B; {RECOVER}; -> B at I; -> B at 2 * B * (1 - B / 100); B -> at 1"
    found = model(flows, more="compartments: B").r0()
    assert found.value == pytest.approx(1 + math.sqrt(1 + 0.4))
    assert "counts as new infection" in found.notes[0]


def test_the_overrides():
    one_ended = f"S -> total beta * S * I / N; -> I total beta * S * I / N; {RECOVER}; R -> S at 0.1"
    assert model(one_ended, more="infected: I").r0().value == pytest.approx(2)
    wider = model(f"{SIR_FLOWS}; R -> at 1", more="infected: I, R").r0()
    assert (wider.infected, wider.value) == (["I", "R"], 2)
    immune = model(SIR_FLOWS, "p = 0.3", more="dfe:\n  S = (1 - p) * N\n  R = p * N").r0()
    assert immune.dfe == pytest.approx({"S": 700, "I": 0, "R": 300})
    assert same(immune.formula, "(1 - p)*beta/gamma")
    proportions = "compartments: x = 0.1\nforce: lambda = beta * x"
    assert model("-> x at lambda * (1 - x); x -> at gamma", people="", more=proportions).r0().value == 2


def test_diseases_can_be_named_by_their_infected_compartments():
    flows = f"{SIR_FLOWS}; S -> J at 3 * beta * J / N; J -> R at gamma"
    found = model(flows, people=f"{PEOPLE}; J", more="infected mild: I\ninfected fast: J").r0()
    assert {name: own.value for name, own in found.diseases.items()} == pytest.approx({"mild": 2, "fast": 6})


def test_one_contact_that_passes_on_two_infections_can_exceed_both():
    forces = "force a: f_a = beta * (A + B) / N\nforce b: f_b = beta * (I + B) / N\nforce: both = 2 * B / N"
    flows = "S -> A at f_a; S -> I at f_b; S -> B at both; A, I, B -> R at gamma"
    found = model(flows, people=f"{PEOPLE}; A; B", more=forces).r0()
    assert [found.value, found.diseases["a"].value, found.diseases["b"].value] == pytest.approx([8, 2, 2])
    assert "exceeds" in found.notes[0]


@pytest.mark.parametrize(
    ("flows", "more", "reason"),
    [
        (f"{SIR_FLOWS}; I -> R total 1", "", "the flow I -> R goes on when I is empty"),
        (f"{SIR_FLOWS}; I -> R total 1 if I > 0 else 0", "", "doesn't shrink to 0"),
        (
            f"{SIR_FLOWS}; S -> I at (0 - 0.1) * J; I -> J at 1; J -> at 1",
            "compartments: J",
            "more J means less I",
        ),
        (f"{SIR_FLOWS}; -> S at 0.02 * N; N -> at 0.01", "dfe: S = 1000", "no equilibrium: S would change"),
        (f"{SIR_FLOWS}; -> S at S * (1 - S / 50)", "dfe: S = 0", "a small change in S"),
    ],
)
def test_a_failed_condition_is_named_and_warned_of(flows, more, reason):
    with pytest.warns(UserWarning, match="W300"):
        found = model(flows, more=more).r0()
    assert [reason in condition.reason for condition in found.conditions if condition.verdict == "fails"] == [
        True
    ]
    assert "may not be a threshold" in str(found)


@pytest.mark.parametrize(
    ("flows", "formula"),
    [
        ("", "beta*N/gamma"),
        ("-> S at (1 - p) * r; -> R at p * r; N -> at mu", "beta*(1 - p)*r/(mu*(gamma + mu))"),
        ("-> S at r * N * (1 - N / K); N -> at mu", "beta*K*(r - mu)/(r*(gamma + mu))"),
    ],
)
def test_it_works_with_no_values_at_all(flows, formula):
    flows = f"S -> I at beta * I; {RECOVER}; {flows}"
    found = model(flows, people="S = N0 - 10; I = 10; R", rates="beta; gamma; p; r; K; mu; N0").r0()
    assert found.value is None
    assert same(found.formula, formula)
    assert "fails" not in {condition.verdict for condition in found.conditions}


def test_with_no_values_what_depends_on_them_is_not_claimed():
    flows = f"S -> I at beta * B; {RECOVER}; -> B at I; -> B at g * B; B -> at m"
    found = model(flows, rates="beta; gamma; g; m", more="compartments: B").r0()
    assert same(found.formula, "beta*N/(gamma*(m - g))")
    assert found.conditions[2].verdict == "undecided"
    with pytest.raises(epispec.SpecError, match="grows without bound"):
        model(f"{SIR_FLOWS}; -> S at b", rates="beta; gamma; b").r0()


def test_a_missing_value_that_cancels_leaves_a_number():
    found = model(f"{SIR_FLOWS}; -> S at Lambda; N -> at 0.25", "Lambda").r0()
    assert (found.value, found.dfe["S"]) == (1, None)


def test_a_cycle_of_three_gives_a_cube_root():
    text = (
        "index k = 1..3\npopulation N[k]:\n  S[k] = 100\n  I[k] = 1\nparameters: b[k] = [2, 4, 8]\nflows:\n"
    )
    text += "  S[1] -> I[1] at b[1] * I[3] / 101\n  S[2] -> I[2] at b[2] * I[1] / 101\n"
    found = epispec.parse(text + "  S[3] -> I[3] at b[3] * I[2] / 101\n  I -> S at 1").r0()
    assert (found.value, found.host_to_host) == pytest.approx((4, 64))
    assert sympy.Rational(1, 3) in {power.exp for power in found.formula.atoms(sympy.Pow)}


@pytest.mark.parametrize(
    ("mixing", "value"),
    [
        ("a[g] * a[h]", (1 + 4 + 9 + 16) / 0.25),  # rank one: the trace
        ("(beta if g == h else 1)", (0.5 + 3) / 0.25),  # groups that are alike: a row's sum
        ("a[g] + a[h]", (10 + math.sqrt(4 * 30)) / 0.25),  # rank two
    ],
)
def test_structured_mixing_has_a_closed_form(mixing, value):
    text = "index g = 1..4\npopulation N[g]:\n  S[g] = 99\n  I[g] = 1\nparameters:\n  a[g] = [1, 2, 3, 4]\n"
    text += f"  beta = 0.5\nflows:\n  S -> I at sum(({mixing}) * I[h] for h in g) / N\n  I -> S at 0.25"
    found = epispec.parse(text).r0()
    assert found.value == pytest.approx(value)
    assert found.formula is not None


def test_definitions_that_double_sixty_times_give_the_number_and_no_formula():
    doubling = "".join(f"\n  d{n + 1} = sqrt(d{n} * d{n})" for n in range(60))
    found = model(f"S -> I at d60 * I / N; {RECOVER}", more=f"define:\n  d0 = beta{doubling}").r0()
    assert found.value == pytest.approx(2)
    assert found.formula is None
    assert "too long" in str(found)


def test_the_matrices_of_one_disease():
    found = epispec.load("amwata_hiv_malaria").r0("hiv")
    assert found.infected == ["I_H", "I_HM"]
    assert np.abs(np.linalg.eigvals(found.F @ np.linalg.inv(found.V))).max() == pytest.approx(107.5)
    assert found.F_formula[0, 0] == sympy.Symbol("beta_1")
    with pytest.raises(epispec.SpecError, match="did you mean 'malaria'"):
        epispec.load("amwata_hiv_malaria").r0("maleria")


def test_the_number_alone_loads_no_algebra():
    program = "import epispec, sys; epispec.load('ombaka2016').r0().value; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert {"sympy", "scipy", "matplotlib"}.isdisjoint(loaded.split())


def test_a_choice_between_parameters_stays_in_the_formula():
    switched = model(f"S -> I at beta * I / N if on == 1 else 0; {RECOVER}", "on = 1")
    formula = switched.r0().formula
    assert [formula.subs({"beta": 3, "gamma": 1, "on": on}) for on in (1, 2)] == [3, 0]
    assert switched.sensitivity().elasticities == {"beta": 1, "gamma": -1, "on": None}
    assert switched.threshold("beta").critical == pytest.approx(0.25)


def test_a_total_settles_an_equilibrium_that_is_not_linear():
    flows = (
        f"S -> I at l; A -> I at e * l; {RECOVER}; -> S at L; N -> at mu; S -> A at k * A / N; A -> S at w"
    )
    values = "L = 10; mu = 0.01; k = 0.2; w = 0.05; e = 0.3"
    found = model(flows, values, f"{PEOPLE}; A = 20", "force: l = beta * I / N").r0()
    assert same(found.dfe_formulas["S"], "L*(w + mu)/(mu*k)")
    assert same(found.formula, "beta*(e + (1 - e)*(w + mu)/k)/(gamma + mu)")


def test_wide_cycles_without_infection_are_not_taken_for_a_negative_state():
    flows = (
        f"{MASS_ACTION}; -> S at S * (1 - S / 500); S -> at 0.05 * P / (1 + 0.05 * S);"
        "-> P at 0.025 * S * P / (1 + 0.05 * S); P -> at 0.1"
    )
    with pytest.raises(epispec.SpecError, match="cycles and never settles"):
        model(flows, people="S = 40; I = 5; R", more="compartments: P = 3").r0()


def test_infection_with_no_susceptibles_is_told_how_to_mark_itself():
    flows = f"-> I at beta * I * (1 - I - R){{}}; {RECOVER}"
    with pytest.raises(epispec.SpecError) as refusal:
        model(flows.format(""), people="I = 0.01; R").r0()
    assert "end its line with 'new'" in refusal.value.diagnostics[0].hint
    assert model(flows.format(" new"), people="I = 0.01; R").r0().value == pytest.approx(2)


def test_what_two_patches_share_is_written_once():
    flows = (
        "S -> I at beta * I / N; X -> Y at b * Y / M; I -> S at gamma; Y -> X at g; I -> Y at m; Y -> I at r"
    )
    found = model(flows, "b = 0.8; g = 0.1; m = 0.01; r = 0.1", more="population M:\n  X = 50\n  Y").r0()
    below = "((gamma + m)*(g + r) - m*r)"
    root = "sqrt((beta*(g + r) - b*(gamma + m))**2 + 4*beta*b*m*r)"
    assert same(found.formula, f"(beta*(g + r) + b*(gamma + m) + {root})/(2*{below})")
    assert found.to_json()["formula"].count("/") == 1


def test_a_long_disease_free_value_is_grouped():
    flows = (
        f"{MASS_ACTION}; -> E at f * S * (1 - E / K); E -> L at h;"
        "E -> at m; L -> S at k; L -> at n; N -> at d"
    )
    values = "f = 6; K = 3000; h = 0.3; m = 0.1; k = 0.1; n = 0.2; d = 0.07"
    found = model(flows, values, more="compartments: E, L").r0().to_json()
    assert found["dfe_formulas"]["E"] == "K*(f*h*k - d*(h + m)*(k + n))/(f*h*k)"


def test_very_long_disease_free_values_keep_their_names():
    ageing = ";".join(f"{x}[a] -> {x}[a + 1] at m" for x in "SVI")
    flows = f"S -> I at l; V -> I at e * l; I -> S at gamma; S -> V at v; V -> S at w; {ageing}"
    text = spec(
        f"{flows}; -> S[1] at L; N -> at mu",
        "mu = 0.01; m = 0.1; L = 3; v = 0.02; w = 0.03; e = 0.1",
        "S[a] = 99; V[a]; I[a] = 1",
        "index a = 1..3\nforce: l = beta * sum(I) / sum(N)",
    )
    aged = epispec.parse(text.replace("population N:", "population N[a]:"))
    formula = aged.r0().to_json()["formula"]
    assert len(formula) < 250
    assert formula.count("N[1]") == 1
    assert at_dfe(aged, formula) == pytest.approx(0.5 / 0.26 * (0.04 + 0.002) / 0.06)  # age plays no part


PAIRING = "S -> total 2 * a * S; -> P total a * S; P -> at b; -> S total 2 * b * P"
TRIPLES = "S -> P total a * S; S -> total k * S; P -> S at b; -> S total 2 * b * P"
COUPLES = "S -> P at a; W -> total a * S; P -> S at b; -> W total b * P"


@pytest.mark.parametrize(
    ("flows", "singles"),
    [
        (PAIRING, lambda a, b: 1000 * b / (b + 2 * a)),  # S + 2 P
        (TRIPLES, lambda a, b: 1000 * b / (b + 3 * a)),  # S + 3 P, if k is 2 a
        (COUPLES, lambda a, b: 1000 * b / (b + a)),  # S + P and W + P, which overlap
    ],
)
def test_a_weighted_total_fixes_the_number_and_the_formula(flows, singles):
    paired = model(
        f"S -> I at beta * I; I -> S at gamma; {flows}",
        "a = 0.02; b = 0.01; k = 2 * a",
        "S = 990; I = 10",
        "compartments:\n  P = 0\n  W = 2000",
        rates="beta = 0.0002; gamma = 0.1",
    )
    found = paired.r0()
    assert found.value == pytest.approx(0.002 * singles(0.02, 0.01))
    # The formula holds for other rates, with each total as it starts.
    start = {"beta": 0.0002, "gamma": 0.1, "a": 0.5, "k": 1, "b": 0.3, "N": 1000, "P": 0, "W": 2000}
    assert float(found.formula.subs(start)) == pytest.approx(0.002 * singles(0.5, 0.3))
    assert f"= {found.value:.6g}\n" in str(found)
    assert paired.sensitivity().elasticities["b"] == pytest.approx(1 - singles(0.02, 0.01) / 1000)


def test_a_total_whose_weights_are_parameters_gets_no_guessed_formula():
    flows = f"S -> I at beta * I / 100; I -> S at gamma; {PAIRING.replace('2 *', 'n *')}"
    found = model(flows, "a = 0.02; b = 0.01; n = 2", "S = 990; I = 10", "compartments:\n  P = 0").r0()
    assert found.value == pytest.approx(4)
    assert float(found.formula.subs({"beta": 0.5, "gamma": 0.25, **found.dfe})) == pytest.approx(4)


@pytest.mark.parametrize("outside", ["compartments: E = 400", "population M: E = 400"])
@pytest.mark.parametrize("after", ["S", "R"])
def test_a_stage_outside_the_population_is_put_back_but_the_dead_are_not(outside, after):
    text = f"""
population N:
  S = 500
  I = 100
  R
{outside}
compartments: D = 70
flows:
  S -> E at 0.002*I
  E -> I at 1
  I -> {after} at 0.75
  I -> D at 0.25
"""
    assert epispec.parse(text).r0().value == pytest.approx(0.002 * (500 + 400 + 100))
