"""The sensitivity indices of R0: a ranked table and a bar chart."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from epispec.analysis.r0.sensitivity import Indices, Sensitivity, ranked
from epispec.diagnostics import fault
from epispec.dynamics.symbols import unused_letter
from epispec.expression.nodes import ZERO, Expr, Ref, Reproduction
from epispec.expression.sentence import Math, Sentence, say, several
from epispec.expression.text import text
from epispec.expression.walk import size
from epispec.names import split_element
from epispec.result import View, known
from epispec.views.render.document import Block, Bullets, Document, Heading, Paragraph, Picture, Table
from epispec.views.render.figure_options import USUAL_FONT
from epispec.views.results.r0_working import paragraph

if TYPE_CHECKING:
    from epispec.views.render.figures import Chart

_MOST_ROWS = 60
_MOST_BARS = 25
_LONGEST = 90  # nodes in a formula that still fits a table


def to_json(result: Sensitivity) -> dict[str, Any]:
    return {
        "elasticities": result.elasticities,
        "formulas": {name: formula and text(formula) for name, formula in result.expressions.items()},
        "r0": result.r0,
        "disease": result.disease,
        "notes": result.notes,
    }


def document(result: Sensitivity) -> Document:
    blocks: Document = [Paragraph(_conclusion(result))]
    if result.notes:
        blocks.append(Bullets(result.working.notes))
    for part in result.working.parts[:6]:
        blocks += [Heading(f"For {part.label}", 2)] if result.working.parts[1:] else []
        blocks += _table(result, part)
    p = unused_letter("pxyq", result.working.threshold.working.generation.system.quantities)
    slope = rf"\frac{{\partial \mathcal{{R}}_0}}{{\partial {p}}}"
    index = Math(f"({p} / R0) * dR0/d{p}", rf"\frac{{{p}}}{{\mathcal{{R}}_0}}{slope}")
    follow = ". Derived parameters and the disease-free equilibrium follow it."
    blocks.append(Paragraph(["The index of a parameter ", Ref(p), " is ", index, follow]))
    if _bars(result):
        caption = say("Sensitivity indices of {}.", Reproduction(result.disease, False))
        blocks.append(Picture("sensitivity", lambda: figure(result), caption))
    return blocks


def _conclusion(result: Sensitivity) -> Sentence:
    r0 = Reproduction(result.disease, False)
    sizes = {name: value for name, value in result.elasticities.items() if value}
    if result.r0 is None:
        return say(
            "These are the sensitivity indices of {}. Ranking them takes a value for each parameter.", r0
        )
    if not sizes and len(result.working.parts) == 1:
        return say("{} = {}. No parameter has an index other than 0.", r0, result.r0)
    if len(result.working.parts) > 1:
        return say("{} = {}. No one parameter has the largest effect on it.", r0, result.r0)
    first, largest = next(iter(sizes.items()))
    leaders = [name for name, value in sizes.items() if math.isclose(abs(value), abs(largest), rel_tol=1e-9)]
    effect = f"{'raises' if largest > 0 else 'lowers'} it by about {abs(largest):.3g}%"
    parts = (r0, result.r0, several(leaders, most=6), Ref(first), effect)
    return say("{} = {} is most sensitive to {}: 1% more {} {}.", *parts)


def _table(result: Sensitivity, part: Indices) -> list[Block]:
    quantities = result.working.threshold.working.generation.system.quantities
    idle = [
        name for name, value in part.numbers.items() if value == 0 and part.formulas[name] in (None, ZERO)
    ]
    others = part.numbers.keys() - idle
    shown = [name for name in ranked(part.numbers) if name in others]
    first = shown[:_MOST_ROWS]
    columns: dict[str, list[Sentence]] = {
        "Parameter": [Ref(name) for name in first],
        "Index": [known(part.numbers[name]) for name in first],
        "Meaning": [(quantities.get(x) or quantities[split_element(x)[0]]).meaning for x in first],
        "Formula": [_formula(part.formulas[name]) for name in first],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells) or title == "Index"}
    blocks: list[Block] = [Table(list(columns), list(zip(*columns.values(), strict=True)))] if shown else []
    if len(shown) > _MOST_ROWS:
        blocks.append(
            Paragraph(f"{len(shown) - _MOST_ROWS} more have smaller indices; --json gives them all.")
        )
    if idle:
        blocks.append(paragraph("The index is 0 for {}.", several(idle, most=40)))
    return blocks


def _formula(formula: Expr | None) -> Sentence:
    return "too long to print" if formula and size(formula) > _LONGEST else formula


def _bars(result: Sensitivity) -> dict[str, float]:
    if result.r0 is None:
        return {}
    return dict([(name, value) for name, value in result.elasticities.items() if value][:_MOST_BARS])


def figure(result: Sensitivity) -> Chart:
    from epispec.views.render.figures import (
        bar_colour,
        blank_chart,
        list_names,
        name_label,
        number_label,
        r0_label,
    )

    bars = _bars(result)
    if not bars:
        hint = "give every parameter a value, and choose one disease with --disease if several tie"
        raise fault("E309", "there are no sensitivity indices to draw", hint=hint)
    chart = blank_chart(5.6, 0.7 + 0.26 * max(3, len(bars)))
    axes = chart.subplots()
    colours = [bar_colour(int(value > 0)) for value in bars.values()]
    drawn = axes.barh(range(len(bars)), list(bars.values()), color=colours, height=0.65)
    axes.bar_label(drawn, [number_label(value, "+.3g") for value in bars.values()], padding=3)
    list_names(axes, [name_label(name) for name in bars])
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.axvline(0, color="black", linewidth=0.8)
    low, high = min(0, *bars.values()), max(0, *bars.values())
    inches = chart.get_figwidth() * USUAL_FONT / chart.options.font_size
    spare = (high - low) * 0.65 / max(0.65, inches - 2)  # for the numbers
    axes.set_xlim(low - spare * (low < 0), high + spare)
    axes.set_ylim(len(bars) - 0.4, -0.6)
    total = sum(map(bool, result.elasticities.values()))
    cut = f", the largest {len(bars)} of {total}" if total > len(bars) else ""
    axes.set_xlabel(f"Sensitivity index of {r0_label(result.disease)}{cut}")
    return chart


VIEW = View(Sensitivity, document, to_json, figure)
