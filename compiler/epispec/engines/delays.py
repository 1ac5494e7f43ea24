"""The engine of delay equations: the ordinary one's code for the model, with a history around it."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np

from epispec import limits
from epispec.diagnostics import fault, notify
from epispec.engines.engine import Detours, Engine
from epispec.expression.nodes import ZERO, Expr, Ref, Series
from epispec.expression.walk import substitute
from epispec.files import cache_folder
from epispec.lowering.cohorts import recount_of, recounts_in
from epispec.lowering.program import Program
from epispec.lowering.taps import Tap, tapped
from epispec.names import split_element
from epispec.system.core import System
from epispec.system.delays import lags
from epispec.system.expand import Binding
from epispec.system.parts import bindings, loops_over
from epispec_runtime import jit
from epispec_runtime.delays.history import Source
from epispec_runtime.delays.native import HistoryTooLong, Remembering, Taps
from epispec_runtime.kernel import HEADER, SERIES_CELLS, Outcome, Problem
from epispec_runtime.native import NativeSolver

_NOTICEABLE = 1e-6  # of the largest compartment, for a dip below 0


class DelayEngine(Engine):
    """A compartment that a delayed flow drains is a difference of sums, so the solver's error may take it
    below 0, and so may a history that doesn't fit its initial value. Neither ends the run.
    """

    def __init__(self, system: System, integrals: tuple[Expr, ...], peaks: tuple[Expr, ...]) -> None:
        self._place = lags(system)[0][1]
        if not jit.available():
            message = f"delays need native code, which can't run here ({jit.obstacle()})"
            raise fault("E214", message, self._place, "use stages: at 1 / tau in 20 stages")
        running, taps = tapped(system)
        super().__init__(running, integrals, peaks)
        drained = _drained_by_the_past(running, taps)
        stays = {flow.source.name for flow in system.flows if flow.after and flow.source}
        bounded = [name for name in self.program.bounded if name not in drained | stays]
        self.program = replace(self.program, bounded=bounded)
        spans = (self.layout[name].span for name in drained | stays)
        self._unbounded = np.array([at for span in spans for at in range(span.start, span.stop)], dtype=int)
        self._compartments = system.size
        tables = _tables(self.program, taps, stays, recounts_in(running))
        kind = partial(Remembering, tables, limits.HISTORY_BYTES)
        self._native = NativeSolver(self.model, cache_folder(), kind, lanes=False)
        self._soft = None

    def solve(self, problem: Problem, cancelled: threading.Event | None = None) -> tuple[Outcome, Detours]:
        try:
            outcome, detours = super().solve(problem, cancelled)
        except HistoryTooLong as refusal:
            message = (
                f"the steps within one delay would take about {refusal.size / 2**30:,.1f} GB;"
                f" the limit is {limits.HISTORY_BYTES / 2**30:g} GB"
            )
            hint = "shorten the delay, give a larger --rtol, or slow down the fastest rate"
            raise fault("E213", message, self._place, hint) from None
        rows = outcome.rows
        if (below := (drained := rows[..., self._unbounded]) < 0).any():
            largest = np.fmax.reduce(abs(rows[..., : self._compartments]), axis=(1, 2), keepdims=True)
            is_real = (drained < -max(_NOTICEABLE, 10 * problem.rtol) * largest).any(axis=1, keepdims=True)
            rows[..., self._unbounded] = np.where(below & ~is_real, 0, drained)
            detours = detours._replace(
                overdrawn=int(self._unbounded[np.any(is_real, axis=(0, 1))].max(initial=-1))
            )
        return outcome, detours


def warn_of_overdraft(system: System, element: str) -> None:
    exits = (f for f in system.flows if f.source and f.source.name == split_element(element)[0])
    hint = (
        f"before time 0, delay() reads the initial values: start {element} with those who are to leave it,"
        " or write the flow with 'after'"
    )
    message = f"{element} goes below 0, since a delayed flow takes more than it holds"
    notify("W214", message, next((flow.place for flow in exits if not flow.per_head), None), hint)


def _drained_by_the_past(system: System, taps: tuple[Tap, ...]) -> set[str]:
    """The compartments with a delayed exit that doesn't stop when they are empty."""
    names = {tap.ref.name for tap in taps}
    return {
        flow.source.name
        for flow in system.flows
        if flow.source and not flow.per_head and names.intersection(system.reach([flow.rate]))
        if substitute(flow.rate, {flow.source: ZERO}) is not ZERO
    }


def _tables(program: Program, taps: tuple[Tap, ...], stays: set[str], quiet: range) -> Taps:
    binding, head_counts, place = Binding(keep_indices=True), {*program.bounded, *stays}, program.position

    def source(leaf: Ref | Series, where: dict[str, int]) -> tuple[Source, int] | None:
        if isinstance(leaf, Series):
            return Source.SERIES, HEADER + program.shape.recorded + SERIES_CELLS * program.series.index(leaf)
        if (element := binding.ref(leaf, where)) is None:  # past the end of an index it reads as 0
            return None
        if program.arrays[leaf.name].area == "frame":
            return Source.CELL, place(element)
        return Source.HEAD_COUNT if leaf.name in head_counts else Source.STATE, place(element)

    channels: dict[tuple[Source, int], tuple[int, int]] = {}  # its number, and one of its taps
    by_lag: dict[int, list[tuple[int, int]]] = {}
    for tap in taps:
        for where in bindings(loops_over(tap.ref)):
            own, lag = binding.ref(tap.ref, where), binding.ref(tap.lag, where)
            if own and lag and (found := source(tap.source, where)):
                number, _ = channels.setdefault(found, (len(channels), place(own)))
                by_lag.setdefault(place(lag), []).append((number, place(own)))
    ends = np.cumsum([len(own) for own in by_lag.values()], dtype=np.int64)
    spans = [program.arrays[tap.ref.name].span for tap in taps]
    pairs = ((program.arrays[name], program.arrays[recount_of(name)]) for name in stays)
    differences = [(own.offset + at, count.offset + at) for own, count in pairs for at in range(own.size)]
    return Taps(
        np.array([(*found, tap) for found, (_, tap) in channels.items()], dtype=np.int64),
        np.array([*zip(by_lag, ends, strict=True)], dtype=np.int64),
        np.array([pair for own in by_lag.values() for pair in own], dtype=np.int64),
        np.array(differences, dtype=np.int64),
        slice(spans[0].start, spans[-1].stop) if spans else slice(0, 0),
        quiet,
    )
