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
    checked_picture,
    open_model,
    output_option,
    progress,
    show,
    write_table,
)
from epispec.cli.plotting import Figure
from epispec.cli.studies import Cost, Harm, More, Until
from epispec.studies.destination import check_destination

_VARY = typer.Option("--vary", metavar="U,...", help="The controls: parameters with a range, or u=0..1.")
_MINIMISE = typer.Option("--minimise", "--minimize", metavar="EXPRESSION", help="The cost per unit of time.")
Vary = Annotated[list[str] | None, _VARY]
Minimise = Annotated[str | None, _MINIMISE]
Terminal = Annotated[
    str | None, typer.Option("--terminal", metavar="EXPRESSION", help="A cost of the state at the last time.")
]
Strategies = Annotated[
    bool, typer.Option("--strategies", help="Solve every subset of the controls, and rank them.")
]
Replay = Annotated[Path | None, output_option("Write a .epi spec that replays it, or its table as .csv.")]
Plane = Annotated[
    Path | None,
    typer.Option(
        "--plane",
        metavar="FILE",
        help="Draw the strategies' cost-effectiveness plane.",
        callback=checked_picture,
    ),
]


def command(
    spec: Spec,
    vary: Annotated[list[str], _VARY],
    minimise: Annotated[str, _MINIMISE],
    until: Until,
    more: More = None,
    terminal: Terminal = None,
    strategies: Strategies = False,
    cost: Cost = None,
    harm: Harm = None,
    variant: Variant = None,
    settings: Set = None,
    output: Replay = None,
    plot: Plot = None,
    plane: Plane = None,
    *,
    figure: Figure,
    latex: Latex = False,
    as_json: Json = False,
) -> None:
    """Find the course of some parameters in time that makes a cost least, and derive its conditions.

    If a search doesn't converge, the best that it found is still given, and the exit status is 1.

    Example:
      epispec control sir --vary gamma=0.25..1 --minimise "I + 500 * (gamma - 0.25)^2" --until 100
    """
    model = open_model(spec, variant, settings)
    as_table = output is not None and output.suffix.lower() == ".csv"
    if output and not as_table:
        check_destination(model._version, output)
    with progress() as advance:
        ranks = strategies or plane is not None
        result = model.control(
            [*vary, *(more or [])],
            minimise,
            until,
            terminal=terminal,
            strategies=ranks,
            cost=cost,
            harm=harm,
            progress=advance,
        )
    if as_table:
        columns = [("time", result.time), *result.controls.items(), *result.states.items()]
        write_table([name for name, _ in columns], [column for _, column in columns], output)
    elif output:
        result.save(output)
    show(result, as_json, latex)
    if plot:
        result.plot(plot, **figure)
    if plane and result.ranking:
        of_the_course = ("xlabel", "ylabel", "xlim", "ylim") if plot else ()
        result.ranking.plot(
            plane, **{key: value for key, value in figure.items() if key not in of_the_course}
        )
    if not all(each.converged for each in (result.working.solution, *result.working.strategies.values())):
        raise typer.Exit(1)
