"""The routine that writes the terms of a model's Taylor series, to an order that it is told when it runs.

Term k of a product is `a[0] b[k] + a[k] b[0]` and an inner sum over the terms between. That sum needs nothing
of order k, so one loop finds it for many products side by side, and what is left is linear.
"""

from collections.abc import Sequence
from typing import NamedTuple

from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, Expr
from epispec.expression.terms import is_negative
from epispec.lowering.holding import NOW
from epispec.lowering.program import Program, slot
from epispec.targets.llvm.recurrences import Chain, Choice, Linear, Over, Recurrences, Rule, Scaled, Times
from epispec.targets.llvm.routines import RoutineWriter
from epispec_runtime.ir import INT, PTR, REAL, Module, Value
from epispec_runtime.kernel import HIGHEST_ORDER, Slot

_SIDE_BY_SIDE = 10  # inner sums in one loop; with their operands they fill AVX2's registers


class _Column(NamedTuple):
    """The terms of a core; if `ramped`, each times its order."""

    core: Expr
    ramped: bool = False


class ExpansionWriter:
    """A row of terms has the states, padded to whole vectors, the signed factors, and then other cores."""

    def __init__(
        self, module: Module, program: Program, recurrences: Recurrences, lanes: int, width: int
    ) -> None:
        self._recurrences, self._lanes, self._each_lane = recurrences, lanes, REAL.times(lanes)
        self._f = module.function("expand", [PTR, PTR, PTR, PTR, INT])
        self._start = RoutineWriter(self._f, program.arrays, lanes).emitter()
        self._pairs = {core: pair for core in recurrences.rules if (pair := self._pair(core))}
        cells = width // lanes
        self._signed_at = -(-program.shape.states // cells) * cells
        self._columns = {_Column(state): position for state, position in recurrences.states.items()}
        self._slopes_in_time = [
            slope.core for core, slope in recurrences.slopes.items() if core not in self._pairs
        ]
        read = [
            *(column for pair in self._pairs.values() for column in pair),
            *map(_Column, self._slopes_in_time),
        ]
        self._kept = [column for column in dict.fromkeys(read) if column not in self._columns]
        first = self._signed_at + len(recurrences.signed)
        self._columns |= {column: position for position, column in enumerate(self._kept, first)}
        self.row = -(-(first + len(self._kept)) // cells) * width

    def _pair(self, core: Expr) -> tuple[_Column, _Column] | None:
        """What its inner sum multiplies."""
        match self._recurrences.rules[core]:
            case Times(left, right):
                return _Column(left), _Column(right)
            case Over(_, denominator):
                return _Column(core), _Column(denominator)
            case Chain(argument) if argument.core not in self._recurrences.speeds:
                return _Column(argument.core, ramped=True), _Column(self._recurrences.slopes[core].core)
        return None

    def write(self) -> None:
        f, found = self._f, self._recurrences
        _, state, table, slopes, order = f.arguments
        step = self._start.number(slot(Slot.PROPOSED))
        for position in range(len(found.rates)):
            self._store(table, position, self._load(state, position))
            self._store(table + self.row, position, self._load(slopes, position) * step)
        for core in self._slopes_in_time:
            self._store(table, self._columns[_Column(core)], self._start.number(core))
        for position, (scale, core) in enumerate(found.signed, self._signed_at):
            self._store(table, position, self._start.number(scale * core))
        for core, rule in [*found.rules.items(), *((ONE, rate) for rate in found.rates)]:
            for constant in self._constants(core, rule):
                self._start.number(constant)
        with f.loop(order, 1) as k:
            self._order(table, k, step)

    def _constants(self, core: Expr, rule: Rule) -> list[Expr]:
        """What a rule reads of the step's start. They are computed before the loop over orders."""
        match rule:
            case Linear(terms):
                return [_unsigned(scale) for scale, _ in terms]
            case Times(left, right):
                return [left, right]
            case Over(_, denominator, guarded):
                return [core, n.Div(ONE, denominator, guarded)]
            case Chain((scale, argument)):
                slope = self._recurrences.slopes[core]
                if core in self._pairs:
                    return [scale * slope.scale, slope.core]
                return [scale * slope.scale * self._recurrences.speeds[argument] * slot(Slot.PROPOSED)]
            case Choice(condition, then, otherwise):
                return [condition, _unsigned(then.scale), _unsigned(otherwise.scale)]

    def _order(self, table: Value, k: Value, step: Value) -> None:
        """From term k of the states, term k of every core, and so the states' next term."""
        f, found, row = self._f, self._recurrences, (table + k * self.row).opaque()
        count = f.typed(k.cast("sitofp", REAL), self._each_lane)
        inverse, onward = (f.typed(1 / x.cast("sitofp", REAL), self._each_lane) for x in (k, k + 1))
        inner = self._inner_sums(table, k)
        terms = {state: self._load(row, position) for state, position in found.states.items()}
        terms[NOW] = f.select(k.equals(1), step, 0)
        for core, rule in found.rules.items():
            constants = [self._start.known[constant] for constant in self._constants(core, rule)]
            match rule:
                case Linear(parts):
                    term = self._combined(parts, terms)
                case Times(left, right):
                    term = f.fused(
                        constants[0], terms[right], f.fused(constants[1], terms[left], inner[core])
                    )
                case Over(numerator, denominator):
                    known = f.fused(constants[0], terms[denominator], inner[core])
                    term = (-known if numerator is ONE else terms[numerator] - known) * constants[1]
                case Chain((_, argument)) if core in inner:
                    term = f.fused(constants[1], terms[argument], inner[core] * inverse) * constants[0]
                case Chain():
                    before = self._load(row + -self.row, self._columns[_Column(found.slopes[core].core)])
                    term = before * (constants[0] * inverse)
                case Choice(condition, then, otherwise):
                    sides = (self._combined([side], terms) for side in (then, otherwise))
                    term = f.select(self._start.truth(condition), *sides)
            terms[core] = term
            self._keep(row, core, term, count)
        for leaf in (NOW, *found.states):
            self._keep(row, leaf, terms[leaf], count)
        for position, (scale, core) in enumerate(found.signed, self._signed_at):
            self._store(row, position, terms[core] * self._start.number(scale))
        following, share = row + self.row, step * onward
        for position, rate in enumerate(found.rates):
            self._store(following, position, self._combined(rate.terms, terms) * share)

    def _keep(self, row: Value, core: Expr, term: Value, order: Value) -> None:
        for column in (_Column(core), _Column(core, ramped=True)):
            if column in self._kept:
                self._store(row, self._columns[column], term * order if column.ramped else term)

    def _combined(self, parts: Sequence[Scaled], terms: dict[Expr, Value]) -> Value:
        """The states come first, as they are the first to be ready."""
        total, rules = None, self._recurrences.rules
        for scale, core in sorted(parts, key=lambda part: part.core in rules):
            if core is not ONE:
                term = terms[core] if _unsigned(scale) is scale else -terms[core]
                if _unsigned(scale) is ONE:
                    total = term if total is None else total + term
                else:
                    size = self._start.number(_unsigned(scale))
                    total = term * size if total is None else self._f.fused(term, size, total)
        return self._f.constant(0, self._each_lane) if total is None else total

    def _inner_sums(self, table: Value, k: Value) -> dict[Expr, Value]:
        """From the middle outwards, so that the newest terms are needed last."""
        f, pairs = self._f, list(self._pairs.items())
        sums: dict[Expr, Value] = {}
        # An odd order has no middle term, and reads the row of zeros that follows the table.
        middle = table + f.select((k & 1).equals(0), k >> 1, HIGHEST_ORDER + 1) * self.row
        loops = -(-len(pairs) // _SIDE_BY_SIDE)
        for loop in range(loops):
            some = pairs[loop * len(pairs) // loops : (loop + 1) * len(pairs) // loops]
            columns = {column: self._columns[column] for _, pair in some for column in pair}
            at = {column: self._load(middle, position) for column, position in columns.items()}
            totals = [f.variable(self._each_lane, at[a] * at[b]) for _, (a, b) in some]
            with f.loop(k, (k >> 1) + 1) as j:
                for first, second in ((j, k - j), (k - j, j)):
                    rows = [(table + order * self.row).opaque() for order in (first, second)]
                    loaded: dict[tuple[int, _Column], Value] = {}
                    for total, (_, pair) in zip(totals, some, strict=True):
                        for side, column in enumerate(pair):
                            if (side, column) not in loaded:
                                loaded[side, column] = self._load(rows[side], columns[column])
                        total.set(f.fused(loaded[0, pair[0]], loaded[1, pair[1]], total.get()))
            sums |= {core: total.get() for (core, _), total in zip(some, totals, strict=True)}
        return sums

    def _load(self, row: Value, cell: int) -> Value:
        return self._f.load(row + cell * self._lanes, self._each_lane)

    def _store(self, row: Value, cell: int, value: Value) -> None:
        self._f.store(value, row + cell * self._lanes)


def _unsigned(scale: Expr) -> Expr:
    return -scale if is_negative(scale) else scale
