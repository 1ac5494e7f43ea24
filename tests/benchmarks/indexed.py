"""Indexed models for the benchmark of R0, each at any number of groups, with R0 by NumPy alone."""

from typing import NamedTuple

import numpy as np


class Indexed(NamedTuple):
    """`matrix` is the content of matrix.csv. `transmission` is the parameter to calibrate."""

    spec: str
    matrix: np.ndarray
    r0: float
    transmission: str = "beta"

    def written(self, folder, more=""):
        np.savetxt(folder / "matrix.csv", self.matrix, delimiter=",")
        (folder / "model.epi").write_text(self.spec + more, encoding="utf-8")
        return folder / "model.epi"


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def _matrix(size):
    return np.random.default_rng(size).uniform(0.1, 1, (size, size)) / size


def by_formula(size):
    spec = f"""\
index a = 1..{size}
population N[a]:
  S[a] = 1000
  E[a]
  I[a] = 1
  R[a]
parameters:
  C[i, j] = (2 if i == j else 1) / {size} for i in a for j in a
  beta = 0.4
  sigma = 0.3
  gamma = 0.2
  mu = 0.001
force: lambda[a] = beta * sum(C[a, b] * I[b] / N[b] for b in a)
flows:
  -> S[a] at mu * N[a]
  N -> at mu
  S -> E at lambda
  E -> I at sigma
  I -> R at gamma
"""
    return Indexed(spec, np.zeros(1), 0.4 * (size + 1) / size * 0.3 / 0.301 / 0.201)


def ageing(size):
    spec = f"""\
index a = 1..{size}
population N[a]:
  S[a] = 1000
  V[a]
  I[a] = 1
  R[a]
parameters:
  C[a, a] = table("matrix.csv")
  beta = 1.6
  gamma = 0.2
  mu = 0.001
  nu = 0.002
  older = {size / 1000}
force: lambda[a] = beta * sum(C[a, b] * I[b] / N[b] for b in a)
flows:
  -> S[1] at {size}
  N[a] -> N[a + 1] at older
  N -> at mu
  S -> V at nu
  S -> I at lambda
  I -> R at gamma
"""
    same = np.eye(size)
    leaving = size / 1000 * (np.diag(np.arange(size) < size - 1) - np.eye(size, k=-1)) + 0.001 * same
    people, susceptible = (np.linalg.solve(leaving + nu * same, size * same[0]) for nu in (0, 0.002))
    new = 1.6 * susceptible[:, None] * _matrix(size) / people
    return Indexed(spec, _matrix(size), radius(new @ np.linalg.inv(leaving + 0.2 * same)))


def vectors(size):
    spec = f"""\
index p = 1..{size}
population H[p]:
  S[p] = 1000 + 10 * p
  I[p]
population M[p]:
  U[p] = 5000
  W[p]
parameters:
  P[p, p] = table("matrix.csv")
  bite = 0.3
  gamma = 0.1
  delta = 0.12
flows:
  S -> I at bite * sum(P[p, q] * W[q] / H[q] for q in p)
  I -> S at gamma
  -> U[p] at delta * M[p]
  U -> W at bite * sum(P[q, p] * I[q] for q in p) / H[p]
  M -> at delta
"""
    hosts, visits = 1000.0 + 10 * np.arange(1, size + 1), _matrix(size)
    to_hosts, to_vectors = 0.3 * hosts[:, None] * visits / hosts / 0.12, 0.3 * 5000 * visits.T / 0.1
    return Indexed(spec, visits, radius(to_hosts @ (to_vectors / hosts[:, None])) ** 0.5, "bite")


def travel(size):
    trips = "".join(f"  {x}[p] -> {x}[q] at speed * M[p, q] for q in p\n" for x in "SEIR")
    spec = f"""\
index p = 1..{size}
population N[p]:
  S[p] = 1000
  E[p]
  I[p]
  R[p]
parameters:
  M[p, p] = table("matrix.csv")
  speed = 0.05
  beta = 0.0004
flows:
  S -> E at beta * I
  E -> I at 0.25
  I -> R at 0.2
{trips}"""
    same, rates = np.eye(size), 0.05 * _matrix(size)
    leaving = np.diag(rates.sum(axis=1)) - rates.T
    people = np.linalg.solve(np.vstack([leaving[1:], np.ones(size)]), 1000 * size * same[-1])
    latent, infectious = (np.linalg.inv(leaving + rate * same) for rate in (0.25, 0.2))
    return Indexed(spec, _matrix(size), radius(0.0004 * people[:, None] * infectious @ (0.25 * latent)))


MODELS = {
    "SEIR by age, contacts as a formula": by_formula,
    "Ageing and vaccination, contacts as a table": ageing,
    "Hosts and vectors in patches": vectors,
    "SEIR with travel between all patches": travel,
}
