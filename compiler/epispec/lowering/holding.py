"""A model's switches as statements, so that the runtime can stop at them.

A test, a floor or a kink that depends on time alone becomes a *held* value. It is read at each stop and
kept until the next, so the solver sees only smooth formulas. A test on the state stays as it is, and gets
a *margin*, whose change of sign the solver looks for inside each step.
"""

from functools import reduce

from epispec.expression import nodes as n
from epispec.expression.functions import Profile, branches, built_in
from epispec.expression.intervals import Interval, interval
from epispec.expression.nodes import ZERO, Call, Compare, Expr, If, Index, Logic, Ref
from epispec.expression.walk import fold, free_variables, nodes, over
from epispec.lowering.program import Mark, Memory, Statement, assign, marked, needed, slot
from epispec.lowering.switches import Pace, Paces, flanks, is_nan_test, widened
from epispec_runtime.kernel import Slot

NOW = slot(Slot.TIME)
ACTIVE = Compare(">", slot(Slot.ACTIVE), ZERO)


class Switches:
    """Lowers formulas, and collects the statements that they need, each after those that it reads."""

    def __init__(self, memory: Memory, states: list[str], head_counts: set[str]) -> None:
        self._memory = memory
        self._head_counts = head_counts
        self.pace = Paces(states)
        self.pace.of_name[NOW.name] = Pace.TIMED
        self.statements: list[Statement] = []
        self.held: dict[Expr, Ref] = {}
        self.margins: dict[Expr, Ref] = {}
        self._lowered: dict[Expr, Expr] = {}
        self._unwatched: dict[Expr, Expr] = {}
        self._variables: dict[Expr, dict[str, Index]] = {}
        self._floored: dict[Expr, Expr] = {}

    def replace(self, leaf: Expr, value: Expr) -> None:
        self._lowered[leaf] = value

    def lower(self, formula: Expr) -> Expr:
        return fold(formula, self._visit, self._lowered)

    def lower_unwatched(self, formula: Expr) -> Expr:
        """For a formula that is read only at a stop, so that no step need end where its tests turn."""

        def visit(node: Expr, children: list[Expr]) -> Expr:
            if node in self._lowered:
                return self._lowered[node]
            if isinstance(node, Compare) and Pace.MOVING in self.pace(test := node.rebuilt(children)):
                return test
            return self._visit(node, children)

        return fold(formula, visit, self._unwatched)

    def stop_at(self, switch: Expr) -> Pace:
        """End steps wherever a switch changes, though no formula reads it."""
        pace = self.pace(lowered := self.lower(switch))
        if Pace.MOVING in pace and not isinstance(lowered, Compare):
            self._watch_count(lowered)
        return pace

    def define(self, target: Ref, lowered: Expr) -> None:
        self.statements.append(assign(target, lowered))
        self.pace.define(target.name, lowered)
        parts = (n.Sum, n.SumOver, n.Product, n.Div)
        if all(isinstance(node, parts) or self._is_count(node) for node in nodes([lowered])):
            self._head_counts.add(target.name)

    def margin(self, value: Expr) -> Ref:
        if value not in self.margins:
            variables = free_variables(value, self._variables)
            self.margins[value] = self._memory.temporary(variables, "other", "margins")
        return self.margins[value]

    def watch(self) -> list[Statement]:
        return [assign(array, value) for value, array in self.margins.items()]

    def _visit(self, node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, n.Num | n.Pi | n.Symbol):
            if isinstance(node, n.Initial):
                return marked(Mark.START, node.ref)
            return NOW if node is n.TIME else node
        node = node.rebuilt(children) if tuple(children) != node.children else node
        pace = Pace.FIXED if is_nan_test(node) else self.pace(node)
        return self._timed(node) if pace is Pace.TIMED else self._moving(node) if pace else node

    def _timed(self, node: Expr) -> Expr:
        match node:
            case Compare("==" | "!="):
                return Compare(">", self._hold(widened(node, time=NOW)), ZERO)
            case Compare():
                return Compare(">", self._hold(node), ZERO)
            case Call() if built_in(node).profile is Profile.STEPS:
                return self._hold(node)
            case Call(_, (value, divisor)) if built_in(node).profile is Profile.SAWTOOTH:
                return value - divisor * self._hold(Call("floor", (n.Div(value, divisor),)))
            case Call() if values := branches(node):
                sign = "<" if built_in(node).profile is Profile.LEAST else ">"
                chosen = reduce(lambda a, b: If(self._timed(Compare(sign, a, b)), a, b), values)
                for value in values if built_in(node).chooses else ():  # a held test would hide a NaN
                    chosen = (
                        chosen if isinstance(value, n.Num) else If(Compare("!=", value, value), value, chosen)
                    )
                return chosen
        for switch in flanks(node):
            self._hold(switch)
        return node

    def _hold(self, node: Expr) -> Ref:
        if node not in self.held:
            self.held[node] = self._kept(node)
        return self.held[node]

    def _kept(self, node: Expr) -> Ref:
        """Its value at the last stop."""
        kept = self._memory.temporary(free_variables(node, self._variables))
        self.statements.append(assign(kept, If(ACTIVE, node, kept)))
        return kept

    def _moving(self, node: Expr) -> Expr:
        match node:
            case Compare(operator, left, right):
                if operator not in ("<", ">="):
                    self.margin(difference(left, right))
                if operator not in (">", "<="):
                    self.margin(difference(right, left))
            case Call(_, (value, divisor)) if built_in(node).profile is Profile.SAWTOOTH:
                # A test on a sawtooth may turn and turn back inside one step, so steps end at its teeth.
                self._watch_count(Call("floor", (n.Div(value, divisor),)))
            case Call("sqrt", (value,)):
                return Call("sqrt", (self._above_zero(value),))
            case n.Power(base, exponent) if not (isinstance(exponent, n.Num) and exponent.value.is_integer()):
                return n.Power(self._above_zero(base), exponent)
        return node

    def _watch_count(self, count: Expr) -> None:
        at_stop = self._kept(count)
        self.margin(difference(count, at_stop))
        self.margin(difference(at_stop, count))

    def _is_count(self, node: Expr) -> bool:
        return isinstance(node, Ref) and node.name in self._head_counts

    def _above_zero(self, formula: Expr) -> Expr:
        """A stage of a step may dip below zero, where a root would make that look like the model's fault."""

        def visit(node: Expr, children: list[Expr]) -> Expr:
            return Call("max", (node, ZERO)) if self._is_count(node) else node.rebuilt(children)

        return fold(formula, visit, self._floored)

    def steady(self) -> list[Statement]:
        """The routine that bounds each held value between TIME and UNTIL."""

        def leaf(node: Expr) -> Interval:
            if node is NOW:
                return NOW, slot(Slot.UNTIL)
            if isinstance(node, Ref) and self.pace(node):
                return marked(Mark.LOW, node), marked(Mark.HIGH, node)
            return node, node

        memo: dict[Expr, Interval] = {}
        statements = []
        timed = [statement for statement in self.statements if self.pace(statement.target) is Pace.TIMED]
        for statement in needed(timed, self.held):
            for end, bound in zip(leaf(statement.target), interval(statement.value, leaf, memo), strict=True):
                assert isinstance(end, Ref)
                if end.name not in self._memory.arrays:
                    self._memory.place(end.name, self._memory.arrays[statement.target.name].shape)
                statements.append(assign(end, bound))
        changes = []
        for node, held in self.held.items():
            low, high = interval(node, leaf, memo)
            changed = Logic("or", (Compare("<", low, held), Compare(">", high, held)))
            changes.append(over(changed, *reversed(held.subscripts)))
        return [*statements, assign(slot(Slot.STEADY), Compare("==", n.add(*changes), ZERO))]


def difference(left: Expr, right: Expr) -> Expr:
    """Positive exactly when `left > right`: its terms are kept apart, so that each rounds as in that test."""
    return n.Sum((left, n.Neg(right)))
