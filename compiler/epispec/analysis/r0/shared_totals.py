"""A `dfe:` value that `stratify` or stages have spread over several compartments.

The user gave only their total, and the split is a guess. So the flows share the total out, and a state
that is no equilibrium with that total has no R0.
"""

from __future__ import annotations

from dataclasses import replace

from epispec.analysis.r0.dfe import DiseaseFree, Found
from epispec.analysis.r0.matrices import Split
from epispec.analysis.r0.sample_values import sample_values
from epispec.dynamics.settling import Fate
from epispec.system.values import start_values


def disease_free_of(split: Split) -> DiseaseFree:
    """With the parts of each total left free, if they settle at it. Otherwise the total is imposed."""
    free = DiseaseFree(split.partition, split.linearisation())
    if not free.shared:
        return free
    sample = sample_values(split, free, free.find(start_values(split.partition.system)))
    keeps_totals = sample.settled.outcome[0] == Fate.SETTLED and not _by_chance(free, sample)
    return free if keeps_totals else replace(free, anchored=True)


def _by_chance(free: DiseaseFree, found: Found) -> bool:
    """Whether what is conserved takes in other compartments too, so that their initial values matter."""
    parts = {free.field.position[name] for names in free.shared for name in names}
    return any(0 < len(parts.intersection(total.weights)) < len(total.weights) for total in found.totals)
