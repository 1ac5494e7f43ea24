"""Where the stages of a compartment are, and what an event that sets it does to them."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, ZERO, Expr, Index, Ref, Subscript
from epispec.expression.renaming import moved, renamed
from epispec.expression.walk import flattened, over
from epispec.frontend.passes.names import Names
from epispec.frontend.passes.splitting import Splitter
from epispec.system.parts import Assignment, Event, Quantity, bindings, loops_over

WHOLE = -1  # the axis of a stay that covers all of a compartment


@dataclass(frozen=True)
class Axis:
    """An index whose levels are cut into stages. For `WHOLE` it is a new one, in place of a single level."""

    index: Index
    spans: tuple[range, ...]  # the new positions of each old level


@dataclass(frozen=True)
class Staged:
    quantity: Quantity
    name: str  # of the compartment that holds its stages
    axes: dict[int, Axis]

    def spans(self, ref: Ref) -> dict[int, range]:
        """The stages of an element that is fixed along every axis."""
        return {
            at: axis.spans[0 if at == WHOLE else ref.subscripts[at].offset] for at, axis in self.axes.items()
        }

    def at(self, ref: Ref, positions: dict[int, int]) -> Ref:
        subscripts = [*ref.subscripts, None]
        for at, position in positions.items():
            subscripts[at] = Subscript(self.axes[at].index, None, position)
        return Ref(self.name, tuple(s for s in subscripts if s))

    def stages(self, ref: Ref, kept: Mapping[int, int] | None = None) -> list[Ref]:
        """All those of an element; or those with the `kept` positions along some axes."""
        spans = self.spans(ref) | {at: range(position, position + 1) for at, position in (kept or {}).items()}
        return [self.at(ref, dict(zip(spans, at, strict=True))) for at in itertools.product(*spans.values())]

    def variables(self, ref: Ref) -> set[str]:
        return {s.variable for at, s in enumerate(ref.subscripts) if at in self.axes and s.variable}

    def fixed(self, ref: Ref) -> Iterator[tuple[Ref, dict[str, Subscript]]]:
        """The parts of `ref` that are fixed along every axis, and the levels of its variables in each."""
        loops = tuple(loop for loop in loops_over(ref) if loop.variable in self.variables(ref))
        for where in bindings(loops):
            to = {loop.variable: Subscript(loop.index, None, where[loop.variable]) for loop in loops}
            yield Ref(ref.name, tuple(moved(s, to) for s in ref.subscripts)), to


def staged_event(known: Names, every: Mapping[str, Staged], event: Event) -> Event:
    """A rise arrives in the first stage, and a fall is taken from every stage alike.

    Along an index that the event runs over, as it does over the other diseases, everyone keeps their stage.
    """
    assignments = []
    for assignment in event.assignments:
        if (staged := every.get(assignment.target.name)) is None:
            assignments.append(assignment)
            continue
        running = [
            at for at, s in enumerate(assignment.target.subscripts) if at in staged.axes and s.variable
        ]
        for ref, to in staged.fixed(assignment.target):
            spans = {at: span for at, span in staged.spans(ref).items() if at in running and len(span) > 1}
            for positions in itertools.product(*spans.values()):
                kept = dict(zip(spans, positions, strict=True))
                value = renamed(assignment.value, to)
                value = _in_stage(known, staged, ref, kept, value) if kept else value
                stages = staged.stages(ref, kept)
                assignments += _set(stages, ref if WHOLE in staged.axes else n.add(*stages), value)
    return replace(event, assignments=tuple(assignments))


def _in_stage(known: Names, staged: Staged, target: Ref, kept: dict[int, int], value: Expr) -> Expr:
    """The part of a value that belongs to these stages."""
    spans, everyone = staged.spans(target), known.quantities[staged.name].ref

    def count(positions: Iterable[int]) -> Expr:
        at = dict(zip(kept, positions, strict=True))
        own = (
            Subscript(s.index, None, at[axis]) if axis in at else s
            for axis, s in enumerate(everyone.subscripts)
        )
        ref = Ref(staged.name, tuple(own))
        return over(ref, *ref.subscripts)

    level = n.add(*map(count, itertools.product(*(spans[at] for at in kept))))
    is_first = all(position == spans[at][0] for at, position in kept.items())
    empty = ONE - n.Div(level, level, True)  # 1 if there is nobody, and otherwise 0
    fraction = n.Div(count(kept.values()), level, True) + (empty if is_first else ZERO)
    share = known.definition(f"{staged.name}_share", fraction)

    def own(ref: Ref) -> Expr:
        is_alike = not staged.variables(ref) and all(
            ref.subscripts[at] is target.subscripts[at] for at in kept
        )
        return n.add(*staged.stages(ref, kept)) if is_alike else share * ref

    return Splitter(known, {target.name}, own, share, ())(value)


def _set(stages: list[Ref], total: Expr, value: Expr) -> list[Assignment]:
    first, *later = stages
    if not later:
        return [Assignment(first, value)]
    terms = flattened(value, n.Sum)
    rise = n.add(*(term for term in terms if term is not total)) if terms.count(total) == 1 else value - total
    if isinstance(rise, n.Num) and rise.value >= 0:
        return [Assignment(first, first + rise)]
    # No tests, which a solver would watch all through the run.
    staying = n.Div(n.Call("min", (value, total)), total, True)
    arriving = ZERO if isinstance(rise, n.Num) else n.Call("max", (rise, ZERO))
    return [Assignment(first, first * staying + arriving), *(Assignment(x, x * staying) for x in later)]
