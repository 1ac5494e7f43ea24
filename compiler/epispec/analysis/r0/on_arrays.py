"""The one decision on whether a large indexed model is analysed with its matrices left as arrays.

The rules are those of any other model, applied to its Condensed form. Only a plain outcome is taken from
there. Whatever is refused, doubted or warned of is worked out again with every element written out.
"""

from __future__ import annotations

import contextlib

import numpy as np

from epispec import limits
from epispec.algebra.stacks import has_wrong_sign
from epispec.analysis.r0.growth import dwindled
from epispec.analysis.r0.matrices import MOST_INFECTED
from epispec.analysis.r0.near_balance import near_balances
from epispec.analysis.r0.next_generation import NextGeneration, analysed_by, confirmed
from epispec.diagnostics import SpecError
from epispec.expression.mixing import NeedsElements
from epispec.expression.nodes import Initial
from epispec.expression.walk import mentions, nodes
from epispec.structure.partition import partition
from epispec.system.condensed import Condensed, condensed
from epispec.system.core import System
from epispec.system.features import Feature
from epispec.system.values import covered, needed_by

FEWEST_COMPARTMENTS = 121
"""A smaller model is quick to write out, and its shorthands and formulas read every element."""

_WRITTEN_OUT = (Feature.TIME, Feature.EVENT, Feature.PERIOD, Feature.DELAY, Feature.NOISE)


def on_arrays(system: System) -> NextGeneration | None:
    """The analysis of an indexed model's Condensed form, or None if the model must be written out."""
    count = system.size
    if not system.indices or not FEWEST_COMPARTMENTS <= count <= limits.PARTITIONED_COMPARTMENTS:
        return None
    if any(system.features[feature] for feature in _WRITTEN_OUT):
        return None
    if not all(covered(parameter).all() for parameter in system.parameters.values()):
        return None
    model = condensed(system)
    return model and plain_generation(model)


def with_working(system: System) -> NextGeneration | None:
    """The same for a result that shows its working: not if some cycle is small enough to have a formula."""
    if not (generation := on_arrays(system)):
        return None
    sizes = [len(x.names) for disease in (None, *generation.diseases) for x in generation.blocks(disease)]
    return generation if min(sizes, default=0) > MOST_INFECTED else None


def plain_generation(model: Condensed) -> NextGeneration | None:
    if "plain generation" not in model.cache:
        model.cache["plain generation"] = None
        with contextlib.suppress(SpecError, NeedsElements):
            if not _starts_from_a_sum(model) and _is_plain(generation := analysed_by(partition(model))):
                model.cache["plain generation"] = confirmed(generation)
    found: NextGeneration | None = model.cache["plain generation"]
    return found


def _starts_from_a_sum(model: Condensed) -> bool:
    """Whether a Mixed is behind a constant, where it might find its way into a formula that is shown."""
    formulas = [*{x.rate for x in model.flows}, *(x for q in model.definitions.values() for x in q.formulas)]
    starts = [node.ref.name for node in nodes(formulas) if isinstance(node, Initial)]
    given = mentions(*(formula for quantity in model.dfe.values() for formula in quantity.formulas))
    needed = needed_by(model, [*model.parameters, *model.compartments, *starts, *given])
    return not needed.isdisjoint(model.weights)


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
