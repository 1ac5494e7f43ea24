"""Delays in formulas: which there are, and moving them onto the names that change."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from epispec.diagnostics import Place
from epispec.expression.nodes import TIME, Delayed, Expr, Ref, Series, Subscript, SumOver
from epispec.expression.renaming import fresh, renamed, variables_in
from epispec.expression.walk import fold, free_variables, nodes, tidied
from epispec.system.core import DEFINED, System, per_system
from epispec.system.features import depends_on_time
from epispec.system.values import followers


@per_system
def lags(system: System) -> list[tuple[Expr, Place | None]]:
    """The length of each delay and each fixed stay, with its line. It may have free index variables."""
    found: dict[Expr, Place | None] = {}
    seen: set[Expr] = set()
    for flow in system.flows:
        if flow.after:
            found.setdefault(flow.after, flow.place)
    for formulas, place in _lines(system):
        for node in nodes(formulas, seen):
            seen.add(node)
            if isinstance(node, Delayed):
                found.setdefault(node.lag, place)
    return list(found.items())


def _lines(system: System) -> Iterator[tuple[list[Expr], Place | None]]:
    yield from (([flow.rate], flow.place) for flow in system.flows)
    yield from (([flow.rate], noise.place) for noise in system.noise for flow in noise.terms)
    yield from ((quantity.formulas, quantity.place) for quantity in system.quantities.values())
    yield from ((event.formulas, event.place) for event in system.events)


def changing_names(system: System) -> set[str]:
    """The quantities whose values can change during a run."""
    timed = (name for name, each in system.quantities.items() if any(map(depends_on_time, each.formulas)))
    changing = [*system.compartments, *system.counters, *system.assigned, *timed]
    return followers(system, changing, "parameter", *DEFINED, "output")


class Distributor:
    """Writes `delay(beta * S * I, tau)` as `beta * delay(S, tau) * delay(I, tau)`.

    A delay of a delay becomes one. `body` gives the formula to put for a name, or None to delay it whole.
    """

    def __init__(self, system: System, body: Callable[[Ref], Expr | None] = lambda ref: None) -> None:
        self._changing, self._body = changing_names(system), body
        self._done: dict[Expr, Expr] = {}
        self._shifted: dict[Expr, dict[Expr, Expr]] = {}

    def __call__(self, formula: Expr) -> Expr:
        return fold(formula, self._visit, self._done)

    def _visit(self, node: Expr, children: list[Expr]) -> Expr:
        return self._earlier(*children) if isinstance(node, Delayed) else tidied(node, children)

    def _earlier(self, formula: Expr, lag: Expr) -> Expr:
        taken = free_variables(lag)

        def visit(node: Expr, children: list[Expr]) -> Expr:
            if isinstance(node, Delayed):
                return Delayed(node.value, node.lag + lag)
            if isinstance(node, SumOver) and node.variable in taken:
                letter = fresh("j", taken, variables_in(node))
                body = renamed(node.body, {node.variable: Subscript(node.index, letter)})
                return SumOver(letter, node.index, self._earlier(body, lag))
            if isinstance(node, Ref) and node.name in self._changing:
                written = self._body(node)
                return Delayed(node, lag) if written is None else self._earlier(self(written), lag)
            if isinstance(node, Series):
                return Delayed(node, lag)
            return node - lag if node is TIME else tidied(node, children)

        return fold(formula, visit, self._shifted.setdefault(lag, {}))


def with_delays_on_names(system: System) -> System:
    """Each delay in its rates, definitions and outputs is of one name, as papers have them."""
    spread = Distributor(system)

    return replace(
        system,
        quantities={name: quantity.rewritten(spread) for name, quantity in system.quantities.items()},
        flows=tuple(replace(flow, rate=spread(flow.rate)) for flow in system.flows),
    )
