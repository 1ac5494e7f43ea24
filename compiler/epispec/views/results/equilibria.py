"""The equilibria: a table of them, their eigenvalues, the endemic polynomial and the Jacobian."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from epispec.analysis.equilibria.find import Equilibria
from epispec.analysis.equilibria.local import Equilibrium
from epispec.diagnostics import listed
from epispec.dynamics.symbols import unused_letter
from epispec.expression.latex import latex
from epispec.expression.nodes import ZERO, Expr, Ref
from epispec.expression.sentence import Code, Math, Sentence, Strong, say
from epispec.expression.text import text
from epispec.expression.walk import size
from epispec.result import View
from epispec.system.proportions import InShares
from epispec.views.render.document import (
    Block,
    Bullets,
    Document,
    Heading,
    Matrix,
    Paragraph,
    Table,
)
from epispec.views.render.layout import introduced
from epispec.views.results import characteristic_roots, matignon
from epispec.views.results.endemic_state import EndemicStates
from epispec.views.results.matrices import fitted
from epispec.views.results.proportions import in_shares
from epispec.views.results.shorthands import Shorthands, numbered

_SIDE_BY_SIDE = 5
_MOST_SHOWN = 20  # equilibria
_MOST_ROWS = 60
_MOST_EIGENVALUES = 14
_MOST_IN_FORMULAS = 120  # variables
_SMALL = 6  # variables, for the Jacobian's numbers to be shown
_LONGEST_MATRIX, _LONGEST_IN_JSON = 5_000, 300_000
_STABILITY = {True: "stable", False: "unstable", None: "undecided"}


def document(result: Equilibria) -> Document:
    blocks, groups = listing(result), _groups(result)
    delays = result.working.delays
    if groups and result.variables:
        title = "The rightmost characteristic roots" if delays else "Eigenvalues"
        blocks += [
            Heading(title),
            *(replace(_eigenvalues(group), caption=f"{title} at the baseline values.") for group in groups),
        ]
    if groups and (order := result.working.field.system.order):
        blocks += matignon.blocks(order, result.equilibria, _label)
    if delays:
        return [*blocks, *_endemic_states(result), *characteristic_roots.blocks(result, delays, _label)]
    return [*blocks, *_endemic_states(result), *(_jacobians(result) if result.variables else ())]


def listing(result: Equilibria) -> Document:
    notes = list(_notes(result))
    tables = [_states(result, group) for group in _groups(result)]
    return [
        Paragraph([_finding(result), in_shares(result.working.field.system)]),
        *tables,
        *([Bullets(notes)] if notes else []),
    ]


def _groups(result: Equilibria) -> list[list[tuple[int, Equilibrium]]]:
    shown = list(enumerate(result.equilibria))[:_MOST_SHOWN]
    return [shown[start : start + _SIDE_BY_SIDE] for start in range(0, len(shown), _SIDE_BY_SIDE)]


def _endemic_states(result: Equilibria) -> Iterator[Block]:
    field = result.working.field
    system = field.system
    states = EndemicStates(Shorthands(system, result.working.exit_rates))
    for disease, reduction in result.working.reductions.items():
        present = {
            field.names[row] for rows in field.diseases.values() for row in rows
        } & reduction.state.keys()
        own = {field.names[row] for row in field.diseases.get(disease or "", ())}
        company = " alone" if present <= own else ", with what it turns into"
        yield Heading(f"The endemic state of {disease}{company}" if disease else "The endemic state")
        yield from states.blocks(system, disease, reduction)


def to_json(result: Equilibria) -> dict[str, Any]:
    delays = result.working.delays
    return characteristic_roots.with_roots(_json(result), result, delays) if delays else _json(result)


def _json(result: Equilibria) -> dict[str, Any]:
    entries = _formulas(result, _LONGEST_IN_JSON)
    return {
        "complete": result.complete,
        "reason": result.reason or None,
        "equilibria": [
            {
                "state": equilibrium.state,
                "stable": equilibrium.stable,
                "eigenvalues": [[value.real, value.imag] for value in equilibrium.eigenvalues.tolist()],
                "diseases": equilibrium.diseases,
                "infected": equilibrium.infected,
                "isolated": equilibrium.isolated,
                "jacobian": equilibrium.jacobian,
            }
            | _growth_json(result.working.growth(equilibrium))
            for equilibrium in result.equilibria
        ],
        **({"proportions": True} if isinstance(result.working.field.system, InShares) else {}),
        "variables": result.variables,
        "jacobian": entries and [list(map(text, row)) for row in entries],
        "totals": [
            {
                "name": t.name,
                "formula": text(t.formula),
                "value": result.working.field.value(t.start),
                "replaces": t.dropped,
            }
            for t in result.working.totals
        ],
        "polynomials": [
            {
                "disease": disease,
                "variable": found.variable.name,
                "coefficients": list(map(text, found.coefficients)),
                "values": found.values,
                "positive_roots": found.roots,
                "state": {name: text(value) for name, value in found.state.items()},
                "closed_form": found.closed_form and {name: text(v) for name, v in found.closed_form.items()},
            }
            for disease, found in result.working.reductions.items()
        ],
    }


def _growth_json(rates: dict[str, float]) -> dict[str, Any]:
    return {"population_growth": next(iter(rates.values())), "growth_by_population": rates} if rates else {}


def _formulas(result: Equilibria, longest: int, shorthand: bool = False) -> Sequence[Sequence[Expr]] | None:
    if len(result.variables) > _MOST_IN_FORMULAS:
        return None
    entries = result.working.jacobian(shorthand)
    memo: dict[Expr, int] = {}
    length = sum(size(entry, memo) for row in entries for entry in row if entry is not ZERO)
    return entries if length <= longest else None


def _label(number: int) -> Math:
    return Math(f"E{number}", rf"\mathcal{{E}}_{{{number}}}")


def _infection(result: Equilibria, equilibrium: Equilibrium) -> str:
    if len(result.working.field.system.diseases) > 1 and equilibrium.diseases:
        return " + ".join(equilibrium.diseases)
    return "endemic" if equilibrium.infected else "disease-free"


def _described(result: Equilibria, equilibrium: Equilibrium) -> str:
    if len(result.working.field.system.diseases) > 1 and equilibrium.diseases:
        return f"with {_infection(result, equilibrium)}{' alone' if len(equilibrium.diseases) == 1 else ''}"
    return _infection(result, equilibrium)


def _finding(result: Equilibria) -> Sentence:
    found, count = result.equilibria, len(result.equilibria)
    if result.working.field.missing:
        return [Strong("There are only formulas"), f", because {result.reason}."]
    if not all(equilibrium.isolated for equilibrium in found):
        ends = "" if any(e.infected for e in found) else " No equilibrium with infection was found."
        apart = [f"{_described(result, e)} and {_STABILITY[e.stable]}" for e in found if e.isolated]
        if apart:
            ends += f" Apart from it, {len(apart)} {'was' if len(apart) == 1 else 'were'} found"
            ends += f": {'; '.join(apart)}." if len(apart) < 4 else "."
        return [Strong("The equilibria form a continuum"), f", so no list of them is complete.{ends}"]
    number = "1 equilibrium" if count == 1 else f"{count or 'no'} equilibria"
    stable = [_described(result, equilibrium) for equilibrium in found if equilibrium.stable]
    which = f" ({listed(stable)})" if result.working.field.infected and len(stable) < 5 else ""
    verdict = f" {len(stable)} {'is' if len(stable) == 1 else 'are'} stable{which}." if stable else ""
    if count == 1:
        kind = f" {_infection(result, found[0])} and" if result.working.field.infected else ""
        verdict = (
            f" It is{kind} {_STABILITY[found[0].stable].replace('undecided', 'of undecided stability')}."
        )
    elif count and not stable:
        verdict = (
            " None is stable." if all(e.stable is False for e in found) else " None is known to be stable."
        )
    if not result.working.searched:
        aside = f", leaving {listed(result.working.field.tallies)} aside" if result.reason else ""
        opening = f"There {'is' if count == 1 else 'are'} {'exactly ' if count else ''}{number}"
        return [Strong(opening), f" without a negative state{aside}.{verdict}"]
    opening = f"{number.capitalize()} {'was' if count == 1 else 'were'} found"
    sought = ", so some were sought numerically" if result.working.numerically else ""
    return [Strong(opening), f", but there may be others: {result.reason}{sought}.{verdict}"]


def _states(result: Equilibria, group: list[tuple[int, Equilibrium]]) -> Table:
    rows: list[list[Sentence]] = []
    if result.working.field.infected:
        rows.append(["Infection", *(_infection(result, equilibrium) for _, equilibrium in group)])
    rows.append(["Stability", *(_STABILITY[equilibrium.stable] for _, equilibrium in group)])
    for name in list(result.working.field.system.compartments)[:_MOST_ROWS]:
        rows.append([Ref(name), *(equilibrium.state[name] for _, equilibrium in group)])
    growth = [result.working.growth(equilibrium) for _, equilibrium in group]
    rows += [[["Growth rate of ", Ref(name)], *(rates[name] for rates in growth)] for name in growth[0]]
    caption = "The equilibria at the spec's values, and their local stability."
    return Table(["", *(_label(number) for number, _ in group)], rows, caption)


def _notes(result: Equilibria) -> Iterator[Sentence]:
    field, totals = result.working.field, result.working.totals
    if len(result.equilibria) > _MOST_SHOWN or len(field.system.compartments) > _MOST_ROWS:
        yield ["The table is cut short. ", Code("epispec equilibria --json"), " gives all of it."]
    for number, equilibrium in enumerate(result.equilibria[:_MOST_SHOWN]):
        if not equilibrium.isolated:
            yield [_label(number), " is one of a continuum, along which an eigenvalue is 0."]
        elif equilibrium.caution:
            yield say(
                "The eigenvalues don't decide the stability of {}: {}.", _label(number), equilibrium.caution
            )
    for total in totals[:3]:
        value: Sentence = (
            [" at ", total.start] if field.missing else [" at its initial value, ", field.value(total.start)]
        )
        yield [
            [Ref(total.name), " = ", total.formula, " is conserved, and is held", value, ". "],
            [Ref(total.dropped), " follows from it, so its zero eigenvalue is set aside."],
        ]
    if len(totals) > 3:
        yield f"So it is with {listed([total.name for total in totals[3:]])}."
    if field.tallies:
        yield (
            f"Nothing leaves or depends on {listed(field.tallies, 'or')}, which may hold any amount and is"
            " left out. The table has the initial value, or a dash where it keeps growing."
        )


def _eigenvalues(group: list[tuple[int, Equilibrium]]) -> Table:
    columns: list[list[Sentence]] = []
    for _, equilibrium in group:
        values = [value for value in equilibrium.eigenvalues.tolist() if not value.imag < 0]
        cells: list[Sentence] = [[v.real, " ± ", v.imag, "i"] if v.imag > 0 else v.real for v in values]
        if len(cells) > _MOST_EIGENVALUES:
            cells[_MOST_EIGENVALUES:] = [f"and {len(cells) - _MOST_EIGENVALUES} more"]
        columns.append(cells)
    return Table([_label(number) for number, _ in group], list(itertools.zip_longest(*columns, fillvalue="")))


def jacobian(result: Equilibria) -> Iterator[Block]:
    """At any state, unless it is too long."""
    system, names = result.working.field.system, result.variables
    if entries := _formulas(result, _LONGEST_MATRIX, shorthand=True):
        short = Shorthands(system, result.working.exit_rates)
        letter = Ref(unused_letter("JMD", system.quantities))
        fresh = numbered("jxy", short.taken)
        matrix, rows = fitted(Matrix(Math(text(letter), latex(letter)), entries, names, names), short, fresh)
        yield matrix
        rows += short.definitions(*itertools.chain(*matrix.entries), *(row.right for row in rows))
        yield from introduced("Here", rows)


def _jacobians(result: Equilibria) -> Iterator[Block]:
    yield Heading("The Jacobian")
    names, entries = result.variables, list(jacobian(result))
    letter = Ref(unused_letter("JMD", result.working.field.system.quantities))
    yield from entries or [Paragraph("Its formula is too long to show.")]
    if len(names) <= _SMALL:
        for number, equilibrium in enumerate(result.equilibria[:_SIDE_BY_SIDE]):
            label = _label(number)
            name = Math(f"{text(letter)}({label.text})", f"{latex(letter)}({label.latex})")
            yield Matrix(name, equilibrium.jacobian.tolist(), names, names)
    if not entries or len(names) > _SMALL or len(result.equilibria) > _SIDE_BY_SIDE:
        yield Paragraph([Code("epispec equilibria --json"), " gives its numbers at each equilibrium."])


VIEW = View(Equilibria, document, to_json)
