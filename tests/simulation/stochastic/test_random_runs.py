import numpy as np
import pytest

import epispec
from epispec.diagnostics import Notice
from epispec.simulation.run import RunStopped
from epispec.simulation.stochastic import cohort
from epispec.simulation.stochastic.start import steppers_of
from epispec_runtime.jumps.gillespie import Gillespie
from epispec_runtime.jumps.updating import Updating
from tests.support import SIR

# A flow that depends on time but never happens sends a model to the general stepper.
STEPPERS = pytest.mark.parametrize(
    "extra", ["", "\nflows: R -> S at 1 if t < 0 else 0\n"], ids=["lanes", "general"]
)


def draws(text, until=100, step=1, runs=20, seed=1, **options):
    model = epispec.parse(text) if isinstance(text, str) else text
    return model.simulate(until=until, step=step, stochastic=True, runs=runs, seed=seed, **options)


def refusal(text, **options):
    with pytest.raises(epispec.Error) as raised:
        draws(text, **options)
    return raised.value.diagnostics[0]


def test_a_seed_fixes_each_run_however_the_work_is_shared():
    model = epispec.parse(SIR + "events: every 7: set S = 0.95 * S, R = R + 0.05 * S")
    many = draws(model, runs=300, jobs=1)["I"]
    assert many.shape == (300, 101)
    assert np.array_equal(draws(model, runs=300, jobs=3)["I"], many)
    assert np.array_equal(draws(model, runs=5)["I"], many[:5])
    assert np.array_equal(draws(model, runs=5, step=10)["I"], many[:5, ::10])
    assert len(np.unique(many, axis=0)) == 300
    assert not np.array_equal(draws(model, runs=5, seed=2)["I"], many[:5])
    assert not np.array_equal(draws(model, seed=None)["I"], draws(model, seed=None)["I"])


def test_every_stepper_and_width_gives_the_same_runs():
    model = epispec.parse(SIR + "events:\n  when I > 60: set beta = 0.2\n  when I < 30: set beta = 0.5")
    expected, steppers = draws(model)["I"], steppers_of(model._system)
    for stepper in (
        steppers.leaping,
        *(Gillespie(steppers.jumps.process, None, width) for width in (2, 4)),
    ):
        steppers.exact = stepper
        assert np.array_equal(draws(model)["I"], expected)


PATCHES = """index p = 1..40
population N:
  S[p] = 30
  I[p] = 1
  R[p]
parameters: beta = 0.3
define:
  weighted = sum(I[q] * (1 + q / 40) for q in p)
  force = 1 - exp(-beta * weighted / N)
flows:
  S -> I at force
  I -> R at 0.2
  I[1] -> at 0.1
  -> S[2] total 3
  I[3] -> I[40] at 0.5 if S[3] > 10 else 0
events:
  when sum(I[q] for q in p) > 120: set beta = 0.1
  when R[1] > 10: set beta = 0.4
"""
BIRTHS = SIR + "  -> S total 5\n  N -> at 0.01\n  R -> S total 2 if R > 20 else 0\n"


@pytest.mark.parametrize("text", [PATCHES, BIRTHS], ids=["patches", "births"])
def test_guessing_ahead_and_updating_give_the_runs_of_the_plain_method(text):
    model = epispec.parse(text)
    steppers = steppers_of(model._system)
    guessed = draws(model, until=40, runs=3)["I"]
    steppers.exact = Updating(steppers.jumps.process, None)
    updated = draws(model, until=40, runs=3)["I"]
    steppers.exact = steppers.leaping
    plain = draws(model, until=40, runs=3)["I"]
    assert np.array_equal(guessed, plain)
    assert np.array_equal(updated, plain)


@pytest.mark.filterwarnings("ignore::epispec.diagnostics.Notice")
@pytest.mark.parametrize(
    "text",
    [
        SIR + "events:\n  every 7: set S = 0.95 * S, R = R + 0.05 * S\n  when I > 60: set beta = 0.2",
        SIR + "  S -> R total 30",
        "compartments: I = 20000\nflows: -> I at 0.02 * I",  # it starts to leap after several turns
    ],
    ids=["events", "a fault", "growth"],
)
def test_a_few_runs_are_the_first_of_many(text):
    model = epispec.parse(text)

    def infected(runs):
        try:
            return draws(model, runs=runs, jobs=1)["I"]
        except RunStopped as stopped:
            return stopped.run["I"]

    for runs in (1, 3):
        assert np.array_equal(infected(runs), infected(9)[:runs], equal_nan=True)


@pytest.mark.parametrize(
    ("line", "code"),
    [("S[7] -> R[7] total 500", "E502"), ("-> S[7] at 25 - S[7]", "E503"), ("R[7] -> at log(-I[7])", "E504")],
)
def test_a_large_model_that_cannot_go_on_says_why(line, code):
    diagnostic = refusal(PATCHES.replace("1..40", "1..160").replace("events:", f"  {line}\nevents:"), runs=1)
    assert (diagnostic.code, "[7]" in diagnostic.message) == (code, True)


@STEPPERS
def test_counters_and_outputs(extra):
    run = draws(SIR + extra + "outputs:\n  daily = new(cases)\n  share = I / N")
    assert np.array_equal(run["cases"], 990 - run["S"])
    assert np.array_equal(run["daily"].cumsum(axis=1), run["cases"])
    assert np.array_equal(run["share"], run["I"] / 1000)


@STEPPERS
def test_it_ends_with_zeros_when_nobody_is_left(extra):
    run = draws(SIR + "  N -> at 1" + extra)
    assert all((run[name][:, -1] == 0).all() for name in "SIR")


def test_a_model_in_which_nothing_can_happen():
    assert (draws("compartments: X = 3\nflows: X -> at 0")["X"] == 3).all()


def test_initial_counts_are_rounded_before_those_that_follow_them():
    text = SIR.replace("S = 990", "S = 1000 - I").replace("I = 10", "I = 2.5") + "outputs: first = initial(I)"
    with pytest.warns(Notice, match=r"W500.*rounds I = 2\.5 to 3"):
        run = draws(text)
    assert (run["S"][0, 0], run["I"][0, 0], run["first"][0, 0]) == (997, 3, 3)
    with pytest.warns(Notice, match="nobody is left in I"):
        draws(epispec.parse(SIR).set(S=0.99, I=0.01))


def test_large_populations_leap_with_a_notice():
    model = epispec.parse(SIR).set(S=200_000, I=100)
    with pytest.warns(Notice, match="W501.*2 of 2 runs were tau-leaped"):
        automatic = draws(model, runs=2)
    assert np.array_equal(automatic["I"], draws(model, runs=2, method="leap")["I"])
    assert not np.array_equal(automatic["I"], draws(model, runs=2, method="exact")["I"])


def test_a_population_that_grows_large_starts_to_leap():
    with pytest.warns(Notice, match="W501"):
        run = draws("compartments: X = 1000\nflows: -> X at X", until=20, step=20)
    assert run["X"][:, -1].mean() == pytest.approx(1000 * np.exp(20), rel=0.03)


@STEPPERS
@pytest.mark.parametrize(
    "trigger", ["at 10", "when t >= 10", "when t > 10", "when 2 * t == 20", "every 500 from 10"]
)
def test_an_output_at_an_event_shows_the_state_after_it(extra, trigger):
    run = draws(SIR + extra + f"events: {trigger}: set beta = 0, R = R + 5000\noutputs: beta")
    assert ((run["R"] >= 5000) == (run.time >= 10)).all()
    assert (run["beta"] == np.where(run.time < 10, 0.5, 0)).all()
    assert (run["S"][:, 10:] == run["S"][:, 10:11]).all()


@pytest.mark.parametrize(
    ("trigger", "until", "step", "expected"),
    [
        ("every 0.1", 0.7, 0.1, range(8)),
        ("every 2 from 0", 4, 1, [1, 1, 2, 2, 3]),
        ("when mod(t, 7) == 0", 15, 5, [1, 1, 2, 3]),
        ("when sin(t) > 0.999", 20, 10, [0, 2, 3]),
        ("when 3 < mod(t, 7) < 3.001", 18, 9, [0, 1, 3]),
    ],
)
def test_repeated_events(trigger, until, step, expected):
    run = draws(f"compartments: X\nflows: X -> at 0\nevents: {trigger}: set X = X + 1", until, step, runs=2)
    assert run["X"].tolist() == [list(expected)] * 2


@STEPPERS
@pytest.mark.parametrize("method", ["exact", "leap"])
def test_a_condition_is_met_at_the_very_jump(extra, method):
    model = epispec.parse(SIR + extra + "events: when cases == 700: set beta = 0").set(S=1e6, I=500)
    assert (draws(model, method=method)["cases"][:, -1] == 700).all()


def test_leaps_shorten_before_a_condition_turns():
    model = epispec.parse(SIR + "events: when cases > 1e6: set beta = 0").set(S=1e9, I=1e4)
    assert draws(model, method="leap")["cases"][:, -1] == pytest.approx(np.full(20, 1e6), rel=5e-4)


@STEPPERS
def test_events_at_one_time_fire_in_order_and_derived_parameters_follow(extra):
    text = """
parameters:
  a = 1
  b = 2 * a
  c = 3 * a
events:
  when a == 5: set a = 7
  at 3: set a = 5, c = a
  at 3: set R = 1000 * b
outputs:
  b
  c
"""
    run = draws(SIR + extra + text, until=3)
    assert (run["b"][0].tolist(), run["c"][0].tolist()) == ([2, 2, 2, 14], [3, 3, 3, 1])
    assert (run["R"][:, 3] == 14_000).all()


def test_an_event_rounds_without_bias_and_keeps_each_total():
    text = """\
index age = young, old
population N:
  S[age] = [1, 7]
  V[age]
flows: S -> V at 0
events: at 1: set S = 0.7 * S, V = V + 0.3 * S
"""
    run = draws(text, until=1, runs=4_000)
    assert (run["S"] + run["V"] == [1, 7]).all()
    assert run["V"][:, 1].mean(axis=0) == pytest.approx([0.3, 2.1], abs=0.025)


@STEPPERS
@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("  S -> R total 500", "E502", "S -> R goes on though S is empty"),
        ("  -> S at 5 - I", "E503", "-> S has a negative rate, -5"),
        ("  R -> at log(-I)", "E504", "R -> has a rate that is not a number"),
        ("events: at 2: set S = S - 5000", "E505", "at t = 2 this event sets S to -4"),
        ("events:\n  when beta > 0.4: set beta = 0\n  when beta < 0.1: set beta = 1", "E506", "keeps firing"),
        ("events: every 1e-9: set beta = 0", "E003", "every 1e-09"),
    ],
)
def test_a_run_that_cannot_go_on_says_why(extra, line, code, words):
    diagnostic = refusal(SIR + line + extra, runs=2)
    assert (diagnostic.code, words in diagnostic.message, diagnostic.line > 11) == (code, True, True)


@pytest.mark.parametrize("rate", ["X", "X^2"])
def test_growth_without_end_is_an_error(rate):
    text = f"compartments: X = 1000\nflows: -> X at {rate}"
    assert refusal(text, until=1000, runs=1, method="leap").code == "E504"


def test_a_run_has_a_limit_on_its_steps(monkeypatch):
    monkeypatch.setattr(cohort, "_MOST_STEPS", 100_000)
    assert refusal("compartments: X\nflows: -> X at 1e9", runs=1, method="exact").code == "E507"


def test_a_failed_run_spoils_no_other():
    text = "compartments: X = 3\nflows:\n  X -> total 0.3"
    with pytest.warns(Notice, match=r"W502.* of 50 runs stopped early"):
        run = draws(text, until=10, runs=50)
    lost = np.isnan(run["X"][:, -1])
    assert 5 < lost.sum() < 30
    assert (run["X"][:, 0] == 3).all()
    assert (run["X"][~lost] >= 0).all()


@pytest.mark.parametrize("options", [{"runs": 0}, {"runs": 2.5}, {"seed": -1}, {"method": "euler"}])
def test_bad_options(options):
    assert refusal(SIR, **options).code == "E005"


def test_missing_values_are_named():
    assert refusal(SIR.replace("beta = 0.5", "beta")).code == "E040"


def test_without_native_code_it_refuses(monkeypatch):
    monkeypatch.setenv("EPISPEC_NATIVE", "0")
    assert refusal(SIR).code == "E501"


def test_new_numbers_reuse_the_compiled_model_and_move_its_events():
    model = epispec.parse(SIR + "parameters: start = 3\nevents: at start: set beta = 2 * beta\noutputs: beta")
    draws(model, until=4)
    changed = model.set(start=1, beta=0.1)
    assert steppers_of(changed._system) is steppers_of(model._system)
    assert draws(changed, until=2)["beta"][0].tolist() == [0.1, 0.2, 0.2]
