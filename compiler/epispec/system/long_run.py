"""What becomes of a model's formulas as time goes on: which tests on `t` are decided, and what repeats."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epispec.expression import nodes as n
from epispec.expression.decided import FALSE, TRUE, decided
from epispec.expression.evaluate import Evaluator, apply
from epispec.expression.functions import Profile, built_in, profile_of
from epispec.expression.nodes import ONE, ZERO, Call, Compare, Expr, Num
from epispec.expression.walk import fold, names, nodes, tidied
from epispec.graphs import on_cycles
from epispec.system.core import System
from epispec.system.features import is_time, searcher
from epispec.system.parts import Assignment, Event, Flow, Piece
from epispec.system.values import followers, needed_by, start_values, with_numbers, without_value


class Sign(NamedTuple):
    """That of a sum of formulas in the parameters. It is 0 if they cancel but for rounding."""

    terms: tuple[Expr, ...]
    sign: float

    @staticmethod
    def of(terms: Sequence[Expr], evaluate: Evaluator) -> NDArray[np.float64]:
        values = np.array(np.broadcast_arrays(*map(evaluate, terms)))
        with np.errstate(invalid="ignore"):
            total = values.sum(axis=0)
            return np.where(abs(total) < 1e-13 * abs(values).sum(axis=0), 0.0, np.sign(total))

    def holds(self, evaluate: Evaluator) -> NDArray[np.bool_]:
        return np.asarray(Sign.of(self.terms, evaluate) == self.sign)


class _Course(NamedTuple):
    """After any common multiple P of `periods`, a formula has risen by `drift * P`, if the state is back."""

    drift: Expr | None = ZERO  # None if it does nothing so regular
    periods: tuple[Expr, ...] = ()
    is_fixed: bool = False  # for the whole run


_FIXED, _IRREGULAR = _Course(is_fixed=True), _Course(None)


class LongRun:
    """For a System with no indices. With `drop_zeros`, a term goes if a factor has the value 0."""

    def __init__(self, system: System, drop_zeros: bool = False) -> None:
        self._model, self._drop_zeros = system, drop_zeros
        # A parameter with no value is positive, and like no other.
        made_up = {p.name: 1 + 1 / (k + np.pi) for k, p in enumerate(without_value(system))}
        self.lacks_values = bool(made_up)
        self._evaluate = Evaluator(start_values(with_numbers(system, made_up) if made_up else system))
        self._signs: dict[Sign, None] = {}
        self._late: dict[Expr, Expr] = {}
        self._written: dict[Expr, Expr] = {}
        self._courses: dict[Expr, _Course] = {}
        self.ended: list[Expr] = []  # the series that are held at their last values
        repeating = _acting(system)
        assigned = (one.target.name for event in repeating for one in event.assignments)
        self._moving = followers(system, [*system.compartments, *system.counters, *assigned], "parameter")
        self._defined: dict[str, Expr] = {}
        for name, quantity in system.definitions.items():
            self._defined[name] = self.late(quantity.value or ZERO)
            self._written[n.Ref(name)] = self._opened(self._defined[name])
            self._course(self._defined[name])
        events = tuple(replace(event, time=_first(event)) for event in repeating)
        self.system = rewritten(replace(system, events=events), self.late)

    def late(self, formula: Expr) -> Expr:
        return fold(formula, self._decide, self._late)

    @cached_property
    def _drivers(self) -> list[tuple[Flow | Event, Expr]]:
        events = self.system.events
        values = [(event, one.value) for event in events for one in event.assignments]
        return [*((flow, flow.rate) for flow in self.system.flows), *values]

    @cached_property
    def periods(self) -> list[Expr]:
        """Of the formulas in rates and in events. One may be negative."""
        return [period for _, formula in self._drivers for period in self._course(formula).periods]

    @cached_property
    def unrepeating(self) -> list[Flow | Event]:
        return [place for place, formula in self._drivers if self._course(formula).drift is not ZERO]

    @cached_property
    def compounding(self) -> list[Event]:
        """The events that set a parameter from its own last value, which need not ever come back."""
        system, reads = self.system, dict[str, list[str]]()
        for one in (one for event in system.events for one in event.assignments):
            if one.target.name in system.parameters:
                read = system.parameters.keys() & system.reach([one.value])
                reads.setdefault(one.target.name, []).extend(needed_by(system, read))
        looped = on_cycles(reads)
        return [event for event in system.events if any(a.target.name in looped for a in event.assignments)]

    @cached_property
    def settled(self) -> tuple[Flow, ...]:
        model = self._model
        changed = {name for name, late in self._defined.items() if late is not model.quantities[name].value}
        return tuple(
            flow
            for flow in model.flows
            if self.late(flow.rate) is not flow.rate
            or (changed and changed.intersection(model.reach([flow.rate])))
        )

    @property
    def signs(self) -> tuple[Sign, ...]:
        """What was assumed of the parameters."""
        for _, formula in self._drivers:
            self._course(formula)
        return tuple(self._signs)

    def in_time_alone(self) -> list[Expr]:
        """The largest parts of the rates and events that change with time and nothing else."""
        timed = searcher(is_time, ())
        moves = searcher(lambda node: isinstance(node, n.Ref) and node.name in self._moving, ())
        roots = [self.system.inline(formula) for _, formula in self._drivers]
        parts = [part for node in nodes(roots) if moves(node) for part in node.children]
        return list(dict.fromkeys(x for x in (*parts, *roots) if timed(x) and not moves(x)))

    def _sign(self, *terms: Expr) -> float:
        sign = float(Sign.of(terms, self._evaluate))
        if names(*terms):
            self._signs[Sign(terms, sign)] = None
        return sign

    def _gap(self, left: Expr, right: Expr) -> float:
        """1 if `left` ends up above `right` for good, -1 if below, and 0 or NaN if neither is known."""
        first, second = self._course(left).drift, self._course(right).drift
        return 0.0 if first is None or second is None or first is second else self._sign(first, -second)

    def _decide(self, node: Expr, children: list[Expr]) -> Expr:
        match node:
            case n.Series() if not node.period:
                self.ended.append(node)
                return Num(node.values[-1])
            case n.Ref(name) if name in self._defined and name not in self._model.forces:
                late, early = self._defined[name], self._model.quantities[name].value
                return ZERO if late is not early and late in (ZERO, FALSE) else node
            case Compare() if abs(gap := self._gap(*children)) == 1:
                return TRUE if apply(node, [gap, 0.0]) else FALSE
            case n.Logic("and") if FALSE in children:
                return FALSE
            case n.Logic("or") if TRUE in children:
                return TRUE
            case Call() if built_in(node).chooses:
                beaten = 1 if built_in(node).profile is Profile.LEAST else -1
                children = [x for x in children if all(self._gap(x, other) != beaten for other in children)]
                if len(children) == 1:
                    return children[0]
            case Call() if built_in(node).pieces and abs(gap := self._gap(children[0], ZERO)) == 1:
                return children[0] if gap > 0 else -children[0]
            case n.Product() if self._drop_zeros and not all(self._course(x).is_fixed for x in children):
                fixed = [
                    x for x in children if self._course(x).is_fixed and self._evaluate(self._opened(x)) == 0
                ]
                if fixed and not self._sign(self._opened(fixed[0])):
                    return ZERO
        return decided(node, children)

    def _opened(self, formula: Expr) -> Expr:
        """With the definitions written out, as they end up."""
        return fold(formula, tidied, self._written)

    def _course(self, formula: Expr) -> _Course:
        return fold(formula, self._visit, self._courses)

    def _visit(self, node: Expr, inner: list[_Course]) -> _Course:
        match node:
            case n.Time():
                return _Course(ONE)
            case n.Series():
                return _Course(ZERO, (Num(node.period),))
            case n.Ref(name) if name in self._defined:
                return self._courses[self._defined[name]]
            case n.Ref(name):
                return _Course() if name in self._moving else _FIXED
            case n.Num() | n.Pi() | n.Initial():
                return _FIXED
        if not inner:
            raise n.UnknownNode(node)
        if all(course.is_fixed for course in inner):
            return _FIXED
        drifts = [course.drift for course in inner if course.drift is not None]
        if len(drifts) < len(inner):
            return _IRREGULAR
        periods = tuple(dict.fromkeys(period for course in inner for period in course.periods))
        if all(drift is ZERO for drift in drifts):
            return _Course(ZERO, self._halved(node) or periods)
        drift, own = self._drifting(node, drifts, [course.is_fixed for course in inner])
        return _Course(drift, (*periods, *own))

    def _halved(self, node: Expr) -> tuple[Expr, ...]:
        """sin(t)^2 and abs(sin(t)) repeat twice as often as sin(t)."""
        is_even = isinstance(node, n.Power) and isinstance(node.exponent, Num) and not node.exponent.value % 2
        wave = node.children[0]
        if (is_even or profile_of(node) is Profile.VALLEY) and profile_of(wave) is Profile.WAVE:
            phase = self._courses[wave.children[0]]
            if phase.drift and phase.drift is not ZERO and not phase.periods:
                return (n.Pi() / phase.drift,)
        return ()

    def _drifting(
        self, node: Expr, drifts: list[Expr], fixed: list[bool]
    ) -> tuple[Expr | None, tuple[Expr, ...]]:
        """The drift of a node over children of which some drift, and the period that it adds."""
        factors = [
            self._opened(x) if is_fixed else d
            for x, d, is_fixed in zip(node.children, drifts, fixed, strict=True)
        ]
        profile, first = profile_of(node), drifts[0]
        match node:
            case n.Sum():
                return (n.add(*drifts) if self._sign(*drifts) else ZERO), ()
            case n.Neg():
                return -first, ()
            case n.Product() | n.Div() if fixed.count(False) == 1 and (
                isinstance(node, n.Product) or fixed[1]
            ):
                drift = n.multiply(*factors) if isinstance(node, n.Product) else first / factors[1]
                return (drift if self._sign(drift) else ZERO), ()
            case Call() if profile in (Profile.WAVE, Profile.POLES):
                return ZERO, ((2 if profile is Profile.WAVE else 1) * n.Pi() / first,)
            case Call() if profile is Profile.STEPS:
                return first, (1 / first,)
            case Call() if profile is Profile.SAWTOOTH and fixed[1]:
                return ZERO, (factors[1] / first,)
            case Compare() if not self._gap(*node.children):
                return ZERO, ()
        return None, ()


def _acting(system: System) -> list[Event]:
    """The repeating events, without what they do to a parameter that only keeps count, such as a cost."""
    events = [event for event in system.events if event.period]
    settings = [one for event in events for one in event.assignments]
    if all(one.target.name in system.compartments for one in settings):
        return events
    read = set(system.compartments) | set(system.reach(flow.rate for flow in system.flows))
    for _ in range(len(settings) + 1):
        read |= needed_by(system, read & system.parameters.keys())
        read.update(system.reach(one.value for one in settings if one.target.name in read))
    kept = (replace(e, assignments=tuple(a for a in e.assignments if a.target.name in read)) for e in events)
    return [event for event in kept if event.assignments]


def _first(event: Event) -> Expr:
    """The first firing, had it always fired. One that falls on time 0 is put at the end of its period."""
    assert event.time and event.period
    if event.time is event.period:
        return event.period
    earlier = Call("ceil", (event.time / event.period - 1e-9,)) - 1  # rounding mustn't move it by a period
    return Call("min", (event.time - earlier * event.period, event.period))


def rewritten(system: System, change: Callable[[Expr], Expr]) -> System:
    """With `change` made to the rates, the definitions and what the events assign. Needs no indices."""
    definitions = {
        name: replace(quantity, pieces=(Piece((), changed),))
        for name, quantity in system.definitions.items()
        if quantity.value and (changed := change(quantity.value)) is not quantity.value
    }
    flows = (f if change(f.rate) is f.rate else replace(f, rate=change(f.rate)) for f in system.flows)
    events = (
        replace(event, assignments=tuple(Assignment(a.target, change(a.value)) for a in event.assignments))
        for event in system.events
    )
    quantities = {**system.quantities, **definitions}
    result = replace(
        system, quantities=quantities, flows=tuple(flows), events=tuple(events), solve_again=None
    )
    formulas = [flow.rate for flow in result.flows] + [q.value for q in definitions.values()]
    formulas += [formula for event in result.events for formula in event.formulas]
    return replace(result, shared=system.shared.setdefault(("rewritten", *formulas), {}))
