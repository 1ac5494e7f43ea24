"""What a model has beyond smooth, constant rules, and the one gate that says what may be done with it.

A new feature is a member of `Feature` and a row of `_FINDERS`. Every use then refuses it, until that use
names it below.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple

from epispec.diagnostics import fault
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import built_in
from epispec.expression.nodes import Call, Compare, Delayed, Expr, Initial, Num, Ref, Series, Time
from epispec.expression.walk import fold, found_in, ref_of, tidied
from epispec.system.parts import Event, Flow, Noise, Order, PeriodLine, Quantity

Places = Sequence[Flow | Event | PeriodLine | Quantity | Noise | Order]


class Feature(Enum):
    """Each value is what a message calls it."""

    TIME = "a rate that changes with time"
    EVENT = "an event"
    JUMP = "a rate that jumps"
    INITIAL = "initial() in a rate"
    DELAY = "a delay"  # in a rate, or as a fixed stay
    LOOK_BACK = "a delay in an output or an event"
    NOISE = "noise"
    ORDER = "a fractional order"
    PERIOD = "a 'period' line"


class Use(NamedTuple):
    """An analysis, a study or a target, with the features that it can take."""

    name: str
    handles: Set[Feature]
    with_caveat: Set[Feature] = frozenset()


# Spelled out, and never `set(Feature)`, which would let a new feature in everywhere.
_STEADY = frozenset({Feature.JUMP, Feature.INITIAL, Feature.PERIOD})
_CHANGING = frozenset({Feature.TIME, Feature.EVENT})
_DELAYS = frozenset({Feature.DELAY, Feature.LOOK_BACK})
_ORDER = frozenset({Feature.ORDER})
_KINDS = _DELAYS | {Feature.NOISE, Feature.ORDER}
_WITHOUT = {
    Feature.NOISE: "indent the 'noise:' block below a new line 'variant noisy:', and run the base",
    Feature.ORDER: "add the line 'variant ordinary: order 1', and use --variant ordinary",
}

R0 = Use("R0", _ORDER | _DELAYS | _STEADY | {Feature.NOISE}, _CHANGING)
PERIODIC_R0 = Use("the periodic R0", _STEADY | _CHANGING | {Feature.NOISE})
SENSITIVITY = Use("the sensitivity of R0", _ORDER | _DELAYS | _STEADY, _CHANGING)
THRESHOLD = Use("the search for a critical value", _ORDER | _DELAYS | _STEADY, _CHANGING)
EQUILIBRIA = Use("the search for equilibria", _ORDER | _DELAYS | _STEADY, _CHANGING)
INVASION = Use("the analysis of invasion", _ORDER | _STEADY | {Feature.LOOK_BACK}, _CHANGING)
BIFURCATION = Use("the analysis of bifurcations", _STEADY, _CHANGING)
BRANCHES = BIFURCATION._replace(handles=_ORDER | _DELAYS | _STEADY)  # along one parameter
STABILITY = Use(
    "the analysis of stability",
    {Feature.LOOK_BACK, Feature.JUMP, Feature.PERIOD},
    _CHANGING | {Feature.INITIAL},
)
VERIFY = Use("the check of claims", _ORDER | _STEADY | {Feature.LOOK_BACK}, _CHANGING)
EQUATIONS = Use("the list of equations", _STEADY | _CHANGING | _KINDS)
RT = Use("Rt", _ORDER | _DELAYS | _STEADY | _CHANGING | {Feature.NOISE})
SIMULATION = Use("a simulation", _ORDER | _STEADY | _CHANGING | _DELAYS | {Feature.NOISE})
RANDOM_RUNS = Use("a random run", _STEADY | _CHANGING | {Feature.NOISE})
FIT = Use("a fit", _ORDER | _STEADY | _CHANGING | _DELAYS | {Feature.NOISE})
IDENTIFY = Use("the test of identifiability", {Feature.TIME, Feature.INITIAL, Feature.PERIOD})
CONTROL = Use("optimal control", _STEADY | _CHANGING)
EXPORTS = {
    "python": Use("the export to Python", _STEADY | _CHANGING),
    "r": Use("the export to R", _STEADY | _CHANGING),
    "matlab": Use("the export to MATLAB", _STEADY | _CHANGING),
    "sbml": Use("the export to SBML", _DELAYS | _STEADY | _CHANGING),
}


def is_time(node: Expr) -> bool:
    """Whether this very node is `t`, or data in `t`."""
    return isinstance(node, Time | Series)


def at_time_zero(node: Expr, children: list[Expr]) -> Expr:
    """`node` over new children, or its value at time 0 if it is `t` or a series."""
    return Num(float(Evaluator({})(node))) if is_time(node) else tidied(node, children)


def depends_on_time(formula: Expr, memo: dict[Expr, bool] | None = None) -> bool:
    """As it is written: the definitions that it names aren't looked into."""
    return fold(formula, lambda node, inner: any(inner) or is_time(node), memo)


def jumps(node: Expr) -> bool:
    """Whether this very node can jump while its arguments change smoothly."""
    return isinstance(node, Compare) or (isinstance(node, Call) and built_in(node).jumps)


def searcher(
    test: Callable[[Expr], bool], through: Iterable[Quantity], at_start: bool = False
) -> Callable[[Expr], bool]:
    """A test of whether a formula has such a node, itself or `through` the quantities that it names.

    Each of those comes after the ones that it reads. With `at_start`, `initial(x)` names x too.
    """
    named: set[str] = set()
    memo: dict[Expr, bool] = {}

    def visit(node: Expr, inner: list[bool]) -> bool:
        ref = ref_of(node) or node if at_start else node
        return any(inner) or test(ref) or (isinstance(ref, Ref) and ref.name in named)

    for quantity in through:
        if any(fold(formula, visit, memo) for formula in quantity.formulas):
            named.add(quantity.name)
    return lambda formula: fold(formula, visit, memo)


@dataclass(frozen=True, eq=False)
class Features:
    """`features[Feature.TIME]` is the flows or events that have it. None is sought until it is asked for."""

    flows: Sequence[Flow]
    events: Sequence[Event]
    compartments: Mapping[str, Quantity]
    definitions: Mapping[str, Quantity]  # each after those that it reads
    inline: Callable[[Expr], Expr] | None  # shows which terms a definition of 0 takes away
    period: PeriodLine | None = None
    quantities: Mapping[str, Quantity] = field(default_factory=dict)
    noise: Sequence[Noise] = ()
    order: Order | None = None
    variant: str = ""
    _found: dict[Feature, Places] = field(default_factory=dict)

    def __getitem__(self, feature: Feature) -> Places:
        if feature not in self._found:
            self._found[feature] = _FINDERS[feature](self)
        return self._found[feature]

    def gate(self, use: Use) -> dict[Feature, Places]:
        """Refuse a feature that `use` doesn't declare. Return those of which its result must warn."""
        found = {feature: self[feature] for feature in _FINDERS if feature not in use.handles}
        for feature, places in found.items():
            if places and feature not in use.with_caveat:
                message = f"{use.name} can't handle {feature.value}"
                raise fault("E007", message, places[0].place, self._way_out(feature))
        return {feature: places for feature, places in found.items() if places}

    def _way_out(self, feature: Feature) -> str:
        if feature not in _KINDS:
            return "take it out of the spec"
        hint = _WITHOUT.get(feature, "take it out of the spec, or move it into a variant")
        return (
            f"leave out --variant {self.variant}, if that adds it; otherwise {hint}" if self.variant else hint
        )

    def _rates_with(self, test: Callable[[Expr], bool]) -> list[Flow]:
        has, inline = searcher(test, self.definitions.values()), self.inline
        return [flow for flow in self.flows if has(flow.rate) and (not inline or has(inline(flow.rate)))]

    def _delays(self) -> list[Flow]:
        has = searcher(lambda node: isinstance(node, Delayed), self.definitions.values())
        return [flow for flow in self.flows if flow.after or has(flow.rate)]

    def _looks_back(self) -> Places:
        """Whatever has a delay written in it, and is no part of a rate."""
        lines: list[Quantity | Event] = [*self.quantities.values(), *self.events]
        if self[Feature.DELAY] or not found_in((x for line in lines for x in line.formulas), Delayed):
            return []
        return [line for line in lines if found_in(line.formulas, Delayed)]

    def _rates_that_jump(self) -> list[Flow]:
        states, through = self.compartments, self.definitions.values()
        moves = searcher(lambda x: is_time(x) or (isinstance(x, Ref) and x.name in states), through)
        return self._rates_with(lambda node: jumps(node) and moves(node))


_FINDERS: dict[Feature, Callable[[Features], Places]] = {
    Feature.TIME: lambda model: model._rates_with(is_time),
    Feature.EVENT: lambda model: model.events,
    Feature.JUMP: Features._rates_that_jump,
    Feature.INITIAL: lambda model: model._rates_with(lambda node: isinstance(node, Initial)),
    Feature.DELAY: Features._delays,
    Feature.LOOK_BACK: Features._looks_back,
    Feature.NOISE: lambda model: model.noise,
    Feature.ORDER: lambda model: [model.order] if model.order else [],
    Feature.PERIOD: lambda model: [model.period] if model.period else [],
}
