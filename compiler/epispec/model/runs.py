"""Simulating a model, once or many times."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, Literal, overload

from epispec.diagnostics import Error, fault
from epispec.model.base import ModelBase
from epispec.simulation.options import Workers, whole_number
from epispec.simulation.run import Run, column_count
from epispec.simulation.times import output_times
from epispec.system.kinds import require_sound_batch

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from epispec.expression.evaluate import Array
    from epispec.studies.bands import Bands
    from epispec.studies.chance.summary import RunSummary


_MOST_KEPT_TIMES = 10_000
_PLAIN = int, float, str, type(None)  # which can't change while they are kept


class Runs(ModelBase):
    """Simulating a model, once or many times."""

    # Reading these options takes as long as a small model's run.
    _last_times: tuple[object, object, int, Array | None] = None, None, 0, None

    @overload
    def simulate(
        self, until: float | str, step: float | str | None = None, *, bands: Literal[True], **options: Any
    ) -> Bands: ...

    @overload
    def simulate(
        self, until: float | str, step: float | str | None = None, *, of: str | Sequence[str], **options: Any
    ) -> RunSummary: ...

    @overload
    def simulate(self, until: float | str, step: float | str | None = None, **options: Any) -> Run: ...

    def simulate(  # type: ignore[misc]
        self,
        until: float | str,
        step: float | str | None = None,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        stochastic: bool = False,
        runs: int | None = None,
        seed: int | None = None,
        method: str | None = None,
        noise_step: float | str | None = None,
        of: str | Sequence[str] | None = None,
        starts: int | None = None,
        bands: bool = False,
        samples: int | None = None,
        jobs: int | None = None,
        cluster: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> Run | RunSummary | Bands:
        """A run from time 0, with a row at every `step`. Times may have a unit, as in `"10 years"`.

        The defaults give six digits or better. Without `atol` the error control is relative, so that troughs
        are followed. A run that can't go on raises `RunStopped`, which has the rows up to there.

        With `stochastic` it makes `runs` random runs, by the `method` "exact", "leap" or "auto". With `of`
        it sums them up, by each Q such as `"final(cases)"` or `"extinction_time(I)"`. A model with `noise`
        gets paths of its equations instead, with a `noise_step` that is chosen from the model.

        With `bands` it gives the quantiles of runs for `samples` of the spec's draws, or else of its priors.

        With `starts` it runs from so many initial states, which share the spec's conserved totals.
        """
        if noise_step is not None and not (stochastic and self._system.noise):
            hint = "add --stochastic" if self._system.noise else "leave it out, or add a 'noise:' block"
            _refuse("no noise is drawn", hint, **{"noise-step": noise_step})
        if starts is not None:
            from epispec.studies.starts import runs_from_many_starts

            others = {
                "stochastic": stochastic or None,
                "runs": runs,
                "seed": seed,
                "method": method,
                "of": of,
            }
            others |= {"bands": bands or None}
            _refuse(
                "--starts makes plain runs",
                "leave one of them out",
                cluster=cluster,
                samples=samples,
                **others,
            )
            count = whole_number("--starts", starts, 1)
            times = self._times(until, step, count)
            return _checked(runs_from_many_starts(self._system, count, times, rtol, atol))
        if bands:
            from epispec.studies.bands import bands_of

            others = {"stochastic": stochastic or None, "runs": runs, "method": method, "of": of}
            _refuse("--bands makes an ordinary run for each draw", "leave one of them out", **others)
            times, workers = self._times(until, step), Workers(jobs, cluster, progress)
            return bands_of(self._version, times, samples, seed or 0, (rtol, atol), workers)
        if samples is not None:
            _refuse("nothing is drawn", "add --bands", samples=samples)
        if stochastic:
            from epispec.simulation.random_solver import random_solvers
            from epispec.simulation.solver import solve_all

            if self._system.noise:
                _refuse("this model's noise is drawn", "leave it out", method=method, atol=atol)
            else:
                _refuse("random runs have no tolerance", "leave it out", rtol=rtol, atol=atol)
            fine = None if noise_step is None else self._version.duration(noise_step, "--noise-step")
            count = 1 if runs is None else whole_number("--runs", runs, 1)
            solver_of = random_solvers(count, seed, "auto" if method is None else method, fine, rtol)
            times = self._times(until, step, count)
            if of is None:
                random = solve_all(solver_of(self._system, times), Workers(jobs, cluster, progress))
                return _checked(replace(random, is_random=True))
            from epispec.studies.chance.summary import summarise

            summary = summarise(self._version, of, times, solver_of, Workers(jobs, cluster, progress))
            _checked(summary.run)
            return summary
        if (runs, seed, method, cluster, of) != (None,) * 5:
            _refuse(
                "this run isn't random",
                "add --stochastic",
                runs=runs,
                seed=seed,
                method=method,
                cluster=cluster,
                of=of,
            )
        try:
            run: Run = _simulation().simulate(self._system, self._times(until, step), rtol, atol)
        except Error as stopped:
            if (rows := getattr(stopped, "run", None)) is not None:
                _checked(rows)  # a wrong share would be the cause
            raise
        return _checked(run)

    def ensemble(
        self,
        values: Mapping[str, ArrayLike],
        until: float | str,
        step: float | str | None = None,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        jobs: int | None = None,
        cluster: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> Run:
        """One run for each of the values of some parameters or initial values, in their declared units.

        A run that fails is marked in `failed`, and is NaN from there. `jobs` threads, or the workers of the
        Dask scheduler at `cluster`, share the runs; neither changes a result.
        """
        simulation = _simulation()
        numbers = simulation.ensemble_values(self._system, values)
        require_sound_batch(self._system, numbers)
        if self._version.applied:
            from epispec.studies.ranges import warn_of_undone_variant

            warn_of_undone_variant(self._version, map(str, values), "ensemble")
        times = self._times(until, step, max(map(len, numbers.values())))
        run: Run = simulation.ensemble(
            self._system, numbers, times, rtol, atol, Workers(jobs, cluster, progress)
        )
        return _checked(run)

    def _times(self, until: float | str, step: float | str | None, runs: int = 1) -> Array:
        last_until, last_step, last_runs, times = self._last_times
        if times is None or until is not last_until or step is not last_step or runs != last_runs:
            duration = self._version.duration
            spacing = None if step is None else duration(step, "--step")
            times = output_times(duration(until, "--until"), spacing, column_count(self._system), runs)
            if len(times) <= _MOST_KEPT_TIMES and isinstance(until, _PLAIN) and isinstance(step, _PLAIN):
                self._last_times = until, step, runs, times
        return times


@cache
def _simulation() -> ModuleType:
    """Imported late, so that other commands load no compiler; and once, as a whole run takes microseconds."""
    from epispec.simulation import deterministic

    return deterministic


def _checked(run: Run) -> Run:
    if not run.system.shares:
        return run
    from epispec.simulation.shares import with_sound_shares

    return with_sound_shares(run)


def _refuse(reason: str, hint: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise fault("E005", f"--{name} has no use here: {reason}", hint=hint)
