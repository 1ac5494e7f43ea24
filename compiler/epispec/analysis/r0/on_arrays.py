"""The one decision on whether a large indexed model is analysed with its matrices left as arrays.

The rules are those of any other model, applied to its Condensed form. Only a plain outcome is taken from
there. Whatever is refused, doubted or warned of is worked out again with every element written out.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

import numpy as np

from epispec import limits
from epispec.algebra.stacks import has_wrong_sign
from epispec.analysis.r0.growth import dwindled
from epispec.analysis.r0.matrices import too_large_for_formula
from epispec.analysis.r0.near_balance import near_balances
from epispec.analysis.r0.next_generation import NextGeneration, analysed_by, confirmed
from epispec.diagnostics import SpecError
from epispec.expression.functions import built_in
from epispec.expression.mixing import NeedsElements
from epispec.expression.nodes import Call, Initial, Series
from epispec.expression.walk import mentions, nodes
from epispec.structure.partition import NO_ZEROS, partition
from epispec.system.condensed import condensed, weights_of
from epispec.system.core import System, per_system
from epispec.system.features import R0, Feature
from epispec.system.values import covered, needed_by

FEWEST_COMPARTMENTS = 121
"""A smaller model is quick to write out, and its shorthands and formulas read every element."""

_MOST_FOR_ONE_THREAD = 1500
_WRITTEN_OUT = (Feature.PERIOD, Feature.DELAY, Feature.LOOK_BACK, Feature.NOISE)


@per_system
def on_arrays(system: System) -> NextGeneration | None:
    """The analysis of an indexed model's Condensed form, or None if the model must be written out."""
    count = system.size
    if not system.indices or not FEWEST_COMPARTMENTS <= count <= limits.PARTITIONED_COMPARTMENTS:
        return None
    if any(system.features[x] for x in _WRITTEN_OUT) or (system.features.gate(R0) and may_repeat(system)):
        return None
    if not all(covered(parameter).all() for parameter in system.parameters.values()):
        return None
    model = condensed(system)
    return plain_generation(model) if model else None


def may_repeat(system: System) -> bool:
    """Whether it has anything that a period could come from."""
    formulas = [
        *(flow.rate for flow in system.flows),
        *(x for q in system.definitions.values() for x in q.formulas),
    ]
    waves = any(isinstance(x, Call) and (built_in(x).repeats or built_in(x).jumps) for x in nodes(formulas))
    data = any(isinstance(x, Series) and x.period for x in nodes(formulas))
    return bool(waves or data or system.period or any(event.period for event in system.events))


def with_working(system: System) -> NextGeneration | None:
    """The same for a result that shows its working: not if some cycle may have a formula."""
    if not (generation := on_arrays(system)):
        return None
    blocks = [block for disease in (None, *generation.diseases) for block in generation.blocks(disease)]
    return (
        generation if blocks and all(too_large_for_formula(x, generation.evaluate) for x in blocks) else None
    )


@per_system
def plain_generation(model: System) -> NextGeneration | None:
    """Of a Condensed model."""
    with contextlib.suppress(SpecError, NeedsElements), few_threads(model):
        if not _starts_from_a_sum(model) and _is_plain(generation := analysed_by(partition(model, NO_ZEROS))):
            return confirmed(generation)
    return None


@contextlib.contextmanager
def few_threads(model: System) -> Iterator[None]:
    """Threads gain nothing on matrices of some hundreds of rows, and on a busy machine they spin."""
    if not weights_of(model) or model.size > _MOST_FOR_ONE_THREAD:
        yield
        return
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        yield


def _starts_from_a_sum(model: System) -> bool:
    """Whether a Mixed is behind a constant, where it might find its way into a formula that is shown."""
    formulas = [*{x.rate for x in model.flows}, *(x for q in model.definitions.values() for x in q.formulas)]
    starts = [node.ref.name for node in nodes(formulas) if isinstance(node, Initial)]
    given = mentions(*(formula for quantity in model.dfe.values() for formula in quantity.formulas))
    parts = [name for array in weights_of(model) for name in model.needs[array]]
    needed = needed_by(model, [*parts, *model.parameters, *model.compartments, *starts, *given])
    return not needed.isdisjoint(weights_of(model))


def _is_plain(generation: NextGeneration) -> bool:
    found, disease_free = generation.found, generation.disease_free
    if found.taken_as_one or dwindled(generation, found).any() or near_balances(disease_free, found):
        return False
    new, transfers = generation.matrices()
    if not (np.isfinite(new).all() and np.isfinite(transfers).all()):
        return False
    if has_wrong_sign(new[None], transfers[None])[0]:
        return False
    return all(condition.verdict == "holds" and not condition.reason for condition in generation.conditions)
