"""A spec as an editor holds it: perhaps unsaved, and most of the time broken."""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property
from pathlib import Path

from epispec import limits
from epispec.diagnostics import Diagnostic, Place, Source, diagnostics_of, held_notices
from epispec.files import text_source
from epispec.frontend.library import bundled
from epispec.frontend.review import review
from epispec.frontend.spec import Spec, text_spec
from epispec.frontend.version import Version
from epispec.lsp.occurrences import Occurrence, occurrences
from epispec.model.base import version_of
from epispec.syntax import tree
from epispec.syntax.parser import parse_file


class Buffer:
    """One state of the text. `working` is the latest state of it that had no errors, as far as is known."""

    def __init__(self, text: str, path: Path | None, earlier: Buffer | None = None) -> None:
        self.text, self.path = text, path
        self.working: Version | None = earlier.working if earlier else None
        self._outside: list[Occurrence] = earlier._outside if earlier else []

    @cached_property
    def _opened(self) -> tuple[Spec | None, tuple[Diagnostic, ...]]:
        with held_notices() as notices:
            try:
                return text_spec(self.text, self.path), tuple(notices)
            except Exception as error:
                return None, diagnostics_of(error)

    @property
    def spec(self) -> Spec | None:
        """None if a file that it names can't be read."""
        return self._opened[0]

    @cached_property
    def source(self) -> Source:
        if self.spec:
            return self.spec.source
        return text_source(str(self.path or "<text>"), self.text[: limits.SPEC_BYTES])

    def is_own(self, place: Place) -> bool:
        return place.source is self.source or place.source.name == self.source.name

    @cached_property
    def file(self) -> tree.File:
        return parse_file(self.source)

    @cached_property
    def own(self) -> list[Occurrence]:
        return occurrences(self.file)

    @cached_property
    def declarations(self) -> list[Occurrence]:
        """Its own, and then those of the files that it extends or combines."""
        if self.spec:
            sources = (source for source in self.spec.folders if source is not self.source)
            self._outside = [
                one for source in sources for one in occurrences(parse_file(source)) if one.declares
            ]
        return [*(one for one in self.own if one.declares), *self._outside]

    def path_of(self, source: Source) -> Path:
        if self.spec and source in self.spec.folders:
            return (self.spec.folders[source] / Path(source.name).name).absolute()
        return bundled().get(source.name.removesuffix(".epi"), Path(source.name)).absolute()

    def at(self, offset: int) -> Occurrence | None:
        return next((one for one in self.own if one.place.start <= offset <= one.place.end), None)

    def declaration_of(self, used: Occurrence) -> Occurrence | None:
        """The one in the same variant, if several declare the name."""
        parts = [one.name for one in self.declarations if one.sort == "disease"]
        # A bare level reads as a quantity, and a combination's levels and indices come from its parts.
        wanted = [(used.sort, used.name), ("index", used.name)]
        wanted += [(sort, used.name) for sort in ("disease", "quantity") if used.sort == "index"]
        wanted += [(used.sort, used.name.removesuffix(f"_{part}")) for part in parts]
        for key in wanted:
            if found := [one for one in self.declarations if (one.sort, one.name) == key]:
                if key[1] != used.name:
                    part = used.name.removeprefix(f"{key[1]}_")
                    specs = self.spec.parts.items() if self.spec else ()
                    sources = [s for each, own in specs if each.name.text == part for s in own.folders]
                    found = [one for one in found if one.place.source in sources] or found
                here = self.variant_at(used.place)
                return next((one for one in found if here and self.variant_at(one.place) is here), found[0])
        return None

    def variant_at(self, place: Place) -> tree.Variant | None:
        if not self.is_own(place):
            return None
        before = [variant for variant in self.file.variants if variant.name.place.start <= place.start]
        if before and place.start <= _end_of(before[-1]):
            return before[-1]
        return None

    def variant_texts(self) -> dict[str, str]:
        text = self.source.text
        return {one.name.text: text[one.name.place.start : _end_of(one)] for one in self.file.variants}

    def check(self, variants: Container[str] | None = None) -> list[Diagnostic]:
        """What `epispec check` finds in the base and in these variants: by default, in all."""
        spec, found = self._opened
        if spec is None:
            return list(found)
        with held_notices() as notices:
            try:
                if not self.working or self.working.spec is not spec:
                    self.working = version_of(spec)
                found += review(self.working, variants).diagnostics
            except Exception as error:
                found += diagnostics_of(error)
        return list(dict.fromkeys((*found, *notices)))


def _end_of(variant: tree.Variant) -> int:
    """A variant ends before the next line that is indented no more than its header."""
    source, header = variant.name.place.source, variant.name.place.line
    end = variant.name.place.end
    for number in range(header + 1, len(source.line_starts) + 1):
        line = source.line(number)
        if line.partition("#")[0].strip() and _indent(line) <= _indent(source.line(header)):
            break
        end = source.line_starts[number - 1] + len(line)
    return end


def _indent(line: str) -> int:
    return len(line[: len(line) - len(line.lstrip())].expandtabs(4))
