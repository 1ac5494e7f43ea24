"""What a finding is worth in a model that changes with time: it is that of the model at its start."""

from collections.abc import Sequence
from dataclasses import replace

from epispec.algebra.enclosure import variables
from epispec.analysis.claims.context import Context
from epispec.analysis.claims.finding import Finding, undecided
from epispec.analysis.r0.next_generation import next_generation
from epispec.diagnostics import SpecError, listed
from epispec.expression import nodes as n
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import found_in, mentions, substitute
from epispec.system.features import VERIFY, depends_on_time
from epispec.system.parts import Claim, Event

AT_START = " That is for the model at its start, before any event."
_IF_HELD_STILL = {
    "proved": "the claim holds",
    "refuted": "the claim doesn't hold",
    "unknown": "it is undecided too",
}


def qualified(context: Context, claim: Claim, found: Finding) -> Finding:
    """Seasons and repeating events give a model another threshold. Other events leave that of its start."""
    system = context.system
    caveats = system.features.gate(VERIFY)
    claimed = [claim.value] if isinstance(claim.value, Expr) else []
    if not caveats or claim.kind in ("stable", "global"):
        return found  # undecided already, and it says why
    if claim.kind == "derivative" and not names_r0(*claimed):
        return found
    # A number is checked at the spec's values, where a 0 may switch the seasons or the events off.
    off = [name for name in system.parameters if claim.digits and context.prover.premises.values[name] == 0]

    def acting(formula: Expr) -> Expr:
        return substitute(system.inline(formula), dict.fromkeys(map(Ref, off), ZERO))

    timed = depends_on_time(acting(n.add(*(flow.rate for flow in system.flows))))
    events = [e for e in system.events if any(acting(a.value) is not a.target for a in e.assignments)]
    if not timed and all(event.period is None for event in events):
        if not events or found.holds is None:
            return found
        if found.proved or not _could_explain(context, events, found.formula, claimed):
            return replace(found, words=(found.words, AT_START), at_start=True)
    causes = [f"{feature.value} (line {at[0].place and at[0].place.line})" for feature, at in caveats.items()]
    return undecided(
        f"The model has {listed(causes)}, which this check can't follow.",
        f" With the rates held at t = 0 and no events, {_IF_HELD_STILL[found.verdict]}.",
        " That may not be so for the model as it is: 'epispec simulate' shows what that does.",
    )


def names_r0(*formulas: Expr) -> bool:
    return bool(found_in(formulas, n.Reproduction))


def _could_explain(context: Context, events: Sequence[Event], true: Expr | None, claimed: list[Expr]) -> bool:
    """Whether a claim that is false at the start might be about the model after these events."""
    system, values = context.system, context.prover.premises.values
    changed = {each.target.name for event in events for each in event.assignments}
    rates = [flow.total for flow in system.flows]
    sides = [*claimed, *(rates if true is None or names_r0(true, *claimed) else [true])]
    read = set(mentions(*sides))
    # A flow whose rate is 0 may be missing from the formula, until an event switches it on.
    read.update(name for name in system.reach(rates) if name in system.parameters and values[name] == 0)
    for quantity in reversed(system.ordered):
        if quantity.name in read:
            read.update(mentions(*quantity.formulas))
    if changed & read:
        return True
    try:
        healthy = next_generation(system).partition.uninfected
        return not changed.isdisjoint(healthy) and not all(_forgets_start(context, name) for name in healthy)
    except SpecError:
        return True


def _forgets_start(context: Context, compartment: str) -> bool:
    """Whether the parameters alone give its disease-free value."""
    value, parameters = context.at_dfe(Ref(compartment)), set(map(Ref, context.system.parameters))
    return value is not None and parameters.issuperset(variables(value))
