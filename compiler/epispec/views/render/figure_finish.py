"""The one way from a chart's drawing function to a finished figure."""

from collections.abc import Callable

from matplotlib.text import Text

from epispec.views.render.figure_axes import apply_options
from epispec.views.render.figure_layout import lay_out
from epispec.views.render.figure_letters import set_font, showable
from epispec.views.render.figure_options import FigureOptions
from epispec.views.render.figure_settings import chart_settings, drawing, own_settings
from epispec.views.render.figures import Chart
from epispec.views.render.lettering import one_notice


def finished(draw: Callable[[], Chart], options: FigureOptions) -> Chart:
    if drawing.get():  # a report's picture may be a result's `plot`, which the outer call finishes
        return draw()
    token = drawing.set(options)
    try:
        with one_notice(), own_settings(chart_settings(options)):
            chart = draw()
            apply_options(chart)
            _letter(chart)
            lay_out(chart)
    finally:
        drawing.reset(token)
    return chart


def _letter(chart: Chart) -> None:
    """Here all of its text is known, with the legend's in `chart.key`, and none has been measured."""
    chart.key = {showable(label): sample for label, sample in chart.key.items()}
    for axis in chart.lists_of_names:
        names = [name.get_text() for name in axis.get_majorticklabels()]
        if not all(map(str.isascii, names)):
            axis.set_ticklabels(list(map(showable, names)))
    for text in chart.findobj(Text):
        if not text.get_text().isascii():
            text.set_text(showable(text.get_text()))
            set_font(text)
