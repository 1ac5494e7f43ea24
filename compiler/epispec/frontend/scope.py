"""What names mean while a spec is being resolved."""

from __future__ import annotations

import itertools
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from epispec.diagnostics import (
    Diagnostic,
    Place,
    Source,
    SpecError,
    closest,
    did_you_mean,
    fault,
    fix,
    listed,
    suggestion,
)
from epispec.expression.nodes import Index, Ref, Subscript
from epispec.frontend.library import bundled_tables
from epispec.names import appearance, canonical, element_name
from epispec.syntax.builder import UNITS
from epispec.syntax.tree import Node
from epispec.system.calendar import Calendar
from epispec.system.parts import Quantity, levels_at
from epispec.system.values import part_hint

_WORD = re.compile(r"\w+")
_HABITS = {
    "time": "the time is written t",
    "e": "for a power of Euler's number write exp(x); or declare e",
    "R0": "to give R0 a value, write: calibrate beta so R0 = 2.5; or declare it under 'parameters:'",
}
_MOST_SEARCHED = 100_000  # names that one build goes through, in looking for what was meant


@dataclass
class Scope:
    """The names of a spec, and the errors found so far."""

    time_unit: str = "day"
    calendar: Calendar | None = None
    folders: Mapping[Source, Path] = field(default_factory=dict)  # where each file's tables are
    unsure: set[str] = field(default_factory=set)  # a faulty line may have declared these
    indices: dict[str, Index] = field(default_factory=dict)
    quantities: dict[str, Quantity] = field(default_factory=dict)
    diseases: dict[str, None] = field(default_factory=dict)
    strains: dict[str, tuple[Index, ...]] = field(default_factory=dict)  # of each `force flu[strain]:`
    parts: tuple[str, ...] = ()  # of a combination
    strata: tuple[str, ...] = ()  # the indices that `stratify` has given so far
    dropped: set[str] = field(default_factory=set)  # by `remove` or `without`, so far
    files: list[Path] = field(default_factory=list)  # the tables and series that were read
    errors: list[Diagnostic] = field(default_factory=list)
    warnings: list[Diagnostic] = field(default_factory=list)
    searched: int = 0

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Note a fault and go on. One with no diagnostics follows from another that is already noted."""
        try:
            yield
        except SpecError as error:
            self.errors += error.diagnostics

    def may_search(self, choices: Collection[str]) -> bool:
        """Each suggestion goes through every name, so a spec with very many errors gets only the first."""
        self.searched += len(choices) + 100
        return self.searched - len(choices) <= _MOST_SEARCHED

    def suggestion(self, word: str, choices: Collection[str], otherwise: str = "") -> str:
        if self.may_search(choices):
            return suggestion(word, choices, otherwise)
        return otherwise or "check its spelling"

    def path(self, name: Node) -> Path:
        path = self.folders.get(name.place.source, Path()) / name.text.replace("\\", "/")
        # So a copy of a bundled spec's text runs, until it is given a folder of tables of its own.
        self.files.append(path if os.path.exists(path.parent) else bundled_tables().get(name.text, path))
        return self.files[-1]

    def quantity(self, name: Node) -> Quantity:
        if found := self.quantities.get(name.text):
            return found
        if name.text in self.unsure:
            raise SpecError
        raise fault(
            "E014", f"unknown name '{name.text}'", head(name), self.twin_hint(name) or self._hint(name.text)
        )

    def twin_hint(self, name: Node) -> str:
        """For a name that looks like a declared one, but is in another alphabet."""
        looks = appearance(head(name).text)
        for known, quantity in self.quantities.items() if self.may_search(self.quantities) else ():
            if quantity.place and appearance(written_name(quantity)) == looks:
                return f"it looks like {known}, but a letter is from another alphabet; type both again"
        return ""

    def _hint(self, name: str) -> str:
        if hint := part_hint(name, self.parts, self.quantities):
            return hint
        declare = f"declare it, as in 'parameters: {name} = 0.1' or under 'population N:'"
        if name in _HABITS:
            return _HABITS[name]
        if (unit := name.removesuffix("s")) in UNITS:
            return f"a unit follows a whole value: '0.1 per {unit}' for a rate, '1 {unit}' for a time"
        if not self.may_search(self.quantities):
            return declare
        if factors := self._factors(name):
            product = " * ".join(factors)
            return fix(f"to multiply, write {product}", name, product)
        if len(name) < 3 and name.lower() not in {known.lower() for known in self.quantities}:
            match = closest(name, self.quantities)
            return did_you_mean(match, name) + f" If not, {declare}" if match else declare
        return suggestion(name, self.quantities, declare)

    def _factors(self, name: str) -> list[str]:
        """The declared names that `name` runs together, as `betaSI` does."""
        found: dict[int, list[str]] = {0: []}
        for end in range(1, min(len(name), 40) + 1):
            for start in list(found):
                if name[start:end] in self.quantities:
                    found.setdefault(end, [*found[start], name[start:end]])
        return found.get(len(name), [])

    def index(self, name: Node) -> Index:
        if name.kind == "name" and not name.children and name.text in self.indices:
            return self.indices[name.text]
        if name.text in self.unsure and name.text not in self.quantities:
            raise SpecError
        hint = self.suggestion(
            name.text, self.indices, f"declare it first: index {name.text or 'age'} = young, old"
        )
        raise fault("E030", f"'{name.place.text}' is not an index", name.place, hint)

    def disease(self, name: Node) -> str:
        if name.kind == "name" and not name.children and name.text in self.diseases:
            return name.text
        if name.kind == "name" and name.text in self.strains:
            (first, *others) = self.diseases_named(name)
            if others:
                message = f"each level of {name.text} is a disease of its own"
                raise fault("E026", message, name.place, f"name one: {first}")
            return first
        hint = self.suggestion(name.text, self.diseases) or f"name it in a header: 'force {name.place.text}:'"
        raise fault("E026", f"unknown disease '{name.place.text}'", name.place, hint)

    def diseases_named(self, name: Node) -> dict[str, dict[str, Subscript]]:
        """`flu` and `flu[strain]` are every level's disease. Each comes with the levels that make it."""
        indices = self.strains.get(name.text)
        if indices is None:
            return {self.disease(name): {}}
        if name.children and len(name.children) != len(indices):
            hint = f"write {element_name(name.text, [index.levels[0] for index in indices])}"
            raise fault(
                "E031", f"'{name.place.text}' doesn't fit the indices of {name.text}", name.place, hint
            )
        spans = [range(index.size) for index in indices]
        for axis, node in enumerate(name.children):
            if (asked := self.subscript(node, indices[axis], {})).variable is None:
                spans[axis] = range(asked.offset, asked.offset + 1)
        every = (levels_at(indices, at) for at in itertools.product(*spans))
        return {Ref(name.text, levels).label: {s.index.name: s for s in levels} for levels in every}

    def ref(self, name: Node, bound: Mapping[str, Index]) -> Ref:
        """A name with its subscripts. A bare one runs over its own indices."""
        quantity = self.quantity(name)
        indices = quantity.indices
        if not name.children and len(set(indices)) < len(indices):
            message = f"{name.text} repeats an index, so it needs its brackets"
            hint = f"write {name.text}[{indices[0].name}, b], and bind b with 'for b in {indices[0].name}'"
            raise fault("E031", message, name.place, hint)
        if not name.children:
            return quantity.ref
        if len(name.children) != len(indices):
            declared = f"{name.text}[{', '.join(index.name for index in indices)}]" if indices else name.text
            count = {0: "no index", 1: "one index"}.get(len(indices), f"{len(indices)} indices")
            hint = f"write {declared}" + ("" if indices else "; round brackets group, and * multiplies")
            raise fault("E031", f"{name.text} has {count}", name.place, hint)
        pairs = zip(name.children, indices, strict=True)
        return Ref(name.text, tuple(self.subscript(node, index, bound) for node, index in pairs))

    def subscript(self, node: Node, index: Index, bound: Mapping[str, Index]) -> Subscript:
        word, offset = _shifted(node)
        own = bound.get(word.text, self.indices.get(word.text)) if word.kind == "name" else None
        if own is index and not word.children:
            return Subscript(index, word.text, offset)
        if (position := level_position(node, index)) is not None:
            return Subscript(index, None, position)
        if own is not None:
            message = f"'{word.text}' runs over {own.name}, but this place takes {index.name}"
            raise fault("E031", message, node.place, "give the indices in the order of their declaration")
        text = node.text if node.kind == "string" else node.place.text
        hint = self.suggestion(text, [*index.levels[:5000], index.name, *bound])
        if index.name in self.parts:
            hint = f"choose from {listed(index.levels, 'or')}; or write {index.name} for all of them"
        elif word.kind == "name" and len(word.text) < 3:
            hint = f"to run over {index.name}, add 'for {word.text} in {index.name}'; or {hint}"
        raise fault("E032", f"'{text}' is not a level of {index.name}", node.place, hint)


def head(name: Node) -> Place:
    """The place of a name without its brackets."""
    text = name.place.text
    end = min((text.index(bracket) for bracket in "[(" if bracket in text), default=len(text))
    return Place(name.place.source, name.place.start, name.place.start + len(text[:end].rstrip()))


def written_name(quantity: Quantity) -> str:
    """The name as its declaration spells it."""
    start = quantity.place.start if quantity.place and quantity.kind != "population" else None
    match = None if start is None or not quantity.place else _WORD.match(quantity.place.source.text, start)
    return match[0] if match and canonical(match[0]) == quantity.name else quantity.name


def level_position(node: Node, index: Index) -> int | None:
    """Where a word in brackets is among an index's levels. `0-4` may go unquoted, as in a column."""
    plain = node.kind in ("name", "number", "string") and not node.children
    return index.positions.get(node.text if plain else node.place.text)


def _shifted(node: Node) -> tuple[Node, int]:
    """`stage + 1` as its word and its step."""
    if node.operators in (("+",), ("-",)):
        word, step = node.children
        if word.kind == "name" and step.kind == "number" and step.text.isdigit() and len(step.text) < 10:
            return word, int(node.operators[0] + step.text)
    return node, 0
