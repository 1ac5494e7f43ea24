"""Statements to a System: declare the names, and then resolve each line. `assembly` does the rest.

`combine` gives the System to start from. Each `stratify` takes the System of the lines above it, and gives
the one that the lines below it add to. Stages are written out last.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, fault, listed
from epispec.expression.nodes import Ref
from epispec.expression.renaming import moved
from epispec.frontend import checks, declarations
from epispec.frontend.assembly import assembled
from epispec.frontend.assignments import assigned, changed_together, population_total
from epispec.frontend.claims import claim_of
from epispec.frontend.collector import collector_paused
from epispec.frontend.dates import column_errors, misread_dates
from epispec.frontend.draws import with_draws
from epispec.frontend.events import event_of, period_line
from epispec.frontend.finish import Finisher
from epispec.frontend.flows import FlowList, flows_of, inherited
from epispec.frontend.gathered import Gathered
from epispec.frontend.groups import elements_of, group_total, members_of
from epispec.frontend.kinds import kind_errors, noise_of, order_of, with_histories
from epispec.frontend.observations import observations_of
from epispec.frontend.passes.rewriting import too_deep_at
from epispec.frontend.passes.stages import with_stages
from epispec.frontend.passes.stratify import Strata, stratified
from epispec.frontend.scope import Scope, head
from epispec.frontend.segments import (
    Absent,
    Combined,
    Displaced,
    Number,
    Request,
    Step,
    arranged,
    flow_lines,
    settings_in,
)
from epispec.frontend.strata import as_totals, require_stratified, strata_of
from epispec.frontend.unknowns import Solution, Unknown, calibrated, started
from epispec.graphs import grouped
from epispec.syntax import tree
from epispec.system.core import System
from epispec.system.parts import Flow, Quantity
from epispec.system.values import find_element, with_number


@dataclass(frozen=True)
class Built:
    """A System, and what it takes to read more formulas in its names."""

    system: System
    scope: Scope
    finisher: Finisher
    places: dict[str, Place]  # where each value was last given
    # What the warnings look at: the model before each `stratify` and at the end, with its own lines' flows.
    drafts: tuple[System, ...]
    unknowns: dict[str, Unknown]  # what `calibrate` and `start at` ask for

    @property
    def outline(self) -> System:
        """With each staged compartment still one."""
        return self.system.outline or self.system


@collector_paused()
def build(name: str, steps: Sequence[Step], scope: Scope, solution: Solution | None = None) -> Built:
    """Raises SpecError with every error that it can find, and with those that `scope` already has."""
    steps = arranged(steps)
    builder = _Builder(steps, scope, System(name, {}, ()), solution=solution or {})
    builder.begin()
    start = 0
    for position, step in enumerate(steps):
        if isinstance(step, tree.Stratify):
            builder.read(range(start, position))
            builder.stratify(position, step)
            start = position + 1
    builder.read(range(start, len(steps)))
    return builder.finish()


@dataclass(kw_only=True)
class _Builder(Gathered):
    """Reads the steps, in order."""

    solution: Solution
    unknowns: dict[str, Unknown] = field(default_factory=dict)
    faulty: set[Step] = field(default_factory=set)
    parts: dict[Place, list[tree.Declaration]] = field(default_factory=dict)  # of each `set` still to come
    together: dict[str, Quantity] = field(default_factory=dict)  # for the `set` in hand
    strata: dict[tree.Stratify, Strata] = field(default_factory=dict)
    displaced: dict[Step, frozenset[tree.Stratify]] = field(default_factory=dict)
    observed: set[tuple[Place | None, str]] = field(default_factory=set)  # each block's columns
    inherited: list[Flow] = field(default_factory=list)  # from `stratify` or `combine`, not yet in `flows`
    opened: dict[str, Place] = field(default_factory=dict)  # names that those wrote out, and their lines

    def begin(self) -> None:
        """Take in the combination, the indices and the captions, which hold wherever they stand."""
        scope = self.scope
        for step in self.steps:
            with scope.collecting():
                if isinstance(step, Combined):
                    self._start_from(step)
                elif isinstance(step, tree.IndexLine):
                    declarations.declare_index(scope, step)
                elif isinstance(step, tree.Caption):
                    self._caption(step)
                elif isinstance(step, Displaced):
                    self.displaced |= dict.fromkeys(step.settings, step.lines)
        scope.time_unit, scope.calendar = self.system.time_unit, self.system.calendar
        scope.errors += misread_dates(scope.warnings) if scope.calendar else []

    def _start_from(self, step: Combined) -> None:
        if self.system.parts:
            raise fault("E020", "a model has one 'combine'", step.place, "list all the parts under the first")
        self.system = replace(self.system, time_unit=step.system.time_unit, start=step.system.start)
        self.scope.indices |= step.system.indices
        self.scope.parts = step.system.parts
        self.scope.diseases |= dict.fromkeys(step.system.diseases)
        self.scope.files += step.files
        self._inherit(step.system, step.opened, step.place)

    def _caption(self, caption: tree.Caption) -> None:
        if caption.keyword == "time" and self.system.parts and caption.text != self.system.time_unit:
            message = f"the parts count time in {self.system.time_unit}s"
            raise fault("E073", message, caption.place, "delete this line")
        if caption.keyword == "start":
            self._start_on(datetime.fromisoformat(caption.text), caption.place)
            return
        field_name = {"model": "title", "cite": "cite", "time": "time_unit"}[caption.keyword]
        self.system = replace(self.system, **{field_name: caption.text})  # type: ignore[arg-type]

    def _start_on(self, start: datetime, place: Place) -> None:
        """A later file or variant may move the start, and the dates keep their meaning. A part's can't."""
        parts = (step.system.start for step in self.steps if isinstance(step, Combined))
        if (fixed := next(parts, None)) and fixed != start:
            raise fault("E073", f"the parts start on {fixed.date()}", place, "delete this line")
        self.system = replace(self.system, start=start)

    def _inherit(self, system: System, opened: Iterable[str], place: Place) -> None:
        """Go on from what a pass has made."""
        scope = self.scope
        gone = {
            name: replace(q, population=None)
            for name, q in scope.quantities.items()
            if name not in system.quantities
        }
        scope.quantities = {**gone, **system.quantities}
        scope.warnings += system.warnings
        scope.strata = system.strata
        self.system = replace(self.system, strata=system.strata, parts=system.parts, period=system.period)
        self.flows, self.inherited = FlowList(), list(system.flows)
        self.events, self.shares, self.dfe = list(system.events), list(system.shares), dict(system.dfe)
        self.outputs, self.noise = dict.fromkeys(system.outputs), list(system.noise)
        self.observations = {one.column: one for one in system.observations}
        self.draws = list(system.draws)
        self.infected = {disease: list(refs) for disease, refs in system.infected.items()}
        self.opened |= dict.fromkeys(opened, place)

    def stratify(self, position: int, line: tree.Stratify) -> None:
        with self.scope.collecting():
            if not len(self.flows) and not self.scope.errors:
                hint = "move it below the flows: it gives the index to what stands above it"
                raise fault("E072", "there are no flows above this line", line.place, hint)
            if self.is_removed(line.population.text):
                return
            strata = strata_of(self.scope, line, settings_in(self.steps[position:]))
        self.raise_errors([])
        system, finisher = assembled(self, self.steps[:position], is_last=False)
        self.removed_at |= {name: position for name in finisher.removed if not self.is_removed(name)}
        if strata.population not in system.quantities:  # a variant has left nobody in it
            return
        self.strata[line] = strata
        with too_deep_at(line.place):
            self._inherit(*stratified(system, strata), line.place)

    def read(self, positions: range) -> None:
        self._declare_all(positions)
        lines = flow_lines(self.steps) if self.inherited else {}
        for flow in self.inherited:
            ends = [end.name for end in (flow.source, flow.target) if end]
            if flow.place and not any(self.removed_at.get(name, -1) >= positions.start for name in ends):
                self.flows.add(inherited(self.scope, flow, lines[flow.place]))
        self.inherited = []
        self._resolve_all(positions)

    def _declare_all(self, positions: range) -> None:
        scope = self.scope
        for position in positions:
            self.faulty.add(step := self.steps[position])
            with scope.collecting():
                self._declare(position, step)
                self.faulty.discard(step)
        scope.dropped = {name for name in self.removed_at if self.is_removed(name)}
        declarations.check_sizes(list(scope.quantities.values()))
        members = grouped(scope.quantities.values(), lambda quantity: quantity.population)
        for name, quantity in list(scope.quantities.items()):
            if quantity.kind == "population":
                with scope.collecting():
                    scope.quantities[name] = population_total(quantity, members.get(name, []))
        for step in (self.steps[position] for position in positions):
            if isinstance(step, tree.Group) and step not in self.faulty:
                scope.unsure.add(step.name.text)
                with scope.collecting():
                    scope.quantities[step.name.text] = group_total(scope, step)

    def _declare(self, position: int, step: Step) -> None:
        scope = self.scope
        match step:
            case tree.Declaration(name, block=block) if block in declarations.KINDS:
                if block == "outputs" and step.value is None:
                    return
                if self.is_removed(name.text):
                    scope.quantities.pop(name.text, None)
                is_new = name.text not in scope.quantities
                declarations.declare(scope, step)
                if is_new:
                    self.declared_at[name.text] = position
            case tree.Group(name, _, place):
                declarations.declare(scope, tree.Declaration(name, place, name, block="define"))
                self.declared_at[name.text] = position
            case tree.Declaration(statement=Place() as statement):
                self.parts.setdefault(statement, []).append(step)
            case tree.FlowLine(counter=tree.Node() as counter):
                declarations.declare_counter(scope, step, counter)
            case tree.InfectedLine(tree.Node() as disease) if disease.text not in scope.strains:
                declarations.declare_disease(scope, disease)
            case tree.RemoveName(name):
                self.removed_at |= dict.fromkeys(self._removable(name), position)
            case Absent(_, names):
                self.removed_at |= dict.fromkeys(names, position)

    def _removable(self, name: tree.Node) -> list[str]:
        quantity = self.scope.quantity(name)
        if name.children:
            hint = f"set {name.place.text} = 0, and remove the flows into it"
            raise fault("E023", "one element can't be removed", name.place, hint)
        if quantity.kind not in ("compartment", "population", "output"):
            message = (
                f"{name.text} is a {quantity.kind}; compartments, populations and outputs can be removed"
            )
            raise fault("E023", message, name.place, f"write: set {name.text} = 0")
        everyone = self.scope.quantities.values() if quantity.kind == "population" else ()
        return [name.text, *(other.name for other in everyone if other.population == name.text)]

    def _resolve_all(self, positions: range) -> None:
        # Events come last, as a number that one sets is in the unit of a declaration that may stand below it.
        in_order = sorted(positions, key=lambda position: isinstance(self.steps[position], tree.EventLine))
        for position, step in ((position, self.steps[position]) for position in in_order):
            if step not in self.faulty:
                with self.scope.collecting():
                    self._resolve(position, step)
            if isinstance(step, tree.FlowLine) and len(self.flows) > limits.FLOWS:
                message = f"with this line, the model is past the limit of {limits.FLOWS:,} flows"
                raise fault("E003", message, step.place, "add up the rates of flows that have the same ends")

    def _resolve(self, position: int, step: Step) -> None:
        scope = self.scope
        match step:
            case tree.Declaration(block="dfe"):
                self._override_dfe(step)
            case tree.Declaration(block="outputs", value=None):
                self._show(step.name)
            case tree.Declaration():
                self._assign(position, step)
            case Number(element, value):
                quantity, at = find_element(replace(self.system, quantities=scope.quantities), element)
                scope.quantities[quantity.name] = with_number(quantity, at, value)
                self.set_at.setdefault(quantity.name, []).append((position, None))
            case Request():
                self._request(position, step)
            case tree.FlowLine():
                self._add_flows(position, step)
            case tree.NoiseLine():
                self.noise.append(
                    noise_of(scope, step, lambda name: self.removed_at.get(name, -1) > position)
                )
            case tree.OrderLine():
                self.order = order_of(scope, step)
            case tree.RemoveFlows():
                self.flows.remove(scope, step)
            case tree.Scale():
                self.flows.scale(scope, step)
            case tree.EventLine():
                self.events.append(event_of(scope, step, (each.flow for each in self.flows)))
            case tree.PeriodLine():
                self.system = replace(self.system, period=period_line(scope, step))
            case tree.ClaimLine():
                self.claims.append(claim_of(scope, step))
            case tree.InfectedLine(disease, names):
                self._mark_infected(disease, names)
            case tree.Layout(rows):
                self._pin(rows)
            case tree.ObserveLine():
                self._observe(step)
            case tree.DrawsLine():
                so_far = replace(self.system, quantities=scope.quantities, indices=scope.indices)
                self.draws = with_draws(scope, step, so_far, self.draws)

    def _observe(self, line: tree.ObserveLine) -> None:
        """A later block replaces what an earlier one said of a column."""
        for one in observations_of(self.scope, line):
            if (line.block, one.column) in self.observed:
                raise fault("E020", f"the column {one.column} is observed twice", line.place, "keep one line")
            self.observed.add((line.block, one.column))
            self.observations[one.column] = one

    def _request(self, position: int, request: Request) -> None:
        if request.start:
            names = [
                name
                for name in self.scope.quantities
                if name in request.names
                and self.declared_at.get(name, -1) < position
                and not self.is_removed(name)
            ]
            self.started |= dict.fromkeys(names, request.start.state)
            self.unknowns |= started(self.scope, request, names, self.solution)
        else:
            self.unknowns |= calibrated(self.scope, request, self.solution)

    def _mark_infected(self, disease: tree.Node | None, names: Sequence[tree.Node]) -> None:
        scope, refs = self.scope, []
        for name in names:
            if scope.quantity(name).kind == "definition" and scope.quantity(name).members:
                refs += members_of(scope, name, {})
            else:
                compartment = self._compartment(name)
                refs.append(scope.ref(name, {}) if name.children else compartment.ref)
        for label, levels in scope.diseases_named(disease).items() if disease else [(None, {})]:
            own = (Ref(ref.name, tuple(moved(s, levels) for s in ref.subscripts)) for ref in refs)
            self.infected.setdefault(label, []).extend(own)

    def _add_flows(self, position: int, line: tree.FlowLine) -> None:
        flows, shares = flows_of(self.scope, line, lambda name: self.removed_at.get(name, -1) > position)
        for written in flows:
            self.flows.add(written)
        if flows and shares:
            self.shares.append(shares)
        for end in (*line.sources, *(target for target, _ in line.branches), line.target):
            if end and self.is_removed(end.text) and self.removed_at[end.text] < position:
                message = f"this variant has dropped {end.text}, so its flows are left out"
                hint = f"leave it out, or declare {end.text} again"
                self.scope.warnings.append(Diagnostic("W110", message, end.place, hint))

    def _compartment(self, name: tree.Node) -> Quantity:
        quantity = self.scope.quantity(name)
        if quantity.kind != "compartment":
            message = f"{name.text} is a {quantity.kind}, and a compartment is needed here"
            raise fault(
                "E023", message, name.place, f"name {listed(quantity.members, 'or') or 'a compartment'}"
            )
        return quantity

    def _assign(self, position: int, entry: tree.Declaration) -> None:
        name = entry.name.text
        if entry.statement is None or entry.statement in self.parts:
            self.together = (
                changed_together(self.scope, self.parts.pop(entry.statement)) if entry.statement else {}
            )
        quantity = self.scope.quantity(entry.name)
        require_stratified(
            self.scope, quantity, entry, (self.steps[at] for at in range(position, len(self.steps)))
        )
        if position < self.declared_at.get(name, -1):
            if entry.block == "set" and name not in self.removed_at:
                hint = "move this line below the one that declares it"
                raise fault("E014", f"{name} is set before it is declared", head(entry.name), hint)
            return
        if entry.block == "set":
            if name in self.opened:
                line = self.opened[name]
                message = (
                    f"line {line.line} has written {name} out into the rates,"
                    " so setting it now would not change them"
                )
                hint = (
                    "set a parameter that it uses;"
                    f" or set it in the model that '{line.text.split()[0]}' starts from"
                )
                raise fault("E075", message, entry.name.place, hint)
            if quantity.members and quantity.kind == "definition":
                message = f"{name} is a sum of compartments, so it is worked out, not set"
                raise fault("E023", message, entry.name.place, self._instead_of(quantity))
            if quantity.kind in ("population", "counter"):
                hint = (
                    f"set one of {listed(quantity.members, 'or')}" if quantity.members else "it starts at 0"
                )
                raise fault(
                    "E023",
                    f"{name} is a {quantity.kind}, so it is worked out, not set",
                    entry.name.place,
                    hint,
                )
            self.set_at.setdefault(name, []).append((position, entry.name.place))
        if entry.block == "outputs":
            self.outputs[name] = None
        lacking = [strata for line, strata in self.strata.items() if line in self.displaced.get(entry, ())]
        split = as_totals(self.scope, self.system, quantity, entry, lacking) if lacking else None
        self.scope.quantities[name] = assigned(self.scope, quantity, entry, self.together, split)
        if entry.value:
            self.places[name] = entry.place

    def _instead_of(self, group: Quantity) -> str:
        """A part's compartment starts at a parameter of the combination."""
        for s in elements_of(group)[0].subscripts:
            if s.variable is None and s.index.name in self.system.parts:
                return f"write: set start_{s.index.name}[{s.index.levels[s.offset]}] = ..."
        return f"set one of {listed(group.members, 'or')}"

    def _show(self, name: tree.Node) -> None:
        quantity = self.scope.quantity(name)
        if declarations.gives_elements(self.scope, tree.Declaration(name, name.place)):
            hint = f"give the column a name of its own: shown = {name.place.text}"
            raise fault("E023", f"{name.place.text} can't be an output by itself", name.place, hint)
        declarations.check_free(name, "output")
        if quantity.kind not in ("compartment", "counter"):
            self.outputs[name.text] = None

    def _override_dfe(self, entry: tree.Declaration) -> None:
        compartment = self._compartment(entry.name)
        if entry.value is None:
            raise fault(
                "E010",
                "a disease-free value needs a formula",
                entry.place,
                f"write: {compartment.name} = ...",
            )
        given = self.dfe.get(compartment.name, replace(compartment, pieces=(), place=entry.place))
        self.dfe[compartment.name] = assigned(self.scope, given, entry)

    def _pin(self, rows: tuple[tuple[tree.Node | None, ...], ...]) -> None:
        layout: dict[str, tuple[int, int]] = {}
        for row, cells in enumerate(rows):
            for column, name in enumerate(cells):
                if name and layout.setdefault(self._compartment(name).name, (row, column)) != (row, column):
                    raise fault(
                        "E020", f"{name.text} is in the layout twice", name.place, "replace one by a dot"
                    )
        self.system = replace(self.system, layout=layout)

    def finish(self) -> Built:
        system, finisher = assembled(self, self.steps, is_last=True)
        self.raise_errors(list(kind_errors(system)))
        self.raise_errors([*checks.value_errors(system, self.places), *column_errors(system)])
        system = with_histories(system, self.started)
        staged = with_stages(system)
        self.raise_errors(list(checks.size_errors(staged)) if staged is not system else [])
        return Built(staged, self.scope, finisher, self.places, tuple(self.drafts), self.unknowns)
