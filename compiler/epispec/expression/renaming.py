"""Giving a formula other names or other subscripts, while it keeps its indices."""

import itertools
from collections.abc import Callable, Container, Mapping

from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import Expr, Ref, Subscript
from epispec.expression.walk import fold, free_variables, nodes, ref_of, subscripts_of, tidied


def fresh(name: str, *taken: Container[str]) -> str:
    """`name`, or else the first of `name_2`, `name_3`, ... that is free."""
    choices = itertools.chain([name], (f"{name}_{count}" for count in itertools.count(2)))
    return next(choice for choice in choices if not any(choice in each for each in taken))


def variables_in(*formulas: Expr) -> set[str]:
    """Free and bound alike."""
    found = {node.variable for node in nodes(formulas) if isinstance(node, n.SumOver)}
    return found | {s.variable for node in nodes(formulas) for s in subscripts_of(node) if s.variable}


def moved(subscript: Subscript, to: Mapping[str, Subscript]) -> Subscript:
    given = to.get(subscript.variable or "")
    return Subscript(subscript.index, given.variable, given.offset + subscript.offset) if given else subscript


def renamed(formula: Expr, to: Mapping[str, Subscript]) -> Expr:
    """With other subscripts for some free variables. Tests that this decides are worked out."""
    to = {name: s for name, s in to.items() if s.variable != name or s.offset}
    free: dict[Expr, dict[str, n.Index]] = {}
    if not to or to.keys().isdisjoint(free_variables(formula, free)):
        return formula
    done = {node: node for node, variables in free.items() if to.keys().isdisjoint(variables)}

    def visit(node: Expr, children: list[Expr]) -> Expr:
        if isinstance(node, n.SumOver):
            return _renamed_sum(node, children[0], to)
        if children:
            return _decided(node, children)
        subscripts = tuple(moved(s, to) for s in subscripts_of(node))
        if isinstance(node, n.Level):
            return n.Level(subscripts[0]) if subscripts[0].variable else _number(subscripts[0])
        if any(s.variable is None and not 0 <= s.offset < s.index.size for s in subscripts):
            return n.ZERO
        return with_refs(node, lambda ref: Ref(ref.name, subscripts))

    return fold(formula, visit, done)


def _renamed_sum(node: n.SumOver, body: Expr, to: Mapping[str, Subscript]) -> Expr:
    inner = {name: s for name, s in to.items() if name != node.variable}
    arriving = {s.variable for s in inner.values() if s.variable}
    if node.variable not in arriving:
        return tidied(node, [renamed(node.body, inner) if node.variable in to else body])
    letter = fresh("j", arriving, variables_in(node))
    body = renamed(node.body, {**inner, node.variable: Subscript(node.index, letter)})
    return n.SumOver(letter, node.index, body)


def _number(level: Subscript) -> Expr:
    return n.Num(level.index.first + level.offset)


def _decided(node: Expr, children: list[Expr]) -> Expr:
    if isinstance(node, n.Compare):
        running = [c.subscript for c in children if isinstance(c, n.Level) and c.subscript.variable]
        if not running:
            children = [_number(c.subscript) if isinstance(c, n.Level) else c for c in children]
        for at, old in enumerate(node.children if running else ()):
            # Beside a variable, a level stays a level.
            if isinstance(old, n.Level) and isinstance(new := children[at], n.Num):
                index = old.subscript.index
                if 0 <= (position := int(new.value) - index.first) < index.size:
                    children[at] = n.Level(Subscript(index, None, position))
    numbers = [child.value for child in children if isinstance(child, n.Num)]
    match node:
        case n.Compare() | n.Logic() if len(numbers) == len(children):
            return n.Num(float(Evaluator({})(node.rebuilt(children))))
        case n.Logic(word) if numbers:
            return n.logic(word, children)
        case n.If() if isinstance(children[0], n.Num):
            return children[1] if children[0].value else children[2]
    return tidied(node, children)


def with_refs(formula: Expr, change: Callable[[Ref], Expr], memo: dict[Expr, Expr] | None = None) -> Expr:
    """With each name replaced, inside `initial()` and `new()` too."""

    def visit(node: Expr, children: list[Expr]) -> Expr:
        if (ref := ref_of(node)) is None:
            return tidied(node, children)
        if isinstance(node, n.Initial | n.Rise):
            wrap = type(node)
            return fold(
                change(ref), lambda part, inner: wrap(part) if isinstance(part, Ref) else part.rebuilt(inner)
            )
        return change(ref)

    return fold(formula, visit, memo)
