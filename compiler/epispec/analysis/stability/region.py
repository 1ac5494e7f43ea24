"""The invariant region: a limit on the total of each group of compartments."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

from epispec.algebra.enclosure import variables
from epispec.analysis.stability.setting import Setting, crossing, emptied
from epispec.diagnostics import series
from epispec.dynamics.field import weighted
from epispec.dynamics.totals import conserved_sums
from epispec.expression import nodes as n
from epispec.expression.derivative import derivative, gradient
from epispec.expression.functions import Profile, profile_of
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import flattened, fold, names, substitute, tidied
from epispec.graphs import grouped
from epispec.proving.identity import linear_roots, simplified
from epispec.proving.prover import Prover, unbeaten
from epispec.system.core import System
from epispec.system.features import depends_on_time

_MOST_RATES = 40  # different ones, in one group
_MOST_ALONE = 60  # compartments that are tried one by one


@dataclass(frozen=True)
class Limit:
    """`total` never passes `bound`, once it is below it.

    | kind | its derivative |
    |---|---|
    | constant, falling | is 0, or never positive; the bound is the total at time 0 |
    | drawn | is at most `inflow - rate * total` |
    | settling | equals that, so the total tends to the bound |
    | capped | is not positive above the bound |
    """

    total: Expr
    members: tuple[str, ...]
    kind: Literal["constant", "falling", "drawn", "settling", "capped"]
    bound: Expr
    inflow: Expr = ZERO
    rate: Expr = ZERO
    attracts: bool = True  # whether every solution comes down to it
    general: bool = True  # or else proved at the spec's values
    weights: tuple[Fraction, ...] = ()  # of the members, unless each counts once

    def weight(self, member: str) -> Fraction:
        return self.weights[self.members.index(member)] if self.weights else Fraction(1)

    @property
    def room(self) -> Expr:
        return self.bound - (self.total if self.weights else n.add(*map(Ref, self.members)))

    @property
    def reached(self) -> bool:
        """Whether the total is the bound, in the long run."""
        return self.kind in ("constant", "settling") and self.attracts


def conserved(limits: Iterable[Limit]) -> list[Limit]:
    return [limit for limit in limits if limit.kind == "constant"]


def settling(limits: Iterable[Limit]) -> list[Limit]:
    """Of totals that a proof holds at their limits, those that only tend to them."""
    return [limit for limit in limits if limit.kind != "constant"]


def levels(limits: Sequence[Limit], opening: str = "") -> Sentence:
    """`N = Lambda/mu and M = m/d`. With no limit there is no `opening` either."""
    return (opening, series([(limit.total, " = ", limit.bound) for limit in limits])) if limits else ()


class Group:
    """Some compartments, and the flows that cross their border."""

    def __init__(self, setting: Setting, members: Sequence[str]) -> None:
        self.setting, self.members = setting, tuple(members)
        system, inside = setting.system, set(members)
        named = (name for name, quantity in system.populations.items() if set(quantity.members) == inside)
        self.sum = n.add(*map(Ref, members))
        self.total = next(map(Ref, named), self.sum)
        gains, losses = ([flow.total for flow in flows] for flows in crossing(system, members))
        self.gains = setting.in_totals(n.add(*gains))
        self.change = system.inline(n.add(*gains, *(-loss for loss in losses)))

    @property
    def at_start(self) -> Expr:
        named = [self.total] if isinstance(self.total, Ref) else map(Ref, self.members)
        return n.add(*map(n.Initial, named))

    def when_empty(self, formula: Expr) -> Expr:
        return substitute(formula, emptied(self.setting.system.compartments))

    def loss_rates(self) -> dict[str, Expr]:
        """The net loss per head of each member, when all compartments are nearly empty."""
        slopes = gradient(self.change)
        marks = {name: n.Auxiliary("member", k) for k, name in enumerate(self.members)}
        marked = n.Sum(tuple(slopes.get(Ref(name), ZERO) * mark for name, mark in marks.items()))
        found = gradient(self.when_empty(marked))
        return {
            name: simplified(-found.get(mark, ZERO), self.setting.general) for name, mark in marks.items()
        }


def change_of(total: Expr, members: Sequence[str], system: System, prover: Prover) -> Expr:
    """As a paper writes its derivative: the gains, a loss that all members share, and then the others."""
    entering, leaving = crossing(system, members)
    gains = simplified(n.add(*(flow.total for flow in entering)), prover)
    losses: list[Expr] = []
    for rate, flows in grouped(leaving, lambda flow: flow.rate if flow.per_head else None).items():
        sources = [flow.source for flow in flows if flow.source]
        if rate is None:
            losses += [flow.total for flow in flows]
        elif sorted(source.name for source in sources) == sorted(members):
            losses.insert(0, rate * total)
        else:
            losses.append(rate * n.add(*sources))
    return n.add(*flattened(gains, n.Sum), *(-loss for loss in losses))


def limits(setting: Setting) -> list[Limit]:
    """As many as can be proved, for solutions with no negative compartment."""
    system = setting.system
    populations = [tuple(population.members) for population in system.populations.values()]
    hosts = [tuple(name for name in host if name not in setting.tallies) for host in setting.hosts]
    alone = [(name,) for name in system.compartments] if len(system.compartments) <= _MOST_ALONE else []
    found: list[Limit] = []
    tried: set[tuple[frozenset[str], int, bool]] = set()
    every = [*hosts, *populations, *alone]
    for candidates, crowded in (
        (hosts, False),
        ([*hosts, *populations], False),
        (every, False),
        (every, True),
    ):
        progress = True
        while progress:
            progress = False
            for members in candidates:
                key = frozenset(members), len(found), crowded
                if key in tried or not key[0].difference(*(limit.members for limit in found)):
                    continue
                tried.add(key)
                if limit := _limit(Group(setting, members), found, crowded):
                    found.append(limit)
                    progress = True
                    if members in alone:  # which may be all that a whole population needed
                        break
    found += _weighted(setting, {name for limit in found for name in limit.members})
    for (name,) in alone if not setting.timed and setting.has_values else ():
        if not any(name in limit.members for limit in found):
            found += itertools.islice(filter(None, (_feeding(setting, name, x) for x in tuple(found))), 1)
    return found


def _feeding(setting: Setting, name: str, prey: Limit) -> Limit | None:
    """A compartment that grows by what it removes from a bounded group, as an immune response does."""
    if prey.kind != "drawn" or prey.weights or not prey.attracts:
        return None
    prover, own, group = setting.specific, Group(setting, [name]), Group(setting, prey.members)
    loss = own.loss_rates()[name]
    if not prover.positive(loss):
        return None
    is_least = isinstance(prey.rate, n.Call) and prey.rate.function == "min"
    rate = extreme("min", [*(prey.rate.children if is_least else [prey.rate]), loss], setting.general)
    steady = own.when_empty(own.change)
    spare = prey.inflow - rate * group.sum - group.change
    needed = prover.weights(steady - rate * own.sum - own.change, [spare])
    if needed is None or not prover.nonnegative(steady):
        return None
    weight = max(1, math.ceil(needed[0].value))
    if not prover.nonnegative(steady - rate * own.sum - own.change + weight * spare):
        return None
    inflow = weight * prey.inflow + steady
    weights = (*[Fraction(weight)] * len(prey.members), Fraction(1)) if weight > 1 else ()
    total = weight * group.sum + own.sum
    return Limit(total, (*prey.members, name), "drawn", inflow / rate, inflow, rate, True, False, weights)


def _weighted(setting: Setting, bounded: set[str]) -> Iterator[Limit]:
    """The conserved totals among what is left, such as S + 2 P. None shares a member with another limit."""
    system = setting.system
    left = [name for name in system.compartments if name not in bounded]
    if not 1 < len(left) <= _MOST_ALONE or system.events or not setting.general.premises.admits_spec:
        return
    changes = [setting.general.premises.opened(system.derivatives[name]) for name in left]
    for found in conserved_sums(changes, [], {}):
        members, least = tuple(left[row] for row in found), min(found.values())
        if least > 0 and bounded.isdisjoint(members):
            weights = {row: weight / least for row, weight in found.items()}
            if setting.general.zero(weighted(weights, changes)):
                bounded.update(members)
                total = weighted(weights, [Ref(name) for name in left])
                start = weighted(weights, [n.Initial(Ref(name)) for name in left])
                yield Limit(total, members, "constant", start, weights=tuple(weights.values()))


def _limit(group: Group, known: list[Limit], crowded: bool) -> Limit | None:
    """`crowded` is the last resort: a capacity says more, where there is one."""
    for prover in group.setting.provers:
        found = _crowded(group, prover) if crowded else _never_rising(group, prover)
        found = found or _drawn(group, prover, known) or (None if crowded else _capped(group, prover))
        if found and (limit := _through_events(found, group, prover)):
            return replace(limit, general=limit.general and not prover.premises.at_values)
    return None


def _never_rising(group: Group, prover: Prover) -> Limit | None:
    if prover.zero(group.change):
        return Limit(group.total, group.members, "constant", group.at_start)
    if prover.nonnegative(-group.change):
        return Limit(group.total, group.members, "falling", group.at_start)
    return None


def _drawn(group: Group, prover: Prover, known: list[Limit]) -> Limit | None:
    """Other groups' bounds are symbols in the proof, so that it also covers starts outside the region."""
    read = set(names(group.change)).difference(group.members)
    upstream = {
        n.Auxiliary("bound", k): limit for k, limit in enumerate(known) if read.intersection(limit.members)
    }
    fullest: dict[Expr, Expr] = {}
    for symbol, limit in upstream.items():
        fullest |= dict.fromkeys([limit.total, *map(Ref, limit.members)], symbol)
    fullest |= dict.fromkeys([group.total, *map(Ref, group.members)], ZERO)
    within = prover.given(*(replace(limit, bound=symbol).room for symbol, limit in upstream.items()))
    gains = substitute(group.setting.system.inline(substitute(group.gains, fullest)), fullest)
    if group.setting.states_in(gains) or len(set((rates := group.loss_rates()).values())) > _MOST_RATES:
        return None
    for wave in (1, -1):
        inflow = _over_time(gains, "max", wave)
        least = {name: _over_time(rate, "min", -wave) for name, rate in rates.items()}
        spare = inflow - n.add(*(rate * Ref(name) for name, rate in least.items())) - group.change
        if (
            all(map(prover.positive, set(least.values())))
            and prover.nonnegative(inflow)
            and within.nonnegative(spare)
        ):
            break
        if not group.setting.timed:
            return None
    else:
        return None
    used = [limit for symbol, limit in upstream.items() if symbol in variables(inflow)]
    rate = extreme("min", list(least.values()), prover)
    settles = not upstream and prover.zero(inflow - rate * group.sum - group.change)
    inflow = simplified(
        substitute(inflow, {symbol: limit.bound for symbol, limit in upstream.items()}), prover
    )
    return Limit(
        group.total,
        group.members,
        "settling" if settles else "drawn",
        simplified(inflow / rate, prover),
        inflow,
        rate,
        all(limit.attracts for limit in used),
        all(limit.general for limit in used),
    )


def _over_time(formula: Expr, function: str, wave: int) -> Expr:
    """A guess at the formula's least or greatest value over time, for the Prover to check."""
    if not depends_on_time(formula):
        return formula

    def visit(node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, n.Series):
            return n.Num(max(node.values) if function == "max" else min(node.values))
        if profile_of(node) is Profile.WAVE and n.TIME in variables(node):
            return n.Num(wave)
        if isinstance(node, n.If):
            return n.Call(function, tuple(children[1:]))
        return ZERO if node is n.TIME else tidied(node, children)

    return fold(formula, visit)


def extreme(function: str, rates: Sequence[Expr], prover: Prover) -> Expr:
    """The `min` or `max` of the rates, without those that can't be it."""
    sign = 1 if function == "max" else -1
    rivals = unbeaten(dict.fromkeys(rates), lambda one, other: prover.nonnegative(sign * (one - other)))
    return n.extreme(function, rivals)


def _capped(group: Group, prover: Prover) -> Limit | None:
    """Logistic growth, and its like."""
    for cap in dict.fromkeys(_turning_points(group)):
        if prover.positive(cap) and prover.given(group.sum - cap).nonnegative(-group.change):
            return Limit(group.total, group.members, "capped", cap, attracts=False)
    return None


def _crowded(group: Group, prover: Prover) -> Limit | None:
    """One member grows logistically, and the others are lost. Its growth is at most the top of a parabola."""
    if group.setting.timed or len(group.members) > _MOST_RATES:
        return None
    rates = group.loss_rates()
    for name in group.members:
        own, others = Ref(name), [other for other in group.members if other != name]
        if not others or not all(prover.positive(rates[other]) for other in others):
            continue
        rate = extreme("min", [rates[other] for other in others], prover)
        whole = group.change + rate * group.sum
        parabola = substitute(whole, emptied(group.setting.system.compartments.keys() - {name}))
        slope = derivative(parabola, own)
        c, b, a = (group.when_empty(x) for x in (parabola, slope, -derivative(slope, own) / 2))
        if (
            prover.positive(a)
            and prover.nonnegative(c)
            and prover.zero(parabola - (c + b * own - a * own**2))
            and prover.nonnegative(parabola - whole)
        ):
            peak = simplified(b**2 / a, prover, always=True)
            top, bottom = peak.children if isinstance(peak, n.Div) else (peak, n.ONE)
            inflow = simplified(c, prover) + top / (4 * bottom)
            bound = top / (4 * bottom * rate) if prover.zero(c) else inflow / rate
            return Limit(group.total, group.members, "drawn", bound, inflow, rate)
    return None


def _turning_points(group: Group) -> Iterator[Expr]:
    """The sizes at which the group's gains, or its growth, end if all of it is in its first member."""
    first, *others = map(Ref, group.members)
    for formula in (group.setting.system.inline(group.gains), group.change):
        alone = substitute(formula, dict.fromkeys(others, ZERO))
        for _, root in linear_roots(alone, first):
            if not depends_on_time(root) and not group.setting.states_in(root):
                yield root


def _through_events(limit: Limit, group: Group, prover: Prover) -> Limit | None:
    premises = prover.premises
    if premises.moving.intersection(names(premises.opened(limit.bound), premises.opened(limit.rate))):
        return None
    for event in premises.system.events:
        jump = n.add(
            *(each.value - each.target for each in event.assignments if each.target.name in group.members)
        )
        if not prover.zero(jump):
            if not prover.nonnegative(-jump):
                return None
            weaker: dict[str, Literal["falling", "drawn"]] = {"constant": "falling", "settling": "drawn"}
            limit = replace(limit, kind=weaker.get(limit.kind, limit.kind))
    return limit
