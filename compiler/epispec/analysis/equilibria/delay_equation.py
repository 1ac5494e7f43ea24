"""The characteristic equation of a model with delays at an equilibrium, factored as a paper prints it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epispec.algebra.enclosure import atoms, rounded, variables
from epispec.algebra.linear import characteristic_polynomial
from epispec.algebra.rational import Poly, Ratio, Ring, coefficients
from epispec.analysis.equilibria.local import row_of
from epispec.dynamics.delayed import DelayField
from epispec.dynamics.roots import Quasipolynomial
from epispec.dynamics.spectrum import blocks
from epispec.dynamics.symbols import unused_letter
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.nodes import ZERO, Auxiliary, Expr, Ref, Starred
from epispec.expression.terms import is_negative
from epispec.expression.walk import substitute
from epispec.proving.prover import FAILURES

_LARGEST_BLOCK = 6
_MOST_ROWS = 14
_X = Auxiliary("root")


@dataclass(frozen=True)
class DelayEquation:
    """`formula` = 0, in parameters and starred compartments; and the same in `numbers`."""

    formula: Expr
    numbers: Expr
    extra: tuple[Expr, ...]  # roots that it has, and the model hasn't


@dataclass(frozen=True)
class Delays:
    """What the view of a model with delays shows. Each part is worked out when it is asked for."""

    field: DelayField

    @property
    def root(self) -> Ref:
        return Ref(unused_letter(("z", "xi", "s"), self.field.field.system.quantities))

    def linearised(self, state: Mapping[str, float]) -> Quasipolynomial:
        return self.field.linearised(row_of(self.field.field, state))

    def equation(self, state: Mapping[str, float]) -> DelayEquation | None:
        return _equation(self.field, row_of(self.field.field, state), self.root)

    def matrices(self) -> list[list[list[Expr]]] | None:
        return _matrices(self.field)


def _equation(delays: DelayField, state: Array, symbol: Ref) -> DelayEquation | None:
    """None if it is too large to write."""
    field, size = delays.field, len(delays.names)
    empty: dict[Expr, Expr] = {ref: ZERO for ref, value in zip(field.refs, state, strict=True) if not value}
    turns = [n.ONE, *(Auxiliary("turn", lag) for lag in range(1, len(delays.lags)))]
    matrix: list[list[Expr]] = [[ZERO] * size for _ in range(size)]
    totals = _totals(delays, empty)
    for slope in delays.slopes:
        entry = substitute(delays.formula_at(slope.formula, empty), totals)
        turn = n.multiply(*(turns[part] for part in _parts(delays.lags, slope.lag)))
        matrix[slope.row][slope.column] += entry * turn
    groups = blocks(np.array([[entry is not ZERO for entry in row] for row in matrix], float))
    if size > _MOST_ROWS or max(map(len, groups)) > _LARGEST_BLOCK:
        return None
    aside = [substitute(substitute(value, empty), totals) for _, value in delays.set_aside]
    try:
        ring = Ring([_X, *turns[1:], *atoms(*aside, *(entry for row in matrix for entry in row))])
        factors = [
            factor
            for rows in groups
            for factor in _factors(ring, [[matrix[i][j] for j in rows] for i in rows])
        ]
        extra = []
        for value in aside:
            root = (ring.ratio(_X) - ring.ratio(value)).top
            own = [at for at, factor in enumerate(factors) if Ratio.of(factor, root).number is not None]
            extra += [] if own else [value]
            factors = [factor for at, factor in enumerate(factors) if at not in own[:1]]
        factors.sort(key=lambda factor: (any(factor.degrees()[1 : len(turns)]), len(factor)))
        terms = [_terms(ring, factor, len(turns)) for factor in factors]
    except FAILURES:
        return None
    evaluate = field.evaluator(state)
    sums = {name: total for total, name in totals.items()}
    stars: dict[Expr, Expr] = {x: Starred(x) for x in (*field.refs, *sums) if isinstance(x, Ref)}
    numbers: list[dict[tuple[int, ...], Expr]] = [
        {powers: rounded(float(evaluate(substitute(x, sums))), 6) for powers, x in own.items()}
        for own in terms
    ]
    return DelayEquation(
        substitute(_product(terms, symbol, delays.lags), stars),
        _product(numbers, symbol, [rounded(float(evaluate(lag)), 6) for lag in delays.lags]),
        tuple(substitute(value, stars) for value in extra),
    )


def _parts(lags: list[Expr], position: int) -> list[int]:
    """The lags that this one adds up, if they are all among the rest: like terms must be seen as such."""
    lag = lags[position]
    is_sum = isinstance(lag, n.Sum) and all(term in lags for term in lag.terms)
    return [lags.index(term) for term in lag.children] if is_sum else [position]


def _totals(delays: DelayField, empty: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
    """The name of each population, by the sum that it is."""
    field = delays.field
    sums = {substitute(field.inline(Ref(name)), empty): Ref(name) for name in field.system.populations}
    return {total: name for total, name in sums.items() if isinstance(total, n.Sum)}


def _matrices(delays: DelayField) -> list[list[list[Expr]]] | None:
    """One for each lag, at any equilibrium. None if they are too large to read."""
    size, totals = len(delays.names), _totals(delays, {})
    if size > _LARGEST_BLOCK:
        return None
    found: list[list[list[Expr]]] = [[[ZERO] * size for _ in range(size)] for _ in delays.lags]
    entries = [substitute(delays.formula_at(slope.formula, {}), totals) for slope in delays.slopes]
    try:
        ring = Ring(atoms(*entries))
        for slope, entry in zip(delays.slopes, entries, strict=True):
            found[slope.lag][slope.row][slope.column] = ring.expr(ring.ratio(entry))
    except FAILURES:
        return None
    return found


def _factors(ring: Ring, matrix: list[list[Expr]]) -> list[Poly]:
    factors = characteristic_polynomial(matrix, ring, _X).factor()[1]
    return [poly for poly, power in factors if poly.degrees()[0] > 0 for _ in range(int(power))]


def _terms(ring: Ring, factor: Poly, count: int) -> dict[tuple[int, ...], Expr]:
    """Its coefficients, by the powers of the root and of each exponential. The leading one is 1."""
    lead = coefficients(factor, 0)[-1]
    parts: dict[tuple[int, ...], Poly] = {(): factor}
    for variable in range(count):
        parts = {
            (*powers, power): part
            for powers, poly in parts.items()
            for power, part in enumerate(coefficients(poly, variable))
            if part
        }
    return {powers: ring.expr(Ratio.of(part, lead)) for powers, part in parts.items()}


def _product(factors: list[dict[tuple[int, ...], Expr]], root: Ref, lags: list[Expr]) -> Expr:
    written = [_quasipolynomial(terms, root, lags) for terms in factors]
    return n.multiply(*(factor ** written.count(factor) for factor in dict.fromkeys(written)))


def _quasipolynomial(terms: Mapping[tuple[int, ...], Expr], root: Ref, lags: list[Expr]) -> Expr:
    """P(x) + Q(x) exp(-x tau) + ..."""
    groups: dict[tuple[int, ...], list[Expr]] = {}
    for (degree, *turns), value in sorted(terms.items(), key=lambda term: (term[0][1:], -term[0][0])):
        groups.setdefault(tuple(turns), []).append(_times(value, root**degree))
    parts: list[Expr] = []
    for powers, own in groups.items():
        lag = n.add(*(power * lag for power, lag in zip(powers, lags[1:], strict=True)))
        turn = -(root * lag) if variables(lag) else rounded(-float(Evaluator({})(lag)), 6) * root
        parts += own if lag is ZERO else [_times(n.add(*own), n.Call("exp", (turn,)))]
    return n.add(*parts)


def _times(value: Expr, factor: Expr) -> Expr:
    """With the sign in front."""
    if is_negative(value) and factor is n.ONE:
        return n.Neg(-value)
    if isinstance(value, n.Sum) and all(isinstance(term, n.Neg) for term in value.terms):
        return -(n.add(*(-term for term in value.terms)) * factor)
    return -(-value * factor) if is_negative(value) else value * factor
