"""`draws "file"`: a table with a column for each parameter, and a row for each joint draw."""

import re
from collections.abc import Sequence
from weakref import WeakKeyDictionary

import numpy as np

from epispec.diagnostics import Diagnostic, Place, SpecError, fault, listed
from epispec.expression.evaluate import Array
from epispec.frontend.scope import Scope
from epispec.frontend.segments import Request, Step, name_set
from epispec.frontend.table_files import is_header, opened, with_commented_header
from epispec.names import split_element
from epispec.syntax.tree import DrawsLine
from epispec.system.core import System
from epispec.system.evidence import Draws
from epispec.system.values import find_element
from epispec.tables import Rows

# What samplers write beside the parameters.
_BOOKKEEPING = re.compile(r"|chain|draw|iteration|sample|walker|dispersion.*|R0(\(.*\))?|\..*|.*__")
# Each variant and each setting builds the spec again, and the file may be long.
_READ: WeakKeyDictionary[DrawsLine, tuple[Rows, dict[int, Array]]] = WeakKeyDictionary()


def with_draws(scope: Scope, line: DrawsLine, system: System, earlier: list[Draws]) -> list[Draws]:
    """A later table takes over the names that it has. `system` gives the names so far."""
    path = scope.path(line.file)
    if line in _READ:
        table, numbers = _READ[line]
        columns = _columns(scope, line, table, system)
    if line not in _READ or not columns.keys() <= numbers.keys():
        with opened(scope, line.file) as table:
            table = with_commented_header(table, lambda row: is_header(table, row))
            columns = _columns(scope, line, table, system)
            numbers = {at: np.array([table.number(row, at) for row in table.rows[1:]]) for at in columns}
        _READ[line] = table, numbers
    names = tuple(columns.values())
    own = Draws(names, np.column_stack([numbers[at] for at in columns]), path, line.place, names)
    kept = (one.only(lambda name: not {name, name.partition("[")[0]} & set(names)) for one in earlier)
    return [*(one for one in kept if one.names), own]


def _columns(scope: Scope, line: DrawsLine, table: Rows, system: System) -> dict[int, str]:
    header = table.rows[0]
    found: dict[int, str] = {}
    others = []
    for at, heading in enumerate(header.cells):
        if (name := _name(system, heading)) is None:
            others += [] if _BOOKKEEPING.fullmatch(heading) else [heading]
        elif name in found.values():
            raise table.fault("E086", f"names {name} again", header, at, "keep one of the two columns")
        else:
            found[at] = name
    if not found:
        hint = f"name the parameters in its first line, such as {listed(list(system.parameters)[:3])}"
        raise fault("E086", "no column of this table is a parameter", table.place(header), hint)
    if len(table.rows) < 3:
        raise fault("E086", "this table has fewer than two draws", line.file.place, "give each draw a row")
    for row in table.rows[1:]:
        if any(row.cells[len(header.cells) :]):
            hint = "name every column in the first line"
            raise table.fault("E086", "is beyond the last named column", row, len(header.cells), hint)
    if others:
        message = f"no parameter is called {listed([repr(x[:40]) for x in others], 'or')}, so it is not drawn"
        hint = "a column has a parameter's name, and an element's is written like beta[child]"
        scope.warnings.append(Diagnostic("W141", message, line.file.place, hint))
    return found


def _name(system: System, heading: str) -> str | None:
    try:
        quantity, positions = find_element(system, heading)
    except SpecError:
        return None
    return quantity.element_at(positions) if quantity.kind in ("parameter", "compartment") else None


def built_upon(steps: Sequence[Step], system: System) -> set[Place]:
    """The `draws` lines below which one of their names is set again."""
    found = set()
    for draws in system.draws:
        at = next(
            (at for at, s in enumerate(steps) if isinstance(s, DrawsLine) and s.place == draws.place), -1
        )
        later = {name_set(step) for step in steps[at + 1 :]}
        later.update(name for step in steps[at + 1 :] if isinstance(step, Request) for name in step.names)
        if any(split_element(name)[0] in later for name in draws.names):
            found.add(draws.place)
    return found
