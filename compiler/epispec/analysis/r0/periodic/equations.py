"""A periodic model as infection vanishes: the uninfected's equations, and the infected's linear ones."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from epispec.analysis.r0.dfe import DiseaseFree
from epispec.analysis.r0.matrices import Block, Entries, Split, within
from epispec.analysis.r0.periodic.pulses import Pulsed
from epispec.analysis.r0.periodic.runs import Move, Pulse, Sketch
from epispec.analysis.r0.shared_totals import disease_free_of
from epispec.expression.derivative import gradient
from epispec.expression.functions import ties
from epispec.expression.inline import Inliner
from epispec.expression.nodes import ONE, ZERO, Call, Expr, Initial, Neg, Num, Ref, Sum, add, divide
from epispec.expression.walk import names, nodes, tidied
from epispec.lowering.schedule import changed_by_events
from epispec.system.core import DEFINED, System, remembered
from epispec.system.features import depends_on_time
from epispec.system.parts import Event
from epispec.system.period import Period

# No spec can have these names.
WEIGHT = Ref("#weight")  # of new infections: 1 / R0 in the end
RESCALED = Ref("#rescaled")  # the logarithm of what events have multiplied the infected by


def initial_name(name: str) -> str:
    return f"#initial {name}"


def _with_initial_named(node: Expr, children: list[Expr]) -> Expr:
    return Ref(initial_name(node.ref.name)) if isinstance(node, Initial) else tidied(node, children)


class Jump(NamedTuple):
    """An event replaces the infected in `targets` by `kept + new` times the infected."""

    event: Event
    targets: tuple[str, ...]
    kept: Entries
    new: Entries


class Loop(NamedTuple):
    """Compartments that all lead to one another, through flows or events."""

    block: Block
    jumps: tuple[Jump, ...]

    @property
    def key(self) -> Hashable:
        matrices = [self.block.new, self.block.transfers, *(x for j in self.jumps for x in (j.kept, j.new))]
        return self.block.names, *(tuple(entries.items()) for entries in matrices)

    @property
    def infects(self) -> bool:
        return bool(self.block.new) or any(jump.new for jump in self.jumps)


@dataclass(frozen=True, eq=False)
class Equations:
    period: Period
    pulsed: Pulsed
    whole: Split  # of the flows and the events together

    @property
    def system(self) -> System:
        return self.period.system

    @cached_property
    def split(self) -> Split:
        """Of the flows alone."""
        return Split(replace(self.whole.partition, system=self.system), self.whole.moved)

    @cached_property
    def infected(self) -> frozenset[str]:
        return frozenset(self.whole.partition.infected)

    @cached_property
    def followers(self) -> list[tuple[Expr, Expr]]:
        """The parameters that follow those that events set, in order, with their formulas."""
        following = set(changed_by_events(self.system)) - self.system.assigned
        every = self.system.formulas("parameter") if following else []
        return [
            (x, self.system.inline(value)) for x, value in every if isinstance(x, Ref) and x.name in following
        ]

    def closing(self, empty: Iterable[str], definitions: Iterable[tuple[Expr, Expr]]) -> Inliner:
        """Writes a formula as a Sketch needs it, with these compartments at 0."""
        return Inliner(
            [*((Ref(name), ZERO) for name in empty), *self.followers, *definitions], _with_initial_named
        )

    @cached_property
    def closed(self) -> Inliner:
        return self.closing(self.infected, self.system.formulas(*DEFINED))

    @cached_property
    def beginning(self) -> DiseaseFree:
        """For where the uninfected start, if they don't rest. The events count in who may be there."""
        return DiseaseFree(self.whole.partition, self.split.linearisation())

    def at_rest(self, formula: Expr) -> Expr:
        return self.split.linearisation().rest(self.whole.partition.presence.rates.opened(formula))

    def pulse(self, event: Event, values: Iterable[tuple[str, Expr]]) -> Pulse:
        assert event.time and event.period
        return Pulse(self.closed(event.time), self.closed(event.period), tuple(values))

    @cached_property
    def _moves(self) -> list[Move]:
        linear, moves = self.split.linearisation(), []
        for flow in self.system.flows:
            source, target = (end.name if end else None for end in (flow.source, flow.target))
            if (
                self.infected.isdisjoint((source, target))
                and (rate := self.closed(linear.rate(flow))) is not ZERO
            ):
                moves.append(Move(source, target, rate, flow.per_head and bool(source)))
        return moves

    @cached_property
    def _assigned(self) -> dict[Event, dict[str, Expr]]:
        """What each event does while nobody is infected."""
        return {
            event: {
                one.target.name: value
                for one in event.assignments
                if one.target.name not in self.infected
                if (value := self.closed(self.at_rest(one.value))) is not one.target
            }
            for event in self.system.events
        }

    @cached_property
    def is_steady(self) -> bool:
        """Whether the uninfected rest at an equilibrium, since nothing that changes acts on them."""
        assigned = {name for values in self._assigned.values() for name in values}
        rates = [move.rate for move in self._moves]
        rates += [self.closed(formula) for formula in self.disease_free.written.values()]
        moved = assigned & {*self.system.compartments, *names(*rates)}
        return not moved and not any(map(depends_on_time, rates))

    @cached_property
    def disease_free(self) -> DiseaseFree:
        return disease_free_of(self.split)

    @cached_property
    def tallies(self) -> frozenset[str]:
        """The uninfected that nothing reads and nobody leaves. They may grow for ever."""
        matrices = [*self.split.entries(), *(x for jump in self.jumps(None) for x in (jump.kept, jump.new))]
        read = set(names(*(self.closed(entry) for entries in matrices for entry in entries.values())))
        read.update(names(*(move.rate for move in self._moves)), (move.source or "" for move in self._moves))
        for values in self._assigned.values():
            read.update(other for name, value in values.items() for other in names(value) if other != name)
        return frozenset(self.system.compartments.keys() - self.infected - read)

    @cached_property
    def uninfected(self) -> tuple[str, ...]:
        return tuple(x for x in self.system.compartments if x not in self.infected and x not in self.tallies)

    def _sketch(
        self, own: tuple[str, ...], moves: Iterable[Move], jumps: dict[Event, dict[str, Expr]]
    ) -> Sketch:
        """Of the uninfected, with these compartments too. Those that are steady are parameters."""
        resting = [] if self.is_steady else self._moves
        resting = [move._replace(target=None) if move.target in self.tallies else move for move in resting]
        pulses = (
            self.pulse(
                event,
                [
                    *((x, y) for x, y in values.items() if x not in self.tallies),
                    *jumps.get(event, {}).items(),
                ],
            )
            for event, values in self._assigned.items()
        )
        return Sketch(
            (*own, *(() if self.is_steady else self.uninfected)),
            (*moves, *(move for move in resting if move.source or move.target)),
            tuple(pulse for pulse in pulses if pulse.values),
        )

    @cached_property
    def cycle(self) -> Sketch:
        """The model without infection. The engine needs a compartment, so it may have an idle one."""
        sketch = self._sketch((), (), {})
        return sketch if sketch.compartments else sketch._replace(compartments=(WEIGHT.name,))

    @cached_property
    def is_affine(self) -> bool:
        changing = set(self.cycle.changing)
        formulas = [rate * Ref(x) if per_head and x else rate for x, _, rate, per_head in self.cycle.moves]
        formulas += [value for pulse in self.cycle.pulses for _, value in pulse.values]
        slopes = [
            s for x in formulas for leaf, s in gradient(x).items() if changing.intersection(names(leaf))
        ]
        return changing.isdisjoint(names(*slopes, *filter(ties, nodes(formulas))))

    def varies(self, entry: Expr) -> bool:
        """Whether an entry of F or V changes along the cycle."""
        closed = self.closed(entry)
        return depends_on_time(closed) or not set(names(closed)).isdisjoint(self.cycle.changing)

    def jumps(self, disease: str | None) -> Iterator[Jump]:
        linear, opened = self.split.linearisation(disease), self.whole.partition.presence.rates.opened
        for event in self.system.events:
            own = [one for one in event.assignments if one.target.name in self.infected]
            jump = Jump(event, tuple(one.target.name for one in own), {}, {})
            for one in own:
                for entries, is_new in ((jump.kept, False), (jump.new, True)):
                    terms = self.pulsed.terms[one]
                    total = add(*(x for x, flow in terms if bool(flow and self.whole.is_new(flow)) == is_new))
                    entries |= {
                        (one.target.name, x): slope for x, slope in linear.slopes(opened(total)).items()
                    }
            if own:
                yield jump

    def loops(self, disease: str | None = None) -> list[Loop]:
        """Those whose largest number is R0. Overall they are all, even those in which nobody is infected."""
        return remembered(self.cache, ("loops", disease), lambda: self._find_loops(disease))

    def _find_loops(self, disease: str | None) -> list[Loop]:
        groups = [block.names for block in self.whole.blocks(disease)]
        new, transfers = (within(groups, entries) for entries in self.split.entries(disease))
        jumps: list[list[Jump]] = [[] for _ in groups]
        for event, targets, *matrices in self.jumps(disease):
            kept, made = (within(groups, entries) for entries in matrices)
            for number, group in enumerate(groups):
                if own := tuple(name for name in targets if name in group):
                    jumps[number].append(Jump(event, own, kept[number], made[number]))
        blocks = map(Block, groups, new, transfers)
        return [Loop(block, tuple(own)) for block, own in zip(blocks, jumps, strict=True)]

    @cached_property
    def cache(self) -> dict[Hashable, Any]:  # each key has its own type
        """No number goes into a Sketch or a Loop, so each is made once."""
        return {}

    def growth(self, loop: Loop) -> Sketch:
        """The linear equations of a loop along the cycle, in shares of its total, so that nothing overflows.

        The logarithm of that total rises by the first integral, less the second, and by `RESCALED`.
        """
        own, new, transfers = loop.block
        arrivals, moves = (
            self._times(new),
            self._times({at: x for at, x in transfers.items() if at[0] != at[1]}),
        )
        exits = {name: self.closed(transfers.get((name, name), ZERO)) for name in own}
        columns: dict[str, list[Expr]] = {name: [] for name in own}
        for (_, column), entry in transfers.items():
            columns[column].append(self.closed(entry))
        total = add(*map(Ref, own))
        gain = divide(WEIGHT * add(*arrivals.values()), total, guarded=True)
        loss = divide(add(*(_net(columns[name]) * Ref(name) for name in own)), total, guarded=True)
        flows = [Move(None, x, WEIGHT * arrivals.get(x, ZERO) - moves.get(x, ZERO)) for x in own]
        flows += [Move(name, None, exits[name] + gain - loss, True) for name in own]
        after = {}
        for jump in loop.jumps:
            kept, made = self._times(jump.kept), self._times(jump.new)
            values = {name: kept.get(name, ZERO) + WEIGHT * made.get(name, ZERO) for name in jump.targets}
            after[jump.event] = rescaled({name: values.get(name, Ref(name)) for name in own}, ONE)
        moving = [move for move in flows if move.rate is not ZERO] if len(own) > 1 else []
        return self._sketch(own, moving, after)._replace(integrals=(gain, loss))

    def _times(self, entries: Entries) -> dict[str, Expr]:
        """The matrix times the infected, by row."""
        rows: dict[str, list[Expr]] = {}
        for (row, column), entry in entries.items():
            rows.setdefault(row, []).append(self.closed(entry) * Ref(column))
        return {row: add(*terms) for row, terms in rows.items()}


def _net(terms: Iterable[Expr]) -> Expr:
    """Their sum, without what cancels. The rounding left by a move within a loop would stall the solver."""
    counts: Counter[Expr] = Counter()
    waiting = [(term, 1) for term in terms]
    while waiting:
        term, sign = waiting.pop()
        if isinstance(term, Sum | Neg):
            waiting += [(child, -sign if isinstance(term, Neg) else sign) for child in term.children]
        elif isinstance(term, Num) and term.value < 0:
            counts[-term] -= sign
        else:
            counts[term] += sign
    return add(*(count * term for term, count in counts.items()))


def rescaled(values: dict[str, Expr], size: Expr) -> dict[str, Expr]:
    """An event's values, brought back to this total, with the factor kept in `RESCALED`."""
    factor = Call("max", (add(*values.values()) / size, Num(1e-200)))
    scaled = {name: value / factor for name, value in values.items()}
    return scaled | {RESCALED.name: RESCALED + Call("log", (factor,))}
