"""Fixed stays as a run needs them: how they start, and how their compartments are kept exact.

Those who start in a stay are a *cohort*, with a counter of its own, which an event moves on at its end.
A compartment that gains its arrivals and loses them again would keep the solver's error for ever, and that
would fill the trough after a wave. So its arrivals are counted afresh now and then, for just one stay, and
the count takes its place.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from epispec.diagnostics import Place, fault
from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, TIME, ZERO, Expr, Initial, Ref
from epispec.expression.walk import names
from epispec.system.core import System
from epispec.system.expand import Binding, each_element
from epispec.system.parts import Assignment, Event, Flow, Kind, Piece, Quantity, loops_over
from epispec.system.stays import Stay, stays_of, with_stays_as_delays
from epispec.system.units import Unit

_MOST_COHORTS = 2000


def with_stays_running(system: System, recounted: bool = True) -> System:
    stays = stays_of(system)
    return _Stays(system, stays).system(recounted) if stays else system


def recount_of(compartment: str) -> str:
    """The counter of its recent arrivals."""
    return f"#recent {compartment}"


def recounts_in(running: System) -> range:
    """The positions of those events, which follow one another."""
    found = [
        at
        for at, event in enumerate(running.events)
        if any(
            name.startswith(recount_of(""))
            for name in names(*event.formulas, *(x.target for x in event.assignments))
        )
    ]
    return range(found[0], found[-1] + 1) if found else range(0)


class _Stays:
    def __init__(self, system: System, stays: Mapping[str, Stay]) -> None:
        self._system, self._stays = system, stays
        self._binding = Binding(keep_indices=True)
        self._quantities: dict[str, Quantity] = {}
        self._flows: list[Flow] = []
        self._moves: dict[Expr, dict[Ref, list[Expr]]] = defaultdict(lambda: defaultdict(list))
        self._present: dict[Ref, list[Expr]] = defaultdict(list)  # the cohorts that an element may hold
        self._places: dict[Expr, Place | None] = {}
        self._numbers = itertools.count(1)

    def system(self, recounted: bool) -> System:
        written = with_stays_as_delays(self._system, self._leaving)
        for stay in self._stays.values():
            if stay.ref.name not in self._system.settled:
                for element, where in each_element(stay.ref, self._binding):
                    self._follow(stay, where, self._cohort(stay, where, element), ZERO)
        moves = [
            Event(
                tuple(Assignment(ref, n.add(ref, *parts)) for ref, parts in changes.items()),
                time,
                place=self._places[time],
            )
            for time, changes in self._moves.items()
        ]
        stays = self._stays.values() if recounted else ()
        recounts = [event for stay in stays for event in self._recounts(stay, written)]
        return replace(
            written,
            quantities={**written.quantities, **self._quantities},
            flows=(*written.flows, *self._flows),
            events=(*moves, *recounts, *written.events),
        )

    def _leaving(self, stay: Stay, rate: Expr) -> Expr:
        return n.If(n.Compare(">=", TIME, stay.length), rate, self._leaving_first(stay))

    def _leaving_first(self, stay: Stay) -> Expr:
        """Before anyone who arrived in the run can leave. A constant history has arrivals before it."""
        if stay.ref.name not in self._system.settled:
            return ZERO
        hazard = stay.hazard
        if stay.exposure:
            hazard = Initial(self._declared(f"#hazard of {stay.ref.name}", "definition", stay, hazard))
        lost = hazard * stay.length
        mean = n.If(
            n.Compare("<", n.Call("abs", (lost,)), n.Num(1e-5)),
            ONE - lost / 2 + lost * lost / 6,
            (ONE - _exp(-lost)) / lost,
        )
        exposure = hazard * (stay.length - TIME) + stay.exposure if stay.exposure else lost
        return n.divide(Initial(stay.ref), stay.length * mean, guarded=True) * _exp(-exposure)

    def _declared(self, name: str, kind: Kind, stay: Stay, value: Expr | None = None) -> Ref:
        pieces = (Piece(stay.ref.subscripts, value),) if value else ()
        like = self._system.quantities[stay.ref.name]
        self._quantities[name] = Quantity(name, kind, like.indices, pieces)
        return Ref(name, stay.ref.subscripts)

    def _cohort(self, stay: Stay, where: Mapping[str, int], start: Expr | None) -> Ref:
        number, place = next(self._numbers), stay.branches[0].place
        if number > _MOST_COHORTS:
            message = f"those who start in fixed stays can take more than {_MOST_COHORTS:,} paths"
            raise fault("E003", message, place, "use fewer levels, or stages")
        cohort = Ref(f"#cohort {number}")
        self._quantities[cohort.name] = Quantity(
            cohort.name, "counter", (), (Piece((), start),) if start else ()
        )
        if (hazard := self._binding.at(stay.hazard, where)) is not ZERO:
            self._flows.append(Flow(None, None, -(hazard * cohort), False, counter=cohort, place=place))
        return cohort

    def _follow(self, stay: Stay, where: Mapping[str, int], cohort: Ref, arrival: Expr) -> None:
        at = self._binding
        source, time = at.ref(stay.ref, where), arrival + at.at(stay.length, where)
        assert source
        self._present[source].append(cohort)
        changes, self._places[time] = self._moves[time], stay.branches[0].place
        for ref in (source, cohort):
            changes[ref].append(-cohort)
        for flow in stay.branches:
            moved = at.at(flow.share or ONE, where) * cohort
            target, counter = (end and at.ref(end, where) for end in (flow.target, flow.counter))
            for ref in filter(None, (target, counter)):
                changes[ref].append(moved)
            if target and (following := self._stays.get(target.name)):
                pairs = zip(following.ref.subscripts, target.subscripts, strict=True)
                there = {own.variable or "": level.offset for own, level in pairs}
                changes[onward := self._cohort(following, there, None)].append(moved)
                self._follow(following, there, onward, time)

    def _recounts(self, stay: Stay, written: System) -> Iterator[Event]:
        name, place = stay.ref.name, stay.branches[0].place
        count = self._declared(recount_of(name), "counter", stay)
        for flow in (flow for flow in written.flows if flow.target and flow.target.name == name):
            assert flow.target
            counter = Ref(count.name, flow.target.subscripts)
            self._flows.append(Flow(None, None, flow.total, False, flow.loops, counter=counter, place=place))
        if stay.hazard is not ZERO:
            self._flows.append(
                Flow(None, None, -(stay.hazard * count), False, loops_over(count), counter=count, place=place)
            )
        by_length: dict[Expr, list[Ref]] = defaultdict(list)
        for element, where in each_element(stay.ref, self._binding):
            by_length[self._binding.at(stay.length, where)].append(element)
        day = n.Num(Unit("day", 1, self._system.time_unit).factor)
        for length, elements in by_length.items():
            period = n.Call("max", (2 * length, day))
            counts = [Ref(count.name, x.subscripts) for x in elements]
            yield Event(tuple(Assignment(ref, ZERO) for ref in counts), period - length, period, place=place)
            totals = (
                Assignment(x, n.add(ref, *self._present[x])) for x, ref in zip(elements, counts, strict=True)
            )
            yield Event(tuple(totals), period, period, place=place)


def _exp(power: Expr) -> Expr:
    return ONE if power is ZERO else n.Call("exp", (power,))
