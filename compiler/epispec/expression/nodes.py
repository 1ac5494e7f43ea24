"""The nodes of a formula.

Nodes are interned: equal formulas are one object, so `==` and hashing take constant time and every
repeated subexpression is shared. Pass their fields by position. A tree may be thousands deep or share
its way to an astronomic size, so go through it with `epispec.expression.walk`, not by recursion.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from typing import Any, Literal, dataclass_transform

from epispec.names import element_name


class _Entry(weakref.ref[Any]):
    __slots__ = ("key",)
    key: tuple[Any, ...]


# A WeakValueDictionary would double the time that it takes to make a node.
_interned: dict[tuple[Any, ...], _Entry] = {}
_lock = threading.RLock()  # a node may be collected at any moment


def _forget(entry: _Entry) -> None:
    with _lock:
        if _interned.get(entry.key) is entry:
            del _interned[entry.key]


class _Interning(type):
    def __call__(cls: Any, *values: Any) -> Any:
        if missing := len(cls.__match_args__) - len(values):
            values += cls.__init__.__defaults__[-missing:]
        key = (cls, *values)
        if (known := _interned.get(key)) is not None and (found := known()) is not None:
            return found
        made = type.__call__(cls, *values)
        entry = _Entry(made, _forget)
        entry.key = key
        with _lock:
            if (found := _interned.setdefault(key, entry)()) is None:
                found, _interned[key] = made, entry
        return found


@dataclass_transform(frozen_default=True, eq_default=False)
class _Interned(metaclass=_Interning):
    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)

    def fields(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in self.__match_args__)  # type: ignore[attr-defined]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self.fields()

    def __repr__(self) -> str:
        shown = (
            f"<{type(field).__name__}>" if _has_children(field) else repr(field) for field in self.fields()
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _has_children(field: Any) -> bool:
    return any(getattr(item, "children", ()) for item in (field if isinstance(field, tuple) else (field,)))


def parts(*fields: str) -> tuple[Expr, ...]:
    """`children` from one tuple or from several fields. Every walk reads it, so it runs no Python."""
    return property(attrgetter(*fields))  # type: ignore[return-value]


class Index(_Interned):
    """`index age = child, adult`. As a number, a level is `first` plus its position."""

    name: str
    levels: tuple[str, ...]
    first: int = 1

    @property
    def size(self) -> int:
        return len(self.levels)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {level: position for position, level in enumerate(self.levels)}


class Subscript(_Interned):
    """The position `variable + offset` along an index, from 0. With no variable it is `offset`."""

    index: Index
    variable: str | None
    offset: int = 0


class Expr(_Interned):
    """A formula. The operators build new ones, and drop zeros and ones."""

    @property
    def children(self) -> tuple[Expr, ...]:
        return ()

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        """The same node over other children, with nothing simplified."""
        return self

    def __add__(self, other: Expr | float) -> Expr:
        return add(self, as_expr(other))

    def __radd__(self, other: float) -> Expr:
        return add(Num(other), self)

    def __sub__(self, other: Expr | float) -> Expr:
        return add(self, -as_expr(other))

    def __rsub__(self, other: float) -> Expr:
        return add(Num(other), -self)

    def __mul__(self, other: Expr | float) -> Expr:
        return multiply(self, as_expr(other))

    def __rmul__(self, other: float) -> Expr:
        return multiply(Num(other), self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return divide(self, as_expr(other))

    def __rtruediv__(self, other: float) -> Expr:
        return divide(Num(other), self)

    def __pow__(self, other: Expr | float) -> Expr:
        exponent = as_expr(other)
        return self if exponent is ONE else ONE if exponent is ZERO else Power(self, exponent)

    def __neg__(self) -> Expr:
        if isinstance(self, Num):
            return Num(-self.value)
        return self.operand if isinstance(self, Neg) else Neg(self)


class UnknownNode(TypeError):
    """A pass met a node or a function that nobody taught it. That is our bug, and a guess would hide it."""

    def __init__(self, node: Expr) -> None:
        super().__init__(f"this part of epispec doesn't know {repr(node)[:100]}")


class Symbol(Expr):
    """A leaf whose value comes from outside the formula."""

    children = ()


class Num(Expr):
    """A finite number. Symbolic work reads it as the decimal that it prints as."""

    value: float
    children = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", float(self.value) + 0.0)


class Ref(Symbol):
    """A named quantity, with one subscript for each of its indices. Past the end of one it reads as 0."""

    name: str
    subscripts: tuple[Subscript, ...] = ()

    @property
    def label(self) -> str:
        """`S`, `S[child]` or `E[age,stage+1]`."""
        return element_name(self.name, [subscript_label(subscript) for subscript in self.subscripts])


class Time(Symbol):
    pass


class Pi(Expr):
    pass


class Level(Symbol):
    """A subscript as a number: `index.first` plus its position."""

    subscript: Subscript


class Initial(Symbol):
    """The value of a quantity at time 0, before any event. It is a leaf, and constant in a run."""

    ref: Ref


class Rise(Symbol):
    """`new(cases)`: a counter's rise since the previous output. It is a leaf."""

    ref: Ref


class Starred(Symbol):
    """`S*`: the value of a quantity at an equilibrium. It is a leaf."""

    ref: Ref


class Differential(Symbol):
    """`dt` or `dW_1`, in an equation with noise as it is printed."""

    of: Ref


class Auxiliary(Symbol):
    """A variable that a derivation brings in for its own use. It is no name of any model."""

    role: str
    number: int = 0


class Reproduction(Symbol):
    """`Rt(disease)` in an output if `current`, or else `R0(disease)` in a claim."""

    disease: str | None
    current: bool


class Series(Symbol):
    """A function of `t`, linear between its points and held at its ends. `file` is as the spec wrote it.

    A time that comes twice is a jump. With a `period`, its times run from 0 to that, and then start again.
    """

    file: str
    times: tuple[float, ...]
    values: tuple[float, ...]
    period: float = 0.0
    column: str = ""
    is_stepped: bool = False  # it was written with `step`; its points already show that
    sheet: str = ""
    where: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        chosen = (condition.partition("=")[2].strip() for condition in self.where)
        return " ".join(filter(None, [self.column or self.file, self.sheet, *chosen]))


class Sum(Expr):
    """Two or more terms. A subtracted one is a Neg."""

    terms: tuple[Expr, ...]
    children = parts("terms")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Sum(tuple(children))


class Neg(Expr):
    operand: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.operand,)

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Neg(children[0])


class Product(Expr):
    factors: tuple[Expr, ...]
    children = parts("factors")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Product(tuple(children))


class Div(Expr):
    """A quotient. If `guarded`, the denominator is a head count, and the quotient is 0 when that is."""

    numerator: Expr
    denominator: Expr
    guarded: bool = False
    children = parts("numerator", "denominator")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Div(children[0], children[1], self.guarded)


class Power(Expr):
    base: Expr
    exponent: Expr
    children = parts("base", "exponent")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Power(children[0], children[1])


class Call(Expr):
    """A function that has a row in `epispec.expression.functions`."""

    function: str
    arguments: tuple[Expr, ...]
    children = parts("arguments")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Call(self.function, tuple(children))


class Compare(Expr):
    """`<`, `<=`, `>`, `>=`, `==` or `!=`. As a number it is 1 or 0."""

    operator: str
    left: Expr
    right: Expr
    children = parts("left", "right")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Compare(self.operator, children[0], children[1])


class Logic(Expr):
    """`and`, `or` or `not`, over operands that are each a Compare or a Logic. As a number it is 1 or 0."""

    operator: Literal["and", "or", "not"]
    operands: tuple[Expr, ...]
    children = parts("operands")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Logic(self.operator, tuple(children))


class If(Expr):
    """The condition is a Compare or a Logic. A fault in the branch not taken doesn't count."""

    condition: Expr
    then: Expr
    otherwise: Expr
    children = parts("condition", "then", "otherwise")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return If(children[0], children[1], children[2])


class SumOver(Expr):
    """`sum(body for variable in index)`. The variable hides an outer one of the same name."""

    variable: str
    index: Index
    body: Expr

    @property
    def children(self) -> tuple[Expr, ...]:
        return (self.body,)

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return SumOver(self.variable, self.index, children[0])


class Delayed(Expr):
    """`delay(value, lag)`: the value as it was `lag` ago. Before time 0, names have their initial values."""

    value: Expr
    lag: Expr
    children = parts("value", "lag")

    def rebuilt(self, children: Sequence[Expr]) -> Expr:
        return Delayed(children[0], children[1])


ZERO, ONE, TIME = Num(0), Num(1), Time()


def subscript_label(subscript: Subscript) -> str:
    if subscript.variable is None:
        return subscript.index.levels[subscript.offset]
    return f"{subscript.variable}{subscript.offset:+}" if subscript.offset else subscript.variable


def as_expr(value: Expr | float) -> Expr:
    return value if isinstance(value, Expr) else Num(value)


def add(*terms: Expr) -> Expr:
    kept = tuple(term for term in terms if term is not ZERO)
    return Sum(kept) if len(kept) > 1 else kept[0] if kept else ZERO


def multiply(*factors: Expr) -> Expr:
    if ZERO in factors:
        return ZERO
    kept = tuple(factor for factor in factors if factor is not ONE)
    return Product(kept) if len(kept) > 1 else kept[0] if kept else ONE


def all_of(*tests: Expr) -> Expr:
    """Of one or more."""
    return Logic("and", tests) if len(tests) > 1 else tests[0]


def logic(word: str, operands: Sequence[Expr]) -> Expr:
    """`and` or `or`, over operands of which some may be the numbers 0 and 1."""
    decisive, idle = (ZERO, ONE) if word == "and" else (ONE, ZERO)
    kept = tuple(operand for operand in operands if operand is not idle)
    if decisive in kept or len(kept) < 2:
        return decisive if decisive in kept else kept[0] if kept else idle
    return Logic("and" if word == "and" else "or", kept)


def extreme(function: str, values: Iterable[Expr]) -> Expr:
    """The `min` or `max` of the distinct values. Of none it is 0."""
    distinct = tuple(dict.fromkeys(values))
    return Call(function, distinct) if len(distinct) > 1 else distinct[0] if distinct else ZERO


def delayed(value: Expr, lag: Expr) -> Expr:
    return value if lag is ZERO or isinstance(value, Num) else Delayed(value, lag)


def quotient(above: Iterable[Expr], below: Iterable[tuple[Expr, bool]]) -> Expr:
    """The product of `above`, divided in turn by each of `below`, which says too whether that is guarded."""
    formula = multiply(*above)
    for divisor, guarded in below:
        formula = divide(formula, divisor, guarded)
    return formula


def divide(numerator: Expr, denominator: Expr, guarded: bool = False) -> Expr:
    if guarded and ZERO in (numerator, denominator):
        return ZERO
    if denominator is ONE or (numerator is ZERO and denominator is not ZERO):
        return numerator
    return Div(numerator, denominator, guarded)
