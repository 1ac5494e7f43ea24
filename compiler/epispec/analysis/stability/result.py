"""The stability theorems of a model, as a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from epispec.analysis.equilibria.local import Equilibrium
from epispec.analysis.stability.attraction import starts_covered
from epispec.analysis.stability.castillo import Conditions
from epispec.analysis.stability.characteristic import Characteristic
from epispec.analysis.stability.disease_free import DiseaseFree
from epispec.analysis.stability.existence import Existence
from epispec.analysis.stability.local import uninfected_response
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.region import Limit
from epispec.analysis.stability.setting import Setting
from epispec.dynamics.exit_rates import exit_rates
from epispec.expression.nodes import Expr
from epispec.expression.sentence import Sentence
from epispec.proving.verdict import Verdict, unknown
from epispec.result import Result
from epispec.system.core import System

MOST_FOR_GLOBAL = 120
"""Compartments, for more than positivity, the region and local stability."""
_NOT_TRIED = unknown("It is not tried where global stability isn't.")


class Working(NamedTuple):
    names: frozenset[str] = frozenset()  # of the model, which a view's own symbols must avoid
    limits: Sequence[Limit] = ()
    conditions: Conditions | None = None
    linear: Lyapunov | None = None
    volterra: Lyapunov | None = None
    own: Lyapunov | None = None
    polynomials: Sequence[Characteristic] = ()
    equilibria: Sequence[Equilibrium] = ()  # none are sought once it is proved that infection dies out
    persisting: Sequence[str] = ()  # the compartments whose sum does
    system: System | None = None  # written out, for a view to show the proofs' steps
    m_matrix: str = ""  # why V is one, if R0 is the threshold of local stability for all values
    planar: Verdict | None = None  # if that is why the disease-free equilibrium is globally stable
    existence: Existence | None = None  # sought for a theorem about all values, and for a manuscript
    elsewhere: Lyapunov | None = None  # for a manuscript: such a theorem, though here R0 < 1
    shares_bounded: Verdict | None = None  # if `system` is in shares; `limits` are then theirs
    has_imports: bool = False  # so that there is no disease-free equilibrium

    # These hold a Prover, which can't be pickled, so they are made when asked for.
    def setting(self) -> Setting:
        assert self.system
        return Setting(self.system)

    def disease_free(self) -> DiseaseFree:
        """Only for a model with an R0."""
        return DiseaseFree(self.setting(), self.limits)

    @property
    def returns(self) -> bool:
        """Whether the uninfected come back to the equilibrium after a small push."""
        return uninfected_response(self.disease_free()) == "returns"

    def starts_covered(self, everywhere: bool) -> Sentence:
        return starts_covered(self.disease_free(), everywhere)

    @property
    def exit_rates(self) -> list[Expr]:
        return exit_rates(self.system) if self.system else []


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Result):
    """The theorems that a modelling paper proves. Each has a `verdict`, a `reason` and `assumptions`."""

    positive: Verdict
    """No compartment turns negative."""
    bounded: Verdict
    """Every solution is bounded."""
    dfe_local: Verdict
    """The disease-free equilibrium is locally stable, at the spec's values."""
    dfe_global: Verdict
    """It is globally stable, at the spec's values."""
    endemic_global: Verdict
    """There is a globally stable endemic equilibrium, at the spec's values."""
    lyapunov: Verdict | None = None
    """The function that was given is a Lyapunov function. None if none was given."""
    working: Working = field(default_factory=Working)
    persistent: Verdict = _NOT_TRIED
    """The infection stays above some positive level in the long run, at the spec's values."""
    diseases: Mapping[str, Stability] = field(default_factory=dict)
    """The theorems of each disease with the others absent, if the model has several."""

    def __repr__(self) -> str:
        names = ("positive", "bounded", "dfe_local", "dfe_global", "endemic_global")
        return f"<Stability: {', '.join(f'{name} {getattr(self, name).verdict}' for name in names)}>"


def undecided(reason: str) -> Stability:
    verdict = unknown(reason)
    return Stability(verdict, verdict, verdict, verdict, verdict, persistent=verdict)
