"""Flow lines to flows, and finding them again for `remove A -> B` and `scale A -> B`."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, fault, listed
from epispec.expression import nodes as n
from epispec.expression.keys import Keys
from epispec.expression.nodes import ONE, ZERO, Expr, Ref, Subscript
from epispec.expression.walk import free_variables
from epispec.frontend.formulas import Setting, as_time, bind, filtered, resolve
from epispec.frontend.groups import elements_of, members_of
from epispec.frontend.scale import scaled
from epispec.frontend.scope import Scope
from epispec.syntax.tree import FlowLine, Node, RemoveFlows, Scale
from epispec.system.parts import Flow, Shares, loops_over

_MARKS: dict[str | None, Literal["new", "transfer"]] = {"new": "new", "transfer": "transfer"}


class Written(NamedTuple):
    """A flow, the line that it came from, and the name that the line gave as its source."""

    flow: Flow
    line: FlowLine
    source_name: str | None
    plain: Flow | None = None  # before its share and any `scale`, if it has those
    inherited: bool = False  # whether `stratify` or `combine` has rewritten it


def flows_of(
    scope: Scope, line: FlowLine, gone: Callable[[str], bool]
) -> tuple[list[Written], Shares | None]:
    """One flow for each source and branch. `gone` tells the compartments removed after this line."""
    if not line.branches:
        return _branch(scope, line, line.target, None, gone), None
    setting = bind(scope, line.binders, Setting())
    shares = [resolve(scope, share, setting) for _, share in line.branches]
    targets = [*(target for target, _ in line.branches), line.target]
    rest = n.add(ONE, *(-share for share in shares))
    branches = (_branch(scope, line, *pair, gone) for pair in zip(targets, [*shares, rest], strict=True))
    flows = [written for branch in branches for written in branch]
    if (
        len(
            {
                frozenset(loop.variable for loop in one.flow.loops)
                for one in flows
                if one.flow.source is flows[0].flow.source
            }
        )
        > 1
    ):
        message = "the branches of this line don't run over the same indices, so their shares can't add up"
        raise fault("E033", message, line.place, "give every target and share the indices of the source")
    return flows, Shares(tuple(shares), line.place)


def _branch(
    scope: Scope, line: FlowLine, end: Node | None, share: Expr | None, gone: Callable[[str], bool]
) -> list[Written]:
    setting = bind(scope, line.binders, Setting())
    if end and gone(end.text):
        return []
    errors = len(scope.errors)
    sources: list[tuple[Ref | None, str | None]] = [] if line.sources else [(None, None)]
    targets: list[Ref | None] = []
    counter = rate = after = None
    for node in line.sources:
        with scope.collecting():
            if not gone(node.text):
                sources += [(ref, node.text) for ref in _sources(scope, node, setting)]
    with scope.collecting():
        targets = _targets(scope, line, end, setting, len(sources))
    ends = [ref for ref in (*targets, *(source for source, _ in sources)) if ref]
    setting = replace(setting, line=frozenset(name for ref in ends for name in free_variables(ref)))
    with scope.collecting():
        counter = scope.ref(line.counter, setting.bound) if line.counter else None
        after = _length_of_stay(scope, line, setting) if line.manner.text == "after" else None
        rate = n.Div(ONE, after, False) if after else filtered(scope, line.rate, line.binders, setting, ZERO)
    if rate is None or len(scope.errors) > errors or len(targets) != len(sources):
        return []
    if len(line.sources) == 1 and not line.branches and sources and [ref for ref, _ in sources] == targets:
        hint = (
            "name another target; between levels, give it a letter: S[patch] -> S[q] at RATE for q in patch"
        )
        message = "this flow leads to its own source, so it is left out"
        scope.warnings.append(Diagnostic("W113", message, line.place, hint))
    stages, found = _stage_count(line), []
    for (source, name), target in zip(sources, targets, strict=True):
        if stages > 1 and source is target and line.branches:
            hint = "leave that branch out, and lower the rate instead"
            raise fault("E071", "a stay in stages can't branch back into itself", line.place, hint)
        if flow := _flow(line, setting, source, (target, end), counter, share * rate if share else rate):
            flow = replace(flow, share=share, stages=stages) if share or stages > 1 else flow
            flow = replace(flow, after=after) if after else flow
            found.append(Written(flow, line, name, replace(flow, rate=rate) if share else None))
    return found


def inherited(scope: Scope, flow: Flow, line: FlowLine) -> Written:
    """A flow that a pass has made. It still answers to the population or the group that its line named."""
    wholes = (scope.quantities.get(node.text) for node in line.sources)
    name = next(
        (whole.name for whole in wholes if whole and flow.source and flow.source.name in whole.members), None
    )
    return Written(flow, line, name or (flow.source.name if flow.source else None), inherited=True)


def _length_of_stay(scope: Scope, line: FlowLine, setting: Setting) -> Expr:
    if not line.sources:
        hint = "for an entry that comes late, write its rate with delay(x, tau)"
        raise fault("E061", "an entry ends no stay, so it has no 'after'", line.manner.place, hint)
    if extra := line.stages or next((binder.condition for binder in line.binders if binder.condition), None):
        raise fault("E061", "a fixed stay has neither stages nor a condition", extra.place, "delete this")
    return as_time(scope, resolve(scope, line.rate, setting), line.unit)


def _stage_count(line: FlowLine) -> int:
    if line.stages is None:
        return 1
    word = line.stages.text
    if not (word.isdigit() and len(word) < 10 and 1 <= int(word) <= limits.STAGES):
        message = f"the number of stages is a whole number from 1 to {limits.STAGES:,}"
        raise fault(
            "E071", message, line.stages.place, "write: " + line.place.rewritten(line.stages.place, "3")
        )
    if not line.sources:
        hint = "put 'in ... stages' on the flow that leaves the compartment"
        raise fault("E071", "an entry ends no stay, so it has no stages", line.stages.place, hint)
    return int(word)


def _targets(
    scope: Scope, line: FlowLine, end: Node | None, setting: Setting, count: int
) -> list[Ref | None]:
    """One for each source. In `N[age] -> N[age + 1]`, each member goes to itself."""
    whole = scope.quantities.get(end.text) if end else None
    if (
        end
        and whole
        and whole.members
        and end.children
        and [node.text for node in line.sources] == [end.text]
    ):
        return list(members_of(scope, end, setting.bound))
    return [_compartment(scope, end, setting) if end else None] * count


def _as_level(scope: Scope, name: str) -> str:
    """For a level that is written as if it were a compartment."""
    for kind in ("population", "compartment"):
        for whole in (quantity for quantity in scope.quantities.values() if quantity.kind == kind):
            if at := next((index for index in whole.indices if name in index.positions), None):
                levels = ", ".join(name if index is at else index.name for index in whole.indices)
                return f"{name} is a level of {at.name}; write an element, such as {whole.name}[{levels}]"
    return ""


def _compartment(scope: Scope, node: Node, setting: Setting) -> Ref:
    if node.text not in scope.quantities and node.text not in scope.unsure:
        hint = f"declare it under 'population N:', on a line with just {node.text}"
        if scope.may_search(scope.quantities):
            known = [name for name, q in scope.quantities.items() if q.kind in ("compartment", "population")]
            hint = scope.twin_hint(node) or scope.suggestion(node.text, known, hint)
            hint = _as_level(scope, node.text) or hint
        raise fault("E014", f"unknown name '{node.text}'", node.place, hint)
    quantity = scope.quantity(node)
    if quantity.kind != "compartment":
        hint = f"name one of its compartments: {listed(quantity.members, 'or')}" if quantity.members else ""
        if scope.parts and quantity.members and quantity.kind == "definition":
            hint = f"write elements at both ends, such as {elements_of(quantity)[0].label}"
        message = f"{node.text} is a {quantity.kind}, and a compartment is needed here"
        raise fault("E023", message, node.place, hint or "the rate goes after 'at'")
    if not node.children:
        return quantity.ref
    return scope.ref(node, setting.bound)


def _sources(scope: Scope, node: Node, setting: Setting) -> list[Ref]:
    whole = scope.quantities.get(node.text)
    if whole is None or not (whole.kind == "population" or whole.members):
        return [_compartment(scope, node, setting)]
    return members_of(scope, node, setting.bound)


def _flow(
    line: FlowLine,
    setting: Setting,
    source: Ref | None,
    arrival: tuple[Ref | None, Node | None],
    counter: Ref | None,
    rate: Expr,
) -> Flow | None:
    target = arrival[0]
    in_source = free_variables(source) if source else {}
    in_rate = free_variables(rate)
    for end, node in (arrival, (counter, line.counter)):
        for variable, index in (free_variables(end) if end else {}).items():
            if node and variable not in (*in_source, *in_rate, *setting.bound):
                hint = (
                    f"pick a level in its brackets, such as {index.levels[0]};"
                    f" or, for one such flow to each, end the line with 'for {index.name} in {index.name}'"
                )
                raise fault("E037", f"nothing says which {index.name} this flow goes to", node.place, hint)
    known = {*in_source, *setting.bound, *(free_variables(target) if target else ())}
    for s in source.subscripts if source else ():
        if s.variable is None and s.index.name in in_rate.keys() - known:
            message = f"the source is one {s.index.name}, but the rate has a value for each"
            hint = (
                f"put [{s.index.levels[s.offset]}] after the indexed names in the rate,"
                " or add them with sum()"
            )
            raise fault("E033", message, line.rate.place, hint)
    if source is target:
        return None
    bound = tuple(n.Level(Subscript(index, variable)) for variable, index in setting.bound.items())
    loops = loops_over(source, target, counter, within=(rate, *bound))
    if any(loop.start == loop.stop for loop in loops):
        return None
    per_head = line.manner.text != "total" and source is not None
    return Flow(
        source, target, rate, per_head, loops, _MARKS.get(line.mark), counter, line.meaning, line.place
    )


class FlowList:
    """The flows so far, in the order of the file, and quick to find by their ends."""

    def __init__(self) -> None:
        self._flows: list[Written | None] = []
        self._between: dict[tuple[str | None, str | None], list[int]] = {}

    def __len__(self) -> int:
        return len(self._flows)

    def __iter__(self) -> Iterator[Written]:
        return (written for written in self._flows if written)

    def add(self, written: Written) -> None:
        source, target = (end.name if end else None for end in (written.flow.source, written.flow.target))
        for name in {source, written.source_name}:
            self._between.setdefault((name, target), []).append(len(self._flows))
        self._flows.append(written)

    def _from(self, sources: Iterable[str | None], targets: Iterable[str | None]) -> dict[Written, int]:
        positions = (at for ends in itertools.product(sources, targets) for at in self._between.get(ends, ()))
        return {written: at for at in positions if (written := self._flows[at])}

    def remove(self, scope: Scope, removal: RemoveFlows) -> None:
        target = removal.target.text if removal.target else None
        for source in removal.sources or (None,):
            between = self._from([source.text if source else None], [target])
            for written, tests in _matches(scope, list(between), removal, source).items():
                if tests:
                    _refuse_stay(written.flow, "it can't be removed at some levels only", removal.place)
                self._flows[between[written]] = _rest(written, tests)

    def scale(self, scope: Scope, line: Scale) -> None:
        setting = bind(scope, line.binders, Setting())
        factor = filtered(scope, line.factor, line.binders, setting, ONE)
        for source in line.sources or (None,):
            starts, ends = (_patterns(scope, node, setting) for node in (source, line.target))
            # A population means the flows that were written for it; or, if none were, its members' flows.
            between = self._from([source.text if source else None], ends) or self._from(starts, ends)
            is_found = False
            for written, at in between.items():
                if line.rate and not _has_rate(scope, written, line.rate):
                    continue
                flow = written.flow
                start, end = (ref.name if ref else None for ref in (flow.source, flow.target))
                for patterns in itertools.product(starts.get(start, ()), ends[end]):
                    if changed := scaled(flow, patterns, factor, line):
                        _refuse_stay(flow, "'scale' has no rate to multiply", line.place)
                        flow, is_found = changed, True
                self._flows[at] = written._replace(flow=flow, plain=written.plain or written.flow)
            if not is_found and not any(
                node and node.text in scope.dropped for node in (source, line.target)
            ):
                message = f"there is no such flow {_label(source, line.target)} to scale"
                hint = "put this line below the flow; 'epispec expand' prints the flows that there are"
                raise fault("E024", message, line.place, hint)


def _refuse_stay(flow: Flow, why: str, place: Place) -> None:
    if flow.after:
        hint = "set the length of the stay instead; or remove the whole flow, and write it again"
        raise fault("E061", f"{flow.label} ends a fixed stay, so {why}", place, hint)


def _patterns(scope: Scope, node: Node | None, setting: Setting) -> dict[str | None, list[Ref | None]]:
    """The elements that an end of `scale` names, by their compartment. None stands for all of one."""
    found: dict[str | None, list[Ref | None]] = {} if node else {None: [None]}
    for ref in _sources(scope, node, setting) if node else ():
        is_named = node and (node.children or ref is not scope.quantities[ref.name].ref)
        found.setdefault(ref.name, []).append(ref if is_named else None)
    return found


def _label(source: Node | None, target: Node | None) -> str:
    return f"{source.place.text if source else ''} -> {target.place.text if target else ''}".strip()


def _matches(
    scope: Scope, between: list[Written], removal: RemoveFlows, source: Node | None
) -> dict[Written, list[Expr] | None]:
    """The flows from `source` that `removal` names, and the tests that pick out their elements."""
    for node in (source, removal.target):
        if node:
            scope.quantity(node)
    label = _label(source, removal.target)
    picks = {written: _picked(scope, written, source, removal.target) for written in between}
    exact = [written for written in between if picks[written] == []]
    matches = named = exact or [written for written in between if picks[written] is not None]
    if removal.rate:
        matches = [written for written in matches if _has_rate(scope, written, removal.rate)]
    lines = list(dict.fromkeys(written.line for written in matches or named))
    choices = [f"'remove {label} at {line.rate.place.text}' (line {line.place.line})" for line in lines]
    if not matches:
        hint = (
            f"write {listed(choices, 'or')}"
            if choices
            else "'epispec diagram' shows the flows that there are"
        )
        raise fault("E024", f"there is no such flow {label} to remove", removal.place, hint)
    if len(lines) > 1 and not removal.rate:
        message = f"the flows {label} come from {len(lines)} lines"
        raise fault("E024", message, removal.place, f"pick by rate: {listed(choices, 'or')}")
    return {written: picks[written] for written in matches}


def _picked(scope: Scope, written: Written, source: Node | None, target: Node | None) -> list[Expr] | None:
    """The tests that pick out the named elements of a flow: none for all of it, and None for none of it."""
    setting = bind(scope, written.line.binders, Setting())
    tests: list[Expr] = []
    positions: dict[str, int] = {}
    for node, end in ((source, written.flow.source), (target, written.flow.target)):
        if not node or not end or not node.children:
            continue
        wanted = next((ref for ref in _sources(scope, node, setting) if ref.name == end.name), end)
        for asked, own in zip(wanted.subscripts, end.subscripts, strict=True):
            if asked.variable is None and own.variable is not None:
                position = asked.offset - own.offset
                if positions.setdefault(own.variable, position) != position:
                    return None
                tests.append(n.Compare("==", n.Level(own), n.Level(asked)))
            elif asked is not own:
                return None
    return tests


def _rest(written: Written, tests: list[Expr] | None) -> Written | None:
    if not tests:
        return None
    picked = n.all_of(*dict.fromkeys(tests))
    return written._replace(flow=replace(written.flow, rate=n.If(picked, ZERO, written.flow.rate)))


def _has_rate(scope: Scope, written: Written, rate: Node) -> bool:
    setting = bind(scope, written.line.binders, Setting())
    key = Keys()
    if written.inherited:  # its line's names may mean something else now
        is_same = "".join(rate.place.text.split()) == "".join(written.line.rate.place.text.split())
        return is_same or key(resolve(scope, rate, setting)) == key((written.plain or written.flow).rate)
    return key(resolve(scope, rate, setting)) == key(resolve(scope, written.line.rate, setting))
