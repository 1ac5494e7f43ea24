"""The endemic state, by way of one polynomial."""

from collections.abc import Iterator, Sequence

from epispec.analysis.equilibria.reduction import Reduction
from epispec.diagnostics import counted, series
from epispec.expression.nodes import ZERO, Call, Expr, Ref, add
from epispec.expression.sentence import Math, Sentence
from epispec.expression.walk import size
from epispec.system.core import System
from epispec.views.render.document import Block, Equation, Equations, Paragraph
from epispec.views.render.layout import introduced
from epispec.views.results.shorthands import Shorthands, free_letters, numbered

_LONGEST_SHOWN = 500


class EndemicStates:
    """Shows those of a model and of its sub-models. No two of them share a symbol."""

    def __init__(self, short: Shorthands, stems: str = "cAgh", factors: str = "DX") -> None:
        self._short, self._stems = short, free_letters(stems, short.taken)
        self._fresh = numbered(factors, short.taken)

    def blocks(self, system: System, disease: str | None, found: Reduction) -> Iterator[Block]:
        stem, degree = next(self._stems), len(found.coefficients) - 1
        names = [Ref(f"{stem}_{power}") for power in range(degree, -1, -1)]
        polynomial = add(*(name * found.variable ** (degree - k) for k, name in enumerate(names)))
        closed, (coefficients, state) = found.closed_form, found.in_r0(system, disease)
        formulas, parts = self._short.shortest([*coefficients, *state.values()], self._fresh)
        meaning: Sentence = [found.variable, " = ", found.meaning] if found.meaning else found.variable
        yield Paragraph(
            ["At an endemic equilibrium", assuming(found.assumed), ", ", meaning, " is a positive root of"]
        )
        yield Equations([Equation(polynomial, ZERO)])
        yield Paragraph("with the coefficients")
        values = found.values or [None] * len(names)
        yield Equations([_row(*row) for row in zip(names, formulas, values, strict=False)])
        if degree == 1 and not closed:
            yield from introduced("Its root is", [Equation(found.variable, -(names[1] / names[0]))])
        if degree == 2:
            root = Call("sqrt", (names[1] ** 2 - 4 * names[0] * names[2],))
            sides = [Equation(found.variable, (-names[1] + side) / (2 * names[0])) for side in (root, -root)]
            yield from introduced("Its roots are", sides)
        if found.roots is not None:
            roots = [[" and " if k else ": ", root] for k, root in enumerate(found.roots)]
            yield Paragraph(
                [f"At the spec's values it has {counted(len(found.roots), 'positive root')}", roots, "."]
            )
        yield Paragraph(
            "So the endemic state, wherever all of it is positive, is"
            if closed
            else "Each positive root gives an equilibrium, unless one of these is negative:"
        )
        yield Equations([_row(Ref(name), x) for name, x in zip(state, formulas[len(names) :], strict=True)])
        rows = [_row(name, part) for name, part in parts.items()]
        yield from introduced("where", rows + self._short.definitions(*formulas, *parts.values()))


def assuming(shares: Sequence[Expr]) -> Sentence:
    """`, with the parameters and 1 - p positive`."""
    return [", with ", series(["the parameters", *shares], most=len(shares) + 1), " positive"]


def _row(name: Ref, formula: Expr, value: float | None = None) -> Equation:
    if size(formula) > _LONGEST_SHOWN:
        return Equation(name, Math("...", r"\dots"), value, "too long to show: it is in the JSON")
    return Equation(name, formula, value)
