"""The controls, and below them the states with and without control."""

import math
from collections.abc import Sequence
from typing import Any

from epispec.diagnostics import fault, suggestion
from epispec.names import canonical, split_element
from epispec.studies.control.result import OptimalControl
from epispec.views.charts.time_axis import mark_time
from epispec.views.render.figures import (
    Chart,
    blank_chart,
    colour,
    fitting,
    line_style,
    meaning_label,
    name_label,
    plain_label,
    start_at_0,
)

_MOST_CONTROLS, _MOST_STATES, _MOST_NAMED = 6, 12, 8
_WIDTH = 7.2  # inches


def control_chart(result: OptimalControl, states: Sequence[str] | None = None) -> Chart:
    """`states` chooses the compartments. One with indices is summed over them, unless an element is named."""
    groups = list(dict.fromkeys(control.group for control in result.working.problem.controls))[
        :_MOST_CONTROLS
    ]
    panels, system = _state_panels(result, states), result.working.problem.system
    most = fitting(4, _WIDTH / 4)
    upper = _grid(len(groups), min(most, 3))
    lower = _grid(len(panels), min(most, 3 if len(panels) in (5, 6, 9) else 4))
    figure = blank_chart(_WIDTH, 1.85 * (upper[0] + lower[0]) + 0.2)
    outer = figure.add_gridspec(2, 1, height_ratios=(upper[0], lower[0]))
    styles: dict[str, int] = {}  # an element has one style in every panel
    for are_states, names, (down, across) in ((False, groups, upper), (True, list(panels), lower)):
        cells = outer[int(are_states)].subgridspec(down, across)
        for number, name in enumerate(names):
            axes = figure.add_subplot(cells[number])
            meaning = (
                _draw_state(axes, result, name, panels[name])
                if are_states
                else _draw_controls(axes, result, name, styles)
            )
            axes.set_title(meaning_label(meaning))
            axes.set_xlim(0, result.time[-1])
            label = mark_time(axes, system, result.time[-1], narrow=bool(system.start))
            axes.set_xlabel(label, visible=are_states and number + across >= len(names))
    return figure


def _grid(count: int, most: int) -> tuple[int, int]:
    """Its rows and columns."""
    return math.ceil(count / most), min(count, most)


def _state_panels(result: OptimalControl, wanted: Sequence[str] | None) -> dict[str, list[int]]:
    whole: dict[str, list[int]] = {}
    for position, name in enumerate(result.states):
        whole.setdefault(split_element(name)[0], []).append(position)
    if not wanted:
        return dict(list(whole.items())[:_MOST_STATES])
    known = {name: [position] for position, name in enumerate(result.states)} | whole
    names = [canonical(name).replace(" ", "") for name in ([wanted] if isinstance(wanted, str) else wanted)]
    for name in names:
        if name not in known:
            raise fault("E014", f"'{name}' is not a compartment", hint=suggestion(name, known))
    return {name: known[name] for name in names}


def _draw_controls(axes: Any, result: OptimalControl, group: str, styles: dict[str, int]) -> str:
    """Returns its meaning."""
    members = [control for control in result.working.problem.controls if control.group == group]
    quantity = members[0].quantity
    low, high = members[0].low / quantity.factor, members[0].high / quantity.factor
    for control in members:
        label = plain_label(", ".join(split_element(control.name)[1]))
        style = line_style(2 + styles.setdefault(label, len(styles))) if members[1:] else {"color": colour(2)}
        axes.plot(result.time, result.controls[control.name], linewidth=1.6, label=label, **style)
    bottom, top = axes.get_ylim()
    if max(abs(bottom), abs(top)) > 0.2 * max(abs(low), abs(high)) or not any(
        result.controls[members[0].name]
    ):
        bottom, top = low - 0.06 * (high - low), high + 0.06 * (high - low)
    for bound in (low, high):
        axes.axhline(bound, color="0.75", linewidth=0.7, zorder=0)
    axes.set_ylim(bottom, top)
    axes.set_ylabel(name_label(group) + (f" ({quantity.unit})" if quantity.unit else ""))
    if 1 < len(members) <= _MOST_NAMED:
        axes.figure.add_key(axes.lines)
    return quantity.meaning


def _draw_state(axes: Any, result: OptimalControl, name: str, positions: list[int]) -> str:
    """Returns its meaning."""
    styles: list[dict[str, Any]] = [
        {
            "label": "with control" if result.converged else "with control (not converged)",
            "zorder": 3,
            **line_style(0),
        },
        {"label": "without control", **line_style(1)},
    ]
    courses = [course for course in (result.working.solution.course, result.working.idle) if course]
    for course, style in zip(courses, styles, strict=False):
        axes.plot(course.times, course.states[:, positions].sum(axis=1), linewidth=1.4, **style)
    axes.set_ylabel(name_label(name))
    start_at_0(axes)
    axes.figure.add_key(axes.lines)
    return result.working.problem.system.quantities[result.working.problem.states[positions[0]]].meaning
