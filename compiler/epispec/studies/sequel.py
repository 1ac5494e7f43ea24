"""The lines by which a spec that `fit` or `control` writes keeps what `calibrate` and `start at` gave."""

from dataclasses import replace

import numpy as np

from epispec.diagnostics import SpecError, held_notices, listed, notify
from epispec.expression.nodes import Ref
from epispec.expression.text import number, text
from epispec.frontend.requests import solved_elements, unknowns_read
from epispec.frontend.segments import Request, Step, builds_on_itself, name_set, read_names
from epispec.frontend.version import Version
from epispec.names import split_element
from epispec.syntax import tree
from epispec.system.values import find_element, start_values

_NO_CHANGE = (
    tree.EventLine,
    tree.PeriodLine,
    tree.ClaimLine,
    tree.Caption,
    tree.Layout,
    tree.ObserveLine,
    tree.DrawsLine,
    tree.Calibrate,
    tree.StartAt,
    Request,
)


def closing_lines(version: Version) -> list[str]:
    """They follow the settings of `version`, which in a file are a variant's, and have nothing solved again.

    So the requests are repeated. But that would calibrate away what a later variant did, and then their
    results are written instead, unless the settings have the same effect as lines of a file.
    """
    if not version.requests or not version.given:
        return []
    if _would_undo(version):
        elements = written_results(version)
        return _results(version, elements) if elements else []
    live = unknowns_read(version.draft)
    lines = [
        line.place for request in version.requests for line in request.lines if request.unknown(line) in live
    ]
    starts = [request.place for request in version.requests if request.start]
    return [" ".join(place.text.split()) for place in (*lines, *starts)]


def written_results(version: Version) -> list[str]:
    """The elements whose solved values `closing_lines` writes out, if it can't repeat the requests."""
    if not _would_undo(version) or _is_same_in_a_file(version):
        return []
    return list(dict.fromkeys([*solved_elements(version.draft), *_started(version)]))


def _would_undo(version: Version) -> bool:
    if not version.requests or not version.given:
        return False
    names = {name for request in version.requests for name in request.names}
    later = (step for step in version.steps if step not in version.requests[0].model)
    return any(
        name_set(step) in names and builds_on_itself(step) if step in version.given else _changes(step)
        for step in later
    )


def _is_same_in_a_file(version: Version) -> bool:
    """It is if each setting is of a target, such as the `r` of `R0 = r`, or of what no request reads."""
    try:
        with held_notices():
            as_lines = replace(version, given=frozenset(), draft=version.build(version.steps))
            plain = start_values(as_lines.built.system)
    except SpecError:
        return False
    own = start_values(version.built.system)
    return all(np.allclose(x, plain[name], rtol=1e-12, atol=0, equal_nan=True) for name, x in own.items())


def _changes(step: Step) -> bool:
    """Whether R0 or an equilibrium can tell."""
    is_output = isinstance(step, tree.Declaration) and step.block == "outputs"
    return not (is_output or isinstance(step, _NO_CHANGE))


def _started(version: Version) -> list[str]:
    has_start = any(request.start for request in version.requests)
    compartments = version.draft.outline.compartments.values() if has_start else ()
    return [element for compartment in compartments for element in compartment.element_names()]


def _results(version: Version, elements: list[str]) -> list[str]:
    system = version.built.system
    values = start_values(system)
    lines = ["# What 'calibrate' and 'start at' give. Solving them again here would undo the variant."]
    for element in dict.fromkeys(elements):
        quantity, at = find_element(system, element)
        lines.append(
            f"set {text(Ref(element))} = {number(float(values[quantity.name][at]) / quantity.factor)}"
        )
    values_aimed = (line.value for step in version.requests for line in step.lines)
    if aims := sorted(read_names(values_aimed) & system.parameters.keys()):
        message = (
            f"the spec that is written has the results of 'calibrate', so {listed(aims)} can't change them"
        )
        hint = f"in its variants, scale the calibrated value itself, and don't set {aims[0]}"
        notify("W836", message, hint=hint)
    if staged := {split_element(element)[0] for element in elements} & set(system.staged.values()):
        message = f"in the spec that is written, all of {listed(sorted(staged))} starts in its first stage"
        notify("W140", message, hint="to keep the stages, put the estimates in the original spec instead")
    return lines
