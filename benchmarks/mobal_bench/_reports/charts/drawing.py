"""Draws charts with matplotlib, which is slow to import. The same charts always give the same bytes."""

import io
import itertools
import math
import re
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from mobal_bench._messages import printable
from mobal_bench._reports.charts.chart import Axis, Chart, Panels, Series, Style, styles_of

Styles = Mapping[str, Style]

_PANELS_ON_A_PAGE, _NAME_WIDTH, _CHARACTERS_IN_AN_INCH = 12, 28, 13
_FEW_DECADES = {"x": 1.5, "y": 2}
"""A shorter logarithmic axis has room for ticks at 2 and 5 too."""
_MOST_TICKS_IN_WORDS = 5
"""Labels with a unit, such as 100 ms, are wide."""
_LOOK = {
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
    "text.parse_math": False,  # A user's dollar sign is no mathematics.
    "text.usetex": False,
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.ymargin": 0.08,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.markersize": 5,
}
_ON_A_PAGE = {"svg.fonttype": "none", "axes.grid.axis": "y", "xtick.bottom": False, "ytick.left": False}
_SHORTER_SVG = (
    (r"\s+", " "),
    (r'^.*?(viewBox="[^"]*").*?</defs>', r"<svg \1>"),
    (r'<g id="[^"]*"', "<g"),
    (r' clip-path="[^"]*" style="[^"]*#e8e8e8[^"]*"', ' class="grid"'),
    (r'<text style="[^"]*text-anchor: end[^"]*"', '<text class="end"'),
    (r'<text style="[^"]*"', "<text"),
    (r' transform="rotate\(-?0 [^"]*"|fill: none; |stroke-dashoffset: 0; |; stroke-line(cap|join): \w+', ""),
    (r'(?<=\d\.\d)\d+(?= |" |">)| L(?= )| (?=")|(?<=>) (?=<)', ""),
    (r'd="M 0 2\.5 C [^"]*"', 'd="M 0 2.5 a 2.5 2.5 0 1 1 .01 0 z"'),  # A round marker is one arc.
    ("xlink:href", "href"),
    *[(r"<g>((?:(?!</?g\b).)*)</g>", r"\1")] * 2,
)
"""A page can hold hundreds of charts, and its style sheet gives their text and grids its own colours."""
_MARKS: dict[str, dict[str, str]] = {
    "lines": {"marker": ""},
    "points": {"linestyle": ""},
    "lines and points": {},
    "stairs": {"marker": "", "drawstyle": "steps-post"},
}


@contextmanager
def _our_look(*beneath: Any) -> Iterator[None]:
    with matplotlib.style.context([*beneath, _LOOK]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _wrapped(text: str, width: float = _NAME_WIDTH) -> str:
    """Before 3.10, matplotlib leaves out of a legend any name that starts with an underscore."""
    return textwrap.fill(printable(text), int(width), max_lines=6, initial_indent=" " * text.startswith("_"))


def _draw_series(panel: Axes, chart: Chart, place: int, style: Style) -> Artist:
    """Draw the series at `place`, and return what stands for it in a legend."""
    series = chart.series[place]
    if chart.kind == "bars":
        width = 0.8 / len(chart.series)
        return panel.bar(np.add(series.x, width * place - 0.4), series.y, width, align="edge", color=style.colour)[0]
    if chart.kind == "intervals":
        return _draw_row(panel, series)
    is_one_point = len(series.x) == 1
    if series.interval and is_one_point:
        panel.vlines(series.x, *series.interval, color=style.colour)
    elif series.interval:
        panel.fill_between(series.x, *series.interval, color=style.colour, alpha=0.18, linewidth=0)
    for line in series.thin_lines:
        panel.plot(*line, color=style.colour, alpha=0.4, linewidth=0.6)
    look: dict[str, Any] = {"color": style.colour, "linestyle": style.dash, "marker": style.marker}
    look |= _MARKS["points" if is_one_point else chart.kind]
    return panel.plot(series.x, series.y, linewidth=1.8 if series.thin_lines else 1.3, zorder=3, **look)[0]


def _draw_row(panel: Axes, series: Series) -> Artist:
    if series.interval:
        panel.hlines(series.y, *series.interval, color="C0", linewidth=2)
    for ticks in series.thin_lines:
        panel.plot(*ticks, "|", color="black", zorder=3)
    return panel.plot(series.x, series.y, "o", color="C0", markersize=4)[0]


def _set_axis(panel: Axes, side: str, axis: Axis) -> None:
    ticks = getattr(panel, f"{side}axis")
    panel.set(**{f"{side}scale": "log" if axis.is_logarithmic else "linear"})
    panel.autoscale_view()
    panel.set(**{f"{side}lim": axis.limits})
    if axis.is_logarithmic:
        is_short = not axis.text and np.ptp(np.log10(ticks.get_view_interval())) < _FEW_DECADES[side]
        most = _MOST_TICKS_IN_WORDS if axis.text else None
        ticks.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if is_short else (1,), numticks=most))
        ticks.set_minor_formatter(ticker.NullFormatter())
    ticks.set_major_formatter(lambda value, _: axis.text(value) if axis.text else f"{round(value, 12):z.7g}")


def _draw(panel: Axes, chart: Chart, styles: Styles) -> dict[str, Artist]:
    """Draw the marks and the ticks, and return the entries of the legend."""
    marks = {
        series.name + series.note: _draw_series(panel, chart, place, styles[series.name])
        for place, series in enumerate(chart.series)
    }
    _set_axis(panel, "x", chart.x)
    _set_axis(panel, "y", chart.y)
    if chart.kind != "intervals":
        return marks
    panel.set_yticks(range(len(marks)), map(_wrapped, marks))
    return {}


def _figure(panels: Panels, styles: Styles) -> Figure:
    """Return the figure. Its panels share one legend, unless their series have notes."""
    charts, across = panels.charts, min(panels.across, len(panels.charts))
    down, room = math.ceil(len(charts) / across), _CHARACTERS_IN_AN_INCH * panels.width / across
    figure = Figure(figsize=(panels.width, 0.55 + panels.height * down), layout="constrained")
    shared: dict[str, Artist] = {}
    for place, chart in enumerate(charts):
        panel = figure.add_subplot(down, across, place + 1)
        marks = _draw(panel, chart, styles)
        panel.set_title(_wrapped(chart.title, room))
        if place + across >= len(charts):
            panel.set_xlabel(chart.x.title)
        if place % across == 0 or chart.y.title != charts[place - 1].y.title:
            panel.set_ylabel(chart.y.title)
        if any(series.note for series in chart.series):
            panel.legend(marks.values(), [_wrapped(name, room) for name in marks])
        else:
            shared |= marks
    if shared:
        names, columns = map(_wrapped, shared), int(panels.width / 1.8)
        legend = figure.legend(shared.values(), names, loc="outside upper center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)
    return figure


def pdf(panels: Panels, styles: Styles | None = None) -> bytes:
    """Return vector graphics with embedded TrueType fonts, on as many pages as the panels need."""
    file = io.BytesIO()
    with _our_look(), PdfPages(file, metadata={"CreationDate": None}) as pages:
        for first in range(0, len(panels.charts), _PANELS_ON_A_PAGE):
            page = panels._replace(charts=panels.charts[first : first + _PANELS_ON_A_PAGE])
            pages.savefig(_figure(page, styles or styles_of(panels.charts)))
    return file.getvalue()


def png(panels: Panels) -> bytes:
    file = io.BytesIO()
    with _our_look():
        _figure(panels, styles_of(panels.charts)).savefig(file, format="png", dpi=200)
    return file.getvalue()


@contextmanager
def for_a_page(width: float = 4.2) -> Iterator[Callable[[Chart, Styles], str]]:
    """Yield a function that returns a chart as an SVG element. All use one figure, since making one takes long.

    The element holds none of a user's text. The page writes the title and the legend, where long names can wrap.
    """
    numbers = itertools.count()

    def svg(chart: Chart, styles: Styles) -> str:
        for mark in [*panel.lines, *panel.collections]:
            mark.remove()
        panel.relim()
        panel.set(xscale="linear", yscale="linear", xlabel=chart.x.title, ylabel=chart.y.title, autoscale_on=True)
        _draw(panel, chart, styles)
        panel.minorticks_off()
        matplotlib.rcParams["svg.hashsalt"] = str(next(numbers))  # The ids inside it come from this.
        panel.figure.canvas.print_figure(file := io.StringIO(), format="svg")
        text = file.getvalue()
        for pattern, replacement in _SHORTER_SVG:
            text = re.sub(pattern, replacement, text)
        return text

    with _our_look("default", _ON_A_PAGE):
        figure = Figure(figsize=(width, 0.56 * width), frameon=False)
        panel = figure.add_subplot(frameon=False)
        figure.subplots_adjust(left=0.78 / width, right=1 - 0.25 / width, bottom=0.75 / width, top=0.97)
        panel.xaxis.set_label_coords(0.56, 0.28 / width, figure.transFigure)  # Placing them by the ticks is slow.
        panel.yaxis.set_label_coords(0.16 / width, 0.55, figure.transFigure)
        yield svg
