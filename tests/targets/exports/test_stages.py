"""A staged, stratified model in each program. They print the stages too, so columns are matched by name."""

import numpy as np
import pytest

import epispec
from tests.support import SIR
from tests.targets.exports import runners

SPEC = (
    SIR.replace("I -> R at gamma", "I -> R share 0.9, at gamma in 3 stages")
    + "events: at 7: set I = I / 2\nindex age = child, adult\n"
    + "stratify N by age shares [0.3, 0.7] mixing [[1.5, 0.5], [0.2, 0.8]]\n"
    + "flows: N[age] -> N[age + 1] at 0.01\n"
)


@pytest.mark.parametrize("target", runners.PROGRAMS)
def test_a_program_gives_the_same_run(target, tmp_path):
    runners.require(target)
    model = epispec.parse(SPEC)
    model.compile(target, tmp_path / f"staged{runners.SUFFIXES[target]}")
    printed, error = runners.run_all(target, tmp_path, {"staged": ["--until", "20", "--step", "10"]})[
        "staged"
    ]
    got, run = runners.columns(printed), model.simulate(until=20, step=10)
    assert not error
    for column in run.columns:
        np.testing.assert_allclose(got[column], run[column], rtol=1e-5, atol=1e-9, err_msg=column)
