"""Which compartments can be multiplied by one number, so that their equations are multiplied by it too.

Each formula gets a degree in each group of compartments. That is read from its form, so it holds for all
values. Groups are joined, or given up, until every flow has degree 1 in its own group and 0 in the others.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import built_in
from epispec.expression.walk import fold, found_in
from epispec.graphs import joined, numbered
from epispec.system.core import System
from epispec.system.parts import Flow
from epispec.system.units import combined

Degree = dict[int, Fraction]


class Scaling(NamedTuple):
    groups: list[list[str]]  # each scales by itself. A compartment in none keeps its size
    obstacle: Flow | None  # the first that keeps any from scaling


def scaling(system: System) -> Scaling:
    """`system` has no indices."""
    links = system.kinship
    peopled = {name for link in links for name in link}
    groups, obstacle = joined(system.compartments, links), None
    while True:
        gaps = _gaps(system, groups)
        if ties := [(min(gap), other) for _, gap in gaps if not sum(gap.values()) for other in gap]:
            merged = joined(range(len(groups)), ties)
            groups = [[name for number in numbers for name in groups[number]] for numbers in merged]
        elif gaps:
            obstacle = obstacle or gaps[0][0]
            spoilt = {number for _, gap in gaps for number in gap}
            groups = [group for number, group in enumerate(groups) if number not in spoilt]
        else:
            kept = (set(group) for group in groups if peopled.intersection(group))
            return Scaling([[x for x in system.compartments if x in group] for group in kept], obstacle)


def is_ratio(formula: n.Expr, groups: Iterable[Iterable[str]]) -> bool:
    """Whether a formula that is written out stays as it is when any group is scaled, as I / N does."""
    degrees = _Degrees(numbered(groups))
    return not degrees(formula) and not degrees.gaps


def _gaps(system: System, groups: list[list[str]]) -> list[tuple[Flow, Degree]]:
    """The differences between degrees that ought to agree, each with the first flow in which it is met."""
    degrees = _Degrees(numbered(groups))
    found = []
    for flow in system.flows:
        end = flow.source or flow.target
        assert end
        degrees.agreed([degrees(end), degrees(system.inline(flow.total))])
        found += [(flow, gap) for gap in degrees.gaps]
        degrees.gaps.clear()
    return found


class _Degrees:
    """The degree of a formula, or None for 0, which has every degree."""

    def __init__(self, groups: Mapping[str, int]) -> None:
        self.gaps: list[Degree] = []
        self._groups = groups
        self._memo: dict[n.Expr, Degree | None] = {}

    def __call__(self, formula: n.Expr) -> Degree | None:
        return fold(formula, self._visit, self._memo)

    def agreed(self, degrees: Iterable[Degree | None]) -> Degree | None:
        known = [degree for degree in degrees if degree is not None]
        self.gaps += [combined((other, 1), (known[0], -1)) for other in known if other != known[0]]
        return known[0] if known else None

    def _visit(self, node: n.Expr, inner: list[Degree | None]) -> Degree | None:
        match node:
            case n.Num(value):
                return {} if value else None
            case n.Ref(name) if name in self._groups:
                return {self._groups[name]: Fraction(1)}
            case n.Symbol() | n.Pi() | n.Logic():
                return {}
            case n.Sum() | n.Neg() | n.Call("abs"):
                return self.agreed(inner)
            case n.Call() if built_in(node).chooses:
                return self.agreed(inner)
            case n.If():
                return self.agreed(inner[1:])
            case n.Compare():
                self.agreed(inner)
                return {}
            case n.Product():
                return None if None in inner else combined(*((degree, 1) for degree in inner))
            case n.Div():
                return None if inner[0] is None else combined((inner[0], 1), (inner[1], -1))
            case n.Call("sqrt"):
                return combined((inner[0], Fraction(1, 2)))
            case n.Power(_, exponent) if (power := _fraction(exponent)) is not None:
                return combined((inner[0], power))
            case n.Power() | n.Call():
                return self.agreed([{}, *inner])
        raise n.UnknownNode(node)


def _fraction(exponent: n.Expr) -> Fraction | None:
    """An exponent that is written in numbers, such as 2/3."""
    if found_in([exponent], n.Symbol):
        return None
    value = float(Evaluator({})(exponent))
    power = Fraction(value).limit_denominator(10**6) if abs(value) < 1e6 else None
    return power if power is not None and float(power) == value else None
