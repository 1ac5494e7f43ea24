"""The report as a LaTeX document, whose tables fit the page and may run over several."""

import math
from collections.abc import Sequence
from dataclasses import replace

from epispec.expression.latex import escape
from epispec.expression.nodes import Expr
from epispec.expression.sentence import Math, Sentence
from epispec.views.render import latex, layout, text
from epispec.views.render.breaking import width
from epispec.views.render.document import Block, Matrix, Picture, Table, Theorem
from epispec.views.report.figure_folder import FigureFolder
from epispec.views.report.section import Section, findings

FITTED = r"""% A picture at a share of its own size, unless that is wider than the text.
\makeatletter
\newcommand{\fitted}[1]{\ifdim#1\Gin@nat@width>\linewidth\linewidth\else#1\Gin@nat@width\fi}
\makeatother
% A formula that no line break can fit to its cell.
\newcommand{\incell}[1]{\sbox0{$#1$}%
  \ifdim\wd0>0.85\linewidth\resizebox{0.85\linewidth}{!}{\usebox0}\else\usebox0\fi}"""
_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage[margin=2.2cm]{geometry}
\usepackage{amsmath,amssymb,array,booktabs,graphicx,longtable}
\allowdisplaybreaks
\sloppy
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\newcommand{\figurecaption}[1]{\refstepcounter{figure}\small Figure~\thefigure. #1}"""
_TABLE_WIDTH = 100  # letters of small type across the page
_LINE = 69  # letters of mathematics
_MOST_UNBROKEN = 24  # lines of a table that stays on one page


def paper(title: str, subtitle: str, sections: Sequence[Section], folder: FigureFolder) -> str:
    """The document. Its figures are added to `folder`."""

    def figure(file: str, caption: Sentence) -> str:
        lines = [r"\centering", graphic(file) + r"\par", rf"\figurecaption{{{latex.inline(caption)}}}"]
        return latex.environment("center", [latex.environment("minipage", lines, r"{\linewidth}")])

    parts = [rf"{{\raggedright\LARGE {latex.words(title)}\par}}", latex.words(subtitle)]
    parts += [r"\section*{Findings}", latex.block(findings(tuple(sections)))]
    for section in sections:
        parts.append(rf"\section{{{escape(section.title)}}}")
        if section.diagram:
            parts.append(figure(folder.diagram(section.diagram), "The compartments and their flows."))
        for block in section.blocks:
            if isinstance(block, Picture):
                parts.append(figure(folder.chart(block), block.caption))
            else:
                parts.append(_block(block))
    body = latex.environment("document", ["\n\n".join(filter(None, parts))])
    return f"{_PREAMBLE}\n{FITTED}\n\n{body}\n"


def graphic(file: str) -> str:
    return rf"\includegraphics[width=\fitted{{1}},height=0.8\textheight,keepaspectratio]{{{file}}}"


def _block(block: Block) -> str:
    if isinstance(block, Theorem):
        return "\n\n".join(map(_block, layout.spelled_out(block)))
    if isinstance(block, Matrix) and latex.matrix_code(block, _LINE) is None:
        return table_code(layout.entry_table(block))
    return table_code(block) if isinstance(block, Table) else latex.block(block, _LINE)


def cell_length(cell: Sentence) -> float:
    if isinstance(cell, Expr | Math):
        return 1.2 * width(latex.mathematics(cell))
    return (
        sum(map(cell_length, cell))
        if isinstance(cell, list | tuple)
        else len(text.inline(cell)) + isinstance(cell, float) * 2
    )


def _within(cell: Sentence, letters: float) -> Sentence:
    """A formula with cases can't be broken, so it is scaled down if it is wider than its column."""
    if isinstance(cell, list | tuple):
        return [_within(part, letters) for part in cell]
    if isinstance(cell, Expr) and r"\begin{cases}" in (code := latex.mathematics(cell)):
        return Math(text.inline(cell), rf"\incell{{{code}}}") if cell_length(cell) > letters else cell
    return cell


def table_code(table: Table, caption: str = "", letters: int = _TABLE_WIDTH) -> str:
    """With the code of a `caption`, it is a float. `letters` is the width of the page."""
    lengths = [[cell_length(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(row[i] for row in lengths if i < len(row)) for i in range(len(table.header))]
    # The widest columns wrap, and share what the others leave.
    cap = max(widths, default=0)
    while cap > 8 and sum(min(widest, cap) + 4 for widest in widths) > letters:
        cap *= 0.95
    is_long = sum(math.ceil(max(row, default=0) / (cap or 1)) for row in lengths) > _MOST_UNBROKEN
    columns = ""
    for column, widest in enumerate(widths):
        is_numeric = layout.is_numeric(table, column)
        # A longtable whose widths aren't fixed lines up with its header only when it is compiled twice.
        if is_long or widest > cap:
            side, share = "raggedleft" if is_numeric else "raggedright", (min(widest, cap) + 1) / letters
            columns += rf">{{\{side}\arraybackslash}}p{{{share:.3f}\linewidth}}"
        else:
            columns += "r" if is_numeric else "l"
    table = replace(table, rows=[[_within(cell, cap) for cell in row] for row in table.rows])
    header, *rows = (
        latex.table_rows(table, cap / 1.4) if max(widths, default=0) > cap else latex.table_rows(table)
    )
    if is_long:
        lines = [r"\toprule", header, r"\midrule\endhead", r"\bottomrule\endfoot", *rows]
        first = [caption + r"\\", r"\toprule", header, r"\midrule\endfirsthead"] if caption else []
        code = latex.environment("longtable", [*first, *lines], f"{{{columns}}}")
    else:
        lines = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
        tabular = latex.environment("tabular", lines, f"{{{columns}}}")
        if caption:
            inner = [
                r"\centering\small\renewcommand{\arraystretch}{1.25}",
                r"\setlength{\belowcaptionskip}{6pt}" + caption,
                tabular,
            ]
            return latex.environment("table", inner, "[!htbp]")
        code = latex.environment("center", [tabular])
    return f"{{\\small\\renewcommand{{\\arraystretch}}{{1.25}}\n{code}}}"
