"""A spec file with those that it extends: its base and its variants, as lists of statements."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from epispec import limits
from epispec.diagnostics import (
    Diagnostic,
    Place,
    Source,
    SpecError,
    closest,
    fault,
    listed,
    notify,
    suggestion,
)
from epispec.files import is_inside, read_source, text_source
from epispec.frontend.collector import collector_paused
from epispec.frontend.library import FIRST_BUNDLED, bundled
from epispec.frontend.segments import Displaced, Step, ending, name_set, overwritten
from epispec.guard import note_input
from epispec.syntax import tree
from epispec.syntax.lines import lines_of, words_of
from epispec.syntax.parser import parse_file
from epispec.syntax.pasted import doubtful_numbers

_Step = TypeVar("_Step", bound=Step)

_TEXT = "<text>"  # the name of a spec that is in no file
_READING = re.compile(r"(?<![a-z])(?:table|series|levels)\s*\(")
_DRAWING = re.compile(r"\bdraws\s*[\"“”„]")


@dataclass(frozen=True, eq=False)
class Spec:
    name: str
    source: Source
    path: Path | None
    base: tuple[Step, ...]
    variants: dict[str, tree.Variant]
    folders: dict[Source, Path]  # of this file, then of those that it extends
    errors: tuple[Diagnostic, ...]  # of syntax; building reports them with the rest
    unsure: frozenset[str]
    warnings: tuple[Diagnostic, ...] = ()
    files: tuple[Path, ...] = ()  # this one, those that it extends, and the tables of all their variants
    parts: dict[tree.Part, Spec] = field(default_factory=dict)  # of a `combine`

    def placing(
        self, variant: tree.Variant, statements: Sequence[tree.Statement], steps: Sequence[Step]
    ) -> tuple[int, list[tree.Statement], list[Step]]:
        """Where among `steps` a variant's statements go, those that go there, and those that go last.

        A variant means what it meant in the model that it was written for. So it goes above any `stratify`
        that this lacks, but for the settings that lines below would then undo.
        """
        files = list(self.folders)  # each before the one that it extends
        for at, step in enumerate(steps):
            if not isinstance(step, tree.Stratify):
                continue
            here, there = (files.index(place.source) for place in (variant.name.place, step.place))
            known = {None, *(each.name.text for each in self.lineage([(variant.name.text, None)]))}
            if there < here or (there == here and step.variant not in known):
                # Its own `stratify` comes after the other, with the lines below it.
                own = (n for n, s in enumerate(statements) if isinstance(s, tree.Stratify))
                cut, reset = next(own, len(statements)), overwritten(steps, at)
                moved = [s for s in statements[:cut] if name_set(s) in reset]
                lines = frozenset(s for s in steps[at:] if isinstance(s, tree.Stratify))
                note = [Displaced(frozenset(moved), lines)] if moved else []
                return at, [s for s in statements[:cut] if s not in moved], [*note, *moved, *statements[cut:]]
        return len(steps), list(statements), []

    def lineage(
        self, wanted: Iterable[tuple[str, Place | None]], applied: Iterable[str] = ()
    ) -> list[tree.Variant]:
        """The variants to apply for these names, in order: each after its parents, and each once."""
        done = set(applied)
        found: list[tree.Variant] = []

        def visit(name: str, place: Place | None, path: tuple[str, ...]) -> None:
            if name not in self.variants:
                hint = (
                    suggestion(name, self.variants) or f"this spec has none; add one with 'variant {name}:'"
                )
                raise fault("E043", f"unknown variant '{name}'", place, hint)
            if name in path or len(path) > limits.VARIANT_DEPTH:
                message = f"the variant {name} builds on itself: {' -> '.join((*path, name))}"
                if name not in path:
                    raise fault(
                        "E003", f"variants go more than {limits.VARIANT_DEPTH} deep", place, "merge some"
                    )
                raise fault("E028", message, place, "remove one 'of'")
            if name not in done:
                for parent in self.variants[name].parents:
                    visit(parent.text, parent.place, (*path, name))
                done.add(name)
                found.append(self.variants[name])

        for name, place in wanted:
            visit(name, place, ())
        return found


def open_spec(name: str | os.PathLike[str]) -> Spec:
    """The spec in a file, or the bundled one of that name."""
    name = require_text(os.fspath(name) if isinstance(name, os.PathLike) else name, "a spec's name")
    if "\n" in name:
        raise fault("E001", "this is the text of a spec, not a file's name", hint="use epispec.parse(text)")
    return _surveyed(_open(locate(name), None, ()))


def require_text(value: object, what: str) -> str:
    if not isinstance(value, str):
        raise fault("E005", f"{what} must be text, not {type(value).__name__}", hint="put it in quotes")
    return value


def text_spec(text: str, path: Path | None = None) -> Spec:
    """With `path`, the text stands for that file, as an editor holds it."""
    if len(require_text(text, "a spec")) > limits.SPEC_BYTES:
        message = f"this spec is larger than the limit of {limits.SPEC_BYTES / 1e6:g} MB"
        raise fault("E003", message, hint="use indices and tables")
    source = text_source(str(path or _TEXT), text)
    return _surveyed(_assemble(source, path, (path.resolve(),) if path else ()))


def unclaimed(statements: Iterable[_Step]) -> tuple[_Step, ...]:
    """Claims are not inherited."""
    return tuple(statement for statement in statements if not isinstance(statement, tree.ClaimLine))


def locate(name: str, folder: Path = Path(), place: Place | None = None) -> Path:
    path, known = folder / name, bundled()
    if os.path.exists(path) and not os.path.isdir(path):
        _notify_if_outside(path, folder, place)
        return path
    if name in known and (name in FIRST_BUNDLED or not os.path.isfile(f"{path}.epi")):
        return known[name]
    if name and not Path(name).suffix and not os.path.exists(path):
        if os.path.isfile(f"{path}.epi"):
            _notify_if_outside(Path(f"{path}.epi"), folder, place)
            return Path(f"{path}.epi")
        hint = suggestion(name, known, "name a .epi file; 'epispec examples' lists the bundled specs")
        raise fault("E001", f"there is no file or bundled spec '{name}'", place, hint)
    if not os.path.exists(path) and (match := closest(name, [f"{stem}.epi" for stem in known])) == name:
        hint = f"for the bundled spec, leave out '.epi': {Path(match).stem}"
        raise fault("E001", f"there is no file '{path}'", place, hint)
    return path


def _open(path: Path, place: Place | None, children: tuple[Path, ...]) -> Spec:
    source = read_source(path, place=place)
    if path.resolve() in children or len(children) > limits.VARIANT_DEPTH:
        chain = " -> ".join(file.name for file in (*children[:8], path))
        raise fault(
            "E028", f"'extends' goes round in a circle, or too deep: {chain}", place, "remove one 'extends'"
        )
    if path in bundled().values():
        source = Source(path.name, source.text)
    return _assemble(source, path, (*children, path.resolve()), place)


@collector_paused()
def _assemble(source: Source, path: Path | None, chain: tuple[Path, ...], named: Place | None = None) -> Spec:
    """`named` is where another spec extends this one."""
    file = parse_file(source)
    if path and named:
        _require_spec(file, path, named)
    folder = path.parent if path else Path()
    spec = Spec(
        path.stem if path else "model", source, path, (), {}, {source: folder}, file.errors, file.unsure
    )
    try:
        if file.extends:
            spec = _inherit(spec, file.extends, chain)
        for block in (statement for statement in file.statements if isinstance(statement, tree.Combine)):
            spec = _with_parts(spec, block, chain)
    except SpecError as error:
        raise SpecError(*error.diagnostics, *file.errors) from None
    variants, errors = dict(spec.variants), list(spec.errors)
    own: set[str] = set()
    for variant in file.variants:
        name = variant.name.text
        if name in own:
            errors.append(
                Diagnostic("E020", f"there are two variants {name}", variant.name.place, "rename one")
            )
        own.add(name)
        variants[name] = variant
    base = spec.base + file.statements
    base += ending(file.statements, base)
    errors += _time_errors(spec.base, file)
    return replace(spec, base=base, variants=variants, errors=tuple(errors))


def _require_spec(file: tree.File, path: Path, named: Place) -> None:
    """A colleague's spec can name any file, and errors quote lines. So only those of a spec are shown."""
    has_content = file.extends or file.statements or file.variants
    if file.errors and not (has_content and path.resolve().suffix.lower() == ".epi"):
        message = f"'{path}' is not a spec: its line {file.errors[0].line} doesn't read as one"
        raise fault("E009", message, named, f'if it is meant to be one, run: epispec check "{path}"')


def _surveyed(spec: Spec) -> Spec:
    """With the files and the warnings of all the specs that it is made of."""
    files: list[Path] = []
    warnings: list[Diagnostic] = []
    for source, folder in spec.folders.items():
        warnings += doubtful_numbers(source)
        files += [] if source.name == _TEXT else [folder / Path(source.name).name]
        for name, place in _table_names(source):
            files.append(folder / name)
            note_input(folder / name)
            _notify_if_outside(folder / name, folder, place)
    return replace(spec, files=tuple(path.absolute() for path in files), warnings=tuple(warnings))


def _table_names(source: Source) -> Iterator[tuple[str, Place]]:
    """The files that any line names, whether or not its variant is in use."""
    if _READING.search(source.text):
        words = [word for word in words_of(source) if word.type != "newline"]
        for function, bracket, name in zip(words, words[1:], words[2:], strict=False):
            if name.type == "STRING" and _READING.fullmatch(function.text + bracket.sign):
                yield name.text.replace("\\", "/"), name.place
    for line in lines_of(source) if _DRAWING.search(source.text) else ():
        if [word.type for word in line.words[-2:]] == ["NAME", "STRING"] and line.words[-2].text == "draws":
            yield line.words[-1].text.replace("\\", "/"), line.words[-1].place


def _notify_if_outside(path: Path, folder: Path, place: Place | None) -> None:
    """No comment silences this, since whoever wrote the path could write the comment too."""
    if place and place.source.name != _TEXT and os.path.isfile(path) and not is_inside(path, folder):
        message = f"this reads '{os.path.realpath(path)}', which is outside the spec's folder"
        hint = "if the spec is someone else's, check this file before you share any output"
        notify("W151", message, place, hint)


def _inherit(spec: Spec, extends: tree.Extends, chain: tuple[Path, ...]) -> Spec:
    target = extends.target
    path = locate(target.text.replace("\\", "/"), spec.folders[spec.source], target.place)
    parent = _open(path, target.place, chain)
    applied = parent.lineage((name.text, name.place) for name in extends.variants)
    variants = {
        name: replace(variant, statements=() if variant in applied else unclaimed(variant.statements))
        for name, variant in parent.variants.items()
    }
    base = list(parent.base)
    for variant in applied:
        at, above, last = parent.placing(variant, variant.statements, base)
        base = [*base[:at], *above, *base[at:], *last]
        base += ending(variant.statements, base)
    return replace(
        spec,
        base=unclaimed(base),
        parts=parent.parts,
        variants=variants,
        folders=spec.folders | parent.folders,
        errors=parent.errors + spec.errors,
        unsure=parent.unsure | spec.unsure,
    )


def _with_parts(spec: Spec, block: tree.Combine, chain: tuple[Path, ...]) -> Spec:
    if len(block.parts) > limits.INDICES:
        message = f"a combination has at most {limits.INDICES} parts"
        raise fault("E003", message, block.parts[limits.INDICES].place, "combine fewer")
    for part in block.parts:
        path = locate(part.file.text.replace("\\", "/"), spec.folders[spec.source], part.file.place)
        if path.resolve() in chain:
            raise fault(
                "E028", "a model can't be a part of itself", part.file.place, "name the model of one disease"
            )
        own = _open(path, part.file.place, chain)
        if any(isinstance(statement, tree.Combine) for statement in own.base):
            hint = f"list its own parts, {listed([each.name.text for each in own.parts])}, in this block"
            raise fault("E074", f"the part {part.name.text} is a combination itself", part.place, hint)
        # A file that extends this one finds its unit of time here.
        times = [] if spec.parts else _times(own.base)
        spec = replace(
            spec,
            base=(*spec.base, *times),
            parts={**spec.parts, part: own},
            folders=spec.folders | own.folders,
            files=spec.files + own.files,
        )
    return spec


def _times(statements: Iterable[Step]) -> list[tree.Caption]:
    return [s for s in statements if isinstance(s, tree.Caption) and s.keyword == "time"]


def _time_errors(inherited: tuple[Step, ...], file: tree.File) -> list[Diagnostic]:
    """A second unit of time would silently change what every bare number means."""
    unit = next(
        (caption.text for caption in _times(inherited if file.extends or inherited else file.statements)),
        "day",
    )
    every = [*file.statements, *(statement for variant in file.variants for statement in variant.statements)]
    hint = "delete this line, and give values their own units, as in '0.1 per year'"
    return [
        Diagnostic("E017", f"this model's time is already counted in {unit}s", caption.place, hint)
        for caption in _times(every)
        if caption.text != unit
    ]
