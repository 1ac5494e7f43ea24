"""The sliders, and the run and R0 that answer them."""

import math
from collections.abc import Mapping
from typing import Any

from epispec.diagnostics import Error
from epispec.expression.symbols import unicode_name
from epispec.model.analyses import Analyses
from epispec.model.sections import MOST_LINEARISED
from epispec.simulation.run import Run, RunStopped
from epispec.system.core import System
from epispec.system.values import start_values
from epispec.views.render.layout import digits

_MOST_ELEMENTS = 9  # of one parameter
_MOST_SLIDERS = 80
_MOST_CHARTS = 18
_ROWS = 300


def sliders(system: System) -> list[dict[str, Any]]:
    """One for each parameter that is a plain number: over its range, or else from 0 to twice its value."""
    values, found = start_values(system), []
    for name, parameter in system.parameters.items():
        if parameter.derived or parameter.size > _MOST_ELEMENTS:
            continue
        for element, value in parameter.by_element(values[name] / parameter.factor).items():
            if math.isfinite(value):
                ends = (*(parameter.range or (0.0, 2 * value or 1.0)), value)
                shown = {
                    "label": unicode_name(element),
                    "meaning": parameter.meaning,
                    "unit": str(parameter.unit or ""),
                }
                found.append({"name": element, "value": value, "low": min(ends), "high": max(ends), **shown})
    return found[:_MOST_SLIDERS]


def answer(model: Analyses, until: float | None, values: Mapping[str, float]) -> dict[str, Any]:
    run, words = None, []
    try:
        model = model.set(values)
        words.append(_r0(model))
        run = model.simulate(until=until or 1, step=(until or 1) / _ROWS)
    except Error as error:
        run = error.run if isinstance(error, RunStopped) else None
        words.append(f"The run stops: {error.diagnostics[0].message}.")
    drawn = {"time": run.time, "columns": _columns(run)} if run else {"time": [], "columns": []}
    return {"summary": " ".join(words), "until": until or 1, "unit": model._system.time_unit, **drawn}


def _r0(model: Analyses) -> str:
    if model._system.size > MOST_LINEARISED:
        return "R₀ is left out, because it is slow for so large a model."
    try:
        threshold = model.r0()
    except Error:
        return "There is no R₀."
    each = {f"R₀({name})": part.value for name, part in threshold.diseases.items()}
    shown = each if len(each) > 1 else {"R₀": threshold.value}
    return (
        ", ".join(
            f"{name} = {'unknown' if value is None else digits(value)}" for name, value in shown.items()
        )
        + "."
    )


def _columns(run: Run) -> list[dict[str, Any]]:
    """Each compartment, added up over its indices."""
    compartments = list(run.system.declared.values())[:_MOST_CHARTS]
    return [
        {
            "label": unicode_name(compartment.name),
            "meaning": compartment.meaning,
            "values": run[compartment.name].reshape(len(run.time), compartment.size).sum(axis=1),
        }
        for compartment in compartments
    ]
