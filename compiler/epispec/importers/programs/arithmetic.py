"""Signs and indices, on formulas and on short arrays of them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from epispec.expression import nodes as n
from epispec.expression.functions import call
from epispec.expression.nodes import ONE, ZERO, Expr, Num, Ref
from epispec.expression.walk import names, spliced
from epispec.importers.functions import logic
from epispec.importers.programs import matrices
from epispec.importers.programs.obstacles import VECTOR_CODE, Obstacle, Unreadable
from epispec.importers.programs.tree import Language
from epispec.importers.programs.values import (
    LONGEST_ARRAY,
    Bindings,
    Items,
    Refused,
    Text,
    Value,
    refused_among,
)

ALL = slice(None)

Position = Value | slice


def _divisor(b: Expr) -> Expr:
    if b is ZERO:
        raise Unreadable("a division by 0")
    return b


SIGNS: dict[str, Callable[..., Expr]] = {
    "+": lambda a, b: n.add(*spliced(n.Sum, a), b),
    "-": lambda a, b: n.add(*spliced(n.Sum, a), -b),
    "*": lambda a, b: n.multiply(*spliced(n.Product, a), b),
    "/": lambda a, b: a / _divisor(b),
    "^": lambda a, b: a**b,
    "//": lambda a, b: call("floor", a / _divisor(b)),
    "mod": lambda a, b: call("mod", a, _divisor(b)),
    "negate": lambda a: -a,
    "same": lambda a: a,
    **{word: partial(logic, word) for word in ("not", "and", "or")},
    **{sign: partial(n.Compare, sign) for sign in ("<", "<=", ">", ">=", "==", "!=")},
}


def elementwise(function: Callable[..., Expr], operands: Sequence[Value]) -> Value:
    if refused := refused_among(operands):
        return refused
    arrays = [each for each in operands if isinstance(each, Items)]
    if not arrays:
        if not all(isinstance(each, Expr) for each in operands):
            raise Unreadable("arithmetic on what isn't a number")
        return function(*operands)
    if len({tuple(isinstance(v, Items) for v in each.values) for each in arrays}) > 1:  # their shapes
        raise Unreadable(VECTOR_CODE)
    rows = [
        [each.values[i] if isinstance(each, Items) else each for each in operands]
        for i in range(len(arrays[0].values))
    ]
    keys = next((each.keys for each in arrays if any(each.keys)), ())
    return Items(tuple(elementwise(function, row) for row in rows), keys, lie=arrays[0].lie)


def _is_matrix_algebra(sign: str, operands: Sequence[Value]) -> bool:
    arrays = [each for each in operands if isinstance(each, Items)]
    if len(arrays) > 1:
        is_outer = arrays[0].lie != arrays[1].lie and not any(each.is_matrix for each in arrays)
        return sign in ("m/", "m^") or is_outer
    return sign == "m^" or (sign == "m/" and isinstance(operands[1], Items))


class Arithmetic:
    def __init__(self, language: Language, bindings: Bindings) -> None:
        self.language, self.bindings = language, bindings

    def operation(self, sign: str, operands: Sequence[Value]) -> Value:
        if self.language.name == "MATLAB":  # an array of one is a number
            operands = [
                x.values[0] if isinstance(x, Items) and len(x.values) == 1 and x.kind == "array" else x
                for x in operands
            ]
        arrays = [each for each in operands if isinstance(each, Items)]
        if sign in ("==", "!=") and any(isinstance(each, Text) for each in operands):
            return self._same_text(sign, *operands)
        if sign == "@" or (sign == "m*" and len(arrays) == 2):
            return refused_among(operands) or matrices.product(operands[0], operands[1], self.language)
        if sign == "\\":
            raise Unreadable(VECTOR_CODE)
        if self.language.name == "Python":
            if arrays and all(each.kind == "list" for each in arrays):
                return self._of_lists(sign, operands)
            if sign == "+" and all(map(self._is_test, operands)) and self._reads_state(operands):
                raise Unreadable("a sum of two tests, which NumPy takes for 'or'")
            if sign in ("and", "or") and not all(map(self._is_truth, operands)):
                raise Unreadable(f"'{sign}' between numbers")
        if self.language.name == "MATLAB" and arrays and _is_matrix_algebra(sign, operands):
            raise Unreadable(VECTOR_CODE)
        for each in operands if arrays else ():
            if isinstance(each, Expr) and self.bindings.may_be_array(each):
                name = next(
                    self.bindings[Ref(k)].name for k in names(each) if self.bindings.may_be_array(Ref(k))
                )
                hint = f"in a copy of the program, write out the number or numbers of '{name}'"
                unsized = Obstacle(f"vector code without knowing the size of '{name}'", hint)
                raise Unreadable(unsized if name else VECTOR_CODE)
        return elementwise(
            SIGNS[sign if sign in SIGNS else sign[1:]], matrices.spread(operands, self.language)
        )

    def _is_test(self, value: Value) -> bool:
        return isinstance(self.bindings.opened(value), n.Compare | n.Logic)

    def _reads_state(self, operands: Sequence[Value]) -> bool:
        tests = [test for each in operands if isinstance(test := self.bindings.opened(each), Expr)]
        return any(self.bindings.varies(Ref(name)) for name in names(*tests))

    def _refuse_mask(self, index: Position, length: int) -> None:
        """True and false are read as 1 and 0, so an index of those alone may be a mask."""
        entries = index.values if isinstance(index, Items) else ()
        fits = len(entries) > 1 and (self.language.first_index or len(entries) == length)
        if fits and all(self.bindings.number(each) in (0, 1) for each in entries):
            raise Unreadable("an index that may be a mask")

    def _is_truth(self, value: Value) -> bool:
        return (
            self._is_test(value) or isinstance(value, Refused) or self.bindings.opened(value) in (ZERO, ONE)
        )

    def _same_text(self, sign: str, one: Value, other: Value) -> Expr:
        for each in (one, other):
            is_many = isinstance(each, Items) and Text(None) not in (one, other)
            if isinstance(each, Refused) or self.bindings.unknown(each) or is_many:
                raise Unreadable("a test on a word")
        return Num((one == other) == (sign == "=="))

    def _of_lists(self, sign: str, operands: Sequence[Value]) -> Items:
        """Python's lists are joined and repeated."""
        is_tuple = any(isinstance(each, Items) and each.is_tuple for each in operands[:1])
        match sign, operands:
            case "+", [Items(one), Items(other)] if len(one) + len(other) <= LONGEST_ARRAY:
                return Items(one + other, kind="list", is_tuple=is_tuple)
            case ("*", [Items(values), Expr() as times]) | ("*", [Expr() as times, Items(values)]):
                count = self.bindings.whole_number(times)
                if count is not None and count * len(values) <= LONGEST_ARRAY:
                    return Items(values * count, kind="list", is_tuple=is_tuple)
        raise Unreadable(VECTOR_CODE)

    def _position(self, index: Value, length: int) -> int:
        """Counted from 0."""
        number = self.bindings.whole_number(index)
        if number is None or (isinstance(index, Expr) and self._is_test(index)):
            raise Unreadable("an index that isn't a fixed number")
        position = (
            number + length if number < 0 == self.language.first_index else number - self.language.first_index
        )
        if not 0 <= position < LONGEST_ARRAY:
            raise Unreadable(VECTOR_CODE)
        return position

    def _of_vector(self, base: Value, indices: Sequence[Position]) -> Sequence[Position]:
        """MATLAB may give a vector two indices, of which one is 1 or `:`."""
        if self.language.name != "MATLAB" or isinstance(indices[0], Text):
            return indices
        if len(indices) == 1:
            return indices
        if isinstance(base, Items) and len(indices) == 2:
            along, across = indices if base.lie == "column" else indices[::-1]
            if across is ONE or across == ALL:
                return [along]
        raise Unreadable(VECTOR_CODE)

    def element(self, base: Value, indices: Sequence[Position], opened: Callable[[Value], Value]) -> Value:
        if isinstance(base, Refused) or not indices:
            return base
        if isinstance(base, Items) and base.is_matrix and not isinstance(indices[0], Text):
            return self._of_matrix(base, indices)
        if self.language.name == "MATLAB" and isinstance(base, Items) and list(indices) == [ALL]:
            base = replace(base, lie="column")
        indices = self._of_vector(base, indices)
        if len(indices) > 1 and not isinstance(indices[0], Expr):
            raise Unreadable(VECTOR_CODE)
        for index in indices:
            base = self._one(opened(base), index)
        return base

    def _chosen(self, index: Position, length: int) -> list[int]:
        if isinstance(index, slice):
            return list(range(length))[index]
        self._refuse_mask(index, length)
        chosen = [
            self._position(each, length) for each in (index.values if isinstance(index, Items) else [index])
        ]
        if max(chosen, default=0) >= length:
            raise Unreadable("an index past the end")
        return chosen

    def _cells(self, rows: matrices.Rows, indices: Sequence[Position]) -> tuple[list[int], list[int]]:
        """The rows and the columns that two indices choose. NumPy would pair the entries of two arrays."""
        if len(indices) != 2 or (
            self.language.name == "Python" and all(isinstance(i, Items) for i in indices)
        ):
            raise Unreadable(VECTOR_CODE)
        return self._chosen(indices[0], len(rows)), self._chosen(indices[1], len(rows[0]))

    def _of_matrix(self, base: Items, indices: Sequence[Position]) -> Value:
        is_python = self.language.name == "Python"
        if len(indices) == 1 and not is_python:
            if isinstance(indices[0], Items) and self.language.name == "MATLAB":  # it has the index's shape
                raise Unreadable(VECTOR_CODE)
            return self._one(matrices.flat(base, self.language), indices[0])
        indices, rows = [*indices, ALL][: max(2, len(indices))], matrices.rows_of(base)
        down, across = self._cells(rows, indices)
        part = matrices.matrix([tuple(rows[i][j] for j in across) for i in down], self.language)
        is_one = [isinstance(index, Expr) for index in indices]
        if self.language.name == "R":
            is_one = [len(down) == 1, len(across) == 1]
        if all(is_one):
            return rows[down[0]][across[0]]
        part = matrices.flat(part, self.language) if any(is_one) else part
        return replace(part, kind="view") if is_python else part

    def _changed_matrix(self, base: Items, indices: Sequence[Position], value: Value) -> Items:
        if len(indices) == 1 and self.language.name == "Python":
            indices = [indices[0], ALL]
        rows = [list(row) for row in matrices.rows_of(base)]
        down, across = self._cells(matrices.rows_of(base), indices)
        cells = [(i, j) for i in down for j in across]
        if isinstance(value, Items):
            given = matrices.flat(value, self.language).values
            is_unsure = len(given) != len(cells) or min(len(down), len(across)) > 1
        else:
            given = (value,) * len(cells)
            is_unsure = len(cells) > 1 and isinstance(value, Expr) and self.bindings.may_be_array(value)
        if is_unsure:
            raise Unreadable(VECTOR_CODE)
        for (i, j), each in zip(cells, given, strict=True):
            rows[i][j] = each
        return replace(matrices.matrix(list(map(tuple, rows)), self.language), kind=base.kind)

    def _one(self, base: Value, index: Position) -> Value:
        if isinstance(base, Refused):
            return base
        if isinstance(index, Refused):
            return index
        if isinstance(base, Ref) and self.bindings.may_be_array(base) and not self.bindings.varies(base):
            if isinstance(index, slice):
                raise Unreadable(VECTOR_CODE)
            if isinstance(index, Text):
                return self.bindings.part(base, index.text or "")
            return self.bindings.part(base, self._position(index, -1))
        if not isinstance(base, Items):
            is_scalar = isinstance(base, Expr) and not self.bindings.may_be_array(base)
            if is_scalar and index is ONE and self.language.first_index:
                return base
            raise Unreadable("this index")
        if isinstance(index, slice):
            kind = "view" if base.kind != "list" and self.language.name == "Python" else base.kind
            return Items(base.values[index], base.keys[index], kind, lie=base.lie)
        if isinstance(index, Items):
            self._refuse_mask(index, len(base.values))
            keyed = [each.text if isinstance(each, Text) else self._key(base, each) for each in index.values]
            return Items(tuple(self._one(base, each) for each in index.values), tuple(keyed), lie=base.lie)
        if isinstance(index, Text):
            if index.text in base.keys:
                return base.values[base.keys.index(index.text)]
            if base.rest:
                return self.bindings.part(base.rest, index.text or "")
            raise Unreadable(f"'{index.text}', which isn't among the names there")
        return base.values[self._chosen(index, len(base.values))[0]]

    def _key(self, base: Items, index: Value) -> str | None:
        position = self._position(index, len(base.values))
        return base.keys[position] if position < len(base.keys) else None

    def changed(self, base: Value, indices: Sequence[Position], value: Value) -> Items:
        """`base` with one entry, or a run of entries, replaced."""
        if isinstance(base, Ref) and self.bindings.unknown(base) and isinstance(indices[0], Text):
            base = Items((), kind="list", rest=base)
        if not isinstance(base, Items):
            raise Unreadable(VECTOR_CODE)
        if base.is_matrix and not isinstance(indices[0], Text):
            return self._changed_matrix(base, indices, value)
        if len(base.values) <= 1:  # dy(2, 1) makes a column, and dy(2) a row
            base = replace(base, lie="column" if len(indices) == 2 and indices[0] is not ONE else "row")
        index, *more = self._of_vector(base, indices)
        if more:
            raise Unreadable(VECTOR_CODE)
        values, keys = list(base.values), [key for key, _ in base.pairs]
        if isinstance(index, slice | Items):
            self._refuse_mask(index, len(values))
            first = self.language.first_index
            every = (
                index.values
                if isinstance(index, Items)
                else [Num(i + first) for i in range(len(values))][index]
            )
            given = (
                matrices.flat(value, self.language).values
                if isinstance(value, Items)
                else (value,) * len(every)
            )
            if len(given) != len(every) or (isinstance(value, Expr) and self.bindings.may_be_array(value)):
                raise Unreadable(VECTOR_CODE)
            for each, part in zip(every, given, strict=True):
                base = replace(self.changed(base, [each], part), lie=base.lie)
            return base
        if isinstance(index, Text):
            position = keys.index(index.text) if index.text in keys else len(keys)
        else:
            position = self._position(index, len(values))
        if isinstance(value, Items) and base.kind != "list" and not isinstance(index, Text):
            raise Unreadable(VECTOR_CODE)
        missing = position + 1 - len(values)
        values += [ZERO] * missing
        keys += [index.text if isinstance(index, Text) else None] * missing
        values[position] = value
        kind = "list" if isinstance(value, Items) else base.kind
        return replace(base, values=tuple(values), keys=tuple(keys) if any(keys) else (), kind=kind)
