"""The closed form of one block's reproduction number, as a sum over paths. No large matrix is inverted."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np
import sympy

from epispec.algebra import tidy
from epispec.algebra.budget import Budget, OverBudget
from epispec.algebra.symbolic import Symbolic, from_sympy, to_sympy
from epispec.algebra.tidy import gathered, weight
from epispec.analysis.r0.matrices import LARGEST_K, Block, Entries, too_many_rows
from epispec.expression.nodes import Auxiliary, Call, Compare, Expr, If, Num
from epispec.expression.walk import nodes, size, substitute
from epispec.graphs import components, cyclic_classes

TARGET = Auxiliary("target")

Square = list[list[Symbolic]]

_LARGEST_LOOP = 8
_LONGEST = 3000
_READABLE = 120  # nodes
_SHORT = 9  # a disease-free value with more names and numbers than this is shown by name


@dataclass(frozen=True)
class ClosedForm:
    """`formula` is in the model's names alone. The others are for reading, and use those in `exits`."""

    names: tuple[str, ...]
    exits: dict[Expr, Expr]  # sums on the diagonal of V, by their stand-ins
    classes: tuple[tuple[str, ...], ...]  # the compartments behind each row of K
    reduced: tuple[tuple[Expr, ...], ...]  # K
    formula: Expr | None
    shown: Expr | None
    written: Expr | None  # `shown`, with no disease-free value left by name
    routes: dict[str, Expr]  # if `shown` is their sum: the cases caused by each infectious compartment
    in_entries: Expr | None  # for a K with two or three rows: the formula in each `entry_of_k`
    characteristic: Expr | None  # 0 where the formula equals TARGET, and free of roots

    @property
    def readable(self) -> Expr | None:
        """`formula`, unless its disease-free values make it far longer than it is with their names."""
        if not self.formula or not self.shown:
            return None
        by_name = substitute(self.shown, self.exits)
        return by_name if size(self.formula) > max(_READABLE, 3 * size(by_name)) else self.formula


class Radius(NamedTuple):
    """The spectral radius is `power` to the 1/`period`. `characteristic` is 0 if `_POWER` is that power."""

    power: Symbolic
    characteristic: Symbolic
    period: int = 1

    def written(self, write: Callable[[Symbolic], Expr]) -> Expr:
        """The root is taken last, since SymPy would turn `sqrt(x/2)` into `sqrt(2)*sqrt(x)/2`."""
        power = write(self.power)
        if self.period == 1:
            return power
        return Call("sqrt", (power,)) if self.period == 2 else power ** (Num(1) / Num(self.period))


_POWER = to_sympy(Auxiliary("power"))
_TWO = Auxiliary("number", 2)
_HALF = 1 / to_sympy(_TWO)  # SymPy would multiply a real half into the bracket


class AtEquilibrium:
    """Puts disease-free values into entries: short ones at once, and long ones through a stand-in."""

    def __init__(self, dfe: Mapping[str, Expr], values: Mapping[str, float]) -> None:
        self._dfe = dfe
        self._numbers = tidy.among(values)
        self._memo: dict[Expr, Symbolic] = {}
        self._factors: dict[Symbolic, Symbolic] = {}
        self._stand_ins: dict[Symbolic, Symbolic] = {}
        self.choices: dict[Expr, Expr] = {}
        self.shown: dict[Symbolic, Symbolic] = {}
        self.full: dict[Symbolic, Symbolic] = {}

    def __call__(self, entry: Expr) -> Symbolic:
        for node in nodes([entry], self._memo):
            if isinstance(node, If | Compare):  # SymPy would divide by each branch, even one that is 0
                stand_in = Auxiliary("if", len(self.choices))
                self._memo[node], self.choices[stand_in] = to_sympy(stand_in), node
        total = _with_stays_joined(tidy.collapsed(to_sympy(entry, memo=self._memo)))
        steady, varying = sympy.sift(
            sympy.Add.make_args(total), lambda term: not self._states(term), binary=True
        )
        return tidy.collapsed(sympy.Add(*steady, self._term(gathered(*varying))))

    def in_full(self, expression: Symbolic) -> Symbolic:
        return tidy.regathered(expression.xreplace(self.full)) if self.full else expression

    def _states(self, expression: Symbolic) -> list[Symbolic]:
        return [symbol for symbol in expression.free_symbols if symbol.name in self._dfe]

    def _term(self, term: Symbolic) -> Symbolic:
        if not (states := self._states(term)):
            return term
        steady, factor = term.as_independent(*states, as_Add=False)
        if factor not in self._factors:
            self._factors[factor] = self._value(factor, states)
        return steady * self._factors[factor]

    def _value(self, factor: Symbolic, states: list[Symbolic]) -> Symbolic:
        known = {x: to_sympy(self._dfe[x.name], memo=self._memo) for x in states}
        value = factor.xreplace(known)
        if value.has(sympy.nan, sympy.zoo):
            return sympy.S.Zero  # an empty population infects nobody
        value = tidy.polished(value, self._numbers)
        powers = value.atoms(sympy.Pow) - factor.atoms(sympy.Pow)
        if all(power.exp.is_Integer for power in powers) and weight(value) <= max(_SHORT, weight(factor) + 2):
            return value
        if not factor.is_Mul:
            return self._stand_in(factor, value)
        # Bracket by bracket, so that a divisor that several entries share is seen to be the same.
        parts = {part: tidy.polished(part.xreplace(known), self._numbers) for part in factor.args}
        if weight(sympy.Mul(*parts.values())) > weight(value):
            return self._stand_in(factor, value)
        return sympy.Mul(*(self._stand_in(*pair) for pair in parts.items()))

    def _stand_in(self, factor: Symbolic, value: Symbolic) -> Symbolic:
        stand_in = self._stand_ins.setdefault(factor, to_sympy(Auxiliary("dfe", len(self.full))))
        self.shown[stand_in], self.full[stand_in] = factor, value
        return stand_in


def _with_stays_joined(total: Symbolic) -> Symbolic:
    """The exits of a fixed stay add up to h/(1 - exp(-h*tau)), which cancels against the way on."""
    powers = total.atoms(sympy.Pow) if total.is_Add and total.has(sympy.exp) else ()
    below = {x.base for x in powers if x.exp == -1 and (1 - x.base).func is sympy.exp}
    if len(below) != 1 or weight(total) > _READABLE:
        return total
    lost, kept = below.pop(), sympy.Dummy()
    joined = sympy.expand(total.xreplace({lost: 1 / kept}).xreplace({1 - lost: 1 - 1 / kept}))
    return (
        joined.coeff(kept) / lost
        if joined.coeff(kept, 0) == 0 and not (joined / kept).expand().has(kept)
        else total
    )


def matrix_formulas(
    matrices: Sequence[Entries], dfe: Mapping[str, Expr], values: Mapping[str, float]
) -> list[tuple[Entries, Entries]]:
    """Each matrix at the disease-free equilibrium: as it is best shown, and in full."""
    at, found = AtEquilibrium(dfe, values), []
    for entries in matrices:
        kept = {place: value for place, entry in entries.items() if (value := at(entry)) != 0}
        shown, full = (
            {place: substitute(from_sympy(x.xreplace(names)), at.choices) for place, x in kept.items()}
            for names in (at.shown, at.full)
        )
        found.append((shown, full))
    return found


def closed_forms(
    block: Block, hosts: Mapping[str, int], dfe: Mapping[str, Expr], values: Mapping[str, float]
) -> list[ClosedForm]:
    """One closed form for each part of the block that is still strongly connected at the equilibrium.

    `hosts` has every infected compartment of the model, in order.
    """
    at = AtEquilibrium(dfe, values)
    new = {place: value for place, entry in block.new.items() if (value := gathered(at(entry))) != 0}
    rates = {
        (i, j): value
        for (i, j), entry in block.transfers.items()
        if (value := at(entry if i == j else -entry)) != 0
    }
    forms = []
    for group in components(block.names, ((column, row) for row, column in (*new, *rates))):
        own = {place: value for place, value in new.items() if set(place) <= set(group)}
        if own:
            moving = {place: value for place, value in rates.items() if set(place) <= set(group)}
            forms.append(_closed_form(group, own, moving, hosts, at))
    return forms


def _closed_form(
    names: list[str],
    new: dict[tuple[str, str], Symbolic],
    rates: dict[tuple[str, str], Symbolic],
    hosts: Mapping[str, int],
    at: AtEquilibrium,
) -> ClosedForm:
    exits, whole = _stand_ins(names, rates, hosts)
    arrivals, forces = _factorised(names, new, hosts)
    if len(forces) > LARGEST_K:
        raise OverBudget(too_many_rows(len(forces)))
    stays = [_time_spent(names, rates, column) for column in arrivals]
    routes = [[{x: force[x] * stay[x] for x in force if stay[x] != 0} for stay in stays] for force in forces]
    reduced = [[Budget(_LONGEST).admit(gathered(*entry.values()), weight) for entry in row] for row in routes]
    radius, memo = _radius(reduced), dict[Symbolic, Expr]()

    def read(expression: Symbolic) -> Expr:
        return substitute(from_sympy(expression, memo), {_TWO: Num(2), **whole, **at.choices})

    def shown(expression: Symbolic) -> Expr:
        return read(expression.xreplace(at.shown))

    def full(expression: Symbolic) -> Expr:
        whole_exits = {k: total.xreplace(at.full) for total, k in exits.items()}
        return read(Budget(4 * _LONGEST).admit(at.in_full(expression).xreplace(whole_exits), weight))

    return ClosedForm(
        names=tuple(names),
        exits={from_sympy(k): shown(total) for total, k in exits.items()},
        classes=tuple(tuple(column) for column in arrivals),
        reduced=tuple(tuple(map(shown, row)) for row in reduced),
        formula=radius and radius.written(full),
        shown=radius and radius.written(shown),
        written=radius and radius.written(lambda power: read(at.in_full(power))),
        routes={name: shown(route) for name, route in routes[0][0].items()} if len(routes) == 1 else {},
        in_entries=_in_entries(reduced),
        characteristic=radius
        and full(radius.characteristic.xreplace({_POWER: to_sympy(TARGET) ** radius.period})),
    )


def _stand_ins(
    names: Sequence[str], rates: dict[tuple[str, str], Symbolic], hosts: Mapping[str, int]
) -> tuple[dict[Symbolic, Symbolic], dict[Expr, Expr]]:
    """Puts names into `rates`: one for each exit rate that is a sum, and one for the rate along a chain.

    SymPy would turn the (3 sigma)^3 of a chain into 27 sigma^3, so that name stays until SymPy is done.
    """
    exits: dict[Symbolic, Symbolic] = {}
    steps = [(row, column) for row, column in rates if row != column and rates[column, column].is_Add]
    counts = Counter(rates[step] for step in steps)
    chains = [rate for rate, count in counts.items() if count > 1 and rate.as_coeff_Mul()[0] != 1]
    chains = [x for x in chains if not any(isinstance(node, Auxiliary) for node in nodes([from_sympy(x)]))]
    stand_ins = {rate: Auxiliary("chain", number) for number, rate in enumerate(chains)}
    rates |= {step: to_sympy(stand_ins[rates[step]]) for step in steps if rates[step] in stand_ins}
    for name in names:
        if rates[name, name].is_Add:
            stand_in = Auxiliary("k", list(hosts).index(name))
            rates[name, name] = exits.setdefault(rates[name, name], to_sympy(stand_in))
    return exits, {stand_in: from_sympy(rate) for rate, stand_in in stand_ins.items()}


def entry_of_k(row: int, column: int) -> Auxiliary:
    """Its number is its subscript: 12 for the second entry of the first row."""
    return Auxiliary("K", 10 * (row + 1) + column + 1)


def _in_entries(reduced: Square) -> Expr | None:
    named = [[x and to_sympy(entry_of_k(i, j)) for j, x in enumerate(row)] for i, row in enumerate(reduced)]
    radius = _radius(named) if len(reduced) in (2, 3) else None
    return radius and radius.written(lambda power: substitute(from_sympy(power), {_TWO: Num(2)}))


def _factorised(
    names: Sequence[str], new: Mapping[tuple[str, str], Symbolic], hosts: Mapping[str, int]
) -> tuple[list[dict[str, Symbolic]], list[dict[str, Symbolic]]]:
    """F as A B: the columns of A and the rows of B. One force that feeds several classes is one column."""
    rows = {row: found for row in names if (found := {x: new[row, x] for x in names if (row, x) in new})}
    groups: list[list[str]] = []
    for name, row in rows.items():
        alike = next((group for group in groups if _proportional(rows[group[0]], row)), None)
        if alike is None:
            groups.append(alike := [])
        alike.append(name)
    by_host = [
        [x for x in group if hosts[x] == host]
        for group in groups
        for host in dict.fromkeys(map(hosts.get, group))
    ]
    if len(groups) > 1 and len(by_host) <= 3:  # K reads better with hosts and vectors kept apart
        groups = by_host
    arrivals, forces = [], []
    for group in groups:
        column = min(rows[group[0]], key=lambda x: weight(rows[group[0]][x]))
        shared = (
            tidy.common_factor([rows[name][column] for name in group])
            if group[1:]
            else rows[group[0]][column]
        )
        arrivals.append({name: rows[name][column] / shared for name in group})
        forces.append({x: entry / arrivals[-1][group[0]] for x, entry in rows[group[0]].items()})
    return arrivals, forces


def _proportional(first: Mapping[str, Symbolic], second: Mapping[str, Symbolic]) -> bool:
    if first.keys() != second.keys():
        return False
    number = partial(tidy.number, numbers=tidy.arbitrary)
    # SymPy is slow to divide, and need only cancel a factor that has no value here.
    ratios = [number(second[x]) / (number(first[x]) or math.nan) for x in first]
    if not all(0 < abs(ratio) < math.inf for ratio in ratios):
        ratios = [number(second[x] / first[x]) for x in first]
    return all(math.isclose(ratio, ratios[0], rel_tol=1e-11) for ratio in ratios[1:])


def _time_spent(
    names: Sequence[str], rates: Mapping[tuple[str, str], Symbolic], arrivals: Mapping[str, Symbolic]
) -> dict[str, Symbolic]:
    """V⁻¹ times a column, in flow order. `rates` is V with the signs off its diagonal turned."""
    stays: dict[str, Symbolic] = {}
    for loop in components(names, ((column, row) for row, column in rates)):
        entering = [
            gathered(arrivals.get(name, 0), *(rates[name, x] * stays[x] for x in stays if (name, x) in rates))
            for name in loop
        ]
        if len(loop) > _LARGEST_LOOP:
            raise OverBudget(f"{len(loop)} infected compartments all lead to one another")
        square = [[rates.get((i, j), sympy.S.Zero) * (1 if i == j else -1) for j in loop] for i in loop]
        whole = _determinant(square)
        for column, name in enumerate(loop):
            paths = (x * _cofactor(square, row, column) for row, x in enumerate(entering) if x != 0)
            stays[name] = Budget(_LONGEST).admit(gathered(*paths) / whole, weight)
    return stays


def _cofactor(square: Square, row: int, column: int) -> Symbolic:
    minor = [[x for j, x in enumerate(line) if j != column] for i, line in enumerate(square) if i != row]
    signed = (-1) ** (row + column)
    return gathered(*(signed * term for term in sympy.Add.make_args(_determinant(minor, expanded=True))))


def _determinant(square: Square, expanded: bool = False) -> Symbolic:
    """By rows, over the entries that aren't 0. Those entries are not multiplied out."""

    @cache
    def terms(columns: tuple[int, ...]) -> list[Symbolic]:
        if not columns:
            return [sympy.S.One]
        line = square[len(square) - len(columns)]
        found = [
            sympy.Mul((-1) ** place, line[column], term)
            for place, column in enumerate(columns)
            if line[column] != 0
            for term in terms(columns[:place] + columns[place + 1 :])
        ]
        if len(found) > 30:
            raise OverBudget("it would be too long to read")
        return found

    every = terms(tuple(range(len(square))))
    return sympy.Add(*every) if expanded else gathered(*every)


def _radius(square: Square) -> Radius | None:
    """The spectral radius of an irreducible matrix, if it has a closed form."""
    if (size := len(square)) == 1:
        return Radius(trace := gathered(square[0][0]), _POWER - trace)
    if len(phases := cyclic_classes([[entry != 0 for entry in row] for row in square])) > 1:
        start = min(range(len(phases)), key=lambda phase: len(phases[phase]))
        turn = [*phases[start:], *phases[: start + 1]]
        steps = [[[square[i][j] for j in turn[k]] for i in turn[k + 1]] for k in range(len(phases))]
        inner = _radius(reduce(lambda product, step: _times(step, product), steps))
        return inner and inner._replace(period=inner.period * len(phases))
    sample = np.array([[tidy.number(entry, tidy.arbitrary) for entry in row] for row in square])
    rank = _rank(sample)
    trace = gathered(*(square[i][i] for i in range(size)))
    if rank == 1:
        return Radius(trace, _POWER - trace)
    for lines, sums in ((square, sample.sum(axis=1)), (list(zip(*square, strict=True)), sample.sum(axis=0))):
        if np.allclose(sums, sums[0], rtol=1e-11, atol=0):  # groups that are all alike
            return Radius(gathered(*lines[0]), _POWER - gathered(*lines[0]))
    return _larger_root(square) if size == 2 or rank == 2 else None


def _larger_root(square: Square) -> Radius:
    """For a matrix of rank two. What all its entries share stands outside the root, and so only once."""
    entries = [entry for row in square for entry in row if entry != 0]
    signed = any(entry.as_coeff_Mul()[0] < 0 for entry in entries)  # `-(p - 1)` shares a negative factor
    scale = sympy.S.One if signed else tidy.common_factor(entries)
    square, size = [[entry / scale for entry in row] for row in square], len(square)
    trace = gathered(*(square[i][i] for i in range(size)))
    pairs = [(square[i][i], square[j][j], square[i][j] * square[j][i]) for i in range(size) for j in range(i)]
    if size == 2:
        spread = (square[0][0] - square[1][1]) if square[0][0] != 0 else square[1][1]
        root = sympy.sqrt(spread**2 + 4 * pairs[0][2])
    else:
        root = sympy.sqrt(trace**2 + 4 * gathered(*(across - a * b for a, b, across in pairs)))
    minors = sympy.Add(*(a * b - across for a, b, across in pairs))
    return Radius(_HALF * scale * (trace + root), _POWER**2 - scale * trace * _POWER + scale**2 * minors)


def _rank(sample: np.ndarray) -> int:
    if not np.isfinite(sample).all() or not (sample.any(axis=0).all() and sample.any(axis=1).all()):
        return len(sample)
    scaled = sample / np.abs(sample).max(axis=0)
    return int(np.linalg.matrix_rank(scaled / np.abs(scaled).max(axis=1, keepdims=True), tol=1e-12))


def _times(left: Square, right: Square) -> Square:
    columns = list(zip(*right, strict=True))
    products = [
        [gathered(*(a * b for a, b in zip(row, column, strict=True))) for column in columns] for row in left
    ]
    return [[Budget(_LONGEST).admit(entry, weight) for entry in row] for row in products]
