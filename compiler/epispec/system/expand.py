"""Writing indices out: `S[age]` becomes `S[child]`, `S[adult]`, ..."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from epispec import limits
from epispec.diagnostics import fault
from epispec.expression import nodes as n
from epispec.expression.decided import FALSE, TRUE, decided
from epispec.expression.evaluate import COMPARISONS, Evaluator
from epispec.expression.nodes import ZERO, Expr, Index, Ref
from epispec.expression.walk import free_variables, nodes
from epispec.names import element_name
from epispec.system.core import System, per_system
from epispec.system.evidence import Draws
from epispec.system.parts import (
    Assignment,
    Event,
    Flow,
    Piece,
    Quantity,
    Shares,
    bindings,
    levels_at,
    loops_over,
    positions_of,
)
from epispec.system.values import quantity_value

_LARGE = 32  # levels, past which the work on each pair of them is most of an analysis


def expanded(system: System) -> System:
    """The same model with one quantity for each element and one flow for each turn of a loop."""
    return _expanded(system) if system.indices else system


@per_system
def _expanded(system: System) -> System:
    _check_size(system)
    return written_out(system, Binding())


def expanded_to_partition(system: System) -> System:
    """The same, for work that must find the infected compartments. Too many are refused before any work."""
    count = system.size
    if count > limits.PARTITIONED_COMPARTMENTS:
        message = (
            f"this model has {count:,} compartments;"
            f" the limit for finding the infected ones is {limits.PARTITIONED_COMPARTMENTS:,}"
        )
        raise fault("E003", message, hint="use fewer levels in an index")
    return expanded(system)


def expand_formula(formula: Expr) -> Expr:
    """A formula with no free index variable, in the names of the expanded System."""
    return Binding().at(formula, {})


def operations(system: System) -> int:
    """About how many operations one evaluation of everything takes, with every index run through."""
    turns = sum(math.prod(loop.stop - loop.start for loop in flow.loops) for flow in system.flows)
    return turns + formula_operations(system.every_formula)


def formula_operations(formulas: list[Expr]) -> int:
    variables: dict[Expr, dict[str, Index]] = {}
    nests: dict[Expr, int] = {}
    count = 0
    for node in nodes(formulas):
        nests[node] = max((nests[child] for child in node.children), default=1)
        if isinstance(node, n.SumOver):
            nests[node] *= node.index.size
        if node.children:
            count += math.prod(index.size for index in free_variables(node, variables).values())
    return max([count, *nests.values()])


def _check_size(system: System) -> None:
    count = operations(system) + sum(quantity.size for quantity in system.quantities.values())
    if count > limits.EXPANDED_OPERATIONS:
        message = (
            f"this needs every index written out, which takes {count:,} terms;"
            f" the limit is {limits.EXPANDED_OPERATIONS:,}"
        )
        raise fault(
            "E003", message, hint="use fewer levels for this; 'simulate' and 'check' keep the indices"
        )


class Binding:
    """Gives index variables their positions. Elements get names of their own unless `keep_indices`."""

    def __init__(self, keep_indices: bool = False) -> None:
        self._keep_indices = keep_indices
        self._free: dict[Expr, dict[str, Index]] = {}
        self._done: dict[tuple[Expr, tuple[int, ...]], Expr] = {}

    def at(self, root: Expr, positions: Mapping[str, int]) -> Expr:
        free_variables(root, self._free)
        stack: list[tuple[Expr, Mapping[str, int], int | None]] = [(root, positions, None)]
        results: list[Expr] = []
        while stack:
            node, where, count = stack.pop()
            key = node, tuple([where[variable] for variable in self._free[node]])
            if count is not None:
                children = results[-count:]
                del results[-count:]
                self._done[key] = self.combined(node, children)
            elif key not in self._done:
                if node.children:
                    inner = list(self._inner(node, where))
                    stack += [(node, where, len(inner)), *reversed(inner)]
                    continue
                self._done[key] = self.leaf(node, where)
            results.append(self._done[key])
        return results[0]

    def ref(self, ref: Ref, positions: Mapping[str, int]) -> Ref | None:
        """The element, or None if it is past the end of an index."""
        subscripts = ref.subscripts
        at = positions_of(subscripts, positions)
        if not all(0 <= position < s.index.size for s, position in zip(subscripts, at, strict=True)):
            return None
        if self._keep_indices:
            return Ref(ref.name, levels_at((s.index for s in subscripts), at))
        return Ref(
            element_name(ref.name, [s.index.levels[p] for s, p in zip(subscripts, at, strict=True)]), ()
        )

    def combined(self, node: Expr, children: list[Expr]) -> Expr:
        """The node over its bound children, with each test of an index variable decided."""
        match node, children:
            case n.SumOver(), _:
                return n.add(*children)
            case n.Compare(sign), [n.Num(left), n.Num(right)]:
                return TRUE if COMPARISONS[sign](left, right) else FALSE
        return decided(node, children)

    def leaf(self, node: Expr, positions: Mapping[str, int]) -> Expr:
        match node:
            case Ref(_, subscripts) if subscripts:
                return self.ref(node, positions) or ZERO
            case n.Initial(ref) | n.Rise(ref):
                element = self.ref(ref, positions)
                return type(node)(element) if element else ZERO
            case n.Level(s):
                return n.Num(s.index.first + s.offset + (positions[s.variable] if s.variable else 0))
        return node

    def _inner(self, node: Expr, where: Mapping[str, int]) -> Iterator[tuple[Expr, Mapping[str, int], None]]:
        if isinstance(node, n.SumOver):
            body = self._shared_out(node.body) if node.index.size > _LARGE else node.body
            free_variables(body, self._free)
            return ((body, {**where, node.variable: position}, None) for position in range(node.index.size))
        return ((child, where, None) for child in node.children)

    def _shared_out(self, term: Expr) -> Expr:
        """`C[a, b] * I[b] / N[b]` as `C[a, b] * (I[b] / N[b])`, so that every row has the same quotients."""
        if not isinstance(term, n.Div) or not isinstance(term.numerator, n.Product):
            return term
        below, factors = self._free[term.denominator].keys(), term.numerator.factors
        inside = [factor for factor in factors if self._free[factor].keys() <= below]
        outside = [factor for factor in factors if factor not in inside]
        if not inside or not all(isinstance(factor, Ref) for factor in outside):
            return term
        return n.multiply(*outside, n.Div(n.multiply(*inside), term.denominator, term.guarded))


def element_values(quantity: Quantity, binding: Binding) -> dict[tuple[int, ...], Expr]:
    """The formula of each element that has one, by its positions."""
    values: dict[tuple[int, ...], Expr] = {}
    for piece in quantity.pieces:
        spans = [range(s.index.size) if s.variable else (s.offset,) for s in piece.subscripts]
        if isinstance(piece.value, Expr):
            for at in itertools.product(*spans):
                where = {s.variable: p for s, p in zip(piece.subscripts, at, strict=True) if s.variable}
                values[at] = binding.at(piece.value, where)
        else:
            values |= zip(itertools.product(*spans), map(n.Num, piece.value.ravel().tolist()), strict=True)
    return values


def _totals(quantity: Quantity) -> dict[tuple[int, ...], Ref]:
    """The `part_of` of each element that has one."""
    if not any(piece.part_of for piece in quantity.pieces):
        return {}
    pieces = tuple(Piece(piece.subscripts, piece.part_of or ZERO) for piece in quantity.pieces)
    found = element_values(replace(quantity, pieces=pieces), Binding())
    return {at: total for at, total in found.items() if isinstance(total, Ref)}


def element_value(quantity: Quantity, at: tuple[int, ...], binding: Binding) -> Expr | None:
    """The same for one element."""
    for piece in reversed(quantity.pieces):
        pairs = list(zip(piece.subscripts, at, strict=True))
        if all(s.variable or s.offset == position for s, position in pairs):
            where = {s.variable: position for s, position in pairs if s.variable}
            if isinstance(piece.value, Expr):
                return binding.at(piece.value, where)
            return n.Num(piece.value[tuple(where.values())])
    return None


def in_levels_alone(*formulas: Expr) -> bool:
    return all(x.children or isinstance(x, n.Num | n.Pi | n.Level) for x in nodes(formulas))


def _as_table(quantity: Quantity) -> Quantity:
    """A large matrix that is a formula in its levels alone, as numbers: each element would be a formula."""
    if quantity.kind != "parameter" or len(quantity.indices) < 2 or quantity.size <= _LARGE**2:
        return quantity
    if not in_levels_alone(*quantity.formulas):
        return quantity
    table = quantity_value(quantity, Evaluator({}))
    return (
        replace(quantity, pieces=(Piece(quantity.ref.subscripts, table),))
        if np.isfinite(table).all()
        else quantity
    )


def _elements(quantities: Iterable[Quantity], binding: Binding) -> dict[str, Quantity]:
    flat = {}
    for quantity in quantities:
        values, totals = element_values(_as_table(quantity), binding), _totals(quantity)
        every = itertools.product(*map(range, quantity.shape))
        for name, at, disease, prior in zip(
            quantity.element_names(),
            every,
            quantity.element_diseases(),
            quantity.element_priors(),
            strict=True,
        ):
            pieces = (Piece((), values[at], totals.get(at)),) if at in values else ()
            flat[name] = replace(
                quantity,
                name=name,
                indices=(),
                pieces=pieces,
                disease=disease,
                strains=(),
                priors=(((), prior),) if prior else (),
            )
    return flat


def _turns(flow: Flow) -> Iterator[dict[str, int]]:
    """Without those that a test of the levels leaves out, as it does nearly all in travel to neighbours."""
    rate, turns = flow.rate, bindings(flow.loops)
    if not (isinstance(rate, n.If) and rate.otherwise is ZERO and in_levels_alone(rate.condition)):
        return turns
    holds = Evaluator({})(rate.condition, [loop.variable for loop in flow.loops])
    holds = np.broadcast_to(holds, [loop.index.size for loop in flow.loops])
    return itertools.compress(turns, holds[tuple(slice(x.start, x.stop) for x in flow.loops)].flat)


def each_turn(flow: Flow, binding: Binding) -> Iterator[Flow]:
    """A flow without loops for each turn that can move anything."""
    for where in _turns(flow):
        ends = (flow.source, flow.target, flow.counter)
        source, target, counter = (binding.ref(end, where) if end else None for end in ends)
        rate = binding.at(flow.rate, where)
        if source is not target and (rate is not ZERO or flow.rate is ZERO):
            rest = (flow.meaning, flow.place, flow.share and binding.at(flow.share, where), flow.stages)
            after = flow.after and binding.at(flow.after, where)
            yield Flow(source, target, rate, flow.per_head, (), flow.mark, counter, *rest, after)


def _shares(shares: Shares, binding: Binding) -> Iterator[Shares]:
    every = [
        tuple(binding.at(value, where) for value in shares.values)
        for where in bindings(loops_over(within=shares.values))
    ]
    if shares.index:
        yield replace(shares, values=tuple(value for (value,) in every))
    else:
        yield from (replace(shares, values=values) for values in every)


def each_element(ref: Ref, binding: Binding) -> Iterator[tuple[Ref, dict[str, int]]]:
    for where in bindings(loops_over(ref)):
        if element := binding.ref(ref, where):
            yield element, where


def _event(event: Event, binding: Binding) -> Event:
    assignments = tuple(
        Assignment(element, binding.at(assignment.value, where))
        for assignment in event.assignments
        for element, where in each_element(assignment.target, binding)
    )
    return event.rewritten(lambda part: binding.at(part, {}), assignments)


def _draws(system: System, draws: Draws) -> Draws:
    """A column for a whole name is one for each of its elements."""
    whole = system.quantities
    pairs = [
        (element, at)
        for at, name in enumerate(draws.names)
        for element in (whole[name].element_names() if name in whole else [name])
    ]
    columns = dict(pairs)
    order = list(columns.values())
    headings = tuple(draws.headings[at] for at in order)
    return replace(draws, names=tuple(columns), values=draws.values[:, order], headings=headings)


def written_out(system: System, binding: Binding) -> System:
    quantities = _elements(system.quantities.values(), binding)
    for name, population in list(quantities.items()):
        if population.kind == "population":
            members = tuple(node.name for node in nodes(population.formulas) if isinstance(node, Ref))
            quantities[name] = replace(population, members=members)
            quantities |= {member: replace(quantities[member], population=name) for member in members}
    return replace(
        system,
        quantities=quantities,
        flows=tuple(flat for flow in system.flows for flat in each_turn(flow, binding)),
        indices={},
        outputs=tuple(
            name for output in system.outputs for name in system.quantities[output].element_names()
        ),
        events=tuple(_event(event, binding) for event in system.events),
        period=system.period and replace(system.period, length=binding.at(system.period.length, {})),
        infected={
            disease: tuple(element for ref in refs for element, _ in each_element(ref, binding))
            for disease, refs in system.infected.items()
        },
        dfe={name: given for name, given in _elements(system.dfe.values(), binding).items() if given.pieces},
        dropped=_elements(system.dropped.values(), binding),
        layout={name: cell for name, cell in system.layout.items() if name in quantities},
        shares=tuple(flat for shares in system.shares for flat in _shares(shares, binding)),
        observations=tuple(one.rewritten(lambda part: binding.at(part, {})) for one in system.observations),
        draws=tuple(_draws(system, draws) for draws in system.draws),
        noise=tuple(
            replace(noise, terms=tuple(flat for flow in noise.terms for flat in each_turn(flow, binding)))
            for noise in system.noise
        ),
        order=system.order and replace(system.order, value=binding.at(system.order.value, {})),
        settled=frozenset(x for name in system.settled for x in system.quantities[name].element_names()),
        strata=(),
        parts=(),
        staged={},
        outline=None,
        shared=system.shared.setdefault("expanded", {}),
    )
