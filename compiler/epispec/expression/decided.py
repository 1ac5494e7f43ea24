"""Formulas in which some tests are known to hold or to fail."""

from collections.abc import Sequence

from epispec.expression.nodes import ONE, ZERO, Compare, Expr, If, Logic
from epispec.expression.walk import tidied

TRUE, FALSE = Compare("==", ZERO, ZERO), Compare("!=", ZERO, ZERO)


def decided(node: Expr, children: Sequence[Expr]) -> Expr:
    """`node` over new children, of which some may be TRUE or FALSE."""
    match node:
        case Logic(word) if all(child in (TRUE, FALSE) for child in children):
            holds = {"and": FALSE not in children, "or": TRUE in children, "not": TRUE not in children}
            return TRUE if holds[word] else FALSE
        case If() if children[0] in (TRUE, FALSE):
            return children[1] if children[0] is TRUE else children[2]
        case If() | Logic():
            return tidied(node, children)
    return tidied(node, [ONE if child is TRUE else ZERO if child is FALSE else child for child in children])
