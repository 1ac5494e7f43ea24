"""Estimates that the data pushes to the edge of what the model allows."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import epispec

TIMES = np.arange(1, 9)


def table(folder, values):
    path = folder / "data.csv"
    path.write_text("time,seen\n" + "".join(f"{t},{x}\n" for t, x in zip(TIMES, values, strict=True)))
    return path


def test_a_share_stops_at_one(tmp_path):
    text = "compartments:\n  I = 100\n  R\n  S\nparameters: p = 0.5\nflows: I -> R share p, S at 0.25\n"
    data = table(tmp_path, 120 * (1 - np.exp(-0.25 * TIMES)))
    fit = epispec.parse(text).fit(data, {"seen": "R"}, estimate=["p"], starts=2)
    assert fit.estimates["p"] == pytest.approx(1, abs=1e-4)


def test_a_rate_that_fades_to_zero_leaves_the_fit_without_it(tmp_path):
    text = "compartments: I = 100\nparameters:\n  g = 0.2\n  a = 0.01\nflows: I -> at g + a * t^2\n"
    seen = np.round(100 * np.exp(-0.3 * TIMES + 0.01 * TIMES**2))
    model = epispec.parse(text + "observe: seen ~ poisson(I)\n")
    fit = model.fit(table(tmp_path, seen), estimate=["g", "a"], starts=2)
    best = minimize_scalar(lambda g: (100 * np.exp(-g * TIMES) + seen * g * TIMES).sum(), (0.1, 0.3))
    assert fit.estimates == pytest.approx({"g": best.x, "a": 0}, abs=1e-5)
    assert fit.intervals["a"][0] == 0 < fit.intervals["a"][1]
