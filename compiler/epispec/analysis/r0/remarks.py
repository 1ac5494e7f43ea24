"""What a careful author would say beside R0: what it rests on, and how the equilibrium was chosen."""

import contextlib
import math
from collections.abc import Iterable, Iterator

import numpy as np

from epispec.analysis.r0.batch import rt
from epispec.analysis.r0.next_generation import NextGeneration
from epispec.analysis.r0.on_arrays import may_repeat, on_arrays
from epispec.analysis.r0.periodic.generation import PeriodicGeneration, leading_generation, repeating
from epispec.diagnostics import SpecError, notify, series
from epispec.expression.mixing import NeedsElements
from epispec.expression.nodes import Ref
from epispec.expression.sentence import Sentence, are, plain, say, several
from epispec.expression.walk import mentions
from epispec.structure.empty_hosts import empty_hosts, taken_in_words, warn_of_ones
from epispec.structure.partition import moves, unforced_infections
from epispec.system.condensed import Condensed, moves_of, set_by_events
from epispec.system.core import System
from epispec.system.features import R0, Feature, Use
from epispec.system.parts import Flow, arrows
from epispec.system.period import NoPeriod
from epispec.system.proportions import InShares
from epispec.system.values import start_values

_FAR = 10  # times, between an initial value and the equilibrium


def caveats(generation: NextGeneration, disease: str | None) -> Iterator[Sentence]:
    """What the number depends on, and what it doesn't say."""
    yield from assumptions(generation, R0)
    if generation.system.stands_for:
        from epispec.analysis.r0 import delays  # it loads SciPy

        yield from delays.remarks(generation.system)
    if disease is None and generation.diseases:
        largest = np.max([generation.r0(name) for name in generation.diseases])
        if generation.r0() > largest * (1 + 1e-9):
            yield say("R0 exceeds that of every named disease: some transmission belongs to none alone.")
    yield from _far_or_zero(generation, disease)


def assumptions(generation: NextGeneration, use: Use) -> Iterator[Sentence]:
    """What any result that rests on this R0 must say."""
    if zeros := [name for name in generation.system.parameters if name in generation.zeros]:
        yield say("This answer depends on {} being 0. Otherwise the model has no R0.", several(zeros))
    yield from frozen(generation, use)
    if use is not R0 and isinstance(generation.system, InShares):
        yield say("The population grows or shrinks, and R0 is the threshold for the infected share.")
    if use is not R0 and generation.system.solve_again:
        yield say("What 'calibrate' or 'start at' solved for is held fixed, and not solved again.")
    yield from _without_people(generation)
    if near := generation.near_balance:
        yield say("Check the demography: {}.", near.message)
    if outside := unforced_infections(generation.partition):
        yield say(
            "Spread through {} doesn't count as infection, because it uses no force.",
            arrows(flow for flow, _ in outside),
        )
    if moved := [flow for flow, reason in generation.split.reasons.items() if reason == "moved"]:
        why = "F would be empty" if generation.first_split.moved else "infection would never end"
        yield say("What is made by {} counts as new infection, because otherwise {}.", arrows(moved), why)


def warn_of_assumptions(systems: Iterable[System]) -> None:
    """For a study of R0, which has no notes: what `r0` would say of the populations, once."""
    found = []
    for system in systems:
        with contextlib.suppress(SpecError):  # the study's own values may still give an R0
            found.append(on_arrays(system) or leading_generation(system))
    if near := next(filter(None, (generation.near_balance for generation in found)), None):
        notify(near.code, near.message, near.place, near.hint)
    periodic = (generation for generation in found if isinstance(generation, PeriodicGeneration))
    if omitted := next((note for generation in periodic for note in _left_out(generation, R0)), None):
        words = plain(omitted).removesuffix(".")
        notify(
            "W310", f"R0 is the periodic R0. {words}", hint="final(x), integral(x) and peak(x) follow a run"
        )
    if any(isinstance(generation.system, InShares) for generation in found):
        message = "the population grows or shrinks, so R0 is the threshold for the infected share"
        notify("W325", message, hint="'epispec r0' also gives the threshold for their number")
    if first := next(filter(_taken_as_one, found), None):
        warn_of_ones(first.system, _taken_as_one(first))


def _taken_as_one(generation: NextGeneration) -> list[str]:
    if isinstance(generation, PeriodicGeneration) and not generation.equations.is_steady:
        return list(generation.sample.taken_as_one) if generation.along.cycle.totals.item() else []
    if isinstance(generation.system, InShares):
        return []
    return [name for name in generation.sample.taken_as_one if name in _kept(generation)]


def _without_people(generation: NextGeneration) -> Iterator[Sentence]:
    sample = generation.sample
    if taken := _taken_as_one(generation):
        yield say("{}.", taken_in_words(taken))
    starts = empty_hosts(generation.partition, sample.initial)
    if empty := [name for name, rows in starts.items() if rows and not sample.number(name)]:
        yield say(
            "{} empty, as in a run, so nobody is infected there. To change that, give an initial value: {}.",
            are(empty, "starts and stays", "start and stay"),
            f"{empty[0]} = 1000",
        )


def frozen(generation: NextGeneration, use: Use = R0) -> Iterator[Sentence]:
    """What was held still or left out, in a model that changes with time."""
    if isinstance(generation, PeriodicGeneration):
        yield from _left_out(generation, use)
        return
    system, rates = generation.system, generation.partition.presence.rates
    found = system.features.gate(use)
    if Feature.TIME in found and (varying := [flow for flow, rate in rates.of.items() if rates.timed(rate)]):
        yield say(
            "The rate of {} changes with time, and was frozen at t = 0. This is not the threshold of the"
            " model as it varies: that can lie on the other side of 1.",
            _arrows_with_travel(system, varying),
        )
    if Feature.EVENT in found:
        yield say(
            "The events, which set {}, were ignored. This is R0 before any of them, and not the threshold"
            " of the model with them.",
            several(set_by_events(system)),
        )
    if found and (reason := why_not_periodic(system)):
        yield say("There is no periodic R0, because {}.", reason)


def _arrows_with_travel(system: System, flows: list[Flow]) -> Sentence:
    """In a Condensed model, the trips that are no flows count among those that aren't shown."""
    shown = list(dict.fromkeys(flow.arrow for flow in flows))
    trips = set(moves(flows))
    more = sum(travel.count for travel in moves_of(system) if travel.names[:2] in trips)
    return series(shown + shown[-1:] * more, most=12)


def why_not_periodic(system: System) -> str:
    """Empty unless the model has something that repeats, so that a reader might expect one."""
    period = repeating(system)
    return period.reason if may_repeat(system) and isinstance(period, NoPeriod) else ""


def _left_out(generation: PeriodicGeneration, use: Use) -> Iterator[Sentence]:
    period = generation.period
    if use is not R0:
        yield say("The model repeats, and R0 is its periodic R0.")
    if period.settled:
        yield say(
            "The rate of {} is otherwise at first. R0 is that of the time after.", arrows(period.settled)
        )
    for events, what in (
        ([event for event in period.left_out if not event.period], "fire only once"),
        ([event for event in period.left_out if event.period], "bring in cases from outside"),
    ):
        if targets := [change.target.name for event in events for change in event.assignments]:
            yield say("The events that {}, which set {}, were left out.", what, several(targets))


def early_outbreak(generation: NextGeneration, disease: str | None) -> float | None:
    """Rt at the initial values, if that is above 1 although R0 is below, as before vaccination."""
    if not generation.r0(disease) < 1:
        return None
    now = _at_start(generation, disease)
    return now if now > 1 else None


def _at_start(generation: NextGeneration, disease: str | None) -> float:
    system, initial = generation.system, generation.found.initial
    try:
        return float(rt(system, initial, 0.0, disease, initial))
    except (NeedsElements, SpecError):
        if not isinstance(system, Condensed) or not system.indexed:
            raise
        return float(rt(system.indexed, start_values(system.indexed), 0.0, disease))


def _far_or_zero(generation: NextGeneration, disease: str | None) -> Iterator[Sentence]:
    found, dfe = generation.partition, generation.dfe
    start = dict(zip(generation.disease_free.field.names, generation.found.start[0].tolist(), strict=True))
    relevant = [
        x for x in found.uninfected if start.get(x, 0) > 0 and x not in generation.disease_free.guesses
    ]
    if generation.r0(disease) == 0:
        if drained := [name for name in found.susceptibles if dfe[name] == 0 and name in found.uninfected]:
            yield say("R0 is 0 because {} empty even without infection.", are(drained, "ends", "end"))
        else:
            yield say("R0 is 0 because a first few cases infect nobody, to first order. More still may.")
    far = [x for x in relevant if math.isfinite(dfe[x]) and not start[x] / _FAR <= dfe[x] <= start[x] * _FAR]
    if far:
        name, initial = far[0], generation.found.initial
        now = _at_start(generation, disease)
        yield say(
            "The disease-free equilibrium is far from the initial values: {} goes from {} to {}.{}",
            *(Ref(name), float(initial[name]), dfe[name]),
            say(" At the initial values, Rt is {}.", now) if math.isfinite(now) else "",
        )


def choices(generation: NextGeneration) -> Iterator[Sentence]:
    """How the disease-free equilibrium was chosen."""
    disease_free, sample = generation.disease_free, generation.sample
    field = disease_free.field
    if given := [name for name in disease_free.given if name not in disease_free.guesses]:
        yield say("{} given by 'dfe:'.", are(given))
    if parts := list(disease_free.guesses):
        yield say("'dfe:' gives {} only in total, and the flows share that out.", several(parts, most=6))
    if isinstance(generation.system, InShares):
        yield "Each compartment stands for its share of the population, so the total is 1."
    elif kept := _kept(generation):
        yield say(
            "Births and deaths don't fix the total in {}, so any total would be an equilibrium."
            " The initial values choose it.",
            several(kept, most=6),
        )
        yield from _seeds(generation, set(kept))
    if not field.affine:
        yield "Without infection the model is not linear, and may have other equilibria (an empty one, say)."
        if generation.missing:
            yield "This is the stable one in which most is occupied, for values at which it is positive."
        else:
            yield "This is the stable one that the initial values lead to."
    if endless := [name for name in field.names if sample.number(name) == math.inf]:
        yield say("{} for ever, but no flow depends on that.", are(endless, "grows", "grow"))


def _seeds(generation: NextGeneration, kept: set[str]) -> Iterator[Sentence]:
    homes, initial = generation.disease_free.homes, generation.found.initial
    seeds = [name for name in homes if not initial[name] <= 0 and kept.intersection(homes[name])]
    if seeds:
        back = several([home for name in seeds for home in homes[name]])
        yield say("Those who start in {} were put back in {}, to keep the total.", several(seeds), back)
    yield from emptied(generation)


def emptied(generation: NextGeneration) -> Iterator[Sentence]:
    """That those who start immune count as susceptible, in a population that keeps its total."""
    homes, system, kept = generation.disease_free.homes, generation.system, set(_kept(generation))
    immune = [
        name
        for name in homes
        if name not in generation.infected and kept.intersection(homes[name])
        if not generation.found.initial[name] <= 0 or mentions(*system.compartments[name].formulas)
    ]
    if immune and not isinstance(system, InShares):
        yield say(
            "R0 is for a population with nobody in {}, whoever starts there. To keep them there, give each"
            " number under {}.",
            several(immune, "or"),
            "'dfe:', or put Rt() in the outputs",
        )


def _kept(generation: NextGeneration) -> list[str]:
    """The compartments whose total only the initial values fix."""
    names, sample = generation.disease_free.field.names, generation.sample
    given = generation.disease_free.guesses
    held = (total.weights for total in sample.totals if sample.settled.state[0, list(total.weights)].any())
    return list(dict.fromkeys(names[row] for rows in held for row in rows if names[row] not in given))
