"""The Jacobian as formulas, with conserved totals set aside."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from epispec.algebra.budget import Inexact
from epispec.algebra.rational import Ratio, Ring
from epispec.dynamics.field import Field, field_of, weighted
from epispec.dynamics.symbols import Total, named_totals
from epispec.expression import nodes as n
from epispec.expression.derivative import gradient
from epispec.expression.inline import Inliner
from epispec.expression.terms import collected
from epispec.expression.walk import fold, names, nodes, size
from epispec.system.core import System
from epispec.system.features import at_time_zero
from epispec.system.parts import Kind

_LONGEST_TIDIED = 200
_MOST_TIDIED = 40  # compartments


@dataclass(frozen=True)
class Jacobian:
    """`entries` are in compartments, populations and parameters, at time 0."""

    variables: tuple[str, ...]
    entries: tuple[tuple[n.Expr, ...], ...]
    totals: tuple[Total, ...]


def jacobian(system: System, shorthand: bool = False) -> Jacobian:
    """With `shorthand`, the forces appear by name where that is shorter."""
    field = field_of(system)
    kept = [row for row in range(len(field.names)) if row not in field.totals]
    responses = _responses(field, kept)
    kinds: tuple[Kind, ...] = ("definition", "force")
    inline = Inliner(field.system.formulas(*kinds), at_time_zero)
    forces = {ref: field.system.inline(ref, kinds) for ref in map(n.Ref, field.system.forces)}
    parameters = set(field.system.parameters)
    parts: dict[tuple[int, int], list[tuple[n.Expr, Fraction]]] = {}
    for flow in field.system.flows:
        ends = [
            (field.position.get(end.name), sign) for end, sign in ((flow.target, 1), (flow.source, -1)) if end
        ]
        for leaf, slope in gradient(inline(flow.total)).items():
            slope, turn = (
                _tidy(slope, forces if shorthand else {}, parameters)
                if len(kept) <= _MOST_TIDIED
                else (slope, 1)
            )
            for column, response in responses.get(leaf, {}).items():
                for row, sign in ends:
                    if row is not None:
                        parts.setdefault((row, column), []).append((slope, sign * turn * response))
    entries = tuple(tuple(_sum(parts.get((row, column), [])) for column in kept) for row in kept)
    return Jacobian(tuple(field.names[row] for row in kept), entries, tuple(named_totals(field)))


def _responses(field: Field, kept: list[int]) -> dict[n.Expr, dict[int, Fraction]]:
    """How each compartment and population moves with each variable, while the totals stay fixed."""
    found = {field.refs[row]: {row: Fraction(1)} for row in kept}
    for dropped, weights in field.totals.items():
        found[field.refs[dropped]] = {row: -weight for row, weight in weights.items() if row != dropped}
    for name, quantity in field.system.definitions.items():
        if quantity.kind == "population":
            response: Counter[int] = Counter()
            for member in gradient(quantity.value or n.ZERO):
                response.update(found.get(member, {}))
            found[n.Ref(name)] = {row: Fraction(weight) for row, weight in response.items() if weight}
    return found


def _tidy(slope: n.Expr, forces: dict[n.Ref, n.Expr], parameters: set[str]) -> tuple[n.Expr, int]:
    """As one quotient of factors, and its sign."""
    if size(slope) <= _LONGEST_TIDIED and slope.children:
        whole = [node for node in nodes([slope]) if not isinstance(node, n.Num | n.Neg | n.Product | n.Div)]
        constants = [node for node in whole if set(names(node)) <= parameters]
        sums = [node for node in whole if isinstance(node, n.Sum) and node not in constants]
        choices = [whole]
        if any(isinstance(node, n.Div) for node in nodes(sums)):  # as saturating incidence gives
            choices.append([node for node in whole if node not in sums])
        found = (_quotient(slope, Ring([*constants, *forces, *kept]), forces, kept) for kept in choices)
        slope = min(found, key=size)
    return (slope.operand, -1) if isinstance(slope, n.Neg) else (slope, 1)


def _quotient(slope: n.Expr, ring: Ring, forces: dict[n.Ref, n.Expr], whole: list[n.Expr]) -> n.Expr:
    guarded = any(isinstance(node, n.Div) and node.guarded for node in nodes([slope]))
    try:
        shortest = min(_forms(ring, ring.ratio(slope), forces), key=size)
    except (Inexact, ZeroDivisionError):
        return slope
    return fold(shortest, lambda node, inner: _guard(node, inner, guarded), {leaf: leaf for leaf in whole})


def _forms(ring: Ring, slope: Ratio, forces: dict[n.Ref, n.Expr]) -> Iterator[n.Expr]:
    yield ring.expr(slope)
    for name, formula in forces.items():
        with contextlib.suppress(Inexact, ZeroDivisionError):
            rest = slope / ring.ratio(formula)
            if not slope.bottom % rest.bottom:
                yield ring.expr(rest * ring.ratio(name))


def _guard(node: n.Expr, children: list[n.Expr], guarded: bool) -> n.Expr:
    return n.Div(children[0], children[1], guarded) if isinstance(node, n.Div) else node.rebuilt(children)


def _sum(parts: list[tuple[n.Expr, Fraction]]) -> n.Expr:
    terms = sorted(collected(parts).items(), key=lambda pair: pair[1] < 0)
    return weighted(dict(enumerate(weight for _, weight in terms)), [slope for slope, _ in terms])
