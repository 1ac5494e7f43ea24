"""The formulas of the threshold analysis. Each is found within a budget, and checked against the numbers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from epispec.algebra.budget import Budget, OverBudget, written_length
from epispec.algebra.tidy import derive
from epispec.analysis.r0.at_dfe import AtDfe
from epispec.analysis.r0.closed_form import ClosedForm, closed_forms, matrix_formulas
from epispec.analysis.r0.dfe_formulas import DfeFormulas, find_dfe_formulas
from epispec.analysis.r0.matrices import MOST_INFECTED, Block, Entries, too_large_for_formula
from epispec.analysis.r0.next_generation import NextGeneration, named_disease, next_generation
from epispec.expression.nodes import Expr, extreme
from epispec.expression.sentence import Sentence, say
from epispec.expression.walk import mentions, substitute
from epispec.system.condensed import Condensed
from epispec.system.core import System, remembered
from epispec.system.values import needed_by

_MOST_BLOCKS = 100
_MOST_NODES = 30_000


class Derived(NamedTuple):
    """The closed forms of one block, and why there is no formula if any is missing."""

    forms: tuple[ClosedForm, ...]
    why_not: str = ""


class Formulas:
    def __init__(self, generation: NextGeneration) -> None:
        self.generation = generation
        self.at_dfe = AtDfe(generation)
        self._derived: dict[Hashable, Derived] = {}

    @cached_property
    def dfe(self) -> DfeFormulas:
        return find_dfe_formulas(self.generation, self.at_dfe)

    def number(self, formula: Expr | None) -> float:
        """A formula at the spec's own values. It may have one though the model lacks some: `beta / gamma`."""
        if formula is None:
            return math.nan
        return float(self.generation.evaluate(substitute(formula, self.dfe.totals)).item())

    def misprint(self, formula: Expr, value: float | None, shorthand: Mapping[Expr, Expr]) -> Sentence | None:
        """Why a formula can't be shown beside this number, if a reader who works it out would get another.

        The reader has the parameters, the disease-free values and the numbers in `shorthand`.
        """
        found = float(self.generation.evaluate(substitute(formula, shorthand)).item())
        if value is None or math.isnan(value) or (math.isnan(found) and self.generation.missing):
            return None
        if math.isclose(found, value, rel_tol=1e-6, abs_tol=1e-12):
            return None
        return say("with the values shown here it gives {}, and not {}", found, value)

    def written_out(self, formula: Expr, basic: Mapping[Expr, Expr]) -> Expr:
        """With `basic` put in for derived parameters, and for a total that it gives in parameters."""
        totals = {name: substitute(start, basic) for name, start in self.dfe.totals.items()}
        parameters = self.generation.system.parameters.keys()
        following = {name: x for name, x in totals.items() if not parameters.isdisjoint(mentions(x))}
        return self.at_dfe(substitute(formula, {**basic, **following}))

    def hidden_parameters(self, formula: Expr) -> set[str]:
        """Those that may also move it through a disease-free value for which there is no formula."""
        if self.dfe.unsolved.isdisjoint(mentions(formula)):
            return set()
        system, disease_free = self.generation.system, self.generation.disease_free
        read = mentions(*(term.rate for term in disease_free.field.flows), *disease_free.starts)
        return needed_by(system, read)

    def r0(self, disease: str | None = None) -> Expr | None:
        return self.largest(self.generation.blocks(disease))

    def readable(self, disease: str | None = None) -> Expr | None:
        """R0 for a reader: very long disease-free values keep their names. Algebra needs `r0`."""
        if self.r0(disease) is None:
            return None
        forms = [form for block in self.generation.blocks(disease) for form in self.of(block).forms]
        return extreme("max", filter(None, (form.readable for form in forms)))

    def largest(self, blocks: Sequence[Block]) -> Expr | None:
        if len(blocks) > _MOST_BLOCKS:
            return None
        derived = [self.of(block) for block in blocks]
        if any(found.why_not for found in derived):
            return None
        return extreme("max", (form.formula for found in derived for form in found.forms if form.formula))

    def of(self, block: Block) -> Derived:
        if (key := block.key) not in self._derived:
            try:
                self._derived[key] = self._derive(block)
            except OverBudget as reason:
                self._derived[key] = Derived((), str(reason))
        return self._derived[key]

    def _derive(self, block: Block) -> Derived:
        if reason := too_large_for_formula(block, self.at_dfe.evaluate):
            raise OverBudget(reason)
        plain = Block(block.names, *self._frozen(block.new, block.transfers))
        hosts = {name: self.generation.partition.hosts[name] for name in self.generation.infected}
        forms = derive(closed_forms, plain, hosts, *self._context(*plain[1:]))
        if unsolved := [form for form in forms if form.formula is None]:
            size = len(unsolved[0].reduced)
            return Derived(tuple(forms), f"it is the largest eigenvalue of a general {size} by {size} matrix")
        expected = self.generation.radius(block, self.generation.sample)
        found = np.max([self.at_dfe.number(form.formula) for form in forms if form.formula], initial=0.0)
        if not math.isclose(found, expected, rel_tol=1e-7):
            raise OverBudget("the general one doesn't hold at these values")
        return Derived(tuple(forms))

    def matrices(self, disease: str | None = None) -> list[tuple[Entries, Entries]] | None:
        """F and then V, each as it is best shown and in full. None if they are too large."""
        if len(self.generation.infected) > MOST_INFECTED:
            return None
        if isinstance(system := self.generation.system, Condensed) and system.indexed:
            return formulas_of(next_generation(system.indexed)).matrices(disease)
        try:
            plain = self._frozen(*self.generation.split.entries(disease))
            return derive(matrix_formulas, plain, *self._context(*plain))
        except OverBudget:
            return None

    def tidied(self, entries: Entries) -> Entries:
        """Other entries at the disease-free equilibrium, simplified if that can be done in time."""
        try:
            return derive(matrix_formulas, [entries], *self._context(entries))[0][1]
        except OverBudget:
            return entries

    def _frozen(self, *matrices: Entries) -> list[Entries]:
        found = [{place: self.at_dfe(entry) for place, entry in entries.items()} for entries in matrices]
        Budget(_MOST_NODES).admit([entry for entries in found for entry in entries.values()], written_length)
        return found

    def _context(self, *matrices: Entries) -> tuple[dict[str, Expr], dict[str, float]]:
        read = mentions(*(entry for entries in matrices for entry in entries.values()))
        return {name: self.dfe.values[name] for name in read if name in self.dfe.values}, self.at_dfe.numbers


def formulas_of(generation: NextGeneration) -> Formulas:
    return remembered(generation.system.cache, "threshold formulas", lambda: Formulas(generation))


def dfe_formulas(system: System) -> dict[str, Expr]:
    """Each compartment and population. A conserved total, or a value with no formula, stands for itself."""
    return formulas_of(next_generation(system)).dfe.values


def r0_formula(system: System, disease: str | None = None) -> Expr | None:
    return formulas_of(next_generation(system)).r0(named_disease(system, disease))
