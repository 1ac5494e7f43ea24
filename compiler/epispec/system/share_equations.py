"""The system in proportions as a paper writes it: in lower case, and with 1 in place of the total."""

from __future__ import annotations

import keyword
from collections import Counter
from typing import NamedTuple

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.functions import FUNCTIONS
from epispec.expression.inline import Inliner
from epispec.expression.nodes import ONE, Expr, Ref, add
from epispec.expression.text import require_printable
from epispec.expression.walk import flattened, substitute, tidied
from epispec.names import RESERVED, split_element
from epispec.system.core import DEFINED, System
from epispec.system.parts import Flow
from epispec.system.proportions import InShares, in_shares


class ShareEquations(NamedTuple):
    system: InShares
    shares: dict[str, Ref]  # of each compartment that scales
    changes: dict[Ref, Expr]  # of each share, and of each compartment that doesn't scale
    totals: dict[Ref, Expr]
    forces: dict[Ref, Expr]

    def written_out(self, formulas: dict[Ref, Expr]) -> dict[str, Expr]:
        forces: dict[Expr, Expr] = dict(self.forces.items())
        return {ref.name: substitute(formula, forces) for ref, formula in formulas.items()}


def shares_to_follow(model: System) -> InShares:
    """For what shows the system as a whole, and so can't leave out an event that moves people."""
    system = in_shares(model)
    for event in system.events:
        if any(each.target.name not in system.parameters for each in event.assignments):
            message = "the system in proportions can't handle an event that sets a compartment"
            raise fault("E007", message, event.place, "take it out of the spec, or move it into a variant")
    return system


def share_equations(model: System) -> ShareEquations:
    system = shares_to_follow(model)
    shares = _lower_case(system, {split_element(name)[0] for name in (*model.quantities, *system.quantities)})
    wholes = [Counter(shares[x] for x in system.populations[w.name].members) for w in system.wholes]

    def with_ones(node: Expr, children: list[Expr]) -> Expr:
        node = tidied(node, children)
        return ONE if isinstance(node, n.Sum) and Counter(flattened(node, n.Sum)) in wholes else node

    totals = {Ref(whole.name) for whole in system.wholes}
    defined = [(ref, ONE if ref in totals else value) for ref, value in system.formulas(*DEFINED)]
    renamed = [(Ref(name), share) for name, share in shares.items()]
    # A force that acts on each one alike is the same in shares, and keeps its name.
    kept = {f.rate for f in system.flows if f.per_head and f.source} & set(map(Ref, system.forces))
    full = Inliner([*renamed, *defined], with_ones)
    short = Inliner([*renamed, *((ref, value) for ref, value in defined if ref not in kept)], with_ones)
    touching: dict[str, list[Flow]] = {name: [] for name in system.compartments}
    for flow in system.flows:
        for end in filter(None, (flow.source, flow.target)):
            touching[end.name].append(flow)
    changes = {shares.get(name, Ref(name)): _change(Ref(name), own, short) for name, own in touching.items()}
    growth = {Ref(whole.name): short(whole.growth) * Ref(whole.name) for whole in system.wholes}
    forces = {Ref(name): full(Ref(name)) for name in system.forces if Ref(name) in kept}
    require_printable(*changes.values(), *growth.values(), *forces.values())
    return ShareEquations(system, shares, changes, growth, forces)


def _change(state: Ref, flows: list[Flow], write: Inliner) -> Expr:
    """Gains, then losses, then what the deaths of others add to a share."""
    gains = [write(flow.total) for flow in flows if flow.target is state]
    losses = [-write(flow.total) for flow in flows if flow.source is state and not flow.per_head]
    rates = [write(flow.rate) for flow in flows if flow.source is state and flow.per_head]
    leaving = add(*(rate for rate in rates if not isinstance(rate, n.Neg)))
    rising = add(*(rate.operand for rate in rates if isinstance(rate, n.Neg)))
    return add(*gains, *losses, -(leaving * write(state)), _times(rising, write(state)))


def _times(rate: Expr, share: Expr) -> Expr:
    """With `i^2` for `i*i`."""
    factors = flattened(rate, n.Product)
    if share not in factors:
        return rate * share
    factors.remove(share)
    return n.multiply(*factors, share**2)


def _lower_case(system: InShares, taken: set[str]) -> dict[str, Ref]:
    """`s` for `S`; or `s_N`, if `s` means something already."""
    taken = taken | {"pi", *RESERVED, *FUNCTIONS, *keyword.kwlist}
    stems: dict[str, str] = {}
    shares = {}
    for whole in system.wholes:
        for name in whole.scaled:
            stem = split_element(name)[0]
            if stem not in stems:
                low = stem.lower()
                choices = (low, f"{low}_N", *(f"{low}_{number}" for number in range(1, len(taken) + 2)))
                stems[stem] = next(choice for choice in choices if choice not in taken)
                taken.add(stems[stem])
            shares[name] = Ref(stems[stem] + name.removeprefix(stem))
    return shares
