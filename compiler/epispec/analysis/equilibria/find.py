"""The equilibria of a model, as a result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from epispec.analysis.equilibria.delay_equation import Delays
from epispec.analysis.equilibria.local import Equilibrium, describe, row_of
from epispec.analysis.equilibria.reduction import Reduction, reduction
from epispec.analysis.equilibria.search import Progress, all_states
from epispec.analysis.r0.next_generation import named_disease, warn_of_near_balance
from epispec.diagnostics import listed
from epispec.dynamics.delayed import delay_field
from epispec.dynamics.exit_rates import exit_rates
from epispec.dynamics.field import Field, field_of
from epispec.dynamics.jacobian import jacobian
from epispec.dynamics.symbols import Total, named_totals
from epispec.expression.nodes import Expr
from epispec.result import Result
from epispec.system.core import System, remembered
from epispec.system.features import Feature
from epispec.system.proportions import InShares

_HIDDEN_TOTAL = (
    "a conserved total has parameters as weights, and is held at its start only if you write them as numbers"
)


@dataclass(frozen=True, eq=False)
class Working:
    field: Field
    searched: bool = False  # whether exact algebra fell short
    numerically: bool = False  # whether a numerical search made up for that

    @cached_property
    def reductions(self) -> dict[str | None, Reduction]:
        """Of the whole model, or of each disease alone if it has several."""
        system = self.field.system
        parts: list[str | None] = list(system.diseases) if len(system.diseases) > 1 else [None]
        return {disease: found for disease in parts if (found := reduction(system, disease))}

    @property
    def totals(self) -> Sequence[Total]:
        return named_totals(self.field)

    def jacobian(self, shorthand: bool = False) -> Sequence[Sequence[Expr]]:
        return jacobian(self.field.system, shorthand).entries

    @property
    def exit_rates(self) -> list[Expr]:
        return exit_rates(self.field.system)

    @property
    def delays(self) -> Delays | None:
        delays = delay_field(self.field)
        return Delays(delays) if delays else None

    def growth(self, equilibrium: Equilibrium) -> dict[str, float]:
        """The rate of each population. Empty unless the field is in shares."""
        field = self.field
        if not isinstance(field.system, InShares):
            return {}
        evaluate = field.evaluator(row_of(field, equilibrium.state))
        return {
            whole.name: float(evaluate(field.inline(whole.growth))) + 0.0 for whole in field.system.wholes
        }


@dataclass(frozen=True, eq=False, repr=False)
class Equilibria(Result):
    """The equilibria that have no negative state."""

    equilibria: tuple[Equilibrium, ...]
    """The disease-free ones first, then by the diseases present, and by the amount of infection."""
    complete: bool
    """True only if it is proved that there is no other, with the conserved totals as they start."""
    reason: str
    """Why there may be others, if not `complete`."""
    working: Working

    @property
    def endemic(self) -> tuple[Equilibrium, ...]:
        """Those with every disease present. If strains that have no names can't all be, those with any."""
        found = tuple(equilibrium for equilibrium in self.equilibria if equilibrium._endemic)
        if found or len(self.working.field.system.diseases) > 1:
            return found
        return tuple(equilibrium for equilibrium in self.equilibria if equilibrium.infected)

    @property
    def variables(self) -> tuple[str, ...]:
        """The rows and columns of a Jacobian: the compartments, less one for each conserved total."""
        field = self.working.field
        return tuple(name for row, name in enumerate(field.names) if row not in field.totals)

    @property
    def jacobian(self) -> Any:
        """The Jacobian at any state, as a SymPy matrix over `variables`. A model with delays has None."""
        if self.working.field.system.features[Feature.DELAY]:
            return None
        import sympy

        from epispec.algebra.symbolic import to_sympy

        return sympy.Matrix([list(map(to_sympy, row)) for row in self.working.jacobian()])

    def polynomial(self, disease: str | None = None) -> Any:
        """The SymPy polynomial of which the endemic force of infection is a root, or None if none is found.

        With a `disease`, the others are absent.
        """
        from epispec.algebra.symbolic import to_sympy

        found = self._reduction(disease)
        if found is None:
            return None
        variable = to_sympy(found.variable)
        return sum(to_sympy(part) * variable**power for power, part in enumerate(found.coefficients[::-1]))

    def endemic_state(self, disease: str | None = None) -> dict[str, Any] | None:
        """Each compartment in SymPy: in parameters if `polynomial` is linear, and else in its root too."""
        from epispec.algebra.symbolic import to_sympy

        found = self._reduction(disease)
        if found is None:
            return None
        return {name: to_sympy((found.closed_form or found.state)[name]) for name in found.state}

    def _reduction(self, disease: str | None) -> Reduction | None:
        system = self.working.field.system
        return reduction(system, named_disease(system, disease))

    def __repr__(self) -> str:
        return f"<{len(self.equilibria)} equilibria, {'' if self.complete else 'not known to be '}complete>"


def equilibria(system: System, progress: Progress = None) -> Equilibria:
    field = field_of(system)
    return remembered(field.system.cache, "equilibria", lambda: _found(field, progress))


def _found(field: Field, progress: Progress) -> Equilibria:
    field.require_values()
    found = all_states(field, progress)
    free = [state for state in found.samples if not state[field.infected].any()]
    continuum = "the equilibria form a continuum"
    if len(free) < len(found.samples) and field.hides_a_total:  # a sample needn't have the spec's total
        continuum = _HIDDEN_TOTAL
        found = replace(found, samples=free, doubt=continuum)
    described = describe(field, [*found.isolated, *found.samples], found.samples)
    spare = f"{listed(field.tallies)} may hold any amount" if field.tallies and described else ""
    reason = continuum if found.samples else found.doubt or spare
    ordered = sorted(described, key=lambda equilibrium: _rank(field, equilibrium))
    return Equilibria(
        tuple(ordered), not reason, reason, Working(field, bool(found.doubt), found.numerically)
    )


def equilibria_or_formulas(system: System, progress: Progress = None) -> Equilibria:
    """While parameters lack values there are only the formulas, and if none are found that is a fault."""
    field = field_of(system)
    if field.missing:
        verb = "has" if len(field.missing) == 1 else "have"
        result = Equilibria((), False, f"{listed(field.missing, most=200)} {verb} no value", Working(field))
        if result.working.reductions:
            return result
    result = equilibria(system, progress)
    if not all(any(each.state[name] for each in result.equilibria) for name in field.partition.susceptibles):
        warn_of_near_balance(system)
    return result


def _rank(field: Field, equilibrium: Equilibrium) -> tuple[object, ...]:
    values = [equilibrium.state[name] for name in field.names]
    diseases = [field.system.diseases.index(disease) for disease in equilibrium.diseases]
    infection = [values[row] for row in field.infected]
    return equilibrium.infected, len(diseases), diseases, sum(map(bool, infection)), sum(infection), values
