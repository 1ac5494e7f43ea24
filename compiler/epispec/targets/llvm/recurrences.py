"""A model's flows as recurrences for the terms of its Taylor series.

Each formula is a constant `scale` times a `core` that varies, so flows that differ by a constant share their
work. Only a product or a quotient of two cores, or a function of one, needs the earlier terms.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from epispec.expression import nodes as n
from epispec.expression.functions import branches, built_in, call
from epispec.expression.nodes import ONE, Expr, Ref
from epispec.expression.walk import fold
from epispec.lowering.holding import NOW
from epispec.lowering.program import Program
from epispec.lowering.switches import is_nan_test
from epispec.targets.llvm.expressions import whole_power
from epispec.targets.llvm.written_out import WrittenOut
from epispec_runtime.kernel import ExpansionWork

# Past these, compiling takes too long.
_MOST_WORK = 1_200
_MOST_OPERATIONS = 400


class Scaled(NamedTuple):
    scale: Expr
    core: Expr = ONE  # which stays so in a constant


class Linear(NamedTuple):
    terms: Sequence[Scaled]


class Times(NamedTuple):
    left: Expr
    right: Expr


class Over(NamedTuple):
    numerator: Expr
    denominator: Expr
    guarded: bool


class Chain(NamedTuple):
    """A function: its derivative is its `slope` times that of its argument."""

    argument: Scaled
    slope: Expr


class Choice(NamedTuple):
    """The condition is read at the start of the step."""

    condition: Expr
    then: Scaled
    otherwise: Scaled


Rule = Linear | Times | Over | Chain | Choice


class _NotSmooth(Exception):
    pass


class Recurrences:
    """`rules` has each core after those whose term of the same order it needs."""

    def __init__(self, program: Program) -> None:
        self._program = program
        written = self._written = WrittenOut(program)
        self._flows = list(written.flows())
        self._scaled: dict[Expr, Scaled] = {}
        self._ranks: dict[Expr, int] = {}
        self.states: dict[Expr, int] = {}
        self.rules: dict[Expr, Rule] = {}
        self.speeds: dict[Expr, Expr] = {NOW: ONE}  # of the cores that are linear in time
        gains: list[list[Scaled]] = [[] for _ in range(program.shape.states)]
        for flow in self._flows:
            scale, core = self.scaled(flow.total)
            for end, signed in ((flow.source, -scale), (flow.target, scale), (flow.counter, scale)):
                if end:
                    gains[program.position(end)].append(Scaled(signed, core))
        self.rates = [_gathered(terms) for terms in gains]
        self.signed = [part for part in map(self.scaled, written.signed()) if part.core is not ONE]
        self.slopes: dict[Expr, Scaled] = {}
        while chains := {
            x: r for x, r in self.rules.items() if isinstance(r, Chain) and x not in self.slopes
        }:
            self.slopes |= {core: self.scaled(chain.slope) for core, chain in chains.items()}

    @staticmethod
    def of(program: Program) -> "Recurrences | None":
        """None if the model is large, or a rate jumps or bends with the state."""
        if program.shape.jumps or program.shape.work > _MOST_WORK:
            return None
        try:
            found = Recurrences(program)
        except _NotSmooth:
            return None
        return found if found.work.linear + 3 * found.work.products <= _MOST_OPERATIONS else None

    @property
    def work(self) -> ExpansionWork:
        rules = [*self.rules.values(), *self.rates]
        linear = sum(len(rule.terms) if isinstance(rule, Linear) else 2 for rule in rules)
        products = sum(isinstance(rule, Times | Over) for rule in rules)
        products += sum(isinstance(rule, Chain) and rule.argument.core not in self.speeds for rule in rules)
        return ExpansionWork(linear, products)

    def scaled(self, formula: Expr) -> Scaled:
        return fold(formula, self._visit, self._scaled)

    def _visit(self, node: Expr, inner: list[Scaled]) -> Scaled:
        if self._written.is_state(node):
            assert isinstance(node, Ref)
            self.states[node] = self._program.position(node)
        if node is NOW or node in self.states:
            return Scaled(ONE, node)
        if all(each.core is ONE for each in inner) or is_nan_test(node):
            return Scaled(node)
        match node:
            case n.Neg():
                return Scaled(-inner[0].scale, inner[0].core)
            case n.Sum():
                return Scaled(node) if self._is_conserved(node) else self._sum(node, inner)
            case n.Product():
                return Scaled(
                    n.multiply(*(x.scale for x in inner)), reduce(self._times, (x.core for x in inner))
                )
            case n.Div(_, _, guarded):
                above, below = inner
                scale = n.divide(above.scale, below.scale, guarded)
                if below.core is ONE:
                    return Scaled(scale, above.core)
                core = n.Div(above.core, below.core, guarded)
                return Scaled(scale, self._core(core, Over(above.core, below.core, guarded)))
            case n.Power(base, exponent):
                return self._power(node, base, exponent)
            case n.Call(_, (argument,)) if (row := built_in(node)).slope and not (row.jumps or row.pieces):
                return Scaled(ONE, self._core(node, Chain(inner[0], _guarded(row.slope(argument, node)))))
            case n.Call() if values := branches(node):
                return self._choice(node, values)
            case n.If(condition):
                return Scaled(ONE, self._core(node, Choice(condition, inner[1], inner[2])))
        raise _NotSmooth

    def _core(self, core: Expr, rule: Rule) -> Expr:
        self.rules.setdefault(core, rule)
        return core

    def _sum(self, node: Expr, terms: list[Scaled]) -> Scaled:
        rule = _gathered(terms)
        if all(core in self.speeds for _, core in rule.terms):
            self.speeds[node] = n.add(*(scale * self.speeds[core] for scale, core in rule.terms))
        return Scaled(ONE, self._core(node, rule))

    def _times(self, left: Expr, right: Expr) -> Expr:
        if ONE in (left, right):
            return left * right
        pair = sorted((left, right), key=lambda core: self._ranks.setdefault(core, len(self._ranks)))
        return self._core(n.Product(tuple(pair)), Times(*pair))

    def _power(self, node: Expr, base: Expr, exponent: Expr) -> Scaled:
        if power := whole_power(exponent):
            # Its scale stays inside, since (x / K)^16 may be a number though x^16 isn't.
            scale, core = self._scaled[base]
            product = whole = core if scale is ONE else self._core(base, Linear([Scaled(scale, core)]))
            for digit in bin(abs(power))[3:]:
                product = self._times(self._times(product, product), whole if digit == "1" else ONE)
            if power < 0:
                product = self._core(n.Div(ONE, product), Over(ONE, product, False))
            return Scaled(ONE, product)
        if self._scaled[exponent].core is ONE:
            return Scaled(ONE, self._core(node, Chain(self._scaled[base], _guarded(exponent * node / base))))
        return Scaled(ONE, self._core(node, Chain(self.scaled(exponent * call("log", base)), node)))

    def _choice(self, node: Expr, values: Sequence[Expr]) -> Scaled:
        """`min`, `max` or `abs`, at a corner that only rounding can pass: any other makes the model jump."""
        chosen = values[-1]
        for value in values[:-1]:
            test = n.Compare("==", value, node)
            rule = Choice(test, self.scaled(value), self.scaled(chosen))
            chosen = self._core(n.If(test, value, chosen), rule)
            self._scaled[chosen] = Scaled(ONE, chosen)
        return Scaled(ONE, chosen)

    def _is_conserved(self, total: Expr) -> bool:
        """Whether it adds up states that nothing enters or leaves, or whose births equal their deaths."""
        members = _summands(total)
        inside = set(members)
        if len(inside) < len(members) or not inside <= self.states.keys():
            return False
        entering = [flow for flow in self._flows if flow.source not in inside and flow.target in inside]
        leaving = [flow for flow in self._flows if flow.source in inside and flow.target not in inside]
        if any(flow.counter in inside for flow in self._flows):
            return False
        if not (entering and leaving):
            return not (entering or leaving)
        rate = leaving[0].rate
        alike = all(flow.per_head and flow.rate is rate for flow in leaving)
        once_each = len(leaving) == len(inside) == len({flow.source for flow in leaving})
        return alike and once_each and [flow.total for flow in entering] in ([rate * total], [total * rate])


def _guarded(slope: Expr) -> Expr:
    """A root has no series at 0. It is held there, for as short a step as the check of its end allows."""
    return n.Div(slope.numerator, slope.denominator, True) if isinstance(slope, n.Div) else slope


def _summands(formula: Expr) -> list[Expr]:
    """Of a sum and of the sums in it, unless they share parts."""
    found, waiting, seen = [], [formula], set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, n.Sum) and node not in seen:
            seen.add(node)
            waiting += node.terms
        else:
            found.append(node)
    return found


def _gathered(terms: Sequence[Scaled]) -> Linear:
    scales: dict[Expr, list[Expr]] = {}
    for scale, core in terms:
        if core is not ONE:
            scales.setdefault(core, []).append(scale)
    return Linear([Scaled(n.add(*each), core) for core, each in scales.items()])
