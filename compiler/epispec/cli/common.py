"""The options and the habits that commands share."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from epispec.api import Model
from epispec.diagnostics import Diagnostic, listing
from epispec.files import write_whole
from epispec.frontend.lints import warnings_for
from epispec.frontend.spec import open_spec
from epispec.frontend.version import Version
from epispec.model.base import version_of
from epispec.result import Result, plain
from epispec.tables import csv_chunks


def checked_picture(path: Path | None) -> Path | None:
    """A wrong suffix is refused before it can waste any work."""
    if path:
        from epispec.views.render.figure_options import image_format

        image_format(path)
    return path


def output_option(words: str) -> Any:
    """`-o`, with what this command writes there."""
    return typer.Option("-o", "--output", metavar="FILE", help=words)


Spec = Annotated[str, typer.Argument(metavar="SPEC", help="A .epi file, or the name of a bundled spec.")]
Variant = Annotated[
    list[str] | None,
    typer.Option("--variant", metavar="NAME", help="Apply a variant. A+B applies both."),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help='Change a value, as in --set "D=2 weeks". May be repeated.'
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, for programs.")]
Output = Annotated[Path | None, output_option("Write to this file, not to the screen.")]
Plot = Annotated[
    Path | None,
    typer.Option(
        "--plot",
        metavar="FILE",
        help="Draw it, as .svg, .png, .pdf, .eps or .tiff.",
        callback=checked_picture,
    ),
]
Latex = Annotated[bool, typer.Option("--latex", help="Print LaTeX.")]
Expand = Annotated[bool, typer.Option("--expand", help="Write the indices out, one element at a time.")]
Log = Annotated[bool, typer.Option("--log", help="Draw on a logarithmic scale.")]
Disease = Annotated[str | None, typer.Option("--disease", metavar="NAME", help="Only this disease.")]

_MOST_INDENTED = 100_000  # characters of JSON
_PATIENCE = 0.5  # seconds of work before a progress bar appears


class _State:
    """What is known of the running command."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.printed = False
        self.reported: set[str] = set()
        self.mentioned: set[str] = set()  # the names in the formulas that its options give


state = _State()


def open_model(
    spec: str, variant: list[str] | None = None, settings: list[str] | None = None, warn: bool = True
) -> Model:
    """The model that SPEC, --variant and --set describe. Its warnings go to standard error."""
    return open_models(spec, [one_variant(variant)], settings, warn)[0]


def one_variant(variant: list[str] | None) -> str:
    if variant and len(variant) > 1:
        message = f"this command takes one variant; to apply several, write --variant {'+'.join(variant)}"
        raise typer.BadParameter(message, param_hint="--variant")
    return variant[0] if variant else ""


def open_models(
    spec: str, variants: list[str] | None, settings: list[str] | None, warn: bool = True
) -> list[Model]:
    """One model for each --variant, or the base alone. An empty name, or `base`, is the base."""
    base = version_of(open_spec(spec))
    models = []
    for name in variants or [""]:
        version = (base.variant(name) if name else base).set_text(settings or [])
        if warn:
            report_slips(version)
        models.append(Model(version))
    return models


def report_slips(version: Version) -> None:
    """The spec's warnings. A name that an option uses, as `--observe` uses a reporting rate, isn't idle."""
    used = {one.place for name, one in version.built.system.quantities.items() if name in state.mentioned}
    report(one for one in warnings_for(version) if not (one.code == "W108" and one.place in used))


def report(diagnostics: Iterable[Diagnostic]) -> None:
    """Print diagnostics to standard error, each once."""
    fresh = {
        str(diagnostic): diagnostic for diagnostic in diagnostics if str(diagnostic) not in state.reported
    }
    state.reported.update(fresh)
    if fresh:
        print(listing(list(fresh.values())), file=sys.stderr)


def emit(content: str | Iterable[str], output: Path | None = None) -> None:
    """Text to standard output, or whole to a file."""
    if output:
        write_whole(output, content)
    else:
        state.printed = True
        sys.stdout.writelines([content] if isinstance(content, str) else content)


def show_json(data: Any, output: Path | None = None) -> None:
    _emit_json(plain(data), output)


def _emit_json(data: Any, output: Path | None) -> None:
    # Indenting is slow, and nobody reads a long document by eye.
    compact = json.dumps(data, allow_nan=False)
    emit((json.dumps(data, indent=2) if len(compact) < _MOST_INDENTED else compact) + "\n", output)


def show(result: Result, as_json: bool = False, latex: bool = False, output: Path | None = None) -> None:
    """Print a result for a person, or as JSON or LaTeX."""
    if as_json:
        _emit_json(result.to_json(), output)
    else:
        emit((result.to_latex() if latex else str(result)) + "\n", output)


def write_table(
    header: Sequence[str],
    columns: Sequence[Any],
    output: Path | None = None,
    as_json: bool = False,
    plot: Path | None = None,
) -> None:
    """CSV to standard output or to a file. With `as_json`, standard output gets the columns as JSON.

    Whoever asks for a `plot` at a terminal doesn't want a screenful of numbers too.
    """
    if plot and not (output or as_json) and sys.stdout.isatty():
        emit(f"The chart is in {plot}. To save its numbers too, add -o table.csv\n")
    elif output or not as_json:
        emit(csv_chunks(header, columns), output)
    if as_json:
        show_json(dict(zip(header, columns, strict=True)))


@contextmanager
def progress() -> Iterator[Callable[[str, float], None] | None]:
    """A callback that takes what is being done and the share that is done; None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, started = bar.add_task("", total=1.0), time.monotonic()
    with ExitStack() as stack:

        def advance(doing: str, done: float) -> None:
            bar.update(task, description=doing, completed=done)
            if not bar.live.is_started and time.monotonic() - started > _PATIENCE:
                stack.enter_context(bar)

        yield advance
