"""Infection from outside, and the same model with it switched off by a value of 0."""

import pytest

import epispec
from epispec.model.manuscript import Manuscript

SIRS = """
population N:
  S = 990
  I = 10
  R
parameters:
  beta = 0.5
  gamma = 0.25
  omega = 0.05
  rho = 0.001
  unused = 0
flows:
  I -> R at gamma + unused
  R -> S at omega
"""
WAYS = ["  S -> I at beta*(I/N + rho)\n", "  S -> I at beta*I/N\n  S -> I at beta*rho\n"]


@pytest.mark.parametrize("way", WAYS)
def test_the_refusal_names_the_parameter_to_switch_off(way):
    with pytest.raises(epispec.SpecError) as caught:
        epispec.parse(SIRS + way).r0()
    (error,) = caught.value.diagnostics
    assert (error.code, error.hint.endswith('--set "rho=0"')) == ("E301", True)


def test_it_names_no_parameter_that_would_stop_births_too():
    text = SIRS + "  S -> I at beta*I/N\n  -> S at 5*(1 - rho)*omega\n  -> I at 5*rho*omega\n  N -> at 0.01\n"
    with pytest.raises(epispec.SpecError, match='--set "rho=0"'):
        epispec.parse(text).r0()


@pytest.mark.parametrize("way", WAYS)
def test_switched_off_it_has_the_equilibria_and_theorems_of_sirs(way):
    model = epispec.parse(SIRS + way).set(rho=0)
    found = model.equilibria()
    assert [each.infected for each in found.equilibria] == [False, True]
    (endemic,) = found.endemic
    assert endemic.state["I"] == pytest.approx(500 * 0.05 / 0.3)  # (N - N/R0) omega/(gamma + omega)
    theorems = model.stability()
    assert (theorems.dfe_local.verdict, theorems.endemic_global.verdict) == ("refuted", "proved")


def test_a_flow_that_is_switched_off_is_not_called_small():
    said = str(epispec.parse(SIRS + WAYS[1]).set(rho=0).r0())
    assert "switched off by a value of 0: S -> I" in said
    assert "too small" not in said


def test_nothing_is_left_open_about_an_equilibrium_that_does_not_exist():
    model = epispec.parse(SIRS + WAYS[0])
    assert "There is no disease-free equilibrium" in " ".join(str(model.stability()).split())
    with pytest.raises(epispec.SpecError, match="E301"):
        Manuscript(model)._disease_free(model)
