"""Slips in one flow's rate: its source counted twice or left out, a negative value, a repeat."""

import operator
import re
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from epispec.diagnostics import Diagnostic
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.functions import built_in
from epispec.expression.keys import Keys
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import free_variables, names, nodes
from epispec.frontend.lints.lines import Lines, cancelled, spaced
from epispec.system.core import Folding, System
from epispec.system.delays import lags
from epispec.system.difference import flow_key
from epispec.system.expand import operations
from epispec.system.parts import Flow
from epispec.system.values import evaluator_at, start_values

_CROWDING = re.compile(r"density|crowd|compet|intra-?specific|logistic|capacity|cannibal", re.IGNORECASE)
_MOST_TRIALS = 50  # each one evaluates every definition
_MOST_FACTORS = 200


def factors(system: System, formula: Expr) -> Iterator[tuple[Expr, int, bool]]:
    """Each factor, through definitions; its power's sign; and whether it was found inside a force."""
    waiting = [(formula, 1, False)]
    for count, (node, sign, in_force) in enumerate(waiting):
        named = system.definitions.get(node.name) if isinstance(node, Ref) else None
        if count > _MOST_FACTORS:
            return
        if isinstance(node, n.Product):
            waiting += [(factor, sign, in_force) for factor in node.factors[:_MOST_FACTORS]]
        elif isinstance(node, n.Div):
            waiting += [(node.numerator, sign, in_force), (node.denominator, -sign, in_force)]
        elif isinstance(node, n.If) and n.ZERO in node.children:
            waiting.append((node.otherwise if node.then is n.ZERO else node.then, sign, in_force))
        elif named and named.kind != "population" and named.value and node is named.ref:
            waiting.append((named.value, sign, in_force or named.kind == "force"))
        else:
            yield node, sign, in_force


def source_slips(system: System, lines: Lines) -> Iterator[Diagnostic]:
    trials, reads = 0, _Reads(system)
    per_line = Counter(flow.place for flow in system.flows)
    contagious = _contagious(system)
    for flow in system.flows:
        source = flow.source
        if source is None or flow.rate is n.ZERO:
            continue
        terms = flow.rate.terms if isinstance(flow.rate, n.Sum) else (flow.rate,)
        parts = [list(factors(system, term)) for term in terms]
        counts = [sum(sign for factor, sign, _ in part if factor is source) for part in parts]
        is_alone = per_line[flow.place] == 1
        if min(counts) + flow.per_head > 1:
            is_meeting = _is_meeting(system, flow, parts[0], contagious)
            if not is_meeting and not _is_meant(system, flow, parts[0], reads):
                yield _counted_twice(flow, source, lines, is_alone)
        elif not flow.per_head and min(counts) < 1 and not _follows_arrivals(system, flow, source):
            is_read = reads.has(flow.rate, source.name)
            trials += is_read
            if not is_read or (trials <= _MOST_TRIALS and _goes_on(system, flow, source)):
                yield _left_out(system, flow, source, lines, is_alone)


class _Reads(Folding[int]):
    """Which compartments a formula reads, through any definitions, as the bits of a number."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self._positions = {name: position for position, name in enumerate(system.compartments)}

    def has(self, formula: Expr, compartment: str) -> bool:
        return bool(self(formula) >> self._positions[compartment] & 1)

    def _visit(self, node: Expr, inner: list[int]) -> int:
        if isinstance(node, Ref) and node.name in self._positions:
            return 1 << self._positions[node.name]
        return reduce(operator.or_, self._defined.get(node.name, ()) if isinstance(node, Ref) else inner, 0)


def _contagious(system: System) -> dict[Expr, set[Expr]]:
    """For each compartment, the rates at which it draws others into itself."""
    found: dict[Expr, set[Expr]] = {}
    for flow in system.flows:
        if flow.source and flow.target and any(f is flow.target for f, _, _ in factors(system, flow.rate)):
            found.setdefault(flow.target, set()).add(flow.rate)
    return found


def _is_meeting(
    system: System, flow: Flow, parts: list[tuple[Expr, int, bool]], contagious: dict[Expr, set[Expr]]
) -> bool:
    """Spreaders who meet each other, as in superinfection or a rumour, do go with their square."""
    if flow.source not in contagious or flow.target is None or flow.source is None:
        return False
    total = system.compartments[flow.source.name].population
    is_share = any(isinstance(factor, Ref) and factor.name == total and sign < 0 for factor, sign, _ in parts)
    return is_share or flow.rate in contagious[flow.source]


def _counted_twice(flow: Flow, source: Ref, lines: Lines, is_alone: bool) -> Diagnostic:
    shorter = cancelled(flow.rate, source)
    if flow.per_head:
        message = f"{source.label} is counted twice: 'at' already multiplies the rate by it"
    else:
        message = f"{source.label} is counted twice: it is a factor of this flow two times"
    if flow.per_head and is_alone:
        hint = "write: " + lines.corrected(flow, "total")
    else:
        hint = "write: " + lines.corrected(flow, rate=shorter) if shorter else f"take {source.label} out once"
    return Diagnostic("W101", message, flow.place, hint)


def _is_meant(system: System, flow: Flow, parts: list[tuple[Expr, int, bool]], reads: _Reads) -> bool:
    """Reinfection by one's own class, and deaths from crowding, do go with the square."""
    above = [factor for factor, sign, _ in parts if sign > 0 and factor is not flow.source]
    in_force = any(factor is flow.source and in_force for factor, _, in_force in parts)
    if any(map(reads, above)):
        return not flow.per_head and not in_force  # `total beta * S * S * I` is written on purpose
    if in_force or not flow.per_head:
        return True
    used = [(system.quantities[name], sign) for factor, sign, _ in parts for name in names(factor)]
    has_capacity = any(q.kind == "parameter" and q.unit is None and sign < 0 for q, sign in used)
    has_rate = any(q.kind == "parameter" and sign > 0 for q, sign in used)
    described = " ".join([flow.meaning, *(quantity.meaning for quantity, _ in used)])
    return flow.target is None and ((has_capacity and has_rate) or bool(_CROWDING.search(described)))


def _values_at(system: System, states: dict[str, Array], time: Array | float = 0.0) -> Evaluator:
    """An evaluator for other sizes of the compartments."""
    start = start_values(system)
    return evaluator_at(system, start | states, time, start, past=lambda value, _: value)


def _occupied(system: System) -> dict[str, Array]:
    """The initial state, with a trace in each empty compartment."""
    start = start_values(system)
    return {name: np.where(start[name] == 0, 1e-6, start[name]) for name in system.compartments}


def _follows_arrivals(system: System, flow: Flow, source: Ref) -> bool:
    """Whether it sends on those who arrived a delay ago, as papers write a fixed stay."""
    if not lags(system) or not system.uses(flow.rate, n.Delayed):
        return False
    arrivals = [each.total for each in system.flows if each.target and each.target.name == source.name]
    return system.compartments.keys() & system.reach([flow.rate]) <= set(system.reach(arrivals))


def _goes_on(system: System, flow: Flow, source: Ref) -> bool:
    start, variables = start_values(system), [loop.variable for loop in flow.loops]
    states = {name: np.nan_to_num(np.abs(start[name])) + 0.37 for name in system.compartments}
    states |= {name: np.nan_to_num(start[name], nan=0.37) for name in system.parameters}
    full = np.abs(_values_at(system, states)(flow.rate, variables))
    empty = np.abs(_values_at(system, states | {source.name: 0 * states[source.name]})(flow.rate, variables))
    return bool((np.isfinite(empty) & (empty > 1e-9 * full)).any())


def _left_out(system: System, flow: Flow, source: Ref, lines: Lines, is_alone: bool) -> Diagnostic:
    total = system.populations.get(system.compartments[source.name].population or "")
    has_total = total and any(f is total.ref and sign > 0 for f, sign, _ in factors(system, flow.rate))
    rate = lines.times(flow, total.ref, -1) if total and has_total else None
    hint = "write: " + lines.corrected(flow, "at", rate)
    if is_alone:
        hint += (
            f"\n        or, for a fixed number: total {lines.factor(flow)[:100]} if {source.label} > 0 else 0"
        )
    message = f"this flow goes on when {source.label} is empty: 'total' does not multiply the rate by it"
    return Diagnostic("W102", message, flow.place, hint)


def negative_rates(system: System) -> Iterator[Diagnostic]:
    counted = set(system.bounded)
    formulas = [
        *(flow.rate for flow in system.flows),
        *(f for q in system.definitions.values() for f in q.formulas),
    ]
    is_seasonal = any(isinstance(node, n.Call) and built_in(node).repeats for node in nodes(formulas))
    # Steps of no round size, so that they fall on every phase of a season, whatever its length.
    times = (
        np.append(0, np.geomspace(0.01, 400, 150))
        if is_seasonal and operations(system) < 5000
        else np.zeros(1)
    )
    trials = [
        (Evaluator(start_values(system)), np.zeros(1)),
        (_values_at(system, _occupied(system), times), times),
    ]
    reads = _Reads(system)
    for flow in system.flows:
        if flow.source is None and flow.target and flow.target.name not in counted:
            continue
        for evaluate, when in trials:
            rates = _active_rates(flow, evaluate, len(when))
            if not (rates < -1e-12 * np.nan_to_num(np.abs(rates)).max(initial=0.0)).any():
                continue
            # Logistic growth turns negative above its capacity, as it is meant to.
            if flow.source or not flow.target or not reads.has(flow.rate, flow.target.name):
                yield _negative(system, flow, rates, when, trials[0][0])
            break


def _active_rates(flow: Flow, evaluate: Evaluator, count: int) -> Array:
    """The rate at each time and turn of the loops, with 0 where the flow is left out."""
    variables = [loop.variable for loop in flow.loops]
    rate = n.If(test, flow.rate, n.ZERO) if (test := flow.ends_differ) else flow.rate
    rates = evaluate(rate, variables)
    sizes = rates.shape[rates.ndim - len(variables) :]
    inside = [
        slice(loop.start, loop.stop) if size > 1 else slice(None)
        for loop, size in zip(flow.loops, sizes, strict=True)
    ]
    return rates[(..., *inside)].reshape(count if rates.ndim > len(variables) else 1, -1)


def _negative(system: System, flow: Flow, rates: Array, times: Array, evaluate: Evaluator) -> Diagnostic:
    row = int(np.argmax((rates < 0).any(axis=1)))
    hint = (
        "a flow can't run backwards: swap its ends and drop the minus sign, or keep it at 0 with max(0, ...)"
    )
    for factor, _, _ in factors(system, flow.rate):
        used = names(factor)
        if used and not isinstance(factor, n.Neg) and all(name in system.parameters for name in used):
            value = np.nan_to_num(evaluate(factor, list(free_variables(factor)))).min()
            if value < 0:
                hint = f"{spaced(factor)[:100]} is {value:.6g}; correct the value of {' or '.join(used[:5])}"
    when = f"at t = {times[row]:.3g}" if times[row] else "at the spec's values"
    return Diagnostic("W105", f"this rate is negative {when}", flow.place, hint)


def repeated_flows(system: System, lines: Lines) -> Iterator[Diagnostic]:
    """A flow that is written twice: whole, or as one term of a rate, as `mu` is in `I -> at mu + d`."""
    keys = Keys()
    seen: dict[Hashable, Flow] = {}
    for flow in system.flows:
        first = seen.setdefault(flow_key(flow, keys), flow)
        if first is not flow and not (flow.share or first.share) and first.place and flow.place:
            message = f"the flow {flow.label} is already on line {first.place.line}, with the same rate"
            hint = f"delete it from one of the two lines, and keep: {lines.corrected(first)}"
            yield Diagnostic("W106", message, flow.place, hint)
    for flow in system.flows:
        terms = flow.rate.terms if isinstance(flow.rate, n.Sum) else ()
        for term in filter(names, terms):
            other = seen.get(flow_key(replace(flow, rate=term), keys))
            if other and other.place:
                message = (
                    f"the flow {flow.label} at {spaced(term)[:100]} is already on line {other.place.line}"
                )
                rest = n.add(*(kept for kept in terms if kept is not term))
                yield Diagnostic("W106", message, flow.place, "write: " + lines.corrected(flow, rate=rest))
                break


def repeated_terms(system: System, lines: Lines) -> Iterator[Diagnostic]:
    """`-> S[child] at Lambda + b * N` is one flow for each age, so it brings Lambda in as many times."""
    for flow in system.flows:
        if not flow.loops or not isinstance(flow.rate, n.Sum):
            continue
        named = {
            name for end in (flow.source, flow.target, flow.counter) if end for name in free_variables(end)
        }
        named |= {binder.variable.text for binder in lines.of(flow).binders}
        for loop in (loop for loop in flow.loops if loop.variable not in named and loop.index.size > 1):
            plain = [term for term in flow.rate.terms if loop.variable not in free_variables(term)]
            if plain:
                others = n.add(*(term for term in flow.rate.terms if term not in plain))
                rate = n.add(*plain, n.SumOver(loop.variable, loop.index, others))
                message = (
                    f"there is one such flow for each {loop.index.name},"
                    f" so {spaced(n.add(*plain))[:100]} counts {loop.index.size} times"
                )
                yield Diagnostic("W114", message, flow.place, "write: " + lines.corrected(flow, rate=rate))
                break


def one_ended_infections(system: System) -> Iterator[Diagnostic]:
    """`-> E at lambda * R` infects R's members without taking them out of R, and so creates people."""
    exits = {flow.source for flow in system.flows if flow.target is None and _forces(system, flow)}
    for flow in system.flows:
        total = system.compartments[flow.target.name].population if flow.target and not flow.source else None
        if not total or not flow.target or not _forces(system, flow):
            continue
        for factor, sign, in_force in factors(system, flow.rate):
            is_member = isinstance(factor, Ref) and factor.name in system.populations[total].members
            if is_member and sign > 0 and not in_force and factor not in exits and factor is not flow.target:
                source = spaced(factor)
                message = f"this infects members of {source}, but nothing takes them out of {source}"
                hint = f"write: {source} -> {flow.target.label} total {spaced(flow.rate)[:200]}"
                yield Diagnostic("W118", message, flow.place, hint)
                break


def _forces(system: System, flow: Flow) -> bool:
    return any(name in system.forces for name in names(flow.rate))
