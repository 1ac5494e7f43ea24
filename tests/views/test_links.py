"""The rules between results and their views."""

import ast
import importlib
import inspect
import pkgutil
import subprocess
import sys

import pytest

import epispec
from epispec.model.structure import Structure
from epispec.result import Plottable, Result, view_of
from epispec.simulation.tabular import Tabular


def modules(package):
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    return [importlib.import_module(each.name) for each in found if not each.name.endswith("__main__")]


def descendants(kind):
    return {each for child in kind.__subclasses__() for each in (child, *descendants(child))}


def test_every_result_has_a_view_and_a_figure_if_it_can_be_plotted():
    modules("epispec")
    kinds = {kind for kind in descendants(Result) if kind.__module__.startswith("epispec.")}
    kinds -= {Plottable, Tabular, Structure, *descendants(Structure)}  # a Model shows itself
    assert epispec.Run in kinds
    for kind in kinds:
        assert view_of(kind).of is kind
        assert (view_of(kind).figure is not None) == issubclass(kind, Plottable), kind


def test_a_users_subclass_is_shown_as_its_parent():
    class Mine(epispec.Run):
        pass

    assert view_of(Mine).of is epispec.Run


# These only rearrange what a result already holds.
REARRANGING = {
    "by_matignon",
    "conserved",
    "is_general",
    "moves",
    "next_to",
    "quantiles",
    "ranked",
}
REARRANGING |= {"settling", "share_died_out", "small_minor", "table_of", "values_of"}
# These name a symbol or a kind.
NAMING = {"entry_of_k", "is_arithmetic", "starred", "stars_for", "unused_letter"}
# These rewrite a formula as an equal one that is easier to read.
REWRITING = {"abbreviated", "atoms", "change_of", "exactly", "over", "sign", "simplified"}
WORKERS = ("algebra", "analysis", "dynamics", "engines", "proving", "simulation", "structure", "studies")


def imported_from_workers(module):
    """Inside its functions too."""
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.ImportFrom) and node.module.removeprefix("epispec.").startswith(WORKERS):
            source = importlib.import_module(node.module)
            yield from ((each.name, getattr(source, each.name)) for each in node.names)


@pytest.mark.parametrize("package", ["results", "charts", "render", "report"])
def test_a_view_imports_no_analysis_to_run(package):
    imported = {
        name
        for module in modules(f"epispec.views.{package}")
        for name, member in imported_from_workers(module)
        if inspect.ismodule(member) or inspect.isroutine(inspect.unwrap(member))
    }
    assert imported <= REARRANGING | NAMING | REWRITING


@pytest.mark.parametrize(("shown", "own"), [("simulate(1)", ()), ("r0()", ("epispec.analysis.r0",))])
def test_showing_a_result_loads_no_plots_and_no_other_analysis(shown, own):
    program = f"import epispec, sys; str(epispec.load('sir').{shown}); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    others = ("matplotlib", "epispec.analysis.", "epispec.studies.")
    assert [
        name for name in loaded.stdout.split() if name.startswith(others) and not name.startswith(own)
    ] == []
