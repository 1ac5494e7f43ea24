"""The critical value of a parameter: what it is, or why there is none, and R0 against that parameter."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.analysis.r0.critical import Critical
from epispec.analysis.r0.crossings import Scan
from epispec.diagnostics import fault
from epispec.expression.nodes import Ref, Reproduction
from epispec.expression.sentence import Sentence, are, say
from epispec.expression.text import text
from epispec.result import View
from epispec.views.render.document import Bullets, Document, Equation, Equations, Paragraph, Picture
from epispec.views.render.layout import amount

if TYPE_CHECKING:
    from epispec.views.render.figures import Chart


def to_json(result: Critical) -> dict[str, Any]:
    return {
        "critical": result.critical,
        "formula": result.working.formula and text(result.working.formula),
        "values": result.values,
        "parameter": result.parameter,
        "disease": result.disease,
        "target": result.target,
        "notes": result.notes,
    }


def document(result: Critical) -> Document:
    working = result.working
    blocks: Document = [Paragraph(_conclusion(result))]
    if working.formula:
        factor = working.quantity.factor
        value = None if result.critical is None else result.critical * factor
        note = "" if factor == 1 else "in the model's time"
        blocks.append(Equations([Equation(Ref(result.parameter), working.formula, value, note)]))
    if notes := [*_notes(result), *working.notes]:
        blocks.append(Bullets(notes))
    if working.scan and len(working.scan.values):
        caption = say("R0 against {}.", Ref(result.parameter))
        blocks.append(Picture("threshold", lambda: figure(result), caption))
    return blocks


def _setting(result: Critical, value: float) -> Sentence:
    return [Ref(result.parameter), " = ", amount(value, result.working.quantity.unit)]


def _conclusion(result: Critical) -> Sentence:
    working = result.working
    r0, name, crossing = Reproduction(result.disease, False), Ref(result.parameter), working.crossing
    if working.scan is None:
        lacking = are(working.missing, "has", "have")
        if working.formula:
            template = "{} is {} at this {}, where that is admissible. There is no number, as {} no value."
            return say(template, r0, result.target, name, lacking)
        return say(
            "The critical value of {} is unknown: no one formula was found, and {} no value.", name, lacking
        )
    if crossing is None or result.critical is None:
        reach = _nearest(result, working.scan) if len(working.scan.values) else ""
        return say("No admissible value of {} brings {} to {}{}.", name, r0, result.target, reach)
    side = say(", and lower for {} {}", "smaller" if crossing.rising else "larger", name)
    now: Sentence = ""
    if working.present is not None and working.r0 is not None:
        now = say(" Now {} and {} = {}.", _setting(result, working.present), r0, working.r0)
    verb, at = "jumps past" if crossing.jumps else "is", _setting(result, result.critical)
    return say("{} {} {} at {}{}.{}", r0, verb, result.target, at, "" if result.values[1:] else side, now)


def _nearest(result: Critical, scan: Scan) -> Sentence:
    working = result.working
    name, scale = Ref(result.parameter), abs(working.present or 1) * working.quantity.factor
    if np.ptp(scan.r0) <= 1e-9 * scan.r0.max():
        return say(": it is {} whatever {} is", float(scan.r0[0]), name)
    best = int(np.abs(scan.r0 - result.target).argmin())
    at_first, at_last = np.isclose(scan.r0[best], scan.r0[[0, -1]], rtol=1e-6, atol=0)
    if at_last and scan.values[-1] > 1e9 * scale:
        where = say("as {} grows without bound", name)
    elif at_first and 0 <= scan.values[0] < 1e-9 * scale:
        where = say("as {} falls to 0", name)
    else:
        where = say("at {}", _setting(result, float(scan.values[best]) / working.quantity.factor))
    return say(". The nearest it comes is {}, {}", float(scan.r0[best]), where)


def _notes(result: Critical) -> Iterator[Sentence]:
    working = result.working
    limits = working.quantity.range
    for value in result.values:
        if value != result.critical:
            yield say("It also reaches {} at {}.", result.target, _setting(result, value))
    if result.critical is None and working.scan and working.scan.beyond:
        needed = _setting(result, working.scan.beyond[0].value)
        yield say("It would take {}, but that is declared a proportion, in 0..1.", needed)
    if result.critical is not None and limits and not limits[0] <= result.critical <= limits[1]:
        yield say("That is outside the declared range, {} to {}.", *limits)
    if working.scan is None and working.formula and working.shared:
        yield "This is for the one cycle of transmission that it acts on. The others must be lower too."


def figure(result: Critical) -> Chart:
    from epispec.views.render.figures import colour, new_figure, number_label, quantity_label, r0_label

    working = result.working
    scan, factor = working.scan, working.quantity.factor
    if scan is None or not len(scan.values):
        raise fault("E309", "there are no values of R0 to draw", hint="give every other parameter a value")
    marks = [x for x in (*result.values, working.present, *(working.quantity.range or ())) if x is not None]
    marks = [mark for mark in marks if mark] or [1.0]
    logarithmic = min(marks) > 0 and max(marks) > 50 * min(marks)
    low = max(scan.values[0] / factor, min(marks) / 3 if logarithmic else min(0.0, 1.5 * min(marks)))
    high = min(scan.values[-1] / factor, max(0.0, max(marks) * (3 if logarithmic else 1.5)))
    values = np.geomspace(low, high, 201) if logarithmic else np.linspace(low, high, 201)
    r0 = scan.r0_at(values * factor)
    chart, axes = new_figure((5.6, 3.5))
    axes.plot(values, r0, color=colour(0))
    axes.axhline(result.target, color="0.4", linewidth=0.8, linestyle="--")
    if result.values:
        label = "critical value, " + ", ".join(map(number_label, result.values))
        levels = np.full(len(result.values), result.target)
        axes.plot(result.values, levels, "o", color=colour(1), label=label, clip_on=False)
    if working.present is not None and working.r0 is not None:
        label = f"present value, {number_label(working.present)}"
        axes.plot(working.present, working.r0, "s", color=colour(0), label=label, clip_on=False)
    if logarithmic:
        axes.set_xscale("log")
    top = np.fmin(np.fmax.reduce(r0), 3 * max(result.target, working.r0 or 0))
    axes.set(xlim=(low, high), ylim=(0, 1.1 * max(top, result.target)))
    axes.set_xlabel(quantity_label(working.quantity, result.parameter))
    axes.set_ylabel(r0_label(result.disease))
    chart.add_key(axes.lines)
    return chart


VIEW = View(Critical, document, to_json, figure)
