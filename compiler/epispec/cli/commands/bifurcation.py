from pathlib import Path
from typing import Annotated

import typer

from epispec.cli.common import (
    Disease,
    Json,
    Latex,
    Log,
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

Vary = Annotated[
    list[str],
    typer.Option(
        "--vary",
        metavar="P[=lo..hi]",
        help="The parameter, and the range of the branches. A second gives curves in their plane.",
    ),
]
Against = Annotated[
    str | None,
    typer.Option("--against", metavar="R0", help="Draw against R0, not against the parameter."),
]
Show = Annotated[
    str | None,
    typer.Option(
        "--show", metavar="NAME", help="The compartment or population to draw. [default: the infected]"
    ),
]
Branches = Annotated[Path | None, output_option("Write the branches or the curves to this file, as CSV.")]


def command(
    spec: Spec,
    vary: Vary,
    disease: Disease = None,
    variant: Variant = None,
    settings: Set = None,
    plot: Plot = None,
    against: Against = None,
    shown: Show = None,
    log: Log = False,
    *,
    figure: Figure,
    output: Branches = None,
    latex: Latex = False,
    as_json: Json = False,
) -> None:
    """Say whether the bifurcation at R0 = 1 is forward or backward, and follow the branches and cycles.

    Example:
      epispec bifurcation okongo_ombaka --disease malaria --vary beta_m=0..1e6 --plot malaria.svg
    """
    from epispec.analysis.bifurcation.result import Bifurcation
    from epispec.views.results.bifurcation import table

    if not plot and (against or shown or log):
        raise typer.BadParameter("--against, --show and --log are for a picture: add --plot FILE")
    if len(vary) > 1 and (against or shown or log):
        raise typer.BadParameter(
            "--against, --show and --log are for a picture of one --vary: leave them out"
        )
    model = open_model(spec, variant, settings)
    with progress() as advance:
        result = model.bifurcation(vary, disease=disease, progress=advance)
        if isinstance(result, Bifurcation) and (plot or output):
            result = result._with_branches(advance)
    if plot:
        result.plot(
            plot, **({"against": against, "show": shown, "log": log} if len(vary) == 1 else {}), **figure
        )
    if output and isinstance(result, Bifurcation):
        write_table(*table(result), output)
    elif output and not isinstance(result, Bifurcation):
        from epispec.views.results.bifurcation_curves import table as curves_table

        write_table(*curves_table(result), output)
    show(result, as_json, latex)
