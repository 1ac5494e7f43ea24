import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epispec
from tests.analysis.bifurcation.models import BEDS, PAIRS, at, beds, normal_form, turning_points


def summary(cycle, name):
    return cycle.period, cycle.low[name], cycle.high[name]


@pytest.mark.parametrize(("sign", "criticality"), [(-1, "supercritical"), (1, "subcritical")])
def test_the_normal_form(sign, criticality):
    result = epispec.parse(normal_form(f"p + {sign} * q")).bifurcation("p=-0.1..0.1")
    (hopf,) = [point for point in result.points if point.kind == "hopf"]
    # With |q| = 1 the amplitude is r / sqrt(2), so the coefficient is 2 * sign / frequency.
    assert (hopf.criticality, hopf.lyapunov) == (criticality, pytest.approx(sign))
    for cycle in result.cycles:
        radius = math.sqrt(-sign * cycle.value)
        assert summary(cycle, "X") == pytest.approx((math.pi, 3 - radius, 3 + radius), rel=1e-6)
        assert cycle.multipliers == pytest.approx([math.exp(-2 * math.pi * cycle.value)], rel=1e-6)
        assert cycle.stable == (sign < 0)
    assert result.cycles[-1].value == -0.1 * sign


def test_a_fold_of_cycles_after_a_coefficient_of_0():
    result = epispec.parse(normal_form("p + q^2 - q^3")).bifurcation("p=-0.2..0.1")
    (hopf,) = [point for point in result.points if point.kind == "hopf"]
    assert hopf.criticality is hopf.lyapunov is None and "can't be told from 0" in hopf.reason
    assert [(x.kind, x.value) for x in result.cycle_points] == [("cycle-fold", pytest.approx(-4 / 27))]


def test_a_corner_at_the_hopf_point_leaves_the_criticality_unknown():
    result = epispec.parse(normal_form("p - q * (1 + abs(X - 3))")).bifurcation("p=-0.01..0.01")
    (hopf,) = [point for point in result.points if point.kind == "hopf"]
    assert hopf.criticality is None and "no third derivative" in hopf.reason


def test_a_jump_in_a_rate_ends_the_cycles():
    with pytest.warns(epispec.Notice, match="meets a jump"):
        result = epispec.parse(normal_form("p - q - 0.001 * (X > 3.2)")).bifurcation("p=-0.1..0.1")
    assert 3.15 < max(cycle.high["X"] for cycle in result.cycles) < 3.201


def test_hospital_beds():
    result = epispec.parse(BEDS).bifurcation("b=0.02..0.025")
    (hopf,) = result.points
    assert (hopf.value, hopf.criticality) == (pytest.approx(0.0220892, abs=5e-8), "subcritical")
    outer = turning_points(beds(0.022), [198.8, 0.01, 1.1], 3500, 1)
    assert summary(at(result, 0.022, stable=True), "I") == pytest.approx(outer, rel=2e-5)
    assert at(result, 0.022, stable=False).high["I"] < outer[2]
    # Just before the family ends a run still cycles, and just after it the infection dies out.
    end = result.to_json()["families"][0]["ends"][1]
    assert end["ending"] == "infinite-period"
    last = [
        solve_ivp(beds(end["value"] * x), (0, 4000), [195.3, 0.052, 4.4], "DOP853", rtol=1e-9).y[1, -1]
        for x in (0.999, 1.001)
    ]
    assert last[0] > 1e-3 > 1e-6 > last[1]


def test_an_unstable_cycle_is_what_a_run_backwards_settles_on():
    result = epispec.parse(PAIRS).bifurcation("f=0.025..0.0257")
    assert result.points[-1].criticality == "subcritical"

    def change(_, x):
        return [0.0257 * (1 - x[0]) - x[0] * x[1] ** 2, x[0] * x[1] ** 2 - 0.0757 * x[1]]

    run = turning_points(change, list(result.points[-1].state.values()), -30000, 1)
    assert summary(at(result, 0.0257, stable=False), "I") == pytest.approx(run, rel=2e-5)


def test_a_total_and_a_counter_add_no_multiplier_and_the_cycles_join_two_hopf_points():
    model = epispec.parse(
        "population N:\n  S = 999990\n  I = 10\n  R1\n  R2\n  R3\n  R4\nparameters: beta = 1.25\nflows:\n"
        "  S -> I at beta * I / N as cases\n  I -> R1 at 1\n"
        "  R1 -> R2 at 0.02\n  R2 -> R3 at 0.02\n  R3 -> R4 at 0.02\n  R4 -> S at 0.02\n"
    )
    result = model.bifurcation("beta=1.01..2")
    (family,) = result.to_json()["families"]
    assert [end["ending"] for end in family["ends"]] == ["hopf", "hopf"]
    cycle = at(result, 1.25)
    assert cycle.stable and len(cycle.multipliers) == 4 and abs(cycle.multipliers[0]) < 0.9

    def change(_, x):
        flows = np.array([1.25e-6 * x[0] * x[1], x[1], *0.02 * x[2:]])
        return np.roll(flows, 1) - flows

    run = turning_points(change, [999990, 10, 0, 0, 0, 0], 24000, 1)
    assert summary(cycle, "I") == pytest.approx(run, rel=2e-5)


def test_a_trough_of_twenty_powers_of_ten():
    model = epispec.parse(
        "compartments:\n  X = 1\n  Y = 1\nparameters: K = 20\ndefine: eaten = X * Y / (1 + X)\n"
        "flows:\n  -> X at X * (1 - X / K)\n  X -> Y total eaten\n  Y -> at 0.2\n"
    )

    def logs(_, u):
        x, y = np.exp(u)
        return [1 - x / 20 - y / (1 + x), x / (1 + x) - 0.2]

    period, low, high = turning_points(logs, [0, 0], 600, 0)
    assert low < math.log(1e-20)
    cycle = at(model.bifurcation("K=1..20"), 20, stable=True)
    assert summary(cycle, "X") == pytest.approx((period, math.exp(low), math.exp(high)), rel=2e-5, abs=0)


def test_a_cycle_that_gives_birth_to_a_torus():
    # On the cycle q = p, so a second pair turns at 0.7 and grows at p - 0.05.
    spec = normal_form("p - q").replace("  Y = 3\n", "  Y = 3\n  U = 2\n  W = 2\n")
    spec += "  -> U at 1 + (q - 0.05) * (U - 2) - 0.7 * (W - 2)\n  U -> total 1\n"
    spec += "  -> W at 1 + (q - 0.05) * (W - 2) + 0.7 * (U - 2)\n  W -> total 1\n"
    result = epispec.parse(spec).bifurcation("p=-0.2..0.1")
    (point,) = result.cycle_points
    assert (point.kind, point.value) == ("torus", pytest.approx(0.05, abs=1e-6))
    assert not at(result, 0.09).stable and "torus" in str(result)


def test_the_cycles_of_lotka_and_volterra_share_one_value():
    text = "compartments:\n S = 2\n I = 1\nparameters: e = 0.15\n"
    text += "flows:\n -> S at S + 0.1 * S^2\n S -> at e * S\n S -> I at I\n I -> at 1\n"
    found = epispec.parse(text).bifurcation("e", range=(0.05, 0.3))
    assert "has cycles of many sizes at e = 0.1, as a centre has" in " ".join(str(found).split())
