"""Positivity, face by face; and the invariant region, from a differential inequality for each total."""

import math
from collections.abc import Iterator, Sequence

from epispec.algebra.rational import exactly
from epispec.analysis.stability.region import Limit, change_of
from epispec.analysis.stability.setting import Setting
from epispec.diagnostics import series
from epispec.expression import nodes as n
from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Math, Sentence, say, several
from epispec.expression.text import text
from epispec.expression.walk import names, nodes, substitute
from epispec.proving.identity import simplified
from epispec.proving.verdict import is_general
from epispec.views.render.document import Block, Equation, Equations, Paragraph, Remark, Theorem
from epispec.views.render.layout import introduced
from epispec.views.results.odes import derivative
from epispec.views.results.proofs.writer import MOST_ROWS, Writer

_MOST_LIMITS = 12
_MOST_TOLD = 6


def positivity(w: Writer) -> Iterator[Block]:
    verdict = w.result.positive
    if not verdict.proved:
        yield w.unproved(verdict, "every compartment stays non-negative")
        return
    claim = ("Then a solution", w.of_system, " that starts with no negative compartment never has one.")
    yield w.theorem("positive", "positivity", [w.supposing(verdict), claim, _domain(w.setting)], _faces(w))


def _domain(setting: Setting) -> Sentence:
    """Where all of a total is empty, a rate that divides by it has no value."""
    divisors = {x.denominator for x in nodes(setting.derivatives.values()) if isinstance(x, n.Div)}
    totals = [name for name in setting.system.populations if Ref(name) in divisors]
    if not totals:
        return ""
    words = " Here and below, solutions have {} positive, since the rates divide by {}."
    return say(words, several(totals), "them" if totals[1:] else "it")


def _faces(w: Writer) -> Iterator[Block]:
    system = w.setting.system
    yield Paragraph("On each face of the non-negative orthant one compartment is 0, and its derivative is")
    shown = list(system.compartments)[:MOST_ROWS]
    yield Equations([Equation(_on_face(Ref(name)), _edge(w.setting, name)) for name in shown])
    others = len(system.compartments) - len(shown)
    rest = f" The other {others:,} faces are not shown, and were checked likewise." if others else ""
    events = " No event sets a compartment to a negative value." if system.events else ""
    yield Paragraph(
        f"None of these is negative there, so no solution leaves the orthant through a face.{rest}{events}"
    )


def _on_face(state: Ref) -> Math:
    slope = derivative(state)
    return Math(f"at {text(state)} = 0, {slope.text}", rf"\left.{slope.latex}\right|_{{{latex(state)} = 0}}")


def _edge(setting: Setting, name: str) -> Expr:
    """What flows in keeps its names. What flows out is written out, to show that it stops."""
    empty: dict[Expr, Expr] = {Ref(name): ZERO}

    def there(total: Expr) -> Expr:
        divisors = (x.denominator for x in nodes([total]) if isinstance(x, n.Div) and name in names(x))
        if any(substitute(divisor, empty) is ZERO for divisor in divisors):
            total = simplified(total, setting.general, always=True)
        return substitute(total, empty)

    parts = []
    for flow, sign in setting.ends[name]:
        if (written := there(setting.in_totals(flow.total))) is not ZERO:
            parts.append(there(flow.total) if sign > 0 else -written)
    return n.add(*parts)


def region(w: Writer) -> Iterator[Block]:
    verdict, limits = w.result.working.shares_bounded or w.result.bounded, w.result.working.limits
    rows = [Equation(x.total, x.bound, relation="=" if x.kind == "constant" else "<=") for x in limits]
    if not verdict.proved:
        yield w.unproved(verdict, "every solution is bounded")
        yield from introduced("These totals do keep within limits:", rows[:_MOST_LIMITS])
        return
    everywhere, anchor = w.result.positive.proved, w.anchor("theorem", "region")
    hypotheses = w.supposing(verdict, w.result.positive)
    more = f"There are limits on {len(rows) - _MOST_LIMITS:,} more totals. " if rows[_MOST_LIMITS:] else ""
    ending = "Every solution that starts in it is bounded."
    if everywhere:
        approached = any(x.kind in ("drawn", "settling") for x in limits) and all(x.attracts for x in limits)
        ending = "Every solution that starts with no negative compartment is bounded"
        ending += ", and approaches it." if approached else "."
    words = "{}Then the part of the non-negative orthant with these limits is a positively invariant set{}:"
    statement: list[Block] = [
        Paragraph(say(words, hypotheses, w.of_system)),
        Equations(rows[:_MOST_LIMITS], w.anchor("equation", "limits")),
        Paragraph([_totals_meant(limits), more, ending]),
    ]
    yield Theorem(anchor, "invariant region", statement, list(_inequalities(w)))
    if is_general(verdict) and w.setting.has_values:
        moving = [x for x in limits[:_MOST_LIMITS] if x.kind not in ("constant", "falling")]
        found = [(x.total, " ≤ ", value) for x in moving if math.isfinite(value := w.number(x.bound))]
        if found:
            yield Remark(["At the spec's values, ", series(found), " in this region."])


def _totals_meant(limits: Sequence[Limit]) -> Sentence:
    named = [
        x for x in limits[:_MOST_LIMITS] if isinstance(x.total, Ref) and 1 < len(x.members) <= _MOST_TOLD
    ]
    sums = [(x.total, " = ", n.add(*map(Ref, x.members))) for x in named]
    return ("Here ", series(sums), ". ") if sums else ""


def _inequalities(w: Writer) -> Iterator[Block]:
    limits = w.result.working.limits
    if w.result.positive.proved:
        yield Paragraph(["No compartment turns negative", w.by("positive"), "."])
    else:
        yield Paragraph("Inside the region no compartment falls where it is 0, so none turns negative.")
    for limit in limits[:_MOST_TOLD]:
        yield from _inequality(w, limit)
    if limits[_MOST_TOLD:]:
        yield Paragraph(f"The other {len(limits) - _MOST_TOLD:,} totals are bounded likewise.")
    if w.setting.system.events:
        yield Paragraph("No event raises any of these totals.")


def slope_of(total: Expr) -> Math:
    if isinstance(total, Ref):
        return derivative(total)
    return Math(f"d({text(total)})/dt", rf"\frac{{d}}{{dt}}({latex(total)})")


def _inequality(w: Writer, limit: Limit) -> Iterator[Block]:
    total, members = limit.total, limit.members
    slope = slope_of(total)
    weighted = ", with their weights," if limit.weights else ""
    which: Sentence = ("the compartments in ", total) if isinstance(total, Ref) else "these compartments"
    summed = ("Adding the equations of ", which if members[5:] else several(members), f"{weighted} gives")
    yield Paragraph(summed if members[1:] else ("The equation of ", total, " is"))
    if limit.kind == "constant":
        yield from (Equations([Equation(slope, ZERO)]), Paragraph(["So ", total, " is constant."]))
        return
    rows = [Equation(slope, _change(w.setting, limit))]
    if limit.kind == "falling":
        yield from (Equations(rows), Paragraph(["That is never positive, so ", total, " never rises."]))
    elif limit.kind == "capped":
        level = ("That is not positive where ", total, " ≥ ", limit.bound, ", so ", total)
        yield from (Equations(rows), Paragraph([level, " never rises above that level, or above its start."]))
    else:
        exact, linear = limit.kind == "settling", limit.inflow - limit.rate * total
        if text(linear) != text(_change(w.setting, limit)):
            rows.append(Equation(Math("", ""), linear, relation="=" if exact else "<="))
        yield Equations(rows)
        yield Paragraph(_comparison(w, limit))


def _comparison(w: Writer, limit: Limit) -> Sentence:
    reads = w.setting.states_in(_change(w.setting, limit))
    earlier = w.result.working.limits[: w.result.working.limits.index(limit)]
    fed = limit.kind == "drawn" and any(
        set(reads).difference(limit.members) & set(x.members) for x in earlier
    )
    exact = limit.kind == "settling"
    gap = limit.total - limit.bound
    return (
        "The inequality may use the limits that are already proved. " if fed else "",
        ("So ", gap, " is " if exact else " is at most ", "its initial value times "),
        (n.Call("exp", (-(limit.rate * n.TIME),)), ". Hence ", limit.total, " stays at most ", limit.bound),
        " once it is, and ",
        "tends to that limit." if exact else "any excess tends to 0." if limit.attracts else "is bounded.",
    )


def _change(setting: Setting, limit: Limit) -> Expr:
    if limit.weights:
        parts = (exactly(limit.weight(name)) * setting.derivatives[name] for name in limit.members)
        return simplified(n.add(*parts), setting.general)
    return change_of(limit.total, limit.members, setting.system, setting.general)
