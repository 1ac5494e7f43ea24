"""A compiler for compartmental epidemic models. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from epispec.api import Model, examples, load, parse
    from epispec.diagnostics import Diagnostic, Error, Notice, SpecError
    from epispec.model.importing import import_spec
    from epispec.notebook import load_ipython_extension as load_ipython_extension
    from epispec.simulation.run import Run, RunStopped

__version__ = "0.1.0"
__all__ = [
    "Diagnostic",
    "Error",
    "Model",
    "Notice",
    "Run",
    "RunStopped",
    "SpecError",
    "examples",
    "import_spec",
    "load",
    "parse",
]

# Each is loaded at its first use, so that the command can hold the garbage collector back before the imports.
_HOMES = {
    **dict.fromkeys(["Model", "examples", "load", "parse"], "api"),
    **dict.fromkeys(["Diagnostic", "Error", "Notice", "SpecError"], "diagnostics"),
    **dict.fromkeys(["Run", "RunStopped"], "simulation.run"),
    "import_spec": "model.importing",
    "load_ipython_extension": "notebook",
}

if not TYPE_CHECKING:  # or a user's type checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'epispec' has no attribute '{name}'")
        globals()[name] = found = getattr(importlib.import_module(f"epispec.{_HOMES[name]}"), name)
        return found

    def __dir__() -> list[str]:
        return sorted({*__all__, "__version__"})
