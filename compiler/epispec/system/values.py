"""The numbers of a System: reading them, and changing them without building it again."""

import math
from collections import defaultdict
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epispec.diagnostics import Diagnostic, SpecError, fault, listed, suggestion
from epispec.expression.evaluate import Array, Evaluator, Past
from epispec.expression.nodes import Expr, Num, Ref, Sum, SumOver
from epispec.expression.walk import mentions, names
from epispec.graphs import reachable
from epispec.names import canonical, split_element
from epispec.system.core import System, per_system
from epispec.system.parts import Kind, Piece, Quantity, bindings, levels_at, loops_over, positions_of


def start_values(system: System, batch: Mapping[str, ArrayLike] | None = None) -> dict[str, Array]:
    """Every quantity but the outputs at time 0, in the model's time. NaN stands for no value.

    `batch` replaces parameters or initial values, whole or by element, and what is derived follows.
    Its arrays are in the model's time, and their axes come before the indices of whatever they affect.
    Don't change the arrays that are returned.
    """
    if not batch and "start" in system.cache:
        return dict(system.cache["start"])
    changes: dict[str, list[tuple[tuple[int, ...], ArrayLike]]] = {}
    for element, given in (batch or {}).items():
        for quantity, positions in receivers(system, element):
            changes.setdefault(quantity.name, []).append((positions, given))
    values: dict[str, Array] = dict(system.cache.get("start", {}))
    evaluate = Evaluator(values)
    for quantity in _affected(system, frozenset(changes)) if values else system.ordered:
        if quantity.kind != "output":
            values[quantity.name] = quantity_value(quantity, evaluate, changes.get(quantity.name, []))
    if not batch:
        system.cache["start"] = dict(values)
    return values


@per_system
def _affected(system: System, changed: frozenset[str]) -> list[Quantity]:
    affected = needing(system, changed)
    return [each for each in system.ordered if each.name in affected]


def quantity_value(
    quantity: Quantity, evaluate: Evaluator, changes: Iterable[tuple[tuple[int, ...], ArrayLike]] = ()
) -> Array:
    """A quantity's pieces as one array, with `changes` at their positions (everywhere, if none)."""
    rank = len(quantity.indices)
    parts: list[tuple[tuple[int | slice, ...], Array]] = []
    for piece in quantity.pieces:
        where = tuple(slice(None) if s.variable else s.offset for s in piece.subscripts)
        value = evaluate(piece.value, piece.variables) if isinstance(piece.value, Expr) else piece.value
        parts.append((where, value))
    for positions, given in changes:
        spread = (None,) * (rank - len(positions))
        parts.append((positions or (slice(None),) * rank, np.asarray(given, dtype=float)[(..., *spread)]))
    if not rank and parts:
        return parts[-1][1]
    batches = {part.shape[: part.ndim - where.count(slice(None))] for where, part in parts}
    empty = math.nan if quantity.kind == "parameter" else 0.0
    array = np.full((*np.broadcast_shapes(*batches), *quantity.shape), empty)
    for where, part in parts:
        array[(..., *where)] = part
    return array


def evaluator_at(
    system: System,
    given: Mapping[str, Array],
    time: ArrayLike,
    initial: Mapping[str, Array],
    past: Past | None = None,
) -> Evaluator:
    """For a state of a run. The definitions are worked out from the values that are `given`."""
    values = dict(given)
    evaluate = Evaluator(values, time, initial, past=past)
    for name, definition in system.definitions.items():
        values[name] = quantity_value(definition, evaluate)
    return evaluate


def starts_behind(
    system: System, formulas: list[Expr], batch: Mapping[str, ArrayLike]
) -> tuple[System, dict[str, Array]] | None:
    """Only the quantities that the formulas need, since there may be millions of runs, and their values.

    None if the batch varies none of them.
    """
    needed = needed_by(system, mentions(*formulas))
    if not (varied := {name: x for name, x in batch.items() if receivers(system, name)[0][0].name in needed}):
        return None
    small = replace(
        system, quantities={name: q for name, q in system.quantities.items() if name in needed}, shared={}
    )
    return small, start_values(small, varied)


def element_columns(system: System, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """The values of the System's own quantities, under the names of their elements."""
    found: dict[str, Array] = {}
    for name in filter(system.quantities.__contains__, values):
        found |= system.quantities[name].columns(np.asarray(values[name], dtype=float))
    return found


def row_count(batch: Mapping[str, Array]) -> int:
    return max(map(len, batch.values()), default=1)


def element_of(array: Array, positions: tuple[int, ...]) -> Array:
    """A view of one element along the last axes, or of all if there are no positions."""
    where: tuple[Any, ...] = (..., *positions)
    return np.asarray(array[where])


def find_element(system: System, element: str) -> tuple[Quantity, tuple[int, ...]]:
    """The quantity that a user names as `β`, `S` or `E[adult, 2]`, and the positions in its brackets."""
    if element in system.quantities:
        return system.quantities[element], ()
    name, levels = split_element(element.strip())
    name, levels = canonical(name.strip()), [_unquoted(system, level.strip()) for level in levels]
    if (written := f"{name}[{','.join(levels)}]") in system.quantities:
        return system.quantities[written], ()
    quantity = system.quantities.get(name)
    if quantity is None:
        hint = part_hint(name, system.parts, system.quantities) or suggestion(name, system.quantities)
        raise fault("E014", f"unknown name '{name}'", hint=hint)
    if "[" in element and (len(levels) != len(quantity.indices) or not element.strip().endswith("]")):
        hint = f"write it as {quantity.element_names()[0]}"
        if system.strata and len(levels) > len(quantity.indices):
            own = ",".join([*(index.name for index in quantity.indices), system.strata[-1]])
            hint += f'; or give it the index first, with --set "{name}[{own}]={name}"'
        raise fault("E031", f"'{element}' doesn't fit the indices of {quantity.ref.label}", hint=hint)
    positions = []
    for level, index in zip(levels, quantity.indices, strict=False):
        position = index.positions.get(level, index.positions.get(canonical(level)))
        if position is None:
            hint = suggestion(level, index.levels)
            raise fault("E032", f"'{level}' is not a level of {index.name}", hint=hint)
        positions.append(position)
    return quantity, tuple(positions)


def part_hint(name: str, parts: Iterable[str], known: Container[str]) -> str:
    """In a combination, for a name that lacks its part's suffix, or has one that it doesn't need."""
    if own := [f"{name}_{part}" for part in parts if f"{name}_{part}" in known]:
        return f"several parts have {name}, so say whose: {listed(own, 'or')}"
    bare = (name.removesuffix(f"_{part}") for part in parts)
    return next((f"there is only one {one}, so it has no suffix" for one in bare if one in known), "")


def _unquoted(system: System, level: str) -> str:
    """An apostrophe may be part of a level, as in 't Zand."""
    if any(level in index.positions for index in system.indices.values()):
        return level
    return level[1:-1] if len(level) > 1 and level[0] == level[-1] in "\"'" else level


def find_given(system: System, element: str) -> tuple[Quantity, tuple[int, ...]]:
    """As `find_element`, for a name that is to be given a value: a staged compartment is no sum there."""
    quantity, positions = find_element(system, element)
    if quantity.name in system.staged.values():
        return replace(quantity, kind="compartment"), positions
    return quantity, positions


def receivers(system: System, element: str) -> list[tuple[Quantity, tuple[int, ...]]]:
    """Where a value for this name goes: to itself, or to the first stage of each of its elements."""
    quantity, positions = find_element(system, element)
    if quantity.name not in system.staged.values():
        return [(quantity, positions)]
    found = []
    for piece in quantity.pieces:
        first = piece.value
        while isinstance(first, Sum | SumOver):
            first = first.children[0]
        assert isinstance(first, Ref)
        for where in bindings(loops_over(Ref(quantity.name, piece.subscripts))):
            if positions in ((), positions_of(piece.subscripts, where)):
                found.append(
                    (system.quantities[first.name], positions_of(first.subscripts, defaultdict(int, where)))
                )
    return found


def with_numbers(system: System, numbers: Mapping[str, float]) -> System:
    """A copy with these parameters or initial values, whole or by element, in the model's time."""
    quantities = dict(system.quantities)
    same_structure = True
    for element, number in numbers.items():
        for found, positions in receivers(system, element):
            quantity = quantities[found.name]
            same_structure &= quantity.kind in ("parameter", "compartment") and not quantity.derived
            quantities[quantity.name] = with_number(quantity, positions, number)
    changed = replace(system, quantities=quantities, shared=system.shared if same_structure else {})
    if same_structure:  # the order of evaluation stands, and is the slow part to find
        vars(changed)["ordered"] = tuple(quantities[quantity.name] for quantity in system.ordered)
        vars(changed)["reads"] = system.reads
    return changed


def with_number(quantity: Quantity, positions: tuple[int, ...], number: float) -> Quantity:
    if not positions:
        return replace(quantity, pieces=(Piece(quantity.ref.subscripts, Num(number)),), cite="")
    levels = levels_at(quantity.indices, positions)
    earlier = (piece for piece in quantity.pieces if piece.subscripts != levels)
    return replace(quantity, pieces=(*earlier, Piece(levels, Num(number))))


def equilibrium_formulas(system: System) -> list[Expr]:
    """The rates, the compartments for their initial values, and what `dfe:` gives."""
    given = (formula for quantity in system.dfe.values() for formula in quantity.formulas)
    return [*(flow.rate for flow in system.flows), *map(Ref, system.compartments), *given]


def used_names(system: System) -> set[str]:
    """The quantities that a run or its disease-free state depends on, and the counters that it fills."""
    formulas = equilibrium_formulas(system) + [flow.counter for flow in system.flows if flow.counter]
    formulas += [formula for event in system.events for formula in event.formulas]
    formulas += [flow.rate for noise in system.noise for flow in noise.terms]
    formulas += [system.order.value] if system.order else []
    formulas += [system.period.length] if system.period else []
    return needed_by(system, [*system.populations, *system.outputs, *mentions(*formulas)])


def needed_by(system: System, roots: Iterable[str]) -> set[str]:
    """`roots`, and every quantity that their values mention, however indirectly."""
    return reachable(roots, system.needs)


def needing(system: System, roots: Iterable[str]) -> set[str]:
    """`roots`, and every quantity whose value mentions them, however indirectly."""
    return reachable(roots, system.needs.reverse(copy=False))


def followers(system: System, changed: Iterable[str], *kinds: Kind) -> set[str]:
    """`changed`, and the quantities of these kinds that change with them in a run. `initial(x)` doesn't."""
    found = set(changed)
    for quantity in system.ordered if found else ():
        if quantity.kind in kinds and not found.isdisjoint(names(*quantity.formulas)):
            found.add(quantity.name)
    return found


def without_value(system: System, formulas: Iterable[Expr] | None = None) -> list[Quantity]:
    """The parameters with no value that `formulas` depend on: by default, that a run depends on."""
    needed = used_names(system) if formulas is None else needed_by(system, mentions(*formulas))
    return [p for name, p in system.parameters.items() if name in needed and not covered(p).all()]


def covered(quantity: Quantity) -> np.typing.NDArray[np.bool_]:
    """Which elements the pieces give a value."""
    given = np.zeros(quantity.shape, dtype=bool)
    for piece in quantity.pieces:
        given[tuple(slice(None) if s.variable else s.offset for s in piece.subscripts)] = True
    return given


def lacking_elements(quantity: Quantity) -> list[str]:
    return list(compress(quantity.element_names(), ~covered(quantity).ravel()))


def require_values(system: System, formulas: Iterable[Expr] | None = None) -> None:
    """Refuse numeric work, naming every parameter that has no value."""
    missing = without_value(system, formulas)
    if not missing:
        return
    lacking = [name for each in missing for name in (lacking_elements(each) if each.pieces else [each.name])]
    verb = "has" if len(lacking) == 1 else "have"
    options = " ".join(f'--set "{name}=..."' for name in lacking[:4])
    hint = f"write '{lacking[0]} = 0.1' (with your own number) under 'parameters:', or add {options}"
    message = f"this needs numbers, and {listed(lacking, most=200)} {verb} no value"
    raise SpecError(Diagnostic("E040", message, missing[0].place, hint))


def zero_parameters(system: System) -> list[str]:
    """The parameters of the rates whose value is 0."""
    values = start_values(system)
    zeros = [name for name in system.parameters if values[name].item() == 0]
    used = set(system.reach({flow.rate for flow in system.flows}) if zeros else ())
    return [name for name in zeros if name in used]
