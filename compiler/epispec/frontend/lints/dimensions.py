"""Dimensions that don't fit.

Every formula has a power of time and a power of the head count. A declared unit gives a parameter's power of
time; the rest are unknowns, which each flow and each sum constrain. A warning is a contradiction.
A bare number may have any dimension, since people write `at 0.1` and `10000 * mu`.
So may exp() and log(), since they write `at exp(a + b * t)` and `at -log(1 - p)`.
"""

import itertools
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import Diagnostic, Place
from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import fold, names, ref_of, size, substitute
from epispec.frontend.formulas import constant
from epispec.frontend.lints.lines import Lines, cancelled, spaced
from epispec.frontend.lints.powers import Equations, Power, power
from epispec.frontend.lints.rates import factors
from epispec.graphs import joined
from epispec.system.core import System
from epispec.system.features import is_time
from epispec.system.parts import Flow, Quantity
from epispec.system.units import combined
from epispec.system.values import needed_by, start_values

_LONGEST_SHOWN = 60


class _Seen(NamedTuple):
    """What a formula is, in one dimension."""

    power: Power | None  # None if it could be anything
    is_number: bool = False
    has_parameter: bool = False
    has_unit: bool = False
    has_time: bool = False


class _Clash(NamedTuple):
    """Two terms that don't fit. `cure` is one of them and what should replace it, where that is plain."""

    message: str
    hint: str
    cure: tuple[Expr, Expr] | None = None


def misfits(
    system: System, lines: Lines, places: Mapping[str, Place], explained: Collection[Place | None]
) -> Iterator[Diagnostic]:
    # A rate of exactly 1 marks a model whose time has been scaled away.
    is_scaled = any(flow.per_head and flow.rate is n.ONE for flow in system.flows)
    has_units = any(parameter.unit for parameter in system.parameters.values())
    passes = [
        _Inference(system, is_time) for is_time in ([True, False] if has_units or not is_scaled else [False])
    ]
    needed = needed_by(system, names(*(flow.rate for flow in system.flows)))
    for quantity in system.ordered:
        if quantity.name in needed and quantity.kind != "compartment":
            clashes = [clash for inference in passes for clash in inference.define(quantity)]
            if clashes:
                yield Diagnostic("W103", clashes[0].message, places.get(quantity.name), clashes[0].hint)
    # The blame should fall on the more elaborate line. So bare names come first, then what each rate shows
    # by itself (the p of `1 - p` is a share), and then the rates from the shortest up.
    sizes: dict[Expr, int] = {}
    flows = sorted(system.flows, key=lambda flow: (not flow.per_head, size(flow.rate, sizes)))
    bare = [flow for flow in flows if flow.per_head and isinstance(flow.rate, Ref)]
    others = [flow for flow in flows if not (flow.per_head and isinstance(flow.rate, Ref))]
    blamed = set(explained)
    for look, some in ((_Inference.check, bare), (_Inference.inside, others), (_Inference.check, others)):
        for flow, inference in itertools.product(some, passes):
            if flow.place not in blamed and (warning := look(inference, flow, lines)):
                blamed.add(flow.place)
                yield warning


class _Inference:
    """One dimension: time, or else the head count."""

    def __init__(self, system: System, is_time: bool) -> None:
        self._system, self._is_time = system, is_time
        self._equations = Equations()
        self._named = self._compartments()
        self._memo: dict[Expr, _Seen] = {}
        self._clashes: list[_Clash] = []

    def _compartments(self) -> dict[str, _Seen]:
        system, start = self._system, start_values(self._system)
        seen: dict[str, _Seen] = {}
        for host in joined(system.compartments, system.kinship):
            first = system.compartments[host[0]]
            own: Power | None = power(0 if self._is_time else 1)
            if len(host) == 1 and first.population is None:
                own = {first.name: Fraction(1)}  # a concentration, a dose, a running total
            elif not self._is_time and not any((np.asarray(start[name]) > 1).any() for name in host):
                own = None  # shares of a whole, or no initial values
            seen |= dict.fromkeys(host, _Seen(own))
        return seen

    def define(self, quantity: Quantity) -> list[_Clash]:
        """Learn a named quantity, and give the clashes inside its formula."""
        unit, seen = quantity.unit, _Seen(None, has_parameter=True)
        if quantity.kind != "parameter" or (quantity.derived and not unit):
            results = [self._read(formula) for formula in quantity.formulas]
            seen = results[0] if len(results) == len(quantity.pieces) == 1 else seen
        if quantity.kind == "parameter" and unit and self._is_time:
            seen = _Seen(power(unit.power), has_parameter=True, has_unit=True)
        elif seen.power is None and quantity.kind != "population":
            seen = seen._replace(power={quantity.name: Fraction(1)}, is_number=False, has_parameter=True)
        self._named[quantity.name] = seen
        return self._taken_clashes()

    def _taken_clashes(self) -> list[_Clash]:
        clashes, self._clashes = self._clashes, []
        return clashes

    def _read(self, formula: Expr) -> _Seen:
        return fold(formula, self._visit, self._memo)

    def _visit(self, node: Expr, parts: list[_Seen]) -> _Seen:
        if ref := ref_of(node):
            seen = self._named.get(ref.name, _Seen(None))
            if ref.name in (seen.power or ()) and any(s.variable is None for s in ref.subscripts):
                return seen._replace(power={ref.label: Fraction(1)})  # k[1] and k[2] may differ in kind
            return seen
        if is_time(node):
            return _Seen(power(self._is_time) if node is n.TIME else None, has_time=True)
        function, unit = (node.function, built_in(node).unit) if isinstance(node, n.Call) else ("", "")
        if function == "exp" and self._is_time and self._equations.known(parts[0].power or {}) in (2, -2):
            message = f"{_shown(node.children[0])} is inside exp(), but it has a unit of time"
            self._clashes.append(_Clash(message, "multiply the rate by the duration; don't divide"))
        if (
            unit == "number"
            or isinstance(node, n.Num | n.Pi | n.Symbol)
            or (parts and all(part.is_number for part in parts))
        ):
            return _Seen(None, is_number=True)
        flags = (any(flag) for flag in zip(*(part[2:] for part in parts), strict=True))
        return _Seen(self._power(node, unit, parts), False, *flags)

    def _power(self, node: Expr, unit: str, parts: list[_Seen]) -> Power | None:
        match node:
            case n.Product() | n.Div():
                return self._product(node, parts)
            case n.Sum(terms) if n.ONE in terms and all(
                part.is_number or (part.has_parameter and isinstance(term, n.Neg))
                for term, part in zip(terms, parts, strict=True)
            ):
                return self._same(terms, [_Seen({}) if part.is_number else part for part in parts])
            case n.Call("min", arguments) if any(
                isinstance(argument, Ref) and argument.name in self._system.compartments
                for argument in arguments
            ):
                return None  # min(doses, S) is a common way to stop at an empty source
            case n.Sum() | n.Neg() | n.SumOver() | n.Call() if unit in ("", "same"):
                return self._same(node.children, parts)
            case n.Delayed(_, lag):
                if parts[1].power is not None and self._equations.require(
                    parts[1].power, power(self._is_time)
                ):
                    message = f"{_shown(lag)} is a delay, but it is no length of time"
                    self._clashes.append(_Clash(message, f"if it is a rate, write 1 / {_shown(lag)}"))
                return parts[0].power
            case n.If():
                return self._same(node.children[1:], parts[1:])
            case n.Power() | n.Call() if unit in ("", "root"):
                exponent = (
                    constant(node.exponent) if isinstance(node, n.Power) and parts[1].is_number else None
                )
                exponent = 0.5 if isinstance(node, n.Call) else exponent
                if exponent is None or parts[0].power is None or abs(exponent) > 100 or exponent * 12 % 1:
                    return None
                return combined((parts[0].power, Fraction(round(exponent * 12), 12)))
            case n.Call() | n.Compare() | n.Logic():
                return None if unit == "unknown" else {}
        raise n.UnknownNode(node)

    def _product(self, node: Expr, parts: list[_Seen]) -> Power | None:
        signs = [1, -1] if isinstance(node, n.Div) else [1] * len(parts)
        others = [(part, sign) for part, sign in zip(parts, signs, strict=True) if not part.is_number]
        if any(part.power is None for part, _ in others):
            return None
        total = combined(*((part.power or {}, sign) for part, sign in others))
        is_reciprocal = isinstance(node, n.Div) and node.numerator is n.ONE and parts[1].has_parameter
        if len(others) == len(parts) or is_reciprocal:
            return total
        # In `2 * gamma`, with gamma declared per day, the number is plainly a mere factor.
        declared = any(part.has_unit for part, _ in others) and not any(part.has_time for part, _ in others)
        return total if declared and total.keys() == {""} else None

    def _same(self, terms: tuple[Expr, ...], parts: list[_Seen]) -> Power | None:
        known = [
            (term, part.power) for term, part in zip(terms, parts, strict=True) if part.power is not None
        ]
        for term, own in known[1:]:
            if own != known[0][1] and (gap := self._equations.require(own, known[0][1])):
                self._clashes.append(self._clash(known[0][0], term, gap))
                return None
        return known[0][1] if known else None

    def _clash(self, first: Expr, second: Expr, gap: Fraction) -> _Clash:
        left, right = (_shown(term.operand if isinstance(term, n.Neg) else term) for term in (first, second))
        higher, term = (right, second) if gap > 0 else (left, first)
        if n.ONE in (first, second):
            share = right if first is n.ONE else left
            other = "has a unit of time" if self._is_time else "is a head count"
            message = f"{share} is taken from 1 here, as a share, but elsewhere it {other}"
            return _Clash(message, "give the share a parameter of its own, with no unit")
        if not self._is_time:
            message = f"{left} and {right} can't be combined: {higher} has one head count more"
            return _Clash(message, f"divide {higher} by the population's total, or multiply the other by it")
        message = f"{left} and {right} can't be combined: they have different units of time"
        if abs(gap) == 2:
            return _Clash(message, f"write 1 / {higher} for the rate", (term, 1 / term))
        return _Clash(message, "check their units, and look for a missing rate")

    def inside(self, flow: Flow, lines: Lines) -> Diagnostic | None:
        """A clash among the terms of the flow's rate."""
        self._read(flow.rate)
        for message, hint, cure in self._taken_clashes():
            if cure and isinstance(cure[0], Ref):
                hint = "write: " + lines.corrected(flow, rate=substitute(flow.rate, dict([cure])))
            return Diagnostic("W103", message, flow.place, hint)
        return None

    def check(self, flow: Flow, lines: Lines) -> Diagnostic | None:
        """Whether the rate has the dimension that its flow needs."""
        rate = self._read(flow.rate).power
        end = flow.source or flow.target
        moved = {} if flow.per_head or not end else self._named[end.name].power
        if rate is None or moved is None or end is None:
            return None
        gap = self._equations.require(rate, combined((moved, 1), (power(self._is_time), -1)))
        if not gap:
            return None
        if flow.after:
            message = f"{_shown(flow.after)} is a fixed stay, but it is no length of time"
            return Diagnostic("W103", message, flow.place, "if it is a rate, write 'at' in place of 'after'")
        return (
            self._time_misfit(flow, gap, lines)
            if self._is_time
            else self._count_misfit(flow, end, gap, lines)
        )

    def _time_misfit(self, flow: Flow, gap: Fraction, lines: Lines) -> Diagnostic:
        parts = [
            (f, sign, self._equations.known(self._read(f).power or {"?": Fraction(1)}))
            for f, sign, _ in factors(self._system, flow.rate)
        ]
        culprit = next((f for f, sign, own in parts if own and own * sign == 1), None)
        if gap == 2 and culprit:
            is_duration = any(f is culprit and sign > 0 for f, sign, _ in parts)
            hint = f"{'divide' if is_duration else 'multiply'} by {_shown(culprit)} where it is used"
            if rest := cancelled(flow.rate, culprit, 1 if is_duration else -1):
                hint = "write: " + lines.corrected(
                    flow, rate=rest / culprit if is_duration else rest * culprit
                )
            what = (
                f"{_shown(culprit)} is a duration" if is_duration else f"1 / {_shown(culprit)} is a duration"
            )
            return Diagnostic("W104", f"{what}, but it is used as a rate", flow.place, hint)
        rates = [_shown(f) for f, sign, own in parts if own and own * sign == -1]
        if gap < 0:
            message = (
                f"this multiplies rates together ({' and '.join(rates) or 'per time, twice'}),"
                " so it is no rate"
            )
            hint = "one of them should be a share, with no unit; if they are separate ways out, add them"
            extra = (cancelled(flow.rate, f) for f, sign, own in reversed(parts) if own and own * sign == -1)
            if rest := next(filter(None, extra), None):
                hint += f"; or drop one: {lines.corrected(flow, rate=rest)}"
        else:
            message = "this is a pure number, with no 'per time' in it, so it is no rate"
            hint = f"multiply it by a rate: {lines.corrected(flow, rate=f'RATE * {lines.factor(flow)}')}"
        return Diagnostic("W103", message, flow.place, hint)

    def _count_misfit(self, flow: Flow, end: Ref, gap: Fraction, lines: Lines) -> Diagnostic:
        system = self._system
        population = system.populations.get(system.compartments[end.name].population or "")
        total = population.ref if population else Ref("N")
        rate = lines.times(flow, total, -1 if gap > 0 else 1)
        if gap > 0 and cancelled(flow.rate, total, -1):
            # Already divided by the total, so it has another flow's source too, as a copied line would.
            heads = (f for f, sign, _ in factors(system, flow.rate) if sign > 0 and f is not flow.target)
            stray = next((f for f in heads if isinstance(f, Ref) and f.name in system.compartments), None)
            rate = (stray and cancelled(flow.rate, stray)) or rate
        fixed = lines.corrected(flow, rate=rate)
        wanted = (
            "a rate for each individual" if flow.per_head else "a number of individuals for each unit of time"
        )
        found = "has a head count too many" if gap > 0 else "lacks a head count"
        message = f"this should be {wanted}, but going by the other flows it {found}"
        return Diagnostic("W103", message, flow.place, "write: " + fixed)


def _shown(formula: Expr) -> str:
    return spaced(formula) if size(formula) < _LONGEST_SHOWN else "a long term"
