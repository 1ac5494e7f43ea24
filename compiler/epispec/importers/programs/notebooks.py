"""The program in a Jupyter notebook, or in the chunks of an R Markdown or Quarto document."""

import json
import re

from epispec.diagnostics import Source, fault
from epispec.files import text_source

_CHUNK = re.compile(
    r"(?m)^[ \t]*```+[ \t]*\{(r|python)\b([^\n]*)\n((?s:.*?))(?:^[ \t]*```|\Z)", re.IGNORECASE
)
_NOT_RUN = re.compile(r"(?m)\A[^\n]*\beval *= *F|^#\| *eval: *false")
_SUFFIXES = {"python": ".py", "r": ".r", "matlab": ".m", "octave": ".m"}


def of_cells(source: Source) -> tuple[Source, str]:
    """The code from top to bottom, and the suffix of its language. Lines count through the code alone."""
    try:
        notebook = json.loads(source.text)
        about = notebook.get("metadata", {})
        language = about.get("kernelspec", {}).get("language") or about.get("language_info", {}).get("name")
        language = (language or "python").lower()
        code = "\n".join("".join(cell["source"]) for cell in notebook["cells"] if cell["cell_type"] == "code")
        code.encode()
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        hint = "save it again from Jupyter, or save its code as a script and import that"
        raise fault("E640", f"can't read '{source.name}' as a notebook", hint=hint) from None
    if language not in _SUFFIXES:
        hint = "only Python, R and MATLAB are read; paste the equations as a paper prints them"
        raise fault("E641", f"can't import a notebook in '{language[:30]}'", hint=hint)
    return text_source(f"{source.name} (its code)", code), _SUFFIXES[language]


def of_chunks(source: Source) -> tuple[Source, str] | None:
    """The chunks that are run, in the language that has the most code. Every line keeps its number."""
    chunks = [
        found for found in _CHUNK.finditer(source.text) if not _NOT_RUN.search(f"{found[2]}\n{found[3]}")
    ]
    if not chunks:
        return None
    language = max(("r", "python"), key=lambda name: sum(len(c[3]) for c in chunks if c[1].lower() == name))
    parts, position = [], 0
    for chunk in (each for each in chunks if each[1].lower() == language):
        parts += ["\n" * source.text.count("\n", position, chunk.start(3)), chunk[3]]
        position = chunk.end(3)
    return Source(source.name, "".join(parts)), _SUFFIXES[language]
