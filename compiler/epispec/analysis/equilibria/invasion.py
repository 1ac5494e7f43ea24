"""Whether each disease can invade where only others are endemic."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epispec.analysis.equilibria.faces import mask
from epispec.analysis.equilibria.local import spectrum_at
from epispec.analysis.equilibria.search import Progress, all_states
from epispec.analysis.r0.next_generation import next_generation
from epispec.dynamics.field import Field, Term, field_of
from epispec.dynamics.numeric import numeric_of
from epispec.expression.evaluate import Array
from epispec.result import Result
from epispec.structure.partition import diseases_of
from epispec.system.core import System
from epispec.system.features import INVASION


@dataclass(frozen=True)
class Invasion:
    """One disease arriving at one equilibrium of others."""

    disease: str
    into: tuple[str, ...]
    """The diseases that are endemic there."""
    r0: float
    """It spreads if this is above 1. NaN if its cases would not die out even without new infections."""
    state: dict[str, float]


@dataclass(frozen=True, eq=False, repr=False)
class Invasions(Result):
    """The invasion numbers at each equilibrium that is stable while the other diseases stay away."""

    invasions: tuple[Invasion, ...]
    complete: bool
    """True only if no such equilibrium can have been missed."""
    system: System

    def __repr__(self) -> str:
        return f"<{len(self.invasions)} invasion numbers>"


def invasions(system: System, progress: Progress = None) -> Invasions:
    system.features.gate(INVASION)
    generation = next_generation(system)
    diseases = generation.system.diseases
    if len(diseases) < 2:
        return Invasions((), True, system)
    field = field_of(system)
    field.warn_of_frozen_time(INVASION)
    field.warn_of_assumed_totals()
    field.require_values()
    # No equilibrium with every disease present is needed, and those are the hardest to find.
    states = all_states(field, progress, wanted=lambda face: not _has_every_disease(field, face))
    found = []
    for state in states.isolated:
        residents = field.present(state)
        away = {disease: set(rows) for disease, rows in field.diseases.items() if disease not in residents}
        linear = numeric_of(field).linearised(state[None])
        inside = [row for row in range(len(state)) if not any(row in rows for rows in away.values())]
        if not residents or not spectrum_at(field, state, linear, inside).stable:
            continue
        (jacobian,) = linear.jacobian
        for disease, rows in away.items():
            alone = sorted(rows.difference(*(others for other, others in away.items() if other != disease)))
            number = _radius(_new_infections(field, alone, residents, state), jacobian[np.ix_(alone, alone)])
            found.append(
                Invasion(disease, residents, number, dict(zip(field.names, state.tolist(), strict=True)))
            )
    found.sort(
        key=lambda row: (diseases.index(row.disease), len(row.into), list(map(diseases.index, row.into)))
    )
    return Invasions(tuple(found), not states.doubt and not states.samples, system)


def _has_every_disease(field: Field, face: int) -> bool:
    return all(face & mask(rows) for rows in field.diseases.values())


def is_new(field: Field, term: Term, rows: list[int], residents: tuple[str, ...]) -> bool:
    """Catching the invader is new, even for a carrier of a resident. Catching a resident is not."""
    if term.flow is None or term.target not in rows:
        return False
    if term.source is not None and term.source not in rows:
        return term.flow.mark != "transfer"
    by_resident = not set(residents).isdisjoint(diseases_of(field.system, term.flow))
    return next_generation(field.system).split.is_new(term.flow) and not (by_resident and term.source in rows)


def _new_infections(field: Field, rows: list[int], residents: tuple[str, ...], state: Array) -> Array:
    """F for the invader's rows."""
    evaluate, new = field.evaluator(state), np.zeros((len(state), len(state)))
    for term in field.flows:
        if is_new(field, term, rows, residents):
            slopes = field.slopes[term.rate]
            new[term.target, list(slopes)] += [evaluate(slope) for slope in slopes.values()]
    return new[np.ix_(rows, rows)]


def _radius(new: Array, jacobian: Array) -> float:
    transfers = new - jacobian
    if not np.isfinite(transfers).all() or (np.linalg.eigvals(transfers).real <= 0).any():
        return float("nan")
    return float(abs(np.linalg.eigvals(np.linalg.solve(transfers, new))).max(initial=0.0))
