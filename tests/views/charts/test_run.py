import math

import numpy as np
import pytest

import epispec
from tests.support import SIR, run_cli


@pytest.fixture(scope="module")
def run():
    return epispec.parse(SIR.replace("I = 10", 'I = 10 "costs $5 or $6"')).simulate(until=60)


def test_chosen_columns_on_a_log_scale(run):
    (axes,) = run.plot(columns=["I"], log=True).axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), run["I"])
    assert (axes.get_yscale(), axes.get_xlabel()) == ("log", "Time (days)")
    assert axes.get_ylabel() == r"costs \$5 or \$6, $I$"


def test_compartments_of_very_different_size_get_their_own_axes(run):
    assert len(run.plot().axes) == 1
    assert len(epispec.load("ombaka2016").simulate(until=10).plot().axes) == 14


def test_a_phase_plane(run):
    line = run.plot(phase=["S", "I"]).axes[0].lines[0]
    np.testing.assert_array_equal(line.get_xydata(), np.column_stack([run["S"], run["I"]]))


def test_variants_share_a_chart():
    model = epispec.load("sir")
    figure = model.simulate(until=9).plot(columns="I", others=[model.variant("distancing").simulate(until=9)])
    assert [text.get_text() for text in figure.legends[0].texts] == ["base", "Contacts fall by 30%"]


def test_random_runs_are_a_median_and_a_band():
    draws = epispec.parse(SIR).simulate(until=20, stochastic=True, runs=21, seed=1)
    (axes,) = draws.plot(columns="I").axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), np.median(draws["I"], axis=0))
    assert len(axes.collections) == 1


@pytest.mark.parametrize(("suffix", "start"), [("svg", b"<?xml"), ("png", b"\x89PNG"), ("pdf", b"%PDF")])
def test_the_suffix_chooses_the_format(tmp_path, suffix, start):
    assert (
        run_cli("simulate", "age_structured", "--until", 50, "--plot", tmp_path / f"p.{suffix}").status == 0
    )
    assert (tmp_path / f"p.{suffix}").read_bytes().startswith(start)


def test_an_unknown_column_gets_a_suggestion(run):
    with pytest.raises(epispec.SpecError, match="did you mean 'cases'"):
        run.plot(columns=["case"])


def test_incidence_says_what_it_counts_over_and_draws_only_whole_steps():
    text = "compartments: X\nflows: -> X at 3 as cases\noutputs: incidence = new(cases)"
    (axes,) = epispec.parse(text).simulate(until=7, step=2).plot(columns="incidence").axes
    assert "every 2 days" in axes.get_ylabel()
    assert axes.lines[0].get_ydata() == pytest.approx([math.nan, 6, 6, 6, math.nan], nan_ok=True)


COUNTING = """
start 2020-03-01
compartments: X = 100
parameters: a = 3 in 2..4
flows: -> X at a as cases
outputs:
  incidence = new(cases)
  reported = incidence / 3
variant later: start 2020-03-11
"""


def test_every_chart_over_time_draws_only_whole_steps():
    model = epispec.parse(COUNTING)
    run = model.simulate(7, 2).plot(columns="reported").axes[0]
    sweep = model.sweep("a=3,6", until=7, step=2).plot().axes[-1]
    course = model.uncertainty("reported", until=7, step=2, samples=51, over_time=True).plot().axes[0]
    for axes in (run, sweep, course):
        assert "every 2 days" in axes.get_ylabel().replace("\n", " ")
        assert axes.lines[0].get_ydata() == pytest.approx([math.nan, 2, 2, 2, math.nan], 0.02, nan_ok=True)


def test_a_sweep_draws_each_variant_from_its_own_date_and_sizes_from_0():
    model = epispec.parse(COUNTING)
    first, later = (one.sweep("a=3,6", until=5) for one in (model, model.variant("later")))
    axes = first.plot(others=[later]).axes[0]
    assert [line.get_xdata()[0] for line in axes.lines] == [0, 0, 10, 10]
    assert axes.get_xlim() == (0, 15) and axes.get_ylim()[0] <= 0


def test_a_small_value_has_a_power_of_ten():
    (legend,) = epispec.parse(COUNTING).sweep("a=2.5e-5,3", until=1).plot().legends
    assert [text.get_text() for text in legend.texts] == [r"$a$ = 2.5${\times}10^{-5}$", "$a$ = 3"]


def test_runs_of_one_variant_are_told_apart_by_their_values():
    first, second = (epispec.load("sir").set(beta=beta).simulate(until=9) for beta in (0.3, 0.6))
    (legend,) = first.plot(columns="I", others=[second]).legends
    assert [text.get_text() for text in legend.texts] == [r"$\beta$ = 0.3", r"$\beta$ = 0.6"]
