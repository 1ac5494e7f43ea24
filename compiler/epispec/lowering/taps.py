"""A System with delays as one with *taps* instead: counters that the runtime fills from the past."""

from dataclasses import replace
from typing import NamedTuple

from epispec.expression.nodes import Delayed, Expr, Ref, Series, Subscript
from epispec.expression.renaming import fresh
from epispec.expression.text import text
from epispec.expression.walk import fold, free_variables, size
from epispec.frontend.passes.names import Names
from epispec.lowering.cohorts import with_stays_running
from epispec.system.core import DEFINED, System, remembered
from epispec.system.delays import Distributor, lags
from epispec.system.parts import Flow, Kind, Piece, Quantity


class Tap(NamedTuple):
    """`ref` is `source` as it was `lag` ago, for each position of its variables."""

    ref: Ref
    source: Ref | Series  # a state, or a parameter that events change
    lag: Ref  # a parameter


class Tapped(NamedTuple):
    system: System  # in which the taps are the last counters
    taps: tuple[Tap, ...] = ()


def tapped(system: System) -> Tapped:
    """The System itself if it has no delay."""
    if not lags(system):
        return Tapped(system)
    return remembered(system.cache, "tapped", lambda: _Tapper(with_stays_running(system)).result())


class _Tapper:
    def __init__(self, system: System) -> None:
        self._system, self._known = system, Names(system)
        self._distribute = Distributor(system, self._body)
        self._added: dict[str, Quantity] = {}
        self._lags: dict[Expr, Ref] = {}
        self._taps: list[Tap] = []
        self._done: dict[Expr, Expr] = {}

    def _body(self, ref: Ref) -> Expr | None:
        is_formula = self._system.quantities[ref.name].kind in (*DEFINED, "output")
        return self._known.body(ref) if is_formula else None

    def _formula(self, formula: Expr) -> Expr:
        return fold(self._distribute(formula), self._visit, self._done)

    def _visit(self, node: Expr, children: list[Expr]) -> Expr:
        if not isinstance(node, Delayed):
            return node.rebuilt(children)
        assert isinstance(node.value, Ref | Series)
        if node.lag not in self._lags:
            self._lags[node.lag] = self._named("#lag", "parameter", node.lag, node.lag)
        # A fault's message shows this name. Square brackets would read as its levels.
        name = text(node).replace("[", "(").replace("]", ")") if size(node) < 20 else "delay(...)"
        self._taps.append(
            Tap(self._named(name, "counter", node, node.value), node.value, self._lags[node.lag])
        )
        return self._taps[-1].ref

    def _named(self, name: str, kind: Kind, over: Expr, value: Expr) -> Ref:
        own = tuple(Subscript(index, variable) for variable, index in free_variables(over).items())
        name = fresh(name, self._added)
        self._added[name] = Quantity(name, kind, tuple(s.index for s in own), (Piece(own, value),))
        return Ref(name, own)

    def result(self) -> Tapped:
        system, change = self._system, self._formula
        quantities = {
            name: quantity.rewritten(change) if quantity.kind in (*DEFINED, "output") else quantity
            for name, quantity in system.quantities.items()
        }
        flows = [flow.rewritten(change) for flow in system.flows]
        events = tuple(event.rewritten(change) for event in system.events)
        # Flows that move nothing give the lengths of the delays, and the series, their cells.
        needed = dict.fromkeys(x for tap in self._taps for x in (tap.lag, tap.source))
        flows += [Flow(None, None, leaf, False) for leaf in needed if not self._is_state(leaf)]
        quantities |= self._added
        changed = replace(
            system, quantities=quantities, flows=tuple(flows), events=events, shared=system.shared
        )
        return Tapped(changed, tuple(self._taps))

    def _is_state(self, leaf: Expr) -> bool:
        return isinstance(leaf, Ref) and leaf.name in (self._system.compartments | self._system.counters)
