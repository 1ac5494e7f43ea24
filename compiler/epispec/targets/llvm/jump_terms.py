"""The rates of a large jump process in small terms, so that a jump works out only those it changes."""

from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence

from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import fold, nodes
from epispec_runtime.jumps.process import Formulas, Terms

_LONGEST_SUM = 8


def terms_of(
    rates: Sequence[Expr],
    conditions: Sequence[Expr],
    cells: Mapping[Expr, int],
    compartments: Container[int],
    first_free: int,
    writer: Callable[[Sequence[Expr], Mapping[Expr, int]], Formulas],
) -> Terms:
    """A term is a rate, a total, a part of a long sum, or whatever is used twice."""
    apart: set[Expr] = set()
    totals: dict[Expr, Counter[int]] = {}

    def with_short_sums(node: Expr, children: list[Expr]) -> Expr:
        if not isinstance(node, n.Sum):
            return node.rebuilt(children)
        members = Counter(cells.get(child, -1) for child in children)
        while len(children) > _LONGEST_SUM:
            parts = [children[at : at + _LONGEST_SUM] for at in range(0, len(children), _LONGEST_SUM)]
            children = [n.Sum(tuple(part)) if len(part) > 1 else part[0] for part in parts]
            apart.update(child for child in children if isinstance(child, n.Sum))
        whole = node.rebuilt(children)
        if all(cell in compartments for cell in members):
            totals[whole] = members
        return whole

    memo: dict[Expr, Expr] = {}
    rates, conditions = ([fold(one, with_short_sums, memo) for one in some] for some in (rates, conditions))
    apart.update(rates, totals)
    every, uses = list(nodes([*rates, *conditions])), Counter(conditions)
    for node in reversed(every):
        if uses[node] > 1 and node.children and not _needs_its_place(node):
            apart.add(node)
        for child in node.children:
            uses[child] += 1 if node in apart else uses[node]

    places, terms = dict(cells), list[tuple[int, ...]]()
    shapes: dict[Expr, int] = {}
    formulas: list[Formulas] = []

    def add_term(root: Expr) -> int:
        operands: dict[Expr, int] = {}
        blanks: dict[Expr, Expr] = {}
        for node in [root, *(child for one in nodes([root], places) for child in one.children)]:
            if node in places and node not in blanks and not isinstance(node, n.Num):
                blanks[node] = Ref(f"operand {len(blanks)}")
                operands[blanks[node]] = places[node]
        shape = fold(root, lambda node, children: node.rebuilt(children), blanks)
        if shapes.setdefault(shape, len(shapes)) == len(formulas):
            formulas.append(writer([shape], {blank: position for position, blank in enumerate(operands)}))
        terms.append((shapes[shape], *operands.values()))
        return first_free + len(terms) - 1

    for node in every:
        if node in apart and node not in places:
            places[node] = add_term(node)
    for condition in conditions:
        add_term(condition)
    members = {places[total]: counts for total, counts in totals.items()}
    return Terms(formulas, terms, [places[rate] for rate in rates], members)


def _needs_its_place(node: Expr) -> bool:
    """`1 - exp(x)` is computed as a whole."""
    return isinstance(node, n.Neg) or (isinstance(node, n.Call) and node.function == "exp")
