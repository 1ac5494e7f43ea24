"""The functions that other notations have, in terms of the language's own."""

import math
from collections.abc import Callable, Sequence
from typing import Literal

from epispec.expression.functions import FUNCTIONS as OWN
from epispec.expression.functions import call
from epispec.expression.nodes import ONE, ZERO, Compare, Expr, If, Logic, Num
from epispec.frontend.formulas import as_condition


def logarithm(x: Expr, base: Expr) -> Expr:
    return call("log", x) if base is EULER else call("log", x) / call("log", base)


def truncated(x: Expr) -> Expr:
    return If(Compare("<", x, ZERO), call("ceil", x), call("floor", x))


def _arcsin(x: Expr) -> Expr:
    """By the half angle, which has a value at 1 and -1 too."""
    return 2 * call("atan", x / (1 + call("sqrt", 1 - x**2)))


def _arccos(x: Expr) -> Expr:
    return 2 * call("atan", ONE) - _arcsin(x)


def _arcsinh(x: Expr) -> Expr:
    return call("log", x + call("sqrt", x**2 + 1))


def _arccosh(x: Expr) -> Expr:
    return call("log", x + call("sqrt", x**2 - 1))


_OF_ONE: dict[str, Callable[[Expr], Expr]] = {
    "log2": lambda x: logarithm(x, Num(2)),
    "cot": lambda x: call("cos", x) / call("sin", x),
    "sec": lambda x: ONE / call("cos", x),
    "csc": lambda x: ONE / call("sin", x),
    "sech": lambda x: ONE / call("cosh", x),
    "csch": lambda x: ONE / call("sinh", x),
    "coth": lambda x: ONE / call("tanh", x),
    "arcsin": _arcsin,
    "arccos": _arccos,
    "arcsec": lambda x: _arccos(ONE / x),
    "arccsc": lambda x: _arcsin(ONE / x),
    "arccot": lambda x: If(Compare("==", x, ZERO), 2 * call("atan", ONE), call("atan", ONE / x)),
    "arcsinh": _arcsinh,
    "arccosh": _arccosh,
    "arcsech": lambda x: _arccosh(ONE / x),
    "arccsch": lambda x: _arcsinh(ONE / x),
    "arccoth": lambda x: call("log", (x + 1) / (x - 1)) / 2,
    "arctanh": lambda x: call("log", (1 + x) / (1 - x)) / 2,
}
_OTHER_NAMES = {own.mathml: name for name, own in OWN.items() if own.mathml != "root"}

FUNCTIONS = frozenset((*_OF_ONE, *_OTHER_NAMES, *OWN))
PI, EULER = Num(math.pi), call("exp", ONE)


def applied(function: str, arguments: Sequence[Expr]) -> Expr | None:
    """None if there is no such function of this many arguments."""
    if own := OWN.get(_OTHER_NAMES.get(function, function)):
        if own.chooses and len(arguments) == 1:
            return arguments[0]
        return call(own.name, *arguments) if own.arity[0] <= len(arguments) <= own.arity[1] else None
    return _OF_ONE[function](arguments[0]) if function in _OF_ONE and len(arguments) == 1 else None


def logic(word: Literal["and", "or", "not"], *parts: Expr) -> Expr:
    """Of one or more formulas, each taken as a condition."""
    conditions = tuple(map(as_condition, parts))
    return Logic(word, conditions) if word == "not" or parts[1:] else conditions[0]
