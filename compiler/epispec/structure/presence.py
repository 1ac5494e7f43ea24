"""Which rates are zero while some compartments are empty, and what restarts them.

A rate is worked out with arbitrary positive numbers for all that isn't empty, whatever the spec's values.
So a zero is a zero by structure, be it `beta * I`, `1 - exp(-I)` or `1 - S / N`.
"""

from __future__ import annotations

import math
import operator
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import NamedTuple, cast

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.evaluate import COMPARISONS
from epispec.expression.functions import ANY, NOUGHT, BuiltIn, Profile, built_in
from epispec.expression.mixing import Mixed, Terms
from epispec.expression.nodes import Expr
from epispec.expression.walk import fold
from epispec.structure.rates import Named, Rates

_MOST_SETS = 4000
_MOST_VERIFIED = 64


class Reading(NamedTuple):
    """`value` is 0 only by structure. `sign` is 1 or -1 if it is sure, and otherwise 0."""

    value: float
    sign: int


_NOTHING, _TRUE = Reading(0.0, 0), Reading(1.0, 1)
_EITHER = Reading(0.5772, 1)


@dataclass(frozen=True)
class Presence:
    """A state in which only `occupied` holds anything. Parameters are positive, but for `zeros`."""

    rates: Rates
    occupied: int = 0
    zeros: frozenset[str] = frozenset()
    never_empty: frozenset[str] = frozenset()  # populations
    forces: Mapping[str, bool] = field(default_factory=dict)  # those taken as positive, or as 0

    def holding(self, occupied: int) -> Presence:
        other = Presence(self.rates, occupied, self.zeros, self.never_empty, self.forces)
        vars(other)["_vacant"] = self._vacant
        return other

    @cached_property
    def full(self) -> Presence:
        """The same with every compartment occupied."""
        return self.holding(-1)

    @cached_property
    def _vacant(self) -> Presence:
        """The same with nothing occupied, which all that come from `holding` share."""
        return replace(self, occupied=0) if self.occupied else self

    @cached_property
    def _readings(self) -> dict[Expr, Reading]:
        return _Readings(self, self._vacant) if self.occupied else {}

    def read(self, opened: Expr) -> Reading:
        return fold(opened, self._visit, self._readings)

    def stops(self, opened: Expr) -> bool:
        return not (self._readings.get(opened) or self.read(opened)).value

    def restarts(self, opened: Expr) -> list[int]:
        """The smallest sets of compartments that move it from its value here."""
        sets = self._restarting
        stack: list[tuple[Expr, Sequence[Expr] | None]] = [(opened, None)]
        while stack:
            node, needed = stack.pop()
            if needed is not None:
                sets[node] = self._sets(node, [sets[child] for child in needed])
            elif node not in sets:
                if self.occupied and self._restarts_as_if_vacant(node):
                    sets[node] = self._vacant.restarts(node)
                    continue
                needed = self._needed(node)
                stack += [(node, needed), *((child, None) for child in needed)]
        return sets[opened]

    @cached_property
    def _restarting(self) -> dict[Expr, list[int]]:
        return {}

    def _restarts_as_if_vacant(self, node: Expr) -> bool:
        """So that each row of a contact matrix doesn't go through all the groups."""
        return isinstance(node, Terms) and all(
            self.restarts(term) == self._vacant.restarts(term)
            for term in self.rates.readers(node, self.occupied)
        )

    def _needed(self, node: Expr) -> Sequence[Expr]:
        if not self.rates.states(node) or (isinstance(node, Named) and node.name in self.forces):
            return ()
        if self.stops(node):
            if isinstance(node, n.Div | n.Power):
                return node.children[:1]
            if _needs_all(node):
                return [child for child in node.children if self.stops(child)]
        return node.children

    def _sets(self, node: Expr, inner: list[list[int]]) -> list[int]:
        if not inner:
            bit = self.rates.bits.get(node.name, 0) if isinstance(node, n.Ref) else 0
            return [bit] if bit & ~self.occupied else []
        if len(inner) == 1:
            return inner[0]
        if not self.stops(node):
            return _any_of(inner)
        if _needs_all(node):
            return _all_of(inner)
        if isinstance(node, n.If):
            branches = [inner[at] if self.stops(node.children[at]) else [0] for at in (1, 2)]
            condition = self.read(node.condition)
            if condition is _EITHER:
                return _any_of(branches)
            taken, other = branches if condition.value else branches[::-1]
            return _any_of([taken, _all_of([inner[0], other])])
        sets = _any_of(inner)
        cancels = isinstance(node, n.Sum) and not all(self.stops(term) for term in node.terms)
        if cancels and len(sets) <= _MOST_VERIFIED:
            return [mask for mask in sets if not self.holding(self.occupied | mask).stops(node)]
        return sets

    def _visit(self, node: Expr, inner: list[Reading]) -> Reading:
        match node:
            case n.Num(value):
                # A very large or small number would make terms look as if they cancelled.
                size = abs(value) if 0.01 <= abs(value) <= 100 or not value else _arbitrary(repr(abs(value)))
                return Reading(math.copysign(size, value), (value > 0) - (value < 0))
            case n.Ref(name):
                empty = self.rates.bits.get(name, 0) & ~self.occupied or name in self.zeros
                return _NOTHING if empty else Reading(_arbitrary(name), 1)
            case Named(name):
                present = self.forces.get(name, name in self.never_empty or None)
                if present is False:
                    return _NOTHING
                return Reading(_arbitrary(name), 1) if present and not inner[0].value else inner[0]
            case n.Sum():
                return _sum(inner, assumed_positive=not self.rates.states(node))
            case n.Compare():
                return _compare(node, *inner)
            case n.Symbol() | n.Pi():
                return Reading(_arbitrary(node.ref.name + "0" if isinstance(node, n.Initial) else "t"), 1)
        return _combined(node, inner)


class _Readings(dict[Expr, Reading]):
    """What reads nothing that is occupied is known already. In a sum over many groups, most terms do."""

    def __init__(self, state: Presence, vacant: Presence) -> None:
        self._state = state
        self._occupied, self._vacant, self._states = state.occupied, vacant, vacant.rates.states

    def __contains__(self, node: object) -> bool:
        if super().__contains__(node) or not self._states(cast(Expr, node)) & self._occupied:
            return True
        return isinstance(node, Terms) and all(
            self._state.read(term) == self._vacant.read(term)
            for term in self._vacant.rates.readers(node, self._occupied)
        )

    def __missing__(self, node: Expr) -> Reading:
        reading = self[node] = self._vacant.read(node)
        return reading


def _arbitrary(name: str) -> float:
    return 0.3 + 0.6 * zlib.crc32(name[::-1].encode() * 3) / 2**32


def _needs_all(node: Expr) -> bool:
    match node:
        case n.Product() | n.Call("min") | n.Logic("and"):
            return True
    return False


def _sum(terms: list[Reading], assumed_positive: bool) -> Reading:
    total = sum(term.value for term in terms)
    if abs(total) <= 1e-13 * sum(abs(term.value) for term in terms):
        return _NOTHING
    signs = {term.sign for term in terms if term.value}
    return _bounded(total, signs.pop() if len(signs) == 1 else int(assumed_positive))


def _compare(node: n.Compare, left: Reading, right: Reading) -> Reading:
    """Decided only where emptiness decides it, since the values of parameters are not looked at."""
    sides = ((node.left, left), (node.right, right))
    emptied = any(not reading.value and not isinstance(side, n.Num) for side, reading in sides)
    if not emptied or any(reading.value and not reading.sign for _, reading in sides):
        return _EITHER
    return _TRUE if COMPARISONS[node.operator](left.sign, right.sign) else _NOTHING


def _combined(node: Expr, inner: list[Reading]) -> Reading:
    first, values = inner[0] if inner else _NOTHING, [reading.value for reading in inner]
    match node:
        case n.Neg():
            return Reading(-first.value, -first.sign)
        case n.Logic("not"):
            return first if first is _EITHER else _NOTHING if first.value else _TRUE
        case n.Logic(word):
            return min(inner) if word == "and" else max(inner)
        case n.If() if first is _EITHER:
            return _one_of(inner[1:])
        case n.If():
            return inner[1] if first.value else inner[2]
        case n.Product():
            return _bounded(math.prod(values), math.prod(r.sign for r in inner)) if all(values) else _NOTHING
        case n.Div() if first.value:
            divisor = inner[1] if values[1] else _TRUE
            return _bounded(first.value / divisor.value, first.sign * divisor.sign)
        case n.Power() if not values[1]:
            return _TRUE
        case n.Power() if first.value or inner[1].sign < 0:
            return _attempt(lambda: abs(first.value) ** _moderate(values[1]), int(first.sign > 0))
        case n.Div() | n.Power():
            return _NOTHING
        case n.Call():
            return _called(built_in(node), inner)
        case Terms():
            return _one_of(inner)
        case Mixed(weights, row, _, columns) if first.value:
            return _bounded(first.value * _arbitrary(f"{weights}{row}{columns}"), first.sign)
        case Mixed():
            return _NOTHING
    raise n.UnknownNode(node)


def _called(function: BuiltIn, inner: list[Reading]) -> Reading:
    first, values = inner[0], [reading.value for reading in inner]
    if function.profile is Profile.GREATEST:
        live = [Reading(abs(r.value), 1) for r in inner if r.value and r.sign >= 0]
        return _one_of(live) if live else max(inner)
    if function.profile is Profile.LEAST:
        negative = [reading for reading in inner if reading.sign < 0]
        return _one_of(negative or inner) if negative or all(values) else _NOTHING
    if function.exact == (first.value, 0) or (function.profile is Profile.SAWTOOTH and not first.value):
        return _NOTHING
    if function.jumps:
        return Reading(_arbitrary(repr(values)), 0)
    signs = function.signs_from([frozenset({first.sign}) if first.sign else ANY]) - NOUGHT
    with np.errstate(all="ignore"):
        value = float(getattr(np, function.numpy)(_moderate(first.value)))
    return _bounded(value, min(signs) if len(signs) == 1 else 0)


def _one_of(choices: list[Reading]) -> Reading:
    """Values decide which it is, so it must cancel against none of them: `1 - min(1, x)` isn't 0."""
    if len(set(choices)) == 1:
        return choices[0]
    shares = [_arbitrary(str(number)) / len(choices) for number in range(len(choices))]
    return _sum([Reading(r.value * share, r.sign) for r, share in zip(choices, shares, strict=True)], False)


def _moderate(value: float) -> float:
    """A large argument brought near 3, since `1 - tanh(50)` rounds to 0 without being 0."""
    return value if abs(value) <= 3 else math.copysign(3 + math.log(abs(value) / 3) / 100, value)


def _attempt(work: Callable[[], float], sign: int) -> Reading:
    try:
        return _bounded(work(), sign)
    except (ArithmeticError, ValueError):
        return Reading(_arbitrary("undefined"), sign)


def _bounded(value: float, sign: int) -> Reading:
    """A value that is known not to be 0, kept clear of overflow and underflow."""
    return Reading(value if 1e-100 < abs(value) < 1e100 else _arbitrary(repr(value)), sign)


def _any_of(choices: list[list[int]]) -> list[int]:
    sets = dict.fromkeys(mask for choice in choices for mask in choice)
    singles = sum(mask for mask in sets if mask.bit_count() == 1)
    larger: list[int] = []
    for mask in sorted((m for m in sets if m.bit_count() != 1 and not m & singles), key=int.bit_count):
        if len(sets) > _MOST_SETS or not any(small & mask == small for small in larger):
            larger.append(mask)
    return [mask for mask in sets if mask.bit_count() == 1] + larger


def _all_of(choices: list[list[int]]) -> list[int]:
    sets = [0]
    for choice in choices:
        if len(sets) * len(choice) > max(_MOST_SETS, len(choice)):
            sets, choice = [union(sets)], [union(choice)]
        sets = _any_of([[mask | other for mask in sets for other in choice]])
    return sets


def union(masks: Sequence[int]) -> int:
    return reduce(operator.or_, masks, 0)
