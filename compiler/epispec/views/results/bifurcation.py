"""A bifurcation: its direction with the working, the special points, and the branches."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from epispec.analysis.bifurcation.condition import Formulas
from epispec.analysis.bifurcation.direction import Second
from epispec.analysis.bifurcation.points import Branch, Point
from epispec.analysis.bifurcation.result import Bifurcation
from epispec.diagnostics import counted, listed, series
from epispec.dynamics.symbols import unused_letter
from epispec.expression.latex import latex_name
from epispec.expression.nodes import Compare, Expr, Ref, Reproduction
from epispec.expression.sentence import Math, Sentence, Strong, say
from epispec.expression.text import text
from epispec.expression.walk import size
from epispec.result import View
from epispec.system.features import Feature
from epispec.views.render.document import (
    Block,
    Document,
    Equation,
    Equations,
    Heading,
    Paragraph,
    Picture,
    Table,
)
from epispec.views.render.layout import amount
from epispec.views.results.cycles import cycle_blocks, hopf_sentence, point_name
from epispec.views.results.endemic_state import assuming

_LONGEST_SHOWN, _LONGEST_CONDITION = 260, 700
_MOST_ROWS = 60


def document(result: Bifurcation) -> Document:
    formulas = result.working.formulas if isinstance(result.working.formulas, Formulas) else None
    blocks: Document = [Paragraph(_finding(result)), *_cautions(result)]
    if formulas:
        blocks += _condition(formulas)
    if result.range:
        blocks += _branches(result)
    if result.a is not None or formulas:
        blocks += [Heading("The centre manifold"), *_coefficients(result, formulas)]
    return blocks


def to_json(result: Bifurcation) -> dict[str, Any]:
    found = result.working.formulas if isinstance(result.working.formulas, Formulas) else None
    seconds = found.seconds if found else {}
    return {
        "parameter": result.parameter,
        "disease": result.disease,
        "critical": result.critical,
        "a": result.a,
        "b": result.b,
        "direction": result.direction,
        "reason": result.reason or None,
        "points": list(map(vars, result.points)),
        "w": result.w,
        "v": result.v,
        "second_derivatives": [
            {"equation": key.equation, "by": key[1:], "value": value, "formula": _text(seconds.get(key))}
            for key, value in result.working.threshold.seconds.items()
        ],
        "condition": found and (found.backward if isinstance(found.backward, bool) else text(found.backward)),
        "formulas": found
        and {
            "threshold": {found.solved: text(found.threshold)},
            "a": text(found.a),
            "b": _text(found.b),
            "w": {name: text(entry) for name, entry in found.w.items()},
            "v": {name: text(entry) for name, entry in found.v.items()},
            "assumed_positive": list(map(text, found.assumed)),
        },
        "branches": [
            {"diseases": b.diseases, "values": b.values, "r0": b.r0, "stable": b.stable, "states": b.states}
            for b in result.branches
        ],
        "cycles": [
            vars(cycle) | {"multipliers": [[x.real, x.imag] for x in cycle.multipliers]}
            for cycle in result.cycles
        ],
        "cycle_points": list(map(vars, result.cycle_points)),
        "families": [
            {"family": number, "ends": [end._asdict() for end in outline.ends]}
            for number, outline in enumerate(result.working.outlines, 1)
        ],
    }


def table(result: Bifurcation) -> tuple[list[str], list[Any]]:
    """The branches, one after another, as the header and the columns of a CSV file."""
    branches = result.branches
    names = list(branches[0].states) if branches else []
    parts = [
        [np.full(len(b.values), number), b.values, b.r0, b.stable * 1, *b.states.values()]
        for number, b in enumerate(branches, 1)
    ]
    header = [
        "branch",
        result.parameter,
        "R0()" if "R0" in (result.parameter, *names) else "R0",
        "stable",
        *names,
    ]
    return header, [np.concatenate([part[k] for part in parts]) if parts else [] for k in range(len(header))]


def figure(
    result: Bifurcation, against: str | None = None, show: str | None = None, log: bool = False
) -> Any:
    from epispec.views.charts.bifurcation import draw

    return draw(result, against, show, log)


def _text(formula: Expr | None) -> str | None:
    return None if formula is None else text(formula)


def _r0(result: Bifurcation) -> Expr:
    return Reproduction(result.disease if len(result.working.varied.system.diseases) > 1 else None, False)


def _value(result: Bifurcation, value: float | None) -> Sentence:
    return [Ref(result.parameter), " = ", amount(value, result.working.varied.quantity.unit)]


def _finding(result: Bifurcation) -> Sentence:
    r0 = _r0(result)
    where: Sentence = ["At ", r0, " = 1, where ", _value(result, result.critical), ", "]
    many, one = ("cycles", "cycle") if result.working.is_periodic else ("equilibria", "equilibrium")
    if result.direction == "backward":
        after = (
            f". Endemic {many} exist just below the threshold, so bringing {{}} under 1 may not be enough."
        )
        return [where, "the bifurcation is ", Strong("backward"), say(after, r0)]
    if result.direction == "forward":
        after = f". An endemic {one} grows from nothing as {{}} rises past 1."
        return [where, "the bifurcation is ", Strong("forward"), say(after, r0)]
    if result.critical is not None:
        return [where, "the direction is ", Strong("unknown"), f": {result.reason}."]
    if isinstance(result.working.formulas, Formulas):
        return [Strong("There are only formulas"), f", because {result.reason}."]
    if result.range:
        kinds = Counter(map(point_name, result.points))
        counts = [counted(count, f"{kind} point") for kind, count in kinds.items()]
        found = Strong(f"The branches have {listed(counts) or 'no bifurcation'}")
        return [found, ". There is no direction at ", r0, f" = 1, because {result.reason}."]
    return [Strong("There is no direction to give"), f", because {result.reason}."]


def _cautions(result: Bifurcation) -> Iterator[Block]:
    if result.working.is_periodic:
        periodic = (
            "The model is periodic, so it has cycles in place of equilibria. {} is 1 where a rare infection"
        )
        yield Paragraph(say(f"{periodic} neither grows nor fades over a period.", _r0(result)))
    if result.working.varied.system.features[Feature.DELAY]:
        signs = (
            " Only the signs of a and b hold with the delay: they are found with it read as the present."
            if result.a is not None
            else ""
        )
        yield Paragraph(
            f"Stability is by the characteristic roots. With a delay, cycles are not followed.{signs}"
        )
    if result.working.varied.system.order:
        yield Paragraph(
            "The branches are those of the ordinary model, and their stability is by Matignon's condition."
            " With a fractional order, cycles are not followed."
        )
    if result.disease and len(result.working.varied.system.diseases) > 1 and result.a is not None:
        everywhere = result.working.alone or not result.range
        yield Paragraph(
            f"The other diseases are taken as absent{'' if everywhere else ', except in the branches'}."
        )
    if result.working.threshold.unstable:
        other = "multiplier is above 1" if result.working.is_periodic else "eigenvalue is positive"
        yield Paragraph(f"Another {other} there, so both branches are unstable near the threshold.")


def _condition(found: Formulas) -> Iterator[Block]:
    if not isinstance(found.backward, Compare):
        always = f"It is {'backward' if found.backward else 'forward'} whatever the values"
        yield Paragraph([always, assuming(found.assumed), "."])
    elif size(found.backward) <= _LONGEST_CONDITION:
        yield Paragraph(
            ["In general", assuming(found.assumed), ", it is backward exactly when, at the threshold,"]
        )
        yield Equations([Equation(found.backward.left, found.backward.right, relation=">")])
    else:
        yield Paragraph("The condition for a backward bifurcation is too long to show: it is in the JSON.")


def _branches(result: Bifurcation) -> Iterator[Block]:
    assert result.range
    yield Heading("The branches")
    count = "is 1 branch" if len(result.branches) == 1 else f"are {len(result.branches) or 'no'} branches"
    span: Sentence = ["From ", _value(result, result.range[0]), " to ", result.range[1], f" there {count}"]
    what = "cycles" if result.working.is_periodic else "equilibria"
    yield Paragraph([span, f" of {what}", "." if result.points else ", with no bifurcation."])
    if result.points:
        rows = [[point_name(point), point.value, point.r0, _where(result, point)] for point in result.points]
        caption = "The special points of the bifurcation diagram."
        yield Table(["Point", Ref(result.parameter), _r0(result), "Where"], rows, caption)
    yield from (Paragraph(hopf_sentence(result, point)) for point in result.points if point.kind == "hopf")
    if result.branches and not result.working.is_periodic:
        stretches = [
            [
                result.working.branch_name(branch),
                "stable" if stable else "unstable",
                *_ends(result, branch, start, stop),
            ]
            for branch in result.branches
            for stable, start, stop in result.working.stretches(branch)
        ]
        header: list[Sentence] = ["Branch", "Stability", ["From ", Ref(result.parameter)], "To"]
        yield Table(header, stretches[:_MOST_ROWS], "The branches of equilibria, and their stability.")
    yield from cycle_blocks(result, partial(_ends, result))
    if result.branches:
        drawn = (
            "The equilibria, and the least and greatest values of the cycles"
            if result.cycles
            else "The equilibria"
        )
        drawn = "The least and greatest values of the cycles" if result.working.is_periodic else drawn
        caption = f"{drawn}: solid where stable, and dashed where unstable."
        yield Picture("bifurcation", lambda: figure(result), caption)


def _ends(result: Bifurcation, branch: Branch, start: int, stop: int) -> list[float]:
    """A branch stops just short of an end of the range that is 0."""
    assert result.range
    near = 1.01e-7 * (result.range[1] - result.range[0]) if 0 in result.range else 0
    nearest = min(abs(branch.values))
    ends = sorted(float(branch.values[position]) for position in (start, stop))
    return [0.0 if abs(end) == nearest <= near and not _is_point(result, end) else end for end in ends]


def _is_point(result: Bifurcation, value: float) -> bool:
    return any(math.isclose(value, point.value, rel_tol=1e-5) for point in result.points)


def _where(result: Bifurcation, point: Point) -> Sentence:
    several = len(result.working.varied.system.diseases) > 1 and not result.working.alone
    if not result.working.infected:
        place: Sentence = series([[Ref(name), " = ", x] for name, x in point.state.items()][:4], "")
    elif not any(point.state[name] for name in result.working.infected):
        place = "on the disease-free branch"
    elif several and point.diseases:
        place = f"on the branch with {' + '.join(point.diseases)}"
    else:
        place = "on an endemic branch"
    if several and point.entering:
        place = [place, f", where {listed(point.entering)} joins"]
    swings = "small swings" if result.working.varied.system.order else "the cycles"
    return [place, f"; {swings} there have period ", point.period] if point.period else place


def _coefficients(result: Bifurcation, found: Formulas | None) -> Iterator[Block]:
    theorem = "By the theorem of Castillo-Chavez and Song, the bifurcation is backward if {} is positive, and"
    theorem += " forward if that is negative. {} is positive if {} rises with {}."
    if result.working.threshold.moves:
        theorem += " Its derivatives follow the disease-free equilibrium, which moves."
    taken = result.working.varied.system.quantities
    pairs = (
        pair for pair in ("ab", "AB", "pq", "PQ", "xy") if all(unused_letter(x, taken) == x for x in pair)
    )
    a, b = map(Ref, next(pairs, [unused_letter(letter, taken) for letter in "ab"]))
    w, v, f = (unused_letter(choices, taken) for choices in ("wWrU", "vulY", "fGgH"))
    if a is not Ref("a"):
        theorem += " They are the theorem's two coefficients, renamed because the model uses their letters."
    yield from _definitions(result, (a, b), w, v, f)
    yield Paragraph(say(theorem, a, b, _r0(result), Ref(result.parameter)))
    yield _rows([(a, found.a if found else None, result.a), (b, found.b if found else None, result.b)])
    if not found:
        yield Paragraph(f"There are no formulas, because {result.working.formulas}.")
    elif _shown(found.threshold):
        yield Paragraph("The formulas are for the threshold, where")
        yield Equations([Equation(Ref(found.solved), found.threshold)])
    product = Math(f"{v}.{w} = 1", rf"{latex_name(v)} \cdot {latex_name(w)} = 1")
    scaling: Sentence = ["the infected entries of ", Ref(w), " adding up to 1 and ", product]
    yield Paragraph(["The null vectors, with ", scaling, ", are 0 but for:"])
    vectors = ((w, found.w if found else {}, result.w), (v, found.v if found else {}, result.v))
    yield _rows(
        [
            (Math(f"{letter}[{x}]", _subscripted(letter, x)), formulas.get(x), values.get(x))
            for letter, formulas, values in vectors
            for x in values or formulas
            if values.get(x) or x in formulas
        ]
    )
    numbers, formulas = result.working.threshold.seconds, found.seconds if found else {}
    if numbers or formulas:
        yield Paragraph("The second derivatives in these sums that aren't 0 are:")
        yield _rows([(_second(key, f), formulas.get(key), numbers.get(key)) for key in numbers or formulas])


def _definitions(result: Bifurcation, names: Sequence[Expr], w: str, v: str, f: str) -> Iterator[Block]:
    taken = {*result.working.varied.system.quantities, *map(text, names), w, v, f}
    x, y, z = (unused_letter(choices, taken) for choices in ("ix", "jy", "kz"))
    letters = [f"{{{latex_name(letter)}}}" for letter in (x, y, z)]
    left, right, other = (_subscripted(*pair) for pair in ((v, x), (w, y), (w, z)))
    top = rf"\partial^2 {_subscripted(f, x)}"
    first = Math(
        f"the sum of {v}[{x}]*{w}[{y}]*{w}[{z}] * d2 {f}[{x}] / d{y} d{z}",
        rf"\sum_{{{','.join(letters)}}} {left} {right} {other}"
        rf" \frac{{{top}}}{{\partial {letters[1]}\,\partial {letters[2]}}}",
    )
    second = Math(
        f"the sum of {v}[{x}]*{w}[{y}] * d2 {f}[{x}] / d{y} d{result.parameter}",
        rf"\sum_{{{','.join(letters[:2])}}} {left} {right}"
        rf" \frac{{{top}}}{{\partial {letters[1]}\,\partial {latex_name(result.parameter)}}}",
    )
    words = (
        "Let {} be the derivative of compartment {}, and {} and {} the right and left null vectors of the"
        " Jacobian at the disease-free equilibrium, at the threshold. With sums over the compartments, let"
    )
    yield Paragraph(say(words, Math(f"{f}[{x}]", _subscripted(f, x)), Ref(x), Ref(w), Ref(v)))
    yield Equations([Equation(name, total) for name, total in zip(names, (first, second), strict=True)])


def _rows(rows: Sequence[tuple[Expr | Math, Expr | None, float | None]]) -> Equations:
    shown = [(left, _shown(formula), value) for left, formula, value in rows[:_MOST_ROWS]]
    more = f"and {len(rows) - _MOST_ROWS} more, in the JSON"
    return Equations(
        [
            Equation(left, formula, value, more if k == _MOST_ROWS < len(rows) else "")
            for k, (left, formula, value) in enumerate(shown, 1)
            if formula or value is not None
        ]
    )


def _shown(formula: Expr | None) -> Expr | None:
    return formula if formula and size(formula) <= _LONGEST_SHOWN else None


def _subscripted(letter: str, name: str) -> str:
    stem = letter if len(letter) == 1 else f"{{{latex_name(letter)}}}"
    return f"{stem}_{{{latex_name(name)}}}"


def _second(key: Second, f: str) -> Math:
    first, second = map(latex_name, key[1:])
    plain = f"d{key.first}^2" if key.first == key.second else f"d{key.first} d{key.second}"
    below = rf"\partial {{{first}}}^2" if first == second else rf"\partial {first}\,\partial {second}"
    return Math(
        f"d2 {f}[{key.equation}] / {plain}",
        rf"\frac{{\partial^2 {_subscripted(f, key.equation)}}}{{{below}}}",
    )


VIEW = View(Bifurcation, document, to_json, figure)
