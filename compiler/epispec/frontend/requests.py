"""`calibrate` and `start at`: which model each is solved for. `analysis/calibration/` does the solving."""

from __future__ import annotations

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from epispec.diagnostics import fault
from epispec.expression.nodes import Delayed, Expr, Reproduction, Rise
from epispec.expression.walk import mentions
from epispec.frontend.build import Built
from epispec.frontend.formulas import Setting, closed
from epispec.frontend.segments import (
    Number,
    Request,
    Step,
    builds_on_itself,
    compartments_in,
    name_set,
    read_names,
)
from epispec.names import split_element
from epispec.syntax import tree
from epispec.system.expand import Binding, element_values, expand_formula
from epispec.system.features import is_time
from epispec.system.values import needed_by, used_names


def with_requests(steps: Sequence[Step], own: Sequence[tree.Statement], model: Container[Step]) -> list[Step]:
    """`steps`, and what the `own` lines of a file or a variant ask for. Those in `model` came no later.

    A `set` that stands below such a line builds on its result.
    """
    lines = tuple(line for line in own if isinstance(line, tree.Calibrate))
    starts = [line for line in own if isinstance(line, tree.StartAt)]
    if len(starts) > 1:
        hint = "keep one, or put the other in a variant"
        raise fault("E020", "a run can start in only one place", starts[1].place, hint)
    number = 1 + max((step.number for step in steps if isinstance(step, Request)), default=0)
    compartments = compartments_in(step for step in steps if step in model)
    scaled = [s for line in lines for s in _sets_below(line, own, {line.name.text})]
    scaled = [s for s in own if s in scaled]
    moved = _sets_below(starts[0], own, compartments) if starts else []
    # A new start replaces an earlier one, which would count the infected of `start at dfe` twice.
    replaced = [s for s in steps if starts and isinstance(s, Request) and s.start]
    left_out = {*scaled, *moved, *replaced}
    result = [step for step in steps if step not in left_out]
    before = frozenset[Step](s for s in result if s in model and not isinstance(s, tree.ClaimLine))
    if lines:
        request = Request(lines, None, frozenset(line.name.text for line in lines), before, number)
        result, before = [*result, request, *scaled], before | {request, *scaled}
    if starts:
        result += [Request((), starts[0], frozenset(compartments), before, number + 1), *moved]
    return result


def _sets_below(line: Step, own: Sequence[tree.Statement], names: Container[str]) -> list[tree.Statement]:
    return [statement for statement in own[own.index(line) :] if name_set(statement) in names]


class Target(NamedTuple):
    """A `calibrate` line. Its formulas are in the names of the expanded System."""

    line: tree.Calibrate
    unknown: str
    disease: str | None
    formula: Expr | None  # inside `endemic()`; None for R0
    value: Expr


@dataclass(frozen=True, eq=False)
class Problem:
    """A request, and the model that it is solved for. Its unknowns, and earlier ones, have no values."""

    request: Request
    built: Built
    steps: tuple[Step, ...]  # that built it
    settings: tuple[Step, ...]  # later ones that this model takes in
    targets: tuple[Target, ...]  # but for those whose parameter was then given a plain value
    then_dfe: bool  # whether `start at dfe` is the next thing to be done


class Agenda(NamedTuple):
    problems: list[Problem]  # in order, and only those whose answers are used
    steps: tuple[Step, ...]  # of the model itself
    built: Built


def agenda(
    steps: Sequence[Step], given: Container[Step], whole: Built, build: Callable[[Sequence[Step]], Built]
) -> Agenda:
    """`whole` is what `steps` build, and `given` are those that were set from outside the spec."""
    requests = [step for step in steps if isinstance(step, Request)]
    started = {name for request in requests if request.start for name in request.names}
    problems: list[Problem] = []
    in_targets: set[str] = set()
    taken: set[Step] = set()  # initial values that a start has taken in, and then replaces
    for request, following in zip_longest(requests, requests[1:]):
        model = [s for s in steps if s not in taken and (s in request.model or (s is request and s.lines))]
        built = build(model)
        in_targets |= _names_in_targets(request, built)
        later = [s for s in steps if s not in taken and s not in request.model and s is not request]
        settings = _Chooser(request, built, whole, started).settings(later, given, in_targets)
        built = build([*model, *settings]) if settings else built
        if request.start:
            taken.update(s for s in settings if name_set(s) in request.names)
            _require_in_order(request, steps)
        then_dfe = bool(following and following.start and following.start.state == "dfe")
        problems.append(
            Problem(request, built, (*model, *settings), settings, _targets(request, built), then_dfe)
        )
    steps = tuple(step for step in steps if step not in taken)
    whole = build(steps) if taken else whole
    read = unknowns_read(whole)
    for problem in problems[::-1]:
        if problem.request.start or any(target.unknown in read for target in problem.targets):
            read |= unknowns_read(problem.built)
        else:
            problems.remove(problem)
    return Agenda(problems, steps, whole)


def _require_in_order(start: Request, steps: Sequence[Step]) -> None:
    """`without`, in a variant that goes above a `stratify`, empties what the start would fill again."""
    if any(isinstance(s, Number) and s not in start.model for s in steps[: steps.index(start)]):
        hint = "write that variant in this file, or repeat this line in a variant of it"
        message = "this start is for a model with a disease that a later variant takes away"
        raise fault("E081", message, start.place, hint)


def solved_elements(draft: Built) -> dict[str, set[str]]:
    """Each element of a parameter or a compartment whose value is worked out from unknowns, with those."""
    found: dict[str, set[str]] = {}
    for quantity in (
        (draft.outline.parameters | draft.outline.compartments).values() if draft.unknowns else ()
    ):
        if not draft.unknowns.keys().isdisjoint(mentions(*quantity.formulas)):
            for at, formula in element_values(quantity, Binding()).items():
                read = {split_element(name)[0] for name in mentions(formula)} & draft.unknowns.keys()
                found |= {quantity.element_at(at): read} if read else {}
    return found


def unknowns_read(built: Built) -> set[str]:
    return set().union(*solved_elements(built).values())


def _names_in_targets(request: Request, built: Built) -> set[str]:
    """With what they are worked out from, unless the model needs that too."""
    system = built.outline
    named = read_names(line.value for line in request.lines) & system.quantities.keys()
    return named | (needed_by(system, named) - used_names(system))


class _Chooser:
    """Picks the later settings for which a request is solved again."""

    def __init__(self, request: Request, built: Built, whole: Built, started: set[str]) -> None:
        self._request, self._built, self._whole = request, built, whole
        self._solved = {*request.names, *started}

    def settings(self, later: list[Step], given: Container[Step], in_targets: set[str]) -> tuple[Step, ...]:
        chosen: set[Step] = set()
        of_variants: set[str] = set()
        building = {s.statement for s in later if isinstance(s, tree.Declaration) and self._builds_on(s)} - {
            None
        }
        for step in later:
            if isinstance(step, Request) and (step.lines or self._request.start):
                of_variants |= step.names
            if (name := name_set(step)) is None:
                continue
            is_aimed = name in in_targets and name not in self._solved
            if step not in given and not is_aimed:
                of_variants.add(name)
            elif name not in of_variants and self._fits(step, name) and not self._builds_on(step, building):
                chosen.add(step)
                if self._request.lines and name in self._request.names:  # its calibration has ended
                    self._solved.discard(name)
        return self._with_needs(chosen, later)

    def _builds_on(self, step: Step, statements: Container[object] = ()) -> bool:
        """As `beta = 0.7 * beta` does, and each part of `S = S - 10, I = 10`."""
        if not isinstance(step, tree.Declaration) or step.name.text not in self._solved:
            return False
        is_compartment = step.name.text in self._built.outline.compartments
        return builds_on_itself(step) or (is_compartment and step.statement in statements)

    def _fits(self, step: Step, name: str) -> bool:
        """Whether it means the same in the earlier model, which may lack the name or one of its indices."""
        own, final = self._built.outline.quantities.get(name), self._whole.scope.quantities.get(name)
        if own is None or final is None or own.kind != final.kind:
            return False
        if own.indices == final.indices or self._built.system.strata == self._whole.system.strata:
            return True
        if isinstance(step, tree.Declaration) and step.value:
            return own.kind == "parameter" and not step.name.children and step.value.kind == "number"
        return own.kind == "parameter" and isinstance(step, Number) and "[" not in step.element

    def _with_needs(self, chosen: set[Step], later: list[Step]) -> tuple[Step, ...]:
        """A setting may read a name that is declared later."""
        while wanted := read_names(chosen) - self._built.scope.quantities.keys():
            needed = {
                s
                for s in later
                if (s.name.text if isinstance(s, tree.Declaration) else name_set(s)) in wanted
            }
            if needed <= chosen:
                break
            chosen |= needed
        return tuple(step for step in later if step in chosen)


def _targets(request: Request, built: Built) -> tuple[Target, ...]:
    scope, system = built.scope, built.system
    read = unknowns_read(built)
    targets = []
    for line in request.lines:
        if line.name.text not in system.quantities:
            hint = "delete this line"
            raise fault("E080", f"this variant has dropped {line.name.text}", line.name.place, hint)
        disease = formula = None
        if line.measure.text == "endemic":
            formula = _formula(built, line.measure.children[0], ("counter",))
        elif line.measure.children:
            disease = scope.disease(line.measure.children[0])
        value = _formula(built, line.value, ("counter", "compartment"))
        if request.unknown(line) in read:
            targets.append(Target(line, request.unknown(line), disease, formula, value))
    return tuple(targets)


def _formula(built: Built, node: tree.Node, moving: tuple[str, ...]) -> Expr:
    """One that reads neither the time nor a quantity of the `moving` kinds."""
    system = built.system
    formula = built.finisher(closed(built.scope, node, Setting("output")))
    if dropped := [name for name in mentions(formula) if name not in system.quantities]:
        raise fault("E014", f"this variant has dropped {dropped[0]}", node.place, "delete this line")
    if any(system.quantities[name].kind in moving for name in system.reach([formula])) or any(
        is_time(x) or isinstance(x, Rise | Reproduction | Delayed) for x in system.behind(formula)
    ):
        is_value = "compartment" in moving
        hint = "use numbers and parameters" if is_value else "use compartments and parameters, as in I / N"
        message = (
            "a target can't change during a run" if is_value else "this doesn't settle at an equilibrium"
        )
        raise fault("E021", message, node.place, hint)
    return expand_formula(formula)
