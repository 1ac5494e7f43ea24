"""What matplotlib's own files lack: the same bytes each time, and a TIFF that journals take."""

import io
import re
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}


def encoded(figure: Figure, kind: str, dpi: int, grey: bool = False, title: str | None = None) -> bytes:
    file, inches = io.BytesIO(), figure.get_size_inches()
    if kind in ("png", "tiff"):
        figure.set_size_inches(*((inches * dpi).round() + 1e-6) / dpi)  # matplotlib would round down
    try:
        if kind == "tiff":
            write_tiff(figure.savefig, file, dpi, grey)
        else:
            metadata = _UNDATED.get(kind, {}) | ({"Title": title} if title else {})
            figure.savefig(file, format=kind, dpi=dpi, metadata=metadata)
    finally:
        figure.set_size_inches(*inches)
    return (
        re.sub(rb"%%CreationDate: .*\n", b"", file.getvalue(), count=1) if kind == "eps" else file.getvalue()
    )


def write_tiff(savefig: Callable[..., None], file: Any, dpi: float, grey: bool) -> None:
    """Compressed, and with no alpha channel."""
    savefig(dots := io.BytesIO(), format="png", dpi=dpi, transparent=False, pil_kwargs={"compress_level": 0})
    Image.open(dots).convert("L" if grey else "RGB").save(
        file, "TIFF", compression="tiff_lzw", dpi=(dpi, dpi)
    )
