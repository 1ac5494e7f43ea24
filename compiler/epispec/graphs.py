"""The graph questions that recur, put to networkx, with answers in an order that is the same on every run."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike, NDArray

Node = TypeVar("Node", bound=Hashable)
Item = TypeVar("Item")

_MOST_CYCLES = 20


def directed(nodes: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> nx.DiGraph:
    """The graph on these nodes. Edges with an end outside them are left out."""
    graph = nx.DiGraph()
    graph.add_nodes_from(inside := dict.fromkeys(nodes))
    graph.add_edges_from(edge for edge in edges if edge[0] in inside and edge[1] in inside)
    return graph


def edges_of(successors: Mapping[Node, Iterable[Node]]) -> Iterator[tuple[Node, Node]]:
    return ((start, end) for start, ends in successors.items() for end in ends)


def entries_of(matrix: ArrayLike) -> Iterator[tuple[int, int]]:
    """An edge from the row to the column of each entry that isn't 0."""
    return zip(*(axis.tolist() for axis in np.asarray(matrix).nonzero()), strict=True)


def reachable(starts: Iterable[Node], graph: nx.DiGraph) -> set[Node]:
    """The starts, and all that can be reached from those that are in the graph."""
    found = set(starts)
    return found.union(*nx.bfs_layers(graph, [start for start in found if start in graph]))


def components(nodes: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """The strongly connected components, upstream first, each in the order of `nodes`."""
    position = {node: number for number, node in enumerate(nodes)}
    if len(position) < 2:  # as most blocks are, and a graph would cost more than the work on them
        return [[node] for node in position]
    graph = directed(reversed(position), edges)
    groups = [sorted(group, key=position.__getitem__) for group in nx.strongly_connected_components(graph)]
    if len(groups) < 2:
        return groups
    finished = {node: number for number, node in enumerate(nx.dfs_postorder_nodes(graph))}
    return sorted(groups, key=lambda group: -max(map(finished.__getitem__, group)))


def joined(nodes: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> list[list[Node]]:
    """The groups that the edges connect, in either direction, in the order of their last nodes."""
    position = {node: number for number, node in enumerate(nodes)}
    parts = nx.weakly_connected_components(directed(position, edges))
    groups = [sorted(group, key=position.__getitem__) for group in parts]
    return sorted(groups, key=lambda group: position[group[-1]])


def numbered(groups: Iterable[Iterable[Node]]) -> dict[Node, int]:
    """The position of each member's group."""
    return {member: number for number, group in enumerate(groups) for member in group}


def grouped(items: Iterable[Item], key: Callable[[Item], Node]) -> dict[Node, list[Item]]:
    """The items under their keys, in their own order. A key that none has gives an empty list."""
    groups: dict[Node, list[Item]] = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def linked(items: Sequence[Item], keys: Callable[[Item], Iterable[object]]) -> list[list[Item]]:
    """The items in sets that are joined by a key in common, in their own order."""
    first: dict[object, int] = {}
    links = [(at, first.setdefault(key, at)) for at, item in enumerate(items) for key in keys(item)]
    return [[items[at] for at in group] for group in sorted(joined(range(len(items)), links))]


def cyclic_classes(pattern: ArrayLike) -> list[list[int]]:
    """The groups of an irreducible matrix that infect one another strictly in turn: hosts and vectors."""
    columns = np.transpose(pattern).astype(bool)
    depth, (starts, ends) = _depths(columns), columns.nonzero()
    period = int(np.gcd.reduce(depth[starts] + 1 - depth[ends])) or 1
    return [np.flatnonzero(depth % period == phase).tolist() for phase in range(period)]


def is_irreducible(pattern: ArrayLike) -> bool:
    """Whether its entries lead from each row to every other. A full one has too many for networkx."""
    links = np.asarray(pattern, dtype=bool)
    return bool(links.size and (links.all() or all((_depths(way) >= 0).all() for way in (links, links.T))))


def _depths(links: NDArray[np.bool_]) -> NDArray[np.int_]:
    """The fewest steps from the first row to each, or -1."""
    depth, layer = np.full(len(links), -1), np.arange(len(links)) == 0
    while layer.any():
        depth[layer] = depth.max() + 1
        layer = links[layer].any(axis=0) & (depth < 0)
    return depth


def on_cycles(needs: Mapping[str, Iterable[str]]) -> set[str]:
    """Every name that needs itself, at first hand or through others."""
    graph = directed(needs, edges_of(needs))
    groups = (group for group in nx.strongly_connected_components(graph) if len(group) > 1)
    return set(nx.nodes_with_selfloops(graph)).union(*groups)


def in_dependency_order(needs: Mapping[str, Iterable[str]]) -> tuple[list[str], list[list[str]]]:
    """The names, each after those that it needs and otherwise as given; and some cycles, if there are any."""
    order: list[str] = []
    cycles: list[list[str]] = []
    path: dict[str, int] = {}
    for _, name, step in nx.dfs_labeled_edges(directed(needs, edges_of(needs))):
        if step == "forward":
            path[name] = len(path)
        elif step == "reverse":
            order.append(path.popitem()[0])
        elif name in path and len(cycles) < _MOST_CYCLES:
            cycles.append(list(path)[path[name] :])
    return order, cycles
