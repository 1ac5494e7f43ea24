"""Proves that two formulas are equal for all the values that a Prover allows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial, reduce

from flint import fmpq

from epispec.algebra.budget import OverBudget
from epispec.algebra.enclosure import atoms, number_of, variables
from epispec.algebra.rational import Poly, Ratio, Ring, coefficients, exactly, is_arithmetic
from epispec.expression import nodes as n
from epispec.expression.functions import NONNEGATIVE, NONPOSITIVE, Signs, branches, built_in
from epispec.expression.nodes import Expr
from epispec.expression.terms import turned
from epispec.expression.walk import fold, nodes, size
from epispec.proving.prover import FAILURES, Prover, unbeaten

_SPARES_PER_FUNCTION = 24
_MOST_SPARES = 300
_HIGHEST_ROOT = 12
_LONGEST_ORIENTED = 300
_LARGEST_FACTORED = 10**18


class _Choice(Expr):
    """An If whose condition isn't decided."""

    whole: Expr


class Normal(Ring):
    """A Ring in which each function of the variables is a further variable, and equal ones share it.

    A root of a product is split into roots of its positive factors, so sqrt(a^2*b/c) and
    a*sqrt(b)/sqrt(c) come out the same. It takes opened formulas.
    """

    def __init__(self, prover: Prover, formulas: Sequence[Expr]) -> None:
        functions = [node for node in nodes(formulas) if node.children and not is_arithmetic(node)]
        prover.premises.budget.spend()
        if len(functions) > _MOST_SPARES:
            raise OverBudget
        free = variables(*formulas)
        spares = min(_MOST_SPARES, 1 + _SPARES_PER_FUNCTION * len(functions))
        super().__init__([*free, *(n.Auxiliary("spare", k) for k in range(spares))])
        self._prover = prover
        self._taken = len(free)
        self._functions: list[tuple[str, list[Ratio], int]] = []  # each with its arguments and its variable
        powers = (_root_power(node) for node in functions)
        self._order = math.lcm(*(power.denominator for power in powers if power))

    @property
    def roots(self) -> list[tuple[int, int, Ratio]]:
        """Each variable that is a root, with the power of it that gives the Ratio."""
        return [(k, self._order, arguments[0]) for kind, arguments, k in self._functions if kind == "root"]

    @property
    def opaque(self) -> set[int]:
        """The variables that stand for a function."""
        return {variable for _, _, variable in self._functions}

    def reduced(self, ratio: Ratio) -> Ratio:
        """With the whole powers of every root worked out."""
        for variable, order, radicand in reversed(self.roots):
            top, bottom = (
                self._lowered(part, variable, order, radicand) for part in (ratio.top, ratio.bottom)
            )
            ratio = top / bottom
        return ratio

    def _lowered(self, poly: Poly, variable: int, order: int, radicand: Ratio) -> Ratio:
        if poly.degrees()[variable] < order:
            return Ratio.of(poly)
        root = self.context.gen(variable)
        terms = (
            Ratio.of(coefficient * root ** (power % order)) * radicand ** (power // order)
            for power, coefficient in enumerate(coefficients(poly, variable))
        )
        return reduce(Ratio.__add__, terms)

    def equal(self, left: Ratio, right: Ratio) -> bool:
        return not self.reduced(left - right)

    def _visit(self, node: Expr, parts: list[Ratio | Exception]) -> Ratio | Exception:
        """Here a condition may be a variable, which is 1 or 0. A Ring would take it for true."""
        if isinstance(node, n.If) and isinstance(parts[0], Ratio) and parts[0].number is None:
            node = _Choice(node)
        return super()._visit(node, parts)

    def _apply(self, node: Expr, parts: list[Ratio]) -> Ratio:
        if isinstance(node, n.Num) or is_arithmetic(node):
            return super()._apply(node, parts)
        if isinstance(node, _Choice):
            return parts[1] if self.equal(*parts[1:]) else self._function("if", parts, lambda: node.whole)
        if isinstance(node, n.Pi):
            return self._function("pi", [], lambda: node)
        if power := _root_power(node):
            return self._root(parts[0], power)
        if all(part.number is not None for part in parts):
            worked_out = super()._apply(node, parts)
            if branches(node):
                return worked_out
            if worked_out.number is not None and worked_out.number.q == 1 and abs(worked_out.number) < 2**40:
                return worked_out
        match node:
            case n.Call("exp"):
                return self._exponential(parts[0])
            case n.Call("abs"):
                return self._extreme("max", [parts[0], -parts[0]])
            case n.Call("min" | "max" as function):
                return self._extreme(function, parts)
            case n.Call(kind) | n.Compare(kind) | n.Logic(kind):
                return self._function(kind, parts, lambda: node)
            case n.Power():
                return self._function("^", parts, lambda: node)
        raise n.UnknownNode(node)

    def _function(self, kind: str, arguments: list[Ratio], formula: Callable[[], Expr]) -> Ratio:
        for known, others, variable in self._functions:
            if known == kind and len(others) == len(arguments):
                if kind in ("min", "max"):
                    same = all(any(self.equal(a, b) for b in others) for a in arguments)
                else:
                    same = all(map(self.equal, arguments, others))
                if same:
                    return Ratio.of(self.context.gen(variable))
        variable = self._taken
        if variable == len(self.leaves):
            raise OverBudget
        self._taken += 1
        self.leaves = (*self.leaves[:variable], formula(), *self.leaves[variable + 1 :])
        self._functions.append((kind, arguments, variable))
        return Ratio.of(self.context.gen(variable))

    def _signs(self, ratio: Ratio) -> Signs:
        return self._prover.signs(self.expr(ratio))

    def _root(self, base: Ratio, power: Fraction) -> Ratio:
        base = self.reduced(base)
        if not base:
            return base if power > 0 else base**-1
        result, rest, steps = self.constant(1), base, int(power * self._order)
        for factor, count in self._positive_factors(base):
            result *= self._unit_root(factor) ** (count * steps)
            rest /= factor**count
        return self.reduced(result if rest.number == 1 else result * self._unit_root(rest) ** steps)

    def _positive_factors(self, ratio: Ratio) -> list[tuple[Ratio, int]]:
        found: list[tuple[Ratio, int]] = []
        scale = fmpq(1)
        for part, side in ((ratio.top, 1), (ratio.bottom, -1)):
            content, factors = part.factor()
            scale *= content**side
            for poly, count in factors:
                signs = self._signs(Ratio.of(poly))
                if signs <= NONNEGATIVE or signs <= NONPOSITIVE:
                    found.append((Ratio.of(poly if signs <= NONNEGATIVE else -poly), side * int(count)))
        for whole, side in ((abs(scale.p), 1), (scale.q, -1)):
            if whole < _LARGEST_FACTORED:
                found += [(self.constant(int(prime)), side * int(count)) for prime, count in whole.factor()]
        return found

    def _unit_root(self, radicand: Ratio) -> Ratio:
        def formula() -> Expr:
            base = self.expr(radicand)
            return n.Call("sqrt", (base,)) if self._order == 2 else base ** n.Div(n.ONE, n.Num(self._order))

        return self._function("root", [radicand], formula)

    def _exponential(self, argument: Ratio) -> Ratio:
        """exp(a - 2*b) is exp(a)/exp(b)^2."""
        result = self.constant(1)
        for powers, value in argument.top.terms():
            count = int(value.p) if abs(value.p) < _HIGHEST_ROOT else 1 if value > 0 else -1
            unit = Ratio.of(self.context.from_dict({powers: value / count}), argument.bottom)
            result *= self._function("exp", [unit], lambda: n.Call("exp", (self.expr(unit),))) ** count  # noqa: B023
        return result

    def _extreme(self, function: str, parts: list[Ratio]) -> Ratio:
        nested = [
            (Ratio.of(self.context.gen(k)), own) for kind, own, k in self._functions if kind == function
        ]
        every = (x for part in parts for x in next((own for whole, own in nested if whole == part), [part]))
        rivals = unbeaten(every, partial(self._beats, function))
        if len(rivals) == 1:
            return rivals[0]
        return self._function(function, rivals, lambda: n.Call(function, tuple(map(self.expr, rivals))))

    def _beats(self, function: str, one: Ratio, other: Ratio) -> bool:
        side = NONNEGATIVE if function == "max" else NONPOSITIVE
        return self.equal(one, other) or self._signs(one - other) <= side


def _root_power(node: Expr) -> Fraction | None:
    """The exponent, if the node is a root or a power of one."""
    if isinstance(node, n.Call) and node.function == "sqrt":
        return Fraction(1, 2)
    if not isinstance(node, n.Power) or variables(node.exponent):
        return None
    try:
        number = number_of(node.exponent)
    except FAILURES:
        return None
    power = Fraction(number.value).limit_denominator(_HIGHEST_ROOT)
    simple = exactly(power) is number or float(power) == number.value
    return power if simple and power.denominator > 1 and abs(power) < _HIGHEST_ROOT else None


def identical(left: Expr, right: Expr, prover: Prover) -> bool:
    """True only if they are equal wherever both have a value."""
    formulas = [fold(prover.premises.opened(formula), _by_definition) for formula in (left, right)]
    try:
        ring = Normal(prover, formulas)
        return ring.equal(*map(ring.ratio, formulas))
    except FAILURES:
        return False


def _by_definition(node: Expr, children: list[Expr]) -> Expr:
    if isinstance(node, n.Call) and built_in(node).definition:
        return built_in(node).defined(children)
    return node.rebuilt(children)


def simplified(formula: Expr, prover: Prover, always: bool = False) -> Expr:
    """Cancelled and factored, with its names left as they are: if that is shorter, or `always`."""
    try:
        ring = Normal(prover, [formula])
        ratio = ring.reduced(ring.ratio(formula))
        forms = [_oriented(ring.expr(ratio), prover), *([] if always else [formula])]
        if ring.roots and ring.roots[0][1] == 2 and (sign := _sure_sign(forms[0], prover)):
            square = ring.reduced(ratio**2)
            if not square.variables & {variable for variable, _, _ in ring.roots}:
                root: Expr = n.Call("sqrt", (_oriented(ring.expr(square), prover),))
                forms.insert(0, root if sign > 0 else -root)
        return min(forms, key=size)
    except FAILURES:
        return formula


def linear_roots(formula: Expr, unknown: Expr | None = None) -> Iterator[tuple[Expr, Expr]]:
    """The `unknown`, or any atom, with a value at which a factor that is linear in it vanishes."""
    with suppress(*FAILURES):
        ring = Ring([*filter(None, [unknown]), *atoms(formula)])
        for factor, _ in ring.ratio(formula).top.factor()[1]:
            for k, leaf in enumerate(ring.leaves[:1] if unknown else ring.leaves):
                if factor.degrees()[k] == 1:
                    yield leaf, ring.expr(-Ratio.of(*coefficients(factor, k)))


def _oriented(formula: Expr, prover: Prover) -> Expr:
    """With `1 - p` for a factor `p - 1` that is negative. A factor of unknown sign takes any minus."""
    negative = isinstance(formula, n.Neg)
    body = -formula if negative else formula
    halves = list(body.children) if isinstance(body, n.Div) else [body]
    parts = [list(half.factors) if isinstance(half, n.Product) else [half] for half in halves]
    sums = [(part, k) for part in parts for k, factor in enumerate(part) if isinstance(factor, n.Sum)]
    if not sums or isinstance(body, n.Sum) or size(body) > _LONGEST_ORIENTED:
        return formula
    signs = [_sure_sign(part[k], prover) for part, k in sums]
    negated = [place for place, sign in zip(sums, signs, strict=True) if sign < 0]
    if (len(negated) + negative) % 2 and 0 in signs:
        negated.append(sums[signs.index(0)])
    for part, k in negated:
        part[k] = turned(part[k])
    body = reduce(n.divide, (n.multiply(*part) for part in parts))
    return -body if (len(negated) + negative) % 2 else body


def _sure_sign(formula: Expr, prover: Prover) -> int:
    signs = prover.signs(formula)
    return 1 if signs <= NONNEGATIVE else -1 if signs <= NONPOSITIVE else 0
