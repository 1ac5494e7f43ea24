"""Large indexed models keep their matrices as arrays. They must give what the written-out model gives."""

import pickle
import re
import warnings

import numpy as np
import pytest

import epispec
from epispec.analysis.r0 import formulas, matrices, on_arrays
from epispec.analysis.r0.batch import r0_many
from epispec.dynamics import exit_rates
from epispec.system import expand
from epispec.system.condensed import Condensed, condensed
from epispec.views.results import r0_forms, r0_working
from tests.analysis.r0 import indexed_models
from tests.benchmarks.indexed import MODELS

pytestmark = pytest.mark.filterwarnings("ignore::epispec.Notice")

SIR = """\
index a = 1..4
population N[a]:
  S[a] = 100 * a
  I[a] = 1
  R[a]
parameters:
  C[a, a] = [[3, 1, 0, 2], [1, 4, 1, 1], [2, 1, 5, 1], [1, 0, 2, 3]]
  beta = 0.1
  gamma = 0.2
force: lambda[a] = beta * sum(C[a, b] * I[b] / N[b] for b in a)
flows:
  S -> I at lambda
  I -> R at gamma
"""


@pytest.fixture
def both(monkeypatch):
    """Work on a small model, first as if it were large and then written out. Neither has formulas."""
    for module, limit in [
        (matrices, "MOST_INFECTED"),
        (formulas, "MOST_INFECTED"),
        (exit_rates, "_MOST_COMPARTMENTS"),
        (r0_forms, "_LARGEST_K"),
        (r0_working, "_MOST_ENTRIES"),
        (r0_working, "_MOST_ROWS"),
    ]:
        monkeypatch.setattr(module, limit, 0)

    def each_way(work):
        for fewest in (0, 10**9):
            monkeypatch.setattr(on_arrays, "FEWEST_COMPARTMENTS", fewest)
            yield work()

    return each_way


@pytest.fixture
def never_written_out(monkeypatch):
    monkeypatch.setattr(expand, "_check_size", lambda _: pytest.fail("the model was written out"))


def kept_arrays(threshold):
    return isinstance(threshold.working.generation.system, Condensed)


def assert_same(one, other):
    if isinstance(other, dict):
        assert one.keys() == other.keys()
        for key in other:
            assert_same(one[key], other[key])
    elif other and isinstance(other, float | list) and np.asarray(other).dtype == float:
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-11)
    else:
        assert one == (pytest.approx(0, abs=1e-11) if other == 0.0 else other)


def spec_of(kind, seed):
    return kind(np.random.default_rng(seed), 9 if kind is indexed_models.travel else 4)


def outcome(spec):
    """All that a user is told."""
    with warnings.catch_warnings(record=True) as notices:
        warnings.simplefilter("always")
        try:
            model = epispec.parse(spec)
            threshold = model.r0()
            told = {"r0": threshold.to_json(), "text": str(threshold)}
            told["indices"] = (indices := model.sensitivity()).to_json()
            kept = kept_arrays(threshold), kept_arrays(indices.working.threshold)
        except epispec.SpecError as refusal:
            told, kept = {"refusal": str(refusal)}, (False, False)
    return kept, told | {"notices": [str(notice.message) for notice in notices]}


CASES = [(kind, 0) for kind in indexed_models.KINDS]
CASES += [(indexed_models.ages, seed) for seed in range(1, 16)] + [(indexed_models.travel, 1)]


@pytest.mark.parametrize(("kind", "seed"), CASES)
def test_random_models_are_told_of_in_the_same_words_and_numbers(both, kind, seed):
    (kept, on_them), (also_kept, written) = both(lambda: outcome(spec_of(kind, seed)))
    assert kept == (True, True) and also_kept == (False, False)
    assert_same(on_them, written)


@pytest.mark.parametrize(
    ("old", "new", "kept"),
    [
        ("beta *", "beta * (1 if t < 30 else 0.5) *", (True, True)),
        ("I -> R at gamma", "I -> R at gamma\nevents:\n  at 30: set beta = 0.01", (True, True)),
        ("I -> R at gamma", "I -> R total min(5, gamma * I)", (True, True)),
        ("I -> R at gamma", "I -> R at gamma\ndfe: S[a] = 50", (True, True)),
        (
            "force: lambda[a] = beta * sum(C[a, b]",
            "define: D[i, j] = C[i, j] + exp(-t) * C[j, i] for i in a for j in a\n"
            "force: lambda[a] = beta * sum(D[a, b]",
            (True, True),
        ),
        (
            "C[a, a] = [[3, 1, 0, 2], [1, 4, 1, 1], [2, 1, 5, 1], [1, 0, 2, 3]]",
            "C[i, j] = gamma * i if abs(i - j) > 1 else 2 for i in a for j in a",
            (True, True),
        ),
        ("beta = 0.1", "beta = 0.001", (True, True)),  # Rt at the start is asked for
        ("gamma = 0.2", "gamma = 0.2\n  k = 3\n  C[1, 1] = max(k, 3)", (True, False)),  # a corner
        ("beta *", "beta * (1 + 0.2 * cos(t)) *", (False, False)),
        ("at lambda", "at min(1, lambda)", (True, True)),
        ("at lambda", "at max(0, lambda)", (False, False)),
        ("at lambda", "at sqrt(lambda)", (False, False)),
        ("at lambda", "at lambda + 0.01", (False, False)),
        ("at lambda", "at lambda * I / (I + R)", (False, False)),
        ("C[a, b] *", "C[a, b] * (0 if a == b else 1) *", (True, True)),
        (
            "C[a, b] *",
            "(a if abs(a - b) <= 10 * beta + 0.5 else 0) *",
            (True, True),
        ),  # values decide the band
        (
            "for b in a)",
            "for b in a if b < a or a == 1)",
            (True, True),
        ),  # only the first level keeps it going
        ("for b in a)", "for b in a if b != a and b > 1)", (True, True)),
        ("C[a, b] *", "(C[a, b] if t > 20 else C[b, a] / a) *", (True, True)),
        ("C[a, b] *", "((0.3 if a == b else 0) + a * N[b] / sum(N)) *", (True, True)),
        ("I -> R at gamma", "I -> R at gamma\nevents:\n  at 30: set C = C / 2", (True, True)),
        ("[3, 1, 0, 2]", "[3, -1, 0, 2]", (False, False)),
        ("gamma = 0.2", "gamma = 0", (False, False)),
        ("beta = 0.1", "beta", (False, False)),
        ("S[a] = 100 * a\n  I[a] = 1", "S[a]\n  I[a]", (False, False)),
        ("I -> R at gamma", "I -> R at gamma\n  N -> at 0.01\n  -> S[a] at 0.02 * N[a]", (False, False)),
        (
            "I -> R at gamma",
            "I -> R at gamma\n  -> S[a] at 5 * a\n  N[a] -> at sum(C[a, b] * N[b] for b in a) / 1e5",
            (False, False),
        ),
    ],
)
def test_what_is_not_plain_is_written_out(both, old, new, kept):
    assert old in SIR
    spec = SIR.replace(old, new)
    (found, on_them), (_, written) = both(lambda: outcome(spec))
    assert found == kept
    assert_same(on_them, written)


@pytest.mark.parametrize(
    ("more", "kept", "has_moves"),
    [
        ("-> S[1] at 5\n  N -> at 0.01", True, True),
        ("-> S[p] at 0.01 * N[p]\n  N -> at 0.01", True, True),
        ("R[2] -> S[2] at 0.1", True, False),  # those who start in R[3] go back to S[2] and S[3]
        ("\ndfe: S[2] = 700", False, True),
    ],
)
def test_travel_stays_an_array_only_if_the_patches_are_alike(both, more, kept, has_moves):
    trips = "".join(f"  {x}[p] -> {x}[q] at k / (p + q * q) for q in p\n" for x in "SIR")
    spec = f"""index p = 1..9
population N[p]:
  S[p] = 100 * p
  I[p]
  R[p] = 30
parameters:
  k = 0.1
  C[i, j] = i / (i + j) / 1e4 for i in p for j in p
flows:
  S -> I at sum(C[p, q] * I[q] for q in p)
  I -> R at 0.2
{trips}  {more}
"""
    (found, on_them), (_, written) = both(lambda: outcome(spec))
    assert found[0] == kept and bool(condensed(epispec.parse(spec)._system).moves) == has_moves
    assert_same(on_them, written)


@pytest.mark.parametrize(
    ("kind", "seed", "names"),
    [
        (indexed_models.ages, 4, ["beta", "C[2,3]"]),
        (indexed_models.ageing, 1, ["nu", "S[2]"]),
        (indexed_models.vectors, 0, ["P", "P[1,2]"]),
        (indexed_models.travel, 0, ["M[1,2]", "M[3,4]", "speed"]),
    ],
)
def test_rows_of_values_have_the_same_r0(both, kind, seed, names):
    batch = {name: np.roll([0.0, 0.01, 0.3, 2.0], place) for place, name in enumerate(names)}
    on_them, written = both(lambda: r0_many(epispec.parse(spec_of(kind, seed))._system, batch))
    assert np.isfinite(written).all()
    np.testing.assert_allclose(on_them, written, rtol=1e-10)


@pytest.mark.parametrize("lines", ["C so R0 = 2", "C[2, 2] so R0 = 9", "gamma so R0 = 2", "gamma so R0 = -1"])
def test_calibration_comes_to_the_same(both, lines):
    (_, on_them), (_, written) = both(lambda: outcome(f"{SIR}calibrate {lines}\n"))
    assert_same(on_them, written)
    assert "refusal" in written if "-1" in lines else written["r0"]["r0"] == pytest.approx(float(lines[-1]))


@pytest.mark.parametrize("name", ["beta", "C", "C[2,2]", "C[1,2]", "S[2]"])
def test_so_does_a_critical_value(both, name):
    found = both(lambda: epispec.parse(SIR).threshold(name, target=5))
    assert_same(*(critical.to_json() | {"text": str(critical)} for critical in found))


@pytest.mark.parametrize("build", MODELS.values())
def test_large_models_are_not_written_out(never_written_out, tmp_path, build):
    model = build(31)
    found = epispec.load(model.written(tmp_path)).sensitivity()
    assert found.r0 == pytest.approx(model.r0, rel=1e-11)
    assert found.elasticities[model.transmission] == pytest.approx(1, rel=1e-9)
    assert re.match("R0 = .* is most sensitive", str(found))


def test_nor_for_calibration_a_sweep_or_a_critical_value(never_written_out, tmp_path):
    model = MODELS["SEIR by age, contacts as a formula"](31)
    calibrated = epispec.load(model.written(tmp_path, "calibrate beta so R0 = 3\n"))
    assert calibrated.r0().F.max() == pytest.approx(0.4 * 3 / model.r0 * 2 / 31, rel=1e-12)
    sweep = epispec.load(model.written(tmp_path)).sweep({"beta": [0.2, 0.8]}, of="R0")
    assert sweep["R0"] == pytest.approx([model.r0 / 2, model.r0 * 2], rel=1e-12)
    assert calibrated.threshold("beta").critical == pytest.approx(0.4 / model.r0, rel=1e-12)


def test_formulas_of_f_are_written_out_when_asked_for(tmp_path):
    threshold = epispec.load(MODELS["SEIR with travel between all patches"](31).written(tmp_path)).r0()
    assert kept_arrays(threshold) and threshold.formula is None
    assert str(threshold.V_formula[1, 2]) == "-M[3,2]*speed"


def test_the_entries_of_a_matrix_have_the_indices_of_its_eigenvectors(never_written_out):
    i, j = np.mgrid[1:42, 1:42]
    spec = SIR.replace("1..4", "1..41")
    spec = re.sub(r"C\[a, a\] = .*", "C[i, j] = i / (1 + abs(i - j)) / 100 for i in a for j in a", spec)
    matrix = 0.1 * i / (1 + abs(i - j)) / 100 * (100 * i + 1) / (100 * j + 1)
    (roots, right), (others, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    top, v, w = roots.real.max(), right[:, roots.real.argmax()].real, left[:, others.real.argmax()].real
    found = epispec.parse(spec).sensitivity()
    indices = [[found.elasticities[f"C[{a},{b}]"] for b in range(1, 42)] for a in range(1, 42)]
    np.testing.assert_allclose(indices, np.outer(w, v) * matrix / (top * w @ v), rtol=1e-7, atol=2e-11)
    threshold = pickle.loads(pickle.dumps(found.working.threshold))
    np.testing.assert_allclose(threshold.F, matrix, rtol=1e-12)
    np.testing.assert_allclose(threshold.V, 0.2 * np.eye(41))
    assert str(threshold).startswith(f"R0 = {top / 0.2:.6g}: below 1")


def test_a_banded_formula_is_not_written_out(never_written_out):
    """With a, b and c on its three diagonals, a matrix has the radius b + 2 sqrt(a c) cos(pi / (n + 1))."""
    spec = re.sub(r"C\[a, a\] = .*", "k = 1.1", SIR.replace("1..4", "1..101"))
    spec += (
        "define: C[i, j] = (3 if i == j else k if i < j else 1) * (abs(i - j) <= 1) for i in a for j in a\n"
    )
    beside = 2 * 1.1**0.5 * np.cos(np.pi / 102)
    found = epispec.parse(spec).sensitivity()
    assert found.r0 == pytest.approx(0.5 * (3 + beside), rel=1e-10)
    assert found.elasticities["k"] == pytest.approx(beside / 2 / (3 + beside), rel=1e-8)


def test_nor_is_a_model_whose_calibrated_rate_allows_no_r0_at_zero(never_written_out):
    spec = re.sub(
        r"C\[a, a\] = .*", "C[i, j] = i / 41 + (i == j) for i in a for j in a", SIR.replace("1..4", "1..41")
    )
    assert epispec.parse(spec + "calibrate gamma so R0 = 3\n").r0().V[0, 0] == pytest.approx(0.1 * 22 / 3)


def test_births_that_are_shared_among_the_levels_keep_the_total(both):
    """Each level holds 1000 f, so K is 1000 f w C / (gamma + mu), and a larger f[k] is a larger level k."""
    spec = """index a = 1..3
population N[a]:
  S[a] = 1000 * f
  V[a]
  I[a]
parameters:
  f[a] = [0.1, 0.3, 0.6]
  C[a, a] = [[3, 1, 0.5], [2, 4, 1], [2, 1, 5]]
  mu = 0.01
flows:
  -> S[a] at mu * f * sum(N)
  N -> at mu
  S -> V at 0.03
  S -> I at sum(C[a, b] * I[b] for b in a) / 1000
  I -> S at 0.19
"""
    matrix = np.array([[0.1], [0.3], [0.6]]) * [[3, 1, 0.5], [2, 4, 1], [2, 1, 5]] / 4 / 0.2
    roots, right = np.linalg.eig(matrix)
    top = roots.real.argmax()
    for found in both(lambda: epispec.parse(spec).sensitivity()):
        assert found.r0 == pytest.approx(roots[top], rel=1e-13)
        indices = [found.elasticities[f"f[{level}]"] for level in (1, 2, 3)]
        np.testing.assert_allclose(indices, right[:, top] * np.linalg.inv(right)[top], rtol=1e-9)


@pytest.mark.parametrize(
    ("ban", "stages"), [("1", " in 2 stages"), ("exp(-t / k) * (k if t < 9 else 0)", "")]
)
def test_travel_in_stages_or_under_a_ban_stays_an_array(both, ban, stages):
    spec = f"""index p = 1..13
population N[p]:
  S[p] = 100 * p
  I[p]
parameters: k = 0.1
define: ban = {ban}
flows:
  S -> I at I / 1000
  I -> S at 0.2{stages}
  N[p] -> N[q] at ban * k / (p + q * q) for q in p
"""
    (found, on_them), (_, written) = both(lambda: outcome(spec))
    assert found == (True, True)
    assert_same(on_them, written)


def test_proportionate_mixing_is_not_written_out(never_written_out):
    """R0 is the mean square of the activity over its mean, times beta / gamma."""
    spec = """index a = 1..101
population N[a]:
  S[a] = 100
  I[a]
parameters: beta = 0.01
flows:
  S -> I at beta * a * sum(b * I[b] for b in a) / sum(b * N[b] for b in a)
  I -> S at 0.2
"""
    assert epispec.parse(spec).sensitivity().r0 == pytest.approx(0.05 * 203 / 3, rel=1e-12)
