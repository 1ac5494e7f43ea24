"""What every chart shares: its size, its colours and its labels. Nothing here touches pyplot."""

import io
import math
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text

from epispec.diagnostics import printable
from epispec.expression.latex import latex_name
from epispec.expression.symbols import unicode_name
from epispec.names import GREEK, split_subscript
from epispec.system.calendar import Calendar
from epispec.system.parts import Quantity
from epispec.views.render.figure_bands import Band, opaque
from epispec.views.render.figure_formats import write_tiff
from epispec.views.render.figure_letters import enclosed
from epispec.views.render.figure_options import USUAL_FONT
from epispec.views.render.figure_settings import asked, chart_settings, own_settings
from epispec.views.render.lettering import if_legible

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes do so in greyscale.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333")
_GREYS = ("#000000", "#666666", "#333333", "#808080", "#4D4D4D", "#737373", "#222222")
DASHES = (
    *("-", (0, (5, 2)), (0, (1, 1.3)), (0, (6, 1.5, 1.2, 1.5)), (0, (9, 2))),
    *((0, (4, 1.2, 1, 1.2, 1, 1.2)), (0, (2.4, 1.4)), (0, (1, 3))),
)
_SIGNS = ("", "x", ".", "|", "*", "+", "1")
NARROWEST = 1.7  # inches, of a panel with its labels in text of the usual size


class Chart(Figure):
    """A figure that keeps to our settings whenever it is drawn, and shows in a notebook without pyplot."""

    def __init__(self, *args: Any, **more: Any) -> None:
        self.options = asked()
        self.key: dict[str, Any] = {}  # the legend's labels, each with its sample
        self.note: Text | None = None
        self.shared_labels: dict[str, Text] = {}  # by "x" or "y"
        self.insets: list[Any] = []  # axes that are only a part of a panel, as a colour bar is
        self.lists_of_names: list[Any] = []  # each axis that has names in place of numbers
        self.calendars: dict[Any, Calendar] = {}  # of each axis that shows dates
        self.bands: list[Band] = []
        self.after_layout: list[Callable[[Any], None]] = []  # each takes a renderer
        super().__init__(*args, **more)

    @property
    def panels(self) -> list[Any]:
        """In reading order."""
        return [axes for axes in self.axes if axes not in self.insets and not hasattr(axes, "_colorbar")]

    def add_key(self, samples: Iterable[Any]) -> None:
        """Put these in the one legend, under their labels."""
        for sample in samples:
            if (label := sample.get_label()) and not label.startswith("_"):
                is_band = isinstance(sample, PolyCollection)  # matplotlib 3.9 can't copy one from a subfigure
                self.key.setdefault(
                    label, Patch(facecolor=sample.get_facecolor()[0], linewidth=0) if is_band else sample
                )

    def add_note(self, words: str) -> None:
        self.note = self.suptitle(words)

    def share_y_label(self, words: str) -> None:
        self.shared_labels["y"] = self.supylabel(words)

    def settings(self) -> AbstractContextManager[None]:
        return own_settings(chart_settings(self.options))

    def draw(self, renderer: Any) -> None:
        with self.settings():  # ticks are made as late as this
            super().draw(renderer)

    def savefig(self, fname: Any, **more: Any) -> None:
        kind = str(more.get("format") or fname).lower().rpartition(".")[2]
        dpi = more.pop("dpi", None) or self.options.dpi_for(kind)
        with self.settings(), opaque(self, self.bands) if kind in ("eps", "ps") else nullcontext():
            if kind in ("tif", "tiff") and "pil_kwargs" not in more:
                dpi = self.dpi if dpi == "figure" else dpi
                write_tiff(partial(super().savefig, **more), fname, dpi, self.options.greyscale)
            else:
                super().savefig(fname, dpi=dpi, **more)

    def _repr_png_(self) -> bytes:
        self.savefig(image := io.BytesIO(), format="png", dpi=110)
        return image.getvalue()


def room(wanted: float) -> float:
    """The width that a chart gets, in inches as they would be with text of the usual size."""
    options = asked()
    scale = options.font_size / USUAL_FONT
    return options.width / scale if options.width else min(wanted, options.widest / scale)


def fitting(across: int, width: float, narrowest: float = NARROWEST) -> int:
    """How many of `across` panels, each of which would like this width, fit in a row."""
    return max(1, min(across, int(room(across * width) / narrowest + 1e-9)))


def height_for(size: tuple[float, float], across: int = 1) -> float:
    """Of a panel that would like this size. A narrower one is lower, but less so: its text stays the same."""
    return float(size[1] * (room(across * size[0]) / (across * size[0])) ** 0.75)


def blank_chart(width: float, height: float) -> Chart:
    """`width` is what it would like. Both are in inches, for text of the usual size."""
    options = asked()
    scale = options.font_size / USUAL_FONT
    size = options.width or room(width) * scale, options.height or height * scale
    return Chart(figsize=size, layout="constrained")


def new_figure(size: tuple[float, float] = (6.4, 3.8)) -> tuple[Chart, Any]:
    chart = blank_chart(size[0], height_for(size))
    return chart, chart.subplots()


def new_panels(
    count: int,
    across: int,
    size: tuple[float, float],
    narrowest: float = NARROWEST,
    keeps_height: bool = False,
    **options: Any,
) -> tuple[Chart, list[Any]]:
    """`count` panels that would like this size, in rows of as many as fit, up to `across`."""
    fit = fitting(across, size[0], narrowest)
    down = math.ceil(count / fit)
    fit = across if fit == across else math.ceil(count / down)
    shrink = (room(across * size[0]) / (fit * size[0])) ** 0.75
    height = size[1] * (1 if keeps_height else min(shrink, 1) if fit < across else shrink)
    chart = blank_chart(across * size[0], down * height)
    grid = chart.subplots(down, fit, squeeze=False, **options)
    for spare in grid.flat[count:]:
        spare.remove()
    return chart, list(grid.flat[:count])


def label_time(panels: list[Any], label: str) -> None:
    """Each panel has the label, and it shows on those with none below them."""
    across = panels[0].get_subplotspec().get_gridspec().ncols
    for position, axes in enumerate(panels):
        axes.set_xlabel(label, visible=position + across >= len(panels))


def list_names(axes: Any, names: list[str]) -> None:
    """Down the vertical axis, as for bars."""
    axes.set_yticks(range(len(names)), names)
    axes.figure.lists_of_names.append(axes.yaxis)


def colour(number: int) -> str:
    return (_GREYS if asked().greyscale else COLOURS)[number % len(COLOURS)]


def bar_colour(number: int) -> str:
    """Light enough for a black line to show on it."""
    return ("#808080", "#C4C4C4")[number > 0] if asked().greyscale else colour(number)


def shades() -> Colormap:
    """From dark to light."""
    if asked().greyscale:
        return LinearSegmentedColormap.from_list("greys", ["0.1", "0.82"])
    return colormaps["viridis"]


def line_style(number: int) -> dict[str, Any]:
    return {"color": colour(number), "linestyle": DASHES[number % len(DASHES)]}


def line_identity(number: int) -> dict[str, Any]:
    """For lines whose dashes say something else. In greyscale, small signs along them tell them apart."""
    signs = {"marker": _SIGNS[number % len(_SIGNS)], "markevery": (0.04, 0.1), "markersize": 6}
    return {"color": colour(number)} | (signs if asked().greyscale else {})


def add_band(
    axes: Any,
    x: Any,
    low: Any,
    high: Any,
    style: dict[str, Any],
    alpha: float,
    label: str = "_",
    among_others: bool = False,
) -> Any:
    """In greyscale, one that is `among_others` is lighter, and its edges have the dashes of its line."""
    shade = ("0.6" if among_others else "0.3") if asked().greyscale else style["color"]
    fill = axes.fill_between(x, low, high, color=shade, alpha=alpha, linewidth=0, label=label)
    axes.figure.figure.bands.append(Band(fill, *map(np.asarray, (x, low, high))))
    if among_others and asked().greyscale:
        edges = [np.column_stack([x, edge]) for edge in (low, high)]
        axes.add_collection(LineCollection(edges, linewidth=0.5, zorder=1.5, **style), autolim=False)
    return fill


def start_at_0(axes: Any) -> None:
    """For sizes: a line that ends just above the axis would otherwise seem to end at 0."""
    if axes.dataLim.y0 >= -1e-6 * axes.dataLim.y1:
        axes.update_datalim([(0, 0)], updatex=False)
        axes.autoscale_view(scalex=False)


def make_logarithmic(axes: Any) -> None:
    """At 0 a line stops, and a band reaches the bottom: with corners left out, it would fold over."""
    for line in axes.lines:
        line.set_ydata(np.where(line.get_ydata() > 0, line.get_ydata(), np.nan))
    axes.set_yscale("log", nonpositive="clip")


def plain_label(text: str) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    shown = enclosed(printable(text).replace("$", r"\$"))
    return f" {shown}" if shown.startswith("_") else shown  # a legend would leave it out


def meaning_label(meaning: str, most: int = 90) -> str:
    """Nothing if it can't be drawn properly, since a symbol can stand alone."""
    return plain_label(if_legible(shortened(meaning, most)))


def name_label(name: str) -> str:
    """A name with its Greek letters and subscripts."""
    code = latex_name(name)
    return (
        plain_label(unicode_name(name))
        if not name.isascii() or (r"\text" in code and "\\" in code.partition(r"\text")[2])
        else f"${code}$"
    )


def number_label(value: float, form: str = ".4g") -> str:
    """With a true minus sign, and a power of ten in place of `e`."""
    digits, _, power = format(value, form).partition("e")
    digits = digits.replace("-", "\N{MINUS SIGN}")
    return rf"{digits}${{\times}}10^{{{int(power)}}}$" if power else digits


def r0_label(disease: str | None) -> str:
    return r"$\mathcal{R}_0$" + (f" ({plain_label(disease)})" if disease else "")


def quantity_label(quantity: Quantity, element: str | None = None) -> str:
    """For an axis: the meaning, the name, and the declared unit."""
    name = name_label(element or quantity.name)
    label = meaning_label(quantity.meaning)
    if not label or element not in (None, quantity.name) or not is_word(quantity.name):
        label = f"{label}, {name}" if label else name
    return f"{label} ({quantity.unit})" if quantity.unit else label


def is_word(name: str) -> bool:
    """Whether a name such as `prevalence` would only repeat its meaning."""
    base = split_subscript(name)[0]
    return len(base) > 3 and base not in GREEK


def shortened(text: str, most: int = 90) -> str:
    return text if len(text) <= most else text[: most - 1].rstrip() + "…"
