"""What a report decides for itself: which parameter to vary and how far, and what to say of a run."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epispec.diagnostics import SpecError
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import names
from epispec.simulation.horizon import infected_names, main_courses
from epispec.simulation.run import Run
from epispec.structure.partition import partition
from epispec.system.expand import expanded
from epispec.system.features import BRANCHES
from epispec.system.units import Unit
from epispec.system.values import needed_by, start_values
from epispec.views.render.layout import amount, rounded

if TYPE_CHECKING:
    from epispec.analysis.bifurcation.result import Bifurcation
    from epispec.model.analyses import Analyses

_MOST_TRIED = 3  # parameters
_FAR = 30  # a ratio between two values of a parameter
_MOST_DESCRIBED = 3  # compartments


def threshold_branches(model: Analyses, disease: str | None) -> tuple[Bifurcation, Sentence] | None:
    """The bifurcation that a paper would show, and a remark on where the spec itself stands."""
    model._system.features.gate(BRANCHES)
    first = None
    for name in _parameters_by_merit(model, disease)[:_MOST_TRIED]:
        local = model.bifurcation(name, disease=disease)
        if local.critical is not None and local.critical > 0:
            return _with_branches(model, local, local.critical, disease)
        first = first or local
        if model.r0(disease).value is None:  # without numbers, no other would do better
            break
    return (first, "") if first else None


def _parameters_by_merit(model: Analyses, disease: str | None) -> list[str]:
    """First one that acts on all of transmission and raises R0 most, and a beta if there is one."""
    system = expanded(model._system)
    contacts = [c.flow.rate for c in partition(system).contacts if disease in (None, *c.diseases)]
    in_contacts = needed_by(system, names(*contacts))
    indices = model.sensitivity(disease).elasticities

    def merit(name: str) -> tuple[bool, bool, bool, bool, float]:
        index = 1.0 if indices[name] is None else indices[name] or 0.0
        # One element of an indexed parameter can seldom bring R0 to 1 alone.
        is_whole = name in model._system.parameters
        return (
            is_whole,
            index > 0 and name in in_contacts,
            name.startswith("beta"),
            abs(index) > 0.4,
            round(abs(index), 6),
        )

    return sorted((name for name in indices if indices[name] != 0), key=merit, reverse=True)


def _with_branches(
    model: Analyses, local: Bifurcation, critical: float, disease: str | None
) -> tuple[Bifurcation, Sentence]:
    """The range holds both the threshold and the spec's own value."""
    system = expanded(model._system)
    parameter = system.parameters[local.parameter]
    value = float(start_values(system)[parameter.name]) / parameter.factor
    high = max(2 * critical, 1.25 * value) if value > 0 else 2 * critical
    is_share = tuple(parameter.range or ()) == (0, 1) and not parameter.unit
    if is_share and max(critical, value) < 1:
        high = min(high, 1)
    low = min(critical / 10, high / 1000) if high > _FAR * critical else 0
    remark: Sentence = ""
    if value > 0:
        far = ", far from that threshold" if max(value / critical, critical / value) > _FAR else ""
        remark = [" The spec has ", parameter.ref, " = ", amount(value, parameter.unit), f"{far}."]
    if local.direction is None:
        return local, remark
    try:
        return model.bifurcation(local.parameter, (low, high), disease=disease), remark
    except SpecError as refusal:
        return local, [remark, f" The branches are left out: {refusal.diagnostics[0].message}."]


def course_in_words(run: Run) -> Sentence:
    """What the main infected compartments do."""
    system, end = run.system, float(run.time[-1])
    years = end / Unit("year", 1, system.time_unit).factor
    length: Sentence = [end, f" {system.time_unit}{'' if end == 1 else 's'}"]
    if years >= 2 and years.is_integer() and system.time_unit != "year":
        length = [length, " (", years, " years)"]
    courses = main_courses(system, run.__getitem__)
    if infected_names(system) and not any(course.any() for course in courses.values()):
        return ["Nobody is infected in a run of ", length, ": give an infected compartment an initial value."]
    first = system.compartments[next(iter(courses))].population
    chosen = [name for name in courses if system.compartments[name].population == first]
    chosen = sorted(chosen, key=lambda name: -courses[name].max())[:_MOST_DESCRIBED]
    said: list[Sentence] = []
    for name in chosen:
        own = system.declared[system.staged.get(name, name)]
        total = ", in all," if own.indices else ""
        said += [
            "; " if said else "",
            Ref(own.name),
            total,
            _course(courses[name], run.time, system.time_unit),
        ]
    return ["In a run of ", length, ", ", said, "."]


def _course(values: Array, time: Array, unit: str) -> Sentence:
    top = int(np.argmax(values))
    start, peak, end, when = (rounded(x, 3) for x in (values[0], values[top], values[-1], time[top]))
    if peak > max(start, end):
        return [" is highest, at about ", peak, f", near {unit} ", when, ", and ends at ", end]
    return [" starts and ends at ", end] if start == end else [" goes from ", start, " to ", end]
