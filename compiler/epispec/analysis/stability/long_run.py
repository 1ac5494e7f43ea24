"""The theorems of a model, or of its shares if its population grows or shrinks."""

from dataclasses import replace

from epispec.analysis.equilibria.search import Progress
from epispec.analysis.r0.analysed import analysed
from epispec.analysis.stability.feasibility import feasibility
from epispec.analysis.stability.lyapunov.user_function import Candidate
from epispec.analysis.stability.result import Stability
from epispec.analysis.stability.second_route import SecondRoute
from epispec.analysis.stability.setting import Setting
from epispec.analysis.stability.theorems import stability
from epispec.system.core import System


def long_run_stability(
    model: System, candidate: Candidate | None = None, progress: Progress = None
) -> Stability:
    """`bounded` is always about the numbers, since shares are bounded however the population grows."""
    system = analysed(model)
    result = stability(system, candidate, progress)
    if system is model:
        return result
    setting = Setting(model)
    _, bounded, region = feasibility(setting)
    working = result.working._replace(shares_bounded=result.bounded)
    return replace(result, bounded=SecondRoute(setting, region).checked("bounded", bounded), working=working)
