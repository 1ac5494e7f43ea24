"""What delays add to R0, which is found from the model at rest: a second route, and two conditions."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epispec.analysis.r0.conditions import Condition
from epispec.analysis.r0.second_route import CLOSE_TO_ONE
from epispec.diagnostics import SpecError, fault
from epispec.dynamics.delayed import DelayField, delay_field
from epispec.dynamics.field import field_of
from epispec.expression.evaluate import Array
from epispec.expression.sentence import Sentence, say, several
from epispec.proving.verdict import proved, refuted, unknown
from epispec.system.at_rest import stays_written_out
from epispec.system.core import System
from epispec.system.features import Feature
from epispec.system.stays import stays_of

_ADDING = "No delayed term takes infection away"
_UNCHECKED = "the characteristic roots could not be found"


def with_delays(
    conditions: tuple[Condition, ...], system: System, dfe: Mapping[str, float], r0: float
) -> tuple[Condition, ...]:
    """The last of `conditions` is the stability without infection, which delays can undo.

    While delayed terms only add to infection, its rightmost root is real, and positive exactly if R0 > 1.
    R0 is withheld if the roots of the model's own equations say otherwise.
    """
    *others, stable = conditions
    place = system.features[Feature.DELAY][0].place
    unchecked = (
        *others,
        stable if stable.found.refuted else replace(stable, found=unknown(_UNCHECKED)),
        Condition(_ADDING, unknown(_UNCHECKED), place),
    )
    if np.isnan(r0):
        return unchecked
    try:
        delays = delay_field(field_of(system))
        assert delays
        state = np.array([dfe[name] for name in delays.field.names])
        infected = delays.field.infected
        among_infected = delays.spectrum(state, rows=infected, few=True)
        elsewhere = delays.spectrum(state, few=True).unstable - among_infected.unstable
    except SpecError:  # too large
        return unchecked
    if elsewhere > 0:
        stable = Condition(
            stable.name, refuted("with the delay it is unstable even without infection"), place
        )
    disagree = abs(r0 - 1) > CLOSE_TO_ONE and among_infected.stable is (r0 > 1)
    taken = _taken_from(delays, state)
    fate = f"a few cases {'die out' if r0 > 1 else 'grow'}"
    if disagree and not taken and not any(each.found.refuted for each in others):
        message = f"R0 is withheld: it came out as {r0:.6g}, but by the characteristic roots {fate}"
        raise fault("E310", message, place, "'epispec equilibria' gives those roots")
    verdict = proved()
    if taken:
        why = say("one does from {}, and by the characteristic roots {}", several(taken), fate)
        verdict = (
            refuted(why)
            if disagree
            else unknown(
                say(
                    "one does from {}, but at these values the characteristic roots agree with R0",
                    several(taken),
                )
            )
        )
    return (*others, stable, Condition(_ADDING, verdict, place))


def _taken_from(delays: DelayField, state: Array) -> list[str]:
    """But for a fixed stay, which is a sum of arrivals whatever its equation looks like."""
    field = delays.field
    stays = {*delays.stays, *(stay.ref.name for _, stay in stays_written_out(delays.model))}
    past = delays.linearised(state).matrices[1:, :, field.infected]
    return [
        field.names[row]
        for row in field.infected
        if field.names[row] not in stays and (past[:, row] < 0).any()
    ]


def remarks(system: System) -> Iterator[Sentence]:
    model = system.stands_for
    if not (model and system.features[Feature.DELAY]):
        return
    yield say("A delay changes when cases come, and not how many, so F and V read each delay as the present.")
    if stays := [*stays_of(model), *(stay.ref.name for _, stay in stays_written_out(model))]:
        yield say(
            "A fixed stay, as in {}, counts as the rate that lets the same share through.", several(stays)
        )
