"""`stratify N by age`: every compartment of a population gains an index, and the totals go on as before."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, SpecError, fault, listed
from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, ZERO, Expr, Index, Ref, Subscript
from epispec.expression.renaming import renamed, with_refs
from epispec.expression.terms import factors_of
from epispec.expression.walk import free_variables, mentions, over, tidied
from epispec.frontend.passes.mixing import mixed_flows
from epispec.frontend.passes.names import Names
from epispec.frontend.passes.splitting import Splitter
from epispec.system.core import System
from epispec.system.parts import Assignment, Event, Flow, Loop, Piece, Quantity, Shares


@dataclass(frozen=True)
class Strata:
    """A `stratify` line with its names resolved."""

    population: str
    index: Index
    place: Place
    shares: str | None  # a parameter over the index
    mixing: str | None
    born: int | None
    # Whether a later line sets this name by level.
    is_set_by_level: Callable[[Quantity], bool]

    @property
    def share(self) -> Expr:
        """Of the level that the index's own variable is at."""
        own = Subscript(self.index, self.index.name)
        return Ref(self.shares, (own,)) if self.shares else ONE / n.Num(self.index.size)


def stratified(system: System, strata: Strata) -> tuple[System, set[str]]:
    """The new System, and the names that were written out into it."""
    _check(system, strata)
    wanted = {
        name
        for name, quantity in system.quantities.items()
        if quantity.kind in ("parameter", "definition", "force") and strata.is_set_by_level(quantity)
    }
    while True:
        stratifier = _Stratifier(system, strata, wanted)
        # A parameter that an event works out from one with the index needs it too.
        if not (more := stratifier.set_by_events()):
            return stratifier.result(), stratifier.known.opened
        wanted |= more


def _check(system: System, strata: Strata) -> None:
    index, population = strata.index, system.quantities[strata.population]
    members = [system.quantities[name] for name in population.members]
    for member in members:
        if index in member.indices:
            message = f"{member.name} already has the index {index.name}"
            raise fault("E072", message, strata.place, "delete this line, or stratify by another index")
    count = system.size + sum(q.size for q in members) * (index.size - 1)
    if count > limits.COMPARTMENTS or any(len(member.indices) >= limits.INDICES for member in members):
        message = (
            f"this would make {count:,} compartments;"
            f" the limit is {limits.COMPARTMENTS:,}, with {limits.INDICES} indices"
        )
        raise fault("E003", message, strata.place, "use fewer levels")


class _Stratifier:
    """Formulas are first rewritten among the old names, where a name with one subscript more is on a level.

    Then `_read` gives every other name its new form: a total, or its own level if it has gained the index.
    """

    def __init__(self, system: System, strata: Strata, wanted: set[str]) -> None:
        self._system, self._strata, self._index = system, strata, strata.index
        self._own = Subscript(strata.index, strata.index.name)
        self._share = strata.share
        self.known = known = Names(system)
        population = system.quantities[strata.population]
        self._members = members = set(population.members)
        self._heads = {
            name
            for name, q in system.quantities.items()
            if name in members
            or (q.members and members.issuperset(q.members) and self._index not in q.indices)
        }
        self._flows = [known.per_head(flow) if flow.leaves(self._members) else flow for flow in system.flows]
        self._noise = [
            replace(
                noise, terms=tuple(known.per_head(f) if f.leaves(self._members) else f for f in noise.terms)
            )
            for noise in system.noise
        ]
        if strata.mixing:
            self._refuse_mixed_noise()
            matrix = system.quantities[strata.mixing]
            self._flows = mixed_flows(known, self._flows, population, self._heads, matrix, strata.place)
        known.catch_up(self._flows)
        self._split = Splitter(known, self._heads, self._on_level, self._share, [self._index.name])
        self._gained: set[str] = set()
        self._reads: dict[Expr, Expr] = {}
        self._sums: dict[Expr, Expr] = {}
        self._free: dict[Expr, dict[str, Index]] = {}
        self._wanted = wanted
        every = [*self._flows, *(flow for noise in self._noise for flow in noise.terms)]
        in_rates = set(known.system.reach(flow.rate for flow in every if flow.leaves(self._members)))
        self._quantities = {q.name: self._quantity(q, q.name in in_rates) for q in known.system.ordered}

    def _refuse_mixed_noise(self) -> None:
        reads = self.known.reading(self._heads)
        for noise in self._noise:
            if any(flow.leaves(self._members) and reads(flow.rate) for flow in noise.terms):
                message = "this noise depends on others in the population, and 'mixing' can't say on whom"
                raise fault("E063", message, noise.place, "move it below 'stratify', and name the levels")

    def _on_level(self, ref: Ref, level: Subscript | None = None) -> Ref:
        return Ref(ref.name, (*ref.subscripts, level or self._own))

    def _read(self, formula: Expr) -> Expr:
        return with_refs(formula, self._read_name, self._reads)

    def _read_name(self, ref: Ref) -> Expr:
        if len(ref.subscripts) > len(self.known.quantities[ref.name].indices):
            return ref
        if ref.name in self._heads:
            return over(self._on_level(ref), self._own)
        return self._on_level(ref) if ref.name in self._gained else ref

    def _varies(self, formula: Expr) -> bool:
        """Whether it has a value for each level."""
        return self._index.name in free_variables(self._read(formula), self._free)

    def _summed(self, formula: Expr) -> Expr:
        """With each product of a value by level and a number of people added up over the levels."""
        if formula not in self._sums:
            self._sums[formula] = self._sum(formula) if self._varies(formula) else formula
        return self._sums[formula]

    def _sum(self, formula: Expr) -> Expr:
        if isinstance(formula, Ref) and self.known.is_shorthand(formula) and self._split.counts(formula):
            is_force = self.known.quantities[formula.name].kind == "force"
            if is_force or self._varies(body := self._summed(self.known.body(formula))):
                return formula
            self.known.opened.add(formula.name)
            return body
        if not isinstance(formula, n.Product | n.Div):
            return tidied(formula, [self._summed(child) for child in formula.children])
        above, below = factors_of(formula)
        below = [(self._summed(divisor), guarded) for divisor, guarded in below]
        at = self._split.counted_factor(above)
        others = [factor if position == at else self._summed(factor) for position, factor in enumerate(above)]
        if at is None:
            return n.quotient(others, below)
        by_level = [
            factor for position, factor in enumerate(others) if position != at and self._varies(factor)
        ]
        divisors = [pair for pair in below if self._varies(pair[0])]
        if by_level or divisors:
            people = over(n.quotient([*by_level, self._split(above[at])], divisors), self._own)
        else:
            people = self._summed(above[at])
        rest = [
            people if position == at else f
            for position, f in enumerate(others)
            if position == at or f not in by_level
        ]
        return n.quotient(rest, [pair for pair in below if pair not in divisors])

    def _total(self, formula: Expr, place: Place | None) -> Expr:
        """A formula that belongs to no level."""
        summed = self._summed(formula)
        if self._varies(summed):
            raise self._no_level(summed, place)
        return self._read(summed)

    def _no_level(self, formula: Expr, place: Place | None) -> SpecError:
        index, quantities = self._index, self.known.quantities
        culprits = [x for x in mentions(formula) if x in self._gained or index in quantities[x].indices]
        message = (
            f"{listed(culprits[:1])} has a value for each {index.name},"
            f" but this line is about no one {index.name}"
        )
        hint = (
            "give this line a parameter of its own; or write it below 'stratify',"
            f" with {culprits[0]}[{index.levels[0]}]"
        )
        return fault("E072", message, place, hint)

    def _quantity(self, quantity: Quantity, in_rates: bool) -> Quantity:
        name = quantity.name
        if name in self._members:
            return self._indexed(quantity, lambda value: self._read(self._split(value)), split=True)
        if name in self._heads:
            return self._indexed(quantity, lambda value: with_refs(value, self._on_level))
        if self._index in quantity.indices:
            return quantity.rewritten(self._read)
        if quantity.kind == "compartment":
            return quantity.rewritten(lambda value: self._total(value, quantity.place))
        if not in_rates or quantity.kind == "parameter":
            quantity = quantity.rewritten(self._summed)
        if name not in self._wanted and not any(map(self._varies, quantity.formulas)):
            return quantity.rewritten(self._read)
        if quantity.size * self._index.size > limits.ELEMENTS or len(quantity.indices) >= limits.INDICES:
            message = f"this takes {name} past the limit of {limits.ELEMENTS:,} elements"
            raise fault("E003", message, self._strata.place, "use fewer levels")
        indexed = self._indexed(quantity, self._read)
        self._gained.add(name)
        return indexed

    def _indexed(self, quantity: Quantity, change: Callable[[Expr], Expr], split: bool = False) -> Quantity:
        """With the index. A table of numbers is `split`, or else goes to every level."""
        pieces = []
        for piece in quantity.pieces:
            value = piece.value
            if isinstance(value, Expr):
                value = change(value)
            elif split:
                value = self._share * self._table(quantity, piece)
            else:
                value = np.broadcast_to(value[..., None], (*value.shape, self._index.size))
            pieces.append(Piece((*piece.subscripts, self._own), value))
        return replace(quantity, indices=(*quantity.indices, self._index), pieces=tuple(pieces))

    def _table(self, compartment: Quantity, piece: Piece) -> Ref:
        """Values that are a list, as a parameter: the shares may change, and they must follow."""
        own = tuple(s for s in piece.subscripts if s.variable)
        is_dfe = compartment is self.known.system.dfe.get(compartment.name)
        suffix, which = ("dfe", "disease-free") if is_dfe else ("start", "initial")
        name = self.known.fresh(f"{compartment.name}_{suffix}")
        self.known.quantities[name] = Quantity(
            name,
            "parameter",
            tuple(s.index for s in own),
            (Piece(own, piece.value),),
            f"{which} {compartment.name}, in every {self._index.name} together",
            self._strata.place,
        )
        return Ref(name, own)

    def _flow(self, flow: Flow) -> Flow:
        ends = [end for end in (flow.source, flow.target, flow.counter) if end]
        arrives = flow.enters(self._members)
        loops = tuple(loop for loop in flow.loops if loop.variable != self._index.name)
        loop = Loop(self._index.name, self._index, 0, self._index.size)
        has_level = any(self._index.name in free_variables(end) for end in ends)
        if has_level:
            loop = next(own for own in flow.loops if own.variable == self._index.name)
        if flow.source and flow.leaves(self._members):
            target = self._on_level(flow.target) if flow.target and arrives else flow.target
            flow = replace(flow, source=self._on_level(flow.source), target=target, loops=(*loops, loop))
            return flow.rewritten(self._read)
        if flow.target is None or not arrives:
            if has_level:
                return flow.rewritten(self._read)
            share = flow.share and self._read(flow.share)
            rate = self._total(flow.rate, flow.place)
            after = flow.after and self._total(flow.after, flow.place)
            return replace(flow, rate=rate, loops=loops, share=share, after=after)
        if has_level:  # it comes from one level already
            return replace(flow, target=self._on_level(flow.target)).rewritten(self._read)
        return self._entry(flow, flow.target, loops, loop)

    def _entry(self, flow: Flow, target: Ref, loops: tuple[Loop, ...], loop: Loop) -> Flow:
        """A share, and any other value by level that multiplies nobody, is read where the entry arrives."""
        if flow.after:
            message = f"a fixed stay can't end in a share of each {self._index.name}"
            raise fault("E063", message, flow.place, "move this flow below 'stratify', and name its level")
        rate, share = self._read(self._summed(flow.rate)), flow.share and self._read(flow.share)
        if self._strata.born is not None and flow.source is None:
            level = Subscript(self._index, None, self._strata.born)
            flow = replace(flow, target=self._on_level(target, level), rate=rate, share=share, loops=loops)
            return flow.rewritten(lambda formula: renamed(formula, {self._index.name: level}))
        if (
            isinstance(flow.rate, Ref)
            and flow.rate.name in self._wanted
            and self._varies(rate_of := flow.rate)
        ):
            message = (
                f"{rate_of.name} is set for each {self._index.name},"
                " and each level then gets only its share of that"
            )
            hint = (
                f"for all of it, add 'remove -> {target.name}' and 'flows:"
                f" -> {target.name} at {rate_of.name}'"
            )
            self.known.warnings.append(Diagnostic("W130", message, self._strata.place, hint))
        loops = (*loops, loop)
        return replace(flow, target=self._on_level(target), rate=self._share * rate, share=share, loops=loops)

    def set_by_events(self) -> set[str]:
        return {
            name
            for event in self._system.events
            for assignment in event.assignments
            if (name := assignment.target.name) in self._system.parameters and name not in self._gained
            if self._index not in self._system.parameters[name].indices
            if self._varies(self._summed(assignment.value))
        }

    def _event(self, event: Event) -> Event:
        assignments = []
        for assignment in event.assignments:
            target, value = assignment.target, assignment.value
            if target.name in self._members:
                assignments.append(Assignment(self._on_level(target), self._read(self._split(value))))
            elif target.name in self._gained:
                assignments.append(Assignment(self._on_level(target), self._read(self._summed(value))))
            elif self._index.name in free_variables(target):
                assignments.append(Assignment(target, self._read(value)))
            else:
                assignments.append(Assignment(target, self._total(value, event.place)))
        return event.rewritten(lambda part: self._total(part, event.place), assignments)

    def _dfe(self, given: Quantity) -> Quantity:
        if given.name not in self._members:
            return given.rewritten(lambda value: self._total(value, given.place))
        guess = self._indexed(given, lambda value: self._read(self._split(value)), split=True)
        pieces = (
            new if old.value is ZERO else replace(new, part_of=old.part_of or Ref(given.name, old.subscripts))
            for old, new in zip(given.pieces, guess.pieces, strict=True)
        )
        return replace(guess, pieces=tuple(pieces))

    def _shares(self) -> Iterator[Shares]:
        for shares in self._system.shares:
            yield replace(shares, values=tuple(map(self._read, shares.values)))
        if self._strata.shares:
            yield Shares((self._share,), self._strata.place, self._index)

    def result(self) -> System:
        system = self._system
        return replace(
            system,
            flows=tuple(map(self._flow, self._flows)),
            noise=tuple(replace(each, terms=tuple(map(self._flow, each.terms))) for each in self._noise),
            events=tuple(map(self._event, system.events)),
            infected={
                disease: tuple(self._on_level(ref) if ref.name in self._members else ref for ref in refs)
                for disease, refs in system.infected.items()
            },
            dfe={name: self._dfe(given) for name, given in system.dfe.items()},
            shares=tuple(self._shares()),
            observations=tuple(
                one.rewritten(partial(self._total, place=one.place)) for one in system.observations
            ),
            quantities={name: self._quantities.get(name, q) for name, q in self.known.quantities.items()},
            strata=tuple(dict.fromkeys([*system.strata, self._index.name])),
            warnings=tuple(self.known.warnings),
            shared={},
        )
