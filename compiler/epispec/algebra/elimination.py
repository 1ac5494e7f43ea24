"""Solves polynomial equations for one positive variable after another, with no case left out.

Every variable is positive, so a polynomial whose coefficients share a sign is never 0. That settles
most questions of whether one may divide. Where it doesn't, both cases are followed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from epispec.algebra.budget import Budget
from epispec.algebra.rational import Poly, Ratio, coefficients, plain_sign, substituted, variables_of

_PIVOTS_TRIED = 40


@dataclass(frozen=True)
class Case:
    """The solutions of `equations` at which none of `nonzero` vanishes.

    Each of `solved` gives a variable in terms of those that were left at its time.
    """

    equations: tuple[Poly, ...]
    nonzero: tuple[Poly, ...] = ()
    solved: tuple[tuple[int, Ratio], ...] = ()

    def unsolved(self, variables: set[int]) -> tuple[list[int], set[int]]:
        """Those of the variables that are left, and those that the equations have."""
        left = sorted(variables - {variable for variable, _ in self.solved})
        return left, {variable for equation in self.equations for variable in variables_of(equation)}


class Eliminator:
    """`ranks` lists the variables to solve for, those of a lower rank first.

    `sign` gives a polynomial's sign if it is known never to vanish, and otherwise 0.
    `terms` is the budget, over all the polynomials that are factored.
    """

    def __init__(
        self, ranks: Mapping[int, int], terms: int, sign: Callable[[Poly], int] = plain_sign
    ) -> None:
        self._ranks = ranks
        self.budget = Budget(terms)
        self._sign = sign

    def cases(self, equations: Iterable[Poly], start: Case) -> Iterator[Case]:
        """Cases that hold every positive solution, in which no equation is linear in a ranked variable."""
        fresh = tuple(equations)
        for variable, value in start.solved:
            fresh = tuple(substituted(equation, variable, value) for equation in fresh)
        waiting = [(start, fresh)]
        while waiting:
            case, fresh = waiting.pop()
            if fresh:
                waiting += ((split, fresh[1:]) for split in self._admitted(case, fresh[0]))
            elif pivot := self._pivot(case):
                waiting += self._solved(case, *pivot)
            else:
                yield case

    def start(self, nonzero: Iterable[Poly]) -> Case:
        return Case((), tuple(factor for poly in nonzero for factor in self.factors(poly)))

    def factors(self, poly: Poly, nonzero: Sequence[Poly] = ()) -> list[Poly]:
        """The irreducible factors that might vanish."""
        if self._sign(poly):
            return []
        self.budget.spend(len(poly) + 5)
        return [factor for factor, _ in poly.factor()[1] if factor not in nonzero and not self._sign(factor)]

    def _admitted(self, case: Case, equation: Poly) -> list[Case]:
        """The case with one more equation: once for each of its factors."""
        if not equation:
            return [case]
        factors = self.factors(equation, case.nonzero)
        if any(factor in case.equations for factor in factors):
            return [case]
        return [
            replace(case, equations=(*case.equations, factor), nonzero=(*case.nonzero, *factors[:position]))
            for position, factor in enumerate(factors)
        ]

    def _pivot(self, case: Case) -> tuple[Poly, int] | None:
        degrees = [equation.degrees() for equation in case.equations]
        load = {
            variable: sum(
                len(poly) for poly, row in zip(case.equations, degrees, strict=True) if row[variable]
            )
            for variable in self._ranks
        }
        choices = sorted(
            (rank, len(equation) * (load[variable] - len(equation)), position, variable)
            for position, equation in enumerate(case.equations)
            for variable, rank in self._ranks.items()
            if degrees[position][variable] == 1
        )
        pivots = [(case.equations[position], v) for rank, _, position, v in choices if rank == choices[0][0]]
        safe = (pivot for pivot in pivots[:_PIVOTS_TRIED] if any(map(self._sign, coefficients(*pivot))))
        return next(safe, pivots[0]) if pivots else None

    def _solved(self, case: Case, equation: Poly, variable: int) -> Iterator[tuple[Case, tuple[Poly, ...]]]:
        rest, slope = coefficients(equation, variable)
        others = tuple(other for other in case.equations if other is not equation)
        doubtful = [self.factors(part, case.nonzero) for part in (slope, rest)]
        # The variable isn't 0, so `slope` and `rest` vanish together or not at all.
        if all(doubtful):
            yield replace(case, equations=others), (slope, rest)
        value = Ratio.of(-rest, slope)
        nonzero = [*doubtful[0], *doubtful[1]]
        for poly in case.nonzero:
            if variable not in variables_of(poly):
                nonzero.append(poly)
            elif changed := substituted(poly, variable, value):
                nonzero += self.factors(changed, nonzero)
            else:
                return
        kept = tuple(other for other in others if not other.degrees()[variable])
        fresh = tuple(substituted(other, variable, value) for other in others if other.degrees()[variable])
        if not any(poly in nonzero for poly in kept):
            yield Case(kept, tuple(nonzero), (*case.solved, (variable, value))), fresh
