"""The closed forms of R0 as a paper would set them: by route, with shorthand for the exit rates."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from epispec.analysis.r0.closed_form import ClosedForm, entry_of_k
from epispec.analysis.r0.hosts import RoundTrip
from epispec.analysis.r0.matrices import Block as Cycle
from epispec.analysis.r0.result import Threshold
from epispec.expression.nodes import ZERO, Call, Expr, Num, Ref, Reproduction, add
from epispec.expression.sentence import Sentence, are, say, several
from epispec.expression.walk import mentions, nodes, size, substitute
from epispec.result import known
from epispec.views.render.document import Block, Equation, Equations, Matrix, Paragraph
from epispec.views.results.matrix_letters import MatrixLetters
from epispec.views.results.r0_working import paragraph
from epispec.views.results.shorthands import Shorthands, free_letters

_SHORT = 9  # nodes in a formula that needs no shorthand
_LONG = 45  # nodes in a formula that is better written in the entries of K
_LARGEST_K = 20
_MOST_CYCLES = 12


class Forms:
    """Labels each cycle of transmission, and keeps the shorthand, whose names the model doesn't use."""

    def __init__(self, result: Threshold, short: Shorthands | None = None) -> None:
        """A sub-model is given the whole model's shorthands."""
        self._result = result
        self._generation, self._formulas = result.working.generation, result.working.formulas
        self._short = short or Shorthands(self._generation.system, result.working.exit_rates)
        self._taken = {*self._short.taken, *(name.name for name in self._short.meanings)}
        self._part_letter = next(free_letters("RQTZ", self._short.taken))
        self._k = MatrixLetters(self._short.taken)("K")
        self._exits: dict[Expr, Ref] = {}
        self._defined: set[Expr] = set()
        self._printed: dict[Expr, Num] = {}  # the number beside each shorthand
        self._cycles: list[tuple[Expr, Cycle]] = []
        for disease in result.diseases if len(result.diseases) > 1 else ():
            self._label(self._generation.blocks(disease), disease, alone=True)
        self._label(self._generation.blocks(result.disease), result.disease, alone=not self._cycles)

    def _label(self, cycles: Sequence[Cycle], disease: str | None, alone: bool) -> None:
        if len(cycles) > _MOST_CYCLES:
            cycles = sorted(cycles, key=lambda cycle: -self._generation.radius(cycle))[:_MOST_CYCLES]
        for cycle in cycles:
            if all(cycle != other for _, other in self._cycles):
                label = (
                    Reproduction(disease, False)
                    if alone and len(cycles) == 1
                    else self._numbered(self._part_letter)
                )
                self._cycles.append((label, cycle))

    def _numbered(self, letter: str) -> Ref:
        number = 1
        while {f"{letter}_{number}", f"{letter}{number}"} & self._taken:
            number += 1
        return self._fresh(f"{letter}_{number}")

    def _fresh(self, name: str) -> Ref:
        while name in self._taken:
            name = name.replace("_", "_0_", 1)
        self._taken.add(name)
        return Ref(name)

    def closed_forms(self) -> Iterator[Block]:
        diseases = list(self._result.diseases.values()) if len(self._result.diseases) > 1 else []
        for own in (self._result, *diseases):
            name, cycles = Reproduction(own.disease, False), self._generation.blocks(own.disease)
            parts = tuple(label for label, cycle in self._cycles if cycle in cycles)
            if len(parts) < len(cycles):
                yield paragraph(
                    "{} is the largest of {} numbers, of which these are some.", name, len(cycles)
                )
            elif parts != (name,):
                yield Equations([Equation(name, _largest(parts), own.value)])
        for label, cycle in self._cycles:
            yield from self._cycle(label, cycle)
            if trip := self._result.working.round_trip(cycle):
                yield _per_generation(label, trip)

    def _cycle(self, label: Expr, cycle: Cycle) -> Iterator[Block]:
        derived, value = self._formulas.of(cycle), known(self._generation.radius(cycle))
        if derived.why_not:
            yield paragraph(
                "{} is the spectral radius of the next-generation matrix {}."
                " There is no formula, because {}.",
                say("{} = {}", label, value) if self._cycles[1:] and value is not None else label,
                self._k,
                derived.why_not,
            )
            return
        defined = set(self._defined)
        if len(derived.forms) == 1:
            rows = self._rows(label, derived.forms[0])
        else:
            parts = tuple(self._numbered(self._part_letter) for _ in derived.forms)
            rows = [Equation(label, _largest(parts), value)]
            rows += [row for pair in zip(parts, derived.forms, strict=True) for row in self._rows(*pair)]
        if misprint := self._misprint(rows, label, value):
            named = label if value is None else say("{} = {}", label, value)
            yield paragraph("The formula for {} is withheld: {}. Please report this.", named, misprint)
            self._defined = defined
            return
        yield Equations(rows)
        if states := [name for name in _used(rows) if name in self._formulas.dfe.values]:
            yield paragraph(
                "Here {}.", are(states, "has its disease-free value", "have their disease-free values")
            )

    def _misprint(self, rows: Sequence[Equation], label: Expr, value: float | None) -> Sentence | None:
        """Works each row out as a reader would, from the numbers beside the others."""
        self._printed |= {
            row.left: Num(row.value) for row in rows if isinstance(row.left, Expr) and row.value is not None
        }
        for row in rows:
            assert isinstance(row.left, Expr) and isinstance(row.right, Expr)
            if not {*nodes([row.right])}.intersection(self._own_names(rows)) <= self._printed.keys():
                continue  # it needs a parameter that has no value
            beside = self._printed.get(row.left)
            for number in (beside.value if beside else None, value if row.left is label else None):
                if misprint := self._formulas.misprint(row.right, number, self._printed):
                    return misprint
        return None

    def _own_names(self, rows: Sequence[Equation]) -> set[object]:
        return {*self._exits.values(), *(row.left for row in rows)}

    def _rows(self, label: Expr, form: ClosedForm) -> list[Equation]:
        assert form.formula and form.shown and form.written
        value = known(self._formulas.number(form.formula))
        plain = len(form.exits) < 2 and len(form.routes) < 2
        if size(form.formula) <= _SHORT * (2 if plain else 1):
            return [Equation(label, form.formula, value)]
        whole, parts = self._in_parts(form, form.shown)
        rows = [Equation(label, self._named(form, whole), value)]
        if form.written is not form.shown and size(form.written) <= _LONG:
            rows.append(Equation(label, self._named(form, form.written)))
        for name, part, note in parts:
            number = self._formulas.number(substitute(part, form.exits))
            rows.append(Equation(name, self._named(form, part), known(number), note))
        return rows + self._definitions(_used(rows))

    def _in_parts(self, form: ClosedForm, shown: Expr) -> tuple[Expr, list[tuple[Ref, Expr, Sentence]]]:
        """The formula in its routes of transmission, or in the entries of K if it is long; and those."""
        if len(form.routes) > 1:
            routes: list[tuple[Ref, Expr, Sentence]] = [
                (self._fresh(f"{self._part_letter}_{x}"), route, ("cases caused by ", Ref(x)))
                for x, route in form.routes.items()
            ]
            return add(*(name for name, _, _ in routes)), routes
        if not form.in_entries or size(shown) <= _LONG:
            return shown, []
        entries = {entry_of_k(i, j): x for i, row in enumerate(form.reduced) for j, x in enumerate(row)}
        used = set(nodes([form.in_entries]))
        names = {key: self._fresh(f"K_{key.number}") for key in entries if key in used}
        whole = substitute(form.in_entries, dict(names.items()))
        return whole, [(name, entries[key], "") for key, name in names.items()]

    def _named(self, form: ClosedForm, formula: Expr) -> Expr:
        used = set(nodes([formula]))
        for stand_in, total in form.exits.items():
            if stand_in in used and total not in self._exits:
                self._exits[total] = self._short.name_of(total) or self._numbered(self._short.letter)
        return substitute(formula, {k: self._exits[total] for k, total in form.exits.items() if k in used})

    def _definitions(self, used: Iterable[str]) -> list[Equation]:
        """The exit rates among these names that have not been given yet."""
        names = set(used)
        fresh = [total for total, k in self._exits.items() if k.name in names and total not in self._defined]
        self._defined.update(fresh)
        rows = {self._exits[total]: total for total in fresh}
        return [
            Equation(k, self._short.meanings.get(k, rows[k]), known(self._formulas.number(rows[k])))
            for k in sorted(rows, key=lambda k: (len(k.name), k.name))
        ]

    def reduced_matrices(self) -> Iterator[Block]:
        """K for each cycle: as formulas where there are any, and as numbers where R0 has none."""
        for label, cycle in self._cycles:
            derived = self._formulas.of(cycle)
            for form in derived.forms:
                yield from self._reduced(label, form)
            if derived.why_not:
                yield from self._numeric(label, cycle)

    def _reduced(self, label: Expr, form: ClosedForm) -> Iterator[Block]:
        if len(form.classes) == 1:
            entered, shares = several(form.classes[0]), " in fixed shares" if form.classes[0][1:] else ""
            yield paragraph(
                "For {}, new cases enter {}{}, so {} has one entry: {} itself.",
                label,
                entered,
                shares,
                self._k,
                label,
            )
            return
        if self._cycles[1:]:
            yield paragraph("For {}:", label)
        entries = [[self._named(form, entry) for entry in row] for row in form.reduced]
        yield Matrix(self._k, entries, *[[group[0] for group in form.classes]] * 2)
        if rows := self._definitions(mentions(*(entry for row in entries for entry in row))):
            yield Equations(rows)
        for group in (group for group in form.classes if len(group) > 1):
            yield paragraph(
                "{} stands for new cases that enter {} in fixed shares.", Ref(group[0]), several(group)
            )

    def _numeric(self, label: Expr, cycle: Cycle) -> Iterator[Block]:
        entered = len({row for row, _ in cycle.new})
        if entered > _LARGEST_K:
            yield paragraph("For {}, {} has {} rows, which is too many to show.", label, self._k, entered)
        elif not math.isnan(self._generation.radius(cycle)):
            names, numbers = self._result.working.reduced(cycle)
            yield paragraph("For {}, in numbers:", label)
            yield Matrix(self._k, numbers.tolist(), names, names)


def _largest(parts: tuple[Expr, ...]) -> Expr:
    return Call("max", parts) if len(parts) > 1 else parts[0] if parts else ZERO


def _used(rows: Sequence[Equation]) -> list[str]:
    return mentions(*(row.right for row in rows if isinstance(row.right, Expr)))


def _per_generation(label: Expr, trip: RoundTrip) -> Paragraph:
    hosts = several(trip.hosts, "or", most=4)
    sides: list[Sentence] = [label**trip.period] if trip.period > 1 else []
    if math.isfinite(trip.value):
        sides.append(trip.value)
    ending: Sentence = ""
    if trip.value == math.inf:
        ending = say(" The others keep it going without {}, so there is no number from host to host.", hosts)
    elif sides:
        amount = [sides[0], " = ", sides[1]] if sides[1:] else sides
        ending = say(
            " From host to host (new cases in {}) it is {}. Each is above 1 exactly when the other is.",
            hosts,
            amount,
        )
    return paragraph(
        "Infection passes from one group to another and back, as between hosts and vectors, and {} is per"
        " generation: each step counts as one.{}",
        label,
        ending,
    )
