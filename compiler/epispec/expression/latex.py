"""Formulas as LaTeX, for amsmath and amssymb. Users' text stays text."""

import itertools
import re
import unicodedata

from epispec.expression import nodes as n
from epispec.expression.functions import BuiltIn, built_in
from epispec.expression.text import (
    AND,
    ATOM,
    COMPARE,
    NOT,
    OR,
    POWER,
    PRODUCT,
    SIGN,
    SUM,
    Printed,
    levels,
    number,
    require_printable,
    signed,
)
from epispec.expression.walk import fold
from epispec.names import GREEK, split_subscript

_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))
_COMMANDS = {name: f"\\{name}" for name, letter in GREEK.items() if letter not in _LIKE_LATIN}
_SIGNS = {"<=": r"\le", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_WORDS = (r"\mathrm", r"\text", r"\mathit", "{")  # a brace opens a name such as I1
_TYPED = r"""
    ≤ \le  ≥ \ge  ≠ \ne  ≈ \approx  → \to  ← \leftarrow  ↔ \leftrightarrow  ⇒ \Rightarrow  × \times  · \cdot
    ± \pm  ∞ \infty  ∂ \partial  ∈ \in  ∑ \sum  √ \surd  ∫ \int  − -  ° ^\circ  ⁻ ^-  µ \mu  < <  > >  | |
""".split()  # noqa: SIM905
_IN_MATH = {
    **dict(zip(_TYPED[::2], _TYPED[1::2], strict=True)),
    **{letter: _COMMANDS[name] for name, letter in GREEK.items() if name in _COMMANDS},
    **{low: f"_{digit}" for digit, low in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{high: f"^{digit}" for digit, high in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}
_LETTERS = ("ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L", "i")
# LaTeX has had all of these since 2020, with no package.
_TEXT_SIGNS = "pounds texteuro textyen textcent S P copyright textregistered textperthousand dag ddag"
_SPECIAL = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},  # each means something after another sign
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "…": r"\ldots{}",
    **{sign: rf"{{\{name}}}" for sign, name in zip("£€¥¢§¶©®‰†‡", _TEXT_SIGNS.split(), strict=True)},
    '"': "''",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    **{sign: rf"\ensuremath{{{command}}}" for sign, command in _IN_MATH.items()},
    **{letter: rf"{{\{name}}}" for letter, name in zip("ßøØæÆœŒłŁı", _LETTERS, strict=True)},
    **_LIKE_LATIN,
}
_UNESCAPED = {code: sign for sign, code in _SPECIAL.items() if code[0] in "\\{"}
_MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_ACCENTS = dict(zip(_MARKS, "`'^~=u.\"rHvc", strict=True))


def escape(text: str) -> str:
    """Text for LaTeX's text mode, in ASCII. A letter that pdfLaTeX lacks is shown by its code point."""
    return "".join(map(_escaped, unicodedata.normalize("NFC", text)))


def _escaped(letter: str) -> str:
    if letter in _SPECIAL:
        return _SPECIAL[letter]
    if letter.isspace() or not letter.isprintable():
        return " "
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if not base.isascii() or not all(mark in _ACCENTS for mark in marks):
        return f"{{[U+{ord(letter):04X}]}}"
    for mark in marks:
        base = f"\\{_ACCENTS[mark]}{{{base}}}"
    return base


def unescape(code: str) -> str:
    """The text that `escape` was given, but for its typographic quotes and dashes."""

    def letter(match: re.Match[str]) -> str:
        return _UNESCAPED[match[1]] if match[1] else chr(int(match[2], 16))

    for _ in range(3):
        code = re.sub(
            r"\\([`'^~=u.\"rHvc])\{([^{}\\]+)\}", lambda m: m[2] + _MARKS["`'^~=u.\"rHvc".index(m[1])], code
        )
    written = "|".join(map(re.escape, sorted(_UNESCAPED, key=len, reverse=True)))
    return unicodedata.normalize("NFC", re.sub(rf"({written})|\{{\[U\+([0-9A-F]+)\]\}}", letter, code))


def _word(word: str, upright: bool) -> str:
    if word in _COMMANDS:
        return _COMMANDS[word]
    if not (word.isascii() and word.isalnum()):
        return rf"\text{{{escape(word)}}}"
    return rf"\mathrm{{{word}}}" if upright and not word.isdigit() else word


def latex_name(name: str) -> str:
    r"""`beta_h` as `\beta_{h}`, and `S[child]` as `S_{\mathrm{child}}`."""
    return _reference(n.Ref(name))


def _reference(ref: n.Ref) -> str:
    name, words = levels(ref)
    base, below = split_subscript(name)
    head = _word(base, upright=len(base) > 1)
    if below and name != "R0" and not name.startswith(f"{base}_"):
        # I1 and I_1 are two names, and must not look alike.
        head = f"{{{head}{below.pop(0)}}}"
    lowered = [_word(part, upright=len(part) > 3) for part in below]
    for word, is_level in words:
        variable, step = (word, "") if is_level else re.findall(r"^(.*?)([-+]\d+)?$", word)[0]
        lowered.append(_word(variable, upright=len(variable) > 1) + step)
    return head + (f"_{{{','.join(lowered)}}}" if lowered else "")


def latex_number(text: str) -> str:
    r"""`1.5e-7` as `1.5 \times 10^{-7}`."""
    mantissa, _, exponent = text.partition("e")
    if not exponent:
        return mantissa
    return ("" if mantissa == "1" else rf"{mantissa} \times ") + f"10^{{{int(exponent)}}}"


def latex(formula: n.Expr) -> str:
    require_printable(formula)
    printed: dict[n.Expr, Printed] = {}
    return fold(formula, lambda node, parts: _print(node, parts, printed), printed).text


def _bracketed(part: Printed, binding: int) -> str:
    tall = any(command in part.text for command in (r"\frac", r"\sum", r"\begin"))
    return part.within(binding, r"\left(", r"\right)") if tall else part.within(binding)


def _leaf(node: n.Expr) -> Printed:
    match node:
        case n.Num(value):
            shown = latex_number(number(value))
            return Printed(shown, SIGN if value < 0 else PRODUCT if "^" in shown else ATOM)
        case n.Ref():
            return Printed(_reference(node), ATOM)
        case n.Starred(ref):
            return Printed(f"{_reference(ref)}^{{*}}", POWER)
        case n.Differential(of):
            return Printed(rf"\mathrm{{d}}{_reference(of)}", ATOM)
        case n.Auxiliary(role, count):
            return Printed(rf"\text{{{role}}}_{{{count}}}", ATOM)
        case n.Initial(ref):
            return Printed(f"{_reference(ref)}(0)", ATOM)
        case n.Rise(ref):
            return Printed(rf"\operatorname{{new}}({_reference(ref)})", ATOM)
        case n.Level(s):
            label = s.variable or n.subscript_label(s)
            step = f"{s.offset:+}" if s.variable and s.offset else ""
            return Printed(_word(label, upright=len(label) > 1) + step, SUM if step else ATOM)
        case n.Series():
            return Printed(rf"\text{{{escape(node.title)}}}(t)", ATOM)
        case n.Reproduction(disease, current):
            lowered = ("t" if current else "0") + (f",{_word(disease, upright=True)}" if disease else "")
            return Printed(rf"\mathcal{{R}}_{{{lowered}}}", ATOM)
        case n.Time():
            return Printed("t", ATOM)
        case n.Pi():
            return Printed(r"\pi", ATOM)
    raise n.UnknownNode(node)


def _product(factors: list[Printed]) -> str:
    # A sum over an index reaches to the right, so only as the last factor can it go without brackets.
    texts = [
        _bracketed(
            factor,
            ATOM
            if (position and factor.text[0] == "-")
            or (position < len(factors) - 1 and factor.binding == SIGN and r"\sum" in factor.text)
            else PRODUCT,
        )
        for position, factor in enumerate(factors)
    ]
    joined = texts[0]
    for before, text in itertools.pairwise(texts):
        is_numeric = text[0].isdigit() or (text.startswith(r"\frac") and before[-1].isdigit())
        is_word = text.startswith(_WORDS) or before.startswith(_WORDS)
        joined += (r" \cdot " if is_numeric else r"\, " if is_word else " ") + text
    return joined


def _call(function: BuiltIn, parts: list[Printed]) -> Printed:
    inside = ", ".join(part.text for part in parts)
    if function.name == "sqrt":
        return Printed(rf"\sqrt{{{inside}}}", POWER)
    if function.brackets:
        left, right = function.brackets
        return Printed(rf"\left{left} {inside} \right{right}", ATOM)
    return Printed(function.latex + _bracketed(Printed(inside, SUM), ATOM), POWER)


def _print(node: n.Expr, parts: list[Printed], printed: dict[n.Expr, Printed]) -> Printed:
    match node:
        case n.Sum():
            return Printed(" ".join(signed([_bracketed(part, SUM) for part in parts])), SUM)
        case n.Neg():
            return Printed("-" + _bracketed(parts[0], ATOM if parts[0].text[0] == "-" else PRODUCT), PRODUCT)
        case n.Product():
            return Printed(_product(parts), SIGN if parts[-1].binding == SIGN else PRODUCT)
        case n.Div(n.Div(top, first)):
            below = _product([printed[first], parts[1]])
            return Printed(rf"\frac{{{printed[top].text}}}{{{below}}}", POWER)
        case n.Div():
            return Printed(rf"\frac{{{parts[0].text}}}{{{parts[1].text}}}", POWER)
        case n.Power():
            return Printed(f"{_bracketed(parts[0], ATOM)}^{{{parts[1].text}}}", POWER)
        case n.Call():
            return _call(built_in(node), parts)
        case n.Compare(sign):
            return Printed(
                f"{_bracketed(parts[0], SUM)} {_SIGNS.get(sign, sign)} {_bracketed(parts[1], SUM)}", COMPARE
            )
        case n.Logic("not"):
            return Printed(r"\text{not }" + _bracketed(parts[0], SUM), NOT)
        case n.Logic(word):
            binding = AND if word == "and" else OR
            return Printed(rf" \text{{ {word} }} ".join(_bracketed(part, NOT) for part in parts), binding)
        case n.If():
            condition, then, otherwise = (part.text for part in parts)
            rows = rf"{then} & \text{{if }} {condition} \\ {otherwise} & \text{{otherwise}}"
            return Printed(rf"\begin{{cases}} {rows} \end{{cases}}", SUM)
        case n.Delayed(value):
            then = f"t - {_bracketed(parts[1], PRODUCT)}"
            if isinstance(value, n.Ref | n.Series):
                return Printed(f"{parts[0].text.removesuffix('(t)')}({then})", ATOM)
            return Printed(rf"\left[{parts[0].text}\right]_{{{then}}}", POWER)
        case n.SumOver(variable, index):
            over = _word(variable, upright=len(variable) > 1)
            over += "" if variable == index.name else rf" \in {_word(index.name, upright=True)}"
            return Printed(rf"\sum_{{{over}}} {_bracketed(parts[0], PRODUCT)}", SIGN)
    return _leaf(node)
