"""The normalised forward sensitivity indices of R0, as numbers and formulas."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy

from epispec.algebra import tidy
from epispec.algebra.symbolic import Symbolic, from_sympy, to_sympy
from epispec.algebra.tidy import derive_if_short
from epispec.analysis.r0 import remarks
from epispec.analysis.r0.at_dfe import AtDfe
from epispec.analysis.r0.elasticities import (
    block_elasticities,
    by_differences,
    differences,
)
from epispec.analysis.r0.formulas import Formulas, formulas_of
from epispec.analysis.r0.matrices import Block
from epispec.analysis.r0.next_generation import NextGeneration
from epispec.analysis.r0.on_arrays import few_threads
from epispec.analysis.r0.periodic.generation import PeriodicGeneration
from epispec.analysis.r0.periodic.working import PeriodicWorking
from epispec.analysis.r0.result import Threshold, as_sympy, threshold
from epispec.diagnostics import fault, listed
from epispec.expression.mixing import NeedsElements
from epispec.expression.nodes import ZERO, Compare, Expr, If, Num
from epispec.expression.sentence import Sentence, plain, say, several
from epispec.expression.walk import mentions, substitute
from epispec.result import Plottable, known
from epispec.system.condensed import weights_of
from epispec.system.core import System
from epispec.system.expand import expanded_to_partition
from epispec.system.features import SENSITIVITY
from epispec.system.values import used_names

_LONGEST = 600
_MOST_TIED = 50
_MOST_PERIODIC_WORK = 3e6  # parameters times the square of the compartments


class Indices(NamedTuple):
    """Those of one cycle of transmission. A number is NaN if it isn't known."""

    label: str
    r0: Expr | None
    numbers: dict[str, float]
    formulas: dict[str, Expr | None]
    notes: Sequence[Sentence]


class Working(NamedTuple):
    threshold: Threshold
    parts: tuple[Indices, ...]  # several, if they tie or it isn't known which is the largest
    notes: list[Sentence]


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Plottable):
    """The relative change in R0 for a relative change in each parameter that is not derived."""

    working: Working

    @property
    def notes(self) -> list[str]:
        return list(map(plain, self.working.notes))

    @property
    def disease(self) -> str | None:
        return self.working.threshold.disease

    @property
    def r0(self) -> float | None:
        return self.working.threshold.value

    @cached_property
    def elasticities(self) -> dict[str, float | None]:
        """Each index, the largest in size first. It is None if it has no value, or two because of a tie."""
        first, *others = (part.numbers for part in self.working.parts)
        agreed = {
            name: known(value) if all(math.isclose(o[name], value, abs_tol=1e-9) for o in others) else None
            for name, value in first.items()
        }
        return {name: agreed[name] for name in ranked(agreed)}

    @cached_property
    def formulas(self) -> dict[str, Any]:
        """Each index as a SymPy expression, or None."""
        return {name: as_sympy(formula) for name, formula in self.expressions.items()}

    @cached_property
    def expressions(self) -> dict[str, Expr | None]:
        return {name: self._expression(name) for name in self.elasticities}

    def _expression(self, name: str) -> Expr | None:
        *others, last = self.working.parts
        formula = last.formulas[name]
        if all(part.formulas[name] is formula for part in others):
            return formula
        whole = self.working.threshold.working.formulas.r0(self.disease)
        for part in reversed(others):
            own = part.formulas[name]
            if self.r0 is not None or not (formula and own and part.r0 and whole):
                return None
            formula = If(Compare(">=", part.r0, whole), own, formula)
        return formula

    def __repr__(self) -> str:
        return f"<epispec.Sensitivity of R0 to {len(self.elasticities)} parameters>"


def ranked(numbers: Mapping[str, float | None]) -> list[str]:
    """By size, with the unknown before the zeros."""
    sizes = {
        name: 1e-300 if value is None or math.isnan(value) else round(abs(value), 9)
        for name, value in numbers.items()
    }
    return sorted(numbers, key=lambda name: -sizes[name])


def sensitivity(system: System, disease: str | None = None) -> Sensitivity:
    system.features.gate(SENSITIVITY)
    try:
        return _of(threshold(system, disease))
    except NeedsElements:
        return _of(threshold(expanded_to_partition(system), disease))


def _of(result: Threshold) -> Sensitivity:
    generation, disease = result.working.generation, result.disease
    infects = generation.loops if isinstance(generation, PeriodicGeneration) else generation.blocks
    if not infects(disease) or result.value == 0:
        hint = "'epispec r0' says why it is 0"
        raise fault("E307", "R0 is 0, so it has no relative change and no sensitivity indices", hint=hint)
    if isinstance(result.working, PeriodicWorking):
        part = _periodic_indices(result.working)
        return Sensitivity(
            Working(result, (part,), [*part.notes, *remarks.assumptions(generation, SENSITIVITY)])
        )
    blocks, radii = generation.blocks(disease), np.array(generation.radii(disease))
    leading = [b for b, radius in zip(blocks, radii, strict=True) if not radius < radii.max() * (1 - 1e-9)]
    if len(leading) > _MOST_TIED:
        message = f"any of {len(leading)} separate cycles of transmission may give the largest R0"
        hint = "give the parameters values that make one the largest, or choose one with --disease"
        raise fault("E003", f"{message}; the limit for sensitivity is {_MOST_TIED}", hint=hint)
    parts = tuple(_indices(generation, disease, block) for block in leading)
    notes = [*_choice(parts, len(blocks), result.value), *(note for part in parts for note in part.notes)]
    notes += [*remarks.assumptions(generation, SENSITIVITY), *remarks.emptied(generation)]
    return Sensitivity(Working(result, parts, list(dict.fromkeys(notes))))


def _choice(parts: Sequence[Indices], cycles: int, r0: float | None) -> Iterator[Sentence]:
    labels = listed([part.label for part in parts])
    if len(parts) > 1 and r0 is not None:
        yield say(
            "There is a tie for the largest R0, between {}. Where their indices differ, R0 itself has none:"
            " it follows one as the parameter rises, and the other as it falls.",
            labels,
        )
    elif len(parts) > 1:
        yield say("R0 is the largest of those of {}, and has the indices of whichever that is.", labels)
    elif cycles > 1:
        yield say("R0 is the largest of {}, and these are the indices of that one: {}.", str(cycles), labels)


def _label(generation: NextGeneration, block: Block) -> str:
    owners = [name for name in generation.diseases if generation.blocks(name) == [block]]
    return owners[0] if owners else f"the cycle through {listed(block.names, most=4)}"


def _indices(generation: NextGeneration, disease: str | None, block: Block) -> Indices:
    found, names = formulas_of(generation), generation.system.basic_parameters
    r0, notes = found.largest([block]), []
    with few_threads(generation.system):
        numbers = block_elasticities(generation, block)
    if numbers is None and weights_of(generation.system):
        raise NeedsElements
    if numbers is None:
        numbers = by_differences(generation, disease, names)
        if np.isnan(list(numbers.values())).any():
            notes.append(say("R0 has a corner at these values, so some indices don't exist."))
    elif r0 is None:
        notes.append(say("R0 has no closed form, so the indices come from eigenvectors."))
    numbers = {name: 0.0 if abs(value) < 1e-11 else value for name, value in numbers.items()}
    formulas = _formulas(found, block, numbers)
    numbers |= {name: formula.value for name, formula in formulas.items() if isinstance(formula, Num)}
    if math.isnan(generation.radius(block)):  # those were the numbers for made-up values
        numbers = {name: found.number(formulas[name]) for name in names}
    return Indices(_label(generation, block), r0, numbers, formulas, notes)


def _periodic_indices(working: PeriodicWorking) -> Indices:
    """From R0 at nearby values. An index is exact where the slope of a closed form agrees with that."""
    generation, model, notes = working.generation, working.generation.model, []
    values = {name: generation.sample.initial[name].item() for name in model.basic_parameters}
    used = used_names(model)
    acting = [name for name, value in values.items() if name in used and value and not math.isnan(value)]
    if len(acting) * len(model.compartments) ** 2 > _MOST_PERIODIC_WORK:
        message = (
            f"the periodic R0 would be needed at {5 * len(acting):,} sets of values, and this model is large"
        )
        raise fault("E003", message, hint="vary a few parameters with 'epispec sweep', or use fewer levels")
    numbers = dict.fromkeys(values, 0.0)
    numbers |= (
        differences(model, working.disease, {name: values[name] for name in acting}, 1e-3, 6)
        if acting
        else {}
    )
    lost = [name for name, number in numbers.items() if math.isnan(number)]
    if pinned := [name for name in lost if generation.breaks_period([name])]:
        notes.append(
            say(
                "There is no index for {}: the least change would leave the model with no period.",
                several(pinned),
            )
        )
    if len(pinned) < len(lost):
        notes.append(say("R0 has a corner or ends at these values, so some indices don't exist."))
    formulas: dict[str, Expr | None] = dict.fromkeys(numbers)
    if working.formula:
        r0 = substitute(working.formula, model.at_start())
        for name, formula in _agreeing(r0, numbers, working.formulas.at_dfe, 1e-5, 2e-6).items():
            formulas[name], numbers[name] = formula, generation.evaluate(formula).item()
    else:
        notes.append(say("R0 has no closed form, so the indices come from nearby values, to 6 decimals."))
    if generation.missing:  # those were the numbers for made-up values
        numbers = {name: number if formulas[name] else math.nan for name, number in numbers.items()}
    return Indices(
        "the periodic R0", working.formula, {x: y + 0.0 for x, y in numbers.items()}, formulas, notes
    )


def _formulas(found: Formulas, block: Block, numbers: Mapping[str, float]) -> dict[str, Expr | None]:
    """The formulas that agree with the numbers."""
    formulas: dict[str, Expr | None] = dict.fromkeys(numbers)
    r0 = found.largest([block])
    if r0 is None:
        return formulas
    hidden = found.hidden_parameters(r0)
    r0 = found.written_out(r0, found.generation.system.at_start())
    agreeing = _agreeing(r0, numbers, found.at_dfe, 1e-6, 1e-7)
    return formulas | {name: formula for name, formula in agreeing.items() if name not in hidden}


def _agreeing(
    r0: Expr, numbers: Mapping[str, float], at_dfe: AtDfe, relative: float, absolute: float
) -> dict[str, Expr]:
    """The indices of this formula that agree with the numbers, to within these tolerances."""
    used = set(mentions(r0))
    wanted = [name for name in numbers if name in used]
    derived = derive_if_short([r0], 5 * _LONGEST, _all_elasticities, r0, wanted, at_dfe.numbers) or {}
    return {
        name: formula
        for name, formula in (dict.fromkeys(numbers.keys() - used, ZERO) | derived).items()
        if math.isclose(at_dfe.number(formula), numbers[name], rel_tol=relative, abs_tol=absolute)
    }


def _all_elasticities(r0: Expr, names: Sequence[str], values: Mapping[str, float]) -> dict[str, Expr]:
    whole, numbers = to_sympy(r0), tidy.among(values)
    found = {name: _elasticity(whole, sympy.Symbol(name), numbers) for name in names}
    writable = {name: x for name, x in found.items() if not x.has(sympy.Derivative, sympy.Subs, sympy.re)}
    return {name: from_sympy(x) for name, x in writable.items() if tidy.weight(x) <= _LONGEST}


def _elasticity(expression: Symbolic, parameter: Symbolic, numbers: tidy.Numbers) -> Symbolic:
    """Factor by factor, as by hand: each factor adds its own index, so nothing has to cancel."""
    shares = []
    for factor in sympy.Mul.make_args(expression):
        if not factor.has(parameter):
            continue
        if factor.is_Pow and not factor.exp.has(parameter):
            shares.append(factor.exp * _elasticity(factor.base, parameter, numbers))
        else:
            shares.append(parameter * tidy.shortened(factor.diff(parameter), numbers) / factor)
    total = sympy.Add(*shares)
    over_a_duration = total.has(1 / parameter)  # `D * (mu + 1/D)` reads better as `1 + mu*D`
    return tidy.shortened(total, numbers) if len(shares) > 1 or over_a_duration else total
