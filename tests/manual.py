"""Runs the examples of a page of the manual. As a program, it draws the manual's pictures again.

A fence with `title="name"` is written to that file. An `epi` fence must have no errors. In a `console` fence,
each `$ epispec` line must succeed (or fail, if it ends in `# fails`) and print the lines under it, where
`...` stands for any text. `python` fences run in order, in one namespace.
"""

import contextlib
import re
import shlex
import shutil
import tempfile
import warnings
from pathlib import Path

import epispec
from tests.support import ROOT, run_cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)")?\n(.*?)^```$', re.MULTILINE | re.DOTALL)


def run_page(page):
    """In the working folder. Gives the number of examples."""
    namespace, count = {}, 0
    for language, title, body in _FENCE.findall(page.read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        if language == "epi":
            found = (epispec.load(title) if title else epispec.parse(body)).check().diagnostics
            assert not [diagnostic for diagnostic in found if diagnostic.severity == "error"]
        elif language == "console":
            for command, shown in re.findall(
                r"^\$ (epispec(?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE
            ):
                _run_command(command.replace("\\\n", " "), shown)
        elif language == "python" and not title:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", epispec.Notice)
                exec(body, namespace)  # noqa: S102
        count += language in ("epi", "console", "python")
    return count


def _run_command(command, shown):
    words = shlex.split(command, comments=True)[1:]
    target = words[-1] if words[-2:-1] == [">"] else None
    outcome = run_cli(*(words[:-2] if target else words))
    assert (outcome.status != 0) == command.endswith("# fails"), f"{command}\n{outcome.err}"
    if target:
        Path(target).write_text(outcome.out, encoding="utf-8")
    printed = " ".join((outcome.err + outcome.out).split())
    for line in shown.splitlines():
        for part in line.split("..."):
            assert " ".join(part.split()) in printed, (
                f"{command}\nshould print: {line}\n{outcome.err}{outcome.out}"
            )


def pictures_of(page):
    return re.findall(r"(?:\(|src=\")(?:docs/|\.\./)?images/([^)\"]+)", page.read_text(encoding="utf-8"))


def main():
    images = ROOT / "docs" / "images"
    images.mkdir(exist_ok=True)
    for page in filter(pictures_of, PAGES):
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            run_page(page)
            for name in filter(lambda name: Path(name).exists(), pictures_of(page)):
                shutil.copyfile(name, images / name)


if __name__ == "__main__":
    main()
