"""Indexed models of many kinds and any size, with seeded values."""

import numpy as np


def table(random, *shape, low=0.1, high=1.0):
    return random.uniform(low, high, shape).round(4).tolist()


def contacts(random, size):
    """The lines that give C, in one of the ways in which people do."""
    literal, other = (table(random, size, size) for _ in range(2))
    sparse = (np.array(literal) * (random.random((size, size)) < 0.7) + np.eye(size, k=1)).tolist()
    ways = [
        f"C[a, a] = {literal}",
        f"C[a, a] = {sparse}",
        "C[i, j] = (2 if i == j else 1) / 10 for i in a for j in a",
        "width = 2.5\n  C[i, j] = exp(-abs(i - j) / width) for i in a for j in a",
        "own = 1.7\n  C[i, j] = own if i == j else 0.3 for i in a for j in a",
        f"home[a, a] = {literal}\n  work[a, a] = {other}\n  open = 0.6\n"
        "  C[i, j] = home[i, j] + open * work[j, i] for i in a for j in a\n  C[2, 3] = 0.77",
        f"eps = 0.3\n  c[a] = {table(random, size)}\n  C[i, j] = c[i] * ((eps if i == j else 0)"
        " + (1 - eps) * c[j] * initial(N[j]) / sum(c[k] * initial(N[k]) for k in a)) for i in a for j in a",
    ]
    return ways[random.integers(len(ways))]


def force(random):
    ways = [
        "beta * sum(C[a, b] * I[b] / N[b] for b in a)",
        "sum(beta * u[a] * C[b, a] * (I[b] + 0.3 * E[b]) / N[b] for b in a)",
        "beta * sum((C[a, b] * I[b] + u[b] * C[b, a] * E[b]) / N[b] for b in a)",
        "beta * sum(C[a, b] * I[b] for b in a) / sum(C[a, b] * N[b] for b in a)",
        "beta * (sum(C[a, b] * I[b] / N[b] for b in a) + C[a, a] * E[a] / N[a])",
        "1 - exp(-beta * sum(C[a, b] * I[b] / N[b] for b in a))",
        "beta * sum(C[a, k] * sum(C[b, k] * I[b] for b in a) / sum(C[b, k] * N[b] for b in a) for k in a)",
    ]
    return ways[random.integers(len(ways))]


def _by_age(random, size, compartments="", parameters="", flows=""):
    return f"""
index a = 1..{size}
population N[a]:
  S[a] = {table(random, size, low=500, high=2000)}
  E[a]
  I[a] = 1
  R[a]
  {compartments}
parameters:
  {contacts(random, size)}
  beta = {random.uniform(0.005, 0.3):.4f}
  u[a] = {table(random, size)}
  gamma[a] = {table(random, size)}
  sigma = 0.3
  mu = 0.01
  {parameters}
force: lambda[a] = {force(random)}
flows:
  S -> E at lambda
  I -> R at gamma
  {flows}
"""


def ages(random, size):
    return _by_age(random, size, flows="E -> I at sigma\n  -> S[a] at mu * N[a]\n  N -> at mu")


def stages(random, size):
    return _by_age(random, size, flows="E -> I at sigma in 3 stages\n  R -> S at mu")


def ageing(random, size):
    """With vaccination, which the disease-free state follows."""
    flows = """E -> I at sigma
  -> S[1] at births
  N[a] -> N[a + 1] at 0.05
  N -> at mu
  S -> V at nu
  V -> S at 0.02
  V -> E at leak * lambda"""
    parameters = f"births = 900\n  nu[a] = {table(random, size, low=0.01, high=0.05)}\n  leak = 0.2"
    return _by_age(random, size, "V[a]", parameters, flows)


def vectors(random, size):
    return f"""
index p = 1..{size}
population H[p]:
  S[p] = {table(random, size, low=500, high=2000)}
  I[p] = 1
population M[p]:
  U[p] = 1000
  W[p]
parameters:
  P[p, p] = {table(random, size, size)}
  born[p] = {table(random, size, low=100, high=900)}
  bite = 0.03
  gamma = 0.1
  delta = 0.12
flows:
  S -> I at bite * sum(P[p, q] * W[q] / H[q] for q in p)
  I -> S at gamma
  -> U[p] at born[p]
  U -> W at bite * sum(P[q, p] * I[q] for q in p) / H[p]
  M -> at delta
"""


def travel(random, size, groups=3):
    """Ages in patches."""
    rate = ["M[p, q]", "speed * M[p, q]", "go[a] * M[p, q]", "speed * exp(-abs(p - q) / 3)"][
        random.integers(4)
    ]
    trips = "".join(f"  {x}[a, p] -> {x}[a, q] at {rate} for q in p\n" for x in "SEIR")
    turnover = ["", "-> S[a, p] at 10 * p + a\n  N -> at mu", "-> S[a, p] at mu * N[a, p]\n  N -> at mu"]
    return f"""
index a = 1..{groups}
index p = 1..{size}
population N[a, p]:
  S[a, p] = {table(random, groups, size, low=500, high=2000)}
  E[a, p]
  I[a, p] = 1
  R[a, p]
parameters:
  C[a, a] = {table(random, groups, groups)}
  M[p, p] = {table(random, size, size, low=0, high=0.02)}
  beta[p] = {table(random, size, low=1e-5, high=3e-4)}
  go[a] = {table(random, groups)}
  speed = 0.05
  mu = 0.01
flows:
  S -> E at beta[p] * sum(C[a, b] * I[b, p] for b in a)
  E -> I at 0.25
  I -> R at 0.2
{trips}  {turnover[random.integers(3)]}
"""


def two_matrices(random, size, groups=3):
    return f"""
index a = 1..{groups}
index p = 1..{size}
population N[a, p]:
  S[a, p] = {table(random, groups, size, low=500, high=2000)}
  I[a, p] = 1
  R[a, p]
parameters:
  C[a, a] = {table(random, groups, groups)}
  M[p, p] = {table(random, size, size)}
  beta = 0.02
  gamma = 0.2
flows:
  S -> I at beta * sum(sum(C[a, b] * M[p, q] * I[b, q] / N[b, q] for q in p) for b in a)
  I -> R at gamma
"""


def stratified(random, size):
    shares = random.integers(1, 9, size)
    return f"""
population N:
  S = 9990
  E
  I = 10
  R
parameters:
  beta = 0.1
  sigma = 0.3
  gamma = 0.2
flows:
  S -> E at beta * I / N
  E -> I at sigma
  I -> R at gamma
index a = 1..{size}
parameters: C[a, a] = {table(random, size, size)}
stratify N by a shares [{", ".join(f"{x} / {shares.sum()}" for x in shares)}] mixing C
set gamma[a] = {table(random, size)}
"""


def two_diseases(random, size):
    return f"""
index a = 1..{size}
population N[a]:
  S[a] = {table(random, size, low=500, high=2000)}
  I[a] = 1
  J[a] = 1
  B[a]
parameters:
  {contacts(random, size)}
  beta = {random.uniform(0.005, 0.3):.4f}
  kappa = 0.05
  gamma = 0.2
  delta = 0.1
force flu: lambda[a] = beta * sum(C[a, b] * (I[b] + B[b]) / N[b] for b in a)
force cold: phi[a] = kappa * sum(C[a, b] * (J[b] + B[b]) / N[b] for b in a)
flows:
  S -> I at lambda
  S -> J at phi
  I -> B at phi
  J -> B at lambda
  I -> S at gamma
  J -> S at delta
  B -> J at gamma
  B -> I at delta
"""


KINDS = [ages, stages, ageing, vectors, travel, two_matrices, stratified, two_diseases]
