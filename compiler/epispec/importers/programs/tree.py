"""What the three languages share. Their parsers give this tree, and one evaluator reads it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from epispec.diagnostics import Place, Source


@dataclass(frozen=True, eq=False)
class Node:
    place: Place


@dataclass(frozen=True, eq=False)
class Number(Node):
    value: float


@dataclass(frozen=True, eq=False)
class Words(Node):
    """A string, or with no text Python's `None` and R's `NULL`."""

    text: str | None


@dataclass(frozen=True, eq=False)
class Name(Node):
    name: str


@dataclass(frozen=True, eq=False)
class Operation(Node):
    """`sign` is one of `arithmetic.SIGNS`. MATLAB's matrix signs have an `m` before them."""

    sign: str
    operands: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Choice(Node):
    condition: Node
    then: Node
    otherwise: Node


@dataclass(frozen=True, eq=False)
class Argument:
    """`key` is its name if it has one, or `*` or `**` if it is spread."""

    key: str | None
    value: Node


@dataclass(frozen=True, eq=False)
class Call(Node):
    """In MATLAB it is an index if `callee` turns out to be an array."""

    callee: Node
    arguments: tuple[Argument, ...]


@dataclass(frozen=True, eq=False)
class Builtin(Node):
    """A function of the library that a piece of syntax stands for, as `[a; b]` does for `vertcat`."""

    name: str


@dataclass(frozen=True, eq=False)
class Index(Node):
    """`p[0]`, `p["beta"]`, and with `Words` also `p.beta` and `p$beta`."""

    base: Node
    indices: tuple[Node, ...]
    keeps_name: bool = False  # as R's single brackets do


@dataclass(frozen=True, eq=False)
class Slice(Node):
    """Python's `a:b`, and a lone `:`."""

    start: Node | None = None
    stop: Node | None = None


@dataclass(frozen=True, eq=False)
class Function(Node):
    """`parameters` hold their defaults. `outputs` are the variables that a MATLAB function gives back."""

    name: str
    parameters: tuple[tuple[str, Node | None], ...]
    body: Block
    outputs: tuple[str, ...] = ()
    kind: Literal["plain", "anonymous", "nested", "static", "property"] = "plain"


@dataclass(frozen=True, eq=False)
class Class(Node):
    body: Block
    bases: tuple[Node, ...] = ()


@dataclass(frozen=True, eq=False)
class Module(Node):
    """What Python's `import` gives."""

    name: str


@dataclass(frozen=True, eq=False)
class Unread(Node):
    """Something that has no formula. It is an error only if the equations come to depend on it."""

    what: str
    parts: tuple[Node, ...] = ()


@dataclass(frozen=True, eq=False)
class Targets(Node):
    """The left of `S, I, R = y`."""

    targets: tuple[Node, ...]


@dataclass(frozen=True, eq=False)
class Assign(Node):
    """`how` is `update` for Python's `+=`, and `outer` for R's `<<-`."""

    targets: tuple[Node, ...]
    value: Node
    how: Literal["plain", "update", "outer"] = "plain"


@dataclass(frozen=True, eq=False)
class If(Node):
    condition: Node
    then: Block
    otherwise: Block


@dataclass(frozen=True, eq=False)
class Loop(Node):
    """`over` is what its `counter` runs through, if nothing can cut that short."""

    body: Block
    counter: Node | None = None
    over: Node | None = None


@dataclass(frozen=True, eq=False)
class Each(Node):
    """Python's `[value for counter in over]`."""

    value: Node
    counter: Node
    over: Node


@dataclass(frozen=True, eq=False)
class Return(Node):
    value: Node | None


@dataclass(frozen=True, eq=False)
class Fail(Node):
    """`raise`, `error(...)` or `stop(...)`."""


@dataclass(frozen=True, eq=False)
class Shared(Node):
    """`global`, or with `is_global` false Python's `nonlocal`."""

    names: tuple[str, ...]
    is_global: bool = True


@dataclass(frozen=True, eq=False)
class Include(Node):
    """A line that may set any name: it runs the script `name`, or with none does what can't be followed."""

    name: str | None


Block = tuple[Node, ...]
"""Statements. One that is only a formula is evaluated for the solvers that it calls."""


@dataclass(frozen=True)
class Program:
    body: Block
    functions: tuple[Function, ...] = ()  # MATLAB's, which are known before their line is reached
    comments: dict[int, str] = field(default_factory=dict)  # by line


@dataclass(frozen=True)
class Language:
    name: Literal["Python", "MATLAB", "R"]
    parse: Callable[[Source], Program]
    first_index: int
    suffix: str


def called(place: Place, name: str, *arguments: Node) -> Call:
    return Call(place, Builtin(place, name), tuple(Argument(None, argument) for argument in arguments))


def leaves(block: Block) -> bool:
    """Whether it may end its function."""
    return any(
        isinstance(each, Return)
        or (isinstance(each, If) and leaves((*each.then, *each.otherwise)))
        or (isinstance(each, Loop) and leaves(each.body))
        for each in block
    )
