"""The rates of an expanded System, opened up so that their structure can be read."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence

from epispec.expression.evaluate import Evaluator
from epispec.expression.inline import Inliner
from epispec.expression.mixing import Mixed, Terms
from epispec.expression.nodes import (
    ONE,
    ZERO,
    Delayed,
    Expr,
    If,
    Logic,
    Neg,
    Num,
    Power,
    Ref,
    Sum,
    add,
    logic,
)
from epispec.expression.terms import scaled
from epispec.expression.walk import fold, tidied
from epispec.structure.channels import Spread
from epispec.system.core import DEFINED, System, per_system
from epispec.system.features import depends_on_time

_NO_FORCES: frozenset[str] = frozenset()
_FEW = 4


class Named(Expr):
    """A population or a force, with its formula in view."""

    name: str
    body: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.body,)

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Named(self.name, children[0])


class Rates:
    """Formulas with definitions written out, `N - S` expanded, and populations and forces as Named.

    A set of compartments is an integer with a bit for each, because large models compare very many.
    """

    def __init__(self, system: System) -> None:
        self.system = system
        self.names = list(system.nodes)
        self.bits = {name: 1 << number for number, name in enumerate(self.names)}
        self._states: dict[Expr, int] = {}
        self._forces: dict[Expr, frozenset[str]] = {}
        self._timed: dict[Expr, bool] = {}
        self._linear: dict[Expr, dict[Expr, float]] = {}
        self._readers: dict[Expr, dict[str, list[Expr]]] = {}
        self.spreads: dict[Hashable, Spread] = {}  # by their slopes, for every Linearisation to share
        self.opened = Inliner(system.formulas(*DEFINED), self._open, self._named)
        self.of = {flow: self.opened(flow.rate) for _, _, flow in system.edges}

    def _named(self, leaf: Expr, body: Expr) -> Expr:
        assert isinstance(leaf, Ref)
        if leaf.name in self.system.populations:
            self._linear[Named(leaf.name, body)] = self.terms(body)
        return body if self.system.quantities[leaf.name].kind == "definition" else Named(leaf.name, body)

    def states(self, opened: Expr) -> int:
        """The compartments that it reads."""
        known = self._states.get(opened)
        return fold(opened, self._states_of, self._states) if known is None else known

    def forces(self, opened: Expr) -> frozenset[str]:
        return fold(opened, self._forces_of, self._forces) if self.system.forces else _NO_FORCES

    def timed(self, opened: Expr) -> bool:
        """Whether it changes with `t`."""
        return depends_on_time(opened, self._timed)

    def readers(self, terms: Expr, compartments: int) -> set[Expr]:
        """Those of some Terms that read any of the compartments."""
        read = compartments & self.states(terms)
        if read.bit_count() > _FEW:
            return {term for term in terms.children if self.states(term) & read}
        if terms not in self._readers:
            self._readers[terms] = {}
            for term in terms.children:
                for name in self.members(self.states(term)):
                    self._readers[terms].setdefault(name, []).append(term)
        return {term for name in self.members(read) for term in self._readers[terms][name]}

    def mask(self, compartments: Iterable[str]) -> int:
        return sum(self.bits[name] for name in set(compartments))

    def members(self, mask: int) -> Iterator[str]:
        while mask:
            lowest = mask & -mask
            yield self.names[lowest.bit_length() - 1]
            mask ^= lowest

    def _states_of(self, node: Expr, inner: list[int]) -> int:
        mask = self.bits.get(node.name, 0) if isinstance(node, Ref) else 0
        for part in inner:
            mask |= part
        return mask

    def _forces_of(self, node: Expr, inner: list[frozenset[str]]) -> frozenset[str]:
        if isinstance(node, Named) and node.name in self.system.forces:
            return inner[0] | {node.name}
        return _NO_FORCES.union(*inner) if any(inner) else _NO_FORCES

    def _open(self, node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, Delayed):  # it can fill what its value can, only later
            return children[0]
        node = folded(node, children)
        if isinstance(node, Neg) and self.states(node):
            self._linear[node] = {atom: -count for atom, count in self.terms(node.operand).items()}
        elif isinstance(node, Sum) and self.states(node):
            return self._cancelled(node)
        return node

    def terms(self, node: Expr) -> dict[Expr, float]:
        """An opened formula as the multiple of each thing that it adds up."""
        return self._linear.get(node) or {node: 1.0}

    def _cancelled(self, node: Sum) -> Expr:
        counts: dict[Expr, float] = {}
        cancels = False
        for term in node.terms:
            for atom, count in self.terms(term).items():
                cancels |= counts.get(atom, 0.0) * count < 0
                counts[atom] = counts.get(atom, 0.0) + count
        kept = {atom: count for atom, count in counts.items() if count}
        terms = (scaled(count, atom) for atom, count in kept.items())
        result = add(*terms) if cancels else node
        self._linear[result] = kept
        return result


@per_system
def rates_of(system: System) -> Rates:
    return Rates(system)


def folded(node: Expr, children: Sequence[Expr]) -> Expr:
    """`node` over new children, worked out if that gives a whole number: `1 - exp(0)` must read as 0."""
    if isinstance(node, If) and isinstance(children[0], Num):
        return children[1] if children[0].value else children[2]
    if isinstance(node, Logic) and node.operator != "not":
        return logic(node.operator, children)
    if isinstance(node, Power) and children[0] is ONE:
        return ONE
    if isinstance(node, Terms):
        return node.rebuilt(children) if any(child is not ZERO for child in children) else ZERO
    if isinstance(node, Mixed):
        return ZERO if children[0] is ZERO else node.rebuilt(children)
    node = tidied(node, children)
    if node.children and not isinstance(node, Named) and all(isinstance(c, Num) for c in node.children):
        value = float(Evaluator({})(node))
        if value.is_integer():
            return Num(value)
    return node
