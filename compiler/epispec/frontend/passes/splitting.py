"""A number of people, split among levels: an initial value, or what an event sets a compartment to."""

from collections.abc import Callable, Collection

from epispec.expression import nodes as n
from epispec.expression.functions import Profile, built_in
from epispec.expression.nodes import Expr, Ref
from epispec.expression.renaming import with_refs
from epispec.expression.terms import factors_of
from epispec.expression.walk import fold, mentions, ref_of, tidied
from epispec.frontend.passes.names import Names

_KEEP_COUNTS = (Profile.LEAST, Profile.GREATEST, Profile.STEPS)


class Splitter:
    """Each of the `heads` becomes its `own` level, and a constant becomes its `share`.

    In a product one factor is split, and the others go on reading totals, so the levels add up to the whole.
    """

    def __init__(
        self,
        names: Names,
        heads: Collection[str],
        own: Callable[[Ref], Expr],
        share: Expr,
        variables: Collection[str],
    ) -> None:
        self._names, self._heads, self._own, self._share = names, heads, own, share
        self._variables = variables
        self._reads = names.reading(heads)
        self._degrees: dict[Expr, float] = {}
        self._done: dict[Expr, Expr] = {}
        states = names.reading(names.system.compartments)
        # In `beta * I * S / N` it is the susceptible who move.
        self._exposed = {f.source.name for f in names.system.flows if f.source and states(f.rate)}

    def counts(self, formula: Expr) -> bool:
        """Whether it has anything that goes by level."""
        return self._reads(formula) or any(name in self._heads for name in mentions(formula))

    def __call__(self, formula: Expr) -> Expr:
        if formula not in self._done:
            self._done[formula] = self._split(formula) if self.counts(formula) else self._share * formula
        return self._done[formula]

    def _split(self, formula: Expr) -> Expr:
        if (ref := ref_of(formula)) and ref.name in self._heads:
            return with_refs(formula, self._own)
        match formula:
            case Ref(name) if self._names.is_shorthand(formula):
                self._names.opened.add(name)
                return self(self._names.body(formula))
            case n.Sum() | n.Neg():
                return tidied(formula, [self(child) for child in formula.children])
            case n.SumOver(variable, _, body) if variable not in self._variables:
                return tidied(formula, [self(body)])
            case n.Delayed(value, lag):
                return n.delayed(self(value), lag)
            case n.If(condition, then, otherwise):
                return n.If(condition, self(then), self(otherwise))
            case n.Call(function, arguments) if built_in(formula).profile in _KEEP_COUNTS:
                return n.Call(function, tuple(map(self, arguments)))
            case n.Product() | n.Div():
                above, below = factors_of(formula)
                if (at := self.counted_factor(above)) is not None:
                    return n.quotient([*above[:at], self(above[at]), *above[at + 1 :]], below)
        return self._share * formula

    def counted_factor(self, factors: list[Expr]) -> int | None:
        """Which of them is the number of people that the others multiply."""
        people = [at for at, factor in enumerate(factors) if fold(factor, self._degree, self._degrees) > 0]
        return min(people, key=lambda at: self._exposed.isdisjoint(mentions(factors[at])), default=None)

    def _degree(self, node: Expr, inner: list[float]) -> float:
        if ref := ref_of(node):
            if ref.name in self._heads:
                return 1
            is_count = self._names.is_shorthand(node) and self._reads(node)
            return fold(self._names.body(ref), self._degree, self._degrees) if is_count else 0
        match node:
            case n.Product():
                return sum(inner)
            case n.Div():
                return inner[0] - inner[1]
            case n.Delayed():
                return inner[0]
            case n.If():
                return max(inner[1:])
            case n.Sum() | n.Neg() | n.SumOver():
                return max(inner)
            case n.Call() if built_in(node).profile in _KEEP_COUNTS:
                return max(inner)
        return 0  # it is then read as a total, which is always safe
