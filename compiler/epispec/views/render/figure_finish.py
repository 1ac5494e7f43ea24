"""The one way from a chart's drawing function to a finished figure."""

from collections.abc import Callable

from epispec.views.render.figure_axes import apply_options
from epispec.views.render.figure_layout import lay_out
from epispec.views.render.figure_options import FigureOptions
from epispec.views.render.figure_settings import chart_settings, drawing, own_settings
from epispec.views.render.figures import Chart


def finished(draw: Callable[[], Chart], options: FigureOptions) -> Chart:
    if drawing.get():  # a report's picture may be a result's `plot`, which the outer call finishes
        return draw()
    token = drawing.set(options)
    try:
        with own_settings(chart_settings(options)):
            chart = draw()
            apply_options(chart)
            # Here all its text is known, with the legend's in `chart.key`, and none has been measured.
            lay_out(chart)
    finally:
        drawing.reset(token)
    return chart
