"""What a proof may take for granted about a model's parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Set
from functools import cached_property

import numpy as np

from epispec.algebra.budget import Budget, Inexact
from epispec.algebra.enclosure import number_of, variables
from epispec.algebra.rational import Ring
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.functions import ANY, NONNEGATIVE, POSITIVE, Signs
from epispec.expression.inline import Definition, Inliner
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import fold, names, nodes
from epispec.proving.signs import by_shape
from epispec.system.core import System
from epispec.system.features import is_time
from epispec.system.parts import Quantity
from epispec.system.values import start_values, without_value

_DRAWS = 3000
_SECONDS = 6.0  # for one question: whoever asks another renews the budget


class Premises:
    """Every parameter of an expanded System is positive, and so is every factor of a rate that has only
    parameters. A caller that assumes less names its own `factors`.

    If `at_values`, the parameters that have a value are held at it instead. One that events change can't
    be, and keeps only those premises that its value meets.
    """

    def __init__(
        self,
        system: System,
        at_values: bool = False,
        budget: Budget | None = None,
        factors: tuple[Expr, ...] | None = None,
    ) -> None:
        if factors is not None:
            self.factors = factors
        self.system, self.at_values = system, at_values
        self.budget = budget or Budget(seconds=_SECONDS)
        self.values = {name: float(value) for name, value in start_values(system).items()}
        self.moving = system.assigned.intersection(system.parameters)
        self._numbers = Ring([])
        # Writes a formula in compartments, `t` and the parameters that are free.
        self.opened = Inliner(self._definitions(), finish=self._worked_out if at_values else None)

    def _definitions(self) -> Iterator[Definition]:
        for quantity in self.system.ordered:
            ref = Ref(quantity.name)
            if quantity.value is not None and self._is_written_out(quantity):
                yield ref, quantity.value
            if self.at_values and math.isfinite(self.values.get(quantity.name, math.nan)):
                yield n.Initial(ref), self.system.at_start(kept=())[n.Initial(ref)]
            elif quantity.kind == "parameter" and not self.system.events:
                yield n.Initial(ref), ref

    def _is_written_out(self, quantity: Quantity) -> bool:
        if quantity.kind == "parameter":
            return (quantity.derived or self.at_values) and quantity.name not in self.moving
        return quantity.name in self.system.definitions

    def _worked_out(self, leaf: Expr, formula: Expr) -> Expr:
        """A parameter or an initial value as one number, if it has no variable."""
        if isinstance(formula, n.Num) or (isinstance(leaf, Ref) and leaf.name in self.system.definitions):
            return formula
        try:
            return number_of(formula, self._numbers)
        except (Inexact, ZeroDivisionError):
            return formula

    def sign_of(self, leaf: Expr) -> Signs:
        """The proof's own symbols are positive, and so is a name that the model lacks."""
        if isinstance(leaf, n.Auxiliary | n.Starred):
            return POSITIVE
        if isinstance(leaf, n.Series):
            return frozenset(range(int(np.sign(min(leaf.values))), int(np.sign(max(leaf.values))) + 1))
        if isinstance(leaf, n.Initial):
            is_total = leaf.ref.name in self.system.populations or leaf.ref.name in self.system.parameters
            return self._sign_of_value(leaf.ref.name, POSITIVE if is_total else NONNEGATIVE)
        if isinstance(leaf, Ref) and leaf.name not in self.system.compartments:
            return self._sign_of_value(leaf.name, POSITIVE) if self.at_values else POSITIVE
        return NONNEGATIVE

    def _sign_of_value(self, name: str, usual: Signs) -> Signs:
        value = self.values.get(name, math.nan)
        return ANY if value < 0 else NONNEGATIVE if value == 0 else usual

    @cached_property
    def admits_spec(self) -> bool:
        """Whether the spec's own values meet the premises, so that what is proved holds for them."""
        evaluate = Evaluator(self.values)
        assumed = (*map(Ref, self.system.parameters), *self.factors)
        return self.at_values or not any(evaluate(formula) <= 0 for formula in assumed)

    @cached_property
    def factors(self) -> tuple[Expr, ...]:
        """The factors and derived parameters that are taken to be positive, and aren't plainly so."""
        rates = [flow.rate for flow in self.system.flows]
        rates += [assignment.value for event in self.system.events for assignment in event.assignments]
        derived = [Ref(name) for name, parameter in self.system.parameters.items() if parameter.derived]
        shapes: dict[Expr, Signs] = {}
        every = {factor: self.opened(factor) for factor in (*self._factors_of(rates), *derived)}
        signed = [factor for factor, opened in every.items() if -1 in by_shape(opened, memo=shapes)]
        found = [factor for factor in signed if variables(every[factor])]
        evaluate = Evaluator(self.values)
        kept = tuple(factor for factor in found if not (self.at_values and evaluate(factor) <= 0))
        return kept if self._satisfiable(kept) else ()

    def _factors_of(self, rates: list[Expr]) -> Iterator[Expr]:
        constant: dict[Expr, bool] = {}
        seen: set[Expr] = set()
        waiting = rates[::-1]
        while waiting:
            node = waiting.pop()
            if node in seen:
                continue
            seen.add(node)
            if isinstance(node, Ref) and node.name in self.system.definitions:
                waiting += self.system.quantities[node.name].formulas
            elif isinstance(node, n.Product | n.Div | n.Neg):
                waiting += node.children[::-1]
            elif isinstance(node, n.Power):
                waiting += [] if _is_even(node.exponent) else [node.base]
            elif fold(self.opened(node), self._is_constant, constant):
                yield node
            elif isinstance(node, n.Sum):  # a rate that is a sum is several rates
                waiting += (term for term in node.terms[::-1] if isinstance(term, n.Product | n.Div | Ref))

    def _is_constant(self, node: Expr, inner: list[bool]) -> bool:
        if isinstance(node, Ref):
            return node.name not in self.system.compartments
        return all(inner) and not is_time(node)

    def _satisfiable(self, factors: tuple[Expr, ...]) -> bool:
        """Premises that contradict each other would prove anything."""
        return not factors or self._admitted(self._drawn([]), factors).any().item()

    def points(self, extra: Iterable[str] = ()) -> dict[str, Array]:
        """Round values of the free parameters, and of `extra` names, that meet the premises.

        The spec's own values come first if they do. The same model always gives the same points.
        """
        drawn = self._drawn(extra)
        admitted = self._admitted(drawn, self.factors)
        return {name: values[admitted] for name, values in drawn.items()}

    def _drawn(self, extra: Iterable[str]) -> dict[str, Array]:
        random = np.random.default_rng(0)
        free = [name for name in self.system.parameters if self.opened(Ref(name)) is Ref(name)]
        spread = np.linspace(0.3, 2.5, _DRAWS)
        drawn = {}
        for name in dict.fromkeys((*free, *extra)):
            own = self.values.get(name, math.nan)
            usable = own > 0 or (self.at_values and math.isfinite(own))
            values = (own if usable else 0.3) * np.exp(spread * random.normal(size=_DRAWS))
            drawn[name] = np.r_[own if usable else 0.3, to_digits(values, 2)]
        return drawn

    def _admitted(self, drawn: Mapping[str, Array], factors: Iterable[Expr]) -> np.typing.NDArray[np.bool_]:
        evaluate = self.evaluator(drawn)
        admitted = np.ones(_DRAWS + 1, dtype=bool)
        for factor in factors:
            admitted &= evaluate(self.opened(factor)) > 0
        return admitted

    def evaluator(self, points: Mapping[str, Array], time: Array | float = 0.0) -> Evaluator:
        """For opened formulas. Initial values are the spec's, or 1 where it has none."""
        initial = {name: value if math.isfinite(value) else 1.0 for name, value in self.values.items()}
        return Evaluator(points, time, initial)

    def assumed(self, formulas: Iterable[Expr] | None = None) -> tuple[Expr, ...]:
        """The factors that bear on these formulas: by default, all."""
        if formulas is None:
            return self.factors
        read = set(names(*map(self.opened, formulas)))
        return tuple(factor for factor in self.factors if read.intersection(names(self.opened(factor))))

    @property
    def complete(self) -> bool:
        """Whether every parameter that a run needs has a value."""
        return not without_value(self.system)


def to_digits(values: Array, digits: int) -> Array:
    """Rounded so that each prints with this many digits."""
    places = digits - 1 - np.floor(np.log10(np.where(values == 0, 1.0, np.abs(values)))).clip(-290, 290)
    up, down = 10 ** np.maximum(places, 0), 10 ** np.maximum(-places, 0)
    short: Array = np.round(values * up / down) * down / up
    return short


def shares(formulas: Iterable[Expr], parameters: Set[Expr]) -> tuple[Expr, ...]:
    """Each sum such as `1 - p - q` that the formulas have."""

    def is_share(total: n.Sum) -> bool:
        parts = {term.operand for term in total.terms if isinstance(term, n.Neg)}
        return n.ONE in total.terms and len(parts) == len(total.terms) - 1 and parts <= parameters

    return tuple(node for node in nodes(formulas) if isinstance(node, n.Sum) and is_share(node))


def _is_even(exponent: Expr) -> bool:
    return isinstance(exponent, n.Num) and exponent.value % 2 == 0
