"""A System to a Program. No number of a parameter or of a series is in it: those are its inputs."""

from collections.abc import Sequence
from dataclasses import replace

from epispec.expression import nodes as n
from epispec.expression.functions import Profile, profile_of
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import free_variables, nodes, substitute, summed
from epispec.lowering.balance import balance, off_diagonal
from epispec.lowering.contraction import Contractor
from epispec.lowering.dips import Dips
from epispec.lowering.event_lists import gathered
from epispec.lowering.firing import Events
from epispec.lowering.guards import guards
from epispec.lowering.holding import NOW, Switches
from epispec.lowering.program import (
    Mark,
    Memory,
    Program,
    Statement,
    assign,
    marked,
    needed,
    operations,
    slot,
)
from epispec.lowering.schedule import changed_by_events
from epispec.lowering.sliding import Ramps
from epispec.lowering.switches import Pace, is_nan_test
from epispec.lowering.undefined import strict
from epispec.system.core import System
from epispec.system.parts import Flow, Quantity
from epispec_runtime.kernel import HEADER, SERIES_CELLS, Sizes, Slot

_NOTICEABLE_DIP = 1e-6  # of the smallest initial value
_RAMP = 5e-8


def lower(
    system: System, integrals: Sequence[Expr] = (), peaks: Sequence[Expr] = (), soft: bool = False
) -> Program:
    """The states are the compartments, the counters and the integrals, in that order; more may follow.

    With `soft`, a rate that jumps with the state rises steeply instead. The inputs stay where they are.
    That may raise TooManyThresholds.
    """
    return _Lowering(strict(system), integrals, peaks).program(soft)


class _Lowering:
    def __init__(self, system: System, integrals: Sequence[Expr], peaks: Sequence[Expr]) -> None:
        self._system, self._integrals, self._peaks = system, integrals, peaks
        self._memory = Memory()
        self._states = {**system.compartments, **system.counters}
        self._bounded = system.bounded
        self._recorded = changed_by_events(system)
        self._derived = [name for name in self._recorded if system.quantities[name].derived]
        self._switches = Switches(self._memory, list(self._states), set(self._bounded))
        self._events, self._lists = gathered(system.events)
        self._shown: dict[Expr, Ref] = {}
        self._inputs: dict[str, list[int]] = {}
        self._formulas = [*(flow.rate for flow in system.flows), *integrals, *peaks]
        self._formulas += [formula for event in system.events for formula in event.formulas]
        self._formulas += [formula for name in self._derived for formula in system.quantities[name].formulas]
        self._formulas += [system.order.value] if system.order else []  # its engine reads it from the inputs
        self._reached = set(system.reach(self._formulas))
        kinds = ("population", "definition", "force", "output")
        wanted = self._reached.union(self._derived)
        self._computed = [
            quantity
            for quantity in system.ordered
            if quantity.name in wanted and (quantity.kind in kinds or quantity.name in self._derived)
        ]

    def program(self, soft: bool) -> Program:
        memory, switches = self._memory, self._switches
        recorded = sum(self._input(name, name) for name in self._recorded)
        series = self._place_inputs()
        pins = {name: self._place(marked(Mark.PIN, Ref(name)).name, name) for name in self._derived}
        for quantity in self._computed:
            self._define(quantity)
        driving = [*(flow.rate for flow in self._system.flows), *self._integrals]
        flows = [self._flow(flow) for flow in self._system.flows if _has_turns(flow)]
        integrals = [self._integral(switches.lower(integrand)) for integrand in self._integrals]
        bends = [Pace.MOVING in switches.stop_at(guard) for guard in guards(self._system, driving)]
        for guard in guards(
            self._system, [event.condition for event in self._system.events if event.condition]
        ):
            switches.stop_at(guard)
        heights = [
            assign(memory.temporary({}, "other", "heights"), switches.lower(peak)) for peak in self._peaks
        ]
        events = Events(self._events, self._lists, self._shown, memory, switches, self._derived)
        waves = [self._integral(wave + 2) for wave in self._waves([*switches.watch(), *heights])]
        states, start_at, bounded_at = self._place_states()
        if soft:  # only now, so that the inputs and the states are where they would be without it
            flows, integrals = self._softened(integrals)
        flows += integrals + waves
        balanced = balance(flows, self._states)
        jumps = any(bends) or self._tests_state(balanced)
        signed = self._signed_parts()
        rates = self._with_definitions([*balanced, *_suspicions(signed)])
        routines = self._routines(rates, events, heights)
        shape = Sizes(
            states=states,
            cells=memory.used["frame", ""] - HEADER,
            recorded=recorded,
            series=len(series),
            start_at=start_at,
            bounded_at=bounded_at,
            margins=memory.used.get(("other", "margins"), 0),
            heights=len(heights),
            events=len(self._system.events),
            switches=len(switches.held),
            jumps=jumps,
            work=operations([*routines["derivative"], *routines["watch"]]),
        )
        return Program(
            shape,
            memory.arrays,
            routines,
            self._inputs,
            pins,
            self._bounded,
            self._recorded,
            series,
            flows,
            signed=signed,
        )

    def _place(self, array: str, like: str) -> int:
        return self._memory.place(array, self._system.quantities[like].shape).offset - HEADER

    def _input(self, array: str, name: str) -> int:
        """Have an array filled with a quantity's value at time 0, and give its size."""
        if array not in self._memory.arrays:
            self._inputs.setdefault(name, []).append(self._place(array, name))
        return self._memory.arrays[array].size

    def _place_inputs(self) -> list[n.Series]:
        formulas = [*self._formulas, *(formula for each in self._computed for formula in each.formulas)]
        leaves = [node for node in nodes(formulas) if not node.children]
        series = [leaf for leaf in leaves if isinstance(leaf, n.Series)]
        series += dict.fromkeys(column.later for each in self._lists for column in each.columns.values())
        for each in series:
            start, value, slope = (self._memory.temporary({}) for _ in range(SERIES_CELLS))
            self._switches.replace(each, value + slope * (NOW - start))
            self._shown[each] = value
        for name in self._system.parameters:
            if name in self._reached:
                self._input(name, name)
        for leaf in leaves:
            if isinstance(leaf, n.Initial):
                self._input(marked(Mark.START, leaf.ref).name, leaf.ref.name)
        return series

    def _define(self, quantity: Quantity) -> None:
        if quantity.kind != "parameter":
            self._place(quantity.name, quantity.name)
        for piece in quantity.pieces:
            target = Ref(quantity.name, piece.subscripts)
            if isinstance(piece.value, Expr):
                value = self._switches.lower(piece.value)
            else:
                value = marked(Mark.START, target)
                self._input(value.name, quantity.name)
            if quantity.kind == "parameter":
                value = n.If(n.Compare(">", marked(Mark.PIN, target), ZERO), target, value)
            self._switches.define(target, value)

    def _flow(self, flow: Flow) -> Flow:
        switches = self._switches
        rate = off_diagonal(flow, switches.lower(flow.rate), switches.pace)
        if flow.source and not flow.per_head and substitute(rate, {flow.source: ZERO}) is not ZERO:
            # It may empty its source and stop again, all inside one step.
            source = self._system.quantities[flow.source.name].ref
            switches.margin(-source - slot(Slot.SMALLEST) * _NOTICEABLE_DIP)
        return replace(flow, rate=rate)

    def _softened(self, integrals: list[Flow]) -> tuple[list[Flow], list[Flow]]:
        ramps, lower = Ramps(self._system, _RAMP, slot(Slot.SMALLEST)), self._switches.lower
        pairs = zip(integrals, self._integrals, strict=True)
        return (
            [self._flow(flow) for flow in ramps.flows() if _has_turns(flow)],
            [replace(flow, rate=lower(ramps.formula(integrand))) for flow, integrand in pairs],
        )

    def _tests_state(self, statements: Sequence[Statement]) -> bool:
        pace, formulas = self._switches.pace, (each.value for each in self._with_definitions(statements))
        tests = (x for x in nodes(formulas if self._switches.margins else ()) if isinstance(x, n.Compare))
        return any(Pace.MOVING in pace(test) and not is_nan_test(test) for test in tests)

    def _signed_parts(self) -> list[Expr]:
        dips = Dips(self._system)
        parts = dict.fromkeys(part for flow in self._system.flows for part in dips.signed_parts(flow))
        return [self._switches.lower(part) for part in parts]

    def _integral(self, integrand: Expr) -> Flow:
        name = f"#integral {len(self._states)}"
        self._states[name] = Quantity(name, "counter")
        return Flow(None, Ref(name), integrand, False)

    def _waves(self, statements: Sequence[Statement]) -> list[Expr]:
        """What oscillates in conditions and peaks. Integrating it keeps steps short enough to see it."""
        formulas = [statement.value for statement in self._with_definitions(statements)]
        waves = [node for node in nodes(formulas) if profile_of(node) is Profile.WAVE]
        return [
            wave for wave in waves if self._switches.pace(wave) is Pace.TIMED and not free_variables(wave)
        ]

    def _place_states(self) -> tuple[int, int, int]:
        memory = self._memory
        for name, state in self._states.items():
            memory.place(name, state.shape, "state")
            memory.place(marked(Mark.RATE, Ref(name)).name, state.shape, "other", "rates")
        count = memory.used.get(("state", ""), 0)
        start, bounded = (memory.place(name, (count,)).offset - HEADER for name in ("#start", "#bounded"))
        for name in (*self._system.compartments, *self._system.counters):
            self._inputs.setdefault(name, []).append(start + memory.arrays[name].offset)
        return count, start, bounded

    def _with_definitions(self, statements: Sequence[Statement]) -> list[Statement]:
        """The statements, after what they read that changes between stops."""
        varying = [each for each in self._switches.statements if self._switches.pace(each.target)]
        return [*needed(varying, (statement.value for statement in statements)), *statements]

    def _routines(
        self, rates: list[Statement], events: Events, heights: list[Statement]
    ) -> dict[str, list[Statement]]:
        switches = self._switches
        fixed = [statement.target for statement in switches.statements if not switches.pace(statement.target)]
        bodies = {
            "prepare": [
                *needed(switches.statements, (each.value for each in events.prepare)),
                *events.prepare,
            ],
            "settle": [
                *needed(switches.statements, [*fixed, *(each.value for each in events.settle)]),
                *events.settle,
            ],
            "steady": switches.steady(),
            "watch": self._with_definitions(switches.watch()),
            "measure": self._with_definitions(heights),
        }
        routines = {name: Contractor(self._memory).routine(body) for name, body in bodies.items()}
        contractor = Contractor(self._memory, lambda leaf: not switches.pace(leaf))
        routines["derivative"] = contractor.routine(rates)
        routines["settle"] += contractor.constants  # right after its last call, in which nothing fires
        return routines


def _suspicions(signed: Sequence[Expr]) -> list[Statement]:
    """Count the times that a rate may have been negative. Stages that are thrown away count too."""
    tests = (summed(n.Compare("<", part, n.Num(-1e-14))) for part in signed)
    return [Statement(slot(Slot.NEGATIVE), n.add(*tests), accumulate=True)] if signed else []


def _has_turns(flow: Flow) -> bool:
    return all(loop.stop > loop.start for loop in flow.loops)
