"""The next-generation analysis of a model, in numbers. Everything else about R0 starts from here."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from epispec.analysis.r0 import refusals
from epispec.analysis.r0.conditions import Condition, conditions
from epispec.analysis.r0.dfe import DiseaseFree, Found
from epispec.analysis.r0.likely_infected import in_words, likely_infected
from epispec.analysis.r0.matrices import Block, Split, default_split, largest_radius
from epispec.analysis.r0.near_balance import balanced, near_balances
from epispec.analysis.r0.refusals import NearlyBalanced
from epispec.analysis.r0.sample_values import sample_values
from epispec.analysis.r0.second_route import MOST_FOLLOWED, confirm
from epispec.analysis.r0.shared_totals import disease_free_of
from epispec.diagnostics import Diagnostic, SpecError, fault, listed, notify, suggestion
from epispec.dynamics.settling import Fate
from epispec.expression.evaluate import Array, Evaluator
from epispec.names import canonical
from epispec.structure.infection import disease_sets
from epispec.structure.partition import NO_ZEROS, Partition, partition, with_fewest_zeros
from epispec.system.at_rest import at_rest
from epispec.system.core import System, per_system, remembered
from epispec.system.expand import expanded_to_partition
from epispec.system.features import R0, Feature
from epispec.system.values import equilibrium_formulas, start_values, without_value

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class NextGeneration:
    """A model that has an R0. A number is NaN if it depends on a parameter with no value."""

    split: Split
    first_split: Split  # `split`, unless that is its fallback
    disease_free: DiseaseFree
    found: Found
    sample: Found  # `found`, or the same with made-up values for the parameters that have none

    @property
    def partition(self) -> Partition:
        return self.split.partition

    @property
    def system(self) -> System:
        return self.partition.system

    @property
    def infected(self) -> tuple[str, ...]:
        return self.partition.infected

    @property
    def zeros(self) -> frozenset[str]:
        """The parameters that must stay 0 for there to be an R0."""
        return self.partition.presence.zeros

    @cached_property
    def missing(self) -> list[str]:
        """The parameters with no value that a rate or an initial value needs."""
        if self.sample is self.found:
            return []
        return [parameter.name for parameter in without_value(self.system, equilibrium_formulas(self.system))]

    @cached_property
    def diseases(self) -> dict[str, tuple[str, ...]]:
        return disease_sets(self.system, self.partition)

    @cached_property
    def dfe(self) -> dict[str, float]:
        return {name: self.found.number(name) for name in self.system.compartments}

    @property
    def evaluate(self) -> Evaluator:
        return self.found.evaluate

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        found = conditions(self.split, self.disease_free, self.found, self.evaluate)
        if not self.system.features[Feature.DELAY]:
            return found
        from epispec.analysis.r0.delays import with_delays

        return with_delays(found, self.system, self.dfe, self.r0())

    @cached_property
    def near_balance(self) -> Diagnostic | None:
        """The warning for a host that dies out only because its births are a little below its deaths."""
        return if_balanced(self.disease_free, self.found)

    @property
    def has_negative_rate(self) -> bool:
        return any(condition.found.refuted for condition in self.conditions[:2])  # the signs of F and V

    @cached_property
    def _radii(self) -> dict[Hashable, float]:
        return {}

    @cached_property
    def drained(self) -> frozenset[str]:
        """Those that aren't infected, but are empty at the equilibrium, as the recovered are."""
        return frozenset(name for name in self.partition.only_infection if not self.sample.number(name))

    def blocks(self, disease: str | None = None) -> list[Block]:
        """The blocks that hold new infections, at the disease-free equilibrium."""
        return [block for block in self.split.blocks(disease, self.drained) if block.new]

    def radii(self, disease: str | None = None) -> list[float]:
        """The reproduction number of each of `blocks`."""
        return [self.radius(block) for block in self.blocks(disease)]

    def radius(self, block: Block, at: Found | None = None) -> float:
        """At the model's own values, or `at` those of the sample."""
        at = at or self.found
        return remembered(
            self._radii, (block.key, at), lambda: float(largest_radius([block], at.evaluate, 1)[0][0])
        )

    def r0(self, disease: str | None = None) -> float:
        return float(np.max(self.radii(disease), initial=0.0))

    def matrices(self, disease: str | None = None) -> tuple[Array, Array]:
        new, transfers = Block(self.infected, *self.split.entries(disease)).matrices(self.evaluate)
        return new[0], transfers[0]


def next_generation(system: System) -> NextGeneration:
    """The analysis of any System, or a SpecError that says why it has no R0."""
    return _next_generation(at_rest(expanded_to_partition(system)))


@per_system
def _next_generation(system: System) -> NextGeneration:
    system.features.gate(R0)
    return confirmed(with_zeros_if_needed(system, analysed_by))


def confirmed(generation: NextGeneration) -> NextGeneration:
    confirm(generation.split, generation.sample, _thresholds(generation))
    return generation


def warn_of_near_balance(system: System) -> None:
    """For the analyses that would otherwise describe an empty population without a word."""
    try:
        near = next_generation(system).near_balance
    except SpecError:
        return
    if near:
        notify(near.code, near.message, near.place, near.hint)


def _with_tried_hint(system: System, refusal: SpecError) -> SpecError:
    """Where the infected were not found, or wrongly, a hint that is known to lead to an R0."""
    said = refusal.diagnostics[0]
    if said.code not in ("E300", "E304"):
        return refusal
    found = partition(system, NO_ZEROS)
    if not (lists := likely_infected(found, _invades_a_host)):
        return refusal
    hint, joining = in_words(lists), refusals.as_one_flow(found)
    if said.code == "E304":
        hint += f". Or, if all of {listed(found.infected)} are: {said.hint}"
    elif joining:
        hint += f". Or, {joining[1]}"
    return fault(said.code, said.message, system.compartments[lists[0][0]].place, hint)


def _invades_a_host(found: Partition) -> bool:
    generation = analysed_by(found)
    sample = generation.sample
    spreads = largest_radius(generation.blocks(), sample.evaluate, 1)[0][0] > 0
    return bool(spreads and sample.settled.state.any())


def if_balanced(disease_free: DiseaseFree, found: Found, with_r0: bool = True) -> Diagnostic | None:
    """What R0 would be if births that nearly equal deaths did."""
    system = disease_free.partition.system
    if not (near := near_balances(disease_free, found)):
        return None
    try:
        generation = analysed_by(partition(balanced(system, near), disease_free.field.zeros))
    except SpecError:
        return None
    if len(generation.found.totals) <= len(found.totals) or math.isnan(generation.r0()):
        return None
    fate = "dies out" if near[0].birth_rate < near[0].death_rate else "grows for ever"
    message = f"{near[0].seen(system)}, so that population {fate}"
    message += f". If they agree, R0 is {generation.r0():.6g}" if with_r0 else ""
    return Diagnostic("W302", message, near[0].births[0].place, near[0].remedy(system))


def _thresholds(generation: NextGeneration) -> dict[str | None, float]:
    """R0 overall and by disease. NaN where a negative rate makes it no threshold, which W300 says."""
    names = [None, *generation.system.diseases]
    if generation.missing or len(generation.infected) > MOST_FOLLOWED or generation.has_negative_rate:
        return dict.fromkeys(names, math.nan)
    return {name: generation.r0(name) for name in names}


def with_zeros_if_needed(system: System, work: Callable[[Partition], T]) -> T:
    """`work` with every parameter positive; if that is refused, with as few as will do taken as 0."""

    def unless_refused(found: Partition) -> T | None:
        with contextlib.suppress(SpecError):
            return work(found)
        return None

    try:
        return work(partition(system, NO_ZEROS))
    except SpecError as refusal:
        if refusal.diagnostics[0].code != "E003" and (result := with_fewest_zeros(system, unless_refused)):
            return result
        raise _with_tried_hint(system, refusal) from None


def infection_of(found: Partition) -> Split:
    refusals.require_infection(found)
    return default_split(found)


def analysed_by(found: Partition) -> NextGeneration:
    split = first_split = infection_of(found)
    disease_free = disease_free_of(split)
    state = disease_free.find(start_values(found.system))
    sample = sample_values(split, disease_free, state)
    refusals.require_no_entry(split, disease_free, sample)
    if sample.settled.outcome[0] != Fate.SETTLED:
        if not disease_free.shared and (near := if_balanced(disease_free, state)):
            message = f"no disease-free equilibrium: {near.message}"
            raise NearlyBalanced(Diagnostic("E302", message, near.place, near.hint))
        raise refusals.unsettled(disease_free, sample)
    evaluate = sample.evaluate
    refusals.require_slopes(split, evaluate)
    refusals.require_no_kink(split, evaluate, state if sample is state else None)
    if stuck := refusals.endless(split, evaluate):
        if not split.fallback or refusals.endless(split.fallback, evaluate):
            raise refusals.no_end(split, stuck)
        split = split.fallback
    return NextGeneration(split, first_split, disease_free, state, sample)


def named_disease(system: System, disease: str | None) -> str | None:
    """A disease as the user typed it, checked."""
    if disease is None or canonical(str(disease)) in system.diseases:
        return disease and canonical(disease)
    hint = "leave the disease out, or name it in the spec: 'force malaria:'"
    raise fault(
        "E305", f"unknown disease '{disease}'", hint=suggestion(str(disease), system.diseases) or hint
    )
