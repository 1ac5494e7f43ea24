"""Checks an author's own Lyapunov function, at the spec's values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from flint import fmpq_mat

from epispec.algebra.enclosure import atoms, enclosure, variables
from epispec.algebra.rational import Ring
from epispec.analysis.equilibria.local import Equilibrium
from epispec.analysis.stability.disease_free import DiseaseFree, Zone
from epispec.analysis.stability.exact_equilibrium import exact_state
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.lyapunov.user_certificate import certificate_for, is_log
from epispec.analysis.stability.region import levels
from epispec.analysis.stability.samples import Found, negative_state
from epispec.diagnostics import fault, series
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import nodes, size, substitute
from epispec.proving.identity import simplified
from epispec.proving.prover import FAILURES
from epispec.proving.verdict import AT_VALUES, Verdict, proved, refuted, unknown, values_of
from epispec.structure.partition import partition

_LONGEST = 400


@dataclass(frozen=True)
class Candidate:
    """An author's function, with stars for values at the equilibrium that it is `about`, if it says."""

    function: Expr
    about: Literal["dfe", "endemic"] | None


def checked_function(free: DiseaseFree, candidate: Candidate, states: Sequence[Equilibrium]) -> Lyapunov:
    endemic = _endemic_target(free, candidate, _endemic_among(states))
    found = _by_signs(free, candidate.function, endemic)
    if found.verdict.refuted:
        return found
    certificate = certificate_for(free, candidate.function, endemic.state if endemic else free.generation.dfe)
    if certificate is None or found.verdict.proved:
        return replace(found, certificate=certificate)
    verdict = proved(
        f"It is least at the {'endemic' if endemic else 'disease-free'} equilibrium, and its derivative is",
        (" never positive", levels(certificate.totals, " where "), "."),
        " Less its value there, it is the function below.",
    )
    return replace(found, verdict=verdict, certificate=certificate, written_out=True)


def _by_signs(free: DiseaseFree, function: Expr, endemic: Equilibrium | None) -> Lyapunov:
    setting = free.setting
    state = free.exact if endemic is None else exact_state(setting, free.limits, endemic.state)
    slope = simplified(_derivative(free, function), setting.general)
    shown = slope if size(slope) <= _LONGEST else None
    if state is None:
        return Lyapunov(
            unknown("The equilibrium is irrational, and no certificate was found."), function, shown
        )
    zones = list(free.zones_at(setting.specific, state, endemic is not None))
    return Lyapunov(_Check(free, function, endemic is not None).verdict(zones), function, shown, zones[-1])


def _endemic_among(states: Sequence[Equilibrium]) -> list[Equilibrium]:
    """The only stable one with infection, if no two of those have the same compartments empty."""
    infected = [each for each in states if each.infected]
    stable = [each for each in infected if each.stable]
    faces = {tuple(map(bool, each.state.values())) for each in infected}
    if len(stable) == 1 and len(faces) == len(infected):
        return stable
    return [each for each in infected if each._endemic] or infected


def _endemic_target(
    free: DiseaseFree, candidate: Candidate, endemic: Sequence[Equilibrium]
) -> Equilibrium | None:
    """A function that doesn't say is about the equilibrium at which it is lower."""
    if candidate.about == "endemic" and len(endemic) != 1:
        found = f"{len(endemic)} were" if endemic else "none was"
        message = f"the function is about the endemic equilibrium, and {found} found"
        raise fault("E452", message, hint="use --set to give values at which there is just one")
    if candidate.about or len(endemic) != 1:
        return endemic[0] if candidate.about == "endemic" else None
    values, function = free.setting.general.premises.values, free.setting.system.inline(candidate.function)
    with_it, without = (
        Evaluator(values | state, initial=values)(function)
        for state in (endemic[0].state, free.generation.dfe)
    )
    return None if with_it >= without else endemic[0]


def _derivative(free: DiseaseFree, function: Expr) -> Expr:
    setting = free.setting
    slopes = gradient(setting.system.inline(function))
    return n.add(*(slopes.get(Ref(name), ZERO) * change for name, change in setting.derivatives.items()))


class _Check:
    def __init__(self, free: DiseaseFree, function: Expr, endemic: bool) -> None:
        self._free, self._function, self._endemic = free, function, endemic
        self._target = "the endemic equilibrium" if endemic else "the disease-free equilibrium"
        self._has_logs = any(is_log(node) and free.setting.states_in(node) for node in nodes([function]))

    def verdict(self, zones: list[Zone]) -> Verdict:
        read = self._free.setting.states_in(self._function)
        for core in (self._free.infected, *partition(self._free.setting.system).cores):
            if set(read).isdisjoint(core):
                unread = series([Ref(name) for name in core], "or")
                return refuted(
                    "It doesn't read ", unread, ", so it is no larger with that infection than without."
                )
        for zone in zones:
            value, slope = self._formulas(zone)
            if self._never_rises(slope, zone) and self._is_least_at_rest(value, zone):
                opening = f"It is least at {self._target}, and its derivative is never positive"
                caveat = self._caveat(zones[-2]) if zone is zones[-1] else ()
                return proved(opening, zone.where, ".", caveat, assumed=[AT_VALUES])
        value, slope = self._formulas(zones[-1])
        if found := self._negative(-slope, zones[-1]):
            rise = float(enclosure(slope, found.point))
            return refuted("It rises, at the rate ", rise, _where(found), at=found.state)
        if found := self._negative(value - zones[-1].at_rest(value), zones[-1]):
            return refuted(f"It is lower than at {self._target}", _where(found), at=found.state)
        if self._never_rises(slope, zones[-1]):
            return unknown(f"It never rises, but it could not be shown to be least at {self._target} alone.")
        return unknown("No state was found at which it rises, but neither was a proof that there is none.")

    def _caveat(self, region: Zone) -> Sentence:
        found = self._negative(-self._formulas(region)[1], region)
        return (" Elsewhere in the invariant region it can rise, as it does", _where(found)) if found else ()

    def _formulas(self, zone: Zone) -> tuple[Expr, Expr]:
        function = substitute(self._function, zone.stars())
        return zone.prover.premises.opened(function), zone.written(_derivative(self._free, function))

    def _negative(self, formula: Expr, zone: Zone) -> Found | None:
        return negative_state(formula, zone, self._free.limits, empty=not self._has_logs)

    def _never_rises(self, slope: Expr, zone: Zone) -> bool:
        squares = [(leaf - value) ** 2 for leaf, value in zone.state.items() if value is not ZERO]
        rests = zone.remainders(zone.fixed(self._free.limits))
        level = substitute(slope, rests)
        return (
            zone.prover.nonnegative(-slope)
            or _below_means(slope, zone.state)
            or _is_sum_of_squares(-level)
            or zone.prover.given(*rests.values()).nonnegative(-level)
            or zone.prover.given(*squares).nonnegative(-slope)
        )

    def _is_least_at_rest(self, value: Expr, zone: Zone) -> bool:
        """A logarithm that is subtracted is at most its tangent, and equal to it only at the equilibrium."""
        prover, states_in = zone.prover, self._free.setting.states_in
        logs = [node for node in nodes([value]) if is_log(node) and states_in(node)]
        marks = {node: n.Auxiliary("log", number) for number, node in enumerate(logs)}
        slopes = gradient(substitute(value, dict(marks)))
        weights = {node: -slopes.get(mark, ZERO) for node, mark in marks.items()}
        if any(variables(weight) or not prover.nonnegative(weight) for weight in weights.values()):
            return False
        ratios = {node: node.children[0] / zone.at_rest(node.children[0]) for node in logs}
        lower = substitute(value, {node: ratio - 1 for node, ratio in ratios.items()})
        excess = lower - zone.at_rest(lower)
        infected = [Ref(name) for name in self._free.infected if name in states_in(value)]
        curved = {*(variables(x)[0] for x in logs if len(variables(x)) == 1 and prover.positive(weights[x]))}
        gaps = [leaf - zone.state[leaf] for leaf in infected if leaf not in curved]
        squares = [(leaf - rest) ** 2 for leaf, rest in zone.state.items() if rest is not ZERO]
        within = prover.given(*squares)
        floors = [n.add(*(gap**power for gap in gaps)) for power in ((2,) if self._endemic else (1, 2))]
        return (
            bool(infected)
            and any(within.weights(-floor, [excess]) is not None for floor in floors)
            and (_is_sum_of_squares(excess) or within.nonnegative(excess))
        )


def _where(found: Found) -> Sentence:
    return (" where ", values_of(found.state), ".")


def _is_sum_of_squares(formula: Expr) -> bool:
    """A quadratic is one if its symmetric matrix, with a row for 1, has no negative eigenvalue."""
    leaves = atoms(formula)
    try:
        ratio = Ring(leaves).ratio(formula)
    except FAILURES:
        return False
    if not ratio.bottom.is_one() or ratio.top.total_degree() > 2:
        return False
    matrix = fmpq_mat(len(leaves) + 1, len(leaves) + 1)
    for powers, value in ratio.top.terms():
        i, j, *_ = [*(k + 1 for k, power in enumerate(powers) for _ in range(power)), 0, 0]
        matrix[i, j] -= value
        matrix[j, i] -= value
    return all(coefficient >= 0 for coefficient in matrix.charpoly().coeffs())


def _below_means(slope: Expr, state: Mapping[Expr, Expr]) -> bool:
    """The inequality of arithmetic and geometric means, for a sum of products of powers.

    If only its constant is positive, it is concave in the logarithms, and so largest where its gradient is 0.
    """
    leaves = atoms(slope)
    if any(state.get(leaf, ZERO) is ZERO for leaf in leaves):
        return False
    try:
        ring = Ring(leaves)
        ratio = ring.ratio(slope)
        point = [ring.ratio(state[leaf]).number or 0 for leaf in leaves]
    except FAILURES:
        return False
    if not leaves or len(ratio.bottom) != 1:
        return False
    constant = ratio.bottom.monomial(0)
    if any(value > 0 and powers != constant for powers, value in ratio.top.terms()):
        return False
    return not ratio.top(*point) and not any(ratio.top.derivative(k)(*point) for k in range(len(leaves)))
