"""Rates with terms that `mixing` mixes and terms that it leaves, beside the same rates written by level."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import epispec
from tests.support import SIR, codes

CONTACTS = np.array([[2, 1], [0.5, 1]])
MIXING = "index age = child, adult\nstratify N by age mixing [[2, 1], [0.5, 1]]\n"
# Nothing changes I or W, so each rate is a function of time alone, and S falls by its integral.
SPEC = """population N:
  S
  E
  I
population V: W = 50
index k = u, v
parameters: w[k] = [1, 2]
{above}
flows:
  S -> E at {rate}
  E -> I at rho
  -> W at rho * I
parameters: rho = 1
{mixing}
set S[age] = [200, 700], I[age] = [90, 10]
events: at 0: set rho = 0
"""
PEOPLE = CONTACTS @ [90 / 290, 10 / 710]
WATER = 50 / 1000
TWO_FORCES = "force:\n  x = I / N\n  y = 2 * I / N"
# The lines above, the rate, and its integral to t = 3 in units of PEOPLE and of WATER.
RATES = [
    ("", "(I + 2 * W) / N", 3, 6),
    ("force: x = I + 2 * W", "x / N", 3, 6),
    ("define: x = (I + 3 * W) / 2", "x / N", 1.5, 4.5),
    ("", "(I if t < 2 else W) / N", 2, 1),
    ("", "(0 if t < 2 else I + W) / N", 1, 1),
    ("", "I / N if t < 2 else W / N", 2, 1),
    ("", "sum(w[j] * (I + W) for j in k) / N", 9, 9),
    ("", "sum(w[j] * I + W for j in k) / N", 9, 6),
    ("", "delay(2 * (I + W), 1) / N", 6, 6),
    (TWO_FORCES, "x + y", 9, 0),
]


@pytest.mark.parametrize(("above", "rate", "people", "water"), RATES)
def test_only_the_terms_of_the_infected_are_mixed(above, rate, people, water):
    run = epispec.parse(SPEC.format(above=above, rate=rate, mixing=MIXING)).simulate(until=3)
    assert_allclose(-np.log(run["S"][-1] / [200, 700]), people * PEOPLE + water * WATER, rtol=1e-5)


def test_a_saturating_rate_saturates_on_the_other_level():
    run = epispec.parse(SPEC.format(above="define: x = I / N", rate="x / (1 + x)", mixing=MIXING)).simulate(1)
    assert_allclose(-np.log(run["S"][-1] / [200, 700]), CONTACTS @ [90 / 380, 10 / 720], rtol=1e-5)


def test_what_cannot_be_mixed_is_said():
    apart = SIR.replace("S -> I at lambda as cases", "S -> at lambda\n  -> I at lambda * S")
    assert codes(apart + MIXING) == ["E072"]
    assert codes(SIR + "noise: S -> I at 0.1 * I / N\n" + MIXING) == ["E063"]
    assert "W131" in codes(SPEC.format(above="", rate="1 - exp(-(I + W) / N)", mixing=MIXING))


@pytest.mark.parametrize(
    ("rate", "is_missed"),
    [
        ("I / N + (1 - exp(-(I + W) / N))", True),
        ("I / N + 2 * (I + W) / (1 + I + W)", False),
        ("I / N + (I - E + W) / N", True),
        ("I / N + (1 - exp(-W / N))", False),
        ("I / N + W * exp(-I / N)", False),
        ("(I + W) * S / N^2", False),
    ],
)
def test_a_term_that_is_left_beside_a_mixed_one_is_pointed_out(rate, is_missed):
    assert ("W131" in codes(SPEC.format(above="", rate=rate, mixing=MIXING))) == is_missed
