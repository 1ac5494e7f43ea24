"""The wheel holds everything, and the public surface is what it was."""

import subprocess
import sys
import zipfile

import networkx as nx
import pytest
from hatchling.builders.wheel import WheelBuilder

import epispec
from tests.support import ROOT


def test_the_wheel_works_away_from_the_checkout(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = """
import sys
sys.path.insert(0, "site")
import epispec, epispec_runtime
assert "site" in epispec.__file__ and "site" in epispec_runtime.__file__
model = epispec.load("sir")
assert "Findings" in model.report().to_html()
assert model.compile("r")
assert epispec.load("rollout").check().parameters["size[0-4]"] == 292_000
print(len(epispec.examples()), model.r0().value, round(model.simulate(until=500)["cases"][-1], 3))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.stdout.split() == [str(len(list((ROOT / "specs").glob("*.epi")))), "2.0", "790.204"], (
        done.stderr
    )


def test_simulating_loads_no_heavy_library():
    script = """
import sys
from epispec.cli.main import run
run(["simulate", "ombaka2016", "--until", "1"])
print("loaded:", *{"scipy", "sympy", "flint", "matplotlib", "rich"} & set(sys.modules))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "loaded:"


def test_every_public_name_is_documented():
    page = (ROOT / "docs/reference/python.md").read_text("utf-8")
    members = [name for name in dir(epispec.Model) if not name.startswith("_")]
    assert [
        name for name in [*epispec.__all__, *members] if f"`{name}" not in page.replace("epispec.", "")
    ] == []


def test_there_is_no_import_cycle():
    grimp = pytest.importorskip("grimp", reason="import-linter is not installed")
    found = grimp.build_graph("epispec", "epispec_runtime", cache_dir=None)
    imports = nx.DiGraph(
        {module: found.find_modules_directly_imported_by(module) for module in found.modules}
    )
    assert [group for group in nx.strongly_connected_components(imports) if len(group) > 1] == []


def test_the_program_starts_before_the_package_loads():
    script = (
        "import sys, epispec.__main__; print([name for name in sys.modules if name.startswith('epispec.')])"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "['epispec.__main__']"
