"""From a report's sections to a manuscript's: no word of commands or specs, and every float pointed to."""

import itertools
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from epispec.diagnostics import series
from epispec.expression.nodes import Expr, Reproduction
from epispec.expression.sentence import Code, Pointer, Sentence, Strong, leaves, plain
from epispec.expression.walk import nodes
from epispec.system.core import System
from epispec.views.render import latex, layout
from epispec.views.render.document import (
    Appendix,
    Block,
    Bullets,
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
from epispec.views.render.rewriting import every_block, rearranged, rewritten
from epispec.views.render.sources import SOURCES
from epispec.views.report.chapters import named_threshold, pointer
from epispec.views.report.section import Section
from epispec.views.results.shorthands import Shorthands

WIDEST_MATRIX = 88  # letters of mathematics. It is scaled down to the line
_WORDS = {
    "the spec's value": "the baseline value",
    "the spec's totals": "the baseline totals",
    "The spec's value": "The baseline value",
    "The spec has ": "The baseline has ",
    ": it is in the JSON": "",
    " without a negative state": " with no negative compartment",
    "exactly 1 equilibrium": "exactly one equilibrium",
    "There is nothing to invade: without": "At the baseline values there is nothing to invade: without",
    ". 1 is stable": ". One is stable",
    "doesn't": "does not",
    "isn't": "is not",
    "aren't": "are not",
    "don't": "do not",
    "couldn't": "could not",
    "can't": "cannot",
}
_CAPTIONS = {
    "sensitivity": "Sensitivity indices at the baseline values.",
    "invasion": "Invasion numbers at the baseline values.",
    "run": "Each compartment in the course of the simulation.",
    "control": "Results of optimal control.",
    "compare": "The variants compared.",
}
_SHORTENED = ("r0", "sensitivity", "bifurcation")  # the other sections have their shorthands already
_OF_THE_TOOL = re.compile(r"epispec |(?<![\w-])--[a-z]")


class Notation(NamedTuple):
    short: Shorthands
    spellings: Mapping[str, str]  # of the diseases' names in prose


def notation_of(system: System, short: Shorthands) -> Notation:
    """A disease `hiv` is HIV if the title or a meaning spells it so."""
    prose = " ".join([system.title, *(quantity.meaning for quantity in system.quantities.values())])
    words = set(re.findall(r"\w+", prose))
    spellings = {
        name: name.upper() if name[1:] and name.upper() in words else name for name in system.diseases
    }
    return Notation(short, spellings)


def edited(sections: Sequence[Section], notation: Notation) -> list[Section]:
    """The first section is the model's, which gets the shorthands that any of them uses."""
    short, spellings = notation
    done = [_edited(x, short, spellings) for x in sections if x.applies and (x.blocks or x.diagram)]
    used: set[Expr] = set()

    def note(part: Sentence) -> Sentence:
        used.update(nodes([part]) if isinstance(part, Expr) else ())
        return part

    blocks = [block for section in done for block in section.blocks]
    rewritten(blocks, note)
    for table in (block for block in every_block(blocks) if isinstance(block, Table)):
        for part in leaves([list(row) for row in table.rows]):
            note(part)
    rows = [Equation(name, total) for name, total in short.meanings.items()]
    while rows and rows[-1].left not in used:
        rows.pop()
    if rows and done:
        given: list[Block] = [
            Paragraph("Throughout, we write the total rates of exit from compartments as"),
            Equations(rows),
        ]
        first = done[0].blocks
        place = next((k for k, block in enumerate(first) if isinstance(block, Table)), len(first))
        done[0] = replace(done[0], blocks=[*first[:place], *given, *first[place:]])
    labels = {label for block in every_block(blocks) if (label := _label(block))} | {"fig:diagram"}

    def linked(part: Sentence) -> Sentence:
        if not isinstance(part, Pointer):
            return part
        target = re.search(r"ref\{(.*)\}", part.command)  # a section that failed may have had it
        return replace(part, live=not target or target[1] in labels)

    return [replace(section, blocks=rewritten(section.blocks, linked)) for section in done]


def _label(block: Block) -> str:
    if isinstance(block, Equations | Theorem | Appendix):
        return block.anchor.label if block.anchor else ""
    return block.label if isinstance(block, Table | Picture) else ""


def _edited(section: Section, short: Shorthands, spellings: Mapping[str, str]) -> Section:
    def spelled(part: str) -> str:
        return re.sub(r"\w+", lambda word: spellings.get(word[0], word[0]), part)

    def change(part: Sentence) -> Sentence:
        if isinstance(part, Expr) and section.key in _SHORTENED:
            return short.put_in(part)
        return _reworded(spelled(part) if isinstance(part, str) else part)

    def finished(block: Block) -> Block:
        if isinstance(block, Heading) and block.text in spellings.values():
            return replace(block, text=block.text[:1].upper() + block.text[1:])
        if not isinstance(block, Table) or section.key == "model":
            return block
        header = ["Name", *block.header[1:]] if block.header[0] == "Column" else block.header
        return replace(block, header=header, rows=[[change(cell) for cell in row] for row in block.rows])

    counted = itertools.count(1)
    blocks = rearranged(
        section.blocks, lambda some: _with_floats(_without_asides(some, short), section, counted, spellings)
    )
    return replace(
        section, title=spelled(section.title), blocks=list(map(finished, rewritten(blocks, change)))
    )


def _reworded(part: Sentence) -> Sentence:
    part = part.text if isinstance(part, Strong) and part.text != "LaSalle's step." else part
    if not isinstance(part, str):
        return part
    for old, new in _WORDS.items():
        part = part.replace(old, new)
    cited = {source.names: source.cited for source in SOURCES}
    pieces = re.split(rf"({'|'.join(cited)})(?: \(\d{{4}}\))?", part)
    return named_threshold(part) if not pieces[1:] else [cited.get(x) or named_threshold(x) for x in pieces]


def _is_aside(content: Sentence) -> bool:
    return any(
        isinstance(x, Code) or (isinstance(x, str) and _OF_THE_TOOL.search(x)) for x in leaves(content)
    )


def _without_asides(blocks: Sequence[Block], short: Shorthands) -> list[Block]:
    """Nor the shorthands' definitions, which stand once."""
    kept: list[Block] = []
    for block in short.without_repeats(blocks, set(short.meanings)):
        if isinstance(block, Bullets):
            kept += [Paragraph(item) for item in block.items if not _is_aside(item)]
        elif isinstance(block, Paragraph | Remark) and _is_aside(block.content):
            kept += [replace(block, content=rest)] if (rest := _other_sentences(block.content)) else []
        else:
            kept.append(block)
    return kept


def _other_sentences(content: Sentence) -> list[Sentence]:
    sentences: list[list[Sentence]] = [[]]
    for part in leaves(content):
        first, *rest = re.split(r"(?<=\.)(?= )", part) if isinstance(part, str) else [part]
        sentences[-1].append(first)
        sentences += [[piece] for piece in rest]
    return [sentence for sentence in sentences if not _is_aside(sentence)]


def _with_floats(
    blocks: Sequence[Block], section: Section, counted: Iterator[int], diseases: Collection[str]
) -> list[Block]:
    """Each table and picture gets a caption, a label, and a sentence that points to it."""
    found: list[Block] = []
    pointers: dict[int, list[Pointer]] = {}  # by the place of the paragraph that ends with them
    disease = ""  # whose subsection this is
    for block in blocks:
        if isinstance(block, Heading) and block.level == 1 and block.text in diseases:
            disease = block.text
        if isinstance(block, Matrix) and latex.matrix_code(block, WIDEST_MATRIX) is None:
            block = layout.entry_table(block)
        if isinstance(block, Table | Picture) and not block.label:
            kind = "Table" if isinstance(block, Table) else "Figure"
            label = f"{kind[:3].lower()}:{section.key}-{next(counted)}"
            caption: Sentence = block.caption or _CAPTIONS.get(section.key) or f"{section.title}."
            if disease and not any(isinstance(part, Reproduction) for part in leaves(caption)):
                caption = _about(disease, caption)
            block = replace(block, caption=caption, label=label)
            last = max((k for k, x in enumerate(found) if not isinstance(x, Table | Picture)), default=-1)
            if last < 0 or not isinstance(found[last], Paragraph):
                last = len(found)
                found.append(Paragraph(""))
            pointers.setdefault(last, []).append(pointer(kind, label))
        found.append(block)
    return [
        Paragraph([x.content, x.to_entries or _see(x.content), series(pointers[k]), "."])
        if isinstance(x, Paragraph) and k in pointers
        else x
        for k, x in enumerate(found)
    ]


def _see(after: Sentence) -> str:
    return " see " if plain(after).rstrip().endswith(":") else " See "


def _about(disease: str, caption: Sentence) -> Sentence:
    """A float may drift out of its subsection, so its caption names the disease."""
    first, *rest = leaves(caption)
    return [f"For {disease}, ", first[:1].lower() + first[1:] if isinstance(first, str) else first, rest]
