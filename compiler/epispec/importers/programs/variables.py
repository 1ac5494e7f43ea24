"""A program's variables while it is read: where each lives, and what it holds after a branch or a loop."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from epispec.diagnostics import Place, fault
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Ref
from epispec.expression.walk import size
from epispec.frontend.formulas import as_condition
from epispec.importers.programs import tree as t
from epispec.importers.programs.arithmetic import Arithmetic
from epispec.importers.programs.library import Library
from epispec.importers.programs.obstacles import LOOP, Unreadable
from epispec.importers.programs.values import (
    Arguments,
    Binding,
    Bindings,
    Cell,
    Closure,
    Frame,
    GivenUp,
    Items,
    Rank,
    Refused,
    Text,
    Value,
    refused_among,
)
from epispec.importers.programs.workspace import Files, Store, merged

MOST_STEPS = 300_000
_LARGEST_UNNAMED = 200
LONGEST_NAMED = 100
NOTHING = Text(None)

Solver = Callable[[str, Arguments, Place], bool]
"""Given each call of a library function. True if it is a solver, and has been noted."""


class Variables:
    def __init__(self, language: t.Language, files: Files, solver: Solver) -> None:
        self.language, self.files, self.solver = language, files, solver
        self.bindings = Bindings()
        self.arithmetic = Arithmetic(language, self.bindings)
        self.library = Library(language, self.bindings)
        self.store: Store = {}
        self.globals = Frame()  # MATLAB's
        self.in_equations = False
        self.is_rehearsal = False  # while finding out what a loop changes
        self.open_loops = 0  # that are being written out
        self.trial_ends = 0  # the step at which a loop outside the equations is given up
        self.doubts: dict[Place, str] = {}  # lines that may have changed a value unseen
        self.mapped: list[tuple[Closure, Value, Store]] = []  # what `lapply` calls, with what and when
        self.formulas: dict[Place, Value] = {}  # those of the equations that are part of no larger one
        self._outside: dict[str, Ref] = {}
        self._modules: dict[str, Frame] = {}
        self._steps = self._depth = 0
        self._missing: dict[tuple[Frame, str], Ref] = {}  # attributes that nothing was seen to set
        self._parts: dict[Cell, list[Cell]] = {}  # the views of each array
        self._end: Expr | None = None  # MATLAB's `end`, in the index in hand
        self._caller = Frame()  # of the library function in hand
        self._last_outputs: tuple[Value, ...] = ()  # of the MATLAB function that last returned

    def lost(self, what: str, place: Place) -> Value:
        return (
            Refused(what, place) if self.in_equations else self.bindings.add(Binding(None, place, why=what))
        )

    def one_of(self, many: Value, place: Place) -> Value:
        """An entry that a loop picks."""
        if self.in_equations or not self.bindings.holds_numbers(self.opened(many)):
            return self.lost(LOOP, place)
        return self.bindings.add(Binding(None, place, why=LOOP, is_number=True))

    def opened(self, value: Value) -> Value:
        return self.store[value, ""] if isinstance(value, Cell) else value

    def whole(self, value: Value, depth: int = 0) -> Value:
        """A value with no cell in it."""
        value = self.opened(value)
        if isinstance(value, Items) and depth < 3:
            count = len(value.values)
            self._steps += min(count**3 // 8, 1500) if value.is_matrix else count  # as its products cost
            return replace(value, values=tuple(self.whole(each, depth + 1) for each in value.values))
        return value

    def _spend(self, steps: int, place: Place) -> None:
        self._steps += steps
        if self._steps > self.trial_ends > 0:
            raise GivenUp
        if self._steps > MOST_STEPS and not self.trial_ends:
            hint = "keep only the equations, their values and the call of the solver"
            raise fault(
                "E003", f"this program is past the limit of {MOST_STEPS:,} steps to read", place, hint
            )

    def _tried(self, work: Callable[[], Value], place: Place) -> Value:
        try:
            return work()
        except Unreadable as reason:
            return self.lost(reason.what, place)

    def _cell(self, items: Items) -> Cell:
        self.store[cell := Cell(), ""] = items
        if items.kind == "view" and items.owner:
            self._parts.setdefault(items.owner, []).append(cell)
        return cell

    def named(self, value: Value, name: str, place: Place | None, is_passed: bool = False) -> Value:
        """The value, as something that a formula can refer to by this name."""
        if isinstance(value, Refused):
            return replace(value, name=name or value.name)
        if isinstance(value, Items | Cell) and name and place:
            value = self.with_places(value, name, place, is_passed)
            return self._cell(value) if isinstance(value, Items) and self.language.name == "Python" else value
        if not isinstance(value, Expr) or not name or value is n.TIME:
            return value
        if not isinstance(value, Ref):
            if place is None or (is_passed and self.bindings.varies(value)):
                return value
            if self.open_loops and size(value) < _LARGEST_UNNAMED:  # each turn would give it another value
                return value
            value = self.bindings.add(Binding(value, place))
        rank = Rank.PASSED_TO_EQUATIONS if is_passed else Rank.ASSIGNED_IN_EQUATIONS
        binding = self.bindings[value]
        binding.names.append((rank if self.in_equations else Rank.OUTSIDE, name))
        if place and not is_passed:
            binding.meaning = binding.meaning or self.files.comment(place)
        return value

    def with_places(self, value: Value, name: str, place: Place, is_passed: bool = False) -> Value:
        """An array whose entries can be called `beta_1`, `beta_2`... Its constants become parameters."""
        items = self.opened(value)
        if not isinstance(items, Items) or any(items.keys):
            return value
        count = sum(len(each.values) if isinstance(each, Items) else 1 for each in items.values)
        is_new = items is value and not self.open_loops

        def placed(each: Value, label: str) -> Value:
            if isinstance(each, Items) and not any(each.keys) and label.count("_") < name.count("_") + 2:
                return replace(
                    each, values=tuple(placed(v, f"{label}_{i}") for i, v in enumerate(each.values, 1))
                )
            is_formula = isinstance(each, Expr) and not isinstance(each, Ref) and each is not n.ZERO
            if self.in_equations and not is_passed and isinstance(each, n.Num):
                is_formula = False
            if isinstance(each, Expr) and is_formula and is_new and not self.bindings.varies(each):
                each = self.bindings.add(Binding(each, place))
            if isinstance(each, Ref):
                self.bindings[each].places.append((count, label))
            return each

        if count > LONGEST_NAMED:
            return value
        self._steps += count
        made = placed(items, name)
        return made if items is value else value

    def members(self, frame: Frame) -> dict[str, Value]:
        return {name: value for (home, name), value in self.store.items() if home is frame}

    @contextmanager
    def _rehearsing(self) -> Iterator[None]:
        was_rehearsal, self.is_rehearsal = self.is_rehearsal, True
        try:
            yield
        finally:
            self.is_rehearsal = was_rehearsal

    def _home(self, name: str, frame: Frame | None) -> Frame | None:
        while frame:
            home = frame.shared.get(name, frame)
            if (home, name) in self.store:
                return home
            frame = frame.parent
        return None

    def outside(self, name: str, place: Place) -> Ref:
        """A name that the program doesn't define: a library's, or a parameter with no value."""
        if name not in self._outside:
            self._outside[name] = self.bindings.add(
                Binding(None, place, [(Rank.OUTSIDE, name)], library=name)
            )
        return self._outside[name]

    def _either(
        self,
        test: Value,
        one: Value | None,
        other: Value | None,
        place: Place,
        name: str,
        stores: tuple[Store, Store],
    ) -> Value:
        if isinstance(one, Cell) and one is other:
            return one
        is_shared = any(isinstance(x, Cell) and all((x, "") in s for s in stores) for x in (one, other))
        if isinstance(one, Cell):
            one = stores[0][one, ""]
        if isinstance(other, Cell):
            other = stores[1][other, ""]
        if is_shared and isinstance(one, Items) and one.kind != "list":  # it is one of two older arrays
            one = replace(one, kind="view", owner=None)
        if one is not None and one == other:
            return one
        if isinstance(one, Items) and isinstance(other, Items) and _are_alike(one, other):
            parts = zip(one.pairs, other.values, strict=True)
            chosen = (self._either(test, a, b, place, key or "", stores) for (key, a), b in parts)
            return replace(one, values=tuple(chosen))
        if self.in_equations and isinstance(test, Expr) and isinstance(one, Expr) and isinstance(other, Expr):
            choice = n.If(as_condition(test), self._unnamed(one, name), self._unnamed(other, name))
            return self.named(choice, name, place) if name else choice
        if (known := self.bindings.number(test)) is not None and (taken := one if known else other):
            return taken
        what = "a value that depends on this test" if self.in_equations else "this test"
        return self.named(refused_among((test, one, other)) or self.lost(what, place), name, place)

    def _unnamed(self, formula: Expr, name: str) -> Expr:
        """One branch's `beta = beta / 2` needs no name of its own."""
        if isinstance(formula, Ref) and (binding := self.bindings[formula]).value:
            is_local = binding.names[:1] == [(Rank.ASSIGNED_IN_EQUATIONS, name)]
            return binding.value if is_local else formula
        return formula

    def forget_changes(self, before: Store, what: Callable[[], Value]) -> bool:
        """Go back to `before`, with `what` for each value that has changed. True if that loses any."""
        news = []

        def blurred(old: Value | None, new: Value | None, name: str) -> Value:
            if old is not None and (old == new or isinstance(old, Refused) or self.bindings.is_blurred(old)):
                return old
            if isinstance(old, Items) and isinstance(new, Items) and _are_alike(old, new):
                parts = zip(old.pairs, new.values, strict=True)
                return replace(old, values=tuple(blurred(a, b, key or "") for (key, a), b in parts))
            news.append(name)
            value = what()
            self.bindings.blur(value)
            return self.named(value, name, None)

        self.store = merged(before, self.store, blurred)
        return bool(news)


def _are_alike(one: Items, other: Items) -> bool:
    return (len(one.values), one.keys, one.lie) == (len(other.values), other.keys, other.lie)


def root(frame: Frame) -> Frame:
    while frame.parent:
        frame = frame.parent
    return frame
