import contextlib
import io
import subprocess
import sys

import pytest

from epispec.cli.main import run
from tests.support import SIR, run_cli


@pytest.fixture
def spec(tmp_path):
    path = tmp_path / "sir.epi"
    path.write_text(SIR + "variant drained:\n  population N: V\n  set beta = 0\n  flows: S -> V total 50\n")
    return path


def test_table(spec, tmp_path):
    result = run_cli("simulate", spec, "--until", "1 year", "--step", "73")
    lines = result.out.splitlines()
    assert (result.status, lines[:2], len(lines)) == (0, ["time,S,I,R,cases", "0,990,10,0,0"], 7)
    assert float(lines[-1].split(",")[-1]) == pytest.approx(790.204, abs=5e-4)
    written = run_cli("simulate", spec, "--until", 365, "--step", 73, "-o", tmp_path / "run.csv", "--json")
    assert (tmp_path / "run.csv").read_text() == result.out
    assert written.json["time"] == [0, 73, 146, 219, 292, 365]


def test_a_stopped_run_prints_its_rows_and_fails(spec):
    result = run_cli("simulate", spec, "--variant", "drained", "--until", 30)
    assert (result.status, len(result.out.splitlines())) == (1, 21)
    assert "E200" in result.err and "t = 19.8" in result.err
    data = run_cli("simulate", spec, "--variant", "drained", "--until", 30, "--json").json
    assert (data["time"][-1], data["diagnostics"][0]["code"]) == (19, "E200")


def test_variants_share_a_chart_and_a_table(spec, tmp_path):
    variants = ["--variant", "base", "--variant", "drained"]
    result = run_cli("simulate", spec, *variants, "--until", 2, "--step", 2, "--plot", tmp_path / "both.svg")
    lines = result.out.splitlines()
    assert lines[0] == "variant,time,S,I,R,cases,V"
    assert (lines[1], lines[3]) == ("base,0,990,10,0,0,", "drained,0,990,10,0,0,0")
    assert "<svg" in (tmp_path / "both.svg").read_text()


@pytest.mark.parametrize("options", [["--variant", "base", "--variant", "drained"], ["--log"], ["--seed", 1]])
def test_wrong_usage(spec, options):
    assert run_cli("simulate", spec, "--until", 5, *options).status == 2


def test_simulating_loads_no_heavy_library():
    program = (
        "import sys; from epispec.cli.main import run; run(['simulate', 'sir', '--until', '1']);"
        "print([name for name in ('scipy', 'sympy', 'matplotlib') if name in sys.modules])"
    )
    printed = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert printed.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    "command", [("simulate", "--until", "9"), ("sweep", "--vary", "beta=1,2", "--of", "R0")]
)
def test_a_chart_takes_the_place_of_the_table_at_a_terminal_alone(spec, tmp_path, command):
    arguments = [command[0], str(spec), *command[1:], "--plot", str(tmp_path / "a.svg")]
    with contextlib.redirect_stdout(Terminal()) as screen:
        assert run(arguments) == 0
    assert screen.getvalue().startswith(f"The chart is in {tmp_path / 'a.svg'}.")
    assert run_cli(*arguments).out.startswith(("time,S,", "beta,R0"))


class Terminal(io.StringIO):
    def isatty(self):
        return True
