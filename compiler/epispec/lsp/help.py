"""What a name means, and what could be typed next."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple

from epispec.diagnostics import Error, Place, held_notices, listed
from epispec.expression.sentence import plain
from epispec.expression.text import quoted, text
from epispec.frontend.formulas import CALLABLE
from epispec.lsp.buffer import Buffer
from epispec.lsp.occurrences import Occurrence
from epispec.syntax.keywords import OPENING, keywords
from epispec.system.core import System
from epispec.system.parts import Quantity
from epispec.system.values import start_values
from epispec.views.results.summary import numbers_in_brief

_LONGEST = 300


class Choice(NamedTuple):
    label: str
    kind: Literal["name", "level", "function", "keyword"]
    detail: str = ""


def description(buffer: Buffer, used: Occurrence) -> list[str]:
    """Lines of plain text."""
    declared = buffer.declaration_of(used)
    system = _system_at(buffer, used.place)
    if system and used.sort == "quantity" and used.name in system.quantities:
        return [line for line in _described(system, system.quantities[used.name]) if line]
    if system and used.sort == "index" and used.name in system.indices:
        return [f"index {used.name}: {listed(system.indices[used.name].levels, most=20)}"]
    return [declared.place.source.line(declared.place.line).strip()[:_LONGEST]] if declared else []


def _system_at(buffer: Buffer, place: Place) -> System | None:
    """With the values of the variant that the place is in. Those that need solving have none until solved."""
    version, variant = buffer.working, buffer.variant_at(place)
    if version is None:
        return None
    with held_notices():
        try:
            version = version.variant(variant.name.text) if variant else version
        except Error:
            return None
    return version.system if "solved" in version.draft.system.cache else version.draft.system


def _described(system: System, quantity: Quantity) -> Iterator[str]:
    name, staged = quantity.name, quantity.name in system.staged.values()
    yield f"{'compartment' if staged else quantity.kind} {quantity.ref.label}"
    yield quantity.meaning
    is_known = all("#" not in read for read in system.reach(quantity.formulas))  # no unknown of `calibrate`
    if quantity.derived and quantity.value and not staged and is_known:
        yield f"= {text(quantity.value)}"[:_LONGEST]
    if quantity.kind != "output":
        numbers = numbers_in_brief(start_values(system)[name] / quantity.factor)
        when = "value" if quantity.kind == "parameter" else "at time 0"
        yield "no value" if numbers is None else f"{when}: {plain(numbers)} {quantity.unit or ''}".rstrip()
    yield f"range: {quantity.range[0]:g} to {quantity.range[1]:g}" if quantity.range else ""
    yield f"source: {quantity.cite}" if quantity.cite else ""


def choices(buffer: Buffer, offset: int) -> list[Choice]:
    here = Place(buffer.source, offset, offset)
    before = re.sub(r'"[^"]*"', '""', here.source.line(here.line)[: here.column - 1])
    if "#" in before or before.count('"') % 2:
        return []
    if re.fullmatch(r"\w*", before):
        return _statements()
    if re.search(r"^\s*(variant \w+ of|extends .* with)\b", before):
        return _declared(buffer, "variant")
    if re.search(r"(^\s*without .*|\bR[0t]\(\w*)$", before):
        return _declared(buffer, "disease")
    system = buffer.working.draft.system if buffer.working else None
    if re.search(r"\w\[[^\]]*$", before):
        indices = system.indices.values() if system else ()
        levels = [Choice(quoted(level), "level", index.name) for index in indices for level in index.levels]
        return _distinct(
            [*levels, *(Choice(index.name, "level") for index in indices), *_declared(buffer, "index")]
        )
    known = [q for q in system.quantities.values() if q.name.isidentifier()] if system else []
    names = [Choice(quantity.name, "name", quantity.meaning or quantity.kind) for quantity in known]
    functions = [Choice(name, "function") for name in CALLABLE]
    opening = _statements() if re.fullmatch(r"\s*\w*", before) else []
    words = [Choice(word, "keyword") for word in keywords() if word not in OPENING]
    return _distinct([*names, *_declared(buffer, "quantity"), *functions, *opening, *words])


def _statements() -> list[Choice]:
    return [Choice(word, "keyword") for word in OPENING]


def _declared(buffer: Buffer, sort: str) -> list[Choice]:
    return _distinct([Choice(one.name, "name") for one in buffer.declarations if one.sort == sort])


def _distinct(every: list[Choice]) -> list[Choice]:
    return list({choice.label: choice for choice in reversed(every)}.values())[::-1]
