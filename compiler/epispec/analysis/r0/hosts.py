"""Infection that passes through a vector: the number from host to host, beside R0 for each generation."""

from typing import NamedTuple

import numpy as np

from epispec.algebra.stacks import radius
from epispec.analysis.r0.matrices import Block
from epispec.analysis.r0.next_generation import NextGeneration
from epispec.graphs import cyclic_classes, grouped, is_irreducible
from epispec.structure.channels import compartments_of, stands_for


class RoundTrip(NamedTuple):
    """`period` is the number of generations in a trip, or 1 if trips differ in length."""

    value: float  # NaN if it isn't known; infinite if the vectors keep the infection going alone
    period: int
    hosts: tuple[str, ...]  # the compartments whose new cases are counted


def round_trip(generation: NextGeneration, block: Block) -> RoundTrip | None:
    """The type-reproduction number of the hosts, if some group is infected only by way of another."""
    host_of = generation.partition.hosts
    kinds, direct = {host_of[row] for row, _ in block.new}, _infecting_their_own(generation, block)
    if len(kinds) < 2 or direct == kinds:
        return None
    names, sampled = block.reduced(generation.sample.evaluate)
    pattern = sampled > 0
    if not is_irreducible(pattern):
        return None
    phases = cyclic_classes(pattern)
    infectious = compartments_of(column for _, column in block.new).intersection(block.names)
    if len(phases) == 1 and any(host_of[column] not in kinds for column in infectious):
        return None  # groups that share a reservoir are not one another's vectors
    hosts = direct or {host_of[names[0]]}
    counted = phases[0] if len(phases) > 1 else [row for row, x in enumerate(names) if host_of[x] in hosts]
    _, matrix = block.reduced(generation.evaluate)
    value = _type_number(matrix, counted) if matrix.shape == pattern.shape else np.nan
    return RoundTrip(value, len(phases), tuple(names[number] for number in counted))


def _infecting_their_own(generation: NextGeneration, block: Block) -> set[int]:
    """The hosts that infect one another by contact. Passing infection to the young doesn't count."""
    host_of, split = generation.partition.hosts, generation.split
    members = {host: set(names) for host, names in grouped(block.names, host_of.__getitem__).items()}
    return {
        host_of[flow.target.name]
        for flow in split.entering
        if flow.target and (flow.source or split.reasons[flow] == "force")
        for column in split.linearisation().flow_slopes(flow)
        if (flow.target.name, column) in block.new
        if not stands_for(column).isdisjoint(members[host_of[flow.target.name]])
    }


def _type_number(matrix: np.ndarray, hosts: list[int]) -> float:
    vectors = sorted(set(range(len(matrix))) - set(hosts))
    among = matrix[np.ix_(vectors, vectors)]
    if not radius(among[None])[0] < 1:
        return np.inf if np.isfinite(among).all() else np.nan
    returns = np.linalg.solve(np.eye(len(vectors)) - among, matrix[np.ix_(vectors, hosts)])
    return float(radius((matrix[np.ix_(hosts, hosts)] + matrix[np.ix_(hosts, vectors)] @ returns)[None])[0])
