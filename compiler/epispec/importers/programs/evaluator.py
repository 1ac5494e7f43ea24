"""Following a program's assignments with formulas in place of numbers. Nothing of it is executed.

Whatever can't be followed becomes a value that isn't known. Outside the equations that is a constant, which
the spec gets as a parameter with no value. Inside them it is refused, if a derivative depends on it.
"""

from collections.abc import Sequence
from contextlib import suppress

from epispec.diagnostics import Place
from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Num, Ref
from epispec.expression.walk import names
from epispec.importers.programs import tree as t
from epispec.importers.programs.calls import DEEPEST_CALL
from epispec.importers.programs.library import PACKAGES
from epispec.importers.programs.loops import Loops
from epispec.importers.programs.obstacles import DECORATED, LOOP, Unreadable
from epispec.importers.programs.values import (
    Binding,
    Cell,
    Closure,
    Failed,
    Frame,
    Items,
    NameDoubt,
    Refused,
    Text,
    Value,
)
from epispec.importers.programs.variables import NOTHING, root
from epispec.importers.programs.workspace import merged

_CONSTANTS: dict[str, Expr] = {"pi": n.Pi(), "true": n.ONE, "false": n.ZERO}
_HIDDEN = "the solver's parameters aren't all known, and may have another value for names such as this"
_RANDOM = ("rand", "randn")
_MATLAB_COMMANDS = (
    *("clc", "clear", "clearvars", "tic", "toc", "break", "continue", "pause", "format", "beep"),
    *("figure", "clf", "cla", "close", "axes", "grid", "hold", "box", "legend", "colorbar", "nexttile"),
    *("drawnow", "shg", "gcf", "gca"),
)


class Evaluator(Loops):
    def load(self, program: t.Program, name: str = "__main__") -> Frame:
        """Follow a file from its top. Gives its variables."""
        frame = self._modules[name] = Frame(Frame() if self.language.name == "MATLAB" else None)
        self.store[frame, "__name__"] = Text(name)
        self._include(program, frame)
        return frame

    def _module(self, program: t.Program, name: str) -> Frame:
        frame = self._modules.get(name)
        if frame is None or (frame, "__name__") not in self.store:
            frame = self.load(program, name)
            frame.is_in_use = root(frame).is_in_use = False
        return frame

    def _include(self, program: t.Program, frame: Frame) -> None:
        for function in program.functions:
            home = root(frame)
            self.store[home, function.name] = Closure(function, home)
        try:
            self.run(program.body, frame)
        except Failed:
            return

    def run(self, block: t.Block, frame: Frame) -> Value | None:
        """What the block returns, if it does."""
        for position, node in enumerate(block):
            self._spend(1, node.place)
            match node:
                case t.Assign():
                    self._assign(node, frame)
                case t.Return(_, value):
                    return self.value(value, frame) if value else NOTHING
                case t.If(_, _, then, otherwise):
                    rest = block[position + 1 :] if t.leaves((node,)) else None
                    result = self._branch(node, then + (rest or ()), otherwise + (rest or ()), frame)
                    if rest is not None:
                        return result
                case t.Loop():
                    self._loop(node, frame)
                    if t.leaves(node.body):
                        self.run(block[position + 1 :], frame)
                        return self.lost(LOOP, node.place)
                case t.Shared(_, shared, is_global):
                    home = self.globals if self.language.name == "MATLAB" else root(frame)
                    for name in shared:
                        frame.shared[name] = home if is_global else self._home(name, frame.parent) or frame
                case t.Include():
                    self._run_script(node, frame)
                case t.Fail():
                    raise Failed
                case t.Operation() if self.in_equations:
                    self.doubts[node.place] = "this line does nothing: it doesn't continue the one above"
                case _:
                    self.value(node, frame)
        return None

    def _branch(self, node: t.If, then: t.Block, otherwise: t.Block, frame: Frame) -> Value | None:
        test = self.opened(self.value(node.condition, frame))
        known = self.bindings.number(test)
        read = set(names(test) if isinstance(test, Expr) else ())
        is_settled = not (self.in_equations and read) or (self.open_loops and read <= self.bindings.counts)
        if known is not None and is_settled:
            return self.run(then if known else otherwise, frame)
        before, ends = self.store, []
        self._spend(len(before) // 10, node.place)
        for block in (then, otherwise):
            self.store = dict(before)
            try:
                result = self.run(block, frame)
                ends.append((self.store, result))
            except Failed:
                continue
        if not ends:
            raise Failed
        (first, one), (second, other) = ends[0], ends[-1]
        stores = first, second
        self.store = merged(*stores, lambda a, b, name: self._either(test, a, b, node.place, name, stores))
        for key, value in list(self.store.items()) if self.language.name == "Python" else ():
            if isinstance(key[0], Frame) and isinstance(value, Items) and value is not first.get(key):
                self.store[key] = self._cell(value)
        return one if one == other else self._either(test, one, other, node.place, "", stores)

    def _run_script(self, node: t.Include, frame: Frame) -> None:
        name = node.name
        if self.language.name == "MATLAB" and name:
            if self._home(name, frame) or ((program := self.files.beside(name)) and not program.body):
                self.value(t.Call(node.place, t.Name(node.place, name), ()), frame)
                return
            if name in _MATLAB_COMMANDS:
                return
        if self.language.name == "Python" and name and name.partition(".")[0] in PACKAGES:
            return
        if self.language.name == "R" and name and not self.files.beside(name):
            name = name.replace("\\", "/").rpartition("/")[2]  # the path is of the author's computer
            if self.files.beside(name):
                self.doubts[node.place] = f"this is taken for the '{name}' beside the program"
        if name and self._depth < DEEPEST_CALL and (program := self.files.beside(name)):
            self._depth += 1
            if self.language.name == "Python":
                own = self.members(self._module(program, name)).items()
                self.store |= {(frame, key): value for key, value in own if not key.startswith("_")}
            else:
                self._include(program, frame)
            self._depth -= 1
        elif self.in_equations or any(home is frame and not key.startswith("__") for home, key in self.store):
            self.doubts[node.place] = "this line isn't followed, and it may change values"

    def _assign(self, node: t.Assign, frame: Frame) -> None:
        value = self.value(node.value, frame)
        match node.value:
            case t.Call(_, t.Name(_, name)) if self.language.name == "MATLAB":
                value = self._outputs(node, value, name, frame)
            case t.Name() if isinstance(value, Ref) and self.bindings[value].value:
                value = self.bindings.add(Binding(value, node.place))  # `b = a` is a parameter of its own
        if self.language.name == "Python" and isinstance(value, Items):
            called = _called(node.targets[0]) if node.how == "plain" else None
            placed = self.with_places(value, called, node.place) if called else value
            value = self._cell(placed if isinstance(placed, Items) else value)
        for target in node.targets:
            old = self.value(target, frame) if node.how == "update" else None
            if isinstance(old, Cell) and not (isinstance(was := self.opened(old), Items) and was.is_tuple):
                self._write(old, self.opened(value), node.place)
            else:
                self._put(target, value, frame, node.how == "outer")

    def _outputs(self, node: t.Assign, value: Value, name: str, frame: Frame) -> Value:
        """A MATLAB function gives several values, of which one target takes the first."""
        callee = self._lookup(name, frame, node.place, is_called=True)
        if isinstance(node.targets[0], t.Targets) and isinstance(callee, Closure) and self._last_outputs:
            return Items(self._last_outputs, kind="list")
        return value

    def _put(self, target: t.Node, value: Value, frame: Frame, is_outer: bool = False) -> None:
        place = target.place
        match target:
            case t.Name(_, name):
                home = frame.shared.get(name)
                if is_outer or frame.kind == "nested":
                    home = self._home(name, frame.parent if is_outer else frame)
                    home = home or (root(frame) if is_outer else None)
                self.store[home or frame, name] = self.named(value, name, place)
            case t.Targets(_, targets):
                whole = self.opened(value)
                fits = (
                    not isinstance(whole, Items)
                    or self.language.name != "Python"
                    or (len(whole.values) == len(targets) and not any(whole.keys))
                )
                for position, each in enumerate(targets):
                    index = Num(position + self.language.first_index)
                    is_placed = fits and not any(isinstance(other, t.Unread) for other in targets)
                    part = (
                        self._element(value, [index], place)
                        if is_placed
                        else self.lost("this unpacking", place)
                    )
                    self._put(each, part, frame)
            case t.Index(_, base, indices):
                self._put_part(base, indices, value, frame, is_outer)
            case t.Call(_, callee, arguments) if self.language.name == "MATLAB":
                self._put_part(callee, tuple(each.value for each in arguments), value, frame, is_outer)
            case t.Call(_, callee, (first, *_)):  # R's names(x) <- ...
                old, changed = self.value(first.value, frame), self.lost("this change", place)
                if isinstance(callee, t.Name) and callee.name == "names" and isinstance(value, Items):
                    with suppress(Unreadable):
                        changed = self.library.renamed(old, value.values)
                elif isinstance(callee, t.Name) and callee.name == "class":
                    changed = old
                self._put(first.value, changed, frame, is_outer)
            case t.Unread(_, _, parts):
                for inner in parts:
                    self._put(inner, value, frame)

    def _put_part(
        self, base: t.Node, indices: Sequence[t.Node], value: Value, frame: Frame, is_outer: bool
    ) -> None:
        holder = self.value(base, frame)
        where = self._positions(indices, frame, holder)
        key = where[0].text if where and isinstance(where[0], Text) else None
        value = self.named(value, key, indices[0].place) if key else value
        if isinstance(holder, Frame) and key:
            setter = self.store.get((holder.parent or holder, key))
            unknown = self.bindings.unknown(setter) if setter else None
            if (holder.parent, "__setattr__") in self.store or (unknown and unknown.why is DECORATED):
                self.doubts[base.place] = "the class may change what is set here, which isn't followed"
            self.store[holder, key] = value
            return
        if self.language.name == "MATLAB" and isinstance(base, t.Name) and not self._home(base.name, frame):
            holder = Items((), kind="list" if key else "array")
        old = self.opened(holder)
        if (
            isinstance(old, Items)
            and not key
            and (old.kind != "list" or isinstance(next(iter(where), None), slice))
        ):
            value = self.whole(value)  # its entries are copied
        else:
            value = self._held(value)
        try:
            if not where:
                raise Unreadable("this index")
            new: Value = old if isinstance(old, Refused) else self.arithmetic.changed(old, where, value)
        except Unreadable as reason:
            new = self.lost(reason.what, base.place)
        if isinstance(holder, Cell):
            self._write(holder, new, base.place)
        else:
            self._put(base, new, frame, is_outer)

    def _class(self, node: t.Class, frame: Frame) -> Frame:
        made = Frame(frame, kind="class")
        match [self.value(base, frame) for base in node.bases]:
            case [Frame(kind="class") as parent]:
                self.store |= {(made, key): each for key, each in self.members(parent).items()}
            case [_, *_]:
                self.store[made, "__init__"] = self.lost("what a class inherits", node.place)
        self.run(node.body, made)
        made.is_in_use = False
        return made

    def _lookup(self, name: str, frame: Frame, place: Place, is_called: bool = False) -> Value:
        home = self._home(name, frame)
        if is_called and self.language.name == "R":  # c(...) is the function, whatever else is called c
            while home and isinstance(value := self.store[home, name], Expr | Items):
                if self.bindings.unknown(value) and not self.library.knows(name):
                    break
                home = self._home(name, home.parent)
        if home:
            value = self.store[home, name]
            if isinstance(value, Expr) and _is_behind_open_frame(frame, home):
                self.doubts[place] = NameDoubt(_HIDDEN)
            return value
        if self.language.name == "MATLAB" and name == "end":
            return self._end or self.lost("this index", place)
        if self.language.name == "MATLAB" and name not in frame.shared:
            if (program := self.files.beside(name)) and program.functions and not program.body:
                return self.store[root(self._module(program, name)), program.functions[0].name]
            if name == "odeset" and not is_called:
                return Items(())
            if name in _RANDOM and not is_called:
                return self.lost("a random draw", place)
        if name == "pi" and _is_behind_open_frame(frame, None):
            self.doubts[place] = NameDoubt(
                "'pi' is read as 3.14159, but the solver's parameters may have another"
            )
        is_constant = name in _CONSTANTS and name not in frame.shared
        return _CONSTANTS[name] if is_constant else self.outside(name, place)

    def value(self, node: t.Node, frame: Frame) -> Value:
        self._spend(1, node.place)
        match node:
            case t.Number(_, number):
                return Num(number)
            case t.Words(_, text):
                return Text(text)
            case t.Name(place, name):
                found = self._lookup(name, frame, place)
                if (
                    self.language.name == "MATLAB"
                    and isinstance(found, Closure)
                    and found.function.name == name
                ):
                    return self.call(found, [], place)
                return found
            case t.Builtin(place, name):
                return (
                    self.lost("a field with no value", place)
                    if name == "declared"
                    else self.outside(name, place)
                )
            case t.Operation(place, sign, operands):
                values = [self.opened(self.value(each, frame)) for each in operands]
                if any(isinstance(each, Items) and each.kind != "list" for each in values):
                    values = [self.whole(each) for each in values]  # joined lists share what they hold
                result = self._tried(lambda: self.arithmetic.operation(sign, values), place)
                result = self._typed_as(result, sign, values, place)
                if self.in_equations:
                    for each in operands:
                        self.formulas.pop(each.place, None)
                    self.formulas[place] = result
                return result
            case t.Choice(place, condition, then, otherwise):
                branches = (t.Return(place, then),), (t.Return(place, otherwise),)
                return self._branch(t.If(place, condition, *branches), *branches, frame) or NOTHING
            case t.Call():
                return self._call(node, frame)
            case t.Index(place, base, indices):
                holder = self.value(base, frame)
                return self._element(holder, self._positions(indices, frame, holder), place)
            case t.Function():
                return self._closure(node, frame)
            case t.Class():
                return self._class(node, frame)
            case t.Assign(_, (target, *_)):
                self._assign(node, frame)
                return self.value(target, frame)
            case t.Each():
                return self._comprehension(node, frame)
            case t.Module(place, name):
                if name.partition(".")[0] not in PACKAGES and (program := self.files.beside(name)):
                    return self._module(program, name)
                return self.outside(name, place)
            case t.Unread(place, what, parts):
                self.run(parts, frame)
                return self.lost(what, place)
        return self.lost("this kind of value", node.place)


def _called(target: t.Node) -> str | None:
    """`beta` for itself, and for `self.beta`."""
    match target:
        case t.Name(_, name) | t.Index(_, _, (t.Words(_, str(name)),)):
            return name
    return None


def _is_behind_open_frame(frame: Frame | None, home: Frame | None) -> bool:
    while frame and frame is not home:
        if frame.kind == "open":
            return True
        frame = frame.parent
    return False
