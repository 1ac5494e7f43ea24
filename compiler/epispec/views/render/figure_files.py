"""A finished chart as a file of exactly its size."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from epispec.files import write_whole
from epispec.views.render.figure_formats import encoded
from epispec.views.render.figure_options import image_format
from epispec.views.render.figures import Chart


def save(chart: Chart, path: str | os.PathLike[str]) -> None:
    write_whole(path, image_bytes(chart, image_format(path)))


def image_bytes(chart: Chart, kind: str) -> bytes:
    """Of a chart as it was finished."""
    dpi = chart.options.check_dots(kind, tuple(chart.get_size_inches()))
    with _as_laid_out(chart):
        return encoded(chart, kind, dpi, chart.options.greyscale)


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
