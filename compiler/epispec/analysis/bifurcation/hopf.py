"""Whether a Hopf point is supercritical or subcritical, by the first Lyapunov coefficient.

With J q = i w q, p J = i w p, |q| = 1 and p q = 1, it is the real part of
p [C(q, q, q*) - 2 B(q, J^-1 B(q, q*)) + B(q*, (2 i w - J)^-1 B(q, q))] / (2 w).
"""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eig

from epispec.analysis.bifurcation.face import Face
from epispec.analysis.bifurcation.forms import Vector, forms_of, switches
from epispec.dynamics.numeric import Numeric
from epispec.expression.evaluate import Array
from epispec.expression.tape import Tape

Criticality = Literal["supercritical", "subcritical"]

_CANCELLED = 1e-9
_NUDGE = 1e-9  # more than the error in the point's place
_NEAR = 1e-7
NOT_SMOOTH = "the rates have no third derivative there"


class NormalForm(NamedTuple):
    coefficient: float
    size: float  # of the terms that add up to it
    mode: Vector  # q, over the face's variables, as shares of their values


class Verdict(NamedTuple):
    coefficient: float | None = None
    criticality: Criticality | None = None
    reason: str | None = None  # why there is no criticality


def by_sign(coefficient: float, error: float = 0.0) -> Verdict:
    if not abs(coefficient) > error:
        return Verdict(reason="the first Lyapunov coefficient can't be told from 0")
    return Verdict(coefficient, "subcritical" if coefficient > 0 else "supercritical")


@np.errstate(all="ignore")
def normal_form(numeric: Numeric, state: Array, constants: Array, frequency: float) -> NormalForm:
    """It works in shares of the state, whose entries may differ by many powers of ten."""
    face, forms = Face(numeric.field, state), forms_of(numeric.field)
    scale = state[face.kept]
    matrix = face.reduced(numeric.linearised(state[None], constants).jacobian[0]) * scale / scale[:, None]

    def form(*directions: NDArray[np.complexfloating]) -> Vector:
        return forms(state, constants, *(face.embedding @ (scale * x) for x in directions))[face.kept] / scale

    if not np.isfinite(matrix).all():
        return NormalForm(math.nan, math.nan, np.zeros(len(scale), complex))
    values, left, right = eig(matrix, left=True)
    chosen = abs(values - 1j * frequency).argmin()
    omega, q = values[chosen].imag, right[:, chosen] / np.linalg.norm(right[:, chosen] * scale)
    p = left[:, chosen].conj() / (left[:, chosen].conj() @ q)
    try:
        mean = np.linalg.solve(matrix, form(q, q.conj())).astype(complex)
        double = np.linalg.solve(2j * omega * np.eye(len(q)) - matrix, form(q, q))
    except np.linalg.LinAlgError:
        return NormalForm(0.0, math.inf, q)
    terms = np.array([form(q, q, q.conj()), -2 * form(q, mean), form(q.conj(), double)]) * p / (2 * omega)
    return NormalForm(float(terms.sum().real), float(abs(terms).sum()), q)


def criticality(numeric: Numeric, state: Array, constants: Array, frequency: float) -> Verdict:
    field = numeric.field
    offsets = np.random.default_rng(0).uniform(-1, 1, (4, len(state)))
    around = state * (1 + _NEAR * np.vstack([offsets, -offsets]))
    inputs = np.hstack([around, np.tile(constants, (len(around), 1))])
    sides = Tape([*field.refs, *field.leaves], switches(field, field.factoring.varies))(inputs.T)
    here, *nudged = (
        normal_form(numeric, state * (1 + _NUDGE * offset), constants, frequency)
        for offset in (0, *offsets[:2])
    )
    if np.ptp(sides, axis=1).any() or not math.isfinite(here.coefficient):
        return Verdict(reason=NOT_SMOOTH)
    if not all(here.size <= 1.2 * other.size < math.inf for other in nudged):
        return Verdict(reason=f"{NOT_SMOOTH}, or another eigenvalue is on the imaginary axis")
    error = max(_CANCELLED * here.size, *(abs(other.coefficient - here.coefficient) for other in nudged))
    return by_sign(here.coefficient, 3 * error)
