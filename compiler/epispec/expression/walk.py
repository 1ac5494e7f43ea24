"""Going through formulas without recursion, each shared node once."""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

from epispec.expression.functions import built_in
from epispec.expression.nodes import (
    ZERO,
    Call,
    Delayed,
    Div,
    Expr,
    If,
    Index,
    Initial,
    Level,
    Neg,
    Num,
    Power,
    Product,
    Ref,
    Rise,
    Subscript,
    Sum,
    SumOver,
    add,
    delayed,
    divide,
    multiply,
)

T = TypeVar("T")


def nodes(roots: Iterable[Expr], skip: Container[Expr] = ()) -> Iterator[Expr]:
    """Every distinct node, children first and left to right. Those in `skip` aren't entered."""
    seen: set[Expr] = set()
    above: list[tuple[Expr, Iterator[Expr]]] = []
    waiting = iter(roots)
    while True:
        for node in waiting:
            if node not in seen and node not in skip:
                seen.add(node)
                if children := node.children:
                    above.append((node, waiting))
                    waiting = iter(children)
                    break
                yield node
        else:
            if not above:
                return
            node, waiting = above.pop()
            yield node


def fold(root: Expr, visit: Callable[[Expr, list[T]], T], memo: dict[Expr, T] | None = None) -> T:
    """`visit(node, results of its children)` from the leaves up. Share `memo` between related calls."""
    results: dict[Expr, T] = {} if memo is None else memo
    if root in results:
        return results[root]
    above: list[tuple[Expr, Iterator[Expr], list[T]]] = []
    inner: list[T] = []
    node, waiting = root, iter(root.children)
    while True:
        for child in waiting:
            if child in results:
                inner.append(results[child])
            elif children := child.children:
                above.append((node, waiting, inner))
                node, waiting, inner = child, iter(children), []
                break
            else:
                result = results[child] = visit(child, [])
                inner.append(result)
        else:
            result = results[node] = visit(node, inner)
            if not above:
                return result
            node, waiting, inner = above.pop()
            inner.append(result)


def names(*roots: Expr) -> list[str]:
    """The quantities whose current values are read, in order of appearance. `initial(x)` doesn't read x."""
    return list(dict.fromkeys(node.name for node in nodes(roots) if isinstance(node, Ref)))


def mentions(*roots: Expr) -> list[str]:
    """Every quantity that is named, inside `initial()` and `new()` too."""
    return list(dict.fromkeys(ref.name for node in nodes(roots) if (ref := ref_of(node))))


def ref_of(node: Expr) -> Ref | None:
    """The quantity that a leaf names."""
    return node.ref if isinstance(node, Initial | Rise) else node if isinstance(node, Ref) else None


def found_in(formulas: Iterable[Expr], kind: type[Expr]) -> list[Expr]:
    return [node for node in nodes(formulas) if isinstance(node, kind)]


def flattened(formula: Expr, kind: type[Sum | Product], most: float = math.inf) -> list[Expr]:
    """The terms or the factors, through any brackets. Past the `most`, what is left stays whole."""
    found: list[Expr] = []
    waiting = [formula]
    while waiting:
        node = waiting.pop()
        if isinstance(node, kind) and len(found) + len(waiting) < most:
            waiting += reversed(node.children)
        else:
            found.append(node)
    return found


def spliced(kind: type[Sum | Product], *parts: Expr) -> list[Expr]:
    """The parts, with the terms or factors of each of this kind in its place. Inner brackets stay."""
    return [inner for part in parts for inner in (part.children if isinstance(part, kind) else [part])]


def subscripts_of(node: Expr) -> tuple[Subscript, ...]:
    ref = ref_of(node)
    return ref.subscripts if ref else (node.subscript,) if isinstance(node, Level) else ()


def free_variables(root: Expr, memo: dict[Expr, dict[str, Index]] | None = None) -> dict[str, Index]:
    """The index variables that no sum inside `root` binds."""

    def visit(node: Expr, inner: list[dict[str, Index]]) -> dict[str, Index]:
        found = {s.variable: s.index for s in subscripts_of(node) if s.variable is not None}
        for variables in inner:
            found |= variables
        if isinstance(node, SumOver):
            found.pop(node.variable, None)
        return found

    return fold(root, visit, memo)


def summed(root: Expr) -> Expr:
    """Added up over each of its free index variables."""
    for variable, index in free_variables(root).items():
        root = SumOver(variable, index, root)
    return root


def over(formula: Expr, *subscripts: Subscript) -> Expr:
    """Added up over the variables of these subscripts."""
    for s in reversed(subscripts):
        formula = SumOver(s.variable, s.index, formula) if s.variable else formula
    return formula


def size(root: Expr, memo: dict[Expr, int] | None = None) -> int:
    """How many nodes it has when written out, with nothing shared. Check this before printing."""
    return fold(root, lambda _, sizes: 1 + sum(sizes), memo)


def substitute(root: Expr, replacements: Mapping[Expr, Expr], memo: dict[Expr, Expr] | None = None) -> Expr:
    """Replace nodes, and drop the zeros and ones that this makes."""
    return fold(root, lambda node, children: replacements.get(node) or tidied(node, children), memo)


def tidied(node: Expr, children: Sequence[Expr]) -> Expr:
    """`node` over new children, without the zeros and ones among them."""
    if tuple(children) == node.children:
        return node
    match node:
        case Sum():
            return add(*children)
        case Product():
            return multiply(*children)
        case Neg():
            return -children[0]
        case Div():
            return divide(children[0], children[1], node.guarded)
        case Power() if children[0] is ZERO and isinstance(children[1], Num) and children[1].value > 0:
            return ZERO
        case Power():
            return children[0] ** children[1]
        case SumOver() if children[0] is ZERO:
            return ZERO
        case Call() if children[0] is ZERO and (exact := built_in(node).exact) and not exact[0]:
            return Num(exact[1])
        case Delayed():
            return delayed(children[0], children[1])
        case If() if children[1] is children[2]:
            return children[1]
    return node.rebuilt(children)
