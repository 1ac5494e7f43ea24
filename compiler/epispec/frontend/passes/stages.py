"""`in 3 stages`: a compartment becomes several in a row, and its name becomes their sum.

This is the last pass, so every other line sees the compartment as one thing.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

from epispec import limits
from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.nodes import ONE, ZERO, Expr, Index, Ref, Subscript
from epispec.expression.renaming import fresh, moved, renamed
from epispec.expression.walk import fold, free_variables, over, tidied
from epispec.frontend.passes.names import Names
from epispec.frontend.passes.rewriting import common_rate, multiple
from epispec.frontend.passes.staged import WHOLE, Axis, Staged, staged_event
from epispec.graphs import grouped
from epispec.system.core import System
from epispec.system.parts import Flow, Piece, Quantity, bindings


def with_stages(system: System) -> System:
    lines = [flow for flow in system.flows if flow.stages > 1]
    return _Stager(system, lines).result() if lines else system


def _stay(flow: Flow) -> tuple[int, int]:
    """The axis and the level that a staged flow leaves from."""
    assert flow.source is not None
    picked = [(at, s.offset) for at, s in enumerate(flow.source.subscripts) if s.variable is None]
    if len(picked) > 1:
        hint = "name a level of one index at most, and leave the others free"
        raise fault(
            "E071",
            f"{flow.source.label} is too small a part of {flow.source.name} to have stages",
            flow.place,
            hint,
        )
    return picked[0] if picked else (WHOLE, 0)


class _Stager:
    def __init__(self, system: System, lines: list[Flow]) -> None:
        self._system, self._known = system, Names(system)
        self._indices = dict(system.indices)
        stays: dict[str, dict[tuple[int, int], Flow]] = {}
        for flow in lines:
            assert flow.source is not None
            own, stay = stays.setdefault(flow.source.name, {}), _stay(flow)
            for other_stay, other in own.items():
                overlaps = stay == other_stay or WHOLE in (stay[0], other_stay[0])
                if overlaps and other.place and other.place != flow.place:
                    message = f"{flow.source.label} already has stages, from line {other.place.line}"
                    hint = (
                        "keep one; if both end the same stay, branch: E -> I share p, A at sigma in 3 stages"
                    )
                    raise fault("E071", message, flow.place, hint)
            own[stay] = flow
        self._staged = {name: self._cut(system.quantities[name], own) for name, own in stays.items()}
        self._check_size(lines[0])

    def _cut(self, quantity: Quantity, stays: dict[tuple[int, int], Flow]) -> Staged:
        axes = {}
        for at in sorted({at for at, _ in stays}):
            old = ("",) if at == WHOLE else quantity.indices[at].levels
            levels: dict[str, None] = {}
            spans = []
            for position, level in enumerate(old):
                count = stays[at, position].stages if (at, position) in stays else 0
                spans.append(range(len(levels), len(levels) + max(count, 1)))
                labels = [f"{level}_{stage + 1}".lstrip("_") for stage in range(count)]
                for label in labels:
                    levels[fresh(label, levels, old)] = None
                levels |= {} if count else {level: None}
            stem = quantity.name if at == WHOLE else quantity.indices[at].name
            name = fresh(f"stage_{stem}", self._indices, self._known.quantities)
            self._indices[name] = Index(name, tuple(levels), 1)
            axes[at] = Axis(self._indices[name], tuple(spans))
        indices = [axes[at].index if at in axes else index for at, index in enumerate(quantity.indices)]
        indices += [axes[WHOLE].index] if WHOLE in axes else []
        name = self._known.fresh(f"{quantity.name}_stage")
        self._known.quantities[name] = replace(quantity, name=name, indices=tuple(indices), pieces=())
        return Staged(quantity, name, axes)

    def _check_size(self, line: Flow) -> None:
        def widths(end: Ref | None) -> int:
            staged = self._staged.get(end.name) if end else None
            return math.prod(axis.index.size for axis in staged.axes.values()) if staged else 1

        states = [
            q
            for name, q in self._known.quantities.items()
            if q.kind == "compartment" and name not in self._staged
        ]
        flows = sum(widths(flow.source or flow.target) for flow in self._system.flows)
        if sum(q.size for q in states) > limits.COMPARTMENTS or flows > limits.FLOWS:
            message = (
                f"these stages take the model past {limits.COMPARTMENTS:,} compartments or"
                f" {limits.FLOWS:,} flows"
            )
            raise fault("E003", message, line.place, "use fewer stages")

    def _unrolled(self, flow: Flow) -> Iterator[Flow]:
        """One flow for each level along the axes that are cut."""
        ends = [end for end in (flow.source, flow.target) if end and end.name in self._staged]
        variables = {variable for end in ends for variable in self._staged[end.name].variables(end)}
        loops = tuple(loop for loop in flow.loops if loop.variable in variables)
        for where in bindings(loops):
            to = {loop.variable: Subscript(loop.index, None, where[loop.variable]) for loop in loops}
            source, target, counter = (
                end and Ref(end.name, tuple(moved(s, to) for s in end.subscripts))
                for end in (flow.source, flow.target, flow.counter)
            )
            rest = tuple(loop for loop in flow.loops if loop not in loops)
            one = replace(flow, source=source, target=target, counter=counter, loops=rest)
            one = one.rewritten(lambda formula: renamed(formula, to))  # noqa: B023
            if source is not target and (one.rate is not ZERO or flow.rate is ZERO):
                yield one

    def _arrival(self, flow: Flow, kept: dict[int, int], stay: int | None = None) -> Ref | None:
        """Arrivals go to the first stage; but a move along other indices keeps its stage."""
        source, target = flow.source, flow.target
        if target is None or target.name not in self._staged:
            return target
        staged = self._staged[target.name]
        before = staged.spans(source) if source and source.name == target.name else {}
        spans = staged.spans(target).items()
        return staged.at(
            target, {at: kept[at] if before.get(at) == span and at != stay else span[0] for at, span in spans}
        )

    def _flows(self, flow: Flow) -> Iterator[Flow]:
        staged = self._staged.get(flow.source.name) if flow.source else None
        stay = _stay(flow)[0] if flow.stages > 1 else None
        for one in self._unrolled(self._known.per_head(flow) if staged else flow):
            if staged is None or one.source is None:
                yield replace(one, target=self._arrival(one, {}))
                continue
            spans = staged.spans(one.source)
            if stay is not None:
                spans[stay] = spans[stay][-1:]
            for at in itertools.product(*spans.values()):
                kept = dict(zip(spans, at, strict=True))
                source, target = staged.at(one.source, kept), self._arrival(one, kept, stay)
                rate = _moving(one) if stay is not None else one.rate
                yield replace(one, source=source, target=target, rate=multiple(flow.stages, rate), stages=1)

    def _passages(self, branches: list[Flow]) -> Iterator[Flow]:
        """From each stage to the next, as fast as the line leaves the last."""
        first = branches[0]
        assert first.source is not None
        staged, stay = self._staged[first.source.name], _stay(first)[0]
        branches = [self._known.per_head(flow) for flow in branches]
        shares = [flow.share for flow in branches if flow.share]
        rates = {(common_rate(flow), flow.loops, flow.ends_differ) for flow in branches}
        is_whole = len(shares) == len(branches) > 1 and shares[-1] is n.add(
            ONE, *(-share for share in shares[:-1])
        )
        if is_whole and len(rates) == 1 and (rate := common_rate(branches[0])):
            branches = [replace(branches[0], rate=rate)]
        for one in (one for flow in branches for one in self._unrolled(flow)):
            assert one.source is not None
            spans = staged.spans(one.source)
            spans[stay] = spans[stay][:-1]
            rate = multiple(first.stages, _moving(one))
            for at in itertools.product(*spans.values()):
                here = dict(zip(spans, at, strict=True))
                source = staged.at(one.source, here)
                target = staged.at(one.source, here | {stay: here[stay] + 1})
                yield Flow(source, target, rate, True, one.loops, place=one.place)

    def _sum(self, staged: Staged) -> Quantity:
        """What the user's name now stands for."""
        quantity = staged.quantity
        if WHOLE in staged.axes:
            own = self._known.quantities[staged.name].ref
            pieces = [Piece(quantity.ref.subscripts, over(own, own.subscripts[-1]))]
        else:
            pieces = [
                Piece(ref.subscripts, n.add(*staged.stages(ref))) for ref, _ in staged.fixed(quantity.ref)
            ]
        return replace(quantity, kind="definition", pieces=tuple(pieces), population=None)

    def _by_stage(self, staged: Staged, given: Quantity, is_dfe: bool = False) -> Quantity:
        """Initial values go to the first stage. Disease-free ones are spread evenly, as a guess."""
        pieces = []
        for piece in given.pieces:
            for ref, to in staged.fixed(Ref(given.name, piece.subscripts)):
                value: Expr | Array
                if isinstance(piece.value, Expr):
                    value = renamed(piece.value, to)
                else:
                    numbers = piece.value[
                        tuple(to[x].offset if x in to else slice(None) for x in piece.variables)
                    ]
                    value = numbers if numbers.ndim else n.Num(float(numbers))
                stages = staged.stages(ref)[: None if is_dfe else 1]
                total = piece.part_of and Ref(
                    given.name, tuple(moved(s, to) for s in piece.part_of.subscripts)
                )
                if len(stages) > 1 and value is not ZERO:
                    value, total = value / len(stages), total or ref
                pieces += [Piece(stage.subscripts, value, total) for stage in stages]
        return replace(self._known.quantities[staged.name], pieces=tuple(pieces), place=given.place)

    def _in_stages(self, total: Quantity) -> Quantity:
        """A population adds up compartments, and no definitions."""

        def visit(node: Expr, children: list[Expr]) -> Expr:
            staged = self._staged.get(node.name) if isinstance(node, Ref) else None
            if staged is None:
                return tidied(node, children)
            own = self._known.quantities[staged.name].ref
            return over(own, *(own.subscripts[at] for at in reversed(staged.axes)))

        def summed_once(node: Expr, children: list[Expr]) -> Expr:
            if isinstance(node, n.SumOver) and node.variable not in free_variables(children[0]):
                return children[0]  # over an index that stages have replaced
            return visit(node, children)

        own = [self._staged[name] for name in total.members if name in self._staged]
        for staged in own:
            for at in staged.axes.keys() - {WHOLE}:
                if (index := staged.quantity.indices[at]) in total.indices:
                    line = next(
                        f for f in self._system.flows if f.stages > 1 and f.leaves([staged.quantity.name])
                    )
                    message = (
                        f"stages can't be given to one {index.name} alone, since {total.name} has that index"
                    )
                    raise fault(
                        "E071",
                        message,
                        line.place,
                        f"leave out the level: {staged.quantity.name} -> ... in {line.stages} stages",
                    )
        members = tuple(self._staged[name].name if name in self._staged else name for name in total.members)
        pieces = (Piece(total.ref.subscripts, fold(total.value or ZERO, summed_once)),)
        return replace(total, members=members, pieces=pieces) if own else total

    def result(self) -> System:
        system, known = self._system, self._known
        stays = grouped((flow for flow in system.flows if flow.stages > 1), lambda x: (x.place, x.source))
        flows: list[Flow] = []
        for flow in system.flows:
            if flow.stages > 1 and (branches := stays.pop((flow.place, flow.source), None)):
                flows += self._passages(branches)
            flows += self._flows(flow)
        noise = tuple(
            replace(line, terms=tuple(one for flow in line.terms for one in self._flows(flow)))
            for line in system.noise
        )
        events = tuple(staged_event(known, self._staged, event) for event in system.events)
        holders = {staged.name: name for name, staged in self._staged.items()}
        quantities = {}
        for name, quantity in known.quantities.items():
            if staged := self._staged.get(name):
                quantities[staged.name] = self._by_stage(staged, quantity)
                quantities[name] = self._sum(staged)
            elif name not in holders:
                quantities[name] = self._in_stages(quantity) if quantity.kind == "population" else quantity

        def holder(name: str) -> str:
            return self._staged[name].name if name in self._staged else name

        def every_stage(ref: Ref) -> list[Ref]:
            staged = self._staged.get(ref.name)
            return (
                [stage for one, _ in staged.fixed(ref) for stage in staged.stages(one)] if staged else [ref]
            )

        return replace(
            system,
            quantities=quantities,
            flows=tuple(flows),
            indices=self._indices,
            outputs=(*self._staged, *system.outputs),
            events=events,
            noise=noise,
            infected={
                d: tuple(x for ref in refs for x in every_stage(ref)) for d, refs in system.infected.items()
            },
            dfe={
                holder(name): self._by_stage(self._staged[name], given, is_dfe=True)
                if name in self._staged
                else given
                for name, given in system.dfe.items()
            },
            layout={holder(name): cell for name, cell in system.layout.items()},
            staged=holders,
            outline=system,
            shared={},
        )


def _moving(flow: Flow) -> Expr:
    """The rate, but 0 where the flow would lead to its own source: between stages it no longer would."""
    test = flow.ends_differ
    if test is None or flow.source is None or flow.target is None:
        return flow.rate
    pairs = zip(flow.source.subscripts, flow.target.subscripts, strict=True)
    always = any(a.variable == b.variable and a.offset != b.offset for a, b in pairs)
    return flow.rate if always else n.If(test, flow.rate, ZERO)
