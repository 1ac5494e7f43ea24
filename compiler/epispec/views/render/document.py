"""What a result has to say, free of any format. `text`, `latex` and `html` each render it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

from epispec.expression.nodes import Expr
from epispec.expression.sentence import Math, Sentence
from epispec.views.render.figure_options import FigureOptions
from epispec.views.render.numbering import Anchor


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1  # within the result's own document


@dataclass(frozen=True)
class Paragraph:
    """`in_text` takes its place in plain text, which has no appendix to point to."""

    content: Sentence
    in_text: Sentence = ""
    to_entries: str = ""  # words that lead on to tables, should those replace the matrices it runs into


@dataclass(frozen=True)
class Bullets:
    items: Sequence[Sentence]


@dataclass(frozen=True)
class Equation:
    """`left = right = value`, and a note in words. Long right sides are broken between their terms."""

    left: Expr | Math
    right: Expr | Math | None
    value: float | None = None
    note: Sentence = ""
    relation: str = "="  # or <, <=, >, >=, in


@dataclass(frozen=True)
class Equations:
    """Displayed equations, aligned at their relations. With an `anchor` they have one number."""

    rows: Sequence[Equation]
    anchor: Anchor | None = None


@dataclass(frozen=True)
class Matrix:
    """`name = (entries)`. A large one is rendered as a list of the entries that aren't zero."""

    name: Expr | Math
    entries: Sequence[Sequence[Expr | float]]
    rows: Sequence[str] = ()  # the compartment of each row
    columns: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    header: Sequence[Sentence]
    rows: Sequence[Sequence[Sentence]]
    caption: Sentence = ""  # for a manuscript
    label: str = ""


@dataclass(frozen=True)
class Picture:
    """`draw` starts a chart. Only pages and reports call it: plain text leaves pictures out."""

    name: str  # a file stem of our own, such as "sensitivity"
    draw: Callable[[], Any]
    caption: Sentence = ""
    label: str = ""  # for a manuscript

    @cached_property
    def usual(self) -> Any:
        """The finished chart at its own size."""
        return self.finished(FigureOptions())

    def finished(self, options: FigureOptions) -> Any:
        from epispec.views.render.figure_finish import finished

        return finished(self.draw, options)

    def image(self, kind: str, options: FigureOptions | None = None) -> bytes:
        from epispec.views.render.figure_files import image_bytes

        return image_bytes(self.finished(options) if options else self.usual, kind)


@dataclass(frozen=True)
class Theorem:
    """Only for what is proved. The statement has the hypotheses."""

    anchor: Anchor
    title: str
    statement: Sequence[Block]
    proof: Sequence[Block]


@dataclass(frozen=True)
class Remark:
    content: Sentence


@dataclass(frozen=True)
class Appendix:
    """What is too long for its place. LaTeX prints it at the end, a page folds it, and text leaves it out."""

    anchor: Anchor
    title: str
    blocks: Sequence[Block]


Block: TypeAlias = (
    Heading | Paragraph | Bullets | Equations | Matrix | Table | Picture | Theorem | Remark | Appendix
)
Document: TypeAlias = list[Block]
"""The conclusion comes first: a report takes the opening Paragraph as the result's finding."""
