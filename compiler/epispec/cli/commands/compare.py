import sys
from typing import Annotated

import typer

from epispec.cli.common import (
    Json,
    Latex,
    Output,
    Plot,
    Set,
    Spec,
    open_model,
    progress,
    report_slips,
    show,
    write_table,
)
from epispec.cli.plotting import Figure
from epispec.cli.studies import (
    Bands,
    Cost,
    DrawCount,
    Harm,
    Horizon,
    MaybeSeed,
    More,
    Noise,
    Of,
    Workers,
    say_means,
    sorted_out,
)

Variants = Annotated[
    list[str] | None,
    typer.Option("--variant", metavar="NAME", help="A variant to compare, or A+B. By default, every one."),
]


def command(
    spec: Spec,
    more: More = None,
    *,
    variant: Variants = None,
    of: Of = None,
    cost: Cost = None,
    harm: Harm = None,
    horizon: Horizon,
    settings: Set = None,
    bands: Bands = False,
    samples: DrawCount = None,
    seed: MaybeSeed = None,
    noise: Noise,
    output: Output = None,
    plot: Plot = None,
    figure: Figure,
    workers: Workers,
    latex: Latex = False,
    as_json: Json = False,
) -> None:
    """Put variants beside their base, and rank them by cost-effectiveness.

    --variant and --of may be repeated. The table is aligned on a terminal, and CSV in a file or a pipe.

    Example:
      epispec compare sir --variant distancing --of R0 --of "peak(I)" --until 200
    """
    from epispec.studies.compare import versions_of

    model = open_model(spec, warn=False)
    more_of, more_variants = sorted_out(more)
    names = [*(variant or []), *more_variants] or None
    for version in versions_of(model._version, names, settings or ()).values():
        report_slips(version)
    with progress() as advance:
        result = model.compare(
            names,
            [*(of or []), *more_of],
            cost=cost,
            harm=harm,
            settings=settings or (),
            bands=bands,
            samples=samples,
            seed=seed,
            progress=advance,
            **horizon,
            **noise,
            **workers,
        )
    if output or as_json or not (latex or sys.stdout.isatty()):
        write_table(*result._table(), output, as_json)
    if not as_json and (output or latex or sys.stdout.isatty()):
        show(result, latex=latex)
    else:
        say_means(result.working.measures)
    if plot:  # last, so that limits which don't suit the chart lose no work
        result.plot(plot, **figure)
