"""What the formulas for R0 and the disease-free state took from the spec's values.

Those values chose one root of the equations, and may have made a total conserved. Elsewhere the model has
another disease-free state, of which the formulas say nothing.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from epispec.algebra.enclosure import variables
from epispec.analysis.claims.context import Context
from epispec.analysis.claims.finding import Finding
from epispec.analysis.r0.formulas import formulas_of
from epispec.analysis.r0.next_generation import next_generation
from epispec.dynamics.field import weighted
from epispec.expression import nodes as n
from epispec.expression.derivative import derivative, gradient
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import nodes, size
from epispec.graphs import components, edges_of
from epispec.proving.identity import linear_roots, simplified
from epispec.proving.verdict import ALL_POSITIVE
from epispec.structure.linearisation import UNDEFINED
from epispec.system.core import remembered

_LARGEST_BLOCK = 4
_LONGEST = 120  # nodes in a condition that is written out
_OTHERS: Sentence = ("every parameter that is not taken as 0 is positive",)
_SAME_ROOT: Sentence = ("without infection the model settles at the same root as with the spec's values",)


class Branch:
    """`context` is the model for the values at which the formulas hold, and `given` says which those are."""

    def __init__(self, whole: Context) -> None:
        self._whole, self._generation = whole, next_generation(whole.system)
        self._at_dfe = formulas_of(self._generation).at_dfe
        self._field = self._generation.disease_free.field
        self.context = whole
        self.given: list[Sentence] = [(Ref(name), " = 0") for name in sorted(self._generation.zeros)]
        self._unlisted = not self._field.affine and not self._is_logistic()
        for total in self._generation.sample.totals:
            self._conserve(weighted(total.weights, self._field.derivatives))
        for formula in (*self._occupied(), *self._returns(), *self._exponents()):
            self._require_positive(formula)
        self.given += self._slopes_chosen()

    def qualified(self, found: Finding) -> Finding:
        if not found.proved:
            return found
        usual = [_OTHERS if x == ALL_POSITIVE and self._generation.zeros else x for x in found.assumed]
        assumed = (*usual, *self.given, *([_SAME_ROOT] if self._unlisted else []))
        return replace(found, assumed=tuple(dict.fromkeys(assumed)), given=tuple(self.given))

    def _in_parameters(self, formula: Expr) -> Expr | None:
        there = self._whole.at_dfe(self._at_dfe(formula))
        return there and self.context.closed(self._whole.in_parameters(there))

    def _is_logistic(self) -> bool:
        """One compartment that grows logistically has only one root that isn't 0."""
        if len(self._field.names) != 1:
            return False
        (ref,), (change,) = self._field.refs, self._field.derivatives
        slope = derivative(self._at_dfe(change) / ref, ref)
        return ref not in variables(simplified(slope, self._whole.prover, always=True))

    def _conserve(self, change: Expr) -> None:
        """Births equal deaths, say, and only because their values do."""
        written = self._in_parameters(change)
        if written is None or self.context.prover.zero(written):
            return
        for leaf, value in linear_roots(written):
            sides = map(self._at_dfe.number, (leaf, value))
            if isinstance(leaf, Ref) and leaf not in variables(value) and math.isclose(*sides):
                self.context = self.context.with_formula(leaf.name, value)
                self.given.append((leaf, " = ", value))
                return
        self.given.append((simplified(written, self.context.prover), " = 0"))

    def _occupied(self) -> Iterator[Expr]:
        return (Ref(name) for name in self._field.names if self._generation.sample.number(name))

    def _returns(self) -> Iterator[Expr]:
        """Positive where what is empty, such as a predator, can't invade: the pivots of -J over those."""
        if self._field.affine:
            return
        changes = dict(zip(self._field.refs, map(self._at_dfe, self._field.derivatives), strict=True))
        empty = [ref for ref in changes if not self._at_dfe.number(ref)]
        slopes = {ref: gradient(changes[ref]) for ref in empty}
        reads = {ref: [other for other in empty if other in slopes[ref]] for ref in empty}
        for block in components(reads, edges_of(reads)):
            if len(block) <= _LARGEST_BLOCK:
                yield from _pivots([[-slopes[row].get(column, ZERO) for column in block] for row in block])

    def _parts(self) -> list[Expr]:
        return list(
            nodes(entry for matrix in self._generation.split.entries(None) for entry in matrix.values())
        )

    def _exponents(self) -> Iterator[Expr]:
        """The slope of I^p is 0 only while p - 1 is positive."""
        powers = (node for node in self._parts() if isinstance(node, n.Power))
        return (power.exponent for power in powers if self._at_dfe(power.base) is ZERO)

    def _slopes_chosen(self) -> Iterator[Sentence]:
        """Where a slope exists only for some values, that of the spec's was taken."""
        for node in self._parts():
            if isinstance(node, n.If) and UNDEFINED in nodes(node.children[1:]):
                test = self._at_dfe(node.children[0])
                if variables(test):
                    yield (test if self._at_dfe.number(test) else n.Logic("not", (test,)),)

    def _require_positive(self, formula: Expr) -> None:
        written, prover = self._in_parameters(formula), self.context.prover
        if written is None or not self._at_dfe.number(written) > 0 or prover.nonnegative(written):
            return
        doubtful = [x for x in _factors(simplified(written, prover, always=True)) if not prover.positive(x)]
        condition = simplified(n.multiply(*doubtful), prover, always=True)
        if size(condition) > _LONGEST:
            self._unlisted = True
        elif variables(condition):
            self.context = self.context.with_positive(condition)
            self.given.append((condition, " > 0"))


def _factors(formula: Expr) -> list[Expr]:
    """Their product has the formula's sign."""
    if isinstance(formula, n.Product | n.Div):
        return [factor for child in formula.children for factor in _factors(child)]
    return [n.Num(-1), *_factors(formula.operand)] if isinstance(formula, n.Neg) else [formula]


def _pivots(matrix: Sequence[Sequence[Expr]]) -> Iterator[Expr]:
    while matrix and matrix[0][0] is not ZERO:
        (pivot, *first), *rest = matrix
        yield pivot
        matrix = [[x - row[0] * y / pivot for x, y in zip(row[1:], first, strict=True)] for row in rest]


def branch_of(context: Context) -> Branch:
    return remembered(context.cache, "branch", lambda: Branch(context))
