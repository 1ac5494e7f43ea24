from pathlib import Path
from typing import Annotated

import typer

from epispec.cli.common import Json, emit, report, show_json
from epispec.diagnostics import SpecError
from epispec.guard import check_output

File = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Equations, a .tex or .md document, a .py, .m, .R or .ipynb program, or SBML."
    ),
]
Written = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="SPEC", help="Write the spec to this file, not to the screen."),
]
Chosen = Annotated[
    int | None, typer.Option("--system", metavar="N", help="Which system to take, if the file has several.")
]


def command(file: File, output: Written = None, as_json: Json = False, system: Chosen = None) -> None:
    """Make a spec from printed equations, a document, a program, or SBML.

    Write one equation on each line, as dS/dt = ... or S' = ..., with any totals (N = S + I + R),
    values (beta = 0.5) and starts (S(0) = 990). Likely misprints are reported.
    A program that calls ode45, odeint, solve_ivp or deSolve is read, and never run.

    Example:
      epispec import equations.txt -o model.epi
      epispec import thesis.tex --system 2 -o model.epi
    """
    from epispec.importers.convert import convert

    try:
        if output:
            check_output(output, [file])
    except SpecError as error:
        (problem,) = error.diagnostics
        raise typer.BadParameter(f"{problem.message}; {problem.hint}", param_hint="-o") from None
    imported = convert(file, system)
    report(imported.warnings)
    if output or not as_json:
        emit(imported.text, output)
    if as_json:
        show_json(
            {"spec": imported.text, "diagnostics": [warning.to_json() for warning in imported.warnings]}
        )
