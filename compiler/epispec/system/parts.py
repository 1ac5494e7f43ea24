"""What a System is made of. Every formula and number here is in the model's time, unless it says not."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from epispec.diagnostics import Place, series
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Compare, Expr, Index, Level, Logic, Ref, Subscript
from epispec.expression.sentence import Math, Sentence
from epispec.expression.text import text
from epispec.expression.walk import free_variables, mentions
from epispec.names import element_name
from epispec.system.distributions import Prior
from epispec.system.units import Unit

Rewrite = Callable[[Expr], Expr]
Kind = Literal["compartment", "parameter", "population", "definition", "force", "counter", "output", "array"]
"""Only a Condensed has any of the kind "array"."""


@dataclass(frozen=True, eq=False)
class Piece:
    """A value for the elements that `subscripts` cover: each is a level, or a variable of its own.

    The value is a formula in those variables, or numbers with one axis for each variable.
    It never mentions the quantity that it belongs to.
    """

    subscripts: tuple[Subscript, ...]
    value: Expr | Array
    # In `System.dfe`: the user gave only this total, and the value is a pass's guess at one part of it.
    part_of: Ref | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(s.variable for s in self.subscripts if s.variable is not None)

    def rewritten(self, change: Rewrite) -> Piece:
        value = change(self.value) if isinstance(self.value, Expr) else self.value
        return self if value is self.value else Piece(self.subscripts, value, self.part_of)


@dataclass(frozen=True, eq=False)
class Quantity:
    """Anything with a name and a value.

    `pieces` give the value, later ones over earlier ones. One with no indices has at most one piece.
    For a compartment or a counter they are the initial value, and 0 where they give none.
    A parameter has no value where they give none. Those of any other kind cover all of it.
    """

    name: str
    kind: Kind
    indices: tuple[Index, ...] = ()
    pieces: tuple[Piece, ...] = ()
    meaning: str = ""
    place: Place | None = None
    cite: str = ""
    unit: Unit | None = None
    range: tuple[float, float] | None = None  # in the declared unit
    population: str | None = None  # of a compartment
    members: tuple[str, ...] = ()  # of a population, or of a definition that is a `group`
    disease: str | None = None  # of a force
    strains: tuple[Index, ...] = ()  # those of a force's indices whose levels are diseases of their own
    # Later ones over earlier ones, each with the positions that it is for. None is every level.
    priors: tuple[tuple[tuple[int | None, ...], Prior], ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(index.size for index in self.indices)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def value(self) -> Expr | None:
        """The formula, if a single one gives every element."""
        if len(self.pieces) == 1 and len(self.pieces[0].variables) == len(self.indices):
            value = self.pieces[0].value
            return value if isinstance(value, Expr) else None
        return None

    @property
    def formulas(self) -> list[Expr]:
        return [piece.value for piece in self.pieces if isinstance(piece.value, Expr)]

    @cached_property
    def derived(self) -> bool:
        """Whether its value mentions other quantities, and so follows them."""
        return bool(mentions(*self.formulas))

    @property
    def factor(self) -> float:
        """A number in the declared unit, times this, is in the model's time."""
        return self.unit.factor if self.unit else 1.0

    @cached_property
    def ref(self) -> Ref:
        """The quantity over its own indices: `S[age]`. A repeated index gets `age_2` as its variable."""
        seen: list[Index] = []
        subscripts = []
        for index in self.indices:
            seen.append(index)
            count = seen.count(index)
            subscripts.append(Subscript(index, index.name if count == 1 else f"{index.name}_{count}"))
        return Ref(self.name, tuple(subscripts))

    def element_names(self) -> list[str]:
        """`S[child]`, `S[adult]`, ..., with the last index changing fastest."""
        every = itertools.product(*(index.levels for index in self.indices))
        return [element_name(self.name, levels) for levels in every]

    def element_at(self, positions: tuple[int, ...]) -> str:
        """The name of one element; or with no positions, of the whole."""
        return element_name(
            self.name, [index.levels[at] for index, at in zip(self.indices, positions, strict=False)]
        )

    def elements_at(self, positions: tuple[int, ...]) -> list[str]:
        """That element; or with no positions, all of them."""
        return [self.element_at(positions)] if positions else self.element_names()

    def by_element(self, values: Array) -> dict[str, float]:
        return dict(zip(self.element_names(), values.ravel().tolist(), strict=True))

    def columns(self, values: Array) -> dict[str, Array]:
        """The same where `values` may have rows before the indices."""
        flat = values.reshape(*values.shape[: values.ndim - len(self.indices)], self.size)
        return {name: flat[..., number] for number, name in enumerate(self.element_names())}

    def element_priors(self) -> list[Prior | None]:
        """The prior of each element, in the same order, with the range that cuts it off."""
        if not self.priors:
            return [None] * self.size
        cut = [(where, replace(prior, range=self.range)) for where, prior in reversed(self.priors)]
        return [
            next(
                (p for where, p in cut if all(a in (None, b) for a, b in zip(where, at, strict=False))), None
            )
            for at in itertools.product(*map(range, self.shape))
        ]

    def element_diseases(self) -> list[str | None]:
        """The disease of each element, in the same order: `flu[wild]` under `force flu[strain]:`."""
        if not self.strains or self.disease is None:
            return [self.disease] * self.size
        axes = [self.indices.index(index) for index in self.strains]
        every = itertools.product(*(index.levels for index in self.indices))
        return [element_name(self.disease, [levels[axis] for axis in axes]) for levels in every]

    def rewritten(self, change: Rewrite) -> Quantity:
        pieces = tuple(piece.rewritten(change) for piece in self.pieces)
        return self if pieces == self.pieces else replace(self, pieces=pieces)


@dataclass(frozen=True)
class Loop:
    """`variable` takes the positions `start` to `stop - 1` of an index."""

    variable: str
    index: Index
    start: int
    stop: int


def levels_at(indices: Iterable[Index], positions: Iterable[int]) -> tuple[Subscript, ...]:
    """The subscripts of one element."""
    return tuple(Subscript(index, None, at) for index, at in zip(indices, positions, strict=True))


def positions_of(subscripts: Iterable[Subscript], variables: Mapping[str, int]) -> tuple[int, ...]:
    """Where they point, given the position of each variable."""
    return tuple([s.offset + (variables[s.variable] if s.variable else 0) for s in subscripts])


def overlap(first: Ref, second: Ref) -> bool:
    """Whether they may name the same element."""
    pairs = zip(first.subscripts, second.subscripts, strict=False)
    return first.name == second.name and all(a.variable or b.variable or a is b for a, b in pairs)


def loops_over(*ends: Ref | None, within: tuple[Expr, ...] = ()) -> tuple[Loop, ...]:
    """A loop for each variable of `ends` and `within`, cut so that none of `ends` leaves its index."""
    refs = [end for end in ends if end is not None]
    variables: dict[str, Index] = {}
    for formula in (*refs, *within):
        variables |= free_variables(formula)
    loops = []
    for variable, index in variables.items():
        offsets = [0, *(s.offset for ref in refs for s in ref.subscripts if s.variable == variable)]
        start = -min(offsets)
        loops.append(Loop(variable, index, start, max(start, index.size - max(offsets))))
    return tuple(loops)


def bindings(loops: tuple[Loop, ...]) -> Iterator[dict[str, int]]:
    """The position of each variable, for every turn of the loops."""
    for positions in itertools.product(*(range(loop.start, loop.stop) for loop in loops)):
        yield {loop.variable: position for loop, position in zip(loops, positions, strict=True)}


@dataclass(frozen=True, eq=False)
class Flow:
    """One arrow, for each turn of `loops` in which its source and target are different elements.

    A line with several sources or branches makes several flows with the same `place`.
    """

    source: Ref | None
    target: Ref | None
    rate: Expr  # as written: for each individual in the source if `per_head`, or else the whole flow
    per_head: bool
    loops: tuple[Loop, ...] = ()
    mark: Literal["new", "transfer"] | None = None
    counter: Ref | None = None
    meaning: str = ""
    place: Place | None = None
    share: Expr | None = None  # of a branch. It is a factor of `rate` already
    stages: int = 1  # of the stay that it ends. It is above 1 only in a System's `outline`
    # The length of the fixed stay that it ends. `rate` is then its share over that, and is no law of motion.
    after: Expr | None = None

    @property
    def total(self) -> Expr:
        return self.rate * self.source if self.per_head and self.source else self.rate

    def leaves(self, names: Container[str]) -> bool:
        return self.source is not None and self.source.name in names

    def enters(self, names: Container[str]) -> bool:
        return self.target is not None and self.target.name in names

    @property
    def ends_differ(self) -> Expr | None:
        """For a flow within one compartment, the test that a turn doesn't lead to its own source."""
        if not (self.source and self.target and self.source.name == self.target.name):
            return None
        pairs = zip(self.source.subscripts, self.target.subscripts, strict=True)
        tests = tuple(Compare("!=", Level(a), Level(b)) for a, b in pairs if a is not b)
        return tests[0] if len(tests) == 1 else Logic("or", tests)

    @property
    def label(self) -> str:
        """`S -> I`, `-> S` or `I ->`."""
        return " ".join(end.label if end else "" for end in (self.source, Ref("->"), self.target)).strip()

    @property
    def manner(self) -> str:
        """`at beta`, `total 5` or `after tau`."""
        if self.after:
            return f"{f'share {text(self.share)} ' if self.share else ''}after {text(self.after)}"
        return f"{'total' if self.source and not self.per_head else 'at'} {text(self.rate)}"

    @property
    def arrow(self) -> Sentence:
        """The label, for a view to typeset."""
        spaced = f"{' ' if self.source else ''}->{' ' if self.target else ''}"
        return (self.source or "", Math(spaced, r"{}\to{}"), self.target or "")

    def rewritten(self, change: Rewrite) -> Flow:
        share, after = (part and change(part) for part in (self.share, self.after))
        return replace(self, rate=change(self.rate), share=share, after=after)


def arrows(flows: Iterable[Flow], most: int = 12) -> Sentence:
    """The distinct arrows of these flows."""
    return series(list(dict.fromkeys(flow.arrow for flow in flows)), most=most)


@dataclass(frozen=True, eq=False)
class Noise:
    """A line of `noise:`: one Brownian motion W for all its compartments and levels, in Itô's sense."""

    terms: tuple[Flow, ...]  # as written; `S at sigma` is here an exit from S
    is_gain: bool  # whether the line has no arrow
    place: Place

    @property
    def flows(self) -> tuple[Flow, ...]:
        """Each moves its `total` times dW from its source to its target."""
        if not self.is_gain:
            return self.terms
        return tuple(Flow(None, f.source, f.total, False, f.loops, place=f.place) for f in self.terms)


@dataclass(frozen=True, eq=False)
class Order:
    """`order alpha`: every derivative is Caputo's. The value is a constant of the run."""

    value: Expr
    place: Place


@dataclass(frozen=True, eq=False)
class Shares:
    """Values that are 0 or more. Those of a line's branches add up to at most 1.

    With `index` they are the shares of its levels, and add up to exactly 1.
    """

    values: tuple[Expr, ...]
    place: Place
    index: Index | None = None


@dataclass(frozen=True, eq=False)
class Assignment:
    """`target = value`, for every position of the target's variables."""

    target: Ref
    value: Expr


@dataclass(frozen=True, eq=False)
class Event:
    """Sets compartments or parameters: at `time`, again every `period`, or when `condition` turns true.

    `time` and `period` mention only parameters, and are read at the start of a run. All values are read
    before any is assigned. Then the derived parameters follow, but for elements that an event has set.
    """

    assignments: tuple[Assignment, ...]
    time: Expr | None = None
    period: Expr | None = None
    condition: Expr | None = None
    place: Place | None = None

    @property
    def formulas(self) -> list[Expr]:
        trigger = [part for part in (self.time, self.period, self.condition) if part is not None]
        return trigger + [assignment.value for assignment in self.assignments]

    def rewritten(self, change: Rewrite, assignments: Iterable[Assignment] | None = None) -> Event:
        """`assignments` that are given take the place of its own, and stay as they are."""
        if assignments is None:
            assignments = [Assignment(each.target, change(each.value)) for each in self.assignments]
        time, period, condition = (part and change(part) for part in (self.time, self.period, self.condition))
        return Event(tuple(assignments), time, period, condition, self.place)


@dataclass(frozen=True, eq=False)
class PeriodLine:
    """`period 1 year`. It changes no run; `epispec.system.period` checks it against the rates and events."""

    length: Expr  # mentions only parameters
    place: Place


@dataclass(frozen=True, eq=False)
class Claim:
    """What a paper states. `subject` and `parameter` are names in the expanded System.

    | kind | left side | subject | parameter |
    |---|---|---|---|
    | derivative, dfe, endemic | dX/dt, dfe(X), endemic(X) | X | |
    | r0 | R0(disease) | the disease, or None | |
    | elasticity | elasticity(R0(disease), p) | the disease, or None | p |
    | bifurcation | bifurcation(p) | | p |
    | stable, global | stable(dfe), global(dfe, diseases) | "dfe" or "endemic" | |
    | invasion | invasion(disease, diseases) | the invader | |
    """

    kind: Literal[
        "derivative", "r0", "dfe", "endemic", "elasticity", "bifurcation", "stable", "global", "invasion"
    ]
    subject: str | None
    parameter: str | None
    value: Expr | str  # a formula with no indices, or "forward", "backward", "true" or "false"
    digits: str | None  # the right side as written, if it is only a number
    wrong: bool
    cite: str
    meaning: str
    place: Place
    diseases: tuple[str, ...] = ()  # those present, if the claim names them
