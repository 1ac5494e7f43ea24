"""The equations, the start and the observations, as smooth formulas in the unknowns alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from epispec.algebra.budget import Inexact
from epispec.algebra.enclosure import number_of
from epispec.algebra.rational import is_arithmetic
from epispec.diagnostics import SpecError, fault, listed
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.functions import call, ties
from epispec.expression.inline import Inliner
from epispec.expression.text import text
from epispec.expression.walk import fold, nodes, substitute, tidied
from epispec.studies.fit.unknowns import Unknown
from epispec.system.core import DEFINED, System
from epispec.system.expand import expand_formula, expanded
from epispec.system.features import IDENTIFY
from epispec.system.values import receivers

MOST_STATES = 120


@dataclass(frozen=True)
class Experiment:
    """It has only the states that the observations depend on."""

    derivatives: dict[n.Expr, n.Expr]
    starts: dict[n.Expr, n.Expr]
    observed: list[n.Expr]
    unknowns: list[n.Expr]  # a parameter's Ref, or a compartment's Initial
    typical: dict[n.Expr, float]  # of those, and of each known parameter that has no value

    @property
    def formulas(self) -> list[n.Expr]:
        return [*self.derivatives.values(), *self.starts.values(), *self.observed]


def cannot(reason: str, hint: str) -> SpecError:
    return fault("E835", f"identifiability is unknown here: {reason}", hint=hint)


def experiment_of(system: System, observed: Sequence[n.Expr], unknowns: Sequence[Unknown]) -> Experiment:
    system.features.gate(IDENTIFY)
    _require_nothing_solved(system, unknowns)
    flat = expanded(system)
    names = [_receiver(system, unknown.name) for unknown in unknowns]
    # A start is a constant that no state can be confused with.
    leaves: list[n.Expr] = [n.Auxiliary("unknown", number) for number in range(len(names))]
    own = (n.Ref(name) if name in flat.parameters else n.Initial(n.Ref(name)) for name in names)
    inline = Inliner([*flat.at_start(names).items(), *flat.formulas(*DEFINED, "output")])
    renaming: dict[n.Expr, n.Expr] = dict(zip(own, leaves, strict=True))
    renamed: dict[n.Expr, n.Expr] = {}
    worked_out: dict[n.Expr, n.Expr] = {}

    def written(formula: n.Expr) -> n.Expr:
        return fold(substitute(inline(formula), renaming, renamed), _with_numbers_worked_out, worked_out)

    every = {n.Ref(name): written(formula) for name, formula in flat.derivatives.items()}
    outputs = [written(expand_formula(formula)) for formula in observed]
    rises = {x: _rate_of_change(written(x.ref), every) for x in nodes(outputs) if isinstance(x, n.Rise)}
    outputs = [substitute(formula, dict(rises.items())) for formula in outputs]
    states = _states_behind(outputs, every)
    typical = {leaf: one.typical * one.quantity.factor for leaf, one in zip(leaves, unknowns, strict=True)}
    starts: dict[n.Expr, n.Expr] = {state: written(n.Initial(state)) for state in states}
    experiment = Experiment({state: every[state] for state in states}, starts, outputs, leaves, typical)
    for node in nodes(experiment.formulas):
        _require_smooth(node, dict(zip(leaves, map(n.Ref, names), strict=True)))
        if isinstance(node, n.Ref) and node not in starts:
            typical[node] = 1.0
    return experiment


def _receiver(system: System, name: str) -> str:
    """The name in the expanded System. For a staged compartment it is the first stage."""
    ((quantity, positions),) = receivers(system, name)
    return quantity.element_at(positions)


def _with_numbers_worked_out(node: n.Expr, children: list[n.Expr]) -> n.Expr:
    if isinstance(node, n.If) and isinstance(children[0], n.Num):
        return children[1] if children[0].value else children[2]
    if isinstance(node, n.Symbol | n.Num) or not all(isinstance(child, n.Num) for child in children):
        node = tidied(node, children)
        is_fractional = isinstance(node, n.Power) and not is_arithmetic(node)
        return call("exp", children[1] * call("log", children[0])) if is_fractional else node
    try:
        return number_of(node.rebuilt(children))
    except (Inexact, ZeroDivisionError):
        hint = "look for a division by 0, or the root or logarithm of a negative number"
        raise cannot("a formula has no value", hint) from None


def _rate_of_change(formula: n.Expr, derivatives: Mapping[n.Ref, n.Expr]) -> n.Expr:
    """What `new()` measures over a short step, up to the step's length."""
    speeds: dict[n.Expr, n.Expr] = {n.Time(): n.ONE} | dict(derivatives.items())
    return n.add(*(slope * speeds[leaf] for leaf, slope in gradient(formula).items() if leaf in speeds))


def _states_behind(outputs: list[n.Expr], derivatives: Mapping[n.Ref, n.Expr]) -> list[n.Ref]:
    found: list[n.Ref] = []
    seen: set[n.Expr] = set()
    waiting = list(outputs)
    while waiting:
        new = list(nodes([waiting.pop()], seen))
        seen.update(new)
        states = [node for node in new if isinstance(node, n.Ref) and node in derivatives]
        found += states
        waiting += [derivatives[state] for state in states]
    if len(found) > MOST_STATES:
        message = f"the observations depend on {len(found):,} compartments; the limit here is {MOST_STATES}"
        raise fault("E003", message, hint="use fewer levels in an index")
    return found


def _require_smooth(node: n.Expr, names: Mapping[n.Expr, n.Expr]) -> None:
    """The test reads the whole run from its start, which it can't do past a corner."""
    if isinstance(node, n.Series):
        raise cannot("the model reads a series", "put a parameter, or a formula in t, in its place")
    if isinstance(node, n.Reproduction):
        raise cannot("R0() and Rt() can't be observed", "observe compartments, counters or new() of them")
    if isinstance(node, n.If) or ties(node):
        shown = text(substitute(node, names))
        what = f"'{shown}'" if len(shown) < 60 else "a rate"
        raise cannot(f"{what} has a corner or a jump", "write a variant with the side that holds at first")


def _require_nothing_solved(system: System, unknowns: Sequence[Unknown]) -> None:
    """What `calibrate` and `start at` solve for has no formula, so it must not move with the unknowns."""
    if system.solve_again is None:
        return
    shifts = np.random.default_rng(0).uniform(0.9, 1, (len(unknowns), 2))
    batch = {one.name: one.typical * one.quantity.factor * shifts[row] for row, one in enumerate(unknowns)}
    solved = system.solve_again(batch).values
    if any(
        not np.allclose(values[0], values[1], rtol=1e-9, atol=0)
        for name, values in solved.items()
        if name not in batch
    ):
        names = listed([one.name for one in unknowns], "or")
        hint = (
            "estimate the calibrated parameter in place of its target, and initial values in place of a start"
        )
        raise cannot(f"what 'calibrate' or 'start at' solves for changes with {names}", hint)
