"""What a paper states about R0 > 1, whichever side of the threshold the spec's values are on."""

from contextlib import suppress
from dataclasses import replace

from epispec.analysis.stability.existence import existence
from epispec.analysis.stability.polynomials import value_above_threshold
from epispec.analysis.stability.result import Stability
from epispec.analysis.stability.theorems import stability
from epispec.diagnostics import SpecError, held_notices
from epispec.proving.verdict import is_general
from epispec.system.values import with_numbers


def with_endemic_theorems(result: Stability) -> Stability:
    """The search for a certificate starts from an equilibrium, so it is made where there is one."""
    working = result.working
    if not (working.system and working.conditions) or len(working.system.diseases) > 1:
        return result
    free = working.disease_free()
    working = working._replace(existence=working.existence or existence(free))
    is_below = result.dfe_local.proved and not any(each.infected for each in working.equilibria)
    if is_below and free.setting.general.premises.admits_spec and (raised := value_above_threshold(free)):
        with suppress(SpecError), held_notices():
            above = stability(with_numbers(free.setting.system, raised))
            if is_general(above.endemic_global):
                working = working._replace(elsewhere=above.working.volterra)
    return replace(result, working=working)
