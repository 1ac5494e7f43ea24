"""The characteristic equation of a model with delays, as a part of its equilibria."""

from collections.abc import Callable, Iterator
from typing import Any

from epispec.analysis.equilibria.delay_equation import Delays
from epispec.analysis.equilibria.find import Equilibria
from epispec.diagnostics import series
from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO
from epispec.expression.sentence import Code, Math, Sentence, say
from epispec.expression.text import text
from epispec.expression.walk import size
from epispec.views.render.document import Block, Equation, Equations, Heading, Matrix, Paragraph

_MOST_WRITTEN = 5  # equilibria
_LONGEST_SHOWN = 220
_LONGEST_MATRIX = 1500


def blocks(result: Equilibria, delays: Delays, label: Callable[[int], Math]) -> Iterator[Block]:
    root = delays.root
    yield Heading("The characteristic equation")
    lags = list(enumerate(delays.field.lags))[1:]
    words = "".join(f" - A_{k}*exp(-{text(root * lag)})" for k, lag in lags)
    typeset = "".join(rf" - A_{{{k}}} e^{{-{latex(root * lag)}}}" for k, lag in lags)
    whole = Math(
        f"det({text(root)}*Id - A_0{words})",
        rf"\det\left({latex(root)}\,\mathrm{{Id}} - A_{{0}}{typeset}\right)",
    )
    yield Equations([Equation(whole, ZERO)])
    slopes = "{} has the slopes by the present values, and each other matrix those by the delayed ones."
    yield Paragraph(say(slopes, Math("A_0", "A_{0}")))
    yield from _matrices(delays)
    if delays.field.set_aside:
        yield Paragraph("The root that this gets from each fixed stay and each conserved total is set aside.")
    for number, equilibrium in enumerate(result.equilibria[:_MOST_WRITTEN]):
        if (found := delays.equation(equilibrium.state)) is None:
            words = "At {} it is too long to multiply out. {} gives the matrices."
            yield Paragraph(say(words, label(number), Code("epispec equilibria --json")))
            continue
        extra: Sentence = (
            [", leaving aside ", root, " = ", series(list(found.extra)), ","] if found.extra else ""
        )
        yield Paragraph(["At ", label(number), extra, " it is"])
        shown = [found.formula] if size(found.formula) <= _LONGEST_SHOWN else []
        yield Equations([Equation(ZERO, formula) for formula in dict.fromkeys([*shown, found.numbers])])


def _matrices(delays: Delays) -> Iterator[Block]:
    found = delays.matrices() or []
    if sum(size(entry) for matrix in found for row in matrix for entry in row) <= _LONGEST_MATRIX:
        for lag, entries in enumerate(found):
            yield Matrix(Math(f"A_{lag}", f"A_{{{lag}}}"), entries, delays.field.names, delays.field.names)


def with_roots(data: dict[str, Any], result: Equilibria, delays: Delays) -> dict[str, Any]:
    """`jacobian` is that of no delay equation, so it gives way to `matrices`."""
    for number, (entry, each) in enumerate(zip(data["equilibria"], result.equilibria, strict=True)):
        found = delays.equation(each.state) if number < _MOST_WRITTEN else None
        linear = delays.linearised(each.state)
        entry |= {
            "jacobian": None,
            "delays": linear.lags,
            "matrices": linear.matrices + 0.0,
            "characteristic": found and text(found.formula),
            "characteristic_numbers": found and text(found.numbers),
        }
    return data | {"jacobian": None, "variables": delays.field.names, "root": delays.root.name}
