from typing import Annotated

import typer

from epispec.cli.common import Disease, Json, Latex, Output, Plot, Set, Spec, Variant, open_model, show
from epispec.cli.plotting import Figure

Vary = Annotated[
    str, typer.Option("--vary", metavar="P", help="The parameter whose critical value is wanted.")
]
Target = Annotated[float, typer.Option("--target", metavar="R", help="The value that R0 should have.")]


def command(
    spec: Spec,
    vary: Vary,
    target: Target = 1.0,
    variant: Variant = None,
    settings: Set = None,
    disease: Disease = None,
    plot: Plot = None,
    *,
    figure: Figure,
    latex: Latex = False,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Find the value of a parameter at which R0 is 1.

    Example:
      epispec threshold ross_macdonald --vary a
    """
    result = open_model(spec, variant, settings).threshold(vary, disease, target=target)
    if plot:
        result.plot(plot, **figure)
    show(result, as_json, latex, output)
