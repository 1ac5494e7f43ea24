"""Short formulas that the data determine, though they don't determine the unknowns in them.

Such a formula doesn't change along any direction that the data can't see. It is sought as a product of powers
and as a polynomial: for each, that condition is linear in the exponents or the coefficients.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

from epispec.algebra.rational import exactly
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.terms import monomial
from epispec.expression.walk import nodes, size
from epispec.studies.identify.arithmetic import Number
from epispec.studies.identify.rank import RankTest, Sample

_MOST_MONOMIALS = 130
_MOST_SUMS = 30
_HIGHEST_POWER = 4


class Search:
    def __init__(self, test: RankTest, first: Sample, hidden: Sequence[n.Expr]) -> None:
        self._test, self._arithmetic, self._unknowns = test, test.arithmetic, test.experiment.unknowns
        self._first, self._hidden, self._samples = first, hidden, list[Sample]()
        self.wanted = len(hidden) - len(first.unseen)

    def combinations(self) -> Iterator[n.Expr]:
        """Independent ones, the shortest of each form first, until there are `wanted`."""
        found: list[list[Number]] = []
        for formulas in self._forms() if self.wanted else ():
            for formula in sorted(formulas, key=size):
                # The first sample had no part in finding it.
                if any(self._arithmetic.size(row[0]) for row in self._changes([formula], self._first)):
                    continue
                slopes = self._slopes(formula, self._hidden, self._first)
                if len(self._arithmetic.echelon([*found, slopes], len(slopes))) > len(found):
                    found.append(slopes)
                    yield formula
                    if len(found) == self.wanted:
                        return

    def _forms(self) -> Iterator[list[n.Expr]]:
        inverses = [1 / x for x in self._hidden]  # rates are often written as one over a duration
        yield [*self._products(self._hidden), *self._added([*self._hidden, *inverses])]
        sums = self._sums()
        yield [*self._products([*self._hidden, *sums]), *self._polynomials(2)]
        yield self._polynomials(3)

    def _sums(self) -> list[n.Expr]:
        """Those in the equations, such as `1 - p`; then each unknown's complement, and sums of two."""
        hidden, constants = set(self._hidden), set(self._unknowns)
        written = [
            node
            for node in nodes(self._test.experiment.formulas)
            if isinstance(node, n.Sum)
            and (symbols := {x for x in nodes([node]) if isinstance(x, n.Symbol)}) <= constants
            and symbols & hidden
        ]
        pairs = [a + b for a, b in itertools.combinations(self._unknowns, 2) if {a, b} & hidden]
        return list(dict.fromkeys([*written, *(1 - x for x in self._hidden), *pairs]))[:_MOST_SUMS]

    def _products(self, factors: Sequence[n.Expr]) -> list[n.Expr]:
        return [
            monomial(list(powers), list(powers.values()))
            for powers in self._constant_sums(factors, logarithms=True)
            if max(map(abs, powers.values())) <= _HIGHEST_POWER
        ]

    def _polynomials(self, degree: int) -> list[n.Expr]:
        for variables in (self._unknowns, self._hidden):
            if math.comb(len(variables) + degree, degree) <= _MOST_MONOMIALS:
                monomials = [
                    n.multiply(*(x ** factors.count(x) for x in dict.fromkeys(factors)))
                    for count in range(1, degree + 1)
                    for factors in itertools.combinations_with_replacement(variables, count)
                    if not set(factors).isdisjoint(self._hidden)
                ]
                return self._added(monomials)
        return []

    def _added(self, terms: Sequence[n.Expr]) -> list[n.Expr]:
        sums = self._constant_sums(terms, logarithms=False)
        return [n.add(*(_times(k, x) for x, k in weights.items())) for weights in sums]

    def _constant_sums(self, terms: Sequence[n.Expr], logarithms: bool) -> Iterator[dict[n.Expr, int]]:
        """Whole weights for which the sum of the terms, or of their logarithms, is determined."""
        arithmetic = self._arithmetic
        rows: list[list[Number]] = []
        for count in itertools.count():
            if count == len(self._samples):
                self._samples.append(self._test.sample())
            sample, rank = self._samples[count], len(rows)
            new = self._changes(terms, sample)
            if logarithms:
                values = arithmetic.values(terms, sample.point)
                new = [[change / value for change, value in zip(row, values, strict=True)] for row in new]
            rows = list(arithmetic.echelon([*rows, *new], len(terms)).values())
            if len(rows) == rank:
                break
        for vector in arithmetic.null_space(rows, len(terms)):
            read = [arithmetic.fraction(entry) for entry in vector]
            if None not in read:
                weights = {term: weight for term, weight in zip(terms, read, strict=True) if weight}
                scale = math.lcm(*(weight.denominator for weight in weights.values()))
                scale *= 1 if next(iter(weights.values())) > 0 else -1
                yield {term: int(weight * scale) for term, weight in weights.items()}

    def _slopes(self, formula: n.Expr, by: Sequence[n.Expr], sample: Sample) -> list[Number]:
        slopes = gradient(formula)
        return self._arithmetic.values((slopes.get(x, n.ZERO) for x in by), sample.point)

    def _changes(self, formulas: Sequence[n.Expr], sample: Sample) -> list[list[Number]]:
        """For each unseen direction, how fast each formula changes along it."""
        slopes = [self._slopes(formula, self._unknowns, sample) for formula in formulas]
        return [
            [sum(a * b for a, b in zip(row, direction, strict=True)) for row in slopes]
            for direction in sample.unseen
        ]


def _times(weight: int, term: n.Expr) -> n.Expr:
    product = term if abs(weight) == 1 else exactly(Fraction(abs(weight))) * term
    return product if weight > 0 else -product
