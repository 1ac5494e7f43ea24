"""A System as the text of a plain spec, which gives the same run."""

import itertools
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from epispec.diagnostics import Place, fault, notify
from epispec.expression import nodes as n
from epispec.expression.evaluate import Array
from epispec.expression.nodes import ZERO, Expr, Ref, Subscript
from epispec.expression.text import number, quoted, text
from epispec.expression.walk import fold, free_variables
from epispec.files import seen_from
from epispec.frontend.finish import Finisher
from epispec.frontend.formulas import constant
from epispec.names import RESERVED, split_element
from epispec.system.core import System
from epispec.system.evidence import Draws, Observation
from epispec.system.parts import Assignment, Event, Flow, Noise, Piece, Quantity
from epispec.system.units import Unit

_BLOCKS = {"compartment": "compartments", "parameter": "parameters", "definition": "define"}


def spec_text(system: System, files: Sequence[Path], folder: Path, outdated: Container[Place] = ()) -> str:
    """Tables are written in. Series stay in `files`, and are named as seen from `folder`.

    `outdated` are the `draws` lines that later lines build on, which a plain spec can't say.
    """
    return (
        "\n\n".join("\n".join(lines) for lines in _Writer(system, files, folder, outdated).blocks() if lines)
        + "\n"
    )


def _string(words: str) -> str:
    return '"' + words.replace('"', "'") + '"'


def _block(header: str, lines: Iterable[str]) -> list[str]:
    indented = [f"  {line}" for line in lines]
    return [f"{header}:", *indented] if indented else []


def _binders(subscripts: Iterable[Subscript]) -> str:
    own = {s.variable: s.index.name for s in subscripts if s.variable and s.variable != s.index.name}
    return "".join(f" for {variable} in {index}" for variable, index in own.items())


def _list(numbers: Array) -> str:
    if numbers.ndim == 0:
        return number(float(numbers))
    return "[" + (", " if numbers.ndim == 1 else ",\n    ").join(map(_list, numbers)) + "]"


def _disease(name: str) -> str:
    stem, levels = split_element(name)
    return f"{stem}[{','.join(map(quoted, levels))}]" if levels else stem


class _Writer:
    def __init__(
        self, system: System, files: Sequence[Path], folder: Path, outdated: Container[Place]
    ) -> None:
        self._outdated = outdated
        self._system, self._files, self._folder = system, files, folder
        self._finisher = Finisher(())
        for quantity in system.ordered:
            self._finisher.quantity(quantity)
        self._done: dict[Expr, Expr] = {}
        self._settings: list[str] = []

    def _formula(self, formula: Expr) -> str:
        return text(fold(formula, self._writable, self._done))

    def _writable(self, node: Expr, children: list[Expr]) -> Expr:
        match node, children:
            case n.Div(_, bottom, True), [above, below] if not self._finisher.is_head_count(bottom):
                return n.If(n.Compare("!=", below, ZERO), n.Div(above, below, False), ZERO)
            case n.Compare(sign), [n.Level(own), n.Level(level)] if (
                own.offset and own.variable and not level.variable
            ):
                if not 0 <= (position := level.offset - own.offset) < own.index.size:
                    return n.Compare(sign, n.Num(0), n.Num(position if position < 0 else 1))
                return n.Compare(
                    sign,
                    n.Level(Subscript(own.index, own.variable)),
                    n.Level(Subscript(own.index, None, position)),
                )
            case n.Series(file), _:
                return type(node)(self._path(file), *node.fields()[1:])
            case n.Pi(), _ if "pi" in self._system.quantities:
                return n.Num(np.pi)
        return node.rebuilt(children)

    def _path(self, file: str) -> str:
        tail = Path(file.replace("\\", "/")).parts
        path = next((path for path in self._files if path.parts[-len(tail) :] == tail), Path(file))
        return seen_from(self._folder, path)

    def blocks(self) -> Iterator[list[str]]:
        system = self._system
        captions = [
            f"{word} {_string(words)}"
            for word, words in (("model", system.title), ("cite", system.cite))
            if words
        ]
        yield [
            *captions,
            f"time {system.time_unit}",
            *([f"start {system.start.date()}"] if system.start else []),
            *([f"period {self._formula(system.period.length)}"] if system.period else []),
        ]
        yield [
            f"index {name} = {', '.join(map(quoted, index.levels))}" for name, index in system.indices.items()
        ]
        for kind in ("compartment", "parameter", "definition", "force"):
            own = (quantity for quantity in system.quantities.values() if quantity.kind == kind)
            for header, run in itertools.groupby(own, self._header):
                yield _block(header, (line for quantity in run for line in self._declaration(quantity)))
        yield [f"population {text(q.ref)}:" for q in system.populations.values() if not q.members]
        yield _block("flows", [*self._flows(), *self._idle_counters()])
        yield _block("noise", map(self._noise, system.noise))
        yield [f"order {self._formula(system.order.value)}"] if system.order else []
        yield _block("events", map(self._event, system.events))
        yield _block(
            "outputs", (line for name in system.outputs for line in self._output(system.quantities[name]))
        )
        yield _block("observe", map(self._observation, system.observations))
        yield self._settings
        yield [self._draws(draws) for draws in system.draws]
        for disease, refs in system.infected.items():
            yield _block(f"infected {_disease(disease)}" if disease else "infected", map(text, refs))
        yield _block(
            "dfe", (self._piece(given, piece) for given in system.dfe.values() for piece in given.pieces)
        )
        yield _block("layout", self._layout())
        yield [f"without {_disease(disease)}" for disease in sorted(system.absent)]

    def _header(self, quantity: Quantity) -> str:
        if population := self._system.quantities.get(quantity.population or ""):
            meaning = f" {_string(population.meaning)}" if population.meaning else ""
            return f"population {text(population.ref)}{meaning}"
        if quantity.kind != "force":
            return _BLOCKS[quantity.kind]
        strains = f"[{','.join(index.name for index in quantity.strains)}]" if quantity.strains else ""
        return f"force {quantity.disease}{strains}" if quantity.disease else "force"

    def _unit(self, quantity: Quantity) -> Unit | None:
        """A formula of other names is in the model's time already."""
        unit = quantity.unit
        return replace(unit, name=unit.time) if unit and quantity.derived else unit

    def _declaration(self, quantity: Quantity) -> Iterator[str]:
        unit, pieces = self._unit(quantity), list(quantity.pieces)
        notes = [str(unit)] if unit else []
        if quantity.range:
            scale = quantity.factor / unit.factor if unit else 1
            notes.append("in " + "..".join(number(end * scale) for end in quantity.range))
        for where, prior in quantity.priors:
            words = f"~ {prior.scaled(quantity.factor / unit.factor if unit else 1)}"
            if all(at is None for at in where):
                notes.append(words)
            else:
                pairs = itertools.zip_longest(quantity.ref.subscripts, where)
                own_levels = tuple(s if at is None else Subscript(s.index, None, at) for s, at in pairs)
                self._settings.append(
                    f"set {text(Ref(quantity.name, own_levels))} {words}{_binders(own_levels)}"
                )
        notes += [_string(quantity.meaning)] if quantity.meaning else []
        notes += [f"cite {_string(quantity.cite)}"] if quantity.cite else []
        if pieces and all(s.variable for s in pieces[0].subscripts):
            first = self._piece(quantity, pieces.pop(0))
        else:
            own = f"[{','.join(index.name for index in quantity.indices)}]" if quantity.indices else ""
            first = quantity.name + own + ("" if quantity.kind in ("parameter", "compartment") else " = 0")
        yield " ".join([first, *notes])
        for piece in pieces:
            if all(s.variable for s in piece.subscripts) or self._is_ambiguous(piece):
                self._settings.append(f"set {self._piece(quantity, piece)}")
            else:
                yield self._piece(quantity, piece)

    def _is_ambiguous(self, piece: Piece) -> bool:
        """A level that has the name of an index would read as a second declaration."""
        return all(s.variable or n.subscript_label(s) in self._system.indices for s in piece.subscripts)

    def _piece(self, quantity: Quantity, piece: Piece) -> str:
        unit = self._unit(quantity)
        if isinstance(piece.value, Expr):
            value = self._formula(_in_unit(piece.value, unit))
        else:
            value = _list(piece.value / (unit.factor if unit else 1))
        return f"{text(Ref(quantity.name, piece.subscripts))} = {value}{_binders(piece.subscripts)}"

    def _output(self, quantity: Quantity) -> Iterator[str]:
        return self._declaration(quantity) if quantity.kind == "output" else iter([quantity.name])

    def _observation(self, one: Observation) -> str:
        is_plain = one.column.isidentifier() and one.column not in RESERVED
        law = f"{one.family}({', '.join(map(self._formula, one.formulas))})"
        meaning = f" {_string(one.meaning)}" if one.meaning else ""
        return f"{one.column if is_plain else _string(one.column)} ~ {law}{meaning}"

    def _draws(self, draws: Draws) -> str:
        line = f"draws {_string(self._path(str(draws.path)))}"
        if draws.place in self._outdated or draws.names != draws.headings:
            message = "the model has changed what this table draws, so the plain spec leaves the table out"
            notify("W143", message, draws.place, "use the original spec for whatever needs the draws")
            return f"# {line}"
        return line

    def _flows(self) -> Iterator[str]:
        """The branches of a fixed stay keep their one line, since a compartment has one such stay."""
        flows = self._system.flows
        for flow in flows:
            if not flow.after:
                yield self._flow(flow)
                continue
            if flow.leaves(self._system.settled):
                message = "'start at' gives this stay a history, which plain initial values can't say"
                raise fault("E063", message, flow.place, "expand it without that line, and put the line back")
            *others, last = (each for each in flows if each.after and each.source is flow.source)
            if flow is last:
                forks = "".join(
                    f" {text(f.target)} share {self._formula(f.share)},"
                    for f in others
                    if f.target and f.share
                )
                yield self._flow(flow).replace("->", "->" + forks, 1)

    def _noise(self, noise: Noise) -> str:
        """On one line, since each line is a Brownian motion of its own."""
        lines = [self._flow(flow).partition(" ->") for flow in noise.terms]
        if len({rest for _, _, rest in lines}) > 1 or (len(lines) > 1 and not all(x for x, _, _ in lines)):
            message = "written out, this noise would take several lines, which would make them independent"
            raise fault("E063", message, noise.place, "write its levels or stages out yourself")
        if not lines[0][1]:  # an entry
            return lines[0][0]
        return ", ".join(source for source, _, _ in lines) + ("" if noise.is_gain else " ->") + lines[0][2]

    def _flow(self, flow: Flow) -> str:
        source, target = (text(end) if end else "" for end in (flow.source, flow.target))
        words = [
            source,
            "->",
            target,
            "after" if flow.after else "at" if flow.per_head or not flow.source else "total",
            self._formula(flow.after or flow.rate),
        ]
        words += [flow.mark or "", f"as {text(flow.counter)}" if flow.counter else ""]
        given = free_variables(flow.source or flow.rate)
        for loop in flow.loops:
            if loop.variable != loop.index.name or loop.variable not in given:
                words.append(f"for {loop.variable} in {loop.index.name}")
        return " ".join(filter(None, [*words, flow.meaning and _string(flow.meaning)]))

    def _idle_counters(self) -> Iterator[str]:
        """A counter is declared by a flow, and stays a column when its flows are removed."""
        system = self._system
        counting = {flow.counter.name for flow in system.flows if flow.counter}
        first = next(iter(system.compartments.values()))
        target = Ref(first.name, tuple(Subscript(index, None, 0) for index in first.indices))
        for counter in (counter for name, counter in system.counters.items() if name not in counting):
            binders = "".join(f" for {s.variable} in {s.index.name}" for s in counter.ref.subscripts)
            yield f"-> {text(target)} at 0 as {text(counter.ref)}{binders}"

    def _event(self, event: Event) -> str:
        if event.condition:
            trigger = f"when {self._formula(event.condition)}"
        elif event.period:
            trigger = f"every {self._formula(event.period)} from {self._formula(event.time or ZERO)}"
        else:
            trigger = f"at {self._formula(event.time or ZERO)}"
        return f"{trigger}: set {', '.join(map(self._assignment, event.assignments))}"

    def _assignment(self, assignment: Assignment) -> str:
        """A plain number would be read in the declared unit, so it gets the model's."""
        unit, value = self._system.quantities[assignment.target.name].unit, assignment.value
        words = f" {replace(unit, name=unit.time)}" if unit and unit.ratio != 1 else ""
        if words and (fixed := constant(value)) is not None:
            value = n.Num(fixed)
        target = assignment.target
        return f"{text(target)} = {self._formula(value)}{words}{_binders(target.subscripts)}"

    def _layout(self) -> Iterator[str]:
        cells = {cell: name for name, cell in self._system.layout.items()}
        for row in range(max((row + 1 for row, _ in cells), default=0)):
            width = max((column + 1 for own, column in cells if own == row), default=1)
            yield " ".join(cells.get((row, column), ".") for column in range(width))


def _in_unit(value: Expr, unit: Unit | None) -> Expr:
    """As it was typed, where that can be told."""
    if unit is None:
        return value
    typed = value
    for _ in range(3):
        if unit.converted(typed) is value:
            break
        typed = typed.children[0] if isinstance(typed, n.Div | n.Product) else typed
    else:
        typed = value / n.Num(unit.factor)
        typed = n.Num(fixed) if (fixed := constant(typed)) is not None else typed
    # `1/2 days` is refused as a likely slip.
    is_duration = unit.power > 0 and isinstance(typed, n.Div) and (fixed := constant(typed)) is not None
    return n.Num(fixed or 0) if is_duration else typed
