"""`E -> I after tau` as equations: those who arrived tau ago, less those who left by other exits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, Delayed, Expr, Ref
from epispec.expression.renaming import fresh
from epispec.expression.walk import names
from epispec.system.balance import added_up
from epispec.system.core import System
from epispec.system.delays import changing_names
from epispec.system.features import depends_on_time
from epispec.system.parts import Flow, Quantity, loops_over


@dataclass(frozen=True, eq=False)
class Stay:
    """A compartment that is left after a fixed time. The formulas are in the variables of `ref`."""

    ref: Ref
    length: Expr
    branches: tuple[Flow, ...]
    hazard: Expr  # of its other exits, for each individual
    exposure: Ref | None  # a counter that adds up the hazard, if that changes during a run

    @property
    def survival(self) -> Expr:
        """The share of those who arrived `length` ago that is still there."""
        if self.exposure:
            return n.Call("exp", (Delayed(self.exposure, self.length) - self.exposure,))
        return ONE if self.hazard is n.ZERO else n.Call("exp", (-(self.hazard * self.length),))


def stay_lines(system: System) -> dict[str, list[Flow]]:
    """The branches of each fixed stay, by compartment."""
    lines: dict[str, list[Flow]] = {}
    for flow in system.flows:
        if flow.after and flow.source:
            lines.setdefault(flow.source.name, []).append(flow)
    return lines


def stays_of(system: System) -> dict[str, Stay]:
    lines = stay_lines(system)
    changing = changing_names(system) if lines else set()
    stays = {}
    for name, branches in lines.items():
        ref, length = system.quantities[name].ref, branches[0].after
        assert length
        exits = [f for f in system.flows if f.source and f.source.name == name and not f.after]
        rates = [f.rate if f.per_head or not f.source else n.divide(f.rate, f.source, True) for f in exits]
        hazard = added_up(
            system, ref, [(f, f.source, x) for f, x in zip(exits, rates, strict=True) if f.source]
        )
        changes = depends_on_time(hazard) or changing.intersection(names(hazard))
        exposure = Ref(fresh(f"H_{name}", system.quantities, system.indices), ref.subscripts)
        stays[name] = Stay(ref, length, tuple(branches), hazard, exposure if changes else None)
    return stays


def arrivals(system: System, stay: Stay, total: Callable[[Flow], Expr]) -> Expr:
    """How many enter in a unit of time, where each flow moves its `total`."""
    entries = ((f, f.target) for f in system.flows if f.target and f.target.name == stay.ref.name)
    return added_up(system, stay.ref, [(flow, target, total(flow)) for flow, target in entries])


def with_stays_as_delays(system: System, leaving: Callable[[Stay, Expr], Expr] | None = None) -> System:
    """With a rate in place of each `after`, as it is once those who were there at the start have left.

    `leaving` may change that rate, for all of a stay's branches together.
    """
    stays = stays_of(system)
    if not stays:
        return system
    departures: dict[str, Expr] = {}

    def total(flow: Flow) -> Expr:
        if not (flow.after and flow.source):
            return flow.total
        stay = stays[flow.source.name]
        if stay.ref.name not in departures:  # no ring is all fixed stays, so this ends
            rate = stay.survival * n.delayed(arrivals(system, stay, total), stay.length)
            departures[stay.ref.name] = leaving(stay, rate) if leaving else rate
        return (flow.share or ONE) * departures[stay.ref.name]

    flows = [replace(f, rate=total(f), per_head=False, after=None) if f.after else f for f in system.flows]
    quantities = dict(system.quantities)
    for stay in stays.values():
        if exposure := stay.exposure:
            indices, place = system.quantities[stay.ref.name].indices, stay.branches[0].place
            quantities[exposure.name] = Quantity(exposure.name, "counter", indices, place=place)
            flows.append(
                Flow(None, None, stay.hazard, False, loops_over(exposure), None, exposure, place=place)
            )
    return replace(system, quantities=quantities, flows=tuple(flows), shared={})
