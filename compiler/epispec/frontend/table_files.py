"""What `table()`, `series()` and `levels()` share: their arguments, and the opening of their files."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from epispec.diagnostics import Diagnostic, SpecError, fault, suggestion
from epispec.files import is_inside
from epispec.frontend.scope import Scope
from epispec.selection import Turned, conditions, dated_columns, rows_with, turned
from epispec.syntax.tree import Node
from epispec.tables import Row, Rows, missing_code, read_rows

LEAST_CODE = 50
_SHAPES = ("step", "repeat")


class Request(NamedTuple):
    name: Node
    column: Node | None
    shape: frozenset[str]  # of a series
    sheet: str | None = None
    where: tuple[Node, ...] = ()


def request_of(call: Node) -> Request:
    function = call.text
    if not call.children or call.children[0].kind != "string":
        raise fault("E019", f"{function}() takes a file's name", call.place, f'write {function}("file.csv")')
    name, *rest = call.children
    once: dict[str, Node] = {}
    where, shape = [], set()
    for node in rest:
        if node.kind == "option" and node.text == "where":
            where.append(node.children[0])
        elif node.kind == "option" and node.text not in once:
            once[node.text] = node.children[0]
        elif function == "series" and node.kind == "name" and node.place.text in _SHAPES:
            shape.add(node.place.text)
        else:
            words = ", step, repeat" if function == "series" else ""
            hint = f'all that it takes is {function}("file.csv", column = "x"{words})'
            hint += ', and sheet = "name" and where = "area=North"'
            raise fault("E019", f"{function}() can't take this", node.place, hint)
    sheet = once["sheet"].text if "sheet" in once else None
    return Request(name, once.get("column"), frozenset(shape), sheet, tuple(where))


def named_column(table: Rows, column: Node) -> tuple[Rows, int]:
    """The table with its header first, and where in that the column is."""

    def positions(row: Row) -> list[int]:
        wanted = column.text.casefold().replace("_", " ")
        exact = [at for at, cell in enumerate(row.cells) if cell == column.text]
        return exact or [
            at for at, cell in enumerate(row.cells) if cell.casefold().replace("_", " ") == wanted
        ]

    if not positions(table.rows[0]):
        table = with_commented_header(table, lambda row: bool(positions(row)))
    header, *body = table.rows
    if not (found := positions(header)):
        hint = suggestion(column.text, filter(None, header.cells)) if is_header(table, header) else ""
        message = f"this header has no column '{column.text}'"
        raise fault("E050", message, table.place(header), hint or "name the columns in the first line")
    if len(found) > 1:
        raise table.fault("E052", f"repeats '{column.text}'", header, found[1], "rename one of them")
    if not body:
        raise table.fault("E050", "heads a column with nothing in it", header, found[0], "fill it in")
    if isinstance(table, Turned):
        return table, found[0]
    # R gives its row names no heading, and puts them in quotes.
    is_quoted = table.source.line(body[0].line).lstrip().startswith('"') or table.separator != ","
    if is_quoted and all(len(row.cells) == len(header.cells) + 1 for row in body):
        return replace(table, rows=[header._replace(cells=["", *header.cells]), *body]), found[0] + 1
    table.require_named("E050", header, body)
    return table, found[0]


def _chosen(table: Rows, where: Sequence[Node], may_turn: bool) -> Rows:
    """The rows that `where` asks for, without the columns that it names."""
    wanted: dict[int, list[str]] = {}
    for node in where:
        [(name, value)] = conditions(node.text, node.place)
        table, column = named_column(table, replace(node, text=name))
        wanted.setdefault(column, []).append(value)
    header, *body = table.rows
    for column, values in wanted.items():
        body = rows_with(table, header, body, column, values)
    if may_turn and body and dated_columns(table):
        return turned(table, header, body)
    others = [at for at in range(len(header.cells)) if at not in wanted]
    return replace(table, rows=[header, *body]).picked(others) if wanted and others else table


@contextmanager
def opened(scope: Scope, asked: Request | Node, may_turn: bool = False) -> Iterator[Rows]:
    """A colleague's spec can name any file, so errors quote only one that is surely meant as a table."""
    request = asked if isinstance(asked, Request) else Request(asked, None, frozenset())
    name = request.name
    path, table = scope.path(name), None
    try:
        table = read_rows(path, name.place, sheet=request.sheet)
        yield _chosen(table, request.where, may_turn)
    except SpecError as error:
        quoted = [
            one.place for one in error.diagnostics if one.place and one.place.source is not name.place.source
        ]
        signs = (
            is_inside(path, scope.folders.get(name.place.source, Path())),
            path.resolve().suffix.lower() in (".csv", ".tsv", ".xlsx") if quoted else False,
            table is None
            or 2 * sum(any(map(table.is_number, row.cells)) for row in table.rows) >= len(table.rows),
        )
        if not quoted or sum(signs) >= 2:
            raise
        message = f"'{path}' is not a table that fits here: its line {quoted[0].line} can't be used"
        hint = "if it is meant to be one, save it as a .csv file beside the spec, and the error will say more"
        raise fault("E009", message, name.place, hint) from None


def with_commented_header(table: Rows, fits: Callable[[Row], bool]) -> Rows:
    """A comment is a header only if the table has no other, and its words fit."""
    header = None if is_header(table, table.rows[0]) else next(filter(fits, table.comments), None)
    return table.with_header(header) if header else table


def doubt_codes(scope: Scope, values: Sequence[float], name: Node) -> None:
    """-1 is as likely to be meant in a table, which may hold any quantity."""
    if (at := missing_code(values)) is not None and abs(values[at]) > LEAST_CODE:
        message = f"this file has {values[at]:g}, which is used as a number, but may be a code for 'missing'"
        scope.warnings.append(Diagnostic("W117", message, name.place, "put the real value in its place"))


def is_header(table: Rows, row: Row) -> bool:
    return not any(table.is_number(cell) for cell in row.cells)
