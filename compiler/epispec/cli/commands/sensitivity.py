from epispec.cli.common import Disease, Json, Latex, Output, Plot, Set, Spec, Variant, open_model, show
from epispec.cli.plotting import Figure


def command(
    spec: Spec,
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
    """Rank the parameters by their effect on R0.

    Example:
      epispec sensitivity ombaka2016 --disease hiv --plot indices.svg
    """
    result = open_model(spec, variant, settings).sensitivity(disease)
    if plot:
        result.plot(plot, **figure)
    show(result, as_json, latex, output)
