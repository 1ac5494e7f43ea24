"""Taylor's method: its order, each of its rules, what it reads inside a step, and what it hands over."""

import ctypes
import math

import numpy as np
import pytest
import sympy
from scipy.integrate import quad
from scipy.special import gammainc

import epispec
from epispec.engines.plan import Plan
from epispec.expression.nodes import Ref
from epispec.simulation.batch import run_batch
from epispec_runtime import dense, jit
from epispec_runtime.context import Driver
from epispec_runtime.kernel import ATTEMPTS, STATUS, Slot, Status
from epispec_runtime.native import TaylorWorkspace
from epispec_runtime.taylor import TAYLOR
from tests.runtime.test_steppers import SPEC, exact

pytestmark = pytest.mark.filterwarnings("error::epispec.Notice")
WAVE = "compartments:\n x = 1\n v\n fired\nparameters: level = 1\nflows:\n -> x at v\n -> v at 0.9 - x\n"


def by_taylor(text, until, rtol=1e-9):
    """The last row and the report, with no other method to fall back on."""
    plan = Plan.of(epispec.parse(text)._system)
    workspace = TaylorWorkspace(plan.engine.model, 1, plan.engine._native._folder)
    rows, reports, _ = workspace.solve(plan.alone(np.array([float(until)]), rtol, None), None)
    return rows[0, 0], reports[0], workspace


@pytest.mark.parametrize("order", [3, 5, 7, 9])
def test_order(order):
    """Dense output is the step itself, so one measure serves both."""
    workspace = by_taylor(SPEC, 1)[2]
    driver = Driver(1, jit.native_width(), TAYLOR)
    names = [driver.function(part).name for part in (TAYLOR.attempt, dense.sample)]
    library, arrays = jit.load(str(driver.module), None), workspace.arrays
    workspace.job.order = order

    def global_error(count):
        state, size = exact(0), 2 / count
        for number in range(count):
            x, y = arrays["y"][:2] = state
            arrays["f"][:2] = np.array([x, -y * y * x]) * math.cos(number * size)
            arrays["frame"][[Slot.NOW, Slot.PROPOSED, Slot.STRETCH, Slot.THETA]] = number * size, size, 2, 0.5
            for name in names:
                ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2)(library.address(name))(
                    workspace._frame, workspace._job
                )
            state = arrays["sample"][:2].copy()
        return abs(state - exact(2)).max()

    assert math.log2(global_error(16) / global_error(32)) == pytest.approx(order, abs=0.3)


LOG10 = {"log10": lambda x: sympy.log(x, 10)}
FORMULAS = [
    *(
        "exp(-x)",
        "log(1 + x)",
        "log10(1 + x)",
        "sqrt(x)",
        "sin(3 * x)",
        "cos(x * x)",
        "tan(x / 3)",
        "atan(x)",
    ),
    *("sinh(x)", "cosh(x)", "tanh(x)", "x**1.7", "(x / 2)**5", "x**-2", "2**x", "x**x", "1 - exp(-x)"),
    *("1 / (1 + x)", "x / (2 + x * x)", "(3 * x) * (x + 1) * x / 7", "abs(x + 1) + max(x, 0)"),
]


@pytest.mark.parametrize("clock", ["1 + t / 2", "1 + t * C / 4"])
def test_each_rule_in_few_steps(clock):
    """A wrong term would be caught at the end of a step, and so would cost many."""
    formulas = [each for each in FORMULAS if "abs" not in each or "C" in clock]
    text = f"compartments: C, {', '.join(f'W{k}' for k in range(len(formulas)))}\ndefine: x = {clock}\n"
    text += "flows:\n -> C at 1\n C -> at 0\n" + "".join(f" -> W{k} at {x}\n" for k, x in enumerate(formulas))
    last, report, _ = by_taylor(text.replace("**", "^"), 2, 1e-12)
    t = sympy.Symbol("t")
    for formula, found in zip(formulas, last[1:], strict=True):
        integrand = sympy.lambdify(
            t, sympy.sympify(formula, LOG10).subs("x", sympy.sympify(clock.replace("C", "t")))
        )
        assert found == pytest.approx(quad(integrand, 0, 2, epsabs=1e-13)[0], rel=1e-11), formula
    assert report[STATUS] == Status.DONE
    assert report[ATTEMPTS] < 20


@pytest.mark.parametrize(
    ("flows", "total"),
    [
        (" -> A total 0.5 * N\n N -> at 0.5", lambda t: 3),
        (" -> A total 0.7 * N\n N -> at 0.5", lambda t: 3 * math.exp(0.2 * t)),
        (" N -> at 0.5", lambda t: 3 * math.exp(-0.5 * t)),
        (" -> B total 2", lambda t: 3 + 2 * t),
    ],
)
def test_only_a_total_that_is_conserved_is_held(flows, total):
    text = f"population N:\n A = 2\n B = 1\ncompartments: W\nflows:\n A -> B at 1\n -> W at 1 / N\n{flows}"
    last, report, _ = by_taylor(text, 3)
    assert last[2] == pytest.approx(quad(lambda t: 1 / total(t), 0, 3)[0], rel=1e-8)
    assert report[ATTEMPTS] < 20


def test_a_chain_longer_than_the_series():
    text = "index k = 1..30\ncompartments:\n X[k]\n X[1] = 1\nflows: X[k] -> X[k + 1] at 1"
    last, report, _ = by_taylor(text, 12)
    assert report[STATUS] == Status.DONE
    assert last[-1] == pytest.approx(gammainc(29, 12), rel=1e-7)


def test_a_threshold_that_the_first_terms_know_nothing_of():
    last, report, _ = by_taylor("compartments: W = 1\nflows: -> W at 1 / (1 + (50 / (1 + t))^40)", 100)
    assert report[STATUS] == Status.DONE
    assert last[0] == pytest.approx(1 + quad(lambda t: 1 / (1 + (50 / (1 + t)) ** 40), 0, 100)[0], rel=1e-8)


@pytest.mark.parametrize(("rate", "total"), [("sqrt(C)", 18), ("C^1.5", 97.2), ("(2 * W)^0.9", 0)])
def test_a_root_of_a_state_that_starts_at_zero(rate, total):
    last, report, _ = by_taylor(f"compartments:\n C\n W\n X = 1\nflows:\n -> C at 1\n -> X at {rate}", 9)
    assert report[STATUS] == Status.DONE
    assert last[2] == pytest.approx(1 + total, rel=1e-8)


def test_a_faint_state_is_handed_over_only_if_it_grows_again():
    text = "compartments:\n I = 1\n R\nflows:\n I -> R at 1\n -> I total 2 * I if t > 1000 else 0"
    last, report, _ = by_taylor(text, 999)
    assert (report[STATUS], last[0], last[1]) == (Status.DONE, 0, pytest.approx(1))
    assert by_taylor(text, 1100)[1][STATUS] == Status.HANDED_OVER
    with pytest.warns(epispec.Notice, match="W206"):
        epispec.parse(text).simulate(2000)


def test_a_margin_that_barely_crosses_fires_each_time():
    """x is 0.9 + 0.1 cos(t), which has ten troughs."""
    model = epispec.parse(WAVE + "events: when x < level: set fired = fired + 1")
    assert Plan.of(model._system).engine.model.expansion_work
    runs = model.ensemble({"level": 0.8 + np.array([1e-2, 1e-4, 1e-7, -1e-7])}, 63, 63)
    assert runs["fired"][:, -1].tolist() == [10, 10, 10, 0]


def test_a_peak_anywhere_in_a_long_step():
    phases = np.linspace(0.01, 6, 200)
    starts = {"x": 0.9 + 1e-4 * np.cos(phases), "v": 1e-4 * np.sin(phases)}
    runs = run_batch(epispec.parse(WAVE)._system, starts, [6.2], atol=1e-9, peaks=[Ref("x")])
    np.testing.assert_allclose(runs.peaks[:, 0], 0.9001, rtol=3e-9)
    np.testing.assert_allclose(runs.peak_times[:, 0], phases, atol=1e-3)


def test_a_rate_that_is_briefly_negative():
    with pytest.warns(epispec.Notice, match="W205.*t = 3.0"):
        epispec.parse("compartments: A = 1\nflows: A -> at 0.1 * (1 + 1.01 * cos(t))").simulate(6)


def test_hard_runs_are_handed_over_and_no_run_depends_on_its_batch():
    """With a large `back` the run is stiff."""
    text = "compartments:\n A = seed\n B\n C = 1\n W\nparameters:\n seed = 1\n back = 1\nflows:\n"
    text += " A -> B at 1 + cos(t) / 2\n B -> A at back\n C -> at 0.1\n -> W at (A + B)^0.7 * C"
    values = {"seed": [1, 0, 2, 3] * 3, "back": [1, 1, 1e6, 30] * 3}
    assert by_taylor(text.replace("back = 1", "back = 1e6"), 10)[1][STATUS] == Status.HANDED_OVER
    model = epispec.parse(text)
    many = model.ensemble(values, 10, 5)
    np.testing.assert_allclose(
        many["W"][:, -1], np.power(values["seed"], 0.7) * 10 * (1 - math.exp(-1)), 1e-7
    )
    for run in range(4):
        alone = model.set(**{name: each[run] for name, each in values.items()}).simulate(10, 5)
        for name in "ABW":
            np.testing.assert_array_equal(many[name][run::4], [alone[name]] * 3)
