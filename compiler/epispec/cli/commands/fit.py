import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from time import monotonic
from typing import Annotated, Literal

import typer

from epispec.cli.common import (
    Json,
    Latex,
    Plot,
    Set,
    Spec,
    Variant,
    open_models,
    output_option,
    progress,
    show,
)
from epispec.cli.plotting import Figure
from epispec.cli.studies import More, Seed, Workers
from epispec.console import for_console
from epispec.guard import check_output
from epispec.studies.destination import check_destination

Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="A CSV or .xlsx file with a column of times or dates.")
]
Observe = Annotated[
    list[str] | None,
    typer.Option(
        "--observe",
        metavar="COLUMN=EXPRESSION",
        help="What a column measures. May be repeated. By default, as the spec's observe block says.",
    ),
]
Estimate = Annotated[
    list[str] | None,
    typer.Option(
        "--estimate",
        metavar="P,...",
        help="Parameters or initial values. P=LO..HI bounds one. By default, those with priors.",
    ),
]
Loss = Annotated[
    Literal["squares", "poisson", "negbin"],
    typer.Option("--loss", case_sensitive=False, help="Least squares, or the distribution of counts."),
]
Time = Annotated[str | None, typer.Option("--time", metavar="COLUMN", help="The column of times or dates.")]
Start = Annotated[
    str | None, typer.Option("--start", metavar="DATE", help="The date of time 0, as 2014-03-22.")
]
Dates = Annotated[
    Literal["dmy", "mdy", "ymd"] | None,
    typer.Option("--dates", case_sensitive=False, help="The order of day, month and year, if it is unclear."),
]
Step = Annotated[
    str | None,
    typer.Option(
        "--step", metavar="DT", help="The time that new() covers. By default, since the row before."
    ),
]
Where = Annotated[
    list[str] | None,
    typer.Option("--where", metavar="COLUMN=VALUE", help="Only these rows. May be repeated."),
]
From = Annotated[str | None, typer.Option("--from", metavar="DATE", help="Leave out the rows before this.")]
To = Annotated[str | None, typer.Option("--to", metavar="DATE", help="Leave out the rows after this.")]
Weeks = Annotated[
    Literal["iso", "us"] | None,
    typer.Option("--weeks", case_sensitive=False, help="ISO weeks end on Sunday, and US ones on Saturday."),
]
Cumulative = Annotated[
    list[str] | None,
    typer.Option("--cumulative", metavar="COLUMN", help="A running total, whose rises are fitted to new()."),
]
Values = Annotated[
    str | None, typer.Option("--values", metavar="COLUMN", help="Where a long table holds its numbers.")
]
Sheet = Annotated[str | None, typer.Option("--sheet", metavar="NAME", help="The sheet of a workbook.")]
Starts = Annotated[int | None, typer.Option("--starts", metavar="N", help="How many points to search from.")]
Intervals = Annotated[
    Literal["profile", "wald", "none"] | None,
    typer.Option(
        "--intervals", case_sensitive=False, help="By profile likelihood, unless wald, which is quick."
    ),
]
Posterior = Annotated[bool, typer.Option("--posterior", help="Draw from the joint posterior.")]
Samples = Annotated[int | None, typer.Option("--samples", metavar="N", help="How many draws. Usually 4000.")]
FittedSpec = Annotated[Path | None, output_option("Write the fitted model as a .epi spec.")]

_MANY = 6  # unknowns, whose profiles are worth not waiting for
_PATIENCE = 3.0  # seconds


def command(
    spec: Spec,
    data: Data,
    more: More = None,
    *,
    observe: Observe = None,
    estimate: Estimate = None,
    loss: Loss = "squares",
    time: Time = None,
    start: Start = None,
    dates: Dates = None,
    step: Step = None,
    where: Where = None,
    from_: From = None,
    to: To = None,
    weeks: Weeks = None,
    cumulative: Cumulative = None,
    values: Values = None,
    sheet: Sheet = None,
    intervals: Intervals = None,
    posterior: Posterior = False,
    samples: Samples = None,
    starts: Starts = None,
    seed: Seed = 0,
    variant: Variant = None,
    settings: Set = None,
    output: FittedSpec = None,
    plot: Plot = None,
    figure: Figure,
    workers: Workers,
    latex: Latex = False,
    as_json: Json = False,
) -> None:
    """Estimate parameters from data, with intervals for them and for R0.

    With --variant repeated, each is fitted, and they are ranked by AIC. The base is called base.

    Example:
      epispec fit sir flu.csv --observe in_bed=I --estimate beta,gamma --loss poisson --plot fit.png
      epispec fit with_priors.epi flu.csv --posterior -o fitted.epi
    """
    from epispec.studies.fit.comparison import FitComparison, shared_out

    if output and len(variant or []) > 1:
        raise typer.BadParameter("it writes one fit, so give one --variant", param_hint="-o")
    if posterior and len(variant or []) > 1:
        raise typer.BadParameter("it samples one model, so give one --variant", param_hint="--posterior")
    # `--observe S=S I=I` and `--estimate beta, gamma` leave words over.
    ties = [word for word in more or [] if "=" in word and ".." not in word]
    names = [word for word in more or [] if word not in ties]
    if names and not estimate:  # `--observe cases deaths`
        if not observe:
            raise typer.BadParameter(f"'{names[0]}' follows no option; did you mean --estimate {names[0]}?")
        ties, names = more or [], []
    observe, estimate = [*(observe or []), *ties], [*(estimate or []), *names]
    models = dict(zip(variant or ["base"], open_models(spec, variant, settings), strict=True))
    for system in (model._system for model in models.values()):
        if not observe and not system.observations:
            hint = """write --observe "reported=new(cases)", or give the spec an 'observe:' block"""
            raise typer.BadParameter(f"nothing says what the data measures; {hint}", param_hint="--observe")
        if not estimate and not system.observations and not any(x.priors for x in system.parameters.values()):
            hint = "write --estimate beta,gamma, or give parameters priors in the spec"
            raise typer.BadParameter(f"there is nothing to estimate; {hint}", param_hint="--estimate")
    shares = shared_out(estimate, {name: model._system for name, model in models.items()}) if estimate else {}
    fits = {}
    for name, model in models.items():
        if output:
            check_destination(model._version, output)
        if output and posterior:
            from epispec.studies.fit.posterior.result import draws_path

            check_output(draws_path(output), [*model._version.spec.files, data])
        early = _early(monotonic(), aside=as_json or latex or len(models) > 1)
        with progress() as advance:
            fits[name] = fit = model.fit(
                data,
                observe or None,
                shares.get(name),
                loss=loss,
                time=time,
                start=start,
                dates=dates,
                step=step,
                where=where or (),
                from_=from_,
                to=to,
                weeks=weeks,
                cumulative=cumulative or (),
                values=values,
                sheet=sheet,
                intervals=intervals,
                posterior=posterior,
                samples=samples,
                starts=starts,
                seed=seed,
                progress=advance,
                on_estimates=early if intervals in (None, "profile") else None,
                **workers,
            )
    result = FitComparison(fits) if len(fits) > 1 else fit
    if output:
        fit.save(output)
    show(result, as_json, latex)
    if plot:  # last, so that limits which don't suit the chart lose no work
        result.plot(plot, **figure)


def _early(started: float, aside: bool) -> Callable[[Mapping[str, float]], None]:
    """Prints the estimates of a large or slow fit. What depends on the clock stays out of the output."""

    def tell(estimates: Mapping[str, float]) -> None:
        if (is_large := len(estimates) >= _MANY) or monotonic() - started > _PATIENCE:
            lines = [
                "The best fit so far:",
                *(f"  {name} = {value:.6g}" for name, value in estimates.items()),
                "Working out the intervals by profile likelihood. --intervals wald is far quicker.\n",
            ]
            stream = sys.stdout if is_large and not aside else sys.stderr
            print(for_console("\n".join(lines)), file=stream, flush=True)

    return tell
