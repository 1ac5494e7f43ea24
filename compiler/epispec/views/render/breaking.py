"""Breaking a long formula into pieces of LaTeX, between any two of which a line may end."""

import re

from epispec.expression import nodes as n
from epispec.expression.functions import built_in
from epispec.expression.latex import latex
from epispec.expression.text import signed
from epispec.expression.walk import flattened

LINE = 62  # about how many letters of mathematics fit on a line
_DEEPEST = 60
_SCRIPT = re.compile(r"[_^]\{([^{}]*)\}")
_FRACTION = re.compile(r"\\frac\{([^{}]*)\}\{([^{}]*)\}")
_GROUP = re.compile(r"(?<![_^}])(?<!\\frac)\{([^{}]*)\}")


def width(code: str) -> float:
    """About how many letters wide this mathematics is set."""
    plain = re.sub(r"\\(?:left|right|[bB]ig[lr]?|mathrm|mathit|mathcal|text|operatorname)\b|\s", "", code)
    plain = re.sub(r"\\(?!frac)[A-Za-z]+", "x", plain)
    plain = re.sub(r"[A-Z]+", lambda capitals: "x" * round(1.4 * len(capitals[0])), plain)
    for _ in range(_DEEPEST):
        shorter = _SCRIPT.sub(lambda match: "x" * round(0.8 * len(match[1])), plain)
        shorter = _GROUP.sub(r"\1", _FRACTION.sub(lambda match: max(match[1], match[2], key=len), shorter))
        if shorter == plain:
            break
        plain = shorter
    return len(plain) + plain.count("+") + plain.count("-")


def pieces(formula: n.Expr, most: float = LINE, depth: int = 0) -> list[str]:
    """Its terms. One that is wider than `most` is opened up, with a slash for its fraction bar."""
    terms = flattened(formula, n.Sum)
    found: list[str] = []
    for term in terms:
        first, *rest = _term(term, most, depth)
        if isinstance(term, n.Compare | n.Logic) and len(terms) > 1:
            first = f"({first})"
        found += [signed(["", first])[1] if found else first, *rest]
    return found


def _term(term: n.Expr, most: float, depth: int) -> list[str]:
    whole = latex(term)
    if depth > _DEEPEST or width(whole) <= most:
        return [whole]

    def enclosed(inner: n.Expr, opening: str = r"\bigl(", closing: str = r"\bigr)") -> list[str]:
        parts = pieces(inner, most, depth + 1)
        parts[0] = f"{opening} {parts[0]}"
        parts[-1] = f"{parts[-1]} {closing}"
        return parts

    def factor(inner: n.Expr) -> list[str]:
        tight = n.Num | n.Ref | n.Starred | n.Differential | n.Product | n.Call | n.Power
        is_tight = isinstance(inner, tight) and latex(inner)[0] != "-"
        return _term(inner, most, depth + 1) if is_tight else enclosed(inner)

    match term:
        case n.Neg(operand):
            first, *rest = factor(operand)
            return [f"-{first}", *rest]
        case n.Product(factors):
            opened = [factor(one) for one in factors]
            return [
                rf"\cdot {part}" if i and not j else part
                for i, parts in enumerate(opened)
                for j, part in enumerate(parts)
            ]
        case n.Div(top, n.Num() | n.Ref() as bottom) if latex(bottom).isalnum():
            return enclosed(top, r"\bigl[", rf"\bigr] \big/ {latex(bottom)}")
        case n.Div(top, bottom):
            return enclosed(top, r"\bigl[", r"\bigr]") + enclosed(bottom, r"\big/ \bigl[", r"\bigr]")
        case n.Power(base, exponent):
            return enclosed(base, closing=rf"\bigr)^{{{latex(exponent)}}}")
        case n.Call("sqrt", (argument,)):
            return enclosed(argument, closing=r"\bigr)^{1/2}")
        case n.Call(_, (*others, last)) if not built_in(term).brackets:
            openings = [rf"{built_in(term).latex}\bigl(", *[""] * len(others)]
            listed = [
                part
                for one, opening in zip(others, openings, strict=False)
                for part in enclosed(one, opening, ",")
            ]
            return listed + enclosed(last, openings[-1])
    return [whole]
