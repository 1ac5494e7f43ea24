from contextlib import nullcontext
from typing import Annotated, Any

import typer

from epispec.cli.common import (
    Json,
    Log,
    Output,
    Plot,
    Set,
    Spec,
    Variant,
    open_model,
    open_models,
    progress,
    report,
    show,
    show_json,
    write_table,
)
from epispec.cli.plotting import Columns, Figure, Panels, Phase, plot_options
from epispec.cli.studies import (
    Bands,
    DrawCount,
    MaybeSeed,
    More,
    NoiseStep,
    Step,
    Until,
    Workers,
    require_plot_to_compare,
    stacked,
)
from epispec.diagnostics import Diagnostic, listed, notify
from epispec.simulation.run import Run, RunStopped
from epispec.simulation.tabular import Tabular

Rtol = Annotated[
    float | None, typer.Option("--rtol", metavar="X", help="The relative error of a step. By default 1e-9.")
]
Atol = Annotated[
    float | None,
    typer.Option(
        "--atol", metavar="X", help="An error that is small enough anyway. Troughs below it are lost."
    ),
]
Stochastic = Annotated[
    bool,
    typer.Option(
        "--stochastic", help="Make random runs: of the model's noise, or else of whole individuals."
    ),
]
RunCount = Annotated[int | None, typer.Option("--runs", metavar="N", help="How many random runs.")]
Of = Annotated[
    list[str] | None,
    typer.Option(
        "--of",
        metavar="Q",
        help="Sum random runs up: final(x), integral(x), peak(x), peak_time(x) or extinction_time(x).",
    ),
]
Method = Annotated[
    str | None, typer.Option("--method", metavar="NAME", help="For random runs: exact, leap or auto.")
]
Starts = Annotated[
    int | None,
    typer.Option("--starts", metavar="N", help="Run from N initial states, as for a portrait with --phase."),
]


def command(
    spec: Spec,
    until: Until,
    more: More = None,
    *,
    step: Step = None,
    variant: Variant = None,
    settings: Set = None,
    rtol: Rtol = None,
    atol: Atol = None,
    stochastic: Stochastic = False,
    runs: RunCount = None,
    seed: MaybeSeed = None,
    method: Method = None,
    noise_step: NoiseStep = None,
    of: Of = None,
    bands: Bands = False,
    samples: DrawCount = None,
    workers: Workers,
    output: Output = None,
    plot: Plot = None,
    columns: Columns = None,
    log: Log = False,
    panels: Panels = None,
    phase: Phase = None,
    starts: Starts = None,
    figure: Figure,
    as_json: Json = False,
) -> None:
    """Run the model from time 0, and print its table or draw it.

    With --plot, several --variant options are compared on one chart.

    Example:
      epispec simulate seir --until "1 year" --plot seir.svg
    """
    if more and not of:
        raise typer.BadParameter(f"'{more[0]}' belongs to no option; put quotes round a value with spaces")
    require_plot_to_compare(variant, plot)
    if not plot and (columns or log or phase or panels is not None):
        raise typer.BadParameter("--columns, --log, --panels and --phase shape a plot: add --plot FILE")
    if not (stochastic or bands) and (runs, seed, method, workers["cluster"]) != (None,) * 4:
        raise typer.BadParameter(
            "--runs, --seed, --method and --cluster are for random runs: add --stochastic"
        )
    options: dict[str, Any] = {"rtol": rtol, "atol": atol, **workers}
    options |= {"stochastic": stochastic, "runs": runs, "seed": seed, "method": method}
    options |= {"bands": bands, "samples": samples, "starts": starts, "noise_step": noise_step}
    if of:
        with progress() as advance:
            model = open_model(spec, variant, settings)
            summary: Tabular = model.simulate(
                until, step, of=[*of, *(more or [])], progress=advance, **options
            )
        if plot:
            summary.plot(plot, **plot_options(columns, log, panels, phase), **figure)
        if output:
            write_table(*summary._table(), output)
        show(summary, as_json)
        return
    results: list[Tabular] = []
    stops: list[Diagnostic] = []
    models = open_models(spec, variant, settings)
    quiet = [model._system.variant or "base" for model in models if not model._system.noise]
    if stochastic and 0 < len(quiet) < len(models):
        message = f"this sets paths of noise beside random runs of whole individuals, for {listed(quiet)}"
        hint = "for the ordinary run instead, add a line like 'variant calm of noisy: set sigma = 0'"
        notify("W225", message, hint=hint)
    for model in models:
        try:
            with progress() if stochastic or bands else nullcontext() as advance:
                results.append(model.simulate(until, step, progress=advance, **options))
        except RunStopped as stopped:
            results.append(stopped.run)
            stops += stopped.diagnostics
    if not all(len(run.time) for run in results if isinstance(run, Run)):
        plot = None
    if plot:
        results[0].plot(plot, others=results[1:], **plot_options(columns, log, panels, phase), **figure)
    header, table = stacked(models, [run._table() for run in results])
    if output or not as_json:
        write_table(header, table, output, plot=plot)
    if as_json:
        faults = {"diagnostics": [stop.to_json() for stop in stops]} if stops else {}
        show_json(dict(zip(header, table, strict=True)) | faults)
    if stops:
        report(stops)
        raise typer.Exit(1)
