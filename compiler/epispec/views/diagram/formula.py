"""Names and formulas as a paper sets them on one line: Greek letters, subscripts, and no `*`."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import built_in
from epispec.expression.latex import escape, latex_name
from epispec.expression.nodes import Expr
from epispec.expression.walk import fold, free_variables, size, spliced, tidied
from epispec.names import GREEK, split_element, split_subscript
from epispec.system.core import System
from epispec.system.values import start_values
from epispec.views.diagram.levels import Levels, covered
from epispec.views.diagram.typeset import Line, Span, joined, tidy, words

MOST_TERMS = 120  # in a formula that is written out
_CHOICE, _OR, _AND, _COMPARISON, _SUM, _QUOTIENT, _PRODUCT, _POWER, _ATOM = range(9)
_SIGNS = {"<=": ("≤", r"\le"), ">=": ("≥", r"\ge"), "!=": ("≠", r"\ne"), "==": ("=", "="), "-": ("−", "-")}
TO: Line = (Span(" "), Span("→", latex=r"\to"), Span(" "))
_THIN: Line = (Span("\u2009", latex=r"\,"),)


class _Set(NamedTuple):
    line: Line
    binding: int  # how tightly it holds together


def sign(text: str, spaced: bool = False) -> Line:
    shown, latex = _SIGNS.get(text, (text, text))
    return (Span(f" {shown} " if spaced else shown, latex=latex),)


def symbol(element: str) -> Line:
    """`beta_1`, `S[age]` or `E[adult,2]`."""
    name, levels = split_element(element)
    base, below = split_subscript(tidy(name, 40))
    letters = [_letter(base)]
    if below and not name.startswith(f"{base}_") and name != "R0":  # I1 must not look like I_1
        letters.append(_letter(below.pop(0)))
    letters[-1] = replace(letters[-1], below=joined(sign(","), ((_letter(part),) for part in below)))
    return (*letters, *([_roman(f"[{tidy(', '.join(levels), 60)}]")] if levels else []))


def _roman(text: str) -> Span:
    """Upright letters inside a formula."""
    return Span(text, latex=rf"\text{{{escape(text)}}}")


def _letter(part: str) -> Span:
    if part in GREEK:
        return Span(GREEK[part], "upright" if part[0].isupper() else "italic", latex_name(part))
    if part.isascii() and part.isalnum():
        italic = part if len(part) == 1 else rf"\mathit{{{part}}}"
        return Span(part, "upright", part) if part.isdigit() else Span(part, "italic", italic)
    return Span(part, "italic", rf"\textit{{{escape(part)}}}")


def formula(expr: Expr, digits: int = 12) -> Line:
    if size(expr) > MOST_TERMS:
        return words("(see the equations)")
    return fold(expr, lambda node, parts: _visit(node, parts, digits)).line


def _visit(node: Expr, parts: list[_Set], digits: int) -> _Set:
    match node:
        case n.Num():
            return _number(node.value, digits)
        case n.Sum():
            return _sum(parts)
        case n.Neg():
            return _Set(sign("-") + _held(parts[0], _QUOTIENT), _SUM)
        case n.Product((n.Neg(n.Ref() | n.Product()), *_)):
            return _Set(_product([parts[0]._replace(binding=_ATOM), *parts[1:]]).line, _SUM)
        case n.Product():
            return _product(parts)
        case n.Div():
            top = _held(parts[0], _PRODUCT)
            return _Set(top + sign("/") + _held(parts[1], _POWER), _QUOTIENT)
        case n.Power():
            *before, last = _held(parts[0], _ATOM)
            return _Set((*before, replace(last, above=parts[1].line)), _POWER)
        case n.Compare():
            return _Set(joined(sign(node.operator, True), (_held(p, _SUM) for p in parts)), _COMPARISON)
        case n.Logic("not"):
            return _Set(words("not ") + _held(parts[0], _ATOM), _COMPARISON)
        case n.Logic():
            binding = _AND if node.operator == "and" else _OR
            return _Set(joined(words(f" {node.operator} "), (_held(p, binding) for p in parts)), binding)
        case n.If():
            condition, then = (_held(part, _OR) for part in parts[:2])
            return _Set(then + words(" if ") + condition + words(", else ") + parts[2].line, _CHOICE)
        case n.SumOver():
            return _sum_over(node, parts[0], digits)
        case n.Delayed(value):
            then = sign("(") + symbol("t") + sign("-", True) + _held(parts[1], _QUOTIENT) + sign(")")
            return _Set(
                (parts[0].line if isinstance(value, n.Ref) else _held(parts[0], _ATOM + 1)) + then, _POWER
            )
        case n.Call():
            return _call(built_in(node).name, [part.line for part in parts])
    return _leaf(node)


def _sum_over(node: n.SumOver, body: _Set, digits: int) -> _Set:
    """A test that picks the terms goes under the sign of its variable."""
    below: Line = (_letter(node.variable),)
    inner: list[n.SumOver] = []
    term = node.body
    while isinstance(term, n.SumOver):
        inner.append(term)
        term = term.body
    own = n.Level(n.Subscript(node.index, node.variable))
    match term:
        case n.If(n.Compare(_, left) as test, picked, n.ZERO) if left is own:
            if all(other.variable not in free_variables(test) for other in inner):
                for other in reversed(inner):
                    picked = other.rebuilt([picked])
                below += formula(test, digits)[1:]
                body = fold(picked, lambda part, parts: _visit(part, parts, digits))
    return _Set((Span("Σ", latex=r"\Sigma", below=below), *_THIN, *_held(body, _QUOTIENT)), _QUOTIENT)


def _leaf(node: Expr) -> _Set:
    match node:
        case n.Ref():
            return _Set(symbol(node.label), _ATOM)
        case n.Initial():
            return _Set(symbol(node.ref.label) + sign("(0)"), _ATOM)
        case n.Level():
            return _Set(
                words(tidy(n.subscript_label(node.subscript))), _SUM if node.subscript.offset else _ATOM
            )
        case n.Series():
            return _call("series", [words(tidy(node.title, 40))])
        case n.Time() | n.Pi():
            return _Set(symbol("t" if node is n.TIME else "pi"), _ATOM)
    raise n.UnknownNode(node)


def _held(part: _Set, binding: int) -> Line:
    """In brackets, if it binds less tightly than its place needs."""
    return part.line if part.binding >= binding else sign("(") + part.line + sign(")")


def _call(function: str, arguments: list[Line]) -> _Set:
    inside = joined(words(", "), arguments)
    if function == "abs":
        return _Set(sign("|") + inside + sign("|"), _ATOM)
    name = Span("√", latex=r"\surd") if function == "sqrt" else _roman(function)
    return _Set((name, *sign("("), *inside, *sign(")")), _POWER)


def _number(value: float, digits: int) -> _Set:
    mantissa, _, exponent = f"{abs(value):.{digits}g}".partition("e")
    line, binding = sign(mantissa), _ATOM
    if exponent and 0 < int(exponent) < 6:
        line = sign(f"{float(mantissa + 'e' + exponent):.0f}")
    elif exponent:
        power = Span("10", latex="10", above=sign("-")[: int(exponent) < 0] + sign(str(abs(int(exponent)))))
        line, binding = (
            ((*line, Span("×", latex=r"{\times}"), power), _PRODUCT)
            if mantissa != "1"
            else ((power,), _POWER)
        )
    return _Set(sign("-") + line, _SUM) if value < 0 else _Set(line, binding)


def _sum(parts: list[_Set]) -> _Set:
    line = _held(parts[0], _SUM)
    for part in parts[1:]:
        term = _held(part, _SUM)
        negative = term[:1] == sign("-")
        line += sign("-" if negative else "+", True) + term[negative:]
    return _Set(line, _SUM)


def _product(parts: list[_Set]) -> _Set:
    line = _held(parts[0], _PRODUCT)
    for number, part in enumerate(parts[1:], 2):
        factor = _held(part, _QUOTIENT if number == len(parts) else _PRODUCT)
        line += ((Span("\u2009·\u2009", latex=r"\cdot"),) if factor[0].text[0].isdigit() else _THIN) + factor
    return _Set(line, _QUOTIENT if parts[-1].binding == _QUOTIENT else _PRODUCT)


def known_numbers(system: System, levels: Levels) -> dict[str, float]:
    """The parameters that have one value, in all or for the levels of one box, in the model's time."""
    values = start_values(system)
    ranges = {}
    for parameter in system.parameters.values():
        for ref in (parameter.ref, *(element for element, _ in levels.elements(parameter.ref))):
            own = covered(values, ref)
            ranges[levels.name(ref)] = float(np.min(own)), float(np.max(own))
    return {name: low for name, (low, high) in ranges.items() if low == high and math.isfinite(low)}


def with_values(expr: Expr, numbers: Mapping[str, float], levels: Levels | None = None) -> Expr:
    """The formula with numbers for its parameters, worked out as far as they allow."""

    def visit(node: Expr, parts: list[Expr]) -> Expr:
        if isinstance(node, n.Ref) and (name := levels.name(node) if levels else node.name) in numbers:
            return n.Num(numbers[name])
        if isinstance(node, n.Sum | n.Product):
            return _gathered(type(node), parts)
        node = tidied(node, parts) if isinstance(node, n.Power) else node.rebuilt(parts)
        arithmetic = isinstance(node, n.Neg | n.Div | n.Power | n.Call)
        return _worked_out(node) if arithmetic and all(isinstance(part, n.Num) for part in parts) else node

    return fold(expr, visit)


def _gathered(kind: type[n.Sum | n.Product], parts: Sequence[Expr]) -> Expr:
    """A sum or a product with all of its numbers as one, in front."""
    flat = spliced(kind, *parts)
    numbers = tuple(part for part in flat if isinstance(part, n.Num))
    others = [part for part in flat if not isinstance(part, n.Num)]
    first = [_worked_out(kind(numbers))] if len(numbers) > 1 else numbers
    return n.add(*first, *others) if kind is n.Sum else n.multiply(*first, *others)


def _worked_out(node: Expr) -> Expr:
    value = float(Evaluator({})(node))
    return n.Num(value) if math.isfinite(value) else node
