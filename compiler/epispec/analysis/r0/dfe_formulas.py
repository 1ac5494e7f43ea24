"""The disease-free equilibrium as formulas, one strongly connected block at a time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from epispec.algebra.budget import Budget, OverBudget, written_length
from epispec.algebra.closed_roots import solved
from epispec.algebra.symbolic import Symbolic, from_sympy, to_sympy
from epispec.algebra.tidy import among, derive_if_short, number, polished
from epispec.analysis.r0.at_dfe import AtDfe
from epispec.analysis.r0.next_generation import NextGeneration
from epispec.dynamics.field import Field, weighted
from epispec.dynamics.totals import Weights
from epispec.expression.nodes import ZERO, Auxiliary, Expr, Ref
from epispec.expression.walk import names, substitute
from epispec.graphs import components

_MOST_VARIABLES = 300
_LARGEST_BLOCK = 8


class Equations(NamedTuple):
    """Each equation is 0 at the equilibrium."""

    unknowns: list[str]
    equations: list[Expr]


class DfeFormulas(NamedTuple):
    values: dict[str, Expr]  # of each compartment and population; one with no formula is its own name
    totals: dict[Expr, Expr]  # each conserved total that they use, and what it is in the initial values
    unsolved: frozenset[str]


def find_dfe_formulas(generation: NextGeneration, at_dfe: AtDfe) -> DfeFormulas:
    system, field = generation.system, generation.disease_free.field
    totals: dict[Expr, Expr] = {}
    blocks = _blocks(generation, at_dfe, totals) if len(field.names) <= _MOST_VARIABLES else []
    stand_ins: dict[Expr, Expr] = {Auxiliary("total", k): total for k, total in enumerate(totals)}
    numbers = at_dfe.numbers | {to_sympy(x).name: at_dfe.number(total) for x, total in stand_ins.items()}
    derived = {name: at_dfe(formula) for name, formula in field.given.items()}
    derived |= {name: at_dfe(field.inline(Ref(name))) for name in system.populations}
    found = derive_if_short(derived.values(), 50_000, _solve, blocks, derived, numbers) or {}
    found = {name: substitute(formula, stand_ins) for name, formula in found.items()}
    found = {name: formula for name, formula in found.items() if _holds_as_printed(name, formula, at_dfe)}
    values: dict[str, Expr] = {
        name: ZERO if name in at_dfe.empty else Ref(name) for name in (*system.compartments, *derived)
    }
    values |= found
    unsolved = frozenset(x for x in (*field.names, *derived) if x not in found and x not in at_dfe.empty)
    return DfeFormulas(values, totals, unsolved)


def _holds_as_printed(name: str, formula: Expr, at_dfe: AtDfe) -> bool:
    """With each total in it at the value that is printed for that total."""
    value = at_dfe.numbers[name]
    noise = 1e-12 * max((abs(at_dfe.numbers.get(other, 0.0)) for other in names(formula)), default=0.0)
    return math.isclose(at_dfe.number(formula), value, rel_tol=1e-6, abs_tol=noise)


def _blocks(generation: NextGeneration, at_dfe: AtDfe, totals: dict[Expr, Expr]) -> list[Equations]:
    """The equations, upstream first. Where a block holds a total, that replaces one; `totals` gains it."""
    field, sample = generation.disease_free.field, generation.sample
    live = [name for name in field.names if name not in at_dfe.empty and math.isfinite(sample.number(name))]
    equations = dict(zip(field.names, map(at_dfe, field.derivatives), strict=True))
    groups = components(live, ((read, name) for name in live for read in names(equations[name])))
    blocks = [field.rows(group) for group in groups if any(map(sample.number, group))]
    # An empty block that has nothing to drain it has no equation to say that it is empty.
    undrained = {row for total in sample.totals for row in total.weights}.union(np.flatnonzero(field.idle))
    for group in groups:
        if undrained.issuperset(field.rows(group)) and not any(map(sample.number, group)):
            equations |= {name: Ref(name) for name in group}
    for total in sample.totals:
        holding = [rows for block in blocks if (rows := [row for row in block if row in total.own])]
        if len(holding) == 1:  # how it is shared among several depends on the way there
            least = min(map(abs, total.weights.values()))
            weights = {row: weight / least for row, weight in total.weights.items()}
            anchor = field.names[field.anchor(holding[0])]
            equations[anchor] = at_dfe(weighted(weights, field.refs)) - Auxiliary("total", len(totals))
            totals[_total_name(field, at_dfe, weights)] = weighted(weights, generation.disease_free.starts)
    return [Equations(x, [equations[name] for name in x]) for x in groups if len(x) <= _LARGEST_BLOCK]


def _total_name(field: Field, at_dfe: AtDfe, weights: Weights) -> Expr:
    """In the populations whose members weigh alike, and otherwise in compartments."""
    kept = {field.names[row]: x for row, x in weights.items() if field.names[row] not in at_dfe.empty}
    terms: dict[Expr, Fraction] = {}
    for name, weight in kept.items():
        population = field.system.compartments[name].population
        members = set(field.system.populations[population].members) - at_dfe.empty if population else {name}
        whole = population and all(kept.get(member) == weight for member in members)
        terms[Ref(population if population and whole else name)] = weight
    return weighted(dict(enumerate(terms.values())), list(terms))


def _solve(
    blocks: Sequence[Equations], derived: Mapping[str, Expr], values: Mapping[str, float]
) -> dict[str, Expr]:
    numbers, memo = among(values), dict[Expr, Symbolic]()
    known: dict[Symbolic, Symbolic] = {}
    for block in blocks:
        try:
            Budget(2000).admit(block.equations, written_length)
            equations = [to_sympy(equation, memo=memo).xreplace(known) for equation in block.equations]
            found = solved(equations, [sympy.Symbol(name) for name in block.unknowns], numbers)
        except OverBudget:
            continue
        noise = 1e-12 * max(abs(values[name]) for name in block.unknowns)
        if all(
            math.isclose(number(x, numbers), values[s.name], rel_tol=1e-7, abs_tol=noise)
            for s, x in found.items()
        ):
            known |= found
    formulas = {symbol.name: value for symbol, value in known.items()}
    for name, formula in derived.items():
        formulas[name] = to_sympy(formula, memo=memo).xreplace(known)
    return {name: from_sympy(polished(value, numbers)) for name, value in formulas.items()}
