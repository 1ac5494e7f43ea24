"""Dates stand wherever times can. 2020-11-05 is 65 days after 2020-09-01."""

import datetime
import math

import numpy as np
import pytest

import epispec
from tests.support import diagnostics, run_cli

DECAY = """\
start 2020-09-01
compartments: X = 1000
parameters:
  k = 0.01 per day
  T = 3 weeks
flows: X -> at k
"""


@pytest.mark.parametrize("unit", ["hour", "day", "week", "month", "year"])
@pytest.mark.parametrize(
    "lines",
    [
        "events: at 2020-11-05: set k = 0",
        "events: when t >= 2020-11-05: set k = 0",
        "events: every 1000 years from 2020-11-05: set k = 0",
        "set T = 2020-11-05\nevents: at T: set k = 0",
        "remove X ->\nflows: X -> at k if t < 2020-11-05 else 0",
        "remove X ->\nflows: X -> at k * (2020-09-01 <= t < 2020-11-05)",
    ],
)
def test_a_date_is_a_time(unit, lines):
    run = epispec.parse(f"time {unit}\n{DECAY}{lines}").simulate("2021-01-01", "1 day")
    assert run["X"][-1] == pytest.approx(1000 * math.exp(-0.65), rel=1e-7)
    assert list(run["date"][[0, 65, -1]]) == ["2020-09-01", "2020-11-05", "2021-01-01"]


def test_dates_from_outside(tmp_path):
    spec = tmp_path / "a.epi"
    spec.write_text(DECAY + "events: at T: set k = 0\n")
    table = run_cli("simulate", spec, "--until", "2020-12-01", "--set", "T=2020-09-11", "--json").json
    assert list(table) == ["time", "date", "X"] and table["date"][-1] == "2020-12-01"
    assert table["X"][-1] == pytest.approx(1000 * math.exp(-0.1))
    model = epispec.load(spec).set(T=datetime.date(2020, 9, 21))
    assert model.simulate(datetime.date(2020, 12, 1))["X"][-1] == pytest.approx(1000 * math.exp(-0.2))
    found = model.sweep("T=2020-09-11..2020-10-01:3", "final(X)", until="2020-12-01")
    assert found["final(X)"] == pytest.approx(1000 * np.exp([-0.1, -0.2, -0.3]))
    runs = run_cli("sweep", spec, "--vary", "k=0.1,0.2", "--until", "2020-09-03").out
    assert runs.startswith("k,time,date,X\n0.1,0,2020-09-01,1000\n")
    random = run_cli("simulate", spec, "--until", 2, "--stochastic", "--runs", 2, "--seed", 1).out
    assert random.startswith("run,time,date,X\n1,0,2020-09-01,1000\n")
    assert epispec.parse(model.expand()).simulate(2)["date"][-1] == "2020-09-03"


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ("date,n\n2020-09-01,1\n2020-09-15,3\n2020-10-01,0\n", ""),
        ("2020-09-01,1\n2020-09-15,3\n2020-10-01,0\n", ""),
        ("n;week\n1;01/09/2020\n3;15/09/2020\n0;01/10/2020\n", ""),
        ("area,date,n\nx,2020-10-01,0\nx,2020-09-15,3\nx,2020-09-01,1\n", ', column = "n"'),
    ],
)
def test_a_series_with_dates(tmp_path, table, options):
    (tmp_path / "n.csv").write_text(table)
    text = f'time week\ncompartments: W\nflows: -> W at 7 * series("n.csv"{options}, step)\n'
    (tmp_path / "a.epi").write_text(text + "start 2020-09-01")
    assert epispec.load(tmp_path / "a.epi").simulate("2020-10-01")["W"][-1] == pytest.approx(14 + 3 * 16)
    (tmp_path / "a.epi").write_text(text)
    assert "start 2020-09-01" in run_cli("check", tmp_path / "a.epi").err


@pytest.mark.parametrize(
    ("years", "start"), [((1950, 1951, 1952), 1951), ((1960, 1968, 1970), 1968), ((1970, 2000, 2024), 2024)]
)
def test_a_year_of_two_digits_is_in_the_century_of_the_run(tmp_path, years, start):
    (tmp_path / "n.csv").write_text("date,n\n" + "".join(f"15 Jan {y % 100:02},{y}\n" for y in years))
    text = f'start {start}-01-15\ncompartments: W\nflows: -> W at series("n.csv", step)\n'
    (tmp_path / "a.epi").write_text(text)
    assert epispec.load(tmp_path / "a.epi").simulate(1)["W"][-1] == pytest.approx(start)


@pytest.mark.parametrize("cells", [("01/09/2020", "02/09/2020"), (44075, 44076)])
def test_a_series_never_guesses_a_day(tmp_path, cells):
    (tmp_path / "n.csv").write_text("date,n\n{},1\n{},2\n".format(*cells))
    (tmp_path / "a.epi").write_text('start 2020-09-01\ncompartments: W\nflows: -> W at series("n.csv")\n')
    assert "E051" in run_cli("check", tmp_path / "a.epi").err


@pytest.mark.parametrize(
    ("text", "code", "hint"),
    [
        (DECAY[17:] + "set T = 2020-11-05", "E055", "start 2020-11-05"),
        (DECAY + "events: at 2020-11-05 + 2 weeks: set k = 0", "E017", "leave out 'weeks'"),
        (DECAY + "events: at 2020-08-31: set k = 0", "E025", "later date"),
        (DECAY + "events: every 2020-11-05: set k = 0", "E025", "from 2020-11-05"),
        (DECAY + "events: at 2020-11-31: set k = 0", "E055", "a date that exists"),
        (DECAY + "events: at 2020-11-5: set k = 0", "E055", "YYYY-MM-DD"),
        (DECAY + "events: at 15/11/2020: set k = 0", "E055", "YYYY-MM-DD"),
        (DECAY.replace("2020-09-01", "2020-02-30"), "E010", "the day exists"),
        (DECAY + "outputs: date = X", "E020", "another name"),
        (DECAY.replace("2020-09-01", "5"), "E010", "start 2020-09-01"),
    ],
)
def test_misuse(text, code, hint):
    error = diagnostics(text)[0]
    assert error.code == code and error.line and hint in error.hint


def test_a_near_miss_of_a_date_in_an_option_is_no_subtraction():
    with pytest.raises(epispec.SpecError, match="looks like a date"):
        epispec.parse(DECAY).simulate(until="2020-11-31")
    with pytest.raises(epispec.SpecError, match="looks like a date"):
        epispec.parse(DECAY).set(k="2020-13-01")


def test_a_fit_counts_from_the_start():
    model = epispec.parse(DECAY)
    data = {"date": ["2020-09-11", "2020-09-21", "2020-10-01"], "x": 1000 * np.exp([-0.2, -0.4, -0.6])}
    assert model.fit(data, {"x": "X"}, "k", starts=1).estimates["k"] == pytest.approx(0.02)
    with pytest.raises(epispec.SpecError, match="count from 2020-09-01"):
        model.fit(data, {"x": "X"}, "k", start="2020-09-05")


def test_a_chart_shows_dates():
    figure = epispec.parse("time week\n" + DECAY).simulate("2021-02-01").plot()
    figure.draw_without_rendering()
    ticks = {label.get_text(): label.get_position()[0] for label in figure.axes[0].get_xticklabels()}
    assert ticks["Oct\n"] == pytest.approx(30 / 7) and ticks["Jan\n2021"] == pytest.approx(122 / 7)
