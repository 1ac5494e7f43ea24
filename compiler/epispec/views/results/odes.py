"""The differential equations, with the definitions that they use."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count
from typing import Any

from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO, Expr, Index, Level, Ref, Subscript, SumOver
from epispec.expression.renaming import renamed
from epispec.expression.sentence import Math, Sentence
from epispec.expression.text import text
from epispec.expression.walk import fold, mentions, nodes, subscripts_of
from epispec.system.balance import balances, written_out
from epispec.system.core import System
from epispec.system.expand import expanded
from epispec.system.parts import Event, Loop, Quantity
from epispec.system.stays import with_stays_as_delays
from epispec.system.values import needed_by
from epispec.views.render.document import Document, Equation, Equations, Paragraph
from epispec.views.render.layout import introduced
from epispec.views.render.rewriting import rewritten
from epispec.views.results import kinds


def to_json(system: System) -> dict[str, Any]:
    changes = written_out(with_stays_as_delays(system))
    data: dict[str, Any] = {"equations": {name: text(change) for name, change in changes.items()}}
    data |= kinds.to_json(system)
    if system.events:
        plain = expanded(system)
        data["events"] = [_event_json(plain, event) for event in plain.events]
    return data


def _event_json(system: System, event: Event) -> dict[str, Any]:
    triggers = {"time": event.time, "period": event.period, "condition": event.condition}
    return {key: formula and text(system.inline(formula)) for key, formula in triggers.items()} | {
        "set": {each.target.name: text(system.inline(each.value)) for each in event.assignments}
    }


def document(system: System, whole: System | None = None) -> Document:
    """A sub-model doesn't repeat the derived parameters of the `whole` model."""
    remarks, system = kinds.remarks(system), kinds.as_printed(system)
    rows: dict[bool, list[Equation]] = {True: [], False: []}
    for balance in balances(system):
        row = Equation(*kinds.sides(system, balance, derivative(balance.state)), note=_ranges(balance.loops))
        rows[balance.state.name in system.compartments].append(row)
    blocks: Document = [Equations(rows[True])]
    read = [*(flow.rate for flow in system.flows), *(x for event in system.events for x in event.formulas)]
    read += [flow.rate for noise in system.noise for flow in noise.terms]
    used = set(system.reach(read))
    order = ("force", "definition", "population")
    named = sorted(
        (q for q in system.quantities.values() if q.name in used and q.kind in order),
        key=lambda q: order.index(q.kind),
    )
    needed = needed_by(system, mentions(*read))
    stated = {name: q.formulas for name, q in whole.parameters.items()} if whole else {}
    derived = (q for q in system.parameters.values() if q.derived and q.name in needed)
    named += [q for q in derived if stated.get(q.name) != q.formulas]
    where = [row for quantity in named for row in definition_rows(quantity)]
    where += map(_levels, system.indices.values())
    blocks += [*introduced("where", where), *introduced("and the counters follow", rows[False]), *remarks]
    for event in system.events:
        jumps = [Equation(_just_after(each.target), each.value) for each in event.assignments]
        blocks += [Paragraph(_trigger(event)), Equations(jumps)]
    if system.events:
        blocks.append(
            Paragraph("A plus marks a value just after an event. The others are those just before.")
        )
    return _with_letters_in_sums(blocks, system) if system.indices else blocks


def _with_letters_in_sums(blocks: Document, system: System) -> Document:
    """`for k in age`, where the spec left the variable unsaid and so it has the index's own name."""
    rows = [row for block in blocks if isinstance(block, Equations) for row in block.rows]
    used = list(nodes(side for row in rows for side in (row.left, row.right) if isinstance(side, Expr)))
    taken = {*system.quantities, *system.indices, *(x.variable for x in used if isinstance(x, SumOver))}
    taken |= {s.variable or "" for node in used for s in subscripts_of(node)}
    taken |= {level for index in system.indices.values() for level in index.levels}
    fresh = (name for times in count(1) for letter in "kjlmn" if (name := letter * times) not in taken)
    letters: dict[str, str] = defaultdict(lambda: next(fresh))

    def visit(node: Expr, parts: list[Expr]) -> Expr:
        if isinstance(node, SumOver) and node.variable == node.index.name:
            letter = letters[node.variable]
            body = renamed(parts[0], {node.variable: Subscript(node.index, letter)})
            return SumOver(letter, node.index, body)
        return node.rebuilt(parts)

    return rewritten(blocks, lambda part: fold(part, visit) if isinstance(part, Expr) else part)


def _trigger(event: Event) -> Sentence:
    if event.condition:
        return ["Each time that ", event.condition, " turns true,"]
    again: Sentence = [", and then every ", event.period] if event.period else ""
    first = event.time or ZERO
    return ["At ", Math(f"t = {text(first)}", f"t = {latex(first)}"), again, ","]


def _just_after(target: Ref) -> Math:
    return Math(f"{text(target)}(t+)", f"{latex(target)}(t^+)")


def derivative(state: Expr) -> Math:
    return Math(f"d{text(state)}/dt", rf"\frac{{d{latex(state)}}}{{dt}}")


def definition_rows(quantity: Quantity) -> Iterator[Equation]:
    for piece in quantity.pieces:
        left = Ref(quantity.name, piece.subscripts)
        if isinstance(piece.value, Expr):
            yield Equation(left, piece.value)
        else:
            yield Equation(left, Math("a table of numbers", r"\text{a table of numbers}"))


def _levels(index: Index) -> Equation:
    levels = [Level(Subscript(index, None, position)) for position in range(index.size)]
    in_a_row = index.size > 5 and index.levels[-1] == str(index.first + index.size - 1)
    shown = [levels[0], None, levels[-1]] if in_a_row else list(levels)
    words = ", ".join(text(level) if level else "..." for level in shown)
    typeset = ", ".join(latex(level) if level else r"\ldots" for level in shown)
    return Equation(
        Level(Subscript(index, index.name)), Math(f"{{{words}}}", rf"\{{{typeset}\}}"), relation="in"
    )


def _ranges(loops: tuple[Loop, ...]) -> str:
    parts = [
        f"{loop.variable} from {loop.index.levels[loop.start]} to {loop.index.levels[loop.stop - 1]}"
        for loop in loops
        if loop.stop - loop.start < loop.index.size
    ]
    return f"for {' and '.join(parts)}" if parts else ""
