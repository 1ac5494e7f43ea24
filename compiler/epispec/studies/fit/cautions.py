"""What a careful author would say beside a fit: where its estimates or its intervals can't be trusted."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from epispec.diagnostics import counted, listed
from epispec.expression.evaluate import Array
from epispec.expression.nodes import Expr, Ref
from epispec.expression.terms import monomial
from epispec.expression.text import text
from epispec.studies.fit.intervals import Estimated, Intervals
from epispec.studies.fit.likelihood import Likelihood
from epispec.studies.fit.losses import SIZES
from epispec.studies.fit.optimum import Optimum
from epispec.studies.fit.search import Search
from epispec.studies.fit.unknowns import Unknown

_RARE = 1e-3  # how often a sound fit may set off each test of its residuals
_FAR = (
    (0.8, 0.0),
    (0.5, 1.5),
    (0.25, 3.0),
)  # a miss past this share of the data, and this many times its scatter
_WIDE = 4.0  # the ratio of an interval's ends
_DISTINCT = 9.0  # squared half-widths, between two optima


def product_of(names: tuple[str, ...], powers: Array) -> Expr:
    return monomial(list(map(Ref, names)), powers.astype(int).tolist())


def cautions(optimum: Optimum, found: Intervals, search: Search, rivals: Array) -> Iterator[str]:
    far = list(_far_curves(optimum))
    yield from filter(None, [optimum.problem.observations.gap, *far])
    yield from _tangles(optimum)
    if np.isnan(optimum.allowance):
        yield "There are no intervals: with no more values than unknowns, the errors can't be judged."
        return
    tangled = {at for tangle in optimum.tangles for at in tangle.members}
    pairs = enumerate(zip(optimum.problem.unknowns.each, found.unknowns, strict=True))
    apart = [pair for at, pair in pairs if at not in tangled and found.method != "none"]
    if found.method == "wald":
        yield from _rough(apart)
    for one, estimated in apart:
        if estimated.interval or found.method == "profile":
            yield from _limits(one, estimated)
    if (
        found.method == "profile"
        and None in found.r0
        and found.r0[None].value
        and not found.r0[None].interval
    ):
        yield "The data doesn't determine R0: other values fit as well."
    if found.method != "profile" or all(all(one.by_data) for one in found.unknowns):
        yield from _rivals(optimum, rivals, found.method)
    yield from _lone_start(search)
    # Where the curve misses the data, the residuals say nothing of the data's errors.
    yield from _errors(optimum, judge_loss=not far)


def misfits(optimum: Optimum, search: Search) -> Iterator[str]:
    """Those cautions that hold however the intervals are found."""
    far = list(_far_curves(optimum))
    yield from filter(None, [optimum.problem.observations.gap, *far])
    yield from _lone_start(search)
    yield from _errors(optimum, judge_loss=not far)


def _lone_start(search: Search) -> Iterator[str]:
    if search.agreeing == 1 < len(search.starts):
        yield (
            f"Only one of {len(search.starts)} starts led to this fit, so there may be a better one."
            " Raise --starts, or give the unknowns ranges."
        )


def _rough(pairs: list[tuple[Unknown, Estimated]]) -> Iterator[str]:
    """Wald's intervals hold while the cost is nearly quadratic, as it seldom is over a wide one."""
    if lacking := [one.name for one, estimated in pairs if not estimated.interval]:
        yield (
            f"There is no Wald interval for {listed(lacking)}: at the estimate, a change hardly tells."
            " Use --intervals profile."
        )
    spans = {one.name: x.interval for one, x in pairs if x.interval and one.low >= 0}
    if wide := [name for name, (low, high) in spans.items() if high > _WIDE * low]:
        yield f"Wald intervals as wide as for {listed(wide)} are rough. Use --intervals profile."


def _far_curves(optimum: Optimum) -> Iterator[str]:
    """Those that miss the data by much of its size, and by more than its own scatter explains."""
    observations = optimum.problem.observations
    for one, means in zip(observations.series, observations.parted(optimum.means), strict=True):
        missed, size = (float(np.sqrt(np.mean(x**2))) for x in (one.values - means, one.values))
        scatter = float(np.sqrt(np.mean(np.diff(one.values, 2) ** 2) / 6)) if len(means) > 3 else 0.0
        is_chance = not (one.values % 1).any() and missed**2 < 4 * np.abs(means).mean()
        if (
            size
            and (len(means) > 5 or not one.law)  # a few values with errors of their own are judged by those
            and not is_chance
            and any(missed > max(share * size, times * scatter) for share, times in _FAR)
        ):
            yield (
                f"The fitted curve is far from '{one.column}': it misses by {missed / size:.0%} of its size."
                " Don't use these estimates before you have looked at --plot. The search may have missed the"
                " best fit (give the unknowns values or ranges), or the model can't make this curve (check"
                " the initial values, the size of the population, the units and --start)."
            )


def _tangles(optimum: Optimum) -> Iterator[str]:
    names = optimum.problem.unknowns.names
    for members, powers in optimum.tangles:
        why = "a combination of them" if powers is None else text(product_of(names, powers))
        yield (
            f"The data can't tell {listed([names[at] for at in members])} apart: only {why} matters."
            " They are not identifiable, so they have no intervals, and their estimates are one choice"
            f" among many. Give {'one' if optimum.rank == len(names) - 1 else 'some'} of them a value from"
            " another source, and estimate the rest."
        )


def _limits(one: Unknown, estimated: Estimated) -> Iterator[str]:
    if estimated.interval is None:
        where = " within its range" if np.isfinite(one.high) else ""
        yield f"The data doesn't determine {one.name}: any value{where} fits about as well."
        return
    for side, end, by_data in zip(("lower", "upper"), estimated.interval, estimated.by_data, strict=True):
        if by_data:
            continue
        if end == 0 <= one.low:
            yield f"The data allows {one.name} to be 0, or as near to it as makes no difference."
        elif np.isinf(end):
            yield f"The data sets no upper limit to {one.name}."
        elif np.isclose(end, estimated.value, rtol=1e-6, atol=0):
            yield (
                f"The estimate of {one.name} is at its {side} bound, {end:g}. The data would take it further,"
                " and everything else here depends on that bound."
            )
        else:
            yield f"The {side} end of the interval of {one.name} is set by a bound, not by the data."


def _rivals(optimum: Optimum, rivals: Array, method: str) -> Iterator[str]:
    distances = ((optimum.slopes @ (rivals - optimum.point).T) ** 2).sum(0) / optimum.allowance
    if (distances > _DISTINCT).any():
        unknowns = optimum.problem.unknowns
        values = zip(unknowns.names, unknowns.values(rivals[distances.argmax()]), strict=True)
        yield f"Other estimates fit about as well: {listed([f'{name} = {x:.4g}' for name, x in values])}." + (
            " The intervals take in both, and the band of the plot only the first."
            if method == "profile"
            else " Only --intervals profile and --posterior take in both."
        )


def _errors(optimum: Optimum, judge_loss: bool) -> Iterator[str]:
    """Whether the residuals are what the loss takes them to be."""
    problem, loss = optimum.problem, optimum.problem.loss
    variances = loss.variance(optimum.predictions, optimum.size)[: len(loss.data)]
    residuals = (loss.data - optimum.means) / np.sqrt(variances)
    if np.linalg.norm(loss.data - optimum.means) < 1e-5 * np.linalg.norm(loss.data):
        return
    if judge_loss and isinstance(loss, Likelihood):
        yield from _scatter(optimum, loss)
    if judge_loss and loss.name == "poisson" and optimum.freedom > 0:
        deviance = float((loss.residuals(optimum.means, optimum.size) ** 2).sum())
        if special.chdtrc(optimum.freedom, deviance) < _RARE and deviance > 1.2 * optimum.freedom:
            advice = "Unless the gap in the rows is the cause, use" if problem.observations.gap else "Use"
            yield (
                f"The data varies {deviance / optimum.freedom:.2g} times as much as Poisson counts would,"
                f" so these intervals are too narrow. {advice} --loss negbin."
            )
    if loss.name == "negbin" and optimum.size[0] > SIZES[1] / 2:
        yield "The data varies no more than Poisson counts would, so --loss poisson will do."
    if judge_loss and loss.name == "squares" and _grows_with(optimum.means, residuals):
        yield (
            "The errors are larger where the values are, but least squares takes them to be alike,"
            " so these intervals may be wrong. For counts, use --loss poisson or --loss negbin."
        )
    for one, part in zip(problem.observations.series, problem.observations.parted(residuals), strict=True):
        read = [leaf.name for leaf in problem.system.behind(one.formula) if isinstance(leaf, Ref)]
        counters = [name for name in read if name in problem.system.counters]
        if counters and (len(part) > 1 or not one.law):
            yield (
                f"'{one.column}' is a running total, whose errors are not independent, so these intervals are"
                f" too narrow. If you can, fit its rise from row to row to new({counters[0]})."
            )
        elif _in_runs(part):
            yield (
                f"The {counted(len(part), 'value')} of '{one.column}' stay above or below the fit for long"
                " stretches. The model misses something, and these intervals are probably too narrow."
            )


def _scatter(optimum: Optimum, loss: Likelihood) -> Iterator[str]:
    for column, deviance in loss.deviances(optimum.predictions):
        one, count = column.observed, len(column.observed.values)
        assert one.law
        if special.chdtrc(count, deviance) < _RARE and deviance > 1.2 * count:
            advice = "Check its errors, and look at --plot."
            if one.law.family == "poisson":
                advice = "Observe it with negbin()." if one.is_declared else "Use --loss negbin."
            yield (
                f"'{one.column}' varies about the fit {deviance / count:.2g} times as much as its"
                f" distribution, {one.law.family}, allows, so these intervals are too narrow. {advice}"
            )
        centres = optimum.predictions[column.centres]
        if one.law.family == "normal" and _grows_with(
            centres, (one.values - centres) / column.of(optimum.predictions)[1]
        ):
            yield (
                f"The errors of '{one.column}' grow with its values more than its distribution allows,"
                " so these intervals may be wrong. Counts suit negbin, and other positive values lognormal."
            )


def _grows_with(means: Array, residuals: Array) -> bool:
    """The F test of Goldfeld and Quandt: the errors of the largest third against those of the smallest."""
    third, squares = len(means) // 3, residuals[np.argsort(abs(means))] ** 2
    return third > 1 and special.fdtrc(third, third, squares[-third:].sum() / squares[:third].sum()) < _RARE


def _in_runs(residuals: Array) -> bool:
    correlation = residuals[1:] @ residuals[:-1] / (residuals @ residuals)
    return bool(correlation > max(0.3, -special.ndtri(_RARE) / np.sqrt(len(residuals))))
