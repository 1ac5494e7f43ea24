r"""LaTeX and Unicode as one plain notation, whose every character knows where it came from.

`\frac{dS_h}{dt} &= \mathrm{births} - \beta S_h` becomes `⟮⟮dS_{h}⟯/⟮dt⟯⟯ = ⟨births⟩ - β S_{h}`: `⟮ ⟯` are
brackets that the page doesn't show, `⟨ ⟩` hold a word that is one name, and `;` ends an equation.
"""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from epispec.diagnostics import Place, Source, SpecError, fault
from epispec.importers.functions import FUNCTIONS
from epispec.importers.printed import signs

DEEPEST = 50

_TOKEN = re.compile(r"\\(?:[A-Za-z]+|.)|[0-9]+|.", re.DOTALL)
_LATEX = re.compile(r"\\[A-Za-z\\\[(]|\$")
_BLANKS = re.compile(r"[^\S\n]*")
_SUBSCRIPT_AHEAD = re.compile(r"\s*_")
_STAR_AHEAD = re.compile(r"\^(?:\*|\\ast\b|\{(?:\*|\\ast) *\})")
_ENVIRONMENT_AHEAD = re.compile(r"[\s{]*\\begin\s*\{(?!cases)")
_OPTION = re.compile(r"\*?(\[[^\]\n]{0,40}\])?")
_ROW_GAP = re.compile(r"\*?(\[\s*-?[\d.]+\s*(pt|mm|cm|em|ex|in)\s*\])?")
_LATIN_WORD = re.compile(r"(?<![⟨\w{])[A-Za-z][A-Za-z0-9]+(?![⟩A-Za-z0-9])")
_BIG_BRACE = re.compile(r"^[^\S\n]*(\{(?=[^}\n]*(=|$))|\}(?=[^\S\n]*$))", re.MULTILINE)
_LABEL = re.compile(r"\s*([*∞]|⟨\w+⟩|\(\s*\w+\s*\))\s*")
_GAP = r"(?:[&~\s]|\\q?quad\b|\\[,;: ]|\\hspace\{[^{}]{0,20}\})"
_REMARK = re.compile(
    rf"(?P<gap>{_GAP}{{0,40}})(?P<open>(?:\\left)?[(\[])?\\(?:text(?:rm|it|bf|normal)?|mbox|mathrm)\s*"
    rf"\{{(?P<words>(?:[^{{}}=<>]|\{{[^{{}}=<>]{{0,40}}\}}){{1,200}})\}}(?(open)(?:\\right)?[)\]])"
    r"(?=[.,\s]*(?:\\\\|\\end\b|\\label\b|\\tag\b|\\no(?:number|tag)\b|\\\]|\$|\Z)|[.,]? *\n(?![\s&]*[-+]))"
)
_NO_REMARK = re.compile(
    r"\W*(?:(?:if|for|when|otherwise|and|where|with)\b.*|(?:per )?(?:hour|day|week|month|year|yr)s?\W*\d?\W*)"
)

Letters = list[tuple[str, int]]
"""Characters, each with its offset in the source."""


@dataclass
class Plain:
    source: Source
    text: str
    offsets: list[int]
    comments: dict[int, str] = field(default_factory=dict)  # by line

    def place(self, start: int, end: int) -> Place:
        offsets = self.offsets[start : max(end, start + 1)] or [len(self.source.text)]
        last = _TOKEN.match(self.source.text, max(offsets))
        return Place(self.source, min(offsets), last.end() if last else max(offsets))

    def overwrite(self, changes: Iterable[tuple[int, int, str]]) -> None:
        """Blank each stretch, and put words that fit it at its start. No character moves."""
        text = list(self.text)
        for start, end, words in changes:
            text[start:end] = words.ljust(end - start)
        self.text = "".join(text)

    def replace(self, changes: Iterable[tuple[int, int, str]]) -> None:
        """Put other words for stretches that don't overlap. They keep the stretch's place."""
        letters: Letters = []
        done = 0
        for start, end, words in sorted(changes):
            letters += zip(self.text[done:start], self.offsets[done:start], strict=True)
            first, last = self.offsets[min(start, end - 1)], self.offsets[end - 1]
            letters += _at(words[: len(words) // 2], first) + _at(words[len(words) // 2 :], last)
            done = end
        self.offsets = [offset for _, offset in letters] + self.offsets[done:]
        self.text = _text(letters) + self.text[done:]


def plain(source: Source) -> Plain:
    reader = _Reader(source)
    letters = reader.until("")
    return Plain(source, _text(letters), [offset for _, offset in letters], reader.comments)


def _text(letters: Letters) -> str:
    return "".join(letter for letter, _ in letters)


def _at(text: str, offset: int) -> Letters:
    return [(letter, offset) for letter in text]


def _unseen(letters: Letters, offset: int) -> Letters:
    return [("⟮", offset), *((" " if c == "\n" else c, at) for c, at in letters), ("⟯", offset)]


def _fraction(above: Letters, below: Letters, offset: int) -> Letters:
    return _unseen([*_unseen(above, offset), ("/", offset), *_unseen(below, offset)], offset)


def _subscript(words: str, offset: int) -> Letters:
    """`h, m` as `_{h_m}`."""
    parts = re.sub(r"[\s⟨⟩⟮⟯{}()]", "", words.replace("*", "star").replace("∞", "inf")).replace(",", "_")
    return _at(f"_{{{parts}}}", offset) if parts else []


class _Reader:
    def __init__(self, source: Source) -> None:
        self.source, self.text = source, source.text
        begins = self.text.find(r"\begin{document}")
        self.position = max(begins, 0)
        self.depth = 0
        self.in_subscript = False
        self.is_latex = bool(_LATEX.search(self.text))
        self.latex_lines = [bool(_LATEX.search(line)) or "&" in line for line in self.text.split("\n")]
        self.comments: dict[int, str] = {}
        self.starred = set(re.findall(r"d([A-Z])[*∗] ?(?:\(t\))? ?/ ?dt", self.text))
        self.big_braces = {found.end() - 1 for found in _BIG_BRACE.finditer(self.text)}
        self.open_bar = False
        self.after_environment = False

    def _place(self, start: int) -> Place:
        return Place(self.source, start, max(self.position, start + 1))

    def _fault(self, message: str, start: int, hint: str) -> SpecError:
        return fault("E631", message, self._place(start), hint)

    def _in_latex(self, offset: int) -> bool:
        return self.latex_lines[self._place(offset).line - 1]

    def _take(self, pattern: re.Pattern[str] = _TOKEN) -> str:
        found = pattern.match(self.text, self.position)
        self.position = found.end() if found else self.position
        return found[0] if found else ""

    def until(self, closing: str) -> Letters:
        """Read up to and over the closing token, or to the end of the text if there is none."""
        opened = self.position - 1
        letters: Letters = []
        while True:
            if self.is_latex and not self.depth:
                self._take_remark(letters)
            start = self.position
            token = self._take()
            if token == closing:
                return letters
            if not token:
                raise fault(
                    "E631", "this is never closed", Place(self.source, opened, opened + 1), f"add {closing}"
                )
            if token == r"\over" and closing == "}":
                return _fraction(letters, self._deeper(start, closing), start)
            letters += self._token(token, start, letters)

    def _take_remark(self, before: Letters) -> None:
        r"""Words set apart at the end of an equation, as in `& \text{(healthy)}`, are its meaning."""
        found = _REMARK.match(self.text, self.position)
        if not found or _NO_REMARK.fullmatch(words := found["words"].strip()):
            return
        is_apart = re.search(r"&|quad|hspace", found["gap"]) or re.fullmatch(r"[(\[].*[)\]]", words)
        if is_apart and re.search(r"=[^;]*[\w)\]⟯⟩}'][\s,.]*\Z", _text(before[-2000:]).rpartition(";")[2]):
            line = self._place(found.start("words")).line
            if self.source.line(line).count("=") <= 1:
                self.comments[line] = re.sub(r"[{}$\\]", "", words).strip("()[] ")
            self.position = found.end()

    def _deeper(self, start: int, closing: str | None) -> Letters:
        """What is inside a group, or with no `closing` the next token."""
        self.depth += 1
        if self.depth > DEEPEST:
            raise fault(
                "E003", f"this is nested more than {DEEPEST} deep", self._place(start), "name its parts"
            )
        position = self.position
        letters = self.until(closing) if closing else self._token(self._take(), position, [])
        self.depth -= 1
        return letters

    def _argument(self, digit: bool = False) -> Letters:
        self._take(re.compile(r"\s*"))
        start = self.position
        if start == len(self.text):
            raise self._fault(
                "the text ends in the middle of a command", start - 1, "copy the whole equation"
            )
        if digit and self.text[start].isdigit():  # \frac12
            self.position += 1
            return _at(self.text[start], start)
        return self._deeper(start, "}" if self._take(re.compile(r"\{")) else None)

    def _token(self, token: str, start: int, before: Letters) -> Letters:
        if token.startswith("\\"):
            return self._command(token[1:], start, before)
        if token in ("#", "%"):
            return self._comment(token, start, before)
        if token in ("_", "^"):
            return self._script(token, start)
        if token == "{":
            return self._braces(start)
        if token == "}":
            return [] if self.is_latex or start in self.big_braces else _at(")", start)
        if token in "*∗" and (starred := self._starred(start)):
            return starred
        if token == "∑":
            return self._sum(start)
        if token == "|":
            self.open_bar = not self.open_bar
            return _at(" ⟨abs⟩(" if self.open_bar else ")", start)
        if token.isspace():
            return self._blank(token, start)
        return self._character(token, start)

    def _starred(self, start: int) -> Letters:
        """In plain text, `T*` is a name if there is an equation for it."""
        if start == 0 or self.text[start - 1] not in self.starred:
            return []
        if re.match(r"[^\S\n]*(\w|\((?!t\)|0\)))", self.text[self.position : self.position + 20]):
            message = f"this * may be a product, or part of the name {self.text[start - 1]}*"
            raise fault("E632", message, self._place(start), "give the starred compartment another name")
        return _subscript("*", start)

    def _blank(self, token: str, start: int) -> Letters:
        self._take(_BLANKS)
        if self._in_latex(start) and self.text.startswith(("_", "^", "'"), self.position):
            return []
        return _at("\n" if token in "\n\u2028\u2029" else " ", start)

    def _character(self, token: str, start: int) -> Letters:
        if token in signs.LOWERED:
            return _subscript(unicodedata.normalize("NFKC", token + self._take(signs.MORE_LOWERED)), start)
        if token in signs.RAISED:
            raised = unicodedata.normalize("NFKC", token + self._take(signs.MORE_RAISED)).replace("−", "-")
            return self._after_subscript(_at(f"^⟮{raised}⟯", start))
        if len(token) > 1:
            return [(digit, start + i) for i, digit in enumerate(token)]
        parts = unicodedata.normalize("NFD", signs.simple(token) + self._take(signs.MARKS))
        base, marks = parts[:1], parts[1:]
        if len(marks) == 1 and marks[0] in signs.COMBINING and base.isalpha():
            return _at(base, start) + self._after_subscript(self._accent(signs.COMBINING[marks[0]], start))
        letters = _at(signs.simple(token) + self.text[start + 1 : self.position], start)
        return self._after_subscript(letters) if _text(letters) == "'" else letters

    def _accent(self, name: str, start: int) -> Letters:
        return _at({"dot": "'", "ddot": "''"}.get(name, f"_{{{name}}}"), start)

    def _after_subscript(self, letters: Letters) -> Letters:
        """`S'_h` and `x^2_h` are `S_h'` and `x_h^2`."""
        start = self.position
        if self.text[start : start + 1] in signs.LOWERED:
            return self._deeper(start, None) + letters
        if not self._take(_SUBSCRIPT_AHEAD):
            return letters
        if self._in_latex(start) or self.text.startswith("{", self.position):
            return _subscript(_text(self._argument()), start) + letters
        return _subscript(self._take(re.compile(r"\w+")), start) + letters

    def _comment(self, sign: str, start: int, before: Letters) -> Letters:
        if sign == "%" and before and before[-1][0].isdigit() and not self._in_latex(start):
            return _at("/100 ", start)
        self.comments[self._place(start).line] = self._take(re.compile(r"[^\n]*")).strip(" #%")
        return []

    def _script(self, sign: str, start: int) -> Letters:
        self._take(_BLANKS)
        ahead = self.text[self.position : self.position + 1] or "("
        if sign == "^" and ahead in "*∗" and not self._in_latex(start):
            self._take(re.compile(r"\s*."))
            return self._after_subscript(_subscript("*", start))
        if ahead != "{" and (not self._in_latex(start) or ahead in "(-"):
            return _at(sign, start)
        outer, self.in_subscript = self.in_subscript, sign == "_"
        inside, self.in_subscript = self._argument(), outer
        words = _text(inside)
        if sign == "_":
            return _subscript(words, start)
        if words.strip(" '") == "":
            return self._after_subscript(_at(words.strip(), start))
        if _LABEL.fullmatch(words):
            return self._after_subscript(_subscript(words, start))
        return self._after_subscript([("^", start), *_unseen(inside, start)])

    def _braces(self, start: int) -> Letters:
        """LaTeX's braces don't show. In plain text they are brackets, or the big one beside a system."""
        if self.is_latex:
            return self._deeper(start, "}")
        return [] if start in self.big_braces else _at("(", start)

    def _command(self, name: str, start: int, before: Letters) -> Letters:
        after_environment, self.after_environment = self.after_environment, name in ("end", "right")
        if name in ("to", "rightarrow") and self.in_subscript:  # \beta_{v \to h}
            return []
        if name in signs.COMMANDS:
            if name in ("{", "lbrace") and _ENVIRONMENT_AHEAD.match(self.text, self.position):
                return []
            closes_system = (
                name in ("}", "rbrace") and after_environment and _text(before[-200:]).rstrip().endswith(";")
            )
            return [] if closes_system else _at(signs.COMMANDS[name], start)
        if name == "\\":
            self._take(_ROW_GAP)
            return _at(";", start)
        if name in FUNCTIONS and name != "sqrt":
            return _at(f" ⟨{name}⟩", start)
        if name in signs.DELIMITERS:
            self._take(re.compile(r"\s*\.?"))
            return self._bar(name, start)
        if name in signs.IGNORED:
            self._take(_OPTION)
            for _ in range(signs.IGNORED[name]):
                self._skip_argument()
            return []
        if name == "sum":
            return self._sum(start)
        if name in ("begin", "end"):
            return self._environment(name, start, before)
        return self._with_arguments(name, start)

    def _sum(self, start: int) -> Letters:
        """`∑«j|1|3»` for j from 1 to 3, `∑«j|age»` for j in age, or `∑«j»`."""
        limits = {"_": "", "^": ""}
        while sign := self._take(re.compile(r"\s*(\\(no)?limits\s*)?[_^]")):
            limits[sign[-1]] = re.sub(r"[\s⟨⟩]", "", _text(self._argument()))
        over = "|".join(filter(None, [*re.split("[=∈]", limits["_"]), limits["^"]]))
        if not re.fullmatch(r"\w+(\|\w+){0,2}", over) or ("=" in limits["_"]) != bool(limits["^"]):
            raise fault("E635", "can't read what this sum runs over", self._place(start), signs.WRITE_OUT)
        return _at(f" ∑«{over}» ", start)

    def _bar(self, name: str, start: int) -> Letters:
        if name in ("left", "right") and self._take(re.compile(r"\||\\vert\b")):
            return _at(" ⟨abs⟩(" if name == "left" else ")", start)
        return []

    def _skip_argument(self) -> None:
        self._take(re.compile(r"\s*"))
        depth = 0
        while token := self._take():
            depth += (token == "{") - (token == "}")
            if depth <= 0 and not token.startswith(("\\text", "\\math")):  # as in _\textrm{births}
                return

    def _with_arguments(self, name: str, start: int) -> Letters:
        if name in signs.FRACTIONS:
            return _fraction(self._argument(digit=True), self._argument(digit=True), start)
        if name in ("dv", "od", "odv", "diff"):
            return [("d", start), *self._argument(), *_at("/d", start), *self._argument()]
        if name == "prescript":
            above, below = self._argument(), self._argument()
            return [*_subscript(_text(below), start), ("^", start), *_unseen(above, start)]
        if name == "sqrt":
            degree = self._deeper(start, "]") if self._take(re.compile(r"\[")) else None
            inside = _unseen(self._argument(), start)
            if degree is None:
                return _at(" ⟨sqrt⟩", start) + inside
            return _unseen([*inside, ("^", start), *_fraction(_at("1", start), degree, start)], start)
        if name in ("underbrace", "overbrace"):
            inside = self._argument()
            if self._take(re.compile(r"\s*[_^]")):
                self._skip_argument()
            return [(" ", start), *inside, (" ", start)]
        if name in signs.ACCENTS:
            inside = self._argument()
            if self._take(_STAR_AHEAD):  # \dot T^*
                inside += _subscript("*", start)
            end = len(inside) - 3 * _text(inside).endswith("(t)")  # \dot{S(t)}
            return (
                inside[:end] + self._after_subscript(self._accent(signs.ACCENTS[name], start)) + inside[end:]
            )
        if name in signs.FONTS:
            return _whole_words(self._argument())
        if name in ("rm", "it"):
            return _whole_words(_at(self._take(re.compile(r"\s*[A-Za-z]*")).strip(), start))
        if name in signs.BEYOND:
            raise fault("E635", f"can't import {signs.BEYOND[name]}", self._place(start), signs.WRITE_OUT)
        hint = "replace a macro of your own by what it stands for, and delete any that only formats"
        raise self._fault(f"unknown LaTeX command '\\{name}'", start, hint)

    def _environment(self, word: str, start: int, before: Letters) -> Letters:
        name = self._take(re.compile(r"\s*\{[\w*]*\}")).strip("{} \n*")
        if word == "end":
            return _at(";", start)
        if (
            name.endswith("cases")
            and _text(before[-200:]).rstrip()[-1:] not in ("", ";", ":")
            and self._is_choice()
        ):
            return self._choice(start)
        if name in ("array", "alignat", "alignedat", "IEEEeqnarray", "numcases"):
            self._take(_OPTION)
            self._skip_argument()
        # An environment may hold only the right side, broken over lines.
        return _at(" " if _text(before[-200:]).rstrip().endswith("=") else ";", start)

    def _is_choice(self) -> bool:
        """Whether the `cases` here give one value by conditions, and not a system of equations."""
        row = re.match(r"(.*?)(\\\\|\\end)", self.text[self.position : self.position + 2000], re.DOTALL)
        return (
            row is not None
            and "&" in row[1]
            and "=" not in row[1].partition("&")[0]
            and "&=" not in row[1].replace(" ", "")
        )

    def _choice(self, start: int) -> Letters:
        r"""`a & t < 5 \\ b & otherwise` as `a if t < 5 else b`."""
        body = self._deeper(start, r"\end")
        self._skip_argument()
        result: Letters = []
        for row in re.finditer(r"[^;]*[^;\s][^;]*", _text(body)):
            value, _, condition = row[0].partition("&")
            result += _unseen(body[row.start() : row.start() + len(value.rstrip(" ,\n"))], start)
            condition = re.sub(r"^[\s,]*⟨?(if|for|when)\b⟩?", "", condition).strip(" ,.\n")
            if re.fullmatch(r"⟨?(otherwise|else|elsewhere)⟩?", condition):
                return _unseen(result, start)
            condition = re.sub(r"(?<![<>=!])=(?!=)", "==", condition)
            result += _at(f" ⟨if⟩ {condition} ⟨else⟩ ", body[row.start() + len(value) - 1][1])
        raise self._fault(
            "these cases don't say what holds otherwise", start, r"end the last row with & \text{otherwise}"
        )


def _whole_words(letters: Letters) -> Letters:
    """Upright words are names, not products of letters."""
    result: Letters = []
    done = 0
    for word in _LATIN_WORD.finditer(_text(letters)):
        start, end = word.span()
        result += [
            *letters[done:start],
            ("⟨", letters[start][1]),
            *letters[start:end],
            ("⟩", letters[end - 1][1]),
        ]
        done = end
    return result + letters[done:]
