"""Series that step, jump and repeat, in every engine. The exports have theirs among their own cases."""

from pathlib import Path

import numpy as np
import pytest

import epispec
from tests.support import CASES, codes, diagnostics

FILLING = "compartments: W\ndefine: q = {}\nflows: -> W at q\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def filling(rows, options=""):
    Path("q.csv").write_text(rows.replace(" ", "\n"))
    return FILLING.format(f'series("q.csv"{options})')


SHAPES = [
    # The rows, the options, and at t = 21: the integral and the value.
    ("0,1 10,1 10,3 21,3", "", 43, 3),
    ("0,1 10,3 21,5", ", step", 43, 5),
    ("0,0 2,4 7,0", ", repeat", 42, 0),
    ("100,0 102,4 107,0", ", repeat", 42, 1.6),
    ("-1,1 4,4 6,1", ", step, repeat", 39, 1),
    ("0,0 0.3,2 0.3,0", ", repeat", 21, 0),
    ("a,day,b 9,0,1 9,10,3 9,21,5", ', column = "B",\n  step', 43, 5),
    ("#rate,time 1,0 3,21", "", 42, 3),
    ("t,a,b 0,9,2 21,9,2", ",\n  column = b", 42, 2),
]


@pytest.mark.parametrize("native", ["1", "0"])
@pytest.mark.parametrize(("rows", "options", "total", "last"), SHAPES)
@pytest.mark.filterwarnings("ignore:.*W201")
def test_a_run(rows, options, total, last, native, monkeypatch):
    monkeypatch.setenv("EPISPEC_NATIVE", native)
    run = epispec.parse(filling(rows, options)).simulate(21, 10.5)
    assert (run["W"][-1], run["q"][-1]) == pytest.approx((total, last), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("method", ["exact", "leap"])
@pytest.mark.parametrize(("rows", "options", "total", "last"), SHAPES[:6])
def test_random_runs(rows, options, total, last, method):
    run = epispec.parse(filling(rows, options)).simulate(
        21, 21, stochastic=True, runs=900, seed=1, method=method
    )
    assert run["W"][:, -1].mean() == pytest.approx(total, abs=4 * np.sqrt(total / 900))


def test_a_time_written_twice_is_a_jump():
    assert epispec.load(CASES / "surveillance" / "series_steps.epi").simulate(20)["W"][-1] == pytest.approx(
        40
    )


def test_optimal_control():
    """With a cost of u^2 - 2 q u, the best u is q."""
    spec = filling("0,1 2,3 3,1", ", step, repeat") + "parameters: u = 0 in 0..5\nflows: -> W at u\n"
    found = epispec.parse(spec).control("u", "u^2 - 2 * q * u", 9)
    assert found.converged and found.objective == pytest.approx(-3 * (2 + 9), rel=1e-5)


def test_two_columns_of_a_file_are_two_functions():
    Path("q.csv").write_text("t,a,b\n0,1,2\n")
    rate = 'series("q.csv", column = "a") - series("q.csv", column = "b", step)'
    written = epispec.parse(FILLING.format(rate)).equations().to_json()["equations"]["W"]
    with pytest.warns(epispec.Notice):
        assert epispec.parse(FILLING.format(written)).simulate(1)["q"][0] == -1


@pytest.mark.parametrize(
    ("rows", "options", "said"),
    [
        ("0,1 1,1 1,2 1,3", "", "third time"),
        ("0,1", ", repeat", "no period"),
        ("t,a,b 0,1,2", "", 'column = "b"'),
        ("t,first,b 0,1,2", ', column = "frist"', "did you mean 'first'"),
        ("t,a,b 0,1,x", ', column = "b"', "row 2, column 3"),
        ("0,1 1,1", ", steps", "step, repeat"),
        ("2020-01-01,1", "", "start 2020-01-01"),
    ],
)
def test_what_is_refused(rows, options, said):
    (error,) = diagnostics(filling(rows, options))
    assert error.severity == "error" and said in str(error)


def test_a_period_that_is_not_closed_draws_a_warning():
    assert codes(filling("0,1 5,3", ", step, repeat")) == ["W117"]


def test_too_many_periods_are_refused_at_once():
    with pytest.raises(epispec.SpecError, match="E003"):
        epispec.parse(filling("0,1 1e-9,1", ", repeat")).simulate(100)
