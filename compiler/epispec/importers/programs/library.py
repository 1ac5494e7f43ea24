"""The functions of each language that have a formula, or that only move values about."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from typing import Literal

from epispec.expression import nodes as n
from epispec.expression.functions import call
from epispec.expression.nodes import ONE, ZERO, Expr, Num
from epispec.expression.walk import names
from epispec.frontend.formulas import as_condition
from epispec.importers import functions
from epispec.importers.programs import matrices
from epispec.importers.programs.arithmetic import SIGNS, elementwise
from epispec.importers.programs.obstacles import VECTOR_CODE, Unreadable, no_formula
from epispec.importers.programs.tree import Language
from epispec.importers.programs.values import (
    LONGEST_ARRAY,
    Arguments,
    Bindings,
    Items,
    Text,
    Value,
    refused_among,
)

PACKAGES = frozenset(("numpy", "math", "scipy", "pylab", "matplotlib", "pandas", "seaborn", "numba"))
"""Python's that we know: they define none of a model's values, and change none that they are given."""

_SPELLINGS = {"ceiling": "ceil", "fabs": "abs", "absolute": "abs", "maximum": "max", "minimum": "min"}
_SPELLINGS |= {"pmax": "max", "pmin": "min", "arctan": "atan"}
_SPELLINGS |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "sinh", "cosh", "tanh")}
_FORMULAS: dict[tuple[str, int], Callable[..., Expr]] = {
    ("mod", 2): SIGNS["mod"],
    ("pow", 2): SIGNS["^"],
    ("power", 2): SIGNS["^"],
    ("square", 1): lambda x: x**2,
    ("log", 2): functions.logarithm,
    ("expm1", 1): lambda x: call("exp", x) - 1,
    ("log1p", 1): lambda x: call("log", 1 + x),
    **dict.fromkeys([("expit", 1), ("plogis", 1), ("sigmoid", 1)], lambda x: 1 / (1 + call("exp", -x))),
    **dict.fromkeys([("logit", 1), ("qlogis", 1)], lambda x: call("log", x / (1 - x))),
    ("where", 3): lambda test, a, b: n.If(as_condition(test), a, b),
    ("ifelse", 3): lambda test, a, b: n.If(as_condition(test), a, b),
    ("heaviside", 1): lambda x: _step(x, Num(0.5)),
    ("heaviside", 2): lambda x, at_zero: _step(x, at_zero),
    ("clip", 3): lambda x, low, high: call("min", call("max", x, low), high),
    **dict.fromkeys([("int", 1), ("fix", 1), ("trunc", 1), ("as.integer", 1)], functions.truncated),
}
_UNCHANGED = ("float", "double", "float64", "as.list", "copy", "deepcopy", "invisible")
_ARRAYS = ("array", "asarray", "unname")
_VECTORS = ("ravel", "flatten", "as.numeric", "as.vector", "as.double")
_JOINS = ("c", "concatenate", "hstack", "append")
_FILLS = {"zeros": ZERO, "zeros_like": ZERO, "empty": ZERO, "empty_like": ZERO, "numeric": ZERO, "ones": ONE}
_HARMLESS_KEYS = {("mode", "vector"), ("na.rm", "sum")}
RANGES = ("colon", "linspace", "arange", "range", "seq", "seq_len", "seq_along")


def _step(x: Expr, at_zero: Expr) -> Expr:
    return n.If(n.Compare(">", x, ZERO), ONE, n.If(n.Compare("<", x, ZERO), ZERO, at_zero))


def plain_name(library: str, language: Language) -> str:
    """`exp` for `numpy.exp`. Empty if it comes from a package that we don't know."""
    package, *inner = library.split(".") if language.name == "Python" else [library]
    is_known = package in PACKAGES or package in ("copy", "functools", "types")
    return package if not inner else inner[-1] if is_known and "random" not in inner else ""


class Library:
    def __init__(self, language: Language, bindings: Bindings) -> None:
        self.language, self.bindings = language, bindings

    def knows(self, name: str) -> bool:
        formulas = (*functions.FUNCTIONS, *_SPELLINGS, *(own for own, _ in _FORMULAS))
        return name in (
            *formulas,
            *_UNCHANGED,
            *_ARRAYS,
            *_VECTORS,
            "unlist",
            *_JOINS,
            *_FILLS,
            *RANGES,
            "list",
            "sum",
            "t",
            "rep",
            "round",
        )

    def applied(self, name: str, arguments: Arguments, is_packaged: bool) -> Value:
        """Raises Unreadable for a function that has no formula."""
        if name == "fixed sequence":
            return replace(_record(arguments), is_tuple=True)
        if name in ("sequence", "dict", "SimpleNamespace") or (name, self.language.name) == ("list", "R"):
            return _record(arguments)
        if name in ("horzcat", "vertcat"):
            return self._stacked("row" if name == "horzcat" else "column", arguments)
        if name in _JOINS:
            return self._joined(name, arguments)
        if made := matrices.applied(name, arguments, self.language, self.bindings.whole_number):
            return made
        keyed = {key: value for key, value in arguments if key and (key, name) not in _HARMLESS_KEYS}
        given = [value for key, value in arguments if not key]
        if name == "rep" and len(given) == 1 and len(keyed) == 1 and keyed.keys() <= {"times", "each"}:
            return self._repeated(given[0], *keyed.popitem())
        if name == "round" and len(given) == 1 and keyed.keys() <= {"digits", "ndigits", "decimals"}:
            given, keyed = [*given, *keyed.values()], {}
        if name == "vector" and "length" in keyed:
            return self._filled("numeric", [keyed["length"]])
        if keyed.keys() - {"dtype"} or not given:
            raise no_formula(name)
        if name in ("struct", "odeset"):
            return _options(given)
        if refused := refused_among(given):
            return refused
        return self._of_arrays(name, given) or self._of_numbers(name, given, is_packaged)

    def _of_arrays(self, name: str, given: Sequence[Value]) -> Value | None:
        match name, given:
            case _, [value] if name in _UNCHANGED:
                return (
                    replace(value, kind="array")
                    if isinstance(value, Items) and value.kind == "view"
                    else value
                )
            case "transpose" | "t", [Items(values) as items] if not any(isinstance(v, Items) for v in values):
                return replace(items, lie="row" if items.lie == "column" else "column")
            case "transpose", [Expr() as value]:
                return value
            case "squeeze" | "drop", [value] if not (isinstance(value, Items) and value.is_matrix):
                return value
            case "unlist", [Items(rest=rest) as items]:
                joined = self._joined("c", items.pairs)
                return replace(joined, rest=rest or joined.rest)
            case "unlist", [value]:
                return value
            case _, [value] if name in _ARRAYS:
                return _array(value)
            case _, [value] if name in _VECTORS:
                made = _array(value)
                return Items(matrices.flat(made, self.language).values) if isinstance(made, Items) else made
            case "shape", [Items(values)]:
                return Items((Num(len(values)),), kind="list")
            case "enumerate", [Items(values, keys, rest=None)] if not any(keys):
                return _record([(None, Items((Num(i), each), kind="list")) for i, each in enumerate(values)])
            case "zip", _ if all(isinstance(x, Items) and not (any(x.keys) or x.rest) for x in given):
                columns = (each.values for each in given if isinstance(each, Items))
                return _record([(None, Items(row, kind="list")) for row in zip(*columns, strict=False)])
            case "as.Date", [Text(str(day))] if re.fullmatch(r"\d{4}-\d\d-\d\d", day):
                with suppress(ValueError):
                    return Num((date.fromisoformat(day) - date(1970, 1, 1)).days)
            case "tolist", [Items(values) as items] if items.is_matrix:
                return _record([(None, self.applied(name, [(None, row)], True)) for row in values])
            case "list" | "tuple" | "tolist" | "num2cell", [Items(values, keys)] if not any(keys):
                return Items(values, kind="list", is_tuple=name == "tuple")
            case "keys", [Items(_, keys, rest=None)]:
                return Items(tuple(map(Text, keys)), kind="list")
            case "items", [Items(rest=None) as items]:
                return _record([(None, Items((Text(key), each), kind="list")) for key, each in items.pairs])
            case "values", [Items(values, rest=None)]:
                return Items(values, kind="list")
            case "deal", _:
                return Items(tuple(given), kind="list")
            case "len" | "length" | "numel", [Items(values, rest=None) as items] if name == "len" or not (
                items.is_matrix or self._is_struct(items)
            ):
                return Num(len(values))
            case "size", [Items(values) as items] if (
                self.language.name == "MATLAB" and values and not (items.is_matrix or self._is_struct(items))
            ):
                return Items((Num(len(values)), ONE)[:: 1 if items.lie == "column" else -1])
            case "setNames", [value, Items(names)]:
                return self.renamed(value, names)
            case "rep", [value, count]:
                return self._repeated(value, "times", count)
            case "full", [count, value] if isinstance(value, Expr):
                return self._repeated(value, "times", count)
            case "vector", [Text("numeric"), count]:
                return self._filled("numeric", [count])
            case "is.null", [Items((), kind="array")]:  # c() is, and numeric(0) isn't
                return None
            case "is.null", [value] if not self.bindings.unknown(value):
                return Num(value == Text(None))
            case "isnumeric" | "is.numeric", [Items(kind="list")]:
                return ZERO
            case "isnumeric" | "is.numeric", [value] if self._is_numeric(value):
                return ONE
            case "strcmp", [Text(one), Text(other)]:
                return Num(one == other)
            case _ if name in _FILLS:
                return self._filled(name, given)
        return None

    def _is_struct(self, items: Items) -> bool:
        """MATLAB counts it as one element, whatever its fields."""
        return self.language.name == "MATLAB" and any(items.keys)

    def _is_numeric(self, value: Value) -> bool:
        """For certain: true and false, which aren't, are read as 1 and 0."""
        if isinstance(value, Items):
            return not any(isinstance(x, Text) for x in value.values) and any(
                map(self._is_numeric, value.values)
            )
        value = self.bindings.opened(value)
        return (
            isinstance(value, Expr)
            and not isinstance(value, n.Compare | n.Logic)
            and value not in (ZERO, ONE)
        )

    def renamed(self, value: Value, names: Sequence[Value]) -> Items:
        keys = tuple(name.text for name in names if isinstance(name, Text))
        if isinstance(value, n.Ref) and self.bindings.unknown(value):
            value = Items(tuple(self.bindings.part(value, position) for position in range(len(keys))))
        if not isinstance(value, Items) or len(keys) != len(names) or len(keys) != len(value.values):
            raise Unreadable("these names")
        return Items(value.values, keys, value.kind)

    def _count(self, value: Value) -> int:
        count = self.bindings.whole_number(value)
        if count is None or not 0 <= count <= LONGEST_ARRAY:
            raise Unreadable(VECTOR_CODE)
        return count

    def _repeated(self, value: Value, how: str, times: Value) -> Items:
        count = self._count(times)
        if isinstance(value, Expr) and not self.bindings.may_be_array(value):
            return Items((value,) * count)
        if (
            not isinstance(value, Items)
            or value.rest
            or any(value.keys)
            or value.is_matrix
            or len(value.values) * count > LONGEST_ARRAY
        ):
            raise Unreadable(VECTOR_CODE)
        each = tuple(one for one in value.values for _ in range(count))
        return Items(each if how == "each" else value.values * count)

    def _filled(self, name: str, given: Sequence[Value]) -> Value:
        if name.endswith("_like"):
            if not isinstance(given[0], Items):
                raise Unreadable(VECTOR_CODE)
            return _array(elementwise(lambda _: ZERO, given[:1]))
        if isinstance(given[0], Items) and len(given) == 1:
            given = given[0].values
        sizes = list(map(self._count, given))
        if self.language.name != "MATLAB" and len(sizes) == 1:
            return Items((_FILLS[name],) * sizes[0])
        if len(sizes) not in (1, 2):
            raise Unreadable(VECTOR_CODE)
        return matrices.matrix([(_FILLS[name],) * sizes[-1]] * sizes[0], self.language)

    def _joined(self, name: str, arguments: Arguments) -> Items:
        if name in ("concatenate", "hstack"):
            if len(arguments) != 1 or not isinstance(parts := arguments[0][1], Items):
                raise Unreadable(VECTOR_CODE)
            arguments = parts.pairs
            if name == "concatenate" and any(
                isinstance(each, Expr) for each in parts.values
            ):  # of any length
                raise Unreadable(VECTOR_CODE)
        if name == "append" and (len(arguments) != 2 or any(key for key, _ in arguments)):
            raise Unreadable(VECTOR_CODE)
        pairs: Arguments = []
        rest = None
        for key, value in arguments:
            if isinstance(value, Items):
                value = matrices.flat(value, self.language) if name == "c" else value
                if value.is_matrix:
                    raise Unreadable(VECTOR_CODE)
                is_numbered = key and len(value.values) > 1  # as R names them
                pairs += [
                    ((f"{key}.{own}" if own else f"{key}{i}") if is_numbered else key or own, each)
                    for i, (own, each) in enumerate(value.pairs, 1)
                ]
                rest = rest or value.rest
            elif value != Text(None):
                pairs.append((key, value))
                unknown = self.bindings.unknown(value)
                if name == "c" and not key and isinstance(value, n.Ref) and unknown and not unknown.is_number:
                    rest = rest or value
        if len(pairs) > LONGEST_ARRAY:
            raise Unreadable(VECTOR_CODE)
        is_nested = any(isinstance(value, Items) for _, value in pairs)
        if is_nested and name != "c":
            raise Unreadable(VECTOR_CODE)
        return replace(_record(pairs), kind="list" if is_nested else "array", rest=rest)

    def _stacked(self, lie: Literal["row", "column"], arguments: Arguments) -> Value:
        """MATLAB's `[a, b]` and `[a; b]`."""
        if len(arguments) == 1:
            return arguments[0][1]
        across = [v for _, v in arguments if isinstance(v, Items) and len(v.values) > 1 and v.lie != lie]
        if not across:
            return replace(self._joined("cat", arguments), lie=lie)
        if any(row.is_matrix for row in across):
            raise Unreadable(VECTOR_CODE)
        if len(across) < len(arguments) or len({len(row.values) for row in across}) > 1:
            raise Unreadable(
                "rows of different lengths: look for a sign with a space before it and none after"
            )
        rows = [each.values for each in across]
        return matrices.matrix(rows if lie == "column" else matrices.flipped(rows), self.language)

    def run(self, name: str, given: Sequence[Value]) -> Items | None:
        """A short run of whole numbers, which may be an index or the turns of a loop."""
        ends = [self.bindings.whole_number(each) for each in given]
        match name, ends:
            case "colon" | "seq", [int(low), int(high)] if low <= high:
                run = range(low, high + 1)
            case "colon", [int(low), int(step), int(high)] if low <= high and step > 0:
                run = range(low, high + 1, step)
            case "seq_len", [int(count)]:
                run = range(1, count + 1)
            case "seq_along", [_] if isinstance(items := given[0], Items) and not (
                items.is_matrix or items.rest
            ):
                run = range(1, len(items.values) + 1)
            case "range" | "arange", _ if (
                self.language.name == "Python" and None not in ends and 0 not in ends[2:] and len(ends) < 4
            ):
                run = range(*(end or 0 for end in ends))
            case _:
                return None
        if run[LONGEST_ARRAY:]:
            return None
        self.bindings.counts.update(names(*(each for each in given if isinstance(each, Expr))))
        return Items(tuple(map(Num, run)))

    def _of_numbers(self, name: str, given: Sequence[Value], is_packaged: bool) -> Value:
        takes_many = self.language.name == "R" or (self.language.name == "Python" and not is_packaged)
        if name in ("sum", "max", "min") and (len(given) == 1 or (takes_many and name != "sum")):
            return self._reduced(name, given)
        if name == "sum" and self.language.name == "R":
            return self._reduced(name, given)
        if name in ("max", "min") and (is_packaged or len(given) > 2):  # the last one is an axis
            raise Unreadable(VECTOR_CODE)
        if not self.knows(name):
            raise no_formula(name)
        if self.language.name == "MATLAB" and sum(isinstance(each, Items) for each in given) > 1:
            raise Unreadable(VECTOR_CODE)
        if name == "ifelse" and isinstance(given[0], Expr) and any(isinstance(x, Items) for x in given):
            raise Unreadable(VECTOR_CODE)  # it gives only as many as its test has
        if name == "round" and len(given) <= 2:
            return elementwise(self._rounded, given)
        number = self.bindings.number(given[0])
        if known := _FORMULAS.get((name, len(given))):
            is_floor = known is functions.truncated and number is not None and number >= 0
            return elementwise((lambda x: call("floor", x)) if is_floor else known, given)

        def formula(*parts: Expr) -> Expr:
            if (result := functions.applied(_SPELLINGS.get(name, name), parts)) is None:
                raise no_formula(name)
            return result

        if _SPELLINGS.get(name, name) not in functions.FUNCTIONS:
            raise no_formula(name)
        made = elementwise(formula, given)
        if name in ("pmax", "pmin") and isinstance(made, Items) and not isinstance(given[0], Items):
            return Items(
                matrices.flat(made, self.language).values
            )  # its first argument gives shape and names
        return made

    def _rounded(self, x: Expr, digits: Expr = ZERO) -> Expr:
        """The languages round halves in different ways, so it must be a known number that isn't one."""
        number, places = self.bindings.number(x), self.bindings.whole_number(digits)
        if number is None or places is None or abs(places) > 15 or abs(number * 10**places % 1 - 0.5) < 1e-9:
            raise no_formula("round")
        return call("floor", x * 10.0**places + 0.5) / 10.0**places if places else call("floor", x + 0.5)

    def _reduced(self, name: str, given: Sequence[Value]) -> Value:
        if self.language.name == "R":
            given = [
                matrices.flat(each, self.language) if isinstance(each, Items) else each for each in given
            ]
        parts = [part for each in given for part in (each.values if isinstance(each, Items) else [each])]
        is_lone = len(given) == 1 and not isinstance(given[0], Items)
        for part in parts:
            is_unsure = (
                isinstance(part, Expr) and (is_lone or name == "sum") and self.bindings.may_be_array(part)
            )
            if isinstance(part, Items) or (is_unsure and part in given):
                raise Unreadable(VECTOR_CODE)
        if not parts:
            raise Unreadable(VECTOR_CODE)
        return elementwise(
            n.add if name == "sum" else lambda *all: call(name, *all) if all[1:] else all[0], parts
        )


def _array(value: Value) -> Value:
    return Items(tuple(map(_array, value.values))) if isinstance(value, Items) else value


def _record(arguments: Arguments) -> Items:
    keys = tuple(key for key, _ in arguments)
    return Items(tuple(value for _, value in arguments), keys if any(keys) else (), "list")


def _options(given: Sequence[Value]) -> Items:
    """MATLAB's pairs of a name and a value, which may follow an earlier record."""
    pairs = dict(given[0].pairs) if isinstance(given[0], Items) else {}
    rest = given[1:] if isinstance(given[0], Items) else given
    keys = [key.text for key in rest[::2] if isinstance(key, Text)]
    if 2 * len(keys) != len(rest):
        raise Unreadable("these options")
    return _record(list((pairs | dict(zip(keys, rest[1::2], strict=True))).items()))
