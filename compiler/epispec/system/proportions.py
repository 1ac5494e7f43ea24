"""A model in proportions: each compartment as a share of its population, which may grow or shrink.

If X' = f(X) scales with N, then x = X/N follows x' = f(x) - g(x) x, where g = N'/N. That is the same model
with one more way out of each compartment, and with a total that stays 1.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.nodes import ZERO, Expr, Initial, Ref, add
from epispec.expression.renaming import fresh
from epispec.expression.walk import flattened, substitute
from epispec.graphs import joined, reachable
from epispec.names import split_element
from epispec.system.core import System, per_system
from epispec.system.expand import expanded_to_partition
from epispec.system.features import Feature, Use
from epispec.system.parts import Flow, Piece, Quantity
from epispec.system.scaling import scaling
from epispec.system.values import start_values

PROPORTIONS = Use(
    "the system in proportions",
    {Feature.TIME, Feature.EVENT, Feature.JUMP, Feature.INITIAL, Feature.PERIOD},
)


class Whole(NamedTuple):
    """A population, and all that is measured against it: its members, and a reservoir that they shed into."""

    name: str
    scaled: tuple[str, ...]
    growth: Expr  # N'/N


@dataclass(frozen=True, eq=False)
class InShares(System):
    """Its compartments keep their names, and stand for their shares."""

    wholes: tuple[Whole, ...] = ()
    undiluted: tuple[Flow, ...] = ()  # the model's own flows
    left_out: tuple[str, ...] = ()  # the compartments that only count, such as the dead
    original: Mapping[str, Quantity] = field(default_factory=dict)  # with the initial values as numbers

    @cached_property
    def in_numbers(self) -> System:
        """The model's own equations, at these values."""
        return System(**_fields(self, flows=self.undiluted))

    @cached_property
    def unscaled(self) -> InShares:
        """With the totals held as the spec starts them, and not at 1, so that initial values can be set."""
        return replace(self, quantities=self.original, shared={})


def in_shares(system: System) -> InShares:
    """Or a SpecError that names the flow that doesn't scale."""
    system.features.gate(PROPORTIONS)
    system = expanded_to_partition(system)
    return system if isinstance(system, InShares) else _derived(system)


@per_system
def _derived(model: System) -> InShares:
    system = _living(model)
    groups, obstacle = scaling(system)
    if not groups:
        what = f"the flow {obstacle.label} doesn't scale with the population" if obstacle else "no population"
        hint = (
            "doubling every compartment must double every flow: write births as 'b * N', and infection as"
            " 'beta * I / N'. Otherwise leave out --proportions"
        )
        raise fault("E335", f"no system in proportions: {what}", obstacle.place if obstacle else None, hint)
    quantities, flows, wholes = dict(system.quantities), list(system.flows), []
    for group in groups:
        total = _population(system, group, quantities)
        quantities[total.name] = total
        flows, growth = _diluted(system, flows, group, total)
        wholes.append(Whole(total.name, tuple(group), growth))
    left_out = tuple(name for name in model.compartments if name not in quantities)
    own = _fields(system, quantities=quantities, flows=tuple(flows))
    shares = InShares(
        **own, wholes=tuple(wholes), undiluted=system.flows, left_out=left_out, original=quantities
    )
    return _starting_at_one(shares)


def _fields(system: System, **changed: object) -> dict[str, Any]:  # Any: they are a constructor's arguments
    return {each.name: getattr(system, each.name) for each in fields(System)} | {"shared": {}} | changed


def _living(system: System) -> System:
    """Without counters, outputs, and the compartments that no flow leaves or reads."""
    read = set(system.reach(flow.total for flow in system.flows))
    read |= {flow.source.name for flow in system.flows if flow.source}
    read |= {name for q in system.populations.values() if read.intersection(q.members) for name in q.members}
    idle = [name for name, q in system.quantities.items() if q.kind in ("counter", "output")]
    idle += [name for name in system.compartments if name not in read]
    gone = reachable(idle, system.reads.reverse(copy=False))
    starts = _starts(system, gone)
    flows = (
        replace(
            flow,
            target=None if flow.enters(gone) else flow.target,
            rate=substitute(flow.rate, starts),
            counter=None,
        )
        for flow in system.flows
    )
    return replace(
        system,
        quantities={name: _with(q, starts) for name, q in system.quantities.items() if name not in gone},
        flows=tuple(flow for flow in flows if flow.source or flow.target),
        infected={key: tuple(x for x in refs if x.name not in gone) for key, refs in system.infected.items()},
        outputs=(),
        dfe={},
        observations=(),
        layout={},
        outline=None,
        shared={},
    )


def _starts(system: System, names: set[str]) -> dict[Expr, Expr]:
    """What stands for each of these at time 0, in parameters and numbers."""
    starts = system.at_start()
    found = {name: starts[Initial(Ref(name))] for name in names if Initial(Ref(name)) in starts}
    return {leaf: start for name, start in found.items() for leaf in (Ref(name), Initial(Ref(name)))}


def _with(quantity: Quantity, values: Mapping[Expr, Expr]) -> Quantity:
    return quantity.rewritten(lambda value: substitute(value, values)) if quantity.derived else quantity


def _population(system: System, group: list[str], taken: Mapping[str, Quantity]) -> Quantity:
    """The spec's own, if it has one for those who are kin to the first. Vectors are counted for each host."""
    moving = {end.name for f in system.flows if f.source and f.target for end in (f.source, f.target)}
    members = _kin(system, [name for name in group if system.compartments[name].population])
    members = members or [name for name in group if name in moving] or group
    for population in system.populations.values():
        if set(population.members) == set(members):
            return population
    stems = {split_element(name)[0] for name in taken}
    name = fresh("N_total", stems) if "N" in stems else "N"
    return Quantity(name, "population", pieces=(Piece((), add(*map(Ref, members))),), members=tuple(members))


def _kin(system: System, names: list[str]) -> list[str]:
    """Those whom a population, a move or a birth joins to the first."""
    firsts: dict[str, str] = {}
    stems = {name: split_element(system.compartments[name].population or "")[0] for name in names}
    links = [(firsts.setdefault(stem, name), name) for name, stem in stems.items()]
    for flow in system.flows:
        if flow.target and flow.target.name in stems:
            parents = [flow.source.name] if flow.source else system.reach([flow.rate])
            links += [(parent, flow.target.name) for parent in parents if parent in stems]
    kin = next((set(group) for group in joined(names, links) if names[0] in group), set[str]())
    return [name for name in names if name in kin]


def _diluted(
    system: System, flows: Sequence[Flow], group: list[str], total: Quantity
) -> tuple[list[Flow], Expr]:
    """The flows of the group's shares, and its growth rate. A death that spares nobody changes no share."""
    inside, members = set(group), set(total.members)
    exits: dict[Expr, dict[str, Flow]] = {}
    for flow in flows:
        if flow.source and flow.source.name in inside and flow.per_head and not flow.target:
            exits.setdefault(flow.rate, {})[flow.source.name] = flow
    common = {rate: own for rate, own in exits.items() if members <= own.keys()}
    alike = {flow for own in common.values() for name, flow in own.items() if name in members}
    kept = [flow for flow in flows if flow not in alike]
    gains: list[Expr] = []
    losses: list[Expr] = []
    for flow in kept:
        if flow.leaves(members) != flow.enters(members):
            (gains if flow.enters(members) else losses).append(flow.total)
    gain, loss = (_for_each(system, amounts, total) for amounts in (gains, losses))
    growth = add(gain, *(-rate for rate in common), -loss)
    for name in group:
        # Two flows, so that neither rate is a difference, which a proof would take to be positive.
        rates = (gain, -loss) if name in members else (gain, -add(*common, loss))
        place = system.compartments[name].place
        kept += [Flow(Ref(name), None, rate, True, place=place) for rate in rates if rate is not ZERO]
    return kept, growth


def _for_each(system: System, amounts: Sequence[Expr], total: Quantity) -> Expr:
    """The sum of the amounts over the total, which cancels where it is a factor."""
    whole, plain, others = Counter(map(Ref, total.members)), [], []
    for amount in amounts:
        factors = flattened(amount, n.Product)
        found = next((x for x in factors if Counter(flattened(system.inline(x), n.Sum)) == whole), None)
        if found:
            factors.remove(found)
            plain.append(n.multiply(*factors))
        else:
            others.append(amount)
    return add(*plain, n.divide(add(*others), Ref(total.name), guarded=True))


def _starting_at_one(system: InShares) -> InShares:
    """Parameters and `initial(x)` go on reading the spec's own initial values."""
    starts = _starts(system, system.quantities.keys() - system.parameters.keys())
    initial: dict[Expr, Expr] = {leaf: start for leaf, start in starts.items() if isinstance(leaf, Initial)}
    quantities = {
        name: _with(q, starts if q.kind in ("parameter", "compartment") else initial)
        for name, q in system.quantities.items()
    }
    numbers = start_values(system)
    for whole in (whole for whole in system.wholes if numbers[whole.name] != 0):
        for name in (name for name in whole.scaled if quantities[name].pieces):
            share = n.divide(starts[Ref(name)], starts[Ref(whole.name)])
            quantities[name] = replace(quantities[name], pieces=(Piece((), share),))
    if not system.features[Feature.INITIAL]:
        return replace(system, quantities=quantities, shared={})
    flows, undiluted = (
        tuple(replace(flow, rate=substitute(flow.rate, initial)) for flow in own)
        for own in (system.flows, system.undiluted)
    )
    wholes = tuple(whole._replace(growth=substitute(whole.growth, initial)) for whole in system.wholes)
    return replace(system, quantities=quantities, flows=flows, undiluted=undiluted, wholes=wholes, shared={})
