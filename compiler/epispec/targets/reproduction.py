"""`Rt()` for the targets. The analysis finds its blocks of F and V, and the Model hands them over."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from epispec.expression.nodes import ONE, ZERO, Call, Expr, Index, Initial, Ref, Reproduction, Subscript, add
from epispec.expression.walk import nodes, ref_of, substitute
from epispec.system.core import System
from epispec.system.parts import Piece, Quantity, levels_at
from epispec.system.values import find_element

Entries: TypeAlias = Mapping[tuple[str, str], Expr]
Block: TypeAlias = tuple[Sequence[str], Entries, Entries]
"""Infected compartments, and their entries of F and V by row and column, in the expanded System's names."""
Generations: TypeAlias = Mapping[Reproduction, Sequence[Block]]

_MOST_ELIMINATED = 40


def reproductions(system: System) -> list[Reproduction]:
    formulas = (formula for quantity in system.quantities.values() for formula in quantity.formulas)
    return [node for node in nodes(formulas) if isinstance(node, Reproduction)]


def as_matrix(system: System, name: str, infected: Sequence[str], entries: Entries) -> Quantity:
    """F or V as a definition with two indices, in the names of a System that has kept its own indices."""
    index = Index("infected", tuple(infected), 1)
    elements = {
        leaf: _with_indices(system, leaf, ref) for leaf in nodes(entries.values()) if (ref := ref_of(leaf))
    }
    pieces = (
        Piece(tuple(Subscript(index, None, index.positions[end]) for end in at), substitute(entry, elements))
        for at, entry in entries.items()
    )
    return Quantity(name, "definition", (index, index), tuple(pieces))


def _with_indices(system: System, leaf: Expr, ref: Ref) -> Expr:
    quantity, positions = find_element(system, ref.name)
    element = Ref(quantity.name, levels_at(quantity.indices, positions))
    return Initial(element) if isinstance(leaf, Initial) else element


def as_formula(blocks: Sequence[Block]) -> Expr | None:
    """The largest spectral radius of F V^-1, if no block has new infections in more than two compartments."""
    radii = []
    for infected, new, transfers in blocks:
        rows = list(dict.fromkeys(row for row, _ in new))
        if len(rows) > 2 or len(infected) > _MOST_ELIMINATED:
            return None
        stays = [_solved(infected, transfers, row) for row in rows]
        k = [[add(*(new.get((row, x), ZERO) * stay[x] for x in infected)) for stay in stays] for row in rows]
        if len(rows) == 1:
            radii.append(k[0][0])
        else:
            root = Call("sqrt", ((k[0][0] - k[1][1]) ** 2 + 4 * k[0][1] * k[1][0],))
            radii.append((k[0][0] + k[1][1] + root) / 2)
    return Call("max", tuple(radii)) if len(radii) > 1 else add(*radii)


def _solved(names: Sequence[str], matrix: Entries, column: str) -> dict[str, Expr]:
    """One column of the inverse, by elimination. V is an M-matrix, so no pivot is 0."""
    rows = [[*(matrix.get((row, x), ZERO) for x in names), ONE if row == column else ZERO] for row in names]
    for at in range(len(rows)):
        pivot = rows[at]
        for other, row in enumerate(rows):
            if other != at and row[at] is not ZERO:
                share = row[at] / pivot[at]
                rows[other] = [ZERO if k == at else row[k] - share * pivot[k] for k in range(len(row))]
    return {name: rows[at][-1] / rows[at][at] for at, name in enumerate(names)}
