"""A characteristic polynomial, factored, with its Routh-Hurwitz conditions."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from epispec.analysis.stability.characteristic import Characteristic, Condition, Factor
from epispec.analysis.stability.hurwitz import small_minor
from epispec.dynamics.symbols import unused_letter
from epispec.expression import nodes as n
from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO, Expr, Ref, Starred
from epispec.expression.sentence import Math, Sentence
from epispec.expression.text import text
from epispec.expression.walk import found_in, size
from epispec.proving.verdict import values_of
from epispec.views.render.document import Block, Equation, Equations, Heading, Paragraph
from epispec.views.render.layout import introduced
from epispec.views.results.shorthands import Shorthands, free_letters

# Not those of a report's other sections, such as k for the exit rates and c for the endemic polynomial.
_LETTERS = "abdfghmprs"
_LONGEST_INLINE = 14
_MOST_FACTORS = 24
_NOTES = {"always": "always positive", "above": "positive whenever R0 > 1"}
_ANSWERS = {
    True: "Every Routh-Hurwitz condition holds, so it is locally asymptotically stable.",
    False: "A Routh-Hurwitz condition fails, so it is not asymptotically stable.",
    None: "It is locally asymptotically stable exactly if all the numbers below are positive.",
}


def stars(*formulas: Expr | None) -> list[Block]:
    starred = found_in(filter(None, formulas), Starred)
    return [Paragraph("A star marks a value at the equilibrium.")] if starred else []


def sections(polynomials: Sequence[Characteristic], short: Shorthands) -> list[Block]:
    """No two factors share a letter."""
    letters = free_letters(_LETTERS, short.taken)
    found = (_section(polynomial, short.taken, letters) for polynomial in polynomials)
    return [block for section in found for block in _shortened(section, short)]


def _shortened(blocks: Sequence[Block], short: Shorthands) -> Iterator[Block]:
    used: list[object] = []
    for block in blocks:
        if isinstance(block, Equations):
            rows = [
                replace(x, right=short.put_in(x.right)) if isinstance(x.right, Expr) else x
                for x in block.rows
            ]
            used += [row.right for row in rows]
            block = Equations(rows)
        yield block
    yield from introduced("Here", short.definitions(*used))


def _section(polynomial: Characteristic, taken: frozenset[str], letters: Iterator[str]) -> list[Block]:
    blocks: list[Block] = [Heading(f"Characteristic polynomial at {polynomial.label}")]
    factors = polynomial.factors
    if polynomial.corner:
        return [*blocks, Paragraph("There is none, since a rate has a corner or a jump there.")]
    if factors is None or len(factors) > _MOST_FACTORS:
        return [*blocks, Paragraph("It is too long to show. 'epispec equilibria' gives the eigenvalues.")]
    state = {name: value for name, value in polynomial.state.items() if math.isfinite(value)}
    place: Sentence = ["Here ", values_of(state), ". "] if len(state) == len(polynomial.state) else ""
    aside = " The zero eigenvalue of each conserved total is set aside." if polynomial.conserved else ""
    zero = any(len(f.coefficients) == 1 and f.coefficients[0].formula is ZERO for f in factors)
    answer = (
        "An eigenvalue is 0, so the linearisation doesn't decide."
        if zero and polynomial.stable is None
        else _ANSWERS[polynomial.stable]
    )
    blocks.append(Paragraph([place, answer, aside]))
    lettered = [factor for factor in factors if not _is_plain(factor)]
    x = Ref(unused_letter(("lambda", "z", "x", "y"), taken))
    symbols: dict[Factor, list[Expr]] = {
        factor: [Ref(f"{letter}_{condition.order}") for condition in factor.coefficients]
        for factor, letter in zip(lettered, letters, strict=False)
    }
    product = n.multiply(*(_written(factor, symbols.get(factor), x) ** factor.power for factor in factors))
    name = Ref(unused_letter(("P", "chi", "Phi"), taken))
    blocks.append(
        Equations([Equation(Math(f"{text(name)}({text(x)})", f"{latex(name)}({latex(x)})"), product)])
    )
    rows = [row for factor in lettered for row in _rows(factor, symbols[factor])]
    blocks += introduced("Each of these must be positive:", rows)
    return blocks + stars(*(each.formula for factor in factors for each in factor.coefficients))


def _is_plain(factor: Factor) -> bool:
    """Whether it is short and its root is plainly negative, or 0, so that it needs no condition."""
    first, *others = factor.coefficients
    return (
        not others
        and first.formula is not None
        and size(first.formula) <= _LONGEST_INLINE
        and ((first.when == "always" and first.holds is True) or first.formula is ZERO)
    )


def _written(factor: Factor, symbols: list[Expr] | None, x: Ref) -> Expr:
    if symbols is None:
        constant = factor.coefficients[0].formula or ZERO
        return n.add(x, *(constant.terms if isinstance(constant, n.Sum) else [constant]))
    return n.add(*(a * x ** (len(symbols) - k) for k, a in enumerate([n.ONE, *symbols])))


def _rows(factor: Factor, symbols: list[Expr]) -> list[Equation]:
    rows = [_row(symbol, condition) for symbol, condition in zip(symbols, factor.coefficients, strict=True)]
    for condition in factor.minors:
        k, letter = condition.order, text(symbols[0]).partition("_")[0]
        left = (
            small_minor(symbols)
            if len(symbols) <= 4
            else Math(f"Hurwitz determinant {k} of {letter}", rf"\Delta_{{{k}}}({letter})")
        )
        rows.append(_row(left, condition))
    return rows


def _row(left: Expr | Math, condition: Condition) -> Equation:
    note = (condition.holds and _NOTES.get(condition.when)) or {True: "holds", False: "fails", None: ""}[
        condition.holds
    ]
    if math.isnan(condition.value) and condition.formula is None:
        return Equation(left, ZERO, note=note or "no short formula", relation=">")
    return Equation(left, condition.formula, None if math.isnan(condition.value) else condition.value, note)


def to_json(polynomial: Characteristic) -> dict[str, Any]:
    factors = polynomial.factors
    return {
        "state": dict(polynomial.state),
        "stable": polynomial.stable,
        "factors": factors and [_factor_json(factor) for factor in factors],
    }


def _factor_json(factor: Factor) -> dict[str, Any]:
    return {
        "power": factor.power,
        "coefficients": [1.0, *(condition.value for condition in factor.coefficients)],
        "formulas": ["1", *(c.formula and text(c.formula) for c in factor.coefficients)],
        "hurwitz": {condition.order: condition.value for condition in factor.minors},
        "stable": factor.stable,
    }
