"""Other kinds of equation: the lines `noise` and `order`, and what is asked of delays and fixed stays."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import networkx as nx

from epispec.diagnostics import Diagnostic, Place, fault, listed
from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, Expr
from epispec.expression.walk import found_in, names
from epispec.frontend.flows import flows_of
from epispec.frontend.formulas import Setting, closed
from epispec.frontend.passes.infections import Infections
from epispec.frontend.scope import Scope
from epispec.names import split_element
from epispec.syntax.tree import NoiseLine, OrderLine
from epispec.system.core import System
from epispec.system.delays import changing_names, lags
from epispec.system.features import depends_on_time
from epispec.system.kinds import kinds_in
from epispec.system.parts import Flow, Noise, Order
from epispec.system.stays import stay_lines

_LONGEST_CHAIN = 30  # of fixed stays, one straight after another
_INSTEAD = "or give the stay stages instead, as in: at 1 / tau in 20 stages"


def noise_of(scope: Scope, line: NoiseLine, gone: Callable[[str], bool]) -> Noise:
    written, _ = flows_of(scope, line.flow, gone)
    return Noise(tuple(each.flow for each in written), line.is_gain, line.flow.place)


def order_of(scope: Scope, line: OrderLine) -> Order | None:
    """`order 1` lets a variant go back to ordinary derivatives."""
    value = closed(scope, line.value, Setting())
    return None if value is ONE else Order(value, line.place)


def with_histories(system: System, started: Mapping[str, str]) -> System:
    """A fixed stay that starts at an equilibrium was filled steadily. `start at dfe` leaves the infected."""
    stays = stay_lines(system).keys() & started.keys()
    if any(started[name] == "dfe" for name in stays):
        infected = {split_element(name)[0] for name in Infections(system).infected}
        stays -= {name for name in infected if started.get(name) == "dfe"}
    return replace(system, settled=frozenset(stays)) if stays else system


def kind_errors(system: System) -> Iterator[Diagnostic]:
    kinds = kinds_in(system)
    if len(kinds) > 1:
        (first, before), (second, place), *_ = sorted(kinds.items(), key=lambda pair: _line(pair[1]))
        message = f"this adds {second.value} to a model that has {first.value}, on line {_line(before)}"
        hint = "a model has delays, noise or an order, not two of them; put each in a variant of its own"
        yield Diagnostic("E056", message, place, hint)
    for seen in system.observations:
        if found_in(seen.parts, n.Delayed):
            hint = "give it a name under outputs:, and use that name here"
            yield Diagnostic("E060", "delay() can't stand in an observation", seen.place, hint)
    if not kinds:
        return
    for place in dict.fromkeys(f.place for f in system.flows if f.share and system.uses(f.share, n.Delayed)):
        yield Diagnostic("E060", "a share can't have a delay", place, "give each branch a line of its own")
    changing = changing_names(system)
    constants = [("a delay", lag, place) for lag, place in lags(system)]
    constants += [("the order", system.order.value, system.order.place)] if system.order else []
    for what, formula, place in constants:
        cause = next((name for name in names(formula) if name in changing), None)
        if cause or depends_on_time(formula):
            why = "an event changes" if cause in system.parameters else "changes"
            message = f"{what} is a constant of the run, but this has {cause or 't'}, which {why}"
            yield Diagnostic("E059", message, place, "use numbers, and parameters that no event sets")
    for quantity in (*system.parameters.values(), *system.compartments.values(), *system.dfe.values()):
        if found_in(quantity.formulas, n.Delayed):
            message = f"delay() has no meaning in the value of the {quantity.kind} {quantity.name}"
            yield Diagnostic("E060", message, quantity.place, "use it in a rate, a definition or an output")
    outputs = [quantity for quantity in system.quantities.values() if quantity.kind == "output"]
    for output in outputs:
        if any(system.uses(x, n.Rise, n.Reproduction) for x in found_in(output.formulas, n.Delayed)):
            hint = "for what a counter gained in the last week, write: cases - delay(cases, 7)"
            yield Diagnostic("E060", "delay() can't hold new() or Rt()", output.place, hint)
    yield from _stay_errors(system)


def _line(place: Place | None) -> int:
    return place.line if place else 0


def _stay_errors(system: System) -> Iterator[Diagnostic]:
    lines = stay_lines(system)
    for name, branches in lines.items():
        if problem := _problem(system, name, branches):
            yield Diagnostic("E061", problem[0], branches[-1].place, problem[1])
    for event in system.events:
        for name in (each.target.name for each in event.assignments if each.target.name in lines):
            message = f"no event may set {name}: it holds those who arrived in the last stretch of its stay"
            yield Diagnostic("E062", message, event.place, f"set a rate of arrival for a while; {_INSTEAD}")
    chains = nx.DiGraph((name, f.target.name) for name, own in lines.items() for f in own if f.target)
    chains.remove_edges_from(list(nx.selfloop_edges(chains)))
    if ring := next(nx.simple_cycles(chains), None):
        message = (
            f"{listed(sorted(ring))} form a ring of fixed stays, which nobody would leave or enter evenly"
        )
        yield Diagnostic(
            "E061", message, lines[min(ring)][0].place, "give one of its flows a rate, with 'at'"
        )
    elif nx.dag_longest_path_length(chains) > _LONGEST_CHAIN:
        message = f"more than {_LONGEST_CHAIN} fixed stays follow one another"
        yield Diagnostic("E003", message, next(iter(lines.values()))[0].place, "join some of them into one")


def _problem(system: System, name: str, branches: list[Flow]) -> tuple[str, str] | None:
    """A message and a hint."""
    ref, first = system.quantities[name].ref, branches[0]
    if other := next((flow for flow in branches if flow.place != first.place), None):
        return (
            f"{name} already has a fixed stay, from line {_line(first.place)}",
            f"keep one; to end it in two ways, branch: {name} -> A share p, B after {_stay_word(other)}",
        )
    if any(flow.source is not ref for flow in branches) or any(
        loop.stop - loop.start < loop.index.size or loop.variable not in {s.variable for s in ref.subscripts}
        for flow in branches
        for loop in flow.loops
    ):
        return (
            f"a fixed stay is for all of {ref.label}, and leads from each element to one of its target",
            f"leave out the levels, and give the length an index if it differs; {_INSTEAD}",
        )
    shares: list[Expr] = [flow.share or ONE for flow in branches]
    if shares[-1] is not n.add(ONE, *(-share for share in shares[:-1])):
        return (
            f"with a branch gone, the shares that leave {name} no longer add up to 1",
            "set that branch's share to 0 instead",
        )
    for flow in (flow for flow in system.flows if flow.source and flow.source.name == name):
        if flow.stages > 1:
            return f"{name} has stages, from line {_line(flow.place)}, and a fixed stay too", "keep one"
        if flow.target and flow.target.name == name:
            return (
                f"line {_line(flow.place)} moves people within {name}, which would restart their stay",
                f"leave {name} out of that line; {_INSTEAD}",
            )
    return None


def _stay_word(flow: Flow) -> str:
    return flow.after.label if isinstance(flow.after, n.Ref) else "tau"


def refuse_in_part(name: str, system: System) -> None:
    """Of `combine`. A delay in a formula is carried over."""
    below = "move this line to the file that combines the parts"
    for noise in system.noise:
        raise fault("E063", f"the part {name} has noise, which 'combine' can't share out", noise.place, below)
    for flow in (flow for flow in system.flows if flow.after and flow.leaves(system.settled)):
        raise fault(
            "E063", f"the part {name} starts this stay at rest", flow.place, "move 'start at' below 'combine'"
        )
    if system.order:
        raise fault(
            "E063", f"the part {name} has an order, which is the whole model's", system.order.place, below
        )
