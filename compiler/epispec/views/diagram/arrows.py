"""From flows to labelled arrows. Flows with the same ends share one, and their rates are added."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from functools import reduce

from epispec.expression.nodes import (
    ONE,
    ZERO,
    Div,
    Expr,
    Neg,
    Num,
    Product,
    Ref,
    Subscript,
    Sum,
    add,
    multiply,
    quotient,
    subscript_label,
)
from epispec.expression.terms import factors_of
from epispec.expression.walk import fold, names, size, tidied
from epispec.frontend.passes.rewriting import without_factors
from epispec.system.core import System
from epispec.system.parts import Flow
from epispec.views.diagram.chart import Change, Kind
from epispec.views.diagram.formula import MOST_TERMS, TO, formula, symbol, with_values
from epispec.views.diagram.levels import Levels
from epispec.views.diagram.roles import Drive
from epispec.views.diagram.typeset import Line, joined, tidy, words
from epispec.views.diagram.written import before_splitting, with_totals

Ends = tuple[str | None, str | None, Kind, str | None, Change]  # source, target, kind, disease, change


@dataclass(frozen=True)
class DrawnFlow:
    """A flow to be drawn, with the system that it belongs to."""

    flow: Flow
    system: System
    drive: Drive | None
    change: Change
    boxes: Levels

    @property
    def ends(self) -> Ends:
        flow, drive = self.flow, self.drive
        source, target = (self.boxes.name(end) if end else None for end in (flow.source, flow.target))
        if drive and drive.by_contact and drive.disease is not None:
            return source, target, "infection", drive.disease, self.change
        if drive and not source and len(drive.agents) == 1 and drive.agents[0] != target:
            return drive.agents[0], target, "production", drive.disease, self.change
        return source, target, "flow", None, self.change

    def by_agent(self) -> list[DrawnFlow]:
        """`-> W at xi * (I + A)` as one move from I and one from A. Any other is left whole."""
        flow, drive = self.flow, self.drive
        if (
            flow.source
            or not drive
            or drive.by_contact
            or drive.disease is None
            or size(flow.rate) > MOST_TERMS
        ):
            return [self]
        agents = set(drive.agents)
        if len(agents) < 2 or not _is_additive(flow.rate, agents, self.boxes):
            return [self]
        return [
            replace(
                self,
                flow=replace(flow, rate=emptied(flow.rate, agents - {agent}, self.boxes)),
                drive=replace(drive, agents=(agent,)),
            )
            for agent in drive.agents
        ]

    @property
    def levels(self) -> Line:
        """Which elements it joins, unless it is simply each to its like."""
        source, target = self.flow.source, self.flow.target
        if source and target and source.name == target.name:
            both = zip(source.subscripts, target.subscripts, strict=True)
            kept = [(start, stop) for start, stop in both if start.index.name not in self.boxes.opened]
            pairs = [(start, stop) for start, stop in kept if start is not stop]
            sides = (words(tidy(", ".join(subscript_label(pair[k]) for pair in pairs), 40)) for k in (0, 1))
            only = [start for start, stop in kept if start is stop and not start.variable]
            notes = [joined(TO, sides)] * bool(pairs) + [words("in ") + _named(only)] * bool(only)
            return joined(words(", "), notes)
        parts = (
            words(word) + part
            for word, end in (("from ", source), ("to ", target))
            if end and (part := self._part(end))
        )
        return joined(words(" "), parts)

    def _part(self, end: Ref) -> Line:
        """Which of the elements in its box it is, unless it is all of them."""
        pairs = zip(end.subscripts, self.system.quantities[end.name].ref.subscripts, strict=True)
        told = [own for own, usual in pairs if own is not usual and own.index.name not in self.boxes.opened]
        if told and (self.system.strata or self.boxes.name(end) != end.name):
            return _named(told)
        return symbol(end.label) if told else ()


def _named(levels: Sequence[Subscript]) -> Line:
    """`child`; but `stage 1`, since a number says nothing without its index."""
    labels = ((level.index.name, subscript_label(level)) for level in levels)
    return words(tidy(", ".join(x if x[:1].isalpha() else f"{index} {x}" for index, x in labels), 60))


class Rates:
    """Writes rates for one diagram: for each individual in the source, unless the spec gives only totals."""

    def __init__(
        self,
        moves: Sequence[DrawnFlow],
        numbers: Mapping[System, Mapping[str, float]] | None,
        absent: Set[str],
        levels: Levels,
    ) -> None:
        sourced = [move.flow for move in moves if move.flow.source and not move.flow.after]
        self.totals = bool(sourced) and not any(flow.per_head for flow in sourced)
        self.numbers, self.absent, self.levels = numbers, absent, levels

    def rate(self, flow: Flow) -> tuple[Expr, bool]:
        """The rate to show, and whether it is a total among rates for each individual."""
        if self.totals or flow.per_head or not flow.source:
            return flow.rate, False
        each = without_factors(flow.rate, flow.source) if size(flow.rate) <= MOST_TERMS else None
        return each or flow.rate, each is None

    def text(self, expr: Expr, system: System) -> Line:
        expr = emptied(with_totals(expr, system), self.absent, self.levels)
        if self.numbers is None:
            return formula(expr)
        return formula(with_values(expr, self.numbers[system], self.levels), digits=3)

    def label(self, moves: Iterable[DrawnFlow]) -> tuple[Line, ...]:
        terms: dict[tuple[Line, bool, System], list[Expr]] = {}
        lines = []
        for move in moves:
            if move.flow.after:
                share = self.text(_share(move.flow), move.system) + words(" ") if move.flow.share else ()
                lines.append(share + self._after(move.flow.after, move.system))
                continue
            rate, whole = self.rate(move.flow)
            rate, split = before_splitting(move.flow, rate, move.system)
            levels = joined(words(", "), filter(None, (move.levels, split)))
            terms.setdefault((levels, whole, move.system), []).append(rate)
        for (levels, whole, system), rates in terms.items():
            lines.append(self.text(add(*rates), system) + words(" in total") * whole)
            lines += _bracketed(levels)
        return tuple(lines)

    def _after(self, length: Expr, system: System) -> Line:
        return words("after ") + self.text(length, system)

    def forked(self, moves: Sequence[DrawnFlow]) -> tuple[tuple[Line, ...], list[tuple[Line, ...]]] | None:
        """The labels of the stem and of each branch. A `scale` of only some branches stays on those."""
        rests, notes = [], []
        for move in moves:
            rate, whole = self.rate(move.flow)
            rate, split = before_splitting(move.flow, rate, move.system)
            if (rest := without_factors(rate, move.flow.share or ONE)) is None:
                return None
            rests.append(rest)
            notes.append((words(" in total") * whole, split))
        above = reduce(operator.and_, (Counter(factors_of(rest)[0]) for rest in rests))
        below = reduce(operator.and_, (Counter(factors_of(rest)[1]) for rest in rests))
        common = rests[0] if len(set(rests)) == 1 else quotient(above.elements(), below.elements())
        system, (total, split) = moves[0].system, notes[0]
        shares = []
        for move, rest in zip(moves, rests, strict=True):
            share = multiply(without_factors(rest, common) or ONE, _share(move.flow))
            shares.append((self.text(share, system), *_bracketed(move.levels)))
        after = moves[0].flow.after
        stem = (
            self._after(after, system) if after else self.text(common, system) + total,
            *_bracketed(split),
        )
        return (stem, shares) if len(set(notes)) == 1 else None


def _share(flow: Flow) -> Expr:
    """The rest after `share 0.8` is 0.2, and after `share 1 - p` it is p."""
    match share := flow.share or ONE:
        case Sum((Num(1), Neg(Sum((Num(1), Neg(rest)))))):
            return rest
    is_number = isinstance(share, Sum) and all(isinstance(term, Num) for term in share.terms)
    return with_values(share, {}) if is_number else share


def _bracketed(note: Line) -> tuple[Line, ...]:
    return (words("(") + note + words(")"),) if note else ()


def emptied(expr: Expr, absent: Set[str], levels: Levels) -> Expr:
    """The formula without the compartments and forces of other diseases."""

    def visit(node: Expr, parts: list[Expr]) -> Expr:
        return ZERO if isinstance(node, Ref) and levels.name(node) in absent else tidied(node, parts)

    return fold(expr, visit)


def _is_additive(rate: Expr, agents: Set[str], levels: Levels) -> bool:
    """Whether it is a sum of parts, each proportional to one of the agents."""
    holding = [child for child in rate.children if not agents.isdisjoint(names(levels.flat(child)))]
    if isinstance(rate, Sum):
        return all(_is_additive(term, agents, levels) for term in rate.terms)
    if isinstance(rate, Product) or (isinstance(rate, Div) and holding == [rate.numerator]):
        return len(holding) == 1 and _is_additive(holding[0], agents, levels)
    return isinstance(rate, Ref) and levels.name(rate) in agents
