"""A model at a glance: its compartments and its parameters."""

import math
from collections.abc import Mapping

import numpy as np

from epispec.diagnostics import counted, listed, series
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Ref
from epispec.expression.sentence import Sentence, Strong, say
from epispec.graphs import grouped
from epispec.system.core import System
from epispec.system.distributions import PRIORS, Prior
from epispec.system.parts import Quantity
from epispec.system.priors import priors_of
from epispec.system.values import start_values
from epispec.views.render.document import Document, Heading, Paragraph, Table
from epispec.views.render.layout import filled_columns

_MOST_LISTED = 6


def document(system: System) -> Document:
    variant = f" (variant {system.variant})" if system.variant else ""
    parameters: Document = [Heading("Parameters"), parameter_table(system)] if system.parameters else []
    opening: Sentence = [
        Strong(system.title or system.name),
        f"{variant}: {sizes(system)}. Time is in {system.time_unit}s.",
    ]
    return [Paragraph(opening), Heading("Compartments"), compartment_table(system), *parameters]


def sizes(system: System) -> str:
    counts = {"compartment": system.size, "flow": len(system.flows), "parameter": len(system.parameters)}
    return ", ".join(counted(count, noun) for noun, count in counts.items())


def compartment_table(system: System) -> Table:
    values = start_values(system)
    rows: list[list[Sentence]] = [
        [q.ref, q.meaning, Ref(q.population) if q.population else "", numbers_in_brief(values[name])]
        for name, q in system.compartments.items()
    ]
    return filled_columns(["Name", "Meaning", "Population", "Initial value"], rows)


def parameter_table(system: System) -> Table:
    values, priors = start_values(system), priors_of(system)
    rows: list[list[Sentence]] = [
        [
            q.ref,
            q.meaning,
            _value(q, values[name]),
            str(q.unit or ""),
            [q.range[0], " to ", q.range[1]] if q.range else "",
            _priors(q, priors) if q.priors else "",
            q.cite,
        ]
        for name, q in system.parameters.items()
    ]
    return filled_columns(["Name", "Meaning", "Value", "Unit", "Range", "Prior", "Source"], rows)


def _priors(parameter: Quantity, priors: Mapping[str, Prior]) -> str:
    """One prior for all of a parameter's elements, or else each prior after the elements that have it."""
    given = (element for element in parameter.element_names() if element in priors)
    holders = grouped(given, lambda element: _prior(priors[element]))
    if [len(elements) for elements in holders.values()] == [parameter.size]:
        return next(iter(holders))
    parts = [f"{listed(elements, most=_MOST_LISTED)}: {prior}" for prior, elements in holders.items()]
    more = [f"and {len(parts) - _MOST_LISTED} more"] if len(parts) > _MOST_LISTED else []
    return "; ".join([*parts[:_MOST_LISTED], *more])


def _prior(prior: Prior) -> str:
    """With its arguments named: a reader can't know whether a gamma's second is a rate or a scale."""
    family = PRIORS[prior.family]
    named = (f"{name} = {x:.6g}" for name, x in zip(family.arguments, prior.arguments, strict=True))
    is_cut = prior.support != family.support(*prior.arguments)
    return f"{prior.family}({', '.join(named)})" + ", cut to the range" * is_cut


def _value(parameter: Quantity, values: Array) -> Sentence:
    numbers = numbers_in_brief(values / parameter.factor)
    if parameter.derived and parameter.value and not parameter.unit:
        return parameter.value if numbers is None else [parameter.value, " = ", numbers]
    return numbers


def numbers_in_brief(values: Array) -> Sentence:
    flat = np.ravel(values)
    if np.isnan(flat).all():
        return None
    if (flat == flat[0]).all():
        return float(flat[0])
    if flat.size > _MOST_LISTED or values.ndim > 1:
        shape = " × ".join(map(str, values.shape))
        return say("{} values, {} to {}", shape, float(np.nanmin(flat)), float(np.nanmax(flat)))
    return series([None if math.isnan(value) else value for value in flat.tolist()], "")
