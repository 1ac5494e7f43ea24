"""Claims of global stability. They take the verdict of `stability`, at the spec's values."""

from dataclasses import replace

from epispec.analysis.claims.context import Context
from epispec.analysis.claims.finding import Finding, decided, undecided
from epispec.analysis.stability.endemic import likeliest_attractor
from epispec.analysis.stability.result import Stability
from epispec.analysis.stability.theorems import stability
from epispec.diagnostics import listed
from epispec.proving.verdict import AT_VALUES
from epispec.system.core import System, per_system
from epispec.system.parts import Claim
from epispec.system.values import require_values


def global_claim(context: Context, claim: Claim) -> Finding:
    about = context.alone(claim.diseases) if claim.diseases else context
    require_values(about.system)
    result = _theorems(about.system)
    verdict = result.dfe_global if claim.subject == "dfe" else result.endemic_global
    if verdict.verdict == "unknown":
        return undecided(verdict.words)
    attractor = likeliest_attractor(result.working.equilibria)
    lost = [name for name in about.system.diseases if attractor and name not in attractor.diseases]
    if verdict.proved and claim.subject == "endemic" and lost and len(about.system.diseases) > 1:
        why = f"The equilibrium that is globally stable has no {listed(lost)}."
        return decided(False, claim.value == "false", why)
    words = verdict.words if verdict.refuted else ("'epispec stability' gives the proof. ", verdict.words)
    found = decided(verdict.proved, verdict.proved == (claim.value == "true"), words)
    if verdict.proved and verdict.held:
        if found.refuted:
            return undecided("It is globally stable among some starts, and the others are open. ", words)
        return replace(found, assumed=(AT_VALUES, *verdict.held), given=verdict.held)
    return replace(found, counterexample=verdict.counterexample)


@per_system
def _theorems(system: System) -> Stability:
    return stability(system)
