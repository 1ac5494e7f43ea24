"""Made-up values for the parameters that have none.

They are never shown. They choose among equilibria and check formulas, so that a model with no values goes
through the same steps as any other.
"""

import zlib
from collections.abc import Iterable

import numpy as np

from epispec.algebra.stacks import Flags, stacked
from epispec.analysis.r0.dfe import DiseaseFree, Found
from epispec.analysis.r0.matrices import Split, largest_radius
from epispec.dynamics.settling import Fate
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Div, Expr, Product, Ref, Sum
from epispec.expression.walk import nodes
from epispec.structure.rates import rates_of
from epispec.system.core import System
from epispec.system.values import start_values, without_value

_SAMPLES = 200
_SAMPLE_CELLS = 400_000


def sample_values(split: Split, disease_free: DiseaseFree, found: Found) -> Found:
    """`found` if every value is known. Otherwise the sample with an R0 in which most is occupied."""
    system = split.partition.system
    if all(parameter.pieces for parameter in system.parameters.values()):
        return found
    rows = int(np.clip(_SAMPLE_CELLS // len(system.compartments) ** 2, 2, _SAMPLES))
    batch = made_up(system, rows)
    tried = disease_free.find(start_values(system, batch), rows)
    with np.errstate(invalid="ignore"):
        scores = (
            ~largest_radius(split.blocks(), tried.evaluate, rows)[1],
            tried.settled.outcome == Fate.SETTLED,
            (tried.settled.state > 0).sum(axis=1),
            _plausible(system, tried, rows),
        )
    best = np.lexsort((-np.arange(rows), *scores))[-1]
    return disease_free.find(start_values(system, {name: draws[best] for name, draws in batch.items()}))


def made_up(system: System, rows: int) -> dict[str, Array]:
    """Rows of values for each parameter that has none."""
    missing = [name for name, parameter in system.parameters.items() if not parameter.pieces]
    return _with_room(system, {name: _draws(name, rows) for name in missing})


def _with_room(system: System, batch: dict[str, Array]) -> dict[str, Array]:
    """The same, with a large value for any parameter that must be large, such as N0 in `S = N0 - 10`."""

    def overdrawn(values: dict[str, Array]) -> int:
        start = start_values(system, {name: draws[0] for name, draws in values.items()})
        return sum(bool(start[name] < 0) for name in system.compartments)

    for parameter in without_value(system, map(Ref, system.compartments)):
        larger = {**batch, parameter.name: 1e7 * batch[parameter.name]}
        batch = larger if overdrawn(larger) < overdrawn(batch) else batch
    return batch


def _draws(name: str, rows: int) -> Array:
    """Small at first, so that `1 - p - q` is positive; later of any size, so that births can beat deaths."""
    spread = np.linspace(0.0, 1.0, rows)
    uniform = np.random.default_rng(zlib.crc32(name.encode())).uniform(size=rows)
    low, high = np.log(0.05) - 3 * spread, np.log(0.3) + 5 * spread
    return np.asarray(np.exp(low + (high - low) * uniform))


def _plausible(system: System, tried: Found, rows: int) -> Flags:
    evaluate = Evaluator(tried.initial)
    return np.asarray((stacked(list(map(evaluate, never_negative(system))), rows) >= 0).all(axis=1))


def never_negative(system: System) -> list[Expr]:
    """The rates and factors of rates that have only parameters, such as `1 - p`; and the compartments."""
    rates = rates_of(system)
    found = dict.fromkeys([*rates.of.values(), *factors_within(rates.of.values())])
    steady = [x for x in found if not (rates.states(x) or rates.forces(x) or rates.timed(x))]
    return [*steady, *map(Ref, system.compartments)]


def factors_within(formulas: Iterable[Expr]) -> list[Expr]:
    """The names and brackets in every product and quotient."""
    products = (node for node in nodes(formulas) if isinstance(node, Product | Div))
    return [factor for node in products for factor in node.children if isinstance(factor, Sum | Ref)]
