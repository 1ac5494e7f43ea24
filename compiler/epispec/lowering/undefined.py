"""Tests of a root or a logarithm that has no value.

Any comparison with NaN is false, so the run would go on along a branch that nothing chose. Here such a test
makes its rate NaN, at which every engine stops. A test of 0/0 stays false, as in `deaths / cases > 0.05`
before the first case.
"""

from dataclasses import replace
from typing import NamedTuple

from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.nodes import ZERO, Call, Compare, Expr, If, Logic, Num, Ref
from epispec.expression.walk import fold
from epispec.lowering.dips import Dips
from epispec.system.core import System
from epispec.system.parts import Flow


class _Checked(NamedTuple):
    formula: Expr
    doubtful: bool  # whether it has such a root or logarithm
    # Of a condition: the test that a NaN decides it, and a number that is NaN then.
    undecided: Expr | None = None
    nan: Expr = ZERO

    def unless_undecided(self, value: Expr) -> Expr:
        return If(self.undecided, self.nan, value) if self.undecided else value

    @property
    def number(self) -> Expr:
        return self.unless_undecided(self.formula)


def strict(system: System) -> System:
    """The System itself if it has no such test. An event's condition gets a flow that is 0 or NaN."""
    dips, quantities = Dips(system), dict(system.quantities)
    memo: dict[Expr, _Checked] = {}
    doubtful: set[str] = set()

    def visit(node: Expr, inner: list[_Checked]) -> _Checked:
        if not any(each.doubtful for each in inner):
            return _Checked(
                node, _is_doubtful(node, dips) or (isinstance(node, Ref) and node.name in doubtful)
            )
        return _over_doubtful(node, inner)

    def checked(formula: Expr) -> Expr:
        return fold(formula, visit, memo).number

    for name, quantity in system.definitions.items():
        if any(fold(formula, visit, memo).doubtful for formula in quantity.formulas):
            doubtful.add(name)
            quantities[name] = quantity.rewritten(checked)
    rates = [checked(flow.rate) for flow in system.flows]
    conditions = [(fold(e.condition, visit, memo), e.place) for e in system.events if e.condition]
    if not any(each.undecided for each in memo.values()):
        return system
    first = next(iter(system.compartments.values()))
    somewhere = Ref(first.name, tuple(n.Subscript(index, None, 0) for index in first.indices))
    flows = [replace(flow, rate=rate) for flow, rate in zip(system.flows, rates, strict=True)]
    flows += [
        Flow(None, somewhere, test.unless_undecided(ZERO), False, meaning="checks a condition", place=place)
        for test, place in conditions
        if test.undecided
    ]
    return replace(system, quantities=quantities, flows=tuple(flows), shared={})


def _is_doubtful(node: Expr, dips: Dips) -> bool:
    whole = isinstance(node, n.Power) and isinstance(node.exponent, Num) and node.exponent.value.is_integer()
    limited = (
        built_in(node).needs_nonnegative
        if isinstance(node, Call)
        else isinstance(node, n.Power) and not whole
    )
    return limited and dips(node.children[0])


def _over_doubtful(node: Expr, inner: list[_Checked]) -> _Checked:
    if isinstance(node, Compare):
        sides = [each.number for each in inner if each.doubtful]
        undecided = _any([Compare("!=", side, side) for side in sides])
        return _Checked(node.rebuilt([each.number for each in inner]), True, undecided, n.add(*sides))
    if isinstance(node, Logic):
        # An operand that has a value may settle it, as `x > 0` does in `x > 0 and log(x) > 1`.
        leave_open = []
        for each in inner if node.operator != "not" else ():
            idle = each.formula if node.operator == "and" else Logic("not", (each.formula,))
            leave_open.append(_any([idle, each.undecided]) if each.undecided else idle)
        formula = node.rebuilt([each.formula for each in inner])
        some = [x.undecided for x in inner if x.undecided]
        if not some:
            return _Checked(formula, True)
        undecided = Logic("and", (_any(some), *leave_open)) if leave_open else some[0]
        return _Checked(formula, True, undecided, n.add(*(each.nan for each in inner)))
    if isinstance(node, If):
        test, then, otherwise = inner
        return _Checked(test.unless_undecided(If(test.formula, then.number, otherwise.number)), True)
    return _Checked(node.rebuilt([each.number for each in inner]), True)


def _any(tests: list[Expr]) -> Expr:
    return Logic("or", tuple(tests)) if len(tests) > 1 else tests[0]
