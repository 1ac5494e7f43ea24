"""Giving names their values: formulas, lists, tables, single elements and `set`."""

import itertools
import math
from collections import ChainMap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from epispec import limits
from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.evaluate import Evaluator
from epispec.expression.nodes import Expr, Index, Ref, Subscript
from epispec.expression.walk import fold, mentions, nodes, over, ref_of, subscripts_of, substitute
from epispec.frontend.data import read_table
from epispec.frontend.formulas import Setting, bind, closed, constant, resolve, unit_of
from epispec.frontend.priors import require_room, with_prior
from epispec.frontend.scope import Scope
from epispec.frontend.table_files import request_of
from epispec.graphs import in_dependency_order, on_cycles
from epispec.syntax.tree import Declaration, Node
from epispec.system.expand import Binding, element_values, formula_operations
from epispec.system.features import is_time
from epispec.system.parts import Piece, Quantity, levels_at
from epispec.system.units import Unit
from epispec.system.values import covered, quantity_value

_LISTED = "(list)"


def assigned(
    scope: Scope,
    quantity: Quantity,
    entry: Declaration,
    together: dict[str, Quantity] | None = None,
    split: Callable[[Expr], Expr] | None = None,
) -> Quantity:
    """`quantity` after one line that declares or sets it. `together` is from `changed_together`.

    `split` shares out a value that was written as a total.
    """
    declares = quantity.place is entry.place
    if quantity.kind != "parameter" and (entry.unit or entry.bounds):
        place = entry.unit.place if entry.unit else entry.place
        hint = "declare a parameter that has it, and use that here"
        raise fault("E017", f"a {quantity.kind} has no unit or range", place, hint)
    if declares and entry.unit:
        quantity = replace(quantity, unit=unit_of(scope, entry.value, entry.unit))
    if entry.bounds:
        quantity = replace(quantity, range=_range(scope, quantity, entry, entry.bounds))
    if entry.prior:
        target = _target(scope, quantity, entry, bind(scope, entry.binders, Setting()))
        given = value_unit(scope, quantity, entry) if entry.unit else None
        scale = given.factor / quantity.factor if given else 1.0
        quantity = with_prior(scope, quantity, target, entry.prior, scale)
    if clause := entry.prior or (entry.bounds and entry.bounds[0]):
        require_room(quantity, clause)
    if (entry.meaning or entry.cite) and (not entry.name.children or declares or entry.block == "set"):
        quantity = replace(
            quantity, meaning=entry.meaning or quantity.meaning, cite=entry.cite or quantity.cite
        )
    if entry.value is None:
        return quantity
    if entry.block == "set" and not entry.cite and not entry.name.children:
        quantity = replace(quantity, cite="")
    role = "output" if quantity.kind == "output" else "model"
    target, formula, lists = target_and_value(scope, quantity, entry, role)
    if unit := quantity.unit if declares else value_unit(scope, quantity, entry):
        formula = unit.converted(formula)
    formula = split(formula) if split and target is quantity.ref else formula
    earlier = ChainMap({} if declares else {quantity.name: quantity})
    if together and quantity.kind in ("parameter", "compartment"):
        earlier = earlier.new_child(together)
    lists = {name: _written_in(listed, earlier, entry.value) for name, listed in lists.items()}
    pieces = _pieces(target, formula, earlier.new_child(lists), entry.value)
    whole = all(s.variable for s in target.subscripts)
    return replace(quantity, pieces=pieces if whole else quantity.pieces + pieces)


def rescaled(quantity: Quantity, target: Ref, factor: Expr, at: Node) -> tuple[Piece, ...]:
    """The pieces that `set target = factor * target` gives."""
    return _pieces(target, factor * target, {quantity.name: quantity}, at)


def changed_together(scope: Scope, entries: Sequence[Declaration]) -> dict[str, Quantity]:
    """The values that every part of one `set` reads as they were before it.

    They are those that it works out from themselves, as in `S = 0.6 * S, R = R + 0.4 * S` or a swap.
    One that it simply replaces is followed, as in `I = 100, S = 1000 - I`.
    """
    reads: dict[str, list[str]] = {}
    for entry in entries if len(entries) > 1 else ():
        quantity = scope.quantities.get(entry.name.text)
        if entry.value and quantity and quantity.kind in ("parameter", "compartment"):
            named = (node.text for node in entry.value.descendants() if node.kind == "name")
            reads.setdefault(quantity.name, []).extend(named)
    changed = on_cycles(reads)
    compartments = {name for name in reads if scope.quantities[name].kind == "compartment"}
    if changed & compartments:  # people are being moved, as in `R = R + S, S = 0`
        changed |= compartments
    needs = {name: mentions(*scope.quantities[name].formulas) for name in reads if name in changed}
    earlier: dict[str, Quantity] = {}
    for name in in_dependency_order(needs)[0]:
        earlier[name] = _written_in(scope.quantities[name], earlier, entries[0].name)
    return earlier


def _written_in(quantity: Quantity, sources: Mapping[str, Quantity], value: Node) -> Quantity:
    """`quantity` with the values of `sources` in place of their names."""
    pieces: list[Piece] = []
    for piece in quantity.pieces:
        if isinstance(piece.value, Expr):
            pieces += _pieces(Ref(quantity.name, piece.subscripts), piece.value, sources, value)
        else:
            pieces.append(piece)
    return replace(quantity, pieces=tuple(pieces))


def value_unit(scope: Scope, quantity: Quantity, entry: Declaration) -> Unit | None:
    """The unit of a value that is set later: its own, or the declared one if it is only numbers."""
    if entry.unit is None:
        return quantity.unit if entry.value and entry.value.is_only_numbers else None
    unit = unit_of(scope, entry.value, entry.unit)
    if quantity.unit and quantity.unit.power != unit.power:
        hint = f"write the value in the same kind of unit, such as '{quantity.unit}'"
        raise fault(
            "E017", f"{quantity.name} is declared as '{quantity.unit}', not '{unit}'", entry.unit.place, hint
        )
    return unit


def target_and_value(
    scope: Scope, quantity: Quantity, entry: Declaration, role: str
) -> tuple[Ref, Expr, dict[str, Quantity]]:
    """The elements that `entry` assigns, its formula, and the lists and tables that the formula names."""
    assert entry.value is not None
    setting = bind(scope, entry.binders, Setting(role))
    target = _target(scope, quantity, entry, setting)
    own = tuple(s for s in target.subscripts if s.variable)
    lists: dict[str, Quantity] = {}

    def array(node: Node) -> Expr:
        name = f"{_LISTED}{len(lists)}"
        lists[name] = _listed(scope, name, own, node, replace(setting, array=None))
        return Ref(name, own)

    is_bare = entry.block == "set" and not entry.name.children and not quantity.indices
    if is_bare and entry.value.kind == "array" and scope.strata:
        hint = f"write: set {quantity.name}[{scope.strata[-1]}] = {entry.value.place.text[:80]}"
        raise fault("E034", f"{quantity.name} has no index, so it can't take a list", entry.value.place, hint)
    variables = frozenset(s.variable for s in own if s.variable)
    whole = frozenset(own if target is quantity.ref else ())
    setting = replace(setting, line=variables, array=array if own else None, whole=whole)
    hint = (
        ""
        if entry.block == "set" or quantity.indices
        else f"; for one in each, declare {quantity.name}[{{index}}]"
    )
    return target, closed(scope, entry.value, setting, variables, hint), lists


def _target(scope: Scope, quantity: Quantity, entry: Declaration, setting: Setting) -> Ref:
    name = entry.name
    if not name.children or [node.text for node in name.children] == [i.name for i in quantity.indices]:
        return quantity.ref
    target = scope.ref(name, setting.bound)
    variables = [s.variable for s in target.subscripts if s.variable]
    if len(set(variables)) < len(variables) or any(s.variable and s.offset for s in target.subscripts):
        hint = "put a level or an index's name in each place; to tell rows from columns, use 'for'"
        raise fault("E031", f"can't give a value to {name.place.text}", name.place, hint)
    return target


def _range(
    scope: Scope, quantity: Quantity, entry: Declaration, bounds: tuple[Node, Node]
) -> tuple[float, float]:
    place = bounds[0].place.to(bounds[1].place)
    low, high = (constant(resolve(scope, end, Setting())) for end in bounds)
    if low is None or high is None or not -math.inf < low <= high < math.inf:
        raise fault("E022", "a range is two numbers, the lower first", place, "write it like: in 0.1..0.5")
    given = value_unit(scope, quantity, entry) if entry.unit else quantity.unit
    scale = given.factor / quantity.factor if given else 1.0
    scales = [1 / quantity.factor if end.first_date else scale for end in bounds]
    return low * scales[0], high * scales[1]


def _listed(scope: Scope, name: str, own: tuple[Subscript, ...], node: Node, setting: Setting) -> Quantity:
    """A list or a table, as a quantity with no kind of its own."""
    indices = tuple(s.index for s in own)
    if node.kind == "call":
        numbers = read_table(scope, request_of(node), indices)
        return Quantity(name, "definition", indices, (Piece(own, numbers),))
    formulas = [closed(scope, item, setting) for item in _items(node, indices)]
    constants = [constant(formula) for formula in formulas]
    if None not in constants:
        numbers = np.array(constants).reshape([index.size for index in indices])
        return Quantity(name, "definition", indices, (Piece(own, numbers),))
    every = itertools.product(*(range(index.size) for index in indices))
    pieces = (Piece(levels_at(indices, at), formula) for at, formula in zip(every, formulas, strict=True))
    return Quantity(name, "definition", indices, tuple(pieces))


def _items(node: Node, indices: tuple[Index, ...]) -> list[Node]:
    items = [node]
    for index in indices:
        for item in items:
            if item.kind != "array":
                hint = f"nest the lists, with one inner value for each {index.name}: [[1, 2], [3, 4]]"
                raise fault("E034", f"a list over {index.name} is needed here", item.place, hint)
            if len(item.children) != index.size:
                message = (
                    f"this list has {len(item.children)} values, and {index.name} has {index.size} levels"
                )
                raise fault("E034", message, item.place, "give one value for each level, in their order")
        items = [child for item in items for child in item.children]
    return items


def _pieces(target: Ref, formula: Expr, sources: Mapping[str, Quantity], value: Node) -> tuple[Piece, ...]:
    """Pieces that mention no list and no earlier value: those in `sources` are written into them."""
    mentioned = mentions(formula)
    used = {name: sources[name] for name in mentioned if name in sources}
    if not used:
        return (Piece(target.subscripts, formula),)
    if formula_operations([formula]) > limits.EXPANDED_OPERATIONS * 10:
        raise fault("E003", "this value takes too long to work out", value.place, "use fewer levels")
    if target.subscripts and len(used) == len(mentioned) and _are_numbers(formula, used):
        numbers = {name: quantity_value(source, Evaluator({})) for name, source in used.items()}
        piece = Piece(target.subscripts, formula)
        shape = [s.index.size for s in target.subscripts if s.variable]
        result = Evaluator(numbers)(formula, piece.variables)
        if shape or np.isfinite(result):
            return (replace(piece, value=np.broadcast_to(result, shape) if shape else n.Num(float(result))),)
    whole = used.get(target.name)
    reads = {node for node in nodes([formula]) if (ref := ref_of(node)) and ref.name in used}
    if whole and whole.value and reads == {target} and whole.pieces[0].subscripts == target.subscripts:
        return (Piece(target.subscripts, substitute(formula, {target: whole.value})),)
    return _by_element(target, formula, used, value)


def _are_numbers(formula: Expr, used: dict[str, Quantity]) -> bool:
    """Whether the formula can be worked out now, from `used` alone."""
    formulas = [formula, *(part for source in used.values() for part in source.formulas)]
    timed = any(is_time(node) or isinstance(node, n.Reproduction) for node in nodes(formulas))
    return not timed and all(not source.derived and covered(source).all() for source in used.values())


def _by_element(target: Ref, formula: Expr, used: dict[str, Quantity], value: Node) -> tuple[Piece, ...]:
    indices = tuple(s.index for s in target.subscripts)
    if math.prod(s.index.size for s in target.subscripts if s.variable) > limits.EXPANDED_OPERATIONS / 20:
        hint = "give the list or the table a name of its own, and use that in the formula"
        raise fault("E003", "this would make too many separate formulas", value.place, hint)
    binding = Binding(keep_indices=True)
    earlier = {name: element_values(source, binding) for name, source in used.items()}

    def written_in(node: Expr, children: list[Expr]) -> Expr:
        ref = ref_of(node)
        if ref is None or ref.name not in used:
            return node.rebuilt(children)
        found = earlier[ref.name].get(tuple(s.offset for s in subscripts_of(node)))
        if found is None and used[ref.name].kind != "compartment":
            hint = "give it a number, or multiply it where it is used"
            raise fault("E040", f"{ref.label} has no earlier value to change", value.place, hint)
        return found or n.ZERO

    line = Quantity(target.name, "definition", indices, (Piece(target.subscripts, formula),))
    values = element_values(line, binding)
    return tuple(Piece(levels_at(indices, at), fold(each, written_in)) for at, each in values.items())


def elementwise(
    target: Ref, formula: Expr, lists: dict[str, Quantity], value: Node
) -> list[tuple[Ref, Expr]]:
    """An event's assignment, split into elements if it has a list."""
    if not lists:
        return [(target, formula)]
    pieces = _by_element(target, formula, lists, value)
    return [
        (Ref(target.name, piece.subscripts), piece.value) for piece in pieces if isinstance(piece.value, Expr)
    ]


def population_total(population: Quantity, members: list[Quantity]) -> Quantity:
    """The population with its sum, over its members and over their other indices."""
    terms, own = [], {s.variable for s in population.ref.subscripts}
    for member in members:
        if not set(population.ref.subscripts) <= set(member.ref.subscripts):
            wanted = ", ".join(index.name for index in population.indices)
            message = f"{member.name} is in {population.ref.label}, so it needs the same index"
            raise fault("E031", message, member.place, f"write {member.name}[{wanted}]")
        terms.append(over(member.ref, *(s for s in member.ref.subscripts if s.variable not in own)))
    pieces = (Piece(population.ref.subscripts, n.add(*terms)),)
    return replace(population, pieces=pieces, members=tuple(member.name for member in members))
