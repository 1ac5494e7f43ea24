"""The `epispec` program: finds the command, runs it, and turns any fault into a message."""

import importlib
import inspect
import json
import keyword
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

import epispec
from epispec.cli import commands, common
from epispec.cli.groups import with_groups_spread
from epispec.cli.options import Command
from epispec.diagnostics import Error, Notice, diagnostics_of, unexpected

COMMANDS = (
    *(
        "examples",
        "check",
        "diff",
        "expand",
        "equations",
        "diagram",
        "simulate",
        "r0",
        "sensitivity",
        "threshold",
    ),
    *("equilibria", "stability", "bifurcation", "verify", "sweep", "uncertainty", "compare", "fit"),
    *("identify", "control", "compile", "import", "report", "watch", "lsp"),
)
_HELP = """A compiler for compartmental epidemic models.

SPEC is a .epi file, or the name of a bundled spec. 'epispec COMMAND --help' explains a command.

\b
Example:
  epispec examples sir > sir.epi
  epispec r0 sir.epi
"""


def _version(wanted: bool) -> None:
    if wanted:
        print(f"epispec {epispec.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def _application(wanted: str | None) -> typer.Typer:
    """Only the command that is asked for is loaded, to start quickly."""
    application = typer.Typer(
        help=_HELP,
        callback=_options,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        command = importlib.import_module(
            f"{commands.__name__}.{name}{'_' * keyword.iskeyword(name)}"
        ).command
        words = (
            (inspect.getdoc(command) or "")
            .replace("\b\nExample", "Example")
            .replace("\nExample", "\n\b\nExample")
        )
        application.command(name, cls=Command, help=words)(with_groups_spread(command))
    return application


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and give its exit status."""
    common.state.reset()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", Notice)
            warnings.showwarning = _show_notice
            application = _application(arguments[0] if arguments else None)
            typer.main.get_command(application).main(list(arguments), prog_name="epispec")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if os.environ.get("EPISPEC_TRACEBACK") and not isinstance(error, Error):
            raise
        diagnostics = diagnostics_of(error)
        common.report(diagnostics)
        if "--json" in arguments and not common.state.printed:
            print(json.dumps({"diagnostics": [diagnostic.to_json() for diagnostic in diagnostics]}, indent=2))
        return 1
    return 0


def _show_notice(message: Warning | str, *details: Any, **more: Any) -> None:
    if isinstance(message, Notice):
        common.report([message.diagnostic])


def main() -> None:
    # A stream that was closed before the start is None. What is meant for it is dropped, as print does.
    sys.stdout = sys.stdout or open(os.devnull, "w")  # noqa: SIM115
    sys.stderr = sys.stderr or open(os.devnull, "w")  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8", errors="replace")
    status = run(sys.argv[1:])
    try:
        sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            common.report([unexpected(error)])
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or Python would try again, and complain
        status = status or 1
    sys.exit(status)
