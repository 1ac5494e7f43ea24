"""The steps behind one R0, for its view to read. Each is worked out when first asked for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from epispec.analysis.r0 import remarks
from epispec.analysis.r0.hosts import RoundTrip, round_trip
from epispec.analysis.r0.matrices import Block, Entries
from epispec.analysis.r0.next_generation import NextGeneration
from epispec.expression.evaluate import Array
from epispec.expression.nodes import ZERO, Expr
from epispec.expression.sentence import Sentence
from epispec.result import known
from epispec.structure.channels import compartments_of
from epispec.system.condensed import moves_of
from epispec.system.parts import Flow

if TYPE_CHECKING:
    from epispec.analysis.r0.formulas import Formulas


@dataclass(frozen=True, eq=False)
class Working:
    generation: NextGeneration
    disease: str | None

    @property
    def infected(self) -> list[str]:
        return list(self.generation.diseases[self.disease] if self.disease else self.generation.infected)

    @property
    def number(self) -> float:
        value = self.generation.r0(self.disease)
        if math.isnan(value):  # what is missing may cancel
            return self.formulas.number(self.formulas.r0(self.disease))
        return value

    @property
    def exit_rates(self) -> list[Expr]:
        from epispec.dynamics.exit_rates import exit_rates  # it loads FLINT

        return exit_rates(self.generation.system)

    @property
    def period(self) -> float | None:
        return None

    @property
    def r0_at_start(self) -> float | None:
        return known(self.number)

    @property
    def r0_of_means(self) -> float | None:
        return None

    @cached_property
    def formulas(self) -> Formulas:
        from epispec.analysis.r0.formulas import formulas_of

        return formulas_of(self.generation)

    @cached_property
    def formula(self) -> Expr | None:
        return None if self._misprint else self.formulas.readable(self.disease)

    @cached_property
    def _misprint(self) -> Sentence | None:
        formula = self.formulas.readable(self.disease)
        return formula and self.formulas.misprint(formula, self.generation.r0(self.disease), {})

    @cached_property
    def dfe_formulas(self) -> dict[str, Expr | None]:
        found = self.formulas.dfe
        return {name: None if name in found.unsolved else found.values[name] for name in self.generation.dfe}

    @cached_property
    def matrices(self) -> list[tuple[Entries, Entries]] | None:
        return self.formulas.matrices(self.disease)

    def grid(self, entries: Entries) -> list[list[Expr]]:
        return [[entries.get((row, column), ZERO) for column in self.infected] for row in self.infected]

    @cached_property
    def notes(self) -> list[Sentence]:
        return list(remarks.caveats(self.generation, self.disease))

    @property
    def choices(self) -> list[Sentence]:
        return list(remarks.choices(self.generation))

    @property
    def is_frozen(self) -> bool:
        return any(remarks.frozen(self.generation))

    @property
    def early_outbreak(self) -> float | None:
        return remarks.early_outbreak(self.generation, self.disease)

    @property
    def entering(self) -> dict[Flow, str]:
        """Why each flow into an infected compartment is in F or in V, or else "flat" or "off"."""
        split, infected = self.generation.split, set(self.infected)
        linear, empty = split.linearisation(self.disease), self.formulas.at_dfe.empty - infected

        def is_flat(flow: Flow) -> bool:
            return infected.isdisjoint(compartments_of(linear.flow_slopes(flow))) or flow.leaves(empty)

        anyone = split.partition.presence.full

        def neither(flow: Flow) -> str:
            return "off" if anyone.zeros and anyone.stops(anyone.rates.of[flow]) else "flat"

        return {
            flow: neither(flow) if is_flat(flow) else reason
            for flow, reason in split.reasons.items()
            if flow.enters(infected)
        }

    @property
    def unlisted_moves(self) -> int:
        """How many more flows than `entering` has lead from one of the infected to another."""
        infected = set(self.infected)
        return sum(moves.count for moves in moves_of(self.generation.system) if moves.names[0] in infected)

    def at_dfe(self, name: str, number: float) -> float | None:
        """The number that was found, or else that of its formula, in which what is missing may cancel."""
        return known(self.formulas.number(self.formulas.dfe.values[name]) if math.isnan(number) else number)

    def round_trip(self, cycle: Block) -> RoundTrip | None:
        return round_trip(self.generation, cycle)

    def reduced(self, cycle: Block) -> tuple[list[str], Array]:
        return cycle.reduced(self.generation.evaluate)
