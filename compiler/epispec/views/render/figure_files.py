"""A finished chart as a file of exactly its size."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from epispec.diagnostics import notify
from epispec.files import write_whole
from epispec.views.render.figure_formats import encoded
from epispec.views.render.figure_options import MM, image_format
from epispec.views.render.figures import Chart

_PAGE = 190 * MM, 250 * MM  # the most that a journal prints


def save(chart: Chart, path: str | os.PathLike[str]) -> None:
    write_whole(path, image_bytes(chart, image_format(path)))
    width, height = chart.get_size_inches()
    if chart.options.width and not chart.options.height and width <= _PAGE[0] and height > _PAGE[1]:
        message = f"at this width the chart is {height / MM:.0f} mm high, which is more than a page"
        hint = f"give a height too, as in --size {width / MM:.0f}x230mm; or draw fewer panels"
        notify("W733", message, hint=hint)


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
