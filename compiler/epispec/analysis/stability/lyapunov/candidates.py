"""The terms that a Lyapunov function is made of. Each is at least 0, and 0 at the equilibrium."""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

from epispec.analysis.stability.lyapunov.products import Powers, Scalar, multiplied, over
from epispec.analysis.stability.lyapunov.scaled import Scaled
from epispec.expression.terms import collected

Family = Literal["plain", "ratios", "squares"]
FAMILIES: tuple[Family, ...] = ("plain", "ratios", "squares")
"""Each gives longer proofs than the one before."""


class Candidate(NamedTuple):
    """For the product z: z - 1 - log(z), or z itself, or (z - 1)^2 times the product `factor`."""

    kind: Literal["volterra", "linear", "square"]
    product: Powers
    factor: Powers


def required(scaled: Scaled[Scalar], variables: Sequence[int]) -> list[Candidate]:
    """One for each compartment. With these, L is large near the boundary and far away."""
    return [
        Candidate("linear" if row in scaled.empty else "volterra", scaled.unit(row), scaled.origin)
        for row in variables
        if row < scaled.count
    ]


def optional(scaled: Scaled[Scalar], variables: Sequence[int], family: Family) -> list[Candidate]:
    origin = scaled.origin
    sums = [scaled.unit(k) for k in variables if k >= scaled.count]
    occupied = [k for k in variables if k < scaled.count and k not in scaled.empty]
    found = [Candidate("volterra", sum_, origin) for sum_ in sums]
    if family == "ratios":
        found += [Candidate("volterra", over(scaled.unit(k), d), origin) for k in occupied for d in sums]
    if family == "squares":
        divisors = scaled.reads(powers for k in variables if k < scaled.count for powers in scaled.slopes[k])
        factors = [over(origin, d) for d in sums if d.index(1) in divisors]
        factors.insert(0, origin)
        found += [Candidate("square", scaled.unit(k), factor) for k in occupied for factor in factors]
        found += [Candidate("square", sum_, origin) for sum_ in sums]
    return found


def derivative_of(
    candidate: Candidate, scaled: Scaled[Scalar], growths: Sequence[Mapping[Powers, Scalar]]
) -> dict[Powers, Scalar]:
    if candidate.kind == "linear":
        return scaled.derivative({candidate.product: scaled.one}, growths)
    gap = collected([(candidate.product, scaled.one), (scaled.origin, -scaled.one)])
    if candidate.kind == "volterra":
        return multiplied(gap, scaled.growth(candidate.product, growths))
    return scaled.derivative(multiplied(multiplied(gap, gap), {candidate.factor: scaled.one}), growths)
