"""Runs epispec from a checkout, and first installs all that it needs into .venv.

python3 run.py COMMAND ...     any epispec command, such as: report ombaka2016
python3 run.py test [...]      the tests; further arguments go to pytest
python3 run.py lint            ruff, mypy and import-linter
python3 run.py benchmark [...] every benchmark, or those that are named
python3 run.py manual          build the manual as a site, in dist/manual
python3 run.py pictures        draw the pictures in docs/images again
python3 run.py extension       pack the VS Code extension, as dist/epispec.vsix
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
TOOLS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")
PYTHON = TOOLS / "python"

# The extra that each task needs, and its commands. A user's arguments follow the last of them.
TASKS = {
    "test": ("test", [["pytest", "-n", "auto", "--dist", "worksteal"]]),
    "lint": ("lint,test", [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]]),
    "benchmark": ("benchmark", [["python", "-m", "tests.benchmarks"]]),
    "manual": ("manual", [["mkdocs", "build"]]),
    "pictures": ("test", [["python", "-m", "tests.manual"]]),
    "extension": ("lsp", [["python", "editors/vscode/package.py"]]),
}


def install(extras):
    """Once for each set of extras and each state of pyproject.toml."""
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()[:16]
    stamp = ENVIRONMENT / f"installed-{extras}-{state}"
    if stamp.exists():
        return
    print("Installing into .venv; this happens once.", file=sys.stderr)
    if not list(TOOLS.glob("pip*")):
        # A copy of the interpreter can't find its library in uv's builds, or in some of Homebrew's.
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    target = f"{ROOT}[{extras}]" if extras else ROOT
    command = [PYTHON, "-m", "pip", "install", "--quiet", "--prefer-binary", "--editable", target]
    subprocess.run(command, check=True, stdout=sys.stderr)
    stamp.touch()


def main(arguments):
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("epispec needs Python 3.11 or later; run this with a newer python3.")
    if not arguments:
        sys.exit(__doc__)
    if arguments[0] not in TASKS:
        install("")
        return subprocess.call([PYTHON, "-m", "epispec", *arguments])
    extras, commands = TASKS[arguments[0]]
    install(extras)
    for tool, *options in [*commands[:-1], commands[-1] + arguments[1:]]:
        if status := subprocess.call([TOOLS / tool, *options], cwd=ROOT):
            return status
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except subprocess.CalledProcessError:
        sys.exit("The installation failed, as told above. On Debian or Ubuntu, first install python3-venv.")
    except KeyboardInterrupt:
        sys.exit(130)
