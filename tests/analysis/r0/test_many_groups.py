"""Past 32 levels a matrix is taken as numbers, and the terms of a sum are regrouped."""

import numpy as np
import pytest

import epispec

SPEC = """\
index a = 1..33
population N[a]:
  S[a] = 100 * a
  I[a]
  R[a]
parameters:
  C[i, j] = i / (1 + abs(i - j)) / 100 for i in a for j in a
  beta = 0.4
  gamma = 0.2
flows:
  S[a] -> I[a] at sum(beta * C[a, b] * I[b] / N[b] for b in a)
  I -> R at gamma
"""


def test_the_last_of_many_ages_may_hold_next_to_no_susceptibles():
    spec = """\
index a = 1..40
population N[a]:
  S[a] = 1000
  V[a]
  I[a]
flows:
  -> S[1] at 100
  S[a] -> S[a + 1] at 0.01
  V[a] -> V[a + 1] at 0.01
  N -> at 0.001
  S -> V at 0.5
  S -> I at 0.001 * sum(I[b] for b in a)
  I -> at 0.2
"""
    assert epispec.parse(spec).r0().value == pytest.approx(0.001 * 100 / 0.501 / 0.201, rel=1e-12)


def test_r0_and_its_indices_are_those_of_the_matrix():
    i, j = np.mgrid[1:34, 1:34]
    matrix = 2 * i / (1 + abs(i - j)) / 100 * i / j
    (roots, right), (others, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    r0, v, w = roots.real.max(), right[:, roots.real.argmax()].real, left[:, others.real.argmax()].real
    found = epispec.parse(SPEC).sensitivity()
    assert found.r0 == pytest.approx(r0, rel=1e-12)
    indices = [found.elasticities[name] for name in ("beta", "gamma", "C[30,28]")]
    assert indices == pytest.approx([1, -1, w[29] * matrix[29, 27] * v[27] / (r0 * w @ v)], rel=1e-9)
