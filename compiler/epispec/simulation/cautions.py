"""Warnings about a run that ended, but whose numbers may be wrong.

The solver only raises a suspicion, which costs it next to nothing. Each is confirmed here.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from epispec.diagnostics import notify
from epispec.engines.plan import Plan
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.nodes import TIME, ZERO, Call, Compare, Expr, Logic, Num, Ref
from epispec.expression.walk import summed
from epispec.lowering.dips import Dips
from epispec.lowering.program import Views
from epispec.lowering.schedule import NEVER
from epispec.system.core import System, remembered
from epispec.system.parts import Assignment, Event, Flow, Piece, Quantity
from epispec.system.values import evaluator_at
from epispec_runtime.kernel import EPSILON, REVIVED, Outcome, Slot

_BEYOND_ERROR = 1 - 1e-6  # what a rate subtracts is scaled by this, so that the solver's error isn't blamed
_ROWS_READ = 16
_MOST_SEEDED = 200


def warn_of_backward_flow(system: System, values: Mapping[str, Array], until: float) -> None:
    """Do the run again, with an event for each flow that notes when its rate turns negative."""
    noting = remembered(
        system.shared, ("backward", system.flows, system.events), lambda: _noting_events(system)
    )
    names = [event.assignments[0].target.name for event in noting.values()]
    notes = {name: Quantity(name, "parameter", (), (Piece((), NEVER),)) for name in names}
    watched = replace(
        system, quantities={**system.quantities, **notes}, events=(*system.events, *noting.values())
    )
    plan = Plan.of(watched, tuple(values))
    outcome, _ = plan.engine.solve(plan.problem(plan.starts(values), 1, np.array([until]), None, None))
    recorded = Views(plan.engine.layout, state=outcome.rows)
    for flow, name in zip(noting, names, strict=True):
        if (time := recorded[name].item()) < until:
            message = f"the rate of the flow {flow.label} turns negative at t = {round(time, 9):.5g}"
            hint = "keep the rate from going below 0, as with max(0, ...); cuts that overlap should multiply"
            notify("W205", f"{message}, and the flow then runs backwards", flow.place, hint)


def _noting_events(system: System) -> dict[Flow, Event]:
    dips = Dips(system)
    flows = [flow for flow in system.flows if dips.signed_parts(flow)]
    return {flow: _noting(flow, dips, Ref(f"flow {number} turns")) for number, flow in enumerate(flows)}


def _noting(flow: Flow, dips: Dips, note: Ref) -> Event:
    assert flow.source
    tests: list[Expr] = [Compare("<", dips.skewed(flow.rate, _BEYOND_ERROR), Num(-1e-14))]
    tests += [Compare(">", flow.source, ZERO)] if flow.per_head else []
    for loop in flow.loops:
        level = n.Level(n.Subscript(loop.index, loop.variable)) - loop.index.first
        tests += [Compare(">=", level, Num(loop.start)), Compare("<", level, Num(loop.stop))]
    tests += [flow.ends_differ] if flow.ends_differ else []
    backwards = Compare(">", summed(Logic("and", tuple(tests))), ZERO)
    first = Logic("and", (Compare(">=", note, NEVER), backwards))
    return Event((Assignment(note, Call("min", (note, TIME))),), condition=first)


def warn_of_lost_trough(plan: Plan, outcome: Outcome) -> None:
    """A state that fell out of the range of numbers has come back from noise, or would from a true value."""
    position = int(outcome.reports.item(REVIVED)) - 1
    if position < 0 and (position := _would_grow(plan, outcome)) < 0:
        return
    name = plan.element_at(position)
    message = f"{name} falls so near 0 that it can't be followed, and then can grow again:"
    hint = "a real infection would have died out: end the run sooner, or add a small flow of imported cases"
    notify("W206", f"{message} its values from there on may be wrong", hint=hint)


def _would_grow(plan: Plan, outcome: Outcome) -> int:
    """The position of a state that was lost and would grow if it were seeded at the end, or else -1."""
    assert outcome.remains
    frame, state = outcome.remains[0].copy(), outcome.remains[1]
    shape, derivative = plan.engine.program.shape, plan.engine.model.interpreted("derivative")
    empty = np.flatnonzero(abs(state[: plan.engine.state_count]) < 1e-150)[:_MOST_SEEDED]
    frame[Slot.TIME], seed, slopes = frame[Slot.NOW], 1e-100, np.zeros((len(empty) + 1, shape.states))
    with np.errstate(all="ignore"):
        for row in range(len(slopes)):  # the last has no seed
            seeded = state.copy()
            seeded[empty[row : row + 1]] = seed
            derivative(frame, seeded, slopes[row])
        jacobian = np.nan_to_num((slopes[:-1] - slopes[-1])[:, empty] / seed)
    # One that was never there, as an absent strain, is no concern.
    lost = (outcome.rows[0][:, empty] > 0).any(axis=0) | (empty == frame[Slot.FAINT] - 1)
    for _ in empty:
        lost |= (jacobian[lost] > 0).any(axis=0)
    rates, modes = np.linalg.eig(jacobian[np.ix_(lost, lost)].T)
    if not lost.any() or rates.real.max() * frame[Slot.NOW] < 100:
        return -1
    return int(empty[lost][abs(modes[:, rates.real.argmax()]).argmax()])


def warn_of_fast_exchange(plan: Plan, times: Array, starts: Mapping[str, Array], outcome: Outcome) -> None:
    """Rounding loses a share of each flow. Round a loop of very fast ones, that adds up."""
    system, fast = plan.system, {}
    fixed = {name: x[0] if x.ndim > len(system.quantities[name].indices) else x for name, x in starts.items()}
    picked = np.unique(np.linspace(0, len(times) - 1, _ROWS_READ).astype(int))
    recorded = Views(plan.engine.layout, state=outcome.rows[0, picked])
    with np.errstate(all="ignore"):
        evaluate = evaluator_at(system, fixed | dict(recorded), times[picked], fixed)
        for flow in system.flows:
            if flow.source and flow.target:
                variables = [loop.variable for loop in flow.loops]
                rate = evaluate(n.Div(flow.total, flow.source + flow.target, True), variables)
                if np.nanmax(rate, initial=0) * times[-1] * EPSILON > 2e-6:
                    fast[flow.source.name, flow.target.name] = flow, np.nanmax(rate)
    if len(fast) > 1 or any(source == target for source, target in fast):
        import networkx

        graph = networkx.DiGraph(list(fast))
        if looping := [fast[ends] for ends in fast if networkx.has_path(graph, ends[1], ends[0])]:
            flow, speed = max(looping, key=lambda each: each[1])
            message = f"the flow {flow.label} and its return are so fast that rounding adds up over this run:"
            message += f" values may be off by {min(speed * times[-1] * EPSILON, 1):.0e} of themselves"
            hint = "slow both by the same factor, which hardly changes a result, or make them one compartment"
            notify("W207", message, flow.place, hint)
