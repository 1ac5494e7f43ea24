"""Equations that stand for several: `dS_i/dt = ...` with `i = 1, 2, 3`, and sums over such an index."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

from epispec.diagnostics import SpecError, fault
from epispec.importers.printed.markup import Plain
from epispec.importers.printed.statements import Statement
from epispec.importers.printed.tokens import Token
from epispec.importers.printed.words import spelled

_MOST_LEVELS = 1000
_MOST_TOKENS = 150_000
_DEEPEST_SUM = 6

_NAME = r"⟨?(\w+)⟩?"
_ITEM = r'(?:⟨?[\w+-]+⟩?|"[^"\n]*"|…|\.\.\.)'
_SET = re.compile(rf"(?<![\w⟨])(?:⟨?for⟩? )?{_NAME}[ &]*(?:∈| in )[ &]*\( *({_ITEM}(?:\s*,\s*{_ITEM})*) *\)")
_LIST = re.compile(
    r"(?<![\w⟨])(?:⟨?for⟩? +)?([a-z])[ &]*= *(\d+(?: *, *(?:\w+|…|\.\.\.))+)(?![\w.]*[^\n;,]{0,20}=)"
)
_BOUNDS = re.compile(rf"{_NAME} ⟨?from⟩? (\S+) ⟨?to⟩? ([^\s)]+)")
_NOTE = re.compile(r"\(⟨?for⟩? [^()\n]{1,300}\)")
_STEP = re.compile(r"([^\W\d]\w*?)([-+]\d+)?")
_PART = re.compile(r"(?<=[_{\[,])[^\W_]+(?:[-+]\d+)?(?=[_}\],']|$)")


@dataclass
class Declaration:
    variable: str
    items: list[str]
    start: int
    end: int
    is_note: bool = False  # `(for stage from 2 to 3)`, whose items are those two bounds


Binding = Mapping[str, tuple[str, Sequence[str]]]
"""Each variable's level, among all of its levels."""


def take_declarations(plain: Plain) -> list[Declaration]:
    """Find what each index runs over, and blank that in the text."""
    found = []
    below = set(re.findall(r"[_\[]\{?([\w,+-]+)|∑«([\w|]+)", plain.text))
    parts = {part for pair in below for part in re.split(r"[_,+|-]", "".join(pair))}
    parts |= {letter for part in parts if len(part) == 2 for letter in part} | set(
        re.findall(r"(?: in |∈)(\w+)", plain.text)
    )
    for each in (*_SET.finditer(plain.text), *_LIST.finditer(plain.text)):
        items = [item.strip().strip('⟨⟩"') for item in each[2].split(",")]
        is_decimal = each.re is _LIST and len(items) == 2 and items != ["1", "2"]
        if each[1] in parts and not is_decimal:
            found.append(Declaration(each[1], items, *each.span()))
    for note in _NOTE.finditer(plain.text):
        for each in _BOUNDS.finditer(note[0]):
            found.append(
                Declaration(each[1], [each[2].strip("⟨⟩"), each[3].strip("⟨⟩")], *note.span(), is_note=True)
            )
    plain.overwrite((each.start, each.end, "") for each in found)
    return sorted(found, key=lambda declaration: declaration.start)


class Expansion:
    def __init__(self, plain: Plain, declarations: Sequence[Declaration]) -> None:
        self.plain, self.declarations = plain, declarations
        self.numbers: dict[str, str] = {}
        self.made = 0

    def run(
        self, found: Sequence[Statement], lines: Sequence[list[Token]]
    ) -> Iterator[tuple[Statement, list[Token]]]:
        self.numbers = {s.name: line[0].text for s, line in zip(found, lines, strict=True) if len(line) == 2}
        starts = [statement.spans[0][0] for statement in found] + [len(self.plain.text)]
        variables = {declaration.variable for declaration in self.declarations}
        for statement, line, (start, end) in zip(found, lines, itertools.pairwise(starts), strict=True):
            own = _variables(statement.name, variables)
            ranges = [self._range(variable, start, end) for variable in own]
            for levels in itertools.product(*(wanted for wanted, _ in ranges)):
                binding = {
                    v: (level, every) for v, level, (_, every) in zip(own, levels, ranges, strict=True)
                }
                name, order = (
                    self._word(word, binding, line[0]) for word in (statement.name, statement.order)
                )
                yield replace(statement, name=spelled(name), order=order), self._line(line, binding, 0)

    def _fault(self, message: str, token: Token) -> SpecError:
        hint = "say what each index runs over, as in i = 1, 2, 3; or write the terms out"
        return fault("E635", message, self.plain.place(token.start, token.end), hint)

    def _levels(self, items: Sequence[str], where: Token) -> list[str]:
        if not {"…", "..."}.intersection(items):
            return list(dict.fromkeys(items))
        first, last = (self.numbers.get(item, item) for item in (items[0], items[-1]))
        if not re.fullmatch(r"[0-9]{1,9} [0-9]{1,9}", f"{first} {last}"):
            raise self._fault(f"it isn't known how far this runs: {first} to {last}", where)
        if not 0 <= int(last) - int(first) < _MOST_LEVELS:
            raise self._fault(f"an index runs over 1 to {_MOST_LEVELS} levels", where)
        return [str(level) for level in range(int(first), int(last) + 1)]

    def _range(self, variable: str, start: int, end: int) -> tuple[list[str], list[str]]:
        """The levels for the statement at `start`, and all its index's: the next said, or the last."""
        own = [each for each in self.declarations if each.variable == variable]
        whole = [each for each in own if not each.is_note] or [
            replace(own[0], items=[own[0].items[0], "…", own[0].items[1]])
        ]
        chosen = next((each for each in whole if each.start >= start), whole[-1])
        every = self._levels(chosen.items, Token("", "", chosen.start, chosen.end))
        for note in own:
            if note.is_note and start <= note.start < end:
                if not set(note.items) <= set(every):
                    return self._levels(
                        [note.items[0], "…", note.items[1]], Token("", "", note.start, note.end)
                    ), every
                return every[every.index(note.items[0]) : every.index(note.items[1]) + 1], every
        return every, every

    def _line(self, line: Sequence[Token], binding: Binding, depth: int) -> list[Token]:
        result: list[Token] = []
        position = 0
        while position < len(line):
            token = line[position]
            if found := _sum_at(line, position):
                if depth > _DEEPEST_SUM:
                    raise self._fault(f"sums are nested more than {_DEEPEST_SUM} deep", token)
                result += self._sum(token, found[0], found[1], binding, depth)
                position = found[2]
                continue
            if token.kind == "word" and token.text.strip("⟨⟩") in binding:
                level = binding[token.text.strip("⟨⟩")][0]
                if not level.isdigit():
                    raise self._fault(f"the level '{level}' is used as a number", token)
                token = replace(token, kind="number", text=level)
            result.append(
                replace(token, text=self._word(token.text, binding, token)) if token.kind == "word" else token
            )
            position += 1
        self.made += len(result)
        if self.made > _MOST_TOKENS:
            message = f"written out, these equations are past the limit of {_MOST_TOKENS:,} signs and names"
            raise fault("E003", message, hint="write the spec by hand, with an index")
        return result

    def _sum(
        self, sign: Token, over: list[str], body: Sequence[Token], binding: Binding, depth: int
    ) -> list[Token]:
        if len(over) == 3:
            levels = self._levels([over[1], "…", over[2]], sign)
        elif any(each.variable == over[-1] for each in self.declarations):
            levels = self._range(over[-1], sign.start, sign.start)[1]
        else:
            raise self._fault("it isn't known what this sum runs over", sign)
        plus, opening, closing = (replace(sign, kind="sign", text=text) for text in "+⟮⟯")
        terms = (self._line(body, {**binding, over[0]: (level, levels)}, depth + 1) for level in levels)
        return [opening, *[token for term in terms for token in (plus, *term)][1:], closing]

    def _word(self, word: str, binding: Binding, where: Token) -> str:
        def level(part: re.Match[str]) -> str:
            step = _STEP.fullmatch(part[0])
            if step and step[1] in binding:
                return self._stepped(*binding[step[1]], int((step[2] or "0")[:9]), where)
            if step and step[2]:
                raise self._fault(f"it isn't known what '{step[1]}' runs over", where)
            if len(part[0]) == 2 and all(letter in binding for letter in part[0]):  # beta_ij
                levels = [binding[letter] for letter in part[0]]
                short = all(len(each) == 1 for _, every in levels for each in every)
                return ("" if short else "_").join(own for own, _ in levels)
            return part[0]

        return _PART.sub(level, word)

    def _stepped(self, level: str, every: Sequence[str], step: int, where: Token) -> str:
        if level.isascii() and level.isdigit() and int(level) + step >= 0:
            return str(int(level) + step) if step else level
        if not 0 <= every.index(level) + step < len(every):
            raise self._fault(f"this steps off the end of its index, at '{level}'", where)
        return every[every.index(level) + step]


def _variables(name: str, variables: set[str]) -> list[str]:
    parts = [
        [part] if part in variables else list(part) if len(part) == 2 else [] for part in _PART.findall(name)
    ]
    return list(dict.fromkeys(each for part in parts if variables.issuperset(part) for each in part))


def _sum_at(line: Sequence[Token], position: int) -> tuple[list[str], Sequence[Token], int] | None:
    """What a sum here runs over, its body, and where it ends. After Σ the body is one term."""
    is_sign = line[position].text.startswith("∑«")
    if not is_sign and [token.text for token in line[position : position + 2]] != ["sum", "("]:
        return None
    depth = 0
    for end in range(position + 1, len(line) + 1):
        text = line[end].text if end < len(line) else ""
        depth += (text in ("(", "[", "⟮")) - (text in (")", "]", "⟯"))
        if is_sign and (depth < 0 or (not depth and text in ("+", "-", ",", "") and end > position + 1)):
            return line[position].text[2:-1].split("|"), line[position + 1 : end], end
        if not is_sign and not depth:
            tail = [token.text for token in line[max(position, end - 4) : end]]
            return (tail[1::2], line[position + 2 : end - 4], end + 1) if tail[::2] == ["for", "in"] else None
    return None
