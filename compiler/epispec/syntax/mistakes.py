"""Says what a line that doesn't parse was probably meant to be."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from epispec.diagnostics import Diagnostic, Place, closest, did_you_mean, fix, listed
from epispec.names import RESERVED
from epispec.syntax.builder import UNITS
from epispec.syntax.lines import Word

BLOCKS = (
    *("population", "compartments", "parameters", "define", "force", "flows", "outputs"),
    *("infected", "dfe", "events", "claims", "layout", "variant", "noise", "combine", "observe"),
)
STATEMENTS = (
    *("model", "cite", "time", "index", "set", "remove", "without", "extends"),
    *("group", "scale", "stratify", "start", "order", "calibrate", "draws", "period"),
)
_AFTER_A_FORMULA = {
    *(RESERVED - {"t"}),
    *("as", "new", "transfer", "in", "per", "cite", "from", "wrong", "set", "by", "mixing", "born"),
    *(unit + plural for unit in UNITS for plural in ("", "s")),
}

_SHAPES = {
    "DECLARATION": 'each line has one name, as in: beta = 0.5 "its meaning"',
    "FLOW": "a flow is written: S -> I at beta * I / N",
    "EVENT": (
        "an event is written 'at 30: set beta = 0.1', 'every 365 from 100: set ...' or 'when I > 50: set ...'"
    ),
    "NOISE": "noise is written 'S at sigma', or 'S -> I at sigma * I' to move people",
    "order": "write 'order alpha', with alpha above 0 and at most 1",
    "CLAIM": "a claim is written: R0 = beta / gamma",
    "OBSERVATION": "write the data's column, ~ and a distribution: reported ~ poisson(new(cases))",
    "draws": 'write the file in quotes: draws "posterior.csv"',
    "NAMES": "list compartments with commas: E, I",
    "PART": 'name each part, and quote its file: hiv = "hiv.epi"',
    "group": "write: group sick = I, A, H",
    "scale": "write: scale S -> I by 0.5",
    "stratify": "write 'stratify N by age', and then any of: shares [0.3, 0.7] mixing C born child",
    "combine": "write 'combine X:', where X names the combined compartment, and list the parts under it",
    "SETTINGS": "write name=value, as in beta=0.4",
    "VALUE": "write a number or a formula, as in 2 * beta",
    "model": 'write the title in quotes: model "My model"',
    "cite": 'write the source in quotes: cite "Ross 1911"',
    "time": "write: time day",
    "start": "write a date with its year first, as in 'start 2020-09-01'; or 'start at endemic'",
    "calibrate": "write 'calibrate beta so R0 = 2.5', with a line of its own for each parameter",
    "period": "write 'period 1 year' or 'period T'; a parameter of that name goes under 'parameters:'",
    "index": "write 'index age = child, adult' or 'index stage = 1..3', and quote a level such as \"0-4\"",
    "set": "write: set beta = 0.4, gamma = 0.1",
    "remove": "write 'remove I -> S' for a flow, or 'remove R' for a compartment",
    "without": "write 'without tb', with a disease that a force block names",
    "extends": 'write the file in quotes: extends "other.epi"',
    "variant": "write 'variant bed_nets:' or 'variant both of bed_nets \"meaning\":'; its name is one word",
    "population": "write 'population N:', where N names the total; or 'compartments:' if there is none",
    "force": "write 'force:', or 'force malaria:' with one word for the disease",
    "infected": "write 'infected:', or 'infected malaria:' with one word for the disease",
}
# Lines that have no one translation: where they may stand, how they start, the message and the hint.
_MISSHAPEN = (
    (
        ("STATEMENT", "FLOW", "DECLARATION"),
        r"(d\w+\s*/\s*dt|\w+['′])\s*=",
        "a spec lists flows, not equations",
        "write flows such as 'S -> I at beta * I / N'; 'epispec import FILE' turns equations into them",
    ),
    (
        ("FLOW",),
        r"\w+\s*(<->|↔|⇌)",
        "an arrow points one way",
        "write one flow for each way, with its own rate",
    ),
    (
        ("FLOW",),
        r"\w+\s*\+\s*\w+\s*(->|→)",
        "a flow is not a reaction",
        "name only who moves, and put who infects in the rate: S -> I at beta * I",
    ),
    (
        ("FLOW", "DECLARATION"),
        r"[*/+^]",
        "a line can't start with this sign",
        "to go on over several lines, put the whole formula in round brackets",
    ),
    (
        ("DECLARATION",),
        r"\w+\s*(=[^,(\[\"]*)?,\s*\w+(\s*,\s*\w+)*\s*=",
        "a name with a value needs a line of its own",
        "start a new line at each comma",
    ),
    (
        ("DECLARATION",),
        r"\w+\s*=[^\"]*\d\s*(hour|day|week|month|year)s?\s*[-+*/]",
        "a unit ends the value, and covers all of it",
        "write it in one unit, or give each part a name and a unit of its own",
    ),
    (
        ("FLOW",),
        r"[^\"]*\sin\s+(?!\d+\s+stages?\b)\S+\s+stages?\b",
        "the number of stages is a plain whole number, since it fixes the compartments",
        "write it like: I -> R at gamma in 3 stages",
    ),
    (
        ("FLOW",),
        r"[^\"]*\s(in\s+\d+\s+stages?\s+(at|total)\b|(?!in\s)\w+\s+\d+\s+stages?\b|in\s+\d+\s*$)",
        "stages follow the rate, with 'in' and 'stages'",
        "write it like: I -> R at gamma in 3 stages",
    ),
    (
        ("FLOW",),
        r"[^\"]*(\s(at|total)\s[^\"]*[\w)]\s+share\s+[\w(]|(->|→)\s*\w+\s+(?!share\b|at\b|total\b)[\w.]+\s*,)",
        "a share follows its target, with 'share'",
        "write it like: E -> I share p, A at sigma; the last target takes the rest",
    ),
    (
        ("STATEMENT", "FLOW"),
        r"(scale\s+|remove\s+)?\w+\s*\[([^\]]*,)?\s*([*:.]\s*[,\]]|\w+\s*=)",
        "an element has one level for each index, in their order",
        "write it like X[I, S]; for every level of an index, put the index's name: X[I, tb]",
    ),
    (
        ("STATEMENT",),
        r"stratify\s+\w+\s+by\s+\w+\s*(,|and\b)",
        "'stratify' takes one index",
        "write a line for each: 'stratify N by age', and then 'stratify N by risk'",
    ),
    (("STATEMENT",), r"combine\s+[^:]*[,\"]", "the parts stand under 'combine'", _SHAPES["combine"]),
    (
        ("STATEMENT",),
        r"start\s+\d{4}-\d\d?-\d\d?\s*$",
        "this is not a date",
        "see that the day exists, and that it and the month have two digits: start 2020-09-01",
    ),
    (("OBSERVATION",), r"[^~]*$", "an observation needs '~' and a distribution", _SHAPES["OBSERVATION"]),
    (
        ("OBSERVATION",),
        r"\w+([ .-]+\w+)+\s*~",
        "a column's name is one word, or stands in quotes",
        'write it like: "new cases" ~ poisson(new(cases))',
    ),
    (
        ("DECLARATION", "SETTINGS", "STATEMENT"),
        r"[^\"]*=\s*~",
        "a value comes before its prior",
        "write it like: beta = 0.4 ~ lognormal(-1, 0.3)",
    ),
    (("EVENT",), r"set\b", "an event has one 'set'", "join them with commas: at 30: set a = 1, b = 2"),
    (("EVENT",), r"at [^:(\[]*,", "an event has one time", "write one line for each, or 'every 30 from 10:'"),
)
_FOREIGN = {
    "%": "write a share as a decimal (0.05 for 5%); start a comment with #",
    ";": "put each entry on its own line, with no semicolon",
    "'": 'put text in double quotes: "like this"',
    "{": "use round brackets, and write a subscript as beta_1",
    "\\": "write a Greek letter by its name alone (beta); a line continues inside brackets",
    "&": "write 'and'",
    "|": "write 'or', or abs(x)",
    "!": "write 'not'",
    "±": "give a range instead: beta = 0.3 in 0.1..0.5",
    "√": "write sqrt(x)",
    "…": "write a range with two dots: 0.1..0.5",
}


@dataclass(frozen=True)
class _Failure:
    mode: str
    words: Sequence[Word]
    position: int
    expected: set[str]

    @property
    def word(self) -> Word | None:
        return self.words[self.position] if self.position < len(self.words) else None

    @property
    def before(self) -> Word | None:
        return self.words[self.position - 1] if self.position else None

    @property
    def place(self) -> Place:
        last = self.words[-1].place
        return self.word.place if self.word else Place(last.source, last.end, last.end)

    @property
    def line(self) -> Place:
        return self.words[0].place.to(self.words[-1].place)

    def inserting(self, text: str) -> str:
        spot = Place(self.place.source, self.place.start, self.place.start)
        return "write: " + _cut(self.line.rewritten(spot, f" {text} "))

    def error(self, code: str, message: str, hint: str) -> Diagnostic:
        return Diagnostic(code, message, self.place, hint)


def explain(mode: str, words: Sequence[Word], position: int, expected: set[str]) -> Diagnostic:
    failure = _Failure(mode, words, position, expected)
    for rule in _RULES:
        if diagnostic := rule(failure):
            return diagnostic
    shape = _SHAPES.get(words[0].text if mode == "STATEMENT" else mode, f"write it as '{words[0].text}:'")
    if failure.word:
        return failure.error("E010", f"'{_cut(failure.place.text)}' makes no sense here", shape)
    if "NUMBER" in expected:
        shape = "finish it; to go on over several lines, put the formula in brackets"
    return failure.error("E010", "this line ends too soon", shape)


def _cut(text: str) -> str:
    return text if len(text) < 200 else text[:200] + " ..."


def _foreign_sign(failure: _Failure) -> Diagnostic | None:
    sign = failure.word.sign if failure.word else ""
    if sign in ('"', "“", "”", "„"):
        return failure.error("E011", "this quote is never closed", 'add a " at the end of the text')
    if sign and sign not in "-> ~ + * / ^ ( ) [ ] , : .. <= >= == != .":
        shown = (
            f"'{sign}'" if sign.isprintable() else f"the character {unicodedata.name(sign, hex(ord(sign)))}"
        )
        return failure.error("E010", f"{shown} has no meaning in a spec", _FOREIGN.get(sign, "delete it"))
    return None


def _stray_tilde(failure: _Failure) -> Diagnostic | None:
    if failure.word and failure.word.sign == "~" and failure.mode != "OBSERVATION":
        hint = "a prior follows a parameter's value, as in: beta = 0.4 ~ lognormal(-1, 0.3)"
        return failure.error("E010", "'~' makes no sense here", hint)
    return None


def _split_number(failure: _Failure) -> Diagnostic | None:
    if not failure.word:
        return None
    for word in failure.words[max(0, failure.position - 2) : failure.position]:
        pattern = re.compile(r"\d+(?:,\d+|(?:[_ \xa0\u202f]\d{3})+)(?!\w)")
        match = pattern.match(word.place.source.text, word.place.start)
        if word.type == "NUMBER" and match and match.end() > failure.place.start:
            ways = [match[0].replace(",", ".")] if "," in match[0] else []
            ways += [re.sub(r"\D", "", match[0])] if re.fullmatch(r"[1-9]\d*(\D\d{3})+", match[0]) else []
            message = "a number has a decimal point, and nothing between its thousands"
            return Diagnostic("E010", message, word.place, "write " + " or ".join(ways or ["it so"]))
    return None


def _known_shape(failure: _Failure) -> Diagnostic | None:
    for modes, pattern, message, hint in _MISSHAPEN:
        if failure.mode in modes and re.match(pattern, _cut(failure.line.text)):
            return failure.error("E010", message, hint)
    return None


def _unknown_statement(failure: _Failure) -> Diagnostic | None:
    if failure.mode != "STATEMENT" or failure.position:
        return None
    word = failure.words[0]
    if match := closest(word.text, BLOCKS + STATEMENTS) if len(word.text) > 3 else None:
        hint: str = did_you_mean(match, word.text)
    elif word.text in ("at", "when") and any(other.sign == ":" for other in failure.words):
        hint = "an event stands under its header; write the line 'events:' above it, and indent it"
    elif any(other.sign == ":" for other in failure.words):
        hint = f"the blocks are {listed(BLOCKS, most=20)}; an initial value stands beside its compartment"
    else:
        hint = "indent it under a header such as 'population N:', 'parameters:' or 'flows:'"
        if failure.words[1:] and failure.words[1].sign == "=":
            hint += f"; or, to change a value in a variant, write: set {_cut(failure.line.text)}"
    return failure.error("E013", f"a line here can't start with '{_cut(word.place.text)}'", hint)


def _reserved_name(failure: _Failure) -> Diagnostic | None:
    word = failure.word
    if not (word and word.type == "NAME" and word.text in RESERVED and "NAME" in failure.expected):
        return None
    after = failure.words[failure.position + 1 : failure.position + 2]
    is_operand = (
        not after or not failure.position or after[0].sign in ("=", ",", ":", "->", "*", "/", "+", ")")
    )
    hint = f"choose another name: {word.text}_1"
    return failure.error("E016", f"'{word.text}' is reserved", hint) if is_operand else None


def _missing_colon(failure: _Failure) -> Diagnostic | None:
    if ":" in failure.expected and not any(word.sign == ":" for word in failure.words):
        return failure.error("E012", "a colon is missing", failure.inserting(":").replace(" :", ":"))
    return None


def _flow_shape(failure: _Failure) -> Diagnostic | None:
    word = failure.word
    if failure.mode != "FLOW":
        return None
    if word and (word.text == "per" or word.text.removesuffix("s") in UNITS) and "*" in failure.expected:
        hint = (
            "give the rate a name and its unit under 'parameters:' (mu = 0.1 per year), and use the name here"
        )
        return failure.error("E017", "a flow's rate can't carry a unit", hint)
    if word and word.text in ("at", "total") and "," in failure.expected and "*" in failure.expected:
        hint = "end with the target that takes the rest, and give it no share: E -> I share p, A at sigma"
        return failure.error("E010", "the last target has no share of its own", hint)
    if "total" not in failure.expected:
        return None
    if word and word.sign in (",", "->"):
        hint = "write one line for each target, with its own rate; or branch: E -> I share p, A at sigma"
        return failure.error("E010", "a flow has one target, unless it has shares", hint)
    if not word:
        return failure.error("E010", "this flow has no rate", failure.inserting("at RATE"))
    hint = failure.inserting("at")
    if word.sign in (":", "=") or word.text in ("rate", "with"):
        hint = "write: " + failure.line.rewritten(word.place, " at ")
    elif word.sign:
        hint = _SHAPES["FLOW"]
    return failure.error("E010", "'at' or 'total' must come before the rate", hint)


def _implicit_product(failure: _Failure) -> Diagnostic | None:
    word, before = failure.word, failure.before
    if not word or not before or "*" not in failure.expected:
        return None
    if word.sign == "=" and failure.mode == "EVENT":
        return failure.error(
            "E010", "a comparison is written with ==", "write: " + failure.line.rewritten(word.place, "==")
        )
    if (
        word.sign == "/"
        or word.text in RESERVED - {"t"}
        or not (word.type in ("NAME", "NUMBER") or word.sign in ("(", "["))
    ):
        return None
    if (
        "per" in failure.expected
        and len(word.text) > 3
        and (unit := closest(word.text, [f"{u}s" for u in UNITS]))
        and not word.text.startswith("min")
    ):
        return failure.error("E017", f"'{word.text}' is not a unit of time", did_you_mean(unit, word.text))
    message = f"there is no sign between '{before.place.text}' and '{word.place.text}'"
    products = _with_products(failure)
    hint: str = fix("to multiply, write: " + _cut(products), failure.line, products)
    if failure.mode == "DECLARATION" and before.type == "NUMBER" and word.type == "NAME":
        hint += '; a meaning goes in quotes: "like this"'
    return failure.error("E015", message, hint)


def _with_products(failure: _Failure) -> str:
    """The line with a * in each gap of its formula, from the one that failed."""
    text, start = failure.line.source.text, failure.line.start
    parts: list[str] = []
    words = failure.words[failure.position - 1 : failure.position + 100]
    for before, word in itertools.pairwise(words):
        if parts and (word.type == "STRING" or word.text in _AFTER_A_FORMULA):
            break
        ends = before.type in ("NAME", "NUMBER") or before.sign in (")", "]")
        is_call = before.type == "NAME" and word.sign == "("
        if not parts or (ends and not is_call and (word.type in ("NAME", "NUMBER") or word.sign == "(")):
            parts.append(text[start : word.place.start])
            start = word.place.start
    return " ".join(" * ".join([*parts, text[start : failure.line.end]]).split())


def _missing_sign(failure: _Failure) -> Diagnostic | None:
    word = failure.word
    if word and "=" in failure.expected and failure.mode in ("DECLARATION", "SETTINGS"):
        if word.type == "NUMBER":
            return failure.error("E010", "'=' is missing before the value", failure.inserting("="))
        if word.sign in (":", "=="):
            hint: str = "write: " + failure.line.rewritten(word.place, " = ")
            return failure.error("E010", "a value is given with '='", hint)
        if word.sign == "->":
            return failure.error(
                "E013", "this flow is not in a flows block", "put the header 'flows:' above it"
            )
    if word and word.type == "NAME" and "," in failure.expected and failure.position < 2:
        hint = failure.inserting(",").replace(" ,", ",") + " (a name of two words takes an underscore)"
        return failure.error("E010", "names are separated by commas", hint)
    if word and failure.mode == "EVENT" and "set" in failure.expected:
        if any(later.sign == "=" for later in failure.words[failure.position :]):
            return failure.error("E010", "'set' is missing", failure.inserting("set"))
        hint = "write 'set beta = beta / 2'; or, to move people, 'set S = 0.6 * S, R = R + 0.4 * S'"
        return failure.error("E010", "an event can only give new values, with 'set'", hint)
    if "else" in failure.expected and "NAME" not in failure.expected and failure.words and not word:
        return failure.error("E010", "this 'if' has no 'else'", failure.inserting("else 0"))
    return None


_RULES: tuple[Callable[[_Failure], Diagnostic | None], ...] = (
    _known_shape,
    _unknown_statement,
    _stray_tilde,
    _foreign_sign,
    _split_number,
    _reserved_name,
    _missing_colon,
    _flow_shape,
    _implicit_product,
    _missing_sign,
)
