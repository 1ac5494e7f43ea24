"""The next-generation analysis of a model that repeats, or the reason why it keeps the R0 of its start."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epispec.analysis.r0 import refusals
from epispec.analysis.r0.conditions import Condition
from epispec.analysis.r0.growth import changing_size, run_out, steady_generation
from epispec.analysis.r0.next_generation import (
    NextGeneration,
    if_balanced,
    infection_of,
    with_zeros_if_needed,
)
from epispec.analysis.r0.periodic.equations import Equations, Loop
from epispec.analysis.r0.periodic.pulses import as_flows, imports
from epispec.analysis.r0.periodic.rows import SAMPLES, Along
from epispec.analysis.r0.periodic.runs import Values
from epispec.analysis.r0.periodic.second_route import confirm
from epispec.analysis.r0.periodic.shares import repeating_shares
from epispec.analysis.r0.sample_values import made_up
from epispec.diagnostics import Diagnostic, SpecError, fault, listed
from epispec.dynamics.settling import Fate
from epispec.expression.evaluate import Array
from epispec.proving.verdict import proved, unknown
from epispec.structure.infection import disease_sets
from epispec.system.condensed import Condensed
from epispec.system.core import System, per_system
from epispec.system.expand import expanded_to_partition
from epispec.system.features import PERIODIC_R0, R0, Feature
from epispec.system.period import NoPeriod, Period, period_of
from epispec.system.proportions import InShares
from epispec.system.values import equilibrium_formulas, require_values, start_values, without_value

MOST_COMPARTMENTS = 1000

_SAMPLE_ROWS = 24


def repeating(system: System) -> Period | NoPeriod:
    """The one decision on whether a model's R0 is the periodic one. Events that import cases are left out."""
    if isinstance(system, Condensed) or (not system.features.gate(R0) and not system.period):
        return NoPeriod()
    try:
        system.features.gate(PERIODIC_R0)
    except SpecError as refusal:
        return NoPeriod(refusal.diagnostics[0].message, refusal.diagnostics[0].place)
    return _period(expanded_to_partition(system))


@per_system
def _period(system: System) -> Period | NoPeriod:
    period = period_of(system)
    if not isinstance(period, Period) or not (importing := imports(period.system)):
        return period
    late = replace(period.system, events=tuple(e for e in period.system.events if e not in importing))
    if not (late.events or late.period or late.features[Feature.TIME]):
        return NoPeriod("its repeating events only bring in cases from outside", importing[0].place)
    return replace(period, system=late, left_out=(*period.left_out, *importing))


def is_periodic(system: System) -> bool:
    """False too if it has no R0 of any kind, for a reason that whoever asks for one will hear."""
    try:
        return isinstance(repeating(system), Period)
    except SpecError:
        return False


def leading_generation(system: System) -> NextGeneration:
    """The analysis that gives *the* R0 of a model. `next_generation` gives that of its start."""
    period = repeating(system)
    return repeating_generation(system, period) if isinstance(period, Period) else steady_generation(system)


def repeating_generation(system: System, period: Period) -> PeriodicGeneration:
    """Of the model, or of its shares if the population grows or shrinks from period to period."""
    try:
        found = periodic_generation(system, period)
    except refusals.Unbounded as refusal:
        if shares := _of_shares(system):
            return shares
        raise changing_size(system) or refusal from None
    if not run_out(found.partition, found.sample.values, found.sample.initial).any():
        return found
    if shares := _of_shares(system):
        return shares
    # Susceptibles who run out as a share too were moved elsewhere, as by vaccination: nothing shrinks.
    if not found.near_balance and not shares_that_repeat(system) and (shrinks := changing_size(system)):
        raise shrinks
    return found


def _of_shares(system: System) -> PeriodicGeneration | None:
    if (shares := shares_that_repeat(system)) is None:
        return None
    period = repeating(shares)
    assert isinstance(period, Period)
    found = periodic_generation(shares, period)
    is_apart = run_out(found.partition, found.sample.values, found.sample.initial).any()
    return None if is_apart else found


def shares_that_repeat(system: System) -> InShares | None:
    """Not if a rate changes for good, since the formula for the population's growth is that of the start."""
    shares = repeating_shares(system)
    period = shares and repeating(shares)
    return shares if isinstance(period, Period) and not period.settled else None


@dataclass(frozen=True, eq=False)
class PeriodicGeneration(NextGeneration):
    """`found` is the disease-free cycle at the start of a period, and `system` the model as it ends up."""

    model: System
    along: Along  # with made-up values for the parameters that have none

    @property
    def equations(self) -> Equations:
        return self.along.equations

    @property
    def period(self) -> Period:
        return self.equations.period

    @cached_property
    def missing(self) -> list[str]:
        return _missing(self.model)

    @cached_property
    def diseases(self) -> dict[str, tuple[str, ...]]:
        return disease_sets(self.equations.pulsed.system, self.equations.whole.partition)

    @cached_property
    def near_balance(self) -> Diagnostic | None:
        """Without the R0 of balanced births, which would be that of the rates at t = 0."""
        return if_balanced(self.disease_free, self.found, with_r0=False) if self.equations.is_steady else None

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        """Those that can fail without a refusal are checked in `r0` itself."""
        sampled = (
            unknown("it depends on the values")
            if self.missing
            else proved(f"at {SAMPLES} times in the period")
        )
        holds = unknown("it depends on the values") if self.missing else proved()
        stable = Condition("Without infection the cycle is stable, apart from conserved totals", holds)
        return (
            Condition("F has no negative entry", sampled),
            Condition("V has no positive entry off its diagonal", sampled),
            Condition("Without new infections, infection dies out", holds),
            Condition("Nothing enters the infected compartments while they are empty", sampled),
            super().conditions[-1] if self.equations.is_steady else stable,
        )

    def breaks_period(self, names: Sequence[str]) -> bool:
        """Whether the least change of these parameters, together, would leave the model with no period."""
        values = {name: self.sample.initial[name] * math.exp(1e-4) for name in names}
        given = {name: self.sample.initial[name] for name in self.missing}
        return bool(np.isnan(self.period.lengths(start_values(self.model, given | values))).any())

    def loops(self, disease: str | None = None) -> list[Loop]:
        return [loop for loop in self.equations.loops(disease) if loop.infects]

    def r0(self, disease: str | None = None) -> float:
        return math.nan if self.missing else float(self.along.r0(disease).item())


def _missing(system: System) -> list[str]:
    used = equilibrium_formulas(system)
    used += [formula for event in system.events if event.period for formula in event.formulas]
    used += [system.period.length] if system.period else []
    return [parameter.name for parameter in without_value(system, used)]


@per_system
def periodic_equations(system: System, period: Period) -> Equations:
    """All that needs no run. `system` has no indices."""
    if len(system.compartments) > MOST_COMPARTMENTS:
        message = f"this model has {len(system.compartments):,} compartments; the limit for a periodic R0 is"
        raise fault("E003", f"{message} {MOST_COMPARTMENTS:,}", hint="use fewer levels in an index")
    pulsed = as_flows(period.system)
    return with_zeros_if_needed(pulsed.system, lambda found: Equations(period, pulsed, infection_of(found)))


def periodic_generation(system: System, period: Period) -> PeriodicGeneration:
    """Or a SpecError that says why there is no R0."""
    system = expanded_to_partition(system)
    if "periodic generation" not in system.cache:
        first = periodic_equations(system, period)
        initial = _sample(system, first) if _missing(system) else start_values(system)
        earlier: Along | None = system.cache.get("followed")
        along = (earlier and earlier.under(first)) or followed(first, initial, not _missing(system))
        equations = along.equations
        found = sample = replace(along.start, values=_of_model(along))
        if _missing(system):
            unknown_state = {
                x: np.array(np.nan if sample.values[x] else 0)
                for x in (*system.compartments, *system.populations)
            }
            found = replace(sample, values=start_values(system) | unknown_state, initial=start_values(system))
        system.cache["periodic generation"] = PeriodicGeneration(
            equations.split, first.split, equations.disease_free, found, sample, system, along
        )
    generation: PeriodicGeneration = system.cache["periodic generation"]
    return generation


def followed(first: Equations, initial: Values, with_second_route: bool = True) -> Along:
    """The cycle and the numbers for one set of values, with every check. Or a SpecError."""
    along = Along(first, initial)
    _require_cycle(along)
    if np.isinf(along.r0()) and first.whole.fallback:
        other = Along(replace(first, whole=first.whole.fallback), initial)
        along = other if np.isfinite(other.r0()) else along
    _require_numbers(along)
    confirmed: list[Loop] = []
    for disease in (None, *first.system.diseases) if with_second_route else ():
        for loop in (loop for loop in along.equations.loops(disease) if loop not in confirmed):
            confirm(along, loop, disease)
            confirmed.append(loop)
    return along


def _of_model(along: Along) -> dict[str, Array]:
    system = along.equations.system
    return {
        name: along.values[name] for name in (*system.parameters, *system.compartments, *system.populations)
    }


def _sample(system: System, equations: Equations) -> dict[str, Array]:
    """Made-up values at which there is an R0 above 0, if any are found. They check a formula."""
    batch = made_up(system, _SAMPLE_ROWS)
    numbers = Along(equations, start_values(system, batch), _SAMPLE_ROWS).r0()
    best = int(np.argmax(np.isfinite(numbers).astype(int) + ((numbers > 0) & np.isfinite(numbers))))
    if not np.isfinite(numbers[best]):
        require_values(system)
    return start_values(system, {name: draws[best] for name, draws in batch.items()})


def _require_cycle(along: Along) -> None:
    equations, system = along.equations, along.equations.system
    if along.start.settled.outcome[0] != Fate.SETTLED:
        raise refusals.unsettled(equations.disease_free, along.start)
    if along.settled[0]:
        return
    names, (state,) = equations.cycle.changing, along.cycle.state
    start = "no disease-free cycle: without infection, "
    first = np.array([along.start.values.get(name, np.zeros(())).item() for name in names])
    grown = np.nan_to_num(abs(state) / (abs(first).max() or 1))
    name = names[int(grown.argmax())]
    if not np.isfinite(state).all():
        hint = (
            "look for an event that makes a compartment negative; 'epispec simulate' shows where a run stops"
        )
        raise fault("E322", f"{start}the model can't be followed over a period", hint=hint)
    if grown.max() > 10:
        hint = "balance births with deaths over the period, or give the population a carrying capacity"
        raise refusals.unbounded("E322", start, name, system.quantities[name].place, hint)
    length = along.lengths.item()
    hint = f"see 'epispec simulate'. If it repeats every second period, write: period {2 * length:.10g}"
    raise fault("E322", f"{start}the model doesn't settle into repeating every {length:.6g}", hint=hint)


def _require_numbers(along: Along) -> None:
    equations, split = along.equations, along.equations.split
    system = equations.system
    for flow in split.entering:
        if refusals.runs(split.linearisation().total(flow), along.sampled).any():
            raise refusals.continues(split.partition, flow)
    for event, seeded in along.seeded().items():
        if seeded.any():
            message = "no disease-free cycle: this event leaves some infected when nobody was"
            raise fault("E322", message, event.place, "for the R0 of local spread, take that part out of it")
    refusals.require_slopes(split, along.sampled)
    refusals.require_no_kink(split, along.sampled)
    for loop in (loop for disease in (None, *system.diseases) for loop in equations.loops(disease)):
        own = loop.block.names
        for (row, column), wrong in along.negative(loop).items():
            time = along.times[wrong][0]
            what = f"infection by {column}" if (row, column) in loop.block.new else f"flow from {column}"
            message = f"no R0: the rate of {what} into {row} is negative at t = {time:.4g}"
            hint = "a season's amplitude can't be above 1; to cut a rate off at 0, write max(0, ...)"
            raise fault("E323", message, system.compartments[row].place, hint)
        if np.isinf(number := along.solved(loop)[0]):
            raise refusals.no_end(split, list(own))
        if np.isnan(number):
            message = f"no R0: a rare infection in {listed(own, most=6)} can't be followed over a period"
            hint = "look for a rate that turns negative, or an event that takes more than there are"
            raise fault("E323", message, system.compartments[own[0]].place, hint)
