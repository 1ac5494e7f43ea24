"""A report."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epispec.console import for_console
from epispec.diagnostics import fault
from epispec.files import write_whole
from epispec.guard import check_output
from epispec.system.core import System
from epispec.views.render import text
from epispec.views.render.lettering import legible_latex, one_notice
from epispec.views.report.figure_folder import FigureFolder, Printing, read_printing
from epispec.views.report.saving import check_companions, companions, write_together
from epispec.views.report.section import Section, findings

if TYPE_CHECKING:
    from epispec.views.report.editing import Notation


def title_of(system: System) -> str:
    return system.title or system.name


def subtitle_of(system: System, settings: tuple[str, ...]) -> str:
    parts = [system.cite.rstrip("."), system.variant and f"Variant: {system.variant}"]
    parts.append(f"With {', '.join(settings)}" if settings else "")
    return " ".join(f"{part}." for part in parts if part)


def report_format(path: str | os.PathLike[str], paper: bool = False) -> str:
    """Call this before the work, so that a wrong name doesn't waste it."""
    suffix = Path(path).suffix.lower()
    if paper and suffix != ".tex":
        hint = f"name a .tex file, such as {Path(path).stem or 'paper'}.tex"
        raise fault("E740", f"a manuscript is LaTeX, so it can't be written to '{path}'", hint=hint)
    if suffix not in (".html", ".htm", ".tex"):
        hint = "end its name in .html for a page, or in .tex for a LaTeX document"
        raise fault("E005", f"can't tell what kind of report '{path}' should be", hint=hint)
    check_output(Path(path))
    if suffix == ".tex":
        check_companions(Path(path), with_sources=paper)
    return suffix


@dataclass(frozen=True, repr=False)
class Report:
    """Prints as its findings, and shows whole in a notebook."""

    _title: str
    _subtitle: str
    _sections: tuple[Section, ...]
    _notation: Notation | None = None  # of a manuscript
    _marks: Mapping[str, str] = field(default_factory=dict, compare=False)  # in its charts, for text

    def to_html(self) -> str:
        """One page that needs no other file and no network."""
        from epispec.views.report.page import page

        with one_notice(self._marks):
            return page(self._title, self._subtitle, self._sections)

    def to_json(self) -> dict[str, Any]:
        """The findings, as plain text."""
        sections = [
            {
                "title": section.title,
                "applies": section.applies,
                "findings": list(map(text.inline, section.findings)),
            }
            for section in self._sections
        ]
        return {"title": self._title, "sections": sections}

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        size: str | None = None,
        font_size: float | str | None = None,
        greyscale: bool = False,
        dpi: int | str | None = None,
        figures: str | None = None,
    ) -> None:
        """Write a page, or for `.tex` a LaTeX document, with its figures in a folder beside it.

        A manuscript is always LaTeX, and its sources go in a `.bib` file of the same name.
        Its figures take a width as `size`, and the options of `plot`. `figures="eps"` adds copies as EPS.
        """
        suffix = report_format(path, self._notation is not None)
        printing = read_printing(path, figures, size=size, font_size=font_size, greyscale=greyscale, dpi=dpi)
        if suffix != ".tex":
            write_whole(path, self.to_html())
            return
        with one_notice(self._marks):
            self._save_latex(Path(path), printing)

    def _save_latex(self, path: Path, printing: Printing) -> None:
        folder, bibliography = companions(path)
        figures = FigureFolder(folder.name, printing)
        files: dict[Path, str | bytes] = {}
        if self._notation:
            from epispec.views.report.editing import edited
            from epispec.views.report.manuscript import manuscript

            sections = edited(self._sections, self._notation)
            document, files[bibliography] = manuscript(
                self._title, self._subtitle, sections, figures, bibliography.stem
            )
        else:
            from epispec.views.report.paper import paper

            document = paper(self._title, self._subtitle, self._sections, figures)
        files[path] = legible_latex(document)
        write_together(path, {**{folder / name: image for name, image in figures.files.items()}, **files})

    def __str__(self) -> str:
        return for_console(text.render([findings(self._sections)]))

    def _repr_html_(self) -> str:
        from epispec.views.report.page import framed

        return framed(self.to_html())
