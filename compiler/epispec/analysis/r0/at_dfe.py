"""Formulas as they stand at time 0 and the disease-free equilibrium, made ready for algebra."""

import math
from functools import cached_property

from epispec.analysis.r0.next_generation import NextGeneration
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import Profile, built_in
from epispec.expression.nodes import ONE, ZERO, Expr, Ref
from epispec.expression.walk import fold, nodes
from epispec.proving.signs import by_shape
from epispec.structure.linearisation import UNDEFINED
from epispec.structure.rates import folded
from epispec.system.condensed import weights_of
from epispec.system.features import at_time_zero, is_time


class AtDfe:
    """Puts in `t = 0` and the zeros, and takes the branches that positive values decide."""

    def __init__(self, generation: NextGeneration) -> None:
        self._generation, self._system = generation, generation.system
        self.evaluate: Evaluator = generation.sample.evaluate
        self.empty = {*generation.infected, *generation.drained}
        self._zeros = self.empty | generation.zeros
        self._done: dict[Expr, Expr] = {}

    def __call__(self, formula: Expr) -> Expr:
        return fold(formula, self._visit, self._done)

    @cached_property
    def numbers(self) -> dict[str, float]:
        """The value of every symbol that a frozen formula may have."""
        sample, arrays = self._generation.sample, weights_of(self._system)
        return {name: sample.number(name) for name in sample.values if name not in arrays}

    def _conserved(self, name: str) -> bool:
        """Whether a population keeps its initial total, so that `initial(N)` is just N."""
        field, sample = self._generation.disease_free.field, self._generation.sample
        if name not in self._system.populations:
            return False
        kept = {field.names[row] for total in sample.totals for row in total.weights}
        same = math.isclose(sample.number(name), float(sample.initial[name]), rel_tol=1e-12)
        return same and set(self._system.populations[name].members) <= kept | self.empty

    def number(self, formula: Expr) -> float:
        return float(self.evaluate(formula).item())

    def _visit(self, node: Expr, inner: list[Expr]) -> Expr:
        match node:
            case _ if is_time(node):
                return at_time_zero(node, inner)
            case Ref(name) if name in self._zeros:
                return ZERO
            case n.Compare() if ZERO in inner and all(len(by_shape(side)) == 1 for side in inner):
                return ONE if self.number(node.rebuilt(inner)) else ZERO
            case n.Compare("==") if ZERO in inner and not self.number(node.rebuilt(inner)):
                return ZERO  # it could hold only by coincidence
            case n.Call() if (
                built_in(node).chooses and ZERO in inner and all(len(by_shape(side)) == 1 for side in inner)
            ):
                return (min if built_in(node).profile is Profile.LEAST else max)(inner, key=self.number)
            case n.If() if UNDEFINED in nodes(node.children[1:]):  # the slope of I^p exists only for some p
                return inner[1] if self.number(inner[0]) else inner[2]
            case n.Power() if inner[0] is ZERO and self.number(inner[1]) > 0:
                return ZERO
            case n.Initial(ref):
                return ref if self._conserved(ref.name) else self(self._system.at_start()[node])
            case n.Call() if built_in(node).profile is Profile.SAWTOOTH and inner[0] is ZERO:
                return ZERO
        return folded(node, inner)
