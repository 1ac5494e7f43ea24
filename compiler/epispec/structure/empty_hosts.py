"""Hosts that start with nobody: the one rule, for every analysis, of when such a total is taken as 1."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import notify
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.sentence import Sentence, are, plain, say
from epispec.graphs import grouped
from epispec.names import split_element
from epispec.structure.partition import Partition, cores_among
from epispec.system.core import System
from epispec.system.values import needing, quantity_value

Rows = dict[str, NDArray[np.bool_]]


def empty_hosts(found: Partition, initial: Mapping[str, Array]) -> Rows:
    """The first susceptible of each host, and the rows of `initial` in which that host has nobody."""
    system, hosts, occupied = found.system, found.hosts, set(found.occupied)
    members = grouped(system.compartments, hosts.__getitem__)
    given = {hosts[name] for name in system.dfe if name in occupied}
    first = {hosts[name]: name for name in reversed(found.susceptibles) if name in occupied}
    empty = {}
    for name in found.in_order(name for host, name in first.items() if host not in given):
        kin = filter(None, [system.compartments[name].population])
        empty[name] = _all(initial[other] == 0 for other in (*members[hosts[name]], *kin))
    return empty


def taken_as_one(found: Partition, initial: Mapping[str, Array]) -> Rows:
    """Those of `empty_hosts` that are given one susceptible. Any other stays empty, as it does in a run.

    They are given one if all are empty, or if their values were left out and nothing spreads without them.
    """
    empty = empty_hosts(found, initial)
    if not any(rows.any() for rows in empty.values()):
        return {}
    nobody = _all([*empty.values(), np.asarray(not found.system.dfe)])
    needed = _needed(found, empty)
    taken = {name: rows if name in needed else rows & nobody for name, rows in empty.items()}
    return {name: rows for name, rows in taken.items() if rows.any()}


def _needed(found: Partition, firsts: Iterable[str]) -> set[str]:
    compartments, hosts = found.system.compartments, found.hosts
    written = {split_element(name)[0] for name, compartment in compartments.items() if compartment.pieces}
    stated = {hosts[name] for name in found.susceptibles if split_element(name)[0] in written}
    left_out = {hosts[name]: name for name in firsts if hosts[name] not in stated}
    others = [name for name in found.infected if hosts[name] not in left_out]
    return set() if cores_among(found, others) else set(left_out.values())


def with_ones(found: Partition, initial: Mapping[str, Array], taken: Rows) -> dict[str, Array]:
    """`initial` with a susceptible for each of `taken`. Totals, and all else that is derived, follow."""
    system = found.system
    values = {**initial, **{name: initial[name] + rows for name, rows in taken.items()}}
    following = needing(system, taken).difference(taken) if taken else ()
    evaluate = Evaluator(values)
    for quantity in system.ordered if following else ():
        if quantity.name in following and quantity.kind != "output":
            values[quantity.name] = quantity_value(quantity, evaluate)
    return values


def taken_in_words(names: list[str]) -> Sentence:
    return say("{} no initial value, so the population is taken as 1", are(names, "has", "have"))


def warn_of_ones(system: System, names: list[str]) -> None:
    hint = f"give the real size where it is declared, as in '{names[0]} = 1000'"
    notify("W301", plain(taken_in_words(names)), system.compartments[names[0]].place, hint)


def _all(flags: Iterable[NDArray[np.bool_]]) -> NDArray[np.bool_]:
    return np.asarray(reduce(np.logical_and, flags, np.asarray(True)))
