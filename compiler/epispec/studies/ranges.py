"""Which values an uncertainty analysis draws, and from what ranges."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from epispec.diagnostics import fault, listed, notify
from epispec.frontend.requests import solved_elements
from epispec.frontend.version import Version
from epispec.literals.numbers import read_number
from epispec.studies.draws import Uncertain, uncertain_of, warn_of_ignored_values
from epispec.studies.variation import Vary, share_names, variations
from epispec.syntax.tree import Declaration
from epispec.system.core import System, remembered
from epispec.system.expand import Binding, element_values
from epispec.system.parts import Quantity
from epispec.system.priors import declared_priors, drawn_elements
from epispec.system.values import find_element, start_values

Span = tuple[float, float]


@dataclass(frozen=True)
class Ranges:
    """By element, in declared units."""

    drawn: dict[str, Span]
    held: dict[str, float]  # given a single value by --vary
    uncertain: Uncertain  # what has draws or a prior, and so needs no range


def ranges_of(version: Version, vary: Vary, spread: float | str | None) -> Ranges:
    system = version.system
    share = None if spread is None else _share(spread)
    drawn: dict[str, Span] = {}
    for parameter in system.parameters.values():
        if parameter.range:
            drawn |= dict.fromkeys(parameter.element_names(), parameter.range)
        elif share and not parameter.derived:
            drawn |= _around(system, parameter, share)
    # A value of its own would end a parameter's calibration, so only --vary gives it one.
    calibrated = solved_elements(version.draft)
    taken = {*calibrated, *declared_priors(system), *drawn_elements(system)}
    drawn = {name: span for name, span in drawn.items() if name not in taken}
    chosen: set[str] = set()
    for one in variations(version, vary):
        span = one.span or (one.values[0], one.values[-1])
        if one.count or len(one.values) > 2 or span[0] > span[1]:
            hint = f"write --vary {one.name}=0.1..0.5 for a range, or one value to hold it fixed"
            raise fault("E520", f"{one.name} needs a range to draw from, not a list of points", hint=hint)
        drawn |= dict.fromkeys(one.elements, span)
        chosen.update(one.elements)
    uncertain = uncertain_of(version).without(chosen)
    warn_of_ignored_values(version, uncertain)
    if share and all(system.parameters[name.partition("[")[0]].range for name in drawn.keys() - chosen):
        notify("W152", "--spread has no effect: every parameter has a range already", hint="leave it out")
    _warn_of_lost_values(version, [name for name in drawn if name not in chosen])
    _warn_of_shares(system, {name: span for name, span in drawn.items() if name not in chosen})
    held = {name: low for name, (low, high) in drawn.items() if low == high}
    if len(held) == len(drawn) and not uncertain.names:
        hint = "add --spread 20%, or --vary beta=0.1..0.5, or put 'in 0.1..0.5' after a parameter's value"
        raise fault("E522", "no parameter has a range, so nothing is uncertain", hint=hint)
    return Ranges({name: span for name, span in drawn.items() if name not in held}, held, uncertain)


def _share(spread: float | str) -> float:
    text, percent, rest = re.sub(r"^\s*(±|\+/?-)", "", str(spread)).partition("%")
    share = 0.0 if rest.strip() else (read_number(text) or 0.0) / (100 if percent else 1)
    if not 0 < share < 1 and not (share == 1 and percent):
        message = f"--spread must be a share above 0 and at most 100%, not '{spread}'"
        raise fault("E005", message, hint="write --spread 20%, with the percent sign, or --spread 0.2")
    return share


def _declared_values(system: System, parameter: Quantity) -> dict[str, float]:
    return parameter.by_element(start_values(system)[parameter.name] / parameter.factor)


def _around(system: System, parameter: Quantity, share: float) -> dict[str, Span]:
    return {
        name: (value - share * abs(value), value + share * abs(value))
        for name, value in _declared_values(system, parameter).items()
        if value and np.isfinite(value)
    }


def warn_of_undone_variant(version: Version, varied: Iterable[str], study: str) -> None:
    """Along beta, a variant that halves beta has the very curve of its base."""
    system = version.draft.system
    if not version.applied:
        return
    base = remembered(system.cache, "base", lambda: version.original().draft.system)
    for name in varied:
        now, at = find_element(system, name)
        if before := base.parameters.get(now.name):
            old, new = (element_values(each, Binding()) for each in (before, now))
            if old.get(at) is not new.get(at) if at else old != new:
                message = f"the value set for {name} plays no part, because the {study} replaces it"
                hint = "to keep a variant's effect, let it set a factor of its own in the rate"
                notify("W523", message, hint=hint)


def _warn_of_lost_values(version: Version, drawn: list[str]) -> None:
    """Drawing a parameter from its declared range undoes what a variant, a fit or --set did to it."""
    system = version.draft.system
    base = version.original().draft.system if version.applied or version.settings else system
    # A fitted spec extends another, and sets its estimates.
    lines = {step.name.text: step for step in version.spec.base if isinstance(step, Declaration)}
    changed: dict[str, float] = {}
    for name, parameter in system.parameters.items():
        if parameter.range and not parameter.derived and name in base.parameters:
            before = _declared_values(base, base.parameters[name])
            now = _declared_values(system, parameter)
            is_set = name in lines and lines[name].statement and not lines[name].bounds
            if parameter.range == base.parameters[name].range:
                changed |= {one: x for one, x in now.items() if is_set or abs(x - before.get(one, x)) > 0}
    if lost := [name for name in drawn if name in changed]:
        message = (
            f"the value set for {listed(lost)} plays no part, because it is drawn from its declared range"
        )
        hint = f'add --vary "{lost[0]}={changed[lost[0]]:.12g}" to hold it there, or --vary with a new range'
        notify("W520", message, hint=hint)


def _warn_of_shares(system: System, drawn: dict[str, Span]) -> None:
    """--spread knows nothing of probabilities, but `1 - p` in a formula gives one away."""
    shares = share_names(system)
    for name, (low, high) in drawn.items():
        parameter = find_element(system, name)[0]
        if parameter.name in shares and not parameter.range and low + high <= 2 < 2 * high:
            message = f"--spread takes {name} up to {high:.6g}, which makes 1 - {name} negative"
            notify("W521", message, parameter.place, f'add --vary "{name}={low:.6g}..1"')
