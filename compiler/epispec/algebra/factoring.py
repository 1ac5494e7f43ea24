"""SymPy's expressions, factored by FLINT. A Ring would need them as formulas, which round long fractions."""

import math
from functools import cache

import sympy
from flint import fmpz_mpoly, fmpz_mpoly_ctx

from epispec.algebra.symbolic import Symbolic


def factor(expression: Symbolic) -> Symbolic:
    """Like `sympy.factor`. Whatever is not a sum, a product or a whole power counts as a name."""
    top, bottom = map(_factors, expression.as_numer_denom())
    # In one product, since SymPy would multiply a lone number into its bracket before that could cancel.
    return sympy.Mul(*top, *(1 / part for part in bottom))


def _is_arithmetic(part: Symbolic) -> bool:
    return bool(part.is_Add or part.is_Mul or (part.is_Pow and part.exp.is_Integer and part.exp > 0))


def _names(part: Symbolic) -> set[Symbolic]:
    if _is_arithmetic(part):
        return set().union(*map(_names, part.args))
    return set() if part.is_Integer else {part}


def _factors(whole: Symbolic) -> list[Symbolic]:
    names = sorted(_names(whole), key=str)
    ring = fmpz_mpoly_ctx.get(("x", max(1, len(names))), "lex")

    @cache
    def polynomial(part: Symbolic) -> fmpz_mpoly:
        if not _is_arithmetic(part):
            return ring.constant(int(part)) if part.is_Integer else ring.gen(names.index(part))
        if part.is_Pow:
            return polynomial(part.base) ** int(part.exp)
        first, *others = map(polynomial, part.args)
        return sum(others, first) if part.is_Add else math.prod(others, start=first)

    def written(poly: fmpz_mpoly) -> Symbolic:
        terms = (sympy.Mul(int(x), *map(pow, names, map(int, powers))) for powers, x in poly.terms())
        return sympy.Add(*terms)

    scale, parts = polynomial(whole).factor()
    return [sympy.Integer(int(scale)), *(written(part) ** int(power) for part, power in parts)]
