"""Reproduction numbers by the thousand: R0 for many sets of values, and Rt along runs."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from epispec.algebra.stacks import Flags, chunks, has_wrong_sign, perron_root, stacked
from epispec.analysis.r0 import refusals
from epispec.analysis.r0.among_others import SplitInRun
from epispec.analysis.r0.dfe import Found
from epispec.analysis.r0.growth import dwindled, run_out, shares_of, spreads_elsewhere, stranded
from epispec.analysis.r0.matrices import Block, Split, largest_radius
from epispec.analysis.r0.next_generation import (
    NextGeneration,
    infection_of,
    named_disease,
    next_generation,
    with_zeros_if_needed,
)
from epispec.analysis.r0.on_arrays import few_threads, on_arrays, plain_generation
from epispec.analysis.r0.periodic.generation import (
    PeriodicGeneration,
    periodic_generation,
    repeating,
    shares_that_repeat,
)
from epispec.analysis.r0.periodic.rows import SAMPLES, Along
from epispec.analysis.r0.second_route import contradicted
from epispec.analysis.r0.shared_totals import with_any_split
from epispec.diagnostics import SpecError, fault
from epispec.dynamics.settling import Fate
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.mixing import NeedsElements
from epispec.expression.nodes import Initial
from epispec.expression.walk import nodes
from epispec.names import split_element
from epispec.structure.rates import rates_of
from epispec.system.at_rest import at_rest
from epispec.system.condensed import weights_of
from epispec.system.core import System, per_system
from epispec.system.expand import expanded_to_partition
from epispec.system.features import R0, RT
from epispec.system.period import Period
from epispec.system.proportions import InShares
from epispec.system.values import (
    element_columns,
    element_of,
    receivers,
    row_count,
    start_values,
    with_numbers,
)

G = TypeVar("G", bound=NextGeneration)

_MOST_ANALYSES = 12


def r0_many(system: System, batch: Mapping[str, ArrayLike], disease: str | None = None) -> Array:
    """R0 for each row of `batch`: parameters or initial values, whole or by element, in the model's time.

    What is derived follows, and so does the disease-free equilibrium. A row with no R0, or with a negative
    rate in F or V, gives NaN. If the model has no R0 in any row, the SpecError says why.
    For a model that repeats it is the periodic R0, and NaN in a row that doesn't repeat.
    """
    if on_arrays(system) or not isinstance(repeating(system), Period):
        return r0_at_start_many(system, batch, disease)
    disease = named_disease(system, disease)

    def read(generation: PeriodicGeneration, initial: Mapping[str, Array], rows: int) -> Array:
        along = Along(generation.equations, initial, rows)
        numbers, is_empty = along.r0(disease), run_out(generation.partition, along.values, initial)
        if is_empty.any() and shares_of(system):  # a shrinking population has only the R0 of its shares
            numbers = np.where(is_empty, np.nan, numbers)
        return np.where(np.isfinite(numbers), numbers, np.nan)[:, None]

    r0, refusal = np.full(row_count(by_element(system, batch)), np.nan), None
    try:
        r0 = _by_rows(system, batch, _still_periodic, read, 1, SAMPLES)[:, 0]
    except SpecError as error:
        refusal = error
    again = np.flatnonzero(np.isnan(r0))
    if again.size and (shares := shares_that_repeat(system)):
        own = _in_shares(system, batch, again, shares)
        with contextlib.suppress(SpecError):
            r0[again] = _by_rows(shares.unscaled, own, _still_periodic, read, 1, SAMPLES)[:, 0]
    if refusal and np.isnan(r0).all():
        raise refusal
    return r0


def _still_periodic(system: System) -> PeriodicGeneration:
    period = repeating(system)
    if not isinstance(period, Period):
        hint = "write the seasons and the events with one parameter for their period"
        raise fault("E324", f"at these values there is no periodic R0: {period.reason}", period.place, hint)
    return periodic_generation(system, period)


def r0_at_start_many(system: System, batch: Mapping[str, ArrayLike], disease: str | None = None) -> Array:
    """The same with the rates held at t = 0 and no events, as equilibria have them."""
    system.features.gate(R0)
    disease = named_disease(system, disease)

    def read(generation: NextGeneration, found: Found) -> Array:
        """R0, and whether a host dies out."""
        gone, r0 = dwindled(generation, found), _r0_rows(generation, found, disease)
        if (
            np.isnan(r0).any()
            and generation.disease_free.shared
            and (way := with_any_split(generation.split))
        ):
            r0 = np.where(np.isnan(r0), _r0_rows(generation, way.find(found.initial, len(r0)), disease), r0)
        gone = gone & ~spreads_elsewhere(generation, found, r0)
        if gone.any() and not generation.near_balance:
            lost = gone if isinstance(generation.system, InShares) else gone & stranded(generation, found)
            r0 = np.where(lost, np.nan, r0)
        return np.column_stack([r0, np.where(np.isnan(r0), np.nan, gone)])

    refusal = None
    try:
        r0, gone = _at_dfe(system, batch, read, 2).T
    except SpecError as error:
        refusal, (r0, gone) = error, np.full((2, row_count(by_element(system, batch))), np.nan)
    # A row's own values say whether its population grows or shrinks.
    again = np.flatnonzero(gone != 0)
    if again.size and (shares := shares_of(system)):
        with contextlib.suppress(SpecError):
            numbers = _at_dfe(shares.unscaled, _in_shares(system, batch, again, shares), read, 2)[:, 0]
            r0[again], refusal = np.where(np.isnan(numbers), r0[again], numbers), None
    if refusal:
        raise refusal
    return np.asarray(r0)


def _in_shares(
    system: System, batch: Mapping[str, ArrayLike], rows: NDArray[np.int_], shares: InShares
) -> dict[str, Array]:
    """These rows of the batch, for the system in proportions."""
    columns = by_element(system, batch)
    count = row_count(columns)
    return {x: np.broadcast_to(columns[x], count)[rows] for x in columns if x in shares.quantities}


def dfe_many(system: System, batch: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """For each row, the uninfected at their equilibrium and the infected at their initial values."""
    names = [name for each in system.compartments.values() for name in each.element_names()]

    def state(generation: NextGeneration, found: Found) -> Array:
        infected = set(generation.infected)
        values = [(found.initial if name in infected else found.values)[name] for name in names]
        is_settled = found.settled.outcome == Fate.SETTLED
        return np.where(is_settled[:, None], stacked(values, len(found.start)), np.nan)

    return dict(zip(names, _at_dfe(system, batch, state, len(names)).T, strict=True))


def _at_dfe(
    system: System, batch: Mapping[str, ArrayLike], read: Callable[[NextGeneration, Found], Array], width: int
) -> Array:
    """`width` numbers for each row, which `read` takes from its disease-free equilibrium."""

    def settled(generation: NextGeneration, initial: Mapping[str, Array], rows: int) -> Array:
        return read(generation, generation.disease_free.find(initial, rows))

    if own := on_arrays(system):
        with contextlib.suppress(NeedsElements), few_threads(own.system):
            return _by_rows(system, batch, _on_arrays, settled, width, model=own.system)
    return _by_rows(system, batch, next_generation, settled, width)


def _on_arrays(model: System) -> NextGeneration:
    if found := plain_generation(model):
        return found
    raise NeedsElements


def _by_rows(
    system: System,
    batch: Mapping[str, ArrayLike],
    analyse: Callable[[System], G],
    read: Callable[[G, Mapping[str, Array], int], Array],
    width: int,
    times: int = 1,
    model: System | None = None,
) -> Array:
    """`read` is given an analysis that serves for some rows, their values at time 0, and how many they are.

    It may hold each entry of F and V at this many `times`. `model` is the Condensed one, to use that.
    """
    columns = by_element(system, batch, model)
    rows = row_count(columns)
    columns = {name: np.broadcast_to(column, rows) for name, column in columns.items()}
    flat, result = model or expanded_to_partition(system), np.full((rows, width), np.nan)
    refused: list[SpecError] = []
    for alike in _alike(columns, rows):
        try:
            generation = _analysis_for(flat, columns, alike, analyse)
        except SpecError as refusal:
            refused.append(refusal)
            continue
        for part in chunks(len(alike), len(flat.compartments) * math.isqrt(times)):
            picked = alike[part]
            initial = start_values(flat, {name: column[picked] for name, column in columns.items()})
            result[picked] = read(generation, initial, len(picked))
    if refused and np.isnan(result).all():
        raise refused[0]
    return result


def by_element(
    system: System, batch: Mapping[str, ArrayLike], model: System | None = None
) -> dict[str, Array]:
    """The columns under the names of the expanded System, or of the Condensed `model`."""
    columns: dict[str, Array] = {}
    for name, given in batch.items():
        for quantity, positions in receivers(system, name):
            elements = quantity.elements_at(positions)
            if model and len(quantity.indices) > 1 and quantity.name in model.quantities and not positions:
                elements = [quantity.name, *filter(model.quantities.__contains__, elements)]
                columns = {x: y for x, y in columns.items() if split_element(x)[0] != quantity.name}
            columns |= dict.fromkeys(elements, np.atleast_1d(np.asarray(given, dtype=float)))
    return columns


def _alike(columns: Mapping[str, Array], rows: int) -> Iterator[NDArray[np.int_]]:
    """The rows in groups that share their structure: the same values are 0 in each row of a group."""
    patterns = np.zeros((rows, 1), dtype=np.uint8)
    if columns:
        patterns = np.packbits(np.column_stack([column == 0 for column in columns.values()]), axis=1)
    if not patterns.any():
        yield np.arange(rows)
        return
    kinds = np.unique(patterns, axis=0, return_inverse=True)[1].ravel()
    for kind in range(kinds.max() + 1):
        yield np.flatnonzero(kinds == kind)


def _analysis_for(
    system: System, columns: Mapping[str, Array], rows: NDArray[np.int_], analyse: Callable[[System], G]
) -> G:
    """The model's own analysis if it serves for these rows, or else that of one of them."""
    own = start_values(system)
    present = ((element_of(own[q.name], at), c) for x, c in columns.items() for q, at in receivers(system, x))
    if all(np.isfinite(value).all() and ((value == 0) == (c[rows[0]] == 0)).all() for value, c in present):
        with contextlib.suppress(SpecError):
            return analyse(system)
    *others, last = dict.fromkeys(rows[np.linspace(0, len(rows) - 1, _MOST_ANALYSES).astype(int)].tolist())
    for row in others:
        with contextlib.suppress(SpecError):
            return analyse(_in_row(system, columns, row))
    return analyse(_in_row(system, columns, last))


def _in_row(system: System, columns: Mapping[str, Array], row: int) -> System:
    return with_numbers(system, {name: float(column[row]) for name, column in columns.items()})


def _r0_rows(generation: NextGeneration, found: Found, disease: str | None) -> Array:
    rows, evaluate = len(found.start), found.evaluate
    empty = frozenset(
        name for name in generation.partition.only_infection if not np.nansum(found.values[name])
    )
    r0 = _radius(generation.first_split, disease, empty, evaluate, rows)
    lost = found.settled.outcome != Fate.SETTLED
    for block in generation.split.blocks(disease, empty):
        lost = lost | has_wrong_sign(*block.matrices(evaluate, rows))
    for flow in generation.split.entering:
        lost = lost | refusals.runs(generation.split.linearisation().total(flow), evaluate)
    lost = lost | contradicted(generation.split, found, ~lost & np.isfinite(r0), disease)
    return np.where(lost, np.nan, r0)


def _radius(
    split: Split, disease: str | None, empty: frozenset[str], evaluate: Evaluator, rows: int
) -> Array:
    def largest(chosen: Split, name: str | None) -> tuple[Array, Flags]:
        return largest_radius(chosen.blocks(name, empty), evaluate, rows, perron_root)

    radius, endless = largest(split, disease)
    if split.fallback and disease:  # the split is chosen for the whole model
        endless = largest(split, None)[1]
    if split.fallback and endless.any():
        radius = np.where(endless, largest(split.fallback, disease)[0], radius)
    for _, kinked in split.kinks(evaluate):
        radius = np.where(kinked, np.nan, radius)
    return radius


def rt(
    system: System,
    values: Mapping[str, ArrayLike],
    time: ArrayLike,
    disease: str | None = None,
    initial: Mapping[str, ArrayLike] | None = None,
) -> Array:
    """The reproduction number with the uninfected compartments and the totals as `values` has them.

    `values` holds each compartment and parameter, with its indices last. Any axes before those, and those of
    `time`, are the result's. It needs no disease-free equilibrium.
    """
    disease, split = named_disease(system, disease), rt_split(system)
    flat = split.partition.system
    now = element_columns(system, {name: values[name] for name in (*system.compartments, *system.parameters)})
    arrays = {name: np.asarray(values[name], dtype=float) for name in weights_of(system)}
    read = {node.ref.name for node in nodes(set(rates_of(flat).of.values())) if isinstance(node, Initial)}
    read = {name if name in system.quantities else split_element(name)[0] for name in read}
    at_start = element_columns(
        system, {x: y for x, y in (initial or start_values(system)).items() if x in read}
    )
    shape = np.broadcast_shapes(
        np.shape(time), *{column.shape for column in (*now.values(), *at_start.values())}
    )
    rows = math.prod(shape)

    def spread(column: ArrayLike) -> Array:
        array = np.asarray(column, dtype=float)
        return np.broadcast_to(array, shape).reshape(rows) if array.ndim else array

    def cut(columns: Mapping[str, Array], part: slice) -> dict[str, Array]:
        return {name: column[part] if column.ndim else column for name, column in columns.items()}

    now = {name: spread(column) for name, column in {**now, "": time}.items()}
    at_start = {name: spread(column) for name, column in at_start.items()}
    result = np.empty(rows)
    for part in chunks(rows, len(split.partition.infected)):
        state = cut(now, part)
        for name, population in flat.populations.items():
            state[name] = sum((state[member] for member in population.members), np.zeros(()))
        evaluate = Evaluator(state | arrays, state[""], cut(at_start, part))
        result[part] = _radius(split, disease, frozenset(), evaluate, part.stop - part.start)
    return result.reshape(shape)


def rt_split(system: System) -> Split:
    system.features.gate(RT)
    return _split_in_run(at_rest(expanded_to_partition(system)))


@per_system
def _split_in_run(system: System) -> Split:
    found = with_zeros_if_needed(system, infection_of)
    return SplitInRun(found.partition, found.moved)


def rt_blocks(system: System, disease: str | None = None) -> list[Block]:
    """The blocks whose largest spectral radius of F V⁻¹ is Rt, for a program that is to work it out itself.

    Their entries are in the expanded System's names, and are evaluated at the state just as it stands.
    """
    split = rt_split(system)
    evaluate = Evaluator(start_values(split.partition.system))
    refusals.require_no_kink(split, evaluate)
    if split.fallback and refusals.endless(split, evaluate):
        split = split.fallback
    return [block for block in split.blocks(named_disease(system, disease)) if block.new]
