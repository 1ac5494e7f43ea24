"""One system of a document as a draft, with the definitions and values that the text gives for it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from epispec.diagnostics import Diagnostic, Place, Source, SpecError, fault, listed
from epispec.graphs import grouped
from epispec.importers import systems
from epispec.importers.documents import macros, passages
from epispec.importers.documents.passages import HEADING, Line, Passage
from epispec.importers.draft import Draft
from epispec.importers.printed import kinds
from epispec.importers.printed import reader as printed
from epispec.importers.printed.statements import Statement
from epispec.importers.printed.words import spelled

MARKDOWN = (".md", ".markdown", ".rmd", ".qmd")
DOCUMENT_CHARACTERS = 2_000_000

_NEAR = 60  # letters of prose between two passages of one system
_FAR = 600  # characters from a system, past which a formula may belong to its analysis
_MOST_RETRIES = 20
_SUPPOSING = re.compile(r"(?i)\b(if|when|whenever|unless|case)\W*$")
_SENTENCE = re.compile(r"(?:(?<![\\\w])[^\W\d]{2,}[,.]? ){5}")


def read(source: Source, path: Path, number: int | None) -> Draft:
    draft = _read(source, path, number)
    kinds.check_against_words(draft, source)
    return draft


def _read(source: Source, path: Path, number: int | None) -> Draft:
    """A file that is only equations is read whole."""
    if len(source.text) > DOCUMENT_CHARACTERS:
        message = f"'{source.name}' is longer than the limit of {DOCUMENT_CHARACTERS:,} characters"
        raise fault("E003", message, hint="import the chapter with the model")
    source = macros.expanded(source)
    is_markdown = path.suffix.lower() in MARKDOWN
    is_whole = r"\begin{document}" in source.text
    if not (is_whole or is_markdown or path.suffix.lower() == ".tex"):
        return _only(source, path, number)
    document = _Document(passages.visible(source, is_markdown), path.name)
    if not document.systems:
        if is_whole or HEADING.search(source.text) or "```{" in source.text:
            _require_equations(source, path)
        return _only(source, path, number)
    has_parts = is_whole or (HEADING.search(source.text) and re.search(r"[$\\`]", source.text))
    if not has_parts and number is None:
        try:
            return _only(source, path, number)
        except SpecError:
            if len(document.systems) == 1 and not _SENTENCE.search(document.source.text):
                raise
    choices = [
        systems.Choice(document.place(each.passages[0].start), each.shown) for each in document.systems
    ]
    return document.read(document.systems[systems.choose(choices, number, source)])


def _only(source: Source, path: Path, number: int | None) -> Draft:
    draft = printed.read(source, path.name)
    systems.choose([systems.Choice(Place(source, 0, 1), list(draft.compartments))], number, source)
    return draft


def _require_equations(source: Source, path: Path) -> None:
    try:
        printed.read(source, path.name)
    except SpecError:
        hint = r"it needs lines such as \frac{dS}{dt} = ...; if they come by \input, import that file"
        raise fault("E633", f"'{source.name}' has no differential equation", hint=hint) from None


def _is_total(line: Line, states: set[str]) -> bool:
    return line.kind == "value" and set(map(spelled, line.right.split("+"))) <= states


@dataclass(eq=False)
class _System:
    passages: list[Passage] = field(default_factory=list)

    @property
    def states(self) -> list[str]:
        return [state for passage in self.passages for state in passage.states]

    @property
    def shown(self) -> list[str]:
        return [state for state in self.states if not state.startswith("?")]

    @property
    def lines(self) -> list[Line]:
        return [line for passage in self.passages for line in passage.lines]


class _Document:
    def __init__(self, source: Source, origin: str) -> None:
        self.source, self.origin = source, origin
        self.passages = passages.find(source)
        self.home = {line: passage for passage in self.passages for line in passage.lines}
        values = (line for passage in self.passages for line in passage.lines if line.kind == "value")
        self.values = grouped(values, lambda line: line.name)
        self.groups = list(self._groups())
        # A lone equation beside a system restates a part of it, or belongs to its analysis.
        several = [group for group in self.groups if len(group.states) > 1] or self.groups
        distinct = grouped(several, self._content)
        self.systems = [same[0] for same in distinct.values()]

    def _content(self, system: _System) -> object:
        lines = system.lines
        return (
            frozenset((x.name, x.order, x.right) for x in lines) if all(x.is_read for x in lines) else system
        )

    def place(self, offset: int) -> Place:
        ahead = self.source.text[offset : offset + 200]
        start = offset + len(ahead) - len(ahead.lstrip())
        return Place(self.source, start, start + 1)

    def _groups(self) -> Iterator[_System]:
        changing = [passage for passage in self.passages if passage.states]
        system = _System()
        for passage in [passage for passage in changing if passage.is_apart] or changing:
            if system.passages and not self._joins(system, passage):
                yield system
                system = _System()
            system.passages.append(passage)
        if system.passages:
            yield system

    def _reads(self, lines: Sequence[Line]) -> set[str]:
        """The names in these lines, and in the definitions of those names."""
        found = {name for line in lines for name in line.names}
        return found.union(*(line.names for name in found for line in self.values.get(name, [])[:5]))

    def _joins(self, system: _System, passage: Passage) -> bool:
        states = system.states
        if not set(states).isdisjoint(passage.states) or len(states) > 500:
            return False
        if len({line.is_rescaled for line in (*system.lines, *passage.lines) if line.is_read}) > 1:
            return False
        between = self.source.text[system.passages[-1].end : passage.start]
        in_one_section = not HEADING.search(between)
        if in_one_section and len(re.sub(r"\\[a-z]+(\{[\w:*-]*\})?|\W", "", between[:2000])) < _NEAR:
            return True
        reads_it = not self._reads(system.lines).isdisjoint(passage.states)
        is_read = not self._reads(passage.lines).isdisjoint(states)
        if len(passage.states) > 1:
            return is_read and (reads_it or in_one_section)
        one_by_one = len(states) == len(system.passages)
        is_total = passage.states[0].startswith("N")
        return not is_total and (
            (reads_it and is_read) or (one_by_one and in_one_section and (reads_it or is_read))
        )

    def read(self, system: _System) -> Draft:
        notes: list[Diagnostic] = []
        own = [*system.passages, *self._pulses(system)]
        borrowed = self._borrowed(system, notes)
        for _ in range(_MOST_RETRIES):
            try:
                draft = self._read_with(own, borrowed)
                break
            except SpecError as error:
                faulty = self._at_fault(error, borrowed)
                if not faulty:
                    raise
                borrowed = [line for line in borrowed if line not in faulty]
                notes += [self._not_taken(line, "can't be read") for line in faulty]
        else:
            draft = self._read_with(own, borrowed := [])
        self._require_complete(system, draft)
        self._note_origins(system, draft, borrowed)
        draft.warnings += [*notes, *self._left_out(system, draft)]
        return draft

    def _region(self, system: _System) -> range:
        """The text that speaks of a system: up to the next, and from the start or the heading before it."""
        position = self.systems.index(system)
        start, end = 0, len(self.source.text)
        if position:
            start = self._turn(self.systems[position - 1], system)
        if position + 1 < len(self.systems):
            end = self._turn(system, self.systems[position + 1])
        return range(start, end)

    def _turn(self, earlier: _System, later: _System) -> int:
        start, end = earlier.passages[-1].end, later.passages[0].start
        return max((each.start() for each in HEADING.finditer(self.source.text, start, end)), default=end)

    def _pulses(self, system: _System) -> list[Passage]:
        region = self._region(system)
        pulsed = [p for p in self.passages if any(line.kind in ("pulse", "jump") for line in p.lines)]
        return [p for p in pulsed if p.start in region and p.is_apart and p not in system.passages][:1]

    def _borrowed(self, system: _System, notes: list[Diagnostic]) -> list[Line]:
        """The lines elsewhere that give what the system leaves open."""
        given = {(line.kind, line.name) for line in system.lines}
        given |= {("value", name) for name in ("t", *system.states)}
        elsewhere = (line for p in self.passages if not p.states for line in p.lines if line.right)
        candidates = grouped(elsewhere, lambda line: (line.kind, line.name))
        waiting = [key for state in system.states for key in (("start", state), ("value", f"{state}_0"))]
        waiting += [("value", name) for line in system.lines for name in sorted(line.names)]
        taken: list[Line] = []
        for key in waiting:  # which grows
            if key not in given and (line := self._one_of(candidates.get(key, []), system, notes)):
                taken.append(line)
                waiting += [("value", name) for name in sorted(line.names)]
            given.add(key)
        return taken

    def _one_of(self, lines: Sequence[Line], system: _System, notes: list[Diagnostic]) -> Line | None:
        """Of the lines that give one name, the one for this system, if the text leaves no doubt."""
        if not lines:
            return None
        states, region = set(system.states), self._region(system)
        is_start = lines[0].kind == "start" or lines[0].name.removesuffix("_0") in states
        if lines[0].name == "R_0" and is_start and not any("R_0" in line.names for line in system.lines):
            lines = [line for line in lines if line.right.strip("0.") == ""]
        # A total or a force is often given once for several systems.
        live = [line for line in lines if not is_start and not line.names.isdisjoint(states)]
        fitting = [line for line in live if self._fits(line, states)]
        here = [line for line in fitting if line.start in region] or fitting
        if live and not fitting:
            notes.append(self._not_taken(live[0], "has other compartments"))
        if not here:
            here = [line for line in lines if line.start in region and line not in live]
            here = [line for line in here if self.home[line].is_apart or not self._is_case(line, is_start)]
        if not here:
            return None
        line = min(here, key=lambda line: self._distance(line, system))
        is_clear = fitting and all(self._distance(x, system) > _FAR for x in here if x.right != line.right)
        if any(other.right != line.right for other in here) and not is_clear and not _is_total(line, states):
            notes.append(self._not_taken(here[0], f"differs from line {self._other(here)}"))
        elif not line.is_read:
            notes.append(self._not_taken(line, "can't be read"))
        else:
            return line
        return None

    def _is_case(self, line: Line, is_start: bool) -> bool:
        """Whether a sentence only supposes it: "when u = 1", or a rate of 0."""
        before = self.source.text[max(0, self.home[line].start - 20) : self.home[line].start]
        return bool(_SUPPOSING.search(before)) or (line.right == "0" and not is_start)

    def _distance(self, line: Line, system: _System) -> int:
        return max(system.passages[0].start - line.start, line.start - system.passages[-1].end)

    def _fits(self, line: Line, states: set[str]) -> bool:
        """Whether a definition has only this system's compartments, and all of them if that is in doubt."""
        if line.name.startswith("N") and re.fullmatch(r"[\w{}⟨⟩]+(\+[\w{}⟨⟩]+)+", line.right):
            terms = set(map(spelled, line.right.split("+")))
            others = (set(other.states) for other in self.systems)
            return terms <= states and (terms == states or terms not in others or line.name != "N")
        return line.names.intersection(state for other in self.systems for state in other.states) <= states

    def _other(self, lines: Sequence[Line]) -> int:
        return next(self.place(line.start).line for line in lines if line.right != lines[0].right)

    def _not_taken(self, line: Line, why: str) -> Diagnostic:
        what = f"the start of {line.name}" if line.kind == "start" else f"'{line.name}'"
        message = f"what this gives for {what} {why}, so the spec doesn't have it"
        return Diagnostic("W640", message, self.place(line.start), "give it in the spec")

    def _read_with(self, own: Sequence[Passage], borrowed: Sequence[Line]) -> Draft:
        text, parts, position = self.source.text, [], 0
        kept = {passage.start: passage for passage in (*own, *(self.home[line] for line in borrowed))}
        for _, passage in sorted(kept.items()):
            gap = passages.blank(text[position : passage.start])
            parts += [";" + gap[1:] if gap[:1] == " " else gap, text[passage.start : passage.end]]
            position = passage.end
        source = Source(self.source.name, re.sub(r"(?m)(?<! ) +$", "", "".join(parts)))
        unwanted = set()
        for passage in kept.values():
            for line in passage.lines if passage not in own else ():
                if line not in borrowed:
                    place = Place(self.source, line.start, line.start)
                    unwanted.add((place.line, place.column))

        def is_wanted(statement: Statement) -> bool:
            return (statement.place.line, statement.place.column) not in unwanted

        draft = printed.read(source, self.origin, is_wanted)
        errors = [each for each in draft.warnings if each.severity == "error"]
        if errors and self._at_fault(SpecError(*errors), borrowed):
            raise SpecError(*errors)
        return draft

    def _at_fault(self, error: SpecError, borrowed: Sequence[Line]) -> list[Line]:
        """The borrowed lines in which the errors are."""
        faulty = []
        for place in (each.place for each in error.diagnostics if each.place):
            offset = self.source.line_starts[place.line - 1] + place.column - 1
            inside = [x for x in borrowed if self.home[x].start <= offset < self.home[x].end]
            faulty += [x for x in inside if x.start <= offset][-1:] or inside[:1]
        return list(dict.fromkeys(faulty))

    def _require_complete(self, system: _System, draft: Draft) -> None:
        """A later system often prints only the equations that change."""
        for group in self.groups:
            for passage in group.passages if len(group.states) > 1 else ():
                for state in passage.states:
                    entry = draft.parameters.get(state)
                    if entry and entry.value is None and state[0].isupper() and state[0] != "N":
                        line = self.place(passage.start).line
                        message = f"'{state}' has no equation in this system, but has one on line {line}"
                        hint = "copy the whole system to a file of its own, and import that"
                        raise fault("E636", message, self.place(system.passages[0].start), hint)

    def _note_origins(self, system: _System, draft: Draft, borrowed: Sequence[Line]) -> None:
        entries, doubtful = dict(draft.entries()), []
        for line in borrowed:
            number = self.place(line.start).line
            if entry := entries.get(line.name) or entries.get(line.name.removesuffix("_0")):
                entry.remark = f"from line {number}"
            is_near = self._distance(line, system) < _FAR
            is_plain = self.home[line].is_apart and (is_near or not line.names)
            if not is_plain and not _is_total(line, set(system.states)):
                doubtful.append(f"{line.name}{'(0)' if line.kind == 'start' else ''} (line {number})")
        if doubtful:
            message = f"these were taken from elsewhere in the text: {listed(doubtful)}"
            draft.warn("W641", message, hint="check that they are this system's, and not of a special case")

    def _left_out(self, system: _System, draft: Draft) -> Iterator[Diagnostic]:
        region, known = self._region(system), {*draft.compartments, *draft.definitions}
        elsewhere = {passage for other in self.systems for passage in other.passages}
        for passage in self.passages:
            is_primed = all(line.kind != "derivative" for line in passage.lines)
            is_linked = not self._reads(passage.lines).isdisjoint(draft.compartments)
            if passage.start in region and passage not in elsewhere and (is_linked or not is_primed):
                for state in passage.states:
                    if state not in known and not state.startswith(("N", "?")):
                        known.add(state)
                        message = f"this equation for {state} stands apart from the system, and was left out"
                        hint = "if it belongs there, move it to the others"
                        yield Diagnostic("W634", message, self.place(passage.start), hint)
