from pathlib import Path
from typing import Annotated

import typer

from epispec.cli.common import (
    Json,
    Latex,
    Plot,
    Set,
    Spec,
    Variant,
    open_model,
    output_option,
    progress,
    show,
    write_table,
)
from epispec.cli.plotting import Figure
from epispec.cli.studies import (
    Horizon,
    More,
    Noise,
    Of,
    Seed,
    Workers,
    sorted_out,
)

Samples = Annotated[
    int | None,
    typer.Option(
        "--samples", metavar="N", help="How many: by default 1000, or 4096 base samples for --sobol."
    ),
]
Sobol = Annotated[bool, typer.Option("--sobol", help="Give Sobol indices, not PRCCs.")]
OverTime = Annotated[bool, typer.Option("--over-time", help="Add the PRCCs of Q's expression at each time.")]
Spread = Annotated[
    str | None,
    typer.Option("--spread", metavar="20%", help="The range, either side, of each parameter that has none."),
]
Vary = Annotated[
    list[str] | None,
    typer.Option(
        "--vary", metavar="P=LO..HI", help="Give P a range, or one value to hold it. May be repeated."
    ),
]
SamplesFile = Annotated[Path | None, output_option("Write the samples to this CSV file.")]


def command(
    spec: Spec,
    more: More = None,
    *,
    of: Of = None,
    horizon: Horizon,
    samples: Samples = None,
    seed: Seed = 0,
    sobol: Sobol = False,
    over_time: OverTime = False,
    spread: Spread = None,
    vary: Vary = None,
    variant: Variant = None,
    settings: Set = None,
    noise: Noise,
    output: SamplesFile = None,
    plot: Plot = None,
    figure: Figure,
    workers: Workers,
    latex: Latex = False,
    as_json: Json = False,
) -> None:
    """Sample the draws, priors and ranges, and rank the parameters by their effect.

    It draws a Latin hypercube and gives partial rank correlations (PRCC), or Sobol indices.

    Example:
      epispec uncertainty sir --of "peak(I)" --until 200 --spread 20%
    """
    more_of, more_vary = sorted_out(more)
    if not of or len(of) > 1 or more_of:
        raise typer.BadParameter('give it once, as in --of R0 or --of "peak(I)"', param_hint="--of")
    model = open_model(spec, variant, settings)
    with progress() as advance:
        result = model.uncertainty(
            of[0],
            samples=samples,
            seed=seed,
            sobol=sobol,
            over_time=over_time,
            spread=spread,
            vary=[*(vary or []), *more_vary],
            progress=advance,
            **horizon,
            **noise,
            **workers,
        )
    if output:
        write_table(*result._table(), output)
    show(result, as_json, latex)
    if plot:  # last, so that limits which don't suit the chart lose no work
        result.plot(plot, **figure)
