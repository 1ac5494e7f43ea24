"""A Lyapunov function for the disease-free equilibrium that is linear in the infected compartments.

The standard weights are the left Perron vector of V⁻¹F times V⁻¹ (Shuai and van den Driessche). Where they
fail, as with most co-infections, a linear program looks for others. Either kind is checked exactly.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epispec.algebra.enclosure import atoms, rounded
from epispec.algebra.linear import null_vector
from epispec.algebra.rational import Ratio, Ring
from epispec.analysis.r0.formulas import r0_formula
from epispec.analysis.stability.castillo import Conditions, Linearisation
from epispec.analysis.stability.disease_free import DiseaseFree, Zone
from epispec.analysis.stability.lyapunov.certificate import Certificate
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import size, substitute
from epispec.proving.identity import identical
from epispec.proving.prover import FAILURES
from epispec.proving.verdict import AT_VALUES, Verdict, proved, refuted, unknown

R0 = n.Reproduction(None, False)
_MOST_SYMBOLIC = 8  # infected compartments
_MOST_SEARCHED = 30
_LONGEST = 250
_DIGITS = (2, 4, 6, 12)


@dataclass(frozen=True)
class Dulac:
    """The equations of `x` and `y`, times `multiplier`, have a `divergence` that is never positive."""

    x: Ref
    y: Ref
    multiplier: Expr
    divergence: Expr


@dataclass(frozen=True)
class Lyapunov:
    """A function, and the verdict on whether it is a Lyapunov function."""

    verdict: Verdict
    function: Expr | None = None
    slope: Expr | None = None  # what its derivative is at most
    zone: Zone | None = None  # in which it falls for as long as there is infection
    certificate: Certificate | None = None  # of the same theorem
    written_out: bool = False  # whether the certificate is about this very function
    starts: Sentence = None  # what follows "attracts every start", for a view to state the theorem
    carried: bool = False  # whether Markus's theorem takes it to other totals, at the spec's values
    method: str = ""  # of a proof with no certificate: "volterra", "squares", "cooperative" or "dulac"
    dulac: Dulac | None = None  # in place of a function


def linear_function(free: DiseaseFree, conditions: Conditions) -> Lyapunov:
    """As a formula for all values if it can be, and otherwise in numbers for the spec's."""
    r0, zone = free.generation.r0(), conditions.zone
    formula = _Formula(free, zone).function() if zone and not zone.prover.premises.at_values else None
    numeric = _numeric(free, conditions) if r0 < 1 and free.exact is not None else None
    if formula is None or zone is None:
        if r0 > 1:
            return Lyapunov(refuted("There is none, since R0 > 1."))
        return numeric or Lyapunov(unknown("None that is linear in the infected compartments was found."))
    ending = f", it never rises{' there' if zone.where else ''} if R0 ≤ 1."
    words = ("Its weights come from the Perron vector. As Ĝ ≥ 0", zone.where, ending)
    if r0 > 1:
        opening = "There is none at the spec's values, since R0 > 1. The one below is for other values. "
        return Lyapunov(refuted(opening, words), *formula)
    return Lyapunov(proved(words, assumed=zone.assumed), *formula, numeric.zone if numeric else None)


def _numeric(free: DiseaseFree, conditions: Conditions) -> Lyapunov | None:
    zone = free.zones[-1]
    linear = Linearisation(free, zone)
    for weights in _roundings(_perron_weights(free)):
        falls = [-_dot(weights, column) for column in zip(*linear.matrix, strict=True)]
        if all(map(zone.prover.positive, falls)):
            if conditions.zone or _falls(free, zone, weights, falls):
                return _found(free, zone, weights, "Its weights come from the Perron vector. ", conditions)
            break
    if len(free.infected) > _MOST_SEARCHED:
        return None
    changes = [zone.written(free.setting.derivatives[name]) for name in free.infected]
    found = zone.prover.weights(-n.add(*map(Ref, free.infected)), [-change for change in changes])
    if found is None or not (largest := max(weight.value for weight in found)):
        return None
    unit = [n.Num(0.01 / largest)] * len(found)
    for weights in _roundings(np.array([weight.value for weight in found])):
        if _falls(free, zone, weights, unit):
            return _found(free, zone, weights, "A linear program found its weights. ", conditions)
    return _found(free, zone, found, "A linear program found its weights. ", conditions)


def _falls(free: DiseaseFree, zone: Zone, weights: Sequence[Expr], rates: Sequence[Expr]) -> bool:
    """Whether the function falls at least a hundredth as fast as `rates` times the infected compartments."""
    change = _dot(weights, (free.setting.derivatives[name] for name in free.infected))
    least = _dot((0.01 * rate for rate in rates), map(Ref, free.infected))
    return zone.prover.nonnegative(-zone.written(change) - least)


def _found(
    free: DiseaseFree, zone: Zone, weights: Sequence[Expr], origin: str, conditions: Conditions
) -> Lyapunov:
    words = (origin, "It falls for as long as there is infection", (conditions.zone or zone).where, ".")
    return Lyapunov(proved(words, assumed=[AT_VALUES]), _dot(weights, map(Ref, free.infected)), None, zone)


def _dot(weights: Iterable[Expr], formulas: Iterable[Expr]) -> Expr:
    return n.add(*(weight * formula for weight, formula in zip(weights, formulas, strict=True)))


def _roundings(weights: Array) -> Iterator[list[Expr]]:
    if np.isfinite(weights).all() and weights.max() > 0:
        for digits in _DIGITS:
            yield [rounded(weight, digits) for weight in weights / weights.max()]


def _perron_weights(free: DiseaseFree) -> Array:
    """With a little added, so that the function falls strictly and its weights can be rounded."""
    new, transfers = free.generation.matrices()
    try:
        lifetimes = np.linalg.inv(transfers)
        roots, vectors = np.linalg.eig((lifetimes @ new).T)
        weights: Array = np.abs(vectors[:, roots.real.argmax()]) @ lifetimes
        extra = np.linalg.inv(transfers - new).sum(axis=0)
    except np.linalg.LinAlgError:
        return np.full(len(new), np.nan)
    mixed: Array = weights / weights.max() + 0.05 * extra / extra.max()
    return mixed


class _Formula:
    """The Perron weights as formulas, if F has one or two independent rows."""

    def __init__(self, free: DiseaseFree, zone: Zone) -> None:
        self._free, self._zone, self._entries = free, zone, free.matrices()

    def function(self) -> tuple[Expr, Expr] | None:
        """The function, and the bound on its derivative."""
        infected = self._free.infected
        every = [entry for entries in self._entries for entry in entries.values()]
        if len(infected) > _MOST_SYMBOLIC:
            return None
        try:
            ring = Ring([*atoms(*every), R0])
            new, transfers = (
                [[ring.ratio(m.get((i, j), ZERO)) for j in infected] for i in infected] for m in self._entries
            )
            perron = _perron_vector(new, transfers, ring)
            if perron is None:
                return None
            function, bound = (
                _dot(map(ring.expr, row), map(Ref, infected))
                for row in (_times_inverse(perron, transfers, ring), perron)
            )
        except FAILURES:
            return None
        slope = (R0 - 1) * bound
        return (function, slope) if size(function) <= _LONGEST and self._is_right(function, slope) else None

    def _is_right(self, function: Expr, slope: Expr) -> bool:
        """Whether the linear part of its derivative is `slope`, by the model's own equations."""
        free, zone = self._free, self._zone
        rows = zip(free.infected, Linearisation(free, zone).matrix, strict=True)
        states = list(map(Ref, free.infected))
        change = substitute(function, {Ref(name): _dot(row, states) for name, row in rows})
        r0 = r0_formula(free.setting.system)
        if r0 is None:
            return False
        known: dict[Expr, Expr] = {R0: substitute(r0, free.formulas)}
        return identical(substitute(change, known), substitute(slope, known), zone.prover)


def _perron_vector(new: list[list[Ratio]], transfers: list[list[Ratio]], ring: Ring) -> list[Ratio] | None:
    rows: list[list[Ratio]] = []  # no two of them in proportion
    shares: list[list[Ratio]] = []  # how much of each is in each row of F
    for i, row in enumerate(new):
        if any(row):
            lead = next(entry for entry in row if entry)
            unit = [entry / lead for entry in row]
            if unit not in rows:
                rows.append(unit)
                shares.append([ring.constant(0)] * len(new))
            shares[rows.index(unit)][i] = lead
    if len(rows) != 2:
        return rows[0] if len(rows) == 1 else None
    k = [
        [sum(map(Ratio.__mul__, _times_inverse(row, transfers, ring), s), ring.constant(0)) for s in shares]
        for row in rows
    ]
    if not (k[0][1] and k[1][0]):
        return None
    return [a + b * (ring.ratio(R0) - k[0][0]) / k[1][0] for a, b in zip(*rows, strict=True)]


def _times_inverse(row: Sequence[Ratio], matrix: list[list[Ratio]], ring: Ring) -> list[Ratio]:
    count = len(row)
    columns = [dict(enumerate([*(line[j] for line in matrix), -row[j]])) for j in range(count)]
    found = null_vector(columns, range(count), count, ring.constant(1))
    return [found.get(j, ring.constant(0)) for j in range(count)]
