"""The options that shape the plot of a run."""

from typing import Annotated, Any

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


def plot_options(
    columns: list[str] | None, log: bool, panels: bool | None, phase: str | None
) -> dict[str, Any]:
    chosen, axes = entries(columns) if columns else None, entries(phase) if phase else None
    return {"columns": chosen, "log": log, "panels": panels, "phase": axes}
