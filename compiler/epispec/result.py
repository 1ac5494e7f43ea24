"""The base of what a Model's methods return."""

import importlib
import math
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import Any, Concatenate, Generic, TypeVar

import numpy as np

from epispec.console import for_console

R = TypeVar("R", bound="Result")


@dataclass(frozen=True)
class View(Generic[R]):
    """How one class of result is shown. `document` gives the blocks that every renderer takes."""

    of: type[R]
    document: Callable[[R], list[Any]]
    to_json: Callable[[R], dict[str, Any]]
    figure: Callable[Concatenate[R, ...], Any] | None = None


def view_of(kind: type[R]) -> View[R]:
    """The view of `FitComparison` is the `VIEW` of `epispec.views.results.fit_comparison`.

    It is loaded when first needed, so no analysis imports a view, and no command loads another's.
    """
    own = next(each for each in kind.__mro__ if each.__module__.startswith("epispec."))
    view: View[R] = _views("results." + re.sub(r"\B(?=[A-Z])", "_", own.__name__).lower()).VIEW
    assert view.of is own
    return view


class Result:
    """Data that can show itself. What only its view needs is in `working`, or `system`: neither is public."""

    def to_json(self) -> dict[str, Any]:
        """What the command prints with `--json`."""
        data: dict[str, Any] = plain(view_of(type(self)).to_json(self))
        return data

    def to_latex(self) -> str:
        """The result as LaTeX, to paste into a document that loads amsmath, amssymb and booktabs."""
        return str(_views("render.latex").render(self._document()))

    def __str__(self) -> str:
        return for_console(_views("render.text").render(self._document()))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return str(_views("render.html").render(self._document()))

    def _document(self) -> list[Any]:
        return view_of(type(self)).document(self)


class Plottable(Result):
    """A result with a picture."""

    def plot(self, path: str | os.PathLike[str] | None = None, **options: Any) -> Any:
        """Draw it as a matplotlib Figure, and save that as SVG, PNG, PDF, EPS or TIFF if `path` is given.

        Every chart takes `size` ("85mm", "17x10cm"), `font_size`, `xlabel`, `ylabel`, `xlim`, `ylim`,
        `greyscale`, `letters` ("A", "(a)") and `dpi`.
        """
        draw, reader = view_of(type(self)).figure, _views("render.figure_options")
        assert draw
        asked = reader.read_options(**{key: options.pop(key) for key in reader.KEYWORDS if key in options})
        figure = _views("render.figure_finish").finished(lambda: draw(self, **options), asked)
        if path is not None:
            _views("render.figure_files").save(figure, path)
        return figure


def _views(name: str) -> ModuleType:
    return importlib.import_module(f"epispec.views.{name}")


def known(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def plain(data: Any) -> Any:
    """Data as JSON can hold it: arrays as lists, and null for a number that isn't finite."""
    if isinstance(data, np.ndarray | np.generic):
        if data.dtype.kind == "f" and np.isfinite(data).all():
            return data.tolist()
        data = data.tolist()
    if isinstance(data, dict):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [plain(value) for value in data]
    return None if isinstance(data, float) and not math.isfinite(data) else data
