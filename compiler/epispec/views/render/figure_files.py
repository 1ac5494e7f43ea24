"""A figure as the bytes of a file. The same figure always gives the same bytes."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

from epispec.diagnostics import fault
from epispec.files import write_whole
from epispec.views.render.figure_options import image_format
from epispec.views.render.figures import Chart

_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
_DPI, _TIFF_DPI = 300, 600
_MOST_PIXELS, _MOST_PIXELS_ACROSS = 80e6, 30_000


def save(chart: Chart, path: str | os.PathLike[str]) -> None:
    write_whole(path, image_bytes(chart, image_format(path)))


def image_bytes(chart: Chart, kind: str) -> bytes:
    """Of a chart as it was finished."""
    dpi = chart.options.dpi or (_TIFF_DPI if kind == "tiff" else _DPI)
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


def encoded(figure: Figure, kind: str, dpi: int, grey: bool = False, title: str | None = None) -> bytes:
    file = io.BytesIO()
    if kind == "tiff":
        figure.savefig(file, format="png", dpi=dpi, pil_kwargs={"compress_level": 0})
        picture, file = Image.open(file).convert("L" if grey else "RGB"), io.BytesIO()
        picture.save(file, "TIFF", compression="tiff_lzw", dpi=(dpi, dpi))
        return file.getvalue()
    metadata = _UNDATED.get(kind, {}) | ({"Title": title} if title else {})
    figure.savefig(file, format=kind, dpi=dpi, metadata=metadata)
    return (
        re.sub(rb"%%CreationDate: .*\n", b"", file.getvalue(), count=1) if kind == "eps" else file.getvalue()
    )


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
