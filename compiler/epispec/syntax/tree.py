"""The syntax tree. Names are in their canonical spelling, and every node knows its place."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

from epispec.diagnostics import Diagnostic, Place, Source


@dataclass(slots=True, eq=False)  # never changed, but a frozen one is thrice as slow to make
class Node:
    """A piece of an expression.

    | kind | text | children |
    |---|---|---|
    | number, string | as written | |
    | date | as YYYY-MM-DD | |
    | name | the name | its subscripts |
    | call | the function | its arguments |
    | option | `column` | its value, in the arguments of a call |
    | group, array | | what the brackets hold |
    | prefix | `-`, `+` or `not` | its operand |
    | chain | | operands of one precedence, with `operators` between them |
    | conditional | | the value, the condition, the other value |
    """

    kind: str
    place: Place
    text: str = ""
    children: tuple[Node, ...] = ()
    operators: tuple[str, ...] = ()
    binders: tuple[Binder, ...] = ()

    def descendants(self) -> list[Node]:
        found = [self]
        for node in found:
            found.extend(node.children)
            found.extend(binder.condition for binder in node.binders if binder.condition)
        return found

    @property
    def ungrouped(self) -> Node:
        """What is inside any round brackets that enclose all of it."""
        node = self
        while node.kind == "group":
            node = node.children[0]
        return node

    @property
    def is_only_numbers(self) -> bool:
        return not any(node.kind in ("name", "date") for node in self.descendants())

    @property
    def first_date(self) -> Node | None:
        return next((node for node in self.descendants() if node.kind == "date"), None)


@dataclass(frozen=True, slots=True)
class Binder:
    """`for variable in index if condition`."""

    variable: Node
    index: Node
    condition: Node | None
    place: Place


@dataclass(frozen=True, slots=True)
class UnitWords:
    name: str
    power: int
    place: Place


@dataclass(frozen=True, slots=True)
class Timed:
    value: Node
    unit: UnitWords | None


@dataclass(frozen=True, eq=False)
class Declaration:
    """An entry of a block of names and values, or one part of a `set`, whose block is "set"."""

    name: Node
    place: Place
    value: Node | None = None
    unit: UnitWords | None = None
    bounds: tuple[Node, Node] | None = None
    meaning: str = ""
    cite: str = ""
    binders: tuple[Binder, ...] = ()
    block: str = "set"
    owner: Node | None = None  # the population or the disease in its header
    statement: Place | None = None  # of the whole `set` that it is a part of
    prior: Node | None = None


@dataclass(frozen=True, eq=False)
class FlowLine:
    sources: tuple[Node, ...]
    target: Node | None
    manner: Node  # `at`, `total` or `after`
    rate: Node
    place: Place
    mark: str | None = None
    counter: Node | None = None
    binders: tuple[Binder, ...] = ()
    meaning: str = ""
    cite: str = ""
    branches: tuple[tuple[Node, Node], ...] = ()  # each target before the last, with its share
    stages: Node | None = None
    unit: UnitWords | None = None  # of the length of a fixed stay, which is in `rate`


@dataclass(frozen=True, eq=False)
class NoiseLine:
    flow: FlowLine  # `S at sigma` is here an exit from S
    is_gain: bool  # whether it has no arrow

    @property
    def place(self) -> Place:
        return self.flow.place


@dataclass(frozen=True, eq=False)
class OrderLine:
    value: Node
    place: Place


@dataclass(frozen=True, eq=False)
class EventLine:
    kind: str  # at, every or when
    trigger: Timed
    first: Timed | None
    settings: tuple[Declaration, ...]
    place: Place


@dataclass(frozen=True, eq=False)
class PeriodLine:
    length: Timed
    place: Place


@dataclass(frozen=True, eq=False)
class ClaimLine:
    left: Node
    right: Node
    place: Place
    mark: str | None = None
    meaning: str = ""
    cite: str = ""


@dataclass(frozen=True, eq=False)
class InfectedLine:
    disease: Node | None
    names: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Layout:
    rows: tuple[tuple[Node | None, ...], ...]


@dataclass(frozen=True, eq=False)
class Caption:
    """`model "..."`, `cite "..."`, `time day` or `start 2020-09-01`."""

    keyword: str
    text: str
    place: Place


@dataclass(frozen=True, eq=False)
class IndexLine:
    name: Node
    levels: tuple[Node, ...]  # the two ends, if it is a range; or one call of levels()
    is_range: bool


@dataclass(frozen=True, eq=False)
class RemoveName:
    name: Node


@dataclass(frozen=True, eq=False)
class RemoveFlows:
    sources: tuple[Node, ...]
    target: Node | None
    rate: Node | None
    place: Place


@dataclass(frozen=True, eq=False)
class Without:
    disease: Node


@dataclass(frozen=True, eq=False)
class Group:
    name: Node
    members: tuple[Node, ...]
    place: Place


@dataclass(frozen=True, eq=False)
class Scale:
    """`scale sources -> target [at rate] by factor`."""

    sources: tuple[Node, ...]
    target: Node | None
    rate: Node | None
    factor: Node
    binders: tuple[Binder, ...]
    place: Place


@dataclass(frozen=True, eq=False)
class Stratify:
    population: Node
    index: Node
    place: Place
    shares: Node | None = None
    mixing: Node | None = None
    born: Node | None = None
    variant: str | None = None  # the one that it stands in


@dataclass(frozen=True, eq=False)
class Part:
    """A line of a `combine` block: `name = "file" with variants`."""

    name: Node
    file: Node
    variants: tuple[Node, ...]
    place: Place


@dataclass(frozen=True, eq=False)
class Combine:
    name: Node
    parts: tuple[Part, ...]
    place: Place


@dataclass(frozen=True, eq=False)
class Calibrate:
    """`calibrate name so measure = value`."""

    name: Node
    measure: Node
    value: Node
    place: Place


@dataclass(frozen=True, eq=False)
class StartAt:
    state: str  # endemic or dfe
    place: Place


@dataclass(frozen=True, eq=False)
class ObserveLine:
    """`column ~ law`. The column is a name, perhaps with an index, or a string."""

    column: Node
    law: Node
    place: Place
    binders: tuple[Binder, ...] = ()
    meaning: str = ""
    cite: str = ""
    block: Place | None = None  # of its header


@dataclass(frozen=True, eq=False)
class DrawsLine:
    file: Node
    place: Place


Statement: TypeAlias = (
    Declaration
    | FlowLine
    | NoiseLine
    | OrderLine
    | EventLine
    | PeriodLine
    | ClaimLine
    | InfectedLine
    | Layout
    | Caption
    | IndexLine
    | RemoveName
    | RemoveFlows
    | Without
    | Group
    | Scale
    | Stratify
    | Combine
    | Calibrate
    | StartAt
    | ObserveLine
    | DrawsLine
)


@dataclass(frozen=True, eq=False)
class Header:
    keyword: str
    owner: Node | None
    meaning: str
    place: Place


@dataclass(frozen=True, eq=False)
class Variant:
    name: Node
    parents: tuple[Node, ...]
    meaning: str
    statements: tuple[Statement, ...] = ()


@dataclass(frozen=True, eq=False)
class Extends:
    target: Node
    variants: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class File:
    """A parsed file. `unsure` holds the names on lines that didn't parse, which may have declared them."""

    source: Source
    extends: Extends | None
    statements: tuple[Statement, ...]
    variants: tuple[Variant, ...]
    errors: tuple[Diagnostic, ...]
    unsure: frozenset[str]
