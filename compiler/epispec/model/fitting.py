"""Estimates from data."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epispec.diagnostics import fault, notify
from epispec.model.base import ModelBase

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence
    from datetime import date

    from epispec.studies.fit.result import Fit
    from epispec.studies.fit.table import Data, Where
    from epispec.studies.fit.ties import Observe
    from epispec.studies.fit.unknowns import Estimate


class Fitting(ModelBase):
    """Estimates from data."""

    def fit(
        self,
        data: Data,
        observe: Observe | None = None,
        estimate: Estimate | None = None,
        *,
        loss: str = "squares",
        time: str | None = None,
        start: str | float | date | None = None,
        dates: str | None = None,
        step: str | float | None = None,
        where: Where = (),
        from_: str | float | date | None = None,
        to: str | float | date | None = None,
        weeks: str | None = None,
        cumulative: str | Sequence[str] = (),
        values: str | None = None,
        sheet: str | None = None,
        intervals: str | None = None,
        posterior: bool = False,
        samples: int | None = None,
        starts: int | None = None,
        seed: int = 0,
        jobs: int | None = None,
        cluster: str | None = None,
        progress: Callable[[str, float], None] | None = None,
        on_estimates: Callable[[Mapping[str, float]], None] | None = None,
    ) -> Fit:
        """Estimate parameters and initial values from data, with 95% intervals for them and for R0.

        `data` is a CSV file, a workbook, a DataFrame or a dict of columns. `observe` ties columns to
        expressions, as in `{"reported": "new(cases)"}`.
        `estimate` is `"beta,gamma"`, a list of names, or `{"beta": (0.1, 2)}`.
        `loss` is "squares", "poisson" or "negbin". `time` names the column of times or dates, `start` is the
        date of time 0, and `dates` is "dmy", "mdy" or "ymd". `step` is the time that `new()` covers in each
        row. `where` picks rows, as in `{"area": "North"}`, and `from_` and `to` the first and last date.
        `weeks` is "iso" or "us". `cumulative` names columns of running totals, `values` the column of a long
        table that holds its numbers, and `sheet` that of a workbook.

        `observe` and `estimate` default to the spec's `observe` block and priors. `intervals` is "profile",
        "wald" or "none", and `on_estimates` hears the estimates before those are worked out. With `posterior`
        the result has `samples` joint draws, which a Dask scheduler at `cluster` may work on.
        """
        from epispec.studies.fit.clock import Timing
        from epispec.studies.fit.fitting import Effort, fit
        from epispec.studies.fit.setting_up import Request
        from epispec.studies.fit.table import Layout

        timing = Timing(time, start, dates, step, from_, to, weeks)
        layout = Layout(where, sheet, values, cumulative)
        request = Request(data, observe, estimate, loss, timing, layout)
        effort = Effort(starts, seed, jobs, progress, on_estimates)
        if posterior:
            from epispec.studies.fit.posterior import sampling

            if intervals is not None:
                notify("W152", "--intervals has no effect: they come from the posterior", hint="leave it out")
            return sampling.posterior(self._version, request, effort, samples, cluster)
        if samples is not None or cluster is not None:
            option = "--samples" if samples is not None else "--cluster"
            raise fault("E005", f"{option} is for a posterior", hint="add --posterior, or leave it out")
        return fit(self._version, request, effort, "profile" if intervals is None else intervals)
