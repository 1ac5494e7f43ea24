"""The settings under which anything is drawn: ours alone, and only for as long as it takes."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib

from epispec.views.render.figure_options import FigureOptions

_FIXED: dict[Any, Any] = {
    "timezone": "UTC",  # which `rcdefaults` leaves
    "svg.hashsalt": "epispec",
    "pdf.fonttype": 42,  # journals refuse Type 3
    "ps.fonttype": 42,
    "text.hinting": "no_hinting",  # so that text has one width in every format
}
_lock = threading.RLock()  # matplotlib has one set of settings for all threads

drawing: ContextVar[FigureOptions | None] = ContextVar("drawing", default=None)


def asked() -> FigureOptions:
    """The options of the chart that is being drawn."""
    return drawing.get() or FigureOptions()


@contextmanager
def own_settings(more: Mapping[Any, Any]) -> Iterator[None]:
    """matplotlib's defaults, whatever the user's matplotlibrc or style says, and then `more`."""
    with _lock, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update({**_FIXED, **more})
        yield


def chart_settings(options: FigureOptions) -> dict[str, Any]:
    """All text has the one size, and the spaces round it follow."""
    em = options.font_size
    sized = ("axes.titlesize", "axes.labelsize", "figure.titlesize", "figure.labelsize", "font.size")
    return dict.fromkeys(sized, em) | {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlepad": 0.5 * em,
        "axes.titley": 1.0,  # or matplotlib measures every tick to place each title
        "xtick.major.pad": 0.42 * em,
        "axes.labelpad": 0.4 * em,
        "axes.formatter.useoffset": False,
        "axes.formatter.limits": (-3, 5),
        "legend.frameon": False,
        "legend.handlelength": 2.6,
        "legend.handletextpad": 0.6,
        "legend.columnspacing": 1.4,
        "legend.labelspacing": 0.35,
        "legend.borderpad": 0.1,
        "legend.borderaxespad": 0.3,
    }
