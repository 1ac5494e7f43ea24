"""Which formulas may go below zero during a run, and what a run must watch on that account.

It goes by a formula's form alone, so that it holds for any numbers. Parameters count as positive.
"""

from epispec.expression import nodes as n
from epispec.expression.functions import ANY, NONNEGATIVE, built_in
from epispec.expression.nodes import Call, Compare, Expr, If, Logic, Num, Ref
from epispec.expression.walk import fold
from epispec.lowering.schedule import changed_by_events
from epispec.lowering.switches import Pace, paces_of
from epispec.system.core import Folding, System
from epispec.system.parts import Flow


class Dips(Folding[bool]):
    """Called on a formula, it says whether that may be negative."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        changed = changed_by_events(system)
        self.changes = paces_of(system, changed)
        self._signed = {*system.compartments, *changed}.difference(system.bounded)
        self._skewed: dict[float, dict[Expr, Expr]] = {}

    def _visit(self, node: Expr, inner: list[bool]) -> bool:
        match node:
            case Num(value):
                return value < 0
            case Ref(name):
                return name in self._signed or any(self._defined.get(name, ()))
            case n.Series():
                return min(node.values) < 0
            case n.Symbol() | n.Pi() | Compare() | Logic():
                return False
            case n.Sum((Num(1.0), n.Neg(Call("exp", (n.Neg(power),))))):  # the chance of at least one
                return self(power)
            case n.Neg():
                return True
            case n.Product() | n.Div() if self.changes(node):
                return any(dips and self.changes(x) for x, dips in zip(node.children, inner, strict=True))
            case n.Power(_, exponent):
                return inner[0] and not (isinstance(exponent, Num) and exponent.value % 2 == 0)
            case Call():
                return -1 in built_in(node).signs_from([ANY if dips else NONNEGATIVE for dips in inner])
            case n.Sum() | n.SumOver() | n.Product() | n.Div() | If() | n.Delayed():
                return any(inner)
        raise n.UnknownNode(node)

    def skewed(self, formula: Expr, factor: float) -> Expr:
        """With what its differences subtract scaled by a factor near 1, which moves it off an exact 0."""

        def visit(node: Expr, children: list[Expr]) -> Expr:
            if isinstance(node, Ref):
                return memo.get(node, node)
            if isinstance(node, n.Sum):
                return n.Sum(tuple(term * factor if isinstance(term, n.Neg) else term for term in children))
            return node.rebuilt(children) if isinstance(node, n.Product | n.Div | n.Neg) else node

        if factor not in self._skewed:
            memo = self._skewed[factor] = {}
            for name, quantity in self._system.definitions.items():
                if quantity.value and not quantity.indices and self(quantity.value):
                    memo[Ref(name)] = fold(quantity.value, visit, memo)
        memo = self._skewed[factor]
        return fold(formula, visit, memo)

    def signed_parts(self, flow: Flow) -> list[Expr]:
        """The flow can turn backwards only if one of these goes below 0. A net flow is meant to."""
        parts, waiting, seen = [], [flow.rate] if flow.source else [], set()
        while waiting:
            if (node := waiting.pop()) in seen or not (self.changes(node) and self(node)):
                continue
            seen.add(node)
            adds = isinstance(node, n.Sum) and not any(isinstance(term, n.Neg) for term in node.terms)
            if isinstance(node, Ref) and node.name in self._system.definitions:
                waiting += self._system.definitions[node.name].formulas
            elif isinstance(node, n.Product | n.Div | n.SumOver) or (adds and self._reads_state(node)):
                waiting += node.children
            elif flow.per_head or flow.counter or not self._reads_state(node):
                parts.append(node)
        return parts

    def _reads_state(self, formula: Expr) -> bool:
        return Pace.MOVING in self.changes(formula)
