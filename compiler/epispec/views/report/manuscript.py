"""A manuscript's sections as LaTeX, with amsthm's theorems, numbered equations, floats and citations."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from epispec.expression.latex import escape
from epispec.expression.nodes import Expr
from epispec.expression.sentence import Sentence, leaves
from epispec.views.render import latex
from epispec.views.render.breaking import width
from epispec.views.render.document import (
    Appendix,
    Block,
    Equation,
    Equations,
    Heading,
    Matrix,
    Paragraph,
    Picture,
    Remark,
    Table,
    Theorem,
)
from epispec.views.render.sources import SOURCES
from epispec.views.report.editing import WIDEST_MATRIX
from epispec.views.report.figure_folder import FigureFolder
from epispec.views.report.paper import FITTED, graphic, table_code
from epispec.views.report.section import Section

_PREAMBLE = rf"""\documentclass[10pt,a4paper]{{article}}
\usepackage[T1]{{fontenc}}
\IfFileExists{{lmodern.sty}}{{\usepackage{{lmodern}}}}{{}}
\usepackage[margin=2.4cm]{{geometry}}
\usepackage{{amsmath,amssymb,amsthm,array,booktabs,graphicx,longtable}}
\newtheorem{{theorem}}{{Theorem}}
\theoremstyle{{remark}}
\newtheorem{{remark}}{{Remark}}
\allowdisplaybreaks
\sloppy
\raggedbottom
\AtBeginDocument{{\setlength{{\abovedisplayshortskip}}{{6pt plus 3pt}}}}
\IfFileExists{{placeins.sty}}{{\usepackage{{placeins}}}}{{\newcommand{{\FloatBarrier}}{{\clearpage}}}}
{FITTED}
% Mathematics at its own size, unless that leaves no room for its number.
\newsavebox{{\displayed}}
\newcommand{{\fit}}[1]{{\sbox{{\displayed}}{{$\displaystyle #1$}}%
  \ifdim\wd\displayed>0.92\linewidth\resizebox{{0.92\linewidth}}{{!}}{{\usebox{{\displayed}}}}\else\usebox{{\displayed}}\fi}}"""
_LINE = 62  # letters of mathematics
_MOST_UNBROKEN = 14  # lines of a display
_MOST_ACROSS = 3
_RELATION = re.compile(r"\\\) (?:(=)|\\ensuremath\{(<|>|\\le|\\ge)\}) (?:\\\(|(\d+)(?![\w]|\.\d))")
_NEW_LINE = " \\\\\n"


class Files(NamedTuple):
    document: str
    bibliography: str


def manuscript(
    title: str, subtitle: str, sections: Sequence[Section], folder: FigureFolder, stem: str
) -> Files:
    """Its figures are added to `folder`, and it expects its sources in `stem`.bib."""
    writer = _Writer(folder)
    parts = [rf"\title{{{latex.words(title)}}}\author{{}}\date{{}}\maketitle"]
    parts += [rf"\noindent {latex.words(subtitle)}"] if subtitle else []
    for section in sections:
        parts.append(rf"\section{{{latex.words(section.title)}}}\label{{sec:{section.key}}}")
        parts.append(writer.flow(section.blocks, section.key))
        if section.diagram:
            caption = "The compartments, and the rates of the flows between them."
            parts.append(_figure(folder.diagram(section.diagram), caption, "fig:diagram"))
    appendices = [block for section in sections for block in section.blocks if isinstance(block, Appendix)]
    parts += [r"\clearpage\appendix"] if appendices else []
    for appendix in appendices:
        heading = rf"\section{{{escape(appendix.title)}}}\label{{{appendix.anchor.label}}}"
        parts += [heading, writer.flow(appendix.blocks, "appendix")]
    cited = [source for source in SOURCES if any(rf"\cite{{{source.key}}}" in part for part in parts)]
    if cited:
        parts.append(f"\\FloatBarrier\n\\bibliographystyle{{plain}}\n\\bibliography{{{stem}}}")
    body = latex.environment("document", ["\n\n".join(filter(None, parts))])
    return Files(f"{_PREAMBLE}\n\n{body}\n", "\n".join(source.bibtex for source in cited))


class _Writer:
    def __init__(self, folder: FigureFolder) -> None:
        self._folder, self._numbers = folder, itertools.count(1)

    def flow(self, blocks: Sequence[Block], key: str) -> str:
        """A display is part of its sentence: no paragraph ends before it, and it has the punctuation."""
        code = ""
        for before, block, after in zip([None, *blocks], blocks, [*blocks[1:], None], strict=False):
            runs_on = isinstance(block, Equations | Matrix) or (
                isinstance(before, Equations | Matrix) and isinstance(block, Paragraph)
            )
            stop = "," if isinstance(after, Equations | Matrix) or _continues(after) else "."
            if isinstance(block, Matrix) and isinstance(after, Matrix) and block.rows == after.rows:
                block = replace(block, rows=(), columns=())  # one key serves both
            if written := self._block(block, key, stop):
                code += ("\n" if runs_on else "\n\n") + written
        return _RELATION.sub(_joined, _RELATION.sub(_joined, code)).strip()

    def _block(self, block: Block, key: str, stop: str) -> str:
        match block:
            case Theorem(anchor, title, statement, proof):
                opening = rf"[{escape(title)}]\label{{{anchor.label}}}"
                stated = latex.environment("theorem", [self.flow(statement, key)], opening)
                return f"{stated}\n{latex.environment('proof', [self.flow(proof, key)])}"
            case Remark(content):
                return latex.environment("remark", [latex.inline(content)])
            case Heading(title, level):
                return rf"\{'subsection' if level == 1 else 'subsubsection'}{{{latex.words(title)}}}"
            case Equations(rows, anchor):
                label = anchor.label if anchor else f"eq:{key}.{next(self._numbers)}"
                return _display(block, stop, label) if rows else ""
            case Matrix(name, [[Expr() as entry]]):
                return self._block(Equations([Equation(name, entry)]), key, stop)
            case Matrix():
                code, legend = latex.matrix_code(block, WIDEST_MATRIX), latex.inline(latex.matrix_key(block))
                label = f"eq:{key}.{next(self._numbers)}"
                stop = "," if legend else stop
                return f"{_numbered(f'{code}{stop}', label)}\n{legend}".strip()
            case Table():
                code = table_code(block, rf"\caption{{{latex.inline(block.caption)}}}\label{{{block.label}}}")
                return f"\\FloatBarrier\n{code}" if "{longtable}" in code else code  # no float may land in it
            case Picture():
                return _figure(self._folder.chart(block), block.caption, block.label)
            case Appendix():
                return ""
        return latex.block(block, _LINE)


def _figure(file: str, caption: Sentence, label: str) -> str:
    lines = [r"\centering", graphic(file), rf"\caption{{{latex.inline(caption)}}}\label{{{label}}}"]
    return latex.environment("figure", lines, "[!htbp]")


def _joined(match: re.Match[str]) -> str:
    """`R0`, " > " and 1 as one formula, which is upright in a theorem and stays on one line."""
    return f" {match[1] or match[2]} " + (rf"{match[3]}\)" if match[3] else "")


def _continues(block: Block | None) -> bool:
    first = next(leaves(block.content), None) if isinstance(block, Paragraph) else None
    return isinstance(first, str) and first[:1].islower()


def _numbered(code: str, label: str) -> str:
    return latex.environment("equation", [rf"\fit{{{code}}}"], rf"\label{{{label}}}")


def _display(block: Equations, stop: str, label: str) -> str:
    """Short equations stand side by side. A display that is too tall for one piece may break across pages."""
    rows = latex.equation_rows(block.rows, _LINE)
    stops = [*[","] * (len(rows) - 1), stop]
    goes_on = [not latex.mathematics(row.left) for row in block.rows[1:]]
    rows = [
        row + ("" if joined else mark)
        for row, mark, joined in zip(rows, stops, [*goes_on, False], strict=True)
    ]
    if not any(goes_on) and not any(_NEW_LINE in row for row in rows):
        across = max(1, min(_MOST_ACROSS, int(_LINE // (max(map(width, rows)) + 3))))
        rows = [" &".join(rows[start : start + across]) for start in range(0, len(rows), across)]
    lines = _NEW_LINE.join(rows).split(_NEW_LINE)
    if len(lines) <= _MOST_UNBROKEN:
        return _numbered(latex.environment("aligned", [_NEW_LINE.join(lines)]), label)
    return latex.environment("align", [f" \\notag{_NEW_LINE}".join(lines) + rf" \label{{{label}}}"])
