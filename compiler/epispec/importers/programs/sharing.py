"""Python's lists, arrays and objects, where a change through one name is seen through another."""

import re
from dataclasses import replace

from epispec.diagnostics import Place, fault
from epispec.expression.nodes import Expr, Num
from epispec.importers.programs.matrices import rows_of
from epispec.importers.programs.obstacles import Unreadable, no_formula
from epispec.importers.programs.values import Arguments, Cell, Frame, Items, Text, Value
from epispec.importers.programs.variables import NOTHING, Variables

_IN_TURN = ("enumerate", "zip", "list", "tuple")
_VIEWS = ("asarray", "ravel", "reshape", "squeeze", "transpose")
_CHANGE_FIRST = ("fill_diagonal", "copyto", "put", "put_along_axis", "place", "putmask", "shuffle", "at")
_PLACE_OF_OUT = dict.fromkeys(("add", "subtract", "multiply", "divide", "power", "maximum", "minimum"), 2)
_PLACE_OF_OUT |= {"clip": 3}
_FRACTION = re.compile(r"\d\.|\.\d|\de-?\d|/|float")
_PART = "a change to an array after a part of it was taken"


class Sharing(Variables):
    def _write(self, cell: Cell, value: Value, place: Place) -> None:
        old = self.opened(cell)
        if isinstance(old, Items) and old.kind == "view":
            self._change_through(old, place)
        if isinstance(old, Items) and old.is_whole and isinstance(value, Items):
            if not self._is_whole(value):
                self.doubts[place] = "if this array holds integers, NumPy drops the fractions put in it"
            value = replace(value, is_whole=True)
        self.store[cell, ""] = value
        for part in self._parts.get(cell, ()):
            if isinstance(items := self.store.get((part, "")), Items):
                self.store[part, ""] = replace(self._blank(items, _PART, place), kind="view")

    def _change_through(self, view: Items, place: Place) -> None:
        if self.in_equations:
            raise fault("E641", "can't import a change to a part of an array", place, "copy it first")
        if view.owner:
            self._forget(view.owner, "a change to a part of an array", place)
        else:
            self.doubts[place] = "this may change the array that it is a part of, which isn't followed"

    def _forget(self, changed: Value, what: str, place: Place) -> None:
        """Its entries aren't known from here on."""
        items = self.opened(changed)
        if isinstance(changed, Cell) and isinstance(items, Items):
            self._write(changed, self._blank(items, what, place), place)
        elif isinstance(items, Items) and items.kind == "view":
            self._change_through(items, place)

    def _blank(self, items: Items, what: str, place: Place) -> Items:
        self._steps += len(items.values)
        blanks = (
            self._blank(each, what, place) if isinstance(each, Items) else self.lost(what, place)
            for each in items.values
        )
        return replace(items, values=tuple(blanks))

    def _part_of(self, holder: Value, part: Value) -> Value:
        """A view knows whose memory it shares. One of an array with no name is as good as a copy."""
        base = self.opened(holder)
        if not (isinstance(part, Items) and part.kind == "view" and isinstance(base, Items)):
            return part
        if base.kind == "view":
            return replace(part, owner=base.owner)
        return replace(part, owner=holder) if isinstance(holder, Cell) else replace(part, kind="array")

    def _held(self, value: Value) -> Value:
        """As a list holds it."""
        return self._cell(value) if isinstance(value, Items) and self.language.name == "Python" else value

    def _in_turn(self, value: Value) -> Value:
        """What a Python loop takes from it: a matrix's rows as views, and a dict's keys."""
        items = self.opened(value)
        if not isinstance(items, Items) or items.rest:
            return items
        if any(items.keys):
            return Items(tuple(map(Text, items.keys)), kind="list")
        if not items.is_matrix:
            return items
        rows = (replace(row, kind="view") if isinstance(row, Items) else row for row in items.values)
        return Items(tuple(self._held(self._part_of(value, row)) for row in rows), kind="list")

    def _copied(self, value: Value, depth: int) -> Value:
        """With copies of what it holds, to this depth."""
        items = self.opened(value)
        self._steps += 1
        if depth and isinstance(value, Frame) and value.kind == "object":
            made = Frame(value.parent, kind="object", is_in_use=False)
            self._steps += len(self.store) // 50
            for key, each in self.members(value).items():
                self.store[made, key] = self._held(self._copied(each, depth - 1))
            return made
        if not depth or not isinstance(items, Items):
            return value
        if items.kind != "list":
            return replace(items, kind="array")
        return replace(items, values=tuple(self._held(self._copied(x, depth - 1)) for x in items.values))

    def _applied(self, name: str, library: str, arguments: Arguments, place: Place) -> Value:
        """A library function of Python's, with what its result shares with its arguments."""
        is_numpy = library.startswith(("numpy.", "pylab."))
        first = arguments[0][1] if arguments else NOTHING
        items = self.opened(first)
        is_array = isinstance(items, Items) and items.kind != "list"
        if (
            name == "fill_diagonal"
            and isinstance(first, Cell)
            and self._fill_diagonal(first, arguments, place)
        ):
            return NOTHING
        if (changed := _changed(name, arguments)) is not None:
            self._forget(changed, f"what '{name}' changes", place)
            raise no_formula(name)
        match name, arguments:
            case "sequence" | "fixed sequence" | "dict" | "SimpleNamespace", _:
                given = [(key, self._held(value)) for key, value in arguments]
                if name == "dict" and arguments and not arguments[0][0]:
                    if not isinstance(items, Items) or items.rest or not all(key for key, _ in items.pairs):
                        raise Unreadable("these values")
                    given[:1] = items.pairs
                given = given if "sequence" in name else list(dict(given).items())  # the last of a name
            case "copy" | "deepcopy", [_] if is_array or not is_numpy:
                return self._copied(first, 1 if name == "copy" else 4)
            case "values" | "items" | "keys", [_]:
                given = [(None, items)]
            case _ if name in _IN_TURN:
                given = [(key, self._in_turn(value)) for key, value in arguments]
            case "asarray" | "squeeze", [_] if is_array and isinstance(items, Items) and not items.is_matrix:
                return first
            case "sum", [_, (None, start)] if library == "sum" and start is not Num(0):  # or NumPy's axis
                raise no_formula("sum")
            case _:
                given = [(key, self.whole(value)) for key, value in arguments]
                if is_numpy and name in ("copy", *_VIEWS):
                    given[:1] = [(None, self.library.applied("array", given[:1], True))]
        made = self.library.applied(name, given, is_packaged="." in library)
        if not isinstance(made, Items) or made.kind == "list":
            return made
        if name in _VIEWS:
            made = (
                self._part_of(first, replace(made, kind="view")) if is_array else replace(made, kind="array")
            )
        return self._typed(made, name, arguments, place) if isinstance(made, Items) else made

    def _fill_diagonal(self, cell: Cell, arguments: Arguments, place: Place) -> bool:
        """False unless it is a matrix, and one number goes in."""
        match self.opened(cell), arguments[1:]:
            case Items() as items, [(None, Expr() as value)] if (
                items.is_matrix and not self.bindings.may_be_array(value)
            ):
                rows = [
                    tuple(value if i == j else x for j, x in enumerate(row))
                    for i, row in enumerate(rows_of(items))
                ]
                self._write(cell, replace(items, values=tuple(map(Items, rows))), place)
                return True
        return False

    def _typed(self, made: Items, name: str, arguments: Arguments, place: Place) -> Items:
        """NumPy keeps an array of integers so."""
        if kind := dict(arguments).get("dtype"):
            unknown = self.bindings.unknown(kind)
            word = unknown.library if unknown else kind.text if isinstance(kind, Text) else None
            is_whole = bool(re.search(r"int|bool", word or ""))
            if is_whole and not self._is_whole(made):
                raise Unreadable("an array of integers")
        elif name.endswith("_like"):
            model = self.opened(arguments[0][1])
            is_whole = isinstance(model, Items) and model.is_whole
        elif name in ("array", "asarray", "full"):
            has_array = any(
                isinstance(x := self.opened(value), Items) and x.kind != "list" and not x.is_whole
                for _, value in arguments
            )
            has_fraction = _FRACTION.search(place.source.text, place.start, place.end)
            is_whole = not (has_array or has_fraction) and self._is_whole(made)
        else:
            return made
        return replace(made, is_whole=is_whole)

    def _typed_as(self, made: Value, sign: str, operands: list[Value], place: Place) -> Value:
        """Sums and products of integers are integers."""
        arrays = [each for each in operands if isinstance(each, Items)]
        if isinstance(made, Items) and sign != "/" and arrays and all(each.is_whole for each in arrays):
            has_fraction = _FRACTION.search(place.source.text, place.start, place.end)
            return replace(made, is_whole=not has_fraction and self._is_whole(made))
        return made

    def _is_whole(self, value: Value) -> bool:
        if isinstance(value, Items):
            return all(map(self._is_whole, value.values))
        return self.bindings.whole_number(value) is not None


def _changed(name: str, arguments: Arguments) -> Value | None:
    """The array that a function of NumPy's writes into."""
    plain = [value for key, value in arguments if not key]
    position = 0 if name in _CHANGE_FIRST else _PLACE_OF_OUT.get(name, len(plain))
    return dict(arguments).get("out") or next(iter(plain[position:]), None)
