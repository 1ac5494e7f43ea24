"""LaSalle's step: the equilibrium is the only solution along which dL/dt stays 0.

The solutions in question exist for all time, past and future, within a level set of L. That is compact, and
no occupied compartment is 0 on it. Each step adds a product that stays 1, or a variable that stays 0.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Generic, Literal, NamedTuple

from epispec.algebra.linear import solved_for
from epispec.analysis.stability.lyapunov.identity import Loss, Mean, Part
from epispec.analysis.stability.lyapunov.products import Powers, Scalar, over, sign, variables_in
from epispec.analysis.stability.lyapunov.scaled import Scaled
from epispec.expression.terms import collected

Reason = Literal["brackets", "relation", "constant", "relaxes"]
Direction = tuple[Fraction, ...]


class Step(NamedTuple):
    """Why these products keep their values at the equilibrium.

    | reason | |
    |---|---|
    | brackets | Each bracket is 0 |
    | relation | A relation holds |
    | constant | The derivative of the product `source` is 0 |
    | relaxes | Any other solution of its own equation would leave the level set, back in time |
    """

    reason: Reason
    products: tuple[Powers, ...]
    source: Powers | None = None


def steps_to_rest(
    scaled: Scaled[Scalar], variables: Sequence[int], parts: Sequence[Part]
) -> list[Step] | None:
    known = _Known(scaled)
    for part in parts:
        if isinstance(part, Mean) and not scaled.vanishes(part.head):
            known.add(over(part.product, part.head))
        elif isinstance(part, Loss) and (variable := known.only_empty(part.product)) is not None:
            known.add(scaled.unit(variable))
    steps = [Step("brackets", tuple(known.products()))]
    while loose := [row for row in variables if row < scaled.count and not known.has(row)]:
        step = next(known.consequences(variables, loose), None)
        if step is None:
            return None
        steps.append(step)
        for product in step.products:
            known.add(product)
    return steps


class _Known(Generic[Scalar]):
    """The products that stay 1 are a linear space of powers."""

    def __init__(self, scaled: Scaled[Scalar]) -> None:
        self._scaled: Scaled[Scalar] = scaled
        self._basis: dict[int, dict[int, Fraction]] = {}
        self._zeros: set[int] = set()

    def add(self, product: Powers) -> None:
        if self._scaled.vanishes(product):
            self._zeros |= variables_in([product])
        else:
            row = {variable: Fraction(power) for variable, power in enumerate(product) if power}
            self._basis = solved_for([*self._basis.values(), row], range(len(product))[::-1])

    def has(self, variable: int) -> bool:
        return variable in self._zeros or len(self._basis.get(variable, ())) == 1

    def only_empty(self, product: Powers) -> int | None:
        """The variable that must be 0 if the product is."""
        empty = variables_in([product]) & self._scaled.empty
        return min(empty) if len(empty) == 1 else None

    def products(self) -> list[Powers]:
        rows = ([row.get(k, Fraction(0)) for k in range(self._scaled.width)] for row in self._basis.values())
        return list(map(_whole, rows)) + list(map(self._scaled.unit, sorted(self._zeros)))

    def _direction(self, powers: Powers) -> Direction:
        """The same for products that stay equal."""
        left = list(map(Fraction, powers))
        for pivot, row in self._basis.items():
            for variable, entry in row.items():
                left[variable] -= powers[pivot] * entry
        return tuple(left)

    def _reduced(self, products: Mapping[Powers, Scalar]) -> dict[Direction, Scalar]:
        left = (powers for powers in products if not any(powers[variable] for variable in self._zeros))
        return collected((self._direction(powers), products[powers]) for powers in left)

    def consequences(self, variables: Sequence[int], loose: Sequence[int]) -> Iterator[Step]:
        scaled = self._scaled
        for relation in scaled.relations_among(variables).values():
            if found := self._if_zero(relation):
                yield Step("relation", found)
        for product in self.products():
            is_zero = scaled.vanishes(product)
            change = scaled.slopes[product.index(1)] if is_zero else scaled.growth(product, scaled.motion)
            if found := self._if_zero(change):
                yield Step("constant", found, product)
        for row in loose:
            slope, own = self._reduced(scaled.slopes[row]), self._direction(scaled.unit(row))
            allowed = {own} if row in scaled.empty else {own, self._direction(scaled.origin)}
            if slope.keys() == allowed and sign(slope[own]) == -1:
                yield Step("relaxes", (scaled.unit(row),))

    def _if_zero(self, products: Mapping[Powers, Scalar]) -> tuple[Powers, ...]:
        """What follows if a sum that is 0 at the equilibrium stays 0."""
        signs = {key: sign(value) for key, value in self._reduced(products).items()}
        if not signs or 0 in signs.values():
            return ()
        if any(self._scaled.vanishes(_whole(key)) for key in signs):
            alone = (
                {self.only_empty(_whole(key)) for key in signs} if len(set(signs.values())) == 1 else set()
            )
            return tuple(self._scaled.unit(k) for k in sorted(k for k in alone if k is not None))
        # Powers of one product, with one change of sign, have one positive root (Descartes). It is 1.
        first, *others = ordered = sorted(signs)
        lines = {_whole([a - b for a, b in zip(other, first, strict=True)]) for other in others}
        changes = sum(signs[a] != signs[b] for a, b in pairwise(ordered))
        return tuple(lines) if len(lines) == 1 and changes == 1 else ()


def _whole(powers: Sequence[Fraction]) -> Powers:
    """The least whole multiple."""
    whole = [int(power * math.lcm(*(each.denominator for each in powers))) for power in powers]
    return tuple(power // (math.gcd(*whole) or 1) for power in whole)
