"""What every random run of a System starts from: its compiled steppers, and whole initial counts."""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epispec.diagnostics import Diagnostic, fault, listed
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import Initial
from epispec.files import cache_folder
from epispec.system.core import System, per_system, remembered
from epispec.system.values import quantity_value, require_values
from epispec.targets.llvm.jumps import Jumps, jumps_of
from epispec_runtime import jit
from epispec_runtime.jumps.gillespie import MOST_FLOWS, Gillespie
from epispec_runtime.jumps.leaping import Leaping
from epispec_runtime.jumps.process import Cell, Piece
from epispec_runtime.jumps.stepper import Stepper
from epispec_runtime.jumps.updating import Updating

WHOLE = 1e-9  # a count as near as this to a whole number is that number
_BUILDING = threading.Lock()


class Steppers:
    """Each is compiled when it is first needed."""

    def __init__(self, jumps: Jumps) -> None:
        self.jumps = jumps

    @cached_property
    def leaping(self) -> Leaping:
        return Leaping(self.jumps.process, cache_folder())

    @cached_property
    def exact(self) -> Stepper:
        process = self.jumps.process
        if process.bounds or not process.flows:
            return self.leaping
        return (Gillespie if process.flows <= MOST_FLOWS else Updating)(process, cache_folder())


def steppers_of(system: System) -> Steppers:
    if obstacle := jit.obstacle():
        hint = "leave out --stochastic, or send the runs to other machines with --cluster"
        raise fault("E501", f"random runs need native code, which can't run here: {obstacle}", hint=hint)
    with _BUILDING:  # once, and not in every thread
        return remembered(system.shared, "jumps", lambda: Steppers(jumps_of(system)))


@dataclass(frozen=True)
class Start:
    """Every quantity at time 0, and the warning about any counts that were rounded."""

    values: dict[str, Array]
    warning: Diagnostic | None


@per_system
def whole_start(system: System) -> Start:
    """Round each initial count, halves upwards, before anything that mentions it is worked out."""
    require_values(system)
    values: dict[str, Array] = {}
    evaluate = Evaluator(values)
    rounded: list[tuple[str, float, float]] = []
    place = None
    for quantity in system.ordered:
        if quantity.kind == "output":
            continue
        given = values[quantity.name] = quantity_value(quantity, evaluate)
        if quantity.kind == "compartment":
            whole = values[quantity.name] = np.floor(given + 0.5)
            if (moved := np.flatnonzero(np.abs(whole - given) > WHOLE)).size:
                names, place = quantity.element_names(), place or quantity.place
                rounded += [(names[at], given.flat[at], whole.flat[at]) for at in moved]
    if not rounded:
        return Start(values, None)
    changes = listed([f"{name} = {given:.12g} to {whole:.0f}" for name, given, whole in rounded], most=6)
    lost = [name for name, _, whole in rounded if whole == 0]
    hint = "give whole initial values to choose for yourself"
    if lost:
        hint = f"nobody is left in {listed(lost, most=6)}: give numbers of individuals, not shares"
    message = f"a random run counts whole individuals, so it rounds {changes}"
    return Start(values, Diagnostic("W500", message, place, hint))


def element_values(system: System, values: dict[str, Array]) -> dict[str, float]:
    """The same numbers under the names of the expanded System."""
    return dict(pair for name, x in values.items() for pair in system.quantities[name].by_element(x).items())


def first_row(jumps: Jumps, values: dict[str, Array], elements: dict[str, float]) -> Array:
    """The cells of a run at time 0, but for its number and its random bits."""
    row = np.zeros(jumps.process.cells)
    row[Cell.ONE] = row[Cell.WINDOW] = 1
    row[Cell.EXACT_STEPS] = np.inf
    for name, block in jumps.blocks.items():
        row[block] = values[name].ravel()
    for leaf, cell in jumps.cells.items():
        if isinstance(leaf, Initial):
            row[cell] = elements[leaf.ref.name]
    row[jumps.process.series :].reshape(-1, len(Piece))[:] = jumps.process.pieces[list(jumps.series_starts)]
    return row
