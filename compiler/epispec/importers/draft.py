"""A model on its way from a foreign file to the text of a spec."""

import re
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field

from epispec.diagnostics import Diagnostic, Place, fault
from epispec.expression.nodes import Expr, Initial, Ref
from epispec.expression.renaming import fresh
from epispec.expression.walk import mentions, size, substitute
from epispec.graphs import in_dependency_order

NOT_COLUMNS = frozenset(("time", "run"))
LARGEST_FORMULA = 50_000


@dataclass
class Entry:
    """A compartment with its initial value, a parameter, or a definition."""

    value: Expr | None = None
    meaning: str = ""
    place: Place | None = None
    unit: str = ""
    remark: str = ""  # a comment on its line


@dataclass
class Arrow:
    """A flow. `rate` is the whole of it, until `per_head` is set."""

    source: str | None
    target: str | None
    rate: Expr
    meaning: str = ""
    remark: str = ""
    per_head: bool = False
    mark: str = ""
    counter: str = ""

    @property
    def total(self) -> Expr:
        return self.rate * Ref(self.source) if self.per_head and self.source else self.rate


@dataclass
class Trigger:
    """An event: `at` a time, `every` period, or `when` a condition turns true."""

    word: str
    formula: Expr
    assignments: list[tuple[Ref, Expr]]
    remark: str = ""


@dataclass
class Draft:
    """What a reader found, which `shaping` then arranges. Elements have names such as `S[child]`."""

    origin: str
    title: str = ""
    cite: str = ""
    time_unit: str = ""
    remarks: list[str] = field(default_factory=list)
    compartments: dict[str, Entry] = field(default_factory=dict)
    parameters: dict[str, Entry] = field(default_factory=dict)
    definitions: dict[str, Entry] = field(default_factory=dict)
    equations: dict[str, Expr] = field(default_factory=dict)  # each derivative, as the file has it
    unpaired: dict[str, Expr] = field(default_factory=dict)  # the part of it that `flows` don't yet give
    noise: dict[str, dict[str, Expr]] = field(default_factory=dict)  # what each dW adds to each compartment
    order: Expr | None = None  # of every derivative, if they are Caputo's
    flows: list[Arrow] = field(default_factory=list)
    outputs: list[str] = field(default_factory=list)
    events: list[Trigger] = field(default_factory=list)
    claims: list[tuple[str, Expr, bool]] = field(default_factory=list)  # d(total)/dt, and whether it holds
    populations: dict[str, list[str]] = field(default_factory=dict)  # each is also among the definitions
    forces: dict[str, str] = field(default_factory=dict)  # and so is each of these, with its disease
    printed: bool = False  # whether it comes from a page, and so may have misprints
    arranged: bool = False  # whether the file says itself what its flows and forces are
    spots: dict[tuple[str, str], Place] = field(default_factory=dict)  # where an equation has a name
    of_time: dict[str, Place] = field(default_factory=dict)  # met as u(t), with no formula
    unmarked: Place | None = None  # a fractional derivative whose sign doesn't say whose it is
    warnings: list[Diagnostic] = field(default_factory=list)

    def entries(self) -> Iterator[tuple[str, Entry]]:
        for table in (self.compartments, self.parameters, self.definitions):
            yield from table.items()

    def loadings(self) -> list[Expr]:
        return [loading for own in self.noise.values() for loading in own.values()]

    def formulas(self) -> list[Expr]:
        """All but the flows and the claims."""
        values = [entry.value for _, entry in self.entries() if entry.value]
        values += [f for event in self.events for f in (event.formula, *(v for _, v in event.assignments))]
        return [*values, *self.equations.values(), *self.loadings(), *filter(None, [self.order])]

    def shorthand(self) -> dict[str, Expr]:
        """Definitions and derived parameters, each after those that it mentions."""
        values = {name: e.value for name, e in self.parameters.items() if e.value and mentions(e.value)}
        values |= {name: e.value for name, e in self.definitions.items() if e.value}
        order = in_dependency_order({name: mentions(value) for name, value in values.items()})[0]
        return {name: values[name] for name in order}

    def require_no_circle(self) -> None:
        entries = dict(self.entries())
        needs = {name: mentions(entry.value) for name, entry in entries.items() if entry.value}
        for circle in in_dependency_order(needs)[1]:
            message = f"'{circle[0]}' is given in terms of itself: {' needs '.join([*circle[:8], circle[0]])}"
            raise fault("E630", message, entries[circle[0]].place, "give one of these as a number")

    def fresh(self, *wishes: str) -> str:
        """The first of these names that is free, or the last with a number."""
        return free_name(wishes, self.taken())

    def taken(self) -> set[str]:
        return {name.partition("[")[0] for name, _ in self.entries()} | {flow.counter for flow in self.flows}

    def rewrite(self, change: Callable[[Expr], Expr]) -> None:
        """Pass every formula through `change`."""
        for _, entry in self.entries():
            entry.value = entry.value and change(entry.value)
        self.equations = {name: change(formula) for name, formula in self.equations.items()}
        self.unpaired = {name: change(formula) for name, formula in self.unpaired.items()}
        self.claims = [(name, change(formula), holds) for name, formula, holds in self.claims]
        self.noise = {w: {name: change(x) for name, x in own.items()} for w, own in self.noise.items()}
        self.order = self.order and change(self.order)
        for flow in self.flows:
            flow.rate = change(flow.rate)
        for event in self.events:
            event.formula = change(event.formula)
            event.assignments = [(target, change(value)) for target, value in event.assignments]

    def rename(self, names: dict[str, str]) -> None:
        replacements: dict[Expr, Expr] = {Ref(old): Ref(new) for old, new in names.items()}
        replacements |= {Initial(Ref(old)): Initial(Ref(new)) for old, new in names.items()}
        memo: dict[Expr, Expr] = {}
        self.rewrite(lambda formula: substitute(formula, replacements, memo))

        def new(name: str) -> str:
            return names.get(name, name)

        for table in ("compartments", "parameters", "definitions", "equations", "unpaired", "forces"):
            setattr(self, table, {new(name): value for name, value in getattr(self, table).items()})
        for flow in self.flows:
            flow.source, flow.target = flow.source and new(flow.source), flow.target and new(flow.target)
            flow.counter = new(flow.counter)
        for event in self.events:
            event.assignments = [(Ref(new(target.name)), value) for target, value in event.assignments]
        self.noise = {w: {new(name): x for name, x in own.items()} for w, own in self.noise.items()}
        self.outputs = [new(name) for name in self.outputs]
        self.claims = [(new(name), formula, holds) for name, formula, holds in self.claims]
        self.spots = {(new(state), new(name)): place for (state, name), place in self.spots.items()}

    def warn(self, code: str, message: str, place: Place | None = None, hint: str = "") -> None:
        self.warnings.append(Diagnostic(code, message, place, hint))


def require_small(
    formula: Expr,
    place: Place | None,
    hint: str = "simplify it",
    what: str = "this formula",
    sizes: dict[Expr, int] | None = None,
) -> None:
    if size(formula, sizes) > LARGEST_FORMULA:
        raise fault("E003", f"{what}, written out, is past the limit of {LARGEST_FORMULA} terms", place, hint)


def free_name(wishes: tuple[str, ...], taken: Container[str]) -> str:
    return next((wish for wish in wishes if wish not in taken), fresh(wishes[-1], taken))


def flattened(name: str) -> str:
    """`S[65+]` as the plain name `S_65`."""
    return re.sub(r"\W+", "_", name).rstrip("_")
