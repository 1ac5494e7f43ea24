"""The conditions of van den Driessche and Watmough (2002), under which R0 = 1 is the threshold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from epispec.analysis.r0.dfe import DiseaseFree, Found
from epispec.analysis.r0.matrices import Split
from epispec.diagnostics import Place
from epispec.dynamics.settling import departure
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import say, several
from epispec.graphs import components, numbered
from epispec.proving.verdict import Verdict, proved, refuted, unknown
from epispec.system.parts import Flow
from epispec.system.values import zero_parameters

Located = tuple[Verdict, Place | None]

_HOLDS: Located = (proved(), None)
_ASSUMING: Located = (proved("if the parameters, and factors such as 1 - p, are positive"), None)


@dataclass(frozen=True)
class Condition:
    """`name` is the statement. `reason` names the flow or compartment at fault, or what was assumed."""

    name: str
    found: Verdict
    _place: Place | None = None

    @property
    def verdict(self) -> Literal["holds", "fails", "undecided"]:
        return "holds" if self.found.proved else "fails" if self.found.refuted else "undecided"

    @property
    def reason(self) -> str:
        return self.found.reason


def conditions(
    split: Split, disease_free: DiseaseFree, found: Found, evaluate: Evaluator
) -> tuple[Condition, ...]:
    return (
        Condition("F has no negative entry", *_signs(split, evaluate, of_new=True)),
        Condition("V has no positive entry off its diagonal", *_signs(split, evaluate, of_new=False)),
        Condition("Without new infections, infection dies out", *_dies_out(split, evaluate)),
        Condition("No flow leaves an empty compartment", *_stops_when_empty(split, evaluate)),
        Condition("Nothing enters the infected compartments while they are empty", *_HOLDS),
        Condition(
            "Without infection the equilibrium is stable, apart from conserved totals",
            *_stable(disease_free, found),
        ),
    )


def _signs(split: Split, evaluate: Evaluator, of_new: bool) -> Located:
    """F and minus V must be at least 0, but for V's diagonal."""
    state = split.partition.presence.full
    entries, wanted = split.entries()[0 if of_new else 1], 1 if of_new else -1
    numbers = {entry: wanted * evaluate(entry).item() for entry in set(entries.values())}
    noise = 1e-13 * np.nanmax(np.abs([0.0, *numbers.values()]))
    finding = _HOLDS
    for (row, column), entry in entries.items():
        if (not of_new and row == column) or numbers[entry] >= -noise:
            continue
        reading = state.read(state.rates.opened(entry))
        sign = -1 if numbers[entry] < 0 else wanted * reading.sign if reading.value else 1
        if sign < 0:
            flow = min(
                _acting(split, row, column, of_new), key=lambda found: _size(found[1], split, evaluate)
            )[0]
            return (
                refuted(say("more {} means less {}, through the flow {}", Ref(column), Ref(row), flow.arrow)),
                flow.place,
            )
        if finding[0].proved:
            finding = (
                _ASSUMING
                if sign
                else (unknown(say("the effect of {} on {} depends on values", Ref(column), Ref(row))), None)
            )
    return finding


def _acting(split: Split, row: str, column: str, of_new: bool) -> Iterator[tuple[Flow, Expr]]:
    """The flows behind one entry, each with what it adds to the row's compartment."""
    for flow in split.partition.system.flows:
        arrives = flow.target and flow.target.name == row and split.is_new(flow) == of_new
        if arrives or (not of_new and flow.source and flow.source.name == row):
            slope = split.linearisation().flow_slopes(flow).get(column, ZERO)
            yield flow, slope if arrives else -slope


def _size(slope: Expr, split: Split, evaluate: Evaluator) -> float:
    state, number = split.partition.presence.full, float(evaluate(slope).item())
    return state.read(state.rates.opened(slope)).sign if np.isnan(number) else number


def _dies_out(split: Split, evaluate: Evaluator) -> Located:
    """A model that fails is refused. With values missing, only a loop that multiplies can make it fail."""
    transfers, infected = split.entries()[1], split.partition.infected
    if not any(np.isnan(evaluate(entry)).any() for entry in set(transfers.values())):
        return _HOLDS
    group_of = numbered(components(infected, transfers))
    for flow, reason in split.reasons.items():
        multiplies = reason in ("made", "transfer") and not flow.leaves(group_of)
        for column in split.linearisation().flow_slopes(flow) if multiplies else ():
            if flow.target and group_of[column] == group_of[flow.target.name]:
                return unknown(say("it holds if losses outweigh the flow {}", flow.arrow)), flow.place
    return _ASSUMING


def _stops_when_empty(split: Split, evaluate: Evaluator) -> Located:
    found = split.partition
    presence = replace(found.presence, zeros=frozenset(zero_parameters(found.system)))
    for flow, rate in presence.rates.of.items():
        if flow.per_head or not flow.source:
            continue
        name = flow.source.name
        if not presence.holding(~presence.rates.bits[name]).stops(rate):
            return refuted(say("the flow {} goes on when {} is empty", flow.arrow, flow.source)), flow.place
        if name in found.infected and abs(evaluate(split.linearisation().total(flow)).item()) > 0:
            return (
                refuted(say("the flow {} doesn't shrink to 0 as {} empties", flow.arrow, flow.source)),
                flow.place,
            )
    return _HOLDS


def _stable(disease_free: DiseaseFree, found: Found) -> Located:
    whole = disease_free.whole
    change = found.change(whole)
    if np.isnan(change.derivatives).any():
        only_moves = not any(whole.factoring.varies(x.rate) for x in whole.flows)
        return _ASSUMING if only_moves and not disease_free.given else (unknown("it depends on values"), None)
    restless = (np.abs(change.derivatives) > 1e-6 * change.gross)[0] & ~whole.idle
    if disease_free.given and restless.any():
        names = [name for name, moves in zip(whole.names, restless, strict=True) if moves]
        place = whole.system.dfe[next(iter(disease_free.given))].place
        return refuted(say("what 'dfe:' gives is no equilibrium: {} would change", several(names))), place
    state = np.nan_to_num([[found.number(name) for name in whole.names]], posinf=0.0)
    if not departure(change, state)[0]:
        return _HOLDS
    roots, vectors = np.linalg.eig(change.jacobian[0])
    name = whole.names[int(np.abs(vectors[:, roots.real.argmax()]).argmax())]
    return (
        refuted(say("a small change in {} would not die away", Ref(name))),
        whole.system.compartments[name].place,
    )
