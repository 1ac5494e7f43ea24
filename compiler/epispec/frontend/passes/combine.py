"""`combine X:`: models of single diseases in one host become the model of all their combinations."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epispec import limits
from epispec.diagnostics import Place, fault, listed
from epispec.expression import nodes as n
from epispec.expression.nodes import ZERO, Expr, Index, Ref, Subscript
from epispec.expression.renaming import fresh
from epispec.expression.walk import flattened, fold, mentions, over, ref_of
from epispec.frontend.passes.demography import whole_entry
from epispec.frontend.passes.parts import Part, host_of, name_all, require_agreement
from epispec.frontend.passes.splitting import Splitter
from epispec.names import element_name, split_element
from epispec.system.core import System
from epispec.system.evidence import Draws, Observation
from epispec.system.features import at_time_zero
from epispec.system.parts import Assignment, Event, Flow, PeriodLine, Piece, Quantity, loops_over
from epispec.system.values import needed_by, used_names


def combined(
    name: str, systems: Mapping[str, System], places: Mapping[str, Place], place: Place
) -> tuple[System, set[str]]:
    """The combination, and the names that were written out into it."""
    (first, leader), *others = systems.items()
    for part, system in others:
        if system.time_unit != leader.time_unit:
            message = f"{first} counts time in {leader.time_unit}s, but {part} in {system.time_unit}s"
            hint = (
                f"write 'time {leader.time_unit}' in {part}, and give its values their units:"
                f" 0.1 per {system.time_unit}"
            )
            raise fault("E073", message, places[part], hint)
    dated = {system.start.date(): part for part, system in systems.items() if system.start}
    if len(dated) > 1:
        (day, one), (other_day, part), *_ = dated.items()
        message = f"{one} starts on {day}, but {part} on {other_day}"
        raise fault("E073", message, places[part], f"write 'start {day}' in {part}")
    host = host_of(systems, place)
    if name == host:
        raise fault("E020", f"{name} is the host's total", place, "choose another name: combine X:")
    _check_size(host, systems, place)
    parts = [Part(part, places[part], system, host, at) for at, (part, system) in enumerate(systems.items())]
    for other in parts[1:]:
        require_agreement(parts[0], other)
    result = _Combiner(name, parts, place).result()
    return result, {part.called(opened) for part in parts for opened in part.known.opened}


def _check_size(host: str, systems: Mapping[str, System], place: Place) -> None:
    count = math.prod(len(system.quantities[host].members) for system in systems.values())
    entries = math.prod(
        sum(not f.source and f.enters(system.quantities[host].members) for f in system.flows)
        for system in systems.values()
    )
    if count > limits.COMPARTMENTS or len(systems) > limits.INDICES or entries > limits.FLOWS:
        message = (
            f"these {len(systems)} parts would make {count:,} compartments and {entries:,} entries;"
            f" the limits are {limits.INDICES} parts,"
            f" {limits.COMPARTMENTS:,} compartments and {limits.FLOWS:,} flows"
        )
        raise fault("E003", message, place, "combine fewer parts, or smaller ones")


class _Combiner:
    def __init__(self, name: str, parts: Sequence[Part], place: Place) -> None:
        self._name, self._parts, self._place, self._host = name, parts, place, parts[0].host
        self._axes = {part: Index(part.name, part.members, 1) for part in parts}
        self._all = tuple(Subscript(index, index.name) for index in self._axes.values())
        self._counters: set[str] = set()
        self._births = self._counting("births", lambda part: part.demography.entries)
        self._deaths = self._counting(
            "natural deaths", lambda part: [f for f, terms in part.demography.natural.items() if terms]
        )
        name_all(parts, name, self._counters)

    def _counting(self, what: str, flows_of: Callable[[Part], list[Flow]]) -> Part | None:
        """The part that counts these flows. One flow has one counter, so it can only be one."""
        counting = [
            part for part in self._parts if any(f.counter or (f.source and f.target) for f in flows_of(part))
        ]
        if len(counting) > 1:
            counters = {flow.counter for part in counting for flow in flows_of(part)}
            counter = counters.pop()
            is_same = (
                not counters
                and counter is not None
                and all(
                    (
                        flow in flows_of(part)
                        and not part.demography.further.get(flow)
                        and not (flow.source and flow.target)
                    )
                    for part in counting
                    for flow in part.flows
                    if flow.counter and flow.counter.name == counter.name
                )
            )
            others = [
                part
                for part in self._parts
                if counter and counter.name in part.system.quantities and part not in counting
            ]
            if not is_same or counter is None or others:
                flow = next(f for f in flows_of(counting[1]) if f.counter or (f.source and f.target))
                message = (
                    f"{listed([part.name for part in counting])} each keep a count of the {what},"
                    " which happen once"
                )
                hint = (
                    f"write the {what} on a line of their own, with no 'as' and no target,"
                    " in all parts but one"
                )
                raise fault("E074", message, flow.place, hint)
            self._counters.add(counter.name)
        return counting[0] if counting else None

    def _element(self, levels: Mapping[Part, str]) -> Ref:
        """X at these parts' levels, and at every level of the others."""
        subscripts = (
            Subscript(index, None, index.positions[levels[part]]) if part in levels else own
            for (part, index), own in zip(self._axes.items(), self._all, strict=True)
        )
        return Ref(self._name, tuple(subscripts))

    def _end(self, part: Part, end: Ref) -> Ref:
        return self._element({part: end.name}) if end.name in part.members else part.ref(end)

    def _flow(self, part: Part, flow: Flow) -> Flow:
        source, target = (end and self._end(part, end) for end in (flow.source, flow.target))
        loops = (*(loops_over(source) if source and source.name == self._name else ()), *flow.loops)
        counter = flow.counter and part.ref(flow.counter)
        return replace(
            flow.rewritten(part.formula), source=source, target=target, loops=loops, counter=counter
        )

    def _entries(self) -> Iterator[Flow]:
        first, *others = self._parts
        if not all(part.demography.entries for part in self._parts):
            return
        choices = [
            [(flow, first.formula(whole_entry(flow))) for flow in first.demography.entries],
            *(
                [(flow, part.formula(x)) for flow, x in part.demography.fractions().items()]
                for part in others
            ),
        ]
        for choice in itertools.product(*choices):
            flows = dict(zip(self._parts, (flow for flow, _ in choice), strict=True))
            target = self._element({part: flow.target.name for part, flow in flows.items() if flow.target})
            rate = n.multiply(*(factor for _, factor in reversed(choice)))
            counter = self._births.ref(own) if self._births and (own := flows[self._births].counter) else None
            mark = next((flow.mark for flow in flows.values() if flow.mark), None)
            yield Flow(None, target, rate, False, (), mark, counter, flows[first].meaning, flows[first].place)

    def _flows(self) -> Iterator[Flow]:
        yield from self._entries()
        for part in self._parts:
            demography = part.demography
            for flow in part.flows:
                if flow in demography.further and not (part is self._deaths and demography.natural[flow]):
                    if terms := demography.further[flow]:
                        yield self._flow(
                            part, replace(flow, rate=n.add(*terms)) if demography.natural[flow] else flow
                        )
                elif flow not in demography.entries:
                    yield self._flow(part, flow)
        first = self._parts[0]
        if self._deaths is None and first.demography.deaths is not ZERO:
            line = next(flow for flow, terms in first.demography.natural.items() if terms)
            everyone = self._element({})
            rate = first.formula(first.demography.deaths)
            yield Flow(
                everyone, None, rate, True, loops_over(everyone), meaning=line.meaning, place=line.place
            )

    def _start(self, part: Part, taken: Mapping[str, Quantity]) -> Quantity:
        """A part's initial values, as a parameter: its compartments are sums now, and can't hold them."""
        known, index = part.known, self._axes[part]
        counts = known.reading(known.system.compartments, initial=True)
        done: dict[Expr, Expr] = {}

        def visit(node: Expr, children: list[Expr]) -> Expr:
            if ref := ref_of(node):
                if counts(ref):
                    return fold(known.body(ref), visit, done)
                return ref if known.quantities[ref.name].kind == "parameter" else n.Initial(ref)
            return at_time_zero(node, children)

        values = [part.formula(fold(Ref(name), visit, done)) for name in part.members]
        numbers = [value.value for value in values if isinstance(value, n.Num)]
        pieces = [Piece((Subscript(index, None, at),), value) for at, value in enumerate(values)]
        if len(numbers) == len(values):
            pieces = [Piece((Subscript(index, index.name),), np.array(numbers))]
        name = fresh(f"start_{part.name}", taken)
        return Quantity(
            name, "parameter", (index,), tuple(pieces), f"initial values in {part.name}", part.place
        )

    def _quantities(self) -> dict[str, Quantity]:
        first = self._parts[0]
        everyone = self._element({})
        found = {
            self._host: replace(
                first.system.quantities[self._host],
                pieces=(Piece((), over(everyone, *self._all)),),
                members=(self._name,),
            ),
            self._name: Quantity(
                self._name,
                "compartment",
                tuple(self._axes.values()),
                place=self._place,
                population=self._host,
            ),
        }
        for part in self._parts:
            for name, quantity in part.known.quantities.items():
                found.setdefault(part.called(name), self._quantity(part, quantity))
        if any(part.system.quantities[name].pieces for part in self._parts for name in part.members):
            value: Expr = n.ONE
            is_empty = not first.demography.start[self._host] > 0
            for part in self._parts:
                start = self._start(part, found)
                found[start.name] = start
                total = over(start.ref, *start.ref.subscripts)
                value = start.ref if part is first else n.divide(value * start.ref, total, guarded=is_empty)
            found[self._name] = replace(found[self._name], pieces=(Piece(self._all, value),))
        return found

    def _quantity(self, part: Part, quantity: Quantity) -> Quantity:
        name = part.called(quantity.name)
        if quantity.name in part.members:
            own = self._element({part: quantity.name})
            pieces = (Piece((), over(own, *own.subscripts)),)
            return Quantity(
                name, "definition", (), pieces, quantity.meaning, quantity.place, members=(self._name,)
            )
        members = (
            () if set(quantity.members) & set(part.members) else tuple(map(part.called, quantity.members))
        )
        return replace(
            quantity.rewritten(part.formula),
            name=name,
            population=quantity.population and part.called(quantity.population),
            members=members,
            disease=part.name if quantity.kind == "force" else None,
            strains=(),
        )

    def _events(self, part: Part) -> Iterator[Event]:
        """They act at every level of the other parts.

        A constant is split as the compartment that it is taken from then is; or else, as the host is.
        """
        own_axis = self._all[self._parts.index(part)]
        level_total = over(Ref("", self._all), own_axis)

        def own(ref: Ref) -> Expr:
            return (
                level_total if ref.name == self._host else Ref("", self._element({part: ref.name}).subscripts)
            )

        part.renames[""] = self._name  # X has no name of its own until then, since a part may have an X
        heads, variables = {self._host, *part.members}, [s.variable or "" for s in self._all]
        for event in part.system.events:
            lowered = (
                one.target
                for one in event.assignments
                if one.target.name in part.members
                and any(isinstance(t, n.Neg) for t in flattened(one.value, n.Sum))
            )
            pool = next(lowered, Ref(self._host))
            split = Splitter(part.known, heads, own, n.divide(own(pool), pool, guarded=True), variables)
            assignments = [
                Assignment(
                    self._end(part, one.target),
                    part.formula(split(one.value) if one.target.name in part.members else one.value),
                )
                for one in event.assignments
                if part is self._parts[0] or one.target.name not in part.demography.names
            ]
            if assignments:
                yield event.rewritten(part.formula, assignments)

    def _periods(self) -> Iterator[PeriodLine]:
        """The first stands for the whole, whose rates it is checked against."""
        for part in self._parts:
            if line := part.system.period:
                yield replace(line, length=part.formula(line.length))

    def _indices(self) -> dict[str, Index]:
        found = {index.name: index for index in self._axes.values()}
        for part in self._parts:
            for name, index in part.system.indices.items():
                if found.setdefault(name, index) is not index:
                    message = (
                        f"the index {name} of the part {part.name} has the name of another index,"
                        " or of a part"
                    )
                    raise fault("E073", message, part.place, "rename one, or give both the same levels")
        return found

    def _observations(self) -> Iterator[Observation]:
        """A column that several parts observe gets the part's name as a suffix, as their names do."""
        columns = Counter(one.column for part in self._parts for one in part.system.observations)
        for part in self._parts:
            for one in part.system.observations:
                column = f"{one.column}_{part.name}" if columns[one.column] > 1 else one.column
                yield replace(one.rewritten(part.formula), column=column)

    def _draws(self, part: Part, draws: Draws) -> Draws:
        def called(element: str) -> str:
            name, levels = split_element(element)
            if name in part.members:
                hint = f"give {name} a parameter as its value, and draw that"
                raise fault("E074", f"a part can't draw the initial value of {name}", draws.place, hint)
            return element_name(part.called(name), levels)

        return replace(draws, names=tuple(map(called, draws.names)))

    def result(self) -> System:
        parts = self._parts
        system = System(
            "",
            self._quantities(),
            tuple(self._flows()),
            time_unit=parts[0].system.time_unit,
            start=next((part.system.start for part in parts if part.system.start), None),
            indices=self._indices(),
            outputs=tuple(dict.fromkeys(part.called(name) for part in parts for name in part.system.outputs)),
            events=tuple(event for part in parts for event in self._events(part)),
            period=next(self._periods(), None),
            infected={
                part.name: tuple(
                    self._end(part, ref) for refs in part.system.infected.values() for ref in refs
                )
                for part in parts
                if part.system.infected
            },
            dfe={
                part.called(name): replace(given.rewritten(part.formula), name=part.called(name))
                for part in parts
                for name, given in part.system.dfe.items()
            },
            shares=tuple(
                replace(shares, values=tuple(map(part.formula, shares.values)))
                for part in parts
                for shares in part.system.shares
            ),
            parts=tuple(part.name for part in parts),
            observations=tuple(self._observations()),
            draws=tuple(self._draws(part, draws) for part in parts for draws in part.system.draws),
        )
        # Another part's own names for the demography would look settable, and change nothing.
        idle = {part.called(name) for part in parts[1:] for name in part.demography.names}
        observed = mentions(*(formula for one in system.observations for formula in one.parts))
        idle -= needed_by(system, {*(system.quantities.keys() - idle), *observed}) | used_names(system)
        return replace(
            system, quantities={name: q for name, q in system.quantities.items() if name not in idle}
        )
