"""Solving small systems of equations whose solution is already known in numbers."""

import math
from collections.abc import Sequence

import sympy

from epispec.algebra.budget import Budget, OverBudget
from epispec.algebra.symbolic import Symbolic
from epispec.algebra.tidy import Numbers, factored, number, shortened, vanishes, weight

_LONGEST = 300


def solved(
    equations: Sequence[Symbolic], unknowns: Sequence[Symbolic], numbers: Numbers
) -> dict[Symbolic, Symbolic]:
    """The root that `numbers` has. Unknowns are eliminated one by one, wherever an equation is linear."""
    if not unknowns:
        return {}
    choices = [
        (
            bool(slope.free_symbols.intersection(unknowns)),
            len(equation.free_symbols.intersection(unknowns)),
            row,
            column,
            slope,
        )
        for row, equation in enumerate(equations)
        for column, unknown in enumerate(unknowns)
        if (slope := _slope(equation, unknown, numbers)) is not None
    ]
    if choices:
        *_, row, column, slope = min(
            choices, key=lambda choice: (*choice[:2], choice[2] != choice[3], -choice[2])
        )
        value = _quotient(-equations[row].xreplace({unknowns[column]: sympy.S.Zero}), slope, numbers)
    elif len(unknowns) == 1:
        row, column, value = 0, 0, root(equations[0], unknowns[0], numbers)
    elif (total := _linear_total(equations, unknowns, numbers)) is not None:
        return solved([total, *equations[1:]], unknowns, numbers)
    else:
        simpler = [_vanishing_factor(equation, unknowns, numbers) for equation in equations]
        if simpler == list(equations):
            raise OverBudget("its equations have no short solution")
        return solved(simpler, unknowns, numbers)
    chosen = {unknowns[column]: value}
    rest = [
        Budget(_LONGEST).admit(other.xreplace(chosen), weight)
        for other in (*equations[:row], *equations[row + 1 :])
    ]
    found = solved(rest, [*unknowns[:column], *unknowns[column + 1 :]], numbers)
    value = Budget(_LONGEST).admit(shortened(value.xreplace(found), numbers), weight)
    return found | {unknowns[column]: value}


def _linear_total(
    equations: Sequence[Symbolic], unknowns: Sequence[Symbolic], numbers: Numbers
) -> Symbolic | None:
    """The sum of the equations, if what is not linear cancels in it: it only moves people about."""
    total = sympy.Add(*equations)
    return total if any(_slope(total, unknown, numbers) is not None for unknown in unknowns) else None


def _slope(equation: Symbolic, unknown: Symbolic, numbers: Numbers) -> Symbolic | None:
    """The coefficient of an unknown in which the equation is linear, unless it is 0 at this root."""
    if not equation.has(unknown) or not equation.is_polynomial(unknown):
        return None
    slope = sympy.Add(*(_derivative(term, unknown) for term in sympy.Add.make_args(equation)))
    return None if slope.has(unknown) or vanishes(slope, numbers) else slope


def _derivative(term: Symbolic, unknown: Symbolic) -> Symbolic:
    """`diff` is slow, and most terms are plain multiples."""
    factors = sympy.Mul.make_args(term)
    if (varying := [factor for factor in factors if factor.has(unknown)]) == [unknown]:
        return sympy.Mul(*(factor for factor in factors if factor != unknown))
    return term.diff(unknown) if varying else sympy.S.Zero


def _quotient(top: Symbolic, bottom: Symbolic, numbers: Numbers) -> Symbolic:
    sign = -1 if number(bottom, numbers) < 0 else 1
    return shortened(shortened(sign * top, numbers) / shortened(sign * bottom, numbers), numbers)


def _vanishing_factor(equation: Symbolic, unknowns: Sequence[Symbolic], numbers: Numbers) -> Symbolic:
    for factor in sympy.Mul.make_args(factored(equation, numbers)):
        base, exponent = factor.as_base_exp()
        if exponent.is_positive and base.free_symbols.intersection(unknowns) and vanishes(base, numbers):
            return base
    raise OverBudget("its equations have no short solution")


def root(equation: Symbolic, unknown: Symbolic, numbers: Numbers) -> Symbolic:
    """The root of one equation that `numbers` has."""
    for candidate in all_roots(_vanishing_factor(equation, [unknown], numbers), unknown, numbers):
        if math.isclose(number(candidate, numbers), numbers(unknown.name), rel_tol=1e-7):
            return candidate
    raise OverBudget("its equations have no short solution")


def all_roots(equation: Symbolic, unknown: Symbolic, numbers: Numbers) -> list[Symbolic]:
    """The roots of a polynomial of degree 1 or 2, or of an equation that one inverse function undoes."""
    if not equation.is_polynomial(unknown):
        kernels = [part for part in equation.atoms(sympy.exp, sympy.log, sympy.Pow) if part.has(unknown)]
        if len(kernels) != 1 or equation.xreplace({kernels[0]: sympy.Dummy()}).has(unknown):
            return []
        return list(sympy.solve(equation, unknown, simplify=False, check=False))
    coefficients = sympy.Poly(equation, unknown).all_coeffs()
    if len(coefficients) == 2:
        return [_quotient(-coefficients[1], coefficients[0], numbers)]
    if len(coefficients) != 3:
        return []
    sign = -1 if number(coefficients[0], numbers) < 0 else 1
    a, b, c = (shortened(sign * coefficient, numbers) for coefficient in coefficients)
    if b == 0:
        return [side * sympy.sqrt(_quotient(-c, a, numbers)) for side in (1, -1)]
    return [(side * sympy.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for side in (1, -1)]
