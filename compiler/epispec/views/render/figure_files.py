"""A finished chart as a file of exactly its size."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from epispec.diagnostics import fault
from epispec.files import write_whole
from epispec.views.render.figure_formats import DPI, TIFF_DPI, encoded
from epispec.views.render.figure_options import image_format
from epispec.views.render.figures import Chart

_MOST_PIXELS, _MOST_PIXELS_ACROSS = 80e6, 30_000


def save(chart: Chart, path: str | os.PathLike[str]) -> None:
    write_whole(path, image_bytes(chart, image_format(path)))


def image_bytes(chart: Chart, kind: str) -> bytes:
    """Of a chart as it was finished."""
    dpi = chart.options.dpi or (TIFF_DPI if kind == "tiff" else DPI)
    with _as_laid_out(chart):
        if kind not in ("png", "tiff"):
            return encoded(chart, kind, dpi)
        inches = chart.get_size_inches()
        most = int(min((_MOST_PIXELS / inches.prod()) ** 0.5, _MOST_PIXELS_ACROSS / inches.max()))
        if chart.options.dpi and dpi > most:
            message = f"at {dpi} dots to the inch, a picture of this size would have too many"
            raise fault("E005", message, hint=f"write --dpi {most}, or a smaller --size, or use .pdf or .eps")
        dpi = min(dpi, most)
        chart.set_size_inches(*((inches * dpi).round() + 1e-6) / dpi)  # matplotlib would round down
        try:
            return encoded(chart, kind, dpi, chart.options.greyscale)
        finally:
            chart.set_size_inches(*inches)


@contextmanager
def _as_laid_out(chart: Chart) -> Iterator[None]:
    """Laying it out again would double the time."""
    engine = chart.get_layout_engine()
    with chart.settings():
        chart.set_layout_engine(None)
        try:
            yield
        finally:
            chart.set_layout_engine(engine)
