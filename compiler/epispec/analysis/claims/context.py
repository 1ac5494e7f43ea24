"""What the claims about one model share."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

from epispec.analysis.bifurcation.cycles.seasonal import Simulate
from epispec.analysis.r0.analysed import analysed_with_notice
from epispec.analysis.r0.formulas import formulas_of, r0_formula
from epispec.analysis.r0.next_generation import next_generation
from epispec.analysis.stability.request import sub_model
from epispec.dynamics.field import Field, field_of, with_assumed_totals
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import nodes, substitute
from epispec.frontend.version import Version
from epispec.proving.premises import Premises
from epispec.proving.prover import Prover
from epispec.system.core import System
from epispec.system.parts import Piece
from epispec.system.values import start_values, with_numbers

_TRIALS = 6


def _remainders(sums: Iterable[tuple[Sequence[Expr], Expr]]) -> dict[Expr, Expr]:
    """For each sum with a known total, its last term as what the others leave."""
    return {last: total - n.add(*others) for (*others, last), total in sums if isinstance(last, Ref)}


class Context:
    """`system` is the model written out. Proofs also know the parameters that `without` dropped."""

    def __init__(
        self, system: System, version: Version | None = None, simulate: Simulate | None = None
    ) -> None:
        self.simulate = simulate  # gives first guesses of cycles
        self.system, self._version = with_assumed_totals(system), version
        self._parts: dict[frozenset[str], Context] = {}
        self.cache: dict[str, object] = {}
        self._positive: tuple[Expr, ...] = ()

    @cached_property
    def whole(self) -> System:
        dropped = self.system.dropped
        return replace(self.system, quantities={**self.system.quantities, **dropped}, dropped={}, shared={})

    @cached_property
    def prover(self) -> Prover:
        premises = Premises(self.whole)
        premises.factors += self._positive
        return Prover(premises)

    @cached_property
    def long_run(self) -> Context:
        """For R0, equilibria and stability: the shares, if the population grows or shrinks."""
        system = analysed_with_notice(self.system)
        return self if system is self.system else Context(system, self._version, self.simulate)

    def alone(self, diseases: Iterable[str]) -> Context:
        """The sub-model in which the other diseases are absent."""
        assert self._version
        kept = frozenset(diseases)
        if kept not in self._parts:
            self._parts[kept] = Context(sub_model(self._version, kept)).long_run
        return self._parts[kept]

    def with_positive(self, formula: Expr) -> Context:
        """The same model, for the values at which this is positive too."""
        narrower = Context(self.system)
        narrower._positive = (*self._positive, formula)
        return narrower

    def with_formula(self, name: str, formula: Expr | None) -> Context:
        """The same model, in which this parameter has another formula, or none."""
        tied = replace(self.system.parameters[name], pieces=(Piece((), formula),) if formula else ())
        return Context(replace(self.system, quantities={**self.system.quantities, name: tied}, shared={}))

    @cached_property
    def field(self) -> Field:
        """With only the totals that are conserved for all values."""
        return field_of(self.system, free=self.system.parameters)

    @cached_property
    def _starts(self) -> dict[Expr, Expr]:
        return {leaf: value for leaf, value in self.whole.at_start().items() if isinstance(leaf, n.Initial)}

    def closed(self, formula: Expr) -> Expr:
        """With everything written out, initial values too."""
        return substitute(self.prover.premises.opened(formula), self._starts)

    def at_dfe(self, formula: Expr) -> Expr | None:
        """In parameters and conserved totals. None if a part of it has no formula."""
        found = formulas_of(next_generation(self.system)).dfe
        values: dict[Expr, Expr] = {Ref(name): value for name, value in found.values.items()}
        with_r0 = self.with_r0(substitute(self.system.inline(formula, ("definition", "force")), values))
        if with_r0 is None:
            return None
        zeros = map(Ref, next_generation(self.system).zeros)
        written = substitute(with_r0, dict.fromkeys((n.TIME, *zeros), ZERO))
        unsolved = any(isinstance(node, Ref) and node.name in found.unsolved for node in nodes([written]))
        return None if unsolved else written

    def with_r0(self, formula: Expr) -> Expr | None:
        """With the formula of each R0 in its place."""
        return with_formulas_of_r0(formula, lambda r0: r0_formula(self.system, r0.disease))

    def in_parameters(self, at_dfe: Expr) -> Expr:
        """A conserved total is what the initial values make it."""
        totals = formulas_of(next_generation(self.system)).dfe.totals
        # Simplifying may have reordered a sum or spread it out.
        sums = [(x.children, start) for x, start in totals.items() if isinstance(x, n.Sum)]
        return self.closed(substitute(at_dfe, totals | _remainders(sums)))

    def with_whole_shares(self, formula: Expr) -> Expr:
        """A closed formula in which the shares of each `stratify` add up to 1."""
        sums = [(shares.values, n.ONE) for shares in self.system.shares if shares.index]
        return substitute(formula, _remainders(sums))

    def trials(self) -> list[dict[str, float]]:
        """A few sets of values at which to try a claim, where there is no formula to compare with."""
        points = self.prover.premises.points()
        rows = itertools.islice(zip(*points.values(), strict=True), _TRIALS)
        return [dict(zip(points, map(float, row), strict=True)) for row in rows]

    def at(self, parameters: Mapping[str, float]) -> Context:
        """The same model with other values."""
        own = {name: value for name, value in parameters.items() if name in self.system.parameters}
        changed = with_numbers(self.whole, parameters)
        dropped = {name: changed.quantities[name] for name in self.system.dropped}
        return Context(replace(with_numbers(self.system, own), dropped=dropped))

    def number(self, formula: Expr, state: Mapping[str, float]) -> float:
        """At the spec's values and this state. NaN if a parameter has no value."""
        initial = start_values(self.whole)
        numbers: dict[Expr, float] = {
            node: next_generation(self.system).r0(node.disease)
            for node in nodes([formula])
            if isinstance(node, n.Reproduction)
        }
        value = float(
            Evaluator({**initial, **state}, 0.0, initial, None, numbers)(self.whole.inline(formula))
        )
        return value if math.isfinite(value) else math.nan


def with_formulas_of_r0(formula: Expr, formula_of: Callable[[n.Reproduction], Expr | None]) -> Expr | None:
    """None if some R0 in it has none."""
    written: dict[Expr, Expr] = {}
    for node in nodes([formula]):
        if isinstance(node, n.Reproduction):
            if (found := formula_of(node)) is None:
                return None
            written[node] = found
    return substitute(formula, written)
