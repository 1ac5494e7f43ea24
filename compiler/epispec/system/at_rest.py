"""The ordinary equations that have the same equilibria and the same R0 as a model with delays.

At rest, a delay reads the present. And a fixed stay passes on the same share, after the same mean time, as
the rate h*s/(1 - s), where h is the hazard of its other exits and s = exp(-h*tau).
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ONE, ZERO, Delayed, Expr
from epispec.expression.walk import fold, names, nodes, tidied
from epispec.system.core import DEFINED, System, per_system
from epispec.system.delays import Distributor, lags
from epispec.system.parts import Flow
from epispec.system.stays import Stay, arrivals, stays_of
from epispec.system.values import start_values

_SHORTEST = n.Num(1e-12)  # for a stay of 0


def at_rest(system: System) -> System:
    """Of a System with no indices. The result still has the Feature, so the gate knows it for what it is."""
    return _at_rest(system) if lags(system) else system


def undelayed(formula: Expr, memo: dict[Expr, Expr] | None = None) -> Expr:
    return fold(
        formula, lambda node, inner: inner[0] if isinstance(node, Delayed) else tidied(node, inner), memo
    )


@per_system
def _at_rest(system: System) -> System:
    written = {flow: stay.branches[0] for flow, stay in stays_written_out(system)}
    staying = replace(system, flows=tuple(written.get(flow, flow) for flow in system.flows), shared={})
    rates = {flow: rate for stay in stays_of(staying).values() for flow, rate in _rates(staying, stay)}
    now = partial(undelayed, memo={})

    def steady(flow: Flow) -> Flow:
        return replace(flow, rate=now(rates.get(flow, flow.rate)), after=None)

    quantities = {
        name: q.rewritten(now) if q.kind in (*DEFINED, "output") else q
        for name, q in system.quantities.items()
    }
    events = tuple(event.rewritten(now) for event in system.events)
    flows = tuple(map(steady, staying.flows))
    return replace(system, quantities=quantities, flows=flows, events=events, stands_for=system, shared={})


def _rates(system: System, stay: Stay) -> Iterator[tuple[Flow, Expr]]:
    """The general formula is 0/0 where nobody is lost. Unless the values rule that out, it has its limit."""
    lost = stay.hazard * stay.length
    survival = ONE if lost is ZERO else n.Call("exp", (-lost,))
    onward = ONE / stay.length if lost is ZERO else stay.hazard * survival / (ONE - survival)
    empty = Evaluator(
        start_values(system, dict.fromkeys(system.compartments, 0.0) if stay.exposure else None)
    )
    if not empty(stay.length if lost is ZERO else lost):
        none = n.Compare("==", lost, ZERO)
        length = stay.length if empty(stay.length) else n.Call("max", (stay.length, _SHORTEST))
        onward = n.If(none, survival / length, onward)
        # Written so, the limit keeps the survival factor in the formula of R0.
        exits = [flow for flow in system.flows if flow.source is stay.ref and not flow.after]
        for flow in exits if not stay.exposure and all(flow.per_head for flow in exits) else ():
            yield flow, n.If(none, (ONE - survival) / length if flow is exits[0] else ZERO, flow.rate)
    yield from ((flow, (flow.share or ONE) * onward) for flow in stay.branches)


def without_cancellation(system: System) -> System:
    """A model at rest for numerical work near a stay of 0, where 1 - exp(-x) would lose its digits."""

    def visit(node: Expr, children: list[Expr]) -> Expr:
        match node := node.rebuilt(children):
            case n.Sum((n.ONE, n.Neg(n.Call("exp", (n.Neg(lost),))))):
                return 2 * n.Call("exp", (-lost / 2,)) * n.Call("sinh", (lost / 2,))
        return node

    flows = tuple(replace(flow, rate=fold(flow.rate, visit)) for flow in system.flows)
    return replace(system, flows=flows, shared={})


def stays_written_out(system: System) -> Iterator[tuple[Flow, Stay]]:
    """Flows that are a fixed stay as papers print it: the surviving arrivals of a delay ago, in total."""
    distribute = Distributor(replace(system, events=()))
    for flow in (flow for flow in system.flows if flow.source and not flow.per_head):
        total = distribute(system.inline(flow.rate))
        lengths = {node.lag for node in nodes([total]) if isinstance(node, Delayed)}
        if len(lengths) != 1 or not flow.source:
            continue
        tried = replace(flow, per_head=True, after=lengths.pop(), share=None)
        other = replace(system, flows=tuple(tried if each is flow else each for each in system.flows))
        stay = stays_of(other)[flow.source.name]
        entries = (each for each in system.flows if each.target is flow.source)
        if stay.exposure or len(stay.branches) > 1 or any(each.after for each in entries):
            continue
        wanted = stay.survival * n.delayed(arrivals(system, stay, lambda each: each.total), stay.length)
        if _agree(system, total, distribute(system.inline(wanted))):
            yield flow, stay


def _agree(system: System, *formulas: Expr) -> bool:
    """At arbitrary values, with each name's past another one."""
    kinds = (*DEFINED, "parameter")
    first, second = (system.inline(formula, kinds) for formula in formulas)
    values = {
        name: np.random.default_rng(zlib.crc32(name.encode())).uniform(0.2, 0.9, 3)
        for name in system.quantities
    }
    evaluate = Evaluator(values, 0.7, past=lambda value, lag: value * (1 + lag * value))
    return bool(names(first)) and np.allclose(evaluate(first), evaluate(second), rtol=1e-10, atol=0)
