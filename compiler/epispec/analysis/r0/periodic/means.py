"""Closed forms of the periodic R0, only where averaging over the period is exact.

That is so where F and V don't change at all, and in a loop of one infected compartment, whose logarithm rises
over a period by the integral of F - V and by the logarithms of the shares that events leave.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple, TypeVar

import sympy
from sympy.simplify.fu import TR8

from epispec.algebra import tidy
from epispec.algebra.budget import Budget, OverBudget, written_length
from epispec.algebra.symbolic import Symbolic, from_sympy, to_sympy
from epispec.analysis.r0.formulas import formulas_of
from epispec.analysis.r0.periodic.equations import Loop
from epispec.analysis.r0.periodic.generation import PeriodicGeneration
from epispec.expression import nodes as n
from epispec.expression.derivative import derivative
from epispec.expression.evaluate import Evaluator
from epispec.expression.functions import Profile, profile_of
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Sentence
from epispec.expression.walk import fold, found_in, names, nodes, substitute
from epispec.graphs import grouped
from epispec.structure.rates import folded
from epispec.system.features import depends_on_time

K = TypeVar("K")

_LONGEST = 1500
_MOST_VARIABLES = 40
_T = sympy.Symbol("t")
_NO_MEAN = "the mean over a period has no short formula"


class Form(NamedTuple):
    formula: Expr | None
    why_not: str = ""
    provided: tuple[Sentence, ...] = ()


class _Uninfected(NamedTuple):
    """Their equations, for the algebra."""

    changes: dict[str, Expr]
    pulses: list[tuple[Expr, dict[str, Expr]]]  # the time between, and what is set
    hosts: list[tuple[list[str], str | None]]  # with the name of the total, if it has one


def closed_form(generation: PeriodicGeneration, loop: Loop) -> Form:
    equations, (own, new, transfers) = generation.equations, loop.block
    varies = any(map(equations.varies, (*new.values(), *transfers.values())))
    if equations.is_steady and not varies and not loop.jumps:
        formula = formulas_of(generation).largest([loop.block])
        return Form(formula, "" if formula else formulas_of(generation).of(loop.block).why_not)
    if len(own) > 1:
        return Form(None, "with several infected compartments, averaging over the period isn't exact")
    if any(jump.new for jump in loop.jumps):
        return Form(None, "events infect")
    number = generation.along.solved(loop)[0].item()
    try:
        form = _of_one(generation, loop) if number else Form(None, "it is 0 only for some values")
    except OverBudget:
        return Form(None, _NO_MEAN)
    if form.formula and not math.isclose(
        generation.sample.evaluate(form.formula).item(), number, rel_tol=1e-6
    ):
        return Form(None, "the general one doesn't hold at these values")
    return form


def as_set_in_print(entries: dict[K, Expr]) -> dict[K, Expr]:
    """With one fraction bar in each term."""
    try:
        return tidy.derive(_reread, entries)
    except OverBudget:
        return entries


def _reread(entries: dict[K, Expr]) -> dict[K, Expr]:
    plain = (
        at
        for at, entry in entries.items()
        if not any(isinstance(x, n.If | n.Compare) for x in nodes([entry]))
    )
    return entries | {at: from_sympy(to_sympy(entries[at])) for at in plain}


def _of_one(generation: PeriodicGeneration, loop: Loop) -> Form:
    equations, system, sample = generation.equations, generation.system, generation.sample
    at, provided = (loop.block.names[0],) * 2, list[Sentence]()
    known: dict[Expr, Expr] = dict.fromkeys(map(Ref, generation.zeros), ZERO)
    if equations.is_steady:
        known |= {Ref(name): value for name, value in formulas_of(generation).dfe.values.items()}
    else:
        known |= {Ref(x): ZERO for x in equations.whole.partition.only_infection if not sample.number(x)}

    def written(formula: Expr) -> Expr:
        return substitute(formula if equations.is_steady else system.inline(equations.closed(formula)), known)

    gain, loss = (written(entries.get((at[0], at[1]), ZERO)) for entries in loop.block[1:])
    kept = [(jump.event.period or ZERO, written(jump.kept.get((at[0], at[1]), ZERO))) for jump in loop.jumps]
    uninfected = _uninfected(generation, known)
    read = names(gain, loss, *(share for _, share in kept), *uninfected.changes.values())
    changed = {*equations.cycle.changing, *names(*(leaf for leaf, _ in equations.followers))}
    if system.parameters.keys() & changed.intersection(read) or any(x.startswith("#") for x in read):
        raise OverBudget(_NO_MEAN)
    if not uninfected.changes.keys() & set(names(gain, loss)):
        gain, loss = (_over_steps(formula, sample.evaluate, provided) for formula in (gain, loss))
    Budget(_LONGEST).admit([gain, loss, *uninfected.changes.values()], written_length)
    formula, may_vanish = tidy.derive(_ratio_of_means, gain, loss, kept, uninfected)
    if may_vanish:
        provided.append("the population outlasts the pulses, so that the formula is positive")
    return Form(formula, provided=tuple(dict.fromkeys(provided)))


def _uninfected(generation: PeriodicGeneration, known: Mapping[Expr, Expr]) -> _Uninfected:
    equations, system = generation.equations, generation.system
    live = [] if equations.is_steady else [name for name in equations.uninfected if Ref(name) not in known]
    if len(live) > _MOST_VARIABLES:
        raise OverBudget(_NO_MEAN)
    changes = dict.fromkeys(live, n.add())
    for source, target, rate, per_head in equations.cycle.moves:
        amount = substitute(rate * Ref(source) if per_head and source else rate, known)
        changes |= {
            x: changes[x] + sign * amount for x, sign in ((source, -1), (target, 1)) if x in changes and x
        }
    pulses = [
        (period, {name: substitute(value, known) for name, value in values if name in changes})
        for _, period, values in equations.cycle.pulses
    ]
    hosts = grouped(live, equations.whole.partition.hosts.__getitem__)

    def total_of(members: list[str]) -> str | None:
        named = (
            x
            for x, total in system.populations.items()
            if set(live).intersection(total.members) == {*members}
        )
        return next(named, None)

    return _Uninfected(changes, pulses, [(own, total_of(own)) for own in hosts.values()])


def _over_steps(formula: Expr, evaluate: Evaluator, provided: list[Sentence]) -> Expr:
    """The mean of a formula that changes only as one `mod` of time passes fixed values: school terms."""
    clocks = [x for x in nodes([formula]) if profile_of(x) is Profile.SAWTOOTH and depends_on_time(x)]
    if not clocks:
        return formula
    clock, (time, length) = clocks[0], clocks[0].children
    tests = [x for x in nodes([formula]) if isinstance(x, n.Compare) and clock in x.children]
    ends = [test.right if test.left is clock else test.left for test in tests]
    pace = derivative(time, n.TIME)
    is_even = not any(
        x.children and not isinstance(x, n.Sum | n.Neg | n.Product | n.Div) and depends_on_time(x)
        for x in nodes([time])
    )
    if not is_even or pace is ZERO or any(map(depends_on_time, [pace, length, *ends])):
        raise OverBudget(_NO_MEAN)
    cuts = [ZERO, *sorted(dict.fromkeys(ends), key=lambda end: evaluate(end).item()), length]
    if not all(evaluate(low).item() <= evaluate(high).item() for low, high in pairwise(cuts)):
        raise OverBudget(_NO_MEAN)
    terms = []
    for low, high in pairwise(cuts):
        inside: dict[Expr, Expr] = {
            test: n.Num(evaluate(substitute(test, {clock: (low + high) / 2})).item()) for test in tests
        }
        value = fold(formula, folded, inside)
        if depends_on_time(value):
            raise OverBudget(_NO_MEAN)
        terms.append((high - low) * value)
    if names(*cuts):
        provided.append(tuple(part for cut in dict.fromkeys(cuts) for part in (" ≤ ", cut))[1:])
    return n.add(*terms) / length


def _ratio_of_means(
    gain: Expr, loss: Expr, kept: Sequence[tuple[Expr, Expr]], uninfected: _Uninfected
) -> tuple[Expr, bool]:
    """R0, and whether it rests on a population that might die out."""
    state = {sympy.Symbol(name) for name in uninfected.changes}
    if found_in([gain, loss, *uninfected.changes.values()], n.Series):
        raise OverBudget(_NO_MEAN)
    removal = sympy.Add(*(-sympy.log(to_sympy(share)) / to_sympy(period) for period, share in kept))
    if removal.free_symbols & {_T, *state} or any(depends_on_time(share) for _, share in kept):
        raise OverBudget(_NO_MEAN)
    for variable, others in _reductions(uninfected) if state else [(_T, {})]:
        sides = [to_sympy(side).xreplace(others) for side in (gain, loss)]
        try:
            level, may_vanish = sympy.S.Zero, False
            if variable in state and any(side.has(variable) for side in sides):
                level, may_vanish = _mean_level(variable, others, uninfected)
            top, bottom = (_mean(_at_level(side, variable, level, state)) for side in sides)
        except OverBudget:
            continue
        return from_sympy(top / tidy.gathered(bottom + removal)), may_vanish
    raise OverBudget(_NO_MEAN)


def _at_level(side: Symbolic, variable: Symbolic, level: Symbolic, state: set[Symbolic]) -> Symbolic:
    """With a compartment at its mean, which is exact if its coefficient is a constant."""
    if not side.free_symbols & state:
        return side
    constant, slope = _affine(side, variable, state)
    return constant + slope * level


def _affine(expression: Symbolic, variable: Symbolic, state: set[Symbolic]) -> tuple[Symbolic, Symbolic]:
    """`a(t) + b * variable`, as a and b."""
    expression = sympy.expand(expression)
    constant, rest = expression.as_independent(variable, as_Add=True)
    slope = sympy.expand(rest / variable)
    if slope.free_symbols & {_T, *state} or constant.free_symbols & state:
        raise OverBudget(_NO_MEAN)
    return constant, tidy.gathered(slope)


def _reductions(uninfected: _Uninfected) -> Iterator[tuple[Symbolic, dict[Symbolic, Symbolic]]]:
    """Each compartment, with others written by way of the totals that stay as they are all period."""
    state = {sympy.Symbol(name) for name in uninfected.changes}
    totals = []
    for members, name in uninfected.hosts:
        *rest, last = symbols = list(map(sympy.Symbol, members))
        total = sympy.Symbol(name) if name else sympy.Dummy()
        change = to_sympy(n.add(*(uninfected.changes[x] for x in members)))
        jumps = (n.add(*(values.get(x, Ref(x)) - Ref(x) for x in members)) for _, values in uninfected.pulses)
        if any(sympy.expand(to_sympy(jump)) != 0 for jump in jumps):
            continue
        try:
            births, slope = _affine(change.xreplace({last: total - sympy.Add(*rest)}), total, {*state, total})
        except OverBudget:
            continue
        if not births.has(_T) and (slope != 0 or (births == 0 and name)):
            totals.append((symbols, -births / slope if slope != 0 else total))
    for variable in map(sympy.Symbol, uninfected.changes):
        others = {}
        for symbols, total in totals:
            last = next((x for x in reversed(symbols) if x != variable), variable)
            others[last] = total - sympy.Add(*(x for x in symbols if x != last))
        yield variable, others


def _mean_level(
    variable: Symbolic, others: Mapping[Symbolic, Symbolic], uninfected: _Uninfected
) -> tuple[Symbolic, bool]:
    """Over a cycle a compartment comes back to itself, and so does its logarithm. Either may fix its mean."""
    state, name = {sympy.Symbol(name) for name in uninfected.changes}, variable.name
    change, pulses = to_sympy(uninfected.changes[name]).xreplace(others), []
    for period, values in uninfected.pulses:
        if name in values:
            if depends_on_time(values[name]):
                raise OverBudget(_NO_MEAN)
            pulses.append(
                (to_sympy(period), *_affine(to_sympy(values[name]).xreplace(others), variable, state))
            )
    try:
        births, slope = _affine(change, variable, state)
    except OverBudget:
        rate, crowding = _affine(change / variable, variable, state)
        if crowding == 0 or any(added != 0 for _, added, _ in pulses):
            raise
        thinning = sympy.Add(*(sympy.log(share) / period for period, _, share in pulses))
        return (_mean(rate) + thinning) / -crowding, True
    if slope == 0:
        raise OverBudget(_NO_MEAN)
    if all(share == 1 for *_, share in pulses):
        return (_mean(births) + sympy.Add(*(added / period for period, added, _ in pulses))) / -slope, False
    if len(pulses) > 1 or births.has(_T):
        raise OverBudget(_NO_MEAN)
    ((period, added, share),), rest = pulses, tidy.gathered(births) / -slope
    left = sympy.exp(slope * period)
    taken = tidy.gathered((1 - share) * rest, -added) * (1 - left) / (1 - share * left)
    return tidy.gathered(rest, taken / (slope * period)), False


def _mean(expression: Symbolic) -> Symbolic:
    """Of a polynomial in sines and cosines of multiples of `t`."""
    if not expression.has(_T):
        return tidy.gathered(*sympy.Add.make_args(expression))
    constant, waves = expression.as_independent(_T, as_Add=False)
    for _ in range(6):
        waves = sympy.expand(TR8(sympy.expand(waves, deep=True, trig=False)))
    steady = []
    for term in sympy.Add.make_args(waves):
        factor, wave = term.as_independent(_T, as_Add=False)
        if wave == 1:
            steady.append(factor)
        elif not isinstance(wave, sympy.sin | sympy.cos) or wave.args[0].diff(_T).has(_T):
            raise OverBudget(_NO_MEAN)
    return constant * tidy.gathered(*steady)
