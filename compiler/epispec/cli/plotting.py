"""The options that shape a chart: those of every chart, and those of a run's."""

from collections.abc import Mapping
from typing import Annotated, Any, TypedDict

import typer

from epispec.simulation.options import entries

Columns = Annotated[
    list[str] | None,
    typer.Option("--columns", metavar="A,B", help="The columns to draw. By default, the compartments."),
]
Panels = Annotated[
    bool | None,
    typer.Option(
        "--panels/--no-panels", help="Give each column its own axes. By default, when sizes differ widely."
    ),
]
Phase = Annotated[
    str | None, typer.Option("--phase", metavar="X,Y", help="Draw the column Y against the column X.")
]
Greyscale = Annotated[bool, typer.Option("--greyscale", "--grayscale", help="Draw without colour.")]
Dpi = Annotated[
    str | None,
    typer.Option("--dpi", metavar="N", help="Dots to the inch. By default 300 in PNG and 600 in TIFF."),
]


def _label(side: str, words: str) -> Any:
    return typer.Option(
        f"--{side}label", metavar="TEXT", help=f"The {words} axis's label. Once, or once for each panel."
    )


def _limits(side: str, words: str) -> Any:
    return typer.Option(
        f"--{side}lim", metavar="LO..HI", help=f"The ends of the {words} axis. Once, or once for each panel."
    )


class Figure(TypedDict):
    """Each is a keyword of `plot`."""

    size: Annotated[
        str | None,
        typer.Option("--size", metavar="W[xH]", help="The chart's size, as in 85mm, 17x10cm or 3.5in."),
    ]
    font_size: Annotated[
        str | None,
        typer.Option("--font-size", metavar="PT", help="Of all its text. By default 9, or 8 under 120mm."),
    ]
    xlabel: Annotated[list[str] | None, _label("x", "horizontal")]
    ylabel: Annotated[list[str] | None, _label("y", "vertical")]
    xlim: Annotated[list[str] | None, _limits("x", "horizontal")]
    ylim: Annotated[list[str] | None, _limits("y", "vertical")]
    greyscale: Greyscale
    letters: Annotated[
        str | None,
        typer.Option("--letters", metavar="A", help='Letter the panels from this one: A, a or "(a)".'),
    ]
    dpi: Dpi


class DiagramFigure(TypedDict):
    """Each is a keyword of a diagram's `save`."""

    size: Annotated[
        str | None, typer.Option("--size", metavar="W[xH]", help="Scale the picture, as to 85mm or 17x10cm.")
    ]
    greyscale: Greyscale
    dpi: Dpi


class ReportFigures(TypedDict):
    """Each is a keyword of a report's `save`."""

    size: Annotated[
        str | None, typer.Option("--size", metavar="W", help="The width of LaTeX's figures, as in 85mm.")
    ]
    font_size: Annotated[
        str | None, typer.Option("--font-size", metavar="PT", help="Of the charts' text. By default 8.")
    ]
    greyscale: Greyscale
    dpi: Dpi
    figures: Annotated[
        str | None,
        typer.Option("--figures", metavar="FORMAT", help="Also write each figure as eps, tiff, png or svg."),
    ]


def check_figure(values: Mapping[str, Any]) -> None:
    """Before any work is done. `values` has all the options of a command that draws."""
    given = {key: values[key] for key in Figure.__annotations__ if values[key] not in (None, False, (), [])}
    if not given:
        return
    if not (values["plot"] or values.get("plane")):
        option = "--" + next(iter(given)).replace("_", "-")
        raise typer.BadParameter(f"{option} shapes a chart: add --plot FILE")
    from epispec.views.render.figure_options import image_format, read_options

    read_options(**given).check_dots(image_format(values["plot"] or values["plane"]))


def plot_options(
    columns: list[str] | None, log: bool, panels: bool | None, phase: str | None
) -> dict[str, Any]:
    chosen, axes = entries(columns) if columns else None, entries(phase) if phase else None
    return {"columns": chosen, "log": log, "panels": panels, "phase": axes}
