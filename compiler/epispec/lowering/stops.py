"""The switches of a model as lists, for a solver that is given its formulas as they are written."""

from dataclasses import dataclass, replace
from enum import IntEnum

from epispec.expression import nodes as n
from epispec.expression.functions import Profile, branches, profile_of
from epispec.expression.nodes import ZERO, Call, Compare, Expr
from epispec.expression.walk import fold, nodes
from epispec.lowering.guards import guards
from epispec.lowering.switches import Pace, cuts, is_equality, paces_of, widened, with_definitions
from epispec.system.core import Folding, System
from epispec.system.features import is_time, jumps
from epispec.system.parts import Event

_NEAR_IN_TIME, _NEAR_IN_STATE = 1e-11, 1e-9  # as near as another program's solver can be trusted to land


class _Trend(IntEnum):
    """How a formula goes with time, between two stops."""

    CONSTANT = 0
    LINEAR = 1
    MONOTONIC = 2
    UNKNOWN = 3


@dataclass(frozen=True)
class Stops:
    events: tuple[Event, ...]  # with each `a == b` in a condition widened, so that a solver can land on it
    in_time: tuple[Expr, ...]  # switches that read no compartment; they may have free index variables
    in_state: tuple[Expr, ...]
    in_conditions: tuple[Expr, ...]  # those of `in_state` that cut an event's condition into pieces
    guards: tuple[Expr, ...]  # further switches on the state, at which nothing jumps
    series: tuple[n.Series, ...]  # the solver stops at each of their points
    certain: bool  # whether bisection is sure to find every change of `in_time`


def stops(system: System) -> Stops:
    pace, trend = paces_of(system), _Trends(system)

    def widen(node: Expr, children: list[Expr]) -> Expr:
        node = node.rebuilt(children)
        if not is_equality(node) or not trend(children[0] - children[1]):
            return node
        if Pace.MOVING in pace(node):
            return widened(node, _NEAR_IN_STATE, ZERO)
        return widened(node, _NEAR_IN_TIME)

    events = tuple(replace(e, condition=e.condition and fold(e.condition, widen)) for e in system.events)
    triggers = [event.condition for event in events if event.condition]
    conditions = with_definitions(system, triggers)
    in_conditions = set(nodes(conditions))
    driving = list(nodes([*with_definitions(system, [flow.rate for flow in system.flows]), *conditions]))
    in_time: dict[Expr, _Trend] = {}
    in_state: dict[Expr, bool] = {}
    for node in driving:
        found = {switch: trend(margin) for switch, margin in cuts(node) if trend(margin)}
        if Pace.MOVING not in pace(node):
            in_time |= found
        elif jumps(node) or (profile_of(node) is Profile.VALLEY and node in in_conditions):
            in_state |= dict.fromkeys(found, node in in_conditions)
    extra = guards(system, [*(flow.rate for flow in system.flows), *triggers])
    in_time |= {
        switch: trend(switch.left)
        for switch in extra
        if isinstance(switch, Compare)
        and pace(switch) is Pace.TIMED
        and Compare("<", *switch.children) not in in_time
    }
    on_state = tuple(switch for switch in extra if Pace.MOVING in pace(switch) and switch not in in_state)
    series = tuple(node for node in driving if isinstance(node, n.Series))
    certain = _Trend.UNKNOWN not in in_time.values()
    inner = tuple(switch for switch, cutting in in_state.items() if cutting and switch not in triggers)
    return Stops(events, tuple(in_time), tuple(in_state), inner, on_state, series, certain)


class _Trends(Folding[_Trend]):
    def _visit(self, node: Expr, inner: list[_Trend]) -> _Trend:
        if isinstance(node, n.Ref):
            if node.name in self._system.compartments or node.name in self._system.counters:
                return _Trend.UNKNOWN
            return max(self._defined.get(node.name, ()), default=_Trend.CONSTANT)
        return _Trend.LINEAR if is_time(node) else _trend(node, inner)


def _trend(node: Expr, inner: list[_Trend]) -> _Trend:
    moving = [trend for trend in inner if trend]
    if not moving or isinstance(node, Compare | n.Logic) or profile_of(node) is Profile.STEPS:
        return _Trend.CONSTANT
    worst = max(moving)
    if isinstance(node, n.If | n.Delayed) or branches(node):
        return worst
    if isinstance(node, n.SumOver) or len(moving) > 1:
        adds = isinstance(node, n.Sum | n.SumOver)
        return _Trend.LINEAR if adds and worst is _Trend.LINEAR else _Trend.UNKNOWN
    if isinstance(node, n.Div) or profile_of(node) is Profile.SAWTOOTH:
        return _Trend.UNKNOWN if inner[1] else worst
    if isinstance(node, Call | n.Power):
        return max(worst, _Trend.MONOTONIC)
    if isinstance(node, n.Sum | n.Neg | n.Product):
        return worst
    raise n.UnknownNode(node)
