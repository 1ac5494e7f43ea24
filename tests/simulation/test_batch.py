import _thread
import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

import epispec
from epispec.engines.plan import Plan
from epispec.expression.nodes import ONE, Ref, Series
from epispec.simulation.batch import run_batch
from tests.support import SIR

BUSY = (
    SIR.replace("beta * I / N", "beta * (1 + 0.3 * sin(t)) * (0.5 if mod(t, 20) > T else 1) * I / N")
    + """\
population N: V
parameters:
  T = 10
  fast = 1
  doses = 0
  D = 1 / gamma
compartments: X
flows:
  -> X at I / D
  X -> at fast
  S -> V total doses
events:
  every T: set R = R / 2, S = S + R / 2
  when I > 50: set gamma = 1.1 * gamma
outputs: D
"""
)


@pytest.mark.filterwarnings("ignore::epispec.Notice")
def test_a_run_is_the_same_alone_in_any_lane_and_on_any_threads():
    random, runs = np.random.default_rng(0), 45
    values = {
        "beta": random.uniform(0.3, 1, runs),
        "T": random.uniform(5, 15, runs),
        "I": random.uniform(1, 80, runs),
        "fast": random.choice([1, 1e6], runs),
        "doses": random.choice([0, 0, 40], runs),
    }
    model = epispec.parse(BUSY)
    many = model.ensemble(values, 60, jobs=1)
    order = random.permutation(runs)
    shuffled = model.ensemble({name: each[order] for name, each in values.items()}, 60, jobs=3)
    np.testing.assert_array_equal(many.failed, values["doses"] > 0)
    for name in many.columns:
        np.testing.assert_array_equal(shuffled[name], many[name][order])
    for run in np.flatnonzero(~many.failed)[:8]:
        alone = model.set({name: each[run] for name, each in values.items()}).simulate(60)
        for name in many.columns:
            np.testing.assert_array_equal(alone[name], many[name][run])


def test_failed_runs_are_marked_and_counted():
    model = epispec.parse("compartments: W = 10\nparameters: k = 1\nflows: W -> total k\noutputs: one = 1")
    with pytest.warns(epispec.Notice, match=r"2 of 4 runs.*in run 2, the flow W -> goes on.*t = 2\.5"):
        many = model.ensemble({"k": [1, 4, math.nan, 2]}, 4, 1)
    assert many.failed.tolist() == [False, True, True, False]
    np.testing.assert_allclose(many["W"][[0, 1, 3], 2:], [[8, 7, 6], [2, math.nan, math.nan], [6, 4, 2]])
    np.testing.assert_array_equal(many["one"][1], [1, 1, 1, math.nan, math.nan])


def test_values_are_in_declared_units_and_what_is_derived_follows():
    text = (
        "index a = x, y\ncompartments: W[a] = size\nparameters:\n D[a] = 1 weeks\n size = 1\n k[a] = 1 / D\n"
    )
    model = epispec.parse(
        text + "flows: W -> at k\nevents: at 7: set D = 2 * D\noutputs: left[a] = W / initial(W)"
    )
    many = model.ensemble({"D": [[1, 2], [3, 4]], "size": [5, 6]}, 21, 21)
    np.testing.assert_allclose(many["left"][:, -1], np.exp(-2 / np.array([[1, 2], [3, 4]])), rtol=1e-8)
    assert many["W[x]"][:, 0].tolist() == [5, 6]
    pinned = model.ensemble({"k[y]": [0.1]}, 21, 21)
    np.testing.assert_allclose(pinned["W"][0, -1], np.exp([-2, -2.1]), rtol=1e-8)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"beta": []},
        {"beta": [1, 2], "gamma": [1, 2, 3]},
        {"beta": ["a"]},
        {"lambda": [1]},
        {"beta": [[1, 2]]},
    ],
)
def test_bad_values(values):
    with pytest.raises(epispec.SpecError, match="E005"):
        epispec.parse(SIR).ensemble(values, 10)


@pytest.mark.filterwarnings("ignore:.*W201")
@pytest.mark.parametrize("native", ["1", "0"])
def test_peaks_and_integrals(native, monkeypatch):
    monkeypatch.setenv("EPISPEC_NATIVE", native)
    betas = np.array([0.5, 0.8, 0.2])
    wanted = {"peaks": [Ref("I")], "integrals": [Ref("I")], "observe": [Ref("R")], "keep": False}
    batch = run_batch(epispec.parse(SIR)._system, {"beta": betas}, [60], **wanted)
    level = np.minimum(250 / betas, 990)
    np.testing.assert_allclose(batch.peaks[:, 0], 1000 - level + level * np.log(level / 990), rtol=1e-8)
    moment = quad(lambda S: 2000 / S / (1000 - S + 500 * math.log(S / 990)), 500, 990)[0]
    np.testing.assert_allclose(batch.peak_times[[0, 2], 0], [moment, 0], rtol=1e-6)
    np.testing.assert_allclose(batch.integrals, 4 * batch.observed[:, 0], rtol=1e-9)


def test_a_series_is_data():
    system = epispec.parse("compartments: W\nflows: -> W at 1")._system

    def driven_by(times, values):
        return replace(system, flows=(replace(system.flows[0], rate=ONE * Series("u", times, values)),))

    assert run_batch(driven_by((0, 1, 1, 4), (2, 2, 5, 5)), {}, [0.5, 3])["W"][0] == pytest.approx([1, 12])
    assert run_batch(driven_by((0, 2), (0, 3)), {}, [2])["W"][0] == pytest.approx([3])


def test_new_numbers_compile_nothing():
    model = epispec.parse(SIR)
    assert Plan.of(model.set(beta=0.3, I=2)._system).engine is Plan.of(model._system).engine


@pytest.mark.parametrize("jobs", [1, 2])
def test_ctrl_c_stops_work_that_would_take_hours(jobs):
    model = epispec.parse("compartments: W = 1\nparameters: k = 1\nflows: -> W at k * sin(t) - W")
    model.ensemble({"k": np.ones(8)}, 1)
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        model.ensemble({"k": np.ones(50_000)}, 1e6, 1e6, jobs=jobs)
