"""The steps behind a periodic R0, for its view to read. Each is worked out when first asked for."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epispec.analysis.r0 import remarks
from epispec.analysis.r0.growing_working import GrowingWorking
from epispec.analysis.r0.matrices import MOST_INFECTED, Block, Entries, largest_radius
from epispec.analysis.r0.next_generation import NextGeneration, next_generation
from epispec.analysis.r0.periodic.generation import PeriodicGeneration, periodic_generation, repeating
from epispec.analysis.r0.periodic.shares import mean_growth, with_numbers_infected
from epispec.analysis.r0.working import Working
from epispec.diagnostics import SpecError
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import ZERO, Expr, Num, extreme
from epispec.expression.sentence import Sentence, are, say
from epispec.expression.terms import unsigned
from epispec.expression.walk import size
from epispec.result import known
from epispec.system.features import R0
from epispec.system.period import Period
from epispec.system.proportions import InShares

if TYPE_CHECKING:
    from epispec.analysis.r0.periodic.means import Form

_MOST_LOOPS = 30
_MOST_MEANS = 3000
_MOST_NODES = 30_000


@dataclass(frozen=True, eq=False)
class PeriodicWorking(Working):
    generation: PeriodicGeneration

    @property
    def period(self) -> float | None:
        return known(self.generation.period.length)

    @property
    def periods(self) -> list[Expr]:
        """The formulas whose least common multiple is the period."""
        from epispec.analysis.r0.periodic.means import as_set_in_print

        parts = as_set_in_print(dict(enumerate(self.generation.period.parts))).values()
        return list(dict.fromkeys(map(unsigned, parts)))

    @cached_property
    def r0_at_start(self) -> float | None:
        with contextlib.suppress(SpecError):
            return known(next_generation(self.generation.model).r0(self.disease))
        return None

    @cached_property
    def r0_of_means(self) -> float | None:
        """From F and V averaged along the cycle. An event that acts on the infected is in neither."""
        generation, loops = self.generation, self.generation.loops(self.disease)
        equations, along = generation.equations, generation.along
        entries = [
            x for loop in loops for matrix in (loop.block.new, loop.block.transfers) for x in matrix.values()
        ]
        varying = {entry: equations.closed(entry) for entry in entries if equations.varies(entry)}
        if generation.missing or any(loop.jumps for loop in loops) or len(varying) > _MOST_MEANS:
            return None
        means: dict[Expr, float] = {entry: generation.evaluate(entry).item() for entry in entries}
        if varying:
            runner = along.runner(equations.cycle._replace(integrals=tuple(varying.values())))
            totals = runner(along.values, along.lengths, along.rows, {}).integrals[0]
            means |= zip(varying, (totals / along.lengths).tolist(), strict=True)
        if not np.isfinite(list(means.values())).all():
            return None

        def averaged(matrix: Entries) -> Entries:
            return {at: Num(means[entry]) for at, entry in matrix.items()}

        blocks = [Block(own, averaged(new), averaged(transfers)) for (own, new, transfers), _ in loops]
        return known(largest_radius(blocks, Evaluator({}), 1)[0][0])

    @property
    def is_of_shares(self) -> bool:
        return isinstance(self.generation.model, InShares)

    @cached_property
    def population_growth(self) -> float | None:
        is_known = self.is_of_shares and not self.generation.missing
        return known(mean_growth(self.generation.along)) if is_known else None

    @cached_property
    def r0_numbers(self) -> float | None:
        """Beside the R0 of the infected share, the threshold for their number."""
        if isinstance(shares := self.generation.model, InShares):
            with contextlib.suppress(SpecError):
                own = with_numbers_infected(shares, self.generation.infected)
                if isinstance(period := repeating(own), Period):
                    return known(periodic_generation(own, period).r0(self.disease))
        return None

    @cached_property
    def form(self) -> Form:
        from epispec.analysis.r0.periodic.means import Form, closed_form

        loops, forms = self.generation.loops(self.disease), []
        if len(loops) > _MOST_LOOPS:
            return Form(None, f"it is the largest of {len(loops)} numbers")
        for loop in loops:
            forms.append(closed_form(self.generation, loop))
            if forms[-1].formula is None:
                return forms[-1]
        provided = tuple(dict.fromkeys(words for form in forms for words in form.provided))
        return Form(extreme("max", (form.formula for form in forms if form.formula)), provided=provided)

    @cached_property
    def formula(self) -> Expr | None:
        return self.form.formula

    @property
    def number(self) -> float:
        value = self.generation.r0(self.disease)
        if math.isnan(value) and self.formula:  # what is missing may cancel
            return float(self.generation.evaluate(self.formula).item())
        return value

    @cached_property
    def dfe_formulas(self) -> dict[str, Expr | None]:
        if self.generation.equations.is_steady:
            return super().dfe_formulas
        return {name: ZERO if name in self.generation.infected else None for name in self.generation.dfe}

    def at_dfe(self, name: str, number: float) -> float | None:
        return super().at_dfe(name, number) if self.generation.equations.is_steady else known(number)

    @cached_property
    def matrices(self) -> list[tuple[Entries, Entries]] | None:
        """With `t` in them, and the uninfected by name."""
        matrices = self.generation.split.entries(self.disease)
        is_short = sum(size(entry) for entries in matrices for entry in entries.values()) <= _MOST_NODES
        if not is_short or len(self.infected) > MOST_INFECTED:
            return None
        from epispec.analysis.r0.periodic.means import as_set_in_print

        return [(entries, entries) for entries in map(as_set_in_print, matrices)]

    @cached_property
    def notes(self) -> list[Sentence]:
        return [*remarks.assumptions(self.generation, R0), *self._why_zero()]

    def _why_zero(self) -> Iterator[Sentence]:
        generation = self.generation
        if generation.r0(self.disease) != 0:
            return
        found = generation.equations.whole.partition
        if drained := [
            x
            for x in found.susceptibles
            if x in found.uninfected and not generation.along.sampled_value(x).any()
        ]:
            yield say("R0 is 0 because {} empty even without infection.", are(drained, "ends", "end"))
        elif any(loop.jumps for loop in generation.loops(self.disease)):
            yield "R0 is 0 because no chain of infection outlasts the events, however many each case infects."
        else:
            yield "R0 is 0 because a first few cases infect nobody, to first order. More still may."

    @property
    def choices(self) -> list[Sentence]:
        generation = self.generation
        if generation.equations.is_steady:
            return super().choices
        words: list[Sentence] = []
        if generation.system.dfe:
            words.append(
                "What 'dfe:' gives was taken only as a start, since the uninfected don't stay there."
            )
        if generation.along.cycle.totals.item():
            words.append("The cycle keeps a total as it is, so the initial values choose it.")
            words.append("Whoever starts infected or recovered counts in it as susceptible.")
        if not generation.equations.is_affine:
            words.append("Without infection the model is not linear, and may have other cycles.")
            words.append("This is a stable one, found from the initial values.")
        return words

    @property
    def is_frozen(self) -> bool:
        return False

    @property
    def early_outbreak(self) -> float | None:
        return None


def working_of(generation: NextGeneration, disease: str | None) -> Working:
    if isinstance(generation, PeriodicGeneration):
        return PeriodicWorking(generation, disease)
    if isinstance(generation.system, InShares):
        return GrowingWorking(generation, disease)
    return Working(generation, disease)
