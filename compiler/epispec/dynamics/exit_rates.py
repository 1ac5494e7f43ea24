"""The total rates of exit, for which a paper writes k_1, k_2, ..."""

from contextlib import suppress

from epispec.algebra.budget import Inexact
from epispec.algebra.enclosure import atoms
from epispec.algebra.rational import Ring
from epispec.expression import nodes as n
from epispec.expression.derivative import derivative
from epispec.expression.nodes import Expr
from epispec.expression.text import text
from epispec.expression.walk import flattened, names, size
from epispec.structure.partition import partition
from epispec.system.at_rest import at_rest
from epispec.system.core import System, per_system
from epispec.system.features import depends_on_time

_MOST_COMPARTMENTS = 120
LONGEST_RATE = 60  # nodes


@per_system
def exit_rates(system: System) -> list[Expr]:
    """The constant losses per head of each compartment that has several. Infected compartments come first."""
    if system.size > _MOST_COMPARTMENTS:
        return []
    system = at_rest(system)
    losses: dict[str, list[Expr]] = {name: [] for name in (*partition(system).infected, *system.compartments)}
    for flow in system.flows:
        if flow.source:
            written = system.inline(flow.rate)
            rate = written if flow.per_head else derivative(written, flow.source)
            if system.compartments.keys().isdisjoint(names(rate)) and not depends_on_time(rate):
                losses[flow.source.name] += flattened(rate, n.Sum)
    found = []
    for rates in losses.values():
        total = n.add(*rates)
        if size(total) <= LONGEST_RATE:
            with suppress(Inexact, ZeroDivisionError):
                ring = Ring(atoms(total))
                total = min(total, ring.expr(ring.ratio(total)), key=size)  # shares may add up to 1
            if isinstance(total, n.Sum):
                found.append(n.add(*sorted(total.terms, key=lambda term: (bool(term.children), text(term)))))
    return found
