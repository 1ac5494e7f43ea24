"""The statements of one function of a program."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import PurePath

from epispec.expression import nodes as n
from epispec.expression.nodes import Expr, Index, Ref, Subscript
from epispec.expression.walk import ref_of
from epispec.names import element_name
from epispec.system.core import System
from epispec.system.parts import Loop, Piece, Quantity, bindings, loops_over
from epispec.targets.naming import Names
from epispec.targets.pieces import Splitter
from epispec.targets.programs.formulas import Printer, is_literal, picks_of, whole
from epispec.targets.programs.language import Code, Frame, Language


@dataclass
class Program:
    """What the functions of one program share."""

    system: System
    language: Language
    names: Names

    def __post_init__(self) -> None:
        self.states = {**self.system.compartments, **self.system.counters}
        self.starts, position = {}, 0
        for name, state in self.states.items():
            self.starts[name] = position
            position += state.size
        self.places = {name: place for place, name in enumerate(self.system.quantities)}
        self.series: dict[n.Series, str] = {}
        self._locals = count()

    def local(self, wish: str) -> str:
        """A name that no spec can use, for a variable that is called `wish` if that is free."""
        key = f"#{next(self._locals)}"
        self.names.of(key, wish)
        return key

    def variable(self, leaf: Expr) -> str:
        match leaf:
            case Ref(name):
                return self.names.of(name)
            case n.Initial(Ref(name)):
                return self.names.of(("initial", name), f"initial_{name}")
            case n.Rise(Ref(name)):
                return self.names.of(("new", name), f"new_{name}")
            case n.Series():
                return self.series.setdefault(
                    leaf, self.names.of(leaf, f"{PurePath(leaf.title).stem}_series".upper())
                )
        assert isinstance(leaf, n.Reproduction)
        return self.names.of(leaf, f"Rt_{leaf.disease or 'now'}")

    def levels(self, index: Index) -> str:
        return self.names.of(index, index.name.upper())

    def elements(self, refs: Iterable[Ref]) -> Code:
        """The list of their elements' names."""
        items: list[str | Code] = []
        for ref in refs:
            indices = [s.index for s in ref.subscripts]
            if indices and len({s.variable for s in ref.subscripts if s.variable and not s.offset}) == len(
                indices
            ):
                levels = map(self.levels, indices)
                items.append(self.language.helper("elements", self.language.string(ref.name), *levels))
                continue
            for at in bindings(loops_over(ref)):
                named = [s.index.levels[at.get(s.variable or "", 0) + s.offset] for s in ref.subscripts]
                items.append(element_name(ref.name, named))
        return self.language.strings(items)


class Body:
    def __init__(self, program: Program) -> None:
        self.lines: list[str] = []
        self._program = program
        self._language = program.language
        self._printer = Printer(program.language, program.variable)
        self._split = Splitter(lambda part: self._store("part", part, self.frame(part)), largest=400)

    def gap(self) -> None:
        if self.lines and self.lines[-1]:
            self.lines.append("")

    def remark(self, text: str) -> None:
        self.lines.append(self._language.comment(text))

    def assign(self, target: object, value: Code, comment: str = "") -> None:
        self.lines += self._language.lines(self._language.assignment(target, value), comment)

    def code(self, formula: Expr, frame: Frame = ()) -> Code:
        """The formula as a full array over `frame`. Any pieces that it needs go into the body first."""
        return self._printer.full(self._split(formula), frame)

    def flat(self, parts: Sequence[tuple[Expr, Frame]]) -> Code:
        """One vector of all their elements."""
        codes = [
            self._printer.code(self._split(e), ()) if not frame else self.code(e, frame) for e, frame in parts
        ]
        if any(frame for _, frame in parts):
            return self._language.helper("flatten", *codes)
        return self._language.vector(codes)

    def frame(self, formula: Expr) -> Frame:
        return whole(Subscript(index, name, 0) for name, index in self._printer.variables(formula).items())

    def store(self, wish: str, formula: Expr, frame: Frame, comment: str = "") -> Ref:
        """Put the formula in a variable of its own, which later formulas read through the result."""
        return self._store(wish, self._split(formula), frame, comment)

    def _store(self, wish: str, formula: Expr, frame: Frame, comment: str = "") -> Ref:
        stored = Ref(
            self._program.local(wish), tuple(Subscript(_cut(loop), loop.variable, 0) for loop in frame)
        )
        code = self._printer.full(formula, frame)
        value = self._language.as_float(code) if is_literal(formula) and not frame else code
        self.assign(self._program.variable(stored), value, comment)
        return stored

    def add(self, target: Ref, sign: str, formula: Expr, frame: Frame, cut: Frame) -> None:
        """Add a formula over `frame` to what `target` covers as its variables run through `cut`."""
        selection = self._language.select(Code(self._program.variable(target)), picks_of(target, cut))
        value = self._language.placed(
            self.code(formula, frame), [s.variable for s in target.subscripts], frame
        )
        self.lines += self._language.lines(self._language.increment(selection, sign, value))

    def value(self, quantity: Quantity) -> Code:
        """A quantity's value. If it comes in pieces, these are first put together in its variable."""
        language, name = self._language, Code(self._program.variable(quantity.ref))
        pieces = list(quantity.pieces)
        if pieces and len(pieces[0].variables) == len(quantity.indices):
            first = self._piece(pieces.pop(0), fresh=len(quantity.pieces) > 1)
        else:
            empty = language.number(float("nan") if quantity.kind == "parameter" else 0)
            first = language.filled(empty, whole(quantity.ref.subscripts)) if quantity.indices else empty
        if not pieces:
            return first
        self.assign(name, first)
        for piece in pieces:
            picks = [None if s.variable else s.offset for s in piece.subscripts]
            self.assign(language.select(name, picks), self._piece(piece, fresh=not any(picks)))
        return name

    def _piece(self, piece: Piece, fresh: bool) -> Code:
        if not isinstance(piece.value, Expr):
            return self._language.table(piece.value)
        frame = whole(piece.subscripts)
        code = self.code(piece.value, frame)
        # Another name for the same array would let later pieces change that too.
        aliased = fresh and frame and len(self._printer.variables(piece.value)) == len(frame)
        return self._language.filled(code, frame) if aliased else code

    def define(self, quantity: Quantity) -> None:
        value, name = self.value(quantity), self._program.variable(quantity.ref)
        if not quantity.indices and all(is_literal(self._split(f)) for f in quantity.formulas):
            value = self._language.as_float(value)
        if value.text != name:
            self.assign(name, value, quantity.meaning)

    def prepare(self, formulas: Iterable[Expr]) -> None:
        """Give a variable to everything that the formulas read, from `y`, `p` and the definitions."""
        program, language, system = self._program, self._language, self._program.system
        leaves = _leaves(program, list(formulas))
        for leaf, ref in sorted(leaves.items(), key=lambda item: _rank(program, item[0])):
            name = program.variable(leaf)
            if isinstance(leaf, n.Initial):
                self.assign(name, language.field(f"initial({ref.name})", name))
            elif ref.name in program.states:
                vector = "rise" if isinstance(leaf, n.Rise) else "y"
                self.assign(
                    name, language.part_of(vector, program.starts[ref.name], program.states[ref.name].shape)
                )
            elif ref.name in system.parameters:
                self.assign(name, language.field(ref.name, name))
        self.gap()
        for quantity in system.definitions.values():
            if Ref(quantity.name) in leaves:
                self.define(quantity)
        self.gap()


def _cut(loop: Loop) -> Index:
    return Index(loop.index.name, loop.index.levels[loop.start : loop.stop], loop.index.first + loop.start)


def _leaves(program: Program, formulas: list[Expr]) -> dict[Expr, Ref]:
    """Each quantity that is read, with no subscripts: as itself, or in `initial()` or `new()`."""
    found: dict[Expr, Ref] = {}
    for node in program.system.behind(*formulas):
        if ref := ref_of(node):
            bare = Ref(ref.name)
            found[type(node)(bare) if isinstance(node, n.Initial | n.Rise) else bare] = bare
    return found


def _rank(program: Program, leaf: Expr) -> tuple[bool, bool, int]:
    ref = ref_of(leaf)
    assert ref
    return not isinstance(leaf, Ref), ref.name not in program.states, program.places[ref.name]
