"""The one source of joint draws: a spec's tables of draws, its priors, and its ranges."""

import zlib
from collections.abc import Container, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from epispec.diagnostics import fault, listed, notify
from epispec.expression.evaluate import Array
from epispec.expression.walk import mentions
from epispec.frontend.draws import built_upon
from epispec.frontend.requests import solved_elements
from epispec.frontend.segments import builds_on_itself
from epispec.frontend.stand_ins import position_of_draws, position_of_prior, with_stand_ins
from epispec.frontend.version import Version
from epispec.names import split_element
from epispec.simulation.options import whole_number
from epispec.studies.variation import check_varied, in_model_time, with_values_for
from epispec.syntax.tree import Declaration
from epispec.system.core import System
from epispec.system.distributions import Prior
from epispec.system.evidence import Draws
from epispec.system.priors import drawn_elements, priors_of

USUAL = 1_000
_MOST_BY_DEFAULT = 10_000


class Drawn(NamedTuple):
    """A batch for a System, in the model's time. A later line has given each of `replaced` a plain value."""

    system: System
    values: dict[str, Array]
    replaced: frozenset[str]


@dataclass(frozen=True)
class Uncertain:
    """Where the values of one version come from. A range that is drawn from is a uniform prior here."""

    tables: tuple[Draws, ...] = ()
    priors: Mapping[str, Prior] = field(default_factory=dict)
    of_ranges: tuple[str, ...] = ()

    @property
    def names(self) -> list[str]:
        return [*(name for table in self.tables for name in table.names), *self.priors]

    def count(self, has_others: bool = False) -> int:
        """By default each row of a table is used, and equally often if priors need more draws than that."""
        rows = max((len(table.values) for table in self.tables), default=USUAL)
        return min(_MOST_BY_DEFAULT, rows * -(-USUAL // rows) if self.priors or has_others else rows)

    def without(self, names: Container[str]) -> "Uncertain":
        tables = (table.only(lambda name: name not in names) for table in self.tables)
        priors = {name: prior for name, prior in self.priors.items() if name not in names}
        return Uncertain(tuple(table for table in tables if table.names), priors, self.of_ranges)

    def rows(self, count: int, seed: int) -> dict[str, Array]:
        """Whole rows of each table, none again until all are used. Different tables are independent."""
        columns: dict[str, Array] = {}
        for table in self.tables:
            rng = _stream(seed, f"{table.path.name} {table.place.line}")
            picked = rng.permutation(np.resize(rng.permutation(len(table.values)), count))
            columns |= zip(table.names, table.values[picked].T, strict=True)
        return columns

    def sample(self, count: int, seed: int) -> dict[str, Array]:
        """In declared units. Each prior has a stream of its own, which is the same in every version."""
        columns = self.rows(count, seed)
        for name, prior in self.priors.items():
            rng = _stream(seed, name)
            columns[name] = prior.quantile((rng.permutation(count) + rng.random(count)) / count)
        return columns

    def described(self) -> str:
        proper = [name for name in self.priors if name not in self.of_ranges]
        parts = [f"{listed(list(table.names))} jointly from {table.path.name}" for table in self.tables]
        parts += [f"{listed(proper)} from {'their priors' if proper[1:] else 'its prior'}"] if proper else []
        parts += [f"{listed(self.of_ranges)} uniformly"] if self.of_ranges else []
        return "; ".join(parts)


def _stream(seed: int, name: str) -> np.random.Generator:
    return np.random.default_rng([seed, zlib.crc32(name.encode(errors="replace"))])


def uncertain_of(version: Version, with_ranges: bool = False) -> Uncertain:
    """The tables, and the priors of other parameters. With neither, `with_ranges` adds the ranges."""
    system = version.draft.system
    for part in version.parts:
        if changed := built_upon(part.steps, part.draft.system):
            hint = "apply that change in the file that has 'combine'"
            raise fault("E534", "a part changes what its own table draws", next(iter(changed)), hint)
    priors, of_ranges = dict(priors_of(system)), []
    if with_ranges and not system.draws and not priors:
        levers = _levers(version)
        for parameter in system.parameters.values():
            if parameter.range and parameter.range[0] < parameter.range[1] and parameter.name not in levers:
                own = parameter.element_names()
                priors |= dict.fromkeys(own, Prior("uniform", parameter.range))
                of_ranges += own
    # A value of its own would end a parameter's calibration.
    calibrated = solved_elements(version.draft).keys() & _calibrated_in_base(version)
    priors = _as_in_base(version, {name: prior for name, prior in priors.items() if name not in calibrated})
    return Uncertain(system.draws, priors, tuple(name for name in of_ranges if name in priors))


def _calibrated_in_base(version: Version) -> set[str]:
    """One that only a variant calibrates is still drawn for the lines above that."""
    if not version.asks:
        return set()
    base = version.original().draft
    return set(solved_elements(base)) | {
        name
        for name in solved_elements(version.draft)
        if split_element(name)[0] not in base.system.quantities or version.draft.system.strata
    }


def _as_in_base(version: Version, priors: dict[str, Prior]) -> dict[str, Prior]:
    """A parameter to which a variant gives an index is still one draw, on which its levels build."""
    if not (version.draft.system.strata and (version.applied or version.settings)):
        return priors
    base, merged = version.original().draft.system.parameters, {}
    for element, prior in priors.items():
        name, levels = split_element(element)
        is_whole = levels and name in base and not base[name].indices
        is_whole = is_whole and position_of_prior(version, name) <= len(version.original().steps)
        merged[name if is_whole else element] = prior
    return merged


def _levers(version: Version) -> set[str]:
    """The range of what a variant gives a plain value, such as a coverage, only limits a choice."""
    lines = (line for variant in version.spec.variants.values() for line in variant.statements)
    settings = (line for line in lines if isinstance(line, Declaration) and line.block == "set")
    return {line.name.text for line in settings if line.value and not builds_on_itself(line)}


def applied(version: Version, uncertain: Uncertain, declared: Mapping[str, Array]) -> Drawn:
    """The draws of `uncertain` apply where their lines stand. Any other column is set last of all."""
    values = in_model_time(version.draft.system, declared)
    positions = {name: position_of_prior(version, split_element(name)[0]) for name in uncertain.priors}
    for table in uncertain.tables:
        positions |= {
            name: position_of_draws(version, split_element(name)[0], table.place) for name in table.names
        }
    typical = {name: float(np.median(values[name])) for name in positions}
    changed, stand_ins = with_stand_ins(version, positions, typical)
    values = {stand_ins.get(name, name): column for name, column in values.items()}
    quantities = changed.draft.system.quantities.values() if stand_ins else ()
    read = set(mentions(*(formula for quantity in quantities for formula in quantity.formulas)))
    replaced = (name for name, stand_in in stand_ins.items() if stand_in not in read and not version.asks)
    return Drawn(with_values_for(changed.system, values), values, frozenset(replaced))


def draws_for(versions: list[Version], samples: int | None, seed: int, most: int) -> tuple[list[Drawn], str]:
    """Each version on the same draws, and in words where those come from. There is room for `most`."""
    sources = [uncertain_of(version, with_ranges=True) for version in versions]
    usual = min(
        most, max(source.count() for source in sources if source.names or not any(x.names for x in sources))
    )
    count = whole_number("--samples", max(2, usual) if samples is None else samples, 2, max(2, most))
    seed = whole_number("--seed", seed, 0)
    drawn = [
        applied(version, source, source.sample(count, seed))
        for version, source in zip(versions, sources, strict=True)
    ]
    ranged = (
        one.name for one in versions[0].draft.system.parameters.values() if one.range and not one.priors
    )
    if not sources[0].tables and (held := sorted(_levers(versions[0]).intersection(ranged))):
        message = f"the range of {listed(held)} isn't drawn: it limits a choice, as a variant sets it"
        notify("W525", message, hint=f"if {held[0]} is uncertain, give it a prior, such as ~ uniform(lo, hi)")
    if all(len(one.replaced) == len(one.values) for one in drawn):
        hint = "give a parameter a prior, as in '~ lognormal(-1, 0.3)', or use a spec from fit --posterior -o"
        raise fault("E533", "nothing is uncertain: no value comes from draws, a prior or a range", hint=hint)
    for system, values, _ in (one for one in drawn if one.values):
        check_varied(system, values)
    every = Uncertain(
        tuple({table.place: table for source in sources[::-1] for table in source.tables}.values()),
        {name: prior for source in sources for name, prior in source.priors.items()},
        tuple(dict.fromkeys(name for source in sources for name in source.of_ranges)),
    )
    if every.of_ranges:
        message = f"with no prior, {listed(every.of_ranges)} {'are' if every.of_ranges[1:] else 'is'} drawn"
        hint = f'give it a prior such as ~ normal(...), or hold it with --set "{every.of_ranges[0]}=..."'
        notify("W525", f"{message} uniformly over the whole declared range", hint=hint)
    warn_of_ignored_values(versions[0], sources[0])
    return drawn, f"{count:,} draws with seed {seed}: {every.described()}"


def warn_of_ignored_values(version: Version, uncertain: Uncertain) -> None:
    """A spec from a plain `fit -o` has estimates, but its priors are still those from before the data."""
    lines = {line.name.text: line for line in version.spec.base if isinstance(line, Declaration)}
    drawn = drawn_elements(version.draft.system)
    lost = [
        name
        for name in uncertain.priors
        if (line := lines.get(split_element(name)[0]))
        and line.block == "set"
        and not (line.prior or line.bounds or builds_on_itself(line) or name in drawn)
    ]
    if lost:
        message = (
            f"the value set for {listed(lost)} plays no part, because it is drawn from its prior or range"
        )
        notify(
            "W526", message, hint="to carry a fit's uncertainty on, write the spec with fit --posterior -o"
        )
