"""The priors that a plain spec can keep: with one line for each value, nothing can build on a draw."""

from dataclasses import replace

from epispec.diagnostics import notify
from epispec.frontend.stand_ins import set_below_prior
from epispec.frontend.version import Version
from epispec.system.core import System

_HINT = "use the original spec for whatever draws from priors"


def with_plain_priors(version: Version) -> System:
    """Without the prior of a value that a later line changes, since drawing from it would undo that line."""
    system = version.built.system
    quantities = dict(system.quantities)
    for name, parameter in system.parameters.items():
        if parameter.priors and (later := set_below_prior(version, name)):
            message = f"this changes {name}, so the plain spec leaves its prior out"
            notify("W143", message, later[0].name.place, _HINT)
            quantities[name] = replace(parameter, priors=())
    if version.requests and (system.draws or any(one.priors for one in quantities.values())):
        message = "the plain spec has the result of this line, which is not solved again for each draw"
        notify("W143", message, version.requests[0].place, _HINT)
    is_same = all(quantities[name] is one for name, one in system.quantities.items())
    return system if is_same else replace(system, quantities=quantities)
