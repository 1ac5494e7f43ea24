"""A `dfe:` value that `stratify` or stages have spread over several compartments.

The user gave only their total, and the split is a guess. It stands only if the flows would keep it.
Otherwise the flows share the total out, and a state that is no equilibrium with that total has no R0,
unless R0 doesn't depend on the split.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from epispec.analysis.r0.dfe import DiseaseFree, Found
from epispec.analysis.r0.matrices import Split, largest_radius
from epispec.analysis.r0.sample_values import sample_values
from epispec.dynamics.settling import Fate
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Expr
from epispec.graphs import numbered
from epispec.system.core import remembered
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
    return next(filter(holds, ways), None) or with_any_split(split) or anchored


class _Uneven(DiseaseFree):
    """The same totals in an arbitrary split."""

    @cached_property
    def given(self) -> dict[str, Expr]:
        given = dict(self.written)
        for number, parts in enumerate(self.shared):
            shares = np.random.default_rng(number).dirichlet(np.ones(len(parts))).tolist()
            given |= {name: self._total(parts) * share for name, share in zip(parts, shares, strict=True)}
        return given


def with_any_split(split: Split) -> DiseaseFree | None:
    """The guess, if another split has the same R0 at these values and at arbitrary ones, as in a sweep."""
    return remembered(split.partition.system.cache, ("any split", split), lambda: _with_any_split(split))


def _with_any_split(split: Split) -> DiseaseFree | None:
    guessed, uneven = (kind(split.partition, split.linearisation(), "any") for kind in (DiseaseFree, _Uneven))
    system, random = split.partition.system, np.random.default_rng(0)
    own = sample_values(split, guessed, guessed.find(start_values(system))).initial
    varied = (name for name in system.parameters if name not in split.partition.presence.zeros)
    other = start_values(system, {x: (own[x].item() or 0.01) * random.uniform(0.8, 1) for x in varied})

    def radii(way: DiseaseFree) -> list[Array]:
        # Seasons may differ by level, yet agree at time 0.
        states = [Evaluator(way.find(x).values, time, x) for x, time in ((own, 0.0), (other, 37.1))]
        return [largest_radius([block], state, 1)[0] for state in states for block in split.blocks()]

    found = radii(guessed)
    return guessed if np.any(found) and np.allclose(found, radii(uneven), rtol=1e-9, atol=0) else None


def _exchange(free: DiseaseFree) -> bool:
    """Whether people move from one part of a total to another."""
    totals: dict[int | None, int] = numbered(map(free.whole.rows, free.shared))
    return any(x.source in totals and totals[x.source] == totals.get(x.target) for x in free.whole.flows)


def _by_chance(free: DiseaseFree, found: Found) -> bool:
    """Whether what is conserved takes in other compartments too, so that their initial values matter."""
    parts = {free.field.position[name] for names in free.shared for name in names}
    return any(0 < len(parts.intersection(total.weights)) < len(total.weights) for total in found.totals)
