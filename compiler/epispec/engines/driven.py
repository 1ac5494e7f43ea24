"""A System with noise as an ordinary one, in which each dW/dt is a straight line between stops.

Smooth stand-ins for Brownian motion lead to Stratonovich's integral. So each flow of noise also loses half
of its own derivative along that noise, and the limit is Itô's. As the correction is made flow by flow, it
keeps every total that the noise keeps, and is 0 wherever the noise is.
"""

from dataclasses import replace
from itertools import chain, count, takewhile

from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.derivative import pulled_back
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import fold, nodes
from epispec.lowering.dips import Dips
from epispec.lowering.switches import Pace, paces_of, with_definitions
from epispec.system.balance import gains_at_ends, net_gains
from epispec.system.core import System, per_system, remembered
from epispec.system.features import jumps
from epispec.system.parts import Flow, Kind, Noise, Piece, Quantity

# No name of a spec has a space.
KEY, STEP, COUNT = "noise key", "noise step", "noise count"
NOISE = "the noise itself"  # the meaning of its flows


def forces(motion: int) -> tuple[str, str]:
    """The parameters that hold dW/dt at the start of a step, and its slope."""
    return f"noise value {motion}", f"noise slope {motion}"


def drawn_names(system: System) -> list[str]:
    """The parameters that the runtime sets, in the order of its `NoiseCells`. None, unless it is driven."""
    pairs = takewhile(lambda names: names[0] in system.quantities, map(forces, count()))
    return [KEY, STEP, COUNT, *chain(*pairs)] if KEY in system.quantities else []


@per_system
def driven(system: System) -> System:
    """Its runs differ in KEY and STEP. It has the same rows as `system`."""
    key = "driven", system.noise, tuple(system.definitions.values())
    quantities, flows = remembered(system.shared, key, lambda: _additions(system))
    return replace(
        system,
        quantities={**system.quantities, **quantities},
        flows=(*system.flows, *flows),
        noise=(),
        solve_again=None,
        shared=system.shared.setdefault("driven", {}),
    )


def _additions(system: System) -> tuple[dict[str, Quantity], list[Flow]]:
    added = [_single(KEY, "parameter", ZERO), _single(STEP, "parameter", n.ONE)]
    added.append(_single(COUNT, "parameter", n.Num(-1)))
    flows: list[Flow] = []
    for motion, noise in enumerate(system.noise):
        _refuse_jumps(system, noise)
        value, slope = map(Ref, forces(motion))
        start = n.If(n.Compare(">=", Ref(KEY), ZERO), value, ZERO)  # a formula must read the key, to place it
        force = _single(f"dW {motion}", "definition", start + slope * (n.TIME - Ref(COUNT) * Ref(STEP)))
        along = _Along(system, noise, motion)
        for flow in noise.flows:
            rate = flow.total * force.ref - along(flow.total) * 0.5
            # With no source, a flow may go either way.
            flows += [
                Flow(None, end, gain, False, flow.loops, meaning=NOISE, place=noise.place)
                for end, gain in gains_at_ends(flow, rate)
            ]
        added += [*(_single(name, "parameter", ZERO) for name in forces(motion)), force, *along.definitions]
    return {quantity.name: quantity for quantity in added}, flows


def _single(name: str, kind: Kind, value: Expr) -> Quantity:
    return Quantity(name, kind, pieces=(Piece((), value),))


class _Along:
    """The derivative of formulas in the direction in which one Brownian motion moves the state."""

    def __init__(self, system: System, noise: Noise, motion: int) -> None:
        self.definitions: list[Quantity] = []
        self._motion, self._memo = motion, dict[Expr, Expr]()
        self._names: dict[str, str] = {}
        reached = set(system.reach(flow.total for flow in noise.flows))
        for name, gain in net_gains(
            system, noise.flows, sorted(reached & system.compartments.keys())
        ).items():
            own = system.quantities[name]
            self._define(own, [Piece(own.ref.subscripts, gain)])
        for own in (own for own in system.definitions.values() if own.name in reached):
            slopes = (self(piece.value) if isinstance(piece.value, Expr) else ZERO for piece in own.pieces)
            self._define(own, [Piece(p.subscripts, x) for p, x in zip(own.pieces, slopes, strict=True)])

    def _define(self, like: Quantity, pieces: list[Piece]) -> None:
        if any(piece.value is not ZERO for piece in pieces):
            name = self._names[like.name] = f"noise {self._motion} in {like.name}"
            self.definitions.append(Quantity(name, "definition", like.indices, tuple(pieces)))

    def __call__(self, formula: Expr) -> Expr:
        return fold(formula, self._visit, self._memo)

    def _visit(self, node: Expr, inner: list[Expr]) -> Expr:
        if isinstance(node, Ref) and node.name in self._names:
            return Ref(self._names[node.name], node.subscripts)
        if all(slope is ZERO for slope in inner):
            return ZERO
        match node:
            case n.SumOver(variable, index):
                return n.SumOver(variable, index, inner[0])
            case n.If(condition):
                return n.If(condition, inner[1], inner[2])
            # A root has no slope at 0, where its noise ends.
            case n.Call("sqrt"):
                return n.divide(inner[0], node * 2, True)
            case n.Power(base, power) if inner[1] is ZERO and not (
                isinstance(power, n.Num) and power.value >= 1
            ):
                return n.divide(n.multiply(power, node, inner[0]), base, True)
        return n.add(*(pulled_back(node, slope)[at] for at, slope in enumerate(inner) if slope is not ZERO))


def _refuse_jumps(system: System, noise: Noise) -> None:
    """The correction would have to be infinite there. A guard such as `N > 0` is never crossed."""
    pace, dips = paces_of(system), Dips(system)
    for node in nodes(with_definitions(system, [flow.total for flow in noise.flows])):
        is_guard = isinstance(node, n.Compare) and ZERO in node.children and not any(map(dips, node.children))
        if jumps(node) and Pace.MOVING in pace(node) and not is_guard:
            hint = "for '1 if I < c else 0', write the smooth step '1 / (1 + (I / c)^50)', or use an event"
            raise fault("E226", "this noise jumps with the state, and can't be drawn", noise.place, hint)
