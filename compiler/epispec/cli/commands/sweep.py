from typing import Annotated

import typer

from epispec.cli.common import (
    Json,
    Output,
    Plot,
    Set,
    Spec,
    Variant,
    open_models,
    progress,
    write_table,
)
from epispec.cli.plotting import Figure
from epispec.cli.studies import (
    Horizon,
    MaybeSeed,
    More,
    Noise,
    Of,
    Workers,
    require_plot_to_compare,
    say_means,
    sorted_out,
    stacked,
)

Vary = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="P=LO..HI[:N]",
        help="A range with N points, listed values (P=0,0.3,0.6), or P alone for its declared range.",
    ),
]


def command(
    spec: Spec,
    vary: Vary,
    more: More = None,
    *,
    of: Of = None,
    horizon: Horizon,
    variant: Variant = None,
    settings: Set = None,
    noise: Noise,
    seed: MaybeSeed = None,
    output: Output = None,
    plot: Plot = None,
    figure: Figure,
    workers: Workers,
    as_json: Json = False,
) -> None:
    """Work out R0, a peak or a whole run on a grid of values.

    --vary and --of may be repeated. One range gives a curve, and two a contour map with R0 = 1 marked.
    Without --of there is a whole run for each value. With --plot, several --variant options are compared.

    Example:
      epispec sweep sir --vary beta=0.1..0.6:11 --of R0 --of "peak(I)" --until 200
    """
    require_plot_to_compare(variant, plot)
    models = open_models(spec, variant, settings)
    more_of, more_vary = sorted_out(more)
    vary, of = [*vary, *more_vary], [*(of or []), *more_of]
    with progress() as advance:
        results = [
            model.sweep(
                vary,
                of,
                seed=seed,
                progress=advance,
                **horizon,
                **noise,
                **workers,
            )
            for model in models
        ]
    if plot:
        results[0].plot(plot, others=results[1:], **figure)
    header, table = stacked(models, [result._table() for result in results])
    write_table(header, table, output, as_json, plot)
    say_means(results[0].working.measures)
