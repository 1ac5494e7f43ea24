"""A `dfe:` value that `stratify` or stages have spread over several compartments.

The user gave only their total, and the split is a guess. It stands only if the flows would keep it.
Otherwise the flows share the total out, and a state that is no equilibrium with that total has no R0.
"""

from __future__ import annotations

from dataclasses import replace

from epispec.analysis.r0.dfe import DiseaseFree, Found
from epispec.analysis.r0.matrices import Split
from epispec.analysis.r0.sample_values import sample_values
from epispec.dynamics.settling import Fate
from epispec.system.values import start_values


def disease_free_of(split: Split) -> DiseaseFree:
    """The first way of sharing that holds. Where nobody moves between the parts, that may be the guess."""
    free = DiseaseFree(split.partition, split.linearisation())
    if not free.shared:
        return free

    def holds(way: DiseaseFree) -> bool:
        sample = sample_values(split, way, way.find(start_values(split.partition.system)))
        return sample.settled.outcome[0] == Fate.SETTLED and not (way is free and _by_chance(free, sample))

    anchored, kept = replace(free, sharing="anchored"), replace(free, sharing="kept")
    ways = (free, anchored, kept) if _exchange(free) else (kept, free, anchored)
    return next(filter(holds, ways), anchored)


def _exchange(free: DiseaseFree) -> bool:
    """Whether people move from one part of a total to another."""
    totals: dict[int | None, int] = {
        row: k for k, parts in enumerate(free.shared) for row in free.whole.rows(parts)
    }
    return any(x.source in totals and totals[x.source] == totals.get(x.target) for x in free.whole.flows)


def _by_chance(free: DiseaseFree, found: Found) -> bool:
    """Whether what is conserved takes in other compartments too, so that their initial values matter."""
    parts = {free.field.position[name] for names in free.shared for name in names}
    return any(0 < len(parts.intersection(total.weights)) < len(total.weights) for total in found.totals)
