"""Who is infected in a run, and whether anybody still is."""

from collections.abc import Mapping

import numpy as np

from epispec.diagnostics import SpecError
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.simulation.run import Run
from epispec.structure.partition import partition
from epispec.system.core import System
from epispec.system.expand import expanded_to_partition
from epispec.system.parts import levels_at
from epispec.system.values import find_element


def infected_elements(system: System) -> tuple[str, ...]:
    """None, if they can't be found."""
    try:
        return partition(expanded_to_partition(system)).infected
    except SpecError:
        return ()


def weighted(system: System, weights: Mapping[str, float]) -> n.Expr:
    """A sum of elements, as a formula of a System that may have indices."""
    terms = []
    for name, weight in weights.items():
        quantity, positions = find_element(system, name)
        terms.append(n.multiply(n.Num(weight), n.Ref(quantity.name, levels_at(quantity.indices, positions))))
    return n.add(*terms)


def share_died_out(run: Run) -> Array | None:
    """The share of many runs that have nobody infected, at each time. None if none ever has anybody."""
    infected = np.asarray(sum(run[name] for name in infected_elements(run.system)))
    return np.mean(infected <= 0, axis=0) if infected.ndim == 2 and (infected > 0).any() else None
