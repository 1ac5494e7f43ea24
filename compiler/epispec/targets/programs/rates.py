"""The right side of the equations: a named line for each flow, then each state's gains and losses."""

from collections.abc import Sequence

from epispec.expression import nodes as n
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.walk import over
from epispec.lowering.balance import off_diagonal
from epispec.system.parts import Flow, Loop, Quantity
from epispec.targets.naming import flow_name
from epispec.targets.pieces import same_position, separated
from epispec.targets.programs.body import Body, Program
from epispec.targets.programs.formulas import picks_of, whole
from epispec.targets.programs.language import Code, Frame


def right_side(program: Program, every: Sequence[Flow]) -> tuple[Body, Code]:
    body = Body(program)
    flows = [flow for flow in every if all(loop.start < loop.stop for loop in flow.loops)]
    body.prepare(flow.total for flow in flows)
    gains: dict[str, list[_Contribution]] = {name: [] for name in program.states}
    losses: dict[str, list[_Contribution]] = {name: [] for name in program.states}
    for flow in flows:
        ends = [end for end in (flow.source, flow.target, flow.counter) if end]
        used = [s.variable for end in ends for s in end.subscripts] + [loop.variable for loop in flow.loops]
        frame = tuple(sorted(flow.loops, key=lambda loop: used.index(loop.variable)))
        total = off_diagonal(flow, flow.total)
        stored = body.store(flow_name(flow), total, frame, flow.meaning or (flow.label if frame else ""))
        for end, sign in ((flow.source, "-"), (flow.target, "+"), (flow.counter, "+")):
            if end:
                (losses if sign == "-" else gains)[end.name].append(_Contribution(end, sign, stored, frame))
    body.gap()
    changes = [_change(body, state, gains[name] + losses[name]) for name, state in program.states.items()]
    return body, body.flat([(change, whole(change.subscripts)) for change in changes])


class _Contribution:
    """What a flow adds to one of its ends: `formula` over `frame`, where `cut` places `end`."""

    def __init__(self, end: Ref, sign: str, stored: Ref, loops: Frame) -> None:
        self.sign = sign
        self.end, ties = separated(end)
        self.cut = loops + whole(new for new, _ in ties)
        own = {s.variable: s for s in (*stored.subscripts, *(new for new, _ in ties))}
        formula: Expr = stored
        for new, old in ties:
            formula = n.If(
                same_position(new, n.Subscript(own[old.variable].index, old.variable, old.offset)),
                formula,
                ZERO,
            )
        kept = [s.variable for s in self.end.subscripts if s.variable]
        self.formula = over(formula, *(s for s in stored.subscripts if s.variable not in kept))
        self.frame: tuple[Loop, ...] = whole(own[variable] for variable in kept)

    @property
    def covers_all(self) -> bool:
        return all(pick is None for pick in picks_of(self.end, self.cut))


def _change(body: Body, state: Quantity, terms: list[_Contribution]) -> Ref:
    """Store dX/dt. The flows that reach every element make one sum, and the others follow one by one."""
    frame = terms[0].frame if terms and terms[0].covers_all else whole(state.ref.subscripts)
    if all(term.covers_all and term.frame == frame for term in terms):
        total = n.add(*(-term.formula if term.sign == "-" else term.formula for term in terms))
        return body.store(f"d{state.name}", total, frame)
    change = body.store(f"d{state.name}", ZERO, frame)
    for term in terms:
        body.add(Ref(change.name, term.end.subscripts), term.sign, term.formula, term.frame, term.cut)
    return change
