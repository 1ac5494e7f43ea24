import typer

from epispec.cli.common import Json, Latex, Output, Set, Spec, Variant, open_model, progress, show


def command(
    spec: Spec,
    variant: Variant = None,
    settings: Set = None,
    latex: Latex = False,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Check the claims of a spec and of all its variants. Exit with 1 if any fails or is undecided.

    Example:
      epispec verify amwata_hiv_malaria
    """
    model = open_model(spec, variant, settings)
    with progress() as advance:
        result = model.verify(progress=advance)
    show(result, as_json, latex, output)
    if not result.passed:
        raise typer.Exit(1)
