"""Whether a solution that starts with no negative compartment stays so."""

from collections.abc import Iterator, Sequence

from epispec.algebra.enclosure import enclosure, variables
from epispec.analysis.stability.setting import Setting
from epispec.expression import nodes as n
from epispec.expression.functions import NONNEGATIVE
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import mentions, names, nodes, substitute
from epispec.proving.counterexamples import anywhere, negative_point, numbers, thinned
from epispec.proving.identity import simplified
from epispec.proving.prover import Prover
from epispec.proving.verdict import Verdict, assumptions, proved, refuted, unknown, values_of
from epispec.system.parts import Event

_MOST_SEARCHED = 20  # compartments or events


def positivity(setting: Setting) -> Verdict:
    for prover in setting.provers:
        doubtful = list(_doubts(setting, prover))
        if not doubtful:
            words = "Where a compartment is 0 and none is negative, its derivative is not negative."
            words += " No event sets one to a negative value." if setting.system.events else ""
            return proved(words, assumed=assumptions(prover.premises))
    for left, formula, empty in doubtful[:_MOST_SEARCHED]:
        if verdict := _counterexample(setting, left, formula, empty):
            return verdict
    left, _, empty = doubtful[0]
    where: Sentence = (" where ", Ref(empty), " = 0") if empty else ()
    return unknown("The sign of ", left, where, " could not be settled.")


def holds_within(setting: Setting, facts: Sequence[Expr]) -> bool:
    """Whether no compartment can turn negative while these formulas aren't negative."""
    return not any(_doubts(setting, setting.specific, facts))


def _doubts(
    setting: Setting, prover: Prover, facts: Sequence[Expr] = ()
) -> Iterator[tuple[Sentence, Expr, str | None]]:
    """Each formula that must not be negative and isn't proved so: its name, itself, and what is empty."""
    system, opened = setting.system, prover.premises.opened
    poles = _poles(prover, [opened(flow.rate) for flow in system.flows])
    for name, ends in setting.ends.items():
        gains, losses = ([flow for flow, sign in ends if sign == way] for way in (1, -1))
        stops = all(flow.per_head for flow in losses) and name not in poles
        if stops and all(prover.by_shape(opened(flow.total)) <= NONNEGATIVE for flow in gains):
            continue
        derivative = opened(system.derivatives[name])
        if name in poles:
            totals = (opened(flow.total) for flow in losses)
            leaving = n.add(*(simplified(total, prover) for total in totals))
            derivative = n.add(*(opened(flow.total) for flow in gains)) - _unguarded(leaving)
        empty: dict[Expr, Expr] = {Ref(name): ZERO}
        within = prover.given(*(substitute(opened(fact), empty) for fact in facts))
        if not within.nonnegative(edge := substitute(derivative, empty)):
            yield ("d", Ref(name), "/dt"), edge, name
    for event in system.events:
        yield from _event_doubts(event, prover.given(*facts))


def _poles(prover: Prover, rates: list[Expr]) -> set[str]:
    """The compartments that some rate divides by, so that a flow per head may go on as they empty."""
    divisors = (
        node.denominator if isinstance(node, n.Div) else node.children[0]
        for node in nodes(rates)
        if isinstance(node, n.Div)
        or (isinstance(node, n.Power) and not prover.by_shape(node.exponent) <= NONNEGATIVE)
    )
    return {name for divisor in set(divisors) for name in _factors_named(divisor)}


def _factors_named(divisor: Expr) -> list[str]:
    read = names(divisor)
    if isinstance(divisor, n.Sum) and len(read) > 20:  # a head count, which no one member makes 0
        return []
    return [name for name in read if substitute(divisor, {Ref(name): ZERO}) is ZERO]


def _unguarded(formula: Expr) -> Expr:
    guards = (node for node in nodes([formula]) if isinstance(node, n.Div) and node.guarded)
    return substitute(formula, {node: n.Div(node.numerator, node.denominator) for node in guards})


def _event_doubts(event: Event, prover: Prover) -> Iterator[tuple[Sentence, Expr, None]]:
    """An event must leave the compartments, and whatever the proof assumed, not negative."""
    premises = prover.premises
    after: dict[Expr, Expr] = {each.target: premises.opened(each.value) for each in event.assignments}
    assigned = {each.target.name for each in event.assignments}
    kept = [*(each.target for each in event.assignments), *premises.factors]
    for formula in kept:
        before = formula if formula in after else premises.opened(formula)
        if assigned.intersection(mentions(before)) and not prover.nonnegative(
            value := substitute(before, after)
        ):
            yield (formula, " after an event"), value, None


def _counterexample(setting: Setting, left: Sentence, formula: Expr, empty: str | None) -> Verdict | None:
    """Only a flow is blamed: an event's state may be one that it never meets."""
    premises = setting.specific.premises
    if empty is None or premises.moving.intersection(names(formula)):
        return None
    point = negative_point(formula, anywhere(premises, [formula]))
    if point is None:
        return None
    point = thinned(point, formula, map(Ref, setting.system.compartments))
    slope = float(enclosure(formula, point))
    at = {empty: 0.0} | numbers({leaf: point[leaf] for leaf in variables(formula)})
    return refuted(
        "Where ", values_of(at), ", ", left, " = ", slope, ", so ", Ref(empty), " turns negative.", at=at
    )
