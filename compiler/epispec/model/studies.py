"""Sweeps, uncertainty and comparisons of variants."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from epispec.diagnostics import fault
from epispec.model.base import ModelBase
from epispec.simulation.options import Workers

if TYPE_CHECKING:
    from epispec.studies.compare import Comparison
    from epispec.studies.sweep import Sweep
    from epispec.studies.uncertainty import Uncertainty


class Studies(ModelBase):
    """Sweeps, uncertainty and comparisons of variants.

    A Q is `"R0"`, `"R0(disease)"`, `"endemic(x)"`, `"final(x)"`, `"integral(x)"`, `"peak(x)"` or
    `"peak_time(x)"`. The last four need `until`, and `new()` in them counts over `step`. With
    `stochastic` they are means over `runs` paths of the model's noise, which `seed` fixes for every row.
    """

    def sweep(
        self,
        vary: str | Sequence[str] | Mapping[str, Any],
        of: str | Sequence[str] = (),
        *,
        until: float | str | None = None,
        step: float | str | None = None,
        stochastic: bool = False,
        runs: int | None = None,
        noise_step: float | str | None = None,
        seed: int | None = None,
        jobs: int | None = None,
        cluster: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> Sweep:
        """Each Q in `of` on a grid of values, or with no Q a whole run for each point of it.

        `vary` is text such as `"beta=0.1..0.5:21"`, a list of such texts, or `{"beta": values}`.
        """
        from epispec.studies.chance.means import Paths
        from epispec.studies.measuring import Horizon
        from epispec.studies.sweep import sweep

        if seed is not None and not stochastic:
            raise fault("E005", "--seed has no use here: nothing is drawn", hint="add --stochastic")
        paths = Paths.of([self._version], stochastic, runs, seed, noise_step)
        horizon = Horizon.of(self._version, until, step, paths)
        return sweep(self._version, vary, of, horizon, Workers(jobs, cluster, progress))

    def uncertainty(
        self,
        of: str,
        *,
        until: float | str | None = None,
        step: float | str | None = None,
        samples: int | None = None,
        seed: int = 0,
        sobol: bool = False,
        over_time: bool = False,
        spread: float | str | None = None,
        vary: str | Sequence[str] | Mapping[str, Any] = (),
        stochastic: bool = False,
        runs: int | None = None,
        noise_step: float | str | None = None,
        jobs: int | None = None,
        cluster: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> Uncertainty:
        """The spread of a Q over the draws, priors and ranges, with each one's PRCC or its Sobol indices.

        `spread="20%"` gives a range to each parameter that has none, and `vary={"beta": (0.1, 0.5)}` to one.
        `over_time` adds the PRCCs, at each time, of the expression inside the Q.
        """
        from epispec.studies.chance.means import Paths
        from epispec.studies.measuring import Horizon
        from epispec.studies.ranges import ranges_of
        from epispec.studies.uncertainty import Sampling, uncertainty

        version = self._version
        ranges, sampling = ranges_of(version, vary, spread), Sampling(samples, seed, sobol, over_time)
        horizon = Horizon.of(version, until, step, Paths.of([version], stochastic, runs, seed, noise_step))
        return uncertainty(version, of, ranges, sampling, horizon, Workers(jobs, cluster, progress))

    def compare(
        self,
        variants: str | Sequence[str] | None = None,
        of: str | Sequence[str] = (),
        *,
        cost: str | None = None,
        harm: str | None = None,
        until: float | str | None = None,
        step: float | str | None = None,
        settings: Sequence[str] = (),
        bands: bool = False,
        samples: int | None = None,
        seed: int | None = None,
        stochastic: bool = False,
        runs: int | None = None,
        noise_step: float | str | None = None,
        jobs: int | None = None,
        cluster: str | None = None,
        progress: Callable[[str, float], None] | None = None,
    ) -> Comparison:
        """Each Q for this model and for its variants, by default all of them.

        `cost` and `harm` are two more Qs, by which they are ranked for cost-effectiveness. `settings`, such
        as `["coverage=0.8"]`, may name what only some variants have. With `bands`, every row is also
        run on the same `samples` of the spec's draws or priors.
        """
        from epispec.studies.chance.means import Paths
        from epispec.studies.compare import Sampling, compare, versions_of
        from epispec.studies.measuring import Horizon

        versions = versions_of(self._version, variants, settings)
        paths = Paths.of(versions.values(), stochastic, runs, seed, noise_step)
        horizon = Horizon.of(next(iter(versions.values())), until, step, paths)
        if not bands and (samples, None if stochastic else seed) != (None, None):
            raise fault("E005", "--samples and --seed have no use here: nothing is drawn", hint="add --bands")
        sampling = Sampling(samples, seed or 0) if bands else None
        return compare(versions, of, cost, harm, horizon, Workers(jobs, cluster, progress), sampling)
