"""Rates that switch with the state, as steep ramps.

`beta if I < 100 else 0` can hold I at 100 by switching without end, and no solver gets past that. On a narrow
ramp the state settles at the mixture that keeps it there, which is Filippov's sliding solution. What is
mixed is the whole rate on either side of the threshold: a test or a power of a mixed value would be neither.
"""

from collections.abc import Sequence
from dataclasses import replace

from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, ZERO, Call, Compare, Expr, If, Logic, Num, Ref
from epispec.expression.walk import fold, nodes, substitute
from epispec.lowering.dips import Dips
from epispec.lowering.switches import Pace, paces_of
from epispec.system.core import System
from epispec.system.expand import Binding, each_turn, element_values, operations
from epispec.system.parts import Flow, levels_at

_MOST_OPERATIONS = 200_000  # in a model whose indices have to be written out
_MOST_RAMPS = 5_000
_TRUE, _FALSE = Compare("<", ZERO, ONE), Compare("<", ONE, ZERO)
_DECISIVE = {"and": _FALSE, "or": _TRUE}

_Threshold = tuple[Expr, Expr]
"""Two formulas. The ramp lies where the first is a little above the second."""


class TooManyThresholds(Exception):
    pass


class Ramps:
    """`width` is relative. `scale` is a small amount, which sets the width of a ramp at 0."""

    def __init__(self, system: System, width: float, scale: Expr) -> None:
        self._system, self._width, self._scale = system, width, scale
        self._pace, self._dips, self._binding = paces_of(system), Dips(system), Binding(keep_indices=True)
        self._known: set[_Threshold] = set()
        self._under: dict[Expr, frozenset[_Threshold]] = {}
        self._mixtures: dict[Expr, Expr] = {}
        self._ramps = 0
        self._switched: dict[str, bool] = {}
        self._written: dict[Expr, Expr] = {}
        self._memo: dict[Expr, Expr] = {}
        for name, quantity in system.definitions.items():
            self._switched[name] = any(map(self._is_switched, quantity.formulas))
            if self._switched[name]:
                self._require_small()
                for at, value in element_values(quantity, self._binding).items():
                    element = levels_at(quantity.indices, at)
                    self._written[Ref(name, element)] = substitute(value, self._written, self._memo)

    def flows(self) -> Sequence[Flow]:
        """Each flow that switches is written out, element by element."""
        flows = []
        for flow in self._system.flows:
            if not self._is_switched(flow.rate):
                flows.append(flow)
                continue
            self._require_small()
            flows += (replace(one, rate=self.formula(one.rate)) for one in each_turn(flow, self._binding))
        return flows

    def formula(self, formula: Expr) -> Expr:
        if not self._is_switched(formula):
            return formula
        return self._mixed(substitute(self._binding.at(formula, {}), self._written, self._memo))

    def _require_small(self) -> None:
        if self._system.indices and operations(self._system) > _MOST_OPERATIONS:
            raise TooManyThresholds

    def _is_switched(self, formula: Expr) -> bool:
        return any(
            self._switched.get(node.name) if isinstance(node, Ref) else self._side(node)
            for node in nodes([formula])
        )

    def _side(self, node: Expr) -> tuple[_Threshold, bool] | None:
        """For a test on the state: its threshold, and whether it holds above that."""
        if not isinstance(node, Compare) or Pace.MOVING not in self._pace(node):
            return None
        operator, left, right = node.operator, node.left, node.right
        at_empty = ZERO in (left, right) and not self._dips(count := right if left is ZERO else left)
        if operator in ("==", "!="):  # a state passes any other level in no time
            return ((count, ZERO), operator == "!=") if at_empty else None
        threshold, above = (
            ((left, right), operator == ">") if operator in (">", "<=") else ((right, left), operator == "<")
        )
        if threshold[::-1] in self._known and not at_empty:  # `I < c` and `I > c` share one ramp
            return (threshold[1], threshold[0]), not above
        self._known.add(threshold)
        return threshold, above

    def _thresholds(self, formula: Expr) -> frozenset[_Threshold]:
        def visit(node: Expr, inner: list[frozenset[_Threshold]]) -> frozenset[_Threshold]:
            side = self._side(node)
            return frozenset([side[0]] if side else []).union(*inner)

        return fold(formula, visit, self._under)

    def _mixed(self, formula: Expr) -> Expr:
        if formula not in self._mixtures:
            self._mixtures[formula] = self._mixture(formula) if self._thresholds(formula) else formula
        return self._mixtures[formula]

    def _mixture(self, node: Expr) -> Expr:
        inner = [self._thresholds(child) for child in node.children]
        apart = isinstance(node, n.Product) and sum(map(len, inner)) == len(self._thresholds(node))
        if apart or isinstance(node, n.Sum | n.Neg) or (isinstance(node, n.Div) and not inner[1]):
            return node.rebuilt([self._mixed(child) for child in node.children])
        self._ramps += 1
        if self._ramps > _MOST_RAMPS:
            raise TooManyThresholds
        high, low = threshold = next(side[0] for part in nodes([node]) if (side := self._side(part)))
        above, below = (self._mixed(self._on_one_side(node, threshold, side)) for side in (True, False))
        # Two counts may shrink together, far below any fixed width, which would then hold them up.
        are_counts = all(Pace.MOVING in self._pace(side) and not self._dips(side) for side in threshold)
        least = ZERO if are_counts else self._scale
        width = n.add(Call("abs", (high,)), Call("abs", (low,)), least, Num(1e-250)) * self._width
        mixture = below + (high - low) / width * (above - below)
        # The test at the top keeps an implicit step from carrying the ramp's slope past it.
        return If(Compare(">", high, low), If(Compare("<", high - low, width), mixture, above), below)

    def _on_one_side(self, formula: Expr, threshold: _Threshold, above: bool) -> Expr:
        def visit(node: Expr, children: list[Expr]) -> Expr:
            if (side := self._side(node)) and side[0] == threshold:
                return _TRUE if side[1] == above else _FALSE
            if isinstance(node, Logic) and _DECISIVE.get(node.operator) in children:
                return _DECISIVE[node.operator]
            return node.rebuilt(children) if children else node

        decided = self._binding.at(fold(formula, visit), {})
        return If(decided, ONE, ZERO) if isinstance(decided, Compare | Logic) else decided
