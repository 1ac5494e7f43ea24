"""The order of statements around `stratify` and `combine`, which change what later lines mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Protocol, TypeAlias

from epispec.diagnostics import Place
from epispec.names import canonical
from epispec.syntax import tree
from epispec.syntax.tree import Declaration, Node
from epispec.system.core import System


class Part(Protocol):
    """A Version, which is made of steps and so can't be named here."""

    @property
    def steps(self) -> tuple["Step", ...]: ...


@dataclass(frozen=True, eq=False)
class Absent:
    """What a `without` takes away: these names, and whatever of `spare` is then left unused or zero."""

    disease: str
    names: frozenset[str]
    spare: frozenset[str]


@dataclass(frozen=True, eq=False)
class Number:
    """A parameter or an initial value that was set to a plain number, in the model's time."""

    element: str
    value: float


@dataclass(frozen=True, eq=False)
class Combined:
    """A `combine` block, worked out once for all variants. `opened` are the names written out into it."""

    place: Place
    parts: tuple[Part, ...]
    files: tuple[Path, ...]  # that the parts read
    system: System
    opened: frozenset[str]


@dataclass(frozen=True, eq=False)
class Ending:
    """The end of a file or a variant that has `calibrate` or `start at`. It settles into Requests."""

    own: tuple[tree.Statement, ...]
    model: tuple["Step", ...]  # all that there was then; a later variant may come to stand among it


@dataclass(frozen=True, eq=False)
class Request:
    """Values to be solved for, in `model`: the `calibrate` lines of one file or variant, or its `start at`.

    Until then each is a parameter with no value, under a name that no spec can have.
    """

    lines: tuple[tree.Calibrate, ...]
    start: tree.StartAt | None
    names: frozenset[str]  # the parameters or the compartments that it gives values
    model: frozenset["Step"]
    number: int
    answer: dict[object, object] = field(default_factory=dict)  # the solver's last, which variants share

    @property
    def place(self) -> Place:
        return (self.start or self.lines[0]).place

    def unknown(self, of: tree.Calibrate | str) -> str:
        """For a line, or for a compartment."""
        if isinstance(of, str):
            return f"{of}#{self.number}"
        return f"{of.name.text}#{self.number}.{self.lines.index(of)}"


@dataclass(frozen=True, eq=False)
class Displaced:
    """A variant's `settings` that go below these `stratify` lines, though it was written without them."""

    settings: frozenset[tree.Statement]
    lines: frozenset[tree.Stratify]


Step: TypeAlias = tree.Statement | Displaced | Absent | Number | Combined | Ending | Request


def ending(own: Sequence[tree.Statement], model: Sequence[Step]) -> tuple[Ending, ...]:
    asks = any(isinstance(statement, tree.Calibrate | tree.StartAt) for statement in own)
    return (Ending(tuple(own), tuple(model)),) if asks else ()


def name_set(step: Step) -> str | None:
    """The name that a `set` changes."""
    if isinstance(step, Number):
        return canonical(step.element.partition("[")[0].strip())
    return step.name.text if isinstance(step, Declaration) and step.block == "set" and step.value else None


def builds_on_itself(step: Step) -> bool:
    """As `beta = 0.7 * beta` does."""
    return isinstance(step, Declaration) and step.name.text in read_names([step.value])


def overwritten(steps: Sequence[Step], at: int) -> set[str]:
    """The names whose earlier settings are lost among the steps from `at` on."""
    formulas = {s.name.text for s in steps if isinstance(s, Declaration) and s.block in ("define", "force")}
    found = set()
    for step in steps[at:]:
        name = step.name.text if isinstance(step, tree.Calibrate) else name_set(step)
        if name and not (name in formulas and builds_on_itself(step)):
            found.add(name)
        if isinstance(step, tree.StartAt):
            found |= compartments_in(steps)
    return found


def compartments_in(steps: Iterable[Step]) -> set[str]:
    found: set[str] = set()
    for step in steps:
        if isinstance(step, Combined):
            found.update(step.system.compartments)
        elif isinstance(step, tree.Combine) or (
            isinstance(step, Declaration) and step.block in ("population", "compartments")
        ):
            found.add(step.name.text)
    return found


def arranged(steps: Sequence[Step]) -> Sequence[Step]:
    """A combination comes first, and claims last. What a line needs goes above the next `stratify`."""
    if not any(isinstance(step, tree.Stratify | Combined) for step in steps):
        return steps
    ordered = sorted(
        steps, key=lambda step: (not isinstance(step, Combined), isinstance(step, tree.ClaimLine))
    )
    for line in [step for step in ordered if isinstance(step, tree.Stratify)]:
        at = ordered.index(line)
        above, below = ordered[:at], ordered[at + 1 :]
        declared = {name for step in above if (name := _declared(step))}
        later: dict[str, list[Step]] = {}
        for step in below:
            if (name := _declared(step)) and name not in declared:
                later.setdefault(name, []).append(step)
        raised: set[Step] = set()
        wanted = read_names([*above, line]) if later else set()
        while found := [step for name in wanted for step in later.pop(name, ())]:
            raised.update(found)
            wanted = read_names(found)
        ordered = [*above, *(s for s in below if s in raised), line, *(s for s in below if s not in raised)]
    return ordered


def _declared(step: Step) -> str | None:
    if isinstance(step, Declaration) and step.block not in ("set", "dfe"):
        return step.name.text if step.value or step.block != "outputs" else None
    return step.name.text if isinstance(step, tree.Group) else None


def read_names(statements: Iterable[object]) -> set[str]:
    found: set[str] = set()
    waiting = list(statements)
    while waiting:
        item = waiting.pop()
        if isinstance(item, Node):
            found.update(node.text for node in item.descendants() if node.kind == "name")
        elif isinstance(item, Declaration):
            is_shown = item.block == "outputs" and item.value is None
            read = read_names([item.value]) - {item.name.text}
            found |= {item.name.text} if is_shown else read
        elif isinstance(item, tree.ObserveLine):
            waiting.append(item.law)
        elif isinstance(item, tuple):
            waiting += item
        elif is_dataclass(item) and not isinstance(item, Place | Combined | Request):
            waiting += [getattr(item, each.name) for each in fields(item)]
    return found


def flow_lines(steps: Iterable[Step]) -> dict[Place, tree.FlowLine]:
    """By their places, with those of a combination's parts."""
    found = {}
    for step in steps:
        if isinstance(step, tree.FlowLine):
            found[step.place] = step
        for part in step.parts if isinstance(step, Combined) else ():
            found |= flow_lines(part.steps)
    return found


def settings_in(steps: Iterable[Step]) -> list[Declaration]:
    """Every line, or part of an event, that gives a name a value."""
    parts = (step.settings if isinstance(step, tree.EventLine) else (step,) for step in steps)
    return [entry for part in parts for entry in part if isinstance(entry, Declaration) and entry.value]
