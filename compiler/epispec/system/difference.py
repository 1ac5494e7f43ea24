"""What differs between two models. Order, spacing and the wording of meanings are no difference."""

from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.keys import Keys
from epispec.expression.nodes import Expr
from epispec.expression.text import text
from epispec.graphs import grouped
from epispec.result import Result
from epispec.system.core import System
from epispec.system.parts import Flow, Quantity
from epispec.system.priors import declared_priors
from epispec.system.values import start_values

Value = Expr | float | str | None


@dataclass(frozen=True)
class Change:
    """A name whose value differs. A number is in `unit`, and `what` is the name's kind or the property."""

    name: str
    what: str
    before: Value
    after: Value
    unit: str = ""


class Working(NamedTuple):
    before: System
    after: System
    added: tuple[Quantity, ...]
    removed: tuple[Quantity, ...]
    changed: tuple[Change, ...]
    added_flows: tuple[Flow, ...]
    removed_flows: tuple[Flow, ...]
    changed_flows: tuple[tuple[Flow, Flow], ...]  # between the same compartments, before and after


@dataclass(frozen=True)
class Difference(Result):
    """False if the two models are the same."""

    working: Working = field(repr=False)

    def __bool__(self) -> bool:
        _, _, *changes = self.working
        return any(changes)


def difference(before: System, after: System) -> Difference:
    keys = Keys()
    old, new = before.quantities, after.quantities
    kept = [name for name in new if name in old and _outline(old[name]) == _outline(new[name])]
    changes = [*_settings(before, after), *(c for name in kept for c in _changes(name, before, after, keys))]
    gone, come = _unmatched(before.flows, after.flows, keys), _unmatched(after.flows, before.flows, keys)
    waiting = grouped(gone, lambda flow: flow.label)
    pairs = [(waiting[flow.label].pop(0), flow) for flow in come if waiting[flow.label]]
    paired, same = {flow for pair in pairs for flow in pair}, set(kept)
    working = Working(
        before,
        after,
        tuple(quantity for name, quantity in new.items() if name not in same),
        tuple(quantity for name, quantity in old.items() if name not in same),
        tuple(changes),
        tuple(flow for flow in come if flow not in paired),
        tuple(flow for flow in gone if flow not in paired),
        tuple(pairs),
    )
    return Difference(working)


def flow_key(flow: Flow, keys: Keys) -> Hashable:
    """The same for two flows that move the same amount between the same compartments."""
    loops = frozenset((loop.variable, loop.start, loop.index.size - loop.stop) for loop in flow.loops)
    return flow.label, keys(flow.total), loops, flow.after is None


def _outline(quantity: Quantity) -> Hashable:
    return quantity.kind, tuple(index.name for index in quantity.indices)


def _unmatched(flows: tuple[Flow, ...], others: tuple[Flow, ...], keys: Keys) -> list[Flow]:
    def key(flow: Flow) -> Hashable:
        return flow_key(flow, keys), flow.mark, flow.counter and flow.counter.label

    available = Counter(map(key, others))
    found = []
    for flow in flows:
        available[key(flow)] -= 1
        if available[key(flow)] < 0:
            found.append(flow)
    return found


def _settings(before: System, after: System) -> Iterator[Change]:
    def described(system: System) -> dict[tuple[str, str], str]:
        found = {("time", "unit"): system.time_unit}
        found |= {("start", "date"): str(system.start.date())} if system.start else {}
        found |= {("period", "length"): text(system.period.length)} if system.period else {}
        found |= {(name, "index"): ", ".join(index.levels) for name, index in system.indices.items()}
        found |= {
            (d or "", "infected"): ", ".join(sorted(r.label for r in refs))
            for d, refs in system.infected.items()
        }
        found |= {(name, "dfe"): "; ".join(map(text, q.formulas)) for name, q in system.dfe.items()}
        found |= {
            (name, "column"): "shown" for name in system.outputs if system.quantities[name].kind != "output"
        }
        found |= {(one.column, "observation"): str(one) for one in system.observations}
        found |= {(name, "prior"): str(prior) for name, prior in declared_priors(system).items()}
        for draws in system.draws:
            for name, values in zip(draws.names, draws.values.T, strict=True):
                found[name, "draws"] = f"{len(values):,} with the mean {values.mean():.6g}"
        found |= {("derivatives", "order"): text(system.order.value)} if system.order else {}
        for noise in system.noise:
            for flow in noise.terms:
                key = (flow.label.removesuffix(" ->") if noise.is_gain else flow.label), "noise"
                found[key] = "; ".join(filter(None, [found.get(key), flow.manner]))
        for event in system.events:
            when = f"when {text(event.condition)}" if event.condition else f"at {text(event.time or n.ZERO)}"
            when += f", then every {text(event.period)}" if event.period else ""
            sets = ", ".join(f"{text(a.target)} = {text(a.value)}" for a in event.assignments)
            found[when, "event"] = "; ".join(filter(None, [found.get((when, "event")), f"set {sets}"]))
        return found

    old, new = described(before), described(after)
    return (
        Change(key[0], key[1], old.get(key), new.get(key))
        for key in old | new
        if old.get(key) != new.get(key)
    )


def _changes(name: str, before: System, after: System, keys: Keys) -> Iterator[Change]:
    old, new = before.quantities[name], after.quantities[name]
    if old.population != new.population:
        yield Change(name, "population", old.population, new.population)
    if old.disease != new.disease:
        yield Change(name, "disease", old.disease, new.disease)
    if _range(old, old.factor) != _range(new, new.factor):
        yield Change(name, "range", _range(old, old.factor / new.factor), _range(new, 1))
    what = "initial value" if new.kind == "compartment" else new.kind
    is_number = new.kind in ("parameter", "compartment")
    has_formulas = new.kind != "population" and (not is_number or old.derived or new.derived)
    if has_formulas and list(map(keys, old.formulas)) != list(map(keys, new.formulas)):
        yield Change(name, what, _formula(old), _formula(new))
        if not new.indices:
            return
    if is_number or any(isinstance(piece.value, np.ndarray) for piece in old.pieces + new.pieces):
        yield from _numbers(old, new, before, after, what)


def _range(quantity: Quantity, scale: float) -> str | None:
    return "..".join(f"{end * scale:.12g}" for end in quantity.range) if quantity.range else None


def _formula(quantity: Quantity) -> Value:
    described = (
        f"{text(n.Ref(quantity.name, p.subscripts))} = {text(p.value)}"
        for p in quantity.pieces
        if isinstance(p.value, Expr)
    )
    return quantity.value or "; ".join(described) or ("numbers" if quantity.pieces else None)


def _numbers(old: Quantity, new: Quantity, before: System, after: System, what: str) -> Iterator[Change]:
    if new.kind == "output":
        return
    was = old.by_element(start_values(before)[old.name] / new.factor)
    now = new.by_element(start_values(after)[new.name] / new.factor)
    for element in was | now:
        first, second = was.get(element, np.nan), now.get(element, np.nan)
        if first != second and not np.isclose(first, second, rtol=1e-14, atol=0, equal_nan=True):
            shown = (None if np.isnan(value) else value for value in (first, second))
            yield Change(element, what, next(shown), next(shown), str(new.unit or ""))
