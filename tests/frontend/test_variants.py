import pytest

import epispec
from tests.support import SIR, codes, diagnostics

MALARIA = """
population N_h:
  S = 10000 - I
  I = 10
population N_v:
  S_v = 20000
  I_v
parameters:
  mu = 1/60 per year
  Lambda = 10000 * mu
  a = 0.3 in 0.1..0.5
  D = 8 weeks
  mu_v = 0.1
force malaria:
  lambda_h = a * I_v / N_h
  lambda_v = a * I / N_h
flows:
  -> S at Lambda
  S -> I at lambda_h as cases
  I -> S at 1 / D
  N_h -> at mu
  I -> at 0.01
  -> S_v at 2000
  S_v -> I_v at lambda_v
  N_v -> at mu_v
variant nets: set a = 0.15
variant half: set a = a / 2
variant immunity of nets:
  population N_h:
    R "immune"
  parameters:
    omega = 1 per year
  remove I -> S
  flows:
    I -> R at 1 / D
    R -> S at omega
"""


def values(model):
    return model.check().parameters


def flows(model):
    return sorted((a, b, rate) for a, b, rate in model.graph.edges(data="rate"))


def changed(statements):
    return epispec.parse(f"{MALARIA}variant v:\n" + "".join(f"  {line}\n" for line in statements)).variant(
        "v"
    )


def test_a_variant_adds_removes_and_inherits():
    model = epispec.parse(MALARIA).variant("immunity")
    assert values(model)["a"] == 0.15
    assert {("R", "(out)", "mu"), ("I", "R", "1/D")} <= set(flows(model))
    assert not model.graph.has_edge("I", "S")


def test_variants_apply_in_order_and_once():
    model = epispec.parse(MALARIA)
    assert values(model.variant("nets+half"))["a"] == 0.075
    assert values(model.variant("half+nets"))["a"] == 0.15
    assert values(model.variant("nets+half+immunity"))["a"] == 0.075
    assert values(model.set(a=1).variant("half"))["a"] == 0.5
    assert values(model)["a"] == 0.3


@pytest.mark.parametrize(
    ("given", "days"), [(2, 14), ("2", 14), ("4 / 2", 14), ("3 days", 3), ("D / 2", 28), ("a", 0.3)]
)
def test_a_number_is_in_the_declared_unit_and_a_formula_in_the_models(given, days):
    assert values(epispec.parse(MALARIA).set(D=given))["D"] == days
    assert values(changed([f"set D = {given}"]))["D"] == days


def test_a_derived_value_follows_until_it_is_set():
    model = epispec.parse(MALARIA)
    assert values(model.set(mu=365))["Lambda"] == 10000
    assert values(model.set(Lambda=5).set(mu=365))["Lambda"] == 5
    assert values(model.set(Lambda="Lambda * 2").set(mu=365))["Lambda"] == 20000
    assert model.set(I=4000).simulate(until=1)["S"][0] == 6000


def test_a_force_can_be_set_from_its_earlier_self():
    equations = changed(["set lambda_v = lambda_v / 2"]).to_json()
    assert equations["compartments"] == ["S", "I", "S_v", "I_v"]
    rate = changed(["set lambda_v = lambda_v / 2"]).equations()["I_v"]
    assert float(rate.subs({"a": 1, "I": 1, "S": 1, "S_v": 8, "I_v": 0})) == 2


def test_removing_one_of_several_lines_needs_its_rate():
    with pytest.raises(epispec.SpecError, match=r"'remove I -> at mu'.*'remove I -> at 0.01'"):
        changed(["remove I ->"])
    left = flows(changed(["remove I -> at mu"]))
    assert [rate for a, b, rate in left if (a, b) == ("I", "(out)")] == ["0.01"]
    assert ("S", "(out)", "mu") in left


def test_a_removed_compartment_reads_as_zero():
    model = changed(["remove I_v"])
    assert model.equations()["I"].subs("I", 0) == 0
    assert model.check().compartments == ["S", "I", "S_v"]


def test_a_removed_name_can_be_declared_afresh():
    model = changed(["remove I_v", "population N_v: I_v = 3", "flows: S_v -> I_v at a"])
    assert [rate for a, b, rate in flows(model) if b == "I_v"] == ["a"]


def test_without_drops_all_that_only_the_disease_needs():
    model = changed(["without malaria"])
    assert model.check().compartments == ["S"]
    assert list(values(model)) == ["mu", "Lambda"]
    assert model.simulate(until=1).columns == ["S"]


def test_setting_a_dropped_name_only_warns():
    assert [d.code for d in changed(["without malaria", "set a = 1, I = 2"]).check().diagnostics] == [
        "W110"
    ] * 2
    with pytest.warns(epispec.Notice, match="dropped a"):
        changed(["without malaria"]).set(a=2)


@pytest.mark.parametrize(
    ("lines", "code", "words"),
    [
        ("variant v: set gama = 1", "E014", "gamma"),
        ("variant v: set N = 1", "E023", "S, I or R"),
        ("variant v: remove R -> S", "E024", "diagram"),
        ("variant v: remove beta", "E023", "set beta = 0"),
        ("variant v: without flu", "E026", "force flu:"),
        ("variant v of w: set beta = 1", "E043", "v"),
        ("variant v of v: set beta = 1", "E028", "of"),
        ("variant v: parameters: beta = 1", "E020", "set beta"),
        ("variant v: set beta = 1\nvariant v: set beta = 2", "E020", "rename"),
        ("parameters: D = 4 days\nvariant v: set beta = D, D = 2 per day", "E017", "days"),
    ],
)
def test_check_finds_errors_in_variants(lines, code, words):
    (error,) = diagnostics(SIR + lines)
    assert error.code == code
    assert words in error.hint


@pytest.mark.parametrize("given", [float("nan"), float("inf"), None, "", "1 +", [1, 2], 10**400])
def test_a_bad_value_is_refused(given):
    with pytest.raises(epispec.SpecError):
        epispec.parse(SIR).set(beta=given)


def test_extends_a_file_beside_it_or_a_bundled_spec(tmp_path):
    (tmp_path / "base").mkdir()
    (tmp_path / "base" / "m.epi").write_text(MALARIA)
    (tmp_path / "a.epi").write_text('extends "base/m.epi" with half\nset D = 1\n')
    (tmp_path / "b.epi").write_text('extends "sir"\nset beta = 7\n')
    model = epispec.load(tmp_path / "a.epi")
    assert (values(model)["a"], values(model)["D"]) == (0.15, 7)
    assert "R" in model.variant("immunity").check().compartments
    assert values(epispec.load(tmp_path / "b.epi"))["beta"] == 7


def test_a_written_reference_restores_the_version(tmp_path):
    (tmp_path / "m.epi").write_text(MALARIA)
    model = epispec.load(tmp_path / "m.epi").variant("immunity").set(D=3, a="a * 3")
    (tmp_path / "n.epi").write_text(f"extends {model._version.reference(tmp_path)}\n")
    assert not model.diff(epispec.load(tmp_path / "n.epi"))


def test_a_circle_of_extends_is_an_error(tmp_path):
    (tmp_path / "a.epi").write_text('extends "b.epi"')
    (tmp_path / "b.epi").write_text('extends "a.epi"')
    with pytest.raises(epispec.SpecError, match=r"b.epi:1:9: error\[E028\].*a.epi -> b.epi -> a.epi"):
        epispec.load(tmp_path / "a.epi")


def test_a_parameter_may_use_a_fixed_definition():
    text = SIR.replace("beta = 0.5", "beta = 2 * k") + "define: k = gamma + 0.25"
    assert values(epispec.parse(text).set(gamma=1))["beta"] == 2.5
    assert codes(text) == []


def start(text):
    run = epispec.parse(text).simulate(until=1)
    return [run[name][0] for name in "SIR"]


@pytest.mark.parametrize(
    ("statement", "expected"),
    [
        ("set S = 0.6 * S, R = R + 0.4 * S", [594, 10, 396]),
        ("set S = S - 5, I = I + 5", [985, 15, 0]),
        ("set R = R + S, S = 0", [0, 10, 990]),
        ("set S = I, I = S", [10, 990, 0]),
        ("set I = 100, S = 500 - I", [400, 100, 0]),
        ("set S = S / 2\nset R = S", [495, 10, 495]),
    ],
)
def test_one_set_moves_people_as_an_event_does(statement, expected):
    assert start(SIR.replace("990", "1000 - I") + statement) == pytest.approx(expected)


def test_one_set_swaps_parameters_and_follows_those_that_it_replaces():
    assert values(epispec.parse(SIR + "set beta = gamma, gamma = beta")) == {"beta": 0.25, "gamma": 0.5}
    assert values(epispec.parse(SIR + "set beta = 3 * gamma, gamma = 1")) == {"beta": 3, "gamma": 1}


@pytest.mark.parametrize("first", ["b + c", "c + b"])
def test_one_set_reads_the_old_value_of_every_name_on_a_cycle(first):
    found = values(
        epispec.parse(SIR + f"parameters:\n  a = 1\n  b = 2\n  c = 4\nset a = {first}, b = a, c = b")
    )
    assert [found[name] for name in "abc"] == [6, 1, 2]


@pytest.mark.parametrize(
    ("lines", "code"),
    [
        ("variant v:\nset beta = 0", "E013"),
        ("variant v:\nflows: R -> S at 1", "E013"),
        ("variant v:\n  set beta = 0\nset gamma = 1", "W112"),
        ("variant v:\n  set beta = 0\nremove R", "W112"),
        ("variant v:\n  remove R\n  flows: S -> R at 1", "W110"),
        ("variant v: set gamma = -1", "W105"),
    ],
)
def test_a_variant_that_would_not_do_what_it_says_is_reported(lines, code):
    assert codes(SIR + lines) == [code]


def test_a_mixture_needs_no_lines_of_its_own():
    assert codes(SIR + "variant a: set beta = 1\nvariant b of a:\noutputs: N") == []


def test_check_says_which_variants_it_had_no_time_for(monkeypatch):
    monkeypatch.setattr("epispec.limits.CHECKED_CHARACTERS", 1)
    (warning,) = diagnostics(SIR + "variant a: set beta = 1\nvariant b: set nothing = 1")
    assert (warning.code, "--variant b" in warning.hint) == ("W116", True)


def test_an_event_above_the_parameters_uses_their_units():
    text = "events: at 1: set D = 2\n" + SIR + "parameters: D = 8 weeks\noutputs: D"
    assert epispec.parse(text).simulate(until=2)["D"][-1] == 14


def test_without_drops_an_idle_definition_with_the_parameter_that_it_reads():
    model = changed(["define: spending = a^2", "without malaria"])
    assert list(values(model)) == ["mu", "Lambda"]
