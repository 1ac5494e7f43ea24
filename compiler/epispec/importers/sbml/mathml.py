"""libSBML's formulas as ours."""

import itertools
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import libsbml

from epispec.diagnostics import Place, SpecError, fault
from epispec.expression import nodes as n
from epispec.expression.functions import call
from epispec.expression.nodes import ONE, ZERO, Expr, Num, Ref
from epispec.expression.walk import names, spliced, substitute
from epispec.frontend.formulas import as_condition
from epispec.graphs import in_dependency_order
from epispec.importers import functions
from epispec.importers.draft import require_small
from epispec.importers.functions import logarithm, logic, truncated

RATE_OF = "rateOf:"
"""`rateOf(x)` is read as a name with this before it, until every derivative is known."""

INFINITY = Ref("infinity:")
"""`INF` is read as this name, until it is known how the model uses it."""

UNDEFINED = n.Div(ZERO, ZERO)
"""NaN, and what a piecewise formula gives when none of its conditions holds. It stops a run that meets it."""

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}

_RELATIONS = {
    libsbml.AST_RELATIONAL_EQ: "==",
    libsbml.AST_RELATIONAL_NEQ: "!=",
    libsbml.AST_RELATIONAL_LT: "<",
    libsbml.AST_RELATIONAL_LEQ: "<=",
    libsbml.AST_RELATIONAL_GT: ">",
    libsbml.AST_RELATIONAL_GEQ: ">=",
}
_CONSTANTS: dict[int, Expr] = {
    libsbml.AST_CONSTANT_E: functions.EULER,
    libsbml.AST_CONSTANT_PI: n.Pi(),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
    libsbml.AST_NAME_TIME: n.TIME,
    libsbml.AST_NAME_AVOGADRO: Num(6.02214179e23),
}


def unexpressed(what: str, place: Place | None, hint: str = "") -> SpecError:
    hint = hint or "a spec holds ordinary differential equations and events; rewrite that part of the model"
    return fault("E663", f"can't import {what}", place, hint)


def number(value: float) -> Expr | None:
    """None for NaN."""
    if math.isinf(value):
        return INFINITY if value > 0 else -INFINITY
    return None if math.isnan(value) else Num(value)


def _odd(parts: list[Expr]) -> Expr:
    result: Expr = ZERO
    for part in parts:
        result = n.Compare("!=", result, as_condition(part))
    return result


def _piecewise(parts: list[Expr]) -> Expr:
    match parts:
        case [first, n.Compare(sign, left, right) as test, second, other]:
            if other is n.Compare(_OPPOSITE[sign], left, right):
                return n.If(test, first, second)
    result = parts[-1] if len(parts) % 2 else UNDEFINED
    for value, condition in reversed(list(zip(parts[::2], parts[1::2], strict=False))):
        if isinstance(condition, Num):
            result = result if condition is ZERO else value
        elif value is not result:
            result = n.If(as_condition(condition), value, result)
    return result


def _difference(a: Expr, b: Expr) -> Expr:
    match b:
        case n.Product((*factors, n.Call("floor", (n.Div(top, divisor),)))) if top is a:
            if n.multiply(*factors) is divisor:
                return call("mod", a, divisor)
    return n.add(*spliced(n.Sum, a), -b)


_OF_ANY: dict[int, Callable[[list[Expr]], Expr]] = {
    libsbml.AST_PLUS: lambda parts: n.add(*spliced(n.Sum, *parts)),
    libsbml.AST_TIMES: lambda parts: n.multiply(*spliced(n.Product, *parts)),
    libsbml.AST_LOGICAL_AND: lambda parts: logic("and", *parts) if parts else ONE,
    libsbml.AST_LOGICAL_OR: lambda parts: logic("or", *parts) if parts else ZERO,
    libsbml.AST_LOGICAL_XOR: _odd,
    libsbml.AST_FUNCTION_PIECEWISE: _piecewise,
}
_OF_SOME: dict[tuple[int, int], Callable[..., Expr]] = {
    (libsbml.AST_MINUS, 1): lambda a: -a,
    (libsbml.AST_MINUS, 2): _difference,
    (libsbml.AST_DIVIDE, 2): n.divide,
    (libsbml.AST_POWER, 2): lambda a, b: call("exp", b) if a is functions.EULER else a**b,
    (libsbml.AST_FUNCTION_POWER, 2): lambda a, b: call("exp", b) if a is functions.EULER else a**b,
    (libsbml.AST_FUNCTION_ROOT, 1): lambda x: call("sqrt", x),
    (libsbml.AST_FUNCTION_ROOT, 2): lambda degree, x: (
        call("sqrt", x) if degree is Num(2) else x ** (1 / degree)
    ),
    (libsbml.AST_FUNCTION_LOG, 1): lambda x: logarithm(x, Num(10)),
    (libsbml.AST_FUNCTION_LOG, 2): lambda base, x: logarithm(x, base),
    (libsbml.AST_FUNCTION_QUOTIENT, 2): lambda a, b: truncated(a / b),
    (libsbml.AST_FUNCTION_REM, 2): lambda a, b: a - b * truncated(a / b),
    (libsbml.AST_LOGICAL_NOT, 1): lambda a: logic("not", a),
    (libsbml.AST_LOGICAL_IMPLIES, 2): lambda a, b: logic("or", logic("not", a), b),
}


class Formulas:
    """Reads a model's formulas, with its function definitions written out. Names stay as they are."""

    def __init__(self, model: Any) -> None:
        self._definitions = {
            definition.getId(): definition for definition in model.getListOfFunctionDefinitions()
        }
        self._bodies: dict[str, Expr | SpecError] = {}
        self._sizes: dict[Expr, int] = {}
        calls = {name: self._called(each.getBody()) for name, each in self._definitions.items()}
        for name in in_dependency_order(calls)[0]:
            try:
                self._bodies[name] = self.read(self._definitions[name].getBody(), None)
            except SpecError as error:  # it matters only if the function is used
                self._bodies[name] = error

    def _called(self, root: Any) -> list[str]:
        return [node.getName() for node in _children_first(root) if node.getType() == libsbml.AST_FUNCTION]

    def read(self, root: Any, place: Place | None) -> Expr:
        if root is None:
            raise fault("E662", "this has no formula", place, "give it one, or delete it")
        done: list[Expr] = []
        for node in _children_first(root):
            start = len(done) - node.getNumChildren()
            done[start:] = [self._node(node, done[start:], place)]
        return self.if_small(done[0], place)

    def if_small(self, formula: Expr, place: Place | None) -> Expr:
        require_small(formula, place, "split it with assignment rules", sizes=self._sizes)
        return formula

    def _node(self, node: Any, parts: list[Expr], place: Place | None) -> Expr:
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_NAME:
            return Ref(node.getName() or "")
        if kind == libsbml.AST_RATIONAL:
            return Num(node.getNumerator()) / Num(node.getDenominator())
        if kind == libsbml.AST_REAL_E and math.isfinite(
            node.getMantissa()
        ):  # libSBML multiplies the two, and so rounds twice
            return number(float(f"{Decimal(repr(node.getMantissa())):f}e{node.getExponent()}")) or UNDEFINED
        if node.isNumber():
            return number(node.getValue()) or UNDEFINED
        if kind in _OF_ANY:
            return _OF_ANY[kind](parts)
        if (kind, len(parts)) in _OF_SOME:
            return _OF_SOME[kind, len(parts)](*parts)
        if kind in _RELATIONS and len(parts) > 1:
            return n.all_of(*(n.Compare(_RELATIONS[kind], *two) for two in itertools.pairwise(parts)))
        return self._call(node, parts, place)

    def _call(self, node: Any, parts: list[Expr], place: Place | None) -> Expr:
        kind, name = node.getType(), node.getName() or node.getOperatorName() or "?"
        if kind == libsbml.AST_FUNCTION_DELAY and len(parts) == 2:
            return n.delayed(parts[0], parts[1])
        if kind == libsbml.AST_FUNCTION_RATE_OF or (kind == libsbml.AST_FUNCTION and self._is_rate_of(name)):
            if len(parts) != 1 or not isinstance(parts[0], Ref):
                raise unexpressed("rateOf of anything but a name", place)
            return Ref(RATE_OF + parts[0].name)
        if kind == libsbml.AST_FUNCTION:
            return self._inlined(name, parts, place)
        if (result := functions.applied(name, parts)) is None:
            raise unexpressed(
                f"the function '{name}' of {len(parts)} values", place, "a spec has no such function"
            )
        return result

    def _is_rate_of(self, name: str) -> bool:
        """Before Level 3 Version 2, tools declared it as a function with no usable body."""
        if name not in self._definitions:
            return False
        marked = "wiki/Derivative" in self._definitions[name].getAnnotationString()
        return marked or (name == "rateOf" and self._bodies.get(name) is UNDEFINED)

    def _inlined(self, name: str, parts: list[Expr], place: Place | None) -> Expr:
        body = self._bodies.get(name)
        if body is None:
            problem = "calls itself" if name in self._definitions else "isn't defined"
            raise fault("E662", f"the function '{name}' {problem}", place, "correct its functionDefinition")
        if isinstance(body, SpecError):
            first = body.diagnostics[0]
            raise fault(first.code, first.message, place, first.hint)
        definition = self._definitions[name]
        if "annotations/distribution" in definition.getAnnotationString():
            raise unexpressed(f"the random draw '{name}'", place, "give a parameter a range instead")
        arguments = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
        if len(arguments) != len(parts):
            message = f"the function '{name}' takes {len(arguments)} values, and is given {len(parts)}"
            raise fault("E662", message, place, "correct the call")
        given: dict[Expr, Expr] = {
            Ref(argument): part for argument, part in zip(arguments, parts, strict=True)
        }
        for used in names(body):
            if used.startswith(RATE_OF) and (part := given.get(Ref(used.removeprefix(RATE_OF)))):
                given[Ref(used)] = Ref(RATE_OF + part.name) if isinstance(part, Ref) else UNDEFINED
        return substitute(body, given)


def _children_first(root: Any) -> list[Any]:
    order, waiting = [], [root] if root is not None else []
    while waiting:
        order.append(node := waiting.pop())
        waiting += map(node.getChild, range(node.getNumChildren()))
    return order[::-1]
