"""Putting a drawn value where its line stands, so that the lines after it build on it.

A batch gives a name its value last of all, which would undo `set beta = beta / 2`. So that name is set,
in the place of its draws, to a new parameter that stands in for it, and the batch varies the stand-in.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from epispec.diagnostics import Place
from epispec.expression.nodes import Ref
from epispec.expression.text import text
from epispec.files import text_source
from epispec.frontend.segments import Request, Step, builds_on_itself, name_set
from epispec.frontend.version import Version
from epispec.names import split_element
from epispec.syntax.parser import parse_settings
from epispec.syntax.tree import Declaration, DrawsLine


def position_of_draws(version: Version, name: str, line: Place) -> int:
    """Just below their line; but above a variant's setting, which a `stratify` may have moved up."""
    steps, base = version.steps, set(version.spec.base)
    at = next((at for at, s in enumerate(steps) if isinstance(s, DrawsLine) and s.place == line), None)
    if at is None:  # the line is in a part of a combination
        return 0
    above = [at for at, s in enumerate(steps[:at]) if name_set(s) == name and isinstance(s, Declaration)]
    return next((one for one in above if steps[at] in base and steps[one] not in base), at + 1)


def position_of_prior(version: Version, name: str) -> int:
    """Below the last line that gives the prior or the range, or that gives a plain value in the base."""
    base, position = set(version.spec.base), 0
    for at, step in enumerate(version.steps):
        if isinstance(step, Declaration) and step.name.text == name and step.block not in ("dfe", "outputs"):
            is_plain = step in base and step.value and not builds_on_itself(step)
            if step.prior or step.bounds or step.block != "set" or is_plain:
                position = at + 1
    return position


def set_below_prior(version: Version, name: str) -> list[Declaration]:
    """The lines that change or replace what is drawn from a parameter's prior."""
    later = version.steps[position_of_prior(version, name) :]
    return [step for step in later if isinstance(step, Declaration) and name_set(step) == name and step.value]


def with_stand_ins(
    version: Version, positions: Mapping[str, int], typical: Mapping[str, float]
) -> tuple[Version, dict[str, str]]:
    """The stand-in of each element that a step from its position on sets again. Its value is `typical`."""
    steps = version.steps
    names: dict[str, str] = {}
    declared: list[Step] = []
    inserted: list[tuple[int, Declaration]] = []
    for element, position in positions.items():
        if any(_sets(step, split_element(element)[0]) for step in steps[position:]):
            name = f"drawn_{split_element(element)[0]}_{len(names) + 1}"
            while name in version.draft.scope.quantities:
                name += "x"
            names[element] = name
            declared.append(replace(_setting(f"{name} = {typical[element]!r}"), block="parameters"))
            inserted.append((position, _setting(f"{text(Ref(element))} = {name}")))
    if not names:
        return version, {}
    renewed: dict[Step, Step] = {}
    result = list(declared)
    for at, step in enumerate(steps):
        result += [setting for position, setting in inserted if position == at]
        if isinstance(step, Request):
            taken = (setting for position, setting in inserted if _takes(step, setting, steps[:position]))
            model = frozenset([*(renewed.get(one, one) for one in step.model), *declared, *taken])
            renewed[step] = replace(step, model=model, answer={})
        result.append(renewed.get(step, step))
    return replace(version, steps=tuple(result), draft=version.build(result)), names


def _setting(line: str) -> Declaration:
    return parse_settings(text_source("draws", line))[0]


def _sets(step: Step, name: str) -> bool:
    return name in step.names if isinstance(step, Request) else name_set(step) == name


def _takes(request: Request, setting: Declaration, above: Sequence[Step]) -> bool:
    """Whether it is solved again for these draws: not if their name was declared or set outside its model."""
    name = setting.name.text
    return all(s in request.model for s in above if isinstance(s, Declaration) and s.name.text == name)
