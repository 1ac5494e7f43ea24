"""The Goh-Volterra function for an endemic equilibrium: sum(c * (X - X* - X* log(X / X*))).

If every rate is a sum of products of compartments, its derivative is a sum of products of powers of the
ratios X/X*. The weights are chosen to cancel the terms that grow with infection. If no other term has a
positive coefficient, the inequality of arithmetic and geometric means makes the derivative at most 0: it is
then concave in the logarithms of the ratios, and it and its gradient vanish at the equilibrium.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from flint import fmpq_mat

from epispec.algebra.budget import Inexact
from epispec.algebra.enclosure import atoms, rounded, variables
from epispec.algebra.linear import solved_for
from epispec.algebra.rational import NotRational, Ratio, Ring
from epispec.analysis.stability.disease_free import DiseaseFree, settles_linearly
from epispec.analysis.stability.lyapunov.perron import Lyapunov
from epispec.analysis.stability.lyapunov.products import Powers, multiplied, over
from epispec.analysis.stability.lyapunov.theorem import attractor, full_starts, starting_at
from epispec.analysis.stability.setting import emptied, starred, stars_for
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.terms import collected, monomial
from epispec.expression.walk import size, substitute
from epispec.graphs import components, directed, edges_of, reachable
from epispec.proving.prover import FAILURES
from epispec.proving.verdict import AT_VALUES, assumptions, proved, unknown

Laurent = dict[Powers, Ratio]
"""The coefficient of each product of powers of the ratios X/X*."""

_MOST_COMPARTMENTS = 12
_LONGEST_WEIGHT = 120


def volterra_function(free: DiseaseFree, state: Mapping[str, float] | None) -> Lyapunov:
    """`state` is the endemic equilibrium at the spec's values, or None if they aren't all given."""
    try:
        return _Attempt(free, state).result()
    except NotRational:
        return Lyapunov(unknown("The Goh-Volterra function needs mass action, or a total that settles."))
    except FAILURES:
        return Lyapunov(unknown("The Goh-Volterra function was not checked: the algebra is too large."))


class _Attempt:
    def __init__(self, free: DiseaseFree, state: Mapping[str, float] | None) -> None:
        setting = free.setting
        self._free, self._prover = free, next(iter(setting.provers))
        premises = self._prover.premises
        reached = (x for x in free.limits if x.reached and (x.general or premises.at_values))
        totals = {x.total.name: x for x in reached if isinstance(x.total, Ref) and len(x.members) > 1}
        known = stars_for(totals) | emptied(x for x in setting.system.parameters if premises.values[x] == 0)
        self._changes = {
            name: setting.system.inline(substitute(change, known))
            for name, change in setting.derivatives.items()
            if name not in setting.tallies
        }
        read = variables(*self._changes.values())
        self._fixed = [limit for name, limit in totals.items() if starred(name) in read]
        self._reads = {
            name: [read for read in setting.states_in(change) if read != name]
            for name, change in self._changes.items()
        }
        feeding = reachable(free.infected, directed(self._reads, edges_of(self._reads)))
        self._names = [name for name in self._changes if name in feeding]
        self._numbers = None if state is None else setting.at_stars(state)

    def result(self) -> Lyapunov:
        if len(self._names) > _MOST_COMPARTMENTS:
            raise Inexact
        if self._numbers and not all(self._numbers(starred(name)) > 0 for name in self._names):
            return Lyapunov(unknown("The Goh-Volterra function needs every compartment to be occupied."))
        ring, equations = self._equations()
        slopes = [_slope(equation, i, len(equations), ring) for i, equation in enumerate(equations)]
        weights = _cancelling(slopes, [name in self._free.infected for name in self._names], ring)
        weighted = zip(weights or (), slopes, strict=False)
        terms = collected((powers, w * value) for w, slope in weighted for powers, value in slope.items())
        needed = [*map(ring.expr, weights or ()), *(ring.expr(-value) for value in terms.values())]
        general = weights is not None and all(map(self._prover.positive, needed))
        if weights is None or not (general or self._positive_here(needed)):
            return Lyapunov(unknown("No weights were found that keep the Goh-Volterra function from rising."))
        function = self._function([ring.expr(weight) for weight in weights], general)
        at_rest = _leaves_only_rest(
            list(terms), equations, lambda x: 0 not in self._prover.signs(ring.expr(x))
        )
        if not (at_rest and self._followers_settle()):
            return Lyapunov(
                unknown("The Goh-Volterra function never rises, but LaSalle's step could not be made."),
                function,
            )
        assumed = assumptions(self._prover.premises) if general else (AT_VALUES,)
        verdict = starting_at(self._fixed, proved(self._argument(general), assumed=assumed))
        slope = function and self._derivative(ring, terms)
        return Lyapunov(verdict, function, slope, starts=full_starts(self._fixed), method="volterra")

    def _derivative(self, ring: Ring, terms: Laurent) -> Expr:
        ratios = [Ref(name) / starred(name) for name in self._names]
        falls = (ring.expr(-value) * (monomial(ratios, x) - 1) for x, value in terms.items())
        return n.add(*(-fall for fall in falls))

    def _equations(self) -> tuple[Ring, list[Laurent]]:
        """Each derivative in the ratios. An infected compartment's own loss is what balances it at rest."""
        count, changes = len(self._names), [self._changes[name] for name in self._names]
        constants = [atom for atom in atoms(*changes) if not self._free.setting.states_in(atom)]
        ring = Ring([*map(Ref, self._names), *map(starred, self._names), *constants])
        equations = []
        for i, (name, change) in enumerate(zip(self._names, changes, strict=True)):
            ratio = ring.ratio(change)
            if any(ratio.bottom.degrees()[:count]):
                raise NotRational
            equation: Laurent = {}
            for powers, value in ratio.top.terms():
                key = tuple(map(int, powers[:count]))
                term = Ratio.of(
                    ring.context.from_dict({(0,) * count + key + tuple(powers[2 * count :]): value}),
                    ratio.bottom,
                )
                equation[key] = equation.get(key, ring.constant(0)) + term
            own = tuple(int(j == i) for j in range(count))
            if name in self._free.infected:
                equation[own] = -sum(
                    (value for key, value in equation.items() if key != own), ring.constant(0)
                )
            equations.append(equation)
        return ring, equations

    def _positive_here(self, formulas: Sequence[Expr]) -> bool:
        """The equilibrium is known to many digits, so a sign that survives a nudge to each value is sure."""
        if self._numbers is None:
            return False
        for formula in formulas:
            if not self._prover.positive(formula):
                value = float(self._numbers(formula))
                nudged = [
                    float(self._numbers(substitute(formula, {leaf: 1.000001 * leaf})))
                    for leaf in atoms(formula)
                ]
                if not value > sum(abs(other - value) for other in nudged):
                    return False
        return True

    def _followers_settle(self) -> bool:
        """The compartments that infection doesn't read, such as the recovered."""
        left = {name: reads for name, reads in self._reads.items() if name not in self._names}
        for block in components(left, edges_of(left)):
            resting = stars_for(self._changes.keys() - set(block))
            changes = [
                self._prover.premises.opened(substitute(self._changes[name], resting)) for name in block
            ]
            if not settles_linearly(changes, block, self._prover):
                return False
        return True

    def _function(self, weights: Sequence[Expr], general: bool) -> Expr | None:
        """A theorem for all values can't have the weights at one set of them."""
        if any(size(weight) > _LONGEST_WEIGHT for weight in weights):
            if self._numbers is None:
                return None
            if not general:
                weights = [rounded(float(self._numbers(weight)), 6) for weight in weights]
        pairs = zip(weights, self._names, strict=True)
        return n.add(*(weight * volterra(Ref(name), starred(name)) for weight, name in pairs))

    def _argument(self, general: bool) -> Sentence:
        return (
            "By the inequality of arithmetic and geometric means its derivative is never positive, and the"
            " equilibrium is the only solution along which it stays 0. So, by LaSalle's principle, ",
            attractor(general and not self._prover.premises.at_values),
            (" attracts every start", full_starts(self._fixed), "."),
        )


def volterra(value: Expr, rest: Expr) -> Expr:
    return n.add(value, -rest, -(rest * n.Call("log", (value / rest,))))


def _slope(equation: Laurent, i: int, count: int, ring: Ring) -> Laurent:
    """(1 - X*/X) dX/dt, without its constant."""
    factor = {(0,) * count: ring.constant(1), tuple(-(j == i) for j in range(count)): ring.constant(-1)}
    return {powers: value for powers, value in multiplied(factor, equation).items() if any(powers)}


def _cancelling(slopes: Sequence[Laurent], infected: Sequence[bool], ring: Ring) -> list[Ratio] | None:
    """Weights, the first of them 1, that cancel every term that grows with an infected compartment."""
    growing = {
        powers
        for slope in slopes
        for powers in slope
        if min(powers) >= 0 and any(power and sick for power, sick in zip(powers, infected, strict=True))
    }
    rows = [
        {j: slope[powers] for j, slope in enumerate(slopes) if slope.get(powers)}
        for powers in sorted(growing, key=lambda p: (-sum(p), p))
    ]
    columns, one = range(len(slopes)), ring.constant(1)
    solved = solved_for(rows, columns[::-1])
    if len(solved) == len(slopes):
        return None
    # Every weight that is left free is 1.
    return [reduce(Ratio.__sub__, solved.get(j, {}).values(), one) for j in columns]


def _leaves_only_rest(
    terms: list[Powers], equations: Sequence[Laurent], is_not_zero: Callable[[Ratio], bool]
) -> bool:
    """Whether a solution along which every one of `terms` stays 1 must be the equilibrium.

    In logarithms those conditions are linear. A compartment that they fix has derivative 0, and if just one
    product in that derivative can vary, it is fixed too.
    """
    fixed = [list(powers) for powers in terms]

    def is_fixed(powers: Sequence[int]) -> bool:
        return not any(powers) or (
            bool(fixed) and fmpq_mat([*fixed, list(powers)]).rank() == fmpq_mat(fixed).rank()
        )

    units = [[int(i == j) for j in range(len(equations))] for i in range(len(equations))]
    for _ in equations:
        for unit, equation in zip(units, equations, strict=True):
            loose = [powers for powers, value in equation.items() if value and not is_fixed(powers)]
            if loose and is_fixed(unit):
                alike = all(is_fixed(over(loose[0], other)) for other in loose)
                total = sum((equation[powers] for powers in loose[1:]), equation[loose[0]])
                fixed += [list(loose[0])] if alike and is_not_zero(total) else []
    return all(map(is_fixed, units))
