"""One version of a spec: its base, with some variants applied and some values set."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from numbers import Real
from typing import Any

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, Source, SpecError, fault, notify
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import Delayed, Expr, Num, Ref
from epispec.expression.text import text as formula_text
from epispec.expression.walk import found_in, mentions
from epispec.files import seen_from, text_source
from epispec.frontend import checks
from epispec.frontend.assembly import idle_setting
from epispec.frontend.build import Built, build
from epispec.frontend.dates import misread_dates
from epispec.frontend.declarations import check_free
from epispec.frontend.events import duration
from epispec.frontend.formulas import Setting, closed, unit_of
from epispec.frontend.kinds import refuse_in_part
from epispec.frontend.library import bundled
from epispec.frontend.passes.rewriting import too_deep_at
from epispec.frontend.requests import with_requests
from epispec.frontend.scope import Scope
from epispec.frontend.segments import Absent, Combined, Ending, Number, Request, Step, ending
from epispec.frontend.spec import Spec, require_text, unclaimed
from epispec.frontend.unknowns import Solution
from epispec.names import canonical
from epispec.syntax import tree
from epispec.syntax.parser import parse_settings, parse_value
from epispec.syntax.pasted import doubtful_numbers
from epispec.system.core import System, remembered
from epispec.system.expand import expand_formula, expanded, expanded_to_partition, formula_operations
from epispec.system.values import find_element, require_values, start_values, used_names, with_numbers


@dataclass(frozen=True, eq=False)
class Version:
    spec: Spec
    steps: tuple[Step, ...]
    draft: Built  # in which what `calibrate` and `start at` ask for has no value yet
    solver: Callable[[Version], Built] | None = None  # for those, from a layer above
    given: frozenset[Step] = frozenset()  # the steps that were set from outside the file
    applied: tuple[str, ...] = ()  # the variants, with their parents
    settings: tuple[str, ...] = ()  # what was set from outside the file, as `set` would take it
    flat: bool = False  # whether `system` has its indices written out
    is_alone: bool = False  # whether the base was asked for by name, and so stands without its variants

    @classmethod
    def of(cls, spec: Spec, solver: Callable[[Version], Built] | None = None) -> Version:
        steps = _settled(spec, (), spec.base, solver)
        return cls(spec, steps, _build(spec, steps), solver)

    @cached_property
    def asks(self) -> bool:
        """Whether it, or a part of it, has `calibrate` or `start at`."""
        return bool(self.requests) or any(part.asks for part in self.parts)

    @cached_property
    def requests(self) -> list[Request]:
        return [step for step in self.steps if isinstance(step, Request)]

    @property
    def built(self) -> Built:
        """With those solved: when it is first needed, since a setting may be what makes that possible."""
        if not self.asks:
            return self.draft
        if (solver := self.solver) is None:
            raise TypeError("a spec with 'calibrate' or 'start at' needs a Version with a solver")
        return remembered(self.draft.system.cache, "solved", lambda: solver(self))

    def build(self, steps: Sequence[Step], solution: Solution | None = None) -> Built:
        """Other steps of this spec, under this variant's name."""
        built, own = _build(self.spec, steps, solution), self.draft.system
        return replace(
            built, system=replace(built.system, variant=own.variant, variant_meaning=own.variant_meaning)
        )

    def original(self) -> Version:
        """The spec's base, with no variant and no setting."""
        return Version.of(self.spec, self.solver)

    def seen_as(self, built: Built) -> Version:
        """For reading formulas in other names than its own."""
        return replace(self, steps=(), draft=built)

    @property
    def system(self) -> System:
        return expanded(self.built.system) if self.flat else self.built.system

    @property
    def parts(self) -> list[Version]:
        """Those of its `combine`."""
        parts = (part for step in self.steps if isinstance(step, Combined) for part in step.parts)
        return [part for part in parts if isinstance(part, Version)]

    @property
    def variants(self) -> dict[str, str]:
        """The meaning of each variant in the file."""
        return {name: variant.meaning for name, variant in self.spec.variants.items()}

    def variant(self, name: str) -> Version:
        """Apply a variant, or several joined by `+`. Those already applied are not applied again."""
        require_text(name, "a variant's name")
        wanted = [canonical(part.strip()) for part in name.split("+")]
        if "base" in wanted and "base" not in self.spec.variants:
            wanted = [part for part in wanted if part != "base"]
            if not wanted:
                return replace(self._base(), is_alone=True)
        lineage = self.spec.lineage([(part, None) for part in wanted], self.applied)
        if not lineage:
            return self
        # Claims belong to the version that they stand in, and to no mixture or extension of it.
        claimant = lineage[-1] if len(wanted) == 1 and not self.applied else None
        steps = unclaimed(self.steps)
        for variant in lineage:
            statements = variant.statements if variant is claimant else unclaimed(variant.statements)
            at, above, last = self.spec.placing(variant, statements, steps)
            steps = _settled(
                self.spec, (*_settled(self.spec, steps[:at], above, self.solver), *steps[at:]), last
            )
            steps = _settled(self.spec, steps, ending(statements, steps))
        label = "+".join(filter(None, [self.draft.system.variant, *wanted]))
        meaning = claimant.meaning if claimant else ""
        changed = self._rebuilt(steps, label, meaning)
        return replace(changed, applied=self.applied + tuple(variant.name.text for variant in lineage))

    def _base(self) -> Version:
        """With no variant, but with what was set from outside."""
        if not self.applied:
            return self
        return replace(self.original(), flat=self.flat).set_text(self.settings)

    def without(self, disease: str) -> Version:
        """What the statement `without` gives."""
        source = text_source("--disease", disease)
        name = tree.Node("name", Place(source, 0, len(source.text)), canonical(disease))
        return self._rebuilt(_settled(self.spec, unclaimed(self.steps), [tree.Without(name)]))

    def _rebuilt(self, steps: tuple[Step, ...], *variant: str) -> Version:
        """`variant` is its name and its meaning, if they change."""
        name, meaning = variant or (self.draft.system.variant, self.draft.system.variant_meaning)
        built = _build(self.spec, steps)
        system = replace(built.system, variant=name, variant_meaning=meaning)
        return replace(self, steps=steps, draft=replace(built, system=system))

    def set(self, values: Mapping[str, Any]) -> Version:
        """Set names to numbers in their declared units, to lists, or to text as a spec would have it."""
        version, numbers = self, {}
        for name, value in values.items():
            require_text(name, "a name")
            if getattr(value, "ndim", None) == 0:
                value = value.item()
            if isinstance(value, Real) and self._takes_number(name):
                numbers[name] = _finite(name, value)
            else:
                version, numbers = version._with_numbers(numbers), {}
                version = version.set_text([f"{name} = {_as_text(name, value)}"], "set")
        return version._with_numbers(numbers)

    def _takes_number(self, name: str) -> bool:
        system = self.draft.system
        known = self.draft.scope.quantities.get(canonical(name.partition("[")[0].strip()))
        if (known and known.name not in system.quantities) or name.partition("[")[0] in system.staged:
            return False
        if known and system.strata and name.count(",") + ("[" in name) > len(known.indices):
            return False  # it is to gain an index
        return find_element(system, name)[0].kind in ("parameter", "compartment")

    def _with_numbers(self, numbers: Mapping[str, float]) -> Version:
        """Numbers are data, so nothing is parsed, resolved or compiled again."""
        if not numbers:
            return self
        system, steps, settings = self.draft.system, [], []
        places = dict(self.draft.places)
        for name, number in numbers.items():
            quantity, _ = find_element(system, name)
            steps.append(
                Number(
                    name,
                    float(Evaluator({})(quantity.unit.converted(Num(number)))) if quantity.unit else number,
                )
            )
            settings.append(f"{formula_text(Ref(canonical(name).replace(chr(34), '')))} = {number!r}")
            places.pop(quantity.name, None)
        values = {step.element: step.value for step in steps}
        system = with_numbers(system, values)
        if system.outline:
            system = replace(system, outline=with_numbers(system.outline, values))
        if errors := list(checks.value_errors(system, places)):
            raise SpecError(*errors)
        drafts = tuple(system if each is self.draft.system else each for each in self.draft.drafts)
        draft = replace(self.draft, system=system, places=places, drafts=drafts)
        return replace(
            self,
            steps=(*self.steps, *steps),
            draft=draft,
            settings=(*self.settings, *settings),
            given=self.given | set(steps),
        )

    def with_given(self, steps: Sequence[Number]) -> Version:
        """As if these were set from outside, and checked."""
        return replace(self._rebuilt((*self.steps, *steps)), given=self.given | set(steps))

    def set_text(self, texts: Iterable[str], label: str = "--set") -> Version:
        """Apply what `set` takes, such as `D = 2 weeks`, in order."""
        entries: list[tree.Declaration] = []
        errors: list[Diagnostic] = []
        for text in texts:
            try:
                entries += parse_settings(self._option(label, self._levels_quoted(text)))
            except SpecError as error:
                errors += error.diagnostics
        if errors:
            raise SpecError(*errors)
        if not entries:
            return self
        changed = replace(self._rebuilt((*self.steps, *entries)), given=self.given | set(entries))
        if label != "--set":
            for entry in entries:
                if entry.name.text not in changed.draft.system.quantities:
                    warning = idle_setting(entry.name.text, entry.name.place)
                    notify(warning.code, warning.message, warning.place, warning.hint)
        return replace(changed, settings=(*self.settings, *(" ".join(e.place.text.split()) for e in entries)))

    def _option(self, label: str, text: str) -> Source:
        source = text_source(label, text)
        if self.draft.system.start and (errors := misread_dates(doubtful_numbers(source))):
            raise SpecError(*errors)
        return source

    def _levels_quoted(self, text: str) -> str:
        """Outside a file, an element may be written as its column is: `S[north east]`."""
        indices = self.draft.system.indices.values()

        def quoted(match: re.Match[str]) -> str:
            level = match[0].strip()
            odd = not level.isidentifier() and not level.isdigit()
            return f'"{level}"' if odd and any(level in index.positions for index in indices) else match[0]

        return re.sub(r"(?<=\w\[)[^\[\]]*(?=\])", lambda inside: re.sub("[^,]+", quoted, inside[0]), text)

    def _scope(self) -> Scope:
        return replace(self.built.scope, errors=[], warnings=[], unsure=set(), searched=0)

    def expression(self, text: str, label: str = "expression", outputs: bool = False) -> Expr:
        """A user's formula in this model's names. With `outputs`, it may use all that an output may."""
        scope = self._scope()
        timed = parse_value(self._option(label, self._levels_quoted(text)))
        formula = closed(scope, timed.value, Setting("output" if outputs else "model"))
        if timed.unit:
            formula = unit_of(scope, timed.value, timed.unit).converted(formula)
        return self._finished(formula, timed.value)

    def _finished(self, formula: Expr, node: tree.Node) -> Expr:
        if formula_operations([formula]) > limits.OPERATIONS:
            raise fault("E003", "this takes too long to work out", node.place, "use fewer nested sums")
        formula = self.built.finisher(formula)
        if found_in([formula], Delayed):
            hint = f"put 'x = {node.place.text}' under 'outputs:', and write x here"
            raise fault("E060", "delay() can only stand in the spec", node.place, hint)
        for name in mentions(formula):
            if name not in self.built.system.quantities:
                raise fault(
                    "E014", f"this variant has dropped {name}", node.place, "leave it out, or the variant"
                )
        return expand_formula(formula) if self.flat else formula

    def duration(self, value: str | float, label: str = "time") -> float:
        """A time such as `100`, `"10 years"` or `"2 * D"`, in the model's unit."""
        if isinstance(value, Real):
            return _finite(label, value)
        timed = parse_value(self._option(label, _as_text(label, value)))
        if label == "--step" and timed.value.kind == "date":
            raise fault("E005", "--step is a length of time, not a date", hint='write --step "1 week"')
        formula = self._finished(duration(self._scope(), timed), timed.value)
        require_values(self.system, [formula])
        time = _finite(label, Evaluator(start_values(self.system))(formula))
        if time <= 0 and timed.value.kind == "date" and (start := self.system.start):
            message = f"{label} must be after the run starts, on {start.date()}"
            raise fault("E005", message, timed.value.place, "give a later date")
        return time

    def reference(self, folder: str | os.PathLike[str]) -> str:
        """What a spec in `folder` puts after `extends` to start from this version, its settings included."""
        path = self.spec.path
        if path is None:
            hint = "save the spec in a file, and load it from there"
            raise fault("E005", "a spec can only extend one that is in a file", hint=hint)
        target = path.stem if path in bundled().values() else seen_from(folder, path)
        variant = self.draft.system.variant
        first = f'"{target}" with {variant}' if variant else f'"{target}"'
        return "\n".join([first, *(f"set {setting}" for setting in self.settings)])


def _finite(name: str, value: Any) -> float:
    try:
        number = float(value)
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise fault("E041", f"{name} is not a finite number", hint="give it an ordinary number, such as 100")
    return number


def _as_text(name: str, value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(_as_text(name, item) for item in value)}]"
    if isinstance(value, Real):
        return repr(_finite(name, value))
    if isinstance(value, date):
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, str):
        raise fault(
            "E005", f"{name} can't be {value!r}", hint='give a number, a list, or text such as "2 weeks"'
        )
    return value


def _build(spec: Spec, steps: Sequence[Step], solution: Solution | None = None) -> Built:
    scope = Scope(
        folders=spec.folders, unsure=set(spec.unsure), errors=list(spec.errors), warnings=list(spec.warnings)
    )
    return build(spec.name, steps, scope, solution)


def _settled(
    spec: Spec,
    earlier: tuple[Step, ...],
    statements: Sequence[Step],
    solver: Callable[[Version], Built] | None = None,
) -> tuple[Step, ...]:
    """The steps so far and then `statements`, with each `without` worked out on the model that it finds."""
    steps = list(earlier)
    origins: dict[Step, Step] = {}
    for statement in statements:
        known = set(steps) if isinstance(statement, tree.Without | tree.Combine | Ending) else None
        if isinstance(statement, Ending):
            model = set(statement.model)
            steps = with_requests(steps, statement.own, {s for s in steps if origins.get(s, s) in model})
        elif isinstance(statement, tree.Without):
            steps += _without(_build(spec, unclaimed(steps)), statement.disease)
        elif isinstance(statement, tree.Combine):
            steps.append(_combined(spec, statement, solver))
        else:
            steps.append(statement)
        if known is not None:
            origins |= {step: statement for step in steps if step not in known}
    return tuple(steps)


def _combined(spec: Spec, block: tree.Combine, solver: Callable[[Version], Built] | None) -> Combined:
    from epispec.frontend.passes.combine import combined

    if spec.errors:  # a part's line may be among them
        raise SpecError(*spec.errors)
    if len(block.parts) < 2 or block.name.children:
        hint = f"write 'combine {block.name.text}:', and under it a line for each part: hiv = \"hiv.epi\""
        raise fault("E010", "'combine' takes a plain name, and two or more parts", block.place, hint)
    check_free(block.name, "compartment")
    versions: dict[str, Version] = {}
    for part in block.parts:
        if part.name.text in versions or part.name.text == "t":
            raise fault("E020", f"the name {part.name.text} is taken", part.name.place, "rename this part")
        own = spec.parts[part]
        own.lineage((name.text, name.place) for name in part.variants)
        version = Version.of(own, solver)
        versions[part.name.text] = (
            version.variant("+".join(x.text for x in part.variants)) if part.variants else version
        )
    for version in versions.values():
        start = next((step for step in version.steps if isinstance(step, tree.StartAt)), None)
        if start and version.draft.system.staged:
            hint = "move this line to the file that combines it"
            raise fault("E074", "a part with stages can't have a start of its own", start.place, hint)
    for name, version in versions.items():
        refuse_in_part(name, version.draft.system)
    systems = {name: version.built.outline for name, version in versions.items()}
    with too_deep_at(block.place):
        system, opened = combined(
            block.name.text, systems, {p.name.text: p.place for p in block.parts}, block.place
        )
    files = tuple(file for version in versions.values() for file in version.built.scope.files)
    return Combined(block.place, tuple(versions.values()), files, system, frozenset(opened))


def _without(built: Built, name: tree.Node) -> list[Step]:
    diseases = (
        [name.text]
        if name.text in built.scope.diseases and not name.children
        else built.scope.diseases_named(name)
    )
    return [step for disease in diseases for step in _absent(built.outline, disease)]


def _absent(system: System, disease: str) -> list[Step]:
    from epispec.structure.infection import absent_without

    if disease not in system.diseases:
        return []
    emptied = set(absent_without(expanded_to_partition(system), disease))
    for force in system.forces.values():
        pairs = zip(force.element_names(), force.element_diseases(), strict=True)
        emptied.update(element for element, own in pairs if own == disease)
    names: set[str] = set()
    seeds: list[Step] = []
    for quantity in (system.compartments | system.forces).values():
        elements = [element for element in quantity.element_names() if element in emptied]
        if len(elements) == quantity.size:
            names.add(quantity.name)
        else:
            seeds += [Number(element, 0.0) for element in elements]
    spare = used_names(system) - system.compartments.keys()
    return [*seeds, Absent(disease, frozenset(names), frozenset(spare))]
