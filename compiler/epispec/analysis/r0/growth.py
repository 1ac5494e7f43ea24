"""The one decision on whether a model is analysed in proportions, because its population grows or shrinks."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from functools import reduce

import numpy as np

from epispec.algebra.stacks import Flags
from epispec.analysis.r0.dfe import Found
from epispec.analysis.r0.matrices import largest_radius
from epispec.analysis.r0.next_generation import NextGeneration, next_generation
from epispec.analysis.r0.refusals import NearlyBalanced, Unbounded
from epispec.diagnostics import SpecError, fault, listed
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Div, Expr, Sum
from epispec.expression.walk import nodes, spliced
from epispec.structure.partition import Partition
from epispec.system.core import System, per_system
from epispec.system.expand import expanded_to_partition
from epispec.system.proportions import PROPORTIONS, InShares, in_shares

_NOTHING = 1e-12  # of a population, as a share of its start
_ROUNDING = 1e-12
_APART = (
    "give the populations one growth rate, or write each force in shares alone, as in 'a * m * W / M' for"
    " m vectors to a host. 'epispec simulate' shows what the model does, with Rt() in its outputs"
)


def steady_generation(system: System) -> NextGeneration:
    """The analysis with the rates held still: of the shares if the population grows or shrinks."""
    system = expanded_to_partition(system)
    return next_generation(system) if isinstance(system, InShares) else _chosen(system)


def shares_of(system: System) -> InShares | None:
    """None if it doesn't scale, or if `dfe:` says at which state it is to be analysed."""
    if not system.dfe and not isinstance(system, InShares):
        with contextlib.suppress(SpecError):
            return in_shares(system)
    return None


@per_system
def _chosen(system: System) -> NextGeneration:
    try:
        own = next_generation(system)
    except SpecError as refusal:
        if refusal.diagnostics[0].code in ("E003", "E007", "E300", "E301", "E304", "E306"):
            raise
        if found := _of_shares(system, isinstance(refusal, NearlyBalanced)):
            return found
        raise _with_obstacle(system, refusal) from None
    if not dwindled(own, own.sample).any():
        return own
    if spreads_elsewhere(own, own.sample, largest_radius(own.blocks(), own.sample.evaluate, 1)[0]).any():
        return own
    is_stranded = stranded(own, own.sample).any() and not own.near_balance
    if found := _of_shares(system, not is_stranded):
        return found
    if is_stranded:
        system.features.gate(PROPORTIONS._replace(name="the R0 of a shrinking population"))
        raise _apart(own, f"dies out{_obstacle(system)}")
    return own


def _of_shares(system: System, has_answer: bool) -> NextGeneration | None:
    """None if nothing grows. If populations grow apart it is an error, unless the model `has_answer`."""
    if (shares := shares_of(system)) is None:
        return None
    try:
        found = next_generation(shares)
    except SpecError as refusal:
        said = refusal.diagnostics[0]
        if has_answer and said.code != "E304":
            return None
        raise _in_shares(shares, refusal) from None
    if dwindled(found, found.sample).any():
        if has_answer:
            return None
        raise _apart(found, "becomes an ever smaller share of the whole")
    return found if any(grows(shares.inline(whole.growth), found) for whole in shares.wholes) else None


def grows(growth: Expr, generation: NextGeneration) -> bool:
    """Whether this rate is more than rounding. With no values, whether it is so for some."""
    evaluate = generation.sample.evaluate
    gross = sum(abs(evaluate(term)) for term in spliced(Sum, growth))
    return bool((abs(evaluate(growth)) > _ROUNDING * gross).any())


def _dwindling(generation: NextGeneration, found: Found) -> dict[str, Flags]:
    """For the first susceptible of each host, the rows in which the host starts with some and ends empty."""
    partition, field = generation.partition, generation.disease_free.field
    hosts, flags = partition.hosts, {}
    for host, first in {hosts[name]: name for name in reversed(partition.susceptibles)}.items():
        rows = [row for row, name in enumerate(field.names) if hosts[name] == host and not field.idle[row]]
        start, end = (state[:, rows].sum(axis=1) for state in (found.start, found.settled.state))
        flags[first] = (start > 0) & (end == 0 if not _is_share(generation) else end < _NOTHING * start)
    return flags


def _is_share(generation: NextGeneration) -> bool:
    return isinstance(generation.system, InShares)


def dwindled(generation: NextGeneration, found: Found) -> Flags:
    """The rows in which some host dies out without infection."""
    return reduce(np.logical_or, _dwindling(generation, found).values(), np.zeros(len(found.start), bool))


def spreads_elsewhere(generation: NextGeneration, found: Found, r0: Array) -> Flags:
    """The rows in which infection spreads in a host that lasts, so that those who die out don't matter."""
    all_gone = reduce(np.logical_and, _dwindling(generation, found).values(), np.ones(len(r0), bool))
    return np.asarray(~all_gone & (r0 > 0) & (not _is_share(generation)))


def stranded(generation: NextGeneration, found: Found) -> Flags:
    """Those of them in which infection divides by what has died out, so that R0 there means nothing."""
    rates = (generation.system.inline(flow.rate) for flow in generation.split.entering)
    divisors = {node.denominator for node in nodes(rates) if isinstance(node, Div)}
    empty = reduce(np.logical_or, (found.evaluate(x) == 0 for x in divisors), np.zeros((), bool))
    return np.asarray(dwindled(generation, found) & empty)


def _apart(generation: NextGeneration, fate: str) -> SpecError:
    name = next(name for name, rows in _dwindling(generation, generation.sample).items() if rows.any())
    compartment = generation.system.compartments[name]
    message = (
        f"no R0: without infection {compartment.population or name} {fate}, so the threshold keeps moving"
    )
    return fault("E336", message, compartment.place, _APART)


def _in_shares(shares: InShares, refusal: SpecError) -> SpecError:
    """A refusal of the system in proportions, in the terms of the model."""
    said, totals = refusal.diagnostics[0], listed([whole.name for whole in shares.wholes])
    if said.code == "E304":
        message = (
            f"no finite R0: the infected leave no faster than {totals} shrinks, so their share would never"
            " fall, even with no new cases"
        )
        return fault("E304", message, said.place, said.hint)
    if isinstance(refusal, Unbounded):
        seen = f"without infection, {refusal.compartment} outgrows {totals}"
        message = f"no R0: {seen}, so the threshold keeps moving"
        return fault("E336", message, said.place, _APART)
    return refusal


def _with_obstacle(system: System, refusal: SpecError) -> SpecError:
    """Growth would be no fault if the model scaled, so say which flow doesn't."""
    said = refusal.diagnostics[0]
    if isinstance(refusal, Unbounded):
        return fault("E302", said.message + _obstacle(system), said.place, said.hint)
    return refusal


def _obstacle(system: System) -> str:
    try:
        in_shares(system)
    except SpecError as obstacle:
        return f" ({obstacle.diagnostics[0].message})"
    return ""


def run_out(partition: Partition, values: Mapping[str, Array], initial: Mapping[str, Array]) -> Flags:
    """For a model that repeats, the rows in which a host starts with some and its cycle has nobody."""
    rows, hosts = np.zeros((), bool), partition.hosts
    for host in {hosts[name] for name in partition.susceptibles}:
        own = [name for name in partition.susceptibles if hosts[name] == host and name in initial]
        start, end = (sum((state[name] for name in own), np.zeros(())) for state in (initial, values))
        rows = rows | (abs(end) < 1e-9 * start)
    return rows


def changing_size(system: System) -> SpecError | None:
    """The refusal for a model that repeats while its population doesn't, if it scales."""
    if (shares := shares_of(system)) is None:
        return None
    total = shares.quantities[shares.wholes[0].name]
    message = (
        f"no R0: {total.name} grows or shrinks from one period to the next, and its shares have no periodic"
        " R0 here: that needs one population, rates that repeat from the start, and events that only move"
        " a share of people between compartments"
    )
    hint = "balance births with deaths over the period; or take the seasons out, for the R0 of the share"
    return fault("E337", message, total.place, hint)
