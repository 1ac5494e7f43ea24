"""The two conditions of Castillo-Chavez, Feng and Huang (2002) for global stability.

With X the uninfected compartments and Z the infected: (H1) without infection X tends to its disease-free
value from every start, and (H2) dZ/dt = A*Z - Ĝ with A the linearisation there, and Ĝ ≥ 0.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from epispec.algebra.enclosure import enclosure
from epispec.analysis.stability.disease_free import (
    DiseaseFree,
    Zone,
    is_cooperative,
    settles_linearly,
)
from epispec.analysis.stability.local import uninfected_response
from epispec.analysis.stability.region import Limit, conserved
from epispec.analysis.stability.samples import negative_state
from epispec.analysis.stability.setting import starred
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence, say
from epispec.expression.terms import gains_first
from epispec.expression.walk import names, size, substitute
from epispec.graphs import components, edges_of
from epispec.proving.identity import simplified
from epispec.proving.verdict import Verdict, proved, refuted, unknown, values_of
from epispec.system.parts import Flow

_LONGEST_SHOWN = 400


@dataclass(frozen=True)
class GHatPart:
    """What one flow adds to a component of Ĝ: its linearisation less itself, or minus that at its source."""

    flow: Flow
    sign: int

    def value(self, linear: Mapping[Flow, Expr], total: Expr) -> Expr:
        gap = linear[self.flow] - total
        return gap if self.sign > 0 else -gap


@dataclass(frozen=True)
class Conditions:
    settles: Verdict  # H1
    dominated: Verdict  # H2
    gaps: dict[str, Expr | None]  # Ĝ for each infected compartment, unless it is too long to read
    zone: Zone | None  # in which H2 is proved
    general: bool  # whether both are proved for all values of the parameters


class Linearisation:
    """The infected compartments' equations near the disease-free equilibrium of a zone."""

    def __init__(self, free: DiseaseFree, zone: Zone) -> None:
        self.free, self.zone = free, zone
        self.terms = terms_of(free)
        flows = dict.fromkeys(term.flow for terms in self.terms.values() for term in terms)
        self.totals = {flow: zone.written(flow.total) for flow in flows}
        self.slopes = {flow: self._slopes(total) for flow, total in self.totals.items()}
        self.linear = {
            flow: n.add(*(slope * Ref(name) for name, slope in slopes.items()))
            for flow, slopes in self.slopes.items()
        }

    def _slopes(self, total: Expr) -> dict[str, Expr]:
        found = gradient(total)
        slopes = {
            name: self.zone.at_rest(found[Ref(name)]) for name in self.free.infected if Ref(name) in found
        }
        return {name: slope for name, slope in slopes.items() if slope is not ZERO}

    @cached_property
    def matrix(self) -> list[list[Expr]]:
        """A, which is F - V."""
        return [
            [
                n.add(*(term.sign * self.slopes[term.flow].get(column, ZERO) for term in self.terms[row]))
                for column in self.free.infected
            ]
            for row in self.free.infected
        ]

    def parts(self, name: str) -> list[Expr]:
        return [term.value(self.linear, self.totals[term.flow]) for term in self.terms[name]]

    def is_dominated(self) -> bool:
        prover = self.zone.prover
        rows = (self.parts(name) for name in self.free.infected)
        signed = (all(map(prover.nonnegative, parts)) or prover.nonnegative(n.add(*parts)) for parts in rows)
        return all(signed) and is_cooperative(self.matrix, prover)


def terms_of(free: DiseaseFree) -> dict[str, list[GHatPart]]:
    return {name: [GHatPart(*end) for end in free.setting.ends[name]] for name in free.infected}


def conditions(free: DiseaseFree) -> Conditions:
    shown = _Shown(free)
    settles, settles_always = _settles(free)
    zone = next((zone for zone in free.zones if Linearisation(free, zone).is_dominated()), None)
    if zone is None:
        return Conditions(settles, _breach(free, shown), shown.gaps, None, False)
    bounded = free.is_bounded(general=True)
    dominated = proved("No component of Ĝ is negative", zone.where, ".", assumed=zone.assumed)
    general = settles_always and bounded and not zone.prover.premises.at_values
    return Conditions(settles, dominated, shown.gaps, zone, general)


def _settles(free: DiseaseFree) -> tuple[Verdict, bool]:
    """H1, and whether it is proved for all values."""
    for zone in (zone for zone in free.zones if not zone.described):
        if _is_linear_and_stable(free, zone):
            totals = " with the same totals" if conserved(free.limits) else ""
            verdict = proved(
                "Without infection the other compartments, taken in order, obey linear equations whose",
                " eigenvalues have negative real parts. So they tend to the equilibrium from every",
                f" start{totals}.",
                assumed=zone.assumed,
            )
            return verdict, not zone.prover.premises.at_values
    if free.growing and _is_linear_and_stable(free, free.zones[-1], [x.limit for x in free.growing]):
        return proved(
            "Without infection each logistic population that isn't empty tends to its capacity. There the"
            " other compartments obey linear equations whose eigenvalues have negative real parts."
        ), False
    if not free.zones:
        return unknown("The disease-free equilibrium could not be found exactly."), False
    if free.setting.has_values and uninfected_response(free) == "stays":
        return refuted(
            "Without infection the equilibria form a continuum, so a nearby one stays apart."
        ), False
    return unknown("Without infection the equations are not linear and stable, as the proof needs."), False


def _is_linear_and_stable(free: DiseaseFree, zone: Zone, full: Sequence[Limit] = ()) -> bool:
    """Each block is checked with those upstream of it at rest, and the `full` totals at their bounds."""
    fixed = [*full, *(x for x in conserved(free.limits) if x.general or zone.prover.premises.at_values)]
    known = free.healthy | {x: substitute(rest, free.healthy) for x, rest in zone.remainders(fixed).items()}
    changes = {
        name: substitute(zone.written(free.setting.derivatives[name]), known)
        for name in free.others
        if Ref(name) not in known
    }
    reads = {
        name: [read for read in names(simplified(change, zone.prover, always=True)) if read in changes]
        for name, change in changes.items()
    }
    at_rest: dict[Expr, Expr] = {}
    for block in reversed(components(reads, edges_of(reads))):
        if not settles_linearly([substitute(changes[name], at_rest) for name in block], block, zone.prover):
            return False
        at_rest |= {Ref(name): zone.at_rest(Ref(name)) for name in block}
    return True


def _breach(free: DiseaseFree, shown: _Shown) -> Verdict:
    """A component that is negative even in the narrowest zone, and the term that makes it so."""
    narrowest = free.zones[-1] if free.zones else None
    plain = [name for name in free.infected if shown.is_negative(name)]
    if narrowest and narrowest.state is free.exact:
        linear = Linearisation(free, narrowest)
        for name in dict.fromkeys((*plain, *free.infected)):
            parts = linear.parts(name)
            if found := negative_state(n.add(*parts), narrowest, free.limits):
                values = [float(enclosure(part, found.point)) for part in parts]
                term = linear.terms[name][values.index(min(values))]
                place: Sentence = (" It is ", sum(values), " where ", values_of(found.state), ".")
                return refuted(_blame(name, term, shown), place, at=found.state)
    for name in plain:
        term = next(term for term in shown.terms[name] if shown.part(term) is not ZERO)
        return refuted(_blame(name, term, shown), " It is negative wherever it isn't 0.")
    return unknown("The sign of Ĝ could not be settled.")


def _blame(name: str, term: GHatPart, shown: _Shown) -> Sentence:
    part = shown.part(term)
    written: Sentence = ("the term ", part, " of ") if size(part) <= _LONGEST_SHOWN else ()
    words = "The component of Ĝ for {} can be negative, through {}the flow {}."
    return say(words, Ref(name), written, _arrow(term.flow))


def _arrow(flow: Flow) -> Sentence:
    if flow.source and flow.target:
        return ("from ", flow.source, " to ", flow.target)
    return ("out of ", flow.source) if flow.source else ("into ", flow.target or "")


class _Shown:
    """Ĝ as a paper writes it: with stars for disease-free values, and forces by name where they can be."""

    def __init__(self, free: DiseaseFree) -> None:
        self._free, self._prover = free, free.setting.general
        self.terms = terms_of(free)
        system = free.setting.system
        self._stars: dict[Expr, Expr] = {
            Ref(name): ZERO if free.formulas.get(Ref(name)) is ZERO else starred(name)
            for name in (*system.compartments, *system.populations)
        } | free.healthy
        self._formulas: dict[Expr, Expr] = {
            starred(leaf.name): value for leaf, value in free.formulas.items() if isinstance(leaf, Ref)
        }
        self._gaps: dict[Flow, Expr] = {}

    @cached_property
    def gaps(self) -> dict[str, Expr | None]:
        sums = {name: gains_first(map(self.part, terms)) for name, terms in self.terms.items()}
        return {name: gap if size(gap) <= _LONGEST_SHOWN else None for name, gap in sums.items()}

    def part(self, term: GHatPart) -> Expr:
        if term.flow not in self._gaps:
            self._gaps[term.flow] = self._gap(term.flow)
        return self._gaps[term.flow] if term.sign > 0 else -self._gaps[term.flow]

    def is_negative(self, name: str) -> bool:
        gap = n.add(*map(self.part, self.terms[name]))
        prover = next(iter(self._free.setting.provers))
        return not prover.zero(gap) and prover.nonnegative(-gap)

    def _gap(self, flow: Flow) -> Expr:
        setting = self._free.setting
        total = setting.in_totals(flow.total)
        slopes = gradient(total)
        members = {name: q.members for name, q in setting.system.populations.items() if Ref(name) in slopes}
        linear = []
        for name in self._free.infected:
            through = [name, *(population for population, held in members.items() if name in held)]
            slope = substitute(n.add(*(slopes.get(Ref(leaf), ZERO) for leaf in through)), self._stars)
            if slope is not ZERO:
                forms = (
                    simplified(form, self._prover) for form in (slope, substitute(slope, self._formulas))
                )
                linear.append(min(forms, key=size) * Ref(name))
        return simplified(n.add(*linear) - total, self._prover) if linear else -flow.total
