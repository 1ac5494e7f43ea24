"""What a bifurcation's document says of Hopf points and of cycles."""

import math
from collections.abc import Callable, Iterator

from epispec.analysis.bifurcation.cycles.summary import End, Outline
from epispec.analysis.bifurcation.points import Branch, Cycle, Point
from epispec.analysis.bifurcation.result import Bifurcation
from epispec.expression.nodes import Ref
from epispec.expression.sentence import Sentence, Strong, say
from epispec.views.render.document import Block, Heading, Paragraph, Table
from epispec.views.render.layout import rounded

_NAMES = {"hopf": "Hopf", "cycle-fold": "fold of cycles", "period-doubling": "period doubling"}
_MOST_ROWS, _MOST_SHOWN = 40, 3


def point_name(point: Point) -> str:
    return _NAMES.get(point.kind, point.kind)


def hopf_sentence(result: Bifurcation, point: Point) -> Sentence:
    start: Sentence = ["The Hopf point at ", Ref(result.parameter), " = ", point.value, " is "]
    if point.criticality is None or point.lyapunov is None:
        return [start, "of ", Strong("unknown"), f" criticality: {point.reason}."]
    return [start, Strong(point.criticality), ": its first Lyapunov coefficient is ", point.lyapunov, "."]


def cycle_blocks(result: Bifurcation, ends: Callable[[Branch, int, int], list[float]]) -> Iterator[Block]:
    """`ends` gives those of a stretch of a branch, the lower first."""
    working, parameter = result.working, Ref(result.parameter)
    if not working.outlines:
        return
    if not working.is_periodic:
        yield Heading("The cycles")
        if result.cycle_points:
            rows: list[list[Sentence]] = [
                [point_name(x), x.value, x.period or ""] for x in result.cycle_points
            ]
            yield Table(["Point", parameter, "Period"], rows, "The special points of the cycles.")
    rows = []
    for number, outline in enumerate(working.outlines, 1):
        branch = outline.means
        for stable, *places in outline.stretches:
            first, last = (float(outline.periods[k]) for k in sorted(places, key=lambda k: branch.values[k]))
            period: Sentence = first if math.isclose(first, last) else [first, " to ", last]
            word = "unknown" if not outline.clear else "stable" if stable else "unstable"
            tips = {
                branch.values[k]: _limit(result, end) for k, end in zip((0, -1), outline.ends, strict=True)
            }
            span = [tips.get(value, value) for value in ends(branch, *places)]
            rows.append([str(number), working.branch_name(branch), word, *span, period])
    yield Table(
        ["Family", "Branch", "Stability", ["From ", parameter], "To", "Period"],
        rows[:_MOST_ROWS],
        "The families of cycles, and their stability.",
    )
    for number, outline in enumerate(working.outlines, 1):
        if told := _endings(result, outline):
            yield Paragraph([f"Family {number} ", told, "."])
    present = working.varied.current / working.varied.factor
    here = [cycle for cycle in result.cycles if math.isclose(cycle.value, present)]
    here = [x for x in here if not working.infected or any(x.high[name] for name in working.infected)]
    for cycle in sorted(here, key=lambda cycle: not cycle.stable)[:_MOST_SHOWN]:
        yield from _cycle(result, cycle)


def _limit(result: Bifurcation, end: End) -> float:
    """A family stops just short of the point at which it is born."""
    period = end.period / 2 if end.ending == "period-doubling" else end.period
    points = (point for point in (*result.points, *result.cycle_points) if point.kind == end.ending)
    values = [point.value for point in points if math.isclose(point.period or 0, period, rel_tol=0.1)]
    nearest = min(values, key=lambda value: abs(value - end.value), default=end.value)
    assert result.range
    return nearest if abs(nearest - end.value) < 0.02 * (result.range[1] - result.range[0]) else end.value


def _endings(result: Bifurcation, outline: Outline) -> list[Sentence]:
    first, last = (_ending(result, end) for end in outline.ends)
    if outline.ends[0].ending in ("hopf", "period-doubling"):
        first = (
            "is born at a Hopf point" if outline.ends[0].ending == "hopf" else "is born by period doubling"
        )
    if first and last and first != last:
        return [first, ", and ", last]
    return [first or last] if first or last else []


def _ending(result: Bifurcation, end: End) -> Sentence:
    where: Sentence = [Ref(result.parameter), " = ", rounded(_limit(result, end), 5)]
    match end.ending:
        case "range" | "transcritical":
            return ""
        case "neutral":
            return ["has cycles of many sizes at ", where, ", as a centre has"]
        case "loop":
            return "is a closed loop"
        case "hopf":
            return ["shrinks to the Hopf point at ", where]
        case "period-doubling":
            return ["halves its period at ", where]
        case "infinite-period":
            return ["ends at ", where, ", where its period grows without bound, as at a homoclinic orbit"]
        case "trough":
            return ["is left at ", where, ", where its trough is too deep to compute"]
        case "jump":
            return ["is left at ", where, ", where it meets a jump in a rate"]
        case "stuck":
            return ["could not be followed beyond ", where]


def _cycle(result: Bifurcation, cycle: Cycle) -> Iterator[Block]:
    word = "of unknown stability" if cycle.stable is None else "stable" if cycle.stable else "unstable"
    where: Sentence = ["At the spec's value, ", Ref(result.parameter), " = ", cycle.value]
    largest: Sentence = ""
    if len(cycle.multipliers):
        largest = [" Its largest multiplier has modulus ", float(abs(cycle.multipliers[0])), "."]
    words = f"{{}}, family {cycle.family} has a cycle of period {{}}, which is {word}.{{}}"
    yield Paragraph(say(words, where, cycle.period, largest))
    rows: list[list[Sentence]] = [[Ref(name), low, cycle.high[name]] for name, low in cycle.low.items()]
    yield Table(
        ["Compartment", "Least", "Greatest"], rows, f"The range of that cycle of family {cycle.family}."
    )
