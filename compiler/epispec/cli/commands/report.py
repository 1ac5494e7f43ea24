from pathlib import Path
from typing import Annotated, Any

import typer

from epispec.cli.commands.control import Minimise, Strategies, Terminal, Vary
from epispec.cli.common import (
    Json,
    Set,
    Spec,
    Variant,
    emit,
    open_model,
    output_option,
    progress,
    show_json,
)
from epispec.cli.plotting import ReportFigures
from epispec.cli.studies import Cost, Harm, More, Of, sorted_out

File = Annotated[Path | None, output_option("A .html or .tex file. By default, NAME-report.html.")]
Paper = Annotated[
    bool,
    typer.Option("--paper", help="Write a manuscript's sections as LaTeX, by default to NAME-paper.tex."),
]
Until = Annotated[
    str | None, typer.Option(metavar="T", help="The length of the runs. By default, until infection settles.")
]


def command(
    spec: Spec,
    more: More = None,
    variant: Variant = None,
    settings: Set = None,
    output: File = None,
    paper: Paper = False,
    until: Until = None,
    vary: Vary = None,
    minimise: Minimise = None,
    terminal: Terminal = None,
    strategies: Strategies = False,
    of: Of = None,
    cost: Cost = None,
    harm: Harm = None,
    as_json: Json = False,
    *,
    figures: ReportFigures,
) -> None:
    """Write the whole analysis, as one page or as LaTeX.

    The options of control add its section. Those of compare add a comparison of the variants that are named.

    Example:
      epispec report ombaka2016 -o ombaka.html
      epispec report seir --variant mass_action --paper
    """
    from epispec.views.render.lettering import one_notice
    from epispec.views.report.figure_folder import read_printing
    from epispec.views.report.report import report_format

    more_of, more_variants = sorted_out(more)
    variants, measures = [*(variant or []), *more_variants], [*(of or []), *more_of]
    controls = bool(vary or minimise or terminal or strategies)
    if controls and not (vary and minimise and until):
        raise typer.BadParameter("optimal control needs --vary, --minimise and --until")
    compares = bool(measures) or len(variants) > 1 or (not controls and bool(cost or harm))
    own = variants[: controls or not compares]
    model = open_model(spec, own, settings)
    path = output or Path(
        "-".join(filter(None, [model._system.name, *own, "paper.tex" if paper else "report.html"]))
    )
    report_format(path, paper)
    read_printing(path, **figures)
    ranking: dict[str, Any] = {"cost": cost, "harm": harm}
    control = {"vary": vary, "minimise": minimise, "terminal": terminal, "strategies": strategies, **ranking}
    compare = {"variants": variants[len(own) :] or None, "of": measures, **ranking}
    with one_notice(), progress() as advance:
        result = model.report(
            until=until,
            control=control if controls else None,
            compare=compare if compares else None,
            paper=paper,
            progress=advance,
        )
        if advance:
            advance("Drawing", 1.0)
        result.save(path, **figures)
    if as_json:
        show_json({"file": str(path), **result.to_json()})
    else:
        emit(f"{result}\n\nThe {'manuscript' if paper else 'whole report'} is in {path}\n")
