"""Finding the equations in a text: where each begins and ends, and what its left side names."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

from epispec.diagnostics import Diagnostic, Place, SpecError, fault
from epispec.importers.functions import FUNCTIONS
from epispec.importers.printed import differentials, orders
from epispec.importers.printed.markup import Plain
from epispec.importers.printed.pulses import AFTER, JUMP
from epispec.importers.printed.words import WORD, spelled
from epispec.names import GREEK

_EQUALS = re.compile(r":?(?<![<>=!])=(?!=)")
_NUMBER = r"(?:[1-9]\d*|[A-Z](?=\.))(?:\.\d+)*[a-z]?"
_AT_END = r"(?= *(?:[\n;]|\Z))"
_DECORATIONS = [
    re.compile(pattern, re.MULTILINE)
    for pattern in (
        r"&|^ *```\w*",
        rf"(?<=[^-+*/^(=\s])(?: |(?<=[,.;]))[.… ]{{0,200}}\({_NUMBER}\)[.,]?{_AT_END}",  # a tag
        rf"^ *\({_NUMBER}\)(?= *$)",
        rf"^ *(?:\({_NUMBER}\)|\d+[.)]|[*>]) (?=[^\n=]{{1,40}}=)",  # a number in front, or a bullet
        rf"(?<!\.)\.{_AT_END}",
    )
]
_DASH_IN_FRONT = re.compile(r"^ *- (?=[^\n=]{1,40}=)", re.MULTILINE)
_MEANING = re.compile(r'(?<= )"([^"\n]*)"(?= *(?:\n|\Z))')
_LINKING_WORDS = r"where|with|and|denotes|(?:is|are)⟩? +⟨?(?:the|an?)|for(?=⟩? +(?:⟨?all|t *>=? *0(?![.\d])))"
_BREAK = re.compile(rf"[(\[⟮)\]⟯\n;,]|:(?!=)|(?<![\w{{])⟨?(?:{_LINKING_WORDS})⟩?(?![\w}}])")
_STARTS_STATEMENT = re.compile(r"[^\n;,=<>!]{1,200}=(?!=)")
_DECIMAL_COMMA = re.compile(r"(?<=\d),\d+(?![^\n;,]{0,40}=)")
_UNIT_NAME = r"⟨?(hour|day|week|month|year|hr|wk|yr)s?⟩?"
_SHORT_UNITS = {"hr": "hour", "wk": "week", "yr": "year"}
_PER = r"(⟨?per⟩? +|1?(?<![\d.]1)/ *)"
_INVERSE = r"( *\^ *[⟮(]? *- *1 *[⟯)]?|-1)"
_UNIT = re.compile(rf"\(?(?:{_PER}{_UNIT_NAME}|(?<![^\W\d]){_UNIT_NAME}{_INVERSE}?)\)? *$")

_LABELLED = rf"(?P<name>{WORD})(?:\^(?P<label>[^\W\d]\w*))?"
_OF_T = r"(?: ?\( ?t ?\))?"
Kind = Literal["derivative", "primed", "start", "value", "pulse", "jump"]
_LEFT_SIDES: list[tuple[Kind, re.Pattern[str]]] = [
    ("derivative", re.compile(rf"\(?[d∂] ?\(?{_LABELLED}{_OF_T}\)? ?\)?(?: ?/ ?| |_?)\(?[d∂] ?t\)?{_OF_T}")),
    ("derivative", re.compile(rf"\(?[d∂] ?/ ?[d∂] ?t\)? ?[(\[]? ?{_LABELLED}{_OF_T} ?[)\]]?")),
    ("derivative", re.compile(rf"[D∂]_\{{?t\}}? ?{_LABELLED}{_OF_T}")),
    ("start", re.compile(rf"{_LABELLED} ?\( ?(?:0(?:\^\+)?|t_?\{{?0\}}?) ?\)")),
    ("pulse", re.compile(rf"{_LABELLED} ?{re.escape(AFTER)}")),
    ("jump", re.compile(JUMP + _LABELLED)),
]
_VALUE = re.compile(rf"{_LABELLED}(?: ?\((?P<arguments>[^()]*)\))?")
_OTHER_DERIVATIVE = re.compile(r"[dD∂] ?(_\{?\w+\}?)?\^|''|/ ?[d∂] ?\w|\^\w* ?D")
_HAS_DERIVATIVE = re.compile(r"⟮d[^⟮⟯]{1,20}⟯/⟮d ?t⟯")
_RECIPROCAL = re.compile(rf"1/({WORD})|({WORD})\^\(?-1\)?")


@dataclass
class Statement:
    """`spans` are the stretches of the plain text that make its right side."""

    kind: Kind
    name: str
    place: Place
    spans: list[tuple[int, int]]
    arguments: tuple[str, ...] = ()
    unit: str = ""
    meaning: str = ""
    is_negated: bool = False  # as in -dS/dt = ...
    order: str = ""  # of a fractional derivative
    is_caputo: bool = False  # whether its sign says so


def find(plain: Plain, warnings: list[Diagnostic]) -> list[Statement]:
    """The statements in order. This blanks all in the plain text that is only decoration."""
    for found in _MEANING.finditer(plain.text):
        plain.comments[plain.place(*found.span()).line] = found[1]
    for pattern in (_MEANING, *_DECORATIONS):
        plain.text = pattern.sub(lambda found: " " * len(found[0]), plain.text)
    _blank_bullets(plain)
    differentials.mark(plain)
    statements: list[Statement] = []
    errors: list[Diagnostic] = []
    for spans in _Joiner(plain, warnings, errors).passages():
        try:
            statements += _statements(plain, spans, warnings)
        except SpecError as error:
            errors += error.diagnostics
    if errors:
        raise SpecError(*errors)
    return statements


def _blank_bullets(plain: Plain) -> None:
    """A dash before a derivative is a bullet only if every derivative has one, and it isn't in a formula."""
    lefts = [line.partition("=")[0] for line in plain.text.split("\n") if "=" in line]
    changes = [left for left in lefts if _is_derivative(left.strip(" -;"))]
    is_list = all(left.lstrip().startswith("- ") for left in changes)

    def blanked(found: re.Match[str]) -> str:
        left = plain.text[found.end() : plain.text.index("=", found.end())]
        is_sign = _is_derivative(left) and (not is_list or "⟮" in left)
        return found[0] if is_sign else " " * len(found[0])

    plain.text = _DASH_IN_FRONT.sub(blanked, plain.text)


def _is_derivative(words: str) -> bool:
    left = _left_side(words)
    return left is not None and left[0] in ("derivative", "primed")


def _fragments(plain: Plain) -> Iterator[tuple[int, int, str]]:
    """Stretches between line ends and punctuation, each with what came before it."""
    text, start, depth, before = plain.text, 0, 0, ";"
    for found in _BREAK.finditer(text):
        sign = found[0]
        if sign in "([⟮)]⟯":
            depth = depth + 1 if sign in "([⟮" else max(depth - 1, 0)
            continue
        if sign not in "\n;" and depth:
            continue
        if sign == "," and (comma := _DECIMAL_COMMA.match(text, found.start())):
            hint = "write a decimal with a point (0.5), and a large number without commas (10000)"
            raise fault(
                "E632",
                "this comma may be a decimal point, or part thousands",
                plain.place(*comma.span()),
                hint,
            )
        follows = _STARTS_STATEMENT.match(text, found.end())
        if sign.strip("⟨⟩") == "and" and not follows and re.search(r"\bif\b", text[start : found.start()]):
            continue
        depth = 0 if follows else depth
        if text[start : found.start()].strip():
            yield start, found.start(), before
            before = sign
        elif before == "\n":
            before = ";" if sign == "\n" else sign
        start = found.end()
    if text[start:].strip():
        yield start, len(text), before


class _Joiner:
    """Joins an equation's fragments, and passes over the words around it."""

    def __init__(self, plain: Plain, warnings: list[Diagnostic], errors: list[Diagnostic]) -> None:
        self.plain, self.warnings, self.errors = plain, warnings, errors

    def passages(self) -> list[list[tuple[int, int]]]:
        text = self.plain.text
        fragments = list(_fragments(self.plain))
        passages: list[list[tuple[int, int]]] = []
        waiting: list[tuple[int, int]] = []  # a left side on lines of its own
        is_open = False
        for position, (start, end, before) in enumerate(fragments):
            words = text[start:end].strip()
            ahead = text[slice(*fragments[position + 1][:2])].strip() if position + 1 < len(fragments) else ""
            has_equals = bool(_EQUALS.search(words))
            stacked = re.fullmatch(r"d ?\S+", words) and re.match(r"d ?t\b", ahead)
            if not has_equals and (stacked or (_EQUALS.match(ahead) and (waiting or _left_side(words)))):
                waiting.append((start, end))
            elif has_equals and (waiting or not is_open or not _EQUALS.match(words)):
                passages.append([*waiting, (start, end)])
                waiting, is_open = [], True
            elif is_open and self._continues(
                text[slice(*passages[-1][-1])].strip(), words, before, start, end
            ):
                passages[-1].append((start, end))
            else:
                if not self._is_mention(words, start, is_open and before != ","):
                    self._pass_over(words, self.plain.place(start, end), before, first=not passages)
                is_open = False
        return passages

    def _continues(self, earlier: str, words: str, before: str, start: int, end: int) -> bool:
        if re.fullmatch(r"[-=_*]{3,}", words) or re.search(r"(?i)(?<![\w{])(the|of|we) \w", words):
            return False
        if re.match(r"for \w+ in |in \w+\)", words) or earlier.endswith((" for", " in")):
            return True
        if words[0] in "+-*/=)]" or earlier[-1] in "+-*/=([,^" or re.match(r"⟨?(if|else)\b", words):
            return True
        # The end of a line in LaTeX's source is only a space.
        is_latex = "\\" in self.plain.place(start - len(earlier) - 20, end).text
        return is_latex and before == "\n" and not _is_prose(words) and not re.search("[<>∈∀]", words)

    def _is_mention(self, words: str, start: int, may_be_term: bool) -> bool:
        """Whether it is a lone name in a sentence, as in "where $S$ is"."""
        offset = self.plain.offsets[max(start - 1, 0)]
        is_inline = self.plain.source.text.startswith(("$", "\\("), offset)
        is_subject = self.plain.text.startswith((f"{words} is a", f"{words} is the"), start)
        return bool(re.fullmatch(rf"{WORD}{_OF_T}", words)) and (is_inline or is_subject or not may_be_term)

    def _pass_over(self, words: str, place: Place, before: str, first: bool) -> None:
        is_remark = re.search("[<>∈∀]", words) and not re.search(r"[-+*] ", words)
        if is_remark or not re.search(r"\w", words):
            return
        is_equation = re.search(r"/ ?⟮?d ?t\b|^\w+' ", words) or (
            not first and re.search(r" \+ |\w ?\* ?\w", words)
        )
        if is_equation or not (first or _is_prose(words)):
            hint = "an equation has an = and goes on in lines that start with + or -; a remark starts with #"
            self.errors.append(Diagnostic("E631", "can't read this line", place, hint))
        elif (
            not first and before == "\n" and not re.search(r"(?i)initial|parameters|values|conditions", words)
        ):
            hint = "if it is part of an equation, join it to that line; start a remark with #"
            self.warnings.append(Diagnostic("W634", "this was read as words, and passed over", place, hint))


def _is_prose(words: str) -> bool:
    found = re.findall(r"(?<![\w{])[A-Za-z][a-z]{2,}(?![\w}])|\b(?:is|of|to|in|by|we)\b", words)
    return any(word not in GREEK and word not in FUNCTIONS for word in found)


def _statements(plain: Plain, spans: list[tuple[int, int]], warnings: list[Diagnostic]) -> list[Statement]:
    """One statement, or several for `I(0) = R(0) = 0`."""
    sides: list[list[tuple[int, int]]] = [[]]
    for start, end in spans:
        for sign in _EQUALS.finditer(plain.text, start, end):
            sides[-1].append((start, sign.start()))
            sides.append([])
            start = sign.end()
        sides[-1].append((start, end))
    words = [" ".join(plain.text[start:end] for start, end in side) for side in sides]
    places = [_trimmed(plain, side) for side in sides]
    if len(sides) == 2 and "+" in words[0] and _left_side(words[1]):  # S + I + R = N
        sides, words, places = sides[::-1], words[::-1], places[::-1]
    if len(sides) == 2 and _is_conservation(*words):
        hint = "it follows from the equations; if a compartment has none, give it as in R = 1 - S - I"
        warnings.append(Diagnostic("W634", "this sum was passed over", places[0], hint))
        return []
    if len(sides) == 2 and (listed := _listed_together(plain, *sides)):
        return listed
    is_negated = words[0].lstrip().startswith("-") and _is_derivative(words[0].lstrip()[1:])
    if is_negated:
        words[0] = words[0].lstrip()[1:]
    lefts = [_left_side(words[0]) or _after_words(words[0])]
    if lefts[0] is None:
        raise _unreadable(words[0], places[0])
    while len(lefts) < len(sides) - 1 and (left := _left_side(words[len(lefts)])) and left[0] == lefts[0][0]:
        lefts.append(left)
    while len(sides) > len(lefts) + 1 and _is_step(words[len(lefts)]):
        del sides[len(lefts)], words[len(lefts)], places[len(lefts)]
    if len(sides) > len(lefts) + 1:
        last = words[len(lefts)].rsplit(maxsplit=1)
        if len(last) == 2 and re.search(r"[\d)⟯]$", last[0]) and _left_side(last[1]):
            hint = "put a comma between two values, or give each its own line"
            raise fault(
                "E632", "this may be a product, or the start of another line", places[len(lefts)], hint
            )
        message = "only the first right side of this line was read"
        warnings.append(
            Diagnostic("W634", message, places[len(lefts) + 1], "delete the one that you don't want")
        )
    right, unit = _without_unit(plain, sides[len(lefts)])
    meaning = plain.comments.get(places[-1].line, "")
    if is_negated and len(lefts) > 1:
        raise _unreadable(words[0], places[0])
    found = [
        Statement(left[0], left[1], place, right, left[2], unit, meaning, is_negated)
        for left, place in zip(lefts, places, strict=False)
        if left
    ]
    for statement, side in zip(found, words, strict=False):
        if statement.kind == "derivative" and (fractional := orders.read(side)):
            statement.order, statement.is_caputo = fractional.order, fractional.is_marked
    return found


def _is_step(words: str) -> bool:
    """As the middle of `dI/dt = -dS/dt - dR/dt = ...` is. A lone derivative may be a left side."""
    return bool(_HAS_DERIVATIVE.search(words)) and not _is_derivative(words.strip(" -"))


def _is_conservation(left: str, right: str) -> bool:
    """As `S + I + R = 1` is, or the sum of their derivatives."""
    terms = left.split("+")
    return 1 < len(terms) < 200 and all(map(_left_side, terms)) and right.strip().isdigit()


def _listed_together(plain: Plain, *sides: list[tuple[int, int]]) -> list[Statement]:
    """The statements in `(S(0), I(0)) = (990, 10)`, or none."""
    names, values = (_items(plain, *side[0]) if len(side) == 1 else [] for side in sides)
    lefts = [_left_side(plain.text[start:end]) for start, end in names]
    if len(names) != len(values) or not all(lefts) or any(orders.read(plain.text[a:b]) for a, b in names):
        return []
    return [
        Statement(left[0], left[1], _trimmed(plain, [name]), [value], left[2])
        for left, name, value in zip(lefts, names, values, strict=True)
        if left
    ]


def _items(plain: Plain, start: int, end: int) -> list[tuple[int, int]]:
    """The stretches between the commas of one bracket that fills this one."""
    cuts, depth = [], 0
    for position in range(start, end):
        sign = plain.text[position]
        depth += sign in "([⟮"
        if not depth and not sign.isspace():
            return []
        if depth == 1 and sign in "(),":
            cuts.append(position)
        depth -= sign in ")]⟯"
    is_list = re.fullmatch(r"\(,+\)", "".join(plain.text[cut] for cut in cuts))
    return [(before + 1, after) for before, after in itertools.pairwise(cuts)] if is_list else []


def _trimmed(plain: Plain, spans: list[tuple[int, int]]) -> Place:
    start, end = spans[0][0], spans[-1][1]
    words = plain.text[start:end]
    return plain.place(end - len(words.lstrip()), start + len(words.rstrip()))


def _without_unit(plain: Plain, spans: list[tuple[int, int]]) -> tuple[list[tuple[int, int]], str]:
    start, end = spans[-1]
    found = _UNIT.search(plain.text, max(start, end - 40), end)
    if not found or not re.search(r"[\d)⟯] *$", plain.text[start : found.start()][-40:]):
        return spans, ""
    name = _SHORT_UNITS.get(found[2] or found[3], found[2] or found[3])
    unit = f"per {name}" if found[1] or found[4] else f"{name}s"
    return [*spans[:-1], (start, found.start())], unit


def _left_side(words: str) -> tuple[Kind, str, tuple[str, ...]] | None:
    if len(words) > 1000 or orders.OTHER.match(words.lstrip()):
        return None
    if (fractional := orders.read(words)) and (found := re.fullmatch(_LABELLED + _OF_T, fractional.state)):
        return "derivative", _name(found), ()
    words = " ".join(re.sub("[⟮⟯⟨⟩]", "", words).split())
    for kind, pattern in _LEFT_SIDES:
        if found := pattern.fullmatch(words):
            return kind, _name(found), ()
    found = _VALUE.fullmatch(words)
    if not found or found["name"].endswith("''"):
        return None
    arguments = (
        [each.strip() for each in re.split(r",(?![^{]*\})", found["arguments"])] if found["arguments"] else []
    )
    if not all(re.fullmatch(WORD, each) for each in arguments):
        return None
    name = _name(found)
    return "primed" if found["name"].endswith("'") else "value", name, tuple(map(spelled, arguments))


def _name(found: re.Match[str]) -> str:
    return spelled(found["name"] + (f"_{found['label']}" if found["label"] else ""))


def _after_words(words: str) -> tuple[Kind, str, tuple[str, ...]] | None:
    """The left side in `initial conditions S(0)` or `the force of infection is λ`."""
    found = re.fullmatch(r"\s*((?:⟨?(?:[A-Za-z][a-z]+|a)⟩? +){1,30})(\S.*)", words[:1000], re.DOTALL)
    return _left_side(found[2]) if found and _is_prose(found[1]) and not orders.read(found[2]) else None


def _unreadable(words: str, place: Place) -> SpecError:
    if error := orders.refusal(words[:1000], place):
        return error
    if _OTHER_DERIVATIVE.search(re.sub("[⟮⟯⟨⟩]", "", words)):
        hint = "only first derivatives in t are read: dS/dt = ... or S' = ..."
        return fault("E635", "can't import this kind of derivative", place, hint)
    hint = "a line is like dS/dt = ..., beta = 0.5, N = S + I + R or S(0) = 990"
    if found := _RECIPROCAL.fullmatch(re.sub(r"[⟮⟯ ]", "", words)[:200]):
        hint = f"give {spelled(found[1] or found[2])} itself: for a mean time of 5 days, write 1/5 per day"
    return fault("E631", "can't read this left side", place, hint)
