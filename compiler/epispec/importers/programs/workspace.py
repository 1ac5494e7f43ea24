"""The files of a program, and the values of its variables at one point in it."""

import os
import re
from collections.abc import Callable
from pathlib import Path

from epispec.diagnostics import Place, Source, SpecError, fault
from epispec.files import read_source
from epispec.importers.programs import tree as t
from epispec.importers.programs.values import Cell, Frame, Value

PROGRAM_BYTES = 500_000
_MOST_FILES = 30

Store = dict[tuple[Frame | Cell, str], Value]


def merged(one: Store, other: Store, choose: Callable[[Value | None, Value | None, str], Value]) -> Store:
    """The two as one, with `choose` deciding where they differ. It may add to neither."""
    result = other | one
    homes = {home for home, _ in one} & {home for home, _ in other}
    for key in [key for key in result if one.get(key) is not other.get(key)]:
        if key[0] in homes or (isinstance(key[0], Frame) and key[0].is_in_use):
            result[key] = choose(one.get(key), other.get(key), key[1])
    return result


class Files:
    """A program, and those in its language and in or below its folder that it names. No other is opened."""

    def __init__(self, source: Source, path: Path, language: t.Language) -> None:
        self._path, self._language = path, language
        self._programs: dict[str, t.Program | None] = {}
        self._comments: dict[Source, dict[int, str]] = {}
        self.folders = ["."]  # MATLAB's path
        self.unread: dict[str, SpecError] = {}
        self.source, self.main = source, self._parsed(source)

    def _parsed(self, source: Source) -> t.Program:
        if len(source.text) > PROGRAM_BYTES:
            message = (
                f"'{source.name}' is longer than the limit of {PROGRAM_BYTES:,} characters for a program"
            )
            raise fault(
                "E003", message, hint="keep only the equations, their values and the call of the solver"
            )
        program = self._language.parse(source)
        self._comments[source] = program.comments
        return program

    def beside(self, name: str) -> t.Program | None:
        if name not in self._programs:
            self._programs[name] = None
            path = next(filter(None, map(self._inside, self._spellings(name))), None)
            if path and len(self._comments) < _MOST_FILES:
                try:
                    self._programs[name] = self._parsed(read_source(path, 4 * PROGRAM_BYTES))
                except SpecError as error:  # it matters only if it has the equations
                    self.unread[name] = error
        return self._programs[name]

    def add_folder(self, folder: str) -> None:
        """MATLAB looks in the program's own folder first, and then in the one that was added last."""
        if folder not in self.folders and len(self.folders) < _MOST_FILES:
            self.folders.insert(1, folder)
            self._programs = {name: program for name, program in self._programs.items() if program}

    def _spellings(self, name: str) -> list[str]:
        if self._language.name == "MATLAB":
            return [f"{folder}/{name}.m" for folder in self.folders]
        return [name.replace(".", "/") + ".py" if self._language.name == "Python" else name]

    def _inside(self, file: str) -> Path | None:
        path = self._path.parent
        for step in (step for step in re.split(r"[/\\]", file, maxsplit=10) if step != "."):
            if not re.fullmatch(r"\w[\w. -]{0,100}", step) or os.path.islink(path := path / step):
                return None
        return path if path.suffix.lower() == self._language.suffix and os.path.isfile(path) else None

    def comment_after(self, place: Place) -> str:
        """The comment on the line where this ends."""
        line = Place(place.source, place.end - 1, place.end).line
        return self._comments[place.source].get(line, "").strip("#% \t\r")

    def comment(self, place: Place) -> str:
        """The comment at the end of a line that gives one value."""
        comment = self._comments[place.source].get(place.line, "")
        if not comment:
            return ""
        code = place.source.line(place.line).removesuffix(comment)
        is_one = len(re.findall(r"<-|=", code)) == 1 and "," not in re.split("<-|=", code)[0]
        return comment.strip("#% \t") if is_one else ""
