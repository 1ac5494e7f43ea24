"""What happens near one equilibrium."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epispec.dynamics.delayed import delay_field
from epispec.dynamics.field import Field
from epispec.dynamics.matignon import order_of
from epispec.dynamics.numeric import Linearised, numeric_of
from epispec.dynamics.spectrum import Spectrum, reduced, spectrum
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.functions import ties
from epispec.expression.tape import Tape
from epispec.expression.walk import nodes

CORNER = "a rate has a corner or a jump there"


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """A state at which nothing changes."""

    state: dict[str, float]
    """Each compartment's value. NaN for one that only counts, such as the dead, if it keeps growing."""
    diseases: tuple[str, ...]
    """The named diseases that are present."""
    infected: bool
    """Whether any infected compartment is occupied."""
    stable: bool | None
    """Whether it is locally asymptotically stable, or None if the eigenvalues don't decide that."""
    eigenvalues: NDArray[np.complex128]
    """The rightmost first, without the zero that each conserved total gives.

    With delays they are the rightmost characteristic roots, of which there is no end.
    """
    jacobian: Array
    """Over the `variables` of the result. With delays there is none, and it is NaN."""
    isolated: bool
    """False for one that stands for a continuum."""
    _endemic: bool
    caution: str  # why `stable` is None


def row_of(field: Field, state: Mapping[str, float]) -> Array:
    return np.array([state[name] for name in field.names], dtype=float)


def spectrum_at(
    field: Field, state: Array, linear: Linearised, rows: Sequence[int], constants: Array | None = None
) -> Spectrum:
    """That of these rows, with the totals set aside. `linear` is at this one state."""
    totals, order = list(field.totals.values()), order_of(field, constants)
    return spectrum(linear.jacobian[0], linear.magnitudes[0], totals, state, rows, order)


def describe(field: Field, states: Sequence[Array], continua: Sequence[Array]) -> list[Equilibrium]:
    """`continua` has one state of each."""
    numeric, rows = numeric_of(field), range(len(field.names))
    roughness = Roughness(field)
    found = []
    for state in states:
        linear = numeric.linearised(state[None])
        if delays := delay_field(field):
            delays.require_same_totals()
        eigenvalues = delays.spectrum(state) if delays else spectrum_at(field, state, linear, rows)
        stable = eigenvalues.stable
        caution = roughness.caution(state, stable)
        if stable is None and not caution:
            undefined = np.isnan(eigenvalues.values).any()
            caution = "a rate has no finite slope there" if undefined else _on_the_edge(eigenvalues)
        values = dict(zip(field.names, state.tolist(), strict=True))
        for name in field.tallies:
            grows = field.evaluator(state)(field.inline(field.system.derivatives[name]))
            values[name] = np.nan if grows else field.value(field.inline(n.Initial(n.Ref(name))))
        found.append(
            Equilibrium(
                {name: values.get(name, 0.0) for name in field.system.compartments},
                field.present(state),
                bool(state[field.infected].any()),
                None if caution else stable,
                eigenvalues.values + 0.0,
                reduced(linear.jacobian[0], field.totals, rows) + (np.nan if delays else 0.0),
                not any(_adjoins(state, eigenvalues, sample) for sample in continua),
                field.is_endemic(state),
                caution,
            )
        )
    return found


def _on_the_edge(eigenvalues: Spectrum) -> str:
    if eigenvalues.order == 1:
        return "an eigenvalue has real part 0"
    if np.isnan(eigenvalues.order):
        return "the order has no value"
    return "an eigenvalue is 0, or on the edge of Matignon's sector"


def _adjoins(state: Array, eigenvalues: Spectrum, sample: Array) -> bool:
    """Whether the state is in the sample's continuum, or at its edge."""
    return state is sample or (not state[sample == 0].any() and not eigenvalues.is_clear)


class Roughness:
    """Finds the states at which the rates have no Jacobian, so that its eigenvalues can't be trusted."""

    def __init__(self, field: Field) -> None:
        varying = [
            node for node in nodes(term.amount for term in field.flows) if field.factoring.varies(node)
        ]
        counts = [node.denominator for node in varying if isinstance(node, n.Div) and node.guarded]
        sides = [side for node in varying for pair in ties(node) for side in pair]
        inputs = [*field.refs, *field.numbers]
        self._constants = field.constants
        self._counts = Tape(inputs, list(filter(field.factoring.varies, counts)))
        self._sides = Tape(inputs, sides)

    def caution(self, state: Array, stable: bool | None, constants: Array | None = None) -> str:
        inputs = np.concatenate([state, self._constants if constants is None else constants])[:, None]
        sides = self._sides(inputs)[:, 0]
        if np.isclose(sides[::2], sides[1::2], rtol=1e-12, atol=0).any():
            return CORNER
        if stable is not False and not self._counts(inputs).all():
            return "a rate divides by a population that is empty there"
        return ""
