"""A model's equations about an equilibrium, as sums of products of powers.

The variables are u = x/x* for each occupied compartment; each empty one over a size of its host; and each
divisor or total over its value at the equilibrium. So there every variable is 1, or 0 if it is empty.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Generic, NamedTuple

from flint import fmpq

from epispec.algebra.budget import Inexact
from epispec.algebra.rational import Poly, Ratio, variables_of
from epispec.analysis.stability.lyapunov.products import (
    Powers,
    Scalar,
    multiplied,
    over,
    sign,
    times,
    variables_in,
)
from epispec.analysis.stability.lyapunov.rational_model import RationalModel
from epispec.analysis.stability.region import Limit
from epispec.expression.terms import collected


class Relation(NamedTuple):
    """A variable equals its definition, or a total its limit."""

    variable: int | None = None
    limit: Limit | None = None


class Scaled(Generic[Scalar]):
    """`rest` has the occupied compartments, and `constants` the model's. The `fixed` totals are held there.

    `sizes` names the occupied compartment that each one is measured by. Raises Inexact unless it is an
    equilibrium, and every divisor is plainly positive.
    """

    def __init__(
        self,
        model: RationalModel,
        rest: Mapping[str, Scalar],
        constants: Sequence[Scalar],
        number: Callable[[fmpq], Scalar],
        sizes: Mapping[str, str],
        fixed: Sequence[Limit],
    ) -> None:
        self.model, self.sizes, self.fixed, self.count = model, sizes, fixed, len(model.names)
        self.rest: Mapping[str, Scalar] = rest
        self.constants: Sequence[Scalar] = constants
        self.number: Callable[[fmpq], Scalar] = number
        self.one: Scalar = number(fmpq(1))
        self.zero: Scalar = number(fmpq(0))
        self.empty = frozenset(i for i, name in enumerate(model.names) if name not in rest)
        self._values: list[Scalar] = [rest[sizes[name]] for name in model.names]
        self._values += [rest.get(name, self.zero) for name in model.names]
        self._values += constants
        self._held = [(_monic(model.total(limit)), limit) for limit in fixed]
        self.sums: list[Poly] = []  # what each variable after the compartments stands for
        for ratio in (*model.amounts, *model.extra):
            for factor, _ in ratio.bottom.factor()[1]:
                self._name(factor)
        self.totals = {
            variable
            for limit in model.limits
            if not rest.keys().isdisjoint(limit.members)
            and (variable := self._name(model.total(limit))) is not None
        }
        self.width = self.count + len(self.sums)
        self.origin: Powers = (0,) * self.width
        self.read: set[Limit] = set()  # the fixed totals that an equation has
        self.definitions: dict[int, dict[Powers, Scalar]] = {
            variable: self._normalised(poly) for variable, poly in enumerate(self.sums, self.count)
        }
        self.slopes: list[dict[Powers, Scalar]] = self._slopes()
        if any(self.at_rest(slope) for slope in self.slopes):
            raise Inexact("the equilibrium was not found exactly")

    def _name(self, poly: Poly) -> int | None:
        monic = _monic(poly)
        if len(poly) == 1 or min(variables_of(poly)) >= self.count or self._limit_of(monic):
            return None
        if monic not in self.sums:
            self.sums.append(monic)
        return self.count + self.sums.index(monic)

    def _limit_of(self, monic: Poly) -> Limit | None:
        return next((limit for total, limit in self._held if total == monic), None)

    def unit(self, variable: int) -> Powers:
        return tuple(int(k == variable) for k in range(self.width))

    def vanishes(self, powers: Powers) -> bool:
        """Whether the product is 0 at the equilibrium."""
        return any(powers[variable] for variable in self.empty)

    def at_rest(self, products: Mapping[Powers, Scalar]) -> Scalar:
        return sum((value for powers, value in products.items() if not self.vanishes(powers)), self.zero)

    def _expanded(self, poly: Poly) -> dict[Powers, Scalar]:
        terms: list[tuple[Powers, Scalar]] = []
        for powers, coefficient in poly.terms():
            value = self.number(coefficient)
            for base, power in zip(self._values, powers, strict=True):
                if power:
                    value = value * base ** int(power)
            terms.append((tuple(map(int, powers[: self.count])) + self.origin[self.count :], value))
        return collected(terms)

    def _normalised(self, poly: Poly) -> dict[Powers, Scalar]:
        expanded = self._expanded(poly)
        size = self.at_rest(expanded)
        if not size or any(sign(value / size) != 1 for value in expanded.values()):
            raise Inexact("a divisor may be 0")
        return {powers: value / size for powers, value in expanded.items()}

    def products(self, ratio: Ratio) -> dict[Powers, Scalar]:
        """One of the model's flows or extra formulas."""
        (above, tops), (below, bottoms) = ratio.top.factor(), ratio.bottom.factor()
        found: dict[Powers, Scalar] = {self.origin: self.number(above / below)}
        for factor, power in tops + [(factor, -power) for factor, power in bottoms]:
            part, monic = self._expanded(factor), _monic(factor)
            if limit := self._limit_of(monic):
                self.read.add(limit)
                part = {self.origin: self.at_rest(part)}
            elif power < 0 and monic in self.sums:
                part = {self.unit(self.count + self.sums.index(monic)): self.at_rest(part)}
            if power < 0:
                if len(part) != 1 or self.vanishes(next(iter(part))):
                    raise Inexact("a divisor may be 0")
                part = {over(self.origin, powers): self.one / value for powers, value in part.items()}
            for _ in range(abs(power)):
                found = multiplied(found, part)
        return found

    def _slopes(self) -> list[dict[Powers, Scalar]]:
        terms: list[list[tuple[Powers, Scalar]]] = [[] for _ in range(self.count)]
        for flow, amount in zip(self.model.field.flows, self.model.amounts, strict=True):
            for powers, value in self.products(amount).items():
                for end, change in ((flow.target, value), (flow.source, -value)):
                    for row in self.model.rows_with(end):
                        terms[row].append((powers, change / self._values[row]))
        return [collected(row) for row in terms]

    def growths(self, slopes: Sequence[Mapping[Powers, Scalar]]) -> list[dict[Powers, Scalar]]:
        """The derivative of each variable's logarithm, if the compartments' variables have these slopes."""

        def per_head(variable: int, slope: Mapping[Powers, Scalar]) -> dict[Powers, Scalar]:
            return {over(powers, self.unit(variable)): value for powers, value in slope.items()}

        own = [per_head(variable, slope) for variable, slope in enumerate(slopes)]
        return own + [per_head(k, self.derivative(sum_, own)) for k, sum_ in self.definitions.items()]

    @cached_property
    def motion(self) -> list[dict[Powers, Scalar]]:
        return self.growths(self.slopes)

    def growth(self, powers: Powers, growths: Sequence[Mapping[Powers, Scalar]]) -> dict[Powers, Scalar]:
        """The derivative of a product's logarithm."""
        return collected(
            (product, self.number(fmpq(power)) * value)
            for variable, power in enumerate(powers)
            if power
            for product, value in growths[variable].items()
        )

    def derivative(
        self, products: Mapping[Powers, Scalar], growths: Sequence[Mapping[Powers, Scalar]]
    ) -> dict[Powers, Scalar]:
        return collected(
            (times(powers, product), value * rate)
            for powers, value in products.items()
            for product, rate in self.growth(powers, growths).items()
        )

    @cached_property
    def relations(self) -> dict[Relation, dict[Powers, Scalar]]:
        """Sums that are 0 at every state with the fixed totals."""
        found = {Relation(k): {**sum_, self.unit(k): -self.one} for k, sum_ in self.definitions.items()}
        for total, limit in self._held:
            found[Relation(limit=limit)] = {**self._normalised(total), self.origin: -self.one}
        return found

    def relations_among(self, variables: Iterable[int]) -> dict[Relation, dict[Powers, Scalar]]:
        known = set(variables)
        return {key: sum_ for key, sum_ in self.relations.items() if variables_in(sum_) <= known}

    def reads(self, products: Iterable[Powers]) -> set[int]:
        """The variables of these products, and the compartments in their definitions."""
        direct = variables_in(products)
        return direct.union(*(variables_in(self.definitions[k]) for k in direct if k >= self.count))

    def gains(self, row: int) -> list[Powers] | None:
        """What fills a compartment while it is empty, or None if it may then fall."""
        found = {powers: value for powers, value in self.slopes[row].items() if powers[row] < 1}
        return list(found) if all(sign(value) == 1 for value in found.values()) else None

    def followers(self, kept: Iterable[int] = ()) -> list[int]:
        """Compartments that reach their values once the earlier ones, and all others, do."""
        left, found = set(range(self.count)), list[int]()
        while True:
            read = set(kept).union(*(self.reads(self.slopes[row]) - {row} for row in left))
            last = [row for row in sorted(left - read) if self.relaxes(row)]
            if not last:
                return found
            left.difference_update(last)
            found = last + found

    def relaxes(self, row: int) -> bool:
        """Whether its equation is u' = a - b u, where a and b don't read u, and b is positive at rest."""
        slope, unit = self.slopes[row], self.unit(row)
        losses = {over(powers, unit): value for powers, value in slope.items() if powers[row]}
        gains = self.gains(row)
        return (
            gains is not None
            and row not in self.reads(gains + list(losses))
            and sign(self.at_rest(losses)) == -1
        )


def _monic(poly: Poly) -> Poly:
    return poly / poly.leading_coefficient()
