import numpy as np
import pytest

import epispec
from epispec.diagnostics import Notice
from tests.support import SIR

# Cases and spending are steady, so in 10 days they come to the worked table in test_ranking.py.
PROGRAMMES = epispec.parse("""\
compartments: C
parameters:
  risk = 20
  price = 0
flows: -> C at risk
variant D: set price = 200, risk = 8
variant A: set price = 50, risk = 15
variant B: set price = 150, risk = 13
variant C: set price = 180, risk = 14
variant E: set price = 500, risk = 7
""")
MEASURES = epispec.parse(
    SIR
    + """\
variant masks: set beta = beta / 2
variant vaccine:
  population N: V
  parameters: nu = 0.01
  flows: S -> V at nu as doses
"""
)


def test_a_worked_table_with_an_extendedly_dominated_strategy():
    found = PROGRAMMES.compare(cost="integral(price)", harm="final(C)", until=10)
    assert found.to_json() == {
        "variant": ["base", "D", "A", "B", "C", "E"],
        "integral(price)": pytest.approx([0, 2000, 500, 1500, 1800, 5000]),
        "final(C)": pytest.approx([200, 80, 150, 130, 140, 70]),
        "averted": pytest.approx([0, 120, 50, 70, 60, 130]),
        "icer": [None, pytest.approx(1500 / 70), pytest.approx(10), None, None, pytest.approx(300)],
        "dominated": [False, False, False, True, True, False],
        "dominance": [None, None, None, "extended", "strong", None],
    }
    assert "extendedly dominated by A and D" in str(found)
    [frontier] = [line for line in found.plot().axes[0].lines if line.get_label() == "efficient frontier"]
    assert frontier.get_xydata() == pytest.approx(np.array([[0, 0], [50, 500], [120, 2000], [130, 5000]]))


def test_a_state_that_a_version_lacks_reads_as_zero():
    found = MEASURES.set(beta=0).compare(
        "vaccine, masks+vaccine", ["final(doses)", "integral(new(doses))"], until=30
    )
    for column in found.values.values():
        assert column == pytest.approx(np.array([0, 1, 1]) * 990 * (1 - np.exp(-0.3)))


def test_a_parameter_that_a_version_lacks_is_not_guessed():
    with pytest.warns(Notice, match="W510.*for base, unknown name 'nu'"):
        assert np.isnan(MEASURES.compare("vaccine", "final(nu)", until=1)["final(nu)"][0])
    with pytest.raises(epispec.SpecError, match="no value for base"):
        MEASURES.compare("vaccine", cost="integral(nu * S)", harm="final(cases)", until=1)


def test_variants_build_on_settings():
    assert MEASURES.compare("masks", "R0", settings=["beta=1"])["R0"] == pytest.approx([4, 2])
    found = MEASURES.compare(None, "final(V)", until=1, settings=["beta=0, nu=1"])
    assert found["final(V)"] == pytest.approx([0, 0, 990 * (1 - np.exp(-1))])


def test_a_variant_can_be_the_base_and_harm_needs_no_cost():
    found = PROGRAMMES.variant("A").compare(["E"], harm="final(C)", until=1)
    assert (found.variants, found["averted"]) == (("A", "E"), pytest.approx([0, 8]))


@pytest.mark.parametrize(
    ("model", "options", "code"),
    [
        (epispec.parse(SIR), {"of": "R0"}, "E530"),
        (MEASURES, {}, "E531"),
        (MEASURES, {"cost": "R0"}, "E531"),
        (MEASURES, {"of": "final(dose)", "until": 1}, "E014"),
        (MEASURES, {"of": "R0", "settings": ["mu=1"]}, "E014"),
        (MEASURES, {"of": "peak(I)"}, "E512"),
    ],
)
def test_refusals(model, options, code):
    with pytest.raises(epispec.SpecError, match=code):
        model.compare(**options)


def test_a_variant_that_a_q_cannot_handle_leaves_only_its_own_cell_empty():
    sis = "population N:\n  S = 990\n  I = 10\nflows:\n  S -> I at 0.5 * I / N\n  I -> S at 0.25\n"
    model = epispec.parse(sis + "variant shaken:\n  noise: S -> I at 0.0001 * I\n")
    with pytest.warns(Notice) as met:
        found = model.compare(of=["endemic(I)", "R0"])
    assert found["endemic(I)"] == pytest.approx([500, np.nan], nan_ok=True)
    assert found["R0"] == pytest.approx([2, 2])
    assert any("for shaken, the search for equilibria can't handle noise" in str(one.message) for one in met)
