"""The endemic equations as one polynomial in the force of infection, with the parameters as symbols."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from flint import ctx, fmpq, fmpq_poly

from epispec.algebra.budget import Inexact, OverBudget
from epispec.algebra.positive_roots import positive_roots
from epispec.algebra.rational import Poly, Ratio, Ring, as_float, coefficients, readable, substituted
from epispec.analysis.equilibria.faces import faces, mask, members
from epispec.analysis.equilibria.generic import Generic
from epispec.dynamics.factors import Factoring
from epispec.dynamics.field import Field, field_of
from epispec.dynamics.symbols import unused_name
from epispec.expression import nodes as n
from epispec.expression.walk import substitute
from epispec.structure.infection import empty_beside
from epispec.system.core import System, remembered

_MOST_RATES = 4
_MOST_TRIES = 5
_LONGEST = 1_500  # terms in a formula


@dataclass(frozen=True)
class Reduction:
    """Every endemic state is `state` at a positive root of the polynomial, for all but special values."""

    variable: n.Ref
    meaning: n.Expr | None  # of the variable, unless it is a compartment
    coefficients: tuple[n.Expr, ...]  # the highest power's first
    state: dict[str, n.Expr]
    closed_form: dict[str, n.Expr] | None  # of the variable and each compartment, if the polynomial is linear
    totals: dict[str, n.Expr]  # what the name of each conserved total stands for
    assumed: tuple[n.Expr, ...]  # to be positive, besides the parameters
    values: tuple[float, ...] | None  # of the coefficients, at the spec's values
    roots: tuple[float, ...] | None  # the positive ones there

    def in_r0(self, system: System, disease: str | None) -> tuple[list[n.Expr], dict[str, n.Expr]]:
        """The coefficients and the state, with R0 in them where it fits."""
        from epispec.analysis.r0.in_terms_of_r0 import by_r0  # loads SymPy, which JSON doesn't need

        state = {name: value for name, value in self.state.items() if value is not self.variable}
        if closed := self.closed_form:
            state = dict(zip(closed, by_r0(system, disease, list(closed.values())), strict=True))
        return by_r0(system, disease, self.coefficients), state


class _Unknown(NamedTuple):
    variable: int
    name: n.Ref
    scale: n.Expr  # the named quantity is this times the variable
    meaning: n.Expr | None


def reduction(system: System, disease: str | None = None) -> Reduction | None:
    """With a `disease`, the others are absent."""
    whole = field_of(system)
    field = field_of(system, empty_beside(whole.partition, disease)) if disease else whole
    return remembered(field.system.cache, ("reduction", disease), lambda: _if_exact(field))


def _if_exact(field: Field) -> Reduction | None:
    try:
        return _reduce(field)
    except (Inexact, ZeroDivisionError):
        return None


def _reduce(field: Field) -> Reduction | None:
    face = next(faces(field, any_values=True), 0)
    if not face or mask(field.infected) & ~face:
        return None
    generic = Generic(field, members(face))
    rates, unknowns = len(generic.problem.rates), len(generic.problem.ranks)
    if rates > _MOST_RATES or unknowns > face.bit_count() + rates:
        return None
    for unknown in itertools.islice(_unknowns(generic), _MOST_TRIES):
        for by_hand in (True, False) if unknown.meaning else (False,):
            with contextlib.suppress(Inexact):
                if solved := generic.solved(unknown.variable, by_hand):
                    return _written(generic, unknown, *solved)
    return None


def _unknowns(generic: Generic) -> Iterator[_Unknown]:
    """Forces first, then other rates of infection, then infected compartments."""
    field, system = generic.named, generic.named.system
    variables = {rate.shape: variable for variable, rate in generic.problem.rates.items()}
    for name in [*system.forces, *(name for name, q in system.definitions.items() if q.kind == "definition")]:
        rate = field.factoring(field.inline(n.Ref(name)))
        if rate.shape in variables:
            yield _Unknown(variables.pop(rate.shape), n.Ref(name), rate.scale, system.quantities[name].value)
    for flow in (contact.flow for contact in generic.field.partition.contacts):
        whole = field.factoring(field.inline(flow.total))
        if (
            flow.source
            and flow.source in whole.above
            and (rate := whole.without(flow.source)).shape in variables
        ):
            name = unused_name("lambda", system.quantities)
            meaning = flow.rate if flow.per_head else _per_head(field, flow.total, flow.source)
            yield _Unknown(variables.pop(rate.shape), n.Ref(name), rate.scale, meaning)
    for row in reversed(generic.field.infected):
        yield _Unknown(generic.ring.position[field.refs[row]], n.Ref(field.names[row]), n.ONE, None)


def _per_head(field: Field, total: n.Expr, source: n.Expr) -> n.Expr:
    parts = Factoring([*field.refs, *map(n.Ref, field.system.definitions)])(total)
    if source not in parts.above:
        return total / source
    return parts.without(source)._replace(above=(parts.scale, *parts.without(source).above)).core


def _written(generic: Generic, unknown: _Unknown, polynomial: Poly, values: dict[int, Ratio]) -> Reduction:
    ring, kept = generic.ring, unknown.variable
    rescaled = values[kept] / ring.ratio(unknown.scale)
    parts = _primitive(coefficients(substituted(polynomial, kept, rescaled), kept)[::-1])
    variables = {name: ring.position.get(n.Ref(name)) for name in generic.field.names}
    state = {
        name: ring.constant(0) if variable is None else values[variable].where(kept, rescaled)
        for name, variable in variables.items()
    }
    if max(*map(len, parts), *(len(value.top) + len(value.bottom) for value in state.values())) > _LONGEST:
        raise OverBudget
    closed_form = None
    if len(parts) == 2:
        root = Ratio.of(-parts[1], parts[0])
        closed_form = {unknown.name.name: ring.expr(root)}
        closed_form |= {name: ring.expr(value.where(kept, root)) for name, value in state.items()}
    formulas = tuple(map(ring.expr, parts))
    return Reduction(
        unknown.name,
        unknown.meaning,
        formulas,
        {
            name: substitute(ring.expr(value), {ring.leaves[kept]: unknown.name})
            for name, value in state.items()
        },
        closed_form,
        {total.name: total.start for total in generic.totals},
        generic.shares,
        *_at_values(generic, formulas),
    )


def _primitive(parts: list[Poly]) -> list[Poly]:
    """With no common factor, and the first mostly positive."""
    common = functools.reduce(Poly.gcd, parts)
    parts = [part / common for part in parts]
    scale = readable(parts[0]).leading_coefficient() / parts[0].leading_coefficient()
    return [part * scale for part in parts]


def _at_values(
    generic: Generic, formulas: Sequence[n.Expr]
) -> tuple[tuple[float, ...] | None, tuple[float, ...] | None]:
    if generic.field.missing:
        return None, None
    ring = Ring((), generic.field.numbers)
    exact = [ring.ratio(generic.in_numbers(formula)).number or fmpq(0) for formula in formulas]
    with ctx.workprec(80):
        roots = tuple(map(float, positive_roots(fmpq_poly(exact[::-1])))) if any(exact) else None
    return tuple(map(as_float, exact)), roots
