"""R0 by a second route: a tiny seed, in the unlinearised equations, must do what F, V and R0 say."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from epispec.algebra.stacks import Flags
from epispec.analysis.r0.dfe import Found
from epispec.analysis.r0.matrices import Split
from epispec.diagnostics import SpecError, fault, listed
from epispec.dynamics.seed import Course, Equations, equations_of
from epispec.expression.evaluate import Array, Evaluator
from epispec.expression.functions import Profile, built_in
from epispec.expression.nodes import Call, Expr, Initial, Ref
from epispec.expression.walk import nodes, size
from epispec.structure.channels import Channel, change, step
from epispec.system.condensed import weights_of
from epispec.system.core import System

MOST_FOLLOWED = 400
"""Infected compartments. With more, only the seed's first step is checked."""

CLOSE_TO_ONE = 1e-3
_SAMPLED_ROWS = 8
_SPREADS = np.array([0.0, 1.0, 1.0, 4.0, 4.0, 12.0])  # powers of ten, between the compartments of each seed
_HINT = (
    "look for a rate that isn't proportional to the infected while they are few, such as a share"
    " I / (I + R), or list the infected under 'infected:'. 'epispec simulate' shows what the model does"
)


@dataclass(frozen=True, eq=False)
class Seeding:
    """Seeds at the disease-free equilibrium of some `rows` of values, which share their arrays."""

    split: Split
    found: Found
    rows: NDArray[np.int_]

    @cached_property
    def equations(self) -> Equations:
        system = self.split.partition.system
        equations = equations_of(system, self.split.partition.infected)
        arrays = {name: self._own(name, self.found.values) for name in weights_of(system)}
        shaped = {name: array.reshape(system.quantities[name].shape) for name, array in arrays.items()}
        return equations.with_weights(shaped)

    def _own(self, name: str, values: Mapping[str, Array]) -> Array:
        value = values[name]
        return value[self.rows] if _has_rows(self.split.partition.system, name, value) else value

    def _with_channels(self, shapes: Array, disease: str | None) -> tuple[Array, dict[str, int]]:
        """The seed in each column of F and V, and the place of each column."""
        infected = self.equations.infected
        columns = (column for entries in self.split.entries(disease) for _, column in entries)
        channels = list(dict.fromkeys(column for column in columns if isinstance(column, Channel)))
        shapes = shapes[: len(infected)]
        if channels:
            found = self.found
            steps = {step(name): x.T for name, x in zip(infected, shapes, strict=True)}
            values = {name: self._own(name, found.values) for name in found.values}
            read = (leaf.ref.name for leaf in self.equations.leaves if isinstance(leaf, Initial))
            initial = {name: self._own(name, found.initial) for name in read}
            evaluate = Evaluator(values | steps, initial=initial)
            shapes = np.vstack([shapes, [evaluate(change(channel)).T for channel in channels]])
        return shapes, {name: row for row, name in enumerate((*infected, *channels))}

    @cached_property
    def rest(self) -> Array:
        return self.equations.inputs(self.found.values, self.found.initial, self.rows)

    @cached_property
    def sizes(self) -> Array:
        """Of the host of each leaf that gets a seed. An empty host has nobody to infect."""
        partition, values = self.split.partition, self.found.values
        hosts = partition.hosts
        held = {hosts[name]: np.zeros(len(self.rows)) for name in partition.susceptibles}
        for name in partition.occupied:
            if hosts[name] in held:
                value = values[name] if values[name].size == 1 else values[name][self.rows]
                held[hosts[name]] += np.where(np.isfinite(value), value, 0.0)
        # The recovered are as few as the infected. With 'infected:', the spec has said that they don't count.
        seeded = {*partition.infected, *(() if partition.system.infected else partition.only_infection)}
        sizes = np.zeros(self.rest.shape)
        for place, leaf in enumerate(self.equations.leaves):
            if isinstance(leaf, Ref) and leaf.name in seeded:
                sizes[place] = np.where(self.rest[place] == 0, held.get(hosts[leaf.name], 1.0), 0.0)
        return sizes

    @np.errstate(all="ignore")
    def first_step(self, disease: str | None = None) -> tuple[Array, Array, Flags]:
        """The rates of change of uneven seeds, as seen and as F - V has them; and where the two differ.

        Each has an axis for the infected, for the rows and for the seeds.
        """
        count, seeds = len(self.equations.infected), len(_SPREADS)
        shapes = self.sizes[:, :, None] * _uneven(len(self.rest))
        rest = np.repeat(self.equations.alone(self.rest, disease), seeds, axis=1)
        response = self.equations.respond(rest, shapes.reshape(rest.shape))
        seen, doubt = (x.reshape(count, -1, seeds) for x in response)
        said, gross = np.zeros((2, *seen.shape))
        shapes, position = self._with_channels(shapes, disease)
        for entries, sign in zip(self.split.entries(disease), (1, -1), strict=True):
            ends = np.array([(position[row], position[column]) for row, column in entries], int).reshape(
                -1, 2
            )
            rates = np.empty((len(entries), len(self.rows), 1))
            for place, value in enumerate(map(self.found.evaluate, entries.values())):
                rates[place, :, 0] = value if value.size == 1 else value[self.rows]
            np.add.at(said, ends[:, 0], sign * rates * shapes[ends[:, 1]])
            np.add.at(gross, ends[:, 0], abs(rates * shapes[ends[:, 1]]))
        differs = abs(seen - said) > doubt + 1e-6 * gross
        return seen / shapes[:count], said / shapes[:count], differs & (shapes[:count] > 0)

    def courses(self, disease: str | None = None, kinked: bool = False) -> Iterator[Course]:
        """For one row. Those of a disease are the ones in which its own flows infect."""
        partition = self.split.partition
        system, seed = partition.system, self.sizes[:, 0].copy()
        forced = disease is None or any(force.disease == disease for force in system.forces.values())
        if not forced:
            seed[[leaf not in system.infected[disease] for leaf in self.equations.leaves]] = 0.0
        own = [c for c in partition.contacts if disease in c.diseases and c.flow in self.split.entering]
        for course in self.equations.courses(self.equations.alone(self.rest, disease), seed, kinked):
            inside = set(course.names)
            infects = (c.flow.enters(inside) and inside & {*c.agents} for c in own)
            if disease is None or not forced or any(infects):
                yield course


@lru_cache(maxsize=1)  # a fit asks for each of its batches
def _uneven(leaves: int) -> Array:
    return np.asarray(10 ** (-_SPREADS * np.random.default_rng(0).random((leaves, 1, len(_SPREADS)))))


def _has_rows(system: System, name: str, value: Array) -> bool:
    return value.ndim > len(system.quantities[name].indices) and len(value) > 1


def confirm(split: Split, found: Found, numbers: Mapping[str | None, float]) -> None:
    """Refuse unless a seed does what is said. `numbers` has R0 overall and by disease; NaN claims nothing."""
    seeding = Seeding(split, found, np.arange(1))
    for disease, r0 in numbers.items():
        if len(split.partition.infected) <= MOST_FOLLOWED and abs(r0 - 1) > CLOSE_TO_ONE:
            _require_same_fate(disease, r0, list(seeding.courses(disease)), split)
        seen, said, differs = seeding.first_step(disease)
        if differs.any():
            seed, _, row = np.argwhere(differs.T)[0]
            where = split.partition.infected[row]
            what = (
                f"in the model's own equations a tiny seed changes {where} at the rate"
                f" {seen[row, 0, seed]:.6g} for each one there, but F and V give {said[row, 0, seed]:.6g}"
            )
            raise withheld(disease, what, where, split)


def _require_same_fate(disease: str | None, r0: float, courses: list[Course], split: Split) -> None:
    against = [course for course in courses if course.sign == (1 if r0 < 1 else -1)]
    if against and (r0 < 1 or len(against) == len(courses)):
        course = max(against, key=lambda course: course.growth)
        what = (
            f"it came out as {r0:.6g}, but in the model's own equations a tiny seed in"
            f" {listed(course.names, most=6)} {'grows' if r0 < 1 else 'dies out'}, at the rate"
            f" {abs(course.growth):.3g} per {split.partition.system.time_unit}"
        )
        raise withheld(disease, what, course.names[0], split)


def withheld(disease: str | None, seen: str, compartment: str, split: Split) -> SpecError:
    name = f"R0({disease})" if disease else "R0"
    place = split.partition.system.compartments[compartment].place
    return fault("E310", f"{name} is withheld: {seen}", place, _HINT)


def contradicted(split: Split, found: Found, usable: Flags, disease: str | None) -> Flags:
    """The rows of a batch whose first step isn't that of F and V. All are tried only if a few show one."""
    rows, wrong = np.flatnonzero(usable), np.zeros(len(usable), dtype=bool)
    system = split.partition.system
    has_own_arrays = any(_has_rows(system, name, found.values[name]) for name in weights_of(system))

    def differ(some: NDArray[np.int_]) -> Flags:
        parts = some[:, None] if has_own_arrays else some[None]
        return np.hstack([Seeding(split, found, x).first_step(disease)[2].any(axis=(0, 2)) for x in parts])

    few = rows[np.linspace(0, len(rows) - 1, min(len(rows), _SAMPLED_ROWS)).astype(int)]
    if rows.size and differ(few).any():
        wrong[rows] = differ(rows)
    return wrong


def branch_followed(split: Split, found: Found, rate: Expr) -> tuple[Expr, Expr] | None:
    """A short `min` or `max` of the infected in this rate, and its argument that an outbreak follows."""
    if len(split.partition.infected) > MOST_FOLLOWED:
        return None
    system = split.partition.system
    course = max(
        Seeding(split, found, np.arange(1)).courses(kinked=True), key=lambda x: x.growth, default=None
    )
    if course is None or not course.sign:
        return None
    seed = dict(zip(course.names, 1e-30 * course.shape, strict=True))
    at_rest, evaluate = found.evaluate, Evaluator(found.values | seed, initial=found.initial)
    for node in nodes([system.inline(rate, ("definition", "force"))]):
        is_choice = isinstance(node, Call) and built_in(node).chooses and size(node) <= 40
        if is_choice and isinstance(node, Call) and not any(at_rest(x).any() for x in node.arguments):
            pick = min if built_in(node).profile is Profile.LEAST else max
            return node, pick(node.arguments, key=lambda x: evaluate(system.inline(x)).item())
    return None
