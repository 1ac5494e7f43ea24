"""Small matrices of formulas, which are held as arrays of rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from epispec.expression import nodes as n
from epispec.expression.nodes import ONE, ZERO, Expr, Num
from epispec.importers.programs.obstacles import VECTOR_CODE, Unreadable
from epispec.importers.programs.tree import Language
from epispec.importers.programs.values import LONGEST_ARRAY, Arguments, Items, Value, matched

Rows = list[tuple[Value, ...]]


def rows_of(items: Items) -> Rows:
    """Of a matrix, or of a vector as MATLAB has it."""
    if not _is_nested(items):
        return [(each,) for each in items.values] if items.lie == "column" else [items.values]
    rows = [row.values for row in items.values if isinstance(row, Items)]
    is_deeper = any(isinstance(each, Items) for row in rows for each in row)
    if len(rows) < len(items.values) or len(set(map(len, rows))) > 1 or is_deeper:
        raise Unreadable(VECTOR_CODE)
    return rows


def flipped(rows: Rows) -> Rows:
    return list(zip(*rows, strict=True))


def matrix(rows: Rows, language: Language) -> Items:
    """MATLAB makes no difference between a vector and a matrix with one row or column."""
    if not 0 < sum(map(len, rows)) <= LONGEST_ARRAY:
        raise Unreadable(VECTOR_CODE)
    if language.name == "MATLAB" and len(rows) == 1:
        return Items(rows[0])
    if language.name == "MATLAB" and len(rows[0]) == 1:
        return Items(flipped(rows)[0], lie="column")
    return Items(tuple(map(Items, rows)))


def flat(items: Items, language: Language) -> Items:
    """NumPy goes along the rows, and the others down the columns."""
    if not items.is_matrix:
        return items
    rows = rows_of(items) if language.name == "Python" else flipped(rows_of(items))
    return Items(tuple(each for row in rows for each in row), lie="column")


def shaped(
    values: Sequence[Value], height: int | None, width: int | None, by_row: bool, language: Language
) -> Items:
    """A size that isn't given follows from the other."""
    height = height or len(values) // (width or 1)
    width = width or len(values) // (height or 1)
    if not values or min(height, width) < 1 or height * width != len(values):
        raise Unreadable(VECTOR_CODE)
    if by_row:
        return matrix([tuple(values[i * width : (i + 1) * width]) for i in range(height)], language)
    return matrix([tuple(values[i::height]) for i in range(height)], language)


def diagonal(values: Sequence[Value], language: Language) -> Items:
    rows = [tuple(each if i == j else ZERO for j in range(len(values))) for i, each in enumerate(values)]
    return matrix(rows, language)


def spread(operands: Sequence[Value], language: Language) -> list[Value]:
    """The operands of an elementwise sign, with each vector repeated to fit the matrix beside it."""
    full = next((rows_of(each) for each in operands if isinstance(each, Items) and each.is_matrix), None)
    result = list(operands)
    for position, each in enumerate(operands):
        if full and isinstance(each, Items) and not each.is_matrix:
            is_down = language.name == "R" or (language.name == "MATLAB" and each.lie == "column")
            rows = flipped([each.values] * len(full[0])) if is_down else [each.values] * len(full)
            result[position] = matrix(rows, language)
    return result


def product(left: Value, right: Value, language: Language) -> Value:
    if not (isinstance(left, Items) and isinstance(right, Items) and left.values and right.values):
        raise Unreadable(VECTOR_CODE)
    has_left, has_right = _is_nested(left), _is_nested(right)
    is_matlab = language.name == "MATLAB"
    rows = rows_of(left) if has_left or is_matlab else [left.values]
    columns = flipped(rows_of(right)) if has_right or is_matlab else [right.values]
    if not columns or len(rows[0]) != len(columns[0]) or len(rows) * len(columns) > LONGEST_ARRAY:
        raise Unreadable(VECTOR_CODE)
    result: Rows = [tuple(_dot(row, column) for column in columns) for row in rows]
    if len(rows) == len(columns) == 1 and not (language.name == "Python" and (has_left or has_right)):
        return result[0][0]
    whole = matrix(result, language)
    return flat(whole, language) if language.name == "Python" and not (has_left and has_right) else whole


def _dot(row: Sequence[Value], column: Sequence[Value]) -> Expr:
    terms = []
    for a, b in zip(row, column, strict=True):
        if not (isinstance(a, Expr) and isinstance(b, Expr)):
            raise Unreadable(VECTOR_CODE)
        terms += [] if ZERO in (a, b) else [a * b]
    return n.add(*terms)


def applied(
    name: str, arguments: Arguments, language: Language, whole_number: Callable[[Value], int | None]
) -> Value | None:
    """The functions that make or rearrange a matrix. None for any other call."""

    def size(value: Value | None) -> int | None:
        is_open = (
            value is None or (isinstance(value, Items) and not value.values) or whole_number(value) == -1
        )
        number = None if is_open or value is None else whole_number(value)
        if not is_open and not (number and 0 < number <= LONGEST_ARRAY):
            raise Unreadable(VECTOR_CODE)
        return number

    keyed = {key: value for key, value in arguments if key and key != "dtype"}
    given = [value for key, value in arguments if not key]
    if (name, language.name) == ("matrix", "R"):
        keyed = matched(arguments, ("data", "nrow", "ncol", "byrow"))[0]
        data, height, width = keyed.get("data"), size(keyed.get("nrow")), size(keyed.get("ncol"))
        by_row = whole_number(keyed.get("byrow", ZERO))
        if by_row is None or keyed.keys() - {"data", "nrow", "ncol", "byrow"}:
            return None
        if isinstance(data, Num) and height and width:
            return matrix([(data,) * width] * height, language)
        if isinstance(data, Items):
            return shaped(flat(data, language).values, height, width, bool(by_row), language)
    match name, given, list(keyed):
        case "dot" | "matmul", [Items() as a, Items() as b], [] if language.name == "Python":
            return product(a, b, language)
        case "outer", [Items() as a, Items() as b], [] if not (_is_nested(a) or _is_nested(b)):
            return matrix([tuple(_dot([x], [y]) for y in b.values) for x in a.values], language)
        case "eye" | "identity" | "diag", [Expr() as count], [] if name != "diag" or language.name == "R":
            return diagonal([ONE] * (size(count) or 0), language)
        case "diag", [Items(values) as items], [] if len(values) > 1 and not _is_nested(items):
            return diagonal(values, language)
        case "reshape", [Items() as items, *sizes], []:
            sizes = list(sizes[0].values) if len(sizes) == 1 and isinstance(sizes[0], Items) else sizes
            values = flat(items, language).values
            if len(sizes) == 1 and size(sizes[0]) in (None, len(values)):
                return Items(values, kind="view")
            if len(sizes) == 2 and language.name != "R":
                made = shaped(values, size(sizes[0]), size(sizes[1]), language.name == "Python", language)
                return replace(made, kind="view") if language.name == "Python" else made
        case "rbind" | "cbind", [Items(), *_], [] if language.name == "R":
            vectors = Items(tuple(given))
            return matrix(rows_of(vectors) if name == "rbind" else flipped(rows_of(vectors)), language)
        case "as.matrix", [Items(values) as items], [] if items.kind == "array":
            return items if items.is_matrix else matrix(flipped([values]), language)
        case "t", [Items(values) as items], [] if language.name == "R" and not _is_nested(items):
            return matrix([values], language)
        case _, [Items() as items, *more], _ if items.is_matrix:
            match name, [whole_number(each) for each in (*more, *keyed.values())]:
                case "sum", [int(axis)] if keyed.keys() <= {"axis"} and language.name != "R":
                    name = {0: "colSums", 1: "rowSums"}.get(axis - language.first_index, "")
                case _, [_, *_]:
                    return None
            return _of_matrix(name, rows_of(items), language)
    return None


def _is_nested(items: Items) -> bool:
    return any(isinstance(each, Items) for each in items.values)


def _of_matrix(name: str, rows: Rows, language: Language) -> Value | None:
    match name:
        case "transpose" | "t":
            made = matrix(flipped(rows), language)
            return replace(made, kind="view") if language.name == "Python" else made
        case "nrow" | "ncol":
            return Num(len(rows if name == "nrow" else rows[0]))
        case "dim" | "size" | "shape" if (name, language.name) != ("size", "Python"):
            kind: Literal["list", "array"] = "list" if language.name == "Python" else "array"
            return Items((Num(len(rows)), Num(len(rows[0]))), kind=kind)
        case "rowSums":
            return Items(tuple(_dot(row, [ONE] * len(row)) for row in rows), lie="column")
        case "colSums":
            return Items(tuple(_dot(column, [ONE] * len(column)) for column in flipped(rows)))
    return None
