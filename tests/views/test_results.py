"""What results show in a notebook, and the numbers in their tables and JSON."""

import numpy as np
import pytest

import epispec
from epispec.diagnostics import held_notices
from tests.released.probes import result
from tests.support import SIR, run_cli

OPEN = SIR + "flows:\n  -> S at 10\n  N -> at 0.01\n"
SHOWN = "model check equations diff run r0 sensitivity threshold equilibria invasions stability"


@pytest.mark.parametrize("name", SHOWN.split())
def test_a_result_shows_in_a_notebook_and_is_brief_in_a_list(name):
    with held_notices():
        found = result(name)
        assert "<" in found._repr_html_()
    assert len(repr(found)) < 1000


def test_a_chart_shows_in_a_notebook():
    assert epispec.parse(SIR).simulate(5).plot()._repr_png_().startswith(b"\x89PNG")


def test_the_table_of_bands():
    text = "compartments: I = 100\nparameters: g = 0.2 ~ uniform(0.1, 0.3)\nflows: I -> at g\n"
    _, median, low, _, high = str(epispec.parse(text).simulate(2, bands=True, samples=400, seed=1)).split()[
        -5:
    ]
    expected = 100 * np.exp(-2 * np.array([0.2, 0.295, 0.105]))
    assert [float(median), float(low), float(high)] == pytest.approx(expected, rel=0.01)


def test_the_table_of_random_runs_has_a_row_for_each():
    model, options = epispec.parse(SIR), {"stochastic": True, "runs": 4, "seed": 1}
    summary = model.simulate(20, of="final(R)", **options)
    assert list(summary["run"]) == [1, 2, 3, 4]
    assert list(summary["final(R)"]) == list(model.simulate(20, **options)["R"][:, -1])


def test_curves_of_bifurcations_as_csv_and_json(tmp_path):
    (spec := tmp_path / "a.epi").write_text(OPEN)
    ranges, table = ["beta=0.1..1", "gamma=0.1..0.5"], tmp_path / "a.csv"
    run_cli("bifurcation", str(spec), "--vary", ranges[0], "--vary", ranges[1], "-o", str(table))
    assert table.read_text().startswith("curve,kind,beta,gamma\n1,transcritical,")
    (curve,) = epispec.parse(OPEN).bifurcation(ranges).to_json()["curves"]
    for points in (np.array(curve["points"]), np.loadtxt(table, delimiter=",", skiprows=1, usecols=(2, 3))):
        assert points[:, 0] == pytest.approx(points[:, 1] + 0.01)


def test_equations_in_proportions_as_json():
    text = SIR + "flows:\n  -> S at 0.03 * N\n  N -> at 0.01\n  I -> at 0.005\n"
    found = epispec.parse(text).equations(proportions=True).to_json()
    assert found["shares"] == {"s": "S/N", "i": "I/N", "r": "R/N"}
    values = "compartments: N = 2\nparameters:\n s = 0.5\n i = 0.2\n r = 0.3\n beta = 0.5\n gamma = 0.25\n"
    changes = found["equations"] | found["totals"]
    outputs = "".join(f"  of_{name} = {change}\n" for name, change in changes.items())
    run = epispec.parse(f"{values}flows: N -> at 1\noutputs:\n{outputs}").simulate(1)
    growth = 0.03 - 0.01 - 0.005 * 0.2
    expected = [
        0.03 - 0.05 - 0.005 - 0.5 * growth,
        0.05 - 0.053 - 0.2 * growth,
        0.047 - 0.3 * growth,
        2 * growth,
    ]
    assert [run[f"of_{name}"][0] for name in "sirN"] == pytest.approx(expected)
