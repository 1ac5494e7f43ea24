"""Formulas in the language's own syntax."""

from collections.abc import Sequence
from typing import NamedTuple

from epispec import limits
from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.walk import fold, size
from epispec.names import RESERVED, split_element

IF, OR, AND, NOT, COMPARE, SUM, PRODUCT, SIGN, POWER, ATOM = range(10)
"""How tightly each kind of formula binds."""


class Printed(NamedTuple):
    text: str
    binding: int

    def within(self, binding: int, opening: str = "(", closing: str = ")") -> str:
        """The text, in brackets if it binds less tightly than `binding`."""
        return self.text if self.binding >= binding else opening + self.text + closing


def text(formula: n.Expr) -> str:
    """What a spec would write for it. It parses back to a formula of the same value."""
    require_printable(formula)
    return fold(formula, _print).text


def require_printable(*formulas: n.Expr) -> None:
    sizes: dict[n.Expr, int] = {}
    terms = sum(size(formula, sizes) for formula in formulas)
    # Printing keeps the text of every part, which for a deep formula is far more than the whole.
    if terms > limits.FORMULA_SIZE or sum(sizes.values()) > 100 * limits.FORMULA_SIZE:
        message = f"written out, this has more than the limit of {limits.FORMULA_SIZE:,} terms"
        raise fault(
            "E003", message, hint="'epispec equations' without --json keeps definitions and indices by name"
        )


def number(value: float) -> str:
    """The shortest decimal that is exactly this number."""
    mantissa, _, exponent = repr(value).partition("e")
    return mantissa.removesuffix(".0") + (f"e{int(exponent)}" if exponent else "")


def levels(ref: n.Ref) -> tuple[str, list[tuple[str, bool]]]:
    """A name, and each word in its brackets with whether it is a level; the name may be an element's."""
    name, written = split_element(ref.name)
    words = [(level, True) for level in written]
    return name, words + [(n.subscript_label(s), s.variable is None) for s in ref.subscripts]


def quoted(level: str) -> str:
    is_plain = level.isascii() and (level.isidentifier() or level.isdigit()) and level not in RESERVED
    return level if is_plain else f'"{level}"'


def _reference(ref: n.Ref, mark: str = "") -> str:
    name, words = levels(ref)
    inside = ",".join(quoted(word) if is_level else word for word, is_level in words)
    return f"{name}{mark}[{inside}]" if words else name + mark


def _leaf(node: n.Expr) -> Printed:
    match node:
        case n.Num(value):
            return Printed(number(value), SIGN if value < 0 else ATOM)
        case n.Ref():
            return Printed(_reference(node), ATOM)
        case n.Starred(ref):  # in a product it takes brackets, or its star would read as one
            return Printed(_reference(ref, "*"), SUM)
        case n.Differential(of):
            return Printed(f"d{_reference(of)}", ATOM)
        case n.Auxiliary(role, count):
            return Printed(f"({role} {count})", ATOM)
        case n.Initial(ref):
            return Printed(f"initial({_reference(ref)})", ATOM)
        case n.Rise(ref):
            return Printed(f"new({_reference(ref)})", ATOM)
        case n.Level(s):
            label = n.subscript_label(s)
            return Printed(label if s.variable else quoted(label), SUM if s.variable and s.offset else ATOM)
        case n.Series(file):
            column = f', column = "{node.column}"' if node.column else ""
            column += f', sheet = "{node.sheet}"' if node.sheet else ""
            column += "".join(f', where = "{condition}"' for condition in node.where)
            shape = (", step" if node.is_stepped else "") + (", repeat" if node.period else "")
            return Printed(f'series("{file}"{column}{shape})', ATOM)
        case n.Reproduction(disease, current):
            return Printed(f"{'Rt' if current else 'R0'}({disease or ''})".replace("R0()", "R0"), ATOM)
        case n.Time():
            return Printed("t", ATOM)
        case n.Pi():
            return Printed("pi", ATOM)
    raise n.UnknownNode(node)


def signed(terms: Sequence[str]) -> list[str]:
    """Printed terms, each after the first with the sign that joins it on. A leading minus is that sign."""
    return [terms[0], *(f"- {term[1:]}" if term[0] == "-" else f"+ {term}" for term in terms[1:])]


def _print(node: n.Expr, parts: list[Printed]) -> Printed:
    match node:
        case n.Sum():
            return Printed(" ".join(signed([part.within(SUM) for part in parts])), SUM)
        case n.Neg():
            inner = parts[0].within(PRODUCT)
            return Printed(f"-({inner})" if inner[0] == "-" else f"-{inner}", PRODUCT)
        case n.Product():
            rest = [part.within(ATOM if part.text[0] == "-" else PRODUCT) for part in parts[1:]]
            return Printed("*".join([parts[0].within(PRODUCT), *rest]), PRODUCT)
        case n.Div():
            return Printed(f"{parts[0].within(PRODUCT)}/{parts[1].within(POWER)}", PRODUCT)
        case n.Power():
            return Printed(f"{parts[0].within(ATOM)}^{parts[1].within(ATOM)}", POWER)
        case n.Call():
            return Printed(f"{built_in(node).name}({', '.join(part.text for part in parts)})", ATOM)
        case n.Compare(sign):
            return Printed(f"{parts[0].within(SUM)} {sign} {parts[1].within(SUM)}", COMPARE)
        case n.Logic("not"):
            return Printed(f"not {parts[0].within(NOT)}", NOT)
        case n.Logic(word):
            binding = AND if word == "and" else OR
            return Printed(f" {word} ".join(part.within(binding) for part in parts), binding)
        case n.If():
            return Printed(f"{parts[1].within(OR)} if {parts[0].within(OR)} else {parts[2].text}", IF)
        case n.Delayed():
            return Printed(f"delay({parts[0].text}, {parts[1].text})", ATOM)
        case n.SumOver(variable, index):
            return Printed(f"sum({parts[0].text} for {variable} in {index.name})", ATOM)
    return _leaf(node)
