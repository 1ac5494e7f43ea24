"""Variants side by side with their base."""

import copy
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from epispec import limits
from epispec.diagnostics import Diagnostic, SpecError, fault
from epispec.expression.evaluate import Array
from epispec.frontend.version import Version
from epispec.names import canonical
from epispec.simulation.options import Workers, entries
from epispec.simulation.tabular import Tabular
from epispec.studies.decisions import Interval, OverDraws, over_draws
from epispec.studies.draws import Drawn, draws_for
from epispec.studies.measures import Measure, measure_of, measure_texts
from epispec.studies.measuring import (
    Horizon,
    Measured,
    Values,
    measure,
    report_gaps,
    warn_of_frozen_time,
    warn_of_idle_step,
)
from epispec.studies.ranking import Ranking, rank
from epispec.system.core import System
from epispec.system.values import without_value

_UNKNOWN_HERE = ("E014", "E026", "E030", "E511")  # a name, an index or a disease that a version lacks


class Working(NamedTuple):
    measures: Sequence[Measure]
    time_unit: str
    harm: str | None


@dataclass(frozen=True, eq=False)
class Comparison(Tabular):
    """`values` has each Q for each of the `variants`, the base first. `ranking` needs a cost and a harm.

    Those are at the spec's own values. With bands, `draws` has the same over its draws.
    """

    variants: tuple[str, ...]
    values: Mapping[str, Array]
    ranking: Ranking | None
    working: Working = field(repr=False)
    draws: OverDraws | None = None

    def _table(self) -> tuple[list[str], list[Any]]:
        table: dict[str, Any] = {"variant": list(self.variants), **self.values}
        if self.ranking:
            rows = self.ranking.strategies
            table["averted"] = np.array([row.averted for row in rows])
            table["icer"] = np.array([row.icer for row in rows], dtype=float)
            table["dominated"] = [row.dominated for row in rows]
            table["dominance"] = [row.dominance for row in rows]
        elif harm := self.working.harm:
            table["averted"] = self.values[harm][0] - self.values[harm]
        if draws := self.draws:
            spreads = ({} if draws.averted is None else {"averted": draws.averted}) | dict(draws.values)
            for name, values in spreads.items():
                table |= {f"{name}_{end}": column for end, column in Interval.of(values)._asdict().items()}
                if name == "averted" and draws.ratios:
                    low, high, notes = zip(*draws.ratios, strict=True)
                    table |= {
                        "icer_low": np.array(low),
                        "icer_high": np.array(high),
                        "icer_note": list(notes),
                    }
        return list(table), list(table.values())


class Sampling(NamedTuple):
    samples: int | None
    seed: int


def versions_of(
    base: Version, variants: str | Sequence[str] | None, settings: Sequence[str] = ()
) -> dict[str, Version]:
    """The base and its variants, by name: by default every one in the file.

    A setting goes to the base, where the variants may build on it. One that the base has no name for goes
    to the variants that have.
    """
    parts = entries(settings)
    later = [part for part in parts if not _has(base, part)]
    base = base.set_text([part for part in parts if part not in later])
    own = base.system.variant or ("(base)" if "base" in base.variants else "base")
    names = [name for name in base.variants if name not in base.applied] if variants is None else variants
    versions = {own: base} | {name: base.variant(name) for name in entries(names) if name != own}
    if len(versions) == 1:
        hint = "write one under the model, as in 'variant nets: set a = 0.15', and add --variant nets"
        raise fault("E530", "there is no variant to compare with the base", hint=hint)
    base.set_text([part for part in later if not any(_has(version, part) for version in versions.values())])
    return {name: one.set_text([part for part in later if _has(one, part)]) for name, one in versions.items()}


def _has(version: Version, setting: str) -> bool:
    return canonical(re.split(r"[\[=]", setting)[0].strip()) in version.system.quantities


def compare(
    versions: Mapping[str, Version],
    of: str | Sequence[str],
    cost: str | None,
    harm: str | None,
    horizon: Horizon,
    workers: Workers,
    bands: Sampling | None = None,
) -> Comparison:
    cost, harm = cost and cost.strip(), harm and harm.strip()
    options = dict.fromkeys(measure_texts(of), "--of")
    options |= {text: option for text, option in ((cost, "--cost"), (harm, "--harm")) if text is not None}
    if not options or (cost and not harm):
        hint = 'add --of R0 --of "peak(I)", or both --cost "integral(5 * I)" and --harm "final(cases)"'
        raise fault(
            "E531", "--cost needs --harm" if cost else "there is nothing to compare them by", hint=hint
        )
    names, readers = tuple(versions), _with_absent_states(list(versions.values()))
    parsed = {text: _in_each(readers, text, option) for text, option in options.items()}
    room = limits.OUTPUT_CELLS // (len(versions) * len(options))
    drawn, source = draws_for(list(versions.values()), *bands, room) if bands else ([], "")
    found: dict[str, list[Measured]] = {text: [] for text in options}
    each_draw: dict[str, list[Measured]] = {text: [] for text in options}
    quiet = replace(workers, progress=None)
    for position, (name, version) in enumerate(versions.items()):
        if workers.progress:
            workers.progress(name, position / len(versions))
        here = {text: each[position] for text, each in parsed.items()}
        system, point = _point(version.system, drawn[position] if drawn else None)
        for text, measured in _measured(system, point, here, horizon, quiet).items():
            found[text].append(measured)
        if drawn:
            system, batch, _ = drawn[position]
            for text, measured in _measured(system, batch, here, horizon, quiet).items():
                each_draw[text].append(measured)
    values = {text: _column(text, found[text], names, needed=text in (cost, harm)) for text in options}
    ranking = rank(names, values[cost].tolist(), values[harm].tolist(), cost, harm) if cost and harm else None
    measures = [next(one for one in each if isinstance(one, Measure)) for each in parsed.values()]
    measures = list(map(horizon.averaged, measures))
    warn_of_idle_step((version.system for version in readers), measures, horizon)
    warn_of_frozen_time((version.system for version in readers), measures)
    tables = {text: _table(text, each_draw[text], names, text in (cost, harm)) for text in options if drawn}
    draws = over_draws(source, tables, harm or None, ranking) if drawn else None
    return Comparison(names, values, ranking, Working(measures, readers[0].system.time_unit, harm), draws)


def _point(system: System, drawn: Drawn | None) -> tuple[System, Values]:
    """The spec's own values; or the medians of the draws, if a prior stands in the place of a value."""
    if drawn is None or not without_value(system, [one.ref for one in system.parameters.values()]):
        return system, {}
    return drawn.system, {name: np.median(column, keepdims=True) for name, column in drawn.values.items()}


def _table(text: str, each: list[Measured], names: Sequence[str], needed: bool) -> Array:
    """As (rows, draws). A version in which nothing is drawn has one number for all."""
    table = np.array(np.broadcast_arrays(*(one.numbers for one in each)))
    count, reason = table.shape[1], next((one.reason for one in each if one.reason), None)
    if needed and reason and np.isnan(table).any(axis=0).all():
        raise SpecError(replace(reason, message=f"{text} has no value in the draws: {reason.message}"))
    flat = Measured(table.ravel(), reason)
    report_gaps(text, flat, "draws of all rows", lambda at: names[at // count], "which are left out")
    return table


def _with_absent_states(versions: list[Version]) -> list[Version]:
    """For reading a Q: a compartment or a counter that only other versions have reads as 0."""
    systems = [version.built.system for version in versions]
    states = {
        name: one for system in systems for name, one in (system.compartments | system.counters).items()
    }
    indices = {name: index for system in systems for name, index in system.indices.items()}
    readers = []
    for version in versions:
        scope, finisher = version.built.scope, copy.copy(version.built.finisher)
        finisher.removed = finisher.removed | (states.keys() - version.built.system.quantities.keys())
        scope = replace(scope, quantities=states | scope.quantities, indices=indices | scope.indices)
        readers.append(version.seen_as(replace(version.built, scope=scope, finisher=finisher)))
    return readers


def _in_each(readers: list[Version], text: str, option: str) -> list[Measure | Diagnostic]:
    """A Q as each version reads it, or why it can't. Some version must."""
    read: list[Measure | Diagnostic] = []
    for version in readers:
        try:
            read.append(measure_of(version, text, option))
        except SpecError as error:
            if error.diagnostics[0].code not in _UNKNOWN_HERE:
                raise
            read.append(error.diagnostics[0])
    if isinstance(read[-1], Diagnostic) and all(isinstance(one, Diagnostic) for one in read):
        raise SpecError(read[-1])
    hint = "a parameter can be declared in the base, as 0, and set in the variant"
    return [
        replace(one, hint=hint if one.code == "E014" else "") if isinstance(one, Diagnostic) else one
        for one in read
    ]


def _measured(
    system: System,
    values: Values,
    wanted: Mapping[str, Measure | Diagnostic],
    horizon: Horizon,
    workers: Workers,
) -> dict[str, Measured]:
    measures = {text: one for text, one in wanted.items() if isinstance(one, Measure)}
    found = _where_possible(system, list(measures.values()), values, horizon, workers)
    unread = {
        text: Measured(np.full(1, np.nan), one) for text, one in wanted.items() if isinstance(one, Diagnostic)
    }
    return dict(zip(measures, found, strict=True)) | unread


def _where_possible(
    system: System, measures: Sequence[Measure], values: Values, horizon: Horizon, workers: Workers
) -> list[Measured]:
    """A Q that can't handle what one version has, such as noise, leaves only its own cell empty."""
    try:
        return measure(system, measures, values, horizon, workers)
    except SpecError as error:
        if error.diagnostics[0].code != "E007":
            raise
        if len(measures) == 1:
            return [Measured(np.full(1, np.nan), error.diagnostics[0])]
    return [_where_possible(system, [one], values, horizon, workers)[0] for one in measures]


def _column(text: str, each: list[Measured], names: Sequence[str], needed: bool) -> Array:
    column = Measured(
        np.concatenate([one.numbers for one in each]), next((one.reason for one in each if one.reason), None)
    )
    if needed and column.reason:
        name = names[int(np.isnan(column.numbers).argmax())]
        raise SpecError(
            replace(column.reason, message=f"{text} has no value for {name}: {column.reason.message}")
        )
    report_gaps(text, column, "rows", names.__getitem__, "which are left empty")
    return column.numbers
