"""Checking the shares that change during a run, or differ between the runs of a batch."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epispec.diagnostics import Diagnostic, fault
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ONE, Call, Expr, Subscript, add
from epispec.expression.renaming import renamed
from epispec.expression.walk import mentions
from epispec.simulation.columns import columns_of
from epispec.simulation.run import Run
from epispec.system.core import System, per_system
from epispec.system.features import depends_on_time
from epispec.system.parts import Shares, bindings, loops_over
from epispec.system.shares import ROUNDING, are_wrong
from epispec.system.values import needed_by

_SOLVED = 1e-6  # what the error of a run can put a share out by


def with_sound_shares(run: Run) -> Run:
    """Raises SpecError if a row has a share below 0, or shares above 1."""
    system = run.system
    for shares in (shares for shares in system.shares if not shares.index):
        if not _may_change(system, shares):
            continue
        batch = () if run.failed is None else run.failed.shape
        columns = columns_of(system, (*shares.values, add(*shares.values)))
        for values in columns.along(run.time, run._recorded, run._starts, batch):
            if (wrong := np.argwhere(np.abs(values - 0.5) > 0.5 + ROUNDING)).size:
                first = tuple(wrong[wrong[:, len(batch)].argmin()])
                message = (
                    "shares are from 0 to 1, alone and together,"
                    f" but these reach {values[first]:.6g} by t = {run.time[first[len(batch)]]:.6g}"
                )
                raise fault("E070", message, shares.place, "keep each in bounds, as with min(1, ...)")
    return run


def _may_change(system: System, shares: Shares) -> bool:
    needed = needed_by(system, mentions(*shares.values))
    formulas = [*shares.values, *(f for name in needed for f in system.quantities[name].formulas)]
    changing = {*system.compartments, *system.counters, *system.assigned}
    return not changing.isdisjoint(needed) or any(map(depends_on_time, formulas))


class ShareWatch:
    """For batches, which may keep no rows. The solver finds the `peaks`: how far shares go out of bounds."""

    def __init__(self, system: System) -> None:
        self._every = system.shares
        self._changing = [each for each in system.shares if not each.index and _may_change(system, each)]
        self.peaks = tuple(_excess_anywhere(shares) for shares in self._changing)

    @staticmethod
    @per_system
    def of(system: System) -> "ShareWatch":
        return ShareWatch(system)

    def broken(self, starts: Mapping[str, Array], heights: Array) -> NDArray[np.intp]:
        """For each run, the number of a line whose shares are wrong, or -1."""
        found, evaluate = np.full(len(heights), -1), Evaluator(starts)
        for number, shares in enumerate(self._every):
            if shares in self._changing:
                found[heights[:, self._changing.index(shares)] > _SOLVED] = number
            else:
                found[np.broadcast_to(are_wrong(shares, evaluate), len(found))] = number
        return found

    def fault(self, number: int) -> Diagnostic:
        shares = self._every[number]
        rule = (
            f"of {shares.index.name} add up to 1" if shares.index else "are from 0 to 1, alone and together"
        )
        hint = "keep each in bounds, as with min(1, ...), or narrow the ranges"
        return Diagnostic("E070", f"shares {rule}, but this run breaks that", shares.place, hint)


def _excess_anywhere(shares: Shares) -> Expr:
    excesses = (*(-value for value in shares.values), add(*shares.values) - ONE)
    elements: dict[Expr, None] = {}
    for where in bindings(loops_over(within=shares.values)):
        levels = {
            x.variable: Subscript(x.index, None, where[x.variable]) for x in loops_over(within=excesses)
        }
        elements |= dict.fromkeys(renamed(excess, levels) for excess in excesses)
    return Call("max", tuple(elements))
