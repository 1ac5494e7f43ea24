"""Following a call: of the program's own functions and classes, or of the library."""

import builtins
import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from epispec.diagnostics import Place
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Num, Ref
from epispec.importers import functions
from epispec.importers.programs import lookups
from epispec.importers.programs import tree as t
from epispec.importers.programs.arithmetic import Position
from epispec.importers.programs.library import PACKAGES, RANGES, plain_name
from epispec.importers.programs.obstacles import LOOP, VECTOR_CODE, Unreadable
from epispec.importers.programs.sharing import Sharing
from epispec.importers.programs.values import (
    Arguments,
    Binding,
    Cell,
    Closure,
    Failed,
    Frame,
    GivenUp,
    Items,
    Rank,
    Refused,
    Text,
    Value,
)
from epispec.importers.programs.variables import NOTHING

DEEPEST_CALL = 20
_SETS_ANY = ("exec", "globals", "locals", "setattr", "vars")
_METHODS = (
    "copy",
    "tolist",
    "values",
    "flatten",
    "ravel",
    "sum",
    "dot",
    "reshape",
    "transpose",
    "keys",
    "items",
)
_ONLY_READ = ("display", "pprint", "plot", "index", "count")
_CHANGE_IN_PLACE = ("fill", "sort", "put", "itemset", "partition")
_MAPS = ("map", "sapply", "lapply", "vapply", "mapply", "apply", "Map", "walk", "arrayfun", "cellfun")


class Calls(Sharing, ABC):
    @abstractmethod
    def run(self, block: t.Block, frame: Frame) -> Value | None: ...

    @abstractmethod
    def value(self, node: t.Node, frame: Frame) -> Value: ...

    @abstractmethod
    def _lookup(self, name: str, frame: Frame, place: Place, is_called: bool = False) -> Value: ...

    def function_named(self, name: str, place: Place) -> Value:
        return self._lookup(name, self._caller, place, is_called=True)

    def _positions(self, indices: Sequence[t.Node], frame: Frame, holder: Value) -> list[Position]:
        positions: list[Position] = []
        is_vector = isinstance(holder, Items) and not holder.is_matrix and len(indices) == 1
        for index in indices:
            if not isinstance(index, t.Slice):
                outer = self._end
                self._end = Num(len(holder.values)) if isinstance(holder, Items) and is_vector else None
                positions.append(self.whole(self.value(index, frame)))
                self._end = outer
                continue
            ends = [
                self.bindings.whole_number(self.value(e, frame)) if e else None
                for e in (index.start, index.stop)
            ]
            is_known = [end is None for end in ends] == [index.start is None, index.stop is None]
            positions.append(slice(*ends) if is_known else Refused(VECTOR_CODE, index.place))
        return positions

    def _element(self, holder: Value, where: Sequence[Position], place: Place) -> Value:
        base = self.opened(holder)
        key = where[0].text if len(where) == 1 and isinstance(where[0], Text) else None
        if key and isinstance(base, Frame):
            return self._attribute(base, key, place)
        if key in ("shape", "T") and isinstance(base, Items) and base.kind != "list" and not any(base.keys):
            name = "shape" if key == "shape" else "transpose"
            return self._tried(lambda: self._applied(name, f"numpy.{name}", [(None, holder)], place), place)
        index = self.bindings.unknown(where[0]) if len(where) == 1 and isinstance(where[0], Ref) else None
        if index and index.why is LOOP and not self.in_equations:
            return self.one_of(base if index.is_number else NOTHING, place)
        found = self._tried(lambda: self.arithmetic.element(base, where, self.opened), place)
        found = self._part_of(holder, found)
        if isinstance(found, Refused) and self._is_picked_outside(base, where):
            return self.bindings.add(Binding(None, place, why="an index that isn't known"))
        if isinstance(found, Refused) and not self.in_equations:
            return self.lost(found.what, place)
        if (binding := self.bindings.unknown(found)) and binding.library.partition(".")[0] in PACKAGES:
            return {"pi": n.Pi(), "e": functions.EULER}.get(key or "", found)
        return found

    def _is_picked_outside(self, base: Value, where: Sequence[Position]) -> bool:
        """As `betas(i)` is in a sweep: one of these constants, the same for a whole run."""
        parts = base.values if isinstance(base, Items) else [base]
        is_constant = all(isinstance(x, Expr) and not self.bindings.varies(x) for x in (*parts, *where))
        return is_constant and any(isinstance(x, Expr) and self.bindings.number(x) is None for x in where)

    def _attribute(self, owner: Frame, key: str, place: Place) -> Value:
        if key == "__dict__":
            self.doubts[place] = "this line isn't followed, and it may change values"
        home = owner.parent if owner.kind == "object" and (owner, key) not in self.store else owner
        if home is None or (home, key) not in self.store:
            if (owner, key) not in self._missing:
                self._missing[owner, key] = self.bindings.add(Binding(None, place, [(Rank.OUTSIDE, key)]))
            return self._missing[owner, key]
        value = self.store[home, key]
        if isinstance(value, Closure) and home is not owner and value.function.kind != "static":
            value = replace(value, given=(owner,))
            return self.call(value, [], place) if value.function.kind == "property" else value
        return value

    def _closure(self, function: t.Function, frame: Frame) -> Closure:
        home = frame.parent if frame.kind == "class" and frame.parent else frame
        if function.kind == "anonymous":  # MATLAB's keeps the values that it sees now
            seen = {name for _, name in self.store if self._home(name, frame)}
            self._spend(len(self.store) // 10, function.place)
            home = Frame(is_in_use=False)
            self.store |= {(home, name): self.store[self._home(name, frame) or frame, name] for name in seen}
        if self.language.name != "Python":
            return Closure(function, home)
        defaults = [(name, self.value(given, frame)) for name, given in function.parameters if given]
        return Closure(function, home, tuple(defaults))

    def _call(self, node: t.Call, frame: Frame) -> Value:
        place, callee = node.place, node.callee
        if isinstance(callee, t.Name):
            function = self._lookup(callee.name, frame, place, is_called=True)
        elif isinstance(callee, t.Index) and self.language.name == "Python":
            owner = self.value(callee.base, frame)
            where = self._positions(callee.indices, frame, owner)
            items = self.opened(owner)
            method = where[0].text if isinstance(where[0], Text) else None
            if isinstance(items, Items) and method and self._is_method(items, method):
                return self._method(owner, items, method, self._arguments(node, frame), place)
            function = self._element(owner, where, place)
        else:
            function = self.value(callee, frame)
        unknown = self.bindings.unknown(function)
        if self.language.name == "MATLAB" and not isinstance(function, Closure):
            is_global = isinstance(callee, t.Name) and callee.name in frame.shared
            if not (unknown and unknown.library) or is_global:
                where = self._positions([each.value for each in node.arguments], frame, function)
                return self._element(function, where, place)
        arguments = self._arguments(node, frame)
        self._caller = frame
        if unknown and unknown.library:
            return self._library_call(unknown.library, arguments, place)
        return self.call(function, arguments, place)

    def _arguments(self, node: t.Call, frame: Frame) -> Arguments:
        arguments: Arguments = []
        for each in node.arguments:
            value = self.value(each.value, frame)
            is_cells = isinstance(each.value, t.Index) and isinstance(each.value.indices[0], t.Slice)
            if each.key in ("*", "**") or (is_cells and self.language.name == "MATLAB"):
                items = self.opened(value)
                spread = items.pairs if isinstance(items, Items) and not items.rest else None
                arguments += [("*", self.lost("these values", node.place))] if spread is None else spread
            elif each.key and isinstance(value, Expr) and each.key != "xout":
                is_new = not isinstance(value, Ref)
                arguments.append(
                    (each.key, self.named(value, each.key, each.value.place) if is_new else value)
                )
            elif each.key:
                arguments.append((each.key, self.with_places(value, each.key, each.value.place)))
            else:
                arguments.append((self._own_name(node, each.value, frame), value))
        return arguments

    def _own_name(self, call: t.Call, argument: t.Node, frame: Frame) -> str | None:
        """R's `c(p["beta"], p[2])` keeps their names."""
        match call.callee, argument:
            case t.Name(_, "c"), t.Index(place, t.Name() as base, (t.Words() | t.Number() as index,), True):
                holder, where = self.value(base, frame), Items((self.value(index, frame),))
                if isinstance(holder, Items) and any(holder.keys) and holder.kind == "array":
                    part = self._element(holder, [where], place)
                    return part.keys[0] if isinstance(part, Items) else None
        return None

    def _is_method(self, items: Items, name: str) -> bool:
        """Or else it is a function in a record, or in a library whose settings the program has changed."""
        return name not in items.keys and not (items.rest and self.bindings[items.rest].library)

    def _method(self, owner: Value, items: Items, name: str, arguments: Arguments, place: Place) -> Value:
        """Of a Python list, array or dict."""
        match name, arguments:
            case "get", [(None, Text(str(key))), *more] if not items.rest:
                return dict(items.pairs).get(key) or (more[0][1] if more else NOTHING)
            case "update", [(None, Items() | Cell() as more)] if isinstance(owner, Cell):
                if isinstance(added := self.opened(more), Items) and not added.rest:
                    pairs = dict(items.pairs) | dict(added.pairs)
                    self.store[owner, ""] = replace(items, values=tuple(pairs.values()), keys=tuple(pairs))
                    return NOTHING
            case "append", [(None, value)] if isinstance(owner, Cell):
                self.store[owner, ""] = replace(items, values=(*items.values, self._held(value)), keys=())
                return NOTHING
            case "extend", [(None, value)] if isinstance(owner, Cell) and items.kind == "list":
                if isinstance(tail := self.opened(value), Refused):
                    self.store[owner, ""] = tail
                    return NOTHING
                if isinstance(tail, Items) and not (tail.rest or any(tail.keys)):
                    both = [items, Items(tail.values, kind="list")]
                    self.store[owner, ""] = self._tried(lambda: self.arithmetic.operation("+", both), place)
                    return NOTHING
            case _ if name in _METHODS:
                given = [(None, owner), *arguments]
                return self._tried(lambda: self._applied(name, f".{name}", given, place), place)
        if isinstance(owner, Cell) and name not in _ONLY_READ:
            self._write(owner, self.lost(f"what '{name}' changes", place), place)
        elif name in _CHANGE_IN_PLACE:
            self._forget(owner, f"what '{name}' changes", place)
        return self.lost(f"the method '{name}'", place)

    def _library_call(self, library: str, arguments: Arguments, place: Place) -> Value:
        name = plain_name(library, self.language)
        if name in _SETS_ANY:
            self.doubts[place] = "this line isn't followed, and it may change values"
        if name and self.solver(name, arguments, place):
            if self.trial_ends:
                raise GivenUp
            return self.lost("the result of a solver", place)
        values = [self.whole(value) for _, value in arguments]
        match name, values:
            case "with", [scope, Closure(function, home)]:
                return self._with(scope, function, home)
            case "addpath", _ if self.language.name == "MATLAB":
                for folder in reversed(values):
                    if isinstance(folder, Text) and folder.text:
                        self.files.add_folder(folder.text.rstrip("/\\"))
                return NOTHING
            case "genpath", [Text() as folder]:
                return folder
            case "str2func", [Text(str(word))]:
                return self.function_named(word, place)
            case "feval", [Closure() as function, *_]:
                return self.call(function, arguments[1:], place)
            case "partial", [Closure() as function, *_] if all(key for key, _ in arguments[1:]):
                keyed = [(key, value) for key, value in arguments if key]
                return replace(function, defaults=(*function.defaults, *keyed))
            case "new.env", []:
                return Frame(kind="object", is_in_use=False)
            case "approxfun", _:
                return self._interpolating(arguments, place)
            case _ if name in lookups.NAMES:
                return self._tried(lambda: self._interpolated(name, arguments, place), place)
            case _ if name in _MAPS:
                closures = [value for value in values if isinstance(value, Closure)]
                self._note_mapping(name, closures, values, place)
                self._forget_effects(closures, place)
            case _, [first, *_] if name in RANGES:
                short = None if any(key for key, _ in arguments) else self.library.run(name, values)
                return (
                    replace(short, is_whole=name == "arange")
                    if short
                    else self._range(name, arguments, first, place)
                )
        if any(key == "*" for key, _ in arguments):
            return self.lost("these values", place)
        try:
            if self.language.name == "Python":
                is_shuffle = library.endswith("random.shuffle")
                return self._applied("shuffle" if is_shuffle else name or library, library, arguments, place)
            opened = list(zip((key for key, _ in arguments), values, strict=True))
            return self.library.applied(name or library, opened, is_packaged="." in library)
        except Unreadable as reason:
            is_harmless = (
                library.partition(".")[0] in PACKAGES or name in _ONLY_READ or self.library.knows(name)
            )
            for _, value in arguments:
                if isinstance(value, Cell | Frame) and not is_harmless and not hasattr(builtins, name):
                    self.doubts[place] = "this call isn't followed, and it may change what it is given"
            return self.lost(reason.what, place)

    def _note_mapping(self, name: str, closures: list[Closure], values: list[Value], place: Place) -> None:
        """`lapply(rates, run)` is a loop, in which the search may look for a solver."""
        lists = [value for value in values if not isinstance(value, Closure)]
        is_plain = len(closures) == len(lists) == 1 and name != "apply"
        if is_plain and not (self.is_rehearsal or self.in_equations):
            self._spend(len(self.store) // 10, place)
            self.mapped.append((closures[0], self.one_of(lists[0], place), dict(self.store)))

    def _forget_effects(self, functions: Sequence[Closure], place: Place) -> None:
        """What a function changes outside itself isn't known after `sapply` or `map` has called it."""
        for each in functions:
            at = each.function.place
            if self.language.name == "R" and "<<-" not in at.source.text[at.start : at.end]:
                continue
            before, self.store = self.store, dict(self.store)
            self._spend(len(before) // 10, place)
            with self._rehearsing(), suppress(Failed):
                self.call(each, [("*", NOTHING)], place)
            self.forget_changes(before, lambda: self.lost(LOOP, place))

    def _interpolated(self, name: str, arguments: Arguments, place: Place) -> Value:
        given = [(key, self.whole(value)) for key, value in arguments]
        formula, is_total = lookups.interpolated(name, given, self.bindings)
        if not is_total:
            self.doubts[place] = (
                "this has no value past its first and last points, where the spec holds theirs"
            )
        return Items((formula,), ("y",), "list") if name == "approx" else formula

    def _interpolating(self, arguments: Arguments, place: Place) -> Closure:
        """R's `approxfun(...)`, as `function(v) approx(..., xout = v)$y`."""
        home = Frame(is_in_use=False)
        self.store[home, "points"] = Items(
            tuple(v for _, v in arguments), tuple(k for k, _ in arguments), "list"
        )
        given = t.Argument("*", t.Name(place, "points")), t.Argument("xout", t.Name(place, "_"))
        body = t.Index(place, t.Call(place, t.Builtin(place, "approx"), given), (t.Words(place, "y"),))
        return Closure(t.Function(place, "", (("_", None),), (t.Return(place, body),)), home)

    def _range(self, name: str, arguments: Arguments, first: Value, place: Place) -> Value:
        """Only its start matters, as that of the solver's times."""
        keyed = dict(arguments)
        start = keyed.get("from") or keyed.get("start") or (None if arguments[0][0] else first)
        if name in ("arange", "range", "seq") and len(arguments) == 1:
            start = Num(self.language.first_index)
        value = self.lost(VECTOR_CODE, place)
        if binding := self.bindings.unknown(value):
            binding.first = start if isinstance(start, Expr) else None
        return value

    def _with(self, scope: Value, body: t.Function, home: Frame) -> Value:
        """R's `with`. Of two entries with one name, the first counts."""
        if isinstance(scope, Refused):
            return scope
        frame = Frame(home, kind="call" if isinstance(scope, Items) and not scope.rest else "open")
        for key, value in reversed(scope.pairs if isinstance(scope, Items) else []):
            if isinstance(value, Refused) and not key:
                return value
            if key:
                self.store[frame, key] = self.named(value, key, body.place, is_passed=True)
        result = self.run(body.body, frame) or NOTHING
        frame.is_in_use = False
        return result

    def call(self, callee: Value, arguments: Arguments, place: Place) -> Value:
        if isinstance(callee, Frame) and callee.kind == "class":
            return self._instance(callee, arguments, place)
        if isinstance(callee, Refused):
            return callee
        if not isinstance(callee, Closure):
            return self.lost("a function that isn't written out in this file", place)
        if self._depth >= DEEPEST_CALL:
            return self.lost("a function that calls itself", place)
        function = callee.function
        frame = Frame(callee.frame, kind="nested" if function.kind == "nested" else "call")
        self._pass(callee, [*((None, each) for each in callee.given), *arguments], frame, place)
        self._depth += 1
        try:
            result = self.run(function.body, frame) or NOTHING
        finally:
            self._depth -= 1
            frame.is_in_use = False
        outputs = [self._lookup(name, frame, function.place) for name in function.outputs]
        self._last_outputs = tuple(outputs)
        return outputs[0] if outputs else result

    def _pass(self, callee: Closure, arguments: Arguments, frame: Frame, place: Place) -> None:
        parameters = dict(callee.function.parameters)
        waiting = [value for key, value in itertools.takewhile(lambda a: a[0] != "*", arguments) if not key]
        keyed = {full_key(key, parameters, self.language): value for key, value in arguments if key}
        is_complete = "*" not in keyed
        if self.language.name == "MATLAB":
            self.store[frame, "nargin"] = Num(len(waiting))
        for name, default in callee.function.parameters:
            if name.startswith("**"):
                others = {key: value for key, value in keyed.items() if key not in parameters}
                value: Value = Items(tuple(others.values()), tuple(others), "list")
            elif name.startswith("*") or name in ("...", "varargin"):
                value, waiting = Items(tuple(waiting), kind="list"), []
            elif name in keyed or waiting:
                value = keyed[name] if name in keyed else waiting.pop(0)
            elif is_complete and (default or name in dict(callee.defaults)):
                value = dict(callee.defaults).get(name) or self.value(default or callee.function, frame)
            else:
                value = self.bindings.add(Binding(None, callee.function.place))
            if not is_complete and name.startswith("*"):
                value = self.lost("these values", place)
            self.store[frame, name.lstrip("*")] = self.named(value, name.lstrip("*"), place, is_passed=True)

    def _instance(self, kind: Frame, arguments: Arguments, place: Place) -> Frame:
        made = Frame(kind, kind="object", is_in_use=False)
        if (kind, "__init__") in self.store:
            self.call(self._attribute(made, "__init__", place), arguments, place)
            return made
        # The fields, as a dataclass has them.
        fields = (key for key, value in self.members(kind).items() if not isinstance(value, Closure))
        for key, value in arguments:
            if key == "*":
                self.doubts[place] = "the values that are given here aren't known"
            elif name := key or next(fields, ""):
                self.store[made, name] = self.named(value, name, place)
        if (kind, "__post_init__") in self.store:
            self.call(self._attribute(made, "__post_init__", place), [], place)
        return made


def full_key(key: str, names: Iterable[str], language: t.Language) -> str:
    """R takes the start of an argument's name for the whole."""
    longer = [name for name in names if name.startswith(key)]
    return longer[0] if language.name == "R" and len(longer) == 1 else key
