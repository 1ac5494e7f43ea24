"""Errors that show only in the whole: cycles, parameters that vary, holes and impossible values."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from epispec import limits
from epispec.diagnostics import Diagnostic, Place
from epispec.expression import nodes as n
from epispec.expression.walk import mentions, names, nodes
from epispec.system.core import System
from epispec.system.expand import operations
from epispec.system.features import depends_on_time
from epispec.system.kinds import impossible_values
from epispec.system.parts import Quantity
from epispec.system.shares import share_errors
from epispec.system.values import covered, lacking_elements, start_values


def cycle_error(
    cycle: list[str], quantities: Mapping[str, Quantity], places: Mapping[str, Place]
) -> Diagnostic:
    kinds = {quantities[name].kind: name for name in cycle}
    path = " -> ".join([*cycle[:12], *(["..."] if len(cycle) > 12 else []), cycle[0]])
    hint = "give one of them a value that doesn't mention the others"
    if "population" in kinds:
        total = kinds["population"]
        hint = (
            f"{total} is the sum of its compartments; declare a parameter {total}_0 for its size,"
            " and use that"
        )
    first = next((name for name in cycle if name in places), cycle[0])
    place = places.get(first, quantities[first].place)
    return Diagnostic("E028", f"{first} depends on itself: {path}", place, hint)


def promote_constants(
    ordered: list[Quantity], places: Mapping[str, Place]
) -> tuple[dict[str, Quantity], list[Diagnostic]]:
    """Make a derived parameter of each fixed definition that a parameter uses; report what isn't fixed."""
    varies: dict[str, str] = {}
    errors = []
    for quantity in ordered:
        timed = any(map(depends_on_time, quantity.formulas))
        cause = "t" if timed else next((name for name in names(*quantity.formulas) if name in varies), None)
        if quantity.kind == "parameter" and cause:
            hint = (
                "move it to"
                f" 'define:'{'' if timed else f', or write initial({cause}) for the value at time 0'}"
            )
            message = f"the parameter {quantity.name} can't mention {cause}, which changes during a run"
            errors.append(Diagnostic("E021", message, places.get(quantity.name), hint))
        elif cause or quantity.kind not in ("parameter", "definition"):
            varies[quantity.name] = cause or quantity.name
    promoted: dict[str, Quantity] = {}
    wanted: set[str] = set()
    for quantity in reversed(ordered):
        if quantity.kind == "definition" and quantity.name in wanted - varies.keys():
            quantity = promoted[quantity.name] = replace(quantity, kind="parameter")
        if quantity.kind == "parameter":
            wanted.update(names(*quantity.formulas))
    return promoted, errors


def promote_outputs(ordered: list[Quantity]) -> tuple[dict[str, Quantity], list[Diagnostic]]:
    """Make a definition of each output that `initial()` reads, since outputs have no value before a run."""
    counters = {quantity.name for quantity in ordered if quantity.kind == "counter"}
    wanted: set[str] = set()
    promoted, errors = {}, []
    for quantity in (quantity for quantity in reversed(ordered) if quantity.kind == "output"):
        parts = list(nodes(quantity.formulas))
        wanted.update(node.ref.name for node in parts if isinstance(node, n.Initial))
        if quantity.name not in wanted:
            continue
        read = names(*quantity.formulas)
        wanted.update(read)
        promoted[quantity.name] = replace(quantity, kind="definition")
        if counters.intersection(read) or any(isinstance(node, n.Rise | n.Reproduction) for node in parts):
            message = f"initial() can't read {quantity.name}, which uses a counter or Rt()"
            errors.append(Diagnostic("E021", message, quantity.place, "read it off the first row of a run"))
    return promoted, errors


def hole_errors(system: System) -> Iterator[Diagnostic]:
    for quantity in system.quantities.values():
        if quantity.kind in ("definition", "force", "output") and not covered(quantity).all():
            element = lacking_elements(quantity)[0]
            hint = f"add a line '{element} = ...'"
            yield Diagnostic("E034", f"{element} has no formula", quantity.place, hint)


def size_errors(system: System) -> Iterator[Diagnostic]:
    if system.indices and (count := operations(system)) > limits.OPERATIONS:
        message = f"one step of this model takes {count:,} operations; the limit is {limits.OPERATIONS:,}"
        yield Diagnostic("E003", message, hint="use fewer levels, or name an inner sum under 'define:'")


def value_errors(system: System, places: Mapping[str, Place]) -> Iterator[Diagnostic]:
    """Parameters and initial values that are not finite, head counts below zero, and wrong shares."""
    values = start_values(system)
    yield from (reason for _, reason in impossible_values(system, values))
    if errors := list(share_errors(system, values)):  # initial values would only repeat them
        yield from errors
        return
    drained = set(system.bounded)
    unknown: set[str] = set()
    for quantity in system.ordered:
        name = quantity.name
        if name not in values:
            continue
        checked = quantity.kind in ("parameter", "compartment")
        if checked and np.isfinite(values[name]).all():
            if name in drained and (values[name] < 0).any():
                at = int(np.argmin(values[name]))
                message = f"{quantity.element_names()[at]} starts at {values[name].flat[at]:g}, below zero"
                yield Diagnostic(
                    "E042", message, places.get(name, quantity.place), "give it a value of 0 or more"
                )
        elif unknown and not unknown.isdisjoint(mentions(*quantity.formulas)):
            unknown.add(name)
        elif checked:
            unknown.add(name)
            if (faulty := covered(quantity) & ~np.isfinite(values[name])).any():
                element = quantity.element_names()[int(np.argmax(faulty))]
                hint = "look for a division by zero, an overflow, or the root or log of a negative number"
                yield Diagnostic(
                    "E041", f"{element} is not a finite number", places.get(name, quantity.place), hint
                )
