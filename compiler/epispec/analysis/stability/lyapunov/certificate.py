"""A proof of global stability as plain data: L, the relations that it uses, and dL/dt as brackets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from epispec.algebra.enclosure import rounded
from epispec.algebra.number_field import Algebraic
from epispec.algebra.rational import Ratio, readable
from epispec.analysis.stability.lyapunov.all_values import Removed
from epispec.analysis.stability.lyapunov.candidates import Candidate
from epispec.analysis.stability.lyapunov.identity import Loss, Mean, Multiple, Part
from epispec.analysis.stability.lyapunov.lasalle import Step
from epispec.analysis.stability.lyapunov.products import Powers, Scalar
from epispec.analysis.stability.lyapunov.scaled import Scaled
from epispec.analysis.stability.region import Limit
from epispec.analysis.stability.setting import emptied, stars_for
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.terms import gains_first, is_negative, monomial
from epispec.expression.walk import substitute

Coefficient: TypeAlias = Algebraic | Expr
"""An exact number, or in a theorem for all values a formula."""
Products: TypeAlias = Mapping[Powers, Coefficient]


class Variable(NamedTuple):
    """`quantity` over the value of `size` at the equilibrium. `slope` is a compartment's derivative."""

    quantity: Expr
    size: Expr
    slope: Products | None = None


@dataclass(frozen=True, eq=False)
class Certificate:
    """dL/dt = -(brackets + losses) wherever the relations hold. Powers count the `variables`, by key."""

    equations: Mapping[str, Expr]  # the model's, in compartments and `constants`
    constants: Mapping[Expr, Coefficient]
    state: Mapping[str, Coefficient]  # of the occupied compartments
    variables: Mapping[int, Variable]
    totals: Sequence[Limit]  # which are held at their values at the equilibrium
    weights: Mapping[Candidate, Coefficient]
    brackets: Mapping[Powers, Products]  # by their heads
    losses: Products
    multiples: Sequence[tuple[Products, Products]]  # each with its relation
    steps: Sequence[Step]  # LaSalle's, if they could be made
    followers: Sequence[str]
    balances: Mapping[Expr, str] = field(default_factory=dict)  # whose equation gives each parameter

    @property
    def general(self) -> bool:
        return bool(self.balances)

    @property
    def length(self) -> int:
        return len(self.losses) + sum(len(bracket) + 1 for bracket in self.brackets.values())


def certificate_of(
    scaled: Scaled[Scalar],
    variables: Sequence[int],
    found: Mapping[Part, Scalar],
    steps: Sequence[Step],
    followers: Sequence[int],
    removed: Removed | None = None,
) -> Certificate:
    model, ring = scaled.model, scaled.model.ring

    def kept(value: Algebraic | Ratio) -> Coefficient:
        return value if isinstance(value, Algebraic) else ring.expr(value)

    def all_kept(products: Mapping[Powers, Scalar]) -> Products:
        return {powers: kept(value) for powers, value in products.items()}

    def variable(k: int) -> Variable:
        if k < scaled.count:
            own, size = (
                model.in_compartments(Ref(x)) for x in (model.names[k], scaled.sizes[model.names[k]])
            )
            return Variable(own, size, all_kept(scaled.slopes[k]))
        quantity = model.in_compartments(ring.expr(readable(scaled.sums[k - scaled.count])))
        return Variable(quantity, quantity)

    state = dict(scaled.rest)
    for row, head in model.heads.items():
        state[model.names[head]] -= state[model.names[row]]
    brackets: dict[Powers, dict[Powers, Coefficient]] = {}
    multiples = {key: dict[Powers, Coefficient]() for key in scaled.relations}
    for part, value in found.items():
        if isinstance(part, Mean):
            brackets.setdefault(part.head, {})[part.product] = kept(value)
        elif isinstance(part, Multiple):
            multiples[part.relation][part.product] = kept(value)
    in_steps = scaled.relations_among(variables) if any(step.reason == "relation" for step in steps) else {}
    used = [key for key, factor in multiples.items() if factor or key in in_steps]
    held = scaled.read | {key.limit for key in used}
    changes = (substitute(change, model.exponents) for change in model.field.derivatives)
    return Certificate(
        dict(zip(model.names, changes, strict=True)),
        dict(zip(model.constants, map(kept, scaled.constants), strict=True)),
        {name: kept(value) for name, value in state.items()},
        {k: variable(k) for k in variables},
        [limit for limit in scaled.fixed if limit in held],
        {part: kept(value) for part, value in _weights(found)},
        dict(sorted(brackets.items(), key=lambda item: (len(item[1]), item[0]))),
        {part.product: kept(value) for part, value in found.items() if isinstance(part, Loss)},
        [(multiples[key], all_kept(scaled.relations[key])) for key in used],
        steps,
        [model.names[row] for row in followers],
        {ring.leaves[place]: name for place, (name, _) in (removed or {}).items()},
    )


def _weights(found: Mapping[Part, Scalar]) -> list[tuple[Candidate, Scalar]]:
    chosen = [(part, value) for part, value in found.items() if isinstance(part, Candidate)]
    return sorted(chosen, key=lambda x: (x[0].kind == "square", min(x[0].product) < 0, x[0].product.index(1)))


def _times(factor: Expr, formula: Expr) -> Expr:
    is_reciprocal = isinstance(formula, n.Div) and formula.children[0] is n.ONE
    return factor / formula.children[1] if is_reciprocal else factor * formula


class Formulas:
    """A certificate's parts as formulas, in `symbols` for its variables or else in the compartments."""

    def __init__(
        self, certificate: Certificate, symbols: Mapping[int, Expr] | None = None, digits: int = 17
    ) -> None:
        self._certificate, self._digits = certificate, digits
        stars = emptied(certificate.equations) | stars_for(certificate.state)
        self.meanings = {k: x.quantity / substitute(x.size, stars) for k, x in certificate.variables.items()}
        self._symbols = symbols or self.meanings

    def coefficient(self, value: Coefficient) -> Expr:
        return value if isinstance(value, Expr) else rounded(float(value), self._digits)

    def product(self, powers: Powers) -> Expr:
        return monomial(self._symbols, powers)

    def _term(self, value: Coefficient, formula: Expr) -> Expr:
        factor = self.coefficient(value)
        return -_times(-factor, formula) if is_negative(factor) else _times(factor, formula)

    def sum(self, products: Products) -> Expr:
        return gains_first(self._term(value, self.product(powers)) for powers, value in products.items())

    def _candidate(self, candidate: Candidate) -> Expr:
        z = self.product(candidate.product)
        if candidate.kind == "square":
            return (z - 1) ** 2 / self.product(tuple(-power for power in candidate.factor))
        return z if candidate.kind == "linear" else n.add(z, -n.ONE, -n.Call("log", (z,)))

    @property
    def function(self) -> Expr:
        return n.add(*(self._term(w, self._candidate(each)) for each, w in self._certificate.weights.items()))

    @property
    def brackets(self) -> list[Expr]:
        """Each is at least 0. The losses are the last."""
        found = [self._bracket(*each) for each in self._certificate.brackets.items()]
        return found + ([self.sum(self._certificate.losses)] if self._certificate.losses else [])

    def _bracket(self, head: Powers, products: Products) -> Expr:
        first, *others = products.values()
        if all(other == first for other in others):
            plain = n.add(*map(self.product, products), -(_times(n.Num(len(products)), self.product(head))))
            return self._term(first, plain)
        return n.add(*(self._term(v, self.product(m) - self.product(head)) for m, v in products.items()))

    @property
    def derivative(self) -> Expr:
        return n.add(*(-bracket for bracket in self.brackets))
