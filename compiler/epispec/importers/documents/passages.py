"""The mathematics in a document, and what each passage of it says."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

from epispec.diagnostics import Place, Source, SpecError, fault
from epispec.importers.printed import clock, formulas, lags, markup, pulses, statements, words
from epispec.importers.printed.statements import Statement

_MOST_PASSAGES = 3000
_MOST_CHARACTERS = 500_000

_DISPLAYS = "equation|align|alignat|flalign|gather|multline|eqnarray|displaymath|IEEEeqnarray|numcases|dmath"
_CODE = r"\bfunction ?\(|%\*%|^ *(?:def|return|import|library)\b"  # marks a fence that names no language
_HIDDEN = {
    "tex": re.compile(
        r"\\[\\%]|(?P<hidden>%[^\n]*|\\iffalse\b(?s:.*?)(?:\\fi\b|\\else\b|\Z)|\\end\{document\}(?s:.*)"
        r"|\\begin\{(?P<name>comment|verbatim|Verbatim|lstlisting|minted|tikzpicture)\}(?s:.*?)"
        r"(?:\\end\{(?P=name)\}|\Z))"
    ),
    "md": re.compile(
        r"(?m)^ *``` *(?:math|latex|tex|text)? *\n(?:(?!^ *```)(?!" + _CODE + r")(?s:.))*+(?:^ *```|\Z)"
        r"|(?P<hidden><!--(?s:.*?)(?:-->|\Z)|^ *```(?s:.*?)(?:^ *```|\Z)|^ *(?:> ?)+)"
    ),
}
_MATHEMATICS = re.compile(
    r"\\[\\$]|(?P<display>\$\$(?s:.*?)(?:\$\$|\Z)|\\\[(?s:.*?)(?:\\\]|\Z)"
    rf"|\\begin\{{(?P<name>(?:{_DISPLAYS}|aligned|cases|array)\*?)\}}(?s:.*?)(?:\\end\{{(?P=name)\}}|\Z))"
    r"|``` *math *\n(?P<fenced>(?s:.*?))(?:```|\Z)"
    r"|(?P<inline>\$(?:[^$\n]|\n(?! *\n)){1,3000}\$|\\\((?s:(?!\\[()]).){1,3000}\\\))"
    r"|^(?P<bare>[^\n=$]{1,40}=[^\n$]*"
    r"(?:(?:(?<=[-+−])\n|\n(?= *[-+−](?![^\n=]*(?:=|[a-z]{3} [a-z]{2,} [a-z]))))[^\n$]*)*)$",
    re.MULTILINE,
)
_ROW = re.compile(
    r"\\\\|\\q?quad|\\(?:begin|end)\{\w+\*?\}(?:\{[lcr@{} ]*\})?|\\label\{[^}]*\}"
    r"|\$|\\[\[\]()]|,(?![\w ]*\})|\n"
)
_ANY_DERIVATIVE = re.compile(
    r"\\d?dot\b|D\}?(?:_\{?[\w,]+\}?)?\^\{?\s*(?:\\[a-z]+|q\b)|(?:\b[dD]|\\partial)[ }]*(?:t|\\tau)\b"
)
_HAS_NOISE = re.compile(r"d[ }]*t\b.{0,2000}?(?:d[ }]*[BW]|\\int)", re.DOTALL)
_DEFINED_OPERATOR = re.compile(r"D.{0,20}\^.{1,20}(?:[fghuxy]|\\phi|\\psi)\s*\([tx]\)[\s&:]*$")
HEADING = re.compile(r"\\(?:chapter|section|subsection)\b|^#{1,6} ", re.MULTILINE)


@dataclass(eq=False)
class Line:
    """A statement. `names` are those that its right side may have."""

    kind: str
    name: str
    start: int
    right: str = ""
    names: frozenset[str] = frozenset()
    is_read: bool = True
    order: str = ""
    is_rescaled: bool = False  # in the time τ


@dataclass(eq=False)
class Passage:
    start: int
    end: int
    is_apart: bool  # displayed, or on a line of its own
    lines: list[Line] = field(default_factory=list)

    @property
    def states(self) -> list[str]:
        """Those with an equation here. `dS/dt = 0` only looks for an equilibrium, unless others change."""
        changes = [line for line in self.lines if line.kind in ("derivative", "primed")]
        return [line.name for line in changes] if any(line.right.strip() != "0" for line in changes) else []


def visible(source: Source, is_markdown: bool) -> Source:
    """The document without its comments, its code and its preamble."""

    def blanked(found: re.Match[str]) -> str:
        return blank(found[0]) if found["hidden"] else found[0]

    text = _HIDDEN["md" if is_markdown else "tex"].sub(blanked, source.text)
    body = 0 if is_markdown else max(text.find(r"\begin{document}"), 0)
    text = blank(text[:body]) + text[body:]
    return Source(source.name, re.sub(r"\$`|`\$", lambda found: found[0].replace("`", " "), text))


def blank(text: str) -> str:
    return "\n".join(" " * len(line) for line in text.split("\n"))


def find(source: Source) -> list[Passage]:
    """Those that have an `=`."""
    passages: list[Passage] = []
    size = 0
    for start, end, is_apart in _stretches(source.text):
        size += end - start
        if len(passages) >= _MOST_PASSAGES or size > _MOST_CHARACTERS:
            message = f"this is past the limit of {_MOST_PASSAGES:,} formulas, or of their length"
            raise fault("E003", message, Place(source, start, start + 1), "import the chapter with the model")
        passages.append(Passage(start, end, is_apart, _lines(source.text[start:end], start)))
    return [passage for passage in passages if passage.lines]


def _stretches(text: str) -> Iterator[tuple[int, int, bool]]:
    position = 0
    while found := _MATHEMATICS.search(text, position):
        position = found.end()
        kind = next((kind for kind in ("display", "fenced", "inline", "bare") if found[kind]), None)
        if kind == "bare" and (opening := re.search(r"\\begin|\\\[|\\\(", found[0])):
            position = found.start() + max(opening.start(), 1)
            inner = _MATHEMATICS.match(text, found.start() + opening.start())
            if opening.start() or not inner or inner["bare"]:
                continue
        if kind and re.search(r"=|\\equiv", found[kind]):
            around = text[max(0, found.start() - 12) : found.start()].rpartition("\n")[2]
            around += text[found.end() : found.end() + 12].partition("\n")[0]
            in_sentence = kind == "inline" and re.search(r"[^\W\d]{2}", around.replace("<br", ""))
            is_prose = kind == "bare" and re.search(r"[a-z]{2} [a-z]{2}", found[0].partition("#")[0])
            yield *found.span(kind), not in_sentence and (not is_prose or "/dt" in found[0][:20])


def _lines(text: str, offset: int) -> list[Line]:
    with suppress(SpecError):
        plain = markup.plain(Source("", text))
        is_rescaled = clock.rename(plain)
        lags.lift_subscripts(plain)
        pulses.take_period(plain)
        return [replace(_line(plain, x, offset), is_rescaled=is_rescaled) for x in statements.find(plain, [])]
    # It can't be read whole. Its left sides still say whether it matters.
    lines: list[Line] = []
    start = 0
    for sign in re.finditer(r"(?<![<>=!])=", text):
        left = _ROW.split(text[start : sign.start()].replace(r"\,", " ").rstrip())[-1].lstrip("{& ")
        start = sign.end()
        try:
            plain = markup.plain(Source("", f"{left} = 1"))
            found = [(each.kind, each.name) for each in statements.find(plain, [])]
        except SpecError:
            # An equation that can't be read must stop its system. A sum of derivatives is only a remark.
            is_equation = _ANY_DERIVATIVE.search(left) and not re.search(r"[})] *\+|\\int", left)
            found = [("derivative", f"?{offset + start}")] if is_equation else []
            found = [("pulse", "?")] if re.search(r"\^\{?[-+]\}?\)", left) else found
        right = text[start:].partition("=")[0]
        if _HAS_NOISE.search(right):
            found = [("derivative", f"?{offset + start}")]
        elif _DEFINED_OPERATOR.search(left) and "\\int" in right:
            found = []
        lines += [
            Line(kind, _state(kind, name), offset + sign.start(), "?", is_read=False) for kind, name in found
        ]
    return lines


def _state(kind: str, name: str) -> str:
    return name.replace("_prime", "", 1) if kind == "primed" else name


def _line(plain: markup.Plain, statement: Statement, offset: int) -> Line:
    tokens = formulas.tokens(plain, statement)
    vocabulary = words.Vocabulary((), (), ())
    names = set()
    for token in tokens:
        if token.kind == "word":
            names.add(words.spelled(token.text))
            try:
                names.update(vocabulary.pieces(token.text, "latex", more=False, last=False))
            except words.Ambiguous as doubt:
                names.update(doubt.pieces)
    right = "".join(token.text for token in tokens if token.text not in "⟮⟯").replace("(t)", "")
    kind = "value" if statement.kind == "primed" and not names else statement.kind
    names.update(filter(None, [statement.order]))
    start = offset + statement.place.start
    return Line(kind, _state(kind, statement.name), start, right, frozenset(names), order=statement.order)
