import numpy as np
import pytest

import epispec
from epispec.diagnostics import Notice
from tests.support import SIR

WEEKS = epispec.parse(SIR.replace("gamma = 0.25", "D = 2 weeks in 1..3\n  gamma = 1 / D"))
AGES = epispec.parse("""\
index age = young, "65+"
population N[age]:
  S[age] = 100
  I[age] = 1
parameters:
  b[age] = [0.2, 0.4]
  g = 0.1
flows:
  S -> I at b * I / N
  I -> at g
""")


@pytest.mark.parametrize(
    ("vary", "expected"),
    [
        ("D", np.linspace(1, 3, 101)),
        ("D:4", [1, 5 / 3, 7 / 3, 3]),
        ("D=0.1..0.5:5", [0.1, 0.2, 0.3, 0.4, 0.5]),
        ("D = 3, 1, 2", [3, 1, 2]),
        ("D=1/2..1e1:2", [0.5, 10]),
        ("D=7..21 days:3", [1, 2, 3]),
        ("D=7 days,2 weeks", [1, 2]),
        ("D=D/2..2*D:2", [1, 4]),
        ({"D": np.array([1, 5])}, [1, 5]),
    ],
)
def test_values_are_in_the_declared_unit_and_derived_parameters_follow(vary, expected):
    found = WEEKS.sweep(vary, "R0")
    assert found.columns == ["D", "R0"]
    assert found["D"] == pytest.approx(expected, rel=1e-14)
    assert found["R0"] == pytest.approx(3.5 * np.array(expected))


def test_a_grid_has_round_values_with_the_last_changing_fastest():
    found = epispec.parse(SIR).sweep(["β=0.1..0.4:4", "gamma=0.1,0.2"], "R0")
    assert found["beta"].tolist() == [0.1, 0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0.4]
    assert found.values["R0"] == pytest.approx(np.outer([1, 2, 3, 4], [1, 0.5]))
    assert found.to_pandas().shape == (8, 3)


def test_elements_whole_indexed_parameters_and_initial_values():
    assert AGES.sweep("b[65+]=0.1,0.5", "R0")["R0"] == pytest.approx([2, 5])
    assert AGES.sweep("b=0.1,0.5", "R0")["R0"] == pytest.approx([1, 5])
    found = AGES.set(b=0).sweep("I[young]=0,9", "final(sum(I))", until=10)
    assert found["final(sum(I))"] == pytest.approx(np.array([1, 10]) / np.e)


def test_a_varied_parameter_needs_no_value_but_the_others_do():
    model = epispec.parse(SIR.replace("beta = 0.5", "beta"))
    assert model.sweep("beta=0,1", ["R0", "peak(S)"], until=1)["R0"] == pytest.approx([0, 4])
    for of in ("R0", "peak(I)", "endemic(I)"):
        with pytest.raises(epispec.SpecError, match=r"E040.*beta"):
            model.sweep("gamma=1,2", of, until=1)


def test_a_parameter_called_r0_keeps_its_own_column():
    model = epispec.parse(SIR.replace("beta = 0.5", "R0 = 2\n  beta = 2 * R0 * gamma"))
    assert model.sweep("R0=1,2", "R0").to_json() == {"R0": [1, 2], "R0()": pytest.approx([2, 4])}


def test_without_a_q_there_is_a_run_for_each_point():
    found = epispec.parse(SIR).set(beta=0).sweep(["gamma=1,2", "I=5"], until=2, step=1)
    assert found.columns == ["gamma", "initial(I)", "time", "S", "I", "R", "cases"]
    assert found["I"] == pytest.approx(5 * np.exp(-found["gamma"] * found["time"]), rel=1e-6)
    assert found.runs["I"].shape == (2, 3)


def test_a_run_that_fails_leaves_its_cell_empty():
    model = epispec.parse(SIR + "  S -> R total v\nparameters: v = 0").set(beta=0)
    with pytest.warns(Notice, match="W510.*1 of 3 points.*v = 50"):
        found = model.sweep("v=1,50,2", "final(S)", until=30)
    assert found.to_json()["final(S)"] == [pytest.approx(960), None, pytest.approx(930)]


@pytest.mark.parametrize(
    ("vary", "code"),
    [
        ("beta", "E521"),
        ("bta=1,2", "E014"),
        ("lambda=1,2", "E520"),
        ("beta=", "E520"),
        ("beta=2..1", "E520"),
        ("beta=0...1", "E520"),
        ("beta=0.1-0.5", "E520"),
        ("beta=0,1..0,5", "E520"),
        ("beta=0..1:1", "E520"),
        ("beta=0..1:0.1", "E520"),
        ("beta=1,2:5", "E520"),
        ("I=-1..1", "E520"),
        (["beta=1", "beta=2"], "E520"),
        ({"beta": [np.nan]}, "E520"),
        ([], "E520"),
        ("beta=0..1:100000,gamma=0..1:100000", "E003"),
    ],
)
def test_bad_variations(vary, code):
    with pytest.raises(epispec.SpecError) as raised:
        epispec.parse(SIR).sweep(vary, "R0")
    assert raised.value.diagnostics[0].code == code


@pytest.mark.parametrize("of", ["R0", "peak(I)"])
def test_a_map_of_anything_marks_where_r0_is_one(of):
    figure = epispec.parse(SIR).sweep(["beta=0.1..0.5:9", "gamma=0.2..0.4:8"], of, until=50).plot()
    [line] = [drawn for drawn in figure.axes[0].collections if list(drawn.levels) == [1]]
    beta, gamma = line.get_paths()[0].vertices.T
    assert beta == pytest.approx(gamma, rel=0.01)


def test_a_curve_marks_where_r0_is_one():
    figure = epispec.parse(SIR).sweep("beta=0.1..0.5:8", "final(R)", until=50).plot()
    assert figure.axes[0].lines[1].get_xdata() == pytest.approx([0.25, 0.25])


def test_a_range_that_makes_a_rate_negative_is_pointed_out():
    with pytest.warns(Notice, match=r"W522.*negative rate for b\[young\] = -1"):
        AGES.sweep("b[young]=1,-1", "final(sum(I))", until=1)


def test_a_far_off_threshold_does_not_flatten_a_curve():
    assert epispec.parse(SIR).sweep("beta=0.001..0.002:3", "R0").plot().axes[0].get_ylim()[1] < 0.01


def test_variants_share_a_chart():
    base = epispec.parse(SIR + "variant half: set beta = beta / 2\nvariant lethal: remove R")
    one, other = (model.sweep("gamma=1,2", "R0") for model in (base, base.variant("half")))
    curves = one.plot(others=[other]).axes[0].lines[:2]
    assert [line.get_label() for line in curves] == ["base", "half"]
    np.testing.assert_allclose([line.get_ydata() for line in curves], [[0.5, 0.25], [0.25, 0.125]])
    one, other = (model.sweep("gamma=1,2", until=5) for model in (base, base.variant("lethal")))
    assert [len(axes.lines) for axes in one.plot(others=[other]).axes] == [4, 4, 2]


def test_a_whole_number_of_jobs_may_be_a_float():
    swept = WEEKS.sweep("D=1..3:20001", of="final(D)", until=1, jobs=2.0)
    np.testing.assert_allclose(swept.values["final(D)"], np.linspace(7, 21, 20001))
