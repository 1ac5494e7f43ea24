"""One suite for every target: each must give the run that `simulate` gives."""

import warnings

import numpy as np
import pytest

import epispec
from epispec.frontend.library import bundled
from tests.support import SIR, run_cli
from tests.targets.exports import runners
from tests.targets.exports.cases import AWKWARD, Case


def _has_delays(name):
    return " after " in "".join(
        line.partition('"')[0].partition("#")[0] for line in epispec.examples()[name].splitlines()
    )


PROGRAMS = tuple(runners.PROGRAMS)
CASES = AWKWARD | {name: Case(name, 120, 20) for name in bundled() if not _has_delays(name)}
del CASES["noisy_sis"], CASES["fractional_rsv"]  # exports refuse noise, and an order
CASES["campaigns"] = Case("seasonal_vaccination", 1900, 95, {"beta": 1.5, "mu": 0.5})
CASES["variant"] = Case("ross_macdonald", variant="nets+immunity")
CASES["default_step"] = Case(SIR, 3, None)

FAULTS = {
    "drained": (
        SIR + "compartments: V\nflows: S -> V total 50",
        "--set=beta=0",
        "t = 19.8 a flow goes on taking from S",
    ),
    "no_number": (
        SIR + "flows: R -> S at sqrt(12.5 - t)",
        "",
        "t = 12.5 a flow to or from S, R is not a number",
    ),
    "nan_in_max": ("compartments: X\nflows: -> X at max(0, log(12.5 - t))", "", "t = 12.5 a flow"),
    "nan_in_test": ("compartments: X\nflows: -> X at 1 if sqrt(12.5 - t) > 1 else 0", "", "t = 12.5 a flow"),
    "nan_in_event": (SIR + "events: when log(12.5 - t) > 9: set S = 0", "", "t = 12.5 a flow"),
    "explodes": ("compartments: X = 1\nflows: -> X at X^2 / 15", "--rtol=1e-6", "t = 1"),
    "endless": (SIR + "events:\n  when R < 1: set R = 2\n  when R > 1: set R = 0", "", "without end"),
    "chatters": (
        "population N:\n  S = 990\n  I = 10\n"
        "flows:\n  S -> I at (0.5 if I < 100 else 0) * I / N\n  I -> at 0.1",
        "",
        "switches back and forth",
    ),
    "negative": (SIR + "events: at 12: set S = -1", "", "t = 12 the value of S is negative"),
    "unknown_name": (SIR, "--set=bta=1", "'bta' is not a parameter"),
    "code_as_value": (SIR, "--set=beta=exit(0)", "is not a number"),
    "no_value": (SIR + "parameters: k\nflows: R -> at k", "", "no value for k"),
}


def _model(name, case, folder):
    for file, text in case.files.items():
        (folder / file).write_text(text)
    if "\n" in case.spec:
        (folder / f"{name}.epi").write_text(case.spec, "utf-8")
    model = epispec.load(folder / f"{name}.epi" if "\n" in case.spec else case.spec)
    return model.variant(case.variant) if case.variant else model


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specs")
    return {name: _model(name, case, folder) for name, case in CASES.items()}


@pytest.fixture(scope="module", params=PROGRAMS)
def printed(request, models, tmp_path_factory):
    """What each program prints, and its error."""
    target, jobs = request.param, {}
    runners.require(target)
    folder = tmp_path_factory.mktemp(target)
    for name, case in CASES.items():
        models[name].compile(target, folder / f"case_{name}{runners.SUFFIXES[target]}")
        jobs[f"case_{name}"] = [
            "--until",
            str(case.until),
            *(["--step", str(case.step)] if case.step else []),
        ]
        jobs[f"case_{name}"] += [
            word for pair in case.settings.items() for word in ("--set", "{}={}".format(*pair))
        ]
    for name, (spec, option, _) in FAULTS.items():
        with warnings.catch_warnings(action="ignore"):
            epispec.parse(spec).compile(target, folder / f"case_{name}{runners.SUFFIXES[target]}")
        jobs[f"case_{name}"] = ["--until", "30", "--step", "5", *option.split()]
    looser = ["--rtol", "1e-9"] if target == "matlab" else []  # which halves Octave's time
    return runners.run_all(target, folder, {stem: [*looser, *options] for stem, options in jobs.items()})


def _simulated(model, case):
    header, columns = model.set(case.settings).simulate(until=case.until, step=case.step)._table()
    # An export counts time in numbers alone.
    return {name: column for name, column in zip(header, columns, strict=True) if name != "date"}


def _assert_same(got, expected, case):
    for name, column in got.items():
        # A column that passes through 0 can't be compared by its own size there.
        floor = 1e-9 * np.nanmax(np.abs(expected[name]), initial=0) * (name != "I" or case.atol > 1e-50)
        finite = np.where(np.isfinite(column), column, np.nan)
        np.testing.assert_allclose(finite, expected[name], rtol=1e-5, atol=floor, err_msg=name)
    for name, time, value in case.known:
        assert got[name][list(got["time"]).index(time)] == pytest.approx(value, rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_a_program_prints_what_simulate_gives(printed, models, name):
    table, error = printed[f"case_{name}"]
    assert not error
    got, expected = runners.columns(table), _simulated(models[name], CASES[name])
    if stages := [column for column in got if "_stage[" in column]:  # their sums follow the compartments
        got = {column: values for column, values in got.items() if column not in stages}
        assert sorted(got) == sorted(expected)
    else:
        assert list(got) == list(expected)
    _assert_same(got, expected, CASES[name])


@pytest.mark.parametrize("name", FAULTS)
def test_a_program_stops_at_a_fault_and_says_why(printed, name, request):
    if name == "chatters" and request.node.callspec.params["printed"] == "python":
        pytest.skip("the Python program slides")
    assert FAULTS[name][2] in printed[f"case_{name}"][1]


def test_the_rows_before_a_fault_are_printed(printed):
    rows = runners.columns(printed["case_drained"][0])
    assert rows["time"].tolist() == [0, 5, 10, 15]
    assert rows["S"] == pytest.approx([990, 740, 490, 240])


@pytest.mark.filterwarnings("ignore:.*W601", "ignore:(?s).*W601")
@pytest.mark.parametrize("name", CASES)
def test_sbml_is_consistent_and_runs_as_simulate_does(models, name):
    runners.require("sbml")
    import libsbml

    case, expected = CASES[name], _simulated(models[name], CASES[name])
    text = models[name].set(case.settings).compile("sbml")
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    problems = [document.getError(number) for number in range(document.getNumErrors())]
    about_units = (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE)
    assert not [p.getMessage() for p in problems if not p.isWarning() or p.getCategory() not in about_units]
    got = runners.run_sbml(text, expected["time"], case.atol)
    left_out = {"rt_of_two_hosts": ["Re"], "rollout": ["admissions"]}.get(name, [])
    assert set(expected) - set(got) <= {"incidence", *left_out}
    _assert_same({column: got[column] for column in expected if column in got}, expected, case)


@pytest.mark.parametrize("target", PROGRAMS)
def test_a_file_runs_as_a_program_from_any_folder(target, tmp_path):
    runners.require(target)
    (tmp_path / "sir.epi").write_text(SIR)
    (tmp_path / "in here").mkdir()
    path = tmp_path / "in here" / f"simulate{runners.SUFFIXES[target]}"
    assert run_cli("compile", tmp_path / "sir.epi", "--to", target, "-o", path).status == 0
    done = runners.run_program(target, path, "--until", "1 year", "--step", "73", cwd=tmp_path)
    assert done.returncode == 0
    assert runners.columns(done.stdout)["cases"][-1] == pytest.approx(790.204, abs=1e-3)
    refused = runners.run_program(target, path.name, "--until", "soon", cwd=path.parent)
    assert (refused.returncode, refused.stdout) == (1, "")
    assert "'soon' is not a number" in refused.stderr
