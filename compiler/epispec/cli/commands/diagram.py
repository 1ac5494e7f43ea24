from typing import Annotated, Literal

import typer

from epispec.cli.common import Disease, Expand, Json, Output, Set, Spec, Variant, emit, open_model, show_json
from epispec.cli.plotting import DiagramFigure

Labels = Literal["rates", "values", "none"]
Direction = Literal["right", "down"]
Contacts = Literal["auto", "all", "none"]
Layout = Literal["auto", "grid", "graphviz"]


def command(
    spec: Spec,
    output: Output = None,
    variant: Variant = None,
    settings: Set = None,
    labels: Annotated[Labels, typer.Option(help="What stands on the arrows.")] = "rates",
    direction: Annotated[Direction, typer.Option(help="The way that progression reads.")] = "right",
    disease: Disease = None,
    expand: Expand = False,
    changes: Annotated[
        bool, typer.Option("--changes", help="Mark what the variant adds, removes and changes.")
    ] = False,
    contacts: Annotated[Contacts, typer.Option(help="The dashed lines that show who infects whom.")] = "auto",
    title: Annotated[bool, typer.Option(help="Put the model's title above the picture.")] = True,
    meanings: Annotated[bool, typer.Option(help="Put each compartment's meaning in its box.")] = True,
    layout: Annotated[
        Layout, typer.Option(help="What places the boxes. auto is the grid, or Graphviz above 200 boxes.")
    ] = "auto",
    as_json: Json = False,
    *,
    figure: DiagramFigure,
) -> None:
    """Draw the flow diagram.

    The suffix chooses the format: .svg, .png, .pdf, .eps, .tiff, .tex (TikZ) or .dot.
    Without -o, DOT is printed.

    Example:
      epispec diagram ombaka2016 -o flows.png
    """
    if any(figure.values()) and not output:
        raise typer.BadParameter("--size, --greyscale and --dpi shape a picture: add -o FILE")
    diagram = open_model(spec, variant, settings).diagram(
        labels=labels,
        direction=direction,
        disease=disease,
        expand=expand,
        changes=changes,
        contacts=contacts,
        title=title,
        meanings=meanings,
        layout=layout,
    )
    if output:
        diagram.save(output, **figure)
    if as_json:
        show_json(diagram.to_json())
    elif not output:
        emit(diagram.to_dot())
