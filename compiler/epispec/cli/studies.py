"""The options and the habits of the commands that run a model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypedDict

import numpy as np
import typer

from epispec.api import Model
from epispec.studies.measures import CHOICES, Measure, looks_like_measure

Table = tuple[list[str], list[Any]]

_UNTIL = typer.Option("--until", metavar="T", help='When a run ends, as in 365 or "10 years".')
_SEED = typer.Option("--seed", metavar="S", help="Fix the random numbers: one seed, one result.")

Until = Annotated[str, _UNTIL]
MaybeUntil = Annotated[str | None, _UNTIL]
Seed = Annotated[int, _SEED]
MaybeSeed = Annotated[int | None, _SEED]
Step = Annotated[
    str | None,
    typer.Option(
        "--step", metavar="DT", help="The time between outputs, over which new() counts. Usually 1."
    ),
]
Of = Annotated[list[str] | None, typer.Option("--of", metavar="Q", help=f"What to work out: {CHOICES}.")]
Cost = Annotated[
    str | None, typer.Option("--cost", metavar="Q", help='What each choice costs, as in "integral(5 * I)".')
]
Harm = Annotated[
    str | None, typer.Option("--harm", metavar="Q", help='What is to be averted, as in "final(cases)".')
]
Bands = Annotated[
    bool, typer.Option("--bands", help="Give intervals, over the spec's draws or else its priors.")
]
DrawCount = Annotated[int | None, typer.Option("--samples", metavar="N", help="How many draws, for --bands.")]
Noisy = Annotated[
    bool, typer.Option("--stochastic", help="Draw the model's noise: each Q is then a mean over paths.")
]
Paths = Annotated[
    int | None, typer.Option("--runs", metavar="N", help="How many paths, for --stochastic. By default 100.")
]
NoiseStep = Annotated[
    str | None,
    typer.Option("--noise-step", metavar="DT", help="The step of the noise. By default it is chosen."),
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", metavar="N", help="How many threads. By default, one for each core.")
]
Cluster = Annotated[
    str | None, typer.Option("--cluster", metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
]
More = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="MORE", help="Further values of an option that may be repeated, without its name."
    ),
]


class Horizon(TypedDict):
    until: MaybeUntil
    step: Step


class Noise(TypedDict):
    stochastic: Noisy
    runs: Paths
    noise_step: NoiseStep


class Workers(TypedDict):
    jobs: Jobs
    cluster: Cluster


def require_plot_to_compare(variant: list[str] | None, plot: Path | None) -> None:
    if not plot and variant and len(variant) > 1:
        both = "+".join(variant)
        message = f"add --plot FILE to compare variants, or write --variant {both} to apply them all"
        raise typer.BadParameter(message, param_hint="--variant")


def say_means(measures: Sequence[Measure]) -> None:
    """Beside a CSV table, whose header has each Q as it was typed."""
    from epispec.views.charts.measures import means_note

    for note in means_note(measures):
        typer.echo(note, err=True)


def stacked(models: Sequence[Model], tables: Sequence[Table]) -> Table:
    """One table from that of each variant. A column that a variant lacks is empty in its rows."""
    if len(tables) == 1:
        return tables[0]
    lengths = [len(columns[0]) for _, columns in tables]
    named = [dict(zip(*table, strict=True)) for table in tables]
    header = list(dict.fromkeys(name for table in named for name in table))
    labels = np.repeat([model._system.variant or "base" for model in models], lengths).tolist()
    texts = {"date"} if any(model._system.start for model in models) else set()
    parts = [
        [
            table.get(name, np.full(length, "" if name in texts else np.nan))
            for table, length in zip(named, lengths, strict=True)
        ]
        for name in header
    ]
    return ["variant", *header], [labels, *map(np.concatenate, parts)]


def sorted_out(more: list[str] | None) -> tuple[list[str], list[str]]:
    """`--of R0 "peak(I)"` leaves words over. Gives those that are a Q, and the others."""
    measures = [word for word in more or [] if looks_like_measure(word)]
    return measures, [word for word in more or [] if word not in measures]
