"""The warning for a series that doesn't cover a run."""

from epispec.diagnostics import Place, notify
from epispec.expression.nodes import Expr, Series
from epispec.expression.walk import nodes
from epispec.system.core import System, per_system


def warn_of_held_series(system: System, until: float) -> None:
    for series, place in _in_use(system).items():
        first, last = series.times[0], series.times[-1]
        if not series.period and (first > 0 or last < until):
            message = (
                f"'{series.file}' covers t = {first:g} to {last:g}; outside that, its end values are held"
            )
            notify("W200", message, place, f"give it rows from 0 to {until:g}, if that isn't what you want")


@per_system
def _in_use(system: System) -> dict[Series, Place | None]:
    """Each, with a line that names it."""
    lines: list[tuple[list[Expr], Place | None]] = [([flow.rate], flow.place) for flow in system.flows]
    lines += [(event.formulas, event.place) for event in system.events]
    roots = [formula for formulas, _ in lines for formula in formulas]
    for name in system.reach([*roots, *(system.quantities[output].ref for output in system.outputs)]):
        lines.append((system.quantities[name].formulas, system.quantities[name].place))
    found: dict[Series, Place | None] = {}
    seen: set[Expr] = set()
    for formulas, place in lines:
        fresh = list(nodes(formulas, seen))
        seen.update(fresh)
        found |= {node: place for node in fresh if isinstance(node, Series)}
    return found
