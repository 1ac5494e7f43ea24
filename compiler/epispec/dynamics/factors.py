"""A flow as a constant times the factors that depend on the state."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from epispec.expression.nodes import ONE, Div, Expr, Neg, Product, Sum, divide, quotient
from epispec.expression.walk import fold, size

_LARGEST = 20_000
_MOST_PIECES = 64


class Factored(NamedTuple):
    scale: Expr
    above: tuple[Expr, ...]
    below: tuple[tuple[Expr, bool], ...]  # each with whether the quotient is guarded

    @property
    def core(self) -> Expr:
        return quotient(self.above, self.below)

    @property
    def shape(self) -> tuple[tuple[int, ...], ...]:
        """The same for formulas that differ only by a constant, or by the order of their factors."""
        return tuple(sorted(map(id, self.above))), tuple(sorted(id(part) for part, _ in self.below))

    def without(self, factor: Expr) -> Factored:
        position = self.above.index(factor)
        return self._replace(above=self.above[:position] + self.above[position + 1 :])


class Factoring:
    def __init__(self, variables: Iterable[Expr]) -> None:
        self._varies = dict.fromkeys(variables, True)
        self._sizes: dict[Expr, int] = {}

    def varies(self, formula: Expr) -> bool:
        return fold(formula, lambda _, inner: any(inner), self._varies)

    def __call__(self, formula: Expr) -> Factored:
        if size(formula, self._sizes) > _LARGEST and self.varies(formula):
            return Factored(ONE, (formula,), ())
        scale: Expr = ONE
        above, below, waiting = [], [], [formula]
        while waiting:
            match node := waiting.pop():
                case _ if not self.varies(node):
                    scale = scale * node
                case Product(factors):
                    waiting += reversed(factors)
                case Neg(operand):
                    scale = -scale
                    waiting.append(operand)
                case Div(numerator, denominator, guarded):
                    waiting.append(numerator)
                    if self.varies(denominator):
                        below.append((denominator, guarded))
                    else:
                        scale = divide(scale, denominator, guarded)
                case _:
                    above.append(node)
        return Factored(scale, tuple(above), tuple(below))

    def gains_and_losses(self, formula: Expr) -> list[Expr]:
        """Its terms, with differences multiplied out: `r * X * (1 - X / K)` has a gain and a loss."""
        pieces: list[Expr] = []
        waiting = [formula]
        while waiting:
            whole = waiting.pop()
            parts = self(whole)
            sums = (factor for factor in parts.above if isinstance(factor, Sum))
            difference = next((s for s in sums if any(isinstance(term, Neg) for term in s.terms)), None)
            if difference is None or len(pieces) + len(waiting) + len(difference.terms) > _MOST_PIECES:
                pieces.append(whole)
            else:
                rest = parts.scale * parts.without(difference).core
                waiting += [term * rest for term in reversed(difference.terms)]
        return pieces
