"""Syntax to checked formulas."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from epispec.diagnostics import Diagnostic, SpecError, fault, listed
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import FUNCTIONS
from epispec.expression.nodes import ZERO, Expr, Index, Subscript
from epispec.expression.terms import product_of
from epispec.expression.walk import fold, free_variables, nodes
from epispec.frontend.dates import refuse_unit, time_of
from epispec.frontend.scope import Scope, head, level_position
from epispec.frontend.series import read_series
from epispec.frontend.table_files import request_of
from epispec.syntax.tree import Binder, Node, UnitWords
from epispec.system.units import Unit

CALLABLE = (*FUNCTIONS, "sum", "delay", "initial", "new", "Rt", "series", "table")
_ARGUMENTS: dict[tuple[int, float], str] = {
    (0, 1): "a disease or nothing",
    (1, 1): "one argument",
    (2, 2): "two arguments",
}
_SYNONYMS = {
    **{own.mathml: f"write {name}(x)" for name, own in FUNCTIONS.items() if own.mathml != name},
    "pow": "write x^y",
    "sign": "write (x > 0) - (x < 0)",
    "round": "write floor(x + 0.5)",
    **dict.fromkeys(("ifelse", "where", "piecewise"), "write: x if condition else y"),
    **dict.fromkeys(("step", "heaviside", "Heaviside"), "write: 1 if x > 0 else 0"),
}


@dataclass(frozen=True)
class Setting:
    """Where a formula stands. `role` is "model", "event", "output" or "claim"."""

    role: str = "model"
    bound: Mapping[str, Index] = field(default_factory=dict)  # by `for`
    line: frozenset[str] = frozenset()  # the indices that the line itself runs over
    array: Callable[[Node], Expr] | None = None  # stands in for a list or a table, where one may be given
    whole: frozenset[Subscript] = frozenset()  # of a line that gives all of a name such as C[age, age]


# Each step yields the operands that it needs, and is sent their formulas, so no depth overflows the stack.
_Step: TypeAlias = Generator[tuple[Node, Setting], Expr, Expr]


def resolve(scope: Scope, root: Node, setting: Setting) -> Expr:
    """Raises SpecError with every fault in `root`."""
    known = len(scope.errors)
    failed = False
    stack = [_step(scope, root, setting)]
    result: Expr | None = None
    while stack:
        try:
            node, inner = stack[-1].send(result)  # type: ignore[arg-type]
        except StopIteration as done:
            result = done.value
        except SpecError as error:
            scope.errors += error.diagnostics
            failed, result = True, n.Ref("?")
        else:
            stack.append(_step(scope, node, inner))
            result = None
            continue
        stack.pop()
    if failed or result is None:
        errors = scope.errors[known:]
        del scope.errors[known:]
        raise SpecError(*errors)
    return result


def closed(
    scope: Scope, node: Node, setting: Setting, allowed: frozenset[str] = frozenset(), hint: str = ""
) -> Expr:
    """A formula that runs over no index but those `allowed`."""
    formula = resolve(scope, node, setting)
    for variable, index in free_variables(formula).items():
        if variable not in allowed:
            culprit = next(
                (
                    part
                    for part in node.descendants()
                    if part.kind == "name"
                    and part.text in scope.quantities
                    and index in scope.quantities[part.text].indices
                ),
                node,
            )
            advice = f"add it up with sum({culprit.place.text}), or pick a level such as {index.levels[0]}"
            message = f"this has a value for each {index.name}, but the line has only one"
            raise fault("E033", message, culprit.place, advice + hint.format(index=index.name))
    return formula


def constant(formula: Expr) -> float | None:
    """Its value, if it is only numbers."""
    if isinstance(formula, n.Num):
        return formula.value
    if any(not node.children and not isinstance(node, n.Num | n.Pi) for node in nodes([formula])):
        return None
    return float(Evaluator({})(formula))


def unit_of(scope: Scope, value: Node | None, words: UnitWords) -> Unit:
    """The unit of a parameter's value."""
    refuse_unit(scope, value, words)
    if value and words.power == 1 and _is_reciprocal(value):
        hint = f"for a rate write '{value.place.text} per {words.name}'; for a duration, a decimal"
        message = f"'{value.place.text} {words.place.text}' is a short time, not a rate"
        raise fault("E018", message, value.place.to(words.place), hint)
    return Unit(words.name, words.power, scope.time_unit)


def _is_reciprocal(value: Node) -> bool:
    value = value.ungrouped
    if value.kind == "array":
        return any(map(_is_reciprocal, value.children))
    if set(value.operators) != {"/"} or not value.is_only_numbers:
        return False
    return value.children[0].kind == "number" and float(value.children[0].text) == 1


def as_time(scope: Scope, length: Expr, unit: UnitWords | None) -> Expr:
    if unit and unit.power < 0:
        raise fault("E017", "a time is needed here, not a rate", unit.place, f"write {unit.name}s")
    return Unit(unit.name, 1, scope.time_unit).converted(length) if unit else length


def bind(scope: Scope, binders: tuple[Binder, ...], setting: Setting) -> Setting:
    bound = dict(setting.bound)
    for binder in binders:
        index, variable = scope.index(binder.index), binder.variable.text
        if scope.indices.get(variable, index) is not index or bound.get(variable, index) is not index:
            message = f"'{variable}' already runs over another index"
            raise fault(
                "E031", message, binder.variable.place, f"choose another letter: for k in {index.name}"
            )
        bound[variable] = index
    return replace(setting, bound=bound) if binders else setting


def as_condition(formula: Expr) -> Expr:
    return formula if isinstance(formula, n.Compare | n.Logic) else n.Compare("!=", formula, ZERO)


def filtered(
    scope: Scope, root: Node, binders: tuple[Binder, ...], setting: Setting, otherwise: Expr
) -> Expr:
    """A line's formula, which is `otherwise` where the `if` of one of its binders fails."""
    formula = resolve(scope, root, setting)
    for binder in binders:
        if binder.condition:
            formula = n.If(as_condition(resolve(scope, binder.condition, setting)), formula, otherwise)
    return formula


def _step(scope: Scope, node: Node, setting: Setting) -> _Step:
    if node.kind == "number":
        return _finite(n.Num(float(node.text)), node)
    if node.kind == "date":
        return n.Num(time_of(scope, node))
    if node.kind == "name":
        return _name(scope, node, setting)
    if node.kind == "call":
        return (yield from _call(scope, node, setting))
    if node.kind == "array":
        return _array(node, setting)
    if node.kind == "string":
        is_file = node.text.lower().endswith((".csv", ".tsv", ".txt"))
        hint = f"to read it, write table({node.place.text}) or series({node.place.text})"
        raise fault(
            "E010", "text can't be part of a formula", node.place, hint if is_file else "remove the quotes"
        )
    operands = []
    for child in node.children:
        level = _compared_level(scope, node, child, setting)
        operands.append(level or (yield child, setting))
    if node.kind == "conditional":
        return n.If(as_condition(operands[1]), operands[0], operands[2])
    if node.text == "not":
        return n.Logic("not", (as_condition(operands[0]),))
    if node.kind != "chain":
        return -operands[0] if node.text == "-" else operands[0]
    formula = _chain(node.operators, operands)
    return _finite(formula, node) if isinstance(formula, n.Power) else formula


def _finite(formula: Expr, node: Node) -> Expr:
    # Only short powers are worked out here, so that a tower of them takes linear time.
    is_short = isinstance(formula, n.Num) or node.place.end - node.place.start < 200
    value = constant(formula) if is_short else None
    if value is not None and not math.isfinite(value):
        hint = "numbers go up to about 1e308, and a negative one has no root"
        raise fault("E041", "this is not a finite number", node.place, hint)
    return formula


def _chain(operators: tuple[str, ...], operands: list[Expr]) -> Expr:
    first, rest = operands[0], list(zip(operators, operands[1:], strict=True))
    if operators[0] in ("+", "-"):
        return n.Sum((first, *(term if sign == "+" else n.Neg(term) for sign, term in rest)))
    if operators[0] == "^":
        return n.Power(first, operands[1])
    if operators[0] in ("and", "or"):
        return n.Logic("and" if operators[0] == "and" else "or", tuple(map(as_condition, operands)))
    if operators[0] not in ("*", "/"):
        return n.all_of(*map(n.Compare, operators, operands, operands[1:]))
    factors = [first]
    for sign, operand in rest:
        if sign == "*":
            factors.append(operand)
        else:
            factors = [n.Div(product_of(factors), operand, False)]
    return product_of(factors)


def _variable(scope: Scope, node: Node, setting: Setting) -> Index | None:
    if node.kind != "name" or node.children:
        return None
    return setting.bound.get(node.text, scope.indices.get(node.text))


def _compared_index(scope: Scope, sides: tuple[Node, ...], setting: Setting) -> Index | None:
    """The index being compared. A variable that has a parameter's name counts if all sides are levels."""
    variables = [(side, index) for side in sides if (index := _variable(scope, side, setting))]
    for side, index in variables:
        others = [other for other in sides if _variable(scope, other, setting) is not index]
        if side.text not in scope.quantities or all(
            other.kind != "number" and level_position(other, index) is not None for other in others
        ):
            return index
    return None


def _compared_level(scope: Scope, node: Node, child: Node, setting: Setting) -> Expr | None:
    """A side of `age == child` or `a != b`, where levels stand for their positions."""
    if (
        not node.operators
        or node.operators[0] not in ("<", "<=", ">", ">=", "==", "!=")
        or len(node.children) > 3
    ):
        return None
    index = _compared_index(scope, node.children, setting)
    if index is None:
        return None
    own = _variable(scope, child, setting)
    if own and (own is index or child.text not in scope.quantities):
        return n.Level(Subscript(own, child.text))
    position = level_position(child, index)
    if position is not None:
        return n.Level(Subscript(index, None, position))
    if child.kind == "string" or not _counts(index):
        message = f"'{child.place.text}' is not a level of {index.name}"
        raise fault("E032", message, child.place, scope.suggestion(child.text, index.levels))
    return None


def _counts(index: Index) -> bool:
    """Whether its levels are whole numbers in a row."""
    return index.levels[0] == str(index.first) and index.levels[-1] == str(index.first + index.size - 1)


def _name(scope: Scope, node: Node, setting: Setting) -> Expr:
    if node.text == "R0" and setting.role == "claim" and not node.children:
        return n.Reproduction(None, False)
    if node.text not in scope.quantities and not node.children:
        if node.text == "t":
            return n.TIME
        if node.text == "pi":
            return n.Pi()
        if index := _variable(scope, node, setting):
            if not _counts(index):
                hint = f"give each level its number under 'parameters:', as in size[{index.name}] = [...]"
                raise fault("E031", f"the levels of {index.name} are not numbers in a row", node.place, hint)
            return n.Level(Subscript(index, node.text))
    ref = _whole_matrix(scope, node, setting) or scope.ref(node, setting.bound)
    kind = scope.quantities[ref.name].kind
    if (index := _variable(scope, node, setting)) and _counts(index):
        message = f"{node.text} also runs over {index.name}, but outside square brackets it is the {kind}"
        scope.warnings.append(Diagnostic("W115", message, node.place, "give one of the two another name"))
    if kind == "output" and setting.role != "output":
        hint = f"move {ref.name} to 'define:', and leave its bare name under 'outputs:'"
        raise fault("E021", f"{ref.name} is an output, so only outputs can use it", node.place, hint)
    if kind == "counter" and setting.role not in ("output", "event"):
        hint = "keep the count in a compartment of its own, filled by a flow with no source"
        raise fault(
            "E021", f"{ref.name} is a counter, so only outputs and events can use it", node.place, hint
        )
    return ref


def _whole_matrix(scope: Scope, node: Node, setting: Setting) -> n.Ref | None:
    """In `M[age, age] = 2 * C[age, age]` each element has its own: the diagonal is not what is meant."""
    quantity = scope.quantities.get(node.text) if setting.whole else None
    if quantity is None or not setting.whole.issuperset(quantity.ref.subscripts):
        return None
    written = [child.text for child in node.children]
    return quantity.ref if written in ([], [index.name for index in quantity.indices]) else None


def _array(node: Node, setting: Setting) -> Expr:
    if setting.array is None:
        hint = "give it to a name with an index, as in 'w[age] = [1, 2, 3]'; round brackets group"
        raise fault("E034", "a list or a table can't stand here", node.place, hint)
    return setting.array(node)


def _call(scope: Scope, node: Node, setting: Setting) -> _Step:
    function, count = node.text, len(node.children)
    if function not in CALLABLE and (function, setting.role) != ("R0", "claim"):
        raise _unknown_function(scope, node)
    if node.binders and function != "sum":
        raise fault("E019", f"{function}() takes no 'for'", node.binders[0].place, "only sum() does")
    if function == "table":
        request_of(node)
        return _array(node, setting)
    if function == "series":
        return read_series(scope, request_of(node))
    if option := next((child for child in node.children if child.kind == "option"), None):
        raise fault("E019", f"{function}() takes no column", option.place, "only table() and series() do")
    if function == "delay":
        return (yield from _delay(node, setting))
    fewest, most = FUNCTIONS[function].arity if function in FUNCTIONS else (function not in ("Rt", "R0"), 1)
    wanted = _ARGUMENTS.get((fewest, most), "two or more arguments")
    if not fewest <= count <= most:
        hint = "add with +" if function == "sum" else f"give it {wanted}; a decimal is written 0.5"
        raise fault("E019", f"{function}() takes {wanted}, not {count}", node.place, hint)
    if function in ("Rt", "new") and setting.role != "output":
        hint = f"put it under 'outputs:', as in x = {node.place.text}"
        raise fault("E021", f"{function}() can only be used in outputs", node.place, hint)
    if function in ("Rt", "R0"):
        return n.Reproduction(scope.disease(node.children[0]) if count else None, function == "Rt")
    if function == "sum":
        return (yield from _sum(scope, node, setting))
    arguments = []
    for child in node.children:
        arguments.append((yield child, setting))
    if function == "initial":
        return fold(arguments[0], _at_start)
    if function == "new":
        return _rise(scope, arguments[0], node)
    return n.Call(function, tuple(arguments))


def _delay(node: Node, setting: Setting) -> _Step:
    if len(node.children) != 2:
        hint = "write delay(I, tau) for I as it was tau ago"
        raise fault("E019", f"delay() takes two arguments, not {len(node.children)}", node.place, hint)
    if setting.role == "claim":
        raise fault("E060", "a claim can't have a delay", node.place, "leave this claim out")
    value = yield node.children[0], setting
    lag = yield node.children[1], setting
    return n.delayed(value, lag) if (constant(lag) or 0) >= 0 else n.Delayed(value, lag)


def _unknown_function(scope: Scope, node: Node) -> SpecError:
    name = head(node)
    rest = node.place.text[len(name.text) :].strip()
    if node.text in scope.quantities or node.text in scope.unsure or node.text in ("t", "pi"):
        hint = (
            f"write {name.text} alone" if rest == "(t)" else f"to multiply, write: {name.text} * {rest[:200]}"
        )
        if (since := rest.replace(" ", "")).startswith("(t-"):
            hint = f"for its earlier value, write delay({name.text}, {since[3:200]}; or, {hint}"
        return fault("E015", f"'{name.text}' is not a function", name, hint)
    hint = _SYNONYMS.get(node.text) or scope.suggestion(
        node.text, CALLABLE, f"the functions are {listed(CALLABLE, most=40)}"
    )
    return fault("E019", f"unknown function '{node.text}'", name, hint)


def _sum(scope: Scope, node: Node, setting: Setting) -> _Step:
    inner = replace(bind(scope, node.binders, setting), array=None, whole=frozenset())
    body = yield node.children[0], inner
    variables = {binder.variable.text: inner.bound[binder.variable.text] for binder in node.binders}
    for binder in node.binders:
        if binder.condition:
            body = n.If(as_condition((yield binder.condition, inner)), body, ZERO)
    if not node.binders:
        free = free_variables(body)
        variables = {name: index for name, index in free.items() if name in scope.indices}
        if len(free) > 1 and setting.line & set(variables):
            other = next((name for name in variables if name not in setting.line), next(iter(variables)))
            hint = f"say which: sum({node.children[0].place.text} for {other} in {other})"
            raise fault("E035", f"this sum could be over {listed(list(variables), 'or')}", node.place, hint)
        _refuse_diagonal(body, setting.line & set(variables), node)
    for variable, index in reversed(variables.items()):
        body = n.SumOver(variable, index, body)
    return body


def _refuse_diagonal(body: Expr, variables: frozenset[str], node: Node) -> None:
    """`sum(C[age, age] * I)` on a line for each age would read the diagonal, where a row is meant."""
    for variable in sorted(variables):
        for ref in nodes([body]):
            if isinstance(ref, n.Ref) and [s.variable for s in ref.subscripts].count(variable) > 1:
                hint = f"give the column a letter: sum({ref.name}[{variable}, b] * I[b] for b in {variable})"
                raise fault(
                    "E035", f"this sum could be over either {variable} of {ref.name}", node.place, hint
                )


def _at_start(node: Expr, children: list[Expr]) -> Expr:
    if isinstance(node, n.Ref):
        return n.Initial(node)
    if isinstance(node, n.Series):
        return n.Num(float(Evaluator({})(node)))
    if isinstance(node, n.Delayed):
        return children[0]
    if isinstance(node, n.Reproduction):
        raise fault("E019", "initial() can't hold Rt() or R0", hint="read it off the first row of a run")
    return ZERO if isinstance(node, n.Time | n.Rise) else node.rebuilt(children)


def _rise(scope: Scope, argument: Expr, node: Node) -> Expr:
    if isinstance(argument, n.Ref) and argument.name not in scope.quantities:
        raise SpecError
    if not isinstance(argument, n.Ref) or scope.quantities[argument.name].kind != "counter":
        hint = "end the flows to count with 'as cases', and write new(cases)"
        raise fault("E019", "new() takes the name of a counter", node.children[0].place, hint)
    return n.Rise(argument)
