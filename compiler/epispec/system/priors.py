"""The prior of each element of a System's parameters."""

from epispec.system.core import System
from epispec.system.distributions import Prior
from epispec.system.values import find_given


def declared_priors(system: System) -> dict[str, Prior]:
    """By element, each cut off by its range, whether or not a table of draws has taken its place."""
    return {
        name: prior
        for parameter in system.parameters.values()
        if parameter.priors
        for name, prior in zip(parameter.element_names(), parameter.element_priors(), strict=True)
        if prior
    }


def drawn_elements(system: System) -> set[str]:
    """Those that the tables of draws give."""
    found: set[str] = set()
    for name in (name for draws in system.draws for name in draws.names):
        quantity, positions = find_given(system, name)
        found.update(quantity.elements_at(positions))
    return found


def priors_of(system: System) -> dict[str, Prior]:
    """The priors that are in force: those whose place no table of draws has taken."""
    drawn = drawn_elements(system)
    return {name: prior for name, prior in declared_priors(system).items() if name not in drawn}
