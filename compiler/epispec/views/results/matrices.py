"""A matrix of formulas, shortened until it fits the page."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.terms import unsigned
from epispec.expression.walk import flattened, size
from epispec.views.render.breaking import LINE
from epispec.views.render.document import Equation, Matrix
from epispec.views.render.latex import matrix_code
from epispec.views.results.shorthands import Shorthands

_WIDEST = 1.25 * LINE  # a manuscript sets it smaller


def fitted(
    matrix: Matrix, short: Shorthands, fresh: Iterator[Ref] | None = None
) -> tuple[Matrix, list[Equation]]:
    """With shorthands. If need be, recurring terms and then whole entries get `fresh` names."""
    formulas = [[x for x in row if isinstance(x, Expr)] for row in matrix.entries]
    if not any(formulas):
        return matrix, []
    entries = [list(map(short.put_in, row)) for row in formulas]
    plain = replace(matrix, entries=entries)
    smallest = replace(matrix, entries=[[Ref("x_1")] * len(row) for row in entries])
    if fresh is None or matrix_code(plain) or not matrix_code(smallest, _WIDEST):
        return plain, []
    named: dict[Expr, Ref] = {}

    def name(formula: Expr) -> Expr:
        if unsigned(formula) not in named:
            named[unsigned(formula)] = next(fresh)
        return -named[formula.operand] if isinstance(formula, n.Neg) else named[formula]

    terms = Counter(unsigned(term) for row in entries for entry in row for term in flattened(entry, n.Sum))
    common = {term for term, times in terms.items() if times > 1 and size(term) > 3}
    entries = [
        [n.add(*(name(x) if unsigned(x) in common else x for x in flattened(entry, n.Sum))) for entry in row]
        for row in entries
    ]
    for longest in (8, 5, 3, 1):
        if not matrix_code(replace(matrix, entries=entries)):
            entries = [[name(x) if size(unsigned(x)) > longest else x for x in row] for row in entries]
    return replace(matrix, entries=entries), [Equation(symbol, formula) for formula, symbol in named.items()]
